"""Reading a table of polarities and amplitudes that were measured elsewhere. It needs no times."""

from collections.abc import Iterator

from focalis.core.catalog.amplitude import P_AREA, POLARITY, S_OVER_P, WOOD_ANDERSON, Amplitude
from focalis.core.catalog.event import IMPORTED
from focalis.core.io.catalogs.csv_tables import PICK_COLUMNS, is_manual_in, polarity_in
from focalis.core.io.tables.columns import Column
from focalis.core.io.tables.data_frames import Table
from focalis.core.io.tables.table import Row, read_table, refuse_repeats

_TYPES = (POLARITY, S_OVER_P, P_AREA, WOOD_ANDERSON)
_SHARED_WITH_PICKS = ("event", "receiver", "polarity", "channel", "author", "manual")
_COLUMNS = (
    *(column for column in PICK_COLUMNS if column.name in _SHARED_WITH_PICKS),
    Column(S_OVER_P, names="spratio", required=False, may_be_nan=True),
    Column(P_AREA, required=False, may_be_nan=True),
    Column(
        WOOD_ANDERSON,
        names="woodanderson wa",
        units={"mm": 1.0, "m": 1e3},
        required=False,
        needs_unit=True,
        may_be_nan=True,
    ),
)


def read_amplitudes(table: Table) -> list[tuple[Row, Amplitude]]:
    """Return each measurement of the table with its row. A row holds one for each of its filled columns."""
    rows = read_table(table, _COLUMNS, may_be_empty=True)
    if rows and not rows[0].values.keys() & set(_TYPES):
        raise rows[0].error("the table has no measurements", f"Give it any of the columns {', '.join(_TYPES)}")
    found = [(row, amplitude) for row in rows for amplitude in _amplitudes_in(row)]
    keys = ("event", "receiver", *(["channel"] if any(row["channel"] for row in rows) else []))
    for kind in _TYPES:
        refuse_repeats([row for row, amplitude in found if amplitude.type == kind], *keys)
    return found


def _amplitudes_in(row: Row) -> Iterator[Amplitude]:
    for kind in _TYPES:
        if (value := polarity_in(row) if kind == POLARITY else row[kind]) is None:
            continue
        if kind in (S_OVER_P, WOOD_ANDERSON) and value <= 0:
            raise row.error(f"{kind} is {value:g}", "Give a positive value, not its logarithm, or leave it empty")
        yield Amplitude(
            receiver=row["receiver"],
            type=kind,
            value=float(value),
            phase="P" if kind in (POLARITY, P_AREA) else None,
            channel=row["channel"] or None,
            author=row["author"] or IMPORTED,
            manual=is_manual_in(row) is not False,
        )
