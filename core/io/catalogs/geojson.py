"""Events as GeoJSON points (RFC 7946)."""

import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from focalis.core.catalog.event import Event
from focalis.core.io.catalogs import geographic
from focalis.core.io.catalogs.flat_records import PLANE_FIELDS, flat_fields
from focalis.core.io.catalogs.mechanism_columns import AXIS_FIELDS, MECHANISM_FIELDS, mechanism_cells
from focalis.core.source.moment_tensor import DECOMPOSITION, Plane
from focalis.core.survey.survey import Survey
from focalis.core.times import format_time


def write_geojson(path: Path, events: Sequence[Event], survey: Survey) -> None:
    """Write a point for each event, with its values as properties. The survey must have a geographic origin."""
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.write('{"type": "FeatureCollection", "features": [')
        for number, event in enumerate(events):
            file.write(",\n" if number else "\n")
            file.write(json.dumps(_feature(geographic.to_true_north(event, survey), survey), ensure_ascii=False))
        file.write("\n]}\n")


def _feature(event: Event, survey: Survey) -> dict[str, Any]:
    assert survey.geography
    solution = event.solution
    planes = solution.mechanism and solution.mechanism.planes
    geometry = None
    if place := geographic.place_of(solution, survey.geography):
        height_m = [] if place.below_sea_m is None else [round(-place.below_sea_m, 4)]
        geometry = {"type": "Point", "coordinates": [round(place.longitude, 9), round(place.latitude, 9), *height_m]}
    properties = {
        "event": event.name,
        "origin_time": format_time(solution.origin_time),
        **flat_fields(solution),
        **dict.fromkeys((*DECOMPOSITION, *PLANE_FIELDS, *AXIS_FIELDS, "mechanism_error_deg", *MECHANISM_FIELDS)),
        **mechanism_cells(solution),
        **dict(zip(Plane._fields, planes[0] if planes else (None,) * 3, strict=True)),
        **{name: getattr(event, name) for name in ("type", "status", "stage", "family", "comment")},
        "remarks": "; ".join(solution.remarks),
    }
    finite = {k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in properties.items()}
    return {"type": "Feature", "geometry": geometry, "properties": finite}
