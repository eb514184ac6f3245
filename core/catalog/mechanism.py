"""An event's source mechanism: a moment tensor, or a double couple known only by its fault plane."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from focalis.core.reprs import short_repr
from focalis.core.source.moment_tensor import ELEMENTS, Axis, MomentTensor, Plane
from focalis.core.source.tensor_errors import TensorErrors, tensor_errors

FROM_NODAL_PLANE = "nodal plane"  # the method of a tensor that was built from an imported strike, dip and rake
FROM_POLARITIES, FROM_AMPLITUDES, FROM_RELATIVE_AMPLITUDES, COMPOSITE = (
    "polarities",
    "amplitudes",
    "relative",
    "composite",
)

SIGNIFICANCE_LEVEL = 0.05


class MechanismObservation(NamedTuple):
    """One polarity, amplitude or ratio that a mechanism was fitted to, beside what the mechanism predicts.

    Attributes:
        receiver: The name of the receiver.
        type: What was observed, named as in `Amplitude.type`.
        observed: The value as it was fitted, after the station's reversal and gain were removed.
        predicted: The mechanism's value. For a polarity it is the P radiation, from −1 to 1, whose sign should agree.
        weight: The weight in the fit, from 0 to 1.
        takeoff_deg: The angle at which the ray leaves the source, from 0 (straight down) to 180 (straight up).
        azimuth_deg: The azimuth in which it leaves, clockwise from north.
    """

    receiver: str
    type: str
    observed: float
    predicted: float
    weight: float
    takeoff_deg: float
    azimuth_deg: float


@dataclass(frozen=True, kw_only=True)
class Mechanism:
    """One estimate of how an event's source radiated. It has a `tensor` or a `plane`.

    Attributes:
        method: How it was found, such as "bomp", "aligned" or "polarities".
        tensor: The moment tensor. It is None for a mechanism from first motions, which give no moment.
        plane: The strike, dip and rake of one nodal plane, for a double couple that has no tensor.
        quality: The grade of the mechanism, from "A" (best) to "D".
        error_deg: For a double couple, the Kagan angle within which two thirds of those that fit the data lie. For a
            tensor, the root mean square angle between it and the others that fit, as nine-element vectors, over the
            part that the receivers resolve.
        covariance: The 6 × 6 covariance of the tensor's elements (mnn, mne, mnd, mee, med, mdd), in (N m)², or in the
            square of the tensor's unit if that has unit norm. At rank 5 it includes the unresolved dipole, which is
            taken to be as large as the resolved components are on average.
        variance_reduction: The share of the data's energy that the mechanism explains, at most 1.
        rank: The number of independent tensor elements that the receivers resolve, at most 6.
        condition: The condition number of the inversion, over the resolved elements.
        unresolved_axis: At rank 5, the direction of the dipole that the receivers do not resolve.
        polarity_count: The number of first-motion polarities that were used.
        polarity_misfit: The share of those polarities that disagree with the mechanism, from 0 to 1.
        alternatives: One nodal plane of each distinct other mechanism that fits the data too.
        accepted_planes: One nodal plane of each of a sample of the mechanisms that fit the data.
        probability: The share of the mechanisms that fit the data which lie near this one, from 0 to 1.
        azimuthal_gap_deg: The largest gap between the azimuths of the receivers that were used.
        amplitude_misfit: The typical misfit of the amplitudes, as a share of them, or of log10 S/P for first motions.
        constraint: What a tensor was held to: "full", "deviatoric", "double-couple" or "shear-tensile".
        non_double_couple_p_value: The probability that a double couple would, by the errors of the data alone, give a
            tensor as far from a double couple as this one.
        related_events: The events whose data it shares, if it is composite, or that it is relative to.
        observations: The polarities and amplitudes that it was fitted to, with their predicted values.
        inherited: Whether it was determined at an earlier location of the event, and kept when the event moved.
        author: Who determined it, or None if that is the author of the solution.
    """

    method: str | None = None
    tensor: MomentTensor | None = None
    plane: Plane | None = None
    quality: Literal["A", "B", "C", "D"] | None = None
    error_deg: float | None = None
    covariance: tuple[tuple[float, ...], ...] | None = None
    variance_reduction: float | None = None
    rank: int | None = None
    condition: float | None = None
    unresolved_axis: Axis | None = None
    polarity_count: int | None = None
    polarity_misfit: float | None = None
    alternatives: tuple[Plane, ...] = ()
    accepted_planes: tuple[Plane, ...] = ()
    probability: float | None = None
    azimuthal_gap_deg: float | None = None
    amplitude_misfit: float | None = None
    constraint: str | None = None
    non_double_couple_p_value: float | None = None
    related_events: tuple[str, ...] = ()
    observations: tuple[MechanismObservation, ...] = ()
    inherited: bool = False
    author: str | None = None

    def __post_init__(self) -> None:
        if self.tensor is None and self.plane is None:
            raise ValueError("a mechanism needs a tensor or a plane")

    @property
    def planes(self) -> tuple[Plane, Plane] | None:
        """The two nodal planes, the steeper first. A pure change of volume has none."""
        return self._radiation.planes

    @property
    def axes(self) -> tuple[Axis, Axis, Axis] | None:
        """The pressure (P), null (B) and tension (T) axes. A pure change of volume has none."""
        return self._radiation.axes

    @property
    def errors(self) -> TensorErrors | None:
        """The standard errors of the tensor's elements, Mw, decomposition and planes, if it has a `covariance`."""
        return errors_of_mechanisms([self])[0]

    @property
    def is_non_double_couple(self) -> bool | None:
        """Whether the non-double-couple part is significant at the 5% level, or None if that was not tested."""
        return None if self.non_double_couple_p_value is None else self.non_double_couple_p_value < SIGNIFICANCE_LEVEL

    @property
    def _radiation(self) -> MomentTensor:
        if self.tensor is not None:
            return self.tensor
        assert self.plane is not None
        return MomentTensor.from_fault(*self.plane, mw=0.0)

    def __repr__(self) -> str:
        plane = self.plane or (self.planes or (None,))[0]
        return short_repr(self, method=self.method, plane=plane, quality=self.quality, error_deg=self.error_deg)


def grade_of(mechanism: Mechanism) -> int:
    """Return 0 to 3 for the qualities A to D. A mechanism that was never graded counts as C."""
    return "ABCD".index(mechanism.quality or "C")


def errors_of_mechanisms(mechanisms: Sequence[Mechanism | None]) -> list[TensorErrors | None]:
    """Return the `errors` of each mechanism, or None for one that has none. It is much faster than asking each."""
    known = {
        number: (one.tensor, one.covariance)
        for number, one in enumerate(mechanisms)
        if one and one.covariance and one.tensor and any(getattr(one.tensor, name) for name in ELEMENTS)
    }
    errors = dict(zip(known, tensor_errors(*zip(*known.values(), strict=True)), strict=True)) if known else {}
    return [errors.get(number) for number in range(len(mechanisms))]
