"""Synthetic seismograms of an event's solution, to overlay on its records."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import fft

from focalis.core.catalog.event import PHASES, position_of
from focalis.core.catalog.review_store import EventRecord
from focalis.core.context.conditioned_window import ConditionedWindow
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.greens.rays import RayGreens
from focalis.core.inversion.bomp.station_shifts import best_shifts_s
from focalis.core.picking.correlation import BY_CORRELATION, pick_by_correlation
from focalis.core.pipeline.event_processor import EventProcessor
from focalis.core.registries.inversions import SEMI_COHERENT
from focalis.core.review.gather import Band
from focalis.core.source.moment_tensor import to_coefficients
from focalis.core.source.pulse import corner_hz_of, with_scaled_corner
from focalis.core.synthetic.records import anti_alias
from focalis.core.waveforms.filters import causal_band_pass, causally_filtered
from focalis.core.waveforms.window import Window


def fitted_synthetics(
    context: ProcessingContext,
    processor: EventProcessor,
    conditioned: ConditionedWindow,
    record: EventRecord,
    band_hz: Band,
) -> np.ndarray | None:
    """Return the seismograms that an event's solution predicts, or None if it lacks a tensor or a position.

    They have the shape of the window's samples, and pass through each channel's learned response and the same causal
    filter `band_hz`. If the tensor has no absolute scale, they are scaled to the records by least squares.
    """
    solution, window = record.solution, conditioned.window
    if solution.tensor is None or np.isnan(position_m := position_of(solution)).any():
        return None
    response = partial(causal_band_pass, band_hz) if band_hz else partial(anti_alias, window.rate_hz)
    pulse = (solution.pulse and solution.pulse.model) or processor.wavelet.pulse
    wavelet = replace(processor.wavelet, response=response, pulse=pulse)
    origin_s = window.seconds_at(solution.origin_time)
    tensor = to_coefficients(solution.tensor.matrix)[None]
    observed = (causally_filtered(window, band_hz) if band_hz else window).samples
    if solution.tensor_method == SEMI_COHERENT:
        synthetic = _shifted_direct_waves(
            context, processor.rays.with_wavelet(wavelet), replace(window, samples=observed), record
        )
    elif solution.tensor_method == "aligned":
        arrivals = context.travel_times.direct_rays(position_m)
        expected_s = origin_s + context.first_arrivals_s(position_m)
        numbers = {receiver.name: number for number, receiver in enumerate(context.survey.receivers)}
        for pick in (one for one in record.event.picks if one.receiver in numbers):
            expected_s[numbers[pick.receiver], PHASES.index(pick.phase)] = window.seconds_at(pick.time)
        matches = pick_by_correlation(
            conditioned.correlated(processor.wavelet), expected_s, context.onset_width_s, arrivals
        )
        (synthetic,) = processor.rays.with_wavelet(wavelet).render(
            arrivals, matches.times_s[:, [0, 1, 1]], tensor, window.length, window.axes
        )
        synthetic = _as_recorded(context, synthetic)
    else:
        draw = partial(
            processor.greens.with_wavelet(wavelet).seismograms,
            position_m,
            tensor,
            length=window.length,
            axes=window.axes,
        )
        (synthetic,) = draw(starts_s := np.full(len(window.axes), -origin_s))
        if solution.station_shift_s:
            (synthetic,) = draw(starts_s - best_shifts_s(observed, synthetic, solution.station_shift_s, window.rate_hz))
        synthetic = _as_recorded(context, synthetic)
    synthetic *= window.valid
    if not context.records.calibrated or (solution.pulse and not solution.pulse.model):  # the tensor then has unit norm
        synthetic *= (synthetic * observed).sum() / max((synthetic**2).sum(), 1e-300)
    return synthetic.astype(np.float32)


def _shifted_direct_waves(
    context: ProcessingContext, greens: RayGreens, observed: Window, record: EventRecord
) -> np.ndarray:
    """Return the direct waves of a semi-coherent fit, with the event's own corner frequency and arrival times.

    A search stores its fit's times as the automatic picks, which a new fit during review does not. An arrival that has
    no such pick is put where it correlates best with the `observed` records, within the fit's largest shift.
    """
    solution = record.solution
    assert solution.tensor
    # A later location keeps the tensor, but not the corner frequency and the shifts that it was fitted with.
    earlier = (stored.solution for stored in reversed(record.history))
    fits = (one for one in earlier if one.method == SEMI_COHERENT and one.tensor == solution.tensor)
    fit = solution if solution.method == SEMI_COHERENT else next(fits, solution)
    pulse = (context.corrections and context.corrections.pulse) or greens.wavelet.pulse
    if fit.corner_hz:
        pulse = with_scaled_corner(pulse, fit.corner_hz / corner_hz_of(pulse))
    greens = greens.with_wavelet(replace(greens.wavelet, pulse=pulse))
    rays, tensor = (
        context.travel_times.direct_rays(position_of(solution)),
        to_coefficients(solution.tensor.matrix)[None],
    )
    origin_s, numbers = observed.seconds_at(solution.origin_time), context.survey.receiver_numbers
    picked_s = np.full((len(numbers), 2), np.nan)
    picks = () if fit.settings.get("step") == "review" else record.automatic
    for pick in (one for one in picks if one.method == BY_CORRELATION and one.receiver in numbers):
        picked_s[numbers[pick.receiver], PHASES.index(pick.phase)] = observed.seconds_at(pick.time)

    def draw(phase: int, shifts_s: np.ndarray) -> np.ndarray:
        alone = replace(rays, excitation=rays.excitation * np.equal([0, 1, 1], phase)[:, None])
        times_s = origin_s + rays.time_s[0] + shifts_s[:, None]
        return _as_recorded(context, greens.render(alone, times_s, tensor, observed.length, observed.axes)[0])

    synthetic = np.zeros(observed.samples.shape)
    for phase, shifts_s in enumerate((picked_s - origin_s - rays.phase_times_s[0]).T):
        if np.isnan(shifts_s).any():
            unshifted = draw(phase, np.zeros(len(shifts_s)))
            best_s = best_shifts_s(observed.samples, unshifted, fit.station_shift_s or 0, observed.rate_hz)
            np.copyto(shifts_s, best_s, where=np.isnan(shifts_s))
        synthetic += draw(phase, shifts_s)
    return synthetic


def _as_recorded(context: ProcessingContext, motion: np.ndarray) -> np.ndarray:
    """Return ground `motion` (receiver, channel, sample) through each channel's learned gain and coupling response."""
    if not (context.corrections and context.corrections.sensors):
        return motion
    size = fft.next_fast_len(2 * motion.shape[-1], real=True)
    responses = context.corrections.responses(fft.rfftfreq(size, 1 / context.rate_hz))
    return fft.irfft(fft.rfft(motion, size) * responses, size)[..., : motion.shape[-1]]
