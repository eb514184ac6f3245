"""The magnitude of an event as a robust mean of its station magnitudes, and an analyst's exclusions from that mean.

The mean is an M-estimate, in which a station that is far from the others counts for little. Station i has the weight

    w = min(1, (k s / (m − M))²) / (s² + σ²),

where m is its magnitude, σ that magnitude's standard deviation, M the mean, s the scatter between the stations (from
their median absolute deviation) and k = 1.5. The standard deviation of M is the standard error of that weighted mean,
combined with the errors that all the stations share and that averaging therefore does not reduce: that of the earth
model, and the smallest σ, since stations that are fitted together err together.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from statistics import median

from focalis.core.catalog.magnitude import Magnitude, StationMagnitude

_OUTLIER_LIMIT = 1.5
_MAD_TO_SIGMA = 1.4826
# Sites and the radiation pattern usually scatter the stations by this much. A few stations cannot measure their own
# scatter, so this value counts as that many further observations of it.
_USUAL_SCATTER, _USUAL_SCATTER_COUNT = 0.2, 2
# An error of 10% in the S velocity at the source changes Mw by 0.08, and a distance curve is no better.
_SHARED_SIGMA = 0.08
_EFFICIENCY = 0.75  # of this estimate against the plain mean, if there is no outlier
_ITERATIONS = 3


def robust_mean(values: Sequence[float], sigmas: Sequence[float]) -> tuple[float, float, list[float]]:
    """Return the mean of station magnitudes, its standard deviation, and their weights relative to the largest."""
    count, mean = len(values), median(values)
    observed = _MAD_TO_SIGMA * median([abs(value - mean) for value in values])
    variance = ((count - 1) * observed**2 + _USUAL_SCATTER_COUNT * _USUAL_SCATTER**2) / (
        count - 1 + _USUAL_SCATTER_COUNT
    )
    limit = _OUTLIER_LIMIT * math.sqrt(variance)
    precisions = [1 / (variance + sigma * sigma) for sigma in sigmas]
    for _ in range(_ITERATIONS):
        weights = [
            precision if (residual := abs(value - mean)) <= limit else precision * (limit / residual) ** 2
            for value, precision in zip(values, precisions, strict=True)
        ]
        mean = sum(weight * value for weight, value in zip(weights, values, strict=True)) / sum(weights)
    largest = max(weights)
    sigma = math.sqrt(1 / _EFFICIENCY / sum(weights) + _SHARED_SIGMA**2 + min(sigmas) ** 2)
    return round(mean, 4), round(sigma, 3), [round(weight / largest, 2) for weight in weights]


def averaged(magnitude: Magnitude, stations: Sequence[StationMagnitude]) -> Magnitude:
    """Return the magnitude with these stations, and with the value and error of those that are not excluded.

    At least one station must not be excluded.
    """
    used = [one for one in stations if not one.excluded]
    value, sigma, weights = robust_mean([one.value for one in used], [one.sigma or 0.0 for one in used])
    remaining = iter(weights)
    weighted = tuple(replace(one, weight=0.0 if one.excluded else next(remaining)) for one in stations)
    return replace(magnitude, value=value, sigma=sigma, stations=weighted)


def with_excluded(magnitude: Magnitude, receivers: Collection[str]) -> Magnitude:
    """Return the magnitude averaged again without these receivers, and with all its others."""
    return averaged(magnitude, [replace(one, excluded=one.receiver in receivers) for one in magnitude.stations])


def with_earlier_exclusions(magnitude: Magnitude, earlier: Magnitude) -> Magnitude:
    """Return a new measurement of a magnitude, without the stations that an analyst excluded from the earlier one.

    An excluded station that was not measured this time stays in the list, so that the exclusion is not forgotten. If
    only excluded stations were measured, the earlier magnitude is returned.
    """
    excluded = {one.receiver: one for one in earlier.stations if one.excluded}
    if not excluded or not magnitude.stations:
        return magnitude
    measured = {one.receiver for one in magnitude.stations}
    if measured <= excluded.keys():
        return earlier
    stations = (*magnitude.stations, *(one for name, one in excluded.items() if name not in measured))
    return with_excluded(replace(magnitude, stations=stations, author=earlier.author), excluded)
