"""Which event of the catalogue each shot is, and what an analyst has done to it."""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from focalis.core.catalog.event import AUTOMATIC, Pick, position_of
from focalis.core.catalog.matching import tolerance_near
from focalis.core.catalog.pick_corrections import PickCorrections
from focalis.core.catalog.review_store import EventRecord, ReviewStore
from focalis.core.digests import digest_of
from focalis.core.survey.survey import Shot, Survey

FIRING_WINDOW_S = 1.0  # a shot fires within this long after its stated time


@dataclass(frozen=True)
class ShotEvent:
    """The catalogue's event of a shot.

    Attributes:
        event_id: The event's id.
        name: The event's name.
        is_marked: Whether its type is "shot". Otherwise only its time and place say that it is the shot.
        is_rejected: Whether an analyst has rejected it, or marked it as noise.
        is_made_by_hand: Whether an analyst added or imported it.
        automatic: The picks that no analyst made.
        corrections: What analysts have changed in them. A pick of which only the polarity was set is left out.
    """

    event_id: int
    name: str
    is_marked: bool
    is_rejected: bool
    is_made_by_hand: bool
    automatic: tuple[Pick, ...]
    corrections: PickCorrections

    @property
    def is_picked_by_hand(self) -> bool:
        """Whether an analyst vouches for its picks, so that they count even if the search does not find the shot."""
        return bool(self.corrections.picks or (self.is_made_by_hand and self.automatic))

    @property
    def digest(self) -> str:
        """A hash of all the analyst's work that a calibration uses, which is empty if there is none."""
        own = self.corrections
        picks = sorted((one.receiver, one.phase, one.time, one.uncertainty_s) for one in own.picks)
        edits = (picks, sorted(own.deleted), sorted(own.excluded), self.is_rejected, self.is_picked_by_hand)
        return digest_of(*edits, self.is_marked) if any(edits) else ""


def shot_events(store: ReviewStore, survey: Survey) -> dict[str, ShotEvent]:
    """Return the event of each shot that has one, by the shot's name.

    It began while the shot may have fired. Events that are marked as shots come first, then those that are not
    rejected, then the nearest. One that is not marked must also lie near the shot, as far as its position is known.
    """
    candidates = []
    with store.transaction(write=False):
        for shot in survey.shots:
            tolerance = tolerance_near(survey, shot.position_m)
            slack = timedelta(seconds=tolerance.time_s)
            last = shot.time + timedelta(seconds=FIRING_WINDOW_S)
            for known in store.known_between(shot.time - slack, last + slack, withdrawn=False):
                record = store.record(known.event_id)
                event, distance_m = _shot_event(record), _distance_m(record, shot, survey)
                if event.is_marked or distance_m < tolerance.time_s * tolerance.vp_m_s:
                    is_outside = not shot.time <= known.solution.origin_time <= last
                    rank = (not event.is_marked, event.is_rejected, is_outside, distance_m)
                    candidates.append((rank, shot.name, event))
    events: dict[str, ShotEvent] = {}
    for _, name, event in sorted(candidates, key=lambda one: one[0]):
        if name not in events and all(event.event_id != other.event_id for other in events.values()):
            events[name] = event
    return events


def _distance_m(record: EventRecord, shot: Shot, survey: Survey) -> float:
    offsets_m = position_of(record.solution) - shot.position_m
    if np.isnan(offsets_m[0]) and (well_distance_m := record.solution.well_distance_m) is not None:
        offsets_m[0] = well_distance_m - np.linalg.norm((shot.position_m - survey.positions_m.mean(axis=0))[:2])
    return float(np.linalg.norm(np.nan_to_num(offsets_m)))


def _shot_event(record: EventRecord) -> ShotEvent:
    event, own = record.event, record.corrections
    unchanged = {(one.receiver, one.phase, one.time, one.uncertainty_s) for one in record.automatic}
    picks = tuple(one for one in own.picks if (one.receiver, one.phase, one.time, one.uncertainty_s) not in unchanged)
    return ShotEvent(
        record.event_id,
        event.name,
        event.type == "shot",
        event.status == "rejected" or event.type == "noise",
        event.author != AUTOMATIC,
        tuple(record.automatic),
        PickCorrections(picks, own.deleted, own.excluded),
    )
