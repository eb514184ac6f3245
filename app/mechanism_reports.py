"""The result of finding mechanisms, as sentences and tables."""

from focalis import core
from focalis.app.magnitude_reports import some_names
from focalis.app.reports import Report, count, table, warning
from focalis.core.catalog.amplitude import POLARITY
from focalis.core.registries import MECHANISM_METHODS, origin_method


def _label(method: str) -> str:
    return (MECHANISM_METHODS.get(method) or origin_method(method)).label


def of_mechanisms(summary: "core.MechanismSummary") -> Report:
    """Return the report of `find_mechanisms`."""
    grades = [*"ABCD", *([""] if any(not quality for _, quality in summary.counts) else [])]
    rows = [
        (_label(method), *(summary.counts.get((method, grade), 0) for grade in grades))
        for method in dict.fromkeys(method for method, _ in summary.counts)
    ]
    header = ("Method", *(grade or "Not graded" for grade in grades))
    report: Report = [table("Mechanisms by quality", header, rows)] if rows else []
    for reason in dict.fromkeys(summary.without_mechanism.values()):
        names = [name for name, own in summary.without_mechanism.items() if own == reason]
        report.append(f"{count(len(names), 'event')} with {reason} ({some_names(names)}).")
    return [*report, *mechanisms_in_brief(summary)]


def mechanisms_in_brief(summary: "core.MechanismSummary") -> Report:
    """Return a warning of any reversed receivers, and a sentence that counts the mechanisms."""
    report: Report = []
    if summary.reversed_receivers:
        names = ", ".join(summary.reversed_receivers)
        report.append(warning(f"Reversed polarity at {names}: the mechanisms use the opposite of what was read there."))
    found = sum(summary.counts.values())
    good = sum(number for (_, quality), number in summary.counts.items() if quality in ("A", "B"))
    total = count(found + len(summary.without_mechanism), "event")
    return [*report, f"Mechanisms for {found:,} of {total}, {good:,} of quality A or B."]


def of_mechanism(solution: "core.Solution") -> Report:
    """Return a solution's mechanism with what it was fitted to, or the reason why it has none."""
    if (mechanism := solution.mechanism) is None:
        return [f"This event has {solution.mechanism_remark}."]
    facts = [_label(mechanism.method or "import")]
    facts += [f"quality {mechanism.quality}"] if mechanism.quality else []
    facts += [f"error {mechanism.error_deg:.0f}°"] if mechanism.error_deg is not None else []
    report: Report = [f"{', '.join(facts)}."]
    planes = [(f"Nodal plane {number}", *plane) for number, plane in enumerate(mechanism.planes or (), 1)]
    planes += [("Another mechanism", *plane) for plane in mechanism.alternatives]
    rounded = [(name, *map(round, angles)) for name, *angles in planes]
    report += [table("Planes", ("", "Strike (°)", "Dip (°)", "Rake (°)"), rounded)] if planes else []
    if (tensor := mechanism.tensor) and (errors := mechanism.errors):
        verdict = {True: " They are significant.", False: " They are not significant.", None: ""}
        report.append(
            f"ISO {tensor.iso_percent:.0f} ± {errors.iso_percent:.0f}% and CLVD {tensor.clvd_percent:.0f} ± "
            f"{errors.clvd_percent:.0f}%.{verdict[mechanism.is_non_double_couple]}"
        )
    if mechanism.related_events:
        report.append(f"It uses the data of events {some_names(list(mechanism.related_events))}.")
    header = ("Receiver", "Type", "Azimuth (°)", "Take-off (°)", "Observed", "Predicted", "Weight", "")
    rows = [
        (
            *(one.receiver, one.type, round(one.azimuth_deg), round(one.takeoff_deg)),
            *(f"{one.observed:.3g}", f"{one.predicted:.3g}", one.weight),
            "disagrees" if one.type == POLARITY and one.observed * one.predicted < 0 else "",
        )
        for one in mechanism.observations
    ]
    return [*report, *([table("Observations", header, rows)] if rows else [])]
