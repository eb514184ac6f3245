"""What a calibration records of each shot, so that it can be judged: mislocations, residuals and azimuths."""

import math
from datetime import datetime
from typing import Literal

from pydantic import BaseModel, ConfigDict

from focalis.core.reprs import summary_repr

ShotState = Literal["used", "dropped", "rejected", "no picks", "not found"]


class _Frozen(BaseModel):
    model_config = ConfigDict(frozen=True)


class ShotArrival(_Frozen):
    """One pick of a shot, with its residuals. A residual is the picked less the predicted time.

    Attributes:
        receiver: The receiver's name.
        phase: "P" or "S".
        travel_s: The picked time less the shot's firing time.
        error_s: The standard error of the pick.
        residual_before_s: The residual in the project's own model, with the shot's mean removed.
        residual_after_s: The residual in the calibrated model.
        manual: Whether an analyst set the pick's time or its error.
    """

    receiver: str
    phase: Literal["P", "S"]
    travel_s: float
    error_s: float
    residual_before_s: float
    residual_after_s: float
    manual: bool = False


class ShotAzimuth(_Frozen):
    """The azimuth of a sensor's first horizontal component, from the P wave of one shot alone.

    Attributes:
        receiver: The receiver's name.
        azimuth_deg: The azimuth, clockwise from grid north.
        error_deg: The standard error that the noise gives it. Scattering adds to that.
    """

    receiver: str
    azimuth_deg: float
    error_deg: float


class Mislocation(_Frozen):
    """Where a shot's picks locate it, less its stated position.

    Attributes:
        east_m: The offset to the east, or None if one well gives no azimuth.
        north_m: The offset to the north, or None likewise.
        depth_m: The offset downward.
        outward_m: The change in the horizontal distance from the middle of the receivers.
        error_m: The standard error of the position, from the scatter of the picks about it.
    """

    east_m: float | None
    north_m: float | None
    depth_m: float
    outward_m: float
    error_m: float

    @property
    def distance_m(self) -> float:
        """The length of the offset, over the directions that are known."""
        if self.east_m is None or self.north_m is None:
            return math.hypot(self.outward_m, self.depth_m)
        return math.hypot(self.east_m, self.north_m, self.depth_m)


class ReviewedShot(_Frozen):
    """One shot of the project's table. One that is dropped or rejected is still measured, but is not fitted.

    Attributes:
        name: The shot's name.
        state: "used", "dropped", "rejected" (its event is, in the catalogue), "no picks" (none is left) or "not found".
        origin_time: The fitted firing time, or None if the shot has no picks.
        arrivals: Its picks, with an analyst's edits applied.
        azimuths: The azimuth that it gives each sensor which has a clear P on both horizontals.
        before: Its mislocation in the project's own model, or None if it has too few picks.
        after: Its mislocation in the calibrated model.
        left_out: Its mislocation in a calibration from the other shots, or None if there are no others.
        edits_digest: A hash of what an analyst had done to the shot's event, which is empty if that was nothing.
    """

    name: str
    state: ShotState
    origin_time: datetime | None = None
    arrivals: tuple[ShotArrival, ...] = ()
    azimuths: tuple[ShotAzimuth, ...] = ()
    before: Mislocation | None = None
    after: Mislocation | None = None
    left_out: Mislocation | None = None
    edits_digest: str = ""

    __repr__ = __str__ = summary_repr

    @property
    def rms_s(self) -> tuple[float, float] | None:
        """The RMS residual before and after the calibration, or None without picks."""
        if not self.arrivals:
            return None
        root = math.sqrt(len(self.arrivals))
        return (
            math.hypot(*(one.residual_before_s for one in self.arrivals)) / root,
            math.hypot(*(one.residual_after_s for one in self.arrivals)) / root,
        )


class ShotReview(_Frozen):
    """The evidence by which a calibration from shots is judged.

    Attributes:
        shots: Every shot of the project's table, in its order.
        analyst_offset_s: By how much an analyst's picks are later than the correlation picks of the same arrivals. It
            was subtracted from them. It is None if there are too few to tell.
        notes: What the calibration did not do or had to assume, as sentences.
    """

    shots: tuple[ReviewedShot, ...]
    analyst_offset_s: float | None = None
    notes: tuple[str, ...] = ()

    __repr__ = __str__ = summary_repr
