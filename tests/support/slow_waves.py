"""A survey whose wavelengths are long enough for finite differences to simulate it in seconds."""

from dataclasses import replace

import numpy as np

from support import exact
from support.surveys import Job, import_planted, scatter

_RECEIVERS = {"A": (150, 40, 1900), "B": (130, 60, 2090), "C": (-40, 150, 1930), "D": (-120, -90, 2060)}
MORE_RECEIVERS = {"E": (20, -150, 1950), "F": (-150, 40, 2080), "G": (100, -110, 2040), "H": (60, 140, 2070)}


def slow_survey(more_receivers=None, duration_s=8, **changes):
    """Return the `Job` of four receivers and any more, with a band of 5 to 40 Hz."""
    settings = {"records": {"band_hz": [5, 40]}, "source": {"time_function": {"kind": "gaussian", "sigma_s": 0.012}}}
    usual = {"rate_hz": 250, "pulse": exact.gaussian(0.012), "noise": 3, "settings": settings}
    return Job(_RECEIVERS | (more_receivers or {}), duration_s=duration_s, **usual | changes)


def slow_job(folder, times_s, off_m, known=None):
    """Write a project with records from the exact solution, and return its true events.

    The first `known` events, by default all, are imported into the catalogue `off_m` from their true positions and 3 ms
    late.
    """
    planted = scatter(times_s, -2.0, seed=2, low_m=(-30, -30, 1985), high_m=(30, 30, 2015))
    slow_survey().write(folder, planted)
    away_m = off_m * np.array([2, -2, 1]) / 3
    import_planted(
        folder,
        [replace(one, origin_s=one.origin_s + 0.003, position_m=one.position_m + away_m) for one in planted[:known]],
    )
    return planted
