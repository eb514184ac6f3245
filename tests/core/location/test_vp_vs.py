"""The check of Vp/Vs, on straight rays whose ratio is known."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from focalis import core
from focalis.app.cli.main import main
from focalis.core.statistics.vp_vs import PhasePairs, fit_vp_vs
from support.straight_rays import (
    VELOCITIES_M_S,
    import_picks,
    locator_in,
    network_project,
    offset_m,
    picks_from,
    random_source_m,
    travel_times_s,
)
from support.surveys import WELL_A, WELL_B, Job

WELLS = WELL_A | WELL_B
MODELLED = VELOCITIES_M_S[0] / VELOCITIES_M_S[1]


def pairs_with(ratio, random, count, error_s=0.02, s_delays_s=0.0):
    travel_s = travel_times_s(random_source_m(random))[:count]
    picked_s = travel_s[:, :1] * [1, ratio] + random.normal(0, error_s, travel_s.shape) + random.uniform(0, 9)
    picked_s[:, 1] += s_delays_s
    return PhasePairs([f"S{n}" for n in range(count)], picked_s, travel_s, np.full(travel_s.shape, error_s))


@pytest.mark.parametrize("count", [5, 12])
def test_one_event_gives_an_unbiased_ratio_with_an_honest_error_and_hardly_a_false_warning(count):
    random = np.random.default_rng(0)
    checks = [fit_vp_vs([pairs_with(MODELLED, random, count)]) for _ in range(200)]
    errors = np.array([check.observed - MODELLED for check in checks])
    assert abs(np.median(errors)) < 0.03 and 0.6 < np.mean(np.abs(errors) < [check.sigma for check in checks]) < 0.9
    assert np.mean([check.disagrees for check in checks]) <= 0.02
    assert checks[0].modelled == pytest.approx(MODELLED)


def test_noisy_p_picks_do_not_flatten_the_line_and_wrong_s_picks_do_not_tilt_it():
    random = np.random.default_rng(0)
    events = [pairs_with(2.0, random, 12, error_s=0.05) for _ in range(60)]
    for one in events:
        one.picked_s[one.travel_s[:, 0].argmax(), 1] += 1.5
    check = fit_vp_vs(events)
    assert (
        check.observed == pytest.approx(2.0, abs=0.06) and check.disagrees and (check.pairs, check.events) == (720, 60)
    )


def test_the_delays_of_receivers_do_not_average_out_over_events():
    random = np.random.default_rng(0)
    checks = []
    for _ in range(30):
        delays_s = random.normal(0, 0.08, 6)
        checks.append(fit_vp_vs([pairs_with(MODELLED, random, 6, 0.005, delays_s) for _ in range(30)]))
    assert np.mean([abs(check.observed - MODELLED) < 2 * check.sigma for check in checks]) > 0.8


def test_too_few_receivers_or_one_distance_give_no_ratio():
    assert fit_vp_vs([pairs_with(2.0, np.random.default_rng(0), 3)] * 9) is None and fit_vp_vs([]) is None
    equal_s = np.tile([1.0, 1.7], (5, 1))
    assert fit_vp_vs([PhasePairs(list("ABCDE"), equal_s, equal_s, 0 * equal_s)]) is None


@pytest.mark.parametrize("slowness_factors", [(1, 1.3), (0.8, 1), (1, 0.85)])
def test_a_wrong_ratio_is_flagged_and_the_errors_hold_the_source(tmp_path, slowness_factors):
    random, locator = np.random.default_rng(0), locator_in(network_project(tmp_path))
    for _ in range(5):
        source_m = random_source_m(random)
        solution = locator.locate(picks_from(travel_times_s(source_m) * slowness_factors, random))
        sigmas_m = [solution.sigma_north_m, solution.sigma_east_m, solution.sigma_depth_m]
        assert core.QcFlag.VP_VS_MISMATCH in solution.flags
        assert 0.4 < np.abs(offset_m(solution, source_m) / sigmas_m).max() < 2.5


def test_locate_and_the_report_warn_until_the_cure_is_followed(tmp_path, capsys):
    random, folder = np.random.default_rng(0), network_project(tmp_path)
    events = [picks_from(travel_times_s(random_source_m(random)) * [1, 1.25], random, 0.002) for _ in range(3)]
    import_picks(
        folder, [[replace(p, time=p.time + timedelta(minutes=n)) for p in own] for n, own in enumerate(events)]
    )
    assert core.check_vp_vs(folder) is None
    assert main(["locate", str(folder)]) == 0
    printed = capsys.readouterr().out
    assert "Warning: The picks give Vp/Vs = 2.17" in printed and "gives 1.74" in printed and "Vs by 0.80" in printed
    assert (core.check_vp_vs(folder).pairs, core.check_vp_vs(folder, "2").pairs) == (36, 12)
    assert main(["report", str(folder), str(tmp_path / "r.html")]) == 0
    assert "Warning: The picks give Vp/Vs = 2.17" in (tmp_path / "r.html").read_text()

    (folder / "velocity.csv").write_text(f"top_m,vp_m_s,vs_m_s,density_kg_m3\n0,4000,{2300 * 0.8},2500\n")
    assert core.locate_events(folder).warnings == ()
    assert not any(event.solution.flags for event in core.read_events(folder))


def test_run_warns_of_the_picks_in_its_catalogue(tmp_path):
    picks = picks_from(
        travel_times_s(np.array([-50.0, 55, 1990]), receivers=WELLS) * [1, 1.3], np.random.default_rng(0), 1e-4, WELLS
    )
    core.locate_events(folder := import_picks(Job(duration_s=2).write(tmp_path), [picks]))
    assert "Vp/Vs = 2.2" in core.run(folder).warnings[0]
