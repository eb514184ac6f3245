"""The plot of a station's displacement spectra, with their noise and their fitted models."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt

from focalis.app.gui.plots.plot import set_axis_title
from focalis.app.gui.theme import pen, theme
from focalis.core.catalog.event import PHASES

if TYPE_CHECKING:
    from focalis.core.magnitudes.event_spectra import StationSpectrum

_DECADES_SHOWN = 4.5


def _joined(curves: Sequence[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    """Return the logarithms of several curves' frequencies and amplitudes as one curve, with NaN between them."""
    parts = [np.append(np.log10(np.maximum(curve, 1e-300)), [[np.nan]] * 2, axis=1) for curve in curves]
    x, y = np.hstack(parts) if parts else np.empty((2, 0))
    return x, y


class SpectraPlot:
    """Draws one receiver's P and S spectra on logarithmic axes, over those of S at the other receivers.

    Attributes:
        signals: The receiver's spectrum of each phase.
        noises: The dotted spectra of the noise, scaled as each phase is.
        models: The fitted models.
    """

    def __init__(self, plot: pg.PlotItem) -> None:
        self.plot = plot
        plot.setMouseEnabled(False, False)
        self._others = self._curve(theme().border, 1)
        self.noises = {phase: self._curve(theme().phase_colour(phase), 1, Qt.PenStyle.DotLine) for phase in PHASES}
        self.signals = {phase: self._curve(theme().phase_colour(phase), 1.6) for phase in PHASES}
        self.models = self._curve(theme().text, 1.2, Qt.PenStyle.DashLine)
        ticks_hz = 10.0 ** np.arange(-3, 7)
        major, minor = ([(np.log10(hz), f"{hz:g}") for hz in step * ticks_hz] for step in (1, 3))
        self._ticks = major, major + minor

    def _curve(self, colour: str, width: float, style: Qt.PenStyle = Qt.PenStyle.SolidLine) -> pg.PlotCurveItem:
        curve = pg.PlotCurveItem(pen=pen(colour, width, style), connect="finite", antialias=True)
        self.plot.addItem(curve)
        return curve

    def show(self, spectra: Sequence["StationSpectrum"], receiver: str, is_calibrated: bool) -> None:
        """Draw the named receiver's spectra. The axes suit all the `spectra`, so they stay still between receivers."""
        own = [one for one in spectra if one.receiver == receiver]
        others = [one for one in spectra if one.phase == "S" and not np.isnan(one.model).all()]
        self._others.setData(*_joined([(one.frequency_hz, one.signal) for one in others]))
        for phase in PHASES:
            self.signals[phase].setData(*_joined([(one.frequency_hz, one.signal) for one in own if one.phase == phase]))
            self.noises[phase].setData(*_joined([(one.frequency_hz, one.noise) for one in own if one.phase == phase]))
        self.models.setData(*_joined([(one.frequency_hz, one.model) for one in own]))
        set_axis_title(self.plot.getAxis("left"), "log₁₀ moment (N m)" if is_calibrated else "log₁₀ amplitude")
        x, fitted = _joined([(one.frequency_hz, one.model) for one in spectra])
        if np.isfinite(fitted).any():
            top, low, high = np.nanmax(fitted) + 0.6, np.nanmin(x), np.nanmax(x)
            self.plot.setRange(xRange=(low, high), yRange=(top - _DECADES_SHOWN, top), padding=0.03)
            self.plot.getAxis("bottom").setTicks([self._ticks[int(high - low < 2.5)]])
