"""The data that a report's sections are made from, read from the project at one moment."""

from dataclasses import dataclass

import numpy as np

from focalis.core.catalog.event import Solution
from focalis.core.catalog.event_table import EventTable, magnitude_text
from focalis.core.catalog.magnitude import RELATIVE
from focalis.core.catalog.mechanism import FROM_NODAL_PLANE
from focalis.core.errors import InputError
from focalis.core.mechanisms.station_corrections import StationCorrections, stored_station_corrections
from focalis.core.progress import Progress
from focalis.core.project.project import Project, pumping_of
from focalis.core.report.formatting import format_fixed
from focalis.core.report.totals import CatalogTotals, TotalsStore
from focalis.core.statistics.magnitude_types import with_requested_type
from focalis.core.statistics.selection import counted_events, with_derived_columns
from focalis.core.survey.survey import Pumping, Survey
from focalis.core.waveforms.archive.reader import Span, WaveformArchive

_MAX_LISTED_TENSORS = 6


@dataclass(frozen=True, eq=False)
class ReportData:
    """A project and its catalogue, as read for one report.

    Attributes:
        project: The project.
        catalogue: All the events, with the derived columns.
        events: The events that statistics include: no shots, no noise, and none that was rejected.
        largest_tensors: The solutions of the largest of those events that have a tensor, largest first, by name.
        totals: The counts of the analysts' work, and other totals over the catalogue.
        pumping: The treatment's pumping records, if the project has them.
        spans: The time spans that have records. It is empty if the records cannot be read.
        station_corrections: The reversals and gains of the stations that the mechanisms showed.
    """

    project: Project
    catalogue: EventTable
    events: EventTable
    largest_tensors: dict[str, Solution]
    totals: CatalogTotals
    pumping: Pumping | None
    spans: list[Span]
    station_corrections: StationCorrections

    @property
    def survey(self) -> Survey:
        return self.project.survey

    @property
    def magnitude_name(self) -> str:
        """The label of the one type of magnitude that the report uses."""
        return "Relative magnitude" if self.catalogue.magnitude_type == RELATIVE else self.catalogue.magnitude_type


def read_report_data(project: Project, magnitude_type: str | None = None) -> ReportData:
    """Read everything that a report needs, with the catalogue in one consistent state.

    Without a `magnitude_type`, the report uses the type that most events prefer.
    """
    with TotalsStore(project.catalog_path) as store, store.transaction(write=False):
        catalogue = with_derived_columns(store.table_since(EventTable.empty()), project.survey)
        catalogue = with_requested_type(catalogue, magnitude_type)
        events = counted_events(catalogue)
        ranked = with_tensors(events)
        listed = zip(ranked["name"][:_MAX_LISTED_TENSORS], ranked["event_id"].tolist(), strict=False)
        solutions = {name: store.preferred(event_id) for name, event_id in listed}
        totals = store.totals()
        corrections = stored_station_corrections(store)
    return ReportData(
        project, catalogue, events, solutions, totals, pumping_of(project), _spans_of(project), corrections
    )


def _spans_of(project: Project) -> list[Span]:
    try:
        return WaveformArchive(project, Progress()).spans if project.settings.records.paths else []
    except InputError:  # a report needs only the catalogue
        return []


def finite_values(values: np.ndarray) -> np.ndarray:
    """Return the values that are finite."""
    return values[np.isfinite(values)]


def largest_first(events: EventTable) -> EventTable:
    """Return the events by descending magnitude. Those with none come last, by descending signal-to-noise ratio."""
    return events.taken(np.lexsort((-events["snr"], -events["magnitude"])))


def with_tensors(events: EventTable) -> EventTable:
    """Return the events that have a moment tensor which was not taken to be a double couple, largest first."""
    is_free = (events["mechanism_constraint"] != "double-couple") & (events["mechanism_method"] != FROM_NODAL_PLANE)
    return largest_first(events.taken(is_free & (np.abs(events.tensors).max(axis=1) > 0)))


def magnitude_cell(events: EventTable, row: int) -> str:
    """Return an event's magnitude as text. One of another type than the table's is given with its own type."""
    return magnitude_text(events, row, lambda value: format_fixed(value, 2))
