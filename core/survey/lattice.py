"""Nodes for a coarse pass: as far apart as the statistic allows, axis by axis and place by place."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from focalis.core.survey.grid import Grid, mesh

_BLOCKS_ALONG_AXIS = 4
_CELLS_TO_A_BLOCK = 6


@dataclass(frozen=True, eq=False)
class Lattice:
    """Blocks that tile the grid, each cut into `cuts` (block, axis) equal cells with a node at the centre."""

    corners_m: np.ndarray
    block_m: np.ndarray
    cuts: np.ndarray

    @property
    def node_count(self) -> int:
        return int(self.cuts.astype(float).prod(axis=1).sum())

    def cells(self) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's node and its size, both as (north, east, depth) rows."""
        sizes_m = self.block_m / self.cuts
        nodes_m = [
            corner + size * (mesh(*map(np.arange, cuts)) + 0.5)
            for corner, size, cuts in zip(self.corners_m, sizes_m, self.cuts, strict=True)
        ]
        return np.concatenate(nodes_m), np.repeat(sizes_m, self.cuts.prod(axis=1), axis=0)


def fit_lattice(grid: Grid, cells_per_metre: Callable[[np.ndarray], np.ndarray]) -> Lattice:
    """`cells_per_metre` gives the density that is needed along each axis at each of some positions."""
    typical = np.median(cells_per_metre(grid.sample()), axis=0) * grid.size_m
    blocks = np.clip(typical // _CELLS_TO_A_BLOCK, 1, _BLOCKS_ALONG_AXIS).astype(int)
    block_m = grid.size_m / blocks
    corners_m = grid.low_m + block_m * mesh(*map(np.arange, blocks))
    probes_m = corners_m[:, None] + block_m * mesh(*[np.array([0.2, 0.8])] * 3)
    density = np.sqrt((cells_per_metre(probes_m.reshape(-1, 3)).reshape(-1, 8, 3) ** 2).mean(axis=1))
    return Lattice(corners_m, block_m, np.maximum(1, np.ceil(density * block_m)).astype(np.int64))


def subdivide(nodes_m: np.ndarray, sizes_m: np.ndarray, cuts: int) -> np.ndarray:
    """The centres of the parts that each cell gives when cut that often along every axis."""
    steps = (np.arange(cuts) + 0.5) / cuts - 0.5
    return (nodes_m[:, None] + sizes_m[:, None] * mesh(steps, steps, steps)).reshape(-1, 3)
