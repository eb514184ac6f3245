"""The least-squares fit of one or several point sources to a segment of the records.

For sources at given positions and times, the tensors are

    m = (GᵀG)⁺ Gᵀu,

where u is the segment, G holds the seismograms of each source's six tensor coefficients, and ⁺ is the pseudo-inverse
(Vera Rodriguez, 2012, section 4.3.1, step 3). The Jacobian with respect to position and origin time gives the steps of
the refinement, and the covariance.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from focalis.core.greens.base import Greens
from focalis.core.mechanisms.constraints import RANK_TOLERANCE, AllowedTensors, pseudo_inverse
from focalis.core.project.settings import Constraint
from focalis.core.survey.grid import Grid
from focalis.core.waveforms.residual import Segment
from focalis.kernels import linear, scan, segments

# The step of the finite-difference Jacobian, in radians of phase. It is far smaller than the wavelet table's step, so
# that the table's error is the same along every axis and cancels in the poorly resolved directions.
DIFFERENCE_STEP = 2e-4
_TAPS = range(-3, 4)
_MIN_ADJUSTMENT_GAIN = 25.0  # the energy that adjusting a pulse must gain, which is more than noise would give


@dataclass(frozen=True, eq=False)
class Source:
    """A point source, as the fits handle it.

    Attributes:
        position_m: Its (north, east, depth).
        origin_s: Its origin time, counted from the window's first sample.
        tensor: The six coefficients of its moment tensor.
        shifts_s: An extra delay of its waves at each receiver.
        taps: The samples of its own source time function in a blind search, and otherwise None.
    """

    position_m: np.ndarray
    origin_s: float
    tensor: np.ndarray
    shifts_s: np.ndarray | float = 0.0
    taps: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Fit:
    """Sources with their least-squares tensors for one segment.

    Attributes:
        segment: The records that were fitted.
        constraint: The kind of tensor that was allowed.
        sources: The sources, with their fitted tensors.
        atoms: The seismograms of unit coefficients, as (source, coefficient, sample of the flattened segment).
        gram: The Gram matrix of all the atoms.
        explained: The energy that the sources explain together.
    """

    segment: Segment
    constraint: Constraint
    sources: tuple[Source, ...]
    atoms: np.ndarray
    gram: np.ndarray
    explained: float

    @cached_property
    def synthetics(self) -> np.ndarray:
        """Each source's seismograms, as (source, receiver, channel, sample)."""
        flat = [source.tensor @ atoms for source, atoms in zip(self.sources, self.atoms, strict=True)]
        return np.reshape(flat, (-1, *self.segment.samples.shape))

    @cached_property
    def misfit(self) -> np.ndarray:
        """The records minus all the synthetics, as (receiver, channel, sample)."""
        return self.segment.samples - self.synthetics.sum(axis=0)

    def adjusted_synthetics(self, step: int) -> np.ndarray:
        """Return the synthetics (source, receiver, channel, sample), with each source's pulse adjusted to the records.

        No event has exactly the project's pulse, and the difference must not be taken for another source. Each
        synthetic is therefore passed through the seven-point filter that fits best, whose coefficients are `step`
        samples apart. If the filters gain no more than they would from noise, the synthetics come back unchanged.
        """
        lags = step * np.array(_TAPS)
        rows = segments.shifted_copies(self.synthetics, self.segment.valid, lags).reshape(-1, self.misfit.size)
        projection = rows @ self.misfit.ravel()
        taps = pseudo_inverse(linear.gram_matrix(rows)) @ projection
        if taps @ projection < _MIN_ADJUSTMENT_GAIN * len(self.sources):
            return self.synthetics
        changes = taps.reshape(-1, 1, len(lags)) @ rows.reshape(len(self.sources), len(lags), -1)
        return self.synthetics + changes.reshape(self.synthetics.shape)

    def overlap_of(self, index: int) -> float | None:
        """Return how nearly another source could give the waves of source `index`, from 0 to 1, or None if alone.

        At 0 their seismograms are orthogonal whatever the tensors, and at 1 some tensor of one gives exactly the waves
        of the other. The value is the greatest spectral norm of the product of the two sources' orthonormalised Green's
        functions (Vera Rodriguez, 2012, section 5.3.2).
        """
        if len(self.sources) == 1:
            return None
        blocks = self.gram.reshape(len(self.sources), 6, -1, 6)
        diagonal = np.array([blocks[n, :, n] for n in range(len(blocks))])
        factors = scan.whitening_factors(diagonal, RANK_TOLERANCE).astype(float)
        others = (n for n in range(len(blocks)) if n != index)
        return min(
            max(float(np.linalg.norm(factors[index] @ blocks[index, :, n] @ factors[n].T, 2)) for n in others), 1
        )

    def energy_of(self, index: int) -> float:
        """Return the explained energy that would be lost without that source, after refitting the others' tensors."""
        is_own = np.arange(len(self.gram)) // 6 == index
        cross = self.gram[is_own][:, ~is_own]
        alone = self.gram[is_own][:, is_own] - cross @ pseudo_inverse(self.gram[~is_own][:, ~is_own]) @ cross.T
        return float(self.sources[index].tensor @ alone @ self.sources[index].tensor)


@dataclass(frozen=True, eq=False)
class Linearisation:
    """The Gauss-Newton equations, curvature × step = slope, for moving some sources from where they are.

    Each source has four parameters: north, east, down and origin time. They are scaled by `SourceFitter.units`, so that
    a change of 1 shifts the arrivals' phase by up to about a radian.

    Attributes:
        sources: The sources, with their least-squares tensors.
        explained: The energy that they explain together.
        slope: Jᵀr, where J holds the synthetics' derivatives and r is the records less the synthetics.
        curvature: JᵀJ, less the part that a change of the tensors can compensate.
        energies: The energy of each source's own synthetic.
        fit: The fit with its seismograms, if they were computed.
    """

    sources: Sequence[Source]
    explained: float
    slope: np.ndarray
    curvature: np.ndarray
    energies: np.ndarray
    fit: Fit | None = None


@dataclass(frozen=True, eq=False)
class SourceFitter:
    """Solves for the tensors of sources at given positions, and for how the fit changes as the sources move.

    Attributes:
        greens: The Green's functions.
        axes: The channels' directions over their noise levels, as (receiver, channel, 3).
        rate_hz: The sampling rate.
        grid: The volume in which sources may lie.
        radian_s: The time in which the wavelet's phase advances by one radian.
        radian_m: The distance that the slowest S wave travels in that time.
    """

    greens: Greens
    axes: np.ndarray
    rate_hz: float
    grid: Grid
    radian_s: float
    radian_m: float

    @cached_property
    def units(self) -> np.ndarray:
        """The metres north, east and down, and the seconds, that each shift a wave's phase by up to a radian."""
        return np.array([self.radian_m] * 3 + [self.radian_s])

    def _render(self, segment: Segment, source: Source, tensors: np.ndarray) -> np.ndarray:
        starts_s = segment.starts / self.rate_hz - source.origin_s - source.shifts_s
        traces = self.greens.seismograms(source.position_m, tensors, starts_s, segment.length, self.axes)
        if not segment.valid.all():
            traces *= segment.valid
        return traces.reshape(len(tensors), -1)

    def synthetic(self, segment: Segment, source: Source) -> np.ndarray:
        """Return a source's seismograms over the segment, as (receiver, channel, sample)."""
        return self._render(segment, source, source.tensor[None]).reshape(segment.samples.shape)

    def solve(self, segment: Segment, sources: Sequence[Source], constraint: Constraint = "full") -> Fit:
        """Return the fit of the tensors, with the positions and origin times fixed."""
        each = [self._render(segment, source, np.eye(6)) for source in sources]
        return self.solved(segment, sources, each[0] if len(each) == 1 else np.concatenate(each), constraint)

    def allowed(self, constraint: Constraint, source: Source) -> AllowedTensors:
        """Return the tensors that the constraint allows in the rock at the source."""
        return AllowedTensors.at(constraint, self.greens.rays.tracer.survey.earth, source.position_m)

    def solved(self, segment: Segment, sources: Sequence[Source], atoms: np.ndarray, constraint: Constraint) -> Fit:
        """Return the least-squares fit of the sources' tensors, from Green's functions that are already computed.

        `atoms` holds the seismograms of unit tensor coefficients, as (source × coefficient, sample of the flattened
        segment).
        """
        gram = linear.gram_matrix(atoms)
        projection = atoms @ segment.samples.ravel()
        tensors = self.allowed(constraint, sources[0]).solve(gram, projection)
        explained = float(tensors.ravel() @ (2 * projection - gram @ tensors.ravel()))
        solved = tuple(replace(source, tensor=tensor) for source, tensor in zip(sources, tensors, strict=True))
        return Fit(segment, constraint, solved, atoms.reshape(len(sources), 6, -1), gram, explained)

    def _moved(self, source: Source, step: np.ndarray) -> Source:
        move = step * self.units
        return replace(source, position_m=source.position_m + move[:3], origin_s=source.origin_s + float(move[3]))

    def jacobian(self, fit: Fit) -> np.ndarray:
        """Return the synthetics' derivatives with respect to each source's north, east, depth and origin time.

        The shape is (source × 4, sample of the flattened segment), and each parameter is measured in `units`.
        """
        rows = np.empty((len(fit.sources), 4, fit.atoms.shape[-1]))
        for source, synthetic, into in zip(fit.sources, fit.synthetics, rows, strict=True):
            for axis, step in enumerate(DIFFERENCE_STEP * np.eye(4)):
                into[axis] = self._render(fit.segment, self._moved(source, step), source.tensor[None])[0]
            into -= synthetic.ravel()
        return rows.reshape(-1, rows.shape[-1]) / DIFFERENCE_STEP

    def _curvature(self, fit: Fit, jacobian: np.ndarray) -> np.ndarray:
        basis = np.zeros((6 * len(fit.sources),) * 2)
        for index, source in enumerate(fit.sources):
            tangents = self.allowed(fit.constraint, source).tangent_basis(source.tensor)
            basis[6 * index : 6 * index + len(tangents), 6 * index : 6 * index + 6] = tangents
        cross = basis @ (fit.atoms.reshape(len(basis), -1) @ jacobian.T)
        return linear.gram_matrix(jacobian) - cross.T @ pseudo_inverse(basis @ fit.gram @ basis.T) @ cross

    def linearisation(
        self, segment: Segment, sources: Sequence[Source], constraint: Constraint = "full"
    ) -> Linearisation:
        """Fit the tensors, and return the Gauss-Newton equations for moving the sources."""
        fit = self.solve(segment, sources, constraint)
        jacobian = self.jacobian(fit)
        slope = jacobian @ fit.misfit.ravel()
        energies = (fit.synthetics**2).sum(axis=(1, 2, 3))
        return Linearisation(fit.sources, fit.explained, slope, self._curvature(fit, jacobian), energies, fit)

    def _curvature_at(self, fit: Fit) -> np.ndarray:
        return self._curvature(fit, self.jacobian(fit))

    def information(self, fit: Fit) -> np.ndarray:
        """Return the inverse covariance of every source's (north, east, depth, origin time), for unit noise."""
        units = np.tile(self.units, len(fit.sources))
        return self._curvature_at(fit) / np.outer(units, units)
