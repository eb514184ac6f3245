"""Fitting a source at each peak of the scan, from the highest down, and subtracting those that stand out."""

from dataclasses import dataclass, replace

import numpy as np

from focalis.core.inversion.bomp.threshold import gaussian_threshold
from focalis.core.inversion.semicoherent.alignment import converge, mirrored_energy
from focalis.core.inversion.semicoherent.event_fit import EventFit
from focalis.core.inversion.semicoherent.interference import count_coda_as_noise, evidence_in_coda, subtract_event
from focalis.core.inversion.semicoherent.model import TolerantModel
from focalis.core.inversion.semicoherent.records import SearchRecords
from focalis.core.inversion.semicoherent.scan import BeamScan
from focalis.core.inversion.semicoherent.spectra import arrival_windows
from focalis.core.inversion.semicoherent.starts import Detection, best_of_starts, fit_from, score_of
from focalis.core.registries import thresholds

_ORIGIN_REACH_SHARE = 0.2  # of the S travel time: how far the origin time trades with the distance
_MIN_SHARE_WITHOUT_STRONGEST = 0.4  # the share of the threshold that must be reached without the strongest receiver
_MAX_SHARED_ARRIVALS = 0.7  # a source with more of its evidence on the arrivals of another is what that one left
_STRONG_SCAN_SHARE = 0.7  # the scan sees at least this share of a strong event's score
_CODA_SCAN_SHARE = 0.7  # of the threshold: how much higher a peak in a coda must be to be worth a fit
_TRIES_PER_EVENT = 3
_OUTSIDE_GAIN, _OUTSIDE_GAIN_SHARE = 30.0, 0.1  # by how much a source outside the grid must score higher to be reported
_MIRROR_ENERGY_SHARE = 0.95  # a mirror image is fitted if it explains this much of what the source does, as it stands
_OUTSIDE_SHARE = 0.5  # a source may be fitted this far outside the grid, as a share of the typical ray's length
_COHERENT_CELLS_PER_NODE = 30  # about how many distinct coherent fits there are for each node of the scan


@dataclass(frozen=True, eq=False)
class Findings:
    """What a window of records holds.

    Attributes:
        detections: The events, in order of time.
        statistic: The scan's statistic at each origin sample, over the level that noise reaches at the false-alarm
            rate.
    """

    detections: list[Detection]
    statistic: np.ndarray


def _separations_s(fit: EventFit, other: EventFit) -> np.ndarray:
    """Return the time from each arrival of one fit to the nearer of the other's two at the same receiver."""
    return np.abs(fit.times_s.reshape(-1, 2, 1) - other.times_s.reshape(-1, 1, 2)).min(axis=-1).ravel()


class Pursuit:
    """Finds the events in windows of records.

    Attributes:
        threshold: The score that a source must reach, which follows from the project's false-alarm rate.
    """

    def __init__(self, model: TolerantModel) -> None:
        self.model, self.scan = model, BeamScan(model)
        context, rays = model.context, model.delays.rays
        cells = _COHERENT_CELLS_PER_NODE * len(self.scan.nodes_m)
        self.threshold = gaussian_threshold(
            cells, model.wavelet.angular_frequency, context.settings.search.false_alarms_per_hour
        )
        self._detectable = self.scan.level(
            3600 / context.settings.search.false_alarms_per_hour / model.wavelet.period_s
        )
        margin_m = _OUTSIDE_SHARE * rays.typical_m * (context.grid.size_m > 0)
        self._bounds = replace(context.grid, low_m=context.grid.low_m - margin_m, high_m=context.grid.high_m + margin_m)
        self._reach = max(8, round(_ORIGIN_REACH_SHARE * float(rays.typical_s[1]) * context.rate_hz / self.scan.stride))

    def strongest(self, records: SearchRecords, origins: range, most: int) -> list[Detection]:
        """Return up to `most` of the strong events with origins near those samples, whose misfit is not the noise's."""
        least = thresholds.STRONG_EVENT_RATIO * self.threshold
        return [
            one for one in self.run(records, origins, most, _STRONG_SCAN_SHARE * least).detections if one.score > least
        ]

    def run(self, records: SearchRecords, origins: range, most: int | None = None, floor: float = 0.0) -> Findings:
        """Find the events with origins near those samples, from the peaks of the scan that exceed its threshold.

        With `most`, the search stops after that many of the strongest. With `floor`, lower peaks are not tried.
        """
        scan, stride, floor = self.scan, self.scan.stride, max(floor, self.scan.threshold)
        tries_left = _TRIES_PER_EVENT * most if most else -1
        first = max(0, origins.start) // stride
        values = scan.statistic(records, first, max(0, min(origins.stop, records.length) // stride - first))
        statistic = np.zeros(records.length, np.float32)
        statistic[first * stride : (first + len(values)) * stride] = np.repeat(values / self._detectable, stride)
        values[values < floor] = 0
        found: list[Detection] = []
        while len(values) and values[peak := int(values.argmax())] and len(found) != most and tries_left:
            tries_left -= 1
            self.model.context.progress.check()
            detection = self.best_near(records, first + peak)
            if not (detection and self._stands_out(records, detection, found)):
                values[max(0, peak - self._reach) : peak + self._reach] = 0
                continue
            free = self._unbounded(records, detection.fit)
            if score_of(free) > (1 + _OUTSIDE_GAIN_SHARE) * detection.score + _OUTSIDE_GAIN:
                detection = Detection(free, score_of(free), None)
            elif not self.model.context.grid.on_edge(detection.fit.position_m):
                free = detection.fit
            found.append(detection)
            subtract_event(records, free)
            changed = count_coda_as_noise(records, free)
            # Later peaks are mostly other events, and each is scanned again anyway when its turn comes.
            last = min(changed.stop, round(free.times_s.max() * records.rate_hz) + scan.latest // 4)
            low, high = max(0, (changed.start - scan.latest) // stride - first), last // stride - first
            if len(raised := low + np.flatnonzero(values[low : max(low, high)])):
                again = scan.statistic(records, first + raised[0], raised[-1] + 1 - raised[0])[raised - raised[0]]
                values[raised] = again * (again >= floor)
        found = [self._without_others(records, one, found[number + 1 :]) for number, one in enumerate(found)]
        return Findings(sorted(found, key=lambda one: one.fit.origin_s), statistic)

    def _without_others(self, records: SearchRecords, detection: Detection, later: list[Detection]) -> Detection:
        """Return a detection fitted again, if its windows held arrivals of events that were subtracted after it."""
        fit, reach_s = detection.fit, self.model.frame.length / records.rate_hz / 2
        near = self._overlapping(fit, later)
        if self.model.context.grid.on_edge(fit.position_m) or not any(
            (_separations_s(fit, other) < reach_s).any() for other in near
        ):
            return detection
        subtract_event(records, fit, -1)
        fit.use_windows(
            replace(arrival_windows(self.model.frame, records, fit.times_s), interference=fit.windows.interference)
        )
        converge(fit)
        subtract_event(records, fit)
        return replace(detection, score=score_of(fit))

    def _overlapping(self, fit: EventFit, others: list[Detection]) -> list[EventFit]:
        """Return the fits of those detections whose arrivals could lie among this fit's."""
        reach_s = 2 * self.scan.latest / self.model.context.rate_hz
        return [one.fit for one in others if abs(one.fit.origin_s - fit.origin_s) < reach_s]

    def _unbounded(self, records: SearchRecords, fit: EventFit) -> EventFit:
        """Return the fit, or a better one that may lie outside the grid.

        One is sought if the fit is on the edge, and on the other side of the wells, which has the same travel times.
        """
        context, fits = self.model.context, [fit]
        if context.grid.on_edge(fit.position_m):
            fits.append(
                fit_from(self.model, records, fit.position_m, fit.origin_s, self.scan.tolerance_s, self._bounds)
            )
        mirror_m = context.survey.mirror_position_m(fit.position_m)
        if (
            mirror_m is not None
            and context.grid.on_edge(mirror_m)
            and mirrored_energy(fit, mirror_m) > _MIRROR_ENERGY_SHARE
        ):
            reach_m = self._bounds.size_m / 4
            around = replace(context.grid, low_m=mirror_m - reach_m, high_m=mirror_m + reach_m)
            fits.append(fit_from(self.model, records, mirror_m, fit.origin_s, self.scan.tolerance_s, around))
        return max(fits, key=score_of) if len(fits) > 1 else fit

    def _stands_out(self, records: SearchRecords, detection: Detection, found: list[Detection]) -> bool:
        """Return whether a source is above the threshold, on several receivers, and no remnant of those `found`."""
        fit = detection.fit
        evidence = np.maximum(fit.evidence(), 1e-9)
        by_receiver = evidence.reshape(-1, 2).sum(axis=1)
        is_shared = (
            fit.windows.is_live.sum() <= 4
            or by_receiver.sum() - by_receiver.max() > _MIN_SHARE_WITHOUT_STRONGEST * self.threshold
        )
        # What is left of a coda or an intruder is not Gaussian, so up to twice as much is asked of a source within one.
        needed = self.threshold * min(float(np.average(fit.windows.interference, weights=evidence)), 2)
        if not is_shared or detection.score < needed:
            return False
        near = self._overlapping(fit, found)
        shared = (
            np.average(_separations_s(fit, other) < self.model.wavelet.period_s, weights=evidence) for other in near
        )
        return evidence_in_coda(records, fit) - fit.penalty() > needed and max(shared, default=0) < _MAX_SHARED_ARRIVALS

    def best_near(self, records: SearchRecords, step: int) -> Detection | None:
        """Fit sources from the most promising nodes near one step of origin time, and return the best."""
        scan = self.scan
        local = scan.around(records, step - self._reach, 2 * self._reach)
        arriving = records.interference[:, max(0, step * scan.stride) :][:, : scan.latest]
        is_in_coda = arriving.size > 0 and np.median(arriving) > 2  # where twice the score will be asked for
        if local.by_node.max() < scan.threshold + is_in_coda * _CODA_SCAN_SHARE * self.threshold:
            return None
        return best_of_starts(self.model, records, scan, local, self.threshold)
