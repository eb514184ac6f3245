"""The Events panel: the table of events, above the comment field and the Accept and Reject buttons."""

import numpy as np
from PySide6.QtCore import QItemSelection, QItemSelectionModel, QSize, Qt, Signal
from PySide6.QtGui import QAction, QResizeEvent
from PySide6.QtWidgets import QAbstractItemView, QHeaderView, QTableView, QWidget

from focalis.app.gui.panels.panel import Panel
from focalis.app.gui.panels.review.event_model import EventModel
from focalis.app.gui.widgets import TextField, column, container, row, tool_button

_PADDING = 9
_ROWS_MEASURED = 40


class _Table(QTableView):
    resized = Signal()

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        self.resized.emit()


class EventsPanel(Panel):
    """The sortable table of the filtered events, whose selection is kept in step with the other panels."""

    TITLE = "Events"

    def build(self) -> QWidget:
        workspace, actions = self.workspace, self.state.actions
        self.model = EventModel(self, workspace)
        self.view = _Table()
        self._is_syncing = False
        self._comment_target: tuple[int, str] | None = None
        self._set_up_view()
        self.comment = TextField("Comment")
        self.comment.editingFinished.connect(self._save_comment)
        self._all_columns = QAction("Show all columns", self, checkable=True)
        self.menu.addActions([actions["sort-by-qc-flags"], self._all_columns])
        self.controls.addWidget(tool_button(actions["previous-event"]))
        self.controls.addWidget(tool_button(actions["next-event"]))
        self.view.addActions(
            [actions[name] for name in ("accept", "reject", "reset-status", "merge", "more-like-this")]
        )
        self.view.addActions([actions[f"type-{kind}"] for kind in ("event", "shot", "noise")])
        self.subscribe(self._show_events, workspace.order_changed)
        self.subscribe(self._fit_columns, workspace.events_changed, self.view.resized, self._all_columns.toggled)
        self.subscribe(self._show_selection, workspace.selection_changed, workspace.order_changed)
        status_buttons = (tool_button(actions[name], with_text=True) for name in ("accept", "reject"))
        return container(
            column((self.view, 1), row((self.comment, 1), *status_buttons, margin=5, spacing=3), spacing=0)
        )

    def _set_up_view(self) -> None:
        view, header = self.view, self.view.horizontalHeader()
        view.setModel(self.model)
        view.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        view.setContextMenuPolicy(Qt.ContextMenuPolicy.ActionsContextMenu)
        view.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        view.setHorizontalScrollMode(QAbstractItemView.ScrollMode.ScrollPerPixel)
        view.setShowGrid(False)
        view.setWordWrap(False)
        view.setIconSize(QSize(12, 12))
        view.verticalHeader().hide()
        view.verticalHeader().setMinimumSectionSize(1)
        view.verticalHeader().setDefaultSectionSize(view.fontMetrics().height() + 7)
        view.verticalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Fixed)
        header.setMinimumSectionSize(18)
        header.setHighlightSections(False)
        header.setSortIndicatorShown(True)
        header.sectionClicked.connect(self._sort)
        view.selectionModel().selectionChanged.connect(self._select)

    def _sort(self, section: int) -> None:
        workspace, name = self.workspace, self.model.columns[section].name
        is_again = name == workspace.sort_column
        workspace.sort_by(name, not workspace.descending if is_again else name in ("review_priority", "magnitude"))

    def _select(self) -> None:
        ranges = self.view.selectionModel().selection()
        rows = sorted({row_number for one in ranges.toList() for row_number in range(one.top(), one.bottom() + 1)})
        if rows and not self._is_syncing:
            current = self.view.currentIndex().row()
            marked = [self.model.event_at(row_number) for row_number in rows]
            self.workspace.select(self.model.event_at(current if current in rows else rows[0]), marked)

    def _show_events(self) -> None:
        workspace, scrolled = self.workspace, self.view.verticalScrollBar().value()
        self._is_syncing = True
        self.model.sync_with_workspace()
        self._is_syncing = False
        self.view.verticalScrollBar().setValue(scrolled)
        self.view.viewport().update()
        section = [one.name for one in self.model.columns].index(workspace.sort_column)
        order = Qt.SortOrder.DescendingOrder if workspace.descending else Qt.SortOrder.AscendingOrder
        self.view.horizontalHeader().setSortIndicator(section, order)
        total, shown = len(workspace.table), workspace.filtered
        if not len(shown):
            self.show_message(
                "No event passes the filter.\nWiden it in the bar above." if total else self.current.why_no_event
            )
            return
        self.show_content()
        counted = f"{total:,}" if len(shown) == total else f"{len(shown):,} of {total:,}"
        self.subtitle.setText(f"{counted} · {(shown['status'] == 'automatic').sum():,} to review")

    def _fit_columns(self) -> None:
        """Size the columns to their contents, and hide those of lowest priority until no cell is clipped."""
        model = self.model
        metrics = self.view.fontMetrics()
        header = self.view.horizontalHeader()
        widths = []
        for one in model.columns[:-1]:
            values = model.table[one.name]
            rows = np.linspace(0, len(values) - 1, min(len(values), _ROWS_MEASURED)).astype(int).tolist()
            if one.is_number and values.dtype != object and len(values):
                rows += [int(np.nan_to_num(values).argmin()), int(np.nan_to_num(values).argmax())]
            texts = {one.heading, *(model.text(at, one) for at in rows)}
            widths.append(max(max(map(metrics.horizontalAdvance, texts)) + _PADDING + 4 * (not one.is_number), 20))
        available = self.view.viewport().width()
        last_column_width = metrics.horizontalAdvance(" large residuals") + _PADDING
        priorities = np.array([one.priority for one in model.columns[:-1]])
        fitting = (
            priority
            for priority in np.unique(priorities.clip(1, 9))
            if np.dot(widths, priorities >= priority) + last_column_width <= available
        )
        lowest = 1 if self._all_columns.isChecked() else next(fitting, 9)
        for section, width in enumerate(widths):
            header.setSectionHidden(section, bool(priorities[section] < lowest))
            header.resizeSection(section, width)
        header.resizeSection(len(widths), max(last_column_width, available - int(np.dot(widths, priorities >= lowest))))

    def _show_selection(self) -> None:
        workspace, model, chosen = self.workspace, self.model, QItemSelection()
        rows = np.array(model.rows_of(workspace.marked), int)
        for run in np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1) if len(rows) else ():
            chosen.select(model.index(int(run[0]), 0), model.index(int(run[-1]), model.columnCount() - 1))
        self._is_syncing = True
        self.view.selectionModel().select(chosen, QItemSelectionModel.SelectionFlag.ClearAndSelect)
        is_new = self._comment_target is None or self._comment_target[0] != workspace.event_id
        if (row_number := workspace.review_index) is not None:
            self.view.setAutoScroll(False)
            self.view.selectionModel().setCurrentIndex(
                model.index(row_number, 0), QItemSelectionModel.SelectionFlag.NoUpdate
            )
            for near in (min(row_number + 1, model.rowCount() - 1), row_number) if is_new else ():
                self.view.scrollTo(model.index(near, 0))
        self._is_syncing = False
        if is_new or not self.comment.hasFocus():
            self._save_comment()
            self.comment.clearFocus()
            at = workspace.table.row_of(workspace.event_id)
            self._comment_target = (
                None if at is None else (int(workspace.table["event_id"][at]), workspace.table["comment"][at])
            )
            self.comment.setText(self._comment_target[1] if self._comment_target else "")

    def _save_comment(self) -> None:
        """Store an edited comment with the event that it was typed for, which may no longer be the selected one."""
        if self._comment_target and self.comment.isModified() and self.comment.text() != self._comment_target[1]:
            self._comment_target = self._comment_target[0], self.comment.text()
            self.state.editor.set_comment(*self._comment_target)
        self.comment.setModified(False)

    def release(self) -> None:
        if self.is_built:
            self._save_comment()
