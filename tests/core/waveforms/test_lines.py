"""The suppression of spectral lines, on white noise with sinusoids and pulses added."""

import numpy as np
import pytest

from focalis.core.waveforms.lines import line_suppression

PERIOD, LENGTH = 10, 30_000  # in samples
SAMPLES = np.arange(LENGTH)
NOISE = np.random.default_rng(0).standard_normal((2, 3, LENGTH))
LINES = np.multiply.outer([[1], [0]], sum(5 * np.sin(2 * np.pi * f * SAMPLES + 1) for f in (0.0471, 0.0942, 0.1413)))
VALID = np.ones(NOISE.shape, bool)


def pulse(at):
    """Return a Ricker wavelet of unit height whose spectrum peaks at `PERIOD`."""
    squared = (np.pi * (SAMPLES - at) / PERIOD) ** 2
    return (1 - 2 * squared) * np.exp(-squared)


def gains_for(samples, valid=VALID):
    return line_suppression(samples.astype("f4"), valid, PERIOD, samples.shape[-1])


def test_lines_are_suppressed_and_a_pulse_in_their_band_is_left_intact():
    gains = gains_for(NOISE + LINES + 300 * pulse(14_000))
    lines, arrival = (np.fft.irfft(np.fft.rfft(one) * gains) for one in (LINES, pulse(14_000)))
    assert lines[0, :, 3000:-3000].var() < 0.01 * NOISE.var() < 0.001 * LINES[0].var()
    assert np.abs(arrival - pulse(14_000)).max() < 0.06
    assert (gains[1] == 1).all() and gains.max() <= 1


def test_noise_and_strong_events_are_no_lines():
    assert gains_for(NOISE) is None
    assert gains_for(NOISE + sum(1000 * pulse(at) for at in (4000, 4100, 4200, 15_000, 26_000))) is None


def test_a_dead_channel_and_a_gap_do_not_hide_a_line():
    valid = VALID & ((SAMPLES < 6000) | (SAMPLES > 20_000))
    valid[0, 0] = valid[1] = False
    gains = gains_for((NOISE + LINES) * valid, valid)
    assert np.isfinite(gains).all() and gains[0, 1:, round(0.0942 * LENGTH)].max() < 0.02


@pytest.mark.parametrize("length", [10, 5000])
def test_records_that_are_too_short_are_left_alone(length):
    assert gains_for((NOISE + LINES)[..., :length], VALID[..., :length]) is None
