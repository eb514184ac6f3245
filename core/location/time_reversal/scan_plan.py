"""The plan of a search of continuous records by time reversal: its wavefields, its nodes and its cost.

Sending the reversed records d back from the receivers gives the strain b(x, t) = Gᵀd (Xuan, 2009, chapter 2). G is the
same at all times, so it is simulated once from each receiver channel. The strain at the nodes is then a convolution
with the records, however long they are, and a source can be subtracted without a further simulation.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from focalis.core.context.processing_context import ProcessingContext
from focalis.core.context.search_parameters import SearchParameters
from focalis.core.errors import InputError
from focalis.core.greens.finite_difference.cost import run_time_s
from focalis.core.greens.finite_difference.greens import GriddedGreens
from focalis.core.greens.finite_difference.reciprocity import stored_bytes
from focalis.core.greens.wavelet import Wavelet
from focalis.core.inversion.bomp.search import SearchSpace
from focalis.core.inversion.bomp.waveform_dictionary import build_waveform_dictionary
from focalis.core.inversion.dictionary_search import ScanPlan
from focalis.core.inversion.waveform.plan import WaveCost, WavePlan, duration_in_words
from focalis.core.registries import thresholds
from focalis.core.threads import thread_count

# On one thread, for each receiver: to interpolate one node's waves, and to fit one source.
_SECONDS_PER_NODE, _SECONDS_PER_FIT = 5e-4, 0.06


@dataclass(frozen=True, eq=False)
class _RecordedGreens(GriddedGreens):
    """Finite-difference Green's functions whose `wavelet` has the simulations' low-pass, as the records must.

    Attributes:
        unlimited: The wavelet without that filter, which `seismograms` applies itself.
        gains: What each receiver's motion is multiplied by.
    """

    unlimited: Wavelet
    gains: np.ndarray

    def shape(self, length: int) -> np.ndarray:
        return GriddedGreens(self.responses, self.rays.with_wavelet(self.unlimited)).shape(length)

    def seismograms(
        self, position_m: np.ndarray, tensors: np.ndarray, starts_s: np.ndarray, length: int, axes: np.ndarray
    ) -> np.ndarray:
        return super().seismograms(position_m, tensors, starts_s, length, axes * self.gains[:, None, None])


class FocusPlan(ScanPlan):
    """The plan of a scan of the back-propagated records over the grid. Nothing is simulated until `space` is used.

    Wavefields that exceed the memory limit or the disk are refused.
    """

    def __init__(self, context: ProcessingContext, parameters: SearchParameters) -> None:
        self.waves = waves = WavePlan(context, parameters, None, must_store=True)
        rays = waves.rays.with_wavelet(waves.wavelet)
        self._unsimulated = _RecordedGreens(waves.simulated, rays, waves.rays.wavelet, waves.surface_gains)
        super().__init__(context, self._unsimulated, context.grid)
        self._size_bytes = stored_bytes(waves.simulated) + self.frame.bytes_of(self.node_count)
        what = f"the wavefields to {waves.top_hz:g} Hz and their spectra at {self.node_count:,} nodes"
        context.refuse_beyond_memory(self._size_bytes, what, "Lower top_hz, shrink the grid")

    @cached_property
    def space(self) -> SearchSpace:
        context = self._context
        greens = replace(self._unsimulated, responses=self.waves.greens().responses)
        nodes_m, cells_m = self._nodes()
        stored = build_waveform_dictionary(greens, self.frame, nodes_m, context.records.axes, context.progress)
        # A station that may shift lets a source absorb part of another that overlaps it.
        shift_s = context.settings.search.station_shift_s or 0.0
        return replace(self._space_of(greens, stored, stored, cells_m), shift_s=shift_s)

    def _scan_time_s(self, records_s: float) -> float:
        frame, channels = self.frame, 3 * len(self._context.survey.receivers)
        per_frame = 6 * self.node_count * frame.frequency_count * (8 * channels + 4 * frame.hop)
        frames = records_s * self._context.rate_hz / frame.hop
        return per_frame * frames / (thresholds.OPERATIONS_PER_SECOND * thread_count())

    def cost(self, searched_s: float, trial_s: float) -> WaveCost:
        """Return the cost of searching `searched_s` of records, after a trial of the fit on `trial_s` of them."""
        cost, receivers = self.waves.cost, len(self._context.survey.receivers)
        fit_s = _SECONDS_PER_FIT * receivers
        seconds = cost.seconds + _SECONDS_PER_NODE * receivers * self.node_count / thread_count()
        seconds += self._scan_time_s(searched_s + trial_s) + thresholds.MAX_TRIAL_EVENTS * fit_s
        memory_gb = max(cost.memory_gb, self._size_bytes / 1e9)
        return replace(cost, seconds=seconds, memory_gb=memory_gb, searched_s=searched_s, seconds_per_event=fit_s)

    def _top_hz_within(self, cost: WaveCost, limit_s: float) -> float | None:
        """Return a frequency at which the search would take under `limit_s`, or None if too little band is left."""
        simulated, simulations = self.waves.simulated, 3 * self.waves.simulated.shape[0]
        trial_s = thresholds.MAX_TRIAL_EVENTS * cost.seconds_per_event
        scan_s = cost.seconds - self.waves.cost.seconds - trial_s
        top_hz = cost.top_hz
        while (top_hz := float(f"{0.9 * top_hz:.2g}")) >= self.waves.min_top_hz:
            # The nodes fall as the cube of the frequency until the grid is a few cells wide, so the square is safer.
            simulating_s = run_time_s(replace(simulated, top_hz=top_hz), simulations)
            if simulating_s + trial_s + scan_s * (top_hz / cost.top_hz) ** 2 < limit_s:
                return top_hz
        return None

    def refuse_beyond_hours(self, cost: WaveCost, max_hours: float) -> None:
        """Raise an `InputError` if the search would take longer than that, and say how to shorten it."""
        if cost.seconds <= (limit_s := 3600 * max_hours):
            return
        scan_s = self._scan_time_s(cost.searched_s)
        cures = ["shrink the grid", "raise max_hours"]
        if top_hz := self._top_hz_within(cost, limit_s):
            cures.insert(0, f"lower top_hz to {top_hz:g}")
        if (stretch_s := cost.searched_s * (limit_s - cost.seconds + scan_s) / max(scan_s, 1e-9)) >= 1:
            cures.insert(0, f"search at most {int(stretch_s):,} s, by giving a start and an end")
        cure = f"{', '.join(cures[:-1])}, or {cures[-1]}"
        raise InputError(
            f"time reversal of {cost.searched_s:,.0f} s of records to {cost.top_hz:g} Hz would take about "
            f"{duration_in_words(cost.seconds)}, over the limit of {max_hours:g} h",
            cure=cure[0].upper() + cure[1:],
        )


def focus_plan_for(context: ProcessingContext, parameters: SearchParameters) -> FocusPlan:
    """Return the project's plan. The context keeps it, so that its wavefields are loaded only once."""
    return context.cached("focus", (parameters.pulse, parameters.noise_shape), lambda: FocusPlan(context, parameters))
