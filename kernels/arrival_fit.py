"""Gauss-Newton steps for one source whose arrivals may each shift, on the spectra of windows round those arrivals.

`core/inversion/semicoherent/event_fit.py` gives the misfit. Within one call the rays are linear in the position.

unknowns    the tensor, the move from where the rays were traced, the logarithm of the corner frequency, a twist of the
            polarisations that is not kept, the origin time, and then the time of each arrival
amplitudes  complex (arrival, ray, channel, 5, 6): what each tensor coefficient puts on a weighted channel, its three
            derivatives with respect to the position, and its derivative with respect to the twist
paths       complex (arrival, ray, frequency): each ray's spectrum at the start of its window, with no pulse
spectra     complex (arrival, channel, frequency): the records
pulses      complex (corner, frequency): the pulse's spectrum, at logarithms of the corner that are evenly spaced
"""

from typing import NamedTuple

import numpy as np

from focalis.kernels import cholesky
from focalis.kernels.compile import kernel

MOVE, CORNER, TWIST, ORIGIN, TIMES = 6, 9, 10, 11, 12  # where each kind of unknown starts
OWN_TIME, RESIDUAL = 11, 12  # the last two of an arrival's thirteen columns, which follow the shared unknowns
LOG_CORNER_LIMITS = (-3.0, 2.0)
MIN_TENSOR_ENERGY = 20.0  # the tensor's prior allows for at least this much signal
CONVERGED_GAIN = 0.3
_MAX_CORNER_STEP = 0.5


class Arrivals(NamedTuple):
    """The records and the model of one event's arrivals. `omega` must be evenly spaced."""

    amplitudes: np.ndarray
    paths: np.ndarray
    spectra: np.ndarray
    starts_s: np.ndarray
    weights: np.ndarray
    omega: np.ndarray
    pulses: np.ndarray


class Priors(NamedTuple):
    """What is known beside the records.

    Attributes:
        travel_s: The modelled travel time of each arrival.
        gradients_s_m: Its derivatives with respect to the position, as (arrival, axis).
        delay_precision: The inverse covariance of the travel times' errors.
        groups: The group of each arrival, numbered from 0.
        group_variance: The variance of a group's own tensor about the event's, over that of the tensor's prior.
        group_twist_precision: The inverse variance of a group's own twist.
        precisions: The inverse variances of the three moves, the corner, the twist and the origin time.
        moves_m: The least and the greatest move along each axis, as (2, axis).
        longest_m: The longest move that the linear rays are good for.
    """

    travel_s: np.ndarray
    gradients_s_m: np.ndarray
    delay_precision: np.ndarray
    groups: np.ndarray
    group_variance: float
    group_twist_precision: float
    precisions: np.ndarray
    moves_m: np.ndarray
    longest_m: float


@kernel
def arrival_motions(polarisation: np.ndarray, excitation: np.ndarray, step_m: float, rays: int) -> np.ndarray:
    """Return the motions (arrival, ray, axis, 5, 6) that become `amplitudes` when they are projected on the channels.

    `polarisation` and `excitation` are those of the direct P, SV and SH rays from a source, and from three more that
    are `step_m` further north, east and down. If `rays` is 1, SV and SH are added. If it is 2, they are kept apart.
    """
    motions = np.zeros((2 * polarisation.shape[1], rays, 3, 5, 6), np.complex128)
    for r, mode in np.ndindex(polarisation.shape[1], 3):
        into = motions[2 * r + min(mode, 1), (rays - 1) * (mode == 2)]
        for axis, i in np.ndindex(3, 6):
            motion = polarisation[0, r, mode, axis] * excitation[0, r, mode, i]
            into[axis, 0, i] += motion
            for source in range(1, 4):
                into[axis, source, i] += (
                    polarisation[source, r, mode, axis] * excitation[source, r, mode, i] - motion
                ) * (1 / step_m)
            if axis < 2:
                into[1 - axis, 4, i] += (1 - 2 * axis) * motion
    return motions


@kernel
def products(data: Arrivals, unknowns: np.ndarray) -> np.ndarray:
    """Return the weighted inner products of each arrival's derivatives and residual, as (arrival, 13, 13).

    Every column but the records is a sum over rays of an amplitude times one of three spectra: the arrival's own, and
    its derivatives with respect to the corner and to the time. So only the products of those are summed over frequency.
    """
    count, rays, frequencies = data.paths.shape
    step = (LOG_CORNER_LIMITS[1] - LOG_CORNER_LIMITS[0]) / (len(data.pulses) - 1)
    place = (unknowns[CORNER] - LOG_CORNER_LIMITS[0]) / step
    row = min(int(place), len(data.pulses) - 2)
    result = np.zeros((count, 13, 13))
    shapes = np.empty((rays, 3, frequencies), np.complex128)
    residual = np.empty((3, frequencies), np.complex128)
    columns, kinds = np.empty((rays, 3, RESIDUAL), np.complex128), np.zeros(RESIDUAL, np.int64)
    kinds[CORNER], kinds[OWN_TIME] = 1, 2
    overlaps = np.empty((3, 3), np.complex128)
    for a in range(count):
        if data.weights[a] == 0:
            continue
        late_s, into = unknowns[TIMES + a] - data.starts_s[a], result[a]
        phase, turn = np.exp(-1j * late_s * data.omega[0]), np.exp(-1j * late_s * (data.omega[1] - data.omega[0]))
        for f in range(frequencies):
            change = data.pulses[row + 1, f] - data.pulses[row, f]
            pulse = data.pulses[row, f] + (place - row) * change
            for k in range(rays):
                path = data.paths[a, k, f] * phase
                shapes[k, 0, f] = own = path * pulse
                shapes[k, 1, f] = path * change * (1 / step)
                shapes[k, 2, f] = complex(own.imag * data.omega[f], -own.real * data.omega[f])
            phase *= turn
        for c in range(3):
            for f in range(frequencies):
                residual[c, f] = data.spectra[a, c, f]
            for k in range(rays):
                _fill_columns(data.amplitudes[a, k, c], unknowns, columns[k, c])
                for f in range(frequencies):
                    residual[c, f] -= columns[k, c, CORNER] * shapes[k, 0, f]
            into[RESIDUAL, RESIDUAL] += _dot(residual[c], residual[c]).real
        for k in range(rays):
            for kind, c in np.ndindex(3, 3):
                overlaps[kind, c] = _dot(shapes[k, kind], residual[c])
            for i in range(RESIDUAL):
                for c in range(3):
                    into[RESIDUAL, i] += (np.conj(columns[k, c, i]) * overlaps[kinds[i], c]).real
            for other in range(rays):
                for kind, second in np.ndindex(3, 3):
                    overlaps[kind, second] = _dot(shapes[k, kind], shapes[other, second])
                for i in range(RESIDUAL):
                    for j in range(i + 1):
                        total = 0j
                        for c in range(3):
                            total += np.conj(columns[k, c, i]) * columns[other, c, j]
                        into[i, j] += (total * overlaps[kinds[i], kinds[j]]).real
        for i in range(13):
            for j in range(i + 1):
                into[i, j] = into[j, i] = into[i, j] * data.weights[a]
    return result


@kernel
def _fill_columns(amplitudes: np.ndarray, unknowns: np.ndarray, columns: np.ndarray) -> None:
    """Write the amplitude of each derivative on one channel for one ray, from that ray's `amplitudes` (5, 6)."""
    for i in range(MOVE, RESIDUAL):
        columns[i] = 0
    for i in range(6):
        columns[i] = amplitudes[0, i]
        for axis in range(3):
            columns[i] += unknowns[MOVE + axis] * amplitudes[1 + axis, i]
            columns[MOVE + axis] += unknowns[i] * amplitudes[1 + axis, i]
        columns[CORNER] += unknowns[i] * columns[i]
        columns[TWIST] += unknowns[i] * amplitudes[4, i]
    columns[OWN_TIME] = columns[CORNER]


@kernel
def _dot(first: np.ndarray, second: np.ndarray) -> complex:
    real = imaginary = 0.0
    for f in range(len(first)):
        real += first[f].real * second[f].real + first[f].imag * second[f].imag
        imaginary += first[f].real * second[f].imag - first[f].imag * second[f].real
    return complex(real, imaginary)


@kernel
def normal_equations(data: Arrivals, priors: Priors, unknowns: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the information matrix, the slope, and the precision and slope that each waveform gives its own time."""
    each = products(data, unknowns)
    count, size = len(each), len(unknowns)
    information, slope, of_times = np.zeros((size, size)), np.zeros(size), np.zeros((2, count))
    by_group, trace, norm = np.zeros((priors.groups.max() + 1, 13, 13)), 1e-200, 0.0
    for a in range(count):
        modelled = surplus = 0.0
        for i in range(13):
            for j in range(13):
                by_group[priors.groups[a], i, j] += each[a, i, j]
        for i in range(6):
            trace += each[a, i, i]
            surplus += each[a, RESIDUAL, i] * unknowns[i]
            for j in range(6):
                modelled += unknowns[i] * each[a, i, j] * unknowns[j]
        # An arrival that is stronger than modelled has a sharper peak than Gauss-Newton assumes.
        of_times[0, a] = each[a, OWN_TIME, OWN_TIME] * (1 + min(max(surplus / max(modelled, 1e-200), 0.0), 1e3))
        of_times[1, a] = slope[TIMES + a] = each[a, OWN_TIME, RESIDUAL]
        information[TIMES + a, TIMES + a] = of_times[0, a]
        information[TIMES + a, CORNER] = information[CORNER, TIMES + a] = each[a, OWN_TIME, CORNER]
    for i in range(6):
        norm += unknowns[i] ** 2
    precision = 6 / max(norm, 6 * MIN_TENSOR_ENERGY / trace)
    for own in by_group:
        # The group's own six coefficients and its twist are eliminated in turn, and their effect on the rest remains.
        wide = np.empty((20, 20))
        for i, j in np.ndindex(20, 20):
            wide[i, j] = own[i if i < 6 else TWIST if i == 6 else i - 7, j if j < 6 else TWIST if j == 6 else j - 7]
        for pivot in range(7):
            prior = precision / priors.group_variance if pivot < 6 else priors.group_twist_precision
            scale = 1 / (wide[pivot, pivot] + prior)
            for i in range(pivot + 1, 20):
                for j in range(pivot + 1, 20):
                    wide[i, j] -= wide[i, pivot] * scale * wide[pivot, j]
        for i in range(ORIGIN):
            slope[i] += wide[7 + i, 7 + RESIDUAL]
            for j in range(ORIGIN):
                information[i, j] += wide[7 + i, 7 + j]
    for i in range(TIMES):
        information[i, i] += precision if i < 6 else priors.precisions[i - 6]
        slope[i] -= unknowns[i] * (precision if i < 6 else priors.precisions[i - 6] * (i == CORNER))
    _add_delay_prior(priors, unknowns, information, slope)
    return information, slope, of_times


@kernel
def _add_delay_prior(priors: Priors, unknowns: np.ndarray, information: np.ndarray, slope: np.ndarray) -> None:
    """Add the penalty on the arrivals' delays δ = τ − t0 − T(x) to the equations."""
    count, places = len(priors.travel_s), (MOVE, MOVE + 1, MOVE + 2, ORIGIN)
    rows = np.ones((5, count))  # minus the derivatives of δ with respect to those four unknowns, and then δ
    for a in range(count):
        rows[4, a] = unknowns[TIMES + a] - unknowns[ORIGIN] - priors.travel_s[a]
        for axis in range(3):
            rows[axis, a] = priors.gradients_s_m[a, axis]
            rows[4, a] -= rows[axis, a] * unknowns[MOVE + axis]
    for a in range(count):
        for b in range(count):
            information[TIMES + a, TIMES + b] += priors.delay_precision[a, b]
        for k in range(5):
            weighted = 0.0
            for b in range(count):
                weighted += priors.delay_precision[a, b] * rows[k, b]
            if k < 4:
                information[TIMES + a, places[k]] = information[places[k], TIMES + a] = -weighted
            else:
                slope[TIMES + a] -= weighted
            for j in range(4):
                if k < 4:
                    information[places[j], places[k]] += rows[j, a] * weighted
                else:
                    slope[places[j]] += rows[j, a] * weighted


@kernel
def refine(data: Arrivals, priors: Priors, unknowns: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray, float]:
    """Improve `unknowns` in place by up to `steps` steps. It stops early if it converges, or has made the longest move.

    Returns the last information matrix, what the waveforms alone give each time, and the last step's expected gain.
    """
    while True:
        information, slope, of_times = normal_equations(data, priors, unknowns)
        step = _bounded_step(information, slope, unknowns[MOVE:CORNER], priors.moves_m)
        length_m = np.sqrt(step[MOVE] ** 2 + step[MOVE + 1] ** 2 + step[MOVE + 2] ** 2)
        scale, gain = 1 / max(1.0, length_m / priors.longest_m, abs(step[CORNER]) / _MAX_CORNER_STEP), 0.0
        for i in range(len(step)):
            unknowns[i] += scale * step[i] * (i != TWIST)
            gain += step[i] * slope[i]
        gain -= step[TWIST] * slope[TWIST]
        unknowns[CORNER] = min(max(unknowns[CORNER], LOG_CORNER_LIMITS[0]), LOG_CORNER_LIMITS[1])
        moved_m = np.sqrt(unknowns[MOVE] ** 2 + unknowns[MOVE + 1] ** 2 + unknowns[MOVE + 2] ** 2)
        steps -= 1
        if steps == 0 or gain < CONVERGED_GAIN or moved_m > priors.longest_m / 2:
            return information, of_times, gain


@kernel
def _bounded_step(information: np.ndarray, slope: np.ndarray, moved_m: np.ndarray, moves_m: np.ndarray) -> np.ndarray:
    """Return the best step that keeps the move within its limits. An axis that would leave them is held there."""
    matrix, vector, is_held = information.copy(), slope.copy(), np.zeros(3, np.bool_)
    while True:
        step, is_final = vector.copy(), True
        cholesky.solve(cholesky.factor(matrix), step)
        for axis in range(3):
            i = MOVE + axis
            allowed_m = min(max(moved_m[axis] + step[i], moves_m[0, axis]), moves_m[1, axis]) - moved_m[axis]
            if abs(allowed_m - step[i]) > 1e-6 and not is_held[axis]:
                is_held[axis], is_final = True, False
                vector[i] += 1e8 * information[i, i] * allowed_m
                matrix[i, i] += 1e8 * information[i, i]
        if is_final:
            return step
