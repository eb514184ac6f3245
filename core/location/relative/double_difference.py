"""Double-difference relocation (Waldhauser and Ellsworth, 2000), from differential times and back-azimuths.

For events i and j and an arrival k, the double difference is the residual of their differential time,

    r = (t_k^j − t_k^i)_observed − (t_k^j − t_k^i)_predicted ≈ (∂t_k^j/∂m) Δm_j − (∂t_k^i/∂m) Δm_i,

where Δm is the change of an event's position and origin time. Back-azimuths are treated in the same way (Bestmann,
2019, eq. 3.33, 3.34 and 3.38). The system is solved by iteratively reweighted least squares, with conjugate gradients
on the normal equations.

There is no damping parameter. Instead, each event's starting location is a Gaussian prior with its own covariance.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from focalis.core.arrays import robust_sigma
from focalis.core.location.relative.differences import (
    AZIMUTH,
    COLUMNS_PER_RECEIVER,
    IMPORTED_PICKED,
    DifferentialData,
    wrap_axial,
)
from focalis.core.location.relative.linearised_times import LinearisedTimes
from focalis.core.progress import Progress
from focalis.core.survey.survey import Survey, ground_of
from focalis.core.traveltimes.base import TravelTimes
from focalis.kernels.double_difference import normal_blocks, solve_blocks

_MIN_TIMES_PER_PAIR = 4  # a pair with fewer differential times is dropped
_HUBER_ITERATIONS, _MAX_ITERATIONS = 3, 10
_MAX_CG_STEPS, _CG_TOLERANCE = 150, 1e-4
_OUTLIER_SIGMAS = 2.5
_MAX_PRIOR_MISFIT = 9.0  # the squared shift, in standard deviations of the prior, beyond which the prior is relaxed
_VELOCITY_ERROR = 0.02  # the relative error of the velocity between two events
_HELD_ERROR_FACTOR = 1e-4  # multiplies the prior errors of an event that is held fixed


@dataclass(frozen=True, eq=False)
class RelativeLocations:
    """The result of a relative relocation. Each array has one entry for each event.

    Attributes:
        positions_m: The new positions, as (north, east, depth).
        delays_s: The changes of the origin times.
        covariances: The 4 × 4 covariances of (north, east, depth, origin time), relative to the event's neighbours.
        clusters: The number of the group of linked events that the event belongs to, or −1 if it has no link.
        residuals_s: The weighted RMS residual of the event's differential times.
        rms_before_s: The robust standard deviation of all the time residuals at the starting locations.
        rms_after_s: The same at the new locations.
        rms_expected_s: The median error of the differential times, including that from the velocity between the events.
        times_used: The number of differential times in the inversion.
        azimuths_used: The number of differential back-azimuths.
        data: The differences that were used.
        double_differences: Their residuals, as (difference, before or after).
    """

    positions_m: np.ndarray
    delays_s: np.ndarray
    covariances: np.ndarray
    clusters: np.ndarray
    residuals_s: np.ndarray
    rms_before_s: float
    rms_after_s: float
    rms_expected_s: float
    times_used: int
    azimuths_used: int
    data: DifferentialData
    double_differences: np.ndarray


class DoubleDifference:
    """The double-difference inversion for one set of events.

    Args:
        times: Travel times that cover the events.
        survey: The receivers and the earth model.
        data: The differential times and back-azimuths.
        positions_m: The starting positions, shape (event, north or east or depth).
        covariances: The covariances of those positions, shape (event, 3, 3).
    """

    def __init__(
        self,
        times: TravelTimes,
        survey: Survey,
        data: DifferentialData,
        positions_m: np.ndarray,
        covariances: np.ndarray,
    ) -> None:
        self._receivers_m, self._start_m = survey.positions_m, positions_m
        self._times = LinearisedTimes(times, survey.positions_m, len(positions_m))
        self._ground = ground_of(survey)
        count = len(positions_m)
        keys, links = np.unique(data.first.astype(np.int64) * count + data.second, return_inverse=True)
        is_time = data.columns % COLUMNS_PER_RECEIVER != AZIMUTH
        is_linked = np.bincount(links, is_time, len(keys)) >= _MIN_TIMES_PER_PAIR
        kept = is_linked[links]
        self._data = data if kept.all() else data.subset(kept)
        self._is_time = is_time[kept]
        self._links = (np.cumsum(is_linked) - 1).astype(np.int32)[links[kept]]
        self._pairs = np.column_stack(np.divmod(keys[is_linked], count))
        quantities = (self._data.columns % COLUMNS_PER_RECEIVER).astype("i1")
        self._groups = self._data.kinds * COLUMNS_PER_RECEIVER + quantities
        self._vs_m_s = survey.earth.velocities_at(np.median(positions_m, axis=0)).vs_m_s
        self._priors = np.zeros((count, 4, 4))
        self._priors[:, :3, :3] = np.linalg.inv(covariances + 1e-6 * np.eye(3))
        self._priors[:, 3, 3] = (0.1 * self._vs_m_s) ** 2 / (np.trace(covariances, axis1=1, axis2=2) + 1e-6)

    def solve(self, progress: Progress, held: Sequence[int] = ()) -> RelativeLocations:
        """Relocate the events. Those whose indices are in `held` stay where they are, as a master event does."""
        priors = self._priors.copy()
        priors[list(held)] /= _HELD_ERROR_FACTOR**2
        shifts = np.zeros((len(priors), 4))
        diagonal = priors
        before = residuals = self._residuals(shifts)
        for iteration in range(_MAX_ITERATIONS if len(self._data) else 0):
            progress.check()
            weights = self._weights(residuals, shifts, use_huber=iteration < _HUBER_ITERATIONS)
            diagonal, off_diagonal, right_side = normal_blocks(
                self._pairs, self._links, self._data.columns, residuals, weights, self._gradients(shifts)
            )
            # Where the data move an event far beyond its prior errors, the prior is probably wrong, and is relaxed.
            prior_misfits = np.einsum("ei,eij,ej->e", shifts, self._priors, shifts) / _MAX_PRIOR_MISFIT
            relaxed_priors = priors / np.maximum(prior_misfits, 1)[:, None, None]
            diagonal += relaxed_priors
            step = self._step(diagonal, off_diagonal, right_side - np.einsum("eij,ej->ei", relaxed_priors, shifts))
            shifts += step
            moved_m = self._start_m + shifts[:, :3]
            shifts[:, :3] += self._ground.lowered(moved_m) - moved_m
            residuals = self._residuals(shifts)
            if iteration > _HUBER_ITERATIONS and np.einsum("ei,eij,ej->e", step, diagonal, step).mean() < 1e-3:
                break
        errors_s = np.hypot(self._data.errors, self._model_errors_s(shifts))[self._is_time]
        return RelativeLocations(
            self._start_m + shifts[:, :3],
            shifts[:, 3],
            np.linalg.inv(diagonal),
            self._clusters(),
            self._rms_by_event(residuals),
            robust_sigma(before[self._is_time]),
            robust_sigma(residuals[self._is_time]),
            float(np.median(errors_s)) if len(errors_s) else 0.0,
            int(self._is_time.sum()),
            int((~self._is_time).sum()),
            self._data,
            np.stack([before, residuals], axis=1, dtype="f4"),
        )

    def _residuals(self, shifts: np.ndarray) -> np.ndarray:
        """Return the double differences after `shifts` (event, 4) of north, east, depth and origin time."""
        positions_m = self._start_m + shifts[:, :3]
        data = self._data
        north, east = (positions_m[:, None, k] - self._receivers_m[:, k] for k in (0, 1))
        times_s = self._times.at(positions_m)[0] + shifts[:, 3, None, None]
        values = np.dstack([times_s, np.arctan2(east, north)]).reshape(len(shifts), -1)
        residuals = data.values - values[data.second, data.columns] + values[data.first, data.columns]
        residuals[~self._is_time] = wrap_axial(residuals[~self._is_time])
        return residuals

    def _gradients(self, shifts: np.ndarray) -> np.ndarray:
        """Return the derivatives of each event's times and back-azimuths, shape (event, column, parameter)."""
        positions_m = self._start_m + shifts[:, :3]
        rows = np.zeros((len(shifts), len(self._receivers_m), COLUMNS_PER_RECEIVER, 4), np.float32)
        rows[:, :, :AZIMUTH, :3] = self._times.at(positions_m)[1]
        rows[:, :, :AZIMUTH, 3] = 1
        north, east = (positions_m[:, None, k] - self._receivers_m[:, k] for k in (0, 1))
        rows[:, :, AZIMUTH, :2] = np.stack([-east, north], axis=-1) / (north**2 + east**2 + 1e-6)[..., None]
        return rows.reshape(len(shifts), -1, 4)

    def _weights(self, residuals: np.ndarray, shifts: np.ndarray, use_huber: bool) -> np.ndarray:
        """Return the weight of each difference.

        The errors of each kind of datum are first scaled to its residuals. Outliers are then weighted down, by Huber's
        function in the first iterations and by Cauchy's after them.

        `use_huber` chooses between the two, and `shifts` (event, 4) are the changes of position and origin time so far.
        """
        data = self._data
        scales = np.ones(self._groups.max() + 1, np.float32)
        ratios = residuals.astype("f4") / data.errors
        for group in np.flatnonzero(np.bincount(self._groups)):
            min_scale = 1.0 if group < IMPORTED_PICKED * COLUMNS_PER_RECEIVER else 0.02
            scales[group] = max(robust_sigma(ratios[self._groups == group]), min_scale)
        variances = (scales[self._groups] * data.errors) ** 2 + self._model_errors_s(shifts) ** 2
        squares = residuals.astype("f4") ** 2 / (_OUTLIER_SIGMAS**2 * variances)
        weights = 1 / (variances * (np.sqrt(np.maximum(squares, 1)) if use_huber else 1 + squares))
        return weights * self._redundancy_factors(1 / variances)

    def _model_errors_s(self, shifts: np.ndarray) -> np.ndarray:
        """Return the error of each differential time that the uncertain velocity between its two events causes."""
        separations_m = np.linalg.norm(np.diff((self._start_m + shifts[:, :3])[self._pairs], axis=1)[:, 0], axis=1)
        return (_VELOCITY_ERROR * separations_m / self._vs_m_s).astype("f4")[self._links] * self._is_time

    def _redundancy_factors(self, weights: np.ndarray) -> np.ndarray:
        """Return a factor for each difference's weight, so that an arrival counts once however many pairs it is in.

        An arrival's error is the same in every pair that it belongs to, so those pairs share the weight of one datum.
        The factor is the difference's own weight, divided by the total weight of all the differences that use one of
        its two arrivals, whichever total is smaller.
        """
        data = self._data
        width = COLUMNS_PER_RECEIVER * len(self._receivers_m)
        size = 2 * width * len(self._start_m)
        offsets = 2 * data.columns + data.kinds % 2
        ends = [events * np.int64(2 * width) + offsets for events in (data.first, data.second)]
        totals = (np.bincount(ends[0], weights, size) + np.bincount(ends[1], weights, size)).astype("f4")
        return weights / np.minimum(totals[ends[0]], totals[ends[1]])

    def _step(self, diagonal: np.ndarray, off_diagonal: np.ndarray, right_side: np.ndarray) -> np.ndarray:
        """Return the update (event, 4) of the positions and origin times, by preconditioned conjugate gradients.

        The normal matrix is given as 4 × 4 blocks: `diagonal` has one for each event, and `off_diagonal` one for each
        pair.
        """
        inverses = np.linalg.inv(diagonal)
        return solve_blocks(self._pairs, diagonal, off_diagonal, inverses, right_side, _CG_TOLERANCE, _MAX_CG_STEPS)

    def _clusters(self) -> np.ndarray:
        """Return the number of each event's connected group, or −1 for an event with no link."""
        graph = coo_array((np.ones(len(self._pairs)), tuple(self._pairs.T)), shape=(len(self._start_m),) * 2)
        labels = connected_components(graph, directed=False)[1]
        return np.where(np.bincount(labels)[labels] > 1, labels, -1)

    def _rms_by_event(self, residuals: np.ndarray) -> np.ndarray:
        """Return each event's RMS time residual, weighted so that it reflects the data that located the event."""
        data, count = self._data, len(self._start_m)
        weights = self._is_time / data.errors.astype(float) ** 2
        squares, totals = (
            np.bincount(data.first, values, count) + np.bincount(data.second, values, count)
            for values in (weights * residuals**2, weights)
        )
        return np.sqrt(squares / np.maximum(totals, 1e-300))
