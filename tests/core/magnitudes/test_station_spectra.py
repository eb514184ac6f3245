"""Mw from each station's spectrum, on exact seismograms that are spoiled as field records are."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import obspy
import pandas as pd
import pytest
from scipy import signal

from focalis import core
from focalis.core.catalog.network_magnitude import robust_mean
from support import exact
from support.surveys import MEDIUM, START, Job, Planted, configure

SOURCE_M = np.array([0.0, 0.0, 2000.0])
ORIGIN_S, MW, CORNER_HZ = 2.0, 0.0, 40.0


def around_the_source(count=14):
    """Return receivers that are spread evenly over the focal sphere, 600 to 900 m away."""
    cosines, azimuths = np.linspace(-0.93, 0.93, count), 2.4 * np.arange(count)
    directions = np.column_stack([np.sqrt(1 - cosines**2) * [np.cos(azimuths), np.sin(azimuths)][k] for k in (0, 1)])
    positions_m = SOURCE_M + np.column_stack([directions, cosines]) * (600 + 100 * (np.arange(count) % 4))[:, None]
    return {f"R{number}": tuple(position_m) for number, position_m in enumerate(positions_m.round(1))}


JOB = Job(receivers=around_the_source(), pulse=exact.brune(CORNER_HZ), duration_s=6, far_field_only=True)


def earthquake(mw=MW, origin_s=ORIGIN_S):
    return Planted(origin_s, SOURCE_M, core.MomentTensor.from_fault(40, 60, -70, mw).matrix)


def measured(folder, stream, job=JOB, origins_s=(ORIGIN_S,), **settings):
    """Return the solutions that `measure_magnitudes` gives to events at the source, which have no picks."""
    configure(job.write(folder, stream=stream), **settings)
    times = [START + timedelta(seconds=origin_s) for origin_s in origins_s]
    core.import_catalog(folder, pd.DataFrame({"origin_time": times, "east_m": 0, "north_m": 0, "depth_m": 2000}))
    core.measure_magnitudes(folder)
    return [event.solution for event in core.read_events(folder)]


@pytest.fixture(scope="module")
def recorded():
    return JOB.stream([earthquake()])


def arrival(trace, velocity_m_s):
    distance_m = np.linalg.norm(JOB.receivers[trace.stats.station] - SOURCE_M)
    return obspy.UTCDateTime(START) + ORIGIN_S + distance_m / velocity_m_s


def attenuated(stream, q=40):
    for trace in stream:
        frequency_hz = np.fft.rfftfreq(len(trace), trace.stats.delta)
        t_star_s = (arrival(trace, MEDIUM[1]) - obspy.UTCDateTime(START) - ORIGIN_S) / q
        spectrum = np.fft.rfft(trace.data) * np.exp(-np.pi * frequency_hz * t_star_s)
        trace.data = np.fft.irfft(spectrum, len(trace)).astype("f4")
    return stream


def triggered(stream, before_s=0.02, phase=1):
    return obspy.Stream(
        one.slice(arrival(one, MEDIUM[0]) - before_s, arrival(one, MEDIUM[phase]) + 0.08) for one in stream
    )


def unoriented(stream):
    for trace in stream:
        trace.stats.channel = trace.stats.channel.replace("N", "1").replace("E", "2")
    return stream


def at_mixed_rates(stream):
    for trace in stream.select(station="R[0-4]"):
        trace.data, trace.stats.sampling_rate = signal.resample_poly(trace.data, 1, 2).astype("f4"), 500
    return stream


def with_a_wrong_gain(stream):
    for trace in stream.select(station="R3"):
        trace.data *= 1000
    return stream


def with_s_clipped_at_most_stations(stream):
    limit = 0.4 * np.median([np.abs(trace.data).max() for trace in stream])
    for trace in stream:
        trace.data = trace.data.clip(-limit, limit)
    return stream


@pytest.mark.parametrize(
    ("spoil", "tolerance"),
    [
        (attenuated, 0.08),
        (triggered, 0.08),
        (lambda stream: triggered(stream, phase=0), 0.2),
        (lambda stream: stream.select(channel="GPZ"), 0.15),
        (unoriented, 0.08),
        (at_mixed_rates, 0.08),
        (with_a_wrong_gain, 0.08),
        (with_s_clipped_at_most_stations, 0.2),
    ],
)
def test_spoiled_records_still_give_mw(tmp_path, recorded, spoil, tolerance):
    (solution,) = measured(tmp_path, spoil(recorded.copy()))
    assert solution.mw == pytest.approx(MW, abs=tolerance)
    assert 0.08 <= solution.sigma_mw < 0.2
    assert len(solution.magnitudes[0].stations) >= 6


def test_source_size_and_attenuation_do_not_depend_on_the_detection_band(tmp_path, recorded):
    stream = attenuated(recorded.copy())
    low, high = (measured(tmp_path / str(hz), stream, records={"band_hz": [hz, 3 * hz]})[0] for hz in (5, 100))
    assert low.magnitudes == high.magnitudes
    radius_m = 0.3724 * MEDIUM[1] / CORNER_HZ
    assert (low.corner_hz, low.source_radius_m) == pytest.approx((CORNER_HZ, radius_m), rel=0.15)
    assert low.stress_drop_pa == pytest.approx(7 / 16 * 10 ** (1.5 * MW + 9.1) / radius_m**3, rel=0.5)
    qs = [one.distance_m / MEDIUM[1] / one.t_star_s for one in low.magnitudes[0].stations]
    assert np.median(qs) == pytest.approx(40, rel=0.2)
    row = core.events_frame(tmp_path / "5").iloc[0]
    assert (row.sigma_mw, row.source_radius_m, row.stress_drop_pa) == (
        low.sigma_mw,
        low.source_radius_m,
        low.stress_drop_pa,
    )


def test_a_geophone_is_removed_below_the_detection_band(tmp_path, recorded):
    stream, natural = recorded.copy(), 2 * np.pi * 15
    s = 2j * np.pi * np.fft.rfftfreq(len(stream[0]), 1e-3)
    for trace in stream:
        response = 20 * s**2 / (s**2 + 1.4 * natural * s + natural**2)
        trace.data = np.fft.irfft(np.fft.rfft(trace.data) * response).astype("f4")
    geophone = {"natural_hz": 15, "damping": 0.7, "sensitivity_v_s_m": 20}
    (solution,) = measured(tmp_path, stream, records={"geophone": geophone, "band_hz": [120, 300]})
    assert (solution.mw, solution.corner_hz) == (pytest.approx(MW, abs=0.08), pytest.approx(CORNER_HZ, rel=0.2))


@pytest.mark.parametrize(("quantity", "order"), [("displacement", -1), ("acceleration", 1)])
def test_displacement_and_acceleration_give_the_same_mw(tmp_path, recorded, quantity, order):
    stream = recorded.copy()
    s = 2j * np.pi * np.maximum(np.fft.rfftfreq(len(stream[0]), 1e-3), 0.1)
    for trace in stream:
        trace.data = np.fft.irfft(np.fft.rfft(trace.data) * s**order).astype("f4")
    assert measured(tmp_path, stream, records={"quantity": quantity})[0].mw == pytest.approx(MW, abs=0.08)


def test_a_collapse_which_radiates_no_s_has_its_full_mw(tmp_path):
    collapse = Planted(ORIGIN_S, SOURCE_M, -np.eye(3) * 10 ** (1.5 * MW + 9.1) / np.sqrt(1.5))
    stream = JOB.stream([collapse, earthquake(MW - 1)])  # rock scatters some S even so
    assert measured(tmp_path, stream)[0].mw == pytest.approx(MW, abs=0.08)


def test_an_event_that_outlasts_its_windows_gets_longer_ones(tmp_path):
    job = replace(JOB, pulse=exact.brune(2.5), rate_hz=250)
    (solution,) = measured(tmp_path, job.stream([earthquake(2)]), job, records={"band_hz": [10, 60]})
    assert (solution.mw, solution.corner_hz) == (pytest.approx(2, abs=0.15), pytest.approx(2.5, rel=0.3))


def test_a_larger_event_before_or_within_the_windows_is_kept_out(tmp_path):
    origins_s = (ORIGIN_S - 0.42, ORIGIN_S, ORIGIN_S + 0.27)
    stream = JOB.stream([earthquake(mw, origin_s) for mw, origin_s in zip((1, MW, 1), origins_s, strict=True)])
    assert [one.mw for one in measured(tmp_path, stream, origins_s=origins_s)] == pytest.approx([1, MW, 1], abs=0.12)


def test_a_weak_event_is_not_sized_by_its_luckiest_stations(tmp_path):
    origins_s = np.arange(2, 14, 1.5)
    job = replace(JOB, duration_s=15, pulse=exact.brune(150))
    solutions = measured(tmp_path, job.stream([earthquake(-2.3, one) for one in origins_s]), job, origins_s)
    assert np.mean([one.mw for one in solutions]) == pytest.approx(-2.3, abs=0.1)


def test_an_event_with_no_magnitude_says_why(tmp_path, recorded):
    JOB.write(tmp_path, stream=recorded)
    times = [START + timedelta(seconds=second) for second in (ORIGIN_S, 4.8, 3600)]
    events = pd.DataFrame({"origin_time": times, "east_m": [None, 0, 0], "north_m": [None, 0, 0], "depth_m": 2000})
    core.import_catalog(tmp_path, events)
    assert list(core.measure_magnitudes(tmp_path).without_magnitude) == ["1", "3"]
    frame = core.events_frame(tmp_path)
    assert list(frame["flags"]) == ["no-position-for-magnitude", "magnitude-near-noise", "no-data-for-magnitude"]
    assert "no position" in frame.magnitude_remark[0]
    assert "no station has records" in frame.magnitude_remark[2]


def test_the_stated_error_of_the_mean_is_honest():
    random = np.random.default_rng(0)
    for count in (2, 5, 20):
        trials = random.normal(0, 0.25, (600, count)) + random.normal(0, 0.08, (600, 1))
        means, sigmas = np.transpose([robust_mean(values.tolist(), [0.0] * count)[:2] for values in trials])
        assert np.mean(np.abs(means) < sigmas) == pytest.approx(0.68, abs=0.08)
