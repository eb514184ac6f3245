"""The evidence by which a calibration is judged: each shot's residuals, azimuths and mislocations."""

from collections.abc import Sequence
from datetime import timedelta

import numpy as np

from focalis.core.calibration.mislocation import Bearings, mislocation
from focalis.core.calibration.orientations import motion_angles_deg, ray_azimuths_deg
from focalis.core.calibration.shot_fit import ShotFit
from focalis.core.calibration.shot_picks import FoundShot
from focalis.core.catalog.event import PHASES
from focalis.core.progress import Progress
from focalis.core.survey.shot_review import Mislocation, ReviewedShot, ShotArrival, ShotAzimuth, ShotState
from focalis.core.traveltimes.base import TravelTimes

MAX_REFITS = 8  # more shots than this are left out in as many groups, which bounds the cost


def review_shots(
    fit: ShotFit, found: Sequence[FoundShot], states: Sequence[ShotState], start: TravelTimes, progress: Progress
) -> list[ReviewedShot]:
    """Return the review of each shot that was found. `start` has the times in the project's own model."""
    data, names = fit.data, list(fit.data.survey.receiver_numbers)
    times_s = data.picks.times_s
    before_s, after_s = times_s - data.travel_s(start), times_s - fit.predicted_s
    angles_deg, errors_deg = motion_angles_deg(data.picks.amplitudes[:, :, 0], data.noise_weights, fit.orientations)
    # The motion gives an axis, so of the two azimuths that fit it, the one nearer to the sensor's own is taken.
    fitted_deg = np.array([one.azimuth_deg for one in fit.orientations])
    turns_deg = (
        ray_azimuths_deg(fit.times.direct_rays(data.shots_m), data.survey) - angles_deg - fitted_deg + 90
    ) % 180
    azimuths_deg = (fitted_deg + turns_deg - 90) % 360
    left_out, reviewed = _left_out(fit, progress), []
    for k, (one, state) in enumerate(zip(found, states, strict=True)):
        if np.isnan(times_s[k]).all():
            reviewed.append(ReviewedShot(name=one.shot.name, state="no picks" if state == "used" else state))
            continue
        mean_s, after = np.nanmean(before_s[k]), _locate(fit, k, fit.times)
        arrivals = (
            ShotArrival(
                receiver=names[r],
                phase=PHASES[p],
                travel_s=times_s[k, r, p] - fit.origins_s[k],
                error_s=data.picks.errors_s[k, r, p],
                residual_before_s=before_s[k, r, p] - mean_s,
                residual_after_s=after_s[k, r, p],
                manual=bool(data.picks.is_manual[k, r, p]),
            )
            for r, p in np.argwhere(np.isfinite(times_s[k]))
        )
        azimuths = (
            ShotAzimuth(receiver=names[r], azimuth_deg=azimuths_deg[k, r], error_deg=errors_deg[k, r])
            for r in np.flatnonzero(np.isfinite(azimuths_deg[k]))
        )
        reviewed.append(
            ReviewedShot(
                name=one.shot.name,
                state=state,
                origin_time=one.time_zero + timedelta(seconds=fit.origins_s[k]),
                arrivals=tuple(arrivals),
                azimuths=tuple(azimuths),
                before=_locate(fit, k, start),
                after=after,
                left_out=left_out.get(k) if fit.is_used[k] else after,
            )
        )
    return reviewed


def _locate(fit: ShotFit, shot: int, times: TravelTimes) -> Mislocation | None:
    """Locate a shot with these travel times, and with the orientations of the fit."""
    data = fit.data
    angles_deg, errors_deg = motion_angles_deg(data.picks.amplitudes[shot, :, 0], data.noise_weights, fit.orientations)
    sensors_deg = [one.azimuth_deg if one.has_azimuth else np.nan for one in fit.orientations]
    bearings = Bearings(angles_deg + sensors_deg, np.hypot(errors_deg, [one.error_deg for one in fit.orientations]))
    return mislocation(data.survey, times, data.shots_m[shot], data.times(shot), bearings)


def _left_out(fit: ShotFit, progress: Progress) -> dict[int, Mislocation | None]:
    """Return the mislocation of each fitted shot in a fit without it. A lone shot has none."""
    used = np.flatnonzero(fit.is_used)
    groups = [used[first::MAX_REFITS] for first in range(min(len(used), MAX_REFITS))] if len(used) > 1 else []
    found: dict[int, Mislocation | None] = {}
    for done, group in enumerate(groups):
        progress.step("Leaving out each shot", done, len(groups))
        other = fit.without(np.isin(np.arange(len(fit.is_used)), group))
        found |= {shot: _locate(other, shot, other.times) for shot in group.tolist()}
    return found
