"""Moment tensors within a multiplet, from signed ratios of P, SV and SH amplitudes to its best-known members.

Each similar reference event k gives an estimate m_k of the event's tensor at unit norm, with the covariance C_k (see
`relative_fit`). The estimates share the event's noise, and the references share the errors of the earth model, so they
are combined in a way that holds for any correlation between them:

    C⁻¹ = Σ w_k C_k⁻¹,   m = C Σ w_k C_k⁻¹ m_k,   with Σ w_k = 1.

The relative inversion is that of Dahm (1996) with a reference mechanism. See also Plourde and Bostock (2019).
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from focalis.core.catalog.amplitude import AREAS
from focalis.core.catalog.event import Event, position_of
from focalis.core.catalog.mechanism import COMPOSITE, FROM_RELATIVE_AMPLITUDES, Mechanism, MechanismObservation
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.mechanisms.constraints import AllowedTensors
from focalis.core.mechanisms.relative_fit import RelativeFit, fit_ratios
from focalis.core.mechanisms.resolution import tensor_fields
from focalis.core.mechanisms.source_observations import SourceObservations, observations_of
from focalis.core.mechanisms.tensor_quality import kagan_spread_deg, tensor_quality
from focalis.core.multiplets.event_waveforms import comparable_events
from focalis.core.multiplets.neighbours import Neighbour, similar_neighbours
from focalis.core.multiplets.wave_correlations import PHASE_OF_WAVE
from focalis.core.source.moment_tensor import (
    COEFFICIENT_SCALE,
    MomentTensor,
    to_coefficients,
    to_matrices,
    vector_from_axis,
)
from focalis.core.source.tensor_errors import angular_error_deg, drawn_tensors

_REFERENCES = 4
_MIN_RATIOS = 7
_MIN_VARIANCE_REDUCTION = 0.5  # of the ratios to one reference; unrelated events reach about 0.3 by chance
_QUALITY_LIMITS_DEG = {"A": 25.0, "B": 35.0, "C": 45.0}  # of the rms Kagan angle
_UNSTATED_ERROR_DEG = 20.0  # the rms Kagan angle of a mechanism that comes with no error and no grade
_USUAL_SPREAD = 0.3  # the distance between the unit tensors of similar events, where their references do not show it
_HALF_WEIGHT_ERROR = 0.3  # a ratio with this relative error counts half in the variance reduction
_MOMENT_ERROR = 0.3  # as a fraction, from the difference between the events' corner frequencies


@dataclass(frozen=True, eq=False)
class _Reference:
    """A reference event's tensor at unit norm, with its covariance.

    `norm` is None if it has no moment. `variance` is that of its direction, without a dipole that is not resolved.
    """

    mechanism: Mechanism
    unit: np.ndarray
    covariance: np.ndarray
    norm: float | None
    variance: float


@dataclass(frozen=True, eq=False)
class _Estimate:
    """The fit to one reference. `used` masks the ratios (receiver, wave), and `kernels` turn tensors into areas."""

    neighbour: Neighbour
    reference: _Reference
    source: SourceObservations
    used: np.ndarray
    kernels: np.ndarray
    fit: RelativeFit


def relative_tensors(
    context: ProcessingContext, events: Sequence[Event], wanted: Collection[str] | None = None
) -> dict[str, Mechanism]:
    """Return, by event name, the mechanisms that follow from similar events whose mechanisms are better known.

    `events` is the whole catalogue, in which the references are sought. `wanted` names the events that are to get a
    mechanism, by default all. An event that is similar to no better-known one is left out. A mechanism has a moment
    only if a reference has one, and is a plane if its references are.
    """
    events = [event for event in comparable_events(events) if np.isfinite(position_of(event.solution)).all()]
    names = None if wanted is None else set(wanted)
    chosen = [event for event in events if names is None or event.name in names]
    if not chosen:
        return {}
    known = {event.name: one for event in events if (one := _as_reference(event))}
    variances = {name: one.variance for name, one in known.items()}
    references = sorted((event for event in events if event.name in known), key=lambda event: variances[event.name])
    limits = np.searchsorted(sorted(variances.values()), [variances.get(event.name, np.inf) for event in chosen])
    solutions = {event.name: event.solution for event in references}

    @cache
    def source_of(name: str) -> SourceObservations:
        source = observations_of(context.survey, context.travel_times, solutions[name], (), ())
        assert source is not None
        return source

    label, found = "Fitting relative tensors", {}
    for event, neighbours in similar_neighbours(context, chosen, references, _REFERENCES, label, limits.tolist()):
        spread = _spread([known[one.event.name] for one in neighbours])
        tried = (_estimate(one, known[one.event.name], source_of(one.event.name), spread) for one in neighbours)
        if estimates := [one for one in tried if one]:
            allowed = AllowedTensors.at(context.settings.source.constraint, context.earth, position_of(event.solution))
            found[event.name] = _graded_no_better(_mechanism(estimates, allowed), estimates)
    return found


def _as_reference(event: Event) -> _Reference | None:
    """Return an event's mechanism as a reference, or None if it is too uncertain or was taken from other events."""
    mechanism = event.solution.mechanism
    if mechanism is None or mechanism.method in (FROM_RELATIVE_AMPLITUDES, COMPOSITE) or mechanism.quality == "D":
        return None
    if event.solution.template and event.status != "accepted" and not mechanism.tensor:
        return None  # its polarities are mostly its neighbours'
    tensor = mechanism.tensor or (mechanism.plane and MomentTensor.from_fault(*mechanism.plane, mw=0.0))
    assert tensor
    coefficients = to_coefficients(tensor.matrix)
    if not (norm := float(np.linalg.norm(coefficients))):
        return None
    unit = coefficients / norm
    if mechanism.tensor and mechanism.covariance:
        covariance = np.array(mechanism.covariance) * np.outer(COEFFICIENT_SCALE, COEFFICIENT_SCALE) / norm**2
    else:
        error_deg = mechanism.error_deg or _QUALITY_LIMITS_DEG.get(mechanism.quality or "", _UNSTATED_ERROR_DEG)
        generators, matrix = np.cross(np.eye(3)[:, None], np.eye(3)), to_matrices(unit)
        turns = to_coefficients(generators @ matrix - matrix @ generators)
        covariance = np.radians(error_deg) ** 2 / 3 * turns.T @ turns
    seen = _resolved_part(mechanism) @ (np.eye(6) - np.outer(unit, unit))
    variance = float(np.trace(seen @ covariance @ seen.T))
    # A turn of a double couple moves its unit tensor by √2 times the angle, on average.
    if not variance <= 2.001 * np.radians(_QUALITY_LIMITS_DEG["C"]) ** 2:
        return None
    has_moment = mechanism.tensor is not None and abs(norm - 1) > 1e-3
    return _Reference(mechanism, unit, covariance, norm if has_moment else None, variance)


def _resolved_part(mechanism: Mechanism) -> np.ndarray:
    """Return the 6 × 6 projection that removes a mechanism's unresolved dipole, if it has one."""
    if mechanism.unresolved_axis is None:
        return np.eye(6)
    axis = vector_from_axis(mechanism.unresolved_axis)
    dipole = to_coefficients(np.outer(axis, axis))
    return np.asarray(np.eye(6) - np.outer(dipole, dipole))


def _spread(references: Sequence[_Reference]) -> float:
    """Return how far an event's unit tensor is expected to lie from a reference's, given how those differ."""
    units = np.array([one.unit for one in references])
    squares = (1 - (units @ units.T) ** 2).sum() / len(units)
    return float(np.sqrt((squares + _USUAL_SPREAD**2) / len(units)))


def _estimate(
    neighbour: Neighbour, reference: _Reference, source: SourceObservations, spread: float
) -> _Estimate | None:
    """Fit the ratios to one reference, whose rays stand for the event's too. Return None if no tensor does."""
    ratios, kernels = neighbour.ratios, source.area_kernels[:, 1:]
    phases = np.exp(-0.5j * np.angle((kernels**2).sum(axis=-1, keepdims=True)))
    kernels = (kernels * phases).real
    if ratios.is_mixed.any():
        # The ratio of two horizontal motions measures the event's S along the direction of the reference's.
        horizontal = np.linalg.norm(source.rays.polarisation[0, :, 1:, :2], axis=-1)[..., None]
        parts = horizontal * source.rays.excitation[0, :, 1:]
        mixed = ((parts @ reference.unit)[..., None] * parts).sum(axis=1)
        kernels[ratios.is_mixed, 2] = mixed[ratios.is_mixed]
    lengths = np.linalg.norm(kernels, axis=-1)
    used = np.isfinite(ratios.values) & (lengths > 0)
    if used.sum() < _MIN_RATIOS:
        return None
    # The less alike the waveforms are, the less reason there is to expect the same mechanism.
    spread = float(np.hypot(spread, 2 * (1 - ratios.explained)))
    rows = kernels[used] / lengths[used, None]
    fit = fit_ratios(rows, ratios.values[used], ratios.errors[used], reference.unit, reference.covariance, spread)
    estimate = _Estimate(neighbour, reference, source, used, kernels, fit)
    misfit = _comparison(estimate, fit.coefficients / np.linalg.norm(fit.coefficients))[3]
    return estimate if 1 - misfit >= _MIN_VARIANCE_REDUCTION else None


def _combined(estimates: Sequence[_Estimate]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the unit tensor that the estimates give together, its covariance, and the weight of each estimate."""
    norms = np.linalg.norm([one.fit.coefficients for one in estimates], axis=1)
    units = np.array([one.fit.coefficients for one in estimates]) / norms[:, None]
    covariances = np.array([one.fit.covariance for one in estimates]) / norms[:, None, None] ** 2
    # Rays that leave in another direction turn the tensor, and a wrong alignment may reverse it.
    others = [2 * one.neighbour.separation**2 + 4 * one.neighbour.ratios.doubt for one in estimates]
    covariances += np.multiply.outer(others, np.eye(6) / 5)
    along = units[:, :, None] * units[:, None]
    across = (np.eye(6) - along) @ covariances @ (np.eye(6) - along)
    variances = np.trace(across, axis1=1, axis2=2)
    weights = 1 / variances / (1 / variances).sum()
    precisions = weights[:, None, None] * np.linalg.inv(across + variances[:, None, None] * (along + 1e-3 * np.eye(6)))
    covariance = np.linalg.inv(precisions.sum(axis=0))
    unit = covariance @ np.einsum("kij,kj->i", precisions, units)
    unit /= np.linalg.norm(unit)
    # Estimates that disagree by more than their errors show that those are too small.
    scatter = np.einsum("ki,kij,kj", units - unit, precisions, units - unit) / 5 / max(1 - weights @ weights, 0.25)
    # Nor is the result better known than the best reference, however the estimates' ellipsoids intersect.
    least = max(min(one.reference.variance for one in estimates), weights @ ((units - unit) ** 2).sum(axis=1))
    return unit, covariance * max(scatter, least / (np.trace(covariance) - unit @ covariance @ unit), 1), weights


def _mechanism(estimates: Sequence[_Estimate], allowed: AllowedTensors) -> Mechanism:
    unit, covariance, weights = _combined(estimates)
    estimates = [estimates[at] for at in np.argsort(-weights, kind="stable")]
    tensors = [one.reference.mechanism for one in estimates if one.reference.mechanism.tensor]
    allowed = allowed if tensors else AllowedTensors("double-couple")
    if allowed.constraint != "full":
        precision = np.linalg.inv(covariance)
        unit = allowed.solve(precision, precision @ unit)[0]
        unit /= np.linalg.norm(unit)
        # The constraint is not taken to lessen the error, most of which the references have under it too.
        basis = allowed.tangent_basis(unit)
        covariance = basis.T @ basis @ covariance @ basis.T @ basis
    across = np.eye(6) - np.outer(unit, unit)
    covariance = across @ covariance @ across
    norm, norm_variance = _norm(estimates)
    fields, explained = _fit_fields(estimates[0], unit, norm or 1.0)
    fields |= {
        "method": FROM_RELATIVE_AMPLITUDES,
        "related_events": tuple(one.neighbour.event.name for one in estimates),
    }
    if not tensors:
        least_deg = float(np.degrees(np.sqrt(min(one.reference.variance for one in estimates) / 2)))
        spread_deg = max(kagan_spread_deg(unit, drawn_tensors(unit, covariance)), least_deg)
        planes = MomentTensor.from_matrix(to_matrices(unit)).planes
        assert planes
        return Mechanism(plane=planes[0], error_deg=spread_deg, quality=tensor_quality(spread_deg, explained), **fields)
    fields |= {name: getattr(tensors[0], name) for name in ("rank", "condition", "unresolved_axis")}
    resolved = _resolved_part(tensors[0]) if allowed.constraint == "full" else np.eye(6)
    fields["error_deg"] = angular_error_deg(resolved @ unit, resolved @ covariance @ resolved)
    covariance = resolved @ (covariance + norm_variance * np.outer(unit, unit)) @ resolved
    scale = norm or 1.0
    stated = tensor_fields(scale * resolved @ unit, bool(norm), scale**2 * covariance, allowed.constraint, explained)
    mechanism: Mechanism = stated["mechanism"]
    return replace(mechanism, **fields)


def _graded_no_better(mechanism: Mechanism, estimates: Sequence[_Estimate]) -> Mechanism:
    """Return the mechanism with the grade of its best reference, if that is worse than its own."""
    best = min(one.reference.mechanism.quality or "A" for one in estimates)
    return replace(mechanism, quality=max(best, mechanism.quality or "A"))


def _norm(estimates: Sequence[_Estimate]) -> tuple[float | None, float]:
    """Return the norm of the event's tensor, or None if no reference has a moment, and its logarithm's variance."""
    logs, variances = [], []
    for one in estimates:
        if one.reference.norm:
            coefficients, square = one.fit.coefficients, one.fit.coefficients @ one.fit.coefficients
            logs.append(np.log(one.reference.norm * np.sqrt(square)))
            variances.append(coefficients @ one.fit.covariance @ coefficients / square**2 + _MOMENT_ERROR**2)
    if not logs:
        return None, _MOMENT_ERROR**2
    weights = np.reciprocal(variances)
    return float(np.exp(np.average(logs, weights=weights))), float(max(1 / weights.mean(), np.var(logs)))


def _comparison(estimate: _Estimate, unit: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, float, float]:
    """Return the observed and the predicted areas for a unit tensor, their weights, the misfit, and its noise.

    An observed area is the ratio times the area that the reference's tensor predicts. The misfit and the part of it
    that the ratios' errors explain are shares of the observed radiation's energy.
    """
    used, kernels, ratios = estimate.used, estimate.kernels[estimate.used], estimate.neighbour.ratios
    scale, theirs = np.linalg.norm(estimate.fit.coefficients), kernels @ estimate.reference.unit
    observed, predicted, errors = ratios.values[used] / scale * theirs, kernels @ unit, ratios.errors[used] / scale
    weights = estimate.fit.weights / (1 + (errors / _HALF_WEIGHT_ERROR) ** 2)
    squares = np.array([observed, observed - predicted, errors * theirs]) ** 2
    total, misfit, noise = squares @ (weights / (kernels**2).sum(axis=1))
    return observed, predicted, weights, float(misfit / total), float(noise / total)


def _fit_fields(estimate: _Estimate, unit: np.ndarray, norm: float) -> tuple[dict[str, Any], float]:
    """Return the fields of a `Mechanism` that say how the final tensor fits the ratios to one reference.

    The second value is the share of the signal that it explains, which does not count the noise.
    """
    used, ratios = estimate.used, estimate.neighbour.ratios
    observed, predicted, weights, misfit, noise = _comparison(estimate, unit)
    receivers, waves = np.nonzero(used)
    angles_deg = estimate.source.takeoff_angles_deg[receivers, np.take(PHASE_OF_WAVE, waves)].round(1).tolist()
    values = np.column_stack([norm * observed, norm * predicted, weights]).tolist()
    names = [receiver.name for receiver in estimate.source.survey.receivers]
    observations = tuple(
        MechanismObservation(names[receiver], AREAS[1 + wave], *(float(f"{one:.4g}") for one in own), *angles)
        for receiver, wave, own, angles in zip(receivers, waves, values, angles_deg, strict=True)
        if not (wave == 2 and ratios.is_mixed[receiver])
    )
    fields = {"variance_reduction": float(1 - misfit), "amplitude_misfit": float(np.sqrt(misfit))}
    return fields | {"observations": observations}, float(ratios.explained * (1 - max(misfit - noise, 0)))
