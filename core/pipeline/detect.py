"""Adding the events that one detector finds to the catalogue."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial
from typing import Any

from focalis.core.catalog.store import Store
from focalis.core.context.processing_context import open_context
from focalis.core.inversion.waveform.plan import with_wave_settings
from focalis.core.pipeline.mechanisms import finish_mechanisms
from focalis.core.pipeline.parameter_estimation import project_parameters
from focalis.core.pipeline.run import RunSummary, chunker_for, chunks_between, search_chunks
from focalis.core.pipeline.template_detection import detect_with_templates
from focalis.core.pipeline.wave_detection import WaveDetection
from focalis.core.progress import Progress
from focalis.core.project.project import ProjectLike, open_project
from focalis.core.registries.base import Need
from focalis.core.registries.detectors import DETECTORS, DetectMethod, Statistic
from focalis.core.threads import one_blas_thread
from focalis.core.workers import Workers


@one_blas_thread
def detect(
    project: ProjectLike,
    *,
    method: DetectMethod = "stack",
    templates: Sequence[str] = (),
    statistic: Statistic | None = None,
    sta_s: float | None = None,
    lta_s: float | None = None,
    trigger_level: float | None = None,
    min_receivers: int | None = None,
    correlation_threshold: float | None = None,
    subspace_threshold: float | None = None,
    dimension: int | None = None,
    top_hz: float | None = None,
    max_hours: float | None = None,
    start: datetime | None = None,
    end: datetime | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> RunSummary:
    """Search the records with one detector, and add the events that the catalogue lacks, picked and located.

    Events that the catalogue already has are left as they are. An option that is not given is taken from the project's
    `[stalta]`, `[templates]` or `[waves]` settings, and is otherwise derived from the band, the geometry and the noise.

    Args:
        project: The project, or its folder.
        method: The detector. "stack" stacks onset functions along travel times, and "stalta" looks for coincident
            triggers. "matched" correlates the records with known events, and "subspace" with each family's singular
            vectors. "time-reversal" propagates the records back with the wave equation, and finds where they focus.
        templates: For "matched" and "subspace", the names of the events to use. By default, all with a high
            signal-to-noise ratio.
        statistic: For those two, "sum" over the array or "coincidence" of receivers. By default, the project's.
        sta_s: For "stalta", the length of the short-term average in seconds.
        lta_s: For "stalta", the length of the long-term average in seconds.
        trigger_level: For "stalta", the ratio of the two mean energies at which a receiver triggers.
        min_receivers: For "stalta" and for the statistic "coincidence", how many receivers must trigger together.
        correlation_threshold: For "matched", the correlation coefficient that a match must exceed, between 0 and 1.
        subspace_threshold: For "subspace", the fraction of a window's energy that must lie in the subspace.
        dimension: For "subspace", the number of singular vectors in each subspace.
        top_hz: For "time-reversal", the highest frequency that is simulated.
        max_hours: For "time-reversal", the estimated run time above which it is refused. By default, 2 hours.
        start: The earliest origin time to search. By default, the start of the records.
        end: The latest origin time to search. By default, the end of the records.
        workers: The number of local Dask workers to spread the chunks over. By default, this process does the work.
        scheduler: The address of a Dask scheduler, whose workers are used instead.
        progress: Receives the progress and the warnings, and can cancel the step.
        **options: Any other options that the method declares in its registry.

    Returns:
        The numbers of new and of known events.
    """
    options |= {"templates": templates, "statistic": statistic, "min_receivers": min_receivers}
    options |= {"sta_s": sta_s, "lta_s": lta_s, "trigger_level": trigger_level, "dimension": dimension}
    options |= {"correlation_threshold": correlation_threshold, "subspace_threshold": subspace_threshold}
    options |= {"top_hz": top_hz, "max_hours": max_hours}
    options = DETECTORS.checked_options(method, options)
    detector = DETECTORS[method]
    context = open_context(with_wave_settings(open_project(project), {"top_hz": top_hz}), progress or Progress())
    chunker = chunker_for(context)
    chunks = dict.fromkeys(chunks_between(context, chunker, start, end))
    pool = Workers(workers, scheduler)
    with Store(context.project.catalog_path, create=True) as store:
        if Need.TEMPLATES in detector.needs:
            summary = detect_with_templates(detector, context, chunker, chunks, pool, **options)
        elif Need.WAVE_SOLVER in detector.needs:
            summary = WaveDetection(context, chunker, start, end, max_hours).run(detector, store, pool)
        else:
            parameters = project_parameters(context, chunker, store, method="stack")
            search = partial(detector.load(), **options)
            summary = search_chunks(context, chunker, store, parameters, method, chunks, search, workers=pool)
        return replace(summary, mechanisms=finish_mechanisms(context, store))
