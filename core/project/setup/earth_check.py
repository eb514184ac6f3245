"""What `check` says of the 3D model, the horizons and the ground: what was read, and what looks wrong."""

from typing import Any

import numpy as np

from focalis.core.earth.surface import Surface
from focalis.core.messages import warning_with_names
from focalis.core.project.project import Project, grid_of
from focalis.core.survey.survey import Survey, ground_of

_MAX_SHARE_IN_AIR = 0.1
_MAX_SHARE_UNCOVERED = 0.05
_MAX_VELOCITY_RATIO = 1.4  # between the 3D model and the layers, in the median
_USUAL_VP_VS = (1.35, 6.0)
_MIN_HEIGHT_M = 20.0  # public elevation models, and positions from a hand-held receiver, are about this good
_MAX_TERM_SHARE = 0.25  # of the typical S travel time


def earth_content(survey: Survey) -> dict[str, Any]:
    """Return the extent and the values of the 3D model, the ground and each horizon."""
    earth = survey.earth
    content: dict[str, Any] = {"velocity_grid": None, "topography": None}
    if grid := earth.velocity_grid:
        vp_m_s, vs_m_s = np.moveaxis(grid.velocities_m_s, -1, 0)
        content["velocity_grid"] = _extent(grid.axes_m) | {
            "vp_m_s": np.round(_limits(vp_m_s)),
            "vs_m_s": np.round(_limits(vs_m_s)),
            "vp_vs": np.round(_limits(vp_m_s / vs_m_s), 2),
        }
    if ground := earth.topography:
        content["topography"] = _extent(ground.axes_m) | {
            "elevation_m": _limits(survey.datum_elevation_m - ground.depths_m),
            "receivers_above_ground_m": _heights_m(survey, ground).round(1),
        }
    content["horizons"] = [
        {"layer": number + 1, **_extent(horizon.axes_m), "depth_m": _limits(horizon.depths_m)}
        for number, horizon in earth.horizons.items()
    ]
    return content


def earth_warnings(project: Project) -> list[str]:
    """Return a sentence for each thing in the earth model that is unusual, or at odds with the survey."""
    survey, warnings = project.survey, []
    if any(not _USUAL_VP_VS[0] < layer.vp_m_s / layer.vs_m_s < _USUAL_VP_VS[1] for layer in survey.layers):
        warnings.append("A layer's vp/vs is outside 1.35 to 6, which is unusual for rock.")
    nodes_m = grid_of(project).sample(21) if project.settings.grid else np.empty((0, 3))
    warnings += _model_warnings(survey, nodes_m) + _horizon_warnings(survey, nodes_m) + _height_warnings(survey)
    return warnings + (_term_warnings(survey, nodes_m) + _ground_warnings(survey, nodes_m) if len(nodes_m) else [])


def _limits(values: np.ndarray) -> np.ndarray:
    return np.array([values.min(), values.max()], float)


def _extent(axes_m: tuple[np.ndarray, ...]) -> dict[str, Any]:
    """Return the limits of each axis, or None for one along which nothing varies, and the numbers of nodes."""
    named = dict(zip(("east_m", "north_m", "depth_m"), (axes_m[1], axes_m[0], *axes_m[2:]), strict=False))
    limits = {name: _limits(axis_m) if len(axis_m) > 1 else None for name, axis_m in named.items()}
    return {**limits, "nodes": [len(axis_m) for axis_m in named.values()]}


def _heights_m(survey: Survey, ground: Surface) -> np.ndarray:
    return ground.depth_m(survey.positions_m) - survey.positions_m[:, 2]


def _names(survey: Survey, flags: np.ndarray) -> list[str]:
    return [one.name for one, flag in zip(survey.receivers, flags, strict=True) if flag]


def _model_warnings(survey: Survey, nodes_m: np.ndarray) -> list[str]:
    if (grid := survey.earth.velocity_grid) is None:
        return []
    outside = _names(survey, ~grid.reaches(survey.positions_m))
    warnings = warning_with_names("Outside the 3D model, where the layers' velocities hold", outside)
    if any(layer.epsilon or layer.delta or layer.gamma for layer in survey.layers):
        warnings.append("The 3D model is isotropic, so first arrivals ignore the layers' anisotropy.")
    ratios = grid.velocities_m_s[..., 0] / grid.velocities_m_s[..., 1]
    if (share := np.mean((ratios < _USUAL_VP_VS[0]) | (ratios > _USUAL_VP_VS[1]))) > 0.01:
        warnings.append(f"At {share:.0%} of the 3D model's nodes vp/vs is outside 1.35 to 6, which is unusual.")
    nodes_m = nodes_m[nodes_m[:, 2] >= ground_of(survey).min_depth_m(nodes_m)]
    if len(nodes_m) and (share := 1 - grid.reaches(nodes_m).mean()) > _MAX_SHARE_UNCOVERED:
        warnings.append(f"{share:.0%} of the grid is outside the 3D model, where the layers' velocities hold.")
    if len(nodes_m := nodes_m[grid.reaches(nodes_m)]):
        vp_m_s = grid.at(nodes_m)[:, 0]
        layered_m_s = np.array([one.vp_m_s for one in survey.layers])[survey.earth.layer_numbers(nodes_m)]
        if not 1 / _MAX_VELOCITY_RATIO < (ratio := np.median(vp_m_s / layered_m_s)) < _MAX_VELOCITY_RATIO:
            warnings.append(f"The 3D model's Vp is typically {ratio:.2f} times the layers'. Check its unit and phase.")
    profile_m_s = grid.velocities_m_s[..., 0].mean(axis=(0, 1))
    if len(profile_m_s) > 1 and profile_m_s[0] > 1.2 * profile_m_s[-1]:
        warnings.append("The 3D model is much faster at its top than at its bottom. Check that its depth is down.")
    return warnings


def _horizon_warnings(survey: Survey, nodes_m: np.ndarray) -> list[str]:
    if not (horizons := survey.earth.horizons):
        return []
    places_m = np.vstack([survey.positions_m, nodes_m])
    tops_m = [
        horizons[number].depth_m(places_m) if number in horizons else layer.top_m
        for number, layer in enumerate(survey.layers)
    ]
    return [
        f"The top of layer {number + 2} rises through that of layer {number + 1}, which pinches out there."
        for number in range(1, len(tops_m) - 1)
        if np.any(tops_m[number + 1] < tops_m[number])
    ]


def _height_warnings(survey: Survey) -> list[str]:
    if (ground := survey.earth.topography) is None:
        return []
    heights_m, is_on_ground = _heights_m(survey, ground), np.array([one.surface for one in survey.receivers])
    limit_m = max(_MIN_HEIGHT_M, 1e-3 * float(np.ptp(survey.positions_m, axis=0).max()))
    labels = np.array([f"{one.name} ({abs(m):.0f} m)" for one, m in zip(survey.receivers, heights_m, strict=True)])
    above = "Above the topography, so check their positions and elevations"
    below = "Taken to be on the ground, yet below the topography; give them `surface` = 0 if they are buried"
    warnings = warning_with_names(above, labels[heights_m > limit_m].tolist())
    warnings += warning_with_names(below, labels[is_on_ground & (heights_m < -limit_m)].tolist())
    shots = [one.name for one in survey.shots if ground.depth_m(one.position_m) - one.depth_m > limit_m]
    return warnings + warning_with_names("Shots above the topography", shots)


def _term_warnings(survey: Survey, nodes_m: np.ndarray) -> list[str]:
    if not (terms_s := survey.earth.station_terms_s):
        return []
    limit_s = _MAX_TERM_SHARE * survey.shear_time_s(nodes_m.mean(axis=0))
    large = [name for name, own_s in terms_s.items() if max(map(abs, own_s)) > limit_s]
    without = [one.name for one in survey.receivers if one.name not in terms_s]
    return [
        *warning_with_names(f"Station terms of over {limit_s:.2g} s, a quarter of the usual S time", large),
        *warning_with_names("Not in the table of station terms, so theirs are zero", without),
    ]


def _ground_warnings(survey: Survey, nodes_m: np.ndarray) -> list[str]:
    """Return a warning if much of the grid is above the ground, where no event is sought."""
    share = np.mean(nodes_m[:, 2] < ground_of(survey).min_depth_m(nodes_m))
    is_over_network = all(one.surface for one in survey.receivers) and nodes_m[-1, 2] < survey.positions_m[:, 2].min()
    if share == 1 if survey.earth.topography else is_over_network:
        return ["The whole grid is above the ground. Depth is positive down, from sea level."]
    if survey.earth.topography or share < _MAX_SHARE_IN_AIR:  # a box around a mountain rightly holds much air
        return []
    return [
        f"{share:.0%} of the grid is above the ground, and is not searched. If there is rock there, give the receivers "
        "that are underground `surface` = 0, and start the first layer at the highest ground."
    ]
