"""Building Qt's actions and menus from the table of actions."""

from collections.abc import Iterable
from functools import partial

from PySide6.QtGui import QAction, QKeySequence
from PySide6.QtWidgets import QMainWindow, QMenu

from focalis.app import reports
from focalis.app.gui.shell.actions import MENUS, MOUSE_GESTURES
from focalis.app.gui.shell.command import Command, Entry, Need, Submenu, commands_in
from focalis.app.gui.shell.layouts import LAYOUTS
from focalis.app.gui.state.display_options import Choice
from focalis.app.gui.theme import icon, theme

_SHORT_TEXTS = {"arm-p": "P", "arm-s": "S", "copy-layout": "Copy", "remove-part": "Remove"}
_SHORT_TEXTS |= {"find-well": "Best well", "optimise": "Optimise"}
_SHORT_TEXTS |= {"add-layer": "Add", "split-layer": "Split", "remove-layer": "Remove"}


def add_choices(menu: QMenu, choices: Iterable[Choice | QAction]) -> list[QMenu]:
    """Add each `Choice` to `menu` as a submenu, and each action as an item. Return the new submenus."""
    submenus = []
    for choice in choices:
        if isinstance(choice, Choice):
            submenus.append(menu.addMenu(choice.title))
            submenus[-1].addActions(choice.actions)
        else:
            menu.addAction(choice)
    return submenus


def shortcut_text(action: QAction) -> str:
    """Return an action's first keyboard shortcut, as this platform writes it."""
    return action.shortcut().toString(QKeySequence.SequenceFormat.NativeText).replace("Return", "Enter")


class Menus:
    """The window's menu bar. `actions` holds its actions by command name, and `menus` its menus by title."""

    def __init__(self, window: QMainWindow) -> None:
        self._window = window
        self.actions: dict[str, QAction] = {}
        self.menus = {title: window.menuBar().addMenu(title) for title in MENUS}
        self._commands = [command for entries in MENUS.values() for command in commands_in(entries)]
        for title, entries in MENUS.items():
            self._fill(self.menus[title], entries)
        for name in ("arm-p", "arm-s", *(f"layout-{layout}" for layout in LAYOUTS)):
            self.actions[name].setCheckable(True)
        for name, text in _SHORT_TEXTS.items():
            self.actions[name].setIconText(text)

    def _fill(self, menu: QMenu, entries: list[Entry]) -> None:
        menu.setToolTipsVisible(any(isinstance(entry, Command) and entry.about for entry in entries))
        for entry in entries:
            if isinstance(entry, Submenu):
                self._fill(menu.addMenu(entry.title), entry.entries)
            elif entry:
                menu.addAction(self._action_for(entry))
            else:
                menu.addSeparator()

    def _action_for(self, command: Command) -> QAction:
        action = self.actions[command.name] = QAction(command.text, self._window)
        action.setShortcuts([QKeySequence(keys) for keys in command.keys.split()])
        action.setWhatsThis(command.about)
        action.setToolTip(
            (command.about or command.text.rstrip("…")) + (f" ({shortcut_text(action)})" if command.keys else "")
        )
        action.setIconVisibleInMenu(False)
        # A held key must not accept or reject a run of events unseen.
        action.setAutoRepeat(command.name not in ("accept", "reject", "exclude", "solve", "compression", "dilatation"))
        action.triggered.connect(partial(self._run_command, command))
        return action

    def _run_command(self, command: Command, *_: object) -> None:
        command.resolve_target(self._window)(*command.arguments)

    def colour_icons(self) -> None:
        """Set the actions' icons in the colours of the current theme."""
        shades = {"accept": theme().accent, "reject": theme().danger, "run": theme().accent}
        for command in self._commands:
            if command.icon:
                self.actions[command.name].setIcon(icon(command.icon, shades.get(command.name)))

    def enable(self, satisfied: set[Need]) -> None:
        """Enable the actions whose need is among `satisfied`, and disable the others."""
        for command in self._commands:
            self.actions[command.name].setEnabled(command.need in satisfied)

    def shortcut_tables(self) -> list[reports.Table]:
        """Return a table of keyboard shortcuts for each menu, and a table of the mouse gestures."""
        tables: list[reports.Table] = []
        for title, entries in MENUS.items():
            keyed = [one for one in entries if isinstance(one, Command) and one.keys]
            rows = [(one.text.rstrip("…"), shortcut_text(self.actions[one.name])) for one in keyed]
            if title == "P&icks":
                rows.append(("Uncertainty (each grade doubles it)", "Shift+1 … 9"))
            if rows:
                tables.append(reports.table(title.replace("&", ""), (), rows))
        return [*tables, reports.table("Mouse", (), MOUSE_GESTURES)]
