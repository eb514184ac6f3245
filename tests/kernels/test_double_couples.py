"""The kernels behind mechanisms from first motions, against NumPy and against differences of travel times."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import softmax

from focalis.core.earth.layers import Layer
from focalis.core.earth.model import EarthModel
from focalis.core.mechanisms import motion_likelihood as numpy_twin
from focalis.core.mechanisms.double_couple_set import double_couple_grid
from focalis.core.mechanisms.first_motions import motions_of
from focalis.core.project.settings import MechanismSettings
from focalis.core.survey.survey import Receiver, Survey
from focalis.core.traveltimes.base import travel_times_in
from support.first_motions import Network


@pytest.mark.parametrize("stations", [7, 1500])  # the product of so many likelihoods is below any double
def test_likelihoods_match_numpy(stations):
    event = Network(stations=stations).observe((30, 60, 40), np.random.default_rng(0), polarities=stations - 2)
    event.s_over_p[::3] = np.nan
    motions = motions_of(event, MechanismSettings(trials=3))
    motions = replace(motions, rays=motions.rays + np.array([[0, 0, 0], [0.01, 0, 0]]))  # S leaves apart from P
    faults, measured, logs = double_couple_grid(15).faults, motions.has_ratio, []
    for rays, level, errors in zip(motions.rays, motions.ratio_levels, motions.ratio_errors[:, measured], strict=True):
        signs = numpy_twin.expected_signs(numpy_twin.p_radiation(faults, rays[:, 0]), motions.nodal_width)
        residuals = motions.log_ratios[measured, None] - level - numpy_twin.log_radiation_ratios(faults, rays[measured])
        ratios = numpy_twin.ratio_likelihoods(residuals, errors[:, None]) / errors[:, None]
        logs.append(np.log1p(motions.votes[:, None] * signs).sum(axis=0) + np.log(ratios).sum(axis=0))
    expected = softmax(logs).sum(axis=0)
    assert numpy_twin.grid_weights(faults, motions) == pytest.approx(expected, rel=3e-4 * stations**0.5, abs=1e-12)


@pytest.mark.parametrize("anisotropy", [{}, {"epsilon": 0.15, "delta": 0.05, "gamma": 0.2}])
def test_leaving_slownesses_are_minus_the_gradients_of_first_arrivals(anisotropy):
    random = np.random.default_rng(1)
    speeds = {0: 3000, 500: 5500, 700: 3500, 1500: 4200, 2000: 6000}  # head waves run above and below the sources
    earth = EarthModel(tuple(Layer(top, vp, vp / 1.8, 2500, **anisotropy) for top, vp in speeds.items()))
    places_m = random.uniform([-6000, -6000, 0], [6000, 6000, 2500], (30, 3))
    times = travel_times_in(Survey(tuple(Receiver(str(n), *at) for n, at in enumerate(places_m)), earth))
    sources_m, some = random.uniform([-300, -300, 100], [300, 300, 2400], (12, 3)), np.arange(29, 3, -1)
    for phase in (0, 1):
        expected = -times.gradients_s_m(sources_m)[:, some, phase]
        assert times.leaving_slownesses_s_m(sources_m, some, phase) == pytest.approx(expected, abs=1e-8)
