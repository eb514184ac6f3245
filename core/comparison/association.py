"""Pairing the events of two catalogues one to one.

Two events can be paired if their origin times, and optionally their epicentres, lie within a tolerance. Of all the
pairings with the most pairs, the one is taken that minimises

    Σ (|Δt| + |Δx| / v),

where Δt and Δx are a pair's differences of origin time and position, and v is the S velocity. This is the assignment
problem (Kuhn, 1955). Taking the closest pair first would lose matches in a swarm.
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from focalis.core.catalog.event import Solution, position_of
from focalis.core.errors import InputError
from focalis.core.times import to_microseconds

_MAX_CANDIDATE_PAIRS = 16_000_000  # in one run of events with no gap between them


def pair_events(
    ours: Sequence[Solution], theirs: Sequence[Solution], tolerance_s: float, tolerance_m: float | None, vs_m_s: float
) -> dict[int, int]:
    """Return the index into `theirs` for each index of `ours` that is paired.

    An event with no epicentre can be paired whatever `tolerance_m` is.
    """
    solutions = [*ours, *theirs]
    times_us = np.array([to_microseconds(one.origin_time) for one in solutions], np.int64)
    positions_m = np.reshape([position_of(one) for one in solutions], (-1, 3))
    order, tolerance_us = np.argsort(times_us, kind="stable"), round(1e6 * tolerance_s)
    pairs: dict[int, int] = {}
    for run in np.split(order, 1 + np.flatnonzero(np.diff(times_us[order]) > tolerance_us)):
        rows, columns = run[run < len(ours)], run[run >= len(ours)]
        if len(rows) * len(columns) > _MAX_CANDIDATE_PAIRS:
            cause = f"{len(run):,} events follow one another within {tolerance_s:g} s, which is too many to pair"
            raise InputError(cause, cure="Lower the tolerance of origin times")
        if not (len(rows) and len(columns)):
            continue
        lags_us = np.abs(np.subtract.outer(times_us[rows], times_us[columns]))
        north, east, depth = (np.subtract.outer(axis[rows], axis[columns]) for axis in positions_m.T)
        epicentral_m = np.hypot(north, east)
        is_allowed = (lags_us <= tolerance_us) & ~(epicentral_m > (tolerance_m or np.inf))
        costs_s = lags_us / 1e6 + np.nan_to_num(np.hypot(epicentral_m, np.nan_to_num(depth)) / vs_m_s, nan=tolerance_s)
        # A forbidden pair costs more than all the allowed ones together, so that their number comes first.
        chosen = linear_sum_assignment(np.where(is_allowed, costs_s, 1 + len(run) * costs_s.max()))
        pairs |= {int(rows[i]): int(columns[j]) - len(ours) for i, j in zip(*chosen, strict=True) if is_allowed[i, j]}
    return pairs
