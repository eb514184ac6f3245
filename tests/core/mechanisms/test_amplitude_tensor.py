"""Tensors from pulse areas that an independent whole-space formula gives."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from focalis.core.catalog.flags import QcFlag
from focalis.core.catalog.mechanism import Mechanism
from focalis.core.mechanisms.amplitude_tensor import amplitude_mechanism
from support import exact
from support.pulse_areas import IN_WELLS, USUAL, Array, Errors, dislocation, network_m, well_m

CLVD = np.diag([-1e10, -1e10, 2e10])


@cache
def network(count, has_s=True):
    return Array(network_m(count, np.random.default_rng(0)), has_s)


@pytest.fixture
def random():
    return np.random.default_rng(1)


@pytest.mark.parametrize("has_s", [False, True])
@pytest.mark.parametrize(
    ("constraint", "tensile_deg", "extra"),
    [("full", 20, CLVD), ("deviatoric", 0, CLVD), ("double-couple", 0, 0), ("shear-tensile", 25, 0)],
)
def test_exact_areas_give_the_tensor_in_newton_metres(random, constraint, tensile_deg, extra, has_s):
    true = dislocation(random, tensile_deg) + 0.6 * extra
    found = amplitude_mechanism(network(20, has_s).observations(true, random), constraint)
    assert found.tensor.matrix == pytest.approx(true, abs=1e8)
    assert (found.method, found.constraint, found.quality, found.rank) == ("amplitudes", constraint, "A", 6)
    assert (found.polarity_count, found.polarity_misfit, len(found.accepted_planes)) == (20, 0, 50)
    assert found.is_non_double_couple is (None if constraint == "double-couple" else True)
    areas = [one for one in found.observations if one.type != "polarity"]
    assert {one.type for one in areas} == (
        {"p_ray_area_m_s", "sv_area_m_s", "sh_area_m_s"} if has_s else {"p_area_m_s"}
    )
    observed, predicted = np.transpose([(one.observed, one.predicted) for one in areas])
    assert predicted == pytest.approx(observed, abs=0.01 * np.abs(observed).max())


def test_a_constraint_holds_for_a_source_that_breaks_it(random):
    observations = network(20).observations(dislocation(random, 8), random)
    assert amplitude_mechanism(observations, "deviatoric").tensor.iso_percent == pytest.approx(0, abs=1e-6)
    couple = amplitude_mechanism(observations, "double-couple")
    assert couple.tensor.dc_percent == pytest.approx(100) and couple.errors.iso_percent < 1e-3


def test_a_wrong_gain_and_wrong_signs_of_s_hardly_move_the_tensor(random):
    true = dislocation(random)
    observations = network(12).observations(true, random, Errors(wrong_s=0.3), gains=[1] * 11 + [30])
    found = amplitude_mechanism(observations)
    assert exact.angle_deg(found.tensor.matrix, true) < 3
    assert min(found.observations, key=lambda one: one.weight).receiver == "R11"


def test_areas_that_are_mostly_noise_count_for_little(random):
    true = dislocation(random)
    clean = network(20, has_s=False).observations(true, random)
    sigmas = np.where(np.arange(20)[:, None] % 3 == 0, 2 * np.abs(clean.areas[:, 0]).max(), np.zeros((20, 4)))
    noisy = replace(clean, areas=random.normal(clean.areas, sigmas), polarities=np.zeros(20, int))
    assert exact.angle_deg(amplitude_mechanism(replace(noisy, area_sigmas=sigmas)).tensor.matrix, true) < 3


def test_a_polarity_gives_the_p_area_its_sign(random):
    observations = network(20, has_s=False).observations(true := dislocation(random), random)
    reversed_ = amplitude_mechanism(replace(observations, polarities=-observations.polarities))
    assert reversed_.tensor.matrix == pytest.approx(-true, abs=1e8)


def test_the_stated_error_covers_the_truth_and_double_couples_pass_for_such(random):
    pairs = [(true := dislocation(random), network(12).observations(true, random, USUAL)) for _ in range(40)]
    found = [(true, amplitude_mechanism(observations)) for true, observations in pairs]
    assert 0.5 < np.mean([exact.angle_deg(one.tensor.matrix, true) < one.error_deg for true, one in found]) < 0.88
    assert sum(one.is_non_double_couple for _, one in found) <= 5


def test_areas_in_counts_give_the_same_tensor_at_unit_norm(random):
    observations = network(12).observations(dislocation(random), random, USUAL)
    in_si = amplitude_mechanism(observations)
    in_counts = amplitude_mechanism(replace(observations, areas=observations.areas * 1e9, is_calibrated=False))
    assert in_si == amplitude_mechanism(observations)
    assert in_counts.tensor.matrix == pytest.approx(in_si.tensor.matrix / np.linalg.norm(in_si.tensor.matrix))
    assert in_counts.errors.iso_percent == pytest.approx(in_si.errors.iso_percent)


def test_too_few_areas_for_the_constraint_are_refused(random):
    observations = network(9, has_s=False).observations(dislocation(random), random)
    assert amplitude_mechanism(observations) is QcFlag.TOO_FEW_ARRIVALS_FOR_TENSOR
    assert isinstance(amplitude_mechanism(observations, "double-couple"), Mechanism)
    for nothing in (0, np.nan):
        empty = replace(observations, areas=observations.areas * nothing)
        assert amplitude_mechanism(empty, "double-couple") is QcFlag.TOO_FEW_ARRIVALS_FOR_TENSOR


def test_s_alone_gives_a_tensor_only_where_its_signs_can_be_trusted(random):
    observations = network(12).observations(dislocation(random), random)
    buried = replace(observations, areas=observations.areas * [np.nan, np.nan, 1, 1])
    assert amplitude_mechanism(buried).rank == 5
    on_ground = replace(buried.survey, receivers=tuple(replace(one, surface=True) for one in buried.survey.receivers))
    assert amplitude_mechanism(replace(buried, survey=on_ground)) is QcFlag.TOO_FEW_ARRIVALS_FOR_TENSOR


def test_the_error_of_the_hypocentre_enters_that_of_the_tensor(random):
    observations = Array(np.vstack([well_m(), well_m(-200, 300)]), well="W").observations(dislocation(random), random)
    uncertain = amplitude_mechanism(replace(observations, covariance_m2=60.0**2 * np.eye(3)))
    assert amplitude_mechanism(observations).error_deg < 6 and 9 < uncertain.error_deg < 30


def test_areas_that_no_source_made_are_refused(random):
    scrambled = Errors(2, 180, 0.5, 0.5)
    found = [amplitude_mechanism(network(10).observations(dislocation(random), random, scrambled)) for _ in range(40)]
    assert found.count(QcFlag.NO_TENSOR_FITS) >= 25
    assert sum(isinstance(one, QcFlag) or one.quality == "D" for one in found) >= 37


def test_one_well_leaves_a_dipole_unresolved_until_a_constraint_settles_it(random):
    true, across = dislocation(random), np.array([-200, 300, 0]) / np.hypot(200, 300)
    observations = Array(well_m(300, 200), well="W").observations(true, random, IN_WELLS)
    full = amplitude_mechanism(observations)
    assert full.quality != "A" and full.rank == 5 and full.unresolved_axis.azimuth_deg == pytest.approx(123.7, abs=0.1)
    assert exact.angle_deg(full.tensor.matrix, true - across @ true @ across * np.outer(across, across)) < 12
    assert exact.angle_deg(amplitude_mechanism(observations, "double-couple").tensor.matrix, true) < 10
    p_alone = Array(well_m(), has_s=False, well="W").observations(true, random)
    assert amplitude_mechanism(p_alone) is QcFlag.UNCONSTRAINED_MECHANISM
