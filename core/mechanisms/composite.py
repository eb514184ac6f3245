"""One double couple for a cluster of events that are too poorly recorded to have their own.

The events' readings are pooled, as for any composite mechanism, and fitted as in `first_motions`. Readings along one
ray share its errors, so they are first merged into one. Repeating a polarity makes it surer that it was read rightly,

    log odds = Σ y ln (p / (1 − p)),

but says no more about where the ray left the source. Repeating a ratio removes only the half of its variance that is
not taken to belong to the path. The error is therefore never less than that of one perfectly read event.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from focalis.core.catalog.flags import QcFlag
from focalis.core.catalog.mechanism import COMPOSITE, Mechanism
from focalis.core.earth.model import EarthModel
from focalis.core.mechanisms.first_motions import are_enough, fit_double_couple, quality_of, readings_of
from focalis.core.mechanisms.motion_likelihood import Motions, p_radiation, votes_of
from focalis.core.mechanisms.source_observations import SourceObservations
from focalis.core.mechanisms.trial_rays import (
    position_covariance_m2,
    trial_ratio_errors,
    trial_ratio_levels,
    trial_rays,
    unit_vectors,
)
from focalis.core.project.settings import MechanismSettings
from focalis.core.source.moment_tensor import fault_vectors

# Rays to one station that leave further apart than this are counted as two. Errors of position do not part them so far.
_SAME_RAY_DEG = 25.0
_PATH_SHARE = 0.5


def composite_mechanism(
    events: Sequence[SourceObservations], settings: MechanismSettings, models: Sequence[EarthModel] = ()
) -> Mechanism | QcFlag:
    """Return the double couple that the events would share, or the flag that says why their data support none.

    The events must be of one survey. `observations` are the merged readings, but `polarity_count` and
    `polarity_misfit` are over every event's own, so a cluster of unlike events gets a poor quality.
    """
    if not events:
        return QcFlag.TOO_FEW_POLARITIES
    votes, log_ratios = np.array([readings_of(one) for one in events]).transpose(1, 0, 2)
    is_read = (votes != 0) | np.isfinite(log_ratios)
    receivers = np.flatnonzero(is_read.any(axis=0))
    votes, log_ratios, is_read = votes[:, receivers], log_ratios[:, receivers], is_read[:, receivers]
    positions_m = np.array([one.position_m for one in events])
    slownesses = [events[0].travel_times.leaving_slownesses_s_m(positions_m, receivers, phase) for phase in (0, 1)]
    rays = unit_vectors(np.stack(slownesses, axis=2))
    bundles = [
        (members, column)
        for column in range(len(receivers))
        for members in _bundles(rays[:, column, 0], np.flatnonzero(is_read[:, column]))
    ]
    merged_votes = np.array([_merged_vote(votes[one]) for one in bundles])
    ratios = [log_ratios[one][np.isfinite(log_ratios[one])] for one in bundles]
    merged_ratios = np.array([np.median(own) if len(own) else np.nan for own in ratios])
    if not are_enough(merged_votes, merged_ratios):
        return QcFlag.TOO_FEW_POLARITIES
    # Neighbours are mislocated alike, so the cluster's position is no better known than a typical member's.
    covariances_m2 = sorted(map(position_covariance_m2, events), key=np.trace)
    middle = replace(events[0], position_m=positions_m.mean(axis=0), covariance_m2=covariances_m2[len(events) // 2])
    columns = [column for _, column in bundles]
    trials = trial_rays(middle, receivers, np.ones(len(receivers), bool), settings, models)[:, columns]
    shares = _PATH_SHARE + (1 - _PATH_SHARE) / np.maximum([len(own) for own in ratios], 1)
    motions = Motions(
        receivers=receivers[columns],
        rays=unit_vectors(unit_vectors(np.array([rays[one].sum(axis=0) for one in bundles])) + trials - trials[0]),
        votes=merged_votes,
        log_ratios=merged_ratios,
        ratio_errors=np.outer(trial_ratio_errors(settings), np.sqrt(shares)),
        ratio_levels=trial_ratio_levels(middle, settings),
        ray_error_deg=settings.ray_error_deg,
    )
    fitted = fit_double_couple(motions, middle.survey, settings)
    return fitted if isinstance(fitted, QcFlag) else _graded(fitted, votes[votes != 0], rays[votes != 0][:, 0])


def _bundles(rays: np.ndarray, members: np.ndarray) -> list[np.ndarray]:
    """Divide the numbered rays of one station into groups that leave in about one direction."""
    bundles = []
    while len(members):
        own = rays[members]
        middle = (own @ own.sum(axis=0)).argmax()
        near = own @ own[middle] >= np.cos(np.radians(_SAME_RAY_DEG))
        bundles.append(members[near])
        members = members[~near]
    return bundles


def _merged_vote(votes: np.ndarray) -> float:
    """Return one vote for many. It is weak where they disagree more than misreading explains, as near a node."""
    if not votes.any():
        return 0.0
    sureness = np.tanh(np.arctanh(votes).sum())
    agreement = min(abs(votes.sum()) / (votes**2).sum(), 1.0)
    return float(votes_of(np.sign(sureness), (1 + agreement * abs(sureness)) / 2))


def _graded(mechanism: Mechanism, votes: np.ndarray, rays: np.ndarray) -> Mechanism:
    """Return the mechanism as a composite, with its misfit and quality from all the single polarities."""
    assert mechanism.plane and mechanism.error_deg and mechanism.probability
    radiation = p_radiation(np.concatenate(fault_vectors(mechanism.plane)), rays)
    misfit = float(abs(votes) @ (votes * radiation < 0) / abs(votes).sum())
    quality = quality_of(mechanism.error_deg, mechanism.probability, misfit)
    return replace(
        mechanism, method=COMPOSITE, polarity_count=len(votes), polarity_misfit=round(misfit, 4), quality=quality
    )
