"""The STA/LTA coincidence trigger (Allen, 1978; Bestmann, 2019, eq. 2.1 and 2.2).

A receiver triggers at the time t if

    STA(t) / LTA(t) > θ.

STA is the mean energy in a short window that starts at t, and LTA that in a long window that ends at t. The energy is
summed over the receiver's live channels, each in units of its noise variance. An event is declared where k of the n
receivers that have records trigger within one moveout time.

Unless the user sets the level θ, each receiver has its own, which its noise exceeds within the moveout time with a
probability p. That probability is chosen so that the binomial chance of k or more triggers gives the requested
false-alarm rate. The level is measured on the receiver's noise, and is kept between two levels that follow from the
band alone. Records that are short, or mostly signal, therefore cannot push it out of an event's reach.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from focalis.core.arrays import separated_peaks
from focalis.core.threads import map_threads
from focalis.core.waveforms.filters import noise_levels
from focalis.core.waveforms.window import Window

_MIN_RECEIVERS = 3  # that must trigger, unless the user says otherwise or only two have records
_BLOCK_STA_LENGTHS = 4  # the length of the blocks whose highest ratios are taken to be independent
_MIN_NOISE_BLOCKS = 20  # fewer cannot give the spread of the maxima
_BACKGROUND_QUANTILE = 0.1  # the quantile of the LTA that is taken for the background noise
_MAX_NOISE_LTA = 4.0  # an LTA above this multiple of the background holds an event or its coda
_FITTED_QUANTILES = np.array([0.15, 0.5])  # of the block maxima: low enough that events do not affect them
_TRIALS_PER_STA_LENGTH = 2  # the independent values of the ratio in the length of one short window


class Trigger(NamedTuple):
    """An interval, one moveout long, in which enough receivers trigger.

    Attributes:
        start: Its first sample.
        is_marginal: Whether fewer than twice the necessary receivers trigger, and not all of those with records.
    """

    start: int
    is_marginal: bool


@dataclass(frozen=True, kw_only=True)
class CoincidenceTrigger:
    """The settings of an STA/LTA coincidence trigger.

    Attributes:
        sta_length: The length of the short window, in samples.
        lta_length: The length of the long window, in samples.
        moveout: The time that an event's arrivals take to cross the array, in samples.
        band_hz: The pass band of the records.
        false_alarms_per_hour: The rate of events in noise that derived levels allow.
        level: The ratio at which every receiver triggers, or None to derive each receiver's from its noise.
        min_receivers: The number of receivers that must trigger. None stands for a third of those that have records,
            and at least three, or both if there are only two.
    """

    sta_length: int
    lta_length: int
    moveout: int
    band_hz: tuple[float, float]
    false_alarms_per_hour: float
    level: float | None = None
    min_receivers: int | None = None

    def triggers(self, window: Window) -> list[Trigger]:
        """Return the intervals in which enough receivers trigger.

        `window` holds causally filtered records. The intervals with the most triggers come first, so that a strong
        event can be given its arrivals before a weak trigger beside it takes them.
        """
        levels = noise_levels(window.samples, window.valid)
        receivers = map_threads(lambda number: _ReceiverRatio(self, window, number, levels[number]), range(len(levels)))
        live_counts = np.sum([one.highest > 0 for one in receivers], axis=0)
        surplus = np.full(window.length, -1.0)  # the receivers that trigger, less those that must
        is_marginal = np.zeros(window.length, bool)
        for live in np.unique(live_counts).tolist():
            needed = self.min_receivers or max(2, min(live, max(_MIN_RECEIVERS, live // 3)))
            if live >= needed:
                at = live_counts == live
                probability = self._receiver_probability(needed, live, window.rate_hz)
                triggered = (one.highest[at] > (self.level or one.level(probability)) for one in receivers)
                surplus[at] = np.sum(list(triggered), axis=0) - needed
                is_marginal[at] = surplus[at] < min(needed, live - needed)
        # Among intervals with equal counts the middle one is preferred, because it is centred on the triggers.
        centred = ndimage.uniform_filter1d(np.maximum(surplus + 1, 0), self.moveout, mode="nearest") / (len(levels) + 2)
        starts = separated_peaks(surplus + centred, -1e-6, 3 * self.moveout // 2)
        return [Trigger(start, bool(is_marginal[start])) for start in starts]

    def _receiver_probability(self, needed: int, live: int, rate_hz: float) -> float:
        """Return the probability with which noise may trigger one receiver within the moveout time."""
        # Sliding intervals give about `needed` times as many independent trials as intervals that do not overlap.
        coincidence = self.false_alarms_per_hour * self.moveout / (needed * 3600 * rate_hz)
        return float(special.bdtri(needed - 1, live, 1 - np.clip(coincidence, 1e-15, 0.5)))


def sta_and_lta(
    energy: np.ndarray, valid: np.ndarray, sta_length: int, lta_length: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean energy in the short window after each sample, and in the long window before it.

    `energy` and the mask `valid` of recorded samples have the shape (channel, sample). The means are summed over the
    channels, so each result has one value for each sample. A channel adds nothing where its short window has a gap. Its
    long window may be incomplete, as at the start of a triggered record, but must hold as many samples as the short.
    """
    length = energy.shape[-1]

    def running_sums(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        total = np.cumsum(np.pad(rows, ((0, 0), (1, 0))), axis=-1, dtype=float)
        padded = np.pad(total, ((0, 0), (min(lta_length, length), min(sta_length, length))), mode="edge")
        return padded[:, -length - 1 : -1] - total[:, :-1], total[:, :-1] - padded[:, :length]

    (short, long), (short_count, long_count) = running_sums(energy * valid), running_sums(valid)
    usable = (short_count == sta_length) & (long_count >= sta_length)
    return (short * usable).sum(axis=0) / sta_length, (long * usable / np.maximum(long_count, 1)).sum(axis=0)


class _ReceiverRatio:
    """The STA/LTA ratio of one receiver, and the level that its noise calls for.

    Attributes:
        highest: The highest ratio in the moveout time from each sample on. It is zero where there are no records.
    """

    def __init__(self, trigger: CoincidenceTrigger, window: Window, receiver: int, noise: np.ndarray) -> None:
        self._trigger, self._rate_hz, live = trigger, window.rate_hz, noise > 0
        self._channels = max(1, int(live.sum()))
        energy = (window.samples[receiver, live] / noise[live, None]) ** 2
        sta, lta = sta_and_lta(energy, window.valid[receiver, live], trigger.sta_length, trigger.lta_length)
        # The floor matters only for noise-free synthetics, whose rounding errors would otherwise trigger.
        ratio = np.where(lta > 0, sta / np.maximum(lta, 1e-4), 0)
        self.highest = ndimage.maximum_filter1d(ratio, trigger.moveout, mode="constant", origin=-(trigger.moveout // 2))
        self._block = min(_BLOCK_STA_LENGTHS * trigger.sta_length, trigger.moveout)
        background = np.quantile(lta[lta > 0], _BACKGROUND_QUANTILE) if (lta > 0).any() else 0.0
        in_noise = ratio[(lta > 0) & (lta <= _MAX_NOISE_LTA * background)]
        self._maxima = in_noise[: len(in_noise) // self._block * self._block].reshape(-1, self._block).max(axis=1)

    def level(self, probability: float) -> float:
        """Return the ratio that the receiver's noise exceeds within the moveout time with the given probability.

        A Gumbel distribution is fitted to the lower half of the ratio's maxima in blocks of noise. The result is kept
        between the levels of Gaussian noise that is white on every channel, and that fills half the band on only one.
        With too few blocks to fit, it is the higher of those two.
        """
        trigger = self._trigger
        half_band_freedom = max(2.0, (trigger.band_hz[1] - trigger.band_hz[0]) * trigger.sta_length / self._rate_hz)
        highest = self._gaussian_level(half_band_freedom, probability)
        if len(self._maxima) < _MIN_NOISE_BLOCKS:
            return highest
        lower, median = np.quantile(self._maxima, _FITTED_QUANTILES)
        reduced = -np.log(-np.log(_FITTED_QUANTILES))
        wanted = -np.log(-np.log1p(-probability) * self._block / trigger.moveout)
        measured = median + (median - lower) * (wanted - reduced[1]) / (reduced[1] - reduced[0])
        lowest = self._gaussian_level(self._channels * trigger.sta_length, probability)
        return float(np.clip(measured, lowest, highest))

    def _gaussian_level(self, freedom: float, probability: float) -> float:
        """Return the level for Gaussian noise with `freedom` degrees of freedom in the short window.

        The ratio of the two mean energies then follows the F distribution.
        """
        trigger = self._trigger
        trials = max(1.0, _TRIALS_PER_STA_LENGTH * trigger.moveout / trigger.sta_length)
        long_freedom = freedom * trigger.lta_length / trigger.sta_length
        return float(special.fdtri(freedom, long_freedom, np.exp(np.log1p(-probability) / trials)))
