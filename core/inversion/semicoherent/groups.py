"""Dividing the array into the largest groups of neighbouring receivers across which a phase stays coherent.

Arrivals whose phases scatter with the variance v keep exp(−v) of their energy in a coherent sum. A group is coherent if
v is small for the travel-time errors that remain after two things are allowed for: a shift of the whole group, and the
move of the source that the scan would make to fit it. The array is split at the branches of a tree of its receivers
(Ward, 1963) until every group is coherent, and cheap enough to scan.
"""

from dataclasses import dataclass

import numpy as np
from scipy.cluster import hierarchy

from focalis.core.greens.wavelet import Wavelet
from focalis.core.registries import thresholds
from focalis.core.traveltimes.delay_posterior import DelayPosterior

MOVEOUT_STEP_RAD = 0.95  # the RMS difference of phase between the moveouts of neighbouring beams
_MAX_PHASE_VARIANCE = 0.5  # in rad², which keeps 60% of the energy
_MOVE_SHARE = 0.05  # how far the source may move to absorb delays, as a share of the typical ray's length


@dataclass(frozen=True, eq=False)
class Group:
    """Receivers whose arrivals of one phase are summed coherently.

    Attributes:
        receivers: Their indices in the survey.
        phase: 0 for P and 1 for S.
    """

    receivers: np.ndarray
    phase: int

    @property
    def arrivals(self) -> np.ndarray:
        """The indices of the group's arrivals in an array that is flattened from (receiver, P or S)."""
        return 2 * self.receivers + self.phase


def coherent_groups(delays: DelayPosterior, wavelet: Wavelet) -> list[Group]:
    """Return the groups for P and then those for S. Every receiver is in one group of each phase."""
    rays, omega = delays.rays, wavelet.angular_frequency
    grid, receivers_m = rays.grid, rays.survey.positions_m
    probes_m = grid.centre_m + 0.25 * grid.size_m * np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
    covariances = [delays.covariance_at(probe_m) for probe_m in probes_m]
    moves_s = rays.times.gradients_s_m(probes_m).reshape(len(probes_m), -1, 3) * _MOVE_SHARE * rays.typical_m
    sampled_s = rays.times_s(grid.sample(6)).reshape(-1, 2 * len(receivers_m))

    def is_usable(group: Group) -> bool:
        own = group.arrivals
        variance = np.mean(
            [_scatter(one[np.ix_(own, own)], rows[own], omega) for one, rows in zip(covariances, moves_s, strict=True)]
        )
        beams_per_s = _beam_count(sampled_s[:, own] * omega) / wavelet.period_s
        return bool(variance < _MAX_PHASE_VARIANCE and beams_per_s * len(receivers_m) < thresholds.MAX_BEAM_SUMS)

    def split(branch: hierarchy.ClusterNode, phase: int) -> list[Group]:
        group = Group(np.sort(branch.pre_order()), phase)
        return (
            [group] if branch.is_leaf() or is_usable(group) else split(branch.left, phase) + split(branch.right, phase)
        )

    tree = hierarchy.to_tree(hierarchy.ward(receivers_m)) if len(receivers_m) > 1 else hierarchy.ClusterNode(0)
    return split(tree, 0) + split(tree, 1)


def _scatter(covariance: np.ndarray, moves_s: np.ndarray, omega: float) -> float:
    """Return the mean variance of the phase of a group's arrivals, in rad², after a common shift and a move."""
    count = len(covariance)
    centring = np.eye(count) - 1 / count
    moves = omega * centring @ moves_s
    remaining = centring - moves @ np.linalg.solve(moves.T @ moves + _MAX_PHASE_VARIANCE * count * np.eye(3), moves.T)
    return float(omega**2 * np.sum(remaining @ covariance * remaining) / count)


def _beam_count(phases: np.ndarray) -> float:
    """Return about how many beams cover the moveouts `phases` (source, receiver), which are in radians."""
    moveouts = (phases - phases.mean(axis=1, keepdims=True)) / np.sqrt(phases.shape[1])
    moveouts -= moveouts.mean(axis=0)
    extents = np.ptp(moveouts @ np.linalg.svd(moveouts, full_matrices=False)[2][:3].T, axis=0)
    return float(np.prod(1 + extents / MOVEOUT_STEP_RAD))
