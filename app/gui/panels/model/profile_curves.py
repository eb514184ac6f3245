"""What the Velocities panel draws: curves and bands of Vp, Vs and Vp/Vs against depth."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from PySide6.QtCore import QRectF, Qt
from PySide6.QtGui import QBrush, QPainter

from focalis.app.gui.plots.key import KeyEntry
from focalis.app.gui.plots.plot import PixelTransform, polygon
from focalis.app.gui.theme import colour, pen, theme
from focalis.core.earth.layers import Layer
from focalis.core.earth.model import EarthModel
from focalis.core.survey.calibration import Calibration

VP, VS, RATIO = range(3)

_FAR_M = 1e7
_GRID_QUANTILES = (0.05, 0.95)
_LOG_POINTS = 1000


def quantity_colour(quantity: int) -> str:
    return (theme().p, theme().s, theme().components[0])[quantity]


def with_ratio(velocities_m_s: np.ndarray) -> np.ndarray:
    """Append Vp/Vs to (…, P or S) velocities."""
    return np.concatenate([velocities_m_s, velocities_m_s[..., :1] / velocities_m_s[..., 1:]], axis=-1)


def layer_values(layers: Sequence[Layer]) -> np.ndarray:
    """Return Vp, Vs and Vp/Vs, as (layer, quantity)."""
    return with_ratio(np.array([(one.vp_m_s, one.vs_m_s) for one in layers], float))


def step_depths_m(layers: Sequence[Layer]) -> np.ndarray:
    """Return the top and then the bottom of each layer. The first reaches far up, and the last far down."""
    return np.repeat([-_FAR_M, *(one.top_m for one in layers[1:]), _FAR_M], 2)[1:-1]


@dataclass(frozen=True, eq=False)
class Curve:
    """A line through `values` (point, quantity), or a band from them to `upper`. `name` is its entry in the key."""

    name: str
    depths_m: np.ndarray
    values: np.ndarray
    upper: np.ndarray | None = None
    width: float = 1.0
    style: Qt.PenStyle = Qt.PenStyle.SolidLine
    alpha: float = 1.0
    is_grey: bool = False

    @classmethod
    def of_layers(cls, name: str, layers: Sequence[Layer], values: np.ndarray | None = None, **look: object) -> "Curve":
        values = layer_values(layers) if values is None else values
        return cls(name, step_depths_m(layers), np.repeat(values, 2, axis=0), **look)  # type: ignore[arg-type]

    @property
    def key_entry(self) -> KeyEntry:
        shade = theme().muted if self.is_grey else theme().p
        if self.upper is None:
            return KeyEntry(self.name, pen(shade, self.width, self.style, max(self.alpha, 0.5)))
        return KeyEntry(self.name, QBrush(colour(shade, self.alpha)))

    def draw(self, painter: QPainter, pixels: PixelTransform, quantity: int) -> None:
        shade = theme().muted if self.is_grey else quantity_colour(quantity)
        x, y = pixels.x(self.values[:, quantity]), pixels.y(self.depths_m).clip(-5, pixels.height + 5)
        if self.upper is not None:
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(colour(shade, self.alpha))
            painter.drawPolygon(polygon(np.append(x, pixels.x(self.upper[::-1, quantity])), np.append(y, y[::-1])))
            return
        painter.setPen(pen(shade, self.width, self.style, self.alpha))
        for run in np.split(np.arange(len(x)), np.flatnonzero(np.isnan(x))):
            if len(known := run[np.isfinite(x[run])]) > 1:
                painter.drawPolyline(polygon(x[known], y[known]))


@dataclass(frozen=True, eq=False)
class Unresolved:
    """Hatched boxes on the velocities that the picks do not resolve. Each is (quantity, top, bottom, value)."""

    boxes: list[tuple[int, float, float, float]] = field(default_factory=list)

    @property
    def key_entry(self) -> KeyEntry:
        return KeyEntry("unresolved", QBrush(colour(theme().muted, 0.8), Qt.BrushStyle.BDiagPattern))

    def draw(self, painter: QPainter, pixels: PixelTransform, quantity: int) -> None:
        for own, top_m, bottom_m, value in self.boxes:
            if own == quantity:
                top, bottom = pixels.y(np.array([top_m, bottom_m])).clip(-5, pixels.height + 5)
                painter.fillRect(QRectF(pixels.x(value) - 14, top, 28, bottom - top), self.key_entry.style)


def calibration_curves(table: Sequence[Layer], in_use: Sequence[Layer], calibration: Calibration) -> list[Curve]:
    """Return the other starting models and their results, the table's start, and the band of one standard error."""
    if calibration.events and not calibration.events.has_fitted_layers:
        return []
    curves = []
    for trial in calibration.events.trials if calibration.events else ():
        start, end = np.transpose([(trial.start_vp_m_s, trial.start_vs_m_s), (trial.vp_m_s, trial.vs_m_s)], (0, 2, 1))
        if not np.allclose(start, layer_values(table)[:, :2]):
            curves.append(Curve.of_layers("other starts", table, with_ratio(start), alpha=0.3, is_grey=True))
        if not trial.is_chosen:
            curves.append(Curve.of_layers("other results", table, with_ratio(end), alpha=0.45))
    values = layer_values(in_use)
    errors = np.array([(one.vp_error_m_s, one.vs_error_m_s) for one in calibration.layers])
    errors = np.column_stack([errors, values[:, RATIO] * _ratio_errors(calibration, errors / values[:, :2])])
    band = Curve.of_layers("± 1σ", in_use, values - errors, upper=np.repeat(values + errors, 2, axis=0), alpha=0.18)
    return [band, *curves, Curve.of_layers("start", table, width=1.3, style=Qt.PenStyle.DashLine, is_grey=True)]


def _ratio_errors(calibration: Calibration, shares: np.ndarray) -> np.ndarray:
    """Return the relative errors of Vp/Vs. The alternative models know how those of Vp and Vs go together."""
    if len(calibration.alternatives) < 2:
        return np.hypot(*shares.T)
    changes = np.array(calibration.alternatives)[:, : shares.size].reshape(-1, *shares.shape)
    return np.sqrt(np.mean(np.diff(changes)[..., 0] ** 2, axis=0))


def unresolved_velocities(in_use: Sequence[Layer], calibration: Calibration | None) -> Unresolved:
    spans_m, values, boxes = step_depths_m(in_use).reshape(-1, 2), layer_values(in_use), []
    for number, layer in enumerate(calibration.layers if calibration else ()):
        is_open = [not (one.is_resolved or one.is_fixed) for one in layer.resolved or ()]
        for quantity in np.flatnonzero([*is_open, any(is_open)]).tolist():
            boxes.append((quantity, spans_m[number, 0], spans_m[number, 1], values[number, quantity]))
    return Unresolved(boxes)


def grid_band(earth: EarthModel) -> list[Curve]:
    """Return the range that nine tenths of a 3D model's nodes lie in at each depth."""
    if (grid := earth.velocity_grid) is None or len(grid.axes_m[2]) < 2:
        return []
    steps = [slice(None, None, 1 + len(axis_m) // 60) for axis_m in grid.axes_m[:2]]
    low, high = np.quantile(with_ratio(grid.velocities_m_s[steps[0], steps[1]]), _GRID_QUANTILES, axis=(0, 1))
    return [Curve("90% of the 3D model", grid.axes_m[2], low, high, alpha=0.16)]


def column_curve(earth: EarthModel, position_m: np.ndarray, depths_m: np.ndarray) -> Curve:
    """Return the velocities above and below a position."""
    positions_m = np.column_stack([np.tile(position_m[:2], (len(depths_m), 1)), depths_m])
    return Curve("at the event", depths_m, with_ratio(earth.velocities_m_s(positions_m)), style=Qt.PenStyle.DashLine)


def log_curve(depths_m: np.ndarray, vp_m_s: np.ndarray, vs_m_s: np.ndarray) -> Curve:
    """Return a sonic log, thinned by averaging slowness, which keeps its travel time."""
    starts = np.arange(0, len(depths_m), 1 + len(depths_m) // _LOG_POINTS)
    columns = np.column_stack([depths_m, 1 / vp_m_s, 1 / vs_m_s])
    counts = np.add.reduceat(np.isfinite(columns).astype(int), starts)
    means = np.add.reduceat(np.nan_to_num(columns), starts) / np.where(counts, counts, np.nan)
    return Curve("sonic log", means[:, 0], with_ratio(1 / means[:, 1:]), alpha=0.4)
