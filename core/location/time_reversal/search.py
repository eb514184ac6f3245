"""Detection by time reversal: every focus of the back-propagated records is an event (Xuan, 2009, chapter 2).

The reversed records give the strain b = Gᵀd at each node and time. A focus is a peak of

    E(x, t) = bᵀ(GᵀG)⁺b,

the energy that a source of any mechanism there would explain. In noise E is a chi-square field, which gives the
threshold for a false-alarm rate. The source at the strongest focus is fitted and subtracted, which removes its side
lobes and uncovers the events that overlap it. That is a matching pursuit, and the rules of `bomp.pursuit` keep what an
inexact model leaves of one event from being taken for another.
"""

from dataclasses import replace

import numpy as np

from focalis.core.catalog.event import Solution
from focalis.core.catalog.flags import QcFlag
from focalis.core.context.conditioned_window import ConditionedWindow
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.context.search_parameters import SearchParameters
from focalis.core.inversion.bomp.fitted_source import FittedSource
from focalis.core.inversion.bomp.pursuit import MatchingPursuit
from focalis.core.inversion.bomp.search import SourceSearch
from focalis.core.inversion.dictionary_search import BompSearch
from focalis.core.inversion.model_selection import tried_with
from focalis.core.location.time_reversal.scan_plan import FocusPlan, focus_plan_for
from focalis.core.picking.correlation import onsets_by_correlation
from focalis.core.picking.onset_times import OnsetTimes
from focalis.core.registries import thresholds
from focalis.core.waveforms.residual import Residual
from focalis.core.waveforms.window import Window

# Further sources that leave under this share of a misfit are real. A wrong model's misfit is not that of a few sources.
_MAX_SHARE_LEFT = 0.2
_MIN_ENERGY_FOR_PICKS = 0.8  # the share of the pulse's energy that must lie below the top frequency


class TimeReversalSearch(BompSearch):
    """Detects, locates and inverts events where the back-propagated records focus."""

    METHOD = "time-reversal"

    def __init__(self, context: ProcessingContext, parameters: SearchParameters) -> None:
        super().__init__(context, parameters)
        waves = self._plan_for(context, parameters).waves
        self._earth_model = waves.earth_model
        self._simulates_the_band = waves.wavelet.energy > _MIN_ENERGY_FOR_PICKS * waves.rays.wavelet.energy
        self.settings |= {"waves": waves.settings_used}

    def _plan_for(self, context: ProcessingContext, parameters: SearchParameters) -> FocusPlan:
        return focus_plan_for(context, parameters)

    def _solution_of(self, found: FittedSource, window: Window) -> Solution:
        return replace(super()._solution_of(found, window), earth_model=self._earth_model)

    def _onset_times(
        self, sources: list[FittedSource], solutions: list[Solution], residual: Residual
    ) -> list[OnsetTimes | None] | None:
        """Pick each event that overlaps others with those subtracted. The rest are picked later, in the whole band.

        So are all of them if much of the band is not simulated, since its shorter pulses tell arrivals apart better.
        """
        if not self._simulates_the_band:
            return None
        return [
            None if one.overlap is None or QcFlag.POOR_FIT in solution.flags else self._picked_alone(one, residual)
            for one, solution in zip(sources, solutions, strict=True)
        ]

    def _picked_alone(self, found: FittedSource, residual: Residual) -> OnsetTimes:
        arrivals = self._context.travel_times.direct_rays(found.source.position_m)
        residual.subtract(found.starts, -found.synthetic)
        onset_times = onsets_by_correlation(residual, arrivals, found.source.origin_s)
        residual.subtract(found.starts, found.synthetic)
        return onset_times


def tried_on(
    context: ProcessingContext, conditioned: ConditionedWindow, parameters: SearchParameters
) -> SearchParameters:
    """Return the parameters with how well the simulated waves fit the window's strongest events, and with its noise.

    The misfit says how much of an event may remain when it is subtracted, and widens the errors.
    """
    plan = focus_plan_for(context, parameters)
    _ = plan.space
    context.progress.step("Trying the waves on the strongest events")
    tried, peaks = tried_with(plan, context, conditioned, parameters)
    if not tried.strong_events:
        return tried
    if tried.misfit_ratio > thresholds.EXACT_MISFIT:
        ratio = _misfit_with_neighbours(context, plan, conditioned, tried, peaks[: thresholds.MIN_STRONG_EVENTS])
        if ratio < _MAX_SHARE_LEFT * tried.misfit_ratio:
            tried = tried.model_copy(update={"misfit_ratio": round(ratio, 4), "coherent": True})
    reason = f"the simulated waves explain {1 / (1 + tried.misfit_ratio):.0%} of the strongest events"
    return tried.model_copy(update={"reason": reason})


def _misfit_with_neighbours(
    context: ProcessingContext,
    plan: FocusPlan,
    conditioned: ConditionedWindow,
    parameters: SearchParameters,
    peaks: list[int],
) -> float:
    """Return the most that the events at those samples may leave unexplained once their neighbours are fitted too.

    It is a ratio to what they explain. Where all the strong events overlap, each fits badly alone even in a true model.
    """
    rules = replace(plan.rules(parameters), misfit_ratio=0.0, constraint="full")
    search = SourceSearch(plan.space, conditioned.correlated(plan.greens.wavelet), context.progress)
    reach, ratios = plan.space.delays[1], []
    for peak in peaks:
        pursuit = MatchingPursuit(search, rules)
        qualities = [found.quality for found in pursuit.run(range(peak - reach, peak + reach))]
        pursuit.put_back()
        if strongest := max(qualities, key=lambda one: one.energy, default=None):
            ratios.append((strongest.excess + strongest.excess_margin) / strongest.energy)
    return float(np.median(ratios)) if ratios else np.inf
