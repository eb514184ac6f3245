"""What a magnitude method returns, and how the methods treat clipped stations."""

from dataclasses import dataclass

import numpy as np

from focalis.core.catalog.amplitude import Amplitude
from focalis.core.catalog.flags import QcFlag
from focalis.core.catalog.magnitude import Magnitude


@dataclass(frozen=True)
class Measurement:
    """What one method has measured of one event.

    Attributes:
        magnitude: The magnitude with its station values, or None if the method could give none.
        flags: The weaknesses of that magnitude.
        amplitudes: The amplitudes that the method has read from the records.
    """

    magnitude: Magnitude | None = None
    flags: tuple[QcFlag, ...] = ()
    amplitudes: tuple[Amplitude, ...] = ()


def without_low_clipped(values: np.ndarray, is_clipped: np.ndarray) -> np.ndarray:
    """Return a mask of the station magnitudes to average.

    A clipped station gives a lower limit, which is of use only if it exceeds the median of the unclipped stations.
    """
    if is_clipped.all() or not is_clipped.any():
        return np.ones(len(values), bool)
    return np.asarray(~is_clipped | (values > np.median(values[~is_clipped])))
