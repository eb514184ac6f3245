"""The covariance of a random medium's delays, their posterior, and the source-specific terms that hold its mean."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg
from scipy.interpolate import RegularGridInterpolator

from focalis.core.earth.layers import Layer
from focalis.core.earth.model import EarthModel
from focalis.core.earth.random_medium import SCREENS, Roughness, delay_covariance, usual_roughness
from focalis.core.earth.source_terms import SourceTerms
from focalis.core.learning.delays import MeasuredTimes, fit_roughness, without_outliers
from focalis.core.survey.corrections import TimedSource
from focalis.core.survey.grid import Grid, mesh
from focalis.core.survey.survey import Receiver, Survey
from focalis.core.traveltimes.base import travel_times_in
from focalis.core.traveltimes.delay_posterior import BareRays, DelayPosterior
from support.surveys import MEDIUM, WELL_A, WELL_B

PLACES_M = WELL_A | WELL_B
RECEIVERS_M, VELOCITIES_M_S = np.array(list(PLACES_M.values())), np.array(MEDIUM[:2])
GRID = Grid(np.array([-60.0, -80, 1960]), np.array([60.0, 80, 2040]), 5.0)
STATION_TERMS_S = {"A1": (0.001, 0.003), "B4": (-0.002, 0.0)}
SURVEY = Survey(
    tuple(Receiver(name, east, north, depth) for name, (north, east, depth) in PLACES_M.items()),
    EarthModel((Layer(0, *MEDIUM),), STATION_TERMS_S),
)
ROUGHNESS = Roughness(
    delay_share=0.015,
    horizontal_m=150,
    vertical_m=60,
    p_s_correlation=0.7,
    velocity_share=0.02,
    static_share=0.002,
    jitter_share=0.0005,
)
ARRIVALS = 2 * len(RECEIVERS_M)


@pytest.fixture(scope="module")
def rays():
    return BareRays(SURVEY, GRID)


def straight_times_s(sources_m):
    return np.linalg.norm(RECEIVERS_M - np.reshape(sources_m, (-1, 1, 3)), axis=2)[..., None] / VELOCITIES_M_S


def joint_covariance(sources_m, typical_s):
    """Return the covariance of all the sources' delays under `ROUGHNESS`, written out for every pair of arrivals."""
    times_s = straight_times_s(sources_m)
    source, receiver, phase = np.indices(times_s.shape).reshape(3, -1)
    points = (1 - SCREENS[:, None, None]) * sources_m[source] + SCREENS[:, None, None] * RECEIVERS_M[receiver]
    points /= [ROUGHNESS.horizontal_m, ROUGHNESS.horizontal_m, ROUGHNESS.vertical_m]
    shared = np.exp(-0.5 * ((points[:, :, None] - points[:, None]) ** 2).sum(axis=-1)).mean(axis=0)
    same_phase, same_receiver = np.equal.outer(phase, phase), np.equal.outer(receiver, receiver)
    shares = ROUGHNESS.delay_share**2 * shared * np.where(same_phase, 1, ROUGHNESS.p_s_correlation)
    shares += ROUGHNESS.velocity_share**2 * same_phase + ROUGHNESS.jitter_share**2 * np.eye(len(phase))
    statics = (ROUGHNESS.static_share * typical_s[phase]) ** 2 * (same_phase & same_receiver)
    return shares * np.outer(times_s, times_s) + statics


def timed_sources(count, seed=0, share_timed=0.8):
    """Return a shot and then events, at random places and with some of their times missing."""
    random = np.random.default_rng(seed)
    return [
        TimedSource(
            position_m=tuple(random.uniform(GRID.low_m, GRID.high_m)),
            is_shot=number == 0,
            errors_s=[e if random.random() < share_timed else None for e in random.uniform(5e-5, 2e-4, ARRIVALS)],
        )
        for number in range(count)
    ]


def conditioned(rays, sources, residuals_s, position_m):
    """Return the mean and the covariance of the delays from a position, by conditioning one joint Gaussian.

    Each origin time is uncertain by the typical S time, and each event's position by a fifth of the typical ray.
    """
    sources_m = np.array([one.position_m for one in sources])
    joint = joint_covariance(np.vstack([sources_m, position_m]), rays.typical_s)
    offsets_m = sources_m[:, None] - RECEIVERS_M
    slownesses = (offsets_m / np.linalg.norm(offsets_m, axis=2, keepdims=True))[:, :, None] / VELOCITIES_M_S[:, None]
    own = [
        np.column_stack(
            [rows.reshape(-1, 3) * 0.2 * rays.typical_m * (not one.is_shot), [rays.typical_s[1]] * ARRIVALS]
        )
        for one, rows in zip(sources, slownesses, strict=True)
    ]
    errors_s, roots = np.array([one.errors_s for one in sources], float).ravel(), linalg.block_diag(*own)
    timed, new = np.flatnonzero(np.isfinite(errors_s)), slice(-ARRIVALS, None)
    among = joint[np.ix_(timed, timed)] + roots[timed] @ roots[timed].T + np.diag(errors_s[timed] ** 2)
    gain = np.linalg.solve(among, joint[timed, new]).T
    return gain @ residuals_s.ravel()[timed], joint[new, new] - gain @ joint[timed, new]


def drawn_residuals_s(rays, sources, seed):
    """Return residuals (source, receiver, P or S) from the medium, with timing errors and wrong origin times."""
    random, errors_s = np.random.default_rng(seed), np.array([one.errors_s for one in sources], float)
    covariance = joint_covariance(np.array([one.position_m for one in sources]), rays.typical_s)
    delays_s = (np.linalg.cholesky(covariance) @ random.standard_normal(len(covariance))).reshape(errors_s.shape)
    delays_s += errors_s * random.standard_normal(errors_s.shape) + random.normal(0, 0.01, (len(sources), 1))
    return delays_s.reshape(len(sources), -1, 2)


def test_the_covariance_is_that_of_the_stated_equation(rays):
    sources_m = np.random.default_rng(0).uniform(GRID.low_m, GRID.high_m, (3, 3))
    expected = joint_covariance(sources_m, rays.typical_s)
    np.testing.assert_allclose(delay_covariance(ROUGHNESS, rays.bundle(sources_m)), expected, rtol=1e-7)
    between = delay_covariance(ROUGHNESS, rays.bundle(sources_m[:2]), rays.bundle(sources_m[2]))
    np.testing.assert_allclose(between, expected[:-ARRIVALS, -ARRIVALS:], rtol=1e-7)


@pytest.mark.parametrize("distance_m", [5, 400, 1e5])
@pytest.mark.parametrize("p_s_correlation", [0, 1])
def test_the_covariance_is_positive_definite_even_for_sources_at_one_place(rays, distance_m, p_s_correlation):
    roughness = usual_roughness(distance_m).model_copy(update={"p_s_correlation": p_s_correlation})
    bundle = rays.bundle(np.array([GRID.low_m, GRID.centre_m, GRID.centre_m, GRID.centre_m + 0.01]))
    covariance = delay_covariance(roughness, bundle)
    np.testing.assert_allclose(covariance, covariance.T, rtol=1e-8)
    assert np.linalg.eigvalsh(covariance)[0] > 0.99 * (roughness.jitter_share * bundle.times_s.min()) ** 2


def test_the_bending_of_a_ray_is_the_gradient_of_its_delay_at_the_receiver(rays):
    beside = replace(rays.bundle(GRID.centre_m), receivers_m=GRID.centre_m + np.array([[400, -0.5, 0], [400, 0.5, 0]]))
    smooth = ROUGHNESS.model_copy(update={"static_share": 0, "jitter_share": 0})
    covariance = delay_covariance(smooth, replace(beside, times_s=np.full((1, 2, 2), 400 / 4000)))
    across = np.array([-1, 0, 1, 0])
    assert ROUGHNESS.bending_rad(400) == pytest.approx(np.sqrt(across @ covariance @ across) * 4000, rel=1e-3)


def test_the_posterior_equals_gaussian_conditioning(rays):
    sources = timed_sources(5)
    residuals_s, posterior = drawn_residuals_s(rays, sources, 1), DelayPosterior(rays, ROUGHNESS, sources)
    terms = posterior.source_terms(residuals_s)
    assert min(terms.shape) > 2 and len(set(terms.shape)) > 1
    nodes_m = mesh(*(np.linspace(*axis) for axis in zip(terms.low_m, terms.high_m, terms.shape, strict=True)))
    learned = travel_times_in(replace(SURVEY, earth=replace(SURVEY.earth, source_terms=terms)))
    between_m = np.array([13.0, -29.0, 2007.0])
    for position_m, within_s in [*((node_m, 1e-7) for node_m in nodes_m[::37]), (between_m, 1e-4)]:
        mean_s, covariance = conditioned(rays, sources, residuals_s, position_m)
        delays_s = learned.times_s(position_m) - straight_times_s(position_m)
        np.testing.assert_allclose(delays_s.ravel(), mean_s, atol=within_s)
        np.testing.assert_allclose(posterior.covariance_at(position_m), covariance, atol=1e-5 * covariance.max())
    precision = posterior.precision_at(GRID.centre_m + 1)
    np.testing.assert_allclose(precision @ posterior.covariance_at(GRID.centre_m), np.eye(ARRIVALS), atol=1e-8)


def test_with_no_timed_source_the_posterior_is_the_prior(rays):
    expected = joint_covariance(GRID.low_m[None], rays.typical_s)
    np.testing.assert_allclose(DelayPosterior(rays, ROUGHNESS, []).covariance_at(GRID.low_m), expected, rtol=1e-7)


def test_a_grid_of_no_thickness_has_delays_and_a_precision():
    flat = BareRays(SURVEY, Grid(np.array([-60.0, -80, 2000]), np.array([60.0, 80, 2000]), 5.0))
    sources = timed_sources(3)
    residuals_s, posterior = drawn_residuals_s(flat, sources, 1), DelayPosterior(flat, ROUGHNESS, sources)
    mean_s, _ = conditioned(flat, sources, residuals_s, flat.grid.high_m)
    found_s = posterior.source_terms(residuals_s).delays_s(flat.grid.high_m) + SURVEY.earth.terms_of(PLACES_M)
    np.testing.assert_allclose(found_s.ravel(), mean_s, atol=1e-7)
    assert np.linalg.eigvalsh(posterior.precision_at(GRID.high_m))[0] > 0


def measured(sources, residuals_s):
    return [MeasuredTimes(*pair) for pair in zip(sources, residuals_s, strict=True)]


def test_the_roughness_is_recovered_from_times_and_is_near_zero_in_an_exact_model(rays):
    sources = timed_sources(14)
    found = fit_roughness(rays, measured(sources, drawn_residuals_s(rays, sources, 2)))
    for name in ("delay_share", "horizontal_m", "vertical_m"):
        assert 0.7 < getattr(found, name) / getattr(ROUGHNESS, name) < 1.4, name
    assert found.p_s_correlation == pytest.approx(ROUGHNESS.p_s_correlation, abs=0.15)
    noise_s = np.random.default_rng(3).normal(0, np.array([one.errors_s for one in sources], float))
    assert fit_roughness(rays, measured(sources, noise_s.reshape(14, -1, 2))).delay_share < 0.001


def test_times_on_a_wrong_cycle_are_left_out_and_no_others(rays):
    sources = timed_sources(10, share_timed=1)
    residuals_s, wrong = drawn_residuals_s(rays, sources, 4), [(2, 3, 0), (2, 4, 0), (7, 11, 1)]
    for place in wrong:
        residuals_s[place] += 0.005
    kept = without_outliers(rays, ROUGHNESS, measured(sources, residuals_s))
    is_left_out = np.isnan([one.residuals_s for one in kept])
    assert list(map(tuple, np.argwhere(is_left_out))) == wrong
    assert (np.isnan(np.array([one.source.errors_s for one in kept], float)) == is_left_out.reshape(10, -1)).all()


DELAYS_US = np.random.default_rng(5).normal(0, 2000, (3, 4, 2, len(PLACES_M), 2))
TERMS = SourceTerms(
    receivers=tuple(PLACES_M),
    low_m=tuple(GRID.low_m),
    high_m=tuple(GRID.high_m),
    shape=DELAYS_US.shape[:3],
    delays_us=DELAYS_US.ravel().tolist(),
)


def interpolated_s(sources_m):
    axes_m = [np.linspace(*axis) for axis in zip(GRID.low_m, GRID.high_m, TERMS.shape, strict=True)]
    return RegularGridInterpolator(axes_m, DELAYS_US / 1e6)(np.clip(sources_m, GRID.low_m, GRID.high_m))


def test_source_terms_are_interpolated_inside_their_table_and_held_outside_it():
    sources_m = np.random.default_rng(6).uniform(GRID.low_m - 30, GRID.high_m + 30, (5000, 3))
    np.testing.assert_allclose(TERMS.delays_s(sources_m), interpolated_s(sources_m), atol=1e-12)
    assert SourceTerms.model_validate_json(TERMS.model_dump_json()) == TERMS


@pytest.mark.parametrize("rows", [slice(None), slice(9, 0, -2)], ids=["all receivers", "some, in another order"])
def test_source_terms_reach_every_kind_of_travel_time(rows):
    times = travel_times_in(Survey(SURVEY.receivers[rows], replace(SURVEY.earth, source_terms=TERMS)))
    sources_m = np.random.default_rng(7).uniform(GRID.low_m, GRID.high_m, (20, 3))

    def expected_s(places_m):
        return (straight_times_s(places_m) + SURVEY.earth.terms_of(PLACES_M) + interpolated_s(places_m))[:, rows]

    np.testing.assert_allclose(times.times_s(sources_m), expected_s(sources_m), atol=1e-9)
    np.testing.assert_allclose(times.direct_rays(sources_m).time_s, expected_s(sources_m)[..., [0, 1, 1]], atol=1e-9)
    np.testing.assert_allclose(times.tabulated(GRID).times_s(sources_m), expected_s(sources_m), atol=1e-6)
    slopes = [(expected_s(sources_m + step) - expected_s(sources_m - step)) / 2e-3 for step in 1e-3 * np.eye(3)]
    np.testing.assert_allclose(times.gradients_s_m(sources_m), np.stack(slopes, axis=-1), atol=1e-8)


def test_no_sources_have_no_times():
    times, none = travel_times_in(replace(SURVEY, earth=replace(SURVEY.earth, source_terms=TERMS))), np.zeros((0, 3))
    for found in (TERMS.delays_s(none), times.times_s(none), times.tabulated(GRID).times_s(none)):
        assert found.shape == (0, len(PLACES_M), 2)
    assert times.direct_rays(none).time_s.shape == (0, len(PLACES_M), 3)
