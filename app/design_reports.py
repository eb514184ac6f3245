"""The results of survey design as text and tables, for the command line and the window."""

from collections.abc import Mapping

from focalis import core
from focalis.app.reports import Report, table
from focalis.core.design.comparison import comparison_sentence, coverage_rows, format_error_m, format_value
from focalis.core.registries.inversions import SEMI_COHERENT

ELEMENTS = ("M11", "M12", "M13", "M22", "M23", "M33")

# Each search of a synthetic test in words, and what a velocity error does to it.
_COHERENT_SEARCH = (
    "waveform fitting",
    "No single source then fits both P and S in phase, so the residual can be detected as further events, and "
    "tensors can be badly wrong. The predicted error is that of arrival times, and does not include this.",
)
_SEARCHES = {
    SEMI_COHERENT: (
        "the semi-coherent waveform fit",
        "The fit lets arrivals shift, and can learn delays from the strong events. The predicted error allows for "
        "neither, so the achieved one can be smaller.",
    ),
    "stack": ("the onset stack, which is less sensitive than the maps assume,", "That biases the positions."),
}


def assumptions_sentence(assumptions: "core.Assumptions") -> str:
    """Return the assumptions of a study in one sentence. Their defaults must have been filled in."""
    pulse = (
        f"a stress drop of {assumptions.stress_drop_pa / 1e6:g} MPa"
        if assumptions.stress_drop_pa
        else "the project's pulse"
    )
    velocities = (
        f"a velocity error of {100 * assumptions.velocity_error:g}%"
        if assumptions.velocity_error
        else "no velocity error"
    )
    phases = "P and S" if assumptions.phases == "both" else assumptions.phases
    noise = f"noise of {assumptions.noise:.3g} m/s in wells and {assumptions.surface_noise:.3g} at the surface"
    return f"Assumed: Mw {assumptions.mw:g}; {phases}; {noise}; {pulse}; {velocities}."


def of_maps(by_layout: Mapping[str, "core.DesignMaps"]) -> Report:
    """Report the layouts' coverage of the target, and compare the first layout with each of the others."""
    (name, maps), *others = by_layout.items()
    return [
        assumptions_sentence(maps.assumptions),
        table("", ("In the target", *by_layout), coverage_rows(list(by_layout.values()))),
        *(comparison_sentence(name, maps.coverage, other, other_maps.coverage) for other, other_maps in others),
    ]


def point_headline(study: "core.PointStudy") -> str:
    """Return the four measures of a point study in one line."""
    error = "no location" if study.location_sigma_m is None else f"± {format_error_m(study.location_sigma_m)} m"
    condition, detectable_mw = format_value(study.condition, ",.0f"), format_value(study.detectable_mw, ".2f")
    return f"Rank {study.rank} · condition {condition} · {error} · minimum detectable Mw {detectable_mw}"


def of_point(study: "core.PointStudy") -> Report:
    """Report a point study: its measures, eigenvalues, resolution matrices and Monte Carlo errors."""
    matrices = (
        table(
            f"Resolution, {frame} frame",
            ("", *ELEMENTS),
            (
                (name, *(f"{round(one, 2) + 0.0:5.2f}" for one in row))
                for name, row in zip(ELEMENTS, matrix, strict=True)
            ),
        )
        for frame, matrix in study.resolution.items()
    )
    errors = ((f"{100 * error:g}%", *(f"{one:.4f}" for one in nmse)) for error, nmse in study.nmse.items())
    return [
        point_headline(study),
        f"Eigenvalues, relative to the largest: {', '.join(f'{one:.3g}' for one in study.eigenvalues)}",
        *matrices,
        table(
            "The tensor's NMSE against noise", ("velocity error", *(f"{one:.0%}" for one in study.noise_levels)), errors
        ),
    ]


def of_synthetic_test(result: "core.Rehearsal") -> Report:
    """Report a synthetic test, with its achieved errors beside the predicted ones."""
    rows = (
        (
            "Median location error (m)",
            format_error_m(result.predicted_error_m),
            format_error_m(result.error_m),
        ),
        ("Worst location error (m)", "", format_error_m(result.worst_error_m)),
        ("Minimum detectable Mw", format_value(result.predicted_limit_mw, ".2f"), format_value(result.limit_mw, ".2f")),
        ("Median tensor error (°)", "", format_value(result.tensor_error_deg, ".1f")),
    )
    method, consequence = _SEARCHES.get(result.method, _COHERENT_SEARCH)
    velocity_note = (
        f"The velocity error was {100 * result.velocity_error:g}%, with no calibration shots. {consequence} "
        "Repeat the synthetic test with no velocity error to see what calibration would gain."
    )
    return [
        f"With {method} the synthetic test found {result.found} of {result.planted} events of Mw {result.mw:g}, "
        f"and {result.false} false.",
        table("", ("", "predicted", "achieved"), rows),
        *([velocity_note] if result.velocity_error else []),
        "The synthetic records had Focalis's own waveforms and stationary noise. Field records fit less well.",
    ]
