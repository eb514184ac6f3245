"""Copying the files of a new project into its folder, so that the folder can be moved."""

import os
from pathlib import Path
from typing import Any

from focalis.core.errors import InputError
from focalis.core.files import atomic_write
from focalis.core.io.earth.model_files import companion_files, model_paths
from focalis.core.io.tables.data_frames import FrameTable, Table
from focalis.core.io.tables.las_logs import is_las_log
from focalis.core.io.tables.layer_tables import horizon_paths, layer_rows, layer_table_text
from focalis.core.project.project import Project, table_of

_MAX_COPIED_BYTES = 50_000_000  # a larger model or elevation tile stays where it is, as the records do
_LISTS = ("wells", "velocity_grid")


def relative_path(folder: Path, path: str) -> str:
    """Return the path relative to `folder` with forward slashes, or the absolute path if it is on another drive."""
    try:
        return Path(os.path.relpath(Path(path).resolve(), folder.resolve())).as_posix()
    except ValueError:  # another drive
        return Path(path).resolve().as_posix()


def copy_inputs(folder: Path, draft: Project) -> dict[str, Any]:
    """Copy the tables and models that lie outside `folder` into it, and return the settings that name the copies.

    A DataFrame is saved as CSV, and a LAS log of the layers as a table, which the user can then edit.
    """
    names: dict[str, list[str]] = {}
    copies = _Copies(folder)
    inventory = {"inventory": (name,)} if (name := draft.settings.records.inventory) else {}
    for setting, paths_given in (draft.settings.survey.files() | inventory).items():
        is_model = setting == "velocity_grid"
        for table in model_paths(Path(), paths_given) if is_model else [table_of(draft, name) for name in paths_given]:
            path = Path(f"{table.stem}.csv") if isinstance(table, FrameTable) else table
            keeps_name = len(paths_given) > 1 or is_model  # a model's name says what it holds
            copy = folder / setting / path.name if keeps_name else folder / f"{setting}{path.suffix}"
            if setting == "velocity" and (text := _rewritten_layers(table, draft, copies)):
                copies.contents[copy := folder / "velocity.csv"] = text.encode()
            elif isinstance(table, FrameTable):
                copies.contents[copy] = table.as_csv()
            else:
                copy = copies.add(path, copy, may_stay=is_model or setting == "topography")
            names.setdefault(setting, []).append(relative_path(folder, str(copy)))
    copies.write()
    return {setting: own if setting in _LISTS else own[0] for setting, own in names.items()}


class _Copies:
    """The files that are to be written into a folder. None is written if any would replace another."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.contents: dict[Path, bytes] = {}

    def holds(self, path: Path) -> bool:
        return path.resolve().is_relative_to(self.folder.resolve())

    def add(self, path: Path, copy: Path, may_stay: bool) -> Path:
        """Plan to copy a file with those that belong to it, and return where the project will find it."""
        files = [path, *companion_files(path)]
        if self.holds(path) or (may_stay and sum(one.stat().st_size for one in files) > _MAX_COPIED_BYTES):
            return path
        for file in files:
            target = copy.with_name(copy.stem + file.name.removeprefix(path.stem))
            if self.contents.setdefault(target, content := file.read_bytes()) != content:
                cause = f"another table of {copy.parent.name} has this name"
                raise InputError(cause, file=file, cure="Rename one of them")
        return copy

    def write(self) -> None:
        for copy, content in self.contents.items():
            if copy.exists() and copy.read_bytes() != content:
                cure = "Name that one, or move it"
                raise InputError("another table of that name is here already", file=copy, cure=cure)
        for copy, content in self.contents.items():
            with atomic_write(copy) as scratch:
                scratch.write_bytes(content)


def _rewritten_layers(table: Table, draft: Project, copies: _Copies) -> str | None:
    """Return a new table of layers if the given one cannot be copied as it is: it is a log, or it names horizons."""
    if isinstance(table, Path) and is_las_log(table):
        return layer_table_text(draft.survey.layers)
    if not draft.survey.earth.horizons or (isinstance(table, Path) and copies.holds(table)):
        return None
    rows, folder = layer_rows(table), copies.folder
    horizons = {
        number: relative_path(folder, str(copies.add(path, folder / "horizons" / path.name, may_stay=True)))
        for number, path in horizon_paths(rows).items()
    }
    return layer_table_text(draft.survey.layers, rows, horizons) if horizons else None
