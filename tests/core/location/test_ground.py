"""The estimate of the ground, against landscapes whose height is known everywhere."""

import numpy as np
import pytest

from focalis import core
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.earth.layers import Layer
from focalis.core.earth.model import EarthModel
from focalis.core.project.setup.proposals import propose_grid
from focalis.core.survey.geography import Geography
from focalis.core.survey.grid import Grid
from focalis.core.survey.lattice import fit_lattice
from focalis.core.survey.survey import Receiver, Survey, ground_of
from support.surveys import Job, configure

RANDOM = np.random.default_rng(0)
ANGLES = 2.4 * np.arange(10)


def volcano_m(plan_m):
    """Return the depth of a cone with slopes of 22°, which rises from 500 m to a summit at 2,500 m."""
    return -np.maximum(2500 - 0.4 * np.hypot(plan_m[..., 0], plan_m[..., 1]), 500)


def survey_of(positions_m, surface=True, top_m=0.0, **fields):
    receivers = tuple(
        Receiver(f"S{n}", east, north, depth, surface=bool(flag))
        for n, ((north, east, depth), flag) in enumerate(
            zip(positions_m, np.broadcast_to(surface, len(positions_m)), strict=True)
        )
    )
    return Survey(receivers, EarthModel((Layer(top_m=top_m, vp_m_s=4000, vs_m_s=2300, density_kg_m3=2500),)), **fields)


def on_volcano(radii_m):
    plan_m = radii_m[:, None] * np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])
    return np.column_stack([plan_m, volcano_m(plan_m)])


FLANKS_M, FOOT_M = on_volcano(np.linspace(2000, 6000, 10)), on_volcano(np.full(10, 5500.0))


@pytest.mark.parametrize(("stations_m", "top_m"), [(FLANKS_M, 0), (FOOT_M, -2500)])
def test_all_the_rock_of_a_volcano_is_kept_and_the_air_above_its_stations_is_not(stations_m, top_m):
    ground = ground_of(survey_of(stations_m, top_m=top_m))
    plan_m = RANDOM.uniform(-8000, 8000, (2000, 2))
    rock_m = np.column_stack([plan_m, volcano_m(plan_m)])
    np.testing.assert_array_equal(ground.lowered(rock_m), rock_m)
    np.testing.assert_allclose(ground.lowered(stations_m - [0, 0, 50]), stations_m)


@pytest.mark.parametrize(
    ("depths_m", "fields", "expected_m"),
    [
        ((900, 1000), {}, 0),
        ((-1800, -1700), {}, -np.inf),
        ((900, 1000), {"top_m": -600}, -np.inf),
        ((900, 1000), {"geography": Geography(latitude=50, longitude=8)}, -np.inf),
    ],
)
def test_buried_receivers_show_no_ground_unless_depths_are_from_the_surface(depths_m, fields, expected_m):
    survey = survey_of([(0, 0, depth_m) for depth_m in depths_m], surface=False, **fields)
    assert ground_of(survey).min_depth_m(np.zeros(3)) == expected_m


def test_no_node_of_a_search_is_in_the_air():
    ground = ground_of(survey_of(FLANKS_M))
    grid = Grid(np.array([-7000.0, -7000, -4000]), np.array([7000.0, 7000, 2000]), 500, ground)
    lattice_m = fit_lattice(grid, lambda positions_m: np.full(positions_m.shape, 1 / 400)).cells()[0]
    for nodes_m in (grid.nodes(), lattice_m, grid.clip(RANDOM.uniform(-9000, 9000, (500, 3)))):
        assert (nodes_m[:, 2] >= ground.min_depth_m(nodes_m)).all() and nodes_m[:, 2].min() < -2000
    assert grid.on_edge(FLANKS_M[3]) and not grid.on_edge(FLANKS_M[3] + [0, 0, 100])


def test_the_proposed_grid_ends_at_the_highest_station_and_holds_events_just_outside():
    in_mine_m = FLANKS_M[:4] * [0.3, 0.3, 0] + [0, 0, 1500]
    survey = survey_of([*FLANKS_M, *in_mine_m, (9e4, 0, -500)], surface=[1] * 10 + [0] * 4 + [1])
    grid = propose_grid(survey, (2, 20), recorded=np.arange(15) < 14)
    assert grid.depth_m[0] == pytest.approx(-1700, abs=1) and grid.depth_m[1] > 10_000
    assert 1.5 * FLANKS_M[:, 0].max() < grid.north_m[1] < 20_000


def test_a_grid_that_reaches_into_the_air_is_cut_off_with_a_warning(tmp_path):
    job = Job({f"S{n}": (*place_m[:2], 0.0) for n, place_m in enumerate(FLANKS_M)}, duration_s=1)
    project = core.open_project(configure(job.write(tmp_path), grid={"depth_m": [-1000, 1000]}))
    assert ProcessingContext(project, core.Progress()).grid.clip(np.array([0.0, 0, -700]))[2] == 0
    assert any("48% of the grid is above the ground" in line for line in core.check_project(project)["warnings"])
