"""Telling P from S by the direction of motion, at buried receivers that see the whole grid in about one direction.

P moves along the ray and S across it. With f the share of a peak's energy that lies along the ray from the centre of
the grid, and c the mean squared cosine between that ray and those from the rest of the grid, the log-odds of P are
taken as

    K (f − 0.4) (3 c − 1) / 2.

The last factor is 1 for a distant grid, and 0 for one that surrounds the receiver.
"""

import numpy as np

from focalis.core.context.processing_context import ProcessingContext
from focalis.core.detection.candidates import Candidates
from focalis.core.waveforms.window import Window

_WEIGHT = 8.0  # K
_NEUTRAL_SHARE = 0.4


def log_odds_from_motion(context: ProcessingContext, causal: Window, candidates: Candidates) -> np.ndarray:
    """Return each peak's log-odds of P from its motion in the causally filtered window, or 0 if that is unknown."""
    is_usable = ~context.steep_incidence & (np.abs(np.linalg.det(causal.axes)) > 0.5)
    log_odds, rows = np.zeros(len(candidates.times_s)), np.flatnonzero(is_usable[candidates.receivers])
    if not len(rows):
        return log_odds
    offsets_m = context.survey.positions_m - np.vstack([context.grid.centre_m, context.grid.sample(4)])[:, None]
    central, *rays = offsets_m / np.maximum(np.linalg.norm(offsets_m, axis=-1, keepdims=True), 1e-9)
    confidences = np.maximum(3 * ((np.array(rays) * central).sum(axis=-1) ** 2).mean(axis=0) - 1, 0) / 2
    receivers, width = candidates.receivers[rows], round(candidates.width_s * causal.rate_hz)
    samples = np.rint(candidates.times_s[rows] * causal.rate_hz).astype(int)[:, None] + np.arange(width)
    at = receivers[:, None, None], np.arange(3)[:, None], samples.clip(0, causal.length - 1)[:, None]
    motion = np.linalg.solve(causal.axes[receivers], causal.samples[at].astype(float))
    along = (np.einsum("pk,pkt->pt", central[receivers], motion) ** 2).sum(axis=1)
    shares = along / np.maximum((motion**2).sum(axis=(1, 2)), 1e-300)
    signal_shares = 1 - 1 / candidates.energies[rows]
    is_complete = causal.valid[at].all(axis=(1, 2))
    log_odds[rows] = _WEIGHT * (shares - _NEUTRAL_SHARE) * confidences[receivers] * signal_shares * is_complete
    return log_odds
