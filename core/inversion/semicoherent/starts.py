"""Fitting a source from one starting point, or from the few best nodes of a peak of the scan."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from focalis.core.inversion.semicoherent.alignment import align_groups, converge, has_drifted
from focalis.core.inversion.semicoherent.event_fit import EventFit
from focalis.core.inversion.semicoherent.model import TolerantModel
from focalis.core.inversion.semicoherent.records import SearchRecords
from focalis.core.inversion.semicoherent.scan import BeamScan, LocalScan
from focalis.core.survey.grid import Grid

_MAX_STARTS = 3
_DISTINCT_SHARE = 0.12  # how far apart two starts must be, as a share of the typical ray's length
_HOPEFUL_SHARES = (0.6, 0.85)  # of the threshold, and of the best score so far: what a first fit must reach
_RIVAL_SHARE, _RIVAL_MARGIN = 0.1, 12.0  # a node is tried too if its statistic is within this share, plus this much
_MIRROR_SHARE = 0.02  # the same share once a fit has both phases, when only a mirror image can rival it
_FAINT_PEAK = 1.5  # a peak under this multiple of the scan's threshold gets only one start, unless that is hopeful


class Rival(NamedTuple):
    """Another position and origin time for a source, whose score is lower by `deficit`."""

    position_m: np.ndarray
    origin_s: float
    deficit: float


@dataclass(frozen=True, eq=False)
class Detection:
    """An accepted source.

    Attributes:
        fit: Its fit, which lies outside the grid if that is clearly better.
        score: Twice its log-likelihood ratio against noise, less the penalty of its shifts.
        rival: The best fit at a clearly different place, if one was found.
    """

    fit: EventFit
    score: float
    rival: Rival | None


def fit_from(
    model: TolerantModel,
    records: SearchRecords,
    position_m: np.ndarray,
    origin_s: float,
    tolerance_s: float,
    bounds: Grid,
) -> EventFit:
    """Fit a source, starting from a position and an origin time whose arrivals are wrong by about `tolerance_s`."""
    return _finished(_started(EventFit(model, records, position_m, origin_s, bounds), tolerance_s), records)


def _started(fit: EventFit, tolerance_s: float) -> EventFit:
    """Align a new fit and take its first steps, after which it can be told whether it is worth finishing."""
    align_groups(fit, tolerance_s)
    fit.refine(1)
    return fit


def _finished(fit: EventFit, records: SearchRecords) -> EventFit:
    """Bring a fit to its best cycles, and cut its windows again whenever the arrivals have drifted in them."""
    for again in (False, True):
        if has_drifted(fit):
            fit.read(records)
        elif again:
            break
        converge(fit)
    return fit


def score_of(fit: EventFit) -> float:
    """Return twice the log-likelihood ratio of a fit against noise, less the penalty of its shifts."""
    return float(fit.evidence().sum()) - fit.penalty()


def best_of_starts(
    model: TolerantModel, records: SearchRecords, scan: BeamScan, local: LocalScan, threshold: float
) -> Detection | None:
    """Fit sources from the best nodes of a peak that lie well apart, and return the best, or None if none is hopeful.

    `threshold` is the score that an event must reach.
    """
    best_value = float(local.by_node.max())
    nodes = np.flatnonzero(local.by_node > (1 - _RIVAL_SHARE) * best_value - _RIVAL_MARGIN)
    nodes = nodes[np.argsort(-local.by_node[nodes], kind="stable")]
    fits: list[tuple[float, EventFit]] = []
    distinct_m, tries_left = _DISTINCT_SHARE * model.delays.rays.typical_m, _MAX_STARTS
    while len(nodes) and tries_left:
        start_m, origin_s = scan.nodes_m[nodes[0]], local.best_step(nodes[0]) * scan.stride / records.rate_hz
        fit = _started(EventFit(model, records, start_m, origin_s, model.context.grid), scan.tolerance_s)
        tries_left -= 1
        is_new = all(np.linalg.norm(other.position_m - fit.position_m) > distinct_m / 4 for _, other in fits)
        needed = max((_HOPEFUL_SHARES[1] * score for score, _ in fits), default=_HOPEFUL_SHARES[0] * threshold)
        if is_new and fit.evidence().sum() > needed:
            fits.append((score_of(_finished(fit, records)), fit))
            if min(fit.evidence().reshape(-1, 2).sum(axis=0)) > threshold:  # P and S together fix the range
                nodes = nodes[local.by_node[nodes] > (1 - _MIRROR_SHARE) * best_value - _RIVAL_MARGIN]
                distinct_m *= 2
        elif not fits and best_value < _FAINT_PEAK * scan.threshold:
            break
        for tried_m in (start_m, fit.position_m):
            nodes = nodes[np.linalg.norm(scan.nodes_m[nodes] - tried_m, axis=1) > distinct_m]
    if not fits:
        return None
    fits.sort(key=lambda pair: -pair[0])
    score, fit = fits[0]
    rivals = (
        Rival(other.position_m, other.origin_s, score - lower)
        for lower, other in fits[1:]
        if np.linalg.norm(other.position_m - fit.position_m) > distinct_m / 4
    )
    return Detection(fit, score, next(rivals, None))
