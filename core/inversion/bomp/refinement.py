"""Refinement of sources off the grid, to the nearest maximum of the energy that they explain.

Each step of the method of Levenberg (1944) and Marquardt (1963) changes the positions and origin times x by Δx, where

    (JᵀJ + λD) Δx = Jᵀr.

Here r is the records less the synthetics, and J holds the synthetics' derivatives with respect to x, less the part that
a change of the tensors can compensate. D is diagonal, with each source's energy, and the damping λ is raised until the
step improves the fit. The tensors are solved by linear least squares at every trial, which is the variable projection
of Golub and Pereyra (1973).

The BOMP of Vera Rodriguez (2012) leaves sources on the grid's nodes. This step is Focalis's addition to it.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from focalis.core.inversion.bomp.source_fit import Fit, Linearisation, Source, SourceFitter
from focalis.core.project.settings import Constraint
from focalis.core.survey.grid import Grid
from focalis.core.waveforms.residual import Segment
from focalis.kernels.ray_fit import damped_step

_MAX_ITERATIONS = 15
_MAX_STEP = 1.5  # in radians of phase
_RIDGE_DAMPING = 1e-3  # a damping under which only the well-constrained directions move


def refine(fitter: SourceFitter, segment: Segment, sources: Sequence[Source], constraint: Constraint = "full") -> Fit:
    """Move the sources to the nearby positions and origin times that fit the segment best, and return that fit.

    The iteration ends when a further step would gain too little to tell from noise or from the model's error.
    """
    return fit_at(peak_near(fitter, segment, sources, constraint), fitter, segment, constraint)


def fit_at(
    linearisation: Linearisation, fitter: SourceFitter, segment: Segment, constraint: Constraint = "full"
) -> Fit:
    """Return the full `Fit`, with seismograms, of the sources that `peak_near` returned as `linearisation`."""
    return linearisation.fit or fitter.solve(segment, linearisation.sources, constraint)


def peak_near(
    fitter: SourceFitter, segment: Segment, sources: Sequence[Source], constraint: Constraint = "full"
) -> Linearisation:
    """Move the sources to the nearest maximum of the energy that they explain, and return them as a `Linearisation`.

    This is `refine` without its last step, which computes the seismograms.
    """

    def after_step(step: np.ndarray, start: Linearisation) -> Linearisation:
        radians = math.sqrt(max(step @ start.curvature @ step, 0) / start.explained)
        moves = step.reshape(-1, 4) * fitter.units / max(1.0, radians / _MAX_STEP)
        moved = [_moved(one, move, fitter.grid) for one, move in zip(start.sources, moves, strict=True)]
        return fitter.linearisation(segment, moved, constraint)

    if fitter.grid.ground.topography:  # a start may be in the air, where no step need move it from
        sources = [replace(one, position_m=fitter.grid.clip(one.position_m)) for one in sources]
    here = fitter.linearisation(segment, sources, constraint)
    damping = 1e-6
    for _ in range(_MAX_ITERATIONS if here.explained > 0 else 0):
        min_gain = max(0.02, 1e-4 * min(here.explained, (segment.energy - here.explained) / 10))
        while True:
            step = _step_from(here, damping, fitter.grid)
            if not step @ here.slope >= min_gain:
                return here
            trial = after_step(step, here)
            if 0 < trial.explained <= here.explained:
                # Around a single well the maximum is a curved ridge. A straight step leaves it, and a short second step
                # returns.
                trial = after_step(_step_from(trial, _RIDGE_DAMPING, fitter.grid), trial)
            if trial.explained > here.explained:
                break
            damping = max(30 * damping, 1e-4)
        here, damping = trial, damping / 10
    return here


def _step_from(here: Linearisation, damping: float, grid: Grid) -> np.ndarray:
    return damped_step(here.slope, here.curvature, damping * (here.energies.repeat(4) + 1e-9), _free(here, grid))


def _moved(source: Source, move: np.ndarray, grid: Grid) -> Source:
    return replace(
        source, position_m=grid.clip(source.position_m + move[:3]), origin_s=source.origin_s + float(move[3])
    )


def _free(here: Linearisation, grid: Grid) -> np.ndarray:
    """Return a mask over each source's (north, east, depth, origin time), of the parameters that may change.

    A coordinate is fixed if the source is at an edge of the grid and the fit would improve outwards.
    """
    free = []
    for source, slopes in zip(here.sources, here.slope.reshape(-1, 4).tolist(), strict=True):
        axes = zip(slopes, source.position_m.tolist(), grid.low_m.tolist(), grid.high_m.tolist(), strict=False)
        free += [*(at < high if slope > 0 else at > low for slope, at, low, high in axes), True]
    return np.array(free)
