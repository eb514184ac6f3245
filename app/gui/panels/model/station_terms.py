"""The Station terms panel: each receiver's P or S delay, on a map or against depth."""

from typing import Any

import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QPainter
from PySide6.QtWidgets import QWidget

from focalis.app.gui import formatting
from focalis.app.gui.panels.model.slicing import shown_events
from focalis.app.gui.panels.panel import Panel
from focalis.app.gui.plots.plot import PaintedItem, PixelTransform, PlotGrid, set_axis_title, set_length_title
from focalis.app.gui.plots.point_cloud import PointCloud, Points
from focalis.app.gui.theme import colour, pen, theme
from focalis.app.gui.widgets import plain_tooltip

_SMALLEST_PX, _LARGEST_PX = 2.0, 10.0


class StationTermsPanel(Panel):
    """Late receivers are circles and early ones squares, whose areas grow with the term. Unresolved ones are hollow.

    Receivers in wells would hide one another on a map, so their terms are drawn against depth. Until there are any
    terms, the receivers' median residuals are shown, which tell whether terms are needed.
    """

    TITLE = "Station terms"

    def build(self) -> QWidget:
        plots, workspace = PlotGrid(), self.workspace
        key_box = plots.addViewBox(0, 0, enableMouse=False, enableMenu=False)
        key_box.setFixedHeight(22)
        self.plot = plots.add(1)
        self._zero = self.plot.addLine(x=0, pen=pen(theme().muted, 1, Qt.PenStyle.DashLine))
        self._events = PointCloud(self.plot.vb)
        self.terms_s, self.places = np.zeros(0), np.zeros((2, 0))
        self._is_open = np.zeros(0, bool)
        self._items = PaintedItem(key_box, self._draw_key), PaintedItem(self.plot.vb, self._draw_terms, 1)
        plots.scene().sigMouseClicked.connect(self._choose_receiver)
        plots.scene().sigMouseMoved.connect(self._name_receiver)
        self.add_choice_buttons(phase := self.display.term_phase, view := self.display.term_view)
        self.subscribe(self._request_residuals, workspace.events_changed, workspace.model_changed)
        residuals = (self.state.model_fit.arrivals_changed, workspace.events_changed)
        self.subscribe(self._show, workspace.model_changed, phase.changed, view.changed, *residuals)
        self.subscribe(self._show_events, workspace.events_changed, view.changed)
        self.subscribe(self._items[1].update, self.state.pick_cursor.changed)
        return plots

    def reset_zoom(self) -> None:
        self._show()

    @property
    def _has_terms(self) -> bool:
        return any(map(any, self.state.layer_editor.in_use.station_terms_s.values()))

    def _request_residuals(self) -> None:
        if not self._has_terms:
            self.state.model_fit.request_arrivals()

    def _show_events(self) -> None:
        table = shown_events(self.workspace)
        points = Points(table["east_m"], table["north_m"], table["event_id"], theme().muted, 2)
        self._events.show_points(*[points] * (self.display.term_view.value == "Map"))

    def _show(self) -> None:
        survey, calibration = self.workspace.project.survey, self.workspace.snapshot.calibration
        phase, is_map = self.display.term_phase.index, self.display.term_view.value == "Map"
        terms_s = self.state.layer_editor.in_use.terms_of(survey.receiver_numbers)[:, phase]
        if not self._has_terms and (arrivals := self.state.model_fit.arrivals):
            arrivals = arrivals.of_events(shown_events(self.workspace)["event_id"])
            terms_s = arrivals.median_residuals_s(survey.receiver_numbers, phase)
        if not (self._has_terms or np.nan_to_num(terms_s).any()):
            self.show_message("There are no station terms.\nCalibrate, or name a table of them in the settings.")
            return
        self.show_content()
        self.terms_s, self._is_open = np.nan_to_num(terms_s), np.isnan(terms_s)
        north_m, east_m, depth_m = survey.positions_m.T
        for number, sensor in enumerate(calibration.sensors if calibration else ()):
            if resolved := sensor.resolved and sensor.resolved[phase]:
                self._is_open[number] = not (resolved.is_resolved or resolved.is_fixed)
        self.places = np.array([east_m, north_m] if is_map else [1e3 * self.terms_s, depth_m])
        self.plot.setAspectLocked(is_map)
        self.plot.invertY(not is_map)
        self._zero.setVisible(not is_map)
        self.plot.setRange(xRange=self._span(0), yRange=self._span(1), padding=0.07)
        bottom, span_m = self.plot.getAxis("bottom"), float(np.ptp(survey.positions_m, axis=0).max())
        set_length_title(self.plot.getAxis("left"), "North" if is_map else "Depth", span_m)
        if is_map:
            set_length_title(bottom, "East", span_m)
        else:
            bottom.setScale(1)
            set_axis_title(bottom, "Station term (ms)" if self._has_terms else "Median residual (ms)")
        source = "calibrated" if calibration else "from the table"
        self.subtitle.setText(source if self._has_terms else "none: median residuals")
        for item in self._items:
            item.update()

    def _span(self, axis: int) -> tuple[float, float]:
        return self.places[axis].min(), self.places[axis].max()

    @property
    def _largest_s(self) -> float:
        return float(np.abs(self.terms_s).max(initial=1e-9))

    def _draw_symbol(self, painter: QPainter, centre: QPointF, term_s: float, is_open: bool = False) -> None:
        radius = max(_LARGEST_PX * np.sqrt(abs(term_s) / self._largest_s), _SMALLEST_PX)
        shade = theme().categories[1 if term_s > 0 else 0]
        painter.setPen(pen(theme().muted if is_open else shade))
        painter.setBrush(Qt.BrushStyle.NoBrush if is_open else colour(shade, 0.6))
        if term_s >= 0:
            painter.drawEllipse(centre, radius, radius)
        else:
            half = QPointF(radius, radius) * 0.886  # the same area as the circle
            painter.drawRect(QRectF(centre - half, centre + half))

    def _draw_terms(self, painter: QPainter, pixels: PixelTransform) -> None:
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        centres = [QPointF(x, y) for x, y in zip(pixels.x(self.places[0]), pixels.y(self.places[1]), strict=True)]
        for number in np.argsort(-np.abs(self.terms_s)).tolist():
            self._draw_symbol(painter, centres[number], self.terms_s[number], self._is_open[number])
        if (name := self.state.pick_cursor.receiver_name) and (number := self.state.pick_cursor.receiver) < len(
            centres
        ):
            painter.setPen(pen(theme().text, 1.5))
            painter.setBrush(Qt.BrushStyle.NoBrush)
            painter.drawEllipse(centres[number], 12, 12)
            is_right = centres[number].x() > pixels.width / 2
            shift = -15 - painter.fontMetrics().horizontalAdvance(name) if is_right else 15
            painter.drawText(centres[number] + QPointF(shift, 4), name)

    def _draw_key(self, painter: QPainter, _: PixelTransform) -> None:
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        size_s, x = float(f"{0.7 * self._largest_s:.1g}"), 18.0
        size = formatting.duration(size_s)
        entries = [(size_s, False, f"{size} late"), (-size_s, False, f"{size} early")]
        for term_s, is_open, text in entries + [
            (size_s / 3, True, "unresolved" if self._has_terms else "no picks")
        ] * bool(self._is_open.any()):
            self._draw_symbol(painter, QPointF(x, 11), term_s, is_open)
            painter.setPen(pen(theme().muted))
            painter.drawText(QPointF(x + 13, 15), text)
            x += 33 + painter.fontMetrics().horizontalAdvance(text)

    def _receiver_at(self, scene_point: QPointF) -> int | None:
        pixels, place = PixelTransform.from_view(self.plot.vb), self.plot.vb.mapFromScene(scene_point)
        away_px = np.hypot(pixels.x(self.places[0]) - place.x(), pixels.y(self.places[1]) - place.y())
        return int(away_px.argmin()) if away_px.min(initial=np.inf) <= _LARGEST_PX else None

    def _description(self, number: int) -> str:
        name, calibration = self.workspace.project.survey.receivers[number].name, self.workspace.snapshot.calibration
        if not self._has_terms:
            median = (
                "no picks" if self._is_open[number] else f"median residual {formatting.duration(self.terms_s[number])}"
            )
            return f"{name} {self.display.term_phase.value}: {median}"
        sensor = calibration.sensors[number] if calibration else None
        parts = []
        for phase, term_s in enumerate(self.state.layer_editor.in_use.terms_of([name])[0].tolist()):
            error_s = sensor and (sensor.static_errors_s[phase] if sensor.static_errors_s else sensor.static_error_s)
            rays = f" from {sensor.resolved[phase].rays:,} picks" if sensor and sensor.resolved else ""
            term = formatting.with_uncertainty(1e3 * term_s, 1e3 * error_s if error_s else None, " ms")
            parts.append(f"{'PS'[phase]} {term if error_s else formatting.duration(term_s)}{rays}")
        return f"{name}: {', '.join(parts)}"

    def _name_receiver(self, scene_point: QPointF) -> None:
        number = self._receiver_at(scene_point)
        self.plot.vb.setToolTip("" if number is None else plain_tooltip(self._description(number)))

    def _choose_receiver(self, click: Any) -> None:
        if (number := self._receiver_at(click.scenePos())) is not None:
            self.state.pick_cursor.go_to(number)
            self.workspace.message_posted.emit(self._description(number))
