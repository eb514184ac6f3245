"""Writing an event's mechanism as QuakeML, followed by the distinct other mechanisms that fit its data."""

import json
import math

import numpy as np

from focalis.core.catalog.amplitude import P_AREA, P_RAY_AREA, POLARITY
from focalis.core.catalog.event import Solution
from focalis.core.catalog.magnitude import FROM_SPECTRA
from focalis.core.catalog.mechanism import Mechanism
from focalis.core.io.catalogs import geographic
from focalis.core.io.catalogs.mechanism_columns import tensor_moment_nm
from focalis.core.io.catalogs.quakeml import INVERSION_TYPES, OWN_MECHANISM_NUMBERS, TENSOR_TAGS
from focalis.core.io.catalogs.quakeml_elements import (
    element,
    leaves,
    made_by,
    method_id,
    own_leaves,
    own_method,
    quantity,
)
from focalis.core.source.moment_tensor import DECOMPOSITION, MomentTensor
from focalis.core.source.tensor_errors import TensorErrors

_SAME_MW = 0.005


def mechanism_elements(solution: Solution, errors: TensorErrors | None, key: str, origin_key: str | None) -> str:
    """Return the `focalMechanism` elements of a solution. `key` is the identifier of its event."""
    if (mechanism := solution.mechanism) is None:
        return ""
    # ObsPy keeps only the last of several extension elements of one name, so each list is a single element.
    preferred = element(
        "focalMechanism",
        _planes_and_axes(mechanism, errors),
        _moment_tensor(solution, mechanism, errors, key),
        leaves(triggeringOriginID=origin_key, azimuthalGap=mechanism.azimuthal_gap_deg),
        leaves(stationPolarityCount=mechanism.polarity_count, misfit=mechanism.polarity_misfit),
        method_id(mechanism.method),
        _comment(mechanism.quality and f"Quality {mechanism.quality}, on a scale from A (best) to D."),
        made_by(mechanism.author),
        own_leaves(**{name: getattr(mechanism, name) for name in ("plane", "quality", "constraint", "covariance")}),
        own_leaves(**{name: getattr(mechanism, name) for name in OWN_MECHANISM_NUMBERS}),
        own_leaves(accepted_planes=mechanism.accepted_planes or None, inherited=mechanism.inherited or None),
        own_leaves(related_events=_as_json(mechanism.related_events), observations=_as_json(mechanism.observations)),
        own_method(mechanism.method),
        key=f"{key}/mechanism",
    )
    alternatives = (
        element(
            "focalMechanism",
            _planes_and_axes(Mechanism(plane=plane), None),
            leaves(triggeringOriginID=origin_key),
            method_id(mechanism.method),
            _comment("A distinct other mechanism that fits the data of the preferred one."),
            own_leaves(alternative=plane),
            key=f"{key}/mechanism/alternative/{number}",
        )
        for number, plane in enumerate(mechanism.alternatives)
    )
    return preferred + "".join(alternatives)


def _comment(text: str | None) -> str:
    return element("comment", leaves(text=text))


def _as_json(items: tuple[object, ...]) -> str | None:
    return json.dumps(items, separators=(",", ":")) if items else None


def _planes_and_axes(mechanism: Mechanism, errors: TensorErrors | None) -> str:
    sigmas_deg = (errors and errors.planes) or [(None,) * 3] * 2
    planes = (
        element(f"nodalPlane{number}", *map(quantity, ("strike", "dip", "rake"), plane, sigmas_deg[number - 1]))
        for number, plane in enumerate(mechanism.planes or (), start=1)
    )
    lengths = np.linalg.eigvalsh(mechanism.tensor.matrix).tolist() if mechanism.tensor else [-1.0, 0.0, 1.0]
    axes = (
        element(name, *map(quantity, ("azimuth", "plunge", "length"), (*axis, length)))
        for name, axis, length in zip(("pAxis", "nAxis", "tAxis"), mechanism.axes or (), lengths, strict=False)
    )
    return element("nodalPlanes", *planes) + element("principalAxes", *axes)


def _moment_tensor(solution: Solution, mechanism: Mechanism, errors: TensorErrors | None, key: str) -> str:
    if (tensor := mechanism.tensor) is None:
        return ""
    moment_nm, explained = tensor_moment_nm(solution), solution.variance_reduction
    own_magnitudes = (
        f"{key}/magnitude/{number}"
        for number, one in enumerate(solution.magnitudes)
        if moment_nm and one.is_moment_magnitude and one.method != FROM_SPECTRA
        if abs(one.value - tensor.mw) < _SAME_MW
    )
    sigmas = map(abs, geographic.up_south_east(MomentTensor(*errors.elements))) if errors else [None] * 6
    moment_sigma_nm = 1.5 * math.log(10) * errors.mw * tensor.moment_nm if errors else None
    return element(
        "momentTensor",
        leaves(derivedOriginID=f"{key}/origin", momentMagnitudeID=next(own_magnitudes, None)),
        quantity("scalarMoment", moment_nm, moment_sigma_nm),
        element("tensor", *map(quantity, TENSOR_TAGS, geographic.up_south_east(tensor), sigmas)),
        leaves(varianceReduction=explained and 100 * explained, doubleCouple=tensor.dc_percent / 100),
        leaves(clvd=abs(tensor.clvd_percent) / 100, iso=abs(tensor.iso_percent) / 100),
        method_id(mechanism.method),
        leaves(inversionType=INVERSION_TYPES.get(mechanism.constraint or "")),
        _data_used(mechanism),
        _comment(None if moment_nm else "The moment is not known: the tensor has no unit."),
        own_leaves(**{f"sigma_{name}": getattr(errors, name, None) for name in DECOMPOSITION}),
        key=f"{key}/tensor",
    )


def _data_used(mechanism: Mechanism) -> str:
    if not (used := [one for one in mechanism.observations if one.weight > 0]):
        return ""
    is_p_only = all(one.type in (POLARITY, P_AREA, P_RAY_AREA) for one in used)
    return element(
        "dataUsed",
        leaves(waveType="P waves" if is_p_only else "body waves"),
        leaves(stationCount=len({one.receiver for one in used}), componentCount=len(used)),
    )
