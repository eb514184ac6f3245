"""Totals over the catalogue that a report needs beyond the table of events. SQLite sums them, as picks are many."""

import json
from collections import Counter
from dataclasses import dataclass
from typing import Any

from focalis.core.catalog.measurement_rows import BY_ANALYST
from focalis.core.catalog.pick_corrections import ChannelState
from focalis.core.catalog.solution_rows import PREFERRED
from focalis.core.catalog.store import Store

_NOT_WITHDRAWN = "JOIN events ON events.id = event_id WHERE NOT withdrawn"
_REPLACES_AUTOMATIC = f"""EXISTS (
    SELECT 1 FROM picks AS p
    WHERE (p.event_id, p.receiver, p.phase) = (picks.event_id, picks.receiver, picks.phase)
    AND p.made_by != {BY_ANALYST}
)"""


@dataclass(frozen=True, kw_only=True)
class CatalogTotals:
    """The counts of the analysts' work, and other facts about the whole catalogue.

    Attributes:
        action_counts: The number of actions by (author, action). The action is "accepted" or "rejected" for events, and
            "corrected" or "added" for picks.
        deleted_picks: The number of automatic picks that analysts deleted.
        excluded_receivers: The number of times that a receiver was excluded from an event.
        channels: The flipped and muted channels, by name.
        relocated: The ids of the events whose preferred origin is a relative relocation.
        settings: The distinct settings that the preferred origins were made with.
        earth_models: How many events, without shots and noise, were located in each earth model, by its name.
    """

    action_counts: Counter[tuple[str, str]]
    deleted_picks: int
    excluded_receivers: int
    channels: dict[str, ChannelState]
    relocated: list[int]
    settings: list[dict[str, Any]]
    earth_models: dict[str, int]


class TotalsStore(Store):
    """A catalogue that is open for a report."""

    def totals(self) -> CatalogTotals:
        """Return the totals over the events that are not withdrawn."""
        statuses = self._select(
            "SELECT coalesce(status_author, ''), status, count(*) FROM events "
            "WHERE NOT withdrawn AND status != 'automatic' GROUP BY 1, 2"
        )
        picks = self._select(
            f"SELECT picks.author, CASE WHEN {_REPLACES_AUTOMATIC} THEN 'corrected' ELSE 'added' END, count(*) "
            f"FROM picks {_NOT_WITHDRAWN} AND made_by = {BY_ANALYST} GROUP BY 1, 2"
        )
        omitted = dict(self._select(f"SELECT phase = '', count(*) FROM omissions {_NOT_WITHDRAWN} GROUP BY 1"))
        counted = f"FROM {PREFERRED} WHERE NOT withdrawn AND status != 'rejected'"
        located = f"{counted} AND events.type = 'event' AND earth_model NOTNULL"
        in_use = f"SELECT settings_id {counted}"
        return CatalogTotals(
            action_counts=Counter({(author, action): number for author, action, number in statuses + picks}),
            deleted_picks=omitted.get(0, 0),
            excluded_receivers=omitted.get(1, 0),
            channels=self.channel_states(),
            relocated=[row[0] for row in self._select(f"SELECT events.id FROM {PREFERRED} WHERE step = 'relocate'")],
            settings=[json.loads(row[0]) for row in self._select(f"SELECT json FROM settings WHERE id IN ({in_use})")],
            earth_models=dict(self._select(f"SELECT earth_model, count(*) {located} GROUP BY 1")),
        )
