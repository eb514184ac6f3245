"""An event's moment tensor from the ratios of its amplitudes to those of a reference event whose tensor is known.

A wave's amplitude is g · m times a factor for the path, which two events at one place share. So a ratio ρ gives

    g · m = ρ (g · r),

where g is the wave's radiation, m is the event's tensor and r is the reference's (Dahm, 1996). The change
d = m − s r from the scaled reference is fitted by robust least squares, under a normal prior of spread κ s. The result
is averaged over several κ, each weighted by its likelihood, so a weak event stays near its reference and a clear one
is free to leave it. An error in r is passed on to m whole, and also scatters each amplitude by (ρ − s)(g · δr).
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

_SPREADS = np.geomspace(0.05, 2.0, 8)  # κ, the norm of d over that of s r
_SPREAD_DOUBT = 0.7  # the standard deviation of ln κ about its expected value
_RADIATION_ERROR = 0.08  # of g · r for unit vectors, from wrong take-off angles and from scattered waves
_STUDENT_DEGREES = 4


@dataclass(frozen=True, eq=False)
class RelativeFit:
    """An event's tensor, divided by the norm of its reference's.

    Attributes:
        coefficients: The six coefficients.
        covariance: Their covariance, with the reference's own error.
        weights: The robust weight of each ratio, from 0 to 1.
    """

    coefficients: np.ndarray
    covariance: np.ndarray
    weights: np.ndarray


def fit_ratios(
    rows: np.ndarray,
    ratios: np.ndarray,
    errors: np.ndarray,
    reference: np.ndarray,
    reference_covariance: np.ndarray,
    spread: float,
) -> RelativeFit:
    """Fit a tensor to the `ratios` and their standard `errors`.

    `rows` (ratio, 6) has each g and `reference` has r, all of unit norm. `spread` is the expected κ.
    """
    radiation = rows @ reference
    doubts = ((rows @ reference_covariance) * rows).sum(axis=1) + _RADIATION_ERROR**2
    observed, noise = ratios * radiation, errors**2 * (radiation**2 + doubts)
    # The few waves with the least noise must not set the scale alone.
    shares = (radiation**2 + doubts) / (noise + np.median(noise) + (0.1 * np.median(np.abs(observed))) ** 2)
    scale = np.copysign(np.average(np.abs(ratios), weights=shares), np.average(ratios, weights=shares))
    log_priors = -((np.log(_SPREADS / spread) / _SPREAD_DOUBT) ** 2) / 2
    along = np.outer(reference, reference)
    unit_priors = along + _SPREADS[:, None, None] ** 2 / 5 * (np.eye(6) - along)
    weights = np.ones(len(ratios))
    for _ in range(3):
        variances = noise + np.maximum((ratios - scale) ** 2 - errors**2, 0) * doubts
        weighted, changes = rows.T * weights / variances, observed - scale * radiation
        gram, projection = weighted @ rows, weighted @ changes
        priors = scale**2 * unit_priors
        covariances = np.linalg.inv(np.linalg.inv(priors) + gram)
        means = covariances @ projection
        evidences = (means @ projection - np.linalg.slogdet(np.eye(6) + priors @ gram)[1]) / 2
        chances = softmax(evidences + log_priors)
        change = chances @ means
        coefficients = scale * reference + change
        squares = (changes - rows @ change) ** 2 / variances
        weights = np.minimum((_STUDENT_DEGREES + 1) / (_STUDENT_DEGREES + squares), 1)
        scale = np.copysign(np.linalg.norm(coefficients), coefficients @ reference)
    covariance = np.tensordot(chances, covariances + (means - change)[:, :, None] * (means - change)[:, None], 1)
    covariance *= max(1, (weights @ squares + 2) / (max(len(squares) - np.trace(covariance @ gram), 0) + 2))
    return RelativeFit(coefficients, covariance + scale**2 * reference_covariance, weights)
