"""The section on mechanisms of every kind: their numbers by method and quality, their beach balls and their axes."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase
from matplotlib.patches import Circle, Patch

from focalis.core.catalog.event import IMPORTED
from focalis.core.catalog.event_table import EventTable
from focalis.core.catalog.flags import QcFlag
from focalis.core.design.figure import label_lengths
from focalis.core.report.beach_balls import draw_beach_ball, magnitude_label
from focalis.core.report.blocks import Block, Note, Picture, Table, Text
from focalis.core.report.font import short_label
from focalis.core.report.formatting import count, format_fixed, listed, sentences, shortened
from focalis.core.report.methods import mechanism_method
from focalis.core.report.report_data import ReportData, finite_values, largest_first
from focalis.core.report.style import ACCENT, GREY, INK, MUTED, RULE, WARM, draw_dots
from focalis.core.source.moment_tensor import COEFFICIENT_SCALE, MomentTensor, to_matrices
from focalis.core.statistics.cloud import find_outliers
from focalis.core.statistics.mechanism_counts import GRADES, UNGRADED, mechanism_counts

_COLOURS = {"A": "#123c80", "B": ACCENT, "C": "#7fb0ee", "D": GREY, "": "#4c8c7a"}
_GALLERY_COLUMNS, _GALLERY_ROWS = 6, 2
_BALLS_ACROSS_MAP = 17
_MAX_BALLS_TRIED = 2000
_MIN_MAP_SPAN_M = 20.0
_MAX_NAMED_STATIONS = 20
_WHY_NONE = (
    QcFlag.TOO_FEW_POLARITIES,
    QcFlag.UNCONSTRAINED_MECHANISM,
    QcFlag.TOO_FEW_ARRIVALS_FOR_TENSOR,
    QcFlag.NO_TENSOR_FITS,
)


def mechanisms_section(data: ReportData) -> list[Block]:
    """Return the counts of the mechanisms, their map and axes, and the beach balls of the largest events."""
    events = largest_first(data.events.taken(data.events.has_mechanism))
    if not len(events):
        return [Note(sentences("No event has a mechanism.", _why_none(data.events)))]
    ambiguous = int(events.has_flag(QcFlag.TWO_MECHANISMS).sum())
    text = sentences(
        f"There is a mechanism for {len(events):,} of {count(len(data.events), 'event')}.",
        _why_none(data.events),
        f"For {ambiguous:,}, a distinct second mechanism fits too." if ambiguous else "",
        "Quality runs from A, the best, to D." if (events["mechanism_quality"] != "").any() else "",
        _reversed_stations(data),
    )
    shown = min(len(events), _GALLERY_COLUMNS * _GALLERY_ROWS)
    is_ranked = np.isfinite(events["magnitude"][0])
    listed_rows = np.arange(shown) if is_ranked else _best_first(events)[:shown]
    gallery = (
        f"{'The mechanisms of the largest events' if is_ranked else 'The best mechanisms'}, each with its method, its "
        "quality and error, and the strike, dip and rake of its steeper nodal plane."
    )
    overview = (
        "Beach balls show the lower hemisphere, with north up and compressions filled. Where balls would overlap, the "
        "mechanism of best quality is drawn, and the other events are dots. The pressure (P) and tension (T) axes of "
        "all the mechanisms are in the equal-area projection, and those of quality C and D are pale."
    )
    return [
        Text(text),
        _counts_table(events),
        Picture(partial(_draw_overview, data, events), 3.9, overview),
        Picture(partial(_draw_gallery, events.taken(listed_rows)), 1.5 * -(-shown // _GALLERY_COLUMNS), gallery),
    ]


def _best_first(events: EventTable) -> np.ndarray:
    """Return the rows by the quality of their mechanisms. One with no grade need not be poor, and ranks with C."""
    return np.argsort([quality or "C" for quality in events["mechanism_quality"]], kind="stable")


def _why_none(events: EventTable) -> str:
    unexplained, parts = ~events.has_mechanism, []
    for flag in _WHY_NONE:
        if number := int((unexplained & events.has_flag(flag)).sum()):
            parts.append(f"{flag.wording.removeprefix('no mechanism: ')} ({count(number, 'event')})")
            unexplained &= ~events.has_flag(flag)
    return f"Why an event has none: {'; '.join(parts)}." if parts else ""


def _reversed_stations(data: ReportData) -> str:
    if not (names := [shortened(name, 20) for name in data.station_corrections.reversed]):
        return ""
    if len(names) > _MAX_NAMED_STATIONS:
        names[_MAX_NAMED_STATIONS:] = [count(len(names) - _MAX_NAMED_STATIONS, "other station")]
    return (
        f"The first motions at {listed(names)} keep contradicting those of the other stations. They were taken to be "
        "reversed, and were flipped before the mechanisms were fitted."
    )


def _counts_table(events: EventTable) -> Table:
    rows = []
    for method, by_grade in mechanism_counts(events).items():
        is_own = events["mechanism_method"] == ("" if method == IMPORTED else method)
        errors_deg = finite_values(events["mechanism_error_deg"][is_own])
        rows.append(
            [
                shortened(mechanism_method(method).label, 40),
                f"{sum(by_grade.values()):,}",
                *(f"{number:,}" if number else "" for number in by_grade.values()),
                format_fixed(np.median(errors_deg)) if len(errors_deg) else "",
            ]
        )
    grades = ("Not graded" if grade == UNGRADED else f"Quality {grade}" for grade in GRADES)
    return Table("", ("Method", "Events", *grades, "Median error (°)"), rows, ("Method",)).without_empty_columns()


def _draw_overview(data: ReportData, events: EventTable, figure: FigureBase) -> None:
    positions_m = data.events.positions_m
    is_mapped = np.isfinite(positions_m[:, :2]).all(axis=1) & ~find_outliers(positions_m)
    if (is_mapped & data.events.has_mechanism).any():
        ball_map, axes = figure.subplots(1, 2, width_ratios=(1.75, 1))
        _draw_map(ball_map, largest_first(data.events.taken(is_mapped)))
        present = {quality: colour for quality, colour in _COLOURS.items() if quality in events["mechanism_quality"]}
        labels = [f"Quality {quality}" if quality else "Not graded" for quality in present]
        patches = [Patch(color=colour) for colour in present.values()]
        figure.legend(patches, labels, loc="outside lower left", ncols=len(labels), handlelength=1)
    else:
        axes = figure.subplots()
    _draw_axes(axes, events)


def _draw_map(plot: Axes, events: EventTable) -> None:
    """Draw the events, largest first, as beach balls where they have a mechanism and there is room."""
    places_m, tensors = events.positions_m[:, [1, 0]], events.unit_tensors
    span_m = max(float(np.ptp(places_m, axis=0).max()), _MIN_MAP_SPAN_M)
    radius_m = span_m / (2 * _BALLS_ACROSS_MAP)
    draw_dots(plot, places_m[:, 0], places_m[:, 1], 4, MUTED, zorder=1, linewidths=0)
    order = _best_first(events)
    drawn: list[int] = []
    for row in order[events.has_mechanism[order]][:_MAX_BALLS_TRIED]:
        if (np.linalg.norm(places_m[drawn] - places_m[row], axis=1) > 1.8 * radius_m).all():
            colour = _COLOURS[events["mechanism_quality"][row]]
            draw_beach_ball(plot, MomentTensor(*tensors[row]), tuple(places_m[row]), colour, radius_m, 0.4)
            drawn.append(row)
    middle_m = (places_m.min(axis=0) + places_m.max(axis=0)) / 2
    plot.update_datalim([middle_m - span_m / 2, middle_m + span_m / 2])
    label_lengths(plot, 1, 0, span_m)
    plot.set_title("Map")
    plot.set_aspect("equal", "datalim")
    plot.locator_params(axis="x", nbins=4)
    plot.grid()


def _draw_axes(plot: Axes, events: EventTable) -> None:
    values, vectors = np.linalg.eigh(to_matrices(events.unit_tensors * COEFFICIENT_SCALE))
    has_axes = np.ptp(values, axis=1) > 1e-9
    is_poor = (events["mechanism_quality"] == "C") | (events["mechanism_quality"] == "D")
    area = float(np.clip(150 / np.sqrt(len(events)), 2, 22))
    for name, column, colour, marker in (("P axis", 0, WARM, "s"), ("T axis", 2, ACCENT, "o")):
        north, east, down = (vectors[:, :, column] * np.where(vectors[:, 2:, column] < 0, -1, 1)).T
        x, y = np.array([east, north]) / np.sqrt(1 + down)
        for rows, alpha in ((has_axes & is_poor, 0.3), (has_axes & ~is_poor, 0.85)):
            draw_dots(plot, x[rows], y[rows], area, colour, marker=marker, alpha=alpha)
        plot.scatter([], [], 20, colour, marker=marker, linewidths=0, label=name)
    plot.add_patch(Circle((0, 0), 1, fill=False, edgecolor=INK, linewidth=0.7))
    plot.plot([0, 0, np.nan, -1, 1], [-1, 1, np.nan, 0, 0], color=RULE, linewidth=0.7)
    plot.text(0, 1.04, "N", ha="center", va="bottom", color=MUTED)
    plot.legend(loc="lower center", ncols=2, handletextpad=0)
    plot.set(xlim=(-1.08, 1.08), ylim=(-1.35, 1.2), title="P and T axes")
    plot.set_aspect("equal", anchor="N")
    plot.set_axis_off()


def _draw_gallery(events: EventTable, figure: FigureBase) -> None:
    plot, (width, height) = figure.subplots(), (3.6, 4.5)
    for row, elements in enumerate(events.unit_tensors):
        tensor, quality = MomentTensor(*elements), events["mechanism_quality"][row]
        x, y = width * (row % _GALLERY_COLUMNS), -height * (row // _GALLERY_COLUMNS)
        draw_beach_ball(plot, tensor, (x, y), _COLOURS[quality])
        error = format_fixed(events["mechanism_error_deg"][row])
        lines = (
            magnitude_label(events, row),
            short_label(events["mechanism_method"][row] or IMPORTED, 20),
            ", ".join(filter(None, (quality and f"quality {quality}", error and f"± {error}°"))),
            " / ".join(map(format_fixed, tensor.planes[0])) if tensor.planes else "",
        )
        plot.text(x, y - 1.2, short_label(events["name"][row], 15), ha="center", va="top", weight="bold", size=7)
        plot.text(x, y - 1.62, "\n".join(filter(None, lines)), ha="center", va="top", size=6.3, color=MUTED)
    rows = -(-len(events) // _GALLERY_COLUMNS)
    plot.set(xlim=(-width / 2, width * (_GALLERY_COLUMNS - 0.5)), ylim=(1.1 - height * rows, 1.1))
    plot.set_aspect("equal", anchor="N")
    plot.set_axis_off()
