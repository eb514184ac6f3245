"""Relative relocation of the catalogue's events."""

import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from focalis.core.catalog.event import Event, Solution, is_relocated
from focalis.core.catalog.imported_differences import ImportedDifferences
from focalis.core.catalog.multiplet_store import MultipletStore, Preference
from focalis.core.catalog.store import Store
from focalis.core.context.chunks import Chunker
from focalis.core.context.processing_context import ProcessingContext, open_context
from focalis.core.location.relative.analyst_picks import contradicted_events
from focalis.core.location.relative.cluster import RelocationCluster
from focalis.core.location.relative.diagnose import diagnose
from focalis.core.location.relative.diagnostics import RelocationDiagnostics, put_diagnostics
from focalis.core.location.relative.differences import CORRELATED, DifferentialData
from focalis.core.location.relative.double_difference import DoubleDifference, RelativeLocations
from focalis.core.location.relative.replaced_solutions import (
    before_relocation,
    put_replaced_solutions,
    starting_solutions,
)
from focalis.core.location.relative.singular_vector import SingularVectorLocator
from focalis.core.multiplets.event_waveforms import EventWaveforms, comparable_events
from focalis.core.progress import Progress
from focalis.core.project.project import Project, ProjectLike, open_project
from focalis.core.registries.locators import RELOCATORS, RelocateMethod
from focalis.core.reprs import summary_repr
from focalis.core.threads import one_blas_thread


@dataclass(frozen=True, kw_only=True)
class Relocation:
    """What `relocate` did. The residuals are robust standard deviations over all the differential times.

    Attributes:
        method: The relocation method.
        done: The number of events that were relocated.
        skipped: The names of the events that have no position, no family or no link to another event.
        still_relocated: Those of the skipped events that remain where an earlier relocation put them.
        clusters: The number of groups of events that differential times link together.
        times: The number of differential times that were used.
        azimuths: The number of differential back-azimuths that were used.
        residual_before_s: The residual at the starting positions.
        residual_after_s: The residual at the new positions.
        residual_expected_s: The residual to expect from the measurement errors and from unknown velocities between the
            events.
        held: The events that were kept in place because they are pinned, are accepted and were to be held, or were
            edited while the step ran.
        accepted: The accepted events that were relocated.
        contradicted: The events whose correlations were left out, because an analyst's picks contradict them.
        median_shift_m: How far the median event moved.
        largest_shift_m: How far the event moved that moved farthest.
    """

    method: str
    done: int
    skipped: tuple[str, ...]
    still_relocated: tuple[str, ...]
    clusters: int
    times: int
    azimuths: int
    residual_before_s: float
    residual_after_s: float
    residual_expected_s: float
    held: tuple[str, ...] = ()
    accepted: tuple[str, ...] = ()
    contradicted: tuple[str, ...] = ()
    median_shift_m: float = 0.0
    largest_shift_m: float = 0.0

    __repr__ = summary_repr


@one_blas_thread
def relocate(
    project: ProjectLike,
    *,
    method: RelocateMethod = "double-difference",
    hold_accepted: bool = False,
    progress: Progress | None = None,
) -> Relocation:
    """Relocate the catalogue's events relative to one another, and make those their preferred origins.

    Each event starts from the origin that it had before any relocation, so repeating the step changes nothing.
    A pinned event never moves. `read_relocation` returns the evidence by which to judge the result, and
    `undo_relocation` takes it back.

    Args:
        project: The project, or its folder.
        method: "double-difference" links each event to its neighbours. "master" places each family relative to its best
            event, and "subspace" relative to its first singular vector.
        hold_accepted: Keep accepted events where they are, and place the others relative to them. Otherwise they move
            too, and a warning says so before the work starts.
        progress: Receives the progress and the warnings, and can cancel the step. Without it, the warning about
            accepted events is a `UserWarning`.

    Returns:
        The numbers of events and data that were used, and the residuals before and after.
    """
    link = RELOCATORS.named(method).load()
    project = open_project(project)
    with MultipletStore(project.catalog_path, create=True) as store, store.transaction(write=False):
        present, preferences = comparable_events(store.events()), store.preferences()
        accepted = {event.name for event in present if event.status == "accepted"}
        held = {event.name for event in present if preferences[event.name].is_pinned}
        held |= accepted if hold_accepted else set()
        starts = starting_solutions(store)
        events = [event if event.name in held else _unrelocated(store, event, starts) for event in present]
        _warn_of_accepted([one for one in events if one.name in accepted - held], progress)
        given = store.imported_differences()
    context = open_context(_with_used_receivers(project, events, given), progress or Progress())
    cluster = RelocationCluster(context, events, given)
    if len(cluster.events) < 2:
        _store(project, present, {}, preferences)
        return _summary(method, present, held, {}, None)
    data, masters = link(cluster)
    context.progress.step("Relocating")
    fixed = [number for number, event in enumerate(cluster.events) if event.name in held]
    locations, contradicted = _solve(context, cluster, data, [*masters, *fixed])
    solutions = cluster.relocated_solutions(locations, masters, method)
    solutions = {name: solution for name, solution in solutions.items() if name not in held}
    diagnostics = diagnose(cluster, locations, solutions, method) if solutions else None
    held |= _store(project, present, solutions, preferences, diagnostics)
    solutions = {name: solution for name, solution in solutions.items() if name not in held}
    are_moved = [event.name in solutions for event in cluster.events]
    shifts_m = np.linalg.norm(locations.positions_m - cluster.positions_m, axis=1)[are_moved]
    return replace(
        _summary(method, present, held, solutions, locations),
        contradicted=tuple(cluster.events[number].name for number in sorted(contradicted)),
        median_shift_m=float(np.median(shifts_m)) if solutions else 0.0,
        largest_shift_m=float(shifts_m.max(initial=0)),
    )


def _warn_of_accepted(events: list[Event], progress: Progress | None) -> None:
    if not (count := sum(event.solution.depth_m is not None for event in events)):
        return
    message = (
        f"Relocation will move accepted events too ({count:,} here). To keep them in place, use --hold-accepted "
        "(hold_accepted=True). `focalis relocate --undo` (undo_relocation) takes the step back."
    )
    if progress:
        progress.on_note(message)
    else:
        warnings.warn(message, stacklevel=4)


def _solve(
    context: ProcessingContext, cluster: RelocationCluster, data: DifferentialData, fixed: list[int]
) -> tuple[RelativeLocations, set[int]]:
    """Return the relative locations, and the indices of the events whose correlations an analyst's picks contradict.

    Those events are located without their correlations. The events with the indices `fixed` do not move.
    """
    survey, starts_m, covariances = context.survey, cluster.positions_m, cluster.prior_covariances()
    if fixed:  # no move can lower the residuals between two such events, which would pass for errors of the data
        data = data.subset(~(np.isin(data.first, fixed) & np.isin(data.second, fixed)))
    contradicted: set[int] = set()
    while True:
        locations = DoubleDifference(cluster.times, survey, data, starts_m, covariances).solve(context.progress, fixed)
        is_measured = data.kinds == CORRELATED
        correlated = np.union1d(data.first[is_measured], data.second[is_measured])
        events, ends_m = [cluster.events[number] for number in correlated], locations.positions_m[correlated]
        found = events and contradicted_events(events, survey, cluster.times, starts_m[correlated], ends_m)
        if not found:
            return locations, contradicted
        refused = correlated[found]
        contradicted.update(refused.tolist())
        data = data.subset(~(is_measured & (np.isin(data.first, refused) | np.isin(data.second, refused))))


def _store(
    project: Project,
    events: list[Event],
    solutions: Mapping[str, Solution],
    preferences: Mapping[str, Preference],
    diagnostics: RelocationDiagnostics | None = None,
) -> set[str]:
    """Store and prefer the solutions, and return the names of those left out since their events changed meanwhile."""
    with MultipletStore(project.catalog_path, create=True) as store, store.transaction():
        present = store.preferences()
        changed = {name for name in solutions if present.get(name) != preferences[name]}
        for event in events:
            if event.name in solutions and event.name not in changed:
                store.put_relocation(present[event.name], event.solution, solutions[event.name])
        replaced = {
            one.event_id: present[name].solution_id for name, one in store.preferences().items() if one != present[name]
        }
        unrelocated = [present[event.name] for event in events if not is_relocated(event.solution)]
        starts = {one.event_id: one.solution_id for one in unrelocated if one.event_id in replaced}
        put_replaced_solutions(store, replaced, starts)
        if diagnostics:
            put_diagnostics(store, diagnostics)
    return changed


def link_to_singular_vectors(cluster: RelocationCluster) -> tuple[DifferentialData, list[int]]:
    """Link each family to its first singular vector, which is picked and located as if it were an event."""
    return cluster.link_to_masters(_vector_locator)


def _vector_locator(waveforms: EventWaveforms) -> SingularVectorLocator:
    # These load every method of a run, which takes longer than many a relocation does.
    from focalis.core.pipeline.event_processor import EventProcessor
    from focalis.core.pipeline.parameter_estimation import project_parameters

    context = waveforms.context
    with Store(context.project.catalog_path, create=True) as store:
        parameters = project_parameters(context, Chunker(context), store)
    return SingularVectorLocator(waveforms, EventProcessor(context, parameters))


def _with_used_receivers(project: Project, events: list[Event], given: ImportedDifferences) -> Project:
    """Return the project without the receivers that have no data for these events, if it has no records.

    A network's station file can list thousands of them, and each would need a table of travel times.
    """
    names = {pick.receiver for event in events for pick in event.picks}.union(given.receivers)
    used = tuple(receiver for receiver in project.survey.receivers if receiver.name in names)
    if project.settings.records.paths or project.survey.shots or not used:
        return project
    return replace(project, survey=replace(project.survey, receivers=used))


def _unrelocated(store: Store, event: Event, starts: Mapping[int, int]) -> Event:
    """Return the event with the solution that it had before any relocation."""
    if is_relocated(event.solution) and (earlier := before_relocation(store.history(store.id_of(event.name)), starts)):
        return replace(event, solution=earlier.solution)
    return event


def _summary(
    method: str,
    events: list[Event],
    held: Collection[str],
    solutions: Mapping[str, Solution],
    locations: RelativeLocations | None,
) -> Relocation:
    skipped = [event for event in events if event.name not in solutions and event.name not in held]
    return Relocation(
        method=method,
        done=len(solutions),
        skipped=tuple(event.name for event in skipped),
        still_relocated=tuple(event.name for event in skipped if is_relocated(event.solution)),
        held=tuple(event.name for event in events if event.name in held),
        accepted=tuple(event.name for event in events if event.name in solutions and event.status == "accepted"),
        clusters=len(set(locations.clusters.tolist()) - {-1}) if locations else 0,
        times=locations.times_used if locations else 0,
        azimuths=locations.azimuths_used if locations else 0,
        residual_before_s=locations.rms_before_s if locations else 0.0,
        residual_after_s=locations.rms_after_s if locations else 0.0,
        residual_expected_s=locations.rms_expected_s if locations else 0.0,
    )
