"""Running a joint inversion from several starting models, as Kissling and others (1994) advise, since it is not linear.

All the runs have one prior, about the project's own model. So they end alike unless the misfit has several minima.
"""

from dataclasses import replace

import numpy as np

from focalis.core.calibration.hypocentres import misfits
from focalis.core.calibration.joint_inversion import JointFit, Linearised, invert
from focalis.core.progress import Progress
from focalis.core.survey.calibration import perturbed_survey
from focalis.core.survey.event_calibration import ModelTrial

_FIRST_ITERATIONS, _ITERATIONS = 5, 12
_DECISIVE_SIGMAS = 3.0  # the gain in misfit by which another run displaces that from the project's model
_CHANGE = 0.1  # of ln velocity


def converged(fit: JointFit, progress: Progress, *, measures: bool = True) -> JointFit:
    """Return the inversion's result, with the events' depths searched again once the model is nearly right."""
    fit = invert(fit, _FIRST_ITERATIONS, progress, measures=measures).searched_in_depth()
    return invert(fit, _ITERATIONS, progress, measures=measures)


def _other_starts(linear: Linearised) -> dict[str, np.ndarray]:
    """Return perturbations to start from, by name. They change only the velocities that are free."""
    count = linear.fit.locator.times.layer_unknowns - 3
    is_free = linear.is_free[:count].reshape(-1, 2)
    if not is_free.any():
        return {}
    ranks = np.cumsum(is_free.any(axis=1)) - 1
    changes = {"slower": -np.ones((1, 2)), "faster": np.ones((1, 2)), "higher Vp/Vs": np.array([[0.5, -0.5]])}
    if ranks[-1] > 0:
        changes["steeper gradient"] = (2 * ranks / ranks[-1] - 1)[:, None]
    rest = len(linear.is_free) - count
    return {name: np.pad((_CHANGE * change * is_free).ravel(), (0, rest)) for name, change in changes.items()}


def from_several_starts(
    start: JointFit, further: dict[str, np.ndarray], progress: Progress
) -> tuple[JointFit, list[np.ndarray], tuple[ModelTrial, ...]]:
    """Return the best result, the perturbations that all the runs end with, and the record of each run.

    The first run is from `start`, and measures the scales and the prior that the others use too, so that their misfits
    can be compared. `further` has any starts to add to the usual ones.
    """
    progress.step("Inverting from several starting models")
    fits = [converged(start, progress)]
    linear = Linearised(fits[0])
    starts = {"the project's model": start.perturbation} | _other_starts(linear) | further
    for perturbation in list(starts.values())[1:]:
        progress.step("Inverting from several starting models", len(fits), len(starts))
        moved = replace(fits[0], hypocentres=start.hypocentres).in_model(perturbation)
        fits.append(converged(moved, progress, measures=False))
    gains, errors = np.array([_gain(fit, fits[0], linear) for fit in fits]).T
    best = fits[int(np.argmax(gains * (gains > _DECISIVE_SIGMAS * errors)))]
    trials = tuple(_trial(*named, fit, fit is best) for named, fit in zip(starts.items(), fits, strict=True))
    return best, [fit.perturbation for fit in fits], trials if start.locator.times.survey.earth.is_flat else ()


def _gain(fit: JointFit, first: JointFit, linear: Linearised) -> tuple[float, float]:
    """Return by how much a result's misfit is below the first one's, and the standard error of that over receivers."""
    picks, scales_s = first.locator.picks, first.locator.scales_s
    gains = np.bincount(
        picks.columns // 2, misfits(first.residuals_s(), scales_s) - misfits(fit.residuals_s(), scales_s)
    )
    gains = gains[np.unique(picks.columns // 2)]
    gain = gains.sum() + linear.penalty(first.perturbation) - linear.penalty(fit.perturbation)
    return gain, max(gains.std() * np.sqrt(len(gains)), 1.0)


def _trial(name: str, start: np.ndarray, fit: JointFit, is_chosen: bool) -> ModelTrial:
    picks = fit.locator.picks
    first, last = (perturbed_survey(fit.locator.times.survey, one).layers for one in (start, fit.perturbation))
    return ModelTrial(
        name=name,
        start_vp_m_s=tuple(layer.vp_m_s for layer in first),
        start_vs_m_s=tuple(layer.vs_m_s for layer in first),
        vp_m_s=tuple(layer.vp_m_s for layer in last),
        vs_m_s=tuple(layer.vs_m_s for layer in last),
        residual_s=np.median(picks.rms(fit.residuals_s())[~picks.is_shot]),
        is_chosen=is_chosen,
    )
