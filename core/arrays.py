"""Small NumPy helpers that several processing steps share."""

from collections.abc import Sequence

import numpy as np

_MAD_TO_SIGMA = 1.4826


def true_runs(flags: np.ndarray) -> np.ndarray:
    """Return the (start, stop) indices of each run of true values, shape (runs, 2). The stop is exclusive."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def dilate(flags: np.ndarray, reach: int) -> np.ndarray:
    """Return a mask that is true within `reach` samples of any true value of `flags`, along the last axis."""
    total = np.cumsum(np.pad(flags, [(0, 0)] * (flags.ndim - 1) + [(reach + 1, reach)]), axis=-1, dtype=np.int32)
    return total[..., 2 * reach + 1 :] > total[..., : flags.shape[-1]]


def robust_sigma(values: np.ndarray) -> float:
    """Return the standard deviation of zero-mean noise, estimated as 1.4826 times the median absolute value.

    Events among the noise hardly affect the estimate. Long arrays are subsampled, and an empty array gives zero.
    """
    if values.size == 0:
        return 0.0
    magnitudes = np.abs(values[:: 1 + 2 * (values.size // 20_000)]).ravel()
    middle = len(magnitudes) // 2
    magnitudes.partition(middle)  # several times quicker than `np.median`, which partitions twice and looks for NaN
    return _MAD_TO_SIGMA * float(
        magnitudes[middle] if len(magnitudes) % 2 else (magnitudes[:middle].max() + magnitudes[middle]) / 2
    )


def background_rms(values: np.ndarray) -> float:
    """Return the RMS amplitude of the background noise, even where an event fills most of the trace.

    The trace is split into 16 equal parts and the second lowest RMS is taken. The result is at least 1e-5 of the
    highest RMS, so that it is not zero on noise-free synthetics.
    """
    rms = sorted(np.sqrt(np.mean(np.square(part, dtype=float))) for part in np.array_split(values, 16))
    return float(max(rms[1], 1e-5 * rms[-1]))


def separated_peaks(values: np.ndarray, floor: float, spacing: int) -> list[int]:
    """Return the indices of the peaks above `floor`, highest first, keeping them more than `spacing` samples apart."""
    above = np.flatnonzero(values > floor)
    taken = np.zeros(len(values), bool)
    peaks = []
    for index in above[np.argsort(-values[above], kind="stable")].tolist():
        if not taken[index]:
            peaks.append(index)
            taken[max(0, index - spacing) : index + spacing + 1] = True
    return peaks


def highest_density_level(probability: np.ndarray, share: float) -> float:
    """Return the contour level of the smallest region that holds the fraction `share` of the total probability.

    That region consists of the cells whose value is at least the returned level.
    """
    descending = np.sort(probability, axis=None)[::-1]
    return float(
        descending[min(int(np.searchsorted(descending.cumsum(), share * descending.sum())), len(descending) - 1)]
    )


def interpolate_on_grid(axes: Sequence[np.ndarray], values: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Interpolate `values` linearly along its first axes, whose nodes are at `axes`. It is constant beyond them.

    The last axis of `positions` begins with a coordinate for each of `axes`.
    """
    cells, shares = [], []
    for number, axis in enumerate(axes):
        places = np.interp(positions[..., number], axis, np.arange(len(axis)))
        cells.append(np.minimum(np.nan_to_num(places).astype(int), max(len(axis) - 2, 0)))
        shares.append(places - cells[-1])
    total = np.zeros((*positions.shape[:-1], *values.shape[len(axes) :]))
    for corner in np.ndindex(*(min(len(axis), 2) for axis in axes)):
        weights = np.prod([share if far else 1 - share for share, far in zip(shares, corner, strict=True)], axis=0)
        nodes = values[tuple(cell + far for cell, far in zip(cells, corner, strict=True))]
        total += weights.reshape(np.shape(weights) + (1,) * (values.ndim - len(axes))) * nodes
    return total
