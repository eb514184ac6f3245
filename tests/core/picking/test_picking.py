"""Onset pickers, polarisation, and the picks that the pipeline makes on synthetic records."""

import numpy as np
import pytest
from obspy.signal.polarization import flinn
from obspy.signal.trigger import aic_simple, classic_sta_lta_py

from focalis import core
from focalis.core.picking.onset_pickers import aic, sta_lta
from focalis.core.registries import PICKERS
from focalis.core.waveforms.polarisation import polarisation_vector
from support import exact
from support.arrivals import onset_errors_ms, ricker
from support.surveys import MEDIUM, START, WELL_A, WELL_B, Job, Planted, configure, position_of, scatter

RANDOM = np.random.default_rng(0)


def test_aic_and_sta_lta_match_obspy():
    trace = RANDOM.standard_normal(600) * np.where(np.arange(600) > 400, 6, 1)
    assert abs(aic(trace**2).argmin() - aic_simple(trace)[5:-5].argmin() - 5) <= 1
    np.testing.assert_allclose(sta_lta(trace**2, 10)[80:], classic_sta_lta_py(trace, 10, 80)[80:], rtol=1e-6)


@pytest.mark.parametrize("method", PICKERS)
def test_every_reader_finds_a_clear_onset(method):
    assert np.quantile(onset_errors_ms(lambda energy: PICKERS[method].load()(energy, 6), 10, trials=50), 0.9) <= 3


def test_blocky_sta_lta_makes_fewer_gross_errors_than_sta_lta_on_weak_arrivals():
    standard, blocky = (
        onset_errors_ms(lambda energy, m=method: PICKERS[m].load()(energy, 6), 3) for method in ("stalta", "blocky")
    )
    assert (blocky > 10).mean() < (standard > 10).mean()


def linear_motion(azimuth_deg, incidence_deg, peak):
    azimuth, incidence = np.radians([azimuth_deg, incidence_deg])
    direction = [np.sin(incidence) * np.cos(azimuth), np.sin(incidence) * np.sin(azimuth), np.cos(incidence)]
    return peak * np.outer(direction, ricker(np.arange(-20, 20) / 1000, 60)) + RANDOM.standard_normal((3, 40))


@pytest.mark.parametrize("method", ["covariance", "analytic"])
def test_polarisation_is_unbiased_and_its_stated_errors_match_its_scatter(method):
    found = [core.measure_polarisation(linear_motion(250, 60, 12), method=method) for _ in range(300)]
    for name, true in (("azimuth", 250), ("incidence", 60)):
        values, stated = (np.array([getattr(one, f"{name}{kind}_deg") for one in found]) for kind in ("", "_error"))
        assert values.mean() == pytest.approx(true, abs=0.5)
        assert stated.mean() == pytest.approx(values.std(), rel=0.3)
    assert np.mean([one.linearity_error for one in found]) == pytest.approx(
        np.std([one.linearity for one in found]), rel=0.4
    )


def test_polarisation_matches_obspy_which_folds_the_azimuth():
    north, east, down = motion = linear_motion(250, 60, 200)
    ours, (azimuth_deg, incidence_deg, *_) = core.measure_polarisation(motion), flinn([down, north, east])
    assert (ours.azimuth_deg - 180, ours.incidence_deg) == pytest.approx((azimuth_deg, incidence_deg), abs=0.1)


def true_arrival(event, pick):
    """Return a pick's error in seconds, the true P polarity, and the unit vector from the receiver to the source."""
    offset_m = np.subtract((WELL_A | WELL_B)[pick.receiver], event.position_m)
    ray = offset_m / np.linalg.norm(offset_m)
    time_s = event.origin_s + np.linalg.norm(offset_m) / MEDIUM["PS".index(pick.phase)]
    return (pick.time - START).total_seconds() - time_s, np.sign(ray @ event.tensor @ ray), -ray


@pytest.mark.parametrize(
    "settings", [{}, {"search": {"method": "stack"}}, {"search": {"method": "stack"}, "picking": {"onset": "blocky"}}]
)
def test_picks_have_the_right_times_polarities_and_back_azimuths(tmp_path, settings):
    planted = scatter([1, 3, 5, 7, 9], -2.2)
    job = Job(
        pulse=lambda omega: exact.brune(120)(omega) ** 1.5, settings={"source": {"time_function": None}} | settings
    )
    core.run(job.write(tmp_path, planted))
    pairs = [
        (pick, true_arrival(true, pick))
        for event, true in zip(core.read_events(tmp_path), planted, strict=True)
        for pick in event.picks
    ]
    assert len(pairs) > 0.85 * 5 * 24
    assert np.quantile([abs(error_s) for _, (error_s, _, _) in pairs], 0.9) < (3e-3 if settings else 5e-4)
    signs = [pick.polarity == sign for pick, (_, sign, _) in pairs if pick.polarity]
    assert len(signs) > 30 and np.mean(signs) > 0.95
    azimuth_errors_deg = [
        (pick.polarisation.azimuth_deg - np.degrees(np.arctan2(back[1], back[0])) + 180) % 360 - 180
        for pick, (_, _, back) in pairs
        if pick.polarisation and pick.phase == "P"
    ]
    assert np.median(np.abs(azimuth_errors_deg)) < 3
    along_ray = [
        polarisation_vector(pick.polarisation) @ back / np.linalg.norm(back)
        for pick, (_, _, back) in pairs
        if pick.polarisation and pick.phase == "S"
    ]
    assert len(along_ray) > 40 and np.median(np.abs(along_ray)) < np.sin(np.radians(3))


def test_only_arrivals_above_the_noise_are_picked(tmp_path):
    folder = Job().write(tmp_path, planted := scatter([2], -2.2))
    rows = "strong,2024-03-09T06:00:02Z,-21,12,1972\nnoise,2024-03-09T06:00:06Z,0,0,2000\n"
    rows += "later,2024-03-09T07:00:00Z,0,0,2000"
    (tmp_path / "events.csv").write_text(f"event,origin_time,east_m,north_m,depth_m\n{rows}")
    core.import_catalog(folder, tmp_path / "events.csv")
    assert core.pick_events(folder) == core.StepSummary(done=1, skipped=("noise", "later"))
    # Well B lies near a node of P, which peaks there at 1 to 3 times the noise. The other arrivals reach 9 or more.
    above_noise = {(name, "P") for name in WELL_A} | {(name, "S") for name in WELL_A | WELL_B}
    picks = core.read_events(folder)[0].picks
    assert {(pick.receiver, pick.phase) for pick in picks} >= above_noise
    assert max(abs(true_arrival(planted[0], pick)[0]) for pick in picks) < 0.01
    assert [
        record.picks for record in core.pick_records(Job(duration_s=2).write(tmp_path / "b") / "waveforms/all.mseed")
    ] == [()]


@pytest.mark.parametrize("method", ["stalta", "stack"])
def test_detectors_add_each_event_once_and_a_run_keeps_them(tmp_path, method):
    planted = scatter(np.arange(2, 28, 3.0), -2.3)
    folder = Job(duration_s=30).write(tmp_path, planted)
    assert core.detect(folder, method=method).added == 9
    events = core.read_events(folder)
    assert (
        np.median([np.linalg.norm(position_of(e) - true.position_m) for e, true in zip(events, planted, strict=True)])
        < 15
    )
    assert (core.detect(folder, method=method).added, core.read_events(folder)) == (0, events)
    assert core.run(configure(folder, search={"max_misfit": 1e-6})).added == 0
    assert core.read_events(folder) == events


def test_the_sta_lta_detector_finds_no_events_in_noise(tmp_path):
    assert core.detect(Job(duration_s=180).write(tmp_path), method="stalta").added == 0


@pytest.mark.parametrize("components", ["[NEZ]", "Z"])
def test_a_triggered_record_gets_p_and_s_picks_from_three_components_or_one(tmp_path, components):
    event = Planted(0.4, np.array([0, 0, 2000]), core.MomentTensor.from_fault(30, 60, 40, -2.0).matrix)
    job = Job(receivers={"A0": WELL_A["A0"]}, duration_s=1, pulse=lambda omega: exact.brune(120)(omega) ** 1.5)
    job.stream([event]).select(channel=f"GP{components}").write(tmp_path / "one.mseed", "MSEED")
    (record,) = core.pick_records(tmp_path / "one.mseed")
    assert [pick.phase for pick in record.picks] == ["P", "S"]
    assert max(abs(true_arrival(event, pick)[0]) for pick in record.picks) < 3e-3
