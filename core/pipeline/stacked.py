"""The searches that use onsets, for records whose waveforms the model cannot follow."""

from dataclasses import replace

import numpy as np

from focalis.core.catalog.event import Solution
from focalis.core.detection import stack
from focalis.core.detection.coincidence import coincidences
from focalis.core.detection.onsets import onset_functions, weighted
from focalis.core.detection.solutions import solution_from
from focalis.core.detection.stack import Detection, Stack, StackSpace
from focalis.core.greens.rays import RayGreens
from focalis.core.inversion.pursuit import Pursuit
from focalis.core.inversion.residual import Residual
from focalis.core.inversion.search import Search
from focalis.core.inversion.solutions import COHERENT_FIT, solution_of
from focalis.core.pipeline.coherent import CoherentPlan
from focalis.core.pipeline.estimates import Estimates
from focalis.core.pipeline.scene import Scene
from focalis.core.pipeline.views import Views
from focalis.core.records.window import Window
from focalis.core.survey.grid import Grid

_MOST_NODES_ROUND_A_DETECTION = 2000


def stack_space(scene: Scene) -> StackSpace:
    lattice = stack.stack_lattice(scene.travel_times, scene.grid, scene.onset_width_s)
    scene.refuse_beyond_memory(
        lattice.node_count * len(scene.survey.receivers) * stack.BYTES_PER_NODE_AND_RECEIVER,
        f"travel times to {lattice.node_count:,} nodes",
        "Shrink the grid, lower the band",
    )
    return StackSpace(scene.travel_times, scene.grid, *lattice.cells(), scene.onset_width_s, scene.rate_hz)


def stack_over(scene: Scene, space: StackSpace, views: Views) -> Stack:
    onsets = onset_functions(views.flattened, scene.steep, space.width_s)
    distances_m = np.linalg.norm(scene.survey.positions_m - scene.grid.centre_m, axis=1)
    return Stack(space, weighted(onsets, distances_m), scene.progress)


def fit_near(
    scene: Scene, estimates: Estimates, greens: RayGreens, window: Window, residual: Residual, detection: Detection
) -> Solution | None:
    """A coherent solution in the small volume that the stack leaves open, if one fits well."""
    width_m = scene.onset_width_s * scene.survey.layer_at(detection.position_m[2]).vs_m_s
    half_m = width_m * np.array([0.5, 0.5, 1.0])
    while True:
        low_m, high_m = scene.grid.clip(detection.position_m + np.array([-half_m, half_m]))
        box = Grid(low_m, high_m, scene.grid.spacing_m)
        if (plan := CoherentPlan(scene, greens, box)).node_count <= _MOST_NODES_ROUND_A_DETECTION:
            break
        half_m *= 0.7
    space = plan.space()
    origin, reach = (round(seconds * scene.rate_hz) for seconds in (detection.origin_s, 2 * scene.onset_width_s))
    rules = replace(plan.rules(estimates), max_sources=1)
    founds = Pursuit(Search(space, residual, scene.progress), rules).run(range(origin - reach, origin + reach))
    best = max(founds, key=lambda found: found.quality.energy, default=None)
    if best is None or best.quality.signal_explained < COHERENT_FIT:
        return None
    return solution_of(best, space, window, estimates.misfit_ratio, scene.records.calibrated)


class StackedSearch:
    def __init__(self, scene: Scene, estimates: Estimates) -> None:
        self._scene, self._estimates, self._space = scene, estimates, stack_space(scene)
        self._greens = scene.ray_greens(estimates)
        self.settings = {"onset_width_s": float(f"{scene.onset_width_s:.4g}"), "nodes": len(self._space.nodes_m)}
        self.time_resolution_s = 2 * scene.onset_width_s

    def solutions_in(self, views: Views, origins: range) -> list[Solution]:
        scene, estimates, wavelet = self._scene, self._estimates, self._greens.wavelet
        detections = [found for found in self._detections(views) if round(found.origin_s * scene.rate_hz) in origins]
        residual = Residual(views.whitened(wavelet), wavelet) if estimates.coherent and detections else None
        return [
            (residual and fit_near(scene, estimates, self._greens, views.window, residual, detection))
            or solution_from(detection, self._space, scene.survey, views.window)
            for detection in detections
        ]

    def _detections(self, views: Views) -> list[Detection]:
        rate = self._scene.settings.search.false_alarms_per_hour
        return stack_over(self._scene, self._space, views).run(self._estimates.onset_histogram, rate)


class TriggeredSearch(StackedSearch):
    """Coincident STA/LTA triggers detect. The stack only tells which onsets belong together, for a first location."""

    def _detections(self, views: Views) -> list[Detection]:
        scene, space = self._scene, self._space
        onsets = onset_functions(views.flattened, np.zeros_like(scene.steep), space.width_s)
        moveout = int(np.median(np.ptp(space.coarse_delays, axis=1))) * space.decimation + space.width
        starts = coincidences(onsets, moveout, space.width, scene.rate_hz, scene.settings.search.false_alarms_per_hour)
        spans = [range(start - space.longest, start + moveout) for start in starts]
        return stack_over(scene, space, views).best_within(spans, self._estimates.onset_histogram)
