"""The conversion of a fitted source into a catalogue solution, with its uncertainty, resolution and QC flags."""

import numpy as np

from focalis.core.catalog.event import Solution, location_fields
from focalis.core.catalog.flags import QcFlag
from focalis.core.inversion.bomp.fit_quality import FitQuality
from focalis.core.inversion.bomp.fitted_source import FittedSource
from focalis.core.inversion.bomp.search import SearchSpace
from focalis.core.location.covariance import covariance_with_grid_prior
from focalis.core.mechanisms.constraints import AllowedTensors
from focalis.core.mechanisms.model_errors import misfit_variance, moment_covariance
from focalis.core.mechanisms.resolution import mechanism_flags, resolution_fields, resolution_remarks, tensor_fields
from focalis.core.registries import thresholds
from focalis.core.waveforms.window import Window

# A wrong model shifts neighbouring arrivals alike, so its errors do not average out over the receivers.
# They are counted as one independent error for each parameter of the location.
_INDEPENDENT_MODEL_ERRORS = 4


def variance_inflation(quality: FitQuality, misfit_ratio: float = 0.0) -> float:
    """Return the factor by which to multiply the noise variance, so that a location's errors cover the model's too.

    It is 1 + E ln(1 + ρ) / 4, where E is the energy that the source explains and ρ is the ratio of its unexplained to
    its explained signal. `misfit_ratio` is that ratio for the project's strong events, and is a lower limit on ρ.
    """
    # Noise hides the misfit of a weak event, which is taken to be at least that of the strong events, in proportion.
    ratio = max(quality.excess / quality.energy, misfit_ratio)
    # Arrivals whose phases scatter with variance v keep exp(−v) of their energy in a coherent fit.
    return float(1 + quality.energy * np.log1p(ratio) / _INDEPENDENT_MODEL_ERRORS)


def solution_of(
    found: FittedSource, space: SearchSpace, window: Window, misfit_ratio: float, calibrated: bool, method: str = "bomp"
) -> Solution:
    """Return the catalogue solution of a source that was fitted in `window`.

    `misfit_ratio` is the ratio of unexplained to explained signal for the project's strong events, which widens the
    errors. `calibrated` says whether the records are in physical units. A tensor is reported only if at least five of
    its elements are resolved.
    """
    source, quality = found.source, found.quality
    ratio = max(quality.excess / quality.energy, misfit_ratio)
    covariance = covariance_with_grid_prior(space.grid, found.information / variance_inflation(quality, misfit_ratio))
    resolution = resolution_fields(
        space.greens.rays.tracer.direct_rays(source.position_m), space.axes * found.live[..., None]
    )
    flags = []
    if 1 / (1 + ratio) < thresholds.GOOD_FIT:
        flags.append(QcFlag.POOR_FIT)
    if space.grid.on_edge(source.position_m):
        flags.append(QcFlag.ON_GRID_EDGE)
    tensor = {}
    if resolution["rank"] >= 5:
        of_tensor = found.tensor_covariance(1 + misfit_variance(quality.energy, ratio, int(found.live.sum())))
        of_tensor += moment_covariance(source.tensor, ratio)
        allowed = AllowedTensors.at(found.constraint, space.greens.rays.tracer.survey.earth, source.position_m)
        tensor = tensor_fields(
            source.tensor,
            calibrated,
            of_tensor,
            found.constraint,
            1 / (1 + ratio),
            resolution["unresolved_axis"],
            allowed.lame_ratio,
        )
    return Solution(
        origin_time=window.time_at(source.origin_s),
        **location_fields(source.position_m, covariance),
        **tensor,
        **resolution,
        method=method,
        overlap=found.overlap,
        station_shift_s=float(np.abs(source.shifts_s).max()) or None,
        tensor_method=method if tensor else None,
        snr=float(np.sqrt(quality.energy + quality.excess)),
        variance_reduction=quality.variance_reduction,
        signal_explained=quality.signal_explained,
        flags=(*flags, *mechanism_flags(tensor)),
        remarks=tuple(resolution_remarks(resolution)),
    )
