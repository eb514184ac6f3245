"""Locating events from their picks in a project's earth model, which needs no waveform records.

This module connects the method of `grid_search_geiger` to the project and to the catalogue's solutions.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from focalis.core.catalog.event import Pick, Solution, position_of, with_flag
from focalis.core.catalog.flags import QcFlag
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.errors import InputError
from focalis.core.location.arrivals import make_arrivals, pick_residuals_s
from focalis.core.location.calibration_errors import CalibrationErrors
from focalis.core.location.grid_search_geiger import GeigerLocator, Location
from focalis.core.location.observations import Observations, observations_from_picks
from focalis.core.location.origins import equivalent_position, origin_fields, position_fields
from focalis.core.registries.inversions import SEMI_COHERENT
from focalis.core.registries.locators import Misfit
from focalis.core.survey.grid import Grid, Volume

_DENSITY_NODES = 31
DEFAULT_PICK_ERROR = 0.005  # the error of a pick that states none, as a fraction of the S travel time


class PickLocator:
    """Locates events from picks within a project's grid, or within its plan at a fixed depth.

    By default the misfit and the fixed depth are those of the project's settings.
    """

    def __init__(
        self, context: ProcessingContext, misfit: Misfit | None = None, fixed_depth_m: float | None = None
    ) -> None:
        self._context, self.misfit = context, misfit or context.settings.picking.misfit
        self.fixed_depth_m = context.settings.picking.fixed_depth_m if fixed_depth_m is None else fixed_depth_m
        self._grid = context.grid if self.fixed_depth_m is None else _grid_at_depth(context.grid, self.fixed_depth_m)
        self._default_error_s = DEFAULT_PICK_ERROR * context.survey.shear_time_s(context.grid.centre_m) + 1e-6

    @cached_property
    def locator(self) -> GeigerLocator:
        context = self._context
        times = context.grid_times if self.fixed_depth_m is None else context.travel_times.tabulated(self._grid)
        return GeigerLocator(context.survey, self._grid, times, self.misfit)

    @cached_property
    def _calibration_errors(self) -> CalibrationErrors | None:
        context = self._context
        if context.calibration is None:
            return None
        return CalibrationErrors(context.calibration, context.survey, context.grid, context.grid_times)

    def fit(self, picks: Sequence[Pick]) -> tuple[Observations, Location] | None:
        """Return the observations and the location that fits them, or None if there are too few picks."""
        observations = observations_from_picks(picks, self._context.survey, self._default_error_s)
        location = self.locator.locate(observations)
        return (observations, location) if location else None

    def locate(self, picks: Sequence[Pick]) -> Solution | None:
        """Return the solution that fits the picks, or None if there are too few."""
        found = self.fit(picks)
        return found and self.to_solution(*found)

    def density(self, picks: Sequence[Pick]) -> Volume | None:
        """Return the probability of the event's position, on a grid out to four standard deviations from its location.

        The result is None if there are too few picks.
        """
        if (found := self.fit(picks)) is None:
            return None
        observations, location = found
        half_m = 4 * np.sqrt(np.diag(location.covariance)[:3])
        low_m, high_m = self._grid.clip_to_box(location.position_m + np.array([-half_m, half_m]))
        return Volume.from_function(
            low_m, high_m, _DENSITY_NODES, partial(self.locator.density, observations, location)
        )

    def to_solution(self, observations: Observations, location: Location) -> Solution:
        """Return a location as a solution for the catalogue.

        It is flagged if no polarisation distinguishes it from a mirror image, within the grid, that has the same times.
        """
        survey, grid = self._context.survey, self._grid
        solution = Solution(**origin_fields(location, observations, survey, grid))
        mirror_m = survey.mirror_position_m(location.position_m)
        if observations.has_azimuth or mirror_m is None or not np.array_equal(grid.clip(mirror_m), mirror_m):
            return solution
        return with_flag(solution, QcFlag.MIRROR_AMBIGUITY)

    def add_arrivals_and_errors(self, solution: Solution, picks: Sequence[Pick]) -> Solution:
        """Return a solution of any method with its arrivals, its earth model and the calibration's errors added.

        If the solution has no residuals yet, they are computed from `picks`. A solution with no position is unchanged.
        """
        context = self._context
        if (position_m := equivalent_position(solution, context.survey, context.grid)) is None:
            return solution
        survey, times = context.survey, context.travel_times
        residuals_s, rms_s = solution.residuals_s, solution.residual_rms_s
        weights = {(one.receiver, one.phase): one.weight for one in solution.arrivals if one.weight is not None}
        if not residuals_s and (
            residuals_s := pick_residuals_s(picks, survey, times, position_m, solution.origin_time)
        ):
            rms_s = float(np.sqrt(np.mean(np.square(list(residuals_s.values())))))
            weights = dict.fromkeys(residuals_s, 0.0)  # the origin was not fitted to these picks
        solution = replace(
            solution,
            arrivals=make_arrivals(residuals_s, weights, survey, times, position_m, solution.east_m is not None),
            residual_rms_s=rms_s,
            earth_model=solution.earth_model or context.earth.name,
        )
        if not solution.covariance:
            return solution
        covariance, is_depth_fixed = np.array(solution.covariance), QcFlag.FIXED_DEPTH in solution.flags
        # The semi-coherent fit has the errors of the earth model in its covariance already.
        if solution.method != SEMI_COHERENT and self._calibration_errors:
            seconds_per_radian = max(solution.residual_rms_s or 0.0, self._default_error_s)
            covariance += self._calibration_errors.covariance_at(position_m, seconds_per_radian)
        elif not is_depth_fixed:
            return solution
        return replace(solution, **position_fields(position_of(solution), covariance, is_depth_fixed))


def _grid_at_depth(grid: Grid, depth_m: float) -> Grid:
    """Return the grid's plan at one depth, or raise an `InputError` if all of that is in the air."""
    level = replace(grid, low_m=np.append(grid.low_m[:2], depth_m), high_m=np.append(grid.high_m[:2], depth_m))
    if depth_m < (ground_m := float(grid.ground.min_depth_m(level.sample(21)).min())):
        cure = f"Depth is positive down, and the ground is nowhere above {ground_m:,.0f} m"
        raise InputError(f"the fixed depth of {depth_m:,g} m is above the ground", cure=cure)
    return level
