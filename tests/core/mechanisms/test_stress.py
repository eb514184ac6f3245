"""The stress inversion, against faults that slip in a known stress."""

import csv
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from focalis import core
from focalis.app.cli.main import BAD_INPUT, main
from focalis.core.mechanisms.stress.faults import Faults
from focalis.core.mechanisms.stress.inversion import LinearInversion, shmax_azimuths_deg, tractions_on
from focalis.core.progress import Progress
from focalis.core.report.blocks import Note, Picture, Table
from focalis.core.report.report_data import read_report_data
from focalis.core.report.stress import stress_section
from focalis.core.source.moment_tensor import Plane, fault_vectors, to_coefficients, to_matrices
from support.catalogs import at, write_project
from support.stressed_faults import angle_deg, stressed_faults


@pytest.fixture(autouse=True)
def _fewer_resamples(monkeypatch):
    monkeypatch.setattr("focalis.core.mechanisms.stress.resampling._PERTURBATIONS", 10)


def normals_of(stress):
    return np.array([fault_vectors(Plane(*one[1:4]))[0] for one in stress.fault_planes])


def test_the_normal_equations_solve_michaels_system_written_out():
    random = np.random.default_rng(1)
    normals, slips = np.array([fault_vectors(Plane(*one)) for one in random.uniform(0, 90, (12, 3))]).swapaxes(0, 1)
    weights = random.uniform(0.2, 2, 12)
    basis = to_matrices(np.eye(6)[:5]) - np.array([1, 0, 0, 1, 0])[:, None, None] * np.diag([0, 0, 1])
    rows = [np.sqrt(w) * (np.eye(3) - np.outer(n, n)) @ (basis @ n).T for n, w in zip(normals, weights, strict=True)]
    expected = np.tensordot(np.linalg.lstsq(np.vstack(rows), (np.sqrt(weights)[:, None] * slips).ravel())[0], basis, 1)
    faults = Faults(normals.reshape(2, 6, 3), slips.reshape(2, 6, 3))
    assert to_matrices(LinearInversion(faults).solve(weights.reshape(1, 2, 6)))[0] == pytest.approx(expected, abs=1e-3)


def test_the_plane_that_coulomb_predicts_has_an_instability_of_one_and_that_normal_to_sigma1_of_zero():
    from_sigma1 = np.pi / 4 + np.arctan(0.7) / 2
    normals = np.array([[[np.cos(from_sigma1), 0, np.sin(from_sigma1)]], [[1, 0, 0]]])
    tractions = tractions_on(Faults(normals, normals), to_coefficients(-np.diag([50.0, 42, 20]))[None])
    assert tractions.instabilities(0.7).ravel() == pytest.approx([1, 0], abs=1e-7)


def test_shmax_of_a_tilted_stress_is_where_a_vertical_plane_is_pressed_hardest():
    axes = stressed_faults(3, 1).axes
    compression = axes.T @ np.diag([1, 0.5, -1]) @ axes
    azimuths = np.radians(np.arange(0, 180, 0.1))
    normals = np.column_stack([np.cos(azimuths), np.sin(azimuths), 0 * azimuths])
    expected = np.degrees(azimuths[np.argmax((normals @ compression * normals).sum(axis=1))])
    assert shmax_azimuths_deg(to_coefficients(-compression)) == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize("min_instability", [0, 0.5, 0.9])
def test_precise_mechanisms_give_the_stress_and_their_faults_however_those_are_oriented(min_instability):
    truth = stressed_faults(2, 80, error_deg=2, shape_ratio=0.3, min_instability=min_instability)
    stress = core.invert_stress(truth.frame())
    assert max(truth.errors_deg(stress)) < 2
    assert stress.shape_ratio == pytest.approx(0.3, abs=0.03)
    assert (angle_deg(normals_of(stress), truth.normals) < 10).mean() > 0.9
    assert stress.shear == "variable"
    assert not stress.warnings


def test_the_errors_of_a_constant_shear_stress_reach_over_its_bias():
    truth = stressed_faults(2, 150, error_deg=2, shape_ratio=0.4)
    stress = core.invert_stress(truth.frame(), shear="constant")
    assert stress.shape_ratio < 0.3
    assert stress.shape_ratio_confidence[1] > 0.38


@pytest.mark.parametrize("friction", [0.3, 0.8])
def test_the_friction_is_that_at_which_the_faults_failed(friction):
    truth = stressed_faults(4, 60, error_deg=2, shape_ratio=0.6, friction=friction, min_instability=0.97)
    assert core.invert_stress(truth.frame()).friction == pytest.approx(friction, abs=0.101)


def test_faults_that_open_are_found_where_the_nodal_planes_are_fifteen_degrees_off():
    truth = stressed_faults(5, 40, opening_deg=30, shape_ratio=0.5)
    stress = core.invert_stress(truth.frame())
    assert np.median(angle_deg(normals_of(stress), truth.normals)) < 0.1
    assert [one.slip_angle_deg for one in stress.fault_planes] == pytest.approx([30] * 40)
    assert max(truth.errors_deg(stress)) < 1
    insignificant = core.invert_stress(truth.frame(non_double_couple_p_value=0.5))
    assert not any(one.slip_angle_deg for one in insignificant.fault_planes)


def test_tensors_from_one_well_are_completed_first():
    truth = stressed_faults(6, 60, shape_ratio=0.5)
    blind = truth.axes[0] * np.sign(truth.axes[0, 2])
    seen = truth.tensors - (blind @ truth.tensors @ blind)[:, None, None] * np.outer(blind, blind)
    frame = replace(truth, tensors=seen).frame(
        unresolved_azimuth_deg=np.degrees(np.arctan2(blind[1], blind[0])),
        unresolved_plunge_deg=np.degrees(np.arcsin(blind[2])),
    )
    stress = core.invert_stress(frame)
    assert max(truth.errors_deg(stress)) < 1
    assert stress.misfit_deg < 1
    assert "One well" in stress.warnings[-1]


def test_poor_mechanisms_count_for_less_and_a_composite_counts_once():
    truth, other = stressed_faults(7, 30, shape_ratio=0.5), stressed_faults(8, 30)
    shared = pd.concat([other.frame(mechanism_method="composite", quality="A")[:1]] * 200)
    stress = core.invert_stress(pd.concat([truth.frame(quality="A"), other.frame(mechanism_error_deg=90), shared]))
    assert (stress.events, stress.mechanisms) == (260, 61)
    unweighted = core.invert_stress(pd.concat([truth.frame(), other.frame()]))
    assert max(truth.errors_deg(stress)) < max(truth.errors_deg(unweighted)) / 3
    assert sum(one.weight for one in stress.fault_planes[60:]) == pytest.approx(stress.fault_planes[0].weight)


@pytest.mark.parametrize("error_deg", [0, 20])
def test_the_mechanisms_of_one_fault_are_called_too_alike(error_deg):
    angles = np.random.default_rng(0).normal([30, 50, 80], error_deg / 2, (40, 3))
    stress = core.invert_stress(pd.DataFrame(angles, columns=["strike", "dip", "rake"]))
    assert "too alike" in stress.warnings[0]


def test_random_mechanisms_are_said_to_fit_no_stress():
    angles = np.random.default_rng(0).uniform([0, 0, -180], [360, 90, 180], (60, 3))
    stress = core.invert_stress(pd.DataFrame(angles, columns=["Strike1 (deg)", "Dip1 (deg)", "Rake1 (deg)"]))
    assert any("misses the shear stress" in one for one in stress.warnings)


@pytest.fixture(scope="module")
def two_stresses(tmp_path_factory):
    """Twenty shallow tensors of one stress, then twenty deep planes of another, and three events that do not count."""
    first, second = stressed_faults(9, 20, shape_ratio=0.5), stressed_faults(10, 23, shape_ratio=0.5)
    events = []
    for number, matrix in enumerate([*first.tensors, *second.tensors]):
        tensor, is_late = core.MomentTensor.from_matrix(matrix), number >= 20
        mechanism = (
            core.Mechanism(plane=tensor.planes[0], quality="C")
            if is_late
            else core.Mechanism(tensor=tensor, quality="A")
        )
        place = {"east_m": 0.0, "north_m": 0.0, "depth_m": 2000.0 + number}
        solution = core.Solution(origin_time=at(number), **place, mechanism=mechanism, relative_magnitude=number / 10)
        kind = {40: {"type": "shot"}, 41: {"type": "noise"}, 42: {"status": "rejected"}}.get(number, {})
        events.append(core.Event(name=f"e{number}", solution=solution, **kind))
    return write_project(tmp_path_factory.mktemp("stress") / "job", events=events), first, second


@pytest.mark.parametrize(
    ("form", "filters", "is_late"),
    [
        (lambda folder: folder, {"min_quality": "B"}, False),
        (lambda folder: folder, {"min_magnitude": 2.0}, True),
        (core.events_frame, {"start": at(20)}, True),
        (core.events_frame, {"max_depth_m": 2019}, False),
        (lambda folder: core.read_events(folder, rejected=True), {"min_depth_m": 2020}, True),
        (core.read_events, {"end": at(19)}, False),
    ],
)
def test_a_project_its_export_and_its_events_are_filtered_alike(two_stresses, form, filters, is_late):
    stress = core.invert_stress(form(two_stresses[0]), **filters)
    assert [one.event for one in stress.fault_planes] == [f"e{20 * is_late + number}" for number in range(20)]
    assert max(two_stresses[1 + is_late].errors_deg(stress)) < 3


def test_the_command_gives_andersons_stress_for_conjugate_normal_faults_and_writes_the_planes(tmp_path, capsys):
    table, planes = tmp_path / "faults.csv", tmp_path / "planes.csv"
    rows = [f"{strike};30;-90;{stage}" for strike in (20, 30, 40, 200, 210, 220) for stage in (1, 1, 2)]
    table.write_text("\n".join(["Strike;Dip;Rake;Stage", *rows]))
    options = ["--stage", "1", "--shear", "constant", "--friction", "0.6", "--planes", str(planes), "--json"]
    assert main(["stress", str(table), *options]) == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["sigma1_plunge_deg"], result["sigma3_azimuth_deg"] % 180) == pytest.approx((90, 120), abs=0.1)
    assert (result["regime"], result["events"], result["shmax_azimuth_deg"]) == ("normal", 12, pytest.approx(30))
    assert "only 12" in result["warnings"][0]
    assert {row["dip_deg"] for row in csv.DictReader(planes.read_text().splitlines())} == {"60.0"}


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("strike,dip,rake\n" + "1,2,3\n" * 5, [], "at least 6 independent mechanisms are needed, and there are 5"),
        ("strike,dip,rake\n" + "1,2,3\n" * 7, ["--min-quality", "b"], "filters, which leave out 7"),
        ("", [], "Give it the columns strike_deg"),
        ("strike,dip\n1,2\n", [], "has no mechanisms"),
        ("strike,dip,rake\n1,2,3\n1,120,3\n", [], "line 3: dip_deg is 120"),
        ("strike,dip,rake\n1,,3\n", [], "line 2: the plane lacks dip_deg"),
        ("strike,dip,rake\n1,2,3\n", ["--start", "2024-01-01"], "no column 'origin_time'"),
        ("strike,dip,rake,stage\n1,2,3,A\n", ["--stage", "B"], "stages with events are A"),
        ("strike,dip,rake\n1,2,3\n", ["--planes", "in.csv"], "is an input"),
        ("strike,dip,rake\n1,2,3\n", ["--friction", "30"], "not that of rock"),
    ],
)
def test_bad_input_is_refused_with_its_cause(tmp_path, monkeypatch, capsys, content, options, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in.csv").write_text(content)
    assert main(["stress", "in.csv", *options]) == BAD_INPUT
    assert message in capsys.readouterr().err


def test_the_report_gives_the_stress_or_says_why_not(two_stresses):
    data = read_report_data(core.open_project(two_stresses[0]))
    *_, picture, table = stress_section(replace(data, events=data.events.taken(np.arange(20))), Progress())
    assert isinstance(picture, Picture)
    assert isinstance(table, Table)
    assert len(picture.to_figure().axes) == 3
    assert float(table.rows[0][2]) == pytest.approx(np.degrees(np.arcsin(abs(two_stresses[1].axes[0, 2]))), abs=3)
    few = stress_section(replace(data, events=data.events.taken(np.arange(3))), Progress())
    assert few == [Note("No stress is given, because at least 6 independent mechanisms are needed, and there are 3.")]
