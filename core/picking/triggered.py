"""Picking P and S on a triggered record of one event, with no receiver positions or velocity model.

At each receiver, `phase_pairs` finds roughly where P and S start. An onset picker, by default the AIC (Maeda, 1985),
then times each in a short window. What precedes the onset is first whitened, as in the autoregressive AIC of Sleeman
and van Eck (1999), so that a change of spectrum counts as well as a change of amplitude. Where the receivers show a
smooth moveout, outlying picks are made again near it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy  # `scipy.linalg` is slow to import, and this way is loaded on first use

from focalis.core.arrays import true_runs
from focalis.core.picking.multichannel import align_neighbours, smooth_moveout
from focalis.core.picking.octave_energies import OctaveEnergies
from focalis.core.picking.onset_pickers import Onset, pick_onset
from focalis.core.picking.onset_times import OnsetTimes
from focalis.core.picking.phase_pairs import BLOCKS_PER_PERIOD, candidate_pairs, is_p_significant
from focalis.core.registries.pickers import OnsetMethod
from focalis.core.waveforms.normalised import NormalisedTraces

_MIN_RECORD_PERIODS = 6
_MIN_ONSET_RATIO = 1.5  # the energy after a repeated pick, over that before it
_NOISE_PERIODS = 30
_PREDICTOR_ORDER = 8
_PREDICTOR_DAMPING = 0.2  # whitening stops at about this share of the noise's mean power
_PRECURSOR_LEVEL = 3e-4  # of P's energy. A recorder's zero-phase anti-alias filter rings at about this level before P.


class _Search(NamedTuple):
    """The window around a rough onset in which it is timed, and the weights of the horizontals and the vertical."""

    periods_before: float
    periods_after: float
    channel_weights: tuple[float, float, float]


# An emergent P starts well before its steepest rise. The window for S must leave out the bursts of P's coda.
_P_SEARCH, _S_SEARCH = _Search(8, 0.7, (0.25, 0.25, 1)), _Search(3, 2, (1, 1, 0.1))


def dominant_period(band_hz: tuple[float, float], rate_hz: float) -> int:
    """Return the period of a band's geometric centre, in samples."""
    return max(4, round(rate_hz / np.sqrt(band_hz[0] * band_hz[1])))


def receiver_energies(
    traces: NormalisedTraces, receiver: int, band_hz: tuple[float, float]
) -> tuple[OctaveEnergies, slice] | None:
    """Return a receiver's energies and the span of the window that they cover, or None if it recorded too little."""
    period = dominant_period(band_hz, traces.rate_hz)
    valid = traces.window.valid[receiver]
    longest_runs = np.array([np.diff(true_runs(own)).max(initial=0) for own in valid])
    valid = valid & (longest_runs[:, None] >= _MIN_RECORD_PERIODS * period)
    if not len(recorded := np.flatnonzero(valid.any(axis=0))):
        return None
    span = slice(int(recorded[0]), int(recorded[-1]) + 1)
    corners = band_hz[0] / traces.rate_hz, band_hz[1] / traces.rate_hz
    block = round(period / BLOCKS_PER_PERIOD)
    return OctaveEnergies(traces.window.samples[receiver, :, span], valid[:, span], corners, block), span


def pick_triggered(traces: NormalisedTraces, band_hz: tuple[float, float], method: OnsetMethod) -> OnsetTimes:
    """Return the P and S times at every receiver, from traces that have been filtered to `band_hz`."""
    period = dominant_period(band_hz, traces.rate_hz)
    onset_times = OnsetTimes.empty(len(traces.samples))
    for receiver, (p, s) in _rough_onsets(traces, band_hz).items():
        samples, valid = traces.samples[receiver].astype(float), traces.window.valid[receiver]
        if p:
            onset_times.set_onset(
                receiver, 0, _onset_near(samples, valid, p, 0, _P_SEARCH, period, method), traces.rate_hz
            )
        if s:
            onset = _onset_near(samples, valid, s, p + (s - p) // 4 if p else 0, _S_SEARCH, period, method)
            onset_times.set_onset(receiver, 1, onset, traces.rate_hz)
    for phase in (0, 1):
        _repick_along_moveout(traces, onset_times, phase, period, method)
    p_s, s_s = onset_times.times_s.T
    for receiver in np.flatnonzero(s_s < p_s + period / traces.rate_hz / 2).tolist():
        onset_times.set_onset(receiver, 1, None, traces.rate_hz)
    return onset_times


def _rough_onsets(traces: NormalisedTraces, band_hz: tuple[float, float]) -> dict[int, tuple[int | None, int | None]]:
    """Return the samples near which P and S start, for each receiver that shows an event.

    Where the best pair's P is lost in the noise, its S may instead be a P that has no S, as from an explosion. The
    other receivers decide which it is, or the polarisation if there is only one receiver. With no evidence, it is a P.
    """
    onsets: dict[int, tuple[int | None, int | None]] = {}
    lone_arrivals = {}
    for receiver in range(len(traces.samples)):
        if not (found := receiver_energies(traces, receiver, band_hz)):
            continue
        energies, span = found
        pairs = sorted(candidate_pairs(energies), key=lambda one: -one.score)
        if best := next((one for one in pairs if is_p_significant(energies, one)), None):
            onsets[receiver] = span.start + best.p * energies.block, best.s and span.start + best.s * energies.block
        if pairs and pairs[0] is not best and (s := pairs[0].s):
            horizontal, vertical = (
                energies.log_snr(s, s + 6, own)[0] for own in (energies.horizontal, energies.vertical)
            )
            lone_arrivals[receiver] = span.start + s * energies.block, horizontal > vertical
    complete = [pair for receiver, pair in onsets.items() if pair[1] and receiver not in lone_arrivals]
    for receiver, (sample, is_horizontal) in lone_arrivals.items():
        is_late = bool(complete) and sample > np.median(np.array(complete), axis=0).mean()
        if is_late or (is_horizontal and len(traces.samples) == 1):
            onsets[receiver] = None, sample
    return onsets


def _onset_near(
    samples: np.ndarray, valid: np.ndarray, near: int, earliest: int, search: _Search, period: int, method: OnsetMethod
) -> Onset | None:
    """Time the onset that lies roughly at the sample `near`, or return None if it lies in a gap.

    `samples` and `valid` have the shape (channel, sample). Nothing before the sample `earliest` is used.
    """
    is_usable = valid[:, max(near - period, 0) : near + period // 2].all(axis=1)
    if not is_usable.any():
        return None
    gaps = np.flatnonzero(~valid[is_usable, :near].all(axis=0))
    start = max([earliest, near - _NOISE_PERIODS * period, *(gaps[-1:] + 1).tolist()])
    stop, at = near + round(search.periods_after * period), near - start
    whitened = np.array([_whitened(own, own[: max(at - period, 0)]) for own in samples[is_usable, start:stop]])
    energy = np.array(search.channel_weights)[is_usable] @ whitened**2
    energy += _PRECURSOR_LEVEL * energy[at:].mean()
    onset = pick_onset(energy, at - round(search.periods_before * period), len(energy), period, method)
    return onset and replace(onset, sample=start + onset.sample)


def _whitened(samples: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Return the samples after the prediction-error filter of `noise`, scaled so that the noise keeps its variance."""
    if len(noise) < 4 * _PREDICTOR_ORDER or not noise.any():
        return samples
    tapered = noise * np.hanning(len(noise))
    autocorrelation = np.array([tapered[lag:] @ tapered[: len(noise) - lag] for lag in range(_PREDICTOR_ORDER + 1)])
    autocorrelation[0] = autocorrelation[0] * (1 + _PREDICTOR_DAMPING) + 1e-300
    taps = np.append(1, -scipy.linalg.solve_toeplitz(autocorrelation[:-1], autocorrelation[1:]))
    gain = np.sqrt(np.mean(noise**2) / (np.mean(np.convolve(noise, taps, "valid") ** 2) + 1e-300))
    return gain * np.convolve(samples, taps)[: len(samples)]


def _repick_along_moveout(
    traces: NormalisedTraces, onset_times: OnsetTimes, phase: int, period: int, method: OnsetMethod
) -> None:
    """Pick outlying and missing arrivals again near the array's moveout, and align the picks by cross-correlation.

    Nothing changes unless the picks, with the receivers in order of name, lie on a smooth moveout curve.
    """
    expected_s = smooth_moveout(onset_times.times_s[:, phase], 2 * period / traces.rate_hz)
    if expected_s is None:
        return
    for receiver, time_s in enumerate(expected_s):
        sample = round(time_s * traces.rate_hz)
        if abs(onset_times.times_s[receiver, phase] - time_s) * traces.rate_hz < period / 2:
            continue
        # The channels of the other phase are tried too, since the usual ones may be faulty.
        first, last = sample - 3 * period // 2, sample + period
        onsets = (pick_onset(traces.energy(receiver, own), first, last, period, method) for own in (phase, 1 - phase))
        near = [
            one for one in onsets if one and one.energy_ratio > _MIN_ONSET_RATIO and abs(one.sample - sample) < period
        ]
        onset_times.set_onset(
            receiver, phase, min(near, key=lambda one: abs(one.sample - sample), default=None), traces.rate_hz
        )
    align_neighbours(traces, onset_times, phase, list(range(len(expected_s))), period)
