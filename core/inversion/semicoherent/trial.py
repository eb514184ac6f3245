"""Trying the semi-coherent search on the first records, to tell whether it suits a project.

It suits if direct waves, each shifted a little, explain most of the strongest events' arrivals. On a dense array its
own scan finds those events. On a sparse network the scan is dear and seldom suits, so the onset stack finds them.
"""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from focalis.core.context.conditioned_window import ConditionedWindow
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.context.search_parameters import SearchParameters
from focalis.core.inversion.model_selection import UNTESTED
from focalis.core.inversion.semicoherent.event_fit import EventFit
from focalis.core.inversion.semicoherent.intruders import wells_of
from focalis.core.inversion.semicoherent.model import TolerantModel
from focalis.core.inversion.semicoherent.scan import is_affordable
from focalis.core.inversion.semicoherent.search import model_for, pursuit_for, search_records
from focalis.core.inversion.semicoherent.starts import fit_from, score_of
from focalis.core.registries import thresholds
from focalis.core.registries.inversions import SEMI_COHERENT

STRONG_SCORE = 300.0  # about what is asked of a strong event that the scan finds


def is_dense(context: ProcessingContext) -> bool:
    """Return whether the typical receiver has a neighbour so near that the rays to the two share their errors."""
    receivers_m = context.survey.positions_m
    spacing_m = np.median(KDTree(receivers_m).query(receivers_m, 2)[0][:, 1])
    return bool(
        spacing_m
        < thresholds.DENSE_SPACING_SHARE * np.median(np.linalg.norm(receivers_m - context.grid.centre_m, axis=1))
    )


def trial_by_scan(
    context: ProcessingContext, conditioned: ConditionedWindow, parameters: SearchParameters, is_asked: bool = False
) -> SearchParameters | None:
    """Return parameters for the semi-coherent search, or None if it does not suit the project and was not asked for.

    With no strong event to judge by, it is taken to suit an array that is mostly in wells.
    """
    parameters = _semi_coherent(parameters)
    if not is_asked and not _has_suitable_size(context):
        return None
    pursuit, length = pursuit_for(context, parameters), conditioned.window.length
    records, fits = search_records(pursuit.model, conditioned)[0], list[EventFit]()
    for third in range(3):
        if wanted := thresholds.MAX_TRIAL_EVENTS - len(fits):
            origins = range(third * length // 3, (third + 1) * length // 3)
            fits += [one.fit for one in pursuit.strongest(records, origins, wanted)]
    if fits:
        return (
            judged
            if (judged := _judged(parameters, fits, thresholds.DENSE_SEMI_COHERENT_FIT)).coherent or is_asked
            else None
        )
    is_in_wells = sum(map(len, wells_of(context.survey))) > len(context.survey.receivers) / 2
    return parameters.model_copy(update=UNTESTED) if is_asked or is_in_wells else None


def trial_at_detections(
    context: ProcessingContext,
    conditioned: ConditionedWindow,
    parameters: SearchParameters,
    starts: Sequence[tuple[np.ndarray, float]],
) -> SearchParameters | None:
    """Return parameters for the semi-coherent search if it fits most of the strongest detections, and otherwise None.

    Its scan may be too dear all the same (`can_scan`). `starts` has the approximate position and origin time of each
    detection.
    """
    if not (starts and _has_suitable_size(context)):
        return None
    model = model_for(context, parameters := _semi_coherent(parameters))
    records = search_records(model, conditioned)[0]
    fits = [fit_from(model, records, *start, context.onset_width_s, context.grid) for start in starts]
    strong = [fit for fit in fits if score_of(fit) > STRONG_SCORE]
    if (
        2 * len(strong) <= len(fits)
        or not (judged := _judged(parameters, strong, thresholds.SPARSE_SEMI_COHERENT_FIT)).coherent
    ):
        return None
    return judged


def can_scan(context: ProcessingContext, parameters: SearchParameters) -> bool:
    """Return whether the semi-coherent scan of the project's grid can be afforded."""
    return _has_suitable_size(context) and is_affordable(model_for(context, _semi_coherent(parameters)))


def _semi_coherent(parameters: SearchParameters) -> SearchParameters:
    return parameters.model_copy(
        update={"method": SEMI_COHERENT, "coherent": True, "greens": "ray", "reflections": False}
    )


def _has_suitable_size(context: ProcessingContext) -> bool:
    channels = int(np.count_nonzero(context.records.axes.any(axis=-1)))
    return (
        channels >= thresholds.MIN_SEMI_COHERENT_CHANNELS
        and len(context.survey.receivers) <= thresholds.MAX_SEMI_COHERENT_RECEIVERS
    )


def _judged(parameters: SearchParameters, fits: Sequence[EventFit], least_share: float) -> SearchParameters:
    """Return the parameters with how well the strong events fit, and whether they explain `least_share`."""
    shares = [fit.signal_explained() for fit in fits]
    explained = float(np.median(shares))
    return parameters.model_copy(
        update={
            "reason": f"shifted direct waves explain {explained:.0%} of the strongest events' arrivals",
            "coherent": explained > least_share,
            "misfit_ratio": round(1 / max(explained, 0.01) - 1, 4),
            "mean_unexplained": round(1 - float(np.mean(shares)), 4),
            "strong_events": len(fits),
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
