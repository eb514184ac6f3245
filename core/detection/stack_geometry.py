"""The coarse nodes of the onset stack, and the travel times from them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from focalis.core.context.processing_context import ProcessingContext
from focalis.core.survey.grid import Grid
from focalis.core.survey.lattice import Lattice, fit_lattice
from focalis.core.traveltimes.base import TravelTimes

_BYTES_PER_NODE_AND_RECEIVER = 2 * (4 + 4) + 4
_CELL_DELAY_STD = 0.9  # the standard deviation of the delays across a coarse cell, in onset widths
_COARSE_STEPS_PER_WIDTH = 3


def stack_lattice(times: TravelTimes, grid: Grid, width_s: float) -> Lattice:
    """Return the nodes of the coarse scan, spaced so that the moveout changes by a fraction of `width_s` between them.

    `width_s` is the onset width, which is the length of the short-term average.
    """

    def cells_per_metre(positions_m: np.ndarray) -> np.ndarray:
        return times.gradients_s_m(positions_m).std(axis=(1, 2)) / (_CELL_DELAY_STD * width_s)

    return fit_lattice(grid, cells_per_metre)


@dataclass(frozen=True, eq=False)
class StackGeometry:
    """The nodes and travel times of an onset stack, which are the same for every window.

    Attributes:
        times: The travel times within the grid.
        grid: The search volume.
        nodes_m: The coarse nodes, shape (node, north or east or depth).
        cells_m: The size of each node's cell, with the same shape.
        width_s: The onset width.
        rate_hz: The sampling rate of the records.
    """

    times: TravelTimes
    grid: Grid
    nodes_m: np.ndarray
    cells_m: np.ndarray
    width_s: float
    rate_hz: float

    @property
    def width(self) -> int:
        """The onset width in samples."""
        return max(2, round(self.width_s * self.rate_hz))

    @property
    def decimation(self) -> int:
        """The number of samples from one origin time of the coarse scan to the next."""
        return max(1, self.width // _COARSE_STEPS_PER_WIDTH)

    @cached_property
    def coarse_delays(self) -> np.ndarray:
        """The travel times from the coarse nodes in decimated samples, shape (node, trace)."""
        return self.delays_at(self.nodes_m, self.rate_hz / self.decimation)

    @cached_property
    def nearest_first(self) -> np.ndarray:
        """The receivers in order of their P times from each coarse node, shape (node, receiver)."""
        return np.argsort(self.coarse_delays[:, ::2], axis=1, kind="stable").astype(np.int32)

    @cached_property
    def max_delay(self) -> int:
        """An upper bound on the travel time from anywhere in the grid, in samples."""
        corner_s = float(self.times.times_s(self.grid.sample(5)).max())
        return max(int(self.coarse_delays.max()) * self.decimation, int(corner_s * self.rate_hz)) + 4 * self.width

    def delays_at(self, positions_m: np.ndarray, rate_hz: float) -> np.ndarray:
        """Return the travel times in samples of `rate_hz`, shape (position, trace). A trace is 2 × receiver + phase."""
        # Beside a receiver, a negative station term can outweigh the travel time.
        delays = np.rint(self.times.times_s(positions_m) * np.float32(rate_hz)).clip(0)
        return delays.astype(np.int32).reshape(len(positions_m), -1)


def stack_geometry(context: ProcessingContext) -> StackGeometry:
    """Return the coarse nodes and travel times of the project's onset stack.

    An error is raised if they would exceed the project's memory limit.
    """
    lattice = stack_lattice(context.grid_times, context.grid, context.onset_width_s)
    context.refuse_beyond_memory(
        lattice.node_count * len(context.survey.receivers) * _BYTES_PER_NODE_AND_RECEIVER,
        f"travel times to {lattice.node_count:,} nodes",
        "Shrink the grid, lower the band",
    )
    return StackGeometry(context.grid_times, context.grid, *lattice.cells(), context.onset_width_s, context.rate_hz)
