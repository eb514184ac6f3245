"""A catalogue's statistics, for the whole job and for each stage."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from focalis.core.catalog.event_table import EventTable
from focalis.core.catalog.store import Store
from focalis.core.project.project import Project, ProjectLike, open_project
from focalis.core.reprs import summary_repr
from focalis.core.statistics.cloud import Cloud, measure_cloud
from focalis.core.statistics.magnitude_types import left_out_by_type, with_requested_type
from focalis.core.statistics.magnitudes import GutenbergRichter, gutenberg_richter
from focalis.core.statistics.mechanism_counts import is_non_double_couple, is_tested, mechanism_counts
from focalis.core.statistics.selection import counted_events, with_derived_columns
from focalis.core.survey.stages import stage_names


@dataclass(frozen=True, kw_only=True)
class Statistics:
    """The statistics of a set of events. What there are too few events to determine is None.

    Attributes:
        events: The number of events.
        magnitudes: The magnitude of completeness and the b-value. Relative magnitudes give the right b-value too.
        cloud: The position, size and direction of the cloud of events.
        magnitude_type: The one type of magnitude that was used, such as "Mw" or "ML". Unless one was asked for, it
            is the type that most events of the whole catalogue prefer.
        other_magnitude_events: The number of events that were left out of `magnitudes` because they have only
            magnitudes of other types.
        magnitude_events: The number of events that have a magnitude of `magnitude_type`, preferred or not.
        other_magnitude_counts: The numbers of the events that were left out, by the type that they prefer.
        other_magnitude_maxima: The largest magnitude among those events, for each of their types.
        mechanism_events: The number of events that have a mechanism of any kind.
        mechanism_counts: By method, the numbers of mechanisms of quality "A", "B", "C", "D" and "ungraded".
        tested_tensor_events: The number of events whose tensor was tested against a double couple.
        non_double_couple_events: The number of those whose non-double-couple part is significant at the 5% level.
    """

    events: int
    magnitudes: GutenbergRichter | None
    cloud: Cloud | None
    magnitude_type: str | None = None
    other_magnitude_events: int = 0
    magnitude_events: int = 0
    other_magnitude_counts: Mapping[str, int] = field(default_factory=dict)
    other_magnitude_maxima: Mapping[str, float] = field(default_factory=dict)
    mechanism_events: int = 0
    mechanism_counts: Mapping[str, Mapping[str, int]] = field(default_factory=dict)
    tested_tensor_events: int = 0
    non_double_couple_events: int = 0

    __repr__ = summary_repr


def catalog_statistics(project: ProjectLike, *, magnitude_type: str | None = None) -> Statistics:
    """Compute the statistics of the whole catalogue, without shots, noise and rejected events.

    Args:
        project: The project, or its folder.
        magnitude_type: The type of magnitude to use, such as "ML". By default, the one that most events prefer.

    Returns:
        The magnitude of completeness, the b-value, the size of the cloud and the numbers of mechanisms.
    """
    return _statistics_of(_counted_in(open_project(project), magnitude_type))


def stage_statistics(project: ProjectLike, *, magnitude_type: str | None = None) -> dict[str, Statistics]:
    """Compute the statistics of each treatment stage, without shots, noise and rejected events.

    Args:
        project: The project, or its folder.
        magnitude_type: The type of magnitude to use, such as "ML". By default, the one that most events prefer.

    Returns:
        The statistics by the name of the stage.
    """
    project = open_project(project)
    table = _counted_in(project, magnitude_type)
    names = stage_names(project.survey)
    return {name: _statistics_of(table.taken(table["stage"] == number)) for number, name in enumerate(names)}


def _counted_in(project: Project, magnitude_type: str | None) -> EventTable:
    with Store(project.catalog_path) as store:
        table = with_derived_columns(store.table_since(EventTable.empty()), project.survey)
    return counted_events(with_requested_type(table, magnitude_type))


def _statistics_of(table: EventTable) -> Statistics:
    counts, maxima = left_out_by_type(table)
    return Statistics(
        events=len(table),
        magnitudes=gutenberg_richter(table["magnitude"]),
        cloud=measure_cloud(table.positions_m),
        magnitude_type=table.magnitude_type if (table["preferred_type"] != "").any() else None,
        other_magnitude_events=sum(counts.values()),
        magnitude_events=int(np.isfinite(table["magnitude"]).sum()),
        other_magnitude_counts=counts,
        other_magnitude_maxima=maxima,
        mechanism_events=int(table.has_mechanism.sum()),
        mechanism_counts=mechanism_counts(table),
        tested_tensor_events=int(is_tested(table).sum()),
        non_double_couple_events=int(is_non_double_couple(table).sum()),
    )
