"""A stochastic coda: the scattered waves that follow direct P and direct S.

As in the stochastic method of Boore (1983), the coda is white noise under an envelope, which the caller convolves with
the direct wave's pulse. At the lapse time t after a direct arrival, its impulse response on each component is

    c(t) = A (1 − exp(−t / rise)) exp(−t / decay) Σ m_j cos(k_i · x + φ_i) n_ij(t),

where m is the moment tensor, x the source's position, k and φ random wavenumbers and phases, and n white noise that
belongs to the receiver. So events of similar position and mechanism have similar codas. A follows the direct wave's
amplitude averaged over the radiation pattern, so that a receiver on a nodal plane still records a coda.
"""

import numpy as np

from focalis.core.traveltimes.rays import Rays

_ENERGY_SHARES = np.array([0.3, 0.5])  # the energy of the P and of the S coda, over that of the direct wave
_RISE_S, _DECAY_S, _DURATION_S = 0.01, 0.12, 0.6
_CORRELATION_M = 15.0  # the distance between two sources at which their codas correlate at 0.6
_WAVENUMBERS = 12


class Coda:
    """The coda at a number of receivers.

    Attributes:
        length: The number of samples that the coda lasts.
    """

    def __init__(self, receiver_count: int, rate_hz: float, random: np.random.Generator) -> None:
        self.length = round(_DURATION_S * rate_hz)
        lapses_s = np.arange(self.length) / rate_hz
        envelope = -np.expm1(-lapses_s / _RISE_S) * np.exp(-lapses_s / _DECAY_S)
        envelope /= np.sqrt(3) * np.linalg.norm(envelope)
        self._noise = random.standard_normal((_WAVENUMBERS, 6, receiver_count, 2, 3, self.length), np.float32)
        self._noise *= envelope
        self._wavenumbers = random.normal(0, 1 / _CORRELATION_M, (_WAVENUMBERS, 3))
        self._phases = random.uniform(0, 2 * np.pi, _WAVENUMBERS)

    def impulse_responses(self, rays: Rays, source_m: np.ndarray, tensor: np.ndarray) -> np.ndarray:
        """Return the coda of one source as (receiver, P or S, north east down, sample), from each direct arrival on.

        `rays` are the source's rays, with the direct ones first, and `tensor` has its six coefficients in N m.
        """
        polarisation, excitation = rays.polarisation[0, :, :3], rays.excitation[0, :, :3]
        mean_squares = (np.abs(polarisation) ** 2).sum(axis=-1) * (excitation**2).mean(axis=-1)
        amplitudes = np.sqrt(_ENERGY_SHARES * np.add.reduceat(mean_squares, [0, 1], axis=1))
        by_position = np.cos(self._wavenumbers @ source_m + self._phases)
        weights = np.outer(by_position / np.linalg.norm(by_position), tensor).astype(np.float32)
        return amplitudes[..., None, None] * np.tensordot(weights, self._noise)
