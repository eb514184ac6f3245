"""What a catalogue holds about the processing itself: project-wide estimates, finished chunks and detection curves."""

from collections.abc import Iterable
from datetime import datetime

from focalis.core.catalog.detection_curve import DetectionCurve, decode_levels, encode_levels
from focalis.core.catalog.sql_store import SqlStore
from focalis.core.times import to_microseconds


class ProcessingStore(SqlStore):
    """Reads and writes the parts of a catalogue that belong to no single event."""

    def estimate(self, name: str) -> str | None:
        """Return the JSON of what was estimated for the whole project under that name, if anything."""
        rows = self._select("SELECT json FROM estimates WHERE name = ?", name)
        return rows[0][0] if rows else None

    def estimates(self) -> tuple[str, ...]:
        """Return the JSON of the project-wide estimates that later steps use, in the order of their names."""
        query = "SELECT json FROM estimates WHERE name NOT LIKE 'relocation%' ORDER BY name"
        return tuple(row[0] for row in self._select(query))

    def put_estimate(self, name: str, content_json: str) -> None:
        """Store a project-wide estimate, in place of any earlier one of that name."""
        self._insert("estimates", {"name": name, "json": content_json}, "REPLACE")

    def finished_chunks(self) -> set[str]:
        """Return the digests of the chunks of records that a run has finished."""
        return {row[0] for row in self._select("SELECT digest FROM chunks")}

    def finish_chunk(self, start: datetime, end: datetime, digest: str) -> None:
        """Record a finished chunk, in place of all those that it overlaps."""
        start_us, end_us = to_microseconds(start), to_microseconds(end)
        with self.transaction():
            self._change("DELETE FROM chunks WHERE start_us < ? AND end_us > ?", end_us, start_us)
            self._insert("chunks", {"start_us": start_us, "end_us": end_us, "digest": digest})

    def add_pending_mechanism(self, event_id: int) -> None:
        """Note that the event's mechanism is yet to be fitted with the whole catalogue in view."""
        self._insert("pending_mechanisms", {"event_id": event_id}, "REPLACE")

    def pending_mechanisms(self) -> tuple[set[str], int]:
        """Return the names of the events that were so noted, and the number of all the events."""
        names = {row[0] for row in self._select("SELECT name FROM pending_mechanisms JOIN events ON id = event_id")}
        return names, self._select("SELECT count(*) FROM events WHERE NOT withdrawn")[0][0]

    def clear_pending_mechanisms(self, names: Iterable[str]) -> None:
        """Note that the mechanisms of the named events have been fitted."""
        with self._database.transaction() as sql:
            statement = "DELETE FROM pending_mechanisms WHERE event_id = (SELECT id FROM events WHERE name = ?)"
            sql.executemany(statement, [(name,) for name in names])

    def put_detection_curve(self, curve: DetectionCurve) -> None:
        """Store a detector's statistic, in place of its earlier curves that overlap this one."""
        with self.transaction():
            overlapped = "method = ? AND start_us < ? AND end_us > ?"
            self._change(f"DELETE FROM detection_curves WHERE {overlapped}", curve.method, curve.end_us, curve.start_us)
            row = {name: getattr(curve, name) for name in ("method", "start_us", "end_us")}
            self._insert("detection_curves", row | {"levels": encode_levels(curve.values)})

    def curves_stamp(self) -> tuple[int, ...]:
        """Return a value that changes whenever a detection curve is stored."""
        return tuple(self._select("SELECT count(*), max(rowid) FROM detection_curves")[0])

    def detection_curves(self, start_us: int, end_us: int) -> list[DetectionCurve]:
        """Return the detection curves that overlap the span, in order of time."""
        query = "SELECT * FROM detection_curves WHERE start_us < ? AND end_us > ? ORDER BY start_us"
        return [
            DetectionCurve(row["method"], row["start_us"], row["end_us"], decode_levels(row["levels"]))
            for row in self._select(query, end_us, start_us)
        ]
