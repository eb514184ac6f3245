"""Which solutions a relocation started from and replaced, so that it can be repeated and taken back."""

import json
from collections.abc import Mapping, Sequence

from focalis.core.catalog.event import is_relocated
from focalis.core.catalog.solution_rows import StoredSolution
from focalis.core.catalog.store import Store

_REPLACED, _STARTS = "relocation-replaced", "relocation-starts"


def put_replaced_solutions(store: Store, replaced: Mapping[int, int], starts: Mapping[int, int]) -> None:
    """Store, by event id, the ids of the solutions just replaced, and of those of them that were no relocations."""
    store.put_estimate(_REPLACED, json.dumps(list(replaced.items())))
    store.put_estimate(_STARTS, json.dumps(list({**starting_solutions(store), **starts}.items())))


def replaced_solutions(store: Store) -> dict[int, int]:
    """Return, by event id, the id of the solution that was preferred before the latest relocation."""
    return dict(json.loads(store.estimate(_REPLACED) or "[]"))


def starting_solutions(store: Store) -> dict[int, int]:
    """Return, by event id, the id of the solution that was preferred before the event was relocated."""
    return dict(json.loads(store.estimate(_STARTS) or "[]"))


def before_relocation(history: Sequence[StoredSolution], starts: Mapping[int, int]) -> StoredSolution | None:
    """Return the solution that an event's relocation started from, or else its latest that is no relocation.

    The two differ if an analyst had gone back to an earlier solution, as by undoing an edit.
    """
    earlier = [past for past in history if not is_relocated(past.solution)]
    return max(
        earlier, key=lambda past: (past.solution_id == starts.get(past.event_id), past.solution_id), default=None
    )
