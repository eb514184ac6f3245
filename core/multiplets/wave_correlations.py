"""What the correlation of an event's wave y with a reference event's wave x says of their lag and their amplitudes.

In units of the noise, the event's amplitude along x at the lag τ is z(τ) = Σ x(t) y(t + τ) / √(Σ x²). Its variance v is
1 for noise alone, and grows with the signal that x does not explain. The log-likelihood of the lag is

    ℓ(τ) = z² / 2v − 2 ln(1 + (z − μ)² / 3(v + t²)),

relative to that of no arrival. Here μ is the amplitude that the pair's overall ratio predicts, and t is how far it may
differ if the mechanisms do. This model is Focalis's own.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from focalis.core.multiplets.pair_alignment import sampled_at

PHASE_OF_WAVE = [0, 1, 1]  # of P, SV and SH

_MISFIT_DEGREES = 4  # the degrees of freedom of unexplained signal in a window: twice its length times its bandwidth
_MIN_ERROR = 0.05  # of an amplitude, as a fraction of it
_USUAL_CHANGE = 0.45  # of an amplitude between similar events, as a fraction of the wave's typical amplitude
_CLEAR_SIGMAS = 3.0  # by which a reference's energy must exceed the noise's
_MIN_SNR = 5.0  # over the whole array; no weaker event is in a catalogue
_LEAST_ENERGY = 0.07  # of that expected at a receiver; another mechanism seldom weakens all three waves so much
_DOMINANT_SNR = 5.0  # a stronger wave counts no more towards a pair's similarity


class AlignedWaves(NamedTuple):
    """The waves of some pairs of events, measured at their best lags.

    Attributes:
        ratios: (pair, receiver, wave), the event's amplitudes over the reference's, or NaN where that is not clear.
        errors: Their standard errors.
        strengths: z² / v for each wave.
        explained: The share of each event's signal that the reference's waves explain. It is given the benefit of the
            noise's standard deviation.
        present: The share of the receivers that show the event, of those where it should stand above the noise.
    """

    ratios: np.ndarray
    errors: np.ndarray
    strengths: np.ndarray
    explained: np.ndarray
    present: np.ndarray


class WaveCorrelations:
    """The correlations of the P, SV and SH waves of some pairs of events. Arrays start with (pair, receiver, wave).

    Args:
        products: Σ x y at each lag. The middle lag is zero.
        energies: Σ x².
        squares: y² at each sample.
        tapers: The weight of each sample in the sums.
        noise: What noise alone contributes to a sum of squares.
        oversampling: The number of lags to a sample.

    Attributes:
        is_clear: Whether the reference's wave stands above the noise.
    """

    def __init__(
        self,
        products: np.ndarray,
        energies: np.ndarray,
        squares: np.ndarray,
        tapers: np.ndarray,
        noise: np.ndarray,
        oversampling: int,
    ) -> None:
        self._squares, self._tapers, self._noise, self._oversampling = squares, tapers, noise, oversampling
        self._energies = np.maximum(energies, 1e-9)
        self.is_clear = (noise > 0) & (energies - noise > _CLEAR_SIGMAS * np.sqrt(2 * noise))
        self._signals = np.where(self.is_clear, energies - noise, 0)
        self._amplitudes = products * (self.is_clear / np.sqrt(self._energies))[..., None].astype("f4")
        peaks = np.abs(self._amplitudes).argmax(axis=-1)
        _, own_signals, self._variances = self._fit_at(peaks)
        weights = self.is_clear / (self._signals + np.quantile(self._signals, 0.75, axis=(1, 2), keepdims=True) + 1e-9)
        squared_ratios = np.maximum(
            _total(weights * own_signals) / (_total(weights * self._signals) + 1e-30),
            _MIN_SNR**2 / (_total(self._signals) + 1e-9),
        )
        at_receivers = self._signals.sum(axis=2, keepdims=True)
        shares = (self._signals / (at_receivers + 1e-9)).sum(axis=1, keepdims=True)
        typical = at_receivers * shares / (_total(shares) + 1e-9)
        self._means = np.sqrt(squared_ratios / self._energies) * self._signals
        self._changes = _USUAL_CHANGE**2 * squared_ratios * (self._signals + typical) * self.is_clear

    def _fit_at(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return z, the event's energy above the noise, and v, at the lags with these fractional indices."""
        nearest = np.rint(places).astype(int)
        left, middle, right = np.moveaxis(sampled_at(self._amplitudes, nearest[..., None] + [-1, 0, 1]), -1, 0)
        between = places - nearest
        amplitudes = middle + between * (right - left) / 2 + between**2 * (left - 2 * middle + right) / 2
        shifts = np.rint((places - self._amplitudes.shape[-1] // 2) / self._oversampling).astype(int)
        squares = sampled_at(self._squares, shifts[..., None] + np.arange(self._squares.shape[-1]))
        signals = (squares * self._tapers).sum(axis=-1) - self._noise
        unexplained = np.maximum(signals - amplitudes**2 - np.sqrt(2 * self._noise), 0)
        return amplitudes, signals, 1 + unexplained / _MISFIT_DEGREES + (_MIN_ERROR * amplitudes) ** 2

    def _prior(self, signs: np.ndarray | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return μ, t² and v with an axis for the lags, given the signs of most P and most S, or given no signs."""
        if signs is None:
            terms = 0 * self._means, self._changes + self._means**2, self._variances
        else:
            terms = self._means * signs[PHASE_OF_WAVE], self._changes, self._variances
        means, changes, variances = (term[..., None].astype("f4") for term in terms)
        return means, changes, variances

    def likelihoods(self, signs: np.ndarray | None) -> np.ndarray:
        """Return ℓ as (pair, receiver, P or S, lag), given the signs of most P and most S, or given no signs."""
        means, changes, variances = self._prior(signs)
        logs = self._amplitudes**2 / (2 * variances) - np.log1p(changes / variances) / 2
        logs -= 2 * np.log1p((self._amplitudes - means) ** 2 / (3 * (variances + changes)))
        logs[:, :, 1] += logs[:, :, 2]
        return np.ascontiguousarray(logs[:, :, :2])

    def same_p_signs(self, signs: np.ndarray | None) -> np.ndarray:
        """Return the probability (pair, receiver, lag) that the two P waves have the same sign, if that is the lag."""
        means, changes, variances = (term[:, :, 0] for term in self._prior(signs))
        weighted = self._amplitudes[:, :, 0] * changes + means * variances
        return np.asarray(ndtr(weighted / np.sqrt(changes * variances * (changes + variances) + 1e-20)))

    def at(self, places: np.ndarray) -> AlignedWaves:
        """Measure the waves at the lags whose fractional indices are `places` (pair, receiver, P or S)."""
        amplitudes, signals, variances = self._fit_at(places[..., PHASE_OF_WAVE])
        purities = np.where(self.is_clear, self._signals / self._energies, np.nan)
        ratios = amplitudes / np.sqrt(self._energies) / purities
        errors = np.sqrt((variances + ratios**2) / self._energies) / purities
        weights = self.is_clear / (np.maximum(signals, 0) + self._noise + _DOMINANT_SNR**2)
        explained = _total(weights * np.nan_to_num((amplitudes**2 - 1) / purities))
        whole = _total(weights * signals) - np.sqrt(_total(2 * weights**2 * self._noise))
        expected = (self._means**2).sum(axis=2)
        is_due = expected > _DOMINANT_SNR**2
        is_missing = is_due & ((amplitudes**2).sum(axis=2) < _LEAST_ENERGY * expected)
        present = 1 - is_missing.sum(axis=1) / np.maximum(is_due.sum(axis=1), 1)
        shares = (explained / np.maximum(whole, 1e-9)).ravel()
        return AlignedWaves(ratios, errors, amplitudes**2 / variances, shares, present)


def _total(values: np.ndarray) -> np.ndarray:
    return np.asarray(values.sum(axis=(1, 2), keepdims=True))
