"""Searches over the arrivals' times and the corner frequency, which bring a fit to the right cycle of each group.

Each search tries many shifts of some arrivals, and solves for the tensor again at each:

    E(λ) = bᵀ (H + P)⁻¹ b,    b = Σ over arrivals of Gᵀ d / v,

where H is the Gram matrix and P the tensor's prior. So a group that is too weak to be seen alone is found by agreeing
with the rest. That is how a weak P is found once S is known: it is sought along the times that S leaves open, which are
those of a source moving towards or away from the array.
"""

import copy
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from focalis.core.inversion.semicoherent.event_fit import EventFit, NormalEquations
from focalis.kernels.arrival_fit import LOG_CORNER_LIMITS

_LOG_CORNERS = np.arange(LOG_CORNER_LIMITS[0] + 0.3, LOG_CORNER_LIMITS[1], 0.3)
_SEARCHED_SIGMAS = 4.0
_MIN_GAIN = 1.0  # by which a move to another cycle must lower the misfit
_MIN_ENERGY = 100.0  # the least signal that the prior of a first tensor allows for
_MAX_SWEEPS = 3
_MOVE_SHARE = 0.15  # how far a search may move the source, as a share of the typical ray's length
_MAX_DRIFT_SHARE = 0.08  # of a window's length. If an arrival moves farther, the windows are cut again.


class _Projections:
    """A fit's windows projected on the spectra of its six unit tensor coefficients, with no pulse yet."""

    def __init__(self, fit: EventFit) -> None:
        self.fit, self.frame = fit, fit.model.frame
        amplitudes, paths = fit.unit_amplitudes(), fit.placed_paths()
        adjoint = amplitudes.conj().transpose(0, 1, 3, 2) * fit.weights[:, None, None, None]
        self.spectra = (adjoint @ fit.windows.spectra[:, None] * paths.conj()[:, :, None]).sum(axis=1)
        self._products, self._powers = (adjoint @ amplitudes).real, paths.real**2 + paths.imag**2

    def by_lag(self) -> np.ndarray:
        """Return b as (arrival, lag, 6), with the fit's own pulse."""
        return self.frame.by_lag(self.spectra * self.frame.pulse(self.fit.log_corner).conj()).transpose(0, 2, 1)

    def grams(self) -> np.ndarray:
        """Return H as (arrival, 6, 6), with the fit's own pulse."""
        energies = self._powers @ np.abs(self.frame.pulse(self.fit.log_corner)) ** 2
        return (self._products * energies[..., None, None]).sum(axis=1)

    def by_corner(self) -> tuple[np.ndarray, np.ndarray]:
        """Return b of all arrivals as (trial corner, 6, lag), and H as (trial corner, 6, 6)."""
        pulses = self.frame.pulse(_LOG_CORNERS)
        projections = self.frame.by_lag(self.spectra.sum(axis=0) * pulses.conj()[:, None])
        energies = np.abs(pulses) ** 2 @ self._powers.reshape(-1, pulses.shape[1]).T
        return projections, (energies @ self._products.reshape(-1, 36)).reshape(-1, 6, 6)


def search_corner(fit: EventFit) -> None:
    """Give the fit the corner frequency, and the shift of all its arrivals together, that explain the most."""
    projected = _Projections(fit)
    projections, grams = projected.by_corner()
    own = projected.grams()
    tensors = _solve(
        grams,
        projections,
        _first_precision(fit, own) * np.trace(grams, axis1=1, axis2=2) / max(np.trace(own.sum(axis=0)), 1e-200)
        + 1e-200,
    )
    scores = (tensors * projections).sum(axis=1) - (_LOG_CORNERS[:, None] / fit.model.corrections.corner_spread) ** 2
    corner, lag = np.unravel_index(scores.argmax(), scores.shape)
    lag_s = float(fit.model.frame.lags_s[lag])
    fit.log_corner, fit.tensor = float(_LOG_CORNERS[corner]), tensors[corner, :, lag]
    fit.times_s, fit.origin_s = fit.times_s + lag_s, fit.origin_s + lag_s


def _solve(grams: np.ndarray, projections: np.ndarray, precisions: np.ndarray | float) -> np.ndarray:
    """Return the tensors for projections (…, 6, lag), under a prior with that inverse variance of each coefficient."""
    return np.linalg.inv(grams + np.multiply.outer(precisions, np.eye(6))) @ projections


def _first_precision(fit: EventFit, grams: np.ndarray) -> float:
    """Return the inverse variance of a prior that allows a tensor large enough for the strongest group's energy.

    `grams` is (arrival, 6, 6). A source may radiate no S, so the whole array's energy would say too little.
    """
    traces = fit.model.membership @ np.trace(grams, axis1=1, axis2=2)
    energies = fit.model.membership @ (fit.weights * fit.signals)
    return float(
        np.min(np.where(traces > 0, traces / (energies + 1), np.inf), initial=traces.sum() / _MIN_ENERGY + 1e-200)
    )


def align_groups(fit: EventFit, tolerance_s: float) -> None:
    """Find each group's arrivals, for a fit whose times are wrong by about `tolerance_s`. The strongest goes first."""
    model, lags_s = fit.model, fit.model.frame.lags_s
    projections = _Projections(fit)
    table, grams = projections.by_lag(), projections.grams()
    penalties = (lags_s / tolerance_s) ** 2

    def by_group(values: np.ndarray) -> np.ndarray:
        return (model.membership @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])

    precision = _first_precision(fit, grams)
    alone, grams = by_group(table).transpose(0, 2, 1), by_group(grams)
    order = np.argsort(-((_solve(grams, alone, precision) * alone).sum(axis=1) - penalties).max(axis=1))
    projection, gram = np.zeros((6, 1)), np.zeros((6, 6))
    for group in order:
        trials, gram = projection + alone[group], gram + grams[group]
        lag = ((_solve(gram, trials, precision) * trials).sum(axis=0) - penalties).argmax()
        projection = trials[:, lag, None]
        fit.times_s = fit.times_s + lags_s[lag] * model.membership[group]
    search_corner(fit)


def _times_alone(fit: EventFit, equations: NormalEquations) -> tuple[np.ndarray, np.ndarray]:
    """Return the covariance of the arrivals' times and their Gauss-Newton step, if the source is free to move far."""
    rays = fit.model.delays.rays
    moves_s = fit.rays.gradients_s_m * np.minimum(_MOVE_SHARE * rays.typical_m, fit.bounds.size_m)
    freedoms = np.column_stack([moves_s, np.full(len(moves_s), rays.typical_s[1])])
    weighted = fit.delay_precision @ freedoms
    prior = fit.delay_precision - weighted @ np.linalg.solve(freedoms.T @ weighted + np.eye(4), weighted.T)
    covariance = np.linalg.inv(prior + np.diag(equations.time_precisions))
    return covariance, covariance @ (equations.time_slopes - prior @ fit.delays_s)


def _open_directions(fit: EventFit, equations: NormalEquations) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Yield each set of arrivals that the others leave free to be on another cycle.

    With the set come the direction in which its times are the least constrained, scaled to a largest element of 1, and
    the penalty of a move in that direction by each of the frame's lags.
    """
    model, lags_s = fit.model, fit.model.frame.lags_s
    covariance, steps_s = _times_alone(fit, equations)
    for arrivals in model.movable_sets:
        precision = np.linalg.inv(covariance[arrivals][:, arrivals])
        slopes = precision @ steps_s[arrivals] - equations.time_slopes[arrivals]
        values, vectors = np.linalg.eigh(precision - np.diag(equations.time_precisions[arrivals]))
        direction = vectors[:, 0] / np.abs(vectors[:, 0]).max()
        curvature = max(values[0], 1e-3 / lags_s[-1] ** 2) * direction @ direction
        penalties = curvature * lags_s**2 - 2 * lags_s * (direction @ slopes)
        if penalties[np.abs(lags_s) > model.wavelet.period_s / 3].min() < _SEARCHED_SIGMAS**2:
            yield arrivals, direction, penalties


def _shift_groups(fit: EventFit, equations: NormalEquations) -> bool:
    """Move each set of arrivals to its best cycle, given all the others. Return whether any moved."""
    if not (directions := list(_open_directions(fit, equations))):
        return False
    model, lags_s = fit.model, fit.model.frame.lags_s
    projected = _Projections(fit)
    table, grams = projected.by_lag(), projected.grams()
    gram, centre = grams.sum(axis=0), len(lags_s) // 2
    inverse = np.linalg.inv(gram + fit.tensor_precision(float(np.trace(gram))) * np.eye(6))
    lags, projection = np.full(len(table), centre), table[:, centre].sum(axis=0)
    for arrivals, direction, penalties in directions:
        trials = np.rint(np.outer(direction, np.arange(-centre, centre + 1))).astype(int) + centre
        own = table[arrivals[:, None], trials].sum(axis=0)
        projections = projection + own - own[centre]
        scores = (projections @ inverse * projections).sum(axis=1) - penalties
        best = int(scores.argmax())
        if scores[best] > scores[centre] + _MIN_GAIN and abs(lags_s[best]) > model.wavelet.period_s / 4:
            lags[arrivals], projection = trials[:, best], projections[best]
            fit.tensor = inverse @ projection
            if arrivals is model.movable_sets[0]:
                break  # the move of all P changes what is known of each group
    fit.times_s = fit.times_s + lags_s[lags]
    return bool((lags != centre).any())


def converge(fit: EventFit, traces: int = 3) -> NormalEquations:
    """Refine an aligned fit, and move its groups to other cycles for as long as that improves it."""
    for _ in range(_MAX_SWEEPS):
        equations = fit.refine(traces)
        if not _shift_groups(fit, equations):
            return equations
    return fit.refine(traces)


def mirrored_energy(fit: EventFit, mirror_m: np.ndarray) -> float:
    """Return the energy that a source at `mirror_m` explains with the fit's times, over that which the fit's does."""
    other = copy.copy(fit)
    other.bounds = replace(fit.bounds, low_m=mirror_m, high_m=mirror_m)
    other.move_to(mirror_m)
    energies = []
    for one in (other, fit):
        projected = _Projections(one)
        projection = (projected.spectra.sum(axis=0) @ one.model.frame.pulse(one.log_corner).conj()).real
        gram = projected.grams().sum(axis=0)
        energies.append(float(projection @ _solve(gram, projection, 1e-6 * np.trace(gram) + 1e-200)))
    return energies[0] / max(energies[1], 1e-200)


def has_drifted(fit: EventFit) -> bool:
    """Return whether an arrival has moved so far within its window that the windows should be cut again."""
    frame = fit.model.frame
    offsets = (fit.times_s - fit.windows.starts_s) * frame.rate_hz - frame.lead
    return bool(np.abs(offsets).max() > _MAX_DRIFT_SHARE * frame.length)
