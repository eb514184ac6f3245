"""Imperfect borehole sensors, each with its own azimuth and tilt, and with a gain and a resonance for each channel.

A clamped tool is a damped oscillator that the borehole wall drives (Krohn, 1984). With r = f / f0 for the resonance
frequency f0, and the damping ratio h, a channel of gain g records the wall's motion times

    H(f) = g (1 + 2i h r) / (1 − r² + 2i h r).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft
from scipy.spatial.transform import Rotation

from focalis.core.survey.survey import Receiver
from focalis.core.waveforms.archive.channels import component_direction

COMPONENTS = "12Z"

_TILT_SIGMA_DEG = 2.0
_LOG_GAIN_SIGMA = 0.15
# The resonance frequencies of channels 1, 2 and Z. A clamp holds a tool better along the well than across it.
_MEDIAN_RESONANCES_HZ, _LOG_RESONANCE_SIGMA = np.array([210.0, 210.0, 330.0]), 0.25
_DAMPING_RANGE = (0.12, 0.3)
_RINGING_S = 0.5  # the padding that keeps the ringing at the end of the records from wrapping around to their start


@dataclass(frozen=True, eq=False)
class Sensors:
    """The true orientations and responses of three-component sensors. Each array starts with (receiver, channel).

    Attributes:
        axes: The direction of each channel, with a last axis of (north, east, down).
        gains: Each channel's gain, relative to the nominal one.
        resonances_hz: The frequency of its coupling resonance.
        dampings: The damping ratio of that resonance.
    """

    axes: np.ndarray
    gains: np.ndarray
    resonances_hz: np.ndarray
    dampings: np.ndarray

    @classmethod
    def draw(cls, receivers: Sequence[Receiver], random: np.random.Generator) -> "Sensors":
        """Return random sensors for the receivers. A receiver that has no azimuth is given a random one."""
        shape = (len(receivers), 3)
        oriented = [
            replace(receiver, azimuth_deg=azimuth_deg) if receiver.azimuth_deg is None else receiver
            for receiver, azimuth_deg in zip(receivers, random.uniform(0, 360, len(receivers)).tolist(), strict=True)
        ]
        axes = np.array([[component_direction(letter, receiver) for letter in COMPONENTS] for receiver in oriented])
        tilts = Rotation.from_rotvec(random.normal(0, _TILT_SIGMA_DEG, shape) * [1, 1, 0], degrees=True)
        return cls(
            axes @ tilts.as_matrix(),
            random.lognormal(0, _LOG_GAIN_SIGMA, shape),
            _MEDIAN_RESONANCES_HZ * random.lognormal(0, _LOG_RESONANCE_SIGMA, shape),
            random.uniform(*_DAMPING_RANGE, shape),
        )

    def record(self, motion: np.ndarray, rate_hz: float) -> np.ndarray:
        """Return the records (receiver, channel, sample) of a ground motion (receiver, north east down, sample)."""
        length = motion.shape[-1]
        size = fft.next_fast_len(length + round(_RINGING_S * rate_hz), real=True)
        frequency_hz = fft.rfftfreq(size, 1 / rate_hz).astype(np.float32)
        records = np.empty_like(motion)
        for receiver, axes in enumerate(self.axes * self.gains[..., None]):
            ratios = frequency_hz / self.resonances_hz[receiver, :, None].astype(np.float32)
            numerators = 1 + 2j * self.dampings[receiver, :, None].astype(np.float32) * ratios
            spectra = fft.rfft(axes.astype(motion.dtype) @ motion[receiver], size)
            records[receiver] = fft.irfft(spectra * numerators / (numerators - ratios**2), size)[:, :length]
        return records
