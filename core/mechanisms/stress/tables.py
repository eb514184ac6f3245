"""The tables of a stress inversion: the mechanisms of a bare table or of events in memory, and the fault planes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from focalis.core.catalog.event import Event
from focalis.core.catalog.event_table import EventTable
from focalis.core.errors import InputError
from focalis.core.io.catalogs.csv_tables import EVENT_NAME
from focalis.core.io.catalogs.flat_records import UNRESOLVED_FIELDS
from focalis.core.io.tables.columns import ANGLE, DEPTH, MOMENT, UTC_ZONE, Column
from focalis.core.io.tables.data_frames import Table
from focalis.core.io.tables.table import Row, columns_named_in, read_table, write_table
from focalis.core.mechanisms.stress.result import FaultPlane, Stress
from focalis.core.source.moment_tensor import ELEMENTS, Plane
from focalis.core.times import to_microseconds

_DETAILS = ("rank", *UNRESOLVED_FIELDS, "non_double_couple_p_value")
_NUMBERS = (*ELEMENTS, *Plane._fields, "mechanism_error_deg", *_DETAILS, "origin_us", "magnitude", "depth_m")
_TEXTS = ("name", "type", "status", "stage", "mechanism_quality", "mechanism_method")
_ANGLE_NAMES = {
    "strike_deg": "strike strike1 strk str stk strk1 str1 stk1",
    "dip_deg": "dip dip1",
    "rake_deg": "rake rake1 rak rak1",
}
_ANGLE_RANGES_DEG = {"strike_deg": (-360, 360), "dip_deg": (0, 90), "rake_deg": (-360, 360)}
_NULL_ANGLE_DEG = -999  # or below: what catalogues write for an event with no mechanism
_COLUMNS = (
    EVENT_NAME.optional(),
    *(Column(name, units=MOMENT, required=False, may_be_nan=True) for name in ELEMENTS),
    *(Column(name, names=names, units=ANGLE, required=False, may_be_nan=True) for name, names in _ANGLE_NAMES.items()),
    Column(
        "mechanism_error_deg",
        names="mechanismerror faultplaneuncertainty",
        units=ANGLE,
        required=False,
        may_be_nan=True,
    ),
    Column("mechanism_quality", "text", "quality qual", required=False, cell_pattern="[a-f]"),
    *(Column(name, required=False, may_be_nan=True) for name in _DETAILS),
    *(Column(name, "text", required=False) for name in ("mechanism_method", "type", "status")),
)
# These are read only for a filter, so that an odd cell in a column that is not needed refuses no table.
_FILTER_COLUMNS = {
    "origin_us": Column("origin_time", "time", "time datetime", UTC_ZONE, required=False),
    "magnitude": Column("magnitude", names="mag mw ml md", required=False, may_be_nan=True),
    "depth_m": DEPTH.optional(),
    "stage": Column("stage", "text", required=False),
}


def read_mechanism_table(source: Table, filtered: Sequence[str], mapping: Mapping[str, str] | None) -> EventTable:
    """Read a table of planes or tensors, with the columns of `_FILTER_COLUMNS` that are named in `filtered`."""
    extra = [_FILTER_COLUMNS[name] for name in filtered]
    named = columns_named_in(source, _COLUMNS) | set(mapping or ())
    if not any(set(names) <= named for names in (ELEMENTS, Plane._fields)):
        cure = "Give it the columns strike_deg, dip_deg and rake_deg, or mnn, mne, mnd, mee, med and mdd"
        raise InputError("the table has no mechanisms", file=str(source), cure=cure)
    rows = read_table(source, (*_COLUMNS, *extra), mapping=mapping)
    if missing := [column.name for column in extra if column.name not in rows[0].values]:
        raise InputError(
            f"there is no column {missing[0]!r} to filter by", file=str(source), cure="Leave that filter out"
        )
    return _as_table([_record_of_row(row, number) for number, row in enumerate(rows, 1)])


def _record_of_row(row: Row, number: int) -> dict[str, Any]:
    if (row["strike_deg"] or 0) <= _NULL_ANGLE_DEG:
        row = replace(row, values={**row.values, **dict.fromkeys(Plane._fields)})
    for what, names in (("tensor", ELEMENTS), ("plane", Plane._fields)):
        if 0 < len(lacking := [name for name in names if row[name] is None]) < len(names):
            raise row.error(f"the {what} lacks {lacking[0]}", f"Give all of {', '.join(names)}, or none")
    for name, (least, greatest) in _ANGLE_RANGES_DEG.items():
        if not least - 0.01 <= (row[name] or 0) <= greatest + 0.01:
            raise row.error(f"{name} is {row[name]:g}", f"Give an angle from {least} to {greatest}")
    if not 0 <= (error_deg := row["mechanism_error_deg"] or 0) <= 180:
        raise row.error(f"mechanism_error_deg is {error_deg:g}", "Give an angle from 0 to 180, or leave it empty")
    kind, grade = (row["type"] or "").casefold(), (row["mechanism_quality"] or "").upper()
    return {
        **row.values,
        **({} if any(row[name] for name in ELEMENTS) else dict.fromkeys(ELEMENTS)),
        "name": row["event"] or str(number),
        "type": kind if kind in ("shot", "noise") else "event",  # other catalogues have words of their own
        "status": (row["status"] or "").casefold(),
        "mechanism_quality": "D" if grade in ("E", "F") else grade,  # HASH's grades go on to F
        "origin_us": row["origin_time"] and to_microseconds(row["origin_time"]),
    }


def table_of_events(events: Sequence[Event]) -> EventTable:
    """Return the same columns for events in memory. `magnitude` is each event's preferred one."""
    records = []
    for event in events:
        solution, mechanism = event.solution, event.solution.mechanism
        record = {name: getattr(event, name) for name in ("name", "type", "status", "stage")}
        record |= {"origin_us": to_microseconds(solution.origin_time), "magnitude": solution.magnitude}
        record["depth_m"] = solution.depth_m
        if mechanism:
            record |= (
                vars(mechanism.tensor) if mechanism.tensor else zip(Plane._fields, mechanism.plane or (), strict=True)
            )
            record |= {f"mechanism_{name}": getattr(mechanism, name) for name in ("method", "quality", "error_deg")}
            record |= {name: getattr(mechanism, name) for name in ("rank", "non_double_couple_p_value")}
            record |= zip(UNRESOLVED_FIELDS, mechanism.unresolved_axis or (), strict=False)
        records.append(record)
    return _as_table(records)


def write_fault_planes(stress: Stress, path: Path) -> None:
    """Write each event's fault plane as a row of a table, with angles to 0.1° and other numbers to three decimals."""
    digits = {name: 1 if name.endswith("_deg") else 3 for name in FaultPlane._fields[1:]}
    rows = (
        {"event": one.event} | {name: round(getattr(one, name), places) + 0.0 for name, places in digits.items()}
        for one in stress.fault_planes
    )
    write_table(path, FaultPlane._fields, rows)


def _as_table(records: Sequence[Mapping[str, Any]]) -> EventTable:
    return EventTable(
        {
            "event_id": np.arange(len(records)),
            **{name: np.array([one.get(name) for one in records], float) for name in _NUMBERS},
            **{name: np.array([one.get(name) or "" for one in records], object) for name in _TEXTS},
        }
    )
