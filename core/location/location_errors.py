"""The errors of a location from picks: the spread of the posterior about the solution.

The posterior is the product of the likelihood of the times (`time_errors`), that of the polarisations, and a prior that
is uniform over the rock in the grid. Its spread is measured about the solution and not about its own mean. So the
covariance includes any bias that a better treatment of the model's errors would remove, and any second place that fits,
whichever misfit found the solution.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from focalis.core.location.covariance import covariance_with_grid_prior
from focalis.core.location.observations import Observations
from focalis.core.location.polarisation_misfit import PolarisationMisfit
from focalis.core.location.posterior_moments import sample_posterior
from focalis.core.location.time_errors import TimeLikelihood
from focalis.core.statistics.vp_vs import VpVsCheck, fit_vp_vs, phase_pairs
from focalis.core.survey.grid import Grid
from focalis.core.survey.survey import Survey
from focalis.core.traveltimes.base import TravelTimes

_MAX_PICKS = 160  # with more, the model's errors rule, and an even selection of the receivers shows them as well
_OUTLIER_SIGMAS = 3.5
_MIN_PICKS_FOR_EXACT_MODEL = 12
_POLARISATION_CORRELATION = 0.1  # between two polarisations' errors, and less if they scatter less than expected
_AIR_PENALTY = 3.0  # the misfit of a position well above the likeliest ground, where there may yet be a hill
_OUTSIDE_PENALTY = 3.0  # the misfit of a position outside the grid, for an event that is inside it
_SECOND_PLACE_SIGMAS, _SECOND_PLACE_PROBABILITY = 5.0, 0.15


def air_penalties(grid: Grid, positions_m: np.ndarray) -> np.ndarray:
    """Return the negative log-probability that each position is in rock.

    It lets a source below a nearly flat network win over its mirror image above it, which has the same travel times.
    """
    penalties = np.zeros(len(positions_m))
    if (shallow := positions_m[:, 2] < grid.ground.valley_depth_m).any():
        rows_m = positions_m[shallow]
        likely_m, highest_m = grid.ground.likely_depth_m(rows_m), grid.ground.min_depth_m(rows_m)
        heights = np.clip(3 * (likely_m - rows_m[:, 2]) / np.maximum(likely_m - highest_m, 1e-6), 0, 1)
        penalties[shallow] = np.where(rows_m[:, 2] < highest_m - 1e-6, 1e6, _AIR_PENALTY * heights)
    return penalties


def _may_be_exact(survey: Survey, receivers: np.ndarray) -> bool:
    """Return whether the earth model might have no error for the picks at the receivers with these indices.

    Learned delays show that the earth is heterogeneous, and never remove all of its effect. Receivers on the ground
    have the weathered layer below them, so it takes many picks that fit to believe in an exact model there.
    """
    on_ground = any(survey.receivers[number].surface for number in receivers)
    return survey.earth.source_terms is None and (not on_ground or len(receivers) >= _MIN_PICKS_FOR_EXACT_MODEL)


@dataclass(frozen=True, eq=False)
class LocationErrors:
    """The uncertainty of one location.

    Attributes:
        covariance: The 4 × 4 covariance of (north, east, depth, origin time) about the solution.
        has_second_place: Whether much of the probability lies far from the solution's own peak.
        vp_vs: The check of the model's Vp/Vs, or None if the event has too few receivers with both P and S.
    """

    covariance: np.ndarray
    has_second_place: bool
    vp_vs: VpVsCheck | None


class LocationPosterior:
    """The probability of one event's position, given its observations and the solution that was fitted to them.

    Args:
        grid: The search volume.
        times: The travel times within it.
        survey: The receivers and the earth model.
        data: The observations.
        polarisations: The misfit of their polarisations.
        solution: The (north, east, depth, origin time) that was fitted.
        fit_errors_s: The picks' errors, scaled to the residuals. A pick far beyond its error is taken to be wrong.
    """

    def __init__(
        self,
        grid: Grid,
        times: TravelTimes,
        survey: Survey,
        data: Observations,
        polarisations: PolarisationMisfit,
        solution: np.ndarray,
        fit_errors_s: np.ndarray,
    ) -> None:
        self._grid, self._times, self._polarisations = grid, times, polarisations
        self._position_m, self._origin_s = solution[:3], float(solution[3])
        self._columns = data.columns
        travel_s = self._travel_times_s(self._position_m)[0]
        keys = [(pick.receiver, pick.phase) for pick in data.picks]
        self._vp_vs = check = fit_vp_vs([phase_pairs(keys, (data.times_s, travel_s, data.errors_s))])
        velocity_error = 0.0
        if check and (excess := (check.observed - check.modelled) ** 2 - (2 * check.sigma) ** 2) > 0:
            velocity_error = min(float(np.sqrt(excess)) / check.modelled, 0.3)
        residuals_s = data.times_s - self._origin_s - travel_s
        is_outlier = np.abs(residuals_s) > _OUTLIER_SIGMAS * np.hypot(fit_errors_s, velocity_error * travel_s)
        errors_s = np.hypot(data.errors_s, 2 * residuals_s * is_outlier)
        kept = np.unique(data.columns // 2, return_inverse=True)[1] % -(-len(travel_s) // _MAX_PICKS) == 0
        self._columns, self._times_s, travel_s = data.columns[kept], data.times_s[kept], travel_s[kept]
        rays_m = survey.positions_m[self._columns // 2] - self._position_m
        directions = rays_m / (np.linalg.norm(rays_m, axis=1, keepdims=True) + 1e-9)
        is_s, may_be_exact = self._columns % 2 == 1, _may_be_exact(survey, self._columns // 2)
        self._likelihood = TimeLikelihood(errors_s[kept], travel_s, directions, is_s, velocity_error, may_be_exact)
        shifts_s = self._gradients_s_m(self._position_m) * grid.size_m / np.sqrt(12)
        self._weights = self._likelihood.weight_matrix(residuals_s[kept], shifts_s)
        scaled = np.abs(polarisations.linearised(self._position_m)[0]) / polarisations.errors
        self._polarisation_scale = float((np.sqrt(2) * scaled.sum() + 2) / (max(len(scaled) - 1, 0) + 2))
        correlation = _POLARISATION_CORRELATION * min(self._polarisation_scale, 1) ** 2
        self._polarisation_weight = 1 / (1 + correlation * max(len(scaled) - 1, 0))

    def _travel_times_s(self, positions_m: np.ndarray) -> np.ndarray:
        """Return the travel times of the picks, as (position, pick)."""
        times_s = self._times.times_s(positions_m)
        return times_s.reshape(len(times_s), -1)[:, self._columns].astype(float)

    def _gradients_s_m(self, position_m: np.ndarray) -> np.ndarray:
        return self._times.gradients_s_m(position_m[None]).reshape(-1, 3)[self._columns]

    def log_probabilities(self, positions_m: np.ndarray) -> np.ndarray:
        """Return the log-probability, apart from a constant, at (north, east, depth) rows."""
        logs = self._likelihood.log_likelihoods(self._times_s, self._travel_times_s(positions_m))
        logs -= self._polarisation_weight * self._polarisations.misfits(positions_m, True, self._polarisation_scale)
        return logs - air_penalties(self._grid, positions_m)

    def _linearised(self, position_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the step from a position to the linearised posterior's peak, and its 4 × 4 covariance."""
        jacobian = np.column_stack([self._gradients_s_m(position_m), np.ones(len(self._columns))])
        residuals_s = self._times_s - self._origin_s - self._travel_times_s(position_m)[0]
        rows = self._polarisations.linearised(position_m)[1]
        weights = self._polarisation_weight / (self._polarisation_scale * self._polarisations.errors) ** 2
        information = jacobian.T @ self._weights @ jacobian + rows.T * weights @ rows
        covariance = covariance_with_grid_prior(self._grid, information)
        step_m = (covariance @ jacobian.T @ self._weights @ residuals_s)[:3]
        return np.clip(step_m, -self._grid.size_m, self._grid.size_m), covariance

    def errors(self, axes: np.ndarray, rivals_m: Sequence[np.ndarray]) -> LocationErrors:
        """Return the location's errors.

        `axes` are the orthonormal directions, as rows, along which the data can place the event. `rivals_m` are other
        local minima of the misfit.
        """
        grid, position_m = self._grid, self._position_m
        step_m, linear = self._linearised(position_m)
        result = LocationErrors(linear, False, self._vp_vs)
        if not len(axes):
            return result
        near, step_m = axes @ linear[:3, :3] @ axes.T, axes @ step_m
        places = [(step_m / 2, near + np.outer(step_m, step_m) / 4), (step_m, 6 * near)]
        for rival_m in rivals_m:
            offset_m = axes @ (rival_m - position_m)
            if len(axes) == (grid.size_m > 0).sum() and offset_m @ np.linalg.solve(near, offset_m) > 9:
                places.append((offset_m, axes @ self._linearised(rival_m)[1][:3, :3] @ axes.T))
        # An event on the edge may well be outside, so the edge does not limit its errors.
        outside_penalty = 0.0 if grid.on_edge(position_m) else _OUTSIDE_PENALTY

        def log_posterior(offsets_m: np.ndarray) -> np.ndarray:
            positions_m = position_m + offsets_m @ axes
            beyond = np.linalg.norm((positions_m - grid.clip_to_box(positions_m)) / (grid.size_m + 1e-3), axis=1)
            return self.log_probabilities(positions_m) - outside_penalty * (beyond > 1e-6) - (beyond / 0.25) ** 2 / 2

        sample = sample_posterior(log_posterior, places)
        spread = sample.covariance(near)
        # The origin time follows the position, and has an error of its own as well.
        origin_weights = self._weights.sum(axis=0) / self._weights.sum()
        likely = sample.weights > 1e-3 * sample.weights.max()
        offsets_m, weights = sample.offsets[likely], sample.weights[likely]
        delays_s = (
            self._times_s - self._travel_times_s(position_m + offsets_m @ axes)
        ) @ origin_weights - self._origin_s
        slopes = np.linalg.lstsq(offsets_m * np.sqrt(weights)[:, None], delays_s * np.sqrt(weights))[0]
        lift = np.vstack([axes.T, slopes])
        covariance = lift @ spread @ lift.T
        covariance[3, 3] += 1 / self._weights.sum() + weights @ (delays_s - offsets_m @ slopes) ** 2
        unresolved = np.eye(3) - axes.T @ axes
        covariance[:3, :3] += unresolved @ linear[:3, :3] @ unresolved
        own_peak = near + np.outer(step_m, step_m)
        positions_m = position_m + sample.offsets @ axes
        is_inside = (np.abs(grid.clip_to_box(positions_m) - positions_m) < 1e-6).all(axis=1)
        far = sample.weights @ (is_inside & (sample.squared_distances(own_peak) > _SECOND_PLACE_SIGMAS**2))
        return replace(result, covariance=covariance, has_second_place=bool(far > _SECOND_PLACE_PROBABILITY))
