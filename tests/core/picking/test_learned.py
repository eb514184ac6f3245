"""Learned pickers, as far as they can be tested without PyTorch. `make test-learned` tests the rest."""

import re
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from focalis import app, core, kernels
from focalis.core.context import processing_context
from focalis.core.detection.learned_onsets import learned_onsets
from focalis.core.picking.learned import candidate_picks, learned_picks_near, learned_picks_of_record
from focalis.core.waveforms.phase_probabilities import PhaseProbabilities, RescaledNetwork
from focalis.core.waveforms.window import Clock, Window
from support.networks import EnergyNetwork
from support.surveys import configure, position_of, scatter, surface_job


def record(length, period, *onsets, rate_hz=100.0, first_sample=171_000_000_007):
    """Return one receiver's noise in m/s, with a vertical P and a horizontal S at each pair of samples in `onsets`."""
    samples = np.random.default_rng(0).standard_normal((1, 3, length))
    for pair in onsets:
        for channel, at in zip((2, 0), pair, strict=True):
            cycles = np.maximum(np.arange(length) - at, 0) / period
            samples[0, channel] += 60 * np.sin(2 * np.pi * cycles) * np.exp(-cycles)
    return Window(1e-9 * samples.astype("f4"), samples < np.inf, np.zeros((1, 3, 3)), Clock(rate_hz), first_sample)


def picked_samples(window, band_hz=(2, 40)):
    probabilities = RescaledNetwork(EnergyNetwork(), band_hz, window.rate_hz).probabilities(window)
    return [[window.rate_hz * one.time_s for one in candidate_picks(probabilities, 0, phase)] for phase in (0, 1)]


@pytest.mark.parametrize(("rate_hz", "centre_hz"), [(100, 9), (2000, 70), (40, 0.5), (1000, 140)])
def test_the_centre_of_the_band_reaches_the_network_at_the_centre_of_its_own(rate_hz, centre_hz):
    network, period = EnergyNetwork(), rate_hz / centre_hz
    band_hz, onsets = (centre_hz / 3, centre_hz * 3), (round(100 * period), round(115 * period))
    window = record(round(250 * period), period, onsets, rate_hz=rate_hz)
    RescaledNetwork(network, band_hz, rate_hz).probabilities(window)
    spectrum = np.abs(np.fft.rfft(min(network.segments, key=lambda one: np.median(np.abs(one))))).sum(axis=0)
    assert np.fft.rfftfreq(1001, 0.01)[spectrum.argmax()] == pytest.approx(np.sqrt(2 * 40), rel=0.15)
    np.testing.assert_allclose(picked_samples(window, band_hz), np.c_[list(onsets)], atol=period / 3)


def test_a_network_that_was_trained_on_the_same_band_gets_the_records_at_its_own_rate():
    assert RescaledNetwork(EnergyNetwork(), (5, 20), 200.0, trained_band_hz=(5, 20)).ratio == 0.5


@pytest.mark.parametrize("band_hz", [(2, 40), (2, 15), (7, 40)])
def test_probabilities_do_not_depend_on_where_a_window_starts_or_ends(band_hz):
    window = record(12_000, 11, *((at, at + 170) for at in range(300, 11_500, 613)))
    rescaled = RescaledNetwork(EnergyNetwork(), band_hz, 100.0)
    whole, margin = rescaled.probabilities(window).values, rescaled.margin_samples
    part = rescaled.probabilities(window.part(1234, 9001)).values[..., margin:-margin]
    assert part.max() > 0.5
    np.testing.assert_allclose(part, whole[..., 1234 + margin : 1234 + 9001 - margin], atol=1e-4)


def test_onsets_are_found_wherever_they_fall_among_the_segments():
    onsets = [(at, at + 150) for at in range(300, 9000, 451)]
    np.testing.assert_allclose(picked_samples(record(9500, 11, *onsets)), np.transpose(onsets), atol=4)


def test_the_ends_of_gaps_and_of_a_short_record_are_not_onsets():
    np.testing.assert_allclose(picked_samples(record(300, 11, (45, 150))), [[45], [150]], atol=4)
    window = record(4000, 11, (3000, 3150))
    window.valid[..., 500:2500] = window.valid[0, 1] = False
    window = replace(window, samples=window.samples * window.valid)
    np.testing.assert_allclose(picked_samples(window), [[3000], [3150]], atol=4)
    onsets = learned_onsets(RescaledNetwork(EnergyNetwork(), (2, 40), 100.0).probabilities(window))
    assert not onsets.valid[..., 500:2500].any() and onsets.valid[..., 2500:].all()
    assert onsets.values[..., :2900].max() < 0.01 and 1 < onsets.values[0, 0, 3000] <= 3


def test_a_missing_channel_reaches_the_network_as_zeros_and_the_rest_as_counts():
    window, network = record(2000, 11, (900, 1000)), EnergyNetwork()
    window.valid[0, :2] = window.samples[0, :2] = 0
    RescaledNetwork(network, (2, 40), 100.0).probabilities(window)
    assert not np.any(np.array(network.segments)[:, :2]) and np.std(network.segments, axis=-1)[:, 2].min() > 1


def peaks(p=(), s=()):
    """Return probabilities at 100 Hz with a Gaussian, 0.1 s wide, for each (time, height)."""
    time_s = np.arange(3000) / 100
    curves = [sum((h * np.exp(-((time_s - t) ** 2) / 0.02) for t, h in own), 0 * time_s) for own in (p, s)]
    return PhaseProbabilities(np.array([curves]), np.ones((1, 3000), bool), 100.0, (0.3, 0.3))


def test_a_candidate_has_the_time_width_and_height_of_its_peak():
    probabilities = peaks(p=[(0, 0.5), (5.003, 0.9), (9, 0.2), (12, 0.6), (12.25, 0.5), (20, 0.7)])
    first, second = candidate_picks(probabilities, 0, 0, 1, 15)
    assert first == pytest.approx((5.003, 0.1, 0.9), abs=0.004)
    assert 12 < second.time_s < 12.2 and second.error_s > 0.15
    assert len(candidate_picks(probabilities, 0, 0)) == 4


def test_a_record_gets_the_p_and_s_of_one_event():
    two_events = peaks(p=[(5, 0.95), (15, 0.8)], s=[(7, 0.5), (17, 0.9)])
    assert learned_picks_of_record(two_events).times_s[0] == pytest.approx([15, 17])
    one_onset = peaks(p=[(5, 0.4)], s=[(5.02, 0.5)])
    assert learned_picks_of_record(one_onset).times_s[0] == pytest.approx([np.nan, 5.02], nan_ok=True)


def test_the_candidate_near_the_predicted_time_is_taken():
    probabilities = peaks(p=[(4.1, 0.7), (5.1, 0.6), (8, 1)], s=[(12, 1)])
    onset_times = learned_picks_near(probabilities, np.array([[5.0, 9]]), np.ones((1, 2)))
    assert onset_times.times_s[0] == pytest.approx([5.1, np.nan], nan_ok=True)


@pytest.mark.parametrize("method", ["stack", None])
def test_a_project_is_picked_by_its_model_and_searched_again_with_other_weights(tmp_path, monkeypatch, method):
    network = EnergyNetwork()
    monkeypatch.setattr(processing_context, "load_network", lambda *_: network)
    job, planted = surface_job(6, 0.0, half_width_m=400, depth_m=(700, 900)), scatter([1, 3.5], -1)
    for event in planted:
        event.position_m[2] -= 1200
    job.settings |= {"search": {"method": method}, "picking": {"model": "any"}}
    folder = job.write(tmp_path, planted)
    assert core.run(folder).added == 2
    for event, true in zip(core.read_events(folder), planted, strict=True):
        assert {pick.method for pick in event.picks} == {network.name} and len(event.picks) >= 10
        # The network's peaks have a standard deviation of four of its samples, which is over 6 ms here.
        assert min(pick.uncertainty_s for pick in event.picks) > 0.006
        assert np.linalg.norm(position_of(event) - true.position_m) < 40
    assert core.pick_events(folder).done == 2
    network.segments.clear()
    core.run(folder)
    assert not network.segments
    network.digest = "1"
    core.run(folder)
    assert network.segments


def test_a_model_that_cannot_be_had_is_refused_with_the_cure(project, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "seisbench", None)
    monkeypatch.setitem(sys.modules, "seisbench.models", None)
    for model, words in (("PhaseNet:instance", r"\[learned\]"), ("PhaseNet", "neither"), (tmp_path, "no saved models")):
        with pytest.raises(core.InputError, match=words):
            core.pick_records(project / "waveforms/all.mseed", model=model)
    with pytest.raises(core.InputError, match=r"project.toml, \[picking\] model: .*\[learned\]"):
        core.run(configure(project, picking={"model": "PhaseNet:instance"}))


def test_only_loading_a_model_imports_pytorch():
    """No source file names the extra's packages, except within the functions of the module that loads a model."""
    importers = {
        (path.name, bool(indent))
        for package in (app, core, kernels)
        for path in Path(package.__path__[0]).rglob("*.py")
        for indent in re.findall(r"(?m)^( *)(?:from|import) (?:torch|seisbench)\b", path.read_text("utf-8"))
    }
    assert importers == {("seisbench_models.py", True)}
