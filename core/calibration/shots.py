"""Detection of a shot in the records, without its exact time, the true velocities or the sensor orientations.

The soft-clipped onset functions f of a phase are stacked over the n receivers, along the predicted travel times T
scaled by a factor k:

    S(t0, k) = Σ f(t0 + k T) − 2 n (ln k)².

The last term prefers the k nearest to 1. P and S each take their own best k, within about 16% of 1, and share the
firing time t0, which maximises twice the P stack plus the S stack. The shot is found if its P stack reaches 0.8 for
each receiver with records.

This is the onset stack of Drew and others (2013) at a known position. The search over k is Focalis's own.
"""

import numpy as np

from focalis.core.calibration.shot_edits import FIRING_WINDOW_S
from focalis.core.detection.onset_functions import Onsets

_TRAVEL_TIME_SCALES = np.exp(np.linspace(-0.16, 0.16, 17))
_MIN_MEAN_P_ONSET = 0.8  # the mean over receivers that the P stack must reach


def find_shot(onsets: Onsets, travel_s: np.ndarray, earliest_s: float, rate_hz: float) -> np.ndarray | None:
    """Return a shot's arrival times (receiver, P or S) in seconds from the window's start, or None if it is not seen.

    `travel_s` (receiver, P or S) has the predicted travel times, and `earliest_s` is the shot's nominal time in the
    window. An explosion may radiate no S, so the P stack has twice the weight of the S stack.
    """
    # Large onsets are compressed, so that the stack reflects how many receivers have one more than how strong they are.
    values = np.minimum(onsets.values, 1) + 0.6 * np.log1p(np.maximum(onsets.values - 1, 0) / 0.6)
    receivers = np.arange(len(values))[:, None]
    origins = np.arange(int((earliest_s - 0.05) * rate_hz), int((earliest_s + FIRING_WINDOW_S + 0.05) * rate_hz))

    def stacks(phase: int) -> np.ndarray:
        delays = np.rint(np.outer(_TRAVEL_TIME_SCALES, travel_s[:, phase]) * rate_hz).astype(int)
        samples = np.clip(delays[..., None] + origins, 0, values.shape[-1] - 1)
        return np.array([values[receivers, phase, own].sum(axis=0) for own in samples])

    p, s = stacks(0), stacks(1)
    # This penalty prefers the scale nearest to 1 among those that stack equally well.
    p, s = (one - 0.02 * len(values) * (np.log(_TRAVEL_TIME_SCALES[:, None]) / 0.1) ** 2 for one in (p, s))
    origin = int((2 * p.max(axis=0) + s.max(axis=0)).argmax())
    if p[:, origin].max() < _MIN_MEAN_P_ONSET * max(onsets.valid[:, 0].any(axis=-1).sum(), 1):
        return None
    return origins[origin] / rate_hz + travel_s * _TRAVEL_TIME_SCALES[[p[:, origin].argmax(), s[:, origin].argmax()]]
