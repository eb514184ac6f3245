"""Loading of the stored results of waveform inversion or time reversal for the selected event."""

from typing import TYPE_CHECKING

from PySide6.QtCore import QObject, Signal

from focalis.app.gui.jobs.runner import JobQueue, backend
from focalis.app.gui.state.current import CurrentEvent
from focalis.app.gui.state.workspace import Workspace

if TYPE_CHECKING:
    from focalis.core import WaveStudy


class CurrentWaveStudy(QObject):
    """The `WaveStudy` of the selected event. It is read only when a panel calls `follow`."""

    changed = Signal()

    def __init__(self, workspace: Workspace, current: CurrentEvent) -> None:
        super().__init__(workspace)
        self._workspace, self._current = workspace, current
        self.study: WaveStudy | None = None
        self._solution_key: tuple[int, ...] = ()

    @property
    def why_none(self) -> str:
        """The message that a panel shows while there is no study to draw."""
        if self._current.record is None:
            return self._current.why_no_event
        if self._current.record.solution.method == "time-reversal":
            return (
                "This event was found by time reversal, but its wavefield was not kept. To see it focus, use Process › "
                "Locate every event › Time reversal. At the same highest frequency, that needs no new simulations."
            )
        return (
            "This event has not been solved by the wave equation. "
            "Use Wave-equation inversion or Time reversal, in the Process menu."
        )

    def follow(self) -> None:
        """Start reading the study if the event or its preferred solution has changed since the last call."""
        record, project = self._current.record, self._workspace.project
        if (wanted := (record.event_id, record.preferred_id) if record else ()) == self._solution_key:
            return
        self._solution_key = wanted
        if record is None:
            self._workspace.runner.drop("study")
            self._set_study(None)
            return
        name = record.event.name
        self._workspace.runner.submit(
            JobQueue.EXTRAS, lambda _: backend().core.read_wave_study(project, name), self._set_study, key="study"
        )

    def _set_study(self, study: "WaveStudy | None") -> None:
        self.study = study
        self.changed.emit()
