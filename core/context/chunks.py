"""Dividing continuous records into overlapping chunks, each of which can be searched independently."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime

from focalis.core.catalog.event import Event
from focalis.core.context import format_1_digests
from focalis.core.context.conditioned_window import ConditionedWindow
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.context.stored_digest import StoredDigest
from focalis.core.context.time_scales import lead_in_s
from focalis.core.digests import digest_of
from focalis.core.threads import thread_count
from focalis.core.waveforms.window import Window
from focalis.kernels.simd import TILE

_USUAL_SAMPLES = 60_000
_WORKING_BYTES = 400e6
# One chunk's Python code runs while the other is in a kernel. A third would only wait for the GIL.
_MAX_CONCURRENT_CHUNKS = 2
_SHARE_OF_MEMORY = 0.3  # for the chunks that are searched at once
_BYTES_PER_SAMPLE_AND_RECEIVER = 3 * 40  # the records, their correlations, and the transforms in between


@dataclass(frozen=True)
class Chunk:
    """A part of the records, as three nested ranges of samples on the project's clock.

    Attributes:
        own: Events with origin times here belong to this chunk. These ranges tile the records without overlap.
        searched: Origin times here are searched too, since the arrivals of those events reach into `own`.
        read: The samples that are loaded, which include room for the last arrivals and for filters to settle.
    """

    own: range
    searched: range
    read: range

    def within_window(self, samples: range) -> range:
        """Convert a range of sample numbers on the project's clock to indices into the samples that the chunk loads."""
        return range(samples.start - self.read.start, samples.stop - self.read.start)


class Chunker:
    """Chooses the length of a project's chunks, lists them and reads them.

    Chunk boundaries are counted from 1970, so that records added later do not move them.

    Attributes:
        length: The number of samples that a chunk owns.
        margin: The number of samples that are read on each side of those.
        at_once: How many chunks may be searched concurrently within the memory limit.
    """

    def __init__(self, context: ProcessingContext) -> None:
        self._context = context
        clock, receivers = context.records.clock, len(context.survey.receivers)
        self._travel = int(context.longest_travel_s * context.rate_hz) + 1
        self._ringing = int(3 / context.band_hz[0] * context.rate_hz)
        self._settling = int((3 / context.band_hz[0] + lead_in_s(context.onset_width_s)) * context.rate_hz) + 3 * TILE
        if context.learned_picker:
            self._settling += context.learned_picker.margin_samples
        affordable = int(_WORKING_BYTES / (_BYTES_PER_SAMPLE_AND_RECEIVER * receivers))
        self.length = max(min(_USUAL_SAMPLES, affordable), 4 * self._travel)
        # The margin lets a chunk that owns very few samples still measure the noise.
        self.margin = max(3 * self._travel + self._settling, self.length // 20)
        size_bytes = (self.length + 2 * self.margin) * receivers * _BYTES_PER_SAMPLE_AND_RECEIVER
        room = int(_SHARE_OF_MEMORY * 1e9 * context.settings.limits.memory_gb / size_bytes)
        self.at_once = max(1, min(thread_count(), _MAX_CONCURRENT_CHUNKS, room))
        context.refuse_beyond_memory(
            size_bytes,
            f"a chunk that holds travel times of {context.longest_travel_s:.3g} s at {context.rate_hz:g} Hz",
            "Shrink the grid or narrow the band",
        )
        self._spans = [range(clock.sample_at(start), clock.sample_at(end)) for start, end in context.records.spans]

    def _spans_in(self, start: int, stop: int) -> list[range]:
        first = bisect_right(self._spans, start, key=lambda span: span.stop)
        return self._spans[first : bisect_left(self._spans, stop, key=lambda span: span.start)]

    def _chunk(self, own: range) -> Chunk:
        near = self._spans_in(own.start - self.margin, own.stop + self.margin)
        first, last = near[0].start - self._travel, near[-1].stop
        return Chunk(
            own,
            range(max(own.start - 2 * self._travel, first), min(own.stop + self._travel, last)),
            range(
                max(own.start - self.margin, first - self._settling),
                min(own.stop + self.margin, last + self._travel + self._settling),
            ),
        )

    def chunks(self, start: datetime | None = None, end: datetime | None = None) -> list[Chunk]:
        """Return every chunk in which an origin between those times could have an arrival in the records."""
        clock = self._context.records.clock
        first = clock.sample_at(start) if start else -(2**62)
        last = clock.sample_at(end) if end else 2**62
        numbers = {
            number
            for span in self._spans
            for number in range((span.start - self._travel) // self.length, (span.stop - 1) // self.length + 1)
        }
        owns = (range(max(n * self.length, first), min((n + 1) * self.length, last)) for n in sorted(numbers))
        return [self._chunk(own) for own in owns if own and self._spans_in(own.start, own.stop + self._travel)]

    def newest(self, first: int, reached: int, history: int) -> Chunk:
        """Return the next chunk for live processing, when the records so far end at the sample `reached`.

        The chunk owns the origin times from the sample `first` up to the latest whose arrivals have all been recorded.
        At least `history` earlier samples are read too, to measure the noise.
        """
        first = max(first, next(iter(self._spans_in(first, reached)), range(reached, 0)).start - self._travel)
        own = range(first, min(reached - self._travel - self._ringing, first + self.length))
        read = range(first - max(self.margin, history), own.stop + 2 * self._travel + self._settling)
        return Chunk(own, range(first - 2 * self._travel, own.stop + self._travel), read)

    def first_chunks(self, most: int) -> list[Chunk]:
        """Return up to `most` chunks from the start of the records, from which to estimate the search parameters."""
        chunks: list[Chunk] = []
        for span in self._spans:
            start = max(span.start, chunks[-1].own.stop) if chunks else span.start
            while start < span.stop and len(chunks) < most:
                chunks.append(self._chunk(range(start, start + self.length)))
                start += self.length
        return chunks

    def read(self, chunk: Chunk) -> Window:
        """Return the chunk's records, with spikes removed."""
        return self._context.records.read(chunk.read.start, len(chunk.read), despike=True)

    def recorded_s(self, chunk: Chunk) -> float:
        """Return how many seconds of records there are in the range of origin times that the chunk owns."""
        own = chunk.own
        return (
            sum(max(0, min(s.stop, own.stop) - max(s.start, own.start)) for s in self._spans_in(own.start, own.stop))
            / self._context.rate_hz
        )

    def records_digest(self, chunk: Chunk) -> StoredDigest:
        """Return a hash that changes when records that the chunk reads are added, removed or rewritten."""
        records = self._context.records
        start, end = map(records.clock.time_of, (chunk.read.start, chunk.read.stop))
        entries = records.entries_between(start, end)
        spans = sorted((one.channel, max(one.start, start), min(one.end, end)) for one in entries)
        checksums = sorted({piece.digest for one in entries for piece in one.pieces_between(start, end)})
        return StoredDigest(digest_of(chunk, spans, checksums), format_1_digests.of_records(chunk, spans, checksums))


def events_with_records(
    context: ProcessingContext, chunker: Chunker, events: Sequence[Event], label: str
) -> Iterator[tuple[ConditionedWindow | None, Event]]:
    """Yield each event with the window of records that holds it, or with None if there is none.

    The events must be in order of time, so that each chunk is read once. `label` names the step in the progress.
    """
    chunks = {chunk.own.start // chunker.length: chunk for chunk in chunker.chunks()}
    number, conditioned = None, None
    for done, event in enumerate(events):
        context.progress.step(label, done, len(events))
        sample = context.records.clock.sample_at(event.solution.origin_time)
        if sample // chunker.length != number:
            number = sample // chunker.length
            conditioned = ConditionedWindow(context, chunker.read(chunks[number])) if number in chunks else None
        yield (conditioned if number in chunks and sample in chunks[number].searched else None), event
