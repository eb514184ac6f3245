"""The noise in a monitoring well: a coloured and unsteady background, pump lines, tube waves and electrical bursts.

Amplitudes are in standard deviations of the typical background. Arrays are (receiver, component, sample).
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft, interpolate

from focalis.core.survey.survey import Survey
from focalis.core.synthetic.records import anti_alias

_CORNER_HZ, _FLOOR = 30.0, 0.3  # the background's amplitude spectrum falls as 1/f from the corner down to the floor
_LOG_LEVEL_SIGMA = 0.25  # the spread of the receivers' levels
_LOG_DRIFT_SIGMA, _DRIFT_S = 0.2, 8.0  # how much, and over what time, the level in a well drifts

_PUMP_HZ, _PUMP_DRIFT = 14.7, 0.002  # the plungers' rate, and the share by which it drifts
_PUMP_HARMONICS, _PUMP_AMPLITUDE = np.array([2, 3, 4, 6]), 0.35
_PUMP_RAMP_S = 3.0

_TUBE_WAVE_M_S, _TUBE_WAVE_HZ, _TUBE_WAVE_REFLECTION = 1400.0, 55.0, 0.4
_SUMP_M = 70.0  # the length of well below the deepest receiver, from whose bottom a tube wave is reflected
_BURST_S = 0.012
_TRANSIENT_INTERVAL_S = 30.0  # the mean interval between tube waves, and likewise between bursts
_TRANSIENT_AMPLITUDES = (5.0, 15.0)


def background(survey: Survey, length: int, rate_hz: float, random: np.random.Generator) -> np.ndarray:
    """Return Gaussian ground noise that falls with frequency, differs between receivers, and drifts in each well."""
    size = fft.next_fast_len(length, real=True)
    frequency_hz = fft.rfftfreq(size, 1 / rate_hz)
    spectrum = np.hypot(1 / np.hypot(1, frequency_hz / _CORNER_HZ), _FLOOR) * anti_alias(rate_hz, frequency_hz)
    spectrum = (spectrum / np.sqrt(np.mean(spectrum**2))).astype(np.float32)
    noise = np.empty((len(survey.receivers), 3, length), np.float32)
    for string in _strings(survey):
        drift = np.exp(_LOG_DRIFT_SIGMA * _slow_variation(length, rate_hz, random))
        for receiver in string:
            coloured = fft.irfft(spectrum * fft.rfft(random.standard_normal((3, size), np.float32)), size)
            noise[receiver] = coloured[:, :length] * (drift * random.lognormal(0, _LOG_LEVEL_SIGMA))
    return noise


def pump_lines(
    receiver_count: int,
    spans_s: Sequence[tuple[float, float]],
    length: int,
    rate_hz: float,
    random: np.random.Generator,
) -> np.ndarray:
    """Return the harmonics of pumps that run during `spans_s`, which are counted from the first sample."""
    times_s = np.arange(length) / rate_hz
    load = np.zeros(length)
    for start_s, end_s in spans_s:
        load += np.clip(np.minimum(times_s - start_s, end_s - times_s) / _PUMP_RAMP_S, 0, 1)
    strokes = np.cumsum(1 + _PUMP_DRIFT * _slow_variation(length, rate_hz, random)) * _PUMP_HZ / rate_hz
    angles = 2 * np.pi * np.outer(_PUMP_HARMONICS, strokes)
    sinusoids = (_PUMP_AMPLITUDE * load * np.vstack([np.cos(angles), np.sin(angles)])).astype(np.float32)
    return random.standard_normal((receiver_count, 3, len(sinusoids)), np.float32) @ sinusoids


def add_tube_waves(motion: np.ndarray, survey: Survey, rate_hz: float, random: np.random.Generator) -> None:
    """Add to the ground motion Ricker pulses that run down the fluid of a well and back, and move tools along it."""
    length = round(rate_hz)
    for string, first, amplitude in _transients(survey, motion.shape[-1] - length, rate_hz, random):
        offsets_m = survey.positions_m[string] - survey.positions_m[string[0]]
        along_m = np.linalg.norm(offsets_m, axis=1)
        paths_m = np.array([along_m, 2 * (along_m[-1] + _SUMP_M) - along_m])
        lapses_s = np.arange(length) / rate_hz - paths_m[..., None] / _TUBE_WAVE_M_S
        squares = (np.pi * (_TUBE_WAVE_HZ * lapses_s - 2)) ** 2
        down, up = (1 - 2 * squares) * np.exp(-squares)
        directions = offsets_m[-1] / along_m[-1] + random.normal(0, 0.15, (len(string), 3))
        pulses = amplitude * (down - _TUBE_WAVE_REFLECTION * up)
        motion[string, :, first : first + length] += directions[..., None] * pulses[:, None]


def add_electrical_bursts(records: np.ndarray, survey: Survey, rate_hz: float, random: np.random.Generator) -> None:
    """Add to the records short bursts that the cable of a well picks up, on all of its channels at the same instant."""
    length = round(_BURST_S * rate_hz)
    for string, first, amplitude in _transients(survey, records.shape[-1] - length, rate_hz, random):
        burst = np.hanning(length) * random.standard_normal(length)
        pickup = random.uniform(0.6, 1.4, (len(string), 3, 1))
        records[string, :, first : first + length] += amplitude * pickup * burst / np.abs(burst).max()


def _transients(
    survey: Survey, length: int, rate_hz: float, random: np.random.Generator
) -> list[tuple[np.ndarray, int, float]]:
    """Return the receivers, the first sample and the amplitude of each of some random disturbances of one well."""
    strings = _strings(survey)
    firsts = random.integers(length, size=round(length / rate_hz / _TRANSIENT_INTERVAL_S)).tolist()
    return [(strings[random.integers(len(strings))], first, random.uniform(*_TRANSIENT_AMPLITUDES)) for first in firsts]


def _strings(survey: Survey) -> list[np.ndarray]:
    """Return the indices of the receivers in each well, from the top down."""
    by_depth = np.argsort(survey.positions_m[:, 2])
    wells = np.array([str(receiver.well) for receiver in survey.receivers])[by_depth]
    return [by_depth[wells == well] for well in np.unique(wells)]


def _slow_variation(length: int, rate_hz: float, random: np.random.Generator) -> np.ndarray:
    """Return a smooth random curve of about unit variance, with independent values `_DRIFT_S` apart."""
    places = np.arange(length) / (_DRIFT_S * rate_hz)
    knots = np.arange(int(places[-1]) + 2)
    return interpolate.CubicSpline(knots, random.standard_normal(len(knots)), bc_type="natural")(places)
