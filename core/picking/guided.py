"""Timing the onsets that an association has given to an event.

Each onset is known to about a short window. The project's picker times it in the band in which it is clearest, on the
channels that show its phase. A pick is rejected if its polarisation is that of the other phase.
Along each well, the picks are then aligned by cross-correlation.
"""

from dataclasses import replace

import numpy as np

from focalis.core.context.conditioned_window import ConditionedWindow
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.picking.multichannel import align_neighbours
from focalis.core.picking.onset_pickers import Onset, pick_onset
from focalis.core.picking.onset_times import OnsetTimes
from focalis.core.picking.pick_attributes import polarisation_at
from focalis.core.registries.pickers import OnsetMethod
from focalis.core.waveforms.normalised import NormalisedTraces
from focalis.core.waveforms.polarisation import polarisation_vector
from focalis.core.waveforms.sub_bands import SubBand, sub_bands

_BEFORE, _AFTER = 2.0, 1.0  # the picker's window around a peak, in short windows
# The whole band times an onset best. It is used for P and for S if the rise there has these shares of its greatest
# significance z². A narrow band blurs the first motion of P, while the high frequencies at an S are mostly coda.
_WHOLE_BAND_SHARES = (0.1, 0.6)
_ONSET_DELAY_SHARE = 0.7  # a filter delays the start of an arrival by this share of its group delay
_MIN_LINEARITY = 0.9  # a less linear motion is no evidence of the phase


def time_onsets(
    context: ProcessingContext, conditioned: ConditionedWindow, peaks_s: np.ndarray, rays: np.ndarray | None
) -> OnsetTimes:
    """Return the times of the onsets at the peaks `peaks_s` (receiver, P or S), which are NaN where there is none.

    `rays` has the unit vector along the P ray at each receiver, shape (receiver, 3). None skips the test of
    polarisation.
    """
    traces, bands = conditioned.prewhitened_traces, sub_bands(context.band_hz, context.rate_hz)
    onset_times, method, period = OnsetTimes.empty(len(peaks_s)), context.settings.picking.onset, bands[0].period
    peaks, length = peaks_s * traces.rate_hz, traces.window.length
    for receiver, phase in zip(*np.nonzero(~np.isnan(peaks)), strict=True):
        # Each phase is sought on its own side of the time half-way between the two.
        middle = peaks[receiver].mean()
        limits = range(round(np.fmax(middle, 0)), length) if phase else range(round(np.fmin(middle, length)))
        onset = _timed(traces, receiver, phase, round(peaks[receiver, phase]), limits, bands, method)
        onset_times.set_onset(receiver, phase, onset, traces.rate_hz)
        time_s = onset_times.times_s[receiver, phase]
        if (
            onset
            and rays is not None
            and _has_wrong_polarisation(conditioned.traces, receiver, phase, time_s, rays[receiver], period)
        ):
            onset_times.set_onset(receiver, phase, None, traces.rate_hz)
    receivers = context.survey.receivers
    for well in sorted({receiver.well for receiver in receivers if receiver.well}):
        order = sorted((n for n, one in enumerate(receivers) if one.well == well), key=lambda n: receivers[n].depth_m)
        for phase in (0, 1):
            align_neighbours(conditioned.traces, onset_times, phase, order, period)
    return onset_times


def _timed(
    traces: NormalisedTraces,
    receiver: int,
    phase: int,
    peak: int,
    limits: range,
    bands: tuple[SubBand, ...],
    method: OnsetMethod,
) -> Onset | None:
    """Return the onset near the sample `peak` and within `limits`, or None if too little was recorded there."""
    channels, longest = traces.channels(receiver, phase), bands[-1].width
    first = max(0, peak - 8 * longest)
    span = slice(first, peak + 4 * longest)
    valid = traces.window.valid[receiver, channels, span].max(axis=0)
    gaps = np.flatnonzero(~valid) + first
    start = max(limits.start, gaps[gaps < peak].max(initial=first - 1) + 1)
    stop = min(limits.stop, gaps[gaps > peak].min(initial=first + len(valid)))
    samples = traces.samples[receiver, channels, span]
    energies = [
        (band.filtered(samples)[:, start - first : stop - first].astype(float) ** 2).mean(axis=0) for band in bands
    ]
    scores = np.array([_significance(energy, peak - start, band) for energy, band in zip(energies, bands, strict=True)])
    best = 0 if scores[0] >= _WHOLE_BAND_SHARES[phase] * scores.max() else int(scores.argmax())
    band, at = bands[best], peak - start + bands[best].delay
    onset = pick_onset(
        energies[best], at - round(_BEFORE * band.width), at + round(_AFTER * band.width), band.period, method
    )
    return onset and replace(onset, sample=onset.sample + start - round(_ONSET_DELAY_SHARE * band.delay))


def _significance(energy: np.ndarray, peak: int, band: SubBand) -> float:
    """Return z², twice the log-likelihood ratio of a rise in one band's energy at about the sample `peak`."""
    at = peak + band.delay
    before = energy[max(at - 4 * band.width, 0) : max(at - band.width // 2, 0)]
    after = energy[at : at + 3 * band.width // 2]
    if not (len(after) and before.any()):
        return 0.0
    ratio = max(after.mean() / before.mean(), 1.0)
    return float(band.freedom * (ratio - 1 - np.log(ratio)))


def _has_wrong_polarisation(
    traces: NormalisedTraces, receiver: int, phase: int, time_s: float, ray: np.ndarray, period: int
) -> bool:
    """Return whether a P pick is clearly polarised across the ray, or an S pick along it.

    The test is not made at receivers with near-vertical incidence, because polarisations near the surface are
    unreliable.
    """
    polarisation = None if traces.steep_incidence[receiver] else polarisation_at(traces, receiver, time_s, period)
    if polarisation is None or polarisation.linearity < _MIN_LINEARITY:
        return False
    along = abs(polarisation_vector(polarisation) @ ray)
    return bool(along > 0.9 if phase else along < 0.35)
