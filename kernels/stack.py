"""The delay-and-sum of onset functions: S(node, t0) = Σ onset(t0 + travel time), summed over traces.

onsets  float32 (trace, sample)
delays  int32 (node, trace): the travel time in samples
order   int32 (node, receiver): the receivers from the nearest to the farthest. Receiver r has traces 2r and 2r + 1.
"""

from typing import Any

import numpy as np

from focalis.kernels.compile import inlined, kernel
from focalis.kernels.simd import LANES, TILE, keep_greater, load, maximum, splat, store


def best_over_nodes(
    onsets: np.ndarray, delays: np.ndarray, order: np.ndarray, first: int, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the greatest stack over all nodes, and its node, for `count` origin samples from `first`.

    A node's stack is the greatest sum over its n nearest receivers, for any n, and is at least zero.
    """
    padded = _check(onsets, delays, first, count)
    if order.shape != (len(delays), len(onsets) // 2) or not 0 <= order.min() <= order.max() < len(onsets) // 2:
        raise ValueError("the order must list each node's receivers")
    best = np.full(padded, -np.inf, np.float32)
    nodes = np.zeros(padded, np.int32)
    _best_over_nodes(onsets, delays, order, first, best, nodes)
    return best[:count], nodes[:count]


def stack_map(onsets: np.ndarray, delays: np.ndarray, first: int, count: int) -> np.ndarray:
    """Return the stack as (node, origin sample), for `count` origin samples from `first`."""
    sums = np.empty((len(delays), _check(onsets, delays, first, count)), np.float32)
    _stack_map(onsets, delays, first, sums)
    return sums[:, :count]


def _check(onsets: np.ndarray, delays: np.ndarray, first: int, count: int) -> int:
    """Return `count` rounded up to whole tiles. Raise `ValueError` if the kernels would read outside the onsets."""
    padded = -(-count // TILE) * TILE
    if onsets.dtype != np.float32 or not onsets.flags.c_contiguous or delays.shape[1] != len(onsets):
        raise ValueError("the stack takes a contiguous float32 row for each column of delays")
    if delays.size and (delays.min() + first < 0 or delays.max() + first + padded > onsets.shape[1]):
        raise ValueError("the delays reach beyond the onsets")
    return padded


@inlined
def _delayed(onsets: np.ndarray, delays: np.ndarray, node: int, trace: int, origin: int) -> Any:
    return load(onsets, trace * onsets.shape[1] + delays[node, trace] + origin)


@kernel
def _best_over_nodes(
    onsets: np.ndarray, delays: np.ndarray, order: np.ndarray, first: int, best: np.ndarray, nodes: np.ndarray
) -> None:
    for origin in range(0, len(best), LANES):
        for node in range(len(delays)):
            total = greatest = splat(0.0)
            for rank in range(order.shape[1]):
                trace, at = 2 * order[node, rank], first + origin
                total += _delayed(onsets, delays, node, trace, at) + _delayed(onsets, delays, node, trace + 1, at)
                greatest = maximum(greatest, total)
            keep_greater(best, nodes, origin, greatest, node)


@kernel
def _stack_map(onsets: np.ndarray, delays: np.ndarray, first: int, sums: np.ndarray) -> None:
    count = sums.shape[1]
    for node in range(len(delays)):
        for origin in range(0, count, LANES):
            total = splat(0.0)
            for trace in range(len(onsets)):
                total += _delayed(onsets, delays, node, trace, first + origin)
            store(sums, node * count + origin, total)
