"""The linear inversion of slip directions for stress (Michael, 1984), on planes chosen by instability (Vavryčuk, 2014).

A fault slips along the shear traction τ = σ n − (nᵀ σ n) n. If that has the same size on every fault, the trace-free
stress σ is the least-squares solution of τ = s over the faults' normals n and unit slips s.

Of a mechanism's two planes, the fault is taken to be the one nearer to failure. With the stress scaled so that σ1 = 1
and σ3 = −1, compression positive, a plane of normal stress σn and shear stress τ has the instability

    I = (τ + μ (1 − σn)) / (μ + √(1 + μ²)),

which is 1 on the plane that fails first. Choosing and inverting alternate, and the friction μ is the one that makes
the chosen planes least stable.

A stress is held as the six coefficients of a tensor with tension positive. Every function takes a batch of stresses,
so that frictions and resamples are solved together by matrix products.
"""

from dataclasses import dataclass

import numpy as np

from focalis.core.mechanisms.stress.faults import Faults
from focalis.core.source.moment_tensor import to_coefficients, to_matrices

FRICTIONS = np.arange(20, 101, 5) / 100  # those of rock, from clay-rich gouge to intact granite

_ITERATIONS = 12
_TRACE_FREE = np.linalg.svd(to_coefficients(np.eye(3))[None])[2][1:]
_BASIS = to_matrices(_TRACE_FREE)
_PRODUCTS = _BASIS[:, None] @ _BASIS
_SYMMETRIC_PRODUCTS = to_coefficients((_PRODUCTS + _PRODUCTS.swapaxes(-1, -2)) / 2).reshape(25, 6)
_DAMPING = 1e-6  # sets to zero what identical faults leave free


@dataclass(frozen=True, eq=False)
class Tractions:
    """The tractions of stresses on candidate faults, each of shape (stress, 2, mechanism), for σ1 = 1 and σ3 = −1.

    Attributes:
        normal: The normal stress, with compression positive.
        shear: The size of the shear stress.
        along_slip: The component of the shear stress along the slip.
    """

    normal: np.ndarray
    shear: np.ndarray
    along_slip: np.ndarray

    @property
    def misfit_cosines(self) -> np.ndarray:
        """The cosines of the angles between the slip and the shear stress."""
        return np.clip(self.along_slip / np.maximum(self.shear, 1e-9), -1, 1)

    def instabilities(self, frictions: np.ndarray | float) -> np.ndarray:
        """Return the instabilities for one friction, or for one friction of each stress."""
        friction = np.reshape(frictions, (-1, 1, 1))
        return (self.shear + friction * (1 - self.normal)) / (friction + np.hypot(1, friction))


def principal_stresses(stresses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the axes of σ1, σ2 and σ3 as the rows of (…, 3, 3), and the shape ratios, for stresses (…, 6)."""
    values, vectors = np.linalg.eigh(to_matrices(stresses))
    return vectors.swapaxes(-1, -2), (values[..., 1] - values[..., 0]) / np.maximum(np.ptp(values, axis=-1), 1e-300)


def shmax_azimuths_deg(stresses: np.ndarray) -> np.ndarray:
    """Return the azimuths, from 0 to 180, in which the horizontal compression is greatest (Lund and Townend, 2007)."""
    matrices = -to_matrices(stresses)
    return np.degrees(np.arctan2(2 * matrices[..., 0, 1], matrices[..., 0, 0] - matrices[..., 1, 1])) / 2 % 180


def tractions_on(faults: Faults, stresses: np.ndarray) -> Tractions:
    """Return the tractions of stresses (stress, 6) on both candidates of every mechanism."""
    matrices = to_matrices(stresses)
    least, _, greatest = np.linalg.eigvalsh(matrices).T[..., None, None]
    matrices = (2 * matrices - (least + greatest) * np.eye(3)) / np.maximum(greatest - least, 1e-300)
    scaled, shape = to_coefficients(matrices), (len(stresses), 2, -1)
    normal = -scaled @ faults.normal_rows.T
    shear = np.sqrt(np.abs(to_coefficients(matrices @ matrices) @ faults.normal_rows.T - normal * normal))
    return Tractions(normal.reshape(shape), shear.reshape(shape), (scaled @ faults.slip_rows.T).reshape(shape))


class LinearInversion:
    """The normal equations of a set of faults, which can be solved for many sets of weights."""

    def __init__(self, faults: Faults) -> None:
        normal = faults.normal_rows @ _TRACE_FREE.T
        squares = (normal[:, :, None] * normal[:, None]).reshape(-1, 25)
        self._grams = faults.normal_rows @ _SYMMETRIC_PRODUCTS.T - squares  # |τ|² = nᵀ σ² n − (nᵀ σ n)²
        self._projections = faults.slip_rows @ _TRACE_FREE.T

    def solve(self, weights: np.ndarray, shear: np.ndarray | float = 1.0) -> np.ndarray:
        """Return the stresses (stress, 6) for the weights (stress, 2, mechanism) of the candidates.

        `shear` is the size of the shear stress that each candidate is taken to bear.
        """
        grams = (weights.reshape(len(weights), -1) @ self._grams).reshape(-1, 5, 5)
        grams += _DAMPING * np.trace(grams, axis1=1, axis2=2)[:, None, None] * np.eye(5)
        projections = (weights * shear).reshape(len(weights), -1) @ self._projections
        return np.linalg.solve(grams, projections[..., None])[..., 0] @ _TRACE_FREE


def likeliest_frictions(tractions: Tractions, weights: np.ndarray) -> np.ndarray:
    """Return for each stress the friction that makes the candidates least stable on average, under their weights."""
    normal, shear = (
        (weights * one).sum(axis=(1, 2), keepdims=True) / weights.sum(axis=(1, 2), keepdims=True)
        for one in (tractions.normal, tractions.shear)
    )
    mean = Tractions(normal, shear, shear)
    return FRICTIONS[np.argmax([mean.instabilities(friction).ravel() for friction in FRICTIONS], axis=0)]


def less_stable(instabilities: np.ndarray) -> np.ndarray:
    """Return a mask (stress, 2, mechanism) of the candidate of each mechanism that has the greater instability."""
    is_first = instabilities[:, 0] >= instabilities[:, 1]
    return np.stack([is_first, ~is_first], axis=1)


def invert_by_instability(faults: Faults, weights: np.ndarray, frictions: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the stress and, of the `frictions`, the one that makes the faults least stable on average.

    The start is the stress that fits both planes of every mechanism. The choice of a few planes may flip back and forth
    without end, so the result is the mean of the last two iterations.
    """
    inversion = LinearInversion(faults)
    previous = stresses = inversion.solve(np.broadcast_to(weights, (len(frictions), 2, len(faults))))
    for _ in range(_ITERATIONS):
        chosen = less_stable(tractions_on(faults, stresses).instabilities(frictions))
        previous, stresses = stresses, inversion.solve(weights * chosen)
    stresses = (previous + stresses) / 2
    best = np.argmax(tractions_on(faults, stresses).instabilities(frictions).max(axis=1) @ weights)
    return stresses[best], float(frictions[best])
