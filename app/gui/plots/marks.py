"""Symbols drawn over traces: picks, predicted arrivals, gaps and short notes. All coordinates are in pixels.

Automatic picks, manual picks and predicted arrivals differ in shape as well as in colour.
"""

from PySide6.QtCore import QLineF, QPointF, QRectF, Qt
from PySide6.QtGui import QBrush, QPainter, QPolygonF

from focalis.app.gui.theme import colour, pen, theme

_FLAG_PX = 11.0


def draw_predicted_arrival(painter: QPainter, x: float, top: float, bottom: float, phase: str) -> None:
    """Draw a predicted arrival as a dotted vertical line with a small triangle at its foot."""
    colour_name = theme().phase_colour(phase)
    painter.setPen(pen(colour_name, 1, Qt.PenStyle.DotLine, 0.8))
    painter.drawLine(QLineF(x, top, x, bottom))
    painter.setPen(Qt.PenStyle.NoPen)
    painter.setBrush(colour(colour_name, 0.8))
    painter.drawPolygon(QPolygonF([QPointF(x, bottom - 4), QPointF(x - 3, bottom), QPointF(x + 3, bottom)]))


def draw_pick(
    painter: QPainter,
    x: float,
    top: float,
    bottom: float,
    phase: str,
    *,
    is_manual: bool,
    uncertainty_px: float = 0.0,
    is_used: bool = True,
) -> None:
    """Draw a pick as a vertical line with its phase letter, which stands on a filled flag if the pick is manual.

    A pale band spans `uncertainty_px` to each side. A pick that is not used is grey.
    """
    colour_name = theme().phase_colour(phase) if is_used else theme().muted
    if uncertainty_px > 1.5:
        painter.fillRect(
            QRectF(x - uncertainty_px, top, 2 * uncertainty_px, bottom - top),
            colour(colour_name, 0.16 if bottom - top < 60 else 0.08),
        )
    painter.setPen(pen(colour_name, 2 if is_manual else 1.2))
    painter.drawLine(QLineF(x, top, x, bottom))
    if bottom - top < _FLAG_PX:
        return
    flag = QRectF(x - _FLAG_PX, top, _FLAG_PX, _FLAG_PX)
    if is_manual:
        painter.fillRect(flag, colour(colour_name))
        painter.setPen(pen(theme().panel))
    painter.drawText(flag, Qt.AlignmentFlag.AlignCenter | Qt.TextFlag.TextDontClip, phase)


def draw_first_motion(
    painter: QPainter, x: float, top: float, polarity: int, probability: float, colour_name: str
) -> None:
    """Draw a compression as a filled upward triangle and a dilatation as a hollow downward one, before a pick's flag.

    The less probable it is, the paler it is drawn.
    """
    middle, opacity = (
        QPointF(x - 1.5 * _FLAG_PX, top + _FLAG_PX / 2),
        round(min(max(1.5 * probability - 0.45, 0.3), 1), 1),
    )
    corners = [QPointF(0, -3.5 * polarity), QPointF(-3.5, 3 * polarity), QPointF(3.5, 3 * polarity)]
    painter.setPen(pen(colour_name, alpha=opacity))
    painter.setBrush(colour(colour_name, opacity) if polarity > 0 else colour(theme().panel))
    painter.drawPolygon(QPolygonF([middle + corner for corner in corners]))


def draw_gap(painter: QPainter, area: QRectF) -> None:
    """Hatch the area of a gap in the records."""
    painter.fillRect(area, QBrush(colour(theme().muted, 0.35), Qt.BrushStyle.BDiagPattern))


def draw_note(painter: QPainter, right: float, middle: float, text: str, colour_name: str) -> float:
    """Draw text on a patch of background colour that ends at x = `right`, and return the x of its left edge."""
    metrics = painter.fontMetrics()
    width = metrics.horizontalAdvance(text) + 8
    height = metrics.height()
    area = QRectF(right - width, middle - height / 2, width, height)
    painter.fillRect(area, colour(theme().panel, 0.85))
    painter.setPen(pen(colour_name))
    painter.drawText(area, Qt.AlignmentFlag.AlignCenter, text)
    return area.left()
