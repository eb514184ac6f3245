"""A record section of one event, with its picks and predicted arrivals, on which the analyst picks with the mouse."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QLineF, QPoint, QPointF, QRectF, Qt
from PySide6.QtGui import QPainter
from PySide6.QtWidgets import QMenu

from focalis.app.gui import formatting
from focalis.app.gui.plots import marks
from focalis.app.gui.plots.plot import PaintedItem, PixelTransform
from focalis.app.gui.plots.trace_view_box import DragHandler, TraceViewBox
from focalis.app.gui.plots.wiggles import WiggleItem
from focalis.app.gui.state.project_state import ProjectState
from focalis.app.gui.theme import colour, pen, theme
from focalis.core.catalog.event import PHASES, Phase
from focalis.core.catalog.review_store import EventRecord
from focalis.core.review.gather import EventGather

_GRAB_RADIUS_PX = 6
_WINDOW_HANDLE_PX = 9


@dataclass(frozen=True, eq=False)
class RecordSection:
    """The traces that a pick plot shows, and their arrangement.

    Attributes:
        record: The event, with its picks and solution.
        gather: The event's waveforms.
        receivers: The indices in the gather of the receivers that are shown, from the top down.
        rows_per_receiver: 1 if the components are overlaid, and 3 if they are drawn separately.
        reference_times_s: For each receiver of the gather, the time that is plotted at x = 0, in seconds from the start
            of the gather's window.
    """

    record: EventRecord
    gather: EventGather
    receivers: list[int]
    rows_per_receiver: int
    reference_times_s: np.ndarray


class PickPlot:
    """A plot of a `RecordSection` in which picks can be set, selected and dragged.

    With `has_polarisation_window`, it also shows the time window of the hodogram, which can be dragged and resized.
    """

    def __init__(self, state: ProjectState, has_polarisation_window: bool) -> None:
        self._state, self._pick_cursor, self._has_polarisation_window = (
            state,
            state.pick_cursor,
            has_polarisation_window,
        )
        self.box = TraceViewBox(self._grab)
        self.section: RecordSection | None = None
        self.wiggles = WiggleItem(self.box)
        self._painted_items = [
            PaintedItem(self.box, self._draw_behind, -10),
            PaintedItem(self.box, self._draw_in_front, 10),
        ]
        self.box.clicked.connect(self._click)
        self.box.menu_requested.connect(self._show_context_menu)

    def repaint(self) -> None:
        """Redraw the picks, the cursor and the shading. The traces come from their cached image."""
        self._painted_items[1].update()

    def _row_limits(self, section: RecordSection, pixels: PixelTransform, row_index: int) -> tuple[float, float]:
        """Return the top and the bottom, in pixels, of the rows of one receiver."""
        return pixels.y(row_index * section.rows_per_receiver - 0.5), pixels.y(
            (row_index + 1) * section.rows_per_receiver - 0.5
        )

    def _draw_behind(self, painter: QPainter, pixels: PixelTransform) -> None:
        if (section := self.section) is None:
            return
        window = section.gather.window
        for row_index, receiver in enumerate(section.receivers):
            top, bottom = self._row_limits(section, pixels, row_index)
            if receiver == self._pick_cursor.receiver and not self._has_polarisation_window:
                painter.fillRect(QRectF(0, top, pixels.width, bottom - top), colour(theme().selected, 0.65))
            for run in section.gather.gaps[receiver]:
                left, right = np.clip(
                    pixels.x(run / window.rate_hz - section.reference_times_s[receiver]), 0, pixels.width
                )
                marks.draw_gap(painter, QRectF(left, top + 2, right - left, bottom - top - 4))
        if self._has_polarisation_window:
            left, right = self._window_pixels(section, pixels)
            painter.fillRect(QRectF(left, 0, right - left, pixels.height), colour(theme().accent, 0.1))
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(colour(theme().accent, 0.7))
            painter.drawRoundedRect(
                QRectF(left, pixels.height - _WINDOW_HANDLE_PX + 3, right - left, _WINDOW_HANDLE_PX - 4), 2, 2
            )

    def _window_pixels(self, section: RecordSection, pixels: PixelTransform) -> list[float]:
        """Return the left and right edges of the polarisation window in pixels."""
        return [
            pixels.x(time_s - section.reference_times_s[self._pick_cursor.receiver])
            for time_s in self._pick_cursor.window_s
        ]

    def _pick_s(self, section: RecordSection, receiver: int, phase: Phase) -> float | None:
        """Return the time of a pick in seconds from the start of the gather's window, or None if there is no pick."""
        pick = section.record.shown_picks.get((section.gather.receivers[receiver], phase))
        return None if pick is None else section.gather.window.seconds_at(pick.time)

    def _draw_in_front(self, painter: QPainter, pixels: PixelTransform) -> None:
        if (section := self.section) is None:
            return
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        pick_cursor, gather = self._pick_cursor, section.gather
        for row_index, receiver in enumerate(section.receivers):
            top, bottom = self._row_limits(section, pixels, row_index)
            if bottom < 0 or top > pixels.height:
                continue
            name, reference_s = gather.receivers[receiver], section.reference_times_s[receiver]
            is_used = name not in section.record.corrections.excluded
            for number, phase in enumerate(PHASES):
                if gather.prediction:
                    x = pixels.x(gather.prediction.arrivals_s[receiver, number] - reference_s)
                    marks.draw_predicted_arrival(painter, x, top + 1, bottom - 1, phase)
                if pick := section.record.shown_picks.get((name, phase)):
                    marks.draw_pick(
                        painter,
                        pixels.x(gather.window.seconds_at(pick.time) - reference_s),
                        top + 1,
                        bottom - 1,
                        phase,
                        is_manual=bool(pick.manual),
                        uncertainty_px=pixels.x(pixels.left + (pick.uncertainty_s or 0)),
                        is_used=is_used,
                    )
            if bottom - top > 12:
                self._draw_first_motion(painter, section, receiver, pixels, top + 1)
            if receiver == pick_cursor.receiver:
                self._draw_cursor(painter, pixels.x(pick_cursor.cursor_s - reference_s), top, bottom)
            if note := self._channel_note(section, receiver, is_used):
                marks.draw_note(painter, pixels.width - 2, top + 7, note, theme().warning)

    def _draw_first_motion(
        self, painter: QPainter, section: RecordSection, receiver: int, pixels: PixelTransform, top: float
    ) -> None:
        """Draw the polarity that counts at a receiver, at its P pick or else at the predicted P."""
        name, time_s = section.gather.receivers[receiver], self._pick_cursor.arrival_s(receiver, "P")
        polarity, probability = 0, 1.0
        if motion := self._state.first_motions.by_receiver.get(name):
            polarity, probability = motion.as_recorded, motion.probability
        elif pick := section.record.shown_picks.get((name, "P")):
            polarity, probability = pick.polarity or 0, pick.polarity_probability or 1.0
        if polarity and time_s is not None:
            colour_name = theme().muted if name in section.record.corrections.excluded else theme().p
            x = pixels.x(time_s - section.reference_times_s[receiver])
            marks.draw_first_motion(painter, x, top, polarity, probability, colour_name)

    def _draw_cursor(self, painter: QPainter, x: float, top: float, bottom: float) -> None:
        pick_cursor = self._pick_cursor
        colour_name = (
            theme().phase_colour(pick_cursor.phase) if pick_cursor.armed or pick_cursor.holds_pick else theme().muted
        )
        painter.setPen(pen(colour_name, 1, Qt.PenStyle.DashLine))
        painter.drawLine(QLineF(x, top, x, bottom))
        if pick_cursor.holds_pick:
            painter.setPen(pen(colour_name, 1.5))
            painter.setBrush(colour(theme().panel))
            painter.drawEllipse(QPointF(x, bottom - 5), 3, 3)

    def _channel_note(self, section: RecordSection, receiver: int, is_used: bool) -> str:
        """Return a note of whether the receiver is excluded or reversed, and of its muted, flipped or dead channels."""
        states, gather = self._state.workspace.snapshot.channels, section.gather
        notes = [] if is_used else ["excluded"]
        if (motion := self._state.first_motions.by_receiver.get(gather.receivers[receiver])) and motion.is_reversed:
            notes.append("reversed")
        for name, valid in zip(gather.channels[receiver], gather.window.valid[receiver], strict=True):
            if name in states:
                notes.append(f"channel {name[-1]} {'muted' if states[name].muted else 'flipped'}")
            elif name and not valid.any() and gather.window.valid[receiver].any():
                notes.append(f"channel {name[-1]} is dead")
        return ", ".join(notes)

    def _hit_test(self, place: QPointF) -> tuple[int, float, Phase | None] | None:
        """Return the receiver and time at a pixel, and the phase of any pick close to it, or None off the traces."""
        if (section := self.section) is None or not self._state.current.is_ready:
            return None
        pixels = PixelTransform.from_view(self.box)
        row_index = int((pixels.data_y(place.y()) + 0.5) // section.rows_per_receiver)
        if not 0 <= row_index < len(section.receivers):
            return None
        receiver = section.receivers[row_index]
        distances_px = {
            phase: abs(pixels.x(time_s - section.reference_times_s[receiver]) - place.x())
            for phase in PHASES
            if (time_s := self._pick_s(section, receiver, phase)) is not None
        }
        near_phase = min(
            (one for one in distances_px if distances_px[one] <= _GRAB_RADIUS_PX),
            key=distances_px.__getitem__,
            default=None,
        )
        return receiver, pixels.data_x(place.x()) + section.reference_times_s[receiver], near_phase

    def _click(self, place: QPointF, is_double: bool) -> None:
        if hit := self._hit_test(place):
            pick_cursor, (receiver, time_s, near_phase) = self._pick_cursor, hit
            if near_phase and not (pick_cursor.armed or is_double):
                pick_cursor.go_to(receiver, None, near_phase, holds_pick=True)
            else:
                pick_cursor.go_to(receiver, time_s, holds_pick=is_double)
                if pick_cursor.armed or is_double:
                    self._state.editor.pick_at_cursor()

    def _grab(self, place: QPointF, _: Qt.KeyboardModifier) -> DragHandler | None:
        """Return the handler of a drag from this pixel. It does nothing once another event has been selected."""
        workspace, drag = self._state.workspace, self._drag_handler(place)
        event_id = workspace.event_id
        return drag and (lambda x, is_released: workspace.event_id == event_id and drag(x, is_released))

    def _drag_handler(self, place: QPointF) -> DragHandler | None:
        """Return a handler that moves the pick or the polarisation window at this pixel, if either is there."""
        if (hit := self._hit_test(place)) is None or (section := self.section) is None:
            return None
        receiver, time_s, near_phase = hit
        reference_s, pixels = section.reference_times_s[receiver], PixelTransform.from_view(self.box)
        if near_phase and not (self._has_polarisation_window and place.y() > pixels.height - _WINDOW_HANDLE_PX):
            offset_s = (self._pick_s(section, receiver, near_phase) or time_s) - time_s

            def move_pick(x: float, is_released: bool) -> None:
                self._pick_cursor.go_to(receiver, x + reference_s + offset_s, near_phase, holds_pick=True)
                if is_released:
                    self._state.editor.pick_at_cursor()

            return move_pick
        if not self._has_polarisation_window:
            return None
        left, right = self._window_pixels(section, pixels)
        if not left - _GRAB_RADIUS_PX < place.x() < right + _GRAB_RADIUS_PX:
            return None
        edge_px = min(_GRAB_RADIUS_PX, (right - left) / 3)
        moving = np.array([place.x() < right - edge_px, place.x() > left + edge_px])
        before_s = self._pick_cursor.window_s

        def move_window(x: float, is_released: bool) -> None:
            start_s, end_s = sorted((before_s + moving * (x + reference_s - time_s)).tolist())
            self._pick_cursor.drag_window(start_s, max(end_s, start_s + 4 / section.gather.window.rate_hz))
            if is_released:
                self._state.editor.save_polarisation_window()

        return move_window

    def _show_context_menu(self, place: QPointF, on_screen: QPoint) -> None:
        if (hit := self._hit_test(place)) is None or self.section is None:
            return
        (receiver, time_s, near_phase), state = hit, self._state
        self._pick_cursor.go_to(receiver, None if near_phase else time_s, near_phase, holds_pick=bool(near_phase))

        def pick_here(phase: Phase) -> None:
            self._pick_cursor.go_to(receiver, time_s, phase, holds_pick=True)
            state.editor.pick_at_cursor()

        menu = QMenu(self.box.getViewWidget())
        menu.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        for phase in PHASES:
            menu.addAction(f"Pick {phase} here", partial(pick_here, phase))
        menu.addAction(f"Autopick {self._pick_cursor.phase} near here", state.editor.pick_again)
        if near_phase:
            menu.addActions([state.actions[name] for name in ("compression", "dilatation")] * (near_phase == "P"))
            menu.addAction(f"Delete this {near_phase}\tDel", state.editor.delete_pick)
        uncertainties = menu.addMenu("Uncertainty")
        uncertainties.setEnabled(bool(near_phase))
        for grade in range(1, 10):
            text = f"± {formatting.duration(self.section.gather.uncertainty_s(grade))}\tShift+{grade}"
            uncertainties.addAction(text, state.actions[f"uncertainty-{grade}"].trigger)
        menu.addSeparator()
        menu.addAction(state.actions["exclude"])
        add_channel_actions(menu, state, self.section.gather.channels[receiver])
        menu.popup(on_screen)


def add_channel_actions(menu: QMenu, state: ProjectState, channels: np.ndarray) -> None:
    """Add submenus that flip or mute each of a receiver's channels for the whole project."""
    for verb, fault in (("Flip", "flipped"), ("Mute", "muted")):
        submenu = menu.addMenu(f"{verb} a channel for all events")
        for name in filter(None, channels):
            action = submenu.addAction(name.replace("&", "&&"), partial(state.editor.toggle_channel, name, fault))
            action.setCheckable(True)
            action.setChecked(getattr(state.workspace.snapshot.channels.get(name), fault, False))


def hide_axis_line(axis: pg.AxisItem) -> None:
    """Hide the line and the ticks of an axis, and keep its labels."""
    axis.setPen(pen(theme().panel, alpha=0))
    axis.setStyle(tickLength=0)
