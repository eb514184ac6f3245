"""Synthetic records at a project's receivers."""

import math
from collections.abc import Sequence
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

import numpy as np

from focalis.core.catalog.event import Solution, position_of
from focalis.core.context.search_parameters import greens_in_use
from focalis.core.errors import InputError
from focalis.core.files import PathName
from focalis.core.greens.base import make_greens, wavelet_for
from focalis.core.greens.rays import RayGreens
from focalis.core.greens.reflections import choose_paths
from focalis.core.io.catalogs import event_table_reader
from focalis.core.io.waveforms.formats import write_miniseed
from focalis.core.progress import Progress
from focalis.core.project.project import Project, ProjectLike, band_of, grid_of, open_project, refuse_to_replace_input
from focalis.core.source.pulse import Pulse, pulse_for_band
from focalis.core.survey.grid import Grid
from focalis.core.synthetic.records import Recorder, anti_alias
from focalis.core.times import as_utc
from focalis.core.traveltimes.base import ray_tracer_in
from focalis.core.waveforms.window import Clock

MAX_OUTPUT_BYTES = 50e9


def model_records(
    project: ProjectLike,
    events: PathName | Sequence[Solution],
    output: PathName,
    *,
    rate_hz: float,
    noise_counts: float = 0.0,
    seed: int = 0,
    start: datetime | None = None,
    end: datetime | None = None,
    pulse: Pulse | None = None,
    progress: Progress | None = None,
) -> None:
    """Write synthetic records of events at a project's receivers, as miniSEED in the project's quantity and gain.

    The channels are 1, 2 and Z where a receiver has an azimuth, and otherwise N, E and Z. Z is positive up.

    Args:
        project: The project, or its folder.
        events: A table of events, or solutions. Each needs a position and a moment tensor.
        output: The miniSEED file to write.
        rate_hz: The sampling rate.
        noise_counts: The standard deviation of the white Gaussian noise that is added, in counts.
        seed: The seed of the noise.
        start: The start of the records. By default, a little before the first event.
        end: The end of the records. By default, a little after the last event.
        pulse: The source time function. By default, the project's, or else one that fills its band.
        progress: Receives progress and notes, and can cancel the work.
    """
    project = open_project(project)
    output = Path(output)
    progress = progress or Progress()
    if not (0 < rate_hz < math.inf and 0 <= noise_counts < math.inf and seed >= 0):
        raise InputError("the rate must be above zero, and the noise and the seed must not be negative")
    sources = _sources_in(project, events, output)
    if not sources and not (start and end):
        raise InputError("there are no events to model", cure="Add some, or give a start and an end for noise alone")
    _refuse_long_names(project)
    if project.settings.records.geophone or project.settings.records.inventory:
        progress.on_note("The records are of ground motion, without the sensors' response.")
    if not (pulse := pulse or project.settings.source.time_function):
        pulse = pulse_for_band(band_of(project))
        progress.on_note(f"The project gives no pulse, so one that fills its band is used: {pulse}.")
    tracer = ray_tracer_in(project.survey, progress=progress)
    positions_m = np.array([position_of(source) for source in sources] or [tracer.receivers_m[0]])
    source_box = Grid(positions_m.min(axis=0), positions_m.max(axis=0), 1.0)
    probes = tracer.direct_rays(source_box.sample())
    wavelet = wavelet_for(project, pulse, partial(anti_alias, rate_hz), rate_hz, probes.tstar_s)
    rays = RayGreens(tracer, wavelet, choose_paths(tracer, grid_of(project) if project.settings.grid else source_box))
    greens = make_greens(greens_in_use(project), project, rays, source_box, progress) if sources else rays
    margin = timedelta(seconds=math.ceil(probes.time_s.max() + sum(wavelet.support) / rate_hz))
    times = [as_utc(source.origin_time).replace(microsecond=0) for source in sources]
    clock = Clock(rate_hz)
    samples = range(clock.sample_at(start or min(times) - margin), clock.sample_at(end or max(times) + 3 * margin))
    _refuse_length(len(samples), len(project.survey.receivers), output)
    recorder = Recorder(project.survey.receivers, clock, project.settings.records.gain or 1.0, noise_counts, seed)
    write_miniseed(output, recorder.pieces(greens, sources, samples, progress))


def _sources_in(project: Project, events: PathName | Sequence[Solution], output: Path) -> list[Solution]:
    cause, cure = ("an event to model needs a position and a tensor", "Give east_m, north_m, depth_m and mnn to mdd")

    def is_complete(source: Solution) -> bool:
        return source.tensor is not None and not np.isnan(position_of(source)).any()

    if isinstance(events, Sequence) and not isinstance(events, str):
        refuse_to_replace_input(project, output)
        if not all(map(is_complete, events)):
            raise InputError(cause, cure=cure)
        return list(events)
    refuse_to_replace_input(project, output, Path(events))
    rows = event_table_reader.read_events(Path(events), project.survey)
    for row, event in rows:
        if not is_complete(event.solution):
            raise row.error(cause, cure)
    return [event.solution for _, event in rows]


def _refuse_long_names(project: Project) -> None:
    for receiver in project.survey.receivers:
        if len(receiver.name) > 5 or not receiver.name.isascii() or "." in receiver.name:
            table = project.folder / project.settings.survey.receivers
            cure = "Use at most five plain letters or digits"
            raise InputError(f"{receiver.name!r} cannot be a miniSEED station code", file=table, cure=cure)


def _refuse_length(samples: int, receivers: int, output: Path) -> None:
    if samples == 0:
        raise InputError("the records would end before they start", file=output, cure="Check the start and the end")
    if (size := 12 * samples * receivers) > MAX_OUTPUT_BYTES:
        cause = f"it would hold {size / 1e9:,.0f} GB, and the limit is {MAX_OUTPUT_BYTES / 1e9:.0f} GB"
        raise InputError(cause, file=output, cure="Model a shorter time span, with a start and an end")
