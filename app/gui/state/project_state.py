"""The state of one open project, gathered in one object."""

from collections.abc import Mapping

import numpy as np
from PySide6.QtCore import QObject
from PySide6.QtGui import QAction

from focalis.app.gui.jobs.runner import JobRunner
from focalis.app.gui.state.current import CurrentEvent
from focalis.app.gui.state.design_editor import DesignEditor
from focalis.app.gui.state.display_options import DisplayOptions
from focalis.app.gui.state.editor import Editor
from focalis.app.gui.state.first_motions import CurrentFirstMotions
from focalis.app.gui.state.layer_editor import LayerEditor
from focalis.app.gui.state.model_fit import ModelFit
from focalis.app.gui.state.multiplets import Multiplets
from focalis.app.gui.state.pick_cursor import PickCursor
from focalis.app.gui.state.shown_mechanism import ShownMechanism
from focalis.app.gui.state.wave_study import CurrentWaveStudy
from focalis.app.gui.state.workspace import Workspace
from focalis.core.review.snapshot import Snapshot
from focalis.core.survey.survey import Survey


class ProjectState(QObject):
    """The state objects of an open project, with the job runner and the menu actions. Every panel receives it."""

    def __init__(self, parent: QObject, runner: JobRunner, snapshot: Snapshot, actions: Mapping[str, QAction]) -> None:
        super().__init__(parent)
        self.actions = actions
        self.runner, self.workspace, self.display = runner, Workspace(self, runner, snapshot), DisplayOptions(self)
        self.current = CurrentEvent(self.workspace, self.display)
        self.pick_cursor = PickCursor(self.current, self.display, snapshot.project.survey)
        self.first_motions = CurrentFirstMotions(self.workspace, self.current)
        self.shown_mechanism = ShownMechanism(self.workspace, self.current, self.display)
        self.editor = Editor(self.workspace, self.current, self.pick_cursor)
        self.multiplets = Multiplets(self.workspace)
        self.wave_study = CurrentWaveStudy(self.workspace, self.current)
        self.design_editor = DesignEditor(self.workspace, self.display)
        self.layer_editor = LayerEditor(self.workspace, self.editor)
        self.model_fit = ModelFit(self.workspace, self.current, self.layer_editor)
        self.workspace.project_changed.connect(self._on_project_changed)
        self._choose_axes(snapshot.project.survey)

    def _choose_axes(self, survey: Survey) -> None:
        """Draw things against depth for receivers in wells, and against distance or on a map for a network."""
        receivers, positions_m = survey.receivers, survey.positions_m
        places = {(round(one.north_m, -1), round(one.east_m, -1)) for one in receivers}
        in_wells = sum(bool(one.well) for one in receivers)
        if max(in_wells, len(receivers) - len(places)) > len(receivers) / 2:
            self.display.term_view.choose("By depth")
            self.display.catalogue_axis.choose("Depth")
        elif not in_wells and np.ptp(positions_m[:, 2]) < np.ptp(positions_m[:, :2], axis=0).max() / 5:
            self.display.residual_axis.choose("Distance")
        if not any(receiver.well for receiver in receivers):
            depths_m = positions_m[:, 2]
            if all(receiver.surface for receiver in receivers) or depths_m.std() == 0:
                self.display.trace_order.choose("By distance")
                self.display.residual_axis.choose("Distance")

    def _on_project_changed(self) -> None:
        self.pick_cursor.survey = self.workspace.project.survey
