"""The records as the semi-coherent search sees them: in units of their noise, less the events that it has found."""

from functools import lru_cache

import numpy as np
from scipy import fft, ndimage

from focalis.core.greens.wavelet import Wavelet
from focalis.core.threads import map_threads
from focalis.core.waveforms.filters import noise_levels, receiver_blocks
from focalis.core.waveforms.lines import line_suppression
from focalis.core.waveforms.residual import channel_weights
from focalis.core.waveforms.window import Window

_PERIODS_PER_BLOCK = 64  # the noise is measured in blocks this long
_BLOCKS_PER_LEVEL = 11  # its level is a quantile over this many blocks, so that an event does not raise it
_LEVEL_QUANTILE = 0.4
_LEVEL_LIMITS = (0.5, 4.0)  # how far the level may stray from that of the whole window


@lru_cache(64)
def matched_filter(wavelet: Wavelet, size: int) -> np.ndarray:
    """Return the spectrum that correlates `size` samples with the wavelet, scaled to unit energy."""
    return (wavelet.spectrum(fft.rfftfreq(size, 1 / wavelet.rate_hz)).conj() / np.sqrt(wavelet.energy)).astype("c8")


class SearchRecords:
    """One window of whitened records, weighted so that their noise, projected on the wavelet, has unit variance.

    The weights follow slow changes in the noise. Events are subtracted from the samples as they are found.

    Attributes:
        samples: The weighted residual, as (receiver, channel, sample).
        valid: Which samples were recorded on a channel of known orientation, with the same shape.
        axes: The channels' unit vectors, as (receiver, channel, 3).
        powers: The variance of each channel's weighted noise, as (receiver, channel).
        interference: The variance of all that counts as noise, over that of the background, as (receiver, sample). It
            exceeds 1 in the coda of an event, and during a tube wave or an electrical burst.
        coda_limits: The most interference that the subtracted events could have caused, at each sample.
    """

    def __init__(self, window: Window, wavelet: Wavelet) -> None:
        """Weight a `window` that has already passed the wavelet's filter."""
        self.rate_hz, self.length, self.axes = window.rate_hz, window.length, window.axes
        self.valid = window.valid & window.axes.any(axis=-1, keepdims=True)
        self.samples = window.samples * self.valid
        scale = np.float32(1 / max(np.abs(self.samples).max(), 1e-30))
        self.samples *= scale
        correlations = self._without_lines(wavelet)
        noise = noise_levels(correlations, self.valid)
        weights = channel_weights(noise)
        self._block = round(_PERIODS_PER_BLOCK * wavelet.period_s * self.rate_hz)
        self._levels = self._relative_levels(correlations, noise)
        self._weights = weights * scale
        self.samples *= weights[..., None].astype(np.float32)
        centres = (np.arange(self._levels.shape[1]) + 0.5) * self._block
        for rows, levels in zip(self.samples, self._levels, strict=True):
            rows *= np.interp(np.arange(self.length), centres, 1 / levels).astype(np.float32)
        self.powers = noise_levels(self.samples, self.valid) ** 2
        self.interference = np.ones((len(self.samples), self.length), np.float32)
        self.coda_limits = np.zeros(self.length, np.float32)

    def _without_lines(self, wavelet: Wavelet) -> np.ndarray:
        """Suppress the spectral lines of machinery in the samples, and return their correlation with the wavelet."""
        size = fft.next_fast_len(self.length + sum(wavelet.support), real=True)
        matched = matched_filter(wavelet, size)
        correlations = np.empty_like(self.samples)

        def filter_block(rows: slice) -> None:
            spectra = fft.rfft(self.samples[rows], size)
            gains = line_suppression(self.samples[rows], self.valid[rows], wavelet.period_s * self.rate_hz, size)
            if gains is not None:
                spectra *= gains
                self.samples[rows] = fft.irfft(spectra, size)[..., : self.length] * self.valid[rows]
            correlations[rows] = fft.irfft(spectra * matched, size)[..., : self.length]

        map_threads(filter_block, receiver_blocks(self.samples))
        return correlations

    def _relative_levels(self, correlations: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Return each receiver's noise level in each block, over that of the whole window, as (receiver, block)."""
        count = self.length // self._block
        if count < _BLOCKS_PER_LEVEL:
            return np.ones((len(noise), 1))
        sizes = np.abs(correlations[..., : count * self._block]).reshape(*noise.shape, count, -1)
        is_whole = self.valid[..., : count * self._block].reshape(sizes.shape).all(axis=-1) & (noise > 0)[..., None]
        sigmas = np.sqrt(np.pi / 2) * sizes.mean(axis=-1) / np.where(noise > 0, noise, 1)[..., None]
        channels = is_whole.sum(axis=1)
        levels = np.where(channels > 0, (sigmas * is_whole).sum(axis=1) / np.maximum(channels, 1), 1)
        levels = ndimage.percentile_filter(levels, 100 * _LEVEL_QUANTILE, (1, _BLOCKS_PER_LEVEL), mode="mirror")
        return np.where(levels < 1e-2, 1, np.clip(levels, *_LEVEL_LIMITS))  # noise-free records have no level

    def weights_at(self, sample: float) -> np.ndarray:
        """Return the factor by which each channel was multiplied near that sample, as (receiver, channel)."""
        place = min(max(sample / self._block - 0.5, 0), self._levels.shape[1] - 1)
        before, after = self._levels[:, int(place)], self._levels[:, int(np.ceil(place))]
        return self._weights * ((1 - place % 1) / before + place % 1 / after)[:, None]

    def part(self, first: int, length: int) -> np.ndarray:
        """Return a copy of the samples from `first` on, divided by the interference, with zeros outside the window."""
        samples = np.zeros((*self.samples.shape[:2], length), np.float32)
        low, high = np.clip([first, first + length], 0, self.length)
        samples[..., low - first : high - first] = self.samples[..., low:high] / np.sqrt(
            self.interference[:, None, low:high]
        )
        return samples
