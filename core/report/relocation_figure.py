"""The figure by which a relative relocation is judged."""

from pathlib import Path
from textwrap import fill

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from focalis.core.errors import InputError
from focalis.core.files import PathName, atomic_write
from focalis.core.location.relative.diagnostic_plots import DiagnosticPlot, diagnostic_plots
from focalis.core.location.relative.diagnostics import RelocationDiagnostics
from focalis.core.report.style import ACCENT, DOTS_PER_INCH, GREY, MUTED, WARM, draw_dots, report_style

_COLOURS = {"P": WARM, "S": ACCENT, "before": GREY, "after": ACCENT}
_SUFFIXES = (".png", ".pdf", ".svg")


def figure_path(file: PathName) -> Path:
    """Return the figure's path, or raise an `InputError` if its extension names no format that can be written."""
    if (path := Path(file)).suffix.lower() not in _SUFFIXES:
        raise InputError("this is not the name of a picture", file=path, cure=f"End it in {' or '.join(_SUFFIXES)}")
    return path


def write_relocation_figure(diagnostics: RelocationDiagnostics, file: PathName) -> None:
    """Draw a relocation's lags, correlations, separations, residuals and shifts.

    Args:
        diagnostics: What `read_relocation` returned.
        file: The picture to write, whose name ends in .png, .pdf or .svg.
    """
    path = figure_path(file)
    with report_style(), atomic_write(path) as scratch:
        figure = Figure(figsize=(9.6, 5.8), layout="constrained")
        for axes, plot in zip(figure.subplots(2, 3).flat, diagnostic_plots(diagnostics), strict=True):
            _draw(axes, plot)
        figure.savefig(scratch, format=path.suffix[1:].lower(), dpi=DOTS_PER_INCH)


def _draw(axes: Axes, plot: DiagnosticPlot) -> None:
    axes.set_title(plot.title)
    if not plot.series:
        axes.set(xticks=[], yticks=[])
        axes.text(0.5, 0.5, fill(plot.why_empty, 30), color=MUTED, ha="center", va="center", transform=axes.transAxes)
        return
    for series in plot.series:
        colour = _COLOURS[series.role]
        if plot.is_histogram:
            axes.stairs(
                series.y,
                series.x,
                fill=True,
                facecolor=(colour, 0.25),
                edgecolor=colour,
                linewidth=1,
                label=series.label,
            )
        else:
            draw_dots(axes, series.x, series.y, 6 if len(series.x) > 300 else 16, colour, label=series.label)
    axes.set(xlabel=plot.x_label, ylabel=plot.y_label, ylim=(0, 1.2 * max(one.y.max() for one in plot.series) or 1))
    if plot.has_diagonal:
        axes.axline((0, 0), slope=1, color=MUTED, linestyle="--", linewidth=0.8, label="shift = error")
        axes.set_xlim(left=0)
    axes.legend(loc="upper left")
    axes.grid()
