"""The search that detects events with the STA/LTA coincidence trigger of `sta_lta`."""

import numpy as np

from focalis.core.context.conditioned_window import ConditionedWindow
from focalis.core.detection.onset_functions import onset_functions
from focalis.core.detection.onset_search import OnsetStackSearch, build_onset_stack
from focalis.core.detection.onset_stack import StackPeak
from focalis.core.detection.sta_lta import coincidence_triggers


class StaLtaSearch(OnsetStackSearch):
    """The search that detects events by coincident STA/LTA triggers.

    The onset stack only associates the onsets around each trigger, which gives a first location.
    """

    def _find_peaks(self, conditioned: ConditionedWindow) -> tuple[list[StackPeak], np.ndarray]:
        context, geometry = self._context, self._geometry
        onsets = onset_functions(conditioned.prewhitened, np.zeros_like(context.steep_incidence), geometry.width_s)
        moveout = int(np.median(np.ptp(geometry.coarse_delays, axis=1))) * geometry.decimation + geometry.width
        starts = coincidence_triggers(
            onsets, moveout, geometry.width, context.rate_hz, context.settings.search.false_alarms_per_hour
        )
        spans = [range(start - geometry.max_delay, start + moveout) for start in starts]
        stack = build_onset_stack(context, geometry, conditioned)
        return stack.best_within(spans, self._parameters.onset_histogram), stack.statistic
