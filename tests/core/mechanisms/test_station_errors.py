"""Reversed stations and S/P terms, found from synthetic catalogues."""

from dataclasses import replace

import numpy as np
import pytest

from focalis.core.mechanisms.station_corrections import StationCorrections
from focalis.core.mechanisms.station_errors import station_corrections_from
from focalis.core.project.settings import MechanismSettings
from support.first_motions import VOLCANO, Network, random_plane

SETTINGS = MechanismSettings()
TERMS = np.resize([0.4, 0.0, -0.3, 0.2], 12)


def _terms(corrections):
    return np.array([corrections.ratio_terms.get(f"S{number}", 0) for number in range(12)])


def test_varied_events_reveal_reversals_and_terms():
    random = np.random.default_rng(0)
    events = [VOLCANO.observe(random_plane(random), random) for _ in range(60)]
    faults = StationCorrections(reversed=("S1", "S6"), ratio_terms={f"S{n}": -term for n, term in enumerate(TERMS)})
    found = station_corrections_from([one.corrected(faults) for one in events], SETTINGS)
    assert found.reversed == ("S1", "S6")
    assert _terms(found) == pytest.approx(TERMS, abs=0.15)


def test_repeating_events_give_only_the_term_that_all_share():
    random = np.random.default_rng(0)
    events = [replace(VOLCANO, spread=0.02).observe((20, 50, 80), random) for _ in range(40)]
    shifted = [replace(one, s_over_p=one.s_over_p * 10 ** (TERMS - 0.5)) for one in events]
    assert _terms(station_corrections_from(shifted, SETTINGS)) == pytest.approx(TERMS.mean() - 0.5, abs=0.12)


def test_of_repeating_events_only_a_station_far_from_the_nodes_is_reported():
    random, network = np.random.default_rng(0), Network(stations=30, spread=0, wrong_polarities=0, ray_scatter_deg=0)
    event = replace(network, ratio_scatter=0).observe((20, 50, 80), random)
    nodal, central = (f"S{number}" for number in (event.s_over_p.argmax(), event.s_over_p.argmin()))
    flipped = replace(event, s_over_p=np.full(30, np.nan)).corrected(StationCorrections(reversed=(nodal, central)))
    assert station_corrections_from([flipped] * 2000, SETTINGS).reversed == (central,)
    assert station_corrections_from([flipped] * 4, SETTINGS).reversed == ()  # four misreadings can be chance


@pytest.mark.parametrize("expansion", [0.5, 1.5])
def test_sources_that_open_cast_no_doubt_on_stations(expansion):
    random, network = np.random.default_rng(0), Network(stations=60, spread=0.05, expansion=expansion)
    events = [network.observe((20, 50, 80), random, has_ratios=False) for _ in range(30)]
    assert station_corrections_from(events, SETTINGS).reversed == ()


def test_no_data_give_no_corrections():
    few = VOLCANO.observe((0, 45, 90), np.random.default_rng(0), polarities=3, has_ratios=False)
    assert station_corrections_from([], SETTINGS) == station_corrections_from([few], SETTINGS) == StationCorrections()
