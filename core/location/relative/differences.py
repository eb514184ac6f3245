"""Differential travel times and back-azimuths of pairs of events, and the choice of the pairs to measure."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

COLUMNS_PER_RECEIVER = 3  # P, S and the azimuth
AZIMUTH = 2
# The kinds of difference. Imported ones come with another program's weights, so the scale of their errors is unknown.
PICKED, CORRELATED, IMPORTED_PICKED, IMPORTED_CORRELATED = range(4)
_NEIGHBOURS, _STRONG_NEIGHBOURS = 8, 6


@dataclass(frozen=True, eq=False)
class DifferentialData:
    """A table of differential measurements, each the second event's value minus the first's.

    Attributes:
        first: The index of the first event of each row.
        second: The index of the second event.
        columns: What was measured and where: 3 × the receiver's index, plus 0 for P, 1 for S or `AZIMUTH`.
        values: The differences of travel times in seconds, each counted from its event's origin time, or of
            back-azimuths in radians.
        errors: The standard errors of `values`.
        kinds: How each was measured: `PICKED`, `CORRELATED`, `IMPORTED_PICKED` or `IMPORTED_CORRELATED`.
        correlations: The correlation coefficient of each, or its imported weight, or NaN. They are only shown.
    """

    first: np.ndarray
    second: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    errors: np.ndarray
    kinds: np.ndarray
    correlations: np.ndarray

    def __len__(self) -> int:
        return len(self.values)

    @property
    def are_correlated(self) -> np.ndarray:
        """A mask of the rows that come from correlation, here or in another program."""
        return np.asarray((self.kinds == CORRELATED) | (self.kinds == IMPORTED_CORRELATED))

    @classmethod
    def from_pairs(
        cls,
        pairs: np.ndarray,
        values: np.ndarray,
        errors: np.ndarray,
        kind: int,
        correlations: np.ndarray | None = None,
    ) -> "DifferentialData":
        """Build the table from arrays of shape (pair, receiver, P or S or azimuth), with NaN where unmeasured."""
        links, receivers, quantities = at = np.nonzero(np.isfinite(values) & np.isfinite(errors))
        first, second = pairs[links].astype(np.int32).T
        columns = (COLUMNS_PER_RECEIVER * receivers + quantities).astype(np.int32)
        kinds = np.full(len(links), kind, np.int8)
        coefficients = np.full(len(links), np.nan, "f4") if correlations is None else correlations[at].astype("f4")
        return cls(first, second, columns, values[at], errors[at].astype("f4"), kinds, coefficients)

    @classmethod
    def concatenate(cls, parts: Sequence["DifferentialData"]) -> "DifferentialData":
        """Return the rows of all the tables as one table, which is empty if there are none."""
        none = cls.from_pairs(np.zeros((0, 2)), np.zeros((0, 0, 3)), np.zeros((0, 0, 3)), PICKED)
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in (none, *parts)), strict=True)))

    def subset(self, rows: np.ndarray) -> "DifferentialData":
        """Return the rows that a mask or an array of indices selects."""
        return DifferentialData(*(column[rows] for column in vars(self).values()))


def wrap_axial(angles: np.ndarray) -> np.ndarray:
    """Wrap angles in radians into ±π/2, because the azimuth of a polarisation axis is known only modulo π."""
    return (angles + np.pi / 2) % np.pi - np.pi / 2


def neighbour_pairs(positions_m: np.ndarray, strengths: np.ndarray, max_separation_m: float) -> np.ndarray:
    """Return the pairs (pair, 2) of event indices to measure, each once, within `max_separation_m`.

    Each event is paired with its eight nearest neighbours, and with about six of its nearest among the third of the
    events that have the greatest `strengths`.
    """
    all_events = np.arange(len(positions_m))
    pairs = []
    for partners, count in (
        (all_events, _NEIGHBOURS),
        (np.argsort(-strengths)[: len(all_events) // 3 + 1], _STRONG_NEIGHBOURS),
    ):
        found = KDTree(positions_m[partners]).query(positions_m, count + 1, distance_upper_bound=max_separation_m)[1]
        events, ranks = np.nonzero(found < len(partners))
        pairs.append(np.column_stack([events, partners[found[events, ranks]]]))
    unique = np.unique(np.sort(np.concatenate(pairs), axis=1), axis=0)
    return unique[unique[:, 0] != unique[:, 1]]


def picked_differences(values: np.ndarray, errors: np.ndarray, pairs: np.ndarray) -> DifferentialData:
    """Return the differences of picked times and azimuths, second event less first, for `pairs` (pair, 2) of indices.

    `values` and their standard `errors` are (event, receiver, P or S or azimuth), with NaN where there is no pick.
    """

    def part(own: np.ndarray) -> DifferentialData:
        first, second = own.T
        return DifferentialData.from_pairs(
            own, values[second] - values[first], np.hypot(errors[first], errors[second]), PICKED
        )

    return DifferentialData.concatenate(
        [part(own) for own in np.array_split(pairs, 1 + len(pairs) * values[0].size // 10**6)]
    )
