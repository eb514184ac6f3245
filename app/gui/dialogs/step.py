"""Running a processing step from the window: asking for its options, running its job and showing its report."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from focalis.app.gui.dialogs.dialog import Dialog
from focalis.app.gui.dialogs.mappings import ColumnsDialog
from focalis.app.gui.dialogs.options import OptionsDialog
from focalis.app.gui.dialogs.relocation import AcceptedEventsDialog, accepted_count
from focalis.app.gui.dialogs.report import ReportDialog
from focalis.app.gui.jobs.runner import JobQueue, backend
from focalis.app.gui.jobs.step_table import STEPS
from focalis.app.gui.widgets import FollowUps, file_follow_ups, label
from focalis.app.reports import Caution, Report
from focalis.core import Progress
from focalis.core.catalog.review_store import Change, ReviewStore
from focalis.core.review.edits import reverse_of_relocation

if TYPE_CHECKING:
    from focalis.app.gui.shell.window import Window
    from focalis.core import TableColumns


def _with_backend(work: Callable[[Path, Any], Any], folder: Path, options: object, _: Progress) -> Any:
    """Import the slow parts of the core under the import lock, then call `work`."""
    backend()
    return work(folder, options)


class StepLauncher:
    """One run of the step `name` of `STEPS`."""

    def __init__(self, window: "Window", name: str) -> None:
        self._window, self._runner, self._name, self._step = window, window.runner, name, STEPS[name]
        self._folder = window.state.workspace.project.folder if window.state else Path.cwd()
        self._file: Path | None = None

    def start(self) -> None:
        """Open the step's options dialog, or start its job at once if it has no options."""
        step, state = self._step, self._window.state
        if step.options:
            event = state.workspace.selected_name if state and step.takes_event else ""
            title = step.title + (f" of event {event}" if event else "")
            about = "" if step.writes else self._window.menus.actions[self._name].whatsThis()
            start = partial(self._on_options_given, event)
            OptionsDialog(self._window, title, step.options, self._folder, start, about, step.verb).open()
        elif step.takes_marked and state:
            table = state.workspace.table
            self._submit(table["name"][np.isin(table["event_id"], state.workspace.marked)].tolist())
        elif any(job.title == step.title and not job.is_stopping for job in self._runner.listed):
            self._window.status.show_message(f"{step.title} is already running.")
        elif step.outcome == "relocation" and state and (accepted := accepted_count(state.workspace.table)):
            AcceptedEventsDialog(self._window, step.title, accepted, self._submit).open()
        else:
            self._submit(state.workspace.magnitude_type if state and step.takes_magnitude_type else None)

    def _on_options_given(self, event: str, options: Any) -> None:
        step, folder = self._step, self._folder
        if step.writes:
            self._file = folder / Path(getattr(options, step.writes)).expanduser()
        if cost := step.cost:
            ask = partial(self._confirm_cost, options)
            self._runner.submit(
                JobQueue.EXTRAS, partial(_with_backend, cost, folder, options), ask, title="Estimate the cost"
            )
        elif columns := step.columns:
            show = partial(self._ask_for_columns, options)
            self._runner.submit(JobQueue.EXTRAS, partial(_with_backend, columns, folder, options), show)
        else:
            self._submit((event, options) if step.takes_event else options)

    def _confirm_cost(self, options: object, cost: object) -> None:
        dialog = Dialog(self._window, self._step.title)
        words = "The job can be cancelled in the Jobs panel. Finished events are kept."
        dialog.lay_out(label(f"{cost}\n\n{words}", wrap=True), "Start", dialog.accept)
        dialog.accepted.connect(partial(self._submit, options))
        dialog.setMinimumWidth(480)
        dialog.open()

    def _ask_for_columns(self, options: object, columns: "TableColumns | None") -> None:
        if columns is None:
            self._submit((options, {}))
        else:
            ColumnsDialog(
                self._window, columns.proposed, columns.header, lambda changes: self._submit((options, changes))
            ).open()

    def _submit(self, options: object) -> None:
        def work(progress: Progress) -> Report:
            backend()
            return self._step.work(self._folder, options, progress)

        if self._step.outcome == "relocation" and (state := self._window.state):
            path, editor = state.workspace.project.catalog_path, state.editor

            def relocate(progress: Progress) -> tuple[Report, Change]:
                report = work(progress)
                with ReviewStore(path) as store:
                    return report, reverse_of_relocation(store)

            def done(result: tuple[Report, Change]) -> None:
                if result[1].events:
                    editor.history.undoable.append(result[1])
                    editor.history.redoable.clear()
                    editor.history_changed.emit()
                self._show_report(result[0])

            self._runner.submit(JobQueue.STEPS, relocate, done, title=self._step.title)
        else:
            self._runner.submit(JobQueue.STEPS, work, self._show_report, title=self._step.title)

    def _show_report(self, report: Report) -> None:
        """Show a report in a dialog if it has tables, and otherwise in the status line.

        The last sentence of a report states the outcome, so the status line puts it first. Warnings go to the banner.
        """
        window, sentences = self._window, [part for part in report if isinstance(part, str)]
        for sentence in sentences:
            self._runner.logged.emit(sentence)
        if len(sentences) < len(report):
            window.status.show_message(f"{self._step.title}: done.", self._follow_ups())
            ReportDialog(window, self._step.title, report).show()
        else:
            plain = [one for one in sentences if not isinstance(one, Caution)]
            window.status.show_message(" ".join(plain[-1:] + plain[:-1]), self._follow_ups())
            if len(plain) < len(sentences):
                cautions = " ".join(one for one in sentences if isinstance(one, Caution))
                window.banner.announce(cautions, self._follow_ups() if plain else {}, is_failure=False)
        if window.state:
            window.state.workspace.refresh(thorough=True)

    def _follow_ups(self) -> FollowUps:
        window, actions = self._window, self._window.menus.actions
        if self._file:
            return file_follow_ups(self._file)
        if self._step.outcome == "relocation" and window.workstation:
            return {
                "Judge it": partial(window.workstation.reveal, "Relocation"),
                "Show the shifts": window.workstation.show_relocation_shifts,
                "Undo the relocation": actions["before-relocation"].trigger,
            }
        if self._step.outcome == "calibration" and not actions["layout-Model"].isChecked():
            return {"Show the model": actions["layout-Model"].trigger}
        if self._step.outcome == "corrections":
            return {"Show the corrections": actions["show-corrections"].trigger}
        if self._step.outcome == "new events" and not actions["layout-Review"].isChecked():
            return {"Review the events": actions["layout-Review"].trigger}
        return {}
