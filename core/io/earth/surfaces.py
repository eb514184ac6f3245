"""Reading the ground or a horizon, from a GeoTIFF or a table of points, onto a map grid over the survey."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from focalis.core.earth.surface import Surface
from focalis.core.errors import InputError
from focalis.core.io.earth.geotiff import is_tiff, sample_geotiff
from focalis.core.io.earth.map_samples import MapSamples
from focalis.core.io.earth.point_tables import sample_points
from focalis.core.io.earth.site import Site
from focalis.core.io.tables.columns import FOOT_M
from focalis.core.io.tables.data_frames import Table

_MIN_MISMATCH_M = 100.0  # the geoid is no further than this from the ellipsoid, from which GPS measures heights
_MISMATCH_SHARE = 0.02  # of the survey's size


def read_topography(table: Table, site: Site, is_on_ground: np.ndarray) -> Surface:
    """Read the ground, and refuse it if most of the receivers contradict it.

    `is_on_ground` says which receivers stand on the ground. The others must be under it.
    """
    if isinstance(table, Path) and is_tiff(table):
        samples = sample_geotiff(table, site, "the topography")
        samples = replace(samples, values=site.reference.datum_elevation_m - samples.values)
    else:
        samples = sample_points(table, site, z_is_elevation=True)
    ground = _filled(samples, table, site, "the topography")
    is_known = samples.covers(site.receivers_m)
    receivers_m, is_on_ground = site.receivers_m[is_known], is_on_ground[is_known]
    heights_m = ground.depth_m(receivers_m) - receivers_m[:, 2]
    limit_m = max(_MIN_MISMATCH_M, _MISMATCH_SHARE * float(np.ptp(site.receivers_m, axis=0).max()))
    is_off = np.where(is_on_ground, np.abs(heights_m), heights_m) > limit_m
    if 2 * is_off.sum() > len(is_off) or 2 * is_off[is_on_ground].sum() > max(is_on_ground.sum(), 2):
        height_m = float(np.median(heights_m[is_off]))
        cause = f"{is_off.sum()} receivers are about {abs(height_m):,.0f} m {'above' if height_m > 0 else 'below'} it"
        cure = _mismatch_cure(receivers_m[is_off, 2], ground.depth_m(receivers_m[is_off]), site)
        raise InputError(f"this cannot be the survey's ground, since {cause}", file=str(table), cure=cure)
    return ground


def read_horizon(table: Table, site: Site, top_m: float, what: str) -> Surface:
    """Read the surface that the top of a layer follows. `what` is its name in notes.

    A GeoTIFF does not say which way its values point, so the reading is taken that is nearest to the layer's `top_m`.
    """
    if not (isinstance(table, Path) and is_tiff(table)):
        return _filled(sample_points(table, site, z_is_elevation=False), table, site, what)
    stored, datum_m = _filled(sample_geotiff(table, site, what), table, site, what), site.reference.datum_elevation_m
    readings_m = {
        "elevations": datum_m - stored.depths_m,
        "depths below sea level": datum_m + stored.depths_m,
        "depths below the datum": stored.depths_m,
    }
    meaning = min(readings_m, key=lambda one: abs(np.median(readings_m[one]) - top_m))
    site.note(f"The values of {what} are taken for {meaning}, which puts them nearest to the layer's top_m.")
    return replace(stored, depths_m=readings_m[meaning])


def _filled(samples: MapSamples, table: Table, site: Site, what: str) -> Surface:
    """Return the surface in which each node that has no value takes the nearest one."""
    if not (is_covered := samples.covers(site.map_sample_m)).any():
        cause = f"it has no values over the survey, which is at {site.extent_text}. It spans {samples.extent_text}"
        raise InputError(
            cause, file=str(table), cure="Check its coordinates and their unit, and [survey] origin or epsg"
        )
    if (share := 1 - is_covered[len(site.receivers_m) :].mean()) > 0.01:
        site.note(
            f"{what.capitalize()} has no values over {share:.0%} of the survey's area. The nearest ones are used there."
        )
    # A surface is constant beyond its nodes, so an empty margin is cut off, and is then not drawn as if it were known.
    rows, columns = (np.flatnonzero(np.isfinite(samples.values).any(axis=axis)) for axis in (1, 0))
    kept = [slice(max(own[0] - (own[0] == own[-1]), 0), max(own[-1] + 1, 2)) for own in (rows, columns)]
    axes_m, values = [axis_m[own] for axis_m, own in zip(samples.axes_m, kept, strict=True)], samples.values[*kept]
    if (is_missing := np.isnan(values)).any():
        from scipy.ndimage import distance_transform_edt  # slow to import

        values = values[tuple(distance_transform_edt(is_missing, return_distances=False, return_indices=True))]
    # Rounding keeps the model's digest, and so what is stored, from depending on the last bits of a projection.
    return Surface(tuple(axis_m.round(3) for axis_m in axes_m), values.round(3))


def _mismatch_cure(receivers_m: np.ndarray, ground_m: np.ndarray, site: Site) -> str:
    """Return the likeliest cure for receivers at these depths where the ground has those."""
    datum_m = site.reference.datum_elevation_m
    elevations_m, own_m = datum_m - ground_m, datum_m - receivers_m
    for factor, cure in ((FOOT_M, "Its values seem to be in feet: say so in it"), (-1, "Its sign seems reversed")):
        if np.median(np.abs(factor * elevations_m - own_m)) < 0.2 * np.median(np.abs(elevations_m - own_m)):
            return cure
    return "Give the receivers their elevations, or set [survey] datum_elevation_m to the elevation of zero depth"
