"""A design study of a project: it fills in the assumptions, defines the target, and maps any array over the grid."""

from dataclasses import replace
from functools import partial

import numpy as np

from focalis.core.context.processing_context import open_records
from focalis.core.context.search_parameters import greens_in_use
from focalis.core.design.array_response import OFFSETS, ArrayResponse, DesignParameters, resolution_matrices
from focalis.core.design.maps import COLUMNS, DesignMaps
from focalis.core.design.plan import Assumptions
from focalis.core.design.signal import SignalModel
from focalis.core.errors import InputError
from focalis.core.greens.base import Greens, make_greens
from focalis.core.greens.rays import RayGreens
from focalis.core.greens.wavelet import Wavelet
from focalis.core.inversion.bomp.dictionary import CELL_RADIANS
from focalis.core.inversion.bomp.threshold import gaussian_threshold
from focalis.core.progress import Progress
from focalis.core.project.project import Project, grid_of, setting_error
from focalis.core.project.settings import TIME_DERIVATIVES
from focalis.core.project.setup.proposals import band_for_geometry
from focalis.core.survey.grid import mesh
from focalis.core.survey.stages import distances_from_perforations_m, stage_names
from focalis.core.survey.survey import Receiver, Survey
from focalis.core.traveltimes.base import ray_tracer_in
from focalis.core.waveforms.filters import causal_band_pass, filtered, noise_levels
from focalis.core.waveforms.hum import without_hum
from focalis.core.workers import Workers

MAX_NODES = 5_000_000

_DEFAULT_NOISE, _SURFACE_NOISE_FACTOR, _DEFAULT_STRESS_DROP_PA = 1e-8, 10.0, 1e6
_NOISE_SAMPLES = 3_000_000
_NODES_PER_BLOCK = 50_000
_FITTED_NOISE_ENERGY = 6  # fitting six tensor elements also explains this much noise, which counts as signal
_CELL_ASPECT = 2.0  # the scan's cells are typically this many times the smallest size that the S wavelength needs

RecordedNoise = dict[bool, float]


def recorded_noise(project: Project, progress: Progress) -> RecordedNoise:
    """Measure the noise's standard deviation in m/s within the band, from the start of the records.

    The keys are False for receivers in wells and True for those at the surface. A key is absent if the project has no
    such receivers, and the result is empty if it has no records in physical units.
    """
    band_hz = project.settings.records.band_hz
    order = TIME_DERIVATIVES[project.settings.records.quantity] - 1
    if not (project.settings.records.paths and band_hz):
        return {}
    try:
        records = open_records(project, progress)
    except InputError as error:
        progress.on_note(f"The noise is assumed, not measured. {error}")
        return {}
    if not records.calibrated:
        return {}
    first, last = map(records.clock.sample_at, records.spans[0])
    window = without_hum(
        records.read(first, max(1, min(last - first, _NOISE_SAMPLES // records.names.size)), despike=True)
    )
    window = filtered(
        window, lambda hz: causal_band_pass(band_hz, hz) / (2j * np.pi * (hz + 1e-9)) ** order, band_hz[0]
    )
    frequency_hz = np.linspace(0, window.rate_hz / 2, 2000)
    passed_hz = float(np.mean(np.abs(causal_band_pass(band_hz, frequency_hz)) ** 2)) * window.rate_hz / 2
    levels = noise_levels(window.samples, window.valid) * np.sqrt((band_hz[1] - band_hz[0]) / passed_hz)
    at_surface = np.array([receiver.surface for receiver in project.survey.receivers])[:, None]
    kinds = {kind: levels[(at_surface == kind) & (levels > 0)] for kind in (False, True)}
    return {kind: float(f"{np.median(own):.3g}") for kind, own in kinds.items() if len(own)}


class DesignStudy:
    """The assumptions and the target that all the layouts of a project are evaluated with.

    Defaults are derived from the project's own receivers, so that they are the same for every layout.

    Attributes:
        survey: The project's survey, with the assumed Q.
        parameters: The values that the predictions use.
        assumptions: The user's assumptions, with the defaults filled in.
    """

    def __init__(self, project: Project, assumptions: Assumptions, recorded: RecordedNoise) -> None:
        self.project = project
        self.grid = grid_of(project)
        self.survey = (
            replace(project.survey, earth=project.survey.earth.with_q(assumptions.q))
            if assumptions.q
            else project.survey
        )
        centre_m = self.grid.centre_m
        noise = (
            assumptions.noise
            or recorded.get(False)
            or (recorded[True] / _SURFACE_NOISE_FACTOR if recorded else _DEFAULT_NOISE)
        )
        pulse = None if assumptions.stress_drop_pa else project.settings.source.time_function
        band_hz = project.settings.records.band_hz or band_for_geometry(self.survey)
        signal = SignalModel(
            band_hz,
            pulse,
            assumptions.stress_drop_pa or _DEFAULT_STRESS_DROP_PA,
            self.survey.earth.velocities_at(centre_m).vs_m_s,
        )
        energy, energy_omega2 = signal.energies(-3, np.zeros(1))[0]
        if not energy > 0:
            raise setting_error(
                project, "[source] time_function", "nothing of this pulse is in the band", "Check its units"
            )
        angular_frequency = float(np.sqrt(energy_omega2 / energy))
        cells = np.prod(
            np.maximum(self.grid.size_m * angular_frequency / (_CELL_ASPECT * CELL_RADIANS * signal.vs_m_s), 1)
        )
        threshold = gaussian_threshold(int(cells), angular_frequency, project.settings.search.false_alarms_per_hour)
        self.parameters = DesignParameters(
            phases=assumptions.phases,
            mw=-3.0 if assumptions.mw is None else assumptions.mw,
            noise=noise,
            surface_noise=assumptions.surface_noise or recorded.get(True) or _SURFACE_NOISE_FACTOR * noise,
            velocity_error=assumptions.velocity_error,
            threshold=threshold - _FITTED_NOISE_ENERGY,
            signal=signal,
        )
        if assumptions.mw is None:
            probes_m = self.grid.sample(3)
            array = ArrayResponse(self.survey, probes_m, replace(self.parameters, phases="both"), 12)
            detectable_mw = array.errors_and_detectable_mw(probes_m)[1]
            self.parameters = replace(
                self.parameters, mw=round(float(np.median(np.nan_to_num(detectable_mw, nan=8))) + 0.5, 1)
            )
        resolved = {name: getattr(self.parameters, name) for name in ("mw", "noise", "surface_noise")}
        resolved["location_limit_m"] = assumptions.location_limit_m or self.grid.spacing_m
        self.assumptions = assumptions.model_copy(
            update=resolved | {"stress_drop_pa": None if pulse else signal.stress_drop_pa}
        )

    def with_receivers(self, receivers: tuple[Receiver, ...]) -> Survey:
        """Return the study's survey with these receivers, or raise an `InputError` if there are none."""
        if not receivers:
            raise InputError("The layout has no receivers", cure="Add a well with some, or a spread on the ground")
        return replace(self.survey, receivers=receivers)

    def greens_at(self, receivers: tuple[Receiver, ...], progress: Progress) -> Greens:
        """Return Green's functions of the project's method at these receivers, as ground velocity within the band."""
        signal = self.parameters.signal
        tracer = ray_tracer_in(self.with_receivers(receivers), progress=progress)
        tstars_s = tracer.direct_rays(self.grid.sample()).tstar_s
        reference_hz = self.project.settings.greens.q_reference_hz
        wavelet = Wavelet(
            signal.pulse_at(self.parameters.mw),
            "velocity",
            signal.band_pass,
            4 * signal.band_hz[1],
            reference_hz or float(np.mean(signal.band_hz)),
            float(np.median(tstars_s)),
            1.2 * float(tstars_s.max()),
        )
        return make_greens(greens_in_use(self.project), self.project, RayGreens(tracer, wavelet), self.grid, progress)

    def _is_in_air(self, nodes_m: np.ndarray) -> np.ndarray:
        ground = self.survey.earth.topography
        return nodes_m[:, 2] < ground.depth_m(nodes_m) if ground else np.zeros(len(nodes_m), bool)

    def in_target(self, nodes_m: np.ndarray) -> np.ndarray:
        """Return a mask of the (north, east, depth) rows that lie in the target."""
        assumptions = self.assumptions
        names = stage_names(self.survey)
        inside = ~self._is_in_air(nodes_m)
        for along_m, limits_m in zip(
            nodes_m.T, (assumptions.target_north_m, assumptions.target_east_m, assumptions.target_depth_m), strict=True
        ):
            if limits_m:
                inside &= (along_m >= limits_m[0]) & (along_m <= limits_m[1])
        near = np.full(len(nodes_m), not assumptions.target_stages)
        for name in assumptions.target_stages:
            if name not in names:
                raise InputError(
                    f"The target names stage {name!r}, which the project lacks",
                    cure=f"It has {', '.join(names) or 'none'}",
                )
            stage = self.survey.stages[names.index(name)]
            near |= distances_from_perforations_m(self.survey, stage, nodes_m) <= assumptions.target_distance_m
        return inside & near

    def axes_m(self, max_nodes: float | None = None) -> list[np.ndarray]:
        """Return the grid's north, east and depth axes, thinned to about `max_nodes` nodes if that is given."""
        grid = self.grid
        shape = np.array(grid.shape)
        if max_nodes is None and shape.prod(dtype=float) > MAX_NODES:
            cause = f"a map of {shape.prod(dtype=float):,.0f} nodes is over the limit of {MAX_NODES:,}"
            raise setting_error(self.project, "[grid] spacing_m", cause, "Widen the spacing")
        thinning = max(1.0, (shape.prod(dtype=float) / (max_nodes or np.inf)) ** (1 / max((shape > 1).sum(), 1)))
        counts = np.minimum(shape, np.maximum(np.floor(shape / thinning), 3)).astype(int)
        return [
            np.linspace(low, low + grid.spacing_m * (n - 1), count)
            for low, n, count in zip(grid.low_m, shape, counts, strict=True)
        ]

    def target_nodes_m(self, max_count: int) -> np.ndarray:
        """Return up to `max_count` nodes spread evenly over the target, as (north, east, depth) rows.

        They lie on at most six depths, which keeps the table of rays small.
        """
        nodes_m = mesh(*self.axes_m(200_000))
        nodes_m = nodes_m[self.in_target(nodes_m)]
        if not len(nodes_m):
            raise InputError("No node of the grid is in the target", cure="Widen the target, or the grid")
        depths_m = np.quantile(nodes_m[:, 2], (np.arange(6) + 0.5) / 6, method="nearest")
        nodes_m = nodes_m[np.isin(nodes_m[:, 2], depths_m)]
        return nodes_m[np.unique((np.arange(max_count) * (np.sqrt(5) - 1) / 2 % 1 * len(nodes_m)).astype(int))]

    def maps(
        self,
        receivers: tuple[Receiver, ...],
        progress: Progress,
        max_nodes: float | None = None,
        offsets: int = OFFSETS,
        workers: Workers | None = None,
    ) -> DesignMaps:
        """Map the performance of these receivers over the grid with rays, leaving NaN at a node that is on a receiver.

        `max_nodes` thins the grid and fewer `offsets` coarsen the ray table, both for a quick preview.
        """
        survey = self.with_receivers(receivers)
        axes_m = self.axes_m(max_nodes)
        nodes_m = mesh(*axes_m)
        shape = tuple(map(len, axes_m))
        if not (target := self.in_target(nodes_m)).any():
            target[np.linalg.norm(nodes_m - self.target_nodes_m(1), axis=1).argmin()] = True
        prepare = partial(_array_response, survey, axes_m, self.parameters, offsets)
        values = np.empty((len(COLUMNS), len(nodes_m)))
        array = prepare()
        step = max(1000, _NODES_PER_BLOCK * 24 // max(len(receivers), 24))
        firsts = range(0, len(nodes_m), step)
        blocks = (nodes_m[first : first + step] for first in firsts)
        mapped = (
            workers.map(prepare, _columns_at, blocks, progress)
            if workers
            else (_columns_at(array, one) for one in blocks)
        )
        for first, own in zip(firsts, mapped, strict=True):
            progress.step("Mapping", first, len(nodes_m))
            values[:, first : first + step] = own
        values[:, self._is_in_air(nodes_m)] = np.nan
        volumes = values.reshape(-1, *shape)
        for receiver_m in survey.positions_m:
            north, east, depth = (np.abs(axis_m - at_m) < 1e-3 for axis_m, at_m in zip(axes_m, receiver_m, strict=True))
            if north.any() and east.any() and depth.any():
                volumes[:, north.argmax(), east.argmax(), depth.argmax()] = np.nan
        return DesignMaps(
            **dict(zip(("north_m", "east_m", "depth_m"), axes_m, strict=True)),
            **dict(zip(COLUMNS, volumes, strict=True)),
            target=target.reshape(shape),
            assumptions=self.assumptions,
            _resolve=lambda at_m, aligned: resolution_matrices(array.tensor_sums(at_m), aligned),
        )


def _array_response(
    survey: Survey, axes_m: list[np.ndarray], parameters: DesignParameters, offsets: int
) -> ArrayResponse:
    return ArrayResponse(survey, mesh(*axes_m), parameters, offsets)


def _columns_at(array: ArrayResponse, nodes_m: np.ndarray) -> np.ndarray:
    return np.vstack([array.ranks_and_conditions(nodes_m), array.errors_and_detectable_mw(nodes_m)])
