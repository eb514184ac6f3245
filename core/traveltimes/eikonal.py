"""Travel times and rays in a 3D model, from tables of first arrivals that solve the eikonal equation |∇T| = 1 / v.

By reciprocity, each receiver is the source of its own table. A ray runs down the gradient of that table. The far-field
displacement along it is that of Aki and Richards (2002, chapter 4),

    u = F Ṁ / (4π √(ρs ρr vs vr) vs² R),     R = ∫ v dl / vs,

where F is the radiation pattern, and s and r stand for the source and the receiver. That spreading R is exact where
the velocity is linear in position. It leaves out the focusing by lenses and the losses at interfaces.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from focalis.core.earth.layers import Layer, stiffness_per_density
from focalis.core.progress import Progress
from focalis.core.survey.grid import Grid
from focalis.core.survey.survey import Survey
from focalis.core.threads import map_slices
from focalis.core.traveltimes.base import TravelTimes
from focalis.core.traveltimes.layered import RayTracer
from focalis.core.traveltimes.rays import Rays
from focalis.core.traveltimes.receiver_tables import ReceiverTable, receiver_tables
from focalis.kernels import bent_rays, mesh_tables

# The share of a ray's time that remains at each of its points. The steps shorten towards the receiver.
_SHARES = np.linspace(1, 0, 41) ** 1.5
_RAYS_AT_ONCE = 4096
_MIN_SPREADING_M = 1e-3


class EikonalTimes:
    """The `TravelTimes` of a 3D model. Its tables are solved or read when they are first needed.

    The tables are isotropic. In layers that follow horizons or lie under topography, the times are multiplied by the
    ratio of the anisotropic to the isotropic time in the flat layers. A velocity grid has no anisotropy.
    """

    def __init__(self, survey: Survey, progress: Progress | None = None) -> None:
        self.survey, self._progress = survey, progress or Progress()
        self._solved, self._flat = survey, RayTracer(survey)
        earth = survey.earth
        isotropic = tuple(replace(layer, epsilon=0.0, delta=0.0, gamma=0.0) for layer in earth.layers)
        self._isotropic = None
        if isotropic != earth.layers and not earth.velocity_grid:
            self._isotropic = RayTracer(replace(survey, earth=replace(earth, layers=isotropic)))

    @cached_property
    def _tables(self) -> list[ReceiverTable]:
        return receiver_tables(self._solved, self._progress)

    def times_s(self, sources_m: np.ndarray) -> np.ndarray:
        sources_m = _rows(sources_m)
        times_s = self._isotropic_times_s(sources_m)
        if self._isotropic:
            times_s *= self._anisotropy(sources_m)
        times_s += self._flat.delays_s(sources_m)
        return times_s

    def gradients_s_m(self, sources_m: np.ndarray) -> np.ndarray:
        sources_m = _rows(sources_m)
        if not (self._isotropic or self.survey.earth.source_terms):
            return self._read(mesh_tables.fill_gradients, sources_m, (2, 3))
        step_m = 1e-4 * max(float(np.linalg.norm(self.survey.positions_m - sources_m[0], axis=1).min()), 1.0)
        moved_s = self.times_s(step_m * np.array([np.eye(3), -np.eye(3)])[:, :, None] + sources_m)
        ahead_s, behind_s = moved_s.reshape(2, 3, len(sources_m), -1, 2)
        return np.moveaxis(ahead_s - behind_s, 0, -1) / (2 * step_m)

    def leaving_slownesses_s_m(self, sources_m: np.ndarray, receivers: np.ndarray, phase: int) -> np.ndarray:
        numbers = np.arange(len(self.survey.receivers))[receivers].tolist()
        return -self._read(mesh_tables.fill_gradients, _rows(sources_m), (2, 3), receivers=numbers)[:, :, phase]

    def direct_rays(self, sources_m: np.ndarray) -> Rays:
        parts = [self._rays(part_m) for part_m in self._batches(_rows(sources_m))]
        return Rays(*(np.concatenate(field) for field in zip(*parts, strict=True)))

    def ray_paths_m(self, source_m: np.ndarray) -> np.ndarray:
        return self._paths(_rows(source_m))[0, :, 0, :, :3]

    def tabulated(self, grid: Grid) -> TravelTimes:
        return self

    def receiver_times_s(self, sources_m: np.ndarray, receiver: int) -> np.ndarray:
        """Return the times in one receiver's table as (source, phase), without any delays or anisotropy."""
        return self._read(mesh_tables.fill_times, _rows(sources_m), (2,), receivers=[receiver])[:, 0]

    def _isotropic_times_s(self, sources_m: np.ndarray) -> np.ndarray:
        return self._read(mesh_tables.fill_times, sources_m, (2,))

    def _anisotropy(self, sources_m: np.ndarray) -> np.ndarray:
        assert self._isotropic
        return (self._flat.bare_times_s(sources_m) + 1e-12) / (self._isotropic.bare_times_s(sources_m) + 1e-12)

    def _read(
        self,
        fill: Callable[..., None],
        sources_m: np.ndarray,
        shape: tuple[int, ...],
        *arguments: np.ndarray,
        receivers: Iterable[int] | None = None,
    ) -> np.ndarray:
        """Return what a kernel reads from the receivers' tables, as (source, receiver, *shape)."""
        tables, receivers_m = self._tables, self.survey.positions_m
        numbers = list(range(len(tables)) if receivers is None else receivers)
        values = np.empty((len(numbers), len(sources_m), *shape))

        def read(part: slice) -> None:
            for number, into in zip(numbers[part], values[part], strict=True):
                table = tables[number]
                fill(table.north_m, table.east_m, table.nodes, receivers_m[number], sources_m, *arguments, into)

        map_slices(read, len(numbers), grain=1 + 100_000 // max(values[:1].size, 1))
        return np.ascontiguousarray(values.swapaxes(0, 1))

    def _batches(self, sources_m: np.ndarray) -> list[np.ndarray]:
        """Return the sources in parts whose rays' points take little memory."""
        size = 1 + _RAYS_AT_ONCE // len(self.survey.receivers)
        return [sources_m[start : start + size] for start in range(0, max(len(sources_m), 1), size)]

    def _paths(self, sources_m: np.ndarray) -> np.ndarray:
        """Return the position and the remaining time along the rays, as (source, receiver, phase, point, 4)."""
        return self._read(mesh_tables.fill_paths, sources_m, (2, len(_SHARES), 4), _SHARES)

    def _rays(self, sources_m: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the fields of `Rays`."""
        earth, paths = self.survey.earth, self._paths(sources_m)
        legs = np.diff(paths, axis=3)
        lengths_m, steps_s = np.linalg.norm(legs[..., :3], axis=-1), np.maximum(-legs[..., 3], 0)
        tstars_s = np.zeros(paths.shape[:3])
        if earth.has_attenuation:
            losses = 1 / np.array([(layer.qp or np.inf, layer.qs or np.inf) for layer in earth.layers])
            layers = earth.layer_numbers(paths[..., :-1, :3] + legs[..., :3] / 2)
            tstars_s = (losses[layers, np.arange(2)[:, None]] * steps_s).sum(axis=-1)
        # The steps are short, so that a ray's speed along one is its length over the time that was asked of it.
        asked_s = np.maximum(-np.diff(_SHARES) * paths[..., :1, 3], 1e-12)
        at_source, (at_receiver, media, densities) = earth.velocities_m_s(sources_m)[:, None], self._at_receivers
        spreading_m = (lengths_m**2 / asked_s).sum(axis=-1) / self._solved.earth.velocities_m_s(sources_m)[:, None]
        spreading_m = np.maximum(spreading_m, _MIN_SPREADING_M)
        impedances = np.sqrt(self._densities(sources_m)[:, None, None] * at_source * densities[:, None] * at_receiver)
        leaving = _unit(-self._read(mesh_tables.fill_gradients, sources_m, (2, 3)))
        sizes = 1 / (4 * np.pi * impedances * at_source**2 * spreading_m)
        on_surface = np.array([receiver.surface for receiver in self.survey.receivers])
        waves = bent_rays.radiate(leaving, _unit(legs[..., -1, :3]), sizes, media, on_surface)
        return self._ray_times_s(sources_m), tstars_s[..., [0, 1, 1]], *waves

    def _ray_times_s(self, sources_m: np.ndarray) -> np.ndarray:
        """Return the times of P, SV and SH. The later S follows the first as it does in the flat layers."""
        times_s = self.times_s(sources_m)[..., [0, 1, 1]]
        if self._isotropic:
            shear_s = self._flat.direct_rays(sources_m).time_s[..., 1:]
            times_s[..., 1:] += shear_s - shear_s.min(axis=-1, keepdims=True)
        return times_s

    def _densities(self, positions_m: np.ndarray) -> np.ndarray:
        earth = self.survey.earth
        return np.array([layer.density_kg_m3 for layer in earth.layers], float)[earth.layer_numbers(positions_m)]

    @cached_property
    def _at_receivers(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The velocities, the media of `kernels/plane_waves.py` and the densities at the receivers."""
        velocities = self.survey.earth.velocities_m_s(self.survey.positions_m)
        media = [(*stiffness_per_density(Layer(0.0, vp, vs, 1.0)), 1.0, 0.0, 0.0) for vp, vs in velocities.tolist()]
        return velocities, np.array(media), self._densities(self.survey.positions_m)


class PerturbedTimes(EikonalTimes):
    """The `TravelTimes` of a 3D model whose velocities differ a little from those of the survey `near`.

    By Fermat's principle, the rays of `near` serve to first order: T = Σ δt v₀ / v over their steps. That is exact if
    all velocities change by one factor. The rays keep the directions that they have in `near`.
    """

    def __init__(self, survey: Survey, near: Survey, progress: Progress | None = None) -> None:
        super().__init__(survey, progress)
        self._solved = near

    def gradients_s_m(self, sources_m: np.ndarray) -> np.ndarray:
        at_near = EikonalTimes(self._solved, self._progress).gradients_s_m(sources_m)
        return at_near * self._slowing(_rows(sources_m))[:, None, :, None]

    def leaving_slownesses_s_m(self, sources_m: np.ndarray, receivers: np.ndarray, phase: int) -> np.ndarray:
        slowing = self._slowing(_rows(sources_m))[:, phase, None, None]
        return super().leaving_slownesses_s_m(sources_m, receivers, phase) * slowing

    def _slowing(self, positions_m: np.ndarray) -> np.ndarray:
        return self._solved.earth.velocities_m_s(positions_m) / self.survey.earth.velocities_m_s(positions_m)

    def _isotropic_times_s(self, sources_m: np.ndarray) -> np.ndarray:
        parts_s = []
        for part_m in self._batches(sources_m):
            paths = self._paths(part_m)
            legs = np.diff(paths, axis=3)
            slowing = self._slowing(paths[..., :-1, :3] + legs[..., :3] / 2)
            parts_s.append(-np.einsum("srpk,srpkp->srp", legs[..., 3], slowing))
        return np.concatenate(parts_s)


def _rows(positions_m: np.ndarray) -> np.ndarray:
    return np.array(positions_m, float, order="C").reshape(-1, 3)


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)
