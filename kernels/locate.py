"""The misfit of arrival-time picks at trial hypocentres, for the grid search."""

import numpy as np

from focalis.kernels.compile import kernel

_REWEIGHTINGS = 4


@kernel
def time_misfits(
    travel_s: np.ndarray, columns: np.ndarray, times_s: np.ndarray, weights: np.ndarray, robust: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return each node's negative log-likelihood, and the origin time in seconds that minimises it.

    `travel_s` is (node, arrival). Pick k is at `times_s[k]`, belongs to arrival `columns[k]`, and has `weights[k]`, one
    over its standard deviation. The errors are Gaussian (L2), or Laplacian (L1) if `robust`, in which case the origin
    time is found by iteratively reweighted least squares.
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


@kernel
def differential_time_misfits(
    travel_s: np.ndarray, columns: np.ndarray, times_s: np.ndarray, errors_s: np.ndarray, pairs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each node's equal-differential-time misfit, and the origin time in seconds of the pairs that agree there.

    The arguments are those of `time_misfits`, with the picks' standard deviations, and `pairs` of pick numbers as rows.
    The misfit is −N log(Σ w exp(−d²/2) / Σ w) for N picks. Here d is the difference of a pair's residuals over its
    standard deviation, and w is one over that standard deviation.
    """
    misfits, origins_s = np.empty(len(travel_s)), np.empty(len(travel_s))
    implied_s, weights = np.empty(len(columns)), np.empty(len(pairs))
    for pair in range(len(pairs)):
        weights[pair] = 1 / np.hypot(errors_s[pairs[pair, 0]], errors_s[pairs[pair, 1]])
    weight_sum = weights.sum()
    for node in range(len(travel_s)):
        for k in range(len(columns)):
            implied_s[k] = times_s[k] - travel_s[node, columns[k]]
        total = origin_sum = origin_weight = 0.0
        for pair in range(len(pairs)):
            first_s, second_s = implied_s[pairs[pair, 0]], implied_s[pairs[pair, 1]]
            # (1 + x/8)^−8 stands for exp(−x). It is cheaper, and its tail still slopes where no pair agrees.
            agreement = 1 / (1 + ((first_s - second_s) * weights[pair]) ** 2 / 16)
            agreement *= agreement
            agreement *= agreement
            agreement *= agreement * weights[pair]
            total += agreement
            origin_sum += agreement * weights[pair] * (first_s + second_s)
            origin_weight += 2 * agreement * weights[pair]
        misfits[node], origins_s[node] = -len(columns) * np.log(total / weight_sum), origin_sum / origin_weight
    return misfits, origins_s
