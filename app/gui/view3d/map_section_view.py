"""A scene drawn as a map and two vertical sections, which need no OpenGL."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pyqtgraph as pg
from contourpy import contour_generator
from PySide6.QtCore import QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QPainter

from focalis.app.gui.plots import colour_scales
from focalis.app.gui.plots.plot import PaintedItem, PixelTransform, PlotGrid, set_length_title, small_font
from focalis.app.gui.theme import pen, theme
from focalis.app.gui.view3d.axes_overlay import AXIS_NAMES, draw_legend
from focalis.app.gui.view3d.scene import Box, Markers, Scene, SlicedVolume, is_inside
from focalis.app.gui.view3d.volume_slices import slice_index, value_colours

_PLOT_AXES = {"Map": (1, 0), "Looking north": (1, 2), "Looking west": (0, 2)}  # horizontal and vertical axis


ShiftHandler = Callable[[np.ndarray, bool], object]  # takes the shift in metres, and whether it was released

_GRAB_RADIUS_PX = 7


class _ProjectionViewBox(pg.ViewBox):
    """The view box of one map or section. It reports clicks and drags as 3D positions and shifts."""

    def __init__(self, view: "MapSectionView", axes: tuple[int, int]) -> None:
        super().__init__(enableMenu=False)
        self._view, self._axes = view, axes
        self._drag: ShiftHandler | None = None

    def _position_m(self, place: QPointF, out_of_plane: float = 0.0) -> np.ndarray:
        position_m = np.full(3, out_of_plane)
        position_m[list(self._axes)] = self.mapToView(place).toTuple()
        return position_m

    def _grab(self, place: QPointF, modifiers: Qt.KeyboardModifier) -> ShiftHandler | None:
        find_drag = self._view.find_drag
        with_shift = bool(modifiers & Qt.KeyboardModifier.ShiftModifier)
        return find_drag and find_drag(
            self._position_m(place), self._axes, _GRAB_RADIUS_PX * self.viewPixelSize()[0], with_shift
        )

    def hoverEvent(self, event: Any) -> None:
        can_drag = not event.isExit() and (self._drag or self._grab(event.pos(), event.modifiers()))
        self.setCursor(Qt.CursorShape.OpenHandCursor if can_drag else Qt.CursorShape.ArrowCursor)

    def mouseClickEvent(self, event: Any) -> None:
        self._view.position_clicked.emit(self._position_m(event.pos(), np.nan))

    def mouseDragEvent(self, event: Any, axis: int | None = None) -> None:
        if event.isStart():
            self._drag = self._grab(event.buttonDownPos(), event.modifiers()) if axis is None else None
        if (drag := self._drag) is None:
            super().mouseDragEvent(event, axis)
            return
        event.accept()
        self._drag = None if event.isFinish() else drag
        drag(self._position_m(event.pos()) - self._position_m(event.buttonDownPos()), event.isFinish())


class MapSectionView(PlotGrid):
    """A widget that shows a scene as a map and two sections, or as one of them alone.

    Attributes:
        event_clicked: Emitted with the id of a clicked event.
        position_clicked: Emitted with a clicked position in metres. The coordinate along the line of sight is NaN.
        find_drag: An optional function that returns a handler for what can be dragged at a position, or None. It is
            called with the position, the indices of the two axes in view, a search radius in metres, and whether Shift
            is held.
    """

    event_clicked = Signal(int)
    position_clicked = Signal(object)
    find_drag: Callable[[np.ndarray, tuple[int, int], float, bool], ShiftHandler | None] | None = None

    def __init__(self) -> None:
        super().__init__()
        self.shown_scene = Scene()
        self._box = (-np.ones(3), np.ones(3))
        self._is_moved_by_user = False
        self._legend_box = self.addViewBox(0, 0, colspan=2, enableMouse=False, enableMenu=False)
        self._legend_box.setFixedHeight(16)
        self._legend = PaintedItem(self._legend_box, self._draw_legend)
        self.plots: dict[str, pg.PlotItem] = {}
        self._drawn: dict[tuple[str, object], list[Any]] = {}
        self.set_direction("Oblique")

    def release(self) -> None:
        """Do nothing, since this view, unlike `OpenGLView`, holds no graphics resources."""

    def set_direction(self, view: str) -> None:
        """Show only the "Map", or the section "Looking north" or "Looking west". Any other name shows all three."""
        for plot in self.plots.values():
            self.ci.removeItem(plot)
        self.plots, self._drawn = {}, {}
        cells = (
            {view: (1, 0, 1, 2)}
            if view in _PLOT_AXES
            else dict(zip(_PLOT_AXES, ((1, 0, 2, 1), (1, 1, 1, 1), (2, 1, 1, 1)), strict=True))
        )
        for name, (row, column, rows, columns) in cells.items():
            plot = self.plots[name] = self.add(
                row, column, rowspan=rows, colspan=columns, viewBox=_ProjectionViewBox(self, _PLOT_AXES[name])
            )
            plot.setAspectLocked(True)
            plot.invertY(name != "Map")
            plot.vb.sigRangeChangedManually.connect(self._note_user_move)
        self.fit_box(self._box, force=True)
        self.show_scene(self.shown_scene)

    def _note_user_move(self) -> None:
        self._is_moved_by_user = True

    def fit_box(self, box: Box, force: bool) -> None:
        """Zoom to a box. A view that the user has zoomed or panned is left as it is, unless `force` is set."""
        self._box = box
        if force or not self._is_moved_by_user:
            self._is_moved_by_user = False
            for name, plot in self.plots.items():
                across, up = np.transpose(box)[list(_PLOT_AXES[name])]
                plot.setRange(xRange=across, yRange=up, padding=0.05)
                for side, axis in zip(("bottom", "left"), _PLOT_AXES[name], strict=True):
                    set_length_title(plot.getAxis(side), AXIS_NAMES[axis], float((box[1] - box[0]).max()))

    def show_scene(self, scene: Scene) -> None:
        """Show a scene. The plot items of parts that were also in the previous scene are reused."""
        self.shown_scene, wanted = scene, {}
        parts = (*scene.boundaries_m, *scene.volumes, *scene.lines, *scene.markers, *scene.labels)
        for name, plot in self.plots.items():
            across, up = _PLOT_AXES[name]
            for order, part in enumerate((*scene.skylines[across : across + (up == 2)], *parts)):
                if (items := self._drawn.pop((name, part), None)) is None:
                    for item in (items := self._plot_items(part, across, up)):
                        plot.addItem(item, ignoreBounds=True)
                for item in items:
                    item.setZValue(order)
                wanted[name, part] = items
        for (name, _), items in self._drawn.items():
            for item in items:
                self.plots[name].removeItem(item)
        self._drawn = wanted
        self._legend.update()

    def _plot_items(self, part: Any, across: int, up: int) -> list[Any]:
        """Return the plot items that draw one part of a scene on the axes `across` and `up`."""
        if isinstance(part, float | int):
            return [pg.InfiniteLine(part, 0, pen(theme().border))] if up == 2 else []
        if isinstance(part, SlicedVolume):
            return _slice_items(part, across, up)
        if isinstance(part, Markers):
            return [self._scatter_item(part, across, up)]
        if hasattr(part, "ends_m"):
            x, y = (part.ends_m[..., axis].ravel() for axis in (across, up))
            line = pg.mkPen(colour_scales.qcolour(part.colour), width=part.width)
            return [pg.PlotCurveItem(x, y, connect="pairs", pen=line, antialias=True)]
        text = pg.TextItem(part.text, part.colour, anchor=(-0.15, 0.3))
        text.setFont(small_font())
        text.setPos(*part.anchors_m[is_inside(part.anchors_m, self._box).argmax(), [across, up]])
        return [text]

    def _scatter_item(self, markers: Markers, across: int, up: int) -> pg.ScatterPlotItem:
        x, y, item = markers.positions_m[:, across], markers.positions_m[:, up], colour_scales.scatter()
        if markers.shape == "ring" or (markers.in_front and markers.shape == "ball"):
            item.setData(
                x=x, y=y, size=15, brush=None, pen=pg.mkPen(colour_scales.qcolour(markers.palette[0]), width=2)
            )
        else:
            colour_scales.set_markers(item, x, y, markers.palette, markers.colour_indices, markers.sizes - 1)
            item.setSymbol("t" if markers.shape == "triangle" else "o")
        if markers.event_ids is None:
            item.setAcceptedMouseButtons(Qt.MouseButton.NoButton)
        else:
            item.sigClicked.connect(partial(self._emit_clicked_event, markers.event_ids))
        return item

    def _emit_clicked_event(self, event_ids: np.ndarray, _: object, points: Any, *__: object) -> None:
        self.event_clicked.emit(int(event_ids[points[0].data()]))

    def _draw_legend(self, painter: QPainter, pixels: PixelTransform) -> None:
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        for legend in self.shown_scene.legends[-1:]:
            draw_legend(painter, legend, 8, 7, pixels.width)


def _slice_items(sliced: SlicedVolume, across: int, up: int) -> list[Any]:
    """Return the image of a volume's slice, and the contour at the level of its isosurface if there is one."""
    normal, x_m, y_m = 3 - across - up, sliced.volume.axes_m[across], sliced.volume.axes_m[up]
    values = np.take(sliced.volume.values, slice_index(sliced, normal), normal)
    values = values if across < up else values.T
    image = pg.ImageItem(levels=(0, 255))
    set_grid_image(image, value_colours(values, sliced.is_opaque), x_m, y_m)
    if min(values.shape) < 2 or not len(
        lines := contour_generator(x_m, y_m, np.ma.masked_invalid(values.T)).lines(sliced.level)
    ):
        return [image]
    points = np.vstack([np.vstack([line, [np.nan] * 2]) for line in map(np.asarray, lines)])
    return [image, pg.PlotCurveItem(*points.T, connect="finite", pen=pen(theme().panel, 1.5), antialias=True)]


def set_grid_image(image: pg.ImageItem, colours: np.ndarray, x_m: np.ndarray, y_m: np.ndarray) -> None:
    """Fill an image with RGBA `colours` of shape (x, y, 4), with each pixel centred on its grid node."""
    image.setImage((255 * colours).astype(np.uint8), autoLevels=False)
    step_x_m, step_y_m = (np.ptp(one) / max(len(one) - 1, 1) or 1.0 for one in (x_m, y_m))
    image.setRect(QRectF(x_m[0] - step_x_m / 2, y_m[0] - step_y_m / 2, step_x_m * len(x_m), step_y_m * len(y_m)))
