"""Locating events from tables of picks, receivers and layers, with no project and no starting origins."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from focalis.core.catalog.event import Event, Pick
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.files import PathName
from focalis.core.io.catalogs import csv_tables
from focalis.core.io.catalogs.frames import frame_of_event_rows
from focalis.core.io.tables.data_frames import FrameTable, as_table
from focalis.core.location.grid_search_geiger import MIN_PICKS
from focalis.core.location.pick_locator import PickLocator
from focalis.core.progress import Progress
from focalis.core.project.project import Project, read_survey
from focalis.core.project.settings import FORMAT, Settings
from focalis.core.project.settings_file import validated
from focalis.core.project.setup.create import table_name
from focalis.core.project.setup.proposals import band_for_geometry, propose_grid
from focalis.core.registries.locators import Misfit
from focalis.core.threads import one_blas_thread

if TYPE_CHECKING:
    from pandas import DataFrame


@one_blas_thread
def locate_picks(
    picks: "PathName | DataFrame",
    receivers: "PathName | DataFrame",
    velocity: "PathName | DataFrame",
    *,
    east_m: tuple[float, float] | None = None,
    north_m: tuple[float, float] | None = None,
    depth_m: tuple[float, float] | None = None,
    origin: tuple[float, float] | None = None,
    misfit: Misfit | None = None,
    fixed_depth_m: float | None = None,
    progress: Progress | None = None,
) -> "DataFrame":
    """Locate events from their picks as `locate_events` does, with no project. Nothing is written.

    Each table is a DataFrame or a file, with the columns that a project's tables have. The search volume is the one
    that `create_project` would propose, apart from any limits that are given. An event outside the volume ends on its
    edge, and is flagged so.

    Args:
        picks: The table of picks, with `event`, `receiver`, `phase` and `time`. Any uncertainties and polarisations
            are used too.
        receivers: The table of receivers, in local or geographic coordinates. It must list every picked receiver.
        velocity: The table of layers.
        east_m: The western and eastern limits of the search.
        north_m: The southern and northern limits of the search.
        depth_m: The top and bottom of the search. With geographic receivers, depth is below sea level.
        origin: The (latitude, longitude) in degrees of the point where east and north are zero. For geographic
            receivers the default is their centre.
        misfit: "l1", the default, which is little affected by a wrong pick, "l2", or "edt" for equal differential
            times, which withstands several wrong picks.
        fixed_depth_m: A depth in metres at which every event is held. By default, the depth is solved for.
        progress: Receives progress, and can cancel the work.

    Returns:
        One row for each event, in the order of `picks`, with the columns of `events_frame`. The row of an event that
        cannot be located has only its name and, in `remarks`, the reason.
    """
    progress = progress or Progress()
    frames: dict[str, FrameTable] = {}
    sections = {
        "survey": {
            "receivers": table_name(receivers, "receivers", frames),
            "velocity": table_name(velocity, "velocity", frames),
            "origin": None if origin is None else dict(zip(("latitude", "longitude"), origin, strict=True)),
        },
        "picking": {"fixed_depth_m": fixed_depth_m} | ({"misfit": misfit} if misfit else {}),
    }
    project = _unwritten_project(sections, frames, {"east_m": east_m, "north_m": north_m, "depth_m": depth_m})
    by_event = csv_tables.group_picks(csv_tables.read_picks(as_table(picks, "picks")), project.survey)
    locator = PickLocator(ProcessingContext(project, progress))
    rows: list[dict[str, Any]] = []
    for name, own in by_event.items():
        progress.step("Locating", len(rows), len(by_event))
        rows.append(_located_row(name, own, locator, project))
    return frame_of_event_rows(rows)


def _unwritten_project(
    sections: Mapping[str, Any], frames: Mapping[str, FrameTable], limits_m: Mapping[str, tuple[float, float] | None]
) -> Project:
    """Return a project in memory with these sections of settings, and the proposed grid with any given limits."""
    content = {"format": FORMAT, **sections}
    survey = read_survey(Path(), validated(Settings, content, None).survey, frames)
    grid = propose_grid(survey, band_for_geometry(survey)).model_dump()
    grid |= {axis: limits for axis, limits in limits_m.items() if limits is not None}
    return Project(Path(), validated(Settings, content | {"grid": grid}, None), survey, frames)


def _located_row(name: str, picks: Sequence[Pick], locator: PickLocator, project: Project) -> dict[str, Any]:
    if (solution := locator.locate(picks)) is None:
        return {"event": name, "remarks": f"not located: it needs {MIN_PICKS} picks, and has {len(picks)}"}
    event = Event(name=name, solution=locator.add_arrivals_and_errors(solution, picks))
    return next(csv_tables.event_rows([event], project.survey.geography))
