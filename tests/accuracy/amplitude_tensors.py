"""Tensors from amplitudes, the test against a double couple, and the constraints that settle one well's tensors."""

import numpy as np
from scipy.stats import mannwhitneyu

from accuracy.figures import Figure, at_least, at_most, between, measures
from focalis import core
from focalis.core.catalog.flags import QcFlag
from focalis.core.context.processing_context import open_context
from focalis.core.mechanisms.amplitude_tensor import amplitude_mechanism
from focalis.core.mechanisms.source_observations import observations_of
from focalis.core.mechanisms.station_gains import station_gains
from focalis.core.source.dislocations import lame_ratio_of
from focalis.core.source.moment_tensor import ELEMENTS, angle_between_deg, kagan_angle_deg
from focalis.core.source.settled_tensor import settle_tensor
from focalis.core.traveltimes.base import travel_times_in
from support import exact
from support.pulse_areas import IN_WELLS, SEVERE, SOURCE_M, USUAL, Array, Errors, dislocation, network_m, well_m
from support.shared import copy_of, matched, processed, score, true_events

GEYSERS, TWO_WELLS = "field/geysers", "cases/rough-two-wells"
SINGLE_WELL, ROUGH_WELL = "cases/single-well", "cases/rough-one-well"


def _tensor_of(row):
    return core.MomentTensor(*(float(row[name]) for name in ELEMENTS))


@measures(GEYSERS, slow=True)
def geysers_tensors(folder):
    """`mechanisms` on imported P areas, against fociMT. An event with no tensor counts as the largest error"""
    core.import_catalog(copy_of(GEYSERS, folder), folder / "events.csv", amplitudes=folder / "amplitudes.csv")
    survey = core.open_project(folder).survey
    times, angles_deg = travel_times_in(survey), []
    for event, row in zip(core.read_events(folder), true_events(GEYSERS), strict=True):
        found = amplitude_mechanism(observations_of(survey, times, event.solution, event.picks, event.amplitudes))
        angles_deg.append(180 if isinstance(found, QcFlag) else angle_between_deg(found.tensor, _tensor_of(row)))
    yield Figure("without station gains: median tensor error (°)", np.median(angles_deg), at_most(15))
    yield Figure("without station gains: events with a tensor (%)", 100 * np.mean(np.less(angles_deg, 180)))
    core.find_mechanisms(folder)
    yield Figure("by default: median tensor error (°)", score(GEYSERS, folder)["tensor_deg"]["median"], at_most(15))
    has_tensor = [event.solution.tensor is not None for event in core.read_events(folder)]
    yield Figure("by default: events with a tensor (%)", 100 * np.mean(has_tensor), guard=at_least(70))


def _fitted(array, errors, tensile_deg, count):
    """Return the true tensor and the mechanism of each of `count` random faults that gets one."""
    random = np.random.default_rng(tensile_deg)
    tensors = [dislocation(random, tensile_deg) for _ in range(count)]
    pairs = [(true, amplitude_mechanism(array.observations(true, random, errors))) for true in tensors]
    return [(true, found) for true, found in pairs if not isinstance(found, QcFlag)]


@measures(slow=True)
def amplitude_tensor_errors(folder):
    """Full tensors from whole-space areas with the errors of field records, for 300 random faults"""
    random = np.random.default_rng(0)
    for name, array, errors in (
        ("P at 20 stations", Array(network_m(20, random), has_s=False), USUAL),
        ("P and S at 8", Array(network_m(8, random)), USUAL),
        ("P and S at 10, scattered twofold", Array(network_m(10, random)), SEVERE),
        ("two wells", Array(np.vstack([well_m(), well_m(-200, 300)]), well="W"), IN_WELLS),
    ):
        faults, opening = _fitted(array, errors, 0, 300), _fitted(array, errors, 20, 100)
        angles_deg = [exact.angle_deg(found.tensor.matrix, true) for true, found in faults]
        covered = np.mean(np.less(angles_deg, [found.error_deg for _, found in faults]))
        alarms, detected = (100 * np.mean([one.is_non_double_couple for _, one in own]) for own in (faults, opening))
        yield Figure(f"{name}: with a tensor (%)", len(faults) / 3)
        yield Figure(f"{name}: median tensor error (°)", np.median(angles_deg), guard=at_most(20))
        yield Figure(f"{name}: share within the stated error", covered, between(0.55, 0.8))
        yield Figure(f"{name}: called non-double-couple (%)", alarms, at_most(9))
        yield Figure(f"{name}: the same, if they open by 20° (%)", detected, guard=at_least(50))
    by_chance = _fitted(Array(network_m(10, random)), Errors(2, 180, 0.5, 0.5), 0, 300)
    yield Figure("random areas at 10 stations: with a tensor (%)", len(by_chance) / 3, guard=at_most(30))
    above_d = sum(found.quality != "D" for _, found in by_chance)
    yield Figure("random areas at 10 stations: with one better than D (%)", above_d / 3, at_most(8))


@measures()
def known_station_gains(folder):
    """Gains of 20 stations, which scatter by a factor of 1.6, from P and S areas of 60 events"""
    random = np.random.default_rng(0)
    array, true = Array(network_m(20, random)), random.normal(0, np.log(1.6), 20)
    events = [
        array.observations(dislocation(random), random, USUAL, np.exp(true), SOURCE_M + random.normal(0, 100, 3))
        for _ in range(60)
    ]
    gains = station_gains(events)
    left = np.log([gains[receiver.name] for receiver in array.survey.receivers]) - true
    yield Figure("factor by which the gains still scatter", np.exp(np.std(left)), guard=at_most(1.2))


def _solved(case, folder):
    """Return the true tensor and the solution of each event of snr 20 and above that has a tensor, without shots."""
    solutions = {event.name: event.solution for event in core.read_events(folder)}
    return [
        (_tensor_of(true), solutions[row["event"]])
        for true, row in matched(case, folder)
        if true["group"] != "shot" and float(true["snr"]) >= 20 and row["mnn"]
    ]


def _roc_area(values, is_opening):
    values = np.asarray(values)
    return mannwhitneyu(values[is_opening], values[~is_opening]).statistic / is_opening.sum() / (~is_opening).sum()


def opening_figures(case, folder):
    """Yield how well the stored tensors of a processed case tell the events that open from those that do not."""
    pairs = _solved(case, folder)
    is_opening = np.array([true.slip_angle_deg > 1 for true, _ in pairs])
    mechanisms = [solution.mechanism for _, solution in pairs]
    ratios = [one.tensor.slip_angle_deg / one.errors.slip_angle_deg for one in mechanisms]
    is_flagged = np.array([bool(one.is_non_double_couple) for one in mechanisms])
    yield Figure("ROC area of the tensile angle over its error", _roc_area(ratios, is_opening), at_least(0.6))
    p_values = np.array([one.non_double_couple_p_value for one in mechanisms], float)
    yield Figure("ROC area of the p-value", _roc_area(-p_values, is_opening), at_least(0.6))
    for which, own, limit in (("open", is_opening, None), ("do not open", ~is_opening, at_most(10))):
        yield Figure(f"non-double-couple, of the {own.sum()} that {which} (%)", 100 * is_flagged[own].mean(), limit)
    kagan_deg = np.array([kagan_angle_deg(true.matrix, solution.tensor.matrix) for true, solution in pairs])
    for grade, limit_deg in zip("ABC", (25, 35, 45), strict=True):
        if len(own := kagan_deg[[one.quality == grade for one in mechanisms]]) >= 5:
            label = f"rms Kagan angle of the {len(own)} of quality {grade} (°)"
            yield Figure(label, np.sqrt(np.mean(own**2)), at_most(limit_deg), at_most(limit_deg + 5))


def settling_figures(case, folder):
    """Yield the errors of a processed one-well case's tensors, over all six elements, under each constraint."""
    pairs, earth = _solved(case, folder), open_context(core.open_project(folder), core.Progress()).earth
    lame_ratio = lame_ratio_of(*earth.velocities_at(SOURCE_M))
    for which, opens in (("shear", False), ("opening", True)):
        if not (own := [pair for pair in pairs if (pair[0].slip_angle_deg > 1) == opens]):
            continue
        as_stored_deg = np.median([angle_between_deg(true, one.tensor) for true, one in own])
        yield Figure(f"{len(own)} {which}: median tensor error with the dipole left out (°)", as_stored_deg)
        for constraint in ("double-couple", "shear-tensile"):
            settled = [(true, settle_tensor(one.mechanism, constraint, lame_ratio)) for true, one in own]
            errors_deg = [
                [angle_between_deg(true, tensor) for tensor in (one.mechanism.tensor, *one.alternatives)]
                for true, one in settled
            ]
            guard = None if opens and constraint == "double-couple" else at_most(round(0.7 * as_stored_deg))
            label = f"{which}, {constraint}: "
            yield Figure(label + "median tensor error (°)", np.median([one[0] for one in errors_deg]), guard=guard)
            if constraint == "double-couple":
                yield Figure(label + "said not to fit (%)", 100 * np.mean([not one.fits for _, one in settled]))
            else:
                yield Figure(label + "with several roots (%)", 100 * np.mean([len(one) > 1 for one in errors_deg]))
                yield Figure(label + "median error of the nearest root (°)", np.median([*map(min, errors_deg)]))


@measures(TWO_WELLS, slow=True)
def opening_events(folder):
    """`run`: the events that open, told from those that do not"""
    yield from opening_figures(TWO_WELLS, processed(TWO_WELLS, folder))


@measures(SINGLE_WELL, slow=True)
def settled_single_well(folder):
    """`run`, and then the unresolved dipole settled by each constraint"""
    yield from settling_figures(SINGLE_WELL, processed(SINGLE_WELL, folder))


@measures(ROUGH_WELL, slow=True)
def settled_rough_one_well(folder):
    """`run`, and then the unresolved dipole settled by each constraint"""
    yield from settling_figures(ROUGH_WELL, processed(ROUGH_WELL, folder))
    yield from opening_figures(ROUGH_WELL, folder)
