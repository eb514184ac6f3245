"""The search that detects events with the STA/LTA coincidence trigger of `sta_lta`."""

import math
from typing import Any

import numpy as np

from focalis.core.context.conditioned_window import ConditionedWindow
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.context.search_parameters import SearchParameters
from focalis.core.context.search_protocol import refuse_more_receivers_than_recorded
from focalis.core.detection.onset_search import OnsetStackSearch, build_onset_stack
from focalis.core.detection.onset_stack import StackPeak
from focalis.core.detection.sta_lta import CoincidenceTrigger
from focalis.core.errors import InputError
from focalis.core.project.settings import StaLtaSettings

_MIN_STA_SAMPLES = 2
# The onset functions weight the start of their short window most, so a plain average as sharp as theirs is shorter.
_STA_ONSET_WIDTHS = 0.75
_LTA_TO_STA = 16
# The evidence for one source that a marginal trigger's onsets need, at one false alarm an hour. It is a tenth of what
# the onset stack asks of a source that no trigger supports.
_MIN_LOG_EVIDENCE = 2.2


class StaLtaSearch(OnsetStackSearch):
    """The search that detects events by coincident STA/LTA triggers.

    The onset stack only associates the onsets around each trigger, which gives a first location. The `options` are
    those of the project's `[stalta]` settings, and override them.
    """

    def __init__(self, context: ProcessingContext, parameters: SearchParameters, **options: float) -> None:
        super().__init__(context, parameters)
        trigger = self._trigger = trigger_for(context, context.settings.stalta.model_copy(update=options))
        own: dict[str, Any] = {
            "sta_s": float(f"{trigger.sta_length / context.rate_hz:.4g}"),
            "lta_s": float(f"{trigger.lta_length / context.rate_hz:.4g}"),
            "coincidence_s": float(f"{trigger.moveout / context.rate_hz:.4g}"),
            "trigger_level": trigger.level,
            "min_receivers": trigger.min_receivers,
        }
        self.settings = self.settings | own

    def _find_peaks(self, conditioned: ConditionedWindow) -> tuple[list[StackPeak], np.ndarray]:
        context, geometry, trigger = self._context, self._geometry, self._trigger
        stack, peaks = build_onset_stack(context, geometry, conditioned, self._parameters.clear_events_m), []
        # Bursts of local noise coincide more often than the derived levels allow for, and four onsets can always be
        # located. A level that the user set is taken as it is.
        min_log_evidence = _MIN_LOG_EVIDENCE - math.log(trigger.false_alarms_per_hour)
        for start, is_marginal in trigger.triggers(conditioned.prewhitened):
            for peak in stack.best_within([range(start - geometry.max_delay, start + trigger.moveout)]):
                if trigger.level or not is_marginal or peak.best.log_evidence > min_log_evidence:
                    peaks.append(peak)
        return sorted(peaks, key=lambda peak: peak.origin_s), stack.statistic


def trigger_for(context: ProcessingContext, settings: StaLtaSettings) -> CoincidenceTrigger:
    """Return the trigger with these settings, and with values derived from the project for those that are unset.

    An `InputError` is raised for settings with which nothing could trigger.
    """
    rate_hz = context.rate_hz
    sta_s = settings.sta_s or _STA_ONSET_WIDTHS * context.onset_width_s
    sta_length = max(_MIN_STA_SAMPLES, round(sta_s * rate_hz))
    lta_length = round(settings.lta_s * rate_hz) if settings.lta_s else _LTA_TO_STA * sta_length
    if lta_length <= sta_length:
        cause = f"the long window, {lta_length / rate_hz:g} s, is not longer than the short, {sta_length / rate_hz:g} s"
        raise InputError(cause, cure="Make lta_s several times sta_s")
    longest_s = max((end - start).total_seconds() for start, end in context.records.spans)
    if settings.sta_s and 2 * sta_s > longest_s:
        cause = f"a short window of {sta_s:g} s does not fit twice in the longest record, which has {longest_s:g} s"
        raise InputError(cause, cure="Lower sta_s, which is in seconds")
    refuse_more_receivers_than_recorded(context, settings.min_receivers)
    cell_centres_m = 0.8 * context.grid.sample(5) + 0.2 * context.grid.centre_m
    times_s = context.travel_times.times_s(cell_centres_m)
    return CoincidenceTrigger(
        sta_length=sta_length,
        lta_length=lta_length,
        moveout=round(float(np.median(np.ptp(times_s, axis=(1, 2)))) * rate_hz) + sta_length,
        band_hz=context.band_hz,
        false_alarms_per_hour=context.settings.search.false_alarms_per_hour,
        level=settings.trigger_level,
        min_receivers=settings.min_receivers,
    )
