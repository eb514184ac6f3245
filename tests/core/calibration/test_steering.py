"""Judging and steering a calibration from shots, on exact records whose times and azimuths are known."""

import numpy as np
import pytest
from scipy.optimize import least_squares

from focalis import core
from focalis.app.cli.main import main
from focalis.core import calibration_warnings, steer_calibration
from focalis.core.context.processing_context import open_context
from focalis.core.digests import stated_fields
from focalis.core.pipeline.calibrate import open_calibrated_context
from focalis.core.review import edits
from support.shot_jobs import (
    AZIMUTHS_DEG,
    FIRED_S,
    GIVEN_M_S,
    SHOTS_M,
    WELL,
    add_shot_event,
    edit,
    travel_s,
    true_pick,
    write_shot_project,
)
from support.surveys import MEDIUM, START, configure


def arrivals_of(shot):
    return {(one.receiver, one.phase): one for one in shot.arrivals}


def speeds_of(calibration):
    return calibration.layers[0].vp_m_s, calibration.layers[0].vs_m_s


def test_a_misplaced_shot_and_a_turned_sensor_show_and_a_dropped_shot_does_no_harm(tmp_path):
    stated_m = SHOTS_M + np.outer([0, 0, 1], [20, 0, -15])
    folder = write_shot_project(tmp_path, stated_m=stated_m, turn_deg=25)
    spoilt = core.calibrate(folder)
    steer_calibration(folder, drop_shots="s2")
    assert "choice of shots" in calibration_warnings(folder)[0]
    calibration = core.calibrate(folder)
    assert not calibration_warnings(folder) and [shot.name for shot in calibration.shots] == ["s0", "s1"]
    assert speeds_of(calibration) == pytest.approx(MEDIUM[:2], rel=0.004)
    assert calibration.residual_after_s < spoilt.residual_after_s / 5
    first, second, dropped = calibration.shot_review.shots
    assert dropped.state == "dropped" and calibration.missing_shots == ()
    for found in (dropped.after, spoilt.shot_review.shots[2].left_out):
        assert (found.north_m, found.east_m, found.depth_m) == pytest.approx((-20, 0, 15), abs=4)

    delays_s = travel_s(SHOTS_M[0]) - travel_s(SHOTS_M[0], GIVEN_M_S)
    before_s = [one.residual_before_s for one in first.arrivals]
    np.testing.assert_allclose(before_s, (delays_s - delays_s.mean()).ravel(), atol=1e-4)
    outward = np.append(SHOTS_M[0, :2] - WELL["A0"][:2], 0) / np.linalg.norm(SHOTS_M[0, :2] - WELL["A0"][:2])

    def misfit(x):
        moved_m = SHOTS_M[0] + x[0] * outward + [0, 0, x[1]]
        return ((travel_s(moved_m, GIVEN_M_S) + x[2]) / travel_s(SHOTS_M[0]) - 1).ravel()

    expected_m = least_squares(misfit, np.zeros(3), x_scale=[1, 1, 1e-3]).x[:2]
    assert (first.before.outward_m, first.before.depth_m) == pytest.approx(expected_m, abs=1)
    assert first.after.distance_m < 3 and first.before.distance_m > 30

    def turns_deg(shot):
        return (np.array([one.azimuth_deg for one in shot.azimuths]) - AZIMUTHS_DEG + 180) % 360 - 180

    assert np.abs(turns_deg(second)).max() < 1.5
    bearings_deg = [np.angle(complex(*(one[2, :2] - WELL["A0"][:2])), deg=True) for one in (stated_m, SHOTS_M)]
    expected_deg = np.subtract(*bearings_deg) + 25 * (np.arange(8) == 3)
    np.testing.assert_allclose(turns_deg(dropped), expected_deg, atol=1.5)
    assert steer_calibration(folder, use_shots=["s2"]).dropped_shots == ()


def test_each_kind_of_edit_reaches_the_calibration(tmp_path):
    """The events' automatic picks are all 1.5 ms early, as onsets would be, and the analyst follows them."""
    folder = write_shot_project(tmp_path, dead="A7")
    first, second, third = (add_shot_event(folder, shot, -0.0015, picked=list(WELL)[:7]) for shot in range(3))
    core.calibrate(folder)
    edit(folder, edits.amend_pick, first, "A0", "P", polarity=1)
    edit(folder, edits.set_status, [first], "accepted")
    assert not calibration_warnings(folder)
    edit(folder, edits.set_pick, first, true_pick(0, "A1", "P", 0.003 - 0.0015, author="ann"))
    edit(folder, edits.set_pick, first, true_pick(0, "A7", "S", -0.0015, author="ann"))
    edit(folder, edits.delete_pick, first, "A2", "S")
    edit(folder, edits.amend_pick, second, "A4", "S", uncertainty_s=0.004)
    edit(folder, edits.toggle_exclusion, second, "A5")
    edit(folder, edits.set_status, [third], "rejected")
    assert "out of date: an analyst's work on s0, s1, s2" in calibration_warnings(folder)[0]
    calibration = core.calibrate(folder)
    assert not calibration_warnings(folder)
    shots = calibration.shot_review.shots
    one, two = map(arrivals_of, shots[:2])
    assert one["A1", "P"].residual_after_s == pytest.approx(0.003, abs=1e-4)
    assert one["A7", "S"].travel_s == pytest.approx(travel_s(SHOTS_M[0])[7, 1], abs=4e-4)
    assert (two["A4", "S"].error_s, two["A4", "S"].residual_after_s) == pytest.approx((0.004, 0), abs=1e-4)
    assert [key for own in (one, two) for key in own if own[key].manual] == [("A1", "P"), ("A7", "S"), ("A4", "S")]
    assert ("A2", "S") not in one and ("A2", "P") in one
    assert "A5" not in {each.receiver for each in (*shots[1].arrivals, *shots[1].azimuths)}
    assert shots[2].state == "rejected" and [shot.name for shot in calibration.shots] == ["s0", "s1"]
    assert speeds_of(calibration) == pytest.approx(MEDIUM[:2], rel=0.005)


def test_an_analysts_onsets_bias_nothing_and_bring_in_a_shot_that_the_search_missed(tmp_path):
    folder = write_shot_project(tmp_path, sizes=(1, 1, 0))
    ids = [add_shot_event(folder, 0), add_shot_event(folder, 1), add_shot_event(folder, 2, kind="event", picked=())]
    for shot, event_id in enumerate(ids):
        for name in WELL:
            for phase in "PS" if shot == 2 else "P":
                edit(folder, edits.set_pick, event_id, true_pick(shot, name, phase, -0.002, author="ann"))
    calibration = core.calibrate(folder)
    assert calibration.shot_review.analyst_offset_s == pytest.approx(-0.002, abs=1e-4)
    assert speeds_of(calibration) == pytest.approx(MEDIUM[:2], rel=0.005)
    assert [(shot.origin_time - START).total_seconds() for shot in calibration.shots] == pytest.approx(
        FIRED_S, abs=5e-4
    )
    missed = calibration.shot_review.shots[2]
    assert len(missed.arrivals) == 16 and missed.after.east_m is None and missed.after.distance_m < 1
    assert "picks alone: s2" in calibration.shot_review.notes[-1]


def test_fixed_values_hold_in_the_calibration_that_a_run_starts(tmp_path, capsys):
    delays_s = 1e-3 * np.array([0.5, -0.6, 0.8, -0.7, 0.4, 0, -0.8, 0.4])
    folder = write_shot_project(tmp_path, delays_s=delays_s)
    add_shot_event(folder, 0, late_s=0.4, kind="event")
    edit(folder, edits.toggle_exclusion, 1, "A0")
    fixes = ("vp_m_s:1=4000", "anisotropy", "azimuth_deg:A1=-10", "static_p_s:A2=0.0008", "static_s_s:A5")
    assert main(["calibrate", str(folder), "--show", *(f"--fix={one}" for one in fixes)]) == 0
    context = open_calibrated_context(core.open_project(folder), core.Progress())
    (layer,), sensors = context.calibration.layers, context.calibration.sensors
    assert (layer.vp_m_s, layer.vp_error_m_s, layer.anisotropy_errors) == (4000, 0, None)
    assert layer.vs_m_s == pytest.approx(2300, abs=8)
    assert [sensor.static_s_s for sensor in sensors] == pytest.approx(delays_s, abs=3e-4)
    assert (sensors[2].static_p_s, sensors[5].static_s_s, sensors[1].azimuth_deg) == (0.0008, 0, 350)
    assert not np.array(context.calibration.alternatives)[:, 0].any()
    north, east, _ = open_context(context.project, core.Progress()).records.axes[1, 0]
    assert np.degrees(np.arctan2(east, north)) == pytest.approx(-10)
    assert ("A0", "P") in arrivals_of(context.calibration.shot_review.shots[0]), "that event is not the shot"
    assert main(["calibrate", str(folder), "--show", "--free", "vp_m_s"]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert "vp_m_s:1 = 4000" in printed and "out of date" in printed and "were not used" in printed
    released = context.calibration.model_dump(mode="json", exclude={"steering", "shot_review"})
    assert not {"steering", "shot_review"} & stated_fields(core.Calibration.model_validate(released)).keys()


def test_steering_that_makes_no_sense_is_refused_and_not_stored(tmp_path):
    folder = write_shot_project(tmp_path)
    for changes, words in (
        ({"drop_shots": ["s9"]}, "s0, s1, s2"),
        ({"drop_shots": ["s0", "s1", "s2"]}, "every shot"),
        ({"fix": {"speed": 1}}, "vp_m_s"),
        ({"fix": {"vp_m_s:2": 4000}}, "no layer '2'"),
        ({"fix": {"vp_m_s:1": 4.0}}, "in m/s"),
        ({"fix": {"vs_m_s:1": 4300}}, "no solid"),
        ({"fix": {"epsilon:1": 0.1}}, "all the layers"),
        ({"fix": {"static_p_s:A1": 2}}, "in seconds"),
        ({"fix": {"azimuth_deg:A1": None}}, "states no azimuth"),
        ({"fix": {"azimuth_deg:A1": np.nan}}, "finite"),
        ({"free": ["azimuth_deg:B1"]}, "no receiver 'B1'"),
    ):
        with pytest.raises(core.InputError, match=words):
            steer_calibration(folder, **changes)
    assert not stated_fields(steer_calibration(folder))


def test_a_3d_model_keeps_its_velocities_and_gets_statics_and_orientations(tmp_path):
    """The grid has the true velocities and the layers have wrong ones, so only times in the grid fit."""
    delays_s = 1e-3 * np.array([0.5, -0.6, 0.8, -0.7, 0.4, 0, -0.8, 0.4])
    folder = write_shot_project(tmp_path, delays_s=delays_s)
    axes_m = {"east_m": [-400, 100, 600], "north_m": [-400, 100, 600], "depth_m": [1400, 1900, 2400]}
    np.savez(folder / "cube.npz", vp_m_s=np.full((3, 3, 3), 4000.0), vs_m_s=np.full((3, 3, 3), 2300.0), **axes_m)
    calibration = core.calibrate(configure(folder, survey={"velocity_grid": ["cube.npz"]}))
    assert speeds_of(calibration) == GIVEN_M_S and not np.array(calibration.alternatives)[:, :5].any()
    assert [sensor.static_s_s for sensor in calibration.sensors] == pytest.approx(delays_s, abs=3e-4)
    assert [sensor.azimuth_deg for sensor in calibration.sensors] == pytest.approx(AZIMUTHS_DEG, abs=1)
    assert calibration.shot_review.shots[0].left_out.distance_m < 4
    assert "only statics and orientations" in calibration.shot_review.notes[0]
