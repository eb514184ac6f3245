"""Scenes of the survey and its catalogue: wells, receivers, stages, events, error ellipsoids and rays."""

import numpy as np

from focalis.app.gui.plots.colour_scales import decimate_rows, event_colours, event_sizes, rgba
from focalis.app.gui.plots.mechanism import radiation_of
from focalis.app.gui.theme import theme
from focalis.app.gui.view3d.ground_scene import ground_scene, horizon_scene
from focalis.app.gui.view3d.scene import (
    Box,
    Label,
    Lines,
    Markers,
    Scene,
    Surface,
    box_edges,
    triangulate,
    uniform_markers,
)
from focalis.core.catalog.event import CHI_SQUARE_68, Solution, position_of
from focalis.core.catalog.event_table import EventTable
from focalis.core.project.project import Project, grid_of
from focalis.core.source.moment_tensor import COLUMNS, ROWS
from focalis.core.statistics.cloud import without_outliers
from focalis.core.survey.stages import perforation_ends_m, stage_names
from focalis.core.survey.survey import Survey

_MAX_ELLIPSOIDS = 2000
_MAX_STAGE_LABELS = 24


def bounding_box(positions_m: np.ndarray) -> Box:
    """Return a box around positions (point, 3), with a margin, and with no side too short to label."""
    low_m, high_m = positions_m.min(axis=0), positions_m.max(axis=0)
    longest_m = max(float((high_m - low_m).max()), 1.0)
    half_m = np.maximum((high_m - low_m) / 2 + 0.05 * longest_m, 0.18 * longest_m)
    return (low_m + high_m) / 2 - half_m, (low_m + high_m) / 2 + half_m


def extent_box(extent: str, project: Project, table: EventTable, solution: Solution | None) -> Box:
    """Return the box to view for an `extent` of "Survey", "Events" or "This event".

    If there is nothing to show at that extent, the next wider one is used. Outlying events are ignored.
    """
    events_m = without_outliers(table.positions_m)
    if extent == "This event" and solution and np.isfinite(position_m := position_of(solution)).all():
        spread_m = np.ptp(events_m, axis=0).max() if len(events_m) > 1 else 100.0
        half_m = 3.5 * solution.ellipsoid[0][0] if solution.ellipsoid else 0.1 * spread_m
        return position_m - max(half_m, 1e-3), position_m + max(half_m, 1e-3)
    if extent != "Survey" and len(events_m) > 1:
        return bounding_box(events_m)
    return survey_box(project, events_m)


def survey_box(project: Project, events_m: np.ndarray) -> Box:
    """Return a box around the receivers and the grid, or the events if there is no grid, up to any ground nearby."""
    target_m = grid_of(project).sample(2) if project.settings.grid else events_m
    points_m = np.vstack([project.survey.positions_m, target_m])
    return bounding_box(with_summit(points_m, project.survey))


def with_summit(points_m: np.ndarray, survey: Survey) -> np.ndarray:
    """Return the points and the highest ground among them, unless that is farther above them than they are apart."""
    if (ground := survey.earth.topography) is None:
        return points_m
    low_m, high_m = points_m.min(axis=0), points_m.max(axis=0)
    plan_m = np.stack(np.meshgrid(*np.linspace(low_m[:2], high_m[:2], 30).T), axis=-1).reshape(-1, 2)
    depths_m = ground.depth_m(plan_m)
    is_near = low_m[2] - depths_m.min() < (high_m - low_m).max()
    return np.vstack([points_m, [*plan_m[depths_m.argmin()], depths_m.min()]]) if is_near else points_m


def survey_scene(project: Project, with_layers: bool, with_ground: bool = True) -> Scene:
    """Return a scene of the search grid's outline, the wells, receivers, shots, stages and ground, and any layers."""
    survey, muted = project.survey, rgba(theme().muted)
    earth = survey.earth
    flat_m = [layer.top_m for number, layer in enumerate(earth.layers) if number and number not in earth.horizons]
    scene = Scene(boundaries_m=flat_m if with_layers and not earth.velocity_grid else [])
    for horizon in earth.horizons.values() if with_layers else ():
        scene += horizon_scene(horizon, survey_box(project, np.zeros((0, 3))))
    if earth.topography and with_ground:
        scene += ground_scene(earth.topography, survey_box(project, np.zeros((0, 3))))
    if project.settings.grid:
        grid = grid_of(project)
        scene.lines.append(Lines(box_edges((grid.low_m, grid.high_m)).reshape(-1, 2, 3), rgba(theme().muted, 0.4)))
    paths_m = {well.name: well.positions_m for well in survey.wells}
    for name in {receiver.well for receiver in survey.receivers if receiver.well} - paths_m.keys():
        own_m = survey.positions_m[[receiver.well == name for receiver in survey.receivers]]
        paths_m[name] = own_m[np.argsort(own_m[:, 2], kind="stable")]
    for name, path_m in paths_m.items():
        scene.lines.append(Lines.polyline(path_m, muted, 2))
        scene.labels.append(Label(label_anchors(path_m), name, theme().muted))
    scene.markers.append(uniform_markers(survey.positions_m, rgba(theme().text), 9, "triangle"))
    if survey.shots:
        scene.markers.append(uniform_markers(np.array([shot.position_m for shot in survey.shots]), muted, 10, "ring"))
    return scene + _stage_scene(survey)


def label_anchors(path_m: np.ndarray) -> np.ndarray:
    """Return evenly spaced points along a path, so that its label can stand at the first one in view."""
    lengths_m = np.append(0, np.cumsum(np.linalg.norm(np.diff(path_m, axis=0), axis=1)))
    return np.column_stack([np.interp(np.linspace(0, lengths_m[-1], 400), lengths_m, axis) for axis in path_m.T])


def treatment_scene(survey: Survey) -> Scene:
    """Return a scene of the layers, the stages and the wells that have stages."""
    treated = [well for well in survey.wells if well.name in {stage.well for stage in survey.stages}]
    lines = [Lines.polyline(well.positions_m, rgba(theme().muted, 0.6), 1.5) for well in treated]
    return Scene(lines, boundaries_m=survey.earth.interface_depths_m) + _stage_scene(survey)


def _stage_scene(survey: Survey) -> Scene:
    """Return a scene of each stage's perforated interval."""
    scene, categories = Scene(), theme().categories
    for number, (stage, name) in enumerate(zip(survey.stages, stage_names(survey), strict=True)):
        if np.isfinite(ends_m := perforation_ends_m(survey, stage)).all():
            colour_name = categories[number % len(categories)]
            scene.lines.append(Lines(ends_m[None], rgba(colour_name), 6))
            if number % (1 + len(survey.stages) // _MAX_STAGE_LABELS) == 0:
                scene.labels.append(Label(ends_m.mean(axis=0)[None], name, colour_name))
    return scene


def events_scene(
    table: EventTable, rows: np.ndarray, survey: Survey, colour_by: str, with_beach_balls: bool, with_ellipsoids: bool
) -> Scene:
    """Return a scene of the located events among some `rows` of a table.

    Colours and sizes are scaled to the whole table, so that they stay the same as the catalogue is played through time.
    """
    palette, colour_indices, legend = event_colours(table, colour_by, survey)
    rows = decimate_rows(rows[np.isfinite(table.positions_m[rows]).all(axis=1)], sizes := event_sizes(table))
    positions_m, sizes = table.positions_m[rows], sizes[rows]
    tensors = table.unit_tensors[rows] if with_beach_balls else None
    if tensors is not None:
        sizes = np.where(np.isfinite(tensors[:, 0]), 1.5 * sizes + 5, sizes)
    markers = Markers(positions_m, palette, colour_indices[rows], sizes, "ball", tensors, table["event_id"][rows])
    scene = Scene(markers=[markers], legends=[legend] if len(table) else [])
    if with_ellipsoids:
        known = rows[table["covariance"][rows].astype(bool)][-_MAX_ELLIPSOIDS:]
        ellipses_m = _principal_ellipses(table.positions_m[known], table.covariances_m2(known))
        scene.lines.append(Lines.polyline(ellipses_m, rgba(theme().muted, 0.5)))
    return scene


def _semi_axes(covariances: np.ndarray) -> np.ndarray:
    """Return the semi-axes of the 68% confidence ellipsoids of covariances (…, 3, 3), as row vectors in metres."""
    variances, vectors = np.linalg.eigh(covariances)
    return np.swapaxes(vectors, -1, -2) * np.sqrt(CHI_SQUARE_68 * np.maximum(variances, 0))[..., None]


def _principal_ellipses(positions_m: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """Return the outlines of each confidence ellipsoid in its principal planes, as (event, 3, point, 3)."""
    axes_m = _semi_axes(covariances)[:, :, None]
    angles = np.linspace(0, 2 * np.pi, 33)[:, None]
    return positions_m[:, None, None] + np.cos(angles) * axes_m + np.sin(angles) * np.roll(axes_m, 1, axis=1)


def solution_scene(solution: Solution, colour_name: str, with_beach_ball: bool, with_ellipsoid: bool) -> Scene:
    """Return a scene of one solution, as a beach ball or a ring, and optionally its 68% confidence ellipsoid."""
    scene, position_m = Scene(), position_of(solution)
    if np.isnan(position_m).any():
        return scene
    if with_ellipsoid and solution.covariance:
        covariance = np.array(solution.covariance)[:3, :3]
        scene.lines.append(
            Lines.polyline(_principal_ellipses(position_m[None], covariance[None]), rgba(colour_name, 0.9))
        )
        polar, azimuth = np.meshgrid(np.linspace(0, np.pi, 13), np.linspace(0, 2 * np.pi, 25))
        sphere = np.stack([np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)], axis=-1)
        scene.surfaces.append(
            Surface(triangulate(position_m + sphere @ _semi_axes(covariance)), rgba(colour_name, 0.1))
        )
    if with_beach_ball and (tensor := radiation_of(solution.mechanism)):
        elements = tensor.matrix[None, ROWS, COLUMNS]
        scene.markers.append(
            uniform_markers(position_m, rgba(colour_name), 22, "ball", tensors=elements, in_front=True)
        )
    else:
        scene.markers.append(uniform_markers(position_m, rgba(colour_name), 18, "ring", in_front=True))
    return scene


def rays_scene(paths_m: np.ndarray, receiver: int, recording: list[int]) -> Scene:
    """Return a scene of the rays to the `recording` receivers, with the ray to `receiver` highlighted.

    `paths_m` has shape (receiver, point, 3), and receivers are given by their index in it.
    """
    lines = [
        Lines.polyline(paths_m[recording], rgba(theme().accent, 0.16)),
        Lines.polyline(paths_m[receiver], rgba(theme().accent), 1.5),
    ]
    return Scene(lines, [uniform_markers(paths_m[receiver, -1], rgba(theme().accent), 13, "triangle", in_front=True)])
