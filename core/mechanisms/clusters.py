"""Grouping poorly recorded events that may share a mechanism, and giving each group a composite one.

Two events may share a mechanism if they are so close that their rays are nearly the same, and if their first motions
agree at the receivers that they have in common. The best-recorded event that is left starts a group. Its neighbours
join in order of distance, each if it agrees with the polarities that the group has so far.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from focalis.core.catalog.event import Event
from focalis.core.catalog.mechanism import Mechanism
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.mechanisms.best import from_cluster
from focalis.core.mechanisms.source_observations import SourceObservations

_RADIUS_SHARE = 0.1  # of the median distance to the receivers, which turns a ray by about 6°
_MAX_MEMBERS = 30
_MIN_MEMBERS = 3
_MIN_SHARED_POLARITIES = 3
_MAX_DISAGREEMENT = 0.1


def composite_mechanisms(
    context: ProcessingContext,
    events: Sequence[Event],
    wanted: Collection[str],
    observations: Mapping[str, SourceObservations],
) -> dict[str, Mechanism]:
    """Return a composite mechanism for each of the `wanted` events that belongs to a group of them, by its name."""
    names = [event.name for event in events if event.name in wanted and event.name in observations]
    found: dict[str, Mechanism] = {}
    for group in _groups([observations[name] for name in names]):
        context.progress.check()
        members = [names[number] for number in group]
        mechanism = from_cluster(context, [observations[name] for name in members])
        if isinstance(mechanism, Mechanism):
            found |= dict.fromkeys(members, replace(mechanism, related_events=tuple(members)))
    return found


def _groups(observations: Sequence[SourceObservations]) -> Iterator[list[int]]:
    """Yield the numbers of the events in each group, in ascending order."""
    if len(observations) < _MIN_MEMBERS:
        return
    votes = np.array([one.polarities * (2 * one.probabilities - 1) for one in observations])
    positions_m = np.array([one.position_m for one in observations])
    tree, is_free = KDTree(positions_m), np.count_nonzero(votes, axis=1) >= _MIN_SHARED_POLARITIES
    for seed in np.argsort(-np.abs(votes).sum(axis=1), kind="stable").tolist():
        if not is_free[seed]:
            continue
        receivers_m = observations[seed].survey.positions_m[votes[seed] != 0]
        radius_m = _RADIUS_SHARE * float(np.median(np.linalg.norm(receivers_m - positions_m[seed], axis=1)))
        near = np.array(tree.query_ball_point(positions_m[seed], radius_m, return_sorted=True))
        near = near[is_free[near] & (near != seed)]
        near = near[np.argsort(np.linalg.norm(positions_m[near] - positions_m[seed], axis=1), kind="stable")]
        members, consensus = [seed], votes[seed].copy()
        for other in near[: 10 * _MAX_MEMBERS].tolist():
            products = votes[other] * consensus.clip(-1, 1)
            agrees = -products[products < 0].sum() <= _MAX_DISAGREEMENT * np.abs(products).sum()
            if agrees and np.count_nonzero(products) >= _MIN_SHARED_POLARITIES and len(members) < _MAX_MEMBERS:
                members.append(other)
                consensus += votes[other]
        if len(members) >= _MIN_MEMBERS:
            is_free[members] = False
            yield sorted(members)
