"""Formatting numbers, times and text for a report. An unknown value becomes an empty string."""

import math
from collections.abc import Mapping, Sequence

from focalis.core.times import from_microseconds

_MAX_TEXT_LENGTH = 300
_DURATION_UNITS = (("days", 86400), ("h", 3600), ("min", 60))


def count(number: int, noun: str) -> str:
    """Return a number with its noun, in the plural where needed: "1 event", "1,200 events"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(names: Sequence[str]) -> str:
    """Return the names as a list in prose: "P", "P and S", "P, SV and SH"."""
    return " and ".join(filter(None, (", ".join(names[:-1]), *names[-1:])))


def format_fixed(value: float | None, digits: int = 0) -> str:
    """Return the value with `digits` decimals, thousands separators and a true minus sign."""
    if value is None or not math.isfinite(value):
        return ""
    return f"{round(float(value), digits) + 0.0:,.{digits}f}".replace("-", "−")


def format_rounded(value: float) -> str:
    """Return the value to two significant figures, or as a whole number if that gives more figures."""
    return format_fixed(
        value, min(6, max(0, 1 - math.floor(math.log10(abs(value))))) if value and math.isfinite(value) else 0
    )


def format_length(value_m: float) -> str:
    """Return a length with its unit: metres below 2 km, and otherwise kilometres, so as not to overstate precision."""
    return f"{format_rounded(value_m)} m" if abs(value_m) < 2000 else f"{format_fixed(value_m / 1000, 1)} km"


def format_duration(seconds: float) -> str:
    """Return a duration in the largest of days, hours, minutes and seconds of which it spans at least two."""
    unit, unit_s = next((one for one in _DURATION_UNITS if seconds >= 2 * one[1]), ("s", 1))
    return f"{format_rounded(seconds / unit_s)} {unit}"


def format_with_error(value: float | None, error: float | None, digits: int = 0) -> str:
    """Return "value ± error" with `digits` decimals. The error shown is at least one unit of the last digit."""
    return (
        "" if value is None else f"{format_fixed(value, digits)} ± {format_fixed(max(error or 0, 10**-digits), digits)}"
    )


def describe_other_magnitudes(counts: Mapping[str, int], maxima: Mapping[str, float]) -> str:
    """Return a sentence about the events that were left out for their types of magnitude, or "" if there are none.

    `counts` and `maxima` hold the number of those events and their largest magnitude, by type.
    """
    parts = [
        f"{number:,} with {kind}{' up to' * (number > 1)} {format_fixed(maxima[kind], 1)}"
        for kind, number in counts.items()
    ]
    total = count(sum(counts.values()), "event")
    return f"Left out because their magnitudes are of other types: {total} ({listed(parts)})." if counts else ""


def format_time(time_us: int, digits: int = 0) -> str:
    """Return microseconds since 1970 as a UTC date and time, with `digits` decimals of the second."""
    return from_microseconds(int(time_us)).strftime("%Y-%m-%d %H:%M:%S.%f")[: 20 + digits].rstrip(".")


def shortened(text: str, max_length: int = _MAX_TEXT_LENGTH) -> str:
    """Return the text on one line, truncated with an ellipsis if it has more than `max_length` characters."""
    text = " ".join(text.split())
    return text if len(text) <= max_length else f"{text[: max_length - 1]}…"


def sentences(*parts: str) -> str:
    """Join the parts that are not empty with spaces."""
    return " ".join(part for part in parts if part)
