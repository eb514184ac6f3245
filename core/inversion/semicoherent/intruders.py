"""Recognising tube waves and electrical bursts, so that they are counted as noise and never as events.

Both put one waveform on all the receivers of a well. A tube wave runs along the fluid in the well, more slowly than any
body wave in the rock. An electrical burst reaches every channel at the same instant. So the records of a well are
aligned for each such moveout, and an intruder is where one waveform then explains most of their energy, with any
amplitude on each channel.

A wave from far to the side of a short string arrives at one instant too. It is told from a burst by its polarisation,
which changes smoothly along the well, and is that of a P or an S wave from the side.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import ndimage

from focalis.core.arrays import separated_peaks
from focalis.core.greens.wavelet import Wavelet
from focalis.core.inversion.semicoherent.records import SearchRecords
from focalis.core.survey.survey import Survey
from focalis.core.waveforms.window import Window

_MIN_LEVELS = 4
_TUBE_WAVE_M_S = (900.0, 1650.0)  # from soft formations to steel casing
_MAX_SHARE_OF_VS = 0.92  # a wave that is faster along the well than this could be an S wave
_BLOCK_PERIODS = 2  # powers are averaged in blocks of this many dominant periods
_MIN_POWER = 1.8  # what the median receiver must have, over its noise, for a moveout to be looked at
_WINDOW_PERIODS = (3, 9)  # before and after the peak
_MIN_SHARE, _MIN_ENERGY = 0.5, 60.0  # what one waveform must explain, of the energy above the noise and in all
_MIN_SPREAD = 0.35  # the share of the receivers over which that waveform must in effect be spread
_MIN_SIMULTANEOUS_SHARE = 0.75  # of the receivers, at which a burst must be best aligned with no shift at all
_MAX_SMOOTH_SHARE = 0.7  # a wave has more than this share of its energy in a polarisation that changes linearly
_SAFETY = 10.0  # the multiple of an intruder's power by which the noise variance is raised


@dataclass(frozen=True)
class Intruder:
    """A tube wave or an electrical burst, at a time in seconds from the first sample of the records."""

    kind: Literal["tube wave", "electrical burst"]
    time_s: float


def wells_of(survey: Survey) -> list[np.ndarray]:
    """Return the indices of the receivers of each string, in order along it. Those with no well go by their place."""
    strings = defaultdict(list)
    for index, one in enumerate(survey.receivers):
        strings[one.well or (round(one.north_m), round(one.east_m))].append(index)
    wells = []
    for own in (np.array(one) for one in strings.values() if len(one) >= _MIN_LEVELS):
        offsets_m = survey.positions_m[own] - survey.positions_m[own].mean(axis=0)
        wells.append(own[np.argsort(offsets_m @ np.linalg.svd(offsets_m, full_matrices=False)[2][0], kind="stable")])
    return wells


def count_intruders_as_noise(records: SearchRecords, survey: Survey, period: float) -> list[Intruder]:
    """Find the intruders, raise the records' interference over them, and return them. `period` is in samples."""
    found, block = [], max(2, round(_BLOCK_PERIODS * period))
    for well in wells_of(survey):
        along_m = np.append(0, np.linalg.norm(np.diff(survey.positions_m[well], axis=0), axis=1).cumsum())
        fastest = min(
            _TUBE_WAVE_M_S[1],
            _MAX_SHARE_OF_VS * min(survey.earth.velocities_at(one).vs_m_s for one in survey.positions_m[well]),
        )
        slownesses = np.arange(
            records.rate_hz / fastest, records.rate_hz / _TUBE_WAVE_M_S[0], block / max(along_m[-1], 1.0)
        )
        slownesses = np.concatenate([[0], slownesses, -slownesses])
        moveouts = np.outer(slownesses, along_m - along_m[-1] / 2)
        power, best = _median_powers(records, well, np.rint(moveouts / block).astype(int), block)
        for peak in separated_peaks(power, _MIN_POWER, sum(_WINDOW_PERIODS) // _BLOCK_PERIODS):
            centre = (peak + 0.5) * block
            if _is_burst(records, well, centre, period):
                found.append(Intruder("electrical burst", centre / records.rate_hz))
                _count_as_noise(records, well, np.full(len(well), centre), period)
            elif (
                best[peak]
                and (times := _tube_wave_times(records, well, centre, moveouts[best[peak]], period, block)) is not None
            ):
                found.append(Intruder("tube wave", centre / records.rate_hz))
                _count_as_noise(records, well, times, period)
    return sorted(found, key=lambda one: one.time_s)


def intruder_mask(whitened: Window, wavelet: Wavelet, survey: Survey) -> np.ndarray:
    """Return a mask (receiver, sample) of where a tube wave or an electrical burst has more power than the noise.

    `whitened` holds records that have passed the wavelet's filter.
    """
    if not wells_of(survey):
        return np.zeros((len(whitened.samples), whitened.length), bool)
    records = SearchRecords(whitened, wavelet)
    count_intruders_as_noise(records, survey, wavelet.period_s * records.rate_hz)
    return records.interference > 1 + _SAFETY


def _median_powers(
    records: SearchRecords, well: np.ndarray, moveouts: np.ndarray, block: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return, for each block, the greatest median over the well's receivers of the power along a moveout, and which."""
    count, reach = records.length // block, int(np.abs(moveouts).max())
    powers = np.square(records.samples[well, :, : count * block]).reshape(len(well), 3, count, block).sum(axis=(1, 3))
    powers /= np.maximum(block * records.powers[well].sum(axis=1, keepdims=True), 1e-30)
    powers = np.pad(ndimage.uniform_filter1d(powers, 2), ((0, 0), (reach, reach)))
    medians = np.array(
        [
            np.sort([row[reach + lag :][:count] for row, lag in zip(powers, lags, strict=True)], axis=0)[
                (len(well) - 1) // 2
            ]
            for lags in moveouts
        ]
    )
    return medians.max(axis=0, initial=0), medians.argmax(axis=0)


def _aligned(records: SearchRecords, well: np.ndarray, times: np.ndarray, period: float) -> np.ndarray:
    """Return the samples round each receiver's time, as (…, receiver × channel, sample). `times` is (…, receiver)."""
    offsets = np.arange(-round(_WINDOW_PERIODS[0] * period), round(_WINDOW_PERIODS[1] * period))
    samples = np.clip(np.rint(times).astype(int)[..., None, None] + offsets, 0, records.length - 1)
    aligned = records.samples[well[:, None, None], np.arange(3)[:, None], samples]
    aligned /= np.sqrt(records.interference[well[:, None, None], samples])
    return aligned.reshape(*times.shape[:-1], -1, len(offsets))


def _common_waveform(records: SearchRecords, well: np.ndarray, aligned: np.ndarray) -> np.ndarray | None:
    """Return the amplitudes (receiver, channel) of one waveform that explains most of `aligned`, or None."""
    noise = records.powers[well].sum() * aligned.shape[1]
    values, vectors = np.linalg.eigh(aligned @ aligned.T)
    chance = noise / aligned.size * (np.sqrt(aligned.shape[0]) + np.sqrt(aligned.shape[1])) ** 2
    amplitudes = vectors[:, -1].reshape(-1, 3)
    spread = 1 / ((amplitudes**2).sum(axis=1) ** 2).sum() / len(well)
    is_common = (
        values[-1] - chance > _MIN_ENERGY and values[-1] > _MIN_SHARE * (values.sum() - noise) and spread > _MIN_SPREAD
    )
    return amplitudes if is_common else None


def _is_burst(records: SearchRecords, well: np.ndarray, centre: float, period: float) -> bool:
    aligned = _aligned(records, well, np.full(len(well), centre), period)
    if (amplitudes := _common_waveform(records, well, aligned)) is None:
        return False
    lags = np.arange(-round(period), round(period) + 1)
    shifted = _aligned(records, well, centre + lags[:, None] + np.zeros(len(well)), period)
    by_lag = ((shifted @ (amplitudes.ravel() @ aligned)) ** 2).reshape(len(lags), -1, 3).sum(axis=-1)
    if np.mean(by_lag.argmax(axis=0) == len(lags) // 2) < _MIN_SIMULTANEOUS_SHARE:
        return False
    axes = records.axes[well] * records.weights_at(centre)[well, :, None]
    trend = np.linspace(-1, 1, len(well))[:, None, None]
    smooth = np.concatenate([axes, axes * trend], axis=-1).reshape(-1, 6)
    fitted = smooth @ np.linalg.lstsq(smooth, amplitudes.ravel(), rcond=1e-6)[0]
    return bool(fitted @ fitted < _MAX_SMOOTH_SHARE)


def _tube_wave_times(
    records: SearchRecords, well: np.ndarray, centre: float, moveout: np.ndarray, period: float, block: int
) -> np.ndarray | None:
    """Return a tube wave's time at each receiver in samples, or None if no moveout near that one aligns a waveform."""
    stretches = 1 + np.linspace(-1.5, 1.5, 25) * block / np.ptp(moveout)
    times = centre + np.outer(stretches, moveout)
    aligned = _aligned(records, well, times, period)
    neighbours = (aligned[:, 3:] * aligned[:, :-3]).sum(axis=-1)
    ends = (aligned[:, 3 * (len(well) // 2) :] * aligned[:, : -3 * (len(well) // 2)]).sum(axis=-1)
    best = int((np.abs(neighbours).sum(axis=1) + np.abs(ends).sum(axis=1)).argmax())
    return None if _common_waveform(records, well, aligned[best]) is None else times[best]


def _count_as_noise(records: SearchRecords, well: np.ndarray, times: np.ndarray, period: float) -> None:
    """Raise the interference at each receiver, for as long before and after its time as the power keeps falling."""
    width, reach = round(3 * period), round(40 * period)
    samples = np.clip(np.rint(times).astype(int)[:, None] + np.arange(-reach, reach), 0, records.length - 1)
    powers = np.square(records.samples[well[:, None, None], np.arange(3)[:, None], samples[:, None]]).sum(axis=1)
    powers = ndimage.uniform_filter1d(
        powers / np.maximum(records.powers[well].sum(axis=1, keepdims=True), 1e-30), width
    )
    pooled = powers.mean(axis=0)
    peak = reach - width + int(pooled[reach - width : reach + 2 * width].argmax())
    envelope = np.concatenate([np.minimum.accumulate(pooled[peak::-1])[:0:-1], np.minimum.accumulate(pooled[peak:])])
    shares = np.maximum(powers[:, peak] / pooled[peak], 0.5)
    records.interference[well[:, None], samples] += _SAFETY * shares[:, None] * np.maximum(envelope - 1.1, 0)
