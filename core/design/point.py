"""A detailed study of one source position, with a Monte Carlo test of the moment tensor inversion.

Random tensors are reduced to the part m that the array can resolve. They give the amplitudes d = A m, where A holds the
rays' amplitudes for each tensor element, and noise is added. The pseudo-inverse of A then gives the estimates m̂, and
the normalised mean squared error is

    NMSE = mean of |m̂ − m|² / |m|².

For a velocity error, the amplitudes come from a faster model than the one that inverts them. The method is that of Vera
Rodriguez (2012), §3.3.3.
"""

from dataclasses import dataclass, replace

import numpy as np

from focalis.core.design.array_response import ArrayResponse, DesignParameters, resolution_matrices
from focalis.core.design.bent_ray_table import with_coarse_tables
from focalis.core.errors import InputError
from focalis.core.mechanisms.constraints import RANK_TOLERANCE
from focalis.core.reprs import summary_repr
from focalis.core.source.moment_tensor import COEFFICIENT_SCALE, MomentTensor
from focalis.core.survey.survey import Survey
from focalis.core.traveltimes.base import travel_times_in
from focalis.core.traveltimes.ray_paths import takeoff_directions
from focalis.kernels import condition_numbers

NOISE_LEVELS = (0.0, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3)

_TRIALS = 400
# Vera Rodriguez (2012) states neither pulse nor sampling. A half sine of eight samples gives errors of a similar size.
_PULSE = np.sin(np.pi * (np.arange(8) + 0.5) / 8)
_NOISE_PEAK = 3.0  # the largest of a few hundred noise samples, in standard deviations
_EXAMPLE_LEVEL = 3


@dataclass(frozen=True, eq=False, kw_only=True)
class PointStudy:
    """An array's predicted performance for a source at one position. A value of None is not determined.

    Attributes:
        rank: The number of moment tensor elements that can be resolved, up to 6.
        condition: The condition number of the moment tensor inversion.
        location_sigma_m: The location error at the assumed Mw, as the root of the summed variances.
        detectable_mw: The minimum detectable Mw, at which half of all events are detected.
        eigenvalues: The six eigenvalues of H = AᵀA, divided by the largest, in falling order. They are those of the
            aligned frame if the rank is below 6.
        resolution: The 6 × 6 resolution matrix in each frame, under the keys "geographic" and "aligned".
        takeoffs: The take-off direction of P to each receiver, as (north, east, down) rows.
        noise_levels: The noise levels of the Monte Carlo test, as the noise's peak over the signal's.
        nmse: For each velocity error, the normalised mean squared error of the resolvable part of the tensor at each of
            `noise_levels`.
        examples: A (true, recovered) pair of tensors for a shear source and for a tensile one, at a noise level of 15%
            and the assumed velocity error.
    """

    rank: int
    condition: float | None
    location_sigma_m: float | None
    detectable_mw: float | None
    eigenvalues: np.ndarray
    resolution: dict[str, np.ndarray]
    takeoffs: np.ndarray
    noise_levels: tuple[float, ...]
    nmse: dict[float, np.ndarray]
    examples: tuple[tuple[MomentTensor, MomentTensor], ...]

    __repr__ = summary_repr


def _amplitude_matrix(survey: Survey, position_m: np.ndarray, phases: str, velocity_error: float = 0.0) -> np.ndarray:
    """Return the matrix A that maps a moment tensor to ray amplitudes (Vera Rodriguez, 2012, eq. 3.5).

    It has a row for each phase, receiver and component, and a column for each of the tensor's six elements. All
    velocities are first raised by the fraction `velocity_error`.
    """
    earth = survey.earth.with_scaled_velocities(1 + velocity_error, 1 + velocity_error)
    arrivals = travel_times_in(replace(survey, earth=earth), near=survey).direct_rays(position_m)
    polarisation = arrivals.polarisation[0]
    # Past a critical angle the polarisation is complex. A matched pulse would measure its modulus.
    amplitudes = np.abs(polarisation) * np.where(polarisation.real < 0, -1, 1)
    rows = amplitudes[..., None] * (arrivals.excitation[0] * COEFFICIENT_SCALE)[:, :, None]
    waves = {"P": rows[:, 0], "S": rows[:, 1] + rows[:, 2]}
    return np.concatenate([own for phase, own in waves.items() if phases in (phase, "both")]).reshape(-1, 6)


def _with_noise(amplitudes: np.ndarray, level: float, random: np.random.Generator) -> np.ndarray:
    """Return the amplitudes (row, trial) with random errors of measurement added.

    The errors are those of integrating over the pulse, in noise whose peak is `level` times the largest amplitude.
    """
    sigmas = level * np.abs(amplitudes).max(axis=0) / _NOISE_PEAK * np.sqrt(len(_PULSE)) / _PULSE.sum()
    return amplitudes + sigmas * random.standard_normal(amplitudes.shape)


def study_point(survey: Survey, position_m: np.ndarray, parameters: DesignParameters) -> PointStudy:
    """Study a source at a (north, east, depth) position, or raise an `InputError` if it is on a receiver."""
    if (distances_m := np.linalg.norm(survey.positions_m - position_m, axis=1)).min() < 1e-3:
        raise InputError(
            f"The point is on receiver {survey.receivers[distances_m.argmin()].name}", cure="Choose another"
        )
    survey = with_coarse_tables(survey)
    array = ArrayResponse(survey, node_m := position_m[None].astype(float), parameters)
    rank, condition = array.ranks_and_conditions(node_m)[:, 0]
    sigma_m, detectable_mw = array.errors_and_detectable_mw(node_m)[:, 0]
    sums = array.tensor_sums(node_m)
    rows = _amplitude_matrix(survey, position_m, parameters.phases)
    eigenvalues = np.linalg.eigvalsh(condition_numbers.gram_matrices(sums, rank < 6)[0])[::-1]
    inverse = np.linalg.pinv(rows / COEFFICIENT_SCALE, rcond=np.sqrt(RANK_TOLERANCE)) / COEFFICIENT_SCALE[:, None]
    elements = inverse @ rows @ np.random.default_rng(0).standard_normal((6, _TRIALS))

    def recovered(tensors: np.ndarray, level: float, velocity_error: float) -> np.ndarray:
        return inverse @ _with_noise(true_rows[velocity_error] @ tensors, level, np.random.default_rng(1))

    true_rows = {
        one: _amplitude_matrix(survey, position_m, parameters.phases, one)
        for one in sorted({0.0, parameters.velocity_error, 0.05})
    }
    errors = {
        velocity_error: np.array([recovered(elements, level, velocity_error) - elements for level in NOISE_LEVELS])
        for velocity_error in true_rows
    }
    examples = []
    for tensor in (MomentTensor.from_fault(30, 70, 20, 0), MomentTensor.from_fault(30, 60, -90, 0, 12)):
        own = tensor.matrix[np.triu_indices(3)][:, None]
        examples.append(
            (
                tensor,
                MomentTensor(*recovered(own, NOISE_LEVELS[_EXAMPLE_LEVEL], parameters.velocity_error)[:, 0].tolist()),
            )
        )
    return PointStudy(
        rank=int(rank),
        condition=_none_if_nan(condition),
        location_sigma_m=_none_if_nan(sigma_m),
        detectable_mw=_none_if_nan(detectable_mw),
        eigenvalues=np.where(np.arange(6) < rank, eigenvalues / max(eigenvalues[0], 1e-300), 0),
        resolution={frame: resolution_matrices(sums, frame == "aligned")[0] for frame in ("geographic", "aligned")},
        takeoffs=takeoff_directions(travel_times_in(survey).ray_paths_m(position_m)),
        noise_levels=NOISE_LEVELS,
        nmse={
            velocity_error: ((error**2).sum(axis=1) / (elements**2).sum(axis=0)).mean(axis=1)
            for velocity_error, error in errors.items()
        },
        examples=tuple(examples),
    )


def _none_if_nan(value: float) -> float | None:
    return None if np.isnan(value) else float(value)
