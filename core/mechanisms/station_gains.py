"""Station gains, refined over a catalogue together with its tensors (Kwiatek, Martínez-Garzón and Bohnhoff, 2016).

A site or a wrong response multiplies all of a station's amplitudes by one gain. Let g hold the logarithms of the gains,
and let r be an event's weighted residuals, whose derivatives are J for g and A for its tensor. Each step solves

    (Σ Jᵀ P J + I / σ²) δg = Σ Jᵀ P r − g / σ²,    P = I − A A⁺,

where the sums run over the events. P takes out what a change of the event's own tensor can explain, so a station is
judged only by what the other stations predict for it. σ is the prior spread of g, which settles the gains that trade
with the tensors. The gains are kept only if those from each half of the events improve the fit of the other half.
This scheme is Focalis's own.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from focalis.core.mechanisms.amplitude_misfit import AmplitudeMisfit
from focalis.core.mechanisms.amplitude_tensor import misfit_of
from focalis.core.mechanisms.source_observations import SourceObservations
from focalis.core.project.settings import Constraint

_PRIOR_SIGMA = 0.3  # of the natural logarithm of a gain
# Nearby events share their paths, so the errors of those do not average out. This much of them stays in each gain.
_PATH_SIGMA = 0.15
_MIN_EVENTS, _MAX_EVENTS = 10, 200
_MIN_EVENTS_AT_STATION = 5
_STEPS = 4
_MAX_STEP = 0.7
_STARTS = 4


def station_gains(events: Sequence[SourceObservations], constraint: Constraint = "full") -> dict[str, float]:
    """Return, by receiver, the factor by which its amplitudes read too high, as for `StationCorrections.gains`.

    The observations should have their reversals removed, but no gains. The gains' geometric mean is 1, so they leave
    the moments as they are on average. The result is empty if the events are too few or do not agree on any gains.
    """
    best_recorded = sorted(events, key=lambda one: -np.isfinite(one.areas).any(axis=1).sum())[:_MAX_EVENTS]
    misfits = [misfit for one in best_recorded if (misfit := misfit_of(one, constraint))]
    if len(misfits) < _MIN_EVENTS:
        return {}
    receivers = events[0].survey.receivers
    tensors, log_gains = [_best_tensor(misfit) for misfit in misfits], np.zeros(len(receivers))
    is_known = (
        np.bincount(np.concatenate([np.unique(one.data.receivers) for one in misfits]), minlength=len(receivers))
        >= _MIN_EVENTS_AT_STATION
    )
    if not is_known.any():
        return {}
    for step in range(_STEPS):
        grams, slopes = np.zeros((2, len(receivers), len(receivers))), np.zeros((2, len(receivers)))
        for number, misfit in enumerate(misfits):
            corrected = _without_gains(misfit, log_gains)
            tensor = corrected.minimised(tensors[number][None] / corrected.size, 4)[0][0]
            corrected.fit_scatter(tensor)
            tensors[number] = tensor * corrected.size
            gram, slope = _normal_equations(corrected, tensor, is_known)
            grams[number % 2] += gram
            slopes[number % 2] += slope
        if step == 0 and not _halves_agree(grams, slopes):
            return {}
        log_gains += np.clip(_gain_step(grams.sum(axis=0), slopes.sum(axis=0), log_gains), -_MAX_STEP, _MAX_STEP)
    gains = np.exp(log_gains - log_gains[is_known].mean())
    return {receivers[number].name: float(f"{gains[number]:.4g}") for number in np.flatnonzero(is_known)}


def _best_tensor(misfit: AmplitudeMisfit) -> np.ndarray:
    trials, misfits = misfit.trials()
    return np.asarray(misfit.local_minima(trials[np.argsort(misfits.sum(axis=1))[:_STARTS]])[0] * misfit.size)


def _without_gains(misfit: AmplitudeMisfit, log_gains: np.ndarray) -> AmplitudeMisfit:
    data = misfit.data
    gains = np.exp(log_gains[data.receivers])
    return AmplitudeMisfit(replace(data, values=data.values / gains, sigmas=data.sigmas / gains), misfit.allowed)


def _normal_equations(
    misfit: AmplitudeMisfit, tensor: np.ndarray, is_known: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return one event's JᵀPJ and JᵀPr."""
    residuals, rows = misfit.residuals(tensor), misfit.whitened_rows(tensor)
    weights = np.sqrt(residuals.weights / misfit.variances)
    by_gain = np.zeros((len(rows), len(is_known)))
    by_gain[np.arange(len(rows)), misfit.data.receivers] = rows @ tensor * is_known[misfit.data.receivers]
    explained = rows @ misfit.allowed.covariance_root(tensor, rows.T @ rows).T
    by_gain -= explained @ (explained.T @ by_gain)
    return by_gain.T @ by_gain, by_gain.T @ (weights * residuals.values)


def _gain_step(gram: np.ndarray, slope: np.ndarray, log_gains: np.ndarray) -> np.ndarray:
    """Return δg. The errors of the paths limit the information that any number of events can give."""
    limit = np.linalg.inv(np.eye(len(gram)) + _PATH_SIGMA**2 * gram)
    return np.linalg.solve(
        limit @ gram + np.eye(len(gram)) / _PRIOR_SIGMA**2, limit @ slope - log_gains / _PRIOR_SIGMA**2
    )


def _halves_agree(grams: np.ndarray, slopes: np.ndarray) -> bool:
    """Return whether the gains from each half of the events, taken together, lower the misfit of the other half."""
    steps = [_gain_step(gram, slope, np.zeros(len(slope))) for gram, slope in zip(grams, slopes, strict=True)]
    return sum(step @ (2 * slopes[1 - half] - grams[1 - half] @ step) for half, step in enumerate(steps)) > 0
