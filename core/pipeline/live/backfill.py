"""The background thread of live processing, which estimates the parameters and runs over each completed chunk."""

import threading
from dataclasses import dataclass
from datetime import datetime, timedelta
from time import monotonic

from focalis.core.calibration.shots import FIRING_WINDOW_S
from focalis.core.catalog.store import Store
from focalis.core.context.chunks import Chunker
from focalis.core.context.processing_context import ProcessingContext, open_context, open_records
from focalis.core.context.search_parameters import SearchParameters
from focalis.core.errors import Cancelled, InputError
from focalis.core.pipeline.calibrate import open_calibrated_context
from focalis.core.pipeline.learn import with_learning
from focalis.core.pipeline.mechanisms import finish_mechanisms
from focalis.core.pipeline.parameter_estimation import project_parameters, stored_parameters
from focalis.core.pipeline.run import chunker_for, search_unfinished
from focalis.core.progress import Progress
from focalis.core.project.project import Project
from focalis.core.survey.calibration import Calibration
from focalis.core.survey.corrections import Corrections
from focalis.core.threads import keep_work_on_this_thread
from focalis.core.waveforms.archive.entries import IndexEntry
from focalis.core.waveforms.archive.file_index import FileIndex
from focalis.core.waveforms.archive.reader import NoChannelsAssigned, WaveformArchive

_MIN_CHUNK_SHARE = 1 / 6  # the least that the parameters are estimated from
_POLL_INTERVAL_S, _LATE_DATA_INTERVAL_S = 0.1, 20.0


@dataclass(frozen=True)
class SearchSetup:
    """The calibration, the parameters and the learned corrections that the real-time search is to use."""

    calibration: Calibration | None
    parameters: SearchParameters
    corrections: Corrections | None


class _DistinctNotes(Progress):
    """A progress that passes each distinct warning on once, and reports no steps."""

    def __init__(self, outer: Progress) -> None:
        super().__init__()
        self._outer = outer
        self._said: set[str] = set()

    def on_note(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            self._outer.on_note(message)


class Backfill(threading.Thread):
    """A thread that does what `run` does, for each chunk once its records should all have arrived.

    It searches a chunk again when late records arrive, so the final catalogue is that of an offline run.

    Attributes:
        setup: What the real-time search needs. It is None until there are enough records to estimate from.
        searched: The time that the real-time search has reached, which that search sets.
        failure: An error that ended the thread, for the real-time search to raise.
        added: The number of events that this thread has added.
    """

    def __init__(self, project: Project, index: FileIndex, progress: Progress) -> None:
        super().__init__(name="focalis-backfill", daemon=True)
        self._project, self._index = project, index
        self.progress = _DistinctNotes(progress)
        self.setup: SearchSetup | None = None
        self.searched: datetime | None = None
        self.failure: list[Exception] = []
        self._context: ProcessingContext | None = None
        self.added = self._shots_tried = 0
        self._is_finishing = threading.Event()

    def finish(self) -> None:
        """Ask the thread to search all remaining records and then end."""
        self._is_finishing.set()

    def run(self) -> None:
        """Search each chunk as it becomes complete, until `finish` is called. An error is kept in `failure`."""
        keep_work_on_this_thread()
        seen = -1
        due_s, next_end = 0.0, None
        try:
            while not self._is_finishing.wait(_POLL_INTERVAL_S):
                self.progress.check()
                has_passed = next_end and self.searched and self.searched >= next_end
                if has_passed or (self._index.revision != seen and (not self.setup or monotonic() > due_s)):
                    seen = self._index.revision
                    next_end = self._search_completed(everything=False)
                    due_s = monotonic() + _LATE_DATA_INTERVAL_S
            self._search_completed(everything=True)
        except Cancelled:
            pass
        except Exception as error:  # the real-time search raises it
            self.failure.append(error)

    def _current_context(self) -> ProcessingContext | None:
        """Return a context with the newest records, or None if there are none yet.

        The previous context and its tables are reused while the calibration and the channels are the same.
        """
        project, progress = self._project, self.progress
        if not (records := records_if_any(project, progress, self._index.contents())):
            return None
        fired = sum(
            shot.time + timedelta(seconds=2 * FIRING_WINDOW_S) < records.spans[-1][1] for shot in project.survey.shots
        )
        is_due = fired == len(project.survey.shots) > self._shots_tried
        if is_due:
            self._shots_tried = fired
        context = (open_calibrated_context if is_due else open_context)(project, progress)
        if self._context and self._context.calibration == context.calibration and self._context.can_use(records):
            context = self._context
        context.use(records)
        self._context = context
        return context

    def _search_completed(self, everything: bool) -> datetime | None:
        """Search the completed chunks, or with `everything` all of them. Return when the next will be complete."""
        if self.setup:
            self._index.update(Progress())
            self._index.save()
        if (context := self._current_context()) is None:
            return None
        chunker = Chunker(context)
        clock = context.records.clock
        recorded_s = sum((end - start).total_seconds() for start, end in context.records.spans)
        with Store(self._project.catalog_path, create=True) as store:
            if not (parameters := stored_parameters(context, chunker, store)):
                if not everything and recorded_s * clock.rate_hz < _MIN_CHUNK_SHARE * chunker.length:
                    return None
                parameters = project_parameters(context, chunker, store)
            self._context = context = with_learning(context, chunker, store, parameters)
            if (setup := SearchSetup(context.calibration, parameters, context.corrections)) != self.setup:
                self.setup = setup
            reached = clock.sample_at(self.searched or context.records.spans[-1][1]) - chunker.margin
            whole = reached // chunker.length * chunker.length
            chunks = chunker.chunks(end=None if everything else clock.time_of(whole))
            chunker_for(context)  # for its notes on the records
            self.added += search_unfinished(context, chunker, store, parameters, chunks).added
            if (mechanisms := finish_mechanisms(context, store, is_final=everything)) and mechanisms.reversed_receivers:
                self.progress.on_note(f"Reversed polarity at {', '.join(mechanisms.reversed_receivers)}.")
        return clock.time_of(whole + chunker.length + chunker.margin)


def records_if_any(
    project: Project, progress: Progress, contents: tuple[list[IndexEntry], list[InputError]]
) -> WaveformArchive | None:
    """Open the indexed records, or return None if they hold none of the survey's channels yet."""
    try:
        return open_records(project, progress, contents=contents) if contents[0] else None
    except NoChannelsAssigned:
        return None
