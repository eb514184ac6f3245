"""Source-specific station terms from the residuals of a joint inversion (Richards-Dinger and Shearer, 2000).

The term of one receiver and phase at the position x is a weighted mean of the residuals r of the events near x:

    δ(x) = Σ k w r / (Σ k w + λ),    with k = exp(−|x − xₑ|² / (2 L²)).

w is the pick's robust weight as a share of the usual one, and λ draws the term to zero where there are few events. The
paper takes a median over the nearest events, and alternates that with relocation. Here the events stay where the joint
inversion put them, because alternating lets a whole cluster drift.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.spatial.distance import cdist

from focalis.core.calibration.hypocentres import robust_weights
from focalis.core.calibration.joint_inversion import JointFit
from focalis.core.earth.source_terms import SourceTerms
from focalis.core.survey.grid import mesh

MIN_EVENTS = 20
_LENGTH_SHARES = (0.04, 0.08, 0.16, 0.32)  # the values of L that are tried, as shares of the extent of the events
_SHRINKAGES = (1.0, 4.0)  # the values of λ
_MAX_DELAYS = 150_000  # in the table, which every step has to read


@dataclass(frozen=True, eq=False)
class Smoothing:
    """One choice of L and λ, with the table on which the terms are kept."""

    length_m: float
    shrinkage: float
    low_m: np.ndarray
    high_m: np.ndarray
    shape: tuple[int, int, int]

    def terms(self, residuals: "Residuals") -> SourceTerms:
        """Return the terms that these residuals give."""
        nodes_m = mesh(*map(np.linspace, self.low_m, self.high_m, self.shape))
        nearness = np.exp(-np.minimum(cdist(nodes_m, residuals.positions_m, "sqeuclidean") / self.length_m**2, 60) / 2)
        delays_s = nearness @ residuals.weighted_s / (nearness @ residuals.weights + self.shrinkage)
        return SourceTerms.model_construct(
            receivers=residuals.receivers,
            low_m=tuple(self.low_m.tolist()),
            high_m=tuple(self.high_m.tolist()),
            shape=self.shape,
            delays_us=tuple(np.rint(1e6 * delays_s).ravel().tolist()),
        )


class Residuals:
    """A fit's residuals times their weights, and those weights, as (source, 2 × receiver + phase)."""

    def __init__(self, fit: JointFit) -> None:
        picks, residuals_s = fit.locator.picks, fit.residuals_s()
        self.receivers, self.positions_m = tuple(fit.locator.times.survey.receiver_numbers), fit.hypocentres[:, :3]
        weights = robust_weights(residuals_s, fit.locator.scales_s)
        usual = np.bincount(picks.columns, weights)[picks.columns] / np.bincount(picks.columns)[picks.columns]
        self.weights, self.weighted_s = np.zeros((2, len(self.positions_m), 2 * len(self.receivers)))
        self.weights[picks.sources, picks.columns] = weights / usual
        self.weighted_s[picks.sources, picks.columns] = weights / usual * residuals_s


def smoothings(positions_m: np.ndarray, receiver_count: int) -> Sequence[Smoothing]:
    """Return the choices to try for events at these positions, which are none if there are too few."""
    low_m, high_m = np.percentile(positions_m, [1, 99], axis=0)
    if len(positions_m) < MIN_EVENTS or (extent_m := float((high_m - low_m).max())) == 0:
        return []
    choices = []
    for share, shrinkage in product(_LENGTH_SHARES, _SHRINKAGES):
        step_m = length_m = share * extent_m
        size_m = high_m - low_m + 2 * length_m
        while (shape := np.ceil(size_m / step_m) + 1).prod() > max(_MAX_DELAYS / (2 * receiver_count), 27):
            step_m *= 1.05
        north, east, down = shape.astype(int).tolist()
        choices.append(Smoothing(length_m, shrinkage, low_m - length_m, high_m + length_m, (north, east, down)))
    return choices
