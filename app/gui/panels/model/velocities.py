"""The Velocities panel: Vp, Vs and Vp/Vs against depth, where the layers are dragged."""

from functools import partial

import numpy as np
from PySide6.QtCore import QLineF, QPointF, QRectF, Qt
from PySide6.QtGui import QBrush, QPainter
from PySide6.QtWidgets import QWidget

from focalis.app.gui.jobs.runner import JobQueue
from focalis.app.gui.panels.model import profile_curves
from focalis.app.gui.panels.model.layer_dragging import LayerViewBox
from focalis.app.gui.panels.model.profile_curves import RATIO, VP, VS, Curve, Unresolved, quantity_colour
from focalis.app.gui.panels.model.slicing import depth_span_m, draw_receivers, shown_events
from focalis.app.gui.panels.panel import Panel
from focalis.app.gui.plots.key import Key, KeyEntry
from focalis.app.gui.plots.plot import PaintedItem, PixelTransform, PlotGrid, set_length_title
from focalis.app.gui.theme import colour, pen, theme
from focalis.core.review.trial_files import sonic_log_of

_BAR_PX = 5


class VelocitiesPanel(Panel):
    """The layers in use and on trial, a calibration's start and errors, and the depths of events and receivers."""

    TITLE = "Velocities"

    def build(self) -> QWidget:
        editor, workspace, plots = self.state.layer_editor, self.workspace, PlotGrid()
        self.key = Key(plots, 3)
        self.speeds = plots.add(1, 0, "Velocity (km/s)", viewBox=LayerViewBox(editor, (VP, VS)))
        self.ratios = plots.add(1, 1, "Vp/Vs", viewBox=LayerViewBox(editor, (RATIO,)))
        counts = plots.add(1, 2, "Events")
        counts.invertY()
        self.speeds.getAxis("bottom").setScale(1e-3)
        counts.setMouseEnabled(x=False)
        counts.getAxis("bottom").setTicks([[(0, " ")]])
        for column, plot, width in ((1, self.ratios, 84), (2, counts, 46)):
            plot.hideAxis("left")
            plot.setYLink(self.speeds)
            plots.ci.layout.setColumnFixedWidth(column, width)
        for plot in (self.speeds, self.ratios, counts):
            plot.getAxis("bottom").setHeight(2 * self.fontMetrics().height() + 6)
        plots.ci.layout.setHorizontalSpacing(8)
        self.curves: list[Curve] = []
        self.unresolved = Unresolved()
        self._background: list[Curve] = []
        self._log: list[Curve] = []
        self._event_depths_m = np.zeros(0)
        self._items = [
            *(PaintedItem(one.vb, partial(self._draw, one.vb.quantities)) for one in (self.speeds, self.ratios)),
            PaintedItem(counts.vb, self._draw_depths),
        ]
        self.menu.addAction(self.state.actions["sonic-log"])
        self.subscribe(self._request_log, workspace.project_changed)
        self.subscribe(self._read_background, workspace.model_changed)
        self.subscribe(self._read_events, workspace.events_changed)
        self.subscribe(self._show, editor.changed, editor.selection_changed, workspace.selection_changed)
        self.subscribe(self.reset_zoom, workspace.project_changed)
        self.subscribe(self._fit_values, editor.history_changed, workspace.model_changed)
        return plots

    def release(self) -> None:
        self.state.runner.drop(self.TITLE)

    def _request_log(self) -> None:
        project = self.workspace.project

        def read(_: object) -> list[Curve]:
            return [profile_curves.log_curve(*log)] if (log := sonic_log_of(project)) else []

        def take(curves: list[Curve]) -> None:
            if curves or self._log:
                self._log = curves
                self._show()
                self.reset_zoom()

        self.state.runner.submit(JobQueue.CATALOGUE, read, take, key=self.TITLE)

    def _read_background(self) -> None:
        in_use, calibration = self.state.layer_editor.in_use, self.workspace.snapshot.calibration
        self._background = profile_curves.grid_band(in_use)
        if calibration:
            table = self.workspace.project.survey.layers
            self._background += profile_curves.calibration_curves(table, in_use.layers, calibration)
        self.unresolved = profile_curves.unresolved_velocities(in_use.layers, calibration)

    def _read_events(self) -> None:
        self._event_depths_m = shown_events(self.workspace)["depth_m"]
        self._items[-1].update()

    @property
    def _selected_position_m(self) -> np.ndarray:
        table = self.workspace.table
        row = table.row_of(self.workspace.event_id)
        return np.full(3, np.nan) if row is None else table.positions_m[row]

    def _show(self) -> None:
        editor, position_m = self.state.layer_editor, self._selected_position_m
        earth, name = editor.shown, "calibrated" if editor.in_use.is_calibrated else "layers"
        self.curves = [*self._log, *self._background]
        if (earth.velocity_grid or earth.horizons) and np.isfinite(position_m).all():
            depths_m = np.linspace(*depth_span_m(self.workspace.project, self.workspace.table), 300)
            self.curves.append(profile_curves.column_curve(earth, position_m, depths_m))
        if editor.trial:
            self.curves.append(Curve.of_layers("in use", editor.in_use.layers, width=1.2, style=Qt.PenStyle.DotLine))
        self.curves.append(Curve.of_layers("trial" if editor.trial else name, earth.layers, width=2))
        entries: dict[str, KeyEntry] = {one.name: one.key_entry for one in reversed(self.curves)}
        self.key.show_entries([*entries.values(), *[self.unresolved.key_entry] * bool(self.unresolved.boxes)])
        self.subtitle.setText(
            "the layers hold only outside the 3D model" if earth.velocity_grid else "drag a velocity or a top"
        )
        for item in self._items:
            item.update()

    def reset_zoom(self) -> None:
        top_m, bottom_m = depth_span_m(self.workspace.project, self.workspace.table)
        self.speeds.setYRange(top_m, bottom_m, padding=0.02)
        set_length_title(self.speeds.getAxis("left"), "Depth", bottom_m - top_m)
        self._fit_values()

    def _fit_values(self) -> None:
        """Make room for the curves. This waits for the end of a drag, so that the axes stay still during it."""
        top_m, bottom_m = self.speeds.viewRange()[1]
        seen = []
        for curve in self.curves:
            # A layer counts if any part of it is in view, though both its ends may be outside.
            above_m, below_m = np.append(-np.inf, curve.depths_m[:-1]), np.append(curve.depths_m[1:], np.inf)
            is_seen = (below_m >= top_m) & (above_m <= bottom_m)
            seen += [one[is_seen] for one in (curve.values, curve.upper) if one is not None]
        low, high = np.nanmin(np.vstack(seen), axis=0), np.nanmax(np.vstack(seen), axis=0)
        self.speeds.setXRange(low[VS], high[VP], padding=0.09)
        self.ratios.setXRange(low[RATIO] - 0.12, high[RATIO] + 0.12, padding=0)
        step = float(np.ceil(10 * (high[RATIO] - low[RATIO] + 0.24) / 3) / 10)  # three labels fit
        self.ratios.getAxis("bottom").setTickSpacing(step, step)

    def _draw(self, quantities: tuple[int, ...], painter: QPainter, pixels: PixelTransform) -> None:
        editor = self.state.layer_editor
        layers = editor.shown.layers
        spans = pixels.y(profile_curves.step_depths_m(layers)).clip(-5, pixels.height + 5).reshape(-1, 2)
        top, bottom = spans[min(editor.selected, len(layers) - 1)]
        if len(layers) > 1:
            painter.fillRect(QRectF(0, top, pixels.width, bottom - top), colour(theme().selected, 0.5))
        painter.setPen(pen(theme().border))
        painter.drawLines([QLineF(0, y, pixels.width, y) for y in spans[1:, 0].tolist()])
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        for quantity in quantities:
            self.unresolved.draw(painter, pixels, quantity)
            for curve in self.curves:
                curve.draw(painter, pixels, quantity)
        number = min(int(np.searchsorted(spans[:, 1], 0.6 * pixels.height)), len(layers) - 1)
        for quantity in set(quantities) - {RATIO}:
            painter.setPen(pen(quantity_colour(quantity)))
            x = pixels.x(profile_curves.layer_values(layers)[number, quantity])
            y = np.clip(spans[number].mean(), 12, pixels.height - 4)
            painter.drawText(QPointF(x + (-32 if quantity == VP else 18), y + 4), ("Vp", "Vs")[quantity])

    def _draw_depths(self, painter: QPainter, pixels: PixelTransform) -> None:
        """Draw a histogram of the events' depths, the receivers as triangles, and a line at the selected event."""
        edges = np.arange(0, pixels.height + _BAR_PX, _BAR_PX)
        counts = np.histogram(np.nan_to_num(pixels.y(self._event_depths_m), nan=-1), edges)[0]
        for top, share in zip(edges[:-1].tolist(), (counts / max(counts.max(), 1)).tolist(), strict=True):
            if share:
                bar = QRectF(0, top, max(share * (pixels.width - 11), 1), _BAR_PX - 1)
                painter.fillRect(bar, QBrush(colour(theme().muted, 0.6)))
        if np.isfinite(depth_m := self._selected_position_m[2]):
            painter.setPen(pen(theme().accent, 2))
            painter.drawLine(QLineF(0, pixels.y(depth_m), pixels.width - 11, pixels.y(depth_m)))
        y = 4 * np.unique(np.round(pixels.y(self.workspace.project.survey.positions_m[:, 2]) / 4))[::-1]
        draw_receivers(painter, np.full(len(y), pixels.width - 5), y)
