"""Calibration from events, on picks whose times come from a ray tracer of the tests' own."""

import json
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from focalis import core
from focalis.app.cli.main import main
from focalis.core.calibration.from_events import calibration_from_events
from focalis.core.calibration.pick_table import PickedSource, PickTable, best_spread, usable_events
from focalis.core.calibration.pick_times import PickTimes
from focalis.core.calibration.steer import steer_calibration
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.report.calibration import calibration_section
from focalis.core.report.report_data import read_report_data
from focalis.core.survey.calibration import calibrated_axes, perturbed_survey
from focalis.core.survey.steering import Steering
from focalis.core.traveltimes.base import travel_times_in
from support.earth_files import write_rows
from support.layered_picks import START, STATED_M_S, planted, standard_scores
from support.surveys import configure


def inverted(folder):
    """Return the calibration and the delays, without storing them or locating the events again."""
    context = ProcessingContext(core.open_project(folder), core.Progress())
    return calibration_from_events(context, core.read_events(folder), None, Steering())


@pytest.fixture(scope="module")
def calibrated(tmp_path_factory):
    truth = planted(1, events=24)
    folder = truth.write(tmp_path_factory.mktemp("joint"))
    steer_calibration(folder, fix={"vs_m_s:3": truth.speeds_m_s[2, 1], "static_p_s:R2": truth.terms_s[2, 0]})
    return folder, truth, core.calibrate(folder, source="events")


@pytest.mark.parametrize("epsilon", [0.0, 0.1])
def test_times_and_derivatives_agree_with_differences_of_the_ray_tracer(calibrated, epsilon):
    survey, sources_m = core.open_project(calibrated[0]).survey, calibrated[1].sources_m * [2, 2, 0.7]
    columns = np.arange(2 * len(survey.receivers))
    picks = PickTable.of([PickedSource(one, columns, 0.0 * columns, 1.0 + columns) for one in sources_m])
    times = PickTimes(survey, True)
    model = np.zeros(times.unknowns)
    model[10:13] = epsilon, epsilon / 3, epsilon / 2
    predicted, tracer = times.predict(model, picks, sources_m, True), travel_times_in(perturbed_survey(survey, model))
    assert predicted.travel_s == pytest.approx(tracer.times_s(sources_m).ravel(), abs=1e-6)
    assert predicted.gradients_s_m == pytest.approx(tracer.gradients_s_m(sources_m).reshape(-1, 3), abs=1e-7)
    assert (predicted.gradients_s_m[:, 2] < 0).any(), "some are head waves"
    for unknown in range(13 if epsilon else 10):  # in an isotropic model, which S is first depends on the change's sign
        changed = perturbed_survey(survey, model + 1e-6 * (np.arange(len(model)) == unknown))
        slopes_s = (travel_times_in(changed).times_s(sources_m) - tracer.times_s(sources_m)).ravel() / 1e-6
        assert predicted.by_layer_s[:, unknown] == pytest.approx(slopes_s, abs=5e-3)


def test_layers_terms_and_events_are_found_in_spite_of_wrong_picks(calibrated):
    folder, truth, calibration = calibrated
    speeds_m_s = np.array([(one.vp_m_s, one.vs_m_s) for one in calibration.layers])
    assert np.abs(speeds_m_s / truth.speeds_m_s - 1)[1:4].max() < 0.03 < np.abs(STATED_M_S / truth.speeds_m_s - 1).max()
    with np.errstate(invalid="ignore", divide="ignore"):  # a fixed value has no error
        scores = np.concatenate([one.ravel() for one in standard_scores(calibration, truth)])
    assert 0.4 < np.sqrt(np.mean(scores[np.isfinite(scores)] ** 2)) < 1.6
    solutions = [event.solution for event in core.read_events(folder)]
    offsets_m = [(one.north_m, one.east_m, one.depth_m) for one in solutions] - truth.sources_m
    assert np.median(np.linalg.norm(offsets_m, axis=1)) < 200
    test = calibration.events.cross_validation
    assert calibration.residual_after_s <= test.after_s < test.before_s
    assert not test.has_source_terms, "the earth is flat layers"
    assert len(calibration.events.trials) == 5


def test_what_is_fixed_or_has_no_rays_stays(calibrated):
    _, truth, calibration = calibrated
    deepest, silent = calibration.layers[-1], calibration.sensors[-1]
    assert (deepest.vp_m_s, deepest.vs_m_s, silent.static_p_s) == (*STATED_M_S[-1], 0)
    assert {(one.rays, one.is_resolved) for one in (*deepest.resolved, *silent.resolved)} == {(0, False)}
    assert deepest.vp_error_m_s > 5 * calibration.layers[2].vp_error_m_s
    assert (calibration.layers[2].vs_m_s, calibration.sensors[2].static_p_s) == (
        truth.speeds_m_s[2, 1],
        truth.terms_s[2, 0],
    )
    assert [one.is_fixed for one in calibration.layers[2].resolved] == [False, True]


def test_events_alone_leave_a_vertical_that_points_down_as_stated(calibrated):
    survey = core.open_project(calibrated[0]).survey
    axes = np.tile(np.eye(3), (len(survey.receivers), 1, 1))
    assert (calibrated_axes(axes, np.ones(axes.shape[:2], bool), calibrated[2], survey) == axes).all()


def test_the_result_is_shown_reported_and_written_as_tables(calibrated, tmp_path, capsys):
    folder, truth, calibration = calibrated
    main(["calibrate", str(folder), "--json", "--tables", str(tmp_path / "out")])
    terms = json.loads(capsys.readouterr().out)["station_terms"]
    assert terms[2] == {"receiver": "R2", "p_s": truth.terms_s[2, 0], "s_s": calibration.sensors[2].static_s_s}
    main(["calibrate", str(folder), "--show"])
    assert all(word in printed for printed in [capsys.readouterr().out] for word in ("left out", "unresolved", "fixed"))
    blocks = calibration_section(read_report_data(core.open_project(folder)))
    assert len(blocks[1].to_figure().axes) == 2
    other = replace(truth, travel_s=truth.travel_s[:4], sources_m=truth.sources_m[:4]).write(tmp_path)
    configure(other, survey={"velocity": "out/velocity.csv", "station_terms": "out/station_terms.csv"})
    earth = core.open_project(other).survey.earth
    assert [one.vs_m_s for one in earth.layers] == pytest.approx([one.vs_m_s for one in calibration.layers])
    assert earth.station_terms_s["R5"] == pytest.approx((terms[5]["p_s"], terms[5]["s_s"]), abs=1e-6)
    with pytest.raises(core.InputError, match="needs 5 events with at least 6 picks, and the catalogue has 4"):
        core.calibrate(other, source="events")
    with pytest.raises(core.InputError, match=r"velocity\.csv"):
        core.write_calibration(folder, folder)


def test_rejected_events_and_noise_are_left_out_and_a_small_cluster_is_not(calibrated):
    good, rejected, noise = core.read_events(calibrated[0])[:3]
    events = [
        good,
        replace(rejected, status="rejected"),
        replace(noise, type="noise"),
        replace(good, picks=good.picks[:5]),
    ]
    assert usable_events(events, core.open_project(calibrated[0]).survey) == [good]
    positions_m = np.repeat([[0.0, 0, 0], [1000, 0, 0]], [90, 10], axis=0)
    assert 3 <= best_spread(positions_m, np.repeat([30, 20], [90, 10]), 20, 1000)[90:].sum() <= 10


def test_delays_that_depend_on_the_source_are_kept_and_dropped_with_the_calibration(tmp_path):
    truth = planted(
        2, events=30, receivers=10, scale=0.01, wrong_share=0, centres_m=[[5000, 0, 4500], [-5000, 0, 4500]]
    )
    truth.travel_s[::2] += np.random.default_rng(0).normal(0, 1e-3, (10, 2))
    test = core.calibrate(truth.write(tmp_path), source="events").events.cross_validation
    assert test.with_source_terms_s < 0.8 * test.after_s
    assert core.read_corrections(tmp_path).picked_count == 30
    assert np.median([event.solution.residual_rms_s for event in core.read_events(tmp_path)]) < 0.8 * test.after_s
    core.drop_calibration(tmp_path)
    assert core.read_corrections(tmp_path) is None


def test_shots_and_anisotropy_join_in(tmp_path):
    truth = planted(3, events=16, wrong_share=0)
    offsets_m = truth.sources_m[:, None] - truth.receivers_m
    # With ε = δ and γ = 0, the front of P is an ellipsoid and that of S a sphere.
    lengths_m = [np.linalg.norm(offsets_m / [stretch, stretch, 1], axis=2) for stretch in (np.sqrt(1 + 2 * 0.12), 1)]
    truth.travel_s = np.stack(lengths_m, axis=-1) / [5000, 2900] + np.random.default_rng(0).normal(
        0, 0.003, (16, 14, 2)
    )
    shots = ((f"E{k}", (START + timedelta(seconds=60 * k)).isoformat(), *truth.sources_m[k]) for k in (0, 1))
    write_rows(tmp_path / "shots.csv", "name,time,north_m,east_m,depth_m", shots)
    calibration = inverted(truth.write(tmp_path, 'shots = "shots.csv"', stated=[(0, 5300, 3000, 2600, 0.05)]))[0]
    (layer,) = calibration.layers
    assert (calibration.events.shot_count, calibration.events.event_count) == (2, 14)
    assert (layer.vp_m_s, layer.vs_m_s) == pytest.approx((5000, 2900), rel=0.01)
    assert (layer.epsilon, layer.delta) == pytest.approx((0.12, 0.12), abs=0.02)
