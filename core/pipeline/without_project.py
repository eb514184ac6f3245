"""Picking and denoising the records of one waveform file or ObsPy `Stream`, with no project."""

import os
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import asdict, replace
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, overload

import numpy as np

from focalis.core.files import PathName, refuse_same_file
from focalis.core.io.catalogs import csv_tables
from focalis.core.io.tables.table import write_table
from focalis.core.io.waveforms.formats import as_obspy_stream, write_miniseed
from focalis.core.io.waveforms.streams import gapless_traces, refuse_codes_unfit_for_miniseed, with_samples
from focalis.core.io.waveforms.trace import Trace
from focalis.core.picking.learned import learned_picks_of_record
from focalis.core.picking.pick_attributes import make_picks
from focalis.core.picking.picked_record import PickedRecord, picks_by_number
from focalis.core.picking.triggered import dominant_period, pick_triggered
from focalis.core.progress import Progress
from focalis.core.registries.denoisers import DenoiseMethod
from focalis.core.registries.pickers import PICKERS, OnsetMethod
from focalis.core.waveforms.denoise.denoiser import denoise_samples, pareto_curve
from focalis.core.waveforms.filters import validated_band
from focalis.core.waveforms.health import assess_health
from focalis.core.waveforms.hum import without_hum
from focalis.core.waveforms.normalised import NormalisedTraces, background_noise_levels
from focalis.core.waveforms.phase_probabilities import PhaseNetwork, RescaledNetwork
from focalis.core.waveforms.seisbench_models import load_network
from focalis.core.waveforms.short_records import band_passed, event_band_hz, without_filled_gaps
from focalis.core.waveforms.triggered_records import (
    TriggeredRecord,
    assemble_records,
    group_overlapping,
    read_whole_file,
)
from focalis.core.waveforms.window import Window

if TYPE_CHECKING:
    from obspy import Stream


def pick_records(
    records: "PathName | Stream",
    output: PathName | None = None,
    *,
    band_hz: tuple[float, float] | None = None,
    onset: OnsetMethod = "aic",
    model: PathName | None = None,
    progress: Progress | None = None,
) -> list[PickedRecord]:
    """Pick at most one P and one S onset for each receiver in each triggered record.

    A record is a group of traces that overlap in time, so a gap in all channels starts a new one. Its traces are
    resampled to the rate that most of them have.

    Args:
        records: A waveform file, or an ObsPy `Stream`, which is not changed. Masked and NaN samples are gaps.
        output: A table to write the picks to. Its `event` column numbers the records from 1.
        band_hz: The band-pass, as (low, high). The default is from a fiftieth to two fifths of the sampling rate, or
            lower for a record whose event is oversampled.
        onset: The onset picker, as for `[picking] onset` in the settings.
        model: A learned picker to use instead: a SeisBench model and its weights, such as "PhaseNet:instance", or a
            folder that holds one. Time is rescaled so that the band falls on the model's. It needs the extra `learned`.
        progress: Receives progress, and can cancel the work.

    Returns:
        The picks and faulty channels of each record, in order of time. `picks_frame` makes a table of them.
    """
    progress = progress or Progress()
    _refuse_to_replace(records, output)
    PICKERS.named(onset)
    network = None if model is None else load_network(os.fspath(model), Path())
    picked: list[PickedRecord] = []
    groups = group_overlapping(_traces_in(records))
    for done, traces in enumerate(groups):
        progress.step("Picking", done, len(groups))
        # Faults are judged on the samples as they were recorded, and onsets are picked with the spikes removed.
        for record, despiked in zip(assemble_records(traces), assemble_records(traces, despike=True), strict=True):
            picked.append(_pick(record, despiked.window, band_hz, onset, network, progress))
    if output is not None:
        csv_tables.write_picks(Path(output), picks_by_number(picked))
    return picked


def _traces_in(records: "PathName | Stream") -> list[Trace]:
    return read_whole_file(Path(records)) if isinstance(records, str | os.PathLike) else gapless_traces(records)


def _refuse_to_replace(records: "PathName | Stream", *outputs: PathName | None) -> None:
    """Raise `InputError` if an output is the file of the records, or the same file as an earlier output."""
    paths = [Path(one) for one in (records, *outputs) if isinstance(one, str | os.PathLike)]
    for number, path in enumerate(paths):
        refuse_same_file(path, *paths[:number])


def conditioned_traces(
    window: Window, band_hz: tuple[float, float] | None
) -> tuple[NormalisedTraces, tuple[float, float]]:
    """Return the band-passed traces of a record that is free of spikes and hum, and the band, chosen if it is None."""
    band_hz = band_hz or event_band_hz(window)
    corners = band_hz[0] / window.rate_hz, band_hz[1] / window.rate_hz
    passed = replace(window, samples=band_passed(window.samples, window.valid, corners))
    is_steep = np.ones(len(window.samples), bool)
    return NormalisedTraces(passed, window, band_hz, is_steep, background_noise_levels(passed)), band_hz


def _pick(
    record: TriggeredRecord,
    despiked: Window,
    band_hz: tuple[float, float] | None,
    onset: OnsetMethod,
    network: PhaseNetwork | None,
    progress: Progress,
) -> PickedRecord:
    rate_hz, window = despiked.rate_hz, without_hum(without_filled_gaps(despiked))
    traces, band_hz = conditioned_traces(window, band_hz and validated_band(band_hz, rate_hz, band_hz))
    health = assess_health(record.window, band_hz, ["one array"] * len(record.receivers))
    period = dominant_period(band_hz, rate_hz)
    if network:
        probabilities = RescaledNetwork(network, band_hz, rate_hz).probabilities(window, progress.check)
        picks = make_picks(
            traces, learned_picks_of_record(probabilities), record.receivers, period, method=network.name
        )
    else:
        onset_times = pick_triggered(traces, band_hz, onset)
        picks = make_picks(traces, onset_times, record.receivers, period, method=onset, channels=record.channels)
    return PickedRecord(picks=picks, bad_channels=health.channels_by_fault(record.channels))


@overload
def denoise_records(
    records: "PathName | Stream",
    output: PathName,
    *,
    band_hz: tuple[float, float] | None = None,
    method: DenoiseMethod = "group",
    strength: float = 1.0,
    pareto: PathName | None = None,
    progress: Progress | None = None,
) -> int: ...


@overload
def denoise_records(
    records: "PathName | Stream",
    output: None = None,
    *,
    band_hz: tuple[float, float] | None = None,
    method: DenoiseMethod = "group",
    strength: float = 1.0,
    pareto: PathName | None = None,
    progress: Progress | None = None,
) -> "Stream": ...


def denoise_records(
    records: "PathName | Stream",
    output: PathName | None = None,
    *,
    band_hz: tuple[float, float] | None = None,
    method: DenoiseMethod = "group",
    strength: float = 1.0,
    pareto: PathName | None = None,
    progress: Progress | None = None,
) -> "int | Stream":
    """Denoise records as `denoise_samples` does, taking the components of each sensor together.

    Every trace keeps its id, its times and its sampling rate, and gaps stay gaps.

    Args:
        records: A waveform file, or an ObsPy `Stream`, which is not changed. Its masked and NaN samples are gaps.
        output: A miniSEED file to write. Without it, the denoised traces are returned.
        band_hz: The lowest and highest peak frequencies of the wavelets. The default is from a hundredth to a quarter
            of each trace's sampling rate.
        method: "group", "l1" or "damped", as for `denoise_samples`.
        strength: A factor on the trade-off parameter that is estimated from the noise. A larger one removes more.
        pareto: A table to write the first sensor's Pareto curve to.
        progress: Receives progress, and can cancel the work.

    Returns:
        With an `output`, the number of traces written. Otherwise a new `Stream` of float32 samples. If `records` is a
        `Stream`, the new one has its order and its headers, is masked at its gaps, and lacks traces with no samples.
    """
    progress = progress or Progress()
    _refuse_to_replace(records, output, pareto)
    is_file = isinstance(records, str | os.PathLike)
    sensors = list(_by_sensor(_traces_in(records)))
    if output is not None and not is_file:
        refuse_codes_unfit_for_miniseed(records)
    if pareto is not None:
        curve = pareto_curve(_aligned_samples(sensors[0])[0], sensors[0][0].rate_hz, band_hz=band_hz, method=method)
        write_table(Path(pareto), list(asdict(curve[0])), map(asdict, curve))

    def denoised() -> Iterator[list[Trace]]:
        for done, traces in enumerate(sensors):
            progress.step("Denoising", done, len(sensors))
            samples, indices = _aligned_samples(traces)
            clean = denoise_samples(
                samples, traces[0].rate_hz, band_hz=band_hz, method=method, strength=strength, progress=progress
            )
            yield [replace(trace, samples=clean[index]) for trace, index in zip(traces, indices, strict=True)]

    if output is None:
        traces = chain.from_iterable(denoised())
        return as_obspy_stream(traces) if is_file else with_samples(records, traces)
    write_miniseed(Path(output), denoised())
    return sum(map(len, sensors))


def _by_sensor(traces: list[Trace]) -> Iterator[list[Trace]]:
    """Yield the groups of traces that are components of one sensor, at one sampling rate, and overlap in time."""
    by_sensor = defaultdict(list)
    for trace in traces:
        by_sensor[trace.channel[:-1], trace.rate_hz].append(trace)
    for own in by_sensor.values():
        yield from group_overlapping(own)


def _aligned_samples(traces: list[Trace]) -> tuple[np.ndarray, list[tuple[int, slice]]]:
    """Return the traces as an array of shape (channel, sample), and the index of each trace's samples in it.

    Traces are aligned to the nearest sample, and gaps are filled by linear interpolation.
    """
    rows = sorted({trace.channel for trace in traces})
    firsts = [round((trace.start - traces[0].start).total_seconds() * trace.rate_hz) for trace in traces]
    indices = [(rows.index(t.channel), slice(first, first + t.length)) for t, first in zip(traces, firsts, strict=True)]
    samples = np.full((len(rows), max(span.stop for _, span in indices)), np.nan)
    for trace, index in zip(traces, indices, strict=True):
        samples[index] = trace.samples
    for row in samples:
        known = np.isfinite(row)
        row[~known] = np.interp(np.flatnonzero(~known), np.flatnonzero(known), row[known]) if known.any() else 0
    return samples, indices
