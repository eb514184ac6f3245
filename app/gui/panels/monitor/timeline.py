"""The Timeline panel: magnitude and event rate against time, above the pump rate and pressure."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRectF
from PySide6.QtGui import QPainter
from PySide6.QtWidgets import QWidget

from focalis.app.gui.panels.panel import Panel
from focalis.app.gui.plots import colour_scales, marks
from focalis.app.gui.plots.plot import (
    PaintedItem,
    PixelTransform,
    PlotGrid,
    UtcAxis,
    set_axis_title,
    style_axis,
    text_width,
)
from focalis.app.gui.theme import colour, pen, theme
from focalis.core.statistics.selection import counted_events
from focalis.core.survey.stages import stage_names

_BINS_S = (0.1, 0.2, 0.5, 1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 3 * 3600, 6 * 3600, 86_400, 7 * 86_400)
_BIN_COUNT_RANGE = (15, 70)
_EVENTS_PER_BIN = 2
_AXIS_WIDTH = 50


class TimelinePanel(Panel):
    """Three plots on one UTC axis, with the stages and the time span of the Records panel shaded."""

    TITLE = "Timeline"

    def build(self) -> QWidget:
        workspace = self.workspace
        self.plots = PlotGrid()
        self.magnitudes, self.rates, self.pump = (
            self.plots.add(row, axisItems={"bottom": UtcAxis()}) for row in range(3)
        )
        self.plots.ci.setSpacing(5)
        self.plots.ci.setContentsMargins(2, 6, 2, 2)
        self._painted_items = []
        for row, plot in enumerate((self.magnitudes, self.rates, self.pump)):
            plot.setMouseEnabled(y=False)
            plot.disableAutoRange()
            plot.showAxis("right")
            for side in ("left", "right"):
                plot.getAxis(side).setWidth(_AXIS_WIDTH)
            plot.getAxis("right").setStyle(showValues=False, tickLength=0)
            plot.getAxis("right").setPen(pen(theme().panel))
            plot.getAxis("bottom").setStyle(showValues=row == 2)
            plot.getAxis("left").setTickDensity(0.6)
            plot.vb.sigRangeChangedManually.connect(self._note_zoom)
            self.plots.ci.layout.setRowStretchFactor(row, (5, 3, 5)[row])
            self._painted_items.append(PaintedItem(plot.vb, self._draw_stages, -10))
        self.rates.setXLink(self.magnitudes)
        self.pump.setXLink(self.magnitudes)
        self._painted_items += [
            PaintedItem(self.magnitudes.vb, self._draw_names, 5),
            PaintedItem(self.pump.vb, self._draw_hint, 5),
        ]
        self.dots, self._ring = colour_scales.scatter(), colour_scales.selection_ring()
        self.dots.sigClicked.connect(self._select)
        self.bars = pg.PlotCurveItem(
            [0, 1], [0], stepMode="center", fillLevel=0, pen=None, brush=colour(theme().muted, 0.75)
        )
        self.flow, self.pressure = (
            pg.PlotDataItem(pen=pen(colour_name), connect="finite", antialias=True)
            for colour_name in theme().categories[:2]
        )
        for plot, item in (
            (self.magnitudes, self.dots),
            (self.magnitudes, self._ring),
            (self.rates, self.bars),
            (self.pump, self.flow),
            (self.pump, self.pressure),
        ):
            plot.addItem(item)
        for item in (self.flow, self.pressure):
            item.setDownsampling(auto=True, method="peak")
        self.plots.scene().sigMouseClicked.connect(self._show_records_at_click)
        self._is_zoomed, self._lowest_magnitude = False, 0.0
        self.menu.addAction(self.state.actions["pumping"])
        self.subscribe(self._show_pumping, workspace.project_changed)
        self.subscribe(self._show_events, workspace.events_changed, self.display.colour_by.changed)
        self.subscribe(self._show_rates, workspace.events_changed, self.magnitudes.vb.sigXRangeChanged)
        self.subscribe(self._show_selection, workspace.events_changed, workspace.selection_changed)
        self.subscribe(self._painted_items[0].update, workspace.visible_span_changed)
        return self.plots

    def _note_zoom(self) -> None:
        self._is_zoomed = True

    def reset_zoom(self) -> None:
        self._is_zoomed = False
        self._show_events()

    def _select(self, _: object, points: Any) -> None:
        self.workspace.select(int(self._drawn["event_id"][points[0].data()]))

    def _show_records_at_click(self, event: Any) -> None:
        """Centre the Records panel on the clicked time. A double click resets the timeline's zoom instead."""
        if event.double():
            self.reset_zoom()
        elif not event.isAccepted() and (span_s := self.workspace.visible_span_s):
            time_s = self.magnitudes.vb.mapSceneToView(event.scenePos()).x()
            half_s = (span_s[1] - span_s[0]) / 2
            self.workspace.set_visible_span(time_s - half_s, time_s + half_s)

    def _show_pumping(self) -> None:
        """Plot the pump record. Pressure is rescaled to share the rate's plot, and is read from the right axis."""
        pumping, right = self.workspace.snapshot.pumping, self.pump.getAxis("right")
        self.pump.getAxis("left").setStyle(showValues=pumping is not None, tickLength=3 if pumping else 0)
        self.pump.setMaximumHeight(16_777_215 if pumping else 42 if self.workspace.project.survey.stages else 24)
        for item in (self.flow, self.pressure):
            item.setVisible(pumping is not None)
        if pumping:
            rate = 60 * pumping.rate_m3_s
            pressure = pumping.pressure_pa / 1e6
            top_rate, top_pressure = (np.nanmax(values, initial=1e-6) for values in (rate, pressure))
            ratio = 0.8 * top_pressure / top_rate
            self.flow.setData(pumping.times_s, rate)
            self.pressure.setData(pumping.times_s, pressure / ratio)
            self.pump.setYRange(0, 1.35 * top_rate, padding=0)
            style_axis(self.pump.getAxis("left"), "m³/min", theme().categories[0])
            style_axis(right, "MPa", theme().categories[1])
            right.setStyle(showValues=True)
            right.setScale(ratio)

    def _show_events(self) -> None:
        workspace, pumping = self.workspace, self.workspace.snapshot.pumping
        table = self._drawn = workspace.filtered.taken(workspace.filtered["status"] != "rejected")
        times_s = np.concatenate(
            [
                table.times_s,
                pumping.times_s[[0, -1]] if pumping and len(workspace.filtered) == len(workspace.table) else [],
            ]
        )
        if not len(times_s):
            self.show_message("No event passes the filter." if len(workspace.table) else self.current.why_no_event)
            return
        self.show_content()
        palette, colour_indices, _ = colour_scales.event_colours(
            table, self.display.colour_by.value, workspace.project.survey
        )
        known = table["magnitude"][np.isfinite(table["magnitude"])]
        low, high = (known.min() - 0.1, known.max() + 0.1) if len(known) else (0.0, 1.0)
        self._lowest_magnitude = low - 0.12 * (high - low) * (len(known) < len(table))
        colour_indices = np.where(np.isnan(table["magnitude"]), -1, colour_indices)
        colour_scales.set_markers(
            self.dots,
            table.times_s,
            np.nan_to_num(table["magnitude"], nan=self._lowest_magnitude),
            palette,
            colour_indices,
            colour_scales.event_sizes(table) // 2 + 2,
        )
        set_axis_title(self.magnitudes.getAxis("left"), workspace.table.magnitude_type)
        self.magnitudes.setYRange(self._lowest_magnitude, high + 0.25 * (high - low), padding=0.06)
        self.magnitudes.getAxis("left").setStyle(showValues=bool(len(known)))
        margin_s = max(float(np.ptp(times_s)), 600.0)
        for plot in (self.magnitudes, self.rates, self.pump):
            plot.setLimits(xMin=times_s.min() - margin_s, xMax=times_s.max() + margin_s, minXRange=0.5)
        if not self._is_zoomed:
            self.magnitudes.setXRange(times_s.min() - 0.5, times_s.max() + 0.5, padding=0.015)
        note = f" · {len(table) - len(known):,} with no {table.magnitude_type} are grey, at the bottom"
        self.subtitle.setText("UTC" + note * (len(known) < len(table)))

    def _show_rates(self) -> None:
        start_s, end_s = self.magnitudes.vb.viewRange()[0]
        times_s = counted_events(self.workspace.filtered).times_s
        count = np.ptp(np.searchsorted(times_s, (start_s, end_s)))
        min_bin_s = (end_s - start_s) / np.clip(count / _EVENTS_PER_BIN, *_BIN_COUNT_RANGE)
        bin_s = next((one for one in _BINS_S if one >= min_bin_s), min_bin_s)
        edges_s = bin_s * np.arange(start_s // bin_s, end_s // bin_s + 2)
        unit_s, unit = (60, "min") if bin_s < 600 else (3600, "h") if bin_s < 86_400 else (86_400, "day")
        rates = np.diff(np.searchsorted(times_s, edges_s)) * unit_s / bin_s
        self.bars.setData(edges_s, rates)
        self.rates.setYRange(0, 1.15 * max(rates.max(initial=0), unit_s / bin_s), padding=0)
        set_axis_title(self.rates.getAxis("left"), f"Events/{unit}")

    def _show_selection(self) -> None:
        table = self.workspace.filtered
        colour_scales.move_ring(
            self._ring,
            table.times_s,
            np.nan_to_num(table["magnitude"], nan=self._lowest_magnitude),
            table.row_of(self.workspace.event_id),
        )

    def _stage_spans(self, pixels: PixelTransform) -> list[list[float]]:
        """Return the left and right edges of each stage in pixels."""
        spans_s = [(stage.start.timestamp(), stage.end.timestamp()) for stage in self.workspace.project.survey.stages]
        return np.clip(pixels.x(np.reshape(spans_s, (-1, 2))), 0, pixels.width).tolist()

    def _draw_stages(self, painter: QPainter, pixels: PixelTransform) -> None:
        for left, right in self._stage_spans(pixels):
            painter.fillRect(QRectF(left, 0, right - left, pixels.height), colour(theme().raised))

    def _draw_names(self, painter: QPainter, pixels: PixelTransform) -> None:
        painter.setPen(pen(theme().muted))
        for (left, right), name in zip(
            self._stage_spans(pixels), stage_names(self.workspace.project.survey), strict=True
        ):
            if text := next((one for one in (f"Stage {name}", name) if text_width(one) + 4 < right - left), ""):
                painter.drawText(QPointF(left + 4, 12), text)
        if span_s := self.workspace.visible_span_s:
            left, right = np.clip(pixels.x(np.array(span_s)), -2, pixels.width)
            painter.fillRect(QRectF(left, 0, max(right - left, 2), pixels.height), colour(theme().accent, 0.13))

    def _draw_hint(self, painter: QPainter, pixels: PixelTransform) -> None:
        if self.workspace.snapshot.pumping is None and self.workspace.project.survey.stages:
            text = "For pump rate and pressure: Project › Load pumping data"
            marks.draw_note(painter, (pixels.width + text_width(text)) / 2, pixels.height / 2, text, theme().muted)
        elif self.workspace.snapshot.pumping:
            right = marks.draw_note(painter, pixels.width, 7, "Pressure", theme().categories[1])
            marks.draw_note(painter, right, 7, "Pump rate", theme().categories[0])
