"""The arrivals of every event's preferred origin as NumPy columns, for plots of a whole catalogue's residuals."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from pathlib import Path

import numpy as np

from focalis.core.catalog.measurement_rows import BY_ANALYST, BY_FOCALIS
from focalis.core.catalog.solution_rows import PREFERRED
from focalis.core.catalog.sql_store import SqlStore
from focalis.core.statistics.vp_vs import PhasePairs, VpVsCheck, fit_vp_vs

_MAX_FITTED_EVENTS = 2000  # more would not narrow the error of Vp/Vs, which the receivers' delays then set

# An event's picks come in the order in which they count, so that the last of a receiver and phase is the one in use.
_QUERY = f"""
    SELECT events.id, events.revision, origin_us, earth_model, arrivals.json, (
        SELECT json_group_array(json_array(receiver, phase, time_us, uncertainty_s)) FROM (
            SELECT * FROM picks WHERE event_id = events.id ORDER BY made_by = {BY_ANALYST}, made_by = {BY_FOCALIS}
        )
    )
    FROM {PREFERRED} LEFT JOIN arrivals ON arrivals.origin_id = origins.id WHERE events.revision > ?
"""


@dataclass(frozen=True, eq=False)
class ArrivalTable:
    """A row for each arrival that has a pick and a residual. An event's rows are together. Unknown numbers are NaN.

    Attributes:
        event_ids: The event of each arrival.
        receivers: The name of its receiver.
        earth_models: The name of the model that its event was located in.
        phases: 0 for P and 1 for S.
        residuals_s: The picked time minus the predicted one.
        distances_m: The epicentral distance.
        azimuths_deg: The azimuth from the source to the receiver.
        picked_s: The picked time after the origin time.
        errors_s: The pick's stated uncertainty, or zero.
        revision: The catalogue's revision when the table was read.
    """

    event_ids: np.ndarray
    receivers: np.ndarray
    earth_models: np.ndarray
    phases: np.ndarray
    residuals_s: np.ndarray
    distances_m: np.ndarray
    azimuths_deg: np.ndarray
    picked_s: np.ndarray
    errors_s: np.ndarray
    revision: int = field(kw_only=True)

    def __len__(self) -> int:
        return len(self.event_ids)

    @property
    def _columns(self) -> list[np.ndarray]:
        return [getattr(self, one.name) for one in fields(self)[:-1]]

    def of_events(self, event_ids: np.ndarray) -> "ArrivalTable":
        is_kept = np.isin(self.event_ids, event_ids)
        return ArrivalTable(*(column[is_kept] for column in self._columns), revision=self.revision)

    def median_residuals_s(self, receivers: Iterable[str], phase: int) -> np.ndarray:
        """Return each named receiver's median residual of P (0) or S (1), or NaN if it has none."""
        names, residuals_s = self.receivers[self.phases == phase].astype(str), self.residuals_s[self.phases == phase]
        order = np.argsort(names)
        found, starts = np.unique(names[order], return_index=True)
        groups = np.split(residuals_s[order], starts)[1:]
        medians_s = {name: np.median(own_s) for name, own_s in zip(found.tolist(), groups, strict=True)}
        return np.array([medians_s.get(name, np.nan) for name in receivers])

    def phase_pairs(self) -> np.ndarray:
        """Return the rows of the P and the S arrival of each event at each receiver that has both, as (pair, 2)."""
        is_pair = (self.event_ids[1:] == self.event_ids[:-1]) & (self.receivers[1:] == self.receivers[:-1])
        return np.flatnonzero(is_pair)[:, None] + np.arange(2)

    def vp_vs(self) -> VpVsCheck | None:
        """Return the Vp/Vs of the picks, from an even sample of a large catalogue, or None if there are too few."""
        pairs = self.phase_pairs()
        by_event = np.split(pairs, np.flatnonzero(np.diff(self.event_ids[pairs[:, 0]])) + 1)
        travel_s = self.picked_s - self.residuals_s
        return fit_vp_vs(
            [
                PhasePairs(
                    self.receivers[rows[:, 0]].tolist(), self.picked_s[rows], travel_s[rows], self.errors_s[rows]
                )
                for rows in by_event[:: 1 + len(by_event) // _MAX_FITTED_EVENTS]
            ]
        )


class _ArrivalStore(SqlStore):
    def changed_since(self, revision: int) -> list[tuple[int, int, int, str | None, str | None, str]]:
        return self._select(_QUERY, revision)


def read_arrivals(catalog_path: Path, old: ArrivalTable | None = None) -> ArrivalTable:
    """Read the catalogue's arrivals. Given an `old` table, read only those of the events that have changed since."""
    revision = old.revision if old is not None else -1
    with _ArrivalStore(catalog_path) as store:
        events = store.changed_since(revision)
    if old is not None and not events:
        return old
    rows = []
    for event_id, _, origin_us, earth_model, arrivals_json, picks_json in events:
        picks = {(receiver, phase): rest for receiver, phase, *rest in json.loads(picks_json)}
        for arrival in sorted(json.loads(arrivals_json or "[]"), key=lambda one: one[:2]):
            receiver, phase, residual_s, _, _, azimuth_deg, distance_m = (*arrival, *[None] * 5)[:7]
            if residual_s is not None and (pick := picks.get((receiver, phase))):
                timing = (pick[0] - origin_us) / 1e6, pick[1] or 0.0
                rows.append(
                    (event_id, receiver, earth_model, phase == "S", residual_s, distance_m, azimuth_deg, *timing)
                )
    kinds = (int, object, object, int, *[float] * 5)
    columns: list[np.ndarray] = [np.array([row[at] for row in rows], kind) for at, kind in enumerate(kinds)]
    if old is not None:
        is_kept = ~np.isin(old.event_ids, [event[0] for event in events])
        columns = [np.concatenate([kept[is_kept], new]) for kept, new in zip(old._columns, columns, strict=True)]
    return ArrivalTable(*columns, revision=max((event[1] for event in events), default=revision))
