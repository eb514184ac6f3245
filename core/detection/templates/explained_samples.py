"""Recognising a template match that owes its correlation to something that is already explained.

A template's S can align with another event's P, and a template that happens to hold a tube wave matches every tube wave
in that well. A correlation is a sum of products over samples, so it can be split by sample. A match is false if most of
that sum comes from samples that belong to other events, to tube waves or to electrical bursts.
"""

from functools import cached_property

import numpy as np

from focalis.core.context.conditioned_window import ConditionedWindow
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.greens.wavelet import Wavelet
from focalis.core.inversion.semicoherent.intruders import intruder_mask
from focalis.core.multiplets.subspace import Subspace
from focalis.core.waveforms.window import Window

_MAX_EXPLAINED_FRACTION = 0.5  # of the correlation of a new event


class ExplainedSamples:
    """The samples of one window of records that belong to events, tube waves or electrical bursts.

    `wavelet` is that of the filter through which the records are correlated.
    """

    def __init__(self, context: ProcessingContext, conditioned: ConditionedWindow, wavelet: Wavelet) -> None:
        self._context, self._conditioned, self._wavelet = context, conditioned, wavelet
        self._in_event = np.zeros((len(context.survey.receivers), conditioned.window.length), bool)

    @cached_property
    def _in_intruder(self) -> np.ndarray:
        return intruder_mask(self._conditioned.whitened(self._wavelet), self._wavelet, self._context.survey)

    def add_event(self, spans_s: np.ndarray) -> None:
        """Mark an event's waveforms. `spans_s` (receiver, start or end) counts from the window's first sample."""
        limits = np.maximum(np.ceil(spans_s * self._context.rate_hz), 0).astype(int)
        for row, (start, stop) in zip(self._in_event, limits.tolist(), strict=True):
            row[start:stop] = True

    def account_for(self, window: Window, subspace: Subspace, member: int, sample: int) -> bool:
        """Return whether most of a match's correlation comes from the explained samples.

        The match is of the subspace's design event `member` with the normalised records `window`, and has the
        detector's time zero at `sample`.
        """
        template = subspace.waveforms[member]
        offsets = np.arange(template.shape[-1])
        wanted = sample + subspace.offsets[:, None] + offsets
        at = wanted.clip(0, window.length - 1)
        inside = (at == wanted) & (offsets < subspace.lengths[:, None])
        samples = np.take_along_axis(window.samples, at[:, None], -1) * inside[:, None]
        norms = np.sqrt((samples.astype(float) ** 2).sum(axis=(1, 2)))
        products = (samples * template).sum(axis=1) * (subspace.weights / np.maximum(norms, 1e-30))[:, None]
        is_explained = np.take_along_axis(self._in_event, at, -1) | np.take_along_axis(self._in_intruder, at, -1)
        total = products.sum()
        return bool(total and products[is_explained].sum() / total > _MAX_EXPLAINED_FRACTION)
