"""The QC flags that come from comparing each event with the rest of its catalogue, and the priority for review.

The flags' thresholds and weights are Focalis's own.
"""

from collections import Counter
from enum import Enum

import numpy as np

from focalis.core.catalog.event_table import EventTable
from focalis.core.catalog.flags import QcFlag
from focalis.core.survey.survey import Survey

_UNUSUAL_RATIO = 2.5  # to the catalogue's median
_COINCIDENCE_SHARE = 0.1  # of the S travel time
_MIN_PICKS = 6


class ReviewFlag(Enum):
    """A reason why an analyst should look at an event, with its wording and its weight in the priority for review."""

    NO_POSITION = "no position", 4.0
    POSSIBLE_DUPLICATE = "duplicate?", 3.0
    OVERLAPPED = "overlapped", 2.0
    ON_GRID_EDGE = "on the edge", 3.0
    FEW_PICKS = "few picks", 2.0
    LARGE_RESIDUALS = "large residuals", 2.0
    IMPRECISE = "imprecise", 1.5
    POOR_FIT = "poor fit", 1.0
    WEAK = "weak", 1.0
    VP_VS_MISMATCH = "Vp/Vs", 1.5

    def __init__(self, wording: str, weight: float) -> None:
        self.wording, self.weight = wording, weight


def review_columns(table: EventTable, survey: Survey) -> dict[str, np.ndarray]:
    """Return the columns `review_flags` (a bit for each `ReviewFlag`), `review_text` and `review_priority`.

    Each measure is compared with its median over the catalogue, so no scale of the survey is assumed.
    """
    error = np.ones(len(table))
    residual = _ratio_to_median(table["residual_rms_s"])
    for method in set(table["method"]):  # locations from picks are by nature less precise than those from waveforms
        own = table["method"] == method
        error[own] = _ratio_to_median(table["error_m"][own])
    simultaneous, duplicates = _coinciding(table, survey)
    masks = {
        ReviewFlag.NO_POSITION: np.isnan(table["depth_m"]),
        ReviewFlag.POSSIBLE_DUPLICATE: duplicates,
        ReviewFlag.OVERLAPPED: simultaneous & ~duplicates,
        ReviewFlag.ON_GRID_EDGE: table.has_flag(QcFlag.ON_GRID_EDGE),
        ReviewFlag.FEW_PICKS: (_ratio_to_median(table["picks"]) < 1 / _UNUSUAL_RATIO) | _has_few_picks(table["picks"]),
        ReviewFlag.LARGE_RESIDUALS: residual > _UNUSUAL_RATIO,
        ReviewFlag.IMPRECISE: error > _UNUSUAL_RATIO,
        ReviewFlag.POOR_FIT: table.has_flag(QcFlag.POOR_FIT),
        ReviewFlag.WEAK: _ratio_to_median(table["snr"]) < 1 / _UNUSUAL_RATIO,
        ReviewFlag.VP_VS_MISMATCH: table.has_flag(QcFlag.VP_VS_MISMATCH),
    }
    flags = np.array([masks[flag] for flag in ReviewFlag])
    # Among events with the same flags, the less certain one comes first.
    priority = np.array([flag.weight for flag in ReviewFlag]) @ flags + 0.2 * np.tanh((error + residual) / 10)
    bits = 2 ** np.arange(len(ReviewFlag)) @ flags
    distinct, which = np.unique(bits, return_inverse=True)
    texts = [", ".join(flag.wording for flag in _flags_in(own)) for own in distinct.tolist()]
    return {"review_flags": bits, "review_text": np.array(texts, object)[which], "review_priority": priority}


def review_flag_counts(table: EventTable) -> Counter[ReviewFlag]:
    """Return the number of events that carry each flag, in a table that has the `review_columns`."""
    return Counter(flag for bits in table["review_flags"].tolist() if bits for flag in _flags_in(bits))


def _flags_in(bits: int) -> list[ReviewFlag]:
    return [flag for place, flag in enumerate(ReviewFlag) if bits >> place & 1]


def _ratio_to_median(values: np.ndarray) -> np.ndarray:
    known = values[np.isfinite(values)]
    median = np.median(known) if len(known) else 0
    return np.nan_to_num(values / median, nan=1.0) if median > 0 else np.ones(len(values))


def _has_few_picks(picks: np.ndarray) -> np.ndarray:
    """Return a mask of the events with few picks. It is all false if most events of the catalogue have few."""
    return (picks < _MIN_PICKS) & bool(len(picks) and np.median(picks) >= _MIN_PICKS)


def _coinciding(table: EventTable, survey: Survey) -> np.ndarray:
    """Return two masks: the events at nearly the time of another, and those that are at nearly its place too.

    The first kind may have swapped arrivals with the other event, and the second may be its duplicate.
    """
    flags = np.zeros((2, len(table)), bool)
    live = np.flatnonzero((table["status"] != "rejected") & np.isfinite(table.positions_m).all(axis=1))
    if len(live) > 1:
        positions_m = table.positions_m[live]
        middle_m = np.median(positions_m, axis=0)
        reach_s = _COINCIDENCE_SHARE * survey.shear_time_s(middle_m)
        apart_s = np.linalg.norm(np.diff(positions_m, axis=0), axis=1) / survey.earth.velocities_at(middle_m).vs_m_s
        at_once = np.diff(table.times_s[live]) < reach_s
        for flagged, pairs in zip(flags, (at_once, at_once & (apart_s < reach_s / 2)), strict=True):
            flagged[live[:-1][pairs]] = flagged[live[1:][pairs]] = True
    return flags
