"""The Orientations panel: the azimuth that each shot gives each sensor, against the one in use."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QWidget

from focalis.app.gui.panels.model.shot_steering import Legend, LevelAxis, SteeredPanel
from focalis.app.gui.plots.plot import PlotGrid
from focalis.app.gui.theme import colour, pen, theme
from focalis.app.gui.widgets import ElidedLabel, column, container
from focalis.core.survey.calibration import CalibratedSensor
from focalis.core.survey.steering import AZIMUTH

# With the theme's eight colours, five symbols tell forty shots apart.
_SYMBOLS = (("o", "●"), ("s", "■"), ("t1", "▲"), ("d", "◆"), ("t", "▼"))


class OrientationsPanel(SteeredPanel):
    """One row for each sensor and one mark for each shot. A click selects the sensor, and that shot's arrival at it.

    A sensor that turned between shots shows as a spread in its row, and a misplaced shot as a shift in every row.
    """

    TITLE = "Orientations"

    def build(self) -> QWidget:
        self.plots, self._levels = PlotGrid(), LevelAxis()
        self.plot = self.plots.add(0, bottom="A shot's azimuth less the sensor's (°)", axisItems={"left": self._levels})
        self.plot.invertY()
        self.plot.addLine(x=0, pen=pen(theme().border, 1, Qt.PenStyle.DashLine))
        self._row = pg.LinearRegionItem((0, 0), "horizontal", colour(theme().selected), pg.mkPen(None), movable=False)
        self._row.setZValue(-10)
        self._bars = pg.ErrorBarItem(x=np.zeros(0), y=np.zeros(0), pen=pen(theme().border, 4))
        self.dots = pg.ScatterPlotItem(hoverable=True, tip=self._tip)
        self.dots.sigClicked.connect(self._on_point_clicked)
        for item in (self._row, self._bars, self.dots):
            self.plot.addItem(item)
        self._legend, self.facts = Legend(), ElidedLabel("muted")
        self.facts.setContentsMargins(8, 0, 8, 0)
        whole = self.with_steering_row(
            container(column((self.plots, 1), self._legend, self.facts, spacing=0)), self._show
        )
        self.names.currentIndexChanged.connect(self._describe_sensor)
        return whole

    def reset_zoom(self) -> None:
        self._show()

    @staticmethod
    def _tip(data: tuple[str, str, float, float], **_: float) -> str:
        return "{} at {}: {:.1f} ± {:.1f}°".format(*data)

    @property
    def _sensors(self) -> dict[str, CalibratedSensor]:
        calibration = self.workspace.snapshot.calibration
        return {sensor.name: sensor for sensor in calibration.sensors} if calibration else {}

    def _on_point_clicked(self, _: object, points: Any, click: Any) -> None:
        shot, receiver, *_ = points[0].data()
        self.names.setCurrentIndex(self.names.findData(f"{AZIMUTH}:{receiver}"))
        self.go_to_shot(shot, receiver, "P", click.double())

    def _show(self) -> None:
        levels, sensors = self._levels.show_receivers(self.workspace.project.survey), self._sensors
        known_deg = {name: one.azimuth_deg for name, one in sensors.items() if one.azimuth_deg is not None}
        self.offer_values({f"{AZIMUTH}:{name}": (name, known_deg.get(name)) for name in levels})
        spots, keys = list[dict[str, Any]](), []
        for number, shot in enumerate(self.review.shots if self.review else ()):
            shade = theme().categories[number % len(theme().categories)]
            symbol, glyph = _SYMBOLS[number % len(_SYMBOLS)]
            keys += [(glyph, shade, shot.name)] * bool(shot.azimuths)
            style = {"pen": pg.mkPen(shade), "brush": pg.mkBrush(shade if shot.state == "used" else None), "size": 6}
            spots += [
                {
                    "pos": ((one.azimuth_deg - known_deg[one.receiver] + 180) % 360 - 180, levels[one.receiver]),
                    "symbol": symbol,
                    "data": (shot.name, one.receiver, one.azimuth_deg, one.error_deg),
                    **style,
                }
                for one in shot.azimuths
                if one.receiver in known_deg
            ]
        self.dots.setData(spots)
        self._legend.show_keys(keys)
        errors_deg = np.array([sensors[name].azimuth_error_deg or 0.0 for name in known_deg])
        self._bars.setData(x=0 * errors_deg, y=np.array([levels[name] for name in known_deg]), width=2 * errors_deg)
        limit_deg = 1.1 * max([1.0, *errors_deg, *(abs(spot["pos"][0]) for spot in spots)])
        self.plot.setRange(xRange=(-limit_deg, limit_deg), yRange=(-0.8, len(levels) - 0.2), padding=0)
        self.subtitle.setText("Hollow if not used · bars are errors" if spots else "")
        self._describe_sensor()

    def _describe_sensor(self) -> None:
        level = self.names.currentIndex()
        self._row.setRegion((level - 0.5, level + 0.5))
        if (sensor := self._sensors.get(self._levels.names[level])) is None:
            self.facts.setText("")
            return
        if sensor.azimuth_deg is None:
            facts = ["the shots do not give its azimuth"]
        elif not sensor.azimuth_error_deg:
            facts = [f"fixed at {sensor.azimuth_deg:.1f}°"]
        else:
            facts = [f"{sensor.azimuth_deg:.1f} ± {sensor.azimuth_error_deg:.1f}°"]
        facts += ["second horizontal anticlockwise"] * (sensor.handedness < 0)
        facts += ["vertical reversed"] * (sensor.vertical_polarity < 0)
        if self.review and all(one.receiver != sensor.name for shot in self.review.shots for one in shot.azimuths):
            facts.append("no shot has a clear P on both horizontals")
        self.facts.setText(f"{sensor.name}: {', '.join(facts)}")
