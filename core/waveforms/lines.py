"""Suppression of the narrow spectral lines that pumps and other machines put into the records.

A line is where a channel's noise spectrum stands far above its own running median. There the records are turned down
to that median. A line is so narrow that this takes almost nothing from a short arrival.
"""

import numpy as np
from scipy import fft, ndimage

_PERIODS_PER_BLOCK = 300  # the length of the blocks whose spectra are taken, in dominant periods of the arrivals
_MIN_BLOCKS, _MAX_BLOCKS = 7, 15
_BACKGROUND_BINS = 25
_MIN_CONTRAST = 6.0  # the power of a line over that beside it, which noise alone rarely reaches


def line_suppression(samples: np.ndarray, valid: np.ndarray, period: float, size: int) -> np.ndarray | None:
    """Return the gains that suppress each channel's lines, or None if there are none or the records are too short.

    `samples` and `valid` are (receiver, channel, sample), and `period` is the arrivals' dominant period in samples. The
    gains are (receiver, channel, frequency), at the frequencies of a real Fourier transform of `size` samples.
    """
    length = fft.next_fast_len(round(_PERIODS_PER_BLOCK * period), real=True)
    starts = np.arange(0, samples.shape[-1] - length + 1, length // 2)
    starts = starts[valid[..., starts].any(axis=(0, 1)) & valid[..., starts + length - 1].any(axis=(0, 1))]
    if len(starts) < _MIN_BLOCKS:
        return None
    starts = starts[:: -(-len(starts) // _MAX_BLOCKS)]
    blocks = np.stack([samples[..., start : start + length] for start in starts], axis=-1)
    # The median over blocks leaves the events out. A line shows on all of a sensor's channels, so they are pooled.
    power = np.median(np.abs(fft.rfft(blocks * np.hanning(length).astype("f4")[:, None], axis=2)) ** 2, axis=-1)
    background = np.array(
        [ndimage.median_filter(row, _BACKGROUND_BINS, mode="nearest") for row in power.reshape(-1, power.shape[-1])]
    )
    contrast = power / np.maximum(background.reshape(power.shape), 1e-6 * power.max() + 1e-30)
    is_line = ndimage.maximum_filter1d(
        contrast.sum(axis=1, keepdims=True) / np.maximum(power.any(axis=-1).sum(axis=1), 1)[:, None, None]
        > _MIN_CONTRAST,
        5,
        axis=-1,
    )
    if not is_line.any():
        return None
    gains = np.where(is_line, np.maximum(ndimage.maximum_filter1d(contrast, 3, axis=-1), 1) ** -0.5, 1).astype("f4")
    places = np.arange(size // 2 + 1) * (length / size)
    return np.array(
        [np.interp(places, np.arange(len(row)), row) for row in gains.reshape(-1, gains.shape[-1])], "f4"
    ).reshape(*gains.shape[:2], -1)
