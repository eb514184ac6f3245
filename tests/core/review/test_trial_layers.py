"""Trial layers, the tables that they are written to, and the residuals that the Model layout draws."""

import csv
from dataclasses import replace

import numpy as np
import pytest

from focalis import core
from focalis.core.context.processing_context import open_context
from focalis.core.review.arrival_table import read_arrivals
from focalis.core.review.trial_files import keep_trial, kept_trial, write_trial_tables
from focalis.core.review.trial_fit import event_rays
from focalis.core.review.trial_layers import TrialLayers
from support.picked_hill import VP_M_S, VS_M_S, picked_hill

DIPPING = "top_m;vp_m_s;vs_m_s;density_kg_m3;Dip (deg);dip_azimuth_deg;qp;Note\n"
DIPPING += "-1000;4000;2300;2500;;;;ash, loose\n1000;5000;2900;2700;10;90;80;=granite\n4000;6000;3500;2800;;;;\n"


def use_table(folder, name):
    path = folder / "project.toml"
    path.write_text(path.read_text().replace("velocity.csv", name))
    return core.open_project(folder)


def test_a_written_table_gives_the_trial_model_and_keeps_the_other_columns(tmp_path):
    picked_hill(folder := tmp_path / "hill", layers=DIPPING)
    project = core.open_project(folder)
    earth = project.survey.earth
    trial = TrialLayers.of(earth).split(0, 0.0).split(2, 3000.0).changed(3, vp_m_s=5500.0).without(4)
    calibrated = replace(earth, is_calibrated=True, station_terms_s={"R1": (0.01, -0.02)})
    settings = write_trial_tables(project, trial, calibrated)
    assert settings == {"velocity": "velocity-edited.csv", "station_terms": "station_terms-edited.csv"}
    assert (folder / "velocity.csv").read_text() == DIPPING
    assert (folder / settings["station_terms"]).read_text().splitlines()[1] == "R1,0.01,-0.02"
    rows = list(csv.DictReader((folder / settings["velocity"]).read_text().splitlines()))
    assert [row["Note"] for row in rows] == ["ash, loose", "ash, loose", "'=granite", "'=granite"]

    written = use_table(folder, settings["velocity"])
    assert [layer.qp for layer in written.survey.layers] == [None, None, 80, 80]
    # The dipping top is 353 m deeper 2 km to the east, and the top that split its layer is flat.
    places_m = np.array([[0, -2000, 900], [0, 2000, 1100], [0, 2000, 3100], [0, 0, 4500]], float)
    for model in (written.survey.earth, trial.in_place_of(earth)):
        assert model.velocities_m_s(places_m)[:, 0].tolist() == [5000, 4000, 5500, 5500]
    again = write_trial_tables(written, TrialLayers.of(written.survey.earth), written.survey.earth)
    assert again == {"velocity": "velocity-edited-2.csv"}


def test_impossible_edits_are_refused_and_a_kept_trial_outlives_a_change_of_the_table(tmp_path):
    picked_hill(folder := tmp_path / "hill")
    project = core.open_project(folder)
    trial = TrialLayers.of(project.survey.earth)
    for values in ({"top_m": 7000}, {"vs_m_s": 4900}, {"vp_m_s": 5.2}, {"top_m": np.nan}, {"qp": 0}):
        with pytest.raises(core.InputError):
            trial.changed(1, **values)
    with pytest.raises(core.InputError, match="only layer"):
        trial.without(0).without(0).without(0)
    keep_trial(project, edited := trial.changed(2, vp_m_s=6100.0))
    assert kept_trial(project) == edited
    (folder / "one.csv").write_text("top_m,vp_m_s,vs_m_s,density_kg_m3\n0,4000,2000,2500\n")
    kept = kept_trial(use_table(folder, "one.csv"))
    assert (kept.layers, kept.rows) == (edited.layers, (0, 0, 0))


def test_trial_residuals_are_those_of_straight_rays_in_a_uniform_rock(tmp_path):
    events_m, receivers_m = picked_hill(folder := tmp_path / "hill")
    project = core.open_project(folder)
    rays = event_rays(open_context(project, core.Progress()), core.read_events(project)[0])
    trial = TrialLayers.of(project.survey.earth).changed(0, vp_m_s=5200.0).changed(1, vp_m_s=5200.0)
    early_s = np.linalg.norm(receivers_m - events_m[0], axis=1)[rays.receivers] * (1 / VP_M_S - 1 / 5200)
    early_s *= rays.phases == 0
    assert rays.residuals_s == pytest.approx(0, abs=1e-5)
    assert rays.in_trial(trial)[0] == pytest.approx(early_s - np.median(early_s), abs=1e-5)


def test_the_arrival_table_agrees_with_the_events_and_is_brought_up_to_date(tmp_path):
    picked_hill(folder := tmp_path / "hill", late_s=0.05 * (np.arange(9) == 4))
    before = read_arrivals(folder / "catalog.sqlite")
    assert not len(before)
    core.locate_events(folder)
    table = read_arrivals(folder / "catalog.sqlite", before)
    events = core.read_events(folder)
    arrivals = [one for event in events for one in sorted(event.solution.arrivals, key=lambda a: (a.receiver, a.phase))]
    assert table.residuals_s.tolist() == [one.residual_s for one in arrivals]
    assert table.azimuths_deg.tolist() == [one.azimuth_deg for one in arrivals]
    assert table.median_residuals_s(["R4", "R5", "gone"], 0) == pytest.approx([0.05, 0, np.nan], abs=0.01, nan_ok=True)
    assert table.vp_vs().observed == pytest.approx(VP_M_S / VS_M_S, abs=0.01)
    assert read_arrivals(folder / "catalog.sqlite", table) is table
    core.locate_events(folder, misfit="l2")
    assert len(newer := read_arrivals(folder / "catalog.sqlite", table)) == len(table)
    assert newer.median_residuals_s(["R4"], 0) < table.median_residuals_s(["R4"], 0)
