"""Reading NonLinLoc's model grids: a header in text, and a buffer in which z varies fastest and x slowest."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from focalis.core.errors import InputError
from focalis.core.io.tables.text import read_text

# A value v of each type is the velocity (factor in m/s) × v ** power. SLOW_LEN is also scaled by the cell's side.
_TYPES = {
    "VELOCITY": (1000.0, 1.0),
    "VELOCITY_METERS": (1.0, 1.0),
    "SLOWNESS": (1000.0, -1.0),
    "SLOW_LEN": (1000.0, -1.0),
    "VEL2": (1000.0, 0.5),
    "SLOW2": (1000.0, -0.5),
    "SLOW2_METERS": (1.0, -0.5),
}
_NUMBER_TYPES = {"FLOAT": "f4", "DOUBLE": "f8"}
_SUFFIXES = (".hdr", ".buf")


@dataclass(frozen=True, eq=False)
class NonLinLocGrid:
    """One phase's grid, whose values stay on disk until a part of them is asked for.

    Attributes:
        path: The header's path.
        kind: The grid's type, such as "SLOW_LEN".
        axes_m: Where the values stand along y, x and z, in metres.
        transform: The words that follow TRANSFORM in the header. There may be none.
        values: The stored values, as (y, x, z).
        side_km: The spacing along x.
    """

    path: Path
    kind: str
    axes_m: tuple[np.ndarray, ...]
    transform: tuple[str, ...]
    values: np.ndarray
    side_km: float

    def velocities_m_s(self, indices: tuple[np.ndarray, ...]) -> np.ndarray:
        """Return the velocities at those indices of each of `axes_m`."""
        if self.kind == "SLOW_LEN":  # the first and the last place of an axis are the outer faces of the cells
            sizes = self.values.shape
            indices = tuple(np.clip(one - 1, 0, max(size - 2, 0)) for one, size in zip(indices, sizes, strict=True))
        factor, power = _TYPES[self.kind]
        with np.errstate(all="ignore"):
            velocities_m_s = self.values[np.ix_(*indices)].astype(np.float32) ** np.float32(power)
            velocities_m_s *= factor * (self.side_km if self.kind == "SLOW_LEN" else 1)
        return np.asarray(velocities_m_s)


def is_nonlinloc_grid(path: Path) -> bool:
    """Return whether the path names either file of a NonLinLoc grid."""
    return path.suffix.lower() in _SUFFIXES


def grid_files(path: Path) -> list[Path]:
    """Return the header and the buffer of the grid that the path names."""
    return [path.with_suffix(suffix.upper() if path.suffix.isupper() else suffix) for suffix in _SUFFIXES]


def phase_in_name(path: Path) -> str | None:
    """Return "P" or "S" if the file's name says so, as in `layer.P.mod.hdr` or `vs.hdr`."""
    phases = [word[-1] for word in re.findall("[A-Z0-9]+", path.stem.upper()) if word in ("P", "S", "VP", "VS")]
    return phases[-1] if phases else None


def open_grid(path: Path) -> NonLinLocGrid:
    """Read a grid's header and map its buffer.

    The values of a SLOW_LEN grid belong to the cells between the nodes, as NonLinLoc's solver takes them, and the last
    along each axis is unused. Those of other types stand at the nodes. A 2D grid is a model of depth alone.
    """
    header, buffer = grid_files(path)
    lines = [words for line in read_text(header).splitlines() if (words := line.split())]
    shape, origin_km, spacing_km, kind, number_type = _first_line(lines[0] if lines else [], header)
    if any(words[0] == "CASCADING_GRID" for words in lines):
        raise InputError("cascading grids are not read", file=header, cure="Give the regular grid that it was made of")
    values = _mapped_buffer(buffer, shape, number_type, kind).swapaxes(0, 1)
    axes_km = [first + step * np.arange(n) for first, step, n in zip(origin_km, spacing_km, shape, strict=True)]
    if kind == "SLOW_LEN":
        axes_km = [np.unique([one[0], *(one[1:] + one[:-1]) / 2, one[-1]]) for one in axes_km]
    x_m, y_m, z_m = (np.round(1000 * one, 6) for one in axes_km)
    transform = next((tuple(words[1:]) for words in lines if words[0] in ("TRANSFORM", "TRANS")), ())
    if shape[0] == 1 or (shape[0] == 2 and (shape[1] > 2 or kind == "SLOW_LEN")):
        plane = values[: max(shape[1] - (kind == "SLOW_LEN"), 1), 0]
        if not np.allclose(plane, plane[0], rtol=1e-5, equal_nan=True):
            cause = "this 2D grid varies along y, which is the distance from a station and has no place on the map"
            raise InputError(cause, file=header, place="line 1", cure="Give a 3D grid, with three nodes or more in x")
        x_m, y_m, transform = np.zeros(1), np.zeros(1), ("NONE",)
    return NonLinLocGrid(header, kind, (y_m, x_m, z_m), transform, values, spacing_km[0])


def _first_line(words: list[str], path: Path) -> tuple[list[int], list[float], list[float], str, str]:
    """Return the numbers of nodes, the origin, the spacings, the grid's type and the type of its numbers."""

    def error(cause: str, cure: str) -> InputError:
        return InputError(cause, file=path, place="line 1", cure=cure)

    try:
        shape, numbers, kind = [int(one) for one in words[:3]], [float(one) for one in words[3:9]], words[9].upper()
    except (ValueError, IndexError):
        cure = "It must begin with three numbers of nodes, the origin and the spacings in km, and the grid's type"
        raise error("this is not the header of a NonLinLoc grid", cure) from None
    if min(shape) < 1 or not np.isfinite(numbers).all() or min(numbers[3:]) <= 0:
        raise error("the numbers of nodes and the spacings must be positive", "Mend the header")
    if kind not in _TYPES:
        raise error(f"a grid of type {kind} holds no velocities", f"Give the model, of type {', '.join(_TYPES)}")
    if (number_type := words[10].upper() if len(words) > 10 else "FLOAT") not in _NUMBER_TYPES:
        raise error(f"numbers of type {number_type} are not known", "Write FLOAT or DOUBLE")
    if kind == "SLOW_LEN" and not np.allclose(numbers[3:], numbers[3]):
        raise error("a SLOW_LEN grid needs cubic cells", "Give equal spacings, or a grid of type VELOCITY")
    return shape, numbers[:3], numbers[3:], kind, number_type


def _mapped_buffer(path: Path, shape: list[int], number_type: str, kind: str) -> np.ndarray:
    """Return the buffer as (x, y, z), in the byte order in which its values have ordinary sizes."""
    dtype = np.dtype(f"<{_NUMBER_TYPES[number_type]}")
    try:
        if (size := path.stat().st_size) != (expected := math.prod(shape) * dtype.itemsize):
            nodes = " × ".join(map(str, shape))
            cause = f"it holds {size:,} bytes, but the header's {nodes} values of type {number_type} take {expected:,}"
            raise InputError(cause, file=path, cure="Check that the two files belong together, and FLOAT or DOUBLE")
        values = np.memmap(path, dtype, "r", shape=tuple(shape))
    except OSError as error:
        cure = f"Keep the buffer of the {kind} grid beside its header"
        raise InputError(f"cannot be read ({error.strerror})", file=path, cure=cure) from None

    def ordinary_count(order: np.dtype) -> int:
        sample = values.reshape(-1)[:: 1 + values.size // 500].view(order)
        with np.errstate(invalid="ignore"):
            return int(((sample > 1e-9) & (sample < 1e9)).sum())

    return values.view(max((dtype, dtype.newbyteorder()), key=ordinary_count))
