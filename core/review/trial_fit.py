"""One event's residuals in the earth model in use and in trial layers, with its hypocentre held.

In flat layers the rays are traced again. In a 3D model the change of slowness is integrated along the present rays.
The origin time is fitted again in each model, as the median of the residuals.
"""

from dataclasses import dataclass, replace

import numpy as np

from focalis.core.catalog.event import PHASES, Event
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.location.origins import equivalent_position
from focalis.core.review.trial_layers import TrialLayers
from focalis.core.traveltimes.base import travel_times_in


@dataclass(frozen=True, eq=False)
class EventRays:
    """An event's picks and rays in the earth model in use.

    Attributes:
        context: The project, with that model.
        position_m: The hypocentre, or a position with the same times if the event has no azimuth.
        receivers: The number of each pick's receiver.
        phases: The phase of each pick, 0 for P and 1 for S.
        picked_s: Each pick's time after the origin time.
        travel_s: Each pick's predicted travel time.
        paths_m: The path of P to every receiver of the survey, as (receiver, point, axis).
    """

    context: ProcessingContext
    position_m: np.ndarray
    receivers: np.ndarray
    phases: np.ndarray
    picked_s: np.ndarray
    travel_s: np.ndarray
    paths_m: np.ndarray

    @property
    def residuals_s(self) -> np.ndarray:
        return _without_median(self.picked_s - self.travel_s)

    def in_trial(self, trial: TrialLayers) -> tuple[np.ndarray, np.ndarray]:
        """Return the picks' residuals in the trial layers, and the paths that they were computed along."""
        context = self.context
        times = travel_times_in(replace(context.survey, earth=trial.in_place_of(context.earth)), near=context.survey)
        travel_s = times.times_s(self.position_m)[0][self.receivers, self.phases]
        paths_m = times.ray_paths_m(self.position_m) if context.earth.is_flat else self.paths_m
        return _without_median(self.picked_s - travel_s), paths_m


def event_rays(context: ProcessingContext, event: Event) -> EventRays | None:
    """Return an event's picks and rays, or None if it has no position."""
    if (position_m := equivalent_position(event.solution, context.survey, context.grid)) is None:
        return None
    numbers, times = context.survey.receiver_numbers, context.travel_times
    picks = [pick for pick in event.picks if pick.receiver in numbers]
    receivers = np.array([numbers[pick.receiver] for pick in picks], int)
    phases = np.array([PHASES.index(pick.phase) for pick in picks], int)
    picked_s = np.array([(pick.time - event.solution.origin_time).total_seconds() for pick in picks])
    travel_s = times.times_s(position_m)[0][receivers, phases]
    return EventRays(context, position_m, receivers, phases, picked_s, travel_s, times.ray_paths_m(position_m))


def _without_median(residuals_s: np.ndarray) -> np.ndarray:
    return residuals_s - np.median(residuals_s) if len(residuals_s) else residuals_s
