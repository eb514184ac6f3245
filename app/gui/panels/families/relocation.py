"""The Relocation panel: the lags, correlations, residuals and shifts of the latest relative relocation."""

from html import escape
from textwrap import fill
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QWidget

from focalis.app.gui.jobs.runner import JobQueue
from focalis.app.gui.panels.panel import Panel
from focalis.app.gui.plots import colour_scales
from focalis.app.gui.plots.plot import PlotGrid, set_axis_title, small_font
from focalis.app.gui.theme import pen, theme
from focalis.core.catalog.store import Store
from focalis.core.location.relative.diagnostic_plots import DiagnosticPlot, Series, diagnostic_plots
from focalis.core.location.relative.diagnostics import RelocationDiagnostics, stored_diagnostics
from focalis.core.registries import RELOCATORS

_ROWS, _COLUMNS = 3, 2
_CLICK_REACH_PIXELS = 12


class RelocationPanel(Panel):
    """Six plots by which to judge a relocation. A click on a shift selects its event."""

    TITLE = "Relocation"

    def build(self) -> QWidget:
        grid = PlotGrid()
        self.plots = [grid.add(*divmod(number, _COLUMNS)) for number in range(_ROWS * _COLUMNS)]
        for column in range(_COLUMNS):
            grid.ci.layout.setColumnStretchFactor(column, 1)
        self.diagnostics: RelocationDiagnostics | None = None
        self._shifts: Series | None = None
        self._ring = colour_scales.selection_ring()
        grid.scene().sigMouseClicked.connect(self._select)
        self.subscribe(self._load, self.workspace.events_changed)
        self.subscribe(self._mark_selected, self.workspace.selection_changed)
        return grid

    def release(self) -> None:
        self.state.runner.drop("relocation")

    def _load(self) -> None:
        path = self.workspace.project.catalog_path

        def work(_: object) -> RelocationDiagnostics | None:
            with Store(path) as store:
                return stored_diagnostics(store)

        self.state.runner.submit(JobQueue.EXTRAS, work, self._show, key="relocation")

    def _show(self, found: RelocationDiagnostics | None) -> None:
        self.diagnostics = found
        if found is None:
            self.show_message("There is no relocation to judge yet. Choose Process > Relocate.")
            return
        self.show_content()
        state = "" if (self.workspace.table["method"] == found.method).any() else " · no longer in use"
        self.subtitle.setText(RELOCATORS[found.method].label + state)
        self.reset_zoom()

    def reset_zoom(self) -> None:
        if self.is_built and self.diagnostics:
            contents = diagnostic_plots(self.diagnostics)
            for plot, content in zip(self.plots, contents, strict=True):
                _draw(plot, content)
            self._shifts = contents[-1].series[0]
            self.plots[-1].addItem(self._ring, ignoreBounds=True)
            self._mark_selected()

    def _mark_selected(self) -> None:
        if self.diagnostics and self._shifts:
            names, name = self.diagnostics.events, self.workspace.selected_name
            row = names.index(name) if name in names else None
            colour_scales.move_ring(self._ring, self._shifts.x, self._shifts.y, row)

    def _select(self, click: Any) -> None:
        view = self.plots[-1].vb
        if self.diagnostics and self._shifts and view.sceneBoundingRect().contains(click.scenePos()):
            at, (width, height) = view.mapSceneToView(click.scenePos()), view.viewPixelSize()
            pixels = np.hypot((self._shifts.x - at.x()) / width, (self._shifts.y - at.y()) / height)
            if pixels.min() < _CLICK_REACH_PIXELS:
                self.workspace.select_named(self.diagnostics.events[pixels.argmin()])


def _colour_name(series: Series) -> str:
    return {"P": theme().p, "S": theme().s, "before": theme().muted, "after": theme().accent}[series.role]


def _draw(plot: pg.PlotItem, content: DiagnosticPlot) -> None:
    plot.clear()
    plot.setTitle(content.title, color=theme().text, size=f"{small_font().pointSizeF():g}pt")
    plot.titleLabel.setMinimumWidth(0)
    for side, title in (("bottom", content.x_label), ("left", content.y_label)):
        set_axis_title(plot.getAxis(side), title)
        plot.getAxis(side).setStyle(showValues=bool(content.series))
    if not content.series:
        plot.setRange(xRange=(0, 1), yRange=(0, 1), padding=0)
        _write(plot, [(line, theme().muted) for line in fill(content.why_empty, 28).splitlines()], 0, 1)
        return
    for series in content.series:
        fill_colour = colour_scales.qcolour(
            colour_scales.rgba(_colour_name(series), 0.25 if content.is_histogram else 0.7)
        )
        if content.is_histogram:
            outline = pen(_colour_name(series))
            plot.addItem(
                pg.PlotCurveItem(series.x, series.y, stepMode="center", fillLevel=0, brush=fill_colour, pen=outline)
            )
        else:
            size = 3 if len(series.x) > 300 else 6
            plot.addItem(pg.ScatterPlotItem(series.x, series.y, size=size, pen=None, brush=fill_colour))
    x = np.concatenate([series.x for series in content.series])
    top = 1.35 * max(series.y.max() for series in content.series) or 1.0
    margin = 0.04 * (np.ptp(x) or abs(x[0]) or 1.0)
    left, right = 0.0 if content.has_diagonal else x.min() - margin, x.max() + margin
    if content.has_diagonal:
        plot.addItem(pg.PlotCurveItem([0, right], [0, right], pen=pen(theme().muted, 1, Qt.PenStyle.DashLine)))
    plot.setRange(xRange=(left, right), yRange=(0, top), padding=0)
    _write(plot, [(series.label, _colour_name(series)) for series in content.series], left, top)


def _write(plot: pg.PlotItem, lines: list[tuple[str, str]], x: float, y: float) -> None:
    """Write lines of (text, colour) with their top left corner at (x, y)."""
    text = pg.TextItem(
        html="<br>".join(f'<span style="color:{colour}">{escape(words)}</span>' for words, colour in lines)
    )
    text.setFont(small_font())
    text.setPos(x, y)
    plot.addItem(text, ignoreBounds=True)
