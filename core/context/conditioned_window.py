"""One window of records, filtered in each of the ways that the methods need."""

from collections.abc import Collection
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from focalis.core.arrays import dilate
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.greens.wavelet import Wavelet
from focalis.core.waveforms.filters import causally_filtered, filtered, prewhitened
from focalis.core.waveforms.health import ChannelHealth, assess_health
from focalis.core.waveforms.hum import without_hum
from focalis.core.waveforms.normalised import NormalisedTraces
from focalis.core.waveforms.phase_probabilities import PhaseProbabilities
from focalis.core.waveforms.residual import Residual
from focalis.core.waveforms.window import Window


class ConditionedWindow:
    """A window of records with mains hum removed, and its filtered forms, each computed when it is first used.

    `window` is otherwise unfiltered. Pass `cleaned` for records whose hum has been removed already.
    """

    def __init__(self, context: ProcessingContext, window: Window, *, cleaned: bool = False) -> None:
        self._context = context
        self.window = without_hum(window) if context.settings.records.remove_hum and not cleaned else window
        self._whitened: dict[object, Window] = {}
        self._residuals: dict[Wavelet, Residual] = {}

    def without(self, receivers: Collection[str]) -> "ConditionedWindow":
        """Return the window with the named receivers treated as having no data."""
        if not receivers:
            return self
        kept = np.array([receiver.name not in receivers for receiver in self._context.survey.receivers])[:, None, None]
        window = replace(self.window, samples=self.window.samples * kept, valid=self.window.valid & kept)
        return ConditionedWindow(self._context, window, cleaned=True)

    @cached_property
    def causal(self) -> Window:
        """The records through a causal band-pass, which puts no energy ahead of an onset."""
        return causally_filtered(self.window, self._context.band_hz)

    @cached_property
    def prewhitened(self) -> Window:
        """The causally filtered records with each channel's noise spectrum flattened, which sharpens onsets.

        Each channel has its own filter, so these records do not preserve the direction of particle motion.
        """
        return prewhitened(self.causal)

    @cached_property
    def traces(self) -> NormalisedTraces:
        """The causally filtered records in units of their noise, for polarities and polarisations."""
        return NormalisedTraces(self.causal, self.window, self._context.band_hz, self._context.steep_incidence)

    @cached_property
    def prewhitened_traces(self) -> NormalisedTraces:
        """The prewhitened records in units of their noise, for picking onsets."""
        return NormalisedTraces(self.prewhitened, self.window, self._context.band_hz, self._context.steep_incidence)

    @cached_property
    def phase_probabilities(self) -> PhaseProbabilities | None:
        """The learned picker's probabilities of P and S, or None if the project has no learned picker."""
        picker = self._context.learned_picker
        return picker.probabilities(self.window, self._context.progress.check) if picker else None

    @cached_property
    def health(self) -> ChannelHealth:
        """Which channels are dead, weak, noisy, spiky or clipped in this window."""
        return assess_health(
            self.window, self._context.band_hz, [receiver.well for receiver in self._context.survey.receivers]
        )

    def whitened(self, wavelet: Wavelet) -> Window:
        """Return the records through the same whitening band-pass as the wavelet, for fitting waveforms.

        Each channel's learned gain and coupling response are removed. A clipped arrival keeps its onset but loses its
        shape, so samples near clipping are marked as missing.
        """
        if wavelet.response not in self._whitened:
            window = filtered(self.window, partial(self._corrected_response, wavelet), self._context.band_hz[0])
            if window.clipped is not None and window.clipped.any():
                valid = window.valid & ~dilate(window.clipped, sum(wavelet.core))
                window = replace(window, samples=window.samples * valid, valid=valid)
            self._whitened[wavelet.response] = window
        return self._whitened[wavelet.response]

    def _corrected_response(self, wavelet: Wavelet, frequency_hz: np.ndarray) -> np.ndarray:
        gains, corrections = wavelet.response(frequency_hz), self._context.corrections
        return (
            gains.astype("c8") / corrections.responses(frequency_hz) if corrections and corrections.sensors else gains
        )

    def correlated(self, wavelet: Wavelet) -> Residual:
        """Return the whitened records, correlated with the wavelet, as a residual that sources can be subtracted from.

        The residual is shared. A caller that subtracts a source must add it back afterwards.
        """
        if wavelet not in self._residuals:
            self._residuals[wavelet] = Residual(self.whitened(wavelet), wavelet)
        return self._residuals[wavelet]
