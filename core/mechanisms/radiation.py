"""The pulse areas that a moment tensor gives at the receivers, by ray theory.

The far-field displacement of a ray is proportional to the moment rate, so the area under its pulse is

    a = (d · e) (g · m),

where m holds the tensor's six coefficients, g their radiation and geometrical spreading, e the motion at the receiver
with the transmission and free-surface coefficients, and d the direction in which the displacement is measured (Aki and
Richards, 2002, eq. 4.29). Attenuation widens a pulse but keeps its area.
"""

import numpy as np

from focalis.core.traveltimes.rays import Rays

UP = np.array([0.0, 0.0, -1.0])
RAY_OF_AREA = [0, 0, 1, 2]  # which of the P, SV and SH rays each of the catalogue's `AREAS` belongs to


def motion_directions(rays: Rays) -> np.ndarray:
    """Return the unit vectors along which each of `AREAS` is measured, for one source, as (receiver, area, axis).

    They are up, the motion of a compression, SV, and SH. SH is positive clockwise about the source as seen from above,
    and SV along SH × P, which is away from the source for a ray that travels steeply down.
    """
    motion = rays.polarisation[0, :, :3]
    # Beyond a critical angle the motion is an ellipse, and its long axis is taken.
    motion = (motion * np.exp(-0.5j * np.angle((motion * motion).sum(axis=-1, keepdims=True)))).real
    p, sv, sh = np.moveaxis(motion / np.maximum(np.linalg.norm(motion, axis=-1, keepdims=True), 1e-300), 1, 0)
    dilatation = rays.excitation[0, :, 0][:, [0, 3, 5]].sum(axis=1)
    p = _along(p, rays.polarisation[0, :, 0].real * dilatation[:, None])
    sh = _along(sh, np.cross(-UP, p))
    return np.stack([np.broadcast_to(UP, p.shape), p, _along(sv, np.cross(sh, p)), sh], axis=1)


def area_kernels(rays: Rays) -> np.ndarray:
    """Return the rows that turn tensor coefficients into each of `AREAS`, for one source, as (receiver, area, 6).

    A row is complex where the pulse is distorted, as SV is beyond the critical angle at the free surface.
    """
    projected = (rays.polarisation[0][:, RAY_OF_AREA] * motion_directions(rays)).sum(axis=-1)
    return np.asarray(projected[..., None] * rays.excitation[0][:, RAY_OF_AREA])


def _along(vectors: np.ndarray, towards: np.ndarray) -> np.ndarray:
    return np.asarray(vectors * np.where((vectors * towards).sum(axis=-1, keepdims=True) < 0, -1, 1))
