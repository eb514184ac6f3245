"""The main job: continuous records to a catalogue."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import timedelta
from importlib.metadata import version
from typing import Any, Protocol

from threadpoolctl import threadpool_limits

from focalis.core.catalog.event import Event
from focalis.core.catalog.matching import match, tolerance_near
from focalis.core.catalog.store import Store
from focalis.core.pipeline.chunks import Chunk, Chunker
from focalis.core.pipeline.coherent import CoherentSearch
from focalis.core.pipeline.estimates import Estimates
from focalis.core.pipeline.estimation import project_estimates
from focalis.core.pipeline.scene import Scene, digest_of
from focalis.core.pipeline.stacked import StackedSearch
from focalis.core.progress import Progress
from focalis.core.project.project import ProjectLike, open_project
from focalis.core.records.window import Window
from focalis.core.source.pulse import Pulse


class EventSearch(Protocol):
    time_resolution_s: float

    @property
    def settings(self) -> Mapping[str, Any]:
        """What the search derived for itself, to be kept with each solution."""

    def events_in(self, window: Window, origins: range) -> list[Event]:
        """The events with origins at about those samples of the window."""


SEARCHES: dict[str, Callable[[Scene, Estimates], EventSearch]] = {
    "bomp": CoherentSearch,
    "stack": StackedSearch,
}


@dataclass(frozen=True, kw_only=True)
class RunSummary:
    """What a run did. `searched_s` leaves out the records that an earlier run had finished."""

    method: str
    reason: str
    pulse: Pulse
    pulse_origin: str
    searched_s: float
    added: int
    solved_again: int


def run(project: ProjectLike, *, redo: bool = False, progress: Progress | None = None) -> RunSummary:
    """Detect, locate and invert the events in a project's records, and add them to its catalogue.

    Each chunk is committed as it is finished, and is skipped the next time unless its records or the
    settings have changed. `redo` estimates the pulse and thresholds anew and searches everything again.
    """
    progress = progress or Progress()
    # The matrices here are small, and a BLAS thread that spins for work takes a core from the kernels.
    with threadpool_limits(1, user_api="blas"):
        scene = Scene(open_project(project), progress)
        chunker = Chunker(scene)
        for message in (
            *(f"Left out: {error}" for error in scene.records.unreadable),
            *scene.records.warnings,
        ):
            progress.on_note(message)
        with Store(scene.project.catalog_path, create=True) as store:
            return _run(scene, chunker, store, redo)


def _run(scene: Scene, chunker: Chunker, store: Store, redo: bool) -> RunSummary:
    estimates = project_estimates(scene, chunker, store, redo)
    finished = set() if redo else store.finished_chunks()
    digests = {
        c: digest_of(scene.digest, estimates.model_dump_json(), chunker.records_digest(c)) for c in chunker.chunks()
    }
    waiting = [chunk for chunk, digest in digests.items() if digest not in finished]
    seconds = [_recorded_s(scene, chunk) for chunk in waiting]
    added = solved_again = 0
    if waiting:
        search = SEARCHES[estimates.method](scene, estimates)
        settings = _settings_of(scene, estimates, search)
        for done, chunk in enumerate(waiting):
            scene.progress.step("Searching the records", sum(seconds[:done]), sum(seconds))
            events = search.events_in(chunker.read(chunk), chunk.within_window(chunk.searched))
            events = [replace(event, solution=replace(event.solution, settings=settings)) for event in events]
            new, again = _commit(scene, store, chunk, digests[chunk], events, search.time_resolution_s)
            added, solved_again = added + new, solved_again + again
    choices = {name: getattr(estimates, name) for name in ("method", "reason", "pulse", "pulse_origin")}
    return RunSummary(**choices, searched_s=sum(seconds), added=added, solved_again=solved_again)


def _recorded_s(scene: Scene, chunk: Chunk) -> float:
    first, last = map(scene.records.clock.time_of, (chunk.own.start, chunk.own.stop))
    return sum(max(0.0, (min(end, last) - max(start, first)).total_seconds()) for start, end in scene.records.spans)


def _settings_of(scene: Scene, estimates: Estimates, search: EventSearch) -> dict[str, Any]:
    return {
        "focalis": version("focalis"),
        "project": scene.settings.model_dump(
            mode="json", exclude={"survey": True, "limits": True, "records": {"paths"}}
        ),
        "greens": scene.greens_method,
        "rate_hz": scene.rate_hz,
        **estimates.model_dump(mode="json", exclude={"onset_histogram", "strong_events"}),
        **search.settings,
    }


def _commit(
    scene: Scene, store: Store, chunk: Chunk, digest: str, events: list[Event], resolution_s: float
) -> tuple[int, int]:
    """Store a chunk's events in one transaction. Returns how many were new, and how many were known.

    Two chunks may each put an event just on the other's side of their boundary, so a chunk also owns a
    sliver beyond its end. The next chunk then recognises what was found there.
    """
    start, end = map(scene.records.clock.time_of, (chunk.own.start, chunk.own.stop))
    sliver = timedelta(seconds=resolution_s)
    tolerance = tolerance_near(scene.survey, scene.grid.centre_m)
    reach = timedelta(seconds=tolerance.time_s) + sliver
    added = again = 0
    with store.transaction():
        known = store.known_between(start - reach, end + reach)
        matches = match([event.solution for event in events], [one.solution for one in known], tolerance)
        for index, event in enumerate(events):
            if not start <= event.solution.origin_time < end + sliver:
                continue
            if index not in matches:
                store.add_event(event)
                added += 1
            else:
                store.solve_again(known[matches[index]].event_id, event)
                again += 1
        for index in set(range(len(known))) - set(matches.values()):
            if start + sliver <= known[index].solution.origin_time < end:
                store.withdraw(known[index].event_id)
        store.finish_chunk(start, end, digest)
    return added, again
