"""The alignment of two events' arrivals when any of them may have the opposite sign.

Each arrival has a log-likelihood ℓ(τ) of its lag τ. The lags follow from the offset Δx between the sources and a common
delay τ0, apart from a scatter w of a small part of a period, so the alignment maximises

    F = Σ ln ∫ exp ℓ(τ) N(τ; τ0 + Δx · ∇T, w²) dτ

over the arrivals, where T is the travel time. An arrival that is reversed would fit nearly as well half a period away,
but the others hold it in place. F has many maxima, so a search over delays precedes Newton's method, and w shrinks
from step to step. Times in this module are in periods. The method is Focalis's own.
"""

from dataclasses import dataclass

import numpy as np

_SCATTERS = (1 / 6, 1 / 10, 1 / 16, 1 / 16)  # w in each of Newton's steps
_REACH = 0.3  # how far from its predicted lag an arrival is sought
_PHASE_SCATTER = 0.3  # how far the mean lags of P and of S are expected to differ from a first prediction


@dataclass(frozen=True, eq=False)
class Alignment:
    """The best alignment of each of some pairs of events. Arrays of arrivals are (pair, receiver, P or S).

    Attributes:
        scores: F, less the penalty on the offset.
        lags: Each arrival's lag.
        predicted: The lag that the pair's other arrivals predict for each.
        variances: The variances of those predictions.
    """

    scores: np.ndarray
    lags: np.ndarray
    predicted: np.ndarray
    variances: np.ndarray


def sampled_at(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Return the values at whole `places` along the last axis, and zero beyond its ends."""
    at = np.clip(places, 0, values.shape[-1] - 1)
    rows = values.shape[-1] * np.arange(values[..., 0].size).reshape(*values.shape[:-1], 1)
    return np.asarray(values.ravel()[rows + at] * (at == places))


def align(likelihoods: np.ndarray, step: float, moveouts: np.ndarray, slowness: np.ndarray) -> Alignment:
    """Return the alignment that maximises F.

    Args:
        likelihoods: ℓ as (pair, receiver, P or S, lag). Lags count from the first along the last axis.
        step: The spacing of those lags.
        moveouts: Rival predictions of the lags, as (prediction, pair, receiver, P or S).
        slowness: ∇T as (pair, receiver, P or S, axis), in any unit.
    """
    shape = likelihoods.shape[:-1]
    rows = slowness / np.maximum(np.linalg.norm(slowness, axis=-1).max(axis=(1, 2)), 1e-300)[:, None, None, None]
    rows = np.concatenate([rows, np.ones((*shape, 1))], axis=-1).reshape(len(rows), -1, 4)
    damping = 4 * np.eye(4)  # a first prediction is good to about half a period
    start = _best_start(likelihoods, step, moveouts, rows)
    changes = np.zeros((len(rows), 4, 1))
    for scatter in _SCATTERS:
        expected = start + (rows @ changes).reshape(shape)
        _, shifts, variances = _moments(likelihoods, step, expected, scatter)
        curvatures = np.maximum(1 - variances / scatter**2, np.minimum(np.abs(shifts) / scatter, 1) / 4) / scatter**2
        inverse = np.linalg.inv(rows.swapaxes(1, 2) * curvatures.reshape(len(rows), 1, -1) @ rows + damping)
        gradient = rows.swapaxes(1, 2) @ (shifts / scatter**2).reshape(len(rows), -1, 1) - damping @ changes
        changes = changes + inverse @ gradient
    expected = start + (rows @ changes).reshape(shape)
    scores, shifts, _ = _moments(likelihoods, step, expected, scatter)
    fitted = np.einsum("pai,pij,paj->pa", rows, inverse, rows).reshape(shape)
    others = fitted / np.maximum(1 - fitted * curvatures, 0.02)
    return Alignment(
        scores.sum(axis=(1, 2)) - (changes * (damping @ changes)).sum(axis=(1, 2)) / 2,
        expected + shifts,
        expected - np.clip(others * shifts / scatter**2, -_REACH, _REACH),
        others + scatter**2,
    )


def _best_start(likelihoods: np.ndarray, step: float, moveouts: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return the best of the `moveouts` for each pair, after the delays of P and of S that suit it best."""
    count = likelihoods.shape[-1]
    shifts = np.arange(-(count // 2), count // 2 + 1, 2)
    penalties = (step * np.subtract.outer(shifts, shifts) / _PHASE_SCATTER) ** 2 / 2
    # The root keeps a few strong arrivals, whose peaks are narrow, from deciding alone.
    softened = likelihoods / np.sqrt(1 + np.maximum(likelihoods.max(axis=-1, keepdims=True), 0) / 4)
    best, starts = np.full(len(rows), -np.inf), np.zeros(moveouts.shape[1:])
    for moveout in moveouts:
        centred = moveout - np.median(moveout, axis=(1, 2), keepdims=True) + step * (count // 2)
        stacks = sampled_at(softened, np.rint(centred / step).astype(int)[..., None] + shifts).sum(axis=1)
        totals = (stacks[:, 0, :, None] + stacks[:, 1, None] - penalties).reshape(len(rows), -1)
        delays = step * shifts[np.column_stack(np.divmod(totals.argmax(axis=1), len(shifts)))]
        is_better = totals.max(axis=1) > best
        best[is_better], starts[is_better] = totals.max(axis=1)[is_better], (centred + delays[:, None])[is_better]
    return starts


def _moments(
    likelihoods: np.ndarray, step: float, expected: np.ndarray, scatter: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each arrival's term of F, and the mean and the variance of its lag's departure from `expected`."""
    reach = int(min(_REACH, 3 * scatter) / step) + 1
    places = np.rint(expected / step).astype(int)[..., None] + np.arange(-reach, reach + 1)
    departures = (places * step - expected[..., None]).astype("f4")
    logs = sampled_at(likelihoods, places) - (departures / scatter) ** 2 / 2
    top = logs.max(axis=-1)
    weights = np.exp(logs - top[..., None])
    total = weights.sum(axis=-1)
    means = (weights * departures).sum(axis=-1) / total
    variances = (weights * departures**2).sum(axis=-1) / total - means**2
    return top + np.log(total * step / (scatter * np.sqrt(2 * np.pi))), means, variances
