"""How a long step reports to its caller and learns that it should stop."""

import threading

from focalis.core.errors import Cancelled


class Progress:
    """Silent by default: override `on_step` and `on_note` to show what a step is doing.

    Either may be called from another thread than the caller's.
    """

    def __init__(self) -> None:
        self._cancelled = threading.Event()

    def on_step(self, label: str, done: float, total: float) -> None:
        """Called as work advances. `total` is 0 when the amount of work is not known."""

    def on_note(self, message: str) -> None:
        """Called with something that the user should know, such as a channel that was left out."""

    def cancel(self) -> None:
        """Ask the step to raise `Cancelled` soon. Safe from any thread."""
        self._cancelled.set()

    def check(self) -> None:
        """Raise `Cancelled` if that was asked for."""
        if self._cancelled.is_set():
            raise Cancelled

    def step(self, label: str, done: float = 0, total: float = 0) -> None:
        """Report progress, and stop here if cancelled."""
        self.check()
        self.on_step(label, done, total)
