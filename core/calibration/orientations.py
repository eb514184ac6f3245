"""Each sensor's azimuth, handedness and vertical polarity, from the particle motion of the shots' P and S waves.

For each sensor, the azimuth φ and the wiring (the handedness and the vertical polarity) minimise

    χ² = Σ w |a − g N R(φ) u|²

over the shots' arrivals. Here a is the measured amplitude on the three channels in units of their noise, and u is the
predicted ground motion. R(φ) has the channels' directions as rows, N divides each channel by its noise, g is a free
gain of 0.3 to 3 for the coupling, and w is the arrival's inverse variance. Each reversal of the usual wiring must lower
χ² by 16. The motion u depends on the shot's moment tensor, so the tensors and the orientations are fitted in turn. The
azimuth's error is the RMS width of the likelihood exp(−χ² / 2).

Orienting sensors by the P polarisations of shots is standard practice. This joint fit of P, S and the shots' tensors is
Focalis's own, and follows no paper.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import product

import numpy as np

from focalis.core.mechanisms.constraints import FULL_TENSORS
from focalis.core.survey.calibration import sensor_axes
from focalis.core.survey.survey import Survey
from focalis.core.traveltimes.rays import Rays

_AZIMUTHS_DEG = np.arange(0, 360, 0.1)
_WIRINGS = tuple(product((1, -1), (1, -1)))  # handedness and vertical polarity, the usual ones first
_WIRING_PENALTY = 16.0  # by how much a reversed channel must lower χ² to be accepted
_ITERATIONS = 8
_MAX_ERROR_DEG = 20.0


@dataclass(frozen=True)
class Orientation:
    """One sensor's fitted azimuth with its standard error, and its wiring as defined in `CalibratedSensor`.

    A fixed azimuth has an error of zero.
    """

    azimuth_deg: float
    error_deg: float
    handedness: int
    vertical_polarity: int

    @property
    def axes(self) -> np.ndarray:
        """The channels' unit vectors, as (channel, north east down)."""
        return sensor_axes(self.azimuth_deg, self.handedness, self.vertical_polarity)

    @property
    def has_azimuth(self) -> bool:
        """Whether the shots determine the azimuth well enough to use it."""
        return self.error_deg < _MAX_ERROR_DEG


def in_sensor_frames(rays: Rays, survey: Survey) -> Rays:
    """Return the rays with their polarisations in each sensor's own frame, in which it stands upright."""
    tilts = np.array([receiver.tilt for receiver in survey.receivers])
    return replace(rays, polarisation=np.einsum("srmd,red->srme", rays.polarisation, tilts))


def ray_azimuths_deg(rays: Rays, survey: Survey) -> np.ndarray:
    """Return the azimuth of the modelled P motion in each sensor's own frame, as (source, receiver)."""
    motion = in_sensor_frames(rays, survey).polarisation.real[:, :, 0]
    return np.degrees(np.arctan2(motion[..., 1], motion[..., 0]))


def motion_angles_deg(
    amplitudes: np.ndarray, weights: np.ndarray, orientations: Sequence[Orientation]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the angle of each motion clockwise from its sensor's first horizontal, and the error that noise gives it.

    `amplitudes` (…, receiver, channel) are in standard deviations of the noise, whose reciprocals are `weights`
    (receiver, channel). The angle is NaN where a horizontal is dead, or the horizontal motion is lost in the noise.
    """
    noise = 1 / np.where(weights[:, :2] > 0, weights[:, :2], np.nan)
    first, second = np.moveaxis(amplitudes[..., :2] * noise, -1, 0)
    energy = np.where(amplitudes[..., :2].all(axis=-1), first**2 + second**2, np.nan)
    errors_deg = np.degrees(np.hypot(first * noise[:, 1], second * noise[:, 0]) / energy)
    angles_deg = np.degrees(np.arctan2(second * [one.handedness for one in orientations], first))
    return np.where(errors_deg < _MAX_ERROR_DEG, angles_deg, np.nan), errors_deg


def fit_orientations(arrivals: Rays, amplitudes: np.ndarray, weights: np.ndarray) -> tuple[list[Orientation], float]:
    """Return each sensor's orientation, and the standard error in degrees of a rotation common to all of them.

    The first iteration takes each P wave to be a compression along its ray. After that each shot has a moment tensor,
    which predicts S as well, and so gives a sensor's azimuth even if one of its horizontals is dead.

    Args:
        arrivals: The direct rays from the shots, with polarisations in each sensor's upright frame.
        amplitudes: (shot, receiver, P or S, channel), in standard deviations of the noise.
        weights: The reciprocal of the noise's standard deviation in the same shape, and zero where there is no pick.
    """
    rays = arrivals.polarisation.real[..., None] * arrivals.excitation[..., None, :]
    patterns = np.stack([rays[:, :, 0], rays[:, :, 1] + rays[:, :, 2]], axis=2)
    explosion_p = patterns[..., [0, 3, 5]].sum(axis=-1)[:, :, :1]
    sizes = (
        np.linalg.norm(amplitudes[:, :, 0], axis=-1)
        / np.maximum(np.linalg.norm(weights[:, :, 0], axis=-1) / np.sqrt(3), 1e-100)
        / np.linalg.norm(explosion_p[:, :, 0], axis=-1)
    )
    moments = np.ma.filled(np.ma.median(np.ma.masked_equal(sizes, 0), axis=1), 0.0)  # over the receivers that have P
    motion = np.concatenate([explosion_p * moments[:, None, None, None], 0 * explosion_p], axis=2)
    precisions = np.zeros(amplitudes.shape[:3])
    precisions[:, :, 0] = 1 / (1 + 0.01 * (amplitudes[:, :, 0] ** 2).sum(axis=-1))
    for _ in range(_ITERATIONS):
        orientations = [
            _fit_sensor(*(array[:, r] for array in (motion, amplitudes, weights, precisions)))
            for r in range(motion.shape[1])
        ]
        channels = np.array([one.axes for one in orientations])[None, :, None] * weights[..., None]
        design_matrix = channels @ patterns
        precisions[:, :, 1] = np.where(
            precisions[:, :, 1] > 0, precisions[:, :, 1], 1 / (1 + 0.1 * (amplitudes[:, :, 1] ** 2).sum(axis=-1))
        )
        tensors = np.array([_fit_tensor(*own) for own in zip(design_matrix, amplitudes, precisions, strict=True)])
        motion = np.einsum("srpdk,sk->srpd", patterns, tensors)
        precisions = _precisions(amplitudes, np.einsum("srpck,sk->srpc", design_matrix, tensors))
    # The tensors can absorb a common rotation of the sensors, except that P must stay polarised along its ray.
    # So only P constrains that rotation.
    across = np.cross(motion[:, :, 0], [0, 0, 1])
    rotation_information = (np.einsum("srcd,srd->src", channels[:, :, 0], across) ** 2).sum(axis=-1) * precisions[
        :, :, 0
    ]
    return orientations, float(np.degrees(1 / np.sqrt(max(rotation_information.sum(), 1e-6))))


def _fit_tensor(design_matrix: np.ndarray, amplitudes: np.ndarray, precisions: np.ndarray) -> np.ndarray:
    """Return the six coefficients of one shot's moment tensor, by weighted least squares."""
    rows = (design_matrix * np.sqrt(precisions)[..., None, None]).reshape(-1, 6)
    return FULL_TENSORS.solve(rows.T @ rows, rows.T @ (amplitudes * np.sqrt(precisions)[..., None]).ravel())[0]


def _precisions(amplitudes: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    """Return each arrival's inverse variance, as (shot, receiver, P or S).

    The variance is that of the noise, plus a modelling error: the arrival's energy times the median fraction of energy
    that the fit leaves unexplained in that phase.
    """
    energy = (amplitudes**2).sum(axis=-1)
    residual_energy = ((amplitudes - predicted) ** 2).sum(axis=-1)
    misfit_fractions = np.ma.median(
        np.ma.masked_where(energy == 0, (residual_energy - 3) / np.maximum(energy, 1)).reshape(-1, 2), axis=0
    )
    return 1 / (1 + np.clip(np.ma.filled(misfit_fractions, 1.0), 1e-4, 1) * energy / 3)


@cache
def _trial_axes(handedness: int, polarity: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the channels' directions at each trial azimuth, and their outer products, both flattened to rows."""
    axes = sensor_axes(_AZIMUTHS_DEG, handedness, polarity)
    return axes.reshape(len(axes), -1), (axes[..., None] * axes[..., None, :]).reshape(len(axes), -1)


def _fit_sensor(motion: np.ndarray, amplitudes: np.ndarray, weights: np.ndarray, precisions: np.ndarray) -> Orientation:
    """Return one sensor's orientation, by a search over azimuths for each wiring, with a free gain of 0.3 to 3."""
    scaled = weights * np.sqrt(precisions)[..., None]
    projection = np.einsum("spc,spd->cd", scaled * amplitudes * np.sqrt(precisions)[..., None], motion)
    gram = np.einsum("spc,spd,spe->cde", scaled**2, motion, motion)
    candidates = []
    for handedness, polarity in _WIRINGS:
        axes, products = _trial_axes(handedness, polarity)
        match, size = axes @ projection.ravel(), products @ gram.ravel()
        gain = np.clip(match / np.maximum(size, 1e-300), 0.3, 3)
        explained = gain * (2 * match - gain * size)
        best = int(explained.argmax())
        likelihood = np.exp((explained - explained[best]) / 2)
        differences_deg = (_AZIMUTHS_DEG - _AZIMUTHS_DEG[best] + 180) % 360 - 180
        error_deg = max(float(np.sqrt(likelihood @ differences_deg**2 / likelihood.sum())), 0.1)
        score = explained[best] - _WIRING_PENALTY * ((handedness < 0) + (polarity < 0))
        candidates.append((score, Orientation(round(float(_AZIMUTHS_DEG[best]), 1), error_deg, handedness, polarity)))
    return max(candidates, key=lambda rival: rival[0])[1]
