"""The BOMP scan, fit, threshold and resolution, each compared with a slower computation or a published value."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import hadamard

from focalis import core
from focalis.core.arrays import separated_peaks
from focalis.core.earth.layers import Layer
from focalis.core.earth.model import EarthModel
from focalis.core.inversion.bomp.coherence import coherence_of_atoms
from focalis.core.inversion.bomp.dictionary import RayScanner, build_dictionary
from focalis.core.inversion.bomp.pursuit import COARSE_SHARE
from focalis.core.inversion.bomp.source_fit import Source, SourceFitter
from focalis.core.inversion.bomp.threshold import noise_excess
from focalis.core.mechanisms.constraints import AllowedTensors
from focalis.core.mechanisms.resolution import resolution_fields
from focalis.core.source.moment_tensor import to_coefficients, to_matrices
from focalis.core.survey.survey import Receiver, Survey
from focalis.core.traveltimes.layered import RayTracer
from focalis.kernels import scan
from support.exact import gaussian
from support.internals import search_in
from support.surveys import WELL_A, Job, configure, scatter


def test_the_scan_gives_the_energy_of_explicit_least_squares(project, planted):
    search, window, _ = search_in(project)
    # The last node is so near a receiver that its P and S overlap.
    nodes_m = np.array([planted[0].position_m, planted[0].position_m + 4, [135, 320, 1960]])
    scanner = RayScanner(build_dictionary(search.space.greens, nodes_m, window.axes), search.residual)
    energies, samples = scanner.best_over_time(round(window.seconds_at(planted[0].time) * 1000) - 20, 200)
    for node_m, energy, sample in zip(nodes_m, energies, samples, strict=True):
        source = Source(node_m, sample / 1000, np.zeros(6))
        assert energy == pytest.approx(search.fitter.solve(search.segment_for([source]), [source]).explained, rel=0.05)


def test_refinement_follows_the_curved_ridge_around_a_single_well(tmp_path):
    (true,) = scatter([1], -1.6, low_m=(0, 0, 2000), high_m=(0, 0, 2000))
    search, window, _ = search_in(Job(WELL_A, duration_s=3, far_field_only=True).write(tmp_path, [true]))
    well_m = complex(*WELL_A["A0"][:2])
    for turn_deg in (-8, 8):
        start_m = well_m - well_m * np.exp(1j * np.radians(turn_deg))
        start = Source(np.array([start_m.real, start_m.imag, 2000]), window.seconds_at(true.time), np.zeros(6))
        assert np.linalg.norm(search.fit([start]).sources[0].position_m - true.position_m) < 2


def test_correlating_is_the_adjoint_of_placing_a_wavelet(project):
    search, _, _ = search_in(project)
    residual, greens = search.residual, search.space.greens
    arrivals = greens.arrivals([0, 0, 2000])
    ticks = np.random.default_rng(1).integers(4 * 500, 4 * 900, (12, 3))
    tensor = np.arange(1.0, 7.0)
    forward = greens.render(arrivals, ticks / 4000, tensor[None], residual.length, residual.axes)[0]
    seen = residual.correlations[np.arange(12)[:, None], ticks % 4, :, ticks // 4]
    adjoint = np.einsum("rkc,rkc,rki->i", seen, arrivals.on_channels(search.space.axes)[0].real, arrivals.excitation[0])
    # The table leaves out a millionth of the wavelet's energy, which is a thousandth of its amplitude.
    tolerance = 3e-3 * np.linalg.norm(forward) * residual.samples.std()
    assert (forward * residual.samples).sum() == pytest.approx(tensor @ adjoint, abs=tolerance)
    assert abs(tensor @ adjoint) > 10 * tolerance


def test_the_jacobian_passes_a_taylor_test(project, planted):
    search, window, _ = search_in(project)
    source = Source(planted[0].position_m, window.seconds_at(planted[0].time), np.zeros(6))
    fitter = search.fitter
    fit = fitter.solve(search.segment_for([source]), [source])
    direction = np.array([0.6, -0.4, 0.5, 0.3])

    def remainder(size):
        step = size * direction
        moved = Source(
            source.position_m + step[:3] * fitter.radian_m,
            source.origin_s + step[3] * fitter.radian_s,
            fit.sources[0].tensor,
        )
        change = (fitter.synthetic(fit.segment, moved) - fit.synthetics[0]).ravel()
        return np.linalg.norm(change - step @ fitter.jacobian(fit))

    assert remainder(0.4) / remainder(0.2) == pytest.approx(4, rel=0.1)


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("medium", ["uniform", "lossy layers under a free surface"])
def test_gauss_newton_equations_from_rays_match_those_from_seismograms(project, planted, medium, count):
    if medium != "uniform":
        layers = "0,3300,1900,2400,60,40\n1990,4100,2400,2500,90,50\n"
        (project / "velocity.csv").write_text(f"top_m,vp_m_s,vs_m_s,density_kg_m3,qp,qs\n{layers}")
    search, window, _ = search_in(project)
    quick, origin_s = search.fitter, window.seconds_at(planted[0].time)
    if medium != "uniform":
        quick.greens.tracer._on_surface[::2] = True
        assert quick.greens.arrivals(planted[0].position_m).polarisation.imag.any()
    sources = [Source(planted[0].position_m + 3 + 40 * n, origin_s + 0.004 * n, np.zeros(6)) for n in range(count)]
    segment = search.segment_for(sources)
    segment.valid[3, 1] = segment.valid[5, :, 60:95] = False
    segment.samples[~segment.valid] = 0
    from_rays, from_seismograms = (
        quick.linearisation(segment, sources),
        SourceFitter.linearisation(quick, segment, sources),
    )
    assert (from_rays.fit, from_seismograms.fit is None) == (None, False)
    for name in ("explained", "energies", "slope", "curvature"):
        expected = getattr(from_seismograms, name)
        np.testing.assert_allclose(getattr(from_rays, name), expected, atol=2e-3 * np.abs(expected).max(), err_msg=name)


@pytest.mark.parametrize(("sigma_s", "stride"), [(0.0005, 1), (0.002, 2), (0.006, 4)])
def test_the_decimated_scan_matches_a_scan_of_every_sample(tmp_path, sigma_s, stride):
    pulse = {"time_function": {"kind": "gaussian", "sigma_s": sigma_s}}
    job = Job(duration_s=3, pulse=gaussian(sigma_s), settings={"source": pulse})
    search, _, _ = search_in(job.write(tmp_path, scatter([1.2], -2.4)))
    scanner = search.space.coarse.scanner(search.residual)
    assert len(search.residual.interpolation_taps) == stride
    for first in (0, 1501):
        whole = scan.energy_map(*scanner._arrays(slice(None)), first, 700).max(axis=0)
        np.testing.assert_allclose(scanner.best_over_nodes(first, 700), whole, rtol=0.25, atol=0.03 * whole.max())
    assert scanner.best_over_nodes(1501, 700).max() == pytest.approx(whole.max(), rel=0.03)


def test_the_coarse_scan_keeps_enough_of_the_exhaustive_scans_energy(tmp_path):
    planted = scatter(np.arange(0.5, 19.5, 0.5), -2.5, low_m=(-60, -60, 1960), high_m=(60, 60, 2040))
    folder = Job(duration_s=20).write(tmp_path, planted)
    coarse, window, _ = search_in(folder)
    exhaustive, _, _ = search_in(configure(folder, search={"exhaustive": True}))
    assert len(coarse.space.coarse.nodes_m) < len(exhaustive.space.coarse.nodes_m) / 10
    for event in planted:
        sample = round(window.seconds_at(event.time) * 1000)
        kept, whole = (one.coarse_energy(sample - 30, sample + 30).max() for one in (coarse, exhaustive))
        assert kept > COARSE_SHARE * whole


def test_the_threshold_gives_about_the_requested_false_alarm_rate(tmp_path):
    search, _, plan = search_in(
        Job(duration_s=60, settings={"search": {"false_alarms_per_hour": 1000}}).write(tmp_path)
    )
    energy = search.coarse_energy(0, search.origin_count)
    peaks = separated_peaks(energy, 0.8 * plan.threshold, 50)
    alarms = sum(search.best_source(peak).explained > plan.threshold for peak in peaks)
    assert 1000 / 60 / 5 < alarms < 1000 / 60 * 2


def test_noise_in_bursts_raises_the_threshold_and_gaussian_noise_does_not(tmp_path):
    search, window, _ = search_in(Job(duration_s=20).write(tmp_path))
    is_noise = np.ones(window.length, bool)
    bursts = np.repeat(
        np.random.default_rng(0).choice([1, 4], (12, 1, window.length // 40 + 1), p=[0.95, 0.05]), 40, axis=-1
    )
    uneven = replace(window, samples=(window.samples * bursts[..., : window.length]).astype("f4"))
    assert noise_excess(search.space, window, is_noise, core.Progress()) == 1
    assert noise_excess(search.space, uneven, is_noise, core.Progress()) > 1.3


def test_constrained_tensors_obey_their_constraint_and_fit_best_under_it():
    random = np.random.default_rng(0)
    atoms, observed = random.standard_normal((30, 6)) * [1, 3, 0.5, 2, 1, 0.3], random.standard_normal(30)
    (deviatoric,), (couple,) = (
        AllowedTensors(kind).solve(atoms.T @ atoms, atoms.T @ observed) for kind in ("deviatoric", "double-couple")
    )
    assert np.trace(to_matrices(deviatoric)) == pytest.approx(0, abs=1e-12)
    assert np.linalg.eigvalsh(to_matrices(couple)) @ [1, 0, 1] == pytest.approx(0, abs=1e-12)
    assert np.linalg.det(to_matrices(couple)) == pytest.approx(0, abs=1e-12)
    faults = random.uniform([0, 0, -180], [360, 90, 180], (5000, 3))
    shapes = np.array([atoms @ to_coefficients(core.MomentTensor.from_fault(*fault, 0).matrix) for fault in faults])
    least = observed @ observed - ((shapes @ observed) ** 2 / (shapes**2).sum(axis=1)).max()
    assert ((observed - atoms @ deviatoric) ** 2).sum() < ((observed - atoms @ couple) ** 2).sum() <= least


@pytest.mark.parametrize(("aperture_deg", "condition"), [(5, 557), (10, 168), (15, 102), (20, 81), (30, 67)])
def test_condition_numbers_match_the_two_receiver_case_of_vera_rodriguez(aperture_deg, condition):
    north_m, east_m = 400 * np.cos(0.6), 400 * np.sin(0.6)
    receivers = tuple(
        Receiver("R", east_m, north_m, depth_m) for depth_m in (0, 400 * np.tan(np.radians(aperture_deg)))
    )
    arrivals = RayTracer(Survey(receivers, EarthModel((Layer(0, 2500, 1400, 2500),)))).direct_rays(np.zeros(3))
    fields = resolution_fields(arrivals, np.tile(np.eye(3), (2, 1, 1)))
    assert (fields["rank"], fields["condition"]) == (5, pytest.approx(condition, rel=0.01))
    assert fields["unresolved_axis"] == pytest.approx((np.degrees(0.6) + 90, 0), abs=1e-4)


def test_coherence_of_known_dictionaries(project):
    # Spikes against a Hadamard basis: every pair of atoms has a product of ±1/√n.
    spread = hadamard(1024)[:6].astype(float)
    coherence = coherence_of_atoms(np.array([np.eye(1024)[:6], spread]))
    assert coherence.sub == pytest.approx(0, abs=1e-12)
    assert coherence.block == pytest.approx(np.linalg.norm(spread[:, :6], 2) / 32 / 6)
    assert coherence.guaranteed_sources == 6
    fine = core.dictionary_coherence(configure(project, grid={"spacing_m": 1}))
    assert fine.block > 2 * core.dictionary_coherence(configure(project, grid={"spacing_m": 80})).block
