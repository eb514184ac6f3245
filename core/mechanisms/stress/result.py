"""The result of a stress inversion."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from focalis.core.reprs import short_repr
from focalis.core.source.moment_tensor import Axis

Shear = Literal["constant", "variable"]


class FaultPlane(NamedTuple):
    """The likelier of an event's two planes to be its fault. Stresses are scaled so that σ1 is 1 and σ3 is −1.

    Attributes:
        event: The event's name. In a table without names it is the number of the row, from 1.
        strike_deg: The strike of the fault, which dips to the right of it.
        dip_deg: The dip of the fault.
        rake_deg: The rake of the shear slip.
        slip_angle_deg: The tensile angle that was admitted, between the slip and the fault. It is positive for opening.
        probability: The probability that this plane is the fault and not the other, from 0.5 to 1.
        instability: How near the plane is to failure, from 0 (normal to σ1) to 1 (the first to fail).
        other_instability: The instability of the other plane.
        misfit_deg: The angle between the shear slip and the shear stress on the plane.
        normal_stress: The scaled normal stress on the plane, with compression positive.
        shear_stress: The scaled shear stress on the plane.
        weight: The event's weight in the inversion. The weights of the independent mechanisms are 1 on average.
    """

    event: str
    strike_deg: float
    dip_deg: float
    rake_deg: float
    slip_angle_deg: float
    probability: float
    instability: float
    other_instability: float
    misfit_deg: float
    normal_stress: float
    shear_stress: float
    weight: float


@dataclass(frozen=True, kw_only=True, eq=False)
class Stress:
    """The uniform stress that best explains a set of mechanisms. Slip directions give no sizes of stresses.

    An error holds 68% of the resamples, and a confidence region 95%. For an axis, either is the radius of a cone.

    Attributes:
        sigma1_azimuth_deg: The azimuth of σ1, the most compressive principal stress, clockwise from north.
        sigma1_plunge_deg: The plunge of σ1 below the horizontal.
        sigma2_azimuth_deg: The azimuth of σ2.
        sigma2_plunge_deg: The plunge of σ2.
        sigma3_azimuth_deg: The azimuth of σ3, the least compressive.
        sigma3_plunge_deg: The plunge of σ3.
        shape_ratio: (σ1 − σ2) / (σ1 − σ3).
        sigma1_error_deg: The error of the direction of σ1.
        sigma2_error_deg: The error of the direction of σ2.
        sigma3_error_deg: The error of the direction of σ3.
        shape_ratio_error: The error of the shape ratio.
        sigma1_confidence_deg: The confidence region of σ1.
        sigma2_confidence_deg: The confidence region of σ2.
        sigma3_confidence_deg: The confidence region of σ3.
        shape_ratio_confidence: The least and the greatest shape ratio of its confidence interval.
        shmax_azimuth_deg: The azimuth of the greatest horizontal compression, from 0 to 180.
        shmax_error_deg: Its error.
        regime: "normal", "strike-slip" or "reverse" as σ1, σ2 or σ3 is within 35° of the vertical, or else "oblique".
        friction: The coefficient of friction that makes the faults least stable, unless one was given.
        friction_error: Its error, or None if it was given.
        shear: Whether the shear stress was taken as "constant" from fault to fault, or as "variable".
        misfit_deg: The weighted mean angle between the slip and the shear stress on the faults.
        diversity_deg: The root mean square Kagan angle between the mechanisms and their mean.
        events: The number of events whose mechanisms were used.
        mechanisms: The number of independent mechanisms. A composite one counts once.
        warnings: The reasons to doubt the result, as sentences.
        fault_planes: The likelier fault plane of each event.
        resampled_axes: The axes of σ1, σ2 and σ3 of each resample, as unit vectors of shape (resample, 3, 3).
        resampled_shape_ratios: The shape ratio of each resample.
    """

    sigma1_azimuth_deg: float
    sigma1_plunge_deg: float
    sigma2_azimuth_deg: float
    sigma2_plunge_deg: float
    sigma3_azimuth_deg: float
    sigma3_plunge_deg: float
    shape_ratio: float
    sigma1_error_deg: float
    sigma2_error_deg: float
    sigma3_error_deg: float
    shape_ratio_error: float
    sigma1_confidence_deg: float
    sigma2_confidence_deg: float
    sigma3_confidence_deg: float
    shape_ratio_confidence: tuple[float, float]
    shmax_azimuth_deg: float
    shmax_error_deg: float
    regime: Literal["normal", "strike-slip", "reverse", "oblique"]
    friction: float
    friction_error: float | None
    shear: Shear
    misfit_deg: float
    diversity_deg: float
    events: int
    mechanisms: int
    warnings: tuple[str, ...]
    fault_planes: tuple[FaultPlane, ...]
    resampled_axes: np.ndarray
    resampled_shape_ratios: np.ndarray

    @property
    def axes(self) -> tuple[Axis, Axis, Axis]:
        """The axes of σ1, σ2 and σ3."""
        return (
            Axis(self.sigma1_azimuth_deg, self.sigma1_plunge_deg),
            Axis(self.sigma2_azimuth_deg, self.sigma2_plunge_deg),
            Axis(self.sigma3_azimuth_deg, self.sigma3_plunge_deg),
        )

    def __repr__(self) -> str:
        first, _, third = self.axes
        return short_repr(
            self,
            sigma1=first,
            sigma3=third,
            shape_ratio=self.shape_ratio,
            mechanisms=self.mechanisms,
            warnings=len(self.warnings) or None,
        )
