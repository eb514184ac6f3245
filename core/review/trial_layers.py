"""Trial layers: an analyst's edited copy of the layers, which no processing step uses until it is applied."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

from focalis.core.earth.layers import Layer, is_stable
from focalis.core.earth.model import EarthModel
from focalis.core.errors import InputError

_VELOCITY_RANGE_M_S = (20.0, 15_000.0)  # what a table of layers may hold
_MIN_DENSITY_KG_M3 = 100.0


@dataclass(frozen=True)
class TrialLayers:
    """Layers, each of which remembers the row of the project's table that it came from.

    An edit returns new trial layers, or raises an `InputError` if no table could hold the result.

    Attributes:
        layers: The layers, from the top down.
        rows: The number of each layer's row in the table, which supplies the cells that are not edited here.
        has_own_top: Whether each layer begins where its row does. The lower part of a split layer does not.
    """

    layers: tuple[Layer, ...]
    rows: tuple[int, ...]
    has_own_top: tuple[bool, ...]

    @classmethod
    def of(cls, earth: EarthModel) -> "TrialLayers":
        count = len(earth.layers)
        return cls(earth.layers, tuple(range(count)), (True,) * count)

    def in_place_of(self, earth: EarthModel) -> EarthModel:
        """Return the earth model with these layers. Each horizon stays with its layer."""
        horizons = {
            number: earth.horizons[row]
            for number, row in enumerate(self.rows)
            if number and self.has_own_top[number] and row in earth.horizons
        }
        return replace(earth, layers=self.layers, horizons=horizons)

    def changed(self, number: int, **values: float | None) -> "TrialLayers":
        """Return the layers with new values of some fields of one. Layers are numbered from zero."""
        layers = (*self.layers[:number], replace(self.layers[number], **values), *self.layers[number + 1 :])  # type: ignore[arg-type]
        _refuse_impossible(layers, number)
        return replace(self, layers=layers)

    def split(self, number: int, depth_m: float) -> "TrialLayers":
        """Return the layers with one divided at a depth, into two that have its properties."""
        at = number + 1
        layers = (*self.layers[:at], replace(self.layers[number], top_m=depth_m), *self.layers[at:])
        _refuse_impossible(layers, at)
        return TrialLayers(
            layers, (*self.rows[:at], *self.rows[number:]), (*self.has_own_top[:at], False, *self.has_own_top[at:])
        )

    def without(self, number: int) -> "TrialLayers":
        """Return the layers less one, whose place the layer above takes, or the layer below if it is the first."""
        if len(self.layers) == 1:
            raise InputError("the only layer cannot be removed")
        kept = [one for one in range(len(self.layers)) if one != number]
        layers = [self.layers[one] for one in kept]
        layers[0] = replace(layers[0], top_m=self.layers[0].top_m)
        return TrialLayers(
            tuple(layers),
            tuple(self.rows[one] for one in kept),
            tuple(self.has_own_top[one] and (one == 0 or one != kept[0]) for one in kept),
        )


def _refuse_impossible(layers: tuple[Layer, ...], number: int) -> None:
    layer, (slowest_m_s, fastest_m_s) = layers[number], _VELOCITY_RANGE_M_S
    if not all(math.isfinite(value) for value in vars(layer).values() if value is not None):
        raise InputError("that is not a finite number")
    for upper, lower in pairwise(layers):
        if lower.top_m <= upper.top_m:
            raise InputError(f"a top at {lower.top_m:g} m would not be below the one before, at {upper.top_m:g} m")
    if not all(slowest_m_s <= one <= fastest_m_s for one in (layer.vp_m_s, layer.vs_m_s)):
        raise InputError(f"velocities are in m/s, from {slowest_m_s:g} to {fastest_m_s:,g}")
    if layer.vs_m_s >= layer.vp_m_s or not is_stable(layer):
        cause = f"no stable solid has Vp {layer.vp_m_s:.0f} m/s and Vs {layer.vs_m_s:.0f} m/s"
        raise InputError(cause + " with that anisotropy" * any((layer.epsilon, layer.delta, layer.gamma)))
    if layer.density_kg_m3 < _MIN_DENSITY_KG_M3:
        raise InputError(f"densities are in kg/m³, from {_MIN_DENSITY_KG_M3:g}")
    if any(q is not None and q <= 0 for q in (layer.qp, layer.qs)):
        raise InputError("Q must be positive", cure="Leave it empty for no attenuation")
