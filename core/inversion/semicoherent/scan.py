"""The semi-coherent scan, which proposes the times and the places at which events are then fitted.

At a node and an origin time t0, the statistic is

    S = Σ over groups of the greatest, within ±w of t0 + T, of Σ_k |Σ_c w_kc z_c(t + τ_c)|².

z_c is the analytic correlation of channel c with the wavelet, T is the group's mean travel time and τ_c the moveout
about it. The w_k are the patterns of amplitude that a moment tensor can put on the group's channels. The inner sum is
a beam. It depends on the node only through the moveout and the polarisation, so many nodes share one beam: for a
vertical string, all those of about the same range, depth and azimuth. A node then costs one addition for each group.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from focalis.core.inversion.semicoherent.groups import MOVEOUT_STEP_RAD, Group
from focalis.core.inversion.semicoherent.model import TolerantModel
from focalis.core.inversion.semicoherent.records import SearchRecords, matched_filter
from focalis.core.registries import thresholds
from focalis.core.survey.lattice import Lattice, fit_lattice
from focalis.core.threads import map_threads
from focalis.core.traveltimes.rays import Rays
from focalis.kernels import beams
from focalis.kernels.simd import TILE

_STEPS_PER_PERIOD, _DELAYS_PER_PERIOD = 3, 10  # the least numbers of origin times, and of delays, in one period
_DIRECTION_STEP_RAD = 0.75  # between the polarisations of neighbouring beams
_MIN_PATTERN_SHARE = 0.12  # a pattern is kept if tensors excite it with this share of the amplitude of the first
_BEAM_FEATURES = 5  # the principal components of moveout and polarisation by which nodes are sorted into beams
_RAYS_PER_BATCH = 100_000
_BLOCK_STEPS = 1024
# Where a receiver's power over this many periods exceeds the limit, its records are turned down to it. So a strong
# arrival or a burst cannot outweigh the agreement of the other groups.
_LIMITER_PERIODS, _POWER_LIMIT = 10, 1.5
_NOISE_PERIODS, _PERIODS_PER_CANDIDATE = 640, 1500


@dataclass(frozen=True, eq=False)
class _Beams:
    """The beams of one group.

    Attributes:
        group: The receivers and the phase.
        delays: Each beam's least travel time to each receiver, in ticks, as (beam, receiver).
        patterns: The orthonormal patterns of amplitude, as (beam, receiver × channel, pattern).
        of_node: The beam of each node.
        later: How many steps later than that beam's least travel times each node's are.
    """

    group: Group
    delays: np.ndarray
    patterns: np.ndarray
    of_node: np.ndarray
    later: np.ndarray


def _tolerance_s(model: TolerantModel) -> float:
    """Return how far each group may shift: half a period, or more if the groups' times are that uncertain."""
    centre_m = model.context.grid.centre_m
    means = model.membership / model.membership.sum(axis=1, keepdims=True)
    moves = np.column_stack(
        [means @ model.delays.rays.times.gradients_s_m(centre_m).reshape(-1, 3), np.ones(len(means))]
    )
    remaining = (np.eye(len(means)) - moves @ np.linalg.pinv(moves, 1e-6)) @ means
    sigma_s = np.sqrt(np.sum(remaining @ model.delays.covariance_at(centre_m) * remaining) / len(means))
    return max(0.6 * model.wavelet.period_s, 2 * float(sigma_s))


def _lattice(model: TolerantModel, tolerance_s: float) -> Lattice:
    """Return nodes so close that the nearest has the groups' times within the tolerance, and a similar beam."""

    def cells_per_metre(positions_m: np.ndarray) -> np.ndarray:
        gradients = model.delays.rays.times.gradients_s_m(positions_m).reshape(len(positions_m), -1, 3)
        means = np.array([gradients[:, group.arrivals].mean(axis=1) for group in model.groups])
        moveouts = np.max([gradients[:, group.arrivals].std(axis=1) for group in model.groups], axis=0)
        by_beams = (
            moveouts
            * model.wavelet.angular_frequency
            / (1.5 * MOVEOUT_STEP_RAD)
            / max(1, tolerance_s / model.wavelet.period_s / 2)
        )
        distances_m = np.median(np.linalg.norm(positions_m[:, None] - model.context.survey.positions_m, axis=2), axis=1)
        by_direction = 4 / (_DIRECTION_STEP_RAD * distances_m[:, None])
        return np.maximum(np.maximum(np.ptp(means, axis=0) / (2 * tolerance_s), by_beams), by_direction)

    return fit_lattice(model.context.grid, cells_per_metre)


def is_affordable(model: TolerantModel) -> bool:
    """Return whether the scan of the project's grid is within the limits on its size and its cost."""
    nodes = _lattice(model, _tolerance_s(model) + model.wavelet.period_s / 6).node_count
    sums_per_s = nodes * len(model.groups) * _STEPS_PER_PERIOD / model.wavelet.period_s
    return (
        _table_bytes(model, nodes) < 0.25e9 * model.context.settings.limits.memory_gb
        and sums_per_s < thresholds.MAX_NODE_SUMS
    )


def _table_bytes(model: TolerantModel, nodes: int) -> int:
    """Return the most memory that the tables of that many nodes take, which is while they are being made."""
    return nodes * (16 * len(model.context.survey.receivers) + 48 * len(model.groups))


class BeamScan:
    """The nodes and the beams of a project's grid. Origin times are tried in steps, and delays are counted in ticks.

    Attributes:
        stride: The samples in one step.
        nodes_m: The nodes, as (north, east, depth) rows.
        tolerance_s: How far each group may shift from the times of a node.
        latest: The greatest travel time, in samples.
    """

    def __init__(self, model: TolerantModel) -> None:
        self._model = model
        self.stride = max(1, round(model.period / _STEPS_PER_PERIOD))
        self._ticks_per_sample = int(np.ceil(_DELAYS_PER_PERIOD / model.period))
        self._ticks_per_step = self.stride * self._ticks_per_sample
        self._step_s = self.stride / model.context.rate_hz
        self._reach = max(1, round(_tolerance_s(model) / self._step_s))
        self.tolerance_s = (self._reach + 0.5) * self._step_s
        lattice = _lattice(model, self.tolerance_s)
        cure = 'Shrink the grid, lower the band, set [search] method = "stack"'
        model.context.refuse_beyond_memory(
            _table_bytes(model, lattice.node_count), f"a scan of {lattice.node_count:,} nodes", cure
        )
        self._known_places: dict[int, np.ndarray] = {}
        self.nodes_m = lattice.cells()[0]
        times_s, directions = self._rays_from_nodes()
        self._beams = [
            self._beams_of(group, times_s[:, group.arrivals], own)
            for group, own in zip(model.groups, directions, strict=True)
        ]
        self._spread = max(int(one.later.max()) for one in self._beams)
        self._first_tick = min(int(one.delays.min()) for one in self._beams)
        self._last_tick = max(int(one.delays.max()) for one in self._beams)
        self.latest = int(times_s.max() * model.context.rate_hz) + 1

    @property
    def beam_count(self) -> int:
        return sum(len(one.delays) for one in self._beams)

    def _rays_from_nodes(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the travel times (node, arrival), and each group's mean direction of P motion (group, node, axis)."""
        model = self._model

        def trace(nodes_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            model.context.progress.check()
            rays = model.context.travel_times.direct_rays(nodes_m)
            motion = rays.polarisation[:, :, 0].real
            motion /= np.maximum(np.linalg.norm(motion, axis=-1, keepdims=True), 1e-30)
            directions = [motion[:, group.receivers].mean(axis=1) for group in model.groups]
            return rays.phase_times_s.reshape(len(nodes_m), -1).astype("f4"), np.array(directions, "f4")

        batches = 1 + len(self.nodes_m) * len(model.context.survey.receivers) // _RAYS_PER_BATCH
        times_s, directions = zip(*map_threads(trace, np.array_split(self.nodes_m, batches)), strict=True)
        return np.concatenate(times_s), np.concatenate(directions, axis=1)

    def _beams_of(self, group: Group, times_s: np.ndarray, directions: np.ndarray) -> _Beams:
        """Sort the nodes into beams by their `times_s` (node, receiver) and `directions` (node, axis) at one group."""
        model, means_s = self._model, times_s.mean(axis=1)
        moveouts_s = times_s - means_s[:, None]
        scale = model.wavelet.angular_frequency / np.sqrt(len(group.receivers)) / MOVEOUT_STEP_RAD
        features = np.hstack([moveouts_s * np.float32(scale), directions / np.float32(_DIRECTION_STEP_RAD)])
        features -= features.mean(axis=0)
        features = features @ np.linalg.eigh(features.T @ features)[1][:, -_BEAM_FEATURES:]
        cells = np.rint(features).astype(np.int64)
        cells -= cells.min(axis=0)
        _, of_node, counts = np.unique(
            np.ravel_multi_index(tuple(cells.T), cells.max(axis=0) + 1), return_inverse=True, return_counts=True
        )
        centres = np.array([np.bincount(of_node, column) for column in features.T]).T / counts[:, None]
        order = np.lexsort((((features - centres[of_node]) ** 2).sum(axis=1), of_node))
        central = order[np.cumsum(counts) - counts]
        least_s = np.full(len(counts), np.inf, "f4")
        np.minimum.at(least_s, of_node, means_s)
        delays = np.rint((moveouts_s[central] + least_s[:, None]) / self._step_s * self._ticks_per_step).astype(
            np.int64
        )
        parts = np.array_split(
            self.nodes_m[central], 1 + len(central) * len(model.context.survey.receivers) // _RAYS_PER_BATCH
        )
        patterns = [
            _patterns(model.context.travel_times.direct_rays(part), model.context.records.axes, group) for part in parts
        ]
        later = np.rint((means_s - least_s[of_node]) / self._step_s)
        return _Beams(group, delays, np.concatenate(patterns), of_node.astype(np.int32), later.astype(np.int32))

    def statistic(self, records: SearchRecords, first: int, count: int) -> np.ndarray:
        """Return the greatest statistic of any node at `count` steps of origin time, from the step `first` on."""

        def block(start: int) -> np.ndarray:
            self._model.context.progress.check()
            size = min(_BLOCK_STEPS, first + count - start)
            energies = self._energies(records, start, size)
            return beams.best_over_nodes(energies, self._places(energies.shape[1]), size)

        return np.concatenate([np.zeros(0, "f4"), *map_threads(block, range(first, first + count, _BLOCK_STEPS))])

    def around(self, records: SearchRecords, first: int, count: int) -> "LocalScan":
        """Return the statistic of every node over a few steps of origin time."""
        energies = self._energies(records, first, count)
        return LocalScan(energies, self._places(energies.shape[1]), first, count)

    @cached_property
    def threshold(self) -> float:
        """The statistic above which a peak is fitted. It is low, since the fit is the more sensitive test."""
        return self.level(_PERIODS_PER_CANDIDATE)

    def level(self, periods: float) -> float:
        """Return the statistic that Gaussian noise exceeds once in that many dominant periods."""
        level, scale = self._noise_maxima
        return level + scale * float(np.log(periods))

    @cached_property
    def _noise_maxima(self) -> tuple[float, float]:
        """The location and the scale of the Gumbel distribution of the statistic's maximum in one period of noise."""
        model, blocks = self._model, 64
        size = max(1, round(_NOISE_PERIODS / blocks * model.period / self.stride))
        shape = (*model.context.records.axes.shape[:2], self._span(blocks * size)[1])
        noise = np.random.default_rng(0).standard_normal(shape, np.float32)
        energies = self._beam_energies(noise, blocks * size)
        maxima = (
            beams.best_over_nodes(energies, self._places(energies.shape[1]), blocks * size)
            .reshape(blocks, -1)
            .max(axis=1)
        )
        scale = maxima.std() * np.sqrt(6) / np.pi
        return float(maxima.mean() - scale * (np.log(_NOISE_PERIODS / blocks) + np.euler_gamma)), float(scale)

    def _width(self, count: int) -> int:
        """Return the times at which each beam is needed for `count` origin times."""
        return -(-(-(-count // TILE) * TILE + self._spread) // TILE) * TILE

    def _span(self, count: int) -> tuple[int, int]:
        """Return the first sample that is needed, counted from the first origin time, and the number of samples."""
        lead = sum(self._model.wavelet.core) // self.stride + 1 + self._reach
        first_step = self._first_tick // self._ticks_per_step - lead
        steps = (
            self._last_tick // self._ticks_per_step
            - first_step
            + self._width(count)
            + -(-2 * self._reach // TILE) * TILE
            + 2
        )
        return first_step * self.stride, fft.next_fast_len(steps, real=True) * self.stride

    def _places(self, width: int) -> np.ndarray:
        """Return where each node's value of each group lies in the beams' energies, if those are `width` times long."""
        known = self._known_places
        if (places := known.get(width)) is None:
            firsts = np.cumsum([0] + [len(one.delays) for one in self._beams])
            places = np.column_stack(
                [(first + one.of_node) * width + one.later for first, one in zip(firsts, self._beams, strict=False)]
            )
            if len(known) > 3:
                known.clear()
            known[width] = places = places.astype(np.int32)
        return places

    def _energies(self, records: SearchRecords, first: int, count: int) -> np.ndarray:
        offset, length = self._span(count)
        samples = records.part(first * self.stride + offset, length)
        expected = np.maximum(records.powers.sum(axis=1, keepdims=True), 1e-30).astype("f4")
        power = ndimage.uniform_filter1d(
            (samples**2).sum(axis=1) / expected, round(_LIMITER_PERIODS * self._model.period)
        )
        samples /= np.sqrt(np.maximum(power / _POWER_LIMIT, 1))[:, None]
        return self._beam_energies(samples, count)

    def _beam_energies(self, samples: np.ndarray, count: int) -> np.ndarray:
        """Return the energies (beam, time) of `samples`, which cover the `_span` of `count` origin times."""
        wavelet, length, ticks = self._model.wavelet, samples.shape[-1], self._ticks_per_step
        matched = matched_filter(wavelet, length) * np.float32(2 * self._ticks_per_sample)
        analytic = fft.ifft(fft.rfft(samples) * matched, length * self._ticks_per_sample)
        steps = length // self.stride
        # Each row holds one channel at one tick within the step, so that a beam reads consecutive values.
        signals = np.ascontiguousarray(analytic.view("f4").reshape(-1, steps, ticks, 2).transpose(3, 0, 2, 1))
        origin = (self._span(count)[0] // self.stride + self._reach) * ticks
        energies, done = np.empty((self.beam_count, self._width(count)), "f4"), 0
        for one in self._beams:
            step, tick = np.divmod(one.delays - origin, ticks)
            starts = ((3 * one.group.receivers[:, None] + np.arange(3)) * ticks + tick[..., None]) * steps + step[
                ..., None
            ]
            into = energies[done : done + len(starts)]
            beams.beam_energies(
                signals, signals.size // 2, starts.reshape(len(starts), -1), one.patterns, self._reach, into
            )
            done += len(starts)
        return energies


class LocalScan:
    """The statistic of every node over a few origin times.

    Attributes:
        by_node: Each node's greatest statistic.
    """

    def __init__(self, energies: np.ndarray, places: np.ndarray, first: int, count: int) -> None:
        self._energies, self._places, self._first, self._count = energies.ravel(), places, first, count
        self.by_node = beams.best_over_time(energies, places, count)

    def best_step(self, node: int) -> float:
        """Return the step of origin time at which a node's statistic is greatest, or the middle of several such."""
        sums = self._energies[self._places[node, :, None] + np.arange(self._count)].sum(axis=0)
        return self._first + float(np.median(np.flatnonzero(sums >= sums.max())))


def _patterns(rays: Rays, axes: np.ndarray, group: Group) -> np.ndarray:
    """Return the main patterns of amplitude that tensors put on a group, as (source, receiver × channel, pattern)."""
    modes = slice(1, 3) if group.phase else slice(0, 1)
    motion = rays.on_channels(axes)[:, group.receivers, modes]
    # A reflection coefficient's phase is common to the group, and the analytic correlation does not depend on it.
    motion = (motion * np.exp(-0.5j * np.angle((motion**2).sum(axis=(1, 3), keepdims=True)))).real
    responses = np.einsum("srmc,srmt->srct", motion, rays.excitation[:, group.receivers, modes]).reshape(
        len(motion), -1, 6
    )
    vectors, values, _ = np.linalg.svd(responses, full_matrices=False)
    patterns = np.zeros((*responses.shape[:2], beams.PATTERNS), np.float32)
    kept = (vectors * (values > _MIN_PATTERN_SHARE * values[:, :1])[:, None])[..., : beams.PATTERNS]
    patterns[..., : kept.shape[-1]] = kept
    return patterns
