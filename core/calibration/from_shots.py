"""The steps of a calibration from shots.

Each shot is found in the records by stacking onsets, or else by an analyst's picks. Its arrivals are then picked by
correlation with the source pulse, and an analyst's edits take their place. The picks' times give the velocities and
statics, and their amplitudes give the sensor orientations.
"""

from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta
from functools import partial

import numpy as np

from focalis.core.calibration.assemble_result import assemble_calibration
from focalis.core.calibration.review_shots import MAX_REFITS, review_shots
from focalis.core.calibration.shot_edits import FIRING_WINDOW_S, ShotEvent, shot_events
from focalis.core.calibration.shot_fit import ShotData, ShotFit, fit_shots
from focalis.core.calibration.shot_onsets import shot_onsets
from focalis.core.calibration.shot_picks import MIN_ARRIVALS, MIN_PICK_ENERGY, FoundShot, pick_shots, times_of
from focalis.core.calibration.shots import find_shot
from focalis.core.calibration.steer import stored_steering
from focalis.core.catalog.review_store import ReviewStore
from focalis.core.context.conditioned_window import ConditionedWindow
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.context.time_scales import lead_in_s
from focalis.core.errors import InputError
from focalis.core.inversion.pulse_estimate import noise_and_pulse
from focalis.core.messages import warning_with_names
from focalis.core.picking.correlation import pick_by_correlation
from focalis.core.survey.calibration import Calibration
from focalis.core.survey.shot_review import ReviewedShot, ShotReview, ShotState
from focalis.core.survey.steering import Steering
from focalis.core.survey.survey import Shot
from focalis.core.threads import map_concurrently, thread_count
from focalis.core.waveforms.residual import Residual
from focalis.core.waveforms.window import Window, concatenate_windows

_SAME_ARRIVAL_ONSETS = 2.0  # picks within this many onset widths of what the search found are of the same source


class NoShotFound(InputError):
    """None of the project's shots can be seen in its records and used."""


def _window_around(context: ProcessingContext, shot: Shot) -> ConditionedWindow:
    """Return the conditioned records from before a shot's nominal time until after its last arrival."""
    clock = context.records.clock
    before_s = max(FIRING_WINDOW_S, 3 * lead_in_s(context.onset_width_s))
    length_s = 2 * before_s + FIRING_WINDOW_S + 1.3 * context.first_arrivals_s(shot.position_m).max()
    first = clock.sample_at(shot.time - timedelta(seconds=before_s))
    return ConditionedWindow(context, context.records.read(first, int(length_s * clock.rate_hz), despike=True))


def _search_for(context: ProcessingContext, shot: Shot) -> tuple[Window, np.ndarray | None]:
    """Return the records round a shot, and its arrival times in them (receiver, P or S) if it is seen."""
    conditioned = _window_around(context, shot)
    onsets = shot_onsets(conditioned.causal, context.steep_incidence, context.onset_width_s)
    earliest_s = conditioned.window.seconds_at(shot.time)
    return conditioned.window, find_shot(onsets, context.first_arrivals_s(shot.position_m), earliest_s, context.rate_hz)


def calibration_from_shots(context: ProcessingContext) -> Calibration:
    """Find the survey's shots in the records and calibrate from them, or raise `NoShotFound`.

    It follows the steering that the catalogue holds, and what analysts have done to the shots' events.
    """
    survey = context.survey
    with ReviewStore(context.project.catalog_path) as store:
        stored, events = stored_steering(store), shot_events(store, survey)
    steering = stored.within(survey)
    steering.refuse_unstable(survey)
    residual, found = _find_shots(context, events)
    states: list[ShotState] = [
        "dropped"
        if one.shot.name in steering.dropped_shots
        else "rejected"
        if one.event and one.event.is_rejected
        else "used"
        for one in found
    ]
    context.progress.step("Calibrating")
    if not (fit := residual and _fit(context, residual, found, np.array(states) == "used", steering)):
        table = context.project.folder / str(context.settings.survey.shots)
        if found:
            cause = "every shot that shows in the records is dropped, rejected or without picks"
            raise NoShotFound(cause, file=table, cure="Take one back with --use-shot, or undo the edits of its event")
        cure = f"Check their times and positions: each must fire within {FIRING_WINDOW_S:g} s after its time"
        raise NoShotFound("none of the shots shows in the records", file=table, cure=cure)
    reviewed = {one.name: one for one in review_shots(fit, found, states, context.travel_times, context.progress)}
    shots = []
    for name in (shot.name for shot in survey.shots):
        unseen = ReviewedShot(name=name, state="dropped" if name in steering.dropped_shots else "not found")
        digest = events[name].digest if name in events else ""
        shots.append(reviewed.get(name, unseen).model_copy(update={"edits_digest": digest}))
    notes = _notes(fit, found, events) + warning_with_names(
        "These are dropped or fixed, but are no longer in the project's tables",
        {*stored.dropped_shots, *stored.fixed} - {*steering.dropped_shots, *steering.fixed},
    )
    review = ShotReview(shots=tuple(shots), analyst_offset_s=fit.data.picks.analyst_offset_s, notes=tuple(notes))
    return assemble_calibration(fit, review)


def _find_shots(context: ProcessingContext, events: Mapping[str, ShotEvent]) -> tuple[Residual | None, list[FoundShot]]:
    """Return the shots' windows of records, joined end to end, and the shots that were found in them."""
    shots, windows, found = context.survey.shots, [], []
    _ = context.records  # the files are indexed once, before two threads read them
    searched = map_concurrently(partial(_search_for, context), shots, min(2, thread_count()), context.progress.cancel)
    for done, (shot, (window, times_s)) in enumerate(zip(shots, searched, strict=True)):
        context.progress.step("Finding the shots", done, len(shots))
        if window.valid.any() and (one := _reconciled(context, shot, window, times_s, events.get(shot.name))):
            windows.append(window)
            found.append(one)
    if not found:
        return None, []
    joined, starts_s = concatenate_windows(windows)
    # Identity axes let every channel be used, whether or not its orientation is known.
    conditioned = ConditionedWindow(
        context, replace(joined, axes=np.eye(3) * joined.valid.any(axis=-1, keepdims=True)), cleaned=True
    )
    residual = conditioned.correlated(context.ray_greens(noise_and_pulse(context, conditioned)).wavelet)
    kept = []
    for one, window, start_s in zip(found, windows, starts_s.tolist(), strict=True):
        moved = replace(one, time_zero=window.time_at(-start_s), expected_s=one.expected_s + start_s)
        energy = pick_by_correlation(residual, moved.expected_s, context.onset_width_s).energy
        if one.is_guided or (energy > MIN_PICK_ENERGY).sum() >= MIN_ARRIVALS:
            kept.append(moved)
        elif one.event and one.event.is_picked_by_hand:
            kept.append(replace(moved, is_guided=True))
    return residual, kept


def _reconciled(
    context: ProcessingContext, shot: Shot, window: Window, searched_s: np.ndarray | None, event: ShotEvent | None
) -> FoundShot | None:
    """Return a shot as the search found it in its window, or as an analyst picked it, or None if neither did.

    Where the two are different sources, the analyst is right if the event is marked as a shot. Otherwise the event is
    taken to be another one, which happened nearby.
    """
    zero, tolerance_s = window.time_at(0.0), _SAME_ARRIVAL_ONSETS * context.onset_width_s
    picked_s = times_of(event.corrections.used(event.automatic) if event else (), context.survey, zero)
    count = int(np.isfinite(picked_s).sum())
    can_guide = bool(event and event.is_picked_by_hand and count >= MIN_ARRIVALS)
    if searched_s is not None:
        if count < MIN_ARRIVALS or (np.abs(picked_s - searched_s) < tolerance_s).sum() >= count / 3:
            return FoundShot(shot, zero, searched_s, event)
        if not (event and event.is_marked):
            return FoundShot(shot, zero, searched_s)
        if not can_guide:
            return FoundShot(shot, zero, searched_s, event)
    if not can_guide:
        return None
    travel_s = context.first_arrivals_s(shot.position_m)
    delays_s = picked_s - travel_s
    by_phase_s = [np.nanmedian(own if np.isfinite(own).any() else delays_s) for own in delays_s.T]
    return FoundShot(shot, zero, np.where(np.isnan(picked_s), travel_s + by_phase_s, picked_s), event, is_guided=True)


def _fit(
    context: ProcessingContext, residual: Residual, found: list[FoundShot], is_wanted: np.ndarray, steering: Steering
) -> ShotFit | None:
    """Pick the shots' arrivals and fit those of the wanted shots, or return None if they have too few.

    Picking and fitting are done twice. The second pass picks within a third of a period of the fitted times, which
    corrects cycle skips. The first fixes no value, since a wrong one would draw the picks away from the arrivals.
    """
    survey = context.survey
    shots_m, expected_s = np.array([one.shot.position_m for one in found]), np.array([one.expected_s for one in found])
    modes, travel_s = np.broadcast_to([0, 1], expected_s.shape), context.travel_times.times_s(shots_m)
    picks = pick_shots(residual, survey, found, expected_s, context.onset_width_s, travel_s)
    if not (is_used := is_wanted & np.isfinite(picks.times_s).any(axis=(1, 2))).any():
        return None
    first = fit_shots(ShotData(survey, Steering(), shots_m, picks, modes, residual.weights), is_used)
    # A shot may be left out because its position is wrong, so its arrivals stay where they were picked.
    as_picked_s = np.where(np.isnan(picks.times_s), expected_s, picks.times_s)
    expected_s = np.where(is_used[:, None, None], first.predicted_s, as_picked_s)
    again = pick_shots(residual, survey, found, expected_s, residual.wavelet.period_s / 3, travel_s)
    if np.isfinite(again.times_s[is_used]).any(axis=(1, 2)).all():
        picks = again
    steered = replace(steering.applied_to(survey), shots=survey.shots)  # a 3D model's tables reach the dropped ones too
    data = ShotData(steered, steering, shots_m, picks, first.observed_modes(), residual.weights)
    return fit_shots(data, is_used)


def _notes(fit: ShotFit, found: list[FoundShot], events: Mapping[str, ShotEvent]) -> list[str]:
    picks, notes = fit.data.picks, []
    if not fit.data.survey.earth.is_flat:
        notes.append("The model is 3D, so its velocities were kept, and only statics and orientations were fitted.")
    if (offset_s := picks.analyst_offset_s) is not None:
        side = "later" if offset_s > 0 else "earlier"
        notes.append(
            f"An analyst's picks are {1e3 * abs(offset_s):.2f} ms {side} than those by correlation. "
            "That constant was removed."
        )
    if fit.is_used.sum() > MAX_REFITS:
        notes.append(f"The shots were left out in {MAX_REFITS} groups, not one at a time.")
    guided = (one.shot.name for one in found if one.is_guided)
    notes += warning_with_names("These shots were found by an analyst's picks alone", guided)
    edited = {name: event.name for name, event in events.items() if event.digest and not event.is_rejected}
    applied = {one.shot.name for one in found if one.event}
    return notes + warning_with_names(
        f"The edits of these events were not used, which needs the type 'shot' and at least {MIN_ARRIVALS} picks",
        (f"{event} (near {name})" for name, event in edited.items() if name not in applied),
    )
