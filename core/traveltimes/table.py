"""First-arrival times anywhere in the grid, interpolated from a table over source depth and offset."""

from typing import TYPE_CHECKING

import numpy as np

from focalis.core.survey.grid import Grid
from focalis.core.threads import map_slices, map_threads
from focalis.core.traveltimes.base import TravelTimes
from focalis.core.traveltimes.rays import Rays
from focalis.kernels import tables

if TYPE_CHECKING:
    from focalis.core.traveltimes.layered import RayTracer

_FRACTIONS = np.linspace(0, 1, 128)  # where the table has entries, as fractions of the ranges of depth and offset
_MIN_RANGE_M = 1.0


class TravelTimeTable:
    """The `TravelTimes` of flat layers, tabulated once for each receiver.

    The table holds time over distance, which is smooth near a receiver, and constant in a homogeneous medium.
    """

    def __init__(self, tracer: "RayTracer", grid: Grid) -> None:
        self._tracer = tracer
        self._receivers_m = receivers_m = tracer.receivers_m
        nearest_m = np.linalg.norm((grid.clip_to_box(receivers_m) - receivers_m)[:, :2], axis=1)
        farthest_m = np.linalg.norm(grid.sample(2)[:, None, :2] - receivers_m[:, :2], axis=2).max(axis=0)
        self._offsets_m = np.column_stack([nearest_m, farthest_m + _MIN_RANGE_M])
        self._depths_m = np.array([grid.low_m[2], max(grid.high_m[2], grid.low_m[2] + _MIN_RANGE_M)])
        self._step_m = float(np.median(farthest_m)) / len(_FRACTIONS) + 1e-3
        depths_m = np.interp(_FRACTIONS, [0, 1], self._depths_m)

        def slowness_to(receiver: int) -> np.ndarray:
            offsets_m = np.maximum(np.interp(_FRACTIONS, [0, 1], self._offsets_m[receiver]), 0.1 * _MIN_RANGE_M)
            distances_m = np.hypot(depths_m[:, None] - receivers_m[receiver, 2], offsets_m)
            return (tracer.times_over_offsets_s(depths_m, receiver, offsets_m) / distances_m[..., None]).astype("f4")

        self._slowness = np.array(map_threads(slowness_to, range(len(receivers_m))))

    def times_s(self, sources_m: np.ndarray) -> np.ndarray:
        """Return the first-arrival times as (source, receiver, phase)."""
        sources_m = np.ascontiguousarray(sources_m, float).reshape(-1, 3)

        def part(rows: slice) -> np.ndarray:
            return tables.travel_times(
                self._slowness, self._depths_m, self._offsets_m, sources_m[rows], self._receivers_m
            )

        return np.concatenate(map_slices(part, len(sources_m), grain=4096)) + self._tracer.delays_s(sources_m).astype(
            np.float32
        )

    def gradients_s_m(self, sources_m: np.ndarray) -> np.ndarray:
        """Return the times' central differences in s/m, as (source, receiver, phase, axis)."""
        rows = [
            self.times_s(sources_m + move_m) - self.times_s(sources_m - move_m) for move_m in self._step_m * np.eye(3)
        ]
        return np.stack(rows, axis=-1).astype(float) / (2 * self._step_m)

    def leaving_slownesses_s_m(self, sources_m: np.ndarray, receivers: np.ndarray, phase: int) -> np.ndarray:
        return self._tracer.leaving_slownesses_s_m(sources_m, receivers, phase)

    def direct_rays(self, sources_m: np.ndarray) -> Rays:
        return self._tracer.direct_rays(sources_m)

    def ray_paths_m(self, source_m: np.ndarray) -> np.ndarray:
        return self._tracer.ray_paths_m(source_m)

    def tabulated(self, grid: Grid) -> TravelTimes:
        return self._tracer.tabulated(grid)
