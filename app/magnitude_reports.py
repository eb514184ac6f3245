"""The result of measuring magnitudes, as sentences and a table."""

from focalis import core
from focalis.app.reports import Report, count, table, warning
from focalis.core.catalog.magnitude import with_limit_sign

_MAX_NAMES = 20


def some_names(names: list[str]) -> str:
    """Return the names as a list for a sentence, cut short if they are many."""
    return f"{', '.join(names[:_MAX_NAMES])}{', …' if len(names) > _MAX_NAMES else ''}"


def of_magnitudes(summary: "core.MagnitudeSummary", terms_file: object = None) -> Report:
    """Return the report of `measure_magnitudes`. `terms_file` is where the fitted station terms were written."""
    counts = " and ".join(f"{kind} for {count(number, 'event')}" for kind, number in sorted(summary.measured.items()))
    report: Report = []
    if summary.terms:
        report.append(table("Station terms of ML", ("Receiver", "Term"), summary.terms.items()))
        report.append(f"Wrote {terms_file}. To use it, name it as [magnitudes] ml_terms and measure again.")
    if summary.kept:
        why = "no records, no amplitudes, no position or a source outside the grid"
        report.append(f"Left as they were, with {why}: {some_names(list(summary.kept))}")
    for reason in dict.fromkeys(summary.without_magnitude.values()):
        names = [name for name, own in summary.without_magnitude.items() if own == reason]
        report.append(warning(f"{reason} ({some_names(names)})."))
    return [*report, f"Measured {counts or 'no magnitude'}."]


def of_station_magnitudes(solution: "core.Solution") -> Report:
    """Return each of a solution's magnitudes with its station values, and the reason for whatever is missing."""
    header = ("Receiver", "Distance (m)", "Magnitude", "Weight", "Corner (Hz)", "t* (s)")
    report: Report = []
    for magnitude in solution.magnitudes:
        value = with_limit_sign(f"{magnitude.value:.2f}", magnitude.is_lower_limit)
        error = "" if magnitude.sigma is None else f" ± {magnitude.sigma:.2f}"
        title = f"{magnitude.type} {value}{error}{f' ({magnitude.method})' if magnitude.method else ''}"
        rows = [
            (
                one.receiver,
                one.distance_m,
                one.value,
                "left out" if one.excluded else one.weight,
                one.corner_hz,
                one.t_star_s,
            )
            for one in magnitude.stations
        ]
        report.append(table(title, header, rows) if rows else title)
    return [*report, *([f"Remark: {solution.magnitude_remark}."] if solution.magnitude_remark else [])]
