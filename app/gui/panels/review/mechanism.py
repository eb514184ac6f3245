"""The Mechanism panel: a large beach ball with the first motions, and how good the mechanism is."""

from PySide6.QtWidgets import QWidget

from focalis.app.gui.panels.panel import Panel
from focalis.app.gui.panels.review import mechanism_facts as facts
from focalis.app.gui.panels.review.polarity_ball import PolarityBall
from focalis.app.gui.plots.polarities import BallKey
from focalis.app.gui.widgets import ElidedLabel, FactGrid, column, container, label


class MechanismPanel(Panel):
    """The ball and its key, above the quality, the misfits and the planes, or above why there is no mechanism."""

    TITLE = "Mechanism"

    def build(self) -> QWidget:
        self.ball, self.key, self.facts = PolarityBall(self.state), BallKey(), FactGrid(4, stretches=(1, 1))
        self.related, self.remarks = ElidedLabel("muted"), label(role="warning", wrap=True)
        self.subscribe(self._show, *self.ball.followed_signals)
        layout = column((self.ball, 1), self.key, self.facts, self.related, self.remarks, spacing=3)
        layout.setContentsMargins(10, 2, 10, 6)
        return container(layout)

    def _show(self) -> None:
        if (record := self.current.record) is None:
            self.show_message(self.current.why_no_event)
            return
        self.show_content()
        ball, mechanism = self.ball, self.state.shown_mechanism.mechanism
        ball.show_current_event()
        self.key.show_symbols(mechanism, ball.motions, len(ball.disagreeing))
        method = "solving…" if record.stale else facts.method_label(mechanism.method) if mechanism else ""
        self.subtitle.setText(" · ".join(filter(None, (f"Event {record.event.name}", method))))
        polarities = str(number := sum(one.polarity != 0 for one in ball.motions))
        values = {"Polarities": polarities}
        if mechanism:
            wrong = len(ball.disagreeing)
            agreement = f", {wrong} disagree{'s' * (wrong == 1)}" if wrong else ", all agree"
            probability = "" if mechanism.probability is None else f", probability {mechanism.probability:.0%}"
            is_open = self.state.shown_mechanism.is_unresolved and mechanism.error_deg is not None
            values = {
                "Quality": (mechanism.quality or "not graded") + probability,
                "Spread": facts.spread_text(mechanism) + " where resolved" * is_open,
                "Polarities": polarities + agreement if number else "none",
                **facts.amplitude_values(mechanism),
                **facts.plane_values(mechanism, None),
                **facts.axis_values(mechanism),
            }
        self.facts.show_facts(values)
        for widget, text in (
            (self.related, facts.related_text(mechanism, record.event.name) if mechanism else ""),
            (
                self.remarks,
                facts.sentence(facts.mechanism_remarks(record.solution) + self.state.shown_mechanism.remarks),
            ),
        ):
            widget.setText(text)
            widget.setVisible(bool(text))
