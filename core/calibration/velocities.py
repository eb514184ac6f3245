"""Inversion of the shots' arrival times for layer velocities, anisotropy, receiver statics and firing times.

The fit is the maximum of the posterior, found by Gauss-Newton iteration. It minimises

    Σ (5/2) ln(1 + r² / (4σ²)) + ½ mᵀ C⁻¹ m,    with r = t − t0 − T(m).

Here t is a picked time, t0 is the shot's firing time, and T(m) is the travel time after the model is perturbed by m,
which has the prior covariance C. The first term is that of Student's distribution with four degrees of freedom, which
tolerates outliers (Lange, Little and Taylor, 1989). Each pick's scale σ is not fixed, but is estimated again at each
iteration from its standard error e and the residuals of all the picks:

    σ² = e² + max((1.48 median |r|)² − (median e)², 0).

The shots' firing times are unknown, so velocities are told only by the S − P times and by the curvature of the moveout.
Structure between the shots and the array bends that moveout too, and a uniform model could imitate it only with wild
velocities. So the delays may also be those of a random medium (`earth/random_medium.py`), which vary smoothly from one
receiver, and one shot, to the next. Their mean over the shots becomes the statics, and their freedom widens the errors
of the velocities.

Models with and without anisotropy, and with each kind and size of delays, are compared by their Bayesian evidence, in
Laplace's approximation. The priors and this comparison are Focalis's own choices.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from focalis.core.earth.random_medium import RayBundle, delay_covariance, usual_roughness
from focalis.core.survey.calibration import perturbed_survey
from focalis.core.survey.survey import Survey
from focalis.core.traveltimes.base import travel_times_in

# Prior standard deviations: of ln velocity in all layers together, of ln velocity in each layer, and of Thomsen's
# parameters. The first exceeds the second because the layers of a model tend to be wrong in the same way.
_COMMON_SIGMA, _LAYER_SIGMA, _ANISOTROPY_SIGMA = 0.08, 0.03, 0.1
_STATIC_SIGMAS = (0.001, 0.003, 0.01)  # the priors that are tried, as fractions of the travel time
_DELAY_SHARES, _LENGTH_FACTORS = (0.008, 0.025), (0.4, 0.8, 1.6)  # the random media that are tried, about the usual one
_JITTER_SHARE = 0.05  # of a random medium's delays: what is too fine for any two rays to share
_MIN_WEIGHT = 0.02  # of the best model's, under which a model is left out of the average
_MAX_DELAY_UNKNOWNS = 160  # the delays from this many rays are unknowns, and those of the other shots follow from them
_COMPLEXITY_PENALTY = 5.0  # the gain in log evidence needed to include anisotropy, and again for independent statics
_ITERATIONS = 8
_CONVERGED_GAIN = 0.01
_DIFFERENCE_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class ShotTimes:
    """The shots' picks. Each array is (shot, receiver, P or S).

    Attributes:
        times_s: The arrival times, with NaN where there is no pick.
        errors_s: Their standard errors.
        modes: The wave that each pick belongs to: 0 for P, 1 for SV and 2 for SH.
    """

    times_s: np.ndarray
    errors_s: np.ndarray
    modes: np.ndarray


@dataclass(frozen=True, eq=False)
class VelocityFit:
    """The result of inverting the shots' times.

    Attributes:
        perturbation: The change to the earth model, in the order that `perturbed_survey` takes.
        covariance: The posterior covariance of the perturbation.
        origins_s: Each shot's firing time, on the clock of the picks.
        predicted_s: (shot, receiver, P or S), the predicted arrival times.
        residuals_s: The picked less the predicted times, with NaN where there is no pick.
        anisotropic: Whether Thomsen's parameters were free.
        log_evidence: The logarithm of the Bayesian evidence, up to a constant.
        prior_weights: The weight of each kind of delay in the average, by its index among those that are tried.
    """

    perturbation: np.ndarray
    covariance: np.ndarray
    origins_s: np.ndarray
    predicted_s: np.ndarray
    residuals_s: np.ndarray
    anisotropic: bool
    log_evidence: float
    prior_weights: Mapping[int, float] = field(default_factory=dict)


def fit_velocities(
    survey: Survey,
    shots_m: np.ndarray,
    shot_times: ShotTimes,
    is_fixed: np.ndarray | None = None,
    like: VelocityFit | None = None,
) -> VelocityFit:
    """Invert the picks of the shots at `shots_m` (shot, north east depth).

    Anisotropy is included only if it raises the evidence decisively. The kinds of delay are averaged, each weighted by
    its evidence, so that the errors include the doubt about which of them is right. With `like`, they and the choice of
    anisotropy are those of that fit, which is several times quicker.

    The parameters that `is_fixed` marks keep the survey's values. So do all the velocities of a 3D model.
    """
    layered = 2 * len(survey.layers) + 3
    is_free = np.ones(layered + 2 * len(survey.receivers), bool) if is_fixed is None else ~is_fixed
    is_free[:layered] &= survey.earth.is_flat
    problem = _TravelTimeInversion(survey, shots_m, shot_times, is_free)
    priors = problem.delay_priors()
    if like:
        fits = {index: problem.fit(like.anisotropic, priors[index]) for index in like.prior_weights}
        weights = np.array(list(like.prior_weights.values()))
    else:
        fits, evidence = _likeliest_fits(problem, priors, bool(is_free[layered - 3 : layered].any()))
        weights = np.exp(evidence - evidence.max())
        weights *= weights > _MIN_WEIGHT
        weights /= weights.sum()
    each = list(fits.values())
    perturbations = np.array([fit.perturbation for fit in each])
    perturbation, origins_s = weights @ perturbations, weights @ np.array([fit.origins_s for fit in each])
    departures = perturbations - perturbation
    covariance = np.tensordot(weights, [fit.covariance for fit in each], 1) + departures.T * weights @ departures
    predicted_s = problem.travel_s(perturbation) + origins_s[:, None, None]
    return VelocityFit(
        perturbation,
        covariance,
        origins_s,
        predicted_s,
        shot_times.times_s - predicted_s,
        each[0].anisotropic,
        max(fit.log_evidence - priors[index].penalty for index, fit in fits.items()),
        {index: weight for index, weight in zip(fits, weights.tolist(), strict=True) if weight},
    )


def _likeliest_fits(
    problem: "_TravelTimeInversion", priors: list["_DelayPrior"], tries_anisotropy: bool
) -> tuple[dict[int, VelocityFit], np.ndarray]:
    """Return the fits with or those without anisotropy, by the index of their prior, and their log evidence."""

    def tried(anisotropic: bool, indices: Iterable[int]) -> tuple[dict[int, VelocityFit], np.ndarray]:
        fits = {index: problem.fit(anisotropic, priors[index]) for index in indices}
        return fits, np.array([fit.log_evidence - priors[index].penalty for index, fit in fits.items()])

    fits, evidence = tried(False, range(len(priors)))
    if not tries_anisotropy:
        return fits, evidence
    # Anisotropy and delays can stand in for each other, so it is tried with the fewest delays as well as the likeliest.
    with_anisotropy = tried(True, sorted({0, 1, *np.argsort(-evidence)[:2].tolist()}))
    return with_anisotropy if with_anisotropy[1].max() - _COMPLEXITY_PENALTY > evidence.max() else (fits, evidence)


class _DelayPrior(NamedTuple):
    """One assumption about the delays that the layers do not explain.

    Attributes:
        root: A square root of their covariance, as (shot × receiver × phase, unknown).
        jitter_share: The delay that no two picks have in common, as a share of the travel time.
        penalty: By how much its log evidence must exceed that of the others.
    """

    root: np.ndarray
    jitter_share: float = 0.0
    penalty: float = 0.0


@dataclass(frozen=True, eq=False)
class _TravelTimeInversion:
    survey: Survey
    shots_m: np.ndarray
    shot_times: ShotTimes
    is_free: np.ndarray

    @cached_property
    def _velocity_count(self) -> int:
        return 2 * len(self.survey.layers)

    @cached_property
    def parameter_count(self) -> int:
        return self._velocity_count + 3 + 2 * len(self.survey.receivers)

    @cached_property
    def _start_s(self) -> np.ndarray:
        return self._traced_s(self.survey)

    def travel_s(self, perturbation: np.ndarray) -> np.ndarray:
        of_layers, statics_s = np.split(perturbation, [self._velocity_count + 3])
        if not of_layers.any():
            return self._start_s + statics_s.reshape(-1, 2)
        return self._traced_s(perturbed_survey(self.survey, perturbation))

    def _traced_s(self, survey: Survey) -> np.ndarray:
        time_s = travel_times_in(survey).direct_rays(self.shots_m).time_s
        return np.take_along_axis(time_s, self.shot_times.modes, axis=-1)

    def delay_priors(self) -> list[_DelayPrior]:
        """Return each prior on the delays that is tried.

        The first has no delays. Then come statics that are independent of one another, and then random media.
        """
        times_s = self._start_s
        typical_s, receivers_m = np.median(times_s, axis=(0, 1)), self.survey.positions_m
        statics = np.tile(np.diag(np.tile(typical_s, len(receivers_m))), (len(times_s), 1))
        priors = [
            _DelayPrior(statics[:, :0]),
            *(_DelayPrior(share * statics, 0, _COMPLEXITY_PENALTY) for share in _STATIC_SIGMAS),
        ]
        chosen = [int(np.linalg.norm(self.shots_m - self.shots_m.mean(axis=0), axis=1).argmin())]
        while len(chosen) < min(len(times_s), _MAX_DELAY_UNKNOWNS // times_s[0].size):
            chosen.append(
                int(np.linalg.norm(self.shots_m[:, None] - self.shots_m[chosen], axis=2).min(axis=1).argmax())
            )
        every, anchors = (
            RayBundle(self.shots_m[rows], receivers_m, times_s[rows], typical_s) for rows in (slice(None), chosen)
        )
        distance_m = float(np.median(np.linalg.norm(self.shots_m[:, None] - receivers_m, axis=2)))
        for share, factor in product(_DELAY_SHARES, _LENGTH_FACTORS):
            medium = usual_roughness(factor * distance_m).model_copy(
                update={"delay_share": share, "velocity_share": 0.0}
            )
            values, vectors = np.linalg.eigh(delay_covariance(medium, anchors, anchors))
            kept = values > 1e-6 * values[-1]
            root = delay_covariance(medium, every, anchors) @ (vectors[:, kept] / np.sqrt(values[kept]))
            priors.append(_DelayPrior(root, _JITTER_SHARE * share))
        return [prior._replace(root=self._without_fixed_statics(prior.root)) for prior in priors]

    def _without_fixed_statics(self, root: np.ndarray) -> np.ndarray:
        """Return the root of the delays whose mean over the shots is zero wherever the static is fixed."""
        is_fixed = ~self.is_free[self._velocity_count + 3 :]
        by_shot = root.reshape(len(self.shots_m), len(is_fixed), root.shape[1])
        return (by_shot - is_fixed[:, None] * by_shot.mean(axis=0)).reshape(root.shape)

    def _prior_root(self, anisotropic: bool) -> np.ndarray:
        """Return a square root L of the layers' prior covariance L Lᵀ, with no columns for parameters that are fixed.

        Thomsen's parameters are free only if `anisotropic`.
        """
        velocity_count = self._velocity_count
        sigmas = np.zeros(self.parameter_count)
        sigmas[:velocity_count], sigmas[velocity_count : velocity_count + 3] = (
            _LAYER_SIGMA,
            _ANISOTROPY_SIGMA * anisotropic,
        )
        common = np.zeros((self.parameter_count, 2))
        common[:velocity_count] = _COMMON_SIGMA * np.tile(np.eye(2), (velocity_count // 2, 1))
        root = np.hstack([np.diag(sigmas), common]) * self.is_free[:, None]
        return root[:, root.any(axis=0)]

    def _jacobian(self, perturbation: np.ndarray, travel_s: np.ndarray, anisotropic: bool) -> np.ndarray:
        rows = np.zeros((travel_s.size, self.parameter_count))
        for index in np.flatnonzero(self.is_free[: self._velocity_count + 3 * anisotropic]):
            stepped = perturbation + _DIFFERENCE_STEP * (np.arange(self.parameter_count) == index)
            rows[:, index] = (self.travel_s(stepped) - travel_s).ravel() / _DIFFERENCE_STEP
        return rows

    def fit(self, anisotropic: bool, delays: _DelayPrior) -> VelocityFit:
        """Fit the model under one choice of priors, by iteratively reweighted Gauss-Newton steps.

        A pick's scale is its own error, widened if the residuals scatter by more than the picks' errors explain.
        """
        shot_times, delay_root = self.shot_times, delays.root
        root = self._prior_root(anisotropic)
        is_picked = ~np.isnan(shot_times.times_s).ravel()
        times_s = shot_times.times_s.ravel()[is_picked]
        errors_s = np.hypot(shot_times.errors_s, delays.jitter_share * self._start_s).ravel()[is_picked]
        firing = np.repeat(np.eye(len(self.shots_m)), shot_times.times_s[0].size, axis=0)[is_picked]
        layered, free = root.shape[1], root.shape[1] + delay_root.shape[1]
        prior = np.diag(np.arange(free + firing.shape[1]) < free).astype(float)
        unknowns = np.append(
            np.zeros(free),
            np.nanmedian(shot_times.times_s - self._start_s, axis=(1, 2)),
        )
        for iteration in range(_ITERATIONS + 1):
            perturbation = root @ unknowns[:layered]
            origins_s = unknowns[free:]
            travel_s = self.travel_s(perturbation)
            residuals_s = (
                times_s - (travel_s.ravel() + delay_root @ unknowns[layered:free])[is_picked] - firing @ origins_s
            )
            extra_s = np.sqrt(max(0.0, (1.48 * np.median(np.abs(residuals_s))) ** 2 - np.median(errors_s) ** 2))
            variances = errors_s**2 + extra_s**2
            weights = 5 / (4 * variances + residuals_s**2)
            rows = np.hstack(
                [self._jacobian(perturbation, travel_s, anisotropic)[is_picked] @ root, delay_root[is_picked], firing]
            )
            information = rows.T * weights @ rows + prior
            slope = rows.T * weights @ residuals_s - prior @ unknowns
            step = np.linalg.solve(information, slope)
            if iteration == _ITERATIONS or step @ slope < _CONVERGED_GAIN:
                break
            unknowns = unknowns + step
        misfit = (2.5 * np.log1p(residuals_s**2 / (4 * variances)) + np.log(variances) / 2).sum()
        log_evidence = -misfit - (unknowns @ prior @ unknowns + np.linalg.slogdet(information)[1]) / 2
        statics_root = np.zeros((self.parameter_count, delay_root.shape[1]))
        statics_root[self._velocity_count + 3 :] = delay_root.reshape(len(self.shots_m), travel_s[0].size, -1).mean(
            axis=0
        )
        root = np.hstack([root, statics_root]) * self.is_free[:, None]
        perturbation, covariance = root @ unknowns[:free], root @ np.linalg.inv(information)[:free, :free] @ root.T
        predicted_s = self.travel_s(perturbation) + origins_s[:, None, None]
        return VelocityFit(
            perturbation,
            covariance,
            origins_s,
            predicted_s,
            shot_times.times_s - predicted_s,
            anisotropic,
            float(log_evidence),
        )
