"""The real-time part of live processing, which searches each new second or so of records as soon as it arrives."""

import time
from collections import deque
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING

import numpy as np

from focalis.core.catalog.event_table import EventTable
from focalis.core.catalog.magnitude import with_limit_sign
from focalis.core.catalog.store import Store
from focalis.core.context.chunks import Chunker
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.errors import InputError
from focalis.core.pipeline.chunk_solver import ChunkSolver
from focalis.core.pipeline.commit import ChunkCommit
from focalis.core.pipeline.live.backfill import Backfill, SearchSetup, records_if_any
from focalis.core.progress import Progress
from focalis.core.project.live_status import LiveStatus, write_status
from focalis.core.project.project import Project
from focalis.core.statistics.alarms import Light, evaluate_alarms
from focalis.core.times import format_time, from_microseconds, to_microseconds
from focalis.core.waveforms.archive.project_index import open_file_index
from focalis.core.waveforms.archive.reader import WaveformArchive

if TYPE_CHECKING:
    from focalis.core.io.waveforms.seedlink import SeedLinkFeed

_POLL_INTERVAL_S = 0.1
_MIN_STEP, _HISTORY = 1 / 150, 1 / 8  # of a chunk
_HEALTH_EVERY_S, _STATUS_EVERY_S = 10.0, 1.0
_RECENT_CHUNKS = 3


class RealtimeSearch:
    """Polls for new records, searches them, and publishes the status and the traffic light.

    Attributes:
        last_data_s: When records last arrived, by the monotonic clock.
    """

    def __init__(self, project: Project, feed: "SeedLinkFeed | None", progress: Progress) -> None:
        self._project, self._feed, self._progress = project, feed, progress
        self._index = open_file_index(project)
        self._store = Store(project.catalog_path, create=True)
        self._table = self._store.table_since(EventTable.empty())
        self._light = Light("unknown", "")
        self._backfill = Backfill(project, self._index, progress)
        self._added = 0
        self._status = LiveStatus(source=feed.address if feed else "the folder", written=datetime.now(UTC))
        self._solver: tuple[SearchSetup, ChunkSolver] | None = None
        self._records: WaveformArchive | None = None
        self._ends: dict[str, datetime] = {}
        self._median_ends: deque[tuple[float, datetime]] = deque()
        self._faults: dict[str, str] = {}
        self._revision = -1
        self.last_data_s = time.monotonic()
        self._health_s = self._published_s = 0.0
        self._index.update(progress)
        self._backfill.start()

    def close(self) -> None:
        """Stop the background thread, and record that the watch is no longer running."""
        self._backfill.progress.cancel()
        self._backfill.join()
        self._index.save()
        self._store.close()
        with suppress(InputError):
            write_status(self._project, self._status.model_copy(update={"is_running": False}))

    def finish(self) -> int:
        """Search all remaining records, and return how many events the watch has added."""
        self._backfill.finish()
        while self._backfill.is_alive():
            self._progress.step("Searching what is left")
            self._backfill.join(_POLL_INTERVAL_S)
        self._raise_any_failure()
        self._report_new_events()
        return self._added + self._backfill.added

    def _raise_any_failure(self) -> None:
        for error in (*self._backfill.failure, *(self._feed.failure if self._feed else ())):
            raise error

    def poll(self) -> None:
        """Take in new records, search them and publish the status. Sleep briefly if there was nothing to search."""
        self._progress.check()
        self._raise_any_failure()
        self._index_new_records()
        has_searched = self._search()
        if has_searched or time.monotonic() > self._published_s + _STATUS_EVERY_S:
            self._publish_status()
        if not has_searched:
            time.sleep(_POLL_INTERVAL_S)

    def _index_new_records(self) -> None:
        """Index the files that are new or have grown, and note how far each channel reaches."""
        self._index.update(Progress(), recent_only=True)
        if self._index.revision == self._revision:
            return
        self._revision = self._index.revision
        self.last_data_s = time.monotonic()
        since_us = None
        if self._solver and (searched := self._backfill.searched):
            context = self._solver[1].context
            recent = timedelta(seconds=_RECENT_CHUNKS * Chunker(context).length / context.rate_hz)
            since_us = to_microseconds(searched - recent)
        if records := records_if_any(self._project, Progress(), self._index.contents(since_us)):
            self._records = records
            for entry in records.entries:
                self._ends[entry.channel] = max(entry.end, self._ends.get(entry.channel, entry.end))
            # The median end time is used, so that one channel with a wrong clock cannot set the pace.
            self._median_ends.append((self.last_data_s, sorted(self._ends.values())[len(self._ends) // 2]))

    def _horizon(self) -> datetime | None:
        """Return the time up to which the records are complete enough to search, or None if there are none yet.

        It is the end of the channel that lags most. A channel is not waited for longer than `[live] patience_s`.
        """
        overdue_s = time.monotonic() - self._project.settings.live.patience_s
        while len(self._median_ends) > 1 and self._median_ends[1][0] < overdue_s:
            self._median_ends.popleft()
        if not self._median_ends:
            return None
        last_data_s, median_end = self._median_ends[0]
        # A channel that has sent nothing for a long time is not waited for.
        silence = timedelta(seconds=self._project.settings.alarms.stale_s)
        slowest = min(end for end in self._ends.values() if end > self._median_ends[-1][1] - silence)
        return max(slowest, median_end) if last_data_s < overdue_s else slowest

    def _ready_solver(self, setup: SearchSetup, records: WaveformArchive) -> ChunkSolver:
        if self._solver and self._solver[0] is setup and self._solver[1].context.can_use(records):
            self._solver[1].context.use(records)
        else:
            context = ProcessingContext(
                self._project, self._backfill.progress, setup.calibration, corrections=setup.corrections
            )
            context.use(records)
            self._solver = setup, ChunkSolver(context, setup.parameters, setup.parameters.method, "run")
        return self._solver[1]

    def _search(self) -> bool:
        """Search the origin times whose arrivals are now all recorded. Return whether there were enough to search."""
        if not ((setup := self._backfill.setup) and self._records and (horizon := self._horizon())):
            return False
        solver = self._ready_solver(setup, self._records)
        chunker = Chunker(solver.context)
        clock = self._records.clock
        reached = clock.sample_at(horizon)
        if searched := self._backfill.searched:
            first = clock.sample_at(searched)
        else:
            first = (reached - chunker.margin) // chunker.length * chunker.length
        chunk = chunker.newest(first, reached, round(_HISTORY * chunker.length))
        if len(chunk.own) < _MIN_STEP * chunker.length:
            return False
        commit = ChunkCommit(solver.context, self._store, chunk)
        wants_health = time.monotonic() > self._health_s
        solved = solver.solve(commit.task(wants_health))
        self._added += commit.store(solved, solves_again=False, digest=None)[0]
        self._backfill.searched = clock.time_of(chunk.own.stop)
        if wants_health:
            self._faults = {name: fault for fault, names in reversed(solved.faults.items()) for name in names}
            self._health_s = time.monotonic() + _HEALTH_EVERY_S
        return True

    def _publish_status(self) -> None:
        """Write the status for viewers, and report new events and any change of the traffic light."""
        now = datetime.now(UTC)
        self._published_s = time.monotonic()
        received = self._median_ends[-1][1] if self._median_ends else None
        silence_s = self._project.settings.alarms.stale_s
        is_quiet = self._published_s - self.last_data_s > silence_s
        faults = {}
        for name, end in self._ends.items():
            is_silent = is_quiet or (received and (received - end).total_seconds() > silence_s)
            faults[name] = "silent" if is_silent else self._faults.get(name, "")
        trouble = self._feed.connection_problem if self._feed else ""
        if not (trouble or self._backfill.setup):
            trouble = "waiting for enough records to learn from"
        news = {
            "written": now,
            "received": received,
            "searched": self._backfill.searched,
            "trouble": trouble,
            "faults": faults,
        }
        self._status = self._status.model_copy(update=news)
        write_status(self._project, self._status)
        if self._feed:
            self._feed.save_sequence_numbers()
        self._report_new_events()
        light = evaluate_alarms(self._table, self._project.settings.alarms, self._status, now)
        if light.colour != self._light.colour:
            self._progress.on_note(f"{now:%H:%M:%S} {light.colour.upper()}. {light.reason}")
        self._light = light
        self._progress.step(trouble or f"{self._status.behind_s or 0:.1f} s behind the records")

    def _report_new_events(self) -> None:
        """Report each event that has been added since the last call."""
        old = self._table
        self._table = self._store.table_since(old)
        if self._table is old:
            return
        for row in np.flatnonzero(self._table["event_id"] > old["event_id"].max(initial=0)):
            columns = ("name", "origin_us", "depth_m", "preferred_type", "preferred_magnitude", "is_lower_limit")
            name, origin_us, depth_m, kind, magnitude, is_lower_limit = (self._table[one][row] for one in columns)
            sized = f", {kind} {with_limit_sign(f'{magnitude:.1f}', is_lower_limit)}" if kind else ""
            self._progress.on_note(
                f"Event {name} at {format_time(from_microseconds(int(origin_us)))}, {depth_m:,.0f} m deep{sized}."
            )
