"""The results of the steps as sentences and tables, which the terminal and the window each lay out in their own way."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from focalis import core
from focalis.app import earth_reports
from focalis.core.registries import DETECTORS, RELOCATORS, origin_method
from focalis.core.registries.base import Basis, Need
from focalis.core.registries.inversions import SEMI_COHERENT
from focalis.core.report import event_calibration
from focalis.core.report.formatting import count as count
from focalis.core.report.formatting import describe_other_magnitudes, listed

if TYPE_CHECKING:
    from focalis.core.project.project import ProjectLike


class Table(NamedTuple):
    """A table of text, with a title that may be empty."""

    title: str
    header: Sequence[str]
    rows: list[list[str]]


class Caution(str):
    """A sentence that the user must not miss."""

    __slots__ = ()


Report = list[str | Table]

_SENSOR_HEADER = ("receiver", "azimuth_deg", "second horizontal", "vertical", "static_p_ms", "static_s_ms")


def table(title: str, header: Sequence[str], rows: Iterable[Iterable[object]]) -> Table:
    """Return a table with its cells as text. None is an empty cell."""

    def cell(value: object) -> str:
        return "" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)

    return Table(title, header, [[cell(value) for value in row] for row in rows])


def warning(text: str) -> Caution:
    return Caution(f"Warning: {text}")


def _within(value: float | None, error: float | None, digits: int) -> str:
    return "" if value is None else f"{value:.{digits}f}" + (f" ± {error:.{digits}f}" if error else "")


def of_run(summary: "core.RunSummary", took_s: float, project: "ProjectLike | None" = None) -> Report:
    """Report a search of the records: its calibration, corrections, method and result.

    Given the `project`, the report says why a semi-coherent search had no corrections.
    """
    # This loads NumPy and the catalogue, which `focalis --help` does without.
    from focalis.app.mechanism_reports import mechanisms_in_brief
    from focalis.core.report.corrections import corrections_headline, why_no_corrections

    report: Report = [_calibration_headline(summary.calibration)] if summary.calibration else []
    if summary.corrections:
        report.append(corrections_headline(summary.corrections))
    elif summary.method == SEMI_COHERENT:
        report.append(why_no_corrections(project) if project else "No corrections were learned.")
    label = origin_method(summary.method).label
    report += [f"Method: {label[0].lower()}{label[1:]}; {summary.reason}.", _pulse_sentence(summary)]
    report += map(warning, summary.warnings)
    if not summary.searched_s:
        return [*report, "The records were all searched already, with these settings."]
    if intruders := [count(number, kind) for kind, number in sorted(summary.intruders.items(), reverse=True)]:
        report.append(f"Left out {listed(intruders)}.")
    if summary.mechanisms:
        report += mechanisms_in_brief(summary.mechanisms)
    new = count(summary.added, "new event")
    again = f", and {summary.known:,} solved again" if summary.known else ""
    return [*report, f"Searched {summary.searched_s:,.0f} s of records in {took_s:,.1f} s: {new}{again}."]


def _pulse_sentence(summary: "core.RunSummary") -> str:
    method, origin = origin_method(summary.method), summary.pulse_origin
    if summary.method == SEMI_COHERENT:
        if summary.corrections and summary.corrections.pulse and origin != "given":
            origin = "learned"
        return f"Pulse: {summary.pulse} ({origin}), scaled to each event's own corner frequency."
    if method.basis is Basis.WAVEFORMS and Need.PULSE not in method.needs:
        return "Pulse: each event's own."
    return f"Pulse: {summary.pulse} ({origin})."


def of_detection(summary: "core.RunSummary") -> Report:
    by_templates = Need.TEMPLATES in DETECTORS[summary.method].needs
    if by_templates and not summary.searched_s:
        return [Caution(f"Nothing was searched for: {summary.reason}")]
    added = f"Added {count(summary.added, 'event')}"
    if by_templates:
        added += f" with {summary.reason}"
    again = f" It found {summary.known:,} that the catalogue had already." if summary.known else ""
    return [f"{added}.{again}"]


def _naming(sentence: str, names: Sequence[str]) -> Report:
    """Return a sentence that lists at most 20 names, or nothing if there are none."""
    return [f"{sentence}: {', '.join(names[:20])}{', …' if len(names) > 20 else ''}"] if names else []


def _of_step(summary: "core.StepSummary | core.Relocation | core.WaveSummary", verb: str, why_skipped: str) -> Report:
    return [
        f"{verb} {count(summary.done, 'event')}.",
        *_naming(f"Left as they were, with {why_skipped}", summary.skipped),
    ]


def of_relocation(summary: "core.Relocation") -> Report:
    why = "no family" if Need.FAMILIES in RELOCATORS[summary.method].needs else "no position or no link to a neighbour"
    done, *skipped = _of_step(summary, "Relocated", why)
    skipped += _naming("Of those, still where an earlier relocation put them", summary.still_relocated)
    skipped += _naming("Held in place", summary.held)
    refused = _naming("An analyst's picks contradict the correlations, which were left out, of", summary.contradicted)
    if summary.held and not summary.done:
        return [*skipped, Caution("Nothing was relocated: every event that has a link is pinned or held.")]
    if not summary.done:
        return [
            *skipped,
            Caution(f"Nothing was relocated: it takes two events that are near and alike, and these have {why}."),
        ]
    data = f"{count(summary.times, 'differential time')} and {count(summary.azimuths, 'azimuth')}"
    before, after = (_rounded(1e3 * one_s, 3) for one_s in (summary.residual_before_s, summary.residual_after_s))
    expected = _rounded(1e3 * summary.residual_expected_s, 2)
    residuals = f"residuals went from {before} to {after} ms, where {expected} is expected."
    median, largest = (_rounded(one_m, 2) for one_m in (summary.median_shift_m, summary.largest_shift_m))
    shifts = f"They moved by a median of {median} m, and at most {largest} m."
    has_risen = summary.residual_after_s > max(summary.residual_before_s, summary.residual_expected_s)
    rise = Caution(
        "The residuals rose, so the times do not bear out the new positions. "
        "Check the picks and the velocities, and compare the events before and after."
    )
    return [
        *skipped,
        *_naming("Accepted events that were relocated", summary.accepted),
        f"{done} In {count(summary.clusters, 'cluster')}, from {data}; {residuals} {shifts}",
        *map(Caution, map(str, refused)),
        *([rise] if has_risen and after != before else []),
    ]


def _rounded(value: float, digits: int) -> str:
    """Return the value to that many significant digits, with no exponent."""
    return f"{float(f'{value:.{digits}g}'):,.9f}".rstrip("0").rstrip(".")


def plane_in_words(plane: "core.FittedPlane | None") -> str:
    """Describe the plane fitted to a family, with any reason to doubt it."""
    if plane is None:
        return "no plane"
    size = f"{_rounded(plane.length_m, 3)} × {_rounded(plane.width_m, 3)} m, {_rounded(plane.thickness_m, 2)} m thick"
    error_m = plane.location_error_m or 0
    caveat = (
        f"; errors of {_rounded(error_m, 2)} m could make it"
        if 4 * error_m > min(plane.length_m, plane.width_m)
        else ""
    )
    if plane.is_split:
        caveat += "; doubtful, as the events lie in separate groups"
    elif plane.is_thick:
        caveat += "; doubtful, as the events are too scattered for a sheet"
    return f"strike {plane.strike_deg:.0f}°, dip {plane.dip_deg:.0f} ± {max(plane.error_deg, 1):.0f}°, {size}{caveat}"


def of_families(found: "core.Families") -> Report:
    rows = [
        (
            one.number,
            len(one.events),
            one.captured_energy.shape[1],
            one.dimension,
            one.events[0],
            plane_in_words(one.plane),
        )
        for one in found.families
    ]
    header = ("family", "events", "clear", "dimension", "strongest", "plane")
    none = f"No family: of {count(len(found.clear), 'reference event')}, no two are similar enough."
    return [
        table("", header, rows) if rows else none,
        *_naming("Like no other", found.alone),
        *_naming("With no position or no records", found.skipped),
    ]


def of_picking(summary: "core.StepSummary") -> Report:
    return _of_step(summary, "Picked", "no position, no records or no clear arrival")


def of_locating(summary: "core.StepSummary") -> Report:
    return [*map(warning, summary.warnings), *_of_step(summary, "Located", "too few picks")]


def of_waves(summary: "core.WaveSummary") -> Report:
    done, *skipped = _of_step(summary, "Solved", "no position, no records or waves that do not fit")
    return [*skipped, *_naming("Added where the residuals focus", summary.revealed), done]


def of_picked_records(records: Sequence["core.PickedRecord"], output: object) -> Report:
    report: Report = [
        f"Record {number}, {fault}: {', '.join(channels)}"
        for number, record in enumerate(records, start=1)
        for fault, channels in record.bad_channels.items()
    ]
    picks = sum(len(record.picks) for record in records)
    return [*report, f"Wrote {count(picks, 'pick')} of {count(len(records), 'record')} to {output}."]


def of_columns(columns: "core.TableColumns | None", changes: Mapping[str, str]) -> Report:
    if columns is None:
        return ["This is no table, so there are no columns to choose."]
    read = {name: cell for name, cell in {**columns.proposed, **changes}.items() if cell}
    unused = [cell for cell in columns.header if not any(cell in text for text in read.values())]
    return [table("", ("Value", "Column"), read.items()), *_naming("Not read", unused)]


def of_import(summary: "core.ImportSummary") -> Report:
    known = f"; {summary.known:,} more were in the catalogue already" if summary.known else ""
    if summary.differences:
        return [*summary.left_out, f"Kept {count(summary.differences, 'differential time')} for relocating."]
    read = count(summary.picks, "pick") + (
        f" and {count(summary.amplitudes, 'amplitude')}" if summary.amplitudes else ""
    )
    return [*summary.left_out, f"Added {count(summary.added, 'event')}{known}. Read {read}."]


def of_files(paths: Sequence[object]) -> str:
    others = f" and {len(paths) - 1:,} more beside it" if len(paths) > 1 else ""
    return f"Wrote {paths[0]}{others}."


def _calibration_headline(calibration: "core.Calibration") -> str:
    if calibration.events:
        return event_calibration.headline(calibration)
    before_ms, after_ms = 1e3 * calibration.residual_before_s, 1e3 * calibration.residual_after_s
    missing = f" Not found: {', '.join(calibration.missing_shots)}." if calibration.missing_shots else ""
    shots = count(len(calibration.shots), "shot")
    return f"Calibrated from {shots}: their residuals fall from {before_ms:.3g} to {after_ms:.3g} ms.{missing}"


def of_calibration(calibration: "core.Calibration | None") -> Report:
    if calibration is None:
        return ["No calibration is in use."]
    shots = ((shot.name, f"{shot.origin_time:%Y-%m-%dT%H:%M:%S.%fZ}", shot.arrivals) for shot in calibration.shots)
    layers = (
        (
            layer.top_m,
            _within(layer.vp_m_s, layer.vp_error_m_s, 0),
            _within(layer.vs_m_s, layer.vs_error_m_s, 0),
            *map(_within, (layer.epsilon, layer.delta, layer.gamma), layer.anisotropy_errors or (0, 0, 0), (3, 3, 3)),
        )
        for layer in calibration.layers
    )
    sensors = (
        (
            sensor.name,
            _within(sensor.azimuth_deg, sensor.azimuth_error_deg, 1),
            "clockwise" if sensor.handedness > 0 else "ANTICLOCKWISE",
            "up" if sensor.vertical_polarity > 0 else "DOWN",
            *(_within(1e3 * one_s, 1e3 * sensor.static_error_s, 2) for one_s in (sensor.static_p_s, sensor.static_s_s)),
        )
        for sensor in calibration.sensors
    )
    if calibration.events:
        orientations = table("Sensors", _SENSOR_HEADER[:4], (row[:4] for row in sensors))
        return [
            _calibration_headline(calibration),
            *(table(*one) for one in event_calibration.tables(calibration)),
            *([table("Shots", ("shot", "fired", "arrivals"), shots), orientations] if calibration.shots else []),
            *event_calibration.findings(calibration),
            *map(warning, event_calibration.doubts(calibration)),
        ]
    return [
        _calibration_headline(calibration),
        table("Shots", ("shot", "fired", "arrivals"), shots),
        table("Layers", ("top_m", "vp_m_s", "vs_m_s", "epsilon", "delta", "gamma"), layers),
        table("Sensors", _SENSOR_HEADER, sensors),
    ]


def checked(project: Any, coherence: bool, progress: "core.Progress") -> dict[str, Any]:
    """Return what `check` shows of a project, with the dictionary's coherence if that is asked for."""
    content = core.check_project(project, progress=progress)
    if coherence:
        measured = core.dictionary_coherence(project)
        content["coherence"] = vars(measured) | {"guaranteed_sources": measured.guaranteed_sources}
    return content


def check_verdict(content: dict[str, Any]) -> Report:
    """Return the warnings of a check, or a sentence saying that there are none."""
    unread = [f"{count(number, 'file')} could not be read." for number in [content["unreadable_files"]] if number]
    return [*map(warning, content["warnings"] + unread)] or ["Nothing looks wrong."]


def check_content(content: dict[str, Any]) -> Report:
    """Return tables of the receivers, layers, channels and all else that a check has read."""
    report: Report = []
    if origin := content["origin"]:
        report.append(f"Origin: latitude {origin['latitude']}, longitude {origin['longitude']}")
    tables = {name: content[f"{name}s"] for name in ("receiver", "layer", "shot", "stage")} | {
        "pump record": [content["pumping"]] if content["pumping"] else [],
        "well": [
            {"name": one["name"], "points": len(one["md_m"]), "last_md_m": one["md_m"][-1]} for one in content["wells"]
        ],
        "channel": [
            row | {"gaps": len(row["gaps"]), "rates_hz": " ".join(f"{rate:g}" for rate in row["rates_hz"])}
            for row in content["channels"]
        ],
        "recorded span": [{"start": start, "end": end} for start, end in content["spans"]],
    }
    for noun, rows in tables.items():
        if rows:
            columns = [name for name in rows[0] if any(row[name] is not None for row in rows)]
            report.append(table(count(len(rows), noun), columns, ([row[name] for name in columns] for row in rows)))
    report += earth_reports.of_earth(content)
    if coherence := content.get("coherence"):
        report.append(
            f"Dictionary: sub-coherence {coherence['sub']:.3f}, block coherence {coherence['block']:.3f}; "
            f"plain BOMP is guaranteed to recover {count(coherence['guaranteed_sources'], 'source')} at once."
        )
    return report


def of_statistics(whole: "core.Statistics", by_stage: dict[str, "core.Statistics"]) -> Report:
    header = ("stage", "events", "completeness", "b-value", "length_m", "width_m", "height_m", "azimuth_deg")
    rows = [_statistics_row("all", whole), *map(_statistics_row, by_stage, by_stage.values())]
    used = (
        f"Completeness and b-value are of {whole.magnitude_type}, which {whole.magnitude_events:,} of the "
        f"{count(whole.events, 'event')} have."
    )
    left_out = describe_other_magnitudes(whole.other_magnitude_counts, whole.other_magnitude_maxima)
    return [
        table("", header, rows),
        f"{used} {left_out}".strip() if whole.magnitude_type else "No event has a magnitude.",
        *(["An empty cell has too few events to tell."] if any("" in row for row in rows) else []),
        *_mechanism_statistics(whole),
    ]


def _mechanism_statistics(whole: "core.Statistics") -> Report:
    if not (counts := whole.mechanism_counts):
        return []
    header = ("method", "events", *next(iter(counts.values())))
    rows = [(method, sum(by_grade.values()), *by_grade.values()) for method, by_grade in counts.items()]
    said = f"There is a mechanism for {whole.mechanism_events:,} of the {count(whole.events, 'event')}."
    if whole.tested_tensor_events:
        said += (
            f" The non-double-couple part is significant for {whole.non_double_couple_events:,} of the "
            f"{count(whole.tested_tensor_events, 'tensor')} tested."
        )
    return [table("Mechanisms by quality", header, rows), said]


def _statistics_row(name: str, statistics: "core.Statistics") -> tuple[object, ...]:
    law, cloud = statistics.magnitudes, statistics.cloud
    magnitudes = (f"{law.completeness:.1f}", _within(law.b_value, law.b_error, 2)) if law else ("", "")
    if cloud is None:
        return name, statistics.events, *magnitudes, "", "", "", ""
    sizes = (f"{size_m:.0f}" for size_m in (cloud.length_m, cloud.width_m, cloud.height_m))
    return name, statistics.events, *magnitudes, *sizes, _within(cloud.azimuth_deg, cloud.azimuth_error_deg, 0)
