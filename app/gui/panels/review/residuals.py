"""The Residuals panel: the selected event's travel-time residuals against receiver depth, distance or azimuth."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QWidget

from focalis.app.gui.panels.panel import Panel
from focalis.app.gui.plots import colour_scales
from focalis.app.gui.plots.plot import PlotGrid, set_axis_title, set_length_title
from focalis.app.gui.theme import pen, theme
from focalis.app.gui.widgets import column, container, label
from focalis.core.catalog.event import PHASES, position_of
from focalis.core.statistics.vp_vs import vp_vs_of_events

_TITLES = {"Depth": "Receiver depth", "Distance": "Hypocentral distance"}


class ResidualsPanel(Panel):
    """The P and S residuals, with the picks' uncertainties as error bars. A click on one selects its pick."""

    TITLE = "Residuals"

    def build(self) -> QWidget:
        self.plots = PlotGrid()
        self.plot = self.plots.add(0, left="Residual (ms)")
        self.plot.addLine(y=0, pen=pen(theme().muted, 1, Qt.PenStyle.DashLine))
        self._bars = pg.ErrorBarItem(x=np.zeros(0), y=np.zeros(0), pen=pen(theme().border))
        self._ring = colour_scales.selection_ring()
        self.dots = {
            phase: pg.ScatterPlotItem(pen=None, brush=theme().phase_colour(phase), symbol=symbol, size=8)
            for phase, symbol in zip(PHASES, "os", strict=True)
        }
        for item in (self._bars, *self.dots.values(), self._ring):
            self.plot.addItem(item)
        for item in self.dots.values():
            item.sigClicked.connect(self._go_to_pick)
        self.add_choice_buttons(self.display.residual_axis)
        self.subscribe(
            self._show, self.current.changed, self.display.residual_axis.changed, self.state.pick_cursor.changed
        )
        self._warning = label(role="warning", wrap=True)
        self._warning.setMargin(6)
        return container(column((self.plots, 1), self._warning, spacing=0))

    def _go_to_pick(self, _: object, points: Any) -> None:
        receiver, phase = points[0].data().split()
        self.state.pick_cursor.go_to(int(receiver), None, phase, holds_pick=True)

    def _show(self) -> None:
        record, survey, against = self.current.record, self.workspace.project.survey, self.display.residual_axis.value
        if record is None:
            self.show_message(self.current.why_no_event)
            return
        solution = record.solution
        numbers = {one.name: number for number, one in enumerate(survey.receivers)}
        north_m, east_m, down_m = (survey.positions_m - position_of(solution)).T
        abscissae = {
            "Depth": survey.positions_m[:, 2],
            "Distance": np.hypot(solution.well_distance_m or np.hypot(north_m, east_m), down_m),
            "Azimuth": np.degrees(np.arctan2(east_m, north_m)) % 360,
        }[against]
        picks = [
            p for p in record.event.picks if (p.receiver, p.phase) in solution.residuals_s and p.receiver in numbers
        ]
        if not picks or np.isnan(abscissae).any():
            self.show_message(
                f"This event has no {against.lower()}."
                if picks
                else "There are no residuals yet.\nPick the event (F1, F2), or locate it (F5)."
            )
            return
        self.show_content()
        check = vp_vs_of_events([record.event])
        ratios = f" · Vp/Vs {check.observed:.2f} ± {check.sigma:.2f}, model {check.modelled:.2f}" if check else ""
        self.subtitle.setText(f"● P   ■ S{ratios}")
        self._warning.setText((check and check.warning) or "")
        self._warning.setVisible(bool(check and check.disagrees))
        keys = np.array([f"{numbers[pick.receiver]} {pick.phase}" for pick in picks], object)
        x = abscissae[[numbers[pick.receiver] for pick in picks]]
        y = 1e3 * np.array([solution.residuals_s[pick.receiver, pick.phase] for pick in picks])
        self._bars.setData(x=x, y=y, height=2e3 * np.array([pick.uncertainty_s or 0 for pick in picks]))
        for phase, item in self.dots.items():
            own = np.array([pick.phase == phase for pick in picks])
            item.setData(x=x[own], y=y[own], data=keys[own])
        focused = np.flatnonzero(keys == f"{self.state.pick_cursor.receiver} {self.state.pick_cursor.phase}")
        colour_scales.move_ring(self._ring, x, y, int(focused[0]) if len(focused) else None)
        if against == "Azimuth":
            self.plot.getAxis("bottom").setScale(1)
            set_axis_title(self.plot.getAxis("bottom"), "Source-receiver azimuth (°)")
        else:
            set_length_title(self.plot.getAxis("bottom"), _TITLES[against], float(x.max()))
        limit_ms = 1.25 * max(np.abs(y).max(), 1e-3)
        self.plot.setRange(xRange=(x.min(), x.max()), yRange=(-limit_ms, limit_ms), padding=0.06)
