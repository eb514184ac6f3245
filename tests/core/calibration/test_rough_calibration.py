"""Calibration from one well in rough rock, where structure could be mistaken for wrong velocities."""

from dataclasses import replace

import numpy as np
import pytest

from focalis import core
from focalis.core.calibration.velocities import ShotTimes, fit_velocities
from focalis.core.earth.layers import Layer
from focalis.core.earth.model import EarthModel
from focalis.core.survey.survey import Receiver, Survey
from support.rough_earth import RoughEarth
from support.rough_jobs import one_close_well, vertical_well
from support.surveys import MEDIUM

WELL = vertical_well("A", 220, 260, 1800, 12, 30)
SHOTS_M = np.array([[-50.0, 45, 2000], [0, 0, 2000], [50, -45, 2000]])


def velocity_errors(seed, phases):
    """Return the errors of ln Vp and ln Vs, and their stated errors, from the shots' times of the first `phases`."""
    earth, random = RoughEarth(MEDIUM, seed=seed), np.random.default_rng(seed)
    times_s = np.array([[earth.times_s(shot_m, np.array(place_m)) for place_m in WELL.values()] for shot_m in SHOTS_M])
    times_s += random.normal(0, 1e-4, times_s.shape) + random.uniform(0, 1, (len(SHOTS_M), 1, 1))
    given_m_s = MEDIUM[:2] * random.lognormal(0, 0.06, 2)
    times_s[..., phases:] = np.nan
    receivers = tuple(Receiver(name, east, north, depth) for name, (north, east, depth) in WELL.items())
    picks = ShotTimes(times_s, np.full(times_s.shape, 1e-4), np.broadcast_to([0, 1], times_s.shape))
    fit = fit_velocities(Survey(receivers, EarthModel((Layer(0, *given_m_s, MEDIUM[2]),))), SHOTS_M, picks)
    return np.log(given_m_s / MEDIUM[:2]) + fit.perturbation[:2], np.sqrt(np.diag(fit.covariance)[:2])


@pytest.mark.parametrize("phases", [1, 2], ids=["P alone", "P and S"])
def test_the_true_velocities_lie_within_the_stated_errors(phases):
    found, sigmas = np.moveaxis([velocity_errors(seed, phases) for seed in range(12)], 1, 0)[..., :phases]
    assert np.mean(np.abs(found / sigmas) < 2.5) > 0.9 and 0.5 < np.sqrt(np.mean((found / sigmas) ** 2)) < 1.3
    assert np.abs(found).max() < 0.14


def test_explosions_with_a_coda_but_no_direct_s_leave_vs_as_it_was_given(tmp_path):
    job = replace(one_close_well(), duration_s=9.0, shot_count=3, event_count=0)
    (layer,) = core.calibrate(job.write(tmp_path)).layers
    vp_m_s, vs_m_s, _ = job.earth.medium
    assert layer.vs_m_s == pytest.approx(job.velocity_errors[1] * vs_m_s, rel=0.01)
    assert layer.vs_error_m_s > 0.05 * vs_m_s and abs(layer.vp_m_s - vp_m_s) < 2.5 * layer.vp_error_m_s
