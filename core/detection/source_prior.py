"""Where a detectable event is likely to be, before its onsets are seen.

Only larger events show from further away, and those are rarer. With a b-value of 1, their rate falls about as the
square of the distance from the nearest few receivers. Events also cluster. So half of the probability is given to the
surroundings of the clear events that the first records showed, if there were any. The prior chooses between rival
sources and lets weaker events be found in a cluster. It does not move a source, and costs an event elsewhere only ln 2.
"""

from collections.abc import Sequence

import numpy as np

from focalis.core.detection.association import Hypothesis, near_time_s
from focalis.core.detection.stack_geometry import StackGeometry

_CLUSTER_SHARE = 0.5
_CLUSTER_SIZE = 0.25  # a standard deviation, as a share of the distance from the third nearest receiver
_NEAR_WIDTHS = 3.0  # the rate grows no more within this many onset widths of the receivers


class SourcePrior:
    """The prior density of an event's position, over its mean in the grid.

    `clear_events_m` are the positions of the known clear events, as (north, east, depth).
    """

    def __init__(self, geometry: StackGeometry, clear_events_m: Sequence[tuple[float, float, float]] = ()) -> None:
        self._geometry, self._centres_m = geometry, np.reshape(clear_events_m, (-1, 3))
        self._mean_nearness = float(self._nearness(geometry.grid.sample(12)).mean())
        if len(self._centres_m):
            slowness_s_m = np.linalg.norm(geometry.times.gradients_s_m(self._centres_m)[:, :, 0], axis=-1).max(axis=1)
            near_m = near_time_s(geometry.times.times_s(self._centres_m)[..., 0]) / slowness_s_m
            self._variances_m2 = (_CLUSTER_SIZE * near_m)[:, None, None] ** 2 * np.eye(3)

    def _nearness(self, positions_m: np.ndarray) -> np.ndarray:
        near_s = near_time_s(self._geometry.times.times_s(positions_m)[..., 0])
        return 1 / (near_s**2 + (_NEAR_WIDTHS * self._geometry.width_s) ** 2)

    def log_densities(self, sources: Sequence[Hypothesis]) -> np.ndarray:
        """Return the logarithm of the prior for each source, averaged over the errors of its position."""
        positions_m = np.array([one.position_m for one in sources])
        densities = self._nearness(positions_m) / self._mean_nearness
        if not len(self._centres_m):
            return np.log(densities)
        covariances = np.array([one.covariance[:3, :3] for one in sources])[:, None] + self._variances_m2
        offsets_m = positions_m[:, None] - self._centres_m
        squares = (offsets_m * np.linalg.solve(covariances, offsets_m[..., None])[..., 0]).sum(axis=-1)
        # Along an axis on which the grid is thinner than a cluster, the cluster fills it.
        sizes_m = np.maximum(
            self._geometry.grid.size_m, np.sqrt(2 * np.pi * np.einsum("...kk->...k", self._variances_m2))
        )
        clustered = np.exp(-squares / 2) * sizes_m.prod(axis=-1) / np.sqrt(np.linalg.det(2 * np.pi * covariances))
        return np.log((1 - _CLUSTER_SHARE) * densities + _CLUSTER_SHARE * clustered.mean(axis=1))
