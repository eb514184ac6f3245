"""Small projects with 3D models, horizons and topography, in the files that other programs write."""

import numpy as np

RECEIVERS_M = np.array([(-900, -800), (850, -700), (700, 900), (-800, 750), (0, 100)], float)  # (north, east)
LAYERS = "top_m,vp_m_s,vs_m_s,density_kg_m3\n0,3000,1500,2200\n1000,5400,3000,2600\n"
GRID = "east_m = [-1000, 1000]\nnorth_m = [-1000, 1000]\ndepth_m = [-700, 2000]\nspacing_m = 100\n"
ORIGIN = "origin = { latitude = 46.2, longitude = 7.5 }"


def elevation_m(north_m, east_m):
    """A slope that tells north from east, and a change of sign of either."""
    return 500 + 0.1 * north_m - 0.04 * east_m


def vp_m_s(north_m, east_m, depth_m):
    return 4000 + 0.1 * north_m - 0.05 * east_m + 0.4 * depth_m


def write_rows(path, header, rows):
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n")
    return path


def write_project(folder, *survey, layers=LAYERS, grid=GRID):
    """Write a project whose receivers stand on `elevation_m`, with further lines under [survey]."""
    folder.mkdir(exist_ok=True)
    rows = [(f"R{n}", east, north, elevation_m(north, east)) for n, (north, east) in enumerate(RECEIVERS_M)]
    write_rows(folder / "receivers.csv", "name,east_m,north_m,elevation_m", rows)
    (folder / "velocity.csv").write_text(layers)
    lines = ["format = 1", "[survey]", 'receivers = "receivers.csv"', 'velocity = "velocity.csv"', *survey]
    (folder / "project.toml").write_text("\n".join([*lines, "[grid]", grid]))
    return folder


def write_nonlinloc(
    path, velocity=vp_m_s, kind="VELOCITY", dtype="<f4", transform="NONE", shape=(13, 11, 9), origin_km=(-3, -2.5, -1)
):
    """Write a grid with 0.5 km between nodes as NonLinLoc does. `velocity` takes y, x and z in metres."""
    shift = 0.5 * (kind == "SLOW_LEN")
    x, y, z = (1000 * (first + 0.5 * (np.arange(n) + shift)) for first, n in zip(origin_km, shape, strict=True))
    km_s = np.array([velocity(north, east, depth) for east in x for north in y for depth in z]) / 1000
    values = {"VELOCITY_METERS": 1000 * km_s, "SLOWNESS": 1 / km_s, "SLOW_LEN": 0.5 / km_s, "VEL2": km_s**2}
    values |= {"SLOW2": km_s**-2, "SLOW2_METERS": (1000 * km_s) ** -2}
    values.get(kind, km_s).astype(dtype).tofile(path.with_suffix(".buf"))
    numbers = " ".join(map(str, (*shape, *origin_km, 0.5, 0.5, 0.5)))
    path.write_text(f"{numbers} {kind} {'DOUBLE' if '8' in dtype else 'FLOAT'}\nTRANSFORM  {transform}\n")
    return path


def write_geotiff(path, values, crs, west, north, pixel, unit=None, **profile):
    """Write rows from north to south, with the outer corner of the first pixel at (west, north)."""
    import rasterio

    placing = {"crs": crs, "transform": rasterio.Affine(pixel, 0, west, 0, -pixel, north)}
    height, width = values.shape
    with rasterio.open(path, "w", "GTiff", width, height, 1, dtype=values.dtype, **placing, **profile) as raster:
        raster.write(values, 1)
        if unit:
            raster.units = (unit,)
    return path


def ground_points(surface=elevation_m, half_m=1500, count=7):
    """Return (east, north, value) rows on a lattice."""
    axis_m = np.linspace(-half_m, half_m, count)
    return [(east, north, surface(north, east)) for north in axis_m for east in axis_m]
