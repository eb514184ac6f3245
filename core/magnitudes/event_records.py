"""What the magnitude methods are given of an event: its distances, its arrival times and its records."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from datetime import timedelta
from functools import cached_property

import numpy as np

from focalis.core.catalog.amplitude import Amplitude
from focalis.core.catalog.event import PHASES, Pick, Solution
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.location.origins import equivalent_position
from focalis.core.waveforms.hum import without_hum
from focalis.core.waveforms.window import Window

NOISE_WINDOWS = 3  # how many window lengths before P are searched for the noise

_WINDOW_TO_TRAVEL_TIME = 0.6
_MAX_WINDOW_RATIO = 2.0  # between a receiver's window and the median one
_MIN_WINDOW_SAMPLES = 24
_MAX_PICK_RESIDUAL = 0.3  # as a share of the travel time
_MIN_DISTANCE_M = 1e-3
_MAX_SAMPLES_READ = 30_000_000
_HUM_SPAN_S, _MAX_HUM_SAMPLES = 4.0, 10_000  # hum cannot be told from an event in a much shorter span


class EventRecords:
    """One located event, with the records and the amplitudes from which its magnitudes are measured.

    Nothing here depends on the project's detection band. Times are in seconds after the origin time, and arrays have
    one row for each receiver of the survey.

    Args:
        context: The project.
        solution: The event's origin.
        position_m: The hypocentre as (north, east, depth).
        picks: The event's picks. The times that the origin predicts serve where there are none.
        processed: The unfiltered records around the event at the processing rate, if they have been read already. A
            receiver with no data in them is not used.
        excluded: The receivers that an analyst has excluded from the event.
        amplitudes: The amplitudes that the catalogue holds for the event.
        neighbours: The other events that are close in time, whose arrivals must stay out of this one's windows.

    Attributes:
        distances_m: The hypocentral distances.
        travel_s: The predicted travel times, shape (receiver, P or S).
        onsets_s: The picked times, or else the predicted ones, of the same shape.
        window: The records that are measured, or None if there are none. `read_as_recorded` replaces them.
        is_as_recorded: Whether `window` has the full recorded band, with no instrument response removed.
    """

    def __init__(
        self,
        context: ProcessingContext,
        solution: Solution,
        position_m: np.ndarray,
        picks: Sequence[Pick] = (),
        *,
        processed: Window | None = None,
        excluded: Collection[str] = (),
        amplitudes: Sequence[Amplitude] = (),
        neighbours: Sequence[Solution] = (),
    ) -> None:
        self.context, self.position_m, self.origin_time = context, position_m, solution.origin_time
        self.amplitudes, self._processed, self._excluded = amplitudes, processed, excluded
        self._picks, self._neighbours = picks, neighbours
        self.distances_m = np.maximum(np.linalg.norm(context.survey.positions_m - position_m, axis=1), _MIN_DISTANCE_M)
        self.window: Window | None = None
        self.is_as_recorded = False

    @cached_property
    def travel_s(self) -> np.ndarray:
        return np.maximum(self.context.first_arrivals_s(self.position_m), 0)

    @cached_property
    def _picked_s(self) -> np.ndarray:
        picked_s, numbers = np.full(self.travel_s.shape, np.nan), self.context.survey.receiver_numbers
        for pick in self._picks:
            if pick.receiver in numbers:
                picked_s[numbers[pick.receiver], PHASES.index(pick.phase)] = (
                    pick.time - self.origin_time
                ).total_seconds()
        return picked_s

    @property
    def has_arrival(self) -> np.ndarray:
        """Which receivers are taken to hold the event even if no noise was recorded to compare it with.

        They are those with a pick, or all of them if the event has not been picked.
        """
        return ~np.isnan(self._picked_s).all(axis=1) | (not self._picks)

    @cached_property
    def onsets_s(self) -> np.ndarray:
        residuals_s = self._picked_s - self.travel_s
        # A phase with no pick is taken to be as late as the other phase at its receiver.
        residuals_s = np.where(np.isnan(residuals_s), residuals_s[:, ::-1], residuals_s)
        limits_s = _MAX_PICK_RESIDUAL * self.travel_s
        return self.travel_s + np.where(np.isnan(residuals_s), 0, residuals_s).clip(-limits_s, limits_s)

    @cached_property
    def neighbour_onsets_s(self) -> np.ndarray:
        """The predicted P and S times of the neighbouring events, shape (receiver, arrival)."""
        context = self.context
        columns = [
            (other.origin_time - self.origin_time).total_seconds() + context.first_arrivals_s(position_m)
            for other in self._neighbours
            if (position_m := equivalent_position(other, context.survey, context.grid)) is not None
        ]
        return np.hstack(columns) if columns else np.empty((len(self.distances_m), 0))

    @cached_property
    def lengths_s(self) -> np.ndarray:
        """The length of the window that holds S at each receiver. Scattering draws S out as its travel time grows."""
        rates_hz = self.context.records.receiver_rates_hz
        is_recording = rates_hz > 0
        ordered_s = np.sort(self.travel_s[is_recording, 1])
        median_s = ordered_s[len(ordered_s) // 2]
        typical_s = np.sqrt(median_s * self.travel_s[:, 1]).clip(
            median_s / _MAX_WINDOW_RATIO, median_s * _MAX_WINDOW_RATIO
        )
        shortest_s = _MIN_WINDOW_SAMPLES / np.where(is_recording, rates_hz, np.inf)
        return np.maximum(_WINDOW_TO_TRAVEL_TIME * typical_s, shortest_s)

    def span_s(self, lengthening: float = 1.0) -> tuple[float, float]:
        """Return the first and the last time that are measured, if the windows are `lengthening` times as long."""
        is_recording = self.context.records.receiver_rates_hz > 0
        lengths_s, onsets_s = lengthening * self.lengths_s[is_recording], self.onsets_s[is_recording]
        return (
            float((onsets_s[:, 0] - (NOISE_WINDOWS + 0.5) * lengths_s).min()),
            float((onsets_s[:, 1] + 2 * lengths_s).max()),
        )

    def open(self) -> None:
        """Set `window` to the processed records if they can serve, and otherwise read the records.

        The processed records cannot serve if they end too soon, if they are too coarse for the windows, or if a
        response has been removed from them, which is done within the detection band only.
        """
        if not self.context.settings.records.paths:
            return
        records, processed = self.context.records, self._processed
        if processed is not None and not records.removes_responses:
            is_complete = processed.rate_hz >= records.highest_rate_hz
            origin_s, (start_s, end_s) = processed.seconds_at(self.origin_time), self.span_s()
            if (
                (is_complete or self.lengths_s.min() * processed.rate_hz >= _MIN_WINDOW_SAMPLES)
                and origin_s + start_s >= 0
                and (origin_s + end_s) * processed.rate_hz <= processed.length
            ):
                self.window, self.is_as_recorded = processed, is_complete
                return
        self.read_as_recorded()

    def read_as_recorded(self, lengthening: float = 1.0) -> bool:
        """Set `window` to the records at their own rate, for windows that are `lengthening` times as long.

        Return False, and change nothing, if there are no records then or they would take too much memory.
        """
        context = self.context
        start_s, end_s = self.span_s(lengthening)
        if context.settings.records.remove_hum:
            start_s = min(start_s, end_s - min(_HUM_SPAN_S, _MAX_HUM_SAMPLES / context.records.highest_rate_hz))
        affordable_hz = _MAX_SAMPLES_READ / (3 * len(self.distances_m) * (end_s - start_s))
        if lengthening > 1 and affordable_hz < context.records.highest_rate_hz:
            return False
        start, end = (self.origin_time + timedelta(seconds=time_s) for time_s in (start_s, end_s))
        window = context.records.read_as_recorded(start, end, affordable_hz)
        kept = np.array([receiver.name not in self._excluded for receiver in context.survey.receivers])
        if self._processed is not None:
            kept &= self._processed.valid.any(axis=(1, 2))
        window = replace(window, valid=window.valid & kept[:, None, None])
        if not window.valid.any():
            return False
        self.window = without_hum(window) if context.settings.records.remove_hum else window
        self.is_as_recorded = True
        return True
