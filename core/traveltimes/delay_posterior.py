"""What the arrival times of some shots and events say about the delays from every other source position.

The residuals r of those sources, against the earth model without any station terms, have the covariance

    A = K + J P Jᵀ + E,

where K is that of the random medium (`earth/random_medium.py`), E that of the timing errors, and J P Jᵀ lets each
source's origin time be wrong, and its position too unless it is a shot. With k the covariance between those residuals
and the delays from a new position, the delays there have the mean kᵀ A⁻¹ r and the covariance K − kᵀ A⁻¹ k.

This is Gaussian-process regression (Rasmussen and Williams, 2006, chapter 2). The part of the delays that a move of
the events would imitate stays uncertain, except near the shots, and so widens the errors of the locations.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import linalg

from focalis.core.earth.random_medium import SCREENS, RayBundle, Roughness, delay_covariance
from focalis.core.earth.source_terms import SourceTerms
from focalis.core.survey.corrections import TimedSource
from focalis.core.survey.grid import Grid, mesh
from focalis.core.survey.survey import Survey
from focalis.core.threads import map_threads
from focalis.core.traveltimes.base import travel_times_in

_NODES_PER_LENGTH = 4  # of the table of delays, in one correlation length
_CELL_SHARE = 0.8  # the size of the cells within which the covariance is taken to be constant, in correlation lengths
_MAX_TABLE_VALUES = 60_000
_POSITION_SHARE = 0.2  # the prior standard deviation of an event's position, as a share of the typical ray's length


class BareRays:
    """The direct rays of a survey's earth model without its station terms, against which delays are measured."""

    def __init__(self, survey: Survey, grid: Grid) -> None:
        self.survey, self.grid = survey, grid
        earth = replace(survey.earth, station_terms_s={}, source_terms=None)
        self.times = travel_times_in(replace(survey, earth=earth))
        self.typical_s = np.median(self.times_s(grid.sample()), axis=(0, 1))
        self.typical_m = float(np.median(np.linalg.norm(grid.sample()[:, None] - survey.positions_m, axis=2)))

    def times_s(self, sources_m: np.ndarray) -> np.ndarray:
        """Return the times as (source, receiver, P or S). That of S is the mean of SV's and SH's."""
        return self.times.direct_rays(sources_m).phase_times_s

    def bundle(self, sources_m: np.ndarray) -> RayBundle:
        """Return the rays from those sources, for computing the covariance of their delays."""
        sources_m = np.reshape(sources_m, (-1, 3))
        return RayBundle(sources_m, self.survey.positions_m, self.times_s(sources_m), self.typical_s)


class TimedRays:
    """The rays of some shots and events that have a measured time.

    Attributes:
        bundle: All the rays from those sources.
        is_timed: Which of them have a time, flattened from (source, receiver, P or S).
        own_covariance: The part J P Jᵀ + E of the timed residuals' covariance, which the medium does not cause.
    """

    def __init__(self, rays: BareRays, sources: Sequence[TimedSource]) -> None:
        self.bundle = rays.bundle(np.array([one.position_m for one in sources]))
        errors_s = np.array([one.errors_s for one in sources], float)
        self.is_timed = np.isfinite(errors_s).ravel()
        gradients = rays.times.gradients_s_m(self.bundle.sources_m).reshape(len(sources), -1, 3)
        blocks = []
        for source, own_s, rows in zip(sources, errors_s, gradients, strict=True):
            moves_s = rows[np.isfinite(own_s)] * _POSITION_SHARE * rays.typical_m * (not source.is_shot)
            blocks.append(moves_s @ moves_s.T + rays.typical_s[1] ** 2 + np.diag(own_s[np.isfinite(own_s)] ** 2))
        self.own_covariance = linalg.block_diag(*blocks)

    def covariance(self, roughness: Roughness) -> np.ndarray:
        """Return the whole covariance A of the timed residuals."""
        return delay_covariance(roughness, self.bundle)[self.is_timed][:, self.is_timed] + self.own_covariance


class DelayPosterior:
    """The mean and the covariance of the delays from any position, given the times of `sources`."""

    def __init__(self, rays: BareRays, roughness: Roughness, sources: Sequence[TimedSource]) -> None:
        self.rays, self.roughness = rays, roughness
        self._timed = TimedRays(rays, sources) if sources else None
        self._precisions: dict[tuple[int, ...], np.ndarray] = {}

    @cached_property
    def _factor(self) -> np.ndarray:
        assert self._timed
        return linalg.cholesky(self._timed.covariance(self.roughness), lower=True, overwrite_a=True, check_finite=False)

    def covariance_at(self, position_m: np.ndarray) -> np.ndarray:
        """Return the covariance of the delays that remain, in s², with each axis in the order (receiver, P or S)."""
        bundle = self.rays.bundle(position_m)
        covariance = delay_covariance(self.roughness, bundle)
        if self._timed:
            cross = delay_covariance(self.roughness, self._timed.bundle, bundle)[self._timed.is_timed]
            explained = linalg.solve_triangular(self._factor, cross, lower=True, check_finite=False)
            covariance -= explained.T @ explained
        return covariance

    def precision_at(self, position_m: np.ndarray) -> np.ndarray:
        """Return the inverse of that covariance near a position. It is computed once for each cell of the grid."""
        grid = self.rays.grid
        cell_m = np.minimum(_CELL_SHARE * self.roughness.lengths_m, np.maximum(grid.size_m, 1e-3) / 3)
        cell = np.rint((grid.clip(position_m) - grid.centre_m) / cell_m)
        if (key := tuple(cell.astype(int).tolist())) not in self._precisions:
            self._precisions[key] = np.linalg.inv(self.covariance_at(grid.centre_m + cell * cell_m))
        return self._precisions[key]

    def source_terms(self, residuals_s: np.ndarray) -> SourceTerms:
        """Return the mean delays over the grid, less the station terms that the earth model has already.

        `residuals_s` (source, receiver, P or S) are the sources' measured times less those of the bare rays.
        """
        assert self._timed
        rays, roughness, timed = self.rays, self.roughness, self._timed
        weights: np.ndarray = np.zeros(residuals_s.size)
        weights[timed.is_timed] = linalg.cho_solve(
            (self._factor, True), residuals_s.ravel()[timed.is_timed], check_finite=False
        )
        weights = weights.reshape(residuals_s.shape)
        axes_m = self._table_axes()
        by_time = (weights * timed.bundle.times_s).reshape(-1, 2)
        shares = roughness.delay_share**2 * self._structure(axes_m, by_time @ roughness.phase_correlations)
        shares += roughness.velocity_share**2 * by_time.sum(axis=0)
        delays_s = shares * rays.times_s(mesh(*axes_m)) + (roughness.static_share * rays.typical_s) ** 2 * weights.sum(
            axis=0
        )
        names = tuple(rays.survey.receiver_numbers)
        return SourceTerms.model_validate(
            {
                "receivers": names,
                "low_m": rays.grid.low_m.tolist(),
                "high_m": rays.grid.high_m.tolist(),
                "shape": [len(axis_m) for axis_m in axes_m],
                "delays_us": (1e6 * (delays_s - rays.survey.earth.terms_of(names))).round(1).ravel().tolist(),
            }
        )

    def _table_axes(self) -> list[np.ndarray]:
        grid = self.rays.grid
        steps = _NODES_PER_LENGTH * grid.size_m / self.roughness.lengths_m
        while True:
            counts = np.maximum(np.ceil(steps).astype(int), 1) + 1
            if counts.max() == 2 or counts.prod() * 2 * len(self.rays.survey.receivers) <= _MAX_TABLE_VALUES:
                return [np.linspace(*ends) for ends in zip(grid.low_m, grid.high_m, counts, strict=True)]
            steps *= 0.9

    def _structure(self, axes_m: list[np.ndarray], weights: np.ndarray) -> np.ndarray:
        """Return the weighted sum of the timed rays' correlations with each ray from the table's nodes.

        `weights` is (timed ray, P or S) and the result is (node, receiver, P or S). A Gaussian is a product over the
        three axes, which turns the sum into a matrix product.
        """
        assert self._timed
        receivers_m = self.rays.survey.positions_m
        sums = np.zeros((len(receivers_m), len(axes_m[0]) * len(axes_m[1]), len(axes_m[2]) * 2))
        screens = list(zip(SCREENS, self._timed.bundle.crossings_m, strict=True))

        def add_screens(receiver: int) -> None:
            receiver_m, into = receivers_m[receiver], sums[receiver]
            for share, crossings_m in screens:
                north, east, down = (
                    np.exp(-0.5 * ((((1 - share) * axis_m + share * end_m)[:, None] - others_m) / length_m) ** 2)
                    for axis_m, end_m, others_m, length_m in zip(
                        axes_m, receiver_m, crossings_m.T, self.roughness.lengths_m, strict=True
                    )
                )
                into += (north[:, None] * east).reshape(len(into), -1) @ (down.T[..., None] * weights[:, None]).reshape(
                    len(weights), -1
                )

        map_threads(add_screens, range(len(receivers_m)))
        return sums.reshape(len(receivers_m), -1, 2).transpose(1, 0, 2) / len(SCREENS)
