"""Mechanisms from first motions and S/P ratios, on data from an independent forward model."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from focalis import core
from focalis.core.catalog.flags import QcFlag
from focalis.core.earth.layers import Layer
from focalis.core.earth.model import EarthModel
from focalis.core.mechanisms.composite import composite_mechanism
from focalis.core.mechanisms.double_couple_set import angles_deg, double_couple_grid, planes_of
from focalis.core.mechanisms.first_motions import first_motion_mechanism, motions_of
from focalis.core.mechanisms.trial_rays import further_models
from focalis.core.project.settings import MechanismSettings
from support.first_motions import GLACIER, Network, kagan_deg, radiation, random_plane
from support.surveys import configure

QUICK = MechanismSettings(trials=15, spacing_deg=8)
FAULT = (40, 55, 70)
CLEAN = Network(stations=40, wrong_polarities=0.02, ratio_scatter=0.1, ray_scatter_deg=1)


@pytest.fixture
def random():
    return np.random.default_rng(0)


def test_the_grid_covers_all_double_couples_evenly():
    grid, others = double_couple_grid(5).quaternions, Rotation.random(40, random_state=0).as_quat()
    apart_deg = np.array([angles_deg(one, grid) for one in others])
    assert apart_deg.min(axis=1).max() < 5
    # The share of all rotations within θ of one is (θ − sin θ) / π, and a double couple is four rotations.
    assert (apart_deg < 45).mean(axis=1) == pytest.approx(1 - 4 * np.sin(np.pi / 4) / np.pi, rel=0.03)
    first, *rest = planes_of(others)
    assert angles_deg(others[0], others[1:]) == pytest.approx([kagan_deg(first, one) for one in rest], abs=0.2)


def test_a_well_recorded_event_is_recovered_and_described(random):
    event = CLEAN.observe(FAULT, random)
    found = first_motion_mechanism(event, MechanismSettings())
    assert kagan_deg(found.plane, FAULT) < found.error_deg + 3 < 12
    assert (found.method, found.tensor, found.quality, found.alternatives) == ("polarities", None, "A", ())
    assert (found.polarity_count, len(found.observations), len(found.accepted_planes)) == (40, 80, 50)
    assert found.amplitude_misfit < 0.2 and 9 < found.azimuthal_gap_deg < 60
    for one in found.observations[:40]:
        p = radiation(found.plane, *np.radians([one.takeoff_deg, one.azimuth_deg]))[0]
        assert one.predicted == pytest.approx(p, abs=0.01)
    assert first_motion_mechanism(event, MechanismSettings()) == found


def test_doubtful_polarities_give_way_to_sure_ones(random):
    event = CLEAN.observe(FAULT, random, has_ratios=False)
    is_sure = np.arange(40) % 5 < 2
    polarities, probabilities = np.where(is_sure, 1, -1) * event.polarities, np.where(is_sure, 0.98, 0.55)
    found = first_motion_mechanism(replace(event, polarities=polarities, probabilities=probabilities), QUICK)
    assert kagan_deg(found.plane, FAULT) < 30


def test_ratios_without_a_sure_sign_give_a_mechanism_and_its_reverse(random):
    event = CLEAN.observe(FAULT, random, polarities=2)
    found = first_motion_mechanism(replace(event, probabilities=np.full(40, 0.55)), QUICK)
    (other,) = found.alternatives
    assert kagan_deg(found.plane, FAULT) < 10 and kagan_deg(other, (40, 55, -110)) < 10
    assert found.quality == "D" and found.probability == pytest.approx(0.6, abs=0.03)


def test_data_that_support_no_mechanism_are_flagged(random):
    few = GLACIER.observe(FAULT, random, polarities=5, has_ratios=False)
    assert first_motion_mechanism(few, QUICK) is QcFlag.TOO_FEW_POLARITIES
    nonsense = np.resize([0, -1, np.inf], 10)
    assert first_motion_mechanism(replace(few, s_over_p=nonsense), QUICK) is QcFlag.TOO_FEW_POLARITIES
    one_spot = Network(stations=20, radius_m=100, wrong_polarities=0).observe(FAULT, random, has_ratios=False)
    assert first_motion_mechanism(one_spot, QUICK) is QcFlag.UNCONSTRAINED_MECHANISM


def test_polarities_at_random_get_no_good_quality(random):
    event = replace(CLEAN.observe(FAULT, random, has_ratios=False), polarities=random.choice([-1, 1], 40))
    assert first_motion_mechanism(event, QUICK).quality in "CD"


def test_two_in_three_accepted_planes_lie_within_the_error(random):
    found = first_motion_mechanism(GLACIER.observe(FAULT, random, has_ratios=False), QUICK)
    assert 0.55 < np.mean([kagan_deg(found.plane, one) <= found.error_deg for one in found.accepted_planes]) < 0.8


def test_an_uncertain_position_widens_the_error(random):
    def median_error_deg(sigma_m):
        moved = [replace(one, covariance_m2=sigma_m**2 * np.eye(3)) for one in events]
        return np.median([first_motion_mechanism(one, QUICK).error_deg for one in moved])

    events = [replace(CLEAN, stations=20).observe(random_plane(random), random, has_ratios=False) for _ in range(9)]
    assert median_error_deg(1500) > median_error_deg(1) + 1


def test_the_trials_take_the_models_in_turn(random):
    event = replace(CLEAN.observe(FAULT, random), covariance_m2=np.zeros((3, 3)))
    uniform = EarthModel((Layer(0, 4000, 2300, 2700),))
    rays = motions_of(event, MechanismSettings(trials=4, ray_error_deg=0), [uniform]).rays
    chords_m = event.survey.positions_m - event.position_m
    assert rays[2] == pytest.approx(event.takeoffs, abs=1e-4)
    assert rays[3, :, 1] == pytest.approx(chords_m / np.linalg.norm(chords_m, axis=1, keepdims=True))


def test_further_models_are_read_from_the_project(tmp_path):
    (tmp_path / "receivers.csv").write_text("name,east_m,north_m,depth_m\nA,0,0,0\n")
    for name, vp in (("velocity", 4000), ("fast", 5000)):
        (tmp_path / f"{name}.csv").write_text(f"top_m,vp_m_s,vs_m_s,density_kg_m3\n0,{vp},2300,2700\n")
    (tmp_path / "project.toml").write_text(
        'format = 1\n[survey]\nreceivers = "receivers.csv"\nvelocity = "velocity.csv"'
    )
    (model,) = further_models(core.open_project(configure(tmp_path, mechanisms={"velocity_models": "fast.csv"})))
    assert model.max_velocity_m_s == 5000
    with pytest.raises(core.InputError, match=r"slow\.csv"):
        further_models(core.open_project(configure(tmp_path, mechanisms={"velocity_models": ["slow.csv"]})))


def test_events_that_are_too_weak_alone_have_a_composite(random):
    events = [Network(stations=30).observe(FAULT, random, polarities=4, has_ratios=False) for _ in range(40)]
    assert first_motion_mechanism(events[0], QUICK) is composite_mechanism([], QUICK) is QcFlag.TOO_FEW_POLARITIES
    found = composite_mechanism(events, QUICK)
    assert (found.method, found.polarity_count) == ("composite", 160)
    assert kagan_deg(found.plane, FAULT) < found.error_deg < 35


def test_repeating_an_event_does_not_make_its_rays_surer(random):
    event = replace(GLACIER, wrong_polarities=0).observe(FAULT, random, has_ratios=False)
    alone, repeated = first_motion_mechanism(event, QUICK), composite_mechanism([event] * 200, QUICK)
    assert repeated.error_deg == pytest.approx(alone.error_deg, abs=1)


def test_a_composite_of_unlike_events_is_poor(random):
    found = composite_mechanism([CLEAN.observe(random_plane(random), random) for _ in range(20)], QUICK)
    assert found is QcFlag.UNCONSTRAINED_MECHANISM or found.quality == "D"
