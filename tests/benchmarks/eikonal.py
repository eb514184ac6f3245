"""The eikonal solver against pykonal and scikit-fmm, and locating in a 3D model."""

from dataclasses import replace
from datetime import timedelta
from time import perf_counter, process_time

import numpy as np

from benchmarks.measure import report
from focalis import core
from focalis.core.arrays import interpolate_on_grid
from focalis.core.context.processing_context import open_context
from focalis.core.location.pick_locator import PickLocator
from focalis.core.traveltimes import receiver_tables
from focalis.core.traveltimes.base import travel_times_in
from support.exact_times import BOX_M, DippingLayer, Gradient, sources_m, survey_in
from support.shared import copy_of

RECEIVER_M = np.array([400.0, -600.0, 0.0])  # on a node of each of the peers' grids
PEER_SPACINGS_M = (100, 50, 25)
OWN_SPACINGS_M = (1600, 1100, 800, 560, 400, 280, 200, 140, 100, 70)


def _peer_grid(model, spacing_m):
    axes_m = [np.arange(low, high + 1, spacing_m) for low, high in zip(*BOX_M, strict=True)]
    nodes_m = np.stack(np.meshgrid(*axes_m, indexing="ij"), axis=-1)
    distances_m = np.linalg.norm(nodes_m - RECEIVER_M, axis=-1)
    return axes_m, distances_m, np.ascontiguousarray(model.earth.velocities_m_s(nodes_m)[..., 0])


def _scikit_fmm(distances_m, vp_m_s, spacing_m):
    """Start from a sphere of three cells, as scikit-fmm needs to be accurate near a point source."""
    import skfmm

    radius_m, own = 3 * spacing_m, vp_m_s[distances_m == 0]
    beyond_s = skfmm.travel_time(distances_m - radius_m, vp_m_s, dx=spacing_m, order=2)
    return np.where(distances_m < radius_m, distances_m / own, beyond_s + radius_m / own)


def _pykonal(distances_m, vp_m_s, spacing_m):
    """Use pykonal's solver for point sources, which starts on a fine spherical grid."""
    import pykonal

    solver = pykonal.solver.PointSourceSolver(coord_sys="cartesian")
    solver.velocity.min_coords, solver.velocity.node_intervals = BOX_M[0], (spacing_m,) * 3
    solver.velocity.npts, solver.velocity.values, solver.src_loc = vp_m_s.shape, vp_m_s, RECEIVER_M
    solver.solve()
    return solver.traveltime.values


def eikonal(folder):
    """CPU time for one table, at an equal mean error over 5,000 points. The peers' times omit sampling the model."""
    from_m = sources_m(5000)
    travel_times_in(survey_in(Gradient().earth, [RECEIVER_M], spacing_m=2000)).times_s(from_m)
    for name, model in {"gradient": Gradient(), "dipping layer": DippingLayer(20)}.items():
        exact_s, own = model.p_times_s(from_m, RECEIVER_M), []
        for spacing_m in OWN_SPACINGS_M:
            survey, began_s = survey_in(model.earth, [RECEIVER_M], spacing_m=spacing_m), process_time()
            receiver_tables.receiver_tables(survey, core.Progress())
            cpu_s = (process_time() - began_s) / 2  # for P and S
            own.append((np.abs(travel_times_in(survey).times_s(from_m)[:, 0, 0] / exact_s - 1).mean(), cpu_s))
        for spacing_m in PEER_SPACINGS_M:
            axes_m, *arguments = _peer_grid(model, spacing_m)
            for peer_name, peer in {"pykonal": _pykonal, "scikit-fmm": _scikit_fmm}.items():
                began_s = process_time()
                times_s = peer(*arguments, spacing_m)
                cpu_s = process_time() - began_s
                error = np.abs(interpolate_on_grid(axes_m, times_s, from_m) / exact_s - 1).mean()
                own_s = min((one_s for one, one_s in own if one <= error), default=np.inf)
                label = f"{name}, {error:.2%}: {peer_name} {cpu_s:.2f} s, ours {own_s:.3f} s"
                report(label, f"{cpu_s / own_s:.1f} times", "at least 2")


def relocation_in_3d(folder):
    """Solving Parkfield's 70 tables, and locating an event again, with its errors, after one pick has moved."""
    core.import_catalog(copy_of("field/parkfield", folder), folder / "events.csv", picks=folder / "picks.csv")
    context = open_context(core.open_project(folder), core.Progress())
    began_s, began_cpu_s = perf_counter(), process_time()
    context.first_arrivals_s(context.grid.centre_m)
    report(f"the tables ({process_time() - began_cpu_s:.1f} s of CPU)", f"{perf_counter() - began_s:.1f} s")
    locator, times_s = PickLocator(context), []
    for event in core.read_events(folder)[:41]:
        first, *others = event.picks
        picks = [replace(first, time=first.time + timedelta(seconds=0.05)), *others]
        began_s, began_cpu_s = perf_counter(), process_time()
        locator.add_arrivals_and_errors(locator.locate(picks), picks)
        times_s.append((perf_counter() - began_s, process_time() - began_cpu_s))
    wall_ms, cpu_ms = 1000 * np.median(times_s[1:], axis=0)
    report(f"a moved pick to its location ({cpu_ms:.0f} ms of CPU)", f"{wall_ms:.0f} ms", "about 50 ms")


BENCHMARKS = {one.__name__: one for one in (eikonal, relocation_in_3d)}
