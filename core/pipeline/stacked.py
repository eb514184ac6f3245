"""The search that stacks onsets, for records whose waveforms the model cannot follow."""

from dataclasses import replace
from functools import partial

import numpy as np

from focalis.core.catalog.event import Event, Solution
from focalis.core.detection import stack
from focalis.core.detection.onsets import onset_functions
from focalis.core.detection.solutions import location_of, picks_of
from focalis.core.detection.stack import Detection, Stack, StackSpace
from focalis.core.greens.rays import RayGreens
from focalis.core.inversion.aligned import aligned_tensor
from focalis.core.inversion.pursuit import Pursuit
from focalis.core.inversion.residual import Residual
from focalis.core.inversion.search import Search
from focalis.core.inversion.solutions import COHERENT_FIT, solution_of
from focalis.core.pipeline.coherent import CoherentPlan, whitened
from focalis.core.pipeline.estimates import Estimates
from focalis.core.pipeline.scene import Scene
from focalis.core.records.filters import causal_band_pass, filtered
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


def stack_over(scene: Scene, space: StackSpace, window: Window) -> Stack:
    towards_m = scene.grid.centre_m - scene.survey.positions_m
    on_ground = [receiver.surface for receiver in scene.survey.receivers]
    steep = on_ground | (np.abs(towards_m[:, 2]) > 2 * np.hypot(towards_m[:, 0], towards_m[:, 1]))
    window = filtered(window, partial(causal_band_pass, scene.band_hz), scene.band_hz[0])
    return Stack(space, onset_functions(window, steep, space.width_s), scene.progress)


def fit_near(
    scene: Scene,
    estimates: Estimates,
    greens: RayGreens,
    window: Window,
    residual: Residual,
    detection: Detection,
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
        self.settings = {
            "onset_width_s": float(f"{scene.onset_width_s:.4g}"),
            "nodes": len(self._space.nodes_m),
        }
        self.time_resolution_s = 2 * scene.onset_width_s

    def events_in(self, window: Window, origins: range) -> list[Event]:
        scene, estimates = self._scene, self._estimates
        rate = scene.settings.search.false_alarms_per_hour
        detections = stack_over(scene, self._space, window).run(estimates.onset_histogram, rate)
        detections = [found for found in detections if round(found.origin_s * window.rate_hz) in origins]
        if not detections:
            return []
        window = whitened(scene, window, self._greens)
        residual = Residual(window, self._greens.wavelet)
        return [
            Event(
                name="",
                solution=(estimates.coherent and fit_near(scene, estimates, self._greens, window, residual, detection))
                or self._solution_of(detection, window, residual),
                picks=picks_of(detection, self._space, scene.survey, window),
            )
            for detection in detections
        ]

    def _solution_of(self, detection: Detection, window: Window, residual: Residual) -> Solution:
        scene = self._scene
        fields = location_of(detection, self._space, scene.survey, window)
        remarks = fields.pop("remarks")
        if fields["east_m"] is not None:
            times_s = np.where(np.isnan(detection.onsets_s), detection.expected_s, detection.onsets_s)
            constraint, calibrated = scene.settings.source.constraint, scene.records.calibrated
            fields |= aligned_tensor(
                self._greens,
                residual,
                detection.position_m,
                times_s,
                scene.onset_width_s,
                constraint,
                calibrated,
            )
            remarks += fields.pop("remarks")
        return Solution(**fields, method="stack", remarks=tuple(remarks))
