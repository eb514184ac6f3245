"""Estimating the search parameters from the first records: the noise, the pulse, the method and its threshold."""

import json
from collections import Counter
from functools import cache, cached_property

import numpy as np

from focalis.core.catalog.store import Store
from focalis.core.context.chunks import Chunker
from focalis.core.context.conditioned_window import ConditionedWindow
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.context.search_parameters import SearchParameters
from focalis.core.context.stored_digest import StoredDigest
from focalis.core.detection.onset_search import build_onset_stack
from focalis.core.detection.onset_stack import StackPeak
from focalis.core.detection.stack_geometry import stack_geometry
from focalis.core.digests import digest_of
from focalis.core.inversion.dictionary_search import scan_plan_for
from focalis.core.inversion.local_fit import fit_near
from focalis.core.inversion.model_selection import UNTESTED, few_channels_fit, select_greens
from focalis.core.inversion.pulse_estimate import noise_and_pulse
from focalis.core.inversion.semicoherent.trial import can_scan, is_dense, trial_at_detections, trial_by_scan
from focalis.core.registries import thresholds
from focalis.core.registries.inversions import SEMI_COHERENT
from focalis.core.waveforms.residual import Residual

_MAX_TRIAL_CHUNKS = 6
_MAX_CLEAR_EVENTS = 30
_INCOHERENT = "the strongest events do not fit coherently"
_FEW_CHANNELS = "on so few channels, the waveforms do not fit well enough to be trusted"


def _provisional_digest(context: ProcessingContext, chunker: Chunker) -> StoredDigest:
    """Return a hash of the settings, the survey and the first chunks of records.

    Parameters that rest on too few events are stored under it, so that they are estimated again when more of those
    records arrive.
    """
    return StoredDigest.of_all(context.digest, *map(chunker.records_digest, chunker.first_chunks(_MAX_TRIAL_CHUNKS)))


def _corrections_digest(context: ProcessingContext, name: str) -> str | None:
    """Return a hash of the learned corrections that the named parameters are fitted with. Only "bomp" uses any."""
    return digest_of(context.corrections) if name == "bomp" and context.corrections else None


def stored_parameters(
    context: ProcessingContext, chunker: Chunker, store: Store, name: str = "run"
) -> SearchParameters | None:
    """Return the parameters that are stored under that name, or None if they are missing or out of date."""
    kept = json.loads(store.estimate(name) or "{}")
    stored = [kept.get("digest")] if kept.get("corrections") == _corrections_digest(context, name) else []
    is_valid = context.digest.is_among(stored) or _provisional_digest(context, chunker).is_among(stored)
    return SearchParameters.model_validate(kept["estimates"]) if is_valid else None


def project_parameters(
    context: ProcessingContext,
    chunker: Chunker,
    store: Store,
    *,
    method: str | None = None,
    redo: bool = False,
) -> SearchParameters:
    """Return the stored parameters if they are still valid, and otherwise estimate and store them.

    They stay valid while the settings are the same. If they rest on too few strong events, they also lapse when new
    records arrive. Parameters for a named `method` are stored apart from those of `run`, which chooses its own.
    """
    name, chunks = method or "run", chunker.first_chunks(_MAX_TRIAL_CHUNKS)
    if not redo and (kept := stored_parameters(context, chunker, store, name)):
        return kept
    if method != "bomp":  # which is fitted with the learned corrections, where the others come before those
        context = context.with_corrections(None)
    candidates = []
    for chunk in chunks:
        context.progress.step("Learning the noise and the pulse")
        conditioned = ConditionedWindow(context, chunker.read(chunk))
        candidates.append((_estimate_from(context, conditioned, method), int(conditioned.window.valid.sum())))
        if candidates[-1][0].strong_events >= thresholds.MIN_STRONG_EVENTS:
            break
    # The search that most events favour is taken, so that one unusual event cannot decide.
    votes = Counter[tuple[str, bool]]()
    for one, _ in candidates:
        votes[one.method, one.coherent] += one.strong_events
    parameters = max(
        candidates, key=lambda pair: (votes[pair[0].method, pair[0].coherent], pair[0].strong_events, pair[1])
    )[0]
    if parameters.method == "stack":
        clear_events_m = tuple(position_m for one, _ in candidates for position_m in one.clear_events_m)
        parameters = parameters.model_copy(update={"clear_events_m": clear_events_m})
    digest = (
        context.digest
        if parameters.strong_events >= thresholds.MIN_STRONG_EVENTS
        else _provisional_digest(context, chunker)
    )
    digests = {"digest": digest.current, "corrections": _corrections_digest(context, name)}
    store.put_estimate(name, json.dumps({**digests, "estimates": parameters.model_dump(mode="json")}))
    return parameters


def _estimate_from(context: ProcessingContext, conditioned: ConditionedWindow, method: str | None) -> SearchParameters:
    """Return the parameters of the search that was asked for, or else of the one that suits this window's events."""
    parameters = noise_and_pulse(context, conditioned)
    search = context.settings.search
    asked = method or search.method or ("bomp" if search.exhaustive else None)
    if asked == "stack":
        return _StackTrial(context, conditioned, parameters).for_stack("as asked")
    if asked == SEMI_COHERENT and (tolerant := trial_by_scan(context, conditioned, parameters, is_asked=True)):
        return tolerant
    if asked or parameters.greens != "ray":
        return select_greens(context, conditioned, parameters)[1]
    if _mostly_unoriented(context):
        return _StackTrial(context, conditioned, parameters).for_stack("most horizontals have no azimuth")
    return _most_coherent(context, conditioned, parameters)


def _most_coherent(
    context: ProcessingContext, conditioned: ConditionedWindow, parameters: SearchParameters
) -> SearchParameters:
    """Choose the most coherent search that fits the window's strongest events, and that can be afforded."""
    plan, stack = scan_plan_for(context, parameters), _StackTrial(context, conditioned, parameters)

    @cache
    def semi_coherent() -> SearchParameters | None:
        if is_dense(context) and can_scan(context, parameters):
            return trial_by_scan(context, conditioned, parameters)
        tried = trial_at_detections(context, conditioned, parameters, stack.strongest)
        return tried if tried is None or can_scan(context, parameters) else stack.with_shifted_fits(tried)

    is_dear = not plan.is_affordable or plan.operations_per_sample * context.rate_hz > thresholds.CHEAP_SCAN_OPERATIONS
    if is_dear and (tolerant := semi_coherent()) and (tolerant.strong_events or not plan.is_affordable):
        return tolerant
    if (
        not plan.is_affordable
        or plan.operations_per_sample * conditioned.window.length > thresholds.MAX_TRIAL_OPERATIONS
    ):
        stacked = stack.with_local_fits(f"a waveform scan would need {plan.node_count:,} nodes")
        if not plan.is_affordable or (stacked.strong_events and not stacked.coherent):
            return stacked
    direct, best = select_greens(context, conditioned, parameters)
    if not best.strong_events and not is_dense(context) and stack.strongest:
        return stack.for_stack("its onsets show events that no waveform fit does")
    if best.coherent and best.misfit_ratio < thresholds.EXACT_MISFIT:
        return best
    if (tolerant := semi_coherent()) and tolerant.strong_events:
        # The semi-coherent search takes later waves for coda, and is the less sensitive where the model is nearly
        # right.
        needs_later_waves = best.mean_unexplained < thresholds.FULL_WAVEFORM_MISFIT_RATIO * direct.mean_unexplained
        is_as_good = best.misfit_ratio < min(thresholds.NEARLY_EXACT_MISFIT, tolerant.misfit_ratio)
        if not (best.coherent and (needs_later_waves or is_as_good)):
            return tolerant
    if best.coherent:
        return best
    # If the stack finds no event either, what fitted poorly was a burst of noise, and the fit remains untested.
    stacked = stack.for_stack(_FEW_CHANNELS if few_channels_fit(conditioned) else _INCOHERENT)
    return (
        stacked
        if stacked.strong_events
        else parameters.model_copy(update=UNTESTED | {"noise_excess": best.noise_excess})
    )


def _mostly_unoriented(context: ProcessingContext) -> bool:
    channels = context.records.channels.values()
    return sum(
        not context.records.axes[one.receiver, one.slot].any() for one in channels
    ) > thresholds.MAX_UNORIENTED_SHARE * len(channels)


class _StackTrial:
    """The onset stack on one window, which is run when its result is first needed."""

    def __init__(
        self, context: ProcessingContext, conditioned: ConditionedWindow, parameters: SearchParameters
    ) -> None:
        self._context, self._conditioned, self._parameters = context, conditioned, parameters

    @cached_property
    def _detections(self) -> list[StackPeak]:
        """The window's events, strongest first. Those with one phase come last, since they may be tube waves."""
        context = self._context
        stack = build_onset_stack(context, stack_geometry(context), self._conditioned)
        peaks = stack.run(context.settings.search.false_alarms_per_hour)
        return sorted(
            (peak for peak in peaks if not peak.is_marginal),
            key=lambda peak: (not peak.has_both_phases, -peak.best.log_evidence),
        )

    @property
    def strongest(self) -> list[tuple[np.ndarray, float]]:
        """The position and origin time of the few strongest detections."""
        return [(peak.position_m, peak.origin_s) for peak in self._detections[: thresholds.MIN_STRONG_EVENTS]]

    def for_stack(self, reason: str) -> SearchParameters:
        """Return parameters for the onset stack alone."""
        update = {"method": "stack", "reason": reason, "strong_events": len(self._detections)}
        clear = [peak for peak in self._detections if peak.is_clear][:_MAX_CLEAR_EVENTS]
        clear_events_m = tuple(tuple(peak.position_m.round(1).tolist()) for peak in clear)
        return self._parameters.model_copy(update=update | {"clear_events_m": clear_events_m})

    def with_shifted_fits(self, tried: SearchParameters) -> SearchParameters:
        """Return parameters for the onset stack to detect, and for the semi-coherent fit that was `tried` to solve."""
        stacked = self.for_stack(
            f"a waveform scan would be too slow, so waveforms are fitted at each detection; {tried.reason}"
        )
        return stacked.model_copy(update={"coherent": True, "shifted_fits": True, "misfit_ratio": tried.misfit_ratio})

    def with_local_fits(self, reason: str) -> SearchParameters:
        """Return parameters for the onset stack, with a coherent fit round each detection if the strongest allow it."""
        context, parameters = self._context, self.for_stack(reason)
        if not self.strongest:
            return parameters
        greens = context.ray_greens(parameters)
        window = self._conditioned.whitened(greens.wavelet)
        residual = Residual(window, greens.wavelet)
        fitted = [fit_near(context, parameters, greens, window, residual, *start) for start in self.strongest]
        shares = [solution.signal_explained or 1.0 for solution in fitted if solution]
        if 2 * len(shares) <= len(fitted):
            return parameters.model_copy(update={"reason": _INCOHERENT})
        if np.median(shares) < (few_channels_fit(self._conditioned) or 0):
            return parameters.model_copy(update={"reason": _FEW_CHANNELS})
        update = {"reason": f"{reason}; waveforms are fitted round each detection", "coherent": True}
        return parameters.model_copy(update=update | {"misfit_ratio": round(1 / float(np.median(shares)) - 1, 4)})
