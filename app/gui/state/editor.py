"""The analyst's edits to the catalogue."""

from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from typing import Any

import numpy as np
from PySide6.QtCore import QObject, QTimer, Signal

from focalis.app.gui.jobs.runner import JobQueue, backend
from focalis.app.gui.state.current import CurrentEvent, read_event_record
from focalis.app.gui.state.pick_cursor import PickCursor
from focalis.app.gui.state.workspace import Workspace
from focalis.core.catalog.event import Event, EventType, Pick, Status
from focalis.core.catalog.review_store import Change, EventRecord
from focalis.core.review import edits
from focalis.core.review.gather import EventGather
from focalis.core.review.history import History
from focalis.core.review.mechanism_edits import set_polarity
from focalis.core.review.station_exclusion import toggle_station_magnitude

_SLOW_WRITE_MS = 700


class Editor(QObject):
    """Carries out the analyst's edits, and keeps their undo history.

    Each edit is first written to disk and then shown. If it makes an event's solution out of date, the event is solved
    again in the background. Pick edits act on the receiver and phase of the `PickCursor`.
    """

    history_changed = Signal()

    def __init__(self, workspace: Workspace, current: CurrentEvent, cursor: PickCursor) -> None:
        super().__init__(workspace)
        self._workspace, self._current, self._cursor = workspace, current, cursor
        self._post_message = workspace.message_posted.emit
        self.history = History(workspace.project.catalog_path)
        self._methods: dict[int, edits.Method | None] = {}
        self._attempted: set[tuple[int, int]] = set()
        self._last_nudge: object = None
        self._slow_write_timer = QTimer(self, singleShot=True, interval=_SLOW_WRITE_MS)
        self._slow_write_timer.timeout.connect(self._explain_delay)
        workspace.catalogue_replaced.connect(self._clear_history)
        for signal in (workspace.session_changed, workspace.events_changed):
            signal.connect(self._solve_stale_events)

    def _commit(self, change: Callable[[], Change | None], template: str = "{}", show_event: bool = False) -> None:
        """Run `change` on the `EDITS` queue, then report it and solve the events that it made stale.

        `template` is the status message, with {} for the edit's label. With `show_event`, an edited event is selected
        and reloaded.
        """
        workspace, path = self._workspace, self._workspace.project.catalog_path

        def work(_: object) -> tuple[Change | None, list[EventRecord]]:
            applied = change()
            return applied, [
                read_event_record(path, event_id) for event_id in list(applied.events)[-3:]
            ] if applied else []

        def done(result: tuple[Change | None, list[EventRecord]]) -> None:
            applied, event_records = result
            if applied is None:
                self._post_message("There is nothing to undo or redo.")
                return
            self._post_message(template.format(applied.label))
            if show_event and event_records and (workspace.event_id not in applied.events or applied.is_merge):
                workspace.select(event_records[-1].event_id)
            for record in event_records:
                if record.stale:
                    self._solve(record.event_id)
                self._current.update_record(record)
            if show_event:
                self._cursor.holds_pick = False
                self._current.reload()
            workspace.refresh()
            self.history_changed.emit()

        workspace.runner.submit(JobQueue.EDITS, work, done)
        self._slow_write_timer.start()

    def _explain_delay(self) -> None:
        if any(job.queue == JobQueue.EDITS for job in self._workspace.runner.jobs):
            self._post_message(
                "Not saved yet: another program has locked the catalogue. Saving follows when it is free."
            )

    def _clear_history(self) -> None:
        self.history = History(self._workspace.project.catalog_path)
        self.history_changed.emit()

    def _apply_edit(self, edit: Callable[..., Change], *arguments: Any, continues: bool = False, **fields: Any) -> None:
        self._commit(partial(self.history.make, lambda store: edit(store, *arguments, **fields), continues))

    def undo(self) -> None:
        self._commit(self.history.undo, "Undone: {}", show_event=True)

    def redo(self) -> None:
        self._commit(self.history.redo, "Redone: {}", show_event=True)

    def _solve(self, event_id: int) -> None:
        workspace, session = self._workspace, self._workspace.session
        if session is None:
            self._post_message(f"The event will be solved as soon as that is possible. {workspace.session_error}")
            return
        method = self._methods.pop(event_id, None)

        def done(error: str | None) -> None:
            if error:
                self._post_message(error)
            if event_id == workspace.event_id:
                self._current.reload()
            workspace.refresh()

        key = ("solve", event_id)
        workspace.runner.submit(
            JobQueue.SOLVE, lambda _: session.solve_if_stale(event_id, method), done, failed=done, key=key
        )

    def _solve_stale_events(self) -> None:
        """Solve the events that were edited in a window that was closed or killed before it could solve them."""
        table, runner = self._workspace.table, self._workspace.runner
        for row in np.flatnonzero(table["stale"]) if self._workspace.session else ():
            event_id, revision = state = int(table["event_id"][row]), int(table["revision"][row])
            is_coming = event_id in self._methods or runner.is_pending(("solve", event_id))
            if state not in self._attempted and not is_coming:
                self._attempted.add((event_id, revision))
                self._solve(event_id)

    def solve_again(self, method: edits.Method | None = None) -> None:
        """Locate and invert the selected event again, from "picks" or "waveforms", or by default as before."""
        if (event_id := self._workspace.event_id) is not None:
            self._methods[event_id] = method
            self._apply_edit(edits.ask_for_solution, event_id)

    @property
    def _gather(self) -> EventGather | None:
        return self._current.gather if self._current.is_ready else None

    def _set_pick(self, gather: EventGather, pick: Pick, continues: bool = False) -> None:
        cursor, time_s = self._cursor, gather.window.seconds_at(pick.time)
        if (old := cursor.pick) and old.window_s and gather.oriented[cursor.receiver]:
            polarisation = gather.polarisation(cursor.receiver, time_s + old.window_s[0], time_s + old.window_s[1])
            pick = replace(pick, window_s=old.window_s, polarisation=polarisation)
        cursor.go_to(cursor.receiver, time_s, holds_pick=True)
        self._apply_edit(
            edits.set_pick, gather.event_id, replace(pick, author=edits.analyst_name()), continues=continues
        )

    def pick_at_cursor(self, continues: bool = False) -> bool:
        """Set a pick at the cursor, and return whether that was possible.

        With `continues`, the edit is undone together with the previous one.
        """
        gather, cursor = self._gather, self._cursor
        if gather is None:
            return False
        if not (cursor.armed or cursor.holds_pick):
            self._post_message("Arm P (F1) or S (F2) first.")
            return False
        sample = round(cursor.cursor_s * gather.window.rate_hz)
        if not (0 <= sample < gather.window.length and gather.window.valid[cursor.receiver, :, sample].any()):
            self._post_message(f"{gather.receivers[cursor.receiver]} has no records there to pick.")
            cursor.go_to(cursor.receiver)
            return False
        self._set_pick(gather, gather.pick_at(cursor.receiver, cursor.phase, cursor.cursor_s), continues)
        return True

    def pick_and_advance(self) -> None:
        """Set a pick at the cursor and move to the next receiver."""
        if self.pick_at_cursor():
            self._cursor.step_receiver(1)

    def nudge(self, samples: int) -> None:
        """Move the cursor by a number of samples, together with its pick if it holds one."""
        if gather := self._gather:
            cursor = self._cursor
            continues = self._last_nudge == (gather.event_id, cursor.receiver, cursor.phase, round(cursor.cursor_s, 5))
            cursor.go_to(
                cursor.receiver, cursor.cursor_s + samples / gather.window.rate_hz, holds_pick=cursor.holds_pick
            )
            if cursor.holds_pick:
                self.pick_at_cursor(continues)
                self._last_nudge = gather.event_id, cursor.receiver, cursor.phase, round(cursor.cursor_s, 5)

    def pick_again(self) -> None:
        """Run the project's onset picker near the cursor, and set a pick at the onset that it finds."""
        if gather := self._gather:
            cursor, method = self._cursor, self._workspace.project.settings.picking.onset
            if pick := gather.pick_near(cursor.receiver, cursor.phase, cursor.cursor_s, method):
                self._set_pick(gather, pick)
            else:
                self._post_message("There is no clear onset near the cursor.")

    def _edit_current_pick(self, edit: Callable[..., Change], **fields: Any) -> None:
        gather, cursor = self._gather, self._cursor
        if gather and (cursor.pick or cursor.holds_pick):
            self._apply_edit(edit, gather.event_id, gather.receivers[cursor.receiver], cursor.phase, **fields)
        elif gather:
            self._post_message(f"{gather.receivers[cursor.receiver]} has no {cursor.phase} pick.")

    def delete_pick(self) -> None:
        self._edit_current_pick(edits.delete_pick)
        self._cursor.go_to(self._cursor.receiver, self._cursor.cursor_s)

    def set_polarity(self, polarity: int) -> None:
        """Set the current receiver's polarity: 1 for compression, −1 for dilatation. A second time leaves it out."""
        record, receiver = self._current.record, self._cursor.receiver_name
        if self._cursor.phase != "P":
            self._post_message("Only P has a polarity.")
        elif not receiver:
            self._post_message("Click a polarity on the beach ball first.")
        elif record and self._current.is_ready:
            self.set_polarity_at(record.event_id, receiver, polarity, toggles=True)

    def set_polarity_at(self, event_id: int, receiver: str, polarity: int, toggles: bool = False) -> None:
        """Set a receiver's polarity as recorded, or with 0 leave it out, and fit the event's mechanism again."""
        if (session := self._workspace.session) is None:
            self._post_message(
                f"Polarities cannot be changed until the project is open. {self._workspace.session_error}"
            )
            return
        self._apply_edit(set_polarity, event_id, receiver, polarity, session.mechanisms.refitted, toggles)
        if not session.mechanisms.has_fitted:
            self._slow_write_timer.stop()
            self._post_message("Fitting the mechanism…")

    def set_uncertainty(self, grade: int) -> None:
        """Set the pick's uncertainty to a grade from 1 to 9 (see `EventGather.uncertainty_s`). Grade 0 clears it."""
        if gather := self._gather:
            self._edit_current_pick(edits.amend_pick, uncertainty_s=gather.uncertainty_s(grade) if grade else None)

    def save_polarisation_window(self) -> None:
        """Store the hodogram's window with the current pick, and measure the pick's polarisation in it."""
        gather, cursor = self._gather, self._cursor
        if gather and (pick := cursor.pick):
            time_s, (start_s, end_s) = gather.window.seconds_at(pick.time), cursor.window_s
            polarisation = (
                gather.polarisation(cursor.receiver, start_s, end_s) if gather.oriented[cursor.receiver] else None
            )
            self._edit_current_pick(
                edits.amend_pick, window_s=(start_s - time_s, end_s - time_s), polarisation=polarisation
            )

    def toggle_exclusion(self) -> None:
        """Exclude the current receiver from this event's solution, or include it again."""
        if gather := self._gather:
            self._apply_edit(edits.toggle_exclusion, gather.event_id, gather.receivers[self._cursor.receiver])

    def toggle_station_magnitude(self, event_id: int, magnitude_type: str, receiver: str) -> None:
        """Leave a receiver out of an event's magnitude of that type, or include it again."""
        self._apply_edit(toggle_station_magnitude, event_id, magnitude_type, receiver)

    def toggle_channel(self, name: str, fault: str) -> None:
        """Mark a channel as "flipped" or "muted" for the whole project, or remove that mark."""
        self._apply_edit(edits.toggle_channel, name, fault)

    def toggle_current_channel(self, slot: int, fault: str) -> None:
        """Apply `toggle_channel` to a channel of the current receiver: 0 or 1 is horizontal, and 2 vertical."""
        if (gather := self._gather) and (name := gather.channels[self._cursor.receiver, slot]):
            self.toggle_channel(name, fault)

    def set_status(self, status: Status) -> None:
        """Set the status of the marked events. Accepting or rejecting a single event also selects the next one."""
        workspace, marked = self._workspace, self._workspace.marked
        if marked:
            self._apply_edit(edits.set_status, marked, status)
            if status != "automatic" and len(marked) == 1 and (following := workspace.neighbour(1)):
                workspace.select(following)

    def set_type(self, kind: EventType) -> None:
        """Set the type of the marked events."""
        if self._workspace.marked:
            self._apply_edit(edits.set_type, self._workspace.marked, kind)

    def set_comment(self, event_id: int, comment: str) -> None:
        self._apply_edit(edits.set_comment, event_id, comment)

    def pin(self, event_id: int, solution_id: int | None) -> None:
        """Pin one of an event's solutions, so that it stays the preferred one. None removes the pin."""
        edit = partial(edits.pin_solution, event_id=event_id, solution_id=solution_id)
        self._commit(partial(self.history.make, edit), show_event=True)

    def take_back_relocation(self) -> None:
        """Prefer, for each relocated event, the solution that it had before relative relocation."""
        table = self._workspace.table
        self._apply_edit(edits.take_back_relocation, table["event_id"][np.isfinite(table["relative_sigma_m"])].tolist())

    def merge(self) -> None:
        """Merge the marked events into one, if their origin times are within two S travel times."""
        workspace, survey = self._workspace, self._workspace.project.survey
        if len(workspace.marked) < 2:
            self._post_message("Mark the duplicates in the table first, with Ctrl and a click.")
            return
        positions_m = workspace.table.positions_m[np.isin(workspace.table["event_id"], workspace.marked)]
        places_m = [*positions_m[np.isfinite(positions_m).all(axis=1)], survey.positions_m[0]]
        edit = partial(edits.merge, event_ids=workspace.marked, within_s=2 * max(map(survey.shear_time_s, places_m)))
        self._commit(partial(self.history.make, edit), show_event=True)

    def make_event(self, start_s: float, end_s: float) -> None:
        """Create an event from a window of the continuous records, whose limits are in seconds since 1970."""
        workspace, session = self._workspace, self._workspace.session
        start, end = (datetime.fromtimestamp(time_s, UTC) for time_s in (start_s, end_s))

        def found(event: Event | int) -> None:
            if isinstance(event, int):
                self._post_message("That event is in the catalogue already.")
                workspace.select(event)
                return
            suffix = "" if event.picks else ". No coherent arrivals were found there, so pick it by hand"
            self._commit(
                partial(self.history.make, partial(edits.add_event, event=event)), "{}" + suffix, show_event=True
            )

        if session:
            self._post_message("Looking for the event…")
            workspace.runner.submit(
                JobQueue.SOLVE, lambda _: backend().event_between(session, start, end), found, failed=self._post_message
            )
