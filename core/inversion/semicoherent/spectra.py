"""Short windows of the records round each P and S arrival, and the modelled arrivals, as spectra.

Spectra are scaled so that the sum of their squared magnitudes is the energy of the samples. Arrivals are numbered in
the order (receiver, P or S).
"""

import copy
import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft

from focalis.core.greens.wavelet import Wavelet
from focalis.core.inversion.semicoherent.records import SearchRecords
from focalis.core.source.pulse import BrunePulse, Pulse, with_scaled_corner
from focalis.core.traveltimes.base import TravelTimes
from focalis.kernels.arrival_fit import LOG_CORNER_LIMITS, arrival_motions

_WINDOW_PERIODS = (8, 14)  # the limits of a window's length, in dominant periods
_WINDOW_LONGEST_PERIODS = 1.3  # its length otherwise, in periods of the band's lower corner
_LEAD_SHARE, _TAPER_SHARE = 0.42, 0.18
_MIN_GAIN = 0.1  # frequencies at which the band-pass has less than this share of its greatest gain are left out
_LAGS_PER_PERIOD = 10
_TABULATED_CORNERS = 501
_MIN_VALID_SHARE = 0.9
_PROBE_SHARE = 1e-3  # the step of the derivatives with respect to position, as a share of the nearest ray's length


class SpectralFrame:
    """The length of the windows, and the frequencies that are fitted.

    Attributes:
        length: The samples in a window.
        lead: Those that come before the arrival.
        frequencies_hz: The frequencies that are fitted.
        omega: The same in rad/s.
        impulse: The spectrum of an arrival with no attenuation, from a source with a flat spectrum and unit moment.
        attenuation: The logarithm of the factor that attenuation puts on a spectrum, for each second of t*.
        lags_s: The shifts that are tried when an arrival is searched for, evenly spaced about zero.
    """

    def __init__(self, wavelet: Wavelet, band_hz: tuple[float, float], q_reference_hz: float) -> None:
        self.wavelet, self.rate_hz = wavelet, wavelet.rate_hz
        length_s = np.clip(_WINDOW_LONGEST_PERIODS / band_hz[0], *np.multiply(_WINDOW_PERIODS, wavelet.period_s))
        self.length = fft.next_fast_len(round(length_s * self.rate_hz), real=True)
        self.lead = round(_LEAD_SHARE * self.length)
        every_hz = fft.rfftfreq(self.length, 1 / self.rate_hz)[: (self.length + 1) // 2]
        gains = np.abs(wavelet.response(every_hz))
        kept = np.flatnonzero(
            gains > _MIN_GAIN * min(gains.max(), float(np.abs(wavelet.response(np.array(band_hz))).min()))
        )
        self._bins = slice(max(1, kept[0]), kept[-1] + 1)
        self.frequencies_hz = every_hz[self._bins]
        self.omega = 2 * np.pi * self.frequencies_hz
        flat = replace(wavelet, pulse=BrunePulse(corner_hz=1e30))
        self.impulse = flat.spectrum(self.frequencies_hz, 0.0) * np.sqrt(2 / self.length)
        self.attenuation = self.frequencies_hz * (2j * np.log(self.frequencies_hz / q_reference_hz) - np.pi)
        step_s = wavelet.period_s / _LAGS_PER_PERIOD
        reach = int((_LEAD_SHARE - _TAPER_SHARE / 2) * self.length / self.rate_hz / step_s)
        self.lags_s = step_s * np.arange(-reach, reach + 1)
        angles = np.outer(self.omega, self.lags_s)
        self._lag_sinusoids = np.stack([np.cos(angles), -np.sin(angles)], axis=1).reshape(-1, len(self.lags_s))

    def by_lag(self, cross_spectra: np.ndarray) -> np.ndarray:
        """Return the cross-correlations at each of `lags_s`, from cross-spectra whose last axis is the frequency."""
        rows = cross_spectra.reshape(-1, len(self.omega)).view(float)
        return (rows @ self._lag_sinusoids).reshape(*cross_spectra.shape[:-1], -1)

    def with_pulse(self, pulse: Pulse) -> "SpectralFrame":
        """Return the same windows and frequencies with another typical pulse."""
        other = copy.copy(self)
        other.wavelet = replace(self.wavelet, pulse=pulse)
        vars(other).pop("pulse_table", None)
        return other

    @cached_property
    def pulse_table(self) -> np.ndarray:
        """The pulse's spectrum over the whole range of corner frequencies, finely enough to interpolate."""
        return self.pulse(np.linspace(*LOG_CORNER_LIMITS, _TABULATED_CORNERS))

    def pulse(self, log_corner: float | np.ndarray) -> np.ndarray:
        """Return the spectrum of the typical pulse, with its corner frequency multiplied by exp(`log_corner`)."""
        return self.wavelet.pulse.spectrum(self.frequencies_hz * np.exp(-np.asarray(log_corner))[..., None])

    def extent(self, log_corner: float, lost_energy: float) -> tuple[int, int]:
        """Return the samples before and after its time that an arrival fills, if that share of it may be left out."""
        return _extent(
            self.wavelet, math.floor(4 * log_corner) / 4, 10.0 ** (math.floor(3 * math.log10(lost_energy)) / 3)
        )

    def transform(self, samples: np.ndarray) -> np.ndarray:
        """Return the spectra of windows of samples."""
        return fft.rfft(samples)[..., self._bins] * np.sqrt(2 / self.length)

    def samples_of(self, spectra: np.ndarray) -> np.ndarray:
        """Return the windows of samples that have those spectra."""
        padded = np.zeros((*spectra.shape[:-1], self.length // 2 + 1), complex)
        padded[..., self._bins] = spectra
        return fft.irfft(padded, self.length) / np.sqrt(2 / self.length)


def with_corner(wavelet: Wavelet, log_corner: float) -> Wavelet:
    """Return the wavelet with the corner frequency of its pulse multiplied by exp(`log_corner`)."""
    return replace(wavelet, pulse=with_scaled_corner(wavelet.pulse, math.exp(log_corner)))


# A wavelet computes its tables once, so those of the few rounded corner frequencies are kept.
_with_rounded_corner = lru_cache(32)(with_corner)


@lru_cache(512)
def _extent(wavelet: Wavelet, log_corner: float, lost_energy: float) -> tuple[int, int]:
    return _with_rounded_corner(wavelet, log_corner).extent(lost_energy)


@dataclass(frozen=True, eq=False)
class ArrivalWindows:
    """The records round each arrival of one event.

    Attributes:
        spectra: The weighted records, as (arrival, channel, frequency). They are zero on channels that are not live.
        starts_s: The time of each window's first sample, counted from that of the records.
        axes: Each channel's direction times its weight, as (arrival, channel, 3), or zeros if it is not live.
        noise: The energy that the background noise is expected to have in each window.
        interference: The factor by which other events' codas and intruders raise that.
    """

    spectra: np.ndarray
    starts_s: np.ndarray
    axes: np.ndarray
    noise: np.ndarray
    interference: np.ndarray

    @cached_property
    def energies(self) -> np.ndarray:
        """The energy in each window."""
        return (self.spectra.real**2 + self.spectra.imag**2).sum(axis=(1, 2))

    @cached_property
    def is_live(self) -> np.ndarray:
        """Which arrivals have at least one live channel."""
        return np.count_nonzero(self.axes, axis=(1, 2)) > 0


def arrival_windows(frame: SpectralFrame, records: SearchRecords, times_s: np.ndarray) -> ArrivalWindows:
    """Cut a tapered window round each arrival time. Those of P and S are shortened where they would overlap."""
    arriving = times_s * frame.rate_hz
    starts = np.rint(arriving).astype(int) - frame.lead
    samples = starts[:, None] + np.arange(frame.length)
    between = np.repeat(arriving[0::2] + 0.6 * (arriving[1::2] - arriving[0::2]), 2)[:, None]
    inside = (
        np.tile([1, -1], len(starts) // 2)[:, None] * (between - samples) / (frame.wavelet.period_s * frame.rate_hz)
        + 0.5
    )
    edges = np.minimum(np.arange(frame.length) + 0.5, frame.length - 0.5 - np.arange(frame.length)) / (
        _TAPER_SHARE * frame.length
    )
    taper = np.sin(np.pi / 2 * np.clip(np.minimum(inside, edges), 0, 1)) ** 2
    receivers = np.arange(len(starts)) // 2
    rows = (3 * receivers[:, None] + np.arange(3)) * records.length
    clipped = np.clip(samples, 0, records.length - 1)
    flat = rows[..., None] + clipped[:, None]
    is_valid = records.valid.take(flat) & (samples == clipped)[:, None]
    is_live = (is_valid * taper[:, None]).sum(axis=-1) > _MIN_VALID_SHARE * taper.sum(axis=-1, keepdims=True)
    weights = records.weights_at(float(np.median(arriving)))[receivers] * is_live
    near = clipped[:, frame.lead - frame.length // 8 : frame.lead + frame.length // 4]
    return ArrivalWindows(
        frame.transform(records.samples.take(flat) * (is_valid * (weights > 0)[..., None]) * taper[:, None]),
        starts / frame.rate_hz,
        records.axes[receivers] * weights[..., None],
        (records.powers[receivers] * (weights > 0)).sum(axis=1) * (taper**2).sum(axis=1),
        records.interference[receivers[:, None], near].mean(axis=1, dtype=float),
    )


class SourceRays:
    """The direct rays from one position, by arrival. An S arrival has two rays where anisotropy splits it.

    Attributes:
        times_s: The travel times.
        gradients_s_m: Their derivatives with respect to the position, as (arrival, axis).
        motions: The ground motion that each tensor coefficient causes, as (arrival, ray, north east down, 5, 6). The
            five are the motion, its derivatives along north, east and down, and its derivative with respect to a
            rotation about the vertical.
        tstars_s: The attenuation t*, as (arrival, ray).
        splits_s: How much later than `times_s` each ray arrives.
    """

    def __init__(self, times: TravelTimes, position_m: np.ndarray, receivers_m: np.ndarray) -> None:
        step_m = _PROBE_SHARE * max(float(np.linalg.norm(receivers_m - position_m, axis=1).min()), 1.0)
        rays = times.direct_rays(position_m + step_m * np.eye(4, 3, -1))
        times_s = rays.phase_times_s.reshape(4, -1)
        self.times_s, self.gradients_s_m = times_s[0], np.ascontiguousarray((times_s[1:] - times_s[0]).T / step_m)
        is_split = np.abs(rays.time_s[0, :, 1] - rays.time_s[0, :, 2]).max() > 1e-7 * self.times_s.max()
        modes = np.array([[0, 0], [1, 2]])[:, : 1 + is_split]
        self.motions = arrival_motions(rays.polarisation, rays.excitation, step_m, 1 + int(is_split))
        self.tstars_s = rays.tstar_s[0][:, modes].reshape(len(self.times_s), -1)
        self.splits_s = rays.time_s[0][:, modes].reshape(self.tstars_s.shape) - self.times_s[:, None]

    def moved(self, move_m: np.ndarray) -> "SourceRays":
        """Return the rays from a position so near that only their times need to change, and those linearly."""
        other = copy.copy(self)
        other.times_s = self.times_s + self.gradients_s_m @ move_m
        return other

    def path_spectra(self, frame: SpectralFrame) -> np.ndarray:
        """Return each ray's spectrum (arrival, ray, frequency) at its arrival's time, for a flat source spectrum."""
        return frame.impulse * np.exp(
            self.tstars_s[..., None] * frame.attenuation - 1j * self.splits_s[..., None] * frame.omega
        )
