import sqlite3
from contextlib import closing
from dataclasses import replace

import pytest

from focalis import core
from focalis.core.catalog.event_table import EventTable
from focalis.core.catalog.mechanism_updates import with_fitted_mechanism
from focalis.core.catalog.review_store import ReviewStore
from focalis.core.catalog.solution_rows import worded_remarks
from focalis.core.report.totals import TotalsStore
from focalis.core.review import edits
from focalis.core.review.history import History
from support import catalogs
from support.catalogs import at

ML = core.Magnitude(type="ML", value=0.4)
INHERITED = (core.QcFlag.INHERITED_MECHANISM, core.QcFlag.INHERITED_MAGNITUDE)
FIRST_MOTIONS = catalogs.first_motion_event().solution.mechanism


@pytest.fixture
def path(tmp_path):
    return tmp_path / "catalog.sqlite"


@pytest.fixture
def store(path):
    """Event 1 has a tensor, its Mw and a spectral Mw."""
    with ReviewStore(path, create=True) as opened:
        opened.add_event(core.Event(name="1", solution=catalogs.events()[0].solution))
        yield opened


def located(depth_m=1900.0, **fields):
    return core.Solution(origin_time=at(1.2), east_m=1.0, north_m=2.0, depth_m=depth_m, method="picks", **fields)


def pick(seconds, receiver="A0", **fields):
    return core.Pick(receiver=receiver, phase="P", time=at(seconds), **fields)


def test_every_field_is_read_as_it_was_written(path):
    events = [*catalogs.events(), catalogs.detailed_event(), catalogs.first_motion_event()]
    with ReviewStore(path, create=True) as store:
        ids = [store.add_event(event) for event in events]
    with ReviewStore(path) as store:
        for written, read, event_id in zip(events, store.events(), ids, strict=True):
            assert set(read.picks) == set(written.picks)
            assert replace(read, picks=written.picks) == written
            assert store.record(event_id).event == read


def test_a_new_location_keeps_the_mechanism_and_magnitudes_and_says_so(store):
    old = store.preferred(1)
    for _ in range(2):
        store.solve_again(1, located())
    new = store.preferred(1)
    assert (new.depth_m, new.tensor, new.mw, new.spectral_mw, new.rank) == (1900, old.tensor, -1.5, -1.4, 5)
    assert (new.flags, new.remarks) == (INHERITED, tuple(flag.wording for flag in INHERITED))
    assert store.solutions(1) == [old, new]
    assert store.table_since(EventTable.empty()).has_flag(core.QcFlag.INHERITED_MECHANISM).tolist() == [True]


def test_a_new_search_inherits_nothing(store):
    own, manual = (core.Amplitude(receiver=name, type="s_over_p", value=2.0, manual=name == "B") for name in "AB")
    store.put_amplitudes(1, [own, manual])
    store.add_magnitude(1, ML)
    for _ in range(2):
        store.add_search_result(1, located(), ())
    assert (store.preferred(1), len(store.solutions(1))) == (located(), 3)
    assert store.events()[0].amplitudes == (manual,)


def test_a_relocation_keeps_what_was_added_since_its_start(store):
    start = store.preferred(1)
    store.add_magnitude(1, ML)
    for _ in range(2):
        store.solve_again(1, replace(start, depth_m=1999.0, settings={"step": "relocate"}))
    new = store.preferred(1)
    assert (new.ml, new.mw, new.tensor, new.corner_hz) == (0.4, -1.5, start.tensor, 180)
    assert (new.mechanism.inherited, new.flags, len(store.solutions(1))) == (True, start.flags, 3)


def add_first_motions(store):
    old = store.preferred(1)
    store.revise_mechanism(1, old, with_fitted_mechanism(old, FIRST_MOTIONS, is_forced=True))


def test_magnitudes_and_mechanisms_are_added_alone_and_once(store):
    store.solve_again(1, located())
    origin = store.preferred(1).origin
    for _ in range(2):
        store.add_magnitude(1, ML, prefer=True)
        add_first_motions(store)
        store.solve_again(1, located())
    (event,) = store.events()
    assert (event.preferred_origin, event.preferred_magnitude, event.preferred_mechanism) == (origin, ML, FIRST_MOTIONS)
    assert (event.solution.mw, event.solution.tensor) == (-1.4, None)  # the tensor's Mw went with it
    assert [one.origin_id for one in store.history(1)] == [1, 2, 2, 2]


def test_a_pinned_solution_outranks_added_parts(store, path):
    pinned = store.preferred(1)
    History(path).make(lambda store: edits.pin_solution(store, 1, 1))
    for _ in range(2):
        store.add_magnitude(1, ML)
        add_first_motions(store)
    assert (store.preferred(1), len(store.solutions(1))) == (pinned, 3)


def test_an_analysts_new_solution_inherits_and_can_be_undone(store, path):
    old, history = store.preferred(1), History(path)
    history.make(lambda store: edits.set_pick(store, 1, pick(1.3, author="Ann")))
    assert store.store_solution(store.record(1), located(), "Ann")
    new = store.preferred(1)
    assert (new.tensor, new.flags, new.author, new.mechanism.author) == (old.tensor, INHERITED, "Ann", "focalis")
    history.undo()
    assert store.preferred(1) == old


def test_another_programs_picks_are_used_but_are_not_review(store, path):
    foreign = [pick(1.3, name, author="scautopick", manual=False) for name in ("A0", "A1")]
    store.put_picks(1, [pick(1.1)])
    store.put_picks(1, foreign)
    assert (store.picks(1), store.corrections(1).picks) == (tuple(foreign), ())
    store.replace_automatic_picks(1, [pick(1.2)])
    assert store.picks(1) == store.events()[0].picks == (pick(1.2), foreign[1])
    store.replace_automatic_picks(1, [])
    assert store.picks(1) == tuple(foreign)
    with TotalsStore(path) as totals_store:
        assert not totals_store.totals().action_counts
    history = History(path)
    history.make(lambda store: edits.amend_pick(store, 1, "A0", "P", polarity=1))
    assert [one.manual for one in store.picks(1)] == [True, False]
    history.undo()
    assert store.picks(1) == tuple(foreign)
    store.withdraw(1)
    assert store.events() == []


def test_an_analysts_magnitude_keeps_an_event_from_being_withdrawn(store):
    store.add_magnitude(1, replace(ML, author="Ann"))
    store.withdraw(1)
    assert len(store.events()) == 1


def test_flags_are_stored_without_their_wording_and_unknown_ones_do_no_harm(store, path):
    with closing(sqlite3.connect(path)) as sql, sql:
        (remarks,) = sql.execute("SELECT remarks_json FROM solutions").fetchone()
        sql.execute("UPDATE origins SET origin_flags = origin_flags || ' of-a-later-release'")
    assert worded_remarks(remarks, ()) == ("seen on one well", "poor-fit", "on-grid-edge")
    assert store.preferred(1) == catalogs.events()[0].solution
