"""Fracturing jobs in rough rock: the two in cases/, and others of our own with different geometry and frequencies."""

from accuracy.figures import (
    Figure,
    at_least,
    at_most,
    between,
    error,
    measures,
    share_found,
    unmatched,
    within_one_sigma,
)
from accuracy.stated_errors import tensors_within_one_sigma
from focalis import core
from support import rough_jobs
from support.shared import SHARED, processed, score, scoring

TWO_WELLS, ONE_WELL = "cases/rough-two-wells", "cases/rough-one-well"
_STRONG = "at snr 50 and above, "


def _figures(case, folder, is_one_well):
    scores, strong = (score(case, folder, min_snr=min_snr) for min_snr in (20, 50))
    yield share_found(scores, at_least(90), which=" at snr 20 and above")
    yield unmatched(scores, at_most(3))
    pairs = scoring().match(
        scoring().rows(SHARED / case / "truth/events.csv"), scoring().rows(folder / "events.csv"), 0.1
    )
    ours = [event for true, event in pairs if float(true["snr"]) >= 20]
    for what, column, percent in (("a tensor", "mnn", 90), ("a magnitude", "mw", 100)):
        share = sum(bool(event[column]) for event in ours) / len(ours)
        yield Figure(f"of those, with {what} (%)", 100 * share, at_least(percent))
    if is_one_well:
        yield error(scores, "range_depth_m", at_most(15))
        yield error(scores, "azimuth_deg", at_most(4))
        yield error(strong, "range_depth_m", at_most(12), of=_STRONG)
    else:
        yield error(scores, "location_m", at_most(10))
        yield error(scores, "location_m", at_most(35), statistic="p90")
        yield error(strong, "location_m", at_most(20), statistic="p90", of=_STRONG)
    yield error(scores, "tensor_deg", at_most(25 if is_one_well else 18))
    yield error(strong, "tensor_deg", at_most(20 if is_one_well else 12), of=_STRONG)
    yield error(scores, "mw", at_most(0.1))
    yield within_one_sigma(scores, between(0.55, 0.85))


def _without_targets(job, folder, is_one_well):
    """Yield the same figures for a job of our own. The targets were set for the geometry of the two cases."""
    core.run(job.write(folder))
    for figure in _figures(folder, folder, is_one_well):
        yield Figure(figure.label, figure.value)


@measures(TWO_WELLS, slow=True)
def rough_two_wells(folder):
    """`run`, from raw records"""
    yield from _figures(TWO_WELLS, processed(TWO_WELLS, folder), is_one_well=False)
    yield from tensors_within_one_sigma(TWO_WELLS, folder)


@measures(ONE_WELL, slow=True)
def rough_one_well(folder):
    """`run`, from raw records"""
    yield from _figures(ONE_WELL, processed(ONE_WELL, folder), is_one_well=True)
    yield from tensors_within_one_sigma(ONE_WELL, folder)
    (layer,) = core.read_calibration(folder).layers
    yield Figure(
        "calibrated Vp less the true 4,000 m/s, in its errors",
        abs(layer.vp_m_s - 4000) / layer.vp_error_m_s,
        at_most(2),
    )


@measures("score.py", slow=True)
def rough_three_wells(folder):
    """`run` on a geothermal job of our own, at 12 to 160 Hz"""
    yield from _without_targets(rough_jobs.three_wells(), folder, is_one_well=False)


@measures("score.py", slow=True)
def rough_close_well(folder):
    """`run` on a one-well job of our own, at 40 to 500 Hz"""
    yield from _without_targets(rough_jobs.one_close_well(), folder, is_one_well=True)


@measures("score.py", slow=True)
def rough_rougher_wells(folder):
    """`run` on a two-well job of our own, in rock that bends the rays by ten degrees"""
    yield from _without_targets(rough_jobs.two_rougher_wells(), folder, is_one_well=False)
