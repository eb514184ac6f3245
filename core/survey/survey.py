"""The survey: its receivers, shots, wells, stages and earth model.

Arrays of positions and directions are ordered north, east, down, like moment tensors.
"""

from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from pathlib import Path

import numpy as np

from focalis.core.earth.layers import Layer
from focalis.core.earth.model import EarthModel
from focalis.core.reprs import summary_repr
from focalis.core.survey.geography import Geography
from focalis.core.survey.ground import UNKNOWN_GROUND, Ground, ground_through
from focalis.core.survey.table_options import TableOptions


@dataclass(frozen=True)
class Receiver:
    """The position and orientation of one sensor.

    Attributes:
        name: The receiver's name, which is unique in the survey.
        east_m: Its easting in the local coordinates.
        north_m: Its northing in the local coordinates.
        depth_m: Its depth below the datum.
        well: The name of the well that it is in, or None.
        azimuth_deg: The azimuth of its channel 1, clockwise from grid north, or None if that is not known.
        surface: Whether it is on the ground surface.
        tilt_deg: The inclination and the azimuth of the well that a tilted sensor lies along. Zeros if it is upright.
        north_deg: The azimuth of true north at the receiver, clockwise from grid north.
    """

    name: str
    east_m: float
    north_m: float
    depth_m: float
    well: str | None = None
    azimuth_deg: float | None = None
    surface: bool = False
    tilt_deg: tuple[float, float] = (0.0, 0.0)
    north_deg: float = 0.0

    @property
    def tilt(self) -> np.ndarray:
        """The 3 × 3 matrix of the smallest rotation that takes an upright sensor's axes, as rows, to this sensor's."""
        inclination, azimuth = np.radians(self.tilt_deg)
        cross_product = np.cross(np.eye(3), [-np.sin(azimuth), np.cos(azimuth), 0.0]).T
        return (
            np.eye(3) + np.sin(inclination) * cross_product + (1 - np.cos(inclination)) * cross_product @ cross_product
        )


@dataclass(frozen=True)
class Shot:
    """A calibration source at a known position, such as a perforation shot.

    Attributes:
        name: The shot's name.
        time: Its nominal time. It fired within one second after this.
        east_m: Its easting in the local coordinates.
        north_m: Its northing in the local coordinates.
        depth_m: Its depth below the datum.
    """

    name: str
    time: datetime
    east_m: float
    north_m: float
    depth_m: float

    @property
    def position_m(self) -> np.ndarray:
        """The position as (north, east, depth)."""
        return np.array([self.north_m, self.east_m, self.depth_m])


@dataclass(frozen=True, eq=False)
class Well:
    """The trajectory of a well.

    Attributes:
        name: The well's name.
        md_m: The measured depths of the points of the trajectory, in increasing order.
        positions_m: The position of each point, as a (north, east, depth) row.
    """

    name: str
    md_m: np.ndarray
    positions_m: np.ndarray

    __repr__ = summary_repr

    def position_at(self, md_m: float | np.ndarray) -> np.ndarray:
        """Interpolate the position at a measured depth. Beyond an end of the well, that end is returned.

        Args:
            md_m: A measured depth in metres, or an array of them.

        Returns:
            (north, east, depth) in metres, along the last axis.
        """
        return np.stack([np.interp(md_m, self.md_m, axis) for axis in self.positions_m.T], axis=-1)


@dataclass(frozen=True)
class Stage:
    """A treated interval of a well, and when it was pumped.

    Attributes:
        name: The stage's name.
        well: The name of the treated well.
        top_md_m: The measured depth of the top of the interval.
        bottom_md_m: The measured depth of the bottom of the interval.
        start: When pumping started.
        end: When pumping ended.
    """

    name: str
    well: str
    top_md_m: float
    bottom_md_m: float
    start: datetime
    end: datetime


@dataclass(frozen=True, eq=False)
class Pumping:
    """The injection rate and pressure of a treatment, at increasing times since 1970. A missing value is NaN."""

    times_s: np.ndarray
    rate_m3_s: np.ndarray
    pressure_pa: np.ndarray


@dataclass(frozen=True)
class Survey:
    """The receivers and the earth model of a project, with its shots, wells and stages if it has any.

    Attributes:
        receivers: The receivers. Every array over receivers is in this order.
        earth: The earth model.
        shots: The calibration shots.
        wells: The trajectories of the wells.
        stages: The stages of the treatment.
        geography: The map projection, or None if the survey has only local coordinates.
        datum_elevation_m: The elevation above sea level of zero depth.
        notes: What had to be assumed in reading the survey's tables, as sentences.
        further_files: The files that were read because another one leads to them, such as horizons.
        table_options: What the project says about the tables of travel times in a 3D model.
    """

    receivers: tuple[Receiver, ...]
    earth: EarthModel
    shots: tuple[Shot, ...] = ()
    wells: tuple[Well, ...] = ()
    stages: tuple[Stage, ...] = ()
    geography: Geography | None = None
    datum_elevation_m: float = 0.0
    notes: tuple[str, ...] = ()
    further_files: tuple[Path, ...] = field(default=(), compare=False)
    table_options: TableOptions = field(default=TableOptions(), compare=False)

    __repr__ = summary_repr

    @cached_property
    def positions_m(self) -> np.ndarray:
        """The receivers' positions, as (north, east, depth) rows."""
        return np.array([(r.north_m, r.east_m, r.depth_m) for r in self.receivers], float)

    @cached_property
    def receiver_numbers(self) -> dict[str, int]:
        """The index of each receiver in `receivers`, by its name."""
        return {receiver.name: number for number, receiver in enumerate(self.receivers)}

    @cached_property
    def _ground(self) -> Ground:
        on_ground, top_m = [receiver.surface for receiver in self.receivers], self.layers[0].top_m
        if self.earth.topography:
            return Ground(
                self.positions_m[on_ground], float(self.earth.topography.depths_m.min()), self.earth.topography
            )
        if any(on_ground):
            return ground_through(self.positions_m[on_ground], top_m)
        highest_m = min(top_m, self.positions_m[:, 2].min(), *(well.positions_m[:, 2].min() for well in self.wells))
        below_sea_level = self.geography is not None and self.datum_elevation_m == 0
        return UNKNOWN_GROUND if below_sea_level or highest_m < 0 else Ground(np.empty((0, 3)), 0.0)

    @property
    def layers(self) -> tuple[Layer, ...]:
        """The flat layers of the earth model, from the top down."""
        return self.earth.layers

    def layer_at(self, depth_m: float) -> Layer:
        """Return the layer that holds a depth.

        Args:
            depth_m: The depth below the datum, in metres.
        """
        return self.earth.layer_at(depth_m)

    def mirror_position_m(self, position_m: np.ndarray) -> np.ndarray | None:
        """Return the mirror image of a position in the vertical plane of the receivers, or None if they have no plane.

        Two vertical wells, for instance, lie in one plane. A source and its mirror image then have equal travel times.
        """
        centroid_m = self.positions_m[:, :2].mean(axis=0)
        (across, along), axes = np.linalg.eigh(np.cov((self.positions_m[:, :2] - centroid_m).T, ddof=0))
        if not across < 1e-3 * along:
            return None
        return np.append(position_m[:2] - 2 * (position_m[:2] - centroid_m) @ axes[:, 0] * axes[:, 0], position_m[2])

    def shear_time_s(self, position_m: np.ndarray) -> float:
        """Return the approximate S travel time from a position over the median distance to the receivers.

        It serves as the survey's time scale.
        """
        distance_m = np.median(np.linalg.norm(self.positions_m - position_m, axis=1))
        return float(distance_m) / self.earth.velocities_at(position_m).vs_m_s


def ground_of(survey: Survey) -> Ground:
    """Return what the survey shows of the ground surface.

    With no topography and no receiver on the ground, depth zero is taken for it if depths seem to be measured from
    there: they are not from sea level, and no receiver, well or layer is above zero. Otherwise the ground is unknown.
    """
    return survey._ground
