"""Magnitudes of stated types, with their values at single stations."""

from dataclasses import dataclass
from typing import Literal

from focalis.core.reprs import short_repr

# Magnitude types. An imported magnitude can have any other, such as "Md" or "mb".
MOMENT = "Mw"
LOCAL = "ML"
RELATIVE = "Mrel"  # from amplitudes with no gain, so that only differences between events mean anything
UNSPECIFIED = "M"  # imported from a file that states no type
_DESCRIPTIONS = {
    MOMENT: "moment magnitude",
    LOCAL: "local magnitude",
    RELATIVE: "relative magnitude",
    UNSPECIFIED: "magnitude of unstated type",
    "Md": "duration magnitude",
    "Mc": "coda magnitude",
}
_SPELLINGS = {name.lower(): name for name in _DESCRIPTIONS}

# Methods that give a magnitude.
FROM_TENSOR = "tensor"
FROM_SPECTRA = "spectral"
FROM_TEMPLATE = "template"
FROM_AMPLITUDES = "wood-anderson"


@dataclass(frozen=True, kw_only=True)
class StationMagnitude:
    """The magnitude that one receiver gives for an event.

    Attributes:
        receiver: The name of the receiver.
        value: The magnitude, of the type of the `Magnitude` that lists it.
        sigma: The standard deviation of `value`.
        weight: The weight of `value` in the event's magnitude, relative to the other stations. It is 0 for a value
            that the method did not use.
        excluded: Whether an analyst has left the value out of the event's magnitude.
        distance_m: The hypocentral distance to the receiver.
        phase: The phase that was measured, "P" or "S", or None if both were.
        channel: The channel that was measured, if it was a single one.
        corner_hz: The corner frequency of the source spectrum fitted at this receiver, if the data resolve it. Where
            both phases were measured, this and `t_star_s` are those of S.
        t_star_s: The attenuation along the path (travel time over Q) that was fitted or assumed.
    """

    receiver: str
    value: float
    sigma: float | None = None
    weight: float | None = None
    excluded: bool = False
    distance_m: float | None = None
    phase: Literal["P", "S"] | None = None
    channel: str | None = None
    corner_hz: float | None = None
    t_star_s: float | None = None

    def __repr__(self) -> str:
        return short_repr(self, receiver=self.receiver, value=self.value, excluded=self.excluded or None)


@dataclass(frozen=True, kw_only=True)
class Magnitude:
    """The size of an event on one scale.

    Attributes:
        type: The scale: "Mw" (moment), "ML" (local), "Mrel" (relative, for records with no gain), "M" (imported with
            no stated type), or any other that an imported file states.
        value: The magnitude.
        method: How it was found, such as "tensor", "spectral", "wood-anderson" or "template".
        sigma: The standard deviation of `value`.
        stations: The values at single receivers, including those that were left out.
        is_lower_limit: Whether the event may be larger, as when its records are clipped.
        inherited: Whether it was determined at an earlier location of the event, and kept when the event moved.
        author: Who determined it, or None if that is the author of the solution.
        source_vs_m_s: For a magnitude from spectra, the S velocity at the source that it assumes.
    """

    type: str
    value: float
    method: str | None = None
    sigma: float | None = None
    stations: tuple[StationMagnitude, ...] = ()
    is_lower_limit: bool = False
    inherited: bool = False
    author: str | None = None
    source_vs_m_s: float | None = None

    @property
    def is_moment_magnitude(self) -> bool:
        """Whether the type is Mw or one of its variants, such as Mww or Mwr."""
        return is_moment_type(self.type)

    def __repr__(self) -> str:
        shown = {name: getattr(self, name) for name in ("type", "value", "sigma", "method")}
        return short_repr(self, **shown, stations=len(self.stations) or None)


def is_moment_type(magnitude_type: str) -> bool:
    """Return whether the type is Mw or one of its variants, in any letter case."""
    return magnitude_type[:2].lower() == "mw"


def standard_type(stated: str | None) -> str:
    """Return a file's magnitude type in its usual spelling. Letter case tells mb from mB, so it is otherwise kept."""
    stated = " ".join((stated or "").split()) or UNSPECIFIED
    return _SPELLINGS.get(stated.lower(), stated)


def describe_type(magnitude_type: str) -> str:
    """Return the name of a type of magnitude in words, such as "local magnitude"."""
    return _DESCRIPTIONS.get(magnitude_type, f"magnitude of type {magnitude_type}")


def with_limit_sign(text: str, is_lower_limit: bool) -> str:
    """Return the text of a magnitude's value, with "≥" in front if the value is a lower limit."""
    return f"≥ {text}" if is_lower_limit and text else text
