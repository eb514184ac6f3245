"""Which magnitude an event prefers, and what becomes of an analyst's choices when it is measured again."""

from dataclasses import replace

import pytest

from focalis import core
from focalis.app.cli.main import main
from focalis.core.catalog.review_store import ReviewStore
from focalis.core.review import edits
from support.surveys import configure


def first(folder):
    return core.read_events(folder)[0].solution


def spectral(folder):
    return next(one for one in first(folder).magnitudes if one.method == "spectral")


def test_an_excluded_station_stays_out_of_every_later_measurement(processed, capsys):
    before = spectral(processed)
    name = max(before.stations, key=lambda one: one.value).receiver
    assert main(["magnitudes", str(processed), "--event", "1", "--exclude", name]) == 0
    assert "left out" in capsys.readouterr().out
    assert first(processed).spectral_mw == spectral(processed).value < before.value
    for step in (core.measure_magnitudes, core.locate_events, lambda folder: core.run(folder, redo=True)):
        step(processed)
        assert [(one.receiver, one.weight) for one in spectral(processed).stations if one.excluded] == [(name, 0)]
    assert core.exclude_from_magnitude(processed, "1", []).value == before.value
    with pytest.raises(core.InputError, match="at least one station"):
        core.exclude_from_magnitude(processed, "1", [one.receiver for one in before.stations])


def test_a_pinned_solution_outlasts_a_new_measurement(processed):
    with ReviewStore(processed / "catalog.sqlite") as store:
        store.apply(edits.pin_solution(store, store.id_of("1"), store.preferred_id(store.id_of("1"))))
    pinned = first(processed)
    core.measure_magnitudes(configure(processed, magnitudes={"preferred": "ML"}))
    assert first(processed) == pinned
    assert {event.solution.magnitude_type for event in core.read_events(processed)[1:]} == {"ML"}


def test_a_tensor_keeps_its_mw_unless_it_fits_poorly_and_the_spectra_disagree(processed):
    good = first(processed)
    core.measure_magnitudes(configure(processed, records={"gain": 1e8}))
    assert (first(processed).magnitude, first(processed).spectral_mw) == pytest.approx(
        (good.mw, good.spectral_mw + 4 / 3), abs=0.05
    )
    with ReviewStore(processed / "catalog.sqlite") as store:
        store.add_solution(store.id_of("1"), replace(good, flags=(core.QcFlag.POOR_FIT,)))
    core.measure_magnitudes(processed)
    assert first(processed).magnitude == first(processed).mw == first(processed).spectral_mw
