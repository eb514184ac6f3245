"""The section on magnitudes: the frequency-magnitude distribution, and magnitude against distance."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase

from focalis.core.catalog.magnitude import RELATIVE, describe_type
from focalis.core.report.blocks import Block, Note, Picture, Text
from focalis.core.report.formatting import count, describe_other_magnitudes, format_fixed, format_with_error, sentences
from focalis.core.report.report_data import ReportData, finite_values, magnitude_cell
from focalis.core.report.style import GREY, INK, MUTED, WARM, dot_areas, draw_dots, event_colours, set_plain_log_ticks
from focalis.core.statistics.cloud import find_outliers
from focalis.core.statistics.magnitude_types import left_out_by_type
from focalis.core.statistics.magnitudes import (
    BIN_WIDTH,
    MIN_EVENTS_FOR_B_VALUE,
    GutenbergRichter,
    gutenberg_richter,
    magnitude_histogram,
)
from focalis.core.statistics.selection import distances_from_array_m

_RELATIVE_MAGNITUDES_TEXT = (
    "These magnitudes are relative, since the records have no gain. Only their differences are meaningful."
)


def magnitudes_section(data: ReportData) -> list[Block]:
    """Return the range of magnitudes, the magnitude of completeness and the b-value, with their plots."""
    events = data.events
    if not len(values := finite_values(events["magnitude"])):
        return [Note(describe_other_magnitudes(*left_out_by_type(events)) or "No event has a magnitude.")]
    law = gutenberg_richter(values)
    kind, others = events.magnitude_type, left_out_by_type(events)
    missing = len(events) - len(values) - sum(others[0].values())
    largest = magnitude_cell(events, int(np.nanargmax(events["magnitude"])))
    median = format_fixed(np.median(values), 2)
    text = sentences(
        _RELATIVE_MAGNITUDES_TEXT if kind == RELATIVE else f"This section uses the {describe_type(kind)}, {kind}.",
        f"Among {count(len(values), 'event')}, the largest is {largest} and the median {median}.",
        f"Left out because they have no magnitude: {count(missing, 'event')}." if missing else "",
        describe_other_magnitudes(*others),
        _describe_b_value(law) if law else "",
    )
    note = (
        f"There is no b-value: it needs {MIN_EVENTS_FOR_B_VALUE} events at or above completeness, "
        "in at least three bins."
    )
    distances_m = np.where(find_outliers(events.positions_m), np.nan, distances_from_array_m(events, data.survey))
    has_distances = bool(len(finite_values(distances_m + events["magnitude"])))
    caption = sentences(
        f"The frequency-magnitude distribution, in bins of {BIN_WIDTH:g}.",
        (
            "Beside it, magnitude against distance from the centre of the array. The lower edge of the points shows "
            "the minimum detectable magnitude."
            if has_distances
            else ""
        ),
    )
    picture = Picture(partial(_draw, data, law, distances_m if has_distances else None), 2.7, caption)
    return [Text(text), *([Note(note)] if law is None else []), picture]


def _describe_b_value(law: GutenbergRichter) -> str:
    return (
        f"The magnitude of completeness is about {format_fixed(law.completeness, 1)}, and the {law.complete:,} "
        f"events at or above it give a b-value of {format_with_error(law.b_value, law.b_error, 2)}. "
        "Where detectability falls off "
        "gradually, this estimate of completeness is too low."
    )


def _draw(data: ReportData, law: GutenbergRichter | None, distances_m: np.ndarray | None, figure: FigureBase) -> None:
    events = data.events
    plots = figure.subplots(1, 1 if distances_m is None else 2, squeeze=False)[0]
    _draw_distribution(plots[0], data, law)
    if distances_m is not None:
        draw_dots(
            plots[1], distances_m, events["magnitude"], 0.7 * dot_areas(data, events), event_colours(data, events)
        )
        if law:
            plots[1].axhline(law.completeness, color=MUTED, linestyle="--", linewidth=0.8, zorder=4)
        plots[1].set(
            xlabel="Distance from the array (m)", ylabel=data.magnitude_name, title="Magnitude against distance"
        )
        plots[1].locator_params(axis="x", nbins=5)
        plots[1].grid()


def _draw_distribution(plot: Axes, data: ReportData, law: GutenbergRichter | None) -> None:
    """Draw the incremental and cumulative counts, with the Gutenberg-Richter line if one was fitted."""
    centres, counts = magnitude_histogram(data.events["magnitude"])
    plot.bar(centres[counts > 0], counts[counts > 0], 0.85 * BIN_WIDTH, color=GREY, log=True, label="Incremental")
    plot.plot(centres, counts[::-1].cumsum()[::-1], "o", color=INK, markersize=2.6, label="Cumulative")
    if law:
        ends = np.array([law.completeness, centres[-1]])
        plot.plot(ends, 10 ** (law.a_value - law.b_value * ends), color=WARM, label=f"b = {law.b_value:.2f}")
        plot.axvline(law.completeness, color=MUTED, linestyle="--", linewidth=0.8, label="Completeness")
    plot.set(
        xlabel=data.magnitude_name,
        ylabel="Events",
        title="Frequency-magnitude distribution",
        ylim=(0.7, 4 * counts.sum()),
    )
    plot.set_xlim(centres[0] - 2 * BIN_WIDTH, centres[-1] + 2 * BIN_WIDTH)
    plot.locator_params(axis="x", nbins=6)
    set_plain_log_ticks(plot.yaxis)
    plot.legend(loc="upper right")
    plot.grid()
