"""An analyst's edits of the catalogue.

Each function takes the open catalogue and returns the `Change` that the edit makes. `History` calls it inside the
transaction that applies the change, so an edit never works from outdated values.
"""

import getpass
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Literal

from focalis.core.catalog.event import AUTOMATIC, Event, EventType, Phase, Pick, Status, is_relocated
from focalis.core.catalog.pick_corrections import ChannelState, PickCorrections
from focalis.core.catalog.review_store import Change, ReviewStore
from focalis.core.errors import InputError
from focalis.core.location.relative.replaced_solutions import before_relocation, replaced_solutions, starting_solutions

Edit = Callable[[ReviewStore], Change]
Method = Literal["picks", "waveforms"]


def analyst_name() -> str:
    """Return the user's login name, which is recorded as the author of edits."""
    try:
        name = getpass.getuser()
    except (KeyError, OSError):
        return "analyst"
    return "analyst" if name == AUTOMATIC else name


def _correcting(store: ReviewStore, event_id: int, corrections: PickCorrections) -> dict[str, Any]:
    """Return the event's fields to change when an analyst corrects its picks, as values for a `Change`.

    They store the `corrections`, remove any pin, and mark the solution as out of date.
    """
    # Naming the present solution makes the undo return to it.
    return {"corrections": corrections, "stale": True, "pinned": False, "preferred_id": store.preferred_id(event_id)}


def _find_pick(automatic: Sequence[Pick], corrections: PickCorrections, receiver: str, phase: Phase) -> Pick | None:
    return next((one for one in corrections.shown(automatic) if (one.receiver, one.phase) == (receiver, phase)), None)


def _existing_pick(store: ReviewStore, event_id: int, receiver: str, phase: Phase) -> tuple[Pick, PickCorrections]:
    """Return the pick, which must exist, and the event's present corrections."""
    automatic, corrections = store.picks_and_corrections(event_id)
    if (pick := _find_pick(automatic, corrections, receiver, phase)) is None:
        raise InputError(f"{receiver} has no {phase} pick", cure="Set one first")
    return pick, corrections


def set_pick(store: ReviewStore, event_id: int, pick: Pick) -> Change:
    """Add a pick or move one. A moved pick keeps the polarity and the uncertainty that an analyst gave it."""
    automatic, corrections = store.picks_and_corrections(event_id)
    old = _find_pick(automatic, corrections, pick.receiver, pick.phase)
    if old and old.manual:
        pick = replace(pick, uncertainty_s=old.uncertainty_s or pick.uncertainty_s)
        if old.polarity_probability is None:  # a measured polarity has one, and is measured again at the new time
            pick = replace(pick, polarity=old.polarity, polarity_probability=None)
    label = f"{'Move' if old else 'Add'} {pick.phase} on {pick.receiver}"
    return Change(label, {event_id: _correcting(store, event_id, corrections.with_pick(pick))})


def amend_pick(store: ReviewStore, event_id: int, receiver: str, phase: Phase, **fields: Any) -> Change:
    """Change fields of an existing pick, which becomes the analyst's. A new polarity alone needs no new solution."""
    pick, corrections = _existing_pick(store, event_id, receiver, phase)
    pick = replace(pick, **fields, author=analyst_name(), manual=True)
    if "polarity" in fields:
        pick = replace(pick, polarity_probability=None)
    corrections = corrections.with_pick(pick)
    if set(fields) == {"polarity"}:
        return Change(f"Set the polarity on {receiver}", {event_id: {"corrections": corrections}})
    label = f"Weight {phase} on {receiver}" if "uncertainty_s" in fields else f"Move the hodogram window on {receiver}"
    return Change(label, {event_id: _correcting(store, event_id, corrections)})


def delete_pick(store: ReviewStore, event_id: int, receiver: str, phase: Phase) -> Change:
    """Delete a pick, so that automatic picking does not bring it back."""
    corrections = _existing_pick(store, event_id, receiver, phase)[1].without_pick(receiver, phase)
    return Change(f"Delete {phase} on {receiver}", {event_id: _correcting(store, event_id, corrections)})


def toggle_exclusion(store: ReviewStore, event_id: int, receiver: str) -> Change:
    """Exclude a receiver from the event, or include it again."""
    corrections = store.corrections(event_id)
    excluded = corrections.excluded ^ {receiver}
    label = f"{'Exclude' if receiver in excluded else 'Include'} {receiver}"
    return Change(label, {event_id: _correcting(store, event_id, replace(corrections, excluded=excluded))})


def ask_for_solution(store: ReviewStore, event_id: int) -> Change:
    """Mark the event as needing a new solution, without changing its picks."""
    values = _correcting(store, event_id, store.corrections(event_id))
    return Change(f"Solve {_named(store, [event_id])} again", {event_id: values})


def set_status(store: ReviewStore, event_ids: Sequence[int], status: Status) -> Change:
    """Accept or reject the events, or make their status automatic again."""
    verb = {"accepted": "Accept", "rejected": "Reject", "automatic": "Clear the status of"}[status]
    values = {"status": status, "status_author": None if status == "automatic" else analyst_name()}
    return Change(f"{verb} {_named(store, event_ids)}", dict.fromkeys(event_ids, values))


def set_type(store: ReviewStore, event_ids: Sequence[int], kind: EventType) -> Change:
    """Mark the events as events, shots or noise."""
    return Change(f"Mark {_named(store, event_ids)} as {kind}", {event_id: {"type": kind} for event_id in event_ids})


def set_comment(store: ReviewStore, event_id: int, comment: str) -> Change:
    """Replace the event's comment."""
    return Change(f"Comment on {_named(store, [event_id])}", {event_id: {"comment": comment}})


def _named(store: ReviewStore, event_ids: Sequence[int]) -> str:
    return f"event {store.name_of(event_ids[0])}" if len(event_ids) == 1 else f"{len(event_ids):,} events"


def pin_solution(store: ReviewStore, event_id: int, solution_id: int | None) -> Change:
    """Prefer that solution over any that a later step adds. With None, remove the pin."""
    if solution_id is None:
        return Change(f"Unpin {_named(store, [event_id])}", {event_id: {"pinned": False}})
    values = {"pinned": True, "preferred_id": solution_id, "stale": False}
    return Change(f"Pin a solution of {_named(store, [event_id])}", {event_id: values})


def take_back_relocation(store: ReviewStore, event_ids: Sequence[int]) -> Change:
    """Return each relocated event to the solution that it had before any relocation, unless it is pinned."""
    changes, starts = {}, starting_solutions(store)
    for record in map(store.record, event_ids):
        earlier = before_relocation(record.history, starts)
        if is_relocated(record.solution) and earlier and not record.pinned:
            changes[record.event_id] = {"preferred_id": earlier.solution_id}
    if not changes:
        raise InputError("No event stands where a relocation put it, unless it is pinned there")
    return Change(f"Take back the relocation of {_named(store, list(changes))}", changes)


def reverse_of_relocation(store: ReviewStore) -> Change:
    """Return the change that undoes the relocation which has just been made, for the undo history."""
    changes = {event_id: {"preferred_id": solution_id} for event_id, solution_id in replaced_solutions(store).items()}
    return Change(f"Relocate {_named(store, list(changes))}", changes)


def merge(store: ReviewStore, event_ids: Sequence[int], within_s: float) -> Change:
    """Merge duplicates, whose origin times must lie within `within_s` of that of the event which is kept.

    The event with the most picks is kept, unless it is rejected. It gains the picks that it lacks, and analysts' picks
    in place of its automatic ones. The other events are rejected rather than deleted, so that no run adds them again.
    """
    event_records = map(store.record, event_ids)
    kept, *others = sorted(event_records, key=lambda one: (one.event.status == "rejected", -len(one.event.picks)))
    for other in others:
        if (apart_s := abs((other.solution.origin_time - kept.solution.origin_time).total_seconds())) > within_s:
            cause = (
                f"Events {kept.event.name} and {other.event.name} are {apart_s:,.2f} s apart, so they are not one event"
            )
            raise InputError(cause, cure=f"Duplicates lie within {within_s:.2g} s here")
    corrections, changes = kept.corrections, {}
    for other in others:
        for pick in other.event.picks:
            key = (pick.receiver, pick.phase)
            own = _find_pick(kept.automatic, corrections, *key)
            if key not in corrections.deleted and (own is None or (pick.manual and not own.manual)):
                author = pick.author if pick.manual else analyst_name()
                corrections = corrections.with_pick(replace(pick, author=author, manual=True))
        comment = _joined(other.event.comment, f"merged into {kept.event.name}")
        changes[other.event_id] = {"status": "rejected", "status_author": analyst_name(), "comment": comment}
    names = ", ".join(other.event.name for other in others)
    values = _correcting(store, kept.event_id, corrections) if corrections != kept.corrections else {}
    values["comment"] = _joined(kept.event.comment, f"merged with {names}")
    return Change(f"Merge {names} into {kept.event.name}", changes | {kept.event_id: values}, is_merge=True)


def _joined(*comments: str) -> str:
    return "; ".join(filter(None, comments))


def add_event(store: ReviewStore, event: Event) -> Change:
    """Add an event that an analyst made, and return the change that makes it visible.

    The event is first stored as withdrawn, which hides it. Undoing the change then hides it again, and deletes nothing.
    """
    event_id = store.add_event(replace(event, author=analyst_name()))
    store.apply(Change("", {event_id: {"withdrawn": True}}))
    return Change(f"Make {_named(store, [event_id])}", {event_id: {"withdrawn": False}})


def toggle_channel(store: ReviewStore, name: str, fault: str) -> Change:
    """Switch a channel's `fault`, "flipped" or "muted", on or off for the whole project."""
    state = store.channel_states().get(name, ChannelState())
    verb = "Flip" if fault == "flipped" else "Unmute" if state.muted else "Mute"
    return Change(f"{verb} {name}", channels={name: state._replace(**{fault: not getattr(state, fault)})})
