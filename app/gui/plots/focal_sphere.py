"""The beach ball of one event, with the mechanisms that fit as well and the first motions, and the key to it."""

from collections.abc import Sequence

import numpy as np
from PySide6.QtCore import QEvent, QLineF, QPoint, QPointF, QRectF, QSize, Qt, Signal
from PySide6.QtGui import QContextMenuEvent, QHelpEvent, QMouseEvent, QPainter, QPaintEvent, QPixmap, QPolygonF
from PySide6.QtWidgets import QSizePolicy, QToolTip, QWidget

from focalis.app.gui.plots import marks
from focalis.app.gui.plots.mechanism import draw_beach_ball, draw_centred_text, radiation_of
from focalis.app.gui.plots.plot import polygon, small_font, text_width
from focalis.app.gui.plots.polarities import describe, draw_disagreement, draw_polarity, draw_reversal
from focalis.app.gui.theme import colour, pen, theme
from focalis.app.gui.widgets import plain_tooltip
from focalis.core.catalog.mechanism import Mechanism
from focalis.core.review.first_motions import FirstMotion
from focalis.core.source.diagrams import to_equal_area
from focalis.core.source.moment_tensor import Plane, fault_vectors, vector_from_axis

_GRAB_RADIUS_PX = 9
_FILL_OPACITY = 0.42
_EXPLANATION = (
    "Lower hemisphere, north up. Compressions are shaded.\n"
    "Click a polarity to go to its trace, and double-click it to reverse it.\n"
    "A question mark is a dipole that the array cannot resolve."
)


def nodal_lines(planes: Sequence[Plane]) -> np.ndarray:
    """Return both nodal planes of each double couple on the unit disc, as (line, point, east or north)."""
    poles = np.reshape([fault_vectors(plane) for plane in planes], (-1, 3))
    strikes = np.arctan2(-poles[:, 0], poles[:, 1])
    along = np.stack([np.cos(strikes), np.sin(strikes), np.zeros(len(poles))], axis=-1)
    down_dip = np.cross(poles, along)
    down_dip *= np.where(down_dip[:, 2:] < 0, -1, 1)
    angles = np.linspace(0, np.pi, 37)[:, None]
    rays = np.cos(angles) * along[:, None] + np.sin(angles) * down_dip[:, None]
    return np.asarray(rays[..., 1::-1] / np.sqrt(1 + rays[..., 2:]))


class FocalSphere(QWidget):
    """The lower hemisphere in equal-area projection. Each signal gives the name of a receiver."""

    clicked = Signal(str)
    double_clicked = Signal(str)
    menu_requested = Signal(str, QPoint)

    def __init__(self) -> None:
        super().__init__()
        self.mechanism: Mechanism | None = None
        self.motions: Sequence[FirstMotion] = ()
        self.disagreeing: set[str] = set()
        self.selected = self.hovered = ""
        self._backdrop = QPixmap()
        self.setMouseTracking(True)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)

    def minimumSizeHint(self) -> QSize:
        return QSize(84, 84)

    def show_source(self, mechanism: Mechanism | None, motions: Sequence[FirstMotion], selected: str) -> None:
        """Draw a mechanism, or an empty ball, with the first motions. That of the receiver `selected` is ringed."""
        if mechanism is not self.mechanism:
            self._backdrop = QPixmap()
        radiation = radiation_of(mechanism)
        self.mechanism, self.selected = mechanism, selected
        self.disagreeing = {one.receiver for one in motions if one.disagrees_with(radiation)}
        self.motions = sorted(
            motions, key=lambda one: (one.receiver == selected, one.receiver in self.disagreeing, one.polarity != 0)
        )
        self.update()

    @property
    def radius_px(self) -> float:
        return min(self.width(), self.height()) * 0.475 - 5

    def place_of(self, direction: np.ndarray, inset_px: float = 0.0) -> QPointF:
        """Return the pixel of a (north, east, down) direction, moved to at least `inset_px` inside the rim."""
        (east, north), radius = to_equal_area(direction), self.radius_px
        scale = min(radius, (radius - inset_px) / max(np.hypot(east, north), 1e-9))
        return QRectF(self.rect()).center() + QPointF(east, -north) * scale

    def _lines(self, planes: Sequence[Plane]) -> list[QPolygonF]:
        centre, radius = QRectF(self.rect()).center(), self.radius_px
        return [
            polygon(centre.x() + radius * x, centre.y() - radius * y) for x, y in nodal_lines(planes).swapaxes(1, 2)
        ]

    def _draw_mechanism(self, painter: QPainter) -> None:
        centre, radius, mechanism = QRectF(self.rect()).center(), self.radius_px, self.mechanism
        draw_beach_ball(painter, centre, radius, radiation_of(mechanism), _FILL_OPACITY)
        painter.drawLine(QLineF(centre - QPointF(0, radius), centre - QPointF(0, radius + 5)))
        if mechanism is None:
            return
        cloud_opacity = float(np.clip(1.5 / np.sqrt(len(mechanism.accepted_planes) or 1), 0.07, 0.4)) * min(
            1.0, radius / 110
        )
        is_plane_drawn = mechanism.planes and (
            mechanism.rank in (None, 6) or mechanism.constraint not in (None, "full")
        )
        for planes, line_pen in (
            (mechanism.accepted_planes, pen(theme().text, 0.85, alpha=round(cloud_opacity, 2))),
            (mechanism.alternatives, pen(theme().synthetic, 1.6, Qt.PenStyle.DashLine)),
            (mechanism.planes[:1] if mechanism.planes and is_plane_drawn else (), pen(theme().accent, 1.6)),
        ):
            painter.setPen(line_pen)
            for line in self._lines(planes):
                painter.drawPolyline(line)

    def _draw_axes(self, painter: QPainter) -> None:
        if self.mechanism is None:
            return
        pressure, _, tension = self.mechanism.axes or (None, None, None)
        font = small_font()
        font.setBold(True)
        font.setPointSizeF(font.pointSizeF() + 2 * (self.radius_px > 90))
        painter.setFont(font)
        painter.setPen(pen(theme().text))
        for axis, letter in ((pressure, "P"), (tension, "T"), (self.mechanism.unresolved_axis, "?")):
            if axis:
                draw_centred_text(painter, self.place_of(vector_from_axis(axis), 8), letter)

    def paintEvent(self, _: QPaintEvent) -> None:
        ratio = self.devicePixelRatioF()
        if self._backdrop.size() != self.size() * ratio:  # the cloud is too slow to draw at every move of the mouse
            self._backdrop = QPixmap(self.size() * ratio)
            self._backdrop.setDevicePixelRatio(ratio)
            self._backdrop.fill(colour(theme().panel))
            with QPainter(self._backdrop) as painter:
                painter.setRenderHint(QPainter.RenderHint.Antialiasing)
                self._draw_mechanism(painter)
                self._draw_axes(painter)
        with QPainter(self) as painter:
            painter.drawPixmap(0, 0, self._backdrop)
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setFont(small_font())
            self._draw_motions(painter)

    def _draw_motions(self, painter: QPainter) -> None:
        full_px = float(np.clip(self.radius_px / 24, 3, 6))
        for one in self.motions:
            at = self.place_of(one.takeoff)
            size_px = full_px * (0.5 + max(one.probability - 0.5, 0))
            if one.receiver in self.disagreeing:
                draw_disagreement(painter, at, size_px)
            draw_polarity(painter, at, size_px if one.polarity else full_px, one.polarity, one.source)
            if one.is_reversed:
                draw_reversal(painter, at + QPointF(full_px + 6, -full_px))
        for one in self.motions:
            at = self.place_of(one.takeoff)
            if one.receiver == self.selected:
                painter.setPen(pen(theme().p, 1.5))
                painter.setBrush(Qt.BrushStyle.NoBrush)
                side_px = full_px + 4.5
                painter.drawRoundedRect(QRectF(at.x() - side_px, at.y() - side_px, 2 * side_px, 2 * side_px), 3, 3)
            if one.receiver == self.hovered:
                width_px = text_width(one.receiver) + 8
                right = min(max(at.x() + width_px / 2, width_px), self.width())
                above = at.y() - full_px - 14
                marks.draw_note(painter, right, above if above > 7 else at.y() + 20, one.receiver, theme().text)

    def _motion_at(self, place: QPointF) -> FirstMotion | None:
        distances_px = [QLineF(place, self.place_of(one.takeoff)).length() for one in self.motions]
        is_near = min(distances_px, default=np.inf) <= _GRAB_RADIUS_PX
        return self.motions[int(np.argmin(distances_px))] if is_near else None

    def _hover(self, receiver: str) -> None:
        if receiver != self.hovered:
            self.hovered = receiver
            self.setCursor(Qt.CursorShape.PointingHandCursor if receiver else Qt.CursorShape.ArrowCursor)
            self.update()

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        self._hover(motion.receiver if (motion := self._motion_at(event.position())) else "")

    def leaveEvent(self, _: QEvent) -> None:
        self._hover("")

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if motion := self._motion_at(event.position()):
            self.clicked.emit(motion.receiver)

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        if event.button() == Qt.MouseButton.LeftButton and (motion := self._motion_at(event.position())):
            self.double_clicked.emit(motion.receiver)

    def contextMenuEvent(self, event: QContextMenuEvent) -> None:
        if motion := self._motion_at(QPointF(event.pos())):
            self.menu_requested.emit(motion.receiver, event.globalPos())

    def event(self, event: QEvent) -> bool:
        if not (isinstance(event, QHelpEvent) and event.type() == QEvent.Type.ToolTip):
            return super().event(event)
        text = _EXPLANATION
        if motion := self._motion_at(QPointF(event.pos())):
            verdict = "\nIt disagrees with the mechanism." if motion.receiver in self.disagreeing else ""
            text = f"{motion.receiver}: {describe(motion)}.{verdict}"
        QToolTip.showText(
            event.globalPos(), plain_tooltip(text), self, QRectF(event.x() - 4, event.y() - 4, 8, 8).toRect()
        )
        return True
