"""pyqtgraph plots styled in the current theme, a UTC time axis, and a plot item that is painted in pixels."""

import weakref
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF, QSize, Qt
from PySide6.QtGui import QFont, QFontMetrics, QPainter, QPolygonF, QTransform
from PySide6.QtWidgets import QApplication

from focalis.app.gui import formatting
from focalis.app.gui.theme import pen, theme


def small_font() -> QFont:
    """Return the font of tick labels, legends and notes in plots."""
    font = QApplication.font()
    font.setPointSizeF(max(font.pointSizeF() - 1, 7.5))
    return font


def _tick_strings(axis: Callable[[], pg.AxisItem], values: list[float], scale: float, spacing: float) -> list[str]:
    """Return tick labels as pyqtgraph does, but write UTM coordinates in full instead of as 6.0005e+06."""
    if not axis().logMode and 1e5 < scale * max(map(abs, values), default=0) < 1e8:
        return [f"{scale * value:.{max(0, -int(np.floor(np.log10(scale * spacing))))}f}" for value in values]
    return list(pg.AxisItem.tickStrings(axis(), values, scale, spacing))


def style_axis(axis: pg.AxisItem, title: str = "", colour_name: str = "") -> None:
    """Give an axis the theme's colours and font, and optionally a title and a text colour of its own."""
    axis.setPen(pen(theme().border))
    axis.setTextPen(pen(colour_name or theme().muted))
    axis.setStyle(tickFont=small_font(), tickLength=3, maxTickLevel=0, maxTextLevel=0, tickTextOffset=3)
    axis.enableAutoSIPrefix(False)
    if type(axis) is pg.AxisItem:
        axis.tickStrings = partial(_tick_strings, weakref.ref(axis))
    axis.label.setFont(small_font())
    axis.label.document().setDocumentMargin(2)
    if title:
        axis.setLabel(title, color=colour_name or theme().muted)


def set_axis_title(axis: pg.AxisItem, title: str) -> None:
    """Set the title of an axis, unless it has that title already."""
    if title != axis.labelText:  # setting a title makes Qt lay out the whole plot again
        axis.setLabel(title, color=theme().muted)


def set_length_title(axis: pg.AxisItem, name: str, span_m: float) -> None:
    """Title an axis of length, and label it in m or km to suit `span_m`. The plotted data stay in metres."""
    unit_m, unit = formatting.length_unit(span_m)
    axis.setScale(1 / unit_m)
    set_axis_title(axis, f"{name} ({unit})")


def style_plot(item: pg.PlotItem, bottom: str = "", left: str = "") -> pg.PlotItem:
    """Style the bottom and left axes of a plot, give them these titles, and return the plot."""
    item.hideButtons()
    style_axis(item.getAxis("bottom"), bottom)
    style_axis(item.getAxis("left"), left)
    return item


def polygon(x: np.ndarray, y: np.ndarray) -> QPolygonF:
    """Return the points (x, y) as a Qt polygon, without making a Python object for each point."""
    points = pg.functions.create_qpolygonf(len(x))
    if len(x):
        pg.functions.ndarray_from_qpolygonf(points)[:] = np.column_stack([x, y])
    return points


def text_width(text: str) -> int:
    """Return the width of a text in pixels, in the plots' small font."""
    return QFontMetrics(small_font()).horizontalAdvance(text)


class UtcAxis(pg.AxisItem):
    """A time axis that shows seconds since 1970 as UTC. Each label is a full time or date, not an offset."""

    _STEPS_S = (
        *(digit * 10.0**power for power in range(-4, 1) for digit in (1, 2, 5)),
        *(10, 15, 30, *(60 * minutes for minutes in (1, 2, 5, 10, 15, 30))),
        *(3600 * hours for hours in (1, 2, 3, 6, 12)),
        *(86_400 * days for days in (1, 2, 4, 7, 14, 30, 90, 365, 3650)),
    )

    def __init__(self) -> None:
        super().__init__("bottom")

    def tickValues(self, low: float, high: float, size: float) -> list[tuple[float, list[float]]]:
        min_step_s = (high - low) * (text_width("00:00:00.000") + 14) / max(size, 1)
        step_s = min((one for one in self._STEPS_S if one >= min_step_s), default=min_step_s)
        return [(step_s, (step_s * np.arange(np.ceil(low / step_s), high / step_s)).tolist())]

    def tickStrings(self, values: list[float], _: float, step_s: float) -> list[str]:
        pattern = "%Y-%m-%d" if step_s >= 86_400 else "%m-%d %H:%M" if step_s >= 3600 else "%H:%M:%S.%f"
        length = None if step_s >= 3600 else 8 if step_s >= 1 else 9 - int(np.floor(np.log10(step_s) + 1e-9))
        return [formatting.utc_time(value + 1e-6, pattern)[:length] if abs(value) < 6e10 else "" for value in values]


class PlotGrid(pg.GraphicsLayoutWidget):
    """A grid of plots in the theme's colours."""

    def __init__(self) -> None:
        super().__init__()
        self.setBackground(theme().panel)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.ci.setContentsMargins(2, 6, 10, 2)
        self.ci.setSpacing(2)

    def sizeHint(self) -> QSize:
        return QSize(300, 200)

    def add(self, row: int, column: int = 0, bottom: str = "", left: str = "", **options: Any) -> pg.PlotItem:
        """Add a plot with these axis titles and return it. The `options` go to pyqtgraph's `addPlot`."""
        return style_plot(self.addPlot(row, column, enableMenu=False, **options), bottom, left)


@dataclass(frozen=True)
class PixelTransform:
    """The conversion between a view's data coordinates and its pixels, which count from the top left corner.

    `left`, `right`, `top` and `bottom` are the data coordinates of the view's edges. `width` and `height` are in
    pixels.
    """

    left: float
    right: float
    top: float
    bottom: float
    width: float
    height: float

    @classmethod
    def from_view(cls, view: pg.ViewBox) -> "PixelTransform":
        """Return the transform for the present range and size of a view."""
        (left, right), (low, high) = view.viewRange()
        top, bottom = (low, high) if view.yInverted() else (high, low)
        return cls(left, right, top, bottom, max(view.width(), 1.0), max(view.height(), 1.0))

    def x(self, value: Any) -> Any:
        """Return the horizontal pixel position of a data coordinate, or of an array of them."""
        return (value - self.left) * (self.width / (self.right - self.left))

    def y(self, value: Any) -> Any:
        """Return the vertical pixel position of a data coordinate, or of an array of them."""
        return (value - self.top) * self.pixels_per_y

    @property
    def pixels_per_y(self) -> float:
        """The pixels per unit of y, which is negative if y increases upwards."""
        return self.height / (self.bottom - self.top)

    def data_x(self, pixel: float) -> float:
        """Return the data coordinate at a horizontal pixel position."""
        return self.left + pixel * (self.right - self.left) / self.width

    def data_y(self, pixel: float) -> float:
        """Return the data coordinate at a vertical pixel position."""
        return self.top + pixel / self.pixels_per_y

    def column_edges(self, count: int) -> np.ndarray:
        """Return the data coordinates of the edges of `count` equal columns that fill the view."""
        return np.linspace(self.left, self.right, count + 1)


class PaintedItem(pg.GraphicsObject):
    """A plot item that covers its whole view, and is painted in pixel coordinates by the function `draw`.

    Painting in pixels avoids Qt's own transform, which would lose precision on times counted from 1970. Items of
    greater `z` are drawn in front.
    """

    def __init__(self, view: pg.ViewBox, draw: Callable[[QPainter, PixelTransform], object], z: float = 0) -> None:
        super().__init__()
        self._view, self._draw = view, draw
        self.setParentItem(view)
        self.setZValue(z)
        view.sigResized.connect(self._redraw)
        view.sigRangeChanged.connect(self._redraw)

    def _redraw(self, *_: object) -> None:
        self.prepareGeometryChange()
        self.update()

    def boundingRect(self) -> QRectF:
        return QRectF(0, 0, self._view.width(), self._view.height())

    def paint(self, painter: QPainter, *_: object) -> None:
        # The origin is rounded to whole pixels, so that an image is copied and not resampled.
        place = painter.transform()
        painter.setTransform(QTransform.fromTranslate(round(place.dx()), round(place.dy())))
        painter.setFont(small_font())
        self._draw(painter, PixelTransform.from_view(self._view))
