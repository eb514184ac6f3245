"""Matching new solutions to the events that the catalogue already has, by origin time and position."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from focalis.core.catalog.event import Pick, Solution, position_of
from focalis.core.survey.survey import Survey
from focalis.core.times import to_microseconds

_SHARE_OF_TRAVEL_TIME = 0.3
_MIN_SHARED_ONSETS, _MIN_SHARED_SHARE = 3, 0.6


@dataclass(frozen=True)
class Tolerance:
    """Two solutions can be of one event if they lie within `time_s`, and within the distance that P travels in it."""

    time_s: float
    vp_m_s: float


def tolerance_near(survey: Survey, position_m: np.ndarray) -> Tolerance:
    """Return the tolerance for events near a position, which is 30% of the S travel time to the receivers."""
    return Tolerance(
        _SHARE_OF_TRAVEL_TIME * survey.shear_time_s(position_m), survey.earth.velocities_at(position_m).vp_m_s
    )


def match(new: Sequence[Solution], known: Sequence[Solution], tolerance: Tolerance) -> dict[int, int]:
    """Return the index into `known` for each index of `new` that has a match. Pairs are one to one, closest first."""
    if not known:
        return {}
    times_us = np.array([to_microseconds(solution.origin_time) for solution in known])
    positions_m = np.array([position_of(solution) for solution in known])
    order = np.argsort(times_us)
    reach_us = tolerance.time_s * 1e6
    pairs = []
    for index, solution in enumerate(new):
        time_us = to_microseconds(solution.origin_time)
        first, last = np.searchsorted(times_us, [time_us - reach_us, time_us + reach_us + 1], sorter=order)
        near = order[first:last]
        apart_s = np.linalg.norm(np.nan_to_num(positions_m[near] - position_of(solution)), axis=1) / tolerance.vp_m_s
        costs_s = apart_s + np.abs(times_us[near] - time_us) / 1e6
        close = apart_s <= tolerance.time_s
        pairs += [
            (cost_s, index, other) for cost_s, other in zip(costs_s[close].tolist(), near[close].tolist(), strict=True)
        ]
    matches: dict[int, int] = {}
    taken = set()
    for _, index, other in sorted(pairs):
        if index not in matches and other not in taken:
            matches[index] = other
            taken.add(other)
    return matches


def share_onsets(picks: Sequence[Pick], others: Sequence[Pick], tolerance_s: float) -> bool:
    """Return whether two sets of picks are of one event: most of the smaller set lie at onsets of the other.

    Phases are ignored, since two solutions of one event lie far apart just when they label its onsets differently.
    """
    fewer, more = sorted((picks, others), key=len)
    times = defaultdict(list)
    for pick in more:
        times[pick.receiver].append(pick.time)
    shared = sum(
        any(abs((pick.time - time).total_seconds()) < tolerance_s for time in times[pick.receiver]) for pick in fewer
    )
    return shared >= _MIN_SHARED_ONSETS and shared > _MIN_SHARED_SHARE * len(fewer)
