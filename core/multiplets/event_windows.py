"""The window of an event's normalised records that is correlated: from before P until after S at each receiver."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft

from focalis.core.multiplets.normalisation import NormalisedWindow

MIN_SIGNAL_FRACTION = 0.3  # the lowest `EventWindow.signal_fraction` of a reference event
_QUIET_SIGMAS = 3.0
_TRAVEL_TIME_ERROR = 0.04  # the allowance for errors in the velocity model, as a fraction of the travel time


@dataclass(frozen=True, eq=False)
class EventWindow:
    """One event's whitened, noise-normalised records. Times count from the event's origin time.

    Attributes:
        samples: (receiver, channel, sample). A channel is zero throughout if it has a gap within its span.
        starts_s: The time of each receiver's first sample.
        arrivals_s: (receiver, P or S), the picked or predicted arrival times.
        spans_s: (receiver, start or end), the span of the event's waveform. The samples extend beyond it on both sides,
            so that the waveform can be shifted.
        noise: For each receiver, the expected noise energy per sample, summed over its live channels.
        scales: For each receiver, the factor that converts its samples back to the records' units.
        rate_hz: The sampling rate.
        origin_epoch_s: The origin time in seconds since 1970.
    """

    samples: np.ndarray
    starts_s: np.ndarray
    arrivals_s: np.ndarray
    spans_s: np.ndarray
    noise: np.ndarray
    scales: np.ndarray
    rate_hz: float
    origin_epoch_s: float

    @property
    def times_s(self) -> np.ndarray:
        """The time of every sample, as (receiver, sample)."""
        return self.starts_s[:, None] + np.arange(self.samples.shape[-1]) / self.rate_hz

    @property
    def in_span(self) -> np.ndarray:
        """A mask (receiver, sample) of the samples within the waveform's span."""
        return (self.times_s >= self.spans_s[:, :1]) & (self.times_s < self.spans_s[:, 1:])

    @property
    def in_p_span(self) -> np.ndarray:
        """A mask (receiver, sample) of the samples within the span that are nearer in time to P than to S."""
        return self.in_span & (self.times_s < self.arrivals_s.mean(axis=1, keepdims=True))

    @property
    def samples_in_span(self) -> np.ndarray:
        """The samples, with those outside the waveform's span set to zero."""
        return self.samples * self.in_span[:, None]

    @cached_property
    def energies(self) -> np.ndarray:
        """Each receiver's energy within the span, signal and noise together."""
        return (self.samples_in_span.astype(float) ** 2).sum(axis=(1, 2))

    @cached_property
    def noise_energies(self) -> np.ndarray:
        """The energy that noise alone is expected to have within each receiver's span."""
        return self.noise * self.in_span.sum(axis=1)

    @cached_property
    def receiver_signal_fractions(self) -> np.ndarray:
        """The fraction of each receiver's energy that exceeds the noise energy by over two standard deviations."""
        noise = self.noise_energies + 2 * np.sqrt(2 * self.noise_energies)
        return np.maximum(self.energies - noise, 0) / np.maximum(self.energies, 1e-30)

    @cached_property
    def signal_fraction(self) -> float:
        """The mean fraction of the energy that is signal, over the best third of the receivers with records."""
        return float(
            np.sort(self.receiver_signal_fractions)[::-1][: 1 + (np.count_nonzero(self.noise) - 1) // 3].mean()
        )

    @property
    def snr(self) -> float:
        """The signal-to-noise ratio over the whole array: the square root of the energy in excess of the noise."""
        return float(np.sqrt(max(excess_energies(self.energies, self.noise_energies).sum(), 0)))

    def resampled(self, starts_s: np.ndarray, length: int) -> np.ndarray:
        """Return `length` samples from `starts_s` at each receiver, by Fourier interpolation.

        The result is (receiver, channel, sample), and is zero where it reaches beyond this window.
        """
        sample_numbers = (starts_s - self.starts_s) * self.rate_hz
        own = self.samples.shape[-1]
        size = fft.next_fast_len(max(own, length) + 16, real=True)
        advance = np.exp(2j * np.pi * sample_numbers[:, None, None] * fft.rfftfreq(size)).astype(np.complex64)
        positions = sample_numbers[:, None, None] + np.arange(length)
        is_inside = (positions > -1) & (positions < own)
        return fft.irfft(fft.rfft(self.samples, size) * advance, size)[..., :length] * is_inside


def excess_energies(energies: np.ndarray, noise_energies: np.ndarray) -> np.ndarray:
    """Return the energies less those expected of noise, but no lower than noise itself could make them.

    In a swarm the noise is overestimated. A receiver that is far quieter must not cancel the others' signal.
    """
    return np.asarray(np.maximum(energies - noise_energies, -_QUIET_SIGMAS * np.sqrt(2 * noise_energies)))


def waveform_spans_s(arrivals_s: np.ndarray, period_s: float) -> np.ndarray:
    """Return the span (receiver, start or end) of an event's waveform, from its arrival times (receiver, P or S).

    It starts a period before the earliest plausible P. It ends after a coda of half the S − P time, or of two periods
    if that is longer.
    """
    p_s = arrivals_s[:, 0]
    s_s = arrivals_s.max(axis=1)
    return np.column_stack([p_s - period_s - _TRAVEL_TIME_ERROR * p_s, s_s + np.maximum(2 * period_s, (s_s - p_s) / 2)])


def margin_s(arrivals_s: np.ndarray, period_s: float) -> float:
    """Return how far an arrival may lie from its predicted time: two periods plus 8% of the median S travel time.

    `arrivals_s` (receiver, P or S) counts from the origin time. An event's window has this margin at both ends.
    """
    return 2 * period_s + 2 * _TRAVEL_TIME_ERROR * float(np.median(arrivals_s[:, 1]))


def cut_event_window(
    normalised: NormalisedWindow, origin_s: float, arrivals_s: np.ndarray, period_s: float
) -> EventWindow | None:
    """Cut an event's window from normalised records, or return None if no channel covers the whole waveform.

    `origin_s` counts from the start of the records, and `arrivals_s` (receiver, P or S) from the origin time.
    """
    window = normalised.window
    spans_s = waveform_spans_s(arrivals_s, period_s)
    reach_s = margin_s(arrivals_s, period_s)
    firsts = np.floor((origin_s + spans_s[:, 0] - reach_s) * window.rate_hz).astype(int)
    sample_numbers = firsts[:, None] + np.arange(
        int((np.ptp(spans_s, axis=1).max() + 2 * reach_s) * window.rate_hz) + 2
    )
    at = np.clip(sample_numbers, 0, window.length - 1)[:, None]
    valid = np.take_along_axis(window.valid, at, axis=-1) & (at == sample_numbers[:, None])
    samples = np.take_along_axis(window.samples, at, axis=-1) * valid
    event_window = EventWindow(
        samples,
        firsts / window.rate_hz - origin_s,
        arrivals_s,
        spans_s,
        np.zeros(0),
        normalised.scales,
        window.rate_hz,
        window.time_at(origin_s).timestamp(),
    )
    is_complete = (valid | ~event_window.in_span[:, None]).all(axis=-1)
    if not is_complete.any():
        return None
    return replace(
        event_window, samples=samples * is_complete[..., None], noise=is_complete.sum(axis=1) * normalised.band_fraction
    )


def overlap_in_time(event_windows: Sequence[EventWindow], first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return whether the events with the indices `first` and `second` overlap in time by over half a window.

    Such a pair would correlate well merely because both windows hold the same samples.
    """
    middles_s, lengths_s = np.array(
        [
            (event_window.origin_epoch_s + event_window.arrivals_s.mean(), np.ptp(event_window.spans_s, axis=1).mean())
            for event_window in event_windows
        ]
    ).T
    return np.abs(middles_s[first] - middles_s[second]) < (lengths_s[first] + lengths_s[second]) / 4


def dominant_period_s(event_windows: Sequence[EventWindow]) -> float:
    """Return the events' dominant period, which is one over the RMS frequency of their waveforms.

    It is the median over the 20 events with the greatest fraction of signal in their energy.
    """
    mean_squares_hz2 = []
    for event_window in sorted(event_windows, key=lambda one: -one.signal_fraction)[:20]:
        power = (
            np.abs(
                fft.rfft(event_window.samples_in_span * (event_window.receiver_signal_fractions + 1e-3)[:, None, None])
            ).astype(float)
            ** 2
        )
        power = power.sum(axis=(0, 1))
        mean_squares_hz2.append(
            power @ fft.rfftfreq(event_window.samples.shape[-1], 1 / event_window.rate_hz) ** 2 / power.sum()
        )
    return float(np.median(mean_squares_hz2) ** -0.5)


def parabolic_peaks(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the fractional index and the height of the maximum along the last axis, by parabolic interpolation.

    Values of −∞ are excluded. A maximum at an end of the axis, or next to an excluded value, gets a height of zero.
    """
    best = values.argmax(axis=-1)[..., None]
    left, top, right = (
        np.take_along_axis(values, np.clip(best + step, 0, values.shape[-1] - 1), axis=-1)[..., 0]
        for step in (-1, 0, 1)
    )
    is_inner = np.isfinite(left + right) & (best[..., 0] > 0) & (best[..., 0] < values.shape[-1] - 1)
    top = np.where(np.isfinite(top), top, 0)
    left, right = np.where(is_inner, left, top), np.where(is_inner, right, top)
    between = (right - left) / np.maximum(2 * (2 * top - left - right), 1e-30)
    return best[..., 0] + between, np.where(is_inner, top + between * (right - left) / 4, 0)
