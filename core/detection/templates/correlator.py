"""The subspace detection statistic on continuous records, of which the matched filter is the one-dimensional case.

For a window x of the records and an orthonormal basis U, the statistic is the fraction of the window's energy that lies
in the subspace (Harris, 2006; Bestmann, 2019, §2.2.3):

    c = ‖Uᵀx‖² / ‖x‖².

With one basis vector, c is the square of the normalised correlation coefficient (Gibbons and Ringdal, 2006). Each
receiver's part of x is scaled to a fixed norm, so that a burst at one receiver cannot dominate. The products Uᵀx are
computed for all times by overlap-save FFT correlation.

The detection ratio is c divided by the threshold of `thresholds`. Where a window has more energy than the noise, that
threshold is raised, because a short transient can match part of any template. This penalty is Focalis's own. A
threshold that the user sets is taken as it is.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
from scipy import fft, ndimage

from focalis.core.detection.templates.thresholds import FalseAlarmRate, estimate_effective_dimension, subspace_threshold
from focalis.core.multiplets.normalisation import NormalisedWindow
from focalis.core.multiplets.subspace import Subspace
from focalis.core.threads import map_threads
from focalis.kernels.correlate import add_normalised, cross_spectra, window_norms

# A window with far more energy than the noise does not follow the statistics that set the threshold. The threshold is
# therefore raised by this factor, times the window's fraction of excess energy, times the fraction of the template that
# a short transient could match.
_TRANSIENT_PENALTY = 0.18
_MIN_LIVE_WEIGHT = 0.25  # the receivers with records must hold this fraction of the template's energy
_NOISE_MEDIAN_BLOCKS = 41
_COINCIDENCE_PERIODS = 0.25  # receivers coincide if they exceed their thresholds within this time


@dataclass(frozen=True, eq=False)
class SubspaceStatistic:
    """The output of one detector at each trial time. It is zero where too few receivers have records.

    Attributes:
        captured: The statistic c, which is the fraction of the energy in the subspace, from 0 to 1.
        detection_ratio: The statistic divided by its threshold.
        projections: The projection of the normalised window on each basis vector, shape (vector, time).
    """

    captured: np.ndarray
    detection_ratio: np.ndarray
    projections: np.ndarray


class Correlator:
    """Correlates one window of records with any number of subspaces. The records are Fourier transformed only once.

    Args:
        normalised: The whitened records, in units of their noise.
        max_length: The length in samples of the longest template at any receiver.
        times: The samples of the window at which the detectors' time zero is tried.
    """

    def __init__(self, normalised: NormalisedWindow, max_length: int, times: range) -> None:
        window, self._band_fraction, self._times = normalised.window, normalised.band_fraction, times
        self._size = fft.next_fast_len(max(1024, 6 * max_length), real=True)
        self._hop = self._size - max_length + 1
        self._length = window.length
        blocks = -(-window.length // self._hop)

        def prepare(receiver: int) -> tuple[np.ndarray, ...]:
            samples = window.samples[receiver]
            valid = window.valid[receiver]
            padded = np.pad(samples, ((0, 0), (0, (blocks - 1) * self._hop + self._size - window.length)))
            spectra = fft.rfft(np.lib.stride_tricks.sliding_window_view(padded, self._size, axis=-1)[:, :: self._hop])
            power = np.einsum("cn,cn->n", samples, samples)
            edges = np.cumsum(np.pad((valid[:, 1:] != valid[:, :-1]).any(axis=0), (2, 0)), dtype=np.int32)
            noise_power = np.maximum(
                _local_noise_power(power, max_length), normalised.band_fraction * valid.sum(axis=0, dtype=np.float32)
            )
            return spectra, np.cumsum(np.pad(power, (1, 0)), dtype=float), edges, noise_power

        self._receivers = map_threads(prepare, range(len(window.samples)))

    def _by_receiver(self, subspace: Subspace) -> Iterator[tuple[int, np.ndarray, np.ndarray, Callable[..., None]]]:
        """Correlate the subspace with each receiver that it uses, and yield four things for that receiver.

        They are the receiver's index; one over the norm of its window of records at each trial time, or zero where
        there is no usable window; the fraction of that window's energy that exceeds the noise; and a function
        `add(weight, sums)`. That function adds the normalised window's projections on the basis vectors, times
        `weight`, to `sums` (vector, time).
        """
        used = np.flatnonzero(subspace.weights)
        templates = fft.rfft(subspace.basis.transpose(1, 0, 2, 3)[used], self._size).conj()
        for receiver, template in zip(used.tolist(), templates, strict=True):
            spectra, energies, edges, noise = self._receivers[receiver]
            start = self._times.start + int(subspace.offsets[receiver])
            length = int(subspace.lengths[receiver])
            within = slice(max(-start, 0), min(len(self._times), self._length - length + 1 - start))
            if within.stop <= within.start:
                continue
            first = start + within.start
            noise_factor = 1 + 2.5 * np.sqrt(2 / (3 * length * self._band_fraction))
            norms, excess = np.zeros((2, len(self._times)), np.float32)
            window_norms(
                energies[first:], edges[first:], noise[first:], length, noise_factor, norms[within], excess[within]
            )
            blocks = fft.irfft(cross_spectra(spectra, template), self._size, overwrite_x=True)
            add = partial(add_normalised, blocks, self._hop, first, norms[within], within.start)
            yield receiver, norms, excess, add

    def summed(self, subspace: Subspace, alarms: FalseAlarmRate, threshold: float | None = None) -> SubspaceStatistic:
        """Return the statistic of the whole array as one vector, in which the receivers add coherently.

        A `threshold` on the captured fraction replaces the one that follows from `alarms`, and is never raised.
        """
        count = len(self._times)
        dimension, weights = subspace.dimension, subspace.weights
        sums = np.zeros((dimension, count), np.float32)
        total_penalty = np.zeros(count, np.float32)
        live = np.zeros((len(weights), count), bool)
        penalties = _transient_penalties(subspace, alarms)
        for receiver, norms, excess, add in self._by_receiver(subspace):
            add(weights[receiver], sums)
            live[receiver] = norms > 0
            excess *= np.float32(weights[receiver] ** 2 * penalties[receiver])
            total_penalty += excess
        grams = np.einsum("krcn,lrcn->rkl", subspace.basis, subspace.basis).astype(float)
        projections = np.zeros_like(sums)
        intervals = []
        for interval in _intervals_of_constant_coverage(live):
            live_weights = live[:, interval.start] * weights**2
            if live_weights.sum() >= _MIN_LIVE_WEIGHT:
                orthonormaliser = _inverse_root(grams[live_weights > 0].sum(axis=0)) / np.sqrt(live_weights.sum())
                variance = (
                    np.trace(
                        orthonormaliser @ np.tensordot(live_weights / subspace.lengths, grams, 1) @ orthonormaliser
                    )
                    / dimension
                )
                projections[:, interval] = orthonormaliser.astype("f4") @ sums[:, interval]
                intervals.append((interval, live_weights.sum(), variance))
        captured = np.minimum(np.einsum("kn,kn->n", projections, projections), 1)
        ratios = np.zeros(count, np.float32)
        if threshold:
            ratios = captured / np.float32(threshold)
        elif intervals:
            # The effective dimension is measured over all the intervals together. Each is first scaled by the standard
            # deviation that its live receivers would give in white noise.
            step = 1 + count // 20_000
            scaled = np.hstack([projections[:, interval][:, ::step] / np.sqrt(one) for interval, _, one in intervals])
            measured = estimate_effective_dimension(scaled) - 1
            probability = alarms.probability(dimension)
            for interval, live_weight, variance in intervals:
                effective = _clip_effective_dimension(1 + measured / variance, dimension, 3 * subspace.lengths.sum())
                in_noise = np.float32(subspace_threshold(dimension, effective, probability))
                ratios[interval] = captured[interval] / (in_noise + total_penalty[interval] / np.float32(live_weight))
        return SubspaceStatistic(captured, ratios, projections)

    def coincident(
        self, subspace: Subspace, alarms: FalseAlarmRate, threshold: float | None = None, needed: int | None = None
    ) -> SubspaceStatistic:
        """Return the statistic when each receiver detects by itself, and `needed` of them must coincide.

        By default that is half of those with records, and at least two. A `threshold` on each receiver's captured
        fraction replaces the one that follows from `alarms`, and is never raised.

        If k receivers must coincide, the detection ratio is the k-th highest of their own ratios within about a quarter
        of a period. The fraction of energy in the subspace is the mean over the receivers.
        """
        count = len(self._times)
        dimension = subspace.dimension
        sums = np.zeros((dimension, count), np.float32)
        by_receiver = []
        # A single receiver has no moveout to distinguish a transient from an event, and each further basis vector
        # captures more of the transient.
        penalties = np.minimum((1 + dimension) * _transient_penalties(subspace, alarms), 0.65)
        for receiver, norms, excess, add in self._by_receiver(subspace):
            if norms.any():
                own = np.zeros_like(sums)
                add(1.0, own)
                sums += np.float32(subspace.weights[receiver]) * own
                basis = subspace.basis[:, receiver].reshape(dimension, -1).astype(float)
                own = _inverse_root(basis @ basis.T).astype("f4") @ own
                effective = _clip_effective_dimension(
                    estimate_effective_dimension(own[:, norms > 0]), dimension, basis.shape[1]
                )
                by_receiver.append(
                    (np.minimum((own**2).sum(axis=0), 1), effective, np.float32(penalties[receiver]) * excess)
                )
        needed = needed or max(2, (len(by_receiver) + 1) // 2)
        tolerance = 2 * round(_COINCIDENCE_PERIODS * alarms.period_s * alarms.rate_hz / 2)
        if len(by_receiver) < needed:
            return SubspaceStatistic(np.zeros(count, np.float32), np.zeros(count, np.float32), sums)
        probability = alarms.probability_in_coincidence(dimension, len(by_receiver), needed, tolerance / alarms.rate_hz)
        ratios = np.array(
            [
                own / (threshold or np.float32(subspace_threshold(dimension, effective, probability)) + excess)
                for own, effective, excess in by_receiver
            ]
        )
        ratios = np.partition(ndimage.maximum_filter1d(ratios, tolerance + 1), -needed, axis=0)[-needed]
        return SubspaceStatistic(np.mean([own for own, *_ in by_receiver], axis=0), ratios, sums)


def _transient_penalties(subspace: Subspace, alarms: FalseAlarmRate) -> np.ndarray:
    """Return how much each receiver's threshold rises if its window consists of a transient instead of noise.

    The rise is proportional to the largest fraction of the receiver's template energy that lies within two periods,
    which is what a short transient could match.
    """
    power = (subspace.basis[0].astype(float) ** 2).sum(axis=1)
    width = max(round(2 * alarms.period_s * alarms.rate_hz), 1)
    peaks = width * ndimage.uniform_filter1d(power, width, mode="constant").max(axis=1)
    return _TRANSIENT_PENALTY * peaks / np.maximum(power.sum(axis=1), 1e-30)


def _local_noise_power(power: np.ndarray, block: int) -> np.ndarray:
    """Return the slowly varying noise power at each sample, as a running median of block means that ignores events."""
    means = np.add.reduceat(power, np.arange(0, len(power), block)) / block
    levels = ndimage.median_filter(means, _NOISE_MEDIAN_BLOCKS, mode="mirror")
    return np.repeat(levels, block)[: len(power)].astype("f4")


def _intervals_of_constant_coverage(live: np.ndarray) -> list[slice]:
    """Return the runs of trial times in which the same receivers have records. `live` is (receiver, time)."""
    changes = 1 + np.flatnonzero((live[:, 1:] != live[:, :-1]).any(axis=0))
    return [slice(start, stop) for start, stop in pairwise([0, *changes.tolist(), live.shape[1]])]


def _inverse_root(gram: np.ndarray) -> np.ndarray:
    """Return the inverse square root of a Gram matrix, with a floor under its eigenvalues."""
    values, vectors = np.linalg.eigh(gram)
    return vectors / np.sqrt(np.maximum(values, 1e-4 * values[-1] + 1e-30)) @ vectors.T


def _clip_effective_dimension(effective_dimension: float, dimension: int, samples: int) -> float:
    """Return a window's estimated number of independent samples, limited to a range in which a threshold exists.

    It is at most the actual number of `samples`, and at least the subspace's `dimension` plus 2.
    """
    return float(max(min(effective_dimension, samples), dimension + 2))
