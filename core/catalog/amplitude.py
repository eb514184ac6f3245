"""Amplitudes, amplitude ratios and polarities, as measured at single receivers."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from focalis.core.reprs import short_repr

# The types of amplitude that Focalis uses. `Amplitude.type` describes them.
WOOD_ANDERSON, P_AREA, S_OVER_P, POLARITY = "wood_anderson_mm", "p_area_m_s", "s_over_p", "polarity"
P_RAY_AREA, SV_AREA, SH_AREA = "p_ray_area_m_s", "sv_area_m_s", "sh_area_m_s"
AREAS = (P_AREA, P_RAY_AREA, SV_AREA, SH_AREA)

# The methods of a polarity that an analyst set in the window, where 0 leaves it out, and of one from similar events.
IN_REVIEW, BY_CORRELATION = "review", "correlation"


@dataclass(frozen=True, kw_only=True)
class Amplitude:
    """One measurement of an event's waveform at a receiver. It needs neither a pick nor a time.

    Attributes:
        receiver: The name of the receiver.
        type: What was measured, ending in its unit: "wood_anderson_mm" (half of peak to peak), "p_area_m_s" (the
            signed area under the first P pulse of vertical displacement, up positive), "p_ray_area_m_s",
            "sv_area_m_s" and "sh_area_m_s" (the same for the displacement along each wave's own direction of motion),
            "s_over_p" (a ratio), "polarity" (+1 or −1), or any other that an imported file states. Areas are in
            counts if the records have no gain.
        value: The measurement.
        sigma: The standard deviation of `value`.
        phase: The phase that was measured, "P" or "S".
        channel: The channel that was measured, if it was a single one.
        time: The time of the measurement, in UTC.
        period_s: The dominant period at the measurement.
        snr: The ratio of the amplitude to that of the noise.
        clipped: Whether the record is clipped, so that the true amplitude may be larger.
        method: How it was measured.
        author: Who measured it. It is "focalis" for automatic work.
        manual: Whether a person measured it. Automatic work never replaces such a measurement.
    """

    receiver: str
    type: str
    value: float
    sigma: float | None = None
    phase: Literal["P", "S"] | None = None
    channel: str | None = None
    time: datetime | None = None
    period_s: float | None = None
    snr: float | None = None
    clipped: bool = False
    method: str | None = None
    author: str = "focalis"
    manual: bool = False

    def __repr__(self) -> str:
        return short_repr(self, **{name: getattr(self, name) for name in ("receiver", "type", "value", "channel")})
