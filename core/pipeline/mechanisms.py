"""Giving the catalogue's events the best mechanisms that their data support.

The steps are to measure polarities and amplitudes on the records, to find what is wrong with each station's, to fit
each event's own observations, and then to help the poorly recorded events with their neighbours' data.
"""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

from focalis.core.catalog.amplitude import BY_CORRELATION
from focalis.core.catalog.event import AUTOMATIC, Event, Solution
from focalis.core.catalog.mechanism import COMPOSITE
from focalis.core.catalog.mechanism_updates import (
    SHARED_DATA_METHODS,
    keeps_its_place,
    with_fitted_mechanism,
    without_fitted_mechanism,
)
from focalis.core.catalog.store import Store
from focalis.core.context.processing_context import ProcessingContext, open_context
from focalis.core.mechanisms.best import best_mechanism, event_observations, with_result
from focalis.core.mechanisms.correlated_polarities import correlated_polarities
from focalis.core.mechanisms.source_observations import SourceObservations
from focalis.core.mechanisms.station_corrections import (
    StationCorrections,
    store_station_corrections,
    stored_station_corrections,
)
from focalis.core.mechanisms.station_errors import station_corrections_from
from focalis.core.mechanisms.station_gains import station_gains
from focalis.core.pipeline.source_measurements import measure_again, without_missing_records
from focalis.core.pipeline.step_summary import unrejected
from focalis.core.progress import Progress
from focalis.core.project.project import ProjectLike, open_project
from focalis.core.registries import thresholds
from focalis.core.registries.base import Need
from focalis.core.registries.mechanisms import OBSERVATION_METHODS, MechanismMethod
from focalis.core.reprs import summary_repr
from focalis.core.threads import one_blas_thread

_LABEL = "Fitting mechanisms"


@dataclass(frozen=True, kw_only=True)
class MechanismSummary:
    """The mechanisms that the events have after `find_mechanisms`. Shots and noise are not counted.

    Attributes:
        counts: The number of mechanisms by (method, quality). A quality that is not known is an empty string.
        without_mechanism: The reason why an event has no mechanism, by its name.
        reversed_receivers: The receivers whose first motions keep contradicting the others. Their signs were flipped
            for the fits, and their picks are left as they were read.
        ratio_terms: By receiver, the amount by which its log10 S/P reads too high. It was removed for the fits.
        gains: By receiver, the factor by which its amplitudes read too high. It was removed for the fits.
    """

    counts: Mapping[tuple[str, str], int]
    without_mechanism: Mapping[str, str] = field(default_factory=dict)
    reversed_receivers: tuple[str, ...] = ()
    ratio_terms: Mapping[str, float] = field(default_factory=dict)
    gains: Mapping[str, float] = field(default_factory=dict)

    __repr__ = summary_repr


@one_blas_thread
def find_mechanisms(
    project: ProjectLike, *, method: MechanismMethod | None = None, progress: Progress | None = None
) -> MechanismSummary:
    """Give every event that is not rejected a mechanism, from the records or from stored polarities and amplitudes.

    Origins are kept. So are an analyst's polarities and pinned solutions, and the earlier solutions.

    Args:
        project: The project, or its folder.
        method: "polarities" for first motions and S/P ratios, "amplitudes" for tensors from pulse areas, "relative"
            for tensors relative to similar events, or "composite" for one double couple for each cluster. A named
            method replaces any mechanism wherever it gives one. By default, each event gets the best that its data
            support, and a waveform tensor that fits well keeps its place.
        progress: Receives the progress and the warnings, and can cancel the step.

    Returns:
        How many mechanisms there are of each method and quality, which events have none, and the reversed receivers.
    """
    project, progress = open_project(project), progress or Progress()
    if method is not None:
        OBSERVATION_METHODS.named(method)
    with Store(project.catalog_path, create=True) as store:
        events = _sources(store)
        context = open_context(without_missing_records(project, events, progress), progress)
        wanted = [event for event in events if method or not keeps_its_place(event.solution)]
        if context.settings.records.paths:
            measure_again(context, store, wanted)
        return _fit_catalogue(context, store, _sources(store), {event.name for event in wanted}, method)


def finish_mechanisms(context: ProcessingContext, store: Store, is_final: bool = True) -> MechanismSummary | None:
    """Fit again the mechanisms of the events that a search has stored, now with the whole catalogue in view.

    The stations' corrections are estimated again, and all the events refitted, only once enough are new. So the work of
    a long series of runs stays in proportion to its events. Unless `is_final`, nothing is done until then. The result
    is None if nothing was done.
    """
    pending, total = store.pending_mechanisms()
    are_many = len(pending) >= thresholds.NEW_EVENTS_TO_REFIT * total
    if not pending or not (is_final or are_many):
        return None
    events = _sources(store)
    # Imported templates have not been measured, and the events that they found need their mechanisms.
    found = [event for event in events if event.name in pending and event.solution.template]
    templates, families = {one.solution.template for one in found}, {one.family for one in found if one.family}
    kin = (one for one in events if one.name in templates or one.family in families)
    if bare := [one for one in kin if not (one.solution.mechanism or one.amplitudes or one.name in pending)]:
        measure_again(context, store, bare)
        events = _sources(store)
    wanted = {event.name for event in bare} | {
        event.name
        for event in events
        if (event.name in pending or (are_many and event.solution.step in ("run", "detect")))
        and not keeps_its_place(event.solution)
    }
    corrections = None if are_many else stored_station_corrections(store)
    summary = _fit_catalogue(context, store, events, wanted, None, corrections)
    store.clear_pending_mechanisms(pending)
    return summary


def _sources(store: Store) -> list[Event]:
    return [event for event in unrejected(store.events()) if event.type == "event"]


def _fit_catalogue(
    context: ProcessingContext,
    store: Store,
    events: Sequence[Event],
    wanted: Collection[str],
    method: str | None,
    corrections: StationCorrections | None = None,
) -> MechanismSummary:
    """Fit and store the mechanisms of the `wanted` events. Without `corrections`, those are estimated and stored."""
    events = [_without_correlated_polarities(one) if one.name in wanted else one for one in events]
    observations = _observations(context, events)
    if corrections is None:
        context.progress.step("Checking the stations")
        corrections = _station_corrections(context, list(observations.values()))
        store_station_corrections(store, corrections)
    if context.settings.records.paths:
        observations |= _observations(context, _with_correlated_polarities(context, store, events, wanted))
    observations = {name: own.corrected(corrections) for name, own in observations.items()}
    solutions = {event.name: event.solution for event in events}
    if not method or not OBSERVATION_METHODS[method].needs:
        names = [name for name in observations if name in wanted]
        for number, name in enumerate(names):
            context.progress.step(_LABEL, number, len(names))
            earlier = solutions[name] if method else without_fitted_mechanism(solutions[name], SHARED_DATA_METHODS)
            solutions[name] = with_result(earlier, best_mechanism(context, observations[name], method), bool(method))
    for name, shared in OBSERVATION_METHODS.items():
        if Need.FAMILIES in shared.needs and method in (None, name):
            solutions |= _with_shared_data(context, events, solutions, observations, wanted, name, bool(method))
    with store.transaction():
        for event in events:
            if solutions[event.name] != event.solution:
                store.revise_mechanism(store.id_of(event.name), event.solution, solutions[event.name])
    return _summary(solutions, corrections)


def _observations(context: ProcessingContext, events: Sequence[Event]) -> dict[str, SourceObservations]:
    found = {one.name: event_observations(context, one.solution, one.picks, one.amplitudes) for one in events}
    return {name: own for name, own in found.items() if own}


def _station_corrections(context: ProcessingContext, observations: Sequence[SourceObservations]) -> StationCorrections:
    corrections = station_corrections_from(observations, context.settings.mechanisms)
    gains = station_gains([one.corrected(corrections) for one in observations], context.settings.source.constraint)
    return corrections.model_copy(update={"gains": gains})


def _without_correlated_polarities(event: Event) -> Event:
    kept = tuple(one for one in event.amplitudes if (one.author, one.method) != (AUTOMATIC, BY_CORRELATION))
    return replace(event, amplitudes=kept)


def _with_correlated_polarities(
    context: ProcessingContext, store: Store, events: Sequence[Event], wanted: Collection[str]
) -> list[Event]:
    """Store the polarities that the `wanted` events get from similar ones, and return the events that have any."""
    found = correlated_polarities(context, events, wanted)
    with store.transaction():
        for name in wanted:
            store.replace_correlated_polarities(store.id_of(name), found.get(name, ()))
    return [replace(one, amplitudes=(*one.amplitudes, *found[one.name])) for one in events if one.name in found]


def _with_shared_data(
    context: ProcessingContext,
    events: Sequence[Event],
    solutions: Mapping[str, Solution],
    observations: Mapping[str, SourceObservations],
    wanted: Collection[str],
    method: str,
    is_forced: bool,
) -> dict[str, Solution]:
    """Return the solutions that gain a mechanism by a method that uses other events' data, by the event's name."""
    poor = {name for name in wanted if is_forced or _wants_help(solutions[name], method)}
    current = [replace(event, solution=solutions[event.name]) for event in events]
    found = OBSERVATION_METHODS[method].load()(context, current, poor, observations) if poor else {}
    return {name: with_fitted_mechanism(solutions[name], mechanism, is_forced) for name, mechanism in found.items()}


def _wants_help(solution: Solution, method: str) -> bool:
    """Return whether the method may replace an event's own mechanism. A composite one hides how the events differ."""
    if (own := solution.mechanism) is None or (solution.template and not own.tensor and method != COMPOSITE):
        return True
    return own.quality == "D" and not own.tensor if method == COMPOSITE else own.quality in thresholds.POOR_QUALITIES


def _summary(solutions: Mapping[str, Solution], corrections: StationCorrections) -> MechanismSummary:
    mechanisms = [one.mechanism for one in solutions.values() if one.mechanism]
    return MechanismSummary(
        counts=dict(sorted(Counter((one.method or "import", one.quality or "") for one in mechanisms).items())),
        without_mechanism={name: remark for name, one in solutions.items() if (remark := one.mechanism_remark)},
        reversed_receivers=corrections.reversed,
        ratio_terms=corrections.ratio_terms,
        gains=corrections.gains,
    )
