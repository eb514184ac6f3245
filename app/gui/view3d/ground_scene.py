"""The ground as a shaded, translucent surface with contours, and the horizons below it."""

import numpy as np
from contourpy import contour_generator

from focalis.app.gui.plots.colour_scales import rgba
from focalis.app.gui.theme import theme
from focalis.app.gui.view3d.scene import Box, Lines, Scene, Surface, triangulate
from focalis.core.earth import surface

_NODES = 64
_CONTOURS = 10
_TO_THE_SUN = np.array([0.5, -0.5, -np.sqrt(0.5)])  # from the north-west, as on maps


def _mesh_m(shape: surface.Surface, box: Box, nodes: int) -> np.ndarray:
    """Return points of a surface over the plan of a box, as (north, east, axis)."""
    plan_m = np.stack(np.meshgrid(*np.linspace(box[0][:2], box[1][:2], nodes).T, indexing="ij"), axis=-1)
    return np.dstack([plan_m, shape.depth_m(plan_m)])


def horizon_scene(horizon: surface.Surface, box: Box) -> Scene:
    """Return a scene of a horizon over the plan of a box, as a faint sheet with its outline."""
    mesh_m = _mesh_m(horizon, box, _NODES // 2)
    edges_m = np.array([mesh_m[0], mesh_m[-1], mesh_m[:, 0], mesh_m[:, -1]])
    sheet = Surface(triangulate(mesh_m), rgba(theme().muted, 0.08))
    return Scene([Lines.polyline(edges_m, rgba(theme().muted, 0.5))], surfaces=[sheet])


def ground_scene(ground: surface.Surface, box: Box) -> Scene:
    """Return a scene of the ground over the plan of a box.

    A section that cannot draw surfaces has its skyline instead: the highest ground along each line of sight.
    """
    mesh_m = _mesh_m(ground, box, _NODES)
    north_m, east_m, depths_m = mesh_m[:, 0, 0], mesh_m[0, :, 1], mesh_m[..., 2]
    upward = np.dstack([*np.gradient(depths_m, north_m, east_m), -np.ones_like(depths_m)])
    light = upward @ _TO_THE_SUN / np.linalg.norm(upward, axis=-1) + _TO_THE_SUN[2]
    light = light / max(np.abs(light).max(), 0.05) * (1 if theme().is_dark else -1)
    colours = np.tile(rgba(theme().categories[5]), (_NODES, _NODES, 1))
    colours[..., 3] = 0.2 + 0.17 * light
    segments_m = [np.zeros((0, 2, 3))]
    if relief_m := float(np.ptp(depths_m)):
        power_m = 10 ** np.floor(np.log10(relief_m / _CONTOURS))
        step_m = next(one * power_m for one in (1, 2, 5, 10) if one * power_m * _CONTOURS >= relief_m)
        contours = contour_generator(north_m, east_m, depths_m.T)
        for level_m in step_m * np.arange(np.ceil(depths_m.min() / step_m), depths_m.max() / step_m):
            lines_m = (
                np.column_stack([one, np.full(len(one), level_m)]) for one in map(np.asarray, contours.lines(level_m))
            )
            segments_m += [Lines.polyline(one, colours[0, 0]).ends_m for one in lines_m]
    nodes = np.arange(_NODES)
    skylines_m = mesh_m[nodes, depths_m.argmin(axis=1)], mesh_m[depths_m.argmin(axis=0), nodes]
    return Scene(
        [Lines(np.concatenate(segments_m), rgba(theme().categories[5], 0.55))],
        surfaces=[Surface(triangulate(mesh_m), triangulate(colours))],
        skylines=[Lines.polyline(one, rgba(theme().categories[5]), 1.5) for one in skylines_m],
    )
