"""One event's first motions and mechanism, worked out from what the catalogue holds. No records are read."""

from dataclasses import replace

from focalis.core.catalog.event import Event, Solution
from focalis.core.catalog.mechanism import COMPOSITE, Mechanism
from focalis.core.catalog.mechanism_updates import with_fitted_mechanism, without_fitted_mechanism
from focalis.core.catalog.review_store import ReviewStore
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.mechanisms.best import event_observations, from_cluster, with_best_mechanism
from focalis.core.mechanisms.station_corrections import stored_station_corrections
from focalis.core.review.first_motions import FirstMotion, first_motions_in


class MechanismReview:
    """Applies the station corrections that were stored when it was made.

    `has_fitted` becomes true after the first fit, which may have had to compile its kernels.
    """

    def __init__(self, context: ProcessingContext) -> None:
        self._context, self.has_fitted = context, False
        with ReviewStore(context.project.catalog_path) as store:
            self._corrections = stored_station_corrections(store)

    def first_motions(self, event: Event) -> dict[str, FirstMotion]:
        """Return an event's first motions by receiver. It has none unless its position is fully known."""
        observations = event_observations(self._context, event.solution, event.picks, event.amplitudes)
        return first_motions_in(observations, event, self._corrections.reversed) if observations else {}

    def refitted(self, event: Event) -> Solution:
        """Return the event's solution, at the same origin, with the best mechanism of its polarities and amplitudes."""
        solution = self._with_refitted_composite(event)
        solution = with_best_mechanism(self._context, solution, event.picks, event.amplitudes, self._corrections)
        self.has_fitted = True
        return solution

    def _with_refitted_composite(self, event: Event) -> Solution:
        """Return the solution with any composite mechanism fitted again to the same cluster."""
        context, old = self._context, event.solution.mechanism
        if not (old and old.method == COMPOSITE and old.observations):  # an imported one has no observations
            return event.solution
        with ReviewStore(context.project.catalog_path) as store:
            members = [
                event if name == event.name else store.record(store.id_of(name)).event for name in old.related_events
            ]
        observed = (event_observations(context, one.solution, one.picks, one.amplitudes) for one in members)
        corrected = [one.corrected(self._corrections) for one in observed if one]
        new = from_cluster(context, corrected)
        if not isinstance(new, Mechanism):
            return without_fitted_mechanism(event.solution, (COMPOSITE,))
        return with_fitted_mechanism(event.solution, replace(new, related_events=old.related_events), is_forced=True)
