"""The travel times, attenuation, polarisations and amplitudes of traced rays, whichever method traced them."""

from dataclasses import dataclass

import numpy as np

from focalis.core.traveltimes.base import TravelTimes


@dataclass(frozen=True, eq=False)
class Rays:
    """The rays from some sources to all receivers. Each path has three rays: P, SV and SH.

    A ray's far-field displacement is polarisation × (excitation · tensor coefficients) × moment rate.

    Attributes:
        time_s: The travel times in seconds, as (source, receiver, ray).
        tstar_s: The attenuation t*, the integral of dt / Q along the ray, in seconds and of the same shape.
        polarisation: The motion at the receiver, as (source, receiver, ray, north east down). It includes the
            reflection and transmission coefficients, and is complex beyond a critical angle.
        excitation: The radiation and geometrical spreading of each tensor coefficient, as (source, receiver, ray, 6).
    """

    time_s: np.ndarray
    tstar_s: np.ndarray
    polarisation: np.ndarray
    excitation: np.ndarray

    @property
    def phase_times_s(self) -> np.ndarray:
        """The direct path's times as (source, receiver, P or S). That of S is the mean of SV's and SH's."""
        return np.stack([self.time_s[..., 0], (self.time_s[..., 1] + self.time_s[..., 2]) / 2], axis=-1)

    def on_channels(self, axes: np.ndarray) -> np.ndarray:
        """Return the polarisations projected on the channels' directions `axes` (receiver, channel, 3)."""
        return self.polarisation @ axes.transpose(0, 2, 1)


def ray_directions(times: TravelTimes, position_m: np.ndarray) -> np.ndarray | None:
    """Return the unit vector of direct P motion away from the source at each receiver, as (receiver, axis).

    The result is None if a coordinate of the position is unknown (NaN).
    """
    if np.isnan(position_m).any():
        return None
    arrivals = times.direct_rays(position_m)
    dilatation = arrivals.excitation[0, :, 0][:, [0, 3, 5]].sum(axis=1, keepdims=True)
    compression = arrivals.polarisation[0, :, 0].real * dilatation
    return compression / np.maximum(np.linalg.norm(compression, axis=1, keepdims=True), 1e-300)
