"""One fit of the velocities, the statics and the orientations to a choice of shots."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from focalis.core.calibration.orientations import Orientation, fit_orientations, in_sensor_frames
from focalis.core.calibration.shot_picks import ShotPicks
from focalis.core.calibration.velocities import ShotTimes, VelocityFit, fit_velocities
from focalis.core.survey.calibration import perturbed_survey
from focalis.core.survey.steering import Steering
from focalis.core.survey.survey import Survey
from focalis.core.traveltimes.base import TravelTimes, travel_times_in


@dataclass(frozen=True, eq=False)
class ShotData:
    """All that was measured on the shots that were found, whether or not they are fitted.

    Attributes:
        survey: The survey, with the fixed values in its model.
        steering: What is fixed.
        shots_m: The shots' positions, as (shot, north east depth).
        picks: Their picks.
        modes: The wave that each pick (shot, receiver, P or S) belongs to: 0 for P, 1 for SV and 2 for SH.
        noise_weights: The reciprocal of each channel's noise, as (receiver, channel).
    """

    survey: Survey
    steering: Steering
    shots_m: np.ndarray
    picks: ShotPicks
    modes: np.ndarray
    noise_weights: np.ndarray

    def times(self, shots: np.ndarray | int) -> ShotTimes:
        """Return the picked times of the shots that an index or a mask chooses."""
        return ShotTimes(self.picks.times_s[shots], self.picks.errors_s[shots], self.modes[shots])

    def travel_s(self, times: TravelTimes) -> np.ndarray:
        """Return the modelled travel time of every pick."""
        return np.take_along_axis(times.direct_rays(self.shots_m).time_s, self.modes, axis=-1)


@dataclass(frozen=True, eq=False)
class ShotFit:
    """The velocities and the orientations that the shots marked by `is_used` give."""

    data: ShotData
    is_used: np.ndarray
    velocities: VelocityFit
    times: TravelTimes
    orientations: list[Orientation]
    common_error_deg: float

    @cached_property
    def origins_s(self) -> np.ndarray:
        """Each shot's firing time. That of a shot which was not fitted is the median that its picks give, or zero."""
        delays_s = np.ma.masked_invalid(self.data.picks.times_s - self.data.travel_s(self.times))
        origins_s = np.ma.filled(np.ma.median(delays_s.reshape(len(delays_s), -1), axis=1), 0.0)
        origins_s[self.is_used] = self.velocities.origins_s
        return origins_s

    @cached_property
    def predicted_s(self) -> np.ndarray:
        """The arrival times of all the shots, as (shot, receiver, P or S)."""
        return self.data.travel_s(self.times) + self.origins_s[:, None, None]

    def observed_modes(self) -> np.ndarray:
        """Return the picks' modes, with each S as SV or as SH, whichever its motion is nearer to."""
        rays = in_sensor_frames(self.times.direct_rays(self.data.shots_m), self.data.survey)
        on_channels = rays.on_channels(np.array([one.axes for one in self.orientations]))
        shear = np.einsum("srmc,src->srm", on_channels[:, :, 1:].real, self.data.picks.amplitudes[:, :, 1])
        return np.stack([self.data.modes[..., 0], 1 + np.abs(shear).argmax(axis=-1)], axis=-1)

    def without(self, is_left_out: np.ndarray) -> "ShotFit":
        """Return the fit to the other shots, with the same choice of anisotropy and of the kinds of delay."""
        return fit_shots(self.data, self.is_used & ~is_left_out, self.velocities)


def fit_shots(data: ShotData, is_used: np.ndarray, like: VelocityFit | None = None) -> ShotFit:
    """Fit the shots that `is_used` marks. `like` is an earlier fit, whose choice of priors is kept."""
    survey, shots_m, amplitudes = data.survey, data.shots_m[is_used], data.picks.amplitudes[is_used]
    velocities = fit_velocities(survey, shots_m, data.times(is_used), data.steering.fixed_mask(survey), like)
    times = travel_times_in(perturbed_survey(survey, velocities.perturbation))
    weights = amplitudes.any(axis=-1, keepdims=True) * data.noise_weights[:, None]
    orientations, common_error_deg = fit_orientations(
        in_sensor_frames(times.direct_rays(shots_m), survey), amplitudes, weights
    )
    # A fixed azimuth takes no part in the fit, so that one which the shots contradict does not turn the other sensors.
    orientations = [
        one if fixed_deg is None else replace(one, azimuth_deg=fixed_deg, error_deg=0.0)
        for one, fixed_deg in zip(orientations, data.steering.azimuths_deg(survey), strict=True)
    ]
    return ShotFit(data, is_used, velocities, times, orientations, common_error_deg)
