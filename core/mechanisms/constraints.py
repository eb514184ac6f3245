"""Least-squares moment tensors under a constraint: full, deviatoric, double couple or shear-tensile.

For data d and Green's functions G, the six tensor coefficients m minimise ‖d − G m‖². With the Gram matrix H = GᵀG and
the projection b = Gᵀd, the solution is

    m = Bᵀ (B H Bᵀ)⁺ B b,

where the rows of B span the allowed tensors and ⁺ is the pseudo-inverse. B is the identity for a full tensor, and has
five trace-free rows for a deviatoric one. Double couples and shear-tensile sources form no linear space, so the best
one is searched for (`source.dislocations`).

This is the standard linear inversion for a moment tensor, which Jost and Herrmann (1989) review.
"""

from dataclasses import dataclass

import numpy as np

from focalis.core.earth.model import EarthModel
from focalis.core.project.settings import Constraint
from focalis.core.source.dislocations import IDENTITY, Dislocations, lame_ratio_of, tensile_penalties

# An eigenvalue of a Gram matrix counts as zero if it is under this fraction of the matrix's trace.
RANK_TOLERANCE = 1e-7

# With one well, up to three shear-tensile tensors fit alike. A pure crack is preferred to pure shear only if it
# explains this much more of the energy, which is what a change of the seismograms by 6° costs.
_TENSILE_PENALTY = 0.01


@dataclass(frozen=True)
class AllowedTensors:
    """The tensors that a `constraint` allows. `lame_ratio` is λ / μ at the source, which shear-tensile ones need."""

    constraint: Constraint = "full"
    lame_ratio: float = 1.0

    @classmethod
    def at(cls, constraint: Constraint, earth: EarthModel, position_m: np.ndarray) -> "AllowedTensors":
        """Return the tensors that are allowed for a source at `position_m`."""
        if constraint != "shear-tensile":
            return cls(constraint)
        velocities = earth.velocities_at(position_m)
        return cls(constraint, lame_ratio_of(velocities.vp_m_s, velocities.vs_m_s))

    @property
    def parameter_count(self) -> int:
        """The number of free parameters, with the size."""
        return {"full": 6, "double-couple": 4}.get(self.constraint, 5)

    @property
    def dislocations(self) -> Dislocations | None:
        """The allowed tensors if they form no linear space, and otherwise None."""
        if self.constraint in ("full", "deviatoric"):
            return None
        return Dislocations(self.lame_ratio if self.constraint == "shear-tensile" else None)

    def normals(self, tensors: np.ndarray) -> np.ndarray:
        """Return orthonormal rows (…, 0 to 2, 6) that span the small changes to `tensors` which are not allowed."""
        if dislocations := self.dislocations:
            return dislocations.normals(tensors)
        return np.broadcast_to(IDENTITY / np.sqrt(3), (*tensors.shape[:-1], 6 - self.parameter_count, 6))

    def nearest(self, tensors: np.ndarray) -> np.ndarray:
        """Return an allowed tensor close to each of `tensors` (…, 6)."""
        if dislocations := self.dislocations:
            return dislocations.nearest(tensors)
        return tensors if self.constraint == "full" else tensors - (tensors @ IDENTITY)[..., None] * IDENTITY / 3

    def tangent_basis(self, tensor: np.ndarray) -> np.ndarray:
        """Return orthonormal rows of six coefficients that span the small changes to `tensor` which are allowed."""
        if self.constraint == "full":
            return np.eye(6)
        return np.linalg.svd(self.normals(tensor))[2][-self.parameter_count :]

    def covariance_root(self, tensor: np.ndarray, gram: np.ndarray) -> np.ndarray:
        """Return rows R of six coefficients such that RᵀR is the covariance of a least-squares tensor, for unit noise.

        `gram` is GᵀG. There is one row for each change to `tensor` that is allowed and that the data resolve, and the
        seismograms of the rows are orthonormal.
        """
        basis = self.tangent_basis(tensor)
        values, vectors = np.linalg.eigh(basis @ gram @ basis.T)
        kept = values > RANK_TOLERANCE * values.sum()
        return (vectors[:, kept] / np.sqrt(values[kept])).T @ basis

    def solve(self, gram: np.ndarray, projection: np.ndarray) -> np.ndarray:
        """Return the least-squares tensors, shape (source, 6), from the normal equations.

        For Green's functions G and data d, `gram` is GᵀG and `projection` is Gᵀd. Several sources can be solved
        together only as full tensors. Components that neither the array nor the constraint settles are set to zero,
        which gives the solution of minimum norm.
        """
        if self.constraint == "full":
            return (pseudo_inverse(gram) @ projection).reshape(-1, 6)
        if dislocations := self.dislocations:
            tensors, energies = dislocations.fits(gram, projection)
            return tensors[[np.argmax(energies * (1 - _TENSILE_PENALTY * tensile_penalties(tensors)))]]
        basis = self.tangent_basis(projection)
        return (basis.T @ pseudo_inverse(basis @ gram @ basis.T) @ basis @ projection)[None]


FULL_TENSORS = AllowedTensors()


def pseudo_inverse(gram: np.ndarray, tolerance: float = RANK_TOLERANCE) -> np.ndarray:
    """Return the pseudo-inverse of a Gram matrix, without the eigenvalues under `tolerance` times its trace."""
    values, vectors = np.linalg.eigh(gram)
    kept = values > tolerance * values.sum()
    return vectors[:, kept] / values[kept] @ vectors[:, kept].T
