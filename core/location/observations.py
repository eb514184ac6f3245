"""The arrival times and polarisations of an event's picks, as the arrays that a location is fitted to."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from focalis.core.catalog.event import PHASES, Pick
from focalis.core.survey.survey import Survey
from focalis.core.waveforms.polarisation import polarisation_vector

# The error that scattering adds to an azimuth, by whether the receiver is on the surface. The weathered layer there
# distorts polarisations far more.
_MIN_AZIMUTH_ERROR_DEG = {False: 2.0, True: 20.0}
_MAX_AZIMUTH_ERROR_DEG = 30.0
_MIN_LINEARITY = 0.7
# The same for S, which arrives in the coda of P. Its vertical part also depends on the ray's incidence, which the
# earth model gives less well than the azimuth. At the surface, S is not normal to its ray at all, and is not used.
_MIN_S_ERROR_DEG, _INCIDENCE_ERROR_DEG = 3.0, 4.0
_MAX_S_ERROR_DEG = 20.0
_MAX_S_ALONG_P = 0.7  # motion within 45° of that of P is the coda of P


@dataclass(frozen=True, eq=False)
class Observations:
    """The data that one event is located from.

    Attributes:
        reference_time: The time of the earliest pick.
        picks: The picks that are used.
        columns: Each pick's column in a table of travel times, which is 2 × its receiver's index, plus 1 for S.
        times_s: The picked times in seconds after `reference_time`.
        errors_s: The standard errors of the times.
        polarised_receivers: The index of the receiver of each usable P polarisation.
        polarisations: Their unit vectors, shape (polarisation, north or east or down). A vector's sign is arbitrary.
        azimuth_errors: The standard errors of their azimuths, in radians.
        s_receivers: The index of the receiver of each usable S polarisation.
        s_polarisations: Their unit vectors, like `polarisations`.
        s_errors: The standard errors of their angles to the ray, in radians.
    """

    reference_time: datetime
    picks: tuple[Pick, ...]
    columns: np.ndarray
    times_s: np.ndarray
    errors_s: np.ndarray
    polarised_receivers: np.ndarray
    polarisations: np.ndarray
    azimuth_errors: np.ndarray
    s_receivers: np.ndarray
    s_polarisations: np.ndarray
    s_errors: np.ndarray

    @property
    def has_azimuth(self) -> bool:
        """Whether the polarisations give an azimuth. That takes one of P, or two of S."""
        return len(self.polarisations) > 0 or len(self.s_polarisations) > 1


def azimuth_gradients(position_m: np.ndarray, receivers_m: np.ndarray) -> np.ndarray:
    """Return the derivatives of each receiver's back-azimuth with respect to the source, in radians per metre.

    The shape is (receiver, 4), for north, east, depth and origin time. The last two columns are zero.
    """
    north, east, _ = (position_m - receivers_m).T
    return np.column_stack([-east, north, 0 * north, 0 * north]) / (north**2 + east**2 + 1e-9)[:, None]


def observations_from_picks(picks: Sequence[Pick], survey: Survey, default_error_s: float) -> Observations:
    """Return the times of the picks, and those of their polarisations that are linear and precise enough.

    Picks at receivers that the survey lacks are left out. `default_error_s` is used for a pick with no uncertainty.
    """
    numbers = survey.receiver_numbers
    known = tuple(pick for pick in picks if pick.receiver in numbers)
    reference_time = min((pick.time for pick in known), default=datetime.min)  # noqa: DTZ901
    polarised = [
        (numbers[pick.receiver], polarisation)
        for pick in known
        if pick.phase == "P"
        and (polarisation := pick.polarisation)
        and polarisation.linearity > _MIN_LINEARITY
        and polarisation.azimuth_error_deg < _MAX_AZIMUTH_ERROR_DEG
    ]
    floors_deg = [_MIN_AZIMUTH_ERROR_DEG[survey.receivers[number].surface] for number, _ in polarised]
    p_motions = {number: polarisation_vector(polarisation) for number, polarisation in polarised}
    shear = [
        (numbers[pick.receiver], polarisation)
        for pick in known
        if pick.phase == "S"
        and not survey.receivers[numbers[pick.receiver]].surface
        and (polarisation := pick.polarisation)
        and polarisation.linearity > _MIN_LINEARITY
        and polarisation.incidence_error_deg < _MAX_S_ERROR_DEG
        and abs(polarisation_vector(polarisation) @ p_motions.get(numbers[pick.receiver], np.zeros(3))) < _MAX_S_ALONG_P
    ]
    s_motions = np.reshape([polarisation_vector(polarisation) for _, polarisation in shear], (-1, 3))
    s_floors_deg = np.hypot(_MIN_S_ERROR_DEG, _INCIDENCE_ERROR_DEG * s_motions[:, 2])
    return Observations(
        reference_time,
        known,
        np.array([2 * numbers[pick.receiver] + PHASES.index(pick.phase) for pick in known], np.int64),
        np.array([(pick.time - reference_time).total_seconds() for pick in known]),
        np.array([pick.uncertainty_s or default_error_s for pick in known]),
        np.array([number for number, _ in polarised], int),
        np.reshape([polarisation_vector(polarisation) for _, polarisation in polarised], (-1, 3)),
        np.radians(np.hypot([polarisation.azimuth_error_deg for _, polarisation in polarised], floors_deg)),
        np.array([number for number, _ in shear], int),
        s_motions,
        np.radians(np.hypot([polarisation.incidence_error_deg for _, polarisation in shear], s_floors_deg)),
    )
