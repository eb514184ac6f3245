"""The Stress panel: the mechanisms of a selection of events, and the stress that fits them."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFileDialog, QGridLayout, QWidget

from focalis.app.gui.jobs.runner import JobQueue, load
from focalis.app.gui.panels.panel import Panel
from focalis.app.gui.plots.stress import (
    MohrCircles,
    PressureTensionNet,
    PrincipalStressNet,
    ShapeRatioHistogram,
    SourceTypes,
    StrikeRose,
)
from focalis.app.gui.widgets import ElidedLabel, column, container, label, row
from focalis.core import Progress
from focalis.core.catalog.event_table import EventTable
from focalis.core.mechanisms.stress.result import FaultPlane, Stress
from focalis.core.project.project import Project, refuse_to_replace_input
from focalis.core.report.formatting import count, format_fixed, format_with_error

if TYPE_CHECKING:
    from focalis.core.mechanisms.stress.overview import MechanismOverview

_JOB_KEY = "stress"
_FIGURES = {
    "σ1": "The most compressive axis: azimuth / plunge, and the radius of its 68% cone.",
    "σ2": "The intermediate axis: azimuth / plunge, and the radius of its 68% cone.",
    "σ3": "The least compressive axis: azimuth / plunge, and the radius of its 68% cone.",
    "Shape ratio": "(σ1 − σ2) / (σ1 − σ3). The shaded band below is its 95% interval.",
    "SHmax": "The azimuth of the greatest horizontal compression.",
    "Friction": "The friction that brings the faults nearest to failure.",
    "Misfit": "The mean angle between the slip and the shear stress, and whether that was constant or variable.",
}


def _compute(table: EventTable, progress: Progress) -> "MechanismOverview":
    load("focalis.core.mechanisms.stress.overview")
    from focalis.core.mechanisms.stress.overview import mechanism_overview

    return mechanism_overview(table, progress)


def _write(stress: Stress, project: Project, path: Path) -> None:
    load("focalis.core.mechanisms.stress.tables")
    from focalis.core.mechanisms.stress.tables import write_fault_planes

    refuse_to_replace_input(project, path)
    write_fault_planes(stress, path)


class StressPanel(Panel):
    """Diagrams of the selected events if there are several, and otherwise of all that pass the filter."""

    TITLE = "Stress"

    def build(self) -> QWidget:
        self.overview: MechanismOverview | None = None
        self._requested: tuple[EventTable | None, object] = None, None
        self.axes, self.rose, self.source_types = PressureTensionNet(), StrikeRose(), SourceTypes()
        self.principal, self.mohr, self.shape_ratio = PrincipalStressNet(), MohrCircles(), ShapeRatioHistogram()
        self._diagrams = (self.axes, self.rose, self.source_types, self.principal, self.mohr, self.shape_ratio)
        for diagram in self._diagrams:
            diagram.event_clicked.connect(self._select)
        self.figures = {name: ElidedLabel() for name in _FIGURES}
        figures = QGridLayout()
        figures.setContentsMargins(4, 2, 0, 0)
        figures.setVerticalSpacing(3)
        figures.setColumnStretch(1, 1)
        for line, (name, meaning) in enumerate(_FIGURES.items()):
            figures.addWidget(heading := label(name, "muted"), line, 0)
            figures.addWidget(self.figures[name], line, 1)
            heading.setToolTip(meaning)
        summary = container(column(figures, (self.shape_ratio, 1), spacing=10))
        self._stress_row = container(row((self.principal, 32), (self.mohr, 41), (summary, 27), spacing=10))
        self.reason, self.warnings, self.fault = (
            label("", "muted", True),
            label("", "warning", True),
            ElidedLabel("muted"),
        )
        self.reason.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self._save_action = self.menu.addAction("Save the fault planes…", self._ask_to_save_planes)
        self._save_action.setEnabled(False)
        workspace = self.workspace
        self.subscribe(self._request, workspace.events_changed, workspace.selection_changed, self.visibilityChanged)
        self.subscribe(self._show_selection, workspace.selection_changed)
        mechanisms = row((self.axes, 32), (self.rose, 32), (self.source_types, 36), spacing=10)
        parts = ((mechanisms, 1), (self._stress_row, 1), (self.reason, 1), self.warnings, self.fault)
        return container(column(*parts, margin=8))

    def release(self) -> None:
        self.state.runner.drop(_JOB_KEY)

    @property
    def _marked(self) -> tuple[int, ...]:
        """The selected events if there are several, and otherwise none."""
        return self.workspace.marked if len(self.workspace.marked) > 1 else ()

    def _request(self) -> None:
        """Start the inversion, unless the events are those of the last one."""
        table, runner = self.workspace.filtered, self.state.runner
        choice = self.workspace.filter, frozenset(self._marked)
        last_table, last_choice = self._requested
        # A catalogue that grows faster than it is inverted would never be shown if each change began anew.
        if last_choice == choice and (last_table is table or runner.is_pending(_JOB_KEY)):
            return
        self._requested = table, choice
        if self._marked:
            table = table.taken(np.isin(table["event_id"], self._marked))
        of = f"{len(table):,} selected events" if self._marked else count(len(table), "event")
        if self.overview is None:
            self.show_message(self.message or "Finding the stress…")
        else:
            self.subtitle.setText(f"{of} · finding the stress…")
        runner.submit(
            JobQueue.EXTRAS,
            lambda progress: _compute(table, progress),
            lambda overview: self._take(overview, of),
            failed=self.show_message,
            key=_JOB_KEY,
        )

    def _take(self, overview: "MechanismOverview", of: str) -> None:
        self.overview = overview if len(overview.event_ids) else None
        self._save_action.setEnabled(overview.stress is not None)
        if self.overview is None:
            self.show_message(self._why_empty())
        else:
            self._show(overview, of)
        if self.is_on_screen:
            self._request()  # the catalogue may have changed meanwhile

    def _why_empty(self) -> str:
        if not len(self.workspace.table):
            return self.current.why_no_event
        if not self.workspace.table.has_mechanism.any():
            return "No event has a mechanism yet.\nFind mechanisms from the Process menu, or import some."
        which = "None of the selected events" if self._marked else "No event that passes the filter"
        return f"{which} has a usable mechanism.\nShots, noise and rejected events are left out."

    def _show(self, overview: "MechanismOverview", of: str) -> None:
        stress = overview.stress
        self.show_content()
        regime = f" · {stress.regime} regime" if stress else ""
        self.subtitle.setText(f"{count(len(overview.event_ids), 'mechanism')} from {of}{regime}")
        for diagram in self._diagrams:
            diagram.overview = overview
        self._stress_row.setVisible(stress is not None)
        self.reason.setVisible(stress is None)
        self.reason.setText(f"The stress cannot be found, because {overview.why_no_stress}.")
        self.warnings.setText(" ".join(stress.warnings if stress else ()))
        self.warnings.setVisible(bool(self.warnings.text()))
        for figure, text in zip(self.figures.values(), _figures(stress) if stress else (), strict=False):
            figure.setText(text)
        self._show_selection()

    def _show_selection(self) -> None:
        if (overview := self.overview) is None:
            return
        rows = np.flatnonzero(overview.event_ids == self.workspace.event_id)
        for diagram in self._diagrams:
            diagram.selected_row = int(rows[0]) if len(rows) else None
            diagram.update()
        if len(rows) and overview.stress:
            self.fault.setText(_describe(overview.stress.fault_planes[rows[0]]))
        else:
            self.fault.setText("Click a dot to select its event. Select several events to see only those.")

    def _select(self, event_id: int) -> None:
        """Select the event, but keep a selection of several, or the click would change what is drawn."""
        self.workspace.select(event_id, self._marked if event_id in self._marked else ())

    def _ask_to_save_planes(self) -> None:
        start = self.workspace.project.folder / "fault-planes.csv"
        if name := QFileDialog.getSaveFileName(self, "Save the fault planes", str(start), "Tables (*.csv *.xlsx)")[0]:
            self.save_planes(Path(name if name.lower().endswith((".csv", ".xlsx")) else f"{name}.csv"))

    def save_planes(self, path: Path) -> None:
        """Write the fault planes that are shown as a table, in the background."""
        workspace, project = self.workspace, self.workspace.project
        if stress := self.overview and self.overview.stress:
            self.state.runner.submit(
                JobQueue.EXTRAS,
                lambda _: _write(stress, project, path),
                lambda _: workspace.message_posted.emit(f"Saved {path}"),
            )


def _figures(stress: Stress) -> list[str]:
    """Return the values of `_FIGURES`."""
    errors_deg = stress.sigma1_error_deg, stress.sigma2_error_deg, stress.sigma3_error_deg
    return [
        *(
            f"{axis.azimuth_deg:03.0f}° / {axis.plunge_deg:02.0f}° ± {max(error_deg, 1):.0f}°"
            for axis, error_deg in zip(stress.axes, errors_deg, strict=True)
        ),
        format_with_error(stress.shape_ratio, stress.shape_ratio_error, 2),
        f"{stress.shmax_azimuth_deg:03.0f}° ± {max(stress.shmax_error_deg, 1):.0f}°",
        format_with_error(stress.friction, stress.friction_error, 2),
        f"{stress.misfit_deg:.0f}°, {stress.shear} shear",
    ]


def _describe(plane: FaultPlane) -> str:
    opening = f", tensile angle {format_fixed(plane.slip_angle_deg)}°" * (abs(plane.slip_angle_deg) >= 1)
    return (
        f"Event {plane.event}: strike {plane.strike_deg:.0f}°, dip {plane.dip_deg:.0f}°, "
        f"rake {format_fixed(plane.rake_deg)}°{opening} · {min(plane.probability, 0.99):.0%} probable · "
        f"instability {plane.instability:.2f} (other plane {plane.other_instability:.2f}) · "
        f"misfit {plane.misfit_deg:.0f}°"
    )
