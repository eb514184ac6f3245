"""Measuring the areas under an event's P and S pulses of displacement, and the ratio of S to P.

The area under a far-field pulse is proportional to the moment and the radiation, whatever its corner frequency and
however much attenuation has widened it. The records are turned into displacement through a gentle causal band-pass, and
each pulse is summed between two zero crossings. The band-pass takes more from a wide pulse than from a narrow one, and
what it takes is restored from a table of model pulses.

The S/P ratio compares the largest pulses of the two phases (Hardebeck and Shearer, 2003). The free surface, the
transmission coefficients and the spreading are divided out, which leaves the ratio in a whole space.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from focalis.core.catalog.amplitude import AREAS, S_OVER_P, Amplitude
from focalis.core.catalog.event import PHASES, Pick, Solution, position_of
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.mechanisms.radiation import motion_directions
from focalis.core.picking.first_motion import two_pole
from focalis.core.project.settings import TIME_DERIVATIVES
from focalis.core.traveltimes.rays import Rays
from focalis.core.waveforms.window import VERTICAL, Window

FIRST_PULSE, LARGEST_PULSES = "first pulse", "largest pulses"

_OVERSAMPLING = 2
_NOISE_PERIODS, _MIN_NOISE_PERIODS = 6.0, 1.0
_EARLY_PERIODS, _PULSE_PERIODS = 0.1, 1.25  # a pulse peaks between these times before and after its pick
_MIN_SEPARATION_PERIODS = 0.75  # between P and S
_MIN_SNR = 2.5
_FIRST_S_SHARE = 0.6  # of the largest pulse of S: an earlier pulse of this size is taken for the first
_WIDTH_RANGE = 1.5  # noise may make a pulse seem wider or narrower than the event's median by more than this factor
_NODAL_RATIO = 15.0  # three times the usual S/P, so that even a lower limit shows the station to be near a node of P
_DEAD_SHARE = 1e-2


class _Pulse(NamedTuple):
    """The area of a filtered pulse on each channel, its area divided by its peak, and the area's error from noise."""

    areas: np.ndarray
    width_s: float
    sigma: float
    snr: float


class _Displacement:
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

    def _pulse(self, direction: np.ndarray, peak: int) -> _Pulse:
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
        return _Pulse(areas, width_s, level * width_s, float(height / max(level, 1e-6 * height)))

    def first_pulse(self, direction: np.ndarray) -> _Pulse | None:
        """Return the first pulse of P that is positive along `direction` and clears the noise, if there is one."""
        peaks = self._peaks_of(0)
        trace = direction @ self._samples[:, peaks]
        level = max(_MIN_SNR * np.sqrt(np.mean((direction @ self._noise) ** 2)), 0.04 * np.abs(trace).max())
        if not len(above := np.flatnonzero(np.abs(trace) > level)) or trace[above[0]] < 0:
            return None
        return self._pulse(direction, peaks.start + int(above[0]))

    def largest_pulse(self, phase: int, share: float = 1.0) -> _Pulse:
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


def _restored(pulses: dict[int, _Pulse], band_hz: tuple[float, float]) -> dict[int, _Pulse]:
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


def measure_pulse_areas(
    context: ProcessingContext, window: Window, solution: Solution, picks: Sequence[Pick], lead_s: float = 0.0
) -> tuple[Amplitude, ...]:
    """Return the signed pulse areas and the S/P ratios of an event, at the receivers where it has a pick.

    `window` holds the unfiltered records, with the instruments' responses removed. `lead_s` is how long before a pick
    the motion starts. P has an area only where its pick has a polarity that the displacement bears out. S has areas
    only where it is picked and the horizontals are oriented.
    """
    if np.isnan(position_m := position_of(solution)).any():
        return ()
    numbers, rays = context.survey.receiver_numbers, context.travel_times.direct_rays(position_m)
    by_place = {(numbers[one.receiver], PHASES.index(one.phase)): one for one in picks if one.receiver in numbers}
    onsets_s = _onsets_s(
        window, window.seconds_at(solution.origin_time) + context.first_arrivals_s(position_m), by_place
    )
    directions, period_s = motion_directions(rays), 1 / np.sqrt(np.prod(context.band_hz))
    first_p, first_s, largest_p, largest_s = (dict[int, _Pulse]() for _ in range(4))
    has_ray_area = set()
    for receiver in sorted({receiver for receiver, _ in by_place}):
        motion = _Displacement(context, window, receiver, onsets_s[receiver] - lead_s)
        axes = window.axes[receiver]
        is_oriented = abs(np.linalg.det(axes)) > 0.5
        if (pick := by_place.get((receiver, 0))) and pick.polarity:
            if is_oriented and motion.is_live[0].all() and not context.steep_incidence[receiver]:
                has_ray_area.add(receiver)
            along = (
                axes
                @ directions[receiver, 1]
                * (motion.is_live[0] & ((np.arange(3) == VERTICAL) | (receiver in has_ray_area)))
            )
            if np.linalg.norm(along) > 0.2 and (
                pulse := motion.first_pulse(pick.polarity * along / np.linalg.norm(along))
            ):
                first_p[receiver] = pulse
        if not motion.is_live.all() or np.ptp(onsets_s[receiver]) < _MIN_SEPARATION_PERIODS * period_s:
            continue
        largest_p[receiver], largest_s[receiver] = motion.largest_pulse(0), motion.largest_pulse(1)
        if is_oriented and (receiver, 1) in by_place:
            pulse = motion.largest_pulse(1, _FIRST_S_SHARE)
            sigma = max(pulse.sigma, motion.coda_level() * pulse.width_s)
            if (snr := pulse.snr * pulse.sigma / sigma if pulse.sigma else pulse.snr) >= _MIN_SNR:
                first_s[receiver] = pulse._replace(sigma=sigma, snr=snr)
    amplitudes = []
    for pulses, kinds in ((first_p, (0, 1)), (first_s, (2, 3))):
        for receiver, pulse in _restored(pulses, context.band_hz).items():
            for kind in kinds:
                if kind == 0 and (upwards := window.axes[receiver, VERTICAL] @ directions[receiver, 0]):
                    value = pulse.areas[VERTICAL] / upwards
                elif kind > 1 or (kind == 1 and receiver in has_ray_area):
                    value = np.linalg.solve(window.axes[receiver], pulse.areas) @ directions[receiver, kind]
                else:
                    continue
                amplitudes.append(_area(context, receiver, kind, float(value), pulse))
    ratios = _ratios(context, position_m, rays, *(_restored(one, context.band_hz) for one in (largest_p, largest_s)))
    return (*amplitudes, *ratios)


def _onsets_s(window: Window, predicted_s: np.ndarray, picks: dict[tuple[int, int], Pick]) -> np.ndarray:
    """Return the picked times as (receiver, P or S). A phase with no pick is as late, in proportion, as the other."""
    residuals_s = np.full(predicted_s.shape, np.nan)
    for place, pick in picks.items():
        residuals_s[place] = window.seconds_at(pick.time) - predicted_s[place]
    others_s = residuals_s[:, ::-1] * [1 / np.sqrt(3), np.sqrt(3)]
    onsets_s = predicted_s + np.nan_to_num(np.where(np.isnan(residuals_s), others_s, residuals_s))
    return np.maximum.accumulate(onsets_s, axis=1)


def _area(context: ProcessingContext, receiver: int, kind: int, value: float, pulse: _Pulse) -> Amplitude:
    return Amplitude(
        receiver=context.survey.receivers[receiver].name,
        type=AREAS[kind],
        value=float(f"{value:.4g}"),
        sigma=float(f"{pulse.sigma:.3g}"),
        phase=PHASES[kind // 2],
        snr=round(pulse.snr, 1),
        method=FIRST_PULSE,
    )


def _ratios(
    context: ProcessingContext, position_m: np.ndarray, rays: Rays, p: dict[int, _Pulse], s: dict[int, _Pulse]
) -> list[Amplitude]:
    """Return the S/P ratios as they would be in a whole space. The path of SH stands for that of all S."""
    paths = np.linalg.norm(rays.polarisation[0], axis=-1) * np.linalg.norm(rays.excitation[0], axis=-1)
    at_source = context.earth.velocities_at(position_m)
    ratios = []
    for receiver in p:
        observed = np.linalg.norm(s[receiver].areas) / np.linalg.norm(p[receiver].areas)
        by_path = np.sqrt(2) * paths[receiver, 2] / max(paths[receiver, 0], 1e-300)
        ratio = float(observed / max(by_path, 1e-300) * (at_source.vp_m_s / at_source.vs_m_s) ** 3)
        snr = min(p[receiver].snr, s[receiver].snr)
        if paths[receiver].all() and (snr >= _MIN_SNR + 0.5 or (s[receiver].snr > snr and ratio > _NODAL_RATIO)):
            ratios.append(
                Amplitude(
                    receiver=context.survey.receivers[receiver].name,
                    type=S_OVER_P,
                    value=float(f"{ratio:.3g}"),
                    snr=round(snr, 1),
                    method=LARGEST_PULSES,
                )
            )
    return ratios
