"""One event's pulse areas as the rows of a linear problem, with how far each can be trusted.

Each area is divided by what a source of unit size would give along its ray, which leaves y = u · m for the tensor m.
"""

from dataclasses import dataclass

import numpy as np

from focalis.core.catalog.amplitude import AREAS, P_AREA, P_RAY_AREA
from focalis.core.mechanisms.radiation import RAY_OF_AREA
from focalis.core.mechanisms.source_observations import USUAL_PROBABILITY, SourceObservations
from focalis.core.source.dislocations import IDENTITY
from focalis.core.source.moment_tensor import to_matrices

_VERTICAL, _ALONG_RAY = AREAS.index(P_AREA), AREAS.index(P_RAY_AREA)

# The share of S pulses that are read with the wrong sign. On the ground, S starts in the coda of P and of conversions.
_WRONG_S_BY_SITE = (0.04, 0.15, 0.3)
_MIN_WRONG_SIGNS = 0.02
_MIN_PATH_SHARE = 0.5  # the site adds as much variance as a path of this share of the usual length
# A ray that arrives flat has a vertical motion of about this share of the whole, whatever the model says.
_MIN_VERTICAL_SHARE = 0.3
_DISTORTED_VARIANCE = 3.0  # relative to the others, of a pulse whose phase is shifted by 90°
# Where a refracted wave arrives first, the first pulse is not the direct ray's, whose amplitude is the one modelled.
_REFRACTED_VARIANCE, _REFRACTED_DEG = 9.0, 20.0


@dataclass(frozen=True, eq=False, kw_only=True)
class AmplitudeData:
    """The areas that a tensor is fitted to. Each array has a row for each area.

    Attributes:
        receivers: The number of its receiver in the survey.
        kinds: Its place in `AREAS`.
        sites: Where its receiver is: 0 in a well, 2 on the ground, and 1 if it is said to be neither.
        values: y, in the unit of the tensor.
        sigmas: The standard deviation of y from the noise, or 0 if that is not known.
        rows: u, as (area, 6).
        path_factors: What y was divided by.
        wrong_signs: The probability that its sign is wrong, up to 0.5.
        relative_variances: The variance of its modelling error, which is 1 for a clean pulse at the usual distance.
    """

    receivers: np.ndarray
    kinds: np.ndarray
    sites: np.ndarray
    values: np.ndarray
    sigmas: np.ndarray
    rows: np.ndarray
    path_factors: np.ndarray
    wrong_signs: np.ndarray
    relative_variances: np.ndarray


def amplitude_data(observations: SourceObservations) -> AmplitudeData:
    """Return an event's usable areas.

    P along the ray takes the place of vertical P. Where a receiver has a polarity, that gives P its sign.
    """
    rays = observations.rays
    whole = (np.linalg.norm(rays.polarisation[0], axis=-1) * np.linalg.norm(rays.excitation[0], axis=-1))[
        :, RAY_OF_AREA
    ]
    is_used = (
        np.isfinite(observations.areas)
        & np.isfinite(observations.area_kernels).all(axis=-1)
        & (whole > 0)
        & ~np.isinf(observations.area_sigmas)
    )
    is_used[:, _VERTICAL] &= ~is_used[:, _ALONG_RAY]
    receivers, kinds = np.nonzero(is_used)

    kernels = observations.area_kernels[is_used]
    phases = np.angle((kernels * kernels).sum(axis=1)) / 2
    kernels, distortions = (kernels * np.exp(-1j * phases)[:, None]).real, np.sin(phases) ** 2
    path_factors = np.hypot(
        np.linalg.norm(kernels, axis=1), _MIN_VERTICAL_SHARE * whole[is_used] * (kinds == _VERTICAL)
    )
    path_factors = np.where(path_factors > 0, path_factors, whole[is_used])

    is_p = np.isin(kinds, (_VERTICAL, _ALONG_RAY))
    areas, polarities = observations.areas[is_used], observations.polarities[receivers] * is_p
    areas = np.where(polarities != 0, np.abs(areas) * polarities * np.sign(kernels @ IDENTITY), areas)
    # Most wrong polarities are those of small pulses, which the noise and the scatter already allow for.
    of_p = 2 * (1 - np.where(polarities != 0, observations.probabilities[receivers], USUAL_PROBABILITY)) ** 2
    sites = np.array([2 if one.surface else 0 if one.well else 1 for one in observations.survey.receivers])[receivers]
    wrong_signs = np.clip(np.where(is_p, of_p, np.take(_WRONG_S_BY_SITE, sites)), _MIN_WRONG_SIGNS, 0.5)
    refracted = _refracted_shares(observations)[receivers, np.where(is_p, 0, 1)]
    # The variance of a log amplitude in heterogeneous rock grows in proportion to the length of the path.
    distances_m = np.linalg.norm(observations.survey.positions_m[receivers] - observations.position_m, axis=1)
    variances = np.maximum(distances_m / np.median(distances_m), _MIN_PATH_SHARE) if len(receivers) else distances_m
    variances *= 1 + (_DISTORTED_VARIANCE - 1) * distortions + (_REFRACTED_VARIANCE - 1) * refracted
    return AmplitudeData(
        receivers=receivers,
        kinds=kinds,
        sites=sites,
        values=areas / path_factors,
        sigmas=np.nan_to_num(observations.area_sigmas[is_used]) / path_factors,
        rows=kernels / path_factors[:, None],
        path_factors=path_factors,
        wrong_signs=wrong_signs + (0.5 - wrong_signs) * np.maximum(distortions, refracted),
        relative_variances=variances,
    )


def _refracted_shares(observations: SourceObservations) -> np.ndarray:
    """Return, as (receiver, P or S), 0 where the first arrival leaves along the direct ray and 1 where far from it."""
    direct = to_matrices(observations.rays.excitation[0, :, 0].real)  # a multiple of the ray's direction times itself
    along = np.einsum("rpi,rij,rpj->rp", observations.takeoffs, direct, observations.takeoffs)
    cosines = np.abs(along) / np.maximum(np.abs(np.trace(direct, axis1=1, axis2=2)), 1e-300)[:, None]
    return np.asarray(np.clip((1 - cosines) / np.sin(np.radians(_REFRACTED_DEG)) ** 2, 0, 1) ** 2)
