"""The fit of one event's direct arrivals, in an earth whose travel times and amplitudes are somewhat wrong.

The unknowns are the position x, the origin time t0, the tensor m, the corner frequency fc, and a time τ for every
arrival. They minimise

    J = Σ over arrivals of |d − G(x, fc, τ) m|² / v  +  δᵀ C⁻¹ δ  +  (ln fc − ln fc0)² / s²,    δ = τ − t0 − T(x).

d is the spectrum of a window of records and G m the modelled one. T is the modelled travel time, and C the covariance
of its errors, so arrivals may shift only as the rock allows: together where their rays run together. The variance
v = 1 + ε² E grows with the window's energy E, because the coda and the errors of amplitude grow with the signal. Each
group of receivers may also see a slightly different tensor, as it does when rays bend or focus. A
weak prior on m keeps what the array hardly resolves near zero.

Since τ is separate from x, the source can move far without losing the arrivals that it has found. The position then
follows the polarisations too, which choose the place where the times leave a ring. J has a minimum for each cycle of
each group, and Gauss-Newton steps find only the nearest. `alignment` looks for the others.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from focalis.core.inversion.semicoherent.model import TolerantModel
from focalis.core.inversion.semicoherent.records import SearchRecords
from focalis.core.inversion.semicoherent.spectra import ArrivalWindows, SourceRays, arrival_windows
from focalis.core.survey.grid import Grid
from focalis.kernels import arrival_fit
from focalis.kernels.arrival_fit import CONVERGED_GAIN, CORNER, MIN_TENSOR_ENERGY, MOVE, ORIGIN, TIMES

TENSOR, POSITION = slice(0, MOVE), slice(MOVE, CORNER)  # among the unknowns, whose order `kernels.arrival_fit` gives
_MAX_MOVE_SHARE = 0.15  # of the typical ray's length: how far the source may move before its rays are traced again
# Shares of the same length. A shorter move than the first needs no further step, and than the second no new rays.
_STRAIGHT_SHARE, _UNTRACED_SHARE = 0.02, 0.003
_STEPS_PER_TRACE = 5
_NOISE_ALLOWANCE = 1.3  # a window may have this much more energy than is expected of noise, and still count as noise


@dataclass(frozen=True, eq=False)
class NormalEquations:
    """What the curvature of J says of the unknowns.

    Attributes:
        information: The inverse covariance of all the unknowns. The waveforms' slight coupling of a time with the
            tensor and the position is left out.
        time_precisions: What each arrival's waveform alone adds to the information on its time, in 1/s².
        time_slopes: What it adds to minus half the gradient of J, in 1/s.
    """

    information: np.ndarray
    time_precisions: np.ndarray
    time_slopes: np.ndarray

    @cached_property
    def covariance(self) -> np.ndarray:
        scales = np.outer(*[np.diag(self.information) ** -0.5] * 2)
        return np.linalg.inv(self.information * scales + 1e-13 * np.eye(len(scales))) * scales


class EventFit:
    """One source that is being fitted. Its methods change it in place.

    Attributes:
        position_m: The hypocentre, as (north, east, depth).
        origin_s: The origin time, counted from the first sample of the records.
        times_s: The time of each arrival, in the order (receiver, P or S).
        tensor: The six coefficients of the moment tensor.
        log_corner: The logarithm of the event's corner frequency over that of the typical pulse.
        bounds: The box that the position must stay in. One of no size holds a shot in place.
    """

    def __init__(
        self, model: TolerantModel, records: SearchRecords, position_m: np.ndarray, origin_s: float, bounds: Grid
    ) -> None:
        self.model, self.bounds, self.origin_s = model, bounds, origin_s
        self.tensor, self.log_corner = np.zeros(6), 0.0
        self.move_to(position_m)
        self.times_s = origin_s + self.rays.times_s
        self.read(records)

    def read(self, records: SearchRecords) -> None:
        """Cut the windows of the records round the present arrival times."""
        self.use_windows(arrival_windows(self.model.frame, records, self.times_s))

    def use_windows(self, windows: ArrivalWindows) -> None:
        """Take these windows as the data, and weight each by the noise and the coda that it is expected to hold."""
        self.windows = windows
        vars(self).pop("_amplitudes", None)
        excess = windows.energies - windows.noise * windows.interference
        members = self.model.membership * windows.is_live
        typical = members @ excess / np.maximum(members.sum(axis=1), 1) @ members
        self.signals = (
            np.maximum(excess - np.sqrt(2 * windows.noise) * windows.interference, 0) + np.maximum(typical, 0)
        ) / 2
        self.weights = windows.is_live / (
            windows.interference + self.model.corrections.amplitude_error**2 * self.signals
        )
        self.delay_precision = self.model.delays.precision_at(self.position_m)

    def move_to(self, position_m: np.ndarray) -> None:
        """Trace the rays from a new position. The arrivals' times stay as they are."""
        context = self.model.context
        self.position_m = self._traced_m = self.bounds.clip(position_m)
        self.rays = SourceRays(context.travel_times, self.position_m, context.survey.positions_m)
        self.paths = self.rays.path_spectra(self.model.frame)
        vars(self).pop("_amplitudes", None)

    @property
    def delays_s(self) -> np.ndarray:
        """How much later than modelled each arrival is."""
        return self.times_s - self.origin_s - self.rays.times_s

    @cached_property
    def _amplitudes(self) -> np.ndarray:
        motions = self.rays.motions
        return (self.windows.axes[:, None] @ motions.reshape(*motions.shape[:3], -1)).reshape(motions.shape)

    def unit_amplitudes(self) -> np.ndarray:
        """Return what each tensor coefficient puts on the weighted channels, as (arrival, ray, channel, 6)."""
        return self._amplitudes[..., 0, :]

    def placed_paths(self) -> np.ndarray:
        """Return the rays' spectra (arrival, ray, frequency) at the arrivals' times in their windows, with no pulse."""
        late_s = self.times_s - self.windows.starts_s
        omega = self.model.frame.omega
        factors = np.repeat(np.exp(-1j * (omega[1] - omega[0]) * late_s)[:, None], len(omega), axis=1)
        factors[:, 0] = np.exp(-1j * omega[0] * late_s)
        return self.paths * np.cumprod(factors, axis=1)[:, None]  # the frequencies are evenly spaced

    def synthetics(self) -> np.ndarray:
        """Return the modelled spectra, as (arrival, channel, frequency)."""
        amplitudes = self.unit_amplitudes() @ self.tensor
        return amplitudes.transpose(0, 2, 1) @ (self.placed_paths() * self.model.frame.pulse(self.log_corner))

    def residual_energies(self) -> np.ndarray:
        """Return the energy that the fit leaves in each arrival's window."""
        return (np.abs(self.windows.spectra - self.synthetics()) ** 2).sum(axis=(1, 2))

    def tensor_precision(self, gram_trace: float) -> float:
        """Return the inverse variance of each coefficient under the prior, which favours no mechanism over another.

        It keeps what the array hardly resolves near zero. `gram_trace` is the energy of all six unit coefficients.
        """
        return 6 / max(float(self.tensor @ self.tensor), 6 * MIN_TENSOR_ENERGY / max(gram_trace, 1e-200))

    def _kernel_arguments(self) -> tuple[arrival_fit.Arrivals, arrival_fit.Priors, np.ndarray]:
        model, windows, bounds = self.model, self.windows, self.bounds
        others = [model.corrections.corner_spread, model.twists_rad[0], model.delays.rays.typical_s[1]]
        return (
            arrival_fit.Arrivals(
                self._amplitudes,
                self.paths,
                windows.spectra,
                windows.starts_s,
                self.weights,
                model.frame.omega,
                model.frame.pulse_table,
            ),
            arrival_fit.Priors(
                self.rays.times_s,
                self.rays.gradients_s_m,
                self.delay_precision,
                model.group_numbers,
                model.corrections.amplitude_error**2,  # a group's common error is as large as each arrival's own
                model.twists_rad[1] ** -2,
                np.concatenate([np.maximum(bounds.size_m, 1e-4) / np.sqrt(12), others]) ** -2,
                np.array([bounds.low_m, bounds.high_m]) - self.position_m,
                _MAX_MOVE_SHARE * model.delays.rays.typical_m,
            ),
            np.concatenate([self.tensor, [0, 0, 0, self.log_corner, 0, self.origin_s], self.times_s]),
        )

    def equations(self) -> NormalEquations:
        """Return the Gauss-Newton equations at the present values."""
        information, _, of_times = arrival_fit.normal_equations(*self._kernel_arguments())
        return NormalEquations(information, *of_times)

    def refine(self, traces: int) -> NormalEquations:
        """Take Gauss-Newton steps, tracing the rays again up to that many times. Return the last step's equations."""
        while True:
            data, priors, unknowns = self._kernel_arguments()
            information, of_times, gain = arrival_fit.refine(data, priors, unknowns, _STEPS_PER_TRACE)
            self.tensor, self.log_corner = unknowns[TENSOR], float(unknowns[CORNER])
            self.origin_s, self.times_s = float(unknowns[ORIGIN]), unknowns[TIMES:]
            position_m = self.bounds.clip(self.position_m + unknowns[POSITION])
            moved = np.linalg.norm(position_m - self._traced_m) / self.model.delays.rays.typical_m
            if moved < _UNTRACED_SHARE:
                self.rays, self.position_m = self.rays.moved(position_m - self.position_m), position_m
            else:
                self.move_to(position_m)
            is_straight = moved < _STRAIGHT_SHARE
            if not (traces := traces - 1) or (is_straight and gain < 10 * CONVERGED_GAIN):
                return NormalEquations(information, *of_times)

    def measured_times(self, equations: NormalEquations, min_energy: float) -> tuple[np.ndarray, np.ndarray]:
        """Return each arrival's time and its error as its own waveform gives them, without the pull of the prior.

        Both are NaN for an arrival of which the fit explains less than `min_energy`.
        """
        precisions = np.maximum(equations.time_precisions, 1e-30)
        steps_s = equations.time_slopes / precisions
        is_clear = (self.evidence() > min_energy) & (np.abs(steps_s) < self.model.wavelet.period_s / 5)
        return np.where(is_clear, self.times_s + steps_s, np.nan), np.where(is_clear, precisions**-0.5, np.nan)

    def evidence(self) -> np.ndarray:
        """Return twice the log-likelihood ratio of this source against none, for each arrival's window.

        A window whose residual is well above the noise is taken to have a variance of its own, so that a coda or a
        burst gives little evidence however strong it is.
        """
        windows = self.windows
        energies, limit = (
            np.array([windows.energies, self.residual_energies()]) / windows.interference,
            np.maximum(_NOISE_ALLOWANCE * windows.noise, 1e-9),
        )
        before, after = np.minimum(energies, limit) + limit * np.log(np.maximum(energies / limit, 1))
        return before - after

    def signal_explained(self) -> float:
        """Return the share of the windows' energy, less that of the noise, that the fit explains."""
        total = self.windows.energies.sum()
        explained = max(total - self.residual_energies().sum(), 1e-9)
        return float(explained / max(total - (noise := self.windows.noise.sum()) - np.sqrt(2 * noise), explained))

    def penalty(self) -> float:
        """Return what the shifts of the arrivals and the corner frequency add to J."""
        delays_s = self.delays_s
        return float(
            delays_s @ self.delay_precision @ delays_s + (self.log_corner / self.model.corrections.corner_spread) ** 2
        )
