"""Plots of the learned corrections: the channels' responses and gains, and the delays."""

from collections.abc import Sequence

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF, Qt

from focalis.app.gui.plots.colour_scales import rgba
from focalis.app.gui.plots.plot import PlotGrid, set_length_title, style_axis
from focalis.app.gui.theme import pen, theme
from focalis.core.catalog.event import PHASES
from focalis.core.report.corrections import COMPONENTS, delays_at_sources_s, is_measured
from focalis.core.survey.corrections import Corrections

_MAX_LABELS = 24
_MAP_PIXELS = 64


class _ReceiverPlot:
    """A plot with a column for each receiver, and a band behind the column of the chosen one."""

    def __init__(self, item: pg.PlotItem, names: Sequence[str]) -> None:
        self.item = item
        self._band = pg.LinearRegionItem(movable=False, brush=theme().selected, pen=pg.mkPen(None))
        self._band.setZValue(-10)
        item.addItem(self._band, ignoreBounds=True)
        item.getAxis("bottom").setTicks([list(enumerate(names))[:: 1 + len(names) // _MAX_LABELS]])
        item.setXRange(-0.6, len(names) - 0.4, padding=0)
        item.setMouseEnabled(False, False)
        item.addLegend(offset=(-1, 1), labelTextColor=theme().muted, colCount=4, brush=theme().panel)

    def mark(self, receiver: int) -> None:
        self._band.setRegion((receiver - 0.5, receiver + 0.5))


def _leave_room_for_legend(plot: pg.PlotItem, low: float, high: float) -> None:
    plot.setYRange(low, high + 0.25 * (high - low), padding=0.06)


class ResponsePlots(PlotGrid):
    """The amplitude and the phase of every channel's coupling response, above the gains of all channels.

    The three channels of one receiver are drawn in colour, and the others in grey. The project's band is shaded.
    """

    def __init__(self, corrections: Corrections, band_hz: tuple[float, float] | None) -> None:
        super().__init__()
        frequencies_hz = self._frequencies_hz = np.array(corrections.frequencies_hz)
        channels = np.array([sensor.channels for sensor in corrections.sensors], object)
        is_live = np.vectorize(is_measured)(channels)
        curves = np.array([[(one.amplitudes, np.degrees(one.phases_rad)) for one in row] for row in channels])
        self._curves = np.where(is_live[..., None, None], curves, np.nan).transpose(2, 0, 1, 3)
        self.lines = []
        for place, title in enumerate(("Amplitude, without the gain", "Phase (°)")):
            plot = self.add(0, place, bottom="Frequency (Hz)", left=title)
            plot.setMouseEnabled(False, False)
            if band_hz:
                band = pg.LinearRegionItem(band_hz, movable=False, brush=theme().raised, pen=pg.mkPen(None))
                band.setZValue(-10)
                plot.addItem(band, ignoreBounds=True)
            every = np.pad(self._curves[place].reshape(channels.size, -1), ((0, 0), (0, 1)), constant_values=np.nan)
            every_hz = np.tile(np.append(frequencies_hz, np.nan), channels.size)
            plot.plot(
                every_hz,
                every.ravel(),
                connect="finite",
                pen=pen(theme().muted, alpha=0.25),
                antialias=len(every) < 200,
            )
            self.lines.append([plot.plot(pen=pen(name, 2), antialias=True) for name in theme().components])
        names = [sensor.name for sensor in corrections.sensors]
        self._gains = _ReceiverPlot(self.add(1, bottom="Receiver", left="Gain", colspan=2), names)
        self._draw_gains(channels, is_live)
        self.ci.layout.setRowStretchFactor(0, 3)
        self.ci.layout.setRowStretchFactor(1, 2)

    def _draw_gains(self, channels: np.ndarray, is_live: np.ndarray) -> None:
        """Draw the gains of `channels` (receiver, channel), and ring those that are reversed."""
        plot = self._gains.item
        gains = np.array([[one.gain for one in row] for row in channels])
        is_reversed = np.array([[one.polarity < 0 for one in row] for row in channels])
        places = np.arange(len(gains))[:, None] + [-0.2, 0, 0.2]
        plot.addLine(y=1, pen=pen(theme().muted, 1, Qt.PenStyle.DashLine))
        for number, (name, colour_name) in enumerate(zip(COMPONENTS, theme().components, strict=True)):
            shown = is_live[:, number], number
            plot.addItem(
                pg.ScatterPlotItem(places[shown], gains[shown], pen=None, brush=colour_name, size=7, name=name)
            )
        if is_reversed.any():
            ring = {"pen": pen(theme().danger, 2), "brush": None, "size": 15, "name": "reversed"}
            plot.addItem(pg.ScatterPlotItem(places[is_reversed], gains[is_reversed], **ring))
        _leave_room_for_legend(plot, min(gains.min(), 0.9), max(gains.max(), 1.1))

    def show_receiver(self, receiver: int) -> None:
        """Draw the responses of that receiver's channels in colour."""
        self._gains.mark(receiver)
        for lines, curves in zip(self.lines, self._curves[:, receiver], strict=True):
            for line, curve in zip(lines, curves, strict=True):
                line.setData(self._frequencies_hz[np.isfinite(curve)], curve[np.isfinite(curve)])


class DelayPlots(PlotGrid):
    """Maps of one receiver's P and S delays over the source's position, above the delays of all receivers.

    The lower plot has each receiver's mean and range over the sources that the delays were learned from. Those sources
    are dots on the maps, since the delays are well known only near them.
    """

    def __init__(self, corrections: Corrections) -> None:
        super().__init__()
        assert corrections.source_terms
        self._terms = terms = corrections.source_terms
        (south_m, west_m, _), (north_m, east_m, _) = terms.low_m, terms.high_m
        sources_m = np.array([one.position_m for one in corrections.timed_sources])
        self.maps = [pg.ImageItem(np.zeros((_MAP_PIXELS,) * 2), axisOrder="row-major") for _ in PHASES]
        for place, (phase, image) in enumerate(zip(PHASES, self.maps, strict=True)):
            plot = self.add(0, place)
            plot.setTitle(f"{phase} delay", color=theme().muted)
            plot.setAspectLocked()
            plot.setMouseEnabled(False, False)
            for side, name in (("bottom", "Source east"), ("left", "Source north")):
                set_length_title(plot.getAxis(side), name, max(east_m - west_m, north_m - south_m))
            image.setRect(QRectF(west_m, south_m, east_m - west_m, north_m - south_m))
            plot.addItem(image)
            plot.addItem(pg.ScatterPlotItem(sources_m[:, 1], sources_m[:, 0], pen=None, brush=theme().text, size=4))
        colours = 255 * np.array([rgba(name) for name in (theme().accent, theme().raised, theme().warning)])
        self._bar = pg.ColorBarItem(
            width=7, colorMap=pg.ColorMap(None, colours), interactive=False, colorMapMenu=False, pen=None
        )
        self._bar.setImageItem(self.maps)
        style_axis(self._bar.axis, "Delay (ms)")
        self._bar.axis.setWidth(44)
        self.addItem(self._bar, 0, 2)
        self._by_receiver = _ReceiverPlot(self.add(1, bottom="Receiver", left="Delay (ms)", colspan=3), terms.receivers)
        self._draw_by_receiver(1e3 * delays_at_sources_s(corrections))
        self.ci.layout.setRowStretchFactor(0, 3)
        self.ci.layout.setRowStretchFactor(1, 2)

    def _draw_by_receiver(self, delays_ms: np.ndarray) -> None:
        """Draw the mean and the range over the sources of `delays_ms` (source, receiver, P or S)."""
        plot = self._by_receiver.item
        plot.addLine(y=0, pen=pen(theme().muted, 1, Qt.PenStyle.DashLine))
        for phase, offset, own in zip(PHASES, (-0.12, 0.12), delays_ms.transpose(2, 0, 1), strict=True):
            places, means, colour_name = np.arange(own.shape[1]) + offset, own.mean(axis=0), theme().phase_colour(phase)
            reach = {"top": own.max(axis=0) - means, "bottom": means - own.min(axis=0)}
            plot.addItem(pg.ErrorBarItem(x=places, y=means, pen=pen(colour_name, alpha=0.6), **reach))
            plot.addItem(pg.ScatterPlotItem(places, means, pen=None, brush=colour_name, size=7, name=phase))
        _leave_room_for_legend(plot, min(delays_ms.min(), 0), max(delays_ms.max(), 0))

    def show_receiver(self, receiver: int, depth_m: float) -> None:
        """Map that receiver's delays for sources at that depth."""
        self._by_receiver.mark(receiver)
        low_m, high_m = np.array(self._terms.low_m[:2]), np.array(self._terms.high_m[:2])
        north_m, east_m = (low_m + (np.arange(_MAP_PIXELS)[:, None] + 0.5) / _MAP_PIXELS * (high_m - low_m)).T
        sources_m = np.stack(np.meshgrid(north_m, east_m, [depth_m], indexing="ij"), axis=-1)
        delays_ms = 1e3 * self._terms.delays_s(sources_m)[:, receiver].T.reshape(2, _MAP_PIXELS, _MAP_PIXELS)
        for image, own in zip(self.maps, delays_ms, strict=True):
            image.setImage(own, autoLevels=False)
        limit_ms = max(float(np.abs(delays_ms).max()), 1e-3)
        self._bar.setLevels((-limit_ms, limit_ms))
