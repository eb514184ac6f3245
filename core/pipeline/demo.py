"""The demo: a synthetic fracturing job that is processed, and compared with the events that were put into it.

The records come from rough rock and imperfect sensors. The project holds only what an operator would know: the layers
of a sonic log, the receivers' positions, and the places and rough times of the perforation shots.
"""

from dataclasses import dataclass
from datetime import timedelta
from importlib.resources import files
from pathlib import Path

import numpy as np

from focalis.core.catalog.event import Event, Solution, position_of
from focalis.core.catalog.matching import match, tolerance_near
from focalis.core.catalog.queries import read_events
from focalis.core.errors import InputError
from focalis.core.files import PathName, atomic_write
from focalis.core.io.catalogs import csv_tables, event_table_reader
from focalis.core.io.waveforms.formats import write_miniseed
from focalis.core.pipeline.run import RunSummary, run
from focalis.core.progress import Progress
from focalis.core.project.project import SETTINGS_NAME, Project, grid_of, open_project
from focalis.core.reprs import summary_repr
from focalis.core.source.moment_tensor import angle_between_deg
from focalis.core.synthetic.field_records import FieldRecorder
from focalis.core.synthetic.fracturing import fracturing_events, perforation_shots

PLANTED_NAME = "planted_events.csv"

_RATE_HZ = 1000.0
_NOISE_M_S = 1e-8
_MARGIN = timedelta(seconds=5)


@dataclass(frozen=True, kw_only=True)
class DemoResult:
    """The outcome of the demo. The errors are medians over the synthetic events that were detected.

    Attributes:
        project: The demo's project.
        run: The summary of its run.
        planted: The number of events in the synthetic records, without the perforation shots.
        found: How many of those were detected.
        false: The number of detections that match none of them, and were not recognised as shots.
        location_error_m: The distance from the true hypocentre.
        origin_error_s: The absolute error of the origin time.
        tensor_error_deg: The angle between the true and the recovered moment tensors.
        mw_error: The absolute error of the moment magnitude.
    """

    project: Project
    run: RunSummary
    planted: int
    found: int
    false: int
    location_error_m: float
    origin_error_s: float
    tensor_error_deg: float
    mw_error: float

    __repr__ = summary_repr


def run_demo(folder: PathName = "focalis-demo", *, seed: int = 1, progress: Progress | None = None) -> DemoResult:
    """Create the demo's project with its synthetic records, process it, and compare the result with the true events.

    Args:
        folder: A new or empty folder, or one that holds a demo with the same seed, which is then continued.
        seed: The seed of the random events, rock, sensors and noise.
        progress: Receives progress and notes, and can cancel the work.

    Returns:
        The project, and how well its events were recovered.
    """
    project, planted = make_demo(Path(folder), abs(seed), progress or Progress())
    summary = run(project, progress=progress)
    found = [event.solution for event in read_events(project) if event.type != "shot"]
    matches = match(found, planted, tolerance_near(project.survey, grid_of(project).centre_m))
    errors = np.array([_errors(found[one], planted[other]) for one, other in matches.items()] or [(np.nan,) * 4])
    location_m, origin_s, tensor_deg, mw = np.ma.median(np.ma.masked_invalid(errors), axis=0).filled(np.nan).tolist()
    return DemoResult(
        project=project,
        run=summary,
        planted=len(planted),
        found=len(matches),
        false=len(found) - len(matches),
        location_error_m=location_m,
        origin_error_s=origin_s,
        tensor_error_deg=tensor_deg,
        mw_error=mw,
    )


def make_demo(folder: Path, seed: int, progress: Progress) -> tuple[Project, list[Solution]]:
    """Create the demo's project and records without processing them, and return it with the true events."""
    project = _create_demo_project(folder)
    planted = fracturing_events(project.survey, seed)
    progress.step("Making the demo's records")
    _write_events_and_records(project, planted, seed, progress)
    return project, planted


def _create_demo_project(folder: Path) -> Project:
    """Copy the demo's missing settings and tables into the folder, refusing a folder that holds anything else."""
    sources = sorted(files("focalis.resources").joinpath("demo").iterdir(), key=lambda one: one.name != SETTINGS_NAME)
    if folder.exists() and not (folder / PLANTED_NAME).exists():
        shipped = {source.name: source.read_bytes() for source in sources}
        if folder.is_file() or any(p.is_dir() or shipped.get(p.name) != p.read_bytes() for p in folder.iterdir()):
            raise InputError("this is neither empty nor a demo", file=folder, cure="Name a new folder")
    for source in sources:
        if not (folder / source.name).exists():
            with atomic_write(folder / source.name) as scratch:
                scratch.write_bytes(source.read_bytes())
    return open_project(folder)


def _write_events_and_records(project: Project, planted: list[Solution], seed: int, progress: Progress) -> None:
    table = project.folder / PLANTED_NAME
    records = project.folder / "waveforms" / "job.mseed"
    if not table.exists():
        events = [Event(name=str(number), solution=solution) for number, solution in enumerate(planted, start=1)]
        csv_tables.write_events(table, events, project.survey.geography)
    listed = [event.solution.origin_time for _, event in event_table_reader.read_events(table, project.survey)]
    if listed != [solution.origin_time for solution in planted]:
        raise InputError("this demo was made from another seed", file=project.folder, cure="Name a new folder")
    if not records.exists():
        start = project.survey.stages[0].start - _MARGIN
        end = project.survey.stages[-1].end + _MARGIN
        gain = project.settings.records.gain or 1.0
        recorder = FieldRecorder(project.survey, grid_of(project), _RATE_HZ, gain, _NOISE_M_S, seed)
        sources = [*perforation_shots(project.survey, seed), *planted]
        write_miniseed(records, [recorder.traces(sources, start, end, progress)])


def _errors(found: Solution, planted: Solution) -> tuple[float, float, float, float]:
    angle_deg = mw = np.nan
    if found.tensor and planted.tensor:
        angle_deg = angle_between_deg(found.tensor, planted.tensor)
        mw = abs(found.tensor.mw - planted.tensor.mw)
    distance_m = float(np.linalg.norm(position_of(found) - position_of(planted)))
    return distance_m, abs((found.origin_time - planted.origin_time).total_seconds()), angle_deg, mw
