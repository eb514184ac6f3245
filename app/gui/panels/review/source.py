"""The Source panel: the selected event's location, magnitude and mechanism, and what the array cannot resolve."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
from PySide6.QtWidgets import QWidget

from focalis.app.gui import formatting
from focalis.app.gui.panels.panel import Panel
from focalis.app.gui.panels.review.mechanism_facts import (
    UNKNOWN,
    angle_text,
    fit_text,
    method_label,
    percent_text,
    plane_values,
    sentence,
    share_values,
    spread_text,
)
from focalis.app.gui.panels.review.polarity_ball import PolarityBall
from focalis.app.gui.plots.mechanism import SourceType
from focalis.app.gui.plots.pulse import PulsePlot
from focalis.app.gui.widgets import STRETCH, ElidedLabel, FactGrid, column, container, label, row, tool_button
from focalis.core.catalog.event import Solution, is_relocated, position_of
from focalis.core.catalog.magnitude import with_limit_sign
from focalis.core.catalog.mechanism import Mechanism
from focalis.core.catalog.review_store import EventRecord
from focalis.core.registries import origin_method
from focalis.core.registries.inversions import SEMI_COHERENT
from focalis.core.source.diagrams import hudson_uv
from focalis.core.source.moment_tensor import COEFFICIENT_SCALE, to_matrices
from focalis.core.source.tensor_errors import TensorErrors
from focalis.core.survey.survey import Survey

_MAX_BACKGROUND_EVENTS = 500


def method_of(solution: Solution) -> str:
    return origin_method(solution.method, is_relocated(solution)).label


def magnitude_of(solution: Solution) -> str:
    """Return the solution's magnitude with its type, as text."""
    if solution.magnitude is None:
        return "No magnitude"
    value = with_limit_sign(formatting.number(solution.magnitude, 2), solution.magnitudes[0].is_lower_limit)
    return f"{solution.magnitude_type} {value}"


def _magnitude_with_error(solution: Solution) -> str:
    if not solution.magnitudes or solution.magnitudes[0].is_lower_limit:
        return magnitude_of(solution)
    magnitude = solution.magnitudes[0]
    return f"{magnitude.type} {formatting.with_rounded_uncertainty(magnitude.value, magnitude.sigma, 2)}"


def _summary_values(solution: Solution, mechanism: Mechanism | None, errors: TensorErrors | None) -> dict[str, str]:
    """Return the labelled values beside the ball: a tensor's shares and fit, or how good a double couple is."""
    fit = solution.variance_reduction
    quality = {"Quality": mechanism.quality} if mechanism and mechanism.quality else {}
    if mechanism and not mechanism.tensor:
        values = quality | {
            "Spread": spread_text(mechanism),
            "Polarities": UNKNOWN if mechanism.polarity_count is None else str(mechanism.polarity_count),
            "Misfit": percent_text(mechanism.polarity_misfit),
        }
        return {name: text for name, text in values.items() if text != UNKNOWN}
    shares = share_values(mechanism, errors) if mechanism else {}
    if fit is None or (mechanism is None and solution.signal_explained is None):
        return shares | quality
    return shares | {"Fit": fit_text(fit)} | quality


def _location_values(solution: Solution) -> dict[str, str]:
    """Return the labelled coordinates with their errors, and the RMS residual."""

    def within(value: float | None, error: float | None) -> str:
        return UNKNOWN if value is None else formatting.with_uncertainty(value, error, " m")

    east = ("East", within(solution.east_m, solution.sigma_east_m))
    if solution.east_m is None and solution.well_distance_m is not None:
        east = ("Range", within(solution.well_distance_m, None))
    return {
        east[0]: east[1],
        "North": within(solution.north_m, solution.sigma_north_m),
        "Depth": within(solution.depth_m, solution.sigma_depth_m),
        "RMS": UNKNOWN if solution.residual_rms_s is None else formatting.duration(solution.residual_rms_s, 2),
    }


def _mechanism_values(mechanism: Mechanism, errors: TensorErrors | None) -> dict[str, str]:
    """Return the labelled nodal planes, and a tensor's tensile angle, condition number and rank."""
    if (tensor := mechanism.tensor) is None:
        more = {"From": method_label(mechanism.method), "Az. gap": angle_text(mechanism.azimuthal_gap_deg)}
    else:
        more = {
            "Tensile angle": angle_text(tensor.slip_angle_deg, errors.slip_angle_deg if errors else None),
            "Condition": UNKNOWN
            if mechanism.condition is None
            else f"{mechanism.condition:,.0f}, rank {mechanism.rank}",
        }
    return plane_values(mechanism, errors) | more


def _network_values(record: EventRecord, survey: Survey) -> dict[str, str]:
    """Return the labelled latitude, longitude, pick counts and azimuthal gap, for an event with no mechanism."""
    solution, picks = record.solution, record.event.picks
    phases = Counter(pick.phase for pick in picks)
    facts = dict.fromkeys(("Latitude", "Longitude", "Picks", "Az. gap"), UNKNOWN)
    facts["Picks"] = f"{phases['P']} P, {phases['S']} S"
    if solution.north_m is not None and solution.east_m is not None:
        if survey.geography:
            latitude, longitude = survey.geography.to_globe(solution.north_m, solution.east_m)
            facts |= {
                "Latitude": f"{formatting.number(latitude, 5)}°",
                "Longitude": f"{formatting.number(longitude, 5)}°",
            }
        picked = {pick.receiver for pick in picks}
        north_m, east_m, _ = (
            survey.positions_m[[one.name in picked for one in survey.receivers]] - position_of(solution)
        ).T
        if len(azimuths_deg := np.sort(np.degrees(np.arctan2(east_m, north_m)))):
            facts["Az. gap"] = f"{np.diff(azimuths_deg, append=azimuths_deg[0] + 360).max():.0f}°"
    return facts


def _quality_remarks(solution: Solution) -> Iterator[str]:
    """Yield remarks on overlap with another event and on station time shifts, where the solution has them."""
    if solution.overlap is not None:
        yield f"it overlaps another event: spectral norm {solution.overlap:.2f}, where 1 means inseparable"
    if solution.station_shift_s and solution.method != SEMI_COHERENT:
        yield f"station time shifts reach {formatting.duration(solution.station_shift_s, 2)}"


def _semi_coherent_values(solution: Solution) -> str:
    """Return the corner frequency and the largest shift of a semi-coherent fit. Every such fit has shifts."""
    if solution.method != SEMI_COHERENT or not solution.corner_hz:
        return ""
    corner, shift = formatting.significant(solution.corner_hz, 2), formatting.duration(solution.station_shift_s or 0, 2)
    return f"Corner frequency {corner} Hz; arrivals shifted by up to {shift}."


class SourcePanel(Panel):
    """The beach ball, the Hudson source-type plot and the source time function, above the solution's values."""

    TITLE = "Source"

    def build(self) -> QWidget:
        self.beach_ball, self.source_type, self.pulse = PolarityBall(self.state), SourceType(), PulsePlot()
        self._magnitude = label(role="heading")
        self._remarks = label(role="warning", wrap=True)
        self.fit_values = ElidedLabel("muted")
        self.summary, self.facts = FactGrid(5), FactGrid(4, stretches=(3, 5))
        self.controls.addWidget(tool_button(self.state.actions["show-mechanism"]))
        self.subscribe(self._show_background_events, self.workspace.events_changed)
        self.subscribe(self._show, self.state.shown_mechanism.changed)
        self.subscribe(self.beach_ball.show_current_event, *self.beach_ball.followed_signals)
        summary = column(STRETCH, self._magnitude, self.summary, STRETCH, spacing=3)
        layout = column(
            (row((self.beach_ball, 4), (self.source_type, 5), (self.pulse, 5), summary, spacing=8), 1),
            self.facts,
            self.fit_values,
            self._remarks,
            spacing=5,
        )
        layout.setContentsMargins(10, 4, 10, 8)
        return container(layout)

    def _show_background_events(self) -> None:
        shown = self.workspace.filtered
        tensors = shown.tensors[np.isfinite(shown["mnn"]) & (shown["status"] != "rejected")]
        tensors = tensors[:: 1 + len(tensors) // _MAX_BACKGROUND_EVENTS]
        self.source_type.others = hudson_uv(np.linalg.eigvalsh(to_matrices(tensors * COEFFICIENT_SCALE)))
        self.source_type.update()

    def _show(self) -> None:
        record = self.current.record
        if record is None:
            self.show_message(self.current.why_no_event)
            return
        self.show_content()
        solution, mechanism = record.solution, self.state.shown_mechanism.mechanism
        state = "solving…" if record.stale else method_of(solution) + (", pinned" if record.pinned else "")
        self.subtitle.setText(f"{solution.origin_time:%Y-%m-%d %H:%M:%S.%f}"[:-3] + f" · {state}")
        self.source_type.tensor = mechanism.tensor if mechanism else None
        self.source_type.setVisible(self.source_type.tensor is not None)
        self.source_type.update()
        self._magnitude.setText(_magnitude_with_error(solution))
        errors = mechanism.errors if mechanism else None
        self.summary.show_facts(_summary_values(solution, mechanism, errors))
        survey = self.workspace.project.survey
        more = _mechanism_values(mechanism, errors) if mechanism else _network_values(record, survey)
        self.facts.show_facts(_location_values(solution) | more)
        self.pulse.show_pulse(solution.pulse)
        self.fit_values.setText(_semi_coherent_values(solution))
        self.fit_values.setVisible(bool(self.fit_values.text()))
        self._remarks.setText(
            sentence([*solution.remarks, *_quality_remarks(solution), *self.state.shown_mechanism.remarks])
        )
        self._remarks.setVisible(bool(self._remarks.text()))
