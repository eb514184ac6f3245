"""Work on one channel's raw samples."""

import numpy as np

from focalis.kernels.compile import kernel


@kernel
def resample(
    samples: np.ndarray, start: float, step: float, count: int, taper: np.ndarray, half_width: float
) -> np.ndarray:
    """`count` values at `start`, `start + step`, … in samples. `taper` tabulates a filter from 0 to `half_width`."""
    values = np.empty(count)
    ticks_per_sample = (len(taper) - 2) / half_width
    for k in range(count):
        centre = start + k * step
        total = weight_sum = 0.0
        for i in range(max(0, int(np.ceil(centre - half_width))), min(len(samples), int(centre + half_width) + 1)):
            place = abs(i - centre) * ticks_per_sample
            tick = int(place)
            weight = taper[tick] + (place - tick) * (taper[tick + 1] - taper[tick])
            total += weight * samples[i]
            weight_sum += weight
        values[k] = total / weight_sum
    return values


@kernel
def remove_spikes(samples: np.ndarray, least: float) -> int:
    """Replace, in place, lone samples that stand over `least` out of the line through their neighbours.

    Ground motion has passed an anti-alias filter, so it cannot leave the line at one sample and be smooth
    on both sides. Returns the number replaced.
    """
    count = 0
    reach = 6
    for i in range(reach + 1, len(samples) - reach - 1):
        line = (samples[i - 1] + samples[i + 1]) / 2
        height = samples[i] - line
        if abs(height) <= least:
            continue
        kept, samples[i] = samples[i], line
        roughness = 0.0
        for j in range(i - reach, i + reach + 1):
            roughness += (samples[j] - (samples[j - 1] + samples[j + 1]) / 2) ** 2
        beside = (samples[i - 2] + samples[i + 2]) / 2
        if height * height > 25 * roughness / (2 * reach) and abs(line - beside) < 0.4 * abs(height):
            count += 1
        else:
            samples[i] = kept
    return count
