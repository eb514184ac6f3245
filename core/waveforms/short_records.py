"""Band-pass filtering of short triggered records, and the choice of a band that holds their event.

`filters.causally_filtered` discards the first period of the band's lower corner, in which its filter rings. That can be
all that a triggered record holds before P. The filters here are recursive, and each starts in the steady state of the
first samples, so that no sample is lost.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np
import scipy  # `scipy.signal` is slow to import, and this way is loaded on first use

from focalis.core.arrays import true_runs
from focalis.core.waveforms.filters import is_noise_free
from focalis.core.waveforms.window import Window

_HIGHEST_BAND = (0.02, 0.4)  # as fractions of the sampling rate
_MIN_FILL_SAMPLES = 50  # a run of this many equal samples is the filling of a gap
_OCTAVES = 9  # below the top of the highest band, in which an event is sought
_OCTAVES_ABOVE_EVENT = 3.0  # the band reaches this far above the centre of the event's spectrum
_MIN_OCTAVE_RATIO = 30.0  # noise alone can change an octave's smoothed energy by this factor


@lru_cache(maxsize=64)
def _butterworth(order: int, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
    """Return a band-pass filter's sections and their steady state. The corners are fractions of the sampling rate."""
    sections = scipy.signal.butter(order, (low, min(high, 0.49)), "bandpass", fs=1, output="sos")
    return sections, scipy.signal.sosfilt_zi(sections)


def band_passed(samples: np.ndarray, valid: np.ndarray, corners: tuple[float, float], order: int = 4) -> np.ndarray:
    """Return the samples after a causal Butterworth band-pass along the last axis, with zeros where not `valid`.

    `corners` are fractions of the sampling rate. The filter starts afresh after each gap.
    """
    sections, steady_state = _butterworth(order, min(corners[0], 0.48), corners[1])
    result = np.zeros(samples.shape, np.float32)
    for channel in np.ndindex(samples.shape[:-1]):
        for start, stop in true_runs(valid[channel]):
            run = samples[channel][start:stop].astype(float)
            result[channel][start:stop] = scipy.signal.sosfilt(sections, run, zi=steady_state * run[:3].mean())[0]
    return result


def without_filled_gaps(window: Window) -> Window:
    """Return the window with dead channels, and gaps that were filled with a constant, marked as invalid.

    The constant parts of noise-free synthetics and the flat tops of clipped arrivals stay valid.
    """
    valid = window.valid & (np.ptp(window.samples, axis=-1, keepdims=True) > 0)
    if not is_noise_free(window):
        for channel in np.ndindex(valid.shape[:2]):
            constant = true_runs(np.diff(window.samples[channel]) == 0)
            for start, stop in constant[np.diff(constant)[:, 0] >= _MIN_FILL_SAMPLES]:
                valid[channel][start : stop + 1] = False
    return replace(window, samples=window.samples * valid, valid=valid)


def event_band_hz(window: Window) -> tuple[float, float]:
    """Return a band for picking the event in an unfiltered record.

    It is from 2% to 40% of the sampling rate, unless the event is oversampled. It is then lowered in half-octaves until
    its top is about three octaves above the frequency at which the event stands out most at the median receiver.
    """
    centres = [
        centre
        for samples, valid in zip(window.samples, window.valid, strict=True)
        if valid.any() and (centre := _octaves_to_event(samples, valid)) is not None
    ]
    octaves = max(round(2 * (float(np.median(centres)) - _OCTAVES_ABOVE_EVENT)) / 2, 0) if centres else 0
    low, high = (corner * window.rate_hz / 2**octaves for corner in _HIGHEST_BAND)
    return low, high


def _octaves_to_event(samples: np.ndarray, valid: np.ndarray) -> float | None:
    """Return how many octaves below the top of the highest band one receiver's event is centred, or None for noise.

    Each octave is weighted by the square of the logarithm of its signal-to-noise ratio.
    """
    weights = np.zeros(_OCTAVES)
    is_complete = valid[valid.any(axis=1)].all(axis=0)
    for octave in range(_OCTAVES):
        high = _HIGHEST_BAND[1] / 2**octave
        length = max(60, round(6 / high))
        if is_complete.sum() < 4 * length:
            break
        energy = (band_passed(samples, valid, (high / 2, high), order=3).astype(float) ** 2).sum(axis=0)
        total = np.cumsum(energy[is_complete])
        sums = total[length:] - total[:-length]
        if sums.max() > 0:
            weights[octave] = max(np.log(sums.max() / max(sums.min(), 1e-10 * sums.max()) / _MIN_OCTAVE_RATIO), 0) ** 2
    return float(weights @ (np.arange(_OCTAVES) + 0.5) / weights.sum()) if weights.sum() > 4 else None
