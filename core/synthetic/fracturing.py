"""The events and the perforation shots of a synthetic hydraulic fracturing job, which the demo uses."""

from dataclasses import replace
from datetime import timedelta

import numpy as np

from focalis.core.catalog.event import Solution, position_of
from focalis.core.source.moment_tensor import MomentTensor, moment_from_mw
from focalis.core.source.pulse import brune_corner_hz
from focalis.core.survey.survey import Stage, Survey

_EVENTS_PER_STAGE = 47
_OVERLAPS_PER_STAGE = 3
_STRIKE_DEG = 15.0  # the azimuth of the maximum horizontal stress, along which the fractures grow
_HALF_LENGTH_M, _HALF_HEIGHT_M, _HALF_WIDTH_M = 110.0, 35.0, 4.0
_TENSILE_FRACTION = 0.3
_MIN_MW, _MAX_MW, _B_VALUE = -2.65, -1.4, 1.4
_MEDIAN_STRESS_DROP_PA, _LOG_STRESS_DROP_SIGMA = 5e3, 0.6  # low, as on fractures that fluid holds nearly open
_SHOT_MW, _SHOT_CORNER_HZ = -1.7, 300.0
_FIRING_DELAYS_S = (0.1, 0.8)


def fracturing_events(survey: Survey, seed: int) -> list[Solution]:
    """Return random shear and tensile events for every stage of the survey, in order of time.

    Each has its own stress drop, and a corner frequency that falls with its moment accordingly.
    """
    random = np.random.default_rng(seed)
    events = [event for stage in survey.stages for event in _stage_events(survey, stage, random)]
    stress_drops_pa = _MEDIAN_STRESS_DROP_PA * random.lognormal(0, _LOG_STRESS_DROP_SIGMA, len(events))
    events = [_with_corner(survey, *pair) for pair in zip(events, stress_drops_pa.tolist(), strict=True)]
    return sorted(events, key=lambda event: event.origin_time)


def perforation_shots(survey: Survey, seed: int) -> list[Solution]:
    """Return the sources of the survey's shots, each of which fires at a random time after its nominal one.

    A shot is an explosion with a dipole along its charges, which point in a random direction.
    """
    random = np.random.default_rng([seed, 1])
    sources = []
    for shot in survey.shots:
        direction = random.standard_normal(3)
        matrix = np.eye(3) + np.outer(direction, direction) / (direction @ direction)
        sources.append(
            Solution(
                origin_time=shot.time + timedelta(seconds=random.uniform(*_FIRING_DELAYS_S)),
                east_m=shot.east_m,
                north_m=shot.north_m,
                depth_m=shot.depth_m,
                tensor=MomentTensor.from_matrix(
                    matrix * np.sqrt(2) * moment_from_mw(_SHOT_MW) / np.linalg.norm(matrix)
                ),
                corner_hz=_SHOT_CORNER_HZ,
                method="planted",
            )
        )
    return sources


def _with_corner(survey: Survey, event: Solution, stress_drop_pa: float) -> Solution:
    assert event.mw is not None
    vs_m_s = survey.earth.velocities_at(position_of(event)).vs_m_s
    return replace(event, corner_hz=brune_corner_hz(moment_from_mw(event.mw), stress_drop_pa, vs_m_s))


def _stage_events(survey: Survey, stage: Stage, random: np.random.Generator) -> list[Solution]:
    """Return the events of one vertical elliptical fracture, whose front grows as √t like a diffusing pressure.

    The magnitudes follow a truncated Gutenberg-Richter law, and a few events overlap others in time.
    """
    well = next(well for well in survey.wells if well.name == stage.well)
    perforation_m = well.position_at((stage.top_md_m + stage.bottom_md_m) / 2)
    strike_deg = _STRIKE_DEG + random.normal(0, 4)
    cos, sin = np.cos(np.radians(strike_deg)), np.sin(np.radians(strike_deg))
    frame = np.array([[cos, sin, 0], [0, 0, 1], [-sin, cos, 0]])
    duration_s = (stage.end - stage.start).total_seconds()
    times_s = duration_s * random.beta(1.5, 1.7, _EVENTS_PER_STAGE)
    times_s = np.append(times_s, times_s[:_OVERLAPS_PER_STAGE] + random.uniform(0.01, 0.06, _OVERLAPS_PER_STAGE))
    events = []
    for time_s in times_s.tolist():
        relative_radius = np.sqrt(time_s / duration_s * random.uniform(0.15, 1))
        angle = random.uniform(0, 2 * np.pi)
        in_fracture_m = (
            relative_radius * _HALF_LENGTH_M * np.cos(angle),
            relative_radius * _HALF_HEIGHT_M * np.sin(angle),
            random.normal(0, _HALF_WIDTH_M),
        )
        north_m, east_m, depth_m = (perforation_m + in_fracture_m @ frame).tolist()
        mw = _MIN_MW + random.exponential(1 / (_B_VALUE * np.log(10))) % (_MAX_MW - _MIN_MW)
        if random.random() < _TENSILE_FRACTION:
            tensor = MomentTensor.from_fault(strike_deg + random.normal(0, 5), 88, 0, mw, random.uniform(30, 85))
        else:
            strike = strike_deg + random.choice([-25, 25]) + random.normal(0, 6)
            rake = random.choice([0, 180, 90, -90])
            tensor = MomentTensor.from_fault(strike, random.uniform(70, 90), rake + random.normal(0, 12), mw)
        time = stage.start + timedelta(seconds=time_s)
        events.append(
            Solution(
                origin_time=time,
                east_m=east_m,
                north_m=north_m,
                depth_m=depth_m,
                tensor=tensor,
                mw=mw,
                method="planted",
            )
        )
    return events
