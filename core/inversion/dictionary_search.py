"""The searches of continuous records that fit waveforms: BOMP, BOMP in the compressed domain, and the group LASSO.

All three run the same matching pursuit, and differ in the dictionary that they scan. This module sets them up for a
project.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from focalis.core.catalog.event import Solution, with_flag
from focalis.core.catalog.flags import QcFlag
from focalis.core.context.chunks import Chunker
from focalis.core.context.conditioned_window import ConditionedWindow
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.context.search_parameters import SearchParameters
from focalis.core.context.search_protocol import Detections
from focalis.core.greens.base import Greens
from focalis.core.greens.rays import RayGreens
from focalis.core.inversion.bomp import dictionary
from focalis.core.inversion.bomp.dictionary import Dictionary, DictionaryPart
from focalis.core.inversion.bomp.fitted_source import FittedSource
from focalis.core.inversion.bomp.pursuit import MatchingPursuit, StoppingRules
from focalis.core.inversion.bomp.search import SearchSpace, SourceSearch
from focalis.core.inversion.bomp.solutions import solution_of
from focalis.core.inversion.bomp.threshold import gaussian_threshold
from focalis.core.inversion.bomp.waveform_dictionary import Frame, build_waveform_dictionary
from focalis.core.inversion.compressed import SensingMatrix, compress_dictionary
from focalis.core.inversion.lasso.blind_search import BlindSearch, impulsive, pulse_reach
from focalis.core.inversion.lasso.pulse_split import split_pulse
from focalis.core.picking.onset_times import OnsetTimes
from focalis.core.registries import thresholds
from focalis.core.source.pulse import GaussianPulse
from focalis.core.survey.grid import Grid
from focalis.core.waveforms.residual import Residual
from focalis.core.waveforms.window import Window

_FEW_NODES = 2000
_INTERPOLATION_MISFIT = 2e-4
_SMALLER = "Shrink the grid, lower the band"


class ScanPlan:
    """The plan of a waveform scan over `grid`: its size, cost and threshold, and the means to build its dictionary.

    Making a plan is cheap, since no dictionary is built until a search space is asked for.

    Attributes:
        is_stored: Whether the Green's functions are full waveforms, whose dictionary stores spectra instead of rays.
    """

    def __init__(self, context: ProcessingContext, greens: Greens, grid: Grid) -> None:
        self._context, self.greens, self._grid = context, greens, grid
        self.is_stored = not isinstance(greens, RayGreens)
        self._lattice = dictionary.coherent_lattice(greens, grid, context.records.axes)
        self._exhaustive = context.settings.search.exhaustive and grid is context.grid
        self.node_count = int(np.prod(grid.shape, dtype=float)) if self._exhaustive else self._lattice.node_count
        self._rays = self.node_count * len(context.survey.receivers) * greens.rays.ray_count
        self.operations_per_sample = 18 * self._rays

    @property
    def is_affordable(self) -> bool:
        """Whether a ray dictionary fits in half of the memory limit, and its scan within the limit on operations."""
        fits = self._rays * dictionary.BYTES_PER_RAY < 0.5e9 * self._context.settings.limits.memory_gb
        return fits and self.operations_per_sample * self._context.rate_hz < thresholds.MAX_SCAN_OPERATIONS

    @property
    def threshold(self) -> float:
        """The detection threshold in Gaussian noise, at the project's false-alarm rate."""
        rate = self._context.settings.search.false_alarms_per_hour
        return gaussian_threshold(self._lattice.node_count, self.greens.wavelet.angular_frequency, rate)

    def rules(self, parameters: SearchParameters) -> StoppingRules:
        """Return the pursuit's stopping rules, with the threshold raised for the records' own noise."""
        stopping = self._context.settings.search.model_dump(include={"max_sources", "max_misfit", "min_improvement"})
        constraint = self._context.settings.source.constraint
        return StoppingRules(self.threshold * parameters.noise_excess, parameters.misfit_ratio, constraint, **stopping)

    @cached_property
    def frame(self) -> Frame:
        """The time window and frequencies that hold the waves from anywhere in the grid."""
        return Frame.covering(self.greens, self._grid)

    def _nodes(self) -> tuple[np.ndarray, np.ndarray | None]:
        return (self._grid.nodes(), None) if self._exhaustive else self._lattice.cells()

    def _space_of(
        self, greens: Greens, coarse: Dictionary, fine: Dictionary, cells_m: np.ndarray | None
    ) -> SearchSpace:
        search = self._context.settings.search
        shift_s = self.greens.wavelet.period_s / 8 if search.station_shift_s is None else search.station_shift_s
        return SearchSpace(
            greens,
            self._context.grid,
            self._context.records.axes,
            coarse,
            fine,
            cells_m,
            search.refine,
            shift_s * self.is_stored,
        )

    def _refuse_beyond_memory(self, size_bytes: float, kind: str, cure: str) -> None:
        self._context.refuse_beyond_memory(size_bytes, f"a {kind} of {self.node_count:,} nodes", f"{_SMALLER}, {cure}")

    @cached_property
    def space(self) -> SearchSpace:
        """The dictionaries and Green's functions for plain BOMP, which are built on first use.

        If scanning full waveforms costs too much, rays detect and full waveforms locate.
        """
        context, axes = self._context, self._context.records.axes
        size_bytes = self._rays * dictionary.BYTES_PER_RAY + (
            self.frame.bytes_of(self.node_count) if self.is_stored else 0
        )
        self._refuse_beyond_memory(
            size_bytes,
            "dictionary",
            "use invert --method compressed" if self.is_stored else 'set [search] method = "stack"',
        )
        nodes_m, cells_m = self._nodes()
        if not self.is_stored:
            rays = dictionary.build_dictionary(self.greens.rays, nodes_m, axes)
            return self._space_of(self.greens, rays, rays, cells_m)
        stored = build_waveform_dictionary(self.greens, self.frame, nodes_m, axes, context.progress)
        is_cheap = (
            8 * stored.spectra.size * context.rate_hz / self.frame.hop < thresholds.MAX_FULL_WAVEFORM_SCAN_OPERATIONS
        )
        coarse: Dictionary = (
            stored if is_cheap or self._exhaustive else dictionary.build_dictionary(self.greens.rays, nodes_m, axes)
        )
        return self._space_of(self.greens, coarse, stored, cells_m)

    def compressed_space(self, weights: np.ndarray, measurements: int) -> SearchSpace:
        """Return the search space of the compressed method, with six times `measurements` rows in its sensing matrix.

        `weights` (receiver, channel) are one over each channel's noise level.
        """
        context, greens, settings = self._context, self.greens, self._context.settings.compressed
        sensing = SensingMatrix(6 * measurements, settings.sensing, settings.seed, self.frame, weights)
        axes = context.records.axes
        self._refuse_beyond_memory(
            sensing.bytes_of(self.node_count), "compressed dictionary", "take fewer measurements"
        )

        def dictionary_at(nodes_m: np.ndarray) -> DictionaryPart:
            if self.is_stored:
                return build_waveform_dictionary(greens, self.frame, nodes_m, axes)
            return dictionary.build_dictionary(greens.rays, nodes_m, axes, self.frame.delays[1])

        nodes_m, cells_m = self._nodes()
        node_bytes = (
            self.frame.bytes_of(1) if self.is_stored else self._rays * dictionary.BYTES_PER_RAY / self.node_count
        )
        compressed = compress_dictionary(
            dictionary_at, node_bytes, nodes_m, sensing, greens.wavelet, axes, context.progress
        )
        return self._space_of(greens, compressed, compressed, cells_m)

    def blind_space(self) -> SearchSpace:
        """Return the search space of the group LASSO, whose Green's functions are those of an impulse.

        A small grid is searched at all its own nodes, since overlapping sources can be separated within a wavelength.
        """
        context, wavelet = self._context, self.greens.wavelet
        greens = self.greens.with_wavelet(impulsive(wavelet))
        frame = Frame.covering(greens, self._grid, pulse_reach(wavelet) / wavelet.rate_hz / 2, wavelet)
        self._refuse_beyond_memory(2 * frame.bytes_of(self.node_count), "dictionary of spectra", "use another method")
        is_small = self.node_count < np.prod(self._grid.shape, dtype=float) <= _FEW_NODES
        nodes_m, cells_m = (self._grid.nodes(), None) if is_small else self._nodes()
        stored = build_waveform_dictionary(greens, frame, nodes_m, context.records.axes, context.progress)
        return replace(self._space_of(greens, stored, stored, cells_m), shift_s=0.0)


def scan_plan_for(context: ProcessingContext, parameters: SearchParameters) -> ScanPlan:
    """Return the plan of a waveform scan over the project's whole grid.

    The context keeps the latest plan, so that its dictionary is built only once.
    """
    key = (parameters.greens, parameters.reflections, parameters.pulse, parameters.noise_shape)
    return context.cached("plan", key, lambda: ScanPlan(context, context.greens_for(parameters), context.grid))


class BompSearch:
    """Detects, locates and inverts events by the modified BOMP (Vera Rodriguez, 2012, chapter 4)."""

    METHOD = "bomp"

    def __init__(self, context: ProcessingContext, parameters: SearchParameters) -> None:
        plan = self._plan_for(context, parameters)
        self._context = context
        self._wavelet = plan.greens.wavelet
        self._rules = plan.rules(parameters)
        self._space = self._space_for(plan)
        nodes = len(self._space.fine.nodes_m)
        self.settings: dict[str, Any] = {"threshold": round(self._rules.threshold, 2), "nodes": nodes}
        self.time_resolution_s = plan.greens.wavelet.period_s

    def _plan_for(self, context: ProcessingContext, parameters: SearchParameters) -> ScanPlan:
        return scan_plan_for(context, parameters)

    def _space_for(self, plan: ScanPlan) -> SearchSpace:
        return plan.space

    def _search_in(self, residual: Residual) -> SourceSearch:
        return SourceSearch(self._space, residual, self._context.progress)

    def _solution_of(self, found: FittedSource, window: Window) -> Solution:
        return solution_of(
            found, self._space, window, self._rules.misfit_ratio, self._context.records.calibrated, self.METHOD
        )

    def detect_in(self, conditioned: ConditionedWindow, origins: range) -> Detections:
        """Return the events whose origins lie at those samples of the window, and the detection statistic."""
        residual = conditioned.correlated(self._wavelet)
        pursuit = MatchingPursuit(self._search_in(residual), self._rules)
        sources = pursuit.run(origins)
        solutions = [self._solution_of(found, conditioned.window) for found in sources]
        onset_times = self._onset_times(sources, solutions, residual)
        pursuit.put_back()
        return Detections(solutions, pursuit.statistic, onset_times=onset_times)

    def _onset_times(
        self, sources: list[FittedSource], solutions: list[Solution], residual: Residual
    ) -> list[OnsetTimes | None] | None:
        """Return the arrival times that the search measures itself, while all the `sources` are subtracted."""
        return None


class CompressedSearch(BompSearch):
    """BOMP that chooses its candidate nodes in the compressed domain (Vera Rodriguez, 2012, chapter 5)."""

    METHOD = "compressed"

    def __init__(
        self, context: ProcessingContext, parameters: SearchParameters, measurements: int | None = None
    ) -> None:
        self._measurements = measurements or context.settings.compressed.measurements
        super().__init__(context, parameters)

    def _space_for(self, plan: ScanPlan) -> SearchSpace:
        chunker = Chunker(self._context)
        opening = ConditionedWindow(self._context, chunker.read(chunker.first_chunks(1)[0]))
        return plan.compressed_space(opening.correlated(self._wavelet).weights, self._measurements)


class LassoSearch(BompSearch):
    """The search by the group LASSO, which recovers each event's source time function (Jamali-Rad and others, 2015)."""

    METHOD = "lasso"

    def __init__(self, context: ProcessingContext, parameters: SearchParameters) -> None:
        """Set the search up with a broadband pulse, so that no result depends on the project's pulse."""
        super().__init__(
            context,
            parameters.model_copy(
                update={"pulse": GaussianPulse(sigma_s=0.3 / context.band_hz[1]), "pulse_origin": "given"}
            ),
        )

    def _space_for(self, plan: ScanPlan) -> SearchSpace:
        # A free time function fits some noise too, so the threshold rises. The project's misfit ratio does not apply,
        # since it was measured with one pulse for all events.
        threshold = self._rules.threshold + 3 * pulse_reach(self._wavelet)
        self._rules = replace(self._rules, threshold=threshold, misfit_ratio=0.0, pulses_are_free=True)
        if plan.is_stored:
            self._rules = replace(self._rules, baseline_misfit=_INTERPOLATION_MISFIT)
        return plan.blind_space()

    def _search_in(self, residual: Residual) -> SourceSearch:
        return BlindSearch(self._space, residual, self._context.progress, self._rules.threshold)

    def _solution_of(self, found: FittedSource, window: Window) -> Solution:
        source = found.source
        assert source.taps is not None
        split = split_pulse(source.taps, self._space.greens.wavelet, self._context.band_hz)
        source = replace(source, origin_s=source.origin_s + split.delay_s, tensor=split.scale * source.tensor)
        is_sized = self._context.records.calibrated and split.pulse.model is not None

        def covariance(noise_variance: float) -> np.ndarray:
            return split.scale**2 * found.tensor_covariance(noise_variance, split.pulse.model)

        scaled = replace(found, source=source, tensor_covariance=covariance)
        solution = solution_of(scaled, self._space, window, 0.0, is_sized, self.METHOD)
        solution = replace(solution, pulse=split.pulse)
        return solution if split.pulse.model else with_flag(solution, QcFlag.UNKNOWN_PULSE_SHAPE)
