"""The Statistics panel: the magnitudes of the filtered events, their distances, and the dimensions of their cloud."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, Qt
from PySide6.QtGui import QPainter
from PySide6.QtWidgets import QWidget

from focalis.app.gui import formatting
from focalis.app.gui.panels.panel import Panel
from focalis.app.gui.plots import colour_scales
from focalis.app.gui.plots.plot import PaintedItem, PixelTransform, PlotGrid, set_axis_title, set_length_title
from focalis.app.gui.theme import colour, pen, theme
from focalis.core.report.formatting import format_length
from focalis.core.statistics.cloud import find_outliers, measure_cloud
from focalis.core.statistics.magnitude_types import left_out_by_type
from focalis.core.statistics.magnitudes import BIN_WIDTH, MIN_EVENTS_FOR_B_VALUE, gutenberg_richter, magnitude_histogram
from focalis.core.statistics.selection import counted_events, distances_from_array_m
from focalis.core.survey.stages import distances_from_perforations_m

_TIME_UNITS = ((86_400, "days"), (3600, "h"), (60, "min"))


class StatisticsPanel(Panel):
    """Frequency-magnitude, magnitude-distance and distance-time plots, beside the b-value and the cloud's size."""

    TITLE = "Statistics"

    def build(self) -> QWidget:
        self.plots = PlotGrid()
        self._frequency_magnitude, self._magnitude_distance = self.plots.add(0, 0, left="Events"), self.plots.add(0, 1)
        self._distance_time = self.plots.add(1, 0)
        summary_box = self.plots.addViewBox(1, 1, enableMouse=False, enableMenu=False)
        self._distance_time.getAxis("left").setTickDensity(0.8)
        for side in range(2):
            self.plots.ci.layout.setColumnPreferredWidth(side, 200)
            self.plots.ci.layout.setRowPreferredHeight(side, 120)
        self._bars = pg.PlotCurveItem(
            [0, 1], [0], stepMode="center", fillLevel=-0.3, pen=None, brush=colour(theme().muted, 0.4)
        )
        self._cumulative = pg.ScatterPlotItem(pen=None, brush=theme().text, size=4)
        self._fitted = pg.PlotCurveItem(pen=pen(theme().accent, 1.5), antialias=True)
        for item in (self._bars, self._cumulative, self._fitted):
            self._frequency_magnitude.addItem(item)
        self._completeness = self._frequency_magnitude.addLine(x=0, pen=pen(theme().accent, 1, Qt.PenStyle.DashLine))
        self._frequency_magnitude.getAxis("left").setTicks([[(power, f"{10**power:,}") for power in range(7)]])
        self.magnitude_distance_markers, self.distance_time_markers = colour_scales.scatter(), colour_scales.scatter()
        for plot, dots in (
            (self._magnitude_distance, self.magnitude_distance_markers),
            (self._distance_time, self.distance_time_markers),
        ):
            plot.addItem(dots)
            dots.sigClicked.connect(self._select)
        self.summary: dict[str, str] = {}
        self._painted_items = [PaintedItem(summary_box, self._draw_summary)]
        self.subscribe(self._show, self.workspace.events_changed, self.display.colour_by.changed)
        return self.plots

    def _select(self, _: object, points: Any) -> None:
        self.workspace.select(int(self._table["event_id"][points[0].data()]))

    def _show(self) -> None:
        workspace, survey = self.workspace, self.workspace.project.survey
        table = self._table = counted_events(workspace.filtered)
        if not len(table):
            self.show_message("No event passes the filter." if len(workspace.table) else self.current.why_no_event)
            return
        self.show_content()
        name, others = table.magnitude_type, left_out_by_type(table)[0]
        left_out = " and ".join(f"{number:,} {kind}" for kind, number in others.items())
        used = f"{name} of {np.isfinite(table['magnitude']).sum():,}, leaving out {left_out} · " if others else ""
        self.subtitle.setText(f"{used}{len(table):,} events, excluding shots and rejected events")
        set_axis_title(self._frequency_magnitude.getAxis("bottom"), name)
        set_axis_title(self._magnitude_distance.getAxis("left"), name)
        self.summary = self._show_frequency_magnitude(table["magnitude"]) | _cloud_summary(table.positions_m)
        palette, colour_indices, _ = colour_scales.event_colours(table, self.display.colour_by.value, survey)
        style = (palette, colour_indices, np.full(len(table), 5 if len(table) < 1000 else 3))
        outlier_mask = np.where(find_outliers(table.positions_m), np.nan, 1)
        distances_m = outlier_mask * distances_from_array_m(table, survey)
        colour_scales.set_markers(self.magnitude_distance_markers, distances_m, table["magnitude"], *style)
        set_length_title(
            self._magnitude_distance.getAxis("bottom"), "Distance from array", np.nanmax(distances_m, initial=0)
        )
        self._show_distance_time(outlier_mask, style)
        for plot in (self._frequency_magnitude, self._magnitude_distance, self._distance_time):
            plot.autoRange(padding=0.06)
        self._painted_items[0].update()

    def _show_distance_time(self, outlier_mask: np.ndarray, style: tuple[Any, ...]) -> None:
        """Plot the distance from the perforations against the time since the stage began.

        Without stages, plot depth against the time since the first event. `outlier_mask` is NaN for outlying events,
        which hides them, and 1 for the rest.
        """
        table, survey = self._table, self.workspace.project.survey
        since_s, distances_m = np.full((2, len(table)), np.nan)
        for number, stage in enumerate(survey.stages):
            own = table["stage"] == number
            since_s[own] = table.times_s[own] - stage.start.timestamp()
            distances_m[own] = distances_from_perforations_m(survey, stage, table.positions_m[own])
        if not (is_staged := np.isfinite(distances_m).any()):
            since_s, distances_m = table.times_s - table.times_s[0], table["depth_m"]
        longest_s = np.nanmax(since_s, initial=0)
        unit_s, unit = next(((size_s, name) for size_s, name in _TIME_UNITS if longest_s > 5 * size_s), (1, "s"))
        colour_scales.set_markers(self.distance_time_markers, since_s / unit_s, outlier_mask * distances_m, *style)
        set_axis_title(
            self._distance_time.getAxis("bottom"),
            f"{'Time in stage' if is_staged else 'Time since first event'} ({unit})",
        )
        furthest_m = np.nanmax(outlier_mask * distances_m, initial=0)
        set_length_title(self._distance_time.getAxis("left"), "Perf. distance" if is_staged else "Depth", furthest_m)
        self._distance_time.invertY(not is_staged)

    def _show_frequency_magnitude(self, magnitudes: np.ndarray) -> dict[str, str]:
        """Plot the binned and cumulative counts with their Gutenberg-Richter fit, and return its summary lines."""
        (centres, counts), law = magnitude_histogram(magnitudes), gutenberg_richter(magnitudes)
        edges = np.append(centres - BIN_WIDTH / 2, centres[-1] + BIN_WIDTH / 2 if len(centres) else 0)
        self._bars.setData(edges, np.log10(np.maximum(counts, 10**-0.3)))
        self._cumulative.setData(x=centres, y=np.log10(np.cumsum(counts[::-1])[::-1]))
        for item in (self._fitted, self._completeness):
            item.setVisible(law is not None)
        if law is None:
            return {"b-value": f"needs {MIN_EVENTS_FOR_B_VALUE} above Mc"}
        ends = np.array([law.completeness, min(centres[-1], law.a_value / law.b_value)])
        self._fitted.setData(ends, law.a_value - law.b_value * ends)
        self._completeness.setValue(law.completeness)
        return {"b-value": f"{law.b_value:.2f} ± {law.b_error:.2f}", "Mc": formatting.number(law.completeness, 1)}

    def _draw_summary(self, painter: QPainter, pixels: PixelTransform) -> None:
        painter.setFont(self.font())
        metrics = painter.fontMetrics()
        step = min(metrics.height() + 3, pixels.height / max(len(self.summary), 1))
        left, width = 14, max(map(metrics.horizontalAdvance, self.summary), default=0) + 10
        for line, (name, value) in enumerate(self.summary.items()):
            y = (pixels.height - step * len(self.summary)) / 2 + step * (line + 0.8)
            for x, text, colour_name in ((left, name, theme().muted), (left + width, value, theme().text)):
                painter.setPen(pen(colour_name))
                painter.drawText(QPointF(x, y), text)


def _cloud_summary(positions_m: np.ndarray) -> dict[str, str]:
    """Return the summary lines for the length, width, height and azimuth of the event cloud."""
    if (cloud := measure_cloud(positions_m)) is None:
        return {"Cloud": "too few events"}
    sizes_m = {"Length": cloud.length_m, "Width": cloud.width_m, "Height": cloud.height_m}
    azimuth = (
        "no elongation"
        if cloud.azimuth_deg is None
        else f"{cloud.azimuth_deg:.0f} ± {max(cloud.azimuth_error_deg or 0, 1):.0f}°"
    )
    return {name: format_length(size_m) for name, size_m in sizes_m.items()} | {"Azimuth": azimuth}
