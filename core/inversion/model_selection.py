"""Choosing between direct rays, reflected rays and full waveforms, by how well each fits the strongest events."""

from dataclasses import replace

import numpy as np

from focalis.core.arrays import separated_peaks
from focalis.core.context.conditioned_window import ConditionedWindow
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.context.search_parameters import SearchParameters
from focalis.core.greens.base import table_plan
from focalis.core.inversion.bomp.fit_quality import FitQuality
from focalis.core.inversion.bomp.fitted_source import describe_sources
from focalis.core.inversion.bomp.search import SourceSearch
from focalis.core.inversion.bomp.threshold import noise_excess, required_noise_samples
from focalis.core.inversion.dictionary_search import ScanPlan, scan_plan_for
from focalis.core.registries import thresholds
from focalis.core.registries.greens import GREENS_FUNCTIONS
from focalis.core.waveforms.residual import Residual
from focalis.core.waveforms.window import Window

UNTESTED: dict[str, object] = {"reason": "no strong event has tested the fit", "coherent": True}


def select_greens(
    context: ProcessingContext, conditioned: ConditionedWindow, parameters: SearchParameters
) -> tuple[SearchParameters, SearchParameters]:
    """Return the search parameters with the Green's functions that they name, and with the simplest that fit best.

    Both are judged on the window's strongest events. The parameters also record how well those events fit, whether
    waveforms can be fitted coherently at all, and by how much the window's noise raises the detection threshold.
    """
    first, peaks = tried_with(scan_plan_for(context, parameters), context, conditioned, parameters)
    parameters = parameters.model_copy(update={"noise_excess": first.noise_excess})
    return first, first if parameters.greens != "ray" else _with_more_waves(
        context, conditioned, parameters, peaks, first
    )


def tried_with(
    plan: ScanPlan, context: ProcessingContext, conditioned: ConditionedWindow, parameters: SearchParameters
) -> tuple[SearchParameters, list[int]]:
    """Return the parameters with the fit and the noise that a plan's scan finds, and its strongest events' samples."""
    peaks, excess = _strongest_events(context, conditioned, plan)
    parameters = parameters.model_copy(update={"noise_excess": round(excess, 3)})
    return _with_trial_fit(context, conditioned, parameters, peaks, plan), peaks


def few_channels_fit(conditioned: ConditionedWindow) -> float | None:
    """Return the share that a waveform fit must explain if few oriented channels have records, and otherwise None."""
    window = conditioned.window
    share = 1 - thresholds.MISFIT_PER_CHANNEL * int((window.valid.any(axis=-1) & window.axes.any(axis=-1)).sum())
    return share if share > thresholds.COHERENT_FIT else None


def _with_more_waves(
    context: ProcessingContext,
    conditioned: ConditionedWindow,
    parameters: SearchParameters,
    peaks: list[int],
    best: SearchParameters,
) -> SearchParameters:
    """Return `best`, the trial of direct rays, or that of reflections or of full waveforms if they fit better."""
    if context.has_reflections and best.coherent and best.mean_unexplained > thresholds.MISFIT_TO_TRY_REFLECTIONS:
        # Ray theory overstates grazing reflections in thin layers, so they are kept only if they fit better.
        with_reflections = parameters.model_copy(update={"reflections": True})
        if scan_plan_for(context, with_reflections).is_affordable:
            best = min(
                best,
                _with_trial_fit(context, conditioned, with_reflections, peaks),
                key=lambda one: one.mean_unexplained,
            )
    may_try_full = context.settings.greens.method is None and bool(context.earth.interface_depths_m)
    if not (
        may_try_full
        and best.mean_unexplained > thresholds.MISFIT_TO_TRY_FULL_WAVEFORMS
        and full_waveforms_are_quick(context, parameters)
    ):
        return best
    full = _with_trial_fit(context, conditioned, parameters.model_copy(update={"greens": "full-waveform"}), peaks)
    if (
        full.coherent
        and full.strong_events
        and full.mean_unexplained < thresholds.FULL_WAVEFORM_MISFIT_RATIO * best.mean_unexplained
    ):
        return full.model_copy(update={"reason": f"{full.reason}, where {_fit_in_words(best)}"})
    return best.model_copy(update={"reason": f"{best.reason}, and full waveforms not clearly more"})


def full_waveforms_are_quick(context: ProcessingContext, parameters: SearchParameters) -> bool:
    """Return whether full waveforms are cheap enough to try unasked. If not, tell the user how to ask for them."""
    plan = ScanPlan(context, rays := context.ray_greens(parameters), context.grid)
    tables = table_plan(context.project, rays, context.grid)
    size_bytes = tables.size_bytes + 3 * plan.frame.bytes_of(plan.node_count)
    if (seconds := size_bytes / thresholds.BYTES_PER_SECOND) < thresholds.MAX_FULL_WAVEFORM_TRIAL_S:
        seconds += sum(one.operations for one in tables.integrations) / thresholds.OPERATIONS_PER_SECOND
    if seconds <= thresholds.MAX_FULL_WAVEFORM_TRIAL_S and size_bytes <= 0.5e9 * context.settings.limits.memory_gb:
        return True
    context.progress.on_note(
        "Rays leave much of the records unexplained, which may be coda or guided waves. "
        f"Full waveforms were not tried, since they would take about {size_bytes / 1e9:,.1f} GB and "
        f'{max(seconds / 60, 1):,.0f} min or more. To ask for them, set method = "full-waveform" under [greens].'
    )
    return False


def _strongest_events(
    context: ProcessingContext, conditioned: ConditionedWindow, plan: ScanPlan
) -> tuple[list[int], float]:
    """Scan the window, and return its strongest events and a correction to the detection threshold.

    The events are given by their origin times, as samples of the window, strongest first. The correction is a factor of
    at least 1. It says how much higher the scan peaks in the noise between the events than in Gaussian noise, for which
    the threshold was derived. The window is scanned a third at a time, until enough events and enough noise have been
    seen.
    """
    space, window = plan.space, conditioned.whitened(plan.greens.wavelet)
    search = SourceSearch(space, conditioned.correlated(plan.greens.wavelet), context.progress)
    energy = np.zeros(0, np.float32)
    for third in (1, 2, 3):
        energy = np.append(energy, search.coarse_energy(len(energy), search.origin_count * third // 3))
        peaks = separated_peaks(energy, thresholds.STRONG_EVENT_RATIO * plan.threshold, 2 * space.delays[1])
        if len(peaks) >= thresholds.MAX_TRIAL_EVENTS and len(energy) - 3 * space.delays[1] * len(
            peaks
        ) > required_noise_samples(space):
            break
    quiet = np.arange(window.length) < len(energy)
    for peak in separated_peaks(energy, thresholds.STRONG_EVENT_RATIO / 2 * plan.threshold, 2 * space.delays[1]):
        quiet[max(0, peak - search.period) : peak + 3 * space.delays[1]] = False
    return peaks[: thresholds.MAX_TRIAL_EVENTS], noise_excess(space, window, quiet, context.progress)


def _with_trial_fit(
    context: ProcessingContext,
    conditioned: ConditionedWindow,
    parameters: SearchParameters,
    peaks: list[int],
    plan: ScanPlan | None = None,
) -> SearchParameters:
    """Fit a source near each of the origin samples `peaks`, and return a copy of `parameters` that says how well.

    The fits use the Green's functions of `plan`, by default those that `parameters` names. The copy has the unexplained
    share of the signal, the number of events that were strong enough to count, whether the fit is coherent, and the
    reason in words.
    """
    plan = plan or scan_plan_for(context, parameters)
    search = SourceSearch(plan.space, conditioned.correlated(plan.greens.wavelet), context.progress)
    window = conditioned.whitened(plan.greens.wavelet)
    qualities = {peak: describe_sources(search.best_source(peak), search)[0].quality for peak in peaks}
    least = plan.threshold * parameters.noise_excess
    if not (qualities := {peak: one for peak, one in qualities.items() if one.energy_without_strongest > least}):
        return parameters.model_copy(update=UNTESTED)
    shares = [quality.signal_explained for quality in qualities.values()]
    # A quantile above the median is taken, since an event that overlaps another seems to fit worse than it does.
    explained = float(np.quantile(shares, 0.7))
    if needed := few_channels_fit(conditioned):
        is_coherent = explained > needed
    else:
        is_on_ground = 2 * sum(one.surface for one in context.survey.receivers) > len(context.survey.receivers)
        min_fit = thresholds.MIN_SURFACE_FIT if is_on_ground else thresholds.MIN_BURIED_FIT
        is_coherent = explained > thresholds.COHERENT_FIT or (
            explained > min_fit and _gain_from_timing(search, window, qualities) > thresholds.MIN_COHERENCE_GAIN
        )
    judged = parameters.model_copy(
        update={
            "coherent": is_coherent,
            "misfit_ratio": round(1 / explained - 1, 4),
            "mean_unexplained": round(1 - float(np.mean(shares)), 4),
            "strong_events": len(qualities),
        }
    )
    return judged.model_copy(update={"reason": f"{_fit_in_words(judged)} of the strongest events"})


def _fit_in_words(parameters: SearchParameters) -> str:
    rays = "direct and reflected rays" if parameters.reflections else "direct rays"
    model = rays if parameters.greens == "ray" else GREENS_FUNCTIONS[parameters.greens].label.lower()
    return f"{model} explain {1 / (1 + parameters.misfit_ratio):.0%}"


def _gain_from_timing(search: SourceSearch, window: Window, qualities: dict[int, FitQuality]) -> float:
    """Return how many times more energy the events' fits explain than they do once each receiver is shifted at random.

    `qualities` has the unshifted fits by origin sample, and the result is the median over them. Six free tensor
    coefficients fit a part of any signal, so a fit is coherent only if shifts of about a period spoil it.
    """
    shifts = np.random.default_rng(0).permutation(np.linspace(-search.period, search.period, len(window.samples)))
    samples = np.array(
        [np.roll(rows, round(shift), axis=-1) for rows, shift in zip(window.samples, shifts, strict=True)]
    )
    jittered = SourceSearch(
        search.space, Residual(replace(window, samples=samples), search.residual.wavelet), search.progress
    )
    return float(np.median([one.energy / jittered.best_source(peak).explained for peak, one in qualities.items()]))
