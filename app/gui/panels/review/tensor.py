"""The Tensor panel: the elements of the selected event's moment tensor with their errors, and its decomposition."""

import math
from collections.abc import Sequence

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QGridLayout, QWidget

from focalis.app.gui import formatting
from focalis.app.gui.panels.panel import ChoiceButton, Panel
from focalis.app.gui.panels.review import mechanism_facts as facts
from focalis.app.gui.widgets import STRETCH, FactGrid, column, container, label, row
from focalis.core.catalog.event import position_of
from focalis.core.source.moment_tensor import COLUMNS, ELEMENTS, ROWS
from focalis.core.source.well_frame import UNRESOLVED_ELEMENT, WELL_FRAME_ELEMENTS, well_frame_tensor

_GEOGRAPHIC_AXES, _WELL_AXES = ("North", "East", "Down"), ("To well", "Across", "Along")


class TensorPanel(Panel):
    """The upper triangle of the tensor. One that a single well recorded is given in the frame of that well."""

    TITLE = "Tensor"

    def build(self) -> QWidget:
        self.elements = [label() for _ in ELEMENTS]
        self.axes = [(label(role="muted"), label(role="muted")) for _ in range(3)]
        self.unit, self.shares = label(role="muted"), FactGrid(1, stretches=(1, 1, 1))
        self.verdict, self.remarks = label(wrap=True), label(role="warning", wrap=True)
        grid, right = QGridLayout(), Qt.AlignmentFlag.AlignRight
        grid.setVerticalSpacing(2)
        grid.addWidget(self.unit, 0, 0)
        for number, (beside, above) in enumerate(self.axes, 1):
            grid.addWidget(beside, number, 0)
            grid.addWidget(above, 0, number, right)
            grid.setColumnStretch(number, 1)
        for widget, line, place in zip(self.elements, ROWS.tolist(), COLUMNS.tolist(), strict=True):
            grid.addWidget(widget, 1 + line, 1 + place, right)
        self.constraint = ChoiceButton(self.display.unresolved_dipole)
        self._settling = container(row(label("Dipole across the well's plane", "muted"), self.constraint, STRETCH))
        self.subscribe(self._show, self.state.shown_mechanism.changed)
        layout = column(grid, self._settling, self.shares, self.verdict, self.remarks, STRETCH, spacing=5)
        layout.setContentsMargins(10, 6, 10, 4)
        return container(layout)

    def _show(self) -> None:
        record, shown = self.current.record, self.state.shown_mechanism
        if record is None:
            self.show_message(self.current.why_no_event)
            return
        if (mechanism := shown.mechanism) is None:
            self.show_message(facts.sentence(facts.mechanism_remarks(record.solution)))
            return
        if (tensor := mechanism.tensor) is None:
            self.show_message("This mechanism is a double couple with no moment, so it has no tensor.")
            return
        self.show_content()
        errors, receivers_m = mechanism.errors, self.workspace.project.survey.positions_m
        aligned = well_frame_tensor(mechanism, position_of(record.solution), receivers_m)
        stored = record.solution.tensor or tensor
        is_in_nm = facts.has_moment(shown.stored or mechanism)
        power = math.floor(math.log10(stored.moment_nm or 1.0)) if is_in_nm else 0
        self.unit.setText(f"{formatting.power_of_ten(power)} N m" if is_in_nm else "No unit")
        if aligned:
            self._show_elements(_WELL_AXES, aligned.elements, aligned.errors, 10.0**power)
            frame = f"well at azimuth {aligned.azimuth_deg:.0f}°"
        else:
            values = [getattr(tensor, name) for name in ELEMENTS]
            self._show_elements(_GEOGRAPHIC_AXES, values, errors.elements if errors else [None] * 6, 10.0**power)
            frame = "" if errors else "its errors are not known"
        self.subtitle.setText(
            " · ".join(filter(None, (mechanism.constraint and f"{mechanism.constraint} tensor".capitalize(), frame)))
        )
        unresolved = self.elements[WELL_FRAME_ELEMENTS.index(UNRESOLVED_ELEMENT)]
        unresolved.setProperty("role", "warning" if aligned else "")
        unresolved.style().polish(unresolved)
        self._settling.setVisible(shown.can_be_settled)
        self.shares.show_facts(facts.share_values(mechanism, errors))
        self.verdict.setText(facts.non_double_couple_text(mechanism))
        is_open = aligned and not aligned.settled_by
        remarks = ["the shares take the unresolved element as zero"] if is_open else shown.remarks[1:]
        self.remarks.setText(facts.sentence(remarks))
        self.remarks.setVisible(bool(remarks))

    def _show_elements(
        self, axes: Sequence[str], values: Sequence[float | None], errors: Sequence[float | None], unit: float
    ) -> None:
        for widgets, name in zip(self.axes, axes, strict=True):
            for widget in widgets:
                widget.setText(name)
        for widget, value, error in zip(self.elements, values, errors, strict=True):
            spread = "" if error is None else f" ± {max(error / unit, 0.01):.2f}"
            widget.setText("unresolved" if value is None else formatting.number(value / unit, 2) + spread)
