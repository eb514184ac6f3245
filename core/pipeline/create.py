"""Making a project from users' files."""

import glob
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from focalis.core.errors import InputError
from focalis.core.files import PathName, replacing
from focalis.core.pipeline.proposals import propose_band, propose_grid
from focalis.core.progress import Progress
from focalis.core.project.project import SETTINGS_NAME, Project, matching_files, open_project, read_survey
from focalis.core.project.settings import FORMAT, Quantity
from focalis.core.project.settings_file import validate_settings, write_settings
from focalis.core.records.reader import Records


def create_project(
    folder: PathName,
    *,
    records: PathName | Sequence[PathName],
    receivers: PathName,
    velocity: PathName,
    shots: PathName | None = None,
    channels: PathName | None = None,
    wells: PathName | None = None,
    stages: PathName | None = None,
    origin: tuple[float, float] | None = None,
    quantity: Quantity = "velocity",
    gain: float | None = None,
    band_hz: tuple[float, float] | None = None,
    progress: Progress | None = None,
) -> Project:
    """Write a project with a proposed band and grid. Nothing is written unless every file reads well.

    Tables are copied into the folder, and `records` (files, folders or patterns) stay where they are.
    `origin` is (latitude, longitude).
    """
    folder = Path(folder)
    settings_path = folder / SETTINGS_NAME
    if settings_path.exists():
        raise InputError("there is a project here already", file=settings_path, cure="Edit it, or name another folder")
    named = {
        "receivers": receivers,
        "velocity": velocity,
        "shots": shots,
        "channels": channels,
        "wells": wells,
        "stages": stages,
    }
    tables = {name: Path(path) for name, path in named.items() if path is not None}
    patterns = _patterns([records] if isinstance(records, str | os.PathLike) else records)
    content: dict[str, Any] = {
        "format": FORMAT,
        "survey": {name: str(path) for name, path in tables.items()},
        "records": {"paths": patterns, "quantity": quantity, "gain": gain, "band_hz": band_hz},
    }
    if origin:
        content["survey"]["origin"] = {"latitude": origin[0], "longitude": origin[1]}
    settings = validate_settings(content, settings_path)
    survey = read_survey(Path(), settings.survey)
    opened = Records(Project(Path(), settings, survey), progress or Progress())
    band_hz = band_hz or propose_band(opened)
    content["grid"] = propose_grid(survey, band_hz).model_dump()
    content["records"] |= {"band_hz": band_hz, "paths": [_seen_from(folder, pattern) for pattern in patterns]}
    content["survey"] = _copy_in(folder, tables)
    if survey.geography:
        content["survey"]["origin"] = {"latitude": survey.geography.latitude, "longitude": survey.geography.longitude}
    write_settings(settings_path, validate_settings(content, settings_path))
    return open_project(folder)


def _patterns(records: Sequence[PathName]) -> list[str]:
    """A shell turns `*.mseed` into its files. Turning them back lets the project see files that come later."""
    names = [os.fspath(name) for name in records]
    for name in names:
        if not matching_files(Path(), [name]):
            raise InputError("there is no such file, or nothing in it", file=name, cure="Check the path to the records")
    parent = glob.escape(str(Path(names[0]).parent)) if names else ""
    for pattern in (f"{parent}/*{Path(names[0]).suffix}", f"{parent}/*") if len(names) > 1 else ():
        if matching_files(Path(), [pattern]) == matching_files(Path(), names):
            return [pattern]
    return names


def _seen_from(folder: Path, path: str) -> str:
    try:
        return Path(os.path.relpath(Path(path).resolve(), folder.resolve())).as_posix()
    except ValueError:  # another drive
        return Path(path).resolve().as_posix()


def _copy_in(folder: Path, tables: dict[str, Path]) -> dict[str, Any]:
    inside = {name for name, path in tables.items() if path.resolve().is_relative_to(folder.resolve())}
    copies = {name: folder / f"{name}{path.suffix}" for name, path in tables.items() if name not in inside}
    for name, copy in copies.items():
        if copy.exists() and copy.read_bytes() != tables[name].read_bytes():
            raise InputError(f"another table of {name} is here already", file=copy, cure="Name that one, or move it")
    for name, copy in copies.items():
        with replacing(copy) as scratch:
            scratch.write_bytes(tables[name].read_bytes())
    return {name: _seen_from(folder, str(copies.get(name, path))) for name, path in tables.items()}
