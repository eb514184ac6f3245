"""Conversion between the project's local coordinates and latitude and longitude."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, TypeVar

import numpy as np

if TYPE_CHECKING:
    from pyproj import Transformer

_Numbers = TypeVar("_Numbers", float, np.ndarray)

METRES_PER_DEGREE = 111_195.0
GEOGRAPHY_CURE = "Set origin = { latitude = …, longitude = … } or epsg under [survey]"


@dataclass(frozen=True)
class Geography:
    """The map projection that ties the local coordinates to WGS84.

    It is either the azimuthal equidistant projection about an origin, or the projection with an EPSG code.

    Attributes:
        latitude: The latitude of the origin in degrees, if no EPSG code is used.
        longitude: The longitude of the origin in degrees, if no EPSG code is used.
        epsg: The EPSG code of the projected coordinate system, or None.
        datum_elevation_m: The elevation above sea level of zero depth.
    """

    latitude: float | None = None
    longitude: float | None = None
    epsg: int | None = None
    datum_elevation_m: float = 0.0

    @cached_property
    def _projection(self) -> tuple["Transformer", float]:
        """The transformer from WGS84 to the projection, and the length of the projection's unit in metres."""
        from pyproj import CRS, Transformer  # slow to import, and local surveys never need it

        azimuthal_equidistant = {"proj": "aeqd", "lat_0": self.latitude, "lon_0": self.longitude, "datum": "WGS84"}
        plane = CRS.from_epsg(self.epsg) if self.epsg else CRS.from_dict(azimuthal_equidistant)
        return Transformer.from_crs(4326, plane, always_xy=True), plane.axis_info[0].unit_conversion_factor

    def to_local(self, latitude: _Numbers, longitude: _Numbers) -> tuple[_Numbers, _Numbers]:
        """Convert a geographic position, or arrays of them, to local coordinates.

        Args:
            latitude: The WGS84 latitude in degrees.
            longitude: The WGS84 longitude in degrees.

        Returns:
            (north, east) in metres.
        """
        transformer, unit_m = self._projection
        east, north = transformer.transform(longitude, latitude)
        return north * unit_m, east * unit_m

    def to_globe(self, north_m: _Numbers, east_m: _Numbers) -> tuple[_Numbers, _Numbers]:
        """Convert local coordinates, or arrays of them, to a geographic position.

        Args:
            north_m: The northing in metres.
            east_m: The easting in metres.

        Returns:
            The WGS84 (latitude, longitude) in degrees.
        """
        transformer, unit_m = self._projection
        longitude, latitude = transformer.transform(east_m / unit_m, north_m / unit_m, direction="INVERSE")
        return latitude, longitude

    def true_north_deg(self, north_m: float, east_m: float) -> float:
        """Return the azimuth of true north at a position, in degrees clockwise from grid north.

        It is taken to be zero in the projection about an origin.

        Args:
            north_m: The northing in metres.
            east_m: The easting in metres.
        """
        if not self.epsg:
            return 0.0
        latitude, longitude = self.to_globe(north_m, east_m)
        (south_m, west_m), (north_m, east_m) = (self.to_local(latitude + step, longitude) for step in (-1e-4, 1e-4))
        return round(math.degrees(math.atan2(east_m - west_m, north_m - south_m)), 6)
