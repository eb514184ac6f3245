"""Cutting the windows of P, of S and of noise out of an event's records, for each receiver.

There is a window for P, which ends before S, and one for S. Either is shortened where the record begins or ends in it,
and where a stronger event arrives in it. The noise is the quietest of a few windows before P, so that an earlier event
is not taken for noise.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from focalis.core.magnitudes.event_records import NOISE_WINDOWS, EventRecords
from focalis.core.waveforms.window import Window

_LEAD = 0.25  # the share of a signal window that precedes the onset
_NOISE_GAP = 0.15  # between the noise and P, as a share of the window
_RISE, _FALL = 0.15, 0.3  # the shares of a window that are tapered at its start and at its end
_MIN_SHARE_AFTER_ONSET = 0.15  # of a full window, below which a shortened one is not used
_MIN_SAMPLES = 8
_CLEARANCE = 0.05  # before another arrival, as a share of the window


@dataclass(frozen=True, eq=False)
class ArrivalWindows:
    """The tapered P, S and noise of each receiver, differenced as `cut_windows` was asked to.

    Attributes:
        samples: The samples, shape (P, S or noise; receiver; channel; sample). They are zero after the window's end,
            and on channels that are not used.
        lengths: The number of samples in each window, shape (P, S or noise; receiver). Zero means that there is none.
        is_live: Which channels are used, shape (receiver, channel).
        is_clipped: Which windows are clipped, shape (P or S, receiver).
    """

    samples: np.ndarray
    lengths: np.ndarray
    is_live: np.ndarray
    is_clipped: np.ndarray


class _Excerpt:
    """The samples of a window from index `first` up to `stop`, differenced. What lies outside the window is invalid.

    A range of samples is given by two arrays of shape (…, receiver), with its first index in the excerpt and its end.
    """

    def __init__(self, window: Window, first: int, stop: int, differences: int) -> None:
        is_summed, differences = differences < 0, max(differences, 0)

        def part(array: np.ndarray) -> np.ndarray:
            if first - differences >= 0 and stop <= window.length:
                return array[..., first - differences : stop]
            indices = np.arange(first - differences, stop)
            return array.take(indices, axis=-1, mode="clip") * ((indices >= 0) & (indices < window.length))

        self.samples, valid = np.diff(part(window.samples), differences), part(window.valid)
        if is_summed:
            offsets = self.samples.sum(axis=-1, keepdims=True) / np.maximum(valid.sum(axis=-1, keepdims=True), 1)
            self.samples = ((self.samples - offsets) * valid).cumsum(axis=-1).astype("f4")
        self.has_data = valid.any(axis=-1)
        self.has_gaps = bool((self.has_data & ~valid.all(axis=-1)).any())
        self.valid = valid[..., differences:] & valid[..., : stop - first] if self.has_gaps else valid
        clipped = (
            part(window.clipped)[..., differences:] if window.clipped is not None and window.has_clipping else None
        )
        self.clipped = clipped.any(axis=1) if clipped is not None and clipped.any() else None
        self._receivers, self._indices = np.arange(len(valid)), np.arange(stop - first)

    def shortened(self, firsts: np.ndarray, anchors: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each receiver's range of samples, reduced to the unbroken part of its record around its anchor."""
        if not self.has_gaps:
            return firsts, stops
        is_missing, indices = ~self.valid.any(axis=1), self._indices
        begins = np.where(is_missing & (indices <= anchors[..., None]), indices + 1, 0).max(axis=-1)
        ends = np.where(is_missing & (indices >= anchors[..., None]), indices, len(indices)).min(axis=-1)
        return np.maximum(firsts, begins), np.minimum(stops, ends)

    def _within(self, firsts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        return (self._indices >= firsts[..., None]) & (self._indices < stops[..., None])

    def is_clipped(self, firsts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        """Return which ranges of samples hold a clipped one."""
        if self.clipped is None:
            return np.zeros(firsts.shape, bool)
        return np.asarray((self.clipped & self._within(firsts, stops)).any(axis=-1))

    def is_unbroken(self, firsts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        """Return which channels have data throughout each range of samples, shape (…, receiver, channel)."""
        if not self.has_gaps:
            return np.broadcast_to(self.has_data, (*firsts.shape, 3))
        return np.asarray(self.has_data & (self.valid | ~self._within(firsts, stops)[..., None, :]).all(axis=-1))

    @cached_property
    def _cumulative_energy(self) -> np.ndarray:
        return np.asarray(np.square(self.samples, dtype=float).sum(axis=1).cumsum(axis=1))

    def energy(self, firsts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        """Return the sum of squares over all channels in each range of samples."""
        return np.asarray(
            self._cumulative_energy[self._receivers, stops] - self._cumulative_energy[self._receivers, firsts]
        )

    def cut(self, firsts: np.ndarray, width: int) -> np.ndarray:
        """Return `width` samples from each of `firsts` (…, receiver), shape (…, receiver, channel, sample)."""
        return sliding_window_view(self.samples, width, axis=-1)[self._receivers, :, firsts]


def cut_windows(event: EventRecords, lengthening: float, differences: int) -> ArrivalWindows:
    """Cut the signal and the noise out of `event.window`, which is first differenced `differences` times.

    With −1 for `differences`, it is summed instead. The windows are `lengthening` times as long as `event.lengths_s`.
    """
    window = event.window
    assert window is not None
    origin, rate_hz = window.seconds_at(event.origin_time) * window.rate_hz, window.rate_hz
    is_recording = event.context.records.receiver_rates_hz > 0
    typical = np.flatnonzero(is_recording)[0]
    rows = np.where(is_recording, np.arange(len(is_recording)), typical)  # a distant, absent receiver costs nothing
    full = np.maximum(lengthening * event.lengths_s[rows] * rate_hz, _MIN_SAMPLES).astype(int)
    width = int(full.max())
    onsets = np.rint(origin + event.onsets_s[rows] * rate_hz).astype(int)
    noise_stops = onsets.min(axis=1) - (_NOISE_GAP * full).astype(int)
    first = int((noise_stops - NOISE_WINDOWS * full).min())
    excerpt = _Excerpt(window, first, int(onsets.max()) + width + 1, differences)
    others = origin - first + event.neighbour_onsets_s[rows].T * rate_hz
    ranges = _signal_ranges(excerpt, onsets.T - first, full, others), _noise_ranges(excerpt, noise_stops - first, full)
    firsts, stops = (np.vstack(edges) for edges in zip(*ranges, strict=True))
    is_unbroken = excerpt.is_unbroken(firsts, stops)
    is_live = is_unbroken[0] & is_unbroken[1]
    lengths = (stops - firsts) * (is_unbroken | ~is_live).all(axis=-1)
    tapers = _tapers(lengths, width)
    samples = excerpt.cut(np.minimum(firsts, int(onsets.max()) - first), width)
    _remove_trends(samples, tapers)
    is_live = is_live & samples[:2].any(axis=(0, -1))
    samples *= tapers[:, :, None] * is_live[..., None]
    return ArrivalWindows(samples, lengths * is_live.any(axis=1), is_live, excerpt.is_clipped(firsts[:2], stops[:2]))


def _signal_ranges(
    excerpt: _Excerpt, onsets: np.ndarray, full: np.ndarray, others: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the first sample and the end of each window, shape (P or S, receiver). A window may be empty.

    The `onsets` (P or S, receiver) and the arrivals of `others` (arrival, receiver) are samples of the excerpt. `full`
    is the number of samples in each receiver's full window.
    """
    shortest = np.maximum(_MIN_SHARE_AFTER_ONSET * full, _MIN_SAMPLES)
    after = (1 - _LEAD) * full
    stops = onsets + np.array([(onsets[1] - onsets[0] - _CLEARANCE * full).clip(0, after), after]).astype(int)
    if others.size:
        ends = (others[:, None] - _CLEARANCE * full).clip(onsets, stops).astype(int)
        # A weaker event changes little, and a false detection in the coda must not shorten the window.
        is_stronger = excerpt.energy(ends, stops) > excerpt.energy(onsets - (_CLEARANCE * full).astype(int), ends)
        stops = np.where(is_stronger & (ends >= onsets + shortest), ends, stops).min(axis=0)
    firsts = onsets - (_LEAD / (1 - _LEAD) * (stops - onsets)).astype(int)
    firsts, stops = excerpt.shortened(firsts, onsets, stops)
    return firsts, np.where(stops - onsets >= shortest, stops, firsts)


def _noise_ranges(excerpt: _Excerpt, stops: np.ndarray, full: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the first sample and the end of each receiver's noise window, which may be empty and ends by `stops`."""
    firsts, stops = excerpt.shortened(stops - NOISE_WINDOWS * full, stops - 1, stops)
    available = np.maximum(stops - firsts, 0)
    lengths = np.minimum(available, full) * (available >= _MIN_SAMPLES)
    candidates = np.maximum(stops - lengths * np.arange(1, NOISE_WINDOWS + 1)[:, None], firsts)
    firsts = candidates[excerpt.energy(candidates, candidates + lengths).argmin(axis=0), np.arange(len(full))]
    return firsts, firsts + lengths


def _remove_trends(samples: np.ndarray, tapers: np.ndarray) -> None:
    """Subtract from `samples` (…, channel, sample) the straight lines that fit them best under `tapers` (…, sample)."""
    positions = np.arange(samples.shape[-1], dtype="f4")
    lines = np.ones((*tapers.shape[:-1], 2, len(positions)), "f4")
    lines[..., 1, :] = positions - (tapers @ positions / np.maximum(tapers.sum(axis=-1), 1))[..., None]
    weighted = lines * tapers[..., None, :]
    norms = np.maximum(np.einsum("...t,...t->...", weighted, lines), 1)
    samples -= (samples @ weighted.swapaxes(-1, -2) / norms[..., None, :]) @ lines


def _tapers(lengths: np.ndarray, width: int) -> np.ndarray:
    """Return tapers of those lengths, with raised-cosine ends, padded with zeros to shape (…, `width`)."""
    lengths, positions = lengths[..., None].astype("f4"), np.arange(0.5, width, dtype="f4")
    rise = np.minimum(positions / _RISE, (lengths - positions) / _FALL) / np.maximum(lengths, 1)
    return np.sin(np.pi / 2 * rise.clip(0, 1)) ** 2
