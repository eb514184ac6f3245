"""Storing the events that were found in one chunk of the records."""

from datetime import timedelta

from focalis.core.catalog.event import Event, EventType
from focalis.core.catalog.matching import match, share_onsets, tolerance_near
from focalis.core.catalog.mechanism_updates import keeps_its_place
from focalis.core.catalog.solution_rows import StoredSolution
from focalis.core.catalog.store import Store
from focalis.core.context.chunks import Chunk
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.mechanisms.station_corrections import stored_station_corrections
from focalis.core.pipeline.chunk_solver import ChunkResult, ChunkTask
from focalis.core.registries import fits_waveforms


class ChunkCommit:
    """Reads the catalogue's known events for the search of one chunk, and stores what that search finds."""

    def __init__(self, context: ProcessingContext, store: Store, chunk: Chunk) -> None:
        self._store, self._chunk = store, chunk
        self._start, self._end = map(context.records.clock.time_of, (chunk.own.start, chunk.own.stop))
        self._tolerance = tolerance_near(context.survey, context.grid.centre_m)
        self._travel = timedelta(seconds=context.longest_travel_s)
        self._onset_tolerance_s = context.onset_width_s / 2

    def _known(self, margin: timedelta) -> list[StoredSolution]:
        reach = timedelta(seconds=self._tolerance.time_s) + margin
        return self._store.known_between(self._start - reach, self._end + reach)

    def task(self, wants_health: bool = False) -> ChunkTask:
        """Return the solver's task, with the known events near the chunk and the analysts' corrections of them."""
        known = [(one.solution, self._store.corrections(one.event_id)) for one in self._known(self._travel)]
        return ChunkTask(self._chunk, known, wants_health, stored_station_corrections(self._store))

    def store(self, solved: ChunkResult, solves_again: bool, digest: str | None) -> tuple[int, int]:
        """Store the chunk's result in one transaction, and return the numbers of new and of known events.

        A known event gets the new solution and picks only if `solves_again` is set. `digest` is a hash of the chunk's
        records and settings. If it is given, the chunk is recorded as finished under it, and the events of an earlier
        run that the search no longer finds are withdrawn.
        """
        store, own = self._store, solved.own
        with store.transaction():
            known = self._known(solved.sliver)
            found = [own[index][0] if index in own else one for index, one in enumerate(solved.found)]
            matches = match(found, [one.solution for one in known], self._tolerance)
            self._match_by_onsets(solved, known, matches, solves_again)
            for index, (solution, picks) in own.items():
                amplitudes = solved.amplitudes.get(index, ())
                if index not in matches:
                    kind: EventType = "shot" if index in solved.shots else "event"
                    event_id = store.add_event(
                        Event(name="", solution=solution, picks=picks, amplitudes=amplitudes, type=kind)
                    )
                elif solves_again:
                    store.add_search_result(event_id := known[matches[index]].event_id, solution, picks, amplitudes)
                else:
                    store.restore(known[matches[index]].event_id)
                    continue
                # A weak event's waveform tensor seldom gains from its neighbours, whose records are dear to read again.
                is_settled = keeps_its_place(solution) or fits_waveforms(solution.tensor_method or "")
                if index in solved.amplitudes and not is_settled:
                    store.add_pending_mechanism(event_id)
            if solved.curve:
                store.put_detection_curve(solved.curve)
            if digest:
                self._withdraw_lost([one for n, one in enumerate(known) if n not in matches.values()], solved.sliver)
                store.finish_chunk(self._start, self._end, digest)
        again = len(own.keys() & matches.keys())
        return len(own) - again, again

    def _match_by_onsets(
        self, solved: ChunkResult, known: list[StoredSolution], matches: dict[int, int], solves_again: bool
    ) -> None:
        """Add to `matches` the new events that have a known event's onsets, although they are placed far from it.

        Such a known event is added to `known` if it is not there. A waveform fit tells overlapping events apart by
        itself, so it is matched in this way only by a detector, which must not repeat what another has misplaced.
        """
        for index, (solution, picks) in solved.own.items():
            if index in matches or (solves_again and fits_waveforms(solution.method)):
                continue
            taken = {known[number].event_id for number in matches.values()}
            for other in self._store.known_between(
                solution.origin_time - self._travel, solution.origin_time + self._travel
            ):
                if other.event_id not in taken and share_onsets(
                    picks, self._store.picks(other.event_id), self._onset_tolerance_s
                ):
                    ids = [one.event_id for one in known]
                    known += [] if other.event_id in ids else [other]
                    matches[index] = [*ids, other.event_id].index(other.event_id)
                    break

    def _withdraw_lost(self, lost: list[StoredSolution], sliver: timedelta) -> None:
        """Withdraw the events in `lost`, which this search did not find again, if an earlier `run` added them.

        Those of other detectors are left alone. So are those within `sliver` of the chunk's start, which the previous
        chunk may have found.
        """
        for one in lost:
            if self._start + sliver <= one.solution.origin_time < self._end and one.solution.step == "run":
                self._store.withdraw(one.event_id)
