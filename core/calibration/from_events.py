"""The steps of a calibration from events.

The best events are located in the project's model, and inverted from several starting models together with any shots.
The result is then tested on events that are left out, which also decides on source-specific terms.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from focalis.core.calibration.cross_validation import cross_validated
from focalis.core.calibration.hypocentres import Locator, coarse_positions_m
from focalis.core.calibration.joint_inversion import JointFit, Linearised, invert
from focalis.core.calibration.joint_priors import ModelPrior
from focalis.core.calibration.joint_result import joint_calibration, timed_sources
from focalis.core.calibration.pick_table import (
    MIN_EVENT_PICKS,
    PickedSource,
    PickTable,
    best_spread,
    picked_shots,
    picked_source,
    usable_events,
)
from focalis.core.calibration.pick_times import PickTimes
from focalis.core.calibration.starting_models import from_several_starts
from focalis.core.catalog.event import Event
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.errors import InputError
from focalis.core.location.pick_locator import DEFAULT_PICK_ERROR
from focalis.core.survey.calibration import THOMSEN, Calibration
from focalis.core.survey.corrections import Corrections, HeldOutTest
from focalis.core.survey.event_calibration import EventCalibration
from focalis.core.survey.grid import Grid
from focalis.core.survey.steering import Steering
from focalis.core.survey.survey import Survey
from focalis.core.traveltimes.base import travel_times_in

MIN_EVENTS = 5
_MAX_EVENTS, _MAX_PICKS = 2000, 100_000  # more would add time, but no accuracy that flat layers can use
_MAX_TRIAL_EVENTS, _MAX_TRIAL_PICKS = 300, 8000  # for the runs from several starting models
_MAX_DERIVATIVES = 5e6
_OUTLIER_SCALES = 5.0  # a pick this far out has a sixth of the usual weight


class JointResult(NamedTuple):
    """A calibration from events, and its source-specific terms as corrections, which are empty if none were kept."""

    calibration: Calibration
    delays: Corrections


def calibration_from_events(
    context: ProcessingContext, events: Sequence[Event], of_shots: Calibration | None, steering: Steering
) -> JointResult:
    """Invert the events' picks, and those of the shots. `context` is the project without any calibration.

    `of_shots` is the calibration from the shots alone, which supplies their picks and the sensors' orientations.
    """
    steered, progress = steering.applied_to(context.survey), context.progress
    survey = replace(steered, shots=context.survey.shots)  # a 3D model's tables are kept for a box that holds them all
    grid, usable = _search_grid(context), usable_events(events, survey)
    _refuse_too_few(context, len(usable), f"with at least {MIN_EVENT_PICKS} picks", "Pick or import more events")
    progress.step("Locating in the project's model")
    default_error_s = DEFAULT_PICK_ERROR * survey.shear_time_s(grid.centre_m) + 1e-6
    picked = [picked_source(event, survey, grid, default_error_s) for event in usable]
    max_picks = min(_MAX_PICKS, int(_MAX_DERIVATIVES / len(survey.layers) / 2))
    positions_m, counts = np.array([one.position_m for one in picked]), np.array([len(one.columns) for one in picked])
    picked = [picked[k] for k in np.flatnonzero(best_spread(positions_m, counts, _MAX_EVENTS, max_picks))]
    shots = picked_shots(steered, grid, of_shots, events, default_error_s)
    start = _located(survey, grid, picked + shots, _is_anisotropic(survey, of_shots), steering.fixed_mask(survey))
    start = start.of_sources(start.locator.picks.is_shot | _is_inside(grid, start.hypocentres[:, :3]))
    picks = start.locator.picks
    is_event = ~picks.is_shot
    _refuse_too_few(context, int(is_event.sum()), "inside the grid", "Widen [grid], or check the picks")

    is_tried = picks.is_shot.copy()
    is_tried[is_event] = best_spread(
        start.hypocentres[is_event, :3], picks.counts[is_event], _MAX_TRIAL_EVENTS, _MAX_TRIAL_PICKS
    )
    further = {"the shots' model": _perturbation_of(of_shots, start)} if of_shots and survey.earth.is_flat else {}
    fit, ends, trials = from_several_starts(start.of_sources(is_tried), further, progress)
    doubts = np.array(ends) - fit.perturbation
    if not is_tried.all():
        progress.step("Inverting all the chosen events")
        fit = replace(start, prior=fit.prior).in_model(fit.perturbation).with_scales_measured().searched_in_depth()
    fit = invert(fit, 8, progress)

    # The project's model is given the same scales and the same chance of finding each event, for a fair comparison.
    before = fit.in_model(start.perturbation)
    before = replace(before, hypocentres=before.locator.best_of([before.hypocentres, start.hypocentres], 6))
    test, source_terms = cross_validated(fit, before, progress)
    residuals_s, scales_s, of_event = fit.residuals_s(), fit.locator.scales_s, is_event[picks.sources]
    p_s, s_s = (_scatter_s(residuals_s[of_event & (picks.columns % 2 == phase)]) for phase in (0, 1))
    course = EventCalibration(
        event_count=is_event.sum(),
        usable_count=len(usable),
        pick_count=of_event.sum(),
        outlier_count=(np.abs(residuals_s) > _OUTLIER_SCALES * scales_s)[of_event].sum(),
        pick_errors_s=(p_s, s_s),
        median_shift_m=np.median(np.linalg.norm((fit.hypocentres - before.hypocentres)[is_event, :3], axis=1)),
        has_fitted_layers=survey.earth.is_flat,
        trials=trials,
        cross_validation=test,
        shot_count=len(shots),
        shot_residual_s=np.sqrt(np.mean(residuals_s[~of_event] ** 2)) if shots else None,
    )
    before_s, after_s = (float(np.median(picks.rms(one)[is_event])) for one in (before.residuals_s(), residuals_s))
    calibration = joint_calibration(Linearised(fit), doubts, of_shots, steering, course, (before_s, after_s))
    if source_terms is None or test.with_source_terms_s is None:
        return JointResult(calibration, Corrections())
    delays = Corrections(
        tests=(HeldOutTest(part="delays", before=test.after_s, after=test.with_source_terms_s, is_kept=True),),
        source_terms=source_terms,
        timed_sources=timed_sources(fit),
        picked_count=course.event_count,
    )
    return JointResult(calibration, delays)


def _refuse_too_few(context: ProcessingContext, count: int, which: str, cure: str) -> None:
    if count < MIN_EVENTS:
        cause = f"a calibration from events needs {MIN_EVENTS} events {which}, and the catalogue has {count}"
        raise InputError(cause, file=context.project.catalog_path, cure=cure)


def _scatter_s(residuals_s: np.ndarray) -> float | None:
    return 1.4826 * float(np.median(np.abs(residuals_s))) if len(residuals_s) else None


def _search_grid(context: ProcessingContext) -> Grid:
    grid, depth_m = context.grid, context.settings.picking.fixed_depth_m
    if depth_m is None:
        return grid
    return replace(grid, low_m=np.append(grid.low_m[:2], depth_m), high_m=np.append(grid.high_m[:2], depth_m))


def _is_anisotropic(survey: Survey, of_shots: Calibration | None) -> bool:
    """Return whether the project's layers or the shots have anisotropy. Events alone are not trusted to discover it."""
    layers = (*survey.layers, *(of_shots.layers if of_shots else ()))
    return any(getattr(layer, name) for layer in layers for name in THOMSEN)


def _is_inside(grid: Grid, positions_m: np.ndarray) -> np.ndarray:
    """Return a mask of the positions that no side of the grid, nor its bottom, holds back from their best fit."""
    is_held = (positions_m >= grid.high_m) | ((positions_m <= grid.low_m) & [True, True, False])
    return (is_held & (grid.size_m > 0)).sum(axis=1) == 0


def _located(
    survey: Survey, grid: Grid, picked: list[PickedSource], is_anisotropic: bool, is_fixed: np.ndarray
) -> JointFit:
    """Return the first state: each event located from its position in the catalogue, and from a coarse search."""
    picks, times = PickTable.of(picked), PickTimes(survey, is_anisotropic)
    stated_m = np.array([one.position_m for one in picked])
    searched_m = coarse_positions_m(travel_times_in(survey), grid, picks)
    stated_m = np.where(np.isnan(stated_m), searched_m, stated_m)
    starts_m = [np.where(picks.is_shot[:, None], stated_m, grid.clip(one)) for one in (stated_m, searched_m)]
    travel_s = times.predict(np.zeros(times.unknowns), picks, starts_m[1]).travel_s
    locator = Locator(times, grid, np.zeros(times.unknowns), picks, np.hypot(picks.errors_s, 0.02 * travel_s))
    hypocentres = locator.best_of([locator.timed(one) for one in starts_m], 12)
    centre_m = np.median(hypocentres[:, :3], axis=0)
    distance_m = np.median(
        np.linalg.norm(hypocentres[picks.sources, :3] - survey.positions_m[picks.columns // 2], axis=1)
    )
    typical_s = distance_m / np.array(survey.earth.velocities_at(centre_m))
    prior = ModelPrior.first(survey, hypocentres[:, 2], typical_s, is_anisotropic, is_fixed)
    return JointFit(locator, hypocentres, prior).with_scales_measured().searched_in_depth()


def _perturbation_of(calibration: Calibration, start: JointFit) -> np.ndarray:
    """Return the perturbation that gives a calibration's velocities and anisotropy, apart from what is fixed."""
    pairs = list(zip(calibration.layers, start.locator.times.survey.layers, strict=True))
    changes = [np.log(getattr(new, name) / getattr(old, name)) for new, old in pairs for name in ("vp_m_s", "vs_m_s")]
    changes += [np.median([getattr(new, name) - getattr(old, name) for new, old in pairs]) for name in THOMSEN]
    return np.pad(changes, (0, len(start.perturbation) - len(changes))) * ~start.prior.is_fixed
