"""Source time functions, given as moment-rate pulses.

Each model pulse is positive and has unit area, so the moment tensor that multiplies it is the final moment. At a
frequency f, a Gaussian pulse of standard deviation σ has the spectrum exp(−(2π f σ)² / 2). A pulse with corner
frequency fc and fall-off n has the spectrum (1 + i f / fc)^−n, which for n = 2 is the model of Brune (1970).
"""

from typing import Annotated, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from focalis.core.reprs import summary_repr


class _Pulse(BaseModel):
    """The base of the pulses: immutable, with finite values and no unknown fields."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class GaussianPulse(_Pulse):
    """A Gaussian moment-rate pulse, centred on the origin time.

    Attributes:
        kind: Always "gaussian". It names the type of pulse in settings and catalogues.
        sigma_s: The standard deviation of the pulse, in seconds.
    """

    kind: Literal["gaussian"] = "gaussian"
    sigma_s: float = Field(gt=0)

    def spectrum(self, frequency_hz: np.ndarray) -> np.ndarray:
        """Return the Fourier transform of the pulse.

        Args:
            frequency_hz: The frequencies in Hz, of any shape.

        Returns:
            The complex spectrum, which has the same shape and no unit, and is 1 at zero frequency.
        """
        return np.exp(-0.5 * (2 * np.pi * frequency_hz * self.sigma_s) ** 2).astype(complex)

    def __str__(self) -> str:
        return f"Gaussian, sigma {self.sigma_s:.3g} s"


class BrunePulse(_Pulse):
    """A causal moment-rate pulse that starts at the origin time.

    Attributes:
        kind: Always "brune". It names the type of pulse in settings and catalogues.
        corner_hz: The corner frequency, in Hz.
        falloff: The exponent with which the spectrum decays above the corner frequency, from 1 to 10. The default
            of 2 is the model of Brune (1970).
    """

    kind: Literal["brune"] = "brune"
    corner_hz: float = Field(gt=0)
    falloff: float = Field(2.0, ge=1, le=10)

    def spectrum(self, frequency_hz: np.ndarray) -> np.ndarray:
        """Return the Fourier transform of the pulse, in the convention that a delay is a negative phase.

        Args:
            frequency_hz: The frequencies in Hz, of any shape.

        Returns:
            The complex spectrum, which has the same shape and no unit, and is 1 at zero frequency.
        """
        return (1 + 1j * frequency_hz / self.corner_hz) ** -self.falloff

    def __str__(self) -> str:
        return f"Brune, corner {self.corner_hz:.3g} Hz, fall-off {self.falloff:.2g}"


Pulse = Annotated[GaussianPulse | BrunePulse, Field(discriminator="kind")]


class RecoveredPulse(_Pulse):
    """The source time function of one event, as recovered from its waveforms.

    The records constrain it only within their frequency band. Outside the band its spectrum is that of the best-fitting
    Gaussian or Brune pulse.

    Attributes:
        start_s: The time of the first sample, in seconds after the origin time.
        step_s: The sampling interval, in seconds.
        moment_rate: The samples of the moment rate divided by the scalar moment, in 1/s.
        model: The Gaussian or Brune pulse that fits the samples, or None if neither fits.
    """

    start_s: float
    step_s: float
    moment_rate: tuple[float, ...]
    model: Pulse | None

    __repr__ = __str__ = summary_repr


def brune_corner_hz(moment_nm: float, stress_drop_pa: float, vs_m_s: float) -> float:
    """Return the corner frequency of a circular crack with that scalar moment and stress drop (Brune, 1970)."""
    return 0.49 * vs_m_s * (stress_drop_pa / moment_nm) ** (1 / 3)


def corner_hz_of(pulse: Pulse) -> float:
    """Return a pulse's corner frequency. For a Gaussian it is 1 / (2π σ)."""
    return pulse.corner_hz if isinstance(pulse, BrunePulse) else 1 / (2 * np.pi * pulse.sigma_s)


def with_scaled_corner(pulse: Pulse, factor: float) -> Pulse:
    """Return a pulse of the same shape and area whose corner frequency is `factor` times as high."""
    if isinstance(pulse, BrunePulse):
        return BrunePulse(corner_hz=pulse.corner_hz * factor, falloff=pulse.falloff)
    return GaussianPulse(sigma_s=pulse.sigma_s / factor)


def pulse_for_band(band_hz: tuple[float, float]) -> GaussianPulse:
    """Return a Gaussian pulse whose ground-velocity spectrum fills the band (low, high), given in Hz.

    It is the default where the pulse is neither given nor estimated.
    """
    peak_hz = max(band_hz[1] / 3, float(np.sqrt(band_hz[0] * band_hz[1])))
    return GaussianPulse(sigma_s=1 / (2 * np.pi * peak_hz))
