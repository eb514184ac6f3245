"""Reading gridded earth models from NumPy `.npz` archives or from SEG-Y."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import segyio
from scipy.spatial import KDTree

from focalis.core.earth.gridded import AXES, PROPERTIES, GriddedModel, model_axes
from focalis.core.earth.layers import Layer
from focalis.core.errors import InputError
from focalis.core.io.tables.columns import FOOT_M

_PROPERTY_BY_WORD = {"vp": 0, "vs": 1, "density": 2, "rho": 2, "epsilon": 3, "eps": 3, "delta": 4, "gamma": 5}
_FEET_CODE = 2


def read_gridded_model(paths: Sequence[Path], layers: Sequence[Layer]) -> GriddedModel:
    """Read a gridded model from one or more files that share a grid.

    Properties that the files omit are taken from `layers`. A missing S velocity is the gridded P velocity times the
    layers' Vs/Vp ratio.
    """
    arrays, file = read_model_arrays(paths), ", ".join(map(str, paths))
    layered = dict(zip(PROPERTIES, GriddedModel.of_layers(layers).values_at(model_axes(arrays, file)), strict=True))
    p_model = GriddedModel.of_arrays(
        {name: arrays[name] for name in (*AXES, "vp_m_s") if name in arrays} | {"density_kg_m3": 1e3}, file
    )
    layered["vs_m_s"] = p_model.values[0] * layered["vs_m_s"] / layered["vp_m_s"]
    medium = GriddedModel.of_arrays(layered | arrays, file)
    if not medium.is_solid:
        raise InputError(
            "vs_m_s is zero throughout", file=file, cure="Leave it out, to take the layers' ratio of S to P"
        )
    return medium


def read_model_arrays(paths: Sequence[Path]) -> dict[str, np.ndarray]:
    """Return the axes and the properties that the files hold, by their names in AXES and PROPERTIES."""
    arrays: dict[str, np.ndarray] = {}
    for path in paths:
        if not path.is_file():
            raise InputError("there is no such file", file=path, cure="Check the path")
        in_file = (
            _read_archive(path)
            if path.suffix.lower() == ".npz"
            else _read_segy(path, _property_in_name(path, len(paths)))
        )
        if any(name in arrays and not np.array_equal(arrays[name], in_file[name]) for name in in_file):
            raise InputError("it is on another grid than the model's other files, or repeats one of them", file=path)
        arrays |= in_file
    file, cure = ", ".join(map(str, paths)), f"Its names are {', '.join(AXES + PROPERTIES)}"
    if "vp_m_s" not in arrays or "depth_m" not in arrays:
        raise InputError("a model needs at least depth_m and vp_m_s", file=file, cure=cure)
    if unknown := sorted(set(arrays) - {*AXES, *PROPERTIES}):
        raise InputError(f"{unknown[0]!r} is no part of a model", file=file, cure=cure)
    return arrays


def _read_archive(path: Path) -> dict[str, np.ndarray]:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            return dict(archive)
    except Exception as error:  # a damaged archive may raise any exception
        raise InputError(
            "this is not a NumPy archive of plain arrays", file=path, cure="Write it with numpy.savez"
        ) from error


def _property_in_name(path: Path, files: int) -> str:
    """Return the property that a SEG-Y file holds, judging by its name. A single file is P velocity by default."""
    named = {_PROPERTY_BY_WORD[word] for word in re.findall("[a-z]+", path.stem.lower()) if word in _PROPERTY_BY_WORD}
    if len(named) > 1 or (not named and files > 1):
        raise InputError(
            "its name does not say what it holds", file=path, cure=f"Put one of {', '.join(_PROPERTY_BY_WORD)} in it"
        )
    return PROPERTIES[min(named, default=0)]


def _grid_axis(along_m: np.ndarray, spacing_m: float) -> np.ndarray:
    """Return a grid axis: the traces' own coordinates if they line up in rows, or else even steps across them."""
    distinct_m = np.unique(along_m)
    if len(distinct_m) <= 1 + np.ptp(along_m) / spacing_m * 1.01:
        return distinct_m
    return np.arange(along_m.min(), along_m.max() + spacing_m / 2, spacing_m)


def _read_segy(path: Path, name: str) -> dict[str, np.ndarray]:
    """Return the grid axes and the property `name` from a SEG-Y file in which each trace is a column at its CDP.

    A grid that is rotated from north is resampled, by nearest neighbour, onto one that is aligned with north.
    """
    try:
        with segyio.open(path, ignore_geometry=True) as file:
            fields = (segyio.su.cdpy, segyio.su.cdpx, segyio.su.scalco)
            north, east, scalars = (file.attributes(field)[:].astype(float) for field in fields)
            interval = file.bin[segyio.su.hdt] & 0xFFFF
            first = file.header[0][segyio.su.delrt]
            unit_m = FOOT_M if file.bin[segyio.su.mfeet] == _FEET_CODE else 1.0
            columns = file.trace.raw[:] * (unit_m if name.endswith("_m_s") else 1)
    except (OSError, RuntimeError, IndexError) as error:
        raise InputError(f"cannot be read as SEG-Y ({error})", file=path, cure="Give SEG-Y, or a .npz") from error
    factors = np.where(scalars < 0, -1 / np.minimum(scalars, -1), np.maximum(scalars, 1))
    positions_m = unit_m * np.column_stack([north, east]) * factors[:, None]
    if len(np.unique(positions_m, axis=0)) < len(positions_m):
        raise InputError(
            "several traces have one position", file=path, cure="Put east and north in CDP X and Y (bytes 181 and 185)"
        )
    tree = KDTree(positions_m)
    spacing_m = np.median(tree.query(positions_m, [2])[0])
    axes_m = [_grid_axis(along_m, spacing_m) for along_m in positions_m.T]
    nearest = tree.query(np.stack(np.meshgrid(*axes_m, indexing="ij"), axis=-1))[1]
    # The depth interval is written either in thousandths of a unit, like a time interval, or in whole units.
    depth_m = unit_m * (first + np.arange(columns.shape[1]) * (interval / 1000 if interval >= 250 else interval))
    return dict(zip(AXES, (*axes_m, depth_m), strict=True)) | {name: columns[nearest]}
