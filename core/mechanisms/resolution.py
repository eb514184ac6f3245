"""How well an array resolves a moment tensor: the rank and the condition number of the inversion.

Let A be the matrix that turns the tensor's elements into P and S amplitudes at the receivers. The rank of AᵀA is the
number of independent combinations of elements that are resolved. The condition number is

    C = λ_max / λ_min,

where λ_max is the largest eigenvalue of AᵀA and λ_min is the smallest that is not zero (Vera Rodriguez, 2012, eq. 3.7).
C is the square of the usual cond(A), which is the ratio of the singular values of A, so C = 100 means cond(A) = 10.

One vertical well gives rank 5: it does not resolve the dipole normal to the plane of the well and the source.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from focalis.core.catalog.flags import QcFlag
from focalis.core.catalog.mechanism import Mechanism
from focalis.core.mechanisms.constraints import RANK_TOLERANCE, AllowedTensors
from focalis.core.mechanisms.tensor_quality import (
    kagan_spread_deg,
    non_double_couple_p_value,
    tensor_quality,
    unresolved_sigma,
)
from focalis.core.project.settings import Constraint
from focalis.core.source.dislocations import Dislocations
from focalis.core.source.moment_tensor import (
    COEFFICIENT_SCALE,
    Axis,
    MomentTensor,
    Plane,
    axis_from_vector,
    plane_from_vectors,
    to_coefficients,
    to_matrices,
    vector_from_axis,
)
from focalis.core.source.tensor_errors import angular_error_deg, drawn_tensors, split_covariance
from focalis.core.traveltimes.rays import Rays

_MIN_DIPOLE_EIGENVALUE = 0.99  # a tensor of unit norm is a single dipole if one eigenvalue is this large


def resolution_fields(arrivals: Rays, axes: np.ndarray) -> dict[str, Any]:
    """Return the `rank`, `condition` and `unresolved_axis` of a `Solution`, for the rays from one source.

    `axes` (receiver, channel, 3) has each channel's unit vector, or zeros for a channel that is not used.

    The condition number is defined as in Vera Rodriguez (2012): P and S are separate rows, the unknowns are the six
    distinct elements, and at rank 5 the coordinate frame is aligned with the unresolved dipole.
    """
    rows = arrivals.on_channels(axes)[0][..., None] * arrivals.excitation[0][:, :, None]
    rows = np.concatenate([rows[:, 0], rows[:, 1] + rows[:, 2]]).reshape(-1, 6)
    return gram_resolution((rows.conj().T @ rows).real)


def unresolved_directions(gram: np.ndarray) -> np.ndarray:
    """Return, as columns, the combinations of coefficients that a problem with this AᵀA does not resolve."""
    values, vectors = np.linalg.eigh(gram)
    return vectors[:, values <= RANK_TOLERANCE * values.sum()]


def gram_resolution(gram: np.ndarray) -> dict[str, Any]:
    """Return the `rank`, `condition` and `unresolved_axis` for AᵀA, whose unknowns are the six coefficients."""
    values, vectors = np.linalg.eigh(gram)
    rank = int((values > RANK_TOLERANCE * values.sum()).sum())
    if rank == 0:
        return {"rank": 0}
    unresolved = None
    strengths, directions = np.linalg.eigh(to_matrices(vectors[:, 0]))
    if rank == 5 and np.abs(strengths).max() > _MIN_DIPOLE_EIGENVALUE:
        dipole_axis = directions[:, np.argmax(np.abs(strengths))]
        unresolved = axis_from_vector(dipole_axis)
        rotation = _aligning_rotation(dipole_axis)
        gram = rotation @ gram @ rotation.T
    values = np.linalg.eigvalsh(gram * np.outer(COEFFICIENT_SCALE, COEFFICIENT_SCALE))
    return {"rank": rank, "condition": float(values[-1] / values[-rank]), "unresolved_axis": unresolved}


def _aligning_rotation(dipole_axis: np.ndarray) -> np.ndarray:
    """Return the 6 × 6 matrix that expresses a tensor's coefficients in axes aligned with the unresolved dipole.

    `dipole_axis` is that dipole's direction, as (north, east, down). The new axes are the old ones rotated about the
    vertical, until the second has the dipole's azimuth. For one vertical well, the first and third then lie in the
    plane of the well and the source. The condition number depends on the axes, and is defined in these.
    """
    angle = np.arctan2(dipole_axis[1], dipole_axis[0]) - np.pi / 2
    frame = np.array([[np.cos(angle), np.sin(angle), 0], [-np.sin(angle), np.cos(angle), 0], [0, 0, 1]])
    return to_coefficients(frame @ to_matrices(np.eye(6)) @ frame.T).T


def tensor_fields(
    coefficients: np.ndarray,
    calibrated: bool,
    covariance: np.ndarray | None = None,
    constraint: Constraint = "full",
    explained: float = 1.0,
    unresolved_axis: Axis | None = None,
    lame_ratio: float = 1.0,
) -> dict[str, Any]:
    """Return the `tensor` and `mw` of a `Solution` from six coefficients, or no fields if all are zero.

    If the records are not `calibrated` in physical units, there is no magnitude and the tensor is scaled to unit norm.

    Given the 6 × 6 `covariance` of the coefficients, the fields include a `mechanism` with the covariance of the
    elements and the angular error, from which the solution takes the standard deviation of its Mw. It also has the
    test against a double couple, and a grade, which depends on the share of the signal that is `explained`. With
    an `unresolved_axis`, the other shear-tensile tensors that fit in rock of this `lame_ratio` are its alternatives.

    The covariance may be singular. Under a constraint, what has no variance is known exactly. For a full tensor it is
    a combination of elements that the data do not resolve, such as the dipole at rank 5, and is taken to be as large as
    the resolved ones are on average. This enters the stored covariance, but not the angular error.
    """
    if not coefficients.any():
        return {}
    tensor = MomentTensor.from_matrix(to_matrices(coefficients / (1.0 if calibrated else np.linalg.norm(coefficients))))
    fields: dict[str, Any] = {"tensor": tensor, "mw": tensor.mw if calibrated else None}
    if covariance is not None and np.isfinite(covariance).all():
        covariance, allowed = (covariance + covariance.T) / 2, AllowedTensors(constraint, lame_ratio)
        if constraint == "shear-tensile" and unresolved_axis:
            covariance += _double_root_covariance(coefficients, covariance, allowed)
        alternatives = alternative_planes(coefficients, allowed, unresolved_axis)
        unresolved = split_covariance(covariance)[2] if constraint == "full" else np.zeros((6, 0))
        drawn = drawn_tensors(
            coefficients, covariance + unresolved_sigma(coefficients, unresolved) ** 2 * unresolved @ unresolved.T
        )
        error_deg = angular_error_deg(coefficients, covariance)
        spread_deg = max(kagan_spread_deg(coefficients, drawn), error_deg)
        fields["mechanism"] = replace(
            tensor_with_covariance(coefficients, covariance, calibrated, constraint),
            error_deg=error_deg,
            quality=tensor_quality(
                spread_deg,
                explained,
                is_unique=not alternatives,
                is_resolved=unresolved_axis is None or constraint != "full",
            ),
            alternatives=alternatives,
            non_double_couple_p_value=non_double_couple_p_value(coefficients, covariance, constraint),
        )
    return fields


def _double_root_covariance(tensor: np.ndarray, covariance: np.ndarray, allowed: AllowedTensors) -> np.ndarray:
    """Return the covariance of the allowed changes that have none, as happens where two shear-tensile roots meet.

    Only the constraint's curvature bounds those, at about the geometric mean of the tensor's norm and its error.
    """
    basis = allowed.tangent_basis(tensor)
    free = basis.T @ split_covariance(basis @ covariance @ basis.T)[2]
    return np.asarray(np.linalg.norm(tensor) * np.sqrt(np.trace(covariance)) * free @ free.T)


def alternative_planes(tensor: np.ndarray, allowed: AllowedTensors, unresolved: Axis | None) -> tuple[Plane, ...]:
    """Return a nodal plane of each other shear-tensile tensor that differs only in the unresolved dipole."""
    if unresolved is None or allowed.constraint != "shear-tensile" or not tensor.any():
        return ()
    dipole = to_coefficients(np.outer(vector_from_axis(unresolved), vector_from_axis(unresolved)))
    return rounded_planes(Dislocations(allowed.lame_ratio).other_roots(tensor, dipole))


def mechanism_flags(fields: dict[str, Any]) -> list[QcFlag]:
    """Return the flags that go with the result of `tensor_fields`."""
    return [QcFlag.TWO_MECHANISMS] if "mechanism" in fields and fields["mechanism"].alternatives else []


def rounded_planes(tensors: np.ndarray) -> tuple[Plane, ...]:
    """Return a nodal plane of each of `tensors` (tensor, 6), to a tenth of a degree."""
    pressure, _, tension = np.moveaxis(np.linalg.eigh(to_matrices(tensors))[1], -1, 0) / np.sqrt(2)
    planes = map(plane_from_vectors, tension + pressure, tension - pressure)
    return tuple(Plane(*(round(angle, 1) for angle in plane)) for plane in planes)


def tensor_with_covariance(
    coefficients: np.ndarray, covariance: np.ndarray, calibrated: bool, constraint: Constraint
) -> Mechanism:
    """Return a mechanism that has only a tensor, its covariance and its constraint, as `tensor_fields` describes."""
    scale = 1.0 if calibrated else float(np.linalg.norm(coefficients))
    if constraint == "full":
        variances, _, unresolved = split_covariance(covariance)
        covariance = covariance + coefficients @ coefficients / len(variances) * unresolved @ unresolved.T
    of_elements = covariance / np.outer(COEFFICIENT_SCALE, COEFFICIENT_SCALE)
    return Mechanism(
        tensor=MomentTensor.from_matrix(to_matrices(coefficients / scale)),
        covariance=tuple(map(tuple, (of_elements / scale**2).tolist())),
        constraint=constraint,
    )


def resolution_remarks(fields: dict[str, Any]) -> list[str]:
    """Return the remarks that tell the user what is not resolved, given the result of `resolution_fields`."""
    if axis := fields.get("unresolved_axis"):
        return [f"the dipole along azimuth {axis.azimuth_deg:.0f}°, plunge {axis.plunge_deg:.0f}° is not resolved"]
    if fields["rank"] == 5:
        return ["one combination of the tensor's elements is not resolved"]
    return ["too few directions are seen to give a tensor"] if fields["rank"] < 5 else []
