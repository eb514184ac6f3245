"""Storing an analyst's changes to a catalogue, in a form that can be undone."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from focalis.core.catalog.amplitude import POLARITY, Amplitude
from focalis.core.catalog.event import Event, Phase, Pick, Solution
from focalis.core.catalog.measurement_rows import BY_ANALYST, amplitude_from_row
from focalis.core.catalog.pick_corrections import ChannelState, PickCorrections
from focalis.core.catalog.solution_rows import StoredSolution, write_solution
from focalis.core.catalog.solution_updates import with_inherited_source
from focalis.core.catalog.store import Store, assemble_event
from focalis.core.errors import InputError


@dataclass(frozen=True)
class Change:
    """An edit of the catalogue, as the new values that it sets.

    Attributes:
        label: The description of the edit that menus show.
        events: By event id, the new values of columns of the table `events`, and the new "corrections" and
            "polarities" if any. The latter are all of `ReviewStore.analyst_polarities`.
        channels: The new state of each channel, by its name.
        is_merge: Whether the edit merges events into the last of `events`, or undoes such a merge.
    """

    label: str
    events: Mapping[int, Mapping[str, Any]] = field(default_factory=dict)
    channels: Mapping[str, ChannelState] = field(default_factory=dict)
    is_merge: bool = False


@dataclass(frozen=True, eq=False)
class EventRecord:
    """Everything that the catalogue holds of one event.

    Attributes:
        event_id: The event's id.
        revision: The catalogue's revision at the event's last change.
        event: The event, with its preferred solution and the picks that count.
        automatic: The picks that no analyst made, including those that were deleted or corrected.
        corrections: What analysts have changed in the picks.
        history: All the event's solutions, oldest first.
        preferred_id: The id of the preferred solution.
        pinned: Whether an analyst has pinned the preferred solution.
        stale: Whether the picks were corrected after the preferred solution was computed.
    """

    event_id: int
    revision: int
    event: Event
    automatic: tuple[Pick, ...]
    corrections: PickCorrections
    history: tuple[StoredSolution, ...]
    preferred_id: int
    pinned: bool
    stale: bool

    @property
    def solution(self) -> Solution:
        """The preferred solution."""
        return self.event.solution

    @cached_property
    def shown_picks(self) -> dict[tuple[str, Phase], Pick]:
        """The corrected picks by (receiver, phase), including those of excluded receivers."""
        return {(pick.receiver, pick.phase): pick for pick in self.corrections.shown(self.automatic)}


class ReviewStore(Store):
    """A catalogue that is open for an analyst's edits."""

    def _row(self, event_id: int) -> Any:
        if not (rows := self._select("SELECT * FROM events WHERE id = ?", event_id)):
            raise InputError("the event is no longer here", file=self._database.path)
        return rows[0]

    def record(self, event_id: int) -> EventRecord:
        """Return everything that the catalogue holds of the event."""
        with self.transaction(write=False):
            row = self._row(event_id)
            history = tuple(self.history(event_id))
            automatic, corrections = self.picks_and_corrections(event_id)
            amplitude_rows = self._amplitude_rows(event_id)
        solution = next(past.solution for past in history if past.solution_id == row["preferred_id"])
        event = assemble_event(row, solution, automatic, corrections, amplitude_rows)
        flags = {name: bool(row[name]) for name in ("pinned", "stale")}
        return EventRecord(
            event_id, row["revision"], event, automatic, corrections, history, row["preferred_id"], **flags
        )

    def preferred_id(self, event_id: int) -> int:
        """Return the id of the event's preferred solution."""
        return int(self._row(event_id)["preferred_id"])

    def name_of(self, event_id: int) -> str:
        """Return the name of the event with that id, which must still be in the catalogue."""
        return str(self._row(event_id)["name"])

    def apply(self, change: Change) -> Change:
        """Make the change in one transaction, and return the change that undoes it.

        The undo restores only the values that this change set, and leaves other later changes alone.
        """
        with self.transaction():
            states = self.channel_states() if change.channels else {}
            before = Change(
                change.label,
                {event_id: self._values(event_id, values) for event_id, values in change.events.items()},
                {name: states.get(name, ChannelState()) for name in change.channels},
                change.is_merge,
            )
            for event_id, values in change.events.items():
                columns = dict(values)
                if "corrections" in columns:
                    self._replace_corrections(event_id, columns.pop("corrections"))
                if "polarities" in columns:
                    self._replace_polarities(event_id, columns.pop("polarities"))
                self._update(event_id, columns)
            for name, state in change.channels.items():
                self._insert("channels", {"name": name, **state._asdict()}, "REPLACE")
            return before

    def _values(self, event_id: int, wanted: Mapping[str, Any]) -> dict[str, Any]:
        row = self._row(event_id)
        readers = {"corrections": self.corrections, "polarities": self.analyst_polarities}
        return {name: readers[name](event_id) if name in readers else row[name] for name in wanted}

    def analyst_polarities(self, event_id: int) -> tuple[Amplitude, ...]:
        """Return the polarities that people have read and that belong to no pick, imported ones included."""
        amplitudes = map(amplitude_from_row, self._amplitude_rows(event_id))
        return tuple(one for one in amplitudes if one.manual and one.type == POLARITY)

    def _replace_polarities(self, event_id: int, polarities: tuple[Amplitude, ...]) -> None:
        own = f"event_id = ? AND type = '{POLARITY}' AND made_by = {BY_ANALYST}"
        self._change(f"DELETE FROM amplitudes WHERE {own}", event_id)
        self.put_amplitudes(event_id, polarities)

    def _replace_corrections(self, event_id: int, corrections: PickCorrections) -> None:
        self._change(f"DELETE FROM picks WHERE event_id = ? AND made_by = {BY_ANALYST}", event_id)
        self._change("DELETE FROM omissions WHERE event_id = ?", event_id)
        for receiver, phase in (*corrections.deleted, *((name, "") for name in corrections.excluded)):
            self._insert("omissions", {"event_id": event_id, "receiver": receiver, "phase": phase})
        self.put_picks(event_id, corrections.picks)

    def add_revision(self, record: EventRecord, solution: Solution) -> int:
        """Add a solution at the origin of the record's preferred one, and return its id. It is not yet preferred."""
        origin_id = next(past.origin_id for past in record.history if past.solution_id == record.preferred_id)
        with self._database.transaction() as sql:
            return write_solution(sql, record.event_id, origin_id, solution)

    def store_solution(self, asked: EventRecord, solution: Solution | None, author: str) -> bool:
        """Store the solution computed from the record `asked`, and mark the event as up to date.

        A mechanism or a type of magnitude that the solution lacks is inherited. With no solution, the event keeps its
        present one. If an edit or an undo has changed the event since `asked` was read, nothing is stored and False is
        returned.
        """
        with self.transaction():
            row = self._row(asked.event_id)
            is_same = (
                row["preferred_id"] == asked.preferred_id and self.corrections(asked.event_id) == asked.corrections
            )
            if not row["stale"] or not is_same:
                return False
            self._update(asked.event_id, {"stale": False})
            if solution:
                self.add_solution(
                    asked.event_id, with_inherited_source(replace(solution, author=author), asked.solution)
                )
            return True
