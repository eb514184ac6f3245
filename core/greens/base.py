"""The protocol that every kind of Green's function follows, and the making of a project's Green's functions."""

from typing import Protocol

import numpy as np

from focalis.core.greens.cache import path_of, refuse_beyond_disk
from focalis.core.greens.rays import RayGreens
from focalis.core.greens.wavelet import Response, Wavelet
from focalis.core.greens.wavenumber.greens import FullWaveformGreens, SpectralTables
from focalis.core.greens.wavenumber.table_plan import TablePlan, earth_of, top_frequency_hz
from focalis.core.progress import Progress
from focalis.core.project.project import Project, band_of, refuse_beyond_memory
from focalis.core.registries.greens import GREENS_FUNCTIONS, GreensMethod
from focalis.core.source.pulse import Pulse
from focalis.core.survey.grid import Grid

SMALLER_TABLE = "Shrink the grid, lower the top of the band"


class Greens(Protocol):
    """Gives the seismograms of a point source anywhere in the grid, at all of a survey's receivers."""

    @property
    def wavelet(self) -> Wavelet:
        """The shape of one arrival in the records."""

    @property
    def rays(self) -> RayGreens:
        """The ray Green's functions of the same earth and wavelet, which give the body waves' arrival times."""

    def with_wavelet(self, wavelet: Wavelet) -> "Greens":
        """Return the same Green's functions with another wavelet."""

    def span_s(self, position_m: np.ndarray, lost_energy: float = ...) -> tuple[np.ndarray, np.ndarray]:
        """Return the first and the last time, after the origin time, at which each receiver moves.

        `lost_energy` is the share of the wavelet's energy that may lie outside these times.
        """

    def seismograms(
        self, position_m: np.ndarray, tensors: np.ndarray, starts_s: np.ndarray, length: int, axes: np.ndarray
    ) -> np.ndarray:
        """Return synthetic records in SI units, as (tensor, receiver, channel, sample).

        Args:
            position_m: The source's (north, east, depth).
            tensors: Six coefficients in N m for each moment tensor, as (tensor, 6).
            starts_s: The time of each receiver's first sample, after the origin time.
            length: The number of samples.
            axes: Each channel's direction times any weight that it has, as (receiver, channel, 3).
        """


def table_plan(project: Project, rays: RayGreens, grid: Grid) -> TablePlan:
    """Return the source depths, offsets and frequencies that full-waveform tables need for this grid and wavelet."""
    survey, wavelet = rays.tracer.survey, rays.wavelet
    earth = earth_of(survey, project.settings.greens.free_surface, wavelet.q_reference_hz)
    return TablePlan(earth, survey, grid, top_frequency_hz(wavelet))


def ray_greens(project: Project, rays: RayGreens, grid: Grid, progress: Progress) -> Greens:
    """Return `rays` unchanged. This is the registry's entry for ray Green's functions, which need no table."""
    return rays


def full_waveform_greens(project: Project, rays: RayGreens, grid: Grid, progress: Progress) -> Greens:
    """Return full-waveform Green's functions, with their tables read from the project's cache or computed.

    Tables too large for the memory limit or for the disk are refused.
    """
    plan = table_plan(project, rays, grid)
    folder = project.cache_path / "greens"
    what = f"full waveforms to {plan.top_hz:g} Hz"
    refuse_beyond_memory(project, plan.size_bytes, what, SMALLER_TABLE)
    missing = [one for one in plan.integrations if not path_of(folder, (one, plan.reduction_s_m)).exists()]
    refuse_beyond_disk(folder, plan.size_bytes * len(missing) / len(plan.integrations), what, SMALLER_TABLE)
    return FullWaveformGreens(SpectralTables(plan, folder, progress), rays)


def make_greens(method: GreensMethod, project: Project, rays: RayGreens, grid: Grid, progress: Progress) -> Greens:
    """Return Green's functions of the named kind for sources in the grid, with the same wavelet as `rays`."""
    greens: Greens = GREENS_FUNCTIONS[method].load()(project, rays, grid, progress)
    return greens


def q_reference_hz(project: Project) -> float:
    """Return the frequency at which the model's velocities hold: the project's, or else the centre of the band."""
    return float(project.settings.greens.q_reference_hz or np.mean(band_of(project)))


def wavelet_for(project: Project, pulse: Pulse, response: Response, rate_hz: float, tstars_s: np.ndarray) -> Wavelet:
    """Return the shape of one arrival in the project's records, for a source `pulse` and a filter `response`.

    `tstars_s` is a sample of the rays' t* over the grid, which sets the typical and the greatest attenuation.
    """
    typical_s = float(np.median(tstars_s))
    greatest_s = 1.2 * float(tstars_s.max())
    has_q = project.survey.earth.has_attenuation or greatest_s > 0  # Q may have been learned
    reference_hz = q_reference_hz(project) if has_q or project.settings.greens.q_reference_hz else 1.0
    quantity = project.settings.records.quantity
    return Wavelet(pulse, quantity, response, rate_hz, reference_hz, typical_s, greatest_s)
