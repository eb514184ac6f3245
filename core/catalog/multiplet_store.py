"""Storing how a catalogue's events are related: their families, differential times and relocations."""

import sys
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from focalis.core.catalog.event import Solution
from focalis.core.catalog.imported_differences import ImportedDifferences
from focalis.core.catalog.solution_rows import ALL_SOLUTIONS, PREFERRED, StoredSolution
from focalis.core.catalog.solution_updates import with_inherited_source
from focalis.core.catalog.store import Store

_EVENTS_PER_READ = 500


class Preference(NamedTuple):
    """Which solution an event prefers, and whether an analyst has pinned it."""

    event_id: int
    solution_id: int
    is_pinned: bool


class MultipletStore(Store):
    """A catalogue that is open for work on families and relative locations."""

    def put_families(self, families: Mapping[str, int]) -> None:
        """Set the family numbers, given by the events' names. Every other event loses its family."""
        with self.transaction():
            for event_id, name, family in self._select("SELECT id, name, family FROM events"):
                if families.get(name) != family:
                    self._update(event_id, {"family": families.get(name)})

    def inherit_families(self) -> None:
        """Give each event that has no family the family of the template that detected it."""
        query = f"SELECT events.id, parent.family FROM {PREFERRED} JOIN events AS parent ON parent.name = template"
        with self.transaction():
            for event_id, family in self._select(f"{query} WHERE events.family IS NULL AND parent.family IS NOT NULL"):
                self._update(event_id, {"family": family})

    def put_imported_differences(self, given: ImportedDifferences) -> None:
        """Store imported differential times, in place of earlier ones of the same pair, receiver, phase and kind."""
        with self._database.transaction() as sql:
            ids = dict(sql.execute("SELECT name, id FROM events").fetchall())
            rows = zip(
                map(ids.get, given.first), map(ids.get, given.second), *(one.tolist() for one in given[2:]), strict=True
            )
            sql.executemany("REPLACE INTO differences VALUES (?, ?, ?, ?, ?, ?, ?)", rows)

    def imported_differences(self) -> ImportedDifferences:
        """Return all the imported differential times, with their weights to six decimals."""
        # SQLite joins each column into one text, which is several times quicker than a Python object for each value.
        query = """
            SELECT group_concat(first_id), group_concat(4 * second_id + 2 * is_shear + is_correlated),
            group_concat(later_ns), group_concat(CAST(weight * 1e6 + 0.5 AS INTEGER)), group_concat(receiver, char(31))
            FROM differences WHERE first_id BETWEEN ? AND ?
        """
        parts = []
        with self.transaction(write=False):
            rows = self._select("SELECT id, name FROM events ORDER BY id")
            names = np.empty(rows[-1][0] + 1 if rows else 0, object)
            names[[row[0] for row in rows]] = [row[1] for row in rows]
            for start in range(0, len(names), _EVENTS_PER_READ):
                *numbers, receivers = self._select(query, start, start + _EVENTS_PER_READ - 1)[0]
                if receivers is None:
                    continue
                first, packed, later_ns, millionths = (np.fromstring(text, np.int64, sep=",") for text in numbers)
                receivers = np.array(list(map(sys.intern, receivers.split("\x1f"))), object)
                flags = (packed & 2 > 0, packed & 1 > 0)
                weights = np.maximum(millionths, 1) / 1e6
                parts.append(
                    ImportedDifferences(names[first], names[packed >> 2], receivers, *flags, later_ns, weights)
                )
        return ImportedDifferences.joined(parts)

    def preferences(self) -> dict[str, Preference]:
        """Return each event's preference, by the event's name."""
        rows = self._select("SELECT name, id, preferred_id, pinned FROM events")
        return {name: Preference(event_id, solution_id, bool(pinned)) for name, event_id, solution_id, pinned in rows}

    def put_relocation(self, preference: Preference, preferred: Solution, relocated: Solution) -> None:
        """Prefer a relocated solution in place of `preferred`, whose mechanism and magnitudes it inherits.

        If it repeats the event's latest solution, that one is preferred, even if it had been taken back.
        """
        event_id, relocated = preference.event_id, with_inherited_source(relocated, preferred)
        with self.transaction():
            latest_id = self._select("SELECT max(id) FROM solutions WHERE event_id = ?", event_id)[0][0]
            latest = preferred if latest_id == preference.solution_id else self._latest(event_id).solution
            if latest.origin_time == relocated.origin_time and replace(latest, author=relocated.author) == relocated:
                self._update(event_id, {"preferred_id": latest_id}, "NOT pinned")
            else:
                self.add_solution(event_id, relocated)

    def positions_before_relocation(self) -> dict[int, tuple[float, ...]]:
        """Return, by the id of each relocated event, its last (north, east, depth) that no relocation gave."""
        rows = self._select(
            "SELECT max(id), event_id, north_m, east_m, depth_m FROM origins WHERE step IS NOT 'relocate' "
            f"AND event_id IN (SELECT events.id FROM {PREFERRED} WHERE step = 'relocate') GROUP BY event_id"
        )
        return {row[1]: tuple(row[2:]) for row in rows}

    def solutions_with(self, setting: str) -> list[StoredSolution]:
        """Return all the solutions, preferred or not, whose settings have that key, oldest first."""
        has_setting = "settings_id IN (SELECT id FROM settings WHERE json_extract(json, ?) IS NOT NULL)"
        return self._solutions(ALL_SOLUTIONS, has_setting, f"$.{setting}")
