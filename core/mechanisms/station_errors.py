"""The stations whose polarities are reversed, and each station's term of log10 S/P, from a whole catalogue.

A reading is compared with what the event's other stations predict for it, over all the double couples that fit those
(leave-one-out cross-validation). If they give a polarity the probability π, the evidence that its station is reversed
is ln ((1 − π) / π). Sources may also change in volume, or those that open would cast doubt on sound stations.

Events that are alike repeat one prediction with its error, so their evidence must not be added up. It is averaged, and
multiplied by the number of different mechanisms among them,

    n = 1 / mean (mᵢ · mⱼ)⁴,

over all pairs of their unit tensors. That is 1 for repeating events and about 12 for random ones. A station that lies
near a node of repeating events thus gains no evidence, however many there are. Likewise, an S/P term is the shift that
best fits the predictions, and is shrunk towards the network's mean as far as n mechanisms leave those uncertain.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

from focalis.core.mechanisms.double_couple_set import double_couple_grid
from focalis.core.mechanisms.first_motions import are_enough, motions_of, readings_of
from focalis.core.mechanisms.motion_likelihood import (
    Motions,
    expected_signs,
    log_radiation_ratios,
    p_radiation,
    ratio_likelihoods,
)
from focalis.core.mechanisms.source_observations import SourceObservations
from focalis.core.mechanisms.station_corrections import StationCorrections
from focalis.core.project.settings import MechanismSettings

MIN_ODDS = 20.0  # before any evidence, about one station in twenty is taken to be reversed
SIGNIFICANCE = 0.01  # of the test that a station contradicts the others more often than a coin would
_SURE_SIGN = 0.98  # no prediction counts as surer than this mean sign, since a ray may be far off
# The P radiation that a change of volume may add to a double couple's, with its probability before any evidence.
_EXPANSIONS = {0.0: 0.9, 0.4: 0.03, -0.4: 0.03, 0.9: 0.02, -0.9: 0.02}
_EVENTS_PER_STATION = 100
_MOST_READINGS = 10_000
_SPACING_DEG = 15.0
_RAY_ERROR_FACTOR = 1.5  # a single trial stands for the errors of the position and of the gradient too
_MIN_RATIOS = 5
_TERM_ROUNDS = 4
# The standard deviations, before any evidence, of a station's own term and of the one that all stations share.
_OWN_TERM, _SHARED_TERM = 0.2, 0.3
# A deviatoric tensor has five components. With fewer distinct mechanisms, the terms trade off with the mean mechanism,
# and on synthetic catalogues they did more harm than good. Their weight therefore falls steeply below this.
_ENOUGH_MECHANISMS = 5
_STEP = 0.05
_LEVELS = np.arange(-20, 21) * _STEP  # these span `log_radiation_ratios`
_SHIFTS = np.arange(-75, 76) * 0.02


class _Prediction(NamedTuple):
    """What the other stations of one event predict for one station's reading.

    Attributes:
        reading: The vote, or the log10 of the S over the P radiation with no term removed.
        expected: The mean true sign, or the probability of each of `_LEVELS`.
        tensor: The nine elements of the event's mean tensor, at unit length.
    """

    reading: float
    expected: np.ndarray
    tensor: np.ndarray


@dataclass(frozen=True)
class _Event:
    """An event's motions, with what every source of the grid predicts for them.

    Attributes:
        motions: The motions, on one trial's rays.
        signs: The mean true signs, as (row, source).
        levels: For the rows that have a ratio, the nearest of `_LEVELS`, as (ratio, source).
    """

    motions: Motions
    signs: np.ndarray
    levels: np.ndarray


def station_corrections_from(events: Sequence[SourceObservations], settings: MechanismSettings) -> StationCorrections:
    """Return the reversed stations and the S/P terms. The events must be of one survey, and not yet corrected."""
    chosen = _best_recorded(events)
    if not chosen:
        return StationCorrections()
    single = settings.model_copy(update={"trials": 1, "ray_error_deg": _RAY_ERROR_FACTOR * settings.ray_error_deg})
    prepared = [_prepare(motions_of(one, single)) for one in chosen]
    names = [receiver.name for receiver in chosen[0].survey.receivers]
    signs, terms = np.ones(len(names)), np.zeros(len(names))
    # Stations are flipped one at a time, because a reversed station casts doubt on its neighbours.
    while True:
        polarities, ratios = _predictions(prepared, signs, terms)
        evidence = {number: _evidence_of_reversal(own) for number, own in polarities.items() if signs[number] > 0}
        if max(evidence.values(), default=0) < np.log(MIN_ODDS):
            break
        signs[max(evidence, key=evidence.__getitem__)] = -1
    for round_number in range(_TERM_ROUNDS if ratios else 0):
        ratios = _predictions(prepared, signs, terms)[1] if round_number else ratios
        terms = _ratio_terms(ratios, len(names), settings.ratio_error)
    return StationCorrections(
        reversed=tuple(name for name, sign in zip(names, signs, strict=True) if sign < 0),
        ratio_terms={name: term for name, term in zip(names, terms.round(2).tolist(), strict=True) if term},
    )


def _best_recorded(events: Sequence[SourceObservations]) -> list[SourceObservations]:
    """Return the events with the most data, until each station has enough of each kind or the work is too great."""
    readings = [(one, *readings_of(one)) for one in events]
    usable = [(one, votes, np.isfinite(ratios)) for one, votes, ratios in readings if are_enough(votes, ratios)]
    chosen, counts = [], np.zeros((2, 1))
    for one, votes, has_ratio in sorted(usable, key=lambda row: -abs(row[1]).sum() - row[2].sum() / 2):
        has = np.array([votes != 0, has_ratio])
        if (has & (counts < _EVENTS_PER_STATION)).any():
            chosen.append(one)
            counts = counts + has
            if counts.sum() >= _MOST_READINGS and len(chosen) >= _EVENTS_PER_STATION // 4:
                break
    return chosen


def _prepare(motions: Motions) -> _Event:
    faults, rays = double_couple_grid(_SPACING_DEG).faults, motions.rays[0].astype(np.float32)
    radiation = p_radiation(faults, rays[:, 0])
    signs = expected_signs(np.hstack([radiation + expansion for expansion in _EXPANSIONS]), motions.nodal_width)
    levels = np.rint((log_radiation_ratios(faults, rays[motions.has_ratio]) - _LEVELS[0]) / _STEP)
    return _Event(motions, signs.astype(np.float32), np.tile(levels.astype(np.uint8), len(_EXPANSIONS)))


def _predictions(
    events: Sequence[_Event], signs: np.ndarray, terms: np.ndarray
) -> tuple[dict[int, list[_Prediction]], dict[int, list[_Prediction]]]:
    """Return by station the predictions of its polarities and of its ratios, with the others corrected as given."""
    normals, slips = np.split(double_couple_grid(_SPACING_DEG).faults, 2)
    tensors = (normals[:, None] * slips + slips[:, None] * normals).reshape(9, -1)
    prior = np.log(np.repeat(np.array([*_EXPANSIONS.values()], np.float32), normals.shape[1]))
    polarities, ratios = defaultdict(list), defaultdict(list)
    for event in events:
        motions, measured = event.motions, np.flatnonzero(event.motions.has_ratio)
        votes = motions.votes * signs[motions.receivers]
        readings = motions.log_ratios[measured] - motions.ratio_levels[0]
        residuals = (readings - terms[motions.receivers[measured]])[:, None] - _LEVELS
        logs = np.log1p(votes[:, None].astype(np.float32) * event.signs)
        by_level = np.log(ratio_likelihoods(residuals, motions.ratio_errors[0, measured, None]))
        logs[measured] += np.take_along_axis(by_level, event.levels, axis=1)
        total = logs.sum(axis=0) + prior
        tensor = tensors @ np.exp(total - total.max()).reshape(len(_EXPANSIONS), -1).sum(axis=0)
        tensor /= np.linalg.norm(tensor)
        others = total - logs
        others = np.exp(others - others.max(axis=1, keepdims=True))
        others /= others.sum(axis=1, keepdims=True)
        expected = (others * event.signs).sum(axis=1)
        for row in np.flatnonzero(votes):
            polarities[motions.receivers[row]].append(_Prediction(votes[row], expected[row], tensor))
        for row, reading, levels in zip(measured, readings, event.levels, strict=True):
            shares = np.bincount(levels, others[row], len(_LEVELS))
            ratios[motions.receivers[row]].append(_Prediction(reading, shares, tensor))
    return polarities, ratios


def _distinct_mechanisms(tensors: np.ndarray) -> float:
    return float(1 / np.mean((tensors @ tensors.T) ** 4))


def _evidence_of_reversal(predictions: Sequence[_Prediction]) -> float:
    """Return the log of the odds that a station is reversed, or 0 if misreading could explain its contradictions."""
    votes, expected, tensors = map(np.array, zip(*predictions, strict=True))
    agreement = np.sign(votes) * np.clip(expected, -_SURE_SIGN, _SURE_SIGN)
    is_clear = abs(agreement) > 0.5
    if bdtrc(np.sum(agreement[is_clear] < 0) - 1, is_clear.sum(), 0.5) > SIGNIFICANCE:
        return 0.0
    # Misreading weakens the mean by the votes' size, and is undone here since it averages out.
    mean = np.sum(abs(votes) * -2 * np.arctanh(agreement)) / np.sum(votes**2)
    return float(mean * _distinct_mechanisms(tensors))


def _ratio_terms(predictions: dict[int, list[_Prediction]], count: int, ratio_error: float) -> np.ndarray:
    """Return the term of each of `count` stations. One that has too few ratios gets none."""
    terms = np.zeros(count)
    if not (numbers := [number for number, own in predictions.items() if len(own) >= _MIN_RATIOS]):
        return terms
    shifts, noise, spread, distinct = np.transpose([_shift(predictions[number], ratio_error) for number in numbers])
    # What the stations share shows even in a single event, since no mechanism raises or lowers all the ratios.
    weights = 1 / (noise + spread / distinct + _OWN_TERM**2)
    shared = weights @ shifts / (weights.sum() + _SHARED_TERM**-2)
    variances = noise + spread * (_ENOUGH_MECHANISMS / distinct) ** 4
    terms[numbers] = shared + (shifts - shared) * _OWN_TERM**2 / (_OWN_TERM**2 + variances)
    return terms


def _shift(predictions: Sequence[_Prediction], ratio_error: float) -> tuple[float, float, float, float]:
    """Return a station's likeliest shift, its variance from noise, a prediction's variance, and n."""
    readings, shares, tensors = map(np.array, zip(*predictions, strict=True))
    fits = ratio_likelihoods(readings[:, None, None] - _SHIFTS[:, None] - _LEVELS, ratio_error)
    shift = _SHIFTS[np.log(fits @ shares[:, :, None]).sum(axis=0).argmax()]
    spread = np.mean(shares @ _LEVELS**2 - (shares @ _LEVELS) ** 2)
    return shift, ratio_error**2 / len(readings), spread, _distinct_mechanisms(tensors)
