"""The misfit of picks at trial positions."""

import numpy as np

from focalis.kernels.compile import kernel

_REWEIGHTINGS = 4


@kernel
def time_misfits(
    travel_s: np.ndarray, columns: np.ndarray, times_s: np.ndarray, weights: np.ndarray, robust: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Each node's negative log-likelihood, and the origin time that gives it.

    `travel_s` is (node, arrival), and pick k is of arrival `columns[k]`, with `weights[k]` one over its deviation.
    The errors are Gaussian, or Laplacian if `robust`, with the origin then found by a few reweightings.
    """
    misfits, origins_s = np.empty(len(travel_s)), np.empty(len(travel_s))
    implied_s = np.empty(len(columns))
    for node in range(len(travel_s)):
        total = weight_sum = 0.0
        for k in range(len(columns)):
            implied_s[k] = times_s[k] - travel_s[node, columns[k]]
            total += weights[k] ** 2 * implied_s[k]
            weight_sum += weights[k] ** 2
        origin_s = total / weight_sum
        for _ in range(_REWEIGHTINGS if robust else 0):
            total = weight_sum = 0.0
            for k in range(len(columns)):
                weight = weights[k] ** 2 / max(abs(implied_s[k] - origin_s) * weights[k], 0.1)
                total += weight * implied_s[k]
                weight_sum += weight
            origin_s = total / weight_sum
        total = 0.0
        for k in range(len(columns)):
            scaled = (implied_s[k] - origin_s) * weights[k]
            total += np.sqrt(2.0) * abs(scaled) if robust else scaled * scaled / 2
        misfits[node], origins_s[node] = total, origin_s
    return misfits, origins_s
