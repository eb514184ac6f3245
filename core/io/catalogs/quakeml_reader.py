"""Reading QuakeML: each event's preferred origin and mechanism, with all its magnitudes, picks and amplitudes."""

import io
import math
import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from focalis.core.catalog.event import IMPORTED, Event, EventType, Pick, Solution, Status
from focalis.core.catalog.flags import QcFlag
from focalis.core.catalog.origin import Arrival
from focalis.core.catalog.solution_consistency import TENSOR_FIT_FIELDS
from focalis.core.errors import InputError
from focalis.core.io.catalogs import geographic
from focalis.core.io.catalogs.common import ImportedCatalog, imported_flags
from focalis.core.io.catalogs.flat_records import POLARISATION_FIELDS, polarisation_from
from focalis.core.io.catalogs.quakeml import (
    EVENT_TYPES,
    FIXED_DEPTH_TYPE,
    OWN,
    OWN_NUMBERS,
    OWN_WORDS,
    POLARITIES,
    ellipsoid_axes,
)
from focalis.core.io.catalogs.quakeml_source_reader import read_event_amplitudes, source_fields
from focalis.core.io.catalogs.quakeml_values import (
    channel_name,
    confidence_level,
    last_part,
    method_name,
    preferred_first,
    receiver_name,
    standard_deviation,
)
from focalis.core.io.catalogs.xml_nodes import Node, finished_elements
from focalis.core.source.moment_tensor import Axis
from focalis.core.survey.geography import METRES_PER_DEGREE
from focalis.core.survey.survey import Survey

if TYPE_CHECKING:
    from obspy import Catalog

_PREFIXES = {"http://quakeml.org/xmlns/": "", OWN: "own_"}
_SIGNS = {word: sign for sign, word in POLARITIES.items()}
_STATUSES: dict[str | None, Status] = {
    **dict.fromkeys(("accepted", "confirmed", "reviewed", "final"), "accepted"),
    "rejected": "rejected",
}
_IS_MANUAL: dict[str | None, bool] = {"manual": True, "automatic": False}


def read_quakeml(path: Path, survey: Survey) -> ImportedCatalog:
    """Read the events of a QuakeML file."""
    with path.open("rb") as source:
        return _read(source, path, survey)


def read_obspy_catalog(catalog: "Catalog", survey: Survey, file: Path | None = None) -> ImportedCatalog:
    """Read the events of an ObsPy `Catalog`, by way of QuakeML. `file` is what errors name as their source."""
    from obspy.io.quakeml.core import Pickler  # slow to import

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of identifiers that a schema would refuse
            content = Pickler().dumps(catalog)
    except Exception as error:  # ObsPy raises anything at objects that are half filled
        raise InputError(f"the events are not valid ({error})", file=file, cure="Mend or remove that one") from None
    return _read(io.BytesIO(content), file, survey)


def _read(source: BinaryIO, file: Path | None, survey: Survey) -> ImportedCatalog:
    reading = ImportedCatalog()
    count, is_quakeml = 0, False
    for element in finished_elements(source, file, _PREFIXES):
        is_quakeml |= element.tag == "eventParameters"
        if element.tag == "event":
            count += 1
            if event := _event_in(Node(element, file, f"event {count}"), survey, reading):
                reading.events.append(geographic.from_true_north(event, survey))
            element.clear()
    if not is_quakeml:
        raise InputError("this is XML, but not QuakeML", file=file, cure="Save the events as QuakeML 1.2")
    return reading


def _event_in(event: Node, survey: Survey, reading: ImportedCatalog) -> Event | None:
    origin = preferred_first(event, "origin")[0]
    holder = origin or event
    if (time := origin.time("time/value") or event.time("own_origin_time")) is None:
        reading.omitted["Events with no origin"] += 1
        return None
    latitude, longitude = origin.number("latitude/value"), origin.number("longitude/value")
    depth_m = origin.number("depth/value") if origin else event.number("own_depth_m")
    picks, arrivals = reading.one_per_phase(list(_picks_in(event, origin, reading)))
    fields = {
        "residual_rms_s": origin.number("quality/standardError"),
        **geographic.position_at(latitude, longitude, depth_m, survey.geography, event.error),
        "earth_model": last_part(origin.text("earthModelID")),
        **_sigmas_in(origin, latitude or 0.0),
        **source_fields(event),
        **_extension_fields(holder),
    }
    if (mechanism := fields["mechanism"]) and not mechanism.tensor:  # only a tensor takes these from its solution
        fields["mechanism"] = replace(mechanism, **{name: fields.get(name) for name in TENSOR_FIT_FIELDS})
    if origin.text("depthType") == FIXED_DEPTH_TYPE:
        fields |= {"sigma_depth_m": None, "flags": tuple(dict.fromkeys((*fields["flags"], QcFlag.FIXED_DEPTH)))}
    author = origin.text("creationInfo/author") or holder.text("own_author") or IMPORTED
    status = _STATUSES.get(origin.text("evaluationStatus") if origin else event.text("own_status"), "automatic")
    return Event(
        name=event.verbatim("own_name") or _name_in(event.attribute("publicID")),
        solution=Solution(**fields, origin_time=time, arrivals=arrivals, author=author),
        picks=picks,
        amplitudes=tuple(read_event_amplitudes(event)),
        type=_type_of(event.text("type") or ""),
        status=status,
        status_author=None if status == "automatic" else event.text("own_status_author") or IMPORTED,
        comment="\n".join(text for one in event.children("comment") if (text := one.verbatim("text"))),
        author=IMPORTED,
    )


def _name_in(key: str) -> str:
    """Return the name within a public identifier. A random one gives none, so that the catalogue numbers the event."""
    name = found[1] if (found := re.search(r"(?i)eventid=([^&;]+)", key)) else re.split("[/=#]", key)[-1]
    return "" if re.fullmatch(r"[0-9a-f-]{36}", name) else name


def _type_of(word: str) -> EventType:
    if word == EVENT_TYPES["noise"]:
        return "noise"
    return "shot" if word.endswith(("explosion", "blast")) else "event"


def _sigmas_in(origin: Node, latitude: float) -> dict[str, float | None]:
    north_m, east_m, depth_m = _sigmas_of_region(origin.child("originUncertainty"))
    parallel_degree_m = METRES_PER_DEGREE * abs(math.cos(math.radians(latitude)))
    return {
        "sigma_north_m": standard_deviation(origin.child("latitude"), METRES_PER_DEGREE) or north_m,
        "sigma_east_m": standard_deviation(origin.child("longitude"), parallel_degree_m) or east_m,
        "sigma_depth_m": standard_deviation(origin.child("depth")) or depth_m,
        "sigma_time_s": standard_deviation(origin.child("time")),
    }


def _sigmas_of_region(region: Node) -> list[float | None]:
    """Return the standard deviations north, east and down from a confidence ellipsoid, ellipse or circle."""

    def sigmas_m(axes: np.ndarray, lengths_m: list[Any]) -> list[float | None]:
        from scipy.special import chdtri  # slow to import

        scale = math.sqrt(chdtri(len(axes), 1 - share)) if (share := confidence_level(region)) else 1.0
        return [*(np.linalg.norm(axes * lengths_m, axis=1) / scale).tolist(), None][:3]

    def are_lengths(values: list[float | None]) -> bool:
        return all(value is not None and value > 0 for value in values)

    ellipsoid = region.child("confidenceEllipsoid")
    lengths_m = [ellipsoid.number(f"semi{name}AxisLength") for name in ("Major", "Minor", "Intermediate")]
    angles_deg: list[Any] = [ellipsoid.number(f"majorAxis{name}") for name in ("Azimuth", "Plunge", "Rotation")]
    if are_lengths(lengths_m) and None not in angles_deg:
        return sigmas_m(ellipsoid_axes(*angles_deg), lengths_m)
    lengths_m = [region.number(f"{name}HorizontalUncertainty") for name in ("max", "min")]
    if are_lengths(lengths_m) and (azimuth_deg := region.number("azimuthMaxHorizontalUncertainty")) is not None:
        return sigmas_m(geographic.clockwise(azimuth_deg, 2), lengths_m)
    lengths_m = [region.number("horizontalUncertainty")] * 2
    return sigmas_m(np.eye(2), lengths_m) if are_lengths(lengths_m) else [None] * 3


def _extension_fields(holder: Node) -> dict[str, Any]:
    """Return the arguments of a `Solution` that are stored in Focalis's own namespace."""
    covariance, axis = holder.numbers("own_covariance", 16), holder.numbers("own_unresolved_axis", 2)
    fields: dict[str, Any] = {
        **{name: holder.verbatim(f"own_{name}") for name in OWN_WORDS},
        **{name: holder.number(f"own_{name}") for name in (*OWN_NUMBERS, "sigma_depth_m", "sigma_time_s")},
        "covariance": covariance and tuple(covariance[row : row + 4] for row in range(0, 16, 4)),
        "unresolved_axis": axis and Axis(*axis),
        "remarks": (remarks := tuple((holder.verbatim("own_remarks") or "").splitlines())),
        "flags": imported_flags(holder.text("own_flags"), remarks),
    }
    if (rank := fields["rank"]) not in (None, *range(7)):
        raise holder.error(f"the rank is {rank:g}")
    return {name: int(value) if name == "rank" else value for name, value in fields.items() if value is not None}


def _picks_in(event: Node, origin: Node, reading: ImportedCatalog) -> Iterator[tuple[Pick, Arrival]]:
    arrivals = {arrival.text("pickID"): arrival for arrival in origin.children("arrival")}
    for pick in event.children("pick"):
        arrival = arrivals.get(pick.attribute("publicID"), pick.child("absent"))
        weight = 0 if pick.text("evaluationStatus") == "rejected" else arrival.number("timeWeight")
        label = arrival.text("phase") or pick.text("phaseHint")
        # Focalis exports only the picks that count, even if the location gave one of them no weight.
        if (phase := reading.phase_of(label, None if event.text("own_name") else weight)) is None:
            continue
        if (time := pick.time("time/value")) is None:
            raise pick.error("a pick has no time")
        angles = {name: pick.number(f"own_{name}") for name in POLARISATION_FIELDS}
        if angles["azimuth_deg"] is None:
            angles["azimuth_deg"] = pick.number("backazimuth/value")
            angles["azimuth_error_deg"] = pick.number("backazimuth/uncertainty")
        window_s = pick.numbers("own_window_s", 2)
        found = Pick(
            receiver=receiver_name(pick) or "(no name)",
            phase=phase,
            time=time,
            uncertainty_s=standard_deviation(pick.child("time")),
            polarity=_SIGNS.get(pick.text("polarity") or ""),
            polarisation=polarisation_from(angles),
            window_s=(window_s[0], window_s[1]) if window_s else None,
            channel=channel_name(pick),
            method=method_name(pick),
            probability=pick.number("own_probability"),
            polarity_probability=pick.number("own_polarity_probability"),
            author=pick.text("creationInfo/author") or IMPORTED,
            manual=_IS_MANUAL.get(pick.text("evaluationMode")),
        )
        distance_deg = arrival.number("distance")
        yield (
            found,
            Arrival(
                receiver=found.receiver,
                phase=phase,
                residual_s=arrival.number("timeResidual"),
                weight=weight,
                takeoff_deg=arrival.number("takeoffAngle/value"),
                azimuth_deg=arrival.number("azimuth"),
                distance_m=distance_deg and distance_deg * METRES_PER_DEGREE,
            ),
        )
