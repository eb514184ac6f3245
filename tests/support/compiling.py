"""Compiles the slowest kernels before the tests, whose two workers would otherwise each compile the same ones."""

import sys
import tempfile
from pathlib import Path

import numpy as np

from focalis import core
from focalis.core.earth.layers import Layer
from focalis.core.greens.wavenumber.integration import LayeredHalfSpace, Stratum, WavenumberSum
from focalis.core.traveltimes.base import travel_times_in
from support.exact_times import Gradient, survey_in
from support.surveys import MEDIUM, Job, configure, scatter
from support.wave_papers import SHALE, TRUE, WELL_M, shale_experiment


def rays():
    """Compile the kernels that the coherent search with rays, the semi-coherent one and the design maps use."""
    with tempfile.TemporaryDirectory() as folder:
        core.run(Job(duration_s=3, settings={"grid": {"spacing_m": 40}}).write(Path(folder), scatter([1, 2], -2.3)))
        core.design_maps(folder)
        core.run(configure(Path(folder), search={"method": "semi-coherent"}))


def waves():
    """Compile the kernels of wavenumber integration, finite differences and the eikonal equation."""
    travel_times_in(survey_in(Gradient().earth, [(0, 0, 0)], spacing_m=2000)).direct_rays(np.ones(3))
    earth, sources = LayeredHalfSpace((Layer(0, *MEDIUM),), None, 1.0), (Stratum(0, 2000.0, 10.0, 2),)
    WavenumberSum(earth, sources, 1900.0, (200.0,), 50.0, 0.0, 0.4).solve(core.Progress())
    shale_experiment(SHALE, WELL_M[:1], top_hz=40).model([TRUE], 100)


if __name__ == "__main__":
    {"rays": rays, "waves": waves}[sys.argv[1]]()
