"""The misfits of arrival times: least squares, least absolute residuals, and equal differential times.

With r_k = t_k − t0 − T_k(x) the residual of pick k and σ_k its standard error, the negative log-likelihoods are

    l2:   Σ (r_k / σ_k)² / 2
    l1:   Σ √2 |r_k| / σ_k
    edt:  −N log Σ exp(−(r_a − r_b)² / (2 s²)) / s,   with s² = σ_a² + σ_b²,

where the last sum runs over pairs (a, b) of the N picks (Lomax, 2005). The origin time t0 cancels in a pair. The pairs
are summed rather than multiplied, so those that hold a wrong pick add nothing and do not pull the location at all.
"""

from functools import cache

import numpy as np

from focalis.core.location.observations import Observations
from focalis.core.registries.locators import Misfit
from focalis.kernels.locate import differential_time_misfits, time_misfits

_MAX_PAIRS = 1000


@cache
def _pairs(count: int) -> np.ndarray:
    """Return all the pairs of `count` picks as rows, or if they are too many, equally many for each pick."""
    if count * (count - 1) // 2 <= _MAX_PAIRS:
        return np.column_stack(np.triu_indices(count, 1))
    steps = np.random.default_rng(0).permutation(np.arange(1, (count + 1) // 2))[: max(_MAX_PAIRS // count, 4)]
    first = np.tile(np.arange(count), len(steps))
    return np.column_stack([first, (first + steps.repeat(count)) % count])


def misfits_at_nodes(
    misfit: Misfit, data: Observations, errors_s: np.ndarray, travel_s: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the misfit of the times at each node, and each node's best origin time.

    `errors_s` are the picks' standard errors, and `travel_s` the travel times as (node, 2 × receiver + phase).
    """
    if misfit == "edt":
        return differential_time_misfits(travel_s, data.columns, data.times_s, errors_s, _pairs(len(errors_s)))
    return time_misfits(travel_s, data.columns, data.times_s, 1 / errors_s, misfit == "l1")


def reweighted(misfit: Misfit, residuals: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Return the weights with which a least-squares step reduces the misfit. For "edt" that is so only roughly."""
    scaled = np.abs(residuals) / errors
    if misfit == "edt":
        return errors**-2 * (1 + scaled**2 / 32) ** -9
    return errors**-2 / (np.maximum(scaled, 0.1) if misfit == "l1" else 1)
