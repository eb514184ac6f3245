"""The spectrum of an event's moment rate as each receiver records it, and that of the noise before it.

The displacement spectrum U(f) of a body wave, over a receiver's three components, gives the moment-rate spectrum

    Ω(f) = U(f) 4π √(ρs ρr vs⁵ vr) r / (R F)

(Aki and Richards, 2002). Here ρ is the density and v the wave's velocity, at the source (s) and at the receiver (r),
and r is the hypocentral distance. R is the RMS radiation coefficient of a double couple, √(4/15) for P and √(2/5) for
S. F is 2 on the ground, and 1 at depth. Beyond 100 km the waves are trapped in the crust, and r gives way to √(100 km ×
r). Attenuation is left in Ω, for the fit to account for.

A receiver that lacks some components is scaled by the share of the wave's energy that they usually hold.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from focalis.core.context.processing_context import ProcessingContext
from focalis.core.magnitudes.arrival_windows import cut_windows
from focalis.core.magnitudes.event_records import EventRecords
from focalis.core.project.settings import TIME_DERIVATIVES

# The shares of the energy on two horizontals and the vertical, as (at depth or on the ground, P or S, channel). Rays
# reach the ground steeply, so P is mostly on the vertical there and S on the horizontals.
ENERGY_SHARES = np.array([np.full((2, 3), 1 / 3), [[0.2, 0.2, 0.6], [0.43, 0.43, 0.14]]])
# Scattering spreads a wave over all the components on the ground, so one that is this much weaker than another is dead.
DEAD_AMPLITUDE_RATIO = 0.05

_NYQUIST_SHARE = 0.8  # of the Nyquist frequency, above which a recorder's anti-alias filter shapes the spectrum
_BANDS_PER_OCTAVE = 3
_HALF_BAND = 2 ** (0.5 / _BANDS_PER_OCTAVE)
_RADIATION = np.sqrt([4 / 15, 2 / 5])
_CROSSOVER_M = 1e5
_METRES_PER_COUNT = 1e-9  # assumed where there is no gain, which leaves the differences between magnitudes right
_MIN_RESPONSE = 1e-4  # relative to its peak, below which an instrument records nothing of use
_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class StationSpectra:
    """The moment-rate spectra of one event, with a row for each window of P or S.

    Attributes:
        receivers: The index of each row's receiver in the survey.
        frequency_hz: The centres of the frequency bands, a third of an octave apart.
        signal: The power of the signal and its noise, in (N m)², shape (row, frequency).
        noise: The power of the noise alone, of the same shape. It is zero where no noise was recorded.
        is_recorded: Which frequencies the row's window and instrument can measure, of the same shape.
        cycles: The number of periods of each frequency that the row's window holds, of the same shape.
        sample_counts: The number of independent complex values that each power is the mean of, of the same shape.
        phases: The phase that each row measures: 0 for P and 1 for S.
        is_clipped: Which rows are clipped.
        has_noise: Which rows have a noise window.
    """

    receivers: np.ndarray
    frequency_hz: np.ndarray
    signal: np.ndarray
    noise: np.ndarray
    is_recorded: np.ndarray
    cycles: np.ndarray
    sample_counts: np.ndarray
    phases: np.ndarray
    is_clipped: np.ndarray
    has_noise: np.ndarray


def station_spectra(event: EventRecords, lengthening: float = 1.0) -> StationSpectra | None:
    """Return the spectra of `event.window`, or None if no receiver has records of P or S.

    The windows are `lengthening` times as long as `event.lengths_s`.
    """
    assert event.window is not None
    context, rate_hz = event.context, event.window.rate_hz
    derivatives = TIME_DERIVATIVES[context.settings.records.quantity]
    # Velocity is the best quantity to taper. Long-period noise leaks into the spectrum of displacement, and the high
    # frequencies leak into the plateau of that of acceleration.
    windows = cut_windows(event, lengthening, 1 - derivatives)
    phases, rows = np.nonzero(windows.lengths[:2])
    if not len(rows):
        return None
    lengths, noise_lengths, is_live = windows.lengths[phases, rows], windows.lengths[2, rows], windows.is_live[rows]
    size = 2 ** int(np.ceil(np.log2(1.5 * windows.samples.shape[-1])))
    frequency_hz, averaging = _band_averaging(size, rate_hz, derivatives)
    scale = 1 / max(float(windows.samples.max()), 1e-30)  # squares of SI units would underflow float32
    spectra = fft.rfft(windows.samples * np.float32(scale), size)
    power = spectra.real**2 + spectra.imag**2
    is_surface, impedances = context.cached("receiver media", None, lambda: _receiver_media(context))
    if is_surface.any():
        energies = power[:2].sum(axis=(0, -1))
        is_live = is_live & (energies >= DEAD_AMPLITUDE_RATIO**2 * (energies.max(axis=1) * is_surface)[:, None])[rows]
    highest_hz = _NYQUIST_SHARE / 2 * np.minimum(context.records.receiver_rates_hz[rows], rate_hz)
    cycles = np.outer(lengths / rate_hz, frequency_hz)
    is_recorded = (cycles >= 1) & (frequency_hz <= highest_hz[:, None])
    if context.records.removes_responses:
        gains = np.abs(context.records.responses(event.origin_time, fft.rfftfreq(size, 1 / rate_hz)))
        floors = _MIN_RESPONSE * gains.max(axis=-1, keepdims=True) + 1e-30
        is_sensitive = (gains > floors)[..., np.rint(frequency_hz * size / rate_hz).astype(int)]
        is_recorded &= (is_sensitive[rows] | ~is_live[..., None]).all(axis=1)
        power = power / np.maximum(gains, floors) ** 2
    power = power.sum(axis=2, dtype=float) @ averaging
    shares = (ENERGY_SHARES[is_surface[rows].astype(int), phases] * is_live).sum(axis=1)
    # A relative magnitude compares amplitudes, as ML does, so it takes one medium for the sources of all events.
    source_m = event.position_m if context.records.calibrated else context.grid.centre_m
    layer, distances_m = context.earth.rock_at(source_m), event.distances_m[rows]
    at_source = layer.density_kg_m3 * np.array([layer.vp_m_s, layer.vs_m_s], float) ** 5 / _RADIATION**2
    spreading_m2 = distances_m * np.minimum(distances_m, _CROSSOVER_M)
    unit = (1 if context.records.calibrated else _METRES_PER_COUNT) / scale
    to_moment = (4 * np.pi * unit) ** 2 * at_source[phases] * impedances[rows, phases] * spreading_m2 / shares
    to_moment /= (1 + is_surface[rows]) ** 2
    return StationSpectra(
        receivers=rows,
        frequency_hz=frequency_hz,
        signal=power[phases, rows] * to_moment[:, None] + _TINY,
        noise=power[2, rows] * (to_moment * lengths / np.maximum(noise_lengths, 1))[:, None],
        is_recorded=is_recorded,
        cycles=cycles,
        sample_counts=cycles * (is_live.sum(axis=1) * (_HALF_BAND - 1 / _HALF_BAND))[:, None],
        phases=phases,
        is_clipped=windows.is_clipped[phases, rows],
        has_noise=noise_lengths > 0,
    )


def _receiver_media(context: ProcessingContext) -> tuple[np.ndarray, np.ndarray]:
    """Return which receivers are on the ground, and the impedance ρv at each, shape (receiver, P or S)."""
    layers = [context.earth.rock_at(position_m) for position_m in context.survey.positions_m]
    impedances = [(one.density_kg_m3 * one.vp_m_s, one.density_kg_m3 * one.vs_m_s) for one in layers]
    return np.array([receiver.surface for receiver in context.survey.receivers], bool), np.array(impedances, float)


@lru_cache(16)
def _band_averaging(size: int, rate_hz: float, derivatives: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the centres of the bands, and the matrix (bin, band) that gives their mean power of displacement.

    The matrix applies to the squared FFT, of `size` points, of records that are differenced or summed into
    velocities. `derivatives` is 0, 1 or 2 for records of displacement, velocity or acceleration. The bands are the
    same for every rate and size.
    """
    limits = _BANDS_PER_OCTAVE * np.log2([1.5 * rate_hz / size, _NYQUIST_SHARE * rate_hz / 2])
    frequency_hz = 2 ** (np.arange(np.ceil(limits[0]), np.floor(limits[1]) + 1) / _BANDS_PER_OCTAVE)
    bins = np.arange(size // 2 + 1)
    edges = np.outer([1 / _HALF_BAND, _HALF_BAND], frequency_hz) * size / rate_hz
    below = np.clip(edges[:, None] + 0.5 - bins[:, None], 0, 1)  # the share of each bin that lies below an edge
    averaging = (below[1] - below[0]) / (edges[1] - edges[0])
    cycles = np.maximum(bins, 1) / size
    gains = (2 * np.pi * rate_hz * cycles) ** derivatives * (2 * np.sin(np.pi * cycles)) ** (1 - derivatives)
    return frequency_hz, averaging / (rate_hz * gains[:, None]) ** 2
