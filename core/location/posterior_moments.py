"""The spread of a posterior about a solution, by importance sampling.

Points are drawn from heavy-tailed distributions around the places where the posterior may be high, and each is weighted
by the posterior over the density of all the draws together (Veach and Guibas, 1995). The draws are the same for every
event, so a result is repeatable. The posterior may be skewed, curved, cut off by the ground, or have several peaks.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from math import gamma, pi

import numpy as np

_DRAWS = 256  # around each place
_TAIL = 3  # the degrees of freedom of Student's t, from which the draws come
_ADAPTATIONS = 2
_ENOUGH_POINTS = 120  # the effective number of points at which no more are drawn
_PRIOR_POINTS = 5  # how many effective points the first guess of the covariance counts as
_CHI_SQUARE_90 = (2.71, 4.61, 6.25)  # for one to three degrees of freedom

Gaussian = tuple[np.ndarray, np.ndarray]  # a mean and a covariance


@dataclass(frozen=True, eq=False)
class WeightedPoints:
    """A sample of a posterior: `offsets` (point, axis) from the solution, and `weights` that sum to 1."""

    offsets: np.ndarray
    weights: np.ndarray

    @property
    def effective_count(self) -> float:
        return float(1 / (self.weights @ self.weights))

    def squared_distances(self, covariance: np.ndarray) -> np.ndarray:
        """Return each point's squared Mahalanobis distance from the solution."""
        return ((self.offsets @ np.linalg.inv(covariance)) * self.offsets).sum(axis=1)

    def covariance(self, guess: np.ndarray) -> np.ndarray:
        """Return the covariance of the Gaussian about the solution whose 90% region holds 90% of the posterior.

        Plain second moments would be ruled by improbable places far away, so the points beyond that region count as if
        they were on its edge. A `guess` of the covariance steadies the result where few points carry the weight.
        """
        limit, share = _CHI_SQUARE_90[len(guess) - 1], _PRIOR_POINTS / (_PRIOR_POINTS + self.effective_count)
        covariance = self.offsets.T * self.weights @ self.offsets + share * guess
        for _ in range(4):
            weights = self.weights / np.maximum(self.squared_distances(covariance) / limit, 1)
            covariance = (1 - share) * (self.offsets.T * weights @ self.offsets) + share * guess
        # Heavy tails then widen it, but only in the directions in which they lie.
        for _ in range(4):
            distances = self.squared_distances(covariance)
            order = np.argsort(distances)
            if (excess := np.interp(0.9, np.cumsum(self.weights[order]), distances[order]) / limit - 1) < 0.02:
                break
            weights = self.weights * (distances > limit) / np.maximum(distances, limit)
            tails = self.offsets.T * weights @ self.offsets / (weights @ distances)
            covariance = covariance + 0.6 * excess * len(guess) * tails
        return covariance


@cache
def _standard_draws(dimensions: int, number: int) -> np.ndarray:
    """Return the `number`th set of draws from the standard multivariate t distribution, in opposite pairs."""
    random = np.random.default_rng(number)
    half = random.standard_normal((_DRAWS // 2, dimensions)) / np.sqrt(
        random.chisquare(_TAIL, (_DRAWS // 2, 1)) / _TAIL
    )
    return np.vstack([half, -half])


def _t_density(points: np.ndarray, mean: np.ndarray, root: np.ndarray) -> np.ndarray:
    """Return the density of the multivariate t distribution whose scale matrix has the Cholesky factor `root`."""
    size = len(mean)
    squares = (((points - mean) @ np.linalg.inv(root).T) ** 2).sum(axis=1)
    peak = gamma((_TAIL + size) / 2) / gamma(_TAIL / 2) / (_TAIL * pi) ** (size / 2) / root.diagonal().prod()
    return peak * (1 + squares / _TAIL) ** (-(_TAIL + size) / 2)


def sample_posterior(log_posterior: Callable[[np.ndarray], np.ndarray], places: Sequence[Gaussian]) -> WeightedPoints:
    """Return a weighted sample of a posterior, drawn around `places` and then around where its weight is found.

    `log_posterior` takes offsets from the solution, as (point, axis).
    """
    points, logs = np.empty((0, len(places[0][0]))), np.empty(0)
    drawn: list[Gaussian] = []
    for _ in range(1 + _ADAPTATIONS):
        batches = []
        for mean, covariance in places:
            drawn.append((mean, root := np.linalg.cholesky(covariance)))
            batches.append(mean + _standard_draws(len(mean), len(drawn)) @ root.T)
        points, logs = np.vstack([points, *batches]), np.append(logs, log_posterior(np.vstack(batches)))
        ratios = logs - np.log(sum(_t_density(points, mean, root) for mean, root in drawn))
        weights = np.exp(ratios - ratios.max())
        sample = WeightedPoints(points, weights / weights.sum())
        if sample.effective_count > _ENOUGH_POINTS:
            break
        mean, first = sample.weights @ points, drawn[0][1] @ drawn[0][1].T
        spread = (points - mean).T * sample.weights @ (points - mean) + first / sample.effective_count
        places = [(mean, spread), (points[weights.argmax()], spread / 4)]
    return sample
