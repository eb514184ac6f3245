"""The differences between two solutions of one event, and between their picks."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from focalis.core.catalog.event import PHASES, Event, Solution, position_of
from focalis.core.catalog.magnitude import MOMENT
from focalis.core.comparison.results import EventPair, PickComparison, summarise

_CHI_SQUARE_95 = -2 * np.log(0.05)  # for two degrees of freedom


def event_pair(ours: Event | None, theirs: Event | None) -> EventPair:
    """Return the project's event and the reference's side by side. One of the two may be None."""
    shown = ours or theirs
    assert shown
    names = ("origin_time", "east_m", "north_m", "depth_m", "magnitude", "magnitude_type")
    return EventPair(
        outcome="matched" if ours and theirs else "extra" if ours else "missed",
        event=ours.name if ours else None,
        reference_event=theirs.name if theirs else None,
        **{name: getattr(shown.solution, name) for name in names},
        **(_differences(ours.solution, theirs.solution) if ours and theirs else {}),
    )


def _differences(ours: Solution, theirs: Solution) -> dict[str, Any]:
    offset_m = position_of(ours) - position_of(theirs)
    lengths_m = {
        **dict(zip(("north_difference_m", "east_difference_m", "depth_difference_m"), offset_m, strict=True)),
        "epicentre_distance_m": np.linalg.norm(offset_m[:2]),
        "hypocentre_distance_m": np.linalg.norm(offset_m),
    }
    return {
        **{name: None if np.isnan(value) else round(float(value), 4) for name, value in lengths_m.items()},
        "time_difference_s": (ours.origin_time - theirs.origin_time).total_seconds(),
        "in_95_region": _is_in_95_region(ours, offset_m[:2]),
        "magnitude_differences": _magnitude_differences(ours, theirs),
    }


def _is_in_95_region(solution: Solution, offset_m: np.ndarray) -> bool | None:
    """Return whether an offset (north, east) lies in the epicentre's 95% ellipse, or None if either is not known."""
    sigmas_m = np.array([solution.sigma_north_m, solution.sigma_east_m], float)
    covariance = np.array(solution.covariance)[:2, :2] if solution.covariance else np.diag(sigmas_m**2)
    if not np.isfinite([*offset_m, *covariance.ravel()]).all() or not np.linalg.det(covariance) > 0:
        return None
    return bool(offset_m @ np.linalg.solve(covariance, offset_m) <= _CHI_SQUARE_95)


def _magnitude_differences(ours: Solution, theirs: Solution) -> dict[str, float]:
    """Return the difference for each type that both solutions have, or else that of their preferred magnitudes."""
    own, other = (
        {MOMENT if one.is_moment_magnitude else one.type: one.value for one in reversed(solution.magnitudes)}
        for solution in (ours, theirs)
    )
    shared = {kind: round(value - other[kind], 6) for kind, value in own.items() if kind in other}
    if shared or ours.magnitude is None or theirs.magnitude is None:
        return shared
    return {f"{ours.magnitude_type} - {theirs.magnitude_type}": round(ours.magnitude - theirs.magnitude, 6)}


def compare_picks(
    matched: Sequence[tuple[Event, Event]], offset_s: float
) -> tuple[dict[str, PickComparison], float | None]:
    """Return how each phase's picks compare over pairs (project's event, reference's), and the share that is swapped.

    `offset_s` is added to the times of the reference's picks. A pick is swapped if it lies nearer to the reference's
    other phase at that receiver. Events of which the reference has no picks are left out.
    """
    ours_s, theirs_s = (
        {
            (number, pick.receiver, pick.phase): (pick.time - pair[1].solution.origin_time).total_seconds() + shift_s
            for number, pair in enumerate(matched)
            if pair[1].picks
            for pick in pair[side].picks
        }
        for side, shift_s in enumerate((0.0, offset_s))
    )
    by_phase: dict[str, PickComparison] = {}
    for phase in PHASES if theirs_s else ():
        own, other = ({key for key in times_s if key[2] == phase} for times_s in (ours_s, theirs_s))
        lags_s = summarise(round(ours_s[key] - theirs_s[key], 6) for key in own & other)
        by_phase[phase] = PickComparison(
            reference=len(other), matched=len(own & other), extra=len(own - other), time_s=lags_s
        )
    is_swapped = [
        abs(time_s - theirs_s[event, receiver, PHASES[phase == "P"]]) < abs(time_s - theirs_s[event, receiver, phase])
        for (event, receiver, phase), time_s in ours_s.items()
        if all((event, receiver, one) in theirs_s for one in PHASES)
    ]
    return by_phase, float(np.mean(is_swapped)) if is_swapped else None
