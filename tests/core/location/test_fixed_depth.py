"""Locating at a fixed depth, against SciPy's least squares on straight rays."""

import numpy as np
import obspy
import pandas as pd
import pytest
from scipy.optimize import least_squares

from focalis import core
from focalis.app.cli.main import main
from support.straight_rays import NETWORK, import_picks, network_project, picks_from, travel_times_s
from support.surveys import START, configure, position_of

SOURCE_M = np.array([700.0, -1100.0, 2400.0])
PICKS = picks_from(travel_times_s(SOURCE_M), np.random.default_rng(0))
ORIGIN = {"origin": {"latitude": 46.0, "longitude": 8.0}}


@pytest.fixture
def folder(tmp_path):
    return import_picks(network_project(tmp_path / "job", survey=ORIGIN), [PICKS])


def is_fixed_at(solution, depth_m):
    return (solution.depth_m, solution.sigma_depth_m) == (depth_m, None) and core.QcFlag.FIXED_DEPTH in solution.flags


@pytest.mark.parametrize("depth_m", [2000.0, 6500.0])  # the second is below the grid
def test_the_epicentre_is_the_best_one_at_that_depth(folder, depth_m):
    core.locate_events(folder, misfit="l2", fixed_depth_m=depth_m)
    (event,) = core.read_events(folder)
    times_s = np.array([(pick.time - START).total_seconds() for pick in PICKS])
    errors_s = np.hypot(0.005, 0.01 * travel_times_s(position_of(event)).ravel())
    best = least_squares(
        lambda x: (times_s - x[2] - travel_times_s(np.append(x[:2], depth_m)).ravel()) / errors_s,
        [0, 0, 0],
        x_scale="jac",
    )
    assert is_fixed_at(event.solution, depth_m) and event.solution.sigma_east_m > 0
    assert position_of(event)[:2] == pytest.approx(best.x[:2], abs=10)


def test_the_flag_overrides_the_setting_and_no_depth_is_fixed_in_the_air(folder, capsys):
    configure(folder, picking={"fixed_depth_m": 1000})
    for words, depth_m in (([], 1000), (["--fixed-depth-m", "0"], 0)):
        assert main(["locate", str(folder), *words]) == 0
        assert is_fixed_at(core.read_events(folder)[0].solution, depth_m)
    configure(folder, survey={"origin": None})
    assert main(["locate", str(folder), "--fixed-depth-m", "-50"]) == 2
    assert "above the ground" in capsys.readouterr().err


def test_tables_can_be_located_at_a_fixed_depth(folder):
    receivers = pd.DataFrame(
        [(name, *place_m) for name, place_m in NETWORK.items()], None, ["name", "north_m", "east_m", "depth_m"]
    )
    event = core.locate_picks(folder / "picks.csv", receivers, folder / "velocity.csv", fixed_depth_m=2400).iloc[0]
    assert (event.north_m, event.east_m, event.depth_m) == pytest.approx(SOURCE_M, abs=30)
    assert np.isnan(event.sigma_depth_m) and event["flags"] == "fixed-depth"


@pytest.mark.parametrize("name", ["out.csv", "out.xml"])
def test_exports_say_that_the_depth_was_fixed_and_come_back_so(folder, tmp_path, name):
    core.locate_events(folder, fixed_depth_m=2400)
    core.export_catalog(folder, tmp_path / name)
    core.import_catalog(other := network_project(tmp_path / "other", survey=ORIGIN), tmp_path / name)
    before, after = (core.read_events(one)[0].solution for one in (folder, other))
    assert is_fixed_at(after, 2400)
    np.testing.assert_allclose(after.covariance, before.covariance, rtol=0.01, atol=1e-6)
    if name == "out.xml":
        origin = obspy.read_events(tmp_path / name)[0].preferred_origin()
        assert (origin.depth_type, origin.depth_errors.uncertainty) == ("operator assigned", None)
        assert origin.origin_uncertainty.preferred_description == "uncertainty ellipse"


def test_a_relocation_keeps_a_fixed_depth(tmp_path):
    random = np.random.default_rng(0)
    events = [picks_from(travel_times_s(random.normal(SOURCE_M, 40)) + 60 * n, random, 0.001) for n in range(4)]
    core.locate_events(folder := import_picks(network_project(tmp_path), events), fixed_depth_m=2400)
    assert core.relocate(folder).done == 4
    assert all(is_fixed_at(event.solution, 2400) for event in core.read_events(folder))
