"""The open project: its catalogue, filtered and sorted, and the selection."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import TYPE_CHECKING

import numpy as np
from PySide6.QtCore import QObject, QTimer, Signal

from focalis.app.gui.jobs.runner import JobQueue, JobRunner, backend
from focalis.core import Progress
from focalis.core.catalog.event_table import EventTable
from focalis.core.project.project import SETTINGS_NAME, Project
from focalis.core.review.snapshot import Snapshot, refreshed
from focalis.core.statistics.magnitude_types import with_magnitude_type
from focalis.core.statistics.selection import EventFilter

if TYPE_CHECKING:
    from focalis.core.review.session import ReviewSession

_POLL_INTERVAL_MS = 500


class Workspace(QObject):
    """The project and its event table, kept up to date with the disk, and the selection that all panels share.

    Attributes:
        snapshot: The project as it was when it was last read.
        table: All the events, unfiltered.
        magnitude_type: The type of magnitude that the user chose for the tables, plots and filter, or None for the one
            that most events prefer.
        filtered: The events that pass `filter`, in order of time.
        order: The row numbers of `filtered` in review order, which is the sort order of the event table.
        event_id: The selected event.
        marked: The events that a change of status or type, or a merge, acts on.
        session: The `ReviewSession` that reads and solves events. It is None while it is being opened, and if that
            failed.
        session_error: Why the session could not be opened, or an empty string.
        visible_span_s: The part of the continuous records that is in view, in seconds since 1970.
    """

    project_changed = Signal()
    model_changed = Signal()  # the survey's tables or the calibration
    catalogue_replaced = Signal()
    events_changed = Signal()
    order_changed = Signal()
    selection_changed = Signal()
    session_changed = Signal()
    curves_changed = Signal()
    records_changed = Signal()
    live_changed = Signal()
    visible_span_changed = Signal()
    message_posted = Signal(str)  # for the status line
    follow_ups_offered = Signal(object)  # `FollowUps`, shown beside the last status message

    def __init__(self, parent: QObject, runner: JobRunner, snapshot: Snapshot) -> None:
        super().__init__(parent)
        self.runner, self.snapshot, self.filter = runner, snapshot, EventFilter()
        self.sort_column, self.descending = "origin_us", False
        self.session: ReviewSession | None = None
        self.session_error = ""
        self.magnitude_type: str | None = None
        self.event_id: int | None = None
        self.marked: tuple[int, ...] = ()
        self.visible_span_s: tuple[float, float] | None = None
        self._last_review_index = 0
        self._frozen_qc_scores: dict[int, float] = {}
        self._next_refresh_is_thorough: bool | None = None
        self._last_error, self._records_need_renewal = "", False
        self._apply_filter()
        self._timer = QTimer(self, interval=_POLL_INTERVAL_MS)
        self._timer.timeout.connect(self.refresh)

    def start(self) -> None:
        """Start polling the project for changes, and open the review session."""
        self._timer.start()
        if self.snapshot.is_partial:
            self.message_posted.emit("These are the first events. The rest are being read.")
            self.refresh()
        else:  # not before the whole catalogue is read, because the session's imports would slow that
            self._open_session()

    def stop(self) -> None:
        self._timer.stop()

    @property
    def project(self) -> Project:
        return self.snapshot.project

    def refresh(self, thorough: bool = False) -> None:
        """Read, in the background, whatever this or another program has changed in the project.

        With `thorough`, the waveform files are checked for changes too.
        """
        if self.runner.is_pending("refresh"):
            self._next_refresh_is_thorough = thorough or bool(self._next_refresh_is_thorough)
            return
        old = self.snapshot
        self.runner.submit(
            JobQueue.CATALOGUE,
            lambda _: refreshed(old, thorough),
            self._on_refreshed,
            failed=self._report_once,
            key="refresh",
        )

    def _report_once(self, message: str) -> None:
        if message != self._last_error:
            self._last_error = message
            self.runner.failed.emit(message)

    def _on_refreshed(self, new: Snapshot) -> None:
        old, self.snapshot, self._last_error = self.snapshot, new, ""
        if new.table is not old.table:
            self._apply_filter()
        if old.is_partial:
            self.message_posted.emit(f"All {len(new.table):,} events have been read.")
        if new.table.revision < old.table.revision:
            self.select(None)
            self.catalogue_replaced.emit()
            self.runner.failed.emit(f"{self.project.catalog_path} was removed or replaced. The new content is shown.")
        if new.project is not old.project:
            self.project_changed.emit()
        if new.project is not old.project or new.calibration is not old.calibration:
            self.model_changed.emit()
        if new.table is not old.table:
            self._announce_events()
        if new.setup != old.setup or old.is_partial:
            self._open_session()
        elif new.records_stamp != old.records_stamp or self._records_need_renewal:
            self._renew_records()
        if new.live:
            self.live_changed.emit()
        if new.curves != old.curves:
            self.curves_changed.emit()
        if self._next_refresh_is_thorough is not None:
            thorough, self._next_refresh_is_thorough = self._next_refresh_is_thorough, None
            self.refresh(thorough)

    @property
    def is_live(self) -> bool:
        """Whether any process is monitoring this project live."""
        return bool(self.snapshot.live and self.snapshot.live.is_alive(datetime.now(UTC)))

    def _renew_records(self) -> None:
        session, quickly = self.session, self.is_live
        self._records_need_renewal = self.runner.is_pending("records") or self.runner.is_pending("session")

        def take(has_changed: bool | None) -> None:
            if has_changed is None:
                self._open_session()
            elif has_changed:
                self.records_changed.emit()

        if not self._records_need_renewal and self.project.settings.records.paths:
            self.runner.submit(
                JobQueue.RECORDS, lambda _: session.renew_records(quickly) if session else None, take, key="records"
            )

    def _open_session(self) -> None:
        project = self.project

        def open_session(progress: Progress) -> "ReviewSession":
            session = backend().ReviewSession(project, Progress())
            progress.check()
            if session.has_records:
                _ = session.processor
            return session

        def take(session: "ReviewSession | None", error: str = "") -> None:
            self.session = session
            self.session_error = error + ("\nProject › Settings changes this." if SETTINGS_NAME in error else "")
            self.session_changed.emit()

        self.runner.submit(
            JobQueue.EVENT, open_session, take, failed=lambda message: take(None, message), key="session"
        )

    def set_filter(self, wanted: EventFilter) -> None:
        """Apply a new filter, and move the selection if the filter hides it."""
        self.filter = wanted
        self._apply_filter()
        self._announce_events()
        # Unmark the events that the filter hides, so that none is accepted or rejected unseen.
        marked = np.intersect1d(self.marked, self.filtered["event_id"]).tolist()
        first = int(self.filtered["event_id"][self.order[0]]) if len(self.order) else None
        self.select(self.event_id if self.event_id in marked else next(iter(marked), first), marked)

    def set_magnitude_type(self, magnitude_type: str | None) -> None:
        """Show and filter by the magnitudes of that type. None stands for the type that most events prefer."""
        self.magnitude_type = magnitude_type
        self.set_filter(self.filter)

    def sort_by(self, column: str, descending: bool) -> None:
        """Set the review order by a column of the event table."""
        self.sort_column, self.descending, self._frozen_qc_scores = column, descending, {}
        self._apply_order()
        self.order_changed.emit()

    def sort_by_qc_flags(self) -> None:
        """Sort the events with the worst QC flags first, and select the first that has not been reviewed."""
        self.sort_by("review_priority", descending=True)
        waiting = self.order[self.filtered["status"][self.order] == "automatic"]
        if len(waiting):
            self.select(int(self.filtered["event_id"][waiting[0]]))

    def _announce_events(self) -> None:
        self.events_changed.emit()
        self.order_changed.emit()
        self._ensure_selection()

    def _ensure_selection(self) -> None:
        if self.table.row_of(self.event_id) is None:
            self.select(self.neighbour(0))

    def _apply_filter(self) -> None:
        table, chosen = self.snapshot.table, self.magnitude_type
        self.table: EventTable = with_magnitude_type(table, chosen) if chosen else table
        self.filtered = self.table.taken(self.filter.rows(self.table))
        self._apply_order()

    def _apply_order(self) -> None:
        keys = self.filtered[self.sort_column]
        if self.sort_column == "review_priority":
            # Each event keeps its first QC score. Otherwise a corrected event would move down the list, and the
            # review would skip the events that it passed.
            pairs = zip(self.filtered["event_id"].tolist(), keys.tolist(), strict=True)
            keys = np.array([self._frozen_qc_scores.setdefault(*pair) for pair in pairs])
        elif keys.dtype == object:
            words = keys.astype(str)
            if self.sort_column == "mechanism_quality":
                words = np.where(words == "", "Z", words)
            keys = np.unique(
                np.char.zfill(words, 12) if self.sort_column == "name" and len(words) else words, False, True
            )[1]
        self.order = np.argsort(-keys if self.descending else keys, kind="stable")
        self._remember_review_index()

    @property
    def review_index(self) -> int | None:
        """The selected event's position in review order, or None if the filter hides it or nothing is selected."""
        row = self.filtered.row_of(self.event_id)
        return None if row is None else int(np.flatnonzero(self.order == row)[0])

    def _remember_review_index(self) -> None:
        if (index := self.review_index) is not None:
            self._last_review_index = index

    def neighbour(self, step: int) -> int | None:
        """Return the id of the event `step` places after the selected one in review order, or None past either end.

        If the selected event no longer passes the filter, the count starts from its last position.
        """
        index = self.review_index
        index = self._last_review_index + min(step, 0) if index is None else index + step
        if step == 0:
            index = min(index, len(self.order) - 1)
        return int(self.filtered["event_id"][self.order[index]]) if 0 <= index < len(self.order) else None

    def step_event(self, step: int) -> None:
        """Select the event `step` places after the selected one in review order."""
        if (event_id := self.neighbour(step)) is None:
            self.message_posted.emit(f"That was the {'last' if step > 0 else 'first'} event.")
        else:
            self.select(event_id)

    def select(self, event_id: int | None, marked: Sequence[int] = ()) -> None:
        """Select an event, and mark the events `marked`. By default only the selected event is marked."""
        wanted = event_id, tuple(marked) or (() if event_id is None else (event_id,))
        if wanted != (self.event_id, self.marked):
            self.event_id, self.marked = wanted
            self._remember_review_index()
            self.selection_changed.emit()

    @property
    def selected_name(self) -> str:
        row = self.table.row_of(self.event_id)
        return "" if row is None else str(self.table["name"][row])

    def select_named(self, name: str) -> None:
        """Select the event that has this name, unless the filter hides it."""
        if len(found := self.filtered["event_id"][self.filtered["name"] == name]):
            self.select(int(found[0]))
        else:
            self.message_posted.emit(f"The filter hides event {name}.")

    def set_visible_span(self, start_s: float, end_s: float) -> None:
        """Record which part of the continuous records is in view, in seconds since 1970."""
        if (start_s, end_s) != self.visible_span_s:
            self.visible_span_s = start_s, end_s
            self.visible_span_changed.emit()
