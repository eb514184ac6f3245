"""Reading and writing tables of events and of picks, as CSV or as Excel workbooks."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import Any, get_args

import numpy as np

from focalis.core.catalog.event import IMPORTED, PHASES, Event, EventType, Pick, Solution, Status, with_flag
from focalis.core.catalog.flags import QcFlag
from focalis.core.catalog.magnitude import (
    LOCAL,
    RELATIVE,
    UNSPECIFIED,
    Magnitude,
    is_moment_type,
    standard_type,
)
from focalis.core.catalog.mechanism import Mechanism
from focalis.core.catalog.source_size import BRUNE_CONSTANT, spectral_magnitude_in
from focalis.core.io.catalogs.common import imported_flags, magnitude_fields
from focalis.core.io.catalogs.error_columns import (
    ERROR_FIELDS,
    IMPORTED_ERROR_FIELDS,
    IMPORTED_SIGMAS,
    error_cells,
    with_imported_errors,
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
    nested_fields,
    polarisation_from,
)
from focalis.core.io.tables.columns import DURATION, LENGTH, MOMENT, UTC_ZONE, Column
from focalis.core.io.tables.data_frames import Table
from focalis.core.io.tables.header_matching import ColumnMap
from focalis.core.io.tables.positions import POSITION_COLUMNS, local_coordinates
from focalis.core.io.tables.table import Row, proposed_mapping, read_table, refuse_repeats, write_table
from focalis.core.source.moment_tensor import DECOMPOSITION, ELEMENTS, Axis, mw_from_moment
from focalis.core.source.tensor_errors import TensorErrors
from focalis.core.survey.geography import Geography
from focalis.core.survey.survey import Survey

_AXES = tuple(f"{axis}_{name}" for axis in "pbt" for name in Axis._fields)
_COVARIANCE_AXES = ("north", "east", "depth", "time")
_CROSS_TERMS = {
    f"cov_{one}_{other}_{'m_s' if other == 'time' else 'm2'}": (i, j)
    for (i, one), (j, other) in combinations(enumerate(_COVARIANCE_AXES), 2)
}
_ELLIPSOID = tuple(f"ellipsoid{number}_{name}" for number in (1, 2, 3) for name in ("m", *Axis._fields))
_WORDS = ("type", "status", "method", "tensor_method", "template")
_AUTHORSHIP = ("remarks", "comment", "author", "status_author")
_MAGNITUDE_DETAILS = ("sigma_magnitude", "sigma_ml", "source_radius_m", "stress_drop_pa", "magnitude_remark")

EVENT_HEADER = (
    *("event", "origin_time", *POSITION_FIELDS, *ELEMENTS, "mw", *SIGMA_FIELDS, *_CROSS_TERMS),
    *("latitude", "longitude", "stage", "family", *_WORDS, *SIZE_FIELDS, *FIT_FIELDS, *UNRESOLVED_FIELDS, *_ELLIPSOID),
    *(*DECOMPOSITION, *PLANE_FIELDS, *_AXES, *_AUTHORSHIP),
    *(*MAGNITUDE_FIELDS, "flags", "earth_model"),
    *ERROR_FIELDS,
    *_MAGNITUDE_DETAILS,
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

_OTHER_NAMES = {"mw": "momentmagnitude", "magnitude": "mag", "ml": "localmagnitude", "md": "durationmagnitude"}
_SAME_MAGNITUDE = 1e-4  # one magnitude can stand in several columns, which are rounded differently
_MAX_DURATION_MAGNITUDE = 10  # a larger value under "MD" is a measured depth
_NULLS = (-999.0, -999.25, -9999.0, -99999.0)
_FAR_SPREADS, _FAR_M = 30, 5e4
_EVENT_NAME = Column("event", "text", "eventid id name")
EVENT_COLUMNS = (
    _EVENT_NAME.optional(),
    Column("origin_time", "time", "time datetime", UTC_ZONE),
    *POSITION_COLUMNS,
    *(Column(name, units=MOMENT, required=False) for name in ELEMENTS),
    *(Column(name, names=name[:-2].replace("_", ""), units=LENGTH, required=False) for name in SIGMA_FIELDS[:3]),
    *(
        Column(name, names=_OTHER_NAMES.get(name, ""), required=False, may_be_nan=name in _OTHER_NAMES)
        for name in (
            "mw",
            "ml",
            "md",
            "magnitude",
            "sigma_time_s",
            *_CROSS_TERMS,
            *SIZE_FIELDS,
            *FIT_FIELDS,
            *UNRESOLVED_FIELDS,
            *IMPORTED_ERROR_FIELDS,
            "source_radius_m",
        )
    ),
    *(Column(name, "text", required=False) for name in (*_WORDS, *_AUTHORSHIP, "flags", "earth_model")),
    Column("magnitude_type", "text", "magtype", required=False),
    Column("moment_nm", names="m0 moment seismicmoment scalarmoment", units=MOMENT, required=False),
)
_IS_MANUAL = {
    **dict.fromkeys(("1", "1.0", "true", "t", "yes", "y", "m", "manual"), True),
    **dict.fromkeys(("0", "0.0", "false", "f", "no", "n", "a", "automatic", "auto"), False),
    "": None,
}
PICK_COLUMNS = (
    _EVENT_NAME,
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


def write_events(path: Path, events: Iterable[Event], geography: Geography | None) -> None:
    """Write a table of the events. With a `geography` it has their latitudes and longitudes too."""
    write_table(path, EVENT_HEADER, event_rows(events, geography))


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


def event_rows(events: Iterable[Event], geography: Geography | None) -> Iterator[dict[str, Any]]:
    """Yield the values that `write_events` exports for each event, by column name."""
    return (_event_row(event, errors, geography) for event, errors in with_tensor_errors(events))


def _event_row(event: Event, errors: TensorErrors | None, geography: Geography | None) -> dict[str, Any]:
    solution = event.solution
    row = {**vars(event), **flat_fields(solution), **dict(_source_columns(solution.mechanism))}
    row |= {"event": event.name, "origin_time": solution.origin_time, "remarks": "; ".join(solution.remarks)}
    row |= error_cells(solution, errors) | {name: getattr(solution, name) for name in _MAGNITUDE_DETAILS}
    if solution.covariance:
        row |= {name: solution.covariance[i][j] for name, (i, j) in _CROSS_TERMS.items()}
        semi_axes = (value for size, axis in solution.ellipsoid or () for value in (size, *axis))
        row |= zip(_ELLIPSOID, semi_axes, strict=True)
    if geography and solution.north_m is not None and solution.east_m is not None:
        row["latitude"], row["longitude"] = geography.to_globe(solution.north_m, solution.east_m)
    return {name: _rounded(name, value) for name, value in row.items()}


def _source_columns(mechanism: Mechanism | None) -> Iterator[tuple[str, float | None]]:
    if mechanism:
        yield from ((name, getattr(mechanism.tensor, name, None)) for name in DECOMPOSITION)
        yield from zip(PLANE_FIELDS, (angle for plane in mechanism.planes or () for angle in plane), strict=False)
        yield from zip(_AXES, (angle for axis in mechanism.axes or () for angle in axis), strict=False)


def _rounded(name: str, value: Any) -> Any:
    """Round a value to more digits than any survey resolves, which removes the noise of binary fractions."""
    if not isinstance(value, float):
        return value
    if name.endswith(("_deg", "_percent")):
        return round(value, 2)
    if name in (*POSITION_FIELDS, "mw", "ml", "magnitude") or name.startswith("ellipsoid"):
        return round(value, 4)
    return round(value, 9) if name in ("latitude", "longitude") else float(f"{value:.7g}")


def read_events(table: Table, survey: Survey, mapping: ColumnMap | None = None) -> list[tuple[Row, Event]]:
    """Return each row of a table of events, with the event that it gives.

    A position that only stands for a missing one is left empty, and the solution is flagged `PLACEHOLDER_POSITION`.
    """
    if mapping and mapping.get("relative_magnitude") == "":
        mapping = {"magnitude": "", "ml": "", "md": "", **mapping}  # each of which would fill it
    rows = read_table(table, EVENT_COLUMNS, may_be_empty=True, mapping=mapping)
    refuse_repeats([row for row in rows if row["event"]], "event")
    if rows and not any(name in rows[0].values for name in ("east_m", "latitude")):
        raise rows[0].error(
            "the table has no positions", "Map its columns to east_m, north_m and depth_m, or to latitude and longitude"
        )
    placeholders = _placeholders(rows)
    return [
        (row, _unplaced_event_in(row, survey) if n in placeholders else _event_in(row, survey))
        for n, row in enumerate(rows)
    ]


def _placeholders(rows: Sequence[Row]) -> set[int]:
    """Return the indices of the rows whose position only stands for a missing one.

    That is a usual null value, or a place that several events share exactly and that is far from all the rest.
    """
    is_local = any(row["east_m"] is not None for row in rows)
    names, unit_m = (("north_m", "east_m"), 1.0) if is_local else (("latitude", "longitude"), 1e5)
    places = np.array([[row[name] for name in names] for row in rows], float).reshape(-1, 2)
    is_null = np.isin(places, _NULLS).sum(axis=1) == 2
    known = ~np.isnan(places).any(axis=1)
    distinct, which, counts = np.unique(places[known & ~is_null], axis=0, return_inverse=True, return_counts=True)
    if len(distinct) > 2:
        apart_m = unit_m * np.linalg.norm(distinct - np.median(distinct, axis=0), axis=1)
        is_far = apart_m > max(_FAR_SPREADS * np.quantile(apart_m, 0.6), _FAR_M)
        is_null[known & ~is_null] = ((counts > 1) & is_far)[which.ravel()]
    return set(np.flatnonzero(is_null).tolist())


def _unplaced_event_in(row: Row, survey: Survey) -> Event:
    event = _event_in(
        replace(row, values={**row.values, **dict.fromkeys(one.name for one in POSITION_COLUMNS)}), survey
    )
    return replace(event, solution=with_flag(event.solution, QcFlag.PLACEHOLDER_POSITION))


def proposed_columns(table: Table, of_picks: bool = False) -> tuple[dict[str, str], list[str]]:
    """Return the header cell from which each value would be read (or an empty string), and the table's header."""
    columns = PICK_COLUMNS if of_picks else EVENT_COLUMNS
    mapping, header = proposed_mapping(table, columns)
    return {column.name: mapping.get(column.name, "") for column in columns}, header


def _event_in(row: Row, survey: Survey) -> Event:
    elements = [row[name] for name in ELEMENTS]
    if 0 < elements.count(None) < 6:
        raise row.error(f"the tensor lacks {ELEMENTS[elements.index(None)]}", "Give all six elements or none")
    if any(row[name] is not None and row[name] < 0 for name in (*SIGMA_FIELDS, *IMPORTED_SIGMAS)):
        raise row.error("an uncertainty is negative", "Give standard deviations, or leave them empty")
    fields: dict[str, Any] = nested_fields(row) | local_coordinates(row, survey.geography, survey.datum_elevation_m)
    fields["author"] = row["author"] or IMPORTED
    if not any(elements):
        fields["tensor"] = None
    if row["mw"] is None and (row["moment_nm"] or 0) > 0:
        fields["mw"] = mw_from_moment(row["moment_nm"])
    if row["rank"] is not None:
        fields["rank"] = int(row["rank"])
    remarks = tuple(row["remarks"].split("; ")) if row["remarks"] else ()
    fields |= {"remarks": remarks, "flags": imported_flags(row["flags"], remarks)}
    solution = Solution(**fields, origin_time=row["origin_time"], covariance=_covariance_in(row))
    solution = _with_source_radius(_with_typed_magnitudes(solution, row), row["source_radius_m"])
    status = _one_of(row, "status", get_args(Status))
    return Event(
        name=row["event"] or "",
        solution=_with_flagged_parts(with_imported_errors(solution, row), fields["flags"]),
        type=_one_of(row, "type", get_args(EventType)),
        status=status,
        status_author=None if status == "automatic" else row["status_author"] or IMPORTED,
        comment=row["comment"] or "",
        author=IMPORTED,
    )


def _with_typed_magnitudes(solution: Solution, row: Row) -> Solution:
    """Add the magnitudes of the columns `ml`, `md` and `magnitude`.

    That of `magnitude` comes before the other two, and before all others if its type is stated.
    """

    def is_same(value: float | None, other: float | None) -> bool:
        return value is not None and other is not None and abs(value - other) < _SAME_MAGNITUDE

    if is_same(solution.mw, solution.spectral_mw) and solution.mw != solution.spectral_mw:
        solution = replace(solution, mw=solution.spectral_mw)
    stated_type = standard_type(row["magnitude_type"])
    magnitudes = list(solution.magnitudes)
    md = None if (row["md"] or 0) > _MAX_DURATION_MAGNITUDE else row["md"]
    for kind, value in ((LOCAL, row["ml"]), ("Md", md), (stated_type, row["magnitude"])):
        if value is None:
            continue
        new = Magnitude(type=kind, value=value)
        # The same value in another column is the same magnitude: `relative_magnitude` repeats an imported ML, say.
        twins = [one for one in magnitudes if is_same(one.value, value) and _may_be_of_type(one, kind, row)]
        if twins:
            new = twins[0] if kind == UNSPECIFIED and not row["magnitude_type"] else replace(twins[0], type=kind)
            magnitudes[magnitudes.index(twins[0])] = new
        else:
            magnitudes.append(new)
    if row["magnitude"] is not None:
        first = 0 if row["magnitude_type"] else len(solution.magnitudes)
        magnitudes[first:] = sorted(magnitudes[first:], key=lambda one: one is not new)
    if tuple(magnitudes) == solution.magnitudes:
        return solution
    return replace(
        replace(solution, mw=None, spectral_mw=None, relative_magnitude=None),
        **magnitude_fields(magnitudes),
        mw=solution.mw,
    )


def _with_source_radius(solution: Solution, radius_m: float | None) -> Solution:
    """Return the solution with the S velocity at the source that its corner frequency and that radius imply."""
    if not (radius_m and solution.corner_hz and solution.magnitudes) or min(radius_m, solution.corner_hz) < 0:
        return solution
    sized = spectral_magnitude_in(solution.magnitudes) or solution.magnitudes[0]
    stated = replace(sized, source_vs_m_s=radius_m * solution.corner_hz / BRUNE_CONSTANT)
    return replace(solution, magnitudes=tuple(stated if one is sized else one for one in solution.magnitudes))


def _may_be_of_type(magnitude: Magnitude, kind: str, row: Row) -> bool:
    if kind == UNSPECIFIED and not row["magnitude_type"]:
        return True
    if is_moment_type(kind):
        return magnitude.is_moment_magnitude
    return magnitude.type in (kind, RELATIVE)


def _with_flagged_parts(solution: Solution, flags: Sequence[QcFlag]) -> Solution:
    """Mark the parts that the flags call inherited, and the magnitudes of a clipped event as lower limits.

    A table does not say which of the magnitudes are inherited, so all are.
    """
    if QcFlag.CLIPPED in flags:
        limits = tuple(replace(one, is_lower_limit=True) for one in solution.magnitudes)
        solution = replace(solution, magnitudes=limits)
    if QcFlag.INHERITED_MECHANISM in flags and solution.mechanism:
        solution = replace(solution, mechanism=replace(solution.mechanism, inherited=True))
    if QcFlag.INHERITED_MAGNITUDE in flags:
        solution = replace(solution, magnitudes=tuple(replace(one, inherited=True) for one in solution.magnitudes))
    return solution


def _covariance_in(row: Row) -> tuple[tuple[float, ...], ...] | None:
    if any(row[name] is None for name in (*SIGMA_FIELDS, *_CROSS_TERMS)):
        return None
    matrix = np.diag([row[f"sigma_{name}"] ** 2 for name in ("north_m", "east_m", "depth_m", "time_s")])
    for name, (i, j) in _CROSS_TERMS.items():
        matrix[i, j] = matrix[j, i] = row[name]
    return tuple(map(tuple, matrix.tolist()))


def _one_of(row: Row, name: str, allowed: Sequence[Any]) -> Any:
    """Return the allowed word that the row's cell holds in any letter case, or the first if the cell is empty."""
    for word in allowed:
        if (row[name] or allowed[0]).casefold() == word.casefold():
            return word
    raise row.error(f"{name} is {row[name]!r}", f"Write one of {', '.join(allowed)}")


def read_picks(table: Table, mapping: ColumnMap | None = None) -> list[tuple[Row, Pick]]:
    """Return each row of a table of picks, with the pick that it gives."""
    rows = read_table(table, PICK_COLUMNS, may_be_empty=True, mapping=mapping)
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
    if (polarity := (row["polarity"] or "").casefold()) not in _POLARITIES:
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
        phase=_one_of(row, "phase", PHASES),
        time=row["time"],
        uncertainty_s=row["uncertainty_s"],
        polarity=polarity_in(row),
        polarisation=polarisation_from(row),
        author=row["author"] or IMPORTED,
    )
