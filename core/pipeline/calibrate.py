"""Calibrating a project from its shots, and opening it with that calibration."""

from focalis.core.calibration.from_shots import NoShotFound, calibration_from_shots
from focalis.core.calibration.steer import calibration_warnings
from focalis.core.catalog.store import Store
from focalis.core.context.processing_context import ProcessingContext, open_context
from focalis.core.context.stored_calibration import store_calibration, stored_calibration
from focalis.core.errors import InputError
from focalis.core.progress import Progress
from focalis.core.project.project import Project, ProjectLike, open_project, setting_error
from focalis.core.survey.calibration import Calibration, CalibrationSource
from focalis.core.threads import one_blas_thread


@one_blas_thread
def calibrate(
    project: ProjectLike, *, source: CalibrationSource = "shots", progress: Progress | None = None
) -> Calibration:
    """Find the shots in the records, and solve for the sensor orientations, the velocities and the statics.

    The result is stored in the catalogue and used by every later step. The project's own files are not changed.

    Args:
        project: The project, or its folder. It must have a table of shots.
        source: "shots", or "events" to invert the catalogue's picks.
        progress: Receives progress and notes, and can cancel the work.

    Returns:
        The calibration, with its standard errors and residuals.
    """
    project = open_project(project)
    if source != "shots":
        raise InputError(f"a calibration cannot be made from {source!r}", cure="Use 'shots'")
    if not project.survey.shots:
        raise setting_error(project, "[survey] shots", "there are no shots to calibrate from", "Name a table of shots")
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
