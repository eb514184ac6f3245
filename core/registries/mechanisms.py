"""The methods that give an event a mechanism. The inversions (see `inversions.py`) give their own tensors.

What a method's code is depends on what it needs:

- With no needs, it is a function from a `ProcessingContext` and one event's `SourceObservations` to a `Mechanism`, or
  to the `QcFlag` that says why there is none. All of these are tried on every event that has no good waveform tensor.
- If it needs families, it is a function from a context, the catalogue's events, the names of those that want a better
  mechanism and the events' observations by name, to mechanisms by name. These are tried in order.
- If it needs a pulse, it is a function from a `LocatedEvent` to the fields that it adds to the event's solution. These
  are tried in order while an event is located, until one gives a tensor.
"""

from typing import TYPE_CHECKING

from focalis.core.registries.base import Method, Need, Registry

MECHANISM_METHODS = Registry(
    "mechanism method",
    Method(
        name="polarities",
        label="First motions and S/P ratios",
        summary="Finds the double couples that fit the first motions of P and the ratios of S to P, over trial "
        "positions and velocity models. It gives no moment.",
        source="Hardebeck and Shearer, 2002 and 2003",
        code="mechanisms.best:from_polarities",
    ),
    Method(
        name="amplitudes",
        label="Tensor from amplitudes",
        summary="Fits a moment tensor to the signed areas of the P and S pulses, with a robust misfit, and finds its "
        "errors by resampling the stations.",
        source="Kwiatek, Martínez-Garzón and Bohnhoff, 2016",
        code="mechanisms.best:from_amplitudes",
    ),
    Method(
        name="relative",
        label="Relative tensor",
        summary="Fits a moment tensor to the ratios of an event's P and S amplitudes to those of similar events whose "
        "mechanisms are better known, so that the paths and the sensors cancel.",
        source="Dahm, 1996",
        code="mechanisms.best:from_similar_events",
        needs=(Need.RECORDS, Need.FAMILIES),
    ),
    Method(
        name="composite",
        label="Composite of a cluster",
        summary="Fits one double couple to the first motions and S/P ratios of neighbouring events that agree in their "
        "polarities, and are too poorly recorded to have their own.",
        code="mechanisms.clusters:composite_mechanisms",
        needs=(Need.FAMILIES,),
    ),
    Method(
        name="aligned",
        label="Fit to aligned arrivals",
        summary="Aligns each arrival with its model before fitting a tensor, so that travel-time errors do not matter.",
        code="mechanisms.aligned_arrivals:aligned_mechanism",
        needs=(Need.RECORDS, Need.PULSE),
    ),
)
OBSERVATION_METHODS = MECHANISM_METHODS.without(Need.PULSE)

if TYPE_CHECKING:
    MechanismMethod = str
else:
    MechanismMethod = OBSERVATION_METHODS.literal
