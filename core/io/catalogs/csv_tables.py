"""The columns of tables of events and of picks, as CSV or as Excel workbooks: writing both, and reading picks."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from focalis.core.catalog.event import IMPORTED, PHASES, Event, Pick, Solution
from focalis.core.io.catalogs.error_columns import (
    ERROR_FIELDS,
    error_cells,
    with_tensor_errors,
)
from focalis.core.io.catalogs.flat_records import (
    FIT_FIELDS,
    MAGNITUDE_FIELDS,
    PICKER_FIELDS,
    PLANE_FIELDS,
    POLARISATION_FIELDS,
    POSITION_FIELDS,
    SIGMA_FIELDS,
    SIZE_FIELDS,
    UNRESOLVED_FIELDS,
    flat_fields,
    flat_pick,
    polarisation_from,
)
from focalis.core.io.catalogs.mechanism_columns import (
    AXIS_FIELDS,
    MECHANISM_FIELDS,
    WELL_FRAME_FIELDS,
    mechanism_cells,
    well_frame_cells,
)
from focalis.core.io.tables.columns import DURATION, UTC_ZONE, Column
from focalis.core.io.tables.data_frames import Table
from focalis.core.io.tables.header_matching import ColumnMap
from focalis.core.io.tables.table import Row, read_table, refuse_repeats, write_table
from focalis.core.source.moment_tensor import DECOMPOSITION, ELEMENTS, Axis
from focalis.core.source.tensor_errors import TensorErrors
from focalis.core.survey.geography import Geography
from focalis.core.survey.survey import Survey

_COVARIANCE_AXES = ("north", "east", "depth", "time")
COVARIANCE_COLUMNS = {
    f"cov_{one}_{other}_{'m_s' if other == 'time' else 'm2'}": (i, j)
    for (i, one), (j, other) in combinations(enumerate(_COVARIANCE_AXES), 2)
}
_ELLIPSOID = tuple(f"ellipsoid{number}_{name}" for number in (1, 2, 3) for name in ("m", *Axis._fields))
WORD_COLUMNS = ("type", "status", "method", "tensor_method", "template")
AUTHORSHIP_COLUMNS = ("remarks", "comment", "author", "status_author")
_MAGNITUDE_DETAILS = ("sigma_magnitude", "sigma_ml", "source_radius_m", "stress_drop_pa", "magnitude_remark")

EVENT_HEADER = (
    *("event", "origin_time", *POSITION_FIELDS, *ELEMENTS, "mw", *SIGMA_FIELDS, *COVARIANCE_COLUMNS),
    *(
        "latitude",
        "longitude",
        "stage",
        "family",
        *WORD_COLUMNS,
        *SIZE_FIELDS,
        *FIT_FIELDS,
        *UNRESOLVED_FIELDS,
        *_ELLIPSOID,
    ),
    *(*DECOMPOSITION, *PLANE_FIELDS, *AXIS_FIELDS, *AUTHORSHIP_COLUMNS),
    *(*MAGNITUDE_FIELDS, "flags", "earth_model"),
    *ERROR_FIELDS,
    *_MAGNITUDE_DETAILS,
    *MECHANISM_FIELDS,
    *WELL_FRAME_FIELDS,
)
PICK_HEADER = (
    "event",
    "receiver",
    "phase",
    "time",
    "uncertainty_s",
    "polarity",
    "author",
    "residual_s",
    *POLARISATION_FIELDS,
    "manual",
    *PICKER_FIELDS,
)

EVENT_NAME = Column("event", "text", "eventid id name")
_IS_MANUAL = {
    **dict.fromkeys(("1", "1.0", "true", "t", "yes", "y", "m", "manual"), True),
    **dict.fromkeys(("0", "0.0", "false", "f", "no", "n", "a", "automatic", "auto"), False),
    "": None,
}
PICK_COLUMNS = (
    EVENT_NAME,
    Column("receiver", "text", "station"),
    Column("phase", "text"),
    Column("time", "time", "picktime arrivaltime", UTC_ZONE),
    Column("uncertainty_s", names="uncertainty", units=DURATION, required=False),
    Column("polarity", "text", required=False),
    Column("author", "text", required=False),
    *(Column(name, required=False) for name in POLARISATION_FIELDS),
    *(
        Column(name, required=False, cell_pattern=r"[\d.,][\d.,e+-]*", may_be_nan=True)
        for name in ("probability", "polarity_probability")
    ),
    Column(
        "manual",
        "text",
        "evaluationmode",
        required=False,
        cell_pattern="|".join(map(re.escape, filter(None, _IS_MANUAL))),
    ),
    *(Column(name, "text", required=False) for name in ("channel", "method")),
)
_POLARITIES = {
    **dict.fromkeys(("1", "+1", "1.0", "+", "u", "up", "c", "positive"), 1),
    **dict.fromkeys(("-1", "-1.0", "-", "d", "down", "negative"), -1),
    **dict.fromkeys(("", "0", "?", "undecidable")),
}


def write_events(
    path: Path, events: Iterable[Event], geography: Geography | None, receivers_m: np.ndarray | None = None
) -> None:
    """Write a table of the events.

    With a `geography` it has their latitudes and longitudes too, and with the receivers' positions it has the tensors
    of rank 5 in the frame of the well.
    """
    write_table(path, EVENT_HEADER, event_rows(events, geography, receivers_m))


def write_picks(
    path: Path, picks: Mapping[str, Iterable[Pick]], solutions: Mapping[str, Solution] | None = None
) -> None:
    """Write a table of picks. `picks` and `solutions`, which give the residuals, are by the event's name."""
    write_table(path, PICK_HEADER, pick_rows(picks, solutions))


def pick_rows(
    picks: Mapping[str, Iterable[Pick]], solutions: Mapping[str, Solution] | None = None
) -> Iterator[dict[str, Any]]:
    """Yield the values that `write_picks` exports for each pick, by column name."""
    for event, own in picks.items():
        for pick in own:
            residual_s = solutions[event].residuals_s.get((pick.receiver, pick.phase)) if solutions else None
            row = {"event": event, "time": pick.time, "residual_s": residual_s, **flat_pick(pick)}
            row["manual"] = int(bool(pick.manual))
            yield {name: _rounded(name, value) for name, value in row.items()}


def event_rows(
    events: Iterable[Event], geography: Geography | None, receivers_m: np.ndarray | None = None
) -> Iterator[dict[str, Any]]:
    """Yield the values that `write_events` exports for each event, by column name."""
    return (_event_row(event, errors, geography, receivers_m) for event, errors in with_tensor_errors(events))


def _event_row(
    event: Event, errors: TensorErrors | None, geography: Geography | None, receivers_m: np.ndarray | None
) -> dict[str, Any]:
    solution = event.solution
    row = {**vars(event), **flat_fields(solution), **mechanism_cells(solution)}
    row |= {"event": event.name, "origin_time": solution.origin_time, "remarks": "; ".join(solution.remarks)}
    row |= error_cells(solution, errors) | {name: getattr(solution, name) for name in _MAGNITUDE_DETAILS}
    if receivers_m is not None:
        row |= well_frame_cells(solution, receivers_m)
    if solution.covariance:
        row |= {name: solution.covariance[i][j] for name, (i, j) in COVARIANCE_COLUMNS.items()}
        semi_axes = (value for size, axis in solution.ellipsoid or () for value in (size, *axis))
        row |= zip(_ELLIPSOID, semi_axes, strict=True)
    if geography and solution.north_m is not None and solution.east_m is not None:
        row["latitude"], row["longitude"] = geography.to_globe(solution.north_m, solution.east_m)
    return {name: _rounded(name, value) for name, value in row.items()}


def _rounded(name: str, value: Any) -> Any:
    """Round a value to more digits than any survey resolves, which removes the noise of binary fractions."""
    if not isinstance(value, float):
        return value
    if name.endswith(("_deg", "_percent")):
        return round(value, 2)
    if name in (*POSITION_FIELDS, "mw", "ml", "magnitude", "tensor_mw") or name.startswith("ellipsoid"):
        return round(value, 4)
    return round(value, 9) if name in ("latitude", "longitude") else float(f"{value:.7g}")


def allowed_word(row: Row, name: str, allowed: Sequence[Any]) -> Any:
    """Return the allowed word that the row's cell holds in any letter case, or the first if the cell is empty."""
    for word in allowed:
        if (row[name] or allowed[0]).casefold() == word.casefold():
            return word
    raise row.error(f"{name} is {row[name]!r}", f"Write one of {', '.join(allowed)}")


def read_picks(table: Table, mapping: ColumnMap | None = None, may_repeat: bool = False) -> list[tuple[Row, Pick]]:
    """Return each row of a table of picks, with the pick that it gives.

    A second pick of an event's phase at one receiver is an error, unless `may_repeat` is set.
    """
    rows = read_table(table, PICK_COLUMNS, may_be_empty=True, mapping=mapping)
    if not may_repeat:
        refuse_repeats(rows, "event", "receiver", "phase")
    return [(row, _pick_in(row)) for row in rows]


def group_picks(rows: Iterable[tuple[Row, Pick]], survey: Survey) -> dict[str, list[Pick]]:
    """Return the picks of `read_picks` by event name. A pick at a receiver that the survey lacks is an error."""
    groups: dict[str, list[Pick]] = {}
    for row, pick in rows:
        if pick.receiver not in survey.receiver_numbers:
            raise row.error(f"there is no receiver {pick.receiver!r}", "Add it to the survey, or remove its picks")
        groups.setdefault(row["event"], []).append(pick)
    return groups


def polarity_in(row: Row) -> int | None:
    """Return +1 or −1 for the row's `polarity` in any of its usual spellings, or None if it states none."""
    if (polarity := (row["polarity"] or "").casefold().replace("−", "-").replace(",", ".")) not in _POLARITIES:
        raise row.error(f"polarity is {row['polarity']!r}", "Write 1, -1 or nothing")
    return _POLARITIES[polarity]


def is_manual_in(row: Row) -> bool | None:
    """Return whether the row's `manual` says that an analyst made the reading, or None if it does not say."""
    if (manual := (row["manual"] or "").casefold()) not in _IS_MANUAL:
        raise row.error(f"manual is {row['manual']!r}", "Write 1 for an analyst's pick, 0 for a program's, or nothing")
    return _IS_MANUAL[manual]


def _pick_in(row: Row) -> Pick:
    if row["uncertainty_s"] is not None and row["uncertainty_s"] < 0:
        raise row.error("the uncertainty is negative", "Give a standard deviation, or leave it empty")
    return Pick(
        **{name: row[name] for name in PICKER_FIELDS},
        manual=is_manual_in(row),
        receiver=row["receiver"],
        phase=allowed_word(row, "phase", PHASES),
        time=row["time"],
        uncertainty_s=row["uncertainty_s"],
        polarity=polarity_in(row),
        polarisation=polarisation_from(row),
        author=row["author"] or IMPORTED,
    )
