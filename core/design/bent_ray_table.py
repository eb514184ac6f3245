"""The rays from many nodes to an array in a 3D model, in the form that the design kernels take.

Each ray's time and direction come from its receiver's table of travel times. Its spreading, its t* and its motion at
the receiver need the whole ray, and vary slowly once the distance is taken out, so they are traced from a coarse
lattice and interpolated. The kernels expect a ray to leave towards its receiver, so each node is turned about the
receiver until its ray does.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from focalis.core.arrays import interpolate_on_grid
from focalis.core.design.ray_table import MODES, Arguments
from focalis.core.survey.grid import mesh
from focalis.core.survey.survey import Survey
from focalis.core.traveltimes.eikonal import EikonalTimes
from focalis.core.traveltimes.receiver_tables import source_box_m
from focalis.kernels import design

_LATTICE_NODES = 7  # along each axis
_CELLS = 8  # along the longest side of the grid, away from a receiver
_MIN_DISTANCE_M = 1e-3
_MAX_HORIZONTAL = 4.0  # the horizontal share of P over a straight ray's, which is unbounded under a receiver
_PHASE_OF_MODE = [0, 1, 1]


def with_coarse_tables(survey: Survey) -> Survey:
    """Return the survey with travel times that take milliseconds for each receiver, and are good to about a percent.

    Design tries many positions for the receivers, and needs the rays' directions rather than exact times.
    """
    spacing_m = max(float(np.ptp(source_box_m(survey), axis=0).max()), 1.0) / _CELLS
    return replace(survey, table_options=replace(survey.table_options, spacing_m=spacing_m, folder=None))


class BentRayTable:
    """What `RayTable` is for flat layers, for a 3D model. The arguments are the same."""

    def __init__(self, survey: Survey, nodes_m: np.ndarray, phases: str) -> None:
        survey = with_coarse_tables(survey)
        self._earth, self._receivers_m = survey.earth, survey.positions_m
        self._axes_m = [np.unique(np.linspace(along.min(), along.max(), _LATTICE_NODES)) for along in nodes_m.T]
        self._times = EikonalTimes(survey)
        lattice_m = mesh(*self._axes_m)
        rays = self._times.direct_rays(lattice_m)
        apart_m = self._receivers_m - lattice_m[:, None]
        distances_m = np.maximum(np.linalg.norm(apart_m, axis=-1, keepdims=True), _MIN_DISTANCE_M)
        power = np.abs(rays.polarisation) ** 2
        sizes = np.sqrt(power.sum(axis=-1) * (rays.excitation**2).sum(axis=-1) * [1, 2, 2]) * MODES[phases]
        horizontal = power[:, :, 0, :2].sum(axis=-1) / np.maximum(power[:, :, 0].sum(axis=-1), 1e-300)
        straight = (apart_m[..., :2] ** 2).sum(axis=-1) / distances_m[..., 0] ** 2
        ratios = np.minimum((horizontal + 1e-9) / (straight + 1e-9), _MAX_HORIZONTAL)[..., None]
        slow = [sizes * distances_m * self._stiffnesses(lattice_m)[:, None], rays.tstar_s / distances_m, ratios]
        self._slow = np.concatenate(slow, axis=-1).reshape(*map(len, self._axes_m), len(self._receivers_m), -1)
        self.greatest_tstar_s_m = float(slow[1].max())

    def _stiffnesses(self, nodes_m: np.ndarray) -> np.ndarray:
        """Return the power of the velocity at the source that divides an amplitude, as (node, mode). It may jump."""
        return self._earth.velocities_m_s(nodes_m)[:, _PHASE_OF_MODE] ** 2.5

    def parts(self, nodes_m: np.ndarray, receivers: slice) -> Iterator[tuple[slice, Arguments]]:
        """Yield each of the receivers as a slice, with the arguments of `kernels.design` for it and the nodes."""
        stiffnesses, count = self._stiffnesses(nodes_m), len(nodes_m)
        spans = np.tile([1.0, 0.0, 0.0], (1, count, 1))  # so that every offset reads a node's first entry
        for number in range(len(self._receivers_m))[receivers]:
            own, receiver_m = np.array([number]), self._receivers_m[number]
            apart_m = receiver_m - nodes_m
            distances_m = np.maximum(np.linalg.norm(apart_m, axis=1, keepdims=True), _MIN_DISTANCE_M)
            leaving = np.hstack([self._times.leaving_slownesses_s_m(nodes_m, own, phase) for phase in range(2)])
            radial, down = (
                one[:, _PHASE_OF_MODE] for one in (np.hypot(leaving[..., 0], leaving[..., 1]), leaving[..., 2])
            )
            slow = interpolate_on_grid(self._axes_m, self._slow[..., number, :], nodes_m)
            table = np.zeros((1, count, 2, design.FIELDS))
            table[0, :, 0] = np.hstack(
                [
                    _excitations(np.arctan2(radial, down), slow[:, :3] / stiffnesses),
                    slow[:, 3:6],
                    self._times.receiver_times_s(nodes_m, number)[:, _PHASE_OF_MODE] / distances_m,
                    -radial,
                    -down,
                    slow[:, 6:],
                ]
            )
            azimuths = np.arctan2(leaving[:, 0, 1], leaving[:, 0, 0])
            turned_m = nodes_m.astype(float)
            offsets_m = np.hypot(apart_m[:, :1], apart_m[:, 1:2])
            turned_m[:, :2] = receiver_m[:2] - offsets_m * np.column_stack([np.cos(azimuths), np.sin(azimuths)])
            yield slice(number, number + 1), (table, spans, 0 * own, self._receivers_m[own], turned_m, np.arange(count))


def _excitations(takeoffs: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return the first eight fields of the kernels' table, from take-off angles and sizes as (node, mode)."""
    (p_sin, s_sin, _), (p_cos, s_cos, _), (p, sv, sh) = np.sin(takeoffs).T, np.cos(takeoffs).T, sizes.T
    of_p = p * p_sin**2, p * np.sqrt(2) * p_sin * p_cos, p * p_cos**2
    of_sv = sv * s_sin * s_cos, sv * (s_cos**2 - s_sin**2) / np.sqrt(2), -sv * s_sin * s_cos
    return np.column_stack([*of_p, *of_sv, sh * s_sin / np.sqrt(2), sh * s_cos / np.sqrt(2)])
