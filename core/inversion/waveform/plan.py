"""The plan of a project's finite-difference simulations: their model, band and volume, and what they will cost."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from focalis.core.catalog.event import Solution
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.context.search_parameters import SearchParameters
from focalis.core.greens.cache import cached, path_of, refuse_beyond_disk
from focalis.core.greens.finite_difference.cost import memory_bytes, memory_problem, run_time_s
from focalis.core.greens.finite_difference.greens import GriddedGreens
from focalis.core.greens.finite_difference.reciprocity import ReciprocalResponses, stored_bytes, table_key
from focalis.core.greens.finite_difference.responses import SimulatedResponses, roll_off
from focalis.core.greens.wavelet import Response, Wavelet
from focalis.core.inversion.waveform.medium import medium_of
from focalis.core.project.project import Project, setting_error
from focalis.core.project.settings import WaveSettings
from focalis.core.project.settings_file import validated

_LOST_ENERGY = 2e-3
# A prior's standard deviation is at least this many S wavelengths, and this many times the event's location error.
_PRIOR_WAVELENGTHS, _PRIOR_SIGMAS = 1.5, 3.0
_SIMULATIONS_PER_ITERATION, _SIMULATIONS_PER_EVENT = 3, 50
_USUAL_ITERATIONS = 40
_SECONDS_PER_EVENT = 3.0


@dataclass(frozen=True, kw_only=True)
class WaveCost:
    """The estimated cost of a waveform inversion, or of a location or a search by time reversal.

    Attributes:
        events: The number of events to be solved. It is 0 for a search.
        top_hz: The highest frequency that is simulated, in Hz.
        spacing_m: The spacing of the finite-difference mesh, in metres.
        cells: The number of cells in the mesh.
        by_reciprocity: Whether the receivers' wavefields are simulated once and stored for all events, instead of
            simulating from each event.
        simulations: The number of simulations still to run. Wavefields that are already in the cache need none.
        seconds: The run time in seconds, good to about a factor of two.
        memory_gb: The memory that the wavefields take, in GB.
        disk_gb: The disk space that newly stored wavefields take, in GB.
        searched_s: For a search, the seconds of records.
        seconds_per_event: For a search, the time that each event adds to `seconds`.
    """

    events: int
    top_hz: float
    spacing_m: float
    cells: int
    by_reciprocity: bool
    simulations: int
    seconds: float
    memory_gb: float
    disk_gb: float
    searched_s: float = 0.0
    seconds_per_event: float = 0.0

    def __str__(self) -> str:
        how = (
            "from the receivers, which are kept for every event"
            if self.by_reciprocity
            else "from and back to the events"
        )
        words = (
            f"Waves to {self.top_hz:g} Hz, on {self.cells:,} cells of {self.spacing_m:.3g} m. {self.simulations:,} "
            f"simulations {how}: about {duration_in_words(self.seconds)}, {self.memory_gb:.1f} GB of memory for the "
            f"fields and {self.disk_gb:.1f} GB of disk."
        )
        if not self.seconds_per_event:
            return words
        return (
            f"{words} That includes searching {self.searched_s:,.1f} s of records. Each event that is found adds about "
            f"{max(self.seconds_per_event, 1):.0f} s."
        )


def duration_in_words(seconds: float) -> str:
    """Return a run time in whole hours or minutes."""
    return f"{seconds / 3600:,.0f} h" if seconds > 7200 else f"{max(seconds / 60, 1):.0f} min"


def with_wave_settings(project: Project, options: dict[str, Any]) -> Project:
    """Return the project with the options that are not None in place of those under `[waves]`."""
    given = {name: value for name, value in options.items() if value is not None}
    waves = validated(WaveSettings, project.settings.waves.model_dump() | given, None)
    return replace(project, settings=project.settings.model_copy(update={"waves": waves}))


@dataclass(frozen=True)
class _RolledOff:
    """A filter's response, followed by the low-pass filter of the simulations."""

    response: Response
    top_hz: float

    def __call__(self, frequency_hz: np.ndarray) -> np.ndarray:
        return self.response(frequency_hz) * roll_off(frequency_hz, self.top_hz)


class WavePlan:
    """The plan of the simulations for events whose starting positions are `starts_m` (event, 3), or for the whole
    grid if that is None.

    Either each event is simulated at every iteration, or the wavefields from the receivers are simulated once and
    stored for all events, by reciprocity. They are stored (`is_stored`) if `must_store`, if the optimiser needs them,
    or if that takes no more simulations. A plan too large for memory or disk raises an error.
    """

    def __init__(
        self, context: ProcessingContext, parameters: SearchParameters, starts_m: np.ndarray | None, must_store: bool
    ) -> None:
        self._context = context
        self._events = 0 if starts_m is None else len(starts_m)
        self.rays = context.ray_greens(parameters)
        project, settings, grid = context.project, context.settings.waves, context.grid
        self.top_hz = min(settings.top_hz or _top_hz(self.rays.wavelet), context.rate_hz / 2)
        self.min_top_hz = 1.5 * context.band_hz[0]
        if self.top_hz < self.min_top_hz:
            cure = f"Use {self.min_top_hz:g} or more"
            raise setting_error(project, "[waves] top_hz", "it leaves too little of the band", cure)
        wavelength_m = self.rays.wavelet.period_s * context.earth.velocities_at(grid.centre_m).vs_m_s
        self.prior_m = settings.prior_m or _PRIOR_WAVELENGTHS * wavelength_m
        whole = SimulatedResponses(
            medium_of(context), context.survey.positions_m, grid, self.top_hz, context.progress, quality=self._quality()
        )
        near = whole
        if starts_m is not None:
            reach_m = 2 * self.prior_m
            near = replace(whole, box=grid.part(starts_m.min(axis=0) - reach_m, starts_m.max(axis=0) + reach_m))
        limit_gb = context.settings.limits.memory_gb
        self.is_stored = (
            must_store or settings.optimiser == "gauss-newton" or 3 * whole.shape[0] <= self._direct_simulations
        )
        # Wavefields stored for the whole grid also serve events that are found later.
        self.simulated = whole if self.is_stored and memory_bytes(whole, True) <= 1e9 * limit_gb else near
        if fault := memory_problem(self.simulated, self.is_stored, limit_gb):
            raise setting_error(project, "[waves] top_hz", fault[0], f"{fault[1]}, or raise [limits] memory_gb")
        refuse_beyond_disk(self._folder, 1e9 * self.cost.disk_gb, "the stored wavefields", "Lower [waves] top_hz")

    @property
    def _folder(self) -> Path:
        return self._context.project.cache_path / "waves"

    @property
    def _direct_simulations(self) -> int:
        iterations = min(self._context.settings.waves.iterations, _USUAL_ITERATIONS)
        return self._events * (_SIMULATIONS_PER_EVENT + _SIMULATIONS_PER_ITERATION * iterations)

    @cached_property
    def wavelet(self) -> Wavelet:
        """The shape of one arrival in records that are low-passed like the simulations."""
        return replace(self.rays.wavelet, response=_RolledOff(self.rays.wavelet.response, self.top_hz))

    @property
    def surface_gains(self) -> np.ndarray:
        """Each receiver's gain. The simulations have no free surface, which doubles steeply incident waves."""
        return 1.0 + np.array([receiver.surface for receiver in self._context.survey.receivers])

    @property
    def cautions(self) -> list[str]:
        """What the user should know of these simulations."""
        cautions = []
        if (self.surface_gains > 1).any():
            cautions.append("The solver has no free surface. Motion on the ground is doubled, as for steep waves.")
        if self._context.earth.topography:
            cautions.append("The solver has no topography. It takes the air for rock, so waves may cross a valley.")
        return cautions

    @property
    def earth_model(self) -> str:
        """The name by which an origin records the medium."""
        context = self._context
        return f"grid {self.simulated.medium.digest[:8]}" if context.settings.waves.model else context.earth.name

    @property
    def settings_used(self) -> dict[str, Any]:
        """The `[waves]` settings as an origin records them."""
        return self._context.settings.waves.model_dump(mode="json") | {"top_hz": self.top_hz}

    def _quality(self) -> tuple[float, float] | None:
        """Return the mean Q of the S rays from the grid's centre, and the reference frequency in Hz.

        The result is None if the model has no attenuation.
        """
        arrivals = self._context.travel_times.direct_rays(self._context.grid.centre_m)
        loss = float(arrivals.tstar_s[0, :, 1].sum() / arrivals.time_s[0, :, 1].sum())
        return (1 / loss, self.rays.wavelet.q_reference_hz) if loss > 0 else None

    @cached_property
    def cost(self) -> WaveCost:
        """The estimated time, memory and disk space."""
        simulated, mesh = self.simulated, self.simulated.solver.mesh
        count = self.simulated.shape[0]
        missing = sum(not path_of(self._folder, table_key(simulated, receiver)).exists() for receiver in range(count))
        simulations = 3 * missing if self.is_stored else self._direct_simulations
        return WaveCost(
            events=self._events,
            top_hz=self.top_hz,
            spacing_m=mesh.spacing_m,
            cells=mesh.cell_count,
            by_reciprocity=self.is_stored,
            simulations=simulations,
            seconds=run_time_s(simulated, simulations) + _SECONDS_PER_EVENT * self._events,
            memory_gb=memory_bytes(simulated, self.is_stored) / 1e9,
            disk_gb=stored_bytes(simulated) * missing / count / 1e9 if self.is_stored else 0.0,
        )

    def greens(self) -> GriddedGreens:
        """Return the finite-difference Green's functions.

        Any wavefields that are to be stored are simulated now, or read from the cache.
        """
        if not self.is_stored:
            return GriddedGreens(self.simulated, self.rays)
        keep = partial(cached, self._folder, progress=self._context.progress)
        return GriddedGreens(ReciprocalResponses(self.simulated, keep), self.rays)

    def priors_m(self, solutions: Sequence[Solution]) -> np.ndarray:
        """Return the standard deviation of the prior on each event's position."""
        if self._context.settings.waves.prior_m:
            return np.full(len(solutions), self.prior_m)
        own_m = [max(one.sigma_north_m or 0, one.sigma_east_m or 0, one.sigma_depth_m or 0) for one in solutions]
        return np.maximum(self.prior_m, _PRIOR_SIGMAS * np.array(own_m))


def _top_hz(wavelet: Wavelet) -> float:
    """Return the highest frequency that the wavelet needs.

    It is rounded up coarsely, so that a slightly different pulse or noise finds the same stored wavefields.
    """
    frequency_hz = np.linspace(0, wavelet.rate_hz / 2, 8192)
    energy = np.cumsum(np.abs(wavelet.spectrum(frequency_hz)) ** 2)
    needed_hz = frequency_hz[np.searchsorted(energy, (1 - _LOST_ENERGY) * energy[-1])]
    return float(f"{10 ** (np.ceil(20 * np.log10(needed_hz)) / 20):.3g}")
