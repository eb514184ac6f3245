"""Changing a polarity fits the mechanism again, and can be undone."""

from dataclasses import replace

import pytest

from focalis import core
from focalis.core.catalog.review_store import ReviewStore
from focalis.core.mechanisms.station_corrections import StationCorrections, store_station_corrections
from focalis.core.review import edits
from focalis.core.review.history import History
from focalis.core.review.mechanism_edits import set_polarity
from focalis.core.review.session import ReviewSession
from support.polarity_events import FAULT, MISREAD, event_with_one_wrong_polarity, kagan_to_fault_deg, without_records


def opened(folder):
    project = core.open_project(folder)
    return ReviewSession(project, core.Progress()), History(project.catalog_path)


def test_a_reversed_station_is_edited_as_recorded_and_judged_as_corrected(tmp_path):
    folder = without_records(tmp_path, [event_with_one_wrong_polarity()])
    with ReviewStore(folder / "catalog.sqlite") as store:
        store_station_corrections(store, StationCorrections(reversed=(MISREAD,)))
    session, history = opened(folder)
    motion = session.mechanisms.first_motions(core.read_events(folder)[0])[MISREAD]
    assert (motion.as_recorded, motion.source, motion.disagrees_with(FAULT)) == (-1, "imported", False)
    history.make(lambda store: set_polarity(store, 1, MISREAD, 1, session.mechanisms.refitted))
    (event,) = core.read_events(folder)
    motion = session.mechanisms.first_motions(event)[MISREAD]
    assert (motion.as_recorded, motion.source, motion.disagrees_with(FAULT)) == (1, "analyst", True)
    assert event.solution.mechanism.polarity_misfit > 0


def test_a_composite_mechanism_follows_a_polarity_of_its_event(tmp_path):
    whole = event_with_one_wrong_polarity()
    misread = next(one for one in whole.amplitudes if one.receiver == MISREAD)
    others = tuple(one for one in whole.amplitudes if one is not misread)
    readings = {"1": (misread, *others[:3]), "2": others, "3": others}
    folder = without_records(tmp_path, [replace(whole, name=name, amplitudes=own) for name, own in readings.items()])
    core.find_mechanisms(folder, method="composite")
    session, history = opened(folder)
    assert core.read_events(folder)[0].solution.mechanism.polarity_misfit > 0
    history.make(lambda store: set_polarity(store, 1, MISREAD, 1, session.mechanisms.refitted))
    mechanism = core.read_events(folder)[0].solution.mechanism
    assert (mechanism.method, mechanism.related_events, mechanism.polarity_misfit) == ("composite", ("1", "2", "3"), 0)


def test_with_no_records_a_relocated_event_gets_a_mechanism_at_its_new_position(tmp_path):
    event = event_with_one_wrong_polarity(with_picks=True)
    folder = without_records(tmp_path, [replace(event, solution=replace(event.solution, east_m=2500.0))])
    session, history = opened(folder)
    history.make(lambda store: edits.ask_for_solution(store, 1))
    history.make(lambda store: set_polarity(store, 1, MISREAD, 1, session.mechanisms.refitted))
    session.solve_if_stale(1)
    solution = core.read_events(folder)[0].solution
    assert solution.east_m == pytest.approx(event.solution.east_m, abs=5)
    assert not solution.mechanism.inherited and kagan_to_fault_deg(solution.mechanism) < 20
    history.undo()
    with ReviewStore(folder / "catalog.sqlite") as store:
        assert store.record(1).stale
