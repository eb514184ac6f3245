"""The geometry of the diagrams of a stress, for any drawing library to draw.

The Mohr diagram has the scaled normal stress across, from σ3 = −1 to σ1 = 1, and the shear stress upwards.
"""

import numpy as np

ROSE_SECTOR_DEG = 10
_SHAPE_RATIO_BINS = 25


def on_stereonet(vectors: np.ndarray) -> np.ndarray:
    """Return the (east, north) of unit vectors (…, 3) in the equal-area projection of the lower hemisphere."""
    downward = vectors * np.where(vectors[..., 2:] < 0, -1, 1)
    return downward[..., 1::-1] / np.sqrt(1 + downward[..., 2:])


def mohr_circles(shape_ratio: float) -> list[tuple[float, float]]:
    """Return the centre and the radius of the three Mohr circles, the largest first."""
    return [(0.0, 1.0), (-shape_ratio, 1 - shape_ratio), (1 - shape_ratio, shape_ratio)]


def failure_shear(normal_stress: np.ndarray, friction: float) -> np.ndarray:
    """Return the shear stress on the Coulomb line that touches the largest circle, where the instability is 1."""
    return np.asarray(np.hypot(1, friction) + friction * normal_stress)


def strike_counts(strikes_deg: np.ndarray) -> np.ndarray:
    """Return the count in each sector of a rose, clockwise from north. A strike counts in both its directions."""
    half = np.histogram(strikes_deg % 180, 180 // ROSE_SECTOR_DEG, (0, 180))[0]
    return np.tile(half, 2)


def shape_ratio_histogram(shape_ratios: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the heights of the bins, of which the greatest is 1, and their edges."""
    counts, edges = np.histogram(shape_ratios, _SHAPE_RATIO_BINS, (0, 1))
    return counts / counts.max(), edges
