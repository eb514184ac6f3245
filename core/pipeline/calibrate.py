"""Calibrating a project from its shots or its events, and opening it with that calibration."""

from typing import get_args

from focalis.core.calibration.from_shots import NoShotFound, calibration_from_shots
from focalis.core.calibration.steer import calibration_warnings
from focalis.core.catalog.store import Store
from focalis.core.context.processing_context import ProcessingContext, open_context
from focalis.core.context.stored_calibration import store_calibration, stored_calibration
from focalis.core.messages import refuse_unknown
from focalis.core.pipeline.calibrate_events import calibrate_from_events
from focalis.core.progress import Progress
from focalis.core.project.project import Project, ProjectLike, open_project, setting_error
from focalis.core.survey.calibration import Calibration, CalibrationSource
from focalis.core.threads import one_blas_thread


@one_blas_thread
def calibrate(
    project: ProjectLike, *, source: CalibrationSource = "shots", progress: Progress | None = None
) -> Calibration:
    """Fit the velocities and the station terms to the shots, or to the picks of the catalogue's events.

    The result is stored in the catalogue and used by every later step. The project's own files are not changed.

    Args:
        project: The project, or its folder.
        source: With "shots", the shots are found in the records, and give the sensors' orientations too. With "events",
            the events' picks are inverted together with those of any shots, which needs no records. Every event that is
            not rejected is then located in the new model, as by `locate_events`.
        progress: Receives progress and notes, and can cancel the work.

    Returns:
        The calibration, with its standard errors and residuals.
    """
    project = open_project(project)
    refuse_unknown(source, get_args(CalibrationSource), "source of a calibration")
    if source == "events":
        return calibrate_from_events(project, progress or Progress())
    if not project.survey.shots:
        cure = "Name a table of shots, or calibrate from the catalogue's events with `--from events`"
        raise setting_error(project, "[survey] shots", "there are no shots to calibrate from", cure)
    calibration = calibration_from_shots(ProcessingContext(project, progress or Progress()))
    with Store(project.catalog_path, create=True) as store:
        store_calibration(store, project, calibration)
    return calibration


def drop_calibration(project: ProjectLike) -> None:
    """Discard the stored calibration, so that later steps use the project's own tables.

    `run` does not calibrate again until those tables change.

    Args:
        project: The project, or its folder.
    """
    project = open_project(project)
    with Store(project.catalog_path, create=True) as store:
        store_calibration(store, project, None)


def open_calibrated_context(project: Project, progress: Progress) -> ProcessingContext:
    """Open the project for processing, and calibrate it first if it has shots and has never been calibrated."""
    with Store(project.catalog_path) as store:
        is_decided = stored_calibration(store, project)[0]
    if project.survey.shots and not is_decided:
        try:
            calibrate(project, progress=progress)
        except NoShotFound as error:
            progress.on_note(f"Not calibrated. {error}")
    for sentence in calibration_warnings(project):
        progress.on_note(sentence)
    return open_context(project, progress)
