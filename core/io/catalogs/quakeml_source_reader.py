"""Reading what QuakeML says of an event's source: its magnitudes, station magnitudes, amplitudes and mechanism."""

from collections.abc import Iterator
from typing import Any

from focalis.core.catalog.amplitude import Amplitude
from focalis.core.catalog.event import IMPORTED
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
from focalis.core.io.catalogs.common import magnitude_fields
from focalis.core.io.catalogs.quakeml import (
    AMPLITUDE_UNITS,
    METHOD,
    OWN_STATION_NUMBERS,
)
from focalis.core.io.catalogs.quakeml_mechanism_reader import mechanism_in
from focalis.core.io.catalogs.quakeml_values import (
    channel_name,
    measured_phase,
    method_name,
    preferred_first,
    receiver_name,
    standard_deviation,
)
from focalis.core.io.catalogs.xml_nodes import Node
from focalis.core.source.moment_tensor import mw_from_moment

_CONTRIBUTION = "stationMagnitudeContribution"


class _StationMagnitudes:
    """The station magnitudes of one event, which QuakeML lists apart from the magnitudes that they belong to."""

    def __init__(self, event: Node) -> None:
        self._nodes = {one.attribute("publicID"): one for one in event.children("stationMagnitude")}
        self._amplitudes = {one.attribute("publicID"): one for one in event.children("amplitude")}
        self._picks = {one.attribute("publicID"): one for one in event.children("pick")}
        contributions = (one for node in event.children("magnitude") for one in node.children(_CONTRIBUTION))
        listed = {one.text("stationMagnitudeID") for one in contributions}
        self._unlisted = {key: node for key, node in self._nodes.items() if key not in listed}

    def of_magnitude(self, magnitude: Node) -> tuple[StationMagnitude, ...]:
        """Return the station magnitudes that a magnitude lists as its contributions.

        Some programs list none. The first such magnitude then takes the unlisted ones of its type and its origin.
        """
        weighted = [
            (node, one.number("weight"))
            for one in magnitude.children(_CONTRIBUTION)
            if (node := self._nodes.get(one.text("stationMagnitudeID") or ""))
        ]
        if not weighted:
            keys = [key for key, node in self._unlisted.items() if _is_of_same_scale_and_origin(node, magnitude)]
            weighted = [(self._unlisted.pop(key), None) for key in keys]
        found = (_station_magnitude_in(node, self._station_holder(node), weight) for node, weight in weighted)
        return tuple(filter(None, found))

    def _station_holder(self, node: Node) -> Node:
        """Return the element that names a station magnitude's station: itself, its amplitude, or that one's pick."""
        amplitude = self._amplitudes.get(node.text("amplitudeID") or "", node)
        pick = self._picks.get(amplitude.text("pickID") or "", node)
        return next((one for one in (node, amplitude, pick) if receiver_name(one)), node)


def _is_of_same_scale_and_origin(station: Node, magnitude: Node) -> bool:
    origins = {one.text("originID") for one in (station, magnitude)} - {None}
    return len(origins) < 2 and standard_type(station.text("type")) == standard_type(magnitude.text("type"))


def source_fields(event: Node) -> dict[str, Any]:
    """Return the arguments of a `Solution` for the event's magnitudes and its mechanism."""
    stations = _StationMagnitudes(event)
    magnitudes = [one for node in preferred_first(event, "magnitude") if (one := _magnitude_in(node, stations))]
    moments = [one for one in magnitudes if one.is_moment_magnitude]
    spectral = next((one.value for one in moments if one.method == FROM_SPECTRA), None)
    # An export of catalogue format 1 repeats the spectral Mw, with no method, if the event has no other.
    magnitudes = [one for one in magnitudes if (one.type, one.method, one.value) != (MOMENT, None, spectral)]
    mw = next((one.value for one in moments if one.method != FROM_SPECTRA), None)
    mechanism, moment_nm = mechanism_in(event, mw)
    if mw is None and spectral is None and moment_nm > 0 and not event.text("own_name"):
        magnitudes.append(Magnitude(type=MOMENT, value=mw_from_moment(moment_nm), method=FROM_TENSOR))
    return magnitude_fields(magnitudes) | {"mw": spectral if mw is None else mw, "mechanism": mechanism}


def _magnitude_in(node: Node, stations: _StationMagnitudes) -> Magnitude | None:
    if (value := node.number("mag/value")) is None:
        return None
    if abs(value) > 12:
        raise node.error(f"a magnitude is {value:g}")
    kind, method = standard_type(node.text("type")), method_name(node)
    if (kind, node.text("methodID")) == (UNSPECIFIED, f"{METHOD}relative"):  # as catalogue format 1 was exported
        kind, method = RELATIVE, None
    return Magnitude(
        type=kind,
        value=value,
        method=method,
        sigma=standard_deviation(node.child("mag")),
        stations=stations.of_magnitude(node),
        is_lower_limit=bool(node.text("own_is_lower_limit")),
        inherited=bool(node.text("own_inherited")),
        author=node.text("creationInfo/author"),
        source_vs_m_s=node.number("own_source_vs_m_s"),
    )


def _station_magnitude_in(node: Node, station_holder: Node, weight: float | None) -> StationMagnitude | None:
    if (value := node.number("mag/value")) is None or not (receiver := receiver_name(station_holder)):
        return None
    is_excluded = bool(node.text("own_excluded"))
    numbers: dict[str, Any] = {name: node.number(f"own_{name}") for name in OWN_STATION_NUMBERS}
    return StationMagnitude(
        **numbers,
        receiver=receiver,
        value=value,
        sigma=standard_deviation(node.child("mag")),
        weight=node.number("own_weight") if is_excluded else weight,
        excluded=is_excluded,
        phase=measured_phase(node),
        channel=channel_name(station_holder),
    )


def read_event_amplitudes(event: Node) -> Iterator[Amplitude]:
    """Yield the amplitudes that have a value and a station. Those of other programs keep their types and SI units."""
    picks = {pick.attribute("publicID"): pick for pick in event.children("pick")}
    for node in event.children("amplitude"):
        placed = node if receiver_name(node) else picks.get(node.text("pickID") or "", node)
        value, kind = node.number("genericAmplitude/value"), node.text("type") or "A"
        if value is None or not receiver_name(placed) or node.text("evaluationStatus") == "rejected":
            continue
        _, scale = AMPLITUDE_UNITS.get(kind, (None, 1.0))
        yield Amplitude(
            receiver=receiver_name(placed),
            type=kind,
            value=value / scale,
            sigma=standard_deviation(node.child("genericAmplitude"), 1 / scale),
            phase=measured_phase(node),
            channel=channel_name(placed),
            time=node.time("scalingTime/value"),
            period_s=node.number("period/value"),
            snr=node.number("snr"),
            clipped=bool(node.text("own_clipped")),
            method=method_name(node),
            author=node.text("creationInfo/author") or IMPORTED,
            manual=node.text("evaluationMode") == "manual",
        )
