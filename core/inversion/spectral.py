"""An event's size from its displacement spectra (Brune, 1970), which needs no tensor."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from focalis.core.greens.rays import Arrivals
from focalis.core.project.settings import TIME_DERIVATIVES, Quantity
from focalis.core.records.window import Window

_POINTS = 16
_CLEAR = 3.0  # a spectrum's power over the noise's
_FEWEST_ARRIVALS = 3
# A unit-norm double couple's mean square along any deviatoric direction is a fifth, and its norm is √2 M0.
_MEAN_SQUARE = 2 / 5


@dataclass(frozen=True)
class Size:
    """The moment is in N m if the records are in SI units. Either is None where the band does not show it."""

    moment: float | None
    corner_hz: float | None


def spectral_size(
    window: Window,
    arrivals: Arrivals,
    times_s: np.ndarray,
    quantity: Quantity,
    band_hz: tuple[float, float],
    lead_s: float,
) -> Size:
    """`window` is unfiltered, and `times_s` (receiver, P or S) is NaN where nothing was picked."""
    frequency_hz = np.geomspace(*band_hz, _POINTS)
    delays_s = arrivals.time_s[0, :, 1] - arrivals.time_s[0, :, 0]
    length = max(16, int(np.clip(np.median(delays_s), 1 / band_hz[0], 4 / band_hz[0]) * window.rate_hz))
    spectra = []
    for receiver, phase in zip(*np.nonzero(~np.isnan(times_s)), strict=True):
        first = round((times_s[receiver, phase] - lead_s) * window.rate_hz) - length // 8
        noise_first = first - length - round(phase * delays_s[receiver] * window.rate_hz)
        live = np.all(window.valid[receiver, :, max(noise_first, 0) : first + length], axis=1)
        # A P window must end before S, and an arrival needs nearly all of its components.
        if (
            noise_first < 0
            or first + length > window.length
            or live.sum() < 2
            or (not phase and delays_s[receiver] * window.rate_hz < length)
        ):
            continue
        signal, noise = (_power(window, receiver, live, start, length, frequency_hz) for start in (first, noise_first))
        modes = slice(1, 3) if phase else slice(0, 1)
        excitation = arrivals.excitation[0, receiver, modes]
        deviatoric = (excitation**2).sum(axis=1) - excitation[:, [0, 3, 5]].sum(axis=1) ** 2 / 3
        path = _MEAN_SQUARE * (np.abs(arrivals.polarisation[0, receiver, modes]) ** 2).sum(axis=1) @ deviatoric
        path *= np.exp(-2 * np.pi * frequency_hz * arrivals.tstar_s[0, receiver, phase]) * live.sum() / 3
        path *= (2 * np.pi * frequency_hz) ** (2 * TIME_DERIVATIVES[quantity])
        spectra.append(np.array([signal, noise]) / np.maximum(path, 1e-200))
    return _fit(np.array(spectra), frequency_hz) if len(spectra) >= _FEWEST_ARRIVALS else Size(None, None)


def _power(
    window: Window, receiver: int, live: np.ndarray, first: int, length: int, frequency_hz: np.ndarray
) -> np.ndarray:
    samples = window.samples[receiver, live, first : first + length].astype(float)
    ramp = np.linspace(-1, 1, length)
    samples -= samples.mean(axis=1, keepdims=True) + np.outer(
        samples[:, -length // 8 :].mean(axis=1) - samples[:, : length // 8].mean(axis=1), ramp * 4 / 7
    )
    taper = np.sin(np.pi / 2 * np.minimum((1 - np.abs(ramp)) / 0.2, 1)) ** 2
    power = (np.abs(fft.rfft(samples * taper, 2 * length)) ** 2).sum(axis=0) / window.rate_hz**2
    edges_hz = np.outer([0.85, 1.15], frequency_hz)
    totals = np.interp(
        edges_hz, fft.rfftfreq(2 * length, 1 / window.rate_hz) + window.rate_hz / (4 * length), np.cumsum(power)
    )
    return (totals[1] - totals[0]) / ((edges_hz[1] - edges_hz[0]) * 2 * length / window.rate_hz)


def _fit(spectra: np.ndarray, frequency_hz: np.ndarray) -> Size:
    """`spectra` is (arrival, signal or noise, frequency), as the power of the source's moment rate."""
    # One receiver in a shadow or on soft ground must not decide, so none counts for more than the loudest quarter.
    levels = np.median(spectra[:, 0], axis=1)
    signal, noise = (
        spectra * np.minimum(1, np.quantile(levels, 0.75) / np.maximum(levels, 1e-300))[:, None, None]
    ).mean(axis=0)
    clear = signal > _CLEAR * noise
    if clear.sum() < 4:
        return Size(None, None)
    clear_hz = frequency_hz[clear]
    corners_hz = np.geomspace(clear_hz[0] / 3, 5 * clear_hz[-1], 80)
    logs = np.log(signal - noise, where=clear, out=np.zeros(_POINTS))[clear] / 2 + np.log1p(
        (clear_hz / corners_hz[:, None]) ** 2
    )
    best = int(logs.std(axis=1).argmin())
    corner_hz = float(corners_hz[best])
    moment = float(np.exp(logs[best].mean())) if corner_hz > 0.7 * clear_hz[0] else None
    return Size(moment, corner_hz if clear_hz[0] < corner_hz < clear_hz[-1] / 1.5 else None)
