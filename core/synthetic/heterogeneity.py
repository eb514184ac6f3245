"""Random velocity variations in three dimensions, and how they delay and bend the rays of a layered model.

The slowness is that of the layers times 1 + ε(x), where ε is smoothed white noise with a Gaussian autocorrelation
(Frankel and Clayton, 1986). To first order, a ray of travel time T is delayed by

    δT = T · mean of ε along the ray,

which is taken here along the straight line between its ends. The wavefront is tilted at each end by the velocity times
the gradient of δT there. That rotates the polarisation at the receiver and the take-off direction at the source.
Focusing is left out, so the amplitudes stay those of the layers.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from focalis.core.source.moment_tensor import to_coefficients, to_matrices
from focalis.core.traveltimes.rays import Rays

_NODES_PER_LENGTH = 4
_POINTS_PER_RAY = 48
_P_S_CORRELATION = 0.8
_RAY_PHASES = np.array([0, 1, 1])  # whether each of a path's three rays is P or S


@dataclass(frozen=True, eq=False)
class Heterogeneity:
    """The relative departures of the P and the S slowness from those of the layers, on a regular grid.

    Attributes:
        departures: The values of ε, as (P or S, north, east, down).
        corner_m: The position of the first node.
        spacing_m: The spacing of the nodes along each axis.
    """

    departures: np.ndarray
    corner_m: np.ndarray
    spacing_m: np.ndarray

    @classmethod
    def draw(
        cls, points_m: np.ndarray, sigma: float, lengths_m: np.ndarray, random: np.random.Generator
    ) -> "Heterogeneity":
        """Return a random medium that encloses the points (point, axis), in which ε has the standard deviation `sigma`.

        Its autocorrelation falls to 1/e at `lengths_m` along north, east and down.
        """
        corner_m, spacing_m = points_m.min(axis=0) - lengths_m, lengths_m / _NODES_PER_LENGTH
        counts = np.ceil((points_m.max(axis=0) + lengths_m - corner_m) / spacing_m).astype(int) + 1
        white = random.standard_normal((2, *counts))
        fields = ndimage.gaussian_filter(white, (0, *[_NODES_PER_LENGTH / 2] * 3), mode="wrap")
        fields[1] = _P_S_CORRELATION * fields[0] + np.sqrt(1 - _P_S_CORRELATION**2) * fields[1]
        return cls(sigma * fields / fields.std(), corner_m, spacing_m)

    def excess_m(self, starts_m: np.ndarray, ends_m: np.ndarray) -> np.ndarray:
        """Return the integral of ε along straight lines, as (..., P or S), for ends that broadcast to (..., axis)."""
        fractions = (np.arange(_POINTS_PER_RAY)[:, None] + 0.5) / _POINTS_PER_RAY
        offsets_m = ends_m - starts_m
        points_m = starts_m[..., None, :] + fractions * offsets_m[..., None, :]
        nodes = np.moveaxis((points_m - self.corner_m) / self.spacing_m, -1, 0)
        means = [ndimage.map_coordinates(one, nodes, order=1, mode="nearest").mean(axis=-1) for one in self.departures]
        return np.stack(means, axis=-1) * np.linalg.norm(offsets_m, axis=-1, keepdims=True)

    def perturbed(self, rays: Rays, source_m: np.ndarray, receivers_m: np.ndarray) -> Rays:
        """Return one source's rays, delayed and bent. A reflection is changed like the direct ray of its phase."""
        phases = np.resize(_RAY_PHASES, rays.time_s.shape[-1])
        distances_m = np.linalg.norm(receivers_m - source_m, axis=1, keepdims=True)
        delay_shares = (self.excess_m(source_m, receivers_m) / distances_m)[:, phases]
        arriving = self._bending(source_m, receivers_m)[:, phases]
        leaving = self._bending(receivers_m, source_m)[:, phases]
        return replace(
            rays,
            time_s=rays.time_s * (1 + delay_shares),
            polarisation=(arriving @ rays.polarisation[..., None])[..., 0],
            excitation=to_coefficients(leaving @ to_matrices(rays.excitation) @ leaving.swapaxes(-1, -2)),
        )

    def _bending(self, starts_m: np.ndarray, ends_m: np.ndarray) -> np.ndarray:
        """Return the rotation of each ray's direction at its end, as matrices (ray, P or S, 3, 3).

        The gradient is taken over a correlation length, since a wave does not feel structure finer than its wavelength.
        """
        starts_m, ends_m = np.broadcast_arrays(starts_m, ends_m)
        steps_m = np.diag(self.spacing_m * _NODES_PER_LENGTH / 2)[:, None]
        differences_m = self.excess_m(starts_m, ends_m + steps_m) - self.excess_m(starts_m, ends_m - steps_m)
        gradients = np.moveaxis(differences_m, 0, -1) / (self.spacing_m * _NODES_PER_LENGTH)
        directions = (ends_m - starts_m) / np.linalg.norm(ends_m - starts_m, axis=1, keepdims=True)
        rotations = Rotation.from_rotvec(np.cross(directions[:, None], gradients).reshape(-1, 3))
        return rotations.as_matrix().reshape(-1, 2, 3, 3)
