"""A stand-in for a trained network, which needs no PyTorch."""

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, uniform_filter1d


class EnergyNetwork:
    """A `PhaseNetwork` that calls a sharp rise of energy P if it is mostly vertical, and otherwise S.

    Like a real network, it is blind at the ends of a segment, takes the end of a run of zeros for an onset, and gives
    probabilities that depend a little on all of the segment. It keeps the segments that it was given.
    """

    name, digest, rate_hz, segment_samples, min_probabilities = "Energy:test", "0", 100.0, 1001, (0.3, 0.3)

    def __init__(self):
        self.segments = []

    def predict(self, segments):
        self.segments += list(segments)
        energy = np.square(segments, dtype=float) + 1e-10
        after = uniform_filter1d(energy, 11, origin=-5)
        before = uniform_filter1d(energy, 21, origin=10) + 1e-3 * energy.mean(axis=(1, 2), keepdims=True)
        log_ratio = np.log(np.maximum(after.sum(axis=1) / before.sum(axis=1), 1e-6))
        is_onset = (log_ratio > 2.2) & (log_ratio == maximum_filter1d(log_ratio, 41))
        is_vertical = after[:, 2] > after[:, :2].sum(axis=1)
        heights = np.stack([is_vertical, ~is_vertical], axis=1) * (is_onset * np.tanh(log_ratio / 3))[:, None]
        probabilities = gaussian_filter1d(heights, 4) * 4 * np.sqrt(2 * np.pi)
        probabilities[..., :50] = probabilities[..., -50:] = np.nan
        return probabilities
