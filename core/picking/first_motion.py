"""The sign of the first motion of an arrival, with the probability that it is right.

The trace is cut at its zero crossings into half cycles, whose peaks z are counted in standard deviations of the noise.
Each half cycle k near the pick may be the arrival's first, with the probability

    P(k) ∝ prior(start of k − pick) · Π_{j<k} noise(z_j) · first(z_k | z_{k+1}) · Π_{j>k} signal(z_j),

and the probability of an upward motion is the sum of P(k) over the positive half cycles. The first is often much
smaller than the second, so an arrival that only just clears the noise gets a probability near one half.

Marginalising the polarity over the onset time follows Pugh, White and Christie (2016). The model of the half cycles is
Focalis's own.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

_NOISE_PERIODS = 8.0
_MIN_NOISE_PERIODS = 1.0
_SEARCH_PERIODS = 1.5  # on each side of the pick
_SIGNAL_PERIODS = 1.0
# The size of the first half cycle over that of the second, and how common each ratio is. On the clear arrivals
# of four local networks the median is 0.55.
_FIRST_RATIOS = np.array([0.15, 0.3, 0.55, 1.0, 1.8])
_RATIO_WEIGHTS = np.array([0.06, 0.22, 0.4, 0.24, 0.08])
_RATIO_SPREAD = 0.3
_PRECURSOR_SHARE = 0.02  # of the peak: a recorder's zero-phase anti-alias filter rings ahead of a sharp onset
_NOISE_TAIL = 12.0  # the degrees of freedom of the Student distribution that the noise is taken to have
_MIN_ONSET_PERIODS, _MAX_ONSET_PERIODS = 0.12, 0.25
_MAX_PROBABILITY = 0.99
_SNR_POWER = 3.0  # a filter's reading counts by this power of its signal-to-noise ratio


class FirstMotion(NamedTuple):
    """The sign of a first motion, and the probability that it is right."""

    sign: int
    probability: float


def excerpt_samples(band: tuple[float, float]) -> tuple[int, int]:
    """Return how many samples before and after the pick are used, for a band in cycles per sample."""
    period = 1 / np.sqrt(band[0] * band[1])
    return int((_NOISE_PERIODS + _SEARCH_PERIODS) * period + 1 / band[0]), int(2 * _SEARCH_PERIODS * period) + 4


def first_motion(trace: np.ndarray, onset: float, onset_error: float, band: tuple[float, float]) -> FirstMotion | None:
    """Return the first motion of the arrival that is picked at the sample `onset` of an unfiltered trace.

    `onset_error` is the pick's standard deviation in samples, and `band` is the project's, in cycles per sample. The
    trace is read through a few gentle filters, which count by their signal-to-noise ratios. The result is None if it
    starts too late to show the noise.
    """
    period = 1 / np.sqrt(band[0] * band[1])
    noise_stop = int(onset - period / 2)
    if noise_stop < max(_MIN_NOISE_PERIODS * period, 4) or len(trace) < onset + 3:
        return None
    size = 1 << int(len(trace) + 2 / band[0]).bit_length()
    level = trace[: max(1, int(period / 2))].mean()
    traces = np.fft.irfft(np.fft.rfft(trace - level, size) * _gentle_filters(band, size), size)[:, : len(trace)]
    noise = traces[:, max(0, noise_stop - int(_NOISE_PERIODS * period)) : noise_stop]
    peaks = np.abs(traces[:, noise_stop : int(onset + _SIGNAL_PERIODS * period) + 2]).max(axis=1)
    if not peaks.all():
        return None
    # The noise may be the coda of another event, so its latest part counts if that is the louder.
    levels = np.sqrt(np.maximum((noise**2).mean(axis=1), (noise[:, -int(2 * period) :] ** 2).mean(axis=1)))
    levels = np.hypot(levels, _PRECURSOR_SHARE * peaks)
    width = float(np.clip(onset_error, _MIN_ONSET_PERIODS * period, _MAX_ONSET_PERIODS * period))
    first, stop = max(0, int(onset - _SEARCH_PERIODS * period)), int(onset + _SEARCH_PERIODS * period) + 2
    snrs = peaks / levels
    readings = [
        _upward_probability(row[first:stop] / level, onset - first, max(width, 1.0), snr)
        for row, level, snr in zip(traces, levels, snrs, strict=True)
    ]
    up = float(np.average(readings, weights=snrs**_SNR_POWER))
    return FirstMotion(1 if up > 0.5 else -1, min(max(up, 1 - up), _MAX_PROBABILITY))


def two_pole(corner: float, frequency: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the responses of a digital two-pole Butterworth low-pass and high-pass, in cycles per sample."""
    s = 1j * np.tan(np.pi * np.minimum(frequency, 0.4999)) / np.tan(np.pi * min(corner, 0.499))
    low_pass = 1 / (s * s + np.sqrt(2) * s + 1)
    return low_pass, s * s * low_pass


@lru_cache(16)
def _gentle_filters(band: tuple[float, float], size: int) -> np.ndarray:
    """Return causal band-passes of two poles a side. Steeper ones would shrink the first half cycle."""
    low, high = band
    centre, frequency = np.sqrt(low * high), np.fft.rfftfreq(size)
    corners = (low / 2, 2 * high), (low, high), (np.sqrt(low * centre), 2 * high), (low, np.sqrt(centre * high))
    return np.array([two_pole(one, frequency)[1] * two_pole(other, frequency)[0] for one, other in corners])


def _upward_probability(trace: np.ndarray, onset: float, width: float, snr: float) -> float:
    """Return the probability that the first motion is positive, if it starts within about `width` samples of `onset`.

    The trace is in standard deviations of the noise, in which the arrival's peak is `snr`.
    """
    is_up = trace > 0
    starts = np.append(0, 1 + np.flatnonzero(is_up[1:] != is_up[:-1]))
    squares = np.maximum.reduceat(trace * trace, starts)
    as_noise = -(_NOISE_TAIL / 2 + 1) * np.log1p(squares / _NOISE_TAIL)
    as_signal = _log_peak_density(squares, 1 + snr**2 / 4)
    heights = np.sqrt(squares)
    expected = _FIRST_RATIOS[:, None] * np.append(heights[1:], heights[-1])
    variances = 1 + (_RATIO_SPREAD * expected) ** 2
    # This is Rice's density of a known amplitude in noise, with an approximation of its Bessel function.
    rice = np.exp(-((heights - expected) ** 2) / (2 * variances)) / np.sqrt(
        variances**2 + 2 * np.pi * heights * expected * variances
    )
    as_first = np.log(_RATIO_WEIGHTS @ rice + 1e-6 / snr**2)
    later = np.cumsum((as_signal - as_noise)[::-1])[::-1]
    # An onset belongs to the half cycle that follows it, unless the one that holds it has most of its course to run.
    index = np.arange(len(trace))
    lobe = np.searchsorted(starts, index, "right") - 1
    tops = np.minimum.reduceat(np.where(trace * trace == squares[lobe], index, len(trace)), starts)
    edges = ((tops[:-1] + starts[1:]) / 2 - onset) / width
    prior = np.diff(edges / np.sqrt(2 + edges**2), prepend=-1.0, append=1.0)  # Student's, of two degrees of freedom
    log_odds = np.log(prior + 1e-12) + later - as_signal + as_first
    odds = np.exp(log_odds - log_odds.max())
    return float(odds[is_up[starts]].sum() / odds.sum())


def _log_peak_density(squares: np.ndarray, variance: np.ndarray | float) -> np.ndarray:
    """Return the log of the Rayleigh density of a half cycle's peak z, divided by z, given z²."""
    return np.asarray(-squares / (2 * variance) - np.log(variance))
