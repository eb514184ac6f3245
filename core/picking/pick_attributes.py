"""Turning picked times into the catalogue's picks, with their polarisations and the first-motion polarity of P."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from focalis.core.catalog.event import PHASES, Pick
from focalis.core.picking.first_motion import FirstMotion, excerpt_samples, first_motion
from focalis.core.picking.onset_times import OnsetTimes
from focalis.core.waveforms.normalised import NormalisedTraces
from focalis.core.waveforms.polarisation import Polarisation, measure_polarisation, oriented_towards
from focalis.core.waveforms.window import VERTICAL

_MIN_NOISE_SHARE = 1e-3  # a channel with less of its neighbour's noise records no ground motion
_MIN_POLARITY_PROBABILITY = 0.75
_UP = np.array([0.0, 0.0, -1.0])


def polarisation_at(traces: NormalisedTraces, receiver: int, time_s: float, length: int) -> Polarisation | None:
    """Return the polarisation of the `length` samples that start at `time_s`, in seconds from the window's start.

    It is None unless all three channels are live and oriented, and at least four samples are left.
    """
    first, window = max(0, round(time_s * traces.rate_hz)), traces.window
    samples = window.samples[receiver, :, first : first + length]
    axes = window.axes[receiver]
    live = window.valid[receiver, :, first : first + length].all() and samples.any(axis=1).all()
    is_broken = traces.levels[receiver].min() < _MIN_NOISE_SHARE * traces.levels[receiver].max()
    if not live or is_broken or samples.shape[1] < 4 or abs(np.linalg.det(axes)) < 0.5:
        return None
    return measure_polarisation(np.linalg.solve(axes, samples.astype(float)))


def make_picks(
    traces: NormalisedTraces,
    onset_times: OnsetTimes,
    names: Sequence[str],
    period: int,
    rays: np.ndarray | None = None,
    lead_s: float = 0.0,
    *,
    method: str | None = None,
    channels: np.ndarray | None = None,
) -> tuple[Pick, ...]:
    """Return a `Pick` for each picked time. Each gets a polarisation, and P a polarity, where they can be measured.

    Args:
        traces: The records on which polarities and polarisations are measured.
        onset_times: The picked times and their errors.
        names: The receivers' names.
        period: The dominant period of the arrivals, in samples.
        rays: The direction in which P travels at each receiver, shape (receiver, 3). By default it travels upwards.
        lead_s: How long before a pick the motion starts, as it does for a pulse that is centred on the picked time.
        method: The name of the picker, which is recorded with each pick.
        channels: The channels' names, shape (receiver, channel). With them, a pick that was made on one channel alone,
            such as a P on the vertical, records that channel.
    """
    picks = []
    for receiver, phase in zip(*np.nonzero(onset_times.picked), strict=True):
        time_s, ray = float(onset_times.times_s[receiver, phase]), _UP if rays is None else rays[receiver]
        polarisation = polarisation_at(traces, receiver, time_s - lead_s, max(4, 3 * period // 2))
        pick = Pick(
            receiver=names[receiver],
            phase=PHASES[phase],
            time=traces.window.time_at(time_s),
            uncertainty_s=float(f"{onset_times.errors_s[receiver, phase]:.3g}"),
            polarisation=oriented_towards(polarisation, -ray) if polarisation and phase == 0 else polarisation,
            channel=None if channels is None else _only_channel(traces, channels, receiver, phase),
            method=method,
        )
        picks.append(pick if phase else with_first_motion(traces, pick, receiver, ray, lead_s))
    return tuple(picks)


def with_first_motion(
    traces: NormalisedTraces, pick: Pick, receiver: int, ray: np.ndarray | None, lead_s: float
) -> Pick:
    """Return a pick of P with the polarity that the records show. `ray` and `lead_s` are as for `make_picks`."""
    time_s, error_s = traces.window.seconds_at(pick.time) - lead_s, max(pick.uncertainty_s or np.inf, lead_s / 2)
    motion = _first_motion(traces, receiver, time_s, error_s, _UP if ray is None else ray)
    polarity, probability = (motion.sign, round(motion.probability, 3)) if motion else (None, None)
    return replace(pick, polarity=polarity, polarity_probability=probability)


def _only_channel(traces: NormalisedTraces, channels: np.ndarray, receiver: int, phase: int) -> str | None:
    """Return the name of the channel that an onset was picked on, or None if several were used together."""
    names = [name for name in channels[receiver][traces.channels(receiver, phase)] if name]
    return names[0] if len(names) == 1 else None


def _first_motion(
    traces: NormalisedTraces, receiver: int, time_s: float, error_s: float, ray: np.ndarray
) -> FirstMotion | None:
    """Return the first motion, with the sign +1 for a compression and −1 for a dilatation, or None if it is uncertain.

    A compression first moves the ground in the direction of travel, so the motion is projected on the ray. At a
    receiver with near-vertical incidence, only the vertical channel is used.
    """
    window, levels = traces.unfiltered, traces.levels[receiver]
    band = traces.band_hz[0] / traces.rate_hz, traces.band_hz[1] / traces.rate_hz
    onset, (before, after) = time_s * traces.rate_hz, excerpt_samples(band)
    if not 0 <= onset < window.length:
        return None
    is_live = (levels > 0) & window.valid[receiver, :, int(onset)]
    if traces.steep_incidence[receiver]:
        is_live[:VERTICAL] = False
    along = window.axes[receiver] @ ray * is_live
    if np.linalg.norm(along) < 0.2:
        return None
    first, stop = max(0, int(onset) - before), min(window.length, int(onset) + after)
    missing = first + np.flatnonzero(~window.valid[receiver, is_live, first:stop].all(axis=0))
    first, stop = missing[missing < onset].max(initial=first - 1) + 1, missing[missing > onset].min(initial=stop)
    trace = along / np.where(is_live, levels, 1) ** 2 @ window.samples[receiver, :, first:stop]
    motion = first_motion(trace, onset - first, error_s * traces.rate_hz, band)
    return motion if motion and motion.probability >= _MIN_POLARITY_PROBABILITY else None
