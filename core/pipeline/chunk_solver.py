"""Searching one chunk of records and completing its events. It does not use the catalogue, so a worker can do it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta
from functools import partial
from typing import Any, Literal

import numpy as np

from focalis.core.calibration.shots import FIRING_WINDOW_S
from focalis.core.catalog.amplitude import Amplitude
from focalis.core.catalog.detection_curve import MAX_POINTS, DetectionCurve
from focalis.core.catalog.event import Pick, Solution
from focalis.core.catalog.matching import match, tolerance_near
from focalis.core.catalog.pick_corrections import UNCORRECTED, PickCorrections
from focalis.core.context.chunks import Chunk
from focalis.core.context.conditioned_window import ConditionedWindow
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.context.search_parameters import SearchParameters
from focalis.core.context.search_protocol import Detections, MakeSearch
from focalis.core.detection.screened_search import ScreenedEvent, ScreenedSearch, events_of
from focalis.core.location.grid_search_geiger import MIN_PICKS
from focalis.core.location.origins import equivalent_position
from focalis.core.mechanisms.station_corrections import StationCorrections
from focalis.core.pipeline.event_processor import EventProcessor
from focalis.core.pipeline.magnitudes import with_chunk_magnitudes
from focalis.core.progress import Progress
from focalis.core.project.project import Project
from focalis.core.registries import RUN_SEARCHES, fits_waveforms, origin_method
from focalis.core.registries.base import Basis
from focalis.core.survey.calibration import Calibration
from focalis.core.survey.corrections import Corrections
from focalis.core.threads import in_background
from focalis.core.times import to_microseconds

Step = Literal["run", "detect", "invert"]


@dataclass(frozen=True)
class ChunkTask:
    """A chunk to search.

    Attributes:
        chunk: The part of the records.
        known: The catalogue's events in and near the chunk, each with the corrections that analysts have made.
        wants_health: Whether to check the channels for faults too.
        stations: The corrections of the stations' polarities and amplitudes that have been found so far.
    """

    chunk: Chunk
    known: Sequence[tuple[Solution, PickCorrections]]
    wants_health: bool = False
    stations: StationCorrections = field(default_factory=StationCorrections)


@dataclass(frozen=True, eq=False)
class ChunkResult:
    """What the search of one chunk found.

    Attributes:
        chunk: The part of the records.
        sliver: How far beyond its end the chunk owns events. Two chunks might otherwise each place an event just on the
            other's side of their boundary, and lose it. The next chunk recognises what was found there.
        found: Every detection, including those that belong to a neighbouring chunk.
        own: The completed solution and the picks of each event that belongs to this chunk, by its index in `found`.
        shots: The indices in `found` of the events that are the survey's shots.
        curve: The detection statistic over time, for display.
        faults: The names of the faulty channels, by fault.
        intruders: How many disturbances of each kind, such as tube waves, the search recognised.
        amplitudes: The pulse areas and S/P ratios of the events in `own`, by the same indices.
        notes: The warnings that a worker gave, for the client to pass on.
    """

    chunk: Chunk
    sliver: timedelta
    found: list[Solution]
    own: dict[int, tuple[Solution, tuple[Pick, ...]]]
    shots: set[int]
    curve: DetectionCurve | None
    faults: dict[str, list[str]]
    intruders: Counter[str] = field(default_factory=Counter)
    amplitudes: dict[int, tuple[Amplitude, ...]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


class ChunkSolver:
    """Runs one search method over chunks, and picks, locates and sizes what it detects."""

    def __init__(
        self,
        context: ProcessingContext,
        parameters: SearchParameters,
        method: str,
        step: Step,
        make_search: MakeSearch | None = None,
    ) -> None:
        self.context, self._parameters, self._method = context, parameters, method
        self._search = (make_search or RUN_SEARCHES[method].load())(context, parameters)
        # A template gives its detections their position, and is itself taken from the records, clipped or not.
        uses_templates = origin_method(method).basis is Basis.DIFFERENTIAL_TIMES
        self._screened = None if uses_templates else ScreenedSearch(context, parameters, self._search)
        self._processor = EventProcessor(context, parameters)
        self._tolerance = tolerance_near(context.survey, context.grid.centre_m)
        self._sliver = timedelta(seconds=self._search.time_resolution_s)
        choices = parameters.model_dump(mode="json", exclude={"onset_histogram", "clear_events_m", "strong_events"})
        choices["pulse"] = context.pulse_for(parameters).model_dump(mode="json")
        own = {"step": step, "method": method, "rate_hz": context.rate_hz}
        self._settings = {**context.recorded_settings(), **choices, **own, **self._search.settings}

    def solve(self, task: ChunkTask) -> ChunkResult:
        """Read the task's chunk, detect its events, and return them with their picks, locations and magnitudes."""
        context, chunk = self.context, task.chunk
        conditioned = ConditionedWindow(context, context.records.read(chunk.read.start, len(chunk.read), despike=True))
        conditioned.whitened(self._processor.wavelet)
        # The search mostly uses one thread, so a second prepares the records for picking meanwhile.
        with in_background(partial(self._prepare_for_picking, conditioned, task.wants_health)):
            events, detections = self._detect_in(conditioned, chunk.within_window(chunk.searched))
        events = [replace(one, solution=replace(one.solution, settings=self._settings)) for one in events]
        found = [one.solution for one in events]
        completed, corrections = self._completed(task, events)
        own, amplitudes = with_chunk_magnitudes(context, conditioned.window, completed, found), {}
        shots = self._shots_among(found)
        for index in own.keys() - shots - {index for index in own if events[index].outside}:
            (solution, picks), edited = own[index], corrections.get(index, UNCORRECTED)
            solution, amplitudes[index] = self._processor.with_observed_mechanism(
                events[index].records, solution, edited.used(picks), corrections=task.stations
            )
            own[index] = solution, picks
        return ChunkResult(
            chunk,
            self._sliver,
            found,
            own,
            shots,
            self._curve_of(chunk, detections.statistic),
            conditioned.health.channels_by_fault(context.records.names) if task.wants_health else {},
            Counter(kind for kind, time in detections.intruders if context.records.clock.sample_at(time) in chunk.own),
            amplitudes,
        )

    def _detect_in(self, conditioned: ConditionedWindow, origins: range) -> tuple[list[ScreenedEvent], Detections]:
        """Return the events with origin times at those samples of the window, and all that the search gave."""
        if self._screened:
            return self._screened.detect_in(conditioned, origins)
        detections = self._search.detect_in(conditioned, origins)
        return events_of(detections, conditioned), detections

    def _prepare_for_picking(self, conditioned: ConditionedWindow, wants_health: bool) -> None:
        """Compute the filtered records that completing the events will need."""
        if self._parameters.strong_events and fits_waveforms(self._parameters.method):
            _ = conditioned.traces
        if wants_health:
            _ = conditioned.health

    def _completed(
        self, task: ChunkTask, events: Sequence[ScreenedEvent]
    ) -> tuple[dict[int, tuple[Solution, tuple[Pick, ...]]], dict[int, PickCorrections]]:
        """Return the solution and the picks of each detection that belongs to the chunk, by its index.

        Also return the analysts' corrections of the picks, for those that the catalogue has already.
        """
        start, end = map(self.context.records.clock.time_of, (task.chunk.own.start, task.chunk.own.stop))
        matches = match([one.solution for one in events], [solution for solution, _ in task.known], self._tolerance)
        own = {}
        for index, event in enumerate(events):
            self.context.progress.check()
            solution, conditioned = event.solution, event.records
            if not start <= solution.origin_time < end + self._sliver:
                continue
            if event.picks is not None:
                own[index] = self._processor.flag_clipping(conditioned, solution), event.picks
                continue
            stored, corrections = task.known[matches[index]] if index in matches else (None, UNCORRECTED)
            # An event that was located from an analyst's picks is located from them again.
            by_picks = bool(
                stored
                and origin_method(stored.method).basis is Basis.PICKS
                and (corrections.picks or corrections.deleted)
            )
            if event.outside and not by_picks:
                own[index] = self._processor.complete_outside(conditioned, solution, event.outside, corrections)
                continue
            solution, picks = self._processor.complete(
                conditioned, solution, corrections, by_picks, event.onset_times, fits_observations=False
            )
            # Onsets of noise that line up by chance give too few picks, and such a detection is dropped.
            if origin_method(solution.method).basis is not Basis.ONSETS or stored or len(picks) >= MIN_PICKS:
                own[index] = solution, picks
        return own, {index: task.known[number][1] for index, number in matches.items()}

    def _curve_of(self, chunk: Chunk, statistic: np.ndarray) -> DetectionCurve | None:
        """Return the detection statistic over the chunk, reduced for display to its maximum in each of equal intervals.

        The result is None if the statistic is zero throughout.
        """
        own = chunk.within_window(chunk.own)
        samples = np.arange(own.start, own.stop)
        values = np.where((samples >= 0) & (samples < len(statistic)), statistic.take(samples, mode="clip"), 0)
        steps = np.linspace(0, len(own), min(MAX_POINTS, len(own)), endpoint=False).astype(int)
        start_us, end_us = (
            to_microseconds(self.context.records.clock.time_of(one)) for one in (chunk.own.start, chunk.own.stop)
        )
        return (
            DetectionCurve(self._method, start_us, end_us, np.maximum.reduceat(values, steps)) if values.any() else None
        )

    def _shots_among(self, found: Sequence[Solution]) -> set[int]:
        """Return the indices in `found` of the detections that are the survey's calibration shots.

        For each shot, the candidates are the detections whose origin times lie in the interval in which it may have
        fired. The one nearest to the shot's known position is taken, if P covers that distance within the tolerance of
        origin times.
        """
        context, slack_s, shots = self.context, self._tolerance.time_s, set()
        for shot in context.survey.shots:
            distances_m = {
                index: np.linalg.norm(position_m - shot.position_m)
                for index, solution in enumerate(found)
                if -slack_s < (solution.origin_time - shot.time).total_seconds() < FIRING_WINDOW_S + slack_s
                and (position_m := equivalent_position(solution, context.survey, context.grid)) is not None
            }
            nearest = min(distances_m, key=distances_m.__getitem__, default=None)
            if nearest is not None and distances_m[nearest] < slack_s * self._tolerance.vp_m_s:
                shots.add(nearest)
        return shots


def solver_on_worker(
    project: Project, calibration: Calibration | None, corrections: Corrections | None, *arguments: Any
) -> tuple[ChunkSolver, list[str]]:
    """Return a solver for a Dask worker, and the list that collects its warnings."""
    progress, notes = Progress(), list[str]()
    progress.on_note = notes.append  # type: ignore[method-assign, assignment]
    return ChunkSolver(ProcessingContext(project, progress, calibration, corrections=corrections), *arguments), notes


def solve_with_notes(state: tuple[ChunkSolver, list[str]], task: ChunkTask) -> ChunkResult:
    """Solve a chunk on a worker, and attach the warnings that it gave."""
    solver, notes = state
    solved = replace(solver.solve(task), notes=notes.copy())
    notes.clear()
    return solved
