"""The section on source types: Hudson's plot, and the beach balls and source parameters of the largest events."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase
from matplotlib.patches import Polygon

from focalis.core.catalog.event_table import EventTable
from focalis.core.catalog.flags import QcFlag
from focalis.core.catalog.mechanism import SIGNIFICANCE_LEVEL
from focalis.core.report.beach_balls import draw_beach_ball, magnitude_label
from focalis.core.report.blocks import Block, Note, Picture, Table, Text
from focalis.core.report.font import short_label
from focalis.core.report.formatting import count, format_fixed, format_with_error, sentences
from focalis.core.report.report_data import ReportData, with_tensors
from focalis.core.report.style import ACCENT, GREY, INK, MUTED, RULE, TINT, dot_areas, draw_dots, event_colours
from focalis.core.source.diagrams import HUDSON_OUTLINE, hudson_uv
from focalis.core.source.moment_tensor import COEFFICIENT_SCALE, DECOMPOSITION, MomentTensor, to_matrices
from focalis.core.statistics.mechanism_counts import is_non_double_couple, is_tested

_BALL_ROWS, _BALL_COLUMNS = 2, 3
_REFERENCE_SOURCES = (  # name, eigenvalues, and the label's offset in points
    ("Explosion", (1, 1, 1), (0, 7)),
    ("Implosion", (-1, -1, -1), (0, -8)),
    ("Opening crack", (1, 1, 3), (-32, 5)),
    ("Closing crack", (-3, -1, -1), (32, -5)),
    ("+CLVD", (-1, -1, 2), (-17, 4)),
    ("−CLVD", (-2, 1, 1), (17, -4)),
)


def source_types_section(data: ReportData) -> list[Block]:
    """Return a summary of the moment tensors and their picture. Tensors that are only partly resolved are grey."""
    events = with_tensors(data.events)
    double_couples = int(data.events.has_mechanism.sum()) - len(events)
    left_out = (
        f"Left out: {count(double_couples, 'mechanism')} for which a double couple was assumed."
        if double_couples
        else ""
    )
    if not len(events):
        return [
            Note(sentences("No event has a moment tensor of free type, so the source types are unknown.", left_out))
        ]
    is_partial = (events["rank"] < 6) & (events["mechanism_constraint"] != "shear-tensile")
    constraint = data.project.settings.source.constraint
    dc_percents = [MomentTensor(*row).dc_percent for row in events.tensors[~is_partial]]
    poor_fit_count = int(events.has_flag(QcFlag.POOR_FIT).sum())
    text = sentences(
        f"There is a moment tensor for {len(events):,} of {count(len(data.events), 'event')}.",
        left_out,
        (
            f"For {is_partial.sum():,} of them the source type is not determined, since the array resolves only five "
            "of the six elements. They are drawn in grey, as crosses or beach balls."
            if is_partial.any()
            else ""
        ),
        f"The median double-couple component{' of the others' if is_partial.any() else ''} is "
        f"{np.median(dc_percents):.0f}%."
        if dc_percents
        else "",
        _significance(events),
        f"The waveforms fit poorly for {poor_fit_count:,}." if poor_fit_count else "",
        (
            f"The settings allow only {constraint} tensors, which limits the types that can appear."
            if constraint != "full"
            else ""
        ),
    )
    caption = (
        "Source types after Hudson and others (1989), with pure shear at the centre. The beach balls show the lower "
        "hemisphere, with north up and compressions filled. DC and ISO are the double-couple and isotropic components."
    )
    if is_non_double_couple(events).any():
        caption += " A dark ring marks a significant non-double-couple part."
    return [Text(text), Picture(partial(_draw, data, events, is_partial), 3.1, caption), *_errors_table(data)]


def _significance(events: EventTable) -> str:
    if not (tested := int(is_tested(events).sum())):
        return ""
    return (
        f"The non-double-couple part is significant at the {SIGNIFICANCE_LEVEL:.0%} level for "
        f"{is_non_double_couple(events).sum():,} of the {tested:,} that were tested. If all were double couples, "
        f"chance would give about {SIGNIFICANCE_LEVEL * tested:,.0f}."
    )


def _errors_table(data: ReportData) -> list[Block]:
    """Return a table of the largest events' source parameters with their errors, or no blocks if none has errors."""
    rows = []
    for name, solution in data.largest_tensors.items():
        if not (solution.mechanism and (tensor := solution.tensor) and (errors := solution.mechanism.errors)):
            continue
        mw = format_with_error(solution.mw, solution.sigma_mw, 2) if solution.sigma_mw else format_fixed(solution.mw, 2)
        shares = [format_with_error(getattr(tensor, share), getattr(errors, share)) for share in DECOMPOSITION[:3]]
        planes = [
            [*map(format_with_error, *one)] for one in zip(tensor.planes or (), errors.planes or (), strict=False)
        ]
        rows.append([short_label(name, 13), mw, *shares, *(planes[0] if planes else [""] * 3)])
        rows += [[""] * 5 + second for second in planes[1:]]
    if not rows:
        return []
    header = ("Event", "Mw", "ISO (%)", "DC (%)", "CLVD (%)", "Strike (°)", "Dip (°)", "Rake (°)")
    note = (
        "The largest events, each with its two nodal planes. Errors are one standard deviation. Where the array "
        "resolves only five elements, they include the unknown sixth."
    )
    return [Table("", header, rows, ("Event",)).without_empty_columns(), Note(note)]


def _draw(data: ReportData, events: EventTable, is_partial: np.ndarray, figure: FigureBase) -> None:
    """Draw the source-type plot beside the beach balls. `is_partial` flags the partly resolved tensors."""
    types, balls = figure.subplots(1, 2, width_ratios=(1.15, 1))
    _draw_hudson(types, data, events, is_partial)
    for row in range(min(len(events), _BALL_ROWS * _BALL_COLUMNS)):
        tensor = MomentTensor(*events.tensors[row])
        centre = (2.9 * (row % _BALL_COLUMNS), -3.9 * (row // _BALL_COLUMNS))
        draw_beach_ball(balls, tensor, centre, GREY if is_partial[row] else ACCENT)
        lines = (
            magnitude_label(events, row),
            "not fully resolved"
            if is_partial[row]
            else f"DC {tensor.dc_percent:.0f}, ISO {format_fixed(tensor.iso_percent)}%",
        )
        balls.text(
            centre[0],
            centre[1] - 1.2,
            short_label(events["name"][row], 13),
            ha="center",
            va="top",
            weight="bold",
            size=7,
        )
        balls.text(
            centre[0], centre[1] - 1.62, "\n".join(filter(None, lines)), ha="center", va="top", size=6.3, color=MUTED
        )
    title = "The largest events" if np.isfinite(events["magnitude"][0]) else "Some of the events"
    balls.set(xlim=(-1.45, 7.25), ylim=(-6.5, 1.4), title=title)
    for plot in (types, balls):
        plot.set_aspect("equal", anchor="N")
        plot.set_axis_off()


def _draw_hudson(plot: Axes, data: ReportData, events: EventTable, is_partial: np.ndarray) -> None:
    plot.add_patch(Polygon(HUDSON_OUTLINE, facecolor=TINT, edgecolor=GREY, linewidth=0.7))
    plot.plot([0, 0, np.nan, -1, 1], [-1, 1, np.nan, 0, 0], color=RULE, linewidth=0.7)
    for name, eigenvalues, offset in _REFERENCE_SOURCES:
        u, v = hudson_uv(np.array(eigenvalues, float))
        plot.plot(u, v, "o", color=INK, markersize=2, zorder=4)
        plot.annotate(name, (u, v), offset, textcoords="offset points", ha="center", va="center", size=7, color=MUTED)
    u, v = hudson_uv(np.linalg.eigvalsh(to_matrices(events.tensors * COEFFICIENT_SCALE))).T
    resolved = events.taken(~is_partial)
    draw_dots(plot, u[is_partial], v[is_partial], 9, MUTED, marker="x", linewidths=0.5, edgecolors=None)
    u, v, areas = u[~is_partial], v[~is_partial], 0.7 * dot_areas(data, resolved)
    draw_dots(plot, u, v, areas, event_colours(data, resolved))
    if (ringed := is_non_double_couple(resolved)).any():
        draw_dots(plot, u[ringed], v[ringed], 2.5 * areas[ringed], "none", edgecolors=INK, linewidths=0.6)
    plot.set(xlim=(-1.42, 1.42), ylim=(-1.18, 1.18), title="Source type")
