"""The search with no source time function given: the group LASSO proposes sources, and each gets its own pulse.

A source's records are modelled as

    u(t) = s(t) ∗ (G(t) m),

where G holds the Green's functions of an impulse, m is the tensor, and ∗ is convolution. The source time function s is
a short filter, whose samples are called taps. The model is linear in s and in m separately, so the two are found by
alternating least squares.

The group LASSO is that of Jamali-Rad and others (2015), who locate sources only on the grid's nodes. The fit of s and
m, and of positions between the nodes, is Focalis's own.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
from scipy import fft

from focalis.core.greens.wavelet import Wavelet
from focalis.core.inversion.bomp.search import SearchSpace, SourceSearch
from focalis.core.inversion.bomp.source_fit import Fit, Source, SourceFitter
from focalis.core.inversion.bomp.waveform_dictionary import WaveformDictionary
from focalis.core.inversion.lasso.group_lasso import GroupLasso
from focalis.core.mechanisms.constraints import FULL_TENSORS
from focalis.core.progress import Progress
from focalis.core.project.settings import Constraint
from focalis.core.source.pulse import GaussianPulse
from focalis.core.waveforms.residual import Residual, Segment
from focalis.kernels import scan

_ALTERNATIONS = 3
_RIDGE = 1e-4
_MAX_SOURCES_PER_FRAME = 4
_FRAMES_AT_ONCE = 64
# A further source must add this share of the energy explained so far, beyond the threshold.
_MIN_GAIN_SHARE = 0.02
_CLUSTER_CELLS = 1.6  # active nodes within this many cells are taken for one source


def taps_spectrum(taps: np.ndarray, frequency_hz: np.ndarray, rate_hz: float) -> np.ndarray:
    """Return the spectrum of a source time function at `frequency_hz`.

    `taps` are the function's samples at `rate_hz`, with the middle one at the origin time.
    """
    return np.exp(-2j * np.pi * np.outer(frequency_hz / rate_hz, np.arange(len(taps)) - len(taps) // 2)) @ taps


@dataclass(frozen=True, eq=False)
class BlindFitter(SourceFitter):
    """A `SourceFitter` that also fits each source's time function, over `reach` samples either side of the origin time.

    Its Green's functions must be those of an impulse.
    """

    reach: int = 0

    def _spectra(self, segment: Segment, source: Source, tensors: np.ndarray) -> np.ndarray:
        return fft.rfft(super()._render(segment, source, tensors).reshape(len(tensors), -1, segment.length))

    def _pulse(self, taps: np.ndarray, size: int) -> np.ndarray:
        return fft.rfft(np.roll(np.pad(taps, (0, size - len(taps))), -self.reach))

    def _traces(self, segment: Segment, spectra: np.ndarray, taps: np.ndarray) -> np.ndarray:
        return (
            fft.irfft(spectra * self._pulse(taps, segment.length), segment.length).reshape(len(spectra), -1)
            * segment.valid.ravel()
        )

    def _render(self, segment: Segment, source: Source, tensors: np.ndarray) -> np.ndarray:
        assert source.taps is not None
        return self._traces(segment, self._spectra(segment, source, tensors), source.taps)

    def solve(self, segment: Segment, sources: Sequence[Source], constraint: Constraint = "full") -> Fit:
        """Return the fit from solving alternately for the time functions and for the tensors."""
        count = len(sources)
        size = segment.length
        lags = np.arange(-self.reach, self.reach + 1)
        spectra = np.concatenate([self._spectra(segment, source, np.eye(6)) for source in sources])
        atoms = np.ascontiguousarray(spectra.transpose(2, 0, 1))
        grams = (atoms.conj() @ atoms.swapaxes(1, 2)).reshape(-1, count, 6, count, 6)
        observed = fft.rfft(segment.samples).reshape(-1, len(atoms)).T
        products = (atoms.conj() @ observed[..., None]).reshape(-1, count, 6)
        tensors = np.array([source.tensor for source in sources])
        for _ in range(_ALTERNATIONS):
            each = fft.irfft(np.einsum("si,fsitj,tj->stf", tensors, grams, tensors), size)
            normal = each[:, :, lags[:, None] - lags].swapaxes(1, 2).reshape(count * len(lags), -1)
            right_side = fft.irfft(np.einsum("si,fsi->sf", tensors, products), size)[:, lags].ravel()
            taps = np.linalg.solve(normal + np.diag(_RIDGE * np.diag(normal) + 1e-300), right_side).reshape(count, -1)
            taps /= np.linalg.norm(taps, axis=1, keepdims=True) + 1e-300
            pulses = np.array([self._pulse(of_source, size) for of_source in taps]).T
            gram = np.einsum("fs,fsitj,ft->sitj", pulses.conj(), grams, pulses).real.reshape(6 * count, -1)
            tensors = FULL_TENSORS.solve(gram, np.einsum("fs,fsi->si", pulses.conj(), products).real.ravel())
        traces = [
            self._traces(segment, of_source, one) for of_source, one in zip(np.split(spectra, count), taps, strict=True)
        ]
        pulsed = [replace(source, taps=one) for source, one in zip(sources, taps, strict=True)]
        return self.solved(segment, pulsed, np.concatenate(traces), constraint)


class BlindSearch(SourceSearch):
    """A `SourceSearch` that detects with the group LASSO.

    The Green's functions and the dictionary of `space` are those of an impulse. The residual's wavelet only sets the
    scales of time and distance.
    """

    def __init__(self, space: SearchSpace, residual: Residual, progress: Progress, threshold: float) -> None:
        super().__init__(space, residual, progress)
        assert isinstance(space.fine, WaveformDictionary)
        self._dictionary, self._frame, self._threshold = space.fine, space.fine.frame, threshold
        self._reach = pulse_reach(residual.wavelet)
        self.fitter = BlindFitter(
            **{field.name: getattr(self.fitter, field.name) for field in fields(SourceFitter)}, reach=self._reach
        )
        self._weights = residual.weights * residual.valid.any(axis=-1)
        self._lasso = GroupLasso(space.fine, self._weights)

    def coarse_energy(self, first: int, last: int) -> np.ndarray:
        """Return a detection statistic for each origin sample from `first` up to `last`, to compare with the threshold.

        The group LASSO works on time windows (frames) that each cover many origin samples, and gives one value for a
        frame. That value is put at the frame's middle sample, and its other samples are kept below the threshold, so
        that the matching pursuit tries each frame once.
        """
        hop = self._frame.hop
        energy = np.zeros(last - first, np.float32)
        middles = np.arange(first + (hop // 2 - first) % hop, last, hop)
        for start in range(0, len(middles), _FRAMES_AT_ONCE):
            self.progress.check()
            batch = middles[start : start + _FRAMES_AT_ONCE]
            excess = np.maximum(self._lasso.excess(self._frame.spectra_of(self.residual.samples, batch - hop // 2)), 1)
            faint = self._threshold * np.minimum(0.5 * excess / self._lasso.noise_limit, 0.5)
            for middle, level, peak in zip(
                batch - first,
                faint,
                np.where(excess > self._lasso.noise_limit, excess + self._threshold, faint),
                strict=True,
            ):
                energy[max(middle - hop // 2, 0) : middle + hop - hop // 2] = level
                energy[middle] = peak
        return energy

    def best_source(self, sample: int, reach: int | None = None, min_energy: float = 0.0) -> Fit:
        """Return the joint fit of the sources that the LASSO finds in the frame around `sample`.

        They are fitted together because one alone, with its free time function, would absorb part of the others.
        """
        self.progress.check()
        origin = sample - self._frame.hop // 2
        parts, residual = self._lasso.solve(self._frame.spectra_of(self.residual.samples, np.array([origin]))[..., 0])
        starts = [self._starting_source(node, residual + part, origin) for node, part in self._clusters(parts).items()][
            :_MAX_SOURCES_PER_FRAME
        ]
        if not starts:
            starts = [Source(self.space.grid.centre_m, sample / self.residual.rate_hz, np.ones(6))]
        together = self.fit(starts[:1])
        for start in starts[1:]:
            sources = [*together.sources, start]
            gain = self.fitter.solve(self.segment_for(sources), sources).explained - together.explained
            if gain > self._threshold + _MIN_GAIN_SHARE * together.explained:
                together = self.fit(sources)
        return together

    def _clusters(self, parts: dict[int, np.ndarray]) -> dict[int, np.ndarray]:
        """Merge neighbouring nodes of the LASSO's solution, and return each cluster's spectra under its strongest node.

        `parts` maps each active node's index to the spectra that it predicts, and a cluster's spectra are their sum.
        The LASSO shares a source that lies between nodes among those nodes.
        """
        nodes_m, cells_m = self._dictionary.nodes_m, self.space.cells_m
        clusters: dict[int, np.ndarray] = {}
        for node in sorted(parts, key=lambda one: -np.linalg.norm(parts[one])):
            reach_m = _CLUSTER_CELLS * (self.space.grid.spacing_m if cells_m is None else cells_m[node])
            head = next((one for one in clusters if (np.abs(nodes_m[one] - nodes_m[node]) <= reach_m).all()), node)
            clusters[head] = clusters.get(head, 0) + parts[node]
        return clusters

    def _starting_source(self, node: int, spectra: np.ndarray, origin: int) -> Source:
        """Return a first estimate of the source at a node, from the `spectra` (frequency, channel) of its waves.

        Its tensor is the one real tensor that best fits all frequencies, and its origin time is the peak of its pulse.
        `origin` is the first origin sample of the time window that the spectra come from.
        """
        frame = self._frame
        atoms = self._dictionary.spectra[:, node] * (self._weights / self._weights.max()).ravel()
        atoms /= np.linalg.norm(atoms, axis=(1, 2), keepdims=True) + 1e-300
        products = np.einsum("fkc,fc->fk", atoms, spectra)
        (factor,) = scan.whitening_factors(np.einsum("fic,fjc->ij", atoms, atoms.conj()).real[None].copy(), 1e-5)
        whole = np.zeros((frame.size, 6), complex)
        whole[frame.bins] = products @ factor.T
        analytic = fft.ifft(whole, axis=0)
        peak = int(np.linalg.norm(analytic, axis=1).argmax())
        near = analytic.take(peak + np.arange(-self._reach, self._reach + 1), axis=0, mode="wrap")
        tensor = factor.T @ np.linalg.eigh((near.conj().T @ near).real)[1][:, -1]
        lag = (peak - frame.hop // 2 + frame.size // 2) % frame.size + frame.hop // 2 - frame.size // 2
        return Source(self._dictionary.nodes_m[node], (origin + lag) / self.residual.rate_hz, tensor)

    def adjusted_synthetics(self, fit: Fit) -> np.ndarray:
        return fit.synthetics

    def segment_for(self, sources: Sequence[Source]) -> Segment:
        spans_s = np.array([np.add(self.space.greens.span_s(one.position_m, 1e-4), one.origin_s) for one in sources])
        margin_s = self._reach / self.residual.rate_hz
        first_s = spans_s[:, 0].min(axis=0) - margin_s
        rate_hz = self.residual.rate_hz
        size = fft.next_fast_len(int((spans_s[:, 1].max(axis=0) + margin_s - first_s).max() * rate_hz) + 3, real=True)
        return self.residual.extract_segment(first_s, first_s + (size - 2.5) / rate_hz)


def pulse_reach(wavelet: Wavelet) -> int:
    """Return how many samples a fitted source time function extends either side of the origin time: 2.5 periods."""
    return max(3, round(2.5 * wavelet.period_s * wavelet.rate_hz))


def impulsive(wavelet: Wavelet) -> Wavelet:
    """Return the wavelet with an impulse in place of its source pulse."""
    return replace(wavelet, pulse=GaussianPulse(sigma_s=1e-3 / wavelet.rate_hz))
