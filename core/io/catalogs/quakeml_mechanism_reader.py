"""Reading an event's mechanism from QuakeML."""

import json
import math
from collections.abc import Callable
from typing import Any, TypeVar

from focalis.core.catalog.mechanism import FROM_NODAL_PLANE, Mechanism, MechanismObservation
from focalis.core.io.catalogs import geographic
from focalis.core.io.catalogs.quakeml import INVERSION_TYPES, METHOD, OWN_MECHANISM_NUMBERS, TENSOR_TAGS
from focalis.core.io.catalogs.quakeml_values import method_name, preferred_first
from focalis.core.io.catalogs.xml_nodes import Node
from focalis.core.source.moment_tensor import MomentTensor, Plane, mw_from_moment

_Item = TypeVar("_Item")
_UNIT_NORM_MW = mw_from_moment(math.sqrt(0.5))
_CONSTRAINTS = {word: constraint for constraint, word in INVERSION_TYPES.items()}
_FIRST_MOTION_PROGRAMS = ("HASH", "FPFIT", "FOCMEC", "PINV")


def mechanism_in(event: Node, mw: float | None) -> tuple[Mechanism | None, float]:
    """Return the first mechanism with a tensor, or else with a nodal plane, and its stated moment in N m or 0.

    Another program's nodal plane stays a plane if it is from first motions, which give no moment. Otherwise it becomes
    a double-couple tensor of the event's `mw`, or of unit norm.
    """
    nodes = preferred_first(event, "focalMechanism")
    alternatives = tuple(Plane(*angles) for node in nodes if (angles := node.numbers("own_alternative", 3)))
    for node in nodes:
        elements: list[Any] = [node.number(f"momentTensor/tensor/{tag}/value") for tag in TENSOR_TAGS]
        if None not in elements and max(map(abs, elements)) > 1e-30:
            tensor = geographic.from_up_south_east(*elements)
            mechanism = Mechanism(**_details(node), tensor=tensor, alternatives=alternatives)
            return mechanism, node.number("momentTensor/scalarMoment/value") or 0
    for node in nodes:
        details = _details(node)
        if details["plane"]:
            return Mechanism(**details, alternatives=alternatives), 0
        strike, dip, rake = (node.number(f"nodalPlanes/nodalPlane1/{name}/value") for name in ("strike", "dip", "rake"))
        if strike is None or dip is None or rake is None:
            continue
        if _is_from_first_motions(node):
            details |= {"method": method_name(node), "plane": Plane(strike, dip, rake)}
        else:
            tensor = MomentTensor.from_fault(strike, dip, rake, _UNIT_NORM_MW if mw is None else mw)
            details |= {"method": FROM_NODAL_PLANE, "tensor": tensor}
        return Mechanism(**details), 0
    return None, 0


def _is_from_first_motions(node: Node) -> bool:
    method = (node.text("methodID") or "").upper()
    return bool(node.number("stationPolarityCount")) or any(name in method for name in _FIRST_MOTION_PROGRAMS)


def _details(node: Node) -> dict[str, Any]:
    plane, covariance = node.numbers("own_plane", 3), node.numbers("own_covariance", 36, largest=1e60)
    count, quality = node.number("stationPolarityCount"), node.text("own_quality")
    misfit = node.number("misfit")
    angles = node.numbers("own_accepted_planes", len((node.text("own_accepted_planes") or "").split()) // 3 * 3) or ()
    is_own = (node.text("methodID") or "").startswith(METHOD)
    return {
        **{name: node.number(f"own_{name}") for name in OWN_MECHANISM_NUMBERS},
        "method": method_name(node) if is_own else None,
        "plane": plane and Plane(*plane),
        "quality": quality if quality in ("A", "B", "C", "D") else None,
        "constraint": node.text("own_constraint") or _CONSTRAINTS.get(node.text("momentTensor/inversionType") or ""),
        "covariance": covariance and tuple(covariance[row : row + 6] for row in range(0, 36, 6)),
        "polarity_count": int(count) if count is not None and 0 <= count <= 1e9 else None,
        "polarity_misfit": misfit if misfit is not None and 0 <= misfit <= 1 else None,
        "azimuthal_gap_deg": node.number("azimuthalGap"),
        "accepted_planes": tuple(Plane(*angles[start : start + 3]) for start in range(0, len(angles), 3)),
        "related_events": _list_in(node, "own_related_events", str),
        "observations": _list_in(node, "own_observations", _observation),
        "inherited": bool(node.text("own_inherited")),
        "author": node.text("creationInfo/author"),
    }


def _observation(values: list[Any]) -> MechanismObservation:
    return MechanismObservation._make([*map(str, values[:2]), *map(float, values[2:])])


def _list_in(node: Node, tag: str, make: Callable[[Any], _Item]) -> tuple[_Item, ...]:
    try:
        return tuple(map(make, json.loads(node.text(tag) or "[]")))
    except (ValueError, TypeError, LookupError, OverflowError, RecursionError):
        raise node.error(f"the mechanism's {tag.removeprefix('own_')} is not the list that Focalis wrote") from None
