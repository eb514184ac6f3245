"""Reading a file of triggered records on its own, with no project and therefore no receiver positions."""

from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from focalis.core.errors import InputError
from focalis.core.io.waveforms.formats import read_traces
from focalis.core.io.waveforms.trace import Trace
from focalis.core.survey.survey import Receiver
from focalis.core.waveforms.archive.channel_map import assign_components, group_into_sensors
from focalis.core.waveforms.archive.channels import component_direction, plan_channels
from focalis.core.waveforms.resample import empty_window, resample_into_window
from focalis.core.waveforms.spikes import Despiker
from focalis.core.waveforms.window import Clock, Window

MAX_FILE_BYTES = 1e9


@dataclass(frozen=True, eq=False)
class TriggeredRecord:
    """All the traces of a file that were recorded in one interval of time.

    Attributes:
        receivers: The station codes, in the order of the window's receivers.
        channels: The SEED ids, shape (receiver, channel), with an empty one where nothing was recorded.
        window: The samples, at the sampling rate that most of the traces have.
    """

    receivers: list[str]
    channels: np.ndarray
    window: Window


def read_whole_file(path: Path) -> list[Trace]:
    """Return all the traces of a file, with consecutive field records joined and numbered traces given SEED ids."""
    if not path.is_file():
        raise InputError("there is no such file", file=path, cure="Check the path")
    if path.stat().st_size > MAX_FILE_BYTES:
        raise InputError(
            f"it is over the limit of {MAX_FILE_BYTES / 1e9:g} GB for one file", file=path, cure="Split it"
        )
    if not (traces := read_traces(path)):
        raise InputError("it holds no samples", file=path)
    return _with_seed_ids(_join_field_records(traces))


def _join_field_records(traces: list[Trace]) -> list[Trace]:
    """Join the consecutive field records into which the SEG formats split a continuous channel."""
    runs: list[list[Trace]] = []
    latest: dict[str, list[Trace]] = {}
    for trace in traces:
        run = latest.get(trace.channel)
        if not (run and trace.metadata and (run[-1].end, run[-1].rate_hz) == (trace.start, trace.rate_hz)):
            run = latest[trace.channel] = []
            runs.append(run)
        run.append(trace)
    return [
        replace(run[0], length=sum(one.length for one in run), samples=np.concatenate([one.samples for one in run]))
        for run in runs
    ]


def _with_seed_ids(traces: list[Trace]) -> list[Trace]:
    """Give SEED ids to the traces that have only a number.

    A receiver is named after the number of its first trace. Each trace is a receiver by itself unless the headers show
    which traces belong to one sensor.
    """
    metadata_by_channel = {t.channel: t.metadata for t in traces if t.metadata and t.channel.isdigit()}
    ids = {name: f".{name}..GP{metadata.component or 'Z'}" for name, metadata in metadata_by_channel.items()}
    for sensor in group_into_sensors(metadata_by_channel) if metadata_by_channel else ():
        ids |= {name: f".{next(iter(sensor))}..GP{letter}" for name, letter in assign_components(sensor).items()}
    return [replace(trace, channel=ids.get(trace.channel, trace.channel)) for trace in traces]


def group_overlapping(traces: list[Trace]) -> list[list[Trace]]:
    """Split the traces into groups that overlap in time, in order of time."""
    groups: list[list[Trace]] = []
    end = None
    for trace in sorted(traces, key=lambda one: one.start):
        if end is None or trace.start >= end:
            groups.append([])
        groups[-1].append(trace)
        end = max(end or trace.end, trace.end)
    return groups


def assemble_records(traces: list[Trace], *, despike: bool = False) -> list[TriggeredRecord]:
    """Return one record for each group of traces that overlap in time.

    With `despike`, single-sample spikes are removed before resampling, as they are from a project's records.
    """
    return [record for group in group_overlapping(traces) if (record := _assemble_record(group, despike))]


def _assemble_record(traces: list[Trace], despike: bool) -> TriggeredRecord | None:
    """Assemble overlapping traces into one record, or return None if none of them has a known component."""
    by_channel = defaultdict(list)
    for trace in traces:
        # A trace with no component code is still usable, and is taken as vertical.
        by_channel[trace.channel if trace.channel[-1] not in ".?" else f"{trace.channel.rstrip('?')}Z"].append(trace)
    names = sorted({name.split(".")[1] for name in by_channel})
    channels = plan_channels(by_channel, [Receiver(name, 0, 0, 0) for name in names], []).channels
    if not channels:
        return None
    clock = Clock(Counter(trace.rate_hz for trace in traces).most_common(1)[0][0])
    first = clock.sample_at(traces[0].start)
    length = clock.sample_at(max(trace.end for trace in traces)) - first
    window = empty_window(np.zeros((len(names), 3, 3)), clock, first, length)
    ids = np.full((len(names), 3), "", object)
    despiker = Despiker() if despike else None
    for name, channel in channels.items():
        at = (channel.receiver, channel.slot)
        resample_into_window(by_channel[name], window, at, despiker)
        window.axes[at] = component_direction(channel.component, Receiver(name, 0, 0, 0))
        ids[at] = name
    for at in sorted(despiker.channels_with_arrivals()) if despiker else ():
        resample_into_window(by_channel[ids[at]], window, at, despiker)
    return TriggeredRecord(names, ids, window)
