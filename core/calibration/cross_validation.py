"""Testing a joint inversion on events that are left out of it, and choosing its source-specific terms by that test.

The events are dealt into folds. The model is fitted again without each fold, whose events are then located in it.
"""

from dataclasses import replace

import numpy as np

from focalis.core.calibration.hypocentres import misfits
from focalis.core.calibration.joint_inversion import JointFit, invert
from focalis.core.calibration.source_specific import Residuals, smoothings
from focalis.core.earth.source_terms import SourceTerms
from focalis.core.progress import Progress
from focalis.core.survey.event_calibration import CrossValidation

_FOLDS = 5
_REFIT_ITERATIONS, _FRESH_ITERATIONS = 3, 10
_AMPLE_PICKS = 50  # for each unknown: so many that no one fold has shaped the model
_MIN_GAIN_SIGMAS = 3.0  # the best of several choices must gain this many standard errors
_MIN_RMS_GAIN = 0.02


def cross_validated(fit: JointFit, before: JointFit, progress: Progress) -> tuple[CrossValidation, SourceTerms | None]:
    """Return the test of `fit`, and source-specific terms if they pass it.

    `before` has the same events, located in the model that the project had.
    """
    picks, times = fit.locator.picks, fit.locator.times
    is_event = ~picks.is_shot
    folds = np.where(is_event, np.random.default_rng(0).permutation(len(is_event)).argsort() % _FOLDS, -1)
    choices = smoothings(fit.hypocentres[is_event, :3], len(times.survey.receivers))
    rms_s, costs = np.zeros((2, 1 + len(choices), len(folds)))
    # A refit that starts from the full result remembers the fold, because the misfit has many small minima.
    is_ample = len(picks.sources) > _AMPLE_PICKS * times.unknowns
    start, iterations = (fit, _REFIT_ITERATIONS) if is_ample else (before, _FRESH_ITERATIONS)
    after_s = np.zeros(len(picks.sources))
    for fold in np.unique(folds[is_event]).tolist():
        progress.step("Testing on events that are left out", fold, _FOLDS)
        trained = invert(start.of_sources(folds != fold), iterations, progress, measures=False)
        tested, residuals = start.of_sources(folds == fold).in_model(trained.perturbation), Residuals(trained)
        after_s[folds[picks.sources] == fold] = tested.residuals_s()
        for row, choice in enumerate([None, *choices]):
            terms = choice.terms(residuals) if choice else None
            rms_s[row, folds == fold], costs[row, folds == fold] = _scores(tested, terms)
    rms_s, costs = rms_s[:, is_event], costs[:, is_event]
    residuals_s = np.array([before.residuals_s(), after_s])
    before_s = picks.rms(residuals_s[0])[is_event]
    test = CrossValidation(
        event_count=len(before_s),
        before_s=np.median(before_s),
        after_s=np.median(rms_s[0]),
        improved_count=(rms_s[0] < before_s).sum(),
        pick_residuals_s=tuple(np.median(np.abs(residuals_s[:, is_event[picks.sources]]), axis=1)),
    )
    if not choices:
        return test, None
    best = int(costs[1:].sum(axis=1).argmin())
    gains, with_terms_s = costs[0] - costs[1 + best], float(np.median(rms_s[1 + best]))
    is_kept = bool(gains.mean() > _MIN_GAIN_SIGMAS * gains.std() / np.sqrt(len(gains)))
    is_kept &= with_terms_s < (1 - _MIN_RMS_GAIN) * test.after_s
    test = test.model_copy(update={"with_source_terms_s": with_terms_s, "has_source_terms": is_kept})
    return test, choices[best].terms(Residuals(fit)) if is_kept else None


def _scores(fit: JointFit, terms: SourceTerms | None) -> tuple[np.ndarray, np.ndarray]:
    """Return each event's RMS residual and its misfit, once it has been located with the terms."""
    locator, picks, hypocentres = fit.locator, fit.locator.picks, fit.hypocentres
    if terms:
        delays_s = terms.delays_s(hypocentres[:, :3]).reshape(len(hypocentres), -1)[picks.sources, picks.columns]
        locator = replace(locator, picks=replace(picks, times_s=picks.times_s - delays_s))
    residuals_s = locator.residuals_s(locator.refined(hypocentres, 2)[0])[0]
    return picks.rms(residuals_s), picks.sums(misfits(residuals_s, locator.scales_s))
