"""The steps of a calibration from shots.

Each shot is found in the records by stacking onsets. Its arrivals are then picked by correlation with the source pulse.
The picks' times give the velocities and statics, and their amplitudes give the sensor orientations.
"""

from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial

import numpy as np

from focalis.core.calibration.assemble_result import assemble_calibration
from focalis.core.calibration.orientations import Orientation, fit_orientations
from focalis.core.calibration.shot_onsets import shot_onsets
from focalis.core.calibration.shots import FIRING_WINDOW_S, find_shot
from focalis.core.calibration.velocities import ShotTimes, fit_velocities, uncalibrated_residuals_s
from focalis.core.context.conditioned_window import ConditionedWindow
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.context.time_scales import lead_in_s
from focalis.core.errors import InputError
from focalis.core.inversion.pulse_estimate import noise_and_pulse
from focalis.core.picking.correlation import pick_by_correlation
from focalis.core.survey.calibration import Calibration, perturbed_survey
from focalis.core.survey.survey import Shot
from focalis.core.threads import map_concurrently, thread_count
from focalis.core.traveltimes.base import travel_times_in
from focalis.core.waveforms.residual import Residual
from focalis.core.waveforms.window import Window, concatenate_windows

_MIN_PICK_ENERGY = 25.0  # in units of the noise variance, so a signal-to-noise ratio of 5
_MIN_ARRIVALS = 3
_S_MINUS_P_TOLERANCE = 0.4  # as a share of the modelled time
_MIN_S_SHARE, _MIN_S_RECEIVERS = 0.01, 0.25  # of the energy of P, and of the receivers that show P


class NoShotFound(InputError):
    """None of the project's shots can be seen in its records."""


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
    """Find the survey's shots in the records and calibrate from them, or raise `NoShotFound`."""
    shots, windows, expected_s = [], [], []
    _ = context.records  # the files are indexed once, before two threads read them
    searched = map_concurrently(
        partial(_search_for, context), context.survey.shots, min(2, thread_count()), context.progress.cancel
    )
    for done, (shot, (window, times_s)) in enumerate(zip(context.survey.shots, searched, strict=True)):
        context.progress.step("Finding the shots", done, len(context.survey.shots))
        if times_s is not None:
            shots.append(shot)
            windows.append(window)
            expected_s.append(times_s)
    if shots:
        context.progress.step("Calibrating")
        joined, starts_s = concatenate_windows(windows)
        # Identity axes let every channel be used, whether or not its orientation is known.
        conditioned = ConditionedWindow(
            context, replace(joined, axes=np.eye(3) * joined.valid.any(axis=-1, keepdims=True)), cleaned=True
        )
        residual = conditioned.correlated(context.ray_greens(noise_and_pulse(context, conditioned)).wavelet)
        expected = np.array(expected_s) + starts_s[:, None, None]
        is_detected = [
            (pick_by_correlation(residual, one, context.onset_width_s).energy > _MIN_PICK_ENERGY).sum() >= _MIN_ARRIVALS
            for one in expected
        ]
        if kept := np.flatnonzero(is_detected).tolist():
            time_zeros = [windows[k].time_at(-starts_s[k]) for k in kept]
            return _fit(context, residual, [shots[k] for k in kept], expected[kept], time_zeros)
    table = context.project.folder / str(context.settings.survey.shots)
    cure = f"Check their times and positions: each must fire within {FIRING_WINDOW_S:g} s after its time"
    raise NoShotFound("none of the shots shows in the records", file=table, cure=cure)


def _could_be_shear(times_s: np.ndarray, energies: np.ndarray, travel_s: np.ndarray) -> np.ndarray:
    """Return which S picks (shot, receiver) are plausible. All three arguments are (shot, receiver, P or S).

    An explosion may radiate no S. What is then picked in its place is P itself, or the ringing and the coda of P. So an
    S pick must follow P by about the modelled time, and not be far weaker, at a fair share of the shot's receivers.
    """
    ratios = np.diff(times_s)[..., 0] / np.maximum(np.diff(travel_s)[..., 0], 1e-9)
    has_p, has_s = np.moveaxis(energies > _MIN_PICK_ENERGY, -1, 0)
    is_shear = has_s & (
        ~has_p | ((np.abs(ratios - 1) < _S_MINUS_P_TOLERANCE) & (energies[..., 1] > _MIN_S_SHARE * energies[..., 0]))
    )
    return is_shear & (is_shear.sum(axis=1) >= _MIN_S_RECEIVERS * has_p.sum(axis=1))[:, None]


def _fit(
    context: ProcessingContext,
    residual: Residual,
    shots: list[Shot],
    expected_s: np.ndarray,
    time_zeros: list[datetime],
) -> Calibration:
    """Pick the shots' arrivals, fit the velocities, statics and orientations, and return the calibration.

    `residual` holds the shots' windows of records, joined end to end. `expected_s` (shot, receiver, P or S) gives the
    approximate arrival times from its start. Adding such a time to the shot's entry in `time_zeros` gives the absolute
    time.

    Picking and fitting are done twice. The second pass picks within a third of a period of the fitted times, which
    corrects cycle skips.
    """
    survey = context.survey
    shots_m = np.array([shot.position_m for shot in shots])
    modes = np.broadcast_to([0, 1], expected_s.shape).copy()
    orientations: list[Orientation] = []
    for tolerance_s in (context.onset_width_s, residual.wavelet.period_s / 3):
        picks = [pick_by_correlation(residual, one, tolerance_s) for one in expected_s]
        if not all((one.energy > _MIN_PICK_ENERGY).any() for one in picks):
            break
        times_s, errors_s, amplitudes, energies = (
            np.array([getattr(one, name) for one in picks]) for name in ("times_s", "errors_s", "amplitudes", "energy")
        )
        is_picked = energies > _MIN_PICK_ENERGY
        is_picked[..., 1] &= _could_be_shear(times_s, energies, context.travel_times.times_s(shots_m))
        shot_times = ShotTimes(np.where(is_picked, times_s, np.nan), errors_s, modes.copy())
        velocities = fit_velocities(survey, shots_m, shot_times)
        arrivals = travel_times_in(perturbed_survey(survey, velocities.perturbation)).direct_rays(shots_m)
        # Each sensor is oriented in its own frame, in which it stands upright.
        tilts = np.array([receiver.tilt for receiver in survey.receivers])
        arrivals = replace(arrivals, polarisation=np.einsum("srmd,red->srme", arrivals.polarisation, tilts))
        weights = is_picked[..., None] * residual.weights[:, None]
        orientations, common_error_deg = fit_orientations(arrivals, amplitudes * is_picked[..., None], weights)
        on_channels = arrivals.on_channels(np.array([one.axes for one in orientations]))
        shear = np.einsum("srmc,src->srm", on_channels[:, :, 1:].real, amplitudes[:, :, 1])
        modes[..., 1] = 1 + np.abs(shear).argmax(axis=-1)
        expected_s = velocities.predicted_s
    firing_times = [
        zero + timedelta(seconds=origin_s)
        for zero, origin_s in zip(time_zeros, velocities.origins_s.tolist(), strict=True)
    ]
    before_s = uncalibrated_residuals_s(survey, shots_m, shot_times)
    return assemble_calibration(
        survey, dict(zip(shots, firing_times, strict=True)), velocities, before_s, orientations, common_error_deg
    )
