"""A surface whose depth varies from place to place: the ground, or a horizon."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from focalis.core.arrays import interpolate_on_grid
from focalis.core.reprs import summary_repr

_SKYLINE_NODES = 151


@dataclass(frozen=True, eq=False)
class Surface:
    """Depths on a rectilinear map grid, linear between the nodes and constant beyond the outer ones.

    Attributes:
        axes_m: The nodes' rising coordinates along north and east.
        depths_m: The depths, positive down, as (north, east).
    """

    axes_m: tuple[np.ndarray, ...]
    depths_m: np.ndarray

    __repr__ = summary_repr

    @cached_property
    def content_digest(self) -> str:
        """A hash of the axes and the depths."""
        return hashlib.sha256(b"".join(one.tobytes() for one in (*self.axes_m, self.depths_m))).hexdigest()

    def depth_m(self, positions_m: np.ndarray) -> np.ndarray:
        """Return the surface's depth above or below each position, whose last axis begins (north, east)."""
        return interpolate_on_grid(self.axes_m, self.depths_m, positions_m)

    def skyline_m(self, across: int, low_m: np.ndarray, high_m: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the outline, seen from the side, of the part between two corners that begin (north, east).

        It is the coordinates along the axis `across`, which is 0 for north and 1 for east, and the least and the
        greatest depth at each.
        """
        axes_m = np.linspace(low_m[:2], high_m[:2], _SKYLINE_NODES).T
        depths_m = self.depth_m(np.stack(np.meshgrid(*axes_m, indexing="ij"), axis=-1))
        return axes_m[across], depths_m.min(axis=1 - across), depths_m.max(axis=1 - across)
