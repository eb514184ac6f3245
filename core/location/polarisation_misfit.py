"""How well the polarisations of an event's picks agree with a trial position.

P moves the ground along its ray, so its residual is sin(θ − θ(x)), where θ is the azimuth of the motion and θ(x) is
that of the position x from the receiver (Bestmann, 2019, §3.3). S moves the ground normal to its ray, so its
residual is

    u · d(x),

where u is the unit vector of the motion and d(x) that of the ray at the receiver. One level confines the ray to a
plane, and the levels of a well together give the azimuth (after Eisner and others, 2009). Horizontal S motion (SH) fits
the opposite azimuth equally well. Any SV motion tells the two apart, as does the dip of P.
"""

from dataclasses import replace

import numpy as np

from focalis.core.location.observations import Observations, azimuth_gradients

_OPPOSITE_AZIMUTH_PENALTY = 2.0  # the misfit of a P polarisation whose dip contradicts the trial position


class PolarisationMisfit:
    """The residuals of an event's P polarisations and then of its S polarisations, in radians.

    Attributes:
        errors: The standard error of each residual.
    """

    def __init__(self, data: Observations, receivers_m: np.ndarray) -> None:
        self._data = data
        self._p_receivers_m, self._s_receivers_m = receivers_m[data.polarised_receivers], receivers_m[data.s_receivers]
        self._refractions = np.zeros(len(data.s_receivers))
        self.errors = np.append(data.azimuth_errors, data.s_errors)

    def refract(self, position_m: np.ndarray, directions: np.ndarray) -> None:
        """Correct the straight rays of S for the refraction that the rays from a position near the event have.

        `directions` are those in which these rays travel at each of the survey's receivers, as (receiver, axis).
        """
        north, east, down = (position_m - self._s_receivers_m).T
        incidences = np.arccos(np.clip(-directions[self._data.s_receivers, 2], -1, 1))
        self._refractions = incidences - np.arctan2(np.hypot(north, east), down)

    def deflect(self, position_m: np.ndarray, directions: np.ndarray) -> None:
        """Turn the motions back by the angles through which a 3D model bends their rays in plan.

        The arguments are those of `refract`.
        """

        def turned(motions: np.ndarray, receivers: np.ndarray, receivers_m: np.ndarray) -> np.ndarray:
            straight, bent, level = (
                rows[:, 0] + 1j * rows[:, 1] for rows in (receivers_m - position_m, directions[receivers], motions)
            )
            level *= np.exp(1j * np.angle(straight * bent.conj()))
            return np.column_stack([level.real, level.imag, motions[:, 2]])

        data = self._data
        self._data = replace(
            data,
            polarisations=turned(data.polarisations, data.polarised_receivers, self._p_receivers_m),
            s_polarisations=turned(data.s_polarisations, data.s_receivers, self._s_receivers_m),
        )

    def misfits(self, nodes_m: np.ndarray, is_robust: bool, error_scale: float = 1.0) -> np.ndarray:
        """Return the negative log-likelihood at each node. That of P is L1 if `is_robust`, and that of S always is."""
        if not len(self.errors):
            return np.zeros(len(nodes_m))
        across, opposite = self._p_residuals(nodes_m)
        scaled = np.abs(across) / (error_scale * self._data.azimuth_errors)
        of_p = (np.sqrt(2) * scaled if is_robust else scaled**2 / 2) + _OPPOSITE_AZIMUTH_PENALTY * opposite
        return of_p.sum(axis=1) + np.abs(self._s_residuals(nodes_m)) @ (np.sqrt(2) / error_scale / self._data.s_errors)

    def linearised(self, position_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the residuals, and their predictions' derivatives by north, east, depth and origin time as rows."""
        if not len(self.errors):
            return np.zeros(0), np.zeros((0, 4))
        step_m = 1e-4 * np.linalg.norm(position_m - self._s_receivers_m, axis=1).min(initial=1e4) + 1e-9
        here, *moved = self._s_residuals(position_m + step_m * np.eye(4, 3, -1))
        s_rows = np.column_stack([*((here - one) / step_m for one in moved), 0 * here])
        residuals = np.append(self._p_residuals(position_m[None])[0], here)
        return residuals, np.vstack([azimuth_gradients(position_m, self._p_receivers_m), s_rows])

    def _p_residuals(self, nodes_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the sines of the azimuth residuals, and the evidence for the opposite azimuth, as (node, receiver).

        A polarisation axis allows two opposite azimuths. However, it dips towards a source below its receiver and rises
        towards one above, so the receivers of an array together rule out the wrong one. The evidence runs from 0 to 1,
        and is 1 where the dip clearly contradicts the node.
        """
        motions = self._data.polarisations
        north, east, down = (nodes_m[:, None, k] - self._p_receivers_m[:, k] for k in range(3))
        horizontal = np.hypot(motions[:, 0], motions[:, 1])
        offset = np.sqrt(north**2 + east**2) + 1e-9
        along = north * motions[:, 0] + east * motions[:, 1]
        across = (north * motions[:, 1] - east * motions[:, 0]) / (offset * horizontal)
        slopes = np.sign(along) * motions[:, 2] * down / np.sqrt(offset**2 + down**2)
        return across * np.sign(along), np.clip(-slopes / 0.05, 0, 1)

    def _s_residuals(self, nodes_m: np.ndarray) -> np.ndarray:
        """Return the component of each S motion along the ray, as (node, receiver)."""
        motions, cosines, sines = self._data.s_polarisations, np.cos(self._refractions), np.sin(self._refractions)
        north, east, down = (nodes_m[:, None, k] - self._s_receivers_m[:, k] for k in range(3))
        offset = np.sqrt(north**2 + east**2) + 1e-9
        radial = (north * motions[:, 0] + east * motions[:, 1]) / offset
        along = radial * (offset * cosines + down * sines) + motions[:, 2] * (down * cosines - offset * sines)
        return along / np.sqrt(offset**2 + down**2)
