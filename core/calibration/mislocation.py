"""Locating a shot from its picks, to see how far a model puts it from its known position.

The position x and the firing time t0 minimise

    Σ (5/2) ln(1 + r² / (4σ²))

over the residuals r of the arrival times and of the azimuths of P, by reweighted Gauss-Newton steps (Geiger, 1912). As
for an event, a time's σ includes 1% of the travel time, and an azimuth's includes the scattering. The steps start at
the known position and need no grid, so a shot outside the project's grid is located too.
"""

from dataclasses import dataclass

import numpy as np

from focalis.core.calibration.orientations import ray_azimuths_deg
from focalis.core.calibration.velocities import ShotTimes
from focalis.core.location.grid_search_geiger import MIN_APERTURE, MIN_PICKS
from focalis.core.survey.shot_review import Mislocation
from focalis.core.survey.survey import Survey
from focalis.core.traveltimes.base import TravelTimes

_MODEL_ERROR = 0.01  # as a share of the travel time
_SCATTERING_DEG = {False: 2.0, True: 20.0}  # by whether the receiver is on the surface
_MAX_STEPS = 30
# These are shares of the shot's distance from the receivers.
_DIFFERENCE_STEP, _LONGEST_STEP, _CONVERGED_STEP = 1e-3, 0.1, 1e-4


@dataclass(frozen=True, eq=False)
class Bearings:
    """The azimuth of a shot's P motion at each receiver, and its error, in degrees. NaN means that there is none."""

    azimuths_deg: np.ndarray
    errors_deg: np.ndarray


def mislocation(
    survey: Survey, times: TravelTimes, shot_m: np.ndarray, picks: ShotTimes, bearings: Bearings
) -> Mislocation | None:
    """Return how far from `shot_m` its picks (receiver, P or S) locate a shot, or None if they are too few."""
    is_picked, has_bearing = np.isfinite(picks.times_s), np.isfinite(bearings.azimuths_deg)
    count = int(is_picked.sum())
    if count + has_bearing.any() < MIN_PICKS:
        return None
    scale_m = float(np.median(np.linalg.norm(survey.positions_m - shot_m, axis=1)))
    scattering_deg = [_SCATTERING_DEG[one.surface] for one in survey.receivers]

    def predicted(position_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the times and the azimuths from a position, and from a step along each axis."""
        rays = times.direct_rays(position_m + _DIFFERENCE_STEP * scale_m * np.eye(4, 3, -1))
        travel_s = np.take_along_axis(rays.time_s, picks.modes[None], axis=-1)
        return travel_s[:, is_picked], ray_azimuths_deg(rays, survey)[:, has_bearing]

    travel_s = predicted(shot_m)[0][0]
    errors = np.append(
        np.hypot(picks.errors_s[is_picked], _MODEL_ERROR * travel_s),
        np.hypot(bearings.errors_deg, scattering_deg)[has_bearing],
    )
    position_m, origin_s = shot_m.astype(float), float(np.median(picks.times_s[is_picked] - travel_s))
    # A direction that the data leave free is held by this weak prior, and is reported by the error.
    prior = np.diag([1.0, 1.0, 1.0, 0.0]) / scale_m**2
    for _ in range(_MAX_STEPS):
        travel_s, azimuths_deg = predicted(position_m)
        turns_deg = (bearings.azimuths_deg[has_bearing] - azimuths_deg + 90) % 180 - 90
        residuals = np.append(picks.times_s[is_picked] - origin_s - travel_s[0], turns_deg[0]) / errors
        changes = np.hstack([travel_s[1:] - travel_s[0], (azimuths_deg[1:] - azimuths_deg[0] + 90) % 180 - 90])
        rows = np.column_stack([changes.T / (_DIFFERENCE_STEP * scale_m), np.arange(len(errors)) < count])
        rows /= errors[:, None]
        weights = 5 / (4 + residuals**2)
        covariance = np.linalg.inv(rows.T * weights @ rows + prior)
        step = covariance @ (rows.T * weights @ residuals)
        length = float(np.linalg.norm(step[:3])) / scale_m
        step *= _LONGEST_STEP / max(length, _LONGEST_STEP)
        position_m, origin_s = position_m + step[:3], origin_s + step[3]
        if length < _CONVERGED_STEP:
            break
    plan_m = survey.positions_m[is_picked.any(axis=1), :2]
    outward_m, known_m = (one[:2] - plan_m.mean(axis=0) for one in (position_m, shot_m))
    has_azimuth = has_bearing.any() or np.ptp(plan_m, axis=0).max() >= MIN_APERTURE * np.linalg.norm(known_m)
    radial = np.append(outward_m, 0) / max(float(np.linalg.norm(outward_m)), 1e-9)
    axes = np.eye(3) if has_azimuth else np.array([radial, [0, 0, 1]])
    # The times and the azimuths each show their own scatter. With few data it stays near what was assumed.
    for own in np.split(np.arange(len(errors)), [count]):
        weights[own] *= max(len(own) - 2, 1) / (weights[own] @ residuals[own] ** 2 + 1 / max(len(own) - 3, 1))
    covariance = np.linalg.inv(rows.T * weights @ rows + prior)[:3, :3]
    north_m, east_m, depth_m = (position_m - shot_m).tolist()
    return Mislocation(
        east_m=east_m if has_azimuth else None,
        north_m=north_m if has_azimuth else None,
        depth_m=depth_m,
        outward_m=float(np.linalg.norm(outward_m) - np.linalg.norm(known_m)),
        error_m=float(np.sqrt(np.trace(axes @ covariance @ axes.T))),
    )
