"""Sampling a GeoTIFF of elevations over a survey. Only the part that is needed is decoded."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from focalis.core.errors import InputError
from focalis.core.io.earth.map_samples import MAX_NODES, MapSamples, interpolate_known, is_no_data
from focalis.core.io.earth.site import Projection, Site, even_axes, projected_nodes
from focalis.core.io.tables.columns import LENGTH, split_words
from focalis.core.survey.geography import GEOGRAPHY_CURE

_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_MAX_PIXELS = 2 * MAX_NODES  # along each axis
_CACHE_BYTES = 32_000_000
_UNITS_M = LENGTH | {"ussurveyfoot": LENGTH["usft"], "footus": LENGTH["usft"], "cm": 0.01, "mm": 0.001}


def is_tiff(path: Path) -> bool:
    """Return whether the file begins as a TIFF does."""
    try:
        with path.open("rb") as file:
            return file.read(4) in _SIGNATURES
    except OSError:
        return False


def sample_geotiff(path: Path, site: Site, what: str) -> MapSamples:
    """Return the raster's values in metres over the site's area, at half its pixel size or at `MAX_NODES` nodes.

    `what` is its name in notes, such as "the topography".
    """
    import rasterio  # slow to import

    try:
        with warnings.catch_warnings(), rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES):
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with rasterio.open(path.resolve(), driver="GTiff") as raster:
                return _sample(raster, path, site, what)
    except rasterio.errors.RasterioError as error:
        cause = f"cannot be read as a GeoTIFF ({error.__cause__ or error})"
        raise InputError(cause, file=path, cure="Check that the file is whole, or export it again") from None


def _sample(raster: Any, path: Path, site: Site, what: str) -> MapSamples:
    if raster.transform.is_identity or raster.transform.is_degenerate:
        raise InputError("this TIFF does not say where it lies", file=path, cure="Export it as a GeoTIFF")
    if raster.count > 2 or raster.dtypes[0] in ("uint8", "int8"):
        cause = "it holds colours or shades, as a picture does, and not elevations"
        raise InputError(cause, file=path, cure="Give the elevation model itself, with one band of 16 bits or more")
    to_own, inverse = _projection(raster, path, site, what), ~raster.transform

    def to_pixels(north_m: np.ndarray, east_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        y, x = np.nan_to_num(to_own(north_m, east_m), posinf=1e12, neginf=-1e12)
        return inverse.d * x + inverse.e * y + inverse.f, inverse.a * x + inverse.b * y + inverse.c

    corners = projected_nodes(tuple(site.area_m.T), to_pixels)
    pixel_m = np.ptp(site.area_m, axis=0)[0] / max(float(np.linalg.norm(corners[1, 0] - corners[0, 0])), 1e-9)
    axes_m = even_axes(site.area_m, min(pixel_m / 2, site.size_m / 20), MAX_NODES)
    pixels = projected_nodes(axes_m, to_pixels)
    first = np.clip(np.floor(pixels.min(axis=(0, 1))) - 1, 0, raster.shape).astype(int)
    last = np.clip(np.ceil(pixels.max(axis=(0, 1))) + 1, 0, raster.shape).astype(int)
    left, bottom, right, top = raster.bounds
    extent_text = f"x {left:,.7g} to {right:,.7g} and y {bottom:,.7g} to {top:,.7g} in its own coordinates"
    if (last <= first).any():
        return MapSamples(axes_m, np.full(pixels.shape[:2], np.nan), extent_text)
    # With an odd step, the pixel that is taken from each block is the one at its centre.
    steps = (last - first - 1) // _MAX_PIXELS + 1 | 1
    shape = (last - first) // steps
    window = tuple(zip(first.tolist(), (first + shape * steps).tolist(), strict=True))
    stored = raster.read(1, window=window, out_shape=tuple(shape), masked=True).astype(float).filled(np.nan)
    stored[is_no_data(stored)] = np.nan
    values_m = (stored * raster.scales[0] + raster.offsets[0]) * _vertical_unit_m(raster, path, site, what)
    centres = tuple(start + step * (np.arange(n) + 0.5) for start, step, n in zip(first, steps, shape, strict=True))
    return MapSamples(axes_m, interpolate_known(centres, values_m, pixels), extent_text)


def _projection(raster: Any, path: Path, site: Site, what: str) -> Projection:
    """Return the projection to the raster's own (y, x)."""
    from pyproj import CRS, Transformer  # slow to import

    crs, geography = raster.crs and CRS.from_wkt(raster.crs.to_wkt()).to_2d(), site.reference.geography
    if geography is None and crs and crs.is_geographic:
        raise InputError("it is in latitude and longitude, but the project is not", file=path, cure=GEOGRAPHY_CURE)
    if geography is None or not (crs and (crs.is_geographic or crs.is_projected)):
        site.note(f"The x and y of {what} are taken for the project's east and north.")
        unit_m = crs.axis_info[0].unit_conversion_factor if crs else 1.0
        return lambda north_m, east_m: (north_m / unit_m, east_m / unit_m)
    transformer = Transformer.from_crs(4326, crs, always_xy=True)
    middle = (raster.bounds.left + raster.bounds.right) / 2

    def projection(north_m: np.ndarray, east_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x, y = transformer.transform(*geography.to_globe(north_m, east_m)[::-1])
        return y, (x - middle + 180) % 360 - 180 + middle if crs.is_geographic else x

    return projection


def _vertical_unit_m(raster: Any, path: Path, site: Site, what: str) -> float:
    """Return the length of the values' unit, which the band or a vertical coordinate system may state."""
    if unit := "".join(split_words(raster.units[0] or "")):
        if unit not in _UNITS_M:
            cause = f"its values are in {raster.units[0]!r}, which is no known length"
            raise InputError(cause, file=path, cure="Give metres or feet")
        return _UNITS_M[unit]
    if raster.crs and raster.crs.is_projected and raster.crs.linear_units_factor[1] != 1:
        site.note(
            f"{what.capitalize()} states no unit for its values, so they are taken to be in feet, as its x and y are."
        )
        return float(raster.crs.linear_units_factor[1])
    return 1.0
