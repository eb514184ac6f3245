"""A comparison with a reference catalogue as sentences and tables."""

from typing import TYPE_CHECKING

from focalis.app.reports import Report, Table, count, table
from focalis.core.report.formatting import format_fixed, format_rounded

if TYPE_CHECKING:
    from focalis import core

_MAX_LISTED = 10


def headline(comparison: "core.Comparison") -> str:
    """Return the counts of matched, missed and extra events, with the scores that they determine."""
    within = f"{comparison.tolerance_s:g} s" + (f" and {comparison.tolerance_m:g} m" if comparison.tolerance_m else "")
    counts = (
        f"Matched {comparison.matched:,} of {count(comparison.matched + comparison.missed, 'reference event')} within "
        f"{within}; {comparison.missed:,} missed and {comparison.extra:,} extra."
    )
    scores = {"precision": comparison.precision, "recall": comparison.recall, "F1": comparison.f1}
    known = ", ".join(f"{name} {value:.2f}" for name, value in scores.items() if value is not None)
    return f"{counts} {known[:1].upper()}{known[1:]}." if known else counts


def of_differences(comparison: "core.Comparison") -> Report:
    """Report how the matched events differ, and say why a quantity could not be compared."""
    if not comparison.matched:
        return [*comparison.notes]
    quantities = [
        ("origin time (ms)", comparison.origin_time_s, 1e3),
        *((f"{name} (m)", getattr(comparison, f"{name}_m"), 1) for name in ("epicentre", "hypocentre")),
        *((f"{name} (m)", getattr(comparison, f"{name}_m"), 1) for name in ("east", "north", "depth")),
        *((kind.replace(" - ", " − "), one, 0) for kind, one in comparison.magnitudes.items()),
        *((f"{phase} picks (ms)", one.time_s, 1e3) for phase, one in comparison.picks.items()),
    ]
    rows = [_difference_row(name, one, factor) for name, one, factor in quantities if one]
    header = ("quantity", "count", "median", "median size", "90% within")
    return [
        table("Differences, as the project less the reference", header, rows),
        _region_sentence(comparison),
        *([] if comparison.magnitudes else ["No matched event has a magnitude in both catalogues."]),
        _picks_sentence(comparison),
        *comparison.notes,
    ]


def _difference_row(name: str, differences: "core.Differences", factor: float) -> list[str]:
    """Return one row of the table of differences. A `factor` of 0 marks magnitudes, which have two decimals."""
    values = (differences.median, differences.median_absolute, differences.p90_absolute)
    cells = [format_rounded(round(factor * value, 3)) if factor else format_fixed(value, 2) for value in values]
    return [name, f"{differences.count:,}", *cells]


def _region_sentence(comparison: "core.Comparison") -> str:
    if comparison.in_95_region is None:
        return "No matched event has both epicentres and a stated error, so the errors cannot be checked."
    return (
        f"The reference's epicentre lies in the stated 95% region for {comparison.in_95_region:.0%} of "
        f"{count(comparison.with_region, 'event')}."
    )


def _picks_sentence(comparison: "core.Comparison") -> str:
    if not comparison.picks:
        return "The reference has no picks of the matched events."
    shares = " and ".join(f"{one.matched:,} of {one.reference:,} {phase}" for phase, one in comparison.picks.items())
    extra = sum(one.extra for one in comparison.picks.values())
    swapped = comparison.phases_swapped
    return f"The project has {shares} picks of the reference, and {extra:,} more." + (
        "" if swapped is None else f" {swapped:.1%} of the phases are swapped."
    )


def _unmatched_table(comparison: "core.Comparison", outcome: str) -> list[Table]:
    """Return a table of the largest missed or extra events, or nothing if there are none."""
    pairs = [pair for pair in comparison.pairs if pair.outcome == outcome]
    largest = sorted(pairs, key=lambda pair: (pair.magnitude is None, -(pair.magnitude or 0)))[:_MAX_LISTED]
    rows = [
        (
            pair.event or pair.reference_event,
            f"{pair.origin_time:%Y-%m-%d %H:%M:%S.%f}"[:-3],
            *map(format_fixed, (pair.east_m, pair.north_m, pair.depth_m)),
            f"{pair.magnitude_type or ''} {format_fixed(pair.magnitude, 2)}".strip(),
        )
        for pair in sorted(largest, key=lambda pair: pair.origin_time)
    ]
    title = outcome.capitalize() + (f" ({len(rows)} of {len(pairs):,}; --pairs writes all)" * (len(rows) < len(pairs)))
    return [table(title, ("event", "origin_time", "east_m", "north_m", "depth_m", "magnitude"), rows)] if rows else []


def of_comparison(comparison: "core.Comparison") -> Report:
    """Report a comparison for the terminal: the largest unmatched events, the differences, and the scores."""
    unmatched = [*_unmatched_table(comparison, "missed"), *_unmatched_table(comparison, "extra")]
    return [*unmatched, *of_differences(comparison), headline(comparison)]
