"""Waveform inversion and time reversal on one window of a project's records.

Events whose waves overlap in the window are solved together.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import fft, optimize

from focalis.core.catalog.event import Event, Solution, location_fields
from focalis.core.context.conditioned_window import ConditionedWindow
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.greens.finite_difference.greens import GriddedGreens
from focalis.core.inversion.bomp.dictionary import build_dictionary
from focalis.core.inversion.bomp.fitted_source import FittedSource, describe_sources
from focalis.core.inversion.bomp.search import SearchSpace, SourceSearch
from focalis.core.inversion.bomp.solutions import solution_of, variance_inflation
from focalis.core.inversion.bomp.source_fit import Source
from focalis.core.inversion.waveform.diagnostics import WaveStudy
from focalis.core.inversion.waveform.optimisers import Iterate, default_optimiser, invert_source
from focalis.core.inversion.waveform.plan import WavePlan
from focalis.core.inversion.waveform.spectra import SpectralWindow, energy_of
from focalis.core.location.origins import equivalent_position
from focalis.core.location.time_reversal.posterior import Posterior, posterior_of
from focalis.core.location.time_reversal.reconstruction import Reconstruction, trial_times_s, uniform, with_more_sources
from focalis.core.registries import thresholds

_PRIOR_REACH = 3.0  # in standard deviations of the prior
_MAX_UNCATALOGUED = 2  # the most uncatalogued sources that are sought in the residual
_MIN_VALID_SHARE = 0.9  # a channel is used if it has this share of the valid samples of the most complete one
_SNAPSHOT_COUNT, _SNAPSHOT_PERIODS = 41, 1.5


@dataclass(frozen=True, eq=False)
class WaveSolution:
    """A new solution with its diagnostics. `event` is None for a source that was found only in the residual."""

    event: Event | None
    solution: Solution
    study: WaveStudy


class WaveWindow:
    """The records of a group of catalogued events, prepared for either wave-equation method."""

    def __init__(
        self,
        context: ProcessingContext,
        plan: WavePlan,
        greens: GriddedGreens,
        conditioned: ConditionedWindow,
        events: Sequence[Event],
    ) -> None:
        self._context, self._events, self._settings, self._greens = context, events, context.settings.waves, greens
        conditioned = conditioned.without({name for event in events for name in event.excluded})
        self._window = conditioned.window
        residual = conditioned.correlated(plan.wavelet)
        self._priors_m = plan.priors_m([event.solution for event in events])
        self._priors_s = self._priors_m / plan.simulated.solver.mesh.velocity_range_m_s[0]
        origins_s = np.array([self._window.seconds_at(event.solution.origin_time) for event in events])
        reach_s = max(_PRIOR_REACH * self._priors_s.max(), plan.simulated.spans_s.max() / 2)
        first_s, last_s = greens.span_s(plan.simulated.box.centre_m)
        self._first = round((origins_s.min() - reach_s + min(first_s.min(), 0)) * context.rate_hz)
        self._start_s = self._first / context.rate_hz
        last = round((origins_s.max() + reach_s + last_s.max()) * context.rate_hz)
        length = fft.next_fast_len(last - self._first, real=True)
        samples, valid = (self._extract(one, length) for one in (residual.samples, residual.valid))
        doubled = plan.surface_gains[:, None, None]
        counts = valid.sum(axis=-1, keepdims=True)
        live = counts > _MIN_VALID_SHARE * counts.max()
        self._spectral = SpectralWindow(
            greens.responses, residual.axes * doubled * live, context.rate_hz, length, greens.shape(length)
        )
        self._observed = self._spectral.spectra_of(samples * live) * self._spectral.delays(-greens.statics_s)[:, None]
        earliest_s = origins_s.min() - reach_s
        latest_s = origins_s.max() + reach_s
        self._times_s = trial_times_s(self._spectral, earliest_s - self._start_s, latest_s - self._start_s)
        self._starts = [
            self._start_of(event.solution, origin_s) for event, origin_s in zip(events, origins_s, strict=True)
        ]
        box = plan.simulated.box
        rays = build_dictionary(greens.rays, box.centre_m[None], residual.axes)
        self._search = SourceSearch(
            SearchSpace(greens, box, residual.axes, rays, rays, None), residual, context.progress
        )
        self._search.fitter = replace(self._search.fitter, axes=residual.axes * doubled)

    def _extract(self, rows: np.ndarray, length: int) -> np.ndarray:
        samples = self._first + np.arange(length)
        return rows.take(samples, axis=-1, mode="clip") * ((samples >= 0) & (samples < rows.shape[-1]))

    def _start_of(self, solution: Solution, origin_s: float) -> Source:
        position_m = equivalent_position(solution, self._context.survey, self._context.grid)
        assert position_m is not None
        # A catalogued tensor depends on the model and scale that gave it, so the one that fits here is used instead.
        return Source(self._spectral.simulated.box.clip(position_m), origin_s - self._start_s, np.zeros(6))

    def _distances(self, nodes_m: np.ndarray, times_s: np.ndarray, index: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the squared distances of `nodes_m` from event `index`, and of `times_s` from its origin time.

        Both are measured from the event's catalogued solution, in standard deviations of its prior.
        """
        start = self._starts[index]
        apart = ((nodes_m - start.position_m) ** 2).sum(axis=1) / self._priors_m[index] ** 2
        return apart, ((times_s - start.origin_s) / self._priors_s[index]) ** 2

    def _log_prior(self, indices: Sequence[int], nodes_m: np.ndarray, times_s: np.ndarray) -> np.ndarray:
        """Return the log of the prior density as (node, time), for a source that is one of the events `indices`.

        Each event has a Gaussian around its catalogued position and origin time, and the highest of them counts. They
        are cut off at three standard deviations, so that a stronger neighbour cannot attract the source.
        """
        logs = np.full((len(nodes_m), len(times_s)), -1e30, np.float32)
        for index in indices:
            apart, later = (
                np.where(one < _PRIOR_REACH**2, one, 1e30) for one in self._distances(nodes_m, times_s, index)
            )
            np.maximum(logs, -(apart[:, None] + later) / 2, out=logs)
        return logs

    def invert_waveforms(self, threshold: float) -> list[WaveSolution]:
        """Invert each event's waveforms, starting from its catalogued solution, and return the solutions that fit.

        Uncatalogued sources in the residual are returned too, if they explain the energy `threshold`, in units of the
        noise variance.
        """
        spectral, settings = self._spectral, self._settings
        optimiser = settings.optimiser or default_optimiser(spectral)
        histories: dict[int, list[Iterate]] = {}
        predicted: dict[int, np.ndarray] = {}
        # A weak event that overlaps a strong one is fitted well only once that is subtracted, so there are two passes.
        for index in [*range(len(self._starts))] * min(len(self._starts), 2):
            residual = self._observed - sum(own for other, own in predicted.items() if other != index)
            histories[index] = invert_source(spectral, residual, self._starts[index], optimiser, settings.iterations)
            predicted[index] = spectral.predicted(histories[index][-1].source)
        sources = [history[-1].source for history in histories.values()]
        return self._solutions(sources, list(range(len(sources))), threshold, histories)

    def locate_by_time_reversal(self, threshold: float) -> list[WaveSolution]:
        """Locate the events where the back-propagated records focus, and return the solutions that fit.

        Uncatalogued sources in the residual are returned too, if they explain the energy `threshold`, in units of the
        noise variance.
        """
        indices = range(len(self._starts))
        log_prior = partial(self._log_prior, range(len(self._starts)))
        # These events are known to exist, so they need less energy than in a search of all the records.
        sources = with_more_sources(
            self._spectral, self._observed, [], self._times_s, len(indices), threshold / 2, log_prior
        )
        costs = [
            [sum(self._distances(one.position_m[None], np.array([one.origin_s]), index))[0] for index in indices]  # type: ignore[index]
            for one in sources
        ]
        owners = optimize.linear_sum_assignment(np.reshape(costs, (len(sources), len(indices))))[1].tolist()
        return self._solutions(sources, owners, threshold, None)

    def _solutions(
        self, sources: list[Source], owners: list[int], threshold: float, histories: dict[int, list[Iterate]] | None
    ) -> list[WaveSolution]:
        """Add any sources that the residual still holds, and return the solutions of all that fit well enough.

        `owners` gives the index of each source's event. `histories` are the inversions' iterations, or None for time
        reversal.
        """
        spectral, solutions = self._spectral, []
        sources = with_more_sources(spectral, self._observed, sources, self._times_s, _MAX_UNCATALOGUED, threshold)
        predicted = [spectral.predicted(source) for source in sources]
        for index, (source, found) in enumerate(zip(sources, self._described(sources), strict=True)):
            owner = owners[index] if index < len(owners) else None
            quality = found.quality
            min_energy, min_fit = (
                (threshold, thresholds.GOOD_FIT) if owner is None else (threshold / 2, thresholds.UNUSABLE_FIT)
            )
            if quality.energy < min_energy or quality.signal_explained < min_fit:
                continue
            observed = self._observed - sum(predicted) + predicted[index]
            method = "time-reversal" if histories is None else "waveform"
            solution = solution_of(
                found, self._search.space, self._window, 0.0, self._context.records.calibrated, method
            )
            history = [*(histories or {}).get(-1 if owner is None else owner, [])]
            if not history or np.linalg.norm(history[-1].source.position_m - source.position_m):
                history.append(Iterate(source, energy_of(observed - predicted[index]) / energy_of(observed), None))
            posterior = None
            if histories is None:
                log_prior = uniform if owner is None else partial(self._log_prior, [owner])
                times_s = self._times_s[np.abs(self._times_s - source.origin_s) < _PRIOR_REACH * self._priors_s.max()]
                posterior = posterior_of(
                    spectral,
                    observed,
                    source,
                    times_s,
                    log_prior,
                    self._settings.similarity,
                    variance_inflation(quality),
                )
                origin_time = self._window.time_at(self._start_s + posterior.origin_s)
                solution = replace(
                    solution, origin_time=origin_time, **location_fields(posterior.position_m, posterior.covariance)
                )
                posterior = replace(posterior, time_s=posterior.time_s - posterior.origin_s, origin_s=0.0)
            study = self._study(method, source, observed, predicted[index], history, posterior)
            solutions.append(WaveSolution(None if owner is None else self._events[owner], solution, study))
        return solutions

    def _described(self, sources: Sequence[Source]) -> list[FittedSource]:
        """Return the sources with their quality and uncertainty, and with tensors under the project's constraint."""
        search, constraint = self._search, self._context.settings.source.constraint
        if not (sources := [replace(source, origin_s=source.origin_s + self._start_s) for source in sources]):
            return []
        fit = search.fitter.solve(search.segment_for(sources), sources)
        if constraint == "full":
            return describe_sources(fit, search)
        segments = (replace(fit.segment, samples=fit.misfit + own) for own in fit.synthetics)
        fits = (search.fitter.solve(segment, [one], constraint) for segment, one in zip(segments, sources, strict=True))
        return [describe_sources(one, search)[0] for one in fits]

    def _study(
        self,
        method: str,
        source: Source,
        observed: np.ndarray,
        predicted: np.ndarray,
        history: Sequence[Iterate],
        posterior: Posterior | None,
    ) -> WaveStudy:
        spectral, simulated = self._spectral, self._spectral.simulated
        half_s = _SNAPSHOT_PERIODS * 2 * np.pi * spectral.radian_s
        half_m = half_s * simulated.solver.mesh.velocity_range_m_s[0]
        axes_m = simulated.box.axes_within(source.position_m - half_m, source.position_m + half_m, 21)
        film_time_s = np.linspace(-half_s, half_s, _SNAPSHOT_COUNT)
        trace_time_s = np.arange(spectral.length) / spectral.rate_hz - source.origin_s
        shown = (trace_time_s > simulated.spans_s.min() - half_s) & (trace_time_s < simulated.spans_s.max() + half_s)
        return WaveStudy(
            method=method,
            north_m=axes_m[0],
            east_m=axes_m[1],
            depth_m=axes_m[2],
            film_time_s=film_time_s,
            film=Reconstruction.of(spectral, observed, axes_m).snapshots(source.origin_s + film_time_s, source.tensor),
            trace_time_s=trace_time_s[shown],
            observed=spectral.samples_of(observed)[..., shown].astype("f4"),
            fitted=spectral.samples_of(predicted)[..., shown].astype("f4"),
            path_m=np.array([one.source.position_m for one in history]),
            misfits=np.array([one.misfit for one in history]),
            corners_hz=np.array([one.corner_hz for one in history], float),
            posterior=posterior,
        )
