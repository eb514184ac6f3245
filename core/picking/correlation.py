"""Picking arrival times by cross-correlation with the wavelet.

The pick is the time t, near a predicted time, that maximises the matched-filter energy

    E(t) = Σ_k (e_k · c(t))².

Here c(t) holds the three channels' correlations with the wavelet, in standard deviations of the noise. The e_k are the
predicted polarisations of the phase (P, or SV and SH), or the three channel axes if there is no prediction. The
standard error of the pick is √(1/E + 0.02²) / ω, where ω is the wavelet's angular frequency.

This is the matched filter of signal detection (Turin, 1960), with the wavelet, which is the source pulse as the
filtered records show it, as the template. The error's floor of 0.02 radians is Focalis's own.
"""

from dataclasses import dataclass

import numpy as np

from focalis.core.picking.onset_times import OnsetTimes
from focalis.core.traveltimes.rays import Rays
from focalis.core.waveforms.residual import OVERSAMPLING, Residual

BY_CORRELATION = "correlation"  # the method that a pick names if it was timed against a wavelet or a template
_MIN_ARRIVAL_ENERGY = 16.0  # an arrival's energy, in units of the noise variance, below which it is not picked


@dataclass(frozen=True, eq=False)
class CorrelationPicks:
    """The best match with the wavelet for each receiver and phase.

    Attributes:
        times_s: The times of the best matches in seconds from the start of the window, shape (receiver, P or S).
        amplitudes: The correlations at those times in standard deviations of the noise, shape (receiver, P or S,
            channel).
        energy: The energy E of each match. It is zero where the best time is at an end of the search interval.
        errors_s: The standard errors of the times.
    """

    times_s: np.ndarray
    amplitudes: np.ndarray
    energy: np.ndarray
    errors_s: np.ndarray


def pick_by_correlation(
    residual: Residual, expected_s: np.ndarray, tolerance_s: float, arrivals: Rays | None = None
) -> CorrelationPicks:
    """Return the P and S picks at every receiver, within `tolerance_s` of `expected_s` (receiver, P or S).

    `residual` holds the records and their correlations with the wavelet. The motion is projected on the polarisations
    of the rays `arrivals` if they are given. The sign of the correlation is ignored, because arrivals that were shifted
    to match the signs of a trial tensor would fit any tensor.
    """
    ticks_per_s = residual.rate_hz * OVERSAMPLING
    max_lag = int(tolerance_s * ticks_per_s) + 2
    ticks = np.rint(expected_s * ticks_per_s).astype(int)[..., None] + np.arange(-max_lag, max_lag + 1)
    ticks = np.clip(ticks, 0, OVERSAMPLING * residual.length - 1)
    receivers = np.arange(len(ticks))[:, None]
    phases = np.arange(2)
    correlations = residual.correlations[receivers[..., None], ticks % OVERSAMPLING, :, ticks // OVERSAMPLING].astype(
        float
    )
    correlations /= np.maximum(residual.weights, 1e-100)[:, None, None] * np.sqrt(residual.wavelet.energy)
    if arrivals is None:
        energy = (correlations**2).sum(axis=-1)
    else:
        directions = arrivals.on_channels(residual.axes)[0, :, :3].real
        directions /= np.maximum(np.linalg.norm(directions, axis=-1, keepdims=True), 1e-100)
        by_mode = np.einsum("rmtc,rmc->rmt", correlations[:, [0, 1, 1]], directions) ** 2
        energy = np.stack([by_mode[:, 0], by_mode[:, 1] + by_mode[:, 2]], axis=1)
    best = energy.argmax(axis=-1)
    inside = np.clip(best, 1, 2 * max_lag - 1)
    left, top, right = (energy[receivers, phases, inside + step] for step in (-1, 0, 1))
    fraction = np.clip((right - left) / np.maximum(2 * (2 * top - left - right), 1e-100), -1, 1)
    top = np.where(best == inside, top, 0.0)
    errors_s = np.sqrt(1 / np.maximum(top, 1) + 0.02**2) / residual.wavelet.angular_frequency
    return CorrelationPicks(
        (ticks[receivers, phases, inside] + fraction) / ticks_per_s,
        correlations[receivers, phases, inside],
        top,
        errors_s,
    )


def onsets_by_correlation(residual: Residual, arrivals: Rays, origin_s: float) -> OnsetTimes:
    """Return the times of one source's clear arrivals, each within a quarter period of that of its direct ray."""
    travel_s = np.column_stack([arrivals.time_s[0, :, 0], arrivals.time_s[0, :, 1:].min(axis=1)])
    matches = pick_by_correlation(residual, origin_s + travel_s, residual.wavelet.period_s / 4, arrivals)
    return OnsetTimes(np.where(matches.energy > _MIN_ARRIVAL_ENERGY, matches.times_s, np.nan), matches.errors_s)
