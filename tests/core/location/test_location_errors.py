"""The stated errors of locations from picks, against Monte Carlo trials and exact integrals."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from scipy import stats

from focalis import core
from focalis.core.location.posterior_moments import sample_posterior
from focalis.core.location.time_errors import TimeLikelihood
from focalis.core.waveforms.polarisation import measure_polarisation
from support.straight_rays import (
    NETWORK,
    locator_in,
    network_project,
    offset_m,
    picks_from,
    random_source_m,
    travel_times_s,
)
from support.surveys import START


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    return network_project(tmp_path_factory.mktemp("network"))


def trials(network, count, picks, model_error):
    """Return the errors of trial events over their stated errors, and the epicentres' squared Mahalanobis distances."""
    random, locator, ratios, distances = np.random.default_rng(1), locator_in(network), [], []
    for _ in range(count):
        source_m = random_source_m(random)
        every = picks_from(travel_times_s(source_m, random, model_error), random)
        solution = locator.locate([every[n] for n in random.permutation(len(every))[:picks]])
        apart_m, covariance = offset_m(solution, source_m), np.array(solution.covariance)
        ratios.append(np.append(apart_m, (solution.origin_time - START).total_seconds()) / np.diag(covariance) ** 0.5)
        distances.append(apart_m[:2] @ np.linalg.solve(covariance[:2, :2], apart_m[:2]))
    return np.abs(ratios), np.array(distances)


def test_errors_in_an_exact_model_are_not_too_wide(network):
    ratios, distances = trials(network, 50, 24, 0.0)
    assert 0.55 < np.mean(ratios[:, :3] < 1) < 0.85 and np.mean(distances < 5.99) > 0.85


@pytest.mark.parametrize(("picks", "model_error"), [(5, 0.03), (8, 0.03), (24, 0.01), (24, 0.06)])
def test_errors_in_a_wrong_model_hold_the_source(network, picks, model_error):
    ratios, distances = trials(network, 40, picks, model_error)
    assert np.mean(distances < 5.99) >= 0.85 and np.mean(ratios[:, 2:] < 1.96) >= 0.85
    assert np.mean(ratios < 1) < 0.9


def test_the_likelihood_of_wrong_velocities_is_that_of_the_full_covariance():
    random = np.random.default_rng(0)
    errors_s, travel_s, is_s = random.uniform(0.01, 0.03, 7), random.uniform(1, 3, (2, 7)), np.arange(7) % 2 == 1
    directions = stats.uniform_direction(3).rvs(7, random)
    times_s = travel_s[0] * (1 + 0.1 * is_s) + random.normal(0, 0.02, 7)
    likelihood = TimeLikelihood(errors_s, travel_s[0], directions, is_s, 0.1, may_be_exact=True)

    def density(own_s):
        phases_s = 0.1 * own_s * np.array([is_s, ~is_s])
        shared = phases_s.T @ phases_s + 30.0**2  # the last term frees the origin time
        return sum(
            np.exp(log_prior - np.log(precisions).sum() / 2)
            * stats.multivariate_normal(own_s, np.diag((scale * errors_s) ** 2) + size**2 * kind.shape_s2 + shared).pdf(
                times_s
            )
            for kind in likelihood._kinds
            for scale, size, log_prior, precisions in zip(
                kind.scales, kind.sizes, kind.log_priors, kind.precisions.T, strict=True
            )
        )

    ours = likelihood.log_likelihoods(times_s, travel_s)
    assert ours[0] - ours[1] == pytest.approx(np.log(density(travel_s[0]) / density(travel_s[1])), abs=0.01)


def test_sampling_finds_the_spread_of_an_offset_gaussian_from_a_poor_guess():
    true = stats.multivariate_normal([3, -1], [[4, 1.5], [1.5, 1]])
    sample = sample_posterior(true.logpdf, [(np.zeros(2), np.eye(2))])
    np.testing.assert_allclose(sample.offsets.T * sample.weights @ sample.offsets, [[13, -1.5], [-1.5, 2]], atol=0.8)


def test_a_second_place_is_flagged_and_inside_the_errors(network):
    # Three stations give the same times for two sources that mirror each other in their plane.
    line = {"A": (0.0, -2000.0, 0.0), "B": (30.0, 0.0, 1500.0), "C": (0.0, 2500.0, 0.0), "D": (900.0, 0.0, 0.0)}
    source_m, random = np.array([1500.0, 200, 2000]), np.random.default_rng(0)
    locator = locator_in(network_project(network / "line", line))
    picks = picks_from(travel_times_s(source_m, receivers=line), random, receivers=line)
    three, four = locator.locate(picks[:6]), locator.locate(picks)
    assert three.flags == (core.QcFlag.SECOND_LOCATION,) and 1500 < three.sigma_north_m < 3000
    assert four.flags == () and four.sigma_north_m < 300


@pytest.mark.parametrize("copies", [1, 5])
def test_equal_differential_times_withstand_a_third_of_the_picks_being_wrong(network, copies):
    random, errors_m = np.random.default_rng(2), []
    receivers = {
        f"{name}{n}": (north + 90 * n, east, 0.0) for name, (north, east, _) in NETWORK.items() for n in range(copies)
    }
    folder = network_project(network / f"edt{copies}", receivers)
    locators = [locator_in(folder, misfit) for misfit in ("edt", "l1", "l2")]
    for _ in range(10 if copies == 1 else 2):
        source_m = random_source_m(random)
        picks = picks_from(travel_times_s(source_m, receivers=receivers), random, receivers=receivers)
        for n in random.permutation(len(picks))[: len(picks) // 3]:
            picks[n] = replace(picks[n], time=picks[n].time + timedelta(seconds=random.uniform(0.1, 0.8)))
        errors_m.append([np.linalg.norm(offset_m(locator.locate(picks), source_m)) for locator in locators])
    edt_m, l1_m, l2_m = np.max(errors_m, axis=0)
    assert edt_m < 70 and edt_m < l1_m < l2_m and l2_m > 200


WELL = {f"W{level}": (0.0, 0.0, 1700.0 + 40 * level) for level in range(10)}
AROUND_WELL = {"east_m": [-600, 600], "north_m": [-600, 600], "depth_m": [1800, 2300]}


def s_picks(source_m, sv_share, random):
    """Return S picks whose polarisations are measured on noisy motion that is a mixture of SH and SV."""
    picks = picks_from(travel_times_s(source_m, receivers=WELL), random, 2e-4, WELL)[1::2]
    for number, ray in enumerate(np.array(list(WELL.values())) - source_m):
        sh = np.cross(ray, [0, 0, 1])
        sv = np.cross(ray, sh)
        axis = sh / np.linalg.norm(sh) + sv_share * (1 - number / 4) * sv / np.linalg.norm(sv)
        motion = np.outer(axis, np.sin(np.arange(30) / 3)) + random.normal(0, 0.1, (3, 30))
        picks[number] = replace(picks[number], polarisation=measure_polarisation(motion))
    return picks


@pytest.mark.parametrize("side", [1, -1])
def test_s_alone_locates_from_one_well_and_only_pure_sh_leaves_the_opposite_azimuth(tmp_path, side):
    locator, random = locator_in(network_project(tmp_path, WELL, grid=AROUND_WELL)), np.random.default_rng(0)
    source_m = np.array([side * 210.0, side * -280.0, 2050.0])
    solution = locator.locate(s_picks(source_m, 0.7, random))
    assert np.linalg.norm(offset_m(solution, source_m)) < 20 and solution.flags == ()
    ambiguous = locator.locate(s_picks(source_m, 0.0, random))
    assert np.abs([ambiguous.north_m, ambiguous.east_m]) == pytest.approx([210, 280], abs=20)
    assert ambiguous.flags == (core.QcFlag.SECOND_LOCATION,) and ambiguous.sigma_east_m > 200
