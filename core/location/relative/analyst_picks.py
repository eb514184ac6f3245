"""Finding the events whose new positions an analyst's picks contradict.

A lag that skips a cycle is as precise as a right one, and outweighs any pick. So the picks are given a test of their
own. With residuals r about their event's median, and errors σ, a move is refused if it raises

    χ² = Σ (r / σ)², over the analyst's picks,

by more than chance does once in a hundred times. σ is the larger of a pick's stated error and the scatter of its
event's picks at the start, which holds the errors of the earth model.
"""

from collections.abc import Sequence

import numpy as np

from focalis.core.catalog.event import Event
from focalis.core.location.observations import observations_from_picks
from focalis.core.location.pick_locator import DEFAULT_PICK_ERROR
from focalis.core.survey.survey import Survey
from focalis.core.traveltimes.base import TravelTimes

_CHI_SQUARED_LIMITS = (6.63, 9.21, 11.34)  # at 99%, for one, two and three coordinates that the picks constrain
_FITTED_PARAMETERS = 4


def contradicted_events(
    events: Sequence[Event], survey: Survey, times: TravelTimes, before_m: np.ndarray, after_m: np.ndarray
) -> list[int]:
    """Return the indices of the events whose manual picks fit significantly worse at `after_m` than at `before_m`."""
    default_error_s = DEFAULT_PICK_ERROR * survey.shear_time_s(np.median(before_m, axis=0))
    contradicted = []
    for number, event in enumerate(events):
        if not any(pick.manual and pick.receiver in survey.receiver_numbers for pick in event.picks):
            continue
        observed = observations_from_picks(event.picks, survey, default_error_s)
        is_manual = np.array([bool(pick.manual) for pick in observed.picks])
        travel_s = times.times_s(np.array([before_m[number], after_m[number]])).reshape(2, -1)
        residuals_s = observed.times_s - travel_s[:, observed.columns]
        residuals_s -= np.median(residuals_s, axis=1, keepdims=True)
        scatter_s = np.sqrt((residuals_s[0] ** 2).sum() / max(len(is_manual) - _FITTED_PARAMETERS, 1))
        before, after = ((residuals_s / np.maximum(observed.errors_s, scatter_s))[:, is_manual] ** 2).sum(axis=1)
        if after - before > _CHI_SQUARED_LIMITS[min(is_manual.sum(), 3) - 1]:
            contradicted.append(number)
    return contradicted
