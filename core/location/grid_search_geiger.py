"""Locating an event from arrival times and polarisations, by a grid search and then Geiger's (1912) method.

The position x and the origin time t0 minimise the negative log-likelihood

    Φ = Φ_times(x, t0) + Φ_polarisations(x) + Φ_air(x).

The first term is one of the `time_misfits`, in which each pick's standard error includes 1% of its travel time, for the
model's error. The second is the `polarisation_misfit`, and the third counts against positions above the ground. The
best minima of a coarse grid are refined on finer grids, and the lowest is refined by linearised steps. See Bestmann
(2019), §3.3. The covariance comes from `location_errors`.

Flat layers leave residuals with long tails, which suit l1. A 3D model leaves nearly Gaussian ones, so in it the
linearised steps of l1 use Huber's misfit.
"""

from dataclasses import dataclass

import numpy as np

from focalis.core.location.covariance import covariance_with_grid_prior
from focalis.core.location.location_errors import LocationPosterior, air_penalties
from focalis.core.location.observations import Observations
from focalis.core.location.polarisation_misfit import PolarisationMisfit
from focalis.core.location.time_misfits import AnyMisfit, misfits_at_nodes, reweighted
from focalis.core.registries.locators import Misfit
from focalis.core.statistics.vp_vs import VpVsCheck
from focalis.core.survey.grid import Grid, mesh
from focalis.core.survey.lattice import subdivide
from focalis.core.survey.survey import Survey
from focalis.core.traveltimes.base import TravelTimes
from focalis.core.traveltimes.rays import ray_directions

MIN_PICKS = 4
# Times resolve no azimuth if the array's horizontal extent is under this fraction of its distance from the event.
MIN_APERTURE = 0.01

_COARSE_NODES = 8000
_MAX_STARTS = 3  # the number of separate minima of the coarse grid that are refined
_MODEL_ERROR = 0.01  # a fraction of the travel time, added to each pick's error so that far receivers weigh less
_MAX_GEIGER_STEPS = 12


@dataclass(frozen=True, eq=False)
class Location:
    """The result of locating one event from its picks.

    Attributes:
        position_m: The hypocentre, as (north, east, depth).
        origin_s: The origin time in seconds after the observations' reference time.
        covariance: The 4 × 4 covariance of (north, east, depth, origin time).
        residuals_s: The picked minus the predicted time, for each pick of the observations.
        errors_s: Each pick's standard error, including the model's error and scaled to the residuals.
        has_second_place: Whether another place fits nearly as well. The covariance allows for it.
        vp_vs: The check of the model's Vp/Vs, or None if too few receivers have both P and S.
    """

    position_m: np.ndarray
    origin_s: float
    covariance: np.ndarray
    residuals_s: np.ndarray
    errors_s: np.ndarray
    has_second_place: bool = False
    vp_vs: VpVsCheck | None = None


@dataclass(frozen=True, eq=False)
class _Problem:
    """One event's observations, with the standard errors of its times and the misfits of times and polarisations."""

    data: Observations
    errors_s: np.ndarray
    polarisations: PolarisationMisfit
    misfit: AnyMisfit


class GeigerLocator:
    """Locates events from picks within a grid. A grid of no height fixes the depth.

    The travel times to the coarse nodes are computed once, so that locating again after a pick has moved is fast.
    """

    def __init__(self, survey: Survey, grid: Grid, times: TravelTimes, misfit: Misfit) -> None:
        self._survey, self._receivers_m, self._grid, self._times = survey, survey.positions_m, grid, times
        self._misfit = misfit
        extended_m = grid.size_m[grid.size_m > 0]
        step_m = (extended_m.prod() / _COARSE_NODES) ** (1 / max(len(extended_m), 1))
        counts = np.clip(np.rint(grid.size_m / step_m), 1, 200).astype(int)
        self._cell_m = grid.size_m / counts
        self._nodes_m = grid.clip(grid.low_m + self._cell_m * (mesh(*map(np.arange, counts)) + 0.5))
        self._travel_s = self._travel_times_s(self._nodes_m)
        self._air_penalties = air_penalties(grid, self._nodes_m)
        # The nearest coarse node may be half a cell from the source, so the errors are widened to allow for that.
        across_cell_s = np.abs(times.gradients_s_m(grid.centre_m[None])[0] * self._cell_m).sum(axis=-1)
        self._cell_error_s = 0.15 * float(across_cell_s.mean())
        self._fine_offsets_m = np.unique(subdivide(np.zeros((1, 3)), self._cell_m[None], 7), axis=0)

    def _travel_times_s(self, positions_m: np.ndarray) -> np.ndarray:
        """Return the travel times as (position, 2 × receiver + phase)."""
        return self._times.times_s(positions_m).reshape(-1, 2 * len(self._receivers_m))

    def _errors_s(self, data: Observations, position_m: np.ndarray) -> np.ndarray:
        """Return the picks' standard errors together with the model's, for an event near a position."""
        return np.hypot(data.errors_s, _MODEL_ERROR * self._travel_times_s(position_m)[0, data.columns])

    def locate(self, data: Observations) -> Location | None:
        """Return the best location, or None with fewer than `MIN_PICKS` data. All the azimuths count as one datum."""
        if len(data.picks) + data.has_azimuth < MIN_PICKS:
            return None
        polarisations = PolarisationMisfit(data, self._receivers_m)
        starts_m = self._starts_m(
            _Problem(data, self._errors_s(data, self._grid.centre_m), polarisations, self._misfit)
        )
        problem = _Problem(data, self._errors_s(data, starts_m[0]), polarisations, self._misfit)
        minima = [self._refine_on_grids(problem, start_m) for start_m in starts_m]
        best_m = min(minima, key=lambda found: found[1])[0]
        minima += [self._refine_on_grids(problem, image_m) for image_m in self._images_m(data, best_m)]
        position_m, *rivals_m = (found[0] for found in sorted(minima, key=lambda found: found[1]))
        polarisations = self._polarisations_near(data, position_m)
        problem = _Problem(data, self._errors_s(data, position_m), polarisations, self._misfit)
        last: AnyMisfit = "huber" if self._misfit == "l1" and not self._survey.earth.is_flat else self._misfit
        if last in ("edt", "huber"):
            # Errors that are too small would make most picks count as wrong, so they are scaled to the residuals.
            origin_s = self._misfits(problem, position_m[None])[1][0]
            scaled = self._linearised(problem, position_m, origin_s)[0][: len(data.picks)] / problem.errors_s
            scatter = max(1.0, 1.4826 * float(np.median(np.abs(scaled))))
            problem = _Problem(data, scatter * problem.errors_s, polarisations, last)
        position_m, origin_s = self._geiger(problem, position_m)
        residuals_s = data.times_s - origin_s - self._travel_times_s(position_m)[0, data.columns]
        errors_s = self._errors_s(data, position_m)
        errors_s *= self._error_scale(data, residuals_s, errors_s)
        posterior = self._posterior(data, problem.polarisations, np.append(position_m, origin_s), errors_s)
        found = posterior.errors(self._resolved_axes(data, position_m), rivals_m)
        return Location(
            position_m, origin_s, found.covariance, residuals_s, errors_s, found.has_second_place, found.vp_vs
        )

    def density(self, data: Observations, location: Location, nodes_m: np.ndarray) -> np.ndarray:
        """Return the probability that the event lies at each of the evenly spaced `nodes_m`. The values sum to 1."""
        polarisations = self._polarisations_near(data, location.position_m)
        solution = np.append(location.position_m, location.origin_s)
        posterior = self._posterior(data, polarisations, solution, location.errors_s)
        logs = np.concatenate([*map(posterior.log_probabilities, np.array_split(nodes_m, 1 + len(nodes_m) // 2000))])
        density = np.exp(logs - logs.max())
        return density / density.sum()

    def _posterior(
        self, data: Observations, polarisations: PolarisationMisfit, solution: np.ndarray, errors_s: np.ndarray
    ) -> LocationPosterior:
        return LocationPosterior(self._grid, self._times, self._survey, data, polarisations, solution, errors_s)

    def _polarisations_near(self, data: Observations, position_m: np.ndarray) -> PolarisationMisfit:
        """Return the misfit of the polarisations, with the rays bent as they are from a position."""
        polarisations = PolarisationMisfit(data, self._receivers_m)
        is_deflected = data.has_azimuth and not self._survey.earth.is_flat
        if (len(data.s_receivers) or is_deflected) and (
            directions := ray_directions(self._times, position_m)
        ) is not None:
            polarisations.refract(position_m, directions)
            if is_deflected:
                polarisations.deflect(position_m, directions)
        return polarisations

    def _starts_m(self, problem: _Problem) -> list[np.ndarray]:
        """Return the best nodes of the coarse grid that are well apart from one another, the best first."""
        errors_s = np.hypot(problem.errors_s, self._cell_error_s)
        misfits = misfits_at_nodes(self._misfit, problem.data, errors_s, self._travel_s)[0] + self._air_penalties
        misfits += problem.polarisations.misfits(self._nodes_m, self._misfit != "l2")
        nodes_m = self._nodes_m[np.argsort(misfits)[:200]]
        starts_m: list[np.ndarray] = []
        while len(nodes_m) and len(starts_m) < _MAX_STARTS:
            starts_m.append(nodes_m[0])
            nodes_m = nodes_m[(np.abs(nodes_m - nodes_m[0]) > 2.5 * self._cell_m).any(axis=1)]
        return starts_m

    def _images_m(self, data: Observations, position_m: np.ndarray) -> list[np.ndarray]:
        """Return the places in the grid that the array may not tell from a position.

        They are its mirror image in a vertical plane of receivers, and the place opposite it across one well.
        """
        plan_m = self._receivers_m[data.columns // 2, :2]
        outward_m = position_m[:2] - plan_m.mean(axis=0)
        images_m = [] if (mirror_m := self._survey.mirror_position_m(position_m)) is None else [mirror_m]
        if data.has_azimuth and np.ptp(plan_m, axis=0).max() < np.linalg.norm(outward_m):
            images_m.append(position_m - np.append(2 * outward_m, 0))
        return [image_m for image_m in images_m if np.array_equal(self._grid.clip(image_m), image_m)]

    def _resolved_axes(self, data: Observations, position_m: np.ndarray) -> np.ndarray:
        """Return the directions, as rows, along which the event can be placed. One well's times give only two."""
        axes = np.eye(3)[self._grid.size_m > 0]
        outward_m = position_m[:2] - self._receivers_m[:, :2].mean(axis=0)
        is_one_well = np.ptp(self._receivers_m[:, :2], axis=0).max() < MIN_APERTURE * np.linalg.norm(outward_m)
        if data.has_azimuth or not is_one_well or not self._grid.size_m[:2].all():
            return axes
        return np.vstack([np.append(outward_m / np.linalg.norm(outward_m), 0), axes[2:]])

    def _misfits(self, problem: _Problem, nodes_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the negative log-likelihood of the data at each node, and each node's best origin time."""
        misfits, origins_s = misfits_at_nodes(
            problem.misfit, problem.data, problem.errors_s, self._travel_times_s(nodes_m)
        )
        misfits += problem.polarisations.misfits(nodes_m, self._misfit != "l2")
        return misfits + air_penalties(self._grid, nodes_m), origins_s

    def _refine_on_grids(self, problem: _Problem, position_m: np.ndarray) -> tuple[np.ndarray, float]:
        """Return the best position near a coarse node and its misfit, from three nested grid searches."""
        for size in (4.0, 1.3, 0.4):
            nodes_m = self._grid.clip(position_m + size * self._fine_offsets_m)
            misfits = self._misfits(problem, nodes_m)[0]
            position_m = nodes_m[misfits.argmin()]
        return position_m, float(misfits.min())

    def _linearised(self, problem: _Problem, position_m: np.ndarray, origin_s: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the residuals of the times and then of the polarisations, and the Jacobian of their predictions."""
        data = problem.data
        residuals_s = data.times_s - origin_s - self._travel_times_s(position_m)[0, data.columns]
        gradients = self._times.gradients_s_m(position_m[None]).reshape(-1, 3)[data.columns]
        angles, rows = problem.polarisations.linearised(position_m)
        return np.append(residuals_s, angles), np.vstack([np.column_stack([gradients, np.ones(len(gradients))]), rows])

    def _geiger(self, problem: _Problem, position_m: np.ndarray) -> tuple[np.ndarray, float]:
        """Return the position and origin time that reweighted Gauss-Newton steps reach from a position."""
        count = len(problem.errors_s)
        misfit, origin_s = (float(one[0]) for one in self._misfits(problem, position_m[None]))
        for _ in range(_MAX_GEIGER_STEPS):
            residuals, jacobian = self._linearised(problem, position_m, origin_s)
            weights = np.append(
                reweighted(problem.misfit, residuals[:count], problem.errors_s),
                reweighted("l2" if self._misfit == "l2" else "l1", residuals[count:], problem.polarisations.errors),
            )
            covariance = covariance_with_grid_prior(self._grid, jacobian.T * weights @ jacobian)
            step_m = (covariance @ (jacobian.T * weights @ residuals))[:3]
            trials_m = self._grid.clip(position_m + np.outer([2, 1, 0.3], step_m))
            misfits, origins_s = self._misfits(problem, trials_m)
            if misfits[best := misfits.argmin()] > misfit - 1e-4:
                break
            misfit, origin_s, position_m = float(misfits[best]), float(origins_s[best]), trials_m[best]
        return position_m, origin_s

    @staticmethod
    def _error_scale(data: Observations, residuals_s: np.ndarray, errors_s: np.ndarray) -> float:
        """Return the factor that scales the assumed errors to the observed residuals.

        With few picks it stays near 1. It never makes the typical error smaller than the picks' own.
        """
        degrees_of_freedom = max(len(residuals_s) - 4, 0)
        sum_of_squares = (
            _std_from_mean_absolute(residuals_s / errors_s) ** 2 * len(residuals_s) if degrees_of_freedom else 0.0
        )
        return max(
            float(np.sqrt((sum_of_squares + 3) / (degrees_of_freedom + 3))), float(np.median(data.errors_s / errors_s))
        )


def _std_from_mean_absolute(values: np.ndarray) -> float:
    """Return the standard deviation of a Gaussian that has the same mean absolute value."""
    return 1.25 * float(np.abs(values).mean()) if len(values) else 0.0
