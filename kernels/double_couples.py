"""The likelihood of first motions and S/P ratios for every double couple of a grid, summed over trial rays.

`core/mechanisms/motion_likelihood.py` gives the equations, and computes the same factors with NumPy.

faults  float32 (6, double couple): the components of the fault's normal, and then those of its slip
"""

from typing import NamedTuple

import numpy as np

from focalis.kernels.compile import inlined_by_llvm, kernel, nonallocating_kernel

WATER_LEVEL = 0.15
DEGREES_OF_FREEDOM = 5  # `_weigh_ratio` has the matching power, (5 + 1) / 2, written out

_TILE = 512  # double couples that are weighed together, so that their arrays stay in the fastest cache
_RUN = 4  # factors that are multiplied in single precision
_RESCALE = 32  # factors after which the products are scaled, before they can underflow
_F = np.float32


class Polarities(NamedTuple):
    """First motions, in float32.

    Attributes:
        rays: The unit vectors in which P leaves the source, as (trial, polarity, axis).
        votes: Each sign, times the amount by which its probability of being right exceeds that of being wrong.
        nodal_width: The P radiation beyond which its sign is certain.
    """

    rays: np.ndarray
    votes: np.ndarray
    nodal_width: float


class Ratios(NamedTuple):
    """S/P ratios, in float32.

    Attributes:
        rays: The unit vectors in which the waves leave the source, as (trial, ratio, P or S, axis).
        values: The log10 of the ratio of the S to the P radiation, as (trial, ratio).
        scales: The scale of each one's Student distribution, as (trial, ratio).
    """

    rays: np.ndarray
    values: np.ndarray
    scales: np.ndarray


@inlined_by_llvm
def _log2(value: np.float32) -> np.float32:
    """Return log2 of a positive number to within 2e-4. Unlike the library's, it vectorises."""
    bits = _F(value).view(np.int32)
    x = _F(bits & 0x7FFFFF) * _F(2.0**-23)
    return _F((bits >> 23) - 127) + x * (_F(1.4380676) + x * (_F(-0.6746666) + x * (_F(0.3179700) - x * _F(0.0813710))))


@inlined_by_llvm
def _cosines(tile: np.ndarray, k: int, north: np.float32, east: np.float32, down: np.float32) -> tuple[_F, _F]:
    """Return the cosines of a ray's angles to the normal and to the slip of one double couple."""
    return (
        tile[k] * north + tile[_TILE + k] * east + tile[2 * _TILE + k] * down,
        tile[3 * _TILE + k] * north + tile[4 * _TILE + k] * east + tile[5 * _TILE + k] * down,
    )


@nonallocating_kernel
def _weigh_polarity(tile: np.ndarray, ray: np.ndarray, vote: np.float32, nodal_width: float, run: np.ndarray) -> None:
    north, east, down, stretch = ray[0], ray[1], ray[2], _F(2 / nodal_width)
    linear, cubic = _F(0.75 * vote), _F(0.25 * vote)
    for k in range(_TILE):
        normal, slip = _cosines(tile, k, north, east, down)
        x = normal * slip * stretch
        x = x if x < _F(1) else _F(1)
        x = x if x > _F(-1) else _F(-1)
        run[k] *= _F(0.5) + x * (linear - cubic * x * x)


@nonallocating_kernel
def _weigh_ratio(tile: np.ndarray, rays: np.ndarray, value: np.float32, scale: np.float32, run: np.ndarray) -> None:
    p_north, p_east, p_down, s_north, s_east, s_down = (
        rays[0, 0],
        rays[0, 1],
        rays[0, 2],
        rays[1, 0],
        rays[1, 1],
        rays[1, 2],
    )
    width = scale * np.sqrt(DEGREES_OF_FREEDOM)
    slope, observed, floor = _F(0.5 * np.log10(2.0) / width), _F(value / width), _F(WATER_LEVEL**2)
    for k in range(_TILE):
        normal, slip = _cosines(tile, k, p_north, p_east, p_down)
        p_squared = _F(4) * (normal * slip) * (normal * slip)
        normal, slip = _cosines(tile, k, s_north, s_east, s_down)
        s_squared = normal * normal + slip * slip - _F(4) * (normal * slip) * (normal * slip)
        residual = slope * _log2((s_squared + floor) / (p_squared + floor)) - observed
        root = _F(1) / (_F(1) + residual * residual)
        run[k] *= root * root * root


@nonallocating_kernel
def _weigh_trial(
    tile: np.ndarray, polarities: Polarities, ratios: Ratios, trial: int, run: np.ndarray, product: np.ndarray
) -> float:
    """Fill `product` with one trial's likelihoods, and return the logarithm of the factor that they were divided by."""
    signs, count, log_scale = len(polarities.votes), len(polarities.votes) + ratios.scales.shape[1], 0.0
    for k in range(_TILE):
        product[k], run[k] = 1.0, 1.0
    for one in range(count):
        if one < signs:
            _weigh_polarity(tile, polarities.rays[trial, one], polarities.votes[one], polarities.nodal_width, run)
        else:
            ratio = one - signs
            _weigh_ratio(tile, ratios.rays[trial, ratio], ratios.values[trial, ratio], ratios.scales[trial, ratio], run)
            log_scale -= np.log(ratios.scales[trial, ratio])
        if (one + 1) % _RUN == 0 or one + 1 == count:
            for k in range(_TILE):
                product[k] *= run[k]
                run[k] = 1.0
        if (one + 1) % _RESCALE == 0:
            total = 1e-300
            for k in range(_TILE):
                total += product[k]
            for k in range(_TILE):
                product[k] /= total
            log_scale += np.log(total)
    return log_scale


@kernel
def likelihoods(faults: np.ndarray, polarities: Polarities, ratios: Ratios) -> np.ndarray:
    """Return each double couple's likelihood, summed over the trials and scaled so that they add up to 1."""
    count = faults.shape[1]
    tiles = -(-count // _TILE)
    sums, log_scales = np.zeros((tiles, _TILE)), np.full(tiles, -np.inf)
    tile, run, product = np.empty(6 * _TILE, _F), np.empty(_TILE, _F), np.empty(_TILE)
    for number in range(tiles):
        for row in range(6):
            for k in range(_TILE):
                tile[row * _TILE + k] = faults[row, min(number * _TILE + k, count - 1)]
        own = sums[number]
        for trial in range(len(polarities.rays)):
            log_scale = _weigh_trial(tile, polarities, ratios, trial, run, product)
            top = max(log_scale, log_scales[number])
            old, new = np.exp(log_scales[number] - top), np.exp(log_scale - top)
            for k in range(_TILE):
                own[k] = old * own[k] + new * product[k]
            log_scales[number] = top
    shares = (sums * np.exp(log_scales - log_scales.max()).reshape(-1, 1)).ravel()[:count]
    return shares / shares.sum()
