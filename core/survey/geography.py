"""The place of the local plane on the globe."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pyproj import Proj


@dataclass(frozen=True)
class Geography:
    """The azimuthal equidistant projection of WGS84 about an origin."""

    latitude: float
    longitude: float

    @cached_property
    def _projection(self) -> "Proj":
        from pyproj import Proj  # slow to import, and local surveys never need it

        return Proj(proj="aeqd", lat_0=self.latitude, lon_0=self.longitude, datum="WGS84")

    def to_local(self, latitude: float, longitude: float) -> tuple[float, float]:
        """(north, east) in metres."""
        east_m, north_m = self._projection(longitude, latitude)
        return north_m, east_m

    def to_globe(self, north_m: float, east_m: float) -> tuple[float, float]:
        """(latitude, longitude) in degrees."""
        longitude, latitude = self._projection(east_m, north_m, inverse=True)
        return latitude, longitude
