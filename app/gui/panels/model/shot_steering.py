"""What the Shots and Orientations panels share: the steering, the controls that fix a value, and the way to a trace."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from html import escape
from typing import TYPE_CHECKING, Any, cast

import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QComboBox, QLabel, QSizePolicy, QWidget

from focalis.app.gui.jobs.runner import JobQueue
from focalis.app.gui.panels.panel import Panel
from focalis.app.gui.plots.plot import small_font
from focalis.app.gui.theme import theme
from focalis.app.gui.widgets import STRETCH, TextField, button, column, container, label, row
from focalis.core.calibration.shot_edits import shot_events
from focalis.core.calibration.steer import calibration_warnings, steer_calibration
from focalis.core.catalog.event import Phase
from focalis.core.catalog.review_store import ReviewStore
from focalis.core.project.project import Project
from focalis.core.review.gather import order_by_depth
from focalis.core.survey.shot_review import ShotReview
from focalis.core.survey.steering import Steering
from focalis.core.survey.survey import Survey

if TYPE_CHECKING:
    from focalis.app.gui.shell.workstation import Workstation


@dataclass(frozen=True)
class SteeringStatus:
    """The stored steering, why the calibration is out of date if it is, and the id of each shot's event."""

    steering: Steering = field(default_factory=Steering)
    warning: str = ""
    event_ids: Mapping[str, int] = field(default_factory=dict)


def _read_status(project: Project) -> SteeringStatus:
    with ReviewStore(project.catalog_path) as store:
        event_ids = {name: event.event_id for name, event in shot_events(store, project.survey).items()}
    return SteeringStatus(steer_calibration(project), " ".join(calibration_warnings(project)), event_ids)


class Legend(QLabel):
    """One line of coloured keys. What does not fit is cut off, and the tooltip has them all."""

    def __init__(self) -> None:
        super().__init__(textFormat=Qt.TextFormat.RichText, indent=8)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)

    def show_keys(self, keys: Iterable[tuple[str, str, str]]) -> None:
        """Show each key, which is a symbol, its colour and its meaning."""
        parts = (f'<font color="{shade}">{symbol}</font>&nbsp;{escape(text)}' for symbol, shade, text in keys)
        text = " &nbsp; ".join(parts)
        self.setText(f'<font color="{theme().muted}">{text}</font>')
        self.setToolTip(text)


class LevelAxis(pg.AxisItem):
    """A vertical axis that names the receivers, well by well from the top down, as many as there is room for."""

    def __init__(self) -> None:
        super().__init__("left")
        self.names: list[str] = []

    def show_receivers(self, survey: Survey) -> dict[str, int]:
        """Label the axis with the survey's receivers, and return the level of each by its name."""
        self.names, self.picture = [survey.receivers[number].name for number in order_by_depth(survey)], None
        return {name: level for level, name in enumerate(self.names)}

    def tickValues(self, low: float, high: float, size: float) -> list[tuple[float, list[float]]]:
        step = 1 + int(abs(high - low) * 1.7 * small_font().pointSizeF() / max(size, 1))
        return [
            (step, [level for level in range(0, len(self.names), step) if min(low, high) <= level <= max(low, high)])
        ]

    def tickStrings(self, values: list[float], *_: float) -> list[str]:
        return [self.names[round(value)] for value in values]


class SteeredPanel(Panel):
    """A panel on the calibration from shots, above a row that fixes a value and calibrates again.

    Attributes:
        status: The steering as it was last read.
    """

    def with_steering_row(self, content: QWidget, show: Callable[[], object]) -> QWidget:
        """Return the content above the row. `show` redraws it after the calibration or the steering has changed."""
        self.status, self._show_content, self._values = SteeringStatus(), show, dict[str, float | None]()
        self.names = QComboBox()
        self.names.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToContents)
        self.names.currentIndexChanged.connect(self._show_value)
        self.value = TextField("as in the tables")
        self.value.setMinimumWidth(50)
        self.value.setMaximumWidth(110)
        self.fix, self.free = button("Fix", self._fix), button("Free", self._free)
        self.fix.setToolTip(
            "Hold this value in every later calibration. Leave it empty for that of the project's tables."
        )
        self.free.setToolTip("Solve for this value again.")
        self.calibrate = button("Calibrate", self._calibrate)
        self.calibrate.setToolTip("Calibrate from the shots. The result replaces the calibration in use.")
        for one in (self.names, self.fix, self.free, self.calibrate):
            one.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.warning = label(role="warning", wrap=True)
        self.warning.setContentsMargins(8, 2, 8, 0)
        workspace = self.workspace
        # A change to the steering, by any program, opens the session again.
        self.subscribe(self._read, workspace.model_changed, workspace.events_changed, workspace.session_changed)
        self.subscribe(self._show_all, workspace.model_changed)
        controls = row(self.names, (self.value, 3), self.fix, self.free, STRETCH, self.calibrate, margin=5, spacing=4)
        return container(column((content, 1), self.warning, controls, spacing=0))

    @property
    def review(self) -> ShotReview | None:
        calibration = self.workspace.snapshot.calibration
        return calibration.shot_review if calibration else None

    @property
    def why_no_review(self) -> str:
        if self.workspace.snapshot.calibration:
            return "The calibration in use has no record of its shots. Calibrate to make one."
        return "No calibration is in use."

    def release(self) -> None:
        self.state.runner.drop((self.TITLE, "status"))

    def _read(self) -> None:
        project = self.workspace.project
        self.state.runner.submit(
            JobQueue.CATALOGUE, lambda _: _read_status(project), self._take, key=(self.TITLE, "status")
        )

    def _take(self, status: SteeringStatus) -> None:
        if status != self.status:
            self.status = status
            self._show_all()

    def _show_all(self) -> None:
        if not self.workspace.project.survey.shots:
            self.show_message("This project has no shots.\nProject › Settings names a table of them.")
            return
        self.show_content()
        self.warning.setText(self.status.warning or ("" if self.review else self.why_no_review))
        self.warning.setVisible(bool(self.warning.text()))
        self._show_content()

    def offer_values(self, values: Mapping[str, tuple[str, float | None]]) -> None:
        """List the values that can be fixed: by its name in the steering, each one's label and calibrated value."""
        chosen, fixed = self.names.currentData(), self.status.steering.fixed
        self._values = {name: fixed.get(name, value) for name, (_, value) in values.items()}
        self.names.blockSignals(True)
        self.names.clear()
        for name, (text, _) in values.items():
            self.names.addItem(f"{text} · fixed" if name in fixed else text, name)
        self.names.setCurrentIndex(max(self.names.findData(chosen), 0))
        self.names.blockSignals(False)
        if not self.value.hasFocus():
            self._show_value()

    def _show_value(self) -> None:
        name = self.names.currentData()
        value = self._values.get(name)
        self.value.setText("" if value is None else f"{value:.5g}")
        self.free.setEnabled(name in self.status.steering.fixed)

    def _fix(self) -> None:
        text = self.value.text().strip().replace("−", "-")
        self.value.clearFocus()
        try:
            value = float(text) if text else None
        except ValueError:
            self.state.runner.failed.emit(f"{text!r} is not a number. Write it as in 4200 or 0.05.")
        else:
            self.steer(fix={self.names.currentData(): value})

    def _free(self) -> None:
        self.value.clearFocus()
        self.steer(free=[self.names.currentData()])

    def _calibrate(self) -> None:
        # It waits its turn behind the edits, so that the calibration follows the steering that was just given.
        self.state.runner.submit(JobQueue.EDITS, lambda _: None, lambda _: self.state.actions["calibrate"].trigger())

    def steer(self, **changes: Any) -> None:
        """Store changes to the steering, which are the arguments of `steer_calibration`."""
        project, runner = self.workspace.project, self.state.runner

        def show(_: object) -> None:
            self._read()
            self.workspace.refresh()

        def refuse(message: str) -> None:
            runner.failed.emit(message)
            self._show_all()

        runner.submit(JobQueue.EDITS, lambda _: steer_calibration(project, **changes), show, failed=refuse)

    def go_to_shot(self, shot: str, receiver: str = "", phase: Phase = "P", opens_traces: bool = False) -> None:
        """Select a shot's event and one of its arrivals, and bring its traces to the front if that is asked for."""
        if (event_id := self.status.event_ids.get(shot)) is None:
            cure = "Run (Ctrl+R) finds it, or draw a window round it in Records."
            self.workspace.message_posted.emit(f"{shot} has no event in the catalogue. {cure}")
            return
        self.workspace.select(event_id)
        self.state.pick_cursor.go_to_named(receiver, phase)
        if opens_traces:
            cast("Workstation", self.parent()).reveal("Traces")
        else:
            name = self.workspace.selected_name
            self.workspace.message_posted.emit(f"{shot} is event {name}. A double click shows its traces.")
