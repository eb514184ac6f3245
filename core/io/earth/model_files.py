"""Which files make up a model or a surface, and what kind a file is."""

from pathlib import Path

from focalis.core.io.earth.geotiff import is_tiff
from focalis.core.io.earth.nonlinloc_grids import grid_files, is_nonlinloc_grid


def companion_files(path: Path) -> list[Path]:
    """Return the files that are read with the named one: NonLinLoc's buffer, or those that place a TIFF."""
    if is_nonlinloc_grid(path):
        return [file for file in grid_files(path) if file != path]
    if is_tiff(path):
        beside = (path.with_suffix(".tfw"), *(path.with_name(path.name + end) for end in (".aux.xml", ".msk")))
        return [file for file in beside if file.is_file()]
    return []
