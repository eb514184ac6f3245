"""The Qt table model of the filtered events. A cell's text is formatted only when the view asks for it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from PySide6.QtCore import QAbstractTableModel, QModelIndex, QObject, QPersistentModelIndex, Qt

from focalis.app.gui import formatting
from focalis.app.gui.state.workspace import Workspace
from focalis.app.gui.theme import colour, icon, theme
from focalis.app.gui.widgets import plain_tooltip
from focalis.core.catalog.event_table import magnitude_text
from focalis.core.catalog.magnitude import describe_type
from focalis.core.statistics.selection import fit_percent
from focalis.core.survey.stages import stage_names

_Index = QModelIndex | QPersistentModelIndex
_DISPLAY, _ALIGNMENT, _COLOUR, _ICON, _TIP = (
    int(getattr(Qt.ItemDataRole, f"{name}Role"))
    for name in ("Display", "TextAlignment", "Foreground", "Decoration", "ToolTip")
)
_LEFT, _RIGHT = (
    side | Qt.AlignmentFlag.AlignVCenter for side in (Qt.AlignmentFlag.AlignLeft, Qt.AlignmentFlag.AlignRight)
)


@dataclass(frozen=True)
class Column:
    """One column of the event table.

    Attributes:
        name: The column of the `EventTable` that it shows and sorts by.
        heading: The text of its header.
        tooltip: The explanation that its header shows.
        priority: Columns of lower priority are hidden first in a narrow panel. One of priority 0 is never shown.
        format: The function that turns a value into the text of a cell.
        is_number: Whether the text is aligned to the right.
    """

    name: str
    heading: str
    tooltip: str
    priority: float
    format: Callable[[Any], str] = str
    is_number: bool = True


def _fixed(digits: int, factor: float = 1.0) -> Callable[[float], str]:
    return lambda value: formatting.number(factor * value, digits)


class EventModel(QAbstractTableModel):
    """The workspace's filtered events, in their sorted order."""

    def __init__(self, parent: QObject, workspace: Workspace) -> None:
        super().__init__(parent)
        self._workspace = workspace
        self.table, self.order = workspace.filtered, workspace.order
        self.columns = self._columns()

    def _columns(self) -> list[Column]:
        table = self._workspace.table
        stages = dict(enumerate(stage_names(self._workspace.project.survey)))
        days = len(table) and int(np.ptp(table["origin_us"] // 86_400_000_000))
        pattern, end = ("%m-%d %H:%M:%S", None) if days else ("%H:%M:%S.%f", -4)
        errors_m = table["error_m"][np.isfinite(table["error_m"])]
        digits = int(len(errors_m) > 0 and np.median(errors_m) < 10)
        is_fitted = np.isfinite(table["fit"])
        methods = set(table["mechanism_method"]) - {""}
        return [
            Column("status", "", "Status: accepted or rejected", 10, lambda _: ""),
            Column("name", "Event", "Event name", 9, is_number=False),
            Column(
                "origin_us",
                "Time",
                "Origin time, UTC",
                10,
                lambda us: formatting.utc_time(us / 1e6, pattern)[:end],
                False,
            ),
            Column("magnitude", table.magnitude_type, f"The {describe_type(table.magnitude_type)}", 9, _fixed(2)),
            Column("east_m", "East", "Easting in metres", 5, _fixed(0)),
            Column("north_m", "North", "Northing in metres", 5, _fixed(0)),
            Column("depth_m", "Depth", "Depth in metres", 8, _fixed(0)),
            Column(
                "error_m",
                "± m",
                "Location uncertainty: the square root of the sum of the three variances",
                7 if len(errors_m) else 1,
                lambda error_m: _fixed(digits)(np.maximum(error_m, 10.0**-digits)),
            ),
            Column(
                "fit",
                "Fit %",
                "Variance reduction: the share of the energy at the arrivals, noise included, that the source explains",
                6 if is_fitted.any() else 1,
                lambda fit: formatting.number(float(fit_percent(fit)), 0),
            ),
            Column(
                "mechanism_quality",
                "Q",
                "Quality of the mechanism, from A (best) to D",
                (5.5 if is_fitted.all() else 6.5) * bool((table["mechanism_quality"] != "").any()),
                is_number=False,
            ),
            Column(
                "mechanism_method",
                "From",
                "Method that gave the mechanism",
                (4.5 if len(methods) > 1 else 1) * bool(methods),
                is_number=False,
            ),
            Column("picks", "Picks", "Number of picks used", 4),
            Column(
                "stage",
                "Stage",
                "Treatment stage at the origin time",
                3 if stages else 0,
                lambda one: stages.get(one, ""),
            ),
            Column(
                "family",
                "Family",
                "Family of events with similar waveforms",
                6 * np.isfinite(table["family"]).any().item(),
                _fixed(0),
            ),
            Column("residual_rms_s", "RMS ms", "RMS travel-time residual", 2, _fixed(1, 1e3)),
            Column(
                "review_priority",
                "QC flags",
                "Why the event needs review. Sorting puts the worst first",
                10,
                is_number=False,
            ),
        ]

    def sync_with_workspace(self) -> bool:
        """Take the workspace's present events and order, and return whether the rows now stand for other events."""
        table, order = self._workspace.filtered, self._workspace.order
        is_new = not np.array_equal(table["event_id"][order], self.table["event_id"][self.order])
        if is_new:
            self.beginResetModel()
        self.table, self.order, self.columns = table, order, self._columns()
        if is_new:
            self.endResetModel()
        return is_new

    def event_at(self, row: int) -> int:
        """Return the id of the event in a row of the view."""
        return int(self.table["event_id"][self.order[row]])

    def rows_of(self, event_ids: tuple[int, ...]) -> list[int]:
        """Return the rows of the view that hold these events."""
        return np.flatnonzero(np.isin(self.table["event_id"][self.order], event_ids)).tolist()

    def rowCount(self, _: _Index | None = None) -> int:
        return len(self.order)

    def columnCount(self, _: _Index | None = None) -> int:
        return len(self.columns)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = _DISPLAY) -> Any:
        if orientation != Qt.Orientation.Horizontal:
            return None
        column = self.columns[section]
        return {
            _DISPLAY: column.heading if column.is_number else f" {column.heading}",
            _TIP: column.tooltip,
            _ALIGNMENT: _RIGHT if column.is_number else _LEFT,
        }.get(role)

    def text(self, row: int, column: Column) -> str:
        """Return the text of a cell. `row` indexes the `EventTable`, and not the sorted view."""
        if column.name == "magnitude":
            return magnitude_text(self.table, row, column.format)
        if column.name != "review_priority":
            return column.format(self.table[column.name][row])
        kind = self.table["type"][row]
        return "; ".join(
            filter(None, (kind != "event" and kind, self.table["review_text"][row], self.table["comment"][row]))
        )

    def data(self, index: _Index, role: int = _DISPLAY) -> Any:
        if role not in (_DISPLAY, _ALIGNMENT, _COLOUR, _ICON, _TIP):
            return None
        row, column = self.order[index.row()], self.columns[index.column()]
        if role == _DISPLAY:
            return self.text(row, column) if column.is_number else f" {self.text(row, column)}"
        if role == _ALIGNMENT:
            return _RIGHT if column.is_number else _LEFT
        status = self.table["status"][row]
        if role == _COLOUR:
            if status == "automatic" and column.name == "review_priority" and self.table["review_text"][row]:
                return colour(theme().warning)
            return colour(theme().muted) if status == "rejected" or column.name in ("review_priority", "name") else None
        if role == _TIP:
            origin = formatting.utc_time(self.table.times_s[row], "%Y-%m-%d %H:%M:%S.%f UTC")
            return plain_tooltip(
                "\n".join(filter(None, (origin, self.text(row, self.columns[-1]), self.table["remarks"][row])))
            )
        if column.name == "status" and status != "automatic":
            return icon("accept", theme().accent) if status == "accepted" else icon("reject", theme().danger)
        return None
