"""The kernels of the onset functions, against SciPy's filters and against plain NumPy."""

import numpy as np
from scipy import signal

from focalis.core.waveforms.sub_bands import sub_bands
from focalis.kernels.onsets import energy_rises


def test_the_sub_bands_filters_are_scipys_butterworth_filters():
    samples = np.random.default_rng(0).standard_normal((3, 500)).astype("f4")
    whole, top, middle, _ = sub_bands((2.0, 30.0), 100.0)
    high_pass, low_pass = signal.butter(2, 5, "high", fs=100, output="sos"), signal.butter(4, 15, fs=100, output="sos")
    np.testing.assert_array_equal(whole.filtered(samples), samples)
    np.testing.assert_allclose(
        top.filtered(samples), signal.lfilter(*signal.butter(2, 10, "high", fs=100), samples), atol=1e-5
    )
    np.testing.assert_allclose(middle.filtered(samples), signal.sosfilt([*high_pass, *low_pass], samples), atol=1e-5)


def test_energy_rises_match_numpy():
    energy = np.random.default_rng(0).chisquare(1, 400) * np.repeat([1, 30, 4, 300], 100)
    valid = (np.arange(400) < 240) | (np.arange(400) >= 260)
    energy, expected = (energy * valid).astype("f4"), np.full(400, -1.0)
    for k in range(391):
        earlier = energy[max(0, k - 30) : k][valid[max(0, k - 30) : k]]
        if len(earlier) >= 5 and valid[k : k + 10].all():
            before = max(earlier.mean(), 1)
            short = (energy[k : k + 10].mean() + energy[k : k + 5].mean()) / 2 / before
            long = energy[k : k + 30].sum() / 30 / before
            ratios = np.maximum([short, min(long, short) if long < 2.5 * short else 1], 1)
            expected[k] = ([4, 12] * (ratios - 1 - np.log(ratios))).max()
    np.testing.assert_allclose(energy_rises(energy, valid, 10, 4.0, 12.0), expected, rtol=1e-4, atol=1e-4)
