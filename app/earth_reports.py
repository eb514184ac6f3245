"""What was read of a 3D model, its horizons and the ground, in sentences for the terminal and for dialogs."""

from collections.abc import Sequence
from typing import Any


def of_earth(content: dict[str, Any]) -> list[str]:
    """Return a sentence on each part of the earth model beyond flat layers, from the content of a check."""
    sentences = []
    if grid := content["velocity_grid"]:
        sentences.append(
            f"3D model: {_extent(grid)}; Vp {_span(grid['vp_m_s'])} m/s, Vs {_span(grid['vs_m_s'])} m/s, "
            f"Vp/Vs {_span(grid['vp_vs'], 2)}."
        )
    if ground := content["topography"]:
        heights_m = ground["receivers_above_ground_m"]
        sentences.append(
            f"Topography: {_extent(ground)}; elevation {_span(ground['elevation_m'])} m. "
            f"The receivers' heights above it are {_span([min(heights_m), max(heights_m)])} m."
        )
    return sentences + [f"Top of layer {one['layer']}: {_extent(one)}." for one in content["horizons"]]


def _span(limits: Sequence[float], digits: int = 0) -> str:
    return " to ".join(dict.fromkeys(f"{round(one, digits) + 0.0:,.{digits}f}" for one in limits))


def _extent(part: dict[str, Any]) -> str:
    axes = [name for name in ("east", "north", "depth") if part.get(f"{name}_m") is not None]
    spans = (f"{name} {_span(part[f'{name}_m'])} m" for name in axes)
    return ", ".join([f"{' × '.join(map(str, part['nodes']))} nodes", *spans])
