"""The other tensors that an event's pulse areas allow, which give the errors of the best one.

The tensor is fitted again with the stations resampled: each counts a random number of times, with all its areas
together. Resampling cannot show three kinds of error, so each refit draws those too.

- A fit absorbs the share h of an area's error variance, where h is the area's leverage. Each area gets an error of h
  standard deviations, which matters where stations are few.
- Attenuation and the rock under the stations scale all P, all SV or all SH areas alike.
- A wrong hypocentre or velocity gradient turns all rays together. Where it maps the offsets r of the receivers to
  (I + ε) r, it changes the tensor M to about (I + ε)ᵀ M (I + ε).

These three terms are Focalis's own.
"""

import numpy as np

from focalis.core.mechanisms.amplitude_misfit import AmplitudeMisfit
from focalis.core.mechanisms.radiation import RAY_OF_AREA
from focalis.core.mechanisms.source_observations import SourceObservations
from focalis.core.source.moment_tensor import to_coefficients, to_matrices

RESAMPLINGS = 50

# Standard deviations at each kind of site (`AmplitudeData.sites`). On the ground, the splitting of S and the slow
# rock under the stations can change the ratio of S to P by a factor of two.
_WAVE_SIGMAS = (0.08, 0.2, 0.5)  # of the logarithm of the factor that is common to one kind of wave
_STRETCH_SIGMAS = (0.03, 0.1, 0.1)  # of the share by which the rays leave more steeply than in the model
_STEPS = 8


def station_counts(misfit: AmplitudeMisfit, random: np.random.Generator) -> np.ndarray:
    """Return how often each area counts, as (resampling, area). This is the Bayesian bootstrap of the stations."""
    stations = np.unique(misfit.data.receivers, return_inverse=True)[1]
    return random.exponential(size=(RESAMPLINGS, stations.max() + 1))[:, stations]


def resampled_tensors(
    observations: SourceObservations,
    misfit: AmplitudeMisfit,
    minima: np.ndarray,
    counts: np.ndarray,
    random: np.random.Generator,
) -> np.ndarray:
    """Return the best tensor, and then one for each row of `counts`. Each fit starts from the best of `minima`."""
    data, rows = misfit.data, misfit.whitened_rows(minima[0])
    leverages = ((rows @ misfit.allowed.covariance_root(minima[0], rows.T @ rows).T) ** 2).sum(axis=1)
    errors = np.sqrt(misfit.variances) * leverages * random.standard_normal(counts.shape)
    factors = random.standard_normal((len(counts), 3))[:, np.take(RAY_OF_AREA, data.kinds)]
    errors += factors * np.take(_WAVE_SIGMAS, data.sites) * np.tanh(misfit.predicted(minima[0]))

    counts, errors = np.vstack([np.ones(len(rows)), counts]), np.vstack([np.zeros(len(rows)), errors])
    starts = minima[np.argmin(counts @ misfit.residuals(minima).misfits.T, axis=1)]
    best, *others = misfit.minimised(starts, _STEPS, counts, errors)[0]
    maps = _ray_maps(observations, data.receivers, float(np.take(_STRETCH_SIGMAS, data.sites).mean()), random)
    turned = to_coefficients(maps.swapaxes(1, 2) @ to_matrices(np.array(others)) @ maps)
    return np.vstack([best, misfit.allowed.nearest(turned)])


def _ray_maps(
    observations: SourceObservations, receivers: np.ndarray, stretch_sigma: float, random: np.random.Generator
) -> np.ndarray:
    """Return random matrices I + ε, as (resampling, 3, 3)."""
    maps = np.tile(np.eye(3), (RESAMPLINGS, 1, 1))
    maps[:, 2, 2] += stretch_sigma * random.standard_normal(RESAMPLINGS)
    if observations.covariance_m2 is not None and np.isfinite(observations.covariance_m2).all():
        variances_m2, axes = np.linalg.eigh(observations.covariance_m2)
        moves_m = random.standard_normal((RESAMPLINGS, 3)) @ (axes * np.sqrt(np.abs(variances_m2)) @ axes.T)
        # A move x of the source is the map ε = −x aᵀ, if a · r is 1 for every receiver. The best such a is taken.
        distances_m = np.linalg.norm(observations.survey.positions_m[receivers] - observations.position_m, axis=1)
        per_m = np.linalg.lstsq(observations.takeoffs[receivers, 0], 1 / np.maximum(distances_m, 1e-3), rcond=0.05)[0]
        maps -= moves_m[:, :, None] * per_m
    return maps
