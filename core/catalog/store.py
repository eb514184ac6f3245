"""Reading a catalogue and adding to it. No method for automatic work changes what an analyst did."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any

from focalis.core.catalog import event_table, solution_rows
from focalis.core.catalog.amplitude import WOOD_ANDERSON, Amplitude
from focalis.core.catalog.event import AUTOMATIC, Event, Pick, Solution
from focalis.core.catalog.event_table import EventTable
from focalis.core.catalog.magnitude import Magnitude
from focalis.core.catalog.measurement_rows import (
    BY_ANALYST,
    pick_from_row,
)
from focalis.core.catalog.measurement_store import (
    AMPLITUDES_QUERY,
    PICKS_QUERY,
    MeasurementStore,
    automatic_picks,
    corrections_in,
    used_amplitudes,
)
from focalis.core.catalog.pick_corrections import ChannelState, PickCorrections
from focalis.core.catalog.solution_rows import ALL_SOLUTIONS, PREFERRED, StoredSolution
from focalis.core.catalog.solution_updates import (
    with_inherited_source,
    with_magnitude,
    with_station_exclusions,
)
from focalis.core.errors import InputError
from focalis.core.times import to_microseconds

_EVENT_FIELDS = ("name", "type", "status", "status_author", "comment", "family", "author")
_IS_UNREVIEWED = f"""
    status = 'automatic' AND type = 'event' AND NOT pinned AND comment = '' AND events.author = '{AUTOMATIC}'
    AND NOT EXISTS (SELECT 1 FROM picks WHERE event_id = events.id AND made_by = {BY_ANALYST})
    AND NOT EXISTS (SELECT 1 FROM amplitudes WHERE event_id = events.id AND made_by = {BY_ANALYST})
    AND NOT EXISTS (SELECT 1 FROM omissions WHERE event_id = events.id)
    AND NOT EXISTS (
        SELECT 1 FROM solutions AS s JOIN origins AS o ON o.id = s.origin_id
        LEFT JOIN magnitudes AS m ON m.solution_id = s.id LEFT JOIN mechanisms AS f ON f.solution_id = s.id
        WHERE s.event_id = events.id
        AND (o.author != '{AUTOMATIC}' OR m.author != '{AUTOMATIC}' OR f.author != '{AUTOMATIC}')
    )
"""


def _stated_author(author: str | None, solution: Solution) -> str | None:
    """Return the author to store with a new part of a solution. Unless one is named, Focalis made the part."""
    return author or (None if solution.author == AUTOMATIC else AUTOMATIC)


def assemble_event(
    row: Any, solution: Solution, automatic: Sequence[Pick], corrections: PickCorrections, amplitude_rows: Iterable[Any]
) -> Event:
    """Build an `Event` from its row in the table `events`, applying the analyst's pick corrections and leaving out the
    picks and amplitudes of excluded receivers.
    """
    return Event(
        **{name: row[name] for name in _EVENT_FIELDS},
        solution=solution,
        picks=corrections.used(automatic),
        amplitudes=used_amplitudes(amplitude_rows, corrections.excluded),
        excluded=tuple(sorted(corrections.excluded)),
    )


class Store(MeasurementStore):
    """An open catalogue. Events are addressed by their id, which `id_of` gives for a name.

    If `create` is false, a file that does not exist reads as an empty catalogue, and is not created.
    """

    def __init__(self, path: Path, *, create: bool = False) -> None:
        super().__init__(path, create=create)
        self._settings: dict[int, Mapping[str, Any]] = {}

    def _settings_by_id(self, settings_id: int) -> Mapping[str, Any]:
        if settings_id not in self._settings:
            text = self._select("SELECT json FROM settings WHERE id = ?", settings_id)[0][0]
            self._settings[settings_id] = json.loads(text)
        return self._settings[settings_id]

    def _solutions(self, tables: str, condition: str, *values: object) -> list[StoredSolution]:
        with self._database.transaction(write=False) as sql:
            return solution_rows.read_solutions(sql, tables, condition, values, self._settings_by_id)

    def _rows_by_event(self, query: str) -> dict[int, list[Any]]:
        return {event_id: list(own) for event_id, own in groupby(self._select(query), key=itemgetter(0))}

    def events(self) -> list[Event]:
        """Return every event that is not withdrawn, in order of time."""
        with self.transaction(write=False):
            rows = {row["id"]: row for row in self._select("SELECT * FROM events WHERE NOT withdrawn")}
            preferred = self._solutions(PREFERRED, "NOT withdrawn")
            picks, amplitudes = (self._rows_by_event(query.format(1)) for query in (PICKS_QUERY, AMPLITUDES_QUERY))
            omissions = self._rows_by_event("SELECT * FROM omissions ORDER BY event_id")
        events = []
        for one in sorted(preferred, key=lambda one: (one.solution.origin_time, one.event_id)):
            own = list(map(pick_from_row, picks.pop(one.event_id, ())))
            corrections = corrections_in(own, omissions.get(one.event_id, ()))
            measured = automatic_picks(own), corrections, amplitudes.get(one.event_id, ())
            events.append(assemble_event(rows[one.event_id], one.solution, *measured))
        return events

    def table_since(self, table: EventTable) -> EventTable:
        """Return the table brought up to date, or the very same object if nothing has changed."""
        with self._database.transaction(write=False) as sql:
            revision = sql.execute("SELECT coalesce(max(revision), 0) FROM events").fetchone()[0]
            if revision == table.revision:
                return table
            if revision < table.revision:  # another file has taken the catalogue's place
                table = EventTable.empty()
            changed = event_table.read_rows(sql, "revision > ?", table.revision)
        return table.updated(changed, revision)

    def start_of_large_table(self, count: int) -> EventTable | None:
        """Return about the first `count` events as a table that `table_since` completes, if there are far more."""
        with self._database.transaction(write=False) as sql:
            if sql.execute("SELECT count(*) FROM events").fetchone()[0] <= 4 * count:
                return None
            earliest = "origins.id IN (SELECT id FROM origins ORDER BY origin_us LIMIT ?)"
            return EventTable.empty().updated(event_table.read_rows(sql, earliest, count), 0)

    def id_of(self, name: str) -> int:
        """Return the id of the event with that name."""
        if not (rows := self._select("SELECT id FROM events WHERE name = ?", name)):
            raise InputError(f"there is no event {name!r}", file=self._database.path)
        return int(rows[0][0])

    def name_of(self, event_id: int) -> str:
        """Return the name of the event with that id."""
        return str(self._select("SELECT name FROM events WHERE id = ?", event_id)[0][0])

    def channel_states(self) -> dict[str, ChannelState]:
        """Return the state of each channel that an analyst has flipped or muted, by the channel's name."""
        rows = self._select("SELECT * FROM channels WHERE flipped OR muted")
        return {row["name"]: ChannelState(bool(row["flipped"]), bool(row["muted"])) for row in rows}

    def history(self, event_id: int) -> list[StoredSolution]:
        """Return all the event's solutions with their ids, oldest first."""
        return self._solutions(ALL_SOLUTIONS, "events.id = ?", event_id)

    def solutions(self, event_id: int) -> list[Solution]:
        """Return all the event's solutions, oldest first."""
        return [one.solution for one in self.history(event_id)]

    def _preferred(self, event_id: int) -> StoredSolution:
        return self._solutions(PREFERRED, "events.id = ?", event_id)[0]

    def _latest(self, event_id: int) -> StoredSolution:
        is_latest = "solutions.id = (SELECT max(id) FROM solutions WHERE event_id = ?)"
        return self._solutions(ALL_SOLUTIONS, is_latest, event_id)[0]

    def preferred(self, event_id: int) -> Solution:
        """Return the event's preferred solution."""
        return self._preferred(event_id).solution

    def known_between(self, start: datetime, end: datetime, withdrawn: bool = True) -> list[StoredSolution]:
        """Return the preferred solutions whose origin times lie in the span, in the order of their events' ids.

        Rejected events are included, and by default withdrawn ones, so that a search does not add them again.
        """
        condition = "origin_us BETWEEN ? AND ? AND withdrawn <= ?"
        found = self._solutions(PREFERRED, condition, to_microseconds(start), to_microseconds(end), withdrawn)
        return sorted(found, key=lambda one: one.event_id)

    def add_event(self, event: Event) -> int:
        """Add the event and return its id. It keeps its name if that is free, and otherwise gets a number."""
        with self.transaction():
            name = event.name
            number = self._select("SELECT coalesce(max(id), 0) FROM events")[0][0]
            while not name or self._select("SELECT 1 FROM events WHERE name = ?", name):
                number += 1
                name = str(number)
            fields = {key: getattr(event, key) for key in ("type", "status", "status_author", "comment", "author")}
            event_id = self._insert("events", {"name": name, **fields})
            self.add_solution(event_id, event.solution)
            self.put_picks(event_id, event.picks)
            self.put_amplitudes(event_id, event.amplitudes)
            return event_id

    def add_solution(self, event_id: int, solution: Solution) -> None:
        """Add the solution just as it is, and prefer it unless an analyst has pinned another."""
        with self._database.transaction() as sql:
            self._add_at_origin(event_id, solution_rows.write_origin(sql, event_id, solution), solution)
            self.restore(event_id)

    def _add_at_origin(self, event_id: int, origin_id: int, solution: Solution) -> None:
        with self._database.transaction() as sql:
            solution_id = solution_rows.write_solution(sql, event_id, origin_id, solution)
            self._update(event_id, {"preferred_id": solution_id}, "NOT pinned")

    def _add_unless_repeated(self, event_id: int, solution: Solution, latest: Solution) -> None:
        if replace(latest, author=solution.author) != solution:
            self.add_solution(event_id, solution)
        else:
            self.restore(event_id)

    def solve_again(self, event_id: int, solution: Solution) -> None:
        """Add a new location of the event, unless that repeats its latest solution.

        A mechanism or a type of magnitude that the new solution lacks is inherited from the preferred solution.
        """
        with self.transaction():
            latest = self._latest(event_id)
            is_preferred = self._select(
                "SELECT 1 FROM events WHERE id = ? AND preferred_id = ?", event_id, latest.solution_id
            )
            solution = with_inherited_source(solution, latest.solution if is_preferred else self.preferred(event_id))
            self._add_unless_repeated(event_id, solution, latest.solution)

    def add_search_result(
        self, event_id: int, solution: Solution, picks: Sequence[Pick], amplitudes: Sequence[Amplitude] = ()
    ) -> None:
        """Add what a new search of the records found for a known event, in place of all earlier automatic work.

        Nothing is inherited, so that the result does not depend on what was done before. Only the station
        magnitudes that an analyst has excluded stay excluded.
        """
        with self.transaction():
            solution = with_station_exclusions(solution, self.preferred(event_id))
            self._add_unless_repeated(event_id, solution, self._latest(event_id).solution)
            self.replace_automatic_picks(event_id, picks)
            self.replace_automatic_amplitudes(event_id, amplitudes)

    def add_magnitude(self, event_id: int, magnitude: Magnitude, *, prefer: bool = False) -> None:
        """Add a solution that has this magnitude, and the preferred solution's origin, mechanism and other magnitudes.

        It replaces a magnitude of the same type and method. `prefer` makes it the event's preferred magnitude.
        """
        with self.transaction():
            old = self._preferred(event_id)
            magnitude = replace(magnitude, author=_stated_author(magnitude.author, old.solution))
            self._revise(old, with_magnitude(old.solution, magnitude, prefer=prefer))

    def revise_magnitudes(
        self, event_id: int, earlier: Solution, revised: Solution, amplitudes: Sequence[Amplitude] | None
    ) -> Solution:
        """Store new magnitudes of the preferred solution `earlier`, and return them with the analyst's exclusions.

        `revised` differs from `earlier` in its magnitudes only. `amplitudes`, unless None, replace the Wood-Anderson
        amplitudes that Focalis has read. Nothing is stored if the event has been solved again meanwhile.
        """
        magnitudes = tuple(
            replace(one, author=_stated_author(one.author, earlier)) if one not in earlier.magnitudes else one
            for one in revised.magnitudes
        )
        revised = with_station_exclusions(replace(revised, magnitudes=magnitudes), earlier)
        with self.transaction():
            if (preferred := self._preferred(event_id)).solution == earlier:
                self._revise(preferred, revised)
                if amplitudes is not None:
                    self.replace_automatic_amplitudes(event_id, amplitudes, [WOOD_ANDERSON])
        return revised

    def revise_mechanism(self, event_id: int, earlier: Solution, revised: Solution) -> None:
        """Store a new mechanism at the origin of the preferred solution `earlier`, unless that has changed since."""
        with self.transaction():
            if (preferred := self._preferred(event_id)).solution == earlier:
                self._revise(preferred, revised)

    def _revise(self, preferred: StoredSolution, revised: Solution) -> None:
        """Add a solution that shares the preferred one's origin, unless the same step has added it before."""
        event_id = preferred.event_id
        is_pinned = self._select("SELECT pinned FROM events WHERE id = ?", event_id)[0][0]
        if revised not in (self.solutions(event_id) if is_pinned else [preferred.solution]):
            self._add_at_origin(event_id, preferred.origin_id, revised)

    def adopt_review(self, event_id: int, reviewed: Event) -> None:
        """Take the status, type and comment of an imported event, each only if none has been set here."""
        with self.transaction():
            status = {"status": reviewed.status, "status_author": reviewed.status_author}
            self._update(event_id, status, "status = 'automatic'")
            self._update(event_id, {"type": reviewed.type}, "type = 'event'")
            self._update(event_id, {"comment": reviewed.comment}, "comment = ''")

    def withdraw(self, event_id: int) -> None:
        """Hide an event that a run no longer finds, unless someone has reviewed, edited or imported it."""
        self._update(event_id, {"withdrawn": True}, _IS_UNREVIEWED)

    def restore(self, event_id: int) -> None:
        """Show the event again if it was withdrawn."""
        self._update(event_id, {"withdrawn": False})
