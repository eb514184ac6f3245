"""A project's records and earth model, kept open so that one event can be shown and solved quickly."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import cached_property, lru_cache, partial

import numpy as np

from focalis.core.catalog.event import Solution, position_of
from focalis.core.catalog.review_store import EventRecord, ReviewStore
from focalis.core.catalog.solution_updates import with_inherited_source
from focalis.core.context.conditioned_window import ConditionedWindow
from focalis.core.context.processing_context import ProcessingContext, open_context, open_records
from focalis.core.context.search_parameters import SearchParameters, initial_parameters, last_parameters
from focalis.core.errors import InputError
from focalis.core.location.grid_search_geiger import MIN_PICKS
from focalis.core.location.origins import equivalent_position
from focalis.core.location.pick_locator import PickLocator
from focalis.core.pipeline.event_processor import EventProcessor
from focalis.core.progress import Progress
from focalis.core.project.project import Project
from focalis.core.registries import fits_waveforms
from focalis.core.review.edits import Method, analyst_name
from focalis.core.review.gather import DisplayFilter, EventGather, Prediction
from focalis.core.review.mechanism_review import MechanismReview
from focalis.core.review.synthetic import fitted_synthetics
from focalis.core.waveforms.archive.file_index import FileIndex
from focalis.core.waveforms.archive.project_index import open_file_index
from focalis.core.waveforms.denoise.denoiser import denoise_samples
from focalis.core.waveforms.filters import causally_filtered
from focalis.core.waveforms.window import Window

_CACHED_EVENTS = 8
_ALL = slice(None)
_UNITS = {"displacement": "m", "velocity": "m/s", "acceleration": "m/s²"}


@dataclass(frozen=True, eq=False)
class _CachedWindow:
    """An event's conditioned records, with each filtered version that has been displayed."""

    conditioned: ConditionedWindow
    filtered: dict[DisplayFilter, Window] = field(default_factory=dict)


def _read(context: ProcessingContext, samples: range) -> _CachedWindow:
    return _CachedWindow(ConditionedWindow(context, context.records.read(samples.start, len(samples), despike=True)))


class ReviewSession:
    """Reads, filters and solves single events for interactive review.

    It may be used from any thread. It stores no catalogue content, so it stays valid while events are edited.
    """

    def __init__(self, project: Project, progress: Progress) -> None:
        self.context = open_context(project, progress, detailed=True)
        self._load = lru_cache(_CACHED_EVENTS)(partial(_read, self.context))
        self._ranges: dict[int, range] = {}
        self._has_solved = False
        self.mechanisms = MechanismReview(self.context)
        if self.has_records:
            _ = self.context.longest_travel_s  # computed now, so that the GUI thread never waits for ray tracing
        self._index: FileIndex | None = None

    def renew_records(self, quickly: bool) -> bool | None:
        """Update the session after waveform files may have changed, and return whether any had.

        The result is None if the change needs a new session, as a different set of channels does. With `quickly`, known
        files that were last written over ten minutes ago are assumed to be unchanged.
        """
        context, is_first = self.context, self._index is None
        self._index = index = self._index or open_file_index(context.project)
        revision = index.revision
        index.update(Progress(), quickly)
        if index.revision == revision and not is_first:
            return False
        try:
            records = open_records(
                context.project, Progress(), True, contents if (contents := index.contents())[0] else None
            )
        except InputError:
            return None
        if not context.can_use(records) or records.channels != context.records.channels:
            return None
        if is_first and records.entries == context.records.entries:
            return False
        context.use(records)
        self._load.cache_clear()
        return True

    @cached_property
    def has_records(self) -> bool:
        return bool(self.context.settings.records.paths)

    @cached_property
    def parameters(self) -> SearchParameters:
        """The search parameters of the last run, or else those that the settings suggest.

        A pulse or a kind of Green's function that is named in the settings overrides that of the last run.
        """
        settings = self.context.settings
        if (stored := last_parameters(self.context.project)) is None:
            return initial_parameters(settings, self.context.band_hz)
        overrides = {
            "pulse": settings.source.time_function or stored.pulse,
            "greens": settings.greens.method or stored.greens,
        }
        return stored.model_copy(update=overrides)

    @cached_property
    def processor(self) -> EventProcessor:
        """The `EventProcessor` that picks, refits and inverts single events with `parameters`."""
        return EventProcessor(self.context, self.parameters)

    @cached_property
    def locator(self) -> PickLocator:
        """The locator that locates events from their picks. It needs no records."""
        return self.processor.pick_locator if self.has_records else PickLocator(self.context)

    def samples_around(self, start: datetime, end: datetime) -> range:
        """Return the samples to read for a time span, padded to measure the noise and absorb filter transients."""
        context, length = self.context, end - start
        longest_period = timedelta(seconds=1 / context.band_hz[0])
        first = start - max(1.5 * length, 20 * longest_period)
        last = end + max(length, 8 * longest_period)
        return range(*map(context.records.clock.sample_at, (first, last)))

    def conditioned_between(self, start: datetime, end: datetime) -> ConditionedWindow:
        """Return the records of a time span, ready for picking and fitting, both unfiltered and filtered.

        The span is padded, so that the noise can be measured and filter transients fall outside it.
        """
        return self._load(self.samples_around(start, end)).conditioned

    def _arrival_span(self, solution: Solution, receivers: np.ndarray | slice = _ALL) -> tuple[datetime, datetime]:
        """Return the times from just before the first arrival at `receivers` until just after the last."""
        context = self.context
        position_m = equivalent_position(solution, context.survey, context.grid)
        travel_s = context.first_arrivals_s(context.grid.centre_m if position_m is None else position_m)[receivers]
        latest_s = min(float(travel_s.max()), 3 * context.longest_travel_s)
        ringing_s = 2 / context.band_hz[0]
        earliest_s = 0.0 if position_m is None else min(float(travel_s.min()), latest_s)
        start_s = earliest_s - 0.15 * latest_s - ringing_s / 4
        end_s = 1.15 * latest_s + ringing_s / 2
        return solution.origin_time + timedelta(seconds=start_s), solution.origin_time + timedelta(seconds=end_s)

    def _cached_window(self, record: EventRecord) -> _CachedWindow:
        """Return the records around an event.

        The same window is reused for as long as it contains the event, so that the traces do not shift when a moved
        pick relocates the event.
        """
        span = self._arrival_span(record.solution)
        first, last = map(self.context.records.clock.sample_at, span)
        stored = self._ranges.get(record.event_id)
        if stored is None or first not in stored or last not in stored:
            stored = self._ranges[record.event_id] = self.samples_around(*span)
        return self._load(stored)

    def conditioned_for(self, record: EventRecord) -> ConditionedWindow:
        """Return the window of records around an event, ready for picking and fitting.

        The result gives the records both unfiltered and in each filtered form that the methods need, with mains hum
        removed if the settings ask for that. The receivers that an analyst excluded from the event are marked as having
        no data.
        """
        return self._cached_window(record).conditioned.without(record.corrections.excluded)

    def gather(self, record: EventRecord, display_filter: DisplayFilter, progress: Progress) -> EventGather:
        """Return an event's waveforms, prepared as `display_filter` says. Raise `InputError` if there are none."""
        context, solution, cached = self.context, record.solution, self._cached_window(record)
        conditioned, processor = cached.conditioned, self.processor
        if not conditioned.window.valid.any():
            raise InputError(f"There are no records at the time of event {record.event.name}")
        without_synthetic = replace(display_filter, synthetic=False)
        if without_synthetic not in cached.filtered:
            cached.filtered[without_synthetic] = self._apply_display_filter(conditioned, without_synthetic, progress)
        receivers = np.flatnonzero(conditioned.window.valid.any(axis=(1, 2)))
        start_s, end_s = map(
            conditioned.window.seconds_at, self._arrival_span(solution, receivers if len(receivers) else _ALL)
        )
        prediction = self.prediction(solution, conditioned.window.seconds_at(solution.origin_time))
        return EventGather(
            event_id=record.event_id,
            display_filter=display_filter,
            window=cached.filtered[without_synthetic],
            recorded=conditioned.window,
            traces=conditioned.traces,
            receivers=tuple(receiver.name for receiver in context.survey.receivers),
            channels=context.records.names,
            prediction=prediction,
            synthetic=fitted_synthetics(context, processor, conditioned, record, display_filter.band_hz)
            if display_filter.synthetic
            else None,
            span_s=(start_s, end_s),
            period=processor.period_samples,
            lead_s=processor.lead_s,
            unit=_UNITS[context.settings.records.quantity] if context.records.calibrated else "counts",
        )

    def _apply_display_filter(
        self, conditioned: ConditionedWindow, display_filter: DisplayFilter, progress: Progress
    ) -> Window:
        window, band_hz = conditioned.window, self.context.band_hz
        if display_filter.denoised:
            samples = denoise_samples(window.samples, window.rate_hz, band_hz=band_hz, progress=progress)
            window = replace(window, samples=samples * window.valid)
        elif display_filter.band_hz == band_hz:
            return conditioned.causal
        return causally_filtered(window, display_filter.band_hz) if display_filter.band_hz else window

    def prediction(self, solution: Solution, origin_s: float) -> Prediction | None:
        """Return the arrivals and rays that `solution` predicts, or None if it has no position.

        `origin_s` is the origin time in seconds from the start of the window.
        """
        context = self.context
        if (position_m := equivalent_position(solution, context.survey, context.grid)) is None:
            return None
        has_azimuth = not np.isnan(position_of(solution)).any()
        return Prediction(
            origin_s,
            origin_s + context.first_arrivals_s(position_m),
            np.linalg.norm(context.survey.positions_m - position_m, axis=1),
            self.processor.incident_directions(solution),
            context.travel_times.ray_paths_m(position_m) if has_azimuth else None,
        )

    def prepare(self, record: EventRecord) -> None:
        """Compute in advance what solving this event will need. The first call also loads the compiled kernels."""
        self._cached_window(record).conditioned.correlated(self.processor.wavelet)
        if not self._has_solved:
            self._has_solved = True
            with suppress(InputError):
                self.solve(record, "picks")

    def solve(self, record: EventRecord, method: Method | None = None) -> Solution:
        """Return a new solution for an event, without storing it.

        The method "picks" locates it from its corrected picks, and "waveforms" fits the waveforms near its present
        position. By default, an event that was located from its waveforms is fitted again, unless an analyst has
        changed or deleted one of its picks. The mechanism is then fitted again.
        """
        picks, old, corrections = record.event.picks, record.solution, record.corrections
        conditioned = self.conditioned_for(record) if self.has_records else None
        uses_waveforms = fits_waveforms(old.method) and not (corrections.picks or corrections.deleted)
        solution = None
        if conditioned and (method == "waveforms" or (method is None and uses_waveforms)):
            solution = self.processor.refit(conditioned, old)
        if solution is None and method == "waveforms":
            raise InputError(f"Event {record.event.name} was not moved: no source near it fits the waveforms")
        if (solution := solution or self.locator.locate(picks)) is None:
            raise InputError(f"Event {record.event.name} was not moved: locating needs {MIN_PICKS} picks")
        settings = self.context.recorded_settings() | {"step": "review"}
        solution = self.locator.add_arrivals_and_errors(
            replace(solution, snr=solution.snr or old.snr, settings=settings), picks
        )
        if conditioned:
            return self.processor.add_source_parameters(
                conditioned, solution, picks, amplitudes=record.event.amplitudes
            )
        return self.mechanisms.refitted(replace(record.event, solution=with_inherited_source(solution, old)))

    def solve_if_stale(self, event_id: int, method: Method | None = None) -> None:
        """Solve an event if an edit has made its solution out of date, and store the result in the catalogue."""
        with ReviewStore(self.context.project.catalog_path) as store:
            if (record := store.record(event_id)).stale:
                try:
                    solution = self.solve(record, method)
                except InputError:
                    store.store_solution(record, None, analyst_name())
                    raise
                store.store_solution(record, solution, analyst_name())
