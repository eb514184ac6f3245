"""The onsets of a window's records, and of an event whose approximate origin is known."""

from dataclasses import replace

import numpy as np

from focalis.core.context.conditioned_window import ConditionedWindow
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.detection.association import Association, Hypothesis
from focalis.core.detection.candidates import Candidates, find_candidates
from focalis.core.detection.glitches import remove_glitches
from focalis.core.detection.learned_onsets import learned_onsets
from focalis.core.detection.onset_functions import onset_functions
from focalis.core.detection.phase_polarisation import log_odds_from_motion
from focalis.core.picking.guided import time_onsets
from focalis.core.picking.learned import learned_picks_near
from focalis.core.picking.onset_times import OnsetTimes
from focalis.core.traveltimes.rays import ray_directions

_NOISE_WIDTHS = 100  # how much of the records on each side of a known event shows its noise, in onset widths
_START_ERRORS = (0.02, 0.1)  # how far a known origin's times may be out, as shares of its median S time
_MIN_PICK_HEIGHT = 0.7  # of the onset function, where the energy has risen by about three standard deviations
_MIN_LOG_GAIN = 3.0  # in ln Λ: moving a source gains about this much from noise
_MAX_SHIFT = 0.25  # of the median S time. A source whose times move further is another event.


def onset_candidates(
    context: ProcessingContext, conditioned: ConditionedWindow, samples: range | None = None
) -> Candidates:
    """Return the peaks of a window's onset functions, with the evidence that each is a P or an S.

    With `samples`, only that part of the window is used, and times count from its start.
    """
    prewhitened = conditioned.prewhitened.part(samples.start, len(samples)) if samples else conditioned.prewhitened
    if probabilities := conditioned.phase_probabilities:
        onsets = learned_onsets(probabilities, samples)
    else:
        onsets = onset_functions(prewhitened, context.steep_incidence, context.band_hz)
    candidates = find_candidates(onsets, prewhitened, context.steep_incidence, context.band_hz, bool(probabilities))
    if not samples:  # a known event may lie outside the grid, and its origin tells the phases apart anyway
        candidates.add_log_odds_of_p(log_odds_from_motion(context, conditioned.causal, candidates))
        remove_glitches(candidates, conditioned.window)
    return candidates


def timed_onsets(
    context: ProcessingContext, conditioned: ConditionedWindow, source: Hypothesis, fewest: int = 0
) -> OnsetTimes:
    """Return the times that the project's picker gives to the onsets that a source explains.

    Low peaks help to detect an event, but cannot be timed. They are picked only to make up the `fewest` picks. A
    learned picker has its own threshold instead.
    """
    if probabilities := conditioned.phase_probabilities:
        timed = learned_picks_near(probabilities, source.onsets_s, np.full_like(source.onsets_s, context.onset_width_s))
        return OnsetTimes(timed.times_s, np.hypot(timed.errors_s, source.doubts_s))
    heights = np.sort(source.heights, axis=None)[::-1]
    min_height = min(_MIN_PICK_HEIGHT, heights[:fewest].min(initial=np.inf))
    # Times alone do not give the direction of the rays at one well, nor tell a source from its mirror image.
    survey = context.survey
    is_determined = (
        np.ptp(survey.positions_m[:, :2], axis=0).any() and survey.mirror_position_m(source.position_m) is None
    )
    rays = ray_directions(context.travel_times, source.position_m) if is_determined else None
    timed = time_onsets(context, conditioned, np.where(source.heights >= min_height, source.onsets_s, np.nan), rays)
    return OnsetTimes(timed.times_s, np.hypot(timed.errors_s, source.doubts_s))


def onsets_of_known_event(
    context: ProcessingContext, conditioned: ConditionedWindow, position_m: np.ndarray, origin_s: float
) -> OnsetTimes:
    """Return the times of the onsets of an event near a position, with an origin near `origin_s` in the window.

    The origin may come from another method or another velocity model, so it is moved if the onsets clearly fit better.
    """
    travel_s, rate_hz, width_s = context.first_arrivals_s(position_m), context.rate_hz, context.onset_width_s
    first = max(0, round((origin_s - _NOISE_WIDTHS * width_s) * rate_hz))
    last = round((origin_s + 1.5 * travel_s.max() + _NOISE_WIDTHS * width_s) * rate_hz)
    if min(last, conditioned.window.length) <= first:
        return OnsetTimes.empty(len(travel_s))
    candidates = onset_candidates(context, conditioned, range(first, last))
    source, s_time_s = np.array([[*position_m, origin_s - first / rate_hz, 0.0]]), float(np.median(travel_s[:, 1]))
    reach_m = _MAX_SHIFT * s_time_s * context.earth.velocities_at(position_m).vp_m_s
    around = replace(context.grid, low_m=position_m - reach_m, high_m=position_m + reach_m)
    span_s = source[0, 3] - 3 * width_s, source[0, 3] + 1.5 * travel_s.max() + 4 * width_s
    association = Association(candidates, context.travel_times, around, *span_s)
    fits = [association.fit(source, width_s / 2 + share * s_time_s) for share in _START_ERRORS]
    best, *moved = association.hypotheses(np.vstack([source, *fits]))
    near = [
        one for one in moved if np.median(np.abs(one.expected_s - best.expected_s)) < _MAX_SHIFT * s_time_s + width_s
    ]
    best = max([best, *near], key=lambda one: one.log_ratio + _MIN_LOG_GAIN * (one is best))
    return timed_onsets(context, conditioned, replace(best, onsets_s=best.onsets_s + first / rate_hz))
