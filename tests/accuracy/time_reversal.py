"""Detection by time reversal beside the onset stack, on records that Focalis's forward model did not make."""

import time
from datetime import datetime

import numpy as np

from accuracy.figures import Figure, at_least, at_most, between, exactly, measures
from focalis import core
from support.shared import copy_of, scoring, true_events
from support.slow_waves import MORE_RECEIVERS, slow_survey
from support.surveys import MEDIUM, configure, errors, scatter

TWO_WELLS, VTI, LAYERED = "cases/two-wells", "cases/vti", "cases/layered"
METHODS = ("time-reversal", "stack")
# Three bursts, in each of which the events are under a period apart.
CROWD_S = [2, 2.03, 2.07, 2.11, 5, 5.01, 5.06, 8, 8.04]
CROWD_MW = [-2.5, -2.6, -2.5, -2.7, -2.4, -2.6, -2.7, -2.2, -2.7]


def _rows(folder):
    core.export_catalog(folder, folder / "events.csv")
    return scoring().rows(folder / "events.csv")


def _as_rows(planted):
    names = ("north_m", "east_m", "depth_m")
    return [
        {"origin_time": one.time.isoformat()} | dict(zip(names, map(str, one.position_m), strict=True))
        for one in planted
    ]


def _figures(folder, method, truth, min_found, max_error_m, **options):
    """Search the project, and yield the figures of the result. Only those of time reversal have limits."""
    began_s = time.process_time()
    core.detect(folder, method=method, **options)
    took_s, rows, values = time.process_time() - began_s, _rows(folder), scoring().values
    pairs, names = scoring().match(truth, rows, 0.1), scoring().POSITION
    offsets_m = np.array([values(found, names) - values(true, names) for true, found in pairs])
    sigmas_m = np.array([values(found, [f"sigma_{name}" for name in names]) for _, found in pairs])
    errors_m = np.linalg.norm(offsets_m, axis=1)
    for label, value, guard in (
        (f"events found, of {len(truth)}", len(pairs), at_least(min_found)),
        ("false events", len(rows) - len(pairs), exactly(0)),
        ("median position error (m)", np.median(errors_m), at_most(max_error_m)),
        ("greatest position error (m)", errors_m.max(), None),
        ("share of the coordinates within two sigma", np.mean(abs(offsets_m) < 2 * sigmas_m), between(0.75, 1)),
        ("processor time (s)", took_s, None),
    ):
        yield Figure(f"{method}: {label}", value, guard=guard if method == "time-reversal" else None)


@measures(TWO_WELLS, slow=True)
def reversal_two_wells(folder):
    """ten seconds that hold two overlapping pairs, with waves to 80 Hz of a band that reaches 250 Hz"""
    start, end = (datetime.fromisoformat(f"2024-05-01T12:00:{seconds}Z") for seconds in ("04.5", "14.5"))
    truth = [row for row in true_events(TWO_WELLS) if start < datetime.fromisoformat(row["origin_time"]) < end]
    for method, options in zip(METHODS, ({"top_hz": 80}, {}), strict=True):
        yield from _figures(copy_of(TWO_WELLS, folder / method), method, truth, 10, 4, start=start, end=end, **options)


@measures(VTI, slow=True)
def reversal_vti(folder):
    """three events in three anisotropic layers, from another finite-difference program"""
    for method in METHODS:
        yield from _figures(copy_of(VTI, folder / method), method, true_events(VTI), 3, 1)


@measures(LAYERED, slow=True)
def reversal_layered(folder):
    """twenty events among guided and head waves, from wavenumber integration, with waves to 70 Hz"""
    for method, options in zip(METHODS, ({"top_hz": 70}, {}), strict=True):
        yield from _figures(copy_of(LAYERED, folder / method), method, true_events(LAYERED), 20, 5, **options)


@measures(slow=True)
def reversal_crowd(folder):
    """nine general tensors in three bursts on eight receivers, from the exact solution; and then an hour of noise"""
    planted = scatter(CROWD_S, CROWD_MW, seed=3)
    for method in METHODS:
        project = slow_survey(MORE_RECEIVERS, duration_s=12).write(folder / method, planted)
        yield from _figures(project, method, _as_rows(planted), 9, 3)
    noise = slow_survey(MORE_RECEIVERS, duration_s=3600).write(folder / "noise")
    yield Figure("time-reversal: events in an hour of noise", core.detect(noise, method=METHODS[0]).added, exactly(0))


@measures(slow=True)
def reversal_residues(folder):
    """four events of 400 to 300,000 times the noise, with errors in each receiver's time"""
    planted = scatter([2, 5, 8, 10], [0, -1, -1.5, -2], seed=4)
    for error_ms in (0, 3, 8):
        delays_s = np.random.default_rng(0).normal(0, error_ms / 1e3, 8)
        project = slow_survey(MORE_RECEIVERS, duration_s=12, delays_s=delays_s).write(folder / str(error_ms), planted)
        added = core.detect(project, method="time-reversal").added
        yield Figure(f"events added with errors of {error_ms} ms, in a period of about 50 ms", added, exactly(4))


@measures(slow=True)
def reversal_in_a_3d_model(folder):
    """two overlapping events, where the project's 3D model is right and its layers are 15% too fast"""
    planted = scatter([2, 2.04], -2.2, seed=3)
    slow_survey().write(folder, planted)
    (folder / "velocity.csv").write_text("top_m,vp_m_s,vs_m_s,density_kg_m3\n0,4600,2645,2500\n")
    across_m = np.array([-900.0, 900])
    speeds = {"vp_m_s": np.full((2, 2, 2), MEDIUM[0]), "vs_m_s": np.full((2, 2, 2), MEDIUM[1])}
    np.savez(folder / "model.npz", north_m=across_m, east_m=across_m, depth_m=2000 + across_m, **speeds)
    configure(folder, survey={"velocity_grid": "model.npz"})
    yield from _figures(folder, "time-reversal", _as_rows(planted), 2, 2)
    for method in ("time-reversal", "waveform"):
        core.solve_by_waves(folder, method=method)
        worst_m = errors(core.read_events(folder), planted)[0].max()
        yield Figure(f"solved again by {method}: greatest position error (m)", worst_m, guard=at_most(2))
