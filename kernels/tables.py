"""Reading travel times and wavelets out of tables."""

import numpy as np

from focalis.kernels.compile import kernel


@kernel
def _between(place: float, count: int) -> tuple[int, float]:
    """The entry before a place in a table of `count`, and the way on to the next."""
    place = min(max(place, 0.0), count - 1.0)
    before = min(int(place), count - 2)
    return before, place - before


@kernel
def travel_times(
    slowness: np.ndarray,
    depths_m: np.ndarray,
    offsets_m: np.ndarray,
    sources: np.ndarray,
    receivers: np.ndarray,
) -> np.ndarray:
    """Times (source, receiver, phase) from a table (receiver, depth, offset, phase) of time over distance.

    The table is even in depth between the two `depths_m`, and in offset between each receiver's two `offsets_m`.
    """
    times = np.empty((len(sources), len(receivers), 2), np.float32)
    _, depth_count, offset_count, _ = slowness.shape
    for s in range(len(sources)):
        d, lower = _between(
            (sources[s, 2] - depths_m[0]) / (depths_m[1] - depths_m[0]) * (depth_count - 1), depth_count
        )
        for r in range(len(receivers)):
            level = (sources[s, 0] - receivers[r, 0]) ** 2 + (sources[s, 1] - receivers[r, 1]) ** 2
            distance_m = np.sqrt(level + (sources[s, 2] - receivers[r, 2]) ** 2)
            share = (np.sqrt(level) - offsets_m[r, 0]) / (offsets_m[r, 1] - offsets_m[r, 0])
            k, farther = _between(share * (offset_count - 1), offset_count)
            for phase in range(2):
                above = (1 - farther) * slowness[r, d, k, phase] + farther * slowness[r, d, k + 1, phase]
                below = (1 - farther) * slowness[r, d + 1, k, phase] + farther * slowness[r, d + 1, k + 1, phase]
                times[s, r, phase] = distance_m * ((1 - lower) * above + lower * below)
    return times


@kernel
def place_wavelets(
    table: np.ndarray,
    oversampling: int,
    onsets: np.ndarray,
    rows: np.ndarray,
    polarisations: np.ndarray,
    amplitudes: np.ndarray,
    length: int,
) -> np.ndarray:
    """Seismograms (source, receiver, component, sample): a wavelet for each of a receiver's modes.

    table          complex (row, tick): analytic wavelets, `oversampling` ticks to a sample
    onsets         (receiver, mode): the fractional sample at which tick 0 falls
    rows           (receiver, mode): the fractional row of the table
    polarisations  complex (receiver, mode, component)
    amplitudes     (receiver, mode, source)
    """
    receiver_count, mode_count, source_count = amplitudes.shape
    traces = np.zeros((source_count, receiver_count, 3, length))
    real, imaginary = np.empty(length), np.empty(length)
    for r in range(receiver_count):
        for mode in range(mode_count):
            first = max(0, int(np.ceil(onsets[r, mode])))
            count = min(length, int(onsets[r, mode] + (table.shape[1] - 2) / oversampling)) - first
            if count <= 0:
                continue
            row, duller = _between(rows[r, mode], len(table))
            tick, later = _between((first - onsets[r, mode]) * oversampling, table.shape[1])
            for i in range(count):
                at = tick + i * oversampling
                one = (1 - later) * table[row, at] + later * table[row, at + 1]
                other = (1 - later) * table[row + 1, at] + later * table[row + 1, at + 1]
                value = (1 - duller) * one + duller * other
                real[i], imaginary[i] = value.real, value.imag
            for source in range(source_count):
                for c in range(3):
                    size = amplitudes[r, mode, source] * polarisations[r, mode, c]
                    trace = traces[source, r, c, first : first + count]
                    for i in range(count):
                        trace[i] += size.real * real[i] - size.imag * imaginary[i]
    return traces
