"""Recursive filtering, and the rise of energy that marks an onset. `core/detection/band_onsets.py` has the method."""

import numpy as np

from focalis.kernels.compile import exact_kernel

BEFORE_WINDOWS = 3  # the length of the average before an onset, in short windows
LONG_WINDOWS = 3  # the length of the long average after it
_MAX_LATE_ENERGY = 2.5  # a long average that exceeds the short one by more holds a later, stronger arrival


@exact_kernel
def filter_sections(samples: np.ndarray, sections: np.ndarray) -> np.ndarray:
    """Return the rows of `samples` passed through second-order sections, each given as (b0, b1, b2, a1, a2)."""
    filtered = samples.copy()
    for row in filtered:
        for section in range(len(sections)):
            b0, b1, b2, a1, a2 = sections[section]
            first = second = 0.0
            for k in range(len(row)):
                output = b0 * row[k] + first
                first = b1 * row[k] - a1 * output + second
                second = b2 * row[k] - a2 * output
                row[k] = output
    return filtered


@exact_kernel
def energy_rises(
    energy: np.ndarray, valid: np.ndarray, width: int, short_freedom: float, long_freedom: float
) -> np.ndarray:
    """Return ν (q − 1 − ln q) at each sample, for the ratio q of the mean energy after it to that before it.

    `energy` is in units of the noise's, and zero where `valid` is false. The result is the greater for two windows
    after the sample, `width` samples long and three times that, whose ν are `short_freedom` and `long_freedom`. It is
    0 where the energy does not rise, and −1 where too few samples were recorded.
    """
    length, half = len(energy), width // 2
    total, count = np.zeros(length + 1), np.zeros(length + 1, np.int32)
    for k in range(length):
        total[k + 1], count[k + 1] = total[k] + energy[k], count[k] + valid[k]
    rises = np.full(length, -1.0, np.float32)
    for k in range(length - width + 1):
        first = max(k - BEFORE_WINDOWS * width, 0)
        if count[k] - count[first] < half or count[k + width] - count[k] < width:
            continue
        before = max((total[k] - total[first]) / (count[k] - count[first]), 1.0)
        short = ((total[k + width] - total[k]) / width + (total[k + half] - total[k]) / half) / (2 * before)
        rises[k] = 0.0
        if short > 1:
            rises[k] = short_freedom * (short - 1 - np.log(short))
            long = (total[min(k + LONG_WINDOWS * width, length)] - total[k]) / (LONG_WINDOWS * width * before)
            if 1 < long < _MAX_LATE_ENERGY * short:
                long = min(long, short)
                rises[k] = max(rises[k], long_freedom * (long - 1 - np.log(long)))
    return rises
