"""The basis of a subspace detector, from the waveforms of one event or of a family. These are its design events.

The aligned design events are the columns of a matrix S, with the singular value decomposition S = U Σ Vᵀ. The basis is
the first d columns of U, where d is the smallest dimension, up to 12, that captures a stated fraction of the events'
energy on average (Harris, 2006; Bestmann, 2019, §2.2.3, eq. 2.16 to 2.19). Here the expected noise energy is first
subtracted from the diagonal of SᵀS, and noisy events are weighted down, so that the vectors are ordered by the signal
that they hold.

All the channels of the array are multiplexed into one vector, in which each receiver's window has a fixed norm. A noise
burst at one receiver therefore cannot outweigh the other receivers.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from focalis.core.multiplets.event_windows import EventWindow
from focalis.core.registries.detectors import MAX_SUBSPACE_DIMENSION

MAX_DESIGN_EVENTS = 100


@dataclass(frozen=True, eq=False)
class Subspace:
    """The design events of a detector and their singular vectors.

    Attributes:
        waveforms: (event, receiver, channel, sample), the aligned and normalised design events.
        vectors: (vector, receiver, channel, sample), the orthonormal singular vectors.
        offsets: The start of each receiver's window, in samples after the detector's time zero.
        lengths: The length of each receiver's window in samples. The rest of its row is zero.
        weights: The norm of each receiver's window. Their squares sum to 1.
        delays_s: The time from each design event's origin to the detector's time zero.
        mixtures: (vector, event), the coefficients of each vector as a linear combination of the events.
        captured: (vector, event), the fraction of the event's signal energy in the vectors up to that one.
        dimension: The number of vectors that the detector uses.
    """

    waveforms: np.ndarray
    vectors: np.ndarray
    offsets: np.ndarray
    lengths: np.ndarray
    weights: np.ndarray
    delays_s: np.ndarray
    mixtures: np.ndarray
    captured: np.ndarray
    dimension: int

    @property
    def basis(self) -> np.ndarray:
        """The vectors that the detector uses."""
        return self.vectors[: self.dimension]

    @cached_property
    def coefficients(self) -> np.ndarray:
        """The projection of each design event on each basis vector, as (event, vector)."""
        return self.waveforms.reshape(len(self.waveforms), -1) @ self.basis.reshape(self.dimension, -1).T


def build_subspace(
    event_windows: Sequence[EventWindow],
    delays_s: np.ndarray,
    captured_energy: float = 1.0,
    dimension: int | None = None,
) -> Subspace:
    """Return the subspace that spans the events' waveforms, once they are aligned.

    `delays_s` says how much later each waveform comes after its origin time than the first does. Without a `dimension`,
    it is the smallest that captures the fraction `captured_energy` of the events' signal, on average. It never exceeds
    the number of independent waveforms.
    """
    rate_hz = event_windows[0].rate_hz
    delays_s = delays_s + event_windows[0].starts_s[0] % (1 / rate_hz)  # so that the first event is not interpolated
    spans_s = np.median(
        [event_window.spans_s - delay_s for event_window, delay_s in zip(event_windows, delays_s, strict=True)], axis=0
    )
    offsets = np.ceil(spans_s[:, 0] * rate_hz).astype(int)
    lengths = np.ceil(spans_s[:, 1] * rate_hz).astype(int) - offsets
    in_span = (np.arange(lengths.max()) < lengths[:, None])[:, None]
    waveforms = np.array(
        [
            event_window.resampled(offsets / rate_hz + delay_s, lengths.max()) * in_span
            for event_window, delay_s in zip(event_windows, delays_s, strict=True)
        ]
    )
    energies = (waveforms.astype(float) ** 2).sum(axis=(2, 3))
    noise = np.minimum(
        lengths * [event_window.noise for event_window in event_windows] / np.maximum(energies, 1e-30), 1
    )
    weights = _receiver_weights(
        energies * (1 - noise), np.array([event_window.receiver_signal_fractions for event_window in event_windows])
    )
    waveforms *= (weights / np.sqrt(np.maximum(energies, 1e-30)))[..., None, None].astype("f4")
    flat = waveforms.reshape(len(event_windows), -1).astype(float)
    gram = flat @ flat.T
    signal_gram = gram - np.diag(np.minimum(noise @ weights**2, 0.9 * np.diag(gram)))
    signal_ratios = np.sqrt(np.diag(signal_gram) / np.maximum(np.diag(gram), 1e-30))
    # The noise is left out of the decomposition, or the noisiest event would get a singular vector of its own.
    eigenvalues, eigenvectors = (
        one[..., ::-1] for one in np.linalg.eigh(signal_gram * np.outer(signal_ratios, signal_ratios))
    )
    count = max(1, min(int((eigenvalues > 1e-6 * eigenvalues[0]).sum()), MAX_SUBSPACE_DIMENSION))
    mixtures = (eigenvectors[:, :count] * signal_ratios[:, None]).T
    mixtures = np.linalg.solve(np.linalg.cholesky(mixtures @ gram @ mixtures.T), mixtures)
    mixtures *= np.where(mixtures.sum(axis=1, keepdims=True) < 0, -1, 1)
    cumulative_energy = np.cumsum(np.maximum(eigenvalues, 0)[:, None] * eigenvectors.T**2, axis=0)
    captured = (cumulative_energy / np.maximum(cumulative_energy[-1], 1e-30))[:count]
    dimension = min(dimension or int((captured.mean(axis=1) < captured_energy - 1e-9).sum()) + 1, count)
    vectors = (mixtures @ flat).reshape(count, *waveforms.shape[1:]).astype("f4")
    return Subspace(waveforms, vectors, offsets, lengths, weights, delays_s, mixtures, captured, dimension)


def _receiver_weights(signal_energies: np.ndarray, signal_fractions: np.ndarray) -> np.ndarray:
    """Return the norm that each receiver's window is scaled to in a subspace. The squares sum to 1.

    The arguments are the energy of the signal, and its fraction of the whole energy, as (event, receiver). A weak
    repeat is best detected by weighting each receiver's correlation by the signal's amplitude there. The largest
    weights are capped, and negligible ones are set to zero.
    """
    amplitudes = np.sqrt(signal_energies) * (signal_fractions + 1e-3)
    squares = (amplitudes / np.maximum(amplitudes.sum(axis=1, keepdims=True), 1e-30)).sum(axis=0) + 1e-12
    squares = np.minimum(squares, 1.5 * np.sort(squares)[-min(3, len(squares))] + 0.1 * squares.max())
    squares *= squares > 0.02 * squares.max()
    return np.sqrt(squares / squares.sum())
