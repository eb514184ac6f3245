"""A grid of all double couples, and the centre and spread of a weighted set of them.

A double couple is the rotation that takes north, east and down to its T, B and P axes, and is held as a unit
quaternion. Half a turn about any of those axes leaves it unchanged, so four quaternions and their negatives stand for
it. The angle of Kagan (1991) between two double couples is

    2 arccos max |q · q′|,

with the maximum over those four. As in Hardebeck and Shearer (2002), a solution is the mean of the set's members
within 45° of it, and its probability is their share of the set.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from focalis.core.source.moment_tensor import Plane

NEAR_DEG = 45.0
_NEAR_COSINE = np.cos(np.radians(NEAR_DEG / 2))
_GOLDEN = (np.sqrt(5) - 1) / 2
_STARTS = 64  # members that are tried as the start of a solution
_JUDGES = 400  # members that measure the density at each start
# The products of a quaternion (x, y, z, w) with 1, i, j and k, as the components that they take and their signs.
_TURNED = np.array([[0, 1, 2, 3], [3, 2, 1, 0], [2, 3, 0, 1], [1, 0, 3, 2]])
_TURNED_SIGNS = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [-1, 1, 1, -1], [1, -1, 1, -1]])


class DoubleCoupleGrid(NamedTuple):
    """Double couples that each stand for an equal share of all orientations.

    Attributes:
        quaternions: Their rotations, as (double couple, 4).
        faults: The components of their normals and then of their slips, as (6, double couple) in float32.
    """

    quaternions: np.ndarray
    faults: np.ndarray


@lru_cache(maxsize=4)
def double_couple_grid(spacing_deg: float) -> DoubleCoupleGrid:
    """Return the grid whose null axes lie on a Fibonacci spiral, with equal steps of rotation about each."""
    axes, turns = round(2 * np.pi / np.radians(spacing_deg) ** 2), round(180 / spacing_deg)
    axis, turn = np.indices((axes, turns)).reshape(2, -1)
    angles = [
        2 * np.pi * _GOLDEN * axis,
        np.arccos((axis + 0.5) / axes),
        np.pi * (turn + axis * np.sqrt(2) % 1) / turns,
    ]
    null_down = Rotation.from_euler("x", 90, degrees=True)
    quaternions = (Rotation.from_euler("ZYZ", np.transpose(angles)) * null_down).as_quat()
    return DoubleCoupleGrid(quaternions, np.ascontiguousarray(faults_of(quaternions), np.float32))


def faults_of(quaternions: np.ndarray) -> np.ndarray:
    """Return the components of the normals and then of the slips, as (6, double couple)."""
    tension, _, pressure = Rotation.from_quat(quaternions.reshape(-1, 4)).as_matrix().T
    return np.asarray(np.concatenate([tension + pressure, tension - pressure]) / np.sqrt(2))


def planes_of(quaternions: np.ndarray) -> tuple[Plane, ...]:
    """Return the steeper nodal plane of each double couple, to a tenth of a degree."""
    pairs = faults_of(quaternions).reshape(2, 3, -1)
    pairs = np.where(abs(pairs[0, 2]) <= abs(pairs[1, 2]), pairs, pairs[::-1])
    normal, slip = np.where(pairs[0, 2] > 0, -pairs, pairs)
    # This is `plane_from_vectors` for arrays. The steeper plane is never flat, so it always has a strike.
    rakes = np.arctan2(-slip[2], slip[0] * normal[1] - slip[1] * normal[0])
    rows = np.degrees([np.arctan2(-normal[0], normal[1]), np.arccos(-normal[2]), rakes]).T.tolist()
    return tuple(Plane(round(strike % 360, 1) % 360, round(dip, 1), round(rake, 1)) for strike, dip, rake in rows)


def even_sample(weights: np.ndarray, count: int) -> np.ndarray:
    """Return `count` indices, each as often as its weight warrants. No chance is involved."""
    total = np.cumsum(weights)
    steps = np.arange(count)
    # Equal steps could fall in time with the grid's rows.
    return np.asarray(np.searchsorted(total, (steps + (0.5 + steps * _GOLDEN) % 1) / count * total[-1]))


def angles_deg(centre: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Return the Kagan angle from one double couple to each of the members."""
    return np.asarray(2 * np.degrees(np.arccos(np.minimum(np.abs(_equivalents(centre) @ members.T).max(axis=0), 1))))


def densest_centre(members: np.ndarray) -> np.ndarray:
    """Return the double couple that is the mean of the members near it, where those are most."""
    starts = members[:: max(len(members) // _STARTS, 1)]
    cosines = np.abs(_equivalents(starts) @ members[:: max(len(members) // _JUDGES, 1)].T).max(axis=1)
    return local_centre(starts[np.maximum(cosines - _NEAR_COSINE, 0).sum(axis=1).argmax()], members)


def local_centre(centre: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Move a double couple to the mean of the members near it, until it stays there. Some must be near at the start."""
    for _ in range(30):
        products = _equivalents(centre) @ members.T
        nearest = np.abs(products).argmax(axis=0)
        cosine = np.take_along_axis(products, nearest[None], axis=0)[0]
        signs = np.where(np.abs(cosine) >= _NEAR_COSINE, np.sign(cosine), 0)
        sums = ((nearest == np.arange(4)[:, None]) * signs) @ members
        # Turning twice about one axis gives the negative of a quaternion.
        mean = sums[0] - sum(_equivalents(sums[turn])[turn] for turn in (1, 2, 3))
        previous, centre = centre, mean / np.linalg.norm(mean)
        if previous @ centre > 1 - 1e-7:
            break
    return np.asarray(centre)


def _equivalents(quaternions: np.ndarray) -> np.ndarray:
    """Return the four quaternions of each double couple, as (..., 4, component)."""
    return np.asarray(quaternions[..., _TURNED] * _TURNED_SIGNS)
