"""Reading sonic and density logs from a LAS file, and blocking them into layers.

Layer boundaries are found by binary segmentation of the logarithm of P slowness. A layer's P velocity is the reciprocal
of its mean slowness, which preserves the vertical travel time. A missing S velocity or density is estimated from the P
velocity with the polynomials of Brocher (2005).
"""

import io
import logging
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from focalis.core.errors import InputError
from focalis.core.io.tables.columns import DENSITY, FOOT_M, LENGTH, split_words
from focalis.core.io.tables.positions import CoordinateReference
from focalis.core.io.tables.table import Row
from focalis.core.io.tables.text import read_bytes, read_text

_CURVES = {
    "p": "DT DTC DTCO DT4P DTP AC SONIC",
    "s": "DTS DTSM DT4S DTSH ACS",
    "density": "RHOB RHOZ DEN ZDEN DENS RHO",
}
_LENGTH = LENGTH | {"f": FOOT_M}
_SLOWNESS = {f"{time}{length}": 1e-6 / size for time in ("us", "usec", "µs", "μs") for length, size in _LENGTH.items()}
_DENSITY = DENSITY | {"km3": 1.0}
# Slownesses are in s/m and densities in kg/m³.
_PLAUSIBLE_RANGES = {"p": (1 / 9000, 1 / 1000), "s": (1 / 5500, 1 / 200), "density": (1000.0, 5500.0)}
_MAX_LAYERS, _MIN_THICKNESS_M, _MIN_CONTRAST = 20, 10.0, 0.04
_VS_FROM_VP = (0.0064, -0.1238, 0.7949, -1.2344, 0.7858)  # Brocher (2005), both in km/s
_NAFE_DRAKE = (0.000106, -0.0043, 0.0671, -0.4721, 1.6612, 0)  # Brocher (2005), from vp in km/s to g/cm³


def nafe_drake_density_kg_m3(vp_m_s: float) -> int:
    """Return the density that the Nafe-Drake curve gives for a P velocity, limited to 1.5 to 8.5 km/s."""
    return round(1e3 * float(np.polyval(_NAFE_DRAKE, np.clip(vp_m_s / 1e3, 1.5, 8.5))))


def is_las_log(path: Path) -> bool:
    """Return whether the file is a LAS log, which starts with a `~Version` section."""
    head = read_bytes(path)[:20_000].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    lines = [line.strip() for line in head.splitlines()]
    return next((line for line in lines if line and not line.startswith(b"#")), b"").upper().startswith(b"~V")


@lru_cache(2)
def _parse_las(text: str) -> Any:
    import lasio  # slow to import

    logging.getLogger("lasio").setLevel(logging.ERROR)
    return lasio.read(io.StringIO(text))  # lasio could mistake a plain string for a path or a URL


def _si_values(curve: Any, units: dict[str, float], path: Path) -> np.ndarray:
    """Return a curve's values converted to SI units."""
    place = f"curve {curve.original_mnemonic}"
    if (factor := units.get("".join(split_words(curve.unit)))) is None:
        raise InputError(
            f"the unit {curve.unit!r} is not known",
            file=path,
            place=place,
            cure="Use m, ft, us/m, us/ft, g/cc or kg/m3",
        )
    if curve.data.dtype.kind not in "fiu":
        raise InputError("a value is not a number", file=path, place=place, cure="Mend it")
    return factor * curve.data


def read_sonic_log(path: Path, reference: CoordinateReference) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a LAS log's depths below the project's datum in m, and its P and S velocities in m/s, NaN if missing."""
    depth_m, p, s, _ = _read_curves(path, reference)
    return depth_m, 1 / p, 1 / s


def _read_curves(path: Path, reference: CoordinateReference) -> tuple[np.ndarray, ...]:
    """Return the depths at which a log has a P slowness, and its P slowness, S slowness and density there."""
    try:
        log = _parse_las(read_text(path))
        curves = {curve.original_mnemonic.upper(): curve for curve in reversed(log.curves)}
        index = curves.get("TVD", log.curves[0])
    except InputError:
        raise
    except Exception as error:  # lasio may raise any exception at a damaged file
        raise InputError(f"not a readable LAS log ({str(error).strip().splitlines()[-1:]})", file=path) from None
    depth_m = _si_values(index, _LENGTH, path)
    logs = {}
    for kind, names in _CURVES.items():
        curve = next((curves[name] for name in names.split() if name in curves), None)
        units = _DENSITY if kind == "density" else _SLOWNESS
        values = np.nan * depth_m if curve is None else _si_values(curve, units, path)
        logs[kind] = np.where(
            (values > _PLAUSIBLE_RANGES[kind][0]) & (values < _PLAUSIBLE_RANGES[kind][1]), values, np.nan
        )
    depth_m, kept = np.unique(np.where(np.isnan(logs["p"]), np.nan, depth_m), return_index=True)
    depth_m, kept = depth_m[np.isfinite(depth_m)], kept[np.isfinite(depth_m)]
    if len(kept) < 2:
        cure = f"It needs one of {', '.join(_CURVES['p'].split())}, in the unit that it states"
        raise InputError("the log has no usable P slowness", file=path, cure=cure)
    return depth_m + _datum_shift_m(log, reference), *(logs[kind][kept] for kind in _CURVES)


def layer_rows_from_log(path: Path, reference: CoordinateReference) -> list[Row]:
    """Block a LAS log into rows of a table of layers. Physically impossible values are treated as missing.

    What had to be assumed is added to `reference.notes`.
    """
    depth_m, p, s, density = _read_curves(path, reference)
    reference.notes.extend(
        f"Where the log has no {what}, it is estimated from the P velocity."
        for what, own in (("shear", s), ("density", density))
        if np.isnan(own).mean() > 0.1
    )
    lengths_m = np.minimum(np.gradient(depth_m), _MIN_THICKNESS_M)
    rows = []
    for first, last in pairwise(_layer_boundaries(depth_m, np.log(p))):
        own = slice(first, last)
        properties = _layer_properties(p[own], s[own], density[own], lengths_m[own])
        rows.append(Row(path, 1, {"top_m": round(float(depth_m[first]), 1), **properties}))
    return rows


def _layer_properties(p: np.ndarray, s: np.ndarray, density: np.ndarray, lengths_m: np.ndarray) -> dict[str, float]:
    """Return one layer's velocities and density from its samples of P slowness, S slowness and density.

    An S velocity or density for which over four fifths of the samples are missing is estimated from the P velocity.
    """
    vp_m_s = 1 / np.average(p, weights=lengths_m)
    has_shear = s > 1.3 * p
    if has_shear.mean() > 0.2:
        vs_m_s = vp_m_s * p[has_shear].sum() / s[has_shear].sum()
    else:
        vs_m_s = 1e3 * float(np.polyval(_VS_FROM_VP, max(vp_m_s / 1e3, 1.5)))
    density_kg_m3 = np.nanmean(density) if np.isfinite(density).mean() > 0.2 else nafe_drake_density_kg_m3(vp_m_s)
    properties = {"vp_m_s": vp_m_s, "vs_m_s": vs_m_s, "density_kg_m3": density_kg_m3}
    return {name: float(round(value)) for name, value in properties.items()}


def _datum_shift_m(log: Any, reference: CoordinateReference) -> float:
    """Return what must be added to the log's depths to make them depths below the project's datum.

    A log's depths are measured from the rig. They can be shifted only if the log states the rig's elevation and the
    project is tied to sea level. Otherwise the shift is zero.
    """
    items = {item.mnemonic: item for item in (*log.well, *log.params)}
    stated = (items[name] for name in ("EKB", "EDF", "KB") if name in items)
    rig = next((item for item in stated if isinstance(item.value, np.number | float | int)), None)
    factor = None if rig is None else _LENGTH.get(rig.unit.casefold())
    if rig is not None and factor and rig.value > -500 and (reference.geography or reference.datum_elevation_m):
        reference.notes.append(
            f"The log's depths are taken as vertical, from its rig at {factor * rig.value:g} m above sea level."
        )
        return float(reference.datum_elevation_m - factor * rig.value)
    reference.notes.append("The log's depths are taken as vertical, from the project's datum.")
    return 0.0


def _layer_boundaries(depth_m: np.ndarray, values: np.ndarray) -> list[int]:
    """Return the sample indices of the layer boundaries, including both ends of the log.

    The boundary that explains the most variance is added repeatedly, until no further one would explain enough without
    making too thin a layer, or the limit on the number of layers is reached.
    """
    boundaries = [0, len(values)]
    sums = np.append(0, np.cumsum(values))
    while len(boundaries) <= _MAX_LAYERS:
        candidates = np.setdiff1d(np.arange(len(values)), boundaries)
        after = np.searchsorted(boundaries, candidates)
        first, last = np.take(boundaries, after - 1), np.take(boundaries, after)
        contrast = (sums[candidates] - sums[first]) / (candidates - first) - (sums[last] - sums[candidates]) / (
            last - candidates
        )
        is_thick = (
            np.minimum(depth_m[candidates] - depth_m[first], depth_m[last - 1] - depth_m[candidates])
            >= _MIN_THICKNESS_M
        )
        gains = contrast**2 * (candidates - first) * (last - candidates) / (last - first) * is_thick
        # The test is on the explained variance and not on the contrast, because a bed in the middle of a thick layer
        # gives only a small contrast at the first of its two boundaries.
        if not gains.size or gains.max() < _MIN_CONTRAST**2 * _MIN_THICKNESS_M / np.median(np.diff(depth_m)):
            break
        boundaries = sorted([*boundaries, int(candidates[gains.argmax()])])
    return boundaries
