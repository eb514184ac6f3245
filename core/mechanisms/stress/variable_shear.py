"""The inversion with a shear stress of its own on each fault (Beaucé, van der Hilst and Campillo, 2022).

Faults of different orientations bear different shear stresses, and taking those as equal can shift the shape ratio by
0.25 even for exact mechanisms. Here the linear inversion is repeated with τ = |τ| s, where |τ| comes from the previous
stress.

The choice of planes is Focalis's own. Both planes of a mechanism take part, in the ratio of their odds of being the
fault, squared. The plain odds let in too many auxiliary planes, which lower a small shape ratio. The likelier plane
alone is too often the one whose errors suit the stress, which raises it.
"""

import numpy as np

from focalis.core.mechanisms.stress.faults import Faults
from focalis.core.mechanisms.stress.inversion import LinearInversion, less_stable, likeliest_frictions, tractions_on
from focalis.core.mechanisms.stress.plane_odds import PlaneOdds, fit_plane_odds

# The planes are weighed with this friction unless one is given. A fitted one would feed back: planes that were wrongly
# chosen lower it, and it then prefers them.
TYPICAL_FRICTION = 0.6

_STARTS = 7
_TRIAL_PREFERENCES, _TRIAL_CONCENTRATION = (1.0, 10.0), 12.0
_SHARPNESS = 2.0
_OVER_RELAXATION = 1.5  # the plain iteration creeps towards its limit from one side


def iterate(
    faults: Faults,
    weights: np.ndarray,
    stresses: np.ndarray,
    odds: PlaneOdds,
    *,
    iterations: int,
    counts: np.ndarray | float = 1.0,
    sharpness: np.ndarray | float = _SHARPNESS,
    blends: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the stresses (stress, 6) that the iteration reaches from `stresses`, and the friction of each.

    Args:
        faults: The candidate faults.
        weights: The weight of each mechanism.
        stresses: The starting stresses.
        odds: The law by which the two planes are weighed.
        iterations: The number of linear inversions.
        counts: How much each mechanism counts in each resample, of shape (stress, 1, mechanism).
        sharpness: The power to which the odds of the two planes are raised, of shape (stress, 1, 1).
        blends: For each stress, of shape (stress, 1, 1), a number from 0 for equal shear stresses on the less stable
            planes to 1 for the method of this module.
    """
    inversion = LinearInversion(faults)
    for number in range(iterations):
        tractions = tractions_on(faults, stresses)
        shares, shear = odds.probabilities(tractions, weights, sharpness), tractions.shear
        if blends is not None:
            chosen = less_stable(tractions.instabilities(odds.friction))
            shares, shear = blends * shares + (1 - blends) * chosen, blends * shear + (1 - blends)
        shares *= counts * weights
        solved = _unit(inversion.solve(shares, shear))
        stresses = solved + (_OVER_RELAXATION - 1) * (0 < number < iterations - 1) * (solved - _unit(stresses))
    return stresses, likeliest_frictions(tractions, shares)


def search_variable_shear(
    faults: Faults, weights: np.ndarray, start: np.ndarray, friction: float, random: np.random.Generator
) -> tuple[np.ndarray, PlaneOdds]:
    """Return the likeliest of the stresses reached from `start` and from random ones, with the law of its faults.

    Where few faults are well oriented, instability picks the wrong planes, and `start` may be far from the truth.
    """
    starts = np.vstack([start, random.normal(size=(_STARTS, 6))])
    trials = (PlaneOdds(friction, preference, _TRIAL_CONCENTRATION) for preference in _TRIAL_PREFERENCES)
    stresses = np.vstack([iterate(faults, weights, starts, one, iterations=12)[0] for one in trials])
    fits = [fit_plane_odds(faults, weights, one, friction) for one in stresses]
    best = int(np.argmax([one.log_likelihood for one in fits]))
    stress, odds = stresses[best], fits[best]
    for _ in range(3):
        stress = iterate(faults, weights, stress[None], odds, iterations=10)[0][0]
        odds = fit_plane_odds(faults, weights, stress, friction)
    return stress, odds


def _unit(stresses: np.ndarray) -> np.ndarray:
    return stresses / np.maximum(np.linalg.norm(stresses, axis=1, keepdims=True), 1e-300)
