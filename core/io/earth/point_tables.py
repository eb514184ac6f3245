"""Sampling a surface that a table gives as points, which may be scattered or stand in rows and columns."""

import numpy as np

from focalis.core.errors import InputError
from focalis.core.io.earth.map_samples import MAX_NODES, MapSamples, interpolate_known, is_no_data
from focalis.core.io.earth.site import Site, even_axes, extent_text, map_nodes, projected_nodes
from focalis.core.io.tables.columns import LENGTH, Column
from focalis.core.io.tables.data_frames import Table
from focalis.core.io.tables.number_tables import read_numbers
from focalis.core.io.tables.positions import POSITION_COLUMNS
from focalis.core.survey.geography import GEOGRAPHY_CURE

POINT_COLUMNS = (*POSITION_COLUMNS, Column("z_m", names="z", units=LENGTH, required=False))
_COLUMNS_CURE = "Head the columns east_m and north_m, or latitude and longitude, and elevation_m or depth_m"
_MAX_TRIANGULATED = 40_000


def sample_points(table: Table, site: Site, z_is_elevation: bool) -> MapSamples:
    """Return the surface's depths over the site's area, linear between the points and NaN outside them."""
    places, depths_m, is_geographic = _read_points(table, site, z_is_elevation)
    geography = site.reference.geography if is_geographic else None
    if is_geographic and geography is None:
        raise InputError("the points are geographic, but the project is not", file=str(table), cure=GEOGRAPHY_CURE)
    (ys, rows), (xs, columns) = (np.unique(one, return_inverse=True) for one in places.T)
    _refuse_two_depths(rows * len(xs) + columns, depths_m, places, table)
    is_lattice = min(len(ys), len(xs)) > 1 and len(ys) * len(xs) == len(places)
    if is_lattice:
        values_m = np.empty((len(ys), len(xs)))
        values_m[rows, columns] = depths_m
        places = map_nodes((ys[[0, -1]], xs[[0, -1]])).reshape(-1, 2)
    points_m = np.column_stack(geography.to_local(*places.T)) if geography else places
    if not np.isfinite(points_m).all() or np.linalg.matrix_rank(points_m - points_m[0], tol=1e-3) < 2:
        cause = "the points do not span an area of the map"
        raise InputError(cause, file=str(table), cure="Give three or more that are not in line")
    corners_m = np.array([points_m.min(axis=0), points_m.max(axis=0)])
    text = extent_text(corners_m)
    if is_lattice and not geography and max(values_m.shape) <= MAX_NODES:
        return MapSamples((ys, xs), values_m, text)
    spacing_m = float(np.sqrt(np.ptp(corners_m, axis=0).prod() / len(depths_m)))
    axes_m = even_axes(site.area_m, min(spacing_m / 4, site.size_m / 50), MAX_NODES)
    if not is_lattice:
        return MapSamples(axes_m, _triangulated(points_m, depths_m, axes_m), text)
    nodes = projected_nodes(axes_m, geography.to_globe) if geography else map_nodes(axes_m)
    if geography:
        nodes[..., 1] = (nodes[..., 1] - xs.mean() + 180) % 360 - 180 + xs.mean()
    return MapSamples(axes_m, interpolate_known((ys, xs), values_m, nodes), text)


def _read_points(table: Table, site: Site, z_is_elevation: bool) -> tuple[np.ndarray, np.ndarray, bool]:
    """Return the points as (north, east) or (latitude, longitude) rows, their depths, and whether it is the latter."""
    numbers, datum_m = read_numbers(table, POINT_COLUMNS, _COLUMNS_CURE), site.reference.datum_elevation_m
    is_geographic = not {"north_m", "east_m"} <= numbers.keys()
    names = ("latitude", "longitude") if is_geographic else ("north_m", "east_m")
    # Each vertical column with the depth of its zero and its direction, in order of preference.
    verticals = {"elevation_m": (datum_m, -1), "depth_below_sea_m": (datum_m, 1), "depth_m": (0.0, 1)}
    verticals |= {"z_m": (datum_m, -1)} if z_is_elevation else {}
    vertical = next((name for name in verticals if name in numbers), None)
    if vertical is None or not set(names) <= numbers.keys():
        is_z = vertical is None and "z_m" in numbers
        cause = "z could be either depth or elevation" if is_z else "the table does not give the points' positions"
        raise InputError(cause, file=str(table), cure=_COLUMNS_CURE)
    places = np.column_stack([numbers[name] for name in names])
    if (is_bad := np.isnan(places).any(axis=1) | (is_geographic & (np.abs(places) > (90, 360)).any(axis=1))).any():
        cause = f"{' or '.join(names)} is empty{' or not on the globe' * is_geographic}"
        raise InputError(cause, file=str(table), place=f"point {is_bad.argmax() + 1}", cure="Mend that row")
    zero_m, sign = verticals[vertical]
    if (is_missing := is_no_data(numbers[vertical])).all():
        raise InputError(f"no point has a value of {vertical}", file=str(table), cure="Fill that column")
    return places, np.where(is_missing, np.nan, zero_m + sign * numbers[vertical]), is_geographic


def _refuse_two_depths(keys: np.ndarray, depths_m: np.ndarray, places: np.ndarray, table: Table) -> None:
    order = np.argsort(keys, kind="stable")
    if (clashes := (np.diff(keys[order]) == 0) & (np.abs(np.diff(depths_m[order])) > 1.0)).any():
        first, second = order[clashes.argmax() :][:2]
        cause = (
            f"point {first + 1} is at the same place, ({places[first, 0]:g}, {places[first, 1]:g}), at another depth"
        )
        raise InputError(cause, file=str(table), place=f"point {second + 1}", cure="Give one surface in a table")


def _triangulated(points_m: np.ndarray, depths_m: np.ndarray, axes_m: tuple[np.ndarray, ...]) -> np.ndarray:
    from scipy.interpolate import LinearNDInterpolator  # slow to import
    from scipy.spatial import QhullError

    nodes_m = map_nodes(axes_m)
    centre_m, width_m = nodes_m.mean(axis=(0, 1)), max(map(np.ptp, axes_m))
    points_m, depths_m = points_m[~np.isnan(depths_m)] - centre_m, depths_m[~np.isnan(depths_m)]
    cell_m = width_m / MAX_NODES
    while len(points_m) > _MAX_TRIANGULATED:  # keep one point in each cell, and far fewer outside the area
        cells = np.floor(points_m / np.where(np.abs(points_m).max(axis=1) > width_m / 2, 20 * cell_m, cell_m)[:, None])
        kept = np.unique(cells @ (1, 1j) + 0.5 * (np.abs(points_m).max(axis=1) > width_m / 2), return_index=True)[1]
        points_m, depths_m, cell_m = points_m[kept], depths_m[kept], 1.5 * cell_m
    try:
        return LinearNDInterpolator(points_m, depths_m)(nodes_m - centre_m)
    except QhullError:  # the points that have values are in line
        return np.full(nodes_m.shape[:2], np.nan)
