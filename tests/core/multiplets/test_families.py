"""Clustering into families, detection with templates, and planes fitted to families."""

from dataclasses import replace

import numpy as np
import pytest

from focalis import core
from focalis.app import reports
from focalis.core.multiplets.event_windows import EventWindow
from focalis.core.multiplets.similarity import EventSpectra, compute_similarity_matrix
from focalis.core.statistics.plane import fit_plane
from support.multiplets import HERE, THERE, two_families
from support.surveys import MEDIUM, Job, configure, errors, family, import_planted, position_of


@pytest.fixture
def families(tmp_path):
    return tmp_path, *two_families(tmp_path)


def test_families_are_separated_and_aligned_to_a_fraction_of_a_sample(tmp_path):
    one = family(1 + 0.9137 * np.arange(6), -2.1, HERE, 1, scatter_m=0)
    other, (unrelated,) = family([7, 8, 9], -2.1, THERE, 2), family([10], -2.1, (0, 0, 2000), 3)
    Job(duration_s=12).write(tmp_path, [*one, *other, unrelated])
    time_errors_s = np.random.default_rng(0).uniform(-0.008, 0.008, 6)
    mistimed = [
        replace(event, origin_s=event.origin_s + error_s) for event, error_s in zip(one, time_errors_s, strict=True)
    ]
    import_planted(tmp_path, [*mistimed, *other, unrelated], off_m=8)
    found = core.find_families(tmp_path)
    assert [sorted(own.events) for own in found.families] == [list("123456"), list("789")]
    assert found.alone == ("10",)
    assert (
        np.ptp(found.families[0].delays_s + time_errors_s[[int(name) - 1 for name in found.families[0].events]]) < 5e-5
    )
    assert [event.family for event in core.read_events(tmp_path)] == [1] * 6 + [2] * 3 + [None]
    assert len(core.find_families(tmp_path, similarity=0.01).families) == 1


@pytest.mark.parametrize("method", ["matched", "subspace"])
def test_weak_repeats_are_detected_once_with_picks_a_position_and_a_magnitude(families, method):
    folder, one, other = families
    assert (core.detect(folder, method=method).added, core.detect(folder, method=method).added) == (10, 0)
    planted, events = sorted(one + other, key=lambda event: event.origin_s)[10:], core.read_events(folder)[10:]
    for event, truth in zip(events, planted, strict=True):
        solution = event.solution
        assert np.linalg.norm(position_of(event) - truth.position_m) < min(8, 4 * solution.relative_sigma_m)
        assert solution.mw == pytest.approx(core.MomentTensor.from_matrix(truth.tensor).mw, abs=0.25)
        assert (solution.method, int(solution.template) <= 5) == (method, any(truth is e for e in one))
        assert len(event.picks) >= 4
        for pick in event.picks:
            distance_m = np.linalg.norm(Job().receivers[pick.receiver] - truth.position_m)
            assert (pick.time - truth.time).total_seconds() == pytest.approx(
                distance_m / MEDIUM[pick.phase == "S"], abs=0.0025
            )
    assert len({event.family for event in events[::2]}) == 1
    assert events[0].family not in (None, events[1].family)
    assert errors(events, planted)[2].max() < 25


def test_one_named_template_detects_only_its_own_family_and_does_not_add_a_rejected_event_again(families):
    folder, one, _ = families
    (folder / "no.csv").write_text(
        f"origin_time,east_m,north_m,depth_m,status\n{one[5].time.isoformat()},20,-30,1980,rejected\n"
    )
    core.import_catalog(folder, folder / "no.csv")
    assert core.detect(folder, method="matched", templates=["1"]).added == 4
    with pytest.raises(core.InputError, match="no event 'x'"):
        core.detect(folder, method="matched", templates=["x"])


def test_detection_and_relocation_report_too_few_events_and_add_no_solution(project, planted):
    assert "no event has a position" in core.detect(project, method="matched").reason
    assert "Run, or import" in core.detect(project, method="subspace").reason
    import_planted(project, planted[:1])
    assert "form a family" in core.detect(project, method="subspace").reason
    assert core.find_families(project).alone == ("1",)
    import_planted(project, planted[4:5])
    for method in ("master", "subspace"):
        assert core.relocate(project, method=method).skipped == ("1", "2")
    assert [len(core.read_solutions(project, name)) for name in "12"] == [1, 1]


def test_a_plane_is_fitted_to_a_planar_cloud_but_not_to_a_spherical_one():
    random = np.random.default_rng(0)
    # Striking east and dipping 60° to the south.
    along, down = np.array([0, 1, 0]), np.array([-0.5, 0, np.sqrt(0.75)])
    sheet_m = random.uniform(-1, 1, (300, 2)) @ [50 * along, 20 * down] + random.normal(2000, 1, (300, 3))
    plane = fit_plane(sheet_m, np.ones(300))
    assert (plane.strike_deg, plane.dip_deg, plane.thickness_m) == pytest.approx((90, 60, 1), abs=0.8)
    assert (plane.length_m, plane.width_m) == pytest.approx((95, 38), rel=0.06)
    assert fit_plane(random.normal(0, 5, (300, 3)), np.ones(300)) is None


def test_a_plane_through_two_groups_or_a_thick_cloud_is_reported_as_doubtful():
    random = np.random.default_rng(0)
    sheet_m = random.uniform(-1, 1, (200, 3)) * [4000, 1000, 50]
    split_m = sheet_m + np.sign(sheet_m[:, :1]) * [6000, 0, 0]
    plain, split, thick = (
        reports.plane_in_words(fit_plane(one, np.ones(200))) for one in (sheet_m, split_m, sheet_m * [1, 1, 12])
    )
    assert ("doubtful" in plain, "e+" in plain, "groups" in split, "scattered" in thick) == (False, False, True, True)


def test_a_template_outside_the_records_is_named_in_the_reason_for_not_searching(project, planted):
    import_planted(project, [replace(planted[0], origin_s=5000)])
    assert "no records at its time, for event 1" in core.detect(project, method="matched", templates=["1"]).reason


def test_a_correlation_threshold_keeps_exactly_the_matches_above_it(families):
    folder = configure(families[0], templates={"correlation_threshold": 0.99})
    assert core.detect(folder, method="matched").added == 0
    strict = core.detect(folder, method="matched", correlation_threshold=0.55).added
    first = {event.name for event in core.read_events(folder)}
    assert 0 < strict < 10 == strict + core.detect(folder, method="matched", correlation_threshold=0.2).added
    for event in core.read_events(folder)[10:]:
        assert (event.solution.correlation > 0.55) == (event.name in first)
        assert event.solution.settings["correlation_threshold"] == (0.55 if event.name in first else 0.2)


def test_a_subspace_takes_its_dimension_threshold_and_count_from_the_user(families):
    folder, asked = families[0], {"method": "subspace", "statistic": "coincidence", "dimension": 2}
    assert core.detect(folder, **asked, subspace_threshold=0.9, min_receivers=6).added == 0
    assert core.detect(folder, **asked, subspace_threshold=0.3, min_receivers=12).added > 0
    assert core.detect(folder, **asked, subspace_threshold=0.3, min_receivers=3).added > 0
    used = [event.solution.settings for event in core.read_events(folder)[10:]]
    assert {one["min_receivers"] for one in used} == {12, 3}
    assert all((one["dimensions"], one["subspace_threshold"]) == ([2, 2], 0.3) for one in used)
    with pytest.raises(core.InputError, match="counts no receivers"):
        core.detect(folder, method="subspace", min_receivers=3)
    with pytest.raises(core.InputError, match="must be less than 1"):
        core.detect(folder, method="matched", correlation_threshold=70)


def with_tube_waves(stream, starts_s, counts):
    """Add waves that run down well A at 1,400 m/s, starting at its top at those times."""
    for level in range(6):
        (trace,) = stream.select(station=f"A{level}", channel="GPZ")
        cycles = 60 * (trace.times() - np.reshape(starts_s, (-1, 1)) - 40 * level / 1400)
        trace.data += (counts * np.exp(-(cycles**2)) * np.sin(2 * np.pi * cycles)).sum(axis=0).astype("f4")
    return stream


def test_a_template_that_holds_a_tube_wave_finds_its_repeat_and_no_other_tube_wave(tmp_path):
    job, (template, repeat) = Job(duration_s=9), family([1, 7], [-2.0, -2.4], HERE, 1)
    job.write(tmp_path, stream=with_tube_waves(job.stream([template, repeat]), [1.05, 3, 5], 1500))
    import_planted(tmp_path, [template])
    core.detect(tmp_path, method="matched", templates=["1"], correlation_threshold=0.2)
    times_s = [(event.solution.origin_time - template.time).total_seconds() for event in core.read_events(tmp_path)]
    assert times_s == pytest.approx([0, 6], abs=0.01)


def test_an_event_under_a_tube_wave_is_not_chosen_as_a_template(tmp_path):
    job, planted = Job(duration_s=6), family([1, 4], -2.4, HERE, 1)
    job.write(tmp_path, stream=with_tube_waves(job.stream(planted), [1.05], 3000))
    import_planted(tmp_path, planted)
    assert core.detect(tmp_path, method="matched").reason == "1 template"


def test_an_event_whose_noise_is_overestimated_is_not_similar_to_everything():
    random, times_s = np.random.default_rng(0), np.tile([0.1, 0.2], (6, 1))

    def unrelated(number, levels):
        samples = (random.standard_normal((6, 3, 400)) * np.reshape(levels, (6, 1, 1))).astype("f4")
        spans_s = np.tile([0.05, 0.35], (6, 1))
        return EventWindow(samples, np.zeros(6), times_s, spans_s, np.full(6, 3.0), np.ones(6), 1000.0, 10.0 * number)

    windows = [unrelated(0, [5] * 6), unrelated(1, [1.73, 1.73, 0.1, 0.1, 0.1, 0.1])]
    matrix = compute_similarity_matrix(EventSpectra(windows, 0.01), np.arange(2), core.Progress())
    assert len(matrix.references) == 2 and matrix.among_references[0, 1] < 0.2
