"""Onset functions, which measure how significantly the energy of a receiver rises at each sample.

For the ratio q of the mean energy just after a sample to that just before it, twice the log-likelihood ratio of a rise
in variance is z² = ν (q − 1 − ln q), where ν is the number of independent values in the window after. The function is

    o(t) = ln(1 + max z² / 8),

which is below 0.5 in noise, and 1 to 5 at a clear onset. The maximum is over the sub-bands and over two lengths of the
window after. The energy before is never taken below that of the noise, so the end of a lull is no onset.

Where rays arrive nearly vertically, the P function is that of the vertical channel and the S function that of the
horizontals. Elsewhere both use all the live channels.
"""

from dataclasses import dataclass

import numpy as np

from focalis.core.threads import map_threads
from focalis.core.waveforms.sub_bands import energy_over_noise, sub_bands
from focalis.core.waveforms.window import VERTICAL, Window
from focalis.kernels.onsets import LONG_WINDOWS, energy_rises

_MAX_FREEDOM = 60.0  # real noise is never so steady that more values would measure its level better
_TAPER_FREEDOM = 0.8  # the short window weights its first half more, which leaves it this share of its values


@dataclass(frozen=True, eq=False)
class Onsets:
    """The onset functions of a window.

    Attributes:
        values: The onset functions, shape (receiver, P or S, sample). They are zero where `valid` is false.
        valid: Where enough samples were recorded before and after, with the same shape.
    """

    values: np.ndarray
    valid: np.ndarray


def phase_channels(is_live: np.ndarray, is_near_vertical: bool) -> list[np.ndarray]:
    """Return masks of the channels that show P and S, or a single mask if the same channels must serve for both."""
    is_vertical = np.arange(3) == VERTICAL
    separate = is_near_vertical and is_live[VERTICAL] and is_live.sum() > 1
    return [is_vertical, is_live & ~is_vertical] if separate else [is_live]


def mean_over_channels(energy: np.ndarray, valid: np.ndarray, channels: np.ndarray) -> np.ndarray:
    """Return the mean of `energy` (channel, sample) over those of the `channels` that have each sample."""
    return energy[channels].sum(axis=0) / np.maximum(valid[channels].sum(axis=0, dtype=np.float32), 1)


def onset_functions(window: Window, is_near_vertical: np.ndarray, band_hz: tuple[float, float]) -> Onsets:
    """Return the P and S onset functions of every receiver, from a causally filtered window.

    `is_near_vertical` marks the receivers that rays reach nearly vertically.
    """
    shape = (len(window.samples), 2, window.length)
    onsets = Onsets(np.zeros(shape, np.float32), np.zeros(shape, bool))

    def fill(receiver: int) -> None:
        if not len(recorded := np.flatnonzero(window.valid[receiver].any(axis=0))):
            return
        span = slice(recorded[0], recorded[-1] + 1)
        valid = window.valid[receiver, :, span]
        groups = phase_channels(np.asarray(valid.any(axis=1)), is_near_vertical[receiver])
        rises = np.full((len(groups), valid.shape[1]), -1, np.float32)
        for band in sub_bands(band_hz, window.rate_hz):
            energy = energy_over_noise(band.filtered(window.samples[receiver, :, span]), valid, band)
            for row, channels in zip(rises, groups, strict=True):
                freedoms = np.array([_TAPER_FREEDOM, LONG_WINDOWS]) * band.freedom * channels.sum()
                short, long = 1 / (1 / freedoms + 1 / _MAX_FREEDOM)
                mean = mean_over_channels(energy, valid, channels)
                own = energy_rises(mean, valid[channels].any(axis=0), band.width, short, long)[band.delay :]
                np.maximum(row[: len(own)], own, out=row[: len(own)])
        onsets.valid[receiver, :, span] = rises >= 0
        onsets.values[receiver, :, span] = np.log1p(np.maximum(rises, 0) / 8)

    map_threads(fill, range(shape[0]))
    return onsets
