"""Placing receivers by deviation surveys and map projections, and blocking LAS logs into layers."""

import shutil
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from focalis import core
from focalis.core.io.tables.layer_tables import read_layers
from focalis.core.io.tables.positions import CoordinateReference
from focalis.core.io.tables.well_tables import read_wells
from support import surveys
from support.surveys import Job, configure, errors, scatter

LAYERS = "top_m,vp_m_s,vs_m_s,density_kg_m3\n0,4000,2300,2500\n"
# A quarter of a circle of radius 600 m towards the east, from 1,000 m down.
BEND = f"MD (m),Inc,Azi\n0,0,0\n1000,0,0\n{1000 + 300 * np.pi},90,90\n2500,90,90\n"
LOG = "~Version\nVERS. 2.0 :\nWRAP. NO :\n~Well\nNULL. -999.25 :\nEKB.ft 100 :\n"
LOG += "~Curve\nDEPT.ft :\nDT.us/m :\nDTS.us/ft :\nRHOB.kg/m3 :\n~A\n"
LOG += "".join(f"{depth} {-999.25 if depth % 50 == 7 else 400} 243.84 2400\n" for depth in range(3000, 3300, 3))
LOG += "".join(f"{depth} 250 -999.25 2400\n" for depth in range(3300, 3600, 3))


def make_project(folder, **given):
    """Create a project. An argument that holds several lines of text is written to a file, whose path is passed."""
    files = {
        name: folder / f"given {name}.txt" for name, value in given.items() if isinstance(value, str) and "\n" in value
    }
    for name, path in files.items():
        path.write_text(given[name])
    (folder / "layers.csv").write_text(LAYERS)
    return core.create_project(folder / "projet à moi", **{"velocity": folder / "layers.csv"} | given | files)


def test_receivers_given_by_measured_depth_are_placed_from_the_wellhead_and_the_datum(tmp_path):
    receivers = f"Station,Well,MD (ft)\nA,B-2,1000\nB,B-2,{(1000 + 100 * np.pi) / 0.3048}\n"
    heads = "well,easting,northing,elevation\nB-2,500000,6000000,420\n"
    project = make_project(
        tmp_path, receivers=receivers, wells=BEND, wellheads=heads, datum_elevation_m=430, sensors="along-well"
    )
    expected_m = [(6e6, 5e5, 314.8), (6e6, 5e5 + 600 * (1 - np.cos(np.pi / 6)), 1310)]
    assert project.survey.positions_m == pytest.approx(np.array(expected_m), abs=0.01)
    assert project.survey.receivers[1].tilt_deg == pytest.approx((30, 90), abs=0.05)
    moved = shutil.move(project.folder, tmp_path / "ailleurs")
    assert core.check_project(moved)["receivers"][1]["depth_m"] == pytest.approx(1310, abs=0.01)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (
            {"receivers": "name,well,md_m\nA,W,2600\n", "wells": BEND},
            "line 2: 2600 m is outside well W, which runs from 0 to 2500",
        ),
        ({"receivers": "name,well,md_m\nA,W,100\n"}, "there is no well 'W'"),
        ({"receivers": "name,x,y,z\nA,0,0,5\n"}, "z could be either"),
        ({"receivers": "name,md\nA,5\n", "wells": "md,inc,azi\n0,0,0\n20001,0,0\n"}, "outside 0 to 20,000"),
        (
            {"receivers": "name,md\nA,5\n", "wells": "md,inc,azi\n0,0,0\n50,5,\n"},
            "line 3: an inclined station needs an azimuth",
        ),
        ({"receivers": "name,x,y,depth\nA,0,0,5\n", "epsg": 4326}, "WGS 84 has no east and north"),
        ({"receivers": "name,x,y,depth\nA,0,0,5\n", "epsg": 32611, "origin": (54, -117)}, "keep one"),
    ],
)
def test_receivers_that_cannot_be_placed_are_refused(tmp_path, given, words):
    with pytest.raises(core.InputError, match=words):
        make_project(tmp_path, **given)


def test_an_inconsistent_deviation_survey_and_assumed_tilts_give_warnings(tmp_path):
    wells = "md,inc,azi,north (ft),east (ft),tvd (ft)\n0,0,0,0,0,0\n1000,40,0,335,0,921\n"
    warnings = " ".join(
        core.check_project(make_project(tmp_path, receivers="name,md\nA,900\n", wells=wells))["warnings"]
    )
    assert "640 m from its listed positions" in warnings
    assert "taken as upright" in warnings


def test_a_projection_places_receivers_and_converts_true_azimuths_to_grid(tmp_path):
    """Two degrees east of UTM zone 11's central meridian, grid north is 2° × sin(latitude) east of true north."""
    receivers = "name,lat,lon,elev,azimuth\nA,54,-117,900,10\nB,54,-115,900,10\n"
    survey = make_project(tmp_path, receivers=receivers, epsg=32611, north="true", datum_elevation_m=905).survey
    assert survey.positions_m[0] == pytest.approx([5_983_521.66, 500_000, 5], abs=0.01)
    assert [one.azimuth_deg for one in survey.receivers] == pytest.approx(
        [10, 10 - 2 * np.sin(np.radians(54))], abs=0.001
    )
    assert survey.geography.to_globe(*survey.positions_m[1, :2]) == pytest.approx((54, -115))


def test_a_projection_in_feet_gives_metres(tmp_path):
    """The projection is Texas Central, whose false origin is at 700 km east and 3,000 km north."""
    survey = make_project(tmp_path, receivers=f"name,lat,lon,elev\nA,{29 + 2 / 3},{-100 - 1 / 3},0\n", epsg=2277).survey
    assert survey.positions_m[0, :2] == pytest.approx([3e6, 7e5], abs=2)


@pytest.mark.parametrize("has_shots", [False, True])
def test_sensors_along_a_deviated_well_are_oriented_by_its_trajectory(tmp_path, has_shots):
    direction = np.array([np.sin(0.9) * np.cos(2.0), np.sin(0.9) * np.sin(2.0), np.cos(0.9)])
    head_m = np.array([380.0, -190, 1860])
    job = Job(surveys.WELL_A | {f"B{n}": tuple(head_m + 50 * n * direction) for n in range(6)}, duration_s=6)
    planted = scatter([1, 2.5, 4], -2.3)
    shots = [replace(one, tensor=4e5 * np.eye(3)) for one in planted[:2]] if has_shots else []
    stream = job.stream([*shots, *planted[len(shots) :]], "12Z")
    tilt = Rotation.align_vectors([direction], [[0, 0, 1]])[0] * Rotation.from_euler("z", 70, degrees=True)
    for first in range(18, 36, 3):
        rotated = (
            np.diag([1, 1, -1])
            @ tilt.inv().as_matrix()
            @ np.diag([1, 1, -1])
            @ [one.data for one in stream[first : first + 3]]
        )
        for trace, row in zip(stream[first : first + 3], rotated, strict=True):
            trace.data = row.astype("f4")
    job.write(tmp_path, stream=stream)
    rows = [f"{name},{east},{north},{depth},,,0" for name, (north, east, depth) in surveys.WELL_A.items()]
    rows += [f"B{n},,,,B,{50 * n},{'' if has_shots else 70}" for n in range(6)]
    (tmp_path / "receivers.csv").write_text("\n".join(["name,east_m,north_m,depth_m,well,md_m,azimuth_deg", *rows]))
    ends = "".join(
        f"B,{md},{east},{north},{depth}\n" for md in (0, 300) for north, east, depth in [head_m + md * direction]
    )
    (tmp_path / "wells.csv").write_text(f"well,md_m,east_m,north_m,depth_m\n{ends}")
    fired = "".join(
        "{},{},{},{},{}\n".format(n, (one.time - timedelta(seconds=0.3)).isoformat(), *one.position_m)
        for n, one in enumerate(shots)
    )
    (tmp_path / "shots.csv").write_text(f"name,time,north_m,east_m,depth_m\n{fired}")
    core.run(configure(tmp_path, survey={"wells": "wells.csv", "sensors": "along-well", "shots": "shots.csv"}))
    last = core.read_events(tmp_path)[-1]
    assert (errors([last], planted[-1:]).ravel() < [3, 0.001, 6]).all()
    assert last.solution.signal_explained > 0.97


def test_a_log_in_mixed_units_is_blocked_and_kept_as_a_table(tmp_path):
    notes, progress = [], core.Progress()
    progress.on_note = notes.append
    project = make_project(tmp_path, receivers="name,lat,lon,elev\nA,54,-117,0\n", velocity=LOG, progress=progress)
    slow, fast = project.survey.layers
    assert (slow.vp_m_s, slow.vs_m_s, slow.density_kg_m3, fast.vp_m_s) == (2500, 1250, 2400, 4000)
    assert fast.top_m == pytest.approx((3300 - 100) * 0.3048, abs=0.1)
    assert 1.65 < fast.vp_m_s / fast.vs_m_s < 1.85
    assert project.settings.survey.velocity == "velocity.csv"
    assert any("no shear" in note for note in notes)


@given(st.sampled_from([LOG, BEND]), st.floats(0, 1), st.text("-.,~e9 \nA:\0", max_size=8), st.integers(0, 4000))
def test_a_truncated_or_garbled_log_or_deviation_survey_is_read_or_refused(tmp_path, content, share, junk, lost):
    at = int(share**3 * len(content))
    (path := tmp_path / "given").write_text(content[:at] + junk + content[at + lost // (1 + 999 * (lost % 2)) :])
    with suppress(core.InputError):
        if content is LOG:
            assert all(1000 <= layer.vp_m_s <= 9000 for layer in read_layers(path))
        else:
            assert all(
                np.isfinite(well.positions_m).all() for well in read_wells([path], None, CoordinateReference(), "1")
            )


@pytest.mark.parametrize(("unit_m", "unit", "origin_m"), [(0.3048, "ft", (0, 0)), (1, "m", (6e6, 5e5))])
def test_feet_and_utm_sized_coordinates_give_the_same_catalogue(project, _processed, unit_m, unit, origin_m):
    shift_m = np.array([*origin_m, 0])
    rows = "".join(
        "{},{},{},{}\n".format(name, *(place_m + shift_m) / unit_m) for name, place_m in Job().receivers.items()
    )
    (project / "receivers.csv").write_text(f"name,north ({unit}),east ({unit}),depth ({unit})\n{rows}")
    grid = {
        name: np.add(surveys.BOX[name], shift).tolist()
        for name, shift in zip(("north_m", "east_m"), origin_m, strict=True)
    }
    core.run(configure(project, grid=grid))
    ours, clean = (
        np.array([surveys.position_of(event) for event in core.read_events(one)]) for one in (project, _processed)
    )
    assert ours - shift_m == pytest.approx(clean, abs=0.05)


def test_check_gives_a_receiver_the_keys_that_scripts_read(tmp_path):
    receiver = core.check_project(make_project(tmp_path, receivers="name,md\nA,900\n", wells=BEND))["receivers"][0]
    assert receiver.keys() >= {"name", "east_m", "north_m", "depth_m", "well", "azimuth_deg", "surface", "tilt_deg"}
    assert (receiver["north_deg"], receiver["statics_s"]) == (0, [0, 0])
