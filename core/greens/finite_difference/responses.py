"""The impulse responses from a point source to the receivers, by one finite-difference simulation for each source.

The simulation has no attenuation, and is driven by a Gaussian pulse. The response at the frequency f is

    G(f) = U(ω) / (c² P(ω)),
    ω = (2 / Δt) arcsin(π f Δt / c),
    c = 1 + ln(f / f0) / (π Q) + i / (2 Q).

U and P are the Fourier transforms, with exp(−iωt), of the simulated record in SI units and of the pulse. They are
evaluated at the complex angular frequency ω, and Δt is the time step. c is the complex factor by which a constant Q
multiplies velocities that hold at the frequency f0 (Aki and Richards, 2002, chapter 5), and is 1 without attenuation.
It must be the same everywhere, so one Q serves for the whole medium, and for P and S. The arcsine removes the
dispersion of the time stepping (Koene and others, 2018).
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from focalis.core.earth.gridded import GriddedModel
from focalis.core.greens.finite_difference.mesh import Mesh
from focalis.core.greens.finite_difference.solver import WaveSolver
from focalis.core.progress import Progress
from focalis.core.survey.grid import Grid

_PULSE_LEVEL_AT_TOP = 0.1  # the driving Gaussian's spectrum at the top frequency, over its peak
_LEAD_SIGMAS = 4.2  # the standard deviations by which a simulation starts before the Gaussian's peak
_CODA_SHARE, _CODA_PERIODS = 0.15, 3.0  # the coda that is kept: a share of the travel time, plus periods
_ROLL_OFF = 0.15  # the share of the band, below the top frequency, over which the low-pass filter falls


def roll_off(frequency_hz: np.ndarray, top_hz: float) -> np.ndarray:
    """Return the gain of the low-pass filter that is applied both to simulated waves and to the records they fit."""
    return np.sin(np.pi / 2 * np.clip((1 - frequency_hz / top_hz) / _ROLL_OFF, 0, 1)) ** 2


@dataclass(frozen=True, eq=False)
class SimulatedResponses:
    """The spectra that the receivers record for an impulse of moment rate anywhere in a box, with no filter.

    Attributes:
        medium: The earth model.
        receivers_m: The receivers' (north, east, depth), one to a row.
        box: The volume in which sources may lie.
        top_hz: The highest frequency.
        progress: Is told of progress, and can cancel a simulation.
        is_plane: Whether the simulation is two-dimensional.
        quality: One Q for the whole medium and the frequency in Hz at which its velocities hold, or None for no loss.
    """

    medium: GriddedModel
    receivers_m: np.ndarray
    box: Grid
    top_hz: float
    progress: Progress
    is_plane: bool = False
    quality: tuple[float, float] | None = None

    @cached_property
    def solver(self) -> WaveSolver:
        """The wave solver, on a mesh that covers the box and the receivers."""
        points_m = np.vstack([self.receivers_m, self.box.low_m, self.box.high_m])
        mesh = Mesh(self.medium, points_m.min(axis=0), points_m.max(axis=0), self.top_hz, self.is_plane)
        return WaveSolver(mesh, self.receivers_m)

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of receivers, of channels to a receiver, and of tensor coefficients to a source."""
        return len(self.receivers_m), len(self.solver.motions), len(self.solver.stresses)

    @property
    def _sigma_s(self) -> float:
        return math.sqrt(-2 * math.log(_PULSE_LEVEL_AT_TOP)) / (2 * math.pi * self.top_hz)

    @property
    def _lead_s(self) -> float:
        return _LEAD_SIGMAS * self._sigma_s

    @cached_property
    def spans_s(self) -> np.ndarray:
        """The first and last time after the origin at which waves from the box reach a receiver, as (receiver, 2)."""
        slowest, fastest = self.solver.mesh.velocity_range_m_s
        nearest_m = np.linalg.norm(self.box.clip_to_box(self.receivers_m) - self.receivers_m, axis=1)
        farthest_m = np.linalg.norm(self.box.sample(2)[:, None] - self.receivers_m, axis=2).max(axis=0)
        # In two dimensions the source is a line, whose waves have a long tail.
        coda_s = (1 + 2 * self.is_plane) * _CODA_PERIODS / self.top_hz
        return np.column_stack([nearest_m / fastest - self._lead_s, (1 + _CODA_SHARE) * farthest_m / slowest + coda_s])

    def step_at(self, time_s: float) -> int:
        """Return the number of the first time step at or after that time since the origin."""
        return max(math.ceil((time_s + self._lead_s) / self.solver.mesh.step_s), 0)

    @cached_property
    def driving_pulse(self) -> np.ndarray:
        """The Gaussian that drives every simulation, as (step, 1)."""
        times_s = self.solver.mesh.step_s * np.arange(self.step_at(self.spans_s.max()) + 1) - self._lead_s
        return (np.exp(-0.5 * (times_s / self._sigma_s) ** 2) * (times_s < self._lead_s * 1.2))[:, None]

    def _mesh_frequencies(self, frequency_hz: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the complex angular frequencies at which to transform simulated records, and a gain for each.

        Transforming at these instead of at 2π `frequency_hz` adds the attenuation, and removes the dispersion of the
        time stepping. The gain converts to SI units, and corrects the amplitude for the complex stiffness.
        """
        velocity_factor = np.ones(len(frequency_hz), complex)
        if self.quality:
            q, reference_hz = self.quality
            velocity_factor += (
                np.log(np.maximum(frequency_hz, 1e-3 * reference_hz) / reference_hz) / (np.pi * q) + 0.5j / q
            )
        step_s = self.solver.mesh.step_s
        return 2 / step_s * np.arcsin(
            np.pi * frequency_hz * step_s / velocity_factor
        ), self.solver.gain / velocity_factor**2

    def fourier_matrix(self, steps: range, frequency_hz: np.ndarray) -> np.ndarray:
        """Return the matrix (step, frequency) that turns simulated samples into the spectrum of an impulse response.

        It tapers the last samples, and divides by the spectrum of the driving pulse.
        """
        step_s = self.solver.mesh.step_s
        omegas, gain = self._mesh_frequencies(frequency_hz)
        pulse_spectrum = math.sqrt(2 * math.pi) * self._sigma_s * np.exp(-0.5 * (omegas * self._sigma_s) ** 2)
        times_s = step_s * np.array(steps) + self.solver.latency_s - self._lead_s
        fade = np.sin(np.pi / 2 * np.minimum((times_s[-1] - times_s + step_s * steps.step) * self.top_hz / 1.5, 1)) ** 2
        return step_s * steps.step * fade[:, None] * np.exp(-1j * np.outer(times_s, omegas)) * gain / pulse_spectrum

    def spectra(self, position_m: np.ndarray, tensors: np.ndarray, frequency_hz: np.ndarray) -> np.ndarray:
        """Return the impulse responses of the tensors at a position, as (tensor, receiver, channel, frequency)."""
        solver = self.solver
        transform = self.fourier_matrix(range(len(self.driving_pulse)), frequency_hz)
        spectra = []
        for tensor in tensors:
            size = max(float(np.abs(tensor).max()), 1e-300)
            records = solver.records(
                solver.source(position_m, tensor / size), self.driving_pulse, solver.sensors, self.progress
            )
            spectra.append(size * records.T @ transform)
        return np.reshape(spectra, (len(tensors), *self.shape[:2], -1))

    def adjoint(self, position_m: np.ndarray, spectra: np.ndarray, frequency_hz: np.ndarray) -> np.ndarray:
        """Return the gradient of the match between `spectra` and a source's responses, from one adjoint simulation.

        The match is the real part of their inner product. `spectra` (receiver, channel, frequency) are injected at the
        receivers as time-reversed forces, and the strain is read at `position_m`. The result is (4, coefficient). Its
        first row is the gradient with respect to the tensor's coefficients, and the other rows are that gradient's
        derivatives per metre north, east and down.
        """
        solver = self.solver
        transform = self.fourier_matrix(range(len(self.driving_pulse)), frequency_hz)
        series = (transform @ spectra.reshape(-1, len(frequency_hz)).conj().T).real
        strains = solver.records(solver.forces, series[::-1], solver.strains(position_m), self.progress)
        return (self.driving_pulse[::-1, 0] @ strains).reshape(4, -1) / np.array([1, *[solver.mesh.spacing_m] * 3])[
            :, None
        ]

    def back_propagate(
        self, axes_m: tuple[np.ndarray, ...], spectra: np.ndarray, frequency_hz: np.ndarray
    ) -> np.ndarray:
        """Inject the receivers' `spectra` as time-reversed forces, and return the spectra of the strain on a grid.

        The grid has the axes `axes_m`, and the result is (north, east, depth, tensor coefficient, frequency). The
        frequencies must be those of an FFT, starting at zero.
        """
        solver, step_s = self.solver, self.solver.mesh.step_s
        omegas, gain = self._mesh_frequencies(frequency_hz)
        count = round(1 / (frequency_hz[1] * step_s))
        steps = range(0, count + len(self.driving_pulse), self.decimation)
        waves = np.exp(1j * step_s * np.outer(np.arange(count), omegas.real))
        series = np.zeros((steps.stop, math.prod(self.shape[:2])))
        series[:count] = (waves @ spectra.reshape(-1, len(omegas)).conj().T).real * 2 / count
        scale = max(float(np.abs(series).max()), 1e-300)
        strains = solver.strain_fields(solver.forces, series / scale, steps, axes_m, self.progress)
        transform = np.exp(1j * np.outer(step_s * np.array(steps) + solver.latency_s, omegas.real))
        return strains @ transform.astype(np.complex64) * (scale * steps.step * gain.real)

    @property
    def decimation(self) -> int:
        """The number of time steps between stored samples."""
        return max(int(1 / (2.6 * self.top_hz * self.solver.mesh.step_s)), 1)

    def lattice(self, halo: int = 0) -> tuple[np.ndarray, ...]:
        """Return north, east and depth axes with the mesh's spacing, which cover the box and `halo` nodes more."""
        spacing_m = self.solver.mesh.spacing_m
        counts = np.ceil(self.box.size_m / spacing_m).astype(int) + 1 + 2 * halo
        counts[1] = 1 if self.is_plane else counts[1]
        return tuple(
            centre + spacing_m * (np.arange(n) - (n - 1) / 2)
            for centre, n in zip(self.box.centre_m, counts, strict=True)
        )
