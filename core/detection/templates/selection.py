"""Selecting the catalogued events from which matched filters and subspace detectors are built.

Unless the user names the events, they are taken from the reference events, whose waveforms stand well above the noise.
An event whose window holds mostly a tube wave or an electrical burst is passed over, since it would match those.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from focalis.core.context.chunks import Chunker, events_with_records
from focalis.core.detection.templates.thresholds import independent_template_count
from focalis.core.inversion.semicoherent.intruders import intruder_mask, wells_of
from focalis.core.multiplets.event_waveforms import EventWaveforms

_REDUNDANT_SIMILARITY = 0.9  # of two templates this similar, the weaker is the first to be left out
_MAX_INTRUDER_SHARE = 0.5  # of the energy in a template's window


@dataclass(frozen=True, eq=False)
class TemplateSet:
    """The detectors that a search uses.

    Attributes:
        designs: For each detector, the indices of the events that it is built from. A matched filter has one.
        independent_count: The equivalent number of independent detectors, among which the false-alarm rate is divided.
        noun: What one detector is called in messages.
    """

    designs: list[np.ndarray]
    independent_count: float
    noun: str

    def __str__(self) -> str:
        return f"{len(self.designs)} {self.noun}{'s' * (len(self.designs) > 1)}"


class NoTemplates(Exception):
    """No detector can be built. The message gives the cause and a remedy."""


def _require_events(waveforms: EventWaveforms, are_named: bool) -> None:
    """Raise `NoTemplates` if no event has waveforms, and report any named events that had to be left out."""
    if are_named and waveforms.skipped:
        cause = f"no position in reach of the grid, or no records at its time, for event {', '.join(waveforms.skipped)}"
        if not waveforms.event_windows:
            raise NoTemplates(f"there is {cause}. Name another template.")
        waveforms.context.progress.on_note(f"Left out of the templates: there is {cause}.")
    if not waveforms.event_windows:
        raise NoTemplates("no event has a position and records at its time. Run, or import some, first.")


def _is_mostly_intruder(waveforms: EventWaveforms) -> np.ndarray:
    """Return a mask of the events whose windows have most of their energy in a tube wave or an electrical burst."""
    context, shares = waveforms.context, np.zeros(len(waveforms.events))
    if not wells_of(context.survey):
        return shares > 0
    wavelet = context.ray_greens(waveforms.preprocessor.parameters).wavelet
    masks = lru_cache(1)(lambda conditioned: intruder_mask(conditioned.whitened(wavelet), wavelet, context.survey))
    records = events_with_records(context, Chunker(context), waveforms.events, "Checking the templates")
    for number, (conditioned, event) in enumerate(records):
        if conditioned:
            window, own = conditioned.window, waveforms.event_windows[number]
            samples = np.rint((window.seconds_at(event.solution.origin_time) + own.times_s) * window.rate_hz)
            in_intruder = np.take_along_axis(masks(conditioned), samples.astype(int).clip(0, window.length - 1), -1)
            energies = np.square(own.samples_in_span, dtype=float).sum(axis=1)
            shares[number] = energies[in_intruder].sum() / energies.sum()
    return shares > _MAX_INTRUDER_SHARE


def single_templates(waveforms: EventWaveforms, are_named: bool) -> TemplateSet:
    """Return matched filters, each with one event as its template.

    If the user named the events (`are_named`), all are used. Otherwise the strongest are used, up to the project's
    limit, and those that nearly duplicate a stronger one come last.
    """
    _require_events(waveforms, are_named)
    is_eligible = np.ones(len(waveforms.events), bool) if are_named else ~_is_mostly_intruder(waveforms)
    if are_named or not is_eligible[references := waveforms.similarity_matrix.references].any():
        usable = [
            n
            for n, event_window in enumerate(waveforms.event_windows)
            if are_named
            or (is_eligible[n] and event_window.signal_fraction and not waveforms.events[n].solution.template)
        ]
        if not usable:
            raise NoTemplates("no event has a position and a waveform above the noise. Run, or import some, first.")
        usable.sort(key=lambda n: -waveforms.event_windows[n].snr)
        if not are_named:
            del usable[waveforms.context.settings.templates.most :]
        return TemplateSet([np.array([event]) for event in usable], len(usable), "template")
    kept = is_eligible[references]
    references, similarities = references[kept], waveforms.similarity_matrix.among_references[np.ix_(kept, kept)]
    is_redundant = np.triu(similarities > _REDUNDANT_SIMILARITY, 1).any(axis=0)
    taken = np.argsort(is_redundant, kind="stable")[: waveforms.context.settings.templates.most]
    return TemplateSet(
        list(references[taken, None]), independent_template_count(similarities[np.ix_(taken, taken)]), "template"
    )


def family_templates(waveforms: EventWaveforms, are_named: bool) -> TemplateSet:
    """Return a subspace detector for each family of similar events, and one for each strong event that is in none.

    The strong events are the reference events, whose waveforms stand well above the noise. If the user named the events
    (`are_named`), they form a single subspace however dissimilar they are.
    """
    _require_events(waveforms, are_named)
    labels = (
        np.ones(len(waveforms.events), int)
        if are_named
        else waveforms.labels(waveforms.context.settings.templates.similarity)
    )
    designs = [
        waveforms.design_events(waveforms.members(labels, number)) for number in range(1, labels.max(initial=0) + 1)
    ]
    is_eligible = np.ones(len(labels), bool) if are_named else ~_is_mostly_intruder(waveforms)
    if not (designs := [design[is_eligible[design]] for design in designs if is_eligible[design].sum() > 1]):
        raise NoTemplates(
            f"no two of the {len(waveforms.similarity_matrix.references)} events well above the noise form a family. "
            "Use the matched filter, or lower [templates] similarity."
        )
    references = waveforms.similarity_matrix.references
    references = references[is_eligible[references]]
    singletons = references[~np.isin(labels[references], labels[[design[0] for design in designs]])]
    designs += list(singletons[: waveforms.context.settings.templates.most, None])
    return TemplateSet(designs, len(designs), "subspace")
