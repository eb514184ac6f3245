"""Benchmarks of long records, many files, many events and live processing."""

import io
import shutil
import sqlite3
import subprocess
import time
from contextlib import closing
from datetime import UTC, timedelta
from pathlib import Path

import numpy as np
import obspy

from benchmarks import workstation
from benchmarks.measure import command, report
from focalis import core
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.waveforms.archive.reader import WaveformArchive
from support import exact, long_runs, surveys
from support.long_runs import BIN, exported_catalogue, long_job
from support.replay import FolderReplay, SeedLinkReplay, packets_of
from support.shared import copy_of


def six_hours(folder):
    """The time and memory of six hours against 36 minutes, on six receivers at 250 Hz with an event a minute."""
    long_job(folder / "short", 9)
    planted = long_job(folder / "long", 90)
    short_s, short_gb = command("run", folder / "short")
    began, sizes_gb = time.perf_counter(), {}
    with subprocess.Popen([BIN / "focalis", "run", folder / "long"], stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            status = dict(line.split(":") for line in Path(f"/proc/{process.pid}/status").read_text().splitlines())
            sizes_gb[long_runs.finished_chunks(folder / "long") // 15] = int(
                status.get("VmHWM", "0 kB").split()[0]
            ) * 1024 / 1e9 or max(sizes_gb.values())
            time.sleep(0.2)
    long_s = time.perf_counter() - began
    report(f"time: {long_s:.0f} s against {short_s:.1f} s", f"{long_s / short_s:.1f}", "at most 11")
    report(
        f"memory: {max(sizes_gb.values()):.2f} against {short_gb:.2f} GB",
        f"{max(sizes_gb.values()) / short_gb:.2f}",
        "at most 1.5",
    )
    report("its peak after each hour", " ".join(f"{sizes_gb[hour]:.3f}" for hour in range(6)))
    report("events", f"{len(core.read_events(folder / 'long'))} of {len(planted)}")


def thousand_stations(folder):
    """1,000 stations at 500 Hz on 3 × 3 km, over a grid of 1 × 1 × 0.5 km, with an event every ten seconds."""
    places_m = np.random.default_rng(0).uniform(-1500, 1500, (1000, 2)).round()
    grid = {"east_m": [-500, 500], "north_m": [-500, 500], "depth_m": [1750, 2250], "spacing_m": 20}
    settings = {
        "grid": grid,
        "records": {"band_hz": [10, 60]},
        "source": {"time_function": {"kind": "gaussian", "sigma_s": 0.008}},
    }
    job = surveys.Job(
        {f"S{n}": (*at, 0.0) for n, at in enumerate(places_m)},
        rate_hz=500,
        duration_s=60,
        pulse=exact.gaussian(0.008),
        settings=settings,
    )
    job.write(folder, surveys.scatter(np.arange(2, 60, 10), -1.2))
    first_s, gigabytes = command("run", folder, "--end", (surveys.START + timedelta(seconds=28)).isoformat())
    progress, steps_s = core.Progress(), {}
    progress.on_step = lambda label, done, _: (
        label == "Searching the records" and steps_s.setdefault(done, time.perf_counter())
    )
    summary = core.run(folder, progress=progress)
    (_, *done_s), (_, *at_s) = steps_s.keys(), steps_s.values()
    report(f"the first 28 s, with the estimates, in {gigabytes:.1f} GB", f"{first_s:.0f} s")
    report(
        f"then, by {summary.method}, seconds for each second of records",
        f"{(at_s[-1] - at_s[0]) / (done_s[-1] - done_s[0]):.2f}",
    )
    report(
        f"{len(core.read_events(folder))} events of 6, and bytes of catalogue for each",
        f"{(folder / 'catalog.sqlite').stat().st_size / 6:,.0f}",
    )


def twenty_kills(folder):
    """A run that is killed at 20 random moments, compared with an uninterrupted one."""
    long_job(folder / "plain", 70)
    shutil.copytree(folder / "plain", folder / "killed")
    command("run", folder / "plain")
    killed = long_runs.killed_runs(folder / "killed", 20, 0.5)
    command("run", folder / "killed")
    report(
        f"killed {killed} times; the same catalogue",
        str(exported_catalogue(folder / "killed") == exported_catalogue(folder / "plain")),
    )


def many_files(folder):
    """The time to open 100,000 files, each with one second of three channels, the first time and the second."""
    job = surveys.Job({"A0": surveys.WELL_A["A0"]}, rate_hz=500, duration_s=1)
    (job.write(folder) / "waveforms/all.mseed").unlink()
    job.stream([]).write(content := io.BytesIO(), "MSEED", reclen=4096)
    records = np.frombuffer(content.getvalue(), "u1").reshape(3, -1).copy()
    for second in range(100_000):
        day, rest = divmod(second, 86_400)
        records[:, 23:27] = 100 + day, rest // 3600, rest // 60 % 60, rest % 60
        (folder / f"waveforms/{second:06}.mseed").write_bytes(records.tobytes())
    for which in ("first", "second"):
        began = time.perf_counter()
        spans = WaveformArchive(core.open_project(folder), core.Progress()).spans
        report(f"the {which} time, {len(spans)} span", f"{time.perf_counter() - began:.1f} s")


def replayed(folder):
    """cases/two-wells in real time: the seconds from each event's last arrival until it is in the catalogue."""
    core.run(batch := copy_of("cases/two-wells", folder / "batch"))
    packets, events = packets_of(stream := obspy.read(batch / "waveforms/*")), core.read_events(batch)
    start, context = (
        stream[0].stats.starttime.datetime.replace(tzinfo=UTC),
        ProcessingContext(core.open_project(batch), core.Progress()),
    )
    for through in ("folder", "seedlink"):
        live, seen_s = shutil.copytree(batch, folder / through), {}
        for path in (live / "waveforms").iterdir():
            path.unlink()
        with closing(sqlite3.connect(live / "catalog.sqlite")) as sql, sql:
            tables = sql.execute("SELECT name FROM sqlite_master WHERE type = 'table' AND name != 'estimates'")
            for (table,) in tables.fetchall():
                sql.execute(f"DELETE FROM {table}")
        replay = (
            FolderReplay(live / "waveforms", packets)
            if through == "folder"
            else SeedLinkReplay(packets, drop_at=len(packets) // 2)
        )
        words = [
            BIN / "focalis",
            "watch",
            live,
            "--idle-s",
            "6",
            *(["--seedlink", replay.address] if through == "seedlink" else []),
        ]
        with subprocess.Popen(words, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True) as process:
            for line in process.stderr:
                if not replay.ident:
                    replay.start()
                if line.startswith("Event "):
                    seen_s[line.split()[1]] = time.time() - replay.began
        found = core.read_events(live)
        same = [(one.solution.origin_time, one.solution.mw) for one in found] == [
            (one.solution.origin_time, one.solution.mw) for one in events
        ]
        last_s = [
            (one.solution.origin_time - start).total_seconds()
            + context.first_arrivals_s(surveys.position_of(one)).max()
            for one in found
        ]
        delays_s = np.array([seen_s[one.name] for one in found]) - last_s
        late = [
            f"{delay_s:.1f} s at snr {one.solution.snr:.1f}"
            for delay_s, one in zip(delays_s, found, strict=True)
            if delay_s > 3
        ]
        report(
            f"{through}: {len(found)} of {len(events)} events, the same: {same}; {len(seen_s) - len(found)} withdrawn",
            f"{np.median(delays_s):.1f} s",
        )
        report(
            "  the longest that is within 3 s, and the later ones",
            f"{delays_s[delays_s <= 3].max():.1f} s",
            ", ".join(late),
        )


def huge_catalogue(folder):
    """The demo's events and picks, repeated to 100,000: opening it, and then working in it."""
    demo = core.run_demo(folder / "demo").project.folder
    with closing(sqlite3.connect(demo / "catalog.sqlite")) as sql, sql:
        events, solutions = sql.execute("SELECT max(id), max(preferred_id) FROM events").fetchone()
        copies = 100_000 // events
        changes = {
            "events": {"id": events, "preferred_id": solutions, "name": events},
            "origins": {"id": solutions, "event_id": events, "origin_us": 10**9},
            "arrivals": {"origin_id": solutions},
            "solutions": {"id": solutions, "event_id": events, "origin_id": solutions},
            **{table: {"solution_id": solutions} for table in ("magnitudes", "station_magnitudes", "mechanisms")},
            "picks": {"event_id": events, "time_us": 10**9},
        }
        for table, steps in changes.items():
            columns = [
                f"{name} + {steps[name]} * n" if name in steps else name
                for _, name, *_ in sql.execute(f"PRAGMA table_info({table})")
            ]
            counter = f"WITH RECURSIVE copy(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM copy WHERE n < {copies})"
            sql.execute(f"{counter} INSERT INTO {table} SELECT {', '.join(columns)} FROM copy CROSS JOIN {table}")
    for stage, time_s in workstation.seconds_to_open(folder, demo, 3).items():
        report(f"focalis PROJECT, to {stage}", f"{time_s:.1f} s")
    workstation.time_catalogue_actions(demo)


BENCHMARKS = {
    one.__name__: one for one in (six_hours, thousand_stations, twenty_kills, many_files, replayed, huge_catalogue)
}
