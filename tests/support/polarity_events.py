"""A project with no records, whose polarities are those of one fault along straight rays, but for one."""

import numpy as np

from focalis import core
from focalis.core.catalog.store import Store
from focalis.core.source.moment_tensor import kagan_angle_deg
from support.catalogs import at
from support.sparse_networks import spiral
from support.surveys import MEDIUM, Job, configure

FAULT = core.MomentTensor.from_fault(40, 65, -60, mw=1)
SOURCE_M = np.array([100.0, -200.0, 2000.0])
GRID = {"east_m": [-3000, 3000], "north_m": [-3000, 3000], "depth_m": [500, 4000], "spacing_m": 250}
STATIONS = spiral(30, 5000)


def ray_to(receiver):
    offset_m = STATIONS[receiver] - SOURCE_M
    return offset_m / np.linalg.norm(offset_m)


RADIATION = {name: ray_to(name) @ FAULT.matrix @ ray_to(name) / FAULT.moment_nm for name in STATIONS}
CLEAR = {name: value for name, value in RADIATION.items() if abs(value) > 0.2}
MISREAD = max(RADIATION, key=lambda name: RADIATION[name])


def without_records(folder, events):
    folder = Job(receivers=STATIONS, duration_s=0.01).write(folder)
    configure(folder, records={"paths": []}, grid=GRID)
    with Store(folder / "catalog.sqlite", create=True) as store:
        for event in events:
            store.add_event(event)
    return folder


def event_with_one_wrong_polarity(with_picks=False):
    signs = {name: float(np.sign(value)) for name, value in CLEAR.items()} | {MISREAD: -1.0}
    read = {"type": "polarity", "phase": "P", "author": "import", "manual": True}
    north_m, east_m, depth_m = SOURCE_M.tolist()
    return core.Event(
        name="1",
        solution=core.Solution(origin_time=at(0), north_m=north_m, east_m=east_m, depth_m=depth_m),
        picks=tuple(
            core.Pick(receiver=name, phase=phase, time=at(np.linalg.norm(place_m - SOURCE_M) / speed_m_s))
            for name, place_m in STATIONS.items()
            for phase, speed_m_s in zip("PS", MEDIUM, strict=False)
            if with_picks
        ),
        amplitudes=tuple(core.Amplitude(receiver=name, value=sign, **read) for name, sign in signs.items()),
    )


def kagan_to_fault_deg(mechanism):
    return kagan_angle_deg(core.MomentTensor.from_fault(*mechanism.planes[0], mw=1).matrix, FAULT.matrix)
