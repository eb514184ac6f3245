"""The section on location uncertainties, data fit and QC flags."""

from functools import partial

import numpy as np
from matplotlib.figure import FigureBase
from matplotlib.ticker import MaxNLocator

from focalis.core.report.blocks import Block, Note, Picture, Table, Text
from focalis.core.report.formatting import format_rounded
from focalis.core.report.report_data import ReportData, finite_values
from focalis.core.report.style import ACCENT, INK, set_plain_log_ticks
from focalis.core.statistics.catalog_vp_vs import vp_vs_in_catalog
from focalis.core.statistics.qc_flags import review_flag_counts
from focalis.core.statistics.selection import fit_percent

_MIN_EVENTS_FOR_HISTOGRAM, _BINS = 5, 24
_LOCATION_ERROR = "Location error (m)"
_DEPTH_ERROR = "Depth error (m)"
_RESIDUAL = "RMS pick residual (ms)"
_FIT = "Variance reduction (%)"
_FORMAL_ERRORS_TEXT = (
    "Errors are formal: one standard deviation, estimated from the noise and the misfit. The location error is the "
    "square root of the sum of the three variances. The errors of locations from picks allow for an error in the "
    "velocity model. In those of waveform fits, a wrong model that still fits well does not show, so the true "
    "errors can be larger."
)


def quality_section(data: ReportData) -> list[Block]:
    """Return the percentiles and histograms of the errors and misfits, and the number of events with each QC flag."""
    events = data.events
    columns = {
        _LOCATION_ERROR: events["error_m"],
        "East error (m)": events["sigma_east_m"],
        "North error (m)": events["sigma_north_m"],
        _DEPTH_ERROR: events["sigma_depth_m"],
        "Relative location error (m)": events["relative_sigma_m"],
        _RESIDUAL: 1e3 * events["residual_rms_s"],
        "Magnitude error": events["preferred_sigma"],
        "Mechanism error (°)": events["mechanism_error_deg"],
        _FIT: fit_percent(events["fit"]),
        "Signal-to-noise ratio, whole array": events["snr"],
    }
    if not (
        measures := {name: finite_values(values) for name, values in columns.items() if len(finite_values(values))}
    ):
        return [Note("No event has an uncertainty or a measure of fit.")]
    rows = [
        [name, f"{len(one):,}", *map(format_rounded, np.quantile(one, (0.1, 0.5, 0.9)))]
        for name, one in measures.items()
    ]
    error = next((name for name in (_LOCATION_ERROR, _DEPTH_ERROR) if name in measures), "")
    blocks: list[Block] = [
        Text(_FORMAL_ERRORS_TEXT) if error else Note("No event has a location error."),
        Table("", ("Measure", "Events", "10th percentile", "Median", "90th percentile"), rows, ("Measure",)),
    ]
    if drawn := {
        name: measures[name]
        for name in (error, _RESIDUAL, _FIT)
        if len(measures.get(name, ())) >= _MIN_EVENTS_FOR_HISTOGRAM
    }:
        blocks.append(
            Picture(partial(_draw_histograms, drawn), 1.8, "Histograms over all events. The line is the median.")
        )
    if flag_counts := review_flag_counts(events):
        listed = ", ".join(f"{flag.wording} ({number:,})" for flag, number in flag_counts.most_common())
        blocks.append(Text(f"QC flags, with the number of events that carry each: {listed}."))
    return blocks + _vp_vs_blocks(data)


def _vp_vs_blocks(data: ReportData) -> list[Block]:
    """Return the Vp/Vs of the picks beside that of the model, as a warning if they disagree."""
    if (check := vp_vs_in_catalog(data.project.catalog_path)) is None:
        return []
    if check.warning:
        return [Text(f"Warning: {check.warning}")]
    return [
        Text(
            f"A Wadati fit to {check.pairs:,} pairs of P and S picks gives Vp/Vs = {check.observed:.2f} ± "
            f"{check.sigma:.2f}. The velocity model gives {check.modelled:.2f} for the same rays."
        )
    ]


def _draw_histograms(measures: dict[str, np.ndarray], figure: FigureBase) -> None:
    """Draw a histogram of each measure. An error or a residual that spans a wide range gets a logarithmic axis."""
    plots = figure.subplots(1, len(measures), squeeze=False)[0]
    for plot, (name, values) in zip(plots, measures.items(), strict=True):
        if name != _FIT and values.max() > 30 * values.min() > 0:
            plot.hist(values, np.geomspace(values.min(), values.max(), _BINS + 1).tolist(), color=ACCENT, rwidth=0.9)
            plot.set_xscale("log")
            set_plain_log_ticks(plot.xaxis)
        else:
            plot.hist(values.round(6), _BINS, color=ACCENT, rwidth=0.9)
            plot.locator_params(axis="x", nbins=4)
        plot.axvline(float(np.median(values)), color=INK, linewidth=0.9)
        plot.set_xlabel(name)
        plot.yaxis.set_major_locator(MaxNLocator(4, integer=True))
        plot.grid(axis="y")
    plots[0].set_ylabel("Events")
