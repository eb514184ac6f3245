"""The picks of many events and shots as flat arrays, and the choice of the events that a joint inversion uses."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from focalis.core.calibration.shots import FIRING_WINDOW_S
from focalis.core.catalog.event import Event
from focalis.core.location.observations import observations_from_picks
from focalis.core.location.origins import equivalent_position
from focalis.core.survey.calibration import Calibration
from focalis.core.survey.grid import Grid
from focalis.core.survey.survey import Shot, Survey

MIN_EVENT_PICKS = 6  # four are spent on the event's own position and time


class PickedSource(NamedTuple):
    """One event or shot. `position_m` is NaN if it is not known, and the other arrays are those of `PickTable`."""

    position_m: np.ndarray
    columns: np.ndarray
    times_s: np.ndarray
    errors_s: np.ndarray
    is_shot: bool = False


@dataclass(frozen=True, eq=False)
class PickTable:
    """The picks of several sources, in the order of the sources. Every source has at least one.

    Attributes:
        sources: The number of each pick's source.
        columns: 2 × the number of each pick's receiver, plus 1 for S.
        times_s: The picked times, each on its own source's clock.
        errors_s: Their stated standard errors.
        is_shot: For each source, whether its position is known.
    """

    sources: np.ndarray
    columns: np.ndarray
    times_s: np.ndarray
    errors_s: np.ndarray
    is_shot: np.ndarray

    @classmethod
    def of(cls, picked: Sequence[PickedSource]) -> "PickTable":
        """Join the picks of the sources."""
        _, columns, times_s, errors_s, is_shot = zip(*picked, strict=True)
        sources = np.repeat(np.arange(len(picked)), [len(one) for one in columns])
        return cls(sources, *map(np.concatenate, (columns, times_s, errors_s)), np.array(is_shot))  # type: ignore[call-arg]

    @cached_property
    def counts(self) -> np.ndarray:
        """The number of each source's picks."""
        return np.bincount(self.sources, minlength=len(self.is_shot))

    @cached_property
    def firsts(self) -> np.ndarray:
        """The index of each source's first pick."""
        return np.cumsum(self.counts) - self.counts

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Return each source's sum of values that are given for each pick, along the first axis."""
        return np.add.reduceat(values, self.firsts)

    def medians(self, values: np.ndarray) -> np.ndarray:
        """Return each source's median of values that are given for each pick."""
        return values[np.lexsort((values, self.sources))][self.firsts + self.counts // 2]

    def rms(self, residuals_s: np.ndarray) -> np.ndarray:
        """Return each source's root mean square residual."""
        return np.sqrt(self.sums(residuals_s**2) / self.counts)

    def of_sources(self, is_kept: np.ndarray) -> "PickTable":
        """Return the picks of the sources in a mask."""
        rows, numbers = is_kept[self.sources], np.cumsum(is_kept) - 1
        kept = numbers[self.sources[rows]], self.columns[rows], self.times_s[rows], self.errors_s[rows]
        return PickTable(*kept, self.is_shot[is_kept])


def picked_source(event: Event, survey: Survey, grid: Grid, default_error_s: float) -> PickedSource:
    """Return an event's picks as the analyst has left them, with the position that it has now."""
    data = observations_from_picks(event.picks, survey, default_error_s)
    position_m = equivalent_position(event.solution, survey, grid)
    return PickedSource(
        np.full(3, np.nan) if position_m is None else position_m, data.columns, data.times_s, data.errors_s
    )


def picked_shots(
    survey: Survey, grid: Grid, of_shots: Calibration | None, events: Sequence[Event], default_error_s: float
) -> list[PickedSource]:
    """Return the picks of the survey's shots: those that `of_shots` used, or else those in the catalogue."""
    reviewed = {one.name: one for one in of_shots.shot_review.shots} if of_shots and of_shots.shot_review else {}
    picked, numbers = [], survey.receiver_numbers
    for shot in survey.shots:
        if (review := reviewed.get(shot.name)) and review.state == "used":
            rows = [
                (2 * numbers[one.receiver] + (one.phase == "S"), one.travel_s, one.error_s) for one in review.arrivals
            ]
            columns, times_s, errors_s = np.reshape(rows, (-1, 3)).T
            picked.append(PickedSource(shot.position_m, columns.astype(int), times_s, errors_s, True))
        elif event := next((one for one in events if one.status != "rejected" and _is_of(shot, one)), None):
            source = picked_source(event, survey, grid, default_error_s)
            picked.append(source._replace(position_m=shot.position_m, is_shot=True))
    return [one for one in picked if len(one.columns) > 1]


def _is_of(shot: Shot, event: Event) -> bool:
    """Return whether the event is the shot: it is at the shot's time, and has its name or the type "shot"."""
    delay_s = (event.solution.origin_time - shot.time).total_seconds()
    return (event.type == "shot" or event.name == shot.name) and -0.5 < delay_s / FIRING_WINDOW_S < 1.5


def usable_events(events: Sequence[Event], survey: Survey) -> list[Event]:
    """Return the events that can tell something of the model: no shots, noise or rejected ones, and enough picks."""
    return [
        event
        for event in events
        if event.status != "rejected"
        and event.type == "event"
        and not any(_is_of(shot, event) for shot in survey.shots)
        and sum(pick.receiver in survey.receiver_numbers for pick in event.picks) >= MIN_EVENT_PICKS
    ]


def cell_numbers(positions_m: np.ndarray, across: int) -> np.ndarray:
    """Return the number of the cube that holds each position, for cubes of which `across` span nearly all of them."""
    cell_m = max(float(np.ptp(np.percentile(positions_m, [2, 98], axis=0), axis=0).max()) / across, 1e-3)
    return np.unique(np.floor(positions_m / cell_m), axis=0, return_inverse=True)[1].ravel()


def best_spread(positions_m: np.ndarray, counts: np.ndarray, max_events: int, max_picks: int) -> np.ndarray:
    """Return a mask of the events with the most picks (`counts`), taken in turn from each part of their volume.

    One dense cluster would otherwise decide the model alone, though its rays are all alike.
    """
    cells = cell_numbers(np.nan_to_num(positions_m), 8)
    order = np.lexsort((-counts, cells))
    ranks = np.empty(len(order), int)
    ranks[order] = np.arange(len(order)) - np.searchsorted(cells[order], cells[order])
    order = np.argsort((1 + ranks) / counts.astype(float) ** 2, kind="stable")[:max_events]
    return np.isin(np.arange(len(counts)), order[np.cumsum(counts[order]) <= max(max_picks, counts.max())])
