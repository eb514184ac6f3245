"""Travel times and rays in 3D models, against closed forms and against rays in flat layers."""

from dataclasses import replace

import numpy as np
import pytest

from focalis.core.arrays import interpolate_on_grid
from focalis.core.earth.model import EarthModel
from focalis.core.earth.source_terms import SourceTerms
from focalis.core.earth.surface import Surface
from focalis.core.progress import Progress
from focalis.core.traveltimes.base import ray_tracer_in, travel_times_in
from focalis.core.traveltimes.mesh import mesh_for
from focalis.core.traveltimes.receiver_tables import receiver_tables
from support.exact_times import (
    BOX_M,
    VP_VS,
    WIDE_M,
    DippingLayer,
    Gradient,
    layer,
    level_ground,
    sources_m,
    survey_in,
)

RECEIVERS_M = np.array([(300.0, -500.0, 0.0), (-1500.0, 100.0, 1500.0)])
SOURCES_M = sources_m(300)
COARSE = {"spacing_m": 300.0}
GRADIENT = Gradient()
IN_GRADIENT = survey_in(GRADIENT.earth, RECEIVERS_M, **COARSE)


def angles_deg(one, other):
    cosines = (one * other).sum(axis=-1) / np.linalg.norm(one, axis=-1) / np.linalg.norm(other, axis=-1)
    return np.degrees(np.arccos(np.clip(cosines, -1, 1)))


def test_times_in_a_gradient_are_right_far_from_a_receiver_and_a_metre_from_it():
    from_m = np.vstack([SOURCES_M, RECEIVERS_M[0] + np.outer([1, 10, 100], [0.3, -0.5, 0.8])])
    exact_s = GRADIENT.p_times_s(from_m[:, None], RECEIVERS_M)[..., None] * [1, VP_VS]
    np.testing.assert_allclose(travel_times_in(IN_GRADIENT).times_s(from_m), exact_s, rtol=2e-3)


def test_a_dipping_layer_gives_direct_refracted_and_head_waves():
    model = DippingLayer(20)
    times, from_m = travel_times_in(survey_in(model.earth, RECEIVERS_M[:1], spacing_m=250)), sources_m(5000)
    # The error is of second order, so this spacing of three times the default has several times its error.
    np.testing.assert_allclose(times.times_s(from_m)[:, 0, 0], model.p_times_s(from_m, RECEIVERS_M[0]), rtol=0.006)


def test_rays_in_a_gradient_have_the_directions_spreading_and_attenuation_of_circles():
    times, from_m = travel_times_in(IN_GRADIENT), SOURCES_M[:40]
    leaving = -GRADIENT.p_gradients_s_m(from_m[:, None], RECEIVERS_M)
    assert angles_deg(times.leaving_slownesses_s_m(from_m, np.arange(2), 0), leaving).max() < 1.5
    np.testing.assert_allclose(times.gradients_s_m(from_m)[:, :, 0], -leaving, atol=0.02 / 2500)
    rays, exact_s = times.direct_rays(from_m), GRADIENT.p_times_s(from_m[:, None], RECEIVERS_M)
    arriving = GRADIENT.p_gradients_s_m(RECEIVERS_M, from_m[:, None])
    assert angles_deg(rays.polarisation[:, :, 0].real, arriving).max() < 1.5
    np.testing.assert_allclose(angles_deg(rays.polarisation[:, :, 1:].real, arriving[:, :, None]), 90, atol=1.5)
    np.testing.assert_allclose(rays.tstar_s, exact_s[..., None] * [1 / 80, VP_VS / 40, VP_VS / 40], rtol=2e-3)
    # The wavefronts are spheres, whose radius is v sinh(g T) / g in the velocity v at the centre's own depth.
    size, at_source, at_receiver = (
        np.linalg.norm(GRADIENT.per_s),
        GRADIENT.vp_m_s(from_m)[:, None],
        GRADIENT.vp_m_s(RECEIVERS_M),
    )
    spreading_m = at_receiver * np.sinh(size * exact_s) / size
    expected = 1 / (4 * np.pi * 2500 * np.sqrt(at_source * at_receiver) * at_source**2 * spreading_m)
    np.testing.assert_allclose(np.linalg.norm(rays.excitation[:, :, 0], axis=-1), expected, rtol=0.02)


@pytest.mark.parametrize("surface", [False, True])
def test_uniform_rock_radiates_as_it_does_in_flat_layers(surface):
    flat = survey_in(EarthModel((layer(0, 3000, qp=50, qs=30),)), RECEIVERS_M[:1], surface=surface, **COARSE)
    solid = replace(flat, earth=replace(flat.earth, topography=level_ground()))
    from_m = np.vstack([SOURCES_M[:20], (5e4, 0, 2e4)])  # the last is far outside the table
    rays = [travel_times_in(one).direct_rays(from_m) for one in (flat, solid)]
    expected, found = (np.einsum("srmi,srmj->srmij", one.polarisation, one.excitation) for one in rays)
    np.testing.assert_allclose(found, expected, atol=1e-4 * np.abs(expected).max())
    np.testing.assert_allclose(rays[1].time_s, rays[0].time_s, rtol=1e-5)


def test_a_ray_goes_under_a_valley_and_reaches_a_receiver_above_the_gridded_ground():
    east_m = np.array([-2e4, -900, -100, 100, 900, 2e4])
    ground = Surface((WIDE_M, east_m), np.tile([0, 0, 800, 800, 0, 0.0], (2, 1)))
    earth = EarthModel((layer(0, 3000),), topography=ground)
    times = travel_times_in(survey_in(earth, [(0, 1000, -10)], ((-300, -1200, 0), (300, 1200, 1200)), spacing_m=60))
    across_m, below_m = np.array([(0, -1000, 0.0), (0, 1000, 500)])
    around_m = np.hypot(900, 800) + 200 + np.hypot(900, 810)
    np.testing.assert_allclose(
        times.times_s([across_m, below_m])[:, 0, 0], np.array([around_m, 510]) / 3000, rtol=0.015
    )
    path_m = times.ray_paths_m(across_m)[0, :-3]
    assert (path_m[:, 2] > ground.depth_m(path_m) - 30).all()


def test_anisotropy_and_delays_under_level_ground_are_those_of_flat_layers():
    terms = SourceTerms(
        receivers=("R0",), low_m=BOX_M[0], high_m=BOX_M[1], shape=(2, 2, 2), delays_us=range(0, 16000, 1000)
    )
    earth = EarthModel((layer(0, 3000, epsilon=0.2, delta=0.1, gamma=0.15),), {"R0": (0.01, 0.02)}, source_terms=terms)
    flat = survey_in(earth, RECEIVERS_M[:1], **COARSE)
    expected, found = (
        travel_times_in(flat),
        travel_times_in(replace(flat, earth=replace(earth, topography=level_ground()))),
    )
    from_m = SOURCES_M[:20]
    np.testing.assert_allclose(found.direct_rays(from_m).time_s, expected.direct_rays(from_m).time_s, rtol=1e-5)
    np.testing.assert_allclose(found.gradients_s_m(from_m), expected.gradients_s_m(from_m), atol=1e-7)


def test_a_trial_model_is_timed_along_the_rays_of_its_neighbour():
    trial = Gradient((0.1, 0.07, 0.85))
    times = travel_times_in(replace(IN_GRADIENT, earth=trial.earth), near=IN_GRADIENT)
    exact_s = trial.p_times_s(SOURCES_M[:40, None], RECEIVERS_M)
    assert np.abs(GRADIENT.p_times_s(SOURCES_M[:40, None], RECEIVERS_M) / exact_s - 1).max() > 0.02
    np.testing.assert_allclose(times.times_s(SOURCES_M[:40])[..., 0], exact_s, rtol=1e-3)


def test_layered_rays_for_waveforms_arrive_at_the_times_of_the_3d_model():
    arrivals = ray_tracer_in(IN_GRADIENT).trace(SOURCES_M[:20])
    exact_s = GRADIENT.p_times_s(SOURCES_M[:20, None], RECEIVERS_M)[..., None] * [1, VP_VS, VP_VS]
    np.testing.assert_allclose(arrivals.time_s, exact_s, rtol=1e-3)


def test_the_kernel_samples_the_model_as_numpy_does():
    grid = replace(GRADIENT.earth.velocity_grid, axes_m=(WIDE_M / 20, WIDE_M / 10, np.array([500.0, 1700.0])))
    earth = replace(DippingLayer(20).earth, velocity_grid=grid)
    mesh = mesh_for(earth, RECEIVERS_M[0], np.array(BOX_M), 600.0)
    depths_m, is_break = mesh.depths_m(), mesh.is_break
    nodes_m = (
        np.stack(np.broadcast_arrays(mesh.north_m[:, None, None], mesh.east_m[:, None], depths_m), -1) + RECEIVERS_M[0]
    )
    found = np.moveaxis(mesh.slownesses_s_m(earth, depths_m), 0, -1)[:, :, is_break][:, :, 1:-1]
    sides_m = nodes_m[:, :, is_break][:, :, 1:-1, None] + [(0, 0, -0.01), (0, 0, 0.01)]
    is_inner = (sides_m[..., 2] > nodes_m[:, :, :1, 2:] + 0.02) & (sides_m[..., 2] < nodes_m[:, :, -1:, 2:] - 0.02)
    assert found.shape[2] == 3
    np.testing.assert_allclose(found[is_inner], 1 / earth.velocities_m_s(sides_m)[is_inner], rtol=1e-5)


def test_the_kernel_reads_a_table_as_numpy_does():
    survey = replace(IN_GRADIENT, receivers=IN_GRADIENT.receivers[:1])
    (table,), offsets_m = receiver_tables(survey, Progress()), 3 * SOURCES_M - RECEIVERS_M[0]
    taus = interpolate_on_grid((table.north_m, table.east_m, table.nodes[0, 0, :, 0]), table.nodes[..., 1:3], offsets_m)
    expected_s = taus * np.linalg.norm(offsets_m, axis=1, keepdims=True)
    np.testing.assert_allclose(travel_times_in(survey).times_s(3 * SOURCES_M)[:, 0], expected_s, rtol=1e-6)
