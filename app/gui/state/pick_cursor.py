"""The analyst's position within the selected event: a receiver, a phase, a time and the hodogram's window."""

from collections.abc import Callable

import numpy as np
from PySide6.QtCore import QObject, Signal

from focalis.app.gui.state.current import CurrentEvent
from focalis.app.gui.state.display_options import DisplayOptions
from focalis.core.catalog.event import PHASES, Phase, Pick
from focalis.core.review.gather import order_by_depth
from focalis.core.survey.survey import Survey


class PickCursor(QObject):
    """The place on the traces where the next pick edit acts. Times are seconds from the start of the gather's window.

    Attributes:
        receiver: The index of the current receiver.
        phase: The current phase.
        cursor_s: The time of the cursor.
        armed: Whether a click or Space sets a pick of `phase`.
        holds_pick: Whether moving the cursor moves the current pick with it.
        order: The indices of the receivers that are drawn, from the top of the trace panel down.
    """

    changed = Signal()

    def __init__(self, current: CurrentEvent, display: DisplayOptions, survey: Survey) -> None:
        super().__init__(current)
        self._current, self._display, self.survey = current, display, survey
        self.receiver, self.cursor_s = 0, 0.0
        self.phase: Phase = "P"
        self.armed = self.holds_pick = False
        self.order: list[int] = []
        self._dragged_window_s: tuple[float, float] | None = None
        self._gather_key: tuple[object, ...] = ()
        self._user_chose_receiver = False
        current.changed.connect(self._on_event_changed)
        display.trace_order.changed.connect(self._sort_receivers)

    @property
    def pick(self) -> Pick | None:
        """The pick of the current phase at the current receiver, if there is one."""
        return self.pick_at(self.receiver, self.phase)

    @property
    def receiver_name(self) -> str:
        """The name of the current receiver. With no traces to show it, there is none until one has been chosen."""
        is_known = (self._current.gather or self._user_chose_receiver) and self.receiver < len(self.survey.receivers)
        return self.survey.receivers[self.receiver].name if is_known else ""

    def pick_at(self, receiver: int, phase: Phase) -> Pick | None:
        record, gather = self._current.record, self._current.gather
        return record.shown_picks.get((gather.receivers[receiver], phase)) if record and gather else None

    def arrival_s(self, receiver: int, phase: Phase) -> float | None:
        """Return the picked time of a phase at a receiver, or else its predicted time, or else None."""
        if (gather := self._current.gather) is None:
            return None
        if pick := self.pick_at(receiver, phase):
            return gather.window.seconds_at(pick.time)
        return float(gather.prediction.arrivals_s[receiver, PHASES.index(phase)]) if gather.prediction else None

    @property
    def window_s(self) -> tuple[float, float]:
        """The start and end of the hodogram's window."""
        gather, pick = self._current.gather, self.pick
        if self._dragged_window_s or gather is None:
            return self._dragged_window_s or (0.0, 0.0)
        start_s, end_s = (pick and pick.window_s) or gather.default_window_s()
        time_s = gather.window.seconds_at(pick.time) if pick and not self.holds_pick else self.cursor_s
        return time_s + start_s, time_s + end_s

    def _on_event_changed(self) -> None:
        if (gather := self._current.gather) is None:
            return
        previous, self._gather_key = self._gather_key, (gather.event_id, gather.window.first_sample, gather.receivers)
        if previous != self._gather_key:
            self._sort_receivers()
            recorded = [one for one in self.order if gather.window.valid[one].any()] or self.order
            self.cursor_s = sum(gather.span_s) / 2
            self._move_to(self.receiver if self._user_chose_receiver and self.receiver in recorded else recorded[0])
        elif self.phase == "P" and self.pick:
            self._dragged_window_s = None

    def _sort_receivers(self) -> None:
        """Work out `order`.

        This is done only for a new event or a new sort option, so that traces do not change places during picking.
        """
        record, gather = self._current.record, self._current.gather
        if not (record and gather) or len(gather.receivers) != len(self.survey.receivers):
            self.order = list(range(len(gather.receivers))) if gather else []
            return
        by, receivers = self._display.trace_order.value, self.survey.receivers
        residuals_s = record.solution.residuals_s
        distances_m = gather.prediction.distances_m if gather.prediction else np.zeros(len(receivers))
        keys: dict[str, Callable[[int], float]] = {
            "By depth": order_by_depth(self.survey).index,
            "By distance": lambda one: distances_m[one],
            "By residual": lambda one: -max(abs(residuals_s.get((receivers[one].name, p), 0)) for p in PHASES),
            "As listed": lambda one: one,
        }
        recorded = [one for one, names in enumerate(gather.channels) if any(names)]
        live = [one for one in recorded if gather.window.valid[one].any() or any(self.pick_at(one, p) for p in PHASES)]
        # A few dead receivers are a fault that the analyst should see. A third or more means that the network
        # has changed, so they are left out.
        self.order = sorted(recorded if 3 * len(live) > 2 * len(recorded) else live, key=keys[by])
        self.changed.emit()

    def _move_to(self, receiver: int, cursor_s: float | None = None, holds_pick: bool = False) -> None:
        self.receiver, self.holds_pick, self._dragged_window_s = receiver, holds_pick, None
        self.cursor_s = next(
            time_s for time_s in (cursor_s, self.arrival_s(receiver, self.phase), self.cursor_s) if time_s is not None
        )
        self.changed.emit()

    def go_to(
        self, receiver: int, cursor_s: float | None = None, phase: Phase | None = None, holds_pick: bool = False
    ) -> None:
        """Move to a receiver, and to `phase` if it is given. Without `cursor_s`, move to that phase's arrival."""
        self.phase, self._user_chose_receiver = phase or self.phase, True
        self._move_to(receiver, cursor_s, holds_pick)

    def go_to_named(self, receiver: str, phase: Phase) -> None:
        """Move to the arrival of a phase at the receiver of that name, if the survey still has it."""
        if (number := self.survey.receiver_numbers.get(receiver)) is not None:
            self.go_to(number, None, phase)

    def step_receiver(self, step: int) -> None:
        """Move `step` receivers down the trace panel, or up if it is negative."""
        if self.receiver in self.order:
            self.go_to(self.order[min(max(self.order.index(self.receiver) + step, 0), len(self.order) - 1)])

    def arm(self, phase: Phase) -> None:
        """Make a click or Space set picks of `phase`."""
        self.armed = True
        self.go_to(self.receiver, self.cursor_s if phase == self.phase else None, phase)

    def disarm(self) -> None:
        self.armed = self.holds_pick = False
        self.changed.emit()

    def drag_window(self, start_s: float, end_s: float) -> None:
        """Set the hodogram's window to where the user has dragged it."""
        self._dragged_window_s = start_s, end_s
        self.changed.emit()
