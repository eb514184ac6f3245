"""A project: a folder with its settings, its tables and its catalogue."""

import glob
import os
import re
import stat
from collections.abc import Container, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from focalis.core.errors import InputError
from focalis.core.files import PathName, refuse_same_file
from focalis.core.io.earth.site import Site
from focalis.core.io.tables.data_frames import FrameTable, Table
from focalis.core.io.tables.positions import CoordinateReference, centred_geography
from focalis.core.io.tables.survey_tables import (
    read_pumping,
    read_shots,
    read_stages,
    receiver_from_row,
    receiver_rows,
    stage_wells,
)
from focalis.core.io.tables.well_tables import read_wells
from focalis.core.project.earth import read_earth
from focalis.core.project.settings import GridSettings, Settings, SurveySettings
from focalis.core.project.settings_file import read_settings
from focalis.core.reprs import summary_repr
from focalis.core.survey.geography import Geography
from focalis.core.survey.grid import Grid
from focalis.core.survey.survey import Pumping, Survey
from focalis.core.survey.table_options import TableOptions

SETTINGS_NAME = "project.toml"
CATALOG_NAME = "catalog.sqlite"
DESIGN_NAME = "design.toml"


@dataclass(frozen=True)
class Project:
    """A project as it was when it was opened. Make one with `open_project` or `create_project`.

    Attributes:
        folder: The project's folder.
        settings: The content of `project.toml`, with its tables and keys as attributes.
        survey: The survey as the project's tables give it, without any calibration.
    """

    folder: Path
    settings: Settings
    survey: Survey
    # The tables of a project that is not written yet and were given as DataFrames, by their names in the settings.
    _frames: Mapping[str, FrameTable] = field(default_factory=dict, compare=False)

    __repr__ = summary_repr

    def __post_init__(self) -> None:
        """Hand the survey the settings that its tables of travel times follow, however the project was made."""
        grid, is_written = self.settings.grid, (self.folder / SETTINGS_NAME).is_file()
        options = TableOptions(
            box_m=(tuple(_corners_m(grid)[0].tolist()), tuple(_corners_m(grid)[1].tolist())) if grid else None,
            spacing_m=grid.travel_time_spacing_m if grid else None,
            memory_bytes=1e9 * self.settings.limits.memory_gb,
            folder=self.cache_path / "traveltimes" if is_written else None,
        )
        object.__setattr__(self, "survey", replace(self.survey, table_options=options))

    @property
    def catalog_path(self) -> Path:
        """The path of the catalogue's SQLite file, which may not exist yet."""
        return self.folder / CATALOG_NAME

    @property
    def cache_path(self) -> Path:
        """The folder for cached files."""
        return self.folder / "cache"


ProjectLike = Project | PathName


def open_project(project: ProjectLike) -> Project:
    """Read a project's settings and tables.

    Args:
        project: The project's folder or its `project.toml`. A `Project` is returned as it is, without reading again.

    Returns:
        The project.
    """
    if isinstance(project, Project):
        return project
    folder = Path(project)
    if folder.name == SETTINGS_NAME:
        folder = folder.parent
    if not (folder / SETTINGS_NAME).is_file():
        cause = f"there is no {SETTINGS_NAME} here" if folder.is_dir() else "there is no such folder"
        raise InputError(cause, file=folder, cure="Name a project's folder, or make one with `focalis init`")
    settings = read_settings(folder / SETTINGS_NAME)
    return Project(folder, settings, read_survey(folder, settings.survey, grid=settings.grid))


def read_survey(
    folder: Path,
    tables: SurveySettings,
    frames: Mapping[str, FrameTable] | None = None,
    grid: GridSettings | None = None,
) -> Survey:
    """Read the survey from the tables that the settings name, whose paths are relative to `folder`.

    A name that is among `frames` stands for that DataFrame. Large models are cut to an area that holds the `grid`.
    """

    def table(name: str) -> Table:
        return (frames or {}).get(name, folder / name)

    rows = receiver_rows(table(tables.receivers))
    datum_m, origin = tables.datum_elevation_m, tables.origin
    if origin or tables.epsg:
        geography: Geography | None = Geography(
            **(origin.model_dump() if origin else {}), epsg=tables.epsg, datum_elevation_m=datum_m
        )
    else:
        geography = centred_geography(rows, datum_m)
    reference = CoordinateReference(geography, datum_m, tables.north)
    well_names = {row["well"] for row in rows if row["md_m"] is not None} - {None}
    well_names = well_names or (
        stage_wells(table(tables.stages)) if tables.stages else {row["well"] for row in rows} - {None}
    )
    wellheads = table(tables.wellheads) if tables.wellheads else None
    default_well_name = well_names.pop() if len(well_names) == 1 else "1"
    wells = read_wells([table(name) for name in tables.wells], wellheads, reference, default_well_name)
    receivers = tuple(receiver_from_row(row, reference, wells, tables.sensors == "along-well") for row in rows)
    shots = read_shots(table(tables.shots), reference) if tables.shots else ()
    others_m = [*(shot.position_m for shot in shots), *(_corners_m(grid) if grid else ())]
    receivers_m = np.array([(one.north_m, one.east_m, one.depth_m) for one in receivers])
    site = Site(reference, receivers_m, np.reshape(others_m, (-1, 3)))
    earth, further_files = read_earth(folder, tables, table, receivers, site)
    return Survey(
        receivers,
        earth,
        shots,
        wells,
        read_stages(table(tables.stages), wells) if tables.stages else (),
        geography,
        datum_m,
        tuple(reference.notes),
        further_files,
    )


def _corners_m(grid: GridSettings) -> np.ndarray:
    return np.array([grid.north_m, grid.east_m, grid.depth_m], float).T


def table_of(project: Project, name: str) -> Table:
    """Return the table that the project's settings call `name`."""
    return project._frames.get(name, project.folder / name)


def pumping_of(project: Project) -> Pumping | None:
    """Read the project's pumping table, or return None if it has none.

    It is not read with the survey, because it can be long and no processing step needs it.
    """
    name = project.settings.survey.pumping
    return read_pumping(table_of(project, name)) if name else None


def setting_error(project: Project, place: str, cause: str, cure: str) -> InputError:
    """Return an error about the setting `place`, such as "[grid] spacing_m", with advice in `cure`."""
    return InputError(cause, file=project.folder / SETTINGS_NAME, place=place, cure=cure)


def refuse_beyond_memory(project: Project, needed_bytes: float, what: str, cure: str) -> None:
    """Raise an `InputError` if `what`, a phrase for the message, needs more memory than the project's limit."""
    if needed_bytes > 1e9 * (limit_gb := project.settings.limits.memory_gb):
        cause = f"{what} would take {needed_bytes / 1e9:,.1f} GB, over the limit of {limit_gb:g} GB"
        raise setting_error(project, "[limits] memory_gb", cause, f"{cure}, or raise the limit")


def band_of(project: Project) -> tuple[float, float]:
    """Return the project's frequency band in Hz, or raise an `InputError` if none is set."""
    if (band_hz := project.settings.records.band_hz) is None:
        raise setting_error(project, "[records] band_hz", "no band is set", "Add, say, band_hz = [20, 250]")
    return band_hz


def grid_of(project: Project) -> Grid:
    """Return the project's search grid, or raise an `InputError` if none is set."""
    if (grid := project.settings.grid) is None:
        cure = "Add a [grid] with east_m, north_m, depth_m and spacing_m"
        raise setting_error(project, "[grid]", "no grid is set", cure)
    low_m, high_m = _corners_m(grid)
    return Grid(low_m.copy(), high_m.copy(), grid.spacing_m)


def matching_names(folder: Path, pattern: str) -> Iterator[str]:
    """Yield the files and folders that match a glob pattern, as paths from `folder`.

    A matching folder also yields every file below it, except hidden ones. The paths are strings rather than `Path`
    objects, which would be slow for a hundred thousand files.
    """
    # Unlike Path.glob, this takes absolute patterns.
    for name in [pattern] if (folder / pattern).exists() else glob.iglob(pattern, root_dir=folder, recursive=True):  # noqa: PTH207
        name = os.path.normpath(name)
        yield name
        # Matches of a pattern with an extension are taken to be files, since checking each would double the time.
        if not re.search(r"\*\.\w+$", pattern) and (folder / name).is_dir():
            top = str(folder / name)
            for parent, folders, files in os.walk(top, followlinks=True):
                folders[:] = [one for one in folders if not one.startswith(".")]
                inside = os.path.normpath(os.path.join(name, os.path.relpath(parent, top)))  # noqa: PTH118
                yield from (
                    one if inside == "." else f"{inside}{os.sep}{one}" for one in files if not one.startswith(".")
                )


def matching_files(folder: Path, patterns: Iterable[str]) -> list[Path]:
    """Return the files that match any of the glob patterns from `folder`, sorted and without repeats."""
    paths = {folder / name for pattern in patterns for name in matching_names(folder, pattern)}
    return sorted(path for path in paths if path.is_file())


def table_paths(project: Project) -> list[Path]:
    """Return the paths of the project's tables and models, and of the StationXML inventory if there is one."""
    names = [name for own in project.settings.survey.files().values() for name in own]
    names += (*project.settings.magnitudes.files(), *project.settings.mechanisms.velocity_models)
    named = [project.folder / name for name in (*names, project.settings.records.inventory) if name]
    return [*named, *project.survey.further_files]


def record_files(project: Project, unchanged: Container[str] = ()) -> dict[str, tuple[int, int] | None]:
    """Return each waveform file's size in bytes and modification time in ns, by its path from the project's folder.

    Files named in `unchanged` are not examined, and map to None. The project's own files are left out.
    """
    folder, settings = project.folder, project.settings
    files: dict[str, tuple[int, int] | None] = {}
    tables = [name for names in settings.survey.files().values() for name in names]
    tables += (*settings.magnitudes.files(), *settings.mechanisms.velocity_models)
    tables += (str(path.relative_to(folder)) for path in project.survey.further_files if path.is_relative_to(folder))
    own = {os.path.normpath(name) for name in (SETTINGS_NAME, DESIGN_NAME, settings.records.inventory or "", *tables)}
    for name in (name for pattern in settings.records.paths for name in matching_names(folder, pattern)):
        if name in unchanged:
            files[name] = None
        elif name not in own and not name.startswith((CATALOG_NAME, project.cache_path.name + os.sep)):
            with suppress(OSError):
                if stat.S_ISREG((found := os.stat(os.path.join(folder, name))).st_mode):  # noqa: PTH116, PTH118
                    files[name] = found.st_size, found.st_mtime_ns
    return files


def record_paths(project: Project) -> list[Path]:
    """Return the paths of the project's waveform files, sorted by name."""
    return [project.folder / name for name in sorted(record_files(project))]


def refuse_to_replace_input(project: Project, output: Path, *other_inputs: Path) -> None:
    """Raise an `InputError` if writing `output` would overwrite a file of the project, or one of `other_inputs`."""
    own = [project.folder / SETTINGS_NAME, project.folder / DESIGN_NAME, project.catalog_path, *table_paths(project)]
    own += matching_files(project.folder, project.settings.waves.model)
    refuse_same_file(output, *own, *other_inputs, *(record_paths(project) if output.exists() else ()))
