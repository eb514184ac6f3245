"""Noisy arrivals with known shapes, directions and onsets."""

import numpy as np
from scipy import signal

RATE_HZ = 1000.0


def ricker(time_s, peak_hz):
    square = (np.pi * peak_hz * time_s) ** 2
    return (1 - 2 * square) * np.exp(-square)


def ringing(time_s, peak_hz):
    """A sudden onset that dies away in a few cycles."""
    after_s = np.maximum(time_s, 0)
    return np.sin(2 * np.pi * peak_hz * after_s) * np.exp(-1.2 * peak_hz * after_s)


def three_component(shape, receivers=12, length=1000, peak=5.0, seed=0):
    """Clean and noisy (receiver, component, sample), with a P and an S whose largest component peaks at `peak`."""
    random, time_s = np.random.default_rng(seed), np.arange(length) / RATE_HZ
    clean = np.zeros((receivers, 3, length))
    for traces in clean:
        for at_s, peak_hz in ((random.uniform(0.2, 0.3), 90), (random.uniform(0.45, 0.6), 60)):
            direction, wave = random.standard_normal(3), shape(time_s - at_s, peak_hz)
            traces += peak * np.outer(direction / abs(direction).max(), wave / abs(wave).max())
    return clean, clean + random.standard_normal(clean.shape)


def best_band_pass(clean, noisy):
    """The zero-phase Butterworth that leaves least error, chosen with the answer in hand."""
    bands_hz = [(low, high) for low in (5, 10, 20, 30, 40, 50) for high in (80, 100, 120, 150, 200)]
    passed = (signal.sosfiltfilt(signal.butter(4, band, "band", fs=RATE_HZ, output="sos"), noisy) for band in bands_hz)
    return min(passed, key=lambda one: ((one - clean) ** 2).sum())


def gain_db(clean, worse, better):
    return 10 * np.log10(((worse - clean) ** 2).sum() / ((better - clean) ** 2).sum())


def azimuth_error_deg(clean, estimate):
    """The median over receivers, in 60 samples round each P."""

    def azimuth(traces):
        north, east, _ = np.linalg.eigh(traces @ traces.T)[1][:, 2]
        return np.degrees(np.arctan2(east, north))

    errors = []
    for true, found in zip(clean, estimate, strict=True):
        peak = np.abs(true[:, :400]).sum(axis=0).argmax()
        errors.append(
            abs((azimuth(true[:, peak - 30 : peak + 30]) - azimuth(found[:, peak - 30 : peak + 30]) + 90) % 180 - 90)
        )
    return np.median(errors)


def onset_errors_ms(read, peak, trials=200):
    """Of `read`, given the energy of a trace whose arrival starts at sample 200 and rings for several cycles."""
    random, after_s = np.random.default_rng(0), np.maximum(np.arange(260) - 200, 0) / RATE_HZ
    wave = peak * np.sin(2 * np.pi * 80 * after_s) * np.exp(-25 * after_s)
    return np.array([abs(read((wave + random.standard_normal(260)) ** 2) - 200) for _ in range(trials)])
