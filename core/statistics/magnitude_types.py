"""Choosing the one type of magnitude that statistics and plots use, and accounting for the events that it leaves out.

The scales differ in level and in slope, so a b-value or a largest magnitude over several types would mean nothing.
"""

from collections import Counter
from dataclasses import replace

import numpy as np

from focalis.core.catalog.event_table import EventTable
from focalis.core.catalog.magnitude import MOMENT, is_moment_type, standard_type
from focalis.core.errors import InputError


def with_magnitude_type(table: EventTable, magnitude_type: str) -> EventTable:
    """Return the table with the column `magnitude`, which holds each event's magnitude of that type or else NaN."""
    return replace(table, magnitude_type=magnitude_type).with_columns(
        magnitude=table.magnitudes_of_type(magnitude_type)
    )


def commonest_type(preferred_types: np.ndarray) -> str | None:
    """Return the commonest of the events' preferred types, or None if no event has one. A tie goes to Mw."""
    counts = Counter(preferred_types[preferred_types != ""].tolist())
    return min(counts, key=lambda kind: (-counts[kind], kind != MOMENT, kind), default=None)


def type_counts(table: EventTable) -> dict[str, int]:
    """Return how many events have a magnitude of each type, preferred or not, with the commonest type first."""
    counts = Counter(table["preferred_type"].tolist())
    rows = zip(table["preferred_type"].tolist(), table["other_magnitudes"].tolist(), strict=True)
    counts.update(kind for preferred, others in rows if others for kind in others if kind != preferred)
    return {kind: number for kind, number in counts.most_common() if kind}


def with_requested_type(table: EventTable, requested: str | None) -> EventTable:
    """Return the table with the type of magnitude that a user named, or as it is if none was named.

    An `InputError` that lists the catalogue's types is raised if no event has that one.
    """
    if not requested:
        return table
    kind, counts = MOMENT if is_moment_type(requested) else standard_type(requested), type_counts(table)
    if kind not in counts:
        known = ", ".join(f"{name} ({number:,})" for name, number in counts.items())
        cure = f"The events have {known}" if counts else "Measure or import some magnitudes first"
        raise InputError(f"no event has a magnitude of type {requested!r}", cure=cure)
    return with_magnitude_type(table, kind)


def left_out_by_type(table: EventTable) -> tuple[dict[str, int], dict[str, float]]:
    """Return the number and the largest magnitude of the events that have only other types than the table's.

    Both are by the type that those events prefer, with the commonest first.
    """
    is_left_out = np.isnan(table["magnitude"]) & (table["preferred_type"] != "")
    kinds, values = table["preferred_type"][is_left_out], table["preferred_magnitude"][is_left_out]
    counts = dict(Counter(kinds.tolist()).most_common())
    return counts, {kind: float(values[kinds == kind].max()) for kind in counts}
