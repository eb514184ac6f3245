"""Solving the catalogue's events again with the wave equation, by waveform inversion or time reversal."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from focalis.core.catalog.event import Event, with_flag
from focalis.core.catalog.flags import QcFlag
from focalis.core.catalog.matching import match, tolerance_near
from focalis.core.catalog.store import Store
from focalis.core.context.chunks import Chunker, events_with_records
from focalis.core.context.conditioned_window import ConditionedWindow
from focalis.core.context.processing_context import ProcessingContext, open_context
from focalis.core.context.search_parameters import SearchParameters, initial_parameters, last_parameters
from focalis.core.errors import InputError
from focalis.core.inversion.dictionary_search import ScanPlan
from focalis.core.inversion.waveform.diagnostics import keep_study
from focalis.core.inversion.waveform.joint_solution import WaveSolution, WaveWindow
from focalis.core.inversion.waveform.plan import WaveCost, WavePlan, with_wave_settings
from focalis.core.location.origins import equivalent_positions
from focalis.core.pipeline.event_processor import EventProcessor
from focalis.core.pipeline.parameter_estimation import project_parameters
from focalis.core.pipeline.wave_detection import WaveDetection
from focalis.core.progress import Progress
from focalis.core.project.project import ProjectLike, open_project
from focalis.core.registries import DETECTORS, LOCATORS, WAVE_METHODS, WaveMethod
from focalis.core.registries.base import Need
from focalis.core.reprs import summary_repr
from focalis.core.threads import one_blas_thread

_MAX_JOINT_EVENTS = 24


@dataclass(frozen=True, kw_only=True)
class WaveSummary:
    """What `solve_by_waves` did.

    Attributes:
        done: The number of events that were solved.
        skipped: The names of the events with no position, no records, or waveforms that do not fit.
        revealed: The names of the new events that were found in the residuals.
    """

    done: int
    skipped: tuple[str, ...]
    revealed: tuple[str, ...]

    __repr__ = summary_repr


def _opened(
    project: ProjectLike, options: dict[str, Any], names: Sequence[str] | None, progress: Progress | None
) -> tuple[ProcessingContext, list[Event], np.ndarray]:
    """Return the context with the options applied, the chosen events, and their positions, which are NaN if unknown."""
    project = with_wave_settings(open_project(project), options)
    names = [names] if isinstance(names, str) else names
    context = open_context(project, progress or Progress())
    with Store(project.catalog_path) as store:
        for name in names or ():
            store.id_of(name)  # refuses one that is not there
        events = [one for one in store.events() if (one.name in names if names else one.status != "rejected")]
    starts_m = equivalent_positions(events, context.survey, context.grid)
    if np.isnan(starts_m).all():
        cause = "there is no event with a position to start from"
        raise InputError(cause, file=project.catalog_path, cure="Run first, or import some")
    return context, events, starts_m


def wave_cost(
    project: ProjectLike,
    *,
    method: WaveMethod,
    events: Sequence[str] | None = None,
    detect: bool = False,
    start: datetime | None = None,
    end: datetime | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> WaveCost:
    """Estimate what `solve_by_waves` or `detect` would take with the same arguments, and refuse what it would refuse.

    Args:
        project: The project, or its folder.
        method: "waveform" iterates from each event's present origin, and "time-reversal" searches a volume around it.
        events: The names of the events to solve. By default, all that are not rejected.
        detect: Whether to estimate a search of the records by `detect`, which needs no events.
        start: For a search, the earliest origin time. By default, the start of the records.
        end: For a search, the latest origin time. By default, the end of the records.
        progress: Receives the progress and the warnings, and can cancel the step.
        **settings: Values that replace those under `[waves]` in the project, such as `top_hz` or `optimiser`. For a
            search, the detector's options.

    Returns:
        The time, memory and disk space that the simulations need.
    """
    if detect:
        if Need.WAVE_SOLVER not in DETECTORS.named(method).needs:
            raise InputError(f"{method} does not run the wave solver, so it has no cost to estimate")
        options = DETECTORS.checked_options(method, settings | {"events": events})
        max_hours = options.pop("max_hours", None)
        context = open_context(with_wave_settings(open_project(project), options), progress or Progress())
        return WaveDetection(context, Chunker(context), start, end, max_hours).cost
    if start or end:
        raise InputError("only a search has a start and an end", cure="Give detect=True, or choose events by name")
    context, _, starts_m = _opened(project, settings, events, progress)
    parameters = last_parameters(context.project) or initial_parameters(context.settings, context.band_hz)
    return _plan(context, parameters, starts_m, method).cost


def _plan(
    context: ProcessingContext, parameters: SearchParameters, starts_m: np.ndarray, method: WaveMethod
) -> WavePlan:
    # A locator searches a volume, so it needs the wavefields of every receiver stored throughout it.
    must_store = WAVE_METHODS.named(method).name in LOCATORS
    return WavePlan(context, parameters, starts_m[~np.isnan(starts_m[:, 0])], must_store)


@one_blas_thread
def solve_by_waves(
    project: ProjectLike,
    *,
    method: WaveMethod,
    events: Sequence[str] | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> WaveSummary:
    """Solve events again with finite-difference wavefields, and make those their preferred solutions.

    If the residuals clearly focus on a further source, it is added as a new event.

    Args:
        project: The project, or its folder.
        method: "waveform" iterates from each event's present origin, and "time-reversal" searches a volume around it.
        events: The names of the events to solve. By default, all that are not rejected.
        progress: Receives the progress and the warnings, and can cancel the step.
        **settings: Values that replace those under `[waves]` in the project, such as `top_hz` or `optimiser`.

    Returns:
        How many events were solved, and the names of those that were skipped or added.
    """
    context, chosen, starts_m = _opened(project, settings, events, progress)
    chunker = Chunker(context)
    solved = set()
    revealed = []
    placed = [event for event, start_m in zip(chosen, starts_m, strict=True) if not np.isnan(start_m[0])]
    with Store(context.project.catalog_path, create=True) as store:
        parameters = project_parameters(context, chunker, store)
        plan = _plan(context, parameters, starts_m, method)
        for note in (str(plan.cost), *plan.cautions):
            context.progress.on_note(note)
        greens = plan.greens()
        processor = EventProcessor(context, parameters)
        threshold = ScanPlan(context, plan.rays, plan.simulated.box).threshold * parameters.noise_excess
        recorded = context.recorded_settings() | {"waves": plan.settings_used}
        for conditioned, group in _groups(context, chunker, placed, plan.simulated.spans_s.max()):
            window = WaveWindow(context, plan, greens, conditioned, group)
            for result in WAVE_METHODS[method].load()(window, threshold):
                solution = replace(result.solution, settings=recorded, earth_model=plan.earth_model)
                result = replace(result, solution=solution)
                if result.event:
                    solved.add(result.event.name)
                    _solve_again(store, processor, conditioned, result)
                else:
                    revealed += _add_if_new(context, store, processor, conditioned, result)
                keep_study(context.project, result.solution, result.study)
    skipped = tuple(event.name for event in chosen if event.name not in solved)
    return WaveSummary(done=len(solved), skipped=skipped, revealed=tuple(revealed))


def _groups(
    context: ProcessingContext, chunker: Chunker, events: Sequence[Event], span_s: float
) -> Iterator[tuple[ConditionedWindow, list[Event]]]:
    """Yield the groups of events whose waves overlap in time, and which must therefore be fitted together."""
    group: list[Event] = []
    group_window = None
    for conditioned, event in events_with_records(context, chunker, events, "Fitting the waves"):
        is_apart = group and (event.solution.origin_time - group[-1].solution.origin_time).total_seconds() > 2 * span_s
        if group_window and (is_apart or conditioned is not group_window or len(group) == _MAX_JOINT_EVENTS):
            yield group_window, group
            group = []
        group = [*group, event] if conditioned else []
        group_window = conditioned
    if group_window:
        yield group_window, group


def _solve_again(store: Store, processor: EventProcessor, conditioned: ConditionedWindow, result: WaveSolution) -> None:
    assert result.event
    picks = result.event.picks
    solution = processor.pick_locator.add_arrivals_and_errors(result.solution, picks)
    solution = processor.add_source_parameters(conditioned.without(result.event.excluded), solution, picks)
    store.solve_again(store.id_of(result.event.name), solution)


def _add_if_new(
    context: ProcessingContext,
    store: Store,
    processor: EventProcessor,
    conditioned: ConditionedWindow,
    result: WaveSolution,
) -> list[str]:
    """Add a source that was found in the residuals, unless the catalogue has it. Return its name if it is added."""
    solution = result.solution
    tolerance = tolerance_near(context.survey, context.grid.centre_m)
    reach = timedelta(seconds=tolerance.time_s)
    known = store.known_between(solution.origin_time - reach, solution.origin_time + reach)
    period = timedelta(seconds=processor.wavelet.period_s)
    # An event from the same joint fit is a different event, unless the two are within half a period.
    rivals = [
        one.solution
        for one in known
        if one.solution.settings.get("waves") != solution.settings["waves"]
        or abs(one.solution.origin_time - solution.origin_time) < period / 2
    ]
    if match([solution], rivals, tolerance):
        return []
    solution, picks = processor.complete(conditioned, with_flag(solution, QcFlag.FOUND_IN_RESIDUALS))
    return [store.name_of(store.add_event(Event(name="", solution=solution, picks=picks)))]
