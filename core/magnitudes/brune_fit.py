"""Fitting an attenuated omega-squared spectrum to the moment-rate spectrum of each station.

The model is the source spectrum of Brune (1970) with the attenuation of the path,

    Ω(f) = M0 exp(−π f t*) / (1 + (f / fc)²),

where M0 is the seismic moment, fc the corner frequency and t* the travel time over Q. As in SourceSpec (Satriano), each
station has its own three parameters, and is fitted in log amplitude where its signal exceeds its noise.

For a given fc the fit is linear, so all stations are solved at once on a grid of corners. A low corner and a high t*
look alike at one station. Each station's corner is therefore held near the one that all the stations prefer together,
and the results are means over the grid, weighted by probability, which change smoothly with the data.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from focalis.core.magnitudes.station_spectra import StationSpectra

TYPICAL_Q = 200.0  # the centre of the prior on t*

_MIN_BANDS = 3
_MIN_P_BANDS = 6  # where S was recorded too; a P that only just exceeds the noise reads too high
_MIN_CYCLES = 4.0  # in the window; at lower frequencies, long-period noise that leaks in can pass for a signal
_MIN_SAMPLE_COUNT = 3.0  # of independent values in a station's usable bands above that frequency
_MIN_POWER_SHARE = 1e-5  # of the spectrum's peak, below which a band says nothing of its level
_ROLL_OFF_POWER_SHARE = 0.25  # of the peak; low frequencies below it are taken to be lost to the sensor
_MODEL_SIGMA = 0.25  # of ln Ω about the model, from the site and from scattering
_PRIOR_FREEDOM = 2.0  # the number of bands that this prior value counts as, beside the scatter that a station shows
_MIN_Q = 8.0
_T_STAR_SIGMA = 0.02  # of the prior on t*, as a share of the travel time
_CORNERS_PER_OCTAVE = 4
_CORNER_SCATTER = 0.3  # of ln fc between stations, from directivity and sites
_OUTLIER_PROBABILITY = 0.01  # that a station's corner has nothing to do with the others'
_MAX_CORNER_SIGMA = 0.4  # of ln fc, for a corner to count as resolved
_CORNER_MARGIN = 1.4  # the ratio by which a resolved corner lies inside the usable band


@dataclass(frozen=True, eq=False)
class BruneFits:
    """The fitted spectra of an event's stations.

    Attributes:
        rows: The rows of the `StationSpectra` that were fitted. All other arrays have one value for each.
        log_moments: The natural logarithm of the seismic moment in N m.
        log_sigmas: Its standard deviation.
        corners_hz: The corner frequency of the model.
        is_resolved: Whether the data determine that corner.
        t_stars_s: The attenuation t*.
        is_used: Which frequencies were fitted, shape (station, frequency).
        is_near_noise: Whether not even the stations' mean spectrum stands clear of the noise, so that the levels are
            rough.
        lacks_plateau: Whether the spectra still rise at the lowest usable frequencies of most stations.
        needs_longer_windows: Whether at most stations the corner is near the lowest frequency that the window holds.
    """

    rows: np.ndarray
    log_moments: np.ndarray
    log_sigmas: np.ndarray
    corners_hz: np.ndarray
    is_resolved: np.ndarray
    t_stars_s: np.ndarray
    is_used: np.ndarray
    is_near_noise: bool = False
    lacks_plateau: bool = False
    needs_longer_windows: bool = False


def brune_spectrum(
    frequency_hz: np.ndarray, moment_nm: np.ndarray, corner_hz: np.ndarray, t_star_s: np.ndarray
) -> np.ndarray:
    """Return the model's amplitude in N m. The arguments are broadcast together."""
    return np.asarray(moment_nm * np.exp(-np.pi * frequency_hz * t_star_s) / (1 + (frequency_hz / corner_hz) ** 2))


def usable_bands(
    spectra: StationSpectra, has_arrival: np.ndarray, may_roll_off: bool, min_power_snr: float = 2.5
) -> np.ndarray:
    """Return which frequencies can be fitted, shape (row, frequency): each row's best unbroken run above its noise.

    A row with no noise window is used only if `has_arrival` (row) shows that it holds an arrival. `may_roll_off` says
    that the sensors' responses are unknown, so that the lowest frequencies are dropped where the spectrum falls towards
    them. `min_power_snr` is the ratio to the noise that a band of many independent values must exceed. One of few needs
    more.
    """
    counts = spectra.sample_counts
    ratios = spectra.signal / np.maximum(spectra.noise, 1e-6 * spectra.signal)
    is_above = spectra.is_recorded & (ratios > min_power_snr + 4 / np.sqrt(np.maximum(counts, 1)))
    is_above &= (spectra.has_noise | has_arrival)[:, None]
    # One band that hum or a notch has spoiled does not end the run.
    is_joined = is_above.copy()
    is_joined[:, 1:-1] |= is_above[:, :-2] & is_above[:, 2:]
    counts = counts * (spectra.cycles >= _MIN_CYCLES)
    evidence = (is_above * np.log(ratios) * np.sqrt(counts)).cumsum(axis=1)
    in_run = evidence - np.maximum.accumulate(evidence * ~is_joined, axis=1)
    runs = (~is_joined).cumsum(axis=1)
    is_used = is_above & (runs == runs[np.arange(len(runs)), in_run.argmax(axis=1), None])
    power = spectra.signal * is_used
    peaks = power.max(axis=1, keepdims=True)
    is_used &= power > _MIN_POWER_SHARE * peaks
    if may_roll_off:
        is_used &= np.maximum.accumulate(power, axis=1) > _ROLL_OFF_POWER_SHARE * peaks
    bands, is_s = is_used.sum(axis=1), spectra.phases == 1
    has_s = np.bincount(spectra.receivers, is_s & ~spectra.is_clipped)[spectra.receivers] > 0
    is_enough = bands >= np.where(has_s & ~is_s, _MIN_P_BANDS, _MIN_BANDS)
    is_enough &= (counts * is_used).sum(axis=1) >= _MIN_SAMPLE_COUNT
    return np.asarray(is_used & is_enough[:, None])


def fit_spectra(
    spectra: StationSpectra, is_used: np.ndarray, travel_s: np.ndarray, known_t_stars_s: np.ndarray
) -> BruneFits | None:
    """Fit every station that has usable frequencies.

    Args:
        spectra: The stations' spectra.
        is_used: The result of `usable_bands`.
        travel_s: The travel time of each row's phase.
        known_t_stars_s: The t* that the earth model's Q gives each row, or zero where t* is to be fitted.

    Returns:
        The fits, or None if no station has any.
    """
    rows = np.flatnonzero(is_used.any(axis=1))
    if not len(rows):
        return None
    is_used, travel_s, known_s = is_used[rows], np.maximum(travel_s[rows], 1e-9)[:, None], known_t_stars_s[rows, None]
    frequency_hz, signal, noise = spectra.frequency_hz, spectra.signal[rows], spectra.noise[rows]
    excess = np.where(is_used, signal - noise, signal)
    observed = np.log(excess) / 2
    counts = np.minimum(spectra.sample_counts[rows], 1)  # bands narrower than the window resolves are not independent
    weights = is_used * counts / (_MODEL_SIGMA**2 + noise / excess / 2)
    log_corners, falloffs, scattering = _corner_grid(float(frequency_hz[0]), len(frequency_hz))
    # With x = −π f and the weighted means removed, ln Ω + falloff = t* x is a line through the origin.
    totals = weights.sum(axis=1, keepdims=True)
    slopes = -np.pi * frequency_hz
    x = slopes - weights @ slopes[:, None] / totals
    y = observed - (weights * observed).sum(axis=1, keepdims=True) / totals
    sum_xx = (weights * x * x).sum(axis=1, keepdims=True)
    sum_xy = (weights * x * y).sum(axis=1, keepdims=True) + (weights * x) @ falloffs.T
    sum_yy = 2 * (weights * y) @ falloffs.T + weights @ (falloffs**2).T - (weights @ falloffs.T) ** 2 / totals
    sum_yy += (weights * y * y).sum(axis=1, keepdims=True)
    prior_s, precision = travel_s / TYPICAL_Q, (known_s <= 0) / (_T_STAR_SIGMA * travel_s) ** 2
    fitted_s = ((sum_xy + precision * prior_s) / (sum_xx + precision)).clip(0, travel_s / _MIN_Q)
    t_stars_s = np.where(known_s > 0, known_s, fitted_s)
    misfits = sum_yy - 2 * t_stars_s * sum_xy + t_stars_s**2 * sum_xx + precision * (t_stars_s - prior_s) ** 2
    lowest, highest = is_used.argmax(axis=1), is_used.shape[1] - 1 - is_used[:, ::-1].argmax(axis=1)
    bands_below = lowest - spectra.is_recorded[rows].argmax(axis=1)
    # Where noise hides the plateau, the signal and the noise together still set an upper limit to it.
    limits = np.log((signal * spectra.is_recorded[rows]).max(axis=1, keepdims=True)) / 2 + _MODEL_SIGMA
    trial_levels = ((weights * observed).sum(axis=1, keepdims=True) + weights @ falloffs.T) / totals
    trial_levels -= t_stars_s * (weights @ slopes[:, None] / totals)
    misfits += (bands_below >= _MIN_BANDS)[:, None] * (np.maximum(trial_levels - limits, 0) / _MODEL_SIGMA) ** 2
    # The better the model fits a station, the more that station says about the corner.
    least = misfits.min(axis=1, keepdims=True)
    freedom = np.maximum((is_used * counts).sum(axis=1, keepdims=True) - 2, 0)
    inflation = (least + _PRIOR_FREEDOM) / (freedom + _PRIOR_FREEDOM)
    lowest_hz, highest_hz = frequency_hz[lowest], frequency_hz[highest]
    is_window_limited = bands_below == 0
    # A signal stands highest above the noise near its corner, so noise alone seldom hides the corner.
    min_corner_hz = np.where(is_window_limited, lowest_hz / 2, lowest_hz / _CORNER_MARGIN).min()
    probabilities = _corner_probabilities(
        np.exp((least - misfits) / (2 * inflation)), log_corners > np.log(min_corner_hz), scattering
    )
    log_corner = probabilities @ log_corners
    corner_sigmas = np.sqrt(np.maximum(probabilities @ log_corners**2 - log_corner**2, 0))
    corners_hz, t_star_s = np.exp(log_corner), (probabilities * t_stars_s).sum(axis=1)
    # The level is taken mostly from the plateau, where a source of another shape misleads the least.
    weights *= np.exp(np.outer(t_star_s, slopes) / 2) / (1 + (frequency_hz / corners_hz[:, None]) ** 2) + 1e-30
    plateau = weights / weights.sum(axis=1, keepdims=True)
    levels = (plateau * observed).sum(axis=1)[:, None] + plateau @ falloffs.T - t_stars_s * (plateau @ slopes)[:, None]
    log_moments = (probabilities * levels).sum(axis=1)
    variances = (probabilities * (levels - log_moments[:, None]) ** 2).sum(axis=1) + inflation[:, 0] / totals[:, 0]
    is_inside = (corners_hz > _CORNER_MARGIN * lowest_hz) & (corners_hz * _CORNER_MARGIN < highest_hz)
    is_longest = spectra.phases[rows] == spectra.phases[rows].max()  # the window of P ends where S arrives
    return BruneFits(
        rows=rows,
        log_moments=log_moments,
        log_sigmas=np.sqrt(variances),
        corners_hz=corners_hz,
        is_resolved=is_inside & (corner_sigmas < _MAX_CORNER_SIGMA),
        t_stars_s=t_star_s,
        is_used=is_used,
        lacks_plateau=bool((corners_hz < lowest_hz)[is_longest].mean() > 0.5),
        needs_longer_windows=bool((is_window_limited & (corners_hz < 2 * lowest_hz))[is_longest].mean() > 0.5),
    )


@lru_cache(16)
def _corner_grid(lowest_hz: float, band_count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the trial corners for bands that start at `lowest_hz` and are a third of an octave apart.

    Returns:
        The corners' natural logarithms, the fall-offs ln(1 + (f / fc)²) as (corner, frequency), and the matrix that
        spreads a probability over the corners by the scatter between stations.
    """
    log_frequencies = np.log(lowest_hz) + np.log(2) / 3 * np.arange(band_count)
    step = np.log(2) / _CORNERS_PER_OCTAVE
    log_corners = np.arange(log_frequencies[0] - np.log(2), log_frequencies[-1] + np.log(4), step)
    scattering = np.exp(-0.5 * (np.subtract.outer(log_corners, log_corners) / _CORNER_SCATTER) ** 2)
    falloffs = np.log1p(np.exp(2 * (log_frequencies - log_corners[:, None])))
    return log_corners, falloffs, scattering / scattering.sum(axis=0)


def _corner_probabilities(likelihoods: np.ndarray, is_allowed: np.ndarray, scattering: np.ndarray) -> np.ndarray:
    """Return the probabilities of the trial corners, shape (station, corner), given all stations' likelihoods."""
    of_event = np.log(likelihoods @ scattering + _OUTLIER_PROBABILITY).sum(axis=0)
    of_event = np.exp(of_event - of_event[is_allowed].max(), where=is_allowed, out=np.zeros(len(is_allowed)))
    probabilities = (likelihoods + 1e-6) * (scattering @ of_event) * is_allowed
    return np.asarray(probabilities / probabilities.sum(axis=1, keepdims=True))
