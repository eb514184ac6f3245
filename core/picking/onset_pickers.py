"""Single-receiver onset pickers: the Akaike information criterion (AIC), STA/LTA and blocky STA/LTA.

Each picker is given the energy e (the squared amplitude) in a short window that is known to hold one onset.

The AIC picker (Maeda, 1985) divides the N samples of the window into noise and signal at the k that minimises

    AIC(k) = k log(mean of e[:k]) + (N − k) log(mean of e[k:]).

The STA/LTA picker (Allen, 1978) uses the ratio of a short-term to a long-term average of e. That ratio builds up
slowly, so the blocky picker (Vera Rodriguez, 2012, eq. 7.4 and 7.5) replaces it by the step-like curve y that minimises

    ‖STA − LTA y‖² + λ Σ g(Dy),    with g(x) = (x/δ)² / (1 + (x/δ)²).

Here D is the first difference, λ is a trade-off parameter, and steps larger than δ stay sharp.

Both STA/LTA pickers take the last sample before the peak of their curve at which it has risen less than a third of the
way from 1 to that peak.
"""

from dataclasses import dataclass

import numpy as np

from focalis.core.registries.pickers import PICKERS, OnsetMethod

_LTA_TO_STA = 8
_BLOCKY_ITERATIONS = 15


@dataclass(frozen=True)
class Onset:
    """An onset that was picked on one receiver's energy.

    Attributes:
        sample: The index of the last sample before the onset.
        energy_ratio: The mean energy in the period after the onset, divided by that in the four periods before it.
        error_samples: The standard error of the onset's time, in samples.
    """

    sample: int
    energy_ratio: float
    error_samples: float


def aic(energy: np.ndarray) -> np.ndarray:
    """Return the Akaike information criterion (AIC) for an onset after each sample of `energy` but the last.

    The onset is at its minimum. Only an increase of variance counts. Where the variance falls, and very near the ends
    of the window, the value is that of a window with no change.
    """
    count = np.arange(1, len(energy))
    total = np.cumsum(energy + 1e-9 * energy.mean() + 1e-300)
    before = total[:-1] / count
    after = np.maximum(total[-1] - total[:-1], 1e-300) / count[::-1]
    curve = count * np.log(before) + count[::-1] * np.log(after)
    return np.where(
        (after > before) & (count > 3) & (count[::-1] > 1), curve, len(energy) * np.log(total[-1] / len(energy))
    )


def _sta_and_lta(energy: np.ndarray, sta_length: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the short-term and long-term averages that end at each sample.

    They span `sta_length` samples and eight times as many. Near the start they span as many samples as there are.
    """
    total = np.concatenate([[0], np.cumsum(energy)])
    index = np.arange(1, len(energy) + 1)
    firsts = (np.maximum(index - length, 0) for length in (sta_length, _LTA_TO_STA * sta_length))
    sta, lta = ((total[index] - total[first]) / (index - first) for first in firsts)
    return sta, lta + 1e-9 * energy.mean() + 1e-300


def sta_lta(energy: np.ndarray, sta_length: int) -> np.ndarray:
    """Return the STA/LTA ratio at each sample, for a short-term average of `sta_length` samples."""
    sta, lta = _sta_and_lta(energy, sta_length)
    return sta / lta


def blocky_sta_lta(energy: np.ndarray, sta_length: int) -> np.ndarray:
    """Return the blocky STA/LTA ratio at each sample: the ratio, smoothed into a few sharp steps.

    The cost function in this module's opening, whose penalty on steps is that of Geman and McClure, is minimised by
    iteratively reweighted least squares. `sta_length` is the length of the short-term average in samples.
    """
    from scipy.linalg import solveh_banded  # slow to import

    sta, lta = _sta_and_lta(energy, sta_length)
    sta, lta = sta / np.median(lta), lta / np.median(lta)
    ratio = sta / lta
    # Noise changes the ratio by about 1/sta_length from one sample to the next. Only larger steps may stay sharp.
    step, smoothing = 3.0 / sta_length, float(sta_length) ** 2
    for _ in range(_BLOCKY_ITERATIONS):
        stiffness = smoothing / (1 + (np.diff(ratio) / step) ** 2) ** 2
        diagonal = lta**2 + np.pad(stiffness, (1, 0)) + np.pad(stiffness, (0, 1))
        ratio = solveh_banded(np.array([np.pad(-stiffness, (1, 0)), diagonal]), lta * sta)
    return ratio


def _threshold_crossing(ratio: np.ndarray) -> int:
    """Return the last sample before the ratio's peak at which it has risen less than a third of the way from 1."""
    peak = int(ratio.argmax())
    below = np.flatnonzero(ratio[:peak] < 1 + (ratio[peak] - 1) / 3)
    return int(below[-1]) if len(below) else 0


def pick_by_aic(energy: np.ndarray, sta_length: int) -> int:
    """Return the last sample before the onset, at the minimum of the AIC. `sta_length` is not used."""
    return int(aic(energy).argmin())


def pick_by_sta_lta(energy: np.ndarray, sta_length: int) -> int:
    """Return the last sample before the onset, where the STA/LTA ratio rises towards its peak."""
    return _threshold_crossing(sta_lta(energy, sta_length))


def pick_by_blocky_sta_lta(energy: np.ndarray, sta_length: int) -> int:
    """Return the last sample before the onset, where the blocky STA/LTA ratio rises towards its peak."""
    return _threshold_crossing(blocky_sta_lta(energy, sta_length))


def pick_onset(energy: np.ndarray, first: int, last: int, period: int, method: OnsetMethod = "aic") -> Onset | None:
    """Pick the onset between the samples `first` and `last`, or return None if that window is too short or all zero.

    `period` is about one period of the arrival, in samples. Whichever `method` picks the onset, its error is the RMS
    distance from the pick under the likelihood that the AIC gives each sample.
    """
    first, last = max(first, 0), min(last, len(energy))
    if last - first < 8 or not energy[first:last].any():
        return None
    sample = first + PICKERS[method].load()(energy[first:last], max(period // 2, 2))
    before = energy[max(0, sample - 4 * period) : sample + 1]
    after = energy[sample + 1 : sample + 1 + period]
    curve = aic(energy[first:last])
    # Neighbouring samples are correlated, so the log-likelihood is scaled to about four independent values a period.
    weights = np.exp((curve.min() - curve) / (2 * max(1.0, period / 4)))
    error_samples = np.sqrt(weights @ (first + np.arange(len(curve)) - sample) ** 2 / weights.sum() + 0.25)
    energy_ratio = after.mean() / max(before[before > 0].mean(), 1e-300) if len(after) and before.any() else 0.0
    return Onset(sample, float(energy_ratio), float(error_samples))
