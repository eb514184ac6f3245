"""The first motions of weak events, from the signs of their correlations with neighbours whose polarities are clear.

If a neighbour's polarity is right with the probability q, and the two P waves have the same sign with the probability
r, then the event has the neighbour's polarity with the probability

    p = q r + (1 − q)(1 − r).

The neighbours' log odds are added, and divided by the root of their number, because their errors are alike. All are
correlated with the same noisy record, so the sum is also held to the best odds of r. The idea is that of Shelly,
Hardebeck, Ellsworth and Hill (2016).
"""

from collections.abc import Collection, Sequence

import numpy as np
from scipy.special import expit, logit, ndtr

from focalis.core.catalog.amplitude import BY_CORRELATION, IN_REVIEW, POLARITY, Amplitude
from focalis.core.catalog.event import AUTOMATIC, Event
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.mechanisms.source_observations import USUAL_PROBABILITY, polarity_sigma
from focalis.core.multiplets.event_waveforms import comparable_events
from focalis.core.multiplets.neighbours import similar_neighbours

CONFIDENT = 0.85  # the least probability of a polarity that is passed on, or that needs no replacement

_NEIGHBOURS = 5
_OVERSTATEMENT = 0.4  # of the log odds, as measured on records with coda: near a node, the coda decides the sign
_MIN_PROBABILITY, _MAX_PROBABILITY = 0.75, 0.99


def correlated_polarities(
    context: ProcessingContext, events: Sequence[Event], wanted: Collection[str] | None = None
) -> dict[str, list[Amplitude]]:
    """Return, by event name, the polarities that correlation gives where an event has no confident one of its own.

    `events` is the whole catalogue, in which the neighbours are sought. `wanted` names the events that are to get
    polarities, by default all. An event that gets none is left out. The signs are as recorded, like those of picks.
    """
    events = comparable_events(events)
    numbers, names = context.survey.receiver_numbers, None if wanted is None else set(wanted)
    own = {event.name: _own_polarities(event, numbers) for event in events}
    known = {name: np.where(np.abs(odds) >= logit(CONFIDENT), odds, 0) for name, (odds, _) in own.items()}
    references = sorted(
        (event for event in events if known[event.name].any()), key=lambda event: -np.abs(known[event.name]).sum()
    )
    is_covered = np.any([known[event.name] for event in references], axis=0)
    lacking = {name: is_covered & (known[name] == 0) & ~is_settled for name, (_, is_settled) in own.items()}
    chosen = [event for event in events if (names is None or event.name in names) and lacking[event.name].any()]
    found = {}
    for event, neighbours in similar_neighbours(context, chosen, references, _NEIGHBOURS, "Correlating first motions"):
        theirs = np.array([known[one.event.name] for one in neighbours])
        odds = pooled_log_odds(theirs, np.array([one.ratios.sign_log_odds for one in neighbours]))
        # Without evidence of its own, an event would only be given its neighbours' mechanism.
        evidence = pooled_log_odds(theirs, np.array([one.ratios.sign_evidence for one in neighbours]))
        odds -= np.clip(odds, -_OVERSTATEMENT, _OVERSTATEMENT)
        is_kept = lacking[event.name] & (np.minimum(np.abs(odds), evidence * np.sign(odds)) > logit(_MIN_PROBABILITY))
        if is_kept.any():
            found[event.name] = [
                Amplitude(
                    receiver=context.survey.receivers[number].name,
                    type=POLARITY,
                    phase="P",
                    value=float(np.sign(odds[number])),
                    sigma=polarity_sigma(min(expit(abs(odds[number])), _MAX_PROBABILITY)),
                    method=BY_CORRELATION,
                )
                for number in np.flatnonzero(is_kept)
            ]
    return found


def pooled_log_odds(polarities: np.ndarray, same_signs: np.ndarray) -> np.ndarray:
    """Return the log odds of a compression at each receiver.

    Both arguments are log odds, as (neighbour, receiver): that the neighbour has a compression, and that the event's P
    has the same sign as the neighbour's. They are zero where nothing is known.
    """
    votes = 2 * np.arctanh(np.tanh(polarities / 2) * np.tanh(same_signs / 2))
    sizes = np.abs(votes)
    voters = np.maximum(sizes.sum(axis=0) / np.maximum(sizes.max(axis=0), 1e-9), 1)
    limits = np.abs(same_signs * (polarities != 0)).max(axis=0)
    return np.asarray(np.clip(votes.sum(axis=0) / np.sqrt(voters), -limits, limits))


def _own_polarities(event: Event, numbers: dict[str, int]) -> tuple[np.ndarray, np.ndarray]:
    """Return the log odds of a compression at each receiver, and where an analyst or an import has settled it."""
    stated: list[tuple[bool, bool, str, float, float | None]] = [
        (
            pick.author != AUTOMATIC and not pick.polarity_probability,
            False,
            pick.receiver,
            pick.polarity,
            pick.polarity_probability,
        )
        for pick in event.picks
        if pick.phase == "P" and pick.polarity
    ]
    stated += [
        (
            one.author != AUTOMATIC,
            one.method == IN_REVIEW,
            one.receiver,
            np.sign(one.value),
            ndtr(1 / one.sigma) if one.sigma else None,
        )
        for one in event.amplitudes
        if one.type == POLARITY and one.phase != "S" and (one.author, one.method) != (AUTOMATIC, BY_CORRELATION)
    ]
    odds, is_settled = np.zeros(len(numbers)), np.zeros(len(numbers), bool)
    for is_given, _, receiver, polarity, probability in sorted(stated, key=lambda row: row[:2]):
        if receiver in numbers:
            odds[numbers[receiver]] = polarity * logit(np.clip(probability or USUAL_PROBABILITY, 0.5, _MAX_PROBABILITY))
            is_settled[numbers[receiver]] = is_given
    return odds, is_settled
