"""The section on stress: the principal axes with their resamples, the shape ratio, and the faults on Mohr circles."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase
from matplotlib.patches import Circle, Wedge
from matplotlib.patheffects import withStroke

from focalis.core.mechanisms.stress.diagrams import failure_shear, mohr_circles, on_stereonet, shape_ratio_histogram
from focalis.core.mechanisms.stress.estimate import estimate_stress, why_no_stress
from focalis.core.mechanisms.stress.mechanism_set import mechanisms_in
from focalis.core.mechanisms.stress.result import Stress
from focalis.core.progress import Progress
from focalis.core.report.blocks import Block, Note, Picture, Table, Text
from focalis.core.report.formatting import sentences
from focalis.core.report.report_data import ReportData
from focalis.core.report.stress_text import AXES_HEADER, axes_rows, stress_sentences
from focalis.core.report.style import ACCENT, GREY, INK, MUTED, RULE, TINT, WARM, draw_dots
from focalis.core.source.moment_tensor import vector_from_axis

_AXIS_STYLES = ((WARM, "s"), (MUTED, "^"), (ACCENT, "o"))
_CAPTION = (
    "The stress from the slip directions (Michael, 1984; Vavryčuk, 2014). The axes are on the lower hemisphere, with "
    "north up. Small dots and bars are the resamples, and the black arrows mark SHmax. On the Mohr circles each dot is "
    "an event's likelier fault plane, and the dashed line has the slope of the friction. Stresses have no scale."
)


def stress_section(data: ReportData, progress: Progress) -> list[Block]:
    """Return the stress of the whole catalogue, or a note that says why there is none."""
    mechanisms = mechanisms_in(data.events)
    if reason := why_no_stress(mechanisms):
        return [Note(f"No stress is given, because {reason}.")]
    stress = estimate_stress(mechanisms, data.events["name"], progress)
    return [
        Text(sentences(*stress_sentences(stress))),
        *(Text(f"Warning: {one}") for one in stress.warnings),
        Picture(partial(_draw, stress), 2.3, _CAPTION),
        Table("", AXES_HEADER, axes_rows(stress), AXES_HEADER[:1]),
    ]


def _draw(stress: Stress, figure: FigureBase) -> None:
    axes, ratio, mohr = figure.subplots(1, 3, width_ratios=(1.1, 0.75, 1.45))
    _draw_axes(axes, stress)
    heights, edges = shape_ratio_histogram(stress.resampled_shape_ratios)
    ratio.stairs(heights, edges, fill=True, color=ACCENT, alpha=0.35)
    ratio.axvline(stress.shape_ratio, color=INK)
    ratio.set(xlim=(0, 1), ylim=(0, 1.08), yticks=[], title="Shape ratio", xlabel="(σ1 − σ2) / (σ1 − σ3)")
    ratio.spines[["left", "right", "top"]].set_visible(False)
    _draw_mohr(mohr, stress)


def _draw_axes(plot: Axes, stress: Stress) -> None:
    plot.add_patch(Circle((0, 0), 1, facecolor=TINT, edgecolor=GREY, linewidth=0.7))
    plot.plot([0, 0, np.nan, -1, 1], [-1, 1, np.nan, 0, 0], color=RULE, linewidth=0.6)
    outline = [withStroke(linewidth=2, foreground="white")]
    for number, (axis, (colour, marker)) in enumerate(zip(stress.axes, _AXIS_STYLES, strict=True)):
        plot.plot(*on_stereonet(stress.resampled_axes[:, number]).T, ".", color=colour, ms=2, mew=0, alpha=0.4)
        place = on_stereonet(vector_from_axis(axis))
        plot.plot(*place, marker, color=colour, ms=6, mec="white", mew=0.8, zorder=4)
        across, up = -14 * place / np.hypot(*place) if np.hypot(*place) > 0.5 else (12, 7)
        placing: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "va": "center", "weight": "bold"}
        plot.annotate(f"σ{number + 1}", tuple(place), (across, up), **placing, color=colour, path_effects=outline)
    towards = np.array([np.sin(azimuth := np.radians(stress.shmax_azimuth_deg)), np.cos(azimuth)])
    for side in (towards, -towards):
        arrow = {"arrowstyle": "-|>", "color": INK, "shrinkA": 0, "shrinkB": 0, "linewidth": 1}
        plot.annotate("", 1.05 * side, 1.24 * side, arrowprops=arrow)
    plot.set(xlim=(-1.25, 1.25), ylim=(-1.25, 1.25), title="Principal axes")
    plot.set_aspect("equal", anchor="N")
    plot.set_axis_off()


def _draw_mohr(plot: Axes, stress: Stress) -> None:
    for number, (centre, radius) in enumerate(mohr_circles(stress.shape_ratio)):
        fill = "white" if number else TINT
        plot.add_patch(Wedge((centre, 0), radius, 0, 180, facecolor=fill, edgecolor=GREY, linewidth=0.7))
    ends = np.array([-1.1, 0.4])
    plot.plot(ends, failure_shear(ends, stress.friction), "--", color=INK, linewidth=0.8)
    normal, shear = np.array([(one.normal_stress, one.shear_stress) for one in stress.fault_planes]).T
    draw_dots(plot, normal, shear, float(np.clip(120 / np.sqrt(len(normal)), 1, 14)), ACCENT)
    plot.set(xlim=(-1.1, 1.1), ylim=(0, 1.3), yticks=[], title="Mohr circles", ylabel="Shear stress")
    middle = 1 - 2 * stress.shape_ratio
    plot.set_xticks([-1, middle, 1], ["σ3", "σ2" * (abs(middle) < 0.85), "σ1"])
    plot.set_xlabel("Normal stress")
    plot.set_aspect("equal", anchor="N")
    plot.spines[["right", "top"]].set_visible(False)
