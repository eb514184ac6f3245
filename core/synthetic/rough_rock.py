"""Synthetic ground motion in rock that differs from a project's model, as real rock does."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import fft

from focalis.core.catalog.event import Solution, position_of
from focalis.core.greens.rays import RayGreens
from focalis.core.greens.reflections import choose_paths
from focalis.core.greens.wavelet import Wavelet
from focalis.core.source.moment_tensor import to_coefficients
from focalis.core.source.pulse import BrunePulse
from focalis.core.survey.grid import Grid
from focalis.core.survey.survey import Survey
from focalis.core.synthetic.coda import Coda
from focalis.core.synthetic.heterogeneity import Heterogeneity
from focalis.core.synthetic.records import anti_alias
from focalis.core.traveltimes.layered import RayTracer

_VELOCITY_FACTORS = (0.985, 0.975)  # seismic waves are slower than the sonic log that a model is made from
_QP, _QS, _Q_REFERENCE_HZ = 110.0, 75.0, 100.0
_SLOWNESS_SIGMA, _CORRELATION_LENGTHS_M = 0.035, np.array([100.0, 100.0, 35.0])
_MARGIN_S = 0.1  # the room for the wavelet before the origin time and after the coda


class RoughRock:
    """A survey's layers made a little slower, with attenuation, random variations in three dimensions and a coda."""

    def __init__(self, survey: Survey, volume: Grid, rate_hz: float, random: np.random.Generator) -> None:
        """Draw the rock between the survey's receivers and the `volume` that holds the sources."""
        earth = survey.earth.with_scaled_velocities(*_VELOCITY_FACTORS)
        earth = replace(earth, layers=tuple(replace(layer, qp=_QP, qs=_QS) for layer in earth.layers))
        self._tracer = RayTracer(replace(survey, earth=earth))
        self._paths = choose_paths(self._tracer, volume)
        points_m = np.vstack([survey.positions_m, volume.sample()])
        self._heterogeneity = Heterogeneity.draw(points_m, _SLOWNESS_SIGMA, _CORRELATION_LENGTHS_M, random)
        self._coda = Coda(len(survey.receivers), rate_hz, random)
        self._rate_hz = rate_hz

    def add_ground_velocity(self, motion: np.ndarray, source: Solution, origin_sample: float) -> None:
        """Add the waves of a source, which needs a tensor and a corner frequency, to the ground velocity in m/s.

        `motion` is (receiver, north east down, sample), and the origin time is at its fractional `origin_sample`.
        """
        first = int(origin_sample - _MARGIN_S * self._rate_hz)
        waves = self._ground_velocity(source, (origin_sample - first) / self._rate_hz)
        start, stop = np.clip([first, first + waves.shape[-1]], 0, motion.shape[-1])
        motion[..., start:stop] += waves[..., start - first : stop - first]

    def _ground_velocity(self, source: Solution, origin_s: float) -> np.ndarray:
        """Return the direct waves, reflections and coda of a source, starting `origin_s` before its origin time."""
        assert source.tensor and source.corner_hz
        source_m, tensor, rate_hz = position_of(source), to_coefficients(source.tensor.matrix), self._rate_hz
        receivers_m = self._tracer.receivers_m
        rays = self._heterogeneity.perturbed(self._tracer.trace(source_m, self._paths), source_m, receivers_m)
        pulse, response = BrunePulse(corner_hz=source.corner_hz), partial(anti_alias, rate_hz)
        wavelet = Wavelet(pulse, "velocity", response, rate_hz, _Q_REFERENCE_HZ, 0.0, float(rays.tstar_s.max()))
        direct_s = origin_s + rays.phase_times_s[0]
        length = fft.next_fast_len(round((direct_s.max() + _MARGIN_S) * rate_hz) + self._coda.length, real=True)
        axes = np.tile(np.eye(3), (len(receivers_m), 1, 1))
        waves = RayGreens(self._tracer, wavelet).render(rays, origin_s + rays.time_s[0], tensor[None], length, axes)[0]

        frequency_hz = fft.rfftfreq(length, 1 / rate_hz)
        pulses = wavelet.spectrum(frequency_hz, rays.tstar_s[0, :, :2, None])
        pulses *= np.exp(-2j * np.pi * frequency_hz * direct_s[..., None])
        coda = fft.rfft(self._coda.impulse_responses(rays, source_m, tensor), length)
        return waves + fft.irfft((coda * pulses[:, :, None]).sum(axis=1), length)
