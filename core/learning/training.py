"""The strong events and the shots that corrections are learned from, and their fits under trial corrections."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from focalis.core.context.conditioned_window import ConditionedWindow
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.inversion.semicoherent.alignment import converge, search_corner
from focalis.core.inversion.semicoherent.event_fit import EventFit
from focalis.core.inversion.semicoherent.model import TolerantModel
from focalis.core.inversion.semicoherent.records import SearchRecords
from focalis.core.inversion.semicoherent.search import search_records
from focalis.core.inversion.semicoherent.spectra import ArrivalWindows
from focalis.core.inversion.semicoherent.starts import fit_from
from focalis.core.source.pulse import corner_hz_of
from focalis.core.survey.grid import Grid

_MAX_SHOTS = 12
_SHOT_WINDOW_TRAVEL_TIMES = 6  # the records that are read on each side of a shot, in its longest travel times


@dataclass(frozen=True, eq=False)
class TrainingEvent:
    """A strong event or a shot.

    Attributes:
        fit: Its fit under the corrections that are being tried.
        recorded: Its windows of records with no correction.
        is_shot: Whether its position is known.
    """

    fit: EventFit
    recorded: ArrivalWindows
    is_shot: bool = False

    def under(self, model: TolerantModel, steps: int = 2, realign: bool = False) -> "TrainingEvent":
        """Return the event fitted again in another model. With `realign`, other cycles and corners are searched too."""
        old, fit = self.fit.model, copy.copy(self.fit)
        fit.log_corner += float(np.log(corner_hz_of(old.frame.wavelet.pulse) / corner_hz_of(model.frame.wavelet.pulse)))
        fit.model = model
        fit.move_to(fit.position_m)
        weights = np.linalg.norm(self.recorded.axes, axis=-1, keepdims=True)
        axes = np.repeat(model.context.records.axes, 2, axis=0) * weights * model.response_scales
        fit.use_windows(
            replace(
                self.recorded,
                spectra=self.recorded.spectra * model.response_scales / model.arrival_responses,
                axes=axes,
            )
        )
        if realign:
            search_corner(fit)
            converge(fit, steps)
        else:
            fit.refine(steps)
        return replace(self, fit=fit)

    def unit_response_synthetics(self) -> np.ndarray:
        """Return the modelled spectra as `recorded` would have them if every channel's response were 1."""
        return self.fit.synthetics() / self.fit.model.response_scales

    def unexplained_share(self) -> float:
        """Return the share of the uncorrected windows' energy, less the noise, that the fit leaves unexplained."""
        recorded, fit = self.recorded, self.fit
        residual = (np.abs(recorded.spectra - self.unit_response_synthetics() * fit.model.arrival_responses) ** 2).sum()
        explained = max(recorded.energies.sum() - residual, 1e-9)
        return float(1 - explained / max(recorded.energies.sum() - recorded.noise.sum(), explained))


def chosen_shots(context: ProcessingContext) -> dict[datetime, np.ndarray]:
    """Return the position of each shot that is learned from, by its firing time. They are spread over those found."""
    positions_m = {shot.name: shot.position_m for shot in context.survey.shots}
    found = context.calibration.shots if context.calibration else ()
    return {shot.origin_time: positions_m[shot.name] for shot in found[:: 1 + max(len(found) - 1, 0) // _MAX_SHOTS]}


def fit_shot(model: TolerantModel, records: SearchRecords, position_m: np.ndarray, origin_s: float) -> TrainingEvent:
    """Fit a shot at its known position."""
    fixed = Grid(position_m, position_m, model.context.grid.spacing_m)
    fit = fit_from(model, records, position_m, origin_s, model.wavelet.period_s, fixed)
    return TrainingEvent(fit, fit.windows, is_shot=True)


def read_shot(model: TolerantModel, time: datetime, position_m: np.ndarray) -> TrainingEvent:
    """Read the records round a shot that fired at that time, and fit it."""
    context = model.context
    reach_s = _SHOT_WINDOW_TRAVEL_TIMES * float(context.first_arrivals_s(position_m).max()) + 4 / context.band_hz[0]
    first = context.records.clock.sample_at(time - timedelta(seconds=reach_s))
    conditioned = ConditionedWindow(
        context, context.records.read(first, round(2 * reach_s * context.rate_hz), despike=True)
    )
    return fit_shot(model, search_records(model, conditioned)[0], position_m, conditioned.window.seconds_at(time))


def refitted(
    events: Sequence[TrainingEvent], model: TolerantModel, steps: int = 2, realign: bool = False
) -> list[TrainingEvent]:
    """Return the events, each fitted again in another model."""
    model.context.progress.check()
    return [event.under(model, steps, realign) for event in events]
