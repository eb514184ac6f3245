"""The toolbar's buttons that switch between layouts."""

import numpy as np
from PySide6.QtWidgets import QWidget

from focalis.app.gui.shell.layouts import LAYOUTS
from focalis.app.gui.state.project_state import ProjectState
from focalis.app.gui.widgets import menu_button, row, tool_button
from focalis.core.project.project import DESIGN_NAME
from focalis.core.registries import WAVE_METHODS
from focalis.core.review.snapshot import Snapshot


def layouts_with_content(snapshot: Snapshot) -> set[str]:
    """Return the names of the layouts that have something to show for a project. The switcher has only these."""
    table, project = snapshot.table, snapshot.project
    has_data = bool(len(table) or project.settings.records.paths)
    is_useful = {
        "Review": has_data,
        "Monitor": has_data,
        "Design": not has_data or (project.folder / DESIGN_NAME).exists(),
        "Families": np.isfinite(table["family"]).any() or np.isfinite(table["relative_sigma_m"]).any(),
        "Waves": not set(table["method"]).isdisjoint(WAVE_METHODS),
        "Interpret": (table["mechanism_method"] != "").any(),
    }
    return {name for name in LAYOUTS if is_useful.get(name, True)}


class Switcher(QWidget):
    """A button for each layout that has something to show or has been visited, and a menu of the others."""

    def __init__(self, state: ProjectState) -> None:
        super().__init__()
        self._workspace, self._visited = state.workspace, set[str]()
        self.buttons = {name: tool_button(state.actions[f"layout-{name}"]) for name in LAYOUTS}
        self.more = menu_button("More", tooltip="The layouts that have nothing to show yet")
        for button in self.buttons.values():
            button.setProperty("role", "layout")
        self.setLayout(row(*self.buttons.values(), self.more, spacing=4))
        state.workspace.events_changed.connect(self._show_buttons)

    def note_visit(self, name: str) -> None:
        self._visited.add(name)
        self._show_buttons()

    def _show_buttons(self) -> None:
        shown = self._visited | layouts_with_content(self._workspace.snapshot)
        for name, button in self.buttons.items():
            button.setVisible(name in shown)
        others = [button.defaultAction() for name, button in self.buttons.items() if name not in shown]
        if others != self.more.menu().actions():
            self.more.menu().clear()
            self.more.menu().addActions(others)
        self.more.setVisible(bool(others))
