"""The search that detects and locates events with the onset stack.

It serves where the velocity model is too inaccurate for a coherent waveform fit, or where a waveform scan of the whole
grid would cost too much. This module prepares the stack's input and turns its peaks into solutions. The method itself
is in `onset_stack`.
"""

import numpy as np

from focalis.core.catalog.flags import QcFlag
from focalis.core.context.conditioned_window import ConditionedWindow
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.context.search_parameters import SearchParameters
from focalis.core.context.search_protocol import Detections
from focalis.core.detection import onset_stack
from focalis.core.detection.onset_functions import onset_functions, weight_for_stacking
from focalis.core.detection.onset_stack import OnsetStack, StackGeometry, StackPeak
from focalis.core.detection.stack_origins import solution_from_peak
from focalis.core.inversion.local_fit import fit_near
from focalis.core.inversion.semicoherent.search import KnownEventFitter
from focalis.core.waveforms.residual import Residual


def stack_geometry(context: ProcessingContext) -> StackGeometry:
    """Return the coarse nodes and travel times of the project's onset stack.

    An error is raised if they would exceed the project's memory limit.
    """
    lattice = onset_stack.stack_lattice(context.grid_times, context.grid, context.onset_width_s)
    context.refuse_beyond_memory(
        lattice.node_count * len(context.survey.receivers) * onset_stack.BYTES_PER_NODE_AND_RECEIVER,
        f"travel times to {lattice.node_count:,} nodes",
        "Shrink the grid, lower the band",
    )
    return StackGeometry(context.grid_times, context.grid, *lattice.cells(), context.onset_width_s, context.rate_hz)


def build_onset_stack(
    context: ProcessingContext,
    geometry: StackGeometry,
    conditioned: ConditionedWindow,
    arrival_samples: range | None = None,
) -> OnsetStack:
    """Return the onset stack of a window, ready to be scanned.

    If `arrival_samples` is given, the onset functions are set to zero outside that range of the window's samples.
    """
    onsets = onset_functions(conditioned.prewhitened, context.steep_incidence, geometry.width_s)
    distances_m = np.linalg.norm(context.survey.positions_m - context.grid.centre_m, axis=1)
    onsets = weight_for_stacking(onsets, distances_m)
    if arrival_samples:
        onsets.values[..., : arrival_samples.start] = onsets.values[..., arrival_samples.stop :] = 0
    return OnsetStack(geometry, onsets, context.progress)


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
        if parameters.shifted_fits:
            return self._with_shifted_fits(conditioned, peaks, statistic)
        residual = Residual(conditioned.whitened(wavelet), wavelet) if parameters.coherent and peaks else None
        solutions = [
            (
                residual
                and fit_near(
                    context, parameters, self._greens, conditioned.window, residual, peak.position_m, peak.origin_s
                )
            )
            or solution_from_peak(peak, self._geometry, context.survey, conditioned.window)
            for peak in peaks
        ]
        return Detections(solutions, statistic)

    def _with_shifted_fits(
        self, conditioned: ConditionedWindow, peaks: list[StackPeak], statistic: np.ndarray
    ) -> Detections:
        """Return the detections, each solved by the semi-coherent fit unless that fits it poorly."""
        fitter, solutions, times = KnownEventFitter(self._context, self._parameters), [], []
        for peak in peaks:
            self._context.progress.check()
            found = fitter.fit(conditioned, peak.position_m, peak.origin_s, is_rough=True)
            found = found if found and QcFlag.POOR_FIT not in found[0].flags else None
            solutions.append(
                found[0]
                if found
                else solution_from_peak(peak, self._geometry, self._context.survey, conditioned.window)
            )
            times.append(found[1] if found else None)
        return Detections(solutions, statistic, onset_times=times)

    def strongest(self, conditioned: ConditionedWindow, origins: range, most: int) -> list[StackPeak]:
        """Return up to `most` of the highest peaks with origin times at those samples."""
        peaks = [
            peak for peak in self._find_peaks(conditioned)[0] if round(peak.origin_s * self._context.rate_hz) in origins
        ]
        return sorted(peaks, key=lambda peak: -peak.detection_ratio)[:most]

    def _find_peaks(self, conditioned: ConditionedWindow) -> tuple[list[StackPeak], np.ndarray]:
        """Return the detected events, and the stack over its threshold at each trial origin time."""
        stack = build_onset_stack(self._context, self._geometry, conditioned)
        peaks = stack.run(self._parameters.onset_histogram, self._context.settings.search.false_alarms_per_hour)
        return peaks, stack.statistic
