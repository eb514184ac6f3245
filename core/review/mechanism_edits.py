"""An analyst's edits of a mechanism. Each stores the new mechanism with the edit, so that one undo takes back both."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from focalis.core.catalog.amplitude import IN_REVIEW, POLARITY, Amplitude
from focalis.core.catalog.event import Event, Solution
from focalis.core.catalog.review_store import Change, EventRecord, ReviewStore
from focalis.core.errors import InputError
from focalis.core.review.edits import analyst_name

_NAMES = {1: "a compression", -1: "a dilatation"}


def _preferring(store: ReviewStore, record: EventRecord, solution: Solution) -> dict[str, Any]:
    """Store a solution at the event's present origin, and return the values of a `Change` that prefer it."""
    solution_id = record.preferred_id if solution == record.solution else store.add_revision(record, solution)
    # An undo that returns to a solution which was out of date must say so again.
    return {"preferred_id": solution_id, "stale": record.stale}


def set_polarity(
    store: ReviewStore,
    event_id: int,
    receiver: str,
    polarity: int,
    refit: Callable[[Event], Solution],
    toggles: bool = False,
) -> Change:
    """Set a receiver's first motion as it was recorded, or with 0 leave it out, and fit the mechanism again.

    It is stored as an amplitude, which needs no pick, and on the P pick if there is one. The event does not move.
    `refit` returns the solution of an event with the best mechanism that its data support. With `toggles`,
    a polarity that the analyst has already set is left out instead.
    """
    record = store.record(event_id)
    if receiver in record.corrections.excluded:
        raise InputError(f"{receiver} is excluded from event {record.event.name}", cure="Include it first")
    stored = store.analyst_polarities(event_id)
    if toggles and any((one.receiver, one.method, one.value) == (receiver, IN_REVIEW, polarity) for one in stored):
        polarity = 0
    corrections, author = record.corrections, analyst_name()
    if pick := record.shown_picks.get((receiver, "P")):
        own = replace(pick, polarity=polarity or None, polarity_probability=None, author=author, manual=True)
        corrections = corrections.with_pick(own)
    new = Amplitude(
        receiver=receiver, type=POLARITY, phase="P", value=polarity, method=IN_REVIEW, author=author, manual=True
    )

    def with_new(amplitudes: tuple[Amplitude, ...]) -> tuple[Amplitude, ...]:
        return (*(one for one in amplitudes if (one.receiver, one.type) != (receiver, POLARITY)), new)

    event = replace(
        record.event, picks=corrections.used(record.automatic), amplitudes=with_new(record.event.amplitudes)
    )
    values = {"corrections": corrections, "polarities": with_new(stored)}
    label = f"Make {receiver} {_NAMES[polarity]}" if polarity else f"Leave out the polarity on {receiver}"
    return Change(label, {event_id: values | _preferring(store, record, refit(event))})
