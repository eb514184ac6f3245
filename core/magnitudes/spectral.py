"""The moment magnitude from each station's displacement spectrum, which needs no moment tensor.

`station_spectra` corrects the spectra of P and S for their paths, and `brune_fit` finds the moments MP and MS that they
would imply for a double couple. Over the focal sphere, the mean square radiation of S measures the deviatoric part of
any tensor, and that of P also holds its isotropic part. The scalar moment of any tensor, in N m, is therefore

    M0 = √(0.4 MP² + 0.6 MS²),

so that a collapse or a blast, which radiates little S, is not underestimated. A station with only one usable phase
takes the source for a double couple. The station magnitudes

    Mw = (2/3) (log10 M0 − 9.1)

(Kanamori, 1977) are averaged robustly. Records with no gain give the same quantity for an assumed gain, which is a
relative magnitude. The spectra span the recorded band, whatever band the events were detected in.
"""

import math

import numpy as np

from focalis.core.catalog.event import PHASES
from focalis.core.catalog.flags import QcFlag
from focalis.core.catalog.magnitude import FROM_SPECTRA, MOMENT, RELATIVE, Magnitude, StationMagnitude
from focalis.core.catalog.network_magnitude import robust_mean
from focalis.core.magnitudes.brune_fit import BruneFits, fit_spectra, usable_bands
from focalis.core.magnitudes.event_records import EventRecords
from focalis.core.magnitudes.measurement import Measurement, without_low_clipped
from focalis.core.magnitudes.pooled_fit import fit_pooled, rows_to_pool
from focalis.core.magnitudes.station_spectra import StationSpectra, station_spectra

_LENGTHENINGS = (3.0, 9.0)  # of the windows, for an event that lasts longer than they do
_MAGNITUDE_PER_LOG = 2 / 3 / math.log(10)
_MOMENT_SHARES = np.array([0.4, 0.6])  # of the squared moments of P and S
_MAX_SHARE_CUT_OFF = 0.25  # of the stations, whose usable band may end where the processed records' band does


def fitted_spectra(event: EventRecords) -> tuple[StationSpectra, BruneFits] | None:
    """Return the stations' spectra and their fits, or None if there are no records of the event's arrivals.

    The records are read again at their own rate if the signal reaches the top of the processed records' band, and with
    longer windows if the corner frequency is too low for the usual ones.
    """
    if event.window is None:
        return None
    found = _fitted(event, 1.0)
    if not event.is_as_recorded and (found is None or _is_cut_off(found[1])) and event.read_as_recorded():
        found = _fitted(event, 1.0)
    for lengthening in _LENGTHENINGS:
        if not (found and found[1].needs_longer_windows and event.read_as_recorded(lengthening)):
            break
        longer = _fitted(event, lengthening)
        if longer is None or longer[1].is_near_noise or 2 * len(longer[1].rows) < len(found[1].rows):
            break
        found = longer
    return found


def _is_cut_off(fits: BruneFits) -> bool:
    return int(fits.is_used[:, -1].sum()) > _MAX_SHARE_CUT_OFF * len(fits.rows)


def _fitted(event: EventRecords, lengthening: float) -> tuple[StationSpectra, BruneFits] | None:
    if (spectra := station_spectra(event, lengthening)) is None:
        return None
    context, arrivals = event.context, (spectra.receivers, spectra.phases)
    t_stars_s = np.zeros(len(spectra.receivers))
    if context.earth.has_attenuation:
        t_stars_s = context.travel_times.direct_rays(event.position_m).tstar_s[0][arrivals]
    travel_s, may_roll_off = event.travel_s[arrivals], not context.records.removes_responses
    is_used = usable_bands(spectra, event.has_arrival[spectra.receivers], may_roll_off)
    if len(rows := rows_to_pool(spectra, is_used)):
        return spectra, fit_pooled(spectra, rows, is_used, travel_s, t_stars_s, may_roll_off)
    fits = fit_spectra(spectra, is_used, travel_s, t_stars_s)
    return (spectra, fits) if fits else None


def _by_receiver(spectra: StationSpectra, fits: BruneFits) -> tuple[np.ndarray, ...]:
    """Combine the fits of P and S at each receiver. A clipped phase is left out if the other is not clipped.

    Returns:
        The receivers' indices, the index in `fits` of each one's S (or else its P), its magnitude, that magnitude's
        standard deviation, and whether both phases were used.
    """
    receivers, places = np.unique(spectra.receivers[fits.rows], return_inverse=True)
    is_clipped = spectra.is_clipped[fits.rows]
    used = np.flatnonzero(~is_clipped | (np.bincount(places, ~is_clipped)[places] == 0))
    places, shares = places[used], _MOMENT_SHARES[spectra.phases[fits.rows[used]]]
    parts = shares * np.exp(2 * fits.log_moments[used])
    totals = np.bincount(places, parts)
    values = _MAGNITUDE_PER_LOG * np.log(totals / np.bincount(places, shares)) / 2 - 9.1 * 2 / 3
    sigmas = _MAGNITUDE_PER_LOG * np.sqrt(np.bincount(places, (parts / totals[places] * fits.log_sigmas[used]) ** 2))
    main = np.zeros(len(receivers), int)
    np.maximum.at(main, places, used)  # the rows of S follow those of P
    return receivers, main, values, sigmas, np.bincount(places) == 2


def spectral_magnitude(event: EventRecords) -> Measurement:
    """Return the event's spectral Mw, or its relative magnitude if the records have no gain."""
    if (found := fitted_spectra(event)) is None:
        return Measurement()
    spectra, fits = found
    context = event.context
    receivers, main, values, sigmas, has_both = _by_receiver(spectra, fits)
    is_clipped = spectra.is_clipped[fits.rows[main]]
    kept = without_low_clipped(values, is_clipped)
    receivers, main, has_both = receivers[kept], main[kept], has_both[kept]
    values, sigmas = values[kept].round(3).tolist(), sigmas[kept].round(3).tolist()
    value, sigma, weights = robust_mean(values, sigmas)
    corners_hz = fits.corners_hz[main].clip(max=1e30) * (fits.is_resolved[main] & ~is_clipped[kept])
    phases = spectra.phases[fits.rows[main]]
    columns = (receivers, phases, has_both, event.distances_m[receivers], corners_hz, fits.t_stars_s[main])
    stations = tuple(
        StationMagnitude(
            receiver=context.survey.receivers[receiver].name,
            value=own_value,
            sigma=own_sigma,
            weight=weight,
            distance_m=float(f"{distance_m:.5g}"),
            phase=None if both else PHASES[phase],
            corner_hz=float(f"{corner_hz:.3g}") or None,
            t_star_s=float(f"{t_star_s:.3g}"),
        )
        for own_value, own_sigma, weight, receiver, phase, both, distance_m, corner_hz, t_star_s in zip(
            values, sigmas, weights, *(column.tolist() for column in columns), strict=True
        )
    )
    is_mostly_clipped = bool(2 * is_clipped[kept].sum() > len(stations))
    magnitude = Magnitude(
        type=MOMENT if context.records.calibrated else RELATIVE,
        value=value,
        method=FROM_SPECTRA,
        sigma=sigma,
        stations=stations,
        is_lower_limit=is_mostly_clipped,
        source_vs_m_s=float(context.earth.velocities_at(event.position_m).vs_m_s),
    )
    flags = {
        QcFlag.CLIPPED: is_mostly_clipped,
        QcFlag.MAGNITUDE_NEAR_NOISE: fits.is_near_noise,
        QcFlag.NO_SPECTRAL_PLATEAU: fits.lacks_plateau,
    }
    return Measurement(magnitude, tuple(flag for flag, is_raised in flags.items() if is_raised))
