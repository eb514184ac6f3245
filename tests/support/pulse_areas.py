"""Pulse areas in a whole space from Aki and Richards (2002, eq. 4.29), with the errors of field records."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from focalis.core.earth.layers import Layer
from focalis.core.earth.model import EarthModel
from focalis.core.mechanisms.source_observations import SourceObservations
from focalis.core.survey.survey import Receiver, Survey
from focalis.core.traveltimes.base import travel_times_in

VP_M_S, VS_M_S, DENSITY_KG_M3 = 4400.0, 2300.0, 2500.0
LAME_RATIO = (VP_M_S / VS_M_S) ** 2 - 2
SOURCE_M = np.array([0.0, 0.0, 2000.0])


def dislocation(random, tensile_deg=0.0, moment_nm=1e10):
    """Return the 3 × 3 tensor of slip on a random plane, at an angle to it."""
    normal, shear, _ = Rotation.random(random_state=random).as_matrix()
    slip = np.cos(np.radians(tensile_deg)) * shear + np.sin(np.radians(tensile_deg)) * normal
    return moment_nm * (LAME_RATIO * (slip @ normal) * np.eye(3) + np.outer(slip, normal) + np.outer(normal, slip))


def network_m(count, random):
    """Return positions at depth zero, spread over a disc whose radius is twice the source's depth."""
    azimuths = 2.4 * np.arange(count) + random.normal(0, 0.3, count)
    radii_m = 4000 * np.sqrt((np.arange(count) + 0.5) / count)
    return np.column_stack([radii_m * np.cos(azimuths), radii_m * np.sin(azimuths), np.zeros(count)])


def well_m(north_m=300.0, east_m=200.0, direction=(0.0, 0.0, 1.0)):
    """Return twelve positions along a straight well that passes the source's depth at the given place."""
    return np.array([north_m, east_m, 2000]) + np.outer(np.linspace(-300, 140, 12), direction)


@dataclass(frozen=True)
class Errors:
    """How the areas differ from the exact ones.

    Attributes:
        factor: The factor by which they scatter, at one standard deviation. Half the variance is common to a station.
        ray_deg: The error of each ray's direction at the source, along each of two axes.
        wrong_p: The share of P pulses with the wrong sign.
        wrong_s: The same for S.
        wave_factor: The factor by which all of an event's P, all its SV and all its SH scatter together.
        depth_share: The error of the source's depth below the receivers, as a share of it.
    """

    factor: float = 1.0
    ray_deg: float = 0.0
    wrong_p: float = 0.0
    wrong_s: float = 0.0
    wave_factor: float = 1.0
    depth_share: float = 0.0


EXACT, IN_WELLS, USUAL, SEVERE = (
    Errors(),
    Errors(1.2, 3, 0.01, 0.02, 1.05, 0.03),
    Errors(1.5, 5, 0.03, 0.15, 1.25, 0.08),
    Errors(2, 8, 0.05, 0.3, 1.4, 0.12),
)


class Array:
    """Receivers in a whole space, which record only vertical P unless `has_s`."""

    def __init__(self, positions_m, has_s=True, well=None):
        receivers = (Receiver(f"R{k}", east, north, depth, well) for k, (north, east, depth) in enumerate(positions_m))
        self.survey = Survey(tuple(receivers), EarthModel((Layer(0, VP_M_S, VS_M_S, DENSITY_KG_M3),)))
        self.travel_times, self.has_s = travel_times_in(self.survey), has_s

    def observations(self, tensor, random, errors=EXACT, gains=1.0, position_m=SOURCE_M):
        offsets_m = self.survey.positions_m - position_m
        count, distances_m = len(offsets_m), np.linalg.norm(offsets_m, axis=1, keepdims=True)
        p = offsets_m / distances_m
        sh = np.cross([0, 0, 1], p) / np.hypot(p[:, :1], p[:, 1:2])
        turns = Rotation.from_rotvec(random.normal(0, np.radians(errors.ray_deg), (count, 3))).as_matrix()
        steeper = p * [1, 1, 1 + random.normal(0, errors.depth_share)]
        steeper /= np.linalg.norm(steeper, axis=1, keepdims=True)
        at_source = np.stack([steeper, np.cross(sh, steeper), sh], axis=1) @ turns
        areas = np.einsum("rwi,ij,rj->rw", at_source, tensor, at_source[:, 0])
        areas /= 4 * np.pi * DENSITY_KG_M3 * distances_m * np.array([VP_M_S, VS_M_S, VS_M_S]) ** 3
        scatter = (random.standard_normal((count, 1)) + random.standard_normal((count, 3))) / np.sqrt(2)
        areas *= errors.factor**scatter * errors.wave_factor ** random.standard_normal(3) * np.reshape(gains, (-1, 1))
        areas *= np.where(random.random((count, 3)) < [errors.wrong_p, errors.wrong_s, errors.wrong_s], -1, 1)
        return SourceObservations(
            survey=self.survey,
            travel_times=self.travel_times,
            position_m=position_m,
            polarities=np.sign(areas[:, 0]).astype(int),
            probabilities=np.full(count, 0.95),
            s_over_p=np.full(count, np.nan),
            areas=np.column_stack([-p[:, 2] * areas[:, 0], areas if self.has_s else np.full((count, 3), np.nan)]),
            area_sigmas=np.full((count, 4), np.nan),
        )
