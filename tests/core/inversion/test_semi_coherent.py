"""The semi-coherent search on records from the exact solution, and on records that are poor or unusual."""

from dataclasses import replace

import numpy as np
import pytest

from focalis import core
from support import exact
from support.surveys import WELL_A, Job, Planted, configure, errors, position_of, scatter

FEW = scatter([0.6, 1.3, 2.0], -2.3)
MANY = scatter(np.arange(0.5, 9.5, 0.55), -2.5)
SHORT = Job(duration_s=3)


def run(folder, job, planted=(), stream=None, method="semi-coherent", **settings):
    summary = core.run(configure(job.write(folder, planted, stream), search={"method": method}, **settings))
    assert summary.method == method
    return core.read_events(folder)


def test_in_an_exact_model_nothing_is_corrected_and_the_fit_is_near_the_coherent_one(tmp_path):
    """The coherent search is at the noise limit here. This one doubts the velocities, which costs some accuracy."""
    events = run(tmp_path / "semi", Job(), MANY)
    metres, seconds, degrees = errors(events, MANY)
    best_m, _, best_deg = errors(run(tmp_path / "coherent", Job(), MANY, method="bomp"), MANY)
    assert np.linalg.norm(metres) < 3 * np.linalg.norm(best_m) and metres.max() < 5 and seconds.max() < 0.0015
    assert np.linalg.norm(degrees) < 1.3 * np.linalg.norm(best_deg)
    assert [event.solution.mw for event in events] == pytest.approx([-2.5] * len(MANY), abs=0.03)
    assert not any(event.solution.flags for event in events)
    corrections = core.read_corrections(tmp_path / "semi")
    assert [test.is_kept for test in corrections.tests] == [False] * 3
    assert (corrections.source_terms, corrections.qp, corrections.qs, corrections.sensors) == (None, None, None, ())
    assert corrections.roughness.delay_share < 0.002 and corrections.amplitude_error < 0.03


def test_noise_with_gaps_and_dead_channels_gives_no_event(tmp_path):
    """A division by zero would fail the test too, since the tests turn NumPy's warnings into errors."""
    job = Job(duration_s=30)
    stream = job.stream([]).select(station="[AB][0-4]")  # the two deepest receivers have no records at all
    stream[4].data[:] = 0
    for trace in stream.select(station="B2"):
        trace.data[:] = 7
    start = stream[0].stats.starttime
    one_well = stream.select(station="A?").slice(start + 8.5, start + 20)
    assert run(tmp_path, job, stream=stream.slice(start, start + 8) + one_well + stream.slice(start + 23)) == []
    assert core.read_corrections(tmp_path) is None


def test_vertical_channels_in_two_wells_give_the_position(tmp_path):
    events = run(tmp_path, SHORT, stream=SHORT.stream(FEW).select(channel="GPZ"))
    assert errors(events, FEW)[0].max() < 5 and {event.solution.rank for event in events} == {5}


def test_vertical_channels_in_one_well_give_range_and_depth_but_no_tensor(tmp_path):
    job = replace(SHORT, receivers=WELL_A)
    for event, true in zip(run(tmp_path, job, stream=job.stream(FEW).select(channel="GPZ")), FEW, strict=True):
        found_m, true_m = position_of(event) - WELL_A["A0"], true.position_m - WELL_A["A0"]
        assert (np.hypot(*found_m[:2]), found_m[2]) == pytest.approx((np.hypot(*true_m[:2]), true_m[2]), abs=10)
        assert event.solution.tensor is None and event.solution.ellipsoid[0][0] > 30


def test_a_grid_of_no_thickness_is_searched_and_learned_in(tmp_path):
    planted = scatter(np.arange(0.4, 4.5, 0.5), -2.3, low_m=(-45, -45, 2000), high_m=(45, 45, 2000))
    events = run(tmp_path, Job(duration_s=5), planted, grid={"depth_m": [2000, 2000]})
    assert errors(events, planted)[0].max() < 4 and core.read_corrections(tmp_path).tests
    assert {(event.solution.depth_m, event.solution.flags) for event in events} == {(2000, ())}


def test_a_double_couple_constraint_recovers_a_fault_from_one_well(tmp_path):
    faults = [replace(one, tensor=core.MomentTensor.from_fault(70, 60, 40, -2.2).matrix) for one in FEW]
    events = run(tmp_path, replace(SHORT, receivers=WELL_A), faults, source={"constraint": "double-couple"})
    assert errors(events, faults)[2].max() < 6
    assert [event.solution.tensor.dc_percent for event in events] == pytest.approx([100] * 3, abs=1e-3)


def test_without_a_gain_there_is_a_tensor_but_no_magnitude(tmp_path):
    events = run(tmp_path, SHORT, FEW, records={"gain": None})
    assert errors(events, FEW)[2].max() < 4 and {event.solution.mw for event in events} == {None}


@pytest.mark.parametrize(("duration_s", "times_s"), [(0.7, [0.2]), (0.2, [])])
def test_records_shorter_than_a_second_are_searched(tmp_path, duration_s, times_s):
    planted = scatter(times_s, -2.3)
    for event, true in zip(run(tmp_path, Job(duration_s=duration_s), planted), planted, strict=True):
        assert np.linalg.norm(position_of(event) - true.position_m) < 4


def test_each_event_outside_the_grid_is_one_event_on_its_edge(tmp_path):
    random = np.random.default_rng(0)
    outside = [
        Planted(3.0 + 1.2 * number, np.array(place_m, float), exact.random_tensor(random, mw))
        for number, (place_m, mw) in enumerate([((0, 0, 2200), -1.2), ((0, 0, 2060), -2.0), ((-1200, 500, 1700), -1.5)])
    ]
    events = run(tmp_path, Job(duration_s=7), FEW + outside)
    assert [core.QcFlag.ON_GRID_EDGE in event.solution.flags for event in events] == [False] * 3 + [True] * 3
    assert errors(events[:3], FEW)[0].max() < 4


@pytest.mark.parametrize(("share", "has_tensor"), [(0.5, True), (0.02, False)])
def test_a_clipped_event_is_found_once_with_a_lower_limit(tmp_path, share, has_tensor):
    job, planted = Job(duration_s=4), scatter([0.6, 1.2, 1.8, 2.6, 2.95], [-2.4, -2.4, -2.4, -0.7, -2.4], seed=2)
    stream = job.stream(planted)
    limit = share * max(np.abs(trace.data).max() for trace in stream)
    for trace in stream:
        trace.data = np.clip(trace.data, -limit, limit)
    events = run(tmp_path, job, stream=stream)
    assert errors(events, planted)[0].max() < 10
    assert [event.preferred_magnitude.is_lower_limit for event in events] == [False, False, False, True, False]
    largest = events[3].solution
    assert core.QcFlag.CLIPPED in largest.flags and -1.6 < largest.mw < -0.65 and bool(largest.tensor) == has_tensor
