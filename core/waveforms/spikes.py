"""Removal of single-sample spikes, sparing those that the rest of the array shows to be seismic arrivals."""

from collections import defaultdict

import numpy as np

from focalis.core.arrays import robust_sigma
from focalis.kernels.samples import remove_spikes

_Channel = tuple[int, int]  # the receiver's index, and the channel's index within the receiver
_Positions = dict[_Channel, list[np.ndarray]]  # in samples of the window, an array for each contiguous run

_SIMULTANEOUS_SAMPLES = 2.5  # an electrical glitch reaches every channel within this time
_MAX_MOVEOUT_SAMPLES = 250.0  # impulses this close in time may be arrivals of one event


class Despiker:
    """Removes the spikes of one window while preserving impulsive arrivals.

    On a single channel, an arrival that fills the recorder's bandwidth looks just like a spike. So there are two
    passes. First every channel is cleaned. Then the channels that `channels_with_arrivals` returns are read and cleaned
    again, and this time their arrivals are preserved.
    """

    def __init__(self) -> None:
        self._impulsive: _Positions = defaultdict(list)
        self._ambiguous: _Positions = defaultdict(list)
        self._arrivals: dict[_Channel, list[float]] = {}

    def clean(self, channel: _Channel, samples: np.ndarray, first_position: float, step: float) -> None:
        """Remove the spikes of one contiguous run of a channel, in place.

        The run starts at `first_position`, in samples of the window, and has `step` samples to each of the window's.
        """
        # `removed` is the amount taken from each impulsive sample that could have been an arrival, and otherwise zero.
        impulsive, removed = remove_spikes(samples, robust_sigma(np.diff(samples, 2)) / 2)
        positions = first_position + impulsive / step
        samples[impulsive] += removed * np.isin(positions, self._arrivals.get(channel, []))
        self._impulsive[channel].append(positions)
        self._ambiguous[channel].append(positions[removed != 0])

    def channels_with_arrivals(self) -> set[_Channel]:
        """Decide which of the removed spikes were arrivals, and return the channels that have any.

        A spike that could have been an arrival is taken for one if, at about the same time but not simultaneously, at
        least a quarter of the receivers have an impulsive sample and at least two have a similarly ambiguous spike.
        """
        if not any(len(run) for own in self._ambiguous.values() for run in own):
            return set()
        impulsive, ambiguous = _ImpulseTimes(self._impulsive), _ImpulseTimes(self._ambiguous)
        min_receivers = max(2, len({receiver for receiver, _ in self._impulsive}) / 4)
        self._arrivals = {
            channel: [
                at
                for at in np.concatenate(own)
                if ambiguous.count_receivers_near(at) >= 2 and impulsive.count_receivers_near(at) >= min_receivers
            ]
            for channel, own in self._ambiguous.items()
        }
        return {channel for channel, arrivals in self._arrivals.items() if arrivals}


class _ImpulseTimes:
    """The times of impulsive samples across the array, sorted for searching."""

    def __init__(self, by_channel: _Positions) -> None:
        runs = [(receiver, run) for (receiver, _), own in by_channel.items() for run in own]
        positions = np.concatenate([run for _, run in runs])
        order = positions.argsort()
        self._positions = positions[order]
        self._receivers = np.concatenate([np.full(len(run), receiver) for receiver, run in runs])[order]

    def count_receivers_near(self, position: float) -> int:
        """Return how many receivers have an impulse near `position` in time, but not simultaneous with it."""
        near = slice(
            *np.searchsorted(self._positions, (position - _MAX_MOVEOUT_SAMPLES, position + _MAX_MOVEOUT_SAMPLES))
        )
        return len(np.unique(self._receivers[near][np.abs(self._positions[near] - position) > _SIMULTANEOUS_SAMPLES]))
