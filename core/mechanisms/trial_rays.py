"""The directions in which rays may have left a source, given the errors of its position and of the earth model.

Each trial moves the source within its covariance and takes the next velocity model (Hardebeck and Shearer, 2002). It
also stands for an error in the gradient of velocity, which to first order turns every ray g by

    δg = v − (v · g) g,

with one random vector v for all the rays. A trial is the same for every event, so results can be repeated.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from focalis.core.earth.model import EarthModel
from focalis.core.io.tables.layer_tables import read_layers
from focalis.core.io.tables.positions import CoordinateReference
from focalis.core.mechanisms.source_observations import SourceObservations
from focalis.core.project.project import Project, table_of
from focalis.core.project.settings import MechanismSettings
from focalis.core.traveltimes.base import travel_times_in

# The errors north, east and down of a position that states none, over the distance to its nearest receiver.
_USUAL_POSITION_ERROR = np.array([0.05, 0.05, 0.1])
_BENDING = np.array([0.5, 0.5, 1.0])  # of v, over the ray error: velocity varies most with depth
# What all the ratios of an event share, as from its corner frequency or from Vp/Vs, over the error of one ratio.
_SHARED_RATIO_ERROR = 0.6
_RATIO_ERROR_SPREAD = 0.4  # of its natural logarithm, from one event or network to the next


def further_models(project: Project) -> tuple[EarthModel, ...]:
    """Read the velocity models that `[mechanisms] velocity_models` names."""
    reference = CoordinateReference(project.survey.geography, project.survey.datum_elevation_m)
    names = project.settings.mechanisms.velocity_models
    return tuple(EarthModel(read_layers(table_of(project, name), reference)) for name in names)


def position_covariance_m2(observations: SourceObservations) -> np.ndarray:
    """Return the covariance of the hypocentre, or a usual one for the network if it has none."""
    if observations.covariance_m2 is not None and np.isfinite(observations.covariance_m2).all():
        return observations.covariance_m2
    nearest_m = np.linalg.norm(observations.survey.positions_m - observations.position_m, axis=1).min()
    return np.diag((_USUAL_POSITION_ERROR * nearest_m) ** 2)


def trial_rays(
    observations: SourceObservations,
    receivers: np.ndarray,
    needs_s: np.ndarray,
    settings: MechanismSettings,
    models: Sequence[EarthModel],
) -> np.ndarray:
    """Return the unit vectors in which the first arrivals leave, as (trial, receiver, P or S, axis).

    The first trial has the event's own position and model. `receivers` are numbers in the survey. S is traced only
    to those that `needs_s` marks, and follows P to the rest.
    """
    survey, draws = observations.survey, _draws(settings.trials)
    variances_m2, axes = np.linalg.eigh(position_covariance_m2(observations))
    sources_m = observations.position_m + draws[:, :3] @ (axes * np.sqrt(np.maximum(variances_m2, 0))) @ axes.T
    # A source above the ground would send its rays downwards.
    highest_m = min((one.depth_m for one in survey.receivers if one.surface), default=-np.inf)
    highest_m = min(highest_m, observations.position_m[2])
    ground_m = survey.earth.topography.depth_m(sources_m) if survey.earth.topography else highest_m
    sources_m[1:, 2] = np.maximum(sources_m[:, 2], 2 * ground_m - sources_m[:, 2])[1:]
    times = [observations.travel_times, *(travel_times_in(replace(survey, earth=one)) for one in models)]
    rays = np.empty((settings.trials, len(receivers), 2, 3))
    for number, one in enumerate(times[: settings.trials]):
        own = slice(number, None, len(times))
        rays[own] = one.leaving_slownesses_s_m(sources_m[own], receivers, 0)[:, :, None]
        if needs_s.any():
            rays[own, :, 1][:, needs_s] = one.leaving_slownesses_s_m(sources_m[own], receivers[needs_s], 1)
    rays = unit_vectors(rays)
    bending = (draws[:, 3:6] * _BENDING * np.radians(settings.ray_error_deg))[:, None, None]
    return unit_vectors(rays + bending - (bending * rays).sum(axis=-1, keepdims=True) * rays)


def trial_ratio_levels(observations: SourceObservations, settings: MechanismSettings) -> np.ndarray:
    """Return for each trial the log10 S/P of a ray along which P and S are radiated equally."""
    vp_m_s, vs_m_s = observations.survey.earth.velocities_at(observations.position_m)
    shared = _SHARED_RATIO_ERROR * settings.ratio_error * _draws(settings.trials)[:, 6]
    return np.asarray(3 * np.log10(vp_m_s / vs_m_s) + shared)


def trial_ratio_errors(settings: MechanismSettings) -> np.ndarray:
    """Return for each trial the typical error of a log10 S/P. The trials in which it suits the data count most."""
    return np.asarray(settings.ratio_error * np.exp(_RATIO_ERROR_SPREAD * _draws(settings.trials)[:, 7]))


def unit_vectors(vectors: np.ndarray) -> np.ndarray:
    """Return the vectors along the last axis at unit length. A zero vector stays zero."""
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300))


@lru_cache(maxsize=4)
def _draws(trials: int) -> np.ndarray:
    """Return eight standard normal numbers for each trial: zeros, and then a Latin hypercube in opposite pairs."""
    pairs, random = trials // 2, np.random.default_rng(0)
    sizes = ndtri(0.5 + 0.5 * (np.arange(pairs) + 0.5) / max(pairs, 1))
    candidates = random.permuted(np.tile(sizes[:, None], (200, 1, 8)), axis=1) * random.choice([-1, 1], (200, pairs, 8))
    # So few numbers would be correlated by chance, so the least correlated of many sets is taken.
    half = candidates[((candidates.transpose(0, 2, 1) @ candidates) ** 2).sum(axis=(1, 2)).argmin()]
    return np.vstack([np.zeros(8), np.stack([half, -half], axis=1).reshape(-1, 8)])[:trials]
