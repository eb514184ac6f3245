"""Recognising from its content what a user's file is: records, an inventory, or one of the survey's tables."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from zipfile import BadZipFile, ZipFile

from focalis.core.errors import InputError
from focalis.core.io.earth.geotiff import is_tiff
from focalis.core.io.earth.model_files import companion_files
from focalis.core.io.earth.nonlinloc_grids import open_grid
from focalis.core.io.earth.point_tables import POINT_COLUMNS
from focalis.core.io.tables import survey_tables
from focalis.core.io.tables.columns import Column
from focalis.core.io.tables.las_logs import is_las_log
from focalis.core.io.tables.layer_tables import horizon_paths, layer_rows
from focalis.core.io.tables.stationxml import is_stationxml
from focalis.core.io.tables.table import columns_named_in, proposed_mapping
from focalis.core.io.waveforms.formats import is_waveform_file
from focalis.core.project.project import CATALOG_NAME, DESIGN_NAME, SETTINGS_NAME
from focalis.core.waveforms.archive.channels import MAP_COLUMNS

RECORDS, INVENTORY = "records", "inventory"

_TABLES: dict[str, Sequence[Column]] = {**survey_tables.COLUMNS, "channels": MAP_COLUMNS}
_MAX_ENTRIES_INSPECTED = 40


def role_of(path: Path) -> str | None:
    """Return what a file is: `RECORDS`, `INVENTORY`, the name of the setting for such a table, or None.

    A table is recognised by its header alone, so a bad row does not hide it.
    """
    if role := _model_role(path):
        return role
    if is_waveform_file(path):
        return RECORDS
    if path.name in (SETTINGS_NAME, CATALOG_NAME, DESIGN_NAME):
        return None
    try:
        if is_las_log(path):
            return "velocity"
        return INVENTORY if is_stationxml(path) else _role_by_header(path)
    except InputError:
        return None


def _model_role(path: Path) -> str | None:
    """Return the setting for a GeoTIFF or a gridded model. SEG-Y is always taken for records."""
    if is_tiff(path):
        return "topography"
    try:
        if path.suffix.lower() == ".hdr":
            open_grid(path)
            return "velocity_grid"
        if path.suffix.lower() == ".npz":
            with ZipFile(path) as archive:
                return "velocity_grid" if {"vp_m_s.npy", "vs_m_s.npy"} & set(archive.namelist()) else None
    except (InputError, OSError, BadZipFile):
        pass
    return None


def _role_by_header(path: Path) -> str | None:
    """Return the kind of table whose columns best match the file's header. One required column may be missing."""
    scores = {}
    for role, columns in _TABLES.items():
        named = columns_named_in(path, columns)
        required = {column.name for column in columns if column.required}
        if len(named) > 1 + len(required - named) and len(required - named) <= 1:
            scores[role] = (required <= named, len(named), len(required))
    best = max(scores, key=scores.__getitem__, default=None)
    if best in (None, "receivers"):  # the points of the ground have three columns, and no names
        named = columns_named_in(path, POINT_COLUMNS)
        is_placed = {"east_m", "north_m"} <= named or {"latitude", "longitude"} <= named
        if is_placed and named & {"elevation_m", "z_m"} and len(proposed_mapping(path, POINT_COLUMNS)[1]) == 3:
            return "topography"
    return best


def sort_files(paths: Iterable[Path]) -> dict[str | None, list[Path]]:
    """Group files by their role, with unrecognised ones under None.

    A folder is replaced by the recognised files in it, and by its subfolders that hold records. A folder of many
    entries that holds records counts as records as a whole. StationXML gives the receivers if no table does.
    """
    roles: dict[str | None, list[Path]] = {}
    for path in paths:
        if not path.is_dir():
            roles.setdefault(role_of(path), []).append(path)
            continue
        entries = sorted(entry for entry in path.iterdir() if not entry.name.startswith("."))
        if len(entries) > _MAX_ENTRIES_INSPECTED and _holds_records(path):
            roles.setdefault(RECORDS, []).append(path)
            continue
        for entry in entries:
            if entry.is_dir():
                if _holds_records(entry):
                    roles.setdefault(RECORDS, []).append(entry)
            elif role := role_of(entry):
                roles.setdefault(role, []).append(entry)
    _leave_out_companions(roles)
    if INVENTORY in roles and "receivers" not in roles:
        roles["receivers"] = roles.pop(INVENTORY)
    return roles


def _leave_out_companions(roles: dict[str | None, list[Path]]) -> None:
    """Remove the files that are read with another one, so that a horizon is not taken for the ground."""
    read = [
        file
        for role in ("velocity_grid", "topography")
        for path in roles.get(role, ())
        for file in companion_files(path)
    ]
    for path in roles.get("velocity", ())[:1]:
        with suppress(InputError):
            read += horizon_paths(layer_rows(path)).values()
    resolved = {file.resolve() for file in read}
    for role in [one for one in roles if resolved and one != RECORDS]:
        roles[role] = [path for path in roles[role] if path.resolve() not in resolved]
        if not roles[role]:
            del roles[role]


def _holds_records(folder: Path) -> bool:
    files = (path for path in folder.rglob("*") if path.is_file())
    return any(map(is_waveform_file, islice(files, _MAX_ENTRIES_INSPECTED)))
