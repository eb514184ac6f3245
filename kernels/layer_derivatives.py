"""First arrivals in flat VTI layers, with their derivatives with respect to the source and to the layers.

By Fermat's principle a small change of the medium leaves the path as it is. A leg that takes the time t with the
slowness (p, q) then changes by −t δG / 2, where G(p, q) is the mode's eigenvalue of the Christoffel matrix, which is 1
in the unchanged medium (Červený, 2001). `rays` has the conventions.
"""

import numpy as np

from focalis.kernels.compile import exact_kernel, exact_nonallocating_kernel
from focalis.kernels.plane_waves import A11, A13, A33, A44, A66, SH, SV, P, vertical_slowness
from focalis.kernels.rays import head_wave, is_isotropic, layer_at, legs_between, shoot


@exact_nonallocating_kernel
def _eigenvalue(medium: np.ndarray, mode: int, p: float, q: float) -> float:
    if mode == SH:
        return medium[A66] * p * p + medium[A44] * q * q
    across, down = medium[A11] * p * p + medium[A44] * q * q, medium[A44] * p * p + medium[A33] * q * q
    root = np.sqrt((across - down) ** 2 + 4 * ((medium[A13] + medium[A44]) * p * q) ** 2)
    return (across + down + (root if mode == P else -root)) / 2


@exact_nonallocating_kernel
def _add_leg(row: np.ndarray, changed: np.ndarray, layer: int, mode: int, p: float, q: float, time_s: float) -> None:
    """Add to `row` by how much each change of a layer's medium changes the time of one leg in it."""
    base = _eigenvalue(changed[0, layer], mode, p, q)
    for change in range(len(changed) - 1):
        column = 2 * layer + change if change < 2 else 2 * changed.shape[1] + change - 2
        row[column] -= time_s * (_eigenvalue(changed[change + 1, layer], mode, p, q) - base) / 2


@exact_nonallocating_kernel
def _shoot_isotropic(
    speeds: np.ndarray, layers: np.ndarray, heights: np.ndarray, legs: int, offset_m: float
) -> tuple[float, float]:
    """Return p and the time of the direct ray, as `shoot` does, but several times faster for want of anisotropy.

    The offset is a concave function of the ray's tangent in the fastest layer, so Newton's method needs no bracket.
    """
    fastest = total_m = 0.0
    for leg in range(legs):
        fastest, total_m = max(fastest, speeds[layers[leg]]), total_m + heights[leg]
    tangent = offset_m / total_m
    for _ in range(60):
        covered_m = slope_m = 0.0
        for leg in range(legs):
            ratio = speeds[layers[leg]] / fastest
            share = 1 / np.sqrt(1 + (1 - ratio * ratio) * tangent * tangent)
            covered_m += heights[leg] * ratio * share * tangent
            slope_m += heights[leg] * ratio * share**3
        tangent += (offset_m - covered_m) / slope_m
        if offset_m - covered_m <= 1e-4 * offset_m:
            break
    p = tangent / np.sqrt(1 + tangent * tangent) / fastest
    time_s = p * offset_m
    for leg in range(legs):
        time_s += heights[leg] * np.sqrt(max(1 / speeds[layers[leg]] ** 2 - p * p, 0.0))
    return p, time_s


@exact_kernel
def times_and_derivatives(
    tops: np.ndarray,
    changed: np.ndarray,
    sources: np.ndarray,
    receivers: np.ndarray,
    is_shear: np.ndarray,
    is_direct: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the time of each pair of a source and a receiver, its gradient at the source, and its changes.

    `changed` holds the media, then optionally those with vp and with vs changed a little, and then optionally those
    with ε, δ and γ changed. The changes of the times are (pair, vp and vs of each layer and then ε, δ and γ of all
    layers). Where `is_direct`, head waves do not count.
    """
    media, count = changed[0], len(sources)
    times, gradients = np.full(count, np.inf), np.zeros((count, 3))
    changes = np.zeros((count, 2 * len(tops) + 3 if len(changed) > 1 else 0))
    layers, heights = np.empty(len(tops), np.int64), np.empty(len(tops))
    last_shear = SV if is_isotropic(media) else SH
    speeds = np.sqrt(np.stack((media[:, A11], media[:, A44], media[:, A66])))  # horizontal, by mode
    for k in range(count):
        source_m, receiver_m = sources[k, 2], receivers[k, 2]
        north_m, east_m = receivers[k, 0] - sources[k, 0], receivers[k, 1] - sources[k, 1]
        offset_m = np.sqrt(north_m * north_m + east_m * east_m)
        legs = legs_between(tops, source_m, receiver_m, offset_m, layers, heights)
        mode, refractor, p, turn_m, run_m, sense = P, -1, 0.0, receiver_m, 0.0, 0.0
        for trial in range(SV if is_shear[k] else P, (last_shear if is_shear[k] else P) + 1):
            if last_shear == SV:
                own_p, time_s = _shoot_isotropic(speeds[trial], layers, heights, legs, offset_m)
            else:
                own_p, _, time_s, _ = shoot(media, layers[:legs], heights[:legs], trial, offset_m)
            if time_s < times[k]:
                times[k], mode, refractor, p, sense = time_s, trial, -1, own_p, np.sign(receiver_m - source_m)
            for wave in range(0 if is_direct[k] else 2 * len(tops) - 2):
                interface_m, layer, side = tops[wave // 2 + 1], wave // 2 + 1 - wave % 2, 1 - 2 * (wave % 2)
                if side * (interface_m - source_m) < 0 or side * (interface_m - receiver_m) < 0:
                    continue
                # A head wave that is slower along the interface than the direct ray is short of its critical distance.
                if p * speeds[trial, layer] <= 1 and refractor < 0 and trial == mode:
                    continue
                if offset_m >= times[k] * speeds[trial, layer]:
                    continue
                own_p, intercept_s, critical_m = head_wave(tops, media, trial, layer, interface_m, source_m, receiver_m)
                if offset_m >= critical_m and intercept_s + own_p * offset_m < times[k]:
                    times[k], mode, refractor, p = intercept_s + own_p * offset_m, trial, layer, own_p
                    turn_m, run_m, sense = interface_m, offset_m - critical_m, side
        per_metre = p / offset_m if offset_m > 0 else 0.0
        q = vertical_slowness(media[layers[0] if refractor < 0 else layer_at(tops, source_m)], mode, p)[0]
        gradients[k, 0], gradients[k, 1], gradients[k, 2] = -north_m * per_metre, -east_m * per_metre, -sense * q
        if len(changed) == 1:
            continue
        if refractor >= 0:
            _add_leg(changes[k], changed, refractor, mode, p, 0.0, p * run_m)
        for half in range(1 if refractor < 0 else 2):
            if refractor >= 0:
                end_m = receiver_m if half else source_m
                legs = 0 if end_m == turn_m else legs_between(tops, end_m, turn_m, 0.0, layers, heights)
            for leg in range(legs):
                q, slope, _ = vertical_slowness(media[layers[leg]], mode, p)
                _add_leg(changes[k], changed, layers[leg], mode, p, q, heights[leg] * (q - p * slope))
    return times, gradients, changes
