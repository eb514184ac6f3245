"""Source-specific station terms: a delay for each receiver and phase that varies smoothly with the source's position.

They are those of Richards-Dinger and Shearer (2000), tabulated on a regular grid of source positions.
"""

from functools import cached_property

import numpy as np
from pydantic import BaseModel, ConfigDict

from focalis.core.reprs import summary_repr

_CORNERS = np.array(list(np.ndindex(2, 2, 2)))


class SourceTerms(BaseModel):
    """Delays that are added to the predicted travel times, on top of the station terms.

    Attributes:
        receivers: The names of the receivers that have delays.
        low_m: The corner of the table with the lowest (north, east, depth).
        high_m: The opposite corner.
        shape: The number of nodes along north, east and depth, which is at least 2 for each.
        delays_us: The delays in microseconds, flattened from (north, east, depth, receiver, P or S).
    """

    model_config = ConfigDict(frozen=True)

    receivers: tuple[str, ...]
    low_m: tuple[float, float, float]
    high_m: tuple[float, float, float]
    shape: tuple[int, int, int]
    delays_us: tuple[float, ...]

    __repr__ = __str__ = summary_repr

    @cached_property
    def _table(self) -> "_Table":
        return _Table(self)

    def delays_s(self, sources_m: np.ndarray) -> np.ndarray:
        """Interpolate the delays linearly. A source outside the table takes those of the nearest point of it.

        Args:
            sources_m: The sources' positions, as (north, east, depth) rows in metres.

        Returns:
            The delays in seconds, as (source, receiver, P or S), with the receivers in the order of `receivers`.
        """
        return self._table.at(np.reshape(sources_m, (-1, 3)))


class _Table:
    """The terms as arrays. It is a class of its own so that comparing two `SourceTerms` never compares arrays."""

    def __init__(self, terms: SourceTerms) -> None:
        self._low_m, self._last = np.array(terms.low_m), np.array(terms.shape) - 1
        self._nodes_per_m = self._last / np.maximum(np.subtract(terms.high_m, terms.low_m), 1e-9)
        self._strides = np.array([terms.shape[1] * terms.shape[2], terms.shape[2], 1])
        self._delays_s = np.reshape(terms.delays_us, (-1, 2 * len(terms.receivers))) / 1e6

    def at(self, sources_m: np.ndarray) -> np.ndarray:
        places = np.clip((sources_m - self._low_m) * self._nodes_per_m, 0, self._last)
        cells = np.minimum(places.astype(int), self._last - 1)
        weights = np.abs(1 - _CORNERS - (places - cells)[:, None]).prod(axis=-1)
        rows = (cells[:, None] + _CORNERS) @ self._strides
        delays_s = np.zeros((len(sources_m), self._delays_s.shape[1]))
        for start in range(0, len(rows), 4096):
            part = slice(start, start + 4096)
            delays_s[part] = (weights[part, None] @ self._delays_s[rows[part]])[:, 0]
        return delays_s.reshape(len(sources_m), delays_s.shape[1] // 2, 2)
