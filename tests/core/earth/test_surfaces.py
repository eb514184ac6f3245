"""The ground, horizons and dipping layers, against the formulae that they were written from."""

import numpy as np
import pytest
from pyproj import Transformer

from focalis import core
from focalis.core.io.earth import geotiff
from focalis.core.survey.grid import Grid
from focalis.core.survey.survey import ground_of
from support.earth_files import ORIGIN, elevation_m, ground_points, write_geotiff, write_project, write_rows

PLACES_M = np.random.default_rng(0).uniform(-1000, 1000, (40, 2))
LOCAL = "+proj=aeqd +lat_0=46.2 +lon_0=7.5 +datum=WGS84"
ROCK = "top_m,vp_m_s,vs_m_s,density_kg_m3,{}\n0,3000,1500,2200\n1000,5400,3000,2600,{}\n"


def survey_of(folder, *survey, **tables):
    return core.open_project(write_project(folder, *survey, **tables)).survey


def write_tile(path, epsg, pixel, surface=elevation_m, count=120, dtype="f4", hole=None, **profile):
    """Write a tile whose middle is a little off the project's origin."""
    west, north = np.add(
        Transformer.from_crs(4326, epsg, always_xy=True).transform(7.5, 46.2),
        (-0.4 * count * pixel, 0.55 * count * pixel),
    )
    centres = pixel * (np.arange(count) + 0.5)
    east_m, north_m = Transformer.from_crs(epsg, LOCAL, always_xy=True).transform(
        *np.meshgrid(west + centres, north - centres)
    )
    values = surface(north_m, east_m)
    if hole:
        values[np.hypot(north_m - 300, east_m) < 60] = hole
    return write_geotiff(path, values.astype(dtype), f"EPSG:{epsg}", west, north, pixel, **profile)


@pytest.mark.parametrize(
    ("epsg", "pixel", "options", "tolerance_m"),
    [
        (4326, 5e-4, {"compress": "deflate", "predictor": 3}, 0.02),
        (32632, 40, {"compress": "lzw", "tiled": True}, 0.02),
        (2056, 40, {"surface": lambda *place: elevation_m(*place) / 0.3048, "unit": "ft"}, 0.02),
        (32632, 40, {"dtype": "i2", "hole": -500, "nodata": -500}, 8),
        (32632, 40, {"hole": -9999}, 8),
    ],
)
def test_a_geotiff_gives_the_ground(tmp_path, epsg, pixel, options, tolerance_m):
    write_tile(tmp_path / "dem.tif", epsg, pixel, **options)
    ground = survey_of(tmp_path, 'topography = "dem.tif"', ORIGIN, "datum_elevation_m = 200").earth.topography
    places_m = np.vstack([PLACES_M, (300, 0)])
    assert ground.depth_m(places_m) == pytest.approx(200 - elevation_m(*places_m.T), abs=tolerance_m)


def test_a_fine_tile_is_thinned_without_being_shifted(tmp_path, monkeypatch):
    monkeypatch.setattr(geotiff, "_MAX_PIXELS", 25)
    write_tile(tmp_path / "dem.tif", 32632, 40)
    ground = survey_of(tmp_path, 'topography = "dem.tif"', ORIGIN).earth.topography
    assert ground.depth_m(PLACES_M) == pytest.approx(-elevation_m(*PLACES_M.T), abs=0.02)


def test_points_give_the_ground_however_they_are_laid_out(tmp_path):
    scattered = [
        (east, north, elevation_m(north, east))
        for north, east in [*1.7 * PLACES_M, (3e3, 0), (-3e3, 3e3), (-3e3, -3e3)]
    ]
    to_local = Transformer.from_crs(4326, LOCAL, always_xy=True).transform
    degrees = [(round(46.2 + 0.01 * i, 2), round(7.5 + 0.01 * j, 2)) for i in range(-2, 3) for j in range(-2, 3)]
    tables = {
        "x,y,z": ground_points(),
        "east_m,north_m,elevation_m": scattered,
        "# Levelled in May\nEasting (km),Northing (km),Depth (ft)": np.array(ground_points()) / (1e3, 1e3, -0.3048),
        "lat,lon,elevation": [(lat, lon, elevation_m(*to_local(lon, lat)[::-1])) for lat, lon in degrees],
    }
    for header, rows in tables.items():
        write_rows(tmp_path / "ground.csv", header, rows)
        ground = survey_of(tmp_path, 'topography = "ground.csv"', ORIGIN).earth.topography
        assert ground.depth_m(PLACES_M) == pytest.approx(-elevation_m(*PLACES_M.T), abs=0.02), header


@pytest.mark.parametrize(
    ("header", "rows", "message"),
    [
        ("x,y,z", np.array(ground_points()) / (1, 1, 0.3048), r"5 receivers are about 1,1\d\d m below it.*in feet"),
        ("x,y,depth", ground_points(), "sign seems reversed"),
        ("x,y,z", np.array(ground_points()) + np.array([5e5, 0, 0]), "no values over the survey.*east 498,500"),
        ("x,y,z", [*ground_points(), (0, 0, 900)], "point 50: point 25 is at the same place"),
        ("x,y,z", [(0, 0, 500), (1, 1, 500), (2, 2, 500)], "do not span an area"),
        ("lat,lon,z", [(46, 7, 500), (47, 7, 500), (46, 8, 500)], "geographic, but the project is not"),
        ("1,2,3", ground_points(), "no header"),
    ],
)
def test_a_ground_that_does_not_fit_is_refused(tmp_path, header, rows, message):
    write_rows(tmp_path / "ground.csv", header, rows)
    with pytest.raises(core.InputError, match=message):
        survey_of(tmp_path, 'topography = "ground.csv"')


def test_a_geotiff_that_does_not_fit_is_refused(tmp_path):
    path = write_tile(tmp_path / "dem.tif", 4326, 5e-4)
    with pytest.raises(core.InputError, match="no values over the survey"):
        survey_of(tmp_path, 'topography = "dem.tif"', ORIGIN.replace("7.5", "-7.5"))
    with pytest.raises(core.InputError, match="latitude and longitude, but the project is not"):
        survey_of(tmp_path, 'topography = "dem.tif"')
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(core.InputError, match="cannot be read as a GeoTIFF"):
        survey_of(tmp_path, 'topography = "dem.tif"', ORIGIN)
    write_geotiff(path, np.ones((9, 9), "u1"), "EPSG:4326", 7.4, 46.3, 0.03)
    with pytest.raises(core.InputError, match="colours or shades"):
        survey_of(tmp_path, 'topography = "dem.tif"', ORIGIN)


def test_the_grid_has_no_place_in_the_air(tmp_path):
    write_rows(tmp_path / "ground.csv", "x,y,z", ground_points())
    ground = ground_of(survey_of(tmp_path, 'topography = "ground.csv"'))
    # The slope passes under the bottom of this box, which leaves its southern part with no rock at all.
    grid = Grid(np.array([-1e3, -1e3, -700]), np.array([1e3, 1e3, -480]), 20.0, ground)
    trials_m = np.random.default_rng(1).uniform((-1500, -1500, -900), (1500, 1500, 0), (300, 3))
    for places_m in (grid.nodes(), grid.clip(trials_m), grid.clip(np.array([-900.0, 0, -600]))[None]):
        assert np.all(-places_m[:, 2] <= elevation_m(*places_m[:, :2].T) + 1e-6)
        assert np.array_equal(grid.clip_to_box(places_m), places_m)
    assert grid.clip(np.array([500.0, 0, -690])) == pytest.approx([500, 0, -550])


def test_a_layer_dips_towards_its_azimuth(tmp_path):
    layers = ROCK.format("dip_deg,dip_azimuth_deg,top_east_m,top_north_m", "45,90,200,0")
    earth = survey_of(tmp_path, layers=layers).earth
    assert earth.horizons[1].depth_m(PLACES_M) == pytest.approx(800 + PLACES_M[:, 1])
    assert [earth.rock_at(np.array([0, east_m, 900])).vp_m_s for east_m in (90, 110)] == [5400, 3000]
    with pytest.raises(core.InputError, match="line 3: the dip has no direction"):
        survey_of(tmp_path, layers=ROCK.format("dip_deg", "10"))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_layer_follows_a_horizon_of_depths_or_of_elevations(tmp_path, sign):
    def depth_m(north_m, east_m):
        return 500 + elevation_m(north_m, east_m)

    write_tile(tmp_path / "top.tif", 32632, 40, lambda *place: sign * depth_m(*place))
    write_rows(
        tmp_path / "top.csv",
        f"x,y,{'depth' if sign > 0 else 'elevation'}",
        np.multiply(ground_points(depth_m), (1, 1, sign)),
    )
    for name in ("top.tif", "top.csv"):
        earth = survey_of(tmp_path, ORIGIN, layers=ROCK.format("horizon_file", name)).earth
        assert earth.horizons[1].depth_m(PLACES_M) == pytest.approx(depth_m(*PLACES_M.T), abs=0.02)
    write_rows(tmp_path / "top.csv", "x,y,elevation", ground_points(depth_m))
    with pytest.raises(core.InputError, match=r"line 3: top.csv lies at depths of -1,210 to -790 m"):
        survey_of(tmp_path, layers=ROCK.format("horizon_file", "top.csv"))
