"""Events and picks that were made elsewhere, added to the catalogue."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from focalis.core.catalog.amplitude import Amplitude
from focalis.core.catalog.event import Event, Solution, position_of
from focalis.core.catalog.matching import match, tolerance_near
from focalis.core.catalog.multiplet_store import MultipletStore
from focalis.core.catalog.store import Store
from focalis.core.errors import InputError
from focalis.core.files import PathName
from focalis.core.io.catalogs import csv_tables, event_table_reader, hypodd
from focalis.core.io.catalogs.amplitude_table import read_amplitudes
from focalis.core.io.catalogs.reading import READERS, at_receivers, read_catalog, receiver_lookup
from focalis.core.io.tables.data_frames import as_table
from focalis.core.io.tables.table import Row
from focalis.core.messages import warning_with_names
from focalis.core.project.project import Project, ProjectLike, open_project
from focalis.core.reprs import summary_repr
from focalis.core.survey.survey import Survey

if TYPE_CHECKING:
    from obspy import Catalog
    from pandas import DataFrame


@dataclass(frozen=True, kw_only=True)
class ImportSummary:
    """What `import_catalog` added to the catalogue.

    Attributes:
        added: The number of new events.
        known: The number of events that the catalogue already had.
        picks: The number of picks that were read and kept.
        differences: The number of differential times that were read from a hypoDD file.
        amplitudes: The number of amplitudes, ratios and polarities that were read and kept.
        left_out: Sentences that say what could not be used, or looks wrong.
    """

    added: int
    known: int
    picks: int
    differences: int = 0
    amplitudes: int = 0
    left_out: tuple[str, ...] = ()

    __repr__ = summary_repr


@dataclass(frozen=True, kw_only=True)
class TableColumns:
    """How the columns of a table would be read by `import_catalog`.

    Attributes:
        proposed: For each value that can be imported, the column that it would be taken from, or "" if there is none.
        header: The names of all the table's columns.
    """

    proposed: Mapping[str, str]
    header: tuple[str, ...]

    __repr__ = summary_repr


def import_catalog(
    project: ProjectLike,
    file: "PathName | Catalog | DataFrame | None" = None,
    *,
    picks: "PathName | DataFrame | None" = None,
    amplitudes: "PathName | DataFrame | None" = None,
    columns: Mapping[str, str] | None = None,
    pick_columns: Mapping[str, str] | None = None,
) -> ImportSummary:
    """Add events and their picks, all or nothing. An event that is already here gains a solution.

    Args:
        project: The project, or its folder.
        file: The events, as a DataFrame, an ObsPy `Catalog` or a file. A file is recognised by its content: a table,
            QuakeML, Nordic, NonLinLoc's, or hypoDD's phases, events, or differential times of events that are here.
            Without it, `amplitudes` are added to the catalogue's events of the same names.
        picks: A table of those events' picks, as a file or a DataFrame.
        amplitudes: A table `event,receiver` with any of `polarity`, `s_over_p`, `p_area_m_s`, `p_ray_area_m_s`,
            `sv_area_m_s`, `sh_area_m_s` and `wood_anderson_mm`.
        columns: For a table of events, the column to take each value from, where `propose_columns` has it wrong.
        pick_columns: The same for the table of picks.

    Returns:
        How many events and picks were added, and what was left out.
    """
    project = open_project(project)
    amplitude_rows = read_amplitudes(as_table(amplitudes, "amplitudes")) if amplitudes is not None else []
    if file is None:
        if amplitudes is None or picks is not None:
            raise InputError("no file of events is given", cure="Name one. Only amplitudes can be imported without")
        return _import_amplitudes(project, amplitude_rows)
    if isinstance(file, str | os.PathLike) and hypodd.is_differences_file(Path(file)):
        return _import_differences(project, Path(file))
    reading = read_catalog(file, project.survey, columns)
    pick_rows = csv_tables.read_picks(as_table(picks, "picks"), pick_columns) if picks is not None else []
    _refuse_rows_of_other_events(pick_rows, {event.name for event in reading.events}, "picks")
    _refuse_rows_of_other_events(amplitude_rows, {event.name for event in reading.events}, "amplitudes")
    amplitudes_by_event, unplaced_amplitudes = _group_amplitudes(amplitude_rows, project.survey)
    picks_by_event = csv_tables.group_picks(pick_rows, project.survey)
    events, unplaced = at_receivers(reading.events, project.survey)
    events = [
        replace(
            event,
            picks=(*event.picks, *picks_by_event.get(event.name, ())),
            amplitudes=(*event.amplitudes, *amplitudes_by_event.get(event.name, ())),
        )
        for event in events
    ]
    left_out = (*reading.left_out, *warning_with_names("Picks at stations with no position are left out", unplaced))
    return replace(_add_events(project, events), left_out=(*left_out, *unplaced_amplitudes))


def _group_amplitudes(
    rows: list[tuple[Row, Amplitude]], survey: Survey
) -> tuple[dict[str, list[Amplitude]], list[str]]:
    """Return the amplitudes by event name, and a warning about those at stations that the survey lacks."""
    groups: dict[str, list[Amplitude]] = {}
    receiver_of = receiver_lookup(survey)
    for row, amplitude in rows:
        if receiver := receiver_of(amplitude.receiver):
            groups.setdefault(row["event"], []).append(replace(amplitude, receiver=receiver))
    if rows and not groups:
        raise rows[0][0].error("none of the table's stations is a receiver", "Use the names in the table of receivers")
    unknown = {amplitude.receiver for _, amplitude in rows if not receiver_of(amplitude.receiver)}
    return groups, warning_with_names("Amplitudes at stations with no position are left out", unknown)


def _import_amplitudes(project: Project, rows: list[tuple[Row, Amplitude]]) -> ImportSummary:
    groups, left_out = _group_amplitudes(rows, project.survey)
    with Store(project.catalog_path, create=True) as store, store.transaction():
        _refuse_rows_of_other_events(rows, {event.name for event in store.events()}, "amplitudes", "catalogue")
        for name, own in groups.items():
            store.put_amplitudes(store.id_of(name), own)
    count = sum(map(len, groups.values()))
    return ImportSummary(added=0, known=len(groups), picks=0, amplitudes=count, left_out=tuple(left_out))


def propose_columns(file: "PathName | DataFrame", *, picks: bool = False) -> TableColumns | None:
    """Return how `import_catalog` would read the columns of a table, or None for a file of another format.

    Args:
        file: The table, as a file or a DataFrame.
        picks: Whether it is a table of picks rather than of events.
    """
    source = as_table(file, "picks" if picks else "events")
    if isinstance(source, Path) and (hypodd.is_differences_file(source) or any(knows(source) for knows, _ in READERS)):
        return None
    proposed, header = event_table_reader.proposed_columns(source, picks)
    return TableColumns(proposed=proposed, header=tuple(header))


def _import_differences(project: Project, path: Path) -> ImportSummary:
    with MultipletStore(project.catalog_path, create=True) as store, store.transaction():
        origins = {
            one.solution.settings[hypodd.FOREIGN_NAME]: (one.name, one.solution.origin_time)
            for one in store.solutions_with(hypodd.FOREIGN_NAME)
        } or {
            event.name: (event.name, store.solutions(store.id_of(event.name))[0].origin_time)
            for event in store.events()
        }
        given, unusable = hypodd.read_differences(path, origins)
        if not len(given.first):
            raise InputError(
                "none of its pairs is of two events in the catalogue", file=path, cure="Import their .pha file first"
            )
        store.put_imported_differences(given)
    unplaced = set(given.receivers) - project.survey.receiver_numbers.keys()
    left_out = [f"{unusable:,} pairs are of other events, or have no origin-time correction."] if unusable else []
    left_out += warning_with_names("Times at stations with no position are kept, but not used", unplaced)
    return ImportSummary(added=0, known=0, picks=0, differences=len(given.first), left_out=tuple(left_out))


def _add_events(project: Project, events: list[Event]) -> ImportSummary:
    if not events:
        return ImportSummary(added=0, known=0, picks=0)
    solutions = [event.solution for event in events]
    middle_m = np.ma.median(np.ma.masked_invalid([position_of(solution) for solution in solutions]), axis=0)
    tolerance = tolerance_near(project.survey, np.ma.filled(middle_m, project.survey.positions_m.mean(axis=0)))
    times = [solution.origin_time for solution in solutions]
    reach = timedelta(seconds=tolerance.time_s)
    with Store(project.catalog_path, create=True) as store, store.transaction():
        known = store.known_between(min(times) - reach, max(times) + reach)
        matches = match(solutions, [one.solution for one in known], tolerance)
        for index, event in enumerate(events):
            if index in matches:
                event_id = known[matches[index]].event_id
                if _is_new(event.solution, store.solutions(event_id), known[matches[index]].solution):
                    store.add_solution(event_id, event.solution)
                store.adopt_review(event_id, event)
                store.put_picks(event_id, event.picks)
                store.put_amplitudes(event_id, event.amplitudes)
            else:
                store.add_event(event)
    return ImportSummary(
        added=len(events) - len(matches),
        known=len(matches),
        picks=sum(len(event.picks) for event in events),
        amplitudes=sum(len(event.amplitudes) for event in events),
    )


def _is_new(solution: Solution, history: list[Solution], preferred: Solution) -> bool:
    """Return whether an imported solution is to be added to the history of its event.

    Catalogue format 1 kept only the flat fields of an import. Importing the file again adds the details, such as the
    types of magnitudes, but must not displace a solution that has been made since.
    """

    def flat_part(one: Solution) -> dict[str, Any]:
        details = ("arrivals", "magnitudes", "mechanism") if one.tensor else ("arrivals", "magnitudes")
        return {name: value for name, value in vars(one).items() if name not in details}

    if solution in history:
        return False
    return flat_part(solution) == flat_part(preferred) or flat_part(solution) not in map(flat_part, history)


def _refuse_rows_of_other_events(
    rows: Iterable[tuple[Row, object]], names: set[str], what: str, source: str = "table of events"
) -> None:
    for row, _ in rows:
        if row["event"] not in names:
            raise row.error(f"event {row['event']!r} is not in the {source}", f"Add it, or remove its {what}")
