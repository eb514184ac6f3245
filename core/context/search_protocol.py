"""The interface that every detector and every searching inversion implements."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from focalis.core.catalog.event import Pick, Solution
from focalis.core.context.conditioned_window import ConditionedWindow
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.context.search_parameters import SearchParameters
from focalis.core.errors import InputError

if TYPE_CHECKING:
    from focalis.core.picking.onset_times import OnsetTimes


@dataclass(frozen=True, eq=False)
class Detections:
    """What a search found in one window of records.

    Attributes:
        solutions: One for each event, with at least an origin time and an approximate position.
        statistic: The detection statistic divided by its threshold, at each origin sample of the window. It is 0 where
            nothing was searched.
        picks: Each event's picks, if the search makes its own. Its solutions are then stored as they are. Otherwise the
            pipeline picks each event, locates it and gives it a magnitude.
        onset_times: Each event's arrival times, if the search measured them. They become its picks.
        intruders: The kind and the time of each disturbance that the search recognised, such as a tube wave.
    """

    solutions: list[Solution]
    statistic: np.ndarray
    picks: Sequence[tuple[Pick, ...]] | None = None
    onset_times: "Sequence[OnsetTimes | None] | None" = None
    intruders: Sequence[tuple[str, datetime]] = ()


class EventSearch(Protocol):
    """A method that finds events in continuous records. It sees one window at a time, and never the catalogue.

    Attributes:
        time_resolution_s: How far the origin time of one event may differ between two overlapping windows.
    """

    time_resolution_s: float

    @property
    def settings(self) -> Mapping[str, Any]:
        """The values that the search derived for itself, which are stored with each solution."""

    def detect_in(self, conditioned: ConditionedWindow, origins: range) -> Detections:
        """Return the events whose origin times lie at, or very near, that range of the window's samples."""


MakeSearch = Callable[[ProcessingContext, SearchParameters], EventSearch]


def refuse_more_receivers_than_recorded(context: ProcessingContext, min_receivers: int | None) -> None:
    """Raise an `InputError` if a search asks for a coincidence of more receivers than have records."""
    if (min_receivers or 0) > (recorded := int(context.records.present.any(axis=1).sum())):
        cause = f"{min_receivers} receivers must trigger together, and only {recorded} have records"
        raise InputError(cause, cure="Lower min_receivers")
