"""Searching a stretch of records with the wave solver: its cost, the trial of its fit, and the search."""

from collections.abc import Sequence
from datetime import datetime

from focalis.core.catalog.store import Store
from focalis.core.context.chunks import Chunk, Chunker
from focalis.core.context.conditioned_window import ConditionedWindow
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.context.search_parameters import last_parameters
from focalis.core.inversion.pulse_estimate import noise_and_pulse
from focalis.core.location.time_reversal.scan_plan import focus_plan_for
from focalis.core.location.time_reversal.search import tried_on
from focalis.core.pipeline.run import RunSummary, chunks_between, search_chunks
from focalis.core.registries import thresholds
from focalis.core.registries.base import Method
from focalis.core.registries.detectors import USUAL_MAX_HOURS
from focalis.core.workers import Workers


class WaveDetection:
    """A search between two origin times that has been planned, and that fits the limits on memory, disk and time.

    Attributes:
        cost: What it will take.
    """

    def __init__(
        self,
        context: ProcessingContext,
        chunker: Chunker,
        start: datetime | None,
        end: datetime | None,
        max_hours: float | None,
    ) -> None:
        self._context, self._chunker = context, chunker
        self._chunks = chunks_between(context, chunker, start, end)
        trial = _trial_chunk(chunker, self._chunks)
        context.progress.step("Learning the noise and the pulse")
        self._trial = ConditionedWindow(context, chunker.read(trial))
        self._parameters = noise_and_pulse(context, self._trial)
        if self._parameters.pulse_origin == "assumed" and (kept := last_parameters(context.project)):
            self._parameters = self._parameters.model_copy(
                update={"pulse": kept.pulse, "pulse_origin": kept.pulse_origin}
            )
        self._plan = focus_plan_for(context, self._parameters)
        self.cost = self._plan.cost(sum(map(chunker.recorded_s, self._chunks)), chunker.recorded_s(trial))
        self._plan.refuse_beyond_hours(self.cost, max_hours or USUAL_MAX_HOURS)

    def run(self, detector: Method, store: Store, workers: Workers) -> RunSummary:
        """Simulate the wavefields, search the records, and add the events that the catalogue lacks."""
        context, chunker = self._context, self._chunker
        for note in (str(self.cost), *self._plan.waves.cautions):
            context.progress.on_note(note)
        parameters = tried_on(context, self._trial, self._parameters)
        if 1 / (1 + parameters.misfit_ratio) < thresholds.GOOD_FIT:
            context.progress.on_note(
                f"The model fits poorly: {parameters.reason}. Weak events near strong ones will be missed, and "
                "positions are uncertain. Calibrate the model, or lower top_hz."
            )
        # The stored wavefields serve one fit at a time, and leave no memory for a second chunk.
        chunker.at_once = 1
        chunks = dict.fromkeys(self._chunks)
        return search_chunks(
            context, chunker, store, parameters, detector.name, chunks, detector.load(), workers=workers
        )


def _trial_chunk(chunker: Chunker, searched: Sequence[Chunk]) -> Chunk:
    """Return the fullest whole chunk that the search touches, since a short stretch has too little noise to measure."""
    numbers = {chunk.own.start // chunker.length for chunk in searched}
    touched = [chunk for chunk in chunker.chunks() if chunk.own.start // chunker.length in numbers]
    return max(touched, key=chunker.recorded_s)
