"""Counting a catalogue's mechanisms by their method and their quality."""

from collections import Counter

import numpy as np

from focalis.core.catalog.event import IMPORTED
from focalis.core.catalog.event_table import EventTable
from focalis.core.catalog.mechanism import SIGNIFICANCE_LEVEL
from focalis.core.statistics.selection import QUALITIES

UNGRADED = "ungraded"
GRADES = (*QUALITIES, UNGRADED)


def mechanism_counts(table: EventTable) -> dict[str, dict[str, int]]:
    """Return the number of mechanisms of each of `GRADES` by their method, the commonest method first."""
    has_mechanism = table.has_mechanism
    methods = [method or IMPORTED for method in table["mechanism_method"][has_mechanism]]
    grades = [quality or UNGRADED for quality in table["mechanism_quality"][has_mechanism]]
    counts = Counter(zip(methods, grades, strict=True))
    return {method: {grade: counts[method, grade] for grade in GRADES} for method, _ in Counter(methods).most_common()}


def is_tested(table: EventTable) -> np.ndarray:
    """Return a mask of the events whose tensor was tested against a double couple."""
    return np.isfinite(table["non_double_couple_p_value"] + table["mnn"])


def is_non_double_couple(table: EventTable) -> np.ndarray:
    """Return a mask of the events whose tensor has a significant non-double-couple part."""
    return is_tested(table) & (table["non_double_couple_p_value"] < SIGNIFICANCE_LEVEL)
