"""The dialog that creates a project from dropped files, with a preview of what was read."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt, QTimer
from PySide6.QtGui import QDragEnterEvent, QDropEvent
from PySide6.QtWidgets import QFileDialog, QLineEdit, QTabWidget, QTextBrowser, QWidget

from focalis.app import earth_reports, reports
from focalis.app.gui import formatting
from focalis.app.gui.dialogs.dialog import Dialog, scroll_area
from focalis.app.gui.dialogs.form import Form
from focalis.app.gui.dialogs.mappings import ChannelTable
from focalis.app.gui.dialogs.report import report_html
from focalis.app.gui.jobs.runner import JobQueue, JobRunner, backend
from focalis.app.gui.plots.plot import PlotGrid, set_length_title
from focalis.app.gui.theme import pen, theme
from focalis.app.gui.view3d.axes_overlay import AXIS_NAMES
from focalis.app.gui.widgets import STRETCH, button, column, container, dropped_paths, label, row
from focalis.core.project.project import grid_of
from focalis.core.project.settings import GridSettings, RecordsSettings, SurveySettings
from focalis.core.project.setup.earth_check import earth_content

if TYPE_CHECKING:
    from focalis.core.project.setup.create import Draft
    from focalis.core.waveforms.archive.reader import WaveformArchive

_TYPING_PAUSE_MS = 400
_REQUIRED_TABLES = {
    "receivers": "a table of receivers (name with east, north and depth, or with latitude, longitude and elevation)",
    "velocity": "a table of layers (top depth, Vp, Vs and density)",
}
_COUNTED = ("receiver", "layer", "shot", "well", "stage")


def _describe_records(records: "WaveformArchive | None") -> list[str]:
    """Return a sentence that summarises the waveforms, followed by any warnings about them."""
    if records is None:
        return ["There are no waveforms, so the project can be used only for survey design until some are added."]
    spans = records.spans
    rates_hz = sorted({float(f"{entry.rate_hz:.5g}") for entry in records.entries})
    recorded = formatting.duration(sum((end - start).total_seconds() for start, end in spans))
    segments = f" in {len(spans):,} segments," if len(spans) > 1 else ""
    warnings = [*map(str, records.unreadable[:5]), *records.warnings]
    if not records.calibrated:
        warnings.append("Without a gain there is no Mw, only relative magnitudes.")
    return [
        f"{reports.count(len(records.channels), 'channel')} at {', '.join(f'{one:g}' for one in rates_hz[:6])} Hz: "
        f"{recorded}{segments} from {spans[0][0]:%Y-%m-%d %H:%M:%S} to {spans[-1][1]:%Y-%m-%d %H:%M:%S} UTC.",
        *map(reports.warning, warnings),
    ]


class NewProjectDialog(Dialog):
    """Collects a new project's files and settings, and calls `on_created` with its folder once it is written.

    The band and the grid are proposed again whenever the files change, unless the user has typed their own.
    """

    def __init__(self, parent: QWidget, runner: JobRunner, on_created: Callable[[Path], object]) -> None:
        super().__init__(parent, "New project")
        self._runner, self._on_created, here = runner, on_created, Path.cwd()
        self.setAcceptDrops(True)
        self.draft: Draft | None = None
        self.folder = QLineEdit(placeholderText="The folder for the new project")
        self.forms = {
            "paths": Form(RecordsSettings, here, ("paths",), inline_help=False),
            "tables": Form(SurveySettings, here, list(_REQUIRED_TABLES), inline_help=False),
            "records": Form(RecordsSettings, here, ("quantity", "gain", "inventory", "geophone"), inline_help=False),
            "survey": Form(
                SurveySettings,
                here,
                [one for one in SurveySettings.model_fields if one not in _REQUIRED_TABLES],
                inline_help=False,
            ),
            "band": Form(RecordsSettings, here, ("band_hz",), inline_help=False),
            "grid": Form(GridSettings, here, ("east_m", "north_m", "depth_m", "spacing_m"), inline_help=False),
        }
        self._edited_forms: set[str] = set()
        self._ignored: list[str] = []
        self._typing_timer = QTimer(self, singleShot=True, interval=_TYPING_PAUSE_MS)
        self._typing_timer.timeout.connect(self._update_draft)
        for name, form in self.forms.items():
            form.changed.connect(lambda name=name: self._on_form_changed(name))
        self.summary, plots = QTextBrowser(), PlotGrid()
        self._plots_by_axes = {
            (1, 0): plots.add(0, 0),
            (1, 2): plots.add(0, 1),
        }
        self._plots_by_axes[1, 2].invertY()
        self._plots = plots
        self.channels = ChannelTable()
        self._tabs = QTabWidget(documentMode=True)
        self._tabs.addTab(container(column(plots)), "Receivers and grid")
        self._tabs.addTab(self.channels, "Channel map")
        drop = label("Drop waveforms, tables or a whole folder here.\nEach file is recognised by its content.")
        drop.setObjectName("drop")
        drop.setAlignment(Qt.AlignmentFlag.AlignCenter)
        paths, tables, records, survey, *_ = self.forms.values()
        paths.align_with(tables, records, survey)
        files = column(drop, paths, tables, label("Optional", "title"), records, survey, STRETCH, margin=2, spacing=4)
        self._grid_hint = label("The grid is a guess. Narrow it to where you expect events.", "muted")
        self._grid_hint.hide()
        proposals = (
            row(label("Band and grid", "title"), self._grid_hint, STRETCH),
            self.forms["band"],
            self.forms["grid"],
        )
        preview = column(label("Preview", "title"), (self.summary, 1), (self._tabs, 1), *proposals, spacing=4)
        where = row(label("Folder"), (self.folder, 1), button("Browse…", self._browse))
        self.lay_out(
            column((row((scroll_area(files), 4), (preview, 5), spacing=18), 1), where, spacing=12),
            "Create",
            self.create_project,
        )
        self.resize(1160, 660)
        self._update_draft()

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        event.setAccepted(bool(dropped_paths(event)))

    def dropEvent(self, event: QDropEvent) -> None:
        self.add_files(dropped_paths(event))

    def add_files(self, paths: Sequence[Path]) -> None:
        """Identify dropped files and folders by their content, and enter each in the field where it belongs."""
        self._show_summary(["Identifying the files…"])
        self._runner.submit(
            JobQueue.EXTRAS,
            lambda _: backend().sort_files(paths),
            self._fill_forms,
            failed=self.show_error,
            key=(self, tuple(paths)),
        )

    def _sections(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the values filled in for the records section and for the survey section of the settings."""
        values = {name: form.values() for name, form in self.forms.items()}
        return values["paths"] | values["records"], values["tables"] | values["survey"]

    def _fill_forms(self, roles: dict[str | None, list[Path]]) -> None:
        self._ignored = [path.name for path in roles.pop(None, [])]
        records, survey = self._sections()
        records["paths"] = list(dict.fromkeys([*records.get("paths", ()), *map(str, roles.pop("records", []))]))
        for name in ("wells", "velocity_grid"):
            survey[name] = list(dict.fromkeys([*survey.get(name, ()), *map(str, roles.pop(name, []))]))
        self._ignored += [path.name for paths in roles.values() for path in paths[1:]]
        if inventories := roles.pop("inventory", None):
            records["inventory"] = str(inventories[0])
        survey |= {str(role): str(paths[0]) for role, paths in roles.items()}
        for name, values in (("paths", records), ("records", records), ("tables", survey), ("survey", survey)):
            self.forms[name].show_values(values)
        if not self.folder.text() and "receivers" in survey:
            self.folder.setText(
                str(Path.home() / "Focalis" / (Path(survey["receivers"]).resolve().parent.name or "survey"))
            )
        self._update_draft()

    def _browse(self) -> None:
        if name := QFileDialog.getExistingDirectory(self, "The project's folder", self.folder.text()):
            self.folder.setText(name)

    def _on_form_changed(self, name: str) -> None:
        self._edited_forms = self._edited_forms | {name} if self.forms[name].values() else self._edited_forms - {name}
        self.confirm_button.setEnabled(False)
        self._typing_timer.start()

    def _show_summary(self, report: reports.Report) -> None:
        ignored = [
            reports.warning(f"Ignored, as neither waveforms nor a table that is needed: {', '.join(self._ignored)}.")
        ]
        self.summary.setHtml(report_html([*report, *ignored * bool(self._ignored)]))

    def _update_draft(self) -> None:
        """Read the files in the background and preview the project, once the required tables are given."""
        self._typing_timer.stop()
        self._runner.drop(self)
        self.show_error("")
        self.channels.setRowCount(0)
        self._tabs.tabBar().hide()
        self._tabs.setCurrentIndex(0)
        self.draft, (records, survey) = None, self._sections()
        self.confirm_button.setEnabled(False)
        if missing := [table for name, table in _REQUIRED_TABLES.items() if name not in survey]:
            self._show_summary([f"Still needed: {' and '.join(missing)}."])
            self._plots.hide()
            return
        sections = {
            "survey": survey,
            "records": records | (self.forms["band"].values() if "band" in self._edited_forms else {}),
        }
        sections |= {"grid": self.forms["grid"].values()} if "grid" in self._edited_forms else {}
        folder = Path(self.folder.text())
        self._show_summary(["Reading the files…"])
        self._runner.submit(
            JobQueue.EXTRAS,
            lambda progress: backend().draft_project(folder, sections, progress),
            self._preview,
            failed=self._on_draft_failed,
            key=self,
        )

    def _on_draft_failed(self, message: str) -> None:
        self.show_error(message)
        self.confirm_button.setEnabled(False)
        self._show_summary(["Correct the error below to see the preview."])

    def _preview(self, draft: "Draft") -> None:
        self.draft, settings, survey, records = draft, draft.project.settings, draft.project.survey, draft.records
        for name, values in (("band", {"band_hz": settings.records.band_hz}), ("grid", settings.model_dump()["grid"])):
            if name not in self._edited_forms:
                self.forms[name].show_values(values)
        counts = [reports.count(len(own), noun) for noun in _COUNTED if (own := getattr(survey, f"{noun}s"))]
        if terms_s := survey.earth.station_terms_s:
            counts.append(f"station terms for {reports.count(len(terms_s), 'receiver')}")
        earth = earth_reports.of_earth(earth_content(survey))
        notes = map(reports.warning, survey.notes)
        read, *warnings = _describe_records(records)
        self._show_summary([f"{', '.join(counts)}. {read}", *earth, *notes, *warnings])
        self._grid_hint.setVisible("grid" not in self._edited_forms)
        self.channels.show_rows([] if settings.survey.channels else draft.channels)
        self._tabs.tabBar().setVisible(self.channels.rowCount() > 0)
        grid = grid_of(draft.project)
        for (across, up), plot in self._plots_by_axes.items():
            plot.clear()
            corners_m = np.array([grid.low_m, grid.high_m])
            plot.plot(corners_m[[0, 1, 1, 0, 0], across], corners_m[[0, 0, 1, 1, 0], up], pen=pen(theme().accent))
            plot.addItem(
                pg.ScatterPlotItem(
                    *survey.positions_m[:, [across, up]].T, symbol="t", size=8, pen=None, brush=theme().text
                )
            )
            if up == 2 and (ground := survey.earth.topography):
                plot.plot(*ground.skyline_m(across, grid.low_m, grid.high_m)[:2], pen=pen(theme().muted))
            span_m = float(np.ptp(np.vstack([corners_m, survey.positions_m]), axis=0).max())
            for side, axis in (("bottom", across), ("left", up)):
                set_length_title(plot.getAxis(side), AXIS_NAMES[axis], span_m)
            plot.setAspectLocked(True)
            plot.enableAutoRange()
        self._plots.show()
        self.confirm_button.setEnabled(True)

    def create_project(self) -> None:
        if not self.folder.text().strip():
            self.show_error("Name a folder for the project.")
        elif draft := self.draft:
            folder = Path(self.folder.text().strip()).expanduser()
            self.confirm_button.setEnabled(False)
            rows = self.channels.rows()
            self._runner.submit(
                JobQueue.EXTRAS,
                lambda _: backend().write_draft(folder, draft.project, rows).folder,
                self._finish,
                failed=self.show_error,
                key=self,
            )

    def _finish(self, folder: Path) -> None:
        self.accept()
        self._on_created(folder)

    def done(self, result: int) -> None:
        self._typing_timer.stop()
        for job in list(self._runner.jobs):
            if job.key is self or (isinstance(job.key, tuple) and job.key[0] is self):
                self._runner.drop(job.key)
        super().done(result)
