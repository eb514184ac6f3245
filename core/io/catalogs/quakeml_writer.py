"""Writing events as QuakeML 1.2, one event at a time.

What QuakeML has no element for is written in the namespace `focalis`, after the standard elements of its parent.
"""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np

from focalis.core.catalog.amplitude import WOOD_ANDERSON
from focalis.core.catalog.event import Event, Pick, Solution
from focalis.core.catalog.flags import QcFlag
from focalis.core.catalog.magnitude import FROM_SPECTRA, FROM_TENSOR
from focalis.core.catalog.origin import Arrival
from focalis.core.io.catalogs import geographic
from focalis.core.io.catalogs.error_columns import with_tensor_errors
from focalis.core.io.catalogs.quakeml import (
    BED,
    EVENT_TYPES,
    FIXED_DEPTH_TYPE,
    ID,
    OWN,
    OWN_NUMBERS,
    OWN_WORDS,
    POLARITIES,
    ellipsoid_axes,
)
from focalis.core.io.catalogs.quakeml_elements import (
    element,
    evaluation_mode,
    in_identifier,
    leaves,
    made_by,
    method_id,
    own_leaves,
    own_method,
    own_waveform_id,
    quantity,
    waveform_id,
)
from focalis.core.io.catalogs.quakeml_magnitude_writer import amplitude_element, magnitude_elements
from focalis.core.io.catalogs.quakeml_mechanism_writer import mechanism_elements
from focalis.core.source.moment_tensor import vector_from_axis
from focalis.core.source.tensor_errors import TensorErrors
from focalis.core.survey.geography import METRES_PER_DEGREE
from focalis.core.survey.survey import Survey

_CONFIDENCE_PERCENT = 68.3
_CHI_SQUARE_68_PLANE = 2.30
_STATUSES = {"automatic": "preliminary", "accepted": "reviewed", "rejected": "rejected"}


def write_quakeml(path: Path, events: Sequence[Event], survey: Survey) -> None:
    """Write the events to a QuakeML file. The survey must have a geographic origin."""
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines(quakeml_lines(events, survey))


def quakeml_lines(events: Iterable[Event], survey: Survey) -> Iterator[str]:
    """Yield the text of a QuakeML document in parts, one for each event."""
    yield '<?xml version="1.0" encoding="utf-8"?>\n'
    yield f'<q:quakeml xmlns="{BED}" xmlns:q="http://quakeml.org/xmlns/quakeml/1.2" xmlns:focalis="{OWN}">\n'
    yield f'<eventParameters publicID="{ID}/catalog">\n'
    for event, errors in with_tensor_errors(geographic.to_true_north(event, survey) for event in events):
        yield _event(event, errors, survey)
    yield "</eventParameters>\n</q:quakeml>\n"


def _event(event: Event, errors: TensorErrors | None, survey: Survey) -> str:
    assert survey.geography
    solution = event.solution
    # The same name and time give the same identifiers, and two projects' first events do not share theirs.
    name = re.sub(r"[^A-Za-z0-9.-]", lambda found: f"~{ord(found[0]):x}~", event.name)
    key = f"{ID}/{solution.origin_time:%Y%m%dT%H%M%S}/{name}"
    place = geographic.place_of(solution, survey.geography)
    origin_key = f"{key}/origin" if place else None
    unplaced = own_leaves(  # QuakeML has no origin without an epicentre
        origin_time=solution.origin_time,
        depth_m=geographic.below_sea_m(solution.depth_m, survey.geography),
        sigma_depth_m=solution.sigma_depth_m,
        sigma_time_s=solution.sigma_time_s,
        author=solution.author,
    )
    has_gain = any(one.method in (FROM_SPECTRA, FROM_TENSOR) for one in solution.magnitudes)
    wood_anderson = [(n, one) for n, one in enumerate(event.amplitudes) if one.type == WOOD_ANDERSON]
    return element(
        "event",
        leaves(
            preferredOriginID=origin_key,
            preferredMagnitudeID=f"{key}/magnitude/0" if solution.magnitudes else None,
            preferredFocalMechanismID=solution.mechanism and f"{key}/mechanism",
            type=EVENT_TYPES[event.type],
        ),
        element("description", leaves(text=event.name, type="earthquake name")),
        element("comment", leaves(text=event.comment or None)),
        "\n",
        _origin(event, place, key) if place else "",
        *(
            magnitude_elements(one, number, key, origin_key, wood_anderson)
            for number, one in enumerate(solution.magnitudes)
        ),
        mechanism_elements(solution, errors, key, origin_key),
        *(_pick(pick, f"{key}/pick/{number}") for number, pick in enumerate(event.picks)),
        *(amplitude_element(one, f"{key}/amplitude/{number}", has_gain) for number, one in enumerate(event.amplitudes)),
        own_leaves(name=event.name, status=event.status, status_author=event.status_author),
        own_leaves(stage=event.stage, family=event.family),
        "" if place else unplaced + _extension_elements(solution),
        key=key,
    )


def _extension_elements(solution: Solution) -> str:
    return own_leaves(
        **{name: getattr(solution, name) for name in (*OWN_WORDS, *OWN_NUMBERS)},
        covariance=solution.covariance,
        unresolved_axis=solution.unresolved_axis,
        remarks="\n".join(solution.remarks) or None,
        flags=" ".join(solution.flags) or None,
    )


def _origin(event: Event, place: geographic.Place, key: str) -> str:
    solution, model = event.solution, event.solution.earth_model
    degree_m = METRES_PER_DEGREE
    parallel_degree_m = degree_m * math.cos(math.radians(place.latitude))
    counts = {
        "associatedPhaseCount": len(event.picks),
        "associatedStationCount": len({p.receiver for p in event.picks}),
    }
    stated = {(one.receiver, one.phase): one for one in solution.arrivals}
    arrivals = (
        _arrival(
            stated.get((pick.receiver, pick.phase)) or Arrival(receiver=pick.receiver, phase=pick.phase), key, number
        )
        for number, pick in enumerate(event.picks)
    )
    return element(
        "origin",
        quantity("time", solution.origin_time, solution.sigma_time_s),
        quantity("latitude", place.latitude, solution.sigma_north_m and solution.sigma_north_m / degree_m),
        quantity("longitude", place.longitude, solution.sigma_east_m and solution.sigma_east_m / parallel_degree_m),
        quantity("depth", place.below_sea_m, solution.sigma_depth_m),
        leaves(depthType=FIXED_DEPTH_TYPE if QcFlag.FIXED_DEPTH in solution.flags else None),
        method_id(solution.method),
        leaves(earthModelID=model and f"{ID}/earth-model/{in_identifier(model)}"),
        element("quality", leaves(**counts, standardError=solution.residual_rms_s)),
        _uncertainty(solution),
        leaves(evaluationMode=evaluation_mode(event.status == "automatic"), evaluationStatus=_STATUSES[event.status]),
        made_by(solution.author),
        "\n",
        *arrivals,
        _extension_elements(solution),
        key=f"{key}/origin",
    )


def _arrival(arrival: Arrival, key: str, number: int) -> str:
    return element(
        "arrival",
        leaves(pickID=f"{key}/pick/{number}", phase=arrival.phase, azimuth=arrival.azimuth_deg),
        leaves(distance=arrival.distance_m and arrival.distance_m / METRES_PER_DEGREE),
        quantity("takeoffAngle", arrival.takeoff_deg),
        leaves(timeResidual=arrival.residual_s, timeWeight=arrival.weight),
        key=f"{key}/arrival/{number}",
    )


def _uncertainty(solution: Solution) -> str:
    if (ellipsoid := solution.ellipsoid) is None:
        return ""
    is_flat = QcFlag.FIXED_DEPTH in solution.flags
    (major_m, major), (middle_m, _), (minor_m, minor) = ellipsoid
    _, horizontal, vertical = vector_from_axis(minor) @ ellipsoid_axes(*major, 0.0)
    values, vectors = np.linalg.eigh(np.array(solution.covariance)[:2, :2])
    minor_axis_m, major_axis_m = np.sqrt(_CHI_SQUARE_68_PLANE * np.maximum(values, 0)).tolist()
    return element(
        "originUncertainty",
        leaves(
            minHorizontalUncertainty=minor_axis_m,
            maxHorizontalUncertainty=major_axis_m,
            azimuthMaxHorizontalUncertainty=math.degrees(math.atan2(vectors[1, 1], vectors[0, 1])) % 180,
            preferredDescription="uncertainty ellipse" if is_flat else "confidence ellipsoid",
            confidenceLevel=_CONFIDENCE_PERCENT,
        ),
        ""
        if is_flat
        else element(
            "confidenceEllipsoid",
            leaves(semiMajorAxisLength=major_m, semiMinorAxisLength=minor_m, semiIntermediateAxisLength=middle_m),
            leaves(majorAxisPlunge=major.plunge_deg, majorAxisAzimuth=major.azimuth_deg),
            leaves(majorAxisRotation=math.degrees(math.atan2(vertical, horizontal)) % 180),
        ),
    )


def _pick(pick: Pick, key: str) -> str:
    polarisation = pick.polarisation
    angles = asdict(polarisation) if polarisation else {}
    along_ray = angles if pick.phase == "P" else {}  # the azimuth of S motion is no back-azimuth
    return element(
        "pick",
        quantity("time", pick.time, pick.uncertainty_s),
        waveform_id(pick.receiver, pick.channel),
        quantity("backazimuth", along_ray.pop("azimuth_deg", None), along_ray.pop("azimuth_error_deg", None)),
        method_id(pick.method),
        leaves(phaseHint=pick.phase, polarity=POLARITIES.get(pick.polarity or 0)),
        leaves(evaluationMode=evaluation_mode(not pick.manual)),
        made_by(pick.author),
        own_waveform_id(pick.receiver, pick.channel),
        own_leaves(
            window_s=pick.window_s, probability=pick.probability, polarity_probability=pick.polarity_probability
        ),
        own_leaves(**angles),
        own_method(pick.method),
        key=key,
    )
