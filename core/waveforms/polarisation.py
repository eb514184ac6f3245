"""Polarisation analysis: the direction and linearity of three-component particle motion.

The direction is the principal eigenvector of the covariance matrix C = X Xᴴ, where the three rows of X are the samples
(Flinn, 1965) or their analytic signal (Vidale, 1986). The linearity is

    1 − E⊥ / (2 E∥),

where E∥ is the energy of the motion along that direction and E⊥ is the energy across it.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np
import scipy  # `scipy.fft` is slow to import, and this way is loaded on first use

from focalis.core.errors import InputError
from focalis.core.messages import refuse_unknown

PolarisationMethod = Literal["covariance", "analytic"]


@dataclass(frozen=True, kw_only=True)
class Polarisation:
    """The principal axis of particle motion around an arrival.

    An axis has two ends, and the angles describe one of them. For the P pick of a located event it is the end that
    points back along the ray, so the azimuth is the back-azimuth. Otherwise it is the end that points downwards.

    Attributes:
        azimuth_deg: The azimuth in degrees, clockwise from north.
        incidence_deg: The angle from straight down, in degrees.
        linearity: 1 for motion along a line, 0.5 for circular motion, and 0 for equal motion in all directions.
        azimuth_error_deg: The standard error of the azimuth, in degrees.
        incidence_error_deg: The standard error of the incidence, in degrees.
        linearity_error: The standard error of the linearity.
    """

    azimuth_deg: float
    incidence_deg: float
    linearity: float
    azimuth_error_deg: float
    incidence_error_deg: float
    linearity_error: float


def measure_polarisation(
    north_east_down: np.ndarray, *, method: PolarisationMethod = "covariance", independent_samples: float | None = None
) -> Polarisation:
    """Measure the direction and linearity of the particle motion around an arrival.

    The errors are computed by treating the motion across the principal axis as noise.

    Args:
        north_east_down: The samples, shape (3, sample), in any unit. The rows are north, east and down, so a Z channel,
            which is positive upwards, must have its sign reversed.
        method: "covariance" takes the principal axis of the samples (Flinn, 1965). "analytic" takes that of their
            analytic signal (Vidale, 1986), which depends less on where the window starts and ends.
        independent_samples: The number of independent noise samples in the window. By default it is estimated from the
            first differences of the motion across the axis.

    Returns:
        The polarisation, described by the end of the axis that points downwards.
    """
    refuse_unknown(method, get_args(PolarisationMethod), "polarisation method")
    motion = np.asarray(north_east_down, float)
    if motion.ndim != 2 or len(motion) != 3 or motion.shape[1] < 4 or not np.isfinite(motion).all() or not motion.any():
        raise InputError("a polarisation needs three rows of at least four finite samples that move")
    if method == "analytic":
        signal = _analytic_signal(motion)
        vector = np.linalg.eigh(signal @ signal.conj().T)[1][:, 2]
        # A complex eigenvector has an arbitrary phase. Choose the phase that makes its real part longest.
        axis = (vector * np.exp(-0.5j * np.angle(vector @ vector))).real
    else:
        axis = np.linalg.eigh(motion @ motion.T)[1][:, 2]
    axis = axis / math.copysign(math.sqrt(axis @ axis), -1 if axis[2] < 0 else 1)
    along = axis @ motion
    across = motion - axis[:, None] * along
    energy = max(float(np.vdot(across, across)), 1e-300)
    if independent_samples is None:
        steps = across[:, 1:] - across[:, :-1]
        roughness = math.sqrt(3 * np.vdot(steps, steps) / energy) / math.pi * 1.3
        independent_samples = motion.shape[1] * min(1.0, roughness)
    degrees_of_freedom = max(independent_samples - 1, 1.0)
    ratio = min(energy / 2 / float(along @ along), 0.999)
    error = math.sqrt(ratio / degrees_of_freedom) / (1 - ratio)
    horizontal = math.hypot(axis[0], axis[1])
    return Polarisation(
        azimuth_deg=math.degrees(math.atan2(axis[1], axis[0])) % 360,
        incidence_deg=math.degrees(math.atan2(horizontal, axis[2])),
        linearity=1 - ratio,
        azimuth_error_deg=min(math.degrees(error / max(horizontal, 1e-9)), 90.0),
        incidence_error_deg=min(math.degrees(error), 90.0),
        linearity_error=min(ratio * math.sqrt((1 + 4 * ratio) / degrees_of_freedom), 1.0),
    )


def _analytic_signal(motion: np.ndarray) -> np.ndarray:
    length = motion.shape[1]
    spectra = 2 * scipy.fft.rfft(motion, 2 * length)
    spectra[:, [0, -1]] /= 2
    return scipy.fft.ifft(spectra, 2 * length)[:, :length]


def polarisation_vector(polarisation: Polarisation) -> np.ndarray:
    """Return the polarisation's direction as a unit vector (north, east, down)."""
    azimuth, incidence = np.radians([polarisation.azimuth_deg, polarisation.incidence_deg])
    return np.array([np.sin(incidence) * np.cos(azimuth), np.sin(incidence) * np.sin(azimuth), np.cos(incidence)])


def oriented_towards(polarisation: Polarisation, direction: np.ndarray) -> Polarisation:
    """Return the same axis, described by the end that is nearer to the vector `direction` (north, east, down)."""
    if polarisation_vector(polarisation) @ direction >= 0:
        return polarisation
    return replace(
        polarisation, azimuth_deg=(polarisation.azimuth_deg + 180) % 360, incidence_deg=180 - polarisation.incidence_deg
    )
