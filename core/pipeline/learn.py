"""Learning corrections from the strongest events of a project's records, and opening the project with them."""

from collections.abc import Callable, Sequence
from datetime import datetime
from functools import partial

import numpy as np

from focalis.core.catalog.store import Store
from focalis.core.context.chunks import Chunk, Chunker
from focalis.core.context.conditioned_window import ConditionedWindow
from focalis.core.context.processing_context import ProcessingContext, open_context
from focalis.core.context.search_parameters import SearchParameters
from focalis.core.context.stored_corrections import StoredCorrections, store_corrections, stored_corrections
from focalis.core.detection.onset_search import OnsetStackSearch
from focalis.core.errors import InputError
from focalis.core.inversion.semicoherent.event_fit import EventFit
from focalis.core.inversion.semicoherent.model import TolerantModel
from focalis.core.inversion.semicoherent.records import SearchRecords
from focalis.core.inversion.semicoherent.search import model_for, pursuit_for, search_records
from focalis.core.inversion.semicoherent.starts import fit_from, score_of
from focalis.core.inversion.semicoherent.trial import STRONG_SCORE
from focalis.core.learning.learn import MIN_EVENTS, first_delays, learn_corrections, statistics_only
from focalis.core.learning.training import TrainingEvent, chosen_shots, fit_shot, read_shot
from focalis.core.pipeline.calibrate import open_calibrated_context
from focalis.core.pipeline.parameter_estimation import project_parameters
from focalis.core.progress import Progress
from focalis.core.project.project import ProjectLike, open_project
from focalis.core.registries.inversions import SEMI_COHERENT
from focalis.core.survey.corrections import Corrections, with_delays_of
from focalis.core.threads import map_concurrently, one_blas_thread

_Finder = Callable[[ConditionedWindow, SearchRecords, range, int], list[EventFit]]

_WANTED_EVENTS, _ENOUGH_EVENTS = 40, 24
_FIRST_CHUNKS, _MAX_CHUNKS = 4, 64
_MAX_RESTARTS = 2
_LABEL = "Learning from the strong events"


@one_blas_thread
def learn(project: ProjectLike, *, progress: Progress | None = None) -> Corrections:
    """Learn from the strongest events what the earth model and the sensors' descriptions lack.

    That is delays which vary with the source's position, Q, and each channel's gain, polarity and coupling response.
    `run` does this by itself where it uses the semi-coherent search. Call it to learn again, from all the records that
    there are now. The result is stored in the catalogue and used by every later step, and the next `run` solves the
    events again with it. The project's own files are not changed.

    Args:
        project: The project, or its folder.
        progress: Receives progress and notes, and can cancel the work.

    Returns:
        The corrections, with the result of testing each kind on events that it was not learned from.
    """
    context = open_calibrated_context(open_project(project), progress or Progress()).with_corrections(None)
    chunker = Chunker(context)
    with Store(context.project.catalog_path, create=True) as store:
        if not (parameters := project_parameters(context, chunker, store)).is_tolerant:
            parameters = project_parameters(context, chunker, store, method=SEMI_COHERENT)
        corrections, count = _learned(context, chunker, parameters)
        if corrections is None or count < MIN_EVENTS:
            cause = f"learning needs {MIN_EVENTS} strong events that direct waves fit, and {count} were found"
            raise InputError(cause, cure="Try again when there are more records")
        earlier = stored_corrections(store, context.project, context.calibration).corrections
        corrections = _with_delays_from_picks(corrections, earlier) or corrections
        store_corrections(store, context.project, context.calibration, StoredCorrections(corrections, True))
    return corrections


def drop_corrections(project: ProjectLike) -> None:
    """Discard the learned corrections, so that later steps use the project's tables and its calibration alone.

    `run` does not learn again until those change, or `learn` is called.

    Args:
        project: The project, or its folder.
    """
    context = open_context(open_project(project), Progress())
    with Store(context.project.catalog_path, create=True) as store:
        store_corrections(store, context.project, context.calibration, StoredCorrections(None, True))


def with_learning(
    context: ProcessingContext, chunker: Chunker, store: Store, parameters: SearchParameters, redo: bool = False
) -> ProcessingContext:
    """Return the context with the project's corrections, after learning them if the search needs that and has not.

    Corrections that rest on few events are learned again each time that the records have doubled in length. With `redo`
    all are, unless the user has dropped them.
    """
    kept = stored_corrections(store, context.project, context.calibration)
    recorded_s = sum((end - start).total_seconds() for start, end in context.records.spans)
    is_dropped = kept.is_final and kept.corrections is None
    is_due = (redo and not is_dropped) or (not kept.is_final and recorded_s >= 2 * kept.recorded_s)
    if parameters.is_tolerant and is_due:
        corrections, count = _learned(context.with_corrections(None), chunker, parameters)
        corrections = _with_delays_from_picks(corrections, kept.corrections)
        kept = StoredCorrections(corrections, count >= _ENOUGH_EVENTS, recorded_s)
        store_corrections(store, context.project, context.calibration, kept)
    return context if kept.corrections == context.corrections else context.with_corrections(kept.corrections)


def _with_delays_from_picks(learned: Corrections | None, earlier: Corrections | None) -> Corrections | None:
    """Return what was learned, with the delays that a calibration from events gave unless the waveforms gave others."""
    if earlier and earlier.picked_count and not (learned and learned.source_terms):
        return with_delays_of(earlier, learned)
    return learned


def _learned(
    context: ProcessingContext, chunker: Chunker, parameters: SearchParameters
) -> tuple[Corrections | None, int]:
    """Return what can be learned from the strong events, which may be nothing, and the number of those."""
    context.progress.step(_LABEL)
    model = model_for(context, parameters)
    events, shots = _strong_events(model, chunker)
    if len(events) < MIN_EVENTS:
        return statistics_only(model, events, shots), len(events)
    for _ in range(_MAX_RESTARTS):
        if not (rougher := first_delays(model, events, shots)):
            break
        # Some arrivals may be on wrong cycles, so the events are found again with what is now known of the delays.
        better = model_for(context.with_corrections(rougher), parameters)
        if len((again := _strong_events(better, chunker))[0]) >= MIN_EVENTS:
            model, (events, shots) = better, again
    return learn_corrections(model, events, shots), len(events)


def _finder(model: TolerantModel) -> _Finder:
    """Return the function that finds and fits a window's strongest events: by the scan, or else by the onset stack."""
    context = model.context
    if not model.parameters.shifted_fits:
        pursuit = pursuit_for(context, model.parameters)
        return lambda _, records, origins, most: [one.fit for one in pursuit.strongest(records, origins, most)]
    stack = OnsetStackSearch(context, model.parameters)

    def at_peaks(conditioned: ConditionedWindow, records: SearchRecords, origins: range, most: int) -> list[EventFit]:
        peaks = stack.strongest(conditioned, origins, most)
        fits = (
            fit_from(model, records, one.position_m, one.origin_s, context.onset_width_s, context.grid) for one in peaks
        )
        return [fit for fit in fits if score_of(fit) > STRONG_SCORE]

    return at_peaks


def _strong_events(model: TolerantModel, chunker: Chunker) -> tuple[list[TrainingEvent], list[TrainingEvent]]:
    """Return strong events from chunks that are spread over the records, strongest first, and the shots.

    Later stages of a job lie elsewhere than the first, so each chunk gives only its share. More chunks are searched
    until there are enough events.
    """
    context, find = model.context, _finder(model)
    lengths_s = {chunk: chunker.recorded_s(chunk) for chunk in chunker.chunks()}
    min_length_s = 0.1 * max(lengths_s.values(), default=0)
    chunks = _spread([chunk for chunk, length_s in lengths_s.items() if length_s > min_length_s])[:_MAX_CHUNKS]
    events, shots = list[TrainingEvent](), dict[datetime, TrainingEvent]()
    for first in range(0, len(chunks), _FIRST_CHUNKS):
        batch = chunks[first : first + _FIRST_CHUNKS]
        search = partial(_strongest_in, model, find, chunker, -(-_WANTED_EVENTS // len(batch)))
        for found, fired in map_concurrently(search, batch, chunker.at_once, context.progress.cancel):
            events += found
            shots |= fired
            context.progress.step(_LABEL)
        if len(events) >= _ENOUGH_EVENTS:
            break
    events.sort(key=lambda event: -event.fit.signals.sum())
    places_m = chosen_shots(context)
    return events[:_WANTED_EVENTS], [shots.get(time) or read_shot(model, time, one) for time, one in places_m.items()]


def _spread(chunks: Sequence[Chunk]) -> list[Chunk]:
    """Return the chunks in an order in which any first few are spread evenly, by steps of the golden ratio."""
    places = (0.5 + np.arange(4 * len(chunks)) * (np.sqrt(5) - 1) / 2) % 1
    return [chunks[index] for index in dict.fromkeys((places * len(chunks)).astype(int).tolist())]


def _strongest_in(
    model: TolerantModel, find: _Finder, chunker: Chunker, most: int, chunk: Chunk
) -> tuple[list[TrainingEvent], dict[datetime, TrainingEvent]]:
    """Return a chunk's strongest events that lie inside the grid, and its shots by their firing times."""
    context = model.context
    conditioned = ConditionedWindow(context, chunker.read(chunk))
    window, own, records = (
        conditioned.window,
        chunk.within_window(chunk.own),
        search_records(model, conditioned)[0],
    )
    shots = {
        time: fit_shot(model, records, position_m, window.seconds_at(time))
        for time, position_m in chosen_shots(context).items()
        if window.clock.sample_at(time) in chunk.own
    }
    shots_s = np.array(
        [window.seconds_at(one.origin_time) for one in context.calibration.shots] if context.calibration else []
    )
    count = most + int(((shots_s > 0) & (shots_s < window.length / window.rate_hz)).sum())
    events = [
        TrainingEvent(fit, fit.windows)
        for fit in find(conditioned, records, chunk.within_window(chunk.searched), count)
        if round(fit.origin_s * window.rate_hz) in own
        and not context.grid.on_edge(fit.position_m)
        and not (np.abs(shots_s - fit.origin_s) < context.longest_travel_s / 2).any()
    ]
    return events, shots
