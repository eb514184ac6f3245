"""Picking triggered records with no project."""

import numpy as np
import obspy
import pytest

from focalis import core
from focalis.core.io.waveforms.streams import gapless_traces
from focalis.core.waveforms.triggered_records import assemble_records

P_MOTION, S_MOTION = np.array([1, 0.3, 0.2]), np.array([0.3, -2, 2.5])


def earthquake(p_s, s_s, peak, rate_hz=100, length_s=30, seed=0):
    """Return the Z, N and E motion of P and S at about 10 Hz, each with a coda."""
    random, time_s = np.random.default_rng(seed), np.arange(round(length_s * rate_hz)) / rate_hz
    motion = np.zeros((3, len(time_s)))
    for onset_s, direction in ((p_s, P_MOTION), (s_s, S_MOTION)):
        after_s = np.maximum(time_s - onset_s, 0)
        motion += np.outer(direction, np.sin(20 * np.pi * after_s) * np.exp(-5 * after_s))
        phases = 2 * np.pi * (random.uniform(5, 16, (3, 20, 1)) * time_s + random.random((3, 20, 1)))
        coda = np.sin(phases).sum(axis=1) * np.exp(-after_s) * (1 - np.exp(-10 * after_s))
        motion += 0.08 * np.abs(direction).max() * coda
    return peak * motion


def stream_of(motion, rate_hz=100, station="A", seed=1):
    samples = motion + np.random.default_rng(seed).standard_normal(motion.shape)
    headers = [{"station": station, "channel": f"HH{letter}", "sampling_rate": rate_hz} for letter in "ZNE"]
    return obspy.Stream(list(map(obspy.Trace, samples, headers)))


def picked_s(stream, **options):
    (record,) = core.pick_records(stream, **options)
    return [pick.time.timestamp() for pick in record.picks]


@pytest.mark.parametrize("peak", [8, 100, 1e5])
def test_p_and_s_are_picked_at_any_strength(peak):
    assert picked_s(stream_of(earthquake(10, 12, peak))) == pytest.approx([10, 12], abs=0.05)


def test_noise_is_seldom_taken_for_a_p_that_is_too_weak_to_see():
    after_s = np.maximum(np.arange(1000) / 100 - 6, 0)
    s_alone = np.outer(10 * S_MOTION, np.sin(20 * np.pi * after_s) * np.exp(-15 * after_s))
    earliest_s = np.array([min(picked_s(stream_of(s_alone, seed=seed))) for seed in range(20)])
    assert np.mean(np.abs(earliest_s - 6) < 0.05) >= 0.8


def test_an_explosion_beside_a_well_gets_p_and_no_s():
    stream = obspy.Stream()
    for number in range(5):
        after_s = np.maximum(np.arange(1000) / 100 - 6 - number / 10, 0)
        motion = np.outer([5, 30, 20], np.sin(20 * np.pi * after_s) * np.exp(-15 * after_s))
        stream += stream_of(motion, station=f"R{number}", seed=number)
    (record,) = core.pick_records(stream)
    assert [pick.phase for pick in record.picks] == ["P"] * 5
    assert picked_s(stream) == pytest.approx(6 + np.arange(5) / 10, abs=0.03)


def test_a_smaller_earlier_event_is_not_taken_for_p():
    motion = earthquake(5, 7, 10, seed=3) + earthquake(10, 12, 100)
    assert picked_s(stream_of(motion)) == pytest.approx([10, 12], abs=0.05)


def test_a_weak_p_is_found_beside_strong_noise_in_another_octave():
    machine = 40 * np.sin(2 * np.pi * 2.7 * np.arange(3000) / 100)
    assert picked_s(stream_of(earthquake(10, 12, 15) + machine)) == pytest.approx([10, 12], abs=0.06)


@pytest.mark.parametrize("fill", [np.nan, 0])
def test_the_end_of_a_gap_is_not_an_onset(fill):
    stream = stream_of(earthquake(10, 12, 20))
    for trace in stream:
        trace.data += 500
        trace.data[:200] = fill
    stream[0].data[500:700] = stream[1].data[1100:1400] = fill
    assert picked_s(stream) == pytest.approx([10, 12], abs=0.05)


@pytest.mark.parametrize("band_hz", [None, (1, 40)])
def test_a_record_that_starts_just_before_p_is_picked(band_hz):
    stream = stream_of(earthquake(0.45, 2, 50, length_s=6) + 1000)
    assert picked_s(stream, band_hz=band_hz) == pytest.approx([0.45, 2], abs=0.05)


def test_the_default_band_follows_an_oversampled_event():
    stream = stream_of(earthquake(3, 4, 10, rate_hz=2000, length_s=8), rate_hz=2000)
    assert picked_s(stream) == pytest.approx([3, 4], abs=0.03)


@pytest.mark.parametrize("length", [3, 70, 3000])
def test_noise_gets_no_picks(length):
    stream = obspy.Stream()
    for number in range(20):
        stream += stream_of(np.zeros((3, length)), station=f"R{number}", seed=number)[: 1 + 2 * (number % 2)]
    assert picked_s(stream) == []


def test_impulses_that_cross_the_array_are_kept_and_a_lone_spike_is_removed():
    stream = obspy.Stream()
    for number in range(8):
        motion = np.zeros((3, 2000))
        motion[0, 1200 + 10 * number] = 15
        motion[0, 400] = 15 * (number == 0)
        stream += stream_of(motion, station=f"R{number}", seed=number)
    (record,) = assemble_records(gapless_traces(stream), despike=True)
    verticals = record.window.samples[:, 2]
    assert verticals[0, 400] < 4 and verticals[range(8), range(1200, 1280, 10)].min() > 11
    (picked,) = core.pick_records(stream)
    p_s = [pick.time.timestamp() for pick in picked.picks if pick.phase == "P"]
    assert p_s == pytest.approx(12 + np.arange(8) / 10, abs=0.03)
