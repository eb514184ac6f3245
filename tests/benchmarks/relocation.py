"""The benchmark of double-difference relocation from imported differential times."""

import os
import shutil
import statistics
import subprocess
import sys
from datetime import timedelta

import numpy as np

from benchmarks.measure import RELEASED_COMMIT, report, unpacked_release
from focalis import core
from focalis.core.catalog.event import position_of
from focalis.core.traveltimes.base import travel_times_in
from support.surveys import START

_EVENTS, _STATIONS, _TIMES = 300, 75, 100_000
_TURNS = 3
# As many stations and layers as hypoDD's example on the Calaveras fault has.
_TOPS_M = (0, 300, 1500, 2500, 3500, 5000, 6000, 9000, 15_000, 25_000)
_VP_M_S = (1500, 3200, 4800, 5300, 5600, 5700, 5900, 6200, 6600, 8000)
_SETTINGS = """format = 1
[survey]
receivers = "receivers.csv"
velocity = "velocity.csv"
[grid]
east_m = [-10000, 10000]
north_m = [-10000, 10000]
depth_m = [0, 20000]
spacing_m = 1000
"""

# Each side imports the files itself, since the release cannot read today's catalogue. The first relocation loads the
# libraries and the kernels, and is timed apart.
_SIDE = """
import shutil, sys, time
from pathlib import Path
from focalis import core
folder = Path(sys.argv[1])
if not (folder / "catalog.sqlite").exists():
    core.import_catalog(folder, folder / "events.csv")
    core.import_catalog(folder, folder / "dt.cc")
for name in ("first", "second"):
    copy = shutil.copytree(folder, folder.with_name(name), dirs_exist_ok=True)
    began = time.perf_counter(), time.process_time()
    core.relocate(copy)
    print(time.perf_counter() - began[0], time.process_time() - began[1])
"""


def write_fault(folder):
    """Write a project of events on a fault under a local network, with a dt.cc, and return their true positions."""
    random = np.random.default_rng(0)
    folder.mkdir(parents=True)
    stations_m = random.normal(0, 20_000, (_STATIONS, 2))
    rows = "".join(f"S{n},{east:.0f},{north:.0f},0\n" for n, (north, east) in enumerate(stations_m))
    (folder / "receivers.csv").write_text("name,east_m,north_m,depth_m\n" + rows)
    rows = "".join(f"{top},{vp},{vp / 1.73:.0f},2700\n" for top, vp in zip(_TOPS_M, _VP_M_S, strict=True))
    (folder / "velocity.csv").write_text("top_m,vp_m_s,vs_m_s,density_kg_m3\n" + rows)
    (folder / "project.toml").write_text(_SETTINGS)
    true_m = random.uniform(-1, 1, (_EVENTS, 3)) * [2500, 30, 1500] + [0, 0, 9000]
    starts_m = true_m + random.normal(0, [150, 150, 300], true_m.shape)
    rows = "".join(
        f"{n + 1},{(START + timedelta(minutes=n)).isoformat()},{east},{north},{depth}\n"
        for n, (north, east, depth) in enumerate(starts_m)
    )
    (folder / "events.csv").write_text("event,origin_time,east_m,north_m,depth_m\n" + rows)
    times_s = travel_times_in(core.open_project(folder).survey).times_s(true_m).reshape(_EVENTS, -1)
    first, second = np.triu_indices(_EVENTS, 1)
    per_pair = 25
    nearest = np.argsort(np.linalg.norm(true_m[first] - true_m[second], axis=1))[: _TIMES // per_pair]
    lines = []
    for one, other in zip(first[nearest], second[nearest], strict=True):
        columns = random.choice(2 * _STATIONS, per_pair, replace=False)
        noise_s = random.normal(0, 0.003, per_pair) + (random.random(per_pair) < 0.02) * random.normal(0, 0.1, per_pair)
        differences_s = times_s[one, columns] - times_s[other, columns] + noise_s
        lines.append(f"# {one + 1} {other + 1} 0.0\n")
        lines += [f"S{at // 2} {dt:.4f} 1.0 {'PS'[at % 2]}\n" for at, dt in zip(columns, differences_s, strict=True)]
    (folder / "dt.cc").write_text("".join(lines))
    return true_m


def _seconds(folder, **environment):
    """Return the seconds as (first or second relocation of a process, elapsed or CPU)."""
    words = [sys.executable, "-P", "-c", _SIDE, str(folder)]
    done = subprocess.run(words, env=os.environ | environment, capture_output=True, text=True, check=True)
    return np.array(done.stdout.split(), float).reshape(2, 2)


def double_difference(folder):
    """`relocate` on 300 events with 100,000 imported differential times, from reading them to storing the origins"""
    true_m = write_fault(ours := folder / "ours/job")
    theirs = shutil.copytree(ours, folder / "theirs/job")
    peer = unpacked_release(folder / "peer")
    # The two take turns, since the speed of a shared machine drifts. The first turn compiles the kernels.
    turns = [(_seconds(ours), _seconds(theirs, PYTHONPATH=peer)) for _ in range(1 + _TURNS)][1:]
    ours_s, peer_s = np.median(turns, axis=0)
    for label, at in (("elapsed", (1, 0)), ("CPU", (1, 1)), ("CPU, with loading the libraries", (0, 1))):
        words = f"{label}: {ours_s[at]:.2f} s against {peer_s[at]:.2f} s at {RELEASED_COMMIT}"
        report(words, f"{ours_s[at] / peer_s[at]:.2f}", "at most 0.25" if at[0] else "")
    for label, side in (("now", ours), (f"at {RELEASED_COMMIT}", theirs)):
        errors_m = (
            np.array([position_of(event.solution) for event in core.read_events(side.with_name("second"))]) - true_m
        )
        error_m = statistics.median(np.linalg.norm(errors_m - errors_m.mean(axis=0), axis=1))
        report(f"median error within the cluster, {label}", f"{error_m:.1f} m")


BENCHMARKS = {double_difference.__name__: double_difference}
