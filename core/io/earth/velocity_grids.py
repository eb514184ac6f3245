"""Reading `[survey] velocity_grid` into the project's coordinates, from NonLinLoc grids, `.npz` archives or SEG-Y."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from focalis.core.arrays import interpolate_on_grid
from focalis.core.earth.gridded import AXES, model_axes
from focalis.core.earth.model import EarthModel
from focalis.core.earth.velocity_grid import VelocityGrid
from focalis.core.errors import InputError
from focalis.core.io.earth.nonlinloc_grids import NonLinLocGrid, is_nonlinloc_grid, open_grid, phase_in_name
from focalis.core.io.earth.nonlinloc_transforms import grid_projection
from focalis.core.io.earth.site import Site, even_axes, extent_text, projected_nodes
from focalis.core.survey.grid import mesh

MAX_NODES = 8_000_000  # 64 MB. A larger model is cut to the survey's area, and thinned if that is not enough

_LIMITS_M_S = ((100.0, 15_000.0), (20.0, 9_000.0))
_MIN_VP_VS = 1.05
_Axes = tuple[np.ndarray, ...]


def read_velocity_grid(paths: Sequence[Path], layered: EarthModel, site: Site) -> VelocityGrid:
    """Read a 3D model. Where the files give no S velocity, it is P divided by the Vp/Vs of `layered` at each node."""
    file = ", ".join(map(str, paths))
    if all(map(is_nonlinloc_grid, paths)):
        axes_m, phases_m_s = _read_nonlinloc(paths, layered, site)
    elif any(map(is_nonlinloc_grid, paths)):
        raise InputError("these files are of different formats", file=file, cure="Give P and S in the same one")
    else:
        axes_m, phases_m_s = _read_arrays(paths, site)
    velocities_m_s = np.empty((*map(len, axes_m), 2), np.float32)
    velocities_m_s[..., 0], velocities_m_s[..., 1] = phases_m_s[0], phases_m_s[-1]
    if len(phases_m_s) == 1:
        site.note("The 3D model has P velocities only. Its S velocities follow from the Vp/Vs of the layers.")
        ratios = np.array([one.vs_m_s / one.vp_m_s for one in layered.layers], np.float32)
        for north_m, plane_m_s in zip(axes_m[0][:, None], velocities_m_s, strict=True):
            nodes_m = mesh(north_m, axes_m[1] if layered.horizons else axes_m[1][:1], axes_m[2])
            plane_m_s[..., 1] *= ratios[layered.layer_numbers(nodes_m)].reshape(-1, len(axes_m[2]))
    grid = VelocityGrid(axes_m, velocities_m_s)
    _refuse_elsewhere(grid, site, file)
    return grid


def _read_nonlinloc(paths: Sequence[Path], layered: EarthModel, site: Site) -> tuple[_Axes, list[np.ndarray]]:
    first = (grids := _by_phase([open_grid(path) for path in paths]))[0]
    for other in grids[1:]:
        if other.transform != first.transform or not all(map(np.array_equal, other.axes_m, first.axes_m)):
            cure = "Give P and S the same nodes, type and transform"
            raise InputError(f"it is on another grid than {first.path.name}", file=other.path, cure=cure)
    if not first.transform:
        site.note("The 3D model names no transform, so its x, y and z are taken for east, north and depth.")
    if first.transform[:1] in ((), ("NONE",)):
        return _part_of(grids, site.area_m, site)
    projection = grid_projection(first.transform, site.reference.geography, first.path)
    trial_m = even_axes(site.area_m, 0.0, 257)
    own_m = projected_nodes(trial_m, projection)
    if not (is_covered := _is_within(first.axes_m, own_m)).any():
        cause = f"its transform puts the grid away from the survey, which is at {site.extent_text}"
        raise InputError(cause, file=first.path, place="TRANSFORM", cure="Check it, and [survey] origin or epsg")
    own_axes_m, phases_m_s = _part_of(grids, np.array([own_m.min(axis=(0, 1)), own_m.max(axis=(0, 1))]), site)
    depths_m = own_axes_m[2] + site.reference.datum_elevation_m
    corners_m = np.array(
        [axis_m[at][[0, -1]] for axis_m, at in zip(trial_m, (is_covered.any(1), is_covered.any(0)), strict=True)]
    ).T
    # At half the spacing, little is lost where the new nodes fall between the old ones.
    spacing_m = min(float(np.median(np.diff(axis_m))) for axis_m in own_axes_m[:2]) / 2
    map_axes_m = even_axes(corners_m, spacing_m, max(math.isqrt(MAX_NODES // 2 // len(depths_m)), 2))
    own_m = projected_nodes(map_axes_m, projection)
    own_m_s, rows_m_s = np.stack(phases_m_s, axis=-1), []
    for north_m, row_m in zip(map_axes_m[0], own_m, strict=True):
        row_m_s = interpolate_on_grid(own_axes_m[:2], own_m_s, row_m).astype(np.float32)
        if (is_outside := ~_is_within(own_axes_m, row_m)).any():  # the corners beside a grid that is turned
            nodes_m = mesh(np.array([north_m]), map_axes_m[1][is_outside], depths_m).reshape(-1, len(depths_m), 3)
            row_m_s[is_outside] = layered.velocities_m_s(nodes_m)[..., : len(grids)]
        rows_m_s.append(row_m_s)
    return (*map_axes_m, depths_m), list(np.moveaxis(np.array(rows_m_s), -1, 0))


def _by_phase(grids: list[NonLinLocGrid]) -> list[NonLinLocGrid]:
    """Return the grid of P and then any of S, judging by their names, or by their order if the names do not say."""
    named = {phase_in_name(one.path) or "PS"[min(number, 1)]: one for number, one in enumerate(grids)}
    if "P" not in named or len(named) < len(grids):
        cure = "Name the header of P, and that of S if there is one, such as model.P.mod.hdr and model.S.mod.hdr"
        file = ", ".join(str(one.path) for one in grids)
        raise InputError("a model is one grid of P and at most one of S", file=file, cure=cure)
    return [named[phase] for phase in sorted(named)]


def _part_of(grids: Sequence[NonLinLocGrid], area_m: np.ndarray, site: Site) -> tuple[_Axes, list[np.ndarray]]:
    """Return the grids' own axes and their checked velocities, as far as they are worth reading."""
    indices = _kept_indices(grids[0].axes_m, area_m, site)
    axes_m = tuple(axis_m[kept] for axis_m, kept in zip(grids[0].axes_m, indices, strict=True))
    phases_m_s = [one.velocities_m_s(indices) for one in grids]
    cure = f"Check that the values are of the type {grids[0].kind}, as the header says"
    _refuse_unphysical(axes_m, phases_m_s, [str(one.path) for one in grids], ("y", "x", "z"), cure)
    return axes_m, phases_m_s


def _read_arrays(paths: Sequence[Path], site: Site) -> tuple[_Axes, list[np.ndarray]]:
    from focalis.core.io.gridded_models import read_model_arrays  # slow to import

    arrays, file = read_model_arrays(paths), ", ".join(map(str, paths))
    axes_m = model_axes(arrays, file)
    indices, shape, phases_m_s = _kept_indices(axes_m, site.area_m, site), tuple(map(len, axes_m)), []
    for name in sorted(arrays.keys() & {"vp_m_s", "vs_m_s"}):
        try:
            phases_m_s.append(np.broadcast_to(arrays[name], shape)[np.ix_(*indices)].astype(np.float32))
        except (ValueError, TypeError):
            cause = f"{name} has the shape {np.shape(arrays[name])}, and the axes give {shape}"
            raise InputError(cause, file=file, cure="Give numbers, ordered north, east, depth") from None
    if unused := sorted(arrays.keys() - {*AXES, "vp_m_s", "vs_m_s"}):
        site.note(f"Of the 3D model, only the velocities are used, and not {', '.join(unused)}.")
    axes_m = tuple(axis_m[kept] for axis_m, kept in zip(axes_m, indices, strict=True))
    _refuse_unphysical(axes_m, phases_m_s, [file] * 2, ("north", "east", "depth"), "Give velocities in m/s")
    return axes_m, phases_m_s


def _kept_indices(axes_m: _Axes, area_m: np.ndarray, site: Site) -> _Axes:
    """Return the indices along each axis of the nodes that are read. They are all of them unless the grid is large."""
    indices = [np.arange(len(axis_m)) for axis_m in axes_m]
    if math.prod(map(len, indices)) > MAX_NODES:
        for number, limits_m in enumerate(area_m.T):
            first, last = np.searchsorted(axes_m[number], limits_m)
            indices[number] = indices[number][max(min(first, len(axes_m[number]) - 1) - 1, 0) : last + 2]
    kept, step = indices, 1
    while math.prod(map(len, kept)) > MAX_NODES:
        step += 1
        kept = [np.union1d(one[::step], one[-1:]) for one in indices]
    if step > 1:
        site.note(f"The 3D model is very large, so only one node in {step} along each axis is used.")
    return tuple(kept)


def _is_within(axes_m: _Axes, places_m: np.ndarray) -> np.ndarray:
    low_m, high_m = np.array([axis_m[[0, -1]] for axis_m in axes_m[:2]]).T
    return ((places_m >= low_m) & (places_m <= high_m)).all(axis=-1)


def _refuse_unphysical(
    axes_m: _Axes, phases_m_s: Sequence[np.ndarray], files: Sequence[str], axis_names: Sequence[str], unit_cure: str
) -> None:
    def refuse(is_bad: np.ndarray, phase: int, cause: str, cure: str) -> None:
        node = np.unravel_index(is_bad.argmax(), is_bad.shape)
        place = ", ".join(f"{name} {axis_m[n]:g} m" for name, axis_m, n in zip(axis_names, axes_m, node, strict=True))
        value = f"{('Vp', 'Vs')[phase]} is {phases_m_s[phase][node]:.4g} m/s"
        cause = f"{value}, which is {cause} ({is_bad.sum():,} of {is_bad.size:,} nodes)"
        raise InputError(cause, file=files[phase], place=place, cure=cure)

    fill_cure = "Give every node the velocity of the nearest rock, those in air or water too"
    for phase, (values_m_s, (low, high)) in enumerate(zip(phases_m_s, _LIMITS_M_S, strict=False)):
        if (is_bad := ~((values_m_s >= low) & (values_m_s <= high))).any():
            refuse(is_bad, phase, f"outside {low:,.0f} to {high:,.0f}", unit_cure if is_bad.mean() > 0.7 else fill_cure)
    # Tomography leaves odd ratios at a few nodes that no ray crossed. They do no harm to first arrivals.
    if len(phases_m_s) > 1 and (is_bad := phases_m_s[0] < _MIN_VP_VS * phases_m_s[1]).mean() > 0.5:
        refuse(is_bad, 1, "not well below Vp", "Are P and S swapped, or the same?")


def _refuse_elsewhere(grid: VelocityGrid, site: Site, file: str) -> None:
    """Refuse a grid that fills next to nothing of the survey, since its unit or its origin is then surely wrong."""
    for number, (axis_m, (low_m, high_m)) in enumerate(zip(grid.axes_m, site.box_m.T, strict=True)):
        if number == 2 and not len(site.others_m):  # the events may be far below the receivers
            high_m += site.size_m
        is_apart = axis_m[0] > high_m or axis_m[-1] < low_m
        if len(axis_m) > 1 and (is_apart or np.ptp(axis_m) < 0.01 * (high_m - low_m)):
            own_text = extent_text(np.array([one[[0, -1]] for one in grid.axes_m]).T)
            cause = f"the model spans {own_text}, but the survey spans {extent_text(site.box_m)}"
            cure = "Check the model's origin and unit (km in a NonLinLoc header, otherwise m), and that depth is down"
            raise InputError(cause, file=file, cure=cure)
