"""A scatter plot for very many points, which is painted as an image and finds the point under a click."""

from dataclasses import dataclass

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QImage, QPainter

from focalis.app.gui.plots.colour_scales import rgba
from focalis.app.gui.plots.plot import PaintedItem, PixelTransform
from focalis.app.gui.theme import colour, pen, theme

_MAX_SYMBOLS = 1500
_CLICK_RADIUS_PX = 8


@dataclass(frozen=True, eq=False)
class Points:
    """Points of one colour. `keys` tell a click which one it hit. Symbols are circles, or squares with `is_square`."""

    x: np.ndarray
    y: np.ndarray
    keys: np.ndarray
    colour: str
    size_px: float = 5
    is_square: bool = False
    is_outlined: bool = False


class PointCloud(PaintedItem):
    """Draws sets of points, each over those before it. Crowded points darken the pixels that they fall on."""

    def __init__(self, view: pg.ViewBox, z: float = 0) -> None:
        super().__init__(view, self._draw_points, z)
        self.sets: list[Points] = []
        self._images: dict[Points, QImage] = {}
        self._pixels: PixelTransform | None = None

    def show_points(self, *sets: Points) -> None:
        self.sets, self._images = list(sets), {one: self._images[one] for one in sets if one in self._images}
        self.update()

    def key_at(self, scene_point: QPointF) -> int | None:
        """Return the key of the point that is nearest to a place in the scene, if one is near."""
        pixels, place = PixelTransform.from_view(self._view), self._view.mapFromScene(scene_point)
        nearest_px, key = float(_CLICK_RADIUS_PX), None
        for one in (one for one in self.sets if len(one.x)):
            away_px = np.nan_to_num(np.hypot(pixels.x(one.x) - place.x(), pixels.y(one.y) - place.y()), nan=np.inf)
            if away_px.min() <= nearest_px:
                nearest_px, key = away_px.min(), int(one.keys[away_px.argmin()])
        return key if self.boundingRect().contains(place) else None

    def _draw_points(self, painter: QPainter, pixels: PixelTransform) -> None:
        if pixels != self._pixels:
            self._pixels, self._images = pixels, {}
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        for one in self.sets:
            x, y = pixels.x(one.x), pixels.y(one.y)
            is_seen = (x >= 0) & (x < pixels.width) & (y >= 0) & (y < pixels.height)
            if is_seen.sum() > _MAX_SYMBOLS:
                if one not in self._images:
                    self._images[one] = _density_image(x[is_seen], y[is_seen], pixels, one.colour)
                painter.drawImage(0, 0, self._images[one])
                continue
            painter.setPen(pen(theme().panel) if one.is_outlined else Qt.PenStyle.NoPen)
            painter.setBrush(colour(one.colour, 1 if one.is_outlined else 0.55))
            draw, size = (painter.drawRect, 0.88 * one.size_px) if one.is_square else (painter.drawEllipse, one.size_px)
            for left, top in zip((x[is_seen] - size / 2).tolist(), (y[is_seen] - size / 2).tolist(), strict=True):
                draw(QRectF(left, top, size, size))


def _density_image(x: np.ndarray, y: np.ndarray, pixels: PixelTransform, colour_name: str) -> QImage:
    """Return an image of dots two pixels wide, whose opacity grows with the logarithm of their number."""
    width, height = int(pixels.width) + 2, int(pixels.height) + 2
    counts = np.bincount(y.astype(int) * width + x.astype(int), minlength=width * height).reshape(height, width)
    counts = counts + np.roll(counts, 1, 0)
    counts += np.roll(counts, 1, 1)
    opacity = np.where(counts, 0.4 + 0.5 * np.log(np.maximum(counts, 1)) / np.log(max(counts.max(), 2)), 0)
    channels = np.empty((height, width, 4), np.uint8)
    channels[...], channels[..., 3] = 255 * rgba(colour_name), 255 * opacity
    return QImage(channels.data, width, height, QImage.Format.Format_RGBA8888).copy()
