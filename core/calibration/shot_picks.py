"""The shots' picks: those by correlation with the source pulse, with an analyst's edits in their place.

An analyst picks onsets, and a correlation times the whole pulse, so the two differ by a constant that would otherwise
be taken for statics or for a velocity. Where an analyst has picked enough receivers, the constant is the median of

    t(analyst) − t(correlation)

over the arrivals that have both. A few picks cannot tell a habit from a correction. They are taken to follow the
automatic picks of their event, which the analyst saw, and the constant is then measured on those.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from focalis.core.calibration.shot_edits import ShotEvent
from focalis.core.catalog.event import PHASES, Pick
from focalis.core.picking.correlation import pick_by_correlation
from focalis.core.survey.survey import Shot, Survey
from focalis.core.waveforms.residual import Residual

MIN_PICK_ENERGY = 25.0  # in units of the noise variance, so a signal-to-noise ratio of 5
MIN_ARRIVALS = 3

_S_MINUS_P_TOLERANCE = 0.4  # as a share of the modelled time
_MIN_S_SHARE, _MIN_S_RECEIVERS = 0.01, 0.25  # of the energy of P, and of the receivers that show P
_MIN_OFFSET_RECEIVERS = 4  # picks that are all moved alike at fewer receivers are a correction of those receivers
_DEFAULT_ERROR_PERIODS = 0.05  # the error of a pick that states none


@dataclass(frozen=True, eq=False)
class FoundShot:
    """A shot that the search or an analyst has found.

    Attributes:
        shot: The shot.
        time_zero: The time from which its picks are counted.
        expected_s: Its approximate arrival times, as (receiver, P or S).
        event: Its event in the catalogue, if there is one.
        is_guided: Whether only the picks of that event found it.
    """

    shot: Shot
    time_zero: datetime
    expected_s: np.ndarray
    event: ShotEvent | None = None
    is_guided: bool = False


@dataclass(frozen=True, eq=False)
class ShotPicks:
    """The picks of several shots. The arrays are (shot, receiver, P or S).

    Attributes:
        times_s: The arrival times, with NaN where there is no pick.
        errors_s: Their standard errors.
        amplitudes: The signal on each channel, along one more axis, in standard deviations of the noise. It is zero
            where there is no pick, and where an analyst's pick has no clear pulse.
        is_manual: Whether an analyst set the pick.
        analyst_offset_s: The constant that was measured on an analyst's picks and subtracted from them, or None.
    """

    times_s: np.ndarray
    errors_s: np.ndarray
    amplitudes: np.ndarray
    is_manual: np.ndarray
    analyst_offset_s: float | None


def times_of(picks: Iterable[Pick], survey: Survey, time_zero: datetime) -> np.ndarray:
    """Return the picks' times in seconds after `time_zero`, as (receiver, P or S), with NaN where there is none."""
    times_s = np.full((len(survey.receivers), 2), np.nan)
    for pick in picks:
        if (number := survey.receiver_numbers.get(pick.receiver)) is not None:
            times_s[number, PHASES.index(pick.phase)] = (pick.time - time_zero).total_seconds()
    return times_s


def pick_shots(
    residual: Residual,
    survey: Survey,
    found: Sequence[FoundShot],
    expected_s: np.ndarray,
    tolerance_s: float,
    travel_s: np.ndarray,
) -> ShotPicks:
    """Pick each shot within `tolerance_s` of `expected_s`, and apply an analyst's edits.

    `travel_s` has the modelled travel times. Both arrays are (shot, receiver, P or S).
    """
    picks = [pick_by_correlation(residual, one, tolerance_s) for one in expected_s]
    times_s, errors_s, amplitudes, energies = (
        np.array([getattr(one, name) for one in picks]) for name in ("times_s", "errors_s", "amplitudes", "energy")
    )
    is_picked = energies > MIN_PICK_ENERGY
    is_picked[..., 1] &= _could_be_shear(times_s, energies, travel_s)
    times_s[~is_picked], amplitudes[~is_picked] = np.nan, 0.0
    is_manual, period_s = np.zeros_like(is_picked), residual.wavelet.period_s
    shown_s, moved_s = (np.array(one) for one in zip(*(_event_times_s(one, survey) for one in found), strict=True))
    analyst_offset_s = _constant_s(moved_s - times_s, period_s)
    for k, one in enumerate(found):
        if not (event := one.event):
            continue
        shown_offset_s = _constant_s((shown_s - times_s)[k : k + 1], period_s) or 0.0
        given_s = moved_s[k] - (shown_offset_s if analyst_offset_s is None else analyst_offset_s)
        # A pick that was only reweighted keeps its correlation time. The event's own stands in where there is none.
        is_manual[k] = np.isfinite(times_of(event.corrections.picks, survey, one.time_zero))
        stands_in = (is_manual[k] | one.is_guided) & np.isnan(given_s) & np.isnan(times_s[k])
        given_s[stands_in] = shown_s[k][stands_in] - shown_offset_s
        is_given = np.isfinite(given_s)
        near = pick_by_correlation(residual, np.where(is_given, given_s, expected_s[k]), period_s / 4)
        times_s[k][is_given] = given_s[is_given]
        amplitudes[k][is_given] = (near.amplitudes * (near.energy > MIN_PICK_ENERGY)[..., None])[is_given]
        for pick in event.corrections.shown(event.automatic):
            if pick.receiver in survey.receiver_numbers:
                place = survey.receiver_numbers[pick.receiver], PHASES.index(pick.phase)
                if is_given[place] or is_manual[k][place]:
                    errors_s[k][place] = pick.uncertainty_s or _DEFAULT_ERROR_PERIODS * period_s
        is_omitted = _omitted(event, survey)
        times_s[k][is_omitted], amplitudes[k][is_omitted], is_manual[k][is_omitted] = np.nan, 0.0, False
    return ShotPicks(times_s, errors_s, amplitudes, is_manual, analyst_offset_s)


def _event_times_s(found: FoundShot, survey: Survey) -> tuple[np.ndarray, np.ndarray]:
    """Return the times of the automatic picks of a shot's event, and of the picks that an analyst added or moved."""
    event = found.event
    shown_s = times_of(event.automatic if event else (), survey, found.time_zero)
    moved_s = times_of(event.corrections.picks if event else (), survey, found.time_zero)
    moved_s[moved_s == shown_s] = np.nan
    if event:
        moved_s[_omitted(event, survey)] = np.nan
    return shown_s, moved_s


def _omitted(event: ShotEvent, survey: Survey) -> np.ndarray:
    own = event.corrections
    return np.array(
        [[name in own.excluded or (name, phase) in own.deleted for phase in PHASES] for name in survey.receiver_numbers]
    )


def _constant_s(differences_s: np.ndarray, period_s: float) -> float | None:
    """Return what the differences (shot, receiver, P or S) have in common, or None if too few of them agree.

    Picks that lie more than a period apart are not of the same arrival.
    """
    if not (is_pair := np.abs(differences_s) < period_s).any():
        return None
    constant_s = float(np.median(differences_s[is_pair]))
    agrees = np.abs(differences_s - constant_s) < period_s / 4
    return constant_s if agrees.any(axis=(0, 2)).sum() >= _MIN_OFFSET_RECEIVERS else None


def _could_be_shear(times_s: np.ndarray, energies: np.ndarray, travel_s: np.ndarray) -> np.ndarray:
    """Return which S picks (shot, receiver) are plausible. All three arguments are (shot, receiver, P or S).

    An explosion may radiate no S. What is then picked in its place is P itself, or the ringing and the coda of P. So an
    S pick must follow P by about the modelled time, and not be far weaker, at a fair share of the shot's receivers.
    """
    ratios = np.diff(times_s)[..., 0] / np.maximum(np.diff(travel_s)[..., 0], 1e-9)
    has_p, has_s = np.moveaxis(energies > MIN_PICK_ENERGY, -1, 0)
    is_shear = has_s & (
        ~has_p | ((np.abs(ratios - 1) < _S_MINUS_P_TOLERANCE) & (energies[..., 1] > _MIN_S_SHARE * energies[..., 0]))
    )
    return is_shear & (is_shear.sum(axis=1) >= _MIN_S_RECEIVERS * has_p.sum(axis=1))[:, None]
