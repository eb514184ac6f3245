"""The semi-coherent scan: coherent beams over groups of receivers, and the sum of the groups' energies at each node.

    beam(t) = Σ_k |Σ_c w_kc z_c(t + delay_c)|²,        S(node, t0) = Σ_groups beam(t0 + travel time)

z is a channel's analytic correlation with the wavelet, and each w_k is one pattern of amplitudes over the channels.

signals   float32, flat: the real parts of z, and then `imaginary` values further on the imaginary parts
starts    int64 (beam, channel): the index in `signals` of each channel's value at the beam's first time
patterns  float32 (beam, channel, PATTERNS)
energies  float32 (beam, time), with a multiple of TILE times
places    int32 (node, group): the flat index in `energies` of each group's value at the first origin time
"""

from typing import Any

import numpy as np

from focalis.kernels.compile import inlined, kernel
from focalis.kernels.simd import LANES, TILE, load, maximum, splat, store

PATTERNS = 4  # two polarisations of S, each with a constant and a slope along the group


def beam_energies(
    signals: np.ndarray, imaginary: int, starts: np.ndarray, patterns: np.ndarray, reach: int, energies: np.ndarray
) -> None:
    """Fill `energies` with each beam's greatest energy over 2 `reach` + 1 consecutive times, from each time on."""
    count = energies.shape[1] + -(-2 * reach // TILE) * TILE
    if energies.shape[1] % TILE or starts.min() < 0 or starts.max() + imaginary + count > signals.size:
        raise ValueError("the beams reach beyond the signals")
    _beam_energies(signals, imaginary, starts, patterns, reach, np.empty(count, np.float32), energies)


def best_over_nodes(energies: np.ndarray, places: np.ndarray, count: int) -> np.ndarray:
    """Return the greatest sum of any node, at each of `count` origin times."""
    best = np.zeros(_checked_count(energies, places, count), np.float32)
    _best_over_nodes(energies, places, best)
    return best[:count]


def best_over_time(energies: np.ndarray, places: np.ndarray, count: int) -> np.ndarray:
    """Return each node's greatest sum over the first `count` origin times."""
    is_counted = np.arange(_checked_count(energies, places, count)) < count
    return _best_over_time(energies, places, is_counted.astype(np.float32))


def _checked_count(energies: np.ndarray, places: np.ndarray, count: int) -> int:
    """Return `count` rounded up to whole tiles. Raise `ValueError` if the kernels would read outside the energies."""
    padded = -(-count // TILE) * TILE
    if places.min() < 0 or places.max() + padded > energies.size:
        raise ValueError("the nodes reach beyond the beams")
    return padded


@inlined
def _energy(signals: np.ndarray, starts: np.ndarray, patterns: np.ndarray, beam: int, time: int) -> Any:
    first, second, third, fourth = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
    for channel in range(starts.shape[1]):
        values = load(signals, starts[beam, channel] + time)
        first += patterns[beam, channel, 0] * values
        second += patterns[beam, channel, 1] * values
        third += patterns[beam, channel, 2] * values
        fourth += patterns[beam, channel, 3] * values
    return first * first + second * second + third * third + fourth * fourth


@kernel
def _beam_energies(
    signals: np.ndarray,
    imaginary: int,
    starts: np.ndarray,
    patterns: np.ndarray,
    reach: int,
    row: np.ndarray,
    energies: np.ndarray,
) -> None:
    count = energies.shape[1]
    for beam in range(len(starts)):
        for time in range(0, len(row), LANES):
            store(row, time, _energy(signals, starts, patterns, beam, time))
        for time in range(0, len(row), LANES):
            store(row, time, load(row, time) + _energy(signals, starts, patterns, beam, imaginary + time))
        for time in range(0, count, LANES):
            greatest = load(row, time)
            for lag in range(1, 2 * reach + 1):
                greatest = maximum(greatest, load(row, time + lag))
            store(energies, beam * count + time, greatest)


@inlined
def _sum(energies: np.ndarray, places: np.ndarray, node: int, origin: int) -> Any:
    total = splat(0.0)
    for group in range(places.shape[1]):
        total += load(energies, places[node, group] + origin)
    return total


@kernel
def _best_over_nodes(energies: np.ndarray, places: np.ndarray, best: np.ndarray) -> None:
    for origin in range(0, len(best), LANES):
        greatest = splat(0.0)
        for node in range(len(places)):
            greatest = maximum(greatest, _sum(energies, places, node, origin))
        store(best, origin, greatest)


@kernel
def _best_over_time(energies: np.ndarray, places: np.ndarray, is_counted: np.ndarray) -> np.ndarray:
    best, lanes = np.empty(len(places), np.float32), np.empty(LANES, np.float32)
    ordered = lanes.view(np.int32)  # floats that are not negative sort as their bits do, and that maximum vectorises
    for node in range(len(places)):
        greatest = splat(0.0)
        for origin in range(0, len(is_counted), LANES):
            greatest = maximum(greatest, load(is_counted, origin) * _sum(energies, places, node, origin))
        store(lanes, 0, greatest)
        top = ordered[0]
        for lane in range(LANES):
            top = max(top, ordered[lane])
        ordered[0] = top
        best[node] = lanes[0]
    return best
