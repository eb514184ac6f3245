"""3D models in NonLinLoc's grids and in arrays, against the formula that they were written from."""

import numpy as np
import pytest
from pyproj import Geod

from focalis import core
from focalis.core.io.earth import velocity_grids
from support.earth_files import ORIGIN, vp_m_s, write_nonlinloc, write_project

PLACES_M = np.random.default_rng(0).uniform((-1000, -1000, -500), (1000, 1000, 2000), (40, 3))
P_ALONE = 'velocity_grid = "a.P.mod.hdr"'


def earth_of(folder, *survey):
    return core.open_project(write_project(folder, *survey)).survey.earth


@pytest.mark.parametrize(
    ("kind", "dtype"),
    [
        *(("VELOCITY", "<f4"), ("VELOCITY", ">f4"), ("VELOCITY_METERS", "<f8"), ("SLOWNESS", "<f4")),
        *(("SLOW_LEN", "<f4"), ("VEL2", ">f8"), ("SLOW2", "<f4"), ("SLOW2_METERS", "<f4")),
    ],
)
def test_every_type_of_grid_gives_the_same_velocities(tmp_path, kind, dtype):
    write_nonlinloc(tmp_path / "a.P.mod.hdr", vp_m_s, kind, dtype)
    write_nonlinloc(tmp_path / "a.S.mod.hdr", lambda *place: vp_m_s(*place) / 1.7, kind, dtype)
    earth = earth_of(tmp_path, 'velocity_grid = ["a.S.mod.hdr", "a.P.mod.hdr"]')
    assert earth.velocities_m_s(PLACES_M) == pytest.approx(vp_m_s(*PLACES_M.T)[:, None] / (1, 1.7), abs=0.01)
    assert earth_of(tmp_path, 'velocity_grid = "a.*"').name == earth.name
    assert earth.velocities_at(np.array([0, 3100, 1500])) == (5400, 3000)


def test_p_alone_takes_the_ratio_of_each_layer(tmp_path):
    write_nonlinloc(tmp_path / "a.P.mod.hdr")
    earth = earth_of(tmp_path, P_ALONE)
    vp, vs = earth.velocities_m_s(np.array([(0, 0, 400), (300, 200, 1700)])).T
    assert vp / vs == pytest.approx([2, 1.8])
    rock = earth.rock_at(np.array([300, 200, 1700]))
    assert (rock.vp_m_s, rock.density_kg_m3) == (pytest.approx(4700), 2600)
    assert earth.max_velocity_m_s == pytest.approx(vp_m_s(2500, -3000, 3000))
    slower = earth.with_scaled_velocities(0.9, 0.8)
    assert slower.velocities_m_s(PLACES_M) == pytest.approx(earth.velocities_m_s(PLACES_M) * (0.9, 0.8))
    assert slower.name != earth.name


def test_a_2d_grid_is_a_model_of_depth(tmp_path):
    shape = {"shape": (2, 30, 9), "origin_km": (0, 0, -1), "transform": "SIMPLE LatOrig 1 LongOrig 2 RotCW 0"}
    write_nonlinloc(tmp_path / "a.P.mod.hdr", lambda y, x, z: vp_m_s(0, 0, z), "SLOW_LEN", **shape)
    assert earth_of(tmp_path, P_ALONE).velocities_m_s(PLACES_M)[:, 0] == pytest.approx(vp_m_s(0, 0, PLACES_M[:, 2]))
    write_nonlinloc(tmp_path / "a.P.mod.hdr", **shape)
    with pytest.raises(core.InputError, match="2D grid varies along y"):
        earth_of(tmp_path, P_ALONE)


@pytest.mark.parametrize(
    "transform",
    [
        "SIMPLE {} RotCW 30",
        "SDC {} RotCW 30",
        "LAMBERT RefEllipsoid Clarke-1880 {} FirstStdParal 45 SecondStdParal 47 RotCW 30",
        "TRANS_MERC RefEllipsoid WGS-84 {} RotCW 30 UseFalseEasting 0 FalseEasting 500000 ScaleFactor 1.0",
        "AZIMUTHAL_EQUIDIST RefEllipsoid WGS-84 {} RotCW 30",
    ],
)
def test_a_grid_on_the_globe_is_moved_and_turned(tmp_path, transform):
    longitude, latitude, _ = Geod(ellps="WGS84").fwd(7.5, 46.2, 90, 600)
    write_nonlinloc(tmp_path / "a.P.mod.hdr", transform=transform.format(f"LatOrig {latitude} LongOrig {longitude}"))
    earth = earth_of(tmp_path, P_ALONE, ORIGIN, "datum_elevation_m = 200")
    # North is 30° clockwise from the grid's y, and its z is below sea level.
    north_m, east_m, z_m = (PLACES_M - (0, 600, 200)).T
    x_m, y_m = east_m * 3**0.5 / 2 + north_m / 2, north_m * 3**0.5 / 2 - east_m / 2
    assert earth.velocities_m_s(PLACES_M)[:, 0] == pytest.approx(vp_m_s(y_m, x_m, z_m), abs=0.6)


def test_arrays_are_read_and_a_large_model_is_cut_and_thinned(tmp_path, monkeypatch):
    axes_m = {"north_m": np.arange(-9e3, 9e3, 200), "east_m": np.arange(-2e3, 8e3, 250), "depth_m": [-1e3, 0, 3e3]}
    np.savez(tmp_path / "a.npz", **axes_m, vp_m_s=vp_m_s(*np.meshgrid(*axes_m.values(), indexing="ij")), vs_m_s=1500)
    monkeypatch.setattr(velocity_grids, "MAX_NODES", 500)
    survey = core.open_project(write_project(tmp_path, 'velocity_grid = "a.npz"')).survey
    assert survey.earth.velocities_m_s(PLACES_M)[:, 0] == pytest.approx(vp_m_s(*PLACES_M.T))
    assert survey.earth.velocity_grid.velocities_m_s.size <= 1000
    assert "one node in 2" in survey.notes[0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("VELOCITY", "VELOCITY_METERS", r"y -2500 m, x -3000 m, z -1000 m: Vp is 3.5 m/s.*of the type"),
        ("VELOCITY", "TIME", "line 1: a grid of type TIME holds no velocities"),
        ("FLOAT", "DOUBLE", r"buf: it holds 5,148 bytes.*take 10,296"),
        ("-3 -2.5", "497 -2.5", "spans east 497,000 to 503,000 m.*origin and unit"),
        ("13 11 9", "13 11", "not the header of a NonLinLoc grid"),
        ("NONE", "GLOBAL", "TRANSFORM: the transform GLOBAL is not read"),
        ("NONE", "SIMPLE LatOrig 46 LongOrig 7 RotCW 0", "on the globe by SIMPLE, but the project is not"),
    ],
)
def test_a_faulty_header_is_refused(tmp_path, old, new, message):
    header = write_nonlinloc(tmp_path / "a.P.mod.hdr")
    header.write_text(header.read_text().replace(old, new))
    with pytest.raises(core.InputError, match=message):
        earth_of(tmp_path, P_ALONE)


def test_models_that_would_mislead_are_refused(tmp_path):
    write_nonlinloc(tmp_path / "a.S.mod.hdr")
    with pytest.raises(core.InputError, match="one grid of P and at most one of S"):
        earth_of(tmp_path, 'velocity_grid = "a.S.mod.hdr"')
    write_nonlinloc(tmp_path / "a.P.mod.hdr", lambda *place: vp_m_s(*place) / 1.7)
    with pytest.raises(core.InputError, match="Are P and S swapped"):
        earth_of(tmp_path, 'velocity_grid = ["a.P.mod.hdr", "a.S.mod.hdr"]')
    write_nonlinloc(tmp_path / "a.P.mod.hdr", lambda y, x, z: 4000 if z > -600 else 1)
    with pytest.raises(core.InputError, match=r"z -1000 m: Vp is 1 m/s.*nearest rock"):
        earth_of(tmp_path, P_ALONE)
    np.savez(tmp_path / "km.npz", east_m=[-3, 3], north_m=[-3, 3], depth_m=[-1, 3], vp_m_s=4000)
    with pytest.raises(core.InputError, match="origin and unit"):
        earth_of(tmp_path, 'velocity_grid = "km.npz"')
