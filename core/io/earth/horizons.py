"""The tops of layers that are not flat: planes that dip, and surfaces that files of their own give."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from focalis.core.earth.surface import Surface
from focalis.core.io.earth.site import Site, map_nodes
from focalis.core.io.earth.surfaces import read_horizon
from focalis.core.io.tables.layer_tables import horizon_paths
from focalis.core.io.tables.table import Row

_MAX_DIP_DEG = 85.0


def read_horizons(layer_rows: Sequence[Row], site: Site) -> dict[int, Surface]:
    """Return the surfaces that the tops of layers follow, by the layer's number."""
    horizons, paths = {}, horizon_paths(layer_rows)
    for number, row in enumerate(layer_rows):
        if row["dip_deg"] and number in paths:
            raise row.error("the layer has both a dip and a horizon", "Keep one")
        if number == 0:
            if number in paths:
                raise row.error("the first layer extends upward, and has no top", "Give the ground as topography")
        elif number in paths:
            horizons[number] = _checked_horizon(row, number, paths[number], site)
        elif row["dip_deg"]:
            horizons[number] = _plane(row, site)
    if layer_rows[0]["dip_deg"] and not horizons:
        raise layer_rows[0].error("the first layer extends upward, so its top cannot dip", "Give the next one the dip")
    return horizons


def _checked_horizon(row: Row, number: int, path: Path, site: Site) -> Surface:
    if not path.is_file():
        raise row.error(f"there is no file {path}", "Give the horizon's path from the folder of this table")
    horizon = read_horizon(path, site, row["top_m"], f"the horizon of layer {number + 1}")
    low_m, high_m = float(horizon.depths_m.min()), float(horizon.depths_m.max())
    slack_m = max(0.25 * abs(row["top_m"]), high_m - low_m, 50.0)
    if not low_m - slack_m <= row["top_m"] <= high_m + slack_m:
        cause = f"{path.name} lies at depths of {low_m:,.0f} to {high_m:,.0f} m, far from top_m, {row['top_m']:g} m"
        raise row.error(cause, "Check the horizon's unit and sign, and give its typical depth as top_m")
    return horizon


def _plane(row: Row, site: Site) -> Surface:
    """Return the plane that has the depth `top_m` at the row's point, and deepens towards the dip's azimuth."""
    if not 0 < row["dip_deg"] <= _MAX_DIP_DEG:
        raise row.error(f"the dip is {row['dip_deg']:g}°", f"Give 0 to {_MAX_DIP_DEG:g}° down from the horizontal")
    if row["dip_azimuth_deg"] is None:
        raise row.error("the dip has no direction", "Add dip_azimuth_deg, the azimuth towards which the top deepens")
    point = row["top_north_m"], row["top_east_m"]
    is_origin_far = np.abs(np.clip(0, *site.area_m)).max() > site.size_m
    if point.count(None) == 1 or (None in point and is_origin_far):
        cause = f"it is not clear where the top is {row['top_m']:g} m deep, for a survey at {site.extent_text}"
        raise row.error(cause, "Give that point as top_east_m and top_north_m")
    point_m = np.zeros(2) if None in point else np.array(point)
    north_deg = site.reference.true_north_deg(point_m) if site.reference.north == "true" else 0.0
    azimuth = np.radians(row["dip_azimuth_deg"] + north_deg)
    gradient = np.tan(np.radians(row["dip_deg"])) * np.array([np.cos(azimuth), np.sin(azimuth)])
    axes_m = tuple(site.area_m.T.copy())
    return Surface(axes_m, (row["top_m"] + (map_nodes(axes_m) - point_m) @ gradient).round(6))
