"""Where a survey lies, which decides how much of a large model or elevation tile is worth reading."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from focalis.core.arrays import interpolate_on_grid
from focalis.core.io.tables.positions import CoordinateReference

# From (north, east) in the project's metres to a file's own coordinates, as two arrays of the same shape.
Projection = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]

_MIN_SIZE_M = 200.0
_PROJECTED_NODES = 65  # a projection is smooth, so between this many nodes along each axis it is interpolated


@dataclass(frozen=True, eq=False)
class Site:
    """The receivers of a survey, the volume that is searched, and their coordinate reference.

    Attributes:
        reference: The coordinate reference, which also collects the readers' notes.
        receivers_m: The receivers, as (north, east, depth) rows.
        others_m: The corners of the search grid and the shots, likewise. There may be none.
    """

    reference: CoordinateReference
    receivers_m: np.ndarray
    others_m: np.ndarray

    @cached_property
    def box_m(self) -> np.ndarray:
        """The lowest and the highest (north, east, depth) of the receivers, the search grid and the shots."""
        points_m = np.vstack([self.receivers_m, self.others_m])
        return np.array([points_m.min(axis=0), points_m.max(axis=0)])

    @property
    def size_m(self) -> float:
        """The longest side of that box."""
        return max(float(np.ptp(self.box_m, axis=0).max()), _MIN_SIZE_M)

    @cached_property
    def area_m(self) -> np.ndarray:
        """The lowest and the highest (north, east) of the area that is read: the receivers', with a margin.

        The margin doubles until it holds the box. So most changes of the search grid leave the earth model as it was,
        and with it a calibration.
        """
        low_m, high_m = self.receivers_m.min(axis=0), self.receivers_m.max(axis=0)
        needed_m = max((low_m - self.box_m[0])[:2].max(), (self.box_m[1] - high_m)[:2].max())
        margin_m = max(float((high_m - low_m).max()), _MIN_SIZE_M) / 2
        while margin_m < 1.1 * needed_m:
            margin_m *= 2
        return np.array([low_m[:2] - margin_m, high_m[:2] + margin_m])

    @property
    def map_sample_m(self) -> np.ndarray:
        """The receivers, and then a coarse lattice over the box, as (north, east) rows."""
        lattice_m = map_nodes(tuple(np.linspace(low, high, 15) for low, high in self.box_m.T[:2]))
        return np.vstack([self.receivers_m[:, :2], lattice_m.reshape(-1, 2)])

    @property
    def extent_text(self) -> str:
        """Where the survey is, as a phrase for a message."""
        return extent_text(self.box_m[:, :2])

    def note(self, sentence: str) -> None:
        """Tell the user what a reader had to assume."""
        self.reference.notes.append(sentence)


def extent_text(corners_m: np.ndarray) -> str:
    """Describe the box between the lowest and the highest (north, east) or (north, east, depth)."""
    named = list(zip(("north", "east", "depth"), corners_m.T, strict=False))
    return ", ".join(f"{name} {low:,.0f} to {high:,.0f} m" for name, (low, high) in [named[1], named[0], *named[2:]])


def even_axes(corners_m: np.ndarray, spacing_m: float, max_nodes: int) -> tuple[np.ndarray, ...]:
    """Return north and east axes between two corners, with that spacing or with at most `max_nodes` nodes."""
    spacing_m = max(spacing_m, np.ptp(corners_m, axis=0).max() / (max_nodes - 1))
    return tuple(np.linspace(low, high, max(round((high - low) / spacing_m), 1) + 1) for low, high in corners_m.T)


def map_nodes(axes_m: tuple[np.ndarray, ...]) -> np.ndarray:
    """Return the nodes of a map grid, as (north, east, 2)."""
    return np.stack(np.meshgrid(*axes_m, indexing="ij"), axis=-1)


def projected_nodes(axes_m: tuple[np.ndarray, ...], projection: Projection) -> np.ndarray:
    """Return a file's own coordinates at the nodes of a map grid, as (north, east, 2)."""
    coarse_m = tuple(np.linspace(axis_m[0], axis_m[-1], _PROJECTED_NODES) for axis_m in axes_m)
    own = np.stack(projection(*np.meshgrid(*coarse_m, indexing="ij")), axis=-1)
    along_north = interpolate_on_grid(coarse_m[:1], own, axes_m[0][:, None])
    return interpolate_on_grid(coarse_m[1:], along_north.swapaxes(0, 1), axes_m[1][:, None]).swapaxes(0, 1)
