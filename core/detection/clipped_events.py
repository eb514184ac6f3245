"""What may still be said of an event whose arrivals are clipped.

Clipping keeps the onsets and the signs of the first motions. It lowers the amplitudes, and turns the direction of
motion towards the channels that are not clipped.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from focalis.core.catalog.event import Pick, Solution, with_flag
from focalis.core.catalog.flags import QcFlag
from focalis.core.greens.wavelet import Wavelet
from focalis.core.registries import thresholds
from focalis.core.waveforms.polarisation import measure_polarisation, oriented_towards, polarisation_vector
from focalis.core.waveforms.window import Window

# With up to this share of the channels clipped, the others determine the position and the tensor nearly as well as all.
MAX_CLIPPED_SHARE = 0.15

_MAX_CLIPPED_SHARE_OF_GOOD_FIT = 0.5
_MIN_POLARISATION_SAMPLES = 4


def clipped_share(window: Window, wavelet: Wavelet, times_s: np.ndarray) -> float:
    """Return the share of the recorded channels that are clipped at an event's arrivals.

    `times_s` (receiver, P or S) are the arrival times, in seconds from the start of the unfiltered `window`.
    """
    if window.clipped is None:
        return 0.0
    before, after = wavelet.core
    samples = np.rint(times_s * window.rate_hz).astype(int)[..., None] + np.arange(-before, before + 2 * after)
    samples = samples.reshape(len(samples), 1, -1).clip(0, window.length - 1)
    clipped, valid = (np.take_along_axis(flags, samples, -1).any(axis=-1) for flags in (window.clipped, window.valid))
    return float(clipped.sum() / max(valid.sum(), 1))


def supports_fit(share: float, solution: Solution) -> bool:
    """Return whether enough is left of an event's waveforms to trust the fit that gave the solution.

    `share` is the event's `clipped_share`.
    """
    fits_well = (solution.signal_explained or 0) > thresholds.GOOD_FIT
    return share <= (_MAX_CLIPPED_SHARE_OF_GOOD_FIT if fits_well else MAX_CLIPPED_SHARE)


def as_lower_limit(solution: Solution) -> Solution:
    """Return the solution with the flag for clipping, and with each of its magnitudes marked as a lower limit."""
    magnitudes = tuple(replace(one, is_lower_limit=True) for one in solution.magnitudes)
    return with_flag(replace(solution, magnitudes=magnitudes), QcFlag.CLIPPED)


def with_unclipped_polarisations(
    picks: Sequence[Pick], window: Window, receiver_numbers: dict[str, int], length: int
) -> tuple[Pick, ...]:
    """Return the picks, with the polarisation of each clipped arrival measured again without its clipped samples.

    A filter would spread the clipping, so the unfiltered `window` is used, over `length` samples from the pick. The
    polarisation is dropped if too few samples are left.
    """

    def measured_again(pick: Pick) -> Pick:
        receiver, first = receiver_numbers[pick.receiver], max(0, round(window.seconds_at(pick.time) * window.rate_hz))
        if pick.polarisation is None or window.clipped is None:
            return pick
        kept = ~window.clipped[receiver, :, first : first + length].any(axis=0)
        if kept.all():
            return pick
        rows = window.samples[receiver].astype(float)
        baseline = np.median(rows[:, max(0, first - length) : first + 1], axis=1, keepdims=True)
        motion = np.linalg.solve(window.axes[receiver], (rows[:, first : first + length] - baseline)[:, kept])
        if kept.sum() < _MIN_POLARISATION_SAMPLES or not motion.any():
            return replace(pick, polarisation=None)
        towards = polarisation_vector(pick.polarisation)
        return replace(pick, polarisation=oriented_towards(measure_polarisation(motion), towards))

    return tuple(map(measured_again, picks))
