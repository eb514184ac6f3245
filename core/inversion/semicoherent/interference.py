"""Subtracting a fitted event from the records, and counting what it leaves behind as noise.

A direct wave can be modelled, but its coda cannot. Parts of a coda are coherent across a well, and would be detected
as weak events. So the power that remains after an event is measured, and the noise variance is raised by a multiple of
it. Only the part that decays away from the arrivals counts, so a later event does not hide itself.
"""

import numpy as np
from scipy import fft, ndimage

from focalis.core.greens.wavelet import Wavelet
from focalis.core.inversion.semicoherent.event_fit import EventFit
from focalis.core.inversion.semicoherent.records import SearchRecords, matched_filter
from focalis.core.inversion.semicoherent.spectra import with_corner
from focalis.kernels import segments

_NEGLIGIBLE_ENERGY = 0.01  # what the subtracted arrivals may leave out of the ringing of the filter
# The noise variance is raised by this multiple of the coda's power, because a coda is partly coherent across a well. A
# scattered wave that still reaches the detection threshold is left to `evidence_in_coda`.
_SAFETY = 3.0
_SMOOTHING_PERIODS = 6
_BEFORE_TRAVEL_TIMES, _AFTER_TRAVEL_TIMES = 1.5, 6  # the records that are looked at, in S travel times
_BACKGROUND_QUANTILE = 0.3
_NOISE_SIGMAS = 2.0  # a power counts as coda by what it exceeds the background plus this many of its own errors
# A weak event's coda is hidden in the noise, but its strongest arrivals can still be detected. It is taken to start at
# the power that the strong events show, and to fall by a factor of e in this share of the S travel time.
_MIN_CODA_DECAY_SHARE = 0.4
_MAX_CODA_FACTOR = 2.5  # power beyond this multiple of what the strong events show may be another event's
# A source in a coda is judged against this multiple of the power that it leaves, but no more of that is put down to
# the coda than this multiple of the most that is usual.
_RESIDUAL_SAFETY, _LIMIT_FACTOR = 12.0, 30.0


def subtract_event(records: SearchRecords, fit: EventFit, sign: int = 1) -> None:
    """Subtract the fit's direct arrivals from the records, with all the ringing of the band-pass.

    With a `sign` of −1 they are added back.
    """
    wavelet, rays = fit.model.wavelet, fit.rays
    before, after = fit.model.frame.extent(fit.log_corner, min(1e-3, _NEGLIGIBLE_ENERGY / max(fit.signals.max(), 1.0)))
    own = with_corner(wavelet, fit.log_corner)
    size = fft.next_fast_len(before + after + 2 + int(np.ptp(rays.splits_s) * wavelet.rate_hz), real=True)
    frequency_hz = fft.rfftfreq(size, 1 / wavelet.rate_hz)
    starts = np.floor(fit.times_s * wavelet.rate_hz).astype(int) - before
    late_s = (fit.times_s - starts / wavelet.rate_hz)[:, None] + rays.splits_s
    spectra = own.spectrum(frequency_hz, rays.tstars_s[..., None]) * np.exp(
        -2j * np.pi * late_s[..., None] * frequency_hz
    )
    synthetics = fft.irfft(
        ((fit.unit_amplitudes() @ (sign * fit.tensor)).transpose(0, 2, 1) @ spectra).astype("c8"), size
    )
    for phase in range(2):
        own_starts, arrivals = starts[phase::2].copy(), synthetics[phase::2]
        samples = np.clip(own_starts[:, None, None] + np.arange(size), 0, records.length - 1)
        segments.subtract(
            records.samples, own_starts, arrivals * np.take_along_axis(records.valid, samples, axis=2), records.length
        )


def count_coda_as_noise(records: SearchRecords, fit: EventFit) -> range:
    """Raise the records' interference round an event that has been subtracted, and return the samples that changed."""
    p, s = np.rint(fit.times_s.reshape(-1, 2).T * records.rate_hz).astype(int)
    width, travel = (
        round(_SMOOTHING_PERIODS * fit.model.period),
        float(np.median(fit.rays.times_s[1::2])) * records.rate_hz,
    )
    before, after = (round(count * travel) + 3 * width for count in (_BEFORE_TRAVEL_TIMES, _AFTER_TRAVEL_TIMES))
    first, last = max(0, p.min() - before), min(records.length, s.max() + after)
    if first >= last:
        return range(0)
    excess, is_live = _excess_powers(records, fit.model.wavelet, first, last, width)
    error = 1 / np.sqrt(3 * _SMOOTHING_PERIODS)
    receivers, added, levels = np.arange(len(p))[:, None], np.zeros_like(excess), []
    for lapses in (s[:, None] + np.arange(after), p[:, None] - np.arange(before)):
        places = np.clip(lapses - first, 0, last - first - 1)
        own, counts = excess[receivers, places], is_live[receivers, places].sum(axis=0)
        pooled = np.where(
            counts > 0,
            own.sum(axis=0) / np.maximum(counts, 1) - _NOISE_SIGMAS * error / np.sqrt(np.maximum(counts, 1)),
            0,
        )
        pooled[: width // 2] = pooled[:width].max()
        falling = np.maximum(np.minimum.accumulate(pooled), 0)
        shares = np.maximum(own[:, : 2 * width].mean(axis=1, keepdims=True), 0) + falling[0] / 2
        shares /= max(shares.mean(), 1e-30)
        added[receivers, places] = falling * shares
        levels.append(falling[0] * shares)
    samples = np.arange(first, last)
    added = np.where((samples >= p[:, None]) & (samples <= s[:, None]), np.maximum(*levels), added)
    energies = (np.abs(fit.synthetics()) ** 2).sum(axis=(1, 2)).reshape(-1, 2)
    usual = fit.model.corrections.amplitude_error**2 * (energies + energies.mean(axis=0)) / 2
    least, most = np.zeros_like(added), np.zeros_like(added)
    for arriving, powers in zip((p, s), usual.T.astype("f4"), strict=True):
        lapses = (samples - arriving[:, None] + width / 2).astype("f4") / np.float32(travel)
        least += powers[:, None] * (lapses > 0) * np.exp(-np.abs(lapses) / _MIN_CODA_DECAY_SHARE)
        most += (
            _MAX_CODA_FACTOR
            * powers[:, None]
            * np.exp(-np.abs(lapses) * np.where(lapses > 0, 1, np.float32(travel / width)))
        )
    added = np.clip(added, least, most)
    records.coda_limits[first:last] += _LIMIT_FACTOR * most.mean(axis=0)
    records.interference[:, first:last] += _SAFETY * added
    changed = first + np.flatnonzero(_SAFETY * added.mean(axis=0) > 0.05)
    return range(changed.min(initial=p.min()), changed.max(initial=s.max()))


def evidence_in_coda(records: SearchRecords, fit: EventFit) -> float:
    """Return the energy that a source explains, over the variance of what it leaves in its windows.

    A second event explains most of the power at its arrivals, and a scattered wave only a part of it.
    """
    windows, residuals = fit.windows, fit.residual_energies()
    members = fit.model.membership * windows.is_live
    limits = records.coda_limits.take(np.rint(fit.times_s * records.rate_hz).astype(int), mode="clip")
    excess = np.maximum(members @ residuals / np.maximum(members @ windows.noise, 1e-9) - 1, 0) @ members
    return float(
        (
            (windows.energies - residuals)
            / np.maximum(windows.interference, 1 + np.minimum(_RESIDUAL_SAFETY * excess, limits))
        ).sum()
    )


def _excess_powers(
    records: SearchRecords, wavelet: Wavelet, first: int, last: int, width: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return each receiver's power above the background in the wavelet's band, and where it has records.

    Both are (receiver, sample) from `first` to `last`, and the power is averaged over `width` samples.
    """
    size = fft.next_fast_len(-(-(last - first + sum(wavelet.core)) // 128) * 128, real=True)
    gains = np.abs(matched_filter(wavelet, size))
    filtered = fft.irfft(fft.rfft(records.samples[..., first:last], size) * gains, size)[..., : last - first]
    channels = (records.valid[..., first:last] & (records.powers > 0)[..., None]).sum(axis=1, dtype="f4")
    powers = ndimage.uniform_filter1d(np.square(filtered).sum(axis=1), width) / np.maximum(channels, 1)
    is_live = channels > 0
    pooled = (powers * is_live).sum(axis=0)[is_live.any(axis=0)] / is_live.sum(axis=0)[is_live.any(axis=0)]
    background = min(float(np.quantile(pooled, _BACKGROUND_QUANTILE)), 1.3) if len(pooled) else 1.0
    return (powers - background) * is_live, is_live
