"""What is estimated once for a whole project, and kept in its catalogue."""

from typing import Literal

from pydantic import BaseModel, ConfigDict

from focalis.core.project.settings import Settings
from focalis.core.source.pulse import Pulse, pulse_for_band


class Estimates(BaseModel):
    """The choices that `run` made from the first records, which every later chunk then shares."""

    model_config = ConfigDict(frozen=True)

    method: Literal["bomp", "stack"]
    reason: str
    pulse: Pulse
    pulse_origin: Literal["given", "estimated", "assumed"]
    noise_shape: tuple[float, ...]
    coherent: bool = False
    reflections: bool = False
    misfit_ratio: float = 0.0
    mean_unexplained: float = 0.0
    noise_excess: float = 1.0
    onset_histogram: tuple[int, ...] = ()
    strong_events: int = 0


def first_guess(settings: Settings, band_hz: tuple[float, float]) -> Estimates:
    """What the settings alone suggest."""
    given = settings.source.time_function
    pulse = given or pulse_for_band(band_hz)
    return Estimates(
        method="bomp", reason="", pulse=pulse, pulse_origin="given" if given else "assumed", noise_shape=(1.0, 1.0)
    )
