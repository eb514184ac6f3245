"""A project with a 3D earth: its station terms, `init`, `check`, and its files as inputs."""

import json
import shutil

import numpy as np
import pytest

from focalis import core
from focalis.app.cli.main import main
from focalis.core.context.stored_calibration import tables_digest
from focalis.core.io.tables.layer_tables import write_layers
from focalis.core.io.tables.station_terms import write_station_terms
from focalis.core.project.project import refuse_to_replace_input
from focalis.core.project.setup.file_roles import sort_files
from support.earth_files import GRID, LAYERS, ground_points, write_nonlinloc, write_project, write_rows

SURVEY = ('velocity_grid = "a.P.mod.hdr"', 'topography = "ground.csv"', 'station_terms = "terms.csv"')
SHAPED = (
    "top_m,vp_m_s,vs_m_s,density_kg_m3,horizon_file,dip_deg,dip_azimuth_deg\n"
    "0,3000,1500,2200\n500,4000,2200,2400,top.csv\n1000,5400,3000,2600,,30,0\n"
)


@pytest.fixture
def folder(tmp_path):
    folder = write_project(tmp_path / "given", *SURVEY, layers=SHAPED)
    write_nonlinloc(folder / "a.P.mod.hdr")
    write_rows(folder / "ground.csv", "x,y,z", ground_points())
    write_rows(folder / "top.csv", "x,y,elevation", np.multiply(ground_points(), (1, 1, -1)))
    write_station_terms(folder / "terms.csv", {"R1": (0.012, -0.02), "R9": (0.0, 0.0)})
    return folder


def test_station_terms_are_read_in_their_unit_and_checked(tmp_path):
    def terms_of(text):
        (tmp_path / "terms.csv").write_text(text)
        return core.open_project(write_project(tmp_path, SURVEY[2])).survey.earth.station_terms_s

    assert terms_of("Station;P (ms);S (ms)\nR1;12,5;\nR0;-4;8\n") == {"R1": (0.0125, 0), "R0": (-0.004, 0.008)}
    for text, message in {
        "receiver,p_s,s_s\nR1,12,20\n": "line 2: a term of 20 s.*milliseconds",
        "receiver,p_s,s_s\nXX.R1,0,0\n": "line 2: neither 'XX.R1' nor any other name",
        "receiver,p_s,s_s\nR1,0,0\nR1,0,0\n": "line 3: receiver 'R1' is already on line 2",
        "receiver,term\nR1,0.1\n": "no column of terms",
    }.items():
        with pytest.raises(core.InputError, match=message):
            terms_of(text)


def test_init_makes_a_project_that_needs_none_of_the_given_files(folder, tmp_path):
    earth = core.open_project(folder).survey.earth
    files = {"receivers": "receivers.csv", "velocity": "velocity.csv", "velocity-grid": "a.P.mod.hdr"}
    files |= {"topography": "ground.csv", "station-terms": "terms.csv"}
    assert {role: [path.name for path in paths] for role, paths in sort_files([folder]).items()} == {
        option.replace("-", "_"): [name] for option, name in files.items()
    }
    assert (
        main(["init", str(tmp_path / "new"), *(f"--{option}={folder / name}" for option, name in files.items())]) == 0
    )
    shutil.rmtree(folder)
    project = core.open_project(tmp_path / "new")
    places_m = np.random.default_rng(0).uniform((-1000, -1000, 0), (1000, 1000, 1500), (200, 3))
    assert np.array_equal(project.survey.earth.layer_numbers(places_m), earth.layer_numbers(places_m))
    assert project.survey.earth.velocities_m_s(places_m)[:, 0] == pytest.approx(earth.velocities_m_s(places_m)[:, 0])
    assert project.survey.earth.station_terms_s == {"R1": (0.012, -0.02)}
    assert project.settings.grid.depth_m[0] == -710  # the highest ground, which is above the highest receiver


def test_check_shows_the_earth_and_what_looks_wrong(folder, capsys):
    receivers = folder / "receivers.csv"
    receivers.write_text(receivers.read_text() + "HIGH,0,0,560\nFAR,4000,0,440\n")
    assert main(["check", str(folder), "--json"]) == 0
    content = json.loads(text := capsys.readouterr().out)
    assert not any(name in text for name in (".csv", ".hdr"))
    assert content["velocity_grid"]["nodes"] == [13, 11, 9]
    assert content["velocity_grid"]["vp_m_s"] == [3200, 5600]
    assert content["topography"]["elevation_m"] == [290, 710]
    assert [one["layer"] for one in content["horizons"]] == [2, 3]
    for part in (
        "receivers: R9.",
        "hold: FAR.",
        "elevations: HIGH (60 m).",
        "layer 2, which pinches out",
        "P velocities only",
    ):
        assert any(part in warning for warning in content["warnings"]), part
    main(["check", str(folder)])
    assert "3D model: 13 × 11 × 9 nodes, east -3,000 to 3,000 m" in capsys.readouterr().out


@pytest.mark.parametrize("name", ["a.P.mod.buf", "ground.csv", "top.csv", "terms.csv"])
def test_each_file_is_an_input(folder, name):
    project = core.open_project(folder)
    with pytest.raises(core.InputError, match="input"):
        refuse_to_replace_input(project, folder / name)
    content = (folder / name).read_bytes()
    changed = (
        content[4:8] + content[4:]
        if "buf" in name
        else content.replace(b"500.0\n", b"501.0\n").replace(b"0.012", b"0.013")
    )
    (folder / name).write_bytes(changed)
    before, after = tables_digest(project), tables_digest(core.open_project(folder))
    assert not after.is_among([before.current, before.format_1])


def test_a_calibration_outlives_a_change_of_the_grid_but_not_a_new_model(folder):
    digest = tables_digest(core.open_project(folder))
    write_project(folder, *SURVEY, layers=SHAPED, grid=GRID.replace("-1000, 1000", "-300, 1400"))
    assert tables_digest(core.open_project(folder)) == digest
    flat = tables_digest(core.open_project(write_project(folder, layers=LAYERS)))
    assert not tables_digest(core.open_project(write_project(folder, SURVEY[0]))).is_among([flat.format_1])


def test_written_layers_keep_their_shapes(folder):
    earth = core.open_project(folder).survey.earth
    (folder / "fitted").mkdir()
    write_layers(folder / "fitted/layers.csv", earth.layers, like=folder / "velocity.csv")
    settings = folder / "project.toml"
    settings.write_text(settings.read_text().replace("velocity.csv", "fitted/layers.csv"))
    assert core.open_project(folder).survey.earth.name == earth.name


def test_check_says_that_a_3d_model_ignores_anisotropy(folder):
    def is_warned():
        return any("anisotropy" in one for one in core.check_project(folder)["warnings"])

    assert not is_warned()
    (folder / "velocity.csv").write_text("top_m,vp_m_s,vs_m_s,density_kg_m3,epsilon\n0,4000,2200,2400,0.1\n")
    assert is_warned()
