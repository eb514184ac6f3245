"""The peaks of the onset functions, each with the evidence that it is a P or an S arrival.

Noise gives a receiver peaks of height v or more at some rate u(v), per second. Seen through u, the noise of any station
is a Poisson process of unit density, while the heights of true arrivals are taken to be uniform in ln u over a range L.
An arrival with the time density f(t) therefore makes a peak more likely than noise does by the factor

    R f(t),    with R = φ / (L u),

where φ is twice the probability that a peak like this one has that phase. The rate u is counted in the records
themselves, so a spiky station weighs little. An event adds only a few peaks to that count, however strong it is. The
rate that is usual in field records is averaged in, which serves short records and keeps u from ever falling to zero.
"""

import numpy as np
from scipy import ndimage, special

from focalis.core.detection.onset_functions import Onsets, mean_over_channels, phase_channels
from focalis.core.threads import map_threads
from focalis.core.waveforms.sub_bands import energy_over_noise, sub_bands
from focalis.core.waveforms.window import VERTICAL, Window

_MIN_HEIGHT = 0.3
_LOG_RATE_RANGE = 7.0  # L: from the lowest peak that is kept to the highest that is common
# Glacier, volcano, mine and regional networks all have about 0.01 v^−2.2 peaks of noise in a short window.
_USUAL_RATE, _USUAL_RATE_EXPONENT = 0.01, 2.2
_USUAL_WINDOWS = 600  # the usual rate counts as much as records of this many short windows
# A coda has many more peaks than noise. That counts less against an S, which is expected in the coda of its P.
_CODA_RATE_FACTORS = np.array([6.0, 2.0])
_OFF_COMPONENT_SHOWS = 0.5  # how well a vertical alone shows a steep S, or horizontals alone a steep P
_MIN_PHASE_PROBABILITY = 0.03
_LOOK_AHEAD_WINDOWS = 25  # how long after a P its S is looked for
_TIME_ERROR_WINDOWS = 0.45
_MAX_LOG_LEVEL = 2.0  # greater ratios of energy say no more of the phase


class Candidates:
    """The peaks of a window's onset functions. The arrays have a row for each, in order of time.

    Attributes:
        receivers: The index of each peak's receiver.
        times_s: Its time in seconds from the window's first sample.
        errors_s: The standard error of that time as an arrival's.
        heights: The height of the onset function.
        energies: The mean energy just after the peak, in units of the noise's.
        in_coda: How far the energy before the peak is raised above the noise, from 0 to 1.
        ratios_s: The factors R in seconds, shape (peak, P or S). They change as events explain peaks.
        scan_ratios_s: The same for the coarse scan, which must allow for the rates u to fall as events are found.
        valid: Where an onset could have been seen, shape (receiver, sample).
        shows: How well each receiver shows P and S, from 0 to 1, shape (receiver, P or S).
        rate_hz: The sampling rate of `valid`.
        width_s: The length of a short window.
    """

    def __init__(self, peaks: np.ndarray, valid: np.ndarray, shows: np.ndarray, rate_hz: float, width: int) -> None:
        """`peaks` has the columns receiver, time, height, energy, `in_coda` and the probability of P."""
        peaks = peaks[np.argsort(peaks[:, 1], kind="stable")]
        receivers, self.times_s, self.heights, self.energies, self.in_coda, p_probabilities = peaks.T.copy()
        self.receivers, self.valid, self.rate_hz, self.width_s = receivers.astype(int), valid, rate_hz, width / rate_hz
        self.errors_s = _TIME_ERROR_WINDOWS * self.width_s * np.sqrt(1 + 1 / self.heights)
        self.shows = shows
        self._phase_factors = 2 * np.column_stack([p_probabilities, 1 - p_probabilities])
        self._windows = valid.sum(axis=1)[self.receivers] / width
        self._usual_rates = _USUAL_RATE * self.heights**-_USUAL_RATE_EXPONENT
        self._highest_first = np.lexsort((-self.heights, self.receivers))
        self._is_noise = np.ones(len(peaks), bool)
        rates = self._noise_rates()
        self.ratios_s = self._ratios_s(rates)
        self.scan_ratios_s = self._ratios_s(np.minimum(rates, np.sqrt(rates * self._usual_rates)))

    def _noise_rates(self) -> np.ndarray:
        """Return how many peaks as high as each its receiver's noise gives in a short window."""
        is_noise, receivers = self._is_noise[self._highest_first], self.receivers[self._highest_first]
        higher = np.cumsum(is_noise) - is_noise
        counted = np.empty(len(higher))
        # One higher peak is not counted, since it may be the other phase of the same event.
        counted[self._highest_first] = np.maximum(higher - higher[np.searchsorted(receivers, receivers)] - 1, 0)
        return (counted + _USUAL_WINDOWS * self._usual_rates) / (self._windows + _USUAL_WINDOWS)

    def _ratios_s(self, noise_rates: np.ndarray) -> np.ndarray:
        rates = noise_rates[:, None] + np.outer(self.in_coda * self._usual_rates, _CODA_RATE_FACTORS)
        return self._phase_factors * self.width_s / (_LOG_RATE_RANGE * rates)

    def add_log_odds_of_p(self, log_odds: np.ndarray) -> None:
        """Weigh further evidence on each peak's phase, before any peak is discounted."""
        p_probabilities = special.expit(special.logit(self._phase_factors[:, 0] / 2) + log_odds)
        p_probabilities = p_probabilities.clip(_MIN_PHASE_PROBABILITY, 1 - _MIN_PHASE_PROBABILITY)
        changes = 2 * np.column_stack([p_probabilities, 1 - p_probabilities]) / self._phase_factors
        for factors in (self._phase_factors, self.ratios_s, self.scan_ratios_s):
            factors *= changes

    def discount(self, rows: slice, shares: np.ndarray | float, is_explained: np.ndarray | bool = False) -> None:
        """Keep only those `shares` of some peaks' evidence. The peaks that an event explains stop counting as noise."""
        self._phase_factors[rows] *= np.reshape(shares, (-1, 1))
        self.scan_ratios_s[rows] *= np.reshape(shares, (-1, 1))
        # Noise would have given the low peaks anyway.
        self._is_noise[rows] &= ~(is_explained & (self.heights[rows] > 2 * _MIN_HEIGHT))
        self.ratios_s = self._ratios_s(self._noise_rates())

    def between(self, first_s: float, last_s: float) -> slice:
        """Return the rows of the peaks between two times."""
        return slice(*np.searchsorted(self.times_s, [first_s, last_s]).tolist())

    def is_recorded(self, times_s: np.ndarray) -> np.ndarray:
        """Return whether an onset could have been seen at each of the times (…, receiver, P or S)."""
        samples = np.rint(times_s * self.rate_hz).astype(int)
        inside = samples.clip(0, self.valid.shape[1] - 1)
        return self.valid[np.arange(len(self.valid))[:, None], inside] & (inside == samples)


def find_candidates(
    onsets: Onsets, window: Window, is_near_vertical: np.ndarray, band_hz: tuple[float, float], is_learned: bool = False
) -> Candidates:
    """Return the peaks of the onset functions of a prewhitened window.

    `is_near_vertical` marks the receivers that rays reach nearly vertically. With `is_learned`, the functions come from
    a network, and their ratio is taken for the odds of the two phases.
    """
    band = sub_bands(band_hz, window.rate_hz)[0]
    width, rate_hz = band.width, window.rate_hz

    def peaks_of(receiver: int) -> np.ndarray:
        strength = onsets.values[receiver].max(axis=0)
        is_peak = (strength == ndimage.maximum_filter1d(strength, 2 * width - 1)) & (strength > _MIN_HEIGHT)
        is_peak[1:] &= strength[1:] > strength[:-1]
        if not len(samples := np.flatnonzero(is_peak)):
            return np.zeros((0, 6))
        valid, heights = window.valid[receiver], onsets.values[receiver][:, samples].astype(float)
        groups = phase_channels(valid.any(axis=1), is_near_vertical[receiver])
        energy = energy_over_noise(window.samples[receiver], valid, band)
        before, after, later = _levels([mean_over_channels(energy, valid, one) for one in groups], samples, width)
        has_steep_p = is_near_vertical[receiver] and valid[VERTICAL].any()
        log_odds = _log_odds_of_p(heights, before, later, has_steep_p, is_vertical_only=len(groups) == 1)
        if is_learned:
            log_odds = np.log((heights[0] + 1e-6) / (heights[1] + 1e-6))
        p_probabilities = special.expit(log_odds).clip(_MIN_PHASE_PROBABILITY, 1 - _MIN_PHASE_PROBABILITY)
        columns = samples / rate_hz, heights.max(axis=0), after, before / _MAX_LOG_LEVEL, p_probabilities
        return np.column_stack([np.full(len(samples), receiver), *columns])

    peaks = np.concatenate(map_threads(peaks_of, range(len(onsets.values))))
    has_channels = np.column_stack([window.valid[:, VERTICAL].any(axis=1), window.valid[:, :VERTICAL].any(axis=(1, 2))])
    shows = np.where(has_channels | ~is_near_vertical[:, None], 1.0, _OFF_COMPONENT_SHOWS)
    return Candidates(peaks, onsets.valid[:, 0] | onsets.valid[:, 1], shows, rate_hz, width)


def _levels(energies: list[np.ndarray], samples: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return three measures of the energy around each of the `samples`, given that of the channels of P and of S.

    They are the logarithm of the energy before the sample, the energy after it, and the logarithm of the greatest
    energy that follows on the channels of S, over that after the sample. Both logarithms are limited to from 0 to 2.
    """
    totals = np.cumsum(np.pad(energies, ((0, 0), (1, 0))), axis=1, dtype=float)

    def mean(first: np.ndarray, windows: int) -> np.ndarray:
        start, stop = (np.clip(at, 0, totals.shape[1] - 1) for at in (first, first + windows * width))
        return (totals[:, stop] - totals[:, start]) / (windows * width)

    after = np.maximum(mean(samples, 2), 1)
    later = mean(samples[:, None] + width * np.arange(3, _LOOK_AHEAD_WINDOWS), 2)[-1].max(axis=1) / (after[-1] + 1)
    before = mean(samples - 7 * width // 2, 3).mean(axis=0)  # a peak may lie up to half a window after its onset
    before, later = (np.log(np.maximum(level, 1)).clip(0, _MAX_LOG_LEVEL) for level in (before, later))
    return before, after.mean(axis=0), later


def _log_odds_of_p(
    heights: np.ndarray, before: np.ndarray, later: np.ndarray, has_steep_p: bool, is_vertical_only: bool
) -> np.ndarray:
    """Return the log-odds that each peak is a P rather than an S, given the `heights` of both onset functions there.

    P rises out of the noise, and is followed by something larger. Where it arrives steeply, it is also sharp, and
    stronger on the vertical. The weights are rounded from a logistic regression on the reference picks of seven
    surface networks. There were none from wells to fit, so those get the first two clues at half their weight.
    """
    sequence = 1.7 * later - 1.9 * before
    if not has_steep_p:
        return sequence / 2
    direction = 0.4 if is_vertical_only else -0.2
    sharpness = np.log(heights.max(axis=0)).clip(-0.5, 1.5)
    return sequence + direction + 1.5 * np.clip(heights[0] - heights[1], -1.5, 1.5) + sharpness
