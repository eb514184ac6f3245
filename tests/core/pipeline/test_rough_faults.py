"""The semi-coherent search with faulty channels, an event outside the grid and a horizontal well."""

import numpy as np
import pytest

from focalis import core
from focalis.core.earth.layers import Layer
from focalis.core.earth.model import EarthModel
from focalis.core.inversion.semicoherent.intruders import wells_of
from focalis.core.review import edits
from focalis.core.review.history import History
from focalis.core.survey.survey import Receiver, Survey
from support import corrections, exact
from support.surveys import MEDIUM, Job, Planted, configure, errors, position_of, scatter

MANY, FEW = scatter(np.arange(0.5, 9.5, 0.55), -2.5), scatter([0.6, 1.3, 2.0], -2.3)


def run(folder, stream, job=None):
    return core.run(configure((job or Job()).write(folder, stream=stream), search={"method": "semi-coherent"}))


def test_a_reversed_and_a_weak_channel_are_kept(tmp_path):
    stream = Job().stream(MANY)
    stream[5].data *= -1
    stream[18].data *= 0.4
    assert (test := run(tmp_path, stream).corrections.tests[1]).is_kept, test


def test_flipping_a_channel_that_was_learned_as_reversed_does_not_reverse_it_again(tmp_path):
    job = Job(duration_s=3)
    (stream := job.stream(FEW))[5].data *= -1
    learned = corrections.example_corrections()
    usual = corrections.channel(1)
    sensors = tuple(
        one.model_copy(
            update={"rotation_deg": (0, 0, 0), "channels": (usual, usual, corrections.channel(1, 1 - 2 * (n == 1)))}
        )
        for n, one in enumerate(learned.sensors)
    )
    configure(job.write(tmp_path, stream=stream), search={"method": "semi-coherent"})
    corrections.store(tmp_path, core.Corrections(sensors=sensors, frequencies_hz=learned.frequencies_hz))
    core.run(tmp_path)
    before = errors(core.read_events(tmp_path), FEW)[2].max()
    History(tmp_path / "catalog.sqlite").make(lambda store: edits.toggle_channel(store, "XX.A1..GPZ", "flipped"))
    core.run(tmp_path)
    assert errors(core.read_events(tmp_path), FEW)[2].max() < 1.5 * before


def test_a_receiver_that_records_only_noise_does_not_bias_the_others(tmp_path):
    stream, noise = Job().stream(MANY), Job().stream([])
    for row in (18, 19, 20):
        stream[row].data = noise[row].data
    summary = run(tmp_path, stream)
    assert np.median([e.solution.mw for e in core.read_events(tmp_path)]) == pytest.approx(-2.5, abs=0.03), [
        [c.gain for c in s.channels] for s in summary.corrections.sensors
    ]


def test_an_outside_event_that_one_well_alone_could_place_inside_is_flagged(tmp_path):
    job, random = Job(duration_s=5), np.random.default_rng(0)
    tensor = [exact.random_tensor(random, -2.0) for _ in range(6)][-1]
    run(tmp_path, job.stream([*FEW, Planted(3.5, np.array([280.0, 660, 2000]), tensor)]), job)
    last = core.read_events(tmp_path)[3]
    assert last.solution.flags, (position_of(last), last.solution.signal_explained, last.solution.ellipsoid[0])


def test_a_horizontal_well_is_ordered_along_itself():
    receivers = tuple(Receiver(f"H{n}", 15.0 * n, 0, 2000 + np.sin(n), well="H") for n in range(8))
    (order,) = wells_of(Survey(receivers, EarthModel((Layer(0, *MEDIUM),))))
    assert set(np.abs(np.diff(order))) == {1}
