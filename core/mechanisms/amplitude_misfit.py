"""A robust misfit between pulse areas and a tensor's radiation, and its minimisation.

Amplitudes are wrong by a factor where they are large, and by a fixed amount near a node, where the error of the ray's
direction counts most. So an area y is compared with its prediction u · m on a scale that is linear below a knee a and
logarithmic above it:

    r± = asinh(± y / a) − asinh(u · m / a).

The misfit is −Σ ln((1 − q) t(r₊ / s) + q t(r₋ / s)), where t is Student's density, s is the scatter, and q is the
probability that the sign was misread. It is minimised by reweighted Gauss-Newton steps. This misfit is Focalis's own.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from focalis.core.mechanisms.amplitude_data import AmplitudeData
from focalis.core.mechanisms.constraints import AllowedTensors
from focalis.core.source.dislocations import tangent_steps, trial_frames
from focalis.core.source.moment_tensor import to_coefficients

USUAL_SCATTER = 0.28  # s of field records, whose typical amplitude is then wrong by about half
# The knee, as a share of the typical area. At the usual scatter, it allows for rays that leave 10° from the model's.
_KNEE = 1.5
_TAILS = 5  # the degrees of freedom of Student's density
_PRIOR_RESIDUALS = 2.0  # the usual scatter counts as much as this many residuals
_MAX_SIZE = 2.5  # an area counts for no more than this many typical ones in the size of the source
_TRIAL_COUNT = 600
_CONVERGED = 2e-3  # a step of this share of the tensor's norm


class Residuals(NamedTuple):
    """How tensors fit the areas. Each array is (tensor, area).

    Attributes:
        misfits: Each area's term of the misfit.
        values: The mean of r₊ and r₋, each weighted by how well it explains the area.
        squares: The same mean of their squares.
        weights: The robust weights, which are 1 for a typical residual and fall towards 0 for an outlier.
        slopes: The derivative of asinh(u · m / a) with respect to u · m.
    """

    misfits: np.ndarray
    values: np.ndarray
    squares: np.ndarray
    weights: np.ndarray
    slopes: np.ndarray


class AmplitudeMisfit:
    """The misfit of one event's areas. Tensors are in units of `size`, the typical area, and `scatter` is s."""

    def __init__(self, data: AmplitudeData, allowed: AllowedTensors) -> None:
        self.data, self.allowed, self.scatter = data, allowed, USUAL_SCATTER
        sizes = np.abs(data.values)
        self.size = _typical_size(sizes, data.sigmas)
        noise = data.sigmas / self.size / USUAL_SCATTER
        self._knees = np.hypot(_KNEE, noise)
        self._noise_shares = noise**2 / (self._knees**2 + (sizes / self.size) ** 2)
        self.observed = np.arcsinh(data.values / self.size / self._knees)

    @property
    def variances(self) -> np.ndarray:
        """The variance of each residual, from the scatter and the noise."""
        of_model = self.scatter**2 * self.data.relative_variances
        return np.asarray(of_model + (USUAL_SCATTER**2 - of_model) * self._noise_shares)

    def predicted(self, tensors: np.ndarray) -> np.ndarray:
        """Return asinh(u · m / a) as (tensor, area)."""
        return np.asarray(np.arcsinh(tensors @ self.data.rows.T / self._knees))

    def residuals(self, tensors: np.ndarray, errors: np.ndarray | float = 0.0) -> Residuals:
        """Return the residuals of `tensors` (tensor, 6), with `errors` added to them."""
        predicted, wrong, widths = self.predicted(tensors), self.data.wrong_signs, _TAILS * self.variances
        as_read, reversed_ = self.observed + errors - predicted, errors - self.observed - predicted
        near, far = 1 / (1 + as_read**2 / widths), 1 / (1 + reversed_**2 / widths)
        right, misread = (1 - wrong) * _density(near), wrong * _density(far)
        likelihoods = right + misread
        near, far = near * right / likelihoods, far * misread / likelihoods
        weights = near + far
        return Residuals(
            misfits=-np.log(likelihoods),
            values=(near * as_read + far * reversed_) / weights,
            squares=(near * as_read**2 + far * reversed_**2) / weights,
            weights=weights * (_TAILS + 1) / _TAILS,
            slopes=1 / (self._knees * np.cosh(predicted)),
        )

    def trials(self) -> tuple[np.ndarray, np.ndarray]:
        """Return allowed tensors of every orientation and of the right size, and their misfits as (tensor, area).

        The second half are the first half reversed. Their misfits are also those of the first half to reversed areas.
        """
        units, weights = _unit_trials(self.allowed), 1 / self._knees
        radiation = (units @ self.data.rows.T * weights).astype(np.float32)
        sizes = np.minimum(np.abs(self.data.values) / self.size, _MAX_SIZE)
        scales = (sizes @ weights**2 / (np.abs(radiation) @ weights + 1e-9))[:, None]
        predicted = np.arcsinh(radiation * scales.astype(np.float32))
        observed, widths, wrong = np.array([self.observed, _TAILS * self.variances, self.data.wrong_signs], np.float32)
        near, far = (_density(1 / (1 + (one - predicted) ** 2 / widths)) for one in (observed, -observed))
        likelihoods = np.vstack([near + wrong * (far - near), far + wrong * (near - far)])
        return np.vstack([units * scales, -units * scales]), -np.log(likelihoods)

    def minimised(
        self, starts: np.ndarray, steps: int, counts: np.ndarray | float = 1.0, errors: np.ndarray | float = 0.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the tensors that at most `steps` steps reach from `starts` (tensor, 6), and their misfits.

        `counts` (tensor, area) says how many times each area counts, and `errors` are added to the residuals.
        """
        rows, variances = self.data.rows, self.variances
        products = (rows[:, :, None] * rows[:, None]).reshape(len(rows), 36)
        best, trials, moves = starts, starts, np.zeros_like(starts)
        least = np.full(len(starts), np.inf)
        for _ in range(steps + 1):
            residuals = self.residuals(trials, errors)
            misfits = (counts * residuals.misfits).sum(axis=1)
            is_better = (misfits < least)[:, None]
            best, least = np.where(is_better, trials, best), np.minimum(misfits, least)
            weights = counts * residuals.weights * residuals.slopes / variances
            grams = ((weights * residuals.slopes) @ products).reshape(-1, 6, 6)
            fresh = tangent_steps(self.allowed.normals(trials), grams, (weights * residuals.values) @ rows)
            moves = np.where(is_better, fresh, moves / 3)
            if np.abs(moves).max() < _CONVERGED * np.abs(best).max():
                break
            trials = self.allowed.nearest(best + moves)
        return best, least

    def whitened_rows(self, tensor: np.ndarray) -> np.ndarray:
        """Return the derivatives (area, 6) of the residuals at a tensor, weighted as in the fit."""
        residuals = self.residuals(tensor)
        return np.asarray(self.data.rows * (residuals.slopes * np.sqrt(residuals.weights / self.variances))[:, None])

    def fit_scatter(self, tensor: np.ndarray) -> float:
        """Set `scatter` from the residuals of the best tensor, and return its degrees of freedom."""
        freedom = max(len(self.observed) - self.allowed.parameter_count, 0) / len(self.observed)
        for _ in range(3):
            residuals = self.residuals(tensor)
            shares = self.scatter**2 * self.data.relative_variances * (1 - self._noise_shares) / self.variances
            squares = self.scatter**2 * (shares * residuals.weights * residuals.squares / self.variances).sum()
            count = freedom * shares.sum() + _PRIOR_RESIDUALS
            self.scatter = float(np.sqrt((squares + _PRIOR_RESIDUALS * USUAL_SCATTER**2) / count))
        return float(freedom * len(self.observed) + _PRIOR_RESIDUALS)

    def local_minima(self, starts: np.ndarray) -> np.ndarray:
        """Return the tensors reached from `starts` and from the least-squares tensor, the best first."""
        rows = self.data.rows * ((1 - 2 * self.data.wrong_signs) / self._knees)[:, None]
        linear = np.linalg.lstsq(rows, np.sinh(self.observed) * (1 - 2 * self.data.wrong_signs), rcond=1e-3)[0]
        tensors, misfits = self.minimised(np.vstack([self.allowed.nearest(linear), starts]), 8)
        return tensors[np.argsort(misfits)]


def _typical_size(sizes: np.ndarray, sigmas: np.ndarray) -> float:
    """Return the root mean square of the sizes, with little weight on outliers and on those that are mostly noise."""
    size = float(np.median(sizes[sizes > 0]))
    for _ in range(4):
        weights = 1 / (1 + (sigmas / size / (_KNEE * USUAL_SCATTER)) ** 2)
        size = float(np.sqrt(weights @ np.minimum(sizes, _MAX_SIZE * size) ** 2 / weights.sum()))
    return size


def _density(closeness: np.ndarray) -> np.ndarray:
    """Return Student's density but for a factor, given 1 / (1 + r² / ν). The power is (ν + 1) / 2."""
    return np.asarray(closeness * closeness * closeness)


@cache
def _unit_trials(allowed: AllowedTensors) -> np.ndarray:
    """Return allowed tensors of unit norm, which are scattered about double couples as most sources are."""
    frames = trial_frames()[:_TRIAL_COUNT]
    values = [-1.0, 0.0, 1.0] + 0.4 * np.random.default_rng(0).standard_normal((_TRIAL_COUNT, 1, 3))
    tensors = allowed.nearest(to_coefficients(frames * values @ frames.transpose(0, 2, 1)))
    return np.asarray(tensors / np.linalg.norm(tensors, axis=1, keepdims=True))
