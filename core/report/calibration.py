"""The report's section on a calibration from events: the velocities against depth, the terms and the tests."""

from functools import partial

import numpy as np
from matplotlib.figure import FigureBase

from focalis.core.context.stored_calibration import read_calibration
from focalis.core.report import event_calibration
from focalis.core.report.blocks import Block, Picture, Table, Text
from focalis.core.report.formatting import sentences
from focalis.core.report.report_data import ReportData
from focalis.core.report.style import ACCENT, GREY, INK
from focalis.core.survey.calibration import Calibration

_CAPTION = (
    "Velocities against depth. The band is one standard error, and is grey where the picks do not resolve a value."
)


def calibration_section(data: ReportData) -> list[Block]:
    """Return the section's blocks, which are none unless a calibration from events is in use."""
    calibration = read_calibration(data.project)
    if not (calibration and calibration.events):
        return []
    *findings, key = event_calibration.findings(calibration)
    words = sentences(event_calibration.headline(calibration), *findings, *event_calibration.doubts(calibration))
    pictures = [Picture(partial(_draw_velocities, calibration), 3.0, _CAPTION)] if calibration.events.trials else []
    tables = (Table(*one, ("Receiver", "Start", "Result")) for one in event_calibration.tables(calibration))
    return [Text(words), *pictures, Text(key), *tables]


def _draw_velocities(calibration: Calibration, figure: FigureBase) -> None:
    assert calibration.events
    layers, trials = calibration.layers, calibration.events.trials
    tops_m = [layer.top_m for layer in layers]
    edges_m = np.append(tops_m, tops_m[-1] + (0.15 * (tops_m[-1] - tops_m[0]) or 1000))
    last = max((k for k, one in enumerate(layers) if any(own.rays for own in one.resolved or ())), default=0)
    bottom_m = min(edges_m[last + 1] + 0.15 * (edges_m[last + 1] - edges_m[0]), edges_m[-1])
    depths_m = np.repeat(edges_m, 2)[1:-1]
    for phase, (axes, name) in enumerate(zip(figure.subplots(1, 2, sharey=True), ("vp", "vs"), strict=True)):
        speeds, errors = (np.array([getattr(one, f"{name}_{end}") for one in layers]) for end in ("m_s", "error_m_s"))
        colours = [ACCENT if one.resolved and one.resolved[phase].is_resolved else GREY for one in layers]
        axes.barh(tops_m, 2 * errors, np.diff(edges_m), speeds - errors, align="edge", color=colours, alpha=0.25, lw=0)
        for number, trial in enumerate(one for one in trials if not one.is_chosen):
            ends = np.repeat(getattr(trial, f"{name}_m_s"), 2)
            axes.plot(ends, depths_m, color=GREY, lw=0.6, label=None if number else "Results of other starts")
        start = np.repeat(getattr(trials[0], f"start_{name}_m_s"), 2)
        axes.plot(start, depths_m, color=INK, lw=0.8, ls="--", label="The project's table")
        axes.plot(np.repeat(speeds, 2), depths_m, color=ACCENT, lw=1.4, label="Calibrated")
        axes.use_sticky_edges = False
        axes.set(xlabel=f"{name.capitalize()} (m/s)", ylim=(bottom_m, edges_m[0]))
        if phase == 0:
            axes.set_ylabel("Depth (m)")
            axes.legend(loc="lower left")
