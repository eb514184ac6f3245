"""The misfits of arrival times: least squares, least absolute residuals, and equal differential times.

With r_k = t_k − t0 − T_k(x) the residual of pick k and σ_k its standard error, the negative log-likelihoods are

    l2:   Σ (r_k / σ_k)² / 2
    l1:   Σ √2 |r_k| / σ_k
    edt:  −N log Σ exp(−(r_a − r_b)² / (2 s²)) / s,   with s² = σ_a² + σ_b²,

where the last sum runs over pairs (a, b) of the N picks (Lomax, 2005). The origin time t0 cancels in a pair. The pairs
are summed rather than multiplied, so those that hold a wrong pick add nothing and do not pull the location at all.

The corner of l1 makes it fit four picks exactly, which wastes a third of the information in Gaussian errors. Huber's
(1964) misfit rounds that corner: it is l2 up to 1.345 σ and linear beyond, and wastes a twentieth.
"""

from functools import cache
from typing import Literal

import numpy as np

from focalis.core.location.observations import Observations
from focalis.core.registries.locators import Misfit
from focalis.kernels.locate import differential_time_misfits, time_misfits

AnyMisfit = Misfit | Literal["huber"]

_MAX_PAIRS = 1000
_HUBER_SIGMAS = 1.345
_HUBER_STEPS = 8


@cache
def _pairs(count: int) -> np.ndarray:
    """Return all the pairs of `count` picks as rows, or if they are too many, equally many for each pick."""
    if count * (count - 1) // 2 <= _MAX_PAIRS:
        return np.column_stack(np.triu_indices(count, 1))
    steps = np.random.default_rng(0).permutation(np.arange(1, (count + 1) // 2))[: max(_MAX_PAIRS // count, 4)]
    first = np.tile(np.arange(count), len(steps))
    return np.column_stack([first, (first + steps.repeat(count)) % count])


def misfits_at_nodes(
    misfit: AnyMisfit, data: Observations, errors_s: np.ndarray, travel_s: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the misfit of the times at each node, and each node's best origin time.

    `errors_s` are the picks' standard errors, and `travel_s` the travel times as (node, 2 × receiver + phase).
    """
    if misfit == "edt":
        return differential_time_misfits(travel_s, data.columns, data.times_s, errors_s, _pairs(len(errors_s)))
    misfits, origins_s = time_misfits(travel_s, data.columns, data.times_s, 1 / errors_s, misfit != "l2")
    if misfit != "huber":
        return misfits, origins_s
    delays_s = data.times_s - travel_s[:, data.columns]
    for _ in range(_HUBER_STEPS):
        weights = reweighted(misfit, delays_s - origins_s[:, None], errors_s)
        origins_s = (weights * delays_s).sum(axis=1) / weights.sum(axis=1)
    scaled = np.abs(delays_s - origins_s[:, None]) / errors_s
    inner = np.minimum(scaled, _HUBER_SIGMAS)
    return (inner * (scaled - inner / 2)).sum(axis=1), origins_s


def reweighted(misfit: AnyMisfit, residuals: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Return the weights with which a least-squares step reduces the misfit. For "edt" that is so only roughly."""
    scaled = np.abs(residuals) / errors
    if misfit == "edt":
        return errors**-2 * (1 + scaled**2 / 32) ** -9
    if misfit == "huber":
        return errors**-2 / np.maximum(scaled / _HUBER_SIGMAS, 1)
    return errors**-2 / (np.maximum(scaled, 0.1) if misfit == "l1" else 1)
