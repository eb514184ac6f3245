"""Reading a catalogue in any of the known formats, and matching its stations to the survey's receivers."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from focalis.core.catalog.event import Event
from focalis.core.catalog.flags import QcFlag
from focalis.core.files import PathName
from focalis.core.io.catalogs import event_table_reader, hypodd, nonlinloc, nordic, quakeml_reader
from focalis.core.io.catalogs.common import ImportedCatalog, as_word
from focalis.core.io.catalogs.xml_nodes import is_xml
from focalis.core.io.tables.data_frames import as_table, is_data_frame
from focalis.core.io.tables.table import Row
from focalis.core.survey.survey import Survey

if TYPE_CHECKING:
    from obspy import Catalog
    from pandas import DataFrame

# A file that none of these knows by its content is read as a table.
READERS: tuple[tuple[Callable[[Path], bool], Callable[[Path, Survey], ImportedCatalog]], ...] = (
    (is_xml, quakeml_reader.read_quakeml),
    (nordic.is_nordic, nordic.read_nordic),
    (nonlinloc.is_nonlinloc, nonlinloc.read_nonlinloc),
    (hypodd.is_phase_file, hypodd.read_phase_file),
    (hypodd.is_event_file, hypodd.read_event_file),
)


def read_catalog(
    file: "PathName | Catalog | DataFrame", survey: Survey, columns: Mapping[str, str] | None = None
) -> ImportedCatalog:
    """Return the events of a file, a DataFrame or an ObsPy `Catalog`, in the survey's coordinates.

    `columns` names the column that a table has for each value, where the header does not tell.
    """
    if not (isinstance(file, str | os.PathLike) or is_data_frame(file)):
        return quakeml_reader.read_obspy_catalog(file, survey)
    source = as_table(file, "events")
    for knows, read in READERS:
        if isinstance(source, Path) and knows(source):
            return read(source, survey)
    rows = event_table_reader.read_events(source, survey, columns)
    return ImportedCatalog([event for _, event in rows], warnings=tuple(_table_warnings(rows)))


def _table_warnings(rows: list[tuple[Row, Event]]) -> Iterator[str]:
    places = [
        row.place
        for row, event in rows
        if QcFlag.PLACEHOLDER_POSITION in event.solution.flags
        and row["north_m" if "north_m" in row.values else "latitude"] is not None
    ]
    if places:
        where = f"{len(places):,} rows, from {places[0]} on,"
        yield f"{where} hold only a placeholder for a position. Their events have none."
    if rows and all(event.solution.depth_m is None for _, event in rows):
        yield "No column was taken for the depth. If there is one, map it to depth_m or elevation_m."
    if len(rows) > 5 and not any(row["origin_time"].timestamp() % 60 for row, _ in rows):
        yield "Every origin time is a whole minute. If the seconds have a column, map them too."


def receiver_lookup(survey: Survey) -> Callable[[str], str | None]:
    """Return a function from a file's station code to the receiver's name, which forgives letter case and spaces."""
    exact = survey.receiver_numbers
    loose = {as_word(name).upper(): name for name in sorted(exact)}
    return cache(lambda station: station if station in exact else loose.get(as_word(station).upper()))


def at_receivers(events: list[Event], survey: Survey) -> tuple[list[Event], set[str]]:
    """Return the events with stations renamed to the survey's receivers, and the picked stations that match none.

    Picks, arrivals and amplitudes at such stations are dropped. Station magnitudes are kept, since they are part of
    their magnitude.
    """
    receiver_of = receiver_lookup(survey)

    def renamed(items: Iterable[Any], keep_unknown: bool = False) -> tuple[Any, ...]:
        named = ((one, receiver_of(one.receiver) or (one.receiver if keep_unknown else None)) for one in items)
        return tuple(one if name == one.receiver else replace(one, receiver=name) for one, name in named if name)

    def with_renamed_stations(event: Event) -> Event:
        magnitudes = tuple(replace(one, stations=renamed(one.stations, True)) for one in event.solution.magnitudes)
        solution = replace(event.solution, arrivals=renamed(event.solution.arrivals), magnitudes=magnitudes)
        return replace(event, picks=renamed(event.picks), amplitudes=renamed(event.amplitudes), solution=solution)

    unknown = {pick.receiver for event in events for pick in event.picks if not receiver_of(pick.receiver)}
    return list(map(with_renamed_stations, events)), unknown
