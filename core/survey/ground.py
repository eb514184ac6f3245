"""The ground surface, from the topography or as far as the receivers that stand on it reveal it.

Without topography, the height of the ground is known only at those receivers.
Elsewhere it is bounded: hillsides are rarely steeper than the angle of repose, so the ground is no higher than

    h(x) = min(H, min over i of (h_i + s |x − x_i|)),

where h_i is the height of the receiver at x_i, s is the steepest slope and H is the highest summit that is allowed for.
The bound is generous on purpose, so that it keeps a source in a hill between valley stations, or in the summit of a
volcano above the stations on its flanks. It is Focalis's own, and follows no paper.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from focalis.core.earth.surface import Surface

_MIN_SLOPE = 0.6  # about 31°. A steeper slope between two receivers replaces it
_MIN_SPACING_M = 1.0  # receivers that are closer together count as this far apart in a slope


@dataclass(frozen=True, eq=False)
class Ground:
    """What is known of the ground surface.

    Attributes:
        stations_m: The receivers that are on the ground, as (north, east, depth) rows. There may be none.
        summit_depth_m: The depth of the highest summit that is allowed for. It is −∞ if nothing is known.
        topography: The ground itself, if the project gives it. It then takes the place of the bound.
    """

    stations_m: np.ndarray
    summit_depth_m: float
    topography: Surface | None = None

    @cached_property
    def _slope(self) -> float:
        apart_m = self.stations_m[:, None] - self.stations_m
        slopes = apart_m[..., 2] / np.maximum(np.hypot(apart_m[..., 0], apart_m[..., 1]), _MIN_SPACING_M)
        return float(slopes.max(initial=_MIN_SLOPE))

    @cached_property
    def valley_depth_m(self) -> float:
        """The depth below which every position is underground."""
        if self.topography:
            return float(self.topography.depths_m.max())
        return float(self.stations_m[:, 2].max(initial=self.summit_depth_m))

    def min_depth_m(self, positions_m: np.ndarray) -> np.ndarray:
        """Return the depth of the highest that the ground can be, above or below each (north, east, ...) position."""
        if self.topography:
            return self.topography.depth_m(positions_m)
        north_m, east_m = positions_m[..., 0], positions_m[..., 1]
        depths_m = np.full(north_m.shape, self.summit_depth_m)
        if self.valley_depth_m > self.summit_depth_m:
            for north, east, depth in self.stations_m.tolist():
                depths_m = np.maximum(depths_m, depth - self._slope * np.hypot(north_m - north, east_m - east))
        return depths_m

    def likely_depth_m(self, positions_m: np.ndarray) -> np.ndarray:
        """Return the likeliest depth of the ground at each position, by inverse-distance weighting of the stations."""
        if self.topography or not len(self.stations_m):
            return self.min_depth_m(positions_m)
        squares_m2 = ((positions_m[..., None, :2] - self.stations_m[:, :2]) ** 2).sum(axis=-1)
        weights = (squares_m2 + _MIN_SPACING_M**2) ** -2.0
        return weights @ self.stations_m[:, 2] / weights.sum(axis=-1)

    def lowered(self, positions_m: np.ndarray) -> np.ndarray:
        """Return the (north, east, depth) positions, with those that are surely in the air moved straight down."""
        shallow = positions_m[..., 2] < self.valley_depth_m
        if not shallow.any():
            return positions_m
        lowered_m = np.array(positions_m, float)
        rows_m = lowered_m[shallow]
        rows_m[:, 2] = np.maximum(rows_m[:, 2], self.min_depth_m(rows_m))
        lowered_m[shallow] = rows_m
        return lowered_m


UNKNOWN_GROUND = Ground(np.empty((0, 3)), -np.inf)


def ground_through(stations_m: np.ndarray, model_top_m: float) -> Ground:
    """Return the ground on which receivers stand at `stations_m`, which are (north, east, depth) rows.

    Summits may rise above the highest station by as much as the stations' own relief, or to the top of the velocity
    model if that is higher. So the ground is flat if all the stations are at the top of the model.
    """
    depths_m = stations_m[:, 2]
    return Ground(stations_m, min(float(depths_m.min() - np.ptp(depths_m)), model_top_m))
