"""The Source panel: the selected event's location, magnitude and mechanism, and what the array cannot resolve."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
from PySide6.QtWidgets import QGridLayout, QWidget

from focalis.app.gui import formatting
from focalis.app.gui.panels.panel import Panel
from focalis.app.gui.plots.mechanism import BeachBall, SourceType
from focalis.app.gui.plots.pulse import PulsePlot
from focalis.app.gui.widgets import STRETCH, ElidedLabel, column, container, label, row
from focalis.core.catalog.event import Solution, is_relocated, position_of
from focalis.core.catalog.magnitude import with_limit_sign
from focalis.core.catalog.review_store import EventRecord
from focalis.core.registries import origin_method
from focalis.core.registries.inversions import SEMI_COHERENT
from focalis.core.source.diagrams import hudson_uv
from focalis.core.source.moment_tensor import COEFFICIENT_SCALE, to_matrices
from focalis.core.source.tensor_errors import TensorErrors
from focalis.core.statistics.selection import fit_percent
from focalis.core.survey.survey import Survey
from focalis.core.traveltimes.ray_paths import takeoff_directions

_MAX_BACKGROUND_EVENTS = 500
_UNKNOWN = "–"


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


def _share_values(solution: Solution, errors: TensorErrors | None) -> list[str]:
    """Return the ISO, DC and CLVD percentages with their errors, and the variance reduction."""
    tensor, fit = solution.tensor, solution.variance_reduction
    shares = [
        f"{formatting.with_rounded_uncertainty(getattr(tensor, name), getattr(errors, name, None), 0)}%"
        if tensor
        else _UNKNOWN
        for name in ("iso_percent", "dc_percent", "clvd_percent")
    ]
    if fit is None or (tensor is None and solution.signal_explained is None):
        return [*shares, _UNKNOWN]
    return [*shares, f"{formatting.number(float(fit_percent(fit)), 0)}%"]


def _location_values(solution: Solution) -> dict[str, str]:
    """Return the labelled coordinates with their errors, and the RMS residual."""

    def within(value: float | None, error: float | None) -> str:
        return _UNKNOWN if value is None else formatting.with_uncertainty(value, error, " m")

    east = ("East", within(solution.east_m, solution.sigma_east_m))
    if solution.east_m is None and solution.well_distance_m is not None:
        east = ("Range", within(solution.well_distance_m, None))
    return {
        east[0]: east[1],
        "North": within(solution.north_m, solution.sigma_north_m),
        "Depth": within(solution.depth_m, solution.sigma_depth_m),
        "RMS": _UNKNOWN if solution.residual_rms_s is None else formatting.duration(solution.residual_rms_s, 2),
    }


def _tensor_values(solution: Solution, errors: TensorErrors | None) -> dict[str, str]:
    """Return the labelled nodal planes and tensile angle with their errors, and the condition number and rank."""

    def angle(value_deg: float, error_deg: float | None) -> str:
        return f"{formatting.with_rounded_uncertainty(value_deg, error_deg, 0)}°"

    tensor = solution.tensor
    errors_deg = (errors and errors.planes) or [(None,) * 3] * 2
    planes = [
        " / ".join(map(angle, *one)).replace(" ± ", "±").replace("° /", " /")
        for one in zip((tensor and tensor.planes) or (), errors_deg, strict=False)
    ]
    slip_deg = tensor.slip_angle_deg if tensor else None
    resolved = _UNKNOWN if solution.condition is None else f"{solution.condition:,.0f}, rank {solution.rank}"
    return {
        "Plane 1": planes[0] if planes else _UNKNOWN,
        "Plane 2": planes[1] if planes else _UNKNOWN,
        "Tensile angle": _UNKNOWN if slip_deg is None else angle(slip_deg, errors.slip_angle_deg if errors else None),
        "Condition": resolved,
    }


def _network_values(record: EventRecord, survey: Survey) -> dict[str, str]:
    """Return the labelled latitude, longitude, pick counts and azimuthal gap, for an event with no tensor."""
    solution, picks = record.solution, record.event.picks
    phases = Counter(pick.phase for pick in picks)
    facts = dict.fromkeys(("Latitude", "Longitude", "Picks", "Az. gap"), _UNKNOWN)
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
        self.beach_ball, self.source_type, self.pulse = BeachBall(), SourceType(), PulsePlot()
        self._magnitude = label(role="heading")
        self._remarks = label(role="warning", wrap=True)
        self.fit_values = ElidedLabel("muted")
        shares, facts = QGridLayout(), QGridLayout()
        self.shares = [label() for _ in range(4)]
        for line, (title, value) in enumerate(zip(("ISO", "DC", "CLVD", "Fit"), self.shares, strict=True)):
            shares.addWidget(label(title, "muted"), line, 0)
            shares.addWidget(value, line, 1)
        self.shares[-1].setToolTip("The variance reduction at the arrivals, noise included")
        self.facts = [(label(role="muted"), ElidedLabel()) for _ in range(8)]
        for number, (name, value) in enumerate(self.facts):
            facts.addWidget(name, number % 4, number // 4 * 2)
            facts.addWidget(value, number % 4, number // 4 * 2 + 1)
        for grid in (shares, facts):
            grid.setVerticalSpacing(1)
            grid.setColumnStretch(1, 1)
        shares.setHorizontalSpacing(8)
        facts.setHorizontalSpacing(8)
        facts.setColumnStretch(1, 2)
        facts.setColumnStretch(3, 3)
        self.subscribe(self._show_background_events, self.workspace.events_changed)
        self.subscribe(self._show, self.current.changed)
        summary = column(STRETCH, self._magnitude, shares, STRETCH, spacing=3)
        layout = column(
            (row((self.beach_ball, 4), (self.source_type, 5), (self.pulse, 5), summary, spacing=8), 1),
            facts,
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
        record, gather = self.current.record, self.current.gather
        if record is None:
            self.show_message(self.current.why_no_event)
            return
        self.show_content()
        solution, tensor = record.solution, record.solution.tensor
        state = "solving…" if record.stale else method_of(solution) + (", pinned" if record.pinned else "")
        self.subtitle.setText(f"{solution.origin_time:%Y-%m-%d %H:%M:%S.%f}"[:-3] + f" · {state}")
        self.beach_ball.tensor = self.source_type.tensor = tensor
        self.beach_ball.unresolved, self.beach_ball.polarities = solution.unresolved_axis, ()
        if gather and gather.prediction and gather.prediction.paths_m is not None:
            directions = dict(zip(gather.receivers, takeoff_directions(gather.prediction.paths_m), strict=True))
            picks = [pick for pick in record.event.picks if pick.phase == "P" and pick.receiver in directions]
            self.beach_ball.polarities = [(directions[pick.receiver], pick.polarity) for pick in picks if pick.polarity]
        self.beach_ball.update()
        self.source_type.update()
        self._magnitude.setText(_magnitude_with_error(solution))
        errors = solution.mechanism.errors if solution.mechanism else None
        for widget, text in zip(self.shares, _share_values(solution, errors), strict=True):
            widget.setText(text)
        more = _tensor_values(solution, errors) if tensor else _network_values(record, self.workspace.project.survey)
        for widgets, texts in zip(self.facts, (_location_values(solution) | more).items(), strict=True):
            for widget, text in zip(widgets, texts, strict=True):
                widget.setText(text)
        self.pulse.show_pulse(solution.pulse)
        self.fit_values.setText(_semi_coherent_values(solution))
        self.fit_values.setVisible(bool(self.fit_values.text()))
        remarks = "; ".join((*solution.remarks, *_quality_remarks(solution)))
        self._remarks.setText(f"{remarks[:1].upper()}{remarks[1:]}.")
        self._remarks.setVisible(bool(remarks))
