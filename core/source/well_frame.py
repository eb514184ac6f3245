"""A moment tensor from one straight well, in the frame that is aligned with the well and the event.

All rays to a straight well lie in one plane, and the dipole normal to that plane radiates nothing into it. In north,
east and down that one unknown spoils three elements, or all six if the well is deviated. With aligned axes as R's rows,

    M′ = R M Rᵀ

has five resolved elements, and the unknown stands alone in M′22 (Vera Rodriguez, 2012, eq. 3.6).
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from focalis.core.source.moment_tensor import (
    COEFFICIENT_SCALE,
    COLUMNS,
    ROWS,
    Axis,
    axis_from_vector,
    to_matrices,
    vector_from_axis,
)

if TYPE_CHECKING:
    from focalis.core.catalog.mechanism import Mechanism

WELL_FRAME_ELEMENTS = ("m11", "m12", "m13", "m22", "m23", "m33")
UNRESOLVED_ELEMENT = "m22"


@dataclass(frozen=True, kw_only=True)
class WellFrameTensor:
    """A moment tensor in right-handed axes that are aligned with a well and an event.

    Axis 1 is normal to the well and points from the event to it. Axis 2 is normal to the plane of the well and the
    event. Axis 3 points down the well.

    Attributes:
        axes: The three axes, each as a unit (north, east, down) vector.
        elements: The elements (m11, m12, m13, m22, m23, m33), in the tensor's unit. The records do not resolve m22,
            which is None unless a constraint has settled it.
        errors: The standard errors of the elements. One is None if its element is, or if there is no covariance.
        settled_by: The constraint that gave m22 its value, or None.
    """

    axes: tuple[tuple[float, ...], ...]
    elements: tuple[float | None, ...]
    errors: tuple[float | None, ...]
    settled_by: str | None = None

    @property
    def unresolved_axis(self) -> Axis:
        """The direction of axis 2, whose dipole the records do not resolve."""
        return axis_from_vector(np.array(self.axes[1]))

    @property
    def azimuth_deg(self) -> float:
        """The azimuth of axis 1 clockwise from north. For a vertical well, that from the event to the well."""
        return float(np.degrees(np.arctan2(self.axes[0][1], self.axes[0][0])) % 360)


def well_frame_tensor(
    mechanism: "Mechanism", position_m: np.ndarray, receivers_m: np.ndarray
) -> WellFrameTensor | None:
    """Return a tensor of rank 5 in the frame that is aligned with the well and the event.

    Args:
        mechanism: The mechanism, with its tensor, its unresolved axis and, for the errors, its covariance.
        position_m: The event's (north, east, depth).
        receivers_m: The (north, east, depth) of each receiver in the well, such as `Survey.positions_m`.

    Returns:
        The tensor in that frame, or None if the mechanism has no tensor or no unresolved dipole.
    """
    if mechanism.tensor is None or mechanism.unresolved_axis is None:
        return None
    axes = _aligned_axes(vector_from_axis(mechanism.unresolved_axis), np.asarray(position_m), np.asarray(receivers_m))
    elements: list[float | None] = (axes @ mechanism.tensor.matrix @ axes.T)[ROWS, COLUMNS].tolist()
    errors: list[float | None] = [None] * 6
    if mechanism.covariance is not None:
        rotation = (axes @ to_matrices(np.diag(COEFFICIENT_SCALE)) @ axes.T)[:, ROWS, COLUMNS]
        errors = np.sqrt(np.abs(np.diag(rotation.T @ np.array(mechanism.covariance) @ rotation))).tolist()
    settled_by = None if mechanism.constraint == "full" else mechanism.constraint
    if settled_by is None:
        place = WELL_FRAME_ELEMENTS.index(UNRESOLVED_ELEMENT)
        elements[place] = errors[place] = None
    return WellFrameTensor(
        axes=tuple(map(tuple, axes.tolist())), elements=tuple(elements), errors=tuple(errors), settled_by=settled_by
    )


def _aligned_axes(normal: np.ndarray, position_m: np.ndarray, receivers_m: np.ndarray) -> np.ndarray:
    """Return the axes as rows, given the normal to the plane of the well and the event."""
    centre_m = receivers_m.mean(axis=0)
    offsets_m = (receivers_m - centre_m) @ (np.eye(3) - np.outer(normal, normal))
    along = np.linalg.svd(offsets_m, full_matrices=False)[2][0]
    # A level well has no downward end, and is taken to run in the order of its receivers.
    along *= np.copysign(1, along[2] if abs(along[2]) > 1e-6 else along @ (offsets_m[-1] - offsets_m[0]))
    towards = np.cross(normal, along)
    towards *= -1 if towards @ (centre_m - position_m) < 0 else 1
    return np.array([towards, np.cross(along, towards), along])
