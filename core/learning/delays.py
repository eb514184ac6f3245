"""Learning how rough the rock is, and the delays from every source position, from the strong events' arrival times.

The roughness maximises the marginal likelihood of the residuals r, whose covariance A is given in
`traveltimes/delay_posterior.py`:

    −2 ln L = rᵀ A⁻¹ r + ln det A,

with a weak prior about the usual values (Rasmussen and Williams, 2006, chapter 5). In a model that is exact, it comes
out near zero, and so do the delays.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize, special

from focalis.core.earth.random_medium import Roughness, ray_correlations, usual_roughness
from focalis.core.inversion.semicoherent.event_fit import EventFit
from focalis.core.learning.training import TrainingEvent
from focalis.core.survey.corrections import TimedSource
from focalis.core.traveltimes.delay_posterior import BareRays, TimedRays

_MIN_ARRIVAL_ENERGY = 12.0  # a weaker arrival may be on a wrong cycle, and is not timed
# An arrival is timed without the tensor if it has this energy, and if no other cycle has over this share of it. Cycles
# count for less with their distance from the fitted time, as a Gaussian of this width in periods.
_MIN_FREE_ENERGY, _MAX_RIVAL_SHARE, _SEARCHED_PERIODS = 25.0, 0.8, 2.0
_OUTLIER_SIGMAS = 3.5
_MIN_TIMES = 6
_MAX_TIMES_FOR_ROUGHNESS, _MAX_TIMES_FOR_DELAYS = 400, 1200  # the cost grows as the cube of these
_MIN_SOURCES = 4
_FREE = ("delay_share", "horizontal_m", "vertical_m", "velocity_share", "static_share", "jitter_share")
_PRIOR_SIGMAS = np.array(
    [1.5, 0.5, 0.5, 1.0, 1.5, 1.5, 1.0]
)  # of the logarithms of those, and of the correlation's logit
_MAX_EVALUATIONS, _STEP = 25, 1e-4


@dataclass(frozen=True, eq=False)
class MeasuredTimes:
    """The arrival times of one shot or event.

    Attributes:
        source: Its position and the errors of its times.
        residuals_s: Its travel times less those of the bare rays, as (receiver, P or S), with NaN where there is none.
    """

    source: TimedSource
    residuals_s: np.ndarray


def _fitted_times(fit: EventFit) -> tuple[np.ndarray, np.ndarray]:
    return fit.measured_times(fit.equations(), _MIN_ARRIVAL_ENERGY)


def _unsigned_times(fit: EventFit) -> tuple[np.ndarray, np.ndarray]:
    """Return the time of each arrival and its error, or NaN for both where the time is in doubt.

    A fit whose prior is too narrow leaves some arrivals half a cycle out, and bends the tensor to suit their signs. So
    a clear arrival is also timed with any amplitude on each channel, and that time holds if the two differ.
    """
    frame = fit.model.frame
    times_s, errors_s = _fitted_times(fit)
    shapes = fit.placed_paths()[:, 0] * frame.pulse(fit.log_corner)
    shapes /= np.maximum(np.linalg.norm(shapes, axis=1, keepdims=True), 1e-300)
    energies = (frame.by_lag(fit.windows.spectra * shapes.conj()[:, None]) ** 2).sum(axis=1)
    periods, rows = frame.lags_s / frame.wavelet.period_s, np.arange(len(shapes))
    favoured = energies * np.exp(-0.5 * (periods / _SEARCHED_PERIODS) ** 2)
    best = favoured[:, 1:-1].argmax(axis=1) + 1
    left, top, right = (energies[rows, best + step] for step in (-1, 0, 1))
    fraction = np.clip((right - left) / np.maximum(2 * (2 * top - left - right), 1e-100), -1, 1)
    free_s = fit.times_s + frame.lags_s[best] + fraction * (frame.lags_s[1] - frame.lags_s[0])
    rival = np.where(np.abs(periods - periods[best, None]) > 0.3, favoured, 0).max(axis=1)
    differs = (top > _MIN_FREE_ENERGY * fit.windows.interference) & ~(
        np.abs(free_s - times_s) < frame.wavelet.period_s / 4
    )
    is_clear = rival < _MAX_RIVAL_SHARE * favoured[rows, best]
    free_errors_s = 1.5 / frame.wavelet.angular_frequency / np.sqrt(np.maximum(top * fit.weights, 1e-9))
    return np.where(differs, np.where(is_clear, free_s, np.nan), times_s), np.where(
        differs, np.where(is_clear, free_errors_s, np.nan), errors_s
    )


def measured_times(events: Sequence[TrainingEvent], rays: BareRays, doubts_cycles: bool = False) -> list[MeasuredTimes]:
    """Return the times that the events' waveforms alone give, with the pull of the prior on the delays taken out.

    With `doubts_cycles`, each clear arrival is searched for again on its own.
    """
    measured = []
    for event in events:
        fit = event.fit
        times_s, errors_s = _unsigned_times(fit) if doubts_cycles else _fitted_times(fit)
        if np.isfinite(times_s).sum() >= _MIN_TIMES:
            stored = tuple(None if np.isnan(error_s) else float(f"{error_s:.3g}") for error_s in errors_s)
            source = TimedSource(position_m=tuple(fit.position_m.round(2)), is_shot=event.is_shot, errors_s=stored)
            measured.append(
                MeasuredTimes(
                    source, (times_s - fit.origin_s).reshape(-1, 2) - rays.times_s(np.array(source.position_m))[0]
                )
            )
    return measured


def spread_out(times: Sequence[MeasuredTimes], most_times: int = _MAX_TIMES_FOR_DELAYS) -> list[MeasuredTimes]:
    """Return as many sources as can be afforded. Each is the farthest from those before it, and shots count double."""
    positions_m = np.array([one.source.position_m for one in times])
    counts = np.array([np.isfinite(one.residuals_s).sum() for one in times])
    worth = counts * np.array([1 + one.source.is_shot for one in times])
    apart_m, chosen = np.full(len(times), np.ptp(positions_m, axis=0).max() + 1.0), list[int]()
    while len(chosen) < len(times) and (counts[chosen].sum() < most_times or len(chosen) < _MIN_SOURCES):
        chosen.append(int((apart_m * worth).argmax()))
        apart_m = np.minimum(apart_m, np.linalg.norm(positions_m - positions_m[chosen[-1]], axis=1))
        apart_m[chosen[-1]] = -1
    return [times[index] for index in sorted(chosen)]


def without_outliers(rays: BareRays, roughness: Roughness, times: Sequence[MeasuredTimes]) -> list[MeasuredTimes]:
    """Return the times without those that all the others contradict, such as one that is on a wrong cycle."""
    timed = TimedRays(rays, [one.source for one in times])
    residuals_s = np.array([one.residuals_s for one in times])
    factor = linalg.cholesky(timed.covariance(roughness), lower=True, overwrite_a=True, check_finite=False)
    precision = np.tril(linalg.lapack.dpotri(factor, lower=True, overwrite_c=True)[0])
    precision += np.tril(precision, -1).T
    weights, kept = precision @ residuals_s.ravel()[timed.is_timed], np.flatnonzero(timed.is_timed)
    diagonal, columns = np.diag(precision).copy(), np.zeros((0, len(weights)))
    while len(columns) < len(weights) // 4:
        # Each time's difference from what the others predict, in standard deviations (Rasmussen and Williams, eq.
        # 5.12).
        misfits = np.abs(weights) / np.sqrt(np.maximum(diagonal, 1e-9 * np.diag(precision)))
        if misfits[worst := int(misfits.argmax())] < _OUTLIER_SIGMAS:
            break
        column = (precision[worst] - columns[:, worst] @ columns) / np.sqrt(diagonal[worst])
        weights -= column * weights[worst] / np.sqrt(diagonal[worst])
        diagonal, columns = diagonal - column**2, np.vstack([columns, column])
        weights[worst], diagonal[worst], residuals_s.flat[kept[worst]] = 0.0, np.inf, np.nan
    return [
        MeasuredTimes(
            one.source.model_copy(
                update={
                    "errors_s": tuple(
                        None if np.isnan(r) else e for r, e in zip(own_s.flat, one.source.errors_s, strict=True)
                    )
                }
            ),
            own_s,
        )
        for one, own_s in zip(times, residuals_s, strict=True)
    ]


def fit_roughness(rays: BareRays, times: Sequence[MeasuredTimes]) -> Roughness:
    """Return the statistics of the travel-time errors under which the measured times are the most probable."""
    usual = usual_roughness(rays.typical_m)
    # A few wrong times would pass for fine structure, so those that even very rough rock cannot explain are left out.
    rough = usual_roughness(0.6 * rays.typical_m).model_copy(update={"delay_share": 1.5 * usual.delay_share})
    times = without_outliers(rays, rough, spread_out(times, _MAX_TIMES_FOR_ROUGHNESS))
    timed = TimedRays(rays, [one.source for one in times])
    residuals_s = np.ravel([one.residuals_s for one in times])[timed.is_timed]
    start = np.append(np.log([getattr(usual, name) for name in _FREE]), special.logit(usual.p_s_correlation))
    ray, phase = np.divmod(np.flatnonzero(timed.is_timed), 2)
    times_s, is_same_phase = timed.bundle.times_s.ravel()[timed.is_timed], np.equal.outer(phase, phase)
    products = np.outer(times_s, times_s)
    receiver = ray % len(rays.survey.receivers)
    simple = (
        products * is_same_phase,
        np.equal.outer(receiver, receiver) * is_same_phase * rays.typical_s[phase] ** 2,
        np.diag(times_s**2),
    )

    def roughness_of(values: np.ndarray) -> Roughness:
        return Roughness(
            **dict(zip(_FREE, np.exp(values[:-1]), strict=True)), p_s_correlation=special.expit(values[-1])
        )

    def misfit(values: np.ndarray) -> tuple[float, np.ndarray]:
        trial = roughness_of(values)
        shared, wider, taller = (
            ray_correlations(trial.lengths_m * np.exp(_STEP * np.array(stretch)), timed.bundle, timed.bundle)[ray][
                :, ray
            ]
            for stretch in ([0, 0, 0], [1, 1, 0], [0, 0, 1])
        )
        scale = trial.delay_share**2 * products * np.where(is_same_phase, 1, trial.p_s_correlation)
        structure, others = (
            scale * shared,
            [share**2 * one for share, one in zip(np.exp(values[3:6]), simple, strict=True)],
        )
        factor = linalg.cho_factor(structure + sum(others) + timed.own_covariance, lower=True, check_finite=False)
        weights = linalg.cho_solve(factor, residuals_s)
        inverse = np.tril(linalg.lapack.dpotri(factor[0], lower=True)[0])
        sensitivity = inverse + np.tril(inverse, -1).T - np.outer(weights, weights)
        derivatives = (
            2 * structure,
            scale * (wider - shared) / _STEP,
            scale * (taller - shared) / _STEP,
            *(2 * one for one in others),
            structure * ~is_same_phase * (1 - trial.p_s_correlation),
        )
        departures = (values - start) / _PRIOR_SIGMAS
        value = residuals_s @ weights + 2 * np.log(np.diag(factor[0])).sum() + departures @ departures
        return float(value), np.array(
            [np.vdot(sensitivity, one) for one in derivatives]
        ) + 2 * departures / _PRIOR_SIGMAS

    limits = list(zip(start - 4 * _PRIOR_SIGMAS, start + 2.5 * _PRIOR_SIGMAS, strict=True))
    best = optimize.minimize(
        misfit, start, jac=True, method="L-BFGS-B", bounds=limits, options={"maxfun": _MAX_EVALUATIONS, "ftol": 1e-4}
    )
    return Roughness(**{name: float(f"{value:.3g}") for name, value in roughness_of(best.x)})


def residual_rms_s(events: Sequence[TrainingEvent]) -> tuple[float, float]:
    """Return the median RMS residual of the events' times without their model's source-specific terms, and with them.

    In each case the event is first located from those times alone.
    """
    values_s = []
    for fit in (event.fit for event in events):
        times_s, terms = _fitted_times(fit)[0], fit.model.corrections.source_terms
        assert terms
        if (is_timed := np.isfinite(times_s)).sum() >= _MIN_TIMES:
            rows = np.column_stack(
                [fit.rays.gradients_s_m, np.full(len(times_s), np.abs(fit.rays.gradients_s_m).max())]
            )[is_timed]
            with_terms_s = times_s - fit.origin_s - fit.rays.times_s
            residuals_s = np.column_stack([with_terms_s + terms.delays_s(fit.position_m).ravel(), with_terms_s])[
                is_timed
            ]
            values_s.append(
                np.sqrt(np.mean((residuals_s - rows @ np.linalg.lstsq(rows, residuals_s, rcond=1e-3)[0]) ** 2, axis=0))
            )
    before_s, after_s = np.median(values_s or [(0.0, 0.0)], axis=0).tolist()
    return before_s, after_s
