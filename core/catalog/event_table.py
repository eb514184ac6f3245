"""The whole catalogue as NumPy columns, for sorting, filtering and drawing."""

import json
import sqlite3
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from focalis.core.catalog.flags import QcFlag, flags_named
from focalis.core.catalog.magnitude import MOMENT, is_moment_type, with_limit_sign
from focalis.core.catalog.solution_rows import PREFERRED, WITH_MECHANISMS, worded_remarks
from focalis.core.source.moment_tensor import COEFFICIENT_SCALE, COLUMNS, ELEMENTS, ROWS, Plane

_INTEGERS = ("event_id", "origin_us", "picks", "withdrawn", "stale", "revision", "is_lower_limit")
_NUMBERS = (
    *("north_m", "east_m", "depth_m", "sigma_north_m", "sigma_east_m", "sigma_depth_m", "well_distance_m"),
    *("family", "relative_sigma_m", "mw", "preferred_magnitude", *ELEMENTS),
    *("snr", "signal_explained", "variance_reduction", "residual_rms_s", "mechanism_error_deg", "preferred_sigma"),
    *(*Plane._fields, "rank", "polarity_count", "polarity_misfit", "non_double_couple_p_value"),
    *("unresolved_azimuth_deg", "unresolved_plunge_deg"),
)
_TEXTS = ("name", "comment", "covariance")
_SELECTED = (*_INTEGERS, *_NUMBERS, *_TEXTS, "other_magnitudes", "labels")
_EXPRESSIONS = {
    "event_id": "events.id",
    "covariance": "origins.covariance_json",
    "preferred_magnitude": "magnitudes.value",
    "is_lower_limit": "coalesce(magnitudes.is_lower_limit, 0)",
    "preferred_sigma": "magnitudes.sigma",
    "mechanism_error_deg": "mechanisms.error_deg",
    "other_magnitudes": """(
        SELECT group_concat(other.value || ' ' || other.type, char(10)) FROM magnitudes AS other
        WHERE other.solution_id = solutions.id AND other.number > 0 AND other.type != magnitudes.type
    )""",
    # The texts that many events share are fetched as one, since every value fetched costs time.
    "labels": " || char(10) || ".join(
        (
            *("events.type", "status", "origin_flags || ' ' || source_flags", "remarks_json"),
            *("coalesce(magnitudes.type, '')", "coalesce(mechanisms.quality, '')"),
            "coalesce(CASE WHEN coalesce(mnn, strike_deg) IS NOT NULL THEN mechanisms.method END, '')",
            *("coalesce(source_constraint, '')", "origins.method"),
        )
    ),
}
_QUERY = (
    f"SELECT {', '.join(_EXPRESSIONS.get(name, name) for name in _SELECTED)} FROM {PREFERRED} {WITH_MECHANISMS} "
    "LEFT JOIN magnitudes ON magnitudes.solution_id = solutions.id AND magnitudes.number = 0"
)
_LABEL_COLUMNS = (
    *("type", "status", "flags", "remarks", "preferred_type"),
    *("mechanism_quality", "mechanism_method", "mechanism_constraint", "method"),
)
_FLAG_BITS = {flag: 1 << place for place, flag in enumerate(QcFlag)}

# The query that fills an event's column `picks`.
USED_PICK_COUNT = """
    SELECT count(DISTINCT receiver || phase) FROM picks WHERE event_id = events.id AND NOT EXISTS (
        SELECT 1 FROM omissions AS o
        WHERE o.event_id = events.id AND o.receiver = picks.receiver AND o.phase IN ('', picks.phase)
    )
"""


@dataclass(frozen=True, eq=False)
class EventTable:
    """The preferred solutions of a catalogue, with a row for each event in order of time. Unknown numbers are NaN.

    Attributes:
        columns: The arrays by name, mostly that of the field of `Event` or `Solution`. `preferred_magnitude` and
            `preferred_type` give each event's own preferred magnitude, and `other_magnitudes` the values of its other
            types, as a dictionary or None. All the variants of Mw count as the type "Mw". `is_lower_limit` is 1 if
            the preferred magnitude is a lower limit. `mechanism_method`, `mechanism_quality` and `mechanism_constraint`
            are "" where there is none. `strike_deg`, `dip_deg` and `rake_deg` are known only for a mechanism that has
            no tensor.
        revision: The catalogue's revision when the table was read.
        magnitude_type: The type of the column `magnitude`, which `statistics.selection.with_derived` adds.
    """

    columns: Mapping[str, np.ndarray]
    revision: int = 0
    magnitude_type: str = MOMENT

    @classmethod
    def empty(cls) -> "EventTable":
        return cls(_columns([]))

    def __len__(self) -> int:
        return len(self["event_id"])

    def __getitem__(self, name: str) -> np.ndarray:
        return self.columns[name]

    def taken(self, rows: np.ndarray) -> "EventTable":
        """Return the table of the rows that a boolean mask or an array of indices selects."""
        is_everything = rows.all() if rows.dtype == bool else np.array_equal(rows, np.arange(len(self)))
        if is_everything:
            return self
        return replace(self, columns={name: column[rows] for name, column in self.columns.items()})

    def with_columns(self, **columns: np.ndarray) -> "EventTable":
        """Return the table with these columns added or replaced."""
        return replace(self, columns={**self.columns, **columns})

    def updated(self, changed: Mapping[str, np.ndarray], revision: int) -> "EventTable":
        """Return the table with the rows from `read_rows` in place of the same events' old rows, and none withdrawn."""
        kept = ~np.isin(self["event_id"], changed["event_id"])
        table = EventTable({name: np.concatenate([self[name][kept], new]) for name, new in changed.items()}, revision)
        order = np.lexsort((table["event_id"], table["origin_us"]))
        return table.taken(order[table["withdrawn"][order] == 0])

    def row_of(self, event_id: int | None) -> int | None:
        """Return the index of the event's row, or None if the table does not have the event."""
        rows = np.flatnonzero(self["event_id"] == event_id)
        return int(rows[0]) if len(rows) else None

    @property
    def times_s(self) -> np.ndarray:
        """The origin times, in seconds since 1970."""
        return self["origin_us"] / 1e6

    @property
    def positions_m(self) -> np.ndarray:
        """The (north, east, depth) of each event, with shape (events, 3)."""
        return np.column_stack([self["north_m"], self["east_m"], self["depth_m"]])

    @property
    def tensors(self) -> np.ndarray:
        """The elements of each event's moment tensor, with shape (events, 6)."""
        return np.column_stack([self[name] for name in ELEMENTS])

    @property
    def has_mechanism(self) -> np.ndarray:
        """A mask of the events that have a mechanism, be it a tensor or a fault plane."""
        return np.isfinite(self["strike_deg"]) | (np.abs(self.tensors).max(axis=1) > 0)

    @property
    def unit_tensors(self) -> np.ndarray:
        """The elements of each event's mechanism at unit norm, with shape (events, 6), and NaN where it has none.

        A fault plane gives its double couple, so every kind of mechanism can be drawn as a beach ball from these.
        """
        elements = self.tensors
        is_plane = np.isnan(self["mnn"]) & np.isfinite(self["strike_deg"])
        strike, dip, rake = np.radians([self[name][is_plane] for name in Plane._fields])
        normal = np.array([-np.sin(dip) * np.sin(strike), np.sin(dip) * np.cos(strike), -np.cos(dip)])
        along = np.array([np.cos(strike), np.sin(strike), np.zeros_like(strike)])
        slip = np.cos(rake) * along + np.sin(rake) * np.cross(normal, along, axis=0)
        elements[is_plane] = (normal[ROWS] * slip[COLUMNS] + slip[ROWS] * normal[COLUMNS]).T
        norms = np.linalg.norm(elements * COEFFICIENT_SCALE, axis=1, keepdims=True)
        return elements / np.where(norms > 0, norms, np.nan)

    def covariances_m2(self, rows: np.ndarray) -> np.ndarray:
        """Return the 3 × 3 covariances of the positions at these rows, each of which must have one.

        The column holds them as JSON, because few are ever drawn.
        """
        return np.reshape([np.array(json.loads(text))[:3, :3] for text in self["covariance"][rows]], (-1, 3, 3))

    def has_flag(self, flag: QcFlag) -> np.ndarray:
        """Return a mask of the events whose solution has the flag."""
        return self["flags"] & _FLAG_BITS[flag] != 0

    def magnitudes_of_type(self, magnitude_type: str) -> np.ndarray:
        """Return each event's magnitude of that type, whether or not it is the preferred one."""
        is_preferred = self["preferred_type"] == magnitude_type
        values = np.where(is_preferred, self["preferred_magnitude"], np.nan)
        others = self["other_magnitudes"][~is_preferred]
        values[~is_preferred] = [own.get(magnitude_type, np.nan) if own else np.nan for own in others]
        return values


def magnitude_text(table: EventTable, row: int, as_text: Callable[[float], str]) -> str:
    """Return an event's magnitude for a table that has the column `magnitude`, with its value written by `as_text`.

    A magnitude of another type than the column's is given with its own type, and a lower limit with "≥".
    """
    is_same_type = np.isfinite(table["magnitude"][row])
    value = table["magnitude" if is_same_type else "preferred_magnitude"][row]
    text = with_limit_sign(as_text(value), table["is_lower_limit"][row] and value == table["preferred_magnitude"][row])
    return text if is_same_type else f"{table['preferred_type'][row]} {text}".strip()


def read_rows(sql: sqlite3.Connection, condition: str, value: int) -> dict[str, np.ndarray]:
    """Return the columns of the events that meet an SQL condition with one parameter, including withdrawn ones."""
    cursor = sql.cursor()
    cursor.row_factory = None
    return _columns(cursor.execute(f"{_QUERY} WHERE {condition}", (value,)).fetchall())


def _scale(magnitude_type: str) -> str:
    return MOMENT if is_moment_type(magnitude_type) else magnitude_type


def _magnitudes_by_type(text: str) -> dict[str, float]:
    pairs = (line.partition(" ") for line in reversed(text.split("\n")))
    return {_scale(kind): float(value) for value, _, kind in pairs}


def _labels(text: str) -> tuple[object, ...]:
    """Return the values of `_LABEL_COLUMNS` from the text that the query gives for them."""
    event_type, status, flags_text, remarks_json, magnitude_type, *plain = text.split("\n", len(_LABEL_COLUMNS) - 1)
    flags = flags_named(flags_text)
    remarks = "; ".join(worded_remarks(remarks_json, flags))
    return event_type, status, sum(_FLAG_BITS[flag] for flag in flags), remarks, _scale(magnitude_type), *plain


def _columns(rows: Sequence[Any]) -> dict[str, np.ndarray]:
    cells = dict(zip(_SELECTED, np.array(rows, object).reshape(-1, len(_SELECTED)).T, strict=True))
    distinct: dict[str, int] = {}
    places = np.array([distinct.setdefault(text, len(distinct)) for text in cells["labels"]], int)
    values = np.array([_labels(text) for text in distinct], object).reshape(-1, len(_LABEL_COLUMNS))
    labels = {name: column[places] for name, column in zip(_LABEL_COLUMNS, values.T, strict=True)}
    return {
        **{name: cells[name].astype(np.int64) for name in _INTEGERS},
        **{name: cells[name].astype(float) for name in _NUMBERS},
        **{name: cells[name].copy() for name in _TEXTS},
        **labels,
        "flags": labels["flags"].astype(np.int64),
        "other_magnitudes": np.array(
            [text and _magnitudes_by_type(text) for text in cells["other_magnitudes"]], object
        ),
    }
