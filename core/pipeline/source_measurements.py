"""Measuring polarities and amplitudes on the records, for events that the catalogue already has."""

from collections.abc import Sequence
from dataclasses import replace

from focalis.core.catalog.amplitude import AREAS, POLARITY, S_OVER_P, Amplitude
from focalis.core.catalog.event import AUTOMATIC, Event, Pick
from focalis.core.catalog.store import Store
from focalis.core.context.chunks import Chunker, events_with_records
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.mechanisms.pulse_areas import measure_pulse_areas
from focalis.core.mechanisms.source_observations import polarity_sigma
from focalis.core.pipeline.event_processor import EventProcessor
from focalis.core.pipeline.parameter_estimation import project_parameters
from focalis.core.progress import Progress
from focalis.core.project.project import Project, record_files

_FIRST_MOTION = "first motion"


def without_missing_records(project: Project, events: Sequence[Event], progress: Progress) -> Project:
    """Return the project, as one that names no records if their files are gone but amplitudes are stored."""
    records = project.settings.records
    if not records.paths or record_files(project) or not any(event.amplitudes for event in events):
        return project
    progress.on_note("No waveform file was found, so only the stored amplitudes are used.")
    settings = project.settings.model_copy(update={"records": records.model_copy(update={"paths": ()})})
    return replace(project, settings=settings)


def measure_again(context: ProcessingContext, store: Store, events: Sequence[Event]) -> None:
    """Measure and store the first motions, pulse areas and S/P ratios of the events, which are in order of time.

    An event with no picks is picked first. The picks of analysts and other programs are not changed. Where one of
    those has no polarity, its first motion is stored as an amplitude.
    """
    if not events:
        return
    chunker = Chunker(context)
    processor = EventProcessor(context, project_parameters(context, chunker, store))
    for conditioned, event in events_with_records(context, chunker, events, "Measuring amplitudes"):
        if conditioned is None:
            continue
        event_id, picks = store.id_of(event.name), event.picks
        if not picks:
            corrections = store.corrections(event_id)
            picks = corrections.used(processor.pick(conditioned, event.solution, corrections)[0])
        read = processor.with_first_motions(conditioned, event.solution, picks)
        own = [one for one in read if one.author == AUTOMATIC and not one.manual]
        signed = [old if old.polarity and new not in own else new for old, new in zip(picks, read, strict=True)]
        motions = [_as_amplitude(one) for one in signed if one.polarity and one not in own and one not in picks]
        areas = measure_pulse_areas(context, conditioned.window, event.solution, signed, processor.lead_s)
        with store.transaction():
            if changed := [one for one in own if one not in event.picks]:
                store.put_picks(event_id, changed)
            store.replace_automatic_amplitudes(event_id, (*motions, *areas), (*AREAS, S_OVER_P, POLARITY))


def _as_amplitude(pick: Pick) -> Amplitude:
    assert pick.polarity and pick.polarity_probability
    return Amplitude(
        receiver=pick.receiver,
        type=POLARITY,
        value=float(pick.polarity),
        sigma=polarity_sigma(pick.polarity_probability),
        phase="P",
        method=_FIRST_MOTION,
    )
