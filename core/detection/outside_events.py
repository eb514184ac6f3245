"""Recognising that a detection was caused by an event outside the grid.

No source inside the grid fits such an event, so a search explains its arrivals piecemeal, with several false sources.
The best source anywhere is therefore compared with the best one inside the grid. Where the modelled waveforms fit, the
two are compared by the energy that they explain. Otherwise they are compared by the scores of `arrival_energy`.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from focalis.core.catalog.event import Solution, location_fields, position_of
from focalis.core.catalog.flags import QcFlag
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.context.search_parameters import SearchParameters
from focalis.core.detection.arrival_energy import NOISE_PEAK_SCORE, SIGNIFICANT_ENERGY, ArrivalEnergy
from focalis.core.detection.unbounded_locator import TrialSource, UnboundedLocator
from focalis.core.inversion.bomp.ray_fit import RayFitter
from focalis.core.inversion.bomp.refinement import peak_near
from focalis.core.inversion.bomp.source_fit import Source
from focalis.core.location.covariance import covariance_with_grid_prior
from focalis.core.registries import thresholds
from focalis.core.survey.grid import Grid
from focalis.core.waveforms.residual import Residual

# A waveform fit outside must explain this much more energy, in units of the noise variance. It is a likelihood ratio of
# e¹², which noise does not give a source that lies inside.
_MIN_ENERGY_GAIN = 24.0
_NEAR_FIELD_SHARE = 1e-3  # of the explained energy: a smaller gain may come from the near field, which rays omit
_MIN_RELATIVE_SCORE_GAIN = 0.15  # a wrong velocity model gains less than this by moving an event across the edge
_MIN_SCORE_GAIN_SIGMAS = 3.0
_SCORE_IN_NOISE, _SCORE_SIGMA = 0.4, 0.4  # the mean and the standard deviation of one arrival's score in noise
_MIN_POLARISED_SHARE = 0.75  # of a phase's score. A P wave that is taken for S, or the reverse, keeps about a half.
_PROOF_ENERGY = 1500.0  # noise can hide a poor fit of a weaker event
_MIN_EXPLAINED_SHARE = 0.7  # a false source fits about half of the arrivals of an event outside, or fewer
_MIN_ENERGY_RATIO = 0.05  # of the lower to the upper quartile of the receivers
_NO_TENSOR = np.zeros(6)
_RIVAL_SHARE = 0.75  # waveforms are fitted from each candidate that has this share of the best score


class OutsideTest:
    """Decides whether the source of an arrival lies outside the grid."""

    def __init__(self, context: ProcessingContext, parameters: SearchParameters, locator: UnboundedLocator) -> None:
        self._context, self._greens, self._locator = context, context.ray_greens(parameters), locator
        self._waveforms_fit = (
            parameters.coherent
            and not parameters.is_tolerant
            and 1 / (1 + parameters.misfit_ratio) > thresholds.COHERENT_FIT
        )

    def explains_arrivals(self, energy: ArrivalEnergy, inside: TrialSource) -> bool:
        """Return whether a source inside the grid accounts for most of the arrivals near its own.

        This spares most events the search beyond the grid. It is never so where waveforms can tell the two apart.
        """
        if self._waveforms_fit or self._context.grid.on_edge(inside.position_m):
            return False
        peaks_s, _ = energy.peaks_near(inside.times_s, 2 * self._context.onset_width_s)
        explained, available = (
            np.maximum(energy.unpolarised_scores(times_s) - NOISE_PEAK_SCORE, 0).sum()
            for times_s in (inside.times_s, peaks_s)
        )
        is_polarised = inside.score > _MIN_POLARISED_SHARE * energy.unpolarised_scores(inside.times_s).sum()
        # A source that is strong at one well and absent at another has only the distance from the first right.
        highest = inside.energies.max(axis=1)
        is_everywhere = np.quantile(highest, 0.25) > _MIN_ENERGY_RATIO * np.quantile(highest, 0.75)
        return bool(is_polarised and is_everywhere and explained > _MIN_EXPLAINED_SHARE * available)

    def best_inside(self, energy: ArrivalEnergy, starts: Sequence[TrialSource]) -> TrialSource:
        """Return the source inside the grid that scores highest, from those near the `starts`."""
        grid = self._context.grid
        positions_m, origins_s = np.array([one.position_m for one in starts]), [one.origin_s for one in starts]
        error_s = self._context.onset_width_s
        moved = self._locator.refined(energy, grid.clip(positions_m), np.array(origins_s), grid, error_s)
        unmoved = [one for one in starts if not _is_outside(grid, one.position_m)]
        return max([moved[0], *unmoved], key=lambda one: one.score)

    def by_waveforms(
        self, residual: Residual, energy: ArrivalEnergy, sources: Sequence[TrialSource], inside: Sequence[TrialSource]
    ) -> TrialSource | None:
        """Return the source whose waveforms fit best, or None if none fits or the fits cannot decide.

        `sources` are the candidates of the unbounded locator, best first, and `inside` are those within the grid. A
        source outside is returned only if it fits clearly better than they do.
        """
        grid, locator = self._context.grid, self._locator
        likely = [one for one in sources if one.score >= _RIVAL_SHARE * sources[0].score]
        best, explained, unexplained = self._best_fit(
            residual, likely if self._waveforms_fit else likely[:2], locator.volume
        )
        if not self._fits(explained, unexplained):
            return None
        if _is_outside(grid, best.position_m):
            nearest = replace(best, position_m=grid.clip(best.position_m))
            rival, explained_inside, _ = self._best_fit(residual, [*inside, nearest], grid)
            if explained_inside > explained:
                best, explained = rival, explained_inside
            elif not _is_significant(explained - explained_inside, explained, unexplained):
                return None
        (source,) = locator.evaluated(energy, best.position_m[None], np.array([best.origin_s]))
        return replace(source, explained=explained)

    def scores_better(self, energy: ArrivalEnergy, outside: TrialSource, inside: TrialSource) -> bool:
        """Return whether a source outside the grid explains the arrivals clearly better than the best one inside.

        Far from the array, any two arrivals could be the P and S of some source, though they belong to different
        events. So both phases must be seen, each must have its own polarisation, and the source outside must account
        for the arrivals of the one inside.
        """
        noise = _MIN_SCORE_GAIN_SIGMAS * _SCORE_SIGMA * math.sqrt(2 * inside.scores.size)
        gain = outside.score - inside.score
        by_phase = outside.scores.sum(axis=0)
        is_polarised = by_phase > _MIN_POLARISED_SHARE * energy.unpolarised_scores(outside.times_s).sum(axis=0)
        apart_s = np.abs(inside.times_s[:, :, None] - outside.times_s[:, None]).min(axis=2)
        dropped = inside.scores[apart_s > self._context.onset_width_s] - _SCORE_IN_NOISE
        return bool(
            _is_outside(self._context.grid, outside.position_m)
            and gain > max(noise, _MIN_RELATIVE_SCORE_GAIN * outside.score)
            and outside.receivers_with_both_phases > len(apart_s) / 2
            and is_polarised.all()
            and dropped.sum() < noise / 2
        )

    def outside_source(
        self, residual: Residual, energy: ArrivalEnergy, receiver: int, time_s: float, detected: TrialSource
    ) -> TrialSource | None:
        """Return the source of the arrival at that receiver and time if it lies outside the grid, and otherwise None.

        `detected` is the source inside the grid by which the search explained that arrival.
        """
        grid = self._context.grid
        inside = self.best_inside(energy, [detected])
        if self.explains_arrivals(energy, inside):
            return self.opposite_source(residual, inside.position_m, inside.origin_s)
        sources = self._locator.sources_of(energy, receiver, time_s)
        if (
            not self._waveforms_fit
            and not self.scores_better(energy, sources[0], inside)
            and not grid.on_edge(inside.position_m)
        ):
            return None
        inside = max(inside, self.best_inside(energy, sources[:3]), key=lambda one: one.score)
        if fitted := self.by_waveforms(residual, energy, sources, [detected, inside]):
            return fitted if _is_outside(grid, fitted.position_m) else None
        return sources[0] if self.scores_better(energy, sources[0], inside) else None

    def opposite_source(self, residual: Residual, position_m: np.ndarray, origin_s: float) -> TrialSource | None:
        """Return the source on the opposite side of the wells, if it is outside the grid and fits clearly better.

        An event there has the same arrival times as the source at `position_m` and `origin_s`.
        """
        grid, locator = self._context.grid, self._locator
        if (opposite_m := locator.opposite_position_m(position_m)) is None:
            return None
        best, explained, unexplained = self._best_fit(
            residual, [Source(opposite_m, origin_s, _NO_TENSOR)], locator.volume
        )
        if not (self._fits(explained, unexplained) and _is_outside(grid, best.position_m)):
            return None
        gain = explained - self._best_fit(residual, [Source(position_m, origin_s, _NO_TENSOR)], grid)[1]
        if not _is_significant(gain, explained, unexplained):
            return None
        energy = ArrivalEnergy(residual, origin_s - locator.reach_s, origin_s + locator.reach_s)
        return locator.evaluated(energy, best.position_m[None], np.array([best.origin_s]))[0]

    def _fits(self, explained: float, unexplained: float) -> bool:
        """Return whether a waveform fit is good enough to decide by. It needs more proof where few events fit."""
        share, least = (
            (thresholds.COHERENT_FIT, _MIN_ENERGY_GAIN) if self._waveforms_fit else (thresholds.GOOD_FIT, _PROOF_ENERGY)
        )
        return explained > max(share * (explained + unexplained), least)

    def _best_fit(
        self, residual: Residual, starts: Sequence[TrialSource | Source], bounds: Grid
    ) -> tuple[Source, float, float]:
        """Fit waveforms from each start, within `bounds`, and return the best source.

        With it come the energy that it explains, and the energy that it leaves beyond what noise can account for.
        """
        radian_s = 1 / self._greens.wavelet.angular_frequency
        radian_m = radian_s * self._context.earth.min_velocity_m_s
        fitter = RayFitter(self._greens, residual.axes, residual.rate_hz, bounds, radian_s, radian_m)
        fits = []
        for start in starts:
            first_s, last_s = self._greens.span_s(start.position_m, 0.01)
            segment = residual.extract_segment(first_s + start.origin_s, last_s + start.origin_s)
            peak = peak_near(fitter, segment, [Source(start.position_m, start.origin_s, _NO_TENSOR)])
            noise = float((segment.valid.sum(axis=-1) * residual.variances).sum())
            unexplained = segment.energy - peak.explained - noise - 2 * math.sqrt(2 * noise)
            fits.append((peak.sources[0], peak.explained, max(unexplained, 0.0)))
        return max(fits, key=lambda fit: fit[1])


def _is_significant(gain: float, explained: float, unexplained: float) -> bool:
    """Return whether a fit's gain of energy over another is more than noise or a wrong model could give.

    The energy that the better fit leaves `unexplained` shows how wrong the model is.
    """
    return gain > max(_MIN_ENERGY_GAIN, unexplained, _NEAR_FIELD_SHARE * explained)


def _is_outside(grid: Grid, position_m: np.ndarray) -> bool:
    """Return whether a position lies beyond a face of the grid. Along an axis of no width it never does."""
    return bool(((grid.clip(position_m) != position_m) & (grid.size_m > 0)).any())


def edge_delay_s(context: ProcessingContext, source: TrialSource) -> float:
    """Return how much later than a source outside the grid the event that stands for it on the edge begins.

    The two then have the same mean P time, or the same mean S time if P is too weak to be detected. The event thus
    belongs to a chunk whose search detects it, however long its waves have travelled.
    """
    has_p = (source.energies[:, 0] > 2 * SIGNIFICANT_ENERGY).mean() > 0.5
    edge_s, true_s = map(context.first_arrivals_s, (context.grid.clip(source.position_m), source.position_m))
    return float((true_s - edge_s)[:, 0 if has_p else 1].mean())


def moved_to_edge(solution: Solution, grid: Grid) -> Solution:
    """Return a solution outside the grid at the nearest point of the grid, flagged, and with a remark on its source.

    The position is no estimate, so its errors are those of a position anywhere in the grid.
    """
    position_m = position_of(solution)
    edge_m = grid.clip(position_m)
    north, east, depth = (f"{round(value, -1):z.0f}" for value in position_m.tolist())
    remark = (
        f"its arrivals fit a source about {float(f'{np.linalg.norm(position_m - edge_m):.2g}'):g} m outside the grid, "
        f"near east {east}, north {north} and depth {depth} m, so it has no tensor"
    )
    fields = location_fields(edge_m, covariance_with_grid_prior(grid, np.zeros((4, 4))))
    fields.update(sigma_time_s=None, covariance=None)
    return replace(
        solution,
        **fields,
        flags=(*solution.flags, QcFlag.ON_GRID_EDGE),
        remarks=(*solution.remarks, QcFlag.ON_GRID_EDGE.wording, remark),
    )
