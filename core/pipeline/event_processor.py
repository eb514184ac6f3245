"""The steps that follow a detection: picking, locating from the picks, and finding a mechanism and a magnitude."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from focalis.core.catalog.amplitude import AREAS, S_OVER_P, Amplitude
from focalis.core.catalog.event import AUTOMATIC, PHASES, Pick, Solution, position_of, with_flag
from focalis.core.catalog.flags import QcFlag
from focalis.core.catalog.mechanism_updates import keeps_its_place
from focalis.core.catalog.pick_corrections import UNCORRECTED, PickCorrections
from focalis.core.context.conditioned_window import ConditionedWindow
from focalis.core.context.located_event import LocatedEvent
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.context.search_parameters import SearchParameters
from focalis.core.detection.clipped_events import (
    MAX_CLIPPED_SHARE,
    as_lower_limit,
    clipped_share,
    supports_fit,
    with_unclipped_polarisations,
)
from focalis.core.detection.known_events import onsets_of_known_event
from focalis.core.detection.stack_origins import with_doubts_of
from focalis.core.greens.base import Greens
from focalis.core.inversion.local_fit import fit_near
from focalis.core.inversion.semicoherent.search import KnownEventFitter
from focalis.core.location.origins import equivalent_position
from focalis.core.location.pick_locator import PickLocator
from focalis.core.magnitudes.all_methods import with_magnitudes
from focalis.core.mechanisms.best import with_best_mechanism
from focalis.core.mechanisms.pulse_areas import measure_pulse_areas
from focalis.core.mechanisms.station_corrections import StationCorrections
from focalis.core.picking.correlation import BY_CORRELATION, onsets_by_correlation
from focalis.core.picking.onset_times import OnsetTimes
from focalis.core.picking.pick_attributes import make_picks, with_first_motion
from focalis.core.registries import MECHANISM_METHODS, fits_waveforms, origin_method, thresholds
from focalis.core.registries.base import Basis, Need
from focalis.core.registries.inversions import SEMI_COHERENT
from focalis.core.source.pulse import GaussianPulse
from focalis.core.traveltimes.rays import ray_directions
from focalis.core.waveforms.residual import Residual
from focalis.core.waveforms.window import VERTICAL

_OUTLIER_SIGMAS = 3.5
_SIZE_FIELDS = ("magnitudes", "mw", "spectral_mw", "relative_magnitude", "corner_hz")


class EventProcessor:
    """Completes single events, given the window of records that holds them.

    Attributes:
        rays: Ray Green's functions with the project's wavelet.
        pick_locator: The locator that works from picks.
        period_samples: The number of samples in one period at the centre of the band.
        lead_s: How long before its nominal time an arrival begins. It is zero unless the pulse is zero-phase.
    """

    def __init__(self, context: ProcessingContext, parameters: SearchParameters) -> None:
        self._context = context
        self.rays = context.ray_greens(parameters)
        self.pick_locator = PickLocator(context)
        self.wavelet, self.parameters = self.rays.wavelet, parameters
        self._tolerant = KnownEventFitter(context, parameters) if parameters.is_tolerant else None
        self._names = [receiver.name for receiver in context.survey.receivers]
        self.period_samples = max(4, round(context.rate_hz / math.sqrt(context.band_hz[0] * context.band_hz[1])))
        self.lead_s = (
            2.5 * self.wavelet.pulse.sigma_s
            if isinstance(self.wavelet.pulse, GaussianPulse) and parameters.coherent
            else 0.0
        )

    @property
    def greens(self) -> Greens:
        """The Green's functions that waveforms are fitted with: rays or full waveforms, as the parameters say."""
        return self._context.greens_for(self.parameters)

    def complete(
        self,
        conditioned: ConditionedWindow,
        solution: Solution,
        corrections: PickCorrections = UNCORRECTED,
        by_picks: bool = False,
        onset_times: OnsetTimes | None = None,
        fits_observations: bool = True,
    ) -> tuple[Solution, tuple[Pick, ...]]:
        """Pick a detected event, locate it and give it a magnitude. Return the solution and the automatic picks.

        An origin from a usable waveform fit is kept, unless `by_picks` asks for a location from the picks. The
        analyst's `corrections` take the place of automatic picks, and excluded receivers are left out. If the
        search has measured the `onset_times`, they become the picks. `fits_observations` is as for
        `add_source_parameters`.
        """
        is_from_onsets = origin_method(solution.method).basis is Basis.ONSETS
        if onset_times is None or (self._context.learned_picker and not is_from_onsets):
            automatic, located = self.pick(conditioned, solution, corrections)
        elif is_from_onsets:
            automatic, located = self._located(self._onset_picks(conditioned, solution, onset_times), corrections)
        else:
            automatic, located = self._picks_at(conditioned, solution, onset_times), None
        picks = corrections.used(automatic)
        conditioned = conditioned.without(corrections.excluded)
        fits = (onset_times is not None and not is_from_onsets) or (
            fits_waveforms(solution.method) and (solution.signal_explained or 0) > thresholds.UNUSABLE_FIT
        )
        if by_picks or self.pick_locator.fixed_depth_m is not None:
            located = located or self.pick_locator.locate(picks)
        elif fits:
            located = self.refit(conditioned, solution) if corrections.excluded else None
        elif not corrections.picks and len(automatic) < thresholds.MIN_PICKS_TO_RELOCATE:
            located = None
        if located:
            located = with_doubts_of(solution, located) if is_from_onsets and not corrections.picks else located
            solution = replace(located, snr=solution.snr, settings=solution.settings)
        solution = self.pick_locator.add_arrivals_and_errors(solution, picks)
        return self.add_source_parameters(conditioned, solution, picks, fits_observations=fits_observations), automatic

    def complete_outside(
        self, conditioned: ConditionedWindow, on_edge: Solution, outside: Solution, corrections: PickCorrections
    ) -> tuple[Solution, tuple[Pick, ...]]:
        """Pick an event outside the grid and give it a magnitude. Return the solution and the automatic picks.

        Both are measured for its source, which is at `outside`. The solution keeps the origin `on_edge`.
        """
        automatic = self._onsets_near(conditioned, outside)
        picks, conditioned = corrections.used(automatic), conditioned.without(corrections.excluded)
        sized = self.add_source_parameters(conditioned, outside, picks, with_mechanism=False)
        solution = replace(
            on_edge,
            **{name: getattr(sized, name) for name in _SIZE_FIELDS},
            flags=(*on_edge.flags, *sized.flags),
        )
        return self.pick_locator.add_arrivals_and_errors(solution, picks), automatic

    def refit(self, conditioned: ConditionedWindow, solution: Solution) -> Solution | None:
        """Fit waveforms in a small volume around the solution. Return None if no source there fits them.

        A fit to records that are too heavily clipped counts as none.
        """
        if (position_m := equivalent_position(solution, self._context.survey, self._context.grid)) is None:
            return None
        if solution.east_m is None and not conditioned.window.axes[:, :VERTICAL].any():
            return None  # the vertical components of one well cannot give an azimuth
        origin_s = conditioned.window.seconds_at(solution.origin_time)
        if self._tolerant:
            found = self._tolerant.fit(conditioned, position_m, origin_s, solution.method != SEMI_COHERENT)
            fitted = found[0] if found else None
        else:
            window = conditioned.whitened(self.wavelet)
            residual = Residual(window, self.wavelet)
            fitted = fit_near(self._context, self.parameters, self.greens, window, residual, position_m, origin_s)
        return fitted if fitted and supports_fit(self._clipped_share(conditioned, fitted), fitted) else None

    def pick(
        self, conditioned: ConditionedWindow, solution: Solution, corrections: PickCorrections = UNCORRECTED
    ) -> tuple[tuple[Pick, ...], Solution | None]:
        """Return the event's automatic picks, and the location that they give.

        An event whose waveforms fit well is picked by correlation with the wavelet. It needs no new location, so the
        second value is then None. Any other event is picked on its onsets, as is every event if the project has a
        learned picker.
        """
        position_m = equivalent_position(solution, self._context.survey, self._context.grid)
        if position_m is None:
            return (), None
        if self._context.learned_picker:
            return self._located(self._onsets_near(conditioned, solution), corrections)
        if self._tolerant and solution.method == SEMI_COHERENT:
            origin_s = conditioned.window.seconds_at(solution.origin_time)
            if found := self._tolerant.fit(conditioned, position_m, origin_s, is_rough=False):
                return self._picks_at(conditioned, solution, found[1]), None
        if (
            fits_waveforms(solution.method)
            and (solution.signal_explained or 0) > thresholds.GOOD_FIT
            and QcFlag.POOR_FIT not in solution.flags
        ):
            return self._pick_by_correlation(conditioned, solution, position_m), None
        return self._located(self._onsets_near(conditioned, solution), corrections)

    def incident_directions(self, solution: Solution) -> np.ndarray | None:
        """Return the direction in which P travels at each receiver, or None if the event's azimuth is unknown."""
        return ray_directions(self._context.travel_times, position_of(solution))

    def _pick_by_correlation(
        self, conditioned: ConditionedWindow, solution: Solution, position_m: np.ndarray
    ) -> tuple[Pick, ...]:
        """Pick each arrival where it correlates best with the wavelet, within a quarter period of the prediction."""
        arrivals = self._context.travel_times.direct_rays(position_m)
        origin_s = conditioned.window.seconds_at(solution.origin_time)
        onset_times = onsets_by_correlation(conditioned.correlated(self.wavelet), arrivals, origin_s)
        return self._picks_at(conditioned, solution, onset_times)

    def _picks_at(
        self, conditioned: ConditionedWindow, solution: Solution, onset_times: OnsetTimes
    ) -> tuple[Pick, ...]:
        """Return the picks, with polarities and polarisations, for times that were measured against the wavelet."""
        short = max(4, round(self.wavelet.period_s * conditioned.window.rate_hz))
        return make_picks(
            conditioned.traces,
            onset_times,
            self._names,
            short,
            self.incident_directions(solution),
            self.lead_s,
            method=BY_CORRELATION,
        )

    def _onsets_near(self, conditioned: ConditionedWindow, solution: Solution) -> tuple[Pick, ...]:
        """Pick onsets near the times that the solution predicts."""
        context, origin_s = self._context, conditioned.window.seconds_at(solution.origin_time)
        position_m = equivalent_position(solution, context.survey, context.grid)
        assert position_m is not None
        return self._onset_picks(
            conditioned, solution, onsets_of_known_event(context, conditioned, position_m, origin_s)
        )

    def _onset_picks(
        self, conditioned: ConditionedWindow, solution: Solution, onset_times: OnsetTimes
    ) -> tuple[Pick, ...]:
        """Return the picks, with polarities and polarisations, for the times that the onset picker gave."""
        context = self._context
        picks = make_picks(
            conditioned.traces,
            onset_times,
            self._names,
            self.period_samples,
            self.incident_directions(solution),
            method=context.learned_picker.network.name if context.learned_picker else context.settings.picking.onset,
            channels=None if context.learned_picker else context.records.names,
        )
        numbers = context.survey.receiver_numbers
        return with_unclipped_polarisations(picks, conditioned.window, numbers, 3 * self.period_samples // 2)

    def _located(
        self, picks: tuple[Pick, ...], corrections: PickCorrections
    ) -> tuple[tuple[Pick, ...], Solution | None]:
        """Return the automatic picks without any outliers, and the location that they and the corrections give."""
        if (found := self.pick_locator.fit(corrections.used(picks))) is None:
            return picks, None
        seen, location = found
        limits_s = np.maximum(_OUTLIER_SIGMAS * location.errors_s, self._context.onset_width_s / 4)
        outliers = [pick for pick, far in zip(seen.picks, np.abs(location.residuals_s) > limits_s, strict=True) if far]
        if any(pick.author == AUTOMATIC for pick in outliers):
            picks = tuple(pick for pick in picks if pick not in outliers)
            found = self.pick_locator.fit(corrections.used(picks))
        return picks, found and self.pick_locator.to_solution(*found)

    def add_source_parameters(
        self,
        conditioned: ConditionedWindow,
        solution: Solution,
        picks: Sequence[Pick],
        with_mechanism: bool = True,
        amplitudes: Sequence[Amplitude] = (),
        fits_observations: bool = True,
    ) -> Solution:
        """Return the solution with its magnitudes, and with a mechanism if no waveform fit has given it one.

        The magnitudes of a clipped event are lower limits. It gets no tensor if many channels are clipped.
        `amplitudes` are those that the catalogue holds for the event. A caller that stores the pulse areas turns off
        `fits_observations`, and calls `with_observed_mechanism` itself.
        """
        if with_mechanism and not fits_waveforms(solution.method) and solution.east_m is not None:
            solution = self._with_waveform_tensor(conditioned, solution, picks)
        solution = with_magnitudes(self._context, solution, picks, conditioned.window, amplitudes=amplitudes)[0]
        solution = self.flag_clipping(conditioned, solution)
        if with_mechanism and fits_observations:
            return self.with_observed_mechanism(conditioned, solution, picks, amplitudes)[0]
        return solution

    def with_observed_mechanism(
        self,
        conditioned: ConditionedWindow,
        solution: Solution,
        picks: Sequence[Pick],
        amplitudes: Sequence[Amplitude] = (),
        corrections: StationCorrections | None = None,
    ) -> tuple[Solution, tuple[Amplitude, ...]]:
        """Return the solution with the best mechanism that its polarities and amplitudes support, and those amplitudes.

        Nothing is measured if a tensor fits the waveforms well. The arguments are those of `with_best_mechanism`.
        """
        if keeps_its_place(solution):
            return solution, ()
        measured = measure_pulse_areas(self._context, conditioned.window, solution, picks, self.lead_s)
        kept = [one for one in amplitudes if one.author != AUTOMATIC or one.type not in (*AREAS, S_OVER_P)]
        return with_best_mechanism(self._context, solution, picks, (*kept, *measured), corrections), measured

    def with_first_motions(
        self, conditioned: ConditionedWindow, solution: Solution, picks: Sequence[Pick]
    ) -> list[Pick]:
        """Return the picks, with the polarities of P read from the records again."""
        numbers, rays = self._context.survey.receiver_numbers, self.incident_directions(solution)
        return [
            with_first_motion(conditioned.traces, pick, number, None if rays is None else rays[number], self.lead_s)
            if pick.phase == "P" and (number := numbers.get(pick.receiver)) is not None
            else pick
            for pick in picks
        ]

    def _with_waveform_tensor(
        self, conditioned: ConditionedWindow, solution: Solution, picks: Sequence[Pick]
    ) -> Solution:
        """Return the solution with the result of each method that fits waveforms, until one gives a tensor."""
        context = self._context
        if (position_m := equivalent_position(solution, context.survey, context.grid)) is None:
            return solution
        if self._clipped_share(conditioned, solution) > MAX_CLIPPED_SHARE:
            return with_flag(solution, QcFlag.TOO_FEW_ARRIVALS_FOR_TENSOR)
        picked_s = np.full((len(self._names), 2), np.nan)
        numbers = context.survey.receiver_numbers
        for pick in (one for one in picks if one.receiver in numbers):
            picked_s[numbers[pick.receiver], PHASES.index(pick.phase)] = conditioned.window.seconds_at(pick.time)
        event = LocatedEvent(
            context=context,
            conditioned=conditioned,
            greens=self.rays,
            position_m=position_m,
            origin_s=conditioned.window.seconds_at(solution.origin_time),
            picked_s=picked_s,
            lead_s=self.lead_s,
        )
        for method in (one for one in MECHANISM_METHODS.values() if Need.PULSE in one.needs):
            solution = _with_fields(solution, fields := method.load()(event))
            if "tensor" in fields:
                break
        return solution

    def flag_clipping(self, conditioned: ConditionedWindow, solution: Solution) -> Solution:
        """Return the solution, with a QC flag and its magnitudes as lower limits if any of its arrivals is clipped.

        The tensor of a waveform fit is dropped if too little of the waveforms is left to support it.
        """
        if not (share := self._clipped_share(conditioned, solution)):
            return solution
        if solution.tensor and fits_waveforms(solution.method) and not supports_fit(share, solution):
            solution = replace(solution, tensor=None, mw=solution.spectral_mw)
            solution = with_flag(solution, QcFlag.TOO_FEW_ARRIVALS_FOR_TENSOR)
        return as_lower_limit(solution)

    def _clipped_share(self, conditioned: ConditionedWindow, solution: Solution) -> float:
        context, window = self._context, conditioned.window
        if (
            not window.has_clipping
            or (position_m := equivalent_position(solution, context.survey, context.grid)) is None
        ):
            return 0.0
        times_s = window.seconds_at(solution.origin_time) + context.first_arrivals_s(position_m)
        return clipped_share(window, self.wavelet, times_s)


def _with_fields(solution: Solution, fields: Mapping[str, Any]) -> Solution:
    """Return the solution with a method's fields. Flags and remarks are added to those that it has."""
    added = {name: (*getattr(solution, name), *fields[name]) for name in ("flags", "remarks") if name in fields}
    return replace(solution, **{**fields, **added})
