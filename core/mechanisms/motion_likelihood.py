"""How probable first motions and S/P ratios are, given a double couple and the rays.

With a and b the cosines of a ray's angles to the fault's normal and to its slip, the radiation is

    P = 2 a b,    S² = a² + b² − P²

(Aki and Richards, 2002, eq. 4.29). A polarity y that was read rightly with the probability p has the likelihood

    ½ + (p − ½) y h(P / w),

where h rises smoothly from −1 to 1 as P crosses the width w, within which an error of the ray may change its sign. A
ratio follows Student's distribution about

    log10 S/P = 3 log10 (Vp / Vs) + ½ log10 ((S² + c²) / (P² + c²)),

where the water level c stands for the scattered waves that fill the nodes (Hardebeck and Shearer, 2003).
"""

from dataclasses import dataclass

import numpy as np

from focalis.kernels import double_couples
from focalis.kernels.double_couples import DEGREES_OF_FREEDOM, WATER_LEVEL, Polarities, Ratios

# However clear an onset is, it may belong to another arrival, or the sensor may be wired the wrong way round.
MAX_PROBABILITY = 0.98
_NODAL_SLOPE = 1.5  # the mean change of P radiation across a nodal plane, per radian
_LEAST_RADIATION_ERROR = 0.02


@dataclass(frozen=True, kw_only=True)
class Motions:
    """First motions and S/P ratios on trial rays. A row is one ray, which has a polarity, a ratio or both.

    Attributes:
        receivers: The number in the survey of each row's receiver.
        rays: The unit vectors in which the waves leave, as (trial, row, P or S, axis). The first trial is unperturbed.
        votes: y (2 p − 1) for each polarity y with the probability p, and 0 where there is none.
        log_ratios: The log10 of each S/P, or NaN.
        ratio_errors: Their typical errors, which are the scales of Student's distribution, as (trial, row).
        ratio_levels: For each trial, the log10 S/P of a ray along which P and S are radiated equally.
        ray_error_deg: The standard deviation of each ray's own error of direction.
    """

    receivers: np.ndarray
    rays: np.ndarray
    votes: np.ndarray
    log_ratios: np.ndarray
    ratio_errors: np.ndarray
    ratio_levels: np.ndarray
    ray_error_deg: float

    @property
    def has_polarity(self) -> np.ndarray:
        """Which rows have a polarity."""
        return np.asarray(self.votes != 0)

    @property
    def has_ratio(self) -> np.ndarray:
        """Which rows have a ratio."""
        return np.asarray(np.isfinite(self.log_ratios))

    @property
    def nodal_width(self) -> float:
        """The P radiation beyond which its sign is certain, which is √5 standard deviations of its error."""
        return float(np.sqrt(5) * np.hypot(_NODAL_SLOPE * np.radians(self.ray_error_deg), _LEAST_RADIATION_ERROR))


def votes_of(polarities: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    """Return y (2 p − 1) for polarities y. One that is no likelier right than wrong gets 0."""
    return np.asarray(polarities * (2 * np.clip(np.nan_to_num(probabilities), 0.5, MAX_PROBABILITY) - 1))


def grid_weights(faults: np.ndarray, motions: Motions) -> np.ndarray:
    """Return the probability of each double couple of a grid, given all the motions and over all their trials."""

    def single(values: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(values, np.float32)

    signed, measured = motions.has_polarity, motions.has_ratio
    polarities = Polarities(single(motions.rays[:, signed, 0]), single(motions.votes[signed]), motions.nodal_width)
    ratios = Ratios(
        single(motions.rays[:, measured]),
        single(motions.log_ratios[measured] - motions.ratio_levels[:, None]),
        single(motions.ratio_errors[:, measured]),
    )
    return double_couples.likelihoods(faults, polarities, ratios)


def p_radiation(faults: np.ndarray, rays: np.ndarray) -> np.ndarray:
    """Return the P radiation from −1 to 1, as (ray, double couple)."""
    return np.asarray(2 * (rays @ faults[:3]) * (rays @ faults[3:]))


def log_radiation_ratios(faults: np.ndarray, rays: np.ndarray) -> np.ndarray:
    """Return log10 of the S over the P radiation as (ray, double couple), for rays given as (ray, P or S, axis)."""
    normal, slip = rays[:, 1] @ faults[:3], rays[:, 1] @ faults[3:]
    s_squared, p_squared = normal**2 + slip**2 - (2 * normal * slip) ** 2, p_radiation(faults, rays[:, 0]) ** 2
    return np.asarray(0.5 * np.log10((s_squared + WATER_LEVEL**2) / (p_squared + WATER_LEVEL**2)))


def expected_signs(radiation: np.ndarray, nodal_width: float) -> np.ndarray:
    """Return the mean sign of the true first motion, over the ray's errors."""
    x = np.clip(radiation / nodal_width, -1, 1)
    return np.asarray(x * (1.5 - 0.5 * x * x))


def ratio_likelihoods(residuals: np.ndarray, errors: np.ndarray | float) -> np.ndarray:
    """Return the likelihoods of residuals of log10 S/P with those typical errors, as shares of the greatest."""
    spread = 1 + (residuals / errors) ** 2 / DEGREES_OF_FREEDOM
    return np.asarray(spread ** (-(DEGREES_OF_FREEDOM + 1) / 2))
