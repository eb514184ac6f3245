"""All that the semi-coherent search assumes of a project: the rays, the pulse, and how wrong each may be."""

import copy
from functools import cached_property

import numpy as np

from focalis.core.context.processing_context import ProcessingContext
from focalis.core.context.search_parameters import SearchParameters
from focalis.core.earth.random_medium import usual_roughness
from focalis.core.greens.base import q_reference_hz
from focalis.core.inversion.semicoherent.groups import Group, coherent_groups
from focalis.core.inversion.semicoherent.spectra import SpectralFrame
from focalis.core.survey.corrections import Corrections, TimedSource
from focalis.core.traveltimes.delay_posterior import BareRays, DelayPosterior


class TolerantModel:
    """The forward model of the semi-coherent search, with the statistics of its errors.

    Attributes:
        context: The opened project.
        corrections: What has been learned from strong events. Before any learning it holds only the usual spreads.
        wavelet: The shape of a typical arrival in the whitened records.
        frame: The window and the frequencies in which each arrival is fitted.
        period: The wavelet's dominant period, in samples.
    """

    def __init__(self, context: ProcessingContext, parameters: SearchParameters) -> None:
        self.context, self.parameters, self.corrections = context, parameters, context.corrections or Corrections()
        self.wavelet = context.ray_greens(parameters).wavelet
        self.frame = SpectralFrame(self.wavelet, context.band_hz, q_reference_hz(context.project))
        self.period = self.wavelet.period_s * context.rate_hz

    def with_corrections(self, corrections: Corrections, delays: DelayPosterior | None = None) -> "TolerantModel":
        """Return a model with trial corrections, in which windows that were cut for this one can be fitted again.

        It keeps the windows' length and the groups, and the uncertainty of the delays unless that is given.
        """
        other = copy.copy(self)
        other.context, other.corrections, other.delays = (
            self.context.with_corrections(corrections),
            corrections,
            delays or self.delays,
        )
        other.frame = self.frame.with_pulse(other.context.pulse_for(self.parameters))
        for stale in ("arrival_responses", "response_scales", "twists_rad"):
            vars(other).pop(stale, None)
        return other

    @cached_property
    def arrival_responses(self) -> np.ndarray:
        """The learned response of each arrival's channels at the frame's frequencies, or 1 if there is none."""
        if not self.corrections.sensors:
            return np.ones((1, 1, 1))
        return np.repeat(self.corrections.responses(self.frame.frequencies_hz), 2, axis=0)

    @cached_property
    def response_scales(self) -> np.ndarray:
        """The factor (arrival, channel, 1) that gives a channel unit noise again once its response is removed."""
        power = np.abs(self.wavelet.spectrum(self.frame.frequencies_hz)) ** 2
        return np.sqrt(power.sum() / (power / np.abs(self.arrival_responses) ** 2).sum(axis=-1, keepdims=True))

    @cached_property
    def delays(self) -> DelayPosterior:
        """The uncertainty of the travel times, given the shots and events that the earth model was fitted to."""
        rays, learned = BareRays(self.context.survey, self.context.grid), self.corrections
        return DelayPosterior(
            rays,
            learned.roughness or usual_roughness(rays.typical_m),
            learned.timed_sources or self._calibration_shots(),
        )

    def _calibration_shots(self) -> list[TimedSource]:
        """Return one source that stands for the shots of the calibration, which has made the times right near them."""
        survey, calibration = self.context.survey, self.context.calibration
        if not (calibration and calibration.shots):
            return []
        found = {shot.name for shot in calibration.shots}
        centre_m = np.mean([shot.position_m for shot in survey.shots if shot.name in found], axis=0)
        has_s = max(shot.arrivals for shot in calibration.shots) > 1.25 * len(survey.receivers)
        errors_s = (calibration.shot_residual_s, calibration.shot_residual_s if has_s else None) * len(survey.receivers)
        return [TimedSource(position_m=tuple(centre_m), is_shot=True, errors_s=errors_s)]

    @cached_property
    def groups(self) -> list[Group]:
        """The groups of receivers across which each phase is coherent."""
        return coherent_groups(self.delays, self.wavelet)

    @cached_property
    def membership(self) -> np.ndarray:
        """Ones where an arrival belongs to a group and zeros elsewhere, as (group, arrival)."""
        arrivals = np.arange(2 * len(self.context.survey.receivers))
        return np.array([np.isin(arrivals, group.arrivals) for group in self.groups], float)

    @cached_property
    def group_numbers(self) -> np.ndarray:
        """The index of each arrival's group."""
        return self.membership.argmax(axis=0)

    @cached_property
    def movable_sets(self) -> list[np.ndarray]:
        """The sets of arrivals that may be on a wrong cycle together: all of P, and then each group."""
        every_p = 2 * np.arange(len(self.context.survey.receivers))
        return [every_p, *(one.arrivals for one in self.groups if not np.array_equal(one.arrivals, every_p))]

    @cached_property
    def twists_rad(self) -> tuple[float, float]:
        """The standard deviations of two rotations of the polarisations about the vertical: of all, and of one group's.

        Both come from the bending of the rays. The first has the error that the sensors' azimuths share too.
        """
        calibration = self.context.calibration
        bending_rad = self.delays.roughness.bending_rad(self.delays.rays.typical_m) / np.sqrt(2)
        return float(
            np.hypot(bending_rad, np.radians(calibration.common_azimuth_error_deg if calibration else 0))
        ), bending_rad
