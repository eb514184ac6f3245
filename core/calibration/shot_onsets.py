"""The onset functions by which shots are found and first timed.

A shot is strong, and its arrivals must be timed well enough to start the calibration. So its onset function is sharper
than that of the onset stack, which looks in sub-bands for weak arrivals. It is
a logarithmic STA/LTA ratio, of the kind that Drew and others (2013) stack:

    o(t) = max(ln(Σ w (STA(t) + ¼) / Σ w (LTA(t) + ¼)), −½).

The sums run over a receiver's live channels, each with its energy in units of its noise variance. STA(t) is the average
of two mean energies: that in a short window that starts at t, and that in the first half of this window. LTA(t) is the
mean energy in a window twelve times as long that ends just before t, so o(t) peaks at an onset.

The channel weights w are 1, except where rays arrive nearly vertically. There the horizontals have a weight of 0.3 for
P, and the vertical has 0.3 for S. The ¼ keeps the end of a lull in the noise from looking like an onset, and the floor
of −½ keeps one event's decaying coda from cancelling the next event in a stack.
"""

import numpy as np

from focalis.core.context.time_scales import LTA_TO_STA
from focalis.core.detection.onset_functions import Onsets
from focalis.core.threads import map_threads
from focalis.core.waveforms.filters import noise_levels
from focalis.core.waveforms.window import VERTICAL, Window

_OFF_COMPONENT_WEIGHT = 0.3  # the weight of the horizontals for P, and of the vertical for S
_MIN_ONSET = -0.5  # so that the decaying coda of one event cannot cancel the next in a stack


def shot_onsets(window: Window, is_near_vertical: np.ndarray, sta_length_s: float) -> Onsets:
    """Return the P and S onset functions of every receiver, from a causally filtered window.

    `is_near_vertical` marks the receivers that rays reach nearly vertically. There the P function is mostly that of the
    vertical channel, and the S function that of the horizontals. Elsewhere the three channels have equal weight.
    """
    sta_length = max(2, round(sta_length_s * window.rate_hz))
    levels = noise_levels(window.samples, window.valid)
    shape = (len(levels), 2, window.length)
    onsets = Onsets(np.zeros(shape, np.float32), np.zeros(shape, bool))

    def fill(receiver: int) -> None:
        live = levels[receiver] > 0
        if not live.any():
            return
        energy = (window.samples[receiver] / np.where(live, levels[receiver], np.inf)[:, None]) ** 2
        sta, lta, usable = _sta_and_lta(energy, window.valid[receiver], sta_length)
        vertical = np.arange(3) == VERTICAL
        for phase, preferred in enumerate((vertical, ~vertical)):
            weights = np.where(
                preferred | ~is_near_vertical[receiver] | ~(preferred & live).any(), 1.0, _OFF_COMPONENT_WEIGHT
            )
            valid = onsets.valid[receiver, phase] = usable.any(axis=0)
            ratio = (weights @ sta)[valid] / (weights @ lta)[valid]
            onsets.values[receiver, phase, valid] = np.maximum(np.log(ratio), _MIN_ONSET)

    map_threads(fill, range(len(levels)))
    return onsets


def _sta_and_lta(energy: np.ndarray, valid: np.ndarray, sta_length: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each channel's STA after each sample, its LTA before it, and a mask of where both are usable.

    All three have the shape (channel, sample). The averages are zero where too few samples were recorded.
    """
    lta_length = LTA_TO_STA * sta_length
    length = energy.shape[-1]
    total, count = (
        np.cumsum(np.pad(rows, ((0, 0), (lta_length + 1, sta_length))), axis=-1) for rows in (energy, valid)
    )

    def window_sums(sums: np.ndarray, first: int, last: int) -> np.ndarray:
        return (
            sums[:, lta_length + last : lta_length + last + length]
            - sums[:, lta_length + first : lta_length + first + length]
        )

    counted = window_sums(count, -lta_length, 0)
    usable = (window_sums(count, 0, sta_length) == sta_length) & (counted >= 2 * sta_length)
    # The mean of two window lengths weights the first samples most, so that the ratio peaks at the onset.
    sta = (
        window_sums(total, 0, sta_length) / sta_length + window_sums(total, 0, sta_length // 2) / (sta_length // 2)
    ) / 2
    lta = window_sums(total, -lta_length, 0) / np.maximum(counted, 1)
    # A quarter of the usual noise energy is added, so that the end of a lull in the noise does not look like an onset.
    return (np.maximum(sta, 0) + 0.25) * usable, (np.maximum(lta, 0) + 0.25) * usable, usable
