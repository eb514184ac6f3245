"""The map projections that a NonLinLoc header can name, as its manual (Lomax) defines them."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np

from focalis.core.errors import InputError
from focalis.core.io.earth.site import Projection
from focalis.core.survey.geography import GEOGRAPHY_CURE, METRES_PER_DEGREE, Geography

_ToPlane = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]  # (longitude, latitude) to (east, north)

_PROJECTIONS = {"LAMBERT": "lcc", "TRANS_MERC": "tmerc", "AZIMUTHAL_EQUIDIST": "aeqd"}
_KINDS = ("SIMPLE", "SDC", *_PROJECTIONS)
_ELLIPSOIDS = {
    "WGS-84": "WGS84",
    "GRS-80": "GRS80",
    "WGS-72": "WGS72",
    "Australian": "aust_SA",
    "Krasovsky": "krass",
    "International": "intl",
    "Hayford-1909": "intl",
    "Clarke-1880": "clrk80",
    "Clarke-1866": "clrk66",
    "Airy": "airy",
    "Bessel": "bessel",
    "Hayford-1830": "evrst30",
    "Sphere": "sphere",
}
# The short distance conversion is on the ellipsoid of WGS 72.
_SDC_RADIUS_M, _SDC_FLATTENING = 6_378_135.0, 1 / 298.26


def grid_projection(words: Sequence[str], geography: Geography | None, path: Path) -> Projection:
    """Return the projection to a grid's (y, x) in metres, from the words that follow TRANSFORM in its header."""

    def error(cause: str, cure: str) -> InputError:
        return InputError(cause, file=path, place="TRANSFORM", cure=cure)

    if (kind := words[0]) not in _KINDS:
        raise error(f"the transform {kind} is not read", f"Give a grid in NONE, {', '.join(_KINDS)}")
    if geography is None:
        cure = f"{GEOGRAPHY_CURE}. If x and y are the project's east and north, write TRANSFORM NONE"
        raise error(f"the grid is placed on the globe by {kind}, but the project is not", cure)
    named = dict(zip(words[1::2], words[2::2], strict=False))
    if (ellipsoid := named.pop("RefEllipsoid", "WGS-84")) not in _ELLIPSOIDS:
        raise error(f"the ellipsoid {ellipsoid} is not known", f"Use one of {', '.join(_ELLIPSOIDS)}")
    try:
        values = {name: float(value) for name, value in named.items()}
        to_plane = _plane(kind, values, _ELLIPSOIDS[ellipsoid])
        turn = np.exp(-1j * np.radians(values["RotCW"]))
    except (KeyError, ValueError, RuntimeError) as cause:
        what = f"has no {cause.args[0]}" if isinstance(cause, KeyError) else "has a value that cannot be used"
        raise error(f"the transform {what}", "Give the line as NonLinLoc writes it, with names and values") from None

    def projection(north_m: np.ndarray, east_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x_m, y_m = to_plane(*geography.to_globe(north_m, east_m)[::-1])
        turned_m = (x_m + 1j * y_m) * turn
        return turned_m.imag, turned_m.real

    return projection


def _plane(kind: str, values: Mapping[str, float], ellipsoid: str) -> _ToPlane:
    latitude_0, longitude_0 = values["LatOrig"], values["LongOrig"]
    if kind in _PROJECTIONS:
        from pyproj import Proj  # slow to import

        own = {}
        if kind == "LAMBERT":
            own = {"lat_1": values["FirstStdParal"], "lat_2": values["SecondStdParal"]}
        elif kind == "TRANS_MERC":
            easting_m = values.get("FalseEasting", 500_000.0) if values.get("UseFalseEasting") else 0.0
            own = {"k_0": values.get("ScaleFactor", 1.0), "x_0": easting_m}
        return Proj({"proj": _PROJECTIONS[kind], "lat_0": latitude_0, "lon_0": longitude_0, "ellps": ellipsoid, **own})

    def to_plane(longitude: np.ndarray, latitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        east_deg, north_deg = (longitude - longitude_0 + 180) % 360 - 180, latitude - latitude_0
        if kind == "SIMPLE":
            return METRES_PER_DEGREE * east_deg * np.cos(np.radians(latitude)), METRES_PER_DEGREE * north_deg
        here, next_north, midway = (
            np.arctan((1 - _SDC_FLATTENING) ** 2 * np.tan(np.radians(one)))  # geocentric latitudes
            for one in (latitude_0, latitude_0 + 1, (latitude + latitude_0) / 2)
        )
        radius_m = _SDC_RADIUS_M * (1 - _SDC_FLATTENING * np.sin(here) ** 2)
        return radius_m * np.radians(east_deg) * np.cos(midway), radius_m * (next_north - here) * north_deg

    return to_plane
