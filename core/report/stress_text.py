"""A stress in words and numbers, as the command and the report both give it."""

from focalis.core.mechanisms.stress.result import Stress
from focalis.core.report.formatting import count, format_fixed, format_with_error

AXES_HEADER = ("Axis", "Azimuth (°)", "Plunge (°)", "Error (°)", "95% within (°)")
CLEAR_PROBABILITY = 0.8  # a fault plane that is at least this probable is told from the other plane


def axes_rows(stress: Stress) -> list[list[str]]:
    """Return a row of the cells of `AXES_HEADER` for each principal axis."""
    names = ("azimuth", "plunge", "error", "confidence")
    return [
        [f"σ{number}", *(format_fixed(getattr(stress, f"sigma{number}_{name}_deg"), 1) for name in names)]
        for number in (1, 2, 3)
    ]


def stress_sentences(stress: Stress) -> list[str]:
    """Return what there is to say beside the axes and the warnings."""
    events = count(stress.events, "event")
    shmax = format_with_error(stress.shmax_azimuth_deg, stress.shmax_error_deg)
    ratio = format_with_error(stress.shape_ratio, stress.shape_ratio_error, 2)
    shared = f" of {events}" * (stress.events > stress.mechanisms)
    low, high = stress.shape_ratio_confidence
    clear = sum(one.probability >= CLEAR_PROBABILITY for one in stress.fault_planes)
    friction = (
        f"was set to {stress.friction:g}"
        if stress.friction_error is None
        else f"is {format_with_error(stress.friction, stress.friction_error, 2)}"
    )
    return [
        f"The regime is {stress.regime}, with SHmax at {shmax}°.",
        f"The shape ratio (σ1 − σ2) / (σ1 − σ3) is {ratio}, or {low:.2f} to {high:.2f} at 95%.",
        f"The friction {friction}.",
        f"With a {stress.shear} shear stress, the slip of {count(stress.mechanisms, 'mechanism')}{shared} is fitted to "
        f"{stress.misfit_deg:.0f}° on average.",
        f"The fault plane is at least {CLEAR_PROBABILITY:.0%} probable for {clear:,} of {events}.",
    ]
