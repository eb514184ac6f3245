"""The kernels of the semi-coherent scan are compared with the same computations in plain NumPy."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from focalis.kernels import beams
from focalis.kernels.simd import TILE


@pytest.mark.parametrize("reach", [0, 1, 5, TILE])
def test_beam_energies_match_numpy(reach):
    random, times = np.random.default_rng(reach), 2 * TILE
    signals = random.standard_normal((2, 2000), "f4")
    starts, patterns = random.integers(1000, size=(5, 9)), random.standard_normal((5, 9, beams.PATTERNS), "f4")
    analytic = (signals[0] + 1j * signals[1])[starts[..., None] + np.arange(times + 2 * reach)]
    expected = (np.abs(np.einsum("bck,bct->bkt", patterns, analytic)) ** 2).sum(axis=1)
    energies = np.full((5, times), np.nan, "f4")
    beams.beam_energies(signals.reshape(2, 1, 1, -1), 2000, starts, patterns, reach, energies)
    np.testing.assert_allclose(energies, sliding_window_view(expected, 2 * reach + 1, axis=1).max(axis=-1), rtol=1e-5)


@pytest.mark.parametrize("count", [1, TILE - 1, TILE, 2 * TILE + 3])
def test_the_greatest_sums_over_nodes_and_over_time_match_numpy(count):
    random = np.random.default_rng(count)
    energies = random.exponential(size=(6, 5 * TILE)).astype("f4")
    rows, later = random.integers(6, size=(40, 3)), random.integers(2 * TILE, size=(40, 3))
    sums = energies[rows[..., None], later[..., None] + np.arange(count)].sum(axis=1)
    places = (rows * energies.shape[1] + later).astype("i4")
    np.testing.assert_allclose(beams.best_over_nodes(energies, places, count), sums.max(axis=0), rtol=1e-6)
    np.testing.assert_allclose(beams.best_over_time(energies, places, count), sums.max(axis=1), rtol=1e-6)


def test_reading_one_value_beyond_the_arrays_is_refused():
    signals, energies = np.ones((2, 1, 1, 3 * TILE), "f4"), np.empty((1, TILE), "f4")
    patterns = np.ones((1, 1, beams.PATTERNS), "f4")
    beams.beam_energies(signals, 3 * TILE, np.array([[TILE]]), patterns, 1, energies)
    for start in (-1, TILE + 1):
        with pytest.raises(ValueError, match="beyond the signals"):
            beams.beam_energies(signals, 3 * TILE, np.array([[start]]), patterns, 1, energies)
    for greatest in (beams.best_over_nodes, beams.best_over_time):
        assert greatest(energies, np.array([[0]], "i4"), 1).tolist() == [2 * beams.PATTERNS]
        for place in (-1, 1):
            with pytest.raises(ValueError, match="beyond the beams"):
                greatest(energies, np.array([[place]], "i4"), 1)
