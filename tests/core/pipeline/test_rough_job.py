"""`run` on one small job in rough rock, with ringing sensors, coda, pump noise, tube waves and electrical bursts."""

import shutil
from dataclasses import replace
from datetime import timedelta
from functools import cached_property

import numpy as np
import obspy
import pytest

from focalis import core
from focalis.core.catalog.store import Store
from support.long_runs import exported_catalogue
from support.rough_earth import RoughEarth
from support.rough_jobs import RoughJob, vertical_well
from support.surveys import MEDIUM, START, configure, errors, position_of

REVERSED, WEAK, WEAK_GAIN = (2, 2), (9, 0), 0.4  # two channels as (receiver, channel)
LEARNING, SEARCHING = "Learning from the strong events", "Searching the records"


class MiswiredJob(RoughJob):
    """A job with one reversed and one weak channel, whose events are evenly spaced so that none hides another."""

    @cached_property
    def _responses(self):
        responses = super()._responses.copy()
        responses[REVERSED] *= -1
        responses[WEAK] *= WEAK_GAIN
        return responses

    @cached_property
    def events(self):
        events = super().events
        times_s = np.linspace(7, self.duration_s - 2, self.event_count)
        later = zip(events[self.shot_count :], times_s, strict=True)
        return events[: self.shot_count] + [replace(one, origin_s=time_s) for one, time_s in later]

    def amplitudes_at(self, frequency_hz):
        """Return the true amplitude of each channel's response, as (receiver, channel)."""
        return np.abs(self._responses[..., round(frequency_hz / self.rate_hz * self._trace_length)])


def small_job(seed):
    return MiswiredJob(
        RoughEarth(MEDIUM, correlation_m=(100.0, 100.0, 50.0), q=(90.0, 60.0), reference_hz=50.0, seed=seed),
        vertical_well("A", 140, 330, 1850, 6, 50) | vertical_well("B", 380, -90, 1880, 6, 50),
        box_m=((-100, -100, 1940), (100, 100, 2060)),
        band_hz=(15, 160),
        rate_hz=502.0,  # at which the first chunk ends after 24 s
        duration_s=40.0,
        event_count=30,
        shot_count=3,
        snr=(30.0, 300.0),
        seed=seed,
    )


JOB = small_job(2)


@pytest.fixture(scope="module")
def raw(tmp_path_factory):
    return JOB.write(tmp_path_factory.mktemp("rough"))


@pytest.fixture(scope="module")
def finished(raw, tmp_path_factory):
    """The folder of the job after one run, and that run's summary."""
    folder = shutil.copytree(raw, tmp_path_factory.mktemp("finished") / "job")
    return folder, core.run(folder)


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished[0], tmp_path / "job")


class Steps(core.Progress):
    """Keeps the labels of the steps, and cancels at the given report of one of them."""

    def __init__(self, cancel_at=None, count=1):
        super().__init__()
        self.labels, self._cancel_at, self._count = [], cancel_at, count

    def on_step(self, label, done, total):
        self.labels.append(label)
        if self.labels.count(self._cancel_at) == self._count:
            self.cancel()


def matched(folder):
    """Return the catalogue's events that have a true one within 50 ms, and those true events."""
    pairs = [
        (event, true)
        for event in core.read_events(folder)
        for true in JOB.events
        if abs(event.solution.origin_time - true.time) < timedelta(seconds=0.05)
    ]
    return tuple(zip(*pairs, strict=True))


def test_the_events_are_found_and_their_codas_and_the_intruders_are_not(finished):
    folder, summary = finished
    events, planted = matched(folder)
    assert summary.method == "semi-coherent"
    assert len({true.origin_s for true in planted}) == len(events) >= len(JOB.events) - 1
    assert summary.added - len(events) <= 1
    assert [event.type == "shot" for event in events] == [true.is_shot for true in planted]
    assert set(summary.intruders) == {"tube wave", "electrical burst"}


def test_positions_tensors_and_magnitudes_are_recovered(finished):
    events, planted = matched(finished[0])
    metres, seconds, degrees = errors(events, planted)
    assert np.median(metres) < 10 and np.percentile(metres, 90) < 25 and np.median(seconds) < 0.004
    assert np.median(degrees) < 13 and np.percentile(degrees, 90) < 25
    true_mw = [core.MomentTensor.from_matrix(true.tensor).mw for true in planted]
    assert np.median(np.abs(np.subtract([event.solution.mw for event in events], true_mw))) < 0.12


def test_the_stated_errors_of_the_positions_are_of_about_the_right_size(finished):
    scores = [
        (position_of(event) - true.position_m) / np.sqrt(np.diag(event.solution.covariance)[:3])
        for event, true in zip(*matched(finished[0]), strict=True)
    ]
    assert 0.5 < np.mean(np.abs(scores) < 1) < 0.9 and np.mean(np.abs(scores) < 3) > 0.93


def test_the_reversed_channel_and_the_gains_are_learned(finished):
    corrections, calibration = finished[1].corrections, finished[1].calibration
    polarities = np.array([[channel.polarity for channel in sensor.channels] for sensor in corrections.sensors])
    polarities[:, 2] *= [sensor.vertical_polarity for sensor in calibration.sensors]  # the shots may show it first
    assert list(map(tuple, np.argwhere(polarities < 0))) == [REVERSED]
    ratios = np.abs(corrections.responses(np.array([50.0])))[..., 0] / JOB.amplitudes_at(50.0)
    assert ratios[WEAK] == pytest.approx(1, abs=0.25)
    assert np.log(ratios).std() < 0.7 * np.log(JOB.amplitudes_at(50.0)).std()


def test_q_and_the_delays_are_learned(finished):
    corrections = core.read_corrections(finished[0])
    assert corrections == finished[1].corrections
    assert (corrections.qp, corrections.qs) == pytest.approx(JOB.earth.q, rel=0.35)
    (delays,) = (test for test in corrections.tests if test.part == "delays")
    assert delays.is_kept and delays.after < delays.before / 3
    assert all("learned delays" in event.solution.earth_model for event in core.read_events(finished[0]))


def test_a_second_run_learns_and_searches_nothing(folder, finished):
    summary = core.run(folder, progress=(steps := Steps()))
    assert (summary.searched_s, summary.added, summary.corrections) == (0, 0, finished[1].corrections)
    assert not any(label.startswith("Learning") for label in steps.labels)


def test_dropped_corrections_are_neither_used_nor_learned_again(folder):
    core.drop_corrections(folder)
    summary = core.run(folder, end=START + timedelta(seconds=7.5), progress=(steps := Steps()))
    assert summary.corrections is None and core.read_corrections(folder) is None and LEARNING not in steps.labels
    assert summary.known == 4 and "learned" not in core.read_events(folder)[3].solution.earth_model


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("velocity.csv", "2500.0", "2600.0"),
        ("receivers.csv", "1850", "1851"),
        ("project.toml", "2060", "2070"),
        ("project.toml", "[15, 160]", "[20, 160]"),
    ],
)
def test_corrections_lapse_while_a_table_the_grid_or_the_band_is_changed(folder, finished, name, old, new):
    text = (folder / name).read_text()
    (folder / name).write_text(text.replace(old, new))
    assert core.read_corrections(folder) is None
    (folder / name).write_text(text)
    assert core.read_corrections(configure(folder, search={"false_alarms_per_hour": 3})) == finished[1].corrections


def test_a_run_that_is_cancelled_twice_and_finished_by_a_worker_gives_the_same_catalogue(raw, folder, tmp_path):
    resumed = shutil.copytree(raw, tmp_path / "resumed")
    with pytest.raises(core.Cancelled):
        core.run(resumed, progress=Steps(LEARNING))
    assert core.read_corrections(resumed) is None
    with pytest.raises(core.Cancelled):
        core.run(resumed, progress=Steps(SEARCHING, 2))
    assert core.read_corrections(resumed) == core.read_corrections(folder)
    assert core.run(resumed, workers=1).searched_s == pytest.approx(16, abs=0.5)
    assert exported_catalogue(resumed) == exported_catalogue(folder)


def test_watch_uses_the_stored_corrections(raw, folder, tmp_path):
    live = shutil.copytree(raw, tmp_path / "live")
    records = obspy.read(live / "waveforms/all.mseed")
    records.slice(endtime=records[0].stats.starttime + 14.2).write(live / "waveforms/all.mseed", "MSEED")
    with Store(folder / "catalog.sqlite") as learned, Store(live / "catalog.sqlite", create=True) as store:
        for name in ("calibration", "run", "corrections"):
            store.put_estimate(name, learned.estimate(name))
    progress = core.Progress()
    progress.on_note = lambda note: note.startswith("Event ") and progress.cancel()
    with pytest.raises(core.Cancelled):  # before the chunk is complete, so only the real-time search has seen it
        core.watch(live, idle_s=60, progress=progress)
    events = core.read_events(live)
    batch = [event for event in core.read_events(folder) if event.solution.origin_time < START + timedelta(seconds=14)]
    assert [event.solution.earth_model for event in events] == [event.solution.earth_model for event in batch]
    apart_m = [np.linalg.norm(position_of(one) - position_of(other)) for one, other in zip(events, batch, strict=True)]
    assert np.median(apart_m) < 3
