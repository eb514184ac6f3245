"""Picks from the peaks of a network's probabilities of P and S, as in Zhu and Beroza (2019).

A pick's time is the centroid of the part of its peak that lies above half of the peak's height. This is steadier than
the maximum, and also suits models whose peaks have flat tops. Its error is the standard deviation of the Gaussian that
is as wide at half its height.
"""

from typing import NamedTuple

import numpy as np
import scipy  # `scipy.signal` is slow to import, and this way is loaded on first use

from focalis.core.arrays import true_runs
from focalis.core.picking.onset_times import OnsetTimes
from focalis.core.waveforms.phase_probabilities import PhaseProbabilities

_WIDTH_TO_SIGMA = 1 / 2.355


class CandidatePick(NamedTuple):
    """A peak of probability: its time from the window's first sample, that time's standard error, and its height."""

    time_s: float
    error_s: float
    probability: float


def candidate_picks(
    probabilities: PhaseProbabilities, receiver: int, phase: int, first_s: float = -np.inf, last_s: float = np.inf
) -> list[CandidatePick]:
    """Return a receiver's candidates for one phase (0 for P, 1 for S) between two times, in order of time.

    Two peaks are separate candidates only if the probability between them falls to half of the lower one.
    """
    curve, rate_hz = probabilities.values[receiver, phase], probabilities.rate_hz
    threshold = probabilities.min_probabilities[phase]
    runs = true_runs(curve > threshold / 2)
    candidates = (
        CandidatePick((start + centre) / rate_hz, max(_WIDTH_TO_SIGMA * width, 0.5) / rate_hz, height)
        for start, stop in runs[(runs[:, 1] >= first_s * rate_hz) & (runs[:, 0] <= last_s * rate_hz)].tolist()
        for centre, width, height in _peaks(curve[start:stop], threshold)
    )
    return [one for one in candidates if first_s <= one.time_s <= last_s]


def _peaks(curve: np.ndarray, threshold: float) -> list[tuple[float, int, float]]:
    """Return the centroid, the width at half height (both in samples) and the height of each peak above a threshold."""
    curve, peaks = np.pad(curve, 1), {}
    for peak in scipy.signal.find_peaks(curve, height=threshold)[0].tolist():
        half = curve[peak] / 2
        start, stop = peak - int((curve[peak::-1] <= half).argmax()) + 1, peak + int((curve[peak:] <= half).argmax())
        if curve[start:stop].max() == curve[peak]:
            centre = np.average(np.arange(start, stop), weights=curve[start:stop] - half) - 1
            peaks[start] = float(centre), stop - start, float(curve[peak])
    return list(peaks.values())


def learned_picks_near(
    probabilities: PhaseProbabilities, expected_s: np.ndarray, tolerances_s: np.ndarray
) -> OnsetTimes:
    """Return the best candidate within a tolerance of each predicted time.

    Both arrays are in seconds, with the shape (receiver, P or S). A time of NaN gets no pick. A candidate's
    probability is weighted by a Gaussian about the predicted time, whose standard deviation is the tolerance.
    """
    onset_times = OnsetTimes.empty(len(expected_s))
    for receiver, (times_s, limits_s) in enumerate(zip(expected_s, tolerances_s, strict=True)):
        p, s = (
            [
                one._replace(probability=one.probability * np.exp(-(((one.time_s - at_s) / limit_s) ** 2) / 2))
                for one in candidate_picks(probabilities, receiver, phase, at_s - limit_s, at_s + limit_s)
            ]
            for phase, (at_s, limit_s) in enumerate(zip(times_s, limits_s, strict=True))
        )
        _set_best_pair(onset_times, receiver, p, s)
    return onset_times


def learned_picks_of_record(probabilities: PhaseProbabilities) -> OnsetTimes:
    """Return the most probable P and the most probable S after it at each receiver, for a record of one event."""
    onset_times = OnsetTimes.empty(len(probabilities.values))
    for receiver in range(len(probabilities.values)):
        _set_best_pair(onset_times, receiver, *(candidate_picks(probabilities, receiver, phase) for phase in (0, 1)))
    return onset_times


def _set_best_pair(
    onset_times: OnsetTimes, receiver: int, p_candidates: list[CandidatePick], s_candidates: list[CandidatePick]
) -> None:
    """Store the P and the S, or the one of them, with the greatest sum of probabilities.

    S must follow P by more than their errors, so that one onset is not taken for both. No candidate for P may lie
    between the two if an S precedes it as well, since the pair would then belong to two events.
    """

    def is_one_event(p: CandidatePick, s: CandidatePick) -> bool:
        first_s = min((one.time_s for one in s_candidates if one.time_s > p.time_s), default=np.inf)
        is_interrupted = any(first_s < one.time_s < s.time_s - s.error_s for one in p_candidates)
        return s.time_s - p.time_s > max(p.error_s, s.error_s) and not is_interrupted

    pairs = [
        (p, s) for p in (None, *p_candidates) for s in (None, *s_candidates) if not (p and s) or is_one_event(p, s)
    ]
    for phase, pick in enumerate(max(pairs, key=lambda pair: sum(one.probability for one in pair if one))):
        if pick:
            onset_times.times_s[receiver, phase], onset_times.errors_s[receiver, phase] = pick.time_s, pick.error_s
