"""Template matching: detecting events that resemble catalogued ones, with matched filters or subspace detectors.

A detector is an orthonormal basis U, which is built from the waveforms of one or more catalogued events, its design
events. A match is a window x of the records at which c = ‖Uᵀx‖² / ‖x‖² peaks above its threshold (Gibbons and Ringdal,
2006; Harris, 2006; see `correlator`). Matches that other events, tube waves or electrical bursts explain are set aside
(see `explained_samples`). Each remaining match is picked by cross-correlation with its template, the design event that
it resembles most, and is located relative to it. Its magnitude is

    M = M_template + (2/3) log10(A / A_template),

where A / A_template is the ratio of the amplitudes.
"""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from focalis.core.arrays import separated_peaks
from focalis.core.catalog.event import Pick, Solution, position_of
from focalis.core.catalog.flags import QcFlag
from focalis.core.catalog.magnitude import FROM_TEMPLATE, MOMENT, RELATIVE, Magnitude
from focalis.core.context.conditioned_window import ConditionedWindow
from focalis.core.context.search_protocol import Detections
from focalis.core.detection.templates.correlator import Correlator
from focalis.core.detection.templates.explained_samples import ExplainedSamples
from focalis.core.detection.templates.selection import TemplateSet
from focalis.core.detection.templates.thresholds import FalseAlarmRate
from focalis.core.location.origins import equivalent_position
from focalis.core.location.relative.differences import AZIMUTH
from focalis.core.location.relative.double_difference import DoubleDifference
from focalis.core.location.relative.relocated_origins import (
    relocated_solution,
    stated_covariance,
    travel_time_table_around,
)
from focalis.core.multiplets.event_waveforms import EventWaveforms
from focalis.core.multiplets.event_windows import EventWindow, margin_s, waveform_spans_s
from focalis.core.multiplets.normalisation import NormalisedWindow
from focalis.core.picking.correlation import BY_CORRELATION
from focalis.core.picking.onset_times import OnsetTimes
from focalis.core.picking.pick_attributes import make_picks
from focalis.core.progress import Progress
from focalis.core.project.settings import TemplateSettings
from focalis.core.threads import map_threads
from focalis.core.traveltimes.rays import ray_directions

_MIN_PICK_SIGMAS = 3.0  # the correlation that a pick needs, in standard deviations of the noise
_PRIOR_STD_WAVELENGTHS = 0.5  # the prior standard deviation of a match's offset from its template, in S wavelengths
_USUAL_MAGNITUDE_SIGMA = 0.1  # for a template that states none


@dataclass(frozen=True, eq=False, kw_only=True)
class _Match:
    """A peak of one detector's statistic above the threshold.

    Attributes:
        template: The index in `EventWaveforms` of the design event that the match resembles most.
        origin_s: The origin time in seconds from the window's first sample.
        correlation: The square root of the statistic.
        detection_ratio: The statistic divided by its threshold.
        is_reversed: Whether the polarity is opposite to the template's.
        span_s: The median length of the detector's waveforms.
        detector: The index of the detector.
        member: The index of `template` among that detector's design events.
        sample: The sample of the window at the detector's time zero.
    """

    template: int
    origin_s: float
    correlation: float
    detection_ratio: float
    is_reversed: bool
    span_s: float
    detector: int
    member: int
    sample: int


class TemplateSearch:
    """The search that runs a set of matched filters or subspace detectors over the records.

    Args:
        waveforms: The waveforms of the events that the templates are made from.
        method: The name of the detector, which is recorded with each solution.
        templates: The design events of each detector.
        settings: The statistic, and the threshold, the dimension and the count of receivers if the user has set them.
        known: All the catalogue's events. A match among the arrivals of one of them is taken to be that event.
    """

    def __init__(
        self,
        waveforms: EventWaveforms,
        method: str,
        templates: TemplateSet,
        settings: TemplateSettings,
        known: Sequence[Solution],
    ) -> None:
        self._waveforms = waveforms
        context = self._context = waveforms.context
        self._method = method
        self._designs = templates.designs
        self._statistic, self._min_receivers = settings.statistic, settings.min_receivers
        self._subspaces = [waveforms.subspace(design, settings.dimension) for design in templates.designs]
        threshold_name = "correlation_threshold" if method == "matched" else "subspace_threshold"
        stated = getattr(settings, threshold_name)
        self._threshold = stated**2 if stated and method == "matched" else stated
        self._alarms = FalseAlarmRate(
            context.settings.search.false_alarms_per_hour / templates.independent_count,
            waveforms.period_s,
            context.rate_hz,
        )
        self._times = travel_time_table_around(context, waveforms.positions_m)
        self._wavelet = context.ray_greens(waveforms.preprocessor.parameters).wavelet
        self._known = known
        positions_m = [equivalent_position(one, context.survey, context.grid) for one in known]
        positions_m = [context.grid.centre_m if one is None else context.grid.clip(one) for one in positions_m]
        self._known_m = np.array(positions_m)
        self._known_s = [one.origin_time.timestamp() for one in known] + self._typical_travel_s(self._known_m)
        self.time_resolution_s = waveforms.period_s
        self.settings = {
            "statistic": settings.statistic,
            "dimensions": [one.dimension for one in self._subspaces],
            threshold_name: stated,
            **({"min_receivers": settings.min_receivers} if settings.statistic == "coincidence" else {}),
        }

    def _typical_travel_s(self, positions_m: np.ndarray) -> np.ndarray:
        """Return, for each position, the median over the receivers of the mean of the P and S travel times."""
        return np.median(self._times.times_s(positions_m).mean(axis=2), axis=1).astype(float)

    def detect_in(self, conditioned: ConditionedWindow, origins: range) -> Detections:
        """Return the events that the templates detect with origin times within the samples `origins` of the window.

        Events that the catalogue already has come first, unchanged and without picks. The new ones follow, picked and
        located.
        """
        waveforms = self._waveforms
        normalised = waveforms.preprocessor.normalise(conditioned)
        matches, statistic = self._matches(
            normalised, range(max(origins.start, 0), min(origins.stop, normalised.window.length))
        )
        redetected, new_matches, event_windows = self._sort_out(conditioned, normalised, matches)
        located = self._pick_and_locate(conditioned, new_matches, event_windows) if new_matches else []
        picks = [()] * len(redetected) + [own for _, own in located]
        return Detections([*redetected, *(solution for solution, _ in located)], statistic, picks)

    def _sort_out(
        self, conditioned: ConditionedWindow, normalised: NormalisedWindow, matches: list[_Match]
    ) -> tuple[list[Solution], list[_Match], list[EventWindow]]:
        """Return the catalogued events that were matched, and the matches that are new events with their waveforms.

        The strongest match is judged first, and each new event claims its waveforms from the weaker matches.
        """
        waveforms, window = self._waveforms, normalised.window
        explained = ExplainedSamples(self._context, conditioned, self._wavelet)
        half_s = window.length / window.rate_hz / 2
        from_middle_s = np.abs(self._known_s - window.start.timestamp() - half_s)
        for number in np.flatnonzero(from_middle_s < half_s + 2 * self._context.longest_travel_s).tolist():
            spans_s = waveform_spans_s(self._times.times_s(self._known_m[number])[0], waveforms.period_s)
            explained.add_event(window.seconds_at(self._known[number].origin_time) + spans_s)
        redetected, new = set[int](), list[tuple[_Match, EventWindow]]()
        for match in sorted(matches, key=lambda one: -one.detection_ratio):
            origin_time = window.time_at(match.origin_s)
            arrivals_s = waveforms.event_windows[match.template].arrivals_s
            lags_s = (
                self._known_s - origin_time.timestamp() - self._typical_travel_s(waveforms.positions_m[match.template])
            )
            apart_s = np.abs(lags_s)
            if apart_s.min() < match.span_s / 2:
                redetected.add(int(apart_s.argmin()))
            elif (
                not self._is_coda_match(match, lags_s[apart_s < match.span_s])
                and not explained.account_for(window, self._subspaces[match.detector], match.member, match.sample)
                and (event_window := waveforms.preprocessor.event_window(normalised, origin_time, arrivals_s))
            ):
                explained.add_event(match.origin_s + waveform_spans_s(arrivals_s, waveforms.period_s))
                new.append(
                    (match, replace(event_window, samples=-event_window.samples) if match.is_reversed else event_window)
                )
        new.sort(key=lambda pair: pair[0].origin_s)
        return [self._known[number] for number in sorted(redetected)], [one for one, _ in new], [one for _, one in new]

    def _is_coda_match(self, match: _Match, lags_s: np.ndarray) -> bool:
        """Return whether the match only repeats the template's own lag from a neighbouring catalogued event.

        A template that lies in the coda of another event matches the coda of every event similar to that one, always at
        the same lag. `lags_s` are the times from the match to the catalogued events near it.
        """
        waveforms = self._waveforms
        arrival_s = waveforms.event_windows[match.template].origin_epoch_s + self._typical_travel_s(
            waveforms.positions_m[match.template]
        )
        own_lags_s = self._known_s - arrival_s
        tolerance_s = margin_s(waveforms.event_windows[match.template].arrivals_s, waveforms.period_s)
        own_lags_s = own_lags_s[(np.abs(own_lags_s) > tolerance_s) & (np.abs(own_lags_s) < match.span_s)]
        return bool((np.abs(lags_s[:, None] - own_lags_s) < tolerance_s).any())

    def _matches(self, normalised: NormalisedWindow, times: range) -> tuple[list[_Match], np.ndarray]:
        """Return the matches of all the detectors, and the highest detection ratio at each sample of the window."""
        correlator = Correlator(normalised, max(int(one.lengths.max()) for one in self._subspaces), times)
        coincident = partial(correlator.coincident, needed=self._min_receivers)
        scan_with = correlator.summed if self._statistic == "sum" else coincident
        rate_hz = normalised.window.rate_hz
        statistic = np.zeros(normalised.window.length, np.float32)
        merging = threading.Lock()

        def matches_of(number: int) -> list[_Match]:
            self._context.progress.check()
            subspace = self._subspaces[number]
            matches = []
            scan = scan_with(subspace, self._alarms, self._threshold)
            span = int(np.median(subspace.lengths))
            with merging:
                own = statistic[times.start : times.stop]
                np.maximum(own, scan.detection_ratio, out=own)
            tolerance = int(self._waveforms.period_s * rate_hz / 4) if self._statistic == "coincidence" else 0
            for peak in separated_peaks(scan.detection_ratio, 1.0, span):
                at = max(peak - tolerance, 0) + int(
                    scan.captured[max(peak - tolerance, 0) : peak + tolerance + 1].argmax()
                )
                correlations = subspace.coefficients @ scan.projections[:, at]
                best = int(np.abs(correlations).argmax())
                match = _Match(
                    template=self._designs[number][best],
                    origin_s=(times.start + at) / rate_hz - subspace.delays_s[best],
                    correlation=float(np.sqrt(scan.captured[at])),
                    detection_ratio=float(scan.detection_ratio[peak]),
                    is_reversed=correlations[best] < 0,
                    span_s=span / rate_hz,
                    detector=number,
                    member=best,
                    sample=times.start + at,
                )
                matches.append(match)
            return matches

        candidates = [match for own in map_threads(matches_of, range(len(self._subspaces))) for match in own]
        return self._without_duplicates(candidates), statistic

    def _without_duplicates(self, candidates: list[_Match]) -> list[_Match]:
        """Return the matches in order of time, keeping only the strongest of those that share the same arrivals."""
        candidates.sort(key=lambda match: -match.detection_ratio)
        positions_m = self._waveforms.positions_m[[match.template for match in candidates]]
        arrival_s = [match.origin_s for match in candidates] + self._typical_travel_s(positions_m)
        is_free = np.ones(len(candidates), bool)
        kept = []
        for number, match in enumerate(candidates):
            if is_free[number]:
                kept.append(match)
                is_free &= np.abs(arrival_s - arrival_s[number]) > match.span_s
        return sorted(kept, key=lambda match: match.origin_s)

    def _pick_and_locate(
        self, conditioned: ConditionedWindow, matches: list[_Match], event_windows: list[EventWindow]
    ) -> list[tuple[Solution, tuple[Pick, ...]]]:
        """Return each match's solution and picks. It is picked by correlation with its template and located near it."""
        waveforms, context = self._waveforms, self._context
        count = len(matches)
        templates = [match.template for match in matches]
        starts_m = waveforms.positions_m[2 * templates]
        pairs = np.arange(2 * count).reshape(2, -1).T
        estimator = waveforms.differential_time_estimator(
            [*(waveforms.event_windows[event] for event in templates), *event_windows], starts_m, self._times
        )
        measured = estimator.measure(pairs, None, Progress())
        sigmas_m = [
            _PRIOR_STD_WAVELENGTHS * waveforms.period_s * context.earth.velocities_at(one).vs_m_s for one in starts_m
        ]
        covariances = np.square(sigmas_m)[:, None, None] * np.eye(3)
        problem = DoubleDifference(self._times, context.survey, measured.differences, starts_m, covariances)
        relocated = problem.solve(context.progress, held=range(count))
        names = [receiver.name for receiver in context.survey.receivers]
        located = []
        for number, (match, event_window) in enumerate(zip(matches, event_windows, strict=True)):
            template = waveforms.events[match.template]
            start = Solution(
                origin_time=conditioned.window.time_at(match.origin_s),
                **self._magnitude_fields(match, float(measured.ratios[number])),
                well_distance_m=template.solution.well_distance_m,
                snr=event_window.snr or None,
                template=template.name,
                correlation=match.correlation,
                flags=(QcFlag.REVERSED_TEMPLATE,) if match.is_reversed else (),
            )
            times_s = match.origin_s + event_window.arrivals_s + measured.values[number, :, :AZIMUTH]
            onset_times = OnsetTimes(
                np.where(measured.sigmas[number] > _MIN_PICK_SIGMAS, times_s, np.nan),
                measured.errors[number, :, :AZIMUTH],
            )
            rays = ray_directions(context.travel_times, position_of(template.solution))
            picks = make_picks(
                conditioned.traces,
                onset_times,
                names,
                max(4, round(waveforms.period_s * context.rate_hz)),
                rays,
                method=BY_CORRELATION,
            )
            template_covariance = stated_covariance(template.solution)
            solution = relocated_solution(
                context.survey, self._times, start, picks, relocated, count + number, template_covariance, self._method
            )
            located.append((solution, picks))
        return located

    def _magnitude_fields(self, match: _Match, ratio: float) -> dict[str, Any]:
        """Return a match's magnitudes as fields of a `Solution`, from the `ratio` of its amplitude to its template's.

        Similar waveforms imply similar source pulses, so the ratio of the moments equals that of the amplitudes. The
        error is the template's, together with that of the ratio, which is taken to be wrong by up to the factor of the
        correlation coefficient. The result is empty if the ratio is not positive.
        """
        if not ratio > 0:
            return {}
        values = self._waveforms.magnitudes[:, match.template] + 2 / 3 * np.log10(ratio)
        of_template = self._waveforms.events[match.template].solution.sigma_magnitude or _USUAL_MAGNITUDE_SIGMA
        sigma = round(float(np.hypot(of_template, 2 / 3 * np.log10(max(abs(match.correlation), 0.01)))), 3)
        magnitudes = tuple(
            Magnitude(type=kind, value=value, method=FROM_TEMPLATE, sigma=sigma)
            for kind, value in zip((MOMENT, RELATIVE), values.tolist(), strict=True)
            if not np.isnan(value)
        )
        return {"magnitudes": magnitudes}
