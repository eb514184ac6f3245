"""Assembly of the velocity fit and the sensor orientations into a `Calibration`."""

import numpy as np

from focalis.core.calibration.orientations import Orientation
from focalis.core.calibration.shot_fit import ShotFit
from focalis.core.survey.calibration import (
    THOMSEN,
    CalibratedLayer,
    CalibratedSensor,
    CalibratedShot,
    Calibration,
    perturbed_survey,
)
from focalis.core.survey.shot_review import ShotReview

_ALTERNATIVES = 16  # the number of random models that carry the calibration's uncertainty to the events


def _sensor(
    name: str, statics_s: list[float], orientation: Orientation, static_errors_s: np.ndarray, common_error_deg: float
) -> CalibratedSensor:
    error_deg = orientation.error_deg and round(float(np.hypot(orientation.error_deg, common_error_deg)), 2)
    return CalibratedSensor(
        name=name,
        azimuth_deg=orientation.azimuth_deg if orientation.has_azimuth else None,
        azimuth_error_deg=error_deg if orientation.has_azimuth else None,
        handedness=orientation.handedness,
        vertical_polarity=orientation.vertical_polarity,
        static_p_s=statics_s[0],
        static_s_s=statics_s[1],
        static_error_s=max(static_errors_s),
    )


def assemble_calibration(fit: ShotFit, review: ShotReview) -> Calibration:
    """Return the calibration, with standard errors and with random models drawn from the velocity fit's covariance."""
    survey, velocities, orientations = fit.data.survey, fit.velocities, fit.orientations
    common_error_deg, used = fit.common_error_deg, [shot for shot in review.shots if shot.state == "used"]
    changed = perturbed_survey(survey, velocities.perturbation)
    count = len(survey.layers)
    velocity_errors, anisotropy_errors, static_errors_s = np.split(
        np.sqrt(np.diag(velocities.covariance)), [2 * count, 2 * count + 3]
    )
    before_s = [arrival.residual_before_s for shot in used for arrival in shot.arrivals]
    draws = np.random.default_rng(0).multivariate_normal(
        0 * velocities.perturbation, velocities.covariance, _ALTERNATIVES, method="eigh", check_valid="ignore"
    )
    draws[:, np.diag(velocities.covariance) == 0] = 0.0  # rounding must not move what is fixed
    names = list(survey.receiver_numbers)
    by_receiver = zip(
        names, changed.earth.terms_of(names).tolist(), orientations, static_errors_s.reshape(-1, 2), strict=True
    )
    return Calibration(
        shots=tuple(
            CalibratedShot(name=shot.name, origin_time=shot.origin_time, arrivals=len(shot.arrivals))
            for shot in used
            if shot.origin_time
        ),
        missing_shots=tuple(shot.name for shot in review.shots if shot.state == "not found"),
        sensors=tuple(_sensor(*one, common_error_deg) for one in by_receiver),
        layers=tuple(
            CalibratedLayer(
                **{name: getattr(layer, name) for name in ("top_m", "vp_m_s", "vs_m_s", *THOMSEN)},
                vp_error_m_s=layer.vp_m_s * errors[0],
                vs_error_m_s=layer.vs_m_s * errors[1],
                anisotropy_errors=tuple(anisotropy_errors) if velocities.anisotropic else None,
            )
            for layer, errors in zip(changed.layers, velocity_errors.reshape(-1, 2), strict=True)
        ),
        residual_before_s=float(np.sqrt(np.mean(np.square(before_s)))),
        residual_after_s=float(np.sqrt(np.nanmean(velocities.residuals_s**2))),
        common_azimuth_error_deg=common_error_deg,
        alternatives=tuple(map(tuple, draws.tolist())),
        steering=fit.data.steering,
        shot_review=review,
    )
