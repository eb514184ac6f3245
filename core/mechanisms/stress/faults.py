"""The two candidate faults of each mechanism: their normals, and the directions of shear slip in them.

Slip along a unit vector s on a fault of unit normal n gives the tensor κ (n · s) I + n sᵀ + s nᵀ, with κ = λ/μ. For its
eigenvalues M1 ≥ M2 ≥ M3 and its T and P axes t and p, the tensile angle α and the two vectors are (Vavryčuk, 2011)

    sin α = (M1 + M3 − 2 M2) / (M1 − M3),    n, s = √((1 + sin α) / 2) t ± √((1 − sin α) / 2) p.

Either vector can be the normal. Only the part of the slip that lies in the fault follows the shear stress. For a double
couple α is zero, and the candidates are the nodal planes.

Errors alone give a tensor a CLVD part, which would turn both candidates by α/2. So α is admitted only as far as the
change of volume bears it out: for κ ≥ 0 the trace has the sign of α, and is at least (M1 − M3) |sin α|.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from focalis.core.source.moment_tensor import to_coefficients


@dataclass(frozen=True, eq=False)
class Faults:
    """The candidate faults of some mechanisms.

    Attributes:
        normals: The unit normals, of shape (2, mechanism, 3), which point into the block whose slip is given.
        slips: The unit vectors of shear slip, which lie in the faults, of the same shape.
    """

    normals: np.ndarray
    slips: np.ndarray

    def __len__(self) -> int:
        return self.normals.shape[1]

    def taken(self, rows: np.ndarray) -> "Faults":
        return Faults(self.normals[:, rows], self.slips[:, rows])

    def rotated(self, rotations: np.ndarray) -> "Faults":
        """Return the faults after each mechanism is turned by its rotation vector (mechanism, 3), in radians."""
        angles = np.linalg.norm(rotations, axis=1, keepdims=True)
        axes = rotations / np.maximum(angles, 1e-12)

        def turned(vectors: np.ndarray) -> np.ndarray:
            along = axes * (axes * vectors).sum(axis=-1, keepdims=True)
            return along + np.cos(angles) * (vectors - along) + np.sin(angles) * np.cross(axes, vectors)

        return Faults(turned(self.normals), turned(self.slips))

    @cached_property
    def normal_rows(self) -> np.ndarray:
        """The rows (2 × mechanism, 6) that turn a stress's coefficients into the normal traction on each candidate."""
        return to_coefficients(self.normals[..., None] * self.normals[..., None, :]).reshape(-1, 6)

    @cached_property
    def slip_rows(self) -> np.ndarray:
        """The rows (2 × mechanism, 6) that turn a stress's coefficients into the traction along each slip."""
        dyads = self.normals[..., None] * self.slips[..., None, :]
        return to_coefficients((dyads + dyads.swapaxes(-1, -2)) / 2).reshape(-1, 6)


def tensile_sines(eigenvalues: np.ndarray) -> np.ndarray:
    """Return the sin α that both the CLVD part and the volume support, for ascending eigenvalues (mechanism, 3)."""
    least, middle, greatest = eigenvalues.T
    of_clvd, of_volume = np.array([greatest + least - 2 * middle, greatest + least + middle]) / (greatest - least)
    return np.clip(of_clvd, np.minimum(of_volume, 0), np.maximum(of_volume, 0))


def candidate_faults(axes: np.ndarray, sines: np.ndarray) -> Faults:
    """Return the candidates for P, B and T axes as the columns of (mechanism, 3, 3), and each sin α."""
    pressure, tension = axes[..., 0], axes[..., 2]
    along_t, along_p = np.sqrt(np.clip([(1 + sines) / 2, (1 - sines) / 2], 0, 1))[..., None]
    sides = np.array([1.0, -1.0])[:, None, None]
    return Faults(along_t * tension + sides * along_p * pressure, along_p * tension - sides * along_t * pressure)


def fault_angles_deg(normals: np.ndarray, slips: np.ndarray) -> np.ndarray:
    """Return the strike, dip and rake (…, 3) of unit normals and slips (…, 3), as `plane_from_vectors` does for one."""
    upward = np.where(normals[..., 2:] > 0, -1, 1)
    normals, slips = normals * upward, slips * upward
    strikes = np.arctan2(-normals[..., 0], normals[..., 1])
    along = np.stack([np.cos(strikes), np.sin(strikes), np.zeros_like(strikes)], axis=-1)
    rakes = np.arctan2((slips * np.cross(normals, along)).sum(axis=-1), (slips * along).sum(axis=-1))
    dips = np.arccos(np.minimum(-normals[..., 2], 1))
    return np.degrees(np.stack([strikes % (2 * np.pi), dips, rakes], axis=-1))
