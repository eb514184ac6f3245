"""The 3D view panel: the survey, the filtered events and the selected event's solution."""

from typing import TYPE_CHECKING

import numpy as np
from PySide6.QtWidgets import QWidget

from focalis.app import reports
from focalis.app.gui import formatting
from focalis.app.gui.jobs.runner import JobQueue, backend
from focalis.app.gui.panels.panel import Panel
from focalis.app.gui.player import Player
from focalis.app.gui.plots.colour_scales import MAX_MARKERS, Legend, ramp, rgba
from focalis.app.gui.shell.menus import add_choices
from focalis.app.gui.theme import theme
from focalis.app.gui.view3d import catalogue_scenes
from focalis.app.gui.view3d.map_section_view import MapSectionView
from focalis.app.gui.view3d.opengl_view import OpenGLView
from focalis.app.gui.view3d.relocation_scenes import (
    events_for_plane_fit,
    plane_scene,
    relocation_scene,
    with_initial_positions,
)
from focalis.app.gui.view3d.renderer import Renderer
from focalis.app.gui.view3d.scene import Lines, Scene, SlicedVolume, uniform_markers
from focalis.app.gui.view3d.volume_slices import volume_surfaces
from focalis.app.gui.widgets import column, container
from focalis.core.arrays import highest_density_level
from focalis.core.catalog.multiplet_store import MultipletStore
from focalis.core.catalog.review_store import EventRecord
from focalis.core.progress import Progress
from focalis.core.registries import WAVE_METHODS
from focalis.core.statistics.plane import fit_plane
from focalis.core.survey.grid import Volume

if TYPE_CHECKING:
    from focalis.core.review.session import ReviewSession

_FRAMES, _FRAME_MS = 240, 40
_CREDIBLE_PROBABILITY = 0.68  # enclosed by the isosurface of a location's probability
_SCAN_ISOSURFACE_LEVEL = 0.7  # as a fraction of the scan's peak


class View3DPanel(Panel):
    """A 3D view, or a map and sections where OpenGL is missing, with a slider that plays the events through time.

    The scene is kept in parts, so that a change rebuilds only the part that it affects.
    """

    TITLE = "3D view"

    def build(self) -> QWidget:
        workspace, current, display, pick_cursor = self.workspace, self.current, self.display, self.state.pick_cursor
        renderer = Renderer.if_usable()
        self.view = OpenGLView(renderer) if renderer else MapSectionView()
        self._caption = "" if renderer else "no OpenGL"
        self.view.event_clicked.connect(workspace.select)
        self._parts = dict.fromkeys(("survey", "events", "plane", "volume", "selected"), Scene())
        self._selected: tuple[object, ...] = ()
        self._content: tuple[object, ...] = ()
        self._volume_request: tuple[object, ...] = ()
        self._initial_positions_m: dict[int, tuple[float, ...]] = {}
        self.player = Player(self, "Play through time", _FRAME_MS)
        self.slider = self.player.slider
        self.slider.setMaximum(_FRAMES)
        self.slider.setValue(_FRAMES)
        self.add_choice_buttons(display.view, display.extent, display.colour_by)
        add_choices(
            self.menu,
            (
                display.volume,
                display.relocation,
                display.ellipsoids,
                display.beach_balls,
                display.fitted_plane,
                display.rays,
                display.layers,
                display.ground,
            ),
        )
        styles = (display.ellipsoids.changed, display.beach_balls.changed)
        self.subscribe(self._show_survey, workspace.project_changed, display.layers.toggled, display.ground.toggled)
        self.subscribe(
            self._show_events, workspace.events_changed, display.colour_by.changed, self.slider.valueChanged, *styles
        )
        self.subscribe(
            self._show_selected,
            current.changed,
            current.compared_changed,
            pick_cursor.changed,
            display.rays.toggled,
            *styles,
        )
        self.subscribe(self._request_initial_positions, workspace.events_changed, display.relocation.changed)
        self.subscribe(
            self._show_plane, workspace.events_changed, workspace.selection_changed, display.fitted_plane.toggled
        )
        self.subscribe(self._request_volume, current.changed, display.volume.changed)
        self.subscribe(lambda: self._fit_view(False), workspace.events_changed)
        self.subscribe(lambda: self._fit_view(True), workspace.project_changed, display.extent.changed)
        self.subscribe(lambda: self.view.set_direction(display.view.value), display.view.changed)
        return container(column((self.view, 1), self.player, spacing=0))

    def release(self) -> None:
        self.state.runner.drop(self.TITLE)
        self.state.runner.drop("before")
        if self.is_built:
            self.view.release()

    def reset_zoom(self) -> None:
        self._fit_view(True)

    def _set_part(self, name: str, scene: Scene) -> None:
        self._parts[name] = scene
        self.view.show_scene(sum(self._parts.values(), Scene()))

    def _fit_view(self, force: bool) -> None:
        record, extent, volumes = self.current.record, self.display.extent.value, self._parts["volume"].volumes
        box = catalogue_scenes.extent_box(
            extent, self.workspace.project, self.workspace.filtered, record.solution if record else None
        )
        if extent == "This event" and volumes:
            box = catalogue_scenes.bounding_box(np.transpose([axis[[0, -1]] for axis in volumes[0].volume.axes_m]))
        elif extent == "This event" and (paths := self._parts["volume"].markers):
            box = catalogue_scenes.bounding_box(paths[0].positions_m)
        self.view.fit_box(box, force)

    def _show_survey(self) -> None:
        parts = self.display.layers.isChecked(), self.display.ground.isChecked()
        self._set_part("survey", catalogue_scenes.survey_scene(self.workspace.project, *parts))

    def _show_events(self) -> None:
        """Draw the events up to the slider's time. Rejected events show only if the filter selects them alone."""
        table = self.workspace.filtered
        display = self.display
        fraction = self.slider.value() / _FRAMES
        times_s = table.times_s
        until_s = times_s[0] + fraction * np.ptp(times_s) if len(table) else 0.0
        drawn = ((times_s <= until_s) | (fraction == 1)) & (
            (table["status"] != "rejected") | (self.workspace.filter.statuses == ("rejected",))
        )
        thinning = f" · {MAX_MARKERS:,} of {drawn.sum():,}" if drawn.sum() > MAX_MARKERS else ""
        self.player.caption.setText(formatting.utc_time(until_s) + thinning if len(table) else "")
        options = (
            display.colour_by.value,
            display.beach_balls.value == "All events",
            display.ellipsoids.value == "All events",
        )
        columns = [table[name] for name in ("event_id", "magnitude", "fit", "stage", "family", "mnn", "error_m")]
        before = with_initial_positions(table, self._initial_positions_m) if self._initial_positions_m else table
        # Most edits change nothing in this scene, and redrawing it would be their slowest consequence.
        if (
            content := (
                options,
                display.relocation.value,
                np.column_stack([drawn, table.positions_m, before.positions_m, *columns]).tobytes(),
            )
        ) != self._content:
            self._content, survey = content, self.workspace.project.survey
            placed = before if display.relocation.value == "Before" else table
            scene = catalogue_scenes.events_scene(placed, np.flatnonzero(drawn), survey, *options)
            self._set_part("events", relocation_scene(before.positions_m[drawn], placed.positions_m[drawn]) + scene)

    def _request_initial_positions(self) -> None:
        """Read the events' positions before relocation in the background, if the chosen display needs them."""
        path = self.workspace.project.catalog_path

        def read(_: Progress) -> dict[int, tuple[float, ...]]:
            with MultipletStore(path) as store:
                return store.positions_before_relocation()

        def take(before_m: dict[int, tuple[float, ...]]) -> None:
            self._initial_positions_m = before_m
            self._show_events()
            if self.display.relocation.index and not before_m:
                self.workspace.message_posted.emit("No event has been relocated. Use Process › Relocate.")

        if self.display.relocation.index:
            self.state.runner.submit(JobQueue.CATALOGUE, read, take, key="before")
        elif self._initial_positions_m:
            self.state.runner.drop("before")
            take({})

    def _show_plane(self) -> None:
        workspace, caption, plane = self.workspace, self._caption, None
        if self.display.fitted_plane.isChecked():
            name, own = events_for_plane_fit(workspace.filtered, workspace.marked, workspace.event_id)
            plane = fit_plane(own.positions_m, np.fmin(own["relative_sigma_m"], own["error_m"]))
            caption = f"{name}: {reports.plane_in_words(plane)}"
            workspace.message_posted.emit(caption)
        self.subtitle.setText(caption)
        if plane or self._parts["plane"].lines:
            self._set_part("plane", plane_scene(plane) if plane else Scene())

    def _show_selected(self) -> None:
        current, display, receiver = self.current, self.display, self.state.pick_cursor.receiver
        prediction = current.gather.prediction if current.gather and display.rays.isChecked() else None
        solution, is_zoomed_to_event = current.record and current.record.solution, display.extent.value == "This event"
        styles = (display.beach_balls.value != "None", display.ellipsoids.value != "None")
        if (
            selected := (solution, current.compared, prediction and prediction.distances_m.tobytes(), receiver, styles)
        ) == self._selected:
            return
        if is_zoomed_to_event and selected[:1] != self._selected[:1]:
            self._fit_view(True)
        self._selected, scene = selected, Scene()
        if prediction and prediction.paths_m is not None and receiver < len(prediction.paths_m):
            scene += catalogue_scenes.rays_scene(prediction.paths_m, receiver, self.state.pick_cursor.order)
        for one, colour_name in ((current.compared, theme().warning), (solution, theme().accent)):
            if one:
                scene += catalogue_scenes.solution_scene(one, colour_name, *styles)
        self._set_part("selected", scene)

    def _request_volume(self) -> None:
        """Compute the selected event's location probability or scan in the background, if one is chosen."""
        record, session, kind = self.current.record, self.workspace.session, self.display.volume.index
        wanted = (record.event_id, record.preferred_id, session, kind) if record and session and kind else ()
        if wanted == self._volume_request:
            return
        self._volume_request = wanted
        self._set_part("volume", Scene())
        self.state.runner.drop(self.TITLE)
        if record and session and kind:
            self.state.runner.submit(
                JobQueue.EXTRAS,
                lambda _: _volume_scene(session, record, kind == 2),
                self._show_volume,
                failed=self.workspace.message_posted.emit,
                key=self.TITLE,
            )

    def _show_volume(self, scene: Scene) -> None:
        self._set_part("volume", scene)
        self._fit_view(self.display.extent.value == "This event")


def _volume_scene(session: "ReviewSession", record: EventRecord, is_scan: bool) -> Scene:
    """Return a scene of an event's scan if `is_scan` is set, and otherwise of its location probability.

    An event located by time reversal shows the posterior that was stored with it. One refined by waveform inversion has
    no probability volume, and shows the path of its iterations instead.
    """
    is_wave_equation = not is_scan and record.solution.method in WAVE_METHODS
    study = backend().core.read_wave_study(session.context.project, record.event.name) if is_wave_equation else None
    if study and (posterior := study.posterior):
        volume = Volume((posterior.north_m, posterior.east_m, posterior.depth_m), posterior.probability)
    elif study:
        return Scene(
            [Lines.polyline(study.path_m, rgba(theme().warning), 2)],
            [uniform_markers(study.path_m, rgba(theme().warning), 5, "ball")],
        )
    else:
        volume = (backend().scan_volume if is_scan else backend().location_volume)(session, record)
    values = np.maximum(volume.values, 0) / max(volume.values.max(), 1e-300)
    best = np.unravel_index(values.argmax(), values.shape)
    slice_point_m = np.array([axis[at] for axis, at in zip(volume.axes_m, best, strict=True)])
    title = (
        f"Scan, isosurface at {_SCAN_ISOSURFACE_LEVEL:.0%}"
        if is_scan
        else f"Probability, {_CREDIBLE_PROBABILITY:.0%} region"
    )
    sliced = SlicedVolume(
        Volume(volume.axes_m, values),
        slice_point_m,
        _SCAN_ISOSURFACE_LEVEL if is_scan else highest_density_level(values, _CREDIBLE_PROBABILITY),
    )
    volume_surfaces(sliced)  # cached here, so that the GUI thread only has to draw them
    return Scene(volumes=[sliced], legends=[Legend(title, ramp(), ("0", "peak"), True)])
