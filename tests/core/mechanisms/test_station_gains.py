import numpy as np
import pytest

from focalis.core.mechanisms.station_corrections import StationCorrections
from focalis.core.mechanisms.station_gains import station_gains
from support.pulse_areas import SOURCE_M, USUAL, Array, dislocation, network_m


def catalogue(gains, count, tensor=None):
    random = np.random.default_rng(4)
    array = Array(network_m(len(gains), random))
    return [
        array.observations(
            dislocation(random) if tensor is None else tensor, random, USUAL, gains, SOURCE_M + random.normal(0, 100, 3)
        )
        for _ in range(count)
    ]


def log_gains(events):
    gains = station_gains(events)
    return np.log([gains.get(receiver.name, 1) for receiver in events[0].survey.receivers])


def test_known_gains_are_recovered_and_leave_little_to_correct():
    true = np.random.default_rng(0).normal(0, 0.5, 12)
    true -= true.mean()
    events = catalogue(np.exp(true), 30)
    found = log_gains(events)
    assert found.mean() == pytest.approx(0, abs=1e-3)
    assert np.std(found - true) < 0.5 * np.std(true), "the prior holds back about a third"
    corrections = StationCorrections(gains={f"R{number}": np.exp(one) for number, one in enumerate(found)})
    assert np.std(log_gains([one.corrected(corrections) for one in events])) < 0.4 * np.std(true)


def test_the_radiation_of_one_repeated_mechanism_is_not_taken_for_gains():
    events = catalogue(np.ones(12), 30, dislocation(np.random.default_rng(1)))
    assert np.abs(log_gains(events)).max() < 0.12


def test_a_few_events_give_no_gains():
    assert station_gains(catalogue(np.linspace(0.3, 3, 12), 6)) == {}
    assert station_gains([]) == {}
