"""The search that detects and locates events with the onset stack.

It serves where the velocity model is too inaccurate for a coherent waveform fit, or where a waveform scan of the whole
grid would cost too much. This module prepares the stack's input and turns its peaks into solutions. The method itself
is in `onset_stack`.
"""

from collections.abc import Sequence

import numpy as np

from focalis.core.catalog.event import Solution
from focalis.core.catalog.flags import QcFlag
from focalis.core.context.conditioned_window import ConditionedWindow
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.context.search_parameters import SearchParameters
from focalis.core.context.search_protocol import Detections
from focalis.core.detection.known_events import onset_candidates, timed_onsets
from focalis.core.detection.onset_stack import OnsetStack, StackPeak
from focalis.core.detection.source_prior import SourcePrior
from focalis.core.detection.stack_geometry import StackGeometry, stack_geometry
from focalis.core.detection.stack_origins import solution_from_peak
from focalis.core.inversion.local_fit import fit_near
from focalis.core.inversion.semicoherent.search import KnownEventFitter
from focalis.core.picking.onset_times import OnsetTimes
from focalis.core.registries import thresholds
from focalis.core.waveforms.residual import Residual


def build_onset_stack(
    context: ProcessingContext,
    geometry: StackGeometry,
    conditioned: ConditionedWindow,
    clear_events_m: Sequence[tuple[float, float, float]] = (),
    arrival_samples: range | None = None,
) -> OnsetStack:
    """Return the onset stack of a window, ready to be scanned.

    Events are taken to be likelier near `clear_events_m`. If `arrival_samples` is given, the onsets outside that range
    of the window's samples are left out.
    """
    candidates = onset_candidates(context, conditioned)
    if arrival_samples:
        kept = candidates.between(arrival_samples.start / context.rate_hz, arrival_samples.stop / context.rate_hz)
        candidates.discount(slice(kept.start), 0.0)
        candidates.discount(slice(kept.stop, None), 0.0)
    return OnsetStack(geometry, candidates, SourcePrior(geometry, clear_events_m), context.progress)


def unfitted_event(
    context: ProcessingContext, conditioned: ConditionedWindow, peak: StackPeak
) -> tuple[Solution, OnsetTimes]:
    """Return the solution of an event of the onset stack, and the times that the picker gives to its onsets."""
    solution = solution_from_peak(peak, context.grid, context.survey, conditioned.window)
    return solution, timed_onsets(context, conditioned, peak.best, fewest=thresholds.MIN_PICKS_TO_RELOCATE)


class OnsetStackSearch:
    """The search that detects and locates events with the onset stack.

    If the project's waveforms fit coherently, each detection is then refined by a waveform fit near its position.
    """

    def __init__(self, context: ProcessingContext, parameters: SearchParameters) -> None:
        self._context, self._parameters, self._geometry = context, parameters, stack_geometry(context)
        self._greens = context.greens_for(parameters) if parameters.coherent else context.ray_greens(parameters)
        self.settings = {"onset_width_s": float(f"{context.onset_width_s:.4g}"), "nodes": len(self._geometry.nodes_m)}
        self.time_resolution_s = 2 * context.onset_width_s

    def detect_in(self, conditioned: ConditionedWindow, origins: range) -> Detections:
        """Return the events whose origin times lie within the samples `origins` of the window."""
        context, parameters, wavelet = self._context, self._parameters, self._greens.wavelet
        peaks, statistic = self._find_peaks(conditioned)
        peaks = [peak for peak in peaks if round(peak.origin_s * context.rate_hz) in origins]
        tolerant = KnownEventFitter(context, parameters) if parameters.shifted_fits else None
        is_coherent = parameters.coherent and not tolerant and peaks
        residual = Residual(conditioned.whitened(wavelet), wavelet) if is_coherent else None
        solutions: list[Solution] = []
        times: list[OnsetTimes | None] = []
        for peak in peaks:
            context.progress.check()
            start = peak.position_m, peak.origin_s
            found: tuple[Solution, OnsetTimes | None] | None = (
                tolerant.fit(conditioned, *start, is_rough=True) if tolerant else None
            )
            if found and QcFlag.POOR_FIT in found[0].flags:
                found = None
            if residual and (
                fitted := fit_near(context, parameters, self._greens, conditioned.window, residual, *start)
            ):
                found = fitted, None
            solution, own_times = found or unfitted_event(context, conditioned, peak)
            solutions.append(solution)
            times.append(own_times)
        return Detections(solutions, statistic, onset_times=times)

    def strongest(self, conditioned: ConditionedWindow, origins: range, most: int) -> list[StackPeak]:
        """Return up to `most` of the highest peaks with origin times at those samples."""
        peaks = [
            peak for peak in self._find_peaks(conditioned)[0] if round(peak.origin_s * self._context.rate_hz) in origins
        ]
        return sorted(peaks, key=lambda peak: -peak.best.log_evidence)[:most]

    def _find_peaks(self, conditioned: ConditionedWindow) -> tuple[list[StackPeak], np.ndarray]:
        """Return the detected events, and the stack over its threshold at each trial origin time."""
        stack = build_onset_stack(self._context, self._geometry, conditioned, self._parameters.clear_events_m)
        peaks = stack.run(self._context.settings.search.false_alarms_per_hour)
        return peaks, stack.statistic
