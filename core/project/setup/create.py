"""Creating a project from the user's files and DataFrames, and changing its settings."""

import glob
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from focalis.core.errors import InputError
from focalis.core.files import PathName
from focalis.core.io.tables.data_frames import FrameTable, as_table, is_data_frame
from focalis.core.progress import Progress
from focalis.core.project.project import (
    SETTINGS_NAME,
    Project,
    matching_files,
    open_project,
    pumping_of,
    read_survey,
    record_paths,
)
from focalis.core.project.settings import FORMAT, Quantity
from focalis.core.project.settings_file import read_settings, validate_settings, write_settings
from focalis.core.project.setup.channel_editing import ChannelRows, proposed_rows, write_checked_map
from focalis.core.project.setup.input_copies import copy_inputs, relative_path
from focalis.core.project.setup.proposals import band_for_geometry, propose_band, propose_grid
from focalis.core.waveforms.archive.reader import WaveformArchive

if TYPE_CHECKING:
    from pandas import DataFrame


def create_project(
    folder: PathName,
    *,
    records: PathName | Sequence[PathName] = (),
    receivers: "PathName | DataFrame",
    velocity: "PathName | DataFrame",
    velocity_grid: PathName | Sequence[PathName] = (),
    topography: "PathName | DataFrame | None" = None,
    station_terms: "PathName | DataFrame | None" = None,
    sonic_log: PathName | None = None,
    shots: "PathName | DataFrame | None" = None,
    channels: "PathName | DataFrame | None" = None,
    wells: "PathName | DataFrame | Sequence[PathName | DataFrame] | None" = None,
    wellheads: "PathName | DataFrame | None" = None,
    stages: "PathName | DataFrame | None" = None,
    pumping: "PathName | DataFrame | None" = None,
    origin: tuple[float, float] | None = None,
    epsg: int | None = None,
    north: Literal["grid", "true"] | None = None,
    datum_elevation_m: float | None = None,
    sensors: Literal["upright", "along-well"] | None = None,
    quantity: Quantity = "velocity",
    gain: float | None = None,
    inventory: PathName | None = None,
    geophone: tuple[float, float, float] | None = None,
    band_hz: tuple[float, float] | None = None,
    progress: Progress | None = None,
) -> Project:
    """Create a project, with a proposed band and grid. Nothing is written unless every file can be read.

    Each table is a file, which is copied into the folder, or a DataFrame with the same columns, which is saved there as
    CSV. The records stay where they are, and so does a model or a GeoTIFF of over 50 MB. Numbered traces get a proposed
    channel map. The arguments become the settings of the same names in `project.toml`.

    Args:
        folder: The project's folder, which must not hold a project already.
        records: Waveform files, folders or glob patterns. A project for survey design needs none.
        receivers: The table of receivers, or StationXML.
        velocity: The table of layers, or a LAS log.
        velocity_grid: A 3D model: NonLinLoc's headers for P and S, a `.npz` archive, or SEG-Y files.
        topography: The ground's elevation: a GeoTIFF, or a table of points.
        station_terms: The table of delays that are added to each receiver's predicted times.
        sonic_log: A LAS log that is drawn beside the layers.
        shots: The table of calibration shots.
        channels: A channel map, which overrides the channel names in the records.
        wells: One or more tables of well positions or deviation surveys. Of several, one with no `well` column is
            named after its file, or "well-1", "well-2" and so on by its place if it is a DataFrame.
        wellheads: The table of wellhead positions, where each deviation survey's measured depth is zero.
        stages: The table of stages.
        pumping: The table of pump rate and pressure.
        origin: The (latitude, longitude) in degrees of the point where east and north are zero.
        epsg: The EPSG code of the projection that east and north are in, instead of an origin.
        north: Whether the tables' azimuths are from "grid" north (the default) or "true" north, with an EPSG code.
        datum_elevation_m: The elevation above sea level of zero depth, in metres. The default is 0.
        sensors: Whether sensors in deviated wells are "upright" or lie "along-well".
        quantity: What the samples measure: "displacement", "velocity" or "acceleration".
        gain: Counts per SI unit of that quantity, or per volt if `geophone` is given.
        inventory: StationXML with the channels' orientations and responses.
        geophone: The sensors' (natural frequency in Hz, damping as a fraction of critical, sensitivity in V s/m).
        band_hz: The frequency band of the events, as (low, high). By default one is proposed.
        progress: Receives progress and notes, and can cancel the work.

    Returns:
        The new project.
    """
    _refuse_project_in(Path(folder))
    frames: dict[str, FrameTable] = {}
    survey = {
        "receivers": receivers,
        "velocity": velocity,
        "topography": topography,
        "station_terms": station_terms,
        "sonic_log": sonic_log,
        "shots": shots,
        "channels": channels,
        "wellheads": wellheads,
        "stages": stages,
        "pumping": pumping,
    }
    models = [velocity_grid] if isinstance(velocity_grid, str | os.PathLike) else velocity_grid
    georeference = {
        "velocity_grid": [os.fspath(name) for name in models] or None,
        "wells": _well_names(wells, frames),
        "origin": origin and {"latitude": origin[0], "longitude": origin[1]},
        **{"epsg": epsg, "north": north, "datum_elevation_m": datum_elevation_m, "sensors": sensors},
    }
    content: dict[str, Any] = {
        "survey": {key: table_name(table, key, frames) for key, table in survey.items() if table is not None}
        | {name: value for name, value in georeference.items() if value is not None},
        "records": {
            "paths": [records] if isinstance(records, str | os.PathLike) else records,
            **{"quantity": quantity, "gain": gain, "band_hz": band_hz, "inventory": inventory and os.fspath(inventory)},
            "geophone": geophone and dict(zip(("natural_hz", "damping", "sensitivity_v_s_m"), geophone, strict=True)),
        },
    }
    draft = draft_project(Path(folder), content, progress := progress or Progress(), frames)
    project = write_draft(Path(folder), draft.project, draft.channels if channels is None else ())
    for note in draft.project.survey.notes:
        progress.on_note(note)
    if draft.records and draft.records.proposal:
        progress.on_note(
            f"{draft.records.proposal.basis} Check {project.folder / str(project.settings.survey.channels)}."
        )
    return project


def table_name(given: "PathName | DataFrame", argument: str, frames: dict[str, FrameTable]) -> str:
    """Return the name by which settings refer to a table. A DataFrame is added to `frames` under that name."""
    if isinstance(table := as_table(given, argument), FrameTable):
        frames[table.name] = table
        return table.name
    return os.fspath(given)


def _well_names(wells: Any, frames: dict[str, FrameTable]) -> list[str] | None:
    if wells is None:
        return None
    if isinstance(wells, str | os.PathLike) or is_data_frame(wells):
        return [table_name(wells, "wells", frames)]
    return [table_name(table, f"well-{number}", frames) for number, table in enumerate(wells, start=1)]


@dataclass(frozen=True, eq=False)
class Draft:
    """A project that has been read but not yet written, with its paths as the user gave them, and its records."""

    project: Project
    records: WaveformArchive | None

    @property
    def channels(self) -> list[tuple[str, ...]]:
        """The rows of the channel map that is proposed for numbered traces."""
        return proposed_rows(self.records)


def draft_project(
    folder: Path,
    sections: Mapping[str, Mapping[str, Any]],
    progress: Progress,
    frames: Mapping[str, FrameTable] | None = None,
) -> Draft:
    """Read every file that the `sections` of settings name, and propose a band and a grid where they give none.

    A table whose name is among `frames` is that DataFrame.
    """
    content: dict[str, Any] = {"format": FORMAT, **{name: dict(section) for name, section in sections.items()}}
    content["records"]["paths"] = _as_patterns(content["records"].get("paths", ()))
    settings = validate_settings(content, folder / SETTINGS_NAME)
    project = Project(
        Path(), settings, survey := read_survey(Path(), settings.survey, frames, settings.grid), frames or {}
    )
    pumping_of(project)
    records = WaveformArchive(project, progress) if settings.records.paths else None
    band_hz = settings.records.band_hz or (propose_band(records) if records else band_for_geometry(survey))
    content["records"]["band_hz"] = band_hz
    recorded = np.asarray(records.present.any(axis=1)) if records else None
    grid = settings.grid or propose_grid(survey, band_hz, recorded)
    content["grid"] = grid.model_dump(exclude_none=True)
    if not (settings.grid or survey.earth.is_flat):  # the models must also be read and checked over the proposed grid
        project = replace(project, survey=read_survey(Path(), settings.survey, frames, grid))
    if (geography := survey.geography) and not geography.epsg:
        content["survey"]["origin"] = {"latitude": geography.latitude, "longitude": geography.longitude}
    return Draft(replace(project, settings=validate_settings(content, folder / SETTINGS_NAME)), records)


def write_draft(folder: Path, draft: Project, channels: ChannelRows = ()) -> Project:
    """Write a drafted project into `folder`, with copies of its tables and the rows of any channel map, and open it."""
    _refuse_project_in(folder)
    content = draft.settings.model_dump(exclude_unset=True, exclude_none=True)
    content["records"]["paths"] = [relative_path(folder, pattern) for pattern in draft.settings.records.paths]
    copies = copy_inputs(folder, draft)
    if "inventory" in copies:
        content["records"]["inventory"] = copies.pop("inventory")
    content["survey"] |= copies | ({"channels": write_checked_map(folder, draft, channels)} if channels else {})
    write_settings(folder / SETTINGS_NAME, validate_settings(content, folder / SETTINGS_NAME))
    return open_project(folder)


def change_settings(project: Project, sections: Mapping[str, Mapping[str, Any]]) -> None:
    """Replace whole sections of `project.toml`, after checking that they and the files that they name can be read."""
    folder, path = project.folder, project.folder / SETTINGS_NAME
    old = read_settings(path)
    content = old.model_dump(exclude_unset=True, exclude_none=True) | dict(sections)
    content = validate_settings({name: one for name, one in content.items() if one}, path).model_dump(
        exclude_unset=True
    )

    def made_relative(name: Any) -> Any:
        if isinstance(name, tuple):
            return tuple(map(made_relative, name))
        return relative_path(folder, name) if isinstance(name, str) and Path(name).is_absolute() else name

    content["survey"] = {
        key: name if name == getattr(old.survey, key) else made_relative(name)
        for key, name in content["survey"].items()
    }
    if paths := content.get("records", {}).get("paths"):
        content["records"]["paths"] = [name if name in old.records.paths else made_relative(name) for name in paths]
    if (name := content.get("records", {}).get("inventory")) and name != old.records.inventory:
        content["records"]["inventory"] = made_relative(name)
    settings = validate_settings(content, path)
    pumping_of(changed := Project(folder, settings, read_survey(folder, settings.survey, grid=settings.grid)))
    if settings.records.paths and settings.records != old.records:
        try:
            WaveformArchive(changed, Progress())
        except InputError:
            if record_paths(changed):  # no files at all is allowed, since their disk may just be unmounted
                raise
    write_settings(path, settings)


def change_channels(project: Project, rows: ChannelRows) -> None:
    """Write the rows as a new channel map, and make the project use it."""
    name = write_checked_map(project.folder, project, rows)
    change_settings(project, {"survey": project.settings.survey.model_dump(exclude_unset=True) | {"channels": name}})


def _refuse_project_in(folder: Path) -> None:
    if (path := folder / SETTINGS_NAME).exists():
        raise InputError("there is a project here already", file=path, cure="Open it, or name another folder")


def _as_patterns(records: Sequence[PathName]) -> list[str]:
    """Return the records' paths, as a single glob pattern if one matches exactly the same files.

    A shell expands `*.mseed` into its files. Restoring the pattern lets the project see files that are added later.
    """
    names = [os.fspath(name) for name in records]
    for name in names:
        if not matching_files(Path(), [name]):
            raise InputError("there is no such file, or nothing in it", file=name, cure="Check the path to the records")
    parent = glob.escape(str(Path(names[0]).parent)) if names else ""
    for pattern in (f"{parent}/*{Path(names[0]).suffix}", f"{parent}/*") if len(names) > 1 else ():
        if matching_files(Path(), [pattern]) == matching_files(Path(), names):
            return [pattern]
    return names
