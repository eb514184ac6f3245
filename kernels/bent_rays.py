"""The radiation and the polarisation of rays that bend in three dimensions. `rays` has the conventions."""

import numpy as np

from focalis.kernels.compile import exact_kernel
from focalis.kernels.plane_waves import SV, P, motion_stress_vector, surface_motion

Vector = tuple[float, float, float]


@exact_kernel
def _azimuth(direction: np.ndarray) -> tuple[float, float, float]:
    """Return the cosine and the sine of a unit vector's azimuth, and the length of its horizontal part."""
    level = np.hypot(direction[0], direction[1])
    return (direction[0] / level, direction[1] / level, level) if level > 1e-12 else (1.0, 0.0, 0.0)


@exact_kernel
def _turned(across: Vector, leaving: np.ndarray, arriving: np.ndarray) -> Vector:
    """Return a vector across the leaving ray, after the smallest rotation that takes that ray to the arriving one."""
    cosine = leaving[0] * arriving[0] + leaving[1] * arriving[1] + leaving[2] * arriving[2]
    share = (across[0] * arriving[0] + across[1] * arriving[1] + across[2] * arriving[2]) / max(1 + cosine, 1e-9)
    return (
        across[0] - share * (leaving[0] + arriving[0]),
        across[1] - share * (leaving[1] + arriving[1]),
        across[2] - share * (leaving[2] + arriving[2]),
    )


@exact_kernel
def _on_ground(motion: Vector, arriving: np.ndarray, medium: np.ndarray, mode: int) -> tuple[complex, complex, complex]:
    """Return the motion of a level free surface under a P wave, or under an S wave of any polarisation."""
    cos, sin, level = _azimuth(arriving)
    sense = 1.0 if arriving[2] > 0 else -1.0
    p = min(level, 1 - 1e-9) / np.sqrt(medium[0] if mode == P else medium[3])
    ux, uz, _, _ = motion_stress_vector(medium, mode, p)
    in_plane = (motion[0] * cos + motion[1] * sin) * ux.real + motion[2] * sense * uz.real
    across = 2 * (motion[1] * cos - motion[0] * sin)
    radial, down = surface_motion(medium, mode, p)
    radial, down = in_plane * radial.conjugate(), in_plane * sense * down.conjugate()
    return cos * radial - sin * across, sin * radial + cos * across, down


@exact_kernel
def radiate(
    leaving: np.ndarray, arriving: np.ndarray, sizes: np.ndarray, media: np.ndarray, on_surface: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the polarisation (3, complex) and the excitation (6), each for (source, receiver, P or SV or SH).

    Args:
        leaving: The unit vectors along the rays at the sources, as (source, receiver, P or S, axis).
        arriving: Those at the receivers.
        sizes: The displacement for a unit moment rate and a radiation pattern of one, as (source, receiver, P or S).
        media: The isotropic medium at each receiver.
        on_surface: Whether each receiver is on the ground.
    """
    polarisations = np.zeros((*sizes.shape[:2], 3, 3), np.complex128)
    excitations = np.zeros((*sizes.shape[:2], 3, 6))
    for s, r, mode in np.ndindex(sizes.shape[0], sizes.shape[1], 3):
        phase = min(mode, 1)
        ray, end = leaving[s, r, phase], arriving[s, r, phase]
        cos, sin, level = _azimuth(ray)
        if mode == P:
            sent, motion = (ray[0], ray[1], ray[2]), (end[0], end[1], end[2])
        else:
            sent = (cos * ray[2], sin * ray[2], -level) if mode == SV else (-sin, cos, 0.0)
            motion = _turned(sent, ray, end)
        received = motion[0] + 0j, motion[1] + 0j, motion[2] + 0j
        if on_surface[r]:
            received = _on_ground(motion, end, media[r], phase)
        element = 0
        for i in range(3):
            polarisations[s, r, mode, i] = received[i]
            for j in range(i, 3):
                both = sent[i] * ray[j] + sent[j] * ray[i]
                excitations[s, r, mode, element] = sizes[s, r, phase] * both * (0.5 if i == j else np.sqrt(0.5))
                element += 1
    return polarisations, excitations
