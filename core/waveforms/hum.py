"""Detection and subtraction of mains (power-line) hum.

The hum on a channel is modelled as a sum of harmonics of the mains frequency f0,

    h(t) = Re Σ_k c_k exp(2πi k f0 t),

whose complex amplitudes c_k are fitted in short overlapping blocks. The fit is then subtracted, as in the sinusoid
subtraction of Butler and Russell (1993). Unlike a notch filter, this does not ring and does not remove part of the
spectrum of events.
"""

from dataclasses import replace

import numpy as np
import scipy  # `scipy.fft` is slow to import, and this way is loaded on first use

from focalis.core.threads import map_threads
from focalis.core.waveforms.window import Window

_MAINS_HZ = (50.0, 60.0)
_MAX_DRIFT = 0.01  # from the nominal mains frequency, as a fraction
_BLOCK_S = 2.0  # the hum's amplitude and phase are taken to be constant for this long
_MIN_CYCLES = 15
_MIN_LINE_CONTRAST = 5.0  # the power of a spectral line over that at neighbouring frequencies
_MAX_HARMONICS = 25
_MAX_CHANNELS_SEARCHED = 60
_SAMPLES_AT_ONCE = 100_000  # enough to vectorise short windows, and few enough to stay in the processor's cache


def find_mains_hz(window: Window) -> float | None:
    """Return the fundamental frequency of the hum, near 50 or 60 Hz, or None if no channel searched has hum."""
    length = min(window.length, int(2 * _BLOCK_S * window.rate_hz))
    is_live = np.count_nonzero(window.valid, axis=-1) > 0.2 * window.length
    rows = window.samples[..., : 4 * length][is_live][:_MAX_CHANNELS_SEARCHED]
    if not len(rows) or length < _MIN_CYCLES * window.rate_hz / _MAINS_HZ[0]:
        return None
    blocks = rows[:, : rows.shape[1] // length * length].reshape(len(rows), -1, length)
    frequency_hz = scipy.fft.rfftfreq(4 * length, 1 / window.rate_hz)
    taper = np.hanning(length).astype("f4")
    frequency_hz = frequency_hz[frequency_hz < 5.3 * _MAINS_HZ[1]]  # no higher harmonic is looked at
    power = np.square(np.abs(scipy.fft.rfft(blocks * taper, 4 * length)[..., : len(frequency_hz)]), dtype=float).mean(1)
    # The spectrum of pure noise has peaks too, which are higher when fewer blocks are averaged.
    best_contrast, mains_hz = _MIN_LINE_CONTRAST + 25 / blocks.shape[1], None
    for nominal_hz in _MAINS_HZ:
        trials_hz = nominal_hz * (1 + np.linspace(-_MAX_DRIFT, _MAX_DRIFT, 201))
        contrasts = []
        for harmonic in (k for k in (1, 2, 3, 5) if (k + 0.3) * nominal_hz < window.rate_hz / 2):
            background = np.median(power[:, np.abs(frequency_hz - harmonic * nominal_hz) < 0.25 * nominal_hz], axis=1)
            max_contrast = (power / np.maximum(background, 1e-300)[:, None]).max(axis=0)
            contrasts.append(np.interp(harmonic * trials_hz, frequency_hz, max_contrast))
        if contrasts and np.max(contrasts) > best_contrast:
            best_contrast = np.max(contrasts)
            mains_hz = float(trials_hz[np.sum(contrasts, axis=0).argmax()])
    return mains_hz


def without_hum(window: Window) -> Window:
    """Return the window with mains hum subtracted from each channel, or the same window if it has no hum."""
    if (mains_hz := find_mains_hz(window)) is None:
        return window
    half = min(int(_BLOCK_S * window.rate_hz / 2), window.length)
    harmonics_hz = mains_hz * np.arange(1, min(_MAX_HARMONICS, int(0.49 * window.rate_hz / mains_hz)) + 1)
    neighbours_hz = harmonics_hz[:, None] + mains_hz * np.array([-0.2, -0.12, 0.12, 0.2])
    phases = 2 * np.pi * np.arange(2 * half) / window.rate_hz
    harmonics, neighbours = (
        np.stack([np.cos(one), np.sin(one)], axis=1).astype("f4")
        for one in (np.outer(harmonics_hz, phases), np.outer(neighbours_hz, phases))
    )
    samples = window.samples.copy()

    def clean(receivers: slice) -> None:
        rows = samples[receivers].reshape(-1, window.length)
        rows -= _fit_hum(rows, window.valid[receivers].reshape(rows.shape), harmonics, neighbours)

    count = max(1, _SAMPLES_AT_ONCE // (3 * window.length))
    map_threads(clean, [slice(first, first + count) for first in range(0, len(samples), count)])
    return replace(window, samples=samples)


def _fit_hum(samples: np.ndarray, valid: np.ndarray, harmonics: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    """Return the hum on each channel (channel, sample), fitted in blocks that overlap by half and are cross-faded.

    `harmonics` and `neighbours` are a cosine and a sine one block long: a pair for each harmonic, and four at
    frequencies beside each. Only the harmonics whose power stands out from their neighbours' are fitted.
    """
    half, length = harmonics.shape[-1] // 2, samples.shape[1]
    padding = ((0, 0), (half, half + -length % half))
    taper = np.sin(np.pi * (np.arange(2 * half, dtype="f4") + 0.5) / (2 * half)) ** 2
    blocks, is_valid = (
        np.lib.stride_tricks.sliding_window_view(np.pad(a, padding), 2 * half, axis=1)[:, ::half]
        for a in (samples, valid)
    )
    weights = is_valid * taper
    totals = weights.sum(axis=-1, keepdims=True)
    least = 0.1 * totals.max(axis=1, keepdims=True) + np.float32(1e-20)
    weights *= 2 / np.maximum(totals, least)
    blocks = blocks - np.einsum("cbt,cbt->cb", blocks, weights)[..., None] / 2

    def amplitudes(weighted: np.ndarray, sinusoids: np.ndarray) -> np.ndarray:
        return (weighted.reshape(-1, 2 * half) @ sinusoids.reshape(-1, 2 * half).T).reshape(*blocks.shape[:2], -1, 2)

    weighted = blocks * weights
    fitted, beside = amplitudes(weighted, harmonics), amplitudes(weighted, neighbours)
    power, background = (_median_where((one**2).sum(axis=-1), totals > least) for one in (fitted, beside))
    is_present = (power > _MIN_LINE_CONTRAST * background.reshape(*power.shape, 4).mean(axis=-1))[:, None, :, None]
    if not is_present.any():
        return np.zeros_like(samples)

    def waves(values: np.ndarray) -> np.ndarray:
        return ((values * is_present).reshape(-1, 2 * len(harmonics)) @ harmonics.reshape(-1, 2 * half)).reshape(
            blocks.shape
        )

    for _ in range(2):
        # An event would bias the fit, so the fit is corrected with a clipped residual.
        residual = blocks - waves(fitted)
        limits = (
            4
            * _median_where(*(one[..., ::7].reshape(len(blocks), -1) for one in (np.abs(residual), is_valid)))[
                :, None, None
            ]
        )
        fitted += amplitudes(np.clip(residual, -limits, limits, out=residual) * weights, harmonics)
    hum = waves(fitted) * taper
    return (hum[:, 1:, :half] + hum[:, :-1, half:]).reshape(len(hum), -1)[:, :length] * valid


def _median_where(values: np.ndarray, is_counted: np.ndarray) -> np.ndarray:
    """Return the median along the second axis of the values that are counted, or 0 where none is."""
    counts = is_counted.sum(axis=1, keepdims=True)
    ordered = np.sort(np.where(is_counted, values, np.float32(np.inf)), axis=1)
    middle = sum(
        np.take_along_axis(ordered, places, axis=1) for places in (np.maximum(counts - 1, 0) // 2, counts // 2)
    )
    return np.where(counts > 0, middle / 2, 0)[:, 0]
