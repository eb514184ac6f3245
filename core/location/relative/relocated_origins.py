"""Turning relative locations into solutions for the catalogue, and the inputs that all relative locations share."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np

from focalis.core.catalog.event import AUTOMATIC, Pick, Solution, position_of
from focalis.core.catalog.flags import QcFlag
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.location.arrivals import make_arrivals, pick_residuals_s
from focalis.core.location.origins import position_fields, without_unresolved_azimuth
from focalis.core.location.relative.double_difference import RelativeLocations
from focalis.core.survey.grid import Grid
from focalis.core.survey.survey import Survey
from focalis.core.traveltimes.base import TravelTimes

DEFAULT_LOCATION_ERROR = 0.05  # for a location that states none, as a fraction of the distance to the receivers


def travel_time_table_around(context: ProcessingContext, positions_m: np.ndarray) -> TravelTimes:
    """Return a table of travel times over a box around the positions.

    Such a table is finer than the one over the whole grid, and also covers events that lie outside the grid.
    """
    low_m, high_m = positions_m.min(axis=0), positions_m.max(axis=0)
    distance_m = np.median(np.linalg.norm(context.survey.positions_m - (low_m + high_m) / 2, axis=1))
    margin_m = min(0.1 * distance_m, max((high_m - low_m).max(), 0.02 * distance_m))
    return context.travel_times.tabulated(Grid(low_m - margin_m, high_m + margin_m, margin_m))


def stated_covariance(solution: Solution) -> np.ndarray | None:
    """Return a solution's 4 × 4 covariance of (north, east, depth, origin time), or None if it states no errors.

    If the solution has only standard errors, the covariance is diagonal.
    """
    if solution.covariance:
        return np.array(solution.covariance)
    sigmas = [solution.sigma_north_m, solution.sigma_east_m, solution.sigma_depth_m]
    if solution.well_distance_m is not None and solution.sigma_depth_m:
        # With no azimuth, only the depth's error is stated.
        sigmas[:2] = [max(solution.sigma_depth_m, DEFAULT_LOCATION_ERROR * solution.well_distance_m)] * 2
    return np.diag(np.square([*sigmas, solution.sigma_time_s or 0.0])) if all(sigmas) else None  # type: ignore[arg-type]


def relocated_solution(
    survey: Survey,
    times: TravelTimes,
    start: Solution,
    picks: Sequence[Pick],
    relocated: RelativeLocations,
    event: int,
    cluster_covariance: np.ndarray | None,
    method: str,
    settings: Mapping[str, Any] | None = None,
) -> Solution:
    """Return the solution `start` moved to its relative location. Its moment tensor and magnitudes are unchanged.

    Args:
        survey: The receivers and the earth model.
        times: Travel times that cover the new position.
        start: The solution that the relocation started from.
        picks: The event's picks, whose residuals are computed again.
        relocated: The result of the relocation.
        event: The index of this event in `relocated`.
        cluster_covariance: The absolute covariance of the master, template or cluster, which is added to the relative
            one. If it is None, the solution is flagged as having only relative errors.
        method: The name of the method, which is recorded with the solution.
        settings: The settings to record in place of those of `start`.
    """
    position_m = relocated.positions_m[event]
    relative = relocated.covariances[event]
    origin_time = start.origin_time + timedelta(seconds=float(relocated.delays_s[event]))
    # Only a covariance holds a fixed depth in the relocation.
    ended = {QcFlag.ON_GRID_EDGE, QcFlag.FIXED_DEPTH} if start.covariance is None else {QcFlag.ON_GRID_EDGE}
    flags = [flag for flag in start.flags if flag not in ended]
    if is_depth_fixed := QcFlag.FIXED_DEPTH in flags:
        position_m = np.append(position_m[:2], position_of(start)[2])
    covariance = relative if cluster_covariance is None else relative + cluster_covariance
    fields = position_fields(position_m, covariance, is_depth_fixed)
    if cluster_covariance is None and QcFlag.RELATIVE_ERRORS not in flags:
        flags.append(QcFlag.RELATIVE_ERRORS)
    resolved_axes = np.eye(3)
    if start.well_distance_m is not None:
        fields = without_unresolved_azimuth(fields, survey)
        fields.pop("flags", None)
    if fields["east_m"] is None:
        outward_m = position_m[:2] - survey.positions_m[:, :2].mean(axis=0)
        resolved_axes = np.array([[*outward_m / fields["well_distance_m"], 0], [0, 0, 1]])
    residuals_s = pick_residuals_s(picks, survey, times, position_m, origin_time) if picks else {}
    # The picks' residuals compare with those of every other origin. Those of differential times are far smaller.
    rms_s = np.sqrt(np.mean(np.square(list(residuals_s.values())))) if residuals_s else relocated.residuals_s[event]
    return replace(
        start,
        **fields,
        flags=tuple(flags),
        settings=settings or start.settings,
        origin_time=origin_time,
        method=method,
        relative_sigma_m=float(np.sqrt(np.trace(resolved_axes @ relative[:3, :3] @ resolved_axes.T))),
        arrivals=make_arrivals(residuals_s, {}, survey, times, position_m, fields["east_m"] is not None),
        earth_model=survey.earth.name,
        residual_rms_s=float(rms_s) or None,
        author=AUTOMATIC,
    )
