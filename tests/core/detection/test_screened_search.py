"""Events that no search can model, outside the grid or clipped, are each reported once."""

from dataclasses import replace

import numpy as np
import pytest

from focalis import core
from focalis.core.catalog.solution_updates import with_inherited_source
from focalis.core.context.chunks import Chunker
from focalis.core.report.report_data import magnitude_cell, read_report_data
from support import exact
from support.replay import FolderReplay, packets_of
from support.surveys import START, Job, Planted, errors, position_of, scatter

ONE_WELL = {f"A{level}": (140.0, 330.0, 1850.0 + 30 * level) for level in range(10)}
EDGE, CLIPPED = core.QcFlag.ON_GRID_EDGE, core.QcFlag.CLIPPED
LOW_M, HIGH_M = (-60, -60, 1960), (60, 60, 2040)

# (north, east, depth) and Mw: below, above, just outside, weak, beyond a corner, mirrored in the wells, and far away.
OUTSIDE = [
    ((0, 0, 2200), -1.2),
    ((0, 0, 1800), -2.0),
    ((0, 0, 2060), -2.0),
    ((0, 250, 2000), -2.6),
    ((-200, -200, 2200), -2.0),
    ((280, 660, 2000), -2.0),
    ((-1200, 500, 1700), -1.5),
]


def run(folder, job, planted, stream=None):
    core.run(job.write(folder, planted, stream))
    return core.read_events(folder)


@pytest.mark.parametrize(
    ("receivers", "method", "within_m"), [(None, "bomp", 1.5), (ONE_WELL, "bomp", 12), (None, "stack", 20)]
)
def test_each_event_outside_the_grid_is_one_event_on_its_edge(tmp_path, receivers, method, within_m):
    random = np.random.default_rng(0)
    outside = [
        Planted(4.0 + 1.2 * n, np.array(place_m, float), exact.random_tensor(random, mw))
        for n, (place_m, mw) in enumerate(OUTSIDE)
    ]
    inside = scatter([0.6, 1.2, 1.8, 2.4, 3.0, 4.35, 5.45], -2.2)
    job = Job(duration_s=13.0, settings={"search": {"method": method}})
    events = run(tmp_path, replace(job, receivers=receivers or job.receivers), inside + outside)
    on_edge = [event for event in events if EDGE in event.solution.flags]
    assert len(on_edge) == len(outside)
    for event, true in zip(on_edge, outside, strict=True):
        assert np.linalg.norm(position_of(event) - np.clip(true.position_m, LOW_M, HIGH_M)) < 25
        assert -0.05 < (event.solution.origin_time - true.time).total_seconds() < 0.6
    assert errors([event for event in events if event not in on_edge], inside)[0].max() < within_m
    far = on_edge[-1].solution
    assert "about 1200 m outside the grid" in " ".join(far.remarks)
    assert far.tensor is None and far.mw == pytest.approx(-1.5, abs=0.25)


def test_an_event_between_the_grid_and_a_single_well_is_not_split(tmp_path):
    random = np.random.default_rng(23)
    near = [Planted(at_s, np.array([0.0, 250, 2000]), exact.random_tensor(random, -1.8)) for at_s in (4, 5, 6)]
    events = run(tmp_path, Job(ONE_WELL, duration_s=7.0), scatter([0.6, 1.2, 1.8, 2.4, 3.0], -2.2) + near)
    assert [EDGE in event.solution.flags for event in events] == [False] * 5 + [True] * 3


def clipped_stream(job, planted, share, channels=None):
    stream = job.stream(planted)
    limit = share * max(np.abs(trace.data).max() for trace in stream)
    for trace in stream[:channels]:
        trace.data = np.clip(trace.data, -limit, limit)
    return stream


LARGEST = 3
CLIPPING = scatter([0.6, 1.2, 1.8, 2.6, 2.95], [-2.4, -2.4, -2.4, -0.7, -2.4], seed=2)
FAR = Planted(4.0, np.array([-1200.0, 500, 1700]), exact.random_tensor(np.random.default_rng(0), -1.5))


@pytest.mark.parametrize(
    ("share", "channels", "receivers", "method", "has_tensor"),
    [
        (0.5, None, None, "bomp", True),
        (0.01, 5, None, "bomp", True),
        (0.05, None, None, "bomp", False),
        (0.01, None, None, "bomp", False),
        (0.02, None, ONE_WELL, "bomp", False),
        (0.02, None, None, "stack", False),
    ],
)
def test_a_clipped_event_is_found_once_with_a_lower_limit(tmp_path, share, channels, receivers, method, has_tensor):
    job = Job(duration_s=4.0, settings={"search": {"method": method}})
    job = replace(job, receivers=receivers or job.receivers)
    events = run(tmp_path, job, (), clipped_stream(job, CLIPPING, share, channels))
    metres, seconds, degrees = errors(events, CLIPPING)
    assert metres[LARGEST] < 10 and metres.max() < 20 and seconds.max() < 0.015
    assert [CLIPPED in event.solution.flags for event in events] == [n == LARGEST for n in range(len(CLIPPING))]
    largest = events[LARGEST]
    assert largest.preferred_magnitude.is_lower_limit and -1.6 < largest.solution.mw < -0.6
    assert any("lower limit" in remark for remark in largest.solution.remarks)
    assert degrees[LARGEST] < 5 if has_tensor else largest.solution.tensor is None


def test_a_clipped_burst_of_electrical_noise_is_no_clipped_event(tmp_path):
    job = Job(duration_s=4.0, settings={"search": {"method": "stack"}})
    stream, random = job.stream(CLIPPING[:LARGEST]), np.random.default_rng(0)
    for trace in stream:
        trace.data[3000:3020] = np.clip(1e5 * random.standard_normal(20), -2e4, 2e4)
    assert len(run(tmp_path, job, (), stream)) == LARGEST


@pytest.mark.parametrize("boundary_s", [2.55, 2.7, 4.1, 4.45])
def test_a_chunk_boundary_among_the_arrivals_changes_nothing(tmp_path, monkeypatch, boundary_s):
    job = Job(duration_s=6.0)

    def in_two(self, start=None, end=None):
        first, split, last = (round((START.timestamp() + at_s) * job.rate_hz) for at_s in (-1, boundary_s, 6))
        return [self._chunk(range(first, split)), self._chunk(range(split, last))]

    monkeypatch.setattr(Chunker, "chunks", in_two)
    *events, last = run(tmp_path, job, (), clipped_stream(job, [*CLIPPING, FAR], 0.03))
    assert errors(events, CLIPPING)[0].max() < 10 and EDGE in last.solution.flags


def test_a_lower_limit_survives_exports_and_relocation_and_is_shown_in_the_report(tmp_path):
    job = Job(duration_s=4.0, settings={"survey": {"origin": {"latitude": 47.5, "longitude": 7.6}}})
    largest = run(tmp_path / "job", job, (), clipped_stream(job, CLIPPING, 0.03))[LARGEST].solution
    for name in ("events.csv", "events.xml"):
        core.export_catalog(tmp_path / "job", tmp_path / name)
        core.import_catalog(other := job.write(tmp_path / f"from {name}"), tmp_path / name)
        limits = [event.preferred_magnitude.is_lower_limit for event in core.read_events(other)]
        assert limits == [n == LARGEST for n in range(len(CLIPPING))]
    moved = with_inherited_source(core.Solution(origin_time=largest.origin_time, depth_m=2000.0), largest)
    assert CLIPPED in moved.flags and moved.magnitudes[0].is_lower_limit
    events = read_report_data(core.open_project(tmp_path / "job")).events
    assert [magnitude_cell(events, row).startswith("≥ ") for row in range(len(events))] == limits


def test_live_processing_announces_each_of_them_once(tmp_path):
    job, notes, progress = Job(duration_s=6.0), [], core.Progress()
    stream = clipped_stream(job, [*CLIPPING, FAR], 0.03)
    (job.write(tmp_path, stream=stream) / "waveforms/all.mseed").unlink()
    progress.on_note = notes.append
    FolderReplay(tmp_path / "waveforms", packets_of(stream), 2).start()
    core.watch(tmp_path, idle_s=2, progress=progress)
    *events, last = core.read_events(tmp_path)
    assert sum(note.startswith("Event ") for note in notes) == len(CLIPPING) + 1
    assert errors(events, CLIPPING)[0].max() < 10
    assert CLIPPED in events[LARGEST].solution.flags and EDGE in last.solution.flags
