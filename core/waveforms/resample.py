"""Resampling one channel's traces onto the project's common time base, by Kaiser-windowed sinc interpolation."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cache

import numpy as np

from focalis.core.arrays import robust_sigma, true_runs
from focalis.core.io.waveforms.trace import Trace
from focalis.core.waveforms.spikes import Despiker
from focalis.core.waveforms.window import Clock, Window
from focalis.kernels import samples as kernels

HALF_WIDTH = 16  # of the interpolation filter, in samples at the lower of the two rates

_TIMING_TOLERANCE_SAMPLES = 0.01  # a timing offset smaller than this needs no interpolation
_MIN_CLIPPED_SAMPLES = 4
_SYMMETRY_TOLERANCE = 1e-3  # the limits of a recorder of 11 bits or more differ by less than this share
_MAX_JITTER_SAMPLES = 0.1  # time stamps are rounded, so traces with a smaller gap or overlap are contiguous


@dataclass(frozen=True, eq=False)
class _ContiguousRun:
    """Contiguous valid samples, the first of which is `offset` samples after the time `start`."""

    start: datetime
    offset: int
    rate_hz: float
    samples: np.ndarray


def empty_window(axes: np.ndarray, clock: Clock, first_sample: int, length: int) -> Window:
    """Return a window of `length` samples for each channel, all of them zero and invalid."""
    shape = (len(axes), 3, length)
    return Window(np.zeros(shape, np.float32), np.zeros(shape, bool), axes, clock, first_sample, np.zeros(shape, bool))


def resample_into_window(
    traces: Sequence[Trace], window: Window, channel: tuple[int, int], despiker: Despiker | None
) -> None:
    """Replace one (receiver, channel) of a window with the traces, resampled onto the window's clock.

    The DC offset is removed, clipped samples are flagged, and spikes are removed if a `despiker` is given. Where traces
    overlap, the one that starts earlier is used.
    """
    clock, first = window.clock, window.first_sample
    samples = window.samples[channel]
    valid = window.valid[channel]
    samples[:], valid[:] = 0, False
    dc_offset = None
    for run in _contiguous_runs(traces):
        if dc_offset is None:
            dc_offset = float(np.median(run.samples[:: 1 + len(run.samples) // 1000]))
        values = run.samples - dc_offset
        step = run.rate_hz / clock.rate_hz
        position = float(clock.fractional_sample(run.start) - first) + run.offset / step
        begin = max(0, math.ceil(position - _TIMING_TOLERANCE_SAMPLES))
        end = min(len(samples), math.floor(position + (len(values) - 1) / step + _TIMING_TOLERANCE_SAMPLES) + 1)
        if end <= begin:
            continue
        if despiker:
            despiker.clean(channel, values, position, step)
        if window.clipped is not None:
            clipped = np.rint(position + _clipped_samples(values, dc_offset) / step).astype(int)
            window.clipped[channel][clipped[(clipped >= 0) & (clipped < len(samples))]] = True
        if abs(position - round(position)) + abs(step - 1) * len(values) < _TIMING_TOLERANCE_SAMPLES:
            values = values[begin - round(position) : end - round(position)]
        else:
            width = HALF_WIDTH * max(step, 1.0)
            values = kernels.resample(values, (begin - position) * step, step, end - begin, _windowed_sinc(), width)
        np.copyto(samples[begin:end], values, where=~valid[begin:end], casting="same_kind")
        valid[begin:end] = True


def _clipped_samples(samples: np.ndarray, dc_offset: float) -> np.ndarray:
    """Return the indices where a trace stays at, or keeps returning to, a maximum or minimum far above its noise.

    `dc_offset` has been subtracted from the samples. Two limits that were equal and opposite before that are the two
    ends of one recorder's range, so their samples are counted together.
    """
    limits = samples.max(), samples.min()
    at_limits = [samples == limit for limit in limits]
    is_symmetric = abs(sum(limits) + 2 * dc_offset) <= _SYMMETRY_TOLERANCE * limits[0]
    clipped = np.zeros(len(samples), bool)
    for limit, at_limit in zip(limits, at_limits, strict=True):
        count = np.count_nonzero(at_limit)
        pooled = sum(map(np.count_nonzero, at_limits)) if is_symmetric else count
        is_repeated = pooled >= _MIN_CLIPPED_SAMPLES and count < len(samples) / 4
        if is_repeated and abs(limit) > max(8 * robust_sigma(samples), 1e-30):
            clipped |= at_limit
    return np.flatnonzero(clipped)


@cache
def _windowed_sinc() -> np.ndarray:
    """Return a table of the Kaiser-windowed sinc filter, from its centre to its half-width."""
    position = np.linspace(0, 1, 4096)
    return np.append(np.sinc(HALF_WIDTH * position) * np.i0(8 * np.sqrt(1 - position**2)), 0.0)


def _contiguous_runs(traces: Sequence[Trace]) -> Iterator[_ContiguousRun]:
    """Merge contiguous traces, and split the result wherever samples are missing or not finite."""
    for group in _group_contiguous(traces):
        head = group[0][1]
        samples = np.full(max(at + trace.length for at, trace in group), np.nan)
        for at, trace in reversed(group):
            samples[at : at + trace.length] = trace.samples
        # Larger values are a recorder's marker for missing data, and would overflow sums of squares in float32.
        for start, stop in true_runs(np.abs(samples) < 1e15).tolist():
            yield _ContiguousRun(head.start, start, head.rate_hz, samples[start:stop])


def _group_contiguous(traces: Sequence[Trace]) -> list[list[tuple[int, Trace]]]:
    """Group the traces that touch or overlap and are sampled at the same instants.

    Each trace is paired with the index of its first sample within its group.
    """
    groups: list[list[tuple[int, Trace]]] = []
    group_length = 0
    for trace in sorted(traces, key=lambda one: one.start):
        if groups:
            head = groups[-1][0][1]
            position = (trace.start - head.start).total_seconds() * head.rate_hz
            if (
                trace.rate_hz == head.rate_hz
                and abs(position - round(position)) < _MAX_JITTER_SAMPLES
                and round(position) <= group_length
            ):
                groups[-1].append((round(position), trace))
                group_length = max(group_length, round(position) + trace.length)
                continue
        groups.append([(0, trace)])
        group_length = trace.length
    return groups
