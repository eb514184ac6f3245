"""Writing a calibration as the tables that a project reads."""

from pathlib import Path

from focalis.core.context.stored_calibration import read_calibration
from focalis.core.errors import InputError
from focalis.core.files import PathName, atomic_write
from focalis.core.io.tables.layer_tables import write_layers
from focalis.core.io.tables.station_terms import write_station_terms
from focalis.core.project.project import ProjectLike, open_project, refuse_to_replace_input, table_of
from focalis.core.survey.calibration import calibrated_survey


def write_calibration(project: ProjectLike, folder: PathName) -> tuple[Path, Path]:
    """Write the layers and the station terms of the calibration in use, as `[survey] velocity` and `station_terms`.

    Source-specific terms and the sensors' orientations are not in these tables.

    Args:
        project: The project, or its folder.
        folder: Where to write `velocity.csv` and `station_terms.csv`. The project's own tables are never replaced.

    Returns:
        The paths of the two files.
    """
    project = open_project(project)
    if (calibration := read_calibration(project)) is None:
        raise InputError("no calibration is in use", file=project.catalog_path, cure="Run `focalis calibrate` first")
    layers_path, terms_path = Path(folder) / "velocity.csv", Path(folder) / "station_terms.csv"
    for path in (layers_path, terms_path):
        refuse_to_replace_input(project, path)
    earth = calibrated_survey(project.survey, calibration).earth
    like = table_of(project, project.settings.survey.velocity) if earth.horizons else None
    with atomic_write(layers_path) as layers_scratch, atomic_write(terms_path) as terms_scratch:
        write_layers(layers_scratch, earth.layers, like)
        write_station_terms(terms_scratch, earth.station_terms_s)
    return layers_path, terms_path
