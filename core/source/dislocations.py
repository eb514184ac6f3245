"""The moment tensors of slip on a plane: double couples, and shear-tensile sources, which also open or close.

For a unit normal n and a unit slip vector s in isotropic rock whose Lamé ratio is κ = λ / μ (Vavryčuk, 2001),

    M ∝ κ (s · n) I + s nᵀ + n sᵀ.

So M is shear-tensile if the middle eigenvalue of D = M − κ tr(M) I / (3κ + 2) is zero, and a double couple if its trace
is zero as well. Neither kind forms a linear space. The best one for a least-squares problem is found by Gauss-Newton
steps from a few starts. Tensors are arrays (…, 6) of coefficients.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from focalis.core.source.moment_tensor import to_coefficients, to_matrices

IDENTITY = to_coefficients(np.eye(3))

_DISTINCT_DEG = 15.0  # tensors that are closer than this count as one answer
_CLOSING_PENALTY = 4.0  # only a crack that is already open can close
_ROOT_TOLERANCE = 0.02  # a tensor within this share of its norm of a shear-tensile one passes for one
_STEPS = 16
_DAMPING = 1e-10  # of a Gram matrix's trace. It keeps a step out of the directions that the data do not resolve.
_CONVERGED = 1e-6  # a step of this share of the tensor's norm


def lame_ratio_of(vp_m_s: float, vs_m_s: float) -> float:
    """Return λ / μ of isotropic rock with these velocities. It is 1 where Vp / Vs is √3."""
    return float((vp_m_s / vs_m_s) ** 2 - 2)


def tensile_penalties(tensors: np.ndarray) -> np.ndarray:
    """Return how unlikely each tensor's tensile angle is: 0 for pure shear, 1 for pure opening and more for closing."""
    least, middle, greatest = np.moveaxis(np.linalg.eigvalsh(to_matrices(tensors)), -1, 0)
    sines = (greatest + least - 2 * middle) / np.maximum(greatest - least, 1e-300)
    return np.asarray(sines**2 * np.where(sines < 0, _CLOSING_PENALTY, 1))


def distinct_tensors(tensors: np.ndarray) -> np.ndarray:
    """Return the tensors (tensor, 6) without those that are close to an earlier one."""
    units, kept = tensors / np.maximum(np.linalg.norm(tensors, axis=1, keepdims=True), 1e-300), [0]
    for number, unit in enumerate(units[1:], 1):
        if (units[kept] @ unit).max() < np.cos(np.radians(_DISTINCT_DEG)):
            kept.append(number)
    return tensors[kept]


def tangent_steps(normals: np.ndarray, grams: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Return the solutions (…, 6) of gram × step = slope that are normal to the orthonormal rows `normals`."""
    across = normals.swapaxes(-1, -2) @ normals
    along = np.eye(6) - across
    sizes = np.trace(grams, axis1=-2, axis2=-1)[..., None, None] + 1e-300
    return np.linalg.solve(
        along @ grams @ along / sizes + across + _DAMPING * np.eye(6), along @ slopes[..., None] / sizes
    )[..., 0]


@cache
def trial_frames() -> np.ndarray:
    """Return 2,000 sets of principal axes as columns, whose double couples are about 10° apart."""
    return np.linalg.qr(np.random.default_rng(0).standard_normal((2000, 3, 3)))[0]


@cache
def trial_double_couples() -> np.ndarray:
    """Return the double couples of unit norm that have the axes of `trial_frames`."""
    return to_coefficients(trial_frames() * [-1.0, 0.0, 1.0] @ trial_frames().transpose(0, 2, 1)) / np.sqrt(2)


@dataclass(frozen=True)
class Dislocations:
    """The shear-tensile tensors in rock of the given `lame_ratio`, or the double couples if that is None."""

    lame_ratio: float | None = None

    def nearest(self, tensors: np.ndarray) -> np.ndarray:
        """Return, for each tensor, a close one of this kind that has the same principal axes."""
        if self.lame_ratio is None:
            values, vectors = np.linalg.eigh(to_matrices(tensors))
            values = (values[..., 2:] - values[..., :1]) / 2 * [-1.0, 0.0, 1.0]
        else:
            values, vectors = np.linalg.eigh(to_matrices(self._potencies(tensors)))
            values = np.clip(values, [-np.inf, 0, 0], [0, 0, np.inf])
            values += self.lame_ratio / 2 * values.sum(axis=-1, keepdims=True)
        return to_coefficients(vectors * values[..., None, :] @ vectors.swapaxes(-1, -2))

    def normals(self, tensors: np.ndarray) -> np.ndarray:
        """Return orthonormal rows (…, 1 or 2, 6) that span the small changes which would leave this kind."""
        null = np.linalg.eigh(to_matrices(tensors))[1][..., 1]
        dipoles = to_coefficients(null[..., None] * null[..., None, :])
        if self.lame_ratio is None:
            rows = np.stack([dipoles - IDENTITY / 3, np.broadcast_to(IDENTITY, dipoles.shape)], axis=-2)
        else:
            rows = self._potencies(dipoles)[..., None, :]
        return np.asarray(rows / np.linalg.norm(rows, axis=-1, keepdims=True))

    def fits(self, gram: np.ndarray, projection: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return tensors (fit, 6) at local minima of ‖d − G m‖², given GᵀG and Gᵀd, and the energy that each explains.

        Several of them may be the same.
        """

        def explained(tensors: np.ndarray) -> np.ndarray:
            return np.asarray((tensors * (2 * projection - tensors @ gram)).sum(axis=1))

        best = self._starts(gram, projection)
        energies, lengths = explained(best), np.ones((len(best), 1))
        for _ in range(_STEPS):
            steps = lengths * tangent_steps(self.normals(best), gram, projection - best @ gram)
            if np.abs(steps).max() <= _CONVERGED * np.abs(best).max():
                break
            trials = self.nearest(best + steps)
            is_better = (explained(trials) > energies)[:, None]
            best, lengths = (
                np.where(is_better, trials, best),
                np.where(is_better, np.minimum(2 * lengths, 1), lengths / 4),
            )
            energies = explained(best)
        return best, energies

    def roots_along(self, tensors: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """Return the multiples (tensor, 3) of `directions` to add to `tensors` for the determinant of D to be zero.

        For a double couple D is the deviatoric part. The determinant is a cubic in the multiple. Of a complex root,
        which marks where the line passes close by, the real part is given. Both arrays are (tensor, 6), of unit norm.
        """
        offsets = np.array([-1.5, -0.5, 0.5, 1.5])
        line = self._potencies(tensors[:, None] + offsets[:, None] * directions[:, None])
        cubics = np.linalg.det(to_matrices(line)) @ np.linalg.inv(np.vander(offsets)).T
        companions = np.tile(np.eye(3, k=-1), (len(tensors), 1, 1))
        companions[:, 0] = -cubics[:, 1:] / np.where(np.abs(cubics[:, :1]) > 1e-9, cubics[:, :1], 1e-9)
        return np.asarray(np.linalg.eigvals(companions).real)

    def other_roots(self, tensor: np.ndarray, direction: np.ndarray) -> np.ndarray:
        """Return the distinct tensors of this kind that differ from `tensor` only along the unit `direction`."""
        norm = np.linalg.norm(tensor)
        roots = tensor + norm * self.roots_along(tensor[None] / norm, direction[None]).T * direction
        is_close = np.linalg.norm(roots - self.nearest(roots), axis=1) < _ROOT_TOLERANCE * norm
        return distinct_tensors(np.vstack([tensor, roots[is_close]]))[1:]

    def _potencies(self, tensors: np.ndarray) -> np.ndarray:
        """Return D, which is the source tensor but for a factor."""
        share = 1 / 3 if self.lame_ratio is None else self.lame_ratio / (3 * self.lame_ratio + 2)
        return np.asarray(tensors - share * (tensors @ IDENTITY)[..., None] * IDENTITY)

    def _starts(self, gram: np.ndarray, projection: np.ndarray) -> np.ndarray:
        """Return the best trial double couple, and the tensors of this kind along the least resolved direction."""
        units = trial_double_couples()
        amplitudes = units @ projection / np.maximum(((units @ gram) * units).sum(axis=1), 1e-300)
        index = np.argmax(amplitudes * (units @ projection))
        values, vectors = np.linalg.eigh(gram)
        kept = values > max(_DAMPING * values.sum(), values[0])
        centre = vectors[:, kept] / values[kept] @ vectors[:, kept].T @ projection
        size, weakest = np.linalg.norm(centre), vectors[:, 0]
        if not size:
            return amplitudes[index] * units[[index]]
        along = size * np.unique(self.roots_along(centre[None] / size, weakest[None]))
        if values[0] > _DAMPING * values.sum():
            along = np.append(along, weakest @ projection / values[0])
        if self.lame_ratio is None and abs(weakest @ IDENTITY) > 0.1:
            along = np.append(along, -(centre @ IDENTITY) / (weakest @ IDENTITY))
        return np.vstack([amplitudes[index] * units[index], self.nearest(centre + along[:, None] * weakest)])
