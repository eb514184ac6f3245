"""The earth model that the Model layout shows, and the analyst's edits of its layers."""

from collections.abc import Callable
from dataclasses import dataclass

from PySide6.QtCore import QObject, Signal

from focalis.app.gui.jobs.runner import JobQueue, backend
from focalis.app.gui.state.editor import Editor
from focalis.app.gui.state.workspace import Workspace
from focalis.core import InputError
from focalis.core.earth.model import EarthModel
from focalis.core.project.project import open_project
from focalis.core.review.trial_files import keep_trial, kept_trial, matched_to_table, write_trial_tables
from focalis.core.review.trial_layers import TrialLayers
from focalis.core.survey.calibration import calibrated_survey
from focalis.core.survey.steering import OF_LAYER

Edit = Callable[[TrialLayers], TrialLayers]
_Tables = dict[str, str | None]  # values of `[survey]` settings


@dataclass(frozen=True)
class _Step:
    """A state to go back or forward to, with the tables that the project then names if the step changes them.

    `catalogue_edits` is the number of the catalogue's edits that came before it.
    """

    label: str
    trial: TrialLayers | None
    catalogue_edits: int
    tables: _Tables | None = None


class LayerEditor(QObject):
    """Edits a trial copy of the layers in use, with undo. Each edit is kept on disk, and `apply` adopts the copy.

    Attributes:
        in_use: The earth model of the project's tables, with the calibration if there is one.
        trial: The edited layers, or None if there are no edits.
        selected: The number of the selected layer.
    """

    changed = Signal()
    selection_changed = Signal()
    history_changed = Signal()
    applied = Signal()

    def __init__(self, workspace: Workspace, catalogue_editor: Editor) -> None:
        super().__init__(workspace)
        self._catalogue_editor = catalogue_editor
        self._workspace, self._post_message = workspace, workspace.message_posted.emit
        self.trial = self._settled = kept_trial(workspace.project)
        self.selected = 0
        self.undoable: list[_Step] = []
        self.redoable: list[_Step] = []
        self._table = workspace.project.survey.earth
        self._own_table_name: str | None = None
        self._read_model()
        workspace.model_changed.connect(self._read_model)

    def _read_model(self) -> None:
        if self._own_table_name == "":  # the new table's name is not known yet, and `_switch_tables` reads it then
            return
        project, calibration = self._workspace.project, self._workspace.snapshot.calibration
        table = project.survey.earth
        self.in_use = calibrated_survey(project.survey, calibration).earth if calibration else table
        if table.layers != self._table.layers and project.settings.survey.velocity != self._own_table_name:
            # Someone else has changed the table, so the rows that the history refers to are gone.
            self.trial = self._settled = self._settled and matched_to_table(self._settled, table)
            self.undoable, self.redoable = [], []
            self.history_changed.emit()
        self._table, self._own_table_name = table, None
        self._announce()

    def _announce(self) -> None:
        self.selected = min(self.selected, len(self.layers.layers) - 1)
        self.changed.emit()

    @property
    def is_switching(self) -> bool:
        """Whether the project is being changed to another table, during which nothing can be edited."""
        return self._own_table_name is not None

    @property
    def layers(self) -> TrialLayers:
        """The trial layers, or else those in use."""
        return self.trial or TrialLayers.of(self.in_use)

    @property
    def shown(self) -> EarthModel:
        """The earth model with the trial layers, if there are any."""
        return self.trial.in_place_of(self.in_use) if self.trial and not self.is_switching else self.in_use

    def select(self, number: int) -> None:
        if number != self.selected:
            self.selected = number
            self.selection_changed.emit()

    def preview(self, edit: Edit) -> None:
        """Show an edit while it is being dragged. One that is impossible leaves the last possible one."""
        if not self.is_switching:
            try:
                self.trial = edit(self._settled or TrialLayers.of(self.in_use))
            except InputError:
                return
            self.changed.emit()

    def settle(self, label: str) -> None:
        """Make what is shown one step of the history, and keep it on disk."""
        if self.trial == TrialLayers.of(self.in_use):
            self.trial = None
        if self.trial != self._settled:
            self.undoable.append(_Step(label, self._settled, self._catalogue_edits))
            self.redoable.clear()
            self._keep(self.trial)
            self._post_message(f"{label}.")
        self._announce()

    def _keep(self, trial: TrialLayers | None) -> None:
        self.trial = self._settled = trial
        project = self._workspace.project
        self._workspace.runner.submit(JobQueue.EDITS, lambda _: keep_trial(project, trial))
        self.history_changed.emit()

    def edit(self, label: str, edit: Edit) -> None:
        """Make an edit, or say why it is impossible."""
        if self.is_switching:
            return
        try:
            self.trial = edit(self.layers)
        except InputError as error:
            self._post_message(f"Not changed: {error}")
        self.settle(label)

    def split(self, number: int, depth_m: float) -> None:
        self.edit(f"Split layer {number + 1} at {depth_m:g} m", lambda layers: layers.split(number, depth_m))
        self.select(min(number + 1, len(self.layers.layers) - 1))

    def split_selected(self) -> None:
        """Split the selected layer in its middle. The last has no bottom, so a layer is added below it."""
        layers = self.layers.layers
        if self.selected + 1 < len(layers):
            self.split(self.selected, round((layers[self.selected].top_m + layers[self.selected + 1].top_m) / 2, 1))
        else:
            self.add()

    def add(self) -> None:
        """Add a layer at the bottom. The one that was last becomes as thick as the one above it."""
        layers, project = self.layers.layers, self._workspace.project
        if len(layers) > 1:
            thickness_m = layers[-1].top_m - layers[-2].top_m
        else:
            grid = project.settings.grid
            deepest_m = grid.depth_m[1] if grid else project.survey.positions_m[:, 2].max()
            thickness_m = max(round((deepest_m - layers[0].top_m) / 2), 1.0)
        self.split(len(layers) - 1, layers[-1].top_m + thickness_m)

    def remove_selected(self) -> None:
        self.edit(f"Remove layer {self.selected + 1}", lambda layers: layers.without(self.selected))

    def discard(self) -> None:
        self.edit("Discard the trial layers", lambda _: TrialLayers.of(self.in_use))

    @property
    def consequences(self) -> str:
        """What applying the trial layers would make out of date, as a sentence."""
        calibration, count = self._workspace.snapshot.calibration, len(self._workspace.table)
        outdated = [f"the {count:,} events' locations" if count > 1 else "the event's location"] * bool(count)
        if calibration:
            is_oriented = any(sensor.azimuth_deg is not None for sensor in calibration.sensors)
            outdated.append("the calibration" + " with its orientations" * is_oriented + " (its station terms stay)")
        if self._workspace.session and self._workspace.session.context.corrections:
            outdated.append("the learned corrections")
        listed = " and ".join(filter(None, (", ".join(outdated[:-1]), *outdated[-1:])))
        sentence = f"That outdates {listed}." if outdated else ""
        fixed = calibration.steering.fixed if calibration else {}
        if self.layers.rows != TrialLayers.of(self.in_use).rows and any(name.startswith(OF_LAYER) for name in fixed):
            sentence += " Fixed velocities go by the layers' numbers, which change."
        return sentence

    def apply(self) -> None:
        """Write the trial layers as a new table, and make the project use it."""
        if (trial := self.trial) is None or self.is_switching:
            self._post_message("There are no trial layers to apply. Drag a layer in the Model layout first.")
            return
        project, in_use, consequences = self._workspace.project, self.in_use, self.consequences

        def done(before: _Tables) -> None:
            self.undoable.append(_Step("Apply the trial layers", trial, self._catalogue_edits, before))
            self.redoable.clear()
            self._keep(None)
            self._post_message(f"The project now uses {self._own_table_name}. {consequences}")
            self.applied.emit()

        self._switch_tables(lambda: dict(write_trial_tables(project, trial, in_use)), done)

    def _switch_tables(self, tables: Callable[[], _Tables], done: Callable[[_Tables], None]) -> None:
        """Make the project name other tables, and call `done` with those that it named before."""
        workspace, folder = self._workspace, self._workspace.project.folder

        def work(_: object) -> tuple[_Tables, _Tables]:
            project, wanted = open_project(folder), tables()
            survey = project.settings.survey.model_dump(exclude_unset=True)
            named = {key: value for key, value in (survey | wanted).items() if value is not None}
            backend().change_settings(project, {"survey": named})
            return wanted, {key: survey.get(key) for key in wanted}

        def take(result: tuple[_Tables, _Tables]) -> None:
            wanted, before = result
            is_read = workspace.project.settings.survey.velocity == wanted["velocity"]
            self._own_table_name = wanted["velocity"]
            done(before)
            self._read_model() if is_read else workspace.refresh()

        def failed(message: str) -> None:
            self._own_table_name = None
            workspace.runner.failed.emit(message)
            self._announce()

        self._own_table_name = ""
        workspace.runner.submit(JobQueue.EDITS, work, take, failed=failed)

    @property
    def _catalogue_edits(self) -> int:
        return len(self._catalogue_editor.history.undoable)

    def next_label(self, is_undo: bool) -> str:
        """Return the label of the edit to undo or redo next, or "" if there is none or the catalogue's comes first."""
        if is_undo:
            step = self.undoable[-1] if self.undoable else None
            return step.label if step and step.catalogue_edits >= self._catalogue_edits else ""
        step = self.redoable[-1] if self.redoable else None
        return step.label if step and step.catalogue_edits <= self._catalogue_edits else ""

    def undo_or_redo(self, is_undo: bool) -> None:
        source, target = (self.undoable, self.redoable) if is_undo else (self.redoable, self.undoable)
        if not source or self.is_switching:
            return
        step = source[-1]

        def done(before: _Tables | None) -> None:
            source.pop()
            target.append(_Step(step.label, self._settled, self._catalogue_edits, before))
            self._keep(step.trial)
            self._post_message(f"{'Undone' if is_undo else 'Redone'}: {step.label}")
            self._announce()

        if tables := step.tables:
            self._switch_tables(lambda: tables, done)
        else:
            done(None)
