"""The overlapping parts of a project's band in which onsets are sought, and their causal filters.

An arrival often stands above the noise in only a part of the band: a weak P at its top, and an S in the coda of P at
its bottom. So onsets are sought in several bands, as by Lomax, Satriano and Vassallo (2012).
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special

from focalis.kernels.onsets import filter_sections

_CORNER_RATIO = 3.0  # of a sub-band's upper corner to its lower one
_MAX_WINDOW_RATIO = 8.0  # of the corners between which the centre of the whole band is taken
_PERIODS_PER_WINDOW = 1.5
# The lowest quantile has a wide margin, since it may fall in the taper at the start of a file.
_NOISE_QUANTILES, _NOISE_MARGINS = np.array([0.5, 0.15, 0.04]), np.array([1.0, 1.0, 6.0])
_LOW_PASS_DELAY_PERIODS = 0.42  # the group delay of a four-pole Butterworth filter, in periods of its corner


@dataclass(frozen=True, eq=False)
class SubBand:
    """One band, with the filter that takes it from records that are already limited to the project's band.

    Attributes:
        sections: The filter's second-order sections, as `filter_sections` takes them. The whole band has none.
        width: The length of a short window in samples, which is a cycle and a half at the centre of the band.
        delay: The number of samples by which the filter delays an arrival's energy.
        freedom: The number of independent values that one channel's noise has in a short window.
    """

    sections: np.ndarray
    width: int
    delay: int
    freedom: float

    @property
    def period(self) -> int:
        """The number of samples in one cycle at the centre of the band."""
        return max(4, round(self.width / _PERIODS_PER_WINDOW))

    def filtered(self, samples: np.ndarray) -> np.ndarray:
        """Return the part of the records (channel, sample) that lies in this band."""
        return filter_sections(np.ascontiguousarray(samples, np.float32), self.sections)


@cache
def sub_bands(band_hz: tuple[float, float], rate_hz: float) -> tuple[SubBand, ...]:
    """Return the whole band, and then its parts from the top down, each an octave below the one before."""
    low_hz, high_hz = band_hz
    corners_hz, top_hz = [band_hz], high_hz
    while top_hz > 0.7 * _CORNER_RATIO * low_hz:
        corners_hz.append((max(top_hz / _CORNER_RATIO, low_hz), top_hz))
        top_hz /= 2
    bands = []
    for bottom_hz, top_hz in dict.fromkeys(corners_hz):
        sections = _butterworth(bottom_hz / rate_hz, 2, is_low_pass=False) if bottom_hz > low_hz else []
        sections += _butterworth(top_hz / rate_hz, 4, is_low_pass=True) if top_hz < high_hz else []
        # A very wide band has most of its independent values near its top, and its window need be no longer than
        # theirs.
        centre_hz = math.sqrt(max(low_hz, high_hz / _MAX_WINDOW_RATIO) * high_hz)
        centre_hz = min(centre_hz, math.sqrt(bottom_hz * top_hz)) if top_hz < high_hz else centre_hz
        width = max(4, round(_PERIODS_PER_WINDOW * rate_hz / centre_hz))
        delay = round(_LOW_PASS_DELAY_PERIODS * rate_hz / top_hz) if top_hz < high_hz else 0
        bands.append(SubBand(np.reshape(sections, (-1, 5)), width, delay, 2 * (top_hz - bottom_hz) * width / rate_hz))
    return tuple(bands)


def _butterworth(corner: float, poles: int, is_low_pass: bool) -> list[list[float]]:
    """Return the sections of a Butterworth filter, for a corner in cycles per sample.

    `scipy.signal` designs the same filter, but takes longer to import than a small project takes to search.
    """
    warped, sections = math.tan(math.pi * corner), []
    for pair in range(poles // 2):
        damping = 2 * warped * math.sin(math.pi * (2 * pair + 1) / (2 * poles))
        numerator = [warped**2, 2 * warped**2, warped**2] if is_low_pass else [1.0, -2.0, 1.0]
        terms = [*numerator, 2 * (warped**2 - 1), 1 - damping + warped**2]
        sections.append([term / (1 + damping + warped**2) for term in terms])
    return sections


def energy_over_noise(samples: np.ndarray, valid: np.ndarray, band: SubBand) -> np.ndarray:
    """Return the squared records (channel, sample) of a band in units of each channel's noise, or 0 where invalid.

    The noise's energy is the least of three estimates, each from a quantile of the means over short windows, which are
    chi-square in steady noise. The lower two are for a swarm, and for a triggered record that is mostly signal. An
    event can only raise means, so however strong it is, it cannot move the estimate far.
    """
    energy, width = samples**2 * valid, band.width
    factors = _NOISE_MARGINS * band.freedom / special.chdtri(band.freedom, 1 - _NOISE_QUANTILES)
    for row, is_recorded in zip(energy, valid, strict=True):
        kept = row[is_recorded]
        means = np.sort(kept[: len(kept) - len(kept) % width].reshape(-1, width).mean(axis=1))
        if len(means) and means[-1] > 0:  # noise-free synthetics are given a floor
            row /= max((factors * means[(_NOISE_QUANTILES * len(means)).astype(int)]).min(), 1e-8 * means[-1])
        else:
            row[:] = 0
    return energy
