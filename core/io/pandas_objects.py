"""A project's events and picks as pandas DataFrames."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING

from focalis.core.catalog.queries import read_events
from focalis.core.io.catalogs.csv_tables import event_rows, pick_rows
from focalis.core.io.catalogs.frames import frame_of_event_rows, frame_of_pick_rows
from focalis.core.picking.picked_record import PickedRecord, picks_by_number
from focalis.core.project.project import Project, ProjectLike, open_project

if TYPE_CHECKING:
    from pandas import DataFrame


def events_frame(project: ProjectLike) -> "DataFrame":
    """Return the preferred solution of every event that is not rejected, with the columns and rows of a CSV export.

    Args:
        project: The project, or its folder.

    Returns:
        One row for each event, in order of time. `origin_time` is in UTC to the microsecond, event names are strings,
        counts are nullable integers, and a number that is not known is NaN.
    """
    project = open_project(project)
    survey = project.survey
    return frame_of_event_rows(event_rows(read_events(project), survey.geography, survey.positions_m))


def picks_frame(project: ProjectLike | Sequence[PickedRecord]) -> "DataFrame":
    """Return the picks of every event that is not rejected, with the columns and rows of a CSV export.

    Args:
        project: The project or its folder, or else the result of `pick_records`, whose records are numbered from 1.

    Returns:
        One row for each pick, with the dtypes of `events_frame`. The column `event` joins the two tables.
    """
    if not isinstance(project, Project | str | os.PathLike):
        return frame_of_pick_rows(pick_rows(picks_by_number(project)))
    events = read_events(project)
    solutions = {event.name: event.solution for event in events}
    return frame_of_pick_rows(pick_rows({event.name: event.picks for event in events}, solutions))
