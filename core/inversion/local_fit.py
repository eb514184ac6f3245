"""BOMP in a small volume around a detection or an earlier location, for when the whole grid is not scanned."""

from dataclasses import replace
from functools import partial

import numpy as np

from focalis.core.catalog.event import Solution
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.context.search_parameters import SearchParameters
from focalis.core.greens.base import Greens
from focalis.core.inversion.bomp.pursuit import MatchingPursuit
from focalis.core.inversion.bomp.search import SourceSearch
from focalis.core.inversion.bomp.solutions import solution_of
from focalis.core.inversion.dictionary_search import ScanPlan
from focalis.core.registries import thresholds
from focalis.core.waveforms.residual import Residual
from focalis.core.waveforms.window import Window

_MAX_NODES = 2000
_MAX_MOVES = 2  # times that the volume may be moved to follow a source that leaves it


def fit_near(
    context: ProcessingContext,
    parameters: SearchParameters,
    greens: Greens,
    window: Window,
    residual: Residual,
    position_m: np.ndarray,
    origin_s: float,
) -> Solution | None:
    """Return a waveform solution near a position and origin time, or None if no source there fits well.

    The volume searched is about as large as the uncertainty of a location from onsets. Where the array cannot tell a
    position from its mirror image, the side that explains more energy is searched.
    """
    mirror_m = context.survey.mirror_position_m(position_m)
    if mirror_m is not None and np.array_equal(context.grid.clip(mirror_m), mirror_m):
        # A search subtracts its source from the residual, so the side is chosen first.
        position_m = max((position_m, mirror_m), key=partial(_energy_around, context, greens, residual, origin_s))
    return _fit_around(context, parameters, greens, window, residual, origin_s, position_m)


def _energy_around(
    context: ProcessingContext, greens: Greens, residual: Residual, origin_s: float, position_m: np.ndarray
) -> float:
    """Return the most energy that a source near this position and origin time could explain in the `residual` records.

    Only the coarse nodes of a small box around `position_m` are tried, at origin times within two short-term averages
    of `origin_s`, and nothing is subtracted. The value serves to choose between a position and its mirror image.
    """
    origin, reach = (round(seconds * context.rate_hz) for seconds in (origin_s, 2 * context.onset_width_s))
    search = SourceSearch(_plan_around(context, greens, position_m).space, residual, context.progress)
    first = max(origin - reach, 0)
    last = min(origin + reach, search.origin_count)
    return float(search.coarse_energy(first, max(first, last)).max(initial=0))


def _plan_around(context: ProcessingContext, greens: Greens, position_m: np.ndarray) -> ScanPlan:
    """Return the plan of a scan of the box around a position, shrunk until it has few enough nodes."""
    width_m = context.onset_width_s * context.earth.velocities_at(position_m).vs_m_s
    half_m = width_m * np.array([0.5, 0.5, 1.0])
    while True:
        box = context.grid.part(position_m - half_m, position_m + half_m)
        if (plan := ScanPlan(context, greens, box)).node_count <= _MAX_NODES / (1 + 9 * plan.is_stored):
            return plan
        half_m *= 0.7


def _fit_around(
    context: ProcessingContext,
    parameters: SearchParameters,
    greens: Greens,
    window: Window,
    residual: Residual,
    origin_s: float,
    position_m: np.ndarray,
) -> Solution | None:
    """Return the solution of the strongest source in a small box around the position, or None if it fits poorly.

    If the source moves out of the box, the search is repeated around its new position, at most twice.
    """
    origin, reach = (round(seconds * context.rate_hz) for seconds in (origin_s, 2 * context.onset_width_s))
    moves_left = _MAX_MOVES
    while True:
        space = (plan := _plan_around(context, greens, position_m)).space
        pursuit = MatchingPursuit(
            SourceSearch(space, residual, context.progress), replace(plan.rules(parameters), max_sources=1)
        )
        candidates = pursuit.run(range(origin - reach, origin + reach))
        best = max(candidates, key=lambda found: found.quality.energy, default=None)
        if best is None or best.quality.signal_explained < thresholds.COHERENT_FIT:
            return None
        position_m, nodes_m = best.source.position_m, space.coarse.nodes_m
        if not moves_left or ((nodes_m.min(axis=0) <= position_m) & (position_m <= nodes_m.max(axis=0))).all():
            return solution_of(best, space, window, parameters.misfit_ratio, context.records.calibrated)
        # A fit that leaves the volume may have stopped on a secondary peak, with the true one beyond it.
        pursuit.put_back()
        moves_left -= 1
