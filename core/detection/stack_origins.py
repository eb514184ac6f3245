"""Turning an event of the onset stack into an origin for the catalogue, with errors that allow for its rivals."""

from dataclasses import replace

import numpy as np

from focalis.core.catalog.event import Solution, location_fields, position_of, with_flag
from focalis.core.catalog.flags import QcFlag
from focalis.core.detection.onset_stack import StackPeak, is_relabelling
from focalis.core.location.origins import without_unresolved_azimuth
from focalis.core.survey.grid import Grid
from focalis.core.survey.survey import Survey
from focalis.core.waveforms.window import Window

_RIVAL_FLAGS = (QcFlag.AMBIGUOUS_PHASES, QcFlag.SECOND_LOCATION)
# Neighbouring arrivals share their errors, so a difference of log-evidence is trusted by this share only.
_TRUST = 0.5
_MIN_RIVAL_WEIGHT = 0.17  # which puts a rival just inside the 95% region


def solution_from_peak(peak: StackPeak, grid: Grid, survey: Survey, window: Window) -> Solution:
    """Return the solution of an event of the onset stack.

    If it has rivals, it is flagged, and its covariance is the second moment about its own position of them all.
    """
    best, covariance = peak.best, peak.best.covariance
    flags = [QcFlag.ON_GRID_EDGE] * grid.on_edge(best.position_m) + [QcFlag.MARGINAL_DETECTION] * peak.is_marginal
    if peak.rivals:
        odds = np.exp([_TRUST * (rival.log_evidence - best.log_evidence) for rival in peak.rivals])
        weights = np.maximum(odds / (1 + odds.sum()), _MIN_RIVAL_WEIGHT / len(odds))
        offsets = np.array([[*(one.position_m - best.position_m), one.origin_s - best.origin_s] for one in peak.rivals])
        covariance = covariance + offsets.T * weights @ offsets
        is_relabelled = any(is_relabelling(best, rival) for rival in peak.rivals)
        flags.append(QcFlag.AMBIGUOUS_PHASES if is_relabelled else QcFlag.SECOND_LOCATION)
    fields = without_unresolved_azimuth(location_fields(best.position_m, covariance), survey)
    fields["flags"] = (*fields.get("flags", ()), *flags)
    return Solution(**fields, origin_time=window.time_at(best.origin_s), method="stack")


def with_doubts_of(detected: Solution, located: Solution) -> Solution:
    """Return a location from picks with the flags of the detection, and with the errors that its rivals gave it."""
    for flag in (QcFlag.MARGINAL_DETECTION, *_RIVAL_FLAGS):
        located = with_flag(located, flag) if flag in detected.flags else located
    if set(_RIVAL_FLAGS) & set(detected.flags) and located.covariance and detected.covariance:
        # Each covariance has the errors of the picks, so only what the detection's has beyond the other is added.
        scales = np.sqrt(np.outer(*[np.diag(located.covariance) + 1e-12] * 2))
        excess, axes = np.linalg.eigh(np.subtract(detected.covariance, located.covariance) / scales)
        covariance = np.array(located.covariance) + axes * np.maximum(excess, 0) @ axes.T * scales
        return replace(located, **location_fields(position_of(located), covariance))
    return located
