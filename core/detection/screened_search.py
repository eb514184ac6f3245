"""A step around any `EventSearch`, for the events that it cannot model: clipped ones, and those outside the grid.

A search takes what it cannot fit of such an event for further events. So each one is located from its arrival energy,
reported once, and muted. The records around it are then searched again, which finds the real events close to it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any

import numpy as np

from focalis.core.arrays import dilate, separated_peaks, true_runs
from focalis.core.catalog.event import Pick, Solution, location_fields
from focalis.core.catalog.flags import QcFlag
from focalis.core.context.conditioned_window import ConditionedWindow
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.context.search_parameters import SearchParameters
from focalis.core.context.search_protocol import Detections, EventSearch
from focalis.core.detection.arrival_energy import SIGNIFICANT_ENERGY, ArrivalEnergy
from focalis.core.detection.clipped_events import clipped_share, supports_fit
from focalis.core.detection.muting import MutedWindow, arrival_mute
from focalis.core.detection.outside_events import OutsideTest, edge_delay_s, moved_to_edge
from focalis.core.detection.unbounded_locator import TrialSource, UnboundedLocator
from focalis.core.location.covariance import covariance_with_grid_prior
from focalis.core.location.origins import equivalent_position, without_unresolved_azimuth
from focalis.core.picking.onset_times import OnsetTimes
from focalis.core.registries import fits_waveforms
from focalis.core.registries.inversions import SEMI_COHERENT
from focalis.core.waveforms.window import Window

_MAX_SEARCHES = 4  # a weak event that a strong one hid shows only in the search after that one is muted
_ONSET_METHOD = "stack"
# A fit needs no test if its signal-to-noise ratio would show a misfit, and its misfit is small: at most twice that of
# the project's strong events, within these limits.
_CERTAIN_SNR, _CERTAIN_MISFITS = 30.0, (0.003, 0.05)
# A detection among a muted event's arrivals is its remains if it has less than this share of that event's amplitude.
_REMAINS_RATIO = 0.005
_MIN_EXPLAINED = 150.0  # far more energy than noise gives a source anywhere, in units of the noise variance
_MAX_MUTED_SHARE = 0.6  # of the arrivals of a detection that is kept
_MIN_RECEIVERS = 3  # that show both phases of a clipped event, which tells it from a burst of electrical noise


@dataclass(frozen=True, eq=False)
class ScreenedEvent:
    """One detected event.

    Attributes:
        solution: Its first solution.
        records: The records on which it is to be picked and measured, without the unmodelled events around it.
        picks: Its picks, if the search made them and its solution is complete.
        onset_times: Its arrival times, if the search measured them.
        outside: For an event outside the grid, the solution at its source. `solution` is then on the grid's edge.
    """

    solution: Solution
    records: ConditionedWindow
    picks: tuple[Pick, ...] | None = None
    onset_times: OnsetTimes | None = None
    outside: Solution | None = None


def events_of(detections: Detections, records: ConditionedWindow) -> list[ScreenedEvent]:
    """Return the detections that a search made in those records, as they are."""
    picks: Sequence[tuple[Pick, ...] | None] = detections.picks or [None] * len(detections.solutions)
    times: Sequence[OnsetTimes | None] = detections.onset_times or [None] * len(detections.solutions)
    return [
        ScreenedEvent(one, records, own, its_times)
        for one, own, its_times in zip(detections.solutions, picks, times, strict=True)
    ]


class ScreenedSearch:
    """Runs a search so that each clipped event, and each event outside the grid, is reported once."""

    def __init__(self, context: ProcessingContext, parameters: SearchParameters, search: EventSearch) -> None:
        self.context, self.parameters, self._search = context, parameters, search
        self._fits_waveforms = parameters.coherent or fits_waveforms(parameters.method)
        self.wavelet = context.ray_greens(parameters).wavelet
        self.locator = UnboundedLocator(context, self.wavelet.period_s)
        self.outside_test = OutsideTest(context, parameters, self.locator)

    def detect_in(self, conditioned: ConditionedWindow, origins: range) -> tuple[list[ScreenedEvent], Detections]:
        """Return the events with origin times at those samples, in order of time, and all that the search gave."""
        detections = self._search.detect_in(conditioned, origins)
        unchecked, checked = events_of(detections, conditioned), list[ScreenedEvent]()
        screen = _WindowScreen(self, conditioned)
        if self._fits_waveforms:  # clipping leaves an event's onsets as they are
            screen.mute_clipped_events(unchecked, origins)
        for searches in range(1, _MAX_SEARCHES + 1):
            checked += screen.mute_outside_events(unchecked, checked)
            if searches == 1:
                screen.mute_undetected_events(detections.statistic, checked)
            if searches == _MAX_SEARCHES or not (is_affected := screen.take_affected()).any():
                break
            checked = [one for one in checked if not is_affected[screen.origin_sample(one)]]
            first, last = np.flatnonzero(is_affected)[[0, -1]].tolist()
            again = range(max(origins.start, first), min(origins.stop, last + 1))
            found = events_of(self._search.detect_in(screen.records, again), screen.records) if again else []
            unchecked = [one for one in found if is_affected[screen.origin_sample(one)] and not screen.is_remains(one)]
        return sorted([*checked, *screen.muted_events], key=lambda one: one.solution.origin_time), detections


class _WindowScreen:
    """The events of one window that have been muted so far, and the records without them.

    Attributes:
        records: The records with those events muted.
        muted_events: Those events.
    """

    def __init__(self, search: ScreenedSearch, conditioned: ConditionedWindow) -> None:
        self._search, self._context, self._locator = search, search.context, search.locator
        self.records, self._window = conditioned, conditioned.window
        self.muted_events: list[ScreenedEvent] = []
        self._muted = np.zeros((len(self._window.samples), self._window.length), bool)
        self._affected = np.zeros(self._window.length, bool)
        self._muted_spans: list[tuple[float, float, float]] = []  # the first and last time and the SNR of each event

    def origin_sample(self, event: ScreenedEvent) -> int:
        """Return the sample of the window that is nearest to the event's origin time."""
        sample = round(self._window.seconds_at(event.solution.origin_time) * self._window.rate_hz)
        return min(max(sample, 0), self._window.length - 1)

    def take_affected(self) -> np.ndarray:
        """Return a mask of the origin samples whose arrivals could meet an event muted since the last call."""
        affected, self._affected = self._affected, np.zeros_like(self._affected)
        return affected

    def mute_clipped_events(self, found: list[ScreenedEvent], origins: range) -> None:
        """Locate and mute each event that clips the records, whether or not it is among those `found` by the search."""
        context, locator, window = self._context, self._locator, self._window
        for receiver, time_s in self._clipped_arrivals(origins):
            context.progress.check()
            # The envelope of a clipped arrival still peaks at the right time, so here its samples are not left out.
            as_recorded = ConditionedWindow(context, replace(self._around(time_s), clipped=None), cleaned=True)
            shift_s = window.seconds_at(as_recorded.window.start)
            residual = as_recorded.correlated(self._search.wavelet)
            energy = ArrivalEnergy(residual, 0.0, residual.length / residual.rate_hz)
            spans_s = np.full((2, len(self._muted)), -1.0)  # before the records, at all but the clipped receiver
            spans_s[:, receiver] = time_s - shift_s + context.onset_width_s * np.array([-1, 1])
            sources = locator.sources_of(energy, receiver, energy.strongest_between(*spans_s)[1])
            inside = self._search.outside_test.best_inside(energy, sources)
            outside = self._search.outside_test.scores_better(energy, sources[0], inside)
            source = sources[0] if outside else inside
            source = replace(source, origin_s=source.origin_s + shift_s, times_s=source.times_s + shift_s)
            share = clipped_share(self.records.window, self._search.wavelet, source.times_s)
            if share and source.receivers_with_both_phases >= min(_MIN_RECEIVERS, len(self._muted)):
                self._mute(
                    self._outside_event(source) if outside else self._clipped_event(source, share, found), source
                )

    def _around(self, time_s: float) -> Window:
        """Return the unfiltered records that hold all the arrivals of an event with an arrival at that time."""
        reach = round((self._locator.reach_s + 3 / self._context.band_hz[0]) * self._window.rate_hz)
        return self.records.window.part(max(0, round(time_s * self._window.rate_hz) - reach), 2 * reach)

    def _clipped_arrivals(self, origins: range) -> Iterator[tuple[int, float]]:
        """Yield the receiver and the time of each clipped arrival that is not muted yet, the longest clipped first."""
        window, context = self._window, self._context
        if window.clipped is None or not window.clipped.any():
            return
        period = round(self._search.wavelet.period_s * window.rate_hz)
        latest = origins.stop + context.longest_travel_s * window.rate_hz
        arrivals = [
            (-int(clipped[:, start:stop].sum()), (start + stop) // 2, receiver)
            for receiver, clipped in enumerate(window.clipped)
            for start, stop in true_runs(dilate(clipped.any(axis=0), period)).tolist()
        ]
        tried = np.zeros(window.length, int)
        for _, sample, receiver in sorted(arrivals):
            # Clipping that two attempts could not locate is no event, and its other channels are not tried.
            if origins.start <= sample < latest and not self._muted[receiver, sample] and tried[sample] < 2:
                yield receiver, sample / window.rate_hz
                if not self._muted[receiver, sample]:
                    tried[max(0, sample - 4 * period) : sample + 4 * period] += 1

    def _clipped_event(self, source: TrialSource, share: float, found: list[ScreenedEvent]) -> ScreenedEvent:
        """Return the search's own solution of a clipped event if that can be trusted, or else one from its onsets."""
        own = [
            one
            for one in found
            if (times_s := self._arrival_times_s(one)) is not None
            and np.median(np.abs(times_s - source.times_s)) < 2 * self._locator.tolerance_s
            and fits_waveforms(one.solution.method)
            and supports_fit(share, one.solution)
        ]
        if own:
            return replace(max(own, key=lambda one: one.solution.snr or 0), records=self.records)
        context = self._context
        gradients_s_m = context.travel_times.gradients_s_m(source.position_m[None]).reshape(-1, 3)
        jacobian = np.column_stack([gradients_s_m, np.ones(len(gradients_s_m))]) / (context.onset_width_s / 2)
        fields = location_fields(source.position_m, covariance_with_grid_prior(context.grid, jacobian.T @ jacobian))
        flags = (QcFlag.ON_GRID_EDGE,) if context.grid.on_edge(source.position_m) else ()
        fields = without_unresolved_azimuth(fields | {"flags": flags}, context.survey)
        return ScreenedEvent(self._solution_at(source, **fields), self.records)

    def mute_outside_events(self, found: list[ScreenedEvent], inside: list[ScreenedEvent]) -> list[ScreenedEvent]:
        """Mute the events outside the grid that caused any of the detections `found`, and return the other detections.

        `inside` are the events that are known to lie inside. Detections next to a muted event are returned untested,
        since the next search replaces them.
        """
        kept = []
        inside = [*inside, *(one for one in found if self._is_certain(one.solution))]
        for event in sorted(found, key=lambda one: -self._snr(one)):
            self._context.progress.check()
            if self._affected[self.origin_sample(event)]:
                kept.append(event)
            elif source := self._source_of(event, inside):
                solution = event.solution
                fits_edge = (
                    QcFlag.ON_GRID_EDGE in solution.flags
                    and solution.method != SEMI_COHERENT
                    and self._is_certain(replace(solution, flags=()))
                )
                self._mute(event if fits_edge else self._outside_event(source), source)
            elif source := self._split_on_edge(event, found):
                self._mute(event, source)
            else:
                kept.append(event)
                inside.append(event)
        return kept

    def _split_on_edge(self, event: ScreenedEvent, found: list[ScreenedEvent]) -> TrialSource | None:
        """Return the detection's own source if it fits poorly on the edge, and another there shares its arrivals.

        The two are then parts of one event outside the grid, whose source could not be located.
        """
        context, solution = self._context, event.solution
        if not {QcFlag.ON_GRID_EDGE, QcFlag.POOR_FIT} <= set(solution.flags):
            return None
        position_m = equivalent_position(solution, context.survey, context.grid)
        if position_m is None or (times_s := self._arrival_times_s(event)) is None:
            return None
        others = (one for one in found if one is not event and QcFlag.ON_GRID_EDGE in one.solution.flags)
        if not any(
            other_s is not None and np.abs(other_s[:, :, None] - times_s[:, None]).min() < context.onset_width_s
            for other_s in map(self._arrival_times_s, others)
        ):
            return None
        residual, reach_s = self.records.correlated(self._search.wavelet), context.longest_travel_s
        energy = ArrivalEnergy(residual, times_s.min() - reach_s, times_s.max() + reach_s)
        origin_s = self._window.seconds_at(solution.origin_time)
        return self._locator.evaluated(energy, position_m[None], np.array([origin_s]))[0]

    def mute_undetected_events(self, statistic: np.ndarray, inside: list[ScreenedEvent]) -> None:
        """Mute the events outside the grid that raised the detection statistic, but gave no detection.

        A search rejects a peak that fits too badly. Such a peak is an event only if modelled waveforms fit it, or if
        most receivers show both phases.
        """
        context, rate_hz = self._context, self._window.rate_hz
        travel_s = context.first_arrivals_s(context.grid.centre_m)
        travel = round(context.longest_travel_s * rate_hz)
        is_explained = np.zeros(len(statistic), bool)
        for sample in map(self.origin_sample, inside):
            is_explained[max(0, sample - travel) : sample + 3 * travel] = True  # with its coda
        for sample in separated_peaks(np.where(is_explained, 0, statistic), 1.0, travel):
            context.progress.check()
            if self._affected[sample]:
                continue
            origin_s = sample / rate_hz
            spans_s = origin_s + np.outer(np.ones(len(travel_s)), [0, context.longest_travel_s])
            source = self._outside_source(context.grid.centre_m, origin_s, spans_s, inside, 0.25)
            if source and (source.explained > _MIN_EXPLAINED or source.receivers_with_both_phases > len(travel_s) / 2):
                self._mute(self._outside_event(source), source)

    def is_remains(self, event: ScreenedEvent) -> bool:
        """Return whether a detection in the muted records is only what the muting left of another event.

        It is if most of its arrivals are muted, or if it is far weaker than a muted event among whose arrivals it lies.
        """
        if (times_s := self._arrival_times_s(event)) is None:
            return False
        samples = np.rint(times_s * self._window.rate_hz).astype(int).clip(0, self._window.length - 1)
        if np.take_along_axis(self._muted, samples, 1).mean() > _MAX_MUTED_SHARE:
            return True
        return any(
            times_s.min() < last_s and times_s.max() > first_s and self._snr(event) < _REMAINS_RATIO * snr
            for first_s, last_s, snr in self._muted_spans
        )

    def _is_certain(self, solution: Solution) -> bool:
        """Return whether a waveform fit is so good that no source at another distance need be tried."""
        if solution.method == SEMI_COHERENT:  # it follows a source to the edge of the grid, or else fits it poorly
            return not {QcFlag.ON_GRID_EDGE, QcFlag.POOR_FIT} & set(solution.flags)
        max_misfit = np.clip(2 * self._search.parameters.misfit_ratio, *_CERTAIN_MISFITS)
        fits = 1 - (solution.signal_explained or 0) < max_misfit and (solution.snr or 0) > _CERTAIN_SNR
        return bool(fits) and QcFlag.ON_GRID_EDGE not in solution.flags

    def _snr(self, event: ScreenedEvent) -> float:
        """Return the detection's signal-to-noise ratio, from the energy at its arrivals if the search gave none."""
        if event.solution.snr or (times_s := self._arrival_times_s(event)) is None:
            return event.solution.snr or 0.0
        margin_s = 2 * self._context.onset_width_s
        residual = event.records.correlated(self._search.wavelet)
        energy = ArrivalEnergy(residual, times_s.min() - margin_s, times_s.max() + margin_s)
        return _snr_from(energy.peaks_near(times_s, self._context.onset_width_s)[1])

    def _source_of(self, event: ScreenedEvent, inside: list[ScreenedEvent]) -> TrialSource | None:
        """Return the source of the detection's strongest arrival, if that lies outside the grid."""
        context = self._context
        if (position_m := equivalent_position(event.solution, context.survey, context.grid)) is None:
            return None
        origin_s = self._window.seconds_at(event.solution.origin_time)
        if self._is_certain(event.solution):
            # A fit can be this good on the wrong side only of a single well.
            if not self._locator.is_linear or event.solution.method == SEMI_COHERENT:
                return None
            residual = event.records.correlated(self._search.wavelet)
            return self._search.outside_test.opposite_source(residual, position_m, origin_s)
        spans_s = origin_s + context.first_arrivals_s(position_m) + context.onset_width_s * np.array([-1, 1])
        source = self._outside_source(position_m, origin_s, spans_s, inside, 0.0)
        if (
            source
            or event.solution.method != SEMI_COHERENT
            or np.array_equal(context.grid.clip(position_m), position_m)
        ):
            return source
        # The fit itself has put the event outside, and the envelopes know no better place.
        reach_s = self._locator.reach_s + float(context.first_arrivals_s(position_m).max())
        energy = ArrivalEnergy(event.records.correlated(self._search.wavelet), origin_s - reach_s, origin_s + reach_s)
        return self._locator.evaluated(energy, position_m[None], np.array([origin_s]))[0]

    def _outside_source(
        self,
        position_m: np.ndarray,
        origin_s: float,
        spans_s: np.ndarray,
        inside: list[ScreenedEvent],
        min_share: float,
    ) -> TrialSource | None:
        """Return the source of the strongest arrival within `spans_s` (receiver, start or end), if it lies outside.

        It is compared with the source at `position_m` and `origin_s`. The arrivals of the events `inside` are not used.
        None is also returned unless over `min_share` of the receivers have significant energy within their spans.
        """
        locator = self._locator
        residual = self.records.correlated(self._search.wavelet)
        energy = ArrivalEnergy(residual, spans_s.min() - locator.reach_s, spans_s.max() + locator.reach_s)
        for other in inside:
            is_near = abs(self.origin_sample(other) / self._window.rate_hz - origin_s) < 2 * locator.reach_s
            if is_near and (times_s := self._arrival_times_s(other)) is not None:
                energy.erase(times_s)
        receiver, time_s, energies = energy.strongest_between(*spans_s.T)
        if not (energies > SIGNIFICANT_ENERGY).mean() > min_share:
            return None
        (detected,) = locator.evaluated(energy, position_m[None], np.array([origin_s]))
        return self._search.outside_test.outside_source(residual, energy, receiver, time_s, detected)

    def _arrival_times_s(self, event: ScreenedEvent) -> np.ndarray | None:
        context = self._context
        if (position_m := equivalent_position(event.solution, context.survey, context.grid)) is None:
            return None
        return self._window.seconds_at(event.solution.origin_time) + context.first_arrivals_s(position_m)

    def _solution_at(self, source: TrialSource, **fields: Any) -> Solution:
        snr = _snr_from(source.energies)
        return Solution(origin_time=self._window.time_at(source.origin_s), method=_ONSET_METHOD, snr=snr, **fields)

    def _outside_event(self, source: TrialSource) -> ScreenedEvent:
        north_m, east_m, depth_m = source.position_m.tolist()
        outside = self._solution_at(source, north_m=north_m, east_m=east_m, depth_m=depth_m)
        origin_time = outside.origin_time + timedelta(seconds=edge_delay_s(self._context, source))
        on_edge = moved_to_edge(replace(outside, origin_time=origin_time), self._context.grid)
        return ScreenedEvent(on_edge, self.records, outside=outside)

    def _mute(self, event: ScreenedEvent, source: TrialSource) -> None:
        context, wavelet = self._context, self._search.wavelet
        muted = arrival_mute(context, self.records.window, wavelet, source.times_s)
        self._muted = self._muted | muted
        self.records = MutedWindow(context, self._window, self._muted)
        self.muted_events.append(event)
        if len(samples := np.flatnonzero(muted.any(axis=0))):
            first_s, last_s = samples[[0, -1]] / context.rate_hz
            self._muted_spans.append((first_s, last_s, _snr_from(source.energies)))
            ringing = 2 * max(wavelet.support)
            travel = round(context.longest_travel_s * context.rate_hz)
            self._affected[max(0, samples[0] - travel - ringing) : samples[-1] + ringing] = True


def _snr_from(energies: np.ndarray) -> float:
    """Return an event's signal-to-noise ratio over all channels, from the energies of its arrivals."""
    # The arrival energy is in units of the envelope's mean in noise, which is 6 for three channels.
    return float(np.sqrt(6 * np.maximum(energies - 1, 0).sum()))
