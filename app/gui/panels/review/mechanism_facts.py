"""A mechanism's method, quality and values as text, for the panels that show them."""

import numpy as np

from focalis.app.gui import formatting
from focalis.app.reports import count
from focalis.core.catalog.amplitude import AREAS, S_OVER_P
from focalis.core.catalog.event import Solution, position_of
from focalis.core.catalog.flags import MECHANISM_FLAGS, QcFlag
from focalis.core.catalog.mechanism import COMPOSITE, Mechanism
from focalis.core.registries import MECHANISM_METHODS, origin_method
from focalis.core.source.tensor_errors import TensorErrors
from focalis.core.statistics.selection import fit_percent

UNKNOWN = "–"


def method_label(method: str | None) -> str:
    """Return the label of the method that gave a mechanism."""
    if not method:
        return "Imported"
    text = MECHANISM_METHODS[method].label if method in MECHANISM_METHODS else origin_method(method).label
    return text[:1].upper() + text[1:]


def has_moment(mechanism: Mechanism) -> bool:
    """Return whether the mechanism has a tensor in N m. One from records with no gain has unit norm instead."""
    return mechanism.tensor is not None and abs(np.linalg.norm(mechanism.tensor.matrix) - 1) > 1e-3


def sentence(remarks: list[str]) -> str:
    """Return remarks as one sentence, or an empty string if there are none."""
    text = "; ".join(remarks)
    return text and f"{text[:1].upper()}{text[1:]}."


def angle_text(value_deg: float | None, error_deg: float | None = None) -> str:
    return UNKNOWN if value_deg is None else f"{formatting.with_rounded_uncertainty(value_deg, error_deg, 0)}°"


def plane_text(plane: tuple[float, ...], errors_deg: tuple[float | None, ...] = (None,) * 3) -> str:
    """Return strike / dip / rake, each with any error."""
    return " / ".join(map(angle_text, plane, errors_deg)).replace(" ± ", "±").replace("° /", " /")


def plane_values(mechanism: Mechanism, errors: TensorErrors | None) -> dict[str, str]:
    """Return both labelled nodal planes."""
    errors_deg = (errors and errors.planes) or [(None,) * 3] * 2
    texts = list(map(plane_text, mechanism.planes or (), errors_deg)) or [UNKNOWN] * 2
    return {"Plane 1": texts[0], "Plane 2": texts[1]}


def axis_values(mechanism: Mechanism) -> dict[str, str]:
    """Return the labelled azimuth and plunge of the P and T axes."""
    texts = [f"{axis.azimuth_deg:.0f} / {axis.plunge_deg:.0f}°" for axis in mechanism.axes or ()] or [UNKNOWN] * 3
    return {"P axis": texts[0], "T axis": texts[2]}


def share_values(mechanism: Mechanism | None, errors: TensorErrors | None) -> dict[str, str]:
    """Return the labelled ISO, DC and CLVD percentages with their errors."""
    tensor = mechanism and mechanism.tensor
    return {
        title: f"{formatting.with_rounded_uncertainty(getattr(tensor, name), getattr(errors, name, None), 0)}%"
        if tensor
        else UNKNOWN
        for title, name in (("ISO", "iso_percent"), ("DC", "dc_percent"), ("CLVD", "clvd_percent"))
    }


def percent_text(share: float | None) -> str:
    return UNKNOWN if share is None else f"{formatting.number(100 * share, 0)}%"


def fit_text(variance_reduction: float | None) -> str:
    return UNKNOWN if variance_reduction is None else f"{formatting.number(float(fit_percent(variance_reduction)), 0)}%"


def spread_text(mechanism: Mechanism) -> str:
    return UNKNOWN if mechanism.error_deg is None else f"± {max(mechanism.error_deg, 1):.0f}°"


def amplitude_values(mechanism: Mechanism) -> dict[str, str]:
    """Return the labelled number of amplitudes or ratios that were fitted, with their misfit."""
    types, misfit = [one.type for one in mechanism.observations if one.weight], mechanism.amplitude_misfit
    if number := sum(kind in AREAS for kind in types):
        return {"Amplitudes": str(number) + ("" if misfit is None else f", misfit {percent_text(misfit)}")}
    if mechanism.tensor is None:
        number = types.count(S_OVER_P)
        factor = "" if misfit is None else f", misfit × {10**misfit:.1f}"
        return {"S/P ratios": f"{number}{factor}" if number else "none"}
    return {"Fit": fit_text(mechanism.variance_reduction)}


def non_double_couple_text(mechanism: Mechanism) -> str:
    """Return a sentence on whether a tensor differs significantly from a double couple, or on why that is not known."""
    if (p_value := mechanism.non_double_couple_p_value) is not None:
        chance = "p < 0.001" if p_value < 1e-3 else f"p = {formatting.significant(p_value, 2)}"
        return (
            f"The non-double-couple part is {'' if mechanism.is_non_double_couple else 'not '}significant ({chance})."
        )
    if mechanism.constraint == "double-couple":
        return "The tensor was held to a double couple."
    return "The non-double-couple part was not tested for significance."


def mechanism_remarks(solution: Solution) -> list[str]:
    """Return what weakens the mechanism, or why there is none."""
    if solution.mechanism is None:
        is_untried = not MECHANISM_FLAGS & {*solution.flags} and np.isfinite(position_of(solution)).all()
        return [f"{solution.mechanism_remark}" + ". Process › Mechanisms fits one" * bool(is_untried)]
    remarks = [flag.wording for flag in solution.flags if flag in MECHANISM_FLAGS]
    others = " and ".join(map(plane_text, solution.mechanism.alternatives))
    second = QcFlag.TWO_MECHANISMS.wording
    return [f"{second} ({others})" if one == second and others else one for one in remarks]


def related_text(mechanism: Mechanism, event: str) -> str:
    """Return a sentence that names the other events whose data the mechanism shares or is relative to, if any."""
    if not (names := [name for name in mechanism.related_events if name != event]):
        return ""
    relation = "Shared with" if mechanism.method == COMPOSITE else "Relative to"
    return f"{relation} {count(len(names), 'event')}: {', '.join(names)}."
