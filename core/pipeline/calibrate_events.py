"""Calibrating a project from its catalogue's picks, and locating its events in the result."""

from dataclasses import replace

from focalis.core.calibration.from_events import calibration_from_events
from focalis.core.calibration.from_shots import calibration_from_shots
from focalis.core.calibration.steer import stored_steering
from focalis.core.catalog.store import Store
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.context.stored_calibration import store_calibration, stored_calibration
from focalis.core.context.stored_corrections import StoredCorrections, store_corrections, stored_corrections
from focalis.core.errors import InputError
from focalis.core.pipeline.locate import locate_events
from focalis.core.progress import Progress
from focalis.core.project.project import Project
from focalis.core.survey.calibration import Calibration
from focalis.core.survey.corrections import with_delays_of


def calibrate_from_events(project: Project, progress: Progress) -> Calibration:
    """Invert the picks, store the result with its source-specific terms, and locate the events again."""
    context = ProcessingContext(project, progress)
    with Store(project.catalog_path) as store:
        events, steering = store.events(), stored_steering(store).within(project.survey)
        earlier = stored_calibration(store, project)[1]
        learned = stored_corrections(store, project, earlier)
    steering.refuse_unstable(project.survey)
    has_records = _has_records(context)
    of_shots = earlier if earlier and earlier.shots else None
    if project.survey.shots and has_records:
        try:
            of_shots = calibration_from_shots(context)
        except InputError as error:
            of_shots = None
            progress.on_note(f"The shots were not picked in the records. {error}")
    calibration, delays = calibration_from_events(context, events, of_shots, steering)
    # Earlier delays belong to the earlier model. What was learned of Q and the sensors serves until `run` learns again.
    is_dropped = learned.is_final and learned.corrections is None
    kept = StoredCorrections(with_delays_of(delays, learned.corrections), is_final=is_dropped)
    with Store(project.catalog_path, create=True) as store, store.transaction():
        store_calibration(store, project, calibration)
        store_corrections(store, project, calibration, kept)
    progress.step("Locating the events in the new model")
    locate_events(project if has_records else _without_records(project), progress=progress)
    return calibration


def _has_records(context: ProcessingContext) -> bool:
    """Return whether the project has records that can be read. If it names some that cannot be, that is noted."""
    try:
        return bool(context.settings.records.paths and context.records)
    except InputError as error:
        context.progress.on_note(f"The records are not used, so magnitudes and mechanisms stay as they are. {error}")
        return False


def _without_records(project: Project) -> Project:
    records = project.settings.records.model_copy(update={"paths": ()})
    return replace(project, settings=project.settings.model_copy(update={"records": records}))
