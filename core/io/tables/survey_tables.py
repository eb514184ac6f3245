"""Reading and checking the tables that describe a survey: receivers, shots, stages and pumping."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from focalis.core.errors import InputError
from focalis.core.io.tables import hypodd_survey
from focalis.core.io.tables.columns import ANGLE, FLOW, LENGTH, PRESSURE, UTC_ZONE, Column
from focalis.core.io.tables.data_frames import Table
from focalis.core.io.tables.layer_tables import LAYER_COLUMNS
from focalis.core.io.tables.positions import POSITION_COLUMNS, CoordinateReference
from focalis.core.io.tables.station_terms import TERM_COLUMNS
from focalis.core.io.tables.stationxml import is_stationxml, station_rows
from focalis.core.io.tables.table import Row, read_table, refuse_repeats
from focalis.core.io.tables.well_tables import HEAD_COLUMNS, MEASURED_DEPTH, WELL, WELL_COLUMNS
from focalis.core.survey.survey import Pumping, Receiver, Shot, Stage, Well
from focalis.core.survey.trajectory import heading_deg, nearest_md_m

_RECEIVER_COLUMNS = (
    Column("name", "text", "station receiver sta code stationcode stationname sensor id"),
    *POSITION_COLUMNS,
    WELL.optional(),
    MEASURED_DEPTH.optional(),
    Column("tilted", "text", required=False),
    Column("azimuth_deg", names="azimuth", units=ANGLE, required=False),
    Column("surface", "text", required=False),
)
_SHOT_COLUMNS = (
    Column("name", "text", "shot id"),
    Column("time", "time", "shottime origintime datetime", UTC_ZONE),
    *POSITION_COLUMNS,
)
_STAGE_COLUMNS = (
    Column("stage", "text", "name"),
    WELL,
    Column("top_md_m", names="topmd top", units=LENGTH),
    Column("bottom_md_m", names="bottommd bottom basemd", units=LENGTH),
    Column("start", "time", "starttime", UTC_ZONE),
    Column("end", "time", "endtime", UTC_ZONE),
)
_RATE_NAMES = "rate slurryrate injectionrate pumprate flowrate flow"
_PRESSURE_NAMES = "pressure treatingpressure wellheadpressure whp"
_PUMPING_COLUMNS = (
    Column("time", "time", "datetime timestamp", UTC_ZONE),
    Column("rate_m3_s", names=_RATE_NAMES, units=FLOW, required=False, needs_unit=True),
    Column("pressure_pa", names=_PRESSURE_NAMES, units=PRESSURE, required=False, needs_unit=True),
)
COLUMNS = {
    "receivers": _RECEIVER_COLUMNS,
    "velocity": LAYER_COLUMNS,
    "station_terms": TERM_COLUMNS,
    "shots": _SHOT_COLUMNS,
    "wells": WELL_COLUMNS,
    "wellheads": HEAD_COLUMNS,
    "stages": _STAGE_COLUMNS,
    "pumping": _PUMPING_COLUMNS,
}
_FLAGS = dict.fromkeys(("true", "yes", "y", "1"), True) | dict.fromkeys(("false", "no", "n", "0"), False)


def receiver_rows(table: Table) -> list[Row]:
    """Read the rows of the receivers from a table, from StationXML or from a hypoDD station file."""
    if isinstance(table, Path) and is_stationxml(table):
        return station_rows(table)
    if isinstance(table, Path) and hypodd_survey.is_station_file(table):
        rows = hypodd_survey.station_rows(table)
    else:
        rows = read_table(table, _RECEIVER_COLUMNS)
    refuse_repeats(rows, "name")
    return rows


def receiver_from_row(row: Row, reference: CoordinateReference, wells: Sequence[Well], tilted: bool) -> Receiver:
    """Build a receiver from its row, placing it by its coordinates or by its measured depth in a well.

    `tilted` says whether a sensor in a well lies along the well, for rows that do not say so themselves.
    """
    well = next((one for one in wells if one.name == row["well"]), None)
    if len(wells) == 1 and not row["well"] and row["md_m"] is not None:
        well = wells[0]
    position_m = reference.row_position_m(row, required=row["md_m"] is None)
    md_m = row["md_m"]
    if np.isnan(position_m).any():
        position_m = _position_in_well(row, well, wells)
    has_elevation = row["elevation_m"] is not None
    if has_elevation and abs(position_m[2] + row["elevation_m"] - reference.datum_elevation_m) > 0.01:
        cause = "it has both a depth and an elevation, and the depth could be below the ground or the datum"
        raise row.error(cause, "Keep one column: the sensor's own elevation, or its depth below the datum")
    tilt_deg = 0.0, 0.0
    if _flag(row, "tilted", tilted and well is not None):
        if well is None or len(well.md_m) < 2:
            raise row.error("a tilted sensor needs its well's trajectory", "Name its well, and give the table of wells")
        tilt_deg = heading_deg(well, nearest_md_m(well, position_m) if md_m is None else md_m)
    north_deg = reference.true_north_deg(position_m)
    azimuth_deg = row["azimuth_deg"]
    if azimuth_deg is not None and reference.north == "true":
        azimuth_deg += north_deg
    north_m, east_m, depth_m = position_m.tolist()
    name = well.name if well else row["well"]
    surface = _flag(row, "surface", has_elevation and name is None)
    return Receiver(
        row["name"], east_m, north_m, depth_m, name, azimuth_deg, surface, tilt_deg=tilt_deg, north_deg=north_deg
    )


def _position_in_well(row: Row, well: Well | None, wells: Sequence[Well]) -> np.ndarray:
    """Return the position (north, east, depth) at the row's measured depth in its well."""
    if well is None:
        known = (
            f"The wells are {', '.join(one.name for one in wells)}"
            if wells
            else "Give its deviation survey as the table of wells"
        )
        raise row.error(f"it is placed by measured depth, but there is no well {row['well'] or ''!r}", known)
    if not well.md_m[0] - 0.01 <= row["md_m"] <= well.md_m[-1] + 0.01:
        cause = (
            f"{row['md_m']:g} m is outside well {well.name}, which runs from {well.md_m[0]:g} to {well.md_m[-1]:g} m"
        )
        raise row.error(cause, "Check the units of both tables")
    return well.position_at(row["md_m"])


def _flag(row: Row, name: str, default: bool) -> bool:
    """Return the true or false value in the column `name`, or `default` if the cell is empty."""
    if row[name] is None or isinstance(row[name], bool):
        return default if row[name] is None else row[name]
    if row[name].casefold() not in _FLAGS:
        raise row.error(f"{name} is {row[name]!r}", "Write true or false")
    return _FLAGS[row[name].casefold()]


def read_shots(table: Table, reference: CoordinateReference) -> tuple[Shot, ...]:
    """Read the table of calibration shots."""
    rows = read_table(table, _SHOT_COLUMNS, may_be_empty=True)
    refuse_repeats(rows, "name")
    return tuple(Shot(row["name"], row["time"], *reference.row_position_m(row)[[1, 0, 2]].tolist()) for row in rows)


def stage_wells(table: Table) -> set[str]:
    """Return the names of the wells that the table of stages mentions."""
    return {row["well"] for row in read_table(table, _STAGE_COLUMNS, may_be_empty=True)}


def read_stages(table: Table, wells: Sequence[Well]) -> tuple[Stage, ...]:
    """Read the table of treatment stages. If there are any `wells`, each stage must belong to one of them."""
    rows = read_table(table, _STAGE_COLUMNS, may_be_empty=True)
    refuse_repeats(rows, "well", "stage")
    for row in rows:
        if wells and row["well"] not in {well.name for well in wells}:
            raise row.error(f"there is no well {row['well']!r}", "Add it to the table of wells")
        if row["end"] <= row["start"]:
            raise row.error("the stage does not end after it starts", "Check start and end")
        if row["bottom_md_m"] < row["top_md_m"]:
            raise row.error("the stage's bottom is above its top", "Swap them")
    return tuple(Stage(*(row[column.name] for column in _STAGE_COLUMNS)) for row in rows)


def read_pumping(table: Table) -> Pumping:
    """Read the table of injection rate and pressure, sorted by time. Missing values become NaN."""
    rows = sorted(read_table(table, _PUMPING_COLUMNS), key=lambda row: row["time"])
    rate_m3_s, pressure_pa = (np.array([row[name] for row in rows], float) for name in ("rate_m3_s", "pressure_pa"))
    if np.isnan(rate_m3_s).all() and np.isnan(pressure_pa).all():
        cure = 'Name the columns with their units, such as "rate (m3/min)" and "pressure (psi)"'
        raise InputError("the table has neither a rate nor a pressure", file=str(table), cure=cure)
    return Pumping(np.array([row["time"].timestamp() for row in rows]), rate_m3_s, pressure_pa)
