"""The events of a relative relocation, and the differential times and back-azimuths that link them.

Double-difference relocation links each event to its neighbours (Waldhauser and Ellsworth, 2000). Master-event
relocation links each member of a family to one fixed master, which may be the family's first singular vector (Bestmann,
2019, §3.4.1 and §4.3.3). The differences come from picks, from cross-correlation or from imported files, and
`double_difference` solves for the positions in every case.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import compress, repeat

import numpy as np

from focalis.core.catalog.event import Event, Solution
from focalis.core.catalog.imported_differences import ImportedDifferences
from focalis.core.context.chunks import Chunker
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.location.observations import observations_from_picks
from focalis.core.location.origins import equivalent_positions
from focalis.core.location.pick_locator import DEFAULT_PICK_ERROR
from focalis.core.location.relative.differences import (
    AZIMUTH,
    COLUMNS_PER_RECEIVER,
    IMPORTED_CORRELATED,
    IMPORTED_PICKED,
    DifferentialData,
    neighbour_pairs,
    picked_differences,
)
from focalis.core.location.relative.double_difference import RelativeLocations
from focalis.core.location.relative.relocated_origins import (
    DEFAULT_LOCATION_ERROR,
    relocated_solution,
    stated_covariance,
)
from focalis.core.location.relative.singular_vector import SingularVectorLocator
from focalis.core.multiplets.event_waveforms import EventWaveforms, refuse_without_records
from focalis.core.multiplets.event_windows import EventWindow, overlap_in_time
from focalis.core.multiplets.families import store_families
from focalis.core.multiplets.similarity import NO_FAMILY
from focalis.core.times import to_microseconds

_MAX_SEPARATION = 0.25  # between the events of a pair, as a fraction of the distance to the receivers
# The assumed error of an imported differential time of weight 1, as a fraction of the S travel time.
_IMPORTED_ERRORS = {IMPORTED_PICKED: 0.005, IMPORTED_CORRELATED: 0.001}


class RelocationCluster:
    """The events to be relocated, which are those that have a position.

    Attributes:
        events: The events. Any singular vectors that serve as masters are appended, as events with an empty name.
        positions_m: Their starting positions, shape (event, north or east or depth).
    """

    def __init__(self, context: ProcessingContext, events: Sequence[Event], imported: ImportedDifferences) -> None:
        self._context, self._imported = context, imported
        positions_m = equivalent_positions(events, context.survey, context.grid)
        is_located = np.isfinite(positions_m.sum(axis=1))
        self.events = list(compress(events, is_located.tolist()))
        self.positions_m = positions_m[is_located]
        self.times = context.travel_times

    @cached_property
    def _distance_m(self) -> float:
        """The mean distance to the twelve nearest receivers, whose rays differ most between two events."""
        middle_m = np.median(self.positions_m, axis=0)
        return float(np.sort(np.linalg.norm(self._context.survey.positions_m - middle_m, axis=1))[:12].mean())

    @cached_property
    def _waveforms(self) -> EventWaveforms:
        return EventWaveforms(self._context, Chunker(self._context), self.events)

    @cached_property
    def _waveform_indices(self) -> np.ndarray:
        """The index in `events` of each event that has waveforms."""
        numbers = {event.name: number for number, event in enumerate(self.events)}
        return np.array([numbers[event.name] for event in self._waveforms.events], int)

    def prior_covariances(self) -> np.ndarray:
        """Return the covariances (event, 3, 3) of the starting positions, with a default where none is stated."""
        unknown = (DEFAULT_LOCATION_ERROR * self._distance_m) ** 2 * np.eye(3)
        known = (stated_covariance(event.solution) for event in self.events)
        return np.array([unknown if one is None else one[:3, :3] for one in known])

    def link_neighbours(self) -> tuple[DifferentialData, list[int]]:
        """Return the differences between neighbouring events, and an empty list of events to hold fixed.

        Where both events of a pair have imported differences of one kind (picked or correlated), that kind is not
        measured for the pair.
        """
        strengths = np.array([event.solution.snr or len(event.picks) for event in self.events], float)
        pairs = neighbour_pairs(self.positions_m, strengths, _MAX_SEPARATION * self._distance_m)
        imported = self._imported_differences(self._imported)

        def not_imported(kind: int) -> np.ndarray:
            own = imported.kinds == kind
            return pairs[~np.isin(pairs, np.union1d(imported.first[own], imported.second[own])).all(axis=1)]

        parts = [imported, self._picked_differences(not_imported(IMPORTED_PICKED))]
        if self._context.settings.records.paths and len(self._waveforms.event_windows) > 1:
            waveform_numbers = np.full(len(self.events), -1)
            waveform_numbers[self._waveform_indices] = np.arange(len(self._waveform_indices))
            indices = waveform_numbers[not_imported(IMPORTED_CORRELATED)]
            indices = indices[(indices >= 0).all(axis=1)]
            snr = np.array([event_window.snr for event_window in self._waveforms.event_windows])
            indices = np.where((snr[indices[:, 0]] < snr[indices[:, 1]])[:, None], indices[:, ::-1], indices)
            indices = indices[~overlap_in_time(self._waveforms.event_windows, indices[:, 0], indices[:, 1])]
            indices = self._safe_from_cycle_skips(indices)
            windows = self._waveforms.event_windows
            parts.append(self._correlated_differences(windows, self._waveform_indices, indices, are_related=False))
        return DifferentialData.concatenate(parts), []

    def _safe_from_cycle_skips(self, pairs: np.ndarray) -> np.ndarray:
        """Return the `pairs` (pair, 2) of event indices, without those whose correlation could mislocate an event.

        Between different mechanisms, the P lag can skip half a period relative to the S lag, which looks like a change
        of distance from a single well. An event that was located by times alone, and so has no azimuth, is too weakly
        constrained to resist that. It is therefore paired only with its own family.
        """
        no_azimuth = np.array([event.solution.east_m is None for event in self._waveforms.events])[pairs].any(axis=1)
        if not no_azimuth.any():
            return pairs
        first, second = self._waveforms.labels(self._context.settings.templates.similarity)[pairs].T
        return pairs[~no_azimuth | ((first == second) & (first != NO_FAMILY))]

    def link_to_masters(
        self, make_locator: Callable[[EventWaveforms], SingularVectorLocator] | None = None
    ) -> tuple[DifferentialData, list[int]]:
        """Return the differences between each family's master and its members, and the indices of the masters.

        The master is the family's most representative event, or its first singular vector if `make_locator` is given.
        The families are also stored in the catalogue.
        """
        refuse_without_records(self._context.project, "Relocate by double difference")
        waveforms = self._waveforms
        labels = waveforms.labels(self._context.settings.templates.similarity)
        store_families(waveforms, labels)
        event_windows = list(waveforms.event_windows)
        numbers = self._waveform_indices.tolist()
        pairs, masters = [], []
        locator = make_locator(waveforms) if make_locator and labels.any() else None
        for family in range(1, labels.max(initial=0) + 1):
            members = waveforms.members(labels, family)
            design = waveforms.design_events(members)
            if locator is None:
                master = int(design[_master_scores(waveforms, design).argmax()])
            elif vector := locator.locate(design):
                master = len(event_windows)
                event_windows.append(vector.event_window)
                numbers.append(len(self.events))
                self.events.append(vector.event)
                self.positions_m = np.vstack([self.positions_m, vector.position_m])
            else:
                self._context.progress.on_note(f"The singular vector of family {family} could not be located.")
                continue
            masters.append(numbers[master])
            pairs += [(master, member) for member in members.tolist() if member != master]
        waveform_pairs = np.reshape(pairs, (-1, 2)).astype(int)
        correlated = self._correlated_differences(event_windows, np.array(numbers), waveform_pairs, are_related=True)
        return DifferentialData.concatenate(
            [correlated, self._picked_differences(np.array(numbers, int)[waveform_pairs])]
        ), masters

    def _correlated_differences(
        self, event_windows: Sequence[EventWindow], numbers: np.ndarray, pairs: np.ndarray, are_related: bool
    ) -> DifferentialData:
        """Return the differential times and back-azimuths that cross-correlation gives for pairs of events.

        `pairs` (pair, 2) holds indices into `event_windows`, and `numbers` gives each window's index in `events`, by
        which the result identifies it. Unless the pairs are known to be related, those that correlate no better than
        chance are left out: their lags would be arbitrary, and yet outweigh the picks.
        """
        if not len(pairs):
            return DifferentialData.concatenate([])
        positions_m = self.positions_m[numbers]
        estimator = self._waveforms.differential_time_estimator(event_windows, positions_m, self.times)
        measured = estimator.measure(pairs, self.times.times_s(positions_m), self._context.progress)
        values = np.where((measured.are_related | are_related)[:, None, None], measured.values, np.nan)
        return self._without_assumed_azimuths(replace(measured, pairs=numbers[pairs], values=values).differences)

    def _picked_differences(self, pairs: np.ndarray) -> DifferentialData:
        """Return the differences between the picked times and azimuths of the `pairs` of events."""
        if not any(event.picks for event in self.events):
            return DifferentialData.concatenate([])
        survey = self._context.survey
        values, errors = np.full((2, len(self.events), len(survey.receivers), COLUMNS_PER_RECEIVER), np.nan)
        default_error_s = DEFAULT_PICK_ERROR * survey.shear_time_s(np.median(self.positions_m, axis=0))
        for event, own_values, own_errors in zip(self.events, values, errors, strict=True):
            if (observed := observations_from_picks(event.picks, survey, default_error_s)).picks:
                at = np.divmod(observed.columns, 2)
                own_values[at] = (
                    observed.times_s + (observed.reference_time - event.solution.origin_time).total_seconds()
                )
                own_values[observed.polarised_receivers, AZIMUTH] = np.arctan2(
                    observed.polarisations[:, 1], observed.polarisations[:, 0]
                )
                own_errors[at], own_errors[observed.polarised_receivers, AZIMUTH] = (
                    observed.errors_s,
                    observed.azimuth_errors,
                )
        return self._without_assumed_azimuths(picked_differences(values, errors, pairs))

    def _without_assumed_azimuths(self, data: DifferentialData) -> DifferentialData:
        """Return the data without the differential back-azimuths of events whose azimuth from the well is unknown.

        Such an event starts at an arbitrary azimuth, which must not affect the other events.
        """
        no_azimuth = np.array([event.solution.east_m is None for event in self.events])
        if not no_azimuth.any():
            return data
        return data.subset(
            (data.columns % COLUMNS_PER_RECEIVER != AZIMUTH) | ~(no_azimuth[data.first] | no_azimuth[data.second])
        )

    def _imported_differences(self, imported: ImportedDifferences) -> DifferentialData:
        """Convert imported differential times, leaving out those of unknown events or receivers."""
        survey = self._context.survey
        events = {event.name: number for number, event in enumerate(self.events)}
        first, second = _indices_by_name(imported.first, events), _indices_by_name(imported.second, events)
        receivers = _indices_by_name(imported.receivers, survey.receiver_numbers)
        origins_ns = np.array([1000 * to_microseconds(event.solution.origin_time) for event in self.events])
        kinds = np.where(imported.are_correlated, IMPORTED_CORRELATED, IMPORTED_PICKED).astype(np.int8)
        fractions = np.where(
            imported.are_correlated, _IMPORTED_ERRORS[IMPORTED_CORRELATED], _IMPORTED_ERRORS[IMPORTED_PICKED]
        )
        errors_s = fractions * survey.shear_time_s(np.median(self.positions_m, axis=0)) / imported.weights
        values_s = (imported.later_ns - (origins_ns[second] - origins_ns[first])) / 1e9
        columns = (COLUMNS_PER_RECEIVER * receivers + imported.are_shear).astype(np.int32)
        data = DifferentialData(
            first, second, columns, values_s, errors_s.astype("f4"), kinds, imported.weights.astype("f4")
        )
        return data.subset(np.minimum(np.minimum(first, second), receivers) >= 0)

    def relocated_solutions(
        self, relocated: RelativeLocations, masters: Sequence[int], method: str
    ) -> dict[str, Solution]:
        """Return the new solution of each linked event, by its name.

        The absolute error of a whole cluster is that of its master (one of `masters`), or else that of its best-located
        event.
        """
        cluster_covariances: dict[int, np.ndarray] = {}
        for number in masters or range(len(self.events)):
            if (own := stated_covariance(self.events[number].solution)) is not None:
                key = int(relocated.clusters[number])
                cluster_covariances[key] = min(
                    cluster_covariances.get(key, own), own, key=lambda one: np.trace(one[:3, :3])
                )
        settings = self._context.recorded_settings() | {"step": "relocate"}
        solutions = {}
        for number, (event, key) in enumerate(zip(self.events, relocated.clusters.tolist(), strict=True)):
            if event.name and key >= 0:
                solutions[event.name] = relocated_solution(
                    self._context.survey,
                    self.times,
                    event.solution,
                    event.picks,
                    relocated,
                    number,
                    cluster_covariances.get(key),
                    method,
                    settings,
                )
        return solutions


def _indices_by_name(names: np.ndarray, numbers: Mapping[str, int]) -> np.ndarray:
    """Return the index of each name, or −1 for an unknown one."""
    return np.fromiter(map(numbers.get, names.tolist(), repeat(-1)), np.int32, len(names))


def _master_scores(waveforms: EventWaveforms, design: np.ndarray) -> np.ndarray:
    """Return a score for each of the events with the indices `design`. The highest makes the best master event.

    The score is the event's mean similarity to them all, times the fraction of its energy that is signal.
    """
    columns = np.isin(waveforms.similarity_matrix.references, design)
    return waveforms.similarity_matrix.values[np.ix_(design, columns)].mean(axis=1) * [
        waveforms.event_windows[event].signal_fraction for event in design
    ]
