"""Converting a location to the origin fields of a `Solution`, and a solution back to a position.

Arrival times at one vertical well give only an event's depth and its distance from the well. Both conversions allow for
such events, which have no azimuth.
"""

from collections.abc import Sequence
from datetime import timedelta
from typing import Any

import numpy as np

from focalis.core.catalog.event import Event, Solution, location_fields, position_of
from focalis.core.catalog.flags import QcFlag
from focalis.core.catalog.origin import Arrival
from focalis.core.location.grid_search_geiger import MIN_APERTURE, Location
from focalis.core.location.observations import Observations
from focalis.core.survey.grid import Grid
from focalis.core.survey.survey import Survey


def origin_fields(location: Location, observations: Observations, survey: Survey, grid: Grid) -> dict[str, Any]:
    """Return the position, errors, origin time, arrivals and flags of a location, as fields of a `Solution`."""
    weights = ((location.errors_s.min() / location.errors_s) ** 2).round(4).tolist()
    flags = {
        QcFlag.ON_GRID_EDGE: grid.on_edge(location.position_m),
        QcFlag.SECOND_LOCATION: location.has_second_place,
        QcFlag.VP_VS_MISMATCH: bool(location.vp_vs and location.vp_vs.disagrees),
        QcFlag.FIXED_DEPTH: (is_depth_fixed := bool(grid.size_m[2] == 0)),
    }
    fields = position_fields(location.position_m, location.covariance, is_depth_fixed) | {
        "origin_time": observations.reference_time + timedelta(seconds=location.origin_s),
        "method": "picks",
        "arrivals": tuple(
            Arrival(receiver=pick.receiver, phase=pick.phase, residual_s=round(residual_s, 7), weight=weight)
            for pick, residual_s, weight in zip(observations.picks, location.residuals_s.tolist(), weights, strict=True)
        ),
        "residual_rms_s": float(np.sqrt((location.residuals_s**2).mean())),
        "flags": tuple(flag for flag, is_raised in flags.items() if is_raised),
    }
    return fields if observations.has_azimuth else without_unresolved_azimuth(fields, survey)


def position_fields(position_m: np.ndarray, covariance: np.ndarray, is_depth_fixed: bool) -> dict[str, Any]:
    """Return a solution's fields for a position and its 4 × 4 covariance. A fixed depth has no error."""
    if not is_depth_fixed:
        return location_fields(position_m, covariance)
    is_free = np.array([1, 1, 0, 1])
    return location_fields(position_m, covariance * np.outer(is_free, is_free) + 0.0) | {"sigma_depth_m": None}


def without_unresolved_azimuth(fields: dict[str, Any], survey: Survey) -> dict[str, Any]:
    """Return a solution's fields without an epicentre, if the array is one vertical well and so gives no azimuth.

    East, north, their errors and the covariance become None, and the distance from the well and a QC flag are set
    instead. For any wider array the fields are returned unchanged.
    """
    plan_m = survey.positions_m[:, :2]
    distance_m = float(np.linalg.norm(plan_m.mean(axis=0) - [fields["north_m"], fields["east_m"]]))
    if np.ptp(plan_m, axis=0).max() >= MIN_APERTURE * distance_m:
        return fields
    unknown = dict.fromkeys(("east_m", "north_m", "sigma_east_m", "sigma_north_m", "covariance"))
    flags = (flag for flag in fields.get("flags", ()) if flag in (QcFlag.VP_VS_MISMATCH, QcFlag.FIXED_DEPTH))
    return fields | unknown | {"well_distance_m": distance_m, "flags": (QcFlag.NO_AZIMUTH, *flags)}


def equivalent_position(solution: Solution, survey: Survey, grid: Grid) -> np.ndarray | None:
    """Return a solution's (north, east, depth), or a position with the same travel times if it has no azimuth.

    That position lies in the direction from the well to the centre of the grid. The result is None if the solution has
    neither a position nor a depth and a distance from the well.
    """
    position_m = position_of(solution)
    if solution.well_distance_m is not None and np.isnan(position_m[:2]).any():
        well_m = survey.positions_m[:, :2].mean(axis=0)
        angle = np.arctan2(*(grid.centre_m[:2] - well_m)[::-1])
        position_m[:2] = well_m + solution.well_distance_m * np.array([np.cos(angle), np.sin(angle)])
    return None if np.isnan(position_m).any() else position_m


def equivalent_positions(events: Sequence[Event], survey: Survey, grid: Grid) -> np.ndarray:
    """Return each event's `equivalent_position`, shape (event, 3), with NaN for an event that has none."""
    positions_m = (equivalent_position(event.solution, survey, grid) for event in events)
    return np.reshape([np.full(3, np.nan) if one is None else one for one in positions_m], (-1, 3))
