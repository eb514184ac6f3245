"""Travel times and rays in flat, isotropic or VTI layers.

A ray keeps its horizontal slowness p across every interface (Snell's law). Its time is

    t = p x + Σ h q(p),

where x is the offset, h the thickness that it crosses in each layer and q its vertical slowness there. This is the
delay-time form of ray theory in layers (see Shearer, 2009). In a VTI layer, q is an exact root of the Christoffel
equation, with stiffnesses from the parameters of Thomsen (1986). Two-point tracing finds the p for which x = −Σ h
dq/dp, by Newton's method. The first arrival is the earliest of the direct ray and the head waves, and the receiver's
station term and source-specific term are added to it.
"""

from functools import cached_property

import numpy as np

from focalis.core.earth.layers import stiffness_per_density
from focalis.core.survey.grid import Grid
from focalis.core.survey.survey import Survey
from focalis.core.traveltimes.base import TravelTimes
from focalis.core.traveltimes.ray_paths import direct_paths
from focalis.core.traveltimes.rays import Rays
from focalis.core.traveltimes.table import TravelTimeTable
from focalis.kernels import rays, takeoffs

_GRADIENT_STEP = 1e-5  # as a share of the distance to the nearest receiver


class RayTracer:
    """The `TravelTimes` of flat layers, traced anew for each source. It also traces reflected rays."""

    def __init__(self, survey: Survey) -> None:
        self.survey, self.receivers_m = survey, survey.positions_m
        layers = survey.earth.layers
        self._on_surface = np.array([receiver.surface for receiver in survey.receivers])
        self.statics_s = survey.earth.terms_of(receiver.name for receiver in survey.receivers)
        self.tops_m = np.array([layer.top_m for layer in layers], float)
        self._media = np.array(
            [
                (*stiffness_per_density(layer), layer.density_kg_m3, 1 / (layer.qp or np.inf), 1 / (layer.qs or np.inf))
                for layer in layers
            ]
        )
        self._has_delays = bool(self.statics_s.any() or survey.earth.source_terms)
        self.direct_paths = np.zeros((len(layers), len(survey.receivers), 1, 1), np.int32)

    def times_s(self, sources_m: np.ndarray) -> np.ndarray:
        sources_m = np.asarray(sources_m, float).reshape(-1, 3)
        return self.bare_times_s(sources_m) + self.delays_s(sources_m)

    def bare_times_s(self, sources_m: np.ndarray) -> np.ndarray:
        """Return the first-arrival times from rows of positions in the flat layers alone, without any delays."""
        offsets_m = np.linalg.norm((self.receivers_m - sources_m[:, None])[..., :2], axis=2)
        depths_m = sources_m[:, 2].copy(), self.receivers_m[:, 2].copy()
        return rays.first_arrivals_between(self.tops_m, self._media, *depths_m, offsets_m)

    def delays_s(self, sources_m: np.ndarray) -> np.ndarray:
        """Return the station terms plus the source-specific terms, to add to times of (source, receiver, phase)."""
        if (terms := self.survey.earth.source_terms) is None:
            return self.statics_s
        return self.statics_s + terms.delays_s(sources_m)[:, self._rows_of_terms]

    def shifts_s(self, position_m: np.ndarray) -> np.ndarray:
        """Return the one delay for each receiver of a seismogram in which P and S cannot be moved apart."""
        return self.statics_s.mean(axis=1)

    @cached_property
    def _rows_of_terms(self) -> np.ndarray:
        """Where the source-specific terms have each receiver. A step may use only some of a project's receivers."""
        assert self.survey.earth.source_terms
        return np.array([self.survey.earth.source_terms.receivers.index(one.name) for one in self.survey.receivers])

    def gradients_s_m(self, sources_m: np.ndarray) -> np.ndarray:
        sources_m = np.asarray(sources_m, float).reshape(-1, 3)
        distances_m = np.linalg.norm(self.receivers_m - sources_m[:, None], axis=2)
        step_m = _GRADIENT_STEP * max(float(distances_m.min()), 1.0)
        moves_m = step_m * np.array([np.eye(3), -np.eye(3)])
        ahead_s, behind_s = self.times_s(moves_m[:, :, None] + sources_m).reshape(2, 3, *distances_m.shape, 2)
        return np.moveaxis(ahead_s - behind_s, 0, -1) / (2 * step_m)

    def leaving_slownesses_s_m(self, sources_m: np.ndarray, receivers: np.ndarray, phase: int) -> np.ndarray:
        sources_m = np.ascontiguousarray(sources_m, float).reshape(-1, 3)
        return takeoffs.leaving_slownesses(self.tops_m, self._media, sources_m, self.receivers_m[receivers], phase == 1)

    def direct_rays(self, sources_m: np.ndarray) -> Rays:
        return self.trace(sources_m)

    def ray_paths_m(self, source_m: np.ndarray) -> np.ndarray:
        return direct_paths(self.survey, source_m)

    def tabulated(self, grid: Grid) -> TravelTimes:
        return TravelTimeTable(self, grid)

    def trace(self, sources_m: np.ndarray, paths: np.ndarray | None = None) -> Rays:
        """Return the rays from each source to each receiver, with the station terms added to their times.

        By default they are the direct rays. `paths` names others: it is (source's layer, receiver, path, bounce), and
        lists the layers at whose tops each path is reflected.
        """
        sources_m = np.ascontiguousarray(sources_m, float).reshape(-1, 3)
        paths = self.direct_paths if paths is None else paths
        arrivals = Rays(*rays.trace(self.tops_m, self._media, sources_m, self.receivers_m, self._on_surface, paths))
        if self._has_delays:
            arrivals.time_s[:] += np.tile(self.delays_s(sources_m)[..., [0, 1, 1]], paths.shape[2])
        return arrivals

    def times_over_offsets_s(self, depths_m: np.ndarray, receiver: int, offsets_m: np.ndarray) -> np.ndarray:
        """Return one receiver's first P and S times as (source depth, offset, phase), without its station terms."""
        return rays.first_arrivals(self.tops_m, self._media, depths_m, self.receivers_m[receiver, 2], offsets_m)


class DelayedRayTracer(RayTracer):
    """Rays with the shapes and sizes that they have in the flat layers, and the times of a 3D model.

    Every ray of a phase is delayed by the first arrival's time in the 3D model, less that in the flat layers.
    """

    def __init__(self, survey: Survey, times: TravelTimes) -> None:
        super().__init__(survey)
        self._times, self._has_delays = times, True

    def delays_s(self, sources_m: np.ndarray) -> np.ndarray:
        return self._times.times_s(sources_m) - self.bare_times_s(sources_m)

    def shifts_s(self, position_m: np.ndarray) -> np.ndarray:
        return self.delays_s(np.asarray(position_m, float)[None])[0].mean(axis=1)
