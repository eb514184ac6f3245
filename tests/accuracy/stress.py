"""The stress from mechanisms: against another program, from raw records, and how often its regions hold the truth."""

import csv

import numpy as np

from accuracy.figures import Figure, at_least, at_most, between, measures
from focalis import core
from focalis.core.source.moment_tensor import Axis, Plane, fault_vectors, vector_from_axis
from support.shared import SHARED, processed
from support.stressed_faults import angle_deg, stressed_faults

GEYSERS, TWO_WELLS, ONE_WELL = "field/stress", "cases/rough-two-wells", "cases/rough-one-well"


def _truth(case):
    with (SHARED / case / "truth/stress.csv").open(newline="") as file:
        return {name: float(value) for name, value in next(csv.DictReader(file)).items()}


def _axis_error(stress, truth, number, target=None, guard=None):
    true = Axis(truth[f"sigma{number}_azimuth_deg"], truth[f"sigma{number}_plunge_deg"])
    error_deg = angle_deg(vector_from_axis(stress.axes[number - 1]), vector_from_axis(true))
    return Figure(f"error of σ{number} (°)", error_deg, target, guard)


@measures(GEYSERS)
def geysers_stress(_):
    """`stress` on a bare table, compared with ILSI"""
    stress, truth = core.invert_stress(SHARED / GEYSERS / "mechanisms.csv"), _truth(GEYSERS)
    yield from (_axis_error(stress, truth, number, at_most(5)) for number in (1, 3))
    yield Figure("error of the shape ratio", abs(stress.shape_ratio - truth["shape_ratio"]), at_most(0.1))


def _from_records(case, folder, target, guard):
    stress, truth = core.invert_stress(processed(case, folder)), _truth(case)
    yield _axis_error(stress, truth, 1, target, guard)
    yield Figure("its stated 95% region (°)", stress.sigma1_confidence_deg)
    yield Figure("error of the shape ratio", abs(stress.shape_ratio - truth["shape_ratio"]), guard=at_most(0.2))


@measures(TWO_WELLS, slow=True)
def two_wells_stress(folder):
    """`run` and `stress`, from raw records"""
    yield from _from_records(TWO_WELLS, folder, at_most(15), None)


@measures(ONE_WELL, slow=True)
def one_well_stress(folder):
    """`run` and `stress`, from raw records that give tensors of rank 5"""
    yield from _from_records(ONE_WELL, folder, None, at_most(20))


def _trial(seed, error_deg):
    """Return whether σ1, σ3 and the shape ratio are within their errors and their regions, and two shares of planes."""
    random = np.random.default_rng(seed)
    count, min_instability = round(np.exp(random.uniform(np.log(20), np.log(500)))), random.choice([0, 0.5, 0.8, 0.9])
    truth = stressed_faults(
        seed, count, error_deg=error_deg, friction=random.uniform(0.4, 0.9), min_instability=min_instability
    )
    stress = core.invert_stress(truth.frame())
    first_deg, _, third_deg = truth.errors_deg(stress)
    normals = np.array([fault_vectors(Plane(*one[1:4]))[0] for one in stress.fault_planes])
    return (
        first_deg <= stress.sigma1_error_deg,
        third_deg <= stress.sigma3_error_deg,
        abs(stress.shape_ratio - truth.shape_ratio) <= stress.shape_ratio_error,
        first_deg <= stress.sigma1_confidence_deg,
        third_deg <= stress.sigma3_confidence_deg,
        stress.shape_ratio_confidence[0] <= truth.shape_ratio <= stress.shape_ratio_confidence[1],
        np.mean(angle_deg(normals, truth.normals) < 45),
        np.mean([one.probability for one in stress.fault_planes]),
    )


@measures(slow=True)
def stress_coverage(_):
    """`stress` on 100 random stresses for each error of the mechanisms, with 20 to 500 faults and no stated errors"""
    for error_deg in (5, 15, 30):
        shares = iter(100 * np.mean([_trial(1000 * error_deg + seed, error_deg) for seed in range(100)], axis=0))
        for region, guard in (("68% error", between(50, 92)), ("95% region", at_least(80))):
            for name in ("σ1", "σ3", "the shape ratio"):
                yield Figure(f"at {error_deg}°, {name} within its {region} (%)", next(shares), guard=guard)
        right, stated = shares
        yield Figure(f"at {error_deg}°, fault planes that are right (%)", right)
        yield Figure(
            f"at {error_deg}°, their mean stated probability (%)", stated, guard=between(right - 10, right + 10)
        )
