"""Searching the records with one waveform inversion method."""

from datetime import datetime
from functools import partial
from typing import Any

from focalis.core.catalog.store import Store
from focalis.core.pipeline.calibrate import open_calibrated_context
from focalis.core.pipeline.learn import with_learning
from focalis.core.pipeline.parameter_estimation import project_parameters
from focalis.core.pipeline.run import RunSummary, chunker_for, chunks_between, search_chunks
from focalis.core.progress import Progress
from focalis.core.project.project import ProjectLike, open_project
from focalis.core.registries import RUN_SEARCHES
from focalis.core.registries.inversions import SEARCHING_INVERSIONS, InvertMethod
from focalis.core.threads import one_blas_thread
from focalis.core.workers import Workers


@one_blas_thread
def invert(
    project: ProjectLike,
    *,
    method: InvertMethod = "bomp",
    measurements: int | None = None,
    start: datetime | None = None,
    end: datetime | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> RunSummary:
    """Search the records by fitting waveforms with one method. New events are added, and known ones gain a solution.

    Args:
        project: The project, or its folder.
        method: "bomp" scans the whole dictionary of Green's functions, "compressed" scans random projections of it,
            "lasso" needs no source time function, and "semi-coherent" tolerates a wrong earth model.
        measurements: For "compressed", the projections for each tensor coefficient. By default, the project's.
        start: The earliest origin time to search. By default, the start of the records.
        end: The latest origin time to search. By default, the end of the records.
        workers: The number of local Dask workers to spread the chunks over. By default, this process does the work.
        scheduler: The address of a Dask scheduler, whose workers are used instead.
        progress: Receives the progress and the warnings, and can cancel the step.
        **options: Any other options that the method declares in its registry.

    Returns:
        The numbers of new and of known events.
    """
    options = SEARCHING_INVERSIONS.checked_options(method, {"measurements": measurements, **options})
    search = partial(SEARCHING_INVERSIONS[method].load(), **options)
    project = open_project(project)
    context = open_calibrated_context(project, progress or Progress())
    chunker = chunker_for(context)
    chunks = dict.fromkeys(chunks_between(context, chunker, start, end))
    spread = Workers(workers, scheduler)
    with Store(project.catalog_path, create=True) as store:
        parameters = project_parameters(context, chunker, store, method=method if method in RUN_SEARCHES else "bomp")
        context = with_learning(context, chunker, store, parameters)
        return search_chunks(context, chunker, store, parameters, method, chunks, search, step="invert", workers=spread)
