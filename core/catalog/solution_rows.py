"""Writing a solution to the tables of origins, arrivals, magnitudes and mechanisms, and reading it back."""

import json
import sqlite3
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache
from operator import attrgetter
from typing import Any

from focalis.core.catalog.event import Solution
from focalis.core.catalog.flags import SOURCE_FLAGS, QcFlag, flags_named
from focalis.core.catalog.magnitude import Magnitude, StationMagnitude
from focalis.core.catalog.mechanism import Mechanism, MechanismObservation
from focalis.core.catalog.origin import Arrival
from focalis.core.source.moment_tensor import ELEMENTS, Axis, MomentTensor, Plane
from focalis.core.source.pulse import RecoveredPulse
from focalis.core.times import from_microseconds, to_microseconds

# Joins of each event with all its solutions, and with its preferred one. Either can begin at the index of times.
_WITH_ORIGINS = "JOIN origins ON origins.id = solutions.origin_id AND origins.event_id = events.id"
ALL_SOLUTIONS = f"events JOIN solutions ON solutions.event_id = events.id {_WITH_ORIGINS}"
PREFERRED = f"events JOIN solutions ON solutions.id = events.preferred_id {_WITH_ORIGINS}"
WITH_MECHANISMS = "LEFT JOIN mechanisms ON mechanisms.solution_id = solutions.id"

# The order of the values in the stored lists is part of the format.
_ARRIVAL_FIELDS = ("receiver", "phase", "residual_s", "weight", "takeoff_deg", "azimuth_deg", "distance_m")
_STATION_FIELDS = (
    *("receiver", "value", "sigma", "weight", "excluded"),
    *("distance_m", "phase", "channel", "corner_hz", "t_star_s"),
)

_ORIGIN_FIELDS = (
    *("author", "method", "earth_model", "east_m", "north_m", "depth_m"),
    *("sigma_east_m", "sigma_north_m", "sigma_depth_m", "sigma_time_s", "relative_sigma_m", "well_distance_m"),
    *("template", "correlation", "snr", "signal_explained", "residual_rms_s", "overlap", "station_shift_s"),
)
_SIZE_FIELDS = ("mw", "spectral_mw", "relative_magnitude", "corner_hz")
_PLAIN_FIELDS = (*_ORIGIN_FIELDS, *_SIZE_FIELDS)
_MAGNITUDE_FIELDS = ("type", "value", "method", "sigma", "is_lower_limit", "inherited", "author")
_FIT_FIELDS = ("variance_reduction", "rank", "condition")
_AXIS_COLUMNS = ("unresolved_azimuth_deg", "unresolved_plunge_deg")
_MECHANISM_FIELDS = (
    *("quality", "error_deg", "polarity_count", "polarity_misfit", "author"),
    *("probability", "azimuthal_gap_deg", "amplitude_misfit", "non_double_couple_p_value"),
)
# The lists of a mechanism that are stored as JSON, each with the function that makes an item from its stored form.
_MECHANISM_LISTS: dict[str, Callable[[Any], Any]] = {
    "alternatives": Plane._make,
    "accepted_planes": Plane._make,
    "related_events": str,
    "observations": MechanismObservation._make,
}
_MECHANISM_COLUMNS = (
    *("method", *ELEMENTS, *_FIT_FIELDS, *_AXIS_COLUMNS, *Plane._fields, *_MECHANISM_FIELDS),
    *("inherited", "source_constraint", "covariance_json", *(f"{name}_json" for name in _MECHANISM_LISTS)),
)
_SELECTED = ", ".join(
    (
        *(f"origins.{name}" for name in _ORIGIN_FIELDS),
        *_SIZE_FIELDS,
        *(f"mechanisms.{name}" for name in _MECHANISM_COLUMNS),
        "solutions.id, events.id, name, origins.id, created_us, settings_id, origin_us, origins.covariance_json",
        "origin_flags || ' ' || source_flags, remarks_json, pulse_json, arrivals.json",
    )
)


@dataclass(frozen=True)
class StoredSolution:
    """A solution as the catalogue holds it, with the id and the name of its event and the time that it was added."""

    solution_id: int
    event_id: int
    name: str
    origin_id: int
    made: datetime
    solution: Solution


@cache
def insert_statement(table: str, columns: tuple[str, ...], verb: str = "INSERT") -> str:
    """Return the SQL that adds one row, with a parameter for each column."""
    return f"{verb} INTO {table} ({', '.join(columns)}) VALUES ({', '.join('?' * len(columns))})"


def _insert(sql: sqlite3.Connection, table: str, row: Mapping[str, object]) -> int:
    return sql.execute(insert_statement(table, tuple(row)), tuple(row.values())).lastrowid or 0


def _as_lists(items: Sequence[object], names: tuple[str, ...]) -> list[tuple[Any, ...]]:
    """Return the named attributes of each item, without the trailing ones that no item has."""
    rows = list(map(attrgetter(*names), items))
    width = 1 + max(place for place, column in enumerate(zip(*rows, strict=True)) if column.count(None) < len(rows))
    return [row[:width] for row in rows]


def _as_json(rows: list[tuple[Any, ...]]) -> str:
    return json.dumps(rows, separators=(",", ":"), default=lambda number: number.item())


def _flags_text(flags: Iterable[QcFlag], of_source: bool) -> str:
    return " ".join(flag for flag in flags if (flag in SOURCE_FLAGS) == of_source)


def write_origin(sql: sqlite3.Connection, event_id: int, solution: Solution) -> int:
    """Add the solution's origin with its arrivals and settings, and return the origin's id."""
    settings = json.dumps(solution.settings, sort_keys=True)
    known = sql.execute("SELECT id FROM settings WHERE json = ?", (settings,)).fetchone()
    row = {name: getattr(solution, name) for name in _ORIGIN_FIELDS} | {
        "event_id": event_id,
        "step": solution.step,
        "settings_id": known[0] if known else _insert(sql, "settings", {"json": settings}),
        "origin_us": to_microseconds(solution.origin_time),
        "origin_flags": _flags_text(solution.flags, of_source=False),
        "covariance_json": solution.covariance and json.dumps(solution.covariance),
    }
    origin_id = _insert(sql, "origins", row)
    if solution.arrivals:
        _insert(
            sql, "arrivals", {"origin_id": origin_id, "json": _as_json(_as_lists(solution.arrivals, _ARRIVAL_FIELDS))}
        )
    return origin_id


def write_solution(sql: sqlite3.Connection, event_id: int, origin_id: int, solution: Solution) -> int:
    """Add a solution at a stored origin, with its magnitudes and mechanism, and return the solution's id."""
    flag_values = {flag.wording: flag.value for flag in solution.flags}
    row = {name: getattr(solution, name) for name in _SIZE_FIELDS} | {
        "event_id": event_id,
        "origin_id": origin_id,
        "created_us": to_microseconds(datetime.now(UTC)),
        "source_flags": _flags_text(solution.flags, of_source=True),
        "remarks_json": json.dumps([flag_values.get(remark, remark) for remark in solution.remarks]),
        "pulse_json": solution.pulse and solution.pulse.model_dump_json(),
    }
    solution_id = _insert(sql, "solutions", row)
    for number, magnitude in enumerate(solution.magnitudes):
        key = {"solution_id": solution_id, "number": number}
        _insert(sql, "magnitudes", key | {name: getattr(magnitude, name) for name in _MAGNITUDE_FIELDS})
        rows = _as_lists(magnitude.stations, _STATION_FIELDS) if magnitude.stations else []
        if rows := rows + ([(None, magnitude.source_vs_m_s)] if magnitude.source_vs_m_s else []):
            _insert(sql, "station_magnitudes", key | {"json": _as_json(rows)})
    if mechanism_row := _mechanism_row(solution):
        _insert(sql, "mechanisms", mechanism_row | {"solution_id": solution_id})
    return solution_id


def _mechanism_row(solution: Solution) -> dict[str, Any]:
    row = {name: getattr(solution, name) for name in _FIT_FIELDS} | {"method": solution.tensor_method}
    row |= zip(_AXIS_COLUMNS, solution.unresolved_axis or (), strict=False)
    if mechanism := solution.mechanism:
        row |= {name: getattr(mechanism, name) for name in (*_MECHANISM_FIELDS, "method", "inherited")}
        row |= {name: getattr(mechanism.tensor, name, None) for name in ELEMENTS}
        row |= zip(Plane._fields, mechanism.plane or (), strict=False)
        row |= {f"{name}_json": _as_json(items) for name in _MECHANISM_LISTS if (items := getattr(mechanism, name))}
        row["source_constraint"] = mechanism.constraint
        row["covariance_json"] = mechanism.covariance and json.dumps(mechanism.covariance)
    return {name: value for name, value in row.items() if value is not None}


def read_solutions(
    sql: sqlite3.Connection,
    tables: str,
    condition: str,
    values: Sequence[object],
    settings_by_id: Callable[[int], Mapping[str, Any]],
) -> list[StoredSolution]:
    """Return the solutions that meet an SQL condition, oldest first. `tables` is `PREFERRED` or `ALL_SOLUTIONS`."""
    rows = sql.execute(
        f"SELECT {_SELECTED} FROM {tables} {WITH_MECHANISMS} LEFT JOIN arrivals ON arrivals.origin_id = origins.id "
        f"WHERE {condition}",
        values,
    ).fetchall()
    if not rows:
        return []
    magnitudes = _read_magnitudes(sql, tables, condition, values)
    plain, rest = len(_PLAIN_FIELDS), len(_PLAIN_FIELDS) + len(_MECHANISM_COLUMNS)
    stored = []
    for row in rows:
        solution_id, event_id, name, origin_id, created_us, settings_id, origin_us, covariance, *lists = row[rest:]
        flags_text, remarks_json, pulse_json, arrivals_json = lists
        flags = flags_named(flags_text)
        solution = Solution(
            **dict(zip(_PLAIN_FIELDS, row, strict=False)),
            **_mechanism_fields(dict(zip(_MECHANISM_COLUMNS, row[plain:rest], strict=True))),
            origin_time=from_microseconds(origin_us),
            covariance=_matrix(covariance),
            arrivals=_instances(Arrival, _ARRIVAL_FIELDS, json.loads(arrivals_json)) if arrivals_json else (),
            magnitudes=tuple(magnitudes.get(solution_id, ())),
            flags=flags,
            remarks=worded_remarks(remarks_json, flags),
            pulse=pulse_json and RecoveredPulse.model_validate_json(pulse_json),
            settings=settings_by_id(settings_id),
        )
        stored.append(StoredSolution(solution_id, event_id, name, origin_id, from_microseconds(created_us), solution))
    return sorted(stored, key=attrgetter("solution_id"))


def worded_remarks(remarks_json: str, flags: Sequence[QcFlag]) -> tuple[str, ...]:
    """Return stored remarks, with the present wording in place of each flag's value."""
    if remarks_json == "[]":
        return ()
    wording = {flag.value: flag.wording for flag in flags}
    return tuple(wording.get(remark, remark) for remark in json.loads(remarks_json))


def _matrix(text: str | None) -> tuple[tuple[float, ...], ...] | None:
    return tuple(map(tuple, json.loads(text))) if text else None


def _instances(kind: type, names: tuple[str, ...], rows: Iterable[Sequence[Any]]) -> tuple[Any, ...]:
    """Return a frozen dataclass for each row of the named fields' values. Those that a row leaves off are None."""
    # A large catalogue has millions of these, and this takes a third of the time of the class's constructor.
    instances = []
    unknown = dict.fromkeys(names)
    for values in rows:
        instance: object = object.__new__(kind)
        (fields := instance.__dict__).update(unknown)
        fields.update(zip(names, values, strict=False))
        instances.append(instance)
    return tuple(instances)


def _read_magnitudes(
    sql: sqlite3.Connection, tables: str, condition: str, values: Sequence[object]
) -> dict[int, list[Magnitude]]:
    magnitudes: dict[int, list[Magnitude]] = {}
    for solution_id, stations_json, kind, value, method, sigma, is_lower_limit, inherited, author in sql.execute(
        f"SELECT solutions.id, stations.json, {', '.join(f'magnitudes.{name}' for name in _MAGNITUDE_FIELDS)} "
        f"FROM {tables} CROSS JOIN magnitudes ON magnitudes.solution_id = solutions.id "
        "LEFT JOIN station_magnitudes AS stations "
        "ON (stations.solution_id, stations.number) = (solutions.id, magnitudes.number) "
        f"WHERE {condition} ORDER BY magnitudes.number",
        values,
    ):
        stations = json.loads(stations_json) if stations_json else []
        source_vs_m_s = stations.pop()[1] if stations and stations[-1][0] is None else None
        magnitude = Magnitude(
            type=kind,
            value=value,
            method=method,
            sigma=sigma,
            stations=_instances(StationMagnitude, _STATION_FIELDS, stations),
            source_vs_m_s=source_vs_m_s,
            is_lower_limit=bool(is_lower_limit),
            inherited=bool(inherited),
            author=author,
        )
        magnitudes.setdefault(solution_id, []).append(magnitude)
    return magnitudes


def _mechanism_fields(row: Mapping[str, Any]) -> dict[str, Any]:
    """Return the arguments of a `Solution` that a row of the table of mechanisms gives."""
    axis = [row[name] for name in _AXIS_COLUMNS]
    fit = {name: row[name] for name in _FIT_FIELDS}
    fit["unresolved_axis"] = None if None in axis else Axis(*axis)
    if row["mnn"] is None and row["strike_deg"] is None:
        return fit | {"tensor_method": row["method"]}
    lists: dict[str, Any] = {
        name: tuple(map(make, json.loads(text)))
        for name, make in _MECHANISM_LISTS.items()
        if (text := row[f"{name}_json"])
    }
    mechanism = Mechanism(
        **fit,
        **{name: row[name] for name in _MECHANISM_FIELDS},
        **lists,
        method=row["method"],
        tensor=None if row["mnn"] is None else MomentTensor(*[row[name] for name in ELEMENTS]),
        plane=None if row["strike_deg"] is None else Plane(*[row[name] for name in Plane._fields]),
        inherited=bool(row["inherited"]),
        constraint=row["source_constraint"],
        covariance=_matrix(row["covariance_json"]),
    )
    return {"mechanism": mechanism}
