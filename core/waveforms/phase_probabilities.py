"""The probabilities of P and S onsets in a window of records, from a network that was trained at another scale.

A network knows frequencies only in cycles a sample. It is therefore given the records at the rate

    R = R0 √(f1 f2) / √(F1 F2),

where (f1, f2) is the band of the events, and the network was trained on the band (F1, F2) at the rate R0. The centre of
the one band then falls on that of the other, and the network's inputs are shorter or longer in proportion.

The records are cut into segments of the network's length that overlap by half, and the outputs are cross-faded. The
segments are counted from 1970, so a probability does not depend on where a window starts, provided that the window
reaches `margin_samples` beyond it on each side.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Protocol

import numpy as np
import scipy  # `scipy.signal` is slow to import, and this way is loaded on first use

from focalis.core.arrays import true_runs
from focalis.core.waveforms.short_records import band_passed, without_filled_gaps
from focalis.core.waveforms.window import Window

_USUAL_TRAINED_BAND = (0.02, 0.4)  # as fractions of the network's rate: local earthquakes at 100 Hz fill 2 to 40 Hz
_RATE_TOLERANCE = 0.1  # a ratio of rates is rounded by up to this share, to keep it simple
_SETTLING_PERIODS = 10  # of the band's lower corner, after which the filter has forgotten where it started
_INPUT_PEAK = 1e4  # networks expect counts, and add a small constant to the amplitude by which they divide
_NOISE_PARTS, _MIN_NOISE_SAMPLES = 16, 25
_SEGMENTS_AT_ONCE = 32


class PhaseNetwork(Protocol):
    """A trained network that picks P and S.

    Attributes:
        name: What the catalogue records as the method of its picks.
        digest: A hash of its weights and settings.
        rate_hz: The sampling rate that it was trained at.
        segment_samples: The length of the records that it takes at once.
        min_probabilities: The lowest peaks that its authors count as a P and as an S pick.
    """

    name: str
    digest: str
    rate_hz: float
    segment_samples: int
    min_probabilities: tuple[float, float]

    def predict(self, segments: np.ndarray) -> np.ndarray:
        """Return the probabilities, shape (segment, P or S, sample), with NaN where the network gives none.

        `segments` has the shape (segment, channel, sample), with two horizontals and then the vertical.
        """
        ...


@dataclass(frozen=True, eq=False)
class PhaseProbabilities:
    """The output of a network for a window of records.

    Attributes:
        values: The probability of an onset, shape (receiver, P or S, sample). It is zero where `valid` is false.
        valid: Where a receiver has at least one recorded channel, shape (receiver, sample).
        rate_hz: The sampling rate, which is the window's.
        min_probabilities: The lowest peaks that count as a P and as an S pick.
    """

    values: np.ndarray
    valid: np.ndarray
    rate_hz: float
    min_probabilities: tuple[float, float]


class RescaledNetwork:
    """A network that is applied to records at `rate_hz` whose events fill `band_hz`.

    Args:
        network: The trained network.
        band_hz: The band of the events.
        rate_hz: The sampling rate of the records.
        trained_band_hz: The band of the events that the network was trained on. The default is 2% to 40% of its rate.
        min_probability: The lowest peak that counts as a pick. The default is the network's own for each phase.

    Attributes:
        ratio: The number of the network's samples to each sample of the records.
        margin_samples: How many samples of the records on each side can change a probability.
    """

    def __init__(
        self,
        network: PhaseNetwork,
        band_hz: tuple[float, float],
        rate_hz: float,
        trained_band_hz: tuple[float, float] | None = None,
        min_probability: float | None = None,
    ) -> None:
        self.network = network
        self._min_probabilities = (min_probability,) * 2 if min_probability else network.min_probabilities
        trained_hz = trained_band_hz or tuple(network.rate_hz * share for share in _USUAL_TRAINED_BAND)
        self.ratio = _simple_ratio(network.rate_hz * math.sqrt(math.prod(band_hz) / math.prod(trained_hz)) / rate_hz)
        # Networks are trained on records with a wider band than their events', so the filter is an octave wider.
        self._corners = band_hz[0] / 2 / rate_hz, 2 * band_hz[1] / rate_hz
        self.margin_samples = math.ceil(network.segment_samples / self.ratio + _SETTLING_PERIODS * rate_hz / band_hz[0])

    def probabilities(self, window: Window, check_cancelled: Callable[[], None] = lambda: None) -> PhaseProbabilities:
        """Return the probabilities at every receiver of an unfiltered window. `check_cancelled` is called often."""
        window = without_filled_gaps(window)
        valid = np.asarray(window.valid.any(axis=1))
        values = np.zeros((len(valid), 2, window.length), np.float32)
        # Resampling starts at a sample that the two rates share, so that every window gives the same instants.
        up, down = self.ratio.as_integer_ratio()
        shared, lead = divmod(window.first_sample, down)
        positions = (lead + np.arange(window.length)) * up / down
        for receiver in np.flatnonzero(valid.any(axis=1)):
            samples = band_passed(window.samples[receiver], window.valid[receiver], self._corners)
            samples, recorded = (np.pad(one, ((0, 0), (lead, 0))) for one in (samples, window.valid[receiver]))
            samples = scipy.signal.resample_poly(samples, up, down, axis=-1)
            recorded = recorded[:, np.arange(samples.shape[1]) * down // up]
            for phase, curve in enumerate(self._stitched(samples, recorded, shared * up, check_cancelled)):
                values[receiver, phase] = np.interp(positions, np.arange(len(curve)), curve) * valid[receiver]
        return PhaseProbabilities(values, valid, window.rate_hz, self._min_probabilities)

    def _stitched(
        self, samples: np.ndarray, recorded: np.ndarray, first_sample: int, check_cancelled: Callable[[], None]
    ) -> np.ndarray:
        """Return one receiver's probabilities, shape (P or S, sample), from its samples at the network's rate."""
        length, count = self.network.segment_samples, samples.shape[1]
        samples, recorded = (np.pad(one, ((0, 0), (length, length))) for one in (samples, recorded))
        hop = length // 2
        starts = range((length - first_sample) % hop, length + count, hop)
        spans = [span for start in starts if recorded[:, (span := slice(start, start + length))].any()]
        taper = np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2
        sums, weights = np.zeros((2, 2, samples.shape[1]))
        for first in range(0, len(spans), _SEGMENTS_AT_ONCE):
            check_cancelled()
            batch = spans[first : first + _SEGMENTS_AT_ONCE]
            segments = np.array([_network_input(samples[:, span], recorded[:, span]) for span in batch])
            for span, output in zip(batch, self.network.predict(segments), strict=True):
                sums[:, span] += taper * np.nan_to_num(output).clip(0, 1)
                weights[:, span] += taper * np.isfinite(output)
        return (sums / np.maximum(weights, 1e-30))[:, length:-length]


def _simple_ratio(ratio: float) -> Fraction:
    """Return the fraction with the smallest denominator that is close to `ratio`."""
    denominator = 1
    while abs(round(ratio * denominator) / (ratio * denominator) - 1) > _RATE_TOLERANCE:
        denominator += 1
    return Fraction(round(ratio * denominator), denominator)


def _network_input(samples: np.ndarray, recorded: np.ndarray) -> np.ndarray:
    """Return one segment (channel, sample) in the range of counts, with its gaps filled with noise.

    A network takes the step from zeros to noise for an onset. So a channel's gaps, and what lies beyond the ends of a
    short record, are filled with reflections of its lowest-energy part. A missing channel stays zero, as in training.
    """
    segment = samples.astype(float) * recorded
    for row, known in zip(segment, recorded, strict=True):
        if known.any() and not known.all():
            parts = np.array_split(row[known], int(np.clip(known.sum() // _MIN_NOISE_SAMPLES, 1, _NOISE_PARTS)))
            noise = min(parts, key=lambda part: float(np.mean(part**2)))
            for start, stop in true_runs(~known):
                row[start:stop] = np.resize(np.concatenate([noise, noise[::-1]]), stop - start)
    return (segment * (_INPUT_PEAK / max(np.abs(segment).max(), 1e-300))).astype(np.float32)
