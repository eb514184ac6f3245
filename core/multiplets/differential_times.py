"""Differential arrival times and back-azimuths of pairs of similar events, by cross-correlation.

The differential time of a phase at a receiver is the lag τ of the peak of

    C(τ) = Σ x1(t) x2(t + τ),

summed over the three components and a tapered window around the first event's arrival. Where noise is too strong for a
reliable peak, τ = τ0 + C′(τ0) / (ω² A). Here τ0 is the lag predicted from the pair's other arrivals, ω is the dominant
angular frequency, and A is the expected height of the peak.

The differential back-azimuth follows from the aligned horizontal P motions (n, e) of the two events:

    tan Δθ = (n1·e2 − e1·n2) / (n1·n2 + e1·e2).

The method is that of Bestmann (2019), §6.2.5 and appendix B, with the azimuths after Li and others (2013). In this
module, "sigmas" are correlations divided by the standard deviation that noise gives them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from focalis.core.location.relative.differences import CORRELATED, DifferentialData
from focalis.core.multiplets.event_windows import EventWindow, parabolic_peaks
from focalis.core.progress import Progress
from focalis.core.threads import map_threads

_OVERSAMPLING = 4
_PERIODS_BEFORE, _PERIODS_AFTER = 1.0, 1.8  # the correlation window around an arrival
_PEAK_SEARCH_PERIODS = 0.3  # how far from the expected lag a peak is sought
_PHASE_SHIFT_PERIODS = 0.6  # how far all the P or all the S lags may shift together
_TRAVEL_TIME_ERROR = 0.02  # the allowance for errors in the velocity model, as a fraction of the travel time
_STRONG_PEAK_SIGMAS, _STRONG_PEAK_CORRELATION = 5.0, 0.8
_MIN_SLOPE_SIGMAS, _MIN_STACK_SIGMAS, _MIN_PEAK_SIGMAS = 0.5, 2.5, 4.0
_MIN_CORRELATION, _MIN_PAIR_SIGMAS = 0.5, 5.0
_MIN_AZIMUTH_SIGMAS, _MIN_AZIMUTH_ERROR = 3.0, np.radians(0.2)
# Fitting the moveout makes the most of chance: of 200 real pairs with one event reversed in time, the best reached 5.6.
_MIN_RELATED_SIGMAS, _RELATED_CORRELATION = 6.0, 0.7
_MIN_SIGNAL_FRACTION = 0.1  # an arrival that seems weaker may only have had its noise overestimated
_SAMPLES_PER_BLOCK = 3_000_000


@dataclass(frozen=True, eq=False)
class PairMeasurements:
    """Differential measurements of pairs of events. Each difference is the second event's value less the first's.

    Attributes:
        pairs: (pair, first or second), the events' indices.
        values: (pair, receiver, P or S or azimuth), differential travel times in seconds and back-azimuths in radians.
            A value is NaN where the waveforms are too weak or too dissimilar.
        errors: The standard errors of `values`.
        sigmas: (pair, receiver, P or S), each correlation peak in standard deviations of its noise.
        ratios: For each pair, the second event's amplitude over the first's.
        coefficients: (pair, receiver, P or S), the correlation coefficient at the measured lag, or at the expected lag
            where none was measured. It is NaN where an event has no records.
        are_related: For each pair, whether it correlates better than unrelated events do by chance.
    """

    pairs: np.ndarray
    values: np.ndarray
    errors: np.ndarray
    sigmas: np.ndarray
    ratios: np.ndarray
    coefficients: np.ndarray
    are_related: np.ndarray

    @property
    def differences(self) -> DifferentialData:
        """The measured values as data for relative relocation."""
        of_p_for_azimuths = self.coefficients[..., [0, 1, 0]]
        return DifferentialData.from_pairs(self.pairs, self.values, self.errors, CORRELATED, of_p_for_azimuths)


class DifferentialTimeEstimator:
    """Measures differential times, back-azimuths and amplitude ratios between the windows of a set of events.

    Args:
        event_windows: The events' waveform windows.
        slowness: (event, receiver, P or S, axis), the gradient of each travel time with the source's position, in s/m.
        to_horizontal: (receiver, 2, channel), the projection of the normalised channels onto two horizontal axes.
            It is zero for a receiver whose azimuths are not used.
        period_s: The events' dominant period.
    """

    def __init__(
        self, event_windows: Sequence[EventWindow], slowness: np.ndarray, to_horizontal: np.ndarray, period_s: float
    ) -> None:
        self._slowness = slowness
        self._to_horizontal = to_horizontal.astype("f4")
        self._period_s = period_s
        self._rate_hz = rate_hz = event_windows[0].rate_hz
        arrivals_s = np.array([event_window.arrivals_s for event_window in event_windows])
        model_error_s = _TRAVEL_TIME_ERROR * float(np.median(arrivals_s))
        before, after = (
            round((periods * period_s + model_error_s) * rate_hz) + 1 for periods in (_PERIODS_BEFORE, _PERIODS_AFTER)
        )
        self._max_lag = round((1.5 * period_s + 2 * model_error_s) * rate_hz) + 1
        steps = np.arange(-before - self._max_lag, after + self._max_lag)
        self._size = fft.next_fast_len(len(steps), real=True)
        self._windows = np.empty((*arrivals_s.shape, 3, len(steps)), np.float32)
        self._starts_s = np.empty_like(arrivals_s)
        for event_window, windows, starts_s in zip(event_windows, self._windows, self._starts_s, strict=True):
            places = (
                np.rint((event_window.arrivals_s - event_window.starts_s[:, None]) * rate_hz).astype(int)[..., None]
                + steps
            )
            at = np.clip(places, 0, event_window.samples.shape[-1] - 1)
            windows[:] = (
                np.take_along_axis(event_window.samples[:, None], at[:, :, None], axis=-1) * (at == places)[:, :, None]
            )
            starts_s[:] = event_window.starts_s[:, None] + places[..., 0] / rate_hz
        ends = np.full(arrivals_s.shape, float(after))
        ends[..., 0] = np.minimum(after, np.diff(arrivals_s)[..., 0] * rate_hz - before / 2)
        self._steps = steps.astype("f4")
        self._before = before
        self._ends = ends.astype("f4")
        self._noise, self._scales = (
            np.array([getattr(event_window, name) for event_window in event_windows]) for name in ("noise", "scales")
        )

    def measure(self, pairs: np.ndarray, predicted_s: np.ndarray | None, progress: Progress) -> PairMeasurements:
        """Measure the `pairs` (pair, 2) of event indices. The first event of each pair should be the stronger.

        `predicted_s` (event, receiver, P or S) has the travel times from the events' present locations. If it is None,
        the events are taken to be aligned already by their origin times.
        """

        def block(rows: np.ndarray) -> tuple[np.ndarray, ...]:
            progress.step("Correlating pairs of events", rows[0], len(pairs))
            return self._measure(pairs[rows, 0], pairs[rows, 1], predicted_s)

        count = min(len(pairs), 1 + len(pairs) * self._windows[0].size * _OVERSAMPLING // _SAMPLES_PER_BLOCK)
        parts = map_threads(block, np.array_split(np.arange(len(pairs)), count))
        return PairMeasurements(pairs, *map(np.concatenate, zip(*parts, strict=True)))

    def _measure(self, first: np.ndarray, second: np.ndarray, predicted_s: np.ndarray | None) -> tuple[np.ndarray, ...]:
        ramp = max(self._before / 2, 1)
        taper = np.clip(np.minimum(self._steps + self._before, self._ends[first][..., None] - self._steps) / ramp, 0, 1)
        one, other = self._windows[first], self._windows[second]
        # A channel that only one of the events has would lower their correlation, so it is dropped from both.
        both = one.any(axis=-1, keepdims=True) & other.any(axis=-1, keepdims=True)
        one, other = one * both, other * both
        tapered, untapered = (fft.rfft(samples, self._size) for samples in (one * taper[..., None, :], other))
        lags = np.arange(-self._max_lag * _OVERSAMPLING, self._max_lag * _OVERSAMPLING + 1)
        series = (
            _OVERSAMPLING * fft.irfft((tapered.conj() * untapered).sum(axis=-2), _OVERSAMPLING * self._size)[..., lags]
        )
        lags_s = (self._starts_s[second] - self._starts_s[first])[..., None] + lags / (_OVERSAMPLING * self._rate_hz)
        noise = (
            np.minimum(self._noise[first], self._noise[second])[..., None]
            * taper.sum(axis=-1)
            * both.any(axis=(-1, -2))
        )
        energies = np.array([np.einsum("prfcn,prfcn,prfn->prf", own, own, taper) for own in (one, other)], float)
        correlations = _Correlations(series, lags_s, energies, noise, self._period_s)
        expected_s = np.zeros(noise.shape)
        if predicted_s is not None:
            expected_s = correlations.best_moveout_s(
                [expected_s, (predicted_s[second] - predicted_s[first]).astype(float)]
            )
        expected_s = correlations.fitted_moveout_s(correlations.with_phase_shifts_s(expected_s), self._slowness[first])
        times_s, errors_s, sigmas = correlations.measure_lags(expected_s)
        azimuths, azimuth_errors = self._azimuths(
            tapered[:, :, 0], untapered[:, :, 0], times_s[..., 0] - lags_s[:, :, 0, len(lags) // 2], correlations
        )
        is_similar = (correlations.pair_sigmas(expected_s) > _MIN_PAIR_SIGMAS)[:, None, None]
        values = np.where(is_similar, np.dstack([times_s, azimuths]), np.nan)
        scales = self._scales[second] / np.maximum(self._scales[first], 1e-300)
        # The second event's energy is that under the taper at each lag, since its arrival may be far from its pick.
        sliding = fft.rfft(taper, self._size).conj() * fft.rfft((other**2).sum(axis=-2), self._size)
        sliding = fft.irfft(sliding, self._size)[..., np.rint(lags / _OVERSAMPLING).astype(int)]
        return (
            values,
            np.dstack([errors_s, azimuth_errors]),
            sigmas,
            correlations.ratios(expected_s, scales),
            correlations.coefficients(np.where(np.isfinite(times_s), times_s, expected_s), sliding),
            correlations.are_related(expected_s, sliding),
        )

    def _azimuths(
        self, tapered: np.ndarray, untapered: np.ndarray, lags_s: np.ndarray, correlations: "_Correlations"
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the differential back-azimuths and their standard errors, both as (pair, receiver) and in radians.

        `tapered` and `untapered` are the P spectra of each pair's first and second event, and `lags_s` aligns them. A
        value is NaN where the horizontal motions do not correlate significantly.
        """
        frequency_hz = fft.rfftfreq(self._size, 1 / self._rate_hz)
        advance = np.exp(2j * np.pi * np.nan_to_num(lags_s)[..., None, None] * frequency_hz).astype(np.complex64)
        products = (
            2
            / self._size
            * (
                (self._to_horizontal @ tapered).conj() @ (self._to_horizontal @ untapered * advance).swapaxes(-1, -2)
            ).real
        )
        cosine = products[..., 0, 0] + products[..., 1, 1]
        sine = products[..., 0, 1] - products[..., 1, 0]
        sigmas = np.hypot(cosine, sine) / correlations.noise_sigmas[..., 0]
        is_measured = (sigmas > _MIN_AZIMUTH_SIGMAS) & (cosine > 0) & np.isfinite(lags_s)
        errors = np.hypot(1 / np.maximum(sigmas, 1), _MIN_AZIMUTH_ERROR)
        return np.where(is_measured, np.arctan2(sine, cosine), np.nan), errors


class _Correlations:
    """The correlation functions (pair, receiver, P or S, lag) of a block of pairs, and the lags measured from them.

    A weak arrival is measured only near the lag that the pair's other arrivals predict for it. Every `expected_s` is
    such a prediction, as (pair, receiver, P or S).
    """

    def __init__(
        self, series: np.ndarray, lags_s: np.ndarray, energies: np.ndarray, noise: np.ndarray, period_s: float
    ) -> None:
        self._series, self._lags_s, self._period_s = series, lags_s, period_s
        self._lag_step_s = float(lags_s[0, 0, 0, 1] - lags_s[0, 0, 0, 0])
        self._signals = energies - noise
        self._noise = noise
        min_signals = np.maximum(self._signals - 2 * np.sqrt(2 * noise), 0)
        self._first_signals = np.where(min_signals[0] > 0, self._signals[0], 0)
        self._signal_norms = np.sqrt(min_signals.prod(axis=0))
        self._norms = np.sqrt(energies.prod(axis=0)) + 1e-30
        self.noise_sigmas = np.sqrt(np.maximum(energies.sum(axis=0) - noise, noise) + 1e-9)

    def _at(self, times_s: np.ndarray, series: np.ndarray | None = None) -> np.ndarray:
        """Return the correlations, or another series, at the samples nearest to these lags, and zero beyond them."""
        places = np.rint((times_s - self._lags_s[..., :1]) / self._lag_step_s).astype(int)
        at = np.clip(places, 0, self._series.shape[-1] - 1)
        return np.take_along_axis(self._series if series is None else series, at, axis=-1) * (at == places)

    def best_moveout_s(self, moveouts_s: list[np.ndarray]) -> np.ndarray:
        """Return each pair's best prediction of its lags, as (pair, receiver, P or S).

        Each of the candidate predictions `moveouts_s` is tried with a range of delays common to all its arrivals. The
        best is the one along which the normalised correlations have the greatest sum.
        """
        middle = self._series.shape[-1] // 2
        shifts_s = self._lag_step_s * np.arange(-middle, middle + 1, 2)
        centred_s = [own + np.median(self._lags_s[..., middle] - own, axis=(1, 2), keepdims=True) for own in moveouts_s]
        stacks = np.hstack(
            [(self._at(own[..., None] + shifts_s) / self._norms[..., None]).sum(axis=(1, 2)) for own in centred_s]
        )
        which, shift = np.divmod(stacks.argmax(axis=1), len(shifts_s))
        return np.array(centred_s)[which, np.arange(len(which))] + shifts_s[shift, None, None]

    def with_phase_shifts_s(self, expected_s: np.ndarray) -> np.ndarray:
        """Return the predicted lags with all the P lags shifted together, and all the S lags, to where they stack best.

        A P wave that is too weak at every single receiver may still be significant in the stack over the receivers. A
        phase whose stack is not significant is not shifted.
        """
        reach = int(_PHASE_SHIFT_PERIODS * self._period_s / self._lag_step_s)
        shifts_s = self._lag_step_s * np.arange(-reach, reach + 1)
        stacks = self._stacked_sigmas(self._at(expected_s[..., None] + shifts_s))
        places, sigmas = parabolic_peaks(stacks)
        return (
            expected_s + np.where(sigmas > _MIN_STACK_SIGMAS + 0.5, shifts_s[0] + places * self._lag_step_s, 0)[:, None]
        )

    def _stacked_sigmas(self, products: np.ndarray) -> np.ndarray:
        """Return the weighted sum of correlations over the receivers, in standard deviations of that sum's noise.

        `products` is (pair, receiver, P or S, lag), and the result is (pair, P or S, lag). Only receivers at which the
        first event has signal count.
        """
        weights = (self._first_signals / (self.noise_sigmas**2 + self._signal_norms**2 / 25))[..., None]
        stack_sigmas = np.linalg.norm(weights * self.noise_sigmas[..., None], axis=1)
        return (weights * products).sum(axis=1) / (stack_sigmas + 1e-30)

    def measure_lags(
        self, expected_s: np.ndarray, accept_strong_peaks: bool = False
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the lags in seconds, their standard errors, and the peaks' heights in standard deviations of noise.

        Each is (pair, receiver, P or S). A lag comes from the correlation's peak near `expected_s` if that is
        significant, and from the correlation's slope there if the arrival is weak. It is NaN if the arrival is strong
        but dissimilar. `accept_strong_peaks` admits a very strong peak at any lag.
        """
        near = np.abs(self._lags_s - expected_s[..., None]) <= _PEAK_SEARCH_PERIODS * self._period_s + self._lag_step_s
        if accept_strong_peaks:
            tops = self._series.max(axis=-1)
            near |= (
                (tops > _STRONG_PEAK_SIGMAS * self.noise_sigmas) & (tops > _STRONG_PEAK_CORRELATION * self._norms)
            )[..., None]
        places, heights = parabolic_peaks(np.where(near, self._series, -np.inf))
        sigmas = heights / self.noise_sigmas
        is_similar = heights > _MIN_CORRELATION * self._signal_norms
        # The lag between dissimilar waveforms is uncertain however strong they are, so dissimilarity adds to its error.
        dissimilarity = np.maximum((self._signal_norms / np.maximum(heights, 1e-9)) ** 2 - 1, 0) / 4
        peaks = (
            self._lags_s[..., 0] + places * self._lag_step_s,
            np.sqrt(1 / np.maximum(sigmas**2 - 1, 1) + dissimilarity + 1e-4),
        )
        slopes = self._lags_from_slope(expected_s)
        has_peak = is_similar & (sigmas > _MIN_PEAK_SIGMAS)
        times_s, radians = np.where(has_peak, peaks, slopes)
        is_measured = has_peak | (self._signal_norms < _MIN_PEAK_SIGMAS * self.noise_sigmas)
        return np.where(is_measured, times_s, np.nan), radians * self._period_s / (2 * np.pi), sigmas * is_similar

    def _lags_from_slope(self, expected_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return lags, and their errors in radians of phase, from the correlation's slope at the expected lag.

        Where noise decides which peak is highest, the slope divided by the expected curvature is still unbiased.
        """
        nearest_lag_s = (
            self._lags_s[..., 0] + np.rint((expected_s - self._lags_s[..., 0]) / self._lag_step_s) * self._lag_step_s
        )
        products = self._at(nearest_lag_s[..., None] + self._lag_step_s * np.arange(-1, 2))
        stacked = self._stacked_sigmas(np.stack([products[..., 1], self._first_signals], axis=-1))[:, None]
        heights = self._first_signals * stacked[..., 0] / np.maximum(stacked[..., 1], 1e-30)
        sigmas = heights / self.noise_sigmas * (stacked[..., 0] > _MIN_STACK_SIGMAS)
        curvatures = np.maximum(heights, 1e-9) * (2 * np.pi / self._period_s) ** 2
        times_s = nearest_lag_s + (products[..., 2] - products[..., 0]) / (2 * self._lag_step_s * curvatures)
        return np.where(sigmas > _MIN_SLOPE_SIGMAS, times_s, np.nan), 1 / np.clip(
            sigmas, _MIN_SLOPE_SIGMAS, _MIN_PEAK_SIGMAS
        )

    def fitted_moveout_s(self, expected_s: np.ndarray, slowness: np.ndarray) -> np.ndarray:
        """Return the lags predicted by the source offset and the common delay that best fit the measured lags.

        The fit is damped least squares, and the lags are measured again in each of its three iterations.

        `slowness` (pair, receiver, P or S, axis) is the gradient of each travel time with the source's position.
        """
        rows = np.concatenate([slowness, np.ones((*expected_s.shape, 1))], axis=-1).reshape(len(slowness), -1, 4)
        damping = np.zeros((len(rows), 4, 4))
        damping[:, range(4), range(4)] = 1 / self._period_s**2
        damping[:, range(3), range(3)] *= (rows[..., :3] ** 2).sum(axis=2).max(axis=1, keepdims=True)
        for iteration in range(3):
            times_s, errors_s, _ = self.measure_lags(expected_s, accept_strong_peaks=iteration == 0)
            residuals_s = (times_s - expected_s).reshape(len(rows), -1)
            # The floor on the errors keeps one very precise arrival from outweighing all the others.
            weights = np.isfinite(residuals_s) / (
                errors_s.reshape(residuals_s.shape) ** 2 + (0.03 * self._period_s) ** 2
            )
            weighted = rows.swapaxes(1, 2) * weights[:, None]
            updates = np.linalg.solve(weighted @ rows + damping, weighted @ np.nan_to_num(residuals_s)[..., None])
            expected_s = expected_s + (rows @ updates).reshape(expected_s.shape)
        return expected_s

    def pair_sigmas(self, expected_s: np.ndarray) -> np.ndarray:
        """Return each pair's total correlation at the predicted lags, in standard deviations of the noise.

        It is zero for a pair whose strong arrivals are dissimilar.
        """
        products = self._at(expected_s[..., None])[..., 0]
        sigmas = products.sum(axis=(1, 2)) / np.linalg.norm(self.noise_sigmas, axis=(1, 2))
        return sigmas * (((products - _MIN_CORRELATION * self._signal_norms) / self._norms).sum(axis=(1, 2)) > 0)

    def _energies_at(self, times_s: np.ndarray, sliding: np.ndarray) -> np.ndarray:
        """Return both events' energies at these lags, from the second's `sliding` energy at every lag."""
        return np.maximum([self._signals[0] + self._noise, self._at(times_s[..., None], sliding)[..., 0]], 0)

    def coefficients(self, times_s: np.ndarray, sliding: np.ndarray) -> np.ndarray:
        """Return the correlation coefficients at these lags, with NaN where either event has no energy."""
        norms = np.sqrt(self._energies_at(times_s, sliding).prod(axis=0))
        products = self._at(times_s[..., None])[..., 0]
        return np.clip(products / np.where((norms > 0) & (self._noise > 0), norms, np.nan), -1, 1).astype("f4")

    def are_related(self, expected_s: np.ndarray, sliding: np.ndarray) -> np.ndarray:
        """Return whether each pair correlates better along its predicted lags than unrelated events do by chance.

        Unrelated waveforms with N degrees of freedom have a coefficient of variance 1 / N, however strong they are. N
        is the noise's energy. Each arrival is weighted by the coefficient that a perfect repeat would have there.
        """
        energies = self._energies_at(expected_s, sliding)
        fractions = np.maximum(1 - self._noise / np.maximum(energies, 1e-30), _MIN_SIGNAL_FRACTION)
        coefficients = self.coefficients(expected_s, sliding)
        weights = np.sqrt(fractions.prod(axis=0) * self._noise) * np.isfinite(coefficients)
        sigmas = np.nan_to_num(coefficients) * np.sqrt(self._noise)
        # A few short records cannot reach that significance, so there a high coefficient has to do.
        needed = np.minimum(_MIN_RELATED_SIGMAS, _RELATED_CORRELATION * np.sqrt(self._noise.sum(axis=(1, 2))))
        return np.asarray((weights * sigmas).sum(axis=(1, 2)) > needed * np.linalg.norm(weights, axis=(1, 2)))

    def ratios(self, expected_s: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """Return each pair's amplitude ratio, second over first, by weighted least squares in the records' units."""
        signals = np.maximum(self._signals[0], 0)
        weights = (
            signals
            / (signals + self._noise + 1e-9)
            / (signals + 4 * np.quantile(signals, 0.75, axis=(1, 2), keepdims=True) + 1e-9)
        )
        products = self._at(expected_s[..., None])[..., 0] * scales[..., None]
        return (weights * products).sum(axis=(1, 2)) / np.maximum((weights * signals).sum(axis=(1, 2)), 1e-30)
