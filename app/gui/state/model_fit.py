"""How the earth model fits the picks: those of the selected event as layers are edited, and those of the catalogue."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from PySide6.QtCore import QObject, Signal

from focalis.app.gui.jobs.runner import JobQueue, backend
from focalis.app.gui.state.current import CurrentEvent
from focalis.app.gui.state.layer_editor import LayerEditor
from focalis.app.gui.state.workspace import Workspace
from focalis.core.review.arrival_table import ArrivalTable, read_arrivals

if TYPE_CHECKING:
    from focalis.core.review.trial_fit import EventRays


@dataclass(frozen=True, eq=False)
class EventFit:
    """An event's rays in the model in use, its residuals in the trial layers if any, and the paths to draw."""

    event_id: int
    rays: "EventRays"
    trial_residuals_s: np.ndarray | None
    paths_m: np.ndarray


class ModelFit(QObject):
    """Computes in the background what a panel on screen asks for, and asks again at `event_outdated`.

    One request is worked on at a time, and its answer is always shown, so that the residuals keep up with a drag.
    """

    event_outdated = Signal()
    event_changed = Signal()
    arrivals_changed = Signal()

    def __init__(self, workspace: Workspace, current: CurrentEvent, editor: LayerEditor) -> None:
        super().__init__(workspace)
        self._workspace, self._current, self._editor = workspace, current, editor
        self.fit: EventFit | None = None
        self.arrivals: ArrivalTable | None = None
        self._why_no_fit = ""
        self._asked: tuple[object, ...] = ()
        self._traced: tuple[object, ...] = ()
        self._arrivals_revision: int | None = None
        for signal in (current.changed, editor.changed, workspace.session_changed):
            signal.connect(self.event_outdated)
        workspace.catalogue_replaced.connect(self._forget_arrivals)

    @property
    def why_no_fit(self) -> str:
        if self._current.record is None:
            return self._current.why_no_event
        return self._workspace.session_error or self._why_no_fit or "Tracing the rays…"

    def request_fit(self) -> None:
        record, session, runner = self._current.record, self._workspace.session, self._workspace.runner
        trial = self._editor.trial
        if self.fit and (record is None or record.event_id != self.fit.event_id):
            self.fit, self._asked = None, ()
            self.event_changed.emit()
        if record is None or session is None or self._editor.is_switching:
            return
        traced = (session, record.event_id, record.revision)
        if (*traced, trial) == self._asked or runner.is_pending("model fit"):
            return
        self._asked, self._why_no_fit = (*traced, trial), ""
        known = self.fit.rays if self.fit and traced == self._traced else None

        def work(_: object) -> EventFit | None:
            if (rays := known or backend().event_rays(session.context, record.event)) is None:
                return None
            return EventFit(record.event_id, rays, *(rays.in_trial(trial) if trial else (None, rays.paths_m)))

        def take(fit: EventFit | None, why: str = "This event has no position.\nLocate it (F5).") -> None:
            if self._current.record and self._current.record.event_id == record.event_id:
                self.fit, self._traced, self._why_no_fit = fit, traced, "" if fit else why
            else:
                self._asked = ()
            self.event_changed.emit()
            self.event_outdated.emit()

        runner.submit(JobQueue.SOLVE, work, take, failed=lambda message: take(None, message), key="model fit")

    def _forget_arrivals(self) -> None:
        self._workspace.runner.drop("arrivals")
        self.arrivals = self._arrivals_revision = None

    def request_arrivals(self) -> None:
        workspace, old = self._workspace, self.arrivals
        if workspace.table.revision == self._arrivals_revision or workspace.runner.is_pending("arrivals"):
            return
        self._arrivals_revision, path = workspace.table.revision, workspace.project.catalog_path

        def take(arrivals: ArrivalTable) -> None:
            self.arrivals = arrivals
            self.arrivals_changed.emit()
            self.request_arrivals()

        workspace.runner.submit(JobQueue.EXTRAS, lambda _: read_arrivals(path, old), take, key="arrivals")
