"""A small one-well project with shots, whose arrival times and sensor azimuths are known exactly."""

from datetime import timedelta

import numpy as np

from focalis import core
from focalis.core.catalog.review_store import ReviewStore
from support import exact
from support.surveys import MEDIUM, START, Job, Planted, configure

WELL = {f"A{level}": (220.0, 260.0, 1800.0 + 45 * level) for level in range(8)}
SHOTS_M = np.array([[-50, 45, 2000], [0, 0, 2000], [50, -45, 2000.0]])
FIRED_S = (1.3, 3.5, 5.7)
AZIMUTHS_DEG = np.random.default_rng(0).uniform(0, 360, len(WELL))
GIVEN_M_S = (4200.0, 2220.0)
BLAST = np.array([[1.0, 0.3, -0.1], [0.3, 1.2, -0.2], [-0.1, -0.2, 1.5]]) * 3e6


def travel_s(position_m, speeds_m_s=MEDIUM[:2]):
    """Return the times along straight rays, as (receiver, P or S)."""
    return np.linalg.norm(np.array([*WELL.values()]) - position_m, axis=1)[:, None] / speeds_m_s


def write_shot_project(folder, sizes=(1, 1, 1), stated_m=SHOTS_M, turn_deg=0.0, dead=None, **options):
    """Write the project, with wrong velocities. A3 turns by `turn_deg` before the last shot, and `dead` is silent."""
    job = Job(WELL, duration_s=8, pulse=exact.gaussian(0.0015), **options)
    stream = job.stream(list(map(Planted, FIRED_S, SHOTS_M, np.multiply.outer(sizes, BLAST))), letters="12Z")
    for level, (name, azimuth_deg) in enumerate(zip(WELL, AZIMUTHS_DEG, strict=True)):
        one, two, up = stream[3 * level : 3 * level + 3]
        angles = np.radians(azimuth_deg + turn_deg * (name == "A3") * (one.times() > 5))
        motion = (one.data + 1j * two.data) * np.exp(-1j * angles)
        one.data, two.data, up.data = (row.astype("f4") * (name != dead) for row in (motion.real, motion.imag, up.data))
    job.write(folder, stream=stream)
    (folder / "velocity.csv").write_text("top_m,vp_m_s,vs_m_s,density_kg_m3\n0,{},{},2500\n".format(*GIVEN_M_S))
    rows = (f"s{n},2024-03-09T06:00:0{1 + 2 * n}Z,{e},{north},{z}\n" for n, (north, e, z) in enumerate(stated_m))
    (folder / "shots.csv").write_text(f"name,time,east_m,north_m,depth_m\n{''.join(rows)}")
    return configure(
        folder, survey={"shots": "shots.csv"}, source={"time_function": {"kind": "gaussian", "sigma_s": 0.0015}}
    )


def true_pick(shot, receiver, phase, late_s=0.0, **fields):
    """Return a pick that is `late_s` after the exact arrival. With an `author`, it is an analyst's."""
    time_s = FIRED_S[shot] + travel_s(SHOTS_M[shot])[list(WELL).index(receiver), "PS".index(phase)] + late_s
    return core.Pick(receiver=receiver, phase=phase, time=START + timedelta(seconds=time_s), **fields)


def add_shot_event(folder, shot, late_s=0.0, kind="shot", picked=WELL):
    """Add a shot's event with automatic picks that are `late_s` after the arrivals, and return its id."""
    north_m, east_m, depth_m = SHOTS_M[shot]
    time = START + timedelta(seconds=FIRED_S[shot] + late_s)
    solution = core.Solution(origin_time=time, north_m=north_m, east_m=east_m, depth_m=depth_m)
    picks = tuple(true_pick(shot, name, phase, late_s, uncertainty_s=2e-4) for name in picked for phase in "PS")
    with ReviewStore(core.open_project(folder).catalog_path, create=True) as store:
        return store.add_event(core.Event(name="", solution=solution, picks=picks, type=kind))


def edit(folder, change, *arguments, **fields):
    """Make one of the edits of `core.review.edits`, as the window does."""
    with ReviewStore(core.open_project(folder).catalog_path) as store:
        store.apply(change(store, *arguments, **fields))
