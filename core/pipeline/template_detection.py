"""The steps of a detection with templates: cut them from the records, choose the detectors, and search."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from focalis.core.catalog.event import Event
from focalis.core.catalog.multiplet_store import MultipletStore
from focalis.core.context.chunks import Chunk, Chunker
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.context.search_parameters import SearchParameters
from focalis.core.context.search_protocol import refuse_more_receivers_than_recorded
from focalis.core.detection.templates.search import TemplateSearch
from focalis.core.detection.templates.selection import NoTemplates
from focalis.core.errors import InputError
from focalis.core.multiplets.event_waveforms import EventWaveforms, comparable_events
from focalis.core.multiplets.families import store_families
from focalis.core.pipeline.run import RunSummary, search_chunks
from focalis.core.project.settings import TemplateSettings
from focalis.core.registries.base import Method
from focalis.core.workers import Workers


def detect_with_templates(
    detector: Method,
    context: ProcessingContext,
    chunker: Chunker,
    chunks: Mapping[Chunk, None],
    workers: Workers,
    templates: Sequence[str] = (),
    **options: Any,
) -> RunSummary:
    """Search the chunks for events that resemble the named `templates`, or else any of the catalogue's events.

    The `options` override the project's `[templates]` settings of the same names.
    """
    settings = context.settings.templates.model_copy(update=options)
    _refuse_unusable_count(context, settings, "min_receivers" in options)
    with MultipletStore(context.project.catalog_path, create=True) as store:
        names = {templates} if isinstance(templates, str) else set(templates)
        events = store.events()
        for name in names:
            store.id_of(name)  # refuses one that is not there
        candidates = [event for event in events if event.name in names] if names else comparable_events(events)
        waveforms = EventWaveforms(context, chunker, candidates)
        parameters = waveforms.preprocessor.parameters
        try:
            chosen = detector.load()(waveforms, bool(names))
        except NoTemplates as reason:
            parameters = parameters.model_copy(update={"reason": str(reason)})
            return search_chunks(context, chunker, store, parameters, detector.name, {})
        if not names:
            store_families(waveforms, waveforms.labels(context.settings.templates.similarity))
        arguments = detector.name, chosen, settings, [event.solution for event in events]
        search = partial(_template_search, None if workers else waveforms, candidates, arguments)
        parameters = parameters.model_copy(update={"reason": str(chosen)})
        try:
            return search_chunks(context, chunker, store, parameters, detector.name, chunks, search, workers=workers)
        finally:
            store.inherit_families()


def _refuse_unusable_count(context: ProcessingContext, settings: TemplateSettings, is_asked: bool) -> None:
    """Raise an `InputError` if `min_receivers` cannot be reached, or was asked for where it has no effect."""
    if settings.statistic == "coincidence":
        refuse_more_receivers_than_recorded(context, settings.min_receivers)
    elif is_asked:
        raise InputError("the sum over the array counts no receivers", cure="Use min_receivers with coincidence")


def _template_search(
    waveforms: EventWaveforms | None,
    events: Sequence[Event],
    arguments: tuple[Any, ...],
    context: ProcessingContext,
    _: SearchParameters,
) -> TemplateSearch:
    """Return the matched-filter or subspace search for the templates of `events`.

    A Dask worker is given no `waveforms`, and cuts the templates from its own copy of the records.
    """
    return TemplateSearch(waveforms or EventWaveforms(context, Chunker(context), events), *arguments)
