"""Comparing the catalogue with a reference: the form, and the dialog from which unmatched events are opened."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtCore import QAbstractTableModel, QModelIndex, QObject, QPersistentModelIndex, Qt
from PySide6.QtWidgets import QAbstractItemView, QComboBox, QTableView, QTabWidget, QTextBrowser, QWidget

from focalis.app import comparison_reports
from focalis.app.gui import formatting
from focalis.app.gui.dialogs.dialog import Dialog
from focalis.app.gui.dialogs.options import OptionsDialog
from focalis.app.gui.dialogs.report import report_html
from focalis.app.gui.jobs import step_options
from focalis.app.gui.jobs.runner import JobQueue, backend
from focalis.app.gui.plots.comparison_map import ComparisonMap
from focalis.app.gui.state.workspace import Workspace
from focalis.app.gui.widgets import STRETCH, button, column, container, label, row
from focalis.core.comparison.results import Comparison, EventPair

_TITLE = "Compare with a reference"
_Index = QModelIndex | QPersistentModelIndex
_VIEWS = {
    "Missed and extra": ("missed", "extra"),
    "Missed": ("missed",),
    "Extra": ("extra",),
    "Matched": ("matched",),
    "All": ("missed", "extra", "matched"),
}
# Each column's heading, the field that it sorts by, and the text of a cell.
_COLUMNS: tuple[tuple[str, str, Callable[[EventPair], str]], ...] = (
    ("Outcome", "outcome", lambda pair: pair.outcome),
    ("Event", "event", lambda pair: pair.event or ""),
    ("Reference", "reference_event", lambda pair: pair.reference_event or ""),
    ("Origin time", "origin_time", lambda pair: f"{pair.origin_time:%Y-%m-%d %H:%M:%S.%f}"[:-4]),
    ("Magnitude", "magnitude", lambda pair: f"{pair.magnitude_type or ''} {formatting.number(pair.magnitude, 2)}"),
    ("Δ time (s)", "time_difference_s", lambda pair: formatting.number(pair.time_difference_s, 3)),
    ("Δ epicentre (m)", "epicentre_distance_m", lambda pair: formatting.number(pair.epicentre_distance_m, 1)),
    ("Δ depth (m)", "depth_difference_m", lambda pair: formatting.number(pair.depth_difference_m, 1)),
)


def ask_for_comparison(parent: QWidget, workspace: Workspace, open_event: Callable[[EventPair], object]) -> None:
    """Ask for a reference, compare the catalogue with it, and show the result. `open_event` shows one of its events."""
    folder = workspace.project.folder

    def start(options: step_options.Compare) -> None:
        files = ("reference", "picks", "pairs")
        given = {name: folder / Path(one).expanduser() if name in files and one else one for name, one in options}
        work = lambda _: backend().core.compare(folder, **given)  # noqa: E731
        workspace.runner.submit(JobQueue.EXTRAS, work, partial(show, given["reference"]), title=_TITLE)

    def show(reference: Path, comparison: Comparison) -> None:
        for earlier in parent.findChildren(ComparisonDialog):
            earlier.close()
        ComparisonDialog(parent, reference, comparison, open_event).show()

    about = "Counts the matched, missed and extra events, and measures the differences. The project is not changed."
    OptionsDialog(parent, _TITLE, step_options.Compare, folder, start, about).open()


class _PairModel(QAbstractTableModel):
    """Some of a comparison's pairs. `rows` has the index of the pair in each row."""

    def __init__(self, parent: QObject, pairs: Sequence[EventPair]) -> None:
        super().__init__(parent)
        self._pairs, self.rows = pairs, list[int]()

    def show_outcomes(self, outcomes: Sequence[str]) -> None:
        self.beginResetModel()
        self.rows = [index for index, pair in enumerate(self._pairs) if pair.outcome in outcomes]
        self.endResetModel()

    def sort(self, section: int, order: Qt.SortOrder = Qt.SortOrder.AscendingOrder) -> None:
        values = {index: getattr(self._pairs[index], _COLUMNS[section][1]) for index in self.rows}
        keys = {
            index: one.zfill(12) if isinstance(one, str) else one for index, one in values.items() if one is not None
        }
        self.beginResetModel()
        known = sorted(keys, key=keys.__getitem__, reverse=order == Qt.SortOrder.DescendingOrder)
        self.rows = known + [index for index in self.rows if index not in keys]
        self.endResetModel()

    def rowCount(self, _: _Index | None = None) -> int:
        return len(self.rows)

    def columnCount(self, _: _Index | None = None) -> int:
        return len(_COLUMNS)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = Qt.ItemDataRole.DisplayRole) -> Any:
        is_heading = role == Qt.ItemDataRole.DisplayRole and orientation == Qt.Orientation.Horizontal
        return _COLUMNS[section][0] if is_heading else None

    def data(self, index: _Index, role: int = Qt.ItemDataRole.DisplayRole) -> Any:
        if role == Qt.ItemDataRole.TextAlignmentRole:
            return Qt.AlignmentFlag.AlignCenter
        is_text = role == Qt.ItemDataRole.DisplayRole
        return _COLUMNS[index.column()][2](self._pairs[self.rows[index.row()]]) if is_text else None


class ComparisonDialog(Dialog):
    """Shows a comparison's scores, its events in a table and on a map, and its differences.

    It stays open beside the window, so that one event after another can be opened with `open_event`.
    """

    def __init__(
        self, parent: QWidget, reference: Path, comparison: Comparison, open_event: Callable[[EventPair], object]
    ) -> None:
        super().__init__(parent, f"Comparison with {Path(*reference.parts[-2:])}")
        self._pairs, self._open_event = comparison.pairs, open_event
        self.model, self.table, self.map = _PairModel(self, self._pairs), QTableView(), ComparisonMap(self._pairs)
        self.view, self.text, self.tabs = QComboBox(), QTextBrowser(), QTabWidget()
        self.confirm_button = button("Open", self._open_selected, default=True)
        self._set_up_table()
        self.view.addItems(list(_VIEWS))
        self.view.setCurrentText("Missed and extra" if comparison.missed or comparison.extra else "All")
        self.view.currentTextChanged.connect(self._show_view)
        self.map.clicked.connect(self._select_pair)
        self.text.setHtml(report_html(comparison_reports.of_differences(comparison) or ["No event is matched."]))
        hint = label("Open shows a missed event in the records, and selects any other.", "muted")
        listing = column(row(self.view, hint, STRETCH, margin=4, spacing=10), (self.table, 1))
        self.tabs.setDocumentMode(True)
        self.tabs.addTab(container(row((listing, 7), (self.map, 3))), "Events")
        self.tabs.addTab(self.text, "Differences")
        self.headline = label(comparison_reports.headline(comparison), wrap=True)
        buttons = row(STRETCH, button("Close", self.accept), self.confirm_button)
        self.setLayout(column(self.headline, (self.tabs, 1), buttons, margin=14))
        self._show_view()
        self.resize(1200, 480)

    def _set_up_table(self) -> None:
        table = self.table
        table.setModel(self.model)
        table.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        table.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        table.setShowGrid(False)
        table.setTabKeyNavigation(False)
        table.verticalHeader().hide()
        table.verticalHeader().setDefaultSectionSize(table.fontMetrics().height() + 7)
        table.horizontalHeader().setHighlightSections(False)
        table.horizontalHeader().setSortIndicator(3, Qt.SortOrder.AscendingOrder)
        table.setSortingEnabled(True)
        table.doubleClicked.connect(self._open_selected)
        table.selectionModel().selectionChanged.connect(self._follow_selection)
        self.model.modelReset.connect(self._select_first)

    def _show_view(self) -> None:
        outcomes, header = _VIEWS[self.view.currentText()], self.table.horizontalHeader()
        self.model.show_outcomes(outcomes)
        self.model.sort(header.sortIndicatorSection(), header.sortIndicatorOrder())
        for section, (heading, *_) in enumerate(_COLUMNS):
            header.setSectionHidden(section, heading.startswith("Δ") and "matched" not in outcomes)
        self.table.resizeColumnsToContents()

    @property
    def _selected(self) -> int | None:
        """The index of the selected pair."""
        rows = self.table.selectionModel().selectedRows()
        return self.model.rows[rows[0].row()] if rows else None

    def _select_first(self) -> None:
        self.table.selectRow(0)
        self._follow_selection()

    def _select_pair(self, index: int) -> None:
        if index not in self.model.rows:
            self.view.setCurrentText("All")
        self.table.selectRow(self.model.rows.index(index))

    def _follow_selection(self) -> None:
        self.map.mark(self._selected)
        self.confirm_button.setEnabled(self._selected is not None)

    def _open_selected(self) -> None:
        if self._selected is not None:
            self._open_event(self._pairs[self._selected])
