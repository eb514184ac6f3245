"""The All residuals and Wadati panels, which show the picks of every event that passes the filter."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QWidget

from focalis.app import reports
from focalis.app.gui import formatting
from focalis.app.gui.jobs.runner import JobQueue
from focalis.app.gui.panels.model.slicing import shown_events
from focalis.app.gui.panels.panel import Panel
from focalis.app.gui.plots.key import Key, KeyEntry
from focalis.app.gui.plots.plot import PlotGrid, set_axis_title, set_length_title
from focalis.app.gui.plots.point_cloud import PointCloud, Points
from focalis.app.gui.theme import pen, theme
from focalis.app.gui.widgets import column, container, label
from focalis.core.catalog.event import PHASES
from focalis.core.review.arrival_table import ArrivalTable
from focalis.core.statistics.vp_vs import VpVsCheck

_BINS, _MIN_IN_BIN = 18, 8


class _ArrivalsPanel(Panel):
    """Plots whose points are rows of `arrivals`. The selected event's stand out, and a click selects an event."""

    def set_up(self, plots: PlotGrid, shown: list[pg.PlotItem]) -> QWidget:
        fits, workspace = self.state.model_fit, self.workspace
        self.arrivals: ArrivalTable | None = None
        self.clouds = [PointCloud(plot.vb, -200) for plot in shown]
        self._selected = [PointCloud(plot.vb, 1) for plot in shown]
        self.warning = label(role="warning", wrap=True)
        self.warning.setContentsMargins(10, 0, 10, 4)
        self.warning.hide()
        plots.scene().sigMouseClicked.connect(self._select_event)
        self.subscribe(fits.request_arrivals, workspace.events_changed)
        self.subscribe(self._filter, fits.arrivals_changed, workspace.events_changed)
        self.subscribe(self.mark_selected, fits.arrivals_changed, workspace.events_changed, workspace.selection_changed)
        return container(column((plots, 1), self.warning, spacing=0))

    def show_arrivals(self) -> None:
        raise NotImplementedError

    def warn(self, text: str) -> None:
        self.warning.setText(text)
        self.warning.setVisible(bool(text))

    def _filter(self) -> None:
        everything = self.state.model_fit.arrivals
        self.arrivals = everything and everything.of_events(shown_events(self.workspace)["event_id"])
        if not len(self.workspace.table):
            self.show_message(self.current.why_no_event)
        elif everything is None:
            self.show_message("Reading the residuals…")
        elif not self.arrivals:
            self.show_message("These events have no residuals.\nUse Process › Locate every event.")
        else:
            self.show_content()
            self.show_arrivals()

    def mark_selected(self) -> None:
        for cloud, marked in zip(self.clouds, self._selected, strict=True):
            sets = []
            for one in cloud.sets if self.arrivals and not self.message else ():
                own = self.arrivals.event_ids[one.keys] == self.workspace.event_id  # type: ignore[union-attr]
                sets.append(Points(one.x[own], one.y[own], one.keys[own], theme().text, 5.5, is_outlined=True))
            marked.show_points(*sets)

    def _select_event(self, click: Any) -> None:
        rows = [row for cloud in self.clouds if (row := cloud.key_at(click.scenePos())) is not None]
        if rows and (arrivals := self.arrivals):
            self.workspace.select(int(arrivals.event_ids[rows[0]]))
            receiver, phase = arrivals.receivers[rows[0]], PHASES[arrivals.phases[rows[0]]]
            self.state.pick_cursor.go_to_named(receiver, phase)
            residual = formatting.duration(arrivals.residuals_s[rows[0]])
            self.workspace.message_posted.emit(f"Event {self.workspace.selected_name}, {receiver} {phase}: {residual}")


def running_median(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return the median x and y in each of some equal bins of x that hold enough points, as (2, bin)."""
    x, y = x[np.isfinite(x)], y[np.isfinite(x)]
    bins = np.digitize(x, np.histogram_bin_edges(x, _BINS)[1:-1])
    filled = np.flatnonzero(np.bincount(bins) >= _MIN_IN_BIN)
    return np.reshape([(np.median(x[bins == one]), np.median(y[bins == one])) for one in filled], (-1, 2)).T


class AllResidualsPanel(_ArrivalsPanel):
    """The stored P and S residuals against distance or azimuth, with their running medians."""

    TITLE = "All residuals"

    def build(self) -> QWidget:
        plots, axis = PlotGrid(), self.display.catalogue_axis
        self.plots = [plots.add(row, left=f"{phase} (ms)") for row, phase in enumerate(PHASES)]
        self.medians = [plot.plot(pen=pen(theme().text, 1.5), antialias=True) for plot in self.plots]
        for plot in self.plots:
            plot.addLine(y=0, pen=pen(theme().muted, 1, Qt.PenStyle.DashLine))
            plot.getAxis("left").setWidth(50)
        self.plots[0].setXLink(self.plots[1])
        self.plots[0].getAxis("bottom").setStyle(showValues=False)
        plots.ci.layout.setRowPreferredHeight(0, 100)
        plots.ci.layout.setRowPreferredHeight(1, 132)
        self.add_choice_buttons(axis)
        content = self.set_up(plots, self.plots)
        self.subscribe(self.reset_zoom, axis.changed)
        self.subscribe(self._check_models, self.workspace.session_changed, self.state.model_fit.arrivals_changed)
        return content

    def reset_zoom(self) -> None:
        self._filter()
        self.mark_selected()

    def show_arrivals(self) -> None:
        arrivals, against, survey = self.arrivals, self.display.catalogue_axis.value, self.workspace.project.survey
        assert arrivals
        x, y = arrivals.azimuths_deg if against == "Azimuth" else arrivals.distances_m, 1e3 * arrivals.residuals_s
        if against == "Depth":
            depths_m = {one.name: one.depth_m for one in survey.receivers}
            x = np.array([depths_m.get(name, np.nan) for name in arrivals.receivers])
        if not np.isfinite(x).any():
            self.show_message(f"These residuals have no {against.lower()}.")
            return
        limit_ms = 1.3 * max(float(np.quantile(np.abs(y), 0.99)), 1e-3)
        for number, (plot, cloud, median) in enumerate(zip(self.plots, self.clouds, self.medians, strict=True)):
            own = np.flatnonzero(arrivals.phases == number)
            cloud.show_points(Points(x[own], y[own], own, theme().phase_colour(PHASES[number]), 4))
            median.setData(*running_median(x[own], y[own]))
            plot.setRange(xRange=(np.nanmin(x), np.nanmax(x)), yRange=(-limit_ms, limit_ms), padding=0.03)
        bottom = self.plots[1].getAxis("bottom")
        if against == "Azimuth":
            bottom.setScale(1)
            set_axis_title(bottom, "Source-receiver azimuth (°)")
        else:
            set_length_title(bottom, "Receiver depth" if against == "Depth" else "Epicentral distance", np.nanmax(x))
        rms = formatting.duration(float(np.sqrt(np.mean(arrivals.residuals_s**2))))
        self.subtitle.setText(f"{len(arrivals):,} picks · RMS {rms}")
        self._check_models()

    def _check_models(self) -> None:
        arrivals, session = self.arrivals, self.workspace.session
        if arrivals and session:
            count = len(np.unique(arrivals.event_ids[arrivals.earth_models != session.context.earth.name]))
            remark = f"The residuals of {reports.count(count, 'event')} are from an earlier model."
            self.warn(remark * bool(count))


class WadatiPanel(_ArrivalsPanel):
    """S − P times against P travel times, with the lines of the picks' Vp/Vs and of the model's."""

    TITLE = "Wadati"

    def build(self) -> QWidget:
        plots = PlotGrid()
        self.key = Key(plots)
        self.plot = plots.add(1, bottom="P travel time (s)", left="S − P (s)")
        self._pens = pen(theme().text, 1.5), pen(theme().warning, 1.5, Qt.PenStyle.DashLine)
        self._lines = [self.plot.plot(pen=one, antialias=True) for one in self._pens]
        self.check: VpVsCheck | None = None
        return self.set_up(plots, [self.plot])

    def release(self) -> None:
        self.state.runner.drop(self.TITLE)

    def reset_zoom(self) -> None:
        self._filter()

    def show_arrivals(self) -> None:
        arrivals = self.arrivals
        assert arrivals
        if not len(pairs := arrivals.phase_pairs()):
            self.show_message("No receiver has both a P and an S pick of one event.")
            return
        p_s, s_s = arrivals.picked_s[pairs].T
        self.clouds[0].show_points(Points(p_s, s_s - p_s, pairs[:, 1], theme().components[0], 4))
        spans_s = [np.quantile(one, (0.001, 0.999)) for one in (p_s, s_s - p_s)]
        self.plot.setRange(xRange=spans_s[0], yRange=spans_s[1], padding=0.04)
        self.subtitle.setText(f"{reports.count(len(pairs), 'pair')} of P and S")
        self.state.runner.submit(JobQueue.EXTRAS, lambda _: arrivals.vp_vs(), self._show_lines, key=self.TITLE)

    def _show_lines(self, check: VpVsCheck | None) -> None:
        """Draw both slopes through the middle of the points, since each event's origin time shifts its own."""
        self.check, points = check, self.clouds[0].sets[0]
        self.warn((check.warning or "") if check else "There are too few pairs, or distances, to fit Vp/Vs.")
        ends_s = np.array([points.x.min(), points.x.max()])
        for line, ratio in zip(self._lines, (check.observed, check.modelled) if check else (np.nan,) * 2, strict=True):
            line.setVisible(bool(check))
            if check:
                line.setData(ends_s, (ratio - 1) * ends_s + np.median(points.y - (ratio - 1) * points.x))
        texts = (f"Vp/Vs {check.observed:.3f} ± {check.sigma:.3f}", f"model {check.modelled:.3f}") if check else ()
        self.key.show_entries([KeyEntry(*one) for one in zip(texts, self._pens, strict=False)])
