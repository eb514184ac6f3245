"""The semi-coherent search as the pipeline uses it: on continuous records, and on single events."""

from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from focalis.core.catalog.event import Solution
from focalis.core.context.conditioned_window import ConditionedWindow
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.context.search_parameters import SearchParameters
from focalis.core.context.search_protocol import Detections
from focalis.core.inversion.semicoherent.intruders import Intruder, count_intruders_as_noise
from focalis.core.inversion.semicoherent.model import TolerantModel
from focalis.core.inversion.semicoherent.pursuit import Pursuit
from focalis.core.inversion.semicoherent.records import SearchRecords
from focalis.core.inversion.semicoherent.solutions import solution_of
from focalis.core.inversion.semicoherent.starts import Detection, fit_from, score_of
from focalis.core.picking.onset_times import OnsetTimes
from focalis.core.registries.inversions import SEMI_COHERENT

_CODA_TRAVEL_TIMES = 4  # events this long before the origin times asked for are subtracted too, for their codas
_MIN_REFIT_SCORE = 40.0  # what a known event's fit must reach. Noise near a given place and time rarely gives as much.


def model_for(context: ProcessingContext, parameters: SearchParameters) -> TolerantModel:
    """Return the project's model. The context keeps the latest, so that its tables are made only once."""
    return context.cached(
        "tolerant model",
        parameters,
        lambda: TolerantModel(context, parameters),
    )


def pursuit_for(context: ProcessingContext, parameters: SearchParameters) -> Pursuit:
    """Return the project's pursuit. The context keeps the latest, so that its beams are made only once."""
    model = model_for(context, parameters)
    return context.cached("pursuit", model, lambda: Pursuit(model))


def search_records(model: TolerantModel, conditioned: ConditionedWindow) -> tuple[SearchRecords, list[Intruder]]:
    """Return a new copy of a window's records, weighted for the model, and the intruders that count as noise in it."""
    records = SearchRecords(conditioned.whitened(model.wavelet), model.wavelet)
    return records, count_intruders_as_noise(records, model.context.survey, model.period)


class SemiCoherentSearch:
    """Detects, locates and inverts events by the semi-coherent scan and the tolerant fit."""

    def __init__(self, context: ProcessingContext, parameters: SearchParameters) -> None:
        self._pursuit = pursuit = pursuit_for(context, parameters)
        self.time_resolution_s = pursuit.model.wavelet.period_s
        self.settings = {
            "threshold": round(pursuit.threshold, 2),
            "nodes": len(pursuit.scan.nodes_m),
            "beams": pursuit.scan.beam_count,
            "groups": len(pursuit.model.groups),
            "learned": context.corrections is not None,
        }

    def detect_in(self, conditioned: ConditionedWindow, origins: range) -> Detections:
        """Return the events whose origins lie at those samples of the window, and the detection statistic."""
        pursuit, window = self._pursuit, conditioned.window
        earlier = range(origins.start - _CODA_TRAVEL_TIMES * pursuit.scan.latest, origins.stop)
        records, intruders = search_records(pursuit.model, conditioned)
        findings = pursuit.run(records, earlier)
        solved = [
            solution_of(one, window)
            for one in findings.detections
            if one.fit.origin_s * window.rate_hz >= origins.start
        ]
        findings.statistic[: max(origins.start, 0)] = 0
        return Detections(
            [solution for solution, _ in solved],
            findings.statistic,
            onset_times=[times for _, times in solved],
            intruders=[(one.kind, window.time_at(one.time_s)) for one in intruders],
        )


class KnownEventFitter:
    """Fits the waveforms of events that are known already, near where they are."""

    def __init__(self, context: ProcessingContext, parameters: SearchParameters) -> None:
        self._context, self._parameters = context, parameters
        self._records = WeakKeyDictionary[ConditionedWindow, SearchRecords]()

    @cached_property
    def _model(self) -> TolerantModel:
        return model_for(self._context, self._parameters)

    def fit(
        self, conditioned: ConditionedWindow, position_m: np.ndarray, origin_s: float, is_rough: bool
    ) -> tuple[Solution, OnsetTimes] | None:
        """Return the solution and the arrival times of the source near a position and time, or None if there is none.

        If the position `is_rough`, as one from onsets or picks may be, the arrivals are sought farther afield, and a
        project that can afford it scans the whole grid at that time too.
        """
        model = self._model
        if conditioned not in self._records:
            self._records[conditioned] = search_records(model, conditioned)[0]
        records = self._records[conditioned]
        fit = fit_from(
            model,
            records,
            position_m,
            origin_s,
            self._context.onset_width_s if is_rough else model.wavelet.period_s,
            self._context.grid,
        )
        best = Detection(fit, score_of(fit), None)
        if is_rough and self._parameters.method == SEMI_COHERENT:
            pursuit = pursuit_for(self._context, self._parameters)
            scanned = pursuit.best_near(records, round(origin_s * records.rate_hz / pursuit.scan.stride))
            best = scanned if scanned and scanned.score > best.score else best
        return solution_of(best, conditioned.window) if best.score > _MIN_REFIT_SCORE else None
