"""Signed ratios of the P, SV and SH amplitudes of two similar events, and the odds that their P signs agree.

At each receiver, the amplitude of an event's wave y relative to that of a reference event's wave x is

    ρ = Σ x(t) y(t + τ) / (Σ x(t)² − N),

summed over a tapered window and the wave's components, where N is the energy of the noise. The path, the site and the
sensor cancel. The odds of a sign come from the likelihoods of all the lags, so they follow the margin between the
highest positive and negative peaks of the correlation, by which Shelly and others (2016) weigh a relative polarity.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.special import logit, softmax

from focalis.core.context.processing_context import ProcessingContext
from focalis.core.multiplets.event_windows import EventWindow
from focalis.core.multiplets.pair_alignment import Alignment, align, sampled_at
from focalis.core.multiplets.wave_correlations import PHASE_OF_WAVE, WaveCorrelations
from focalis.core.waveforms.window import VERTICAL

_PERIODS_BEFORE, _PERIODS_AFTER, _PERIODS_OF_LAG = 1.0, 1.5, 1.5
_TRAVEL_TIME_ERROR = 0.02  # the allowance for errors in the velocity model, as a fraction of the travel time
_LAGS_PER_PERIOD = 20
# The signs of most P and of most S, with their prior probabilities. Half a period's delay can mimic a reversal.
_SIGNS, _SIGN_PRIORS = np.array([[1, 1], [-1, 1], [-1, -1]]), np.array([0.94, 0.03, 0.03])
_STRAY_SHARE, _STRAY_PERIODS = 0.05, 0.5  # the arrivals whose lags do not follow the others', and their scatter
_MIN_SCORE = 10.0  # the log-likelihood that noise alone hardly ever reaches
_MIN_EXPLAINED, _MIN_PRESENT = 0.4, 0.7


@dataclass(frozen=True, eq=False)
class AmplitudeRatios:
    """An event's amplitudes over those of a reference event.

    Attributes:
        values: The signed ratios as (receiver, P or SV or SH), or NaN where the reference's wave is lost in the noise.
        errors: Their standard errors.
        is_mixed: The receivers whose horizontals could not be rotated. There "SH" is all the horizontal motion of S.
        sign_log_odds: For each receiver, the log odds that the two P waves have the same sign.
        sign_evidence: The same, without the expectation that similar events have the same signs.
        doubt: The probability that the whole of P or S is aligned half a period wrongly.
        offset_m: The least distance between the sources that explains the lags.
        explained: The share of the event's signal that the reference's waves explain, each with its own ratio.
        is_similar: Whether the waveforms match beyond chance, and the reference's explain enough of the event's.
    """

    values: np.ndarray
    errors: np.ndarray
    is_mixed: np.ndarray
    sign_log_odds: np.ndarray
    sign_evidence: np.ndarray
    doubt: float
    offset_m: float
    explained: float
    is_similar: bool


class RatioEstimator:
    """Measures `AmplitudeRatios` between the windows of pairs of events.

    Args:
        context: The project.
        channel_axes: (receiver, channel, axis), the projection of the ground's motion onto the normalised channels.
        typical: Some events' windows, whose travel times set the allowance for errors in the velocity model.
        period_s: The events' dominant period.
    """

    def __init__(
        self, context: ProcessingContext, channel_axes: np.ndarray, typical: Sequence[EventWindow], period_s: float
    ) -> None:
        self._context, self._period_s, self._rate_hz = context, period_s, typical[0].rate_hz
        error_s = _TRAVEL_TIME_ERROR * float(np.median([window.arrivals_s for window in typical]))
        self._before, self._after, self._max_lag = (
            round((periods * period_s + errors * error_s) * self._rate_hz) + 1
            for periods, errors in ((_PERIODS_BEFORE, 0.5), (_PERIODS_AFTER, 0.5), (_PERIODS_OF_LAG, 2))
        )
        self._steps = np.arange(-self._before - self._max_lag, self._after + self._max_lag)
        self._size = fft.next_fast_len(len(self._steps), real=True)
        self._oversampling = int(np.ceil(_LAGS_PER_PERIOD / (period_s * self._rate_hz)))
        self._step = 1 / (self._oversampling * self._rate_hz * period_s)
        lengths = np.linalg.norm(channel_axes, axis=-1)
        self._is_oriented = np.abs(np.linalg.det(channel_axes)) > lengths.prod(axis=1) / 2
        self._has_vertical = np.abs(channel_axes[:, VERTICAL, 2]) > 0.95 * lengths[:, VERTICAL]
        self._to_ground = np.linalg.inv(np.where(self._is_oriented[:, None, None], channel_axes, np.eye(3)))

    def measure(
        self,
        references: Sequence[EventWindow],
        events: Sequence[EventWindow],
        reference_positions_m: np.ndarray,
        positions_m: np.ndarray,
    ) -> list[AmplitudeRatios]:
        """Return the ratios of each of the `events` to the reference event at the same place in `references`."""
        (one, starts_s), (other, other_starts_s) = self._cut(references), self._cut(events)
        is_live = np.asarray(one.any(axis=(2, 4)) & other.any(axis=(2, 4)))
        rotations, groups, is_mixed = self._components(reference_positions_m, is_live)
        waves = self._correlate(references, rotations @ one, rotations @ other, groups)

        times = self._context.travel_times
        places_m, which = np.unique(np.vstack([reference_positions_m, positions_m]), axis=0, return_inverse=True)
        of_references, of_events = which.reshape(2, -1)
        travel_s = times.times_s(places_m)
        known, own = np.unique(of_references, return_inverse=True)
        slowness = times.gradients_s_m(places_m[known])[own]
        first_lags_s = other_starts_s - starts_s - self._max_lag / self._rate_hz
        picked_s = np.array([b.arrivals_s - a.arrivals_s for a, b in zip(references, events, strict=True)])
        moveouts = np.array([0 * picked_s, travel_s[of_events] - travel_s[of_references], picked_s]) - first_lags_s

        likelihoods = [waves.likelihoods(signs) for signs in _SIGNS]
        rivals = [align(own, self._step, moveouts / self._period_s, slowness) for own in likelihoods]
        scores = np.array([rival.scores for rival in rivals]) + np.log(_SIGN_PRIORS)[:, None]
        chances, best = softmax(scores, axis=0), scores.argmax(axis=0)
        lags = np.array([rival.lags for rival in rivals])[best, np.arange(len(best))]
        aligned = waves.at(lags / self._step)
        scales = np.array([b.scales / np.maximum(a.scales, 1e-300) for a, b in zip(references, events, strict=True)])
        values, errors = aligned.ratios * scales[..., None], aligned.errors * scales[..., None]
        unsigned = waves.likelihoods(None)[:, :, 0], waves.same_p_signs(None)
        same = np.zeros((2, *is_mixed.shape))
        for rival, chance, logs, signs in zip(rivals, chances, likelihoods, _SIGNS, strict=True):
            prior = self._lag_prior(rival, logs.shape[-1])
            signed = logs[:, :, 0], waves.same_p_signs(signs)
            same += chance[:, None] * np.array([_mean_over_lags(prior, *own) for own in (signed, unsigned)])
        odds, evidence = logit(np.clip(same, 1e-4, 1 - 1e-4)) * waves.is_clear[:, :, 0]
        offsets_m = _offsets_m(first_lags_s + lags * self._period_s, slowness, aligned.strengths)
        is_similar = (scores.max(axis=0) > _MIN_SCORE) & (aligned.explained > _MIN_EXPLAINED)
        is_similar &= aligned.present > _MIN_PRESENT
        doubts, explained = 1 - chances.max(axis=0), np.minimum(aligned.explained, 1)
        columns = values, errors, is_mixed, odds, evidence, doubts, offsets_m, explained, is_similar
        return [AmplitudeRatios(*row) for row in zip(*columns, strict=True)]

    def _cut(self, windows: Sequence[EventWindow]) -> tuple[np.ndarray, np.ndarray]:
        """Return the samples (event, receiver, P or S, channel, sample) around the arrivals, and their first times."""
        cut = {}
        for window in windows:
            if id(window) not in cut:
                centres = np.rint((window.arrivals_s - window.starts_s[:, None]) * self._rate_hz).astype(int)
                places = (centres[..., None] + self._steps).reshape(len(centres), 1, -1)
                samples = sampled_at(window.samples, places).reshape(len(centres), 3, 2, -1).swapaxes(1, 2)
                cut[id(window)] = samples, window.starts_s[:, None] + (centres + self._steps[0]) / self._rate_hz
        samples, starts_s = zip(*(cut[id(window)] for window in windows), strict=True)
        return np.array(samples), np.array(starts_s)

    def _components(self, positions_m: np.ndarray, is_live: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the rotations to transverse, radial and vertical, the components of each wave, and `is_mixed`.

        The rotations are (pair, receiver, 1, component, channel), and leave alone a receiver that lacks a channel or
        its orientation. The components are a mask (pair, receiver, wave, component).
        """
        north, east, _ = np.moveaxis(self._context.survey.positions_m - positions_m[:, None], -1, 0)
        azimuths = np.arctan2(east, north)
        cos, sin, zero = np.cos(azimuths), np.sin(azimuths), np.zeros_like(azimuths)
        frames = np.moveaxis(np.array([[-sin, cos, zero], [cos, sin, zero], [zero, zero, zero + 1]]), (0, 1), (2, 3))
        rotations = frames @ self._to_ground
        rotations /= np.linalg.norm(rotations, axis=-1, keepdims=True)
        is_rotated = self._is_oriented & is_live.all(axis=-1)
        rotations = np.where(is_rotated[..., None, None], rotations, np.eye(3) * is_live[..., None])
        groups = np.zeros((*is_live.shape[:2], 3, 3), "f4")
        groups[:, :, 0] = is_live
        groups[is_rotated, 1:] = [[0, 1, 1], [1, 0, 0]]
        groups[~is_rotated & self._has_vertical & is_live[..., VERTICAL], 1, VERTICAL] = 1
        is_mixed = ~is_rotated & self._has_vertical & is_live[..., :VERTICAL].all(axis=-1)
        groups[is_mixed, 2, :VERTICAL] = 1
        return rotations[:, :, None].astype("f4"), groups, is_mixed

    def _correlate(
        self, references: Sequence[EventWindow], one: np.ndarray, other: np.ndarray, groups: np.ndarray
    ) -> WaveCorrelations:
        ends = np.full(one.shape[:3], float(self._after))
        gaps = np.array([np.diff(window.arrivals_s)[:, 0] for window in references]) * self._rate_hz
        ends[..., 0] = np.minimum(self._after, gaps - self._before / 2)
        ramp = max(self._before / 2, 1)
        taper = np.clip(np.minimum(self._steps + self._before, ends[..., None] - self._steps) / ramp, 0, 1).astype("f4")

        def by_wave(values: np.ndarray) -> np.ndarray:
            return np.concatenate([groups[:, :, :1] @ values[:, :, 0], groups[:, :, 1:] @ values[:, :, 1]], axis=2)

        tapered = one * taper[..., None, :]
        spectra = by_wave(fft.rfft(tapered, self._size).conj() * fft.rfft(other, self._size))
        lags = np.arange(-self._max_lag * self._oversampling, self._max_lag * self._oversampling + 1)
        products = self._oversampling * fft.irfft(spectra, self._oversampling * self._size)[..., lags]
        noise = np.array(
            [window.noise / np.maximum(window.samples.any(axis=-1).sum(axis=1), 1) for window in references]
        )
        tapers = taper[:, :, PHASE_OF_WAVE]
        energies = by_wave((tapered * one).sum(axis=-1, keepdims=True))[..., 0]
        noise = noise[..., None] * groups.sum(axis=-1) * tapers.sum(axis=-1)
        return WaveCorrelations(products, energies, by_wave(other**2), tapers, noise, self._oversampling)

    def _lag_prior(self, alignment: Alignment, count: int) -> np.ndarray:
        """Return the probability density (pair, receiver, lag) that the other arrivals give to each P lag."""
        squares = ((self._step * np.arange(count) - alignment.predicted[:, :, :1]) ** 2).astype("f4")
        variances = alignment.variances[:, :, :1].astype("f4")
        usual = np.exp(-np.minimum(squares / variances / 2, 50)) / np.sqrt(variances)
        stray = 1 / _STRAY_PERIODS / (1 + squares / _STRAY_PERIODS**2 / 3) ** 2
        return np.asarray((1 - _STRAY_SHARE) * usual + _STRAY_SHARE * stray)


def _mean_over_lags(prior: np.ndarray, log_likelihoods: np.ndarray, values: np.ndarray) -> np.ndarray:
    weights = prior * np.exp(np.maximum(log_likelihoods - log_likelihoods.max(axis=-1, keepdims=True), -50))
    return np.asarray((weights * values).sum(axis=-1) / weights.sum(axis=-1))


def _offsets_m(lags_s: np.ndarray, slowness: np.ndarray, strengths: np.ndarray) -> np.ndarray:
    """Return the length of each pair's offset, fitted to its lags with damping, so that what is unresolved is zero.

    `strengths` (pair, receiver, wave) are the squared signal-to-noise ratios of the correlations.
    """
    weights = np.stack([strengths[..., 0], strengths[..., 1:].sum(axis=-1)], axis=-1).reshape(len(lags_s), -1, 1)
    weights = weights / (weights + 10) + 1e-9
    rows = np.concatenate([slowness, lags_s[..., None]], axis=-1).reshape(len(lags_s), -1, 4)
    rows = rows - (weights * rows).sum(axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)
    products = (weights * rows).swapaxes(1, 2) @ rows
    damping = 0.01 * np.trace(products[:, :3, :3], axis1=1, axis2=2)[:, None, None] + 1e-30
    return np.asarray(
        np.linalg.norm(np.linalg.solve(products[:, :3, :3] + damping * np.eye(3), products[:, :3, 3:]), axis=(1, 2))
    )
