"""The one protocol through which every step asks for travel times, and the one place that chooses how to get them.

A caller does not know whether the earth is layered, or whether it has station terms. Positions and directions are
(north, east, down) in metres. The phases are P and then S, and the receivers are in the survey's order.
"""

from typing import TYPE_CHECKING, Protocol

import numpy as np

from focalis.core.digests import digest_of
from focalis.core.earth.model import EarthModel
from focalis.core.progress import Progress
from focalis.core.survey.grid import Grid
from focalis.core.survey.survey import Survey

if TYPE_CHECKING:
    from focalis.core.traveltimes.layered import RayTracer
    from focalis.core.traveltimes.rays import Rays


class TravelTimes(Protocol):
    """Travel times from any source position to each receiver of a survey, with the station terms added."""

    def times_s(self, sources_m: np.ndarray) -> np.ndarray:
        """Return the first-arrival times as (source, receiver, phase). One position counts as one source."""

    def gradients_s_m(self, sources_m: np.ndarray) -> np.ndarray:
        """Return the times' derivatives with respect to the source's position, as (source, receiver, phase, axis)."""

    def leaving_slownesses_s_m(self, sources_m: np.ndarray, receivers: np.ndarray, phase: int) -> np.ndarray:
        """Return the slowness with which one phase leaves for the numbered receivers, as (source, receiver, axis).

        It is minus the gradient of the first arrival's time, but has no part from delays that vary with the source.
        """

    def direct_rays(self, sources_m: np.ndarray) -> "Rays":
        """Return the direct P, SV and SH rays, with their times, attenuation, amplitudes and polarisations.

        In a 3D model they are the rays of the first arrivals.
        """

    def ray_paths_m(self, source_m: np.ndarray) -> np.ndarray:
        """Return the paths of direct P for drawing, as (receiver, point, axis) from the source on."""

    def tabulated(self, grid: Grid) -> "TravelTimes":
        """Return the same times in a form that is quick for very many sources inside the grid."""


def travel_times_in(survey: Survey, near: Survey | None = None, progress: Progress | None = None) -> TravelTimes:
    """Return the travel times to the survey's receivers, by the method that suits its earth model.

    In a 3D model, each new set of velocities costs a solution of the eikonal equation for each receiver, which is
    reported to `progress`. For a trial model, name as `near` the survey with the same receivers that it departs from.
    The change of the velocities is then integrated along that survey's rays, and nothing more is solved.
    """
    # These load Numba, which is slow.
    from focalis.core.traveltimes.eikonal import EikonalTimes, PerturbedTimes
    from focalis.core.traveltimes.layered import RayTracer

    if survey.earth.is_flat:
        return RayTracer(survey)
    if near is None or velocity_digest(near.earth) == velocity_digest(survey.earth):
        return EikonalTimes(survey, progress)
    return PerturbedTimes(survey, near, progress)


def ray_tracer_in(survey: Survey, near: Survey | None = None, progress: Progress | None = None) -> "RayTracer":
    """Return the tracer of rays in the flat layers, for modelling waveforms. A 3D model delays its rays.

    The arguments are those of `travel_times_in`.
    """
    from focalis.core.traveltimes.layered import DelayedRayTracer, RayTracer

    times = travel_times_in(survey, near, progress)
    return times if isinstance(times, RayTracer) else DelayedRayTracer(survey, times)


def velocity_digest(earth: EarthModel) -> str:
    """Return a digest of all in a model that the eikonal equation depends on."""
    layers = [(layer.top_m, layer.vp_m_s, layer.vs_m_s) for layer in earth.layers]
    return digest_of(layers, earth.velocity_grid, earth.horizons, earth.topography)


def takeoff_angles_deg(times: TravelTimes, source_m: np.ndarray) -> np.ndarray:
    """Return the take-off angle of each first arrival as (receiver, phase), from 0° straight down to 180° straight up.

    The wave leaves along its slowness vector, which is minus the gradient of the time at the source.
    """
    north, east, down = np.moveaxis(-times.gradients_s_m(source_m[None])[0], -1, 0)
    return np.degrees(np.arctan2(np.hypot(north, east), down))
