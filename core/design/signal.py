"""The signal-to-noise ratio of an arrival, from its source pulse, its attenuation and the frequency band.

For unit moment, unit path amplitude and noise of unit standard deviation, a matched filter gives the squared
signal-to-noise ratio

    E = 4 B ∫ |2π f S(f)|² exp(−2π f t*) df

over the band, whose width is B. S is the spectrum of the moment rate, t* is the attenuation along the ray, and the
noise is white in ground velocity. Unless the project has a pulse, S is that of Brune (1970), with the corner frequency
0.49 vs (Δσ / M0)^(1/3) for the S velocity vs, stress drop Δσ and moment M0 in SI units.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from focalis.core.source.moment_tensor import moment_from_mw
from focalis.core.source.pulse import BrunePulse, Pulse, brune_corner_hz

_MAGNITUDES = np.linspace(-9, 9, 91)
_TSTAR_KNOTS = 24


@dataclass(frozen=True)
class SignalModel:
    """The frequency band and the source pulse. If `pulse` is None, the stress drop and `vs_m_s` give a Brune pulse."""

    band_hz: tuple[float, float]
    pulse: Pulse | None
    stress_drop_pa: float
    vs_m_s: float

    def pulse_at(self, mw: float) -> Pulse:
        """Return the source pulse of an event of this moment magnitude."""
        return self.pulse or BrunePulse(corner_hz=brune_corner_hz(moment_from_mw(mw), self.stress_drop_pa, self.vs_m_s))

    @cached_property
    def _frequencies_hz(self) -> np.ndarray:
        edges_hz = np.linspace(*self.band_hz, 129)
        return (edges_hz[:-1] + edges_hz[1:]) / 2

    @cached_property
    def _powers(self) -> np.ndarray:
        return np.array([self._power(mw) for mw in _MAGNITUDES.tolist()])

    def _power(self, mw: float) -> np.ndarray:
        """Return the squared signal-to-noise ratio that each frequency bin of the band contributes, before attenuation.

        The pulse has the shape of an event of magnitude `mw`, but the moment, the path amplitude and the noise are all
        1. The sum over the bins is the squared signal-to-noise ratio of a matched filter.
        """
        frequency_hz, width_hz = self._frequencies_hz, self.band_hz[1] - self.band_hz[0]
        return (
            4
            * width_hz**2
            / len(frequency_hz)
            * np.abs(2 * np.pi * frequency_hz * self.pulse_at(mw).spectrum(frequency_hz)) ** 2
        )

    def band_pass(self, frequency_hz: np.ndarray) -> np.ndarray:
        """Return the amplitude response of a filter that passes the band, with tapers over ± 10% at its corners."""
        return np.interp(frequency_hz, np.outer(self.band_hz, [0.9, 1.1]).ravel(), [0, 1, 1, 0]) ** 0.5

    def _attenuation(self, tstars_s: np.ndarray) -> np.ndarray:
        return np.exp(-2 * np.pi * np.outer(tstars_s, self._frequencies_hz))

    def energies(self, mw: float, tstars_s: np.ndarray) -> np.ndarray:
        """Return an arrival's squared signal-to-noise ratio E, and E ω², for each attenuation t*, as (t*, 2).

        The pulse has the shape of an event of magnitude `mw`, but the moment, the path amplitude and the noise are all
        1. ω is the RMS angular frequency, so E ω² is the inverse variance of a picked time.
        """
        weights = np.column_stack([np.ones(len(self._frequencies_hz)), (2 * np.pi * self._frequencies_hz) ** 2])
        return self._attenuation(tstars_s) * self._power(mw) @ weights

    def minimum_detectable_mw(
        self, energies: np.ndarray, tstars_s: np.ndarray, mw: float, threshold: float
    ) -> np.ndarray:
        """Return the Mw at which the energy over the array reaches the threshold at each node, or NaN if it never does.

        `energies` are those of a unit moment with the pulse of `mw`, and `tstars_s` are the nodes' energy-weighted mean
        t*. The change of the pulse with magnitude is taken into account.
        """
        has_signal = energies > 0
        knots_s = np.linspace(0, tstars_s[has_signal].max(initial=0) + 1e-12, _TSTAR_KNOTS)
        attenuation = self._attenuation(knots_s) + 1e-200
        gains = np.log(attenuation @ self._powers.T / (attenuation @ self._power(mw))[:, None]) + 2 * np.log(
            [moment_from_mw(one) for one in _MAGNITUDES]
        )
        magnitudes = np.full(len(energies), np.nan)
        nearest = np.rint(tstars_s / knots_s[1])
        for knot in np.unique(nearest[has_signal]).astype(int):
            own = has_signal & (nearest == knot)
            magnitudes[own] = np.interp(np.log(threshold / energies[own]), gains[knot], _MAGNITUDES, right=np.nan)
        return magnitudes
