"""Fitting the station terms of a magnitude scale to the station magnitudes of many events.

The magnitude m of event i at station j, with no term, is modelled as

    m = M(i) − T(j),

where M are the events' magnitudes and T the terms. They are found by least squares, reweighted as Huber (1964) proposed
so that a wrong amplitude counts for little. A constant can be moved from M to T, so the mean of T must be given.
"""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

MIN_EVENTS = 3  # at a station, for its term to be fitted

_HUBER_LIMIT = 0.3  # in magnitude units
_TOLERANCE = 1e-5
_MAX_ITERATIONS = 2000


def fit_terms(
    events: Sequence[Mapping[str, float]], present: Mapping[str, float]
) -> tuple[dict[str, float], dict[str, int]]:
    """Return the fitted term of each station that has enough events, and the number of its events.

    `events` has each event's station magnitudes without terms, by the station's name. The fitted terms have the same
    mean as the `present` terms of their stations, so that the level of the scale does not change.
    """
    seen = Counter(name for own in events if len(own) > 1 for name in own)
    usable = [{name: value for name, value in own.items() if seen[name] >= MIN_EVENTS} for own in events]
    usable = [own for own in usable if len(own) > 1]
    counts = Counter(name for own in usable for name in own)
    if not counts:
        return {}, {}
    numbers = {name: number for number, name in enumerate(sorted(counts))}
    event, station = np.array([(row, numbers[name]) for row, own in enumerate(usable) for name in own]).T
    values = np.array([value for own in usable for value in own.values()])
    terms, weights = np.zeros(len(numbers)), np.ones(len(values))
    for _ in range(_MAX_ITERATIONS):
        corrected = values + terms[station]
        residuals = (np.bincount(event, weights * corrected) / np.bincount(event, weights))[event] - corrected
        steps = np.bincount(station, weights * residuals) / np.bincount(station, weights)
        terms += steps
        earlier, weights = weights, _HUBER_LIMIT / np.maximum(np.abs(residuals - steps[station]), _HUBER_LIMIT)
        if max(np.abs(steps).max(), np.abs(weights - earlier).max()) < _TOLERANCE:
            break
    terms += np.mean([present.get(name, 0.0) for name in numbers]) - terms.mean()
    return dict(zip(numbers, terms.round(3).tolist(), strict=True)), dict(counts)
