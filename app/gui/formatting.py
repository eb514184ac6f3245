"""Formatting of numbers, times and titles for display in the window."""

import math
from datetime import UTC, datetime

_UNITS = {"m_s": "m/s", "kg_m3": "kg/m³", "m": "m", "s": "s", "ms": "ms", "hz": "Hz", "gb": "GB", "deg": "°"}
_UNITS |= {"counts": "counts"}
_ABBREVIATIONS = {"p": "P", "s": "S", "qp": "Qp", "qs": "Qs", "md": "MD", "mw": "Mw"}


def title_of(name: str) -> str:
    """Return the title for the key of a setting or a column: `static_p_ms` gives "Static P (ms)"."""
    unit = next((one for one in _UNITS if name.endswith(f"_{one}")), "")
    text = " ".join(
        _ABBREVIATIONS.get(word, word) for word in (name.removesuffix(f"_{unit}") if unit else name).split("_")
    )
    return text[:1].upper() + text[1:] + (f" ({_UNITS[unit]})" if unit else "")


def number(value: float | None, digits: int) -> str:
    """Return `value` with `digits` decimals and a true minus sign, or an empty string for None or NaN."""
    if value is None or math.isnan(value):
        return ""
    return f"{round(value, digits) + 0.0:.{digits}f}".replace("-", "−")


def decimals_for_error(error: float | None) -> int:
    """Return how many decimals (0 to 3) are meaningful in a value that has this uncertainty."""
    return 0 if not error or math.isnan(error) else min(max(math.ceil(0.5 - math.log10(error)), 0), 3)


def with_uncertainty(value: float | None, error: float | None, unit: str = "") -> str:
    """Return "value ± error" followed by `unit`, both rounded to the decimals that the error justifies."""
    if value is None:
        return "not determined"
    digits = decimals_for_error(error)
    return f"{number(value, digits)}{f' ± {number(error, digits)}' if error else ''}{unit}"


def with_rounded_uncertainty(value: float, error: float | None, digits: int) -> str:
    """Return "value ± error" with at most `digits` decimals. The error shown is at least one unit of the last digit."""
    if error is None:
        return number(value, digits)
    digits = min(digits, decimals_for_error(max(error, 1e-3)))
    return f"{number(value, digits)} ± {number(max(error, 10.0**-digits), digits)}"


def significant(value: float, digits: int) -> str:
    """Return `value` rounded to `digits` significant digits, with commas between the thousands."""
    return f"{float(f'{value:.{digits}g}'):,.12g}".replace("-", "−")


def power_of_ten(power: int) -> str:
    """Return a power of ten with a raised exponent, such as "10⁻⁸"."""
    return "10" + str(power).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))


def length_unit(span_m: float) -> tuple[float, str]:
    """Return the unit for an axis that spans `span_m`, as its size in metres and its symbol."""
    return (1000.0, "km") if span_m > 10_000 else (1.0, "m")


def duration(seconds: float, digits: int = 3) -> str:
    """Return a duration in hours, minutes, seconds or milliseconds, to `digits` significant digits."""
    units = (("h", 3600, 5400), ("min", 60, 90), ("s", 1, 1), ("ms", 1e-3, 0))
    return next(f"{significant(seconds / size, digits)} {unit}" for unit, size, min_s in units if abs(seconds) >= min_s)


def utc_time(time_s: float, pattern: str = "%Y-%m-%d %H:%M:%S") -> str:
    """Return a time, given in seconds since 1970, as UTC text in a `strftime` pattern."""
    return datetime.fromtimestamp(time_s, UTC).strftime(pattern)


def band(band_hz: tuple[float, float] | None) -> str:
    """Return a passband as text, such as "20–250 Hz", or "Raw" for no filter."""
    return f"{band_hz[0]:g}–{band_hz[1]:g} Hz" if band_hz else "Raw"


def amplitude(value: float, unit: str) -> str:
    """Return an amplitude to two significant digits, with an SI prefix on any unit other than counts."""
    power = 0 if unit == "counts" or not value else min(max(math.floor(math.log10(value) / 3), -4), 0)
    return f"{significant(value / 1000**power, 2)} {('', 'p', 'n', 'µ', 'm')[power]}{unit}"
