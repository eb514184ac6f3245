"""Detection and location by stacking onsets along predicted travel times, after Drew and others (2013).

What is stacked is each arrival's term of ln Λ, the likelihood ratio of `association`, on coarse nodes and decimated
times. A node's stack is the greatest sum over its nearest receivers, however many, so that far stations which see
nothing do not hide a weak event. The highest peaks of the stack are the starts from which `association` fits sources.

The best source is an event if its evidence E, in seconds, satisfies

    E × (false alarms a second) > 1 / c.

In noise the mean of Λ is 1, so with c = 1 Markov's inequality bounds the false alarms by those asked for. The bound is
loose, so c is set by the noise of real surface networks. The threshold thus depends on nothing that is measured after
events are removed, and cannot run away. An event takes its peaks with it, so no arrival serves two events.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import dropwhile

import numpy as np
from scipy import ndimage

from focalis.core.arrays import dilate, separated_peaks, true_runs
from focalis.core.detection.association import Association, Hypothesis, time_density
from focalis.core.detection.candidates import Candidates
from focalis.core.detection.source_prior import SourcePrior
from focalis.core.detection.stack_geometry import StackGeometry
from focalis.core.progress import Progress
from focalis.core.threads import map_threads
from focalis.kernels import stack
from focalis.kernels.simd import TILE

_LOG_SLACK = 4.0  # ln c
_FALSE_ALARMS_PER_TRIGGER = 0.25  # that are allowed in a short record in which nothing else is found
_REGIONS = 16  # the nodes are split into this many groups, each of which offers its own starts
_STARTS = 32  # the coarse peaks around a detection from which sources are fitted
_SHOWN_PROBABILITY = 0.5  # of an arrival in the coarse scan, which takes P and S one by one
_COARSE_ERROR = 0.9  # of the coarse scan's times, in onset widths
_MIN_COARSE_RATIO = 0.5  # a coarse peak is fitted if its stack is this share of the threshold
_STRETCHES = np.array([-0.25, -0.12, 0.12, 0.25, 0.38])  # of the S times, which are tried for an event
_MIN_RECEIVERS, _MIN_ARRIVALS = 3, 4
_RIVAL_LOG_EVIDENCE = 3.0  # a rival that is less likely by more than this is ignored
_MIN_OTHER_ONSETS = 0.25  # the share of its onsets in which a rival with the same labels must differ
_CLEAR_LOG_EVIDENCE = 12.0  # real noise reaches about half of this in an hour
_RIVAL_SIGMAS = 3.0  # a source that is nearer than this is the same solution
_CODA_ENERGY_SHARE = 0.1  # a peak in the coda of an event, with less than this share of its energy, is removed
_CODA_RATE_FACTOR = 3.0  # how many more of the stronger peaks there are in the coda of a known event


@dataclass(frozen=True, eq=False)
class StackPeak:
    """An event that the onset stack detected. Times are in seconds from the window's first sample.

    Attributes:
        best: The source that explains its onsets best.
        rivals: The sources elsewhere that explain some of the same onsets nearly as well.
        is_marginal: Whether it is below the threshold, and counts only as the best source in a triggered record.
    """

    best: Hypothesis
    rivals: tuple[Hypothesis, ...] = ()
    is_marginal: bool = False

    @property
    def has_both_phases(self) -> bool:
        """Whether P and S each have onsets at three receivers or more."""
        return bool((self.best.peaks >= 0).sum(axis=0).min() >= _MIN_RECEIVERS)

    @property
    def is_clear(self) -> bool:
        """Whether the event is far above any usual threshold, and by a wider margin if it has a rival."""
        return self.best.log_evidence > _CLEAR_LOG_EVIDENCE * (1.5 if self.rivals else 1)

    @property
    def position_m(self) -> np.ndarray:
        """The position, as (north, east, depth)."""
        return self.best.position_m

    @property
    def origin_s(self) -> float:
        return self.best.origin_s


def _min_log_evidence(false_alarms_per_second: float) -> float:
    return -math.log(false_alarms_per_second) - _LOG_SLACK


def is_relabelling(one: Hypothesis, other: Hypothesis) -> bool:
    """Return whether one source takes any peak for P that the other takes for S, or the reverse."""
    return bool(((one.peaks == other.peaks[:, ::-1]) & (one.peaks >= 0)).any())


class OnsetStack:
    """The onset stack of one window, from which events are extracted one at a time, the strongest first.

    It lowers the `ratios_s` of the candidates that it is given, as it explains them.

    Attributes:
        statistic: The coarse stack over its usual threshold at each origin sample, before any event is removed. It is
            filled in by `run`.
    """

    def __init__(self, geometry: StackGeometry, candidates: Candidates, prior: SourcePrior, progress: Progress) -> None:
        self._prior = prior
        self._geometry, self._candidates, self._progress = geometry, candidates, progress
        receivers, length = candidates.valid.shape
        self._step_s = geometry.decimation / geometry.rate_hz
        self._columns = length // geometry.decimation
        self._reach = geometry.max_delay // geometry.decimation + 1
        self._terms = np.zeros((2 * receivers, self._columns + self._reach + 4 * TILE), np.float32)
        self._fill_terms(0, self._columns)
        edges = np.linspace(0, len(geometry.nodes_m), min(_REGIONS, len(geometry.nodes_m)) + 1).astype(int)
        self._regions = list(map(slice, edges[:-1], edges[1:]))
        self._sums = np.zeros((len(self._regions), self._columns), np.float32)
        self._nodes = np.zeros(self._sums.shape, np.int32)
        self.statistic = np.zeros(length, np.float32)

    def run(self, false_alarms_per_hour: float) -> list[StackPeak]:
        """Detect and locate the window's events, and return them in order of origin time."""
        step, min_log_evidence = self._geometry.decimation, _min_log_evidence(false_alarms_per_hour / 3600)
        self._scan(0, self._columns)
        highest, min_sum = self._sums.max(axis=0), self._usual_sum(min_log_evidence)
        self.statistic[: self._columns * step] = np.repeat(highest / min_sum, step)
        is_tried, detections = np.zeros(self._columns, bool), []
        while (untried := np.where(is_tried, 0, highest)).max(initial=0) > _MIN_COARSE_RATIO * min_sum:
            self._progress.check()
            near = self._rival_columns(int(untried.argmax()))
            if detection := self._best_in(near, min_log_evidence):
                detections.append(detection)
                changed = self._remove(detection)
                highest[changed] = self._sums[:, changed].max(axis=0)
            else:
                is_tried[near] = True
        detections += self._marginal_events(detections, min_log_evidence)
        return sorted(detections, key=lambda detection: detection.origin_s)

    def _usual_sum(self, log_evidence: float) -> float:
        """Return about the coarse stack that a source with this evidence has.

        The evidence is Λ times the share of the grid and the time that the source's errors span. Those are about an
        onset width and a few cells, the more so the finer the cells are.
        """
        return max(log_evidence + math.log(len(self._geometry.nodes_m) ** 0.75 / self._geometry.width_s), 3.0)

    def _marginal_events(self, detections: Sequence[StackPeak], min_log_evidence: float) -> list[StackPeak]:
        """Return the best source of each short record that has none of the `detections`, if it nearly is one.

        Such a record was most likely kept because it holds an event, so it is allowed more false alarms for its length.
        """
        step, found = self._geometry.decimation, []
        is_recorded = dilate(self._candidates.valid[:, : self._columns * step : step].max(axis=0), self._reach // 2)
        for start, stop in true_runs(is_recorded).tolist():
            first = max(0, start - self._reach // 2)
            own_min = _min_log_evidence(_FALSE_ALARMS_PER_TRIGGER / ((stop - start) * self._step_s))
            is_whole = start > 0 and stop < self._columns
            if (
                not is_whole
                or own_min >= min_log_evidence
                or any(first <= one.origin_s / self._step_s < stop for one in detections)
            ):
                continue
            peaks = separated_peaks(
                self._sums[:, first:stop].max(axis=0), _MIN_COARSE_RATIO * self._usual_sum(own_min), self._reach // 4
            )
            fits = (self._best_in(self._rival_columns(first + peak), own_min) for peak in peaks[:4])
            if best := max(filter(None, fits), key=lambda one: one.best.log_evidence, default=None):
                found.append(replace(best, is_marginal=True))
        return found

    def best_within(self, spans: Sequence[range]) -> list[StackPeak]:
        """Return the best source in each span of origin samples, if it explains onsets at enough receivers.

        The false-alarm threshold is not applied, because a trigger or an analyst has already detected the event.
        """
        step, detections = self._geometry.decimation, []
        for span in spans:
            self._progress.check()
            first = min(max(0, span.start // step), self._columns - 1)
            last = min(max(span.stop // step, first + 1), self._columns)
            self._scan(first, last)
            if detection := self._best_in(slice(first, last), -math.inf):
                detections.append(detection)
                self._remove(detection)
        return detections

    def _rival_columns(self, column: int) -> slice:
        """Return the origin times that the arrivals behind a column's peak could have under another labelling."""
        node = self._nodes[self._sums[:, column].argmax(), column]
        reach = int(np.median(self._geometry.coarse_delays[node, 1::2])) + 4
        return slice(max(0, column - reach), min(column + reach, self._columns))

    def _fill_terms(self, first: int, last: int) -> None:
        """Compute each trace's term of ln Λ for an arrival at each of those columns."""
        candidates, step_s = self._candidates, self._step_s
        error_s = _COARSE_ERROR * self._geometry.width_s
        reach = math.ceil(6 * error_s / step_s)
        span = candidates.between((first - reach) * step_s, (last + reach) * step_s)
        columns = np.rint(candidates.times_s[span] / step_s).astype(int)[:, None] + np.arange(-reach, reach + 1)
        densities = time_density(columns * step_s - candidates.times_s[span, None], np.array(error_s))
        is_inside = (columns >= first) & (columns < last)
        cells = (candidates.receivers[span, None] * (last - first) + columns - first)[is_inside]
        step = self._geometry.decimation
        valid = candidates.valid[:, first * step : last * step : step]
        for phase in (0, 1):
            sums = np.bincount(cells, (densities * candidates.scan_ratios_s[span, phase, None])[is_inside], valid.size)
            self._terms[phase::2, first:last] = np.log1p(_SHOWN_PROBABILITY * (sums.reshape(valid.shape) - valid))

    def _scan(self, first: int, last: int) -> None:
        """Find each region's highest stack, and the node that gives it, for the origin times of those columns."""
        delays, order = self._geometry.coarse_delays, self._geometry.nearest_first

        def scan_region(number: int) -> None:
            rows = self._regions[number]
            sums, nodes = stack.best_over_nodes(self._terms, delays[rows], order[rows], first, last - first)
            self._sums[number, first:last], self._nodes[number, first:last] = sums, nodes + rows.start

        map_threads(scan_region, range(len(self._regions)))

    def _starts(self, columns: slice) -> np.ndarray:
        """Return the highest peaks of the coarse stack in those columns, as sources for `Association`."""
        sums = self._sums[:, columns]
        regions, offsets = np.nonzero(sums == ndimage.maximum_filter1d(sums, 5, axis=1))
        kept = np.argsort(-sums[regions, offsets], kind="stable")[:_STARTS]
        regions, at = regions[kept], offsets[kept] + columns.start
        return np.column_stack([self._geometry.nodes_m[self._nodes[regions, at]], at * self._step_s, np.zeros(len(at))])

    def _best_in(self, columns: slice, min_log_evidence: float) -> StackPeak | None:
        """Return the source with the greatest evidence among those that start in the columns, if it is an event."""
        geometry, starts = self._geometry, self._starts(columns)
        latest_s = starts[:, 3].max() + 1.3 * geometry.times.times_s(starts[:, :3]).max() + 4 * geometry.width_s
        association = Association(self._candidates, geometry.times, geometry.grid, starts[:, 3].min(), latest_s)
        sources = association.fit(starts, geometry.width_s)
        ranked = self._ranked(association, sources)
        if not ranked or ranked[0].log_evidence < min_log_evidence - _RIVAL_LOG_EVIDENCE:
            return None
        stretched = np.column_stack(
            [np.tile([*ranked[0].position_m, ranked[0].origin_s], (len(_STRETCHES), 1)), _STRETCHES]
        )
        sources = np.vstack([sources, association.fit(stretched, geometry.width_s, p_only_steps=3)])
        best, *others = self._ranked(association, sources)
        if best.log_evidence < min_log_evidence:
            return None
        return StackPeak(best, _rivals_of(best, others))

    def _ranked(self, association: Association, sources: np.ndarray) -> list[Hypothesis]:
        """Return the sources that could be events, the likeliest first."""
        hypotheses = association.hypotheses(sources)
        hypotheses = [
            replace(one, log_evidence=one.log_evidence + log_prior)
            for one, log_prior in zip(hypotheses, self._prior.log_densities(hypotheses).tolist(), strict=True)
        ]
        hypotheses.sort(key=lambda one: -one.log_evidence)
        return list(dropwhile(lambda one: not self._is_plausible(one, association), hypotheses))

    def _is_plausible(self, hypothesis: Hypothesis, association: Association) -> bool:
        """Return whether a source explains enough onsets to be located, and better than electrical noise does."""
        has_onset = hypothesis.peaks >= 0
        recorded = self._candidates.is_recorded(hypothesis.expected_s).any(axis=1).sum()
        return bool(
            has_onset.any(axis=1).sum() >= max(2, min(_MIN_RECEIVERS, recorded - 1))
            and has_onset.sum() >= _MIN_ARRIVALS
            and not association.is_glitch(hypothesis)
        )

    def _remove(self, detection: StackPeak) -> slice:
        """Take an event's arrivals and coda out of the stack, and return the columns that were scanned again."""
        candidates, best = self._candidates, detection.best
        times_s = np.where(np.isnan(best.onsets_s), best.expected_s, best.onsets_s)
        margins_s = 2 * best.tolerances_s + candidates.width_s
        ends_s = times_s[:, 1] + np.maximum(best.expected_s[:, 1] - best.origin_s, 10 * candidates.width_s)
        first_s, last_s = (times_s - margins_s).min(), max(ends_s.max(), (times_s + margins_s).max())
        span = candidates.between(first_s, last_s)
        receivers, peaks_s = candidates.receivers[span], candidates.times_s[span]
        is_arrival = (np.abs(peaks_s[:, None] - times_s[receivers]) < margins_s[receivers]).any(axis=1)
        follows = (peaks_s > times_s[receivers, 0]) & (peaks_s < ends_s[receivers])
        energies = np.append(candidates.energies, 0)[best.peaks].max(axis=1)
        is_coda = follows & (candidates.energies[span] < _CODA_ENERGY_SHARE * energies[receivers])
        kept = ~(is_arrival | is_coda) / (1 + _CODA_RATE_FACTOR * follows * candidates.in_coda[span])
        candidates.discount(span, kept, is_arrival | follows)
        blur = math.ceil(6 * _COARSE_ERROR * self._geometry.width_s / self._step_s)
        first = min(max(0, int(first_s / self._step_s) - blur), self._columns - 1)
        last = min(int(last_s / self._step_s) + blur + 1, self._columns)
        self._fill_terms(first, last)
        self._scan(max(0, first - self._reach), last)
        return slice(max(0, first - self._reach), last)


def _rivals_of(best: Hypothesis, others: Sequence[Hypothesis]) -> tuple[Hypothesis, ...]:
    """Return the distinct sources, of the `others` in order, that explain the event's onsets nearly as well."""
    kept, peaks = [best], best.peaks[best.peaks >= 0]
    for other in others:
        if other.log_evidence < best.log_evidence - _RIVAL_LOG_EVIDENCE:
            break
        is_distinct = all(
            (offset_m := other.position_m - one.position_m) @ np.linalg.solve(one.covariance[:3, :3], offset_m)
            > _RIVAL_SIGMAS**2
            for one in kept
        )
        shared = np.isin(peaks, other.peaks)
        # Another place that fits the very same onsets is for the locator to weigh, which has their polarisations too.
        has_other_onsets = is_relabelling(best, other) or 1 - shared.mean() >= _MIN_OTHER_ONSETS
        if is_distinct and has_other_onsets and shared.sum() >= 2:
            kept.append(other)
    return tuple(kept[1:])
