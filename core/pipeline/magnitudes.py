"""Measuring the magnitudes of the events that the catalogue already has, and of those that a search has just found."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from focalis.core.catalog.amplitude import WOOD_ANDERSON, Amplitude
from focalis.core.catalog.event import Event, Pick, Solution, position_of
from focalis.core.catalog.flags import QcFlag
from focalis.core.catalog.magnitude import FROM_AMPLITUDES, FROM_SPECTRA
from focalis.core.catalog.source_size import spectral_magnitude_in
from focalis.core.catalog.store import Store
from focalis.core.context.processing_context import ProcessingContext, open_context
from focalis.core.errors import InputError
from focalis.core.files import PathName
from focalis.core.io.tables.magnitude_tables import write_ml_terms
from focalis.core.location.origins import equivalent_position
from focalis.core.magnitudes.all_methods import with_magnitudes
from focalis.core.magnitudes.local import default_term, scale_of
from focalis.core.magnitudes.station_terms import MIN_EVENTS, fit_terms
from focalis.core.pipeline.source_measurements import without_missing_records
from focalis.core.pipeline.step_summary import unrejected
from focalis.core.progress import Progress
from focalis.core.project.project import ProjectLike, open_project, refuse_to_replace_input
from focalis.core.reprs import summary_repr
from focalis.core.threads import one_blas_thread
from focalis.core.waveforms.window import Window

_NEIGHBOURS = 3  # on each side in time
_OVERLAP_TRAVEL_TIMES = 2.0  # an event that follows another by more S travel times than this is outside its windows


@dataclass(frozen=True, kw_only=True)
class MagnitudeSummary:
    """What `measure_magnitudes` did.

    Attributes:
        measured: The number of events that were given a magnitude of each type, such as "Mw" and "ML".
        kept: The names of the events that could not be measured, and keep the magnitudes that they had.
        without_magnitude: The reason why an event has no magnitude at all, by its name.
        terms: The fitted station terms of ML by the receiver's name, if they were asked for.
    """

    measured: Mapping[str, int]
    kept: tuple[str, ...] = ()
    without_magnitude: Mapping[str, str] = field(default_factory=dict)
    terms: Mapping[str, float] = field(default_factory=dict)

    __repr__ = summary_repr


@one_blas_thread
def measure_magnitudes(
    project: ProjectLike, *, fit_terms_to: PathName | None = None, progress: Progress | None = None
) -> MagnitudeSummary:
    """Measure the magnitudes of every event that is not rejected, from the records or from stored amplitudes.

    Origins and mechanisms are kept. So are an analyst's amplitudes, excluded stations and pinned solutions.

    Args:
        project: The project, or its folder.
        fit_terms_to: A table to write station terms of ML to, which are fitted to all the events. They take effect once
            `[magnitudes] ml_terms` names that table.
        progress: Receives the progress and the warnings, and can cancel the step.

    Returns:
        How many magnitudes of each type were measured, and which events have none.
    """
    project, progress = open_project(project), progress or Progress()
    if fit_terms_to is not None:
        refuse_to_replace_input(project, Path(fit_terms_to))
    counts, kept, without, for_terms = Counter[str](), [], {}, []
    with Store(project.catalog_path, create=True) as store:
        events = unrejected(store.events())
        context = open_context(without_missing_records(project, events, progress), progress)
        scale_of(context)  # a faulty table is refused before any work is done
        for number, event in enumerate(events):
            progress.step("Measuring magnitudes", number, len(events))
            solution, amplitudes = _measured(context, events, number)
            stored = store.revise_magnitudes(store.id_of(event.name), event.solution, solution, amplitudes)
            new = [one for one in solution.magnitudes if not any(one is old for old in event.solution.magnitudes)]
            counts.update({one.type for one in new})
            if not solution.magnitudes:
                without[event.name] = solution.magnitude_remark or ""
            elif not new:
                kept.append(event.name)
            elif any(one.method == FROM_AMPLITUDES for one in new):
                for_terms.append((stored, (*event.amplitudes, *(amplitudes or ()))))
    terms = {} if fit_terms_to is None else _write_fitted_terms(context, for_terms, Path(fit_terms_to))
    return MagnitudeSummary(measured=dict(counts), kept=tuple(kept), without_magnitude=without, terms=terms)


def _measured(
    context: ProcessingContext, events: Sequence[Event], number: int
) -> tuple[Solution, tuple[Amplitude, ...] | None]:
    """Return what `with_magnitudes` gives for one of the events, which are in order of time."""
    event = events[number]
    if was_measured_outside(context, event.solution):
        return event.solution, None
    near = events[max(0, number - _NEIGHBOURS) : number + _NEIGHBOURS + 1]
    neighbours = overlapping(context, event.solution, [one.solution for one in near if one is not event])
    return with_magnitudes(
        context,
        event.solution,
        event.picks,
        excluded=event.excluded,
        amplitudes=event.amplitudes,
        neighbours=neighbours,
    )


def was_measured_outside(context: ProcessingContext, solution: Solution) -> bool:
    """Return whether a search has measured the magnitudes for a source beyond the edge on which the origin stands.

    The catalogue does not hold that source's position, so the magnitudes cannot be measured again.
    """
    spectral = spectral_magnitude_in(solution.magnitudes)
    if QcFlag.ON_GRID_EDGE not in solution.flags or spectral is None or spectral.inherited:
        return False
    numbers = context.survey.receiver_numbers
    distances_m = np.linalg.norm(context.survey.positions_m - position_of(solution), axis=1)
    return any(
        one.distance_m > 1.01 * distances_m[numbers[one.receiver]]
        for one in spectral.stations
        if one.distance_m and one.receiver in numbers and not one.excluded
    )


def overlapping(context: ProcessingContext, solution: Solution, others: Sequence[Solution]) -> list[Solution]:
    """Return those of the other events that may arrive in the windows from which this one's magnitudes are measured."""
    position_m = equivalent_position(solution, context.survey, context.grid)
    if position_m is None or not others or not context.settings.records.paths:
        return []
    reach_s = _OVERLAP_TRAVEL_TIMES * float(context.first_arrivals_s(position_m).max())
    return [one for one in others if -reach_s / 4 < (one.origin_time - solution.origin_time).total_seconds() < reach_s]


def with_chunk_magnitudes(
    context: ProcessingContext,
    window: Window,
    own: dict[int, tuple[Solution, tuple[Pick, ...]]],
    found: Sequence[Solution],
) -> dict[int, tuple[Solution, tuple[Pick, ...]]]:
    """Return a chunk's events, with the magnitudes that had to wait until all of them were located.

    A template's detection gains its station magnitudes. An event whose preferred magnitude is from the stations is
    measured again if another event arrives in its windows. `own` has the solutions and picks by their indices in
    `found`.
    """
    located = [own[index][0] if index in own else one for index, one in enumerate(found)]
    completed = dict(own)
    for index, (solution, picks) in own.items():
        by_stations = bool(solution.magnitudes) and solution.magnitudes[0].method in (FROM_SPECTRA, FROM_AMPLITUDES)
        if not (solution.template or by_stations) or was_measured_outside(context, solution):
            continue
        neighbours = overlapping(context, solution, [*located[:index], *located[index + 1 :]])
        if neighbours or solution.template:
            measured = {one.receiver for magnitude in solution.magnitudes for one in magnitude.stations}
            unused = context.survey.receiver_numbers.keys() - measured if measured else ()
            sized = with_magnitudes(context, solution, picks, window, excluded=unused, neighbours=neighbours)[0]
            completed[index] = sized, picks
    return completed


def _write_fitted_terms(
    context: ProcessingContext, events: Sequence[tuple[Solution, Sequence[Amplitude]]], path: Path
) -> dict[str, float]:
    """Fit station terms to the ML of those solutions, each given with its amplitudes, and write them as a table."""
    present, values = dict(scale_of(context).terms), []
    is_surface = {receiver.name: receiver.surface for receiver in context.survey.receivers}
    for solution, amplitudes in events:
        read = [one for one in reversed(amplitudes) if one.type == WOOD_ANDERSON and one.receiver in is_surface]
        terms = {one.receiver: default_term(one, is_surface[one.receiver]) for one in read} | dict(
            scale_of(context).terms
        )
        local = next(one for one in solution.magnitudes if one.method == FROM_AMPLITUDES)
        values.append({one.receiver: one.value - terms[one.receiver] for one in local.stations if not one.excluded})
        present |= terms
    fitted, counts = fit_terms(values, present)
    if not fitted:
        cause = f"no two stations have an ML for {MIN_EVENTS} events each, so no station terms were fitted"
        raise InputError(cause, file=path, cure="ML needs records with a gain, or imported Wood-Anderson amplitudes")
    write_ml_terms(path, dict(scale_of(context).terms) | fitted, counts)
    return fitted
