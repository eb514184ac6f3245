"""Moment tensors from the signed areas of P and S pulses (Kwiatek, Martínez-Garzón and Bohnhoff, 2016).

The area under a far-field displacement pulse is linear in the tensor, a = G m (`radiation`), whatever the pulse's
shape. The tensor minimises a robust misfit (`amplitude_misfit`), from starts of every orientation. Its errors come
from resampling the stations (`amplitude_resampling`).

The fit is compared with chance by giving the areas random signs, and counting how often those are fitted as well.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from focalis.core.catalog.amplitude import AREAS, POLARITY
from focalis.core.catalog.flags import QcFlag
from focalis.core.catalog.mechanism import FROM_AMPLITUDES, SIGNIFICANCE_LEVEL, Mechanism, MechanismObservation
from focalis.core.mechanisms.amplitude_data import AmplitudeData, amplitude_data
from focalis.core.mechanisms.amplitude_misfit import AmplitudeMisfit
from focalis.core.mechanisms.amplitude_resampling import RESAMPLINGS, resampled_tensors, station_counts
from focalis.core.mechanisms.constraints import AllowedTensors
from focalis.core.mechanisms.radiation import RAY_OF_AREA
from focalis.core.mechanisms.resolution import (
    alternative_planes,
    gram_resolution,
    rounded_planes,
    tensor_with_covariance,
    unresolved_directions,
)
from focalis.core.mechanisms.source_observations import SourceObservations, azimuthal_gap_deg
from focalis.core.mechanisms.tensor_quality import (
    kagan_spread_deg,
    non_double_couple_p_value,
    tensor_quality,
    unresolved_sigma,
)
from focalis.core.project.settings import Constraint
from focalis.core.source.moment_tensor import to_matrices

_MIN_RECEIVERS = 5
_MIN_SPARE_AREAS = 4  # beyond the number of parameters
# S alone on the ground gives no tensor, since its signs are too often wrong in the same way at every station.
_MIN_TRUSTED_SIGNS, _TRUSTED_SIGNS = 4, 0.2
_MAX_STARTS = 8
_SIGN_DRAWS = 199
_MAX_CHANCE = 0.25  # between the significance level and this, a tensor is given with quality D
_MAX_ERROR_DEG = 70.0  # unrelated tensors are 90° apart on average


def amplitude_mechanism(observations: SourceObservations, constraint: Constraint = "full") -> Mechanism | QcFlag:
    """Return the tensor that fits an event's pulse areas under the constraint, or the reason why there is none.

    The same observations always give the same result. If they are not calibrated, the tensor has unit norm.
    """
    if (misfit := misfit_of(observations, constraint)) is None:
        return QcFlag.TOO_FEW_ARRIVALS_FOR_TENSOR
    random, kernels = np.random.default_rng(0), misfit.data.rows * misfit.data.path_factors[:, None]
    resolution = gram_resolution(kernels.T @ kernels)
    if resolution["rank"] < 5:
        return QcFlag.UNCONSTRAINED_MECHANISM
    trials, trial_misfits = misfit.trials()
    if (chance := _chance_of_fit(trial_misfits, random)) > _MAX_CHANCE:
        return QcFlag.NO_TENSOR_FITS

    counts = station_counts(misfit, random)
    minima = misfit.local_minima(trials[_promising(trial_misfits, counts)])
    unresolved = unresolved_directions(kernels.T @ kernels)
    if constraint == "shear-tensile" and unresolved.size:
        minima = _likeliest_root(minima[0], unresolved[:, 0], misfit.allowed)
    freedom = misfit.fit_scatter(minima[0])
    tensors = resampled_tensors(observations, misfit, minima, counts, random)

    free = unresolved if constraint == "full" else unresolved[:, :0]
    tensors -= tensors @ free @ free.T
    units = tensors / np.maximum(np.linalg.norm(tensors, axis=1, keepdims=True), 1e-300)
    error_deg = float(np.degrees(np.sqrt(np.mean(np.arccos(np.clip(units[1:] @ units[0], -1, 1)) ** 2))))
    if error_deg > _MAX_ERROR_DEG:
        return QcFlag.UNCONSTRAINED_MECHANISM
    tensor, others = tensors[0], tensors[1:]
    basis = misfit.allowed.tangent_basis(tensor)
    changes = (others - tensor) @ basis.T @ basis
    covariance = changes.T @ changes / RESAMPLINGS
    others = others + unresolved_sigma(tensor, free) * random.standard_normal((RESAMPLINGS, free.shape[1])) @ free.T

    spread_deg = max(kagan_spread_deg(tensor, others), error_deg)
    fit = _fit_fields(observations, misfit, tensor)
    alternatives = alternative_planes(tensor, misfit.allowed, resolution["unresolved_axis"])
    return replace(
        tensor_with_covariance(
            tensor * misfit.size, covariance * misfit.size**2, observations.is_calibrated, constraint
        ),
        **resolution,
        **fit,
        method=FROM_AMPLITUDES,
        quality=tensor_quality(
            spread_deg,
            _explained_beyond_chance(misfit, tensor) if chance <= SIGNIFICANCE_LEVEL else 0.0,
            fit["polarity_misfit"] or 0,
            is_unique=not alternatives,
            is_resolved=resolution["unresolved_axis"] is None or constraint != "full",
        ),
        error_deg=round(error_deg, 2),
        alternatives=alternatives,
        accepted_planes=rounded_planes(others),
        non_double_couple_p_value=non_double_couple_p_value(
            tensor, covariance, constraint, 1 / (1 / freedom + 1 / RESAMPLINGS)
        ),
    )


def misfit_of(observations: SourceObservations, constraint: Constraint) -> AmplitudeMisfit | None:
    """Return the misfit of an event's areas, or None if they are too few for the constraint."""
    allowed = AllowedTensors.at(constraint, observations.survey.earth, observations.position_m)
    if np.isfinite(observations.areas).any(axis=1).sum() < _MIN_RECEIVERS:
        return None
    data = amplitude_data(observations)
    is_enough = np.count_nonzero(data.values) >= allowed.parameter_count + _MIN_SPARE_AREAS
    has_signs = np.count_nonzero(data.values[data.wrong_signs <= _TRUSTED_SIGNS]) >= _MIN_TRUSTED_SIGNS
    return AmplitudeMisfit(data, allowed) if is_enough and has_signs else None


def _chance_of_fit(trial_misfits: np.ndarray, random: np.random.Generator) -> float:
    """Return the share of random signs of the areas that are as likely, over all trial tensors, as the signs read."""
    as_read, reversed_ = np.split(trial_misfits, 2)
    signs = random.choice(np.array([-1, 1], np.float32), (_SIGN_DRAWS + 1, as_read.shape[1]))
    signs[0] = 1
    common, signed = (as_read + reversed_).sum(axis=1) / 2, np.abs(signs @ (as_read - reversed_).T) / 2
    least = (common - signed[0]).min()
    likelihoods = np.exp(np.clip(least - common + np.stack([signed, -signed]), -40, 40)).sum(axis=(0, 2))
    return float(np.mean(likelihoods >= 0.999 * likelihoods[0]))


def _promising(trial_misfits: np.ndarray, counts: np.ndarray) -> list[int]:
    """Return the numbers of the best trial tensor and of a few that are best for some row of `counts`."""
    totals = trial_misfits.sum(axis=1)
    winners = np.unique(np.argmin(counts.astype(np.float32) @ trial_misfits.T, axis=1))
    return [int(np.argmin(totals)), *winners[np.argsort(totals[winners])][:_MAX_STARTS]]


def _likeliest_root(tensor: np.ndarray, unresolved: np.ndarray, allowed: AllowedTensors) -> np.ndarray:
    """Return, as (1, 6), the likeliest of the shear-tensile tensors that have the same resolved part as `tensor`."""
    resolved = np.eye(6) - np.outer(unresolved, unresolved)
    return allowed.solve(resolved, resolved @ tensor)


def _explained_beyond_chance(misfit: AmplitudeMisfit, tensor: np.ndarray) -> float:
    """Return the variance reduction, less what the free parameters and the freedom to change signs give anyway."""
    observed, count = misfit.observed, len(misfit.observed)
    unexplained = (misfit.residuals(tensor).squares / misfit.variances).sum()
    total = ((observed**2 - 2 * misfit.data.wrong_signs * np.abs(observed).mean() ** 2) / misfit.variances).sum()
    return float(1 - unexplained / max(total, 1e-300) * count / (count - misfit.allowed.parameter_count))


def _fit_fields(observations: SourceObservations, misfit: AmplitudeMisfit, tensor: np.ndarray) -> dict[str, Any]:
    """Return the fields of a `Mechanism` that say what the tensor was fitted to, and how well."""
    unexplained = (misfit.residuals(tensor).squares / misfit.variances).sum()
    polarities = _polarity_rows(observations, tensor)
    wrong = sum(one.weight for one in polarities if one.observed * one.predicted < 0)
    return {
        "variance_reduction": round(float(1 - unexplained / (misfit.observed**2 / misfit.variances).sum()), 4),
        "amplitude_misfit": round(_relative_misfit(misfit.data, tensor * misfit.size), 4),
        "polarity_count": len(polarities),
        "polarity_misfit": round(wrong / max(sum(one.weight for one in polarities), 1e-9), 4) if polarities else None,
        "azimuthal_gap_deg": azimuthal_gap_deg(observations.takeoff_angles_deg[misfit.data.receivers, 0, 1]),
        "observations": (*polarities, *_area_rows(observations, misfit, tensor)),
    }


def _relative_misfit(data: AmplitudeData, tensor: np.ndarray) -> float:
    """Return the mean difference between the observed and the predicted sizes, as a share of the mean observed one."""
    return float(np.abs(np.abs(data.values) - np.abs(data.rows @ tensor)).sum() / np.abs(data.values).sum())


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
