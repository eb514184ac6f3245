"""The source depths, offsets, frequencies and times that the tables of full waveforms must cover.

The plan is cheap to make, so that the tables' size is known before any is computed.
"""

import math
from functools import cached_property

import numpy as np

from focalis.core.greens.wavelet import Wavelet
from focalis.core.greens.wavenumber.integration import LEAD_PERIODS, ROLL_OFF, LayeredHalfSpace, Stratum, WavenumberSum
from focalis.core.survey.grid import Grid
from focalis.core.survey.survey import Survey
from focalis.kernels.reflectivity import TERMS

INTERPOLATION_POINTS = 6  # the nodes of a Lagrange interpolation
_DEPTHS_PER_WAVELENGTH, _OFFSETS_PER_WAVELENGTH = 3.0, 2.3
_REDUCTION = 0.55  # the reduction slowness, as a share of the slowness of the slowest S wave
_LOST_ENERGY = 5e-4  # the share of the wavelet's energy that may be filtered out
_ROUND_LENGTHS = np.outer(10.0 ** np.arange(-5, 5), [1, 1.2, 1.6, 2, 2.4, 3.2, 4, 4.8, 6, 6.4, 8]).ravel()


def earth_of(survey: Survey, free_surface: bool | None, q_reference_hz: float) -> LayeredHalfSpace:
    """Return the survey's layers as a half-space, with a free surface if `free_surface` says so.

    If that is None, there is one when any receiver is marked as at the surface. The surface is flat, at the median
    depth of those receivers, or without them at the top of the model or the shallowest receiver.
    """
    on_ground_m = [receiver.depth_m for receiver in survey.receivers if receiver.surface]
    if not (bool(on_ground_m) if free_surface is None else free_surface):
        return LayeredHalfSpace(survey.layers, None, q_reference_hz)
    surface_m = np.median(on_ground_m) if on_ground_m else min(survey.layers[0].top_m, survey.positions_m[:, 2].min())
    return LayeredHalfSpace(survey.layers, float(surface_m), q_reference_hz)


def top_frequency_hz(wavelet: Wavelet) -> float:
    """Return the highest frequency that the tables need for this wavelet.

    It is rounded up in thirds of an octave, so that a slightly different pulse or noise finds the same cached table.
    """
    frequency_hz = np.linspace(0, wavelet.rate_hz / 2, 8192)
    energy = np.cumsum(np.abs(wavelet.spectrum(frequency_hz, 0.0)) ** 2)
    needed_hz = frequency_hz[np.searchsorted(energy, (1 - _LOST_ENERGY) * energy[-1])] / 1.08
    return float(f"{10 ** (math.ceil(10 * math.log10(needed_hz)) / 10):.3g}")


class TablePlan:
    """The source depths, offsets and times at which full-waveform Green's functions are to be tabulated.

    In flat layers a seismogram depends only on the two depths and the offset, apart from a rotation. So receivers at
    one depth share a table, which covers every source in the grid. The plan computes no seismogram.

    Attributes:
        earth: The layers.
        top_hz: The highest frequency that is left unfiltered.
        top_m: The depth of the grid's top, or of the free surface if that is deeper.
        bottom_m: The depth of the grid's bottom.
        receivers_m: The receivers' (north, east, depth). Those at or above a free surface are moved onto it.
        tables: For each receiver, the index of its table, which is also its index in `integrations`.
        strata: The source depths, which are evenly spaced within each layer.
        offset_step_m: The spacing of the offsets.
        reduction_s_m: The reduction slowness. The tables are in reduced time, t − offset × this slowness.
        lead_s: The time that is kept before the first arrival and after the last.
    """

    def __init__(self, earth: LayeredHalfSpace, survey: Survey, grid: Grid, top_hz: float) -> None:
        self.earth, self.top_hz = earth, top_hz
        receivers_m = survey.positions_m.copy()
        self.top_m, self.bottom_m = np.maximum([grid.low_m[2], grid.high_m[2]], earth.edges_m[0]).tolist()
        if earth.surface_m is not None:
            on_ground = [receiver.surface for receiver in survey.receivers]
            receivers_m[:, 2] = np.where(on_ground, earth.surface_m, np.maximum(receivers_m[:, 2], earth.surface_m))
        self.receivers_m = receivers_m
        nearest_m = grid.clip_to_box(receivers_m) - receivers_m
        self._slow_m_s = self._effective_velocity(
            min(self.top_m, receivers_m[:, 2].min()), max(self.bottom_m, receivers_m[:, 2].max())
        )
        self.reduction_s_m = _REDUCTION / self._slow_m_s
        self.lead_s = LEAD_PERIODS / top_hz
        wavelength_m = self._slow_m_s / top_hz
        # Close to a receiver the amplitudes change faster than the phases.
        finest_m = max(float(np.linalg.norm(nearest_m, axis=1).min()) / 4, wavelength_m / 8)
        self.offset_step_m = float(f"{min(wavelength_m / _OFFSETS_PER_WAVELENGTH, finest_m):.2g}")
        self.strata = self._strata(finest_m)
        min_offsets_m = np.linalg.norm(nearest_m[:, :2], axis=1)
        max_offsets_m = np.linalg.norm(grid.sample(2)[:, None, :2] - receivers_m[:, :2], axis=2).max(axis=0)
        depths_m, self.tables = np.unique(receivers_m[:, 2].round(2), return_inverse=True)
        self._spans = []
        for number, depth_m in enumerate(depths_m.tolist()):
            at_depth = self.tables == number
            first = int(min_offsets_m[at_depth].min() / self.offset_step_m) - INTERPOLATION_POINTS // 2
            last = max(
                int(max_offsets_m[at_depth].max() / self.offset_step_m) + INTERPOLATION_POINTS // 2 + 1,
                first + INTERPOLATION_POINTS,
            )
            self._spans.append((depth_m, first, last))

    def _effective_velocity(self, top_m: float, bottom_m: float) -> float:
        """Return the lowest S velocity between those depths, averaged over a quarter of a wavelength.

        The averaging keeps a layer much thinner than the wavelength from setting the result.
        """
        earth = self.earth
        slowness = 1 / np.array([layer.vs_m_s for layer in earth.solid])
        window_m = 0.25 * earth.slowest_m_s(top_m, bottom_m) / self.top_hz
        starts_m = [top_m, *(edge_m for edge_m in earth.edges_m if top_m < edge_m <= bottom_m)]
        return min(
            window_m / float(earth.thicknesses_m(start_m, start_m + window_m) @ slowness) for start_m in starts_m
        )

    def _strata(self, finest_m: float) -> tuple[Stratum, ...]:
        """Return the source depths for each layer of the grid.

        Seismograms jump as the source crosses an interface, so each layer is sampled by itself, from edge to edge.
        """
        earth, strata = self.earth, []
        for number in range(earth.layer_of(self.top_m), earth.layer_of(self.bottom_m) + 1):
            step_m = min(
                math.sqrt(earth.solid[number].vs_m_s * self._slow_m_s) / self.top_hz / _DEPTHS_PER_WAVELENGTH, finest_m
            )
            top_m, bottom_m = np.clip(
                [self.top_m - step_m, self.bottom_m + step_m], *earth.edges_m[number : number + 2]
            ).tolist()
            size = max(
                math.ceil((bottom_m - top_m) / step_m) + 1,
                min(INTERPOLATION_POINTS, 2 + int(8 * (bottom_m - top_m) / step_m)),
            )
            strata.append(Stratum(number, top_m, (bottom_m - top_m) / (size - 1), size))
        return tuple(strata)

    def span_s(
        self, offsets_m: np.ndarray, source_m: np.ndarray | float, depths_m: np.ndarray | float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the times of the fastest P wave and of the end of the S waves, after the origin time.

        `source_m` and `depths_m` are the depths of the source and the receivers. The end allows for reflections whose
        vertical path is up to about twice the direct distance.
        """
        apart_m = np.abs(np.subtract(source_m, depths_m))
        distances_m = np.hypot(offsets_m, apart_m)
        edges_m = self.earth.edges_m[np.isfinite(self.earth.edges_m)]
        detours_m = np.abs(np.subtract.outer(source_m, edges_m)) + np.abs(np.subtract.outer(depths_m, edges_m))
        longest_m = np.where(detours_m < 2.2 * distances_m[..., None], detours_m, 0).max(axis=-1, initial=0)
        farthest_m = np.hypot(offsets_m, np.maximum(apart_m, longest_m))
        return distances_m / self.earth.fastest_m_s, 1.35 * farthest_m / self._slow_m_s

    @cached_property
    def period_s(self) -> float:
        """The length of every table's seismograms, rounded up so as to be whole samples at the usual rates."""
        longest_s = max(end_s - start_s for start_s, end_s in map(self._times_s, self._spans))
        return float(_ROUND_LENGTHS[np.searchsorted(_ROUND_LENGTHS, min(longest_s, _ROUND_LENGTHS[-1]))].round(9))

    def _times_s(self, span: tuple[float, int, int]) -> tuple[float, float]:
        depth_m, first, last = span
        sources_m = np.array([self.top_m, np.clip(depth_m, self.top_m, self.bottom_m), self.bottom_m])
        starts_s, ends_s = (
            self.span_s(np.full(3, max(n, 0) * self.offset_step_m), sources_m, depth_m) for n in (first, last)
        )
        return float(f"{starts_s[0].min() - self.lead_s:.4g}"), float(ends_s[1].max()) + self.lead_s

    @cached_property
    def integrations(self) -> list[WavenumberSum]:
        """The wavenumber integration for each receiver depth."""
        return [self._integration_for(span) for span in self._spans]

    def _integration_for(self, span: tuple[float, int, int]) -> WavenumberSum:
        depth_m, first, last = span
        offsets_m = tuple((self.offset_step_m * np.arange(first, last)).tolist())
        start_s = self._times_s(span)[0]
        return WavenumberSum(self.earth, self.strata, depth_m, offsets_m, self.top_hz, start_s, start_s + self.period_s)

    @property
    def size_bytes(self) -> float:
        """The size of all the tables together."""
        rows = sum(one.size for one in self.strata) * sum(last - first for _, first, last in self._spans)
        return 8.0 * TERMS * rows * (ROLL_OFF * self.top_hz * self.period_s + 1)
