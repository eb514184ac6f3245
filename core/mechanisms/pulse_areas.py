"""Measuring the areas under an event's P and S pulses of displacement, and the ratio of S to P.

The area under a far-field pulse is proportional to the moment and the radiation, whatever its corner frequency and
however much attenuation has widened it (see `radiation.py`).

The S/P ratio compares the largest pulses of the two phases (Hardebeck and Shearer, 2003). The free surface, the
transmission coefficients and the spreading are divided out, which leaves the ratio in a whole space.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from focalis.core.catalog.amplitude import AREAS, S_OVER_P, Amplitude
from focalis.core.catalog.event import PHASES, Pick, Solution, position_of
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.mechanisms.displacement_pulses import MIN_SNR, Displacement, PulseArea, restored
from focalis.core.mechanisms.radiation import motion_directions
from focalis.core.traveltimes.rays import Rays
from focalis.core.waveforms.window import VERTICAL, Window

FIRST_PULSE, LARGEST_PULSES = "first pulse", "largest pulses"

_UPWARDS, _ALONG_RAY, _SV, _SH = range(len(AREAS))
_MIN_SEPARATION_PERIODS = 0.75  # between P and S
_FIRST_S_SHARE = 0.6  # of the largest pulse of S: an earlier pulse of this size is taken for the first
_MIN_RATIO_SNR = 3.0
# Scattered waves keep a measured S/P from rising much above this. So a lower limit that is as high shows as much.
_NODAL_RATIO = 30.0


def measure_pulse_areas(
    context: ProcessingContext, window: Window, solution: Solution, picks: Sequence[Pick], lead_s: float = 0.0
) -> tuple[Amplitude, ...]:
    """Return the signed pulse areas and the S/P ratios of an event, at the receivers where it has a pick.

    `window` holds the unfiltered records, with the instruments' responses removed. `lead_s` is how long before a pick
    the motion starts. P has an area only where its pick has a polarity that the displacement bears out. S has areas
    only where it is picked and the horizontals are oriented.
    """
    if np.isnan(position_m := position_of(solution)).any():
        return ()
    numbers, rays = context.survey.receiver_numbers, context.travel_times.direct_rays(position_m)
    by_place = {(numbers[one.receiver], PHASES.index(one.phase)): one for one in picks if one.receiver in numbers}
    predicted_s = window.seconds_at(solution.origin_time) + context.first_arrivals_s(position_m)
    onsets_s, directions = _onsets_s(window, predicted_s, by_place) - lead_s, motion_directions(rays)
    is_oriented = np.abs(np.linalg.det(window.axes)) > 0.5
    is_apart = np.ptp(onsets_s, axis=1) * np.sqrt(np.prod(context.band_hz)) >= _MIN_SEPARATION_PERIODS
    uses_horizontals = is_oriented & ~context.steep_incidence
    first_p, first_s, largest_p, largest_s = (dict[int, PulseArea]() for _ in range(4))
    for receiver in sorted({receiver for receiver, _ in by_place}):
        motion = Displacement(context, window, receiver, onsets_s[receiver])
        uses_horizontals[receiver] &= motion.is_live[0].all()
        if (pick := by_place.get((receiver, 0))) and pick.polarity:
            is_used = motion.is_live[0] & ((np.arange(3) == VERTICAL) | uses_horizontals[receiver])
            along = pick.polarity * window.axes[receiver] @ directions[receiver, _ALONG_RAY] * is_used
            if (length := np.linalg.norm(along)) > 0.2 and (pulse := motion.first_pulse(along / length)):
                first_p[receiver] = pulse
        if motion.is_live.all() and is_apart[receiver]:
            largest_p[receiver], largest_s[receiver] = motion.largest_pulse(0), motion.largest_pulse(1)
            if is_oriented[receiver] and (receiver, 1) in by_place and (pulse := _first_s_pulse(motion)):
                first_s[receiver] = pulse
    first_p, first_s, largest_p, largest_s = (
        restored(one, context.band_hz) for one in (first_p, first_s, largest_p, largest_s)
    )
    along_ray = {receiver: pulse for receiver, pulse in first_p.items() if uses_horizontals[receiver]}
    by_kind = (first_p, along_ray, first_s, first_s)
    return (
        *_areas(context, window.axes, directions, by_kind),
        *_ratios(context, position_m, rays, largest_p, largest_s),
    )


def _first_s_pulse(motion: Displacement) -> PulseArea | None:
    """Return the first large pulse of S, if it clears both the noise and the coda of P."""
    pulse = motion.largest_pulse(1, _FIRST_S_SHARE)
    sigma = max(pulse.sigma, motion.coda_level() * pulse.width_s)
    snr = pulse.snr * pulse.sigma / sigma if pulse.sigma else pulse.snr
    return pulse._replace(sigma=sigma, snr=snr) if snr >= MIN_SNR else None


def _areas(
    context: ProcessingContext, axes: np.ndarray, directions: np.ndarray, by_kind: Sequence[dict[int, PulseArea]]
) -> Iterator[Amplitude]:
    """Yield the area of each pulse in the direction of its kind. There are pulses by receiver for each of `AREAS`."""
    for kind, pulses in enumerate(by_kind):
        for receiver, pulse in pulses.items():
            direction = directions[receiver, kind]
            if kind != _UPWARDS:
                value = np.linalg.solve(axes[receiver], pulse.areas) @ direction
            elif abs(upwards := axes[receiver, VERTICAL] @ direction) > 0.9:
                value = pulse.areas[VERTICAL] / upwards
            else:
                continue
            yield Amplitude(
                receiver=context.survey.receivers[receiver].name,
                type=AREAS[kind],
                value=float(f"{value:.4g}"),
                sigma=float(f"{pulse.sigma:.3g}"),
                phase="S" if kind in (_SV, _SH) else "P",
                snr=round(pulse.snr, 1),
                method=FIRST_PULSE,
            )


def _onsets_s(window: Window, predicted_s: np.ndarray, picks: dict[tuple[int, int], Pick]) -> np.ndarray:
    """Return the picked times as (receiver, P or S). A phase with no pick is as late, in proportion, as the other."""
    residuals_s = np.full(predicted_s.shape, np.nan)
    for place, pick in picks.items():
        residuals_s[place] = window.seconds_at(pick.time) - predicted_s[place]
    others_s = residuals_s[:, ::-1] * [1 / np.sqrt(3), np.sqrt(3)]
    onsets_s = predicted_s + np.nan_to_num(np.where(np.isnan(residuals_s), others_s, residuals_s))
    return np.maximum.accumulate(onsets_s, axis=1)


def _ratios(
    context: ProcessingContext, position_m: np.ndarray, rays: Rays, p: dict[int, PulseArea], s: dict[int, PulseArea]
) -> list[Amplitude]:
    """Return the S/P ratios as they would be in a whole space. The path of SH stands for that of all S."""
    paths = np.linalg.norm(rays.polarisation[0], axis=-1) * np.linalg.norm(rays.excitation[0], axis=-1)
    at_source = context.earth.velocities_at(position_m)
    ratios = []
    for receiver in p:
        observed = np.linalg.norm(s[receiver].areas) / np.linalg.norm(p[receiver].areas)
        by_path = np.sqrt(2) * paths[receiver, 2] / max(paths[receiver, 0], 1e-300)
        ratio = float(observed / max(by_path, 1e-300) * (at_source.vp_m_s / at_source.vs_m_s) ** 3)
        snr = min(p[receiver].snr, s[receiver].snr)
        if paths[receiver].all() and (snr >= _MIN_RATIO_SNR or (s[receiver].snr > snr and ratio > _NODAL_RATIO)):
            ratios.append(
                Amplitude(
                    receiver=context.survey.receivers[receiver].name,
                    type=S_OVER_P,
                    value=float(f"{ratio:.3g}"),
                    snr=round(snr, 1),
                    method=LARGEST_PULSES,
                )
            )
    return ratios
