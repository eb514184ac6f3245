"""Two-point ray tracing and head waves in flat VTI layers.

A ray keeps its horizontal slowness p. Over legs of height h and vertical slowness q(p), it covers the offset x = −Σ h
dq/dp in the time t = p x + Σ h q. Its amplitude is the stationary-phase value of the Weyl integral (Aki and Richards,
2002, chapter 6), times the plane-wave coefficients of the interfaces that it meets.

`tops` holds the depth of each layer's top in metres, and `media` a row for each layer, as in `plane_waves`. Positions
and directions are (north, east, down).
"""

import numpy as np

from focalis.kernels.compile import exact_kernel, exact_nonallocating_kernel
from focalis.kernels.plane_waves import (
    A11,
    A13,
    A33,
    A44,
    A66,
    DENSITY,
    INVERSE_QP,
    INVERSE_QS,
    SH,
    SV,
    P,
    horizontal_velocity,
    interface_coefficients,
    motion_stress_vector,
    surface_motion,
    vertical_slowness,
)

# An exactly horizontal ray has an infinite tangent, so each leg is at least this share of the offset in height.
_MIN_LEG_SHARE = 1e-5
_MIN_LEG_M = 1e-3


@exact_nonallocating_kernel
def layer_at(tops: np.ndarray, depth_m: float) -> int:
    return max(0, int(np.searchsorted(tops, depth_m, side="right")) - 1)


@exact_nonallocating_kernel
def _thickness(tops: np.ndarray, layer: int, upper_m: float, lower_m: float) -> float:
    """Return how many metres of a layer lie between two depths."""
    top_m = tops[layer] if layer > 0 else -np.inf
    bottom_m = tops[layer + 1] if layer + 1 < len(tops) else np.inf
    return max(0.0, min(lower_m, bottom_m) - max(upper_m, top_m))


@exact_nonallocating_kernel
def legs_between(
    tops: np.ndarray, from_m: float, to_m: float, offset_m: float, layers: np.ndarray, heights: np.ndarray
) -> int:
    """Fill in the layers crossed between two depths, in order, and the height of each leg. Return their number."""
    count = 0
    for step in range(len(tops)):
        layer = step if to_m >= from_m else len(tops) - 1 - step
        height_m = _thickness(tops, layer, min(from_m, to_m), max(from_m, to_m))
        if height_m > 0:
            layers[count], heights[count] = layer, max(height_m, _MIN_LEG_SHARE * offset_m)
            count += 1
    if count == 0:
        layers[0] = layer_at(tops, from_m)
        heights[0] = max(_MIN_LEG_SHARE * offset_m, _MIN_LEG_M)
    return max(count, 1)


@exact_nonallocating_kernel
def shoot(
    media: np.ndarray, layers: np.ndarray, heights: np.ndarray, mode: int, offset_m: float
) -> tuple[float, float, float, float]:
    """Return (p, d offset / dp, travel time, t*) of the ray that covers `offset_m` along the given legs.

    Newton's method is applied to the tangent of the ray's angle in the fastest layer, in which the offset is nearly
    linear.
    """
    fastest = 0.0
    for layer in layers:
        fastest = max(fastest, horizontal_velocity(media[layer], mode))
    total_m = heights.sum()
    tangent, low, high = offset_m / total_m, 0.0, np.inf
    p = offset_slope = time_s = tstar_s = 0.0
    for _ in range(60):
        secant = np.sqrt(1 + tangent * tangent)
        p = tangent / secant / fastest
        covered_m = offset_slope = tstar_s = 0.0
        time_s = p * offset_m
        for leg in range(len(layers)):
            medium = media[layers[leg]]
            q, slope, curvature = vertical_slowness(medium, mode, p)
            covered_m -= heights[leg] * slope
            offset_slope -= heights[leg] * curvature
            time_s += heights[leg] * q
            tstar_s += heights[leg] * (q - p * slope) * medium[INVERSE_QP if mode == P else INVERSE_QS]
        if abs(covered_m - offset_m) < (1e-10 + 1e-15 * secant**2) * (offset_m + total_m):
            break
        if covered_m < offset_m:
            low = tangent
        else:
            high = tangent
        tangent += (offset_m - covered_m) * fastest * secant**3 / offset_slope
        if not low < tangent < high:
            tangent = (low + high) / 2 if high < np.inf else 2 * low + 1
        tangent = min(tangent, 100 / _MIN_LEG_SHARE)
    return p, offset_slope, time_s, tstar_s


@exact_nonallocating_kernel
def is_isotropic(media: np.ndarray) -> bool:
    departure = 0.0
    for a in media:
        departure += (abs(a[A11] - a[A33]) + abs(a[A66] - a[A44]) + abs(a[A13] + 2 * a[A44] - a[A33])) / a[A33]
    return departure < 1e-9


@exact_nonallocating_kernel
def _route(
    tops: np.ndarray,
    from_m: float,
    to_m: float,
    offset_m: float,
    bounces: np.ndarray,
    layers: np.ndarray,
    heights: np.ndarray,
    beyond: np.ndarray,
) -> tuple[int, float, float]:
    """Fill in the legs of a ray that is reflected at the tops of the layers listed in `bounces`.

    A zero ends the list, and a negative entry marks an unused path. `beyond` gets the layer on the far side of the
    interface at which each leg ends. Returns the number of legs, or zero if there is no such ray, and the vertical
    sense (1 is down) in which the ray leaves the source and reaches the receiver.
    """
    count, leaving, sense = 0, 0.0, 0.0
    for bounce in range(len(bounces) + 1):
        reflector = bounces[bounce] if bounce < len(bounces) else 0
        next_m = tops[reflector] if reflector > 0 else to_m
        # A point on an interface is in the layer below it.
        heading = 1.0 if next_m > from_m or (next_m == from_m and reflector <= 0) else -1.0
        if heading == sense or reflector < 0:
            return 0, 0.0, 0.0
        added = legs_between(tops, from_m, next_m, offset_m, layers[count:], heights[count:])
        for leg in range(count, count + added - 1):
            beyond[leg] = layers[leg + 1]
        count += added
        beyond[count - 1] = reflector if heading > 0 else reflector - 1
        from_m, sense, leaving = next_m, heading, leaving or heading
        if reflector == 0:
            break
    return count, leaving, sense


@exact_kernel
def trace(
    tops: np.ndarray,
    media: np.ndarray,
    sources: np.ndarray,
    receivers: np.ndarray,
    on_surface: np.ndarray,
    paths: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return travel time, t*, polarisation (3, complex) and excitation (6), each for (source, receiver, ray).

    `paths` is (source's layer, receiver, path, bounce), and lists the layers at whose tops a path is reflected. All
    zeros make the direct path. Each path gives three rays: P, SV and SH. A path that does not exist has zero amplitude,
    and repeats the times of the path before it.

    Displacement is polarisation × (excitation · tensor coefficients) × moment rate. The polarisation multiplies
    positive frequencies in NumPy's convention, and is complex beyond a critical angle.
    """
    shape = (len(sources), len(receivers), 3 * paths.shape[2])
    times, tstars = np.zeros(shape), np.zeros(shape)
    polarisations = np.zeros((*shape, 3), np.complex128)
    excitations = np.zeros((*shape, 6))
    max_legs = len(tops) * (paths.shape[3] + 1)
    legs = np.empty(max_legs, np.int64), np.empty(max_legs), np.empty(max_legs, np.int64)
    _trace(tops, media, sources, receivers, on_surface, paths, legs, (times, tstars, polarisations, excitations))
    return times, tstars, polarisations, excitations


@exact_nonallocating_kernel
def _trace(
    tops: np.ndarray,
    media: np.ndarray,
    sources: np.ndarray,
    receivers: np.ndarray,
    on_surface: np.ndarray,
    paths: np.ndarray,
    legs: tuple[np.ndarray, ...],
    into: tuple[np.ndarray, ...],
) -> None:
    all_layers, all_heights, beyond = legs
    times, tstars, polarisations, excitations = into
    one_shear_ray = is_isotropic(media)
    p = offset_slope = time_s = tstar_s = 0.0
    for s, r, path in np.ndindex(len(sources), len(receivers), paths.shape[2]):
        north_m, east_m = receivers[r, 0] - sources[s, 0], receivers[r, 1] - sources[s, 1]
        offset_m = np.sqrt(north_m * north_m + east_m * east_m)
        cos, sin = (north_m / offset_m, east_m / offset_m) if offset_m > 0 else (1.0, 0.0)
        bounces = paths[layer_at(tops, sources[s, 2]), r, path]
        count, down, down_at_end = _route(
            tops, sources[s, 2], receivers[r, 2], offset_m, bounces, all_layers, all_heights, beyond
        )
        layers, heights = all_layers[:count], all_heights[:count]
        for mode in range(3):
            ray = 3 * path + mode
            if count == 0:
                times[s, r, ray] = times[s, r, max(ray - 3, 0)]
                continue
            if mode != SH or not one_shear_ray:
                p, offset_slope, time_s, tstar_s = shoot(media, layers, heights, mode, offset_m)
            times[s, r, ray], tstars[s, r, ray] = time_s, tstar_s
            first, last = media[layers[0]], media[layers[-1]]
            coefficient = 1 + 0j
            for leg in range(count - 1):
                transmitted, reflected = interface_coefficients(media[layers[leg]], media[beyond[leg]], mode, p)
                coefficient *= transmitted if layers[leg + 1] == beyond[leg] else reflected
            if mode == SH:
                leaving = (-sin, cos, 0.0)
                coefficient *= 2 if on_surface[r] else 1
                arriving = (-sin * coefficient, cos * coefficient, 0j)
            else:
                ux, uz, _, _ = motion_stress_vector(first, mode, p)
                leaving = (cos * ux.real, sin * ux.real, down * uz.real)
                if on_surface[r]:
                    ux, uz = surface_motion(last, mode, p)
                elif layers[0] != layers[-1]:
                    ux, uz, _, _ = motion_stress_vector(last, mode, p)
                arriving = (cos * ux * coefficient, sin * ux * coefficient, down_at_end * uz * coefficient)
            q, slope, _ = vertical_slowness(first, mode, p)
            # Stationary phase in the Weyl integral. The floor keeps the cusp of a qSV sheet finite.
            width = offset_m / p if p > 0 else abs(offset_slope)
            spreading = np.sqrt(width * max(abs(offset_slope), 0.01 * width))
            size = (q - p * slope) / (4 * np.pi * first[DENSITY] * spreading)
            slowness = (cos * p, sin * p, down * q)
            element = 0
            for i in range(3):
                polarisations[s, r, ray, i] = arriving[i].conjugate()
                for j in range(i, 3):
                    both = leaving[i] * slowness[j] + leaving[j] * slowness[i]
                    excitations[s, r, ray, element] = size * both * (0.5 if i == j else np.sqrt(0.5))
                    element += 1


@exact_nonallocating_kernel
def head_wave(
    tops: np.ndarray, media: np.ndarray, mode: int, refractor: int, interface_m: float, one_m: float, other_m: float
) -> tuple[float, float, float]:
    """Return (p, intercept time, critical distance) of the head wave in layer `refractor` at depth `interface_m`.

    `one_m` and `other_m` are the depths of its ends. The time and the distance are infinite if it does not exist.
    """
    p = 1 / horizontal_velocity(media[refractor], mode)
    intercept_s = critical_m = 0.0
    for layer in range(len(tops)):
        height_m = _thickness(tops, layer, min(one_m, interface_m), max(one_m, interface_m))
        height_m += _thickness(tops, layer, min(other_m, interface_m), max(other_m, interface_m))
        if height_m > 0:
            if p * horizontal_velocity(media[layer], mode) >= 1:
                return p, np.inf, np.inf
            q, slope, _ = vertical_slowness(media[layer], mode, p)
            intercept_s += height_m * q
            critical_m -= height_m * slope
    return p, intercept_s, critical_m


@exact_kernel
def first_arrivals(
    tops: np.ndarray, media: np.ndarray, source_depths_m: np.ndarray, receiver_depth_m: float, offsets_m: np.ndarray
) -> np.ndarray:
    """Return the times of the first P and S arrivals, direct or head wave, as (source depth, offset, phase)."""
    times = np.full((len(source_depths_m), len(offsets_m), 2), np.inf)
    layers = np.empty(len(tops), np.int64)
    heights = np.empty(len(tops))
    for mode in range(SV + 1 if is_isotropic(media) else SH + 1):
        for d, depth_m in enumerate(source_depths_m):
            earliest = times[d, :, min(mode, 1)]
            for k, offset_m in enumerate(offsets_m):
                count = legs_between(tops, depth_m, receiver_depth_m, offset_m, layers, heights)
                earliest[k] = min(earliest[k], shoot(media, layers[:count], heights[:count], mode, offset_m)[2])
            for below in range(1, len(tops)):
                interface_m = tops[below]
                for refractor in (below - 1, below):
                    side = 1 if refractor == below else -1
                    if side * (interface_m - depth_m) < 0 or side * (interface_m - receiver_depth_m) < 0:
                        continue
                    p, intercept_s, critical_m = head_wave(
                        tops, media, mode, refractor, interface_m, depth_m, receiver_depth_m
                    )
                    for k, offset_m in enumerate(offsets_m):
                        if offset_m >= critical_m:
                            earliest[k] = min(earliest[k], intercept_s + p * offset_m)
    return times


@exact_kernel
def first_arrivals_between(
    tops: np.ndarray,
    media: np.ndarray,
    source_depths_m: np.ndarray,
    receiver_depths_m: np.ndarray,
    offsets_m: np.ndarray,
) -> np.ndarray:
    """Return the first-arrival times as (source, receiver, phase), for offsets given as (source, receiver)."""
    times = np.empty((len(source_depths_m), len(receiver_depths_m), 2))
    for s in range(len(source_depths_m)):
        for r, depth_m in enumerate(receiver_depths_m):
            pair = first_arrivals(tops, media, source_depths_m[s : s + 1], depth_m, offsets_m[s, r : r + 1])
            times[s, r, 0], times[s, r, 1] = pair[0, 0, 0], pair[0, 0, 1]
    return times
