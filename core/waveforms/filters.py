"""Band-pass filtering and whitening of windows that may have gaps, and measurement of their noise.

Filters are applied in the frequency domain. The causal band-pass is an analogue four-pole Butterworth high-pass
followed by a four-pole low-pass:

    H(f) = Π_k [s / (s − f1 p_k)] · [1 / (s / f2 − p_k)],   s = i f,

where f1 and f2 are the corner frequencies and p_k are the four Butterworth poles on the unit circle.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy  # `scipy.fft` is slow to import, and this way is loaded on first use

from focalis.core.arrays import robust_sigma, true_runs
from focalis.core.errors import InputError
from focalis.core.project.settings import FilterKind
from focalis.core.threads import map_threads
from focalis.core.waveforms.window import Window

_POLES = np.exp(1j * np.pi * (2 * np.arange(4) + 5) / 8)  # of a Butterworth filter of order four
_PREDICTOR_ORDER, _PREDICTOR_DAMPING = 8, 0.002
_NOISE_SHAPE_POINTS = 12
_BLOCK_SAMPLES = 200_000
_MAX_WHITENING_RATIO = 30.0  # the largest ratio between the gains at two frequencies, in amplitude


def causal_band_pass(band_hz: tuple[float, float], frequency_hz: np.ndarray) -> np.ndarray:
    """Return the complex response of a four-pole Butterworth high-pass and low-pass with corners `band_hz`."""
    s = 1j * np.asarray(frequency_hz)[..., None]
    return np.prod(s / (s - band_hz[0] * _POLES) / (s / band_hz[1] - _POLES), axis=-1)


def trapezoid_band_pass(band_hz: tuple[float, float], frequency_hz: np.ndarray) -> np.ndarray:
    """Return the response of a zero-phase trapezoidal band-pass.

    It is 1 within the band, and falls linearly to 0 at half the lower corner and at 1.25 times the upper corner.
    """
    return np.interp(frequency_hz, [band_hz[0] / 2, *band_hz, 1.25 * band_hz[1]], [0, 1, 1, 0])


def validated_band(
    band_hz: tuple[float, float] | None, rate_hz: float, default_hz: tuple[float, float]
) -> tuple[float, float]:
    """Return `band_hz`, or `default_hz` if it is None. Raise `InputError` if the sampling rate does not allow it."""
    if band_hz is None:
        return default_hz
    if not 1e-5 * rate_hz < band_hz[0] < band_hz[1] <= rate_hz / 2:
        cause = f"{band_hz[0]:g} to {band_hz[1]:g} Hz is no band for records at {rate_hz:g} Hz"
        raise InputError(cause, cure=f"Give two rising frequencies between {1e-5 * rate_hz:g} and {rate_hz / 2:g} Hz")
    return band_hz[0], band_hz[1]


@dataclass(frozen=True)
class Whitener:
    """A zero-phase band-pass filter that also flattens the noise spectrum. Calling it gives its gain by frequency.

    Attributes:
        band_hz: The lower and upper corner frequencies.
        noise_shape: The relative noise amplitudes at frequencies spaced logarithmically across the band.
        kind: The shape of the band-pass, "butterworth" or "trapezoid".
    """

    band_hz: tuple[float, float]
    noise_shape: tuple[float, ...] = (1.0, 1.0)
    kind: FilterKind = "butterworth"

    def __call__(self, frequency_hz: np.ndarray) -> np.ndarray:
        knots = np.log(np.geomspace(*self.band_hz, len(self.noise_shape)))
        level = np.interp(np.log(np.maximum(frequency_hz, 1e-30)), knots, np.log(self.noise_shape))
        band_pass = trapezoid_band_pass if self.kind == "trapezoid" else causal_band_pass
        return np.abs(band_pass(self.band_hz, frequency_hz)) * np.exp(-level)


def measure_noise_shape(window: Window, band_hz: tuple[float, float]) -> tuple[float, ...]:
    """Return the noise amplitude spectrum that the channels have in common, as a `Whitener.noise_shape`.

    Medians over time and over channels keep events and mains hum out of the estimate. The spectrum is flat if the
    records are noise-free or too short to measure.
    """
    length = int(4 * window.rate_hz / band_hz[0])
    count = min(window.length // length, 200)
    frequency_hz = scipy.fft.rfftfreq(length, 1 / window.rate_hz)
    knots = np.log(np.geomspace(*band_hz, _NOISE_SHAPE_POINTS))
    shapes = []
    for samples, valid in zip(*(a.reshape(-1, window.length) for a in (window.samples, window.valid)), strict=True):
        pieces = samples[: count * length].reshape(count, length)
        pieces = pieces[valid[: count * length].reshape(count, length).all(axis=1)]
        if len(pieces) >= 8:
            tapered = (pieces - pieces.mean(axis=1, keepdims=True)) * np.hanning(length)
            amplitude = np.median(np.abs(scipy.fft.rfft(tapered)), axis=0)[1:]
            if amplitude.all():
                shapes.append(np.interp(knots, np.log(frequency_hz[1:]), np.log(amplitude)))
    if not shapes or is_noise_free(window):
        return (1.0, 1.0)
    shape = np.median(np.array(shapes) - np.mean(shapes, axis=1, keepdims=True), axis=0)
    shape = np.convolve(np.pad(shape, 1, mode="edge"), [0.25, 0.5, 0.25], "valid")
    shape = np.maximum(shape, shape.max() - np.log(_MAX_WHITENING_RATIO))
    return tuple(np.exp(shape - shape.mean()).round(3).tolist())


def is_noise_free(window: Window) -> bool:
    """Return whether the records are noise-free synthetics, recognised by being constant between events."""
    varies = np.ptp(window.samples, axis=-1) > 0
    if not varies.any():
        return False
    constant_fractions = []
    for channel in list(zip(*np.nonzero(varies), strict=True))[:60]:
        steps, valid = np.abs(np.diff(window.samples[channel])), window.valid[channel]
        constant_fractions.append(np.count_nonzero((steps <= 1e-6 * steps.max()) & valid[1:]) / np.count_nonzero(valid))
    return bool(np.median(constant_fractions) > 0.3)


def filtered(
    window: Window,
    response: Callable[[np.ndarray], np.ndarray],
    lowest_hz: float,
    lost_samples: tuple[int, int] | None = None,
) -> Window:
    """Return the window passed through the filter whose complex gain at frequencies in Hz is `response`.

    The gain may be one for all channels, or have the shape (receiver, channel, frequency). `lowest_hz` is the filter's
    lower corner, which sets how long it rings. Samples are marked invalid where a channel is dead (constant), and near
    gaps and the ends of the window, where the filter rings. `lost_samples` says how many are lost before a gap and
    after it. By default they are half a period of the lower corner, and a whole one.
    """
    guard = int(window.rate_hz / lowest_hz)
    before, after = lost_samples or (guard // 2, guard)
    size = scipy.fft.next_fast_len(window.length + 4 * guard, real=True)
    gains = response(scipy.fft.rfftfreq(size, 1 / window.rate_hz)).astype(np.complex64)
    samples = np.empty(window.samples.shape, np.float32)
    valid = window.valid.copy()
    max_constant_samples = window.length if is_noise_free(window) else max(guard, 50)

    def filter_block(rows: slice) -> None:
        bridged = np.zeros((*valid[rows].shape[:2], size), np.float32)
        for channel in np.ndindex(bridged.shape[:2]):
            channel_valid = valid[rows][channel]
            _interpolate_gaps(window.samples[rows][channel], channel_valid, bridged[channel], max_constant_samples)
            for start, stop in true_runs(~channel_valid):
                channel_valid[max(0, start - before) : stop + after] = False
            channel_valid[:guard] = channel_valid[max(0, len(channel_valid) - guard // 2) :] = False
        spectra = scipy.fft.rfft(bridged)
        spectra *= gains[rows] if gains.ndim > 1 else gains
        np.multiply(scipy.fft.irfft(spectra, size)[..., : window.length], valid[rows], out=samples[rows])

    map_threads(filter_block, receiver_blocks(samples))
    return replace(window, samples=samples, valid=valid)


def receiver_blocks(samples: np.ndarray) -> list[slice]:
    """Split the receivers into blocks large enough to vectorise an FFT and small enough to keep its arrays small."""
    count = 4 * max(1, _BLOCK_SAMPLES // (12 * max(samples.shape[-1], 1)))
    return [slice(first, first + count) for first in range(0, len(samples), count)]


def causally_filtered(window: Window, band_hz: tuple[float, float]) -> Window:
    """Return the window after the causal Butterworth band-pass, which adds no precursors and so preserves onsets.

    Gaps are bridged without a step, so the filter settles within a period of its upper corner. A triggered record thus
    keeps the little noise that it has before the first arrival.
    """
    return filtered(window, partial(causal_band_pass, band_hz), band_hz[0], (0, round(window.rate_hz / band_hz[1])))


def prewhitened(window: Window) -> Window:
    """Return the window after a prediction-error filter, which is causal and flattens each channel's own noise.

    The linear predictor is fitted to the lower-energy half of each channel's record, and is damped so that it does not
    undo the band-pass.
    """
    samples = window.samples.copy()

    def whiten_channel(channel: tuple[int, ...]) -> None:
        row, block = samples[channel], 32 * _PREDICTOR_ORDER
        blocks = row[window.valid[channel]][: 400 * block].astype(float)
        blocks = blocks[: len(blocks) // block * block].reshape(-1, block)
        energies = (blocks**2).sum(axis=1)
        if len(blocks) < 4 or not np.median(energies) > 0:
            return
        noise_blocks = blocks[energies <= np.median(energies)] * np.hanning(block)
        autocorrelation = np.array(
            [
                np.einsum("ij,ij", noise_blocks[:, lag:], noise_blocks[:, : block - lag])
                for lag in range(_PREDICTOR_ORDER + 1)
            ]
        )
        steps = np.arange(_PREDICTOR_ORDER)
        normal_matrix = autocorrelation[np.abs(steps[:, None] - steps)] + _PREDICTOR_DAMPING * autocorrelation[
            0
        ] * np.eye(_PREDICTOR_ORDER)
        taps = np.append(1, -np.linalg.solve(normal_matrix, autocorrelation[1:])).astype(np.float32)
        row[:] = np.convolve(row, taps)[: len(row)] * window.valid[channel]

    map_threads(whiten_channel, np.ndindex(samples.shape[:2]))
    return replace(window, samples=samples)


def _interpolate_gaps(samples: np.ndarray, valid: np.ndarray, bridged: np.ndarray, max_constant_samples: int) -> None:
    """Copy one channel into the longer, periodic array `bridged`, interpolating linearly across gaps and padding.

    Runs of at least `max_constant_samples` equal values count as gaps, and are cleared in `valid` in place.
    """
    flat = true_runs(np.diff(samples) == 0)
    for start, stop in flat[np.diff(flat)[:, 0] >= max_constant_samples]:
        valid[start : stop + 1] = False
    runs = true_runs(valid)
    if not len(runs) or np.ptp(samples[valid]) == 0:
        valid[:] = False
        return
    bridged[: len(samples)] = samples
    missing = np.flatnonzero(~np.pad(valid, (0, len(bridged) - len(valid))))
    ends = np.unique(runs - [0, 1])
    bridged[missing] = np.interp(missing, ends, samples[ends], period=len(bridged))


def noise_levels(samples: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Return the standard deviation of each channel's noise, shape (receiver, channel), or 0 where it has no samples.

    Noise-free records are given a single level, 1e-3 of the median peak amplitude, so that signal-to-noise ratios stay
    finite.
    """
    levels = np.array([robust_sigma(samples[at][valid[at]]) for at in np.ndindex(valid.shape[:2])])
    live = valid.any(axis=-1).ravel()
    if live.any():
        peak = float(np.median(np.abs(samples).max(axis=-1).ravel()[live]))
        if np.median(levels[live]) < 1e-5 * peak:
            levels[live] = 1e-3 * peak
        levels[live] = np.maximum(levels[live], 1e-9 * peak)
    return levels.reshape(valid.shape[:2])
