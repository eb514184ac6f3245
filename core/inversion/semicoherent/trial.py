"""Trying the semi-coherent search on the first records, to tell whether it suits a project."""

import numpy as np

from focalis.core.context.conditioned_window import ConditionedWindow
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.context.search_parameters import SearchParameters
from focalis.core.inversion.semicoherent.model import TolerantModel
from focalis.core.inversion.semicoherent.pursuit import Detection
from focalis.core.inversion.semicoherent.scan import is_affordable
from focalis.core.inversion.semicoherent.search import model_for, pursuit_for, search_records
from focalis.core.registries import thresholds
from focalis.core.registries.inversions import SEMI_COHERENT


def try_semi_coherent(
    context: ProcessingContext, conditioned: ConditionedWindow, parameters: SearchParameters, is_asked: bool = False
) -> SearchParameters | None:
    """Return parameters for the semi-coherent search, or None if it does not suit the project and was not asked for.

    It suits if direct waves explain most of the strongest events' arrivals. If there are no such events to judge by, it
    suits an array whose receivers are close enough together to form groups.
    """
    parameters = parameters.model_copy(
        update={"method": SEMI_COHERENT, "coherent": True, "greens": "ray", "reflections": False}
    )
    model = model_for(context, parameters)
    if not is_asked and (
        context.records.axes.any(axis=-1).sum() < thresholds.MIN_SEMI_COHERENT_CHANNELS or not is_affordable(model)
    ):
        return None
    pursuit, window = pursuit_for(context, parameters), conditioned.window
    records, found = search_records(model, conditioned)[0], list[Detection]()
    for third in range(3):
        origins = range(third * window.length // 3, (third + 1) * window.length // 3)
        if len(found) < thresholds.MAX_TRIAL_EVENTS:
            found += pursuit.strongest(records, origins, thresholds.MAX_TRIAL_EVENTS - len(found))
    if not found:
        is_dense = np.median([len(group.receivers) for group in model.groups]) >= thresholds.MIN_UNTESTED_GROUP
        return (
            parameters.model_copy(update={"reason": "no strong event has tested the fit"})
            if is_asked or is_dense
            else None
        )
    shares = [one.fit.signal_explained() for one in found]
    explained = float(np.median(shares))
    if not is_asked and explained < thresholds.SEMI_COHERENT_FIT:
        return None
    return parameters.model_copy(
        update={
            "reason": f"shifted direct waves explain {explained:.0%} of the strongest events' arrivals",
            "misfit_ratio": round(1 / max(explained, 0.01) - 1, 4),
            "mean_unexplained": round(1 - float(np.mean(shares)), 4),
            "strong_events": len(found),
        }
    )


def coherence_in_words(model: TolerantModel) -> str:
    """Return how large the groups are across which each phase is summed coherently, for the user to read."""

    def sizes(phase: int) -> str:
        counts = sorted({len(group.receivers) for group in model.groups if group.phase == phase})
        if counts == [len(model.context.survey.receivers)]:
            return "the whole array"
        return (
            "single receivers"
            if counts == [1]
            else f"groups of {counts[0]}{f' to {counts[-1]}' * (len(counts) > 1)} receivers"
        )

    p, s = sizes(0), sizes(1)
    return f"P and S are summed over {p}" if p == s else f"P is summed over {p}, and S over {s}"
