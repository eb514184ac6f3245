"""The instruments that recorded a project's channels: their orientations, gains and responses."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from itertools import pairwise

import numpy as np

from focalis.core.io.tables.stationxml import is_stationxml
from focalis.core.messages import warning_with_names
from focalis.core.project.project import Project, setting_error
from focalis.core.waveforms.archive.channels import Channel, component_direction
from focalis.core.waveforms.archive.entries import Span
from focalis.core.waveforms.archive.inventory import Epoch, Inventory, read_inventory
from focalis.core.waveforms.response import (
    apply_inverse_filter,
    geophone_response,
    inverse_filter_half_length,
    inverse_filter_taps,
)
from focalis.core.waveforms.window import VERTICAL, Window

_EPOCH_TOLERANCE = timedelta(seconds=1)  # one epoch often ends at 23:59:59, and the next begins at midnight
_TABLE_HZ = np.geomspace(1e-3, 1e6, 600)


class Instruments:
    """Applies the StationXML inventory, or the project's geophone, to the recorded channels.

    `spans` gives the times at which each channel has records, so that only the epochs that overlap them are used.
    `apply_inventory` must be called before any direction or response is asked for.
    """

    def __init__(self, project: Project, spans: Mapping[str, Sequence[Span]]) -> None:
        self._project, self._spans, self._settings = project, spans, project.settings.records
        self._inventory = Inventory({}, "")
        path = project.folder / (self._settings.inventory or project.settings.survey.receivers)
        if self._settings.inventory or is_stationxml(path):
            self._inventory = read_inventory(path)
        self._orientation_epochs: dict[str, list[Epoch]] = {}
        self._response_epochs: dict[str, list[Epoch]] = {}
        self._taps: dict[tuple[Epoch | None, float], np.ndarray] = {}
        self._log_responses: dict[Epoch, np.ndarray] = {}
        self.warnings: list[str] = []

    def _overlap_s(self, name: str, epoch: Epoch) -> float:
        return sum(max(0, (min(b, epoch.end) - max(a, epoch.start)).total_seconds()) for a, b in self._spans[name])

    def _overlapping_epochs(self, name: str, epochs: Sequence[Epoch]) -> list[Epoch]:
        """Return the epochs that overlap a channel's records, the one with the longest overlap first."""
        return sorted((one for one in epochs if self._overlap_s(name, one)), key=lambda e: -self._overlap_s(name, e))

    def component_letters(self) -> dict[str, str]:
        """Return component letters, by channel name, for the three-component instruments that have no Z channel.

        The channel with the steepest dip becomes Z, and the other two become 1 and 2.
        """
        instruments: dict[str, dict[str, float]] = defaultdict(dict)
        for name in sorted(self._spans):
            epochs = self._overlapping_epochs(name, self._inventory.epochs.get(name, ()))
            if epochs and epochs[0].dip_deg is not None:
                instruments[name[:-1]][name] = abs(epochs[0].dip_deg)
        letters: dict[str, str] = {}
        for dips in instruments.values():
            if len(dips) == 3 and not any(name[-1] == "Z" for name in dips):
                steepest = max(reversed(dips), key=dips.__getitem__)
                letters |= dict(zip([*(name for name in dips if name != steepest), steepest], "12Z", strict=True))
        return letters

    def apply_inventory(self, channels: Mapping[str, Channel], mapped: Collection[str]) -> dict[str, Channel]:
        """Look the channels up in the inventory, and return them with their gains.

        If responses are removed, channels with neither a response nor a gain are dropped, because their units would
        differ from the others'. For the channel names in `mapped`, a direction from the channel map overrides the
        inventory's.
        """
        settings, receivers = self._settings, self._project.survey.receivers
        # If the StationXML was given only as the table of receivers, a gain in the settings means that its responses
        # have already been removed.
        ignore_responses = settings.geophone is not None or (settings.gain is not None and not settings.inventory)
        updated = dict(channels)
        unlisted, has_ignored_responses, partly_covered = [], False, []
        for name, channel in channels.items():
            receiver = receivers[channel.receiver]
            epochs = self._overlapping_epochs(
                name, self._inventory.channel_epochs(name, receiver.name, channel.component)
            )
            if self._inventory.epochs and not epochs:
                unlisted.append(name)
            overridden = name in mapped and component_direction(channel.component, receiver).any()
            if not overridden and (oriented := [one for one in epochs if one.direction(0) is not None]):
                self._orientation_epochs[name] = oriented
                updated[name] = replace(channel, inventory=self._inventory.digest)
            with_response = [epoch for epoch in epochs if epoch.sensitivity]
            has_ignored_responses |= bool(with_response) and ignore_responses
            if with_response and not ignore_responses and channel.gain is None:
                self._response_epochs[name] = with_response
                gain = abs(with_response[0].sensitivity or 1)
                updated[name] = replace(channel, gain=gain, inventory=self._inventory.digest)
                recorded_s = sum((end - start).total_seconds() for start, end in self._spans[name])
                if sum(self._overlap_s(name, one) + 1 for one in with_response) < recorded_s:
                    partly_covered.append(name)
        without_gain = [name for name, channel in updated.items() if not (channel.gain or settings.gain)]
        if settings.geophone and without_gain:
            cure = "Give the recorder's counts for one volt. SEG-D and descaled SEG-2 are in millivolts: gain = 1000"
            raise setting_error(self._project, "[records] gain", "a geophone is given, but no gain", cure)
        self.warnings += warning_with_names(
            "Channels with no epoch in the StationXML at the time of their records", unlisted
        )
        self.warnings += warning_with_names(
            "Records outside the epochs of their responses are left out", partly_covered
        )
        if has_ignored_responses:
            self.warnings.append("The StationXML's responses are not removed, since a gain or a geophone is set.")
        if not self._response_epochs:
            return updated
        self.warnings += warning_with_names("Channels with neither a response nor a gain are left out", without_gain)
        others = (name for name in updated if name not in self._response_epochs and name not in without_gain)
        self.warnings += warning_with_names(
            "Channels with a gain alone, while the others' responses are removed", others
        )
        return {name: channel for name, channel in updated.items() if name not in without_gain}

    def direction(self, channel: Channel) -> np.ndarray:
        """Return a channel's direction (north, east, down) in the epoch that holds most of its records.

        A vertical that points down is reported as pointing up, and `rotate_to_common_axes` reverses its samples.
        """
        receiver = self._project.survey.receivers[channel.receiver]
        if channel.name not in self._orientation_epochs:
            return component_direction(channel.component, receiver)
        direction = np.asarray(self._orientation_epochs[channel.name][0].direction(receiver.north_deg))
        return 0.0 - direction if channel.slot == VERTICAL and direction[2] > 0 else direction

    def _band_hz(self, rate_hz: float) -> tuple[float, float]:
        return self._settings.band_hz or (rate_hz / 200, 0.4 * rate_hz)

    def padding_samples(self, rate_hz: float) -> int:
        """Return how many extra samples must be read on each side of a window to remove the responses."""
        return inverse_filter_half_length(self._band_hz(rate_hz), rate_hz) if self.has_responses else 0

    @property
    def has_responses(self) -> bool:
        """Whether any channel has a response to remove."""
        return bool(self._response_epochs or self._settings.geophone)

    def relative_response(self, channel: Channel, time: datetime, frequency_hz: np.ndarray) -> np.ndarray:
        """Return a channel's complex response at that time, divided by its gain. It is 1 if only a gain is known.

        The response is interpolated from a table, since evaluating its stages is slow.
        """
        if geophone := self._settings.geophone:
            return geophone_response(geophone, self._settings.quantity, np.maximum(frequency_hz, _TABLE_HZ[0]))
        if not (epochs := self._response_epochs.get(channel.name)):
            return np.ones(len(frequency_hz), complex)
        epoch = max((one for one in epochs if one.start <= time), key=lambda one: one.start, default=epochs[0])
        if epoch not in self._log_responses:
            values = np.nan_to_num(epoch.response(self._settings.quantity, _TABLE_HZ), posinf=0, neginf=0)
            self._log_responses[epoch] = np.log(np.abs(values) + 1e-300) + 1j * np.unwrap(np.angle(values))
        return np.asarray(np.exp(np.interp(frequency_hz, _TABLE_HZ, self._log_responses[epoch])) / (channel.gain or 1))

    def drop_outside_epochs(self, window: Window, channel: Channel) -> None:
        """Mark a channel's samples as invalid, in place, where no epoch gives their response."""
        if not self._settings.geophone and (epochs := self._response_epochs.get(channel.name)):
            window.valid[channel.receiver, channel.slot] &= _epoch_indices(epochs, window) >= 0

    def _inverse_filter(self, epoch: Epoch | None, rate_hz: float) -> np.ndarray:
        """Return the cached inverse filter of an epoch, or of the project's geophone if `epoch` is None."""
        if (epoch, rate_hz) not in self._taps:
            quantity, geophone = self._settings.quantity, self._settings.geophone
            if epoch:
                response = partial(epoch.response, quantity)
            else:
                assert geophone
                response = partial(geophone_response, geophone, quantity)
            self._taps[epoch, rate_hz] = inverse_filter_taps(response, self._band_hz(rate_hz), rate_hz)
        return self._taps[epoch, rate_hz]

    def remove_response(self, window: Window, channel: Channel) -> None:
        """Remove the response, in place, from one channel of a window that is already divided by its gain.

        Samples outside every epoch that has a response become invalid.
        """
        samples = window.samples[channel.receiver, channel.slot]
        valid = window.valid[channel.receiver, channel.slot]
        if self._settings.geophone:
            samples[:] = apply_inverse_filter(samples, valid, self._inverse_filter(None, window.rate_hz))
        elif epochs := self._response_epochs.get(channel.name):
            epoch_index = _epoch_indices(epochs, window)
            valid &= epoch_index >= 0
            for number in np.unique(epoch_index[valid]):
                taps = self._inverse_filter(epochs[number], window.rate_hz)
                in_epoch = valid & (epoch_index == number)
                samples[in_epoch] = apply_inverse_filter(samples, in_epoch, taps * channel.gain)[in_epoch]
            samples *= valid

    def rotate_to_common_axes(self, window: Window, channels: Collection[Channel]) -> None:
        """Rotate the samples of every epoch, in place, to the directions that `direction` returns.

        A sample becomes invalid if a channel that its rotation needs is missing.
        """
        by_receiver = defaultdict(list)
        for channel in channels:
            if channel.name in self._orientation_epochs:
                by_receiver[channel.receiver].append(channel)
        for number, receiver_channels in by_receiver.items():
            north_deg = self._project.survey.receivers[number].north_deg
            wanted = np.array([self.direction(one) for one in receiver_channels])
            slots = [one.slot for one in receiver_channels]
            epochs = [self._orientation_epochs[one.name] for one in receiver_channels]
            actual = [np.array([epoch.direction(north_deg) for epoch in one]) for one in epochs]
            if all(np.allclose(rows, row) for rows, row in zip(actual, wanted, strict=True)):
                continue
            epoch_indices = np.maximum(0, [_epoch_indices(one, window) for one in epochs])
            edges = [0, *np.flatnonzero(np.diff(epoch_indices).any(axis=0)) + 1, window.length]
            for first, last in pairwise(edges):
                directions = np.array([rows[at] for rows, at in zip(actual, epoch_indices[:, first], strict=True)])
                rotation = (wanted @ np.linalg.pinv(directions, rcond=1e-3)).round(9)
                where = (number, slots, slice(first, last))
                lacking = (rotation != 0) @ ~window.valid[where] | (np.abs(rotation @ directions - wanted) > 1e-2).any(
                    1
                )[:, None]
                window.samples[where] = rotation @ window.samples[where] * ~lacking
                window.valid[where] = ~lacking


def _epoch_indices(epochs: Sequence[Epoch], window: Window) -> np.ndarray:
    """Return for each sample of the window the index of its epoch, or −1. Where epochs overlap, the later is used."""

    def sample_index(time: datetime) -> int:
        return min(max(window.clock.sample_at(time) - window.first_sample, 0), window.length)

    epoch_index = np.full(window.length, -1)
    for number, epoch in sorted(enumerate(epochs), key=lambda pair: pair[1].start):
        last = window.length if epoch.end.year == datetime.max.year else sample_index(epoch.end + _EPOCH_TOLERANCE)  # noqa: DTZ901
        epoch_index[sample_index(epoch.start) : last] = number
    return epoch_index
