"""Simulating a Wood-Anderson seismograph, and reading its amplitudes.

Its response to ground displacement is

    H(s) = G s² / (s² + 2 h ω0 s + ω0²),

with s = 2πi f, the gain G = 2080, the damping h = 0.7 and the natural period 2π / ω0 = 0.8 s. These are the values that
IASPEI recommends, after Uhrhammer and Collins (1990). The amplitude is half of the largest swing from peak to trough
within one natural period.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft, ndimage

from focalis.core.catalog.amplitude import WOOD_ANDERSON, Amplitude
from focalis.core.magnitudes.event_records import NOISE_WINDOWS, EventRecords
from focalis.core.magnitudes.station_spectra import DEAD_AMPLITUDE_RATIO
from focalis.core.project.settings import TIME_DERIVATIVES, Quantity
from focalis.core.waveforms.window import VERTICAL

ON_HORIZONTALS, ON_VERTICAL = "simulated", "simulated-vertical"  # the methods of the amplitudes that are read here

_GAIN, _DAMPING, _PERIOD_S = 2080.0, 0.7, 0.8
_WATER_LEVEL = 1e-3  # relative to the peak of the response that is removed
_TAPER = 0.05  # the share of the record that is tapered at each end
_MIN_SNR = 2.0


def simulate_wood_anderson(
    samples: np.ndarray,
    rate_hz: float,
    quantity: Quantity,
    responses: Callable[[np.ndarray], np.ndarray] | None = None,
) -> np.ndarray:
    """Return what a Wood-Anderson seismograph would have written, in mm.

    Args:
        samples: The records in SI units, shape (…, sample). They must start and end at zero.
        rate_hz: Their sampling rate.
        quantity: What they measure.
        responses: For records that still hold an instrument's response, a function from frequencies in Hz to that
            response, shape (…, frequency).
    """
    length = samples.shape[-1]
    size = fft.next_fast_len(length + min(round(2 * _PERIOD_S * rate_hz), 3 * length), real=True)
    frequency_hz = fft.rfftfreq(size, 1 / rate_hz)
    s, natural = 2j * np.pi * frequency_hz, 2 * np.pi / _PERIOD_S
    gains = 1e3 * _GAIN * s ** (2 - TIME_DERIVATIVES[quantity]) / (s**2 + 2 * _DAMPING * natural * s + natural**2)
    if responses:
        recorded = responses(frequency_hz)
        floor = _WATER_LEVEL * np.abs(recorded).max(axis=-1, keepdims=True) + 1e-30
        gains = gains * recorded.conj() / np.maximum(np.abs(recorded), floor) ** 2
    return np.asarray(fft.irfft(fft.rfft(samples, size) * gains, size)[..., :length])


def half_swings(samples: np.ndarray, rate_hz: float) -> np.ndarray:
    """Return half of the largest swing within one natural period, for records of shape (…, sample)."""
    size = min(round(_PERIOD_S * rate_hz) + 1, samples.shape[-1])
    swings = ndimage.maximum_filter1d(samples, size) - ndimage.minimum_filter1d(samples, size)
    return np.asarray(swings.max(axis=-1) / 2)


def read_amplitudes(event: EventRecords, receivers: np.ndarray) -> list[Amplitude]:
    """Return a Wood-Anderson amplitude for each of those receivers, by index, at which S stands clear of the noise.

    It is the mean of the horizontals, whose azimuths need not be known, or the vertical's if there is no horizontal.
    """
    amplitudes = (_amplitude_at(event, receiver) for receiver in receivers.tolist())
    return [one for one in amplitudes if one and (one.snr is None or one.snr >= _MIN_SNR)]


def _amplitude_at(event: EventRecords, receiver: int) -> Amplitude | None:
    """Return one receiver's amplitude, or None if it has no unbroken record from P to beyond S."""
    window, context = event.window, event.context
    assert window is not None
    (p_s, s_s), length_s = event.onsets_s[receiver], event.lengths_s[receiver]
    later_s = event.neighbour_onsets_s[receiver]
    end_s = later_s[later_s > s_s + length_s / 4].min(initial=s_s + 1.7 * length_s)
    times_s = [p_s - NOISE_WINDOWS * length_s, p_s - length_s / 10, p_s, s_s + length_s / 5, end_s, s_s + 2 * length_s]
    indices = np.rint((window.seconds_at(event.origin_time) + np.array(times_s)) * window.rate_hz).astype(int)
    first, start, onset, needed, end, stop = indices.clip(0, window.length).tolist()
    valid = window.valid[receiver]
    if onset >= needed or indices[2] < 0 or indices[3] > window.length:
        return None
    swings = np.ptp(window.samples[receiver, :, onset:needed], axis=1) * valid[:, onset:needed].all(axis=1)
    is_live = swings > DEAD_AMPLITUDE_RATIO * swings.max()
    channels = np.flatnonzero(is_live[:VERTICAL]) if is_live[:VERTICAL].any() else np.flatnonzero(is_live)
    if not len(channels):
        return None
    missing = first + np.flatnonzero(~valid[channels, first:stop].all(axis=0))
    first, stop = missing[missing < onset].max(initial=first - 1) + 1, missing[missing > onset].min(initial=stop)
    samples = window.samples[receiver, channels, first:stop].astype(float)
    samples -= samples.mean(axis=1, keepdims=True)
    rise, fall = min(int(_TAPER * (stop - first)), max(start - first, 1)), int(_TAPER * (stop - first))
    positions = np.arange(0.5, stop - first)
    ramp = np.minimum(positions / max(rise, 1), positions[::-1] / max(fall, 1))
    samples *= np.sin(np.pi / 2 * np.minimum(ramp, 1)) ** 2

    def responses(frequency_hz: np.ndarray) -> np.ndarray:
        return context.records.responses(event.origin_time, frequency_hz, slice(receiver, receiver + 1))[0, channels]

    quantity = context.settings.records.quantity
    written = simulate_wood_anderson(
        samples, window.rate_hz, quantity, responses if context.records.removes_responses else None
    )
    start = max(start - first, 0)
    value = float(half_swings(written[:, start : end - first], window.rate_hz).mean())
    noise = 0.0
    if start >= (onset - first) / 2 > 2 * NOISE_WINDOWS:
        parts = np.array_split(written[:, :start], 2, axis=1)  # an earlier event may be in one of them
        noise = min(float(half_swings(part, window.rate_hz).mean()) for part in parts)
    if not value > 0 or not (noise or event.has_arrival[receiver]):
        return None
    is_vertical = channels[0] == VERTICAL
    return Amplitude(
        receiver=context.survey.receivers[receiver].name,
        type=WOOD_ANDERSON,
        value=float(f"{value:.5g}"),
        snr=round(value / noise, 1) if noise else None,
        clipped=window.clipped is not None and bool(window.clipped[receiver, channels, onset:end].any()),
        method=ON_VERTICAL if is_vertical else ON_HORIZONTALS,
    )
