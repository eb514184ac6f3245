"""The local magnitude ML, from Wood-Anderson amplitudes that are read from the records or stored in the catalogue."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from focalis.core.catalog.amplitude import WOOD_ANDERSON, Amplitude
from focalis.core.catalog.event import AUTOMATIC
from focalis.core.catalog.flags import QcFlag
from focalis.core.catalog.magnitude import FROM_AMPLITUDES, LOCAL, Magnitude, StationMagnitude
from focalis.core.catalog.network_magnitude import averaged
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.magnitudes.event_records import EventRecords
from focalis.core.magnitudes.local_scale import LocalScale, local_scale
from focalis.core.magnitudes.measurement import Measurement, without_low_clipped
from focalis.core.magnitudes.station_spectra import ENERGY_SHARES
from focalis.core.magnitudes.wood_anderson import ON_VERTICAL, read_amplitudes

# On the ground, S is this much larger on a horizontal than on the vertical, in magnitude units.
_VERTICAL_TERM = round(math.log10(ENERGY_SHARES[1, 1, 0] / ENERGY_SHARES[1, 1, 2]) / 2, 2)


def scale_of(context: ProcessingContext) -> LocalScale:
    """Return the project's local magnitude scale, which is read once."""
    return context.cached("local scale", None, lambda: local_scale(context.project))


def local_magnitude(event: EventRecords) -> Measurement:
    """Return the event's ML, with the amplitudes that were read from its records.

    The published curves are for stations on the ground, so those at depth are read only if the project asks for ML.
    Nothing is read at a receiver that has an amplitude from an analyst or from another program.
    """
    context, settings = event.context, event.context.settings.magnitudes
    measured: list[Amplitude] = []
    stored = [one for one in event.amplitudes if one.type == WOOD_ANDERSON and one.value > 0]
    if event.window is not None and context.records.calibrated:
        reads_all = bool(settings.ml_curve) or settings.preferred == LOCAL
        stored = [one for one in stored if one.manual or one.author != AUTOMATIC]
        given = {one.receiver for one in stored}
        is_read = [(reads_all or one.surface) and one.name not in given for one in context.survey.receivers]
        measured = read_amplitudes(event, np.flatnonzero(is_read))
    if not measured and not stored:
        return Measurement()
    magnitude = _from_amplitudes(event, [*measured, *stored])
    return Measurement(magnitude, (QcFlag.CLIPPED,) if magnitude and magnitude.is_lower_limit else (), tuple(measured))


def _from_amplitudes(event: EventRecords, amplitudes: Sequence[Amplitude]) -> Magnitude | None:
    """Return the ML of the amplitudes, or None if none of them is within the curve's distances.

    At each receiver an analyst's amplitudes count, if there are any. Those of several channels are averaged.
    """
    survey, scale = event.context.survey, scale_of(event.context)
    log10_a0 = scale.log10_a0(event.distances_m)
    by_receiver: dict[int, list[Amplitude]] = defaultdict(list)
    for one in amplitudes:
        if (number := survey.receiver_numbers.get(one.receiver)) is not None and np.isfinite(log10_a0[number]):
            by_receiver[number].append(one)
    stations, clipped = [], []
    for number, own in sorted(by_receiver.items()):
        own = [one for one in own if one.manual] or own
        receiver = survey.receivers[number]
        term = scale.terms.get(receiver.name, default_term(own[0], receiver.surface))
        value = math.log10(sum(one.value for one in own) / len(own)) - float(log10_a0[number]) + term
        distance_m = float(f"{event.distances_m[number]:.5g}")
        stations.append(StationMagnitude(receiver=receiver.name, value=round(value, 3), distance_m=distance_m))
        clipped.append(any(one.clipped for one in own))
    if not stations:
        return None
    is_clipped = np.array(clipped)
    kept = without_low_clipped(np.array([one.value for one in stations]), is_clipped)
    is_lower_limit = bool(2 * is_clipped[kept].sum() > kept.sum())
    magnitude = Magnitude(type=LOCAL, value=0.0, method=FROM_AMPLITUDES, is_lower_limit=is_lower_limit)
    return averaged(magnitude, [stations[index] for index in np.flatnonzero(kept)])


def default_term(amplitude: Amplitude, is_surface: bool) -> float:
    """Return the term of a station that the table of terms does not list.

    It is zero, unless Focalis had to read the amplitude on the vertical of a station on the ground.
    """
    return _VERTICAL_TERM if is_surface and amplitude.method == ON_VERTICAL else 0.0
