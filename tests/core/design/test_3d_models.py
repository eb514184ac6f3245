"""Design maps in a 3D model, against those of the flat layers that it is equal to."""

from dataclasses import replace

import numpy as np

from focalis import core
from focalis.core.design.array_response import ArrayResponse
from focalis.core.earth.model import EarthModel
from focalis.core.earth.velocity_grid import VelocityGrid
from focalis.core.pipeline.design import open_study
from support.exact_times import VP_VS, layer
from support.surveys import Job


def test_a_gradient_as_a_grid_predicts_what_it_does_as_thin_layers(tmp_path):
    study = open_study(core.open_project(Job(duration_s=1).write(tmp_path)), None, core.Progress())
    survey = replace(study.survey, receivers=study.survey.receivers[::3])
    vp_m_s = np.polynomial.Polynomial([4000 - 3 * 2000, 3])
    layers = tuple(layer(top_m, vp_m_s(top_m + 1), qp=80, qs=50) for top_m in np.arange(1701.0, 2300, 2))
    depths_m = np.array([1500.0, 2500.0])
    grid = VelocityGrid((np.zeros(1), np.zeros(1), depths_m), vp_m_s(depths_m)[None, None, :, None] / [1, VP_VS])
    uniform = EarthModel((layer(0, 4000, qp=80, qs=50),))
    # Direct rays in layers cannot turn, so the receivers are put well above the nodes.
    survey = replace(
        survey,
        receivers=tuple(
            replace(one, depth_m=one.depth_m - 260 + 130 * (one.depth_m < 1950)) for one in survey.receivers
        ),
    )
    nodes_m = study.grid.sample(4) + np.array([0, 0, 60])

    def measures(earth):
        array = ArrayResponse(replace(survey, earth=earth), nodes_m, study.parameters)
        return array.ranks_and_conditions(nodes_m)[1], array.errors_and_detectable_mw(nodes_m)[0]

    expected = measures(EarthModel(layers))
    np.testing.assert_allclose(measures(replace(uniform, velocity_grid=grid)), expected, rtol=0.1)
    assert not np.allclose(measures(uniform), expected, rtol=0.2)
