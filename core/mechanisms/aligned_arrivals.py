"""Moment-tensor inversion of direct P and S waveforms that are aligned with their synthetics one by one.

It serves where the model's travel times are wrong by more than half a period, so that a coherent waveform fit fails.
Each arrival is first timed by cross-correlation with the wavelet. The six tensor coefficients m then minimise

    ‖W (d − G m)‖²,

where d holds the samples around the significant arrivals, G holds the ray Green's functions delayed to the measured
times, and W scales each receiver's samples to unit norm. The rank and the condition number of this linear problem
follow Vera Rodriguez (2012), chapter 3.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from focalis.core.catalog.flags import QcFlag
from focalis.core.context.located_event import LocatedEvent
from focalis.core.greens.rays import RayGreens
from focalis.core.inversion.bomp.fit_quality import at_arrivals, samples_after_arrivals
from focalis.core.mechanisms.aligned_covariance import AlignedFit, aligned_covariance
from focalis.core.mechanisms.constraints import AllowedTensors
from focalis.core.mechanisms.resolution import mechanism_flags, resolution_fields, resolution_remarks, tensor_fields
from focalis.core.picking.correlation import pick_by_correlation
from focalis.core.project.settings import Constraint
from focalis.core.traveltimes.rays import Rays
from focalis.core.waveforms.residual import Residual

_MIN_ARRIVAL_ENERGY = 25.0  # a correlation with the wavelet of five standard deviations of the noise
_MIN_ARRIVALS = 10
_MIN_VARIANCE_REDUCTION = 0.6
_STEP_M = 0.01  # of the finite differences with respect to the position


def aligned_mechanism(event: LocatedEvent) -> dict[str, Any]:
    """Invert for an event's moment tensor, and return the result as fields of a `Solution`.

    Each arrival is sought near its pick, or near its predicted time if it has no pick.
    """
    context = event.context
    predicted_s = event.origin_s + context.first_arrivals_s(event.position_m)
    return aligned_tensor(
        event.greens,
        event.conditioned.correlated(event.greens.wavelet),
        event.position_m,
        np.where(np.isnan(event.picked_s), predicted_s, event.picked_s),
        context.onset_width_s,
        context.settings.source.constraint,
        context.records.calibrated,
    )


def aligned_tensor(
    greens: RayGreens,
    residual: Residual,
    position_m: np.ndarray,
    expected_s: np.ndarray,
    tolerance_s: float,
    constraint: Constraint,
    calibrated: bool,
) -> dict[str, Any]:
    """Invert for the moment tensor at `position_m`, and return the result as fields of a `Solution`.

    Arrivals are sought within `tolerance_s` of `expected_s` (receiver, P or S). With too few significant arrivals or a
    poor fit, a QC flag takes the place of the tensor. There is no tensor either if fewer than five of its components
    are resolved. `calibrated` says whether the records are in physical units, which Mw needs.
    """
    arrivals = greens.tracer.direct_rays(position_m)
    matches = pick_by_correlation(residual, expected_s, tolerance_s, arrivals)
    times_s, significant = matches.times_s[:, [0, 1, 1]], matches.energy > _MIN_ARRIVAL_ENERGY
    if significant.sum() < _MIN_ARRIVALS:
        return {"flags": [QcFlag.TOO_FEW_ARRIVALS_FOR_TENSOR]}
    before, after = np.divide(greens.wavelet.core, residual.rate_hz)
    segment = residual.extract_segment(times_s.min(axis=1) - before, times_s.max(axis=1) + after)
    since = samples_after_arrivals(segment, times_s, residual.rate_hz)
    used = segment.valid & at_arrivals(np.where(significant[:, [0, 1, 1], None], since, np.inf), greens.wavelet)
    # Modelling errors grow with the signal, so each receiver's samples are scaled to unit norm.
    weights = used / np.maximum(np.linalg.norm(segment.samples * used, axis=(1, 2), keepdims=True), 1e-300)
    delays_s = times_s - segment.starts[:, None] / residual.rate_hz

    def significant_rays(rays: Rays) -> Rays:
        # An arrival that was not found has no time, so it must neither be modelled nor count towards the rank.
        return replace(rays, excitation=rays.excitation * significant[:, [0, 1, 1], None])

    def render(rays: Rays, tensors: np.ndarray) -> np.ndarray:
        return (greens.render(significant_rays(rays), delays_s, tensors, segment.length, residual.axes) * weights)[
            :, used
        ]

    synthetics = render(arrivals, np.eye(6))
    observed = (segment.samples * weights)[used]
    allowed = AllowedTensors.at(constraint, greens.tracer.survey.earth, position_m)
    (tensor,) = allowed.solve(synthetics @ synthetics.T, synthetics @ observed)
    reduction = float(1 - ((observed - tensor @ synthetics) ** 2).sum() / (observed**2).sum())
    if reduction < _MIN_VARIANCE_REDUCTION:
        return {"variance_reduction": reduction, "flags": [QcFlag.NO_TENSOR_FITS]}
    unit_axes = residual.axes / np.maximum(residual.weights, 1e-300)[..., None]
    resolution = resolution_fields(significant_rays(arrivals), unit_axes * used.any(axis=-1)[..., None])
    fields = {**resolution, "variance_reduction": reduction, "remarks": resolution_remarks(resolution)}
    if resolution["rank"] >= 5:
        moved = [greens.tracer.direct_rays(position_m + step_m) for step_m in _STEP_M * np.eye(3)]
        travel_s = np.array([rays.time_s[0, :, :2][significant] for rays in (arrivals, *moved)])
        fit = AlignedFit(
            tensor=tensor,
            synthetics=synthetics,
            observed=observed,
            weights=weights[used],
            noise_energy=float((residual.variances[..., None] * weights**2).sum()),
            amplitude_count=int(significant[:, [0, 1, 1]].sum()),
            amplitude_gradients=np.vstack([render(rays, tensor[None]) - tensor @ synthetics for rays in moved])
            / _STEP_M,
            time_gradients_s_m=(travel_s[1:] - travel_s[0]) / _STEP_M,
            origins_s=matches.times_s[significant] - travel_s[0],
            time_errors_s=matches.errors_s[significant],
        )
        covariance = aligned_covariance(fit, allowed)
        fields |= tensor_fields(
            tensor, calibrated, covariance, constraint, reduction, resolution["unresolved_axis"], allowed.lame_ratio
        )
        fields |= {"tensor_method": "aligned", "flags": mechanism_flags(fields)}
    return fields
