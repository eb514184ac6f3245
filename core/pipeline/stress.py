"""The stress of a project's events, of a selection of them, or of a bare table of mechanisms."""

import os
from collections.abc import Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

import numpy as np

from focalis.core.catalog.event import Event
from focalis.core.catalog.event_table import EventTable
from focalis.core.catalog.store import Store
from focalis.core.comparison.reference import is_project
from focalis.core.errors import InputError
from focalis.core.files import PathName, refuse_same_file
from focalis.core.io.catalogs.exporting import extension_of
from focalis.core.io.catalogs.formats import TABLES
from focalis.core.io.tables.data_frames import as_table, is_data_frame
from focalis.core.mechanisms.stress.estimate import estimate_stress, why_no_stress
from focalis.core.mechanisms.stress.mechanism_set import mechanisms_in
from focalis.core.mechanisms.stress.result import Shear, Stress
from focalis.core.mechanisms.stress.tables import read_mechanism_table, table_of_events, write_fault_planes
from focalis.core.progress import Progress
from focalis.core.project.project import Project, ProjectLike, open_project, refuse_to_replace_input
from focalis.core.statistics.magnitude_types import with_requested_type
from focalis.core.statistics.selection import counted_events, has_quality, with_derived_columns
from focalis.core.survey.stages import stage_names
from focalis.core.threads import one_blas_thread
from focalis.core.times import to_microseconds

if TYPE_CHECKING:
    from pandas import DataFrame

_MAX_FRICTION = 2.0
_MAX_LISTED_STAGES = 12


@one_blas_thread
def invert_stress(
    source: "ProjectLike | DataFrame | Sequence[Event]",
    *,
    start: datetime | None = None,
    end: datetime | None = None,
    stage: str | None = None,
    min_magnitude: float | None = None,
    max_magnitude: float | None = None,
    magnitude_type: str | None = None,
    min_depth_m: float | None = None,
    max_depth_m: float | None = None,
    min_quality: str | None = None,
    friction: float | None = None,
    shear: Shear | None = None,
    planes: PathName | None = None,
    columns: Mapping[str, str] | None = None,
    progress: Progress | None = None,
) -> Stress:
    """Find the uniform stress that fits a set of mechanisms, and the likelier fault plane of each event.

    Shots, noise and rejected events are left out. So is an event that lacks the value by which a filter selects.

    Args:
        source: A project or its folder, a table as a file or a DataFrame, or events as `read_events` gives them. A
            table needs `strike_deg`, `dip_deg` and `rake_deg` of either nodal plane, or `mnn` to `mdd`.
        start: The earliest origin time to use.
        end: The latest origin time to use.
        stage: The name of the one treatment stage to use.
        min_magnitude: The least magnitude to use.
        max_magnitude: The greatest magnitude to use.
        magnitude_type: In a project, the type of magnitude that those limit. By default, the one that most events
            prefer.
        min_depth_m: The least depth to use.
        max_depth_m: The greatest depth to use.
        min_quality: The worst grade of mechanism to use, from "A" to "D". One without a grade counts as "D".
        friction: The coefficient of friction of the faults. By default it is fitted.
        shear: "constant" takes the shear stress as equal on all faults, and "variable" solves for it. By default it is
            variable if the slip then misses the shear stress by no more than 20° on average.
        planes: A .csv or .xlsx file, to which each event's fault plane is written.
        columns: For a table, the header of the column to take each value from, where it is not recognised.
        progress: Receives progress, and can cancel the inversion.

    Returns:
        The principal axes, the shape ratio and the friction with their errors, and the fault planes.

    Raises:
        InputError: If fewer than six independent mechanisms pass the filters.
    """
    if friction is not None and not 0 < friction <= _MAX_FRICTION:
        raise InputError(f"a friction of {friction:g} is not that of rock", cure="Give a coefficient such as 0.6")
    if shear not in (None, *get_args(Shear)):
        raise InputError(f"the shear stress cannot be {shear!r}", cure='Give "constant" or "variable"')
    limits = {
        "origin_us": (start and to_microseconds(start), end and to_microseconds(end)),
        "magnitude": (min_magnitude, max_magnitude),
        "depth_m": (min_depth_m, max_depth_m),
    }
    limits = {name: ends for name, ends in limits.items() if ends != (None, None)}
    project = open_project(source) if is_project(source) else None  # type: ignore[arg-type]
    file = project.folder if project else Path(source) if isinstance(source, str | os.PathLike) else None
    if planes is not None:
        _check_output(Path(planes), project, file)
    if project:
        table = _table_of_project(project, magnitude_type)
    elif magnitude_type:
        cure = "Leave it out. For a table, name the column of magnitudes to filter by"
        raise InputError("a type of magnitude can be chosen only in a project", file=file, cure=cure)
    else:
        table = _table_of(source, [*limits, *(["stage"] if stage is not None else [])], columns)
    table = counted_events(table)
    selected = table.taken(_passing(table, limits, stage, min_quality, file))
    mechanisms = mechanisms_in(selected)
    if cause := why_no_stress(mechanisms):
        if hidden := int(table.has_mechanism.sum() - selected.has_mechanism.sum()):
            cure = f"Widen the filters, which leave out {hidden:,}"
        else:
            cure = "Find mechanisms with `focalis mechanisms`, or import some" if project else "Give more events"
        raise InputError(cause, file=file, cure=cure)
    stress = estimate_stress(mechanisms, selected["name"], progress or Progress(), friction=friction, shear=shear)
    if planes is not None:
        write_fault_planes(stress, Path(planes))
    return stress


def _check_output(path: Path, project: Project | None, file: Path | None) -> None:
    extension_of(path, TABLES, "fault planes")
    if project:
        refuse_to_replace_input(project, path)
    elif file:
        refuse_same_file(path, file)


def _table_of_project(project: Project, magnitude_type: str | None) -> EventTable:
    """Return the project's events, with the name of each one's stage in place of its index."""
    with Store(project.catalog_path) as store:
        table = with_derived_columns(store.table_since(EventTable.empty()), project.survey)
    names = np.array([*stage_names(project.survey), ""], object)
    return with_requested_type(table, magnitude_type).with_columns(stage=names[table["stage"]])


def _table_of(source: Any, filtered: Sequence[str], columns: Mapping[str, str] | None) -> EventTable:
    if isinstance(source, str | os.PathLike) or is_data_frame(source):
        return read_mechanism_table(as_table(source, "mechanisms"), filtered, columns)
    if not (isinstance(source, Sequence) and all(isinstance(one, Event) for one in source)):
        cure = "Give a project, a table, a DataFrame or a list of events"
        raise InputError(f"mechanisms cannot be read from this {type(source).__name__}", cure=cure)
    return table_of_events(source)


def _passing(
    table: EventTable,
    limits: Mapping[str, tuple[Any, Any]],
    stage: str | None,
    min_quality: str | None,
    file: Path | None,
) -> np.ndarray:
    """Return a mask of the events that pass the filters. Either end of each of the `limits` may be None."""
    kept = np.ones(len(table), bool) if min_quality is None else has_quality(table, min_quality)
    for name, (least, greatest) in limits.items():
        kept &= table[name] >= (-np.inf if least is None else least)
        kept &= table[name] <= (np.inf if greatest is None else greatest)
    if stage is None:
        return kept
    if str(stage) not in (names := list(filter(None, dict.fromkeys(table["stage"])))):
        listed = ", ".join(names[:_MAX_LISTED_STAGES]) + "…" * (len(names) > _MAX_LISTED_STAGES)
        cure = f"The stages with events are {listed}" if names else "No event belongs to any stage"
        raise InputError(f"no event belongs to a stage {str(stage)!r}", file=file, cure=cure)
    return kept & (table["stage"] == str(stage))
