"""The double couple that fits an event's first motions and S/P ratios, with the set of others that fit too.

As in Hardebeck and Shearer (2002, 2003), every double couple m of a grid is tried on the rays of many trial positions
and velocity models. Where they accept all that misfit by less than a limit, each here counts by its likelihood,

    p(m) ∝ Σ_trials Π_observations p(observation | m, the trial's ray),

so that a doubtful polarity counts for little and the spread of the set is a probable error. No event is refused for a
gap between its stations: a gap widens the set, and the set decides the quality.
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from focalis.core.catalog.amplitude import POLARITY, S_OVER_P
from focalis.core.catalog.flags import QcFlag
from focalis.core.catalog.mechanism import FROM_POLARITIES, Mechanism, MechanismObservation
from focalis.core.earth.model import EarthModel
from focalis.core.mechanisms.double_couple_set import (
    NEAR_DEG,
    angles_deg,
    densest_centre,
    double_couple_grid,
    even_sample,
    faults_of,
    local_centre,
    planes_of,
)
from focalis.core.mechanisms.motion_likelihood import Motions, grid_weights, log_radiation_ratios, p_radiation, votes_of
from focalis.core.mechanisms.source_observations import SourceObservations, azimuthal_gap_deg
from focalis.core.mechanisms.trial_rays import trial_ratio_errors, trial_ratio_levels, trial_rays
from focalis.core.project.settings import MechanismSettings
from focalis.core.source.moment_tensor import Plane
from focalis.core.survey.survey import Survey

MIN_POLARITIES = 2  # ratios cannot tell a mechanism from its reverse
MIN_OBSERVATIONS = 6  # twice the unknowns
# A tenth of all double couples lie within 45° of any one, so that is the probability of a guess.
MIN_PROBABILITY = 0.3
MIN_ALTERNATIVE_PROBABILITY = 0.2
# For each quality, the largest error in degrees, the least probability and the largest share of misfit polarities.
GRADES: dict[Literal["A", "B", "C"], tuple[float, float, float]] = {
    "A": (25, 0.9, 0.15),
    "B": (35, 0.75, 0.2),
    "C": (45, 0.5, 0.3),
}
_PLANE_DEG = 1.0
_MEMBERS = 2000  # the size of the sample that stands for the set
_STORED_PLANES = 50


def first_motion_mechanism(
    observations: SourceObservations, settings: MechanismSettings, models: Sequence[EarthModel] = ()
) -> Mechanism | QcFlag:
    """Return the event's double couple, or the flag that says why its data support none.

    `models` are the velocity models to try beside the survey's, as `trial_rays.further_models` reads them.
    """
    votes, log_ratios = readings_of(observations)
    if not are_enough(votes, log_ratios):
        return QcFlag.TOO_FEW_POLARITIES
    return fit_double_couple(motions_of(observations, settings, models), observations.survey, settings)


def readings_of(observations: SourceObservations) -> tuple[np.ndarray, np.ndarray]:
    """Return each receiver's vote (see `Motions`) and its log10 S/P, which is NaN where it has none."""
    ratios = observations.s_over_p
    usable = np.where(np.isfinite(ratios) & (ratios > 0), ratios, np.nan)
    return votes_of(observations.polarities, observations.probabilities), np.log10(usable)


def are_enough(votes: np.ndarray, log_ratios: np.ndarray) -> bool:
    """Return whether there are enough polarities and ratios to be worth a search."""
    polarities = np.count_nonzero(votes)
    return bool(polarities >= MIN_POLARITIES and polarities + np.isfinite(log_ratios).sum() >= MIN_OBSERVATIONS)


def motions_of(
    observations: SourceObservations, settings: MechanismSettings, models: Sequence[EarthModel] = ()
) -> Motions:
    """Return the event's polarities and ratios on their trial rays. It must have at least one of either."""
    votes, log_ratios = readings_of(observations)
    receivers = np.flatnonzero((votes != 0) | np.isfinite(log_ratios))
    return Motions(
        receivers=receivers,
        rays=trial_rays(observations, receivers, np.isfinite(log_ratios[receivers]), settings, models),
        votes=votes[receivers],
        log_ratios=log_ratios[receivers],
        ratio_errors=trial_ratio_errors(settings)[:, None] * np.ones(len(receivers)),
        ratio_levels=trial_ratio_levels(observations, settings),
        ray_error_deg=settings.ray_error_deg,
    )


def fit_double_couple(motions: Motions, survey: Survey, settings: MechanismSettings) -> Mechanism | QcFlag:
    """Return the centre of the double couples that fit the motions, or a flag if they are too scattered to have one."""
    grid = double_couple_grid(settings.spacing_deg)
    weights = grid_weights(grid.faults, motions)
    members = grid.quaternions[even_sample(weights, _MEMBERS)]
    centre = densest_centre(members)
    apart_deg = angles_deg(centre, members)
    if (probability := float(np.mean(apart_deg <= NEAR_DEG))) < MIN_PROBABILITY:
        return QcFlag.UNCONSTRAINED_MECHANISM
    # A member stands for a cell of the grid, which has a spread of its own.
    error_deg = float(np.hypot(np.quantile(apart_deg, 2 / 3), settings.spacing_deg / 2))
    fitted = _fitted_observations(motions, faults_of(centre), survey)
    signs = [one for one in fitted if one.type == POLARITY]
    misfit = sum(one.weight for one in signs if one.observed * one.predicted < 0) / sum(one.weight for one in signs)
    residuals = [np.log10(one.observed / one.predicted) for one in fitted if one.type == S_OVER_P]
    return Mechanism(
        method=FROM_POLARITIES,
        plane=planes_of(centre)[0],
        quality="D" if _are_in_one_plane(motions.rays[0, :, 0]) else quality_of(error_deg, probability, misfit),
        error_deg=round(error_deg, 1),
        probability=round(probability, 3),
        alternatives=_alternatives(centre, members),
        accepted_planes=planes_of(grid.quaternions[even_sample(weights, _STORED_PLANES)]),
        polarity_count=len(signs),
        polarity_misfit=round(misfit, 4),
        amplitude_misfit=round(float(np.sqrt(np.mean(np.square(residuals)))), 4) if residuals else None,
        azimuthal_gap_deg=azimuthal_gap_deg([one.azimuth_deg for one in fitted]),
        observations=fitted,
    )


def quality_of(error_deg: float, probability: float, polarity_misfit: float) -> Literal["A", "B", "C", "D"]:
    """Return the best of the `GRADES` whose limits are all met, or D."""
    for quality, (largest_deg, least, worst) in GRADES.items():
        if error_deg <= largest_deg and probability >= least and polarity_misfit <= worst:
            return quality
    return "D"


def _are_in_one_plane(rays: np.ndarray) -> bool:
    """Return whether the rays leave in one plane, as to one well. The source's mirror image then fits as well."""
    return bool(np.linalg.eigvalsh(rays.T @ rays)[0] < len(rays) * np.radians(_PLANE_DEG) ** 2)


def _alternatives(centre: np.ndarray, members: np.ndarray) -> tuple[Plane, ...]:
    """Return a plane of each further solution, which is a peak of the set and not the flank of an earlier one."""
    solutions, left = [centre], members[angles_deg(centre, members) > NEAR_DEG]
    while len(left) >= MIN_ALTERNATIVE_PROBABILITY * len(members):
        other = local_centre(densest_centre(left), members)
        near = angles_deg(other, left) <= NEAR_DEG
        is_distinct = angles_deg(other, np.array(solutions)).min() > NEAR_DEG
        if not is_distinct or near.sum() < MIN_ALTERNATIVE_PROBABILITY * len(members):
            break
        solutions.append(other)
        left = left[~near]
    return planes_of(np.array(solutions))[1:]


def _fitted_observations(motions: Motions, fault: np.ndarray, survey: Survey) -> tuple[MechanismObservation, ...]:
    """Return each polarity and then each ratio, beside what one double couple predicts on the unperturbed rays."""
    rays = motions.rays[0]
    north, east, down = rays[:, 0].T
    angles = np.degrees([np.arctan2(np.hypot(north, east), down), np.arctan2(east, north)]).T.round(1) % 360
    ratios = 10 ** (motions.ratio_levels[0] + log_radiation_ratios(fault, rays)[:, 0])
    kinds = (
        (
            POLARITY,
            motions.has_polarity,
            np.sign(motions.votes),
            p_radiation(fault, rays[:, 0])[:, 0],
            abs(motions.votes),
        ),
        (S_OVER_P, motions.has_ratio, 10**motions.log_ratios, ratios, np.ones(len(rays))),
    )
    return tuple(
        MechanismObservation(
            survey.receivers[motions.receivers[row]].name,
            kind,
            *(float(f"{values[row]:.4g}") for values in columns),
            *(round(angle, 1) for angle in angles[row].tolist()),
        )
        for kind, rows, *columns in kinds
        for row in np.flatnonzero(rows)
    )
