"""Judging a relocation, holding events in place, taking it back, and its respect for an analyst's picks."""

import shutil
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from focalis import core
from focalis.app.cli.main import main
from focalis.core.catalog.event import Pick
from focalis.core.catalog.review_store import ReviewStore
from focalis.core.location.relative.cluster import RelocationCluster
from focalis.core.location.relative.diagnostic_plots import diagnostic_plots
from focalis.core.location.relative.differences import CORRELATED
from focalis.core.location.relative.linearised_times import LinearisedTimes
from focalis.core.multiplets.differential_times import DifferentialTimeEstimator
from focalis.core.review import edits
from focalis.core.review.history import History
from focalis.core.traveltimes.base import travel_times_in
from support.multiplets import HERE, similar_event_windows
from support.surveys import MEDIUM, Job, family, import_planted, position_of

PLANTED = family(1 + 0.7003 * np.arange(6), -1.9, HERE, 2)
TRUE_M = np.array([one.position_m for one in PLANTED])


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("family")
    Job(duration_s=6).write(folder, PLANTED)
    import_planted(folder, PLANTED, off_m=4)
    return folder


@pytest.fixture
def job(written, tmp_path):
    return shutil.copytree(written, tmp_path / "job")


def edit(folder, function, *arguments):
    History(folder / "catalog.sqlite").make(lambda store: function(store, *arguments))


def positions_m(folder):
    return np.array([position_of(event) for event in core.read_events(folder)])


def pick_exactly(folder, number, manual=True, late_s=0.0):
    """Give an event picks along straight rays, of which the first P is late."""
    picks = []
    for name, receiver_m in Job().receivers.items():
        for phase, speed_m_s in zip("PS", MEDIUM[:2], strict=True):
            travel_s = np.linalg.norm(TRUE_M[number] - receiver_m) / speed_m_s + late_s * (not picks)
            time = PLANTED[number].time + timedelta(seconds=travel_s)
            picks.append(Pick(receiver=name, phase=phase, time=time, uncertainty_s=3e-4, manual=manual))
    with ReviewStore(folder / "catalog.sqlite") as store:
        store.put_picks(number + 1, picks)


def test_the_diagnostics_show_a_late_pick_and_the_true_separations(job):
    with pytest.raises(core.InputError, match="focalis relocate"):
        core.read_relocation(job)
    for number in range(2):
        pick_exactly(job, number, manual=False, late_s=0.003 * number)
    before_m, summary = positions_m(job), core.relocate(job)
    found = core.read_relocation(job)
    assert found.p_lags_s[np.abs(found.p_lags_s) > 0.002] == pytest.approx([-0.003], abs=0.001)
    assert max(np.median(np.abs(lags_s)) for lags_s in (found.p_lags_s, found.s_lags_s)) < 4e-4
    assert 0.9 < np.median(found.s_correlations) <= found.s_correlations.max() <= 1
    first, second = np.triu_indices(6, 1)
    true_m = np.linalg.norm(TRUE_M[first] - TRUE_M[second], axis=1)
    assert np.sort(found.separations_m[:, 1]) == pytest.approx(np.sort(true_m), abs=0.7)
    before_s, after_s = np.median(np.abs(found.correlated_residuals_s), axis=0)
    assert after_s < before_s / 10
    assert found.shifts_m == pytest.approx(positions_m(job) - before_m, abs=0.01)
    assert summary.largest_shift_m == pytest.approx(np.linalg.norm(found.shifts_m, axis=1).max(), abs=0.01)
    assert all(plot.series for plot in diagnostic_plots(found))
    # The picks' own residuals stand in the solution, so that they compare with those of any other event.
    solution = core.read_events(job)[1].solution
    assert solution.residual_rms_s == pytest.approx(np.sqrt(np.mean(np.square(list(solution.residuals_s.values())))))


def test_accepted_events_move_after_a_warning_unless_held_and_pinned_ones_never(job):
    before_m = positions_m(job)
    edit(job, edits.set_status, [1], "accepted")
    edit(job, edits.pin_solution, 2, 2)
    summary = core.relocate(job, hold_accepted=True)
    assert (summary.held, summary.accepted, summary.skipped, summary.done) == (("1", "2"), (), (), 4)
    assert (positions_m(job) == before_m).all(axis=1).tolist() == [True] * 2 + [False] * 4

    class Refusing(core.Progress):
        def on_note(self, message):
            assert "will move accepted events" in message
            self.cancel()

    with pytest.raises(core.Cancelled):
        core.relocate(job, progress=Refusing())
    assert (positions_m(job)[0] == before_m[0]).all()
    with pytest.warns(UserWarning, match="hold_accepted=True"):
        assert core.relocate(job).accepted == ("1",)
    # The one event that is fixed anchors the others.
    assert positions_m(job) - before_m[1] == pytest.approx(TRUE_M - TRUE_M[1], abs=1)
    assert len(core.read_solutions(job, "2")) == 1


def test_undo_returns_to_the_solution_that_was_preferred_and_the_step_can_be_made_again(job):
    with ReviewStore(job / "catalog.sqlite") as store:  # as an edit that was undone leaves it
        store.add_solution(3, replace(store.preferred(3), depth_m=1900.0))
    edit(job, edits.pin_solution, 3, 3)
    edit(job, edits.pin_solution, 3, None)
    before = core.read_events(job)
    core.relocate(job)
    after = core.read_events(job)
    assert len(core.undo_relocation(job)) == 6
    assert core.read_events(job) == before != after
    with pytest.raises(core.InputError, match="No event stands"):
        core.undo_relocation(job)
    core.relocate(job)
    assert core.read_events(job) == after
    assert len(core.read_solutions(job, "1")) == 2


def test_the_command_warns_draws_and_undoes(job, capsys):
    before_m, figure = positions_m(job), job / "judged.svg"
    edit(job, edits.set_status, [1], "accepted")
    assert main(["relocate", str(job), "--figure", "judged.txt"]) != 0
    assert (positions_m(job) == before_m).all()
    assert main(["relocate", str(job), "--figure", str(figure)]) == 0
    assert "--hold-accepted" in capsys.readouterr().err
    assert "No arrival was both picked" in figure.read_text()
    assert main(["relocate", str(job), "--undo"]) == 0
    assert (positions_m(job) == before_m).all()


@pytest.mark.parametrize("manual", [True, False])
def test_correlations_that_skip_a_cycle_do_not_overrule_an_analysts_picks(job, monkeypatch, manual):
    measure = RelocationCluster._correlated_differences

    def skipping(*arguments, **options):
        """Give the first event the lags of a place 25 m deeper, as consistently as a skipped cycle does."""
        data = measure(*arguments, **options)
        times_s = travel_times_in(core.open_project(job).survey).times_s(TRUE_M[0] + np.array([[0, 0, 0], [0, 0, 25]]))
        skips_s = np.pad(times_s[1] - times_s[0], ((0, 0), (0, 1))).ravel()[data.columns]
        assert (data.kinds == CORRELATED).all()
        return replace(data, values=data.values + skips_s * ((data.second == 0) * 1.0 - (data.first == 0)))

    monkeypatch.setattr(RelocationCluster, "_correlated_differences", skipping)
    for number in range(6):
        pick_exactly(job, number, manual=manual and number == 0)
    summary = core.relocate(job)
    errors_m = positions_m(job) - TRUE_M
    error_m = np.linalg.norm(errors_m[0] - errors_m[1:].mean(axis=0))
    assert (summary.contradicted, error_m < 2) == ((("1",), True) if manual else ((), False))


def test_right_correlations_are_kept_beside_an_analysts_picks(job):
    pick_exactly(job, 0)
    assert core.relocate(job).contradicted == ()


def test_strong_but_unrelated_waveforms_are_not_taken_for_related():
    random, (one, repeat) = np.random.default_rng(0), similar_event_windows(2)
    others = [replace(one, samples=random.normal(0, 10, one.samples.shape).astype("f4")) for _ in range(20)]
    slowness = random.normal(0, 2e-4, (22, 8, 2, 3))
    estimator = DifferentialTimeEstimator([one, repeat, *others], slowness, np.zeros((8, 2, 3)), 0.011)
    pairs = np.column_stack([np.zeros(21, int), np.arange(1, 22)])
    assert estimator.measure(pairs, None, core.Progress()).are_related.tolist() == [True] + [False] * 20


def test_receivers_quieter_than_their_noise_estimate_do_not_cancel_an_events_snr():
    (window,) = similar_event_windows(1)
    assert replace(window, noise=window.noise * [1e4, *[1] * 7]).snr > 0.5 * window.snr


def test_linearised_times_follow_straight_rays_through_small_and_large_steps(written):
    survey = core.open_project(written).survey
    times = LinearisedTimes(travel_times_in(survey), survey.positions_m, 6)
    for step_m in (0, 0.2, 30, 30.2):
        exact_s = np.linalg.norm(TRUE_M[:, None] + step_m - survey.positions_m, axis=2)[..., None] / MEDIUM[:2]
        assert times.at(TRUE_M + step_m)[0] == pytest.approx(exact_s, rel=3e-6)
