"""What is estimated once for a whole project, and kept in its catalogue."""

from typing import Literal

from pydantic import BaseModel, ConfigDict

from focalis.core.source.pulse import Pulse


class Estimates(BaseModel):
    """The choices that `run` made from the first records, which every later chunk then shares."""

    model_config = ConfigDict(frozen=True)

    method: Literal["bomp", "stack"]
    reason: str
    pulse: Pulse
    pulse_origin: Literal["given", "estimated", "assumed"]
    noise_shape: tuple[float, ...]
    coherent: bool = False
    misfit_ratio: float = 0.0
    noise_excess: float = 1.0
    onset_histogram: tuple[int, ...] = ()
    strong_events: int = 0
