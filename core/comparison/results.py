"""The result of comparing a catalogue with a reference. A difference is the project's value less the reference's."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

import numpy as np

from focalis.core.reprs import summary_repr

Outcome = Literal["matched", "missed", "extra"]


@dataclass(frozen=True, kw_only=True)
class Differences:
    """The distribution of the differences in one quantity, in the unit that ends its name.

    Attributes:
        count: The number of differences, which is at least 1.
        median: Their median, which shows a bias.
        median_absolute: The median of their sizes.
        p90_absolute: The size that 90% of them do not exceed.
    """

    count: int
    median: float
    median_absolute: float
    p90_absolute: float

    __repr__ = summary_repr


def summarise(values: Iterable[float | None]) -> Differences | None:
    """Return the distribution of the values that are known, or None if none is."""
    known = np.array([value for value in values if value is not None], float)
    if not len(known):
        return None
    middle, high = np.percentile(np.abs(known), [50, 90]).tolist()
    return Differences(count=len(known), median=float(np.median(known)), median_absolute=middle, p90_absolute=high)


@dataclass(frozen=True, kw_only=True)
class PickComparison:
    """How the picks of one phase compare, over the matched events.

    Attributes:
        reference: The number of the reference's picks at the project's receivers.
        matched: The number of those for which the project has a pick of the same phase at the same receiver.
        extra: The number of the project's picks that the reference lacks.
        time_s: The differences of the matched picks' times, or None if none is matched.
    """

    reference: int
    matched: int
    extra: int
    time_s: Differences | None

    __repr__ = summary_repr


@dataclass(frozen=True, kw_only=True)
class EventPair:
    """An event of the project with the reference event that it matches, or either of the two alone.

    What an event lacks, and every difference of an event that is not matched, is None.

    Attributes:
        outcome: "matched", "missed" if only the reference has the event, or "extra" if only the project has.
        event: The name of the project's event.
        reference_event: The name of the reference's event, or its number in the file if it has no name.
        origin_time: The project's origin time, or the reference's for a missed event. So are the next five.
        east_m: The position east of the project's origin.
        north_m: The position north of the project's origin.
        depth_m: The depth, positive down.
        magnitude: The preferred magnitude.
        magnitude_type: The type of that magnitude.
        time_difference_s: The difference of the origin times.
        east_difference_m: The difference of the positions to the east.
        north_difference_m: The difference of the positions to the north.
        depth_difference_m: The difference of the depths.
        epicentre_distance_m: The horizontal distance between the two.
        hypocentre_distance_m: The distance between the two.
        in_95_region: Whether the reference's epicentre lies in the 95% confidence ellipse of the project's.
        magnitude_differences: The differences of the magnitudes, by the type that both have. If they share no type, the
            preferred ones are compared under a name such as "Mw - ML".
    """

    outcome: Outcome
    event: str | None = None
    reference_event: str | None = None
    origin_time: datetime
    east_m: float | None = None
    north_m: float | None = None
    depth_m: float | None = None
    magnitude: float | None = None
    magnitude_type: str | None = None
    time_difference_s: float | None = None
    east_difference_m: float | None = None
    north_difference_m: float | None = None
    depth_difference_m: float | None = None
    epicentre_distance_m: float | None = None
    hypocentre_distance_m: float | None = None
    in_95_region: bool | None = None
    magnitude_differences: Mapping[str, float] = field(default_factory=dict)

    __repr__ = summary_repr


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """How a project's catalogue compares with a reference. A difference is the project's value less the reference's.

    A score or a distribution that no event determines is None.

    Attributes:
        matched: The number of events that both have.
        missed: The number of events that only the reference has.
        extra: The number of events that only the project has. They may be real events that the reference lacks.
        precision: The share of the project's events that are matched.
        recall: The share of the reference's events that are matched.
        f1: The harmonic mean of the precision and the recall.
        tolerance_s: The largest difference of origin times that a match was allowed.
        tolerance_m: The largest distance between epicentres that a match was allowed, or None for any.
        origin_time_s: The differences of the origin times.
        east_m: The differences of the positions to the east.
        north_m: The differences of the positions to the north.
        depth_m: The differences of the depths.
        epicentre_m: The horizontal distances.
        hypocentre_m: The distances.
        in_95_region: The share of the reference's epicentres that lie in the project's 95% confidence ellipses.
        with_region: The number of matched events that this share is taken over, which are those with stated errors.
        magnitudes: The differences of the magnitudes, under the names of `EventPair.magnitude_differences`.
        picks: How the picks of "P" and of "S" compare. It is empty if the reference has no picks of matched events.
        phases_swapped: The share of the project's picks that lie nearer to the reference's other phase, over the
            receivers at which the reference has both.
        pairs: Every matched, missed and extra event, in order of time.
        notes: Sentences that say what was left out, or looks wrong.
    """

    matched: int
    missed: int
    extra: int
    precision: float | None
    recall: float | None
    f1: float | None
    tolerance_s: float
    tolerance_m: float | None
    origin_time_s: Differences | None
    east_m: Differences | None
    north_m: Differences | None
    depth_m: Differences | None
    epicentre_m: Differences | None
    hypocentre_m: Differences | None
    in_95_region: float | None
    with_region: int
    magnitudes: Mapping[str, Differences]
    picks: Mapping[str, PickComparison]
    phases_swapped: float | None
    pairs: tuple[EventPair, ...]
    notes: tuple[str, ...]

    __repr__ = summary_repr
