"""The predicted performance of an array at many source positions: resolution, location error and detection limit.

The P and S amplitudes d depend on the moment tensor's six elements m by d = A m. The rank of H = AᵀA is the number of
elements that can be resolved, its condition number is λmax / λmin over the nonzero eigenvalues, and the resolution
matrix is H⁺H (Vera Rodriguez, 2012, §3.2 and §3.3, eq. 3.5 and 3.7).

The location error follows from the Cramér-Rao bound F⁻¹ on the hypocentre and origin time, where the Fisher information

    F = Σ E ω² g gᵀ + terms for the azimuths

is summed over the arrivals. E is an arrival's energy in units of the noise, ω its RMS angular frequency, and g the
gradient of its arrival time. So a time has the error 1 / (ω √E), and the azimuth from a P or SH polarisation about
1 / √E radians. The location error is the root of the three position variances plus the squared biases that wrong P and
S velocities cause. The minimum detectable Mw is that at which ΣE over the array reaches the detection threshold. E is
averaged over double couples of all orientations. These two measures are Focalis's own, and not from Vera Rodriguez.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np

from focalis.core.design.bent_ray_table import BentRayTable
from focalis.core.design.plan import Measure
from focalis.core.design.ray_table import RayTable
from focalis.core.design.signal import SignalModel
from focalis.core.mechanisms.constraints import RANK_TOLERANCE
from focalis.core.source.moment_tensor import moment_from_mw
from focalis.core.survey.survey import Survey
from focalis.core.threads import map_slices
from focalis.kernels import condition_numbers, design

OFFSETS = 40

_TSTAR_STEPS = 400


@dataclass(frozen=True, kw_only=True)
class DesignParameters:
    """The assumptions of a study, with every default replaced by its value.

    Attributes:
        phases: The arrivals that are used: "P", "S" or "both".
        mw: The moment magnitude at which location errors are predicted.
        noise: The noise's standard deviation in wells, in m/s.
        surface_noise: The noise's standard deviation at the surface, in m/s.
        velocity_error: The relative error of the P velocities and of the S velocities.
        threshold: The signal energy over the array, in units of the noise, at which half of all events are detected.
        signal: The model of the source pulse and the frequency band.
    """

    phases: str
    mw: float
    noise: float
    surface_noise: float
    velocity_error: float
    threshold: float
    signal: SignalModel


class ArrayResponse:
    """Predicts an array's performance at nodes, which are (north, east, depth) rows.

    Every measure follows from sums over the receivers, so the optimiser can exchange one receiver for another by
    subtracting and adding their terms. `kernels/design.py` defines the layout of the sums.
    """

    def __init__(
        self,
        survey: Survey,
        nodes_m: np.ndarray,
        parameters: DesignParameters,
        offsets: int = OFFSETS,
        with_times: bool = True,
    ) -> None:
        """Tabulate the rays from the nodes to the survey's receivers.

        Later queries must lie within the horizontal extent of `nodes_m`, and at one of its depths. `offsets` and
        `with_times` are as for `RayTable`.
        """
        self._rays = (
            RayTable(survey, nodes_m, parameters.phases, offsets, with_times)
            if survey.earth.is_flat
            else BentRayTable(survey, nodes_m, parameters.phases)
        )
        self._parameters = parameters
        self._weights = (
            np.array([parameters.surface_noise if one.surface else parameters.noise for one in survey.receivers])
            ** -2.0
        )
        extent_m = self._extent_m = float(np.linalg.norm(np.ptp(np.vstack([nodes_m, survey.positions_m]), axis=0)))
        greatest_s = min(extent_m * self._rays.greatest_tstar_s_m, 8 / parameters.signal.band_hz[0])
        self._tstar_step_s = (greatest_s + 1e-12) / _TSTAR_STEPS
        self._pulse = parameters.signal.energies(parameters.mw, self._tstar_step_s * np.arange(_TSTAR_STEPS + 1))

    def tensor_sums(self, nodes_m: np.ndarray, receivers: slice = slice(None)) -> np.ndarray:
        """Return the sums over the chosen receivers that give the rank, condition number and resolution matrix.

        There is a row for each node, which holds the normal matrix of the moment tensor inversion and the scatter of
        the directions to the receivers.
        """
        return reduce(np.add, (design.tensor_sums(*part) for _, part in self._rays.parts(nodes_m, receivers)))

    def location_sums(self, nodes_m: np.ndarray, receivers: slice = slice(None)) -> np.ndarray:
        """Return the sums over the chosen receivers that give the location error and the minimum detectable Mw.

        There is a row for each node, which holds the Fisher information on the hypocentre and origin time, the effect
        of a velocity error, and the signal energy.
        """
        parts, pulse = self._rays.parts(nodes_m, receivers), (self._pulse, self._tstar_step_s)
        return reduce(np.add, (design.location_sums(*part, self._weights[own], *pulse) for own, part in parts))

    def sums_for(self, measure: Measure) -> Callable[..., np.ndarray]:
        """Return whichever of `tensor_sums` and `location_sums` a measure needs."""
        return self.tensor_sums if measure == "condition" else self.location_sums

    def ranks_and_conditions(self, nodes_m: np.ndarray) -> np.ndarray:
        """Return the rank and the condition number of the moment tensor inversion at each node, as (2, node)."""
        return np.hstack(
            map_slices(lambda rows: np.array(ranks_and_conditions(self.tensor_sums(nodes_m[rows]))), len(nodes_m), 512)
        )

    def errors_and_detectable_mw(self, nodes_m: np.ndarray) -> np.ndarray:
        """Return two rows over the nodes: the location error in metres, and the minimum detectable Mw."""
        sums = np.vstack(map_slices(lambda rows: self.location_sums(nodes_m[rows]), len(nodes_m), 512))
        errors_m = location_errors_m(sums, self._parameters)
        # An error larger than the whole survey means that the location is not determined.
        return np.array([np.where(errors_m < self._extent_m, errors_m, np.nan), detectable_mw(sums, self._parameters)])


def ranks_and_conditions(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the rank and the condition number of the moment tensor inversion at each node, from `tensor_sums`."""
    return condition_numbers.ranks_and_condition_numbers(sums, RANK_TOLERANCE)


def resolution_matrices(sums: np.ndarray, aligned: bool) -> np.ndarray:
    """Return the resolution matrices of the moment tensor's six elements as (node, 6, 6), from `tensor_sums`.

    The frame is north, east and down. With `aligned`, its first axis lies instead in the vertical plane of the rays,
    where they lie in one plane.
    """
    matrices = np.tile(np.eye(6), (len(sums), 1, 1))
    is_rank_deficient = ranks_and_conditions(sums)[0] < 6
    values, vectors = np.linalg.eigh(condition_numbers.gram_matrices(sums[is_rank_deficient], aligned))
    matrices[is_rank_deficient] = vectors * (values > RANK_TOLERANCE)[:, None] @ vectors.transpose(0, 2, 1)
    return matrices


def location_errors_m(sums: np.ndarray, parameters: DesignParameters) -> np.ndarray:
    """Return the location error at each node from `location_sums`, including the bias from the velocity error."""
    return design.location_errors(sums, moment_from_mw(parameters.mw), parameters.velocity_error)


def detectable_mw(sums: np.ndarray, parameters: DesignParameters) -> np.ndarray:
    """Return the minimum detectable Mw at each node, from `location_sums`."""
    energies = sums[:, design.ENERGY]
    tstars_s = sums[:, design.ENERGY + 1] / np.maximum(energies, 1e-300)
    return parameters.signal.minimum_detectable_mw(energies, tstars_s, parameters.mw, parameters.threshold)
