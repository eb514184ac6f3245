"""The search grid, which is the volume in which events are sought, and values sampled on a regular grid."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from focalis.core.survey.ground import UNKNOWN_GROUND, Ground

if TYPE_CHECKING:
    from scipy.spatial import KDTree

_FLOOR_NODES = 201


def mesh(north_m: np.ndarray, east_m: np.ndarray, depth_m: np.ndarray) -> np.ndarray:
    """Return the nodes of the grid with these axes, as (north, east, depth) rows with depth varying fastest."""
    rows = np.empty((len(north_m), len(east_m), len(depth_m), 3), np.result_type(north_m, east_m, depth_m))
    rows[..., 0], rows[..., 1], rows[..., 2] = north_m[:, None, None], east_m[:, None], depth_m
    return rows.reshape(-1, 3)


@dataclass(frozen=True, eq=False)
class Grid:
    """A box from `low_m` to `high_m`, each (north, east, depth), with nodes `spacing_m` apart.

    The part of the box that is surely above the `ground` does not belong to the grid.
    """

    low_m: np.ndarray
    high_m: np.ndarray
    spacing_m: float
    ground: Ground = UNKNOWN_GROUND

    @property
    def size_m(self) -> np.ndarray:
        """The extent of the box along north, east and depth."""
        return self.high_m - self.low_m

    @property
    def centre_m(self) -> np.ndarray:
        return (self.low_m + self.high_m) / 2

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of nodes along north, east and depth."""
        return tuple(int(size / self.spacing_m + 1e-9) + 1 for size in self.size_m)

    def nodes(self) -> np.ndarray:
        """Return every node that is not in the air as a (north, east, depth) row."""
        axes = (low + self.spacing_m * np.arange(n) for low, n in zip(self.low_m, self.shape, strict=True))
        nodes_m = mesh(*axes)
        underground = self.clip(nodes_m)[:, 2] <= nodes_m[:, 2]
        if self.ground.topography:
            underground &= self.ground.lowered(nodes_m)[:, 2] <= nodes_m[:, 2]
        return nodes_m[underground] if underground.any() else nodes_m

    def sample(self, count: int = 3) -> np.ndarray:
        """Return a coarse sample of the box as (north, east, depth) rows: `count` along each axis, with the corners."""
        return mesh(*np.linspace(self.low_m, self.high_m, count).T)

    def clip(self, positions_m: np.ndarray) -> np.ndarray:
        """Return the positions, with those outside the box moved into it, and those in the air down to the ground."""
        clipped_m = self.ground.lowered(self.clip_to_box(positions_m))
        if self.ground.topography and (is_over_valley := clipped_m[..., 2] > self.high_m[2]).any() and self._floor:
            # The box has no rock under these, so they move sideways to where it has.
            clipped_m[is_over_valley] = self._floor.data[self._floor.query(clipped_m[is_over_valley])[1]]
        return np.minimum(clipped_m, self.high_m)

    @cached_property
    def _floor(self) -> "KDTree | None":
        """The points of the box's bottom face that are in rock, or None if there are none."""
        from scipy.spatial import KDTree  # slow to import

        north_m, east_m, depth_m = np.linspace(self.low_m, self.high_m, _FLOOR_NODES).T
        points_m = mesh(north_m, east_m, depth_m[-1:])
        is_in_rock = points_m[:, 2] >= self.ground.min_depth_m(points_m)
        return KDTree(points_m[is_in_rock]) if is_in_rock.any() else None

    def part(self, low_m: np.ndarray, high_m: np.ndarray) -> "Grid":
        """Return the part of this grid that lies between two corners."""
        return replace(self, low_m=self.clip_to_box(low_m), high_m=self.clip_to_box(high_m))

    def clip_to_box(self, positions_m: np.ndarray) -> np.ndarray:
        """Return the positions, with those outside the box moved to the nearest point of it."""
        return np.minimum(np.maximum(positions_m, self.low_m), self.high_m)

    def axes_within(self, low_m: np.ndarray, high_m: np.ndarray, count: int) -> tuple[np.ndarray, ...]:
        """Return the north, east and depth axes of a small grid from `low_m` to `high_m`, cut to lie inside this grid.

        Each axis has `count` nodes, or one node if no width is left along it.
        """
        part = self.part(low_m, high_m)
        return tuple(np.unique(axis) for axis in np.linspace(part.low_m, part.high_m, count).T)

    def on_edge(self, position_m: np.ndarray) -> bool:
        """Return whether a position is within 5% of a spacing of a face of the box, or of the air above the ground.

        Axes of no width do not count.
        """
        margin_m = np.minimum(position_m - self.low_m, self.high_m - position_m)
        if position_m[2] < self.ground.valley_depth_m + self.spacing_m:
            margin_m[2] = min(margin_m[2], position_m[2] - self.ground.min_depth_m(position_m))
        return bool(np.any((margin_m < 0.05 * self.spacing_m) & (self.size_m > 0)))


@dataclass(frozen=True, eq=False)
class Volume:
    """A scalar field on a regular grid: `values` (north, east, depth) at the nodes along the three `axes_m`."""

    axes_m: tuple[np.ndarray, ...]
    values: np.ndarray

    @classmethod
    def from_function(
        cls, low_m: np.ndarray, high_m: np.ndarray, count: int, function: Callable[[np.ndarray], np.ndarray]
    ) -> "Volume":
        """Sample a function of (north, east, depth) rows at `count` nodes along each axis of a box."""
        axes_m = tuple(np.linspace(low_m, high_m, count).T)
        return cls(axes_m, function(mesh(*axes_m)).reshape((count,) * 3))
