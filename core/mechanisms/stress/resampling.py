"""The stresses that might as well have been found: a bootstrap (Michael, 1987) that also varies what is assumed.

Each resample weighs the mechanisms at random, turns each by part of its error, and chooses the fault planes again,
more or less sharply. Where the result takes the shear stresses as equal, the resamples range from that
assumption to the variable shear stress. The biases of these choices do not shrink with more events.
"""

import numpy as np

from focalis.core.mechanisms.stress.mechanism_set import MechanismSet
from focalis.core.mechanisms.stress.plane_odds import PlaneOdds
from focalis.core.mechanisms.stress.variable_shear import iterate
from focalis.core.progress import Progress

# More mechanisms would narrow the regions to under a degree or two, which no real catalogue's systematic errors allow.
MAX_RESAMPLED = 1000

_PERTURBATIONS, _BOOTSTRAPS = 50, 10
_ITERATIONS = 10
_MAX_SHARPNESS = 6
# The bootstrap already holds the errors once, as scatter. Adding them in full would double their variance.
_ERROR_SHARE = 0.5


def subsample(mechanisms: MechanismSet, random: np.random.Generator) -> np.ndarray:
    """Return the indices of all the mechanisms, or of `MAX_RESAMPLED` that are drawn at random."""
    return np.sort(random.choice(len(mechanisms), min(len(mechanisms), MAX_RESAMPLED), replace=False))


def resample(
    mechanisms: MechanismSet,
    stresses: tuple[np.ndarray, np.ndarray | None],
    odds: PlaneOdds,
    random: np.random.Generator,
    progress: Progress,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the resampled stresses (resample, 6) and frictions.

    `stresses` holds the solution for variable shear stress, and that for constant shear stress if it is the result.
    """
    variable, constant = stresses
    found = []
    for number in range(_PERTURBATIONS):
        progress.step("Resampling the mechanisms", number, _PERTURBATIONS)
        which = subsample(mechanisms, random)
        starts, blends = np.tile(variable, (_BOOTSTRAPS, 1)), None
        if constant is not None:
            blends = np.minimum(random.uniform(0, 2, size=(_BOOTSTRAPS, 1, 1)), 1)
            starts[blends.ravel() < 0.5] = constant
        counts = random.exponential(size=(_BOOTSTRAPS, 1, len(which)))  # unlike a draw, this leaves no mechanism out
        sharpness = _MAX_SHARPNESS ** random.uniform(-0.25, 1, size=(_BOOTSTRAPS, 1, 1))
        faults, weights = mechanisms.perturbed(which, random, _ERROR_SHARE), mechanisms.weights[which]
        found.append(
            iterate(
                faults, weights, starts, odds, iterations=_ITERATIONS, counts=counts, sharpness=sharpness, blends=blends
            )
        )
    return np.vstack([one for one, _ in found]), np.concatenate([one for _, one in found])
