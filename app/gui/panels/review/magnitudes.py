"""The Magnitudes panel: the selected event's spectra, and its station magnitudes against distance."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QWidget

from focalis.app.gui import formatting
from focalis.app.gui.jobs.runner import JobQueue, backend
from focalis.app.gui.panels.panel import ChoiceButton, Panel
from focalis.app.gui.plots import colour_scales
from focalis.app.gui.plots.plot import PlotGrid, set_axis_title, set_length_title
from focalis.app.gui.plots.spectra import SpectraPlot
from focalis.app.gui.theme import colour, pen, theme
from focalis.app.gui.widgets import ElidedLabel, button, column, container, row
from focalis.core.catalog.event import Solution
from focalis.core.catalog.magnitude import LOCAL, Magnitude, StationMagnitude, with_limit_sign

if TYPE_CHECKING:
    from focalis.core.magnitudes.event_spectra import StationSpectrum

_MIN_HALF_RANGE = 0.4  # of the magnitude axis
_LEGEND = "The current receiver's P (red) and S (blue). Dotted: the noise. Dashed: the fit. Grey: S at the others."


def _source_size(solution: Solution) -> str:
    """Return the corner frequency, the radius and the stress drop, as far as they are known."""
    corner_hz, radius_m, stress_drop_pa = solution.corner_hz, solution.source_radius_m, solution.stress_drop_pa
    parts = [
        corner_hz and f"Corner {formatting.significant(corner_hz, 2)} Hz",
        radius_m and f"radius {formatting.significant(radius_m, 2)} m",
        stress_drop_pa and f"stress drop {formatting.significant(stress_drop_pa / 1e6, 2)} MPa",
        solution.magnitude_remark,
    ]
    return _as_sentence(", ".join(part for part in parts if part))


def _as_sentence(text: str) -> str:
    return f"{text[:1].upper()}{text[1:]}."


def _station_values(station: StationMagnitude, magnitude_type: str) -> str:
    parts = [
        f"{station.receiver}: {magnitude_type} {formatting.number(station.value, 2)}",
        station.corner_hz and f"corner {formatting.significant(station.corner_hz, 2)} Hz",
        station.t_star_s and f"t* {formatting.duration(station.t_star_s, 2)}",
    ]
    return ", ".join(part for part in parts if part)


class MagnitudesPanel(Panel):
    """The current receiver's spectra beside the station magnitudes. A click selects a station, to be left out."""

    TITLE = "Magnitudes"

    def build(self) -> QWidget:
        self.plots = PlotGrid()
        self.spectra = SpectraPlot(self.plots.add(0, 0, bottom="Frequency (Hz)"))
        self.spectra.plot.setToolTip(_LEGEND)
        self.plot = self.plots.add(0, 1)
        self.plot.setMouseEnabled(False, False)
        band = colour(theme().accent)
        band.setAlpha(28)
        self._error = pg.LinearRegionItem(orientation="horizontal", brush=band, pen=pg.mkPen(None), movable=False)
        self.mean = pg.InfiniteLine(angle=0, pen=pen(theme().accent, 1, Qt.PenStyle.DashLine))
        self.dots = pg.ScatterPlotItem(size=8)
        self._ring = colour_scales.selection_ring()
        for item in (self._error, self.mean, self.dots, self._ring):
            self.plot.addItem(item)
        self.dots.sigClicked.connect(self._go_to_station)
        self.source_size, self.station_values = ElidedLabel("muted"), ElidedLabel()
        self.toggle = button("Leave out", self._toggle_station)
        self.toggle.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.toggle.setToolTip("Leave this station out of the magnitude, or include it again")
        self._type_button = ChoiceButton(self.display.station_magnitudes)
        self.controls.addWidget(self._type_button)
        self._spectra: list[StationSpectrum] = []
        self._requested: tuple[Any, ...] = ()
        self._clicked: tuple[str, int] | None = None
        self.subscribe(self._request_spectra, self.current.changed)
        self.subscribe(
            self._show, self.current.changed, self.state.pick_cursor.changed, self.display.station_magnitudes.changed
        )
        footer = column(row((self.station_values, 1), self.toggle), self.source_size, spacing=1)
        footer.setContentsMargins(10, 0, 7, 6)
        return container(column((self.plots, 1), footer, spacing=0))

    @property
    def _magnitude(self) -> Magnitude | None:
        """The magnitude whose stations are shown: that of the chosen kind, or else any that has station values."""
        record, wants_local = self.current.record, self.display.station_magnitudes.value == LOCAL
        magnitudes = [one for one in record.solution.magnitudes if one.stations] if record else []
        return min(magnitudes, key=lambda one: (one.type == LOCAL) != wants_local, default=None)

    @property
    def _receiver(self) -> str:
        """The name of the current receiver. An imported station that the survey lacks can be current here alone."""
        number, receivers = self.state.pick_cursor.receiver, self.workspace.project.survey.receivers
        if self._clicked and self._clicked[1] == number:
            return self._clicked[0]
        return receivers[number].name if number < len(receivers) else ""

    def _go_to_station(self, _: object, points: Any) -> None:
        name, cursor = points[0].data(), self.state.pick_cursor
        number = self.workspace.project.survey.receiver_numbers.get(name, cursor.receiver)
        self._clicked = name, number
        cursor.go_to(number)

    def _toggle_station(self) -> None:
        if (record := self.current.record) and (magnitude := self._magnitude):
            self.state.editor.toggle_station_magnitude(record.event_id, magnitude.type, self._receiver)

    def _request_spectra(self) -> None:
        record, gather, session = self.current.record, self.current.gather, self.workspace.session
        requested: tuple[Any, ...] = ()
        if record and gather:
            requested = (gather.recorded, record.solution.origin, record.event.picks, record.event.excluded)
        if requested == self._requested:
            return
        if requested[:1] != self._requested[:1]:
            self._spectra = []
        self._requested = requested
        if not (record and gather and session):
            self.state.runner.drop(self.TITLE)
            return
        self.state.runner.submit(
            JobQueue.EXTRAS,
            lambda _: backend().spectra_in(session.context, record.event, session.conditioned_for(record).window),
            self._take_spectra,
            key=self.TITLE,
        )

    def _take_spectra(self, spectra: list["StationSpectrum"]) -> None:
        self._spectra = spectra
        self._show()

    def _show(self) -> None:
        record, magnitude = self.current.record, self._magnitude
        if record is None or magnitude is None:
            self._type_button.hide()
            self.show_message(self._why_no_stations(record.solution) if record else self.current.why_no_event)
            return
        self.show_content()
        solution, receiver = record.solution, self._receiver
        self._type_button.setVisible(sum(bool(one.stations) for one in solution.magnitudes) > 1)
        value = with_limit_sign(
            formatting.with_rounded_uncertainty(magnitude.value, magnitude.sigma, 2), magnitude.is_lower_limit
        )
        used = sum(not one.excluded for one in magnitude.stations)
        self.subtitle.setText(f"{magnitude.type} {value} · {used} of {len(magnitude.stations)} stations")
        self._show_stations(magnitude, receiver)
        self._show_spectra(receiver)
        station = next((one for one in magnitude.stations if one.receiver == receiver), None)
        self.station_values.setText(
            _station_values(station, magnitude.type) if station else f"{receiver} gives no {magnitude.type}."
        )
        self.source_size.setText(_source_size(solution))
        self.toggle.setText("Include" if station and station.excluded else "Leave out")
        self.toggle.setEnabled(station is not None and (station.excluded or used > 1))

    def _why_no_stations(self, solution: Solution) -> str:
        reason = "it has no station magnitudes" if solution.magnitudes else solution.magnitude_remark or ""
        return f"{_as_sentence(reason)}\nProcess › Magnitudes measures them."

    def _show_spectra(self, receiver: str) -> None:
        has_records = bool(self.workspace.project.settings.records.paths)
        if has_records != self.spectra.plot.isVisible():
            self.spectra.plot.setVisible(has_records)
            self.plots.ci.layout.setColumnMaximumWidth(0, 1e6 if has_records else 0)
        gather = self.current.gather
        self.spectra.show(self._spectra, receiver, gather is not None and gather.unit != "counts")

    def _show_stations(self, magnitude: Magnitude, receiver: str) -> None:
        stations = magnitude.stations
        has_distances = all(one.distance_m is not None for one in stations)
        x = np.array([one.distance_m for one in stations], float) if has_distances else np.arange(len(stations)) + 1.0
        y, names = np.array([one.value for one in stations]), [one.receiver for one in stations]
        self.dots.setData(
            x=x,
            y=y,
            data=names,
            symbol=["x" if one.excluded else "o" for one in stations],
            brush=[pg.mkBrush(theme().muted if one.excluded else theme().accent) for one in stations],
            pen=None,
        )
        colour_scales.move_ring(self._ring, x, y, names.index(receiver) if receiver in names else None)
        self.mean.setValue(magnitude.value)
        self._error.setRegion((magnitude.value - (magnitude.sigma or 0), magnitude.value + (magnitude.sigma or 0)))
        set_axis_title(self.plot.getAxis("left"), magnitude.type)
        if has_distances:
            set_length_title(self.plot.getAxis("bottom"), "Distance", float(x.max()))
        else:
            self.plot.getAxis("bottom").setScale(1)
            set_axis_title(self.plot.getAxis("bottom"), "Station")
        half_range = max(_MIN_HALF_RANGE, 0.6 * np.ptp(y))
        middle, margin = (y.min() + y.max()) / 2, max(0.1 * np.ptp(x), 0.02 * x.max(), 1e-6)
        self.plot.setRange(
            xRange=(x.min() - margin, x.max() + margin), yRange=(middle - half_range, middle + half_range), padding=0
        )

    def release(self) -> None:
        self.state.runner.drop(self.TITLE)
