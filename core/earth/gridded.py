"""An earth model with its properties on a 3D grid, as the finite-difference solver needs it."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from focalis.core.earth.layers import Layer
from focalis.core.errors import InputError

AXES = ("north_m", "east_m", "depth_m")
PROPERTIES = ("vp_m_s", "vs_m_s", "density_kg_m3", "epsilon", "delta", "gamma")
_INTERFACE_M = 1e-3  # the thickness over which an interface between layers is spread


class Stiffness(NamedTuple):
    """The stiffnesses of a VTI solid in pascals, and its density, as arrays over the nodes."""

    c11: np.ndarray
    c13: np.ndarray
    c33: np.ndarray
    c44: np.ndarray
    c66: np.ndarray
    density_kg_m3: np.ndarray

    def phase_velocities_m_s(self, horizontal: float, vertical: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the phase velocities of P and of the slower S wave, from the Christoffel equation.

        `horizontal` and `vertical` are the squared components of the wavefront's normal.
        """
        c11, c13, c33, c44, c66, density = self
        one, other = c11 * horizontal + c44 * vertical, c44 * horizontal + c33 * vertical
        split = np.sqrt((one - other) ** 2 + 4 * (c13 + c44) ** 2 * horizontal * vertical)
        slow = np.clip((one + other - split) / 2, 0, c66 * horizontal + c44 * vertical)
        return np.sqrt((one + other + split) / 2 / density), np.sqrt(slow / density)


def _stiffness(values: np.ndarray) -> Stiffness:
    """Return the stiffnesses for values in the order of PROPERTIES, after Thomsen (1986)."""
    vp, vs, density, epsilon, delta, gamma = values
    c33, c44 = density * vp**2, density * vs**2
    with np.errstate(invalid="ignore"):
        c13 = np.sqrt((c33 - c44) * (c33 * (1 + 2 * delta) - c44)) - c44
    return Stiffness(c33 * (1 + 2 * epsilon), c13, c33, c44, c44 * (1 + 2 * gamma), density)


def _is_stable(values: np.ndarray) -> np.ndarray:
    """Return for each node whether its stiffness is positive definite, and P is faster than S."""
    c11, c13, c33, c44, c66, _ = _stiffness(values)
    return (c66 > 0) & (c11 > np.maximum(c44, c66)) & ((c11 - c66) * c33 > c13**2) & (c33 > c44)


@dataclass(frozen=True, eq=False)
class GriddedModel:
    """Elastic properties on a rectilinear grid, linear between the nodes and constant beyond the outer ones.

    If `vs_m_s` is zero everywhere, the medium is acoustic.

    Attributes:
        axes_m: The nodes' coordinates along north, east and depth, in metres. An axis along which nothing varies has
            one.
        values: The PROPERTIES, as (property, north, east, depth).
    """

    axes_m: tuple[np.ndarray, ...]
    values: np.ndarray

    @classmethod
    def of_layers(cls, layers: Sequence[Layer]) -> "GriddedModel":
        """Return the gridded form of flat layers, with a node on each side of every interface."""
        rows = np.array([[getattr(layer, name) for name in PROPERTIES] for layer in layers], float)
        depths_m = np.array([(layer.top_m - _INTERFACE_M, layer.top_m) for layer in layers]).ravel()[1:]
        return cls((np.zeros(1), np.zeros(1), depths_m), np.repeat(rows, 2, axis=0)[:-1].T[:, None, None])

    @classmethod
    def of_arrays(cls, arrays: Mapping[str, ArrayLike], file: str | None = None) -> "GriddedModel":
        """Return a checked model from arrays named as in AXES and PROPERTIES.

        A property may be anything that broadcasts to (north, east, depth). `file` is named in error messages.
        """
        if unknown := sorted(set(arrays) - {*AXES, *PROPERTIES}):
            raise InputError(
                f"{unknown[0]!r} is no part of a model", file=file, cure=f"Use {', '.join(AXES + PROPERTIES)}"
            )
        if missing := [name for name in ("vp_m_s", "density_kg_m3") if name not in arrays]:
            raise InputError(f"the model has no {missing[0]}", file=file)
        axes_m = model_axes(arrays, file)
        shape = tuple(map(len, axes_m))
        values = np.empty((len(PROPERTIES), *shape), np.float32)
        for name, into in zip(PROPERTIES, values, strict=True):
            try:
                into[:] = arrays.get(name, 0.0)
            except (ValueError, TypeError) as error:
                cause = f"{name} has the shape {np.shape(arrays[name])}, and the axes give {shape}"
                raise InputError(cause, file=file, cure="Give numbers, ordered north, east, depth") from error
        medium = cls(axes_m, values)
        medium._refuse_unphysical(file)
        return medium

    @cached_property
    def is_solid(self) -> bool:
        """Whether the medium carries S waves. Otherwise it is acoustic."""
        return bool(self.values[1].any())

    @cached_property
    def digest(self) -> str:
        """A hash of the axes and values, which keys cached wavefields."""
        return hashlib.sha256(b"".join(one.tobytes() for one in (*self.axes_m, self.values))).hexdigest()

    def values_at(self, axes_m: Sequence[np.ndarray]) -> np.ndarray:
        """Return the properties interpolated to another grid, as (property, north, east, depth).

        Along an axis where the model has a single node, so does the result.
        """
        values = self.values
        for axis, (axis_m, wanted_m) in enumerate(zip(self.axes_m, axes_m, strict=True), 1):
            if len(axis_m) > 1:
                places = np.interp(wanted_m, axis_m, np.arange(len(axis_m)))
                before = np.minimum(places.astype(int), len(axis_m) - 2)
                share = (places - before).reshape(-1, *[1] * (3 - axis))
                values = values.take(before, axis) * (1 - share) + values.take(before + 1, axis) * share
        return values.astype(float)

    def stiffness_at(self, axes_m: Sequence[np.ndarray]) -> Stiffness:
        """Return the stiffnesses on another grid, shaped as by `values_at`."""
        return _stiffness(self.values_at(axes_m))

    def velocity_range_m_s(self, low_m: np.ndarray, high_m: np.ndarray) -> tuple[float, float]:
        """Return the lowest and the highest phase velocity in the box between two corners."""
        axes_m = [np.clip(axis_m, low, high) for axis_m, low, high in zip(self.axes_m, low_m, high_m, strict=True)]
        stiffness = self.stiffness_at([np.unique(one) for one in axes_m])
        velocities = [stiffness.phase_velocities_m_s(horizontal, 1 - horizontal) for horizontal in (0, 0.5, 1)]
        return min(float(one[self.is_solid].min()) for one in velocities), max(
            float(one[0].max()) for one in velocities
        )

    def backward_wave_strengths(self) -> tuple[float, float]:
        """Return how strongly an S wave's group velocity can oppose its phase velocity, horizontally and vertically.

        Each is the greatest −k (∂ω/∂k) / ω along that axis, or zero. Such waves make a perfectly matched layer
        unstable.
        """
        if not self.is_solid:
            return 0.0, 0.0
        thinned = self.values.reshape(6, -1)[:, :: 1 + self.values[0].size // 20_000]
        media = _stiffness(np.unique(thinned, axis=1).astype(float))
        worst = [0.0, 0.0]
        for horizontal in np.sin(np.linspace(0.05, 1.5, 30)) ** 2:
            velocity, perturbed = (
                media.phase_velocities_m_s(horizontal * factor**2, 1 - horizontal)[1] for factor in (1, 1.001)
            )
            share = 1000 * (perturbed / velocity - 1)
            worst = [max(worst[0], -share.min()), max(worst[1], share.max() - 1)]
        return worst[0], worst[1]

    def _refuse_unphysical(self, file: str | None) -> None:
        vp, vs, density = self.values[:3]
        checks = [
            (~np.isfinite(self.values).all(axis=0), "a value is not a number", "Fill it in"),
            ((vp < 100) | (vp > 15_000), "vp_m_s is outside 100 to 15,000", "Give velocities in m/s"),
            ((density < 100) | (density > 20_000), "density_kg_m3 is outside 100 to 20,000", "Give it in kg/m³"),
        ]
        if self.is_solid:
            checks.append((vs < 10, "vs_m_s is under 10", "Give velocities in m/s, and fill fluids with nearby rock"))
            checks.append((~_is_stable(self.values), "no solid has these values: its waves would grow", ""))
        else:
            checks.append((self.values[3:].any(axis=0), "an acoustic model is isotropic", "Give vs_m_s too"))
        for is_bad, cause, cure in checks:
            if is_bad.any():
                node = np.unravel_index(is_bad.argmax(), is_bad.shape)
                place = ", ".join(
                    f"{name} {axis_m[n]:g}" for name, axis_m, n in zip(AXES, self.axes_m, node, strict=True)
                )
                cure = cure or _stability_advice(self.values[:, *node].astype(float))
                raise InputError(
                    f"{cause} ({is_bad.sum():,} of {is_bad.size:,} nodes)", file=file, place=place, cure=cure
                )


def model_axes(arrays: Mapping[str, ArrayLike], file: str | None) -> tuple[np.ndarray, ...]:
    """Return the north, east and depth axes among the named arrays, checked. A missing axis has one node, at zero."""
    axes_m = tuple(np.atleast_1d(arrays.get(name, 0.0)) for name in AXES)
    for name, axis_m in zip(AXES, axes_m, strict=True):
        if (
            axis_m.dtype.kind not in "fiu"
            or axis_m.ndim > 1
            or not axis_m.size
            or not (np.diff(axis_m * 1.0) > 0).all()
        ):
            raise InputError(f"{name} must be one rising row of numbers", file=file)
    return tuple(axis_m.astype(float) for axis_m in axes_m)


def _stability_advice(values: np.ndarray) -> str:
    """Return advice on the smallest change of one property that makes the solid stable."""
    for index in (4, 3, 5, 1):
        trials = np.repeat(values[:, None], 2001, axis=1)
        trials[index] = np.linspace(-1, 1, 2001) if index > 1 else np.linspace(0.3, 0.8, 2001) * values[0]
        if (stable := trials[index][_is_stable(trials)]).size:
            nearest = stable[np.abs(stable - values[index]).argmin()]
            return f"The nearest {PROPERTIES[index]} that works there is {nearest:.4g}, in place of {values[index]:.4g}"
    return "Check the velocities, and that Thomsen's parameters are fractions and not percentages"
