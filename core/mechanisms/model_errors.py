"""The errors that a wrong earth model causes in a moment tensor, estimated from the signal that the fit leaves.

Let E be the energy that the tensor m explains, and ρ the ratio of the unexplained to the explained signal, without the
noise. The unexplained signal has two effects.

- It scatters the amplitudes of the arrivals. That does not average out over the samples as noise does, but only over
  the N amplitudes, so it acts as noise of variance E ln(1 + ρ) / N.
- It is energy that the source radiated and the fit misses, so the moment is uncertain by the fraction ln(1 + ρ).

This estimate is Focalis's own.
"""

import math

import numpy as np


def misfit_variance(energy: float, misfit_ratio: float, amplitude_count: int) -> float:
    """Return the variance of the noise that would scatter a tensor as much as the unexplained signal does.

    `energy` is E, in the unit of the result. `amplitude_count` is N, which counts P, SV and SH at each receiver.
    """
    return energy * math.log1p(misfit_ratio) / max(amplitude_count, 1)


def moment_covariance(coefficients: np.ndarray, misfit_ratio: float) -> np.ndarray:
    """Return the 6 × 6 covariance of a tensor's coefficients that is due to the uncertainty of its moment."""
    return math.log1p(misfit_ratio) ** 2 * np.outer(coefficients, coefficients)
