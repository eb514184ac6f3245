"""Writing events as QuakeML 1.2, one event at a time.

What QuakeML has no element for is written in the namespace `focalis`, after the standard elements of its parent.
"""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

import numpy as np

from focalis.core.catalog.amplitude import WOOD_ANDERSON, Amplitude
from focalis.core.catalog.event import Event, Pick, Solution
from focalis.core.catalog.flags import QcFlag
from focalis.core.catalog.magnitude import LOCAL, Magnitude, StationMagnitude
from focalis.core.catalog.mechanism import Mechanism
from focalis.core.catalog.origin import Arrival
from focalis.core.catalog.solution_consistency import magnitude_shown_in
from focalis.core.io.catalogs import geographic
from focalis.core.io.catalogs.error_columns import with_tensor_errors
from focalis.core.io.catalogs.quakeml import (
    AMPLITUDE_UNITS,
    BED,
    EVENT_TYPES,
    FIXED_DEPTH_TYPE,
    ID,
    METHOD,
    OWN,
    OWN_NUMBERS,
    OWN_STATION_NUMBERS,
    OWN_WORDS,
    POLARITIES,
    TENSOR_TAGS,
    ellipsoid_axes,
)
from focalis.core.source.moment_tensor import DECOMPOSITION, MomentTensor, vector_from_axis
from focalis.core.source.tensor_errors import TensorErrors
from focalis.core.survey.geography import METRES_PER_DEGREE
from focalis.core.survey.survey import Survey
from focalis.core.times import format_time

_CONFIDENCE_PERCENT = 68.3
_CHI_SQUARE_68_PLANE = 2.30
_CODE_LENGTH, _TYPE_LENGTH, _AUTHOR_LENGTH = 8, 32, 128  # the limits of the schema
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_STATUSES = {"automatic": "preliminary", "accepted": "reviewed", "rejected": "rejected"}


def write_quakeml(path: Path, events: Sequence[Event], survey: Survey) -> None:
    """Write the events to a QuakeML file. The survey must have a geographic origin."""
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines(quakeml_lines(events, survey))


def quakeml_lines(events: Iterable[Event], survey: Survey) -> Iterator[str]:
    """Yield the text of a QuakeML document in parts, one for each event."""
    yield '<?xml version="1.0" encoding="utf-8"?>\n'
    yield f'<q:quakeml xmlns="{BED}" xmlns:q="http://quakeml.org/xmlns/quakeml/1.2" xmlns:focalis="{OWN}">\n'
    yield f'<eventParameters publicID="{ID}/catalog">\n'
    for event, errors in with_tensor_errors(geographic.to_true_north(event, survey) for event in events):
        yield _event(event, errors, survey)
    yield "</eventParameters>\n</q:quakeml>\n"


def _text(value: Any) -> str:
    if isinstance(value, str):
        return escape(_NOT_XML.sub("\ufffd", value), {'"': "&quot;", "\r": "&#13;"})
    if isinstance(value, datetime):
        return format_time(value)
    return " ".join(map(_text, value)) if isinstance(value, tuple) else str(value)


def _leaves(prefix: str = "", /, **values: Any) -> str:
    return "".join(
        f"<{prefix}{name}>{_text(value)}</{prefix}{name}>"
        for name, value in values.items()
        if value is not None and (not isinstance(value, float) or math.isfinite(value))
    )


def _own(**values: Any) -> str:
    return _leaves("focalis:", **values)


def _node(name: str, *children: str, key: str = "") -> str:
    if key:
        return f'<{name} publicID="{key}">{"".join(children)}</{name}>\n'
    return f"<{name}>{''.join(children)}</{name}>" if any(children) else ""


def _quantity(name: str, value: Any, sigma: float | None = None) -> str:
    return "" if value is None else _node(name, _leaves(value=value, uncertainty=sigma))


def _made_by(author: str | None) -> str:
    return _node("creationInfo", _leaves(author=author and author[:_AUTHOR_LENGTH]))


def _in_identifier(method: str) -> str:
    return re.sub(r"[^A-Za-z0-9-]", "_", method)


def _method_id(method: str | None) -> str:
    return _leaves(methodID=METHOD + _in_identifier(method)) if method else ""


def _own_method(method: str | None) -> str:
    """Return the method's name as an element of its own, if an identifier cannot hold it as it is."""
    return _own(method=method) if method and method != _in_identifier(method) else ""


def _waveform_id(receiver: str, channel: str | None) -> str:
    code = f' channelCode="{_text(_channel_code(channel))}"' if channel else ""
    return f'<waveformID networkCode="" stationCode="{_text(receiver[:_CODE_LENGTH])}"{code}/>'


def _channel_code(channel: str) -> str:
    return channel.rpartition(".")[2][:_CODE_LENGTH]


def _own_waveform_id(receiver: str, channel: str | None) -> str:
    """Return the names of the receiver and the channel, where QuakeML's codes cannot hold them."""
    return _own(
        receiver=receiver if len(receiver) > _CODE_LENGTH else None,
        channel=channel if channel and channel != _channel_code(channel) else None,
    )


def _mode(is_automatic: bool) -> str:
    return "automatic" if is_automatic else "manual"


def _event(event: Event, errors: TensorErrors | None, survey: Survey) -> str:
    assert survey.geography
    solution = event.solution
    # The same name and time give the same identifiers, and two projects' first events do not share theirs.
    name = re.sub(r"[^A-Za-z0-9.-]", lambda found: f"~{ord(found[0]):x}~", event.name)
    key = f"{ID}/{solution.origin_time:%Y%m%dT%H%M%S}/{name}"
    place = geographic.place_of(solution, survey.geography)
    origin_key = f"{key}/origin" if place else None
    unplaced = _own(  # QuakeML has no origin without an epicentre
        origin_time=solution.origin_time,
        depth_m=geographic.below_sea_m(solution.depth_m, survey.geography),
        sigma_depth_m=solution.sigma_depth_m,
        sigma_time_s=solution.sigma_time_s,
        author=solution.author,
    )
    wood_anderson = [(n, one) for n, one in enumerate(event.amplitudes) if one.type == WOOD_ANDERSON]
    return _node(
        "event",
        _leaves(
            preferredOriginID=origin_key,
            preferredMagnitudeID=f"{key}/magnitude/0" if solution.magnitudes else None,
            preferredFocalMechanismID=solution.mechanism and f"{key}/mechanism",
            type=EVENT_TYPES[event.type],
        ),
        _node("description", _leaves(text=event.name, type="earthquake name")),
        _node("comment", _leaves(text=event.comment or None)),
        "\n",
        _origin(event, place, key) if place else "",
        *(_magnitude(one, number, key, origin_key, wood_anderson) for number, one in enumerate(solution.magnitudes)),
        _mechanism(solution, solution.mechanism, errors, key) if solution.mechanism else "",
        *(_pick(pick, f"{key}/pick/{number}") for number, pick in enumerate(event.picks)),
        *(_amplitude(one, f"{key}/amplitude/{number}") for number, one in enumerate(event.amplitudes)),
        _own(name=event.name, status=event.status, status_author=event.status_author),
        _own(stage=event.stage, family=event.family),
        "" if place else unplaced + _extension_elements(solution),
        key=key,
    )


def _extension_elements(solution: Solution) -> str:
    return _own(
        **{name: getattr(solution, name) for name in (*OWN_WORDS, *OWN_NUMBERS)},
        covariance=solution.covariance,
        unresolved_axis=solution.unresolved_axis,
        remarks="\n".join(solution.remarks) or None,
        flags=" ".join(solution.flags) or None,
    )


def _origin(event: Event, place: geographic.Place, key: str) -> str:
    solution, model = event.solution, event.solution.earth_model
    degree_m = METRES_PER_DEGREE
    parallel_degree_m = degree_m * math.cos(math.radians(place.latitude))
    counts = {
        "associatedPhaseCount": len(event.picks),
        "associatedStationCount": len({p.receiver for p in event.picks}),
    }
    stated = {(one.receiver, one.phase): one for one in solution.arrivals}
    arrivals = (
        _arrival(
            stated.get((pick.receiver, pick.phase)) or Arrival(receiver=pick.receiver, phase=pick.phase), key, number
        )
        for number, pick in enumerate(event.picks)
    )
    return _node(
        "origin",
        _quantity("time", solution.origin_time, solution.sigma_time_s),
        _quantity("latitude", place.latitude, solution.sigma_north_m and solution.sigma_north_m / degree_m),
        _quantity("longitude", place.longitude, solution.sigma_east_m and solution.sigma_east_m / parallel_degree_m),
        _quantity("depth", place.below_sea_m, solution.sigma_depth_m),
        _leaves(depthType=FIXED_DEPTH_TYPE if QcFlag.FIXED_DEPTH in solution.flags else None),
        _method_id(solution.method),
        _leaves(earthModelID=model and f"{ID}/earth-model/{_in_identifier(model)}"),
        _node("quality", _leaves(**counts, standardError=solution.residual_rms_s)),
        _uncertainty(solution),
        _leaves(evaluationMode=_mode(event.status == "automatic"), evaluationStatus=_STATUSES[event.status]),
        _made_by(solution.author),
        "\n",
        *arrivals,
        _extension_elements(solution),
        key=f"{key}/origin",
    )


def _arrival(arrival: Arrival, key: str, number: int) -> str:
    return _node(
        "arrival",
        _leaves(pickID=f"{key}/pick/{number}", phase=arrival.phase, azimuth=arrival.azimuth_deg),
        _leaves(distance=arrival.distance_m and arrival.distance_m / METRES_PER_DEGREE),
        _quantity("takeoffAngle", arrival.takeoff_deg),
        _leaves(timeResidual=arrival.residual_s, timeWeight=arrival.weight),
        key=f"{key}/arrival/{number}",
    )


def _uncertainty(solution: Solution) -> str:
    if (ellipsoid := solution.ellipsoid) is None:
        return ""
    is_flat = QcFlag.FIXED_DEPTH in solution.flags
    (major_m, major), (middle_m, _), (minor_m, minor) = ellipsoid
    _, horizontal, vertical = vector_from_axis(minor) @ ellipsoid_axes(*major, 0.0)
    values, vectors = np.linalg.eigh(np.array(solution.covariance)[:2, :2])
    minor_axis_m, major_axis_m = np.sqrt(_CHI_SQUARE_68_PLANE * np.maximum(values, 0)).tolist()
    return _node(
        "originUncertainty",
        _leaves(
            minHorizontalUncertainty=minor_axis_m,
            maxHorizontalUncertainty=major_axis_m,
            azimuthMaxHorizontalUncertainty=math.degrees(math.atan2(vectors[1, 1], vectors[0, 1])) % 180,
            preferredDescription="uncertainty ellipse" if is_flat else "confidence ellipsoid",
            confidenceLevel=_CONFIDENCE_PERCENT,
        ),
        ""
        if is_flat
        else _node(
            "confidenceEllipsoid",
            _leaves(semiMajorAxisLength=major_m, semiMinorAxisLength=minor_m, semiIntermediateAxisLength=middle_m),
            _leaves(majorAxisPlunge=major.plunge_deg, majorAxisAzimuth=major.azimuth_deg),
            _leaves(majorAxisRotation=math.degrees(math.atan2(vertical, horizontal)) % 180),
        ),
    )


def _magnitude(
    magnitude: Magnitude, number: int, key: str, origin_key: str | None, wood_anderson: Sequence[tuple[int, Amplitude]]
) -> str:
    """Return the element of a magnitude, followed by those of its station magnitudes.

    `wood_anderson` holds the event's amplitudes of that type with their numbers. A station's ML refers to its own.
    """

    def amplitude_key(station: StationMagnitude) -> str | None:
        numbers = [
            place
            for place, one in wood_anderson
            if one.receiver == station.receiver and station.channel in (None, one.channel)
        ]
        # QuakeML allows one reference, so a mean over several channels gets none.
        return f"{key}/amplitude/{numbers[0]}" if magnitude.type == LOCAL and len(numbers) == 1 else None

    own_key, kind = f"{key}/magnitude/{number}", magnitude.type[:_TYPE_LENGTH]
    stations = {f"{own_key}/station/{place}": one for place, one in enumerate(magnitude.stations)}
    used = sum(one.weight != 0 and not one.excluded for one in magnitude.stations)
    element = _node(
        "magnitude",
        _quantity("mag", magnitude.value, magnitude.sigma),
        _leaves(
            type=kind, originID=None if magnitude.inherited else origin_key, stationCount=used if stations else None
        ),
        _method_id(magnitude.method),
        _made_by(magnitude.author),
        *(
            _node(
                "stationMagnitudeContribution",
                _leaves(stationMagnitudeID=name, weight=0 if one.excluded else one.weight),
            )
            for name, one in stations.items()
        ),
        _own(is_lower_limit=magnitude.is_lower_limit or None, inherited=magnitude.inherited or None),
        _own(source_vs_m_s=magnitude.source_vs_m_s),
        _own_method(magnitude.method),
        key=own_key,
    )
    return element + "".join(
        _station_magnitude(one, kind, name, f"{key}/origin", amplitude_key(one)) for name, one in stations.items()
    )


def _station_magnitude(
    station: StationMagnitude, kind: str, key: str, origin_key: str, amplitude_key: str | None
) -> str:
    return _node(
        "stationMagnitude",
        _leaves(originID=origin_key, type=kind, amplitudeID=amplitude_key),
        _quantity("mag", station.value, station.sigma),
        _waveform_id(station.receiver, station.channel),
        _own_waveform_id(station.receiver, station.channel),
        _own(**{name: getattr(station, name) for name in (*OWN_STATION_NUMBERS, "phase")}),
        _own(excluded=True, weight=station.weight) if station.excluded else "",
        key=key,
    )


def _amplitude(amplitude: Amplitude, key: str) -> str:
    unit, scale = AMPLITUDE_UNITS.get(amplitude.type, (None, 1.0))
    return _node(
        "amplitude",
        _quantity("genericAmplitude", amplitude.value * scale, amplitude.sigma and amplitude.sigma * scale),
        _leaves(type=amplitude.type[:_TYPE_LENGTH], unit=unit, snr=amplitude.snr),
        _leaves(magnitudeHint=LOCAL if amplitude.type == WOOD_ANDERSON else None),
        _quantity("period", amplitude.period_s),
        _quantity("scalingTime", amplitude.time),
        _waveform_id(amplitude.receiver, amplitude.channel),
        _method_id(amplitude.method),
        _leaves(evaluationMode=_mode(not amplitude.manual)),
        _made_by(amplitude.author),
        _own_waveform_id(amplitude.receiver, amplitude.channel),
        _own(phase=amplitude.phase, clipped=amplitude.clipped or None),
        _own_method(amplitude.method),
        key=key,
    )


def _mechanism(solution: Solution, mechanism: Mechanism, errors: TensorErrors | None, key: str) -> str:
    tensor = mechanism.tensor
    sigmas_deg = (errors and errors.planes) or [(None,) * 3] * 2
    planes = (
        _node(f"nodalPlane{number}", *map(_quantity, ("strike", "dip", "rake"), plane, sigmas_deg[number - 1]))
        for number, plane in enumerate(mechanism.planes or (), start=1)
    )
    lengths = np.linalg.eigvalsh(tensor.matrix).tolist() if tensor else [-1.0, 0.0, 1.0]
    axes = (
        _node(name, *map(_quantity, ("azimuth", "plunge", "length"), (*axis, length)))
        for name, axis, length in zip(("pAxis", "nAxis", "tAxis"), mechanism.axes or (), lengths, strict=False)
    )
    return _node(
        "focalMechanism",
        _node("nodalPlanes", *planes),
        _node("principalAxes", *axes),
        _moment_tensor(solution, tensor, errors, key) if tensor else "",
        _leaves(stationPolarityCount=mechanism.polarity_count, misfit=mechanism.polarity_misfit),
        _method_id(mechanism.method),
        _made_by(mechanism.author),
        _own(**{name: getattr(mechanism, name) for name in ("plane", "quality", "error_deg", "covariance")}),
        *(_own(alternative=plane) for plane in mechanism.alternatives),
        _own(inherited=mechanism.inherited or None),
        _own_method(mechanism.method),
        key=f"{key}/mechanism",
    )


def _moment_tensor(solution: Solution, tensor: MomentTensor, errors: TensorErrors | None, key: str) -> str:
    mw = magnitude_shown_in("mw", solution.mw, solution.magnitudes)
    explained = solution.variance_reduction
    sigmas = map(abs, geographic.up_south_east(MomentTensor(*errors.elements))) if errors else [None] * 6
    moment_sigma_nm = 1.5 * math.log(10) * errors.mw * tensor.moment_nm if errors else None
    return _node(
        "momentTensor",
        _leaves(derivedOriginID=f"{key}/origin"),
        _leaves(momentMagnitudeID=mw and f"{key}/magnitude/{solution.magnitudes.index(mw)}"),
        _quantity("scalarMoment", tensor.moment_nm if mw else None, moment_sigma_nm),
        _node("tensor", *map(_quantity, TENSOR_TAGS, geographic.up_south_east(tensor), sigmas)),
        _leaves(varianceReduction=explained and 100 * explained, doubleCouple=tensor.dc_percent / 100),
        _leaves(clvd=abs(tensor.clvd_percent) / 100, iso=abs(tensor.iso_percent) / 100),
        _node("comment", _leaves(text=None if mw else "The moment is not known: the tensor has no unit.")),
        _own(**{f"sigma_{name}": getattr(errors, name, None) for name in DECOMPOSITION}),
        key=f"{key}/tensor",
    )


def _pick(pick: Pick, key: str) -> str:
    polarisation = pick.polarisation
    angles = asdict(polarisation) if polarisation else {}
    along_ray = angles if pick.phase == "P" else {}  # the azimuth of S motion is no back-azimuth
    return _node(
        "pick",
        _quantity("time", pick.time, pick.uncertainty_s),
        _waveform_id(pick.receiver, pick.channel),
        _quantity("backazimuth", along_ray.pop("azimuth_deg", None), along_ray.pop("azimuth_error_deg", None)),
        _method_id(pick.method),
        _leaves(phaseHint=pick.phase, polarity=POLARITIES.get(pick.polarity or 0)),
        _leaves(evaluationMode=_mode(not pick.manual)),
        _made_by(pick.author),
        _own_waveform_id(pick.receiver, pick.channel),
        _own(window_s=pick.window_s, probability=pick.probability, polarity_probability=pick.polarity_probability),
        _own(**angles),
        _own_method(pick.method),
        key=key,
    )
