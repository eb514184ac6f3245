"""The Traces panel: the selected event's record section, above a zoomed strip of the current receiver."""

import numpy as np
from PySide6.QtGui import QPainter
from PySide6.QtWidgets import QWidget

from focalis.app.gui import formatting
from focalis.app.gui.panels.panel import Panel
from focalis.app.gui.panels.review.pick_plot import PickPlot, RecordSection, hide_axis_line
from focalis.app.gui.plots import marks
from focalis.app.gui.plots.mechanism import radiation_of
from focalis.app.gui.plots.plot import PaintedItem, PixelTransform, PlotGrid, set_axis_title, text_width
from focalis.app.gui.plots.polarities import describe
from focalis.app.gui.plots.trace_view_box import label_rows
from focalis.app.gui.plots.wiggles import TraceSet
from focalis.app.gui.shell.menus import add_choices
from focalis.app.gui.theme import theme
from focalis.app.gui.widgets import tool_button
from focalis.core.review.envelope import Envelope
from focalis.core.review.gather import ROW_OF_CHANNEL, EventGather

_STRIP_PERIODS = 3.5  # half the initial width of the strip, in central periods of the band


class TracesPanel(Panel):
    """Two pick plots: `overview` shows every receiver, and `strip` the current one's components around the cursor."""

    TITLE = "Traces"

    def build(self) -> QWidget:
        display, pick_cursor = self.display, self.state.pick_cursor
        self.overview, self.strip = (
            PickPlot(self.state, has_polarisation_window=False),
            PickPlot(self.state, has_polarisation_window=True),
        )
        self.plots = PlotGrid()
        self._overview_plot, self._strip_plot = (
            self.plots.add(at, viewBox=one.box) for at, one in enumerate((self.overview, self.strip))
        )
        self.plots.ci.layout.setRowStretchFactor(0, 3)
        self.plots.ci.layout.setRowStretchFactor(1, 1)
        self._strip_plot.setMinimumHeight(150)
        for plot in (self._overview_plot, self._strip_plot):
            hide_axis_line(plot.getAxis("left"))
        self.strip.box.setMouseEnabled(y=False)
        self.strip.box.setYRange(-1.0, 2.7, padding=0)
        self._captions = [
            PaintedItem(self.overview.box, self._draw_legend, 20),
            PaintedItem(self.strip.box, self._draw_caption, 20),
        ]
        self._gain, self._peak, self._time_unit_s = 1.0, 0.0, 1.0
        self._drawn: tuple[object, ...] = ()
        self._strip_drawn: tuple[object, ...] = ()
        self._framed: tuple[object, ...] = ()
        self._letters: list[str] = []
        self.overview.box.gain_scaled.connect(self.scale_gain)
        self.strip.box.gain_scaled.connect(self.scale_gain)
        self.overview.box.sigYRangeChanged.connect(self._label_rows)
        self.overview.box.sigResized.connect(self._label_rows)
        self.strip.box.sigRangeChangedManually.connect(self._show_strip)
        for name in ("arm-p", "arm-s"):
            self.controls.addWidget(tool_button(self.state.actions[name]))
        self.add_choice_buttons(display.band, display.rotation, display.alignment)
        add_choices(self.menu, (*display.trace_choices[3:], display.denoised))
        self.menu.addAction(self.state.actions["reset-zoom"])
        changes = [choice.changed for choice in display.trace_choices]
        self.subscribe(self._show, self.current.changed, pick_cursor.changed, self.workspace.session_changed, *changes)
        self.subscribe(self._repaint_marks, self.state.first_motions.changed)
        return self.plots

    def _repaint_marks(self) -> None:
        self.overview.repaint()
        self.strip.repaint()

    def scale_gain(self, factor: float) -> None:
        """Multiply the drawn amplitudes by a factor."""
        self._gain = float(np.clip(self._gain * factor, 0.1, 1e4))
        self._show()

    def reset_zoom(self) -> None:
        self._gain, self._framed = 1.0, ()
        self._show()

    def _show(self) -> None:
        record, gather, pick_cursor, display = (
            self.current.record,
            self.current.gather,
            self.state.pick_cursor,
            self.display,
        )
        if record is None or gather is None or not pick_cursor.order:
            self.overview.section = self.strip.section = None
            self.show_message(self.current.why_no_records)
            return
        self.show_content()
        notes = [
            f"Event {record.event.name}",
            "denoised" if gather.display_filter.denoised else "",
            "solving…" if record.stale else "",
        ]
        self.subtitle.setText(" · ".join(filter(None, notes)))
        framing = (gather.event_id, gather.window.first_sample, display.alignment.value, display.component_layout.value)
        is_new = framing != self._framed
        if is_new:
            self._reference_times_s = self._alignment_times_s(gather)
        self.overview.section = section = RecordSection(
            record, gather, pick_cursor.order, display.rows_per_receiver, self._reference_times_s
        )
        drawing: tuple[object, ...] = (
            gather.window,
            id(gather.synthetic),
            gather.rays is None,
            pick_cursor.order,
            self._gain,
            record.corrections.excluded,
        )
        drawing += (
            display.rotation.value != "ZNE" and gather.prediction,
            framing,
            *(one.value for one in display.trace_choices),
        )
        if is_new or drawing != self._drawn:
            self._drawn, self._synthetic = drawing, gather.synthetic
            self._rotate(gather)
            self.overview.wiggles.set_traces(self._trace_set(section, gather.span_s, display.only_channel))
        if is_new:
            self._framed = framing
            self._set_initial_range(section)
        self._label_rows()
        self._keep_in_view(section)
        self.strip.section = RecordSection(record, gather, [pick_cursor.receiver], 3, self._reference_times_s)
        self._centre_strip(gather, is_new)
        self._show_strip()
        self.overview.repaint()

    def _alignment_times_s(self, gather: EventGather) -> np.ndarray:
        """Return the time that each receiver is aligned on: its P or S arrival if chosen and known, or the origin."""
        assert self.current.record
        origin_s = gather.window.seconds_at(self.current.record.solution.origin_time)
        phase = self.display.alignment.value
        arrivals_s = (
            None if phase == "Origin" else self.state.pick_cursor.arrival_s(receiver, "P" if phase == "P" else "S")
            for receiver in range(len(gather.receivers))
        )
        return np.array([origin_s if time_s is None else time_s for time_s in arrivals_s])

    def _rotate(self, gather: EventGather) -> None:
        """Rotate the records, and the synthetic or residual that overlays them, into the chosen components."""
        matrices, self._letters = gather.rotation_matrices(self.display.rotation.value)
        missing = np.abs(matrices) @ ~gather.window.valid > 1e-3
        layers = [gather.window.samples]
        if gather.synthetic is not None:
            is_residual = self.display.overlay.value == "Residual"
            layers.append(gather.window.samples - gather.synthetic if is_residual else gather.synthetic)
        self._rotated = np.array([np.where(missing, np.nan, matrices @ layer) for layer in layers], np.float32)

    def _trace_set(self, section: RecordSection, span_s: tuple[float, float], only_component: int | None) -> TraceSet:
        """Return the section's traces, aligned and ready to draw.

        Each receiver is normalised by its own peak within `span_s`, so that its components keep their relative
        amplitudes.
        """
        rate_hz, receivers = section.gather.window.rate_hz, section.receivers
        layers, reference_times_s = self._rotated[:, receivers], section.reference_times_s[receivers]
        components = slice(None) if only_component is None else [only_component]
        first, last = (max(0, round(seconds * rate_hz)) for seconds in span_s)
        peaks = np.nan_to_num(np.abs(layers[0, :, :, first:last][:, components])).max(axis=(1, 2), initial=0)
        self._peak = float(peaks[0])
        delays = (reference_times_s.max() - reference_times_s) * rate_hz
        shifted = np.full((*layers.shape[:3], layers.shape[3] + int(delays.max())), np.nan, np.float32)
        for row_index, delay in enumerate(delays.astype(int)):
            shifted[:, row_index, :, delay : delay + layers.shape[3]] = layers[:, row_index] / (peaks[row_index] or 1.0)
        layer_of, receiver_of, component_of = np.indices(layers.shape[:3]).reshape(3, -1)
        used = [section.gather.receivers[one] not in section.record.corrections.excluded for one in receivers]
        trace_colours = np.where(layer_of, theme().synthetic, np.take(theme().components, component_of))
        trace_colours = np.where(np.take(used, receiver_of), trace_colours, np.where(layer_of, "", theme().border))
        colours = np.where(only_component is None or component_of == only_component, trace_colours, "").tolist()
        return TraceSet(
            [Envelope.from_traces(shifted.reshape(len(colours), -1), -reference_times_s.max(), rate_hz)],
            receiver_of * section.rows_per_receiver
            + (ROW_OF_CHANNEL[component_of] if section.rows_per_receiver > 1 else 0),
            colours,
            np.full(len(colours), 0.62 * self._gain),
            0.95,
            (delays % 1)[receiver_of] / rate_hz,
            theme().synthetic if self.display.overlay.value == "Synthetic" else "",
        )

    def _set_initial_range(self, section: RecordSection) -> None:
        (start_s, end_s), align = section.gather.span_s, self.display.alignment.value
        before = {"Origin": None, "P": 0.15, "S": 0.5}[align] if section.gather.prediction else None
        left_s = start_s - section.reference_times_s[0] if before is None else -before * (end_s - start_s)
        rows = len(section.receivers) * section.rows_per_receiver
        self.overview.box.setLimits(yMin=-1.1, yMax=rows - 0.3, minYRange=1.5)
        window = section.gather.window
        for box in (self.overview.box, self.strip.box):
            box.setLimits(minXRange=12 / window.rate_hz, maxXRange=1.5 * window.length / window.rate_hz)
        self.overview.box.setRange(xRange=(left_s, left_s + end_s - start_s), yRange=(-1.1, rows - 0.3), padding=0)
        self._time_unit_s, unit = (1e-3, "ms") if end_s - start_s < 2 else (1.0, "s")
        for plot in (self._overview_plot, self._strip_plot):
            plot.getAxis("bottom").setScale(1 / self._time_unit_s)
            plot.getAxis("left").setWidth(max(map(text_width, section.gather.receivers)) + 12)
        after = "origin" if align == "Origin" else align
        set_axis_title(self._strip_plot.getAxis("bottom"), f"Time after {after} ({unit})")

    def _label_rows(self) -> None:
        if section := self.overview.section:
            label_rows(
                self._overview_plot.getAxis("left"),
                [section.gather.receivers[one] for one in section.receivers],
                section.rows_per_receiver,
            )

    def _keep_in_view(self, section: RecordSection) -> None:
        """Scroll the overview to the current receiver, if that has changed and is out of view."""
        if (receiver := self.state.pick_cursor.receiver) in section.receivers and self._strip_drawn[:1] != (receiver,):
            top = section.receivers.index(receiver) * section.rows_per_receiver - 0.5
            low, high = self.overview.box.viewRange()[1]
            if shift := min(top - low, 0) or max(top + section.rows_per_receiver - high, 0):
                self.overview.box.translateBy(y=shift)

    def _centre_strip(self, gather: EventGather, is_new: bool) -> None:
        """Centre the strip near the cursor. It does not scroll while the cursor only moves within it."""
        pick_cursor, (left, right) = self.state.pick_cursor, self.strip.box.viewRange()[0]
        x = pick_cursor.cursor_s - self._reference_times_s[pick_cursor.receiver]
        half = _STRIP_PERIODS * gather.period_s if is_new else (right - left) / 2
        if is_new or self._strip_drawn[:2] != (pick_cursor.receiver, pick_cursor.phase) or not left < x < right:
            self.strip.box.setXRange(x - 0.8 * half, x + 1.2 * half, padding=0)

    def _show_strip(self) -> None:
        if (section := self.strip.section) is None:
            return
        pick_cursor, span = self.state.pick_cursor, tuple(self.strip.box.viewRange()[0])
        if (drawing := (pick_cursor.receiver, pick_cursor.phase, span, self._drawn)) != self._strip_drawn:
            self._strip_drawn, reference_s = drawing, section.reference_times_s[pick_cursor.receiver]
            self.strip.wiggles.set_traces(
                self._trace_set(section, (span[0] + reference_s, span[1] + reference_s), None)
            )
            letters = self._letters[pick_cursor.receiver]
            self._strip_plot.getAxis("left").setTicks([list(zip(ROW_OF_CHANNEL.tolist(), letters, strict=True))])
        self.strip.repaint()

    def _draw_legend(self, painter: QPainter, pixels: PixelTransform) -> None:
        if (section := self.overview.section) is None:
            return
        right, letters = pixels.width, self._letters[self.state.pick_cursor.receiver]
        entries = [(letters[component], theme().components[component]) for component in (1, 0, 2)]
        if (overlay := self.display.overlay.value.lower()) != "nothing":
            entries.insert(
                0, (overlay if self._synthetic is not None else f"no moment tensor, so no {overlay}", theme().synthetic)
            )
        for text, colour_name in entries if section.receivers else ():
            right = marks.draw_note(painter, right, 6, text, colour_name)

    def _draw_caption(self, painter: QPainter, pixels: PixelTransform) -> None:
        if (section := self.strip.section) is None:
            return
        pick_cursor, name = self.state.pick_cursor, section.gather.receivers[self.state.pick_cursor.receiver]
        parts = [name, f"peak {formatting.amplitude(self._peak, section.gather.unit)}"]
        if pick := section.record.shown_picks.get((name, pick_cursor.phase)):
            residual_s = (
                None if section.record.stale else section.record.solution.residuals_s.get((name, pick_cursor.phase))
            )
            uncertainty = f" ± {formatting.duration(pick.uncertainty_s, 2)}" if pick.uncertainty_s else ""
            residual = "" if residual_s is None else f", residual {formatting.duration(residual_s, 2)}"
            parts.insert(1, f"{pick_cursor.phase}{uncertainty}{residual}")
        marks.draw_note(painter, pixels.width, 6, " · ".join(parts), theme().muted)
        if pick_cursor.phase == "P" and (motion := self.state.first_motions.by_receiver.get(name)):
            mechanism = section.record.solution.mechanism
            disagrees = motion.disagrees_with(radiation_of(mechanism))
            text = describe(motion) + ", disagrees" * disagrees
            below = 6 + painter.fontMetrics().height()
            marks.draw_note(painter, pixels.width, below, text, theme().warning if disagrees else theme().muted)
