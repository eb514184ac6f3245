"""Tables of polarities and amplitudes, which need no times: reading those that were measured elsewhere, and writing."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from statistics import NormalDist
from typing import Any

from focalis.core.catalog.amplitude import (
    AREAS,
    IN_REVIEW,
    P_AREA,
    P_RAY_AREA,
    POLARITY,
    S_OVER_P,
    SH_AREA,
    SV_AREA,
    WOOD_ANDERSON,
    Amplitude,
)
from focalis.core.catalog.event import AUTOMATIC, IMPORTED, Event, Phase
from focalis.core.io.catalogs.csv_tables import PICK_COLUMNS, is_manual_in, polarity_in
from focalis.core.io.tables.columns import Column
from focalis.core.io.tables.data_frames import Table
from focalis.core.io.tables.table import Row, read_table, refuse_repeats, write_table

_PROBABILITY = "polarity_probability"
_SIZES = (S_OVER_P, *AREAS, WOOD_ANDERSON)
_TYPES = (POLARITY, *_SIZES)
_PHASES: dict[str, Phase] = {POLARITY: "P", P_AREA: "P", P_RAY_AREA: "P", SV_AREA: "S", SH_AREA: "S"}
_SHARED_WITH_PICKS = ("event", "receiver", "polarity", _PROBABILITY, "channel", "author", "manual")
_SIGMAS = tuple(f"sigma_{kind}" for kind in _SIZES)
_COLUMNS = (
    *(column for column in PICK_COLUMNS if column.name in _SHARED_WITH_PICKS),
    Column(S_OVER_P, names="spratio", required=False, may_be_nan=True),
    *(Column(name, required=False, may_be_nan=True) for name in (*AREAS, *_SIGMAS)),
    Column(
        WOOD_ANDERSON,
        names="woodanderson wa",
        units={"mm": 1.0, "m": 1e3},
        required=False,
        needs_unit=True,
        may_be_nan=True,
    ),
    Column("clipped", "text", required=False),
)
_HEADER = ("event", "receiver", POLARITY, _PROBABILITY, *_SIZES, *_SIGMAS, "channel", "clipped", "author", "manual")
_IS_CLIPPED = {
    **dict.fromkeys(("1", "1.0", "true", "t", "yes", "y"), True),
    **dict.fromkeys(("", "0", "0.0", "false", "f", "no", "n"), False),
}
_AUTOMATIC, _ON_IMPORTED_PICK, _IMPORTED, _ON_PICK, _IN_WINDOW = range(5)  # the sources of a value, least trusted first
_PROBABILITY_MARGIN = 1e-6  # keeps the sigma of a certain polarity above zero, and that of a coin's toss finite


def polarity_probability(polarity: Amplitude) -> float | None:
    """Return the probability Φ(1 / sigma) that a polarity is right, if it has a sigma."""
    return NormalDist().cdf(1 / polarity.sigma) if polarity.sigma else None


def _polarity_sigma(probability: float | None) -> float | None:
    if probability is None:
        return None
    return 1 / NormalDist().inv_cdf(min(max(probability, 0.5 + _PROBABILITY_MARGIN), 1 - _PROBABILITY_MARGIN))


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
    if (is_clipped := _IS_CLIPPED.get((row["clipped"] or "").casefold())) is None:
        raise row.error(f"clipped is {row['clipped']!r}", "Write 1 for a clipped record, and otherwise 0 or nothing")
    for kind in _TYPES:
        if (value := polarity_in(row) if kind == POLARITY else row[kind]) is None:
            continue
        if kind in (S_OVER_P, WOOD_ANDERSON) and value <= 0:
            raise row.error(f"{kind} is {value:g}", "Give a positive value, not its logarithm, or leave it empty")
        yield Amplitude(
            receiver=row["receiver"],
            type=kind,
            value=float(value),
            sigma=_sigma_in(row, kind),
            phase=_PHASES.get(kind),
            channel=row["channel"] or None,
            clipped=is_clipped,
            author=row["author"] or IMPORTED,
            manual=is_manual_in(row) is not False,
        )


def _sigma_in(row: Row, kind: str) -> float | None:
    if kind == POLARITY:
        if (probability := row[_PROBABILITY]) is not None and not 0.5 <= probability <= 1:
            cure = "Give the probability that the stated polarity is right, from 0.5 to 1"
            raise row.error(f"{_PROBABILITY} is {probability:g}", cure)
        return _polarity_sigma(probability)
    sigma: float | None = row[f"sigma_{kind}"]
    if sigma is not None and sigma < 0:
        raise row.error(f"sigma_{kind} is negative", "Give a standard deviation, or leave it empty")
    return sigma


def write_amplitudes(path: Path, events: Iterable[Event]) -> None:
    """Write the table that `read_amplitudes` reads. The values of one receiver share a row if they have one maker."""
    write_table(path, _HEADER, (row for event in events for row in _rows_of(event)))


def _rows_of(event: Event) -> list[dict[str, Any]]:
    rows: dict[tuple[Any, ...], dict[str, Any]] = {}
    for one in sorted(_measurements_of(event), key=lambda one: one.receiver):
        shared = {"receiver": one.receiver, "channel": one.channel, "author": one.author}
        flags = {"clipped": int(one.clipped), "manual": int(one.manual)}
        row = rows.setdefault((*shared.values(), *flags.values()), {"event": event.name, **shared, **flags})
        if one.type == POLARITY:
            row |= {POLARITY: 1 if one.value > 0 else -1, _PROBABILITY: _rounded(polarity_probability(one))}
        else:
            row |= {one.type: _rounded(one.value), f"sigma_{one.type}": _rounded(one.sigma)}
    return list(rows.values())


def _measurements_of(event: Event) -> list[Amplitude]:
    """Return one amplitude for each receiver, type and channel, and the one polarity that counts at each receiver.

    That is the one that an analyst set in the window or on a pick, or else an imported one, or else the most probable
    automatic one. An analyst's 0 leaves the receiver with none.
    """
    ranked = [
        (_IN_WINDOW if one.method == IN_REVIEW else _AUTOMATIC if one.author == AUTOMATIC else _IMPORTED, one)
        for one in event.amplitudes
        if one.type in _SIZES or (one.type == POLARITY and one.phase != "S")
    ]
    for pick in event.picks:
        if pick.phase == "P" and pick.polarity:
            first_motion = Amplitude(
                receiver=pick.receiver,
                type=POLARITY,
                value=pick.polarity,
                sigma=_polarity_sigma(pick.polarity_probability),
                author=pick.author,
                manual=bool(pick.manual),
            )
            # A pick that an analyst has only moved has an automatic polarity, with its probability.
            is_read = pick.polarity_probability is None and pick.author != AUTOMATIC
            is_analysts = pick.manual and pick.author != IMPORTED
            ranked.append((_AUTOMATIC if not is_read else _ON_PICK if is_analysts else _ON_IMPORTED_PICK, first_motion))
    kept = {
        (one.receiver, one.type, None if one.type == POLARITY else one.channel): one
        for _, one in sorted(ranked, key=lambda pair: (pair[0], -(pair[1].sigma or 1)))
    }
    return [one for one in kept.values() if one.value or one.type != POLARITY]


def _rounded(value: float | None) -> float | None:
    return None if value is None else float(f"{value:.7g}")
