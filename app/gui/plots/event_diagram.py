"""The base of the diagrams of many events' mechanisms: a heading, a legend, and dots that can be clicked."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np
from PySide6.QtCore import QLineF, QPointF, QRectF, QSize, Qt, Signal
from PySide6.QtGui import QMouseEvent, QPainter, QPaintEvent, QPolygonF
from PySide6.QtWidgets import QSizePolicy, QToolTip, QWidget

from focalis.app.gui.plots.plot import small_font
from focalis.app.gui.theme import colour, pen, theme
from focalis.app.gui.widgets import plain_tooltip

if TYPE_CHECKING:
    from focalis.core.mechanisms.stress.overview import MechanismOverview

Shape = Literal["dot", "ring", "square", "triangle"]

_MAX_DOTS = 2500  # more would only darken the picture, and slow each repaint
_REACH_PX = 8


def draw_text(painter: QPainter, at: QPointF, text: str, shade: str = "") -> None:
    """Draw a text with its centre at a point, in the colour `shade` or else in the muted one."""
    painter.setPen(pen(shade or theme().muted))
    painter.drawText(QRectF(at, at), Qt.AlignmentFlag.AlignCenter | Qt.TextFlag.TextDontClip, text)


def draw_marks(
    painter: QPainter, pixels: np.ndarray, shape: Shape, shade: str, radius: float, alpha: float = 1.0, rim: float = 0.0
) -> None:
    """Draw a mark at each of the `pixels` (mark, 2). `rim` is the width of an outline in the panel's colour."""
    if shape == "ring":
        painter.setPen(pen(shade, 0.4 * radius, alpha=alpha))
        painter.setBrush(Qt.BrushStyle.NoBrush)
    else:
        painter.setPen(pen(theme().panel, rim) if rim else Qt.PenStyle.NoPen)
        painter.setBrush(colour(shade, alpha))
    for x, y in pixels.tolist():
        if shape == "square":
            painter.drawRect(QRectF(x - 0.9 * radius, y - 0.9 * radius, 1.8 * radius, 1.8 * radius))
        elif shape == "triangle":
            corners = ((0, -1.3), (1.2, 0.8), (-1.2, 0.8))
            painter.drawPolygon(QPolygonF([QPointF(x + radius * dx, y + radius * dy) for dx, dy in corners]))
        else:
            painter.drawEllipse(QPointF(x, y), radius, radius)


class EventDiagram(QWidget):
    """A diagram of a `MechanismOverview`, whose y points up and which has one scale for x and y.

    A subclass states its `EXTENT` as (left, bottom, right, top) and the `MARGIN_PX` that its labels need around that,
    and paints in `draw`. It lists in `places` where the events are, so that they can be clicked and ringed.
    """

    event_clicked = Signal(int)

    TITLE = ""
    EXTENT = (-1.0, -1.0, 1.0, 1.0)
    MARGIN_PX = 17

    def __init__(self) -> None:
        super().__init__()
        self.overview: MechanismOverview | None = None
        self.selected_row: int | None = None
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self.setMouseTracking(True)

    def minimumSizeHint(self) -> QSize:
        return QSize(110, 110)

    def draw(self, painter: QPainter, overview: "MechanismOverview") -> None:
        raise NotImplementedError

    def places(self, overview: "MechanismOverview") -> Sequence[np.ndarray]:
        """Return the (x, y) of the events, as one array (event, 2) for each mark that an event has."""
        return ()

    def legend(self, overview: "MechanismOverview") -> Sequence[tuple[Shape | None, str, str]]:
        """Return the shape, colour and text of each entry of the legend. One without a shape is a plain note."""
        return ()

    def _frame(self) -> tuple[np.ndarray, float]:
        """Return the pixel position of (0, 0), and the pixels in one unit."""
        left, bottom, right, top = self.EXTENT
        heading = self.fontMetrics().height() + 4
        width, height = self.width() - 2 * self.MARGIN_PX, self.height() - heading - 2 * self.MARGIN_PX
        scale = max(min(width / (right - left), height / (top - bottom)), 1.0)
        centre = np.array([self.width(), self.height() + heading]) / 2
        return centre - scale * np.array([left + right, -bottom - top]) / 2, scale

    @property
    def scale(self) -> float:
        return self._frame()[1]

    def pixels(self, places: np.ndarray) -> np.ndarray:
        """Return the pixel positions of places (…, 2)."""
        origin, scale = self._frame()
        return np.asarray(origin + scale * places * [1, -1])

    def point(self, x: float, y: float) -> QPointF:
        return QPointF(*self.pixels(np.array([x, y])))

    def draw_events(self, painter: QPainter, places: np.ndarray, shape: Shape, shade: str) -> None:
        """Draw marks at the places that are known. They are smaller and fainter when the events are many."""
        assert self.overview is not None
        count = len(self.overview.event_ids)
        places = places[np.isfinite(places[:, 0])][:: 1 + count // _MAX_DOTS]
        radius = float(np.clip(min(self.width(), self.height()) / 95, 2, 4) * np.clip((120 / count) ** 0.2, 0.55, 1.25))
        draw_marks(painter, self.pixels(places), shape, shade, radius, 0.8 if count < 400 else 0.5)

    def draw_net(self, painter: QPainter, kept_clear_deg: float = np.nan) -> None:
        """Draw the unit disc, with a tick every 30° and the points of the compass, but none along `kept_clear_deg`."""
        centre, scale = self.point(0, 0), self.scale
        painter.setPen(pen(theme().muted, alpha=0.7))
        painter.setBrush(colour(theme().raised))
        painter.drawEllipse(centre, scale, scale)
        for number, azimuth in enumerate(np.radians(np.arange(0, 360, 30))):
            outwards = QPointF(np.sin(azimuth), -np.cos(azimuth))
            if number % 3:
                painter.setPen(pen(theme().muted, alpha=0.7))
                painter.drawLine(QLineF(centre + outwards * scale, centre + outwards * (scale + 3)))
            else:
                painter.setPen(pen(theme().border))
                painter.drawLine(QLineF(centre, centre + outwards * (scale - 1)))
                if not scale * abs(np.sin(azimuth - np.radians(kept_clear_deg))) < 11:
                    draw_text(painter, centre + outwards * (scale + 9), "NESW"[number // 3])

    def draw_circles(self, painter: QPainter, radii: Sequence[float]) -> None:
        painter.setPen(pen(theme().border))
        painter.setBrush(Qt.BrushStyle.NoBrush)
        for radius in radii:
            painter.drawEllipse(self.point(0, 0), radius * self.scale, radius * self.scale)

    def paintEvent(self, _: QPaintEvent) -> None:
        if (overview := self.overview) is None:
            return
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            self._draw_heading(painter, overview)
            self.draw(painter, overview)
            painter.setBrush(Qt.BrushStyle.NoBrush)
            for places in self.places(overview) if self.selected_row is not None else ():
                if np.isfinite(place := places[self.selected_row]).all():
                    for outline in (pen(theme().panel, 4), pen(theme().text, 1.7)):
                        painter.setPen(outline)
                        painter.drawEllipse(self.point(*place), 6.5, 6.5)

    def _draw_heading(self, painter: QPainter, overview: "MechanismOverview") -> None:
        """Draw the title, and after it the entries of the legend that there is room for."""
        baseline = self.fontMetrics().ascent() + 2
        painter.setPen(pen(theme().text))
        painter.drawText(QPointF(4, baseline), self.TITLE)
        x = self.fontMetrics().horizontalAdvance(self.TITLE) + 16
        painter.setFont(small_font())
        metrics = painter.fontMetrics()
        for shape, shade, text in self.legend(overview):
            indent = 11 if shape else 0
            if x + indent + metrics.horizontalAdvance(text) > self.width():
                break
            if shape:
                draw_marks(painter, np.array([[x + 3, baseline - metrics.capHeight() / 2]]), shape, shade, 3)
            painter.setPen(pen(theme().muted))
            painter.drawText(QPointF(x + indent, baseline), text)
            x += indent + metrics.horizontalAdvance(text) + 10

    def _row_at(self, position: QPointF) -> int | None:
        """Return the row of the event whose mark is nearest to a pixel position, if one is within reach."""
        if self.overview is None or not (places := self.places(self.overview)):
            return None
        offsets = self.pixels(np.array(places)) - [position.x(), position.y()]
        distances = np.nan_to_num(np.hypot(offsets[..., 0], offsets[..., 1]), nan=np.inf).min(axis=0)
        return int(distances.argmin()) if distances.min(initial=np.inf) <= _REACH_PX else None

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if (row := self._row_at(event.position())) is None or self.overview is None:
            self.unsetCursor()
            QToolTip.hideText()
        else:
            self.setCursor(Qt.CursorShape.PointingHandCursor)
            QToolTip.showText(
                event.globalPosition().toPoint(), plain_tooltip(f"Event {self.overview.names[row]}"), self
            )

    def mousePressEvent(self, event: QMouseEvent) -> None:
        row = self._row_at(event.position())
        if row is not None and self.overview and event.button() == Qt.MouseButton.LeftButton:
            self.event_clicked.emit(int(self.overview.event_ids[row]))
