"""Picks along straight rays to a surface network, in media that differ from the one they are located in."""

from datetime import timedelta
from pathlib import Path

import numpy as np

from focalis import core
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.location.pick_locator import PickLocator
from support.surveys import MEDIUM, START, Job

NETWORK = {f"S{n}": (900 * n**0.5 * np.cos(2.4 * n), 900 * n**0.5 * np.sin(2.4 * n), 0.0) for n in range(12)}
GRID = {"east_m": [-5000, 5000], "north_m": [-5000, 5000], "depth_m": [0, 6000], "spacing_m": 100}
VELOCITIES_M_S = np.array(MEDIUM[:2])


def network_project(folder: Path, receivers=NETWORK, **sections):
    """Write a project with no records, and return its folder."""
    settings = {"records": {"paths": None, "band_hz": None}, "grid": GRID} | sections
    return Job(receivers, duration_s=0.1, settings=settings).write(folder)


def locator_in(folder, *options):
    return PickLocator(ProcessingContext(core.open_project(folder), core.Progress()), *options)


def random_source_m(random):
    return random.uniform([-2000, -2000, 1200], [2000, 2000, 3500])


def travel_times_s(source_m, random=None, model_error=0.0, receivers=NETWORK):
    """Return the times as (receiver, P or S), through slownesses that are wrong by about `model_error`.

    Their error is the sum of a constant for each phase, of plane waves of many lengths, and of receivers' delays.
    """
    rays_m = np.array(list(receivers.values())) - source_m
    times_s = np.linalg.norm(rays_m, axis=1)[:, None] / VELOCITIES_M_S
    if not model_error:
        return times_s
    points_m = source_m + np.linspace(0, 1, 20)[:, None, None] * rays_m
    wavenumbers = random.normal(size=(3, 30)) / np.geomspace(400, 4000, 30)
    waves = np.cos(points_m @ wavenumbers + random.uniform(0, 2 * np.pi, 30)).sum(axis=-1).mean(axis=0) / np.sqrt(15)
    errors = (
        1.5 * waves[:, None] + random.normal() + 0.5 * random.normal(size=2) + 0.3 * random.normal(size=times_s.shape)
    )
    return times_s * (1 + model_error * errors)


def picks_from(times_s, random, error_s=0.005, receivers=NETWORK):
    return [
        core.Pick(
            receiver=name,
            phase=phase,
            time=START + timedelta(seconds=time_s + random.normal(0, error_s)),
            uncertainty_s=error_s,
        )
        for name, row_s in zip(receivers, times_s, strict=True)
        for phase, time_s in zip("PS", row_s, strict=True)
    ]


def offset_m(solution, source_m):
    return np.array([solution.north_m, solution.east_m, solution.depth_m]) - source_m


def import_picks(folder, events):
    """Add events that have only picks, given as a list for each. They are named 1, 2 and so on."""
    origins = "".join(f"{n},{picks[0].time},,,\n" for n, picks in enumerate(events, 1))
    rows = "".join(
        f"{n},{pick.receiver},{pick.phase},{pick.time},{pick.uncertainty_s}\n"
        for n, picks in enumerate(events, 1)
        for pick in picks
    )
    (folder / "events.csv").write_text(f"event,origin_time,east_m,north_m,depth_m\n{origins}")
    (folder / "picks.csv").write_text(f"event,receiver,phase,time,uncertainty_s\n{rows}")
    core.import_catalog(folder, folder / "events.csv", picks=folder / "picks.csv")
    return folder
