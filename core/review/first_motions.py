"""An event's first motions of P, as an analyst reviews them on the beach ball and the traces."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from focalis.core.catalog.event import Event
from focalis.core.source.moment_tensor import MomentTensor

if TYPE_CHECKING:
    from focalis.core.mechanisms.source_observations import SourceObservations


@dataclass(frozen=True, eq=False)
class FirstMotion:
    """The first motion that counts at one receiver.

    Attributes:
        receiver: The name of the receiver.
        as_recorded: +1 for a compression, −1 for a dilatation, and 0 if there is none or an analyst left it out.
        probability: The probability that it was read rightly.
        source: Where it comes from: "analyst", "imported", "automatic", "correlation", "area", or "" if nowhere.
        is_reversed: Whether the station was found to be reversed, so that the fit takes the opposite sign.
        takeoff: The unit (north, east, down) vector in which P leaves the source.
    """

    receiver: str
    as_recorded: int
    probability: float
    source: str
    is_reversed: bool
    takeoff: np.ndarray

    @property
    def polarity(self) -> int:
        """The sign that mechanisms are fitted to."""
        return -self.as_recorded if self.is_reversed else self.as_recorded

    def disagrees_with(self, tensor: MomentTensor | None) -> bool:
        """Return whether the tensor radiates P with the opposite sign in this direction."""
        return tensor is not None and bool(self.polarity * (self.takeoff @ tensor.matrix @ self.takeoff) < 0)


def first_motions_in(
    observations: "SourceObservations", event: Event, reversed_receivers: tuple[str, ...]
) -> dict[str, FirstMotion]:
    """Return, by receiver, the first motions of uncorrected observations, and the P picks that have none."""
    picked = {pick.receiver for pick in event.picks if pick.phase == "P"}
    rows = zip(
        (receiver.name for receiver in observations.survey.receivers),
        observations.polarities.tolist(),
        observations.probabilities.tolist(),
        observations.polarity_sources,
        observations.takeoffs[:, 0],
        strict=True,
    )
    return {
        name: FirstMotion(name, polarity, probability, source, name in reversed_receivers, takeoff)
        for name, polarity, probability, source, takeoff in rows
        if (source or name in picked) and takeoff.any()
    }
