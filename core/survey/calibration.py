"""The result of a calibration from shots or events, and how it corrects the earth model and the sensor orientations.

The calibration itself is computed in `core/calibration`.
"""

from dataclasses import replace
from datetime import datetime
from typing import Literal

import numpy as np
from pydantic import BaseModel, ConfigDict

from focalis.core.earth.layers import Layer, is_stable
from focalis.core.reprs import summary_repr
from focalis.core.survey.event_calibration import EventCalibration, Resolved
from focalis.core.survey.shot_review import ShotReview
from focalis.core.survey.steering import Steering
from focalis.core.survey.survey import Survey

CalibrationSource = Literal["shots", "events"]

THOMSEN = ("epsilon", "delta", "gamma")

_CONTRADICTION_SIGMAS = 3.0


class _Frozen(BaseModel):
    model_config = ConfigDict(frozen=True)


class CalibratedShot(_Frozen):
    """A calibration shot that was found in the records.

    Attributes:
        name: The shot's name in the table of shots.
        origin_time: The fitted firing time.
        arrivals: The number of P and S arrivals that were picked.
    """

    name: str
    origin_time: datetime
    arrivals: int


class CalibratedSensor(_Frozen):
    """The orientation, wiring and static corrections of one sensor, as the calibration determines them.

    Attributes:
        name: The receiver's name.
        azimuth_deg: The azimuth of the first horizontal component, or None if the shots do not determine it.
        azimuth_error_deg: The standard error of that azimuth, including the error common to all sensors, or None.
        handedness: 1 if the second horizontal is 90° clockwise from the first, and −1 if it is 90° anticlockwise.
        vertical_polarity: 1 if the vertical component is positive up, and −1 if it is positive down.
        static_p_s: The P static in seconds. A positive static is a late arrival.
        static_s_s: The S static in seconds.
        static_error_s: The larger of the two statics' standard errors, in seconds.
        static_errors_s: The standard errors of the P and of the S static, if they were fitted to events.
        resolved: How well the events determine the P and the S static, or None if only shots were used.
    """

    name: str
    azimuth_deg: float | None = None
    azimuth_error_deg: float | None = None
    handedness: int = 1
    vertical_polarity: int = 1
    static_p_s: float = 0.0
    static_s_s: float = 0.0
    static_error_s: float = 0.0
    static_errors_s: tuple[float, float] | None = None
    resolved: tuple[Resolved, Resolved] | None = None


class CalibratedLayer(_Frozen):
    """The calibrated velocities and anisotropy of one layer.

    Attributes:
        top_m: The depth of the layer's top.
        vp_m_s: The vertical P velocity.
        vp_error_m_s: The standard error of the P velocity.
        vs_m_s: The vertical S velocity.
        vs_error_m_s: The standard error of the S velocity.
        epsilon: Thomsen's ε.
        delta: Thomsen's δ.
        gamma: Thomsen's γ.
        anisotropy_errors: The standard errors of ε, δ and γ, or None if the data required no change in anisotropy.
        resolved: How well the events determine the P and the S velocity, or None if they were not fitted to events.
    """

    top_m: float
    vp_m_s: float
    vp_error_m_s: float
    vs_m_s: float
    vs_error_m_s: float
    epsilon: float
    delta: float
    gamma: float
    anisotropy_errors: tuple[float, float, float] | None = None
    resolved: tuple[Resolved, Resolved] | None = None


class Calibration(_Frozen):
    """The sensor orientations, velocities and statics that `calibrate` found from the shots or the events.

    Attributes:
        shots: The shots that were found in the records.
        missing_shots: The names of the shots that were not found.
        sensors: The result for each receiver, in the survey's order.
        layers: The result for each layer, from the top down.
        residual_before_s: The RMS travel-time residual in the uncalibrated model, in seconds. It is that of the shots,
            or if there are `events`, the median of theirs.
        residual_after_s: The RMS travel-time residual in the calibrated model, in seconds.
        common_azimuth_error_deg: The standard error of a rotation common to all the sensors. It is added to the events'
            location errors.
        alternatives: Random perturbations of the calibrated model, drawn from its posterior covariance, which fit the
            data about equally well. They propagate the model's uncertainty into the events' location errors.
        events: How the inversion of the events' picks went, or None if only shots were used.
        steering: The shots that were dropped and the values that were fixed.
        shot_review: Each shot's mislocation, residuals and azimuths, or None if they were not recorded.
    """

    shots: tuple[CalibratedShot, ...]
    missing_shots: tuple[str, ...]
    sensors: tuple[CalibratedSensor, ...]
    layers: tuple[CalibratedLayer, ...]
    residual_before_s: float
    residual_after_s: float
    common_azimuth_error_deg: float
    alternatives: tuple[tuple[float, ...], ...]
    events: EventCalibration | None = None
    steering: Steering = Steering()
    shot_review: ShotReview | None = None

    __repr__ = __str__ = summary_repr

    @property
    def shot_residual_s(self) -> float:
        """The RMS residual of the shots in the calibrated model, in seconds, or that of the events without shots."""
        return (self.events and self.events.shot_residual_s) or self.residual_after_s


def perturbed_survey(survey: Survey, perturbation: np.ndarray) -> Survey:
    """Return the survey with a perturbation added to its earth model.

    The vector `perturbation` holds the changes in ln vp and ln vs of each layer, then those in Thomsen's ε, δ and γ
    (common to all layers), then those in the P and S static of each receiver, in seconds. A layer that would become
    elastically unstable keeps its anisotropy, and if that is not enough, its velocities too.
    """
    earth, names = survey.earth, survey.receiver_numbers
    count = len(earth.layers)
    factors, anisotropy, statics_s = np.split(perturbation, [2 * count, 2 * count + 3])

    def changed(layer: Layer, p: float, s: float) -> Layer:
        added = {name: getattr(layer, name) + change for name, change in zip(THOMSEN, anisotropy.tolist(), strict=True)}
        scaled = replace(layer, vp_m_s=layer.vp_m_s * p, vs_m_s=layer.vs_m_s * s)
        return next(one for one in (replace(scaled, **added), scaled, layer) if is_stable(one))

    layers = tuple(
        changed(layer, *pair) for layer, pair in zip(earth.layers, np.exp(factors).reshape(-1, 2).tolist(), strict=True)
    )
    terms_s = earth.terms_of(names) + statics_s.reshape(-1, 2)
    by_name = {name: (p_s, s_s) for name, (p_s, s_s) in zip(names, terms_s.tolist(), strict=True)}
    return replace(survey, earth=replace(earth, layers=layers, station_terms_s=by_name))


def calibrated_survey(survey: Survey, calibration: Calibration) -> Survey:
    """Return the survey with the calibration's velocities, anisotropy and statics in its earth model."""
    layers = tuple(
        replace(layer, **found.model_dump(include={"vp_m_s", "vs_m_s", *THOMSEN}))
        for layer, found in zip(survey.earth.layers, calibration.layers, strict=True)
    )
    terms_s = {sensor.name: (sensor.static_p_s, sensor.static_s_s) for sensor in calibration.sensors}
    return replace(survey, earth=replace(survey.earth, layers=layers, station_terms_s=terms_s, is_calibrated=True))


def sensor_axes(azimuth_deg: float | np.ndarray, handedness: int, vertical_polarity: int) -> np.ndarray:
    """Return the unit vectors of an upright sensor's channels, as (…, channel, north east down).

    The leading axes are those of `azimuth_deg`. The arguments are defined in `CalibratedSensor`.
    """
    cos = np.cos(np.radians(azimuth_deg))
    sin = np.sin(np.radians(azimuth_deg))
    zero = np.zeros_like(azimuth_deg)
    rows = [[cos, sin, zero], [-handedness * sin, handedness * cos, zero], [zero, zero, zero - vertical_polarity]]
    return np.moveaxis(np.array(rows, float), (0, 1), (-2, -1))


def calibrated_axes(axes: np.ndarray, present: np.ndarray, calibration: Calibration, survey: Survey) -> np.ndarray:
    """Return the channels' directions `axes` (receiver, channel, north east down), corrected by the calibration.

    An azimuth that the project states is kept, unless the shots contradict it by more than three standard errors.
    `present` (receiver, channel) flags the channels that have records, and the others get a zero vector.
    """
    if not calibration.shots:
        return axes * present[..., None]
    axes = axes.copy()
    for own, sensor, receiver in zip(axes, calibration.sensors, survey.receivers, strict=True):
        found = sensor_axes(sensor.azimuth_deg or 0.0, sensor.handedness, sensor.vertical_polarity) @ receiver.tilt
        if own[2] @ found[2] < 0.5:  # otherwise the stated vertical is kept, since it may have a known dip
            own[2] = found[2]
        if sensor.azimuth_error_deg is not None:
            limit = np.cos(np.radians(_CONTRADICTION_SIGMAS * sensor.azimuth_error_deg))
            has_direction = own[:2].any(axis=1)
            if not has_direction.any() or ((own * found).sum(axis=1)[:2][has_direction] < limit).any():
                own[:2] = found[:2]
    return axes * present[..., None]
