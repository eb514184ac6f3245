"""Locating the source of one given arrival, whether that source lies inside the grid or far outside it.

The position x and the origin time t0 maximise the sum of the scores g of `arrival_energy`,

    S(x, t0) = Σ_k g_k(t0 + T_k(x)),

over the P and S arrivals k at all receivers, where T_k is the travel time. The given arrival is either P or S, which
leaves two origin times for each position, so a volume far larger than the grid is cheap to scan. The best nodes are
refined by the method of Geiger (1912), on the times of the nearest peaks of energy. The method is Focalis's own.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.transform import Rotation

from focalis.core.context.processing_context import ProcessingContext
from focalis.core.detection.arrival_energy import NOISE_PEAK_SCORE, SIGNIFICANT_ENERGY, ArrivalEnergy
from focalis.core.survey.grid import Grid

# Sources are sought out to where S follows P by this many of the grid's longest travel times. Every chunk is read with
# a margin of that length, so that it holds both phases.
_MAX_S_MINUS_P = 3.0
_MAX_NODES = 15_000
_RANKED_NODES, _STARTS_PER_GROUP = 300, 6
_MAX_SOURCES = 10
_GEIGER_STEPS = 8
_ROTATIONS = 36
_MODEL_ERROR = 0.01  # as a share of the travel time from the grid


@dataclass(frozen=True, eq=False)
class TrialSource:
    """A position and an origin time, with the arrivals that they explain. Times count from the window's start.

    Attributes:
        position_m: The position, as (north, east, depth).
        origin_s: The origin time.
        times_s: The time of the peak of energy at each predicted arrival, shape (receiver, P or S).
        energies: The arrival energy at those times.
        scores: The score of each arrival.
        explained: The energy that its modelled waveforms explain, in units of the noise variance, or 0 if none fit.
    """

    position_m: np.ndarray
    origin_s: float
    times_s: np.ndarray
    energies: np.ndarray
    scores: np.ndarray
    explained: float = 0.0

    @cached_property
    def score(self) -> float:
        """The sum of the arrivals' scores."""
        return float(self.scores.sum())

    @property
    def receivers_with_both_phases(self) -> int:
        """The number of receivers at which both P and S stand above the noise, and above any coda."""
        return int(((self.energies > SIGNIFICANT_ENERGY) & (self.scores > NOISE_PEAK_SCORE)).all(axis=1).sum())


class UnboundedLocator:
    """Locates sources from arrival energy, in a volume that reaches far beyond the project's grid.

    Attributes:
        volume: The box in which sources are sought.
        is_linear: Whether the receivers lie on one straight line.
        reach_s: How long before or after one of a source's arrivals the others may come.
        tolerance_s: How far from its predicted time an arrival may be.
    """

    def __init__(self, context: ProcessingContext, period_s: float) -> None:
        """Prepare for arrivals whose dominant period is `period_s`. The nodes are made when they are first needed."""
        self._context, self._period_s, self._times = context, period_s, context.travel_times
        receivers_m, grid = context.survey.positions_m, context.grid
        self._centre_m = receivers_m.mean(axis=0)
        velocities = context.earth.velocities_at(grid.centre_m)
        self._vs_m_s = velocities.vs_m_s
        self._range_m_s = 1 / (1 / velocities.vs_m_s - 1 / velocities.vp_m_s)
        self._radius_m = _MAX_S_MINUS_P * context.longest_travel_s * self._range_m_s
        low_m = np.minimum(self._centre_m - self._radius_m, grid.low_m)
        low_m[2] = max(low_m[2], min(0.0, receivers_m[:, 2].min(), grid.low_m[2]))
        self.volume = Grid(low_m, np.maximum(self._centre_m + self._radius_m, grid.high_m), grid.spacing_m, grid.ground)
        self._aperture_m = max(2 * float(np.linalg.norm(receivers_m.std(axis=0))), period_s * self._vs_m_s)
        variances, axes = np.linalg.eigh(np.cov(receivers_m.T, ddof=0))
        self._principal_axes = axes.T
        self._is_planar, self.is_linear = variances[:2] < 1e-2 * variances[2]
        self.reach_s = (_MAX_S_MINUS_P + 1) * context.longest_travel_s
        self.tolerance_s = max(period_s / 4, _MODEL_ERROR * context.survey.shear_time_s(grid.centre_m))

    def _shells(self, step_s: float) -> list[tuple[float, int]]:
        """Return the radii and node counts of spheres around the array, on which neighbours differ by `step_s`.

        Beyond the array's aperture only the direction and the time from P to S matter, so nodes are farther apart.
        """
        shells, step_m = [], step_s * self._vs_m_s
        radius_m = step_m / 2
        while radius_m < self._radius_m:
            shells.append((radius_m, math.ceil(4 * math.pi * (min(radius_m, self._aperture_m) / step_m) ** 2)))
            radius_m += step_m if radius_m < self._aperture_m else step_s * self._range_m_s
        return shells

    @cached_property
    def _nodes(self) -> tuple[np.ndarray, np.ndarray, float]:
        """The nodes (node, 3), their travel times (node, receiver, phase), and their spacing in seconds."""
        step_s = self._period_s
        while sum(count for _, count in self._shells(step_s)) > _MAX_NODES:
            step_s *= 1.1
        spheres_m = [self._centre_m + radius_m * _spread_directions(count) for radius_m, count in self._shells(step_s)]
        nodes_m = np.concatenate([self._context.grid.sample(5), *spheres_m])
        nodes_m = nodes_m[nodes_m[:, 2] >= self.volume.low_m[2]]
        return nodes_m, self._times.tabulated(self.volume).times_s(nodes_m), step_s

    def sources_of(self, energy: ArrivalEnergy, receiver: int, time_s: float) -> list[TrialSource]:
        """Return the sources that could have caused the arrival at that receiver and time, best first."""
        nodes_m, travel_s, step_s = self._nodes
        scores = np.pad(energy.widened_scores(step_s / 2), ((0, 0), (1, 1)))
        rows = np.arange(len(scores), dtype=np.int32)[:, None] * scores.shape[1] + 1
        starts_m, origins_s = [], []
        is_near = travel_s[:, receiver, 1] < 1.5 * self._context.longest_travel_s
        for phase in (0, 1):
            lead_s = travel_s[:, receiver, phase]
            lags = ((travel_s - lead_s[:, None, None]) * np.float32(self._context.rate_hz)).astype(np.int32)
            lags += energy.samples_at(np.array(time_s))
            sums = scores.take(lags.clip(-1, scores.shape[1] - 2) + rows).reshape(len(lags), -1).sum(axis=1)
            # Where only S is seen, very many distant nodes fit about as well, and would crowd out the near ones.
            for nodes in (np.flatnonzero(is_near), np.flatnonzero(~is_near)):
                best = nodes[np.argsort(-sums[nodes], kind="stable")[:_RANKED_NODES]]
                for _ in range(_STARTS_PER_GROUP):
                    if len(best):
                        starts_m.append(nodes_m[best[0]])
                        origins_s.append(time_s - float(lead_s[best[0]]))
                        best = best[np.abs(travel_s[best] - travel_s[best[0]]).max(axis=(1, 2)) > step_s]
        sources = self.refined(energy, np.array(starts_m), np.array(origins_s), self.volume, step_s)
        # Around one straight well, or across the plane of two, travel times are the same and only polarisations differ.
        normal, _, long_axis = self._principal_axes
        offsets_m = np.array([one.position_m for one in sources]) - self._centre_m
        angles = 2 * np.pi * np.arange(1, _ROTATIONS) / _ROTATIONS
        rotated_m = Rotation.from_rotvec(np.outer(angles, long_axis)).apply(offsets_m[0])
        mirrored_m = offsets_m - 2 * np.outer(offsets_m @ normal, normal)
        origins_s = [one.origin_s for one in sources] + [sources[0].origin_s] * len(angles)
        images_m = self.volume.clip(self._centre_m + np.vstack([mirrored_m, rotated_m]))
        images = self.evaluated(energy, images_m, np.array(origins_s))
        distinct: list[TrialSource] = []
        for source in sorted([*sources, *images], key=lambda one: -one.score):
            if len(distinct) < _MAX_SOURCES and all(self._differ(source, other) for other in distinct):
                distinct.append(source)
        return distinct

    def opposite_position_m(self, position_m: np.ndarray) -> np.ndarray | None:
        """Return the position with the same travel times on the other side of one straight well, or of two.

        The result is None for any other array, and if that position would lie above the ground.
        """
        offset_m, (normal, _, long_axis) = position_m - self._centre_m, self._principal_axes
        across_m = offset_m - (offset_m @ long_axis) * long_axis if self.is_linear else (offset_m @ normal) * normal
        opposite_m = position_m - 2 * across_m
        topography = self.volume.ground.topography
        top_m = float(topography.depth_m(opposite_m)) if topography else self.volume.low_m[2]
        return opposite_m if self._is_planar and opposite_m[2] >= top_m else None

    def _differ(self, one: TrialSource, other: TrialSource) -> bool:
        """Return whether two sources are so far apart that a waveform fit would not move from one to the other."""
        apart_m = math.dist(one.position_m, other.position_m)
        return apart_m > 0.15 * math.dist(one.position_m, self._centre_m) or (
            abs(one.origin_s - other.origin_s) > self._period_s + apart_m / self._vs_m_s
        )

    def refined(
        self, energy: ArrivalEnergy, positions_m: np.ndarray, origins_s: np.ndarray, bounds: Grid, error_s: float
    ) -> list[TrialSource]:
        """Move each start to fit the peaks of energy near its arrivals, and return the results, best first.

        The starts `positions_m` (start, 3) stay within `bounds`. `error_s` is how wrong their arrival times may be.
        """
        damping = np.diag([1e-4 / self._vs_m_s**2] * 3 + [1e-6])
        for tolerance_s in np.geomspace(max(error_s, self.tolerance_s), 2 * self.tolerance_s, _GEIGER_STEPS):
            predicted_s = origins_s[:, None, None] + self._times.times_s(positions_m)
            peaks_s, _ = energy.peaks_near(predicted_s, tolerance_s)
            residuals_s = (peaks_s - predicted_s).reshape(len(positions_m), -1)
            # A peak of noise gets no weight, so that it cannot hold a source in place.
            weights = (
                np.maximum(energy.unpolarised_scores(peaks_s) - NOISE_PEAK_SCORE, 0).reshape(residuals_s.shape) ** 2
            )
            weights = weights / (1 + (2 * residuals_s / tolerance_s) ** 2)
            gradients = self._times.gradients_s_m(positions_m).reshape(*residuals_s.shape, 3)
            # A coordinate that the fit pushes against a face of the bounds is held, so that the others can still move.
            steps = _geiger_steps(gradients, residuals_s, weights, damping)
            held = (positions_m <= bounds.low_m) & (steps[:, :3] < 0) | (positions_m >= bounds.high_m) & (
                steps[:, :3] > 0
            )
            if held.any():
                steps = _geiger_steps(gradients * ~held[:, None], residuals_s, weights, damping)
            positions_m, origins_s = bounds.clip(positions_m + steps[:, :3]), origins_s + steps[:, 3]
        return self.evaluated(energy, positions_m, origins_s)

    def evaluated(self, energy: ArrivalEnergy, positions_m: np.ndarray, origins_s: np.ndarray) -> list[TrialSource]:
        """Return the sources at these positions (source, 3) and origin times with their scores, best first."""
        predicted_s = origins_s[:, None, None] + self._times.times_s(positions_m)
        times_s, energies = energy.peaks_near(predicted_s, self.tolerance_s)
        directions = self._times.direct_rays(positions_m).polarisation[:, :, 0].real
        scores = energy.scores(times_s, directions)
        return [
            TrialSource(positions_m[k], float(origins_s[k]), times_s[k], energies[k], scores[k])
            for k in np.argsort(-scores.sum(axis=(1, 2)), kind="stable")
        ]


def _geiger_steps(
    gradients_s_m: np.ndarray, residuals_s: np.ndarray, weights: np.ndarray, damping: np.ndarray
) -> np.ndarray:
    """Return each source's weighted least-squares change of (north, east, depth, origin time)."""
    jacobian = np.concatenate([gradients_s_m, np.ones((*residuals_s.shape, 1))], axis=-1)
    weighted = jacobian.transpose(0, 2, 1) * weights[:, None]
    normal = weighted @ jacobian + damping * (weights.mean(axis=1) + 1e-9)[:, None, None]
    return np.linalg.solve(normal, weighted @ residuals_s[..., None])[..., 0]


def _spread_directions(count: int) -> np.ndarray:
    """Return `count` unit vectors that are spread evenly over the sphere, on a Fibonacci spiral."""
    down = 1 - (2 * np.arange(count) + 1) / count
    azimuths = np.pi * (3 - math.sqrt(5)) * np.arange(count)
    return np.column_stack([np.sqrt(1 - down**2) * np.cos(azimuths), np.sqrt(1 - down**2) * np.sin(azimuths), down])
