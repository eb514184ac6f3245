"""The synthetic projects in cases/. Errors are over the events at a signal-to-noise ratio of 20 and above."""

from datetime import datetime, timedelta
from time import perf_counter

import numpy as np

from accuracy.figures import (
    Figure,
    at_least,
    at_most,
    between,
    error,
    exactly,
    found,
    measures,
    share_found,
    unmatched,
    within_one_sigma,
)
from accuracy.stated_errors import tensors_within_one_sigma
from focalis import core
from focalis.core.pipeline.synthetic_test import detection_limit
from support.shared import SHARED, copy_of, matched, processed, score, scoring, true_events
from support.surveys import configure, import_rows

TWO_WELLS, SINGLE_WELL, MULTIPLETS = "cases/two-wells", "cases/single-well", "cases/multiplets"
LAYERED, VTI = "cases/layered", "cases/vti"
_AXES = ("north_m", "east_m", "depth_m")


def _position_m(row):
    return scoring().values(row, _AXES)


def _distance_m(true, ours):
    return np.linalg.norm(_position_m(ours) - _position_m(true))


@measures(TWO_WELLS)
def two_wells(folder):
    """`run`, and its errors compared with those that `design` predicts"""
    scores = score(TWO_WELLS, processed(TWO_WELLS, folder))
    yield share_found(scores, at_least(97), which=" at snr 20 and above")
    yield share_found(score(TWO_WELLS, folder, min_snr=12), at_least(90), which=" at snr 12 and above")
    yield unmatched(scores, at_most(2))
    yield error(scores, "location_m", at_most(2))
    yield error(scores, "location_m", at_most(5), statistic="p90")
    yield error(scores, "origin_ms", at_most(0.6))
    yield error(scores, "tensor_deg", at_most(6))
    yield error(scores, "mw", at_most(0.03))
    yield within_one_sigma(scores, between(0.55, 0.8))
    yield from tensors_within_one_sigma(TWO_WELLS, folder)
    yield from _compare_with_design(core.open_project(folder))


def _compare_with_design(project):
    assumed, truth = core.design_maps(project).assumptions, true_events(TWO_WELLS)
    ours = {true["event"]: event for true, event in matched(TWO_WELLS, project.folder)}
    ratios, margins_mw = [], []
    for true in truth:
        place = {name: float(true[name]) for name in _AXES}
        study = core.design_point(project, **place, assumptions=assumed.model_copy(update={"mw": float(true["mw"])}))
        margins_mw.append(float(true["mw"]) - study.detectable_mw)
        if true["event"] in ours:
            ratios.append(_distance_m(true, ours[true["event"]]) / study.location_sigma_m)
    shift_mw = detection_limit(np.array(margins_mw), np.array([true["event"] in ours for true in truth]))
    yield Figure("position error, achieved over predicted", np.median(ratios), between(0.5, 2))
    yield Figure("detection limit, achieved minus predicted (Mw)", shift_mw, between(-0.2, 0.2))


def _inverted(folder, method):
    core.invert(folder, method=method)
    scores = score(TWO_WELLS, folder, min_snr=50)
    yield share_found(scores, at_least(90), which=" at snr 50 and above")
    yield unmatched(scores, at_most(3))
    yield error(scores, "location_m", at_most(5))


@measures(TWO_WELLS, slow=True)
def two_wells_compressed(folder):
    """`invert --method compressed`"""
    yield from _inverted(copy_of(TWO_WELLS, folder), "compressed")


@measures(TWO_WELLS, slow=True)
def two_wells_lasso(folder):
    """`invert --method lasso`, with no pulse given"""
    yield from _inverted(configure(copy_of(TWO_WELLS, folder), source={"time_function": None}), "lasso")


@measures(SINGLE_WELL)
def single_well(folder):
    """`run`, from raw records"""
    scores = score(SINGLE_WELL, processed(SINGLE_WELL, folder))
    yield share_found(scores, at_least(96))
    yield unmatched(scores, at_most(1))
    yield error(scores, "range_depth_m", at_most(3))
    yield error(scores, "azimuth_deg", at_most(1.5))
    yield error(scores, "tensor_deg", at_most(10))
    yield error(scores, "mw", at_most(0.15))
    # The true sources are pure double couples, so the errors of ISO and CLVD can only lower the DC.
    yield from tensors_within_one_sigma(SINGLE_WELL, folder, DC=at_least(0.3))
    for phase in "PS":
        yield Figure(f"clear {phase} arrivals picked (%)", 100 * scores[f"{phase}_picked"], at_least(90))
        yield error(scores, f"{phase}_pick_ms", at_most(1))
    true_deg = np.loadtxt(SHARED / SINGLE_WELL / "truth/orientations.csv", delimiter=",", skiprows=1, usecols=1)
    ours_deg = [sensor.azimuth_deg for sensor in core.read_calibration(folder).sensors]
    yield Figure("worst sensor azimuth (°)", np.abs((ours_deg - true_deg + 180) % 360 - 180).max(), at_most(2))


@measures(MULTIPLETS, slow=True)
def multiplets(folder):
    """`run` with an unknown pulse, and then `relocate`"""
    scores = score(MULTIPLETS, processed(MULTIPLETS, folder))
    yield unmatched(scores, guard=at_most(1))
    yield error(scores, "range_depth_m", guard=at_most(2))
    yield error(scores, "mw", guard=at_most(0.05))
    yield error(scores, "relative_range_depth_m", of="run: ")
    yield error(scores, "relative_range_depth_m", statistic="p90", of="run: ")
    for method, target in (("master", None), ("subspace", None), ("double-difference", at_most(1.2))):
        core.relocate(folder, method=method)
        scores = score(MULTIPLETS, folder)
        yield error(scores, "relative_range_depth_m", target, of=f"{method}: ")
        yield error(scores, "relative_range_depth_m", statistic="p90", of=f"{method}: ")
    yield share_found(scores, at_least(95), guard=exactly(100), which=" at snr 20 and above")


def _f1(folder, method, **options):
    strong = sorted(true_events(MULTIPLETS), key=lambda row: -float(row["snr"]))[:36]
    project = import_rows(
        copy_of(MULTIPLETS, folder / method), [(row["origin_time"], *_position_m(row)) for row in strong]
    )
    core.detect(project, method=method, **options)
    scores = score(MULTIPLETS, project, min_snr=0)
    return 2 * scores["found"] / (scores["true"] + scores["found"] + scores["unmatched"])


@measures(MULTIPLETS)
def multiplets_by_templates(folder):
    """the F1 score over all 120 events, given the positions and times of the 36 strong ones"""
    yield Figure("subspace", _f1(folder, "subspace"), at_least(0.96))
    yield Figure("matched filter", _f1(folder, "matched"), at_least(0.90))


@measures(MULTIPLETS, slow=True)
def multiplets_in_coincidence(folder):
    """the F1 score over all 120 events, when each receiver detects separately and they must coincide"""
    yield Figure("subspace", _f1(folder, "subspace", statistic="coincidence"))
    yield Figure("matched filter", _f1(folder, "matched", statistic="coincidence"))
    yield Figure("STA/LTA", _f1(folder, "stalta"))


@measures(LAYERED, slow=True)
def layered(folder):
    """`run`, which must choose full waveforms"""
    scores = score(LAYERED, processed(LAYERED, folder))
    yield found(scores, exactly(20))
    yield unmatched(scores, at_most(1))
    yield error(scores, "location_m", at_most(1.5))
    yield error(scores, "tensor_deg", at_most(5))
    yield error(scores, "mw", at_most(0.03))
    yield within_one_sigma(scores, guard=at_least(0.5))
    yield from tensors_within_one_sigma(LAYERED, folder, ISO=at_least(0.4))


@measures(LAYERED, slow=True)
def layered_by_rays(folder):
    """`run` with rays alone"""
    core.run(configure(copy_of(LAYERED, folder), greens={"method": "ray"}))
    scores = score(LAYERED, folder)
    yield share_found(scores, at_least(80))
    yield unmatched(scores, at_most(3))
    yield error(scores, "location_m", at_most(25))
    yield error(scores, "tensor_deg")
    yield error(scores, "mw")
    yield within_one_sigma(scores, at_least(0.4))
    remarked = np.mean(["poor fit" in event.solution.remarks for event in core.read_events(folder)])
    yield Figure("events flagged as a poor fit (%)", 100 * remarked, guard=at_least(90))


@measures(VTI)
def vti(folder):
    """`run`"""
    scores = score(VTI, processed(VTI, folder))
    yield found(scores, guard=exactly(3))
    yield unmatched(scores, guard=exactly(0))
    yield error(scores, "location_m", guard=at_most(2))
    yield error(scores, "tensor_deg", guard=at_most(3))
    yield error(scores, "mw")


def _solved_by_waves(folder, method, off_m):
    """Return the largest errors in position (m), tensor (°) and Mw over the events.

    The events start `off_m` from their true positions, 2 ms late and without a tensor.
    """
    starts, truth = [], true_events(VTI)
    for true, away in zip(truth, np.random.default_rng(0).standard_normal((len(truth), 3)), strict=True):
        late = datetime.fromisoformat(true["origin_time"]) + timedelta(seconds=0.002)
        starts.append((late.isoformat(), *_position_m(true) + off_m * away / np.linalg.norm(away)))
    core.solve_by_waves(import_rows(copy_of(VTI, folder), starts), method=method)
    errors = [
        (
            _distance_m(true, ours),
            scoring().tensor_angle(true, ours, None),
            abs(float(ours["mw"] or "nan") - float(true["mw"])),
        )
        for true, ours in matched(VTI, folder)
    ]
    return np.max(errors, axis=0) if len(errors) == len(truth) else np.full(3, np.nan)


@measures(VTI, slow=True)
def vti_by_waveform_inversion(folder):
    """`invert --method waveform` from 15 m and 2 ms off, with no tensor and an empty cache"""
    began = perf_counter()
    position_m, tensor_deg, mw = _solved_by_waves(folder, "waveform", 15)
    yield Figure("worst position error (m)", position_m, at_most(2))
    yield Figure("worst tensor error (°)", tensor_deg, at_most(5))
    yield Figure("worst Mw error", mw, at_most(0.05))
    yield Figure("time taken (minutes)", (perf_counter() - began) / 60, at_most(10))


@measures(VTI, slow=True)
def vti_by_time_reversal(folder):
    """`locate --method time-reversal` from 40 m off"""
    position_m, tensor_deg, mw = _solved_by_waves(folder, "time-reversal", 40)
    yield Figure("worst position error (m)", position_m, at_most(13))
    yield Figure("worst tensor error (°)", tensor_deg)
    yield Figure("worst Mw error", mw)
