"""The parts of the demo's generator, each against an exact result."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from focalis.core.pipeline.demo import _create_demo_project
from focalis.core.source.moment_tensor import to_matrices
from focalis.core.synthetic import noise
from focalis.core.synthetic.coda import Coda
from focalis.core.synthetic.fracturing import fracturing_events
from focalis.core.synthetic.heterogeneity import Heterogeneity
from focalis.core.synthetic.sensors import Sensors
from focalis.core.traveltimes.layered import RayTracer

SOURCE_M = np.array([0.0, 0.0, 2000.0])


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    """The demo's survey, in a uniform medium."""
    survey = _create_demo_project(tmp_path_factory.mktemp("demo")).survey
    return replace(survey, earth=replace(survey.earth, layers=survey.layers[:1]))


@pytest.fixture
def random():
    return np.random.default_rng(0)


def test_rays_are_delayed_and_bent_as_in_the_exact_solution_for_a_velocity_gradient(survey):
    gradient, vp = 1e-4, survey.layers[0].vp_m_s
    departures = np.broadcast_to(1 / (1 + gradient * np.arange(-500, 501, 5.0)) - 1, (2, 2, 2, 201))
    medium = Heterogeneity(departures, SOURCE_M - 500, np.full(3, 5.0))
    straight = RayTracer(survey).direct_rays(SOURCE_M)
    rays = medium.perturbed(straight, SOURCE_M, survey.positions_m)

    def exact_s(source_m, receivers_m):
        factors = (1 + gradient * (source_m[2] - 2000)) * (1 + gradient * (receivers_m[:, 2] - 2000))
        return np.arccosh(1 + gradient**2 * ((receivers_m - source_m) ** 2).sum(axis=1) / (2 * factors)) / gradient / vp

    def unit(rows):
        return rows / np.linalg.norm(rows, axis=1, keepdims=True)

    times_s, steps_m = exact_s(SOURCE_M, survey.positions_m), 0.01 * np.eye(3)
    arriving = unit(np.transpose([exact_s(SOURCE_M, survey.positions_m + step_m) - times_s for step_m in steps_m]))
    leaving = unit(np.transpose([times_s - exact_s(SOURCE_M + step_m, survey.positions_m) for step_m in steps_m]))
    assert np.abs(straight.time_s[0, :, 0] - times_s).max() > 1e-3
    assert rays.time_s[0, :, 0] == pytest.approx(times_s, abs=3e-5)
    assert np.abs(unit(straight.polarisation[0, :, 0].real) - arriving).max() > 0.02
    assert unit(rays.polarisation[0, :, 0].real) == pytest.approx(arriving, abs=1e-3)
    assert to_matrices(unit(rays.excitation[0, :, 0])) == pytest.approx(leaving[..., None] * leaving[:, None], abs=2e-3)


def test_the_random_medium_has_the_stated_size_and_correlation_lengths(random):
    medium = Heterogeneity.draw(np.array([[0, 0, 0], [1200, 1200, 400]]), 0.03, np.array([100.0, 100, 30]), random)
    field = medium.departures[0]
    assert field.std() == pytest.approx(0.03, rel=0.05)
    for axis, nodes in enumerate(np.rint([100, 100, 30] / medium.spacing_m).astype(int)):
        assert np.mean(field * np.roll(field, nodes, axis)) / field.var() == pytest.approx(np.exp(-1), abs=0.05)


def test_the_coda_has_half_of_the_mean_energy_of_s_and_is_shared_by_neighbouring_events(survey, random):
    coda, rays = Coda(20, 1000.0, random), RayTracer(survey).direct_rays(SOURCE_M)
    tensor, layer = np.array([0, 1.0, 0, 0, 0, 0]), survey.layers[0]
    here, near, far = (coda.impulse_responses(rays, SOURCE_M + away_m, tensor)[:, 1] for away_m in (0, 1, 100))
    spreading = (
        4 * np.pi * layer.density_kg_m3 * layer.vs_m_s**3 * np.linalg.norm(survey.positions_m - SOURCE_M, axis=1)
    )
    # Over all tensors of unit norm, the mean square of the S radiation pattern is 1/6.
    assert (here**2).sum(axis=(1, 2)) * spreading**2 * 6 == pytest.approx(np.full(20, 0.5), rel=0.2)
    assert np.corrcoef(here.ravel(), near.ravel())[0, 1] > 0.95
    assert abs(np.corrcoef(here.ravel(), far.ravel())[0, 1]) < 0.7


def test_a_channel_follows_a_damped_oscillator_that_the_ground_drives(survey, random):
    sensors, times_s = Sensors.draw(survey.receivers[:1], random), np.arange(2000) / 20_000
    motion = random.standard_normal((1, 3, 1)) * np.exp(-(((times_s - 0.01) / 0.001) ** 2))
    omega = 2 * np.pi * sensors.resonances_hz[0, 1]
    numerator = [2 * sensors.dampings[0, 1] * omega, omega**2]
    expected = signal.lsim((numerator, [1, *numerator]), sensors.axes[0, 1] @ motion[0], times_s)[1]
    recorded = sensors.record(motion, 20_000.0)[0, 1] / sensors.gains[0, 1]
    assert recorded == pytest.approx(expected, abs=2e-3 * np.abs(expected).max())


def test_a_tube_wave_runs_down_one_well_at_the_velocity_of_the_fluid(survey, random):
    motion = np.zeros((20, 3, 30_000))
    noise.add_tube_waves(motion, survey, 1000.0, random)
    (string,) = (rows for rows in (motion[:10], motion[10:]) if rows.any())
    assert np.diff(np.abs(string[:, 2]).argmax(axis=1)) == pytest.approx(np.full(9, 30 / 1.4), abs=1)


def test_corner_frequencies_fall_as_the_cube_root_of_the_moment(survey):
    events = fracturing_events(survey, 1)
    slope = np.polyfit([event.mw for event in events], np.log10([event.corner_hz for event in events]), 1)[0]
    assert slope == pytest.approx(-0.5, abs=0.08)
