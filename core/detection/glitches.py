"""Recognising electrical noise, which starts at the same sample on most receivers.

The peaks of the onset functions are too broad to tell that from an arrival that crosses a small array. So wherever most
receivers have a strong peak together, the onsets are timed to the sample.
"""

import numpy as np

from focalis.core.arrays import separated_peaks
from focalis.core.detection.candidates import Candidates
from focalis.core.picking.onset_pickers import pick_by_aic
from focalis.core.waveforms.window import Window

_MIN_HEIGHT, _MIN_RECEIVERS, _MIN_SHARE = 1.0, 5, 0.75
_SIMULTANEOUS_SAMPLES, _MIN_SIMULTANEOUS_SHARE = 1, 0.9
# In short windows: how long a glitch and its ringing last, and how near the other phase of an event would be.
_LENGTH_WINDOWS, _OTHER_PHASE_WINDOWS = 3, 20


def remove_glitches(candidates: Candidates, unfiltered: Window) -> None:
    """Take the peaks of electrical noise out of the candidates of a window.

    A source that is about equally far from all the receivers is spared, since its other phase is strong at most too.
    """
    width = round(candidates.width_s * candidates.rate_hz)
    strong = np.flatnonzero(candidates.heights > _MIN_HEIGHT)
    times_s = candidates.times_s[strong]
    firsts, stops = (np.searchsorted(times_s, times_s + side * 0.6 * candidates.width_s) for side in (-1, 1))
    samples = np.rint(times_s * candidates.rate_hz).astype(int)
    needed = np.maximum(_MIN_SHARE * candidates.valid[:, samples].sum(axis=0), _MIN_RECEIVERS)
    counts = np.zeros(unfiltered.length)
    counts[samples] = (stops - firsts) * (stops - firsts >= needed)
    together = np.array(separated_peaks(counts, 0, width))
    for sample in together.tolist():
        apart = np.abs(together - sample) / width
        if ((apart > _LENGTH_WINDOWS / 2) & (apart < _OTHER_PHASE_WINDOWS)).any():
            continue
        span = slice(max(0, sample - 2 * width), sample + width)
        steps = np.diff(unfiltered.samples[candidates.valid[:, sample], :, span].astype(float))
        onsets = np.array([pick_by_aic(energy, 0) for energy in (steps**2).sum(axis=1)])
        if np.mean(np.abs(onsets - np.median(onsets)) <= _SIMULTANEOUS_SAMPLES) >= _MIN_SIMULTANEOUS_SHARE:
            time_s = sample / candidates.rate_hz
            rows = candidates.between(time_s - candidates.width_s, time_s + _LENGTH_WINDOWS * candidates.width_s)
            candidates.discount(rows, 0.0)
