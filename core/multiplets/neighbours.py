"""The comparison of events with a few better-known neighbours each, at a cost that is linear in their number."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from focalis.core.catalog.event import Event
from focalis.core.context.chunks import Chunker
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.location.origins import equivalent_positions
from focalis.core.multiplets.amplitude_ratios import AmplitudeRatios, RatioEstimator
from focalis.core.multiplets.event_waveforms import CorrelationPreprocessor
from focalis.core.multiplets.event_windows import EventWindow, dominant_period_s, overlap_in_time
from focalis.core.multiplets.similarity import MAX_REFERENCE_EVENTS

# Rays from two events leave in nearly the same directions if the events are this close, as a fraction of their
# distance from the receivers.
_MAX_SEPARATION = 0.15
_CANDIDATES_PER_NEIGHBOUR = 4
_SHARE_OF_MEMORY = 0.1  # for the windows that are held at once
_ARRIVALS_PER_BLOCK = 1500


@dataclass(frozen=True, eq=False)
class Neighbour:
    """A better-known event whose waveforms are similar to another's.

    Attributes:
        event: The better-known event.
        ratios: The other event's amplitudes over this one's.
        separation: The distance between the two, as a fraction of their distance from the receivers.
    """

    event: Event
    ratios: AmplitudeRatios
    separation: float


def similar_neighbours(
    context: ProcessingContext,
    wanted: Sequence[Event],
    references: Sequence[Event],
    most: int,
    label: str,
    limits: Sequence[int] | None = None,
) -> Iterator[tuple[Event, list[Neighbour]]]:
    """Yield those of the `wanted` events that are similar to some `references`, each with up to `most` of them.

    `references` has the best known first. `limits` gives, for each wanted event, how many of the first references are
    of use to it. No records are read unless an event has a reference nearby. `label` names the step in the progress.
    """
    if not (wanted and references and context.settings.records.paths):
        return
    chosen = _candidates(context, wanted, references, most, limits or [len(references)] * len(wanted))
    chosen.sort(key=lambda row: row[0].solution.origin_time)
    if not chosen:
        return
    windows = context.cached("neighbours' windows", context.records, lambda: _Windows(context))
    estimator = None
    done = 0
    while done < len(chosen):
        batch = chosen[done : done + windows.batch_size]
        windows.load([event for event, _ in batch], [one for _, own in batch for one, _ in own], label)
        pairs = [(event, one, apart) for event, own in batch for one, apart in own if windows.can_compare(event, one)]
        if pairs and estimator is None:
            known = list({one.name: windows.of(one) for _, one, _ in pairs}.values())
            estimator = RatioEstimator(context, windows.preprocessor.channel_axes, known, dominant_period_s(known))
        size = max(1, _ARRIVALS_PER_BLOCK // (2 * len(context.survey.receivers)))
        starts = [at for at in range(len(pairs)) if at == 0 or pairs[at][0] is not pairs[at - 1][0]]
        for first, last in pairwise([*starts[:: max(1, size // most)], len(pairs)]):
            assert estimator is not None
            context.progress.step(label, done + len(batch) * first / len(pairs), len(chosen))
            yield from _compared(context, estimator, windows, pairs[first:last])
        done += len(batch)


def _compared(
    context: ProcessingContext,
    estimator: RatioEstimator,
    windows: "_Windows",
    pairs: Sequence[tuple[Event, Event, float]],
) -> Iterator[tuple[Event, list[Neighbour]]]:
    """Measure pairs of an event and a reference, and yield each event with the references that prove similar."""
    events, references, _ = zip(*pairs, strict=True)
    positions_m = [equivalent_positions(own, context.survey, context.grid) for own in (references, events)]
    measured = estimator.measure([windows.of(one) for one in references], list(map(windows.of, events)), *positions_m)
    found: dict[str, tuple[Event, list[Neighbour]]] = {}
    for (event, reference, apart), ratios, range_m in zip(
        pairs, measured, _ranges_m(context, positions_m[0]), strict=True
    ):
        if ratios.is_similar and ratios.offset_m < _MAX_SEPARATION * range_m:
            neighbour = Neighbour(reference, ratios, max(apart, float(ratios.offset_m / range_m)))
            found.setdefault(event.name, (event, []))[1].append(neighbour)
    yield from found.values()


def _ranges_m(context: ProcessingContext, positions_m: np.ndarray) -> np.ndarray:
    """Return each position's median distance from the receivers."""
    return np.array([np.median(np.linalg.norm(context.survey.positions_m - one, axis=1)) for one in positions_m])


def _location_variances_m2(events: Sequence[Event]) -> np.ndarray:
    solutions = (event.solution for event in events)
    sigmas_m = np.array([(one.sigma_north_m, one.sigma_east_m, one.sigma_depth_m) for one in solutions], float)
    return np.asarray(np.nansum(sigmas_m**2, axis=1))


def _candidates(
    context: ProcessingContext, wanted: Sequence[Event], references: Sequence[Event], most: int, limits: Sequence[int]
) -> list[tuple[Event, list[tuple[Event, float]]]]:
    """Return the events that have references nearby, each with the likeliest to be similar and their separations.

    An event's template comes first, then the members of its family, and then the best known of the nearest. A
    separation is what the errors of the two locations do not explain.
    """
    templates = {event.solution.template for event in wanted}
    all_m = equivalent_positions(references, context.survey, context.grid)
    located = np.flatnonzero(np.isfinite(all_m).all(axis=1)).tolist()
    ranks = sorted(sorted(located, key=lambda rank: references[rank].name not in templates)[:MAX_REFERENCE_EVENTS])
    if not ranks:
        return []
    tree, variances_m2 = KDTree(all_m[ranks]), _location_variances_m2(references)
    rank_by_name = {references[rank].name: rank for rank in ranks}
    families: dict[int | None, list[int]] = {}
    for rank in ranks:
        families.setdefault(references[rank].family or None, []).append(rank)
    families[None] = []
    positions_m = equivalent_positions(wanted, context.survey, context.grid)
    chosen = []
    for event, position_m, range_m, variance_m2, limit in zip(
        wanted, positions_m, _ranges_m(context, positions_m), _location_variances_m2(wanted), limits, strict=True
    ):
        context.progress.check()
        if not limit or np.isnan(position_m).any():
            continue
        nearest = np.atleast_1d(tree.query(position_m, min(_CANDIDATES_PER_NEIGHBOUR * most, len(ranks)))[1])
        template = rank_by_name.get(event.solution.template or "", limit)
        near = {template, *families.get(event.family or None, [])[: most + 1], *(ranks[at] for at in nearest)}
        family = event.family or (references[template].family if template < limit else None)
        rows = []
        for rank in (rank for rank in near if rank < limit and references[rank].name != event.name):
            squared_m2, error_m2 = ((all_m[rank] - position_m) ** 2).sum(), variance_m2 + variances_m2[rank]
            if rank == template or squared_m2 < (_MAX_SEPARATION * range_m) ** 2 + 4 * error_m2:
                apart = min(float(np.sqrt(max(squared_m2 - error_m2, 0)) / range_m), _MAX_SEPARATION)
                is_stranger = not family or references[rank].family != family
                rows.append((rank != template, is_stranger, apart > _MAX_SEPARATION / 3, rank, apart))
        if rows:
            chosen.append((event, [(references[rank], apart) for *_, rank, apart in sorted(rows)[:most]]))
    return chosen


class _Windows:
    """The windows of the events that are being compared. The context keeps them for the next comparison."""

    def __init__(self, context: ProcessingContext) -> None:
        self._chunker = Chunker(context)
        self.preprocessor = CorrelationPreprocessor(context, self._chunker)
        size_bytes = 3 * 4 * len(context.survey.receivers) * (context.longest_travel_s + 8 / context.band_hz[0])
        room = _SHARE_OF_MEMORY * 1e9 * context.settings.limits.memory_gb / (size_bytes * context.rate_hz)
        self.batch_size = max(1, int(room / 2))
        self._held: dict[str, tuple[object, EventWindow | None]] = {}

    def load(self, events: Sequence[Event], references: Sequence[Event], label: str) -> None:
        """Hold the windows of these events and references, reading those that are not held already."""
        needed = {event.name: event for event in (*events, *references)}
        missing = [event for event in needed.values() if self._held.get(event.name, (None,))[0] != _placing(event)]
        if len(self._held) + len(missing) > 2 * self.batch_size:
            self._held = {name: held for name, held in self._held.items() if name in needed}
        missing.sort(key=lambda event: event.solution.origin_time)
        for event, _, window in self.preprocessor.event_windows(self._chunker, missing, label):
            self._held[event.name] = _placing(event), window and replace(window, samples=window.samples.astype("f4"))

    def of(self, event: Event) -> EventWindow:
        window = self._held[event.name][1]
        assert window is not None
        return window

    def can_compare(self, event: Event, reference: Event) -> bool:
        """Return whether both events have records, and not the same ones."""
        if not (self._held[event.name][1] and self._held[reference.name][1]):
            return False
        return not overlap_in_time([self.of(event), self.of(reference)], np.array(0), np.array(1))


def _placing(event: Event) -> object:
    """Return all that an event's window depends on."""
    solution, picks = event.solution, [(pick.receiver, pick.phase, pick.time) for pick in event.picks]
    place = solution.north_m, solution.east_m, solution.depth_m, solution.well_distance_m
    return solution.origin_time, place, picks, event.excluded
