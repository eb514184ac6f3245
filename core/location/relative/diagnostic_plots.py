"""The plots by which a relocation is judged, as numbers that the window and the figure both draw.

The first three are figures 6.9, 6.18 and 6.17 of Bestmann (2019).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from focalis.core.arrays import robust_sigma
from focalis.core.location.relative.diagnostics import RelocationDiagnostics

Role = Literal["P", "S", "before", "after"]
_MAX_BINS, _SHOWN_SHARE = 41, 0.95
_NO_CORRELATION = "No pair of events was linked by correlation."


@dataclass(frozen=True, eq=False)
class Series:
    """Points, or a histogram whose `x` are the edges of its bins. The `role` decides the colour."""

    role: Role
    label: str
    x: np.ndarray
    y: np.ndarray


@dataclass(frozen=True, eq=False)
class DiagnosticPlot:
    """One plot. If it has no series, `why_empty` says why. `has_diagonal` asks for the line y = x."""

    title: str
    x_label: str
    y_label: str
    series: tuple[Series, ...]
    why_empty: str
    is_histogram: bool = False
    has_diagonal: bool = False


def diagnostic_plots(found: RelocationDiagnostics) -> list[DiagnosticPlot]:
    """Return six plots. The last has a point for each of the `events`, in their order."""
    measure = "Imported weight" if found.has_imported_weights else "Correlation coefficient"
    lags = _time_histograms({"P": found.p_lags_s, "S": found.s_lags_s})
    no_lags = "No arrival was both picked and correlated." if len(found.pair_correlations) else _NO_CORRELATION
    correlations: dict[Role, np.ndarray] = {"P": found.p_correlations, "S": found.s_correlations}
    both = np.concatenate(list(correlations.values()))
    edges = np.linspace(both.min(initial=0), both.max(initial=1), 26)
    by_phase = tuple(
        Series(role, role, edges, np.histogram(own, edges)[0]) for role, own in correlations.items() if len(own)
    )
    roles: tuple[Role, ...] = ("before", "after") if len(found.pair_correlations) else ()
    separations = tuple(
        Series(role, f"{role}: median {_short(np.median(own_m))} m", found.pair_correlations, own_m)
        for role, own_m in zip(roles, found.separations_m.T, strict=False)
    )
    return [
        DiagnosticPlot("Lags", "Correlation less picks (ms)", "Count", lags, no_lags, is_histogram=True),
        DiagnosticPlot("Correlations", measure, "Count", by_phase, _NO_CORRELATION, is_histogram=True),
        DiagnosticPlot("Separation of pairs", measure, "Separation (m)", separations, _NO_CORRELATION),
        _residual_plot("Residuals of picks", found.picked_residuals_s, "No pair of events was linked by picks."),
        _residual_plot("Residuals of correlations", found.correlated_residuals_s, _NO_CORRELATION),
        _shift_plot(found),
    ]


def _short(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:.2g}"


def _time_histograms(times_s: Mapping[Role, np.ndarray]) -> tuple[Series, ...]:
    """Return histograms in milliseconds on common bins. The outermost bins also count all that lies beyond them."""
    times_ms = {role: 1e3 * own_s for role, own_s in times_s.items() if len(own_s)}
    if not times_ms:
        return ()
    reach_ms = max(np.quantile(np.abs(own), _SHOWN_SHARE) for own in times_ms.values()) or 1.0
    bins = min(_MAX_BINS, 2 * int(np.sqrt(max(map(len, times_ms.values())))) + 3)
    edges = np.linspace(-reach_ms, reach_ms, bins + 1)
    return tuple(
        Series(
            role,
            f"{role}: ±{_short(robust_sigma(own))} ms",
            edges,
            np.histogram(np.clip(own, -reach_ms, reach_ms), edges)[0],
        )
        for role, own in times_ms.items()
    )


def _residual_plot(title: str, residuals_s: np.ndarray, why_empty: str) -> DiagnosticPlot:
    series = _time_histograms({"before": residuals_s[:, 0], "after": residuals_s[:, 1]})
    return DiagnosticPlot(title, "Double difference (ms)", "Count", series, why_empty, is_histogram=True)


def _shift_plot(found: RelocationDiagnostics) -> DiagnosticPlot:
    """Return the events' shifts against their earlier errors or, unless all state one, their vertical shifts."""
    shifts_m = np.linalg.norm(found.shifts_m, axis=1)
    label = f"median {_short(np.median(shifts_m))} m, largest {_short(shifts_m.max())} m"
    if np.isfinite(found.start_errors_m).all():
        series = Series("after", label, found.start_errors_m, shifts_m)
        return DiagnosticPlot("Shifts", "Earlier location error (m)", "Shift (m)", (series,), "", has_diagonal=True)
    series = Series("after", label, np.linalg.norm(found.shifts_m[:, :2], axis=1), np.abs(found.shifts_m[:, 2]))
    return DiagnosticPlot("Shifts", "Horizontal shift (m)", "Vertical shift (m)", (series,), "")
