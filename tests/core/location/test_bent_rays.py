"""Locating in a 3D model, from exact times and polarisations."""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import huber

from focalis.core.catalog.event import Pick
from focalis.core.location.grid_search_geiger import GeigerLocator
from focalis.core.location.observations import observations_from_picks
from focalis.core.location.time_misfits import misfits_at_nodes
from focalis.core.survey.grid import Grid
from focalis.core.traveltimes.base import travel_times_in
from support.exact_times import BOX_M, VP_VS, Gradient, survey_in
from support.surveys import START


def test_one_well_finds_an_event_whose_rays_bend_sideways():
    model, true_m = Gradient((0.0, 0.15, 0.3)), np.array([1500.0, 0.0, 1800.0])
    survey = survey_in(model.earth, [(0, 0, depth_m) for depth_m in (600, 1200, 1800, 2400)], spacing_m=500)
    arriving = model.p_gradients_s_m(survey.positions_m, true_m)
    picks = [Pick(receiver=one.name, phase=phase, time=START) for one in survey.receivers for phase in "PS"]
    data = replace(
        observations_from_picks(picks, survey, 0.001),
        times_s=np.outer(model.p_times_s(true_m, survey.positions_m), [1, VP_VS]).ravel(),
        polarised_receivers=np.arange(4),
        polarisations=arriving / np.linalg.norm(arriving, axis=1, keepdims=True),
        azimuth_errors=np.full(4, 0.03),
    )
    assert np.abs(arriving[:, 1] / arriving[:, 0]).min() * 1500 > 50  # how far straight rays would miss
    locator = GeigerLocator(survey, Grid(*np.array(BOX_M), 100.0), travel_times_in(survey), "l1")
    assert np.linalg.norm(locator.locate(data).position_m - true_m) < 10


def test_hubers_misfit_and_origin_time_are_scipys():
    survey, times_s = survey_in(Gradient().earth, np.eye(3)), np.array([1.0, 1.02, 0.97, 1.01, 1.05, 2.0])
    picks = [Pick(receiver=one.name, phase=phase, time=START) for one in survey.receivers for phase in "PS"]
    data = replace(observations_from_picks(picks, survey, 0.03), times_s=times_s)
    best = minimize_scalar(lambda origin_s: huber(1.345, (times_s - origin_s) / 0.03).sum())
    found = misfits_at_nodes("huber", data, data.errors_s, np.zeros((1, 6)))
    np.testing.assert_allclose(np.ravel(found), [best.fun, best.x], rtol=1e-4)
