"""The joint inversion of picks for layer velocities, station terms and hypocentres (Kissling and others, 1994).

The perturbation m of the earth model and the hypocentres h minimise

    Σ (5/2) ln(1 + r² / (4σ²)) + ½ mᵀ D m,    with r = t − t0 − T(h, m).

The damping D is that of `joint_priors`. In each step the hypocentres are eliminated event by event, which leaves

    (N + D) δm = Aᵀ W r′ − D m,    with N = (5/7) (Aᵀ W A − Σ Aᵀ W G (Gᵀ W G)⁻¹ Gᵀ W A).

A and G are the derivatives with respect to the model and to an event's hypocentre, W holds the robust weights, and r′
is what moving the events leaves of r. So the work grows only as the number of picks. The mean of the terms trades off
with the origin times, and the damping holds it near that of the project's own terms.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from focalis.core.calibration.hypocentres import Locator, robust_weights
from focalis.core.calibration.joint_priors import ModelPrior, pick_scales_s
from focalis.core.calibration.pick_table import cell_numbers
from focalis.core.progress import Progress

_MAX_LOG_STEP = 0.1  # of any velocity in one step, beyond which the rays change too much
_SETTLED_GAIN = 0.3  # the squared length of a step, in posterior standard deviations, that ends the iteration
_CELLS_ACROSS = 6  # the events are grouped in cubes, of which this many span them
_STUDENT_EFFICIENCY = 5 / 7  # a pick's Fisher information, as a share of its mean weight
_MIN_CROSSING = 1e-3  # the share of its time that a ray must spend in a layer to count as crossing it


@dataclass(frozen=True, eq=False)
class JointFit:
    """A state of the inversion: the model with the picks and their scales, the hypocentres, and the prior."""

    locator: Locator
    hypocentres: np.ndarray
    prior: ModelPrior

    @property
    def perturbation(self) -> np.ndarray:
        return self.locator.perturbation

    def residuals_s(self) -> np.ndarray:
        """Return the picked times less the predicted ones."""
        return self.locator.residuals_s(self.hypocentres)[0]

    def of_sources(self, is_kept: np.ndarray) -> "JointFit":
        """Return the same state for only the sources in a mask."""
        picks, scales_s = self.locator.picks, self.locator.scales_s
        locator = replace(self.locator, picks=picks.of_sources(is_kept), scales_s=scales_s[is_kept[picks.sources]])
        return JointFit(locator, self.hypocentres[is_kept], self.prior)

    def in_model(self, perturbation: np.ndarray) -> "JointFit":
        """Return the state with another model, and the events located in that from their present positions."""
        locator = replace(self.locator, perturbation=perturbation)
        return JointFit(locator, locator.refined(locator.timed(self.hypocentres[:, :3]), 10)[0], self.prior)

    def searched_in_depth(self) -> "JointFit":
        """Return the state with each event at the best of several depths."""
        return replace(self, hypocentres=self.locator.searched_in_depth(self.hypocentres))

    def with_scales_measured(self) -> "JointFit":
        """Return the state with the picks' scales that its residuals show."""
        residuals_s, predicted = self.locator.residuals_s(self.hypocentres)
        leverages = self.locator.system(self.hypocentres, residuals_s, predicted.gradients_s_m).leverages()
        scales_s = pick_scales_s(self.locator.picks, residuals_s, leverages, predicted.travel_s)
        return replace(self, locator=replace(self.locator, scales_s=scales_s))


class Linearised:
    """The normal equations of the model about a state of the inversion, with the hypocentres eliminated.

    Attributes:
        rays: For each unknown, the number of picks whose times depend on it.
        is_free: A mask of the unknowns that are not fixed and have rays. The others stay at their prior.
        step: The Gauss-Newton step of the perturbation.
    """

    def __init__(self, fit: JointFit, *, measures: bool = False) -> None:
        fit = fit.with_scales_measured() if measures else fit
        self.fit, locator, picks = fit, fit.locator, fit.locator.picks
        self._residuals_s, predicted = locator.residuals_s(fit.hypocentres, by_layer=True)
        self._system = system = locator.system(fit.hypocentres, self._residuals_s, predicted.gradients_s_m)
        self._weights = weights = robust_weights(self._residuals_s, locator.scales_s)
        count, sources = len(weights), len(fit.hypocentres)
        term_count = locator.times.unknowns - locator.times.layer_unknowns
        crosses = np.abs(predicted.by_layer_s) > _MIN_CROSSING * np.abs(predicted.travel_s)[:, None]
        self.rays = np.append(crosses.sum(axis=0), np.bincount(picks.columns, minlength=term_count))
        self.is_free = free = (self.rays > 0) & ~fit.prior.is_fixed
        by_term = sparse.csr_array((np.ones(count), picks.columns, np.arange(count + 1)), (count, term_count))
        self._design = design = sparse.hstack([sparse.csr_array(predicted.by_layer_s), by_term], "csr")[:, free]
        coupling = (self._by_source(weights).T @ design).toarray()
        self._moves = (system.inverses @ coupling.reshape(sources, 4, -1)).reshape(coupling.shape)
        self._normal = (design.T @ (design * weights[:, None])).toarray() - coupling.T @ self._moves
        self._slope = design.T @ (weights * system.unexplained_s(self._residuals_s))
        self._solve()
        if measures:
            prior = fit.prior.with_terms_measured(fit.perturbation + self.step, self._spread(self._inverse), free)
            self.fit = replace(fit, prior=replace(prior, redundancy=self._redundancy()))
            self._solve()

    def _solve(self) -> None:
        fit, free = self.fit, self.is_free
        self._precision = fit.prior.damping(free)
        self._net_slope = slope = self._slope - self._precision @ fit.perturbation[free]
        self._inverse = np.linalg.inv(_STUDENT_EFFICIENCY * self._normal + self._precision)
        self.step = -fit.perturbation * ~free
        self.step[free] = self._inverse @ slope
        self.is_settled = self.step[free] @ slope <= _SETTLED_GAIN * fit.prior.redundancy

    def covariance(self) -> np.ndarray:
        """Return the covariance of the free unknowns' errors, which is zero for the others.

        It is what the picks' errors cause, plus what the damping leaves unresolved of a model drawn from the prior.
        """
        prior, inverse = self.fit.prior, self._inverse
        of_picks = prior.redundancy * _STUDENT_EFFICIENCY * self._normal
        of_prior = self._precision @ prior.covariance()[np.ix_(self.is_free, self.is_free)] @ self._precision
        return self._spread(inverse @ (of_picks + of_prior) @ inverse)

    def _spread(self, of_free: np.ndarray) -> np.ndarray:
        matrix = np.zeros((len(self.is_free),) * 2)
        matrix[np.ix_(self.is_free, self.is_free)] = of_free
        return matrix

    def penalty(self, perturbation: np.ndarray) -> float:
        """Return the prior's part of the misfit."""
        return float(perturbation[self.is_free] @ self._precision @ perturbation[self.is_free] / 2)

    def _bounded_step(self) -> np.ndarray:
        """Return the step of the free unknowns, damped further (Marquardt, 1963) until no layer changes too much."""
        step, damping = self.step[self.is_free], 1 / _MAX_LOG_STEP**2
        is_layer = np.flatnonzero(self.is_free) < self.fit.locator.times.layer_unknowns
        while np.abs(step * is_layer).max(initial=0) > _MAX_LOG_STEP:
            normal = _STUDENT_EFFICIENCY * self._normal + self._precision + np.diag(damping * is_layer)
            step, damping = np.linalg.solve(normal, self._net_slope), 3 * damping
        return step

    def advanced(self) -> JointFit | None:
        """Return the state after the step, or a part of it, or None if no part of it lowers the misfit."""
        fit, locator = self.fit, self.fit.locator
        misfit = locator.refined(fit.hypocentres, 0)[1].sum() + self.penalty(fit.perturbation)
        whole = self._bounded_step()
        for share in (1, 0.4, 0.1):
            step = self.step.copy()
            step[self.is_free] = share * whole
            trial = replace(locator, perturbation=fit.perturbation + step)
            moves = share * self._system.steps(self._residuals_s - self._design @ whole)
            hypocentres, misfits = trial.refined(trial.moved(fit.hypocentres, moves), 3)
            if misfits.sum() + self.penalty(trial.perturbation) < misfit:
                return JointFit(trial, hypocentres, fit.prior)
        return None

    def _redundancy(self) -> float:
        """Return how many picks tell as much of the velocities as one would if their errors were independent.

        Structure that the layers lack delays all the rays to one receiver, or from one cluster of events, alike. The
        pulls of such groups on the velocities then scatter more than independent errors would make them (Liang and
        Zeger, 1986). The result is the larger of the two ratios. With no free velocity, it is that for the terms.
        """
        locator, count = self.fit.locator, len(self._weights)
        picks, block = locator.picks, slice(int(self.is_free[: locator.times.layer_unknowns].sum()) or None)
        if not self.is_free.any():
            return 1.0
        rows, metric = self._inverse[block], np.linalg.inv(self._inverse[block, block])
        expected = _STUDENT_EFFICIENCY * np.trace(metric @ rows @ self._normal @ rows.T)
        left_s = self._system.unexplained_s(self._residuals_s - self._design @ self.step[self.is_free])
        pulls = robust_weights(left_s, locator.scales_s) * left_s
        by_source, by_model = self._by_source(pulls), self._design * pulls[:, None]
        ratios = [1.0]
        for groups in (picks.columns // 2, cell_numbers(self.fit.hypocentres[:, :3], _CELLS_ACROSS)[picks.sources]):
            members, size = sparse.csr_array((np.ones(count), (groups, np.arange(count)))), len(np.unique(groups))
            shifts = ((members @ by_model).toarray() - members @ by_source @ self._moves) @ rows.T
            ratios.append(np.trace(metric @ shifts.T @ shifts) * size / max(size - 1, 1) / max(expected, 1e-12))
        return float(max(ratios))

    def _by_source(self, factors: np.ndarray) -> sparse.csr_array:
        """Return the derivatives with respect to all the hypocentres, with each pick's row times its factor."""
        sources = self.fit.locator.picks.sources
        entries = (self._system.rows * factors[:, None]).ravel(), (4 * sources[:, None] + np.arange(4)).ravel()
        return sparse.csr_array((*entries, 4 * np.arange(len(sources) + 1)), (len(sources), self.fit.hypocentres.size))


def invert(fit: JointFit, iterations: int, progress: Progress, *, measures: bool = True) -> JointFit:
    """Return the state that Gauss-Newton steps reach. If it `measures`, the scales and the prior follow the fit."""
    for _ in range(iterations):
        progress.check()
        linear = Linearised(fit, measures=measures)
        fit = (advanced := linear.advanced()) or linear.fit
        if linear.is_settled or advanced is None:
            break
    return fit
