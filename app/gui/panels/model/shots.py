"""The Shots panel: how far each shot is mislocated, its residuals by level, and which shots the calibration uses."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QHeaderView, QTreeWidget, QTreeWidgetItem, QWidget

from focalis.app import shot_reports
from focalis.app.gui.panels.model.shot_steering import Legend, LevelAxis, SteeredPanel
from focalis.app.gui.plots.plot import PlotGrid, set_axis_title
from focalis.app.gui.state.display_options import Choice
from focalis.app.gui.theme import colour, pen, theme
from focalis.app.gui.widgets import ElidedLabel, column, container, plain_tooltip
from focalis.core.catalog.event import PHASES
from focalis.core.survey.shot_review import Mislocation, ReviewedShot
from focalis.core.survey.steering import ANISOTROPY

_HEADINGS = {
    "Shot": "A shot without its tick is left out of every later calibration.",
    "State": "What the calibration in use did with the shot.",
    "RMS (ms)": "The residual before and after the calibration.",
    "Before (m)": "The mislocation in the project's own model.",
    "After (m)": "The mislocation in the calibrated model.",
    "Left out (m)": "The mislocation in a calibration from the other shots, which is the fairest test.",
}
_MAX_ROWS = 4  # more than these scroll, so that the plots keep their room
_FAINT = 0.3  # the opacity of the shots that are not selected


class ShotsPanel(SteeredPanel):
    """A table of the shots above their mislocations and residuals. A click selects a shot's event or one arrival."""

    TITLE = "Shots"

    def build(self) -> QWidget:
        self.table = QTreeWidget()
        self.table.setRootIsDecorated(False)
        self.table.setHeaderLabels(list(_HEADINGS))
        for number, about in enumerate(_HEADINGS.values()):
            self.table.headerItem().setToolTip(number, about)
        self.table.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.table.header().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.table.itemChanged.connect(self._drop_or_use)
        self.table.itemClicked.connect(self._on_row_clicked)
        self.table.itemDoubleClicked.connect(self._on_row_double_clicked)
        self.plots, self._levels, self._chosen = PlotGrid(), LevelAxis(), ""
        self.offsets = self.plots.add(0, 0)
        self.offsets.setAspectLocked()
        self.residuals = self.plots.add(0, 1, bottom="Residual (ms)", axisItems={"left": self._levels})
        self.residuals.invertY()
        guide = pen(theme().border, 1, Qt.PenStyle.DashLine)
        for plot, place in ((self.offsets, "x"), (self.offsets, "y"), (self.residuals, "x")):
            plot.addLine(**{place: 0}, pen=guide)
        self._moves = self.offsets.plot(pen=pen(theme().border), connect="pairs")
        self.places, self.dots = pg.ScatterPlotItem(), pg.ScatterPlotItem()
        for plot, item in ((self.offsets, self.places), (self.residuals, self.dots)):
            plot.addItem(item)
            item.sigClicked.connect(self._on_point_clicked)
        self._legend, self.notes = Legend(), ElidedLabel("muted")
        self.notes.setContentsMargins(8, 0, 8, 0)
        self.view = Choice(self, "The plane of the mislocations", ("Plan", "Section"))
        self.stage = Choice(self, "Before or after the calibration", ("Before and after", "After"))
        self.add_choice_buttons(self.view, self.stage)
        whole = self.with_steering_row(
            container(column(self.table, (self.plots, 1), self._legend, self.notes, spacing=0)), self._show
        )
        self.subscribe(self._draw, self.view.changed, self.stage.changed)
        self.subscribe(self._follow_selection, self.workspace.selection_changed)
        return whole

    def reset_zoom(self) -> None:
        self._draw()

    def _drop_or_use(self, item: QTreeWidgetItem) -> None:
        is_used = item.checkState(0) == Qt.CheckState.Checked
        self.steer(**{"use_shots" if is_used else "drop_shots": [item.text(0)]})

    def _on_row_clicked(self, item: QTreeWidgetItem) -> None:
        self._choose(item.text(0))
        self.go_to_shot(item.text(0))

    def _on_row_double_clicked(self, item: QTreeWidgetItem) -> None:
        self.go_to_shot(item.text(0), opens_traces=True)

    def _on_point_clicked(self, _: object, points: Any, click: Any) -> None:
        shot, receiver, phase = points[0].data()
        self._choose(shot)
        self.go_to_shot(shot, receiver, phase, click.double())

    def _follow_selection(self) -> None:
        names = {event_id: name for name, event_id in self.status.event_ids.items()}
        self._choose(names.get(self.workspace.event_id or -1, ""))

    def _choose(self, name: str) -> None:
        self._chosen = name
        self.table.clearSelection()
        for item in self.table.findItems(name, Qt.MatchFlag.MatchExactly) if name else ():
            self.table.setCurrentItem(item)
        self._draw(keeps_zoom=True)

    def _show(self) -> None:
        review = self.review
        headline = shot_reports.mislocation_headline(review) if review else ""
        self.subtitle.setText(headline.replace(" mislocation:", "").removesuffix("."))
        self._list_shots({shot.name: shot for shot in review.shots} if review else {})
        self.offer_values(self._fixable())
        self._draw()

    def _list_shots(self, reviewed: dict[str, ReviewedShot]) -> None:
        shots, scrolled = self.workspace.project.survey.shots, self.table.verticalScrollBar().value()
        self.table.blockSignals(True)
        self.table.clear()
        for name in (shot.name for shot in shots):
            item = QTreeWidgetItem(self.table, [name])
            is_dropped = name in self.status.steering.dropped_shots
            item.setCheckState(0, Qt.CheckState.Unchecked if is_dropped else Qt.CheckState.Checked)
            item.setSelected(name == self._chosen)
            if shot := reviewed.get(name):
                distances = map(shot_reports.distance_text, (shot.before, shot.after, shot.left_out))
                for number, text in enumerate((shot.state, shot_reports.rms_text(shot), *distances), 1):
                    item.setText(number, text)
                manual = sum(one.manual for one in shot.arrivals)
                item.setToolTip(1, plain_tooltip(f"{len(shot.arrivals)} picks, of which an analyst set {manual}"))
        self.table.blockSignals(False)
        rows = len(shots) if len(shots) <= _MAX_ROWS else _MAX_ROWS + 0.5
        self.table.setFixedHeight(
            self.table.header().sizeHint().height() + int(rows * self.table.sizeHintForRow(0)) + 2
        )
        self.table.verticalScrollBar().setValue(scrolled)

    def _fixable(self) -> dict[str, tuple[str, float | None]]:
        survey, calibration = self.workspace.project.survey, self.workspace.snapshot.calibration
        layers: Any = calibration.layers if calibration else survey.layers
        values: dict[str, tuple[str, float | None]] = {}
        if survey.earth.is_flat:
            for number, layer in enumerate(layers, 1):
                values[f"vp_m_s:{number}"] = f"Vp of layer {number} (m/s)", layer.vp_m_s
                values[f"vs_m_s:{number}"] = f"Vs of layer {number} (m/s)", layer.vs_m_s
            for name, letter in zip(ANISOTROPY, "εδγ", strict=True):
                own = {getattr(layer, name) for layer in layers}
                values[name] = f"Thomsen's {letter}", own.pop() if len(own) == 1 else None
        sensors = {sensor.name: sensor for sensor in calibration.sensors} if calibration else {}
        for receiver in survey.receiver_numbers:
            for phase in PHASES:
                name = f"static_{phase.lower()}_s"
                values[f"{name}:{receiver}"] = (
                    f"{phase} static of {receiver} (s)",
                    getattr(sensors.get(receiver), name, None),
                )
        return values

    def _draw(self, keeps_zoom: bool = False) -> None:
        shots = [shot for shot in self.review.shots if shot.arrivals] if self.review else []
        shows_before = self.stage.value != "After"
        self._draw_mislocations(shots, shows_before, keeps_zoom)
        self._draw_residuals(shots, shows_before, keeps_zoom)
        keys = [("○", theme().muted, "before")] * shows_before
        keys += [
            ("●", theme().text, "after"),
            ("✕", theme().warning, "left out"),
            ("●", theme().p, "P"),
            ("■", theme().s, "S"),
        ]
        self._legend.show_keys(keys)
        calibration = self.workspace.snapshot.calibration
        notes = shot_reports.review_notes(calibration) if calibration else []
        if any(shot.after and shot.after.east_m is None for shot in shots) and self.view.value == "Plan":
            notes.insert(0, "A shot with no azimuth shows only in the section.")
        self.notes.setText(" ".join(notes))
        self.notes.setVisible(bool(notes))

    def _spot(self, shot: ReviewedShot, colour_name: str, is_filled: bool) -> dict[str, object]:
        is_prominent = shot.name == self._chosen if self._chosen else shot.state == "used"
        shade = colour(colour_name, 1.0 if is_prominent else _FAINT)
        return {"pen": pg.mkPen(shade), "brush": pg.mkBrush(shade if is_filled else None)}

    def _place_m(self, one: Mislocation | None) -> tuple[float, float] | None:
        if one and self.view.value == "Section":
            return one.outward_m, one.depth_m
        return (one.east_m, one.north_m) if one and one.east_m is not None and one.north_m is not None else None

    def _draw_mislocations(self, shots: list[ReviewedShot], shows_before: bool, keeps_zoom: bool) -> None:
        spots, moves_m, is_section = list[dict[str, Any]](), [], self.view.value == "Section"
        for shot in shots:
            before_m, after_m = self._place_m(shot.before if shows_before else None), self._place_m(shot.after)
            moves_m += [before_m, after_m] if before_m and after_m else []
            for place_m, symbol, colour_name, is_filled in (
                (before_m, "o", theme().muted, False),
                (self._place_m(shot.left_out), "x", theme().warning, True),
                (after_m, "o", theme().text, True),
            ):
                if place_m:
                    style = self._spot(shot, colour_name, is_filled)
                    spots.append({"pos": place_m, "symbol": symbol, "size": 7, "data": (shot.name, "", "P"), **style})
        self.places.setData(spots)
        self._moves.setData(*np.reshape(moves_m, (-1, 2)).T)
        self.offsets.invertY(is_section)
        set_axis_title(
            self.offsets.getAxis("bottom"), "Mislocation outward (m)" if is_section else "Mislocation east (m)"
        )
        set_axis_title(self.offsets.getAxis("left"), "Down (m)" if is_section else "North (m)")
        if not keeps_zoom:
            places_m = np.array([(-0.5, -0.5), (0.5, 0.5), *(spot["pos"] for spot in spots)])
            x_m, y_m = zip(places_m.min(axis=0), places_m.max(axis=0), strict=True)
            self.offsets.setRange(xRange=x_m, yRange=y_m, padding=0.1)

    def _draw_residuals(self, shots: list[ReviewedShot], shows_before: bool, keeps_zoom: bool) -> None:
        levels = self._levels.show_receivers(self.workspace.project.survey)
        spots: list[dict[str, Any]] = [
            {
                "pos": (1e3 * (one.residual_after_s if is_after else one.residual_before_s), levels[one.receiver]),
                "symbol": "os"[PHASES.index(one.phase)],
                "size": 5,
                "data": (shot.name, one.receiver, one.phase),
                **style,
            }
            for shot in sorted(shots, key=lambda shot: shot.name == self._chosen)
            for is_after in ((False, True) if shows_before else (True,))
            for phase in PHASES
            for style in [self._spot(shot, theme().phase_colour(phase), is_after)]
            for one in shot.arrivals
            if one.phase == phase
        ]
        self.dots.setData(spots)
        if not keeps_zoom:
            limit_ms = 1.1 * max((abs(spot["pos"][0]) for spot in spots), default=1.0) + 1e-3
            self.residuals.setRange(xRange=(-limit_ms, limit_ms), yRange=(-0.8, len(levels) - 0.2), padding=0)
