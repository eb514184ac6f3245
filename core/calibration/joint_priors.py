"""The variances that damp a joint inversion, and their estimation from the data.

Damping is the ratio of the picks' variance to the model's prior variance. That of the picks is measured from their
residuals. That of the station terms is the mean square of the terms themselves plus their posterior variance, which
maximises the evidence (MacKay, 1992). That of the velocities says how far a first model of an area tends to be out.
"""

from dataclasses import dataclass, replace

import numpy as np

from focalis.core.calibration.pick_table import PickTable
from focalis.core.survey.survey import Survey

_VELOCITY_SIGMA, _ANISOTROPY_SIGMA = 0.08, 0.1  # of ln velocity, and of Thomsen's parameters
_P_S_CORRELATION = 0.7  # rock that is slow for P tends to be slow for S
_CORRELATION_SHARE = 0.15  # the depth over which layers err alike, as a share of that from receivers to events
_FIRST_TERM_SHARE = 0.02  # the size of the terms before any is measured, as a share of the travel time
_GROWTHS = (0.0, 0.002, 0.005, 0.01, 0.02, 0.05)  # the errors per second of travel time that are tried
_MEDIAN_OF_STUDENT = 0.741  # of the absolute value, with four degrees of freedom
_MIN_SCALE_SHARE = 1e-4  # of the travel time, so that exact times do not get infinite weight
_MIN_GROUP, _MAX_ADVANTAGE = 20, 1.5


@dataclass(frozen=True, eq=False)
class ModelPrior:
    """A Gaussian prior of zero mean on the perturbation of the earth model.

    Attributes:
        of_layers: The covariance of the layers' ln vp and ln vs, and of ε, δ and γ.
        of_terms_s2: The covariance of one receiver's P and S term.
        is_fixed: A mask of the unknowns that may not change.
        redundancy: How many picks count as one against the layers' prior, because their errors are correlated.
    """

    of_layers: np.ndarray
    of_terms_s2: np.ndarray
    is_fixed: np.ndarray
    redundancy: float = 1.0

    @classmethod
    def first(
        cls, survey: Survey, depths_m: np.ndarray, typical_s: np.ndarray, is_anisotropic: bool, is_fixed: np.ndarray
    ) -> "ModelPrior":
        """Return the prior for sources at `depths_m`, whose typical P and S travel times are `typical_s`."""
        ends_m = np.percentile(depths_m, [5, 95]), survey.positions_m[:, 2]
        low_m, high_m = min(map(np.min, ends_m)), max(map(np.max, ends_m))
        tops_m = np.array([layer.top_m for layer in survey.layers], float)
        edges_m = np.array([min([low_m, *tops_m[1:]]), *tops_m[1:], max([high_m, *tops_m[1:]])])
        centres_m = (edges_m[1:] + edges_m[:-1]) / 2
        nearness = np.exp(-np.abs(centres_m - centres_m[:, None]) / (_CORRELATION_SHARE * (high_m - low_m) + 1e-3))
        phases = np.array([[1, _P_S_CORRELATION], [_P_S_CORRELATION, 1]])
        of_layers = _ANISOTROPY_SIGMA**2 * np.eye(2 * len(tops_m) + 3)
        of_layers[:-3, :-3] = _VELOCITY_SIGMA**2 * np.kron(nearness, phases)
        is_fixed = is_fixed.copy()
        is_fixed[len(of_layers) - 3 : len(of_layers)] |= not is_anisotropic
        is_fixed[: len(of_layers)] |= not survey.earth.is_flat
        return cls(of_layers, _FIRST_TERM_SHARE**2 * np.outer(typical_s, typical_s) * phases, is_fixed)

    def covariance(self) -> np.ndarray:
        """Return the covariance of all the unknowns, as if none were fixed."""
        count = len(self.of_layers)
        covariance = np.zeros((len(self.is_fixed),) * 2)
        covariance[:count, :count] = self.of_layers
        covariance[count:, count:] = np.kron(np.eye((len(covariance) - count) // 2), self.of_terms_s2)
        return covariance

    def damping(self, is_free: np.ndarray) -> np.ndarray:
        """Return the matrix D of the penalty ½ mᵀ D m on the unknowns in a mask.

        It is the inverse of their covariance, times the redundancy for the layers. If no velocity is free, the terms
        take that damping instead, since they can then trade off freely with a shift of all the events.
        """
        damping = np.linalg.inv(self.covariance()[np.ix_(is_free, is_free)])
        damping[: is_free[: len(self.of_layers)].sum() or None] *= self.redundancy
        return damping

    def with_terms_measured(self, perturbation: np.ndarray, posterior: np.ndarray, is_free: np.ndarray) -> "ModelPrior":
        """Return the prior with the covariance that the fitted terms show. A phase with no free term keeps its own.

        With no free velocity nothing changes. The terms would tilt to shift all the events, and so seem ever larger.
        """
        if not is_free[: (count := len(self.of_layers))].any():
            return self
        terms_s, free = perturbation[count:].reshape(-1, 2), is_free[count:].reshape(-1, 2).astype(float)
        blocks = np.einsum("rprs->rps", posterior[count:, count:].reshape(len(free), 2, len(free), 2))
        counts = free.T @ free
        moments = (terms_s * free).T @ (terms_s * free) + (blocks * free[:, :, None] * free[:, None]).sum(axis=0)
        measured = (moments + self.of_terms_s2) / (counts + 1)
        sigmas_s = np.sqrt(np.diag(measured))
        correlation = np.clip(measured[0, 1] / sigmas_s.prod(), 0, 0.9)
        return replace(self, of_terms_s2=np.outer(sigmas_s, sigmas_s) * [[1, correlation], [correlation, 1]])


def pick_scales_s(picks: PickTable, residuals_s: np.ndarray, leverages: np.ndarray, travel_s: np.ndarray) -> np.ndarray:
    """Return each pick's scale σ = s √(e² + (c T)²), for its stated error e and its travel time T.

    The factor s, from the median residual, and the likeliest growth c are found for P and for S, and for the shots
    apart. A group with few picks takes those of all the picks.
    """
    sizes_s = np.abs(residuals_s) / np.sqrt(np.clip(1 - leverages, 0.05, 1))
    is_telling = leverages < max(0.8, np.median(leverages))  # a pick that its hypocentre fits exactly shows no error
    groups, scales_s = picks.columns % 2 + 2 * picks.is_shot[picks.sources], np.empty(len(sizes_s))
    floor_s = _MIN_SCALE_SHARE * np.median(np.abs(travel_s))

    def fitted_s(rows: np.ndarray) -> np.ndarray:
        shapes_s = np.hypot(picks.errors_s, np.outer(_GROWTHS, travel_s))
        factors = np.median(sizes_s[rows] / shapes_s[:, rows], axis=1) / _MEDIAN_OF_STUDENT
        trials_s = np.maximum(factors[:, None] * shapes_s, floor_s)
        costs = 2.5 * np.log1p((sizes_s[rows] / trials_s[:, rows]) ** 2 / 4) + np.log(trials_s[:, rows])
        return trials_s[costs.sum(axis=1).argmin()]

    common_s = fitted_s(is_telling | ~is_telling.any())
    for group in np.unique(groups):
        rows = is_telling & (groups == group)
        own_s = fitted_s(rows) if rows.sum() >= _MIN_GROUP else common_s
        # A phase that is trusted more is fitted more closely, and then seems better still. The limit ends that.
        own_s = np.maximum(own_s, common_s / _MAX_ADVANTAGE) if group < 2 else own_s
        scales_s[groups == group] = own_s[groups == group]
    return scales_s
