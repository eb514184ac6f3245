"""What the report says and draws of the earth beyond flat layers: a 3D model, horizons, the ground, station terms."""

import numpy as np
from matplotlib.axes import Axes

from focalis.core.earth.model import EarthModel
from focalis.core.earth.surface import Surface
from focalis.core.report.formatting import count, format_rounded, sentences
from focalis.core.survey.survey import Survey

_GROUND_COLOUR = "#9c7c54"
_CONTOUR_NODES = 200


def medium_in_words(earth: EarthModel) -> str:
    """Return the phrase that ends "Waves were modelled in …"."""
    return "flat layers" if earth.is_flat else "flat layers, with the travel times of the 3D earth"


def earth_in_words(survey: Survey) -> str:
    """Return what the earth model has beyond flat layers, or nothing if it has no more."""
    earth, parts = survey.earth, []
    if grid := earth.velocity_grid:
        nodes = " × ".join(str(len(grid.axes_m[axis])) for axis in (1, 0, 2))
        vp, vs = (_span(one) for one in np.moveaxis(grid.velocities_m_s, -1, 0))
        parts.append(
            f"Travel times are first arrivals in a 3D model of {nodes} nodes along east, north and depth, with Vp from "
            f"{vp} m/s and Vs from {vs} m/s. The layers' velocities hold only where it does not reach."
        )
    if numbers := [str(number + 1) for number in earth.horizons]:
        which = f"layers {', '.join(numbers)} are" if len(numbers) > 1 else f"layer {numbers[0]} is"
        parts.append(f"The top{'s' * (len(numbers) > 1)} of {which} not flat, and listed at one depth only.")
    if ground := earth.topography:
        parts.append(
            f"The ground has topography, with elevations from {_span(survey.datum_elevation_m - ground.depths_m)} m. "
            "No event was sought above it, and no ray passes through the air."
        )
    if terms_s := [own_s for own_s in earth.station_terms_s.values() if any(own_s)]:
        p_ms, s_ms = (format_rounded(one) for one in 1e3 * np.abs(terms_s).max(axis=0))
        receivers = count(len(terms_s), "receiver")
        parts.append(f"Station terms of up to {p_ms} ms for P and {s_ms} ms for S apply at {receivers}.")
    return sentences(*parts)


def ground_legend(survey: Survey) -> str:
    """Return the sentence of a caption that explains how the ground is drawn, if it is."""
    words = "Contours show the ground's elevation in metres, and the band in a section its range across the view."
    return words if survey.earth.topography else ""


def draw_ground(plot: Axes, survey: Survey, pair: list[int], frame_m: np.ndarray) -> None:
    """Draw any topography in the plane of `pair`, which indexes (north, east, depth), around the positions `frame_m`.

    A map gets contours. A section gets the band between the highest and the lowest ground behind the frame.
    """
    if (ground := survey.earth.topography) is None:
        return
    low_m, high_m = np.nanmin(frame_m[:, :2], axis=0), np.nanmax(frame_m[:, :2], axis=0)
    reach_m = np.full(2, float(np.max(np.nanmax(frame_m, axis=0) - np.nanmin(frame_m, axis=0))))
    if 2 in pair:
        reach_m[1 - pair[0]] = 0
    known_m = np.array([axis_m[[0, -1]] for axis_m in ground.axes_m]).T
    low_m, high_m = np.clip([low_m - reach_m, high_m + reach_m], *known_m)
    if 2 in pair:
        along_m, highest_m, lowest_m = ground.skyline_m(pair[0], low_m, high_m)
        plot.fill_between(along_m, highest_m, lowest_m, color=_GROUND_COLOUR, alpha=0.15, linewidth=0, zorder=0.5)
        plot.plot(along_m, highest_m, color=_GROUND_COLOUR, linewidth=0.8, zorder=0.6)
    elif (high_m > low_m).all():
        _draw_contours(plot, ground, survey.datum_elevation_m, low_m, high_m)


def _draw_contours(plot: Axes, ground: Surface, datum_m: float, low_m: np.ndarray, high_m: np.ndarray) -> None:
    north_m, east_m = np.meshgrid(*np.linspace(low_m, high_m, _CONTOUR_NODES).T, indexing="ij")
    elevations_m = datum_m - ground.depth_m(np.stack([north_m, east_m], axis=-1))
    if np.ptp(elevations_m) > 1:
        lines = plot.contour(east_m, north_m, elevations_m, 7, colors=_GROUND_COLOUR, linewidths=0.4, zorder=0.5)
        for label in plot.clabel(lines, fmt="%g", fontsize=5):
            label.set_in_layout(False)


def _span(values: np.ndarray) -> str:
    return f"{values.min():,.0f} to {values.max():,.0f}"
