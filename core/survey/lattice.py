"""The nodes of a coarse search, whose spacing varies with the axis and with the position in the grid.

The nodes are as far apart as the detection statistic allows, so they are sparse where it varies slowly.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from focalis.core.survey.grid import Grid, mesh

_MAX_BLOCKS_PER_AXIS = 4
_CELLS_PER_BLOCK = 6


@dataclass(frozen=True, eq=False)
class Lattice:
    """Equal blocks that tile the search grid, each divided into equal cells with a node at the centre of each.

    Attributes:
        corners_m: (block, north east depth), the corner of each block with the lowest coordinates.
        block_m: The size of a block along north, east and depth.
        divisions: (block, axis), the number of cells along each axis of each block.
        grid: The search grid.
    """

    corners_m: np.ndarray
    block_m: np.ndarray
    divisions: np.ndarray
    grid: Grid

    @property
    def node_count(self) -> int:
        return int(self.divisions.astype(float).prod(axis=1).sum())

    def cells(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each cell's node and its size in metres, both as (north, east, depth) rows.

        Cells that are wholly in the air are left out, and a node in the air is moved down to the ground.
        """
        sizes_m = self.block_m / self.divisions
        nodes_m = [
            corner + size * (mesh(*map(np.arange, divisions)) + 0.5)
            for corner, size, divisions in zip(self.corners_m, sizes_m, self.divisions, strict=True)
        ]
        centres_m, cells_m = np.concatenate(nodes_m), np.repeat(sizes_m, self.divisions.prod(axis=1), axis=0)
        lowered_m = self.grid.clip(centres_m)
        kept = lowered_m[:, 2] - centres_m[:, 2] <= 0.501 * cells_m[:, 2]
        return lowered_m[kept], cells_m[kept]


def fit_lattice(grid: Grid, cells_per_metre: Callable[[np.ndarray], np.ndarray]) -> Lattice:
    """Return a lattice over the grid with the density of cells that a detection statistic needs.

    `cells_per_metre` takes (north, east, depth) rows, and returns the density needed at each along the three axes. Each
    block takes the RMS of the densities at eight points inside it.
    """
    typical_counts = np.median(cells_per_metre(grid.sample()), axis=0) * grid.size_m
    blocks = np.clip(typical_counts // _CELLS_PER_BLOCK, 1, _MAX_BLOCKS_PER_AXIS).astype(int)
    block_m = grid.size_m / blocks
    corners_m = grid.low_m + block_m * mesh(*map(np.arange, blocks))
    probes_m = corners_m[:, None] + block_m * mesh(*[np.array([0.2, 0.8])] * 3)
    density = np.sqrt((cells_per_metre(probes_m.reshape(-1, 3)).reshape(-1, 8, 3) ** 2).mean(axis=1))
    return Lattice(corners_m, block_m, np.maximum(1, np.ceil(density * block_m)).astype(np.int64), grid)


def subdivide(nodes_m: np.ndarray, sizes_m: np.ndarray, divisions: int) -> np.ndarray:
    """Divide each cell into `divisions` parts along every axis, and return the centres of the parts as rows."""
    steps = (np.arange(divisions) + 0.5) / divisions - 0.5
    return (nodes_m[:, None] + sizes_m[:, None] * mesh(steps, steps, steps)).reshape(-1, 3)
