"""The Amplitudes panel: the pulse areas or S/P ratios that were observed, against those of the event's mechanism."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QWidget

from focalis.app.gui import formatting
from focalis.app.gui.panels.panel import Panel
from focalis.app.gui.panels.review.mechanism_facts import has_moment, mechanism_remarks, sentence
from focalis.app.gui.plots import colour_scales
from focalis.app.gui.plots.plot import PlotGrid, set_axis_title
from focalis.app.gui.theme import colour, pen, theme
from focalis.core.catalog.amplitude import P_AREA, P_RAY_AREA, S_OVER_P, SH_AREA, SV_AREA
from focalis.core.catalog.event import Phase, Solution
from focalis.core.catalog.mechanism import MechanismObservation

# By type of observation: its name, the phase that it is read on, and its symbol in pyqtgraph and as text.
_KINDS: dict[str, tuple[str, Phase, str, str]] = {
    P_AREA: ("P", "P", "o", "●"),
    P_RAY_AREA: ("P", "P", "o", "●"),
    SV_AREA: ("SV", "S", "t1", "▲"),
    SH_AREA: ("SH", "S", "s", "■"),
    S_OVER_P: ("S/P", "S", "d", "◆"),
}


def _why_none(solution: Solution) -> str:
    if solution.mechanism is None:
        return sentence(mechanism_remarks(solution))
    return "This mechanism was not fitted to pulse areas or S/P ratios."


class AmplitudesPanel(Panel):
    """A point for each observation, paler the less weight it had. A click on one goes to its trace.

    Areas are signed and span decades, so they are drawn on the scale asinh(2 area / unit), where the unit is the power
    of ten nearest to the median area. That is linear near zero and logarithmic beyond.
    Ratios are drawn on a logarithmic scale.
    """

    TITLE = "Amplitudes"

    def build(self) -> QWidget:
        self.plots = PlotGrid()
        self.plot = self.plots.add(0)
        self.plot.setMouseEnabled(False, False)
        self.shown: list[MechanismObservation] = []
        self._places = np.zeros((2, 0))
        self._zero_lines = [self.plot.addLine(**{axis: 0}, pen=pen(theme().border)) for axis in "xy"]
        self.plot.addItem(pg.InfiniteLine((0, 0), 45, pen(theme().muted, 1, Qt.PenStyle.DashLine)), ignoreBounds=True)
        self.dots = pg.ScatterPlotItem(size=8, hoverable=True, hoverSize=11, tip=lambda x, y, data: data[1])
        self._ring = colour_scales.selection_ring()
        for item in (self.dots, self._ring):
            self.plot.addItem(item)
        self.dots.sigClicked.connect(self._go_to_trace)
        self.subscribe(self._show, self.current.changed)
        self.subscribe(self._ring_current_receiver, self.current.changed, self.state.pick_cursor.changed)
        return self.plots

    def _go_to_trace(self, _: object, points: Any) -> None:
        one = self.shown[points[0].data()[0]]
        self.state.pick_cursor.go_to_named(one.receiver, _KINDS[one.type][1])

    def _ring_current_receiver(self) -> None:
        own = [one.receiver == self.state.pick_cursor.receiver_name for one in self.shown]
        self._ring.setData(*self._places[:, np.flatnonzero(own)])

    def _show(self) -> None:
        record, self.shown = self.current.record, []
        if record is None:
            self.show_message(self.current.why_no_event)
            return
        mechanism = record.solution.mechanism
        known = [one for one in (mechanism.observations if mechanism else ()) if one.type in _KINDS]
        areas = [one for one in known if one.type != S_OVER_P]
        self.shown = areas or [one for one in known if one.observed > 0 < one.predicted]
        if not self.shown:
            self.show_message(_why_none(record.solution))
            return
        self.show_content()
        values = np.array([(one.predicted, one.observed) for one in self.shown]).T
        is_in_m_s = mechanism is not None and has_moment(mechanism)
        self._places, ticks, title = _area_scale(values, is_in_m_s) if areas else _ratio_scale(values)
        kinds = [_KINDS[one.type] for one in self.shown]
        self.dots.setData(
            *self._places,
            symbol=[symbol for _, _, symbol, _ in kinds],
            pen=[pen(theme().phase_colour(phase)) for _, phase, _, _ in kinds],
            brush=[
                colour(theme().phase_colour(kind[1]), float(np.clip(one.weight, 0, 1)))
                for one, kind in zip(self.shown, kinds, strict=True)
            ],
            data=[(number, _tip(one)) for number, one in enumerate(self.shown)],
        )
        for line in self._zero_lines:
            line.setVisible(bool(areas))
        for side, word in (("bottom", "Predicted"), ("left", "Observed")):
            self.plot.getAxis(side).setTicks([ticks])
            set_axis_title(self.plot.getAxis(side), f"{word} {title}")
        limits = self._places.min() - 0.1, self._places.max() + 0.1
        self.plot.setRange(xRange=limits, yRange=limits, padding=0.05)
        symbols = "  ".join(sorted({f"{mark} {name}" for name, _, _, mark in kinds}, key=lambda text: text[2:]))
        self.subtitle.setText(
            "Areas of " * bool(areas) + symbols + " · pale: low weight" * any(one.weight < 0.8 for one in self.shown)
        )


def _tip(one: MechanismObservation) -> str:
    values = f"observed {one.observed:.3g}, predicted {one.predicted:.3g}, weight {one.weight:.2f}"
    return f"{one.receiver} {_KINDS[one.type][0]}: {values}"


_Scale = tuple[np.ndarray, list[tuple[float, str]], str]  # the places of the values, the ticks and the axes' title


def _area_scale(values: np.ndarray, is_in_m_s: bool) -> _Scale:
    power = int(np.round(np.log10(np.median(np.abs(values[1])) or 1.0)))
    places = np.arcsinh(2 * values / 10.0**power)
    sizes = [digit * 10.0**decade for decade in range(5) for digit in ((1, 3) if np.ptp(places) < 7 else (1,))]
    ticks = [
        (float(np.arcsinh(2 * tick)), formatting.significant(tick, 1)) for tick in (0, *sizes, *np.negative(sizes))
    ]
    return places, ticks, f"({formatting.power_of_ten(power)} m s)" if is_in_m_s else "(relative)"


def _ratio_scale(values: np.ndarray) -> _Scale:
    digits = (1, 3) if np.ptp(np.log10(values)) > 1 else (1, 2, 5)
    ticks = [digit * 10.0**decade for decade in range(-3, 5) for digit in digits]
    return np.log10(values), [(float(np.log10(tick)), formatting.significant(tick, 1)) for tick in ticks], "S/P"
