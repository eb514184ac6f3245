"""Explaining the peaks of the onset functions as the P and S arrivals of one source.

A source at x with the origin time t0 makes the peaks more likely than noise does by the likelihood ratio

    Λ(x, t0) = Π_r [1 − q_r + q_r Π_k (1 − p + p Σ_c R_c f(t_c − t0 − T_k(x)))],

as in the association of Arora, Russell and Sudderth (2013). Here r runs over the receivers, k over a receiver's P and S
with their travel times T_k, and c over its peaks, with their times t_c and the factors R_c of `candidates`. The density
f is Student's, with the errors of the peak and of the model. No peak may serve as both P and S. A receiver sees the
event with the probability q_r, and then shows each phase with the probability p. Beyond some distance q_r falls. The
best of a few such distances and values of p is taken, so that a weak event need not show at far stations, or as P.

Λ is maximised from many starts at once, by expectation-maximisation with Gauss-Newton steps. The S times may stretch by
a common factor, in case the model's Vp/Vs is wrong. The maxima include the rival labellings of P and S. Each has an
evidence, which is Λ averaged over the grid and integrated over origin times, by Laplace's approximation.
"""

from dataclasses import dataclass

import numpy as np

from focalis.core.detection.candidates import Candidates
from focalis.core.survey.grid import Grid
from focalis.core.traveltimes.base import TravelTimes

_RECEIVER_SEES = 0.8  # q within range
# The probabilities p for P and S, and the logarithm of their prior. An array may lie near a node of either phase, and
# an explosion has little S.
_PHASES_SHOW, _PHASES_LOG_PRIORS = np.array([[0.7, 0.7], [0.15, 0.8], [0.8, 0.15]]), np.array([0.0, -1.5, -2.5])
# An S in a coda counts for up to 1 + this many times less if its receiver shows no P, whose coda that could be.
_ORPHAN_CODA_FACTOR = 2.0
_RANGES = np.array([1.5, 3.0, np.inf])  # where q has fallen by half, in P times to the third nearest receiver
_MIN_SEES_FOR_PICK = 0.3  # a good peak beyond the event's range is still picked
_PATH_ERROR = 0.035  # of the model's times, as a share of the travel time
_SITE_ERRORS = np.array([0.03, 0.05])  # of P and S at every station, as shares of the P time to the third nearest
_FREEDOM = 4  # of Student's distribution
_STRETCH_SCALE, _MAX_STRETCH = 0.02, 0.45  # the first is the scale of the stretch's Cauchy prior
_ORIGIN_VARIANCE_S2 = 1e6
_STEPS, _STEPS_PER_GRADIENT = 9, 3
_ANNEALING = 0.6  # the share of a start's error that is left after each step
_MIN_ASSIGNED_PROBABILITY = 0.5
_GLITCH_LOG_MARGIN, _MAX_GLITCH_TRIALS = 2.0, 30


def time_density(residuals_s: np.ndarray, errors_s: np.ndarray) -> np.ndarray:
    """Return the density of Student's distribution with four degrees of freedom, per second."""
    kernel = 1 / (1 + (residuals_s / errors_s) ** 2 / _FREEDOM)
    return 0.375 / errors_s * kernel**2 * np.sqrt(kernel)


def near_time_s(p_times_s: np.ndarray) -> np.ndarray:
    """Return the time to the third nearest receiver, or to the last that has one, from P times (source, receiver)."""
    nearest_s = np.sort(p_times_s, axis=1)[:, :3]
    return np.where(np.isfinite(nearest_s), nearest_s, 1e-9).max(axis=1).clip(1e-9)


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """A source that explains some peaks. Times are in seconds from the window's first sample.

    Attributes:
        position_m: The position, as (north, east, depth).
        origin_s: The origin time.
        covariance: The 4 × 4 covariance of the position and the origin time.
        expected_s: The predicted arrival times, shape (receiver, P or S).
        tolerances_s: The standard errors of a clear peak's time about those, with the same shape.
        peaks: The row in `Candidates` of each arrival's peak, with the same shape, or −1 where none is likely.
        onsets_s: The times of those peaks, or NaN where there is none.
        heights: Their heights, or 0.
        probabilities: The probability that each of those peaks is the arrival.
        log_ratio: The logarithm of Λ.
        log_evidence: The logarithm of the evidence in seconds.
    """

    position_m: np.ndarray
    origin_s: float
    covariance: np.ndarray
    expected_s: np.ndarray
    tolerances_s: np.ndarray
    peaks: np.ndarray
    onsets_s: np.ndarray
    heights: np.ndarray
    probabilities: np.ndarray
    log_ratio: float
    log_evidence: float

    @property
    def doubts_s(self) -> np.ndarray:
        """The error that each onset's time has from the chance that its peak is not the arrival."""
        return np.sqrt(np.maximum(1 - self.probabilities, 0)) * self.tolerances_s


@dataclass(frozen=True, eq=False)
class _Expectation:
    """How the peaks fit several sources.

    Attributes:
        log_ratios: The logarithm of each source's Λ, with the prior of its stretch.
        travel_s: The model's travel times, shape (source, receiver, P or S).
        expected_s: The predicted arrival times, with the same shape.
        model_errors_s: Their standard errors.
        residuals_s: The peaks' times less those, shape (source, receiver, P or S, peak).
        errors_s: Their standard errors.
        peak_terms: The part of `receiver_terms` in which each peak is each arrival, with the same shape.
        receiver_terms: Each receiver's factor in Λ if it sees the event, shape (source, receiver).
        sees: The probabilities q, with the same shape.
    """

    log_ratios: np.ndarray
    travel_s: np.ndarray
    expected_s: np.ndarray
    model_errors_s: np.ndarray
    residuals_s: np.ndarray
    errors_s: np.ndarray
    peak_terms: np.ndarray
    receiver_terms: np.ndarray
    sees: np.ndarray

    def probabilities(self, min_sees: float = 0.0) -> np.ndarray:
        """Return the probability that each peak is each arrival, with q taken to be at least `min_sees`."""
        sees = np.maximum(self.sees, min_sees)
        return self.peak_terms * (sees / (1 - sees + sees * self.receiver_terms))[..., None, None]

    def weights(self) -> np.ndarray:
        """Return each peak's weight in a least-squares step."""
        return self.probabilities() * (_FREEDOM + 1) / (_FREEDOM * self.errors_s**2 + self.residuals_s**2)


class Association:
    """Fits sources within a grid to the peaks between two times.

    A source is a row of five values: north, east, depth, the origin time, and the stretch of its S times.
    """

    def __init__(self, candidates: Candidates, times: TravelTimes, grid: Grid, first_s: float, last_s: float) -> None:
        self._candidates, self._times, self._grid = candidates, times, grid
        span = candidates.between(first_s, last_s)
        rows = np.arange(span.start, span.stop)[candidates.ratios_s[span].any(axis=1)]
        rows = rows[np.argsort(candidates.receivers[rows], kind="stable")]
        receivers = candidates.receivers[rows]
        ranks = np.arange(len(rows)) - np.searchsorted(receivers, receivers)
        shape = len(candidates.valid), 1, ranks.max(initial=0) + 1
        self._rows, self._peaks_s, self._errors_s = np.full(shape, -1), np.zeros(shape), np.ones(shape)
        self._ratios_s = np.zeros((shape[0], 2, shape[2]))
        self._rows[receivers, 0, ranks] = rows
        self._peaks_s[receivers, 0, ranks] = candidates.times_s[rows]
        self._errors_s[receivers, 0, ranks] = candidates.errors_s[rows]
        self._ratios_s[receivers, :, ranks] = candidates.ratios_s[rows]
        self._orphan_losses = np.zeros(shape[::2])
        self._orphan_losses[receivers, ranks] = 1 - 1 / (1 + _ORPHAN_CODA_FACTOR * candidates.in_coda[rows])
        self._prior_variances = np.append(np.maximum(grid.size_m, 1e-6) ** 2 / 12, _ORIGIN_VARIANCE_S2)

    def fit(self, sources: np.ndarray, start_error_s: float, p_only_steps: int = 0) -> np.ndarray:
        """Return the sources, each moved to the nearest maximum of Λ.

        `start_error_s` is how far the times of the starts may be out. The first `p_only_steps` steps ignore S.
        """
        sources = sources.copy()
        for step in range(_STEPS):
            if step % _STEPS_PER_GRADIENT == 0:
                gradients_s_m = self._times.gradients_s_m(sources[:, :3])
            fit = self._expectation(sources, start_error_s * _ANNEALING**step)
            weights, uses_s = fit.weights(), step >= p_only_steps
            weights[:, :, 1] *= uses_s
            information, jacobian = self._linearised(sources, fit.travel_s, gradients_s_m, weights)
            gradient = np.einsum("srpk,srp->sk", jacobian, (weights * fit.residuals_s).sum(axis=-1))
            gradient[:, 4] -= sources[:, 4] * _stretch_weights(sources) * uses_s
            sources += np.linalg.solve(information, gradient[..., None])[..., 0]
            sources[:, :3] = self._grid.clip(sources[:, :3])
            sources[:, 4] = sources[:, 4].clip(-_MAX_STRETCH, _MAX_STRETCH)
        return sources

    def hypotheses(self, sources: np.ndarray) -> list[Hypothesis]:
        """Return what each source explains."""
        fit = self._expectation(sources)
        gradients_s_m = self._times.gradients_s_m(sources[:, :3])
        covariances = np.linalg.inv(self._linearised(sources, fit.travel_s, gradients_s_m, fit.weights())[0])
        log_evidences = fit.log_ratios + self._log_volumes(sources, covariances, fit.log_ratios)
        probabilities = fit.probabilities(_MIN_SEES_FOR_PICK)
        likeliest = np.arange(len(self._rows))[:, None], 0, probabilities.argmax(axis=-1)
        probabilities = probabilities.max(axis=-1)
        peaks = np.where(probabilities > _MIN_ASSIGNED_PROBABILITY, self._rows[likeliest], -1)
        onsets_s = np.append(self._candidates.times_s, np.nan)[peaks]
        heights = np.append(self._candidates.heights, 0)[peaks]
        return [
            Hypothesis(
                position_m=source[:3],
                origin_s=float(source[3]),
                covariance=covariances[n, :4, :4],
                expected_s=fit.expected_s[n],
                tolerances_s=np.hypot(self._candidates.width_s / 2, fit.model_errors_s[n]),
                peaks=peaks[n],
                onsets_s=onsets_s[n],
                heights=heights[n],
                probabilities=probabilities[n],
                log_ratio=float(fit.log_ratios[n]),
                log_evidence=float(log_evidences[n]),
            )
            for n, source in enumerate(sources)
        ]

    def is_glitch(self, source: Hypothesis) -> bool:
        """Return whether a source's onsets are rather a disturbance that reaches all the receivers at once.

        Electrical noise does that. It must explain the peaks better than the source does, and clearly better than the
        moveout of either phase does with the same small errors.
        """
        has_onset = source.peaks >= 0
        receivers = np.nonzero(has_onset)[0][:: 1 + has_onset.sum() // _MAX_GLITCH_TRIALS]
        onsets_s = source.onsets_s[has_onset][:: 1 + has_onset.sum() // _MAX_GLITCH_TRIALS]

        def log_ratio(moveout_s: np.ndarray) -> float:
            times_s = (onsets_s - moveout_s[receivers])[:, None, None] + moveout_s[:, None]
            densities = time_density(self._peaks_s[:, 0] - times_s, self._errors_s[:, 0] / 2)
            ratios = (self._ratios_s.sum(axis=1) * densities).sum(axis=-1)
            is_recorded = self._candidates.is_recorded(times_s)[..., 0]
            return float(np.log1p(_RECEIVER_SEES * (ratios - is_recorded)).sum(axis=1).max())

        simultaneous = log_ratio(np.zeros(len(has_onset)))
        return (
            simultaneous > source.log_ratio
            and simultaneous > max(map(log_ratio, source.expected_s.T)) + _GLITCH_LOG_MARGIN
        )

    def _log_volumes(self, sources: np.ndarray, covariances: np.ndarray, log_ratios: np.ndarray) -> np.ndarray:
        """Return the logarithm of each maximum's share of the grid, times its length in origin time in seconds.

        The linearised `covariances` overstate it where the times curve, as they do with depth just under a surface
        network, and where the grid ends. So Λ is probed one standard deviation along each half-axis of the position.
        """
        scales = np.sqrt(self._prior_variances)
        scaled = covariances[:, :4, :4] / np.outer(scales, scales)
        variances, axes = np.linalg.eigh(scaled[:, :3, :3])
        sigmas = np.sqrt(np.maximum(variances, 1e-30))
        # The origin time and the stretch follow the position as they covary with it.
        steps = (covariances[:, :, :3] / scales[:3] @ axes / sigmas[:, None]).transpose(0, 2, 1)
        steps = np.stack([steps, -steps])
        targets_m = sources[:, None, :3] + steps[..., :3]
        beyond = np.linalg.norm((self._grid.clip(targets_m) - targets_m) / scales[:3], axis=-1)
        inside = np.clip(1 - beyond / sigmas, 0.05, 1)
        probes = (sources[:, None] + steps * inside[..., None]).reshape(-1, 5)
        probes[:, :3] = self._grid.clip(probes[:, :3])
        falls = log_ratios[:, None] - self._expectation(probes).log_ratios.reshape(inside.shape)
        widths = (inside / np.sqrt(np.maximum(2 * falls, 1))).mean(axis=0)
        return (np.linalg.slogdet(scaled)[1] + np.log(2 * np.pi * _ORIGIN_VARIANCE_S2)) / 2 + np.log(widths).sum(axis=1)

    def _expectation(self, sources: np.ndarray, extra_error_s: float = 0.0) -> _Expectation:
        travel_s = self._times.times_s(sources[:, :3]).astype(float)
        expected_s = sources[:, 3, None, None] + travel_s * _stretches(sources)
        is_recorded = self._candidates.is_recorded(expected_s)
        near_s = near_time_s(np.where(is_recorded.any(axis=2), travel_s[..., 0], np.inf))
        model_errors_s = np.hypot(_PATH_ERROR * travel_s, _SITE_ERRORS * near_s[:, None, None])
        errors_s = np.sqrt(self._errors_s**2 + (model_errors_s**2 + extra_error_s**2)[..., None])
        residuals_s = self._peaks_s - expected_s[..., None]
        ratios = self._ratios_s * time_density(residuals_s, errors_s)
        shows = _PHASES_SHOW[:, None, None] * self._candidates.shows  # its first axis runs over the choices of p
        missed = 1 - shows * is_recorded  # what was not recorded cannot be missed
        phase_terms = missed + shows * ratios.sum(axis=-1)
        # The product of the two phases counts one peak as both, and an S without its P in full.
        as_both = shows.prod(axis=-1) * (ratios[:, :, 0] * ratios[:, :, 1]).sum(axis=-1)
        orphans = (missed[..., 0] * shows[..., 1])[..., None] * ratios[:, :, 1] * self._orphan_losses
        receiver_terms = phase_terms.prod(axis=-1) - as_both - orphans.sum(axis=-1)
        sees = _RECEIVER_SEES / (1 + (travel_s[..., 0] / (_RANGES[:, None] * near_s)[..., None]) ** 4)
        log_ratios = np.log1p(sees * (receiver_terms[:, None] - 1)).sum(axis=-1) + _PHASES_LOG_PRIORS[:, None, None]
        rows = np.arange(len(sources))
        phases, ranges = np.divmod(log_ratios.reshape(-1, len(sources)).argmax(axis=0), len(_RANGES))
        shown = shows[phases, 0, ..., None] * ratios
        peak_terms = shown * (phase_terms[phases, rows, ..., None] - shown)[:, :, ::-1]
        peak_terms[:, :, 1] -= orphans[phases, rows]
        return _Expectation(
            log_ratios=log_ratios[phases, ranges, rows] - np.log1p((sources[:, 4] / _STRETCH_SCALE) ** 2),
            travel_s=travel_s,
            expected_s=expected_s,
            model_errors_s=model_errors_s,
            residuals_s=residuals_s,
            errors_s=errors_s,
            peak_terms=peak_terms,
            receiver_terms=receiver_terms[phases, rows],
            sees=sees[ranges, rows],
        )

    def _linearised(
        self, sources: np.ndarray, travel_s: np.ndarray, gradients_s_m: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each source's 5 × 5 inverse covariance, and its times' derivatives (source, receiver, phase, 5)."""
        jacobian = np.ones((*travel_s.shape, 5))
        jacobian[..., :3] = gradients_s_m * _stretches(sources)[..., None]
        jacobian[..., 4] = travel_s * [0, 1]
        rows = jacobian.reshape(len(sources), -1, 5)
        information = (rows * weights.sum(axis=-1).reshape(len(sources), -1, 1)).transpose(0, 2, 1) @ rows
        information[:, :4, :4] += np.diag(1 / self._prior_variances)
        information[:, 4, 4] += _stretch_weights(sources)
        return information, jacobian


def _stretches(sources: np.ndarray) -> np.ndarray:
    """Return the factors on each source's travel times, shape (source, 1, P or S)."""
    return 1 + sources[:, 4, None, None] * [0, 1]


def _stretch_weights(sources: np.ndarray) -> np.ndarray:
    """Return the weight with which the Cauchy prior draws each source's stretch to zero in a least-squares step."""
    return 2 / (_STRETCH_SCALE**2 + sources[:, 4] ** 2)
