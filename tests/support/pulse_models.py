"""Fits of two models of the pulse to picked arrivals on a string of receivers whose geometry is not known.

The spectrum of an arrival on a channel is modelled as

    d(f) = a exp(−2πi f τ) S(f) exp(T A(f) / Q) H(f).

In both models every arrival has a free time τ, and a free real amplitude a on each channel. Those take up the
polarisation and the channels' gains. The single pulse has one source spectrum S for all events, and nothing else. The
full model gives S each event's own corner frequency, and has constant-Q attenuation A over the travel time T and
each channel's coupling response H.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import obspy
from scipy import fft, optimize, signal

from focalis import core
from focalis.core.greens.wavelet import Wavelet
from focalis.core.inversion.pulse_estimate import best_pulse
from focalis.core.inversion.semicoherent.spectra import SpectralFrame
from focalis.core.learning.sensors import _INDEPENDENT_SHARE, _smoothed
from focalis.core.source.pulse import BrunePulse, GaussianPulse, corner_hz_of, pulse_for_band, with_scaled_corner
from focalis.core.waveforms.filters import Whitener

BAND_HZ = (30.0, 400.0)
COMPONENTS = "NEZ"
_MAX_SHIFT_S = 0.012  # from the pick
_RESPONSE_ITERATIONS = 8


@dataclass(frozen=True, eq=False)
class Arrivals:
    """The windows around the picks of one event, as long as those that the semi-coherent search fits.

    Attributes:
        frame: The windows' length and frequencies.
        receivers: The receivers' names.
        spectra: The band-passed records as (receiver, P or S, channel, frequency). They are zero on a noisy channel,
            and where there is no pick.
        travel_s: The travel times as (receiver, P or S), from the origin time that a Wadati diagram gives.
    """

    frame: SpectralFrame
    receivers: list
    spectra: np.ndarray
    travel_s: np.ndarray

    @property
    def energies(self):
        return _energies(self.spectra)


def _energies(spectra):
    return (np.abs(spectra) ** 2).sum(axis=(-2, -1))


def read_arrivals(path, band_hz=BAND_HZ):
    """Pick a file of one event, whose traces all start together, and return the windows around the picks."""
    stream, (record,) = obspy.read(path), core.pick_records(path)
    receivers, stats = sorted({trace.stats.station for trace in stream}), stream[0].stats
    band_pass = Whitener(band_hz)
    wavelet = Wavelet(pulse_for_band(band_hz), "velocity", band_pass, stats.sampling_rate, np.mean(band_hz))
    frame = SpectralFrame(wavelet, band_hz, wavelet.q_reference_hz)
    gains = band_pass(fft.rfftfreq(2 * stats.npts, stats.delta))
    windows = np.zeros((len(receivers), 2, 3, frame.length))
    picks_s = np.full((len(receivers), 2), np.nan)
    for pick in record.picks:
        arrival = receivers.index(pick.receiver), "PS".index(pick.phase)
        picks_s[arrival] = obspy.UTCDateTime(pick.time) - stats.starttime
        first = round(picks_s[arrival] * frame.rate_hz) - frame.lead
        for trace in stream.select(station=pick.receiver):
            if trace.id not in record.bad_channels["noisy"]:
                samples = fft.irfft(gains * fft.rfft(signal.detrend(trace.data), 2 * stats.npts))
                windows[arrival][COMPONENTS.index(trace.id[-1])] = samples[first : first + frame.length]
    p_s, s_s = picks_s[~np.isnan(picks_s).any(axis=1)].T
    origin_s = np.roots(np.polyfit(p_s, s_s - p_s, 1))[0]
    spectra = frame.transform(windows * signal.windows.tukey(frame.length, 0.36))
    return Arrivals(frame, receivers, spectra, np.nan_to_num(picks_s - origin_s))


@dataclass(frozen=True, eq=False)
class PulseModel:
    """A source pulse, 1/Q of P and of S, and the channels' responses as (receiver, 1, channel, frequency)."""

    pulse: object
    inverse_q: tuple = (0.0, 0.0)
    responses: object = 1.0

    def fit(self, arrivals):
        """Return the synthetic spectra, with the best time for each arrival and the best amplitude on each channel."""
        frame = arrivals.frame
        tstars_s = (arrivals.travel_s * self.inverse_q)[..., None, None]
        shapes = frame.impulse * self.pulse.spectrum(frame.frequencies_hz) * np.exp(tstars_s * frame.attenuation)
        shapes = shapes * self.responses
        shapes /= np.linalg.norm(shapes, axis=-1, keepdims=True)
        times_s = frame.lead / frame.rate_hz + np.linspace(-_MAX_SHIFT_S, _MAX_SHIFT_S, 241)
        delays = np.exp(-1j * np.outer(times_s, frame.omega))
        amplitudes = ((arrivals.spectra.conj() * shapes) @ delays.T).real
        best = (amplitudes**2).sum(axis=2).argmax(axis=-1)
        return np.take_along_axis(amplitudes, best[..., None, None], -1) * shapes * delays[best][:, :, None]

    def shares(self, arrivals):
        """Return the share of the energy that is explained in each picked arrival's window, noise and coda included."""
        is_picked = arrivals.energies > 0
        return 1 - _energies(arrivals.spectra - self.fit(arrivals))[is_picked] / arrivals.energies[is_picked]

    def with_best_corner(self, arrivals):
        """Return the model with the corner frequency of its pulse fitted to the arrivals."""
        trials = [
            replace(self, pulse=with_scaled_corner(self.pulse, corner_hz / corner_hz_of(self.pulse)))
            for corner_hz in np.geomspace(BAND_HZ[0], 4 * BAND_HZ[1], 50)
        ]
        return max(trials, key=lambda model: model.shares(arrivals).mean())


def single_pulse(events):
    """Return the one Gaussian or Brune pulse that fits the arrivals of all the events best."""
    return PulseModel(best_pulse(lambda pulse: sum(PulseModel(pulse).shares(one).sum() for one in events), BAND_HZ))


def with_source_and_q(arrivals):
    """Return the pulse and the Q of P and of S that fit one event best. Like `learn`, it tries both kinds of pulse."""

    def model(values):
        p_percent, s_percent, log_corner, *falloff = values
        pulse = BrunePulse(corner_hz=1, falloff=falloff[0]) if falloff else GaussianPulse(sigma_s=1 / (2 * np.pi))
        return PulseModel(with_scaled_corner(pulse, np.exp(log_corner)), (p_percent / 100, s_percent / 100))

    # The pulse's phase trades with the arrivals' signs and times, so there are several minima.
    starts = [[0.5, 0.5, np.log(corner_hz), *falloff] for corner_hz in (70, 300) for falloff in ([], [2], [4])]
    bounds = [(0, 10), (0, 10), np.log([BAND_HZ[0], 4 * BAND_HZ[1]]), (1.5, 6)]
    search = partial(optimize.minimize, lambda values: -model(values).shares(arrivals).mean(), method="L-BFGS-B")
    results = [search(start, bounds=bounds[: len(start)], options={"eps": 1e-3, "ftol": 1e-5}) for start in starts]
    return model(min(results, key=lambda result: result.fun).x)


def with_responses(model, arrivals):
    """Return the model with each channel's response learned from one event's P and S, under the prior of `learn`."""
    for _ in range(_RESPONSE_ITERATIONS):
        synthetics = model.fit(arrivals)
        motions = synthetics / model.responses
        real_samples = 2 * arrivals.spectra.any(axis=-1).sum(axis=-1) * arrivals.spectra.shape[-1]
        weights = _INDEPENDENT_SHARE * real_samples / np.maximum(_energies(arrivals.spectra - synthetics), 1e-300)
        products, powers = (
            (weights[..., None, None] * motions.conj() * other).sum(axis=1) for other in (arrivals.spectra, motions)
        )
        model = replace(model, responses=_smoothed(products, powers.real, arrivals.frame.frequencies_hz)[:, None])
    return model


def held_out_models(events):
    """Return the models to compare by name, each as a list with one for each of two events.

    The single pulse is fitted to both events. The other models take only the corner frequency from the event that they
    are judged on, and all else from the other event. The last is a control, with the responses on the wrong receivers.
    """
    attenuating = [with_source_and_q(one) for one in events[::-1]]
    full = [with_responses(*pair) for pair in zip(attenuating, events[::-1], strict=True)]
    misplaced = [replace(one, responses=np.roll(one.responses, len(one.responses) // 4, axis=0)) for one in full]
    learned = {"corner and Q": attenuating, "full model": full, "misplaced responses": misplaced}
    return {"single pulse": [single_pulse(events)] * 2} | {
        name: [model.with_best_corner(one) for model, one in zip(models, events, strict=True)]
        for name, models in learned.items()
    }


def percent_explained(models, events):
    """Return the percentage of each arrival of the events that the event's model explains."""
    return 100 * np.concatenate([model.shares(one) for model, one in zip(models, events, strict=True)])
