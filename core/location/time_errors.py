"""The likelihood of arrival times when the errors of the picks and of the earth model are both uncertain.

The picked times are t = t0 + T(x) + e, where the errors e are Gaussian with the covariance

    C = s² diag(σ²) + ε² diag(T) R diag(T).

σ holds the picks' stated errors and T the travel times. ε is the model's relative error. R says how the rays share it:
a part is each ray's own, a part is shared by rays that leave in similar directions, and the rest is an error of all the
P velocities, of all the S velocities, or of their gradients. A shifted location absorbs most of the shared parts, so
they leave little residual. They are therefore tied to the part that does, through the one size ε.

Neither s nor ε is known. The likelihood is summed over both with broad priors, and integrated over the origin time t0,
as in restricted maximum likelihood. So many picks that fit well give small errors, while with few picks the prior, of a
few per cent, rules. The covariance of theoretical times is the idea of Tarantola and Valette (1982). The form of R and
the priors are Focalis's own, and were chosen so that the errors hold both on field data and in exact synthetic models.
"""

from dataclasses import dataclass, replace

import numpy as np

_PICK_SCALES = np.array([0.4, 1.0, 2.5, 6.0])  # the values of s
_PICK_SCALE_PRIOR = np.array([0.2, 0.65, 0.1, 0.05])
_MODEL_ERRORS = np.array([0.0, 0.001, 0.002, 0.004, 0.008, 0.015, 0.03, 0.06, 0.12])  # the values of ε
_DIRECTION_SCALE = 0.6  # D
_P_S_CORRELATION = 0.7


@dataclass(frozen=True)
class _ErrorKind:
    """One way in which a model may be wrong: the standard deviations of the parts of R, and the prior of each ε.

    Two rays whose unit vectors are d apart share the part `by_direction` with the correlation exp(−(d / D)^`power`).
    """

    own: float
    by_direction: float
    all_velocities: float
    one_phase: float
    gradient: float
    power: int
    prior: tuple[float, ...]


_KINDS = (
    # The earth is heterogeneous at all scales. With ε = 0, the model is exact.
    _ErrorKind(0.55, 1.1, 1.5, 0.6, 1.4, 1, (0.3, 0.002, 0.003, 0.01, 0.05, 0.2, 0.24, 0.08, 0.015)),
    # The velocities are wrong on the whole, as they often are for the similar rays to a string of receivers.
    _ErrorKind(0.02, 0.4, 1.0, 0.7, 0.4, 2, (0, 0, 0.002, 0.005, 0.013, 0.025, 0.03, 0.02, 0.005)),
)
_INEXACT_KINDS = tuple(replace(kind, prior=(0.0, *kind.prior[1:])) for kind in _KINDS)


class _Covariances:
    """The covariances C of one kind of model error, for all s and ε, in the one basis that makes them all diagonal.

    Attributes:
        shape_s2: The matrix diag(T) R diag(T).
        basis: The vectors that turn residuals into independent values, as (pick, value). They ignore the origin time.
        scales: The s of each covariance.
        sizes: The ε of each covariance.
        precisions: One over the variance of each value, as (value, covariance).
        log_priors: The log of each covariance's prior, divided by the root of its determinant.
    """

    def __init__(
        self, kind: _ErrorKind, errors_s: np.ndarray, travel_s: np.ndarray, directions: np.ndarray, is_s: np.ndarray
    ) -> None:
        # A ray to a very near receiver has the error of a longer one, since the weathered layer delays it as much.
        lengths_s = np.hypot(travel_s, 0.3 * np.median(travel_s)) + 1e-9
        same_phase, cosines = is_s[:, None] == is_s, directions @ directions.T
        nearness = np.exp(-((np.sqrt(np.maximum(2 - 2 * cosines, 0)) / _DIRECTION_SCALE) ** kind.power))
        nearness *= np.where(same_phase, 1, _P_S_CORRELATION)
        local = kind.own**2 * np.eye(len(is_s)) + kind.by_direction**2 * nearness
        overall = kind.all_velocities**2 + kind.one_phase**2 * same_phase + kind.gradient**2 * cosines
        self.shape_s2 = local * np.outer(lengths_s, lengths_s) + overall * np.outer(travel_s, travel_s)
        # The origin time's direction is given the only negative eigenvalue, so that it can be left out.
        origin = 1 / errors_s / np.linalg.norm(1 / errors_s)
        projector = np.eye(len(origin)) - np.outer(origin, origin)
        whitened = projector @ (self.shape_s2 / np.outer(errors_s, errors_s)) @ projector
        values, vectors = np.linalg.eigh(whitened - np.trace(whitened) * np.outer(origin, origin))
        self.basis = vectors[:, 1:] / errors_s[:, None]
        priors = np.outer(kind.prior, _PICK_SCALE_PRIOR)
        self.scales, self.sizes = (one[priors > 0] for one in np.meshgrid(_PICK_SCALES, _MODEL_ERRORS))
        self.precisions = 1 / (self.scales**2 + np.outer(np.maximum(values[1:], 0), self.sizes**2))
        self.log_priors = np.log(priors[priors > 0]) + np.log(self.precisions).sum(axis=0) / 2

    def log_likelihoods(self, residuals_s: np.ndarray, phases_s: np.ndarray | None) -> np.ndarray:
        """Return the log of likelihood × prior as (position, covariance), for `residuals_s` as (position, pick).

        `phases_s` (P or S, position, pick) are two further independent errors of the times, each of unit variance.
        """
        residuals = residuals_s @ self.basis
        misfits = residuals**2 @ self.precisions
        if phases_s is not None:
            p, s = phases_s @ self.basis
            pp, ss, ps, pr, sr = (one @ self.precisions for one in (p * p, s * s, p * s, p * residuals, s * residuals))
            determinants = np.maximum((1 + pp) * (1 + ss) - ps**2, 1)
            misfits += np.log(determinants) - ((1 + ss) * pr**2 - 2 * ps * pr * sr + (1 + pp) * sr**2) / determinants
        return self.log_priors - misfits / 2

    def log_evidences(self, residuals_s: np.ndarray, columns_s: np.ndarray) -> np.ndarray:
        """Return the log of likelihood × prior for each covariance, with further errors integrated out.

        Those errors are the `columns_s` (pick, error), each multiplied by a number of unit variance.
        """
        design, residuals = self.basis.T @ columns_s, residuals_s @ self.basis
        normals = (design.T * self.precisions.T[:, None]) @ design + np.eye(design.shape[1])
        slopes = (self.precisions.T * residuals) @ design
        explained = (slopes * np.linalg.solve(normals, slopes[..., None])[..., 0]).sum(axis=1)
        return self.log_priors - (residuals**2 @ self.precisions - explained + np.linalg.slogdet(normals)[1]) / 2


class TimeLikelihood:
    """The likelihood of one event's picks at trial positions, with the covariance C evaluated at its solution.

    Args:
        errors_s: The picks' stated errors.
        travel_s: Their travel times from the solution.
        directions: The unit vector from the solution to each pick's receiver, as (pick, axis).
        is_s: A mask of the S picks.
        velocity_error: A further relative error of the P and of the S velocities, which is not tied to ε.
        may_be_exact: Whether ε = 0 is possible.
    """

    def __init__(
        self,
        errors_s: np.ndarray,
        travel_s: np.ndarray,
        directions: np.ndarray,
        is_s: np.ndarray,
        velocity_error: float,
        may_be_exact: bool,
    ) -> None:
        self._errors_s, self._travel_s = errors_s, travel_s
        self._phase_errors = velocity_error * np.array([~is_s, is_s])
        kinds = _KINDS if may_be_exact else _INEXACT_KINDS
        self._kinds = [_Covariances(kind, errors_s, travel_s, directions, is_s) for kind in kinds]

    def log_likelihoods(self, times_s: np.ndarray, travel_s: np.ndarray) -> np.ndarray:
        """Return the log-likelihood, apart from a constant, at each trial position. `travel_s` is (position, pick)."""
        # A large error in the velocities moves the event far, so it scales each position's own travel times.
        phases_s = self._phase_errors[:, None] * travel_s if self._phase_errors.any() else None
        logs = np.hstack([kind.log_likelihoods(times_s - travel_s, phases_s) for kind in self._kinds])
        peaks = logs.max(axis=1)
        return peaks + np.log(np.exp(np.maximum(logs - peaks[:, None], -50), dtype=np.float32).sum(axis=1))

    def weight_matrix(self, residuals_s: np.ndarray, shifts_s: np.ndarray) -> np.ndarray:
        """Return C⁻¹ for the s and ε that the residuals at the solution suggest.

        `shifts_s` (pick, axis) are the changes of the times when the event moves as far as it can along each axis.
        """
        phases_s = (self._phase_errors * self._travel_s).T
        logs = [kind.log_evidences(residuals_s, np.hstack([shifts_s, phases_s])) for kind in self._kinds]
        weights = [np.exp(one - max(map(np.max, logs))) for one in logs]
        total = sum(map(np.sum, weights))
        scale = sum(own @ kind.scales for own, kind in zip(weights, self._kinds, strict=True)) / total
        covariance = np.diag((scale * self._errors_s) ** 2) + phases_s @ phases_s.T
        for own, kind in zip(weights, self._kinds, strict=True):
            covariance += (own @ kind.sizes / total) ** 2 * kind.shape_s2
        return np.linalg.inv(covariance)
