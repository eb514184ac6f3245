"""Loading of the selected event's first motions."""

from collections.abc import Mapping

from PySide6.QtCore import QObject, Signal

from focalis.app.gui.jobs.runner import JobQueue
from focalis.app.gui.state.current import CurrentEvent
from focalis.app.gui.state.workspace import Workspace
from focalis.core.review.first_motions import FirstMotion


class CurrentFirstMotions(QObject):
    """The first motions of the loaded event. They need rays, so they are worked out in the background."""

    changed = Signal()

    def __init__(self, workspace: Workspace, current: CurrentEvent) -> None:
        super().__init__(workspace)
        self._workspace, self._current = workspace, current
        self._wanted: tuple[object, ...] = ()
        self._event_id: int | None = None
        self._motions: dict[str, FirstMotion] = {}
        current.changed.connect(self._follow)

    @property
    def by_receiver(self) -> Mapping[str, FirstMotion]:
        """The first motions by the name of their receiver. There are none until those of this event have arrived."""
        record = self._current.record
        return self._motions if record and record.event_id == self._event_id else {}

    def _follow(self) -> None:
        record, session, runner = self._current.record, self._workspace.session, self._workspace.runner
        if not (record and session) or (wanted := (session, record.event_id, record.revision)) == self._wanted:
            return
        self._wanted = wanted

        def take(motions: dict[str, FirstMotion]) -> None:
            self._event_id, self._motions = record.event_id, motions
            self.changed.emit()
            if motions and not session.mechanisms.has_fitted:
                runner.submit(JobQueue.EXTRAS, lambda _: session.mechanisms.refitted(record.event), key="refit")

        runner.submit(
            JobQueue.EVENT, lambda _: session.mechanisms.first_motions(record.event), take, key="first motions"
        )
