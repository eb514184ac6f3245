"""The toolbar controls of the event filter, which applies to every panel."""

import math
from collections.abc import Callable

from PySide6.QtCore import QSignalBlocker, Qt
from PySide6.QtWidgets import QComboBox, QFrame, QGridLayout, QLineEdit, QWidget

from focalis.app.gui import formatting
from focalis.app.gui.state.workspace import Workspace
from focalis.app.gui.theme import icon, theme
from focalis.app.gui.widgets import STRETCH, TextField, button, label, row
from focalis.core.catalog.event_table import EventTable
from focalis.core.io.tables.cells import parse_time
from focalis.core.statistics.magnitude_types import type_counts
from focalis.core.statistics.selection import EventFilter
from focalis.core.survey.stages import NO_STAGE, stage_names
from focalis.core.times import to_microseconds

_STATUSES = {
    "Any status": EventFilter().statuses,
    "To review": ("automatic",),
    "Accepted": ("accepted",),
    "Rejected": ("rejected",),
    "Not rejected": ("automatic", "accepted"),
}
_QUALITIES = {
    "Any, or none": None,
    "Any mechanism": "D",
    "Quality A": "A",
    "Quality A or B": "B",
    "Quality A to C": "C",
}


def _number(text: str) -> float:
    return float(text.replace("−", "-").replace(",", "."))


_RANGES: dict[str, tuple[str, Callable[[str], float]]] = {
    "magnitude": ("Magnitude", _number),
    "origin_us": ("Time (UTC)", lambda text: to_microseconds(parse_time(text if ":" in text else f"{text} 00:00"))),
    "east_m": ("East (m)", _number),
    "north_m": ("North (m)", _number),
    "depth_m": ("Depth (m)", _number),
    "error_m": ("Uncertainty (m)", _number),
    "fit": ("Fit (%)", lambda text: _number(text) / 100),
}


class FilterBar(QWidget):
    """Filters the events by text, stage and status, and by ranges of their values and their mechanisms' quality.

    If the catalogue has several types of magnitude, it also chooses the one that the window shows.
    """

    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self._workspace = workspace
        self._listed_table: EventTable | None = None
        self.words = TextField("Filter by text")
        self.stage = QComboBox()
        self.status = QComboBox()
        self.magnitude_type = QComboBox()
        self.magnitude_type.setToolTip("The type of magnitude in the table, the plots, the statistics and the filter")
        self._titles = {name: label(title) for name, (title, _) in _RANGES.items()}
        self.words.setFixedWidth(190)
        self.words.setClearButtonEnabled(True)
        self.words.setToolTip("Searches each event's name, QC flags, remarks, comment, type and method")
        self.words.addAction(icon("search", theme().muted), QLineEdit.ActionPosition.LeadingPosition)
        self.status.addItems(list(_STATUSES))
        self.limits = {name: (QLineEdit(), QLineEdit()) for name in _RANGES}
        self._ranges = button("Ranges", self._show_limits)
        self._ranges.setToolTip("Limit the magnitude, time, position, uncertainty, fit or mechanism quality")
        self._ranges.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        grid = QGridLayout()
        for line, (name, edits) in enumerate(self.limits.items()):
            grid.addWidget(self._titles[name], line, 0)
            for side, edit in enumerate(edits):
                edit.setMinimumWidth(self.fontMetrics().horizontalAdvance("2000-00-00 00:00:00") + 24)
                edit.textChanged.connect(self._apply)
                grid.addWidget(edit, line, 1 + side)
        self.quality = QComboBox()
        self.quality.addItems(list(_QUALITIES))
        self.quality.currentIndexChanged.connect(self._apply)
        grid.addWidget(label("Mechanism"), len(_RANGES), 0)
        grid.addWidget(self.quality, len(_RANGES), 1, 1, 2)
        self._error_label = label(role="error")
        grid.addWidget(label("A range hides the events that have no such value.", "muted"), len(_RANGES) + 1, 0, 1, 3)
        grid.addWidget(self._error_label, len(_RANGES) + 2, 0, 1, 2)
        grid.addWidget(button("Clear", self._clear_limits), len(_RANGES) + 2, 2)
        self.popup = QFrame(self, Qt.WindowType.Popup)
        self.popup.setObjectName("popup")
        self.popup.setLayout(grid)
        self.setLayout(row(self.words, self.stage, self.status, self.magnitude_type, self._ranges, STRETCH, spacing=5))
        self._list_stages()
        self._list_magnitude_types()
        for box in (self.stage, self.status, self.magnitude_type):
            box.setFocusPolicy(Qt.FocusPolicy.NoFocus)
            box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToContents)
        self.stage.currentIndexChanged.connect(self._apply)
        self.status.currentIndexChanged.connect(self._apply)
        self.magnitude_type.currentIndexChanged.connect(self._choose_magnitude_type)
        workspace.events_changed.connect(self._list_magnitude_types)
        self.words.textChanged.connect(self._apply)
        workspace.project_changed.connect(self._list_stages)

    def take_focus(self) -> None:
        self.words.setFocus()
        self.words.selectAll()

    def recolour(self) -> None:
        """Redraw the search icon after a change of theme."""
        self.words.actions()[-1].setIcon(icon("search", theme().muted))

    def _list_stages(self) -> None:
        names = stage_names(self._workspace.project.survey)
        chosen = self.stage.currentText()
        self.stage.clear()
        self.stage.addItem("All stages", None)
        for number, text in (*((number, f"Stage {name}") for number, name in enumerate(names)), (NO_STAGE, "No stage")):
            self.stage.addItem(text, number)
        self.stage.setCurrentText(chosen)
        self.stage.setHidden(not names)

    def _list_magnitude_types(self) -> None:
        """Offer each type of magnitude that the catalogue has, with its number of events."""
        table, box = self._workspace.table, self.magnitude_type
        self._titles["magnitude"].setText(f"Magnitude ({table.magnitude_type})")
        if self._listed_table is self._workspace.snapshot.table:
            return
        self._listed_table, counts = self._workspace.snapshot.table, type_counts(table)
        counts.setdefault(table.magnitude_type, 0)
        with QSignalBlocker(box):
            box.clear()
            for kind, number in counts.items():
                box.addItem(f"{kind} ({number:,})", kind)
            box.setCurrentIndex(box.findData(table.magnitude_type))
        box.setHidden(len(counts) < 2)

    def _choose_magnitude_type(self) -> None:
        self._workspace.set_magnitude_type(self.magnitude_type.currentData())

    def _show_limits(self) -> None:
        times_s = self._workspace.table.times_s
        for name, edits in self.limits.items():
            hints = (
                map(formatting.utc_time, times_s[[0, -1]]) if name == "origin_us" and len(times_s) else ("From", "To")
            )
            for edit, hint in zip(edits, hints, strict=True):
                edit.setPlaceholderText(hint)
        corner, window = self._ranges.mapToGlobal(self._ranges.rect().bottomLeft()), self.window()
        right = window.mapToGlobal(window.rect().topRight()).x()
        self.popup.move(min(corner.x(), right - self.popup.sizeHint().width()), corner.y())
        self.popup.show()
        self.limits["magnitude"][0].setFocus()

    def _clear_limits(self) -> None:
        for edits in self.limits.values():
            for edit in edits:
                edit.clear()
        self.quality.setCurrentIndex(0)

    def _apply(self) -> None:
        ranges, invalid = {}, []
        for name, (low, high) in self.limits.items():
            title, read = _RANGES[name]
            texts = low.text().strip(), high.text().strip()
            try:
                if any(texts):
                    ranges[name] = read(texts[0]) if texts[0] else -math.inf, read(texts[1]) if texts[1] else math.inf
            except ValueError:
                invalid.append(title)
        self._error_label.setText(f"Invalid value: {invalid[0]}" if invalid else "")
        min_quality = _QUALITIES[self.quality.currentText()]
        number = len(ranges) + bool(min_quality)
        self._ranges.setText(f"Ranges ({number})" if number else "Ranges")
        wanted = EventFilter(
            self.words.text(), self.stage.currentData(), _STATUSES[self.status.currentText()], ranges, min_quality
        )
        if wanted != self._workspace.filter:
            self._workspace.set_filter(wanted)
