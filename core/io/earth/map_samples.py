"""The values of a file on a map grid over the survey, before the gaps in them are filled."""

from dataclasses import dataclass

import numpy as np

from focalis.core.arrays import interpolate_on_grid

MAX_NODES = 513  # along each axis, which is finer than any table of travel times
_NO_DATA = (-9999.0, -32767.0, -32768.0, -99999.0, -999.25)  # usual marks, which files often fail to declare


@dataclass(frozen=True, eq=False)
class MapSamples:
    """Values at the nodes of a map grid.

    Attributes:
        axes_m: The nodes' rising coordinates along north and east.
        values: The values in metres, as (north, east). NaN where the file has none.
        extent_text: Where the file's data lie, as a phrase for a message.
    """

    axes_m: tuple[np.ndarray, ...]
    values: np.ndarray
    extent_text: str

    def covers(self, positions_m: np.ndarray) -> np.ndarray:
        """Return whether the file has values at each (north, east, …) row, or within a node of it."""
        is_covered = interpolate_on_grid(self.axes_m, np.isfinite(self.values), positions_m) > 0
        for axis_m, along_m in zip(self.axes_m, positions_m.T, strict=False):
            is_covered &= (along_m >= 2 * axis_m[0] - axis_m[1]) & (along_m <= 2 * axis_m[-1] - axis_m[-2])
        return is_covered


def is_no_data(values: np.ndarray) -> np.ndarray:
    """Return which stored values are marks for a missing one."""
    return np.isin(values, _NO_DATA) | ~(np.abs(values) < 1e6)


def interpolate_known(axes: tuple[np.ndarray, ...], values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Interpolate the values that are not NaN. The result is NaN mostly among NaN, and half a cell beyond the grid."""
    is_known = np.isfinite(values)
    totals = interpolate_on_grid(axes, np.stack([np.where(is_known, values, 0), is_known], axis=-1), places)
    is_inside = totals[..., 1] >= 0.5
    for axis, along in zip(axes, np.moveaxis(places, -1, 0), strict=True):
        half = np.ptp(axis) / max(len(axis) - 1, 1) / 2
        is_inside &= (along >= axis[0] - half) & (along <= axis[-1] + half)
    return np.where(is_inside, totals[..., 0] / np.maximum(totals[..., 1], 0.5), np.nan)
