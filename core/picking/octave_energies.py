"""The energy of one receiver's channels in octave bands, and the evidence that it rises at a given time.

Each channel's signal in each octave is taken for Gaussian noise. If its mean energy is E1 in the n1 independent samples
before a time, and E2 > E1 in the n2 samples after it, the log-likelihood ratio of a change of variance at that time is

    L = ½ [(n1 + n2) ln((n1 E1 + n2 E2) / (n1 + n2)) − n1 ln E1 − n2 ln E2].

This is the depth of the AIC's minimum (Maeda, 1985). The octaves are independent, so their ratios add. An arrival that
stands out in one octave is therefore not hidden by the noise of another.
"""

from itertools import pairwise

import numpy as np
import scipy  # `scipy.ndimage` is slow to import, and this way is loaded on first use

from focalis.core.waveforms.short_records import band_passed
from focalis.core.waveforms.window import VERTICAL

_NOISE_BLOCKS = 14  # the length over which energy is averaged to find the noise level
_WATER_LEVEL = 0.2  # of the noise energy, added so that the end of a lull does not look like an onset
_MIN_NOISE = 1e-9  # of the peak energy, which gives noise-free synthetics a noise level


def running_mean(values: np.ndarray, length: int) -> np.ndarray:
    """Return the centred mean over `length` values along the last axis."""
    return scipy.ndimage.uniform_filter1d(values, length, axis=-1)


class OctaveEnergies:
    """The mean energy of a receiver's live channels in each octave and each block of samples.

    A gap in a channel is filled with the energy that precedes it, so that its end does not look like an onset.

    Args:
        samples: The band-passed samples, shape (channel, sample).
        valid: Which of them were recorded.
        corners: The band, as fractions of the sampling rate.
        block: The number of samples in a block.

    Attributes:
        block: The number of samples in a block.
        count: The number of blocks.
        vertical, horizontal: Masks of the live channels. Where either kind is missing, the other stands in for it.
        envelope: The energy of each block, averaged over octaves and channels, in units of the noise energy.
    """

    def __init__(self, samples: np.ndarray, valid: np.ndarray, corners: tuple[float, float], block: int) -> None:
        self.block, self.count = block, samples.shape[-1] // block
        shape = (3, self.count, block)
        is_recorded = np.asarray(valid[:, : self.count * block].reshape(shape).all(axis=-1))
        live = is_recorded.any(axis=1)
        edges = np.geomspace(*corners, max(1, round(np.log2(corners[1] / corners[0]))) + 1)
        octaves = np.array([band_passed(samples, valid, (low, high), order=2) for low, high in pairwise(edges)])
        energies = np.square(octaves[..., : self.count * block], dtype=float).reshape(-1, *shape).mean(axis=-1)[:, live]
        self._noise = np.empty((*energies.shape[:2], 1))
        for channel, recorded in enumerate(is_recorded[live]):
            self._noise[:, channel, 0] = _noise_energies(energies[:, channel, recorded])
            latest = np.maximum.accumulate(np.where(recorded, np.arange(self.count), -1))
            held = np.where(latest < 0, self._noise[:, channel], running_mean(energies[:, channel], 9)[:, latest - 4])
            energies[:, channel, ~recorded] = held[:, ~recorded]
        self._noise = np.maximum(self._noise, _MIN_NOISE * energies.max() + 1e-300)
        energies = energies / self._noise + _WATER_LEVEL
        self._sums = np.pad(energies, ((0, 0), (0, 0), (1, 0))).cumsum(axis=-1)
        self._independent_samples = 2 * block * np.diff(edges)  # in one block of each octave
        self._weights = np.sqrt(np.diff(edges)) / np.sqrt(np.diff(edges)).sum()
        is_vertical = np.flatnonzero(live) == VERTICAL
        self.vertical = is_vertical if is_vertical.any() else ~is_vertical
        self.horizontal = is_vertical if is_vertical.all() else ~is_vertical
        self.envelope = self._weights @ energies.mean(axis=1)
        blocks = samples[:, : self.count * block].reshape(shape).astype(float)
        self._covariance_sums = np.pad(np.einsum("akt,bkt->kab", blocks, blocks), ((1, 0), (0, 0), (0, 0))).cumsum(0)

    def _span(self, first: np.ndarray | int, stop: np.ndarray | int) -> tuple[np.ndarray, np.ndarray]:
        """Return the spans limited to the record, each at least one block long."""
        firsts = np.clip(np.atleast_1d(first), 0, self.count - 1)
        firsts, stops = np.broadcast_arrays(firsts, np.clip(stop, firsts + 1, self.count))
        return firsts, stops

    def _means(self, first: np.ndarray | int, stop: np.ndarray | int) -> np.ndarray:
        first, stop = self._span(first, stop)
        return np.maximum(self._sums[..., stop] - self._sums[..., first], 0) / (stop - first) + 1e-6

    def rise(self, before: int, after: int, earliest: int = 0) -> np.ndarray:
        """Return the log-likelihood ratio L at the start of each block, shape (live channel, block).

        It compares the `after` blocks that follow with the `before` blocks that precede, but none before `earliest`.
        """
        at = np.arange(self.count)
        return self.rise_between(np.maximum(at - before, earliest), at, at + after)

    def rise_between(self, start: np.ndarray, at: np.ndarray, end: np.ndarray) -> np.ndarray:
        """Return L for each change at a block `at` in the span from `start` to `end`, shape (live channel, change)."""
        spans = self._span(start, at), self._span(at, end)
        (n1, e1), (n2, e2) = ((stop - first, self._means(first, stop)) for first, stop in spans)
        ratios = (n1 + n2) * np.log((n1 * e1 + n2 * e2) / (n1 + n2)) - n1 * np.log(e1) - n2 * np.log(e2)
        return np.einsum("o,oct->ct", self._independent_samples / 2, np.maximum(ratios, 0) * (e2 > e1))

    def log_snr(
        self, first: np.ndarray | int, stop: np.ndarray | int, channels: np.ndarray | None = None
    ) -> np.ndarray:
        """Return the logarithm of the mean energy in each span of blocks, in units of the noise energy."""
        means = self._means(first, stop)
        return np.log(self._weights @ (means if channels is None else means[:, channels]).mean(axis=1))

    def log_horizontal_energy(self, first: np.ndarray | int, stop: np.ndarray | int) -> np.ndarray:
        """Return the logarithm of the horizontals' mean energy in each span of blocks, in the records' own unit."""
        return np.log((self._means(first, stop) * self._noise)[:, self.horizontal].sum(axis=(0, 1)))

    def covariances(self, first: np.ndarray | int, stop: np.ndarray | int) -> np.ndarray:
        """Return the channels' covariance matrix in each span of blocks, with unit norm, shape (span, 3, 3)."""
        first, stop = self._span(first, stop)
        sums = self._covariance_sums[stop] - self._covariance_sums[first]
        return sums / (np.linalg.norm(sums, axis=(1, 2), keepdims=True) + 1e-300)


def _noise_energies(energies: np.ndarray) -> np.ndarray:
    """Return the noise energy in each octave of one channel, given its energies with the shape (octave, block).

    It is a low quantile of the energy. Where the event fills nearly all of the record, the start limits it.
    """
    quantile = np.quantile(running_mean(energies, _NOISE_BLOCKS), 0.15, axis=-1)
    return np.minimum(quantile, 4 * np.median(energies[:, : _NOISE_BLOCKS + 3], axis=-1))
