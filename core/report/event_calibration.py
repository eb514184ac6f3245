"""A calibration from events in words and tables, for the report, the command line and the workstation."""

import math
from typing import TYPE_CHECKING

from focalis.core.report.formatting import count, format_fixed, format_length, format_rounded, format_with_error, listed

if TYPE_CHECKING:
    from focalis.core.survey.calibration import Calibration
    from focalis.core.survey.event_calibration import EventCalibration, Resolved

TextTable = tuple[str, tuple[str, ...], list[list[str]]]  # the title, the header and the rows


def _ms(value_s: float) -> str:
    return f"{format_fixed(1e3 * value_s, 2 if value_s < 0.01 else 1 if value_s < 0.1 else 0)} ms"


def _course(calibration: "Calibration") -> "EventCalibration":
    assert calibration.events
    return calibration.events


def headline(calibration: "Calibration") -> str:
    """Return what was inverted, and how the residuals fell."""
    course = _course(calibration)
    sources = f"{count(course.pick_count, 'pick')} of {count(course.event_count, 'event')}"
    sources += f" (of {course.usable_count:,} with enough picks)" if course.usable_count > course.event_count else ""
    sources += f", and {count(course.shot_count, 'shot')}" if course.shot_count else ""
    before, after = _ms(calibration.residual_before_s), _ms(calibration.residual_after_s)
    return f"Calibrated from {sources}. The median event's RMS residual went from {before} to {after}."


def findings(calibration: "Calibration") -> list[str]:
    """Return sentences on the test with left-out events, the source-specific terms, the picks and the resolution."""
    course = _course(calibration)
    test = course.cross_validation
    words = [
        f"Events that were left out of the inversion, each in its turn, went from {_ms(test.before_s)} to "
        f"{_ms(test.after_s)}, and {test.improved_count:,} of {test.event_count:,} fit better. "
        f"Their median pick's residual went from {' to '.join(map(_ms, test.pick_residuals_s))}."
    ]
    if test.with_source_terms_s is None:
        words.append("There are too few events for source-specific terms.")
    else:
        verdict = "and are in use" if test.has_source_terms else "which is too little gain to keep them"
        words.append(f"Source-specific terms took the left-out events to {_ms(test.with_source_terms_s)}, {verdict}.")
    scatters = [f"{_ms(one_s)} for {phase}" for phase, one_s in zip("PS", course.pick_errors_s, strict=True) if one_s]
    words.append(
        f"The picks scatter by {listed(scatters) or 'nothing'}, and {course.outlier_count:,} lie so far out that they "
        f"had little weight. The new model moves the median event by {format_length(course.median_shift_m)}."
    )
    if course.shot_residual_s is not None:
        words.append(f"The shots' RMS residual in this model is {_ms(course.shot_residual_s)}.")
    if not course.has_fitted_layers:
        words.append("The model is not one of flat layers, so only station terms and hypocentres were fitted.")
    elif errors := next((one.anisotropy_errors for one in calibration.layers), None):
        words.append(
            f"ε, δ and γ were changed alike in all layers, with errors of {listed([f'{e:.3f}' for e in errors])}."
        )
    return [
        *words,
        "Resolution is the share of a value's prior variance that the picks remove. Below 0.5 they do not determine it "
        "by itself: it stays near the project's value, or follows its neighbours. With no rays it is unchanged.",
    ]


def doubts(calibration: "Calibration") -> list[str]:
    """Return a sentence for each reason not to trust the result."""
    test = _course(calibration).cross_validation
    if test.pick_residuals_s[1] < test.pick_residuals_s[0]:
        return []
    return ["The calibration does not improve events that were left out. `focalis calibrate --drop` discards it."]


def _resolution_cells(resolved: "Resolved") -> list[str]:
    mark = "" if resolved.is_resolved else " unresolved"
    return [f"{resolved.rays:,}", "fixed" if resolved.is_fixed else f"{resolved.resolution:.2f}{mark}"]


def _cells(value: float, error: float, resolved: "Resolved", digits: int = 0) -> list[str]:
    text = format_fixed(value, digits) if resolved.is_fixed else format_with_error(value, error, digits)
    return [text, *_resolution_cells(resolved)]


def tables(calibration: "Calibration") -> list[TextTable]:
    """Return the tables of the layers and of the starting models, if those were fitted, and of the station terms."""
    course = _course(calibration)
    is_anisotropic = any(layer.anisotropy_errors for layer in calibration.layers)
    layers = [
        [
            format_fixed(layer.top_m),
            *_cells(layer.vp_m_s, layer.vp_error_m_s, layer.resolved[0]),
            *_cells(layer.vs_m_s, layer.vs_error_m_s, layer.resolved[1]),
            *(format_fixed(one, 3) for one in (layer.epsilon, layer.delta, layer.gamma) if is_anisotropic),
        ]
        for layer in calibration.layers
        if layer.resolved
    ]
    smallest_ms = min((1e3 * one.static_error_s for one in calibration.sensors if one.static_error_s), default=1)
    digits = min(max(0, math.ceil(math.log10(3 / smallest_ms))), 3)
    terms = [
        [
            one.name,
            *_cells(1e3 * one.static_p_s, 1e3 * one.static_errors_s[0], one.resolved[0], digits),
            *_cells(1e3 * one.static_s_s, 1e3 * one.static_errors_s[1], one.resolved[1], digits),
        ]
        for one in calibration.sensors
        if one.resolved and one.static_errors_s
    ]
    of_p, of_s = ("P rays", "P resolution"), ("S rays", "S resolution")
    thomsen = ("ε", "δ", "γ") * is_anisotropic
    every = [
        ("Layers", ("Top (m)", "Vp (m/s)", *of_p, "Vs (m/s)", *of_s, *thomsen), layers),
        ("Station terms", ("Receiver", "P (ms)", *of_p, "S (ms)", *of_s), terms),
        ("Starting models", ("Start", "Residual", "Largest difference (%)", "Result"), _trial_rows(course)),
    ]
    return [one for one in every if one[2]]


def _trial_rows(course: "EventCalibration") -> list[list[str]]:
    """Return each start's residual at the end, and the most by which a velocity then differs from the chosen one."""
    chosen = [speed for one in course.trials if one.is_chosen for speed in (*one.vp_m_s, *one.vs_m_s)]
    rows = []
    for trial in course.trials:
        share = max(abs(own / best - 1) for own, best in zip((*trial.vp_m_s, *trial.vs_m_s), chosen, strict=True))
        difference = "" if trial.is_chosen else format_rounded(round(100 * share, 2))
        rows.append([trial.name, _ms(trial.residual_s), difference, "chosen" if trial.is_chosen else ""])
    return rows
