"""Reading a table of events, with its typed magnitudes, its errors and its placeholders for missing positions."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, get_args

import numpy as np

from focalis.core.catalog.event import IMPORTED, Event, EventType, Solution, Status, with_flag
from focalis.core.catalog.flags import QcFlag
from focalis.core.catalog.magnitude import (
    LOCAL,
    RELATIVE,
    UNSPECIFIED,
    Magnitude,
    is_moment_type,
    standard_type,
)
from focalis.core.catalog.source_size import BRUNE_CONSTANT, spectral_magnitude_in
from focalis.core.io.catalogs.common import imported_flags, magnitude_fields
from focalis.core.io.catalogs.csv_tables import (
    AUTHORSHIP_COLUMNS,
    COVARIANCE_COLUMNS,
    EVENT_NAME,
    PICK_COLUMNS,
    WORD_COLUMNS,
    allowed_word,
)
from focalis.core.io.catalogs.error_columns import (
    IMPORTED_ERROR_FIELDS,
    IMPORTED_SIGMAS,
    with_imported_errors,
)
from focalis.core.io.catalogs.flat_records import (
    FIT_FIELDS,
    SIGMA_FIELDS,
    SIZE_FIELDS,
    UNRESOLVED_FIELDS,
    nested_fields,
)
from focalis.core.io.catalogs.mechanism_columns import MECHANISM_COLUMNS, with_imported_mechanism
from focalis.core.io.tables.columns import LENGTH, MOMENT, UTC_ZONE, Column
from focalis.core.io.tables.data_frames import Table
from focalis.core.io.tables.header_matching import ColumnMap
from focalis.core.io.tables.positions import POSITION_COLUMNS, local_coordinates
from focalis.core.io.tables.table import Row, proposed_mapping, read_table, refuse_repeats
from focalis.core.source.moment_tensor import ELEMENTS, mw_from_moment
from focalis.core.survey.survey import Survey

_OTHER_NAMES = {"mw": "momentmagnitude", "magnitude": "mag", "ml": "localmagnitude", "md": "durationmagnitude"}
_SAME_MAGNITUDE = 1e-4  # one magnitude can stand in several columns, which are rounded differently
_MAX_DURATION_MAGNITUDE = 10  # a larger value under "MD" is a measured depth
_NULLS = (-999.0, -999.25, -9999.0, -99999.0)
_FAR_SPREADS, _FAR_M = 30, 5e4
EVENT_COLUMNS = (
    EVENT_NAME.optional(),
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
            *COVARIANCE_COLUMNS,
            *SIZE_FIELDS,
            *FIT_FIELDS,
            *UNRESOLVED_FIELDS,
            *IMPORTED_ERROR_FIELDS,
            "source_radius_m",
        )
    ),
    *(Column(name, "text", required=False) for name in (*WORD_COLUMNS, *AUTHORSHIP_COLUMNS, "flags", "earth_model")),
    Column("magnitude_type", "text", "magtype", required=False),
    Column("moment_nm", names="m0 moment seismicmoment scalarmoment", units=MOMENT, required=False),
    *MECHANISM_COLUMNS,
)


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
    solution = Solution(
        **fields, origin_time=row["origin_time"], covariance=_covariance_in(row, QcFlag.FIXED_DEPTH in fields["flags"])
    )
    solution = _with_source_radius(_with_typed_magnitudes(solution, row), row["source_radius_m"])
    status = allowed_word(row, "status", get_args(Status))
    return Event(
        name=row["event"] or "",
        solution=_with_flagged_parts(
            with_imported_errors(with_imported_mechanism(solution, row), row), fields["flags"]
        ),
        type=allowed_word(row, "type", get_args(EventType)),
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


def _covariance_in(row: Row, is_depth_fixed: bool) -> tuple[tuple[float, ...], ...] | None:
    sigmas = [
        row["sigma_north_m"],
        row["sigma_east_m"],
        0.0 if is_depth_fixed else row["sigma_depth_m"],
        row["sigma_time_s"],
    ]
    if None in sigmas or any(row[name] is None for name in COVARIANCE_COLUMNS):
        return None
    matrix = np.diag(np.square(sigmas))
    for name, (i, j) in COVARIANCE_COLUMNS.items():
        matrix[i, j] = matrix[j, i] = row[name]
    return tuple(map(tuple, matrix.tolist()))
