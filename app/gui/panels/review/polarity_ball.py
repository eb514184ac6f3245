"""The selected event's beach ball, on which the analyst selects and changes polarities."""

from functools import partial

from PySide6.QtCore import QPoint, Qt, SignalInstance
from PySide6.QtWidgets import QMenu

from focalis.app.gui.plots.focal_sphere import FocalSphere
from focalis.app.gui.plots.polarities import describe
from focalis.app.gui.state.project_state import ProjectState


class PolarityBall(FocalSphere):
    """A click on a polarity goes to its trace, a double click reverses it, and a right click offers each choice."""

    def __init__(self, state: ProjectState) -> None:
        super().__init__()
        self._state = state
        self.clicked.connect(self._go_to_trace)
        self.double_clicked.connect(self._reverse)
        self.menu_requested.connect(self._show_menu)

    @property
    def followed_signals(self) -> tuple[SignalInstance, ...]:
        """The signals after which a panel must call `show_current_event`."""
        return self._state.shown_mechanism.changed, self._state.first_motions.changed, self._state.pick_cursor.changed

    def show_current_event(self) -> None:
        state = self._state
        motions = list(state.first_motions.by_receiver.values())
        self.show_source(state.shown_mechanism.mechanism, motions, state.pick_cursor.receiver_name)

    def _go_to_trace(self, receiver: str) -> None:
        self._state.pick_cursor.go_to_named(receiver, "P")
        if not self._state.current.gather and (motion := self._state.first_motions.by_receiver.get(receiver)):
            self._state.workspace.message_posted.emit(f"{receiver}: {describe(motion)}. There is no trace to show.")

    def _reverse(self, receiver: str) -> None:
        motion, record = self._state.first_motions.by_receiver.get(receiver), self._state.current.record
        if motion and record and motion.as_recorded:
            self._state.editor.set_polarity_at(record.event_id, receiver, -motion.as_recorded)

    def _show_menu(self, receiver: str, on_screen: QPoint) -> None:
        motion, record = self._state.first_motions.by_receiver.get(receiver), self._state.current.record
        if not (motion and record):
            return
        menu = QMenu(self)
        menu.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        menu.addAction(receiver.replace("&", "&&") + ", as recorded" * motion.is_reversed).setEnabled(False)
        for text, polarity in (("Compression\tShift+Up", 1), ("Dilatation\tShift+Down", -1), ("Leave out", 0)):
            action = menu.addAction(
                text, partial(self._state.editor.set_polarity_at, record.event_id, receiver, polarity)
            )
            action.setCheckable(True)
            action.setChecked(polarity == motion.as_recorded)
        menu.popup(on_screen)
