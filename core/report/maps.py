"""The section that shows the array and the events in maps and vertical sections."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import FigureBase
from matplotlib.patheffects import withStroke

from focalis.core.catalog.event_table import EventTable
from focalis.core.design.figure import label_lengths
from focalis.core.report.blocks import Block, Note, Picture
from focalis.core.report.earth import draw_ground, ground_legend
from focalis.core.report.font import short_label
from focalis.core.report.formatting import count, format_time, sentences
from focalis.core.report.report_data import ReportData, finite_values
from focalis.core.report.style import GREY, INK, MUTED, dot_areas, draw_dots, has_staged_events, stage_colours
from focalis.core.statistics.cloud import find_outliers
from focalis.core.survey.stages import perforation_ends_m, stage_names

# the horizontal and vertical axes, as indices of (north, east, depth)
_VIEWS = {"Map": (1, 0), "Looking north": (1, 2), "Looking west": (0, 2)}
_MAX_LABELS, _MAX_ELLIPSES = 16, 100
_CHI_SQUARE_68 = 2.28  # the 68% quantile for two degrees of freedom
_MIN_MARGIN_M = 10.0
_TIME_COLOURS = ListedColormap(colormaps["plasma"](np.linspace(0, 0.85, 128)))  # its yellow is lost on white
_TIME_UNITS = (("Days", 86400), ("Hours", 3600), ("Minutes", 60))


def maps_section(data: ReportData) -> list[Block]:
    """Return pictures of the whole survey, of the cloud of events, and of the events that have no azimuth."""
    events = data.events
    is_located = np.isfinite(events.positions_m).all(axis=1)
    is_outlier = find_outliers(events.positions_m)
    lacks_azimuth = ~is_located & np.isfinite(events["well_distance_m"] + events["depth_m"])
    located = events.taken(is_located & ~is_outlier)
    without_azimuth = events.taken(lacks_azimuth)
    size_legend = "Dot size increases with magnitude." if len(finite_values(events["magnitude"])) else ""
    caption = sentences("The whole array, to true scale.", ground_legend(data.survey))
    blocks: list[Block] = [Picture(partial(_draw_survey, data, located), 5.4, caption)]
    if len(located):
        caption = sentences(
            "The events, to true scale. Each section shows all of them, seen from the side.",
            size_legend,
            "Ellipses are formal 68% confidence regions." if len(_events_with_ellipses(located)) else "",
        )
        blocks.append(Picture(partial(_draw_cloud, data, located), 9.2, caption))
    if len(without_azimuth):
        caption = (
            f"{count(len(without_azimuth), 'event')} with no azimuth, "
            "for which one vertical well gives only distance and depth."
        )
        blocks.append(
            Picture(partial(_draw_distance_and_depth, data, without_azimuth), 3.6, sentences(caption, size_legend))
        )
    reasons = {"far from all the others": is_outlier, "with no position": ~is_located & ~lacks_azimuth}
    if parts := [f"{count(int(flags.sum()), 'event')} {why}" for why, flags in reasons.items() if flags.any()]:
        blocks.append(Note(f"Counted, but not drawn: {' and '.join(parts)}."))
    return blocks


def _draw_survey(data: ReportData, events: EventTable, figure: FigureBase) -> None:
    """Draw a map and one section that take in all receivers, stages, shots and events."""
    survey = data.survey
    perforations_m = [perforation_ends_m(survey, stage) for stage in survey.stages]
    frame_m = np.vstack(
        [survey.positions_m, events.positions_m, *perforations_m, *(shot.position_m for shot in survey.shots)]
    )
    if ground := survey.earth.topography:  # the summit belongs in the picture
        along_m, highest_m, _ = ground.skyline_m(0, np.nanmin(frame_m, axis=0), np.nanmax(frame_m, axis=0))
        frame_m = np.vstack([frame_m, [along_m[0], frame_m[0, 1], highest_m.min()]])
    plots = figure.subplots(2, height_ratios=(1.9, 1))
    for plot, view in zip(plots, _VIEWS, strict=False):
        _draw_view(plot, data, events, view, frame_m, 0.5)
    _label_surface_receivers(plots[0], data, frame_m)
    handles, labels = plots[0].get_legend_handles_labels()
    unique = dict(zip(labels, handles, strict=True))
    figure.legend(unique.values(), unique, loc="outside lower center", ncols=len(unique), columnspacing=1.2)


def _draw_cloud(data: ReportData, events: EventTable, figure: FigureBase) -> None:
    """Draw a map and two sections that take in only the events and the stages."""
    perforations_m = [perforation_ends_m(data.survey, stage) for stage in data.survey.stages]
    frame_m = np.vstack([events.positions_m, *perforations_m])
    plots = figure.subplot_mosaic([["Map", "Map"], ["Looking north", "Looking west"]], height_ratios=(1.75, 1))
    for view, plot in plots.items():
        _draw_ellipses(plot, _events_with_ellipses(events), list(_VIEWS[view]))
        _draw_view(plot, data, events, view, frame_m, 1.0)
    _label_surface_receivers(plots["Map"], data, frame_m)
    stride = -(-len(perforations_m) // _MAX_LABELS) or 1
    for name, (north_m, east_m, _) in list(
        zip(stage_names(data.survey), np.mean(np.reshape(perforations_m, (-1, 2, 3)), axis=1), strict=True)
    )[::stride]:
        _draw_label(plots["Map"], name, (east_m, north_m), ha="center", weight="bold")
    _draw_colour_bar(figure, plots["Map"], data)


def _events_with_ellipses(events: EventTable) -> EventTable:
    """Return the events that have a covariance, or none if there are so many events that ellipses would hide them."""
    return events.taken(events["covariance"].astype(bool) & (len(events) <= _MAX_ELLIPSES))


def _draw_ellipses(plot: Axes, events: EventTable, pair: list[int]) -> None:
    """Draw 68% confidence ellipses in the plane of the two axes in `pair`, which index (north, east, depth)."""
    if len(events):
        variances, vectors = np.linalg.eigh(events.covariances_m2(np.arange(len(events)))[:, pair][:, :, pair])
        half_axes_m = vectors * np.sqrt(_CHI_SQUARE_68 * np.maximum(variances, 0))[:, None]
        angles = np.linspace(0, 2 * np.pi, 49)
        rings_m = events.positions_m[:, pair, None] + half_axes_m @ [np.cos(angles), np.sin(angles)]
        plot.add_collection(LineCollection(list(rings_m.swapaxes(1, 2)), colors=GREY, linewidths=0.5), autolim=False)


def _label_surface_receivers(plot: Axes, data: ReportData, frame_m: np.ndarray) -> None:
    """Label the surface receivers, skipping any label that would overlap another. A large array gets no labels."""
    min_spacing_m = np.nanmax(np.nanmax(frame_m, axis=0) - np.nanmin(frame_m, axis=0)) * np.array([0.09, 0.04])
    labelled_m = np.zeros((0, 2))
    at_surface = [one for one in data.survey.receivers if one.surface]
    for receiver in at_surface if len(at_surface) <= 3 * _MAX_LABELS else ():
        if not (np.abs(labelled_m - (at_m := (receiver.east_m, receiver.north_m))) < min_spacing_m).all(axis=1).any():
            _draw_label(plot, receiver.name, at_m, ha="center", color=MUTED, size=6)
            labelled_m = np.vstack([labelled_m, at_m])


def _draw_distance_and_depth(data: ReportData, events: EventTable, figure: FigureBase) -> None:
    """Draw events with no azimuth by their distance from the well and their depth."""
    plot, receivers_m = figure.subplots(), data.survey.positions_m
    offsets_m = np.linalg.norm(receivers_m[:, :2] - receivers_m[:, :2].mean(axis=0), axis=1)
    plot.scatter(offsets_m, receivers_m[:, 2], 16, INK, marker="s", linewidths=0)
    draw_dots(
        plot,
        events["well_distance_m"],
        events["depth_m"],
        dot_areas(data, events),
        _stage_or_time_colours(data, events),
    )
    plot.set(xlabel="Distance from the well (m)", ylabel="Depth (m)", title="Distance and depth")
    plot.set_aspect("equal", "datalim")
    plot.invert_yaxis()
    plot.grid()
    _draw_colour_bar(figure, plot, data)


def _draw_view(
    plot: Axes, data: ReportData, events: EventTable, view: str, frame_m: np.ndarray, dot_scale: float
) -> None:
    """Draw one of `_VIEWS` to true scale, with limits that take in the (n, 3) positions `frame_m`."""
    survey, pair = data.survey, list(_VIEWS[view])
    low_m, high_m = np.nanmin(frame_m[:, pair], axis=0), np.nanmax(frame_m[:, pair], axis=0)
    margin_m = max(0.07 * (high_m - low_m).max(), _MIN_MARGIN_M)
    low_m, high_m = low_m - margin_m, high_m + margin_m
    draw_ground(plot, survey, pair, frame_m)
    for well in survey.wells:
        plot.plot(*well.positions_m[:, pair].T, color=MUTED, linewidth=0.8, label="Well", zorder=2)
        path_m = well.position_at(np.linspace(well.md_m[0], well.md_m[-1], 400))[:, pair]
        inside_m = path_m[((path_m > low_m + margin_m / 2) & (path_m < high_m - margin_m / 2)).all(axis=1)]
        if len(inside_m) and len(survey.wells) <= _MAX_LABELS and view != "Looking west":
            _draw_label(plot, well.name, inside_m[0], ha="center", color=MUTED, style="italic")
    for stage, colour in zip(survey.stages, stage_colours(data), strict=False):
        if np.isfinite(perforations_m := perforation_ends_m(survey, stage)).all():
            outline = [withStroke(linewidth=3.2, foreground=INK)]
            plot.plot(
                *perforations_m[:, pair].T, color=colour, linewidth=2, path_effects=outline, label="Stage", zorder=4
            )
    at_surface = np.array([one.surface for one in survey.receivers])
    shots_m = np.reshape([shot.position_m for shot in survey.shots], (-1, 3))
    for label, marker, area, at_m in (
        ("Receiver at depth", "s", 12, survey.positions_m[~at_surface]),
        ("Surface receiver", "v", 24, survey.positions_m[at_surface]),
        ("Shot", "*", 55, shots_m),
    ):
        if len(at_m):
            plot.scatter(
                at_m[:, pair[0]], at_m[:, pair[1]], area, INK, marker=marker, linewidths=0, label=label, zorder=5
            )
    if len(events):
        across_m, up_m = events.positions_m[:, pair].T
        draw_dots(
            plot,
            across_m,
            up_m,
            dot_scale * dot_areas(data, events),
            _stage_or_time_colours(data, events),
            label="Event",
        )
    plot.ignore_existing_data_limits = True  # wells and the ground run on beyond the frame
    plot.update_datalim([low_m, high_m])
    plot.margins(0)
    plot.set_title(view)
    label_lengths(plot, pair[0], pair[1], float((np.nanmax(frame_m, axis=0) - np.nanmin(frame_m, axis=0)).max()))
    plot.set_aspect("equal", "datalim")
    plot.locator_params(axis="x", nbins=4 if np.abs(high_m[0]) > 1e5 else 6)
    plot.grid()


def _draw_label(plot: Axes, name: str, at_m: Any, **text_options: Any) -> None:
    backing = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 0.8}
    text = plot.annotate(
        short_label(name, 20), at_m, (0, 6), textcoords="offset points", bbox=backing, zorder=6, **text_options
    )
    text.set_in_layout(False)


def _time_colour_scale(data: ReportData) -> tuple[ScalarMappable, str, float]:
    """Return the colour scale of the time since the first event, the name of its unit, and that unit in seconds."""
    span_s = float(np.ptp(data.events.times_s))
    unit, unit_s = next((one for one in _TIME_UNITS if span_s > 3 * one[1]), ("Seconds", 1))
    return ScalarMappable(Normalize(0, span_s / unit_s or 1), _TIME_COLOURS), unit, unit_s


def _stage_or_time_colours(data: ReportData, events: EventTable) -> np.ndarray:
    if has_staged_events(data):
        return stage_colours(data)[events["stage"]]
    scale, _, unit_s = _time_colour_scale(data)
    return scale.to_rgba((events.times_s - data.events.times_s[0]) / unit_s)


def _draw_colour_bar(figure: FigureBase, plot: Axes, data: ReportData) -> None:
    if has_staged_events(data):
        names = ["none", *(short_label(name, 16) for name in stage_names(data.survey))]
        scale = ScalarMappable(
            Normalize(-0.5, len(names) - 0.5), ListedColormap(np.roll(stage_colours(data), 1, axis=0))
        )
        bar = figure.colorbar(scale, ax=plot, label="Stage", aspect=35, pad=0.02)
        stride = -(-len(names) // _MAX_LABELS)
        bar.set_ticks(range(0, len(names), stride), labels=names[::stride])
    elif len(data.events) > 1:
        scale, unit, _ = _time_colour_scale(data)
        figure.colorbar(
            scale, ax=plot, label=f"{unit} after {format_time(data.events['origin_us'][0])}", aspect=35, pad=0.02
        )
