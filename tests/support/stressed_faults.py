"""Faults that slip along the shear traction of a known stress. Nothing here uses the code of the inversion."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

from focalis.core.source.moment_tensor import ELEMENTS, Axis, vector_from_axis


@dataclass(frozen=True)
class StressedFaults:
    """The true axes of σ1, σ2 and σ3 as rows, the shape ratio, the faults' normals, and the tensors that are seen."""

    axes: np.ndarray
    shape_ratio: float
    normals: np.ndarray
    tensors: np.ndarray

    def frame(self, **columns):
        rows, others = np.triu_indices(3)
        return pd.DataFrame(self.tensors[:, rows, others], columns=ELEMENTS).assign(**columns)

    def errors_deg(self, stress):
        """The angles between the three axes of a result and the true ones."""
        return [angle_deg(vector_from_axis(Axis(*one)), true) for one, true in zip(stress.axes, self.axes, strict=True)]


def angle_deg(one, other):
    """The angle between lines, given as unit vectors."""
    return np.degrees(np.arccos(np.minimum(np.abs((one * other).sum(axis=-1)), 1)))


def stressed_faults(
    seed, count, *, error_deg=0.0, shape_ratio=None, friction=0.6, min_instability=0.8, opening_deg=0.0
):
    """Draw a stress and `count` faults that are near enough to failure. `error_deg` is the RMS rotation of each."""
    random = np.random.default_rng(seed)
    axes = Rotation.random(random_state=random).as_matrix()
    shape_ratio = random.uniform(0.15, 0.85) if shape_ratio is None else shape_ratio
    compression = axes.T @ np.diag([1, 1 - 2 * shape_ratio, -1]) @ axes
    normals = random.normal(size=(20 * count + 5000, 3))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    normal_stress = (normals @ compression * normals).sum(axis=1)
    shear = normal_stress[:, None] * normals - normals @ compression
    size = np.linalg.norm(shear, axis=1)
    instability = (size - friction * (normal_stress - 1)) / (friction + np.sqrt(1 + friction**2))
    kept = np.flatnonzero(instability > min_instability)[:count]
    normals, opening = normals[kept], np.radians(np.broadcast_to(opening_deg, count))[:, None]
    slips = np.cos(opening) * shear[kept] / size[kept, None] + np.sin(opening) * normals
    dyads = normals[:, :, None] * slips[:, None]
    tensors = dyads + dyads.transpose(0, 2, 1) + np.sin(opening)[..., None] * np.eye(3)
    spread = np.radians(np.broadcast_to(error_deg, count))[:, None] / np.sqrt(3)
    turns = Rotation.from_rotvec(spread * random.normal(size=(count, 3))).as_matrix()
    return StressedFaults(axes, shape_ratio, normals, turns @ tensors @ turns.transpose(0, 2, 1))
