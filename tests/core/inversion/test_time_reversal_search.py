"""Detection by time reversal on records from the exact solution, and the wave solver's medium in a 3D earth."""

import re
import shutil
from datetime import timedelta

import numpy as np
import pytest

from focalis import core
from focalis.app.cli.main import main
from focalis.core.earth.layers import Layer
from focalis.core.earth.model import EarthModel
from focalis.core.earth.surface import Surface
from focalis.core.earth.velocity_grid import VelocityGrid
from focalis.core.inversion.waveform.medium import sampled_earth
from support.slow_waves import slow_survey
from support.surveys import START, configure, errors, scatter

# Two that overlap, with half a period between them, and one that is 20,000 times the noise.
PLANTED = scatter([2.0, 2.03, 5.0], [-2.0, -2.2, -0.8], seed=2, low_m=(-30, -30, 1985), high_m=(30, 30, 2015))
SMALL_GRID = {"east_m": [-40, 40], "north_m": [-40, 40], "depth_m": [1980, 2020]}


@pytest.fixture(scope="module")
def searched(tmp_path_factory):
    """A project in which the first four seconds have been searched, and whose wavefields are thus in the cache."""
    folder = configure(slow_survey().write(tmp_path_factory.mktemp("reversal"), PLANTED), grid=SMALL_GRID)
    assert main(["detect", str(folder), "--method", "time-reversal", "--end", "2024-03-09T06:00:04"]) == 0
    return folder


@pytest.fixture
def project(searched, tmp_path):
    return shutil.copytree(searched, tmp_path / "job")


def test_overlapping_events_in_the_stretch_are_located_sized_and_picked(searched):
    events = core.read_events(searched)
    assert (errors(events, PLANTED[:2]).max(axis=1) < [2, 0.001, 5]).all()
    assert [event.solution.mw for event in events] == pytest.approx([-2.0, -2.2], abs=0.03)
    assert all(event.solution.method == "time-reversal" and len(event.picks) >= 4 for event in events)


def test_a_second_search_adds_only_the_strong_event_and_none_of_its_side_lobes(project):
    summary = core.detect(project, method="time-reversal")
    assert (summary.added, summary.known) == (1, 2)
    assert errors(core.read_events(project), PLANTED)[0].max() < 2


def test_a_cancelled_search_stores_nothing(project):
    class CancelsTheSearch(core.Progress):
        def on_step(self, label, done, total):
            if label == "Searching the records":
                self.cancel()

    with pytest.raises(core.Cancelled):
        core.detect(project, method="time-reversal", progress=CancelsTheSearch())
    assert len(core.read_events(project)) == 2


def test_the_estimate_counts_the_stretch_and_only_the_simulations_that_are_not_cached(project, capsys):
    stretch = {"start": START + timedelta(seconds=1), "end": START + timedelta(seconds=4)}
    cost = core.wave_cost(project, method="time-reversal", detect=True, **stretch)
    assert (cost.simulations, cost.searched_s) == (0, 3)
    assert main(["detect", str(project), "--method", "time-reversal", "--top-hz", "30", "--estimate"]) == 0
    assert re.search("Waves to 30 Hz.* 12 simulations.* 8.0 s of records", capsys.readouterr().out)
    assert len(core.read_events(project)) == 2


def test_a_search_beyond_the_limits_is_refused_with_a_cure(project):
    hours = core.wave_cost(project, method="time-reversal", detect=True, top_hz=100).seconds / 3600 / 2
    with pytest.raises(core.InputError, match=r"over the limit of .* h.*Lower top_hz to \d+") as refusal:
        core.detect(project, method="time-reversal", top_hz=100, max_hours=hours)
    top_hz = float(re.search(r"top_hz to (\d+)", str(refusal.value))[1])
    assert core.wave_cost(project, method="time-reversal", detect=True, top_hz=top_hz).seconds < 3600 * hours
    with pytest.raises(core.InputError, match=r"over the limit of 0.25 GB.*Set top_hz"):
        core.detect(configure(project, limits={"memory_gb": 0.25}), method="time-reversal", top_hz=125)


def _values_at(medium, *position_m):
    return medium.values_at([np.array([one], float) for one in position_m]).ravel()


def test_the_solver_takes_a_velocity_grid_where_it_reaches_and_the_layers_beyond():
    axes_m = (np.array([-100.0, 100]), np.zeros(1), np.array([1900.0, 2100]))
    vp_m_s = 4000 + axes_m[0][:, None, None] + 2 * (axes_m[2] - 2000)
    grid = VelocityGrid(axes_m, np.stack([vp_m_s, vp_m_s / 2], axis=-1))
    earth = EarthModel((Layer(0, 3000, 1700, 2200), Layer(2020, 5000, 2900, 2700)), velocity_grid=grid)
    medium = sampled_earth(earth, np.array([-200.0, -200, 1800]), np.array([200.0, 200, 2200]))
    assert _values_at(medium, 30, 77, 1950)[:3] == pytest.approx([3930, 1965, 2200], abs=0.1)
    assert _values_at(medium, -60, 0, 2021)[:3] == pytest.approx([3982, 1991, 2700], abs=0.1)
    assert _values_at(medium, 101, 0, 2050)[:3] == pytest.approx([5000, 2900, 2700], abs=0.1)


def test_the_solver_follows_a_dipping_horizon():
    north_m = np.array([-1000.0, 1000])
    horizon = Surface((north_m, np.zeros(1)), (2000 + 0.2 * north_m)[:, None])
    earth = EarthModel((Layer(0, 3000, 1700, 2200), Layer(2000, 5000, 2900, 2700)), horizons={1: horizon})
    medium = sampled_earth(earth, np.array([-200.0, -200, 1800]), np.array([200.0, 200, 2200]))
    for north_m in (-170, 20, 190):
        speeds_m_s = [_values_at(medium, north_m, 50, 2000 + 0.2 * north_m + below_m)[0] for below_m in (-6, 6)]
        assert speeds_m_s == pytest.approx([3000, 5000])
