"""The picks and amplitudes of a catalogue. Those of Focalis, of analysts and of other programs stand side by side."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from focalis.core.catalog import event_table
from focalis.core.catalog.amplitude import BY_CORRELATION, Amplitude
from focalis.core.catalog.event import Pick
from focalis.core.catalog.measurement_rows import (
    AMPLITUDE_COLUMNS,
    BY_ANALYST,
    BY_FOCALIS,
    BY_OTHER_PROGRAM,
    PICK_COLUMNS,
    amplitude_from_row,
    amplitude_row,
    measured_by,
    pick_from_row,
    pick_row,
)
from focalis.core.catalog.pick_corrections import PickCorrections
from focalis.core.catalog.processing_store import ProcessingStore
from focalis.core.catalog.solution_rows import insert_statement

# Both follow the tables' keys, which puts the measurement of Focalis before that of another program.
PICKS_QUERY = f"SELECT {', '.join(PICK_COLUMNS)} FROM picks WHERE {{}} ORDER BY event_id, receiver, phase, made_by"
AMPLITUDES_QUERY = (
    f"SELECT {', '.join(AMPLITUDE_COLUMNS)} FROM amplitudes WHERE {{}} "
    "ORDER BY event_id, receiver, type, phase, channel, made_by"
)


def automatic_picks(picks: Iterable[Pick]) -> tuple[Pick, ...]:
    """Return one pick for each receiver and phase from those, in the order of `PICKS_QUERY`, that no analyst made."""
    first: dict[tuple[str, str], Pick] = {}
    for pick in picks:
        if not pick.manual:
            first.setdefault((pick.receiver, pick.phase), pick)
    return tuple(first.values())


def corrections_in(picks: Iterable[Pick], omissions: Sequence[Any]) -> PickCorrections:
    return PickCorrections(
        tuple(pick for pick in picks if pick.manual),
        frozenset((row["receiver"], row["phase"]) for row in omissions if row["phase"]),
        frozenset(row["receiver"] for row in omissions if not row["phase"]),
    )


def used_amplitudes(rows: Iterable[Any], excluded: frozenset[str]) -> tuple[Amplitude, ...]:
    """Return one of each measurement, from rows of `AMPLITUDES_QUERY`: an analyst's, or else that of Focalis."""
    used: dict[tuple[str | None, ...], Amplitude] = {}
    for one in map(amplitude_from_row, rows):
        key = (one.receiver, one.type, one.phase, one.channel)
        if one.receiver not in excluded and (one.manual or key not in used):
            used[key] = one
    return tuple(used.values())


class MeasurementStore(ProcessingStore):
    """Reads and writes the measurements of single events, which are addressed by their id."""

    def _update(self, event_id: int, columns: Mapping[str, object], condition: str = "1") -> None:
        """Set columns of the event's row and raise its revision. With no `columns`, count its picks again instead."""
        settings = "".join(f"{name} = ?, " for name in columns) + "revision = (SELECT max(revision) + 1 FROM events)"
        if not columns:
            settings += f", picks = ({event_table.USED_PICK_COUNT})"
        self._change(f"UPDATE events SET {settings} WHERE id = ? AND {condition}", *columns.values(), event_id)

    def _picks(self, event_id: int, condition: str) -> list[Pick]:
        return list(map(pick_from_row, self._select(PICKS_QUERY.format(f"event_id = ? AND {condition}"), event_id)))

    def picks_and_corrections(self, event_id: int) -> tuple[tuple[Pick, ...], PickCorrections]:
        """Return the picks that no analyst made, and what analysts have changed in them.

        The former are those of Focalis, and another program's where Focalis has none.
        """
        with self.transaction(write=False):
            picks = self._picks(event_id, "1")
            omissions = self._select("SELECT * FROM omissions WHERE event_id = ?", event_id)
        return automatic_picks(picks), corrections_in(picks, omissions)

    def corrections(self, event_id: int) -> PickCorrections:
        """Return what analysts have changed in the event's picks."""
        with self.transaction(write=False):
            omissions = self._select("SELECT * FROM omissions WHERE event_id = ?", event_id)
            return corrections_in(self._picks(event_id, f"made_by = {BY_ANALYST}"), omissions)

    def picks(self, event_id: int) -> tuple[Pick, ...]:
        """Return the picks that count: one for each receiver and phase, with the analysts' corrections applied."""
        automatic, corrections = self.picks_and_corrections(event_id)
        return corrections.used(automatic)

    def _amplitude_rows(self, event_id: int) -> list[Any]:
        return self._select(AMPLITUDES_QUERY.format("event_id = ?"), event_id)

    def put_picks(self, event_id: int, picks: Sequence[Pick]) -> None:
        """Add picks. Each replaces the pick of its receiver and phase by the same kind of maker.

        The pick of another program also replaces that of Focalis, and counts until Focalis picks there again. Like an
        analyst's pick, it takes over the polarisation of the pick that it replaces if it has none of its own.
        """
        foreign = [(event_id, one.receiver, one.phase) for one in picks if measured_by(one) == BY_OTHER_PROGRAM]
        with self._database.transaction() as sql:
            if foreign:
                polarisations = {
                    (one.receiver, one.phase): one.polarisation for one in self.picks_and_corrections(event_id)[0]
                }
                picks = [
                    replace(one, polarisation=polarisations.get((one.receiver, one.phase)))
                    if measured_by(one) == BY_OTHER_PROGRAM and not one.polarisation
                    else one
                    for one in picks
                ]
                own = f"(event_id, receiver, phase, made_by) = (?, ?, ?, {BY_FOCALIS})"
                sql.executemany(f"DELETE FROM picks WHERE {own}", foreign)
            sql.executemany(
                insert_statement("picks", PICK_COLUMNS, "REPLACE"), [pick_row(event_id, one) for one in picks]
            )
            self._update(event_id, {})

    def replace_automatic_picks(self, event_id: int, picks: Sequence[Pick]) -> None:
        """Replace all the picks that Focalis made for the event. Those of analysts and other programs are kept."""
        with self.transaction():
            self._change(f"DELETE FROM picks WHERE event_id = ? AND made_by = {BY_FOCALIS}", event_id)
            self.put_picks(event_id, picks)

    def put_amplitudes(self, event_id: int, amplitudes: Sequence[Amplitude]) -> None:
        """Add amplitudes. They replace one another as picks do, by receiver, type, phase and channel."""
        if not amplitudes:
            return
        with self._database.transaction() as sql:
            sql.executemany(
                "DELETE FROM amplitudes "
                f"WHERE (event_id, receiver, type, phase, channel, made_by) = (?, ?, ?, ?, ?, {BY_FOCALIS})",
                [
                    (event_id, one.receiver, one.type, one.phase or "", one.channel or "")
                    for one in amplitudes
                    if measured_by(one) == BY_OTHER_PROGRAM
                ],
            )
            rows = [amplitude_row(event_id, one) for one in amplitudes]
            sql.executemany(insert_statement("amplitudes", AMPLITUDE_COLUMNS, "REPLACE"), rows)
            self._update(event_id, {})

    def replace_automatic_amplitudes(
        self, event_id: int, amplitudes: Sequence[Amplitude], types: Sequence[str] = ()
    ) -> None:
        """Replace the amplitudes that Focalis measured: those of the `types`, or else all. The others are kept."""
        of_types = f"type IN ({', '.join('?' * len(types))})" if types else "1"
        with self.transaction():
            own = f"event_id = ? AND made_by = {BY_FOCALIS} AND {of_types}"
            self._change(f"DELETE FROM amplitudes WHERE {own}", event_id, *types)
            self.put_amplitudes(event_id, amplitudes)

    def replace_correlated_polarities(self, event_id: int, polarities: Sequence[Amplitude]) -> None:
        """Replace the polarities that Focalis has found by correlation with other events."""
        with self.transaction():
            own = f"event_id = ? AND made_by = {BY_FOCALIS} AND method = '{BY_CORRELATION}'"
            self._change(f"DELETE FROM amplitudes WHERE {own}", event_id)
            self.put_amplitudes(event_id, polarities)
