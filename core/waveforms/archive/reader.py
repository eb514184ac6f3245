"""Reading a project's records, one time window at a time."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime, timedelta
from functools import cached_property
from pathlib import Path

import numpy as np

from focalis.core.errors import InputError
from focalis.core.io.waveforms.formats import Trace
from focalis.core.messages import warning_with_names
from focalis.core.progress import Progress
from focalis.core.project.project import Project, setting_error, table_of
from focalis.core.threads import map_threads
from focalis.core.waveforms.archive.channel_map import ChannelProposal, propose_channel_map
from focalis.core.waveforms.archive.channels import Channel, plan_channels, read_channel_map
from focalis.core.waveforms.archive.entries import IndexEntry, Span, covered_spans
from focalis.core.waveforms.archive.file_pieces import FilePiece
from focalis.core.waveforms.archive.instruments import Instruments
from focalis.core.waveforms.archive.project_index import EntryLookup, header_warnings, index_project
from focalis.core.waveforms.resample import HALF_WIDTH, empty_window, resample_into_window
from focalis.core.waveforms.spikes import Despiker
from focalis.core.waveforms.window import Clock, Window

# With fewer, rounding a delay to whole samples would degrade a waveform fit too much.
_SAMPLES_PER_SHORTEST_PERIOD = 4


class NoChannelsAssigned(InputError):
    """Raised when no recorded channel belongs to any of the project's receivers."""


class WaveformArchive:
    """A project's waveform records, read as windows on a common time base with gains and responses removed.

    Args:
        project: The project.
        progress: Receives notes about unreadable files, and allows cancelling.
        detailed: Whether to keep up to three times as many samples as processing needs, to draw smooth waveforms.
        contents: The result of `FileIndex.contents`. By default the project's files are indexed, once.

    Attributes:
        channels: The channels that are used, by name.
        entries: The index entries of those channels.
        unreadable: An error for each file or pattern that was left out.
        proposal: The channel map that was proposed from the headers, if one was needed.
        flipped: The names of the channels whose polarity an analyst has reversed.
        calibrated: Whether every channel has a gain, so that the samples are in SI units.
    """

    def __init__(
        self,
        project: Project,
        progress: Progress,
        *,
        detailed: bool = False,
        contents: tuple[list[IndexEntry], list[InputError]] | None = None,
    ) -> None:
        self._project, self._progress = project, progress
        self._samples_per_period = _SAMPLES_PER_SHORTEST_PERIOD * (3 if detailed else 1)
        settings, receivers = project.settings, project.survey.receivers
        mapped = []
        if settings.survey.channels:
            has_gain = bool(settings.records.gain or settings.records.inventory)
            mapped = read_channel_map(table_of(project, settings.survey.channels), receivers, has_gain)
        entries, self.unreadable = contents or index_project(project, progress)
        self._warnings = header_warnings(entries)
        self.proposal: ChannelProposal | None = None
        entries, mapped = self._apply_channel_map(entries, mapped)
        entries, undersampled = self._drop_undersampled(entries)
        by_channel = defaultdict(list)
        for entry in entries:
            by_channel[entry.channel].append(entry)
        self._instruments = Instruments(project, {name: covered_spans(own) for name, own in by_channel.items()})
        plan = plan_channels(by_channel, receivers, mapped, self._instruments.component_letters())
        overriding = () if self.proposal else {channel.name for channel in mapped}
        self.channels: dict[str, Channel] = self._instruments.apply_inventory(plan.channels, overriding)
        self._warnings += plan.warnings + self._instruments.warnings
        self.flipped: list[str] = []
        if undersampled:
            self._warnings.append(f"Channels sampled too slowly for the band are left out: {', '.join(undersampled)}.")
        self.entries = [entry for entry in entries if entry.channel in self.channels]
        if not self.entries:
            raise self._no_channels_error(list(by_channel))
        gains = [channel.gain or settings.records.gain for channel in self.channels.values()]
        self.calibrated = all(gains)
        if any(gains) and not self.calibrated:
            cause = "the channel map gives a gain to some channels only"
            raise setting_error(project, "[records] gain", cause, "Set the gain of the others here")

    @property
    def reversed_slots(self) -> set[tuple[int, int]]:
        """The receiver and the slot of each channel whose samples are reversed in sign as they are read."""
        return {(one.receiver, one.slot) for one in self.channels.values() if one.polarity < 0}

    def apply_channel_edit(self, name: str, flipped: bool, muted: bool) -> None:
        """Apply an analyst's polarity reversal or muting to a channel. An unknown name is ignored."""
        if channel := self.channels.get(name):
            self.channels[name] = replace(channel, polarity=channel.polarity * (-1 if flipped else 1), muted=muted)
            if flipped:
                self.flipped.append(name)

    def _apply_channel_map(
        self, entries: list[IndexEntry], mapped: list[Channel]
    ) -> tuple[list[IndexEntry], list[Channel]]:
        """Return the entries under the names that the channel map uses, and the channel map itself.

        If the map names none of the numbered traces, a map proposed from the headers is added to it.
        """
        listed, survey = {channel.name for channel in mapped}, self._project.survey
        self._numbered: set[str] = set()
        if not any(entry.metadata and "." not in entry.channel for entry in entries):
            self._numbered = {name for name in listed if name.isdigit()}
            entries = [replace(e, channel=str(e.number)) if str(e.number) in self._numbered else e for e in entries]
        with_metadata = {entry.channel for entry in entries if entry.metadata}
        # A channel map whose trace numbers match no trace is the user's mistake, and a proposed map would hide it.
        if with_metadata and not with_metadata & listed and all("." in name for name in listed):
            taken = {(channel.receiver, channel.slot) for channel in mapped}
            self.proposal = propose_channel_map(entries, survey.receivers, survey.geography)
            if self.proposal:
                self._warnings.append(f"No channel map names the numbered traces. {self.proposal.basis}")
                proposed = self.proposal.channels(survey.receivers)
                mapped = mapped + [channel for channel in proposed if (channel.receiver, channel.slot) not in taken]
        return entries, mapped

    def _no_channels_error(self, names: list[str]) -> InputError:
        """Return the error that explains why none of the recorded channels `names` could be assigned."""
        found, tables = ", ".join(names[:4]), self._project.settings.survey
        if self.proposal or not any("." in name for name in names):
            cause = f"the traces ({found}, …) have no station codes, and no channel map names them"
            cure = f"Name a table with the columns channel, receiver and component, such as: {names[0]},A01,Z"
            why = f". {self.proposal.basis}" if self.proposal and not self.proposal.rows else ""
            return setting_error(self._project, "[survey] channels", cause + why, cure)
        return NoChannelsAssigned(
            f"no channel of the records ({found}, …) belongs to a receiver of this table",
            file=self._project.folder / tables.receivers,
            cure="Name the receivers by their station codes, or give a channel map",
        )

    def _drop_undersampled(self, entries: list[IndexEntry]) -> tuple[list[IndexEntry], list[str]]:
        """Return the entries sampled fast enough for the band, and the names of the channels left with none."""
        if (band_hz := self._project.settings.records.band_hz) is None:
            return entries, []
        kept = [entry for entry in entries if entry.rate_hz * 1.001 >= 2 * band_hz[1]]
        if not kept:
            nyquist_hz = max(entry.rate_hz for entry in entries) / 2
            cause = f"{band_hz[1]:g} Hz is above the records' Nyquist frequency of {nyquist_hz:g} Hz"
            cure = f"End the band below that, at {0.8 * nyquist_hz:g} Hz or less"
            raise setting_error(self._project, "[records] band_hz", cause, cure)
        return kept, sorted({entry.channel for entry in entries} - {entry.channel for entry in kept})

    @cached_property
    def spans(self) -> list[Span]:
        """The time spans in which at least one channel has records."""
        return covered_spans(self.entries)

    @cached_property
    def recorded_rate_hz(self) -> float:
        """The sampling rate of most channels, rounded to five digits to remove the recorders' clock error."""
        rates = {(entry.channel, float(f"{entry.rate_hz:.5g}")) for entry in self.entries}
        counts = Counter(rate_hz for _, rate_hz in rates)
        return max(counts, key=lambda rate_hz: (counts[rate_hz], rate_hz))

    @cached_property
    def clock(self) -> Clock:
        """The common time base: the recorded rate, decimated by the largest whole factor that the band allows."""
        band_hz = self._project.settings.records.band_hz
        decimation = self.recorded_rate_hz / (self._samples_per_period * band_hz[1]) if band_hz else 1
        return Clock(self.recorded_rate_hz / max(1, int(decimation)))

    @cached_property
    def axes(self) -> np.ndarray:
        """Each channel's direction as (north, east, down), shape (receiver, channel, 3), or zeros if unknown."""
        axes = np.zeros((len(self._project.survey.receivers), 3, 3))
        for channel in self.channels.values():
            axes[channel.receiver, channel.slot] = self._instruments.direction(channel)
        return axes

    @cached_property
    def names(self) -> np.ndarray:
        """Each channel's name, shape (receiver, channel), or an empty one where there are no records."""
        names = np.full(self.axes.shape[:2], "", object)
        for name, channel in self.channels.items():
            names[channel.receiver, channel.slot] = name
        return names

    @property
    def present(self) -> np.ndarray:
        """Which channels have records, shape (receiver, channel)."""
        return self.names.astype(bool)

    @property
    def warnings(self) -> list[str]:
        """Sentences that tell the user what was left out, assumed, or changed by an analyst."""
        receivers = self._project.survey.receivers
        unoriented = [receivers[number].name for number in np.nonzero(self.present & ~self.axes.any(axis=-1))[0]]
        muted = [name for name, channel in self.channels.items() if channel.muted]
        flipped = self.flipped
        edits = warning_with_names("Muted by an analyst", muted) + warning_with_names("Flipped by an analyst", flipped)
        return (
            self._warnings
            + edits
            + warning_with_names(
                "Horizontals of unknown azimuth serve for arrival times only, unless shots calibrate them", unoriented
            )
        )

    @cached_property
    def _entry_lookup(self) -> EntryLookup:
        return EntryLookup(self.entries)

    def entries_between(self, start: datetime, end: datetime) -> list[IndexEntry]:
        """Return the index entries that overlap the interval from `start` to `end`."""
        return self._entry_lookup.entries_between(start, end)

    def read(self, first_sample: int, length: int, *, despike: bool = False) -> Window:
        """Read `length` samples of every channel, starting at sample number `first_sample` of `clock`.

        Gains, polarities and instrument responses are applied. With `despike`, single-sample spikes are removed before
        resampling.
        """
        padding = self._instruments.padding_samples(self.clock.rate_hz)
        window = empty_window(self.axes, self.clock, first_sample - padding, length + 2 * padding)
        self._fill(window, despike, self._instruments.remove_response)
        return window.part(padding, length) if padding else window

    def read_as_recorded(self, start: datetime, end: datetime, max_rate_hz: float) -> Window:
        """Read a time span at the highest rate of any channel, halved as often as `max_rate_hz` needs.

        Gains and polarities are applied, and spikes are removed. The responses stay in, and `responses` gives them.
        """
        clock = Clock(self.highest_rate_hz / 2 ** max(0, math.ceil(math.log2(self.highest_rate_hz / max_rate_hz))))
        first = clock.sample_at(start)
        window = empty_window(self.axes, clock, first, clock.sample_at(end) - first + 1)
        self._fill(window, True, self._instruments.drop_outside_epochs)
        return window

    @cached_property
    def receiver_rates_hz(self) -> np.ndarray:
        """The lowest sampling rate among each receiver's channels, to five digits, or zero if it has no records."""
        rates_hz = np.full(len(self._project.survey.receivers), np.inf)
        for name, rate_hz in {(entry.channel, entry.rate_hz) for entry in self.entries}:
            receiver = self.channels[name].receiver
            rates_hz[receiver] = min(rates_hz[receiver], float(f"{rate_hz:.5g}"))
        return np.where(np.isinf(rates_hz), 0, rates_hz)

    @cached_property
    def highest_rate_hz(self) -> float:
        """The highest of `receiver_rates_hz`."""
        return float(self.receiver_rates_hz.max())

    @property
    def removes_responses(self) -> bool:
        """Whether `read` removes instrument responses, which it does in and near the project's band only."""
        return self._instruments.has_responses

    def responses(self, time: datetime, frequency_hz: np.ndarray, receivers: slice = slice(None)) -> np.ndarray:
        """Return the responses that `read_as_recorded` leaves in, shape (one of `receivers`, channel, frequency)."""
        responses = np.ones((*self.names[receivers].shape, len(frequency_hz)), complex)
        for (row, slot), name in np.ndenumerate(self.names[receivers]):
            if name:
                responses[row, slot] = self._instruments.relative_response(self.channels[name], time, frequency_hz)
        return responses

    def _fill(self, window: Window, despike: bool, correct: Callable[[Window, Channel], None]) -> None:
        """Read the records into an empty window. `correct` is applied to each channel after its gain."""
        clock = window.clock
        margin = timedelta(seconds=(HALF_WIDTH + 2) / min(clock.rate_hz, self._entry_lookup.lowest_rate_hz))
        traces = self._read_traces((window.start - margin, clock.time_of(window.first_sample + window.length) + margin))
        despiker = Despiker() if despike else None

        def read_channel(name: str) -> None:
            channel = self.channels[name]
            resample_into_window(traces[name], window, (channel.receiver, channel.slot), despiker)
            gain = channel.gain or self._project.settings.records.gain or 1.0
            window.samples[channel.receiver, channel.slot] *= channel.polarity / gain
            correct(window, channel)

        map_threads(read_channel, traces)
        if despiker and (with_arrivals := despiker.channels_with_arrivals()):
            map_threads(
                read_channel, [name for name, one in self.channels.items() if (one.receiver, one.slot) in with_arrivals]
            )
        self._instruments.rotate_to_common_axes(window, self.channels.values())

    def _read_traces(self, between: Span) -> dict[str, list[Trace]]:
        """Read the traces of a time span, by channel name. Muted and unassigned channels are left out."""
        names: dict[FilePiece, dict[int, str]] = defaultdict(dict)
        for entry in self.entries_between(*between):
            for piece in entry.pieces_between(*between):
                names[piece][entry.number] = entry.channel
        traces: dict[str, list[Trace]] = defaultdict(list)
        for piece in sorted(names, key=lambda one: (one.file, one.offset)):
            self._progress.check()
            for trace in self._read_piece(piece, between):
                by_number = trace.metadata is not None or str(trace.number) in self._numbered
                name = names[piece].get(trace.number, "") if by_number else trace.channel
                if name in self.channels and not self.channels[name].muted:
                    traces[name].append(trace)
        return traces

    def _read_piece(self, piece: FilePiece, between: Span) -> list[Trace]:
        """Read one file piece's traces within a time span. A damaged file is skipped with a note."""
        try:
            # Skipping part of a file with station codes would change its traces' numbers.
            traces = piece.traces(between=None if self._numbered else between)
        except InputError as error:
            if not Path(piece.file).exists():  # continuing would record the missing data as already searched
                raise
            self._progress.on_note(f"Left out: {error}")
            return []
        return [part for trace in traces if (part := trace.between(*between)).length]
