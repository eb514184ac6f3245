"""Events, with their picks and their solutions."""

from collections.abc import Mapping
from dataclasses import InitVar, dataclass, field, fields, replace
from datetime import datetime
from typing import Any, Literal

import numpy as np

from focalis.core.catalog.amplitude import Amplitude
from focalis.core.catalog.flags import MECHANISM_FLAGS, NO_MAGNITUDE_FLAGS, NO_MECHANISM_FLAGS, SOURCE_FLAGS, QcFlag
from focalis.core.catalog.magnitude import LOCAL, Magnitude
from focalis.core.catalog.mechanism import Mechanism
from focalis.core.catalog.origin import Arrival, EventOrigin
from focalis.core.catalog.solution_consistency import ReplacedInstance, magnitude_shown_in, reconcile
from focalis.core.catalog.source_size import source_radius_m, stress_drop_pa
from focalis.core.reprs import short_repr
from focalis.core.source.moment_tensor import Axis, MomentTensor, axis_from_vector
from focalis.core.source.pulse import RecoveredPulse
from focalis.core.waveforms.polarisation import Polarisation

AUTOMATIC = "focalis"  # the author of all that the program made by itself
IMPORTED = "import"  # the author of what a file brings in without naming one

EventType = Literal["event", "shot", "noise"]
Status = Literal["automatic", "accepted", "rejected"]
Phase = Literal["P", "S"]
PHASES: tuple[Phase, Phase] = ("P", "S")

CHI_SQUARE_68 = 3.53  # for three degrees of freedom

_ORIGIN_FIELDS = tuple(one.name for one in fields(EventOrigin) if one.name not in ("time", "flags"))


@dataclass(frozen=True, kw_only=True)
class Pick:
    """The measured onset of a phase at a receiver.

    Attributes:
        receiver: The name of the receiver.
        phase: "P" or "S".
        time: The onset time, in UTC.
        uncertainty_s: The standard deviation of `time`.
        polarity: The first motion: +1 for a compression and −1 for a dilatation.
        polarity_probability: The probability that `polarity` is right, from 0.5 to 1.
        polarisation: The direction of particle motion after the onset.
        window_s: The start and end, counted from `time`, of the window that an analyst chose for the polarisation.
        channel: The channel on which the onset was read, if it was a single one.
        method: The picker, such as "aic" or "correlation".
        probability: The picker's confidence that this is an onset of the phase, from 0 to 1.
        author: Who made the pick. It is "focalis" for automatic work.
        manual: Whether an analyst made the pick. Automatic work never replaces such a pick. If this is not given, it
            is true for any author but "focalis". Give False for the pick of another program.
    """

    receiver: str
    phase: Phase
    time: datetime
    uncertainty_s: float | None = None
    polarity: int | None = None
    polarity_probability: float | None = None
    polarisation: Polarisation | None = None
    window_s: tuple[float, float] | None = None
    channel: str | None = None
    method: str | None = None
    probability: float | None = None
    author: str = AUTOMATIC
    manual: bool | None = None
    _replaced: InitVar["Pick | None"] = ReplacedInstance()  # noqa: RUF009

    def __post_init__(self, _replaced: "Pick | None") -> None:
        has_new_author = _replaced and _replaced.author != self.author and _replaced.manual == self.manual
        if self.manual is None or has_new_author:
            object.__setattr__(self, "manual", self.author != AUTOMATIC)

    def __repr__(self) -> str:
        shown = {name: getattr(self, name) for name in ("receiver", "phase", "time", "polarity")}
        return short_repr(self, **shown, author=None if self.author == AUTOMATIC else self.author)


@dataclass(frozen=True, kw_only=True)
class Solution:
    """An origin, a mechanism and the magnitudes of an event, as one flat record.

    What the data do not determine is None. `arrivals`, `magnitudes` and `mechanism` hold the details behind the flat
    fields `residuals_s`, `mw`, `spectral_mw`, `relative_magnitude` and `tensor`. Give either, here or in
    `dataclasses.replace`, and the other follows. If both are given and disagree, the flat field wins.

    Attributes:
        origin_time: The origin time, in UTC.
        east_m: The position east of the project's origin.
        north_m: The position north of the project's origin.
        depth_m: The depth, positive down.
        sigma_east_m: The standard deviation of `east_m`.
        sigma_north_m: The standard deviation of `north_m`.
        sigma_depth_m: The standard deviation of `depth_m`.
        sigma_time_s: The standard deviation of `origin_time`.
        covariance: The 4 × 4 covariance of (north, east, depth, origin time), in metres and seconds.
        relative_sigma_m: The standard error of the position relative to neighbouring events, after a relocation.
        well_distance_m: The horizontal distance from the well, where one vertical well gives no azimuth.
        tensor: The moment tensor, in N m. It has unit norm if the records have no gain.
        mw: The moment magnitude: that of the tensor, or else the spectral one.
        spectral_mw: The moment magnitude from the displacement spectra.
        relative_magnitude: A magnitude from records with no gain or from a template, of which only the differences
            between events mean anything. For an imported event it is the magnitude that is not an Mw, such as ML.
        corner_hz: The corner frequency of the source spectrum.
        method: The location method, such as "picks", "bomp" or "double-difference".
        tensor_method: The method that gave the tensor.
        template: The name of the event whose waveforms detected this one.
        correlation: The correlation coefficient with that template.
        snr: The norm of the event's signal over all channels, in standard deviations of the noise.
        variance_reduction: The share of the records' energy at the arrivals that the tensor explains.
        signal_explained: The share of the energy from P to S that the fit explains, after that of the noise is removed.
        residual_rms_s: The root mean square of the travel-time residuals.
        residuals_s: The picked times minus the predicted times, by (receiver, phase).
        overlap: For events that were fitted together, from 0 (fully separable) to 1 (not separable).
        station_shift_s: The largest delay that the waveform fit gave to a receiver.
        pulse: The moment-rate pulse that was recovered for this event alone.
        rank: The number of independent tensor elements that the receivers resolve, at most 6.
        condition: The condition number of the tensor inversion, over the resolved elements.
        unresolved_axis: At rank 5, the direction of the dipole that the receivers do not resolve.
        earth_model: The name of the earth model in which the travel times were computed.
        arrivals: The phases that the origin was fitted to, with their residuals, weights and take-off angles.
        magnitudes: All the magnitudes, the preferred one first.
        mechanism: The source mechanism, which may be a fault plane with no tensor.
        flags: The known weaknesses of the solution.
        remarks: The wording of the flags, and any other notes for the reader.
        author: Who made the solution. It is "focalis" for automatic work.
        settings: The settings that the origin was made with.
    """

    origin_time: datetime
    east_m: float | None = None
    north_m: float | None = None
    depth_m: float | None = None
    sigma_east_m: float | None = None
    sigma_north_m: float | None = None
    sigma_depth_m: float | None = None
    sigma_time_s: float | None = None
    covariance: tuple[tuple[float, ...], ...] | None = None
    relative_sigma_m: float | None = None
    well_distance_m: float | None = None
    tensor: MomentTensor | None = None
    mw: float | None = None
    spectral_mw: float | None = None
    relative_magnitude: float | None = None
    corner_hz: float | None = None
    method: str = "import"
    tensor_method: str | None = None
    template: str | None = None
    correlation: float | None = None
    snr: float | None = None
    variance_reduction: float | None = None
    signal_explained: float | None = None
    residual_rms_s: float | None = None
    residuals_s: Mapping[tuple[str, Phase], float] = field(default_factory=dict)
    overlap: float | None = None
    station_shift_s: float | None = None
    pulse: RecoveredPulse | None = None
    rank: int | None = None
    condition: float | None = None
    unresolved_axis: Axis | None = None
    earth_model: str | None = None
    arrivals: tuple[Arrival, ...] = ()
    magnitudes: tuple[Magnitude, ...] = ()
    mechanism: Mechanism | None = None
    flags: tuple[QcFlag, ...] = ()
    remarks: tuple[str, ...] = ()
    author: str = AUTOMATIC
    settings: Mapping[str, Any] = field(default_factory=dict)
    _replaced: InitVar["Solution | None"] = ReplacedInstance()  # noqa: RUF009

    def __post_init__(self, _replaced: "Solution | None") -> None:
        reconcile(self, _replaced)

    def __repr__(self) -> str:
        return short_repr(self, **_summary(self), method=self.method)

    @property
    def magnitude(self) -> float | None:
        """The value of the preferred magnitude."""
        return self.magnitudes[0].value if self.magnitudes else None

    @property
    def magnitude_type(self) -> str | None:
        """The type of the preferred magnitude, such as "Mw" or "ML"."""
        return self.magnitudes[0].type if self.magnitudes else None

    @property
    def sigma_mw(self) -> float | None:
        """The standard deviation of `mw`."""
        shown = magnitude_shown_in("mw", self.mw, self.magnitudes)
        return shown.sigma if shown else None

    @property
    def ml(self) -> float | None:
        """The local magnitude, whether or not it is the preferred one."""
        return next((one.value for one in self.magnitudes if one.type == LOCAL), None)

    @property
    def sigma_ml(self) -> float | None:
        """The standard deviation of `ml`."""
        return next((one.sigma for one in self.magnitudes if one.type == LOCAL), None)

    @property
    def sigma_magnitude(self) -> float | None:
        """The standard deviation of the preferred magnitude."""
        return self.magnitudes[0].sigma if self.magnitudes else None

    @property
    def source_radius_m(self) -> float | None:
        """The radius of the circular source of Brune (1970) that has the corner frequency `corner_hz`."""
        return source_radius_m(self.magnitudes, self.corner_hz)

    @property
    def stress_drop_pa(self) -> float | None:
        """The static stress drop, from `source_radius_m` and the moment of the same spectra."""
        radius_m = self.source_radius_m
        return stress_drop_pa(self.spectral_mw, radius_m) if radius_m and self.spectral_mw is not None else None

    @property
    def magnitude_remark(self) -> str | None:
        """Why there is no magnitude, or else why there is no corner frequency, source radius or stress drop."""
        if not self.magnitudes:
            reasons = (flag.wording for flag in self.flags if flag in NO_MAGNITUDE_FLAGS)
            return next(reasons, "no magnitude: none has been measured or imported")
        if self.corner_hz is None:
            cause = "the records are clipped" if QcFlag.CLIPPED in self.flags else "no spectrum resolves the corner"
            return f"no source size: {cause}"
        if self.source_radius_m is None:
            return "no source size: no spectra of this event have been fitted"
        return None if self.spectral_mw is not None else "no stress drop: it needs an Mw from spectra, and so a gain"

    @property
    def mechanism_remark(self) -> str | None:
        """Why there is no mechanism, or None if there is one."""
        if self.mechanism:
            return None
        if None in (self.east_m, self.north_m, self.depth_m):
            return "no mechanism: its position is not fully known"
        reasons = [flag.wording for flag in self.flags if flag in NO_MECHANISM_FLAGS]
        reasons += [f"no mechanism: {flag.wording}" for flag in self.flags if flag in MECHANISM_FLAGS]
        return reasons[0] if reasons else "no mechanism: none has been fitted or imported"

    @property
    def step(self) -> str | None:
        """The processing step that made the origin, such as "run", "relocate" or "review"."""
        return self.settings.get("step")

    @property
    def origin(self) -> EventOrigin:
        """The part of the solution that says where and when the event began."""
        return EventOrigin(
            **{name: getattr(self, name) for name in _ORIGIN_FIELDS},
            time=self.origin_time,
            flags=tuple(flag for flag in self.flags if flag not in SOURCE_FLAGS),
        )

    @property
    def ellipsoid(self) -> tuple[tuple[float, Axis], ...] | None:
        """The 68% confidence ellipsoid, as three pairs of a half-length in metres and its axis, longest first."""
        if self.covariance is None:
            return None
        values, vectors = np.linalg.eigh(np.array(self.covariance)[:3, :3])
        return tuple(
            (float(np.sqrt(CHI_SQUARE_68 * max(values[k], 0))), axis_from_vector(vectors[:, k])) for k in (2, 1, 0)
        )


@dataclass(frozen=True, kw_only=True)
class Event:
    """An event of the catalogue, with its preferred solution and the measurements made on it.

    Attributes:
        name: The event's name, which is unique in its project.
        solution: The preferred origin, magnitudes and mechanism, as one flat record.
        picks: One pick for each receiver and phase, an analyst's if there is one. Those of excluded receivers, and
            those that an analyst deleted, are left out.
        amplitudes: The amplitudes measured at receivers that are not excluded.
        type: "event", "shot" or "noise".
        status: "automatic" until an analyst makes it "accepted" or "rejected".
        status_author: Who set the status.
        comment: The analyst's comment.
        excluded: The receivers that an analyst has excluded from this event.
        stage: The name of the treatment stage that the event belongs to.
        family: The number of the event's family of similar waveforms.
        author: Who added the event. It is "focalis" for automatic work.
    """

    name: str
    solution: Solution
    picks: tuple[Pick, ...] = ()
    amplitudes: tuple[Amplitude, ...] = ()
    type: EventType = "event"
    status: Status = "automatic"
    status_author: str | None = None
    comment: str = ""
    excluded: tuple[str, ...] = ()
    stage: str | None = None
    family: int | None = None
    author: str = AUTOMATIC

    def __repr__(self) -> str:
        return short_repr(self, name=self.name, **_summary(self.solution), picks=len(self.picks), status=self.status)

    @property
    def preferred_origin(self) -> EventOrigin:
        """The origin of the preferred solution."""
        return self.solution.origin

    @property
    def preferred_magnitude(self) -> Magnitude | None:
        """The preferred magnitude. `solution.magnitudes` has those of other types too."""
        return self.solution.magnitudes[0] if self.solution.magnitudes else None

    @property
    def preferred_mechanism(self) -> Mechanism | None:
        """The mechanism of the preferred solution."""
        return self.solution.mechanism


def _summary(solution: Solution) -> dict[str, Any]:
    shown = {name: getattr(solution, name) for name in ("origin_time", "east_m", "north_m", "depth_m")}
    return shown | {one.type: one.value for one in solution.magnitudes[:1]}


def with_flag(solution: Solution, flag: QcFlag) -> Solution:
    """Return the solution with the flag raised."""
    return solution if flag in solution.flags else replace(solution, flags=(*solution.flags, flag))


def without_flag(solution: Solution, flag: QcFlag) -> Solution:
    """Return the solution with neither the flag nor its wording among the remarks."""
    return replace(solution, flags=tuple(one for one in solution.flags if one is not flag))


def is_relocated(solution: Solution) -> bool:
    """Return whether a relative relocation made the solution's origin."""
    return solution.step == "relocate"


def position_of(solution: Solution) -> np.ndarray:
    """Return the position as (north, east, depth) in metres, with NaN for what is not known."""
    return np.array([solution.north_m, solution.east_m, solution.depth_m], float)


def location_fields(position_m: np.ndarray, covariance: np.ndarray) -> dict[str, Any]:
    """Return a solution's fields for a position and its covariance over (north, east, depth, origin time)."""
    names = ("north_m", "east_m", "depth_m")
    sigmas = np.sqrt(np.diag(covariance)).tolist()
    return {
        **dict(zip(names, position_m.tolist(), strict=True)),
        **{f"sigma_{name}": sigma for name, sigma in zip((*names, "time_s"), sigmas, strict=True)},
        "covariance": tuple(map(tuple, covariance.tolist())),
    }
