"""Detection, labelling and picking on sparse networks, with records that no forward model of Focalis made."""

from dataclasses import replace

import numpy as np
import obspy
import pytest
from scipy import stats

from focalis import core
from focalis.core.catalog.flags import QcFlag
from focalis.core.context.conditioned_window import ConditionedWindow
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.detection.association import time_density
from focalis.core.detection.onset_search import build_onset_stack
from focalis.core.detection.stack_geometry import stack_geometry
from support.sparse_networks import RATE_HZ, Network, Quake, spiral
from support.surveys import START, Job, configure, position_of, scatter

QUAKE = Quake(20.0, (1200.0, -800.0, 4000.0), 10, 25)


def peaks_in(folder, duration_s, false_alarms_per_hour=1.0):
    context = ProcessingContext(core.open_project(folder), core.Progress())
    window = context.records.read(context.records.clock.sample_at(START) - 1000, round((duration_s + 20) * RATE_HZ))
    return build_onset_stack(context, stack_geometry(context), ConditionedWindow(context, window)).run(
        false_alarms_per_hour
    )


def events_of(folder):
    core.run(folder)
    return core.read_events(folder)


def distance_m(event, quake):
    return np.linalg.norm(position_of(event) - quake.position_m)


def test_the_density_of_residuals_is_students():
    residuals_s = np.linspace(-1, 1, 9)
    np.testing.assert_allclose(time_density(residuals_s, np.array(0.2)), stats.t(4, scale=0.2).pdf(residuals_s))


def test_a_louder_event_is_never_less_detectable_in_a_record_that_it_fills(tmp_path):
    network, evidences = Network(duration_s=9, coda_s=3), []
    for amplitude in (4, 8, 30, 300, 1e4, 1e6):
        quake = Quake(0.5, QUAKE.position_m, amplitude, 2.5 * amplitude)
        (peak,) = peaks_in(network.write(tmp_path / str(amplitude), [quake]), 9)
        assert np.linalg.norm((peak.position_m - quake.position_m)[:2]) < 500
        evidences.append(peak.best.log_evidence)
    # The evidence grows ever more slowly, and at last only wavers with the random codas.
    assert (evidences >= 0.98 * np.maximum.accumulate(evidences)).all()
    assert evidences[-1] > 1.5 * evidences[0]


@pytest.mark.parametrize(("bursts_per_minute", "most"), [(0, 3), (6, 20)])
def test_noise_gives_about_the_false_alarms_that_were_asked_for(tmp_path, bursts_per_minute, most):
    network, random = Network(duration_s=600), np.random.default_rng(1)
    samples = network.samples([])
    for rows in samples:
        for first in random.integers(len(rows[0]), size=10 * bursts_per_minute):
            rows[:, first : first + random.integers(10, 80)] *= random.lognormal(1, 0.7, (3, 1))
    folder = network.write(tmp_path, stream=network.stream([], samples))
    # Three are asked for. Bursts at every station every ten seconds give a few times more.
    assert len(peaks_in(folder, 600, false_alarms_per_hour=18)) <= most


def test_a_weak_event_is_found_from_the_few_near_stations_of_a_wide_network(tmp_path):
    network, quake = Network(spiral(40, 16_000)), Quake(20.0, (300.0, 200.0, 2000.0), 1.6, 2.8, decay=3)
    (event,) = events_of(network.write(tmp_path, [quake]))
    assert distance_m(event, quake) < 1000
    assert len({pick.receiver for pick in event.picks}) <= 12


def test_close_events_with_long_codas_are_reported_once_each_and_share_no_onset(tmp_path):
    network = Network(coda_s=2)
    quakes = [replace(QUAKE, p_amplitude=20, s_amplitude=50), Quake(24.0, (-2500.0, 1500.0, 3000.0), 400, 1000)]
    events = events_of(network.write(tmp_path, quakes))
    assert len(events) == 2
    for event, quake in zip(events, quakes, strict=True):
        assert distance_m(event, quake) < 500
        assert np.abs(list(network.pick_errors_s(event, quake).values())).max() < 0.25


@pytest.mark.parametrize("seed", range(3))
def test_s_is_not_taken_for_p_where_p_is_lost_in_the_noise(tmp_path, seed):
    network, quake = Network(seed=seed), replace(QUAKE, p_amplitude=0.8, s_amplitude=8)
    (event,) = events_of(network.write(tmp_path, [quake]))
    errors_s = network.pick_errors_s(event, quake)
    assert all(abs(errors_s[name, "S"]) < 0.15 for name in network.stations)


def test_an_event_that_either_labelling_fits_is_flagged_and_its_errors_reach_the_truth(tmp_path):
    # One weak onset on each of five verticals could be P from one depth, or S from another.
    network, quake = Network(spiral(5, 6000), coda_s=0.3), replace(QUAKE, p_amplitude=0, s_amplitude=14)
    folder = network.write(tmp_path, stream=network.stream([quake]).select(channel="HHZ"), false_alarms_per_hour=10)
    (event,) = events_of(folder)
    assert QcFlag.AMBIGUOUS_PHASES in event.solution.flags
    offset_m = position_of(event) - quake.position_m
    assert offset_m @ np.linalg.solve(np.array(event.solution.covariance)[:3, :3], offset_m) < stats.chi2(3).ppf(0.95)


@pytest.mark.parametrize("model_vs_m_s", [2300, 3700])
def test_s_is_picked_where_it_is_although_the_models_vs_is_far_out(tmp_path, model_vs_m_s):
    network = Network(spiral(10, 9000), model_vs_m_s=model_vs_m_s)
    (event,) = events_of(network.write(tmp_path, [QUAKE]))
    errors_s = [error_s for (_, phase), error_s in network.pick_errors_s(event, QUAKE).items() if phase == "S"]
    assert len(errors_s) >= 8
    assert np.abs(errors_s).max() < 0.15


def test_triggered_records_that_start_just_before_p_get_their_picks(tmp_path):
    network = Network()
    stream = network.stream([QUAKE])
    for name, (p_s, _) in zip(network.stations, network.arrivals_s(QUAKE), strict=True):
        start = obspy.UTCDateTime(START) + p_s - 0.25  # less than a period of the band's lower corner
        stream.select(station=name).trim(start, start + 3)
    folder = network.write(tmp_path, stream=stream)
    (event,) = events_of(folder)
    core.pick_events(folder)
    for picked in (event, *core.read_events(folder)):
        errors_s = network.pick_errors_s(picked, QUAKE)
        p_errors_s = np.abs([errors_s[name, "P"] for name in network.stations])
        assert np.median(p_errors_s) < 0.03 and p_errors_s.max() < 0.15  # a random burst may start with a small swing


def test_an_event_just_under_the_threshold_is_kept_with_a_flag_only_in_a_triggered_record(tmp_path):
    quake = replace(QUAKE, p_amplitude=1.2, s_amplitude=1.8)
    stream = Network(duration_s=40).stream([quake])
    folder = Network().write(tmp_path, stream=stream)
    (peak,) = peaks_in(folder, 40, false_alarms_per_hour=10)
    # A rate of false alarms at which this event falls just short.
    rate = 3600 * np.exp(-peak.best.log_evidence - 5)
    found = events_of(configure(folder, search={"false_alarms_per_hour": rate}))
    assert [QcFlag.MARGINAL_DETECTION in event.solution.flags for event in found] == [True]
    both = Network(duration_s=40).stream([quake, replace(QUAKE, origin_s=32.0)])
    folder = Network().write(tmp_path / "both", stream=both, false_alarms_per_hour=rate / 10)
    assert [round((event.solution.origin_time - START).total_seconds()) for event in events_of(folder)] == [32]


def test_a_detector_does_not_add_an_event_that_the_catalogue_has_elsewhere_with_the_same_onsets(tmp_path):
    folder = Network().write(tmp_path / "project", [QUAKE])
    core.run(folder)
    core.export_catalog(folder, tmp_path / "events.csv", picks=tmp_path / "picks.csv")
    early = replace(QUAKE, origin_s=QUAKE.origin_s - 2).time.isoformat()
    (tmp_path / "events.csv").write_text(f"event,origin_time,east_m,north_m,depth_m\n1,{early},7000,7000,8000\n")
    other = Network().write(tmp_path / "other", [QUAKE])
    core.import_catalog(other, tmp_path / "events.csv", picks=tmp_path / "picks.csv")
    assert core.detect(other, method="stack").added == 0


def test_a_waveform_fit_on_few_channels_is_trusted_only_if_it_is_very_good(tmp_path):
    receivers = {
        "A": (300.0, 100.0, 1900.0),
        "B": (-250.0, 200.0, 2100.0),
        "C": (0.0, -350.0, 1950.0),
    }
    planted, methods = scatter([1.0, 3.0, 5.0], -1.0), []
    for name, coda in (("exact", 0.0), ("with coda", 0.45)):
        job = Job(receivers=receivers, duration_s=7)
        stream = job.stream(planted)
        for number, trace in enumerate(stream):
            trace.data = trace.data + (coda * (-1) ** number * np.roll(trace.data, 7 + number % 5)).astype(
                trace.data.dtype
            )
        methods.append(core.run(job.write(tmp_path / name, stream=stream)).method)
    assert methods == ["bomp", "stack"]


def test_a_channel_that_records_only_its_own_faint_noise_gives_no_polarisation(tmp_path):
    stream = Network().stream([QUAKE])
    stream.select(station="S0", channel="HHE")[0].data = Network(seed=1).stream([])[0].data * 1e-4
    (event,) = events_of(Network().write(tmp_path, stream=stream))
    with_polarisation = {pick.receiver for pick in event.picks if pick.polarisation}
    assert with_polarisation == {pick.receiver for pick in event.picks} - {"S0"}


def test_a_negative_station_term_gives_no_delay_before_the_origin(tmp_path):
    folder = Job(duration_s=2.0, settings={"survey": {"station_terms": "terms.csv"}}).write(tmp_path)
    (folder / "terms.csv").write_text("receiver,p_s,s_s\nA0,-0.02,-0.02\n")
    context = ProcessingContext(core.open_project(folder), core.Progress())
    assert stack_geometry(context).delays_at(context.survey.positions_m[:1], 1000.0).min() == 0
