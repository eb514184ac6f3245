"""Moment tensors from the signed areas of P and S pulses (Kwiatek, Martínez-Garzón and Bohnhoff, 2016).

The area under a far-field displacement pulse is linear in the tensor, a = G m (`radiation`), whatever the pulse's
shape. The tensor minimises a robust misfit (`amplitude_misfit`), from starts of every orientation.

Its errors come from fitting it again with the stations resampled: each counts a random number of times, with all its
areas together. A fit absorbs the share h of an area's error variance, where h is the area's leverage, and resampling
never sees that share. So each refit also adds a random error of that variance, which matters where stations are few.

The fit is compared with chance by giving the areas random signs, and counting how often those are fitted as well.
"""

from dataclasses import replace

import numpy as np

from focalis.core.catalog.amplitude import AREAS, POLARITY
from focalis.core.catalog.flags import QcFlag
from focalis.core.catalog.mechanism import FROM_AMPLITUDES, SIGNIFICANCE_LEVEL, Mechanism, MechanismObservation
from focalis.core.mechanisms.amplitude_data import AmplitudeData, amplitude_data
from focalis.core.mechanisms.amplitude_misfit import AmplitudeMisfit
from focalis.core.mechanisms.constraints import AllowedTensors
from focalis.core.mechanisms.radiation import RAY_OF_AREA
from focalis.core.mechanisms.resolution import gram_resolution, tensor_with_covariance, unresolved_directions
from focalis.core.mechanisms.source_observations import SourceObservations
from focalis.core.mechanisms.tensor_quality import kagan_spread_deg, non_double_couple_p_value, tensor_quality
from focalis.core.project.settings import Constraint
from focalis.core.source.moment_tensor import Plane, plane_from_vectors, to_matrices

_RESAMPLINGS = 50
_MIN_RECEIVERS = 5
_MIN_SPARE_AREAS = 4  # beyond the number of parameters
_MAX_STARTS = 8
_SIGN_DRAWS = 199
_MAX_SPREAD_DEG = 60.0  # unrelated double couples are 75° apart on average


def amplitude_mechanism(observations: SourceObservations, constraint: Constraint = "full") -> Mechanism | QcFlag:
    """Return the tensor that fits an event's pulse areas under the constraint, or the reason why there is none.

    The same observations always give the same result. If they are not calibrated, the tensor has unit norm.
    """
    if (misfit := misfit_of(observations, constraint)) is None:
        return QcFlag.TOO_FEW_ARRIVALS_FOR_TENSOR
    data, random = misfit.data, np.random.default_rng(0)
    physical = data.rows * data.path_factors[:, None]
    resolution = gram_resolution(physical.T @ physical)
    if resolution["rank"] < 5:
        return QcFlag.UNCONSTRAINED_MECHANISM
    trials, trial_misfits = misfit.trials()
    if _chance_of_fit(trial_misfits, random) > SIGNIFICANCE_LEVEL:
        return QcFlag.NO_TENSOR_FITS

    stations = np.unique(data.receivers, return_inverse=True)[1]
    counts = random.exponential(size=(_RESAMPLINGS, stations.max() + 1))[:, stations]
    winners = np.unique(np.argmin(counts.astype(np.float32) @ trial_misfits.T, axis=1))
    totals = trial_misfits.sum(axis=1)
    minima = misfit.local_minima(trials[[np.argmin(totals), *winners[np.argsort(totals[winners])][:_MAX_STARTS]]])
    freedom = misfit.fit_scatter(minima[0])
    tensor, others = _resampled(misfit, minima, counts, random)

    unresolved = unresolved_directions(physical.T @ physical) if constraint == "full" else np.zeros((6, 0))
    tensor, others = (one - one @ unresolved @ unresolved.T for one in (tensor, others))
    covariance = (others - tensor).T @ (others - tensor) / len(others)
    angles = np.arccos(np.clip(others @ tensor / np.linalg.norm(others, axis=1) / np.linalg.norm(tensor), -1, 1))
    others += (
        np.linalg.norm(tensor) / np.sqrt(5) * random.standard_normal((len(others), unresolved.shape[1])) @ unresolved.T
    )
    if (spread_deg := kagan_spread_deg(tensor, others)) > _MAX_SPREAD_DEG:
        return QcFlag.UNCONSTRAINED_MECHANISM

    residuals = misfit.residuals(tensor)
    explained = 1 - float((residuals.squares / misfit.variances).sum() / (misfit.observed**2 / misfit.variances).sum())
    polarities = _polarity_rows(observations, tensor)
    wrong = sum(one.weight for one in polarities if one.observed * one.predicted < 0)
    polarity_misfit = wrong / max(sum(one.weight for one in polarities), 1e-9)
    azimuths_deg = np.sort(observations.takeoff_angles_deg[data.receivers, 0, 1])
    p_value = non_double_couple_p_value(
        tensor, _within_constraint(covariance, misfit.allowed, tensor), constraint, 1 / (1 / freedom + 1 / _RESAMPLINGS)
    )
    return replace(
        tensor_with_covariance(
            tensor * misfit.size, covariance * misfit.size**2, observations.is_calibrated, constraint
        ),
        **resolution,
        method=FROM_AMPLITUDES,
        quality=tensor_quality(spread_deg, explained, polarity_misfit),
        error_deg=float(np.degrees(np.sqrt(np.mean(angles**2)))),
        variance_reduction=explained,
        polarity_count=len(polarities),
        polarity_misfit=polarity_misfit if polarities else None,
        accepted_planes=_planes_of(others),
        azimuthal_gap_deg=float(np.diff(azimuths_deg, append=azimuths_deg[0] + 360).max()),
        amplitude_misfit=_relative_misfit(data, tensor * misfit.size),
        non_double_couple_p_value=p_value,
        observations=(*polarities, *_area_rows(observations, misfit, tensor)),
    )


def misfit_of(observations: SourceObservations, constraint: Constraint) -> AmplitudeMisfit | None:
    """Return the misfit of an event's areas, or None if they are too few for the constraint."""
    allowed = AllowedTensors.at(constraint, observations.survey.earth, observations.position_m)
    if np.isfinite(observations.areas).any(axis=1).sum() < _MIN_RECEIVERS:
        return None
    data = amplitude_data(observations)
    is_enough = np.count_nonzero(data.values) >= allowed.parameter_count + _MIN_SPARE_AREAS
    return AmplitudeMisfit(data, allowed) if is_enough else None


def _chance_of_fit(trial_misfits: np.ndarray, random: np.random.Generator) -> float:
    """Return the share of random signs of the areas that the best trial tensor fits as well as the signs read."""
    as_read, reversed_ = np.split(trial_misfits, 2)
    signs = random.choice(np.array([-1, 1], np.float32), (_SIGN_DRAWS + 1, as_read.shape[1]))
    signs[0] = 1
    least = ((as_read + reversed_).sum(axis=1) - np.abs(signs @ (as_read - reversed_).T)).min(axis=1)
    return float(np.mean(least <= least[0] + 1e-3))


def _resampled(
    misfit: AmplitudeMisfit, minima: np.ndarray, counts: np.ndarray, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return the best tensor, and the best for each row of `counts`. Each fit starts from the best of `minima`."""
    rows = misfit.whitened_rows(minima[0])
    leverages = ((rows @ misfit.allowed.covariance_root(minima[0], rows.T @ rows).T) ** 2).sum(axis=1)
    errors = np.sqrt(leverages * misfit.variances) * random.standard_normal(counts.shape)
    counts, errors = np.vstack([np.ones(len(rows)), counts]), np.vstack([np.zeros(len(rows)), errors])
    starts = minima[np.argmin(counts @ misfit.residuals(minima).misfits.T, axis=1)]
    tensors = misfit.minimised(starts, 8, counts, errors)[0]
    return tensors[0], tensors[1:]


def _within_constraint(covariance: np.ndarray, allowed: AllowedTensors, tensor: np.ndarray) -> np.ndarray:
    """Return a covariance without the part that is due to the curvature of the constraint."""
    basis = allowed.tangent_basis(tensor)
    return np.asarray(basis.T @ basis @ covariance @ basis.T @ basis)


def _relative_misfit(data: AmplitudeData, tensor: np.ndarray) -> float:
    """Return the mean difference between the observed and the predicted sizes, as a share of the mean observed one."""
    return float(np.abs(np.abs(data.values) - np.abs(data.rows @ tensor)).sum() / np.abs(data.values).sum())


def _planes_of(tensors: np.ndarray) -> tuple[Plane, ...]:
    pressure, _, tension = np.moveaxis(np.linalg.eigh(to_matrices(tensors))[1], -1, 0) / np.sqrt(2)
    planes = map(plane_from_vectors, tension + pressure, tension - pressure)
    return tuple(Plane(*(round(angle, 1) for angle in plane)) for plane in planes)


def _polarity_rows(observations: SourceObservations, tensor: np.ndarray) -> list[MechanismObservation]:
    matrix, takeoffs = to_matrices(tensor), observations.takeoffs[:, 0]
    radiation = (takeoffs @ matrix * takeoffs).sum(axis=1) / np.abs(np.linalg.eigvalsh(matrix)).max()
    weights = np.maximum(2 * observations.probabilities - 1, 0)
    return [
        _row(observations, number, POLARITY, 0, observations.polarities[number], radiation[number], weights[number])
        for number in np.flatnonzero(observations.polarities).tolist()
    ]


def _area_rows(
    observations: SourceObservations, misfit: AmplitudeMisfit, tensor: np.ndarray
) -> list[MechanismObservation]:
    data = misfit.data
    weights = misfit.residuals(tensor).weights / misfit.variances
    values = np.transpose([data.values, data.rows @ tensor * misfit.size]) * data.path_factors[:, None]
    return [
        _row(observations, number, AREAS[kind], min(RAY_OF_AREA[kind], 1), *pair, weight)
        for number, kind, pair, weight in zip(data.receivers, data.kinds, values, weights / weights.max(), strict=True)
    ]


def _row(observations: SourceObservations, number: int, kind: str, phase: int, *values: float) -> MechanismObservation:
    observed, predicted, weight = (float(f"{value:.4g}") for value in values)
    takeoff_deg, azimuth_deg = (round(angle, 1) for angle in observations.takeoff_angles_deg[number, phase].tolist())
    name = observations.survey.receivers[number].name
    return MechanismObservation(name, kind, observed, predicted, weight, takeoff_deg, azimuth_deg)
