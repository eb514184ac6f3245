"""The residual of a waveform search: the whitened records minus the synthetics of the sources found so far.

The search needs the correlation of each channel's residual r with the wavelet w,

    c(t) = Σ_τ r(τ) w(τ − t),

so that correlation is stored at fractions of a sample, and is updated whenever a source is subtracted.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft

from focalis.core.greens.wavelet import Wavelet
from focalis.core.threads import map_threads
from focalis.core.waveforms.filters import noise_levels, receiver_blocks
from focalis.core.waveforms.window import Window
from focalis.kernels import segments
from focalis.kernels.scan import TAPS

OVERSAMPLING = 4  # the number of sub-sample shifts at which correlations are stored

# A channel with far less noise than the rest is more often broken than good, and must not outweigh them. Relative
# to the median, a noise level is raised to the first ratio. Below the second, the channel is down-weighted as weak.
_MIN_NOISE_RATIO, _WEAK_NOISE_RATIO = 1 / 3, 1 / 6
_MAX_STRIDE, _MIN_ENERGY_KEPT = 4, 0.975  # the second is a fraction of the energy


@dataclass(frozen=True, eq=False)
class Segment:
    """A part of the residual with the same length at every receiver, but a different start.

    Attributes:
        starts: For each receiver, the index in the window of its first sample.
        samples: The weighted samples, shape (receiver, channel, sample).
        valid: Which of the samples were recorded, with the same shape.
    """

    starts: np.ndarray
    samples: np.ndarray
    valid: np.ndarray

    @property
    def length(self) -> int:
        return self.samples.shape[-1]

    @cached_property
    def energy(self) -> float:
        """The sum of the squared samples."""
        return float(np.vdot(self.samples, self.samples))


def channel_weights(noise: np.ndarray) -> np.ndarray:
    """Return one over each channel's `noise` level, limited for suspiciously low levels, and 0 where it is 0."""
    live = noise > 0
    weights = np.zeros(noise.shape)
    if live.any():
        median = np.median(noise[live])
        levels = np.where(noise < _WEAK_NOISE_RATIO * median, 3 * median, np.maximum(noise, _MIN_NOISE_RATIO * median))
        weights[live] = 1 / levels[live]
    return weights


def _row_length(samples: int) -> int:
    """Return a padded row length that is an odd number of cache lines, so that rows fall in different cache sets."""
    return (samples // 32 + 1) * 32 + 16


def _correlating_filters(wavelet: Wavelet, length: int) -> np.ndarray:
    """Return the spectra that correlate `length` samples with the wavelet, one for each sub-sample shift."""
    return _filters_of_size(wavelet, 2 * fft.next_fast_len((length + max(wavelet.support) + 1) // 2, real=True))


@lru_cache(8)
def _filters_of_size(wavelet: Wavelet, size: int) -> np.ndarray:
    frequency_hz = fft.rfftfreq(size, 1 / wavelet.rate_hz)
    advances = np.exp(2j * np.pi * np.outer(np.arange(OVERSAMPLING) / OVERSAMPLING, frequency_hz / wavelet.rate_hz))
    return (wavelet.spectrum(frequency_hz).conj() * advances).astype(np.complex64)


def _correlate(samples: np.ndarray, filters: np.ndarray, into: np.ndarray) -> None:
    """Write the correlations of `samples` into `into`, shape (receiver, shift, channel, sample)."""
    spectra = fft.rfft(samples, 2 * filters.shape[1] - 2)
    for shift, gains in enumerate(filters):
        into[:, shift] = fft.irfft(spectra * gains, overwrite_x=True)[..., : samples.shape[-1]]


class Residual:
    """Whitened records from which sources are subtracted, together with their correlations with the wavelet.

    Each channel is weighted so that its noise, projected on the wavelet, has unit variance. The energy that a fit
    explains in pure noise is then chi-square distributed.

    Attributes:
        samples: The weighted residual, shape (receiver, channel, sample).
        valid: Which samples were recorded on a channel of known orientation, with the same shape.
        weights: The weight of each channel, shape (receiver, channel), which is 0 for an unusable one.
        axes: Each channel's direction (north, east, down) times its weight, shape (receiver, channel, 3).
        variances: The noise variance of the weighted samples, shape (receiver, channel).
        correlations: The correlation of `samples` with the wavelet, times the channel's weight, with shape (receiver,
            shift, channel, padded sample). Shift k is k / `OVERSAMPLING` of a sample later.
    """

    def __init__(self, window: Window, wavelet: Wavelet) -> None:
        """Weight and correlate a `window` that has already been passed through the wavelet's filter."""
        self.wavelet, self.rate_hz, self.length = wavelet, window.rate_hz, window.length
        self.valid = window.valid & window.axes.any(axis=-1, keepdims=True)
        self.samples = window.samples * self.valid
        scale = np.float32(1 / max(np.abs(self.samples).max(), 1e-30))
        correlations = self._correlate_all(np.full((len(self.samples), 1, 1), scale))
        noise = noise_levels(correlations[:, 0], self.valid) / np.sqrt(wavelet.energy) / scale
        self.weights = channel_weights(noise)
        self.axes = window.axes * self.weights[..., None]
        self.samples *= self.weights[..., None].astype("f4")
        correlations *= (self.weights**2 / scale)[:, None, :, None].astype("f4")
        self.variances = noise_levels(self.samples, self.valid) ** 2

    @classmethod
    def from_weighted_samples(
        cls, samples: np.ndarray, weights: np.ndarray, axes: np.ndarray, wavelet: Wavelet
    ) -> "Residual":
        """Make a residual from `samples` (receiver, channel, sample) that are already multiplied by `weights`.

        `axes` are the channels' unweighted directions. No noise is measured, so the result has no `valid` or
        `variances`, and its correlations use the weights relative to the largest.
        """
        residual = cls.__new__(cls)
        residual.wavelet, residual.rate_hz, residual.length = wavelet, wavelet.rate_hz, samples.shape[-1]
        residual.samples = samples
        residual.weights = weights
        residual.axes = axes * weights[..., None]
        residual._correlate_all((weights / weights.max())[..., None].astype("f4"))
        return residual

    def _correlate_all(self, scale: np.ndarray) -> np.ndarray:
        """Fill `correlations` from the samples times `scale`, and return a view of it without the padding."""
        self.correlations = np.zeros((len(self.samples), OVERSAMPLING, 3, _row_length(self.length)), "f4")
        correlations = self.correlations[..., : self.length]

        filters = _correlating_filters(self.wavelet, self.length)

        def correlate(rows: slice) -> None:
            _correlate(self.samples[rows] * scale[rows], filters, correlations[rows])

        map_threads(correlate, receiver_blocks(self.samples))
        return correlations

    @cached_property
    def autocorrelation(self) -> np.ndarray:
        """The wavelet's autocorrelation, at lags in steps of 1 / `OVERSAMPLING` of a sample."""
        return self.wavelet.autocorrelation(OVERSAMPLING)

    @cached_property
    def interpolation_taps(self) -> np.ndarray:
        """The filters that interpolate decimated correlations back to the full rate, shape (stride, tap).

        Row k is the Wiener filter that estimates the correlation k samples after a retained sample from the four
        retained samples around it. The number of rows is the largest stride that keeps 97.5% of the energy.
        """
        normalised = np.pad(self.autocorrelation[::OVERSAMPLING], (0, TAPS * _MAX_STRIDE)) / self.autocorrelation[0]
        for stride in range(_MAX_STRIDE, 1, -1):
            kept = stride * np.arange(-1, TAPS - 1)
            cross_correlation = normalised[np.abs(np.arange(stride)[:, None] - kept)]
            taps = cross_correlation @ np.linalg.pinv(normalised[np.abs(kept[:, None] - kept)], 1e-9)
            if (taps * cross_correlation).sum(axis=1).min() > _MIN_ENERGY_KEPT:
                return taps
        return np.eye(1, TAPS, 1)

    def decimated_correlations(self, first: int, stride: int, length: int) -> np.ndarray:
        """Return at least `length` correlations from sample `first` on, decimated by `stride`.

        The skipped samples become further sub-sample shifts, so the shape is (receiver × stride × shift, channel,
        padded sample).
        """
        decimated = np.zeros((len(self.samples), stride, OVERSAMPLING, 3, _row_length(length)), "f4")
        for shift in range(stride):
            missing = int(first + shift < 0)
            kept = self.correlations[..., first + shift + missing * stride : first + length * stride : stride]
            decimated[:, shift, ..., missing : missing + kept.shape[-1]] = kept
        return decimated.reshape(-1, *decimated.shape[3:])

    def extract_segment(self, first_s: np.ndarray, last_s: np.ndarray) -> Segment:
        """Return a copy of the residual that covers `first_s` to `last_s` at each receiver.

        Both arrays hold one time for each receiver, in seconds from the start of the window.
        """
        length = min(int(np.ceil((last_s - first_s).max() * self.rate_hz)) + 2, self.length)
        starts = np.clip(np.floor(first_s * self.rate_hz).astype(int), 0, self.length - length)
        samples, valid = (segments.extract(array, starts, length) for array in (self.samples, self.valid))
        return Segment(starts, samples.astype(float), valid)

    def subtract(self, starts: np.ndarray, synthetic: np.ndarray) -> None:
        """Subtract a synthetic from the samples, and its correlation with the wavelet from the correlations.

        `synthetic` is already weighted and has shape (receiver, channel, sample). `starts` gives, for each receiver,
        the sample of the window at which it begins.
        """
        before, after = self.wavelet.support
        padded = np.zeros((*synthetic.shape[:2], after + synthetic.shape[-1] + before), "f4")
        padded[..., after:-before] = synthetic * self.weights[..., None]
        change = np.empty((len(padded), OVERSAMPLING, *padded.shape[1:]), "f4")
        _correlate(padded, _correlating_filters(self.wavelet, padded.shape[-1]), change)
        segments.subtract(self.samples, starts, synthetic.astype("f4"), self.length)
        rows = (len(padded), 3 * OVERSAMPLING, -1)
        segments.subtract(self.correlations.reshape(rows), starts - after, change.reshape(rows), self.length)
