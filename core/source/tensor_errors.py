"""The standard errors of a moment tensor's magnitude, decomposition and nodal planes, from its covariance.

These quantities are not linear in the tensor, and some have no derivative at a double couple. So the error of a
quantity f of the tensor m, whose covariance is C, is the root mean square of its change over a fixed set of tensors:

    σ² = mean over k of (f(m + C^½ z_k) − f(m))².

The points z_k sample the standard normal distribution in six dimensions, and have exactly its mean and covariance. The
result is therefore exact where f is linear, and is the same on every call. C may be singular.

Each nodal plane is compared with the plane of the changed tensor that continues it, whichever of the two is then the
steeper. A plane that tips through the vertical keeps its strike and rake, and gets a dip of over 90°.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from statistics import NormalDist

import numpy as np

from focalis.core.reprs import short_repr
from focalis.core.source.moment_tensor import (
    COEFFICIENT_SCALE,
    DECOMPOSITION,
    ELEMENTS,
    MomentTensor,
    Plane,
    to_matrices,
)

Covariance = Sequence[Sequence[float]]

_ZERO_VARIANCE = 1e-11  # an eigenvalue of a covariance counts as zero under this fraction of the largest
_POINT_PAIRS = 48
_BATCH = 128  # tensors at a time, so that the arrays stay in the processor's cache


@dataclass(frozen=True, kw_only=True)
class TensorErrors:
    """The standard errors of a moment tensor and of what is derived from it.

    Attributes:
        elements: The errors of (mnn, mne, mnd, mee, med, mdd), in the tensor's unit.
        mw: The error of the tensor's moment magnitude.
        iso_percent: The error of the isotropic component, in percentage points.
        dc_percent: The error of the double-couple component, in percentage points.
        clvd_percent: The error of the CLVD component, in percentage points.
        slip_angle_deg: The error of the tensile angle, in degrees. It is None for a purely isotropic tensor.
        planes: The errors of the strike, dip and rake of each nodal plane, in degrees, in the order of
            `MomentTensor.planes`. It is None for a purely isotropic tensor. The strike and the rake of a nearly
            horizontal plane have large errors, because only their difference is defined.
    """

    elements: tuple[float, ...]
    mw: float
    iso_percent: float
    dc_percent: float
    clvd_percent: float
    slip_angle_deg: float | None
    planes: tuple[Plane, Plane] | None

    def __repr__(self) -> str:
        return short_repr(self, **{name: getattr(self, name) for name in ("mw", *DECOMPOSITION, "planes")})


def tensor_errors(tensors: Sequence[MomentTensor], covariances: Sequence[Covariance]) -> list[TensorErrors]:
    """Return the errors of tensors that are not zero, given the 6 × 6 covariance of each one's elements.

    One call for many tensors is much faster than a call for each.
    """
    errors = []
    for start in range(0, len(tensors), _BATCH):
        elements = np.array([[getattr(one, name) for name in ELEMENTS] for one in tensors[start : start + _BATCH]])
        batch = np.array(covariances[start : start + _BATCH])
        sigmas = np.sqrt(np.abs(np.diagonal(batch, axis1=1, axis2=2)))
        derived = _derived_errors(elements * COEFFICIENT_SCALE, batch * np.outer(COEFFICIENT_SCALE, COEFFICIENT_SCALE))
        for of_elements, (mw, iso, dc, clvd, tensile, *angles) in zip(sigmas.tolist(), derived.tolist(), strict=True):
            has_planes = not math.isnan(tensile)
            errors.append(
                TensorErrors(
                    elements=tuple(of_elements),
                    mw=mw,
                    iso_percent=iso,
                    dc_percent=dc,
                    clvd_percent=clvd,
                    slip_angle_deg=tensile if has_planes else None,
                    planes=(Plane(*angles[:3]), Plane(*angles[3:])) if has_planes else None,
                )
            )
    return errors


def angular_error_deg(coefficients: np.ndarray, covariance: np.ndarray) -> float:
    """Return the root mean square angle between a tensor and those drawn from the covariance of its six coefficients.

    The angle is that of `angle_between_deg`, between tensors as nine-element vectors.
    """
    unit, *others = _sampled_tensors(coefficients[None], covariance[None])[0]
    along = np.array(others) @ unit
    across = np.linalg.norm(others - np.outer(along, unit), axis=1)
    return math.degrees(math.sqrt(np.mean(np.arctan2(across, along) ** 2)))


def drawn_tensors(coefficients: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Return a fixed sample (tensor, 6) of the normal distribution about a tensor, divided by that tensor's norm."""
    return _sampled_tensors(coefficients[None], covariance[None])[0, 1:]


def split_covariance(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the eigenvalues that are not zero, their eigenvectors as columns, and the other eigenvectors."""
    variances, vectors = np.linalg.eigh(covariance)
    varies = variances >= _ZERO_VARIANCE * variances[-1]
    return variances[varies], vectors[:, varies], vectors[:, ~varies]


@cache
def _normal_points() -> np.ndarray:
    """Return the origin and then normally distributed points (point, 6), with zero mean and unit covariance."""
    uniform = np.outer(np.arange(1, _POINT_PAIRS + 1), np.sqrt([2, 3, 5, 7, 11, 13])) % 1
    ranks = uniform.argsort(axis=0).argsort(axis=0)
    points = np.vectorize(NormalDist().inv_cdf)((ranks + 0.5) / _POINT_PAIRS)
    points = points @ np.linalg.inv(np.linalg.cholesky(points.T @ points / _POINT_PAIRS)).T
    return np.vstack([np.zeros(6), points, -points])


def _sampled_tensors(coefficients: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """Return each tensor and then its samples, as coefficients (tensor, point, 6) divided by the tensor's norm."""
    norms = np.linalg.norm(coefficients, axis=1)[:, None, None]
    variances, vectors = np.linalg.eigh(covariances / norms**2)
    # Unlike other square roots, the symmetric one does not depend on the signs that the eigenvectors are given.
    roots = vectors * np.sqrt(np.maximum(variances, 0))[:, None] @ vectors.transpose(0, 2, 1)
    return coefficients[:, None] / norms + _normal_points() @ roots


def _derived_errors(coefficients: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """Return the errors (tensor, 11) of Mw, ISO, DC, CLVD, the tensile angle, and the angles of the two planes.

    The last seven are NaN for a purely isotropic tensor.
    """
    samples = _sampled_tensors(coefficients, covariances)
    matrices = np.ascontiguousarray(to_matrices(samples).transpose(2, 3, 0, 1))
    mean = np.trace(matrices) / 3
    deviatoric = matrices - np.eye(3)[..., None, None] * mean
    least, middle, greatest = _deviatoric_eigenvalues(deviatoric)
    iso = 100 * mean / np.maximum(np.maximum(mean + greatest, -mean - least), 1e-300)
    clvd = -2 * middle / np.maximum(np.maximum(greatest, -least), 1e-300) * (100 - np.abs(iso))
    tensile_deg = np.degrees(np.arcsin(np.clip(-3 * middle / np.maximum(greatest - least, 1e-300), -1, 1)))
    mw = np.log10(np.maximum(np.einsum("tpc,tpc->tp", samples, samples), 1e-300)) / 3
    values = np.array([mw, iso, 100 - np.abs(iso) - np.abs(clvd), clvd, tensile_deg])

    own_pressure, _, own_tension = np.linalg.eigh(to_matrices(coefficients))[1].T[..., None]
    pressure = _eigenvectors(deviatoric, middle, greatest, own_pressure)
    tension = _eigenvectors(deviatoric, middle, least, own_tension)
    pressure *= np.where(own_pressure[2] * own_tension[2] > 0, -1, 1)  # so that the first plane is the steeper
    one, other = (tension + pressure) / math.sqrt(2), (tension - pressure) / math.sqrt(2)
    angles_deg = np.degrees([*_fault_angles(one, other), *_fault_angles(other, one)])

    turns_deg = angles_deg[..., 1:] - angles_deg[..., :1]
    changes = np.concatenate([values[..., 1:] - values[..., :1], turns_deg - 360 * np.rint(turns_deg / 360)])
    errors = np.sqrt(np.mean(changes**2, axis=-1)).T
    errors[(greatest - least)[:, 0] <= 1e-9 * np.abs(mean[:, 0]), 4:] = np.nan
    return errors


def _deviatoric_eigenvalues(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the eigenvalues of symmetric trace-free matrices (3, 3, …) in ascending order, as the roots of a cubic."""
    (nn, ne, nd), (_, ee, ed), (_, _, dd) = matrices
    radius = np.sqrt(np.einsum("ij...,ij...->...", matrices, matrices) / 6)
    determinant = nn * (ee * dd - ed * ed) - ne * (ne * dd - ed * nd) + nd * (ne * ed - ee * nd)
    angle = np.arccos(np.clip(determinant / np.maximum(2 * radius * radius * radius, 1e-300), -1, 1)) / 3
    least, greatest = 2 * radius * np.cos(angle + 2 * np.pi / 3), 2 * radius * np.cos(angle)
    return least, -least - greatest, greatest


def _eigenvectors(matrices: np.ndarray, middle: np.ndarray, opposite: np.ndarray, near: np.ndarray) -> np.ndarray:
    """Return unit eigenvectors (3, …) for the least or the greatest eigenvalue, each pointing to the side of `near`.

    `middle` and `opposite` are the other two eigenvalues, whose eigenvectors are projected out of `near`.
    """
    vectors = near
    for value in (middle, opposite):
        vectors = matrices[0] * vectors[0] + matrices[1] * vectors[1] + matrices[2] * vectors[2] - value * vectors
    vectors = vectors + 1e-12 * near  # nothing else is left of `near` where two eigenvalues are equal
    return vectors / np.sqrt((vectors * vectors).sum(axis=0))


def _fault_angles(normal: np.ndarray, slip: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the strike, dip and rake in radians, for unit vectors (3, …). A downward normal gives a dip over 90°."""
    north, east, down = normal
    return (
        np.arctan2(-north, east),
        np.arccos(np.clip(-down, -1, 1)),
        np.arctan2(-slip[2], slip[0] * east - slip[1] * north),
    )
