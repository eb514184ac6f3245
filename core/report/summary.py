"""The opening section, which summarises the events, the records and the array."""

import numpy as np

from focalis.core.catalog.magnitude import with_limit_sign
from focalis.core.report.blocks import Block, KeyFigures, Note, Text
from focalis.core.report.formatting import (
    count,
    describe_other_magnitudes,
    format_duration,
    format_fixed,
    format_length,
    format_rounded,
    format_time,
    format_with_error,
    sentences,
)
from focalis.core.report.report_data import ReportData, finite_values
from focalis.core.statistics.cloud import measure_cloud
from focalis.core.statistics.magnitude_types import left_out_by_type
from focalis.core.statistics.magnitudes import gutenberg_richter

_MIN_CONTINUOUS_COVERAGE = 0.9


def summary_section(data: ReportData) -> list[Block]:
    """Return the key figures, followed by paragraphs on the events, the records, the array and the cloud of events."""
    events = data.events
    if not len(events):
        return [
            Note(sentences("There are no events to report.", _describe_excluded(data))),
            Text(_describe_array(data)),
        ]
    first = format_time(events["origin_us"][0])
    last = format_time(events["origin_us"][-1])
    when = f"at {first}" if first == last else f"from {first} to {last}"
    accepted = int((events["status"] == "accepted").sum())
    reviewed = (
        f"An analyst has accepted {accepted:,} of them." if accepted else "No event has been accepted by an analyst."
    )
    opening = sentences(
        f"This report covers {count(len(events), 'event')}, {when} UTC.", reviewed, _describe_excluded(data)
    )
    others = describe_other_magnitudes(*left_out_by_type(events))
    scale = others and f"Magnitudes are {events.magnitude_type}, unless they are marked otherwise. {others}"
    paragraphs = (opening, scale, _describe_records(data), _describe_array(data), _describe_cloud(data))
    return [_key_figures(data), *map(Text, filter(None, paragraphs))]


def _key_figures(data: ReportData) -> KeyFigures:
    events = data.events
    magnitudes = finite_values(events["magnitude"])
    errors_m = finite_values(events["error_m"])
    law = gutenberg_richter(events["magnitude"])
    values = [(f"{len(events):,}", "Event" if len(events) == 1 else "Events")]
    if len(magnitudes):
        row = np.nanargmax(events["magnitude"])
        is_limit = events["is_lower_limit"][row] and events["preferred_type"][row] == events.magnitude_type
        largest = with_limit_sign(format_fixed(magnitudes.max(), 1), is_limit)
        ends = dict.fromkeys((format_fixed(magnitudes.min(), 1), largest))
        values.append((" to ".join(ends), data.magnitude_name))
    if law:
        values.append((format_with_error(law.b_value, law.b_error, 2), f"b-value of {events.magnitude_type}"))
    if len(errors_m):
        values.append((format_length(np.median(errors_m)), "Median formal error"))
    if mechanisms := int(events.has_mechanism.sum()):
        are_tensors = mechanisms == len(finite_values(events["mnn"]))
        values.append((f"{mechanisms:,}", "Moment tensors" if are_tensors else "Mechanisms"))
    return KeyFigures(values)


def _describe_excluded(data: ReportData) -> str:
    rejected, types = data.catalogue["status"] == "rejected", data.catalogue["type"]
    kinds = {
        "rejected event": rejected,
        "shot": ~rejected & (types == "shot"),
        "noise trigger": ~rejected & (types == "noise"),
    }
    parts = [count(int(flags.sum()), noun) for noun, flags in kinds.items() if flags.any()]
    return f"Left out of all statistics: {', '.join(parts)}." if parts else ""


def _describe_records(data: ReportData) -> str:
    if not data.spans:
        return ""
    recorded_s = sum((end - start).total_seconds() for start, end in data.spans)
    first = data.spans[0][0]
    last = data.spans[-1][1]
    share = recorded_s / max((last - first).total_seconds(), 1e-9)
    return sentences(
        f"The records cover {format_duration(recorded_s)}, from {first:%Y-%m-%d %H:%M:%S} to {last:%Y-%m-%d %H:%M:%S}.",
        (
            f"They come in {len(data.spans):,} segments, which make up {format_rounded(100 * share)}% of that "
            "time, so the number of events is not a measure of their rate."
            if share < _MIN_CONTINUOUS_COVERAGE
            else ""
        ),
    )


def _describe_array(data: ReportData) -> str:
    receivers, stages = data.survey.receivers, data.survey.stages
    wells = [one.well for one in receivers if one.well is not None]
    places = {
        f"in {count(len(set(wells)), 'well')}": len(wells),
        "at the surface": sum(one.surface for one in receivers),
    }
    parts = [f", {'all' if number == len(receivers) else number} {place}" for place, number in places.items() if number]
    return sentences(
        f"The array has {count(len(receivers), 'receiver')}{''.join(parts)}.",
        f"The job has {count(len(stages), 'stage')}." if stages else "",
        _describe_coordinates(data),
    )


def _describe_coordinates(data: ReportData) -> str:
    geography, datum_m = data.survey.geography, data.project.settings.survey.datum_elevation_m
    if geography is None:
        plane = "local, in metres east and north"
    elif geography.epsg:
        plane = f"in metres east and north on the grid of EPSG:{geography.epsg}"
    else:
        origin = f"latitude {format_fixed(geography.latitude, 5)}°, longitude {format_fixed(geography.longitude, 5)}°"
        plane = f"in metres east and north of {origin}"
    datum = f" from a datum at an elevation of {format_fixed(datum_m, 1)} m" if datum_m else ""
    return f"Positions are {plane}. Depth is positive down{datum}."


def _describe_cloud(data: ReportData) -> str:
    if (cloud := measure_cloud(data.events.positions_m)) is None:
        return ""
    long, wide, high = map(format_length, (cloud.length_m, cloud.width_m, cloud.height_m))
    depth = format_length(cloud.depth_m) if cloud.height_m >= 2000 else f"{format_fixed(cloud.depth_m)} m"
    azimuth = format_with_error(cloud.azimuth_deg, cloud.azimuth_error_deg)
    return sentences(
        "Over all stages together, the" if len(data.survey.stages) > 1 else "The",
        f"cloud of events is {long} long, {wide} wide and {high} high,",
        f"centred at a depth of {depth}.",
        f"Its long axis has an azimuth of {azimuth}°." if azimuth else "In map view it has no clear direction.",
        "Each extent holds 95% of the events, and includes their location errors.",
    )
