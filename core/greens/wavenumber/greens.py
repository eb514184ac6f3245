"""Full-waveform Green's functions for any source in the grid, interpolated from tables of spectra.

The tables hold ten elementary seismograms (terms) from wavenumber integration, over source depth and offset. Weighted
sums of the ten give the motion from any moment tensor. They are in reduced time, t − offset × a fixed slowness, which
makes them smooth enough in offset for Lagrange interpolation.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from pathlib import Path

import numpy as np
from scipy import fft

from focalis.core.greens.cache import cached
from focalis.core.greens.rays import RayGreens
from focalis.core.greens.wavelet import Wavelet
from focalis.core.greens.wavenumber.integration import WavenumberSum, term_weights
from focalis.core.greens.wavenumber.table_plan import INTERPOLATION_POINTS, TablePlan
from focalis.core.progress import Progress
from focalis.kernels.reflectivity import TERMS, blend_spectra


class SpectralTables:
    """The tables of a `TablePlan`, computed or read from the `cache` folder: one for each receiver depth.

    Each is float32 (source depth, offset, term × frequency × real or imaginary), in reduced time.
    """

    def __init__(self, plan: TablePlan, cache: Path | None, progress: Progress) -> None:
        self.plan = plan
        self.frequency_hz = plan.integrations[0].frequencies_hz
        self._tables = []
        for done, one in enumerate(plan.integrations):
            progress.step("Making full waveforms", done, len(plan.integrations))
            shape = (len(one.depths_m), len(one.offsets_m), 2 * TERMS * len(self.frequency_hz))
            self._tables.append(
                cached(cache, (one, plan.reduction_s_m), shape, partial(self._make, one, progress), progress)
            )
        self._firsts_m = np.array([one.offsets_m[0] for one in plan.integrations])[plan.tables]
        self._counts = np.array([len(one.offsets_m) for one in plan.integrations])[plan.tables]
        self.starts_s = np.array([one.start_s for one in plan.integrations])[plan.tables]

    def _make(self, one: WavenumberSum, progress: Progress) -> np.ndarray:
        spectra = one.solve(progress)
        advance = np.exp(2j * np.pi * self.plan.reduction_s_m * np.outer(one.offsets_m, self.frequency_hz))
        spectra *= advance.astype(np.complex64)[:, None]
        return spectra.view("f4").reshape(*spectra.shape[:2], -1)

    def spectra(self, depth_m: float, offsets_m: np.ndarray) -> np.ndarray:
        """Interpolate the tables to a source depth and to each receiver's offset.

        The result is the complex spectra of the ten elementary seismograms in reduced time, as (receiver, term,
        frequency).
        """
        plan = self.plan
        number = int(np.clip(plan.earth.layer_of(depth_m) - plan.strata[0].layer, 0, len(plan.strata) - 1))
        stratum = plan.strata[number]
        before = sum(one.size for one in plan.strata[:number])
        place = np.array([(depth_m - stratum.first_m) / max(stratum.step_m, 1e-9)])
        (depth,), (depth_weights,) = _lagrange(place, stratum.size, min(INTERPOLATION_POINTS, stratum.size))
        offsets, weights = _lagrange(
            (offsets_m - self._firsts_m) / plan.offset_step_m, self._counts, INTERPOLATION_POINTS
        )
        spectra = np.empty((len(offsets), TERMS, len(self.frequency_hz)), np.complex64)
        for table, offset, offset_weights, into in zip(
            plan.tables, offsets, weights, spectra.view("f4").reshape(len(offsets), -1), strict=True
        ):
            blend_spectra(self._tables[table], before + depth, depth_weights, offset, offset_weights, into)
        return spectra


def _lagrange(places: np.ndarray, counts: np.ndarray | int, points: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the first of the `points` nodes around each fractional index, and the nodes' Lagrange weights."""
    places = np.clip(places, -0.5, counts - 0.5)
    firsts = np.clip(np.floor(places) - (points - 1) // 2, 0, counts - points).astype(np.int64)
    return firsts, (places - firsts - (points - 1) / 2)[:, None] ** np.arange(points) @ _polynomials(points)


@cache
def _polynomials(points: int) -> np.ndarray:
    return np.linalg.inv((np.arange(points) - (points - 1) / 2)[:, None] ** np.arange(points))


@dataclass(frozen=True, eq=False)
class FullWaveformGreens:
    """The `Greens` of wavenumber integration, with the near field, all reflections, and guided and surface waves.

    `rays` give the arrival times of the body waves, and serve for detection where a scan of full waveforms costs too
    much.
    """

    tables: SpectralTables
    rays: RayGreens

    @property
    def wavelet(self) -> Wavelet:
        return self.rays.wavelet

    def with_wavelet(self, wavelet: Wavelet) -> "FullWaveformGreens":
        return replace(self, rays=self.rays.with_wavelet(wavelet))

    def _offsets_m(self, position_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        north_m, east_m, _ = (self.tables.plan.receivers_m - position_m).T
        return north_m, east_m

    def span_s(self, position_m: np.ndarray, lost_energy: float = 1e-4) -> tuple[np.ndarray, np.ndarray]:
        plan = self.tables.plan
        before_s, after_s = np.divide(self.wavelet.extent(lost_energy), self.wavelet.rate_hz)
        first_s, last_s = plan.span_s(np.hypot(*self._offsets_m(position_m)), position_m[2], plan.receivers_m[:, 2])
        return first_s - before_s, last_s + after_s

    def seismograms(
        self, position_m: np.ndarray, tensors: np.ndarray, starts_s: np.ndarray, length: int, axes: np.ndarray
    ) -> np.ndarray:
        tables, rate_hz = self.tables, self.wavelet.rate_hz
        north_m, east_m = self._offsets_m(position_m)
        offsets_m = np.hypot(north_m, east_m)
        frequency_hz, response, size = self._sampling
        # A table's seismograms are periodic in time. The period that is taken is centred on the arrivals.
        delays_s = self.rays.tracer.shifts_s(position_m)
        middles_s = np.mean(self.span_s(position_m), axis=0) + delays_s
        firsts = np.rint((middles_s - starts_s) * rate_hz - size / 2).astype(int)
        shifts_s = starts_s + firsts / rate_hz - delays_s - tables.starts_s - tables.plan.reduction_s_m * offsets_m
        spectra = tables.spectra(position_m[2], offsets_m)[..., : len(frequency_hz)]
        spectra *= (response * np.exp(2j * np.pi * np.outer(shifts_s, frequency_hz))).astype(np.complex64)[:, None]
        weights = (axes[:, None] @ term_weights(north_m, east_m, tensors)).reshape(len(axes), -1, TERMS)
        traces = (weights @ self._to_time_domain(spectra)).reshape(len(axes), len(tensors), 3, size)
        records = np.zeros((len(tensors), len(axes), 3, length))
        for receiver, first in enumerate(firsts.tolist()):
            begin, end = max(first, 0), min(first + size, length)
            if begin < end:
                records[:, receiver, :, begin:end] = traces[receiver, ..., begin - first : end - first]
            if self.wavelet.quantity == "displacement":
                records[:, receiver, :, max(first + size, 0) :] = traces[receiver, ..., -1:]
        return records

    @cached_property
    def _sampling(self) -> tuple[np.ndarray, np.ndarray, int]:
        """What is needed to turn the tables' spectra into seismograms at the records' sampling rate.

        The three values are the tables' frequencies below the Nyquist, the filter at each that turns ground velocity
        from an impulse into the records' wavelet, and the number of whole samples in one tabulated seismogram.
        """
        frequency_hz, rate_hz = self.tables.frequency_hz, self.wavelet.rate_hz
        frequency_hz = frequency_hz[frequency_hz < rate_hz / 2]
        above_zero_hz = np.maximum(frequency_hz, 1e-6 * frequency_hz[1])
        response = self.wavelet.spectrum(above_zero_hz, 0.0) / (2j * np.pi * above_zero_hz)
        if self.wavelet.quantity == "displacement":  # the static displacement, spread over a period
            response[0] *= 2j * np.pi * above_zero_hz[0] / (rate_hz**2 * self.tables.plan.period_s)
        return frequency_hz, response, int(self.tables.plan.period_s * rate_hz + 1e-6)

    @cached_property
    def _inverse_transform(self) -> np.ndarray | None:
        """The matrix (frequency, sample) that turns the tables' spectra into samples at the records' rate.

        The samples are the real part of `spectra @ matrix`. The matrix is needed only if the tabulated seismograms are
        not a whole number of samples long. Otherwise an inverse FFT does the job, and this is None.
        """
        frequency_hz, _, size = self._sampling
        samples = self.tables.plan.period_s * self.wavelet.rate_hz
        if samples - size < 1e-6:
            return None
        waves = np.exp(2j * np.pi * np.outer(frequency_hz, np.arange(size)) / self.wavelet.rate_hz) / samples
        return (waves * (1 + (frequency_hz > 0))[:, None]).astype(np.complex64)

    def _to_time_domain(self, spectra: np.ndarray) -> np.ndarray:
        traces = (
            fft.irfft(spectra, self._sampling[2])
            if self._inverse_transform is None
            else (spectra @ self._inverse_transform).real
        )
        if self.wavelet.quantity == "displacement":
            traces += spectra[..., :1].real * np.arange(traces.shape[-1], dtype="f4") - traces[..., :1]
        return traces
