"""The key to a plot's lines and bands, on lines of its own above the plot."""

from collections.abc import Sequence
from typing import NamedTuple

from PySide6.QtCore import QLineF, QPointF, QRectF, Qt
from PySide6.QtGui import QBrush, QPainter, QPen

from focalis.app.gui.plots.plot import PaintedItem, PixelTransform, PlotGrid, text_width
from focalis.app.gui.theme import pen, theme

_LINE_PX, _SAMPLE_PX, _GAP_PX = 15, 14, 10


class KeyEntry(NamedTuple):
    """A name, after a sample of a line if `style` is a pen, or of an area if it is a brush."""

    text: str
    style: QPen | QBrush


class Key(PaintedItem):
    """Fills the first row of a grid of plots, and takes as many lines as its entries need."""

    def __init__(self, plots: PlotGrid, columns: int = 1) -> None:
        box = plots.addViewBox(0, 0, colspan=columns, enableMouse=False, enableMenu=False)
        super().__init__(box, self._draw_entries)
        self.entries: Sequence[KeyEntry] = ()
        box.setFixedHeight(_LINE_PX)
        box.sigResized.connect(self._fit_height)

    def show_entries(self, entries: Sequence[KeyEntry]) -> None:
        self.entries = entries
        self._fit_height()
        self.update()

    def _places(self) -> list[tuple[float, int]]:
        """Return the left edge and the line of each entry."""
        places, x, line = list[tuple[float, int]](), 8.0, 0
        for entry in self.entries:
            width = _SAMPLE_PX + 4 + text_width(entry.text)
            if x + width > self._view.width() and places:
                x, line = 8.0, line + 1
            places.append((x, line))
            x += width + _GAP_PX
        return places

    def _fit_height(self, *_: object) -> None:
        height = _LINE_PX * (1 + max((line for _, line in self._places()), default=0))
        if height != self._view.maximumHeight():
            self._view.setFixedHeight(height)

    def _draw_entries(self, painter: QPainter, _: PixelTransform) -> None:
        for entry, (x, line) in zip(self.entries, self._places(), strict=True):
            y = _LINE_PX * line + 6
            if isinstance(entry.style, QPen):
                painter.setPen(entry.style)
                painter.drawLine(QLineF(x, y, x + _SAMPLE_PX, y))
            else:
                painter.fillRect(QRectF(x, y - 5, _SAMPLE_PX, 10), entry.style)
            painter.setPen(pen(theme().muted, 1, Qt.PenStyle.SolidLine))
            painter.drawText(QPointF(x + _SAMPLE_PX + 4, y + painter.fontMetrics().capHeight() / 2), entry.text)
