"""Leaving stations out of an event's magnitude, as an analyst's edit that later steps respect."""

from collections.abc import Collection
from dataclasses import replace

from focalis.core.catalog.magnitude import Magnitude
from focalis.core.catalog.network_magnitude import with_excluded
from focalis.core.catalog.review_store import Change, EventRecord, ReviewStore
from focalis.core.catalog.solution_updates import with_averaged_magnitudes
from focalis.core.errors import InputError
from focalis.core.messages import refuse_unknown
from focalis.core.project.project import ProjectLike, open_project
from focalis.core.review.edits import analyst_name


def _with_stations(record: EventRecord, magnitude_type: str | None) -> Magnitude:
    """Return the event's first magnitude of that type, or of any type, that has station values."""
    for one in record.solution.magnitudes:
        if one.stations and (magnitude_type or one.type).lower() == one.type.lower():
            return one
    cause = f"Event {record.event.name} has no station values{f' of {magnitude_type}' if magnitude_type else ''}"
    raise InputError(cause, cure="Measure the magnitudes first")


def _excluding(
    store: ReviewStore, record: EventRecord, old: Magnitude, receivers: Collection[str], label: str
) -> Change:
    """Add a solution whose magnitude `old` is without those receivers, and return the change that prefers it."""
    names = [one.receiver for one in old.stations]
    for receiver in receivers:
        refuse_unknown(receiver, names, f"station of {old.type}")
    if set(names) <= set(receivers):
        raise InputError(f"{old.type} needs at least one station", cure="Include another first")
    new = replace(with_excluded(old, receivers), author=analyst_name())
    magnitudes = tuple(new if one is old else one for one in record.solution.magnitudes)
    solution_id = store.add_revision(record, with_averaged_magnitudes(record.solution, magnitudes))
    return Change(label, {record.event_id: {"preferred_id": solution_id}})


def toggle_station_magnitude(store: ReviewStore, event_id: int, magnitude_type: str, receiver: str) -> Change:
    """Leave a receiver out of the event's magnitude of that type, or include it again."""
    record = store.record(event_id)
    magnitude = _with_stations(record, magnitude_type)
    excluded = {one.receiver for one in magnitude.stations if one.excluded} ^ {receiver}
    label = f"Leave {receiver} out of" if receiver in excluded else f"Include {receiver} in"
    return _excluding(store, record, magnitude, excluded, f"{label} {magnitude.type}")


def exclude_from_magnitude(
    project: ProjectLike, event: str, receivers: Collection[str], *, magnitude_type: str | None = None
) -> Magnitude:
    """Average an event's station magnitudes again without some receivers. They stay out when it is measured again.

    Args:
        project: The project, or its folder.
        event: The event's name.
        receivers: The names of all the receivers to leave out. Any others that were left out are included again.
        magnitude_type: The type, such as "Mw" or "ML". By default, the most preferred one that has station values.

    Returns:
        The new magnitude.
    """
    receivers = {receivers} if isinstance(receivers, str) else set(receivers)
    with ReviewStore(open_project(project).catalog_path) as store, store.transaction():
        record = store.record(store.id_of(event))
        magnitude = _with_stations(record, magnitude_type)
        if receivers != {one.receiver for one in magnitude.stations if one.excluded}:
            store.apply(_excluding(store, record, magnitude, receivers, ""))
        return _with_stations(store.record(record.event_id), magnitude.type)
