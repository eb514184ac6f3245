"""The symbols and words for first motions, and the key to a beach ball. All coordinates are in pixels."""

from collections.abc import Callable, Sequence
from functools import partial

from PySide6.QtCore import QLineF, QPointF, QRectF, QSize, Qt
from PySide6.QtGui import QFontMetrics, QPainter, QPaintEvent, QPen, QPolygonF
from PySide6.QtWidgets import QWidget

from focalis.app.gui.plots.mechanism import draw_centred_text
from focalis.app.gui.plots.plot import small_font, text_width
from focalis.app.gui.theme import colour, pen, theme
from focalis.core.catalog.mechanism import Mechanism
from focalis.core.review.first_motions import FirstMotion

_SOURCES = {
    "analyst": "set by hand",
    "imported": "imported",
    "automatic": "automatic",
    "correlation": "by correlation",
    "area": "from the imported area",
}
_Symbol = Callable[[QPainter, QPointF], object]


def describe(motion: FirstMotion) -> str:
    """Return a first motion in words, as it was recorded, with its source and any measured confidence."""
    if not motion.as_recorded:
        return "polarity left out" if motion.source == "analyst" else "no clear polarity"
    confidence = f" {min(motion.probability, 0.99):.0%}" * (motion.source in ("automatic", "correlation"))
    sense = "compression" if motion.as_recorded > 0 else "dilatation"
    return f"{sense}{confidence}, {_SOURCES[motion.source]}" + ", station reversed" * motion.is_reversed


def draw_polarity(painter: QPainter, at: QPointF, radius: float, polarity: int, source: str = "") -> None:
    """Draw a compression filled, a dilatation hollow, and no polarity as a cross.

    An analyst's is a square, one by correlation a diamond, and any other a circle.
    """
    if not polarity:
        painter.setPen(pen(theme().muted, 1.2))
        arms = (QPointF(0.55 * radius, 0.55 * radius), QPointF(0.55 * radius, -0.55 * radius))
        painter.drawLines([QLineF(at - arm, at + arm) for arm in arms])
        return
    painter.setPen(pen(theme().panel, 0.8) if polarity > 0 else pen(theme().text, 1.2))
    painter.setBrush(colour(theme().text if polarity > 0 else theme().panel))
    radius += 0.4 if polarity > 0 else -0.4
    if source == "analyst":
        painter.drawRect(QRectF(at.x() - 0.9 * radius, at.y() - 0.9 * radius, 1.8 * radius, 1.8 * radius))
    elif source == "correlation":
        corners = ((1, 0), (0, 1), (-1, 0), (0, -1))
        painter.drawPolygon(QPolygonF([at + QPointF(*corner) * 1.25 * radius for corner in corners]))
    else:
        painter.drawEllipse(at, radius, radius)


def draw_disagreement(painter: QPainter, at: QPointF, radius: float) -> None:
    """Draw the halo behind a polarity of that radius that disagrees with the mechanism."""
    painter.setPen(Qt.PenStyle.NoPen)
    painter.setBrush(colour(theme().categories[1]))
    painter.drawEllipse(at, 1.3 * radius + 2.2, 1.3 * radius + 2.2)


def draw_reversal(painter: QPainter, at: QPointF) -> None:
    """Draw the mark of a reversed station."""
    painter.setPen(pen(theme().warning))
    draw_centred_text(painter, at, "R")


def _draw_line(line_pen: QPen, painter: QPainter, at: QPointF) -> None:
    painter.setPen(line_pen)
    painter.drawLine(QLineF(at - QPointF(7, 0), at + QPointF(7, 0)))


class BallKey(QWidget):
    """The key to the symbols that a beach ball shows at present. It wraps onto a second line."""

    _SYMBOL_PX, _GAP_PX = 17, 9

    def __init__(self) -> None:
        super().__init__()
        self.entries: dict[str, _Symbol] = {}

    def minimumSizeHint(self) -> QSize:
        return QSize(0, 2 * (QFontMetrics(small_font()).height() + 2))

    def show_symbols(self, mechanism: Mechanism | None, motions: Sequence[FirstMotion], disagreeing: int) -> None:
        def polarity(sign: int, source: str = "") -> _Symbol:
            return lambda painter, at: draw_polarity(painter, at, 4, sign, source)

        signs, sources = {one.polarity for one in motions}, {one.source for one in motions if one.polarity}
        entries: list[tuple[object, str, _Symbol]] = [
            (1 in signs, "compression", polarity(1)),
            (-1 in signs, "dilatation", polarity(-1)),
            (disagreeing, "disagrees", partial(draw_disagreement, radius=2.5)),
            (0 in signs, "no polarity", polarity(0)),
            ("correlation" in sources, "by correlation", polarity(1, "correlation")),
            ("analyst" in sources, "set by hand", polarity(1, "analyst")),
            (any(one.is_reversed for one in motions), "reversed", draw_reversal),
            (mechanism and mechanism.accepted_planes, "also fit", partial(_draw_line, pen(theme().muted))),
            (
                mechanism and mechanism.alternatives,
                "second solution",
                partial(_draw_line, pen(theme().synthetic, 1.6, Qt.PenStyle.DashLine)),
            ),
        ]
        self.entries = {text: symbol for is_shown, text, symbol in entries if is_shown}
        self.update()

    def paintEvent(self, _: QPaintEvent) -> None:
        widths = {text: self._SYMBOL_PX + text_width(text) + self._GAP_PX for text in self.entries}
        lines: list[list[str]] = [[]]
        for text, width in widths.items():
            if lines[-1] and sum(widths[one] for one in lines[-1]) + width - self._GAP_PX > self.width():
                lines.append([])
            lines[-1].append(text)
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setFont(small_font())
            height = self.height() / len(lines)
            for number, line in enumerate(lines):
                x = (self.width() - sum(widths[one] for one in line) + self._GAP_PX) / 2
                for text in line:
                    self.entries[text](painter, QPointF(x + 7, (number + 0.5) * height))
                    painter.setPen(pen(theme().muted))
                    area = QRectF(x + self._SYMBOL_PX, number * height, widths[text], height)
                    painter.drawText(area, Qt.AlignmentFlag.AlignVCenter, text)
                    x += widths[text]
