"""Conversion between the project's coordinates and those of geographic formats, which use true north and sea level."""

import math
from collections.abc import Callable
from dataclasses import astuple, replace
from typing import Any, NamedTuple

import numpy as np

from focalis.core.catalog.event import Event, Pick, Solution
from focalis.core.catalog.mechanism import Mechanism
from focalis.core.errors import InputError
from focalis.core.source.moment_tensor import MomentTensor, Plane, axis_from_vector, vector_from_axis
from focalis.core.survey.geography import GEOGRAPHY_CURE, Geography
from focalis.core.survey.survey import Survey

ErrorFactory = Callable[[str, str], InputError]  # makes the error from a cause and a cure, adding file and place

EARTH_RADIUS_M = 6.4e6


class Place(NamedTuple):
    """A latitude and longitude in degrees, with the depth below sea level if it is known."""

    latitude: float
    longitude: float
    below_sea_m: float | None


def below_sea_m(depth_m: float | None, geography: Geography) -> float | None:
    """Return the depth below sea level of a depth below the project's datum."""
    return None if depth_m is None else depth_m - geography.datum_elevation_m


def place_of(solution: Solution, geography: Geography) -> Place | None:
    """Return the solution's geographic position, or None if it has no epicentre."""
    if solution.north_m is None or solution.east_m is None:
        return None
    return Place(*geography.to_globe(solution.north_m, solution.east_m), below_sea_m(solution.depth_m, geography))


def position_at(
    latitude: float | None,
    longitude: float | None,
    below_sea_m: float | None,
    geography: Geography | None,
    error: ErrorFactory,
) -> dict[str, Any]:
    """Return a solution's `east_m`, `north_m` and `depth_m` from a geographic position, as far as that is given."""
    if geography is None:
        raise error("the position is geographic, but the project is not", GEOGRAPHY_CURE)
    fields = {}
    if below_sea_m is not None:
        if abs(below_sea_m) > EARTH_RADIUS_M:
            raise error(f"a depth of {below_sea_m / 1e3:g} km is not in the earth", "Check its unit")
        fields["depth_m"] = below_sea_m + geography.datum_elevation_m
    if latitude is not None and longitude is not None:
        if abs(latitude) > 90 or abs(longitude) > 360:
            raise error(f"({latitude:g}, {longitude:g}) is not on the globe", "Give degrees")
        fields["north_m"], fields["east_m"] = geography.to_local(latitude, longitude)
        if not math.hypot(fields["north_m"], fields["east_m"]) < 1e8:
            raise error(f"({latitude:g}, {longitude:g}) is beyond the project's projection", "Remove the event")
    return fields


def true_north_deg(solution: Solution, survey: Survey) -> float:
    """Return the azimuth of true north on the project's grid at the event, or at the array if it has no epicentre."""
    if survey.geography is None:
        return 0.0
    if solution.north_m is None or solution.east_m is None:
        return survey.geography.true_north_deg(*survey.positions_m.mean(axis=0)[:2])
    return survey.geography.true_north_deg(solution.north_m, solution.east_m)


def to_true_north(event: Event, survey: Survey) -> Event:
    """Return the event with its mechanism, covariance and azimuths (but not its position) relative to true north."""
    return _rotated(event, -true_north_deg(event.solution, survey))


def from_true_north(event: Event, survey: Survey) -> Event:
    """Return the event with its mechanism, covariance and azimuths relative to the project's grid north."""
    return _rotated(event, true_north_deg(event.solution, survey))


def clockwise(angle_deg: float, size: int = 3) -> np.ndarray:
    """Return the `size` × `size` rotation matrix that adds the angle to the azimuth of a vector (north, east, …)."""
    cosine, sine = math.cos(math.radians(angle_deg)), math.sin(math.radians(angle_deg))
    matrix = np.eye(size)
    matrix[:2, :2] = [[cosine, -sine], [sine, cosine]]
    return matrix


def _rotated(event: Event, angle_deg: float) -> Event:
    if not angle_deg:
        return event
    solution = event.solution
    rotation = clockwise(angle_deg)
    fields: dict[str, Any] = {}
    if solution.mechanism:
        fields["mechanism"] = _rotated_mechanism(solution.mechanism, angle_deg)
    if any(one.azimuth_deg is not None for one in solution.arrivals):
        fields["arrivals"] = tuple(
            one if one.azimuth_deg is None else replace(one, azimuth_deg=(one.azimuth_deg + angle_deg) % 360)
            for one in solution.arrivals
        )
    if solution.unresolved_axis:
        fields["unresolved_axis"] = axis_from_vector(rotation @ vector_from_axis(solution.unresolved_axis))
    if solution.covariance:
        covariance = clockwise(angle_deg, 4) @ np.array(solution.covariance) @ clockwise(-angle_deg, 4)
        fields["covariance"] = tuple(map(tuple, covariance.tolist()))
        fields["sigma_north_m"], fields["sigma_east_m"] = np.sqrt(np.abs(np.diag(covariance)[:2])).tolist()
    picks = tuple(_rotated_pick(pick, angle_deg) for pick in event.picks)
    return replace(event, solution=replace(solution, **fields), picks=picks)


def _rotated_mechanism(mechanism: Mechanism, angle_deg: float) -> Mechanism:
    rotation = clockwise(angle_deg)

    def rotated_tensor(tensor: MomentTensor) -> MomentTensor:
        return MomentTensor.from_matrix(rotation @ tensor.matrix @ rotation.T)

    def rotated_plane(plane: Plane) -> Plane:
        return plane._replace(strike_deg=(plane.strike_deg + angle_deg) % 360)

    covariance = mechanism.covariance
    if covariance:
        jacobian = np.array([astuple(rotated_tensor(MomentTensor(*unit))) for unit in np.eye(6)]).T
        covariance = tuple(map(tuple, (jacobian @ np.array(covariance) @ jacobian.T).tolist()))
    return replace(
        mechanism,
        tensor=mechanism.tensor and rotated_tensor(mechanism.tensor),
        plane=mechanism.plane and rotated_plane(mechanism.plane),
        alternatives=tuple(map(rotated_plane, mechanism.alternatives)),
        accepted_planes=tuple(map(rotated_plane, mechanism.accepted_planes)),
        observations=tuple(
            one._replace(azimuth_deg=(one.azimuth_deg + angle_deg) % 360) for one in mechanism.observations
        ),
        covariance=covariance,
    )


def _rotated_pick(pick: Pick, angle_deg: float) -> Pick:
    if (polarisation := pick.polarisation) is None:
        return pick
    return replace(pick, polarisation=replace(polarisation, azimuth_deg=(polarisation.azimuth_deg + angle_deg) % 360))


def up_south_east(tensor: MomentTensor) -> tuple[float, ...]:
    """Return the elements Mrr, Mtt, Mpp, Mrt, Mrp and Mtp, where r is up, t is south and p is east."""
    return tensor.mdd, tensor.mnn, tensor.mee, tensor.mnd, -tensor.med, -tensor.mne


def from_up_south_east(mrr: float, mtt: float, mpp: float, mrt: float, mrp: float, mtp: float) -> MomentTensor:
    """Return the tensor whose elements are given with r up, t south and p east."""
    return MomentTensor(mnn=mtt, mne=-mtp, mnd=mrt, mee=mpp, med=-mrp, mdd=mrr)
