"""The Event fit panel: the selected event's residuals, which follow the layers as they are edited."""

from typing import Any

import numpy as np
from PySide6.QtCore import QLineF, Qt
from PySide6.QtGui import QPainter
from PySide6.QtWidgets import QWidget

from focalis.app.gui import formatting
from focalis.app.gui.panels.panel import Panel
from focalis.app.gui.plots import colour_scales
from focalis.app.gui.plots.plot import PaintedItem, PixelTransform, PlotGrid, set_axis_title, set_length_title
from focalis.app.gui.plots.point_cloud import PointCloud, Points
from focalis.app.gui.theme import pen, theme
from focalis.app.gui.widgets import column, container, label
from focalis.core.catalog.event import PHASES

_TITLES = {"Depth": "Receiver depth", "Distance": "Hypocentral distance"}


def rms_text(residuals_s: np.ndarray) -> str:
    return formatting.duration(float(np.sqrt(np.mean(residuals_s**2))))


class EventFitPanel(Panel):
    """P and S residuals in the trial layers, each with a tail from where it is in the model in use."""

    TITLE = "Event fit"

    def build(self) -> QWidget:
        fits, plots = self.state.model_fit, PlotGrid()
        self.plot = plots.add(0, left="Residual (ms)")
        self.plot.addLine(y=0, pen=pen(theme().muted, 1, Qt.PenStyle.DashLine))
        self.cloud = PointCloud(self.plot.vb, 2)
        self._tails = np.zeros((3, 0))
        self._tail_item = PaintedItem(self.plot.vb, self._draw_tails, 1)
        self._ring = colour_scales.selection_ring()
        self.plot.addItem(self._ring)
        self._scaled_for: tuple[object, ...] = ()
        self._limit_ms = 0.0
        self.summary = label(wrap=True)
        self.summary.setContentsMargins(10, 0, 10, 4)
        plots.scene().sigMouseClicked.connect(self._go_to_pick)
        self.add_choice_buttons(self.display.residual_axis)
        self.subscribe(fits.request_fit, fits.event_outdated)
        changes = (self.current.changed, self.display.residual_axis.changed, self.state.pick_cursor.changed)
        self.subscribe(self._show, fits.event_changed, self.workspace.session_changed, *changes)
        return container(column((plots, 1), self.summary, spacing=0))

    def _go_to_pick(self, click: Any) -> None:
        if (fit := self.state.model_fit.fit) and (at := self.cloud.key_at(click.scenePos())) is not None:
            self.state.pick_cursor.go_to(int(fit.rays.receivers[at]), None, PHASES[fit.rays.phases[at]])

    def _show(self) -> None:
        fit, against, cursor = self.state.model_fit.fit, self.display.residual_axis.value, self.state.pick_cursor
        if fit is None or not len(fit.rays.receivers):
            self.show_message("This event has no picks.\nPick it (F1, F2)." if fit else self.state.model_fit.why_no_fit)
            return
        self.show_content()
        rays = fit.rays
        receivers_m = rays.context.survey.positions_m[rays.receivers]
        north_m, east_m, _ = offsets_m = (receivers_m - rays.position_m).T
        x = {
            "Depth": receivers_m[:, 2],
            "Distance": np.linalg.norm(offsets_m, axis=0),
            "Azimuth": np.degrees(np.arctan2(east_m, north_m)) % 360,
        }[against]
        residuals_s = rays.residuals_s if fit.trial_residuals_s is None else fit.trial_residuals_s
        y, rows = 1e3 * residuals_s, [np.flatnonzero(rays.phases == phase) for phase in (0, 1)]
        self.cloud.show_points(
            *(
                Points(x[own], y[own], own, theme().phase_colour(phase), 8, phase == "S", is_outlined=True)
                for phase, own in zip(PHASES, rows, strict=True)
            )
        )
        self._tails = np.array([x, 1e3 * rays.residuals_s, y])
        self._tail_item.update()
        at = np.flatnonzero((rays.receivers == cursor.receiver) & (rays.phases == PHASES.index(cursor.phase)))
        colour_scales.move_ring(self._ring, x, y, int(at[0]) if len(at) and cursor.receiver_name else None)
        self.subtitle.setText(f"event {self.workspace.selected_name} · ● P  ■ S")
        on_trial = "" if fit.trial_residuals_s is None else f", {rms_text(residuals_s)} on trial"
        self.summary.setText(f"RMS {rms_text(rays.residuals_s)} in use{on_trial}, with the hypocentre held.")
        limit_ms = 1.2 * max(np.abs(self._tails[1:]).max(), 1e-3)
        if (rays, against) != self._scaled_for or limit_ms > 1.15 * self._limit_ms:
            self._scaled_for, self._limit_ms = (rays, against), limit_ms
            self.plot.setRange(xRange=(x.min(), x.max()), yRange=(-limit_ms, limit_ms), padding=0.05)
        if against == "Azimuth":
            self.plot.getAxis("bottom").setScale(1)
            set_axis_title(self.plot.getAxis("bottom"), "Source-receiver azimuth (°)")
        else:
            set_length_title(self.plot.getAxis("bottom"), _TITLES[against], float(x.max()))

    def reset_zoom(self) -> None:
        self._scaled_for = ()
        self._show()

    def _draw_tails(self, painter: QPainter, pixels: PixelTransform) -> None:
        painter.setPen(pen(theme().muted, 1, alpha=0.7))
        x, before, after = pixels.x(self._tails[0]), pixels.y(self._tails[1]), pixels.y(self._tails[2])
        painter.drawLines([QLineF(*ends) for ends in np.column_stack([x, before, x, after]).tolist()])
