"""Writing an event's magnitudes, station magnitudes and amplitudes as QuakeML."""

from collections.abc import Sequence

from focalis.core.catalog.amplitude import AREAS, POLARITY, WOOD_ANDERSON, Amplitude
from focalis.core.catalog.event import AUTOMATIC
from focalis.core.catalog.magnitude import LOCAL, Magnitude, StationMagnitude
from focalis.core.io.catalogs.amplitude_table import polarity_probability
from focalis.core.io.catalogs.quakeml import (
    AMPLITUDE_UNITS,
    OWN_STATION_NUMBERS,
)
from focalis.core.io.catalogs.quakeml_elements import (
    TYPE_LENGTH,
    element,
    evaluation_mode,
    leaves,
    made_by,
    method_id,
    own_leaves,
    own_method,
    own_waveform_id,
    quantity,
    waveform_id,
)


def magnitude_elements(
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

    own_key, kind = f"{key}/magnitude/{number}", magnitude.type[:TYPE_LENGTH]
    stations = {f"{own_key}/station/{place}": one for place, one in enumerate(magnitude.stations)}
    used = sum(one.weight != 0 and not one.excluded for one in magnitude.stations)
    head = element(
        "magnitude",
        quantity("mag", magnitude.value, magnitude.sigma),
        leaves(
            type=kind, originID=None if magnitude.inherited else origin_key, stationCount=used if stations else None
        ),
        method_id(magnitude.method),
        made_by(magnitude.author),
        *(
            element(
                "stationMagnitudeContribution",
                leaves(stationMagnitudeID=name, weight=0 if one.excluded else one.weight),
            )
            for name, one in stations.items()
        ),
        own_leaves(is_lower_limit=magnitude.is_lower_limit or None, inherited=magnitude.inherited or None),
        own_leaves(source_vs_m_s=magnitude.source_vs_m_s),
        own_method(magnitude.method),
        key=own_key,
    )
    return head + "".join(
        _station_magnitude(one, kind, name, f"{key}/origin", amplitude_key(one)) for name, one in stations.items()
    )


def _station_magnitude(
    station: StationMagnitude, kind: str, key: str, origin_key: str, amplitude_key: str | None
) -> str:
    return element(
        "stationMagnitude",
        leaves(originID=origin_key, type=kind, amplitudeID=amplitude_key),
        quantity("mag", station.value, station.sigma),
        waveform_id(station.receiver, station.channel),
        own_waveform_id(station.receiver, station.channel),
        own_leaves(**{name: getattr(station, name) for name in (*OWN_STATION_NUMBERS, "phase")}),
        own_leaves(excluded=True, weight=station.weight) if station.excluded else "",
        key=key,
    )


def amplitude_element(amplitude: Amplitude, key: str, has_gain: bool) -> str:
    """Return the element of an amplitude. An area that Focalis measured states its unit only if `has_gain`."""
    unit, scale = AMPLITUDE_UNITS.get(amplitude.type, (None, 1.0))
    is_area = amplitude.type in AREAS
    if is_area and amplitude.author == AUTOMATIC and not has_gain:
        unit = None
    return element(
        "amplitude",
        quantity("genericAmplitude", amplitude.value * scale, amplitude.sigma and amplitude.sigma * scale),
        leaves(type=amplitude.type[:TYPE_LENGTH], unit=unit, snr=amplitude.snr),
        leaves(category="integral" if is_area else None),
        leaves(magnitudeHint=LOCAL if amplitude.type == WOOD_ANDERSON else None),
        quantity("period", amplitude.period_s),
        quantity("scalingTime", amplitude.time),
        waveform_id(amplitude.receiver, amplitude.channel),
        method_id(amplitude.method),
        leaves(evaluationMode=evaluation_mode(not amplitude.manual)),
        made_by(amplitude.author),
        own_waveform_id(amplitude.receiver, amplitude.channel),
        own_leaves(phase=amplitude.phase, clipped=amplitude.clipped or None),
        own_leaves(polarity_probability=polarity_probability(amplitude) if amplitude.type == POLARITY else None),
        own_method(amplitude.method),
        key=key,
    )
