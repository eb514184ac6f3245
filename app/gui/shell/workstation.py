"""The page of an open project: its toolbar and its panels."""

from functools import partial

from PySide6.QtCore import QByteArray, QSettings, QSize, Qt, Signal
from PySide6.QtWidgets import QFileDialog, QMainWindow, QMenu, QSizePolicy, QWidget

from focalis.app.gui.dialogs.action_search import SearchEntry
from focalis.app.gui.dialogs.comparison import ask_for_comparison
from focalis.app.gui.dialogs.corrections import show_corrections
from focalis.app.gui.dialogs.mappings import edit_channel_map
from focalis.app.gui.dialogs.settings import SettingsDialog, setting_search_entries
from focalis.app.gui.jobs.runner import JobQueue, backend
from focalis.app.gui.panels.design.commands import DesignCommands
from focalis.app.gui.panels.families.similarity import SimilarityPanel
from focalis.app.gui.panels.model.velocities import VelocitiesPanel
from focalis.app.gui.panels.monitor.live import LivePanel, TrafficLight
from focalis.app.gui.panels.monitor.records import RecordsPanel
from focalis.app.gui.panels.monitor.timeline import TimelinePanel
from focalis.app.gui.panels.panel import Panel
from focalis.app.gui.panels.redraw_scheduler import RedrawScheduler
from focalis.app.gui.panels.review.events import EventsPanel
from focalis.app.gui.panels.review.traces import TracesPanel
from focalis.app.gui.panels.review.view3d import View3DPanel
from focalis.app.gui.shell.filter_bar import FilterBar
from focalis.app.gui.shell.layouts import LAYOUTS, add_new_panels, arrange, titles_in
from focalis.app.gui.shell.menus import Menus, add_choices
from focalis.app.gui.shell.panel_list import PANELS
from focalis.app.gui.shell.switcher import Switcher
from focalis.app.gui.state.project_state import ProjectState
from focalis.app.gui.theme import icon
from focalis.app.gui.widgets import tool_button
from focalis.core.comparison.results import EventPair

_LAYOUTS_VERSION = 1


class Workstation(QMainWindow):
    """Holds a project's panels as docks, and arranges them by layout. Each layout's arrangement is remembered."""

    layout_changed = Signal()

    def __init__(self, state: ProjectState, menus: Menus) -> None:
        super().__init__()
        self.state, self._menus, self.layout_name = state, menus, ""
        self.setWindowFlags(Qt.WindowType.Widget)
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.NoContextMenu)
        self.setContentsMargins(5, 0, 5, 0)
        self.setDockOptions(self.DockOption.AllowNestedDocks | self.DockOption.AllowTabbedDocks)
        self.filters = FilterBar(state.workspace)
        self.design = DesignCommands(self, state)
        self.redraw_scheduler = RedrawScheduler(self)
        self.panels: dict[str, Panel] = {}
        self._add_toolbar()
        display = state.display
        self._submenus: list[QMenu] = [
            *add_choices(menus.menus["&Traces"], display.trace_choices),
            *add_choices(
                menus.menus["&View"],
                (
                    *display.view_choices,
                    display.wavefield,
                    display.fitted_plane,
                    display.rays,
                    display.layers,
                    display.ground,
                ),
            ),
            *add_choices(menus.menus["&Model"], display.model_choices),
            *add_choices(menus.menus["&Design"], display.design_choices),
            menus.menus["&Window"].addMenu("Panels"),
        ]
        state.layer_editor.applied.connect(self._offer_to_locate)
        self.make_panels()

    def _add_toolbar(self) -> None:
        bar = self.addToolBar("Bar")
        actions = self.state.actions
        spacer = QWidget()
        bar.setObjectName("Bar")
        bar.setMovable(False)
        bar.setIconSize(QSize(16, 16))
        self.switcher = Switcher(self.state)
        bar.addWidget(self.switcher)
        bar.addSeparator()
        bar.addWidget(tool_button(actions["run"], with_text=True))
        for name in ("settings", "undo", "redo"):
            bar.addWidget(tool_button(actions[name]))
        bar.addSeparator()
        self._filter_action = bar.addWidget(self.filters)
        spacer.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Preferred)
        bar.addWidget(spacer)
        self.lamp = TrafficLight(self, self.state.workspace)
        bar.addWidget(self.lamp)
        bar.addWidget(tool_button(actions["action-search"], with_text=True))

    def make_panels(self) -> None:
        """Create all the panels, replacing any that exist. A change of theme needs this too."""
        name = self.layout_name
        self._remove_panels()
        self.panels = {
            kind.TITLE: kind(self.state, self, partial(self.redraw_scheduler.request, rank))
            for rank, kind in enumerate(PANELS)
        }
        for panel in self.panels.values():
            self.addDockWidget(Qt.DockWidgetArea.LeftDockWidgetArea, panel)
            panel.hide()
            self._submenus[-1].addAction(panel.toggleViewAction())
        self.state.display.draw_event.setIcon(icon("window"))
        self.filters.recolour()
        if name:
            self.show_layout(name)

    def _remove_panels(self) -> None:
        self._remember_layout()
        self.layout_name = ""
        for panel in self.panels.values():
            panel.release()
            self.removeDockWidget(panel)
            panel.setObjectName("")  # or a stored layout would restore this panel instead of its replacement
            panel.deleteLater()
        self.redraw_scheduler.waiting.clear()

    def release(self) -> None:
        """Remember the layout, and remove the panels and this project's submenus, before the project closes."""
        self._remove_panels()
        self.state.design_editor.stop()
        for menu in self._submenus:
            menu.deleteLater()

    def _remember_layout(self) -> None:
        if self.layout_name:
            QSettings().setValue(f"layouts/{self.layout_name}", self.saveState(_LAYOUTS_VERSION))

    def show_layout(self, name: str) -> None:
        """Switch to a layout of `LAYOUTS`, as the user last arranged it."""
        for other in LAYOUTS:
            self.state.actions[f"layout-{other}"].setChecked(other == name)
        if name != self.layout_name:
            self._remember_layout()
            self.layout_name, stored = name, QSettings().value(f"layouts/{name}")
            for panel in self.panels.values():
                panel.hide()  # or the panels of both layouts would briefly compete for space
            if isinstance(stored, QByteArray) and self.restoreState(stored, _LAYOUTS_VERSION):
                add_new_panels(self, self.panels, LAYOUTS[name], stored)
            else:
                self.reset_layout()
            if name == "Families":
                self.state.display.colour_by.choose("Family")
                self.state.display.extent.choose("Events")
            if name == "Waves":
                self.state.display.volume.choose("Location probability")
                self.state.display.extent.choose("This event")
            self.switcher.note_visit(name)
            self._filter_action.setVisible(not self.is_designing)
            self.layout_changed.emit()

    @property
    def is_designing(self) -> bool:
        return self.layout_name == "Design"

    def undo_or_redo(self, is_undo: bool) -> None:
        """Undo or redo an edit: of the design in its layout, and otherwise of the catalogue or the layers on view."""
        if self.is_designing:
            self.state.design_editor.undo_or_redo(is_undo)
        elif self._layer_edit_label(is_undo):
            self.state.layer_editor.undo_or_redo(is_undo)
        elif is_undo:
            self.state.editor.undo()
        else:
            self.state.editor.redo()

    def undo_redo_labels(self) -> list[str]:
        """Return the labels of the edits that Undo and Redo would act on. A label is empty if there is no such edit."""
        history, design_editor = self.state.editor.history, self.state.design_editor
        if self.is_designing:
            return [own[-1][0] if own else "" for own in (design_editor.undoable, design_editor.redoable)]
        return [
            self._layer_edit_label(is_undo) or (own[-1].label if own else "")
            for is_undo, own in ((True, history.undoable[-1:]), (False, history.redoable[-1:]))
        ]

    def _layer_edit_label(self, is_undo: bool) -> str:
        return self.state.layer_editor.next_label(is_undo) if self.layout_name == "Model" else ""

    def reset_layout(self) -> None:
        arrange(self, self.panels, LAYOUTS[self.layout_name])

    def reveal(self, title: str) -> Panel:
        """Bring a panel to the front and return it. If it is hidden, first switch to a layout that has it."""
        panel = self.panels[title]
        if panel.isHidden():
            self.show_layout(next(name for name, layout in LAYOUTS.items() if title in titles_in(layout)))
        panel.show()
        panel.raise_()
        panel.redraw()
        return panel

    def _visible_panels(self) -> list[Panel]:
        return [panel for panel in self.panels.values() if panel.is_on_screen and panel.is_built]

    def scale_gain(self, factor: float) -> None:
        """Multiply the amplitude of the traces on screen by `factor`."""
        for panel in self._visible_panels():
            if isinstance(panel, TracesPanel | RecordsPanel):
                panel.scale_gain(factor)

    def reset_zoom(self) -> None:
        for panel in self._visible_panels():
            panel.reset_zoom()

    def page(self, step: int) -> None:
        """Scroll the continuous records by `step` pages."""
        for panel in self._visible_panels():
            if isinstance(panel, RecordsPanel):
                panel.page(step)

    def start_comment(self) -> None:
        if isinstance(panel := self.reveal(EventsPanel.TITLE), EventsPanel) and panel.is_built:
            panel.comment.setFocus()

    def start_drawing(self) -> None:
        """Let the user create an event by dragging across the continuous records."""
        self.reveal(RecordsPanel.TITLE)
        self.state.display.draw_event.setChecked(True)
        self.state.workspace.message_posted.emit("Drag across the event's arrivals in the records.")

    def show_families(self) -> None:
        self.state.multiplets.correlate()
        self.reveal(SimilarityPanel.TITLE)

    def show_relocation_shifts(self) -> None:
        """Show the events' positions before and after relative relocation in the 3D view."""
        self.state.display.relocation.choose("Before and after")
        self.state.display.extent.choose("Events")
        self.reveal(View3DPanel.TITLE)

    def show_settings(self, section: str = "records", name: str = "") -> None:
        dialog = SettingsDialog(self, self.state.workspace)
        dialog.open()
        dialog.go_to(section, name)

    def search_entries(self) -> list[SearchEntry]:
        """Return the action search's entries for the project's settings."""
        return setting_search_entries(self.show_settings)

    def start_or_stop_watching(self) -> None:
        workspace, runner, folder = self.state.workspace, self.state.runner, self.state.workspace.project.folder
        if watching := [job for job in runner.listed if job.queue == JobQueue.WATCH]:
            watching[0].cancel()
            return
        runner.submit(
            JobQueue.WATCH,
            lambda progress: backend().core.watch(folder, progress=progress),
            cancelled=workspace.refresh,
            title="Watch",
        )
        self.state.display.follow_live.setChecked(True)
        self.show_layout("Monitor")
        self.reveal(LivePanel.TITLE)

    def show_channel_map(self) -> None:
        edit_channel_map(self, self.state.workspace)

    def show_corrections(self) -> None:
        show_corrections(self, self.state.workspace)

    def compare_with_reference(self) -> None:
        ask_for_comparison(self, self.state.workspace, self._open_compared_event)

    def _open_compared_event(self, pair: EventPair) -> None:
        """Review the project's event, or show the records at the time of an event that only the reference has."""
        workspace = self.state.workspace
        if pair.event:
            self.show_layout("Review")
            workspace.select_named(pair.event)
        elif isinstance(panel := self.reveal(RecordsPanel.TITLE), RecordsPanel) and panel.is_built:
            has_records = panel.show_origin_time(pair.origin_time.timestamp())
            remark = "To add it, press M and drag across its arrivals." if has_records else "There are no records then."
            time = f"{pair.origin_time:%H:%M:%S.%f}"[:-4]
            workspace.message_posted.emit(f"Reference event {pair.reference_event} at {time} was missed. {remark}")

    def ask_for_pumping(self) -> None:
        folder = self.state.workspace.project.folder
        if name := QFileDialog.getOpenFileName(self, "A table of time, rate and pressure", str(folder))[0]:
            self.load_pumping(name)

    def load_pumping(self, name: str) -> None:
        """Make the file `name` the project's table of pump rate and pressure, and show the timeline."""
        self._name_survey_file("pumping", name)
        self.reveal(TimelinePanel.TITLE)

    def ask_for_sonic_log(self) -> None:
        folder = self.state.workspace.project.folder
        if name := QFileDialog.getOpenFileName(self, "A sonic log", str(folder), "LAS logs (*.las *.LAS);;All (*)")[0]:
            self.load_sonic_log(name)

    def load_sonic_log(self, name: str) -> None:
        """Make the LAS file `name` the project's sonic log, and show it beside the layers."""
        self._name_survey_file("sonic_log", name)
        self.reveal(VelocitiesPanel.TITLE)

    def _name_survey_file(self, setting: str, name: str) -> None:
        workspace, project = self.state.workspace, self.state.workspace.project
        survey = project.settings.survey.model_dump(exclude_none=True) | {setting: name}
        self.state.runner.submit(
            JobQueue.EXTRAS,
            lambda _: backend().change_settings(project, {"survey": survey}),
            lambda _: workspace.refresh(),
        )

    def _offer_to_locate(self) -> None:
        workspace, actions = self.state.workspace, self.state.actions
        name, text = (
            ("run", "Run") if workspace.project.settings.records.paths else ("locate-picks", "Locate the events")
        )
        if len(workspace.table):
            workspace.follow_ups_offered.emit({text: actions[name].trigger})
