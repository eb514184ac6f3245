"""Propagating the uncertainty of a calibration into an event's location.

A location changes linearly with small errors in the travel times, δt, and in the sensors' azimuths, δθ:

    δx = A δt + B δθ,

where A and B are the two blocks of the weighted least-squares inverse of the location's Jacobian. The covariance that
this adds is

    C = mean of (A δt)(A δt)ᵀ + B C_θ Bᵀ.

The mean is over earth models that were drawn at random from the calibration's posterior, and δt is the change of the
travel times in each. C_θ is the covariance of the sensors' azimuths.

The linearisation is that of Geiger (1912). Its use for a calibration's errors is Focalis's own, and follows no paper.
"""

import numpy as np

from focalis.core.location.observations import azimuth_gradients
from focalis.core.survey.calibration import Calibration, perturbed_survey
from focalis.core.survey.grid import Grid
from focalis.core.survey.survey import Survey
from focalis.core.traveltimes.base import TravelTimes, travel_times_in


class CalibrationErrors:
    """The location errors that a calibration's uncertainty causes. `survey` must have the calibration applied."""

    def __init__(self, calibration: Calibration, survey: Survey, grid: Grid, times: TravelTimes) -> None:
        self._times, self._grid, self._receivers_m = times, grid, survey.positions_m
        self._alternatives = [
            travel_times_in(perturbed_survey(survey, np.array(changes)), near=survey)
            for changes in calibration.alternatives
        ]
        self._sensor_errors = np.radians([sensor.azimuth_error_deg or 0.0 for sensor in calibration.sensors])
        self._common_error = np.radians(calibration.common_azimuth_error_deg)

    def covariance_at(self, position_m: np.ndarray, seconds_per_radian: float) -> np.ndarray:
        """Return the 4 × 4 covariance of (north, east, depth, origin time) that the calibration adds at a position.

        `seconds_per_radian` sets how the location weighted times against azimuths: a time residual of that many seconds
        counts as much as an azimuth residual of one radian. For a waveform fit, it is the time in which the wavelet's
        phase advances by one radian.
        """
        best_s = self._times.direct_rays(position_m).time_s[0, :, :2]
        time_changes_s = [(one.direct_rays(position_m).time_s[0, :, :2] - best_s).ravel() for one in self._alternatives]
        delays = np.array(time_changes_s) / seconds_per_radian
        azimuth_rows = azimuth_gradients(position_m, self._receivers_m)
        gradients = self._times.gradients_s_m(self._grid.clip(position_m)[None]).reshape(-1, 3)
        time_rows = np.column_stack([gradients, np.ones(len(gradients))]) / seconds_per_radian
        jacobian = np.vstack([time_rows, azimuth_rows]) * np.append(self._grid.size_m > 0, True)
        scale = 1 / np.maximum(np.linalg.norm(jacobian, axis=0), 1e-100)
        by_time, by_azimuth = np.split(
            np.linalg.pinv(jacobian * scale, rcond=1e-6) * scale[:, None], [len(time_rows)], axis=1
        )
        shifts = by_time @ delays.T
        azimuth_covariance = np.diag(self._sensor_errors**2) + self._common_error**2
        return shifts @ shifts.T / len(delays) + by_azimuth @ azimuth_covariance @ by_azimuth.T
