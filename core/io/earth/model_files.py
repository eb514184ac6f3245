"""Which files make up a model or a surface."""

import glob
from collections.abc import Iterable
from pathlib import Path

from focalis.core.errors import InputError
from focalis.core.io.earth.geotiff import is_tiff
from focalis.core.io.earth.nonlinloc_grids import grid_files, is_nonlinloc_grid

_MODEL_SUFFIXES = (".hdr", ".npz", ".sgy", ".segy")


def model_paths(folder: Path, names: Iterable[str]) -> list[Path]:
    """Return the files of a 3D model that the names stand for. Each is a file, a folder or a glob pattern."""
    paths: list[Path] = []
    for name in names:
        if (path := folder / name).is_dir():
            found = sorted(one for one in path.iterdir() if one.suffix.lower() in _MODEL_SUFFIXES)
        else:  # unlike Path.glob, this takes absolute patterns
            found = [path] if path.exists() else sorted(folder / one for one in glob.glob(name, root_dir=folder))  # noqa: PTH207
        if not found:
            raise InputError("there is no such model", file=path, cure="Check the path in [survey] velocity_grid")
        paths += (grid_files(one)[0] if is_nonlinloc_grid(one) else one for one in found)
    return list(dict.fromkeys(paths))


def companion_files(path: Path) -> list[Path]:
    """Return the files that are read with the named one: NonLinLoc's buffer, or those that place a TIFF."""
    if is_nonlinloc_grid(path):
        return [file for file in grid_files(path) if file != path]
    if is_tiff(path):
        beside = (path.with_suffix(".tfw"), *(path.with_name(path.name + end) for end in (".aux.xml", ".msk")))
        return [file for file in beside if file.is_file()]
    return []
