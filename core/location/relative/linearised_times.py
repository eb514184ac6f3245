"""Travel times of events that move by ever smaller steps, without a table.

Near a position x₀ whose rays have been traced, t(x) ≈ t(x₀) − s · (x − x₀), where s is the slowness with which the wave
leaves the source. An event's rays are traced again only once it has left that neighbourhood.
"""

import numpy as np

from focalis.core.traveltimes.base import TravelTimes

# The neighbourhood's radius, as a fraction of the distance to the nearest receiver. The curvature of a wavefront then
# causes an error of half its square, or two millionths of the travel time.
_RADIUS = 0.002


class LinearisedTimes:
    """The times from a fixed number of events to the receivers, and their gradients."""

    def __init__(self, times: TravelTimes, receivers_m: np.ndarray, count: int) -> None:
        self._times, self._receivers_m = times, receivers_m
        self._traced_m, self._radii_m = np.zeros((count, 3)), np.full(count, -1.0)
        self._times_s = np.zeros((count, len(receivers_m), 2))
        self._gradients_s_m = np.zeros((count, len(receivers_m), 2, 3))

    def at(self, positions_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the times (event, receiver, phase) and their gradients (event, receiver, phase, axis)."""
        if (has_left := np.linalg.norm(positions_m - self._traced_m, axis=1) > self._radii_m).any():
            self._trace(has_left, positions_m[has_left])
        steps_m = (positions_m - self._traced_m)[:, :, None]
        changes_s = self._gradients_s_m.reshape(len(steps_m), -1, 3) @ steps_m
        return self._times_s + changes_s.reshape(self._times_s.shape), self._gradients_s_m

    def _trace(self, events: np.ndarray, positions_m: np.ndarray) -> None:
        receivers = np.arange(len(self._receivers_m))
        self._traced_m[events] = positions_m
        self._radii_m[events] = _RADIUS * np.linalg.norm(positions_m[:, None] - self._receivers_m, axis=2).min(axis=1)
        self._times_s[events] = self._times.times_s(positions_m)
        for phase in range(2):
            self._gradients_s_m[events, :, phase] = -self._times.leaving_slownesses_s_m(positions_m, receivers, phase)
