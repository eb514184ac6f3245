"""The Records panel: the continuous waveforms, with the detected events and the detection function."""

from functools import partial
from time import monotonic

import numpy as np
from PySide6.QtCore import QLineF, QPoint, QPointF, QRectF, Qt
from PySide6.QtGui import QPainter, QPolygonF
from PySide6.QtWidgets import QMenu, QWidget

from focalis.app.gui import formatting
from focalis.app.gui.jobs.runner import JobQueue
from focalis.app.gui.panels.monitor.detection import DetectionPlot
from focalis.app.gui.panels.panel import Panel
from focalis.app.gui.panels.review.pick_plot import add_channel_actions, hide_axis_line
from focalis.app.gui.plots import marks
from focalis.app.gui.plots.plot import PaintedItem, PixelTransform, PlotGrid, UtcAxis, text_width
from focalis.app.gui.plots.trace_view_box import DragHandler, TraceViewBox, label_rows
from focalis.app.gui.plots.wiggles import TraceSet, WiggleItem
from focalis.app.gui.shell.menus import add_choices
from focalis.app.gui.theme import colour, pen, theme
from focalis.app.gui.widgets import tool_button
from focalis.core.review.envelope import Envelope
from focalis.core.review.gather import ROW_OF_CHANNEL, order_by_depth
from focalis.core.review.tile_cache import RecordTileCache

_ROWS_PER_NOISE_STD = 0.045
_INITIAL_SPAN_TRAVEL_TIMES = 40
_MAX_EVENT_MARKS = 400
_REDRAW_INTERVAL_S = 0.5  # while tiles are still being read


class RecordsPanel(Panel):
    """A browser of the continuous records, in which dragging across arrivals makes an event.

    The records are read in the background, a tile at a time. Each trace is scaled by its own noise level.
    """

    TITLE = "Records"

    def build(self) -> QWidget:
        workspace, display, actions = self.workspace, self.display, self.state.actions
        self.plots, self.box = PlotGrid(), TraceViewBox(self._grab)
        self._plot = self.plots.add(0, viewBox=self.box)
        self._plot.hideAxis("bottom")
        hide_axis_line(self._plot.getAxis("left"))
        self.detection = DetectionPlot(self.state, self.plots.add(1, axisItems={"bottom": UtcAxis()}), self)
        self.detection.plot.setXLink(self.box)
        self.wiggles = WiggleItem(self.box)
        self._painted_items = [
            PaintedItem(self.box, self._draw_behind, -10),
            PaintedItem(self.box, self._draw_in_front, 10),
        ]
        self.browser: RecordTileCache | None = None
        self.window_s: tuple[float, float] | None = None
        self._receivers: list[int] = []
        self._gain, self._status = 1.0, ""
        self._drawn_s = 0.0
        self._followed: int | None = None
        self.box.sigRangeChangedManually.connect(self._stop_scrolling)
        self.box.clicked.connect(self._click)
        self.box.menu_requested.connect(self._show_context_menu)
        self.box.gain_scaled.connect(self.scale_gain)
        self.box.sigYRangeChanged.connect(self._label_rows)
        self.box.sigResized.connect(self._label_rows)
        self.box.sigXRangeChanged.connect(self._publish_range)
        for name in ("page-back", "page-on"):
            self.controls.addWidget(tool_button(actions[name]))
        self.controls.addWidget(tool_button(display.draw_event, with_text=True))
        self.controls.addWidget(scrolling := tool_button(display.follow_live, with_text=True))
        self.subscribe(lambda: scrolling.setVisible(workspace.is_live), workspace.live_changed)
        self.add_choice_buttons(display.band)
        add_choices(self.menu, (display.component, display.component_layout))
        self.subscribe(self._open, workspace.session_changed, display.band.changed)
        self.subscribe(self._include_new_records, workspace.records_changed, display.follow_live.toggled)
        self.subscribe(self._arrange_rows, workspace.session_changed, display.component_layout.changed)
        self.subscribe(self._follow_selection, workspace.selection_changed, workspace.session_changed)
        styles = (display.band.changed, display.component_layout.changed, display.component.changed)
        self.subscribe(
            self._show, workspace.visible_span_changed, workspace.session_changed, self.box.sigResized, *styles
        )
        self.subscribe(self.detection.request_curves, workspace.visible_span_changed, workspace.curves_changed)
        self.subscribe(self._painted_items[1].update, workspace.events_changed, workspace.selection_changed)
        return self.plots

    def release(self) -> None:
        for key in (self.TITLE, DetectionPlot.KEY):
            self.state.runner.drop(key)

    def scale_gain(self, factor: float) -> None:
        """Multiply the drawn amplitudes by a factor."""
        self._gain = float(np.clip(self._gain * factor, 1e-4, 1e3))
        self._show()

    def reset_zoom(self) -> None:
        self._gain, self._followed = 1.0, None
        self._show_start_of_records()
        self._follow_selection()
        self._arrange_rows()
        self._show()

    def _open(self) -> None:
        session = self.workspace.session
        self.state.runner.drop(self.TITLE)
        self.browser = (
            RecordTileCache(session.context, self.current.band_hz) if session and session.has_records else None
        )
        if self.workspace.visible_span_s is None:
            self._show_start_of_records()

    def _include_new_records(self) -> None:
        workspace = self.workspace
        if self.browser and workspace.visible_span_s:
            self.browser.take_new_records(workspace.is_live)
            self.box.setLimits(maxXRange=1.5 * float(np.ptp(self.browser.spans_s)) + 10)
            if workspace.is_live and self.display.follow_live.isChecked() and workspace.session:
                end_s = float(self.browser.spans_s[-1, 1])
                min_span_s = _INITIAL_SPAN_TRAVEL_TIMES / 4 * workspace.session.context.longest_travel_s
                workspace.set_visible_span(end_s - max(float(np.ptp(workspace.visible_span_s)), min_span_s), end_s)
            self._show()

    def _show_start_of_records(self) -> None:
        if self.browser and (session := self.workspace.session):
            start_s, end_s = self.browser.spans_s[0]
            self.workspace.set_visible_span(
                start_s, min(end_s, start_s + _INITIAL_SPAN_TRAVEL_TIMES * session.context.longest_travel_s)
            )

    def _arrange_rows(self) -> None:
        if self.browser and self.workspace.session:
            receivers = self.workspace.session.context.survey.receivers
            recording = [one for one, names in enumerate(self.browser.channels) if any(names)]
            self._receivers = [one for one in order_by_depth(self.workspace.session.context.survey) if one in recording]
            self._names = [receivers[one].name for one in self._receivers]
            rows = len(recording) * self.display.rows_per_receiver
            top = -0.8 - 0.04 * rows
            self.box.setLimits(
                yMin=top,
                yMax=rows - 0.3,
                minXRange=20 / self.browser.rate_hz,
                maxXRange=1.5 * float(np.ptp(self.browser.spans_s)) + 10,
            )
            self.box.setYRange(top, rows - 0.3, padding=0)
            for plot in (self._plot, self.detection.plot):
                plot.getAxis("left").setWidth(max(max(map(text_width, self._names)) + 12, 50))
            self._label_rows()

    def _label_rows(self) -> None:
        if self._receivers:
            label_rows(self._plot.getAxis("left"), self._names, self.display.rows_per_receiver)

    def _stop_scrolling(self) -> None:
        if self.workspace.is_live:
            self.display.follow_live.setChecked(False)

    def _publish_range(self) -> None:
        if self.browser and self.workspace.visible_span_s:
            self.workspace.set_visible_span(*map(float, self.box.viewRange()[0]))

    def _follow_selection(self) -> None:
        """Scroll to a newly selected event that is out of view, unless the view is following live records."""
        workspace, row = self.workspace, self.workspace.table.row_of(self.workspace.event_id)
        if row is not None and workspace.visible_span_s and self._followed != workspace.event_id:
            self._followed = workspace.event_id
            time_s = workspace.table.times_s[row]
            start_s, end_s = workspace.visible_span_s
            if not (start_s < time_s < end_s or (workspace.is_live and self.display.follow_live.isChecked())):
                workspace.set_visible_span(time_s - 0.3 * (end_s - start_s), time_s + 0.7 * (end_s - start_s))

    def show_origin_time(self, time_s: float) -> bool:
        """Zoom to the arrivals of an event with that origin time, and return whether there are records there."""
        if not (self.browser and (session := self.workspace.session)):
            return False
        travel_s, spans_s = session.context.longest_travel_s, self.browser.spans_s
        self._stop_scrolling()
        self._followed = self.workspace.event_id
        self.workspace.set_visible_span(time_s - 0.25 * travel_s, time_s + 1.25 * travel_s)
        return bool(((spans_s[:, 0] < time_s + travel_s) & (spans_s[:, 1] > time_s)).any())

    def page(self, step: int) -> None:
        """Scroll forward (`step` = 1) or back (-1) by nine tenths of the view, and skip any gap in the records."""
        self._stop_scrolling()
        if self.browser and self.workspace.visible_span_s:
            visible_s, spans_s = np.array(self.workspace.visible_span_s), self.browser.spans_s
            start_s, end_s = visible_s = visible_s + 0.9 * step * np.ptp(visible_s)
            beyond_s = (
                spans_s[spans_s[:, 1] > start_s, 0] - start_s
                if step > 0
                else spans_s[spans_s[:, 0] < end_s, 1][::-1] - end_s
            )
            if len(beyond_s):
                self.workspace.set_visible_span(*(visible_s + step * max(step * beyond_s[0], 0)).tolist())

    def _show(self, may_skip_drawing: bool = False) -> None:
        """Draw the tiles that have been read, and request the next missing one.

        With `may_skip_drawing`, nothing is drawn while more than two tiles of the view are still missing.
        """
        browser, visible_s = self.browser, self.workspace.visible_span_s
        if browser is None or visible_s is None:
            self.show_message(self.current.why_no_records)
            return
        self.show_content()
        if tuple(self.box.viewRange()[0]) != visible_s:
            self.box.setXRange(*visible_s, padding=0)
        length_s = visible_s[1] - visible_s[0]
        self.subtitle.setText(f"{formatting.utc_time(visible_s[0])} UTC · {formatting.duration(length_s)}")
        tiles = browser.tiles_between(*visible_s)
        finest = browser.level_for_zoom(length_s / (max(self.box.width(), 100) * self.devicePixelRatioF()))
        missing = [tile for tile in tiles or () if browser.needs_reading(tile, finest)]
        self._status = (
            "Zoom in to see the traces"
            if tiles is None
            else "Reading…"
            if any(not (self.workspace.is_live and browser.cached(tile)) for tile in missing)
            else ""
            if tiles
            else "No records here"
        )
        if not missing and tiles:
            ahead = browser.tiles_between(visible_s[0] - length_s / 2, visible_s[1] + length_s / 2) or ()
            missing = [tile for tile in ahead if finest == 1 and browser.needs_reading(tile, finest)]
        if missing and not self.state.runner.is_pending(self.TITLE):
            done = partial(self._store_tile, browser, missing[0], finest)
            self.state.runner.submit(JobQueue.RECORDS, lambda _: browser.read(missing[0], finest), done, key=self.TITLE)
        if may_skip_drawing and len(missing) > 2 and self._status:
            return
        self._drawn_s = monotonic()
        self.wiggles.set_traces(
            self._trace_set([one for tile in tiles or () if (one := browser.cached(tile))], browser)
        )

    @property
    def is_complete(self) -> bool:
        """Whether all the records in view have been read."""
        return self.browser is not None and not self._status

    def _store_tile(self, browser: RecordTileCache, tile: int, finest: int, envelope: Envelope) -> None:
        browser.store(tile, envelope, finest)
        self._show(may_skip_drawing=monotonic() - self._drawn_s < _REDRAW_INTERVAL_S)

    def _trace_set(self, envelopes: list[Envelope], browser: RecordTileCache) -> TraceSet:
        row_indices, only = np.zeros(len(browser.channels)), self.display.only_channel
        row_indices[self._receivers] = np.arange(len(self._receivers))
        baselines = (
            row_indices[:, None] * self.display.rows_per_receiver
            + ROW_OF_CHANNEL * (self.display.rows_per_receiver > 1)
        ).ravel()
        colours = [
            theme().components[component] if name and only in (None, component) else ""
            for (_, component), name in np.ndenumerate(browser.channels)
        ]
        return TraceSet(envelopes, baselines, colours, np.full(len(colours), _ROWS_PER_NOISE_STD * self._gain), 0.8)

    def _draw_behind(self, painter: QPainter, pixels: PixelTransform) -> None:
        if self.browser:
            gaps_s = np.concatenate([[-np.inf], self.browser.spans_s.ravel(), [np.inf]]).reshape(-1, 2)
            for left, right in np.clip(pixels.x(gaps_s), 0, pixels.width).tolist():
                if right > left:
                    painter.fillRect(QRectF(left, 0, right - left, pixels.height), colour(theme().raised))

    def _events_in_view(self, pixels: PixelTransform) -> tuple[np.ndarray, np.ndarray]:
        """Return the table rows of the events in view, decimated if they are many, and their x in pixels."""
        shown = self.workspace.filtered
        rows = np.arange(*np.searchsorted(shown.times_s, (pixels.left, pixels.right)))
        rows = rows[:: 1 + len(rows) // _MAX_EVENT_MARKS]
        return rows, pixels.x(shown.times_s[rows])

    def _draw_in_front(self, painter: QPainter, pixels: PixelTransform) -> None:
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        shown = self.workspace.filtered
        rows, marks_px = self._events_in_view(pixels)
        labelled_x = -np.inf
        for row, x in zip(rows.tolist(), marks_px.tolist(), strict=True):
            is_selected = shown["event_id"][row] == self.workspace.event_id
            is_rejected = shown["status"][row] == "rejected"
            colour_name = theme().muted if is_rejected else theme().accent
            painter.setPen(pen(colour_name, 1.5 if is_selected else 1, alpha=1 if is_selected else 0.35))
            painter.drawLine(QLineF(x, 8, x, pixels.height if is_selected or len(rows) < 60 else 14))
            painter.setPen(pen(colour_name))
            painter.setBrush(colour(theme().panel if is_rejected else colour_name))
            painter.drawPolygon(QPolygonF([QPointF(x - 4, 1), QPointF(x + 4, 1), QPointF(x, 8)]))
            following = marks_px[np.searchsorted(marks_px, x, "right") :][:1]
            if x > labelled_x and (following > x + text_width(shown["name"][row]) + 12).all():
                painter.drawText(QPointF(x + 6, 9), shown["name"][row])
                labelled_x = x
        if self.window_s:
            left, right = np.clip(pixels.x(np.array(self.window_s)), -1, pixels.width + 1)
            painter.fillRect(QRectF(left, 0, right - left, pixels.height), colour(theme().accent, 0.2))
        if self._status:
            marks.draw_note(
                painter, (pixels.width + text_width(self._status)) / 2, pixels.height / 2, self._status, theme().muted
            )

    def _click(self, place: QPointF, _: bool) -> None:
        """Select the event whose origin-time mark, or whose arrivals after that mark, were clicked."""
        pixels, session = PixelTransform.from_view(self.box), self.workspace.session
        rows, marks_px = self._events_in_view(pixels)
        after = place.x() - marks_px
        near = (after > -6) & (
            after < max(pixels.x(pixels.left + (session.context.longest_travel_s if session else 0)), 6)
        )
        if near.any():
            self.workspace.select(int(self.workspace.filtered["event_id"][rows[near][np.abs(after[near]).argmin()]]))

    def _grab(self, place: QPointF, modifiers: Qt.KeyboardModifier) -> DragHandler | None:
        if not (self.display.draw_event.isChecked() or modifiers & Qt.KeyboardModifier.ShiftModifier):
            return None
        began_s = PixelTransform.from_view(self.box).data_x(place.x())

        def draw(time_s: float, is_released: bool) -> None:
            self.window_s = min(began_s, time_s), max(began_s, time_s)
            if is_released:
                self.state.editor.make_event(*self.window_s)
                self.window_s = None
                self.display.draw_event.setChecked(False)
            self._painted_items[1].update()

        return draw

    def _show_context_menu(self, place: QPointF, on_screen: QPoint) -> None:
        row_index = int((PixelTransform.from_view(self.box).data_y(place.y()) + 0.5) // self.display.rows_per_receiver)
        if self.browser and 0 <= row_index < len(self._receivers):
            menu = QMenu(self)
            menu.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
            menu.addAction(self.display.draw_event)
            add_channel_actions(menu, self.state, self.browser.channels[self._receivers[row_index]])
            menu.popup(on_screen)
