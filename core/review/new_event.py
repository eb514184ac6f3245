"""Creating an event from a time window that an analyst drew around its arrivals."""

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from focalis.core.catalog.event import Event, Pick, Solution, position_of
from focalis.core.catalog.matching import match, tolerance_near
from focalis.core.catalog.store import Store
from focalis.core.context.conditioned_window import ConditionedWindow
from focalis.core.detection.onset_search import build_onset_stack, unfitted_event
from focalis.core.detection.stack_geometry import stack_geometry
from focalis.core.errors import InputError
from focalis.core.inversion.semicoherent.search import SemiCoherentSearch
from focalis.core.location.grid_search_geiger import MIN_PICKS
from focalis.core.registries import origin_method
from focalis.core.registries.base import Basis
from focalis.core.registries.inversions import SEMI_COHERENT
from focalis.core.review.edits import analyst_name
from focalis.core.review.session import ReviewSession

_MAX_WINDOW_TRAVEL_TIMES = 20  # the longest window, in multiples of the longest travel time

_Found = tuple[Solution, tuple[Pick, ...], np.ndarray]  # a solution, its picks, and where it was detected


def event_between(session: ReviewSession, start: datetime, end: datetime) -> Event | int:
    """Return the strongest event whose arrivals lie between two times, however weak it is.

    If the catalogue already has that event, its id is returned instead. A project that uses the semi-coherent search
    tries that first, since it is more sensitive than the onset stack. If no onsets stack coherently either, the event
    has no position, and is left for the analyst to pick.
    """
    context = session.context
    travel = timedelta(seconds=context.longest_travel_s)
    if end - start > _MAX_WINDOW_TRAVEL_TIMES * travel:
        max_s = _MAX_WINDOW_TRAVEL_TIMES * travel.total_seconds()
        cure = f"Draw it around one event's arrivals, at most {max_s:.2g} s long"
        raise InputError("The window is too long", cure=cure)
    conditioned = session.conditioned_between(start - travel, end + travel)
    first, last = (round(conditioned.window.seconds_at(time) * context.rate_hz) for time in (start, end))
    if not conditioned.window.valid[..., first:last].any():
        raise InputError("There are no records in the window")
    settings = context.recorded_settings() | {"step": "review"}
    is_semi_coherent = session.parameters.method == SEMI_COHERENT
    found = _by_semi_coherent_search(session, conditioned, range(first, last)) if is_semi_coherent else None
    if (found := found or _by_onset_stack(session, conditioned, range(first, last))) is None:
        return Event(
            name="", solution=Solution(origin_time=start, method="window", author=analyst_name(), settings=settings)
        )
    solution, picks, position_m = found
    with Store(context.project.catalog_path) as store:
        known = store.known_between(start - 2 * travel, end, withdrawn=False)
    if matches := match([solution], [one.solution for one in known], tolerance_near(context.survey, position_m)):
        return known[matches[0]].event_id
    return Event(name="", solution=replace(solution, author=analyst_name(), settings=settings), picks=picks)


def _by_semi_coherent_search(session: ReviewSession, conditioned: ConditionedWindow, arrivals: range) -> _Found | None:
    """Return the strongest detection that has at least a quarter of its arrivals at those samples, if there is one."""
    context = session.context

    def is_inside(solution: Solution) -> bool:
        times_s = conditioned.window.seconds_at(solution.origin_time) + context.first_arrivals_s(position_of(solution))
        samples = times_s * context.rate_hz
        return bool(np.mean((samples >= arrivals.start) & (samples < arrivals.stop)) >= 0.25)

    origins = range(arrivals.start - round(context.longest_travel_s * context.rate_hz), arrivals.stop)
    detections = SemiCoherentSearch(context, session.parameters).detect_in(conditioned, origins)
    pairs = zip(detections.solutions, detections.onset_times or (), strict=True)
    if not (inside := [pair for pair in pairs if is_inside(pair[0])]):
        return None
    solution, onset_times = max(inside, key=lambda pair: pair[0].snr or 0)
    return *session.processor.complete(conditioned, solution, onset_times=onset_times), position_of(solution)


def _by_onset_stack(session: ReviewSession, conditioned: ConditionedWindow, arrivals: range) -> _Found | None:
    """Return the event at the highest stack of the onsets at those samples, unless it has too few picks."""
    context = session.context
    geometry = stack_geometry(context)
    stacked = build_onset_stack(context, geometry, conditioned, session.parameters.clear_events_m, arrivals)
    if not (found := stacked.best_within([range(arrivals.start - geometry.max_delay, arrivals.stop)])):
        return None
    solution, onset_times = unfitted_event(context, conditioned, found[0])
    if session.parameters.coherent and (fitted := session.processor.refit(conditioned, solution)):
        solution, picks = session.processor.complete(conditioned, fitted)
    else:
        solution, picks = session.processor.complete(conditioned, solution, onset_times=onset_times)
    if origin_method(solution.method).basis is Basis.ONSETS and len(picks) < MIN_PICKS:
        return None
    return solution, picks, np.asarray(found[0].position_m)
