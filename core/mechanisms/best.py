"""Giving one event the best mechanism that its own polarities and amplitudes support. It needs no records."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from focalis.core.catalog.amplitude import Amplitude
from focalis.core.catalog.event import Event, Pick, Solution
from focalis.core.catalog.flags import QcFlag
from focalis.core.catalog.mechanism import Mechanism, grade_of
from focalis.core.catalog.mechanism_updates import keeps_its_place, with_fitted_mechanism, without_fitted_mechanism
from focalis.core.catalog.store import Store
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.earth.model import EarthModel
from focalis.core.mechanisms.amplitude_tensor import amplitude_mechanism
from focalis.core.mechanisms.composite import composite_mechanism
from focalis.core.mechanisms.first_motions import first_motion_mechanism
from focalis.core.mechanisms.relative_tensors import relative_tensors
from focalis.core.mechanisms.source_observations import SourceObservations, observations_of
from focalis.core.mechanisms.station_corrections import StationCorrections, stored_station_corrections
from focalis.core.mechanisms.trial_rays import further_models
from focalis.core.registries import MECHANISM_METHODS, thresholds


def from_polarities(context: ProcessingContext, observations: SourceObservations) -> Mechanism | QcFlag:
    """Return the double couple that fits the first motions and the S/P ratios."""
    return first_motion_mechanism(observations, context.settings.mechanisms, _further_models(context))


def from_cluster(context: ProcessingContext, observations: Sequence[SourceObservations]) -> Mechanism | QcFlag:
    """Return the one double couple that fits the first motions and the S/P ratios of several events."""
    return composite_mechanism(observations, context.settings.mechanisms, _further_models(context))


def _further_models(context: ProcessingContext) -> tuple[EarthModel, ...]:
    return context.cached("further-models", None, lambda: further_models(context.project))


def from_amplitudes(context: ProcessingContext, observations: SourceObservations) -> Mechanism | QcFlag:
    """Return the tensor that fits the pulse areas, under the project's constraint."""
    return amplitude_mechanism(observations, context.settings.source.constraint)


def from_similar_events(
    context: ProcessingContext, events: Sequence[Event], wanted: Collection[str], _: Mapping[str, SourceObservations]
) -> dict[str, Mechanism]:
    """Return the relative tensors of the `wanted` events by name. They are measured on the records."""
    return relative_tensors(context, events, wanted)


def event_observations(
    context: ProcessingContext, solution: Solution, picks: Sequence[Pick], amplitudes: Sequence[Amplitude]
) -> SourceObservations | None:
    """Return an event's observations with no station corrections, or None if its position is not fully known."""
    has_gain = not context.settings.records.paths or context.records.calibrated
    return observations_of(context.survey, context.travel_times, solution, picks, amplitudes, has_gain)


def best_mechanism(
    context: ProcessingContext, observations: SourceObservations, method: str | None = None
) -> Mechanism | QcFlag:
    """Return the result of the named method, or else the best of all that need only these observations.

    A tensor says more than a double couple, so it is preferred if it is well determined, or if both have quality C.
    It is preferred too if it has used all that the double couple could, as where only areas were imported.
    """
    names = [method] if method else [name for name, one in MECHANISM_METHODS.items() if not one.needs]
    results: list[Mechanism | QcFlag] = [MECHANISM_METHODS[name].load()(context, observations) for name in names]

    has_area = np.isfinite(observations.areas[:, :2]).any(axis=1)
    areas_hold_all = np.isnan(observations.s_over_p).all() and has_area[observations.polarities != 0].all()

    def rank(one: Mechanism) -> tuple[bool, int, bool]:
        is_trusted_tensor = one.tensor and (areas_hold_all or one.quality in thresholds.GOOD_QUALITIES)
        return not is_trusted_tensor, grade_of(one), bool(one.tensor) == (one.quality == "D")

    return min((one for one in results if isinstance(one, Mechanism)), key=rank, default=results[0])


def with_best_mechanism(
    context: ProcessingContext,
    solution: Solution,
    picks: Sequence[Pick],
    amplitudes: Sequence[Amplitude],
    corrections: StationCorrections | None = None,
) -> Solution:
    """Return the solution with the best mechanism that these picks and amplitudes support, or a flag that says why not.

    A waveform tensor that fits well stays, and so does any other mechanism that is better than the new one and was not
    fitted to the same observations. Without `corrections`, the project's stored ones apply.
    """
    if keeps_its_place(solution):
        return solution
    if (observations := event_observations(context, solution, picks, amplitudes)) is None:
        return solution
    if corrections is None:
        with Store(context.project.catalog_path) as store:
            corrections = stored_station_corrections(store)
    return with_result(solution, best_mechanism(context, observations.corrected(corrections)), is_forced=False)


def with_result(solution: Solution, result: Mechanism | QcFlag, is_forced: bool) -> Solution:
    """Return the solution with a method's mechanism if that is forced or is better, or with its reason for none."""
    if isinstance(result, Mechanism):
        return with_fitted_mechanism(solution, result, is_forced)
    if is_forced and solution.mechanism:
        return solution
    solution = without_fitted_mechanism(solution)
    return solution if solution.mechanism else replace(solution, flags=(*solution.flags, result))
