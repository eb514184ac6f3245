"""What the waveform files hold, from their headers alone."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

from focalis.core.errors import InputError
from focalis.core.progress import Progress
from focalis.core.records.formats import read_traces

Span = tuple[datetime, datetime]


@dataclass(frozen=True)
class Entry:
    """One trace of one file."""

    path: Path
    channel: str
    number: int
    start: datetime
    end: datetime
    rate_hz: float


def index_files(paths: Sequence[Path], progress: Progress) -> tuple[list[Entry], list[InputError]]:
    """Every trace, and why each file that could not be read was left out."""
    entries, failures = [], []
    for done, path in enumerate(paths):
        progress.step("Indexing the records", done, len(paths))
        try:
            traces = read_traces(path, headers_only=True)
        except InputError as error:
            failures.append(error)
        else:
            entries += [Entry(path, t.channel, t.number, t.start, t.end, t.rate_hz) for t in traces]
    return entries, failures


def covered_spans(entries: Iterable[Entry]) -> list[Span]:
    """The stretches of time that the entries cover, joined where they touch or overlap."""
    spans: list[Span] = []
    for entry in sorted(entries, key=lambda one: one.start):
        if spans and entry.start <= spans[-1][1] + timedelta(seconds=0.5 / entry.rate_hz):
            spans[-1] = (spans[-1][0], max(spans[-1][1], entry.end))
        else:
            spans.append((entry.start, entry.end))
    return spans
