"""The covariance of a moment tensor that was fitted to aligned arrivals.

It is the sum of the covariances due to the noise, to the unexplained signal (`model_errors`), and to the position:

    S (δx δxᵀ + C_x) Sᵀ.

S is the change of the least-squares tensor as the source moves. The tensor is fitted at a position that comes from
onset picks, and the aligned times and the amplitudes show how wrong that is: δx is the least-squares step that they ask
for, and C_x is its covariance. This estimate is Focalis's own.
"""

from dataclasses import dataclass

import numpy as np

from focalis.core.mechanisms.constraints import AllowedTensors, pseudo_inverse
from focalis.core.mechanisms.model_errors import misfit_variance, moment_covariance


@dataclass(frozen=True, eq=False, kw_only=True)
class AlignedFit:
    """A tensor with the weighted samples and the arrival times that it was fitted to.

    Attributes:
        tensor: The six fitted coefficients.
        synthetics: The weighted seismograms of unit coefficients, as (6, sample).
        observed: The weighted samples of the records.
        weights: The weight of each sample.
        noise_energy: The expected energy of the noise in `observed`.
        amplitude_count: The number of P, SV and SH amplitudes that were fitted.
        amplitude_gradients: The change of the tensor's weighted seismogram per metre north, east and down, with the
            arrivals kept at their times, as (3, sample).
        time_gradients_s_m: The gradients of the travel times, as (3, arrival).
        origins_s: Each arrival's aligned time minus its travel time.
        time_errors_s: The standard error of each aligned time.
    """

    tensor: np.ndarray
    synthetics: np.ndarray
    observed: np.ndarray
    weights: np.ndarray
    noise_energy: float
    amplitude_count: int
    amplitude_gradients: np.ndarray
    time_gradients_s_m: np.ndarray
    origins_s: np.ndarray
    time_errors_s: np.ndarray


def aligned_covariance(fit: AlignedFit, allowed: AllowedTensors) -> np.ndarray:
    """Return the 6 × 6 covariance of the tensor's coefficients."""
    root = allowed.covariance_root(fit.tensor, fit.synthetics @ fit.synthetics.T)
    inverse = root.T @ root @ fit.synthetics
    misfit = fit.observed - fit.tensor @ fit.synthetics
    energy = float(((fit.observed - misfit) ** 2).sum())
    ratio = max(float(misfit @ misfit) - fit.noise_energy, 0) / energy
    variance = misfit_variance(energy, ratio, fit.amplitude_count - len(root))
    from_noise = inverse * fit.weights

    trade_off = fit.amplitude_gradients @ inverse.T
    amplitude_sigmas = np.sqrt(variance + fit.weights**2)
    amplitude_rows = (fit.amplitude_gradients - trade_off @ fit.synthetics) / amplitude_sigmas
    time_rows, time_residuals = _weighted_times(fit)
    rows = np.hstack([amplitude_rows, time_rows])
    of_position = pseudo_inverse(rows @ rows.T, 1e-12)
    step_m = of_position @ rows @ np.concatenate([misfit / amplitude_sigmas, time_residuals])
    from_position = trade_off.T @ (np.outer(step_m, step_m) + of_position) @ trade_off
    return from_noise @ from_noise.T + variance * root.T @ root + moment_covariance(fit.tensor, ratio) + from_position


def _weighted_times(fit: AlignedFit) -> tuple[np.ndarray, np.ndarray]:
    """Return the time gradients (3, arrival) and residuals in units of their errors, with the origin time eliminated.

    The errors include the scatter that no change of the position explains.
    """
    gradients = fit.time_gradients_s_m - fit.time_gradients_s_m.mean(axis=1, keepdims=True)
    residuals_s = fit.origins_s - fit.origins_s.mean()
    left_s = residuals_s - np.linalg.lstsq(gradients.T, residuals_s, rcond=1e-4)[0] @ gradients
    error_s = np.sqrt(max(left_s @ left_s / (len(left_s) - 4), np.median(fit.time_errors_s) ** 2))
    return gradients / error_s, residuals_s / error_s
