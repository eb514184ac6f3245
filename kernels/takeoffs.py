"""The slowness with which first arrivals leave their sources in flat VTI layers. `rays` has the conventions."""

import numpy as np

from focalis.kernels.compile import exact_kernel
from focalis.kernels.plane_waves import SH, SV, P, vertical_slowness
from focalis.kernels.rays import head_wave, is_isotropic, layer_at, legs_between, shoot


@exact_kernel
def _head_wave_halves(
    tops: np.ndarray, media: np.ndarray, mode: int, depths_m: np.ndarray, others_m: np.ndarray
) -> np.ndarray:
    """Return what one end adds to each head wave, as (depth, head wave, slowness or intercept time or distance).

    Head wave 2 k runs along the top of layer k + 1, and 2 k + 1 along the bottom of layer k. `others_m` are the depths
    of the other ends. The time is infinite where there is no such wave.
    """
    halves = np.full((len(depths_m), 2 * len(tops) - 2, 3), np.inf)
    for wave in range(halves.shape[1]):
        interface_m, refractor, side = tops[wave // 2 + 1], wave // 2 + 1 - wave % 2, 1 - 2 * (wave % 2)
        if (side * (interface_m - others_m) >= 0).any():
            for end, depth_m in enumerate(depths_m):
                if side * (interface_m - depth_m) >= 0:
                    halves[end, wave] = head_wave(tops, media, mode, refractor, interface_m, depth_m, interface_m)
    return halves


@exact_kernel
def leaving_slownesses(
    tops: np.ndarray, media: np.ndarray, sources: np.ndarray, receivers: np.ndarray, is_shear: bool
) -> np.ndarray:
    """Return the slowness vector of the first P or S arrival at its source, as (source, receiver, axis)."""
    slownesses = np.zeros((len(sources), len(receivers), 3))
    earliest = np.full((len(sources), len(receivers)), np.inf)
    layers, heights = np.empty(len(tops), np.int64), np.empty(len(tops))
    last_mode = P if not is_shear else SV if is_isotropic(media) else SH
    for mode in range(SV if is_shear else P, last_mode + 1):
        down = _head_wave_halves(tops, media, mode, sources[:, 2], receivers[:, 2])
        up = _head_wave_halves(tops, media, mode, receivers[:, 2], sources[:, 2])
        for s, r in np.ndindex(earliest.shape):
            north_m, east_m = receivers[r, 0] - sources[s, 0], receivers[r, 1] - sources[s, 1]
            offset_m = np.sqrt(north_m * north_m + east_m * east_m)
            count = legs_between(tops, sources[s, 2], receivers[r, 2], offset_m, layers, heights)
            p, _, time_s, _ = shoot(media, layers[:count], heights[:count], mode, offset_m)
            layer, sense = layers[0], np.sign(receivers[r, 2] - sources[s, 2])
            for wave in range(down.shape[1]):
                if offset_m >= down[s, wave, 2] + up[r, wave, 2]:
                    head_s = down[s, wave, 0] * offset_m + down[s, wave, 1] + up[r, wave, 1]
                    if head_s < time_s:
                        p, time_s, sense = down[s, wave, 0], head_s, 1 - 2 * (wave % 2)
                        layer = layer_at(tops, sources[s, 2])
            if time_s < earliest[s, r]:
                earliest[s, r], per_metre = time_s, p / offset_m if offset_m > 0 else 0.0
                q = vertical_slowness(media[layer], mode, p)[0]
                slownesses[s, r] = north_m * per_metre, east_m * per_metre, sense * q
    return slownesses
