"""A map of the matched, missed and extra events of a comparison with a reference."""

from collections.abc import Sequence

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Signal

from focalis.app.gui.plots.plot import PlotGrid, set_length_title
from focalis.app.gui.theme import pen, theme
from focalis.core.comparison.results import EventPair


class ComparisonMap(PlotGrid):
    """The epicentres of a comparison. A line runs from each matched event to the reference's epicentre.

    `clicked` gives the index among `pairs` of an event that the user clicks.
    """

    clicked = Signal(int)

    def __init__(self, pairs: Sequence[EventPair]) -> None:
        super().__init__()
        plot = self.add(1)
        plot.setAspectLocked()
        legend = pg.LegendItem(labelTextColor=theme().muted, colCount=3)
        self.addItem(legend, 0, 0)
        self.ci.layout.setRowFixedHeight(0, 26)
        self._places_m = np.array([(one.east_m, one.north_m) for one in pairs], float).reshape(-1, 2)
        offsets_m = np.array([(one.east_difference_m, one.north_difference_m) for one in pairs], float).reshape(-1, 2)
        lines_m = np.stack([self._places_m, self._places_m - offsets_m], axis=1)[np.isfinite(offsets_m).all(axis=1)]
        plot.plot(*lines_m.reshape(-1, 2).T, connect="pairs", pen=pen(theme().muted))
        placed = np.flatnonzero(np.isfinite(self._places_m).all(axis=1))
        styles = {"matched": ("o", theme().accent), "extra": ("t1", theme().warning), "missed": ("x", theme().danger)}
        for outcome, (symbol, shade) in styles.items():
            own = [index for index in placed.tolist() if pairs[index].outcome == outcome]
            dots = pg.ScatterPlotItem(pos=self._places_m[own], data=own, symbol=symbol, size=8, pen=None, brush=shade)
            dots.sigClicked.connect(self._on_click)
            plot.addItem(dots)
            legend.addItem(dots, outcome.capitalize())
        self._ring = pg.ScatterPlotItem(size=17, pen=pen(theme().text, 1.5), brush=None)
        plot.addItem(self._ring, ignoreBounds=True)
        span_m = float(np.ptp(self._places_m[placed], axis=0).max()) if len(placed) else 0.0
        set_length_title(plot.getAxis("bottom"), "East", span_m)
        set_length_title(plot.getAxis("left"), "North", span_m)

    def _on_click(self, _: object, points: Sequence[pg.SpotItem], *__: object) -> None:
        self.clicked.emit(points[0].data())

    def mark(self, index: int | None) -> None:
        """Draw a ring around the event with that index, or around none."""
        places_m = self._places_m[[] if index is None else [index]]
        self._ring.setData(pos=places_m[np.isfinite(places_m).all(axis=1)])
