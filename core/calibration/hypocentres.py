"""Locating many events at once in a given model, by Geiger's (1912) method with a robust misfit.

Each event minimises Σ (5/2) ln(1 + r² / (4σ²)) over its picks' residuals r. That is the misfit of Student's
distribution with four degrees of freedom (Lange, Little and Taylor, 1989), under which a wrong pick pulls less the more
wrong it is. A hypocentre is a row of (north, east, depth, origin time).
"""

from dataclasses import dataclass

import numpy as np

from focalis.core.calibration.pick_table import PickTable
from focalis.core.calibration.pick_times import PickTimes, Predicted
from focalis.core.location.location_errors import air_penalties
from focalis.core.survey.grid import Grid
from focalis.core.traveltimes.base import TravelTimes
from focalis.kernels.locate import time_misfits

_SETTLED_GAIN = 0.01  # in log-likelihood
_COARSE_NODES = 12  # along each axis
_DEPTH_TRIALS = (-0.15, -0.05, 0.05, 0.15)  # as shares of the distance to the picked receivers


def misfits(residuals_s: np.ndarray, scales_s: np.ndarray) -> np.ndarray:
    """Return each pick's negative log-likelihood, apart from a constant."""
    return 2.5 * np.log1p((residuals_s / scales_s) ** 2 / 4)


def robust_weights(residuals_s: np.ndarray, scales_s: np.ndarray) -> np.ndarray:
    """Return the weights with which a least-squares step lowers the misfit."""
    return 5 / (4 * scales_s**2 + residuals_s**2)


class HypocentreSystem:
    """Each source's normal equations about its present hypocentre.

    Attributes:
        rows: The derivatives of the picks' times, as (pick, 4). They are zero for a coordinate that cannot move.
        inverses: The inverse of each source's normal matrix, as (source, 4, 4).
    """

    def __init__(
        self,
        picks: PickTable,
        grid: Grid,
        positions_m: np.ndarray,
        gradients_s_m: np.ndarray,
        residuals_s: np.ndarray,
        weights: np.ndarray,
    ) -> None:
        self._picks, self._weights = picks, weights
        pushed_m = positions_m + 1e-6 * grid.spacing_m * np.sign(
            picks.sums(gradients_s_m * (weights * residuals_s)[:, None])
        )
        is_free = (grid.clip(pushed_m) == pushed_m) & (grid.size_m > 0) & ~picks.is_shot[:, None]
        self.rows = np.column_stack([gradients_s_m * is_free[picks.sources], np.ones(len(weights))])
        normals = picks.sums((self.rows * weights[:, None])[:, :, None] * self.rows[:, None])
        # The grid's size bounds a step along a direction that the times leave free, such as round a single well.
        self.inverses = np.linalg.inv(normals + np.diag([*(12 / np.maximum(grid.size_m, 1e-3) ** 2), 0.0]))

    def steps(self, residuals_s: np.ndarray) -> np.ndarray:
        """Return the change of each hypocentre that best explains the residuals."""
        slopes = self._picks.sums(self.rows * (self._weights * residuals_s)[:, None])
        return (self.inverses @ slopes[..., None])[..., 0]

    def unexplained_s(self, residuals_s: np.ndarray) -> np.ndarray:
        """Return what is left of the residuals after those changes."""
        return residuals_s - (self.rows * self.steps(residuals_s)[self._picks.sources]).sum(axis=1)

    def leverages(self) -> np.ndarray:
        """Return the share of each pick's variance that its source's hypocentre absorbs."""
        return self._weights * np.einsum("ni,nij,nj->n", self.rows, self.inverses[self._picks.sources], self.rows)


@dataclass(frozen=True, eq=False)
class Locator:
    """Locates the sources of a table of picks, whose scales σ are `scales_s`, in one perturbed model."""

    times: PickTimes
    grid: Grid
    perturbation: np.ndarray
    picks: PickTable
    scales_s: np.ndarray

    def residuals_s(self, hypocentres: np.ndarray, by_layer: bool = False) -> tuple[np.ndarray, Predicted]:
        """Return the picked times less the predicted ones, and the prediction."""
        predicted = self.times.predict(self.perturbation, self.picks, hypocentres[:, :3], by_layer)
        return self.picks.times_s - hypocentres[self.picks.sources, 3] - predicted.travel_s, predicted

    def system(self, hypocentres: np.ndarray, residuals_s: np.ndarray, gradients_s_m: np.ndarray) -> HypocentreSystem:
        """Return the normal equations, with the robust weights of these residuals."""
        weights = robust_weights(residuals_s, self.scales_s)
        return HypocentreSystem(self.picks, self.grid, hypocentres[:, :3], gradients_s_m, residuals_s, weights)

    def moved(self, hypocentres: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Return the hypocentres after the steps, with the events kept inside the grid."""
        moved = hypocentres + steps
        moved[:, :3] = np.where(self.picks.is_shot[:, None], hypocentres[:, :3], self.grid.clip(moved[:, :3]))
        return moved

    def timed(self, positions_m: np.ndarray) -> np.ndarray:
        """Return hypocentres at these positions, with the origin times that make the median residuals zero."""
        travel_s = self.times.predict(self.perturbation, self.picks, positions_m).travel_s
        return np.column_stack([positions_m, self.picks.medians(self.picks.times_s - travel_s)])

    def _misfits(self, hypocentres: np.ndarray, residuals_s: np.ndarray) -> np.ndarray:
        return self.picks.sums(misfits(residuals_s, self.scales_s)) + air_penalties(self.grid, hypocentres[:, :3]) * (
            ~self.picks.is_shot
        )

    def refined(self, hypocentres: np.ndarray, iterations: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the hypocentres after some steps, and each one's misfit. A step that fails is tried again shorter."""
        hypocentres, lengths = hypocentres.copy(), np.ones(len(hypocentres))
        residuals_s, (_, gradients, _) = self.residuals_s(hypocentres)
        own_misfits, is_active = self._misfits(hypocentres, residuals_s), np.ones(len(hypocentres), bool)
        for _ in range(iterations):
            rows, active = np.flatnonzero(is_active[self.picks.sources]), np.flatnonzero(is_active)
            part = Locator(
                self.times, self.grid, self.perturbation, self.picks.of_sources(is_active), self.scales_s[rows]
            )
            steps = part.system(hypocentres[active], residuals_s[rows], gradients[rows]).steps(residuals_s[rows])
            trials = part.moved(hypocentres[active], lengths[active, None] * steps)
            trial_s, predicted = part.residuals_s(trials)
            gains = own_misfits[active] - part._misfits(trials, trial_s)
            is_better = gains > 0
            better, their = active[is_better], is_better[part.picks.sources]
            hypocentres[better], own_misfits[better] = trials[is_better], own_misfits[better] - gains[is_better]
            residuals_s[rows[their]], gradients[rows[their]] = trial_s[their], predicted.gradients_s_m[their]
            lengths[active] = np.minimum(lengths[active] * np.where(is_better, 2, 0.25), 1)
            is_active[active] = np.abs(gains) > _SETTLED_GAIN
            if not is_active.any():
                break
        return hypocentres, own_misfits

    def best_of(self, starts: list[np.ndarray], iterations: int) -> np.ndarray:
        """Return for each source the best hypocentre that any of the starts leads to."""
        found, own_misfits = map(np.array, zip(*(self.refined(one, iterations) for one in starts), strict=True))
        return found[own_misfits.argmin(axis=0), np.arange(found.shape[1])]

    def searched_in_depth(self, hypocentres: np.ndarray) -> np.ndarray:
        """Return the hypocentres refined from several depths, because interfaces give the misfit local minima."""
        offsets_m = hypocentres[self.picks.sources, :3] - self.times.survey.positions_m[self.picks.columns // 2]
        down_m = np.outer(self.picks.medians(np.linalg.norm(offsets_m, axis=1)), [0, 0, 1, 0])
        starts = [self.timed(self.moved(hypocentres, share * down_m)[:, :3]) for share in _DEPTH_TRIALS]
        return self.refined(self.best_of([hypocentres, *starts], 4), 10)[0]


def coarse_positions_m(times: TravelTimes, grid: Grid, picks: PickTable) -> np.ndarray:
    """Return the node of a coarse grid at which each source's picks have the least absolute residuals."""
    inset_m = grid.size_m / _COARSE_NODES / 2
    nodes_m = np.unique(grid.clip(grid.part(grid.low_m + inset_m, grid.high_m - inset_m).sample(_COARSE_NODES)), axis=0)
    travel_s = times.times_s(nodes_m).reshape(len(nodes_m), -1).astype(np.float32)
    best = [
        time_misfits(travel_s, picks.columns[rows], picks.times_s[rows], np.ones(len(rows)), True)[0].argmin()
        for rows in np.split(np.arange(len(picks.sources)), picks.firsts[1:])
    ]
    return nodes_m[best]
