"""The earth model's velocities on a plane, as an image that is sampled again for each zoom."""

from functools import cache

import numpy as np
import pyqtgraph as pg
from contourpy import contour_generator
from PySide6.QtCore import QRectF
from PySide6.QtGui import QImage, QPainter

from focalis.app.gui import formatting
from focalis.app.gui.panels.model.profile_curves import RATIO, with_ratio
from focalis.app.gui.panels.model.slicing import Plane
from focalis.app.gui.plots.colour_scales import Legend, rgba
from focalis.app.gui.plots.plot import PaintedItem, PixelTransform, polygon
from focalis.app.gui.theme import pen, theme
from focalis.app.gui.view3d.scene import Box
from focalis.core.earth.model import EarthModel

_TITLES = ("Vp (km/s)", "Vs (km/s)", "Vp/Vs", "Vp anomaly (%)", "Vs anomaly (%)")
_SLOW_TO_FAST = ("#d9704a", "#eda55f", "#f7dc94", "#eef0d5", "#b4dbe0", "#7db4da", "#6488c9")
_COLOUR_STEPS = 96
_MAX_SAMPLES = 40_000  # of a 3D model, which is smooth between its nodes
_SPARE_RANGE = 0.15  # beyond the slowest and the fastest layer, so that an edit of those shows too
_MIN_RANGE = 0.04  # of the colour scale, as a share of its middle


@cache
def _colours() -> np.ndarray:
    anchors = np.array([rgba(name) for name in _SLOW_TO_FAST])
    places = np.linspace(0, len(anchors) - 1, _COLOUR_STEPS)
    return np.column_stack([np.interp(places, np.arange(len(anchors)), channel) for channel in anchors.T])


def compass_point(north: float, east: float) -> str:
    names = ["N", "NNE", "NE", "ENE", "E", "ESE", "SE", "SSE", "S", "SSW", "SW", "WSW", "W", "WNW", "NW", "NNW"]
    return names[round(np.degrees(np.arctan2(east, north)) / 22.5) % 16]


class PlaneImage(PaintedItem):
    """Warm colours are slow rock, or a high Vp/Vs. The air is left blank, below a line along the ground.

    `values` holds what was last drawn, as (x, y) with y from the top of the view, and with NaN in the air.
    """

    def __init__(self, view: pg.ViewBox) -> None:
        super().__init__(view, self._draw_image)
        self._earth: EarthModel | None = None
        self._plane, self._quantity, self._limits = Plane.level(0), 0, (0.0, 1.0)
        self._scaled_for: tuple[object, ...] = ()
        self._drawn: tuple[PixelTransform, QImage, list[np.ndarray]] | None = None
        self.values = np.zeros((0, 0))

    @property
    def legend(self) -> Legend:
        is_ratio = self._quantity == RATIO
        unit, digits = 1e3 if self._quantity < RATIO else 1, 2 if self._quantity <= RATIO else 1
        labels = tuple(formatting.number(one / unit, digits) for one in self._limits)
        return Legend(_TITLES[self._quantity], _colours()[:: -2 if is_ratio else 2], labels, True)

    def show_model(self, earth: EarthModel, in_use: EarthModel, quantity: int, box: Box) -> None:
        """Show one of the `_TITLES`. The colours span the model `in_use` in the box, so they stay during edits."""
        self._earth, self._quantity, self._drawn = earth, quantity, None
        if (scaled_for := (in_use.name, quantity, np.array(box).tobytes())) != self._scaled_for:
            axes_m = [np.linspace(low, high, count) for low, high, count in zip(*box, (12, 12, 60), strict=True)]
            lattice_m = np.stack(np.meshgrid(*axes_m), axis=-1)
            self._scaled_for, self._plan_m, self._in_use = scaled_for, lattice_m[:, :, 0].reshape(-1, 3), in_use
            values = self._values_at(in_use, lattice_m, axes_m[2])
            if quantity > RATIO:
                reach = max(float(np.quantile(np.abs(values), 0.98)), 50 * _MIN_RANGE)
                self._limits = -reach, reach
            else:
                low, high = np.quantile(values, (0.03, 0.99) if in_use.velocity_grid else (0, 1))
                spare = 0 if in_use.velocity_grid else _SPARE_RANGE * (high - low)
                widening = max((_MIN_RANGE * (low + high) / 2 - (high - low)) / 2, spare)
                self._limits = low - widening, high + widening
        self.update()

    def _values_at(self, earth: EarthModel, positions_m: np.ndarray, depths_m: np.ndarray) -> np.ndarray:
        """Return the quantity at positions, whose `depths_m` run along their last dimension.

        An anomaly is the difference from the mean of the model in use at that depth.
        """
        values = with_ratio(earth.velocities_m_s(positions_m))[..., self._quantity % 3]
        if self._quantity <= RATIO:
            return values
        levels_m = self._plan_m[:, None] * [1, 1, 0] + depths_m[:, None] * [0, 0, 1]
        return 100 * (values / self._in_use.velocities_m_s(levels_m)[..., self._quantity % 3].mean(axis=0) - 1)

    def show_plane(self, plane: Plane) -> None:
        if not (np.array_equal(plane.origin_m, self._plane.origin_m) and np.array_equal(plane.axes, self._plane.axes)):
            self._plane, self._drawn = plane, None
            self.update()

    def _draw_image(self, painter: QPainter, pixels: PixelTransform) -> None:
        if self._earth is None:
            return
        if self._drawn is None or self._drawn[0] != pixels:
            self._drawn = pixels, *self._sampled(self._earth, pixels)
        painter.setRenderHints(QPainter.RenderHint.SmoothPixmapTransform | QPainter.RenderHint.Antialiasing)
        painter.drawImage(QRectF(0, 0, pixels.width, pixels.height), self._drawn[1])
        painter.setPen(pen(theme().muted, 1.5))
        for line_m in self._drawn[2]:
            painter.drawPolyline(polygon(pixels.x(line_m[:, 0]), pixels.y(line_m[:, 1])))

    def _sampled(self, earth: EarthModel, pixels: PixelTransform) -> tuple[QImage, list[np.ndarray]]:
        """Return the image of the view, and the lines along which the plane meets the ground."""
        step_px = max(np.sqrt(pixels.width * pixels.height / _MAX_SAMPLES), 1)
        columns = 2 if earth.is_flat else max(int(pixels.width / step_px), 2)
        rows = max(int(pixels.height / (1 if earth.is_flat else step_px)), 2)
        x_m = np.linspace(pixels.left, pixels.right, 2 * columns + 1)[1::2]
        y_m = np.linspace(pixels.top, pixels.bottom, 2 * rows + 1)[1::2]
        positions_m = self._plane.positions_m(x_m, y_m)
        depths_m = self._plane.origin_m[2:] if self._plane.is_level else y_m
        self.values, lines_m = self._values_at(earth, positions_m, depths_m), []
        shares = np.clip((self.values - self._limits[0]) / (self._limits[1] - self._limits[0]), 0, 1)
        colours = _colours()[
            np.rint((1 - shares if self._quantity == RATIO else shares) * (_COLOUR_STEPS - 1)).astype(int)
        ]
        if earth.topography:
            on_map_m = positions_m if self._plane.is_level else positions_m[:, :1]
            cover_m = positions_m[..., 2] - earth.topography.depth_m(on_map_m)
            self.values[cover_m < 0], colours[cover_m < 0] = np.nan, rgba(theme().panel)
            lines_m = [np.asarray(line) for line in contour_generator(x_m, y_m, cover_m.T).lines(0)]
        channels = np.ascontiguousarray(255 * colours.transpose(1, 0, 2), np.uint8)
        return QImage(channels.data, columns, rows, QImage.Format.Format_RGBA8888).copy(), lines_m
