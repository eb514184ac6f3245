"""Waveform similarity between events, and clustering into families by single linkage.

The similarity of two events x and y is their correlation over the whole array, at one lag τ common to all receivers:

    c = max over τ of Σ x(t + τ) y(t) / √(Sx Sy).

The sum runs over receivers, channels and samples, with any receiver of outstanding energy scaled down. S is an event's
energy less that expected from noise, so that c estimates the correlation of the noise-free waveforms. Where both events
have a strong P, the similarity is 0.65 c plus 0.35 times the correlation of P alone. The weight of P falls to zero as P
sinks into the noise. The clustering follows Arrowsmith and Eisner (2006), as in Bestmann (2019), §2.3.2.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from focalis.core.multiplets.event_windows import (
    MIN_SIGNAL_FRACTION,
    EventWindow,
    excess_energies,
    margin_s,
    overlap_in_time,
    parabolic_peaks,
)
from focalis.core.progress import Progress
from focalis.core.threads import map_threads

MAX_REFERENCE_EVENTS = 1000
NO_FAMILY = 0
_MIN_SNR = 6.0  # a weaker match with one of many events can arise by chance
_P_WEIGHT = 0.35
_VALUES_PER_BLOCK = 4_000_000


class EventSpectra:
    """The spectra of the events' windows, each with its time zero at the mean of its arrival times.

    The moveouts stay as they were recorded, so errors in the events' locations do not affect the correlations.
    """

    def __init__(self, event_windows: Sequence[EventWindow], period_s: float) -> None:
        self.event_windows = event_windows
        self.rate_hz = event_windows[0].rate_hz
        self.period_s = period_s
        self.size = fft.next_fast_len(max(event_window.samples.shape[-1] for event_window in event_windows), real=True)
        self.frequency_hz = fft.rfftfreq(self.size, 1 / self.rate_hz)
        self.mean_arrivals_s = np.array([event_window.arrivals_s.mean() for event_window in event_windows])
        self.reach_s = float(np.median([margin_s(event_window.arrivals_s, period_s) for event_window in event_windows]))
        energies = np.array([event_window.energies for event_window in event_windows])
        limits = 4 * np.array([np.quantile(own[own > 0], 0.75) for own in energies])[:, None]
        # Each receiver's energy is capped, so that one very near receiver cannot dominate the correlation.
        self.weights = np.minimum(1, limits / np.maximum(energies, 1e-30)) * (energies > 0)

    def for_events(self, events: Sequence[int] | np.ndarray, only_p: bool = False) -> np.ndarray:
        """Return the weighted spectra of the events with these indices, as (event, channel of the array, frequency)."""
        spectra = np.empty((len(events), self.weights.shape[1], 3, len(self.frequency_hz)), np.complex64)
        for event, into in zip(events, spectra, strict=True):
            event_window = self.event_windows[event]
            delay = np.exp(
                -2j * np.pi * np.outer(event_window.starts_s - self.mean_arrivals_s[event], self.frequency_hz)
            )
            into[:] = (
                fft.rfft(
                    event_window.samples * (event_window.in_p_span if only_p else event_window.in_span)[:, None],
                    self.size,
                )
                * (np.sqrt(self.weights[event])[:, None] * delay)[:, None]
            )
        return spectra.reshape(len(events), -1, len(self.frequency_hz))

    def best_lags(self, products: np.ndarray, reach_s: float, oversampling: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the lag in seconds and the height of the correlation peak within ± `reach_s`, from cross-spectra.

        Frequency is the last axis of `products`. The correlation is oversampled by the given factor.
        """
        ticks_per_s, size = oversampling * self.rate_hz, oversampling * self.size
        reach = min(int(reach_s * ticks_per_s) + 2, size // 2 - 1)
        places, heights = parabolic_peaks(fft.irfft(products, size)[..., np.arange(-reach, reach + 1)])
        return (places - reach) / ticks_per_s, oversampling * heights


@dataclass(frozen=True, eq=False)
class SimilarityMatrix:
    """The similarity of every event to every reference event.

    The reference events are those with a high signal-to-noise ratio, and only they are clustered. Every other event
    joins the family of the reference event that it is most similar to.

    Attributes:
        references: The indices of the reference events, strongest first.
        values: (event, reference event), the similarities from 0 to 1.
        lags_s: (event, reference event), the delay of the event's waveform behind the reference event's, when each is
            timed from the mean of its own arrivals.
    """

    references: np.ndarray
    values: np.ndarray
    lags_s: np.ndarray

    @cached_property
    def among_references(self) -> np.ndarray:
        """The symmetric matrix of similarities between the reference events, with ones on its diagonal."""
        square = self.values[self.references]
        return np.maximum((square + square.T) / 2, np.eye(len(square)))

    @cached_property
    def linkage(self) -> np.ndarray:
        """SciPy's single-linkage matrix of the reference events, with 1 − similarity as the distance."""
        if len(self.references) < 2:
            return np.zeros((0, 4))
        return hierarchy.linkage(squareform(1 - self.among_references.astype(float), checks=False), "single")

    @cached_property
    def dendrogram(self) -> tuple[np.ndarray, np.ndarray]:
        """The order of the reference events along the dendrogram, and the links to draw.

        The links are (link, corner, 2): four corners each, as (position along the dendrogram, similarity).
        """
        order = hierarchy.leaves_list(self.linkage)
        nodes = [(place + 0.5, 1.0) for place in np.argsort(order).tolist()]
        links = []
        for one, other, distance, _ in self.linkage.tolist():
            left, right = nodes[int(one)], nodes[int(other)]
            links.append((left, (left[0], 1 - distance), (right[0], 1 - distance), right))
            nodes.append(((left[0] + right[0]) / 2, 1 - distance))
        return order, np.array(links)

    def labels(self, similarity: float) -> np.ndarray:
        """Return each event's family at a similarity threshold: a number from 1 by falling size, or `NO_FAMILY`."""
        labels = np.zeros(len(self.values), int)
        if not len(self.references):
            return labels
        groups = hierarchy.fcluster(self.linkage, 1 - similarity, "distance") if len(self.linkage) else np.ones(1, int)
        labels = np.where(self.values.max(axis=1) >= similarity, groups[self.values.argmax(axis=1)], 0)
        labels[self.references] = groups
        sizes = np.bincount(labels)
        sizes[0] = 0
        numbers = np.empty(len(sizes), int)
        numbers[np.argsort(-sizes, kind="stable")] = np.arange(1, len(sizes) + 1)
        return np.where(sizes > 1, numbers, NO_FAMILY)[labels]


class _CrossSpectra:
    """Cross-spectra of events with the reference events, over the whole waveform or over P alone."""

    def __init__(self, spectra: EventSpectra, references: np.ndarray, only_p: bool) -> None:
        self._spectra, self._references, self._only_p = spectra, references, only_p
        self._reference_spectra = np.ascontiguousarray(spectra.for_events(references, only_p).conj().T)
        masks = [event_window.in_p_span if only_p else event_window.in_span for event_window in spectra.event_windows]
        pairs = list(zip(spectra.event_windows, masks, strict=True))
        self._noise = spectra.weights * [event_window.noise * mask.sum(axis=1) for event_window, mask in pairs]
        self._signal = spectra.weights * [
            ((event_window.samples**2).sum(axis=1) * mask).sum(axis=1) for event_window, mask in pairs
        ]
        self._signal = excess_energies(self._signal, self._noise)

    def _signal_energies(self, events: np.ndarray, others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each event's energy above the noise, and a confidence in it from 0 to 1, both as (event, other event).

        The energy is summed over the receivers that the event shares with each of `others`. The confidence rises from 0
        to 1 as the energy goes from two to five standard deviations of the noise energy. For an event that is not a
        reference, the energy is lowered by one such standard deviation, which errs towards a higher similarity.
        """
        present = (self._spectra.weights[others] > 0).T
        signal = self._signal[events] @ present
        noise_sigma = np.sqrt(2 * self._noise[events] @ present) + 1e-9
        is_weak = ~np.isin(events, self._references)[:, None]
        return np.maximum(signal - noise_sigma * is_weak, 2 * _MIN_SNR**2), np.clip(
            (signal / noise_sigma - 2) / 3, 0, 1
        )

    def with_references(self, events: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the cross-spectra of `events` with the reference events, their normalising factors, and a confidence.

        The cross-spectra are (event, reference event, frequency). A pair's factor is the geometric mean of its two
        signal energies, and its confidence, from 0 to 1, says how clearly both exceed the noise.
        """
        own = np.ascontiguousarray(self._spectra.for_events(events, self._only_p).transpose(2, 0, 1))
        event_energies, confidence = self._signal_energies(events, self._references)
        reference_energies, reference_confidence = self._signal_energies(self._references, events)
        return (
            (own @ self._reference_spectra).transpose(1, 2, 0),
            np.sqrt(event_energies * reference_energies.T),
            confidence * reference_confidence.T,
        )


def compute_similarity_matrix(spectra: EventSpectra, eligible: np.ndarray, progress: Progress) -> SimilarityMatrix:
    """Return the similarity of every event to the reference events, by cross-correlation.

    The reference events are the strongest, up to 1,000, of those among the indices `eligible` that stand well above the
    noise.
    """
    event_windows = spectra.event_windows
    candidates = [
        number for number in eligible.tolist() if event_windows[number].signal_fraction >= MIN_SIGNAL_FRACTION
    ]
    references = np.array(sorted(candidates, key=lambda number: -event_windows[number].snr)[:MAX_REFERENCE_EVENTS], int)
    values, lags_s = np.zeros((2, len(event_windows), len(references)), np.float32)
    if not len(references):
        return SimilarityMatrix(references, values, lags_s)
    both_phases, p_alone = (_CrossSpectra(spectra, references, only_p) for only_p in (False, True))
    present = (spectra.weights > 0).astype(float)

    def compare(events: np.ndarray) -> None:
        progress.step("Comparing the events", events[0], len(event_windows))
        products, norms, _ = both_phases.with_references(events)
        lags_s[events], peaks = spectra.best_lags(products, spectra.reach_s, 2)
        # S dominates the energy, and stays similar over a wide range of distances. P at nearly the same lag separates
        # such events, since their S − P times differ.
        products, p_norms, p_confidence = p_alone.with_references(events)
        products *= np.exp(2j * np.pi * lags_s[events][..., None] * spectra.frequency_hz.astype("f4"))
        p_peaks = spectra.best_lags(products, spectra.period_s / 4, 2)[1]
        peaks = np.minimum(peaks / norms, 1)
        peaks += _P_WEIGHT * p_confidence * (np.clip(p_peaks / p_norms, 0, 1) - peaks)
        # Two events that share few receivers can correlate by chance.
        shared = present[events] @ present[references].T / present[references].sum(axis=1)
        values[events] = np.clip(peaks, 0, 1) * (shared > 1 / 3)

    blocks = min(len(event_windows), 2 + len(event_windows) * len(references) * spectra.size // _VALUES_PER_BLOCK)
    all_events = np.arange(len(event_windows))
    map_threads(compare, np.array_split(all_events, blocks))
    values[overlap_in_time(event_windows, all_events[:, None], references) & (all_events[:, None] != references)] = 0
    return SimilarityMatrix(references, values, lags_s)
