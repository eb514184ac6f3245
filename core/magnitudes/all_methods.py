"""Applying every magnitude method to an event, and choosing the preferred magnitude among the results."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

from focalis.core.catalog.amplitude import Amplitude
from focalis.core.catalog.event import Pick, Solution
from focalis.core.catalog.flags import MEASUREMENT_FLAGS, QcFlag
from focalis.core.catalog.magnitude import FROM_SPECTRA, FROM_TEMPLATE, FROM_TENSOR, LOCAL, RELATIVE, Magnitude
from focalis.core.catalog.source_size import network_corner_hz, spectral_magnitude_in
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.location.origins import equivalent_position
from focalis.core.magnitudes.event_records import EventRecords
from focalis.core.magnitudes.measurement import Measurement
from focalis.core.registries import MAGNITUDE_METHODS, MECHANISM_METHODS
from focalis.core.registries.inversions import SEMI_COHERENT
from focalis.core.waveforms.window import Window

_MAX_DISAGREEMENT_SIGMAS = 3.0


def with_magnitudes(
    context: ProcessingContext,
    solution: Solution,
    picks: Sequence[Pick],
    processed: Window | None = None,
    *,
    excluded: Collection[str] = (),
    amplitudes: Sequence[Amplitude] = (),
    neighbours: Sequence[Solution] = (),
) -> tuple[Solution, tuple[Amplitude, ...] | None]:
    """Measure an event's magnitudes. The arguments are those of `EventRecords`.

    Returns:
        The solution with the new magnitudes, or with a QC flag that says why it has none. Also the amplitudes that were
        read from the records, or None if there are no records of the event.
    """
    if (position_m := equivalent_position(solution, context.survey, context.grid)) is None:
        return _with_reason(solution, QcFlag.NO_POSITION_FOR_MAGNITUDE), None
    event = EventRecords(
        context,
        solution,
        position_m,
        picks,
        processed=processed,
        excluded=excluded,
        amplitudes=amplitudes,
        neighbours=neighbours,
    )
    event.open()
    measurements: list[Measurement] = [method.load()(event) for method in MAGNITUDE_METHODS.values()]
    read = None if event.window is None else tuple(one for own in measurements for one in own.amplitudes)
    if not (new := [one.magnitude for one in measurements if one.magnitude]):
        return _with_reason(solution, QcFlag.NO_DATA_FOR_MAGNITUDE), read
    kept = [one for one in solution.magnitudes if not any(_replaces(other, one) for other in new)]
    spectral = spectral_magnitude_in(new)
    kept = [one for one in kept if not _is_contradicted(one, solution, spectral)]
    if QcFlag.CLIPPED in solution.flags:
        new = [replace(one, is_lower_limit=True) for one in new]
    magnitudes = _in_order_of_preference([*new, *kept], context.settings.magnitudes.preferred)
    flags = [flag for flag in solution.flags if flag not in MEASUREMENT_FLAGS]
    for measurement in measurements:
        # A weakness of a magnitude that is not the preferred one is no reason to review the event.
        if measurement.magnitude and (measurement.magnitude.type, measurement.magnitude.method) == (
            magnitudes[0].type,
            magnitudes[0].method,
        ):
            flags += measurement.flags
    corner_hz = solution.corner_hz
    # The corner of a semi-coherent fit is the better one, since that fit allows for the sensors' coupling.
    if spectral and solution.method != SEMI_COHERENT:
        corner_hz = network_corner_hz(spectral)
    mw = next((one.value for one in magnitudes if one.is_moment_magnitude), None)
    return replace(solution, magnitudes=magnitudes, mw=mw, corner_hz=corner_hz, flags=tuple(flags)), read


def _replaces(new: Magnitude, old: Magnitude) -> bool:
    """Return whether a new measurement takes the place of an old magnitude, which then stays in the history only."""
    if new.method == old.method == FROM_SPECTRA:
        return True  # the type differs if the project has gained or lost its gain
    return new.type == old.type and old.method not in (FROM_TENSOR, FROM_TEMPLATE)


def _is_contradicted(magnitude: Magnitude, solution: Solution, spectral: Magnitude | None) -> bool:
    """Return whether the magnitude is that of a tensor which fits the waveforms poorly, and the spectra rule it out."""
    fits_poorly = QcFlag.POOR_FIT in solution.flags or solution.tensor_method in MECHANISM_METHODS
    if magnitude.method != FROM_TENSOR or not fits_poorly or spectral is None or not spectral.is_moment_magnitude:
        return False
    sigma = math.hypot(magnitude.sigma or 0, spectral.sigma or 0)
    return abs(magnitude.value - spectral.value) > _MAX_DISAGREEMENT_SIGMAS * sigma


def _in_order_of_preference(magnitudes: Sequence[Magnitude], preferred_type: str) -> tuple[Magnitude, ...]:
    """Return the magnitudes with the preferred one first.

    Mw comes before ML unless `preferred_type` is ML. Other types follow, and relative magnitudes come last. Within a
    type, a tensor's magnitude is preferred, and then a template's, since both use the waveforms' shapes to reject
    noise.
    """

    def rank(one: Magnitude) -> tuple[bool, ...]:
        by_type = (one.type != preferred_type, not one.is_moment_magnitude, one.type != LOCAL, one.type == RELATIVE)
        return *by_type, one.method != FROM_TENSOR, one.method != FROM_TEMPLATE

    return tuple(sorted(magnitudes, key=rank))


def _with_reason(solution: Solution, reason: QcFlag) -> Solution:
    if solution.magnitudes:
        return solution
    return replace(solution, flags=(*(flag for flag in solution.flags if flag not in MEASUREMENT_FLAGS), reason))
