"""Volumes around an event that show how well each position explains its data, for the 3D view."""

import numpy as np
from scipy.spatial import KDTree

from focalis.core.catalog.review_store import EventRecord
from focalis.core.context.conditioned_window import ConditionedWindow
from focalis.core.detection.onset_functions import onset_functions
from focalis.core.errors import InputError
from focalis.core.inversion.bomp.dictionary import build_dictionary
from focalis.core.inversion.semicoherent.search import pursuit_for, search_records
from focalis.core.location.grid_search_geiger import MIN_PICKS
from focalis.core.location.origins import equivalent_position
from focalis.core.registries.inversions import SEMI_COHERENT
from focalis.core.review.session import ReviewSession
from focalis.core.survey.grid import Volume
from focalis.kernels import stack
from focalis.kernels.simd import TILE

_NODES_PER_AXIS = 25
_HALF_WIDTH_WAVELENGTHS = 2.5
_ORIGIN_TOLERANCES = (
    4  # how far the semi-coherent scan tries origin times, in units of the shift that it allows a group
)


def location_volume(session: ReviewSession, record: EventRecord) -> Volume:
    """Return the probability density of an event's position, given its picks."""
    if (volume := session.locator.density(record.event.picks)) is None:
        raise InputError(f"Event {record.event.name} has fewer than {MIN_PICKS} picks", cure="Pick it first")
    return volume


def scan_volume(session: ReviewSession, record: EventRecord) -> Volume:
    """Return the detection statistic at each node around an event, maximised over origin times near its own.

    The statistic is that of the project's search: the waveform fit, the semi-coherent scan or the onset stack.
    """
    context, solution, conditioned = session.context, record.solution, session.conditioned_for(record)
    if (position_m := equivalent_position(solution, context.survey, context.grid)) is None:
        raise InputError(f"Event {record.event.name} has no position to scan around", cure="Pick it first")
    if session.parameters.method == SEMI_COHERENT:
        return _semi_coherent_volume(session, conditioned, conditioned.window.seconds_at(solution.origin_time))
    wavelet, is_coherent = session.processor.wavelet, session.parameters.coherent
    reach_s = _HALF_WIDTH_WAVELENGTHS * wavelet.period_s if is_coherent else 8 * context.onset_width_s
    half_width_m = reach_s * context.earth.velocities_at(position_m).vs_m_s
    low_m, high_m = context.grid.clip_to_box(position_m + np.array([[-half_width_m], [half_width_m]]))
    first = max(0, round((conditioned.window.seconds_at(solution.origin_time) - reach_s) * context.rate_hz))
    count = round(2 * reach_s * context.rate_hz) + 1
    # The kernels do not check their bounds.
    max_delay = max(0, conditioned.window.length - first - count - 2 * TILE)

    def waveform_fit(nodes_m: np.ndarray) -> np.ndarray:
        residual = conditioned.correlated(wavelet)
        rays = build_dictionary(session.processor.rays, nodes_m, conditioned.window.axes, max_delay)
        return rays.scanner(residual, residual.valid.any(axis=-1)).best_over_time(first, count)[0]

    def onset_stack(nodes_m: np.ndarray) -> np.ndarray:
        onsets = onset_functions(conditioned.prewhitened, context.steep_incidence, context.band_hz).values
        delays = np.minimum(np.rint(context.grid_times.times_s(nodes_m) * context.rate_hz), max_delay).astype(np.int32)
        rows = onsets.reshape(-1, conditioned.window.length)
        return stack.stack_map(rows, delays.reshape(len(nodes_m), -1), first, count).max(axis=1)

    if not max_delay:
        raise InputError(f"Too little was recorded around event {record.event.name} to scan")
    return Volume.from_function(low_m, high_m, _NODES_PER_AXIS, waveform_fit if is_coherent else onset_stack)


def _semi_coherent_volume(session: ReviewSession, conditioned: ConditionedWindow, origin_s: float) -> Volume:
    """Return the semi-coherent scan's statistic over the whole grid, less its least value.

    The scan's peaks are many wavelengths wide and stand on the energy of the noise. Its nodes are not evenly spaced, so
    their values are interpolated by inverse distance.
    """
    context = session.context
    pursuit = pursuit_for(context, session.parameters)
    scan, records = pursuit.scan, search_records(pursuit.model, conditioned)[0]
    steps_per_s = context.rate_hz / scan.stride
    reach = round(_ORIGIN_TOLERANCES * scan.tolerance_s * steps_per_s)
    by_node = scan.around(records, round(origin_s * steps_per_s) - reach, 2 * reach + 1).by_node

    def interpolated(points_m: np.ndarray) -> np.ndarray:
        distances_m, nearest = KDTree(scan.nodes_m).query(points_m, np.arange(min(8, len(by_node))) + 1)
        return np.average(by_node[nearest] - by_node.min(), axis=1, weights=np.maximum(distances_m, 1e-6) ** -2)

    return Volume.from_function(context.grid.low_m, context.grid.high_m, _NODES_PER_AXIS, interpolated)
