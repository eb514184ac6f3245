"""Least-squares moment tensors under a constraint: full, deviatoric or double couple.

For data d and Green's functions G, the six tensor coefficients m minimise ‖d − G m‖². With the Gram matrix H = GᵀG and
the projection b = Gᵀd, the solution is

    m = Bᵀ (B H Bᵀ)⁺ B b,

where the rows of B span the allowed tensors and ⁺ is the pseudo-inverse. B is the identity for a full tensor, and has
five trace-free rows for a deviatoric one. Double couples form no linear space, so the best one is found by a search
over orientations and refined by Gauss-Newton steps.

This is the standard linear inversion for a moment tensor, which Jost and Herrmann (1989) review. The search for the
best double couple is Focalis's own.
"""

from functools import cache

import numpy as np

from focalis.core.project.settings import Constraint
from focalis.core.source.moment_tensor import to_coefficients, to_matrices

# An eigenvalue of a Gram matrix counts as zero if it is under this fraction of the matrix's trace.
RANK_TOLERANCE = 1e-7

_ROTATION_GENERATORS = np.cross(np.eye(3)[:, None], np.eye(3))  # about north, east and down


@cache
def _linear_basis(constraint: Constraint) -> np.ndarray:
    """Return orthonormal rows that span the full tensors, or else the deviatoric ones."""
    return np.eye(6) if constraint == "full" else np.linalg.svd(to_coefficients(np.eye(3))[None])[2][1:]


def tangent_basis(constraint: Constraint, tensor: np.ndarray) -> np.ndarray:
    """Return rows of six coefficients that span the small changes to `tensor` which the constraint allows.

    For a double couple these are a change of size and three rotations.
    """
    if constraint != "double-couple":
        return _linear_basis(constraint)
    unit = tensor / max(float(np.linalg.norm(tensor)), 1e-300)
    matrix = to_matrices(unit)
    return np.vstack([unit, to_coefficients(_ROTATION_GENERATORS @ matrix - matrix @ _ROTATION_GENERATORS)])


def pseudo_inverse(gram: np.ndarray, tolerance: float = RANK_TOLERANCE) -> np.ndarray:
    """Return the pseudo-inverse of a Gram matrix, without the eigenvalues under `tolerance` times its trace."""
    values, vectors = np.linalg.eigh(gram)
    kept = values > tolerance * values.sum()
    return vectors[:, kept] / values[kept] @ vectors[:, kept].T


def covariance_root(constraint: Constraint, tensor: np.ndarray, gram: np.ndarray) -> np.ndarray:
    """Return rows R of six coefficients such that RᵀR is the covariance of a least-squares tensor, for unit noise.

    `gram` is GᵀG. There is one row for each change to `tensor` that the constraint allows and the data resolve, and the
    seismograms of the rows are orthonormal.
    """
    basis = tangent_basis(constraint, tensor)
    values, vectors = np.linalg.eigh(basis @ gram @ basis.T)
    kept = values > RANK_TOLERANCE * values.sum()
    return (vectors[:, kept] / np.sqrt(values[kept])).T @ basis


def solve_tensors(constraint: Constraint, gram: np.ndarray, projection: np.ndarray) -> np.ndarray:
    """Return the least-squares tensors, shape (source, 6), from the normal equations.

    For Green's functions G and data d, `gram` is GᵀG and `projection` is Gᵀd. Several sources can be solved together
    only as full tensors. Components that the array does not resolve are set to zero, which gives the solution of
    minimum norm.
    """
    if constraint == "full":
        return (pseudo_inverse(gram) @ projection).reshape(-1, 6)
    if constraint == "double-couple":
        return _best_double_couple(gram, projection)[None]
    basis = _linear_basis(constraint)
    return (basis.T @ pseudo_inverse(basis @ gram @ basis.T) @ basis @ projection)[None]


@cache
def _trial_double_couples() -> np.ndarray:
    """Return the coefficients of 2,000 double couples of unit norm, whose orientations are about 10° apart."""
    frames = np.linalg.qr(np.random.default_rng(0).standard_normal((2000, 3, 3)))[0]
    return to_coefficients(frames @ np.diag([-1.0, 0.0, 1.0]) @ frames.transpose(0, 2, 1)) / np.sqrt(2)


def _nearest_double_couple(tensor: np.ndarray) -> np.ndarray:
    """Return the double couple with the same principal axes that is closest to the tensor."""
    values, vectors = np.linalg.eigh(to_matrices(tensor))
    return to_coefficients(vectors * [-1.0, 0.0, 1.0] @ vectors.T) * (values[2] - values[0]) / 2


def _best_double_couple(gram: np.ndarray, projection: np.ndarray) -> np.ndarray:
    """Return the least-squares double couple: the best trial orientation, refined by Gauss-Newton steps."""

    def explained_energy(tensor: np.ndarray) -> float:
        return float(2 * tensor @ projection - tensor @ gram @ tensor)

    units = _trial_double_couples()
    amplitudes = units @ projection / np.maximum(((units @ gram) * units).sum(axis=1), 1e-300)
    index = np.argmax(amplitudes * (units @ projection))
    best = amplitudes[index] * units[index]
    for _ in range(8):
        basis = tangent_basis("double-couple", best)
        step = basis.T @ pseudo_inverse(basis @ gram @ basis.T) @ basis @ (projection - gram @ best)
        trial = _nearest_double_couple(best + step)
        if explained_energy(trial) <= explained_energy(best):
            break
        best = trial
    return best
