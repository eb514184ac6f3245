"""The STA/LTA coincidence trigger, and the settings that users give it."""

from dataclasses import replace

import numpy as np
import pytest
from obspy.signal.trigger import classic_sta_lta_py

from focalis import core
from focalis.app.cli.main import main
from focalis.core.detection.sta_lta import CoincidenceTrigger, sta_and_lta
from support.multiplets import normalised_noise
from support.surveys import Job, configure, scatter

TRIGGER = CoincidenceTrigger(sta_length=16, lta_length=256, moveout=120, band_hz=(20, 250), false_alarms_per_hour=1)


def with_event(window, sample, amplitude, receivers=slice(None), coda=600):
    """Return the window with a burst that starts at `sample`, 10 samples later at each receiver, and then decays."""
    samples = window.samples.copy()
    since = np.arange(window.length) - sample - 10 * np.arange(len(samples))[:, None, None]
    envelope = amplitude * np.exp(-np.abs(since) / coda) * (since >= 0)
    samples[receivers] += (envelope * normalised_noise(window.length / 1000, len(samples), 9).window.samples)[receivers]
    return replace(window, samples=samples * window.valid)


def test_the_averages_give_obspys_ratio():
    trace = np.random.default_rng(0).standard_normal(500)
    sta, lta = sta_and_lta(trace[None] ** 2, np.ones((1, 500), bool), 10, 70)
    # ObsPy's windows both end at the sample, so its long one holds its short one.
    ratio = sta[70:491] / ((10 * sta + 70 * lta)[70:491] / 80)
    assert ratio == pytest.approx(classic_sta_lta_py(trace, 10, 80)[79:])


def test_noise_triggers_no_more_often_than_requested():
    trigger = replace(TRIGGER, false_alarms_per_hour=600)
    assert 0 < len(trigger.triggers(normalised_noise(180).window)) <= 30


@pytest.mark.parametrize("channels", [slice(None), slice(2, 3)], ids=["three components", "verticals"])
@pytest.mark.parametrize("seconds", [0.5, 2, 8])
def test_a_louder_event_triggers_too_in_a_record_that_is_mostly_its_coda(seconds, channels):
    window = normalised_noise(seconds, receivers=4).window
    valid = np.zeros_like(window.valid)
    valid[:, channels] = window.valid[:, channels]
    for amplitude in np.geomspace(6, 6e5, 6):
        starts = TRIGGER.triggers(with_event(replace(window, valid=valid), 150, amplitude, coda=100 * seconds))
        assert starts
        assert starts[0].start <= 150 < starts[0].start + TRIGGER.moveout


def test_the_level_and_the_count_decide_what_triggers():
    # The burst adds nine times the noise's energy, at three of the eight receivers.
    window = with_event(normalised_noise(6).window, 3000, 3, slice(3))
    counts = {
        (level, needed): len(replace(TRIGGER, level=level, min_receivers=needed).triggers(window))
        for level, needed in ((5, 3), (5, 4), (25, 3))
    }
    assert counts == {(5, 3): 1, (5, 4): 0, (25, 3): 0}
    marginal = [replace(TRIGGER, level=5, min_receivers=needed).triggers(window)[0].is_marginal for needed in (1, 2)]
    assert marginal == [False, True]


def test_flags_override_settings_and_each_solution_records_what_was_used(tmp_path):
    folder = Job(duration_s=6).write(tmp_path, scatter([2, 4], -2.0))
    configure(folder, stalta={"sta_s": 0.01, "trigger_level": 1e6, "min_receivers": 5})
    assert core.detect(folder, method="stalta").added == 0
    assert main(["detect", str(folder), "--method", "stalta", "--trigger-level", "4", "--lta-s", "0.2"]) == 0
    used = {"sta_s": 0.01, "lta_s": 0.2, "trigger_level": 4, "min_receivers": 5}
    assert [used.items() <= event.solution.settings.items() for event in core.read_events(folder)] == [True, True]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sta_s": 0.1, "lta_s": 0.05}, "not longer than the short"),
        ({"sta_s": 60}, "which is in seconds"),
        ({"lta_s": np.inf}, "must be finite"),
        ({"trigger_level": 1}, "more than 1"),
        ({"min_receivers": 13}, "only 12 have records"),
        ({"min_receivers": 2.5}, "whole number"),
        ({"dimension": 2}, "Use the method subspace"),
    ],
)
def test_settings_with_which_nothing_could_trigger_are_refused(project, options, message):
    with pytest.raises(core.InputError, match=message):
        core.detect(project, method="stalta", **options)
