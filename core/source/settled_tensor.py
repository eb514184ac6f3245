"""The dipole that one well does not resolve, settled by taking the source for a double couple or a shear-tensile one.

The settled tensor c is the one of that kind (`dislocations`) that minimises

    χ² = (m − c)ᵀ C⁺ (m − c),

where m and C are the five resolved elements and their covariance. No records are needed. A double couple has four
parameters, so χ² tests it. A shear-tensile source has five, and the unknown dipole is a root of a cubic. Several roots
may fit. The one nearest to pure shear is preferred, and opening to closing. The others are given as alternatives.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

import numpy as np

from focalis.core.source.dislocations import IDENTITY, Dislocations, distinct_tensors, tensile_penalties
from focalis.core.source.moment_tensor import (
    COEFFICIENT_SCALE,
    MomentTensor,
    to_coefficients,
    to_matrices,
    vector_from_axis,
)
from focalis.core.source.tensor_errors import angular_error_deg

if TYPE_CHECKING:
    from focalis.core.catalog.mechanism import Mechanism

SettlingConstraint = Literal["double-couple", "shear-tensile"]

_TENSILE_PENALTY = 8.0  # the χ² that a pure crack must gain to be preferred to pure shear
_MAX_CHI_SQUARE = 3.84  # which one degree of freedom exceeds one time in twenty
_ASSUMED_ERROR = 0.1  # of each coefficient as a share of the norm, for a tensor that has no covariance
_MIN_VARIANCE_SHARE = 1e-6


@dataclass(frozen=True, kw_only=True)
class SettledTensor:
    """A tensor of rank 5 whose unresolved dipole a constraint has settled.

    Attributes:
        mechanism: The mechanism with the settled tensor, its covariance, its angular error and the constraint. The
            grade and the fit are still those of the inversion.
        fits: Whether the settled tensor agrees with the five resolved elements, within their errors at the 5% level.
        alternatives: The distinct other tensors of the same kind that agree with them too.
    """

    mechanism: "Mechanism"
    fits: bool
    alternatives: tuple[MomentTensor, ...] = ()

    @property
    def remark(self) -> str | None:
        """A warning for the user if the constraint does not fit or has several answers, and otherwise None."""
        if not self.fits:
            return f"no {self.mechanism.constraint} tensor fits the five resolved elements"
        if self.alternatives:
            angles = " and ".join(f"{one.slip_angle_deg or 0:.0f}°" for one in self.alternatives)
            return f"another {self.mechanism.constraint} tensor fits too, with a tensile angle of {angles}"
        return None


def settle_tensor(
    mechanism: "Mechanism", constraint: SettlingConstraint, lame_ratio: float = 1.0
) -> SettledTensor | None:
    """Settle the dipole that one well does not resolve, from a stored tensor alone.

    Args:
        mechanism: A mechanism with a tensor of rank 5.
        constraint: The kind of source to assume, "double-couple" or "shear-tensile".
        lame_ratio: λ / μ of the rock at the source, which is (Vp / Vs)² − 2. Only "shear-tensile" uses it.

    Returns:
        The settled tensor, or None if the mechanism has no tensor or no unresolved dipole. Its resolved part is on the
        scale of the given tensor, so it does not have unit norm even if that has.
    """
    if constraint not in ("double-couple", "shear-tensile"):
        raise ValueError(f'the constraint must be "double-couple" or "shear-tensile", not {constraint!r}')
    if mechanism.tensor is None or mechanism.unresolved_axis is None or not mechanism.tensor.moment_nm:
        return None
    norm = float(np.linalg.norm(mechanism.tensor.matrix))
    tensor, scales = to_coefficients(mechanism.tensor.matrix) / norm, np.outer(*[COEFFICIENT_SCALE / norm] * 2)
    covariance = np.array(mechanism.covariance) * scales if mechanism.covariance else _ASSUMED_ERROR**2 * np.eye(6)
    precision = _resolved_precision(covariance, vector_from_axis(mechanism.unresolved_axis))

    kind = Dislocations(lame_ratio if constraint == "shear-tensile" else None)
    roots = kind.fits(precision, precision @ tensor)[0]
    chi_squares = ((roots - tensor) @ precision * (roots - tensor)).sum(axis=1)
    best, *others = np.argsort(chi_squares + _TENSILE_PENALTY * tensile_penalties(roots))
    alternatives = distinct_tensors(roots[[best, *(one for one in others if chi_squares[one] < _MAX_CHI_SQUARE)]])[1:]

    # Where two roots meet, the constraint leaves the dipole free to first order. It is no larger than the tensor.
    basis = np.linalg.svd(normals := kind.normals(roots[best]))[2][len(normals) :]
    settled = basis.T @ np.linalg.inv(basis @ precision @ basis.T + 5 * np.eye(len(basis))) @ basis
    has_errors = mechanism.covariance is not None
    return SettledTensor(
        mechanism=replace(
            mechanism,
            tensor=MomentTensor.from_matrix(to_matrices(roots[best] * norm)),
            covariance=tuple(map(tuple, (settled / scales).tolist())) if has_errors else None,
            error_deg=angular_error_deg(roots[best], settled) if has_errors else None,
            constraint=constraint,
            accepted_planes=(),
        ),
        fits=bool(chi_squares[best] < _MAX_CHI_SQUARE),
        alternatives=tuple(MomentTensor.from_matrix(to_matrices(one * norm)) for one in alternatives),
    )


def settled_matrices(
    matrices: np.ndarray,
    unresolved: np.ndarray,
    constraint: SettlingConstraint = "double-couple",
    lame_ratio: float = 1.0,
) -> np.ndarray:
    """Return many tensors (tensor, 3, 3) with the dipoles along the unit vectors `unresolved` (tensor, 3) settled.

    This is the quick form of `settle_tensor`, which knows no errors and leaves the five resolved elements as they are.
    For a double couple the dipole makes the trace zero. The tensors must be finite and not zero.
    """
    tensors, dipoles = to_coefficients(matrices), to_coefficients(unresolved[:, :, None] * unresolved[:, None])
    if constraint == "double-couple":
        return to_matrices(tensors - (tensors @ IDENTITY)[:, None] * dipoles)
    kind, norms = Dislocations(lame_ratio), np.linalg.norm(tensors, axis=1, keepdims=True)
    roots = (tensors / norms)[:, None] + kind.roots_along(tensors / norms, dipoles)[..., None] * dipoles[:, None]
    chi_squares = ((roots - kind.nearest(roots)) ** 2).sum(axis=-1) / _ASSUMED_ERROR**2
    best = np.argmin(chi_squares + _TENSILE_PENALTY * tensile_penalties(roots), axis=1)
    return to_matrices(roots[np.arange(len(roots)), best] * norms)


def _resolved_precision(covariance: np.ndarray, unresolved: np.ndarray) -> np.ndarray:
    """Return the inverse covariance of the five combinations of coefficients that are free of the unresolved dipole."""
    resolved = np.linalg.svd(to_coefficients(np.outer(unresolved, unresolved))[None])[2][1:]
    of_resolved = resolved @ covariance @ resolved.T
    of_resolved += (_MIN_VARIANCE_SHARE * np.trace(of_resolved) + 1e-12) * np.eye(5)
    return np.asarray(resolved.T @ np.linalg.inv(of_resolved) @ resolved)
