import numpy as np
import pytest
from scipy import signal

from focalis.core.picking.first_motion import excerpt_samples, first_motion, two_pole

BAND = (0.02, 0.16)
ONSET, _ = excerpt_samples(BAND)
SAMPLES = np.arange(ONSET + 60.0)


def ringing_arrival(random):
    """Return a causal arrival of unit peak whose first half cycle is about half as large as the second."""
    after = np.maximum(SAMPLES - ONSET, 0) / random.uniform(9, 16)
    arrival = np.sin(2 * np.pi * after) * after ** random.uniform(0.5, 1.5) * np.exp(-1.2 * after)
    return arrival / np.abs(arrival).max()


def test_the_filters_are_those_of_scipy():
    frequency = np.linspace(0.001, 0.49, 50)
    for response, kind in zip(two_pole(0.07, frequency), ("low", "high"), strict=True):
        assert response == pytest.approx(signal.freqz(*signal.butter(2, 0.07, kind, fs=1), frequency, fs=1)[1])


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("late_samples", [-3, 0, 5])
def test_a_clear_arrival_is_read_rightly_on_a_swell_though_its_pick_is_out(sign, late_samples):
    random = np.random.default_rng(0)
    trace = 60 * sign * ringing_arrival(random) + random.standard_normal(len(SAMPLES)) + 300 * np.sin(SAMPLES / 900)
    motion = first_motion(trace, ONSET + late_samples, 3, BAND)
    assert motion.sign == sign and motion.probability > 0.9


def test_the_probability_is_the_share_that_is_right():
    random, readings = np.random.default_rng(1), []
    for _ in range(600):
        trace = np.exp(random.uniform(0, 3)) * ringing_arrival(random) + random.standard_normal(len(SAMPLES))
        readings.append(first_motion(trace, ONSET + random.normal(1, 4), 4, BAND))
    is_right, probability = np.array([(one.sign == 1, one.probability) for one in readings]).T
    for low, high in (0.5, 0.7), (0.7, 0.9), (0.9, 1):
        own = (probability > low) & (probability <= high)
        assert own.sum() > 80 and is_right[own].mean() == pytest.approx(probability[own].mean(), abs=0.1)


def test_noise_alone_is_seldom_confident_and_a_record_with_no_noise_before_it_gives_nothing():
    random = np.random.default_rng(2)
    readings = [first_motion(random.standard_normal(len(SAMPLES)), ONSET, 4, BAND) for _ in range(100)]
    assert np.mean([one.probability > 0.75 for one in readings]) < 0.15
    assert first_motion(ringing_arrival(random)[ONSET - 5 :], 5, 1, BAND) is None
    assert first_motion(np.zeros(len(SAMPLES)), ONSET, 1, BAND) is None
