"""The main window. It imports nothing slow until that is needed, so that it appears quickly."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from PySide6.QtCore import QByteArray, QSettings, QStandardPaths, Qt, Signal
from PySide6.QtGui import QCloseEvent, QDragEnterEvent, QDropEvent
from PySide6.QtWidgets import QApplication, QFileDialog, QMainWindow, QStackedWidget, QWidget

from focalis.app.gui.dialogs.action_search import ActionSearchDialog
from focalis.app.gui.dialogs.report import ShortcutsDialog
from focalis.app.gui.jobs.runner import JobQueue, JobRunner, backend, load
from focalis.app.gui.shell.command import Need
from focalis.app.gui.shell.menus import Menus, add_choices
from focalis.app.gui.shell.start_page import StartPage, remember_project
from focalis.app.gui.shell.status_line import StatusLine
from focalis.app.gui.state.display_options import Choice
from focalis.app.gui.theme import THEMES, apply_theme, icon, theme, theme_named
from focalis.app.gui.widgets import Banner, FollowUps, column, container, dropped_paths, label

if TYPE_CHECKING:
    from focalis.app.gui.shell.workstation import Workstation
    from focalis.app.gui.state.project_state import ProjectState
    from focalis.core.review.snapshot import Snapshot

_SETTINGS_NAME = "project.toml"
_NAMED_SETTING = re.compile(r"project\.toml, \[(\w+)\](?: (\w+))?")


class Window(QMainWindow):
    """The menus, the banner and the status line, around either the start page or an open project's `Workstation`."""

    closed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.runner, self.menus = JobRunner(self), Menus(self)
        self.state: ProjectState | None = None
        self.workstation: Workstation | None = None
        self.themes = Choice(self, "Theme", THEMES)
        self.themes.choose(stored if (stored := str(QSettings().value("theme"))) in THEMES else THEMES[0])
        add_choices(self.menus.menus["&Window"], [self.themes])
        self._apply_theme()
        self.banner = Banner()
        self.pages = QStackedWidget()
        self.status = StatusLine(self.runner)
        self.setCentralWidget(container(column(self.banner, (self.pages, 1), spacing=0), "page"))
        self.setStatusBar(self.status)
        self.setAcceptDrops(True)
        self.setMinimumSize(960, 600)
        self.runner.failed.connect(self._announce_failure)
        self.runner.logged.connect(self.status.show_message)
        self.themes.changed.connect(self._change_theme)
        QApplication.styleHints().colorSchemeChanged.connect(self._change_theme)
        if not (isinstance(geometry := QSettings().value("geometry"), QByteArray) and self.restoreGeometry(geometry)):
            available = self.screen().availableGeometry()
            self.resize(min(available.width(), 1680), min(available.height() - 30, 1000))
        self.close_project()

    def _announce_failure(self, message: str) -> None:
        """Show an error in the banner. If it names a setting, add a button that opens that setting."""
        follow_ups: FollowUps = {}
        if self.workstation and (setting := _NAMED_SETTING.search(message)):
            follow_ups = {"Open the setting": partial(self.workstation.show_settings, setting[1], setting[2] or "")}
        self.banner.announce(message, follow_ups)

    def _apply_theme(self) -> None:
        apply_theme(theme_named(self.themes.value))
        self.menus.colour_icons()
        self.setWindowIcon(icon("logo", theme().accent))

    def _change_theme(self) -> None:
        QSettings().setValue("theme", self.themes.value)
        if theme_named(self.themes.value) != theme():
            self._apply_theme()
            if self.workstation:
                self.workstation.make_panels()
            elif isinstance(self.pages.currentWidget(), StartPage):
                self._show_page(StartPage(self.menus.actions, self.open_project))

    def _show_page(self, page: QWidget) -> None:
        if old := self.pages.currentWidget():
            self.pages.removeWidget(old)
            old.deleteLater()
        self.pages.addWidget(page)

    def _show_waiting_page(self, text: str) -> None:
        self._release_project()
        page = label(text, "muted")
        page.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self._show_page(page)

    def _release_project(self) -> None:
        if self.state and self.workstation:
            self.workstation.release()
            self.state.workspace.stop()
            self.state.deleteLater()
        self.runner.drop_all()
        self.state = self.workstation = None
        self.setWindowTitle("Focalis")
        self.runner.log.clear()
        self.status.show_message("")
        self.banner.hide()
        self._enable_actions()

    def close_project(self, error: str = "") -> None:
        """Close the project, if one is open, and show the start page. Any `error` is shown in the banner."""
        self._release_project()
        self._show_page(StartPage(self.menus.actions, self.open_project))
        if error:
            self.banner.announce(error)

    def open_project(self, folder: Path, then: Callable[[], object] | None = None) -> None:
        """Read a project in the background, show it, and call `then`. If it cannot be read, the open project stays."""

        def read(_: object) -> "Snapshot":
            load("focalis.app.gui.shell.workstation", "focalis.app.gui.dialogs.step")
            from focalis.core.review.snapshot import first_snapshot

            return first_snapshot(folder.absolute())

        def show(snapshot: "Snapshot") -> None:
            self._show_project(snapshot)
            if then:
                then()

        if self.state is None:
            self._show_waiting_page(f"Opening {folder}…")
        self.runner.submit(
            JobQueue.CATALOGUE, read, show, failed=None if self.state else self.close_project, key="open"
        )

    def _show_project(self, snapshot: "Snapshot") -> None:
        from focalis.app.gui.shell.workstation import Workstation
        from focalis.app.gui.state.project_state import ProjectState

        self._release_project()
        state = self.state = ProjectState(self, self.runner, snapshot, self.menus.actions)
        self.workstation = Workstation(state, self.menus)
        self._show_page(self.workstation)
        has_records = bool(snapshot.project.settings.records.paths)
        self.workstation.resize(self.pages.size())
        self.workstation.show_layout("Review" if len(snapshot.table) else "Monitor" if has_records else "Design")
        self.setWindowTitle(f"{snapshot.project.folder.resolve().name} – Focalis")
        remember_project(snapshot.project.folder)
        state.workspace.message_posted.connect(self.status.show_message)
        state.workspace.follow_ups_offered.connect(self.status.follow_ups.show_follow_ups)
        state.workspace.project_changed.connect(self.banner.hide)
        for signal in (
            state.workspace.selection_changed,
            state.current.changed,
            state.pick_cursor.changed,
            state.editor.history_changed,
            state.design_editor.edited,
            state.layer_editor.history_changed,
            self.workstation.layout_changed,
        ):
            signal.connect(self._enable_actions)
        # Open the records only after the panels are first drawn, because the imports for them would delay that.
        self.workstation.redraw_scheduler.finished.connect(
            state.workspace.start, Qt.ConnectionType.SingleShotConnection
        )
        self.workstation.redraw_scheduler.request(-1, lambda: None)
        state.workspace.select(state.workspace.neighbour(0))
        self._enable_actions()

    def _enable_actions(self) -> None:
        satisfied: set[Need] = {""}
        if (state := self.state) and (workstation := self.workstation):
            satisfied.add("project")
            if workstation.layout_name == "Model":
                satisfied.add("model")
            if workstation.is_designing:
                satisfied.add("design")
            elif state.workspace.event_id is not None:
                satisfied |= {"event", "records"} if state.current.gather else {"event"}
            actions, pick_cursor = self.menus.actions, state.pick_cursor
            for phase in "ps":
                actions[f"arm-{phase}"].setChecked(pick_cursor.armed and pick_cursor.phase == phase.upper())
            # Undo and Redo stay enabled, because the key may be pressed before the edit has reached the disk.
            for name, edit in zip(("undo", "redo"), workstation.undo_redo_labels(), strict=True):
                actions[name].setText(f"{name.title()}: {edit.replace('&', '&&')}" if edit else name.title())
        self.menus.enable(satisfied)

    def ask_to_open(self) -> None:
        if name := QFileDialog.getExistingDirectory(self, "Open a project folder"):
            self.open_project(Path(name))

    def open_demo(self) -> None:
        """Generate the demo project in the user's data folder, open it, and process it."""
        folder = Path(QStandardPaths.writableLocation(QStandardPaths.StandardLocation.AppDataLocation)) / "demo"
        self._show_waiting_page(
            "Generating the demo's records…\nThe first time on a machine, compiling takes about half a minute."
        )
        self.runner.submit(
            JobQueue.STEPS,
            lambda progress: backend().make_demo(folder, 1, progress),
            lambda _: self.open_project(folder, then=lambda: self.start_step("run")),
            failed=self.close_project,
            cancelled=self.close_project,
            title="Demo",
        )

    def _after_importing(self, module: str, then: Callable[[], object]) -> None:
        self.runner.submit(JobQueue.CATALOGUE, lambda _: load(module), lambda _: then(), key=module)

    def new_project(self, paths: list[Path] | None = None) -> None:
        """Open the dialog for a new project, starting with the dropped files `paths`."""

        def show() -> None:
            from focalis.app.gui.dialogs.new_project import NewProjectDialog

            dialog = NewProjectDialog(self, self.runner, self.open_project)
            dialog.open()
            if paths:
                dialog.add_files(paths)

        self._after_importing("focalis.app.gui.dialogs.new_project", show)

    def start_step(self, name: str) -> None:
        """Start the processing step `name` of `STEPS`, asking first for its options."""

        def start() -> None:
            from focalis.app.gui.dialogs.step import StepLauncher

            StepLauncher(self, name).start()

        self.banner.hide()
        start() if self.state else self._after_importing("focalis.app.gui.dialogs.step", start)

    def show_mechanism(self) -> None:
        """Bring the large beach ball and the amplitudes to the front, or what they hide if they are there already."""
        if workstation := self.workstation:
            mechanism = self.state.shown_mechanism.mechanism if self.state else None
            detail = "Tensor" if mechanism and mechanism.tensor and not mechanism.observations else "Amplitudes"
            is_shown = workstation.panels["Mechanism"].is_on_screen
            for title in ("3D view", "Hodogram") if is_shown else ("Mechanism", detail):
                workstation.reveal(title)

    def show_action_search(self) -> None:
        ActionSearchDialog(self, self.menuBar(), self.workstation.search_entries() if self.workstation else ()).open()

    def show_shortcuts(self) -> None:
        ShortcutsDialog(self, self.menus.shortcut_tables()).open()

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        event.setAccepted(bool(dropped_paths(event)))

    def dropEvent(self, event: QDropEvent) -> None:
        paths = dropped_paths(event)
        if len(paths) == 1 and (paths[0].name == _SETTINGS_NAME or (paths[0] / _SETTINGS_NAME).exists()):
            self.open_project(paths[0])
        else:
            self.new_project(paths)

    def closeEvent(self, event: QCloseEvent) -> None:
        """Hide the window at once, then wait for the jobs to stop and for every pending edit to be written."""
        QSettings().setValue("geometry", self.saveGeometry())
        self._release_project()
        self.hide()
        self.runner.shut_down()
        event.accept()
        self.closed.emit()
