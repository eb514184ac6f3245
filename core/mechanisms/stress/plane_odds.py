"""The probability that each of a mechanism's two planes is the fault.

Two things speak for a plane: that it is near to failure, and that its slip follows the shear stress. A fault of
instability I, whose slip is at an angle θ to the shear stress, is given the probability density

    p ∝ exp(β I) ((1 − ε) exp(κ w cos θ) / I₀(κ w) + ε).

w is the mechanism's weight, I₀ the modified Bessel function, and ε the share of mechanisms that are simply wrong. β
says how strongly the faults prefer unstable planes, and κ how closely they obey the stress. Both are fitted to the
mechanisms by maximum likelihood, so that each piece of evidence counts only as much as it holds in this catalogue.

This estimate is Focalis's own.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import i0e

from focalis.core.mechanisms.stress.faults import Faults
from focalis.core.mechanisms.stress.inversion import Tractions, tractions_on

_PREFERENCES = np.array([0, 0.5, 1, 1.5, 2, 3, 4, 5, 6.5, 8, 10, 13, 16, 20])
_CONCENTRATIONS = np.geomspace(0.5, 128, 13)
_WRONG_SHARE = 0.03
_DIRECTIONS = 600


@dataclass(frozen=True)
class PlaneOdds:
    """The law of the faults of one catalogue.

    Attributes:
        friction: The friction for which the instabilities are computed.
        preference: β, the rise of the logarithm of the density from the most stable plane to the least stable.
        concentration: κ, for a mechanism of unit weight.
        log_likelihood: The logarithm of the mechanisms' likelihood, if the law was fitted to them.
    """

    friction: float
    preference: float
    concentration: float
    log_likelihood: float = 0.0

    def probabilities(
        self, tractions: Tractions, weights: np.ndarray, sharpness: np.ndarray | float = 1.0
    ) -> np.ndarray:
        """Return the probability (stress, 2, mechanism) that each candidate is the fault.

        The odds of the two are raised to the power `sharpness` first.
        """
        densities = np.exp(self.preference * tractions.instabilities(self.friction))
        densities *= _slip_densities(tractions.misfit_cosines, self.concentration * weights)
        first = 1 / (1 + (densities[:, 1:] / densities[:, :1]) ** sharpness)
        return np.concatenate([first, 1 - first], axis=1)


def fit_plane_odds(faults: Faults, weights: np.ndarray, stress: np.ndarray, friction: float) -> PlaneOdds:
    """Return the law under which the mechanisms are likeliest. The `weights` should be 1 on average."""
    tractions = tractions_on(faults, stress[None])
    everywhere = tractions_on(_all_planes(), stress[None]).instabilities(friction).ravel()
    of_planes = np.exp(_PREFERENCES[:, None, None] * tractions.instabilities(friction))
    of_planes /= np.exp(np.outer(_PREFERENCES, everywhere)).mean(axis=1)[:, None, None]
    of_slips = _slip_densities(tractions.misfit_cosines, _CONCENTRATIONS[:, None, None] * weights)
    likelihoods = np.log(np.einsum("bpm,kpm->bkm", of_planes, of_slips)).sum(axis=-1)
    row, column = np.unravel_index(np.argmax(likelihoods), likelihoods.shape)
    return PlaneOdds(friction, float(_PREFERENCES[row]), float(_CONCENTRATIONS[column]), float(likelihoods.max()))


def _slip_densities(cosines: np.ndarray, concentrations: np.ndarray) -> np.ndarray:
    return np.exp(concentrations * (cosines - 1)) * ((1 - _WRONG_SHARE) / i0e(concentrations)) + _WRONG_SHARE


@cache
def _all_planes() -> Faults:
    """Return planes whose normals cover a hemisphere evenly, along a Fibonacci spiral."""
    steps = np.arange(_DIRECTIONS) + 0.5
    down, azimuths = steps / _DIRECTIONS, steps * np.pi * (3 - np.sqrt(5))
    across = np.sqrt(1 - down**2)
    normals = np.column_stack([across * np.cos(azimuths), across * np.sin(azimuths), down]).reshape(2, -1, 3)
    return Faults(normals, np.zeros_like(normals))
