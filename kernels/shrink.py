"""The step of FISTA that is not a Fourier transform."""

import numpy as np

from focalis.kernels.compile import kernel


@kernel
def shrink_and_extrapolate(
    gradient: np.ndarray, thresholds: np.ndarray, momentum: float, current: np.ndarray, ahead: np.ndarray
) -> None:
    """Shrink `ahead + gradient` into `current`, and put `ahead` beyond it by `momentum` times the change.

    The three are complex64 (component, scale, sample), viewed as float32 pairs. The components of one scale and
    sample shrink together, by that entry of `thresholds`.
    """
    components, scales, width = gradient.shape
    kept = np.empty(width, np.float32)
    push = np.float32(momentum)
    for scale in range(scales):
        kept[:] = 0
        for component in range(components):
            moved, start = gradient[component, scale], ahead[component, scale]
            for i in range(width):
                moved[i] += start[i]
                kept[i] += moved[i] * moved[i]
        for i in range(width // 2):
            size = np.sqrt(kept[2 * i] + kept[2 * i + 1]) + np.float32(1e-30)
            kept[2 * i] = kept[2 * i + 1] = max(size - thresholds[scale, i], np.float32(0)) / size
        for component in range(components):
            moved, old, beyond = gradient[component, scale], current[component, scale], ahead[component, scale]
            for i in range(width):
                new = moved[i] * kept[i]
                beyond[i] = new + push * (new - old[i])
                old[i] = new
