"""The part of the earth that a model lacks, described as a random medium, and the travel-time errors that it causes.

To first order, a ray's delay is the integral of the slowness error along it. The path is divided into thin phase
screens, as in the theory of waves in random media (Chernov, 1960; Sato, Fehler and Maeda, 2012). Two rays with travel
times T and T′ then have delays with the covariance

    K = s² T T′ c · mean over screens of exp(−Δh² / 2Lh² − Δz² / 2Lz²),

where Δh and Δz are the horizontal and the vertical distance between the rays at the same fraction of their lengths, and
c is 1 for the same phase and the correlation of the P and S errors otherwise. So rays that run close together share
their delays. Three more terms stand for a wrong mean velocity, for a static at each receiver, and for structure that is
too fine to be shared by any two rays.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from pydantic import BaseModel, ConfigDict

SCREENS = (np.arange(8) + 0.5) / 8  # where the screens lie, as fractions of the way from the source


class Roughness(BaseModel):
    """The statistics of the travel-time errors of an earth model. Each share is a standard deviation.

    Attributes:
        delay_share: The delay that structure along a ray causes, as a share of the travel time.
        horizontal_m: The horizontal correlation length of that structure.
        vertical_m: Its vertical correlation length.
        p_s_correlation: The correlation between the delays of P and of S along one ray, from 0 to 1.
        velocity_share: The error of the mean P velocity, and that of the mean S velocity, as a share of each.
        static_share: The delay that belongs to a receiver alone, as a share of the typical travel time.
        jitter_share: The delay that no two rays have in common, as a share of the travel time.
    """

    model_config = ConfigDict(frozen=True)

    delay_share: float
    horizontal_m: float
    vertical_m: float
    p_s_correlation: float
    velocity_share: float
    static_share: float
    jitter_share: float

    @property
    def lengths_m(self) -> np.ndarray:
        """The correlation lengths along north, east and down."""
        return np.array([self.horizontal_m, self.horizontal_m, self.vertical_m])

    @property
    def phase_correlations(self) -> np.ndarray:
        """The 2 × 2 correlation matrix of the P and the S delay along one ray."""
        return np.array([[1, self.p_s_correlation], [self.p_s_correlation, 1]])

    def bending_rad(self, distance_m: float) -> float:
        """Return the standard deviation of the azimuth at which a ray of that length arrives, about the modelled one.

        It is the horizontal gradient of the delay at the receiver, divided by the slowness.
        """
        return self.delay_share * distance_m / self.horizontal_m * float(np.sqrt(np.mean(SCREENS**2)))


def usual_roughness(distance_m: float) -> Roughness:
    """Return the roughness that is assumed before any is measured, for rays of that typical length.

    Sonic logs vary by a few percent, and faster with depth than along the bedding. Structure much finer than the ray's
    length averages out along it, so the lengths that matter scale with the ray.
    """
    return Roughness(
        delay_share=0.02,
        horizontal_m=distance_m / 3,
        vertical_m=distance_m / 7,
        p_s_correlation=0.8,
        velocity_share=0.04,
        static_share=0.001,
        jitter_share=0.0005,
    )


@dataclass(frozen=True, eq=False)
class RayBundle:
    """The rays from each of some sources to each receiver. For their covariance they are taken to be straight.

    Attributes:
        sources_m: The sources, as (north, east, depth) rows.
        receivers_m: The receivers, likewise.
        times_s: The travel times, as (source, receiver, P or S).
        typical_s: The survey's typical P and S travel times, which scale the statics.
    """

    sources_m: np.ndarray
    receivers_m: np.ndarray
    times_s: np.ndarray
    typical_s: np.ndarray

    @cached_property
    def crossings_m(self) -> np.ndarray:
        """Where each ray crosses each screen, as (screen, source × receiver, axis)."""
        paths_m = self.receivers_m - self.sources_m[:, None]
        return (self.sources_m[:, None] + SCREENS[:, None, None, None] * paths_m).reshape(len(SCREENS), -1, 3)


def ray_correlations(lengths_m: np.ndarray, rows: RayBundle, columns: RayBundle) -> np.ndarray:
    """Return the correlation of the delays of one phase along each pair of rays, as (ray of `rows`, of `columns`)."""
    total = np.zeros((rows.crossings_m.shape[1], columns.crossings_m.shape[1]))
    for first_m, second_m in zip(rows.crossings_m, columns.crossings_m, strict=True):
        first, second = ((points_m - first_m[0]) / lengths_m for points_m in (first_m, second_m))
        exponent = first @ second.T
        exponent -= (first**2).sum(axis=1)[:, None] / 2
        exponent -= (second**2).sum(axis=1) / 2
        total += np.exp(exponent, out=exponent)
    return total / len(SCREENS)


def delay_covariance(roughness: Roughness, rows: RayBundle, columns: RayBundle | None = None) -> np.ndarray:
    """Return the covariance of the delays in s², with each axis in the order (source, receiver, P or S).

    Without `columns` it is the covariance among `rows`. Only that includes the jitter, since two events never share it.
    """
    others = columns or rows
    structure = roughness.delay_share**2 * ray_correlations(roughness.lengths_m, rows, others)
    row_s, column_s = rows.times_s.reshape(-1, 2), others.times_s.reshape(-1, 2)
    covariance: np.ndarray = np.empty((len(row_s), 2, len(column_s), 2))
    same_receiver = np.tile(np.eye(len(rows.receivers_m)), (len(rows.sources_m), len(others.sources_m)))
    for (one, other), correlation in np.ndenumerate(roughness.phase_correlations):
        shares = correlation * structure + (one == other) * roughness.velocity_share**2
        covariance[:, one, :, other] = shares * np.outer(row_s[:, one], column_s[:, other])
        if one == other:
            covariance[:, one, :, one] += (roughness.static_share * rows.typical_s[one]) ** 2 * same_receiver
    covariance = covariance.reshape(row_s.size, column_s.size)
    if columns is None:
        covariance[np.diag_indices(row_s.size)] += (roughness.jitter_share * row_s.ravel()) ** 2
    return covariance
