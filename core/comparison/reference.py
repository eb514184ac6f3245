"""Reading a reference catalogue, from a file or another project, in the coordinates of the project."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from focalis.core.catalog.event import Event, Pick, Solution
from focalis.core.catalog.queries import read_events
from focalis.core.errors import InputError
from focalis.core.io.catalogs.csv_tables import read_picks
from focalis.core.io.catalogs.hypodd import is_differences_file
from focalis.core.io.catalogs.reading import at_receivers, read_catalog
from focalis.core.io.tables.data_frames import as_table
from focalis.core.io.tables.table import Row
from focalis.core.messages import warning_with_names
from focalis.core.project.project import SETTINGS_NAME, Project, open_project
from focalis.core.survey.survey import Survey


def is_project(reference: object) -> bool:
    """Return whether a reference names a project, by its folder or its settings, and not a file of events."""
    if isinstance(reference, str | os.PathLike):
        return Path(reference).is_dir() or Path(reference).name == SETTINGS_NAME
    return isinstance(reference, Project)


def read_reference(
    reference: Any,
    survey: Survey,
    picks: Any,
    columns: Mapping[str, str] | None,
    pick_columns: Mapping[str, str] | None,
) -> tuple[list[Event], list[str]]:
    """Return the events of a reference, and sentences about what was left out or assumed.

    `reference` and `picks` are those of `compare`. A table of picks replaces the picks of the events that it lists.
    """
    if is_project(reference):
        other = open_project(reference)
        events = [replace(one, solution=_moved(one.solution, other.survey, survey)) for one in read_events(other)]
        notes = []
        if (other.survey.geography is None) != (survey.geography is None):
            notes.append("Only one of the projects has a geographic origin, so both are taken to share their axes.")
    elif isinstance(reference, str | os.PathLike) and is_differences_file(Path(reference)):
        raise InputError("these are differential times, and not events", file=reference, cure="Name their .pha file")
    else:
        catalog = read_catalog(reference, survey, columns)
        events, notes = catalog.events, catalog.left_out
    if not events:
        file = reference if isinstance(reference, str | os.PathLike) else None
        raise InputError("the reference has no events", file=file, cure="Name a catalogue that has some")
    if picks is not None:
        events, remarks = _with_picks(events, read_picks(as_table(picks, "picks"), pick_columns, may_repeat=True))
        notes += remarks
    events, unknown = at_receivers(events, survey)
    notes += warning_with_names("The reference's picks at stations that the project lacks are left out", unknown)
    return [one if one.name else replace(one, name=str(number)) for number, one in enumerate(events, 1)], notes


def _with_picks(events: list[Event], rows: list[tuple[Row, Pick]]) -> tuple[list[Event], list[str]]:
    """Return the events with the picks of a table, and sentences about the rows that were left out.

    Analysts often read S on both horizontals. Of several picks of one phase at one station, the earliest is kept.
    """
    by_event: dict[str, dict[tuple[str, str], Pick]] = {}
    for row, pick in sorted(rows, key=lambda one: one[1].time):
        by_event.setdefault(row["event"], {}).setdefault((pick.receiver, pick.phase), pick)
    unlisted = by_event.keys() - {one.name for one in events}
    if rows and unlisted == by_event.keys():
        raise rows[0][0].error("none of the picks' events is in the reference", "Give both tables the same event names")
    notes = warning_with_names("Picks of events that the reference lacks are left out", unlisted)
    if repeats := len(rows) - sum(map(len, by_event.values())):
        notes.append(f"The reference's later picks of one phase at one station are left out: {repeats:,}.")
    return [
        replace(one, picks=tuple(by_event[one.name].values())) if one.name in by_event else one for one in events
    ], notes


def _moved(solution: Solution, source: Survey, target: Survey) -> Solution:
    """Return the solution with its position converted from one survey's coordinates to another's."""
    north_m, east_m, depth_m = solution.north_m, solution.east_m, solution.depth_m
    is_other_plane = source.geography != target.geography
    if source.geography and target.geography and is_other_plane and north_m is not None and east_m is not None:
        north_m, east_m = target.geography.to_local(*source.geography.to_globe(north_m, east_m))
    if depth_m is not None:
        depth_m += target.datum_elevation_m - source.datum_elevation_m
    return replace(solution, north_m=north_m, east_m=east_m, depth_m=depth_m)
