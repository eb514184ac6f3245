"""Comparisons with the seismograms of other solvers, in reference/."""

from dataclasses import replace

import numpy as np

from accuracy.figures import Figure, at_most, measures
from focalis.core.earth.layers import Layer
from focalis.core.source.moment_tensor import COEFFICIENT_SCALE
from focalis.core.survey.grid import Grid
from support.full_waveforms import full_greens, misfits, records
from support.shared import SHARED
from support.wave_papers import SHALE, TRIAL, TRUE, errors_m, shale_experiment

DOWNHOLE, REGIONAL, SHALE_PLANE = (
    f"reference/{name}.npz" for name in ("layered-downhole", "layered-regional", "vti-2d")
)
_IN_L2_PERCENT = at_most(2)


def _compare_with_pygrt(source, off_the_nodes_m):
    given = dict(np.load(SHARED / source))
    columns = [given[key] for key in ("layer_top_m", "vp_m_s", "vs_m_s", "density_kg_m3", "qp", "qs") if key in given]
    layers = [Layer(*row) for row in np.transpose(columns).tolist()]
    source_m, times_s = given["source_ned_m"].astype(float), given["time_s"].astype(float)
    rate_hz, receivers_m = round(1 / (times_s[1] - times_s[0])), given["receivers_ned_m"].tolist()
    for where, half_m in (("on a node of the tables", 0.0), ("between nodes", off_the_nodes_m)):
        grid = Grid(source_m - half_m, source_m + 0.7 * half_m, 1.0)
        greens = full_greens(layers, receivers_m, grid, float(given["sigma_s"]), rate_hz, bool(given["free_surface"]))
        ours = records(greens, source_m, np.diag(COEFFICIENT_SCALE), times_s[0], len(times_s))
        worst = misfits(ours, given["velocity_m_s_per_Nm"].swapaxes(0, 1).astype(float)).max()
        yield Figure(f"worst receiver, {where} (% in L2)", 100 * worst, _IN_L2_PERCENT)


@measures(DOWNHOLE)
def downhole_waveforms(_):
    """full waveforms, compared with PyGRT's"""
    yield from _compare_with_pygrt(DOWNHOLE, 17.0)


@measures(REGIONAL)
def regional_waveforms(_):
    """full waveforms, compared with PyGRT's"""
    yield from _compare_with_pygrt(REGIONAL, 7000.0)


def _records_of_the_true_source():
    return np.load(SHARED / SHALE_PLANE)["velocity_m_s_per_Nm_per_m"][:, 1].astype(float) * TRUE.tensor[0, 2]


@measures(SHALE_PLANE, slow=True)
def shale_plane(_):
    """the wave solver compared with Devito, and waveform inversion of Devito's records"""
    given = np.load(SHARED / SHALE_PLANE)
    experiment = shale_experiment(SHALE, np.insert(given["receivers_xz_m"], 1, 0, axis=1), 105)
    tensors = [np.diag([1.0, 0, 0]), np.fliplr(np.diag([1.0, 0, 1])), np.diag([0, 0, 1.0])]
    ours = np.array([experiment.model([replace(TRUE, tensor=one)], 600) for one in tensors])
    worst = misfits(ours, given["velocity_m_s_per_Nm_per_m"].swapaxes(0, 1).astype(float)).max()
    yield Figure("worst receiver (% in L2)", 100 * worst, _IN_L2_PERCENT)
    inversion = shale_experiment(SHALE).invert(_records_of_the_true_source(), TRIAL)
    yield Figure("position error (m)", errors_m(inversion)[-1], at_most(1))
    off = np.abs(inversion.sources[-1].tensor - TRUE.tensor).max() / TRUE.tensor[0, 2]
    yield Figure("worst element of the tensor (% of M13)", 100 * off, guard=at_most(2))


@measures(SHALE_PLANE, slow=True)
def shale_with_a_wrong_epsilon(_):
    """the bias of waveform inversion with ε = 0.3 instead of the true 0.4"""
    experiment = shale_experiment(SHALE | {"epsilon": 0.3})
    for time in ("fixed", "free"):
        source = experiment.invert(_records_of_the_true_source(), TRIAL, hold_time=time == "fixed").sources[-1]
        towards_m, _, down_m = source.position_m - TRUE.position_m
        yield Figure(f"the origin time {time}: towards the well (m)", towards_m)
        yield Figure(f"the origin time {time}: down (m)", down_m)
        yield Figure(f"the origin time {time}: late (ms)", 1e3 * (source.origin_s - TRUE.origin_s))
        yield Figure(f"the origin time {time}: M13 (%)", 100 * (source.tensor[0, 2] / TRUE.tensor[0, 2] - 1))
