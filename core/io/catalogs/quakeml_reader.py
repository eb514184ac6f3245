"""Reading QuakeML: each event's preferred origin and mechanism, with all its magnitudes, picks and amplitudes."""

import io
import math
import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from focalis.core.catalog.amplitude import Amplitude
from focalis.core.catalog.event import IMPORTED, PHASES, Event, EventType, Phase, Pick, Solution, Status
from focalis.core.catalog.magnitude import (
    FROM_SPECTRA,
    FROM_TENSOR,
    MOMENT,
    RELATIVE,
    UNSPECIFIED,
    Magnitude,
    StationMagnitude,
    standard_type,
)
from focalis.core.catalog.mechanism import FROM_NODAL_PLANE, Mechanism
from focalis.core.catalog.origin import Arrival
from focalis.core.errors import InputError
from focalis.core.io.catalogs import geographic
from focalis.core.io.catalogs.common import ImportedCatalog, imported_flags, magnitude_fields
from focalis.core.io.catalogs.flat_records import POLARISATION_FIELDS, polarisation_from
from focalis.core.io.catalogs.quakeml import (
    AMPLITUDE_UNITS,
    EVENT_TYPES,
    METHOD,
    OWN,
    OWN_NUMBERS,
    OWN_STATION_NUMBERS,
    OWN_WORDS,
    POLARITIES,
    TENSOR_TAGS,
    ellipsoid_axes,
)
from focalis.core.io.catalogs.xml_nodes import Node, finished_elements
from focalis.core.source.moment_tensor import Axis, MomentTensor, Plane, mw_from_moment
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
_UNIT_NORM_MW = mw_from_moment(math.sqrt(0.5))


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


def _ranked(event: Node, tag: str) -> list[Node]:
    """Return the event's children with that tag, the preferred one first. An absent node ends the list."""
    key = event.text(f"preferred{tag[0].upper()}{tag[1:]}ID")
    return [*sorted(event.children(tag), key=lambda one: one.attribute("publicID") != key), event.child("absent")]


def _event_in(event: Node, survey: Survey, reading: ImportedCatalog) -> Event | None:
    origin = _ranked(event, "origin")[0]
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
        "earth_model": _last_part(origin.text("earthModelID")),
        **_sigmas_in(origin, latitude or 0.0),
        **_source_in(event),
        **_extension_fields(holder),
    }
    author = origin.text("creationInfo/author") or holder.text("own_author") or IMPORTED
    status = _STATUSES.get(origin.text("evaluationStatus") if origin else event.text("own_status"), "automatic")
    return Event(
        name=event.verbatim("own_name") or _name_in(event.attribute("publicID")),
        solution=Solution(**fields, origin_time=time, arrivals=arrivals, author=author),
        picks=picks,
        amplitudes=tuple(_amplitudes_in(event)),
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


def _confidence_level(node: Node) -> float | None:
    """Return the node's confidence level as a fraction, if it states one."""
    percent = node.number("confidenceLevel")
    return percent / 100 if percent is not None and 1 < percent < 100 else None


def _sigma_of(quantity: Node, unit: float = 1.0) -> float | None:
    """Return a quantity's standard deviation, multiplied by `unit`.

    An uncertainty with no confidence level is taken as one standard deviation, and a negative one as unknown.
    """
    if (size := quantity.number("uncertainty")) is None:
        lower, upper = quantity.number("lowerUncertainty"), quantity.number("upperUncertainty")
        size = None if lower is None or upper is None else (lower + upper) / 2
    if size is None or size < 0:
        return None
    share = _confidence_level(quantity)
    return size * unit / (NormalDist().inv_cdf(0.5 + min(share, 0.9999) / 2) if share else 1.0)


def _sigmas_in(origin: Node, latitude: float) -> dict[str, float | None]:
    north_m, east_m, depth_m = _sigmas_of_region(origin.child("originUncertainty"))
    parallel_degree_m = METRES_PER_DEGREE * abs(math.cos(math.radians(latitude)))
    return {
        "sigma_north_m": _sigma_of(origin.child("latitude"), METRES_PER_DEGREE) or north_m,
        "sigma_east_m": _sigma_of(origin.child("longitude"), parallel_degree_m) or east_m,
        "sigma_depth_m": _sigma_of(origin.child("depth")) or depth_m,
        "sigma_time_s": _sigma_of(origin.child("time")),
    }


def _sigmas_of_region(region: Node) -> list[float | None]:
    """Return the standard deviations north, east and down from a confidence ellipsoid, ellipse or circle."""

    def sigmas_m(axes: np.ndarray, lengths_m: list[Any]) -> list[float | None]:
        from scipy.special import chdtri  # slow to import

        scale = math.sqrt(chdtri(len(axes), 1 - share)) if (share := _confidence_level(region)) else 1.0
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


def _last_part(identifier: str | None) -> str | None:
    return identifier and (identifier.rstrip("/").rpartition("/")[2] or None)


def _method_in(node: Node) -> str | None:
    return node.verbatim("own_method") or _last_part(node.text("methodID"))


def _receiver_in(node: Node) -> str:
    return node.verbatim("own_receiver") or node.child("waveformID").attribute("stationCode")


def _channel_in(node: Node) -> str | None:
    return node.verbatim("own_channel") or node.child("waveformID").attribute("channelCode") or None


def _own_phase(node: Node) -> Phase | None:
    return next((phase for phase in PHASES if phase == node.text("own_phase")), None)


def _source_in(event: Node) -> dict[str, Any]:
    """Return the arguments of a `Solution` for the event's magnitudes and its mechanism."""
    stations = {one.attribute("publicID"): one for one in event.children("stationMagnitude")}
    magnitudes = [one for node in _ranked(event, "magnitude") if (one := _magnitude_in(node, stations))]
    moments = [one for one in magnitudes if one.is_moment_magnitude]
    spectral = next((one.value for one in moments if one.method == FROM_SPECTRA), None)
    # An export of catalogue format 1 repeats the spectral Mw, with no method, if the event has no other.
    magnitudes = [one for one in magnitudes if (one.type, one.method, one.value) != (MOMENT, None, spectral)]
    mw = next((one.value for one in moments if one.method != FROM_SPECTRA), None)
    mechanism, moment_nm = _mechanism_in(_ranked(event, "focalMechanism"), mw)
    if mw is None and spectral is None and moment_nm > 0:
        magnitudes.append(Magnitude(type=MOMENT, value=mw_from_moment(moment_nm), method=FROM_TENSOR))
    return magnitude_fields(magnitudes) | {"mw": spectral if mw is None else mw, "mechanism": mechanism}


def _magnitude_in(node: Node, stations: dict[str, Node]) -> Magnitude | None:
    if (value := node.number("mag/value")) is None:
        return None
    if abs(value) > 12:
        raise node.error(f"a magnitude is {value:g}")
    kind, method = standard_type(node.text("type")), _method_in(node)
    if (kind, node.text("methodID")) == (UNSPECIFIED, f"{METHOD}relative"):  # as catalogue format 1 was exported
        kind, method = RELATIVE, None
    contributions = (
        _station_magnitude_in(station, one.number("weight"))
        for one in node.children("stationMagnitudeContribution")
        if (station := stations.get(one.text("stationMagnitudeID") or ""))
    )
    return Magnitude(
        type=kind,
        value=value,
        method=method,
        sigma=_sigma_of(node.child("mag")),
        stations=tuple(filter(None, contributions)),
        is_lower_limit=bool(node.text("own_is_lower_limit")),
        inherited=bool(node.text("own_inherited")),
        author=node.text("creationInfo/author"),
    )


def _station_magnitude_in(node: Node, weight: float | None) -> StationMagnitude | None:
    if (value := node.number("mag/value")) is None or not (receiver := _receiver_in(node)):
        return None
    is_excluded = bool(node.text("own_excluded"))
    numbers: dict[str, Any] = {name: node.number(f"own_{name}") for name in OWN_STATION_NUMBERS}
    return StationMagnitude(
        **numbers,
        receiver=receiver,
        value=value,
        sigma=_sigma_of(node.child("mag")),
        weight=node.number("own_weight") if is_excluded else weight,
        excluded=is_excluded,
        phase=_own_phase(node),
        channel=_channel_in(node),
    )


def _mechanism_in(nodes: list[Node], mw: float | None) -> tuple[Mechanism | None, float]:
    """Return the first mechanism with a tensor, or else with a nodal plane, and its stated moment in N m or 0.

    Another program's nodal plane becomes a double-couple tensor of the event's `mw`, or of unit norm.
    """
    for node in nodes:
        elements: list[Any] = [node.number(f"momentTensor/tensor/{tag}/value") for tag in TENSOR_TAGS]
        if None not in elements and max(map(abs, elements)) > 1e-30:
            mechanism = Mechanism(**_mechanism_details(node), tensor=geographic.from_up_south_east(*elements))
            return mechanism, node.number("momentTensor/scalarMoment/value") or 0
    for node in nodes:
        if node.text("own_plane"):
            return Mechanism(**_mechanism_details(node)), 0
        strike, dip, rake = (node.number(f"nodalPlanes/nodalPlane1/{name}/value") for name in ("strike", "dip", "rake"))
        if strike is not None and dip is not None and rake is not None:
            tensor = MomentTensor.from_fault(strike, dip, rake, _UNIT_NORM_MW if mw is None else mw)
            return replace(Mechanism(**_mechanism_details(node), tensor=tensor), method=FROM_NODAL_PLANE), 0
    return None, 0


def _mechanism_details(node: Node) -> dict[str, Any]:
    plane, covariance = node.numbers("own_plane", 3), node.numbers("own_covariance", 36, largest=1e60)
    count, quality = node.number("stationPolarityCount"), node.text("own_quality")
    is_own = (node.text("methodID") or "").startswith(METHOD)
    return {
        "method": _method_in(node) if is_own else None,
        "plane": plane and Plane(*plane),
        "quality": quality if quality in ("A", "B", "C", "D") else None,
        "error_deg": node.number("own_error_deg"),
        "covariance": covariance and tuple(covariance[row : row + 6] for row in range(0, 36, 6)),
        "polarity_count": None if count is None or abs(count) > 1e9 else int(count),
        "polarity_misfit": node.number("misfit"),
        "alternatives": tuple(
            Plane(*angles) for one in node.children("own_alternative") if (angles := one.numbers(".", 3))
        ),
        "inherited": bool(node.text("own_inherited")),
        "author": node.text("creationInfo/author"),
    }


def _amplitudes_in(event: Node) -> Iterator[Amplitude]:
    """Yield the amplitudes that have a value and a station. Those of other programs keep their types and SI units."""
    picks = {pick.attribute("publicID"): pick for pick in event.children("pick")}
    for node in event.children("amplitude"):
        placed = node if _receiver_in(node) else picks.get(node.text("pickID") or "", node)
        value, kind = node.number("genericAmplitude/value"), node.text("type") or "A"
        if value is None or not _receiver_in(placed) or node.text("evaluationStatus") == "rejected":
            continue
        _, scale = AMPLITUDE_UNITS.get(kind, (None, 1.0))
        yield Amplitude(
            receiver=_receiver_in(placed),
            type=kind,
            value=value / scale,
            sigma=_sigma_of(node.child("genericAmplitude"), 1 / scale),
            phase=_own_phase(node),
            channel=_channel_in(placed),
            time=node.time("scalingTime/value"),
            period_s=node.number("period/value"),
            snr=node.number("snr"),
            clipped=bool(node.text("own_clipped")),
            method=_method_in(node),
            author=node.text("creationInfo/author") or IMPORTED,
            manual=node.text("evaluationMode") == "manual",
        )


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
            receiver=_receiver_in(pick) or "(no name)",
            phase=phase,
            time=time,
            uncertainty_s=_sigma_of(pick.child("time")),
            polarity=_SIGNS.get(pick.text("polarity") or ""),
            polarisation=polarisation_from(angles),
            window_s=(window_s[0], window_s[1]) if window_s else None,
            channel=_channel_in(pick),
            method=_method_in(pick),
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
