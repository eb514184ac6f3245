"""The main job: from continuous records to a catalogue.

The steps are to calibrate, to estimate the search parameters from the first records, to learn corrections from the
strong events if the rock is rough, and then for each chunk of the records to detect, pick, locate and size its events
and commit them to the catalogue. Last, the mechanisms that no waveform fit gave are fitted again, with the whole
catalogue in view.
"""

from collections import Counter
from collections.abc import Generator, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import partial

from focalis.core.catalog.store import Store
from focalis.core.context import format_1_digests
from focalis.core.context.chunks import Chunk, Chunker
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.context.search_parameters import SearchParameters
from focalis.core.context.search_protocol import MakeSearch
from focalis.core.context.stored_digest import StoredDigest
from focalis.core.digests import digest_of
from focalis.core.errors import InputError
from focalis.core.inversion.semicoherent.search import model_for
from focalis.core.inversion.semicoherent.trial import coherence_in_words
from focalis.core.pipeline.calibrate import open_calibrated_context
from focalis.core.pipeline.chunk_solver import (
    ChunkResult,
    ChunkSolver,
    ChunkTask,
    Step,
    solve_with_notes,
    solver_on_worker,
)
from focalis.core.pipeline.commit import ChunkCommit
from focalis.core.pipeline.learn import with_learning
from focalis.core.pipeline.mechanisms import MechanismSummary, finish_mechanisms
from focalis.core.pipeline.parameter_estimation import project_parameters
from focalis.core.progress import Progress
from focalis.core.project.project import ProjectLike, open_project
from focalis.core.registries.inversions import SEMI_COHERENT
from focalis.core.reprs import summary_repr
from focalis.core.source.pulse import Pulse
from focalis.core.statistics.catalog_vp_vs import vp_vs_warnings
from focalis.core.survey.calibration import Calibration
from focalis.core.survey.corrections import Corrections
from focalis.core.threads import map_concurrently, one_blas_thread
from focalis.core.times import format_time
from focalis.core.waveforms.health import health_warnings
from focalis.core.workers import Workers

_Recipe = tuple[SearchParameters, str, Step, MakeSearch | None]  # what a `ChunkSolver` needs besides its context


@dataclass(frozen=True, kw_only=True)
class RunSummary:
    """What `run`, `detect` or `invert` did.

    Attributes:
        method: The search that was used, such as "bomp" or "stack".
        reason: Why that search was chosen, or how many templates it used.
        greens: The kind of Green's function: "ray" or "full-waveform".
        pulse: The moment-rate function that was fitted to the events.
        pulse_origin: Whether that pulse was "given", "estimated" from the records or "assumed" from the band.
        calibration: The calibration that was in use, if any.
        searched_s: The seconds of records that were searched. Those that an earlier run had finished do not count.
        added: The number of new events.
        known: The number of events found that the catalogue already had.
        corrections: The learned corrections that were in use, if any.
        intruders: How many disturbances of each kind, such as "tube wave", were recognised and left out.
        warnings: What the result shows to be wrong with the project, such as the Vp/Vs of its velocity model.
        mechanisms: The catalogue's mechanisms, if any had to be fitted to polarities and amplitudes.
    """

    method: str
    reason: str
    greens: str
    pulse: Pulse
    pulse_origin: str
    calibration: Calibration | None
    searched_s: float
    added: int
    known: int
    corrections: Corrections | None = None
    intruders: Mapping[str, int] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    mechanisms: MechanismSummary | None = None

    __repr__ = summary_repr


@one_blas_thread
def run(
    project: ProjectLike,
    *,
    redo: bool = False,
    start: datetime | None = None,
    end: datetime | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> RunSummary:
    """Detect, pick, locate and invert the events in a project's records, and add them to its catalogue.

    It calibrates first if there are shots, and learns corrections from the strong events if the model fits them
    only with shifts. Each chunk of the records is committed as soon as it is finished, and is
    skipped the next time unless its records or the settings have changed.

    Args:
        project: The project, or its folder.
        redo: Whether to estimate the pulse, the thresholds and the corrections again, and search finished chunks too.
        start: The earliest origin time to search. By default, the start of the records.
        end: The latest origin time to search. By default, the end of the records.
        workers: The number of local Dask workers to spread the chunks over. By default, this process does the work.
        scheduler: The address of a Dask scheduler, whose workers are used instead.
        progress: Receives the progress and the warnings, and can cancel the step.

    Returns:
        The method that was chosen and the number of events found.
    """
    spread = Workers(workers, scheduler)
    context = open_calibrated_context(open_project(project), progress or Progress())
    chunker = chunker_for(context)
    chunks = chunks_between(context, chunker, start, end)
    with Store(context.project.catalog_path, create=True) as store:
        parameters = project_parameters(context, chunker, store, redo=redo)
        context = with_learning(context, chunker, store, parameters, redo)
        summary = search_unfinished(context, chunker, store, parameters, chunks, redo, spread)
        mechanisms = finish_mechanisms(context, store)
    return replace(summary, mechanisms=mechanisms, warnings=vp_vs_warnings(context.project.catalog_path))


def chunker_for(context: ProcessingContext) -> Chunker:
    """Return the project's chunker, after warning the user of files and channels that cannot be used."""
    chunker = Chunker(context)
    for message in (*(f"Left out: {error}" for error in context.records.unreadable), *context.records.warnings):
        context.progress.on_note(message)
    return chunker


def chunks_between(
    context: ProcessingContext, chunker: Chunker, start: datetime | None, end: datetime | None
) -> list[Chunk]:
    """Return the chunks between two origin times, or raise an `InputError` if there are no records there."""
    if not (chunks := chunker.chunks(start, end)):
        first = format_time(context.records.spans[0][0])
        last = format_time(context.records.spans[-1][1])
        raise InputError("there are no records between the start and the end", cure=f"They run from {first} to {last}")
    return chunks


def search_unfinished(
    context: ProcessingContext,
    chunker: Chunker,
    store: Store,
    parameters: SearchParameters,
    chunks: Sequence[Chunk],
    redo: bool = False,
    workers: Workers | None = None,
) -> RunSummary:
    """Search those of the chunks that no earlier run has finished with the same settings and records."""
    finished = set() if redo else store.finished_chunks()
    current = digest_of(context.digest.current, parameters.model_copy(update={"reason": ""}))
    search = StoredDigest(current, format_1_digests.of_search(context.digest.format_1, parameters))
    if context.corrections:
        search = StoredDigest(*[digest_of(current, context.corrections)] * 2)
    digests = {chunk: StoredDigest.of_all(search, chunker.records_digest(chunk)) for chunk in chunks}
    waiting = {chunk: digest.current for chunk, digest in digests.items() if not digest.is_among(finished)}
    return search_chunks(context, chunker, store, parameters, parameters.method, waiting, step="run", workers=workers)


def search_chunks(
    context: ProcessingContext,
    chunker: Chunker,
    store: Store,
    parameters: SearchParameters,
    method: str,
    chunks: Mapping[Chunk, str | None],
    make_search: MakeSearch | None = None,
    step: Step = "detect",
    workers: Workers | None = None,
) -> RunSummary:
    """Search chunks of the records for events, store the events in the catalogue in order of time, and sum up.

    Args:
        context: The opened project.
        chunker: The object that made the chunks.
        store: The open catalogue.
        parameters: The pulse, noise and thresholds of the search.
        method: The search's name. Without `make_search`, it must be one of those that `run` chooses between.
        chunks: The chunks, each with a hash of its records and settings, or with None. The catalogue keeps the hash, so
            that a later run can skip the chunk, and withdraws the events of an earlier run that are no longer found.
            With None, it does neither.
        make_search: A function that builds the search from the context and the parameters.
        step: The command that is running. "detect" leaves known events as they are, and the others solve them again.
        workers: The Dask workers to spread the chunks over. Without any, this process does the work.

    Returns:
        The seconds of records that were searched, and the numbers of new and of known events.
    """
    seconds = {chunk: chunker.recorded_s(chunk) for chunk in chunks}
    fullest = max(seconds, key=seconds.__getitem__, default=None)
    tasks = (ChunkCommit(context, store, chunk).task(wants_health=chunk is fullest) for chunk in chunks)
    recipe = (parameters, method, step, make_search)
    added, known, done_s, total_s = 0, 0, 0.0, sum(seconds.values())
    intruders = Counter[str]()
    context.progress.step("Searching the records", 0, total_s)
    with closing(_solved(context, recipe, tasks, chunker.at_once, workers)) as results:
        for solved in results if chunks else ():
            context.progress.check()
            for note in (*solved.notes, *health_warnings(solved.faults)):
                context.progress.on_note(note)
            new, again = ChunkCommit(context, store, solved.chunk).store(solved, step != "detect", chunks[solved.chunk])
            intruders += solved.intruders
            added += new
            known += again
            done_s += seconds[solved.chunk]
            context.progress.step("Searching the records", done_s, total_s)
    reason = parameters.reason
    if method == SEMI_COHERENT:
        reason += f"; {coherence_in_words(model_for(context, parameters))}"
    return RunSummary(
        method=method,
        reason=reason,
        greens=parameters.greens,
        pulse=context.pulse_for(parameters),
        pulse_origin=parameters.pulse_origin,
        calibration=context.calibration,
        searched_s=total_s,
        added=added,
        known=known,
        corrections=context.corrections,
        intruders=dict(intruders),
    )


def _solved(
    context: ProcessingContext, recipe: _Recipe, tasks: Iterable[ChunkTask], at_once: int, workers: Workers | None
) -> Generator[ChunkResult, None, None]:
    if workers:
        project = replace(context.project, folder=context.project.folder.resolve())
        prepare = partial(solver_on_worker, project, context.calibration, context.corrections, *recipe)
        yield from workers.map(prepare, solve_with_notes, tasks, context.progress)
    else:
        yield from map_concurrently(ChunkSolver(context, *recipe).solve, tasks, at_once, context.progress.cancel)
