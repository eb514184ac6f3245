"""First motions and S/P ratios that are made without any of Focalis's forward models.

The radiation is that of Aki and Richards (2002, eqs. 4.89 to 4.91), in strike, dip and rake. The true earth has a
constant gradient of velocity, so its rays are arcs of circles. Focalis is given a few layers with too weak a gradient,
and positions that are off by their stated errors.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.transform import Rotation

from focalis import core
from focalis.core.earth.layers import Layer
from focalis.core.earth.model import EarthModel
from focalis.core.mechanisms.source_observations import SourceObservations, observations_of
from focalis.core.source.moment_tensor import MomentTensor, Plane, fault_vectors, kagan_angle_deg, plane_from_vectors
from focalis.core.survey.survey import Receiver, Survey
from focalis.core.traveltimes.base import travel_times_in
from support.shared import copy_of


def radiation(plane, takeoff, azimuth):
    """Return the P, SV and SH radiation, for take-off angles from down and azimuths in radians."""
    strike, dip, rake = np.radians(plane)
    sin, cos, i, f = np.sin, np.cos, takeoff, azimuth - strike
    a, b, c, d = cos(rake) * sin(dip), cos(rake) * cos(dip), sin(rake) * sin(2 * dip), sin(rake) * cos(2 * dip)
    p = (a * sin(2 * f) - c * sin(f) ** 2) * sin(i) ** 2 + (d * sin(f) - b * cos(f)) * sin(2 * i) + c * cos(i) ** 2
    sv = (d * sin(f) - b * cos(f)) * cos(2 * i) + (a * sin(2 * f) - c * (1 + sin(f) ** 2)) * sin(2 * i) / 2
    sh = (b * sin(f) + d * cos(f)) * cos(i) + (a * cos(2 * f) - c * sin(2 * f) / 2) * sin(i)
    return p, sv, sh


def random_plane(random):
    """Return a fault of any orientation, with all equally likely."""
    return Plane(random.uniform(0, 360), np.degrees(np.arccos(random.uniform())), random.uniform(-180, 180))


def plane_near(plane, scatter_deg, random):
    """Return the fault turned about a random axis, by that root mean square angle."""
    turn = Rotation.from_rotvec(random.normal(0, scatter_deg / np.sqrt(3), 3), degrees=True)
    return plane_from_vectors(*turn.apply(fault_vectors(plane)))


def kagan_deg(one, other):
    """Return the Kagan angle between the double couples of two planes."""
    return float(kagan_angle_deg(*(MomentTensor.from_fault(*plane, mw=0).matrix for plane in (one, other))))


@dataclass(frozen=True)
class Network:
    """Stations on a spiral on flat ground, above sources at about one depth.

    Attributes:
        gradient: The gain in velocity from the ground to the sources, as a share of that at the ground.
        wrong_polarities: The share of the first motions that are misread.
        ratio_scatter: The standard deviation of log10 S/P.
        ray_scatter_deg: That of each ray's direction.
        spread: That of the sources' positions, over their depth.
        depth_error: That of the stated depths, over the depth.
        expansion: The P radiation of an explosion that is added to the double couple.
    """

    stations: int = 8
    radius_m: float = 6000.0
    depth_m: float = 3000.0
    vp_m_s: float = 4000.0
    vp_vs: float = 1.73
    gradient: float = 0.4
    wrong_polarities: float = 0.1
    ratio_scatter: float = 0.25
    ray_scatter_deg: float = 4.0
    spread: float = 0.2
    depth_error: float = 0.07
    expansion: float = 0.0

    @cached_property
    def survey(self):
        number = np.arange(self.stations)
        places = self.radius_m * np.sqrt((number + 0.5) / self.stations) * np.exp(2.4j * number)
        receivers = tuple(Receiver(f"S{n}", at.imag, at.real, 0.0, surface=True) for n, at in enumerate(places))
        tops = np.arange(0, 2, 0.25) if self.gradient else np.zeros(1)
        speeds_m_s = self.vp_m_s * (1 + 0.7 * self.gradient * (tops + 0.125))
        layers = (
            Layer(top * self.depth_m, vp, vp / self.vp_vs, 2700) for top, vp in zip(tops, speeds_m_s, strict=True)
        )
        return Survey(receivers, EarthModel(tuple(layers)))

    @cached_property
    def travel_times(self):
        return travel_times_in(self.survey)

    def observe(self, plane, random, polarities=None, has_ratios=True):
        """Return the observations of an event at a random place. `polarities` keeps so many, mostly the strongest."""
        source_m = self.depth_m * ([0, 0, 1] + self.spread * random.normal(size=3) * [1, 1, 0.5])
        north_m, east_m, _ = (self.survey.positions_m - source_m).T
        offset_m, depth_m = np.hypot(north_m, east_m), source_m[2]
        # An arc leaves below its chord by half of the angle through which it turns.
        below_chord = np.arctan(self.gradient * offset_m / (2 * self.depth_m + self.gradient * depth_m))
        takeoff = np.arctan2(offset_m, -depth_m) - below_chord
        turns = np.radians(self.ray_scatter_deg) * random.normal(size=(2, self.stations))
        p, sv, sh = radiation(plane, takeoff + turns[0], np.arctan2(east_m, north_m) + turns[1] / np.sin(takeoff))
        p = p + self.expansion
        signs = np.sign(p).astype(int) * np.where(random.uniform(size=self.stations) < self.wrong_polarities, -1, 1)
        signs[np.argsort(-abs(p) * random.lognormal(0, 0.7, self.stations))[polarities or self.stations :]] = 0
        noise = random.uniform(0.03, 0.2, (2, self.stations))
        ratios = self.vp_vs**3 * np.sqrt((sv**2 + sh**2 + noise[0] ** 2) / (p**2 + noise[1] ** 2))
        ratios *= 10 ** (self.ratio_scatter * random.normal(size=self.stations))
        sigmas_m = self.depth_m * self.depth_error * np.array([0.43, 0.43, 1])
        return SourceObservations(
            survey=self.survey,
            travel_times=self.travel_times,
            position_m=source_m + sigmas_m * random.normal(size=3),
            covariance_m2=np.diag(sigmas_m**2),
            polarities=signs,
            probabilities=np.full(self.stations, 1 - self.wrong_polarities),
            s_over_p=ratios if has_ratios else np.full(self.stations, np.nan),
            areas=np.full((self.stations, 4), np.nan),
            area_sigmas=np.full((self.stations, 4), np.nan),
        )


GLACIER = Network(stations=10, radius_m=1000, depth_m=700, vp_m_s=3840, vp_vs=1.95, gradient=0)
VOLCANO = Network(stations=12, radius_m=12_000, depth_m=7000)


def imported(case, folder, amplitudes):
    """Copy a case into `folder` and import its events. Return the project, and each event's observations by name."""
    project = core.open_project(copy_of(case, folder))
    core.import_catalog(project, folder / "events.csv", amplitudes=folder / amplitudes)
    times = travel_times_in(project.survey)
    return project, {
        one.name: observations_of(project.survey, times, one.solution, one.picks, one.amplitudes)
        for one in core.read_events(project)
    }
