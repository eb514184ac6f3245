"""The mesh on which one receiver's travel times are solved.

Its columns are vertical, and its levels follow the ground and each strong jump of the velocity. So no cell holds air or
straddles an interface, and a head wave runs along a level. Where a layer pinches out, its levels close up. The cells
are small at the receiver and beside a jump, where wavefronts are most curved, and grow to the full spacing. Beyond the
box that holds the receiver and the sources they grow quickly, which makes room for diving rays at little cost.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from focalis.core.arrays import interpolate_on_grid
from focalis.core.earth.model import EarthModel
from focalis.kernels import mesh_tables

_FINEST_SHARE = 0.1  # of the spacing, at the receiver
_GROWTH = 0.1  # of a cell's size with its distance from the receiver
_OUTER_GROWTH = 0.45  # and with its distance from the box
_MARGIN_SHARE = 0.5  # of the box's diagonal, by which the mesh reaches beyond it
_VERTICAL_SHARE = 0.6  # of the horizontal spacing. Velocities change fastest with depth
_MIN_JUMP = 0.005  # in the logarithm of a velocity, for a level to follow it
_MAX_BREAKS = 32
_JUMP_REFINEMENT = 10.0  # beside a jump, levels are closer by one plus this times its size
_JUMP_GROWTH = 0.1
_MIN_THICKNESS_M = 1e-5
_MOUND_SLOPE = 0.1  # of the mound that carries a receiver which is above the gridded ground


@dataclass(frozen=True, eq=False)
class Mesh:
    """Nodes in columns, with all coordinates in metres from the receiver.

    Attributes:
        receiver_m: The receiver's (north, east, depth) in the survey's frame.
        north_m: The columns' north coordinates.
        east_m: Their east coordinates.
        surfaces_m: The depths of the top, of the jumps of the velocity and of the bottom, as (north, east, surface).
        places: The place of each level among the surfaces. 2.25 is a quarter of the way from the third to the fourth.
        receiver_level: The level that the receiver is on.
    """

    receiver_m: np.ndarray
    north_m: np.ndarray
    east_m: np.ndarray
    surfaces_m: np.ndarray
    places: np.ndarray
    receiver_level: int

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.north_m), len(self.east_m), len(self.places)

    @property
    def receiver_column(self) -> tuple[int, int]:
        return int(np.searchsorted(self.north_m, 0)), int(np.searchsorted(self.east_m, 0))

    @property
    def is_break(self) -> np.ndarray:
        """Whether each level is one of the surfaces."""
        return self.places % 1 == 0

    def depths_m(self) -> np.ndarray:
        """Return the nodes' depths as (north, east, level). They rise strictly, even where a layer has pinched out."""
        above = np.minimum(self.places.astype(int), self.surfaces_m.shape[2] - 2)
        depths_m = self.surfaces_m[..., above] + (self.places - above) * np.diff(self.surfaces_m)[..., above]
        return np.ascontiguousarray(depths_m + _MIN_THICKNESS_M * (np.arange(len(above)) - self.receiver_level))

    def slownesses_s_m(self, earth: EarthModel, depths_m: np.ndarray) -> np.ndarray:
        """Return the slownesses at the nodes, as (phase, north, east, level, just above or just below)."""
        columns_m = _columns(self.north_m, self.east_m, self.receiver_m).reshape(-1, 3)
        grid_depths_m, gridded = np.array([0.0, 1.0]), np.full((len(columns_m), 2, 2), np.nan)
        if grid := earth.velocity_grid:
            grid_depths_m = grid.axes_m[2].astype(float)
            gridded = interpolate_on_grid(grid.axes_m[:2], grid.velocities_m_s, columns_m)
            columns_m[:, 2] = grid_depths_m[0]
            gridded[~grid.reaches(columns_m)] = np.nan
            if len(grid_depths_m) == 1:
                grid_depths_m, gridded = np.array([-1e9, 1e9]), np.repeat(gridded, 2, axis=1)
        return mesh_tables.node_slownesses(
            depths_m.reshape(len(columns_m), -1) + self.receiver_m[2],
            self.is_break,
            _layer_tops_m(earth, columns_m),
            np.array([(layer.vp_m_s, layer.vs_m_s) for layer in earth.layers], float),
            grid_depths_m,
            gridded,
        ).reshape(2, *self.shape, 2)


def mesh_for(earth: EarthModel, receiver_m: np.ndarray, box_m: np.ndarray, spacing_m: float) -> Mesh:
    """Return the mesh for sources in a box, which is (low or high, axis), with cells of at most that width in it."""
    low_m, high_m = np.minimum(box_m[0] - receiver_m, 0), np.maximum(box_m[1] - receiver_m, 0)
    margin_m = _MARGIN_SHARE * float(np.linalg.norm(high_m - low_m)) + spacing_m
    north_m, east_m = (_axis(low, high, margin_m, spacing_m) for low, high in zip(low_m[:2], high_m[:2], strict=True))
    columns_m = _columns(north_m, east_m, receiver_m)
    top_m = np.full(columns_m.shape[:2], low_m[2] - margin_m)
    own = int(np.searchsorted(north_m, 0)), int(np.searchsorted(east_m, 0))
    if earth.topography:
        ground_m = earth.topography.depth_m(columns_m) - receiver_m[2]
        mound_m = np.maximum(ground_m[own] - _MOUND_SLOPE * np.hypot(north_m[:, None], east_m), 0)
        top_m = np.maximum(top_m, ground_m - mound_m)
    bottom_m = np.maximum(high_m[2] + margin_m, top_m + spacing_m)
    inside = np.ix_(*((axis >= low_m[n]) & (axis <= high_m[n]) for n, axis in enumerate((north_m, east_m))))
    jumps_m = _jumps_m(earth, columns_m, inside) - receiver_m[2]
    jumps_m = np.clip(np.sort(jumps_m), top_m[..., None], bottom_m[..., None])
    surfaces_m = np.concatenate([top_m[..., None], jumps_m, bottom_m[..., None]], axis=-1)
    surfaces_m = surfaces_m[..., np.append(True, np.diff(surfaces_m).max(axis=(0, 1)) > 0)]
    sampled_m = surfaces_m[inside][::3, ::3].reshape(-1, surfaces_m.shape[2])
    jumps = np.pad(_jump_sizes(earth, columns_m[inside], surfaces_m[inside][..., 1:-1] + receiver_m[2]), 1)
    places, level = _levels(surfaces_m[own], sampled_m, jumps, (low_m[2], high_m[2]), _VERTICAL_SHARE * spacing_m)
    return Mesh(receiver_m, north_m, east_m, surfaces_m, places, level)


def _columns(north_m: np.ndarray, east_m: np.ndarray, receiver_m: np.ndarray) -> np.ndarray:
    return np.stack(np.broadcast_arrays(north_m[:, None], east_m, 0.0), axis=-1) + receiver_m


def _layer_tops_m(earth: EarthModel, columns_m: np.ndarray) -> np.ndarray:
    """Return the layers' tops as (…, layer). A layer that a lower one cuts off has that one's top."""
    tops_m = np.tile(np.array([layer.top_m for layer in earth.layers], float), (*columns_m.shape[:-1], 1))
    for number, horizon in earth.horizons.items():
        tops_m[..., number] = horizon.depth_m(columns_m)
    return np.ascontiguousarray(np.minimum.accumulate(tops_m[..., ::-1], axis=-1)[..., ::-1])


def _jumps_m(earth: EarthModel, columns_m: np.ndarray, inside: tuple[np.ndarray, ...]) -> np.ndarray:
    """Return the depths of the surfaces across which the velocity jumps most inside the box, as (north, east, jump)."""
    depths_m = _layer_tops_m(earth, columns_m)[..., 1:]
    if (grid := earth.velocity_grid) and len(grid.axes_m[2]) > 1:
        depths_m = np.concatenate([depths_m, np.tile(grid.axes_m[2][[0, -1]], (*depths_m.shape[:2], 1))], axis=-1)
    jumps = _jump_sizes(earth, columns_m[inside], depths_m[inside])
    strongest = np.argsort(-jumps, kind="stable")[:_MAX_BREAKS]
    return depths_m[..., strongest[jumps[strongest] > _MIN_JUMP]]


def _jump_sizes(earth: EarthModel, columns_m: np.ndarray, depths_m: np.ndarray) -> np.ndarray:
    """Return the greatest change in the logarithm of a velocity across each of some (north, east, surface) depths."""
    sides_m = np.tile(columns_m[::4, ::4, None, None], (depths_m.shape[2], 2, 1))
    sides_m[..., 2] = depths_m[::4, ::4, :, None] + [-mesh_tables.SIDE_M, mesh_tables.SIDE_M]
    return np.abs(np.diff(np.log(earth.velocities_m_s(sides_m)), axis=3)).max(axis=(0, 1, 3, 4), initial=0)


def _cell_size_m(at_m: np.ndarray, low_m: float, high_m: float, spacing_m: float) -> np.ndarray:
    """Return the size of the cells at coordinates along an axis on which the box is from `low_m` to `high_m`."""
    beyond_m = np.maximum(np.maximum(low_m - at_m, at_m - high_m), 0)
    near_m = _FINEST_SHARE * spacing_m + _GROWTH * np.abs(at_m)
    return np.minimum(near_m, spacing_m) + _OUTER_GROWTH * np.maximum(beyond_m - _FINEST_SHARE * spacing_m, 0)


def _spread(places: np.ndarray, densities: np.ndarray) -> np.ndarray:
    """Return nodes from the first of `places` to the last, with about that number of cells in a unit at each."""
    counts = np.append(0, np.cumsum(np.diff(places) * (densities[1:] + densities[:-1] + 1e-12) / 2))
    return np.interp(np.linspace(0, counts[-1], max(int(np.ceil(counts[-1])), 1) + 1), counts, places)


def _axis(low_m: float, high_m: float, margin_m: float, spacing_m: float) -> np.ndarray:
    sides_m = [np.linspace(0, 1, 400) ** 2 * end_m for end_m in (low_m - margin_m, high_m + margin_m)]
    before_m, after_m = (_spread(np.abs(one), 1 / _cell_size_m(one, low_m, high_m, spacing_m)) for one in sides_m)
    return np.concatenate([-before_m[:0:-1], after_m])


def _levels(
    own_m: np.ndarray, sampled_m: np.ndarray, jumps: np.ndarray, box_m: tuple[float, float], spacing_m: float
) -> tuple[np.ndarray, int]:
    """Return the levels' places among the surfaces, and the number of the receiver's level.

    `own_m` are the surfaces' depths in the receiver's column, and `sampled_m` (column, surface) those across the box.
    `jumps` are the sizes of the jumps at them, and `box_m` the depths of the box's top and bottom.
    """
    numbers = np.arange(len(own_m))
    nearest = np.abs(own_m) < mesh_tables.SIDE_M
    receiver = float(numbers[nearest][0] if nearest.any() else np.interp(0, own_m, numbers))
    places = [np.zeros(1)]
    for start, end in pairwise(np.union1d(numbers, receiver)):
        trial, above = np.linspace(start, end, 200), int(start)
        thickness_m = np.diff(np.vstack([own_m, sampled_m])[:, above : above + 2])
        depths_m = np.vstack([own_m, sampled_m])[:, above, None] + (trial - above) * thickness_m
        sizes_m = _cell_size_m(depths_m, *box_m, spacing_m)
        sizes_m[1:] = np.maximum(sizes_m[1:], spacing_m)  # only the receiver's own column needs finer cells
        for surface in (above, above + 1):
            beside_m = _JUMP_GROWTH * np.abs(trial - surface) * thickness_m
            beside_m += spacing_m / (1 + _JUMP_REFINEMENT * jumps[surface])
            sizes_m = np.where(sizes_m > spacing_m, sizes_m, np.minimum(sizes_m, beside_m))
        places.append(np.append(_spread(trial, (thickness_m / sizes_m).max(axis=0))[1:-1], end))
    joined = np.concatenate(places)
    return joined, int(np.searchsorted(joined, receiver))
