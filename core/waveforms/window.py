"""A time window of the records of all receivers, and the common time base on which it is sampled."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from focalis.core.times import from_microseconds, to_microseconds

VERTICAL = 2  # the index of the vertical among a receiver's three channels


@dataclass(frozen=True)
class Clock:
    """A time base whose sample 0 is at 1970-01-01 UTC, so that all reads of a project sample the same instants."""

    rate_hz: float

    @cached_property
    def _per_microsecond(self) -> Fraction:
        return Fraction(self.rate_hz).limit_denominator(1_000_000) / 1_000_000

    def fractional_sample(self, time: datetime) -> Fraction:
        """Return the exact, fractional sample number of a time."""
        return to_microseconds(time) * self._per_microsecond

    def sample_at(self, time: datetime) -> int:
        """Return the number of the first sample at or after `time`."""
        return math.ceil(self.fractional_sample(time))

    def seconds_after(self, sample: int, time: datetime) -> float:
        """Return the number of seconds from a sample to `time`."""
        samples, microseconds = self._per_microsecond.as_integer_ratio()
        return (to_microseconds(time) * samples - int(sample) * microseconds) / microseconds / self.rate_hz

    def time_of(self, sample: int, later_s: float = 0.0) -> datetime:
        """Return the time `later_s` seconds after a sample, rounded to the microsecond."""
        samples, microseconds = self._per_microsecond.as_integer_ratio()
        whole, rest = divmod(int(sample) * microseconds, samples)
        return from_microseconds(whole + round(rest / samples + later_s * 1e6))


@dataclass(frozen=True, eq=False)
class Window:
    """The records of all receivers over one interval of time, in the survey's order and with DC offsets removed.

    A receiver's three channels are its two horizontals and then its vertical, as recorded and not rotated.

    Attributes:
        samples: The float32 samples, shape (receiver, channel, sample). They are in SI units where the gain is known,
            and are zero where `valid` is false.
        valid: Which samples hold usable data, with the same shape.
        axes: Each channel's direction as (north, east, down), shape (receiver, channel, 3), or zeros if unknown.
        clock: The time base.
        first_sample: The number of the window's first sample on that time base.
        clipped: Which samples are at the recorder's limit, with the shape of `samples`.
    """

    samples: np.ndarray
    valid: np.ndarray
    axes: np.ndarray
    clock: Clock
    first_sample: int
    clipped: np.ndarray | None = None

    @property
    def rate_hz(self) -> float:
        return self.clock.rate_hz

    @property
    def length(self) -> int:
        """The number of samples in each channel."""
        return self.samples.shape[-1]

    @property
    def start(self) -> datetime:
        """The time of the first sample."""
        return self.time_at(0.0)

    @cached_property
    def has_clipping(self) -> bool:
        """Whether any sample is clipped. It is remembered, so it must not be asked while the window is being filled."""
        return self.clipped is not None and bool(self.clipped.any())

    def part(self, first: int, length: int) -> "Window":
        """Return a copy of `length` samples, starting at index `first` of this window."""
        span = slice(first, first + length)
        clipped = None if self.clipped is None else self.clipped[..., span].copy()
        samples, valid = self.samples[..., span].copy(), self.valid[..., span].copy()
        return Window(samples, valid, self.axes, self.clock, self.first_sample + first, clipped)

    def time_at(self, seconds: float) -> datetime:
        """Return the time that is `seconds` after the first sample."""
        return self.clock.time_of(self.first_sample, seconds)

    def seconds_at(self, time: datetime) -> float:
        """Return the number of seconds from the first sample to `time`."""
        return self.clock.seconds_after(self.first_sample, time)


def concatenate_windows(windows: Sequence[Window]) -> tuple[Window, np.ndarray]:
    """Join windows end to end, with one invalid sample after each.

    Returns the joined window, and the time in seconds at which each of the original windows starts within it.
    """

    def joined(arrays: Sequence[np.ndarray | None]) -> np.ndarray:
        return np.concatenate([np.pad(one, ((0, 0), (0, 0), (0, 1))) for one in arrays if one is not None], axis=-1)

    fields: dict[str, Any] = {
        name: joined([getattr(one, name) for one in windows]) for name in ("samples", "valid", "clipped")
    }
    starts = np.cumsum([0] + [one.length + 1 for one in windows[:-1]])
    return replace(windows[0], **fields), starts / windows[0].rate_hz
