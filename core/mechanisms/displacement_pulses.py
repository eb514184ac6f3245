"""The pulses of displacement in one receiver's records, and the areas under them.

The records are turned into displacement through a gentle causal band-pass, and a pulse is summed between two zero
crossings. The band-pass takes more from a wide pulse than from a narrow one, and what it takes is restored from a table
of model pulses.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from focalis.core.context.processing_context import ProcessingContext
from focalis.core.picking.first_motion import two_pole
from focalis.core.project.settings import TIME_DERIVATIVES
from focalis.core.waveforms.window import Window

MIN_SNR = 2.5

_OVERSAMPLING = 2
_NOISE_PERIODS, _MIN_NOISE_PERIODS = 6.0, 1.0
_EARLY_PERIODS, _PULSE_PERIODS = 0.1, 1.25  # a pulse peaks between these times before and after its pick
_PRECURSOR_SHARE = 0.04  # of the largest pulse of P: a smaller one is taken for the anti-alias filter's ringing
_WIDTH_RANGE = 1.5  # noise may make a pulse seem wider or narrower than the event's median by more than this factor
_DEAD_SHARE = 1e-2  # a channel that swings less than this share of its neighbour records no ground motion


class PulseArea(NamedTuple):
    """The area of a filtered pulse on each channel, its area divided by its peak, and the area's error from noise."""

    areas: np.ndarray
    width_s: float
    sigma: float
    snr: float


class Displacement:
    """The filtered displacement around the P and the S of one receiver, on its three channels.

    Attributes:
        is_live: Which channels have unbroken, unclipped records of P and of S, as (P or S, channel).
    """

    def __init__(self, context: ProcessingContext, window: Window, receiver: int, onsets_s: np.ndarray) -> None:
        low, high = band = (context.band_hz[0] / window.rate_hz, context.band_hz[1] / window.rate_hz)
        period, onsets = 1 / np.sqrt(low * high), onsets_s * window.rate_hz
        stops = (onsets + 2 * _PULSE_PERIODS * period).astype(int) + 2
        first = int(np.clip(onsets[0] - _NOISE_PERIODS * period - 3 / low, 0, window.length))
        valid = window.valid[receiver, :, first : max(first, stops[1])]
        first += int(np.flatnonzero(~valid[:, : max(0, int(onsets[0]) - first)].any(axis=0)).max(initial=-1)) + 1
        self.is_live = np.zeros((2, 3), bool)
        if onsets[0] - first < (_MIN_NOISE_PERIODS + 0.5) * period or stops[0] > window.length:
            return
        samples = window.samples[receiver, :, first : stops[1]].astype(float)
        usable = window.valid[receiver, :, first : stops[1]]
        if window.clipped is not None:
            usable = usable & ~window.clipped[receiver, :, first : stops[1]]
        swings = np.ptp(samples, axis=1)
        for phase in range(2 if stops[1] <= window.length else 1):
            self.is_live[phase] = usable[:, : stops[phase] - first].all(axis=1) & (swings > _DEAD_SHARE * swings.max())
        size = 1 << int(samples.shape[1] + 4 / low).bit_length()
        response = _response(band, size, TIME_DERIVATIVES[context.settings.records.quantity])
        response = response / window.rate_hz ** TIME_DERIVATIVES[context.settings.records.quantity]
        spectra = np.fft.rfft(samples - samples[:, : int(period) + 1].mean(axis=1, keepdims=True), size) * response
        self._samples = (
            _OVERSAMPLING * np.fft.irfft(spectra, _OVERSAMPLING * size)[:, : _OVERSAMPLING * samples.shape[1]]
        )
        self._period, self._onsets = _OVERSAMPLING * period, _OVERSAMPLING * (onsets - first)
        self._interval_s = 1 / (_OVERSAMPLING * window.rate_hz)
        stop = int(self._onsets[0] - self._period / 2)
        self._noise = self._samples[:, max(0, stop - int(_NOISE_PERIODS * self._period)) : stop]

    def _peaks_of(self, phase: int) -> slice:
        """Return the samples among which a pulse of the phase may peak."""
        stop = self._onsets[phase] + _PULSE_PERIODS * self._period
        start = int(self._onsets[phase] - _EARLY_PERIODS * self._period)
        return slice(start, max(start + 1, int(min(stop, self._onsets[1]) if phase == 0 else stop)))

    def _pulse(self, direction: np.ndarray, peak: int) -> PulseArea:
        """Return the pulse that holds the sample `peak`, and is positive along `direction` over the channels."""
        trace = direction @ self._samples
        reach = int(_PULSE_PERIODS * self._period)
        first = max(0, peak - reach)
        outside = first + np.flatnonzero(trace[first : peak + reach] <= 0)
        span = slice(
            outside[outside < peak].max(initial=first - 1) + 1, outside[outside > peak].min(initial=peak + reach)
        )
        areas, height = self._samples[:, span].sum(axis=1) * self._interval_s, trace[span].max()
        width_s, level = float(direction @ areas / height), float(np.sqrt(np.mean((direction @ self._noise) ** 2)))
        return PulseArea(areas, width_s, level * width_s, float(height / max(level, 1e-6 * height)))

    def first_pulse(self, direction: np.ndarray) -> PulseArea | None:
        """Return the first pulse of P that is positive along `direction` and clears the noise, if there is one."""
        peaks = self._peaks_of(0)
        trace = direction @ self._samples[:, peaks]
        level = max(MIN_SNR * np.sqrt(np.mean((direction @ self._noise) ** 2)), _PRECURSOR_SHARE * np.abs(trace).max())
        if not len(above := np.flatnonzero(np.abs(trace) > level)) or trace[above[0]] < 0:
            return None
        return self._pulse(direction, peaks.start + int(above[0]))

    def largest_pulse(self, phase: int, share: float = 1.0) -> PulseArea:
        """Return the first pulse of the phase that has this share of the largest one's height, in any direction."""
        peaks = self._peaks_of(phase)
        heights = np.linalg.norm(self._samples[:, peaks], axis=0)
        is_top = heights >= np.maximum(np.append(heights[1:], 0), share * heights.max())
        peak = peaks.start + int(is_top.argmax())
        return self._pulse(self._samples[:, peak] / np.linalg.norm(self._samples[:, peak]), peak)

    def coda_level(self) -> float:
        """Return the root mean square displacement just before S, which is the noise that S must clear."""
        stop = int(self._onsets[1] - _EARLY_PERIODS * self._period)
        start = min(max(stop - int(2 * self._period), self._peaks_of(0).stop), stop - 2)
        return float(np.sqrt(np.mean(self._samples[:, start:stop] ** 2)))


def _response(band: tuple[float, float], size: int, derivatives: int) -> np.ndarray:
    """Return the causal band-pass to displacement, for a band in cycles per sample and a unit sampling interval."""
    frequency = np.maximum(np.fft.rfftfreq(size), 1e-12)
    # The second high-pass keeps out the microseisms, which integration raises far above a small event.
    passed = two_pole(band[0], frequency)[1] * two_pole(band[0] / 3, frequency)[1] * two_pole(band[1], frequency)[0]
    return np.asarray(passed / (2j * np.pi * frequency) ** derivatives)


@lru_cache(8)
def _passed_shares(band_hz: tuple[float, float]) -> tuple[np.ndarray, np.ndarray]:
    """Return the widths in seconds of filtered model pulses, and the share of its area that each keeps.

    The model is t² exp(−t / τ), which is a Brune pulse whose onset attenuation has rounded.
    """
    rate_hz = 8 * band_hz[1]
    size = 1 << int(16 * rate_hz / band_hz[0]).bit_length()
    corners_hz = np.geomspace(4 * band_hz[1], 2 * band_hz[0], 24)[:, None]
    spectra = (1 + 1j * np.fft.rfftfreq(size, 1 / rate_hz) / corners_hz) ** -3
    pulses = np.fft.irfft(spectra * _response((band_hz[0] / rate_hz, band_hz[1] / rate_hz), size, 0), size)
    is_over = np.cumsum((pulses < 0) & (np.arange(size) > pulses.argmax(axis=1)[:, None]), axis=1) > 0
    shares = np.where(is_over, 0, pulses).sum(axis=1)
    return np.maximum.accumulate(shares / pulses.max(axis=1) / rate_hz), shares


def restored(pulses: dict[int, PulseArea], band_hz: tuple[float, float]) -> dict[int, PulseArea]:
    """Return the pulses of one phase, by receiver, with the area that the band-pass took from them."""
    if not pulses:
        return {}
    widths_s = np.array([one.width_s for one in pulses.values()])
    usual_s = np.median(widths_s)
    factors = 1 / np.interp(widths_s.clip(usual_s / _WIDTH_RANGE, usual_s * _WIDTH_RANGE), *_passed_shares(band_hz))
    return {
        receiver: one._replace(areas=one.areas * factor, sigma=one.sigma * factor)
        for (receiver, one), factor in zip(pulses.items(), factors.tolist(), strict=True)
    }
