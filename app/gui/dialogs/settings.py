"""The dialog that edits every setting of a project."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any, get_args

from PySide6.QtCore import QEvent
from PySide6.QtWidgets import QApplication, QListWidget, QScrollArea, QStackedWidget, QWidget

from focalis.app.gui.dialogs.action_search import SearchEntry
from focalis.app.gui.dialogs.dialog import Dialog, scroll_area
from focalis.app.gui.dialogs.form import Form, help_text
from focalis.app.gui.formatting import title_of
from focalis.app.gui.jobs.runner import JobQueue, backend
from focalis.app.gui.state.workspace import Workspace
from focalis.app.gui.widgets import STRETCH, column, label, row
from focalis.core.project.settings import Settings

_TITLES = {"greens": "Green's functions", "stalta": "STA/LTA"}
_MODELS: dict[str, Any] = {
    name: (get_args(info.annotation) or [info.annotation])[0]
    for name, info in Settings.model_fields.items()
    if name != "format"
}


def _heading(section: str) -> str:
    return _TITLES.get(section, title_of(section))


def _with_titles(message: str) -> str:
    """Return an error message with each setting named by its title: "[records] band_hz" as "Records › Band (Hz)"."""
    for section, model in _MODELS.items():
        for name, info in model.model_fields.items():
            title = f"{_heading(section)} › {info.title or title_of(name)}"
            message = re.sub(rf"\[{section}\] {name}\b", title, message)
    return message


def setting_search_entries(show: Callable[[str, str], object]) -> list[SearchEntry]:
    """Return an entry of the action search for each setting. Choosing one calls `show(section, name)`."""
    return [
        SearchEntry(
            info.title or title_of(name),
            ("Settings", _heading(section)),
            help_text(info),
            "",
            partial(show, section, name),
        )
        for section, model in _MODELS.items()
        for name, info in model.model_fields.items()
    ]


class SettingsDialog(Dialog):
    """A page for each section of `project.toml`, generated from the settings' declarations."""

    def __init__(self, parent: QWidget, workspace: Workspace) -> None:
        super().__init__(parent, "Settings")
        self._workspace, project = workspace, workspace.project
        self.sections, pages = QListWidget(), QStackedWidget()
        self.forms: dict[str, Form] = {}
        self._areas: dict[str, QScrollArea] = {}
        given = project.settings.model_dump(exclude_unset=True, exclude_none=True)
        for name, model in _MODELS.items():
            form = self.forms[name] = Form(model, project.folder)
            form.show_values(given.get(name, {}))
            self.sections.addItem(_heading(name))
            self._areas[name] = scroll_area(
                column(label(_heading(name), "heading"), form, STRETCH, margin=4, spacing=10)
            )
            pages.addWidget(self._areas[name])
        self._initial_values = {name: form.values() for name, form in self.forms.items()}
        self.sections.setFixedWidth(self.sections.sizeHintForColumn(0) + 24)
        self.sections.currentRowChanged.connect(pages.setCurrentIndex)
        self.lay_out(row(self.sections, (pages, 1), spacing=14), "Apply", self.apply)
        self.resize(780, 560)

    def go_to(self, section: str, name: str) -> None:
        """Scroll to a setting and give it the keyboard focus. The dialog must already be shown.

        An unknown section opens Records, and an unknown name is ignored.
        """
        section = section if section in self.forms else "records"
        self.sections.setCurrentRow(list(self.forms).index(section))
        if field := self.forms[section].fields.get(name):
            QApplication.sendPostedEvents(None, QEvent.Type.LayoutRequest)
            self._areas[section].ensureWidgetVisible(field, 0, self.height() // 3)
            field.take_focus()

    def apply(self) -> None:
        """Save the sections that the user changed. The others are not written, so another program's changes survive."""
        workspace, project = self._workspace, self._workspace.project
        changed = {
            name: form.values() for name, form in self.forms.items() if form.values() != self._initial_values[name]
        }
        if not changed:
            self.accept()
            return
        self.confirm_button.setEnabled(False)
        workspace.runner.submit(
            JobQueue.EXTRAS,
            lambda _: backend().change_settings(project, changed),
            self._on_applied,
            failed=lambda message: self.show_error(_with_titles(message)),
            key=self,
        )

    def _on_applied(self, _: object) -> None:
        self._workspace.refresh()
        again = " Run (Ctrl+R) applies them to the catalogue." if len(self._workspace.table) > 0 else ""
        self._workspace.message_posted.emit(f"The settings are saved.{again}")
        self.accept()

    def done(self, result: int) -> None:
        self._workspace.runner.drop(self)
        super().done(result)
