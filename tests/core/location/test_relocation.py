"""Double-difference, master-event and singular-vector relocation, on synthetic clusters and with hypoDD's files."""

import re
from dataclasses import replace

import numpy as np
import pytest

from focalis import core
from focalis.app import reports
from focalis.core.earth.layers import Layer
from focalis.core.earth.model import EarthModel
from focalis.core.location.relative.differences import CORRELATED, DifferentialData, neighbour_pairs
from focalis.core.location.relative.double_difference import DoubleDifference
from focalis.core.survey.grid import Grid
from focalis.core.survey.survey import Receiver, Survey
from focalis.core.traveltimes.layered import RayTracer
from focalis.core.traveltimes.table import TravelTimeTable
from focalis.kernels.double_difference import multiply_blocks, normal_blocks, solve_blocks
from support.multiplets import HERE
from support.shared import SHARED, copy_of, needs_shared
from support.surveys import MEDIUM, WELL_A, WELL_B, Job, family, import_planted, position_of

EL16 = SHARED / "field/hypodd-el16"


def shape_errors_m(found_m, true_m):
    """Return each event's location error after the mean offset of the cluster is removed."""
    offsets_m = np.subtract(found_m, true_m)
    return np.linalg.norm(offsets_m - offsets_m.mean(axis=0), axis=1)


def exact_differences(receivers_m, true_m, pairs, error_s, random):
    """Return differential times and azimuths along straight rays, with a random error added to each arrival."""
    offsets_m = true_m[:, None] - receivers_m
    values = np.dstack(
        [np.linalg.norm(offsets_m, axis=-1)[..., None] / MEDIUM[:2], np.arctan2(offsets_m[..., 1], offsets_m[..., 0])]
    )
    errors = np.broadcast_to([error_s, error_s, 0.01], values.shape)
    values += random.normal(0, errors)
    return DifferentialData.from_pairs(
        pairs, values[pairs[:, 1]] - values[pairs[:, 0]], 2**0.5 * errors[pairs[:, 0]], CORRELATED
    )


def relocate_differences(receivers_m, data, starts_m):
    receivers = tuple(Receiver(str(n), east, north, depth) for n, (north, east, depth) in enumerate(receivers_m))
    survey = Survey(receivers, EarthModel((Layer(0, *MEDIUM),)))
    times = TravelTimeTable(RayTracer(survey), Grid(starts_m.min(axis=0) - 30, starts_m.max(axis=0) + 30, 1))
    return DoubleDifference(times, survey, data, starts_m, np.tile(100 * np.eye(3), (len(starts_m), 1, 1))).solve(
        core.Progress()
    )


# From one well, azimuth errors of 0.01 rad at 360 m limit even exact least squares to 1.2 m, which all pairs nearly
# reach. Pairs of neighbours constrain the cluster's width less, and give 1.3 to 2.05 m depending on the random seed.
@pytest.mark.parametrize(
    ("wells", "all_pairs", "limit_m"), [(WELL_A | WELL_B, False, 0.5), (WELL_A, True, 1.5), (WELL_A, False, 2.1)]
)
def test_differences_with_outliers_recover_the_relative_positions_within_their_errors(wells, all_pairs, limit_m):
    random, receivers_m = np.random.default_rng(0), np.array(list(wells.values()))
    true_m = random.normal([0, 0, 2000], 15, (200, 3))
    starts_m = true_m + random.normal(0, 10, true_m.shape)
    pairs = np.column_stack(np.triu_indices(200, 1)) if all_pairs else neighbour_pairs(starts_m, np.ones(200), 1e3)
    data = exact_differences(receivers_m, true_m, pairs, 1e-4, random)
    data.values[::40] += 0.01
    relocated = relocate_differences(receivers_m, data, starts_m)
    errors_m, sigmas_m = (
        shape_errors_m(relocated.positions_m, true_m),
        np.trace(relocated.covariances[:, :3, :3], 0, 1, 2) ** 0.5,
    )
    assert np.median(errors_m) < limit_m
    assert 0.4 < np.sqrt(np.mean((errors_m / sigmas_m) ** 2)) < 1.5
    assert relocated.rms_after_s < 2e-4 < 2e-3 < relocated.rms_before_s


def test_the_kernels_give_the_normal_equations_of_the_dense_matrix():
    random, pairs = np.random.default_rng(0), np.array([[0, 1], [1, 2], [3, 1]])
    links, columns, gradients = random.integers(3, size=40), random.integers(5, size=40), random.normal(size=(4, 5, 4))
    residuals, weights, moves = random.normal(size=40), random.random(40), random.normal(size=(4, 4))
    matrix = np.zeros((40, 4, 4))
    for side, sign in ((0, -1), (1, 1)):
        matrix[range(40), pairs[links, side]] = sign * gradients[pairs[links, side], columns]
    matrix = matrix.reshape(40, 16)
    own, shared, pulls = normal_blocks(pairs, links, columns, residuals, weights, gradients)
    assert pulls.ravel() == pytest.approx(matrix.T @ (weights * residuals))
    assert multiply_blocks(pairs, own, shared, moves).ravel() == pytest.approx(
        matrix.T * weights @ matrix @ moves.ravel()
    )
    own += np.eye(4)
    dense = np.linalg.solve(matrix.T * weights @ matrix + np.eye(16), pulls.ravel())
    assert solve_blocks(pairs, own, shared, np.linalg.inv(own), pulls, 1e-10, 50).ravel() == pytest.approx(dense)
    assert not solve_blocks(pairs, own, shared, np.linalg.inv(own), 0 * pulls, 1e-10, 50).any()


@pytest.mark.parametrize("method", ["double-difference", "master", "subspace"])
def test_one_well_relocates_a_family_in_a_wrong_model_and_a_repeat_adds_no_solution(tmp_path, method):
    planted = family(1 + 0.7003 * np.arange(12), -1.9, HERE, 2)
    Job(receivers=WELL_A, delays_s=np.linspace(0, 0.001, 6)).write(tmp_path, planted)
    import_planted(tmp_path, planted, off_m=6)
    summary = core.relocate(tmp_path, method=method)
    assert (summary.done, summary.clusters, summary.azimuths > 20) == (12, 1, True)
    events, well_m = core.read_events(tmp_path), WELL_A["A0"]
    found_m, true_m = np.array([position_of(e) for e in events]), np.array([e.position_m for e in planted])
    in_section_m = [np.column_stack([np.hypot(*(one - well_m).T[:2]), one[:, 2]]) for one in (found_m, true_m)]
    assert np.median(shape_errors_m(*in_section_m)) < 0.7
    assert np.median(shape_errors_m(found_m, true_m) / [e.solution.relative_sigma_m for e in events]) < 1.5
    core.relocate(tmp_path, method=method)
    assert [one.method for one in core.read_solutions(tmp_path, "3")] == ["import", method]


def test_an_event_with_no_link_is_left_as_it_was(tmp_path):
    planted = [*family([1, 2, 3], -2.1, HERE, 2), *family([5], -2.1, (55, -55, 2035), 3)]
    Job().write(tmp_path, planted)
    import_planted(tmp_path, planted)
    assert core.relocate(tmp_path).skipped == ("4",)
    assert len(core.read_solutions(tmp_path, "4")) == 1


def test_the_report_names_earlier_relocations_that_stay_and_residuals_that_rise(tmp_path):
    planted = [*family([1, 2, 3], -2.1, HERE, 2), *family([5], -2.1, HERE, 3)]
    Job().write(tmp_path, planted)
    import_planted(tmp_path, planted)
    assert core.relocate(tmp_path).still_relocated == ()
    summary = core.relocate(tmp_path, method="master")
    assert "earlier relocation put them: 4" in reports.of_relocation(summary)[1]
    risen = replace(summary, residual_before_s=0.0, residual_after_s=2 * summary.residual_expected_s)
    assert "rose" in reports.of_relocation(risen)[-1]
    assert "rose" not in reports.of_relocation(replace(risen, residual_after_s=summary.residual_expected_s / 2))[-1]


@pytest.mark.parametrize(("text", "cause"), [("", "holds no events"), ("A0 1.2 1 P\n", "no event's line comes before")])
def test_a_broken_phase_file_is_not_taken_for_a_table(project, text, cause):
    (project / "broken.pha").write_text(text)
    with pytest.raises(core.InputError, match=cause):
        core.import_catalog(project, project / "broken.pha")


@needs_shared
def test_hypodds_layers_are_read_and_pairs_of_other_events_left_out(tmp_path):
    project = core.create_project(tmp_path, receivers=EL16 / "station.sel", velocity=EL16 / "hypoDD.inp")
    assert (project.survey.layers[1].top_m, project.survey.layers[1].vs_m_s) == pytest.approx((250, 3240 / 1.73))
    assert core.import_catalog(project, EL16 / "event.sel").added == 16
    assert core.import_catalog(project, EL16 / "dt.cc").left_out[0].startswith("3,908")


@needs_shared
def test_events_with_no_azimuth_keep_good_depths_and_the_error_of_their_cluster(tmp_path):
    settings = copy_of("cases/single-well", tmp_path) / "project.toml"
    settings.write_text(re.sub(r"(?m)^(shots|gain) .*", "", settings.read_text()))
    (tmp_path / "velocity.csv").write_text("top_m,vp_m_s,vs_m_s,density_kg_m3\n0,4000,2300,2500\n")
    core.run(tmp_path)
    before = [event.solution for event in core.read_events(tmp_path)]
    core.relocate(tmp_path)
    after = [event.solution for event in core.read_events(tmp_path)]
    assert all(one.east_m is None and one.sigma_depth_m >= min(b.sigma_depth_m for b in before) for one in after)
    assert np.median([abs(one.depth_m - other.depth_m) for one, other in zip(before, after, strict=True)]) < 0.3
