"""Keeping a solution's flat fields in agreement with its arrivals, magnitudes, mechanism and flags.

A `Solution` holds some facts twice: `mw`, for instance, is also the value of one of its `magnitudes`. Whichever of
the two is given fills the other. If both are given and disagree, the flat field wins and the detail is dropped. In
`dataclasses.replace`, only the fields that change count as given.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from focalis.core.catalog.flags import NO_MAGNITUDE_FLAGS, QcFlag
from focalis.core.catalog.magnitude import (
    FROM_SPECTRA,
    FROM_TEMPLATE,
    FROM_TENSOR,
    MOMENT,
    RELATIVE,
    Magnitude,
    StationMagnitude,
)
from focalis.core.catalog.mechanism import FROM_NODAL_PLANE, Mechanism
from focalis.core.catalog.origin import Arrival
from focalis.core.source.moment_tensor import MomentTensor

if TYPE_CHECKING:
    from focalis.core.catalog.event import Solution

TENSOR_FIT_FIELDS = ("variance_reduction", "rank", "condition", "unresolved_axis")

_MAGNITUDE_FIELDS = ("spectral_mw", "mw", "relative_magnitude")  # `mw` may show the spectral Mw, so it comes later
_SAME_MW = 0.005  # an Mw that a table has rounded to two decimals is still that of its tensor
_INHERITANCE_FLAGS = (QcFlag.INHERITED_MECHANISM, QcFlag.INHERITED_MAGNITUDE)


class ReplacedInstance:
    """The default of an `InitVar` that hands `__post_init__` the object that `dataclasses.replace` is copying.

    `replace` reads every argument that it is not given from that object, and this descriptor answers with the object
    itself. Read from the class, as the default of a plain constructor call, it is None.
    """

    def __get__(self, instance: object, owner: type | None = None) -> Any:
        return instance


def reconcile(solution: "Solution", replaced: "Solution | None") -> None:
    """Complete a solution that is being constructed. `replaced` is the one that it is a changed copy of, if any."""
    fields = vars(solution)

    def is_given(name: str) -> bool:
        if replaced is None:
            return fields[name] is not None
        return fields[name] is not (old := getattr(replaced, name)) and bool(fields[name] != old)

    _restore_from_dictionaries(fields)
    _reconcile_arrivals(fields, is_given)
    _reconcile_mechanism(fields, is_given)
    _reconcile_magnitudes(fields, is_given, replaced)
    _reconcile_flags(fields, replaced)


def _restore_from_dictionaries(fields: dict[str, Any]) -> None:
    """Rebuild the parts that `dataclasses.asdict` turns into dictionaries, so that its result makes a solution."""
    if isinstance(fields["tensor"], dict):
        fields["tensor"] = MomentTensor(**fields["tensor"])
    if isinstance(mechanism := fields["mechanism"], dict):
        tensor = mechanism["tensor"] and MomentTensor(**mechanism["tensor"])
        fields["mechanism"] = replace(Mechanism(**mechanism), tensor=tensor)
    if fields["arrivals"] and isinstance(fields["arrivals"][0], dict):
        fields["arrivals"] = tuple(Arrival(**one) for one in fields["arrivals"])
    if fields["magnitudes"] and isinstance(fields["magnitudes"][0], dict):
        fields["magnitudes"] = tuple(
            Magnitude(**one | {"stations": tuple(StationMagnitude(**station) for station in one["stations"])})
            for one in fields["magnitudes"]
        )


def _reconcile_arrivals(fields: dict[str, Any], is_given: Callable[[str], bool]) -> None:
    has_residuals, has_arrivals = is_given("residuals_s"), is_given("arrivals")
    if not has_residuals and not has_arrivals:
        return
    residuals_s, arrivals = fields["residuals_s"], tuple(fields["arrivals"])
    if has_residuals and residuals_s:
        by_phase = {(one.receiver, one.phase): one for one in arrivals}
        others = [one for key, one in by_phase.items() if has_arrivals and key not in residuals_s]
        agreeing = {key: one for key, one in by_phase.items() if one.residual_s == residuals_s.get(key)}
        if len(agreeing) < len(arrivals) or not residuals_s.keys() <= agreeing.keys() or not has_arrivals:
            stated = [
                agreeing.get(key) or Arrival(receiver=key[0], phase=key[1], residual_s=residual_s)
                for key, residual_s in residuals_s.items()
            ]
            arrivals = (*stated, *others)
    elif not has_arrivals:
        arrivals = ()
    fields["arrivals"] = arrivals
    fields["residuals_s"] = {
        (one.receiver, one.phase): one.residual_s for one in arrivals if one.residual_s is not None
    }


def _reconcile_mechanism(fields: dict[str, Any], is_given: Callable[[str], bool]) -> None:
    mechanism: Mechanism | None = fields["mechanism"]
    tensor = fields["tensor"]
    if is_given("tensor") and (mechanism is None or mechanism.tensor != tensor):
        fit = {name: fields[name] for name in TENSOR_FIT_FIELDS}
        fields["mechanism"] = tensor and Mechanism(method=fields["tensor_method"], tensor=tensor, **fit)
    elif mechanism is not None:
        names = {"tensor_method": "method"} | {name: name for name in TENSOR_FIT_FIELDS}
        if mechanism.tensor and (
            changes := {
                own: fields[flat]
                for flat, own in names.items()
                if (is_given(flat) or (is_given("tensor") and getattr(mechanism, own) is None))
                and fields[flat] != getattr(mechanism, own)
            }
        ):
            mechanism = replace(mechanism, **changes)
        fields.update({flat: getattr(mechanism, own) for flat, own in names.items()})
        fields.update(mechanism=mechanism, tensor=mechanism.tensor)
        if mechanism.tensor is None:
            fields["tensor_method"] = None
    elif tensor is not None:
        fields.update(dict.fromkeys(("tensor", "tensor_method", *TENSOR_FIT_FIELDS)))


def magnitude_field(magnitude: Magnitude) -> str | None:
    """Return the name of the flat field that holds a magnitude of this type and method, if there is one."""
    if magnitude.is_moment_magnitude:
        return "spectral_mw" if magnitude.method == FROM_SPECTRA else "mw"
    return "relative_magnitude" if magnitude.type == RELATIVE else None


def magnitude_shown_in(name: str, value: float | None, magnitudes: "tuple[Magnitude, ...]") -> Magnitude | None:
    """Return the magnitude whose value the flat field of that name shows.

    Besides their own kinds, `mw` can show the spectral Mw, and `relative_magnitude` any type other than Mw.
    """
    equal = [one for one in magnitudes if one.value == value]
    own = [one for one in equal if magnitude_field(one) == name]
    if not own and name != "spectral_mw":
        own = [one for one in equal if one.is_moment_magnitude == (name == "mw")]
    return own[0] if own else None


def _reconcile_magnitudes(fields: dict[str, Any], is_given: Callable[[str], bool], replaced: "Solution | None") -> None:
    magnitudes: tuple[Magnitude, ...] = tuple(fields["magnitudes"])
    has_details = is_given("magnitudes")
    if not has_details and not any(map(is_given, _MAGNITUDE_FIELDS)):
        return
    for name in _MAGNITUDE_FIELDS:
        value = fields[name]
        if value is None and not magnitudes:
            continue
        old = replaced and magnitude_shown_in(name, getattr(replaced, name), replaced.magnitudes)
        own = [one for one in magnitudes if magnitude_field(one) == name]
        if is_given(name):
            if not has_details or magnitude_shown_in(name, value, magnitudes) not in own:
                # The spectral Mw has a field of its own, so it outlasts a change of `mw`.
                stale = [*own, old] if old and magnitude_field(old) is None else own
                magnitudes = tuple(one for one in magnitudes if one.value == value or one not in stale)
        elif has_details:
            successors = own or [one for one in magnitudes if old and (one.type, one.method) == (old.type, old.method)]
            value = fields[name] = successors[0].value if successors else None
        if value is not None and not math.isnan(value) and not magnitude_shown_in(name, value, magnitudes):
            magnitudes = _with_plain_magnitude(magnitudes, name, fields)
    fields["magnitudes"] = magnitudes


def _with_plain_magnitude(
    magnitudes: tuple[Magnitude, ...], name: str, fields: dict[str, Any]
) -> tuple[Magnitude, ...]:
    """Return `magnitudes` with a new one made from the value `fields[name]`, inserted to keep the order `mw`, spectral
    Mw, relative magnitude.
    """
    value, tensor = fields[name], fields["tensor"]
    method = FROM_TEMPLATE if fields["template"] else None
    if name == "relative_magnitude":
        return (*magnitudes, Magnitude(type=RELATIVE, value=value, method=method))
    if name == "spectral_mw":
        place = 1 if magnitudes and magnitude_field(magnitudes[0]) == "mw" else 0
        return (*magnitudes[:place], Magnitude(type=MOMENT, value=value, method=FROM_SPECTRA), *magnitudes[place:])
    if (
        tensor
        and fields["tensor_method"] != FROM_NODAL_PLANE
        and tensor.moment_nm
        and abs(tensor.mw - value) < _SAME_MW
    ):
        errors = fields["mechanism"].errors
        sigma = errors.mw if errors else None
        return (Magnitude(type=MOMENT, value=value, method=FROM_TENSOR, sigma=sigma), *magnitudes)
    return (Magnitude(type=MOMENT, value=value, method=method), *magnitudes)


def _reconcile_flags(fields: dict[str, Any], replaced: "Solution | None") -> None:
    """Derive the flags for inherited parts, and give each flag its wording among the remarks.

    A flag is dropped if `dataclasses.replace` changes only the remarks, and takes its wording out.
    """
    flags = [QcFlag(flag) for flag in fields["flags"] if flag not in _INHERITANCE_FLAGS]
    if flags and fields["magnitudes"]:
        flags = [flag for flag in flags if flag not in NO_MAGNITUDE_FLAGS]
    if replaced and fields["remarks"] is not replaced.remarks and fields["flags"] == replaced.flags:
        flags = [flag for flag in flags if flag.wording in fields["remarks"]]
    # A relative relocation always keeps the source and moves it little, so a flag on every event would say nothing.
    if fields["settings"].get("step") != "relocate":
        if fields["mechanism"] and fields["mechanism"].inherited:
            flags.append(QcFlag.INHERITED_MECHANISM)
        if any(one.inherited for one in fields["magnitudes"]):
            flags.append(QcFlag.INHERITED_MAGNITUDE)
    dropped = {flag.wording for flag in replaced.flags if flag not in flags} if replaced else ()
    remarks = [remark for remark in fields["remarks"] if remark not in dropped]
    remarks += dict.fromkeys(flag.wording for flag in flags if flag.wording not in remarks)
    fields.update(flags=tuple(flag for flag in QcFlag if flag in flags) if flags else (), remarks=tuple(remarks))
