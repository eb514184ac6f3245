"""The description of a 3D scene, which does not depend on how it is drawn.

Positions are (north, east, depth) in metres. Colours given as arrays are RGBA from 0 to 1.
"""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from focalis.app.gui.plots.colour_scales import Legend
from focalis.core.survey.grid import Volume

Box = tuple[np.ndarray, np.ndarray]  # the minimum and the maximum corner


@dataclass(frozen=True, eq=False)
class Lines:
    """Line segments of one colour. `ends_m` has shape (segment, 2, 3), and `width` is in pixels."""

    ends_m: np.ndarray
    colour: np.ndarray
    width: float = 1.0

    @classmethod
    def polyline(cls, corners_m: np.ndarray, colour: np.ndarray, width: float = 1.0) -> "Lines":
        """Return the segments that join successive points. `corners_m` has shape (…, point, 3)."""
        return cls(np.stack([corners_m[..., :-1, :], corners_m[..., 1:, :]], axis=-2).reshape(-1, 2, 3), colour, width)


@dataclass(frozen=True, eq=False)
class Markers:
    """Point symbols of one shape.

    Attributes:
        positions_m: The positions, with shape (marker, 3).
        palette: The colours, with shape (colour, 4).
        colour_indices: Each marker's index into the palette.
        sizes: Each marker's diameter in pixels.
        shape: The symbol.
        tensors: Moment tensors as (marker, 6), in the order nn, ne, nd, ee, ed, dd. They turn balls into beach balls.
        event_ids: The event that a click on each marker selects, or None if the markers cannot be clicked.
        in_front: Whether the markers are drawn over everything else.
    """

    positions_m: np.ndarray
    palette: np.ndarray
    colour_indices: np.ndarray
    sizes: np.ndarray
    shape: Literal["ball", "triangle", "ring"] = "ball"
    tensors: np.ndarray | None = None
    event_ids: np.ndarray | None = None
    in_front: bool = False


@dataclass(frozen=True, eq=False)
class Surface:
    """A triangle mesh. `corners_m` has shape (triangle, 3, 3). `colours` is one colour, or one for each corner."""

    corners_m: np.ndarray
    colours: np.ndarray


@dataclass(frozen=True, eq=False)
class Label:
    """A text that is drawn at the first of its `anchors_m`, with shape (point, 3), that is in view."""

    anchors_m: np.ndarray
    text: str
    colour: str


@dataclass(frozen=True, eq=False)
class SlicedVolume:
    """A volume that is drawn as three orthogonal slices and an isosurface.

    Attributes:
        volume: Values from 0 to 1 on a grid. NaN is not drawn.
        slice_point_m: The point that all three slices pass through.
        level: The value on the isosurface.
        is_opaque: Whether low values are opaque in the slices of a map or section, instead of fading out.
    """

    volume: Volume
    slice_point_m: np.ndarray
    level: float
    is_opaque: bool = False


@dataclass(frozen=True, eq=False)
class Scene:
    """Everything that a view draws. `+` joins two scenes.

    `boundaries_m` holds the depths of the layer boundaries. `skylines` is empty, or holds the outline of the ground for
    a section along north and for one along east.
    """

    lines: list[Lines] = field(default_factory=list)
    markers: list[Markers] = field(default_factory=list)
    surfaces: list[Surface] = field(default_factory=list)
    labels: list[Label] = field(default_factory=list)
    boundaries_m: list[float] = field(default_factory=list)
    volumes: list[SlicedVolume] = field(default_factory=list)
    legends: list[Legend] = field(default_factory=list)
    skylines: list[Lines] = field(default_factory=list)

    def __add__(self, other: "Scene") -> "Scene":
        return Scene(*(mine + theirs for mine, theirs in zip(vars(self).values(), vars(other).values(), strict=True)))


def uniform_markers(
    positions_m: np.ndarray,
    colour: np.ndarray,
    size: float,
    shape: Literal["ball", "triangle", "ring"],
    **options: object,
) -> Markers:
    """Return markers of one colour and size. The `options` are further fields of `Markers`."""
    count = len(positions_m := positions_m.reshape(-1, 3))
    return Markers(positions_m, colour[None], np.zeros(count, int), np.full(count, size), shape, **options)  # type: ignore[arg-type]


def box_corners(box: Box) -> np.ndarray:
    """Return the corners of a box with shape (2, 2, 2, 3), indexed by the low or high side of each axis."""
    return np.stack(np.meshgrid(*np.transpose(box), indexing="ij"), axis=-1)


def box_edges(box: Box) -> np.ndarray:
    """Return the edges of a box with shape (3, 4, 2, 3): the axis they are parallel to, edge, end and coordinate."""
    return np.array([np.moveaxis(box_corners(box), axis, 2).reshape(4, 2, 3) for axis in range(3)])


def triangulate(mesh: np.ndarray) -> np.ndarray:
    """Split a mesh of quadrilaterals (row, column, value) into triangles (triangle, corner, value)."""
    one, right, below, across = mesh[:-1, :-1], mesh[:-1, 1:], mesh[1:, :-1], mesh[1:, 1:]
    return np.stack([one, right, below, across, below, right], axis=2).reshape(-1, 3, mesh.shape[-1])


def is_inside(positions_m: np.ndarray, box: Box) -> np.ndarray:
    """Return whether each of the positions (…, 3) lies in the box."""
    return np.logical_and.reduce((positions_m >= box[0]) & (positions_m <= box[1]), axis=-1)
