"""Reading and adding to a catalogue. No automatic step here changes what an analyst did."""

import json
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any, Self

from focalis.core.catalog.database import Database
from focalis.core.catalog.event import AUTOMATIC, Event, Pick, Solution, manual_picks, merged
from focalis.core.catalog.rows import pick_from, pick_row, solution_from, solution_row
from focalis.core.errors import InputError
from focalis.core.times import to_microseconds

_PREFERRED = "events JOIN solutions ON solutions.id = events.preferred_id"
_UNTOUCHED = f"""
    status = 'automatic' AND type = 'event' AND NOT pinned AND comment = '' AND events.author = '{AUTOMATIC}'
    AND NOT EXISTS (SELECT 1 FROM picks WHERE event_id = events.id AND manual)
    AND NOT EXISTS (SELECT 1 FROM solutions AS s WHERE s.event_id = events.id AND s.author != '{AUTOMATIC}')
"""


@dataclass(frozen=True)
class Known:
    """An event of the catalogue, by its row, with its preferred solution."""

    event_id: int
    name: str
    solution: Solution


def _ruling(rows: Iterable[Any]) -> tuple[Pick, ...]:
    picks = [pick_from(row) for row in rows]
    return merged([pick for pick in picks if pick.author == AUTOMATIC], manual_picks(picks))


class Store:
    def __init__(self, path: Path, *, create: bool = False) -> None:
        self._database = Database(path, create)
        self._settings: dict[int, Mapping[str, Any]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._database.close()

    def transaction(self) -> AbstractContextManager[object]:
        return self._database.transaction()

    def _select(self, query: str, *values: object) -> list[Any]:
        with self._database.transaction(write=False) as sql:
            return sql.execute(query, values).fetchall()

    def _change(self, statement: str, *values: object) -> int:
        with self._database.transaction() as sql:
            return sql.execute(statement, values).lastrowid or 0

    def _insert(self, table: str, row: Mapping[str, object], verb: str = "INSERT") -> int:
        marks = ", ".join("?" * len(row))
        return self._change(f"{verb} INTO {table} ({', '.join(row)}) VALUES ({marks})", *row.values())

    def _solution_from(self, row: Any) -> Solution:
        if (key := row["settings_id"]) not in self._settings:
            self._settings[key] = json.loads(self._select("SELECT json FROM settings WHERE id = ?", key)[0][0])
        return solution_from(row, self._settings[key])

    def events(self) -> list[Event]:
        """Every event that is not withdrawn, in order of time."""
        with self._database.transaction(write=False):
            every_pick = self._select("SELECT * FROM picks ORDER BY event_id, receiver, phase, manual")
            picks = {event_id: _ruling(rows) for event_id, rows in groupby(every_pick, key=itemgetter("event_id"))}
            rows = self._select(
                "SELECT solutions.*, name, type, status, status_author, comment, events.author AS event_author "
                f"FROM {_PREFERRED} WHERE NOT withdrawn ORDER BY origin_us, events.id"
            )
            return [
                Event(
                    **{name: row[name] for name in ("name", "type", "status", "status_author", "comment")},
                    author=row["event_author"],
                    solution=self._solution_from(row),
                    picks=picks.get(row["event_id"], ()),
                )
                for row in rows
            ]

    def id_of(self, name: str) -> int:
        if not (rows := self._select("SELECT id FROM events WHERE name = ?", name)):
            raise InputError(f"there is no event {name!r}", file=self._database.path)
        return int(rows[0][0])

    def picks(self, event_id: int) -> tuple[Pick, ...]:
        """One for each receiver and phase: an analyst's if there is one."""
        return _ruling(
            self._select("SELECT * FROM picks WHERE event_id = ? ORDER BY receiver, phase, manual", event_id)
        )

    def solutions(self, event_id: int) -> list[Solution]:
        """Oldest first."""
        return [
            self._solution_from(row)
            for row in self._select("SELECT * FROM solutions WHERE event_id = ? ORDER BY id", event_id)
        ]

    def known_between(self, start: datetime, end: datetime) -> list[Known]:
        """Rejected and withdrawn events count, so that they are not added anew."""
        query = f"SELECT solutions.*, name FROM {_PREFERRED} WHERE origin_us BETWEEN ? AND ? ORDER BY events.id"
        rows = self._select(query, to_microseconds(start), to_microseconds(end))
        return [Known(row["event_id"], row["name"], self._solution_from(row)) for row in rows]

    def add_event(self, event: Event) -> int:
        """The event keeps its name if it has one that is free. Otherwise it gets a number."""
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
            return event_id

    def add_solution(self, event_id: int, solution: Solution) -> None:
        """It becomes the preferred one, unless an analyst has pinned another."""
        with self.transaction():
            settings = json.dumps(solution.settings, sort_keys=True)
            self._insert("settings", {"json": settings}, "INSERT OR IGNORE")
            links = {
                "event_id": event_id,
                "settings_id": self._select("SELECT id FROM settings WHERE json = ?", settings)[0][0],
                "created_us": to_microseconds(datetime.now(UTC)),
            }
            solution_id = self._insert("solutions", solution_row(solution) | links)
            self._change("UPDATE events SET preferred_id = ? WHERE id = ? AND NOT pinned", solution_id, event_id)
            self.restore(event_id)

    def put_picks(self, event_id: int, picks: Sequence[Pick]) -> None:
        """An automatic pick replaces only an automatic one, and an analyst's only an analyst's."""
        with self.transaction():
            for pick in picks:
                self._insert("picks", {"event_id": event_id, **pick_row(pick)}, "REPLACE")

    def solve_again(self, event_id: int, solution: Solution) -> None:
        """As `add_solution`, unless it only repeats the latest one."""
        with self.transaction():
            if self.solutions(event_id)[-1] != solution:
                self.add_solution(event_id, solution)
            self.restore(event_id)

    def restore(self, event_id: int) -> None:
        self._change("UPDATE events SET withdrawn = 0 WHERE id = ?", event_id)

    def replace_automatic_picks(self, event_id: int, picks: Sequence[Pick]) -> None:
        with self.transaction():
            self._change("DELETE FROM picks WHERE event_id = ? AND NOT manual", event_id)
            self.put_picks(event_id, picks)

    def adopt_review(self, event_id: int, reviewed: Event) -> None:
        """Take a status, type and comment from elsewhere, each only where none has been given here."""
        with self.transaction():
            self._change(
                "UPDATE events SET status = ?, status_author = ? WHERE id = ? AND status = 'automatic'",
                reviewed.status,
                reviewed.status_author,
                event_id,
            )
            self._change("UPDATE events SET type = ? WHERE id = ? AND type = 'event'", reviewed.type, event_id)
            self._change("UPDATE events SET comment = ? WHERE id = ? AND comment = ''", reviewed.comment, event_id)

    def withdraw(self, event_id: int) -> None:
        """Hide an event that a run no longer finds, unless someone has had a hand in it."""
        self._change(f"UPDATE events SET withdrawn = 1 WHERE id = ? AND {_UNTOUCHED}", event_id)

    def estimate(self, name: str) -> str | None:
        rows = self._select("SELECT json FROM estimates WHERE name = ?", name)
        return rows[0][0] if rows else None

    def put_estimate(self, name: str, content_json: str) -> None:
        self._insert("estimates", {"name": name, "json": content_json}, "REPLACE")

    def finished_chunks(self) -> set[str]:
        return {row[0] for row in self._select("SELECT digest FROM chunks")}

    def finish_chunk(self, start: datetime, end: datetime, digest: str) -> None:
        start_us, end_us = to_microseconds(start), to_microseconds(end)
        with self.transaction():
            self._change("DELETE FROM chunks WHERE start_us < ? AND end_us > ?", end_us, start_us)
            self._insert("chunks", {"start_us": start_us, "end_us": end_us, "digest": digest})
