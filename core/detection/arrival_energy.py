"""The energy of P and S arrivals at each receiver, which needs neither a tensor nor a coherent phase.

Let c be the analytic signal of a receiver's three channels after correlation with the wavelet, in units of their noise.
The arrival energy is the squared envelope |c|², divided by its mean in noise. An arrival scores

    g = max(L − B, 0) (¼ + ¾ f),    with L = ln(max(energy, 1)).

The logarithm keeps a few strong arrivals from outweighing the rest. B is the mean of L over the surrounding periods, so
that a coda or a filter's ringing scores little. The factor f is the share of the energy that is polarised along the ray
for P, and across it for S. The score is Focalis's own.
"""

import numpy as np
from scipy import fft, ndimage

from focalis.core.waveforms.residual import Residual

# Noise exceeds this energy at one in 1000 independent samples of a single channel, and far more rarely on three.
SIGNIFICANT_ENERGY = 7.0
NOISE_PEAK_SCORE = 0.9  # about the score of the highest peak of noise within a few periods

_UNPOLARISED_WEIGHT = 0.25
_BACKGROUND_PERIODS = 8


class ArrivalEnergy:
    """The arrival energy over a part of a window. All times are in seconds from the start of the window.

    Attributes:
        energy: The arrival energy over that part, shape (receiver, sample). It is 0 where nothing was recorded.
    """

    def __init__(self, residual: Residual, first_s: float, last_s: float) -> None:
        self._rate_hz = rate_hz = residual.rate_hz
        self._first = min(max(0, int(first_s * rate_hz)), residual.length - 1)
        span = slice(self._first, max(self._first + 1, min(residual.length, int(last_s * rate_hz))))
        valid = residual.valid[..., span] & (residual.weights > 0)[..., None]
        scale = np.where(residual.weights > 0, residual.weights, np.inf) * np.sqrt(residual.wavelet.energy)
        correlations = residual.correlations[:, 0, :, span] / scale[..., None].astype("f4")
        size = fft.next_fast_len(valid.shape[-1] + sum(residual.wavelet.core), real=True)
        self._analytic = fft.ifft(2 * fft.rfft(correlations, size), size)[..., : valid.shape[-1]] * valid
        self._axes, self._live_channels = residual.axes, valid.sum(axis=1)
        power = (self._analytic.real**2 + self._analytic.imag**2).sum(axis=1)
        self.energy = power / (2 * np.maximum(self._live_channels, 1)).astype("f4")
        self._receivers = np.arange(len(power))[:, None]
        self._period = max(2, round(residual.wavelet.period_s * rate_hz))
        levels = np.log(np.maximum(self.energy, 1))
        self._contrast = np.maximum(levels - ndimage.uniform_filter1d(levels, _BACKGROUND_PERIODS * self._period), 0)

    def erase(self, times_s: np.ndarray) -> None:
        """Remove the arrivals of another event, at `times_s` (receiver, phase), so that they score nothing."""
        samples = self.samples_at(times_s)[..., None] + np.arange(-2 * self._period, 2 * self._period + 1)
        inside = (samples >= 0) & (samples < self.energy.shape[1])
        at = np.nonzero(inside)[0], samples[inside]
        self.energy[at] = self._contrast[at] = 0

    def strongest_between(self, first_s: np.ndarray, last_s: np.ndarray) -> tuple[int, float, np.ndarray]:
        """Return the receiver and the time of the arrival that scores highest between these times at each receiver.

        The third value is each receiver's highest energy between its times.
        """
        samples = np.arange(self.energy.shape[1])
        within = (samples >= self.samples_at(first_s)[:, None]) & (samples <= self.samples_at(last_s)[:, None])
        receiver, sample = np.unravel_index((self._contrast * within).argmax(), within.shape)
        return int(receiver), (self._first + int(sample)) / self._rate_hz, (self.energy * within).max(axis=1)

    def samples_at(self, times_s: np.ndarray) -> np.ndarray:
        """Return the indices into `energy` of these times, which may lie beyond either of its ends."""
        return np.rint(times_s * self._rate_hz).astype(np.int32) - self._first

    def _at(self, values: np.ndarray, samples: np.ndarray) -> np.ndarray:
        """Return `values` (receiver, sample) at `samples` (…, receiver, phase, lag), and 0 beyond their ends."""
        inside = (samples >= 0) & (samples < values.shape[1])
        return values[self._receivers[..., None], np.where(inside, samples, 0)] * inside

    def peaks_near(self, times_s: np.ndarray, tolerance_s: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the time and the energy of the highest peak within `tolerance_s` of each arrival.

        `times_s` and both results have the shape (…, receiver, P or S). Neither phase is sought beyond the time that
        is halfway between the two.
        """
        reach = round(tolerance_s * self._rate_hz)
        samples = self.samples_at(times_s)
        near = samples[..., None] + np.arange(-reach, reach + 1)
        energies = self._at(self.energy, near)
        energies *= (2 * near - samples.sum(axis=-1)[..., None, None]) * np.array([[-1], [1]]) >= 0
        return (self._first + samples + energies.argmax(axis=-1) - reach) / self._rate_hz, energies.max(axis=-1)

    def widened_scores(self, tolerance_s: float) -> np.ndarray:
        """Return the highest score within `tolerance_s` of each sample of `energy`, whatever the polarisation."""
        return ndimage.maximum_filter1d(self._contrast, 2 * round(tolerance_s * self._rate_hz) + 1)

    def unpolarised_scores(self, times_s: np.ndarray) -> np.ndarray:
        """Return the score of each arrival at `times_s` (…, receiver, phase), whatever its polarisation."""
        return self._at(self._contrast, self.samples_at(times_s)[..., None])[..., 0]

    def scores(self, times_s: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """Return the score of each arrival, with the shape of `times_s`, which is (source, receiver, P or S).

        `directions` (source, receiver, 3) are those of the P motion. Polarisation counts only at receivers that have
        all three channels.
        """
        samples = self.samples_at(times_s).clip(0, self.energy.shape[1] - 1)
        motion = self._analytic[self._receivers, :, samples]
        along = np.einsum("rcx,srx->src", self._axes, directions)
        along /= np.maximum(np.linalg.norm(along, axis=-1, keepdims=True), 1e-300)
        shares = np.abs(np.einsum("srpc,src->srp", motion, along)) ** 2 / ((np.abs(motion) ** 2).sum(axis=-1) + 1e-30)
        shares[..., 1] = 1 - shares[..., 1]
        shares = np.where(self._live_channels[self._receivers, samples] == 3, shares.clip(0, 1), 1)
        return self.unpolarised_scores(times_s) * (_UNPOLARISED_WEIGHT + (1 - _UNPOLARISED_WEIGHT) * shares)
