"""Measuring an event that is too weak for most stations to be fitted alone.

The few stations that stand clear of their noise are then those where the radiation and the noise happen to be high, so
their mean would be too large. The spectra of all the stations that are quiet enough to tell are averaged instead, which
steadies the estimate of the noise, and the model is fitted to that mean. Each station then gives only its level under
the shared shape, with its noise subtracted.
"""

import numpy as np

from focalis.core.magnitudes.brune_fit import TYPICAL_Q, BruneFits, fit_spectra, usable_bands
from focalis.core.magnitudes.station_spectra import StationSpectra

_MIN_FITTED_SHARE = 0.5  # of the stations that are quiet enough, for them to be fitted alone
_MAX_LEVEL_RATIO = 4.0  # of a station's power to the median, so that one site or wrong gain cannot dominate the mean
_MIN_POWER_SNR = 1.5  # of the mean spectrum
_MIN_CYCLES = 4.0
_OCTAVE = np.ones(3)
_MAX_ATTENUATION = 10.0  # in ln power
_MIN_SIGNAL_SHARE = 0.15  # of a station's power, where subtracting the noise would leave less
_SIGMA_AT_NOISE = 0.5  # of ln M0, for a station whose signal equals its noise


def _best_octave(spectra: StationSpectra, is_counted: np.ndarray) -> np.ndarray:
    """Return a mask of the three frequencies at which the bands `is_counted` (row, frequency) most exceed the noise.

    Where the evidence is weak, those of low noise are preferred, so that a chance excess of microseisms is not
    measured.
    """
    counts = spectra.sample_counts * is_counted * (spectra.cycles >= _MIN_CYCLES)
    ratios = np.where(spectra.noise > 0, spectra.signal / np.maximum(spectra.noise, 1e-6 * spectra.signal), 1.01)
    evidence = (counts * np.log(ratios)).sum(axis=0) / np.sqrt(np.maximum(counts.sum(axis=0), 1e-30))
    log_noise = np.log(np.maximum(spectra.noise, 1e-6 * spectra.signal) * spectra.frequency_hz**2 + 1e-300)  # velocity
    log_noise -= ((log_noise * is_counted).sum(axis=1) / np.maximum(is_counted.sum(axis=1), 1))[:, None]
    noisiness = (log_noise * is_counted).sum(axis=0) / np.maximum(is_counted.sum(axis=0), 1)
    is_candidate = (counts if counts.any() else is_counted).any(axis=0)
    centre = np.where(is_candidate, np.convolve(evidence, _OCTAVE)[1:-1] - noisiness, -np.inf).argmax()
    return np.asarray(np.abs(np.arange(len(evidence)) - centre) <= 1)


def _median(values: np.ndarray) -> float:
    return float(np.sort(values)[len(values) // 2])


def rows_to_pool(spectra: StationSpectra, is_used: np.ndarray) -> np.ndarray:
    """Return the rows to average, or none if enough stations can be fitted alone. `is_used` is from `usable_bands`.

    The rows are those of S, or of P if no S was recorded. A station is quiet enough if its noise is below the signal of
    those that can be fitted. If none can, the quieter half are.
    """
    is_recorded = spectra.is_recorded.any(axis=1)
    is_main = is_recorded & (spectra.phases == spectra.phases[is_recorded].max(initial=0))
    is_fitted = is_main & is_used.any(axis=1)
    if is_fitted.sum() >= _MIN_FITTED_SHARE * is_main.sum():
        return np.empty(0, int)
    octave = _best_octave(spectra, (is_used if is_fitted.any() else spectra.is_recorded) & is_main[:, None])
    signal, noise = spectra.signal @ octave, spectra.noise @ octave
    is_main &= spectra.is_recorded[:, octave].any(axis=1)
    if not is_fitted.any():
        is_main &= spectra.has_noise | ~(is_main & spectra.has_noise).any()
        return np.flatnonzero(is_main & (noise <= _median(noise[is_main])))
    is_quiet = is_fitted | (is_main & spectra.has_noise & (noise < _median((signal - noise)[is_fitted])))
    return np.flatnonzero(is_quiet & (is_fitted.sum() < _MIN_FITTED_SHARE * is_quiet.sum()))


def fit_pooled(
    spectra: StationSpectra,
    rows: np.ndarray,
    is_usable: np.ndarray,
    travel_s: np.ndarray,
    known_t_stars_s: np.ndarray,
    may_roll_off: bool,
) -> BruneFits:
    """Return the levels of those rows under the model of their mean spectrum.

    If not even the mean stands clear of the noise, the levels are those of its best octave, and the corner is taken to
    lie above that, as it does for so small an event. `is_usable` is the result of `usable_bands`, and the other
    arguments are those of `fit_spectra` and `usable_bands`.
    """
    frequency_hz, is_recorded = spectra.frequency_hz, spectra.is_recorded[rows]
    is_counted = np.zeros_like(spectra.is_recorded)
    is_counted[rows] = is_usable[rows] if is_usable[rows].any() else is_recorded
    octave = _best_octave(spectra, is_counted)
    t_stars_s = np.where(known_t_stars_s > 0, known_t_stars_s, travel_s / TYPICAL_Q)[rows]
    # Each spectrum is brought to the attenuation of the typical path.
    excess_s = t_stars_s - _median(t_stars_s)
    gains = np.exp((2 * np.pi * np.outer(excess_s, frequency_hz)).clip(-_MAX_ATTENUATION, _MAX_ATTENUATION))
    signal, noise = spectra.signal[rows] * gains, spectra.noise[rows] * gains
    levels = signal @ octave
    scales = np.minimum(1, _MAX_LEVEL_RATIO * _median(levels) / levels)[:, None]
    # A station that is much noisier than the others at some frequency is left out there.
    is_pooled = is_recorded & (noise * scales <= _MAX_LEVEL_RATIO * np.sort(noise * scales, axis=0)[len(rows) // 2])
    weights = is_pooled * scales / np.maximum(is_pooled.sum(axis=0), 1)
    mean = StationSpectra(
        receivers=np.zeros(1, int),
        frequency_hz=frequency_hz,
        signal=(weights * signal).sum(axis=0, keepdims=True) + 1e-300,
        noise=(weights * noise).sum(axis=0, keepdims=True),
        is_recorded=(2 * is_pooled.sum(axis=0, keepdims=True) >= len(rows)),
        cycles=spectra.cycles[rows].mean(axis=0, keepdims=True),
        sample_counts=(spectra.sample_counts[rows] * is_pooled).sum(axis=0, keepdims=True),
        phases=np.ones(1, int),
        is_clipped=np.zeros(1, bool),
        has_noise=spectra.has_noise[rows].any(keepdims=True),
    )
    band = usable_bands(mean, np.zeros(1, bool), may_roll_off, _MIN_POWER_SNR)
    typical = np.array([[_median(travel_s[rows])], [_median(known_t_stars_s[rows])]])
    fit = fit_spectra(mean, band, *typical)
    if fit is None or not (is_recorded & band).any():
        fit, band, corner_hz, t_star_s = None, octave[None], np.inf, _median(t_stars_s)
    else:
        corner_hz, t_star_s = fit.corners_hz[0], fit.t_stars_s[0]
    is_used = is_recorded & band
    kept = is_used.any(axis=1)
    # The station's power is summed over the band in units of its noise, where the model most exceeds that noise.
    shape = np.exp(-2 * np.pi * frequency_hz * t_star_s) / (1 + (frequency_hz / corner_hz) ** 2) ** 2 + 1e-30
    weights = (is_used * spectra.sample_counts[rows] / np.maximum(noise + mean.signal, 1e-100))[kept]
    total, background = (weights * signal[kept]).sum(axis=1), (weights * noise[kept]).sum(axis=1)
    power = np.maximum(total - background, _MIN_SIGNAL_SHARE * total)
    count = np.count_nonzero(kept)
    return BruneFits(
        rows=rows[kept],
        log_moments=np.log(power / (weights @ shape)) / 2,
        log_sigmas=np.hypot(_SIGMA_AT_NOISE * np.minimum(background / power, 1), fit.log_sigmas[0] if fit else 1),
        corners_hz=np.full(count, corner_hz),
        is_resolved=np.full(count, bool(fit and fit.is_resolved[0])),
        t_stars_s=np.maximum(t_star_s + excess_s[kept], 0),
        is_used=is_used[kept],
        is_near_noise=fit is None,
        lacks_plateau=bool(fit and fit.lacks_plateau),
    )
