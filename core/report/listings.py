"""The sections that list the stages and the largest events."""

from focalis.core.catalog.event_table import EventTable
from focalis.core.report.blocks import Block, Note, Table, Text
from focalis.core.report.formatting import (
    count,
    describe_other_magnitudes,
    format_fixed,
    format_rounded,
    format_time,
    format_with_error,
    sentences,
    shortened,
)
from focalis.core.report.report_data import ReportData, finite_values, largest_first, magnitude_cell
from focalis.core.statistics.cloud import find_outliers, measure_cloud
from focalis.core.statistics.magnitude_types import left_out_by_type
from focalis.core.statistics.magnitudes import gutenberg_richter
from focalis.core.survey.stages import NO_STAGE, stage_names
from focalis.core.times import to_microseconds

_MAX_RANKED_EVENTS = 15

_MAX_EVENTS_LISTED_IN_FULL = 40


def stages_section(data: ReportData) -> list[Block]:
    """Return a table of each stage's events, magnitudes and cloud dimensions, or no blocks if there are no stages."""
    if not data.survey.stages:
        return []
    events, text_columns = data.events, ("Stage", "Well", "Start (UTC)")
    sizes = ("Length (m)", "Width (m)", "Height (m)", "Azimuth (°)")
    header = (*text_columns, "Events", f"Largest {data.catalogue.magnitude_type}", "b-value", *sizes)
    rows = [
        [
            shortened(name, 40),
            shortened(stage.well, 40),
            format_time(to_microseconds(stage.start))[:-3],
            *_stage_cells(events.taken(events["stage"] == number)),
        ]
        for number, (name, stage) in enumerate(zip(stage_names(data.survey), data.survey.stages, strict=True))
    ]
    outside = int((events["stage"] == NO_STAGE).sum())
    text = sentences(
        "An event belongs to the stage being pumped. After the pumps stop, a stage lasts until the next one starts, or "
        "for as long again as it was pumped.",
        f"Outside all stages: {count(outside, 'event')}." if outside else "",
        (
            "A value is omitted where a stage has too few events, or its cloud has no clear direction."
            if any("" in row for row in rows)
            else ""
        ),
    )
    return [Text(text), Table("", header, rows, text_columns).without_empty_columns()]


def _stage_cells(events: EventTable) -> list[str]:
    """Return the cells for one stage's events: count, largest magnitude, b-value, length, width, height and azimuth."""
    magnitudes = finite_values(events["magnitude"])
    cloud = measure_cloud(events.positions_m)
    law = gutenberg_richter(magnitudes)
    cells = [
        f"{len(events):,}",
        magnitude_cell(largest_first(events), 0) if len(magnitudes) else "",
        format_with_error(law.b_value, law.b_error, 2) if law else "",
    ]
    if cloud is None:
        return [*cells, "", "", "", ""]
    sizes_m = (cloud.length_m, cloud.width_m, cloud.height_m)
    return [*cells, *map(format_rounded, sizes_m), format_with_error(cloud.azimuth_deg, cloud.azimuth_error_deg)]


def largest_events_section(data: ReportData) -> list[Block]:
    """Return a table of the largest events in descending magnitude. A small catalogue is listed in full."""
    events = largest_first(data.events)
    shown = (
        len(events)
        if len(events) <= _MAX_EVENTS_LISTED_IN_FULL
        else min(len(finite_values(events["magnitude"])), _MAX_RANKED_EVENTS)
    )
    if not shown:
        return [Note("No event has a magnitude to rank it by.")]
    names = [*stage_names(data.survey), ""]  # `NO_STAGE` indexes the last
    is_outlier = find_outliers(events.positions_m)
    digits = int((events["error_m"][:shown] < 1).any())
    lengths = {"East": "east_m", "North": "north_m", "From well": "well_distance_m", "Depth": "depth_m"}
    if geography := data.survey.geography:
        del lengths["East"], lengths["North"]

    def latitude_longitude(row: int) -> list[str]:
        if not geography:
            return []
        return [
            format_fixed(one, 5 + digits) for one in geography.to_globe(events["north_m"][row], events["east_m"][row])
        ]

    header = (
        "Event",
        "Time (UTC)",
        data.catalogue.magnitude_type if geography else data.magnitude_name,
        *(("Latitude (°)", "Longitude (°)") if geography else ()),
        *(f"{name} (m)" for name in lengths),
        "Error (m)",
        "Mech.",
        "Stage",
        "Status",
    )
    rows = [
        [
            shortened(events["name"][row], 40) + (" *" if is_outlier[row] else ""),
            format_time(events["origin_us"][row], 3),
            magnitude_cell(events, row),
            *latitude_longitude(row),
            *(format_fixed(events[column][row], digits) for column in lengths.values()),
            format_rounded(events["error_m"][row]),
            events["mechanism_quality"][row],
            shortened(names[events["stage"][row]], 40),
            events["status"][row],
        ]
        for row in range(shown)
    ]
    table = Table("", header, rows, ("Event", "Time (UTC)", "Mech.", "Stage", "Status")).without_empty_columns()
    others = describe_other_magnitudes(*left_out_by_type(events)) if shown < len(events) else ""
    return [
        table,
        *([Note("Mech. is the quality of the mechanism, from A to D.")] if "Mech." in table.header else []),
        *([Note(f"The events are ranked by {events.magnitude_type}. {others}")] if others else []),
        *(
            [Note("* This event lies far from all the others, and is not shown on the maps.")]
            if is_outlier[:shown].any()
            else []
        ),
    ]
