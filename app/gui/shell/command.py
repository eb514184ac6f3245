"""The types that menus are declared with."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from operator import attrgetter
from typing import Any, Literal

# What a command needs to be enabled: nothing, an open project, a selected event, its waveforms, or a certain layout.
Need = Literal["", "project", "event", "records", "design", "model"]

SEPARATOR = None


@dataclass(frozen=True)
class Command:
    """One menu item.

    Attributes:
        name: Its key in `Menus.actions`.
        text: Its text in the menu.
        need: What must be present for it to be enabled.
        target: The dotted path from the window to the method that it calls, such as "state.editor.merge".
        arguments: The arguments of that call.
        keys: Its keyboard shortcuts, separated by spaces.
        icon: The name of its icon.
        about: Its tooltip, which the action search also matches.
    """

    name: str
    text: str
    need: Need
    target: str
    arguments: tuple[Any, ...] = ()
    keys: str = ""
    icon: str = ""
    about: str = ""

    def resolve_target(self, window: object) -> Callable[..., object]:
        """Return the bound method that `target` names."""
        return attrgetter(self.target)(window)


@dataclass(frozen=True)
class Submenu:
    title: str
    entries: list["Entry"]


Entry = Command | Submenu | None


def commands_in(entries: Iterable[Entry]) -> Iterator[Command]:
    """Yield every command among `entries`, including those in submenus."""
    for entry in entries:
        if isinstance(entry, Submenu):
            yield from commands_in(entry.entries)
        elif entry:
            yield entry


def step(name: str, text: str, keys: str = "", icon: str = "", need: Need = "project", about: str = "") -> Command:
    """Return the menu item that starts the processing step `name` of `STEPS`."""
    return Command(name, text, need, "start_step", (name,), keys, icon, about)
