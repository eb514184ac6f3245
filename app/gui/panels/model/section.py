"""The Section panel: a vertical section or a depth slice of the earth model, with rays, events and the ground."""

from typing import Any

import numpy as np
from PySide6.QtCore import QPointF, Qt
from PySide6.QtGui import QPainter
from PySide6.QtWidgets import QSlider, QWidget

from focalis.app.gui import formatting
from focalis.app.gui.panels.model.plane_image import PlaneImage, compass_point
from focalis.app.gui.panels.model.slicing import Plane, draw_receivers, model_box, points_of_interest_m, shown_events
from focalis.app.gui.panels.panel import Panel
from focalis.app.gui.plots.plot import PaintedItem, PixelTransform, PlotGrid, polygon, set_length_title
from focalis.app.gui.plots.point_cloud import PointCloud, Points
from focalis.app.gui.theme import LIGHT, colour, pen, theme
from focalis.app.gui.view3d.axes_overlay import draw_legend
from focalis.app.gui.widgets import column, container, label, row

_INK, _PAPER = LIGHT.text, LIGHT.panel  # the model's colours are the same in both themes, and so is what lies on them
_DEPTH_STEPS = 200
_CORRIDOR = 0.08  # what lies this near to the plane, as a share of the model's size, counts as in it


class SectionPanel(Panel):
    """The plane passes through the selected event. A slider chooses its receiver, its azimuth or its depth."""

    TITLE = "Section"

    def build(self) -> QWidget:
        workspace, display, fits, plots = self.workspace, self.display, self.state.model_fit, PlotGrid()
        key_box = plots.addViewBox(0, 0, enableMouse=False, enableMenu=False)
        key_box.setFixedHeight(16)
        self.plot = plots.add(1)
        self.plane = Plane.level(0)
        self.image = PlaneImage(self.plot.vb)
        self.events = PointCloud(self.plot.vb, 2)
        self._items = (
            PaintedItem(key_box, self._draw_key),
            PaintedItem(self.plot.vb, self._draw_rays, 1),
            PaintedItem(self.plot.vb, self._draw_survey, 3),
        )
        self._azimuth_deg, self._corridor_m, self._receiver = 90, 0.0, 0
        self._depth_m: float | None = None
        self._by_azimuth: list[int] = []
        self._framed: tuple[object, ...] = ()
        self.slider = QSlider(Qt.Orientation.Horizontal)
        self.slider.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.slider.valueChanged.connect(self._slide)
        self.caption = label(role="muted")
        self.caption.setMinimumWidth(self.fontMetrics().horizontalAdvance("To WWWWWW, azimuth 000°"))
        plots.scene().sigMouseClicked.connect(self._choose)
        self.add_choice_buttons(display.model_quantity, display.model_plane)
        self.subscribe(fits.request_fit, fits.event_outdated)
        self.subscribe(self._show_model, self.state.layer_editor.changed, display.model_quantity.changed)
        moves = (display.model_plane.changed, self.slider.valueChanged, self.state.pick_cursor.changed)
        self.subscribe(self._place, self.current.changed, workspace.events_changed, workspace.model_changed, *moves)
        self.subscribe(self._items[1].update, fits.event_changed, display.rays.toggled)
        self.subscribe(self._items[0].update, self.plot.vb.sigRangeChanged, self.plot.vb.sigResized)
        self.menu.addAction(display.rays)
        controls = row(self.caption, (self.slider, 1))
        controls.setContentsMargins(10, 0, 10, 4)
        return container(column((plots, 1), controls, spacing=0))

    def reset_zoom(self) -> None:
        self._framed = ()
        self._place()

    def _show_model(self) -> None:
        editor, box = self.state.layer_editor, model_box(self.workspace.project, self.workspace.table)
        self.image.show_model(editor.shown, editor.in_use, self.display.model_quantity.index, box)
        self._items[0].update()
        self.subtitle.setText("on trial" if editor.trial else "calibrated" if editor.in_use.is_calibrated else "")

    def _slide(self, value: int) -> None:
        kind = self.display.model_plane.index
        if kind == 0:
            self.state.pick_cursor.go_to(self._by_azimuth[value])
        elif kind == 1:
            self._azimuth_deg = value
        else:
            low_m, high_m = model_box(self.workspace.project, self.workspace.table)
            self._depth_m = low_m[2] + value / _DEPTH_STEPS * (high_m[2] - low_m[2])

    @property
    def _event_m(self) -> np.ndarray | None:
        """The selected event's position, if it has one."""
        row = self.workspace.table.row_of(self.workspace.event_id)
        position_m = None if row is None else self.workspace.table.positions_m[row]
        return position_m if position_m is not None and np.isfinite(position_m).all() else None

    def _place(self) -> None:
        """Put the plane where the controls say, and show the events near it."""
        project, table, kind = self.workspace.project, self.workspace.table, self.display.model_plane.index
        low_m, high_m = model_box(project, table)
        through_m = (low_m + high_m) / 2 if self._event_m is None else self._event_m
        if kind == 0:
            azimuth_deg = self._aim_at_receiver(through_m)
            self.plane, setting = Plane.vertical(through_m, azimuth_deg), self._by_azimuth.index(self._receiver)
            caption = f"To {project.survey.receivers[self._receiver].name}, azimuth {azimuth_deg:.0f}°"
        elif kind == 1:
            self.plane, setting = Plane.vertical(through_m, self._azimuth_deg), self._azimuth_deg
            caption = f"Azimuth {self._azimuth_deg}°"
        else:
            depth_m = through_m[2] if self._depth_m is None else self._depth_m
            self.plane, setting = Plane.level(depth_m), round(_DEPTH_STEPS * (depth_m - low_m[2]) / (high_m - low_m)[2])
            caption = f"Depth {formatting.number(depth_m, 0)} m"
        self.slider.blockSignals(True)
        self.slider.setMaximum((len(self._by_azimuth) - 1, 180, _DEPTH_STEPS)[kind])
        self.slider.setValue(setting)
        self.slider.blockSignals(False)
        self.caption.setText(caption)
        self._corridor_m = _CORRIDOR * float((high_m - low_m)[2] if kind == 2 else (high_m - low_m)[:2].max())
        events = shown_events(self.workspace)
        x_m, y_m, away_m = self.plane.project(events.positions_m)
        near = np.abs(away_m) <= self._corridor_m
        self.events.show_points(Points(x_m[near], y_m[near], events["event_id"][near], _INK, 3.5))
        self.image.show_plane(self.plane)
        self._frame(low_m, high_m)
        for item in self._items:
            item.update()

    def _aim_at_receiver(self, through_m: np.ndarray) -> float:
        """Return the azimuth of the current receiver. Until one is chosen, it is the farthest that has a pick."""
        survey, cursor, record = self.workspace.project.survey, self.state.pick_cursor, self.current.record
        north_m, east_m, _ = (survey.positions_m - through_m).T
        azimuths_deg = np.degrees(np.arctan2(east_m, north_m)) % 360
        picked = {pick.receiver for pick in record.event.picks} if record else set()
        scores = np.hypot(north_m, east_m) * [1 if name in picked else 1e-9 for name in survey.receiver_numbers]
        self._receiver = cursor.receiver if cursor.receiver_name else int(scores.argmax())
        self._by_azimuth = np.argsort(azimuths_deg, kind="stable").tolist()
        return float(azimuths_deg[self._receiver])

    def _frame(self, low_m: np.ndarray, high_m: np.ndarray) -> None:
        """Zoom to the model when the plane has turned or moved sideways. A slice keeps its zoom at any depth."""
        plane, is_level = self.plane, self.plane.is_level
        framed = (low_m.tobytes(), high_m.tobytes(), plane.axes.tobytes(), plane.origin_m[:2].tobytes())
        if framed == self._framed:
            return
        self._framed = framed
        x_m = plane.project(points_of_interest_m(self.workspace.project, self.workspace.table))[0]
        self.plot.setAspectLocked(is_level)
        self.plot.invertY(not is_level)
        margin_m = max(0.03 * np.ptp(x_m), 1.0)
        self.plot.setRange(
            xRange=(x_m.min() - margin_m, x_m.max() + margin_m),
            yRange=(low_m[0], high_m[0]) if is_level else (low_m[2], high_m[2]),
            padding=0,
        )
        span_m, start = float((high_m - low_m).max()), "the centre" if self._event_m is None else "the event"
        set_length_title(self.plot.getAxis("bottom"), "East" if is_level else f"Distance from {start}", span_m)
        set_length_title(self.plot.getAxis("left"), "North" if is_level else "Depth", span_m)

    def _choose(self, click: Any) -> None:
        """Select the receiver or the event under a click."""
        pixels, place = PixelTransform.from_view(self.plot.vb), self.plot.vb.mapFromScene(click.scenePos())
        x_m, y_m, _ = self.plane.project(self.workspace.project.survey.positions_m)
        away_px = np.hypot(pixels.x(x_m) - place.x(), pixels.y(y_m) - place.y())
        if away_px.min() <= 5:
            self.state.pick_cursor.go_to(int(away_px.argmin()))
        elif (event_id := self.events.key_at(click.scenePos())) is not None:
            self.workspace.select(event_id)

    def _draw_key(self, painter: QPainter, pixels: PixelTransform) -> None:
        draw_legend(painter, self.image.legend, 8, 7, pixels.width)
        view = PixelTransform.from_view(self.plot.vb)
        stretch = abs(view.pixels_per_y) * (view.right - view.left) / view.width
        unit_m, unit = formatting.length_unit(10 * self._corridor_m)
        note = f"events within {formatting.significant(self._corridor_m / unit_m, 2)} {unit}" * bool(
            len(self.workspace.table)
        )
        note += f"{' · ' * bool(note)}vertical × {stretch:.2g}" * bool(abs(stretch - 1) > 0.05)
        if (width := painter.fontMetrics().horizontalAdvance(note)) < pixels.width - 240:
            painter.drawText(QPointF(pixels.width - width, 7 + painter.fontMetrics().capHeight() / 2), note)

    def _draw_rays(self, painter: QPainter, pixels: PixelTransform) -> None:
        """Draw the rays to the receivers that have picks. Those that leave the plane are faint."""
        fit, survey = self.state.model_fit.fit, self.workspace.project.survey
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setPen(pen(_INK, 2, alpha=0.45))
        for well in survey.wells:
            x_m, y_m, _ = self.plane.project(well.positions_m)
            painter.drawPolyline(polygon(pixels.x(x_m), pixels.y(y_m)))
        if fit is None or self._event_m is None or not self.display.rays.isChecked():
            return
        aimed = self._receiver if self.display.model_plane.index == 0 else -1
        for receiver in sorted({*fit.rays.receivers.tolist(), aimed} & set(range(len(fit.paths_m)))):
            x_m, y_m, away_m = self.plane.project(fit.paths_m[receiver])
            is_near = self.plane.is_level or abs(away_m[-1]) <= self._corridor_m
            painter.setPen(
                pen(_INK, 2 if receiver == aimed else 1, alpha=1 if receiver == aimed else 0.5 if is_near else 0.13)
            )
            painter.drawPolyline(polygon(pixels.x(x_m), pixels.y(y_m)))

    def _draw_survey(self, painter: QPainter, pixels: PixelTransform) -> None:
        x_m, y_m, away_m = self.plane.project(self.workspace.project.survey.positions_m)
        is_near = self.plane.is_level | (np.abs(away_m) <= self._corridor_m)
        draw_receivers(painter, pixels.x(x_m[~is_near]), pixels.y(y_m[~is_near]), theme().muted, 3)
        draw_receivers(painter, pixels.x(x_m[is_near]), pixels.y(y_m[is_near]), size_px=4.5)
        if (event_m := self._event_m) is not None:
            x_m, y_m, _ = self.plane.project(event_m)
            painter.setPen(pen(_INK, 1.5))
            painter.setBrush(colour(_PAPER))
            painter.drawEllipse(QPointF(pixels.x(x_m), pixels.y(y_m)), 5, 5)
        if not self.plane.is_level:
            painter.setPen(pen(_INK))
            north, east, _ = self.plane.axes[0]
            ends = compass_point(-north, -east), compass_point(north, east)
            painter.drawText(QPointF(5, pixels.height - 5), ends[0])
            right = pixels.width - 5 - painter.fontMetrics().horizontalAdvance(ends[1])
            painter.drawText(QPointF(right, pixels.height - 5), ends[1])
