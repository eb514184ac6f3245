"""The table of station terms: a delay of P and one of S for each receiver, which are added to the predicted times."""

from collections.abc import Collection, Mapping
from pathlib import Path

from focalis.core.io.tables.columns import DURATION, Column
from focalis.core.io.tables.data_frames import Table
from focalis.core.io.tables.table import read_table, refuse_repeats, write_table
from focalis.core.messages import warning_with_names

TERM_COLUMNS = (
    Column("receiver", "text", "station name sta code stationcode sensor"),
    Column("p_s", names="p pterm pdelay pcorrection pcorr ptcor pstatic", units=DURATION, required=False),
    Column("s_s", names="s sterm sdelay scorrection scorr stcor sstatic", units=DURATION, required=False),
)


def read_station_terms(
    table: Table, receivers: Collection[str], limit_s: float, notes: list[str]
) -> dict[str, tuple[float, float]]:
    """Return the P and the S term of each of the `receivers` that the table has. An empty cell is zero.

    A term beyond `limit_s` is refused, since it is surely in another unit. What had to be assumed is added to `notes`.
    """
    rows = read_table(table, TERM_COLUMNS, may_be_empty=True)
    refuse_repeats(rows, "receiver")
    if not rows:
        return {}
    if len(missing := [name for name in ("p_s", "s_s") if name not in rows[0].values]) == 2:
        raise rows[0].error("the table has no column of terms", "Head the columns receiver, p_s and s_s")
    if missing:
        notes.append(f"The table of station terms has none for {missing[0][0].upper()}, so those are zero.")
    if len(unknown := [row["receiver"] for row in rows if row["receiver"] not in receivers]) == len(rows):
        cause = f"neither {unknown[0]!r} nor any other name in the table is a receiver's"
        raise rows[0].error(cause, f"Use the names in the table of receivers, such as {next(iter(receivers))!r}")
    notes += warning_with_names("In the table of station terms, yet not among the receivers", unknown)
    terms_s = {}
    for row in (row for row in rows if row["receiver"] in receivers):
        terms_s[row["receiver"]] = own_s = row["p_s"] or 0.0, row["s_s"] or 0.0
        if abs(largest_s := max(own_s, key=abs)) > limit_s:
            cause = f"a term of {largest_s:g} s is longer than an S wave takes to cross the survey"
            raise row.error(cause, "If the terms are in milliseconds, head the columns p_ms and s_ms")
    return terms_s


def write_station_terms(path: Path, terms_s: Mapping[str, tuple[float, float]]) -> None:
    """Write the P and S terms of each receiver, to the microsecond, as `[survey] station_terms` takes them."""
    rows = ({"receiver": name, "p_s": round(p_s, 6), "s_s": round(s_s, 6)} for name, (p_s, s_s) in terms_s.items())
    write_table(path, ("receiver", "p_s", "s_s"), rows)
