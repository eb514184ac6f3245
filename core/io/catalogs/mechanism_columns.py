"""The columns of an event table that describe its mechanism, whatever the kind: writing them, and reading them back."""

from dataclasses import replace
from typing import Any, cast

import numpy as np

from focalis.core.catalog.event import IMPORTED, Solution, position_of
from focalis.core.catalog.mechanism import FROM_AMPLITUDES, FROM_NODAL_PLANE, FROM_RELATIVE_AMPLITUDES, Mechanism
from focalis.core.catalog.solution_consistency import TENSOR_FIT_FIELDS
from focalis.core.io.catalogs.flat_records import PLANE_FIELDS
from focalis.core.io.tables.columns import ANGLE, Column
from focalis.core.io.tables.table import Row
from focalis.core.source.moment_tensor import DECOMPOSITION, Axis, MomentTensor, Plane
from focalis.core.source.well_frame import WELL_FRAME_ELEMENTS, well_frame_tensor

AXIS_FIELDS = tuple(f"{axis}_{name}" for axis in "pbt" for name in Axis._fields)
_ALTERNATIVE = tuple(f"alternative_{name}" for name in Plane._fields)
# The columns that hold an attribute of `Mechanism`, each with its name there and its largest value.
_NUMBERS = {
    "polarity_count": ("polarity_count", 1e9),
    "polarity_misfit": ("polarity_misfit", 1),
    "amplitude_misfit": ("amplitude_misfit", 1e30),
    "mechanism_probability": ("probability", 1),
    "mechanism_gap_deg": ("azimuthal_gap_deg", 360),
    "non_double_couple_p_value": ("non_double_couple_p_value", 1),
}
_WORDS = ("mechanism_method", "mechanism_quality", "mechanism_constraint")
MECHANISM_FIELDS = (
    *(*_WORDS, *_NUMBERS, "non_double_couple", "tensor_mw"),
    *(*_ALTERNATIVE, "related_events", "mechanism_remark"),
)
WELL_FRAME_FIELDS = tuple(f"{kind}well_{name}" for kind in ("", "sigma_") for name in WELL_FRAME_ELEMENTS)
MECHANISM_COLUMNS = (
    *(Column(name, "text", required=False) for name in (*_WORDS, "related_events")),
    *(Column(name, required=False, may_be_nan=True) for name in _NUMBERS),
    *(
        Column(name, names=name.removesuffix("_deg").replace("_", ""), units=ANGLE, required=False, may_be_nan=True)
        for name in (*Plane._fields, *PLANE_FIELDS[:3], *_ALTERNATIVE)
    ),
)

_SEPARATOR = "; "
_UNIT_NORM_TOLERANCE = 1e-3
_NULL_ANGLE_DEG = -999  # or below: what catalogues write for an event with no mechanism


def tensor_moment_nm(solution: Solution) -> float | None:
    """Return the scalar moment of the solution's tensor, which need not be that of its `mw`.

    It is None for a tensor of unit norm, and for an imported one that came with no Mw to vouch for its unit.
    """
    if solution.tensor is None or abs(2**0.5 * (moment_nm := solution.tensor.moment_nm) - 1) < _UNIT_NORM_TOLERANCE:
        return None
    has_unit = solution.mw is not None or solution.tensor_method in (FROM_AMPLITUDES, FROM_RELATIVE_AMPLITUDES)
    return moment_nm if has_unit and moment_nm > 0 else None


def mechanism_cells(solution: Solution) -> dict[str, Any]:
    """Return the decomposition, the planes, the axes and the values of `MECHANISM_FIELDS` that a solution has."""
    cells: dict[str, Any] = {"mechanism_remark": _remark(solution)}
    if (mechanism := solution.mechanism) is None:
        return cells
    tensor, is_significant = mechanism.tensor, mechanism.is_non_double_couple
    radiation = tensor or MomentTensor.from_fault(*cast(Plane, mechanism.plane), mw=0.0)  # decomposed only once
    cells |= {name: getattr(tensor, name, None) for name in DECOMPOSITION}
    cells |= zip(PLANE_FIELDS, (angle for plane in radiation.planes or () for angle in plane), strict=False)
    cells |= zip(AXIS_FIELDS, (angle for axis in radiation.axes or () for angle in axis), strict=False)
    cells |= zip(_ALTERNATIVE, next(iter(mechanism.alternatives), ()), strict=False)
    cells |= zip(_WORDS, (mechanism.method or IMPORTED, mechanism.quality, mechanism.constraint), strict=True)
    cells |= {name: getattr(mechanism, own) for name, (own, _) in _NUMBERS.items()}
    return cells | {
        "mechanism_error_deg": mechanism.error_deg,
        "non_double_couple": None if is_significant is None else int(is_significant),
        "tensor_mw": tensor.mw if tensor and _has_own_moment(solution) else None,
        "related_events": _SEPARATOR.join(mechanism.related_events) or None,
    }


def well_frame_cells(solution: Solution, receivers_m: np.ndarray) -> dict[str, float | None]:
    """Return the values of `WELL_FRAME_FIELDS`, if the solution has a tensor with an unresolved dipole."""
    if not (solution.mechanism and solution.unresolved_axis) or np.isnan(position_m := position_of(solution)).any():
        return {}
    aligned = well_frame_tensor(solution.mechanism, position_m, receivers_m)
    return dict(zip(WELL_FRAME_FIELDS, (*aligned.elements, *aligned.errors), strict=True)) if aligned else {}


def _has_own_moment(solution: Solution) -> bool:
    return solution.tensor_method != FROM_NODAL_PLANE and tensor_moment_nm(solution) is not None


def _remark(solution: Solution) -> str | None:
    """Return why there is no mechanism, or else why it has no tensor or no moment."""
    if solution.mechanism is None:
        return solution.mechanism_remark
    if solution.tensor is None:
        return "no tensor: only the nodal planes of a double couple are known"
    if solution.tensor_method == FROM_NODAL_PLANE:
        return "the tensor is the double couple of an imported nodal plane"
    return None if _has_own_moment(solution) else "the tensor's moment is not known"


def with_imported_mechanism(solution: Solution, row: Row) -> Solution:
    """Return the solution with what a row says of its mechanism. A fault plane counts only where there is no tensor."""
    mechanism = solution.mechanism
    if mechanism is None:
        if (plane := _plane_in(row, Plane._fields) or _plane_in(row, PLANE_FIELDS[:3])) is None:
            return solution
        mechanism = Mechanism(plane=plane, **{name: getattr(solution, name) for name in TENSOR_FIT_FIELDS})
    details = {own: row[name] for name, (own, _) in _NUMBERS.items()}
    for name, (_, largest) in _NUMBERS.items():
        if row[name] is not None and not 0 <= row[name] <= largest:
            cure = "Give a fraction from 0 to 1" if largest == 1 else "Mend it"
            raise row.error(f"{name} is {row[name]:g}", f"{cure}, or leave it empty")
    if (quality := (row["mechanism_quality"] or "").upper()) not in ("", "A", "B", "C", "D"):
        raise row.error(f"mechanism_quality is {row['mechanism_quality']!r}", "Write A, B, C, D or nothing")
    method = row["mechanism_method"]
    details |= {
        "method": method if method and method != IMPORTED else mechanism.method,
        "quality": quality or None,
        "constraint": row["mechanism_constraint"] or None,
        "polarity_count": None if row["polarity_count"] is None else round(row["polarity_count"]),
        "alternatives": tuple(filter(None, [_plane_in(row, _ALTERNATIVE)])),
        "related_events": tuple(filter(None, (row["related_events"] or "").split(_SEPARATOR))),
    }
    return replace(solution, mechanism=replace(mechanism, **details))


def _plane_in(row: Row, names: tuple[str, ...]) -> Plane | None:
    """Return the plane in the three columns. A table that lacks one of them means something else by the others."""
    angles = [row[name] for name in names]
    if not row.values.keys() >= set(names) or all(one is None or one <= _NULL_ANGLE_DEG for one in angles):
        return None
    if None in angles:
        raise row.error(f"the fault plane lacks {names[angles.index(None)]}", "Give all three angles or none")
    strike_deg, dip_deg, rake_deg = angles
    if not (0 <= dip_deg <= 90 and abs(strike_deg) <= 360 and abs(rake_deg) <= 360):
        cure = "Give degrees: a strike from 0 to 360, a dip from 0 to 90 and a rake from −180 to 180"
        raise row.error(f"{strike_deg:g}/{dip_deg:g}/{rake_deg:g} is not a strike, dip and rake", cure)
    return Plane(strike_deg % 360, dip_deg, rake_deg if abs(rake_deg) <= 180 else (rake_deg + 180) % 360 - 180)
