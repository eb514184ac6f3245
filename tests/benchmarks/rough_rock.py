"""Benchmarks of the semi-coherent search: a whole run in rough rock, and a volume of a kilometre."""

import os
import statistics

from benchmarks.main_job import fresh_run
from benchmarks.measure import RELEASED_COMMIT, report, unpacked_release
from focalis import core
from support import rough_jobs
from support.shared import SHARED, copy_of

_PAIRS = 5


def rough_run(folder):
    """two wells in rough rock, from the start of the process, with calibration and learning"""
    job = folder / "job"
    if SHARED.is_dir():
        copy_of("cases/rough-two-wells", job)
    else:
        print("  (../shared is not here, so a job of our own is made)")
        job.mkdir()
        rough_jobs.two_rougher_wells().write(job)
    peer = {"PYTHONPATH": os.pathsep.join([unpacked_release(folder / "peer"), os.environ.get("PYTHONPATH", "")])}
    # The two take turns, since the speed of a shared machine drifts. The first pair compiles the kernels.
    runs = [(fresh_run(job, 1), fresh_run(job, 1, **peer)) for _ in range(1 + _PAIRS)][1:]
    ours_s, peer_s = ([pair[side][0] for pair in runs] for side in (0, 1))
    report("focalis run", f"{statistics.median(ours_s):.1f} s", f"{min(ours_s):.1f} to {max(ours_s):.1f}")
    report(f"commit {RELEASED_COMMIT}", f"{statistics.median(peer_s):.1f} s", f"{min(peer_s):.1f} to {max(peer_s):.1f}")
    report("ratio", f"{statistics.median(peer_s) / statistics.median(ours_s):.2f}", "at least 1")
    report("peak memory", f"{max(pair[0][1] for pair in runs):.2f} GB", "under 1.5")


def kilometre_cube(folder):
    """three wells round a cube of 1 km, at 20 to 300 Hz, with an event every 4 s"""
    job = rough_jobs.kilometre_cube()
    seconds, gigabytes = fresh_run(job.write(folder), 1)
    events = core.read_events(folder)
    settings = events[0].solution.settings
    report("method", settings["method"])
    report("nodes; beams", f"{settings.get('nodes', 0):,}; {settings.get('beams', 0):,}")
    report(f"events, of {len(job.events)}", f"{len(events)}")
    report("times real time, with calibration and learning", f"{job.duration_s / seconds:.1f}", "at least 1")
    report("peak memory", f"{gigabytes:.2f} GB", "under 2")


BENCHMARKS = {one.__name__: one for one in (rough_run, kilometre_cube)}
