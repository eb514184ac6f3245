"""The medium of a project's finite-difference simulations: its `[waves] model`, or else its earth model."""

import numpy as np

from focalis.core.context.processing_context import ProcessingContext
from focalis.core.earth.gridded import AXES, PROPERTIES, GriddedModel
from focalis.core.earth.model import EarthModel
from focalis.core.io.gridded_models import read_gridded_model
from focalis.core.project.project import matching_files, setting_error
from focalis.core.survey.grid import mesh

_MARGIN_SHARE = 0.35  # of the diagonal, which is the Fresnel zone of a path two P wavelengths long
_NODES_FOR_HORIZONS = (64, 64, 384)  # the solver averages over depth within a cell, so depth is sampled the finest
_JUMP_M = 1e-2  # the distance over which a jump in the properties is spread


def medium_of(context: ProcessingContext) -> GriddedModel:
    """Return the medium in which the project's waves are simulated."""
    if patterns := context.settings.waves.model:
        return _read(context, patterns)
    points_m = np.vstack([context.survey.positions_m, context.grid.low_m, context.grid.high_m])
    return sampled_earth(context.earth, points_m.min(axis=0), points_m.max(axis=0))


def sampled_earth(earth: EarthModel, low_m: np.ndarray, high_m: np.ndarray) -> GriddedModel:
    """Return the earth model on a grid that covers the box between two corners, and the rock around it.

    The density and the anisotropy are those of the layers. The air counts as rock, since there is no free surface.
    """
    if not (earth.velocity_grid or earth.horizons):
        return GriddedModel.of_layers(earth.layers)
    margin_m = _MARGIN_SHARE * float(np.linalg.norm(high_m - low_m))
    axes_m = [_nodes_along(earth, axis, low_m[axis] - margin_m, high_m[axis] + margin_m) for axis in range(3)]
    of_layers = np.array([[getattr(layer, name) for name in PROPERTIES] for layer in earth.layers], np.float32)
    values = np.empty((len(PROPERTIES), *map(len, axes_m)), np.float32)
    for row, north_m in enumerate(axes_m[0]):
        positions_m = mesh(np.array([north_m]), *axes_m[1:])
        section = of_layers[earth.layer_numbers(positions_m)]
        section[:, :2] = earth.velocities_m_s(positions_m)
        values[:, row] = section.T.reshape(values[:, row].shape)
    return GriddedModel.of_arrays(dict(zip((*AXES, *PROPERTIES), (*axes_m, *values), strict=True)))


def _nodes_along(earth: EarthModel, axis: int, low_m: float, high_m: float) -> np.ndarray:
    """Return the coordinates between which the earth varies linearly along an axis, or nearly so at a horizon."""
    nodes_m: list[float] = []
    if earth.horizons:
        nodes_m += np.linspace(low_m, high_m, _NODES_FOR_HORIZONS[axis]).tolist()
    if earth.velocity_grid and len(own_m := earth.velocity_grid.axes_m[axis]) > 1:
        nodes_m += [own_m[0] - _JUMP_M, *own_m, own_m[-1] + _JUMP_M]
    if axis == 2:
        nodes_m += [layer.top_m - above_m for layer in earth.layers for above_m in (_JUMP_M, 0)]
    return np.unique(np.clip(nodes_m or [0.0], low_m, high_m))


def _read(context: ProcessingContext, patterns: tuple[str, ...]) -> GriddedModel:
    if missing := [one for one in patterns if not matching_files(context.project.folder, [one])]:
        cure = "Give its path from the project's folder"
        raise setting_error(context.project, "[waves] model", f"no file matches {missing[0]!r}", cure)
    medium = read_gridded_model(matching_files(context.project.folder, patterns), context.survey.layers)
    for name, own_m, low_m, high_m in zip(AXES, medium.axes_m, context.grid.low_m, context.grid.high_m, strict=True):
        if len(own_m) > 1 and (own_m[-1] < low_m or own_m[0] > high_m):
            cause = f"its {name} runs from {own_m[0]:g} to {own_m[-1]:g}, and the grid's from {low_m:g} to {high_m:g}"
            raise setting_error(context.project, "[waves] model", cause, "Give it in the project's coordinates")
    return medium
