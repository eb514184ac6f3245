"""The drawings of a moment tensor: the beach ball and the source-type plot."""

from functools import lru_cache

import numpy as np
from PySide6.QtCore import QLineF, QPointF, QRectF, QSize, Qt
from PySide6.QtGui import QPainter, QPainterPath, QPaintEvent, QPolygonF, QTransform
from PySide6.QtWidgets import QSizePolicy, QWidget

from focalis.app.gui.plots.plot import polygon, small_font
from focalis.app.gui.theme import colour, pen, theme
from focalis.core.catalog.mechanism import Mechanism
from focalis.core.source.beach_ball import compression_outlines
from focalis.core.source.diagrams import HUDSON_OUTLINE, hudson_uv
from focalis.core.source.moment_tensor import MomentTensor


def radiation_of(mechanism: Mechanism | None) -> MomentTensor | None:
    """Return the mechanism's tensor, or else a double couple of any size on its plane."""
    if mechanism is None:
        return None
    return mechanism.tensor or (mechanism.plane and MomentTensor.from_fault(*mechanism.plane, mw=0.0))


@lru_cache(16)
def _compression_path(tensor: MomentTensor) -> QPainterPath:
    """Return the compressional regions as (east, north) on the unit disc."""
    path = QPainterPath()
    for outline in compression_outlines(tensor):
        path.addPolygon(polygon(outline[:, 0], outline[:, 1]))
    return path


def draw_beach_ball(
    painter: QPainter, centre: QPointF, radius: float, tensor: MomentTensor | None, opacity: float = 1.0
) -> None:
    """Draw the lower hemisphere in equal-area projection, with north up and compressions filled.

    `centre` and `radius` are in pixels. Without a tensor only the rim is drawn.
    """
    if tensor:
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(colour(theme().raised))
        painter.drawEllipse(centre, radius, radius)
        to_pixels = QTransform(radius, 0, 0, -radius, centre.x(), centre.y())
        painter.fillPath(to_pixels.map(_compression_path(tensor)), colour(theme().accent, opacity))
    painter.setBrush(Qt.BrushStyle.NoBrush)
    painter.setPen(pen(theme().muted))
    painter.drawEllipse(centre, radius, radius)


def draw_centred_text(painter: QPainter, at: QPointF, text: str) -> None:
    painter.drawText(QRectF(at, at), Qt.AlignmentFlag.AlignCenter | Qt.TextFlag.TextDontClip, text)


class SourceType(QWidget):
    """The source-type plot of Hudson, Pearce and Rogers (1989), with the tensor as a large dot.

    `others` holds the (u, v) of the other events that pass the filter, of shape (events, 2). They are small dots.
    """

    _REFERENCE_SOURCES = (  # name, eigenvalues, and the label's offset to the right and down in pixels
        ("+ISO", (1, 1, 1), 0, -7),
        ("−ISO", (-1, -1, -1), 0, 7),
        ("crack", (1, 1, 3), -17, -5),
        ("CLVD", (-1, -1, 2), 15, 8),
    )

    def __init__(self) -> None:
        super().__init__()
        self.tensor: MomentTensor | None = None
        self.others = np.zeros((0, 2))
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self.setToolTip(
            "Source type after Hudson and others (1989).\n"
            "A double couple is at the centre, and an opening crack at the upper left."
        )

    def minimumSizeHint(self) -> QSize:
        return QSize(84, 84)

    def paintEvent(self, _: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setFont(small_font())
            self.draw(painter, QRectF(self.rect()).center())

    def draw(self, painter: QPainter, centre: QPointF) -> None:
        scale = min((self.width() - 6) / (8 / 3), (self.height() - 28) / 2)

        def to_pixels(u: float, v: float) -> QPointF:
            return centre + QPointF(u, -v) * scale

        painter.setPen(pen(theme().border))
        painter.setBrush(colour(theme().raised))
        painter.drawPolygon(QPolygonF([to_pixels(*corner) for corner in HUDSON_OUTLINE]))
        painter.drawLines([QLineF(to_pixels(0, 1), to_pixels(0, -1)), QLineF(to_pixels(-1, 0), to_pixels(1, 0))])
        painter.setPen(pen(theme().muted, 2.5, alpha=0.55))
        painter.drawPoints(polygon(centre.x() + scale * self.others[:, 0], centre.y() - scale * self.others[:, 1]))
        for text, eigenvalues, right, down in self._REFERENCE_SOURCES:
            painter.setPen(pen(theme().muted))
            draw_centred_text(painter, to_pixels(*hudson_uv(np.array(eigenvalues, float))) + QPointF(right, down), text)
        if self.tensor:
            painter.setPen(pen(theme().panel, 1.5))
            painter.setBrush(colour(theme().accent))
            painter.drawEllipse(to_pixels(*hudson_uv(np.linalg.eigvalsh(self.tensor.matrix))), 5, 5)
