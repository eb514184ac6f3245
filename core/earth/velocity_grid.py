"""P and S velocities on a 3D grid, such as tomography gives."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from focalis.core.arrays import interpolate_on_grid
from focalis.core.reprs import summary_repr


@dataclass(frozen=True, eq=False)
class VelocityGrid:
    """Velocities at the nodes of a rectilinear grid. They are linear between the nodes.

    Attributes:
        axes_m: The nodes' rising coordinates along north, east and depth. An axis along which nothing varies has one.
        velocities_m_s: The velocities, as (north, east, depth, P or S).
    """

    axes_m: tuple[np.ndarray, ...]
    velocities_m_s: np.ndarray

    __repr__ = summary_repr

    @cached_property
    def content_digest(self) -> str:
        """A hash of the axes and the velocities."""
        return hashlib.sha256(b"".join(one.tobytes() for one in (*self.axes_m, self.velocities_m_s))).hexdigest()

    def reaches(self, positions_m: np.ndarray) -> np.ndarray:
        """Return which (north, east, depth) positions are inside the grid. An axis of one node has no ends."""
        is_inside = np.ones(positions_m.shape[:-1], bool)
        for axis_m, along_m in zip(self.axes_m, np.moveaxis(positions_m, -1, 0), strict=True):
            if len(axis_m) > 1:
                is_inside &= (along_m >= axis_m[0]) & (along_m <= axis_m[-1])
        return is_inside

    def at(self, positions_m: np.ndarray) -> np.ndarray:
        """Return the velocities at (north, east, depth) positions, as (…, P or S)."""
        return interpolate_on_grid(self.axes_m, self.velocities_m_s, positions_m)
