"""A summary of what was read from a project's files, with warnings about anything that looks wrong."""

from collections import defaultdict
from dataclasses import asdict
from datetime import datetime
from itertools import pairwise
from typing import Any

import numpy as np

from focalis.core.context.processing_context import open_records, refuse_grid_out_of_reach
from focalis.core.magnitudes.local_scale import local_scale
from focalis.core.messages import warning_with_names
from focalis.core.progress import Progress
from focalis.core.project.project import Project, ProjectLike, open_project, pumping_of
from focalis.core.project.setup.earth_check import earth_content, earth_warnings
from focalis.core.survey.survey import Survey
from focalis.core.survey.trajectory import heading_deg, nearest_md_m
from focalis.core.times import format_time, from_microseconds
from focalis.core.waveforms.archive.entries import IndexEntry, covered_spans
from focalis.core.waveforms.archive.reader import WaveformArchive
from focalis.core.waveforms.health import assess_health
from focalis.core.waveforms.hum import find_mains_hz, without_hum

_DEVIATED_WELL_DEG = 10.0
_SAMPLES_INSPECTED = 5_000_000


def check_project(project: ProjectLike, *, progress: Progress | None = None) -> dict[str, Any]:
    """Read all of a project's tables and a sample of its records, and report their content and any problems.

    The report is the same whatever file names, column names and units the tables use.

    Args:
        project: The project, or its folder.
        progress: Receives progress, and a note that names each file that could not be read.

    Returns:
        A dictionary that JSON can hold. Its keys are `origin`, `datum_elevation_m`, `receivers`, `layers`, `shots`,
        `wells`, `stages`, `velocity_grid`, `topography`, `horizons`, `settings`, `pumping`, `channels`, `spans` (the
        time spans with records), `unreadable_files` (a count) and `warnings`.
    """
    project = open_project(project)
    progress = progress or Progress()
    survey, settings = project.survey, project.settings
    local_scale(project)  # it is read only to refuse a faulty table
    report: dict[str, Any] = {
        "origin": survey.geography and asdict(survey.geography),
        "datum_elevation_m": survey.datum_elevation_m,
        "receivers": [
            asdict(one) | {"statics_s": survey.earth.terms_of([one.name])[0].tolist()} for one in survey.receivers
        ],
        **{name: [asdict(one) for one in getattr(survey, name)] for name in ("layers", "shots", "wells", "stages")},
        **earth_content(survey),
        "settings": settings.model_dump(exclude={"survey": True, "records": {"paths"}}),
        "pumping": _pumping_summary(project),
        "channels": [],
        "spans": [],
        "unreadable_files": 0,
        "warnings": _survey_warnings(project),
    }
    if settings.records.paths:
        records = open_records(project, progress)
        if settings.grid:
            refuse_grid_out_of_reach(project, records)
        for error in records.unreadable:
            progress.on_note(f"Left out: {error}")
        report |= {
            "channels": _channel_summaries(project, records),
            "spans": records.spans,
            "unreadable_files": len(records.unreadable),
        }
        report["warnings"] += records.warnings + _record_warnings(project, records)
    return _json_ready(report)


def _pumping_summary(project: Project) -> dict[str, Any] | None:
    if (pumping := pumping_of(project)) is None:
        return None
    start, end = (from_microseconds(round(1e6 * time_s)) for time_s in pumping.times_s[[0, -1]])
    greatest = {name: np.fmax.reduce(getattr(pumping, name)) for name in ("rate_m3_s", "pressure_pa")}
    peaks = {f"greatest_{name}": None if np.isnan(value) else float(value) for name, value in greatest.items()}
    return {"rows": len(pumping.times_s), "start": start, "end": end, **peaks}


def _channel_summaries(project: Project, records: WaveformArchive) -> list[dict[str, Any]]:
    entries: dict[str, list[IndexEntry]] = defaultdict(list)
    for entry in records.entries:
        entries[entry.channel].append(entry)
    rows = []
    for channel in sorted(records.channels.values(), key=lambda one: (one.receiver, one.slot)):
        spans = covered_spans(entries[channel.name])
        north, east, down = records.axes[channel.receiver, channel.slot]
        rows.append(
            {
                "channel": channel.name,
                "receiver": project.survey.receivers[channel.receiver].name,
                "component": channel.component,
                "azimuth_deg": np.degrees(np.arctan2(east, north)) % 360 if north or east else None,
                "dip_deg": np.degrees(np.arcsin(down)),
                "polarity": channel.polarity,
                "gain": channel.gain or project.settings.records.gain,
                "rates_hz": sorted({entry.rate_hz for entry in entries[channel.name]}),
                "start": spans[0][0],
                "end": spans[-1][1],
                "gaps": [(before[1], after[0]) for before, after in pairwise(spans)],
            }
        )
    return rows


def _survey_warnings(project: Project) -> list[str]:
    warnings = list(project.survey.notes)
    if project.settings.survey.sensors is None and (upright := _upright_in_deviated_wells(project.survey)):
        warnings += warning_with_names(
            "In deviated wells, yet taken as upright; say which with [survey] sensors", upright
        )
    at_place = defaultdict(list)
    for receiver in project.survey.receivers:
        at_place[receiver.east_m, receiver.north_m, receiver.depth_m].append(receiver.name)
    warnings += [f"Receivers {', '.join(names)} are at one place." for names in at_place.values() if len(names) > 1]
    return warnings + earth_warnings(project)


def _upright_in_deviated_wells(survey: Survey) -> list[str]:
    """Return the names of the receivers that are taken to be upright although their well is inclined there."""
    wells = {well.name: well for well in survey.wells if len(well.md_m) > 1}
    return [
        receiver.name
        for receiver, position_m in zip(survey.receivers, survey.positions_m, strict=True)
        if (well := wells.get(receiver.well or ""))
        and not receiver.tilt_deg[0]
        and heading_deg(well, nearest_md_m(well, position_m))[0] > _DEVIATED_WELL_DEG
    ]


def _record_warnings(project: Project, records: WaveformArchive) -> list[str]:
    warnings = [] if records.calibrated else ["There is no gain, so Mw will be empty and tensors will have unit norm."]
    first, last = map(records.clock.sample_at, records.spans[0])
    window = records.read(first, max(1, min(last - first, _SAMPLES_INSPECTED // (3 * len(records.axes)))))
    band_hz = project.settings.records.band_hz or (window.rate_hz / 50, window.rate_hz / 4)
    if mains_hz := find_mains_hz(window):
        treatment = "removed" if project.settings.records.remove_hum else "left in"
        warnings.append(f"There is mains hum at {round(mains_hz, -1):g} Hz, which is {treatment}.")
    wells = [receiver.well for receiver in project.survey.receivers]
    warnings += assess_health(without_hum(window), band_hz, wells).warnings(records.names)
    unrecorded = [s.name for s in project.survey.shots if not any(a <= s.time <= b for a, b in records.spans)]
    if unrecorded:
        warnings.append(f"Shots outside the records: {', '.join(unrecorded)}.")
    return warnings


def _json_ready(value: Any) -> Any:
    """Convert a value to JSON's types, rounded so that a table in feet gives the same result as one in metres."""
    if isinstance(value, dict):
        return {
            key: _json_ready(np.round(one, 3))
            if key.endswith("_m") and isinstance(one, float | np.ndarray)
            else _json_ready(one)
            for key, one in value.items()
        }
    if isinstance(value, list | tuple | np.ndarray):
        return [_json_ready(one) for one in value]
    if isinstance(value, datetime):
        return format_time(value)
    return float(f"{value:.10g}") + 0.0 if isinstance(value, float) else value
