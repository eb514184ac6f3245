"""Asking, before a relocation, whether it may move the accepted events."""

from collections.abc import Callable

import numpy as np
from PySide6.QtWidgets import QCheckBox, QWidget

from focalis.app.gui.dialogs.dialog import Dialog
from focalis.app.gui.widgets import column, label
from focalis.app.reports import count
from focalis.core.catalog.event_table import EventTable
from focalis.core.project.settings import Section


class RelocationOptions(Section):
    """The arguments of `relocate` beside its method."""

    hold_accepted: bool = False


def accepted_count(table: EventTable) -> int:
    """Return the number of accepted events that have a position, and so may be relocated."""
    return int(((table["status"] == "accepted") & (table["type"] == "event") & np.isfinite(table["depth_m"])).sum())


class AcceptedEventsDialog(Dialog):
    """Says that accepted events will move, and offers to hold them fixed. `start` is given the choice."""

    def __init__(self, parent: QWidget, title: str, accepted: int, start: Callable[[RelocationOptions], None]) -> None:
        super().__init__(parent, title)
        words = (
            f"Relocation moves accepted events too, and the catalogue has {count(accepted, 'accepted event')}. "
            "Pinned events never move. One Undo takes the whole step back."
        )
        self.hold = QCheckBox("Hold accepted events fixed, and place the others relative to them")
        self.lay_out(column(label(words, wrap=True), self.hold), "Relocate", self.accept)
        self.accepted.connect(lambda: start(RelocationOptions(hold_accepted=self.hold.isChecked())))
        self.setMinimumWidth(480)
