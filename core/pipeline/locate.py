"""Locating the events that the catalogue already has from their picks."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from focalis.core.catalog.event import Event
from focalis.core.catalog.store import Store
from focalis.core.context.chunks import Chunker, events_with_records
from focalis.core.context.conditioned_window import ConditionedWindow
from focalis.core.context.processing_context import ProcessingContext, open_context
from focalis.core.errors import InputError
from focalis.core.location.grid_search_geiger import MIN_PICKS
from focalis.core.location.pick_locator import PickLocator
from focalis.core.pipeline.event_processor import EventProcessor
from focalis.core.pipeline.parameter_estimation import project_parameters
from focalis.core.pipeline.step_summary import StepSummary, unrejected
from focalis.core.progress import Progress
from focalis.core.project.project import ProjectLike, open_project
from focalis.core.registries.locators import LOCATORS, PICK_LOCATORS, LocateMethod, Misfit
from focalis.core.reprs import summary_repr
from focalis.core.statistics.catalog_vp_vs import vp_vs_warnings
from focalis.core.threads import one_blas_thread


@dataclass(frozen=True, eq=False, kw_only=True)
class LocationDensity:
    """The probability of an event's position, on a regular grid around it.

    Attributes:
        north_m: The nodes' north coordinates.
        east_m: The nodes' east coordinates.
        depth_m: The nodes' depths.
        probability: The probability of each node, as (north, east, depth). It sums to 1.
    """

    north_m: np.ndarray
    east_m: np.ndarray
    depth_m: np.ndarray
    probability: np.ndarray

    __repr__ = summary_repr


def _locator(context: ProcessingContext, method: str, **options: Any) -> PickLocator:
    locator: PickLocator = PICK_LOCATORS.named(method).load()(context, **PICK_LOCATORS.checked_options(method, options))
    return locator


@one_blas_thread
def locate_events(
    project: ProjectLike,
    *,
    method: LocateMethod = "picks",
    misfit: Misfit | None = None,
    fixed_depth_m: float | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> StepSummary:
    """Locate every event that is not rejected from its picks, and make that its preferred origin.

    Where there are records, the mechanism and the magnitude are determined again at the new position.

    Args:
        project: The project, or its folder.
        method: The locator. For time reversal, use `solve_by_waves`.
        misfit: "l1" for least absolute residuals, "l2" for least squares or "edt" for equal differential times. By
            default, the project's.
        fixed_depth_m: A depth in metres at which every event is held. By default, the project's, if it sets one.
        progress: Receives the progress and the warnings, and can cancel the step.
        **options: Any other options that the method declares in its registry.

    Returns:
        How many events were located, the names of those with too few picks, and a warning if the picks refute the
        model's Vp/Vs.
    """
    if method in LOCATORS and method not in PICK_LOCATORS:
        raise InputError(f"{method!r} is no way to locate from picks", cure="Use solve_by_waves")
    context = open_context(open_project(project), progress or Progress())
    locating = _locator(context, method, misfit=misfit, fixed_depth_m=fixed_depth_m, **options)
    skipped = []
    settings = context.recorded_settings() | {"misfit": locating.misfit}
    if locating.fixed_depth_m is not None:
        settings["fixed_depth_m"] = float(locating.fixed_depth_m)
    with Store(context.project.catalog_path, create=True) as store:
        events = unrejected(store.events())
        pairs: Iterator[tuple[ConditionedWindow | None, Event]] = ((None, event) for event in events)
        if events and context.settings.records.paths:
            chunker = Chunker(context)
            processor = EventProcessor(context, project_parameters(context, chunker, store))
            pairs = events_with_records(context, chunker, events, "Locating")
        for conditioned, event in pairs:
            context.progress.check()
            if (located := locating.locate(event.picks)) is None:
                skipped.append(event.name)
                continue
            solution = locating.add_arrivals_and_errors(replace(located, settings=settings), event.picks)
            if conditioned:
                solution = processor.add_source_parameters(
                    conditioned.without(event.excluded), solution, event.picks, amplitudes=event.amplitudes
                )
            store.solve_again(store.id_of(event.name), solution)
    warnings = vp_vs_warnings(context.project.catalog_path)
    return StepSummary(done=len(events) - len(skipped), skipped=tuple(skipped), warnings=warnings)


def location_density(project: ProjectLike, event: str, *, misfit: Misfit | None = None) -> LocationDensity:
    """Compute the probability of an event's position, given its picks, out to four standard deviations.

    Args:
        project: The project, or its folder.
        event: The event's name.
        misfit: "l1" for least absolute residuals, "l2" for least squares or "edt" for equal differential times. By
            default, the project's.

    Returns:
        The probability on a grid around the best position.
    """
    context = open_context(open_project(project), Progress())
    locating = _locator(context, "picks", misfit=misfit)
    with Store(context.project.catalog_path) as store:
        picks = store.picks(store.id_of(event))
    if (volume := locating.density(picks)) is None:
        raise InputError(f"event {event!r} has fewer than {MIN_PICKS} picks", cure="Pick it first")
    north_m, east_m, depth_m = volume.axes_m
    return LocationDensity(north_m=north_m, east_m=east_m, depth_m=depth_m, probability=volume.values)
