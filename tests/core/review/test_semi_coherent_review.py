"""Reviewing events that the semi-coherent search has fitted."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from focalis import core
from focalis.core.catalog.review_store import ReviewStore
from focalis.core.review.gather import DisplayFilter
from focalis.core.review.new_event import event_between
from focalis.core.review.session import ReviewSession
from focalis.core.review.volumes import scan_volume
from support import exact
from support.corrections import example_corrections, ringing, store
from support.surveys import Job, position_of, scatter

SIGMA_S = 0.0013  # where the project's typical pulse has 0.002
PLANTED = scatter([1.0, 2.0], [-1.9, -3.0], seed=3)


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    """A session on records with delays at each receiver, and the faulty channels of `example_corrections`.

    Only the first event has been searched for.
    """
    job = Job(
        duration_s=3,
        pulse=exact.gaussian(SIGMA_S),
        delays_s=0.002 * np.sin(0.6 * np.arange(12)),
        far_field_only=True,
        settings={"search": {"method": "semi-coherent"}},
    )
    stream = job.stream(PLANTED)
    for trace in stream:
        response = {"A0 GPN": 1.05 * ringing(np.fft.rfftfreq(3000, 0.001)), "A1 GPZ": -1.05, "A2 GPE": 0.3}.get(
            f"{trace.stats.station} {trace.stats.channel}", 1.0 if trace.stats.station == "A4" else 1.05
        )
        trace.data = np.fft.irfft(np.fft.rfft(trace.data) * response).astype("f4")
    sensors = tuple(one.model_copy(update={"rotation_deg": (0, 0, 0)}) for one in example_corrections().sensors)
    unknown = {"source_terms": None, "roughness": None, "timed_sources": ()}
    folder = job.write(tmp_path_factory.mktemp("semi-coherent"), stream=stream)
    store(folder, example_corrections().model_copy(update={"sensors": sensors, **unknown}))
    core.run(folder, end=PLANTED[0].time + timedelta(seconds=0.5))
    return ReviewSession(core.open_project(folder), core.Progress())


@pytest.fixture(scope="module")
def record(session):
    with ReviewStore(session.context.project.catalog_path) as opened:
        return opened.record(1)


@pytest.mark.parametrize("has_picks", [True, False])
def test_the_overlay_has_the_events_own_corner_its_shifts_and_the_channels_responses(session, record, has_picks):
    assert record.solution.corner_hz == pytest.approx(1 / (2 * np.pi * SIGMA_S), rel=0.05)
    shown = record if has_picks else replace(record, automatic=())
    gather = session.gather(shown, DisplayFilter((20, 250), synthetic=True), core.Progress())
    observed = gather.window.samples
    left = ((observed - gather.synthetic) ** 2).sum(axis=(1, 2)) / (observed**2).sum(axis=(1, 2))
    assert left.max() < 0.05


def test_the_scan_is_highest_near_the_event(session, record):
    volume = scan_volume(session, record)
    nearest = tuple(
        np.abs(axis - at_m).argmin() for axis, at_m in zip(volume.axes_m, PLANTED[0].position_m, strict=True)
    )
    assert volume.values[nearest] > 0.7 * volume.values.max()
    assert np.median(volume.values) < 0.7 * volume.values.max()


def test_a_window_finds_a_weak_event_by_the_semi_coherent_search(session, record):
    def drawn_around(true):
        return event_between(session, true.time + timedelta(seconds=0.05), true.time + timedelta(seconds=0.3))

    assert drawn_around(PLANTED[0]) == record.event_id
    event = drawn_around(PLANTED[1])
    assert event.solution.method == "semi-coherent"
    assert np.linalg.norm(position_of(event) - PLANTED[1].position_m) < 25
