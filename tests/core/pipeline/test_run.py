"""Tests of `run`, from continuous records to a catalogue, on records from the exact solution."""

import sqlite3

import numpy as np
import obspy
import pytest

from focalis import core
from support import exact
from support.surveys import (
    NOISE,
    WELL_A,
    Job,
    Planted,
    configure,
    count_exact,
    dense_job,
    dense_trials,
    errors,
    position_of,
    scatter,
    surface_job,
)


def run_and_read(folder):
    core.run(folder)
    return core.read_events(folder)


def test_position_origin_time_tensor_and_magnitude_are_recovered(processed, planted):
    events = core.read_events(processed)
    metres, seconds, degrees = errors(events, planted)
    assert metres.max() < 4 and seconds.max() < 1.5e-3 and degrees.max() < 10
    for event, true in zip(events, planted, strict=True):
        solution = event.solution
        assert solution.mw == pytest.approx(core.MomentTensor.from_matrix(true.tensor).mw, abs=0.03)
        assert (solution.method, solution.rank, solution.remarks) == ("bomp", 6, ())
        assert solution.settings["project"]["records"]["band_hz"] == [20, 250]


def test_the_covariance_matches_the_actual_location_errors(tmp_path):
    planted = scatter(np.arange(0.5, 39.5, 0.65), -2.8)
    events = run_and_read(Job(duration_s=40).write(tmp_path, planted))
    offsets_m = [position_of(event) - true.position_m for event, true in zip(events, planted, strict=True)]
    chi_squares = [
        x @ np.linalg.solve(np.array(e.solution.covariance)[:3, :3], x) for x, e in zip(offsets_m, events, strict=True)
    ]
    assert 1.6 < np.median(chi_squares) < 3.4  # 2.37 for three degrees of freedom


def test_overlapping_events_are_separated(tmp_path):
    planted = scatter([1, 1.012, 3, 3.03, 3.045, 6, 6.004], [-2.4, -2.7, -2.5, -2.6, -2.6, -2.6, -2.5], seed=3)
    metres, _, degrees = errors(run_and_read(Job().write(tmp_path, planted)), planted)
    assert metres.max() < 6 and degrees.max() < 15


def test_each_stopping_rule_of_bomp_limits_the_number_of_events(tmp_path):
    folder = Job().write(tmp_path, scatter([1, 1.012, 4], [-2.2, -2.7, -2.9], seed=3))
    assert len(run_and_read(folder)) == 3
    assert len(run_and_read(configure(folder, search={"max_sources": 1}))) == 2
    assert len(run_and_read(configure(folder, search={"max_sources": None, "min_improvement": 0.2}))) == 2
    assert len(run_and_read(configure(folder, search={"min_improvement": None, "max_misfit": 0.35}))) == 2


@pytest.mark.parametrize("pulse", [exact.gaussian(0.002), exact.gaussian(0.0028), exact.brune(100)])
def test_the_residuals_of_very_strong_events_are_not_detected_as_events(tmp_path, pulse):
    assert len(run_and_read(Job(pulse=pulse).write(tmp_path, scatter([1, 3, 5, 7], [-1.2, -1.6, -2, -1.4])))) == 4


@pytest.mark.parametrize(("pulse", "kind"), [(exact.brune(110), "brune"), (exact.gaussian(0.0017), "gaussian")])
def test_an_unknown_pulse_is_estimated_and_gives_the_right_polarity_and_magnitude(tmp_path, pulse, kind):
    planted = scatter([1, 3, 5, 7], -2.2)
    folder = Job(pulse=pulse, settings={"source": {"time_function": None}}).write(tmp_path, planted)
    summary = core.run(folder)
    events = core.read_events(folder)
    _, seconds, degrees = errors(events, planted)
    assert (summary.pulse.kind, summary.pulse_origin) == (kind, "estimated")
    assert seconds.max() < 1e-3 and degrees.max() < 8
    assert [event.solution.mw for event in events] == pytest.approx([-2.2] * 4, abs=0.05)


def test_with_one_vertical_well_the_unresolved_dipole_is_reported(tmp_path):
    planted = scatter([2, 5], -2.3)
    for event, true in zip(run_and_read(Job(receivers=WELL_A).write(tmp_path, planted)), planted, strict=True):
        north_m, east_m = np.subtract(WELL_A["A0"], true.position_m)[:2]
        across = np.array([-east_m, north_m, 0]) / np.hypot(north_m, east_m)
        resolvable = true.tensor - (across @ true.tensor @ across) * np.outer(across, across)
        solution = event.solution
        assert solution.rank == 5 and "not resolved" in solution.remarks[0]
        assert solution.unresolved_axis.azimuth_deg == pytest.approx(
            np.degrees(np.arctan2(across[1], across[0])) % 180, abs=2
        )
        assert exact.angle_deg(solution.tensor.matrix, resolvable) < 6


@pytest.mark.parametrize("constraint", ["deviatoric", "double-couple"])
def test_a_constraint_recovers_a_fault_from_one_well(tmp_path, constraint):
    fault = core.MomentTensor.from_fault(70, 60, 40, -2.2).matrix
    planted = [Planted(3.0, np.array([10, -20, 2005]), fault)]
    (event,) = run_and_read(
        Job(receivers=WELL_A, settings={"source": {"constraint": constraint}}).write(tmp_path, planted)
    )
    assert exact.angle_deg(event.solution.tensor.matrix, fault) < 5
    assert event.solution.tensor.iso_percent == pytest.approx(0, abs=1e-6)
    assert (event.solution.tensor.dc_percent > 99.999) == (constraint == "double-couple")


def test_without_a_gain_there_is_no_magnitude(project, planted):
    events = run_and_read(configure(project, records={"gain": None}))
    assert {event.solution.mw for event in events} == {None}
    assert [np.linalg.norm(event.solution.tensor.matrix) for event in events] == pytest.approx([1] * 6)
    assert errors(events, planted)[2].max() < 10


@pytest.mark.parametrize(("quantity", "step"), [("displacement", "integrate"), ("acceleration", "differentiate")])
def test_records_of_displacement_or_acceleration_give_the_same_events(tmp_path, planted, quantity, step):
    order = -1 if step == "integrate" else 1
    job = Job(pulse=lambda omega: exact.gaussian(0.002)(omega) * (1j * omega) ** order, noise=NOISE * 600.0**order / 2)
    events = run_and_read(configure(job.write(tmp_path, planted), records={"quantity": quantity}))
    assert (np.median(errors(events, planted), axis=1) < [3, 1e-3, 8]).all()
    assert events[0].solution.mw == pytest.approx(-2.4, abs=0.05)


def test_unknown_azimuths_are_not_taken_for_north_and_east(tmp_path, planted):
    job = Job(receivers=WELL_A)
    events = run_and_read(job.write(tmp_path, stream=job.stream(planted, letters="21Z")))
    assert len(events) >= 4
    for solution in (event.solution for event in events):
        assert (solution.east_m, solution.north_m, solution.tensor) == (None, None, None)
        assert "no azimuth" in solution.remarks[0]
    assert events[0].solution.well_distance_m == pytest.approx(
        np.linalg.norm((planted[0].position_m - WELL_A["A0"])[:2]), abs=15
    )


def test_events_are_solved_through_an_outage_of_half_the_array(tmp_path):
    planted = scatter([1, 2, 5, 6, 9], -2.5)
    job = Job()
    stream = job.stream(planted)
    start = stream[0].stats.starttime
    interrupted = stream.select(station="?[135]")
    stream = stream.select(station="?[024]") + interrupted.slice(start, start + 3.5) + interrupted.slice(start + 8)
    metres, _, degrees = errors(run_and_read(job.write(tmp_path, stream=stream)), planted)
    assert metres.max() < 6 and degrees.max() < 15


@pytest.mark.parametrize("method", [None, "stack"])
def test_ten_minutes_of_noise_with_spikes_and_gaps_give_at_most_one_false_event(tmp_path, method):
    job, random = Job(duration_s=600, settings={"search": {"method": method}}), np.random.default_rng(5)
    stream, together = obspy.Stream(), random.integers(600_000, size=15)
    for trace in job.stream([]):
        trace.data += random.uniform(-3000, 3000)
        spikes = np.append(random.integers(600_000, size=40), together)
        trace.data[spikes] += NOISE * random.choice([-1, 1], 55) * 10 ** random.uniform(0.7, 3, 55)
        gap_s = random.uniform(20, 250)
        for first_s, last_s in ((0, gap_s), (gap_s + random.uniform(0.01, 9), 300), (304.5, 600)):
            stream += trace.slice(trace.stats.starttime + first_s, trace.stats.starttime + last_s)
    assert len(run_and_read(job.write(tmp_path, stream=stream))) <= 1


def test_a_noise_burst_at_one_receiver_or_at_all_of_them_is_not_detected(tmp_path):
    job, random = Job(), np.random.default_rng(0)
    stream = job.stream([])
    for trace in stream:
        trace.data[6000:6300] *= 8
    for trace in stream.select(station="A2"):
        trace.data[2000:2020] += 100 * NOISE * np.hanning(20) * np.sin(0.6 * np.arange(20) + random.uniform(0, 6))
    assert run_and_read(job.write(tmp_path, stream=stream)) == []


def wide_events(count):
    return scatter(2 + 3.0 * np.arange(count), -1.3, low_m=(-900, -900, 1000), high_m=(900, 900, 1800))


def test_where_the_model_is_wrong_the_stack_locates_and_aligned_arrivals_give_the_tensor(tmp_path):
    planted = wide_events(8)
    folder = surface_job(28, np.random.default_rng(1).uniform(-0.015, 0.015, 10)).write(tmp_path, planted)
    events = run_and_read(configure(folder, search={"method": "stack"}))
    metres, _, degrees = errors(events, planted)
    assert {(event.solution.method, event.solution.tensor_method) for event in events} == {("picks", "aligned")}
    assert np.median(metres) < 60 and np.median(degrees) < 12
    assert all(len(event.picks) > 12 for event in events)
    sigmas_m = [np.sqrt(np.trace(np.array(event.solution.covariance)[:3, :3])) for event in events]
    assert 1 / 3 < np.median(metres / sigmas_m) < 2


def test_arrivals_of_random_sign_get_no_tensor_but_a_spectral_magnitude(tmp_path):
    job, planted = surface_job(16, np.random.default_rng(1).uniform(-0.015, 0.015, 10)), wide_events(4)
    stream = job.stream(planted)
    for trace, sign in zip(stream, np.random.default_rng(2).choice([-1, 1], 30), strict=True):
        trace.data *= sign
    events = run_and_read(job.write(tmp_path, stream=stream))
    assert [event.solution.tensor for event in events] == [None] * 4
    assert [event.solution.mw for event in events] == pytest.approx([-1.3] * 4, abs=0.3)


def test_in_a_wide_survey_with_the_right_model_waveforms_are_fitted_around_each_detection(tmp_path):
    planted = wide_events(5)
    events = run_and_read(surface_job(19, 0.0).write(tmp_path, planted))
    assert {event.solution.method for event in events} == {"semi-coherent"}
    assert errors(events, planted)[0].max() < 3


def test_a_small_version_of_the_dense_experiment_of_vera_rodriguez_is_solved_exactly(tmp_path):
    job = dense_job(side=7, nodes=(11, 5))
    planted = dense_trials(job, 20, apart_s=200)
    events = run_and_read(job.write(tmp_path, planted))
    assert count_exact(events, planted) == len(events) == 20


def test_events_on_the_boundaries_of_chunks_are_found_once(tmp_path):
    planted = scatter([20, 59.9, 60.0, 60.1, 119.99995], -2.4, seed=4)
    assert errors(run_and_read(Job(duration_s=125).write(tmp_path, planted)), planted)[0].max() < 5


class CancelAfterFirstChunk(core.Progress):
    def on_step(self, label, done, total):
        if label == "Searching the records" and done >= 60:
            self.cancel()


def test_a_cancelled_run_resumes_where_it_stopped(tmp_path):
    folder = Job(duration_s=90).write(tmp_path, scatter([10, 20, 30, 70, 80], -2.4))
    with pytest.raises(core.Cancelled):
        core.run(folder, progress=CancelAfterFirstChunk())
    assert len(core.read_events(folder)) == 3
    summary = core.run(folder)
    assert (summary.searched_s, summary.added, len(core.read_events(folder))) == (30, 2, 5)


def test_running_again_adds_nothing(processed):
    before = core.read_events(processed)
    assert core.run(processed).searched_s == 0
    assert core.run(processed, redo=True).added == 0
    assert core.read_events(processed) == before
    assert len(core.read_solutions(processed, before[0].name)) == 1


def test_new_settings_add_solutions_and_keep_the_analysts_work(processed):
    names = [event.name for event in core.read_events(processed)]
    with sqlite3.connect(processed / "catalog.sqlite") as catalogue:
        catalogue.execute("UPDATE events SET status = 'rejected' WHERE name = ?", [names[0]])
        catalogue.execute("UPDATE events SET pinned = 1 WHERE name = ?", [names[1]])
        catalogue.execute("UPDATE events SET status = 'accepted' WHERE name = ?", [names[3]])
    catalogue.close()
    events = run_and_read(configure(processed, source={"constraint": "deviatoric"}))
    assert [event.name for event in events] == names[1:]
    assert [event.solution.settings["project"]["source"]["constraint"] for event in events[:2]] == [
        "full",
        "deviatoric",
    ]
    assert len(core.read_solutions(processed, names[2])) == 2
    # Events that a run no longer finds are hidden, unless they are pinned or accepted. They can come back.
    assert [event.name for event in run_and_read(configure(processed, search={"max_misfit": 1e-6}))] == [
        names[1],
        names[3],
    ]
    assert [event.name for event in run_and_read(configure(processed, search={"max_misfit": None}))] == names[1:]


def test_a_grid_on_both_sides_of_two_wells_does_not_take_an_event_for_its_mirror_image(tmp_path):
    planted = scatter([0.8, 1.9], -2.2)
    grid = {"east_m": [-550, 790], "north_m": [-320, 840], "depth_m": [1770, 2200]}
    core.run(configure(Job(duration_s=3).write(tmp_path, planted), grid=grid))
    assert errors(core.read_events(tmp_path), planted)[0].max() < 5


def test_the_near_field_at_long_wavelengths_gives_no_false_events(tmp_path):
    planted = scatter(np.arange(2, 24, 2), -2.2)
    settings = {"records": {"band_hz": [10, 60]}, "source": {"time_function": {"kind": "gaussian", "sigma_s": 0.008}}}
    core.run(
        Job(rate_hz=250, duration_s=26, pulse=exact.gaussian(0.008), noise=3, settings=settings).write(
            tmp_path, planted
        )
    )
    assert len(core.read_events(tmp_path)) == len(planted)
