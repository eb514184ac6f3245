"""Each kernel is compared with the same computation in plain NumPy."""

import os
import subprocess
import sys
from functools import partial

import numpy as np
import pytest

from focalis.kernels import linear, ray_fit, samples, scan, segments, stack, tables

RANDOM = np.random.default_rng(0)


def scan_arrays():
    correlations = RANDOM.standard_normal((5, 3, 400)).astype("f4")
    rows, delays = RANDOM.integers(5, size=(7, 9)), RANDOM.integers(100, size=(7, 9))
    rays, factors = RANDOM.standard_normal((7, 9, 9)).astype("f4"), RANDOM.standard_normal((7, 6, 6)).astype("f4")
    return (correlations, (rows * 1200 + delays).astype("i4"), rays, factors), rows, delays


def test_scan_matches_numpy():
    arrays, rows, delays = scan_arrays()
    correlations, _, rays, factors = arrays
    seen = correlations[rows[..., None], :, delays[..., None] + np.arange(11, 11 + 150)]
    projections = np.einsum("nkc,nktc,nki->nit", rays[..., :3], seen, rays[..., 3:])
    expected = ((factors @ projections) ** 2).sum(axis=1)
    np.testing.assert_allclose(scan.energy_map(*arrays, 11, 150), expected, rtol=1e-4)
    taps = RANDOM.standard_normal((3, 4))
    between = np.lib.stride_tricks.sliding_window_view(factors @ projections, 4, axis=-1) @ taps.T
    best = scan.best_over_nodes(correlations, arrays[1] + 11, rays, factors, taps, 147)
    np.testing.assert_allclose(best, (between**2).sum(axis=1).max(axis=0), rtol=1e-4)


def test_stack_matches_numpy():
    onsets, delays = RANDOM.standard_normal((8, 400)).astype("f4"), RANDOM.integers(100, size=(30, 8), dtype="i4")
    delayed = onsets[np.arange(8)[:, None], delays[..., None] + np.arange(5, 5 + 130)]
    np.testing.assert_allclose(stack.stack_map(onsets, delays, 5, 130), delayed.sum(axis=1), atol=1e-5)
    order = np.argsort(delays[:, ::2], axis=1).astype("i4")
    by_distance = np.take_along_axis(delayed.reshape(30, 4, 2, -1).sum(axis=2), order[..., None], axis=1)
    expected = by_distance.cumsum(axis=1).max(axis=1, initial=0)
    best, nodes = stack.best_over_nodes(onsets, delays, order, 5, 130)
    np.testing.assert_allclose(best, expected.max(axis=0), atol=1e-5)
    np.testing.assert_array_equal(nodes, expected.argmax(axis=0))


def test_processors_with_narrower_vector_registers_give_the_same_results(tmp_path):
    script = f"""
import llvmlite.binding, pytest
llvmlite.binding.get_host_cpu_features = dict
from focalis.kernels.simd import LANES
assert LANES == 16
pytest.main(["-q", {__file__!r}, "-k", "(scan or stack) and numpy"])
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_CPU_NAME": "generic"}
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)
    assert "2 passed" in done.stdout, done.stdout + done.stderr


@pytest.mark.parametrize(("first", "count"), [(-200, 10), (0, 2000)])
def test_delays_beyond_the_arrays_are_refused(first, count):
    correlations, starts, rays, factors = scan_arrays()[0]
    with pytest.raises(ValueError, match="beyond"):
        scan.energy_map(correlations, starts, rays, factors, first, count)
    with pytest.raises(ValueError, match="beyond"):
        scan.best_over_nodes(correlations, starts + first, rays, factors, np.eye(4), count)
    with pytest.raises(ValueError, match="beyond"):
        stack.best_over_nodes(np.zeros((2, 400), "f4"), np.zeros((3, 2), "i4"), np.zeros((3, 1), "i4"), first, count)


def test_gram_matrices_match_numpy():
    ticks, rays = RANDOM.integers(12, size=(4, 5, 3), dtype="i4"), RANDOM.standard_normal((4, 5, 3, 9)).astype("f4")
    weights, autocorrelation = RANDOM.random((5, 3)), RANDOM.standard_normal(8)
    overlap = np.pad(autocorrelation, (0, 8))[np.abs(ticks[..., None] - ticks[:, :, None])]
    e, s = rays[..., :3], rays[..., 3:]
    expected = np.einsum("nrkl,rc,nrkc,nrlc,nrki,nrlj->nij", overlap, weights, e, e, s, s)
    np.testing.assert_allclose(scan.gram_matrices(ticks, rays, weights, autocorrelation), expected, atol=1e-4)


@pytest.mark.parametrize("rank", [6, 5, 2])
def test_whitening_factors_give_the_least_squares_energy(rank):
    atoms = RANDOM.standard_normal((40, rank)) @ RANDOM.standard_normal((rank, 6))
    observed = RANDOM.standard_normal(40)
    (factor,) = scan.whitening_factors((atoms.T @ atoms)[None], 1e-9)
    fitted = atoms @ np.linalg.lstsq(atoms, observed, rcond=1e-9)[0]
    assert ((factor @ atoms.T @ observed) ** 2).sum() == pytest.approx(fitted @ fitted, rel=1e-4)


def test_packed_rays_match_numpy():
    times, sizes = RANDOM.uniform(0, 50, (2, 4, 2, 3))
    polarisations = RANDOM.standard_normal((4, 2, 3, 3)) + 1j * RANDOM.standard_normal((4, 2, 3, 3)) * [[1], [0], [1]]
    excitations, axes = RANDOM.standard_normal((4, 2, 3, 6)), RANDOM.standard_normal((2, 3, 3))
    ticks, rays = np.empty(times.shape, "i4"), np.empty((*times.shape, 9), "f4")
    scan.pack_rays(times, sizes, polarisations, excitations, axes, 6.0, 40.0, ticks, rays)
    seen = polarisations @ axes.swapaxes(1, 2)
    advance = np.angle((seen**2).sum(axis=-1)) / 2
    np.testing.assert_array_equal(ticks, np.rint(np.clip(times - 6 * advance, 0, 40)))
    expected = np.concatenate([(seen * np.exp(-1j * advance)[..., None]).real, excitations * sizes[..., None]], axis=-1)
    np.testing.assert_allclose(rays, expected, rtol=1e-5)


def test_segments_match_numpy():
    rows, starts = RANDOM.standard_normal((4, 3, 50)), np.array([0, 7, 40, 13])
    expected = [row[:, start : start + 10] for row, start in zip(rows, starts, strict=True)]
    np.testing.assert_array_equal(extracted := segments.extract(rows, starts, 10), expected)
    valid, lags = RANDOM.random(extracted.shape) > 0.2, np.array([-12, -3, 0, 4])
    expected = np.stack([np.roll(extracted[None], lag, axis=-1) * valid for lag in lags], axis=1)
    np.testing.assert_array_equal(segments.shifted_copies(extracted[None], valid, lags), expected)
    padded = np.pad(rows, ((0, 0), (0, 0), (20, 20)))
    for row, start, part in zip(padded, starts - 3, extracted, strict=True):
        row[:, 20 + start : 30 + start] -= part
    expected = np.concatenate([padded[..., 20:65], rows[..., 45:]], axis=-1)
    segments.subtract(rows, starts - 3, extracted, 45)
    np.testing.assert_array_equal(rows, expected)


def test_a_gram_matrix_matches_numpy():
    rows = RANDOM.standard_normal((5, 1300))
    np.testing.assert_allclose(linear.gram_matrix(rows), rows @ rows.T)


def test_a_damped_step_matches_numpy():
    jacobian, slope, damping = RANDOM.standard_normal((8, 30)), RANDOM.standard_normal(8), RANDOM.random(8)
    free, curvature = np.arange(8) % 3 > 0, jacobian @ jacobian.T
    expected = np.zeros(8)
    expected[free] = np.linalg.solve((curvature + np.diag(damping))[free][:, free], slope[free])
    np.testing.assert_allclose(ray_fit.damped_step(slope, curvature, damping, free), expected, atol=1e-12)


def test_placed_wavelets_match_numpy():
    def analytic(sample, row):
        return (1 + row) * np.exp(-(((sample - 20) / 4) ** 2) + 0.5j * sample)

    ticks = analytic(np.arange(40) + np.linspace(0, 1, 65)[:, None], np.arange(3)[:, None, None])
    onsets, rows = RANDOM.uniform(-15, 40, (2, 3)), RANDOM.uniform(0, 2, (2, 3))
    polarisations = RANDOM.standard_normal((2, 3, 3)) + 1j * RANDOM.standard_normal((2, 3, 3)) * [[1], [0], [1]]
    amplitudes = RANDOM.standard_normal((2, 3, 4))
    shapes = analytic(np.arange(60) - onsets[..., None], rows[..., None])
    expected = np.einsum("rks,rkc,rkt->srct", amplitudes, polarisations, shapes).real
    table = np.stack([ticks.real, ticks.imag], axis=2)
    np.testing.assert_allclose(
        tables.place_wavelets(table, onsets, rows, polarisations, amplitudes, 60), expected, atol=2e-3
    )


def test_resampling_matches_numpy():
    values, taper = RANDOM.standard_normal(100), np.append(np.hanning(201)[100:], 0)
    centres = 3.3 + 1.7 * np.arange(50)
    weights = np.interp(np.abs(np.arange(100) - centres[:, None]), np.linspace(0, 5, 101), taper[:-1], right=0)
    np.testing.assert_allclose(
        samples.resample(values, 3.3, 1.7, 50, taper, 5.0), weights @ values / weights.sum(axis=1)
    )


def test_spikes_are_removed_and_impulsive_arrivals_are_kept():
    noise = RANDOM.standard_normal(3000)
    time = np.arange(3000) - 2000.0
    clean = noise + 500 * np.exp(-0.5 * time**2) - 400 * (time - 500) * np.exp(-0.5 * ((time - 500) / 1.2) ** 2)
    spiked = clean.copy()
    spiked[[300, 600, 900]] += [15, 25, -4000]
    outliers, removed = samples.remove_spikes(spiked, 1.22)
    assert set(outliers[removed != 0]) - {600} == {300} and {600, 900, 2000} < set(outliers)
    assert np.flatnonzero(spiked != clean).tolist() == [300, 600, 900]
    assert np.abs(spiked - clean).max() < 4


def test_compiling_is_announced_once_with_a_cache_outside_the_installation(tmp_path):
    script = "from focalis.app.cli.terminal import TerminalProgress as T; import numpy as np\n"
    script += "with T(): from focalis.kernels.samples import remove_spikes; remove_spikes(np.zeros(50), 1.0)"
    run = partial(subprocess.run, [sys.executable, "-c", script], env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)})
    said = [run(capture_output=True, text=True, check=True).stderr.count("Compiling") for _ in range(2)]
    assert said == [1, 0]
