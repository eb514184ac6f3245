"""A small catalogue with every kind of value, in a georeferenced project."""

import re
from dataclasses import asdict, replace
from datetime import datetime, timedelta

import numpy as np
import pytest

from focalis import core
from focalis.core.catalog.event import location_fields
from focalis.core.catalog.store import Store
from focalis.core.source.moment_tensor import Axis, Plane
from support.surveys import START, WELL_A, Job, configure

ORIGIN = {"origin": {"latitude": 64.8, "longitude": -16.9}}
# Far west of zone 11's middle, where true north is 2.3° clockwise of the grid's.
UTM = {"epsg": 32611, "datum_elevation_m": 850.0}
UTM_M = np.array([6_020_000.0, 320_000.0, 0.0])
LONG_NAME = "Deep level 7"
HOSTILE = '=1+1 <b>&amp; "Ærø" ]]>'


def write_project(folder, placing=ORIGIN, events=()):
    """Write a project whose catalogue holds `events`, and return its folder. `placing` holds its georeferencing
    settings.
    """
    shift_m = UTM_M * ("epsg" in placing)
    receivers = {name: tuple(shift_m + place) for name, place in (WELL_A | {LONG_NAME: (0, 300, 2100)}).items()}
    configure(Job(receivers=receivers).write(folder, stream=Job(duration_s=0.01).stream([])), survey=placing)
    with Store(folder / "catalog.sqlite", create=True) as store:
        for event in events:
            if (solution := event.solution).east_m is not None:
                solution = replace(solution, north_m=solution.north_m + shift_m[0], east_m=solution.east_m + shift_m[1])
            store.add_event(replace(event, solution=solution))
    return folder


def at(seconds):
    return START + timedelta(seconds=seconds)


def events():
    """Return three events: one with every value, a shot with no seismic moment, and one with no epicentre."""
    root = np.array([[3, 1, 0.5, 0], [-1, 2, 1, 0], [2, 0.3, 5, 0], [1e-4, 2e-4, -1e-4, 5e-4]])
    line = core.Polarisation(
        azimuth_deg=359.5,
        incidence_deg=61.0,
        linearity=0.9,
        azimuth_error_deg=2.0,
        incidence_error_deg=3.0,
        linearity_error=0.05,
    )
    picks = (
        core.Pick(receiver="A0", phase="P", time=at(1.312345), uncertainty_s=0.001, polarity=1, polarisation=line),
        core.Pick(receiver="A0", phase="S", time=at(1.398765), uncertainty_s=0.004, author="Ann"),
        core.Pick(receiver=LONG_NAME, phase="P", time=at(1.3), uncertainty_s=0.002, polarity=-1),
    )
    full = core.Solution(
        origin_time=at(1.234567),
        **location_fields(np.array([12.3456, -40.5, 2001.25]), root @ root.T),
        tensor=core.MomentTensor.from_fault(30, 60, -70, -1.5, 20),
        **{"mw": -1.5, "spectral_mw": -1.4, "corner_hz": 180.0, "snr": 40.0, "variance_reduction": 0.8},
        **{"method": "bomp", "tensor_method": "bomp", "rank": 5, "condition": 80.0, "residual_rms_s": 0.0007},
        unresolved_axis=Axis(100.0, 10.0),
        residuals_s={("A0", "P"): 0.0005, (LONG_NAME, "P"): -0.0009},
        flags=(core.QcFlag.POOR_FIT, core.QcFlag.ON_GRID_EDGE),
        remarks=("seen on one well",),
    )
    unit = core.MomentTensor(0.6, 0.0, 0.0, 0.0, 0.0, 0.8)
    shot = core.Solution(
        origin_time=at(3), east_m=5.0, north_m=6.0, depth_m=1990.0, tensor=unit, relative_magnitude=0.5
    )
    ranged = core.Solution(origin_time=at(5), depth_m=2020.0, sigma_depth_m=2.0, well_distance_m=300.0, method="picks")
    return [
        core.Event(name=HOSTILE, solution=full, picks=picks, status="accepted", status_author="Ann", comment=HOSTILE),
        core.Event(name="001", solution=shot, type="shot", comment="two\nlines"),
        core.Event(name="3", solution=ranged, picks=(core.Pick(receiver="A1", phase="S", time=at(5.2)),)),
    ]


def detailed_event():
    """An event with a value in every field of its picks, arrivals, amplitudes, magnitudes and mechanism."""
    station = core.StationMagnitude(
        **{"receiver": "A0", "value": -1.3, "sigma": 0.2, "weight": 0.5, "distance_m": 310.0, "phase": "S"},
        **{"channel": "XX.A0..GPN", "corner_hz": 170.0, "t_star_s": 0.001},
    )
    left_out = core.StationMagnitude(receiver=LONG_NAME, value=0.9, weight=1.0, excluded=True)
    mechanism = core.Mechanism(
        **{"method": "amplitudes", "quality": "B", "error_deg": 21.5, "polarity_count": 9, "polarity_misfit": 0.1},
        **{"variance_reduction": 0.7, "rank": 6, "condition": 40.0, "inherited": True, "author": "Ann"},
        tensor=core.MomentTensor.from_fault(30, 60, -70, -1.5, 20),
        covariance=tuple(map(tuple, (1e12 * (np.diag(np.arange(1.0, 7)) + 0.25)).tolist())),
        alternatives=(Plane(120.0, 40.0, 10.0),),
    )
    solution = core.Solution(
        **{"origin_time": at(7), "east_m": 5.0, "north_m": 6.0, "depth_m": 1990.0, "method": "picks"},
        earth_model="velocity.csv + terms",
        arrivals=(
            core.Arrival(
                **{"receiver": "A0", "phase": "P", "residual_s": 0.0005, "weight": 0.8},
                **{"takeoff_deg": 110.0, "azimuth_deg": 200.0, "distance_m": 300.0},
            ),
            core.Arrival(receiver="A1", phase="S", residual_s=0.02, weight=0.0),
        ),
        magnitudes=(
            core.Magnitude(type="ML", value=-0.8, method="Hutton & Boore", is_lower_limit=True, author="Ann"),
            core.Magnitude(type="Mw", value=-1.5, method="tensor", inherited=True),
            core.Magnitude(
                type="Mw", value=-1.3, method="spectral", sigma=0.1, stations=(station, left_out), source_vs_m_s=2300.0
            ),
        ),
        relative_magnitude=-0.8,
        mechanism=mechanism,
        flags=(core.QcFlag.MIRROR_AMBIGUITY,),
    )
    picks = (
        core.Pick(
            **{"receiver": "A0", "phase": "P", "time": at(7.08), "polarity": -1, "polarity_probability": 0.9},
            **{"channel": "XX.A0..GPZ", "method": "PhaseNet:instance", "probability": 0.75},
        ),
        core.Pick(receiver="A1", phase="S", time=at(7.15), channel="GPN", author="scautopick", manual=False),
    )
    amplitudes = (
        core.Amplitude(receiver="A0", type="s_over_p", value=3.5, author="Ann", manual=True),
        core.Amplitude(
            **{"receiver": "A0", "type": "wood_anderson_mm", "value": 0.02, "sigma": 0.001, "phase": "S"},
            **{"channel": "GPN", "time": at(7.16), "period_s": 0.01, "snr": 12.0, "clipped": True, "method": "peak"},
        ),
    )
    return core.Event(name="detailed", solution=solution, picks=picks, amplitudes=amplitudes)


def first_motion_event():
    """An event whose mechanism has no tensor."""
    mechanism = core.Mechanism(method="polarities", plane=Plane(30.0, 60.0, 90.0), quality="C", error_deg=35.0)
    solution = core.Solution(origin_time=at(9), east_m=1.0, north_m=2.0, depth_m=2000.0, mechanism=mechanism)
    return core.Event(name="first motions", solution=solution)


def flat(value, key=""):
    """Return every plain value inside nested dataclasses and containers, keyed by its path."""
    if hasattr(value, "__dataclass_fields__"):
        value = asdict(value)
    if isinstance(value, dict | list | tuple):
        parts = value.items() if isinstance(value, dict) else enumerate(value)
        return {path: one for name, part in parts for path, one in flat(part, f"{key}/{name}").items()}
    return {key: value.isoformat() if isinstance(value, datetime) else value}


def assert_same(now, then, but=(), **tolerance):
    """Assert that two nested values agree within `tolerance`, except at paths that contain a word of `but`."""
    now, then = ({k: v for k, v in flat(one).items() if not any(word in k for word in but)} for one in (now, then))
    assert now == {k: pytest.approx(v, **tolerance) if isinstance(v, float) else v for k, v in then.items()}


def everything_in(folder):
    """Every plain value of a project's events and of their histories by its path, but for settings and remarks."""
    events = core.read_events(folder, rejected=True)
    content = {event.name: (event, core.read_solutions(folder, event.name)) for event in events}
    return {path: one for path, one in flat(content).items() if not re.search("/(settings|remarks)/", path)}
