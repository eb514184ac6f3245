"""Assembly of a joint inversion into a `Calibration`, with its errors and its resolution."""

import numpy as np

from focalis.core.calibration.joint_inversion import JointFit, Linearised
from focalis.core.calibration.pick_table import best_spread
from focalis.core.survey.calibration import THOMSEN, CalibratedLayer, CalibratedSensor, Calibration, perturbed_survey
from focalis.core.survey.corrections import TimedSource
from focalis.core.survey.event_calibration import EventCalibration, Resolved
from focalis.core.survey.steering import Steering

_ALTERNATIVES = 16  # the number of random models that carry the calibration's uncertainty to the events
_MAX_TIMED_SOURCES = 40


def _covariance(linear: Linearised, doubts: np.ndarray) -> np.ndarray:
    """Return the covariance of all the unknowns.

    The covariance includes the scatter of the other runs' results about the chosen one, which are the rows of `doubts`.
    An unknown that no ray reaches keeps its prior variance.
    """
    fit = linear.fit
    is_unseen = ~linear.is_free & ~fit.prior.is_fixed
    unseen = fit.prior.covariance() * np.outer(is_unseen, is_unseen)
    return linear.covariance() + unseen + doubts.T @ doubts / len(doubts)


def joint_calibration(
    linear: Linearised,
    doubts: np.ndarray,
    of_shots: Calibration | None,
    steering: Steering,
    course: EventCalibration,
    residuals_s: tuple[float, float],
) -> Calibration:
    """Return the calibration that an inversion ends in. What only shots tell, such as azimuths, is from `of_shots`.

    `residuals_s` are the events' median RMS residuals before and after.
    """
    fit, survey = linear.fit, linear.fit.locator.times.survey
    covariance = _covariance(linear, doubts)
    resolution = np.clip(1 - np.diag(covariance) / np.diag(fit.prior.covariance()), 0, 1) * linear.is_free
    errors, count = np.sqrt(np.diag(covariance)).tolist(), 2 * len(survey.layers)
    resolved = [
        Resolved(resolution=round(share, 3), rays=rays, is_fixed=is_fixed)
        for share, rays, is_fixed in zip(
            resolution.tolist(), linear.rays.tolist(), steering.fixed_mask(survey).tolist(), strict=True
        )
    ]
    earth = perturbed_survey(survey, fit.perturbation).earth
    layers = (
        CalibratedLayer(
            **{name: getattr(layer, name) for name in ("top_m", "vp_m_s", "vs_m_s", *THOMSEN)},
            vp_error_m_s=layer.vp_m_s * errors[k],
            vs_error_m_s=layer.vs_m_s * errors[k + 1],
            anisotropy_errors=tuple(errors[count : count + 3]) if any(errors[count : count + 3]) else None,
            resolved=(resolved[k], resolved[k + 1]) if earth.is_flat else None,
        )
        for k, layer in zip(range(0, count, 2), earth.layers, strict=True)
    )
    unoriented = (CalibratedSensor(name=one.name) for one in survey.receivers)
    sensors = (
        sensor.model_copy(
            update={
                "static_p_s": earth.station_terms_s[sensor.name][0],
                "static_s_s": earth.station_terms_s[sensor.name][1],
                "static_error_s": max(errors[k : k + 2]),
                "static_errors_s": tuple(errors[k : k + 2]),
                "resolved": tuple(resolved[k : k + 2]),
            }
        )
        for k, sensor in zip(
            range(count + 3, len(errors), 2), of_shots.sensors if of_shots else unoriented, strict=True
        )
    )
    # The locator allows for a receiver or a layer that no pick has tested, so only what was fitted is drawn.
    draws = linear.is_free * np.random.default_rng(0).multivariate_normal(
        np.zeros(len(errors)), covariance, _ALTERNATIVES, method="eigh", check_valid="ignore"
    )
    return Calibration(
        shots=of_shots.shots if of_shots else (),
        missing_shots=of_shots.missing_shots if of_shots else (),
        sensors=tuple(sensors),
        layers=tuple(layers),
        residual_before_s=residuals_s[0],
        residual_after_s=residuals_s[1],
        common_azimuth_error_deg=of_shots.common_azimuth_error_deg if of_shots else 0.0,
        alternatives=tuple(map(tuple, draws.tolist())),
        events=course,
        steering=steering,
        shot_review=of_shots.shot_review if of_shots else None,
    )


def timed_sources(fit: JointFit) -> tuple[TimedSource, ...]:
    """Return a sample of the inversion's sources, spread over them, with the errors of their picks."""
    positions_m, picks = fit.hypocentres[:, :3], fit.locator.picks
    sample = fit.of_sources(best_spread(positions_m, picks.counts, _MAX_TIMED_SOURCES, len(picks.sources)))
    picks = sample.locator.picks
    errors_s = np.full((len(sample.hypocentres), 2 * len(fit.locator.times.survey.receivers)), None)
    errors_s[picks.sources, picks.columns] = sample.locator.scales_s
    return tuple(
        TimedSource(position_m=tuple(hypocentre[:3]), is_shot=is_shot, errors_s=tuple(own_s))
        for hypocentre, is_shot, own_s in zip(
            sample.hypocentres.tolist(), picks.is_shot.tolist(), errors_s, strict=True
        )
    )
