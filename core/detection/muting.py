"""Taking an event out of the records when its waveforms cannot be modelled and subtracted.

Its arrivals are replaced by straight lines before the records are filtered, so that no filter rings before or after
them. They are then marked as missing, so that another event is fitted only to what was recorded of it.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from focalis.core.arrays import dilate, true_runs
from focalis.core.context.conditioned_window import ConditionedWindow
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.greens.wavelet import Wavelet
from focalis.core.waveforms.filters import causally_filtered, filtered, noise_levels
from focalis.core.waveforms.window import Window

_CODA_POWER = 2.0  # a mute is extended while the power next to it is this many times that of the noise
_EXTENSIONS = 6


class MutedWindow(ConditionedWindow):
    """A window of records in which the samples `muted`, of shape (receiver, sample), are missing on all channels."""

    def __init__(self, context: ProcessingContext, window: Window, muted: np.ndarray) -> None:
        super().__init__(context, _bridged(window, muted), cleaned=True)
        self._muted, self._muted_whitened = muted, dict[object, Window]()

    @cached_property
    def causal(self) -> Window:
        return _masked(causally_filtered(self.window, self._context.band_hz), self._muted)

    def whitened(self, wavelet: Wavelet) -> Window:
        if wavelet.response not in self._muted_whitened:
            self._muted_whitened[wavelet.response] = _masked(super().whitened(wavelet), self._muted)
        return self._muted_whitened[wavelet.response]


def arrival_mute(context: ProcessingContext, window: Window, wavelet: Wavelet, times_s: np.ndarray) -> np.ndarray:
    """Return a mask (receiver, sample) of the unfiltered `window` that covers one event's arrivals and their coda.

    `times_s` (receiver, P or S) are the arrival times. The mask starts as the main part of the wavelet at each, with
    any clipped samples next to it. It then grows for as long as the records beside it stand above the noise, but by no
    more than two of the grid's longest travel times.
    """
    before, after = wavelet.core
    period = max(2, round(wavelet.period_s * window.rate_hz))
    longest = round(2 * context.longest_travel_s * window.rate_hz)
    room = longest + max(round(6 * window.rate_hz / context.band_hz[0]), longest)
    arrivals = np.rint(times_s * window.rate_hz).astype(int)
    first = min(max(0, arrivals.min() - room), window.length - 1)
    part = window.part(first, max(1, arrivals.max() + room - first))
    since = np.arange(part.length) + first - arrivals[..., None]
    muted = ((since >= -before) & (since <= after)).any(axis=1)
    allowed = ((since >= -before - 2 * period) & (since <= after + longest)).any(axis=1)
    if part.clipped is not None:
        muted = _grown(muted, dilate(part.clipped.sum(axis=1) > 0, period) & allowed)
    for _ in range(_EXTENSIONS):
        rest = _masked(filtered(_bridged(part, muted), wavelet.response, context.band_hz[0]), muted)
        levels = noise_levels(rest.samples, rest.valid)
        power = ((rest.samples / np.where(levels > 0, levels, np.inf)[..., None]) ** 2).sum(axis=1)
        counts = _running_sums(rest.valid.sum(axis=1), period)
        # The margin is three standard deviations of the mean of that many squares of noise.
        is_signal = _running_sums(power, period) > _CODA_POWER * counts + 3 * np.sqrt(2 * counts) + 1
        grown = _grown(muted, is_signal & allowed)
        if np.array_equal(grown, muted):
            break
        muted = grown
    whole = np.zeros((len(muted), window.length), bool)
    whole[:, first : first + part.length] = muted
    return whole


def _running_sums(values: np.ndarray, length: int) -> np.ndarray:
    """Return the sum of about `length` values centred on each, along the last axis of (receiver, sample)."""
    half = length // 2
    totals = np.cumsum(np.pad(values, ((0, 0), (half + 1, half))), axis=-1, dtype=float)
    return totals[:, 2 * half + 1 :] - totals[:, : values.shape[-1]]


def _grown(muted: np.ndarray, candidates: np.ndarray) -> np.ndarray:
    """Return the mask `muted` (receiver, sample) with the runs of `candidates` that touch it."""
    grown = muted.copy()
    for row, joined in zip(grown, muted | candidates, strict=True):
        for start, stop in true_runs(joined):
            row[start:stop] = row[start:stop].any()
    return grown


def _bridged(window: Window, muted: np.ndarray) -> Window:
    """Return the window with each run of muted samples replaced by a straight line between the samples beside it."""
    samples = window.samples.copy()
    for rows, flags in zip(samples, muted, strict=True):
        for start, stop in true_runs(flags):
            sides = (rows[:, max(0, start - 3) : start], rows[:, stop : stop + 3])
            left, right = (side.mean(axis=1) if side.size else np.zeros(3) for side in sides)
            rows[:, start:stop] = np.linspace(left, right, stop - start).T
    clipped = None if window.clipped is None else window.clipped & ~muted[:, None]
    return replace(window, samples=samples * window.valid, clipped=clipped)


def _masked(window: Window, muted: np.ndarray) -> Window:
    valid = window.valid & ~muted[:, None]
    return replace(window, samples=window.samples * valid, valid=valid)
