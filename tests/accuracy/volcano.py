"""A synthetic volcano: what its topography and its 3D model are worth, and that no event is put in the air.

The picks come from scikit-fmm, on nodes 50 m apart with the air masked. The project is given the model at 200 m.
"""

from datetime import timedelta
from functools import partial

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from accuracy.figures import Figure, at_most, exactly, measures
from focalis import core
from focalis.core.traveltimes.base import travel_times_in
from support import exact
from support.earth_files import write_geotiff, write_rows
from support.surveys import START, Job, Planted, configure, position_of

HALF_WIDTH_M, TOP_M, BOTTOM_M = 4000, -2600, 2600
VP_VS = 1.75
PICK_ERRORS_S = (0.01, 0.02)
EVENTS_EACH = 50


def cone_m(north_m, east_m):
    return 500 + 2200 * np.exp(-np.hypot(np.hypot(north_m, east_m), 300) / 2200)


def elevation_m(north_m, east_m):
    """A cone with a crater, and a gorge 500 m deep that runs east from it."""
    crater_m = 350 * np.exp(-(north_m**2 + east_m**2) / 350**2)
    gorge_m = 500 * np.exp(-((north_m / 300) ** 2)) / (1 + np.exp((900 - east_m) / 200))
    return cone_m(north_m, east_m) - crater_m - gorge_m


def vp_m_s(north_m, east_m, depth_m):
    """Beds that lie parallel to the cone, a fast conduit, and a slow body under the western flank."""
    beds_m_s = 5600 - 2600 * np.exp(-np.maximum(depth_m + cone_m(north_m, east_m), -600) / 2500)
    conduit = 0.2 * np.exp(-(north_m**2 + east_m**2) / 900**2)
    body = 0.2 * np.exp(-((north_m - 600) ** 2 + (east_m + 1500) ** 2 + depth_m**2) / 1000**2)
    return beds_m_s * (1 + conduit - body)


def _axes_m(spacing_m):
    across_m = np.arange(-HALF_WIDTH_M, HALF_WIDTH_M + 1, spacing_m, float)
    return across_m, across_m, np.arange(TOP_M, BOTTOM_M + 1, spacing_m, float)


def _on_ground(plan_m, below_m=0.0):
    return np.column_stack([plan_m, below_m - elevation_m(*plan_m.T)])


def _receivers_m():
    angles, radii_m = 0.5 + 2.4 * np.arange(12), np.linspace(800, 3500, 12)
    return _on_ground(radii_m[:, None] * np.column_stack([np.cos(angles), np.sin(angles)]))


def _sources_m(random):
    """Return events within 200 m of the ground, and then events below sea level."""
    shallow_m = _on_ground(random.uniform(-1800, 1800, (EVENTS_EACH, 2)), random.uniform(10, 200, EVENTS_EACH))
    return np.vstack([shallow_m, random.uniform((-1500, -1500, 0), (1500, 1500, 1800), (EVENTS_EACH, 3))])


def _p_times_s(skfmm, receivers_m, sources_m, spacing_m=50):
    """Return the times as (source, receiver). Each march starts from a front that straight rays give."""
    north_m, east_m, depth_m = np.meshgrid(*(axes_m := _axes_m(spacing_m)), indexing="ij", sparse=True)
    speeds_m_s = vp_m_s(north_m, east_m, depth_m)
    is_air = -depth_m > elevation_m(north_m, east_m) + spacing_m / 2
    times_s = []
    for north, east, depth in receivers_m:
        distances_m = np.sqrt((north_m - north) ** 2 + (east_m - east) ** 2 + (depth_m - depth) ** 2)
        straight_s = distances_m * (1 / speeds_m_s + 1 / vp_m_s(north, east, depth)) / 2
        start_s = 4 * spacing_m / vp_m_s(north, east, depth)
        marched_s = skfmm.travel_time(np.ma.array(straight_s - start_s, mask=is_air), speeds_m_s, spacing_m)
        field_s = np.where(straight_s < start_s, straight_s, start_s + marched_s.filled(np.nan))
        for level in reversed(range(len(axes_m[2]) - 1)):  # a cell around a shallow source may have a corner in the air
            field_s[..., level] = np.where(is_air[..., level], field_s[..., level + 1], field_s[..., level])
        times_s.append(RegularGridInterpolator(axes_m, field_s)(sources_m))
    return np.transpose(times_s)


def _write_earth(folder, receivers_m):
    """Write the receivers, the ground, the 3D model, and layers with the rock's mean slowness under the network."""
    rows = [(f"V{n}", east, north, -depth) for n, (north, east, depth) in enumerate(receivers_m)]
    write_rows(folder / "receivers.csv", "name,east_m,north_m,elevation_m", rows)
    centres_m = np.arange(-HALF_WIDTH_M + 12.5, HALF_WIDTH_M, 25)
    ground_m = elevation_m(centres_m[::-1, None], centres_m).astype("f4")
    write_geotiff(folder / "ground.tif", ground_m, None, -HALF_WIDTH_M, HALF_WIDTH_M, 25)
    north_m, east_m, depth_m = np.meshgrid(*(axes_m := _axes_m(200)), indexing="ij")
    speeds_m_s = vp_m_s(north_m, east_m, depth_m)
    named_m = dict(zip(("north_m", "east_m", "depth_m"), axes_m, strict=True))
    np.savez(folder / "model.npz", **named_m, vp_m_s=speeds_m_s, vs_m_s=speeds_m_s / VP_VS)
    is_rock = (-depth_m < elevation_m(north_m, east_m)) & (np.hypot(north_m, east_m) < 3000)
    means_m_s = {
        top_m - 100: 1 / np.mean(1 / speeds_m_s[..., level][is_rock[..., level]])
        for level, top_m in enumerate(axes_m[2])
        if is_rock[..., level].any()
    }
    rows = [(top_m, round(vp), round(vp / VP_VS), 2500) for top_m, vp in means_m_s.items()]
    write_rows(folder / "velocity.csv", "top_m,vp_m_s,vs_m_s,density_kg_m3", rows)


def _write_picks(folder, times_s):
    origins = [START + timedelta(minutes=number) for number in range(len(times_s))]
    rows = [(f"E{n}", origin.isoformat(), 0, 0, 500) for n, origin in enumerate(origins)]
    write_rows(folder / "events.csv", "event,origin_time,east_m,north_m,depth_m", rows)
    rows = [
        (f"E{n}", f"V{r}", "PS"[phase], (origins[n] + timedelta(seconds=time_s)).isoformat(), PICK_ERRORS_S[phase])
        for (n, r, phase), time_s in np.ndenumerate(times_s)
    ]
    write_rows(folder / "picks.csv", "event,receiver,phase,time,uncertainty_s", rows)


def _heights_m(positions_m, ground=elevation_m):
    return -positions_m[:, 2] - ground(*positions_m[:, :2].T)


@measures(slow=True)
def volcano(folder):
    """`locate` on 100 events of a volcano with 12 stations, with errors of 10 ms in P and 20 ms in S"""
    try:
        import skfmm
    except ImportError:
        print("  Skipped: it needs scikit-fmm, which the extra `accuracy` installs.")
        return
    random = np.random.default_rng(0)
    receivers_m, sources_m = _receivers_m(), _sources_m(random)
    times_s = _p_times_s(skfmm, receivers_m, sources_m)[..., None] * (1, VP_VS)
    _write_earth(folder, receivers_m)
    _write_picks(folder, times_s + random.normal(0, PICK_ERRORS_S, times_s.shape))
    model, ground = {"velocity_grid": folder / "model.npz"}, {"topography": folder / "ground.tif"}
    earths = {"layers": {}, "layers, topography": ground, "3D model": model, "3D model, topography": model | ground}
    box = {"east_m": [-3000, 3000], "north_m": [-3000, 3000], "depth_m": [-2500, 2400], "spacing_m": 100}
    for number, (label, files) in enumerate(earths.items()):
        tables = {name: folder / f"{name}.csv" for name in ("receivers", "velocity")}
        project = configure(core.create_project(folder / str(number), **tables, **files).folder, grid=box)
        core.import_catalog(project, folder / "events.csv", picks=folder / "picks.csv")
        core.locate_events(project)
        events = core.read_events(project)
        found_m = np.array([position_of(event) for event in events])
        is_whole = len(files) == 2
        misfits_s = travel_times_in(core.open_project(project).survey).times_s(sources_m)[..., 0] - times_s[..., 0]
        yield Figure(f"{label}: rms error of the P times (ms)", 1e3 * np.sqrt(np.mean(misfits_s**2)))
        for name, errors_m in zip(
            ("shallow", "deep"), np.split(np.linalg.norm(found_m - sources_m, axis=1), 2), strict=True
        ):
            yield Figure(
                f"{label}: median error of the {name} events (m)",
                np.median(errors_m),
                guard=at_most(80) if is_whole else None,
            )
        yield Figure(f"{label}: median rms (ms)", 1e3 * np.median([event.solution.residual_rms_s for event in events]))
        in_air = (_heights_m(found_m) > 2).sum()  # the GeoTIFF's pixels follow the formula to within that
        yield Figure(f"{label}: events in the air", in_air, exactly(0) if "topography" in files else None)


def valley_m(north_m, east_m):
    return 0.6 * np.abs(east_m)


@measures(slow=True)
def sources_over_a_valley(folder):
    """Each detector and locator on records of sources that are above the ground, where they fit best"""
    plan_m = [(north, east) for north in (-240, 0, 240) for east in (-300, -120, 120, 300)]
    receivers = {f"R{n}": (north, east, -valley_m(north, east)) for n, (north, east) in enumerate(plan_m)}
    receivers |= {"D0": (60, 40, 150), "D1": (-80, -30, 200)}
    box = {"east_m": [-100, 100], "north_m": [-100, 100], "depth_m": [-80, 60], "spacing_m": 10}
    settings = {"grid": box, "survey": {"topography": "ground.csv"}, "records": {"band_hz": [20, 120]}}
    job = Job(receivers, duration_s=12.0, settings=settings)
    random = np.random.default_rng(0)
    tensor = exact.random_tensor(random, -1.5)
    planted = [Planted(1.5 + 1.5 * n, random.normal((0, 10, 6 * n - 24), 2), tensor) for n in range(6)]
    ground = [(east, north, valley_m(north, east)) for north in (-900, 900) for east in (-900, 0, 900)]
    for name in ("bomp", "semi-coherent", "stalta", "stack"):
        job.write(project := folder / name, planted)
        write_rows(project / "ground.csv", "x,y,z", ground)
        if name in ("stalta", "stack"):
            core.detect(project, method=name)
        else:
            core.run(configure(project, search={"method": name}))
        yield _in_air(project, f"found by {name}")
    steps = {"picks": core.locate_events}
    steps |= {name: partial(core.relocate, method=name) for name in ("double-difference", "master", "subspace")}
    steps |= {name: partial(core.invert, method=name) for name in ("bomp", "compressed")}
    for name, step in steps.items():
        step(project)
        yield _in_air(project, f"solved again by {name}")


def _in_air(project, label):
    found_m = np.reshape([position_of(event) for event in core.read_events(project)], (-1, 3))
    in_air = (_heights_m(found_m, valley_m) > 0.01).sum() if len(found_m) else np.nan
    return Figure(f"{label}: events of {len(found_m)} in the air", in_air, exactly(0))
