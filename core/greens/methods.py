"""The door that every kind of Green's function comes in by."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from focalis.core.greens.rays import RayGreens, RayTracer
from focalis.core.greens.reflections import choose_paths
from focalis.core.greens.wavelet import Response, Wavelet
from focalis.core.project.project import Project, band_of, setting_error
from focalis.core.source.pulse import Pulse
from focalis.core.survey.grid import Grid


class Greens(Protocol):
    def span_s(self, position_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """When each receiver starts and stops moving, after the origin time."""

    def seismograms(
        self, position_m: np.ndarray, tensors: np.ndarray, starts_s: np.ndarray, length: int, axes: np.ndarray
    ) -> np.ndarray:
        """Records as (tensor, receiver, channel, sample), in SI units.

        `tensors` has six coefficients to a row. A receiver's first sample is `starts_s` after the origin
        time. `axes` (receiver, channel, 3) is each channel's direction, scaled by any weight that it has.
        """


def _rays(tracer: RayTracer, wavelet: Wavelet, grid: Grid) -> Greens:
    return RayGreens(tracer, wavelet, choose_paths(tracer, grid))


METHODS: dict[str, Callable[[RayTracer, Wavelet, Grid], Greens]] = {"ray": _rays}


def greens_method(project: Project) -> str:
    method = project.settings.greens.method or "ray"
    if method not in METHODS:
        cure = f"Use {' or '.join(map(repr, METHODS))}, or remove the setting"
        raise setting_error(project, "[greens] method", f"{method!r} is not in this version", cure)
    return method


def wavelet_for(project: Project, pulse: Pulse, response: Response, rate_hz: float, tstars_s: np.ndarray) -> Wavelet:
    """The project's wavelet, for rays whose attenuation is sampled by `tstars_s`."""
    typical_s, greatest_s = float(np.median(tstars_s)), 1.2 * float(tstars_s.max())
    reference_hz = project.settings.greens.q_reference_hz or (np.mean(band_of(project)) if greatest_s else 1.0)
    quantity = project.settings.records.quantity
    return Wavelet(pulse, quantity, response, rate_hz, float(reference_hz), typical_s, greatest_s)
