"""The waveforms of a catalogue's events, prepared for correlation, with their similarities and families."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from functools import cached_property

import numpy as np

from focalis.core.catalog.event import PHASES, Event, Pick
from focalis.core.context.chunks import Chunker, events_with_records
from focalis.core.context.conditioned_window import ConditionedWindow
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.context.search_parameters import initial_parameters
from focalis.core.location.origins import equivalent_position, equivalent_positions
from focalis.core.magnitudes.all_methods import with_magnitudes
from focalis.core.multiplets.alignment import aligned_delays_s
from focalis.core.multiplets.differential_times import DifferentialTimeEstimator
from focalis.core.multiplets.event_windows import EventWindow, cut_event_window, dominant_period_s, margin_s
from focalis.core.multiplets.normalisation import NoiseNormaliser, NormalisedWindow
from focalis.core.multiplets.similarity import EventSpectra, SimilarityMatrix, compute_similarity_matrix
from focalis.core.multiplets.subspace import MAX_DESIGN_EVENTS, Subspace, build_subspace
from focalis.core.project.project import Project, setting_error
from focalis.core.traveltimes.base import TravelTimes
from focalis.core.waveforms.filters import measure_noise_shape
from focalis.core.waveforms.window import VERTICAL, Window

_BYTES_PER_SAMPLE = 3 * 4  # float32, for the event's window and two arrays derived from it


class CorrelationPreprocessor:
    """Whitens and normalises a project's records for correlation, and cuts events' windows from them.

    The noise spectrum and the channels' weights are estimated once, from the start of the records.
    """

    def __init__(self, context: ProcessingContext, chunker: Chunker) -> None:
        self.context = context
        conditioned = ConditionedWindow(context, chunker.read(chunker.first_chunks(1)[0]))
        shape = measure_noise_shape(conditioned.window, context.band_hz)
        self.parameters = initial_parameters(context.settings, context.band_hz).model_copy(
            update={"noise_shape": shape}
        )
        self._wavelet = context.ray_greens(self.parameters).wavelet
        self._normaliser = NoiseNormaliser.estimated_from(conditioned.whitened(self._wavelet), context.band_hz)
        self._period_s = float(np.prod(context.band_hz) ** -0.5)

    def normalise(self, conditioned: ConditionedWindow) -> NormalisedWindow:
        """Return the window whitened and in units of its noise."""
        return self._normaliser.normalise(conditioned.whitened(self._wavelet))

    def arrivals_s(self, position_m: np.ndarray, origin_time: datetime, picks: Sequence[Pick]) -> np.ndarray:
        """Return an event's arrival times (receiver, P or S) in seconds after its origin time.

        A pick is used where it is near the predicted time, and the predicted time is used elsewhere.
        """
        arrivals_s = self.context.first_arrivals_s(position_m)
        reach_s = margin_s(arrivals_s, self._period_s)
        numbers = self.context.survey.receiver_numbers
        for pick in (one for one in picks if one.receiver in numbers):
            at = numbers[pick.receiver], PHASES.index(pick.phase)
            picked_s = (pick.time - origin_time).total_seconds()
            if abs(picked_s - arrivals_s[at]) < reach_s:
                arrivals_s[at] = picked_s
        return arrivals_s

    def event_window(
        self, normalised: NormalisedWindow, origin_time: datetime, arrivals_s: np.ndarray
    ) -> EventWindow | None:
        """Cut an event's window from normalised records, or return None if no channel covers the whole waveform."""
        return cut_event_window(normalised, normalised.window.seconds_at(origin_time), arrivals_s, self._period_s)

    def event_windows(
        self, chunker: Chunker, events: Sequence[Event], label: str
    ) -> Iterator[tuple[Event, ConditionedWindow | None, EventWindow | None]]:
        """Yield each event with the records that hold it and with its window, which needs a position and records.

        The events must be in order of time. `label` names the step in the progress.
        """
        context = self.context
        latest: tuple[ConditionedWindow, NormalisedWindow] | None = None
        for conditioned, event in events_with_records(context, chunker, events, label):
            event_window = None
            position_m = equivalent_position(event.solution, context.survey, context.grid)
            if conditioned and position_m is not None and _is_within_reach(context, position_m):
                if latest is None or latest[0] is not conditioned:
                    latest = conditioned, self.normalise(conditioned)
                arrivals_s = self.arrivals_s(position_m, event.solution.origin_time, event.picks)
                event_window = self.event_window(latest[1], event.solution.origin_time, arrivals_s)
            if event_window and event.excluded:
                kept = np.array([receiver.name not in event.excluded for receiver in context.survey.receivers])
                event_window = replace(
                    event_window, samples=event_window.samples * kept[:, None, None], noise=event_window.noise * kept
                )
            yield event, conditioned, event_window if event_window and event_window.energies.any() else None

    @property
    def channel_axes(self) -> np.ndarray:
        """The vectors (receiver, channel, axis) that project the ground's motion onto the normalised channels."""
        return np.asarray(self.context.records.axes * self._normaliser.balance[..., None])

    @cached_property
    def to_horizontal(self) -> np.ndarray:
        """The projection of each receiver's channels onto the horizontal plane, for relative azimuths.

        Relative azimuths do not depend on sensor orientation. They are not used at surface stations, where the
        weathered layer distorts them.
        """
        records = self.context.records
        axes = np.where(np.abs(np.linalg.det(records.axes))[:, None, None] > 0.5, records.axes, np.eye(3))
        usable = records.present[:, :VERTICAL].all(axis=1) & ~self.context.steep_incidence
        return np.linalg.inv(axes)[:, :2] / self._normaliser.balance[:, None] * usable[:, None, None]


class EventWaveforms:
    """The waveform windows of a set of events, with their similarities, families and subspaces.

    The methods identify an event by its index in `events`.

    Attributes:
        events: The events that have both a position and records.
        event_windows: The waveform window of each of those events.
        positions_m: Their positions, as (north, east, depth) rows.
        skipped: The names of the other events.
    """

    def __init__(self, context: ProcessingContext, chunker: Chunker, events: Sequence[Event]) -> None:
        self.context = context
        self.preprocessor = CorrelationPreprocessor(context, chunker)
        self.skipped: list[str] = []
        self.events: list[Event] = []
        self.event_windows: list[EventWindow] = []
        self._spectral_mw: dict[str, float] = {}
        cut = self.preprocessor.event_windows(chunker, events, "Extracting the events' waveforms")
        for event, conditioned, event_window in cut:
            if event_window is None:
                self.skipped.append(event.name)
                continue
            if not self.event_windows:
                what = f"the waveforms of {len(events):,} events"
                context.refuse_beyond_memory(
                    len(events) * event_window.samples.size * _BYTES_PER_SAMPLE, what, "Lower the band"
                )
            if conditioned and event.solution.mw is None and context.records.calibrated:
                self._measure_magnitude(conditioned.window, event)
            self.events.append(event)
            self.event_windows.append(event_window)
        self.positions_m = equivalent_positions(self.events, context.survey, context.grid)

    def _measure_magnitude(self, window: Window, event: Event) -> None:
        """Measure a spectral Mw, so that an event imported without one can give magnitudes to its detections."""
        sized = with_magnitudes(self.context, event.solution, event.picks, window, excluded=event.excluded)[0]
        if sized.spectral_mw is not None:
            self._spectral_mw[event.name] = sized.spectral_mw

    @cached_property
    def magnitudes(self) -> np.ndarray:
        """The events' magnitudes, shape (2, event). The first row is Mw, or NaN where that is unknown.

        The second row has a value for every event: its Mw, or else its relative magnitude, or else a value from its
        waveform's amplitude, on a scale tied to the events that have a magnitude.
        """
        solutions = [event.solution for event in self.events]
        mw = np.array([self._spectral_mw.get(event.name, event.solution.mw) for event in self.events], float)
        stated = np.where(np.isnan(mw), np.array([one.relative_magnitude for one in solutions], float), mw)
        energies = [
            np.mean(
                (event_window.energies * event_window.receiver_signal_fractions * event_window.scales**2)[
                    event_window.noise > 0
                ]
            )
            for event_window in self.event_windows
        ]
        by_amplitude = np.log10(np.add(energies, 1e-300)) / 3
        known = np.isfinite(stated)
        offset = np.median((stated - by_amplitude)[known]) if known.any() else -np.median(by_amplitude)
        return np.array([mw, np.where(known, stated, by_amplitude + offset)])

    @cached_property
    def period_s(self) -> float:
        """The dominant period of the events."""
        return dominant_period_s(self.event_windows)

    @cached_property
    def spectra(self) -> EventSpectra:
        return EventSpectra(self.event_windows, self.period_s)

    @cached_property
    def similarity_matrix(self) -> SimilarityMatrix:
        """The similarity of every event to the reference events, which are those that stand well above the noise.

        An event that a template detected cannot be a reference event until an analyst accepts it. Repeating a search
        therefore uses the same templates, and adds nothing.
        """
        if not self.event_windows:
            return SimilarityMatrix(np.zeros(0, int), *np.zeros((2, 0, 0)))
        eligible = [event.solution.template is None or event.status == "accepted" for event in self.events]
        return compute_similarity_matrix(self.spectra, np.flatnonzero(eligible), self.context.progress)

    def labels(self, similarity: float) -> np.ndarray:
        """Return each event's family at a similarity threshold, or `NO_FAMILY`.

        An event that is too weak to be clustered joins the family of the template that detected it.
        """
        labels = self.similarity_matrix.labels(similarity)
        label_by_name = {event.name: label for event, label in zip(self.events, labels.tolist(), strict=True)}
        return np.array(
            [label_by_name[event.name] or label_by_name.get(event.solution.template or "", 0) for event in self.events],
            int,
        )

    def members(self, labels: np.ndarray, number: int) -> np.ndarray:
        """Return the indices of the events whose entry in `labels` is the family `number`.

        The reference events, which stand well above the noise, come first, and then the rest. Within each group the
        strongest comes first.
        """
        own = np.flatnonzero(labels == number)
        references = set(self.similarity_matrix.references.tolist())
        return np.array(
            sorted(own.tolist(), key=lambda event: (event not in references, -self.event_windows[event].snr))
        )

    def design_events(self, members: np.ndarray) -> np.ndarray:
        """Return the members that a family's subspace is built from, which are its strongest reference events."""
        return members[np.isin(members, self.similarity_matrix.references)][:MAX_DESIGN_EVENTS]

    def delays_s(self, members: np.ndarray) -> np.ndarray:
        """Return how much later each member's waveform comes after its origin time than the first member's does."""
        return aligned_delays_s(self.spectra, self.similarity_matrix, members) if len(members) > 1 else np.zeros(1)

    def subspace(self, design: np.ndarray, dimension: int | None = None) -> Subspace:
        """Return the subspace that spans the waveforms of the events with the indices `design`.

        Without a `dimension`, it has that of the project's settings, or else as many as it takes to capture the share
        of the events' energy that the settings ask for.
        """
        settings, event_windows = self.context.settings.templates, [self.event_windows[event] for event in design]
        delays_s = self.delays_s(design)
        return build_subspace(event_windows, delays_s, settings.captured_energy, dimension or settings.dimension)

    def differential_time_estimator(
        self, event_windows: Sequence[EventWindow], positions_m: np.ndarray, times: TravelTimes
    ) -> DifferentialTimeEstimator:
        """Return an estimator of differential times between these windows, whose events are at `positions_m`."""
        return DifferentialTimeEstimator(
            event_windows, times.gradients_s_m(positions_m), self.preprocessor.to_horizontal, self.period_s
        )


def _is_within_reach(context: ProcessingContext, position_m: np.ndarray) -> bool:
    """Return whether a source's arrivals fit in a chunk, which is sized for sources in and near the grid."""
    return bool(context.first_arrivals_s(position_m).max() < 2 * context.longest_travel_s)


def refuse_without_records(project: Project, cure: str) -> None:
    """Raise an `InputError` with this advice if the project names no waveform files."""
    if not project.settings.records.paths:
        cause = "families are found by comparing waveforms, and the project has no records"
        raise setting_error(project, "[records] paths", cause, cure)


def comparable_events(events: Sequence[Event]) -> list[Event]:
    """Return the events that take part in clustering and relocation: all but shots, noise and rejected events."""
    return [event for event in events if event.status != "rejected" and event.type == "event"]
