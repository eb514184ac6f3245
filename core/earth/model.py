"""The earth model: seismic velocities as a function of position, and a time correction for each station."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from focalis.core.digests import digest_of
from focalis.core.earth.layers import Layer
from focalis.core.earth.source_terms import SourceTerms
from focalis.core.earth.surface import Surface
from focalis.core.earth.velocity_grid import VelocityGrid
from focalis.core.reprs import summary_repr


class Velocities(NamedTuple):
    """The P and S velocities at one place. In an anisotropic medium they are the vertical ones."""

    vp_m_s: float
    vs_m_s: float


@dataclass(frozen=True)
class EarthModel:
    """All that travel times depend on, apart from where the source and the receiver are.

    Code that needs a velocity asks `velocities_at`, and code that needs a time asks `TravelTimes`. Only a method
    whose theory is that of flat layers, such as ray tracing or wavenumber integration, reads `layers`.

    Attributes:
        layers: The flat layers, from the top down. The first extends upward and the last downward.
        station_terms_s: The P and S delays that are added to the predicted times, by the receiver's name.
        is_calibrated: Whether the values were fitted to data, instead of read from the project's tables.
        source_terms: Further delays that vary with the source's position, which `run` learns from strong events.
        velocity_grid: A 3D model. The layers' velocities then hold only where it does not reach.
        horizons: The surfaces that the tops of layers follow in place of their `top_m`, by the layer's number.
        topography: The ground. No ray travels above it.
    """

    layers: tuple[Layer, ...]
    station_terms_s: Mapping[str, tuple[float, float]] = field(default_factory=dict, hash=False)
    is_calibrated: bool = False
    source_terms: SourceTerms | None = field(default=None, hash=False)
    velocity_grid: VelocityGrid | None = None
    horizons: Mapping[int, Surface] = field(default_factory=dict, hash=False)
    topography: Surface | None = None

    __repr__ = summary_repr

    @cached_property
    def name(self) -> str:
        """The name by which an origin records the model that it was located in. It changes whenever any value does."""
        kind = "calibrated layers" if self.is_calibrated else "layers"
        values: list[object] = [self.layers, self.station_terms_s]
        if not self.is_flat:
            kind = kind.replace("layers", "3D model")
            values += [self.velocity_grid, self.horizons, self.topography]
        if self.source_terms:
            return f"{kind} with learned delays {digest_of(*values, self.source_terms)[:8]}"
        return f"{kind} {digest_of(*values)[:8]}"

    @property
    def is_flat(self) -> bool:
        """Whether the flat layers are the whole model, so that rays can be traced in them."""
        return not (self.velocity_grid or self.horizons or self.topography)

    def layer_numbers(self, positions_m: np.ndarray) -> np.ndarray:
        """Return the number of the layer that holds each (north, east, depth) position.

        Where two horizons cross, the layer between them pinches out.
        """
        numbers = np.zeros(positions_m.shape[:-1], int)
        for number, layer in enumerate(self.layers[1:], 1):
            top_m = self.horizons[number].depth_m(positions_m) if number in self.horizons else layer.top_m
            numbers[positions_m[..., 2] >= top_m] = number
        return numbers

    def velocities_m_s(self, positions_m: np.ndarray) -> np.ndarray:
        """Return the velocities at many (north, east, depth) positions, as (…, P or S). The air counts as rock."""
        of_layers = np.array([(one.vp_m_s, one.vs_m_s) for one in self.layers], float)[self.layer_numbers(positions_m)]
        if (grid := self.velocity_grid) is None:
            return of_layers
        return np.where(grid.reaches(positions_m)[..., None], grid.at(positions_m), of_layers)

    def layer_at(self, depth_m: float) -> Layer:
        """Return the flat layer that holds that depth. For the rock at a position, see `rock_at`."""
        return next((layer for layer in reversed(self.layers) if layer.top_m <= depth_m), self.layers[0])

    def rock_at(self, position_m: np.ndarray) -> Layer:
        """Return the layer that holds a (north, east, depth) position, with the 3D model's velocities if it has any."""
        if not (self.velocity_grid or self.horizons):
            return self.layer_at(position_m[2])
        layer = self.layers[self.layer_numbers(np.asarray(position_m, float)[None])[0]]
        return replace(layer, **self.velocities_at(position_m)._asdict())

    def velocities_at(self, position_m: np.ndarray) -> Velocities:
        """Return the velocities at a (north, east, depth) position."""
        if self.velocity_grid or self.horizons:
            return Velocities(*self.velocities_m_s(np.asarray(position_m, float)[None])[0].tolist())
        layer = self.layer_at(position_m[2])
        return Velocities(layer.vp_m_s, layer.vs_m_s)

    def terms_of(self, receivers: Iterable[str]) -> np.ndarray:
        """Return the station terms of the named receivers in seconds, as (receiver, P or S). Zero means none."""
        return np.array([self.station_terms_s.get(name, (0.0, 0.0)) for name in receivers], float).reshape(-1, 2)

    @cached_property
    def max_velocity_m_s(self) -> float:
        """The highest P velocity anywhere in the model."""
        in_grid_m_s = float(self.velocity_grid.velocities_m_s[..., 0].max()) if self.velocity_grid else 0.0
        return max(in_grid_m_s, *(layer.vp_m_s for layer in self.layers))

    @cached_property
    def min_velocity_m_s(self) -> float:
        """The lowest S velocity anywhere in the model."""
        in_grid_m_s = float(self.velocity_grid.velocities_m_s[..., 1].min()) if self.velocity_grid else np.inf
        return min(in_grid_m_s, *(layer.vs_m_s for layer in self.layers))

    @property
    def interface_depths_m(self) -> list[float]:
        """The depths at which the properties of the flat layers jump. A homogeneous model has none."""
        return [layer.top_m for layer in self.layers[1:]]

    @property
    def has_attenuation(self) -> bool:
        """Whether a quality factor is given anywhere."""
        return any(layer.qp or layer.qs for layer in self.layers)

    def with_scaled_velocities(self, p_factor: float, s_factor: float) -> "EarthModel":
        """Return the model with all P and all S velocities multiplied, to see what an error in them does."""
        layers = (replace(one, vp_m_s=one.vp_m_s * p_factor, vs_m_s=one.vs_m_s * s_factor) for one in self.layers)
        if grid := self.velocity_grid:
            factors = np.array([p_factor, s_factor], grid.velocities_m_s.dtype)
            grid = replace(grid, velocities_m_s=grid.velocities_m_s * factors)
        return replace(self, layers=tuple(layers), velocity_grid=grid)

    def with_q(self, q: float) -> "EarthModel":
        """Return the model with that quality factor everywhere, for both P and S."""
        return replace(self, layers=tuple(replace(one, qp=q, qs=q) for one in self.layers))
