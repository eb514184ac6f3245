"""The dialog that shows the learned corrections."""

import numpy as np
from PySide6.QtWidgets import QComboBox, QTabWidget, QTextBrowser, QWidget

from focalis.app.correction_reports import of_corrections
from focalis.app.gui.dialogs.dialog import Dialog
from focalis.app.gui.dialogs.report import report_html
from focalis.app.gui.jobs.runner import JobQueue
from focalis.app.gui.plots.corrections import DelayPlots, ResponsePlots
from focalis.app.gui.state.workspace import Workspace
from focalis.app.gui.widgets import STRETCH, button, column, container, label, row
from focalis.core.context.stored_corrections import read_corrections
from focalis.core.report.corrections import why_no_corrections
from focalis.core.report.formatting import format_rounded
from focalis.core.survey.corrections import Corrections


def show_corrections(parent: QWidget, workspace: Workspace) -> None:
    """Read the corrections in use and show them, or say in the status line why there are none."""
    project = workspace.project

    def show(found: Corrections | str) -> None:
        if isinstance(found, str):
            workspace.message_posted.emit(found)
            return
        for earlier in parent.findChildren(CorrectionsDialog):
            earlier.close()
        CorrectionsDialog(parent, workspace, found).show()

    workspace.runner.submit(
        JobQueue.CATALOGUE, lambda _: read_corrections(project) or why_no_corrections(project), show, key="corrections"
    )


def _choices(texts: list[str], chosen: int = 0) -> QComboBox:
    box = QComboBox()
    box.addItems(texts)
    box.setCurrentIndex(chosen)
    return box


class CorrectionsDialog(Dialog):
    """Shows a summary with the held-out tests, and a tab of plots each for the sensors and the delays, if kept."""

    def __init__(self, parent: QWidget, workspace: Workspace, corrections: Corrections) -> None:
        super().__init__(parent, "Learned corrections")
        self.text, self.tabs = QTextBrowser(), QTabWidget()
        self.tabs.setDocumentMode(True)
        self.text.setHtml(report_html(of_corrections(corrections)))
        self.tabs.addTab(self.text, "Summary")
        if corrections.sensors:
            self.tabs.addTab(self._sensors_page(corrections, workspace.project.settings.records.band_hz), "Sensors")
        if corrections.source_terms:
            self.tabs.addTab(self._delays_page(corrections), "Delays")
        self.confirm_button = button("Close", self.accept, default=True)
        self.setLayout(column((self.tabs, 1), row(STRETCH, self.confirm_button), margin=14))
        self.resize(940, 660)

    def _sensors_page(self, corrections: Corrections, band_hz: tuple[float, float] | None) -> QWidget:
        self.responses = ResponsePlots(corrections, band_hz)
        self.sensor = _choices([one.name for one in corrections.sensors])
        self.sensor.currentIndexChanged.connect(self.responses.show_receiver)
        self.responses.show_receiver(0)
        key = label("The other channels are grey. The project's band is shaded.", "muted")
        return container(column(row(label("Receiver"), self.sensor, STRETCH, key, margin=4), (self.responses, 1)))

    def _delays_page(self, corrections: Corrections) -> QWidget:
        terms = corrections.source_terms
        assert terms
        self.delays, self.receiver = DelayPlots(corrections), _choices(list(terms.receivers))
        self._depths_m = np.linspace(terms.low_m[2], terms.high_m[2], terms.shape[2])
        usual_m = np.median([one.position_m[2] for one in corrections.timed_sources])
        self.source_depth = _choices(
            [f"{format_rounded(one)} m" for one in self._depths_m], int(np.abs(self._depths_m - usual_m).argmin())
        )
        for box in (self.receiver, self.source_depth):
            box.currentIndexChanged.connect(self._show_delays)
        self._show_delays()
        key = label("Dots on the maps are the sources learned from. Bars span the delays at them.", "muted")
        controls = row(
            label("Receiver"), self.receiver, label("Source depth"), self.source_depth, STRETCH, key, margin=4
        )
        return container(column(controls, (self.delays, 1)))

    def _show_delays(self) -> None:
        self.delays.show_receiver(self.receiver.currentIndex(), self._depths_m[self.source_depth.currentIndex()])
