"""Causally filtered traces divided by their noise levels, which are the input for picking onsets."""

import numpy as np

from focalis.core.arrays import background_rms
from focalis.core.waveforms.filters import noise_levels
from focalis.core.waveforms.window import VERTICAL, Window

_ALL_CHANNELS = np.ones(3, bool)


class NormalisedTraces:
    """A causally filtered window divided by each channel's noise level, which down-weights noisy channels.

    Attributes:
        unfiltered: The same records before the filter, on which first motions are read.
        band_hz: The band of the filter.
        steep_incidence: For each receiver, whether rays reach it nearly vertically. There P is picked on the vertical
            and S on the horizontals. Elsewhere both phases are picked on all three components.
        levels: The noise standard deviations, shape (receiver, channel), measured from the window unless given. A
            channel with no samples has 0.
        samples: The normalised samples, shape (receiver, channel, sample).
    """

    def __init__(
        self,
        window: Window,
        unfiltered: Window,
        band_hz: tuple[float, float],
        steep_incidence: np.ndarray,
        levels: np.ndarray | None = None,
    ) -> None:
        self.unfiltered, self.band_hz = unfiltered, band_hz
        self.window, self.rate_hz, self.steep_incidence = window, window.rate_hz, steep_incidence
        self.levels = noise_levels(window.samples, window.valid) if levels is None else levels
        self.samples = window.samples / np.where(self.levels > 0, self.levels, np.inf)[..., None].astype("f4")

    def channels(self, receiver: int, phase: int) -> np.ndarray:
        """Return a mask of the receiver's three channels on which to pick a phase (0 for P, 1 for S).

        If none of the preferred channels is live, all the live ones are used.
        """
        live = self.levels[receiver] > 0
        preferred = (np.arange(3) == VERTICAL) ^ bool(phase) if self.steep_incidence[receiver] else _ALL_CHANNELS
        return preferred & live if (preferred & live).any() else live

    def energy(self, receiver: int, phase: int, first: int = 0, last: int | None = None) -> np.ndarray:
        """Return the squared samples from `first` to `last`, averaged over the channels used for the phase."""
        channels = self.channels(receiver, phase)
        return (self.samples[receiver, channels, first:last].astype(float) ** 2).sum(axis=0) / max(channels.sum(), 1)


def background_noise_levels(window: Window) -> np.ndarray:
    """Return each channel's noise RMS, shape (receiver, channel), for a triggered record that is mostly event."""
    levels = np.zeros(window.valid.shape[:2])
    for channel in zip(*np.nonzero(window.valid.sum(axis=-1) >= 20), strict=True):
        levels[channel] = background_rms(window.samples[channel][window.valid[channel]])
    return levels
