"""The columns that are derived from a table of events, and the selection of events by their columns."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from focalis.core.catalog.event_table import EventTable
from focalis.core.catalog.flags import QcFlag
from focalis.core.catalog.magnitude import MOMENT
from focalis.core.errors import InputError
from focalis.core.statistics.magnitude_types import commonest_type, with_magnitude_type
from focalis.core.statistics.qc_flags import review_columns
from focalis.core.survey.stages import stages_at
from focalis.core.survey.survey import Survey

QUALITIES = ("A", "B", "C", "D")  # the grades of a mechanism, best first
_SEARCHED = ("review_text", "name", "type", "comment", "remarks", "method", "mechanism_method")


def with_derived_columns(table: EventTable, survey: Survey) -> EventTable:
    """Return the table with these columns added, for the type of magnitude that most of the counted events prefer.

    - `magnitude`: each event's magnitude of that type, so that types are never mixed.
    - `fit`: the variance reduction at the arrivals, for an event that has a tensor or was located by its waveforms.
    - `error_m`: the square root of the summed variances of the position.
    - `stage`: the index of the treatment stage.
    - `review_flags`, `review_text` and `review_priority`: see `review_columns`.
    - `search_text`: the text in which `EventFilter` looks for words.
    """
    variances = np.array([table[f"sigma_{axis}_m"] for axis in ("north", "east", "depth")]) ** 2
    variances[2, table.has_flag(QcFlag.FIXED_DEPTH)] = 0
    is_fitted = np.isfinite(table["mnn"]) | np.isfinite(table["signal_explained"])
    preferred = table["preferred_type"]
    magnitude_type = commonest_type(preferred[_is_counted(table)]) or commonest_type(preferred) or MOMENT
    table = with_magnitude_type(table, magnitude_type).with_columns(
        fit=np.where(is_fitted, table["variance_reduction"], np.nan),
        error_m=np.sqrt(variances.sum(axis=0)),
        stage=stages_at(survey, table.times_s, table.positions_m),
    )
    table = table.with_columns(**review_columns(table, survey))
    searched = zip(*(table[name] for name in _SEARCHED), strict=True)
    return table.with_columns(search_text=np.array(["\n".join(texts).casefold() for texts in searched], object))


def fit_percent(fit: ArrayLike) -> np.ndarray:
    """Return a variance reduction in whole percent, rounded down so that only a perfect fit reads 100."""
    return np.floor(np.multiply(fit, 100) + 1e-9)


@dataclass(frozen=True)
class EventFilter:
    """The conditions that an event must meet to be shown.

    Attributes:
        text: Words that must all occur in its name, type, comment, remarks, methods or QC flags.
        stage: The index of its treatment stage, or None for any.
        statuses: The statuses that it may have.
        ranges: The minimum and maximum value, by column. An event with no value in such a column is left out.
        min_quality: The worst grade, from "A" to "D", that its mechanism may have. "D" admits every mechanism, even
            one that has no grade. None admits events without a mechanism too.
    """

    text: str = ""
    stage: int | None = None
    statuses: tuple[str, ...] = ("automatic", "accepted", "rejected")
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    min_quality: str | None = None

    def rows(self, table: EventTable) -> np.ndarray:
        """Return the indices of the rows that meet all the conditions."""
        kept = np.logical_or.reduce([table["status"] == status for status in self.statuses])
        if self.stage is not None:
            kept &= table["stage"] == self.stage
        for name, (least, greatest) in self.ranges.items():
            kept &= (table[name] >= least) & (table[name] <= greatest)
        if self.min_quality is not None:
            kept &= has_quality(table, self.min_quality)
        for word in self.text.casefold().split():
            kept &= np.array([word in text for text in table["search_text"]], bool)
        return np.flatnonzero(kept)


def has_quality(table: EventTable, min_quality: str) -> np.ndarray:
    """Return a mask of the events with a mechanism of that grade or a better one. No grade counts as the worst."""
    if (grade := min_quality.strip().upper()) not in QUALITIES:
        raise InputError(f"{min_quality!r} is not a quality of a mechanism", cure="Give A (the best), B, C or D")
    if grade == QUALITIES[-1]:
        return table.has_mechanism
    return np.logical_or.reduce([table["mechanism_quality"] == one for one in QUALITIES if one <= grade])


def counted_events(table: EventTable) -> EventTable:
    """Return the events that statistics include: no shots, no noise, and none that was rejected."""
    return table.taken(_is_counted(table))


def _is_counted(table: EventTable) -> np.ndarray:
    return (table["type"] == "event") & (table["status"] != "rejected")


def distances_from_array_m(table: EventTable, survey: Survey) -> np.ndarray:
    """Return the distance of each event from the mean position of the receivers.

    An event that one well located without an azimuth has no epicentre, so its horizontal distance from the well is
    used.
    """
    offsets_m = table.positions_m - survey.positions_m.mean(axis=0)
    horizontal_m = np.hypot(offsets_m[:, 0], offsets_m[:, 1])
    return np.hypot(np.where(np.isnan(horizontal_m), table["well_distance_m"], horizontal_m), offsets_m[:, 2])
