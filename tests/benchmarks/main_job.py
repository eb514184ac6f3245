"""Benchmarks of `run` and of its two main kernels, the waveform scan and the onset stack."""

import os
from datetime import timedelta
from functools import partial
from time import perf_counter
from unittest.mock import patch

import numpy as np
import obspy
from threadpoolctl import threadpool_limits

from benchmarks.measure import best_seconds, command, report
from focalis import core
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.source.moment_tensor import to_matrices
from focalis.core.threads import map_slices, thread_count
from focalis.kernels import stack
from support import surveys
from support.exact import angle_deg
from support.internals import search_in
from support.shared import SHARED, copy_of


def two_wells_in(folder):
    """Write cases/two-wells into `folder`, or a synthetic job of the same size if ../shared is absent."""
    if SHARED.is_dir():
        return copy_of("cases/two-wells", folder)
    print("  (../shared is not here, so a job of the same size is made)")
    wells = {
        f"{name}{k}": (north, east, 1850.0 + 30 * k)
        for name, north, east in (("A", 150, 350), ("B", 400, -100))
        for k in range(8)
    }
    grid = {"east_m": [-100, 100], "north_m": [-100, 100], "depth_m": [1950, 2050]}
    return surveys.Job(wells, duration_s=60, settings={"grid": grid}).write(
        folder, surveys.scatter(np.arange(0.5, 59.5), -2.9)
    )


def stack_inputs(context, samples):
    """Return random onset functions, and the P and S delays in samples to every node of the project's grid."""
    delays = (
        np.rint(context.grid_times.times_s(context.grid.nodes()) * context.rate_hz)
        .astype("i4")
        .reshape(-1, 2 * len(context.survey.receivers))
    )
    return np.random.default_rng(0).uniform(0.5, 2, (delays.shape[1], samples + delays.max() + 64)), delays


def quakemigrate(onsets, delays, shape, samples):
    from quakemigrate.core import find_max_coa, migrate

    volume = migrate(onsets, delays.reshape(*shape, -1), 0, onsets.shape[1] - samples, len(onsets), thread_count())
    return find_max_coa(volume, thread_count())


def repeated(folder, times):
    """Repeat the project's minute of records end to end until there are `times` minutes, and return its folder."""
    for path in list(folder.rglob("*.mseed")):
        stream = obspy.read(path)
        for minute in range(1, times):
            for trace in stream:
                trace.stats.starttime += 60
            stream.write(path.with_stem(f"{path.stem}-{minute}"), "MSEED")
    return folder


def fresh_run(folder, repeats=2, **environment):
    """Return the seconds and peak gigabytes of the fastest of several runs, each from an empty catalogue."""
    runs = []
    for _ in range(repeats):
        (folder / "catalog.sqlite").unlink(missing_ok=True)
        with patch.dict(os.environ, environment):
            runs.append(command("run", folder))
    return min(runs)


def whole_run(folder):
    """ten minutes of two wells, from the start of the process"""
    context = ProcessingContext(core.open_project(two_wells_in(folder)), core.Progress())
    minute_s, minute_gb = fresh_run(folder, 3)
    events = len(core.read_events(folder))
    seconds, gigabytes = fresh_run(repeated(folder, 10))
    report("events in one minute; in ten", f"{events}; {len(core.read_events(folder))}")
    # QuakeMigrate holds the whole volume in memory, so it goes in steps. It is given its best length of step.
    peer_s = min(
        best_seconds(partial(quakemigrate, *stack_inputs(context, step), context.grid.shape, step)) * 600_000 / step
        for step in (250, 1000, 2000)
    )
    report("focalis run", f"{seconds:.1f} s", f"{600 / seconds:.0f} times real time")
    report("QuakeMigrate's migrate and find_max_coa", f"{peer_s:.0f} s")
    report("ratio", f"{peer_s / seconds:.1f}", "at least 12")
    report("one minute alone, and its ratio", f"{minute_s:.1f} s, {peer_s / 10 / minute_s:.1f}", "at least 3")
    report("peak memory of one minute; of ten", f"{minute_gb:.2f}; {gigabytes:.2f} GB", "under 1; 1.5 times that")
    report("over the speed of one thread", f"{fresh_run(folder, FOCALIS_THREADS='1')[0] / seconds:.2f}")


def scan_kernel(folder):
    """the coarse pass over two wells, at 54 operations for each node, receiver and delay"""
    search, window, plan = search_in(two_wells_in(folder))
    operations = 54 * plan.node_count * len(window.samples) * 50_000
    ours = operations / best_seconds(lambda: search.coarse_energy(1000, 51_000), 15)
    matrix = np.random.default_rng(0).standard_normal((3000, 3000), "f4")
    with threadpool_limits(thread_count()):
        peer = 2 * 3000**3 / best_seconds(lambda: matrix @ matrix, 5)
    report("scan", f"{ours / 1e9:.0f} Gflop/s")
    report("float32 matrix product", f"{peer / 1e9:.0f} Gflop/s")
    report("ratio", f"{ours / peer:.2f}", "at least 0.5")
    report("without the delays that are interpolated", f"{ours / peer / len(search.residual.interpolation_taps):.2f}")


def stack_kernel(folder):
    """every node of the two wells' grid, for 1,000 samples"""
    context = ProcessingContext(core.open_project(two_wells_in(folder)), core.Progress())
    onsets, delays = stack_inputs(context, 1000)

    order = np.argsort(delays[:, ::2], axis=1).astype("i4")
    floor = np.log(onsets.min())  # with no negative term, the best sum over the nearest receivers is that over all

    def ours():
        logs = (np.log(onsets) - floor).astype("f4")
        return np.max(
            map_slices(lambda rows: stack.best_over_nodes(logs, delays[rows], order[rows], 0, 1000)[0], len(delays)),
            axis=0,
        )

    def peer():
        return quakemigrate(onsets, delays, context.grid.shape, 1000)[0]

    np.testing.assert_allclose(np.exp(ours() / len(onsets) + floor), peer(), rtol=1e-4)
    ours_s, peer_s = best_seconds(ours), best_seconds(peer)
    report("stack", f"{1e3 * ours_s:.0f} ms")
    report("QuakeMigrate, with the same result", f"{1e3 * peer_s:.0f} ms")
    report("ratio", f"{peer_s / ours_s:.1f}", "at least 5")


def wide_survey(folder):
    """10 surface stations, an hour at 1 kHz, an event every 4 s, station delays of up to 20 ms"""
    random = np.random.default_rng(0)
    job = surveys.surface_job(3600, random.uniform(-0.02, 0.02, 10), half_width_m=2750, depth_m=(500, 3500))
    times_s = np.arange(2, 3595, 4) + random.uniform(-1.5, 1.5, 899)
    planted = surveys.scatter(
        times_s, -1.5 + random.exponential(0.35, 899), 0, (-2000, -2000, 1000), (2000, 2000, 3000)
    )
    seconds, gigabytes = command("run", job.write(folder, planted))
    events = core.read_events(folder)
    found_s = np.array([(event.solution.origin_time - surveys.START).total_seconds() for event in events])
    pairs = [
        (events[k], true)
        for true in planted
        if abs(found_s[k := abs(found_s - true.origin_s).argmin()] - true.origin_s) < 0.1
    ]
    metres, _, degrees = surveys.errors(*zip(*pairs, strict=True))
    report(
        "nodes of the grid", f"{np.prod(ProcessingContext(core.open_project(folder), core.Progress()).grid.shape):,}"
    )
    report(f"found, of {len(planted)}; unmatched", f"{len(pairs)}; {len(events) - len(pairs)}")
    report(
        "median errors",
        f"{np.median(metres):.0f} m, {np.nanmedian(degrees):.1f}°",
        f"{np.isfinite(degrees).sum()} have a tensor",
    )
    report("times real time", f"{3600 / seconds:.0f}", "at least 4")
    report("peak memory", f"{gigabytes:.2f} GB", "under 2")


def dense_experiment(folder):
    """Vera Rodriguez (2012), §5.3.1, uncompressed: 441 receivers, 22,275 nodes, no noise"""
    exact = seconds = 0
    for seed in range(10):
        job = surveys.dense_job(side=21, nodes=(45, 11), seed=seed)
        planted = surveys.dense_trials(job, 50, apart_s=240)
        search, window, _ = search_in(job.write(folder, planted))
        for trial, true in enumerate(planted):
            middle = round(window.seconds_at(surveys.START + timedelta(seconds=240 * (trial + 0.3) + 15)) * 2)
            began = perf_counter()
            (source,) = search.best_source(middle, reach=30).sources
            seconds += perf_counter() - began
            right = (source.position_m == true.position_m).all() and window.time_at(source.origin_s) == true.time
            exact += right and angle_deg(to_matrices(source.tensor), true.tensor) < 1
        del search
    report("exact, of 500 windows of 60 delays", f"{exact / 5:.1f}%", "at least 99%; published: 51.6%")
    report("for each window", f"{seconds / 500:.2f} s", "published: 41.57 s")
    planted = surveys.dense_trials(job, 10, apart_s=330)
    command("run", job.write(folder, planted))
    events = core.read_events(folder)
    report("exact, of 10 found blind by `run`; events in all", f"{surveys.count_exact(events, planted)}; {len(events)}")


BENCHMARKS = {one.__name__: one for one in (whole_run, scan_kernel, stack_kernel, wide_survey, dense_experiment)}
