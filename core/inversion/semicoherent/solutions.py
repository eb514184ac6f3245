"""The conversion of a semi-coherent fit into a catalogue solution, with its uncertainty and QC flags."""

from typing import Any

import numpy as np

from focalis.core.catalog.event import Solution, location_fields
from focalis.core.catalog.flags import QcFlag
from focalis.core.inversion.semicoherent.event_fit import POSITION, TENSOR, EventFit, NormalEquations
from focalis.core.inversion.semicoherent.starts import Detection
from focalis.core.mechanisms.constraints import RANK_TOLERANCE, AllowedTensors, pseudo_inverse
from focalis.core.mechanisms.resolution import mechanism_flags, resolution_fields, resolution_remarks, tensor_fields
from focalis.core.picking.onset_times import OnsetTimes
from focalis.core.registries import thresholds
from focalis.core.registries.inversions import SEMI_COHERENT
from focalis.core.source.moment_tensor import Axis
from focalis.core.source.pulse import corner_hz_of
from focalis.core.waveforms.window import Window
from focalis.kernels.arrival_fit import ORIGIN

_MIN_PICK_ENERGY = 16.0
_MAX_PENALTY_PER_ARRIVAL = 3.0  # shifts that cost more than this say that the source is not where it was put
_MAX_UNEXPLAINED = (3.0, 0.2)  # a good fit leaves at most this multiple of the usual share, plus this share
_MIN_SHARE_OF_USUAL = (
    0.3  # and explains at least this much of the usual share. Near a node, most of the energy is coda.
)
_CLEAR_EVIDENCE = 60.0  # an event with this much at the mean receiver shows at nearly all
_RIVAL_SOFTNESS = 2.0  # scores hold errors of the model too, so their differences count for this many times less
_AMBIGUOUS_SHARE = 0.1  # a rival that has this share of the probability is flagged
_MAX_CORNER_SHARE = 1.5  # of the top of the band. A higher corner leaves too little mark on it to be given.
_UNKNOWN_Q_SIGMA = 0.3
_MOMENT_SIGMA = 0.08  # the error of a moment that wrong velocities, Q and mean gain cause, as a share of it
# The roughness is itself estimated, and scattered waves shift neighbouring arrivals alike, which it does not describe.
# So in rock whose amplitudes are at least this wrong, the errors of a location are widened by this share.
_ROUGH_AMPLITUDE_ERROR, _WIDENING = 0.08, 0.35
_LOCATION = [POSITION.start, POSITION.start + 1, POSITION.start + 2, ORIGIN]


def solution_of(detection: Detection, window: Window) -> tuple[Solution, OnsetTimes]:
    """Return the solution of a source that was fitted in `window`, and the times of its clear arrivals."""
    fit, context = detection.fit, detection.fit.model.context
    equations = fit.equations()
    widening = 1 + _WIDENING * _roughness_share(fit)
    covariance, flags = widening**2 * equations.covariance[np.ix_(_LOCATION, _LOCATION)], []
    if rival := detection.rival:
        share = 1 / (1 + np.exp(min(rival.deficit / (2 * _RIVAL_SOFTNESS), 50)))
        offset = np.append(rival.position_m - fit.position_m, rival.origin_s - fit.origin_s)
        if share > _AMBIGUOUS_SHARE and offset @ np.linalg.solve(covariance, offset) > 9:
            flags.append(QcFlag.SECOND_LOCATION)
        covariance = covariance + share * np.outer(offset, offset)
    explained = fit.signal_explained()
    if _fits_poorly(fit, explained):
        flags.append(QcFlag.POOR_FIT)
    if context.grid.on_edge(fit.position_m):
        flags.append(QcFlag.ON_GRID_EDGE)
    is_live = np.count_nonzero(fit.windows.axes.reshape(-1, 2, 3, 3), axis=(1, 3)) > 0
    resolution = resolution_fields(
        context.travel_times.direct_rays(fit.position_m), context.records.axes * is_live[..., None]
    )
    tensor = _tensor_fields(fit, equations, explained, resolution["unresolved_axis"]) if resolution["rank"] >= 5 else {}
    times_s, errors_s = fit.measured_times(equations, _MIN_PICK_ENERGY)
    corner_hz = corner_hz_of(fit.model.frame.wavelet.pulse) * np.exp(fit.log_corner)
    solution = Solution(
        origin_time=window.time_at(fit.origin_s),
        **location_fields(fit.position_m, covariance),
        **tensor,
        **resolution,
        method=SEMI_COHERENT,
        tensor_method=SEMI_COHERENT if tensor else None,
        corner_hz=float(f"{corner_hz:.3g}") if corner_hz < _MAX_CORNER_SHARE * context.band_hz[1] else None,
        station_shift_s=float(np.abs(fit.delays_s[fit.windows.is_live]).max(initial=0)) or None,
        snr=float(np.sqrt((np.abs(fit.synthetics()) ** 2).sum() / max(explained, thresholds.UNUSABLE_FIT))),
        variance_reduction=_variance_reduction(fit),
        signal_explained=explained,
        flags=(*flags, *mechanism_flags(tensor)),
        remarks=tuple(resolution_remarks(resolution)),
    )
    return solution, OnsetTimes(times_s.reshape(-1, 2), errors_s.reshape(-1, 2))


def _fits_poorly(fit: EventFit, explained: float) -> bool:
    """Return whether the source explains too little, needs too large shifts, or is missing from part of the array."""
    is_live = fit.windows.is_live.reshape(-1, 2).any(axis=1)
    by_receiver = fit.evidence().reshape(-1, 2).sum(axis=1)[is_live]
    usual = 1 - 1 / (1 + fit.model.parameters.misfit_ratio)
    return bool(
        explained < max(_MIN_SHARE_OF_USUAL * (1 - usual), 1 - _MAX_UNEXPLAINED[0] * usual - _MAX_UNEXPLAINED[1])
        or fit.penalty() > _MAX_PENALTY_PER_ARRIVAL * fit.windows.is_live.sum()
        or (len(by_receiver) > 0 and by_receiver.mean() > _CLEAR_EVIDENCE and np.quantile(by_receiver, 0.3) < 1)
    )


def _roughness_share(fit: EventFit) -> float:
    """Return 1 for rough rock, and less as the model's amplitudes approach the recorded ones."""
    return min(1.0, fit.model.corrections.amplitude_error / _ROUGH_AMPLITUDE_ERROR) ** 2


def _tensor_fields(
    fit: EventFit, equations: NormalEquations, explained: float, unresolved: Axis | None
) -> dict[str, Any]:
    """Return the tensor under the project's constraint, with a covariance that includes its trade with the position."""
    context, amplitudes = fit.model.context, fit.unit_amplitudes().sum(axis=1).reshape(-1, 6)
    values, vectors = np.linalg.eigh((amplitudes.conj().T @ amplitudes).real)
    resolved = vectors[:, values > RANK_TOLERANCE * values.sum()]
    precision = (
        resolved @ pseudo_inverse(resolved.T @ equations.covariance[TENSOR, TENSOR] @ resolved, 1e-14) @ resolved.T
    )
    constraint = context.settings.source.constraint
    allowed = AllowedTensors.at(constraint, context.earth, fit.position_m)
    (tensor,) = allowed.solve(precision, precision @ fit.tensor)
    root = allowed.covariance_root(tensor, precision)
    # Without a Q, what attenuation has taken is put down to the source, and rough rock always attenuates.
    lost = 0 if context.earth.has_attenuation else _UNKNOWN_Q_SIGMA * _roughness_share(fit)
    covariance = root.T @ root + (_MOMENT_SIGMA**2 + lost**2) * np.outer(tensor, tensor)
    return tensor_fields(
        tensor,
        context.records.calibrated,
        covariance,
        constraint,
        explained,
        unresolved,
        allowed.lame_ratio,
    )


def _variance_reduction(fit: EventFit) -> float:
    """Return the share of the energy at the arrivals, noise included, that the fit explains."""
    frame = fit.model.frame
    before, after = np.divide(frame.extent(fit.log_corner, 0.05), frame.rate_hz)
    since_s = np.arange(frame.length) / frame.rate_hz + (fit.windows.starts_s - fit.times_s)[:, None]
    is_arriving = ((since_s >= -before) & (since_s <= after))[:, None]
    observed, modelled = frame.samples_of(fit.windows.spectra), frame.samples_of(fit.synthetics())
    return float(1 - ((observed - modelled) ** 2 * is_arriving).sum() / max((observed**2 * is_arriving).sum(), 1e-300))
