"""The diagrams of a selection's mechanisms and of their stress."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from PySide6.QtCore import QLineF, QPointF, QRectF, Qt
from PySide6.QtGui import QPainter, QPainterPath

from focalis.app.gui.plots.event_diagram import EventDiagram, Shape, draw_marks, draw_text
from focalis.app.gui.plots.plot import polygon
from focalis.app.gui.theme import colour, pen, theme
from focalis.core.mechanisms.stress.diagrams import (
    ROSE_SECTOR_DEG,
    failure_shear,
    mohr_circles,
    on_stereonet,
    shape_ratio_histogram,
)
from focalis.core.report.stress_text import CLEAR_PROBABILITY
from focalis.core.source.diagrams import HUDSON_OUTLINE, hudson_uv
from focalis.core.source.moment_tensor import vector_from_axis

if TYPE_CHECKING:
    from focalis.core.mechanisms.stress.overview import MechanismOverview

Legend = Sequence[tuple[Shape | None, str, str]]

_PLUNGE_CIRCLES = tuple(np.sqrt(1 - np.sin(np.radians([30, 60]))))


def _axis_styles() -> tuple[tuple[Shape, str], ...]:
    """Return the shape and the colour of σ1, σ2 and σ3. P and T have the colours of σ1 and σ3."""
    return ("square", theme().categories[1]), ("triangle", theme().categories[2]), ("dot", theme().accent)


class PressureTensionNet(EventDiagram):
    """The P and T axes on the lower hemisphere."""

    TITLE = "P and T axes"

    def places(self, overview: "MechanismOverview") -> Sequence[np.ndarray]:
        return overview.pressure, overview.tension

    def legend(self, overview: "MechanismOverview") -> Legend:
        return ("square", _axis_styles()[0][1], "P"), ("ring", theme().accent, "T")

    def draw(self, painter: QPainter, overview: "MechanismOverview") -> None:
        self.draw_net(painter)
        self.draw_circles(painter, _PLUNGE_CIRCLES)
        self.draw_events(painter, overview.tension, "ring", theme().accent)
        self.draw_events(painter, overview.pressure, *_axis_styles()[0])


class StrikeRose(EventDiagram):
    """A rose in which the area of each sector is proportional to its count."""

    TITLE = "Strikes"

    def legend(self, overview: "MechanismOverview") -> Legend:
        planes = "likelier faults" if overview.stress else "both planes"
        return (None, "", planes), (None, "", f"{overview.strikes.max():,} at the rim")

    def draw(self, painter: QPainter, overview: "MechanismOverview") -> None:
        self.draw_net(painter)
        self.draw_circles(painter, (0.25**0.5, 0.5**0.5))
        painter.setPen(pen(theme().raised))
        painter.setBrush(colour(theme().accent, 0.85))
        for number, radius in enumerate(np.sqrt(overview.strikes / overview.strikes.max())):
            sector = QPainterPath(self.point(0, 0))
            box = QRectF(self.point(-radius, radius), self.point(radius, -radius))
            sector.arcTo(box, 90 - number * ROSE_SECTOR_DEG, -ROSE_SECTOR_DEG)
            sector.closeSubpath()
            painter.drawPath(sector)


class SourceTypes(EventDiagram):
    """The source-type plot of Hudson, Pearce and Rogers (1989)."""

    TITLE = "Source types"
    EXTENT = (-4 / 3, -1.0, 4 / 3, 1.0)
    _REFERENCES = (  # name, eigenvalues, and the label's offset to the right and down in pixels
        ("Explosion", (1, 1, 1), 0, -10),
        ("Implosion", (-1, -1, -1), 0, 10),
        ("Opening", (1, 1, 3), -24, -7),
        ("Closing", (-3, -1, -1), 23, 7),
        ("+CLVD", (-1, -1, 2), -14, -11),
        ("−CLVD", (-2, 1, 1), 14, 11),
    )

    def places(self, overview: "MechanismOverview") -> Sequence[np.ndarray]:
        return (overview.source_types,)

    def legend(self, overview: "MechanismOverview") -> Legend:
        return () if overview.is_resolved.all() else (("ring", theme().muted, "not fully resolved"),)

    def draw(self, painter: QPainter, overview: "MechanismOverview") -> None:
        painter.setPen(pen(theme().muted, alpha=0.7))
        painter.setBrush(colour(theme().raised))
        painter.drawPolygon(polygon(*self.pixels(np.array(HUDSON_OUTLINE)).T))
        if np.isnan(overview.source_types).all():
            draw_text(painter, self.point(0, 0), "These mechanisms\nhave no tensors.")
            return
        painter.setPen(pen(theme().border))
        painter.drawLines([QLineF(self.point(*end), self.point(*-end)) for end in np.eye(2)])
        for name, eigenvalues, right, down in self._REFERENCES:
            place = hudson_uv(np.array(eigenvalues, float))
            draw_marks(painter, self.pixels(place[None]), "dot", theme().muted, 1.8)
            draw_text(painter, self.point(*place) + QPointF(right, down), name)
        self.draw_events(painter, overview.source_types[~overview.is_resolved], "ring", theme().muted)
        self.draw_events(painter, overview.source_types[overview.is_resolved], "dot", theme().accent)


class PrincipalStressNet(EventDiagram):
    """The principal axes among their resamples, and SHmax as a pair of arrows."""

    TITLE = "Principal stresses"

    def legend(self, overview: "MechanismOverview") -> Legend:
        return [(*style, f"σ{number}") for number, style in enumerate(_axis_styles(), 1)]

    def draw(self, painter: QPainter, overview: "MechanismOverview") -> None:
        if (stress := overview.stress) is None:
            return
        self.draw_net(painter, kept_clear_deg=stress.shmax_azimuth_deg)
        self.draw_circles(painter, _PLUNGE_CIRCLES)
        azimuth = np.radians(stress.shmax_azimuth_deg)
        outwards, across = np.array([np.sin(azimuth), np.cos(azimuth)]), np.array([np.cos(azimuth), -np.sin(azimuth)])
        arrow_px = np.array([(4, 0), (12, 5), (12, 1.7), (17, 1.7), (17, -1.7), (12, -1.7), (12, -5)])
        arrow = outwards + arrow_px @ [outwards, across] / self.scale
        painter.setPen(pen(theme().panel, 1))
        painter.setBrush(colour(theme().text))
        for side in (arrow, -arrow):
            painter.drawPolygon(polygon(*self.pixels(side).T))
        for number, (_, shade) in enumerate(_axis_styles()):
            draw_marks(painter, self.pixels(on_stereonet(stress.resampled_axes[:, number])), "dot", shade, 1.6, 0.3)
        for number, (axis, (shape, shade)) in enumerate(zip(stress.axes, _axis_styles(), strict=True), 1):
            place = on_stereonet(vector_from_axis(axis))
            draw_marks(painter, self.pixels(place[None]), shape, shade, 5.5, rim=1.5)
            offset = -19 * place / np.hypot(*place) if np.hypot(*place) > 0.5 else np.array([17, 12])
            at = self.point(*place + offset / self.scale)
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(colour(theme().raised, 0.8))
            painter.drawEllipse(at, 10, 7)
            draw_text(painter, at, f"σ{number}", theme().text)


class MohrCircles(EventDiagram):
    """The likelier faults on the three Mohr circles, under the line of failure."""

    TITLE = "Mohr circles"
    EXTENT = (-1.05, -0.06, 1.05, 1.22)

    def places(self, overview: "MechanismOverview") -> Sequence[np.ndarray]:
        return (overview.mohr,)

    def legend(self, overview: "MechanismOverview") -> Legend:
        return ("dot", theme().accent, "fault"), ("ring", theme().accent, f"under {CLEAR_PROBABILITY:.0%} probable")

    def draw(self, painter: QPainter, overview: "MechanismOverview") -> None:
        if (stress := overview.stress) is None:
            return
        left, _, right, top = self.EXTENT
        painter.setPen(pen(theme().muted, alpha=0.7))
        for number, (centre, radius) in enumerate(mohr_circles(stress.shape_ratio)):
            painter.setBrush(colour(theme().panel if number else theme().raised))
            box = QRectF(self.point(centre - radius, radius), self.point(centre + radius, -radius))
            painter.drawChord(box, 0, 180 * 16)
        painter.drawPolyline(polygon(*self.pixels(np.array([(left, top), (left, 0), (right, 0)])).T))
        middle = 1 - 2 * stress.shape_ratio
        room = 1 - 17 / self.scale  # the label of σ2 keeps clear of the other two
        for number, x in enumerate((1, np.clip(middle, -room, room), -1), 1):
            draw_text(painter, self.point(x, 0) + QPointF(0, 9), f"σ{number}", theme().text)
        draw_text(painter, self.point(0, 0) + QPointF(0, 23), "Normal stress")
        painter.save()
        painter.translate(self.point(left, top / 2))
        painter.rotate(-90)
        draw_text(painter, QPointF(0, -9), "Shear stress")
        painter.restore()
        ends = np.array([left, min((top - np.hypot(1, stress.friction)) / stress.friction, 0.6)])
        line = self.pixels(np.column_stack([ends, failure_shear(ends, stress.friction)]))
        painter.setPen(pen(theme().text, 1, Qt.PenStyle.DashLine))
        painter.drawPolyline(polygon(*line.T))
        draw_text(painter, QPointF(*line[1]) + QPointF(28, 0), f"μ = {stress.friction:.2f}")
        is_clear = overview.probabilities >= CLEAR_PROBABILITY
        self.draw_events(painter, overview.mohr[~is_clear], "ring", theme().accent)
        self.draw_events(painter, overview.mohr[is_clear], "dot", theme().accent)


class ShapeRatioHistogram(EventDiagram):
    """The resampled shape ratios, with the estimate and its 95% interval. It fills the widget at any proportions."""

    TITLE = "Shape ratio"

    def legend(self, overview: "MechanismOverview") -> Legend:
        return ((None, "", "(σ1 − σ2) / (σ1 − σ3)"),)

    def draw(self, painter: QPainter, overview: "MechanismOverview") -> None:
        if (stress := overview.stress) is None:
            return
        area = QRectF(self.rect()).adjusted(8, self.fontMetrics().height() + 12, -12, -20)

        def band(low: float, high: float, height: float) -> QRectF:
            left, right = (area.left() + one * area.width() for one in (low, high))
            return QRectF(QPointF(left, area.bottom() - height * area.height()), QPointF(right, area.bottom()))

        painter.fillRect(band(*stress.shape_ratio_confidence, 1), colour(theme().selected))
        heights, edges = shape_ratio_histogram(stress.resampled_shape_ratios)
        for low, high, height in zip(edges, edges[1:], heights, strict=False):
            painter.fillRect(band(low, high, 0.92 * height).adjusted(0.5, 0, -0.5, 0), colour(theme().accent, 0.85))
        painter.setPen(pen(theme().muted, alpha=0.7))
        painter.drawLine(QLineF(area.bottomLeft(), area.bottomRight()))
        for value in (0, 0.25, 0.5, 0.75, 1):
            foot = band(value, value, 0).bottomLeft()
            painter.setPen(pen(theme().muted, alpha=0.7))
            painter.drawLine(QLineF(foot, foot + QPointF(0, 3)))
            draw_text(painter, foot + QPointF(0, 11), f"{value:g}")
        estimate = band(stress.shape_ratio, stress.shape_ratio, 1)
        painter.setPen(pen(theme().text, 1.5))
        painter.drawLine(QLineF(estimate.topLeft(), estimate.bottomLeft()))
