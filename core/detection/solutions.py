"""From a detection of the stack to a solution and picks for the catalogue."""

from typing import Any

import numpy as np

from focalis.core.catalog.event import PHASES, Pick, location_fields
from focalis.core.detection.stack import Detection, StackSpace
from focalis.core.records.window import Window
from focalis.core.survey.survey import Survey
from focalis.core.survey.uncertainty import EDGE_REMARK, covariance_within

_ONSET_ERROR = 0.25  # in onset widths
_SAME_LINE = 0.01  # receivers this close in plan, as a share of the distance, see no azimuth


def location_of(detection: Detection, space: StackSpace, survey: Survey, window: Window) -> dict[str, Any]:
    """The covariance is that of a fit to the clear onsets, with their scatter about the predicted times."""
    clear = ~np.isnan(detection.onsets_s)
    residuals_s = (detection.onsets_s - detection.expected_s)[clear]
    rms_s = float(np.sqrt((residuals_s**2).mean()))
    error_s = max(rms_s * np.sqrt(clear.sum() / max(clear.sum() - 4, 1)), _ONSET_ERROR * space.width_s)
    rows = np.column_stack([space.times.gradients(detection.position_m[None])[0][clear], np.ones(clear.sum())])
    # P and S cross the same rock on their way to a receiver, and share its error.
    shared = clear.sum() / clear.any(axis=1).sum()
    fields = location_fields(detection.position_m, covariance_within(space.grid, rows.T @ rows / (shared * error_s**2)))
    remarks = [EDGE_REMARK] if space.grid.on_edge(detection.position_m) else []
    plan_m = survey.positions_m[clear.any(axis=1), :2]
    distance_m = float(np.linalg.norm(plan_m.mean(axis=0) - detection.position_m[:2]))
    if np.ptp(plan_m, axis=0).max() < _SAME_LINE * distance_m:
        fields |= dict.fromkeys(("east_m", "north_m", "sigma_east_m", "sigma_north_m", "covariance"))
        remarks = [f"{distance_m:.0f} m from the well; times alone give no azimuth"]
    return {
        **fields,
        "origin_time": window.time_at(detection.origin_s),
        "residual_rms_s": rms_s,
        "remarks": remarks,
    }


def picks_of(detection: Detection, space: StackSpace, survey: Survey, window: Window) -> tuple[Pick, ...]:
    return tuple(
        Pick(
            receiver=survey.receivers[receiver].name,
            phase=PHASES[phase],
            time=window.time_at(time_s),
            uncertainty_s=_ONSET_ERROR * space.width_s,
        )
        for (receiver, phase), time_s in np.ndenumerate(detection.onsets_s)
        if not np.isnan(time_s)
    )
