"""The tables that define a local magnitude scale: its distance correction and its station terms."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from focalis.core.io.tables.columns import LENGTH, Column
from focalis.core.io.tables.data_frames import Table
from focalis.core.io.tables.table import read_table, refuse_repeats, write_table

_CURVE_COLUMNS = (
    Column("distance_m", names="distance hypocentraldistance dist r", units=LENGTH, needs_unit=True),
    Column("log10_a0", names="loga0"),
)
_TERM_COLUMNS = (Column("receiver", "text", "station"), Column("term", names="correction stationterm"))
_MAX_TERM = 5.0


def read_ml_curve(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """Return a curve's hypocentral distances in metres, in rising order, and its log10 A0 at each."""
    rows = read_table(table, _CURVE_COLUMNS)
    refuse_repeats(rows, "distance_m")
    rows.sort(key=lambda row: row["distance_m"])
    if rows[0]["distance_m"] < 0:
        raise rows[0].error("the distance is negative", "Give hypocentral distances")
    if len(rows) < 2:
        raise rows[0].error("a curve needs at least two distances", "Add rows, or name a published curve")
    if rows[-1]["log10_a0"] > rows[0]["log10_a0"]:
        raise rows[-1].error("log10_a0 rises with distance", "If the table holds −log10 A0, reverse its signs")
    return np.array([row["distance_m"] for row in rows]), np.array([row["log10_a0"] for row in rows])


def read_ml_terms(table: Table) -> dict[str, float]:
    """Return the term that is added to each station's ML, by the receiver's name."""
    rows = read_table(table, _TERM_COLUMNS, may_be_empty=True)
    refuse_repeats(rows, "receiver")
    for row in rows:
        if abs(row["term"]) > _MAX_TERM:
            raise row.error(f"the term is {row['term']:g}", "Give it in magnitude units, or remove the row")
    return {row["receiver"]: row["term"] for row in rows}


def write_ml_terms(path: Path, terms: Mapping[str, float], counts: Mapping[str, int]) -> None:
    """Write station terms as `read_ml_terms` reads them, with the number of events that each was fitted to."""
    rows = ({"receiver": name, "term": term, "events": counts.get(name)} for name, term in terms.items())
    write_table(path, ("receiver", "term", "events"), rows)
