"""Events and maps as legacy VTK files, with x east, y north and z up. They are binary, since VTK's text has no NaN."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, get_args

import numpy as np

from focalis.core.catalog.event import Event, EventType, Solution, position_of
from focalis.core.catalog.mechanism import COMPOSITE, FROM_AMPLITUDES, FROM_POLARITIES, FROM_RELATIVE_AMPLITUDES
from focalis.core.io.catalogs.flat_records import FIT_FIELDS, PLANE_FIELDS, SIGMA_FIELDS
from focalis.core.io.catalogs.mechanism_columns import mechanism_cells
from focalis.core.registries import INVERSIONS, MECHANISM_METHODS
from focalis.core.source.moment_tensor import DECOMPOSITION, vector_from_axis
from focalis.core.survey.stages import stage_names
from focalis.core.survey.survey import Survey

_EAST_NORTH_UP = np.array([[0, 1, 0], [1, 0, 0], [0, 0, -1]])
_VERTEX = 1
_OF_SOLUTION = ("depth_m", "mw", "spectral_mw", "relative_magnitude", "ml", *SIGMA_FIELDS, *FIT_FIELDS)
_OF_MECHANISM = (*PLANE_FIELDS, "mechanism_error_deg", "polarity_count", "polarity_misfit", "non_double_couple")
_METHOD_CODES = {FROM_POLARITIES: 1, COMPOSITE: 2, FROM_AMPLITUDES: 3, FROM_RELATIVE_AMPLITUDES: 4}
_IMPORTED_CODE, _WAVEFORM_CODE = 0, 5


def _block(heading: str, values: Any, kind: str = ">f8") -> bytes:
    return f"{heading}\n".encode() + np.asarray(values, float).astype(kind).tobytes() + b"\n"


def _write(path: Path, title: str, shape: Iterable[bytes], count: int, arrays: Mapping[str, Any]) -> None:
    with path.open("wb") as file:
        file.write(f"# vtk DataFile Version 3.0\n{title}; x east, y north and z up, in metres\nBINARY\n".encode())
        file.writelines(shape)
        if count:
            file.write(f"POINT_DATA {count}\nFIELD values {len(arrays)}\n".encode())
            file.writelines(_block(f"{name} {np.size(v) // count} {count} double", v) for name, v in arrays.items())


def write_points(path: Path, events: Sequence[Event], survey: Survey) -> None:
    """Write a point for each event, every one of which must have a position."""
    solutions = [event.solution for event in events]
    count = len(events)
    stages = {name: number for number, name in enumerate(stage_names(survey), start=1)}
    unknown = np.full((3, 3), np.nan)
    arrays = {
        "event": [int(one.name) if one.name.isdecimal() and len(one.name) < 16 else None for one in events],
        "time_s": [one.origin_time.timestamp() for one in solutions],
        **{name: [getattr(one, name) for one in solutions] for name in _OF_SOLUTION},
        **{name: [getattr(one.tensor, name, None) for one in solutions] for name in DECOMPOSITION},
        "type": [get_args(EventType).index(one.type) for one in events],
        "accepted": [one.status == "accepted" for one in events],
        "stage": [stages.get(one.stage or "") for one in events],
        "family": [one.family for one in events],
        "tensor_nm": [
            _EAST_NORTH_UP @ one.tensor.matrix @ _EAST_NORTH_UP if one.tensor else unknown for one in solutions
        ],
        "covariance_m2": [
            _EAST_NORTH_UP @ np.array(one.covariance)[:3, :3] @ _EAST_NORTH_UP if one.covariance else unknown
            for one in solutions
        ],
        **_mechanism_arrays(solutions),
    }
    shape = (
        b"DATASET UNSTRUCTURED_GRID\n",
        _block(f"POINTS {count} double", [_EAST_NORTH_UP @ position_of(one) for one in solutions]),
        _block(f"CELLS {count} {2 * count}", [(1, number) for number in range(count)], ">i4"),
        _block(f"CELL_TYPES {count}", [_VERTEX] * count, ">i4"),
    )
    _write(path, "Focalis events", shape, count, arrays)


def _mechanism_arrays(solutions: Sequence[Solution]) -> dict[str, list[Any]]:
    """Return the arrays that describe the mechanisms. VTK holds numbers, so the method and the quality are codes."""
    cells = [mechanism_cells(one) for one in solutions]
    mechanisms = [one.mechanism for one in solutions]
    axes = [one and one.axes for one in mechanisms]
    return {
        "mechanism_method": [one and _method_code(one.method) for one in mechanisms],
        "mechanism_quality": [1 + "ABCD".index(one.quality) if one and one.quality else None for one in mechanisms],
        **{name: [one.get(name) for one in cells] for name in _OF_MECHANISM},
        **{
            name: [_EAST_NORTH_UP @ vector_from_axis(one[place]) if one else np.full(3, np.nan) for one in axes]
            for name, place in (("p_axis", 0), ("t_axis", 2))
        },
    }


def _method_code(method: str | None) -> int:
    if method in _METHOD_CODES:
        return _METHOD_CODES[method]
    return _WAVEFORM_CODE if method in INVERSIONS or method in MECHANISM_METHODS else _IMPORTED_CODE


def write_grid(
    path: Path, north_m: np.ndarray, east_m: np.ndarray, depth_m: np.ndarray, maps: Mapping[str, np.ndarray]
) -> None:
    """Write maps of shape (north, east, depth) on a rectilinear grid with those axes."""
    axes_m = {"X": east_m, "Y": north_m, "Z": -depth_m[::-1]}
    shape = (
        f"DATASET RECTILINEAR_GRID\nDIMENSIONS {len(east_m)} {len(north_m)} {len(depth_m)}\n".encode(),
        *(_block(f"{name}_COORDINATES {len(axis_m)} double", axis_m) for name, axis_m in axes_m.items()),
    )
    arrays = {name: np.moveaxis(values[..., ::-1], 2, 0) for name, values in maps.items()}
    _write(path, "Focalis maps", shape, len(north_m) * len(east_m) * len(depth_m), arrays)
