"""An opened project: its survey, earth model, travel times, records and Green's functions."""

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from importlib.metadata import version
from typing import Any, TypeVar, cast

import numpy as np

from focalis.core.catalog.store import Store
from focalis.core.context import format_1_digests, time_scales
from focalis.core.context.search_parameters import SearchParameters
from focalis.core.context.stored_calibration import stored_calibration
from focalis.core.context.stored_corrections import stored_corrections
from focalis.core.context.stored_digest import StoredDigest
from focalis.core.digests import digest_of
from focalis.core.errors import InputError
from focalis.core.greens.base import Greens, make_greens, wavelet_for
from focalis.core.greens.rays import RayGreens
from focalis.core.greens.reflections import choose_paths
from focalis.core.progress import Progress
from focalis.core.project.project import Project, band_of, grid_of, refuse_beyond_memory, setting_error
from focalis.core.source.pulse import Pulse
from focalis.core.survey.calibration import Calibration, calibrated_axes, calibrated_survey
from focalis.core.survey.corrections import Corrections, corrected_axes, corrected_survey
from focalis.core.survey.survey import ground_of
from focalis.core.traveltimes.base import TravelTimes, ray_tracer_in, travel_times_in
from focalis.core.traveltimes.layered import RayTracer
from focalis.core.traveltimes.rays import Rays
from focalis.core.waveforms.archive.channels import Channel
from focalis.core.waveforms.archive.entries import IndexEntry
from focalis.core.waveforms.archive.reader import WaveformArchive
from focalis.core.waveforms.filters import Whitener
from focalis.core.waveforms.phase_probabilities import RescaledNetwork
from focalis.core.waveforms.seisbench_models import load_network

Cached = TypeVar("Cached")

_RESULT_SETTINGS = {"records", "grid", "greens", "source", "search", "picking"}  # the sections that `run` reads
_FARTHEST_M = 3e6  # beyond this distance, the earth's curvature makes a flat model meaningless


class ProcessingContext:
    """All that the processing methods need to know of one project, with its calibration and corrections applied.

    Each costly part is built when it is first used, so a step pays only for what it uses, and one that needs no records
    works without any. With `detailed`, the records keep a sampling rate that is high enough to draw.
    """

    def __init__(
        self,
        project: Project,
        progress: Progress,
        calibration: Calibration | None = None,
        detailed: bool = False,
        corrections: Corrections | None = None,
    ) -> None:
        self._detailed = detailed
        self.project, self.progress, self.calibration = project, progress, calibration
        self.settings, self.grid = project.settings, replace(grid_of(project), ground=ground_of(project.survey))
        self._cache: dict[str, tuple[object, Any]] = {}
        self.corrections = corrections
        self._calibrated_survey = calibrated_survey(project.survey, calibration) if calibration else project.survey
        self.survey = corrected_survey(self._calibrated_survey, corrections) if corrections else self._calibrated_survey
        self.earth = self.survey.earth

    def with_corrections(self, corrections: Corrections | None) -> "ProcessingContext":
        """Return the same project and records with other learned corrections, or with none."""
        if corrections is self.corrections:
            return self
        other = ProcessingContext(self.project, self.progress, self.calibration, self._detailed, corrections)
        other.records = other._corrected(copy.copy(self.records), self._calibrated_axes)
        return other

    @cached_property
    def travel_times(self) -> TravelTimes:
        """The exact travel times from anywhere, inside the grid or not, for a few sources at a time."""
        return travel_times_in(self.survey, progress=self.progress)

    @cached_property
    def grid_times(self) -> TravelTimes:
        """The travel times interpolated from a table, for very many sources inside the grid."""
        return self.travel_times.tabulated(self.grid)

    @cached_property
    def _sampled_rays(self) -> Rays:
        """The direct rays from a sample of the grid, which set the scales of time and attenuation."""
        return self.travel_times.direct_rays(self.grid.sample(5))

    @cached_property
    def _tracer(self) -> RayTracer:
        return ray_tracer_in(self.survey, progress=self.progress)

    @cached_property
    def _reflection_paths(self) -> np.ndarray:
        return choose_paths(self._tracer, self.grid)

    @property
    def has_reflections(self) -> bool:
        """Whether any reflected ray from the grid is strong enough to be worth modelling."""
        return self._reflection_paths.shape[2] > 1

    @cached_property
    def longest_travel_s(self) -> float:
        """A bound on the travel time of every modelled arrival from the grid, reflections included.

        Learned delays do not change it, so that they do not move the limits of the chunks.
        """
        if self.corrections:
            return ProcessingContext(self.project, self.progress, self.calibration).longest_travel_s
        reflected = self._tracer.trace(self.grid.sample(5), self._reflection_paths)
        return 1.05 * float(max(self._sampled_rays.time_s.max(), reflected.time_s.max()))

    @cached_property
    def records(self) -> WaveformArchive:
        """The project's waveform files, with the calibrated sensor orientations."""
        records = open_records(self.project, self.progress, self._detailed)
        refuse_grid_out_of_reach(self.project, records)
        return self._calibrated(records)

    def _calibrated(self, records: WaveformArchive) -> WaveformArchive:
        axes = records.axes
        if self.calibration:
            axes = calibrated_axes(axes, records.present, self.calibration, self.survey)
        return self._corrected(records, axes)

    def _corrected(self, records: WaveformArchive, axes: np.ndarray) -> WaveformArchive:
        self._calibrated_axes = axes
        records.axes = corrected_axes(axes, self.corrections, records.reversed_slots) if self.corrections else axes
        return records

    def can_use(self, records: WaveformArchive) -> bool:
        """Return whether newly opened `records` can replace the present ones with no table rebuilt.

        They can if they have the same sampling rate, and no channel that is new or has changed.
        """
        return records.clock == self.records.clock and records.channels.items() <= self._channels_tabled

    @cached_property
    def _channels_tabled(self) -> set[tuple[str, Channel]]:
        return set(self.records.channels.items())

    def use(self, records: WaveformArchive) -> None:
        """Replace the archive by a newer one, as live processing does when more records arrive."""
        if vars(self).get("records") is not records:
            self.records = self._calibrated(records)
            vars(self).pop("digest", None)
            _ = self._channels_tabled

    @property
    def band_hz(self) -> tuple[float, float]:
        """The frequency band of the events. A project that states none is refused."""
        return band_of(self.project)

    @property
    def rate_hz(self) -> float:
        """The sampling rate to which all channels are resampled."""
        return self.records.clock.rate_hz

    @cached_property
    def onset_width_s(self) -> float:
        """The length of the short-term average in the onset functions."""
        return time_scales.onset_width_s(self.band_hz, float(np.median(self._sampled_rays.time_s)))

    @cached_property
    def learned_picker(self) -> RescaledNetwork | None:
        """The model that `[picking] model` names, rescaled to the project's band, or None if none is named."""
        picking = self.settings.picking
        if picking.model is None:
            return None
        try:
            network = load_network(picking.model, self.project.folder)
        except InputError as error:
            raise setting_error(self.project, "[picking] model", str(error), "") from None
        return RescaledNetwork(network, self.band_hz, self.rate_hz, picking.trained_band_hz, picking.min_probability)

    @cached_property
    def steep_incidence(self) -> np.ndarray:
        """A mask of the receivers that rays reach nearly vertically: those at the surface or far above the grid."""
        north_m, east_m, down_m = (self.grid.centre_m - self.survey.positions_m).T
        return [receiver.surface for receiver in self.survey.receivers] | (
            np.abs(down_m) > 2 * np.hypot(north_m, east_m)
        )

    def first_arrivals_s(self, position_m: np.ndarray) -> np.ndarray:
        """Return the travel times from one position, inside the grid or not, as (receiver, P or S)."""
        return self.travel_times.times_s(position_m)[0]

    def recorded_settings(self) -> dict[str, Any]:
        """Return the version and the settings that every solution stores as its provenance."""
        return {
            "focalis": version("focalis"),
            "project": self.settings.model_dump(
                mode="json", include={"format", *_RESULT_SETTINGS}, exclude={"records": {"paths"}}
            ),
            "calibrated": self.calibration is not None,
        }

    def pulse_for(self, parameters: SearchParameters) -> Pulse:
        """Return the typical event's pulse. A learned one goes with the learned Q, and replaces the first estimate."""
        learned = self.corrections.pulse if self.corrections and parameters.pulse_origin != "given" else None
        return learned or parameters.pulse

    def ray_greens(self, parameters: SearchParameters) -> RayGreens:
        """Return ray Green's functions with the wavelet that an arrival has in the whitened records."""
        pulse = self.pulse_for(parameters)
        whitener = Whitener(self.band_hz, parameters.noise_shape, self.settings.records.filter)
        wavelet = wavelet_for(self.project, pulse, whitener, self.rate_hz, self._sampled_rays.tstar_s)
        if not np.abs(wavelet.spectrum(np.array([self.band_hz[0]]))) > 1e-6 * np.abs(
            whitener(np.array(self.band_hz[0]))
        ):
            cause = f"with this pulse ({pulse}) and Q, nothing is left in the band"
            raise setting_error(self.project, "[source] time_function", cause, "Check the units, or lower the band")
        return RayGreens(self._tracer, wavelet, self._reflection_paths if parameters.reflections else None)

    def greens_for(self, parameters: SearchParameters) -> Greens:
        """Return the Green's functions of the kind that the parameters name: rays or full waveforms."""
        rays = self.ray_greens(parameters)
        if parameters.greens == "ray":
            return rays
        make = partial(make_greens, parameters.greens, self.project, rays, self.grid, self.progress)
        return self.cached("greens", (parameters.greens, rays.wavelet, parameters.reflections), make)

    def cached(self, name: str, key: object, make: Callable[[], Cached]) -> Cached:
        """Return the large object that is cached under `name`, such as a table of Green's functions, or `make` it.

        The cache holds one object for each name, which is made again whenever its `key` changes. The old one is freed
        first, so that two never fill the memory together.
        """
        if name not in self._cache or self._cache[name][0] != key:
            self._cache.pop(name, None)
            self._cache[name] = key, make()
        return cast(Cached, self._cache[name][1])

    def refuse_beyond_memory(self, needed_bytes: float, what: str, cure: str) -> None:
        """Raise an `InputError` if a table would exceed the project's memory limit."""
        refuse_beyond_memory(self.project, needed_bytes, what, cure)

    @cached_property
    def digest(self) -> StoredDigest:
        """A fingerprint of all that could change a result, apart from the recorded samples and what was learned."""
        settings = self.settings.model_dump(mode="json", include=_RESULT_SETTINGS, exclude_defaults=True)
        settings = {f"{name}.{key}": value for name, own in settings.items() for key, value in own.items()}
        settings.pop("records.paths", None)
        if self.learned_picker:
            settings["picking.model"] = self.learned_picker.network.digest
        channels = sorted(self.records.channels.values(), key=lambda channel: channel.name)
        axes, survey = self._calibrated_axes.tolist(), self._calibrated_survey
        return StoredDigest(
            digest_of(settings, survey.receivers, survey.earth, channels, axes, self.rate_hz),
            format_1_digests.of_context(self.settings, survey, channels, axes, self.rate_hz),
        )


def open_context(project: Project, progress: Progress, *, detailed: bool = False) -> ProcessingContext:
    """Open the project for processing, with its stored calibration and learned corrections if it has any."""
    with Store(project.catalog_path) as store:
        calibration = stored_calibration(store, project)[1]
        corrections = stored_corrections(store, project, calibration).corrections
    return ProcessingContext(project, progress, calibration, detailed, corrections)


def open_records(
    project: Project,
    progress: Progress,
    detailed: bool = False,
    contents: tuple[list[IndexEntry], list[InputError]] | None = None,
) -> WaveformArchive:
    """Open the project's waveform files, with the channels flipped or muted as an analyst has set them.

    `contents` is an index of the files that the caller already has, with the errors of those that could not be read.
    """
    records = WaveformArchive(project, progress, detailed=detailed, contents=contents)
    with Store(project.catalog_path) as store:
        for name, state in store.channel_states().items():
            records.apply_channel_edit(name, *state)
    return records


def refuse_grid_out_of_reach(project: Project, records: WaveformArchive) -> None:
    """Raise an `InputError` if no wave from the grid could reach a receiver within the records.

    That usually means that the grid and the receivers are in different coordinates.
    """
    survey, grid = project.survey, grid_of(project)
    receivers_m = survey.positions_m
    nearest_m = np.linalg.norm(grid.clip(receivers_m) - receivers_m, axis=1).min()
    farthest_m = np.linalg.norm(grid.sample(2)[:, None] - receivers_m, axis=2).max()
    recorded_s = max((end - start).total_seconds() for start, end in records.spans)
    if farthest_m > _FARTHEST_M or nearest_m > recorded_s * survey.earth.max_velocity_m_s:
        (south, west, top), (north, east, bottom) = receivers_m.min(axis=0), receivers_m.max(axis=0)
        cause = (
            f"the grid is {nearest_m / 1e3:,.0f} to {farthest_m / 1e3:,.0f} km from the receivers, out of their reach"
        )
        cure = (
            f"Use the receivers' coordinates: they span east {west:.0f} to {east:.0f}, "
            f"north {south:.0f} to {north:.0f} and depth {top:.0f} to {bottom:.0f} m"
        )
        raise setting_error(project, "[grid]", cause, cure)
