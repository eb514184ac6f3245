"""What a step reports when it has gone over the events that the catalogue already has."""

from collections.abc import Iterable
from dataclasses import dataclass

from focalis.core.catalog.event import Event
from focalis.core.reprs import summary_repr


@dataclass(frozen=True, kw_only=True)
class StepSummary:
    """What a step did to the catalogue's events.

    Attributes:
        done: The number of events that it processed.
        skipped: The names of the events that it had to leave as they were.
        warnings: What the result shows to be wrong with the project, such as the Vp/Vs of its velocity model.
    """

    done: int
    skipped: tuple[str, ...]
    warnings: tuple[str, ...] = ()

    __repr__ = summary_repr


def unrejected(events: Iterable[Event]) -> list[Event]:
    """Return the events that such a step works on: all that an analyst has not rejected."""
    return [event for event in events if event.status != "rejected"]
